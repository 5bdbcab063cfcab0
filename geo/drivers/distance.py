"""The distance from each cell to the nearest feature, or to the nearest cell of a class."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from rasterio.windows import Window

from geo.core.compiled import kernel
from geo.core.errors import InputError, check_choice, listing
from geo.core.ids import find_column, id_text
from geo.core.memory import require_memory
from geo.core.overwriting import protects_inputs
from geo.core.source import Source
from geo.drivers.ground import Ground, shapes_on
from geo.drivers.windows import class_values
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.gathering import TILE_SIDE, Output, tile_by_tile
from geo.rasters.opening import grid_of
from geo.rasters.windows import read_around, whole
from geo.tables import TableLike
from geo.vectors import (
    VectorLike,
    is_vector,
    no_overlap_error,
    read_points,
    read_vector,
    reproject,
    source_name,
)
from geo.vectors.burning import Stencil
from geo.vectors.dateline import lines_of, simple_parts

_UNITS_M = {"m": 1.0, "km": 1000.0}
_TABLE_NAME = re.compile(r"(?i)\.([ct]sv(\.gz|\.zip)?|txt|xls[xmb]?|ods|parquet|dta)$")
_LONGEST_CHORD_M = 2000.0  # it sags 8 cm below the ground
_WRONG_CRS_M = 2e6  # a city may lie beyond the grid, but not this far from it
_LEAF_CELLS = 16
_GLOBE = Ground.of(Grid("EPSG:4326", Affine(360, 0, -180, 0, -180, 90), 1, 1))

Segments = tuple[np.ndarray, np.ndarray]  # their starts and their ends


@dataclass(frozen=True, eq=False)
class _Target:
    """The segments to measure to, and which cells of a window lie inside.

    Features that are too far away for the grid's projection are `remote`, on the ellipsoid.
    """

    near: Segments
    inside: Callable[[Window], np.ndarray]
    remote: Segments | None = None


@protects_inputs
def distance_to(
    target: RasterLike | VectorLike | TableLike,
    *,
    like: RasterLike | Grid | None = None,
    values: float | str | Sequence[float | str] | None = None,
    column: str | None = None,
    unit: str = "m",
    out: Output = None,
    workers: int | None = None,
) -> Raster:
    """Measure the distance over the ground from each cell's centre to a target.

    Parameters
    ----------
    target : layer or raster
        Points, lines or polygons, which count even beyond the grid. Or a raster, measured on its
        own grid to the centres of the cells that hold one of `values`.
    like : raster or Grid, optional
        The grid of the result, which a layer needs.
    values : value or list, optional
        The cells to measure to (all but 0 by default), or the features, by their `column`.
    column : str, optional
        The column of a layer that holds `values`.
    unit : {"m", "km"}, default "m"
        The unit of the distances.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.

    Returns
    -------
    Raster
        The distance to the nearest part of the target, and 0 inside it.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.distance_to(geo.Raster.from_array([[4, 1, 1, 1]], grid), values=4).read()
    array([[  0., 100., 200., 300.]])
    """
    metres = _UNITS_M[check_choice("unit", unit, _UNITS_M)]
    if (frame := _features(target)) is not None:
        name = source_name(target)
        if like is None:
            raise InputError(f"Distances to {name} need a grid. Give a raster as like=.")
        if (column is None) != (values is None):
            raise InputError(f"To choose among the features of {name}, give column and values.")
        if column is not None:
            frame = _with_values(frame, column, np.asarray(values).ravel().tolist(), name=name)
        ground = Ground.of(grid_of(like))
        return _distances(ground, _outlines(ground, frame, name), metres, out, workers)
    with open_raster(target) as raster:
        if column is not None:
            raise InputError(f"{raster.name} is a raster and has no column. Give only values.")
        if like is not None and (differences := grid_of(like).differences(raster.grid)):
            raise InputError(
                f"{raster.name} is not on the grid asked for: {'; '.join(differences)}. "
                "Measure on its own grid, and then align the distances."
            )
        ground = Ground.of(raster.grid)
        return _distances(ground, _edge_cells(ground, raster, values), metres, out, workers)


def _distances(
    ground: Ground, target: _Target, metres: float, out: Output, workers: int | None
) -> Raster:
    curved = replace(ground, flat=False)

    def distance(window: Window) -> np.ndarray:
        found = _measured(ground, window, target.near)
        if target.remote and not _at_least(curved, window, target.remote) > found.max():
            found = np.minimum(found, _measured(curved, window, target.remote))
        return np.where(target.inside(window) & ~np.isnan(found), 0, found / metres)

    return tile_by_tile(distance, ground.grid, out=out, name="distance", workers=workers)


def _measured(ground: Ground, window: Window, segments: Segments) -> np.ndarray:
    """The metres from each cell to the nearest segment, and NaN off the Earth."""
    if not len(segments[0]):
        return np.full((window.height, window.width), np.inf)
    cells = ground.centres(window)
    found = ground.along_surface(_nearest_distance(np.nan_to_num(cells), *segments))
    return np.where(np.isnan(cells).any(axis=-1), np.nan, found)


def _at_least(curved: Ground, window: Window, segments: Segments) -> float:
    """A distance that no cell of the window is nearer than, judged from its middle."""
    left, bottom, right, top = curved.grid.subgrid(window).bounds
    points = curved.positions(
        *np.meshgrid(np.linspace(left, right, 3), np.linspace(bottom, top, 3))
    )
    if np.isnan(points).any():
        return 0.0
    reach = curved.along_surface(np.linalg.norm(points - points[1, 1], axis=-1).max())
    middle = np.ascontiguousarray(points[1:2, 1:2])
    return float(curved.along_surface(_nearest_distance(middle, *segments))[0, 0] - reach)


def _features(target: RasterLike | VectorLike | TableLike) -> gpd.GeoDataFrame | None:
    """The layer that `target` is, or None if it is a raster."""
    if is_vector(target):
        return read_vector(target)
    if isinstance(target, str | os.PathLike):
        return read_points(target) if _TABLE_NAME.search(Source.parse(target).name.name) else None
    return read_points(target) if hasattr(target, "columns") else None


def _with_values(
    frame: gpd.GeoDataFrame, column: str, values: Sequence[object], *, name: str
) -> gpd.GeoDataFrame:
    """The features whose `column` holds one of `values`."""
    held = frame[find_column(frame, column, where=name)].map(id_text)
    wanted = [id_text(value) for value in values]
    if absent := sorted(set(wanted) - set(held)):
        raise InputError(
            f"No feature of {name} has {listing(absent)} in column {column!r}. "
            f"Choose from: {listing(sorted(set(held)), most=12)}."
        )
    return frame[held.isin(wanted)]


def _outlines(ground: Ground, frame: gpd.GeoDataFrame, name: str) -> _Target:
    grid = ground.grid
    placed = shapes_on(grid, frame, name=name)
    shapes, _ = simple_parts(placed)
    left_out = frame.geometry[shapely.is_empty(placed)]
    beyond, _ = simple_parts(reproject(left_out, _GLOBE.grid.crs, name=name).to_numpy())
    remote = _segments(_GLOBE, beyond) if len(beyond) else None
    if not len(shapes):
        curved = replace(ground, flat=False)
        if remote is None or _at_least(curved, whole(grid), remote) > _WRONG_CRS_M:
            raise InputError(f"{name} has no shapes near the grid. Check the layer and its CRS.")
    elif not grid.is_geographic:
        gap_m = shapely.distance(shapely.box(*grid.bounds), shapes).min() * ground.unit_m
        if gap_m > _WRONG_CRS_M:
            raise no_overlap_error(name, shapely.total_bounds(shapes), "the grid", grid.bounds)
    stencil = Stencil.placed(shapes[shapely.get_dimensions(shapes) == 2], grid, touched=False)
    return _Target(_segments(ground, shapes), lambda window: stencil.burn(window) >= 0, remote)


def _segments(ground: Ground, shapes: np.ndarray) -> Segments:
    lines = lines_of(shapes)
    if not ground.flat:
        lines = shapely.segmentize(lines, _LONGEST_CHORD_M / ground.unit_m)
    xy, line = shapely.get_coordinates(lines, return_index=True)
    starts = ground.positions(*xy.T)
    continues = np.diff(line, append=-1) == 0  # a line's last vertex is a segment of no length
    return starts, starts[np.arange(len(starts)) + continues]


def _edge_cells(
    ground: Ground, raster: Raster, values: float | str | Sequence[float | str] | None
) -> _Target:
    """Only the cells on the edge of a class can be nearest to a cell outside it."""
    wanted = None if values is None else class_values(values)

    def member(cells: np.ndarray) -> np.ndarray:
        return (cells != 0) & ~np.isnan(cells) if wanted is None else np.isin(cells, wanted)

    edges, count = [], 0
    for window in raster.grid.tiles(TILE_SIDE):
        cells = member(read_around(raster, window, 1, 1))
        enclosed = cells[:-2, 1:-1] & cells[2:, 1:-1] & cells[1:-1, :-2] & cells[1:-1, 2:]
        rows, columns = np.nonzero(cells[1:-1, 1:-1] & ~enclosed)
        x, y = raster.grid.centres(window)
        edges.append(ground.positions(x[columns], y[rows]))
        count += len(rows)
        require_memory(
            100.0 * count,
            job=f"The distances to the {count:,} or more edge cells of {raster.name}",
            instead="Clip the raster, or align it to a coarser grid.",
        )
    if not count:
        held = "anything but zero" if wanted is None else listing(f"{code:g}" for code in wanted)
        raise InputError(f"No cell of {raster.name} holds {held}. Check the values to measure to.")
    points = np.concatenate(edges)
    points = points[~np.isnan(points).any(axis=1)]
    return _Target((points, points), lambda window: member(raster.read(window)))


@kernel
def _nearest_distance(cells: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The exact distance from each of `cells` (rows, columns, 3) to the nearest segment.

    The block is halved again and again. Each half keeps only the segments that could be nearest to
    one of its cells, so a cell is finally compared with a handful. Points have three coordinates,
    which lets the same code serve a plane and the globe. A segment whose ends agree is a point.
    """
    found = np.empty(cells.shape[:2])
    todo = [(0, cells.shape[0], 0, cells.shape[1], np.arange(len(starts)))]
    while todo:
        top, bottom, left, right, candidates = todo.pop()
        near = _could_be_nearest(cells[top:bottom, left:right], starts, ends, candidates)
        if (bottom - top) * (right - left) <= _LEAF_CELLS or len(near) <= 4:
            for row in range(top, bottom):
                for column in range(left, right):
                    x, y, z = cells[row, column, 0], cells[row, column, 1], cells[row, column, 2]
                    least = np.inf
                    for segment in near:
                        least = min(least, _squared_gap(x, y, z, starts, ends, segment))
                    found[row, column] = np.sqrt(least)
        elif bottom - top > right - left:
            todo.append((top, (top + bottom) // 2, left, right, near))
            todo.append(((top + bottom) // 2, bottom, left, right, near))
        else:
            todo.append((top, bottom, left, (left + right) // 2, near))
            todo.append((top, bottom, (left + right) // 2, right, near))
    return found


@kernel
def _could_be_nearest(
    block: np.ndarray, starts: np.ndarray, ends: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    row, column = block.shape[0] // 2, block.shape[1] // 2
    x, y, z = block[row, column, 0], block[row, column, 1], block[row, column, 2]
    radius = 0.0
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            dx, dy, dz = block[i, j, 0] - x, block[i, j, 1] - y, block[i, j, 2] - z
            radius = max(radius, dx * dx + dy * dy + dz * dz)
    gaps = np.empty(len(candidates))
    for i, segment in enumerate(candidates):
        gaps[i] = _squared_gap(x, y, z, starts, ends, segment)
    reach = np.sqrt(gaps.min()) + 2 * np.sqrt(radius)
    return candidates[gaps <= reach * reach * (1 + 1e-12)]


@kernel(inline="always")
def _squared_gap(
    x: float, y: float, z: float, starts: np.ndarray, ends: np.ndarray, i: int
) -> float:
    px, py, pz = x - starts[i, 0], y - starts[i, 1], z - starts[i, 2]
    dx, dy, dz = ends[i, 0] - starts[i, 0], ends[i, 1] - starts[i, 1], ends[i, 2] - starts[i, 2]
    length = dx * dx + dy * dy + dz * dz
    along = min(max((px * dx + py * dy + pz * dz) / length, 0.0), 1.0) if length > 0 else 0.0
    return (px - along * dx) ** 2 + (py - along * dy) ** 2 + (pz - along * dz) ** 2
