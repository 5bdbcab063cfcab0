"""Project the last date from earlier ones, and score that beside constant share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from rasterio.windows import Window

from econ.forecasts.history import ratio
from econ.grids.errors import Errors
from econ.grids.ground import BLOCK, OUTSIDE, Ground, blocks_of
from econ.grids.surface import Allocation, Surface
from geo.core.options import Parallel
from geo.core.parallel import run_tasks
from geo.rasters.windows import cell_km2
from geo.settlements.inputs import block_sums

_LARGE_BLOCK_KM = 50
_FEWEST_BLOCKS = 10


def backtest(
    ground: Ground, totals: np.ndarray, level: float, parallel: Parallel
) -> pd.DataFrame | None:
    """The scores from the first, middle and last origins that have a date before them.

    Both rules are given the true `totals`, so only where people live is tested.
    """
    dates = list(ground.people)
    if not (origins := dates[1:-1]):
        return None
    parts = [
        _scores(Surface(ground, origin, parallel), dates[-1], totals, level, parallel)
        for origin in dict.fromkeys([origins[0], origins[len(origins) // 2], origins[-1]])
    ]
    return pd.concat(parts, ignore_index=True)


def _scores(
    surface: Surface, year: float, totals: np.ndarray, level: float, parallel: Parallel
) -> pd.DataFrame:
    """A row for cells, for blocks and, if there are enough of them, for blocks of about 50 km."""
    surface.prepare([year], parallel)
    decades, total = (year - surface.base) / 10, totals.sum()
    errors = Errors.of(surface, np.log(total / surface.totals.sum()) / decades)
    test = _Test(errors, total, decades, level)
    shared = surface, year, surface.allocation(year, totals), ratio(totals, surface.totals), test
    # A layer of blocks for each argument of `tally`, and a sum for each of its results.
    blocks, tallies = np.zeros((3, *surface.count.region.shape), np.float32), {"cells": np.zeros(4)}
    results = run_tasks(_score_tile, shared, surface.tiles, label="Backtest", **parallel.keywords())
    for (tally, part), tile in zip(results, surface.tiles, strict=True):
        tallies["cells"] += tally
        blocks[(slice(None), *blocks_of(tile))] = part
    surface.ground.close()
    tallies["blocks"] = test.tally(*blocks)
    side = round(_LARGE_BLOCK_KM / BLOCK / cell_km2(surface.ground.grid) ** 0.5)
    large = [block_sums(layer, max(side, 1)) for layer in blocks]
    if side > 1 and np.count_nonzero(large[0]) >= _FEWEST_BLOCKS:
        tallies[f"{_LARGE_BLOCK_KM} km"] = test.tally(*large)
    ours, constant, covered, inhabited = np.array(list(tallies.values())).T
    # Each misplaced person is an error twice: in the wrong place, and in the right one.
    table = pd.DataFrame({"origin": surface.base, "year": year, "scale": list(tallies)})
    table = table.assign(misplaced=ours / total / 2, constant_share=constant / total / 2)
    return table.assign(
        ratio=table["misplaced"] / table["constant_share"], covered=covered / inhabited
    )


class _Test(NamedTuple):
    errors: Errors
    total: float
    decades: float
    level: float

    def tally(self, true: np.ndarray, ours: np.ndarray, constant: np.ndarray) -> np.ndarray:
        """Each rule's absolute errors, the places within their intervals, and those inhabited."""
        inhabited = (true > 0) | (constant > 0)
        people = ours[inhabited].astype(float)
        lower, upper = self.errors.bounds(people, self.total, self.decades, self.level)
        covered = (lower <= true[inhabited]) & (true[inhabited] <= upper)
        misses = (np.abs(rule - true).sum(dtype=float) for rule in (ours, constant))
        return np.array([*misses, covered.sum(), inhabited.sum()])


def _score_tile(
    shared: tuple[Surface, float, Allocation, np.ndarray, _Test], tile: Window
) -> tuple[np.ndarray, np.ndarray]:
    surface, year, allocation, growth, test = shared
    cells, ground = surface.cells(tile), surface.ground
    true = np.fmax(ground.people[year].read(tile), 0) * (ground.region_of(tile) != OUTSIDE)
    ours, constant = np.zeros((2, *true.shape))
    ours.ravel()[cells.index] = allocation.people(cells)
    constant.ravel()[cells.index] = cells.people * growth[cells.region]
    layers = true, ours, constant
    return test.tally(*layers), np.array([block_sums(layer, BLOCK) for layer in layers])
