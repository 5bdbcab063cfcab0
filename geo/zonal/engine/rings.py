"""The outlines of all zones as plain arrays, in the columns and rows of one grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import shapely
from rasterio.windows import Window

from geo.rasters.grid import EDGE_TOLERANCE, Grid
from geo.zonal.engine.coverage import cover, measure_rings
from geo.zones.runs import ranges, run_starts

_CELLS_AT_ONCE = 1 << 22


class Cells(NamedTuple):
    """The cells of some zones: those of ``zones[k]`` are at ``offsets[k]:offsets[k + 1]``."""

    zones: np.ndarray
    offsets: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Rings:
    """Ring r is ``xy[starts[r]:starts[r + 1]]``. The rings are in the order of their zones.

    `areas` is in cells and negative for holes. `boxes` holds (left, top, right, bottom).
    """

    xy: np.ndarray
    starts: np.ndarray
    zones: np.ndarray
    signs: np.ndarray
    areas: np.ndarray
    boxes: np.ndarray

    def cells(
        self, chosen: np.ndarray, xs: np.ndarray, ys: np.ndarray, *, by_centre: bool = False
    ) -> Cells:
        """What the chosen rings cover of the grid whose cell edges are `xs` and `ys`."""
        firsts = run_starts(self.zones[chosen])
        x0, y0, x1, y1 = self.zone_boxes(chosen, firsts).T
        left, right = np.searchsorted(xs[1:], x0, "right"), np.searchsorted(xs[:-1], x1)
        top, bottom = np.searchsorted(ys[1:], y0, "right"), np.searchsorted(ys[:-1], y1)
        right, bottom = np.maximum(left, right), np.maximum(top, bottom)
        sizes = (right - left + 1) * (bottom - top)
        spans = np.column_stack([self.starts[chosen], self.starts[chosen + 1]])
        blocks = np.column_stack([left, top, right, bottom])
        outlines = self.xy, spans, self.signs[chosen], np.append(firsts, len(chosen)), blocks
        offsets = np.zeros(len(firsts) + 1, np.int64)
        rows, columns = np.empty((2, sizes.sum()), np.int32)
        weights, scratch = np.empty(sizes.sum()), np.zeros(sizes.max())
        cover(*outlines, xs, ys, by_centre or None, offsets, rows, columns, weights, scratch)
        used = slice(offsets[-1])
        return Cells(self.zones[chosen[firsts]], offsets, rows[used], columns[used], weights[used])

    def cover(self, window: Window) -> np.ndarray:
        """The share of each cell of a window that is in a zone, added up over the zones."""
        chosen, shape = self.meeting(window), (window.height, window.width)
        if not len(chosen):
            return np.zeros(shape)
        (top, bottom), (left, right) = window.toranges()
        xs, ys = np.arange(left, right + 1.0), np.arange(top, bottom + 1.0)
        # Zones may overlap without limit, so they are taken in groups whose cells fit in memory.
        firsts = run_starts(self.zones[chosen])
        boxes = self.zone_boxes(chosen, firsts).clip([left, top] * 2, [right, bottom] * 2)
        sizes = (boxes[:, 2:] - boxes[:, :2] + 2).prod(axis=1)
        groups = np.split(chosen, firsts[run_starts(np.cumsum(sizes) // _CELLS_AT_ONCE)][1:])
        covers = (
            np.bincount(cells.rows * shape[1] + cells.columns, cells.weights, shape[0] * shape[1])
            for cells in (self.cells(group, xs, ys) for group in groups)
        )
        return reduce(np.add, covers).astype(float, copy=False).reshape(shape)

    def merged(self, window: Window) -> Rings:
        """The zones that meet a window, as one zone without overlaps."""
        chosen = self.meeting(window)
        lengths = np.diff(self.starts)[chosen]
        outlines = shapely.linearrings(
            self.xy[ranges(self.starts[chosen], lengths)],
            indices=np.repeat(np.arange(len(chosen)), lengths),
        )
        polygons = shapely.polygons(outlines, indices=np.cumsum(self.areas[chosen] > 0) - 1)
        (top, bottom), (left, right) = window.toranges()
        near = shapely.make_valid(shapely.clip_by_rect(polygons, left, top, right, bottom))
        return _measured(*_flattened(np.array([shapely.union_all(near)])))

    def meeting(self, window: Window) -> np.ndarray:
        """The rings whose boxes meet a window."""
        (top, bottom), (left, right) = window.toranges()
        x0, y0, x1, y1 = self.boxes.T
        return np.flatnonzero((x1 > left) & (x0 < right) & (y1 > top) & (y0 < bottom))

    def zone_boxes(self, chosen: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """The box round each run of chosen rings."""
        boxes = self.boxes[chosen]
        corners = (
            np.minimum.reduceat(boxes[:, :2], firsts),
            np.maximum.reduceat(boxes[:, 2:], firsts),
        )
        return np.hstack(corners)


def rings_on(geometries: np.ndarray, grid: Grid) -> tuple[Rings, np.ndarray]:
    """The rings that reach the grid, and the share of each zone that lies on it."""
    xy, starts, zones, is_shell = _flattened(geometries)
    t = grid.transform
    for axis, origin, size in ((0, t.c, t.a), (1, t.f, t.e)):
        xy[:, axis] -= origin
        xy[:, axis] /= size
    everywhere = _measured(xy, starts, zones, is_shell)
    rings = _reaching(everywhere, grid)

    whole = np.bincount(zones, everywhere.areas, len(geometries))
    on_grid = np.bincount(rings.zones, rings.areas, len(geometries)).astype(float)
    beyond = (rings.boxes[:, :2] < 0) | (rings.boxes[:, 2:] > (grid.width, grid.height))
    cut = np.flatnonzero(np.isin(rings.zones, rings.zones[beyond.any(axis=1)]))
    for part in np.split(cut, run_starts(rings.zones[cut])[1:]) if len(cut) else []:
        # One cell, no larger than the zone, so that a small zone is not lost as rounding error.
        x0, y0, x1, y1 = rings.zone_boxes(part, np.zeros(1, int))[0]
        xs, ys = np.clip([x0, x1], 0, grid.width), np.clip([y0, y1], 0, grid.height)
        on_grid[rings.zones[part[0]]] = rings.cells(part, xs, ys).weights.sum()
    share = np.divide(on_grid, whole, out=np.zeros(len(whole)), where=whole > 0)
    return rings, np.where(share > 1 - 1e-9, 1.0, share)


def cells_round(boxes: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The (left, top) and the (right, bottom) of the grid's whole cells that hold each box."""
    limits = grid.width, grid.height
    low, high = np.floor(boxes[:, :2]).clip(0, limits), np.ceil(boxes[:, 2:]).clip(0, limits)
    return low.astype(np.int64), high.astype(np.int64)


def turn_in_columns(grid: Grid) -> float:
    """How many columns go once round the globe, or 0 for a projected grid."""
    if not grid.is_geographic:
        return 0.0
    turn = 360 / grid.transform.a
    return float(round(turn)) if grid.wraps or abs(turn - round(turn)) < EDGE_TOLERANCE else turn


def _polygons(geometries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every polygon that is not empty, and the position of the geometry that it is part of."""
    parts, owners = geometries, np.arange(len(geometries))
    while (nested := (kinds := shapely.get_type_id(parts)) > shapely.GeometryType.POLYGON).any():
        inner, within = shapely.get_parts(parts[nested], return_index=True)
        parts = np.concatenate([parts[~nested], inner])
        owners = np.concatenate([owners[~nested], owners[nested][within]])
    wanted = (kinds == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    order = np.flatnonzero(wanted)[np.argsort(owners[wanted], kind="stable")]
    return parts[order], owners[order]


def _flattened(geometries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    polygons, owners = _polygons(geometries)
    # A polygon's coordinates are its rings' end to end, so only those with holes are taken apart.
    counts = shapely.get_num_interior_rings(polygons) + 1
    lengths = np.repeat(shapely.get_num_coordinates(polygons), counts).astype(np.int64)
    holed = counts > 1
    lengths[np.repeat(holed, counts)] = shapely.get_num_coordinates(
        shapely.get_rings(polygons[holed])
    )
    is_shell = np.zeros(len(lengths), bool)
    is_shell[np.cumsum(counts) - counts] = True
    starts = np.append(0, np.cumsum(lengths))
    return shapely.get_coordinates(polygons), starts, np.repeat(owners, counts), is_shell


def _measured(xy: np.ndarray, starts: np.ndarray, zones: np.ndarray, is_shell: np.ndarray) -> Rings:
    signed, boxes = measure_rings(xy, starts)
    areas = np.where(is_shell, np.abs(signed), -np.abs(signed))
    return Rings(xy, starts, zones, -np.sign(signed * areas), areas, boxes)


def _reaching(rings: Rings, grid: Grid) -> Rings:
    """Each ring wherever it meets the grid, which may be a turn of the globe east or west."""
    turn = turn_in_columns(grid)
    shifts = np.array([-2, -1, 0, 1, 2]) * turn if turn else np.zeros(1)
    x0, y0, x1, y1 = rings.boxes.T
    in_rows = (y1 > 0) & (y0 < grid.height) & (rings.areas != 0)
    which, chosen = np.nonzero(
        in_rows & (x1 + shifts[:, None] > 0) & (x0 + shifts[:, None] < grid.width)
    )
    order = np.argsort(rings.zones[chosen], kind="stable")
    chosen, shift = chosen[order], shifts[which[order]]
    if len(chosen) == len(rings.zones) and not shift.any():
        return rings
    lengths = np.diff(rings.starts)[chosen]
    xy = rings.xy[ranges(rings.starts[chosen], lengths)]
    xy[:, 0] += np.repeat(shift, lengths)
    starts = np.append(0, np.cumsum(lengths))
    boxes = measure_rings(xy, starts)[1]
    return Rings(xy, starts, rings.zones[chosen], rings.signs[chosen], rings.areas[chosen], boxes)
