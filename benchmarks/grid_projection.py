"""Projected grids against what came true, beside constant share.

Run with ``python -m benchmarks.grid_projection``. Both rules are given the true total.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import econ
import geo
from benchmarks.harness import real_data, verdict
from econ.grids.errors import Errors
from geo.rasters.windows import cell_km2
from geo.settlements.inputs import block_sums


class Case(NamedTuple):
    place: str
    folder: str
    known: tuple[int, ...]
    target: int
    developed_on: bool


CASES = (
    Case("Norway", "grids/norway", (2001, 2004), 2019, False),
    Case("Norway", "grids/norway", (2001, 2007), 2019, True),
    Case("Norway", "grids/norway", (2001, 2010), 2019, False),
    Case("Valledupar", "landuse/valledupar", (1990, 2000), 2015, True),
    Case("Valledupar", "landuse/valledupar", (1975, 1990), 2015, False),
    Case("Vietnam", "grids/vietnam", (2000,), 2020, True),
    Case("United Kingdom", "grids/united_kingdom", (2000,), 2020, False),
)


def misplaced(guess: np.ndarray, true: np.ndarray, side: int) -> float:
    """The share of people in the wrong square of `side` cells."""
    return np.abs(block_sums(guess / guess.sum() - true / true.sum(), side)).sum() / 2


def score(case: Case) -> dict[str, object]:
    def path(year: int) -> str:
        return f"{real_data()}/{case.folder}/population_{year}.tif"

    target = geo.open_raster(path(case.target))
    true, last = (
        np.nan_to_num(target.read()),
        np.nan_to_num(geo.open_raster(path(case.known[-1])).read()),
    )
    known = {year: path(year) for year in case.known}
    future = econ.project_grid(known, to=case.target, totals={case.target: true.sum()})
    ours = np.nan_to_num(future.grid(case.target).read())
    row: dict[str, object] = {**case._asdict(), "total_error": abs(ours.sum() / true.sum() - 1)}
    for name, side in (("cells", 1), ("blocks", 10)):
        row[f"constant_{name}"] = misplaced(last, true, side)
        row[name] = misplaced(ours, true, side) / misplaced(last, true, side)
    side = round(50 / cell_km2(target.grid) ** 0.5)
    if side < min(true.shape):
        rows, columns = np.indices(true.shape) // side
        ids = rows * (columns.max() + 1) + columns
        people = np.bincount(ids.ravel(), true.ravel())
        inhabited = (people + np.bincount(ids.ravel(), last.ravel()))[ids] > 0
        squares = geo.Raster.from_array(np.where(inhabited, ids, np.nan), target.grid)
        table = future.exposure(squares, years=[case.target])
        found = people[table["zone"].to_numpy(int)]
        row["squares"] = len(table)
        row["covered"] = ((table["lower"] <= found) & (found <= table["upper"])).mean()
    return row


def coastal_coverage(measure: str, first: int, last: int) -> tuple[float, int]:
    """How often the intervals for one date hold a country's coastal people, in CIESIN's table."""
    table = pd.read_csv(real_data() / "grids" / "tables" / "lecz_by_country.csv")
    table = (
        table[table["measure"] == measure].eval("low = m0_5 + m5_10").eval("all = low + outside")
    )
    sums = table.groupby(["year", "iso3"])[["low", "all"]].sum()
    countries = sums.loc[first].join(sums.loc[last].add_suffix("_later")).query("100 < low < all")
    decades, covered = (last - first) / 10, []
    for low, everyone, low_later, later in countries.to_numpy():
        errors = Errors.usual(np.log(later / everyone) / decades)
        lower, upper = errors.bounds(np.array(low / everyone * later), later, decades, 0.9)
        covered.append(lower <= low_later <= upper)
    return np.mean(covered), len(covered)


def main() -> None:
    warnings.simplefilter("ignore", geo.DataWarning)
    table = pd.DataFrame(map(score, CASES)).drop(columns="folder")
    print(table.round(3).to_string(index=False))
    two = table[table["known"].map(len) == 2]
    verdict("Two dates, cells: misplaced over constant share", two["cells"].mean(), at_most=0.94)
    verdict("Two dates, blocks: misplaced over constant share", two["blocks"].mean(), at_most=0.75)
    verdict("The worst case", table[["cells", "blocks"]].to_numpy().max(), at_most=1.02)
    verdict("The largest relative error of a total", table["total_error"].max(), at_most=1e-9)
    for name, part in (("two dates", two), ("all cases", table)):
        covered = (part["covered"] * part["squares"]).sum() / part["squares"].sum()
        verdict(
            f"Squares of 50 km in their 90% intervals, {name}", covered, at_least=0.83, at_most=0.97
        )
    for source in (("ghs_pop", 1990, 2015), ("gpw", 1990, 2015), ("worldpop", 2000, 2015)):
        covered, countries = coastal_coverage(*source)
        verdict(f"Coastal zones of {countries} countries in their intervals, {source}", covered)


if __name__ == "__main__":
    main()
