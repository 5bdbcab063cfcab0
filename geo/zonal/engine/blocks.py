"""Read a window of a raster, or scattered cells of it, and decode only what is wanted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from geo.rasters.encoding import Encoding, Oddities
from geo.rasters.grid import Grid
from geo.rasters.raster import Raster, stored_block

MOST_CELLS_READ = 1 << 24


class Block(NamedTuple):
    """A window of a raster as it is stored, with the cells that are hidden."""

    cells: tuple[np.ndarray, np.ndarray | None]
    encoding: Encoding

    @classmethod
    def read(cls, raster: Raster, window: Window) -> Block:
        return cls(*stored_block(raster, *window.toslices()))

    def values(self, dtype: type = np.float32) -> np.ndarray:
        """All its values, without the warnings that the pass itself gives."""
        return self.encoding.decode(*self.cells, np.empty(self.cells[0].shape, dtype))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        stored, hidden = (None if part is None else part[rows, columns] for part in self.cells)
        assert stored is not None
        return self.encoding.decode(stored, hidden, np.empty(len(rows)))


def scattered(
    raster: Raster, rows: np.ndarray, columns: np.ndarray, oddities: Oddities | None = None
) -> np.ndarray:
    """The values of some cells, and NaN where the row is -1. A wide window is read by halves."""
    values = np.full(len(rows), np.nan)
    if not len(rows):
        return values
    if rows.min() < 0:
        parts = [rows >= 0]
    else:
        down, across = span_of(rows), span_of(columns)
        height, width = down.stop - down.start, across.stop - across.start
        if height * width <= MOST_CELLS_READ:
            (stored, hidden), encoding = stored_block(raster, down, across)
            places = (rows - down.start) * width + (columns - across.start)
            missing = None if hidden is None else hidden.take(places)
            return encoding.decode(stored.take(places), missing, values, oddities)
        tall = height > width
        first = rows < down.start + height // 2 if tall else columns < across.start + width // 2
        parts = [first, ~first]
    for part in parts:
        values[part] = scattered(raster, rows[part], columns[part], oddities)
    return values


def cell_areas_at(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The km2 of some cells, of which there is at least one."""
    down, across = span_of(rows), span_of(columns)
    areas = grid.cell_area_km2(Window.from_slices(down, across))
    return areas[rows - down.start, columns - across.start]


def span_of(cells: np.ndarray) -> slice:
    return slice(int(cells.min()), int(cells.max()) + 1)
