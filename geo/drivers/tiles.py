"""Compute a raster a tile at a time, into a file or into memory."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from rasterio.windows import Window

from geo.rasters import Grid, Raster, RasterLike, open_bands, raster_writer
from geo.runtime.memory import require_memory
from geo.runtime.parallel import run_tasks

Output: TypeAlias = str | os.PathLike[str] | None
TILE_SIDE = 512


def tile_by_tile(
    compute: Callable[[Window], np.ndarray],
    grid: Grid,
    *,
    out: Output,
    name: str,
    dtype: str = "float32",
    workers: int | None = None,
    tags: Mapping[str, object] | None = None,
    colours: Mapping[int, tuple[int, ...]] | None = None,
) -> Raster:
    """The raster whose cells `compute` gives for each window, with NaN for missing ones.

    The largest value of an integer `dtype` is its nodata.
    """
    windows = grid.tiles(TILE_SIDE)
    label = name.capitalize() if len(windows) > 1 else None
    tiles = run_tasks(
        lambda _, window: compute(window), None, windows, workers=workers, label=label
    )
    whole = np.dtype(dtype).kind != "f"
    if out is None:
        held = np.promote_types(dtype, "float32")
        require_memory(
            grid.width * grid.height * held.itemsize,
            job=f"Holding {name} for {grid.height:,} x {grid.width:,} cells",
            instead="Give out= a path, and it will be written tile by tile.",
        )
        values = np.empty(grid.shape, held)
        for window, tile in zip(windows, tiles, strict=True):
            values[window.toslices()] = tile
        return Raster.from_array(values, grid, name=name)
    nodata = np.iinfo(dtype).max if whole else None
    with raster_writer(out, grid, dtype=dtype, nodata=nodata, tags=tags, colours=colours) as writer:
        for window, tile in zip(windows, tiles, strict=True):
            writer.write(tile, window)
    return first_band(out)


def read_around(raster: Raster, window: Window, rows: int, columns: int) -> np.ndarray:
    """A window with a margin on each side, which is NaN beyond the grid unless that is global."""
    top, left, height, width = raster.grid.extent(window)
    wider = Window(left - columns, top - rows, width + 2 * columns, height + 2 * rows)
    values = raster.read(wider)
    if raster.grid.wraps:
        for turn in (-raster.grid.width, raster.grid.width):
            beyond = Window(wider.col_off + turn, wider.row_off, wider.width, wider.height)
            values = np.fmax(values, raster.read(beyond))
    return values


def first_band(source: RasterLike) -> Raster:
    """A raster's first band, for when only its grid or its outline matters."""
    return next(iter(open_bands(source).values()))


def grid_of(like: RasterLike | Grid) -> Grid:
    """`like` if it is a grid, and otherwise the grid of that raster."""
    if isinstance(like, Grid):
        return like
    with first_band(like) as raster:
        return raster.grid


def whole_type(values: Any) -> str:
    """The smallest stored type that holds these values and leaves room for nodata."""
    known = np.asarray(values, dtype=float)
    known = known[~np.isnan(known)]
    for dtype in ("uint8", "int16", "int32"):
        limits = np.iinfo(dtype)
        if ((known == np.round(known)) & (known >= limits.min) & (known < limits.max)).all():
            return dtype
    return "float64"


def type_of(raster: Raster) -> str:
    """A stored type for a copy of the raster's values, which may have been scaled."""
    if raster.dtype.kind == "f":
        return np.promote_types(raster.dtype, "float32").name
    types = [whole_type(raster.read(window)) for window in raster.tiles()]
    return np.result_type(*set(types)).name
