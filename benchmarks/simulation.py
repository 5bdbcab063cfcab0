"""Score `landuse.simulate` on three real sites, beside the last release and the simplest rules.

Each case is given all the maps up to its origin. The method was chosen on earlier intervals.
Times are CPU seconds on one thread.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import label
from threadpoolctl import threadpool_limits

import geo
import landuse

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
#: A single origin's score is noisy, so the default also runs from each of Valledupar's later ones.
EVERY_ORIGIN = [("Valledupar", a, a + b) for b in (5, 10) for a in range(2002, 2018 - b)]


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


def default_scores(data: str, cases: list[tuple[str, int, int]]) -> list[list[float]]:
    """Each case's figure of merit and time. The last release runs this too."""
    scores = []
    for site, origin, end in cases:
        found, seconds = simulated(data, site, origin, end)
        start, real = (real_map(data, site, year) for year in (origin, end))
        scores.append([merit(start, real, found.map.read()), seconds])
    return scores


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
    earlier = min(plain.fit.dates[:-1], key=lambda year: abs(2 * origin - end - year))
    return {
        "merit": merit(start, real, grown),
        "seconds": seconds,
        "seconds_100": seconds + extra,
        "brier": brier(gains),
        "brier_likeliest": brier([(grown == code) & (start != code) for code in codes]),
        "areas_covered": (
            (final["area_km2_lower"] <= areas) & (areas <= final["area_km2_upper"])
        ).sum(),
        "areas": len(codes),
        "patches": patch_count(start, patchy),
        "patches_before": patch_count(real_map(data, site, int(earlier)), start),
        "patches_real": patch_count(start, real),
        "merit_patches": merit(start, real, patchy),
    }


def people_of_valledupar(data: str) -> float:
    """From the maps and the people up to 2000 to those of 2015. Returns the error of the totals."""
    folder = Path(data) / "valledupar"
    grids = {year: folder / f"population_{year}.tif" for year in (1975, 1990, 2000, 2015)}
    people = {year: np.nan_to_num(geo.open_raster(path).read()) for year, path in grids.items()}
    start, real = (real_map(data, "Valledupar", year) for year in (2000, 2015))
    truth, errors = people[2015], []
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
        for rule, cells in rules.items():
            misplaced = np.abs(cells / cells.sum() - truth / truth.sum()).sum() / 2
            print(f"    {rule}: {misplaced:.1%} of the people misplaced")
    return max(errors)


def compare_paces(panel: Path) -> None:
    """Rules for the pace, on the gains of four classes in the Amazon's municipalities.

    The score is the lesser of the predicted and the real gain over the greater, which is the
    highest figure of merit that the predicted quantity allows.
    """
    table, scores = pd.read_csv(panel), []
    signs = {"urban_ha": 1, "crop_ha": 1, "pasture_ha": 1, "forest_ha": -1}
    for (name, sign), gap, horizon in product(signs.items(), (1, 4), (4, 8)):
        areas = sign * table.pivot(index="muni_id", columns="year", values=name)
        for origin in range(2008, 2022 - horizon):
            years = np.arange(origin, 1999, -gap)[::-1]
            gains = np.maximum(np.diff(areas[years]), 0)
            real = np.maximum(np.diff(areas[range(origin, origin + horizon + 1, gap)]), 0).sum(
                axis=1
            )
            active, row = gains.sum(axis=1) > 50, {}
            for rule, half_life in {"last": 1e-3, "trend": horizon, "equal": np.inf}.items():
                weights = 0.5 ** ((origin - years[1:]) / half_life)
                both = np.array([gains @ weights / weights.sum() * horizon / gap, real])[:, active]
                row[rule] = np.mean(both.min(axis=0) / np.maximum(both.max(axis=0), 1e-9))
            scores.append(row)
    print("Paces in the Amazon:", pd.DataFrame(scores).mean().round(3).to_dict())


def main() -> bool:
    from benchmarks.harness import real_data, released, run_python, verdict

    data = str(real_data() / "landuse")
    table = pd.DataFrame(
        [case_scores(data, *case) for case in CASES], pd.MultiIndex.from_tuples(CASES)
    )
    earlier = np.array(json.loads(run_python(__file__, data, source=released())))
    table[["merit_released", "seconds_released"]] = earlier[: len(CASES)]
    ours, theirs = np.array(default_scores(data, EVERY_ORIGIN))[:, 0], earlier[len(CASES) :, 0]
    print(
        f"Valledupar from every origin: {ours.mean():.3f} against the release's "
        f"{theirs.mean():.3f}, better in {(ours > theirs).sum()} of {len(ours)}"
    )
    print(table.round(4).to_string())
    sites = table.groupby(lambda case: case[0].partition(",")[0]).mean()
    gains, slowest = sites["merit"] / sites["merit_released"], table.iloc[-1]
    print(gains.round(3).to_string())
    patches = np.exp(np.abs(np.log(sites["patches"] / sites["patches_before"])))
    compare_paces(real_data() / "amazon" / "panel.csv")
    met = [
        verdict(
            "figure of merit over the release's, mean of the sites", gains.mean(), at_least=1.1
        ),
        verdict("the same at the worst site", gains.min(), at_least=0.97),
        verdict("Brier score over no change's, at the worst site", sites["brier"].max(), at_most=1),
        verdict(
            "over the likeliest map's", (sites["brier"] / sites["brier_likeliest"]).max(), at_most=1
        ),
        verdict("factor between the patches and those observed", patches.max(), at_most=1.5),
        verdict(
            "time over the release's", slowest["seconds"] / slowest["seconds_released"], at_most=1
        ),
        verdict(
            "time of 100 members over one", slowest["seconds_100"] / slowest["seconds"], at_most=5
        ),
        verdict("relative error of the people's total", people_of_valledupar(data), at_most=1e-9),
    ]
    return all(met)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    if sys.argv[1:]:
        print(json.dumps(default_scores(sys.argv[1], CASES + EVERY_ORIGIN)))
    else:
        sys.exit(not main())
