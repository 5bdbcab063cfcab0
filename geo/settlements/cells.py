"""Sets of cells as sorted lists of keys, with their neighbours and connected groups.

Few cells are dense: ten billion people fill at most 5% of the globe's at 300 to the km2. So the
dense cells are listed once, and every rule works on the list, with no seams between tiles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from geo.rasters import Grid
from geo.zones.runs import joined_runs, ranges

#: A key is ``row * STRIDE + column``. No grid is so wide, so a step sideways never changes the row.
STRIDE = 1 << 24
AROUND = np.array([row * STRIDE + column for row in (-1, 0, 1) for column in (-1, 0, 1)])
AROUND = AROUND[AROUND != 0]


def keys_of(chosen: np.ndarray, window: Window) -> np.ndarray:
    """The keys of cells that are counted along the rows of a window."""
    rows, columns = np.divmod(chosen, window.width)
    return (rows + window.row_off) * STRIDE + columns + window.col_off


def places(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each key."""
    return np.divmod(keys, STRIDE)


def groups(keys: np.ndarray, connectivity: int) -> np.ndarray:
    """Number the connected groups of sorted keys from 0, in the order of their first cells."""
    if not len(keys):
        return np.zeros(0, np.int32)
    starts = np.append(True, np.diff(keys) != 1)
    last = keys[np.append(starts[1:], True)]
    _, group = joined_runs(keys[starts], last + 1, STRIDE, connectivity)
    return group.astype(np.int32)[np.cumsum(starts) - 1]


def near(keys: np.ndarray, others: np.ndarray, reach: int) -> np.ndarray:
    """Whether each key has one of the sorted `others` within `reach` rows and columns."""
    found = np.zeros(len(keys), bool)
    for row in range(-reach, reach + 1):
        middle = keys + row * STRIDE
        first = np.searchsorted(others, middle - reach)
        found |= np.searchsorted(others, middle + reach, "right") > first
    return found


def in_window(keys: np.ndarray, window: Window) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The positions of the sorted keys that lie in a window, and their rows and columns in it."""
    starts = np.arange(window.row_off, window.row_off + window.height) * STRIDE + window.col_off
    first = np.searchsorted(keys, starts)
    counts = np.searchsorted(keys, starts + window.width) - first
    chosen, rows = ranges(first, counts), np.repeat(np.arange(window.height), counts)
    return chosen, (rows, keys[chosen] - starts[rows])


@dataclass(frozen=True, eq=False)
class Labelled:
    """Sorted keys, each with a whole number over 0."""

    keys: np.ndarray
    labels: np.ndarray

    def at(self, wanted: np.ndarray) -> np.ndarray:
        """The label of each wanted cell, or 0."""
        if not len(self.keys):
            return np.zeros(wanted.shape, self.labels.dtype)
        found = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.labels[found], 0)

    def joined(self, keys: np.ndarray, labels: np.ndarray) -> Labelled:
        """With these further cells, whose keys are sorted."""
        before = np.searchsorted(self.keys, keys)
        return Labelled(np.insert(self.keys, before, keys), np.insert(self.labels, before, labels))

    def paint(self, tile: np.ndarray, window: Window) -> np.ndarray:
        """Write the labels that lie in a window on its `tile`, and return that."""
        chosen, where = in_window(self.keys, window)
        tile[where] = self.labels[chosen]
        return tile


class Bits:
    """One bit for each cell of a grid: 81 MB for the globe. Windows start on whole bytes."""

    def __init__(self, grid: Grid) -> None:
        self._shape = grid.shape
        self._bytes = np.zeros((grid.height, -(-grid.width // 8)), np.uint8)

    def store(self, window: Window, packed: np.ndarray) -> None:
        """Keep a window's bits, as `numpy.packbits` gives them along its rows."""
        if packed.any():  # pages that are never written take no memory
            self._part(window)[:] = packed

    def read(self, window: Window) -> np.ndarray:
        return np.unpackbits(self._part(window), axis=1, count=window.width).view(bool)

    def at(self, keys: np.ndarray, *, beyond: bool) -> np.ndarray:
        """The bit of each cell, and `beyond` for those off the grid."""
        rows, columns = places(keys)
        inside = (rows >= 0) & (rows < self._shape[0]) & (columns < self._shape[1])
        rows, columns = rows * inside, columns * inside
        bit = 0b1000_0000 >> columns % 8  # a byte's first cell is its highest bit
        return np.where(inside, self._bytes[rows, columns // 8] & bit > 0, beyond)

    def _part(self, window: Window) -> np.ndarray:
        rows, columns = window.toslices()
        return self._bytes[rows, columns.start // 8 : -(-columns.stop // 8)]
