"""The arithmetic of windows, and the look-up of values in a sample or under another grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pyproj import CRS
from rasterio.windows import Window

from geo.core.errors import warn
from geo.rasters.grid import Grid, same_crs, transformer_between
from geo.rasters.raster import Raster, confirmed_nodata, layout_of

_SURVEY_SIDE = 256
_SURVEY_WINDOWS = 256
_GOLDEN = 0.6180339887  # the fractions of its multiples spread evenly, however many are taken


def tiles_of(raster: Raster, size: int | tuple[int, int] | None) -> list[Window]:
    """Tiles of this side or shape, or those that suit how the raster is stored."""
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


def padded(window: Window, margin: int, limits: Window) -> Window:
    """A window with a margin on each side, cut to the `limits` that it lies in."""
    left, top, width, height = window.flatten()
    wider = Window(left - margin, top - margin, width + 2 * margin, height + 2 * margin)
    return common(wider, limits) or wider


def cell_km2(grid: Grid) -> float:
    """The area of the cell in the middle of a grid."""
    return float(grid.cell_area_km2(Window(grid.width // 2, grid.height // 2, 1, 1))[0, 0])


def survey(raster: Raster) -> np.ndarray:
    """The values of all of a small raster, or of windows spread evenly over a large one."""
    return np.concatenate([part.ravel() for part in survey_windows(raster)])


def survey_windows(raster: Raster) -> Iterator[np.ndarray]:
    """The windows of `survey`, one at a time. They pass over the holes of a large mosaic."""
    height, width = raster.grid.shape
    across, layout = -(-width // _SURVEY_SIDE), layout_of(raster)
    count = across * -(-height // _SURVEY_SIDE)
    chosen = np.arange(min(count, _SURVEY_WINDOWS))
    if count > _SURVEY_WINDOWS:
        chosen = (np.arange(200 * _SURVEY_WINDOWS) * _GOLDEN % 1 * count).astype(np.int64)
        if layout:
            rows, columns = np.divmod(chosen, across)
            inside = ~layout.holes(rows * _SURVEY_SIDE, columns * _SURVEY_SIDE)
            chosen = chosen[inside] if inside.any() else chosen
    for row, column in zip(*np.divmod(np.unique(chosen[:_SURVEY_WINDOWS]), across), strict=True):
        top, left = int(row) * _SURVEY_SIDE, int(column) * _SURVEY_SIDE
        sides = min(_SURVEY_SIDE, width - left), min(_SURVEY_SIDE, height - top)
        yield raster.read(Window(left, top, *sides), dtype="float32")


def flat_zeros(raster: Raster, next_value: float) -> bool:
    """Whether the raster has a plain of exact zeros, as one does that stores the sea as 0.

    Real zeros are about as common as the values within `next_value` of them.
    """
    known = zeros = near = flat = 0
    for values in survey_windows(raster):
        zero = values == 0
        known += int(np.sum(~np.isnan(values)))
        zeros += int(np.sum(zero))
        near += int(np.sum(np.abs(values) <= next_value)) - int(zero.sum())
        flat += int(np.sum(zero[1:, 1:] & zero[1:, :-1] & zero[:-1, 1:] & zero[:-1, :-1]))
    return flat >= max(4, known / 500) and zeros > 3 * near


def warn_of_zero_sea(raster: Raster, scale: float = 1.0) -> None:
    """Report a grid of aridity or rain whose sea may be stored as 0. `scale` makes it P/PET."""
    if not confirmed_nodata(raster) and flat_zeros(raster, 0.001 / scale):
        warn(
            f"{raster.name} is exactly 0 over a wide area, which was counted as hyper-arid. If "
            "that is the sea or has no data, add |nodata=0 after the path; if it is desert, add "
            "|nodata=tagged."
        )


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


def at_centres(raster: Raster, grid: Grid, window: Window, *, beyond: float = np.nan) -> np.ndarray:
    """The raster's value under the centre of each cell in a window of another grid."""
    if raster.grid == grid:
        return raster.read(window)
    return at_crossings(raster, grid.crs, *grid.centres(window), beyond=beyond)


def at_crossings(
    raster: Raster, crs: CRS, x: np.ndarray, y: np.ndarray, *, beyond: float
) -> np.ndarray:
    """The raster's value at each pair of a y and an x in `crs`, and `beyond` off its edge."""
    x, y, own = x[None, :], y[:, None], raster.grid
    if not same_crs(crs, own.crs):
        x, y = transformer_between(crs, own.crs).transform(*np.meshgrid(x, y))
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
