"""The arithmetic of a grid's windows: where they lie, and what two of them share."""

from __future__ import annotations

import numpy as np
from rasterio.windows import Window

from geo.rasters.grid import Grid
from geo.rasters.raster import Raster


def tiles_of(raster: Raster, size: int | None) -> list[Window]:
    """Square tiles of this size, or those that suit how the raster is stored."""
    return raster.tiles() if size is None else raster.grid.tiles(size)


def whole(grid: Grid) -> Window:
    return Window(0, 0, grid.width, grid.height)


def placement(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The corner and the step with which (x, y) = corner + step * (column, row)."""
    transform = grid.transform
    return np.array([transform.c, transform.f]), np.array([transform.a, transform.e])


def common(first: Window, second: Window) -> Window | None:
    """The cells that two windows share."""
    left, top = max(first.col_off, second.col_off), max(first.row_off, second.row_off)
    right = min(first.col_off + first.width, second.col_off + second.width)
    bottom = min(first.row_off + first.height, second.row_off + second.height)
    return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None


def within(inner: Window, outer: Window) -> Window:
    """`inner`, counted from the corner of `outer`."""
    left, top = inner.col_off - outer.col_off, inner.row_off - outer.row_off
    return Window(left, top, inner.width, inner.height)
