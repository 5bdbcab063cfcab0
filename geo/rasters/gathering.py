"""Build a raster a tile at a time, in a file or in memory, and choose the type to store it in."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from rasterio.windows import Window

from geo.core.memory import require_memory
from geo.core.parallel import run_tasks
from geo.rasters.grid import Grid
from geo.rasters.opening import first_band
from geo.rasters.raster import Raster
from geo.rasters.writing import raster_writer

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
    **metadata: Any,
) -> Raster:
    """The raster whose cells `compute` gives for each window, with NaN for missing ones.

    In a file, the largest value of an integer `dtype` is its nodata. `metadata` is as for `gather`.
    """
    windows = grid.tiles(TILE_SIDE)
    label = name.capitalize() if len(windows) > 1 else None
    tiles = run_tasks(operator.call, compute, windows, workers=workers, label=label)
    stored = np.promote_types(dtype, "float32") if out is None else np.dtype(dtype)
    nodata = None if stored.kind == "f" else np.iinfo(stored).max
    return gather(
        tiles, windows, grid, out=out, name=name, dtype=stored.name, nodata=nodata, **metadata
    )


def gather(
    tiles: Iterable[np.ndarray],
    windows: Sequence[Window],
    grid: Grid,
    *,
    out: Output,
    name: str,
    dtype: str,
    nodata: float | None = None,
    tags: Mapping[str, object] | None = None,
    colours: Mapping[int, tuple[int, ...]] | None = None,
    unit: str | None = None,
) -> Raster:
    """The raster on `grid` whose `windows` hold the `tiles`: in the file `out`, or in memory."""
    placed = zip(tiles, windows, strict=True)
    if out is not None:
        with raster_writer(
            out, grid, dtype=dtype, nodata=nodata, tags=tags, colours=colours, unit=unit
        ) as writer:
            for tile, window in placed:
                writer.write(tile, window)
        return first_band(out)
    require_memory(
        grid.width * grid.height * (np.dtype(dtype).itemsize + float(nodata is not None)),
        job=f"Holding {name} for {grid.height:,} x {grid.width:,} cells",
        instead="Give out= a path, and it will be written tile by tile.",
    )
    values = np.empty(grid.shape, dtype)
    for tile, window in placed:
        values[window.toslices()] = tile
    if nodata is not None:
        values = np.ma.array(values, mask=values == nodata)
    texts = {key: str(value) for key, value in (tags or {}).items()}
    return replace(Raster.from_array(values, grid, name=name), unit=unit, _tags=texts)


def whole_type(values: ArrayLike) -> str:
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
