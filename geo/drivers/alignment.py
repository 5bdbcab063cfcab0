"""Put a raster on another grid. Counts are shared out by area, so that their total is kept."""

from __future__ import annotations

import math
import threading
from typing import TYPE_CHECKING

import numpy as np
from rasterio.warp import Resampling, reproject
from rasterio.windows import Window

from geo.core.compiled import kernel
from geo.core.errors import check_choice
from geo.core.overwriting import protects_inputs
from geo.core.parallel import checkpoint
from geo.rasters import Grid, Raster, RasterLike, open_raster, same_crs
from geo.rasters.gathering import Output, tile_by_tile, type_of
from geo.rasters.grid import metres_a_unit, transformer_between
from geo.rasters.opening import grid_of
from geo.rasters.windows import placement, read_around
from geo.vectors import no_overlap_error

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RESAMPLING = {
    "mode": Resampling.mode,
    "mean": Resampling.average,
    "sum": None,  # GDAL's loses counts at the edges of a grid and at the date line
    "nearest": Resampling.nearest,
    "bilinear": Resampling.bilinear,
}
_CELLS_AT_ONCE = 1 << 23
_LONGEST_SIDE_M = 10_000  # a longer side bends too much in the other CRS to be taken as straight
_PIECES_AT_ONCE = 1 << 18
_WIDEST_OUTLINE = 45  # degrees; a wider grid's outline may not bound it in a local projection
_WARPING = threading.Lock()  # rasterio changes the warning filters, which threads share


@protects_inputs
def align(
    raster: RasterLike,
    *,
    like: RasterLike | Grid,
    method: str,
    out: Output = None,
    workers: int | None = None,
) -> Raster:
    """Resample and reproject a raster onto another grid.

    Parameters
    ----------
    raster : raster
        The raster to resample.
    like : raster or Grid
        The grid of the result.
    method : {"mode", "mean", "sum", "nearest", "bilinear"}
        "mode" is for classes, "mean" for levels such as elevation or density, and "sum" for counts,
        which are shared out by area so that their total is kept. "nearest" and "bilinear" take the
        value at each new cell's centre.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.

    Returns
    -------
    Raster
        The raster on the new grid.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> coarse = geo.Grid(grid.crs, grid.transform * Affine.scale(2, 1), 2, 1)
    >>> geo.align(geo.Raster.from_array([[1, 2, 3, 4]], grid), like=coarse, method="sum").read()
    array([[3., 7.]])
    """
    check_choice("method", method, _RESAMPLING)
    grid = grid_of(like)
    with open_raster(raster) as source:
        check_overlap(source, grid)
        return tile_by_tile(
            lambda window: resampled(source, grid.subgrid(window), method),
            grid,
            out=out,
            name=f"{source.name} aligned",
            dtype=_stored_type(source, method),
            workers=workers,
            unit=source.unit,
        )


def check_overlap(source: Raster, grid: Grid) -> None:
    """Raise unless some of the raster lies on the grid."""
    if _source_window(source.grid, grid) is None:
        raise no_overlap_error(source.name, bounds_in(source.grid, grid), "the grid", grid.bounds)


def _stored_type(source: Raster, method: str) -> str:
    if method in ("mode", "nearest"):
        return type_of(source)
    return "float64" if method == "sum" or source.dtype == np.float64 else "float32"


def resampled(source: Raster, part: Grid, method: str) -> np.ndarray:
    """The cells of `part`, which is halved until the source cells under it are few enough."""
    checkpoint()
    values = np.full(part.shape, np.nan)
    window = _source_window(source.grid, part)
    if window is None:
        return values
    crowded = window.width * window.height > _CELLS_AT_ONCE
    if values.size > 1 and (crowded or _meets_both_ends(source.grid, part)):
        for piece in part.tiles((math.ceil(part.height / 2), math.ceil(part.width / 2))):
            values[piece.toslices()] = resampled(source, part.subgrid(piece), method)
        return values
    across_crs = method == "sum" and not same_crs(source.grid.crs, part.crs)
    if across_crs:  # no cell of a global grid may be counted twice
        width = min(window.width, source.grid.width)
        window = Window(window.col_off, window.row_off, width, window.height)
    under = source.grid.subgrid(window)
    cells = read_around(source, window, 0, 0)
    if across_crs:
        return _shared_across_crs(cells, under, part)
    if method in ("sum", "mean") and same_crs(under.crs, part.crs):
        return _shared_by_area(cells, under, part, method)
    if method == "mode" and np.fmax.reduce(np.abs(cells), axis=None) > 2**24:
        # GDAL counts classes in single precision, so it is given their ranks.
        classes, ranks = np.unique(cells, return_inverse=True)
        ranks = np.where(np.isnan(cells), np.nan, ranks.reshape(cells.shape))
        found = np.nan_to_num(_warped(ranks, under, part, method), nan=-1)
        return np.append(classes, np.nan)[found.astype(int)]
    return _warped(cells, under, part, method)


def _warped(cells: np.ndarray, under: Grid, part: Grid, method: str) -> np.ndarray:
    values = np.full(part.shape, np.nan)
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
    from scipy.sparse import csr_array

    new_edges = (new_start - start + new_step * np.arange(new_count + 1)) / step
    snapped = np.abs(new_edges - np.round(new_edges)) < 1e-6
    new_edges = np.where(snapped, np.round(new_edges), new_edges)
    cuts = np.union1d(np.arange(count + 1), new_edges)
    middles = (cuts[1:] + cuts[:-1]) / 2
    old, new = np.floor(middles).astype(int), np.searchsorted(new_edges, middles) - 1
    both = (old >= 0) & (old < count) & (new >= 0) & (new < new_count)
    return csr_array((np.diff(cuts)[both], (new[both], old[both])), shape=(new_count, count))


def bounds_in(grid: Grid, other: Grid) -> tuple[float, float, float, float]:
    """The bounds of `grid` in the CRS of `other`. They are NaN if it has no place there."""
    if same_crs(grid.crs, other.crs):
        return tuple(grid.bounds)
    transformer = transformer_between(grid.crs, other.crs)
    left, bottom, right, top = grid.bounds
    corners = transformer.transform([left, left, right, right], [top, bottom] * 2)
    wide = grid.is_geographic and not other.is_geographic and right - left > _WIDEST_OUTLINE
    if np.isfinite(corners).all() and not wide:
        return transformer.transform_bounds(left, bottom, right, top, densify_pts=101)
    # The edge of the world or of the map crosses this grid: its outline does not bound it.
    mesh = np.meshgrid(np.linspace(left, right, 1025), np.linspace(bottom, top, 1025))
    x, y = transformer.transform(*mesh)
    placed = np.isfinite(x)
    if not placed.any():
        return np.nan, np.nan, np.nan, np.nan
    return x[placed].min(), y[placed].min(), x[placed].max(), y[placed].max()


def _source_window(source: Grid, part: Grid) -> Window | None:
    """The cells of `source` under `part`, with a margin for interpolation, or None if none are."""
    left, bottom, right, top = bounds_in(part, source)
    if not np.isfinite([left, bottom, right, top]).all():
        return None
    if source.is_geographic:
        right += 360 * (right < left)
        turn = _turn(source, left, right)
        left, right = left + turn, right + turn
    first_column, last_column = (np.array([left, right]) - source.transform.c) / source.transform.a
    first_row, last_row = (np.array([top, bottom]) - source.transform.f) / source.transform.e
    before = last_column <= 0 or last_row <= 0
    if before or first_column >= source.width or first_row >= source.height:
        return None
    scale = max((last_column - first_column) / part.width, (last_row - first_row) / part.height)
    margin = 2 + math.ceil(scale)
    beyond = source.width if source.wraps else 0
    column, row = max(int(first_column) - margin, -beyond), max(int(first_row) - margin, 0)
    width = min(int(last_column) + margin, source.width + beyond) - column
    return Window(column, row, width, min(int(last_row) + margin, source.height) - row)


def _meets_both_ends(source: Grid, part: Grid) -> bool:
    """Whether `part` reaches `source` twice, as a world map does a grid across the date line."""
    if not source.is_geographic or source.wraps:
        return False
    left, _, right, _ = bounds_in(part, source)
    right += 360 * (right < left)
    west, _, east, _ = source.bounds
    return sum(left + turn < east and right + turn > west for turn in (-360, 0, 360)) > 1


def _turn(grid: Grid, west: float, east: float) -> int:
    """The multiple of 360 degrees that brings these longitudes nearest to the grid's."""
    return 360 * round((grid.bounds.left + grid.bounds.right - west - east) / 720)


def _shared_across_crs(cells: np.ndarray, under: Grid, part: Grid) -> np.ndarray:
    """The `cells` of `under`, each divided among the cells of `part` that its image covers."""
    cuts = math.ceil(max(under.cell_size) * metres_a_unit(under.crs) / _LONGEST_SIDE_M)
    transformer = transformer_between(under.crs, part.crs)
    (corner, step), (new_corner, new_step) = placement(under), placement(part)

    def image(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        x, y = corner[0] + step[0] * columns / cuts, corner[1] + step[1] * rows / cuts
        return (np.stack(transformer.transform(*np.meshgrid(x, y)), -1) - new_corner) / new_step

    totals = np.full(part.shape, np.nan)
    turn = 360 / new_step[0] if part.is_geographic else 0.0
    columns, height = np.arange(under.width * cuts + 1), under.height * cuts
    band = max(_PIECES_AT_ONCE // len(columns), 1)
    for top in range(0, height, band):
        rows = np.arange(top, min(top + band, height) + 1)
        counts = cells[np.ix_(rows[:-1] // cuts, columns[:-1] // cuts)] / cuts**2
        if not np.isnan(counts).all():
            centres = image(columns[:-1] + 0.5, rows[:-1] + 0.5)
            _share(counts, image(columns, rows), centres, turn, totals)
    return totals


@kernel
def _share(
    counts: np.ndarray, corners: np.ndarray, centres: np.ndarray, turn: float, totals: np.ndarray
) -> None:
    """Places are in the columns and rows of `totals`, and `turn` is 360 degrees in columns."""
    x, y = np.empty(4), np.empty(4)
    for i in range(counts.shape[0]):
        for j in range(counts.shape[1]):
            middle_x, middle_y = centres[i, j, 0], centres[i, j, 1]
            if np.isnan(counts[i, j]) or not np.isfinite(middle_x + middle_y):
                continue
            for k in range(4):  # clockwise from the top left
                row, column = i + k // 2, j + (k + 1) // 2 % 2
                x[k], y[k] = corners[row, column, 0], corners[row, column, 1]
                if turn:
                    x[k] -= turn * np.rint((x[k] - middle_x) / turn)
            span = max(x.max() - x.min(), y.max() - y.min())
            stray = max(abs(x.mean() - middle_x), abs(y.mean() - middle_y))
            # A piece that the edge of the map tears goes whole to the cell of its centre.
            if not (np.isfinite(x.sum() + y.sum()) and stray < 0.2 * span):
                x[:], y[:] = middle_x, middle_y
            _spread(counts[i, j], x, y, 0.0, totals)
            if turn:
                _spread(counts[i, j], x, y, turn, totals)
                _spread(counts[i, j], x, y, -turn, totals)


@kernel
def _spread(count: float, x: np.ndarray, y: np.ndarray, shift: float, totals: np.ndarray) -> None:
    """Add `count` to the cells under a quadrilateral, by the share of it that each holds."""
    left, right, top, bottom = x.min() + shift, x.max() + shift, y.min(), y.max()
    height, width = totals.shape
    if right < 0 or left >= width or bottom < 0 or top >= height:
        return
    area = ((x[0] - x[2]) * (y[1] - y[3]) - (x[1] - x[3]) * (y[0] - y[2])) / 2
    single = np.floor(left) == np.floor(right) and np.floor(top) == np.floor(bottom)
    for row in range(int(max(top, 0)), int(min(bottom, height - 1)) + 1):
        for column in range(int(max(left, 0)), int(min(right, width - 1)) + 1):
            share = 1.0
            if not single:
                share = _area_in_cell(x, y, column - shift, row) / area if area else 0.0
            if share > 1e-12:
                held = totals[row, column]
                totals[row, column] = share * count + (0.0 if np.isnan(held) else held)


@kernel
def _area_in_cell(x: np.ndarray, y: np.ndarray, left: float, top: float) -> float:
    """The signed area of a quadrilateral in a unit cell, as the integral of x dy round it."""
    area = 0.0
    for k in range(4):
        x0, y0, x1, y1 = x[k] - left, y[k] - top, x[(k + 1) % 4] - left, y[(k + 1) % 4] - top
        start, end = min(max(y0, 0.0), 1.0), min(max(y1, 0.0), 1.0)
        if start != end:
            slope = (x1 - x0) / (y1 - y0)
            area += (end - start) * _mean_clipped(
                x0 + slope * (start - y0), x0 + slope * (end - y0)
            )
    return area


@kernel
def _mean_clipped(a: float, b: float) -> float:
    """The mean of the numbers from `a` to `b`, each held between 0 and 1."""
    low, high = min(a, b), max(a, b)
    first, last = min(max(low, 0.0), 1.0), min(max(high, 0.0), 1.0)
    if first == last:
        return first
    return ((last - first) * (last + first) / 2 + high - min(high, 1.0)) / (high - low)
