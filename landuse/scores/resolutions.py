"""The figure of merit in ever larger blocks, within which a misplaced change is no error."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from rasterio.windows import Window
from scipy.sparse import coo_array, csr_array

from geo.core.parallel import run_tasks
from geo.drivers.ground import Ground
from geo.rasters import gathering
from landuse.scores.stack import OBSERVED, SIMULATED, START, MapStack

_OUTCOMES = ["hits", "misses", "wrong_hits", "false_alarms"]
_SUMS = [*_OUTCOMES, "random_hits", "random_outcomes", "wrong_cells", "changed_cells"]


def merit_by_resolution(stack: MapStack, simulated: np.ndarray) -> pd.DataFrame:
    """Score blocks of 1, 2, 4... cells across, up to one block for the whole map.

    The stack holds the start, observed and simulated maps. `simulated` counts the simulated
    transitions, which are also placed at random once, as a baseline.
    """
    grid, size = stack.grid, len(stack.legend)
    chances = simulated / np.maximum(simulated.sum(axis=1, keepdims=True), 1)
    shared = (stack, chances)
    scored = run_tasks(_score_tile, shared, stack.windows, workers=stack.workers)
    scores, totals = zip(*scored, strict=True)
    # Blocks larger than a tile are made of whole tiles, and so need only the tiles' totals.
    tiles = [coo_array(np.array(of_one_map)) for of_one_map in zip(*totals, strict=True)]
    across = math.ceil(grid.width / gathering.TILE_SIDE)
    levels = (max(grid.shape) - 1).bit_length() + 1
    within = np.sum(scores, axis=0)
    beyond = _pyramid(tiles, across, levels - len(within) + 1, size)[1:]
    sums = pd.DataFrame(np.vstack([within, beyond])[:levels], columns=_SUMS)
    table = sums[_OUTCOMES].astype(np.int64)
    table["figure_of_merit"] = table["hits"] / table.sum(axis=1)
    table["random_figure_of_merit"] = sums["random_hits"] / sums["random_outcomes"]
    table["pcp"] = 1 - sums["wrong_cells"] / stack.cells
    table["no_change_pcp"] = 1 - sums["changed_cells"] / stack.cells
    middle = Window(grid.width // 2, grid.height // 2, 1, 1)
    width_m, height_m, _ = Ground.of(grid).cell_sides(middle)
    cell_km = np.sqrt(width_m * height_m).item() / 1000
    table.insert(0, "cells_across", 2 ** np.arange(levels))
    table.insert(1, "block_km", cell_km * table["cells_across"])
    return table


def _score_tile(
    shared: tuple[MapStack, np.ndarray], window: Window
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The scores of the blocks within a tile, and its total of each transition in each map."""
    stack, chances = shared
    size = len(chances)
    start, *ends = (stack.tile(layer, window).ravel() for layer in (START, OBSERVED, SIMULATED))
    ends.append(_at_random(start, chances, (window.row_off, window.col_off)))
    flows = []  # each has a row for each cell, and a column for each transition
    for end in ends:
        cells = np.flatnonzero(end != start)
        kinds = start[cells].astype(np.int64) * size + end[cells]
        flows.append(coo_array((np.ones(len(cells)), (cells, kinds)), (len(start), size**2)))
    scores = _pyramid(flows, window.width, gathering.TILE_SIDE.bit_length(), size)
    return scores, [np.bincount(flow.col, minlength=size**2) for flow in flows]


def _at_random(start: np.ndarray, chances: np.ndarray, seed: Sequence[int]) -> np.ndarray:
    """A later map in which each cell changes by the chances of its class alone."""
    leaving = (chances - np.diag(np.diag(chances))).cumsum(axis=1)
    draws = np.random.default_rng(seed).random(len(start))
    moved = np.flatnonzero((draws < leaving[start, -1]) & (start >= 0))
    end = start.copy()
    end[moved] = (draws[moved, None] >= leaving[start[moved]]).sum(axis=1)
    return end


def _pyramid(flows: list[coo_array], width: int, levels: int, size: int) -> np.ndarray:
    """The `_scores` at each level. `flows` have a row for each block, `width` blocks across."""
    found = []
    for _ in range(max(levels, 1)):
        summed = [flow.tocsr() for flow in flows]
        found.append(_scores(*summed, size=size))
        flows = [_merged(flow.tocoo(), width) for flow in summed]
        width = math.ceil(width / 2)
    return np.array(found)


def _merged(flow: coo_array, width: int) -> coo_array:
    """The flows in blocks of two by two of these, which lie `width` across."""
    blocks, transitions = flow.shape
    down, across = math.ceil(blocks / width / 2), math.ceil(width / 2)
    row, column = np.divmod(flow.row, width)
    larger = row // 2 * across + column // 2
    return coo_array((flow.data, (larger, flow.col)), (down * across, transitions))


def _scores(real: csr_array, made: csr_array, random: csr_array, *, size: int) -> list[float]:
    """The `_SUMS` over the blocks, from the observed, simulated and random transitions in each."""
    # These sum the transitions by the class that they leave, and by the class that they join.
    kinds = np.arange(size**2)
    origin, destination = (
        csr_array((np.ones(size**2), (kinds, end))) for end in np.divmod(kinds, size)
    )
    lost = real @ origin

    def outcomes(other: csr_array) -> list[float]:
        hits = real.minimum(other).sum()
        both = lost.minimum(other @ origin).sum()  # left the same class, for whatever other
        misses, wrong_hits, false_alarms = real.sum() - both, both - hits, other.sum() - both
        return [hits, misses, wrong_hits, false_alarms]

    random_hits, *random_errors = outcomes(random)
    net = destination - origin
    wrong, changed = (abs(flow @ net).sum() / 2 for flow in (real - made, real))
    return [*outcomes(made), random_hits, random_hits + sum(random_errors), wrong, changed]
