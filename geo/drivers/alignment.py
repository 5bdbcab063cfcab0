"""Put a raster on another grid."""

from __future__ import annotations

import math
import threading

import numpy as np
from pyproj import Transformer
from rasterio.warp import Resampling, reproject
from rasterio.windows import Window
from scipy.sparse import csr_array

from geo.errors import check_choice
from geo.rasters import Grid, Raster, RasterLike, open_raster, same_crs
from geo.rasters.gathering import Output, tile_by_tile
from geo.rasters.lookup import read_around
from geo.rasters.opening import grid_of
from geo.rasters.stored_types import type_of
from geo.runtime.parallel import checkpoint
from geo.vectors import no_overlap_error

_RESAMPLING = {
    "mode": Resampling.mode,
    "mean": Resampling.average,
    "sum": Resampling.sum,
    "nearest": Resampling.nearest,
    "bilinear": Resampling.bilinear,
}
_CELLS_AT_ONCE = 1 << 23
_WARPING = threading.Lock()  # rasterio changes the warning filters, which threads share


def align(
    raster: RasterLike,
    *,
    like: RasterLike | Grid,
    method: str,
    out: Output = None,
    workers: int | None = None,
) -> Raster:
    """Resample and reproject `raster` onto the grid of `like`.

    The `method` depends on what the cells hold: "mode" for classes, "mean" for levels such as
    elevation or density, and "sum" for counts, which are shared out by area so that their total is
    kept. "nearest" and "bilinear" take the value at each new cell's centre.
    """
    check_choice("method", method, _RESAMPLING)
    grid = grid_of(like)
    with open_raster(raster) as source:
        if _source_window(source.grid, grid) is None:
            bounds = _bounds_in(source.grid, grid)
            raise no_overlap_error(source.name, bounds, "the grid", grid.bounds)
        return tile_by_tile(
            lambda window: _resampled(source, grid.subgrid(window), method),
            grid,
            out=out,
            name=f"{source.name} aligned",
            dtype=_stored_type(source, method),
            workers=workers,
        )


def _stored_type(source: Raster, method: str) -> str:
    if method in ("mode", "nearest"):
        return type_of(source)
    return "float64" if method == "sum" or source.dtype == np.float64 else "float32"


def _resampled(source: Raster, part: Grid, method: str) -> np.ndarray:
    """The cells of `part`, which is halved until the source cells under it are few enough."""
    checkpoint()
    values = np.full(part.shape, np.nan)
    window = _source_window(source.grid, part)
    if window is None:
        return values
    if window.width * window.height > _CELLS_AT_ONCE and values.size > 1:
        for piece in part.tiles((math.ceil(part.height / 2), math.ceil(part.width / 2))):
            values[piece.toslices()] = _resampled(source, part.subgrid(piece), method)
        return values
    under = source.grid.subgrid(window)
    cells = read_around(source, window, 0, 0)
    if method in ("sum", "mean") and same_crs(under.crs, part.crs):
        return _shared_by_area(cells, under, part, method)
    with _WARPING:
        reproject(
            cells,
            values,
            src_transform=under.transform,
            src_crs=under.crs.to_wkt(),
            src_nodata=np.nan,
            dst_transform=part.transform,
            dst_crs=part.crs.to_wkt(),
            dst_nodata=np.nan,
            resampling=_RESAMPLING[method],
        )
    return values


def _shared_by_area(cells: np.ndarray, under: Grid, part: Grid, method: str) -> np.ndarray:
    """Exact sums or means for grids in one CRS, where overlaps are rectangles."""
    known = ~np.isnan(cells)
    turn = _turn(under, part.bounds.left, part.bounds.right) if under.is_geographic else 0
    across = _overlaps(
        under.transform.c - turn, under.cell_size[0], under.width,
        part.transform.c, part.cell_size[0], part.width,
    )  # fmt: skip
    down = _overlaps(
        -under.transform.f, under.cell_size[1], under.height,
        -part.transform.f, part.cell_size[1], part.height,
    )  # fmt: skip
    weight = known * (under.cell_area_km2() if method == "mean" and under.is_geographic else 1.0)
    total, cover = (
        (across @ (down @ layer).T).T for layer in (np.where(known, cells, 0) * weight, weight)
    )
    cover[cover == 0] = np.nan
    return total / cover if method == "mean" else np.where(np.isnan(cover), np.nan, total)


def _overlaps(
    start: float, step: float, count: int, new_start: float, new_step: float, new_count: int
) -> csr_array:
    """The share of each old cell (a column) that lies in each new cell (a row), along one axis."""
    new_edges = (new_start - start + new_step * np.arange(new_count + 1)) / step
    snapped = np.abs(new_edges - np.round(new_edges)) < 1e-6
    new_edges = np.where(snapped, np.round(new_edges), new_edges)
    cuts = np.union1d(np.arange(count + 1), new_edges)
    middles = (cuts[1:] + cuts[:-1]) / 2
    old, new = np.floor(middles).astype(int), np.searchsorted(new_edges, middles) - 1
    both = (old >= 0) & (old < count) & (new >= 0) & (new < new_count)
    return csr_array((np.diff(cuts)[both], (new[both], old[both])), shape=(new_count, count))


def _bounds_in(grid: Grid, other: Grid) -> tuple[float, float, float, float]:
    """The bounds of `grid` in the CRS of `other`. They are NaN if it has no place there."""
    if same_crs(grid.crs, other.crs):
        return tuple(grid.bounds)
    transformer = Transformer.from_crs(grid.crs, other.crs, always_xy=True)
    left, bottom, right, top = grid.bounds
    if np.isfinite(transformer.transform([left, left, right, right], [top, bottom] * 2)).all():
        return transformer.transform_bounds(left, bottom, right, top, densify_pts=101)
    # The edge of the world crosses this grid, so its outline does not bound its inside.
    mesh = np.meshgrid(np.linspace(left, right, 1025), np.linspace(bottom, top, 1025))
    x, y = transformer.transform(*mesh)
    placed = np.isfinite(x)
    if not placed.any():
        return np.nan, np.nan, np.nan, np.nan
    return x[placed].min(), y[placed].min(), x[placed].max(), y[placed].max()


def _source_window(source: Grid, part: Grid) -> Window | None:
    """The cells of `source` under `part`, with a margin for interpolation, or None if none are."""
    left, bottom, right, top = _bounds_in(part, source)
    if not np.isfinite([left, bottom, right, top]).all():
        return None
    if source.is_geographic:
        right += 360 * (right < left)
        turn = _turn(source, left, right)
        left, right = left + turn, right + turn
    first_column, last_column = (np.array([left, right]) - source.transform.c) / source.transform.a
    first_row, last_row = (np.array([top, bottom]) - source.transform.f) / source.transform.e
    if (
        last_column <= 0
        or last_row <= 0
        or first_column >= source.width
        or first_row >= source.height
    ):
        return None
    scale = max((last_column - first_column) / part.width, (last_row - first_row) / part.height)
    margin = 2 + math.ceil(scale)
    beyond = source.width if source.wraps else 0
    column, row = max(int(first_column) - margin, -beyond), max(int(first_row) - margin, 0)
    width = min(int(last_column) + margin, source.width + beyond) - column
    return Window(column, row, width, min(int(last_row) + margin, source.height) - row)


def _turn(grid: Grid, west: float, east: float) -> int:
    """The multiple of 360 degrees that brings these longitudes nearest to the grid's."""
    return 360 * round((grid.bounds.left + grid.bounds.right - west - east) / 720)
