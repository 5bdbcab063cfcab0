"""Score the pace of `landuse.simulate`, and the intervals of its areas, against later real areas.

How much changes does not depend on where, so no cell is allocated, and the Amazon's table of areas
can stand in for maps. ``--development`` scores the other half of the Amazon, and earlier origins.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import landuse
from benchmarks.harness import real_data, verdict
from benchmarks.simulation import SITES, interval_scores
from landuse.change.demand.errors import drawn_cells
from landuse.change.demand.flows import net_gains
from landuse.change.demand.pace import Pace, Past, pace_spread, rescaled

AMAZON_CLASSES = ["forest_ha", "pasture_ha", "crop_ha", "urban_ha"]


class Case(NamedTuple):
    """What was known, how many years ahead to go, and the real cells then, as (region, class)."""

    site: str
    past: Past
    horizon: int
    real: np.ndarray

    @property
    def held(self) -> np.ndarray:
        return self.past.counts[-1].sum(axis=-2)

    @property
    def steps(self) -> int:
        return max(1, round(self.horizon / np.diff(self.past.dates)[-1]))


def amazon_cases(development: bool) -> Iterator[Case]:
    """Every other state and municipality, from areas a year or four years apart."""
    table = pd.read_csv(real_data() / "amazon" / "panel.csv").set_index(
        ["year", "state", "muni_id"]
    )
    areas = table[AMAZON_CLASSES].round()
    whole = np.maximum(table["area_ha"].round(), areas.sum(axis=1)).groupby("muni_id")
    areas["other"] = whole.transform("max") - areas.sum(axis=1)
    for site, key in {"Amazon, states": "state", "Amazon, municipalities": "muni_id"}.items():
        sums = areas.groupby(["year", key]).sum().astype(int)
        hectares = sums.to_numpy().reshape(22, -1, areas.shape[1])[:, int(not development) :: 2]
        for gap, origin, horizon in product((1, 4), (2004, 2008, 2012, 2016), (4, 8)):
            if origin + horizon <= 2021:
                dates = np.arange(2000, origin + 1, gap)
                past = Past(dates, least_flows(hectares[dates - 2000]))
                yield Case(site, past, horizon, hectares[origin + horizon - 2000])


def least_flows(areas: np.ndarray) -> np.ndarray:
    """Flows in which the classes that shrank give to those that grew, in proportion."""
    gains, losses = (np.maximum(sign * np.diff(areas, axis=0), 0) for sign in (1, -1))
    shares = gains / np.maximum(gains.sum(axis=-1, keepdims=True), 1)
    flows = (losses[..., None] * shares[..., None, :]).astype(int)
    return flows + np.eye(areas.shape[-1], dtype=int) * (areas[:-1] - flows.sum(axis=-1))[..., None]


def mapped_cases(development: bool) -> Iterator[Case]:
    """Valledupar 5 and 10 years ahead, less its doubtful map of 2018, and the others' next map."""
    for site, (name, _, classes) in SITES.items():
        folder = real_data() / "landuse" / name
        maps = {int(path.stem[-4:]): path for path in sorted(folder.glob("landuse_*.tif"))}
        found, dates = landuse.transitions(maps, classes=folder / classes), np.array([*maps])
        past = Past(dates, np.array([[found.matrix(date)] for date in dates[:-1]]))
        for start, end in product(range(1, len(dates)), repeat=2):
            origin, years = dates[start], dates[end] - dates[start]
            wanted, early = end == start + 1, origin < 2016
            if site == "Valledupar":
                wanted, early = years in (5, 10) and dates[end] < 2018, origin < 2002
            if wanted and early == development:
                yield Case(site, past.until(start), years, past.counts[end - 1].sum(axis=-2))


def pace_error(case: Case, rule: str) -> float:
    """The absolute errors of the classes' cells, summed."""
    chances, held = (
        Pace(rule, case.horizon).chances(case.past, case.horizon / case.steps),
        case.held,
    )
    for _ in range(case.steps):
        held = held + net_gains(held[..., None] * chances)
    return np.abs(held - case.real).sum()


def uncalibrated(case: Case, rng: np.random.Generator) -> np.ndarray:
    """The cells that an ensemble draws with ``calibrate=False, pace="average"``."""
    spread, held = pace_spread(case.past), case.held
    normals = rng.standard_normal((400, 1, *spread.shape)) + rng.standard_normal((400, 1, 1, 1))
    chances = Pace("average", case.horizon).chances(case.past, case.horizon / case.steps)
    chances = rescaled(chances, np.exp(spread * normals / np.sqrt(2) - spread**2 / 2))
    for _ in range(case.steps):
        held = rng.multinomial(held, chances).sum(axis=-2)
    return held


def scores_of(case: Case, rng: np.random.Generator) -> dict[str, object]:
    present = case.held > 0
    row = {"site": case.site, "areas": present.sum()}
    row |= {rule: pace_error(case, rule) for rule in ("trend", "average", "last")}
    ours = drawn_cells(case.past, Pace("trend", case.horizon), case.held, rng)
    for suffix, cells in {"": ours, "_uncalibrated": uncalibrated(case, rng)}.items():
        lower, upper = np.quantile(cells[:, present], [0.05, 0.95], axis=0)
        row[f"held{suffix}"], row[f"score{suffix}"] = interval_scores(
            lower, upper, case.real[present]
        )
    return row


def main() -> bool:
    rng, development = np.random.default_rng(0), "--development" in sys.argv
    cases = [*amazon_cases(development), *mapped_cases(development)]
    sums = pd.DataFrame([scores_of(case, rng) for case in cases]).groupby("site").sum()
    table = sums[["areas"]].assign(
        trend_over_average=sums["trend"] / sums["average"],
        trend_over_last=sums["trend"] / sums["last"],
        held=sums["held"] / sums["areas"],
        held_uncalibrated=sums["held_uncalibrated"] / sums["areas"],
        score_ratio=sums["score"] / sums["score_uncalibrated"],
    )
    print(table.round(3).to_string())
    met = [
        verdict(
            "share held by 90% intervals, at the worst site", table["held"].min(), at_least=0.8
        ),
        verdict("interval score over uncalibrated", table["score_ratio"].max(), at_most=1),
        verdict("error of the trend over the average's", table.iloc[:, 1].max(), at_most=1),
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
