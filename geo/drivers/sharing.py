"""Share counts out among the cells of a grid in another CRS, so that their total is kept."""

from __future__ import annotations

import math

import numpy as np

from geo.core.compiled import kernel
from geo.rasters import Grid
from geo.rasters.grid import metres_a_unit, transformer_between
from geo.rasters.windows import placement

_LONGEST_SIDE_M = 10_000  # a longer side bends too much in the other CRS to be taken as straight
_PIECES_AT_ONCE = 1 << 18


def shared_across_crs(cells: np.ndarray, under: Grid, part: Grid) -> np.ndarray:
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
