"""Score `landuse.simulate` on three real sites, beside a plain logit and the simplest rules.

Each case is given all the maps up to its origin. The method was chosen on earlier intervals.
Times are CPU seconds on one thread.
"""

from __future__ import annotations

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import label
from threadpoolctl import threadpool_limits

import geo
import landuse
from benchmarks.harness import real_data, verdict

#: The folder, the drivers and the table of classes.
SITES = {
    "Plum Island": ("plum_island", ("elevation", "slope", "dist_built_1985"), "classes.csv"),
    "Valledupar": ("valledupar", ("slope", "dist_road", "dist_town"), "classes.csv"),
    "Cedar Creek, 7": ("cedar_creek", ("elevation", "slope"), "classes_merged.csv"),
    "Cedar Creek, 15": ("cedar_creek", ("elevation", "slope"), "classes.csv"),
}
CASES = [
    ("Plum Island", 1991, 1999),
    *(
        ("Valledupar", a, a + b)
        for a, b in ((2002, 5), (2002, 10), (2007, 5), (2007, 10), (2012, 5))
    ),
    ("Cedar Creek, 7", 2016, 2021),
    ("Cedar Creek, 15", 2016, 2021),
]
#: The usual method of other tools: a multinomial logit, and the last interval's Markov matrix.
PLAIN_LOGIT = {"model": "mnlm", "pace": "last", "hot_spots": False}


def simulated(data: str, site: str, origin: int, end: int, **options: Any) -> tuple[Any, float]:
    """The simulation of one case, and its time."""
    name, drivers, classes = SITES[site]
    folder = Path(data) / name
    maps = {int(path.stem[-4:]): path for path in folder.glob("landuse_*.tif")}
    start = time.process_time()
    with threadpool_limits(1):
        found = landuse.simulate(
            {year: path for year, path in maps.items() if year <= origin},
            {driver: folder / f"{driver}.tif" for driver in drivers},
            to=end,
            classes=folder / classes,
            workers=1,
            **options,
        )
    return found, time.process_time() - start


def real_map(data: str, site: str, year: int) -> np.ndarray:
    """A map in which a merged class has its lowest code, as a simulated one has."""
    name, _, classes = SITES[site]
    codes = pd.read_csv(Path(data) / name / classes)
    lowest = np.full(256, np.nan)
    lowest[codes["code"]] = codes.groupby("name")["code"].transform("min")
    cells = geo.open_raster(Path(data) / name / f"landuse_{year}.tif").read()
    return lowest[np.nan_to_num(cells).astype(int)]


def merit(start: np.ndarray, real: np.ndarray, grown: np.ndarray) -> float:
    mapped = ~np.isnan(start + real + grown)
    changed = ((real != start) | (grown != start)) & mapped
    return float((changed & (real == grown)).sum() / changed.sum())


def patch_count(start: np.ndarray, end: np.ndarray) -> int:
    return label((start != end) & ~np.isnan(start + end), np.ones((3, 3)))[1]


def interval_scores(lower: Any, upper: Any, real: np.ndarray) -> tuple[int, float]:
    """How many 90% intervals hold, and the sum of their widths and of 20 times their misses."""
    misses = np.maximum(lower - real, 0) + np.maximum(real - upper, 0)
    return int((misses == 0).sum()), float((upper - lower + 20 * misses).sum())


def merit_by_pace(data: str) -> pd.Series:
    """The mean figure of merit from each of Valledupar's origins since 2002, 5 and 10 years on."""
    rows = []
    for origin in range(2002, 2013):
        start, fit = real_map(data, "Valledupar", origin), None
        for end in range(origin + 5, min(origin + 11, 2018), 5):
            real, row = real_map(data, "Valledupar", end), {}
            for pace in ("trend", "average", "last"):
                found, _ = simulated(data, "Valledupar", origin, end, pace=pace, fit=fit)
                fit, row[pace] = found.fit, merit(start, real, found.map.read())
            rows.append(row)
    return pd.DataFrame(rows).mean()


def case_scores(data: str, site: str, origin: int, end: int) -> dict[str, float]:
    start, real = (real_map(data, site, year) for year in (origin, end))
    plain, seconds = simulated(data, site, origin, end)
    members, extra = simulated(data, site, origin, end, fit=plain.fit, runs=100)
    clock = time.process_time()
    gains = [raster.read() for raster in members.probabilities().values()]
    extra += time.process_time() - clock
    patchy = simulated(data, site, origin, end, fit=plain.fit, patches=True)[0].map.read()
    mapped, grown = ~np.isnan(start + real), plain.map.read()
    codes = np.unique(start[mapped])
    events = [((real == code) & (start != code))[mapped] for code in codes]

    def brier(forecasts: list[np.ndarray]) -> float:
        """Summed over the classes gained, as a share of the score of no change."""
        squares = (
            ((1.0 * p[mapped] - y) ** 2).sum() for p, y in zip(forecasts, events, strict=True)
        )
        return float(sum(squares) / np.sum(events))

    final = members.areas[members.areas["year"] == end]
    km2 = plain.map.grid.cell_area_km2()
    areas = np.array([km2[real == code].sum() for code in codes])
    held, _ = interval_scores(final["area_km2_lower"], final["area_km2_upper"], areas)
    logit = simulated(data, site, origin, end, **PLAIN_LOGIT)[0].map.read()
    shuffled, rng = grown.copy(), np.random.default_rng(0)
    for code in codes:
        shuffled[start == code] = rng.permutation(grown[start == code])
    earlier = min(plain.fit.dates[:-1], key=lambda year: abs(2 * origin - end - year))
    return {
        "merit": merit(start, real, grown),
        "merit_logit": merit(start, real, logit),
        "merit_random": merit(start, real, shuffled),
        "seconds": seconds,
        "seconds_100": seconds + extra,
        "brier": brier(gains),
        "brier_likeliest": brier([(grown == code) & (start != code) for code in codes]),
        "areas_covered": held,
        "areas": len(codes),
        "patches": patch_count(start, patchy),
        "patches_before": patch_count(real_map(data, site, int(earlier)), start),
        "patches_real": patch_count(start, real),
        "merit_patches": merit(start, real, patchy),
    }


def people_of_valledupar(data: str) -> tuple[float, float]:
    """From the maps and the people up to 2000 to those of 2015.

    Returns the worst error of the totals, and the most people misplaced over scaling's.
    """
    folder = Path(data) / "valledupar"
    grids = {year: folder / f"population_{year}.tif" for year in (1975, 1990, 2000, 2015)}
    people = {year: np.nan_to_num(geo.open_raster(path).read()) for year, path in grids.items()}
    start, real = (real_map(data, "Valledupar", year) for year in (2000, 2015))
    truth, errors, ratios = people[2015], [], []
    projected = people[2000].sum() * (people[2000].sum() / people[1990].sum()) ** 1.5
    print(f"Valledupar in 2015: {truth.sum():,.0f} people, {(real == 2).sum():,} urban cells")
    trend = simulated(data, "Valledupar", 2000, 2015)[0].map.read()
    print(f"  at the maps' trend: merit {merit(start, real, trend):.3f}")
    for name, total in {"projected": projected, "true": truth.sum()}.items():
        found, _ = simulated(
            data,
            "Valledupar",
            2000,
            2015,
            people={year: grids[year] for year in (1975, 1990, 2000)},
            population=pd.DataFrame({"year": [2015], "population": [total]}),
            built=["urban"],
        )
        grown, spread = found.map.read(), found.people().read()
        errors.append(abs(spread.sum() / total - 1))
        print(
            f"  {name} total, {total:,.0f}: {(grown == 2).sum():,} urban cells, "
            f"merit {merit(start, real, grown):.3f}"
        )
        rules = {
            "simulate": spread,
            "the grid of 2000, scaled": people[2000],
            "even on the urban cells of 2000": start == 2,
        }
        misplaced = {}
        for rule, cells in rules.items():
            misplaced[rule] = np.abs(cells / cells.sum() - truth / truth.sum()).sum() / 2
            print(f"    {rule}: {misplaced[rule]:.1%} of the people misplaced")
        ratios.append(misplaced["simulate"] / misplaced["the grid of 2000, scaled"])
    return max(errors), max(ratios)


def main() -> bool:
    data = str(real_data() / "landuse")
    table = pd.DataFrame(
        [case_scores(data, *case) for case in CASES], pd.MultiIndex.from_tuples(CASES)
    )
    print(table.round(4).to_string())
    print("Valledupar from every origin:", merit_by_pace(data).round(3).to_dict())
    sites, slowest = table.groupby(lambda case: case[0].partition(",")[0]).mean(), table.iloc[-1]
    gains = sites["merit"] / sites["merit_logit"]
    patches = np.exp(np.abs(np.log(sites["patches"] / sites["patches_before"])))
    total_error, misplaced = people_of_valledupar(data)
    met = [
        verdict("figure of merit over the plain logit's, worst site", gains.min(), at_least=0.97),
        verdict("Brier score over no change's, at the worst site", sites["brier"].max(), at_most=1),
        verdict(
            "over the likeliest map's", (sites["brier"] / sites["brier_likeliest"]).max(), at_most=1
        ),
        verdict("factor between the patches and those observed", patches.max(), at_most=1.5),
        verdict(
            "time of 100 members over one", slowest["seconds_100"] / slowest["seconds"], at_most=5
        ),
        verdict("relative error of the people's total", total_error, at_most=1e-9),
        verdict("people misplaced over scaling the old grid", misplaced, at_most=1),
    ]
    return all(met)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    sys.exit(not main())
