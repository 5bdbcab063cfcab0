"""Cut a grid into tiles, look up other grids on them, and gather the results into a raster."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyproj import Transformer
from rasterio.windows import Window

from geo.errors import InputError
from geo.rasters import Grid, Raster, open_raster, raster_writer, same_crs
from geo.rasters.grid import EDGE_TOLERANCE
from geo.runtime.memory import require_memory
from geo.runtime.parallel import run_tasks
from geo.vectors import no_overlap_error, read_vector, reproject

Output = str | os.PathLike[str] | None

UNKNOWN = 255  # the missing cell of a mask
ROUNDING = 2e-7  # a value within this share of a limit is on it: 0.2 in float32 exceeds 0.2
_SURVEY_SIDE = 256
_SURVEY_WINDOWS = 256


def tiles_of(raster: Raster, size: int | None) -> list[Window]:
    """Square tiles of this size, or those that suit how the raster is stored."""
    return raster.tiles() if size is None else raster.grid.tiles(size)


def whole(grid: Grid) -> Window:
    return Window(0, 0, grid.width, grid.height)


def placement(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The corner and the step with which (x, y) = corner + step * (column, row)."""
    transform = grid.transform
    return np.array([transform.c, transform.f]), np.array([transform.a, transform.e])


def window_of(grid: Grid, bounds: Any, name: str) -> Window:
    """The cells that `bounds` reaches: a layer, or (west, south, east, north) in its CRS."""
    if bounds is None:
        return whole(grid)
    west, south, east, north = box = _as_box(bounds, grid)
    if grid.wraps and (west > east or west < -180 - 1e-9 or east > 180 + 1e-9):
        west, east = grid.bounds.left, grid.bounds.right
    if not (west <= east and south <= north):
        raise InputError(f"bounds={box} is not valid. Give west, south, east and north, in order.")
    corner, step = placement(grid)
    left, top = np.floor(((west, north) - corner) / step + EDGE_TOLERANCE)
    right, bottom = np.ceil(((east, south) - corner) / step - EDGE_TOLERANCE)
    right, bottom = min(max(right, left + 1), grid.width), min(max(bottom, top + 1), grid.height)
    left, top = max(left, 0), max(top, 0)
    if right <= left or bottom <= top:
        raise no_overlap_error("the bounds", box, name, grid.bounds)
    return Window(int(left), int(top), int(right - left), int(bottom - top))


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


def survey(raster: Raster) -> np.ndarray:
    """The values of all of a small raster, or of windows spread evenly over a large one."""
    windows = raster.grid.tiles(_SURVEY_SIDE)
    if len(windows) > _SURVEY_WINDOWS:
        golden = (np.arange(_SURVEY_WINDOWS) * 0.6180339887 % 1 * len(windows)).astype(int)
        windows = [windows[i] for i in np.unique(golden)]
    return np.concatenate([raster.read(window, dtype="float32").ravel() for window in windows])


def at_centres(raster: Raster, grid: Grid, window: Window, *, beyond: float = np.nan) -> np.ndarray:
    """The raster's value under the centre of each cell in a window of another grid."""
    if raster.grid == grid:
        return raster.read(window)
    return at_crossings(raster, grid.crs, *grid.centres(window), beyond=beyond)


def at_crossings(
    raster: Raster, crs: Any, x: np.ndarray, y: np.ndarray, *, beyond: float
) -> np.ndarray:
    """The raster's value at each pair of a y and an x in `crs`, and `beyond` off its edge."""
    x, y, own = x[None, :], y[:, None], raster.grid
    if not same_crs(crs, own.crs):
        transformer = Transformer.from_crs(crs, own.crs, always_xy=True)
        x, y = transformer.transform(x + 0 * y, y + 0 * x)
    with np.errstate(invalid="ignore"):
        east = (x - own.bounds.left) % 360 if own.is_geographic else x - own.bounds.left
    columns = np.floor(east / own.cell_size[0] + 1e-6)
    columns = np.minimum(columns, own.width - 1) if own.wraps else columns
    rows = np.floor((own.bounds.top - y) / own.cell_size[1] + 1e-6)
    inside = (columns >= 0) & (columns < own.width) & (rows >= 0) & (rows < own.height)
    values = np.full(inside.shape, beyond, dtype=float)
    rows, columns = (np.broadcast_to(a, inside.shape)[inside].astype(int) for a in (rows, columns))
    values[inside] = _picked(raster, rows, columns)
    return values


def gather(
    parts: Iterable[np.ndarray],
    windows: Sequence[Window],
    grid: Grid,
    area: Window,
    *,
    out: Output,
    dtype: str,
    nodata: float,
    name: str,
    tags: Mapping[str, object] | None = None,
) -> Raster:
    """The raster over `area` whose `windows` hold the `parts`: in the file `out`, or in memory."""
    target = grid.subgrid(area)
    placed = zip(parts, (within(window, area) for window in windows), strict=True)
    if out is not None:
        with raster_writer(out, target, dtype=dtype, nodata=nodata, tags=tags) as writer:
            for part, window in placed:
                writer.write(part, window)
        return open_raster(out)
    require_memory(
        target.width * target.height * (np.dtype(dtype).itemsize + 1.0),
        job=f"Holding {name} ({target.height:,} x {target.width:,} cells)",
        instead="Give out=, a file to stream it to.",
    )
    values = np.empty(target.shape, dtype)
    for part, window in placed:
        values[window.toslices()] = part
    return Raster.from_array(np.ma.array(values, mask=values == nodata), target, name=name)


def mask_by_tiles(
    rule: Callable[[Window], np.ndarray],
    raster: Raster,
    *,
    bounds: Any,
    out: Output,
    name: str,
    **running: Any,
) -> Raster:
    """The mask that `rule` gives for each window of the raster's grid, within `bounds`."""
    area = window_of(raster.grid, bounds, raster.name)
    tiles = [part for tile in raster.tiles() if (part := common(tile, area)) is not None]
    parts = run_tasks(operator.call, rule, tiles, label=name.capitalize(), **running)
    return gather(
        parts, tiles, raster.grid, area, out=out, dtype="uint8", nodata=UNKNOWN, name=name
    )


def require_overlap(raster: Raster, other: Raster) -> None:
    """Raise unless two rasters have some place in common."""
    grid, box = other.grid, raster.grid.bounds
    if not same_crs(raster.grid.crs, grid.crs):
        if raster.grid.wraps:
            return
        box = Transformer.from_crs(raster.grid.crs, grid.crs, always_xy=True).transform_bounds(*box)
    west, south, east, north = box
    east += 360 if grid.is_geographic and east < west else 0
    left, bottom, right, top = grid.bounds
    turns = (-360, 0, 360) if grid.is_geographic else (0,)
    if south >= top or north <= bottom or all(west + t >= right or east + t <= left for t in turns):
        raise no_overlap_error(raster.name, box, other.name, grid.bounds)


def as_mask(inside: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """The stored form of a mask: 1 inside, 0 outside and 255 where unknown."""
    return np.where(unknown, np.uint8(UNKNOWN), inside.astype(np.uint8))


def _as_box(bounds: Any, grid: Grid) -> tuple[float, ...]:
    if isinstance(bounds, str | os.PathLike) or hasattr(bounds, "crs"):
        shapes = reproject(read_vector(bounds).geometry, grid.crs, near=grid.bounds)
        bounds = shapes.total_bounds
    try:
        box = tuple(float(edge) for edge in bounds)
    except (TypeError, ValueError):
        box = ()
    if len(box) != 4 or not np.isfinite(box).all():
        raise InputError(
            f"bounds={bounds!r} is not valid. Give west, south, east and north in the grid's CRS, "
            "or a layer with shapes on the grid."
        )
    return box


def _picked(raster: Raster, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The values of some cells, read in pieces so that a far finer raster still fits."""
    if not len(rows):
        return np.empty(0)
    top, left = rows.min(), columns.min()
    height, width = rows.max() - top + 1, columns.max() - left + 1
    if height * width <= 1 << 22:
        return raster.read(Window(left, top, width, height))[rows - top, columns - left]
    first = rows < top + height // 2 if height > width else columns < left + width // 2
    values = np.empty(len(rows))
    for half in (first, ~first):
        values[half] = _picked(raster, rows[half], columns[half])
    return values
