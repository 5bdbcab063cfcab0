"""How a raster lies over the frame, the grid that a pass is tiled on.

A layer in the frame's CRS is cut along its own cell edges, so the overlay is exact. One in another
CRS is sampled at points that are closer together than its cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.rasters.grid import EDGE_TOLERANCE, Grid, crs_name, same_crs, transformer_between
from geo.rasters.raster import Raster
from geo.rasters.windows import cell_km2
from geo.zonal.engine.coverage import add_lookups
from geo.zonal.engine.rings import turn_in_columns

_NODE_STEP = 32  # samples between the points that are projected; the others are interpolated
_PROBES = 5  # points along the side of a tile at which the layer's scale is measured
_FRAME_PROBES = 33  # and along the side of the whole frame
_NODE_ERROR = 0.01  # in cells of the layer; where interpolation is worse, every sample is projected


class Points(NamedTuple):
    """Places on the frame, in its cells: point k is at ``x[columns[k]], y[rows[k]]``."""

    x: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


class Axis(NamedTuple):
    """Along one axis, cell k of a layer starts at ``origin + k * size`` cells of the frame.

    `turn` is the number of those that go once round the globe, or 0 if the axis does not.
    """

    origin: float
    size: float
    length: int
    turn: float = 0.0

    @property
    def fineness(self) -> float:
        """How many parts the layer's edges cut a cell of the frame into, on average."""
        steps = np.array([self.origin, self.size, 1]) / min(self.size, 1)
        nested = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6)
        return max(1 / self.size, 1) if nested else 1 + 1 / self.size

    def is_of(self, length: int) -> bool:
        """Whether it is the axis of the frame itself, which has this length."""
        return self.origin == 0 and self.size == 1 and self.length == length

    def edges(self, low: int, high: int) -> np.ndarray:
        """The layer's cell edges that fall within cells of the frame."""
        if self.size.is_integer() and self.origin.is_integer() and self.turn.is_integer():
            return np.empty(0)
        found = []
        for origin in self._origins():
            first = max(math.ceil((low - origin) / self.size), 0)
            last = min(math.floor((high - origin) / self.size), self.length)
            found.append(origin + self.size * np.arange(first, last + 1))
        edges = np.concatenate(found)
        return edges[np.abs(edges - np.rint(edges)) > EDGE_TOLERANCE * min(self.size, 1)]

    def cells(self, places: np.ndarray) -> np.ndarray:
        """The layer's cell at each place, or -1."""
        cells = np.floor(self.places(places)).astype(np.int64)
        return np.where((cells >= 0) & (cells < self.length), cells, -1)

    def places(self, places: np.ndarray) -> np.ndarray:
        """Places on the frame, in cells of the layer."""
        along = (places - self.origin) % self.turn if self.turn else places - self.origin
        return along / self.size

    def _origins(self) -> list[float]:
        return [self.origin + k * self.turn for k in ((-2, -1, 0, 1, 2) if self.turn else (0,))]


@dataclass(frozen=True, eq=False)
class ParallelLayer:
    """A raster in the frame's CRS."""

    raster: Raster
    across: Axis
    down: Axis

    @cached_property
    def fineness(self) -> float:
        """About how many pieces it cuts a cell of the frame into."""
        return self.across.fineness * self.down.fineness

    def edges(self, axis: int, low: int, high: int) -> np.ndarray:
        return (self.across, self.down)[axis].edges(low, high)

    def cells(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The layer's row and column under each point. Both are -1 off the layer."""
        rows = self.down.cells(points.y).take(points.rows)
        columns = self.across.cells(points.x).take(points.columns)
        off = (rows < 0) | (columns < 0)
        return np.where(off, -1, rows), np.where(off, -1, columns)

    def places(self, points: Points) -> list[np.ndarray]:
        """The column and the row of each point, with their fractions."""
        columns, rows = self.across.places(points.x), self.down.places(points.y)
        return [columns.take(points.columns), rows.take(points.rows)]

    def extent(self, window: Window) -> np.ndarray:
        """The most columns and rows of the layer that one cell of a window spans."""
        return np.array([1 / self.across.size, 1 / self.down.size])


@dataclass(frozen=True, eq=False)
class WarpedLayer:
    """A raster in another CRS, sampled `splits` times along each side of a cell of the frame."""

    raster: Raster
    frame: Grid
    convert: Transformer
    splits: int = 1

    @property
    def fineness(self) -> float:
        """About how many pieces it cuts a cell of the frame into."""
        return self.splits**2

    def edges(self, axis: int, low: int, high: int) -> np.ndarray:
        return (np.arange(low, high)[:, None] + np.arange(1, self.splits) / self.splits).ravel()

    def cells(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The layer's row and column under each point. Both are -1 off the layer."""
        grid = self.raster.grid
        column, row = self.places(points)
        with np.errstate(invalid="ignore"):
            inside = (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
        if not inside.all():
            row[~inside] = column[~inside] = -1
        return row.astype(int), column.astype(int)

    def places(self, points: Points) -> list[np.ndarray]:
        """The column and the row of each point, with their fractions."""
        column, row = self._interpolated(points)
        if (turn := turn_in_columns(self.raster.grid)) and len(column):
            with np.errstate(invalid="ignore"):
                column = column if 0 <= column.min() <= column.max() < turn else column % turn
        return [column, row]

    def extent(self, window: Window) -> np.ndarray:
        """The most columns and rows of the layer that one cell of a window spans, or NaN."""
        x, y = np.meshgrid(
            *(np.linspace(low, high, _PROBES) for low, high in window.toranges()[::-1])
        )
        here = self.project(x, y)
        with np.errstate(invalid="ignore"):
            spans = np.abs(self.project(x + 1, y) - here) + np.abs(self.project(x, y + 1) - here)
        return spans.max(axis=(1, 2))

    def project(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Columns and rows of the frame as (columns, rows) of the layer."""
        mine, theirs = self.frame.transform, self.raster.grid.transform
        east, north = self.convert.transform(mine.c + mine.a * x, mine.f + mine.e * y)
        return np.array([(east - theirs.c) / theirs.a, (north - theirs.f) / theirs.e])

    def _interpolated(self, points: Points) -> list[np.ndarray]:
        """`project`, by bilinear interpolation on a lattice that is fixed to the whole frame."""
        step = _NODE_STEP / self.splits
        # A point is in column j and row i of the lattice, at the fractions u and v of the way on.
        (u, j), (v, i) = (np.modf(places / step) for places in (points.x, points.y))
        columns, rows = np.arange(j[0], j[-1] + 2), np.arange(i[0], i[-1] + 2)
        j, i = (j - j[0]).astype(int), (i - i[0]).astype(int)
        nodes = self.project(*np.meshgrid(columns * step, rows * step))
        nw, ne, sw, se = nodes[:, :-1, :-1], nodes[:, :-1, 1:], nodes[:, 1:, :-1], nodes[:, 1:, 1:]
        with np.errstate(invalid="ignore"):
            smooth = np.ones(nw.shape[1:], bool)
            for du, dv in ((0.5, 0.0), (0.0, 0.5), (0.5, 0.5)):
                exact = self.project(
                    *np.meshgrid((columns[:-1] + du) * step, (rows[:-1] + dv) * step)
                )
                guess = (nw + du * (ne - nw)) * (1 - dv) + (sw + du * (se - sw)) * dv
                smooth &= (np.abs(exact - guess) < _NODE_ERROR).all(axis=0)
            # First along the rows of nodes, which are few, and then down to each point.
            along = nodes[:, :, j] + u * (nodes[:, :, j + 1] - nodes[:, :, j])
            above = add_lookups(i * len(j), points.rows, np.arange(len(j)), points.columns)
            down = v.take(points.rows)
            places = [line.take(above) + np.diff(line, axis=0).take(above) * down for line in along]
        if not smooth.all():
            rough = ~smooth[:, j].take(above)
            x, y = points.x[points.columns[rough]], points.y[points.rows[rough]]
            places[0][rough], places[1][rough] = self.project(x, y)
        return places


Layer = ParallelLayer | WarpedLayer


def layer_on(frame: Grid, raster: Raster) -> Layer:
    """Relate a raster to the frame."""
    grid = raster.grid
    if not same_crs(frame.crs, grid.crs):
        return _warped(frame, raster)
    mine, theirs = frame.transform, grid.transform
    turn = turn_in_columns(frame)
    across = _axis((theirs.c - mine.c) / mine.a, theirs.a / mine.a, grid.width, turn)
    if grid.wraps:  # close the gap that a rounded cell size leaves at the seam
        across = across._replace(size=turn / grid.width)
    down = _axis((theirs.f - mine.f) / mine.e, theirs.e / mine.e, grid.height, 0.0)
    return ParallelLayer(raster, across, down)


def _axis(origin: float, size: float, count: int, turn: float) -> Axis:
    """An axis, without the rounding that would keep two files' cell edges just apart."""
    tolerance = EDGE_TOLERANCE * min(size, 1)
    nested = round(size) if size >= 1 else 1 / round(1 / size)
    if abs(nested - size) * count < tolerance:
        size = float(nested)
        aligned = round(origin / min(size, 1)) * min(size, 1)
        origin = float(aligned) if abs(aligned - origin) < tolerance else origin
    return Axis(origin, size, count, turn)


def _warped(frame: Grid, raster: Raster) -> WarpedLayer:
    """Sample twice a side in each cell of the layer, and 2 to 4 times or more in the frame's."""
    try:
        convert = transformer_between(frame.crs, raster.grid.crs)
    except ProjError:
        raise InputError(
            f"There is no conversion from {crs_name(frame.crs)} to the CRS of {raster.name}, "
            f"{crs_name(raster.grid.crs)}. State the true CRS with |crs= after the path."
        ) from None
    probe = WarpedLayer(raster, frame, convert)
    x, y = np.meshgrid(
        *(np.linspace(0, side - 1, _FRAME_PROBES) for side in (frame.width, frame.height))
    )
    here = probe.project(x, y)
    with np.errstate(invalid="ignore"):
        across = np.abs(probe.project(x + 1, y) - here).max(axis=0)
        down = np.abs(probe.project(x, y + 1) - here).max(axis=0)
        steps = np.maximum(across, down)  # cells of the layer to one of the frame
        limits = np.reshape([raster.grid.width, raster.grid.height], (2, 1, 1))
        on_layer = ((here >= 0) & (here <= limits)).all(axis=0) & np.isfinite(steps)
    if on_layer.any():
        ratio = float(np.median(steps[on_layer]))
    else:  # a small layer between the probes
        ratio = math.sqrt(cell_km2(frame) / cell_km2(raster.grid))
    return WarpedLayer(raster, frame, convert, max(math.ceil(2 * ratio), 4 if ratio > 0.1 else 2))
