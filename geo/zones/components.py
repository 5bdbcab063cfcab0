"""Connected components of a grid that is too large to hold, found a tile at a time.

Each tile is labelled alone. Labels that meet along a seam, or at the date line, are then merged.
No labels are stored: a later pass labels the tile again and looks its components up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from geo.core.parallel import run_tasks
from geo.rasters import Grid
from geo.zones.runs import connected_groups, joined_runs, run_starts

_CELLS_A_RUN = 32  # with more runs than this allows, SciPy is quicker
_SMALL_TILE = 1 << 20

#: For a tile and its place in the list: the cells to connect, and arrays to sum over them.
Classifier = Callable[[int, Window], tuple[np.ndarray, Sequence[np.ndarray]]]


@dataclass(frozen=True, eq=False)
class Components:
    """Components in the order of their first cells, row by row, whatever the tiles were.

    `sums` has a row for each array that the classifier gave, and a column for each component.
    `first_cell` counts cells along the rows of the whole grid.
    """

    sums: np.ndarray
    first_cell: np.ndarray
    _of_label: np.ndarray
    _starts: np.ndarray

    def lookups(self, values: np.ndarray) -> list[np.ndarray]:
        """For each tile, one of `values` for each of its labels, and zero for label 0."""
        zero = np.zeros(1, values.dtype)
        return [np.append(zero, part) for part in np.split(values[self._of_label], self._starts)]


def label(mask: np.ndarray, connectivity: int) -> tuple[np.ndarray, int]:
    """Number the components of one tile from 1, in the order of their first cells."""
    if mask.all() or not mask.any():
        return mask.astype(np.int32), int(mask.flat[0])
    # Smooth shapes are joined by their runs along the rows, which is as quick as SciPy and saves
    # a small job its import. The frame keeps a run from reaching into the next row.
    framed = np.pad(mask.astype(bool, copy=False), ((0, 0), (1, 1)))
    cells, stride = framed.ravel(), framed.shape[1]
    starts, stops = np.flatnonzero(cells[1:] != cells[:-1]).reshape(-1, 2).T
    if len(starts) * _CELLS_A_RUN > max(mask.size, _SMALL_TILE):
        from scipy import ndimage

        return ndimage.label(mask, ndimage.generate_binary_structure(2, connectivity // 4))
    count, group = joined_runs(starts, stops, stride, connectivity)
    labels = np.zeros(mask.shape, np.int32)
    labels[framed[:, 1:-1]] = np.repeat((group + 1).astype(np.int32), stops - starts)
    return labels, count


def painted(mask: np.ndarray, lookup: np.ndarray, connectivity: int) -> np.ndarray:
    """The value of each cell's component, from the tile's entry in `Components.lookups`."""
    if (lookup[1:] == lookup[-1]).all():
        return mask * lookup[-1]
    return lookup[label(mask, connectivity)[0]]


def find_components(
    classify: Classifier,
    grid: Grid,
    tiles: Sequence[Window],
    *,
    connectivity: int,
    **running: Any,
) -> Components:
    """Connect the cells that `classify` picks, through their 4 or 8 neighbours.

    `tiles` cover the grid row by row, and `running` is passed to `run_tasks`.
    """
    shared = (classify, connectivity, grid.width)
    results = run_tasks(_label_tile, shared, list(enumerate(tiles)), **running)
    sums, firsts, meetings, above = [], [], [], None
    for band in _bands(results):
        sums += [tile.sums for tile in band]
        firsts += [tile.first_cell for tile in band]
        for west, east in pairwise(band + band[:1] if grid.wraps else band):
            meetings.append(_meetings(west.rim.right, east.rim.left, connectivity, ring=False))
        if above is not None:
            below = np.concatenate([tile.rim.top for tile in band])
            meetings.append(_meetings(above, below, connectivity, ring=grid.wraps))
        above = np.concatenate([tile.rim.bottom for tile in band])
    starts = np.cumsum([len(first) for first in firsts])[:-1]
    return _merged(np.hstack(sums), np.concatenate(firsts), meetings, starts)


class _Rim(NamedTuple):
    """The labels along the sides of a tile."""

    top: np.ndarray
    bottom: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass
class _Tile:
    row: int
    sums: np.ndarray
    first_cell: np.ndarray
    rim: _Rim


def _label_tile(shared: tuple[Classifier, int, int], item: tuple[int, Window]) -> _Tile:
    classify, connectivity, width = shared
    index, window = item
    mask, weights = classify(index, window)
    labels, count = label(mask, connectivity)
    flat = labels.ravel()
    runs = run_starts(flat)
    sums = np.zeros((len(weights), count))
    for total, weight in zip(sums, weights if count else (), strict=False):
        along = np.add.reduceat(weight.ravel(), runs, dtype=float)
        total[:] = np.bincount(flat[runs], along, count + 1)[1:]
    rows, columns = np.divmod(runs[np.unique(flat[runs], return_index=True)[1]], window.width)
    first = (rows + window.row_off) * width + columns + window.col_off
    rim = _Rim(labels[0].copy(), labels[-1].copy(), labels[:, 0].copy(), labels[:, -1].copy())
    return _Tile(window.row_off, sums, first[len(first) - count :], rim)  # less that of label 0


def _bands(tiles: Iterator[_Tile]) -> Iterator[list[_Tile]]:
    """Rows of tiles, with their rims renumbered across all tiles from 0, and -1 for no label."""
    offset = 0
    for _, group in groupby(tiles, key=lambda tile: tile.row):
        band = list(group)
        for tile in band:
            sides = (side.astype(np.int64) for side in tile.rim)
            tile.rim = _Rim(*(np.where(side > 0, side + offset - 1, -1) for side in sides))
            offset += len(tile.first_cell)
        yield band


def _meetings(one: np.ndarray, other: np.ndarray, connectivity: int, *, ring: bool) -> np.ndarray:
    """The pairs of labels that touch across a seam. The two ends of a `ring` meet."""
    padded = np.pad(other, 1, mode="wrap") if ring else np.pad(other, 1, constant_values=-1)
    shifts = (0, 1, 2) if connectivity == 8 else (1,)
    pairs = np.hstack([np.stack([one, padded[shift : shift + len(one)]]) for shift in shifts])
    fresh = np.append(True, (pairs[:, 1:] != pairs[:, :-1]).any(axis=0))
    return pairs[:, fresh & (pairs >= 0).all(axis=0)]


def _merged(
    sums: np.ndarray, first_cell: np.ndarray, meetings: list[np.ndarray], starts: np.ndarray
) -> Components:
    pairs = np.hstack([np.empty((2, 0), dtype=np.int64), *meetings])
    count, group = connected_groups(len(first_cell), pairs)
    first = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(first, group, first_cell)
    order = np.argsort(first)
    component = np.argsort(order)[group]
    totals = np.array([np.bincount(component, row, count) for row in sums])
    return Components(totals.reshape(len(sums), count), first[order], component, starts)
