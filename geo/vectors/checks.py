"""Check a layer's CRS and coordinates, and repair its polygons."""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geo.core.errors import InputError, listing, warn
from geo.rasters import Raster
from geo.rasters.grid import CrsLike, parse_crs, same_crs, transformer_between
from geo.vectors.dateline import drawn_across, split_at_seam

_SLACK = 1e-3  # degrees; outlines of the globe often overshoot by a rounding error
_MANY_POLYGONS = 5000  # fewer are not worth loading a compiled kernel for
_COLLECTION = shapely.GeometryType.GEOMETRYCOLLECTION


def in_degrees(crs: CRS) -> bool:
    return crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")


def with_crs(frame: gpd.GeoDataFrame, stated: CrsLike | None, name: str) -> gpd.GeoDataFrame:
    """The frame with the CRS that is `stated`, or else with its own."""
    own = frame.crs
    if own is not None and own.name.lower().startswith(("undefined", "unknown engineering")):
        own = None  # how a GeoPackage says that it has none
    if stated is None and own is None:
        west, south, east, north = frame.total_bounds
        degrees = west >= -180 and east <= 360 and south >= -90 and north <= 90
        guess = "look like longitude and latitude" if degrees else "are not degrees"
        raise InputError(
            f"There is no CRS for {name} (for a shapefile, no .prj file). Its coordinates {guess}. "
            f"State the CRS with the option crs={'EPSG:4326' if degrees else 'EPSG:<code>'}, "
            "after a | at the end of the path or in geo.read_vector."
        )
    crs = parse_crs(own if stated is None else stated)
    if own is not None and not same_crs(crs, parse_crs(own)):
        warn(
            f"The CRS of {name} is {own.name}, but {crs.name} was stated. The coordinates were "
            f"taken as {crs.name} and not converted."
        )
    return frame.set_crs(crs, allow_override=True)


def check_coordinates(shapes: np.ndarray, crs: CRS, name: str, *, swap_remedy: str) -> None:
    """Raise if a coordinate is impossible in the CRS."""
    limits = (360 + _SLACK, 90 + _SLACK) if in_degrees(crs) else (np.inf, np.inf)
    axes = zip(shapely.get_coordinates(shapes).T, limits, strict=True)
    if all(-limit < axis.min(initial=0) and axis.max(initial=0) < limit for axis, limit in axes):
        return
    xy, rows = shapely.get_coordinates(shapes, return_index=True)
    if (broken := ~np.isfinite(xy).all(axis=1)).any():
        raise InputError(
            f"In {name}, {_rows(rows[broken])} a coordinate that is infinite or not a number. "
            "Correct or remove those shapes."
        )
    beyond = (np.abs(xy) >= limits).any(axis=1)
    x, y = xy[beyond][0]
    if (np.abs(xy) <= [90, 360]).all():
        cause = f"Longitude and latitude look swapped. {swap_remedy}"
    elif beyond.mean() > 0.5:
        cause = "They look projected. State their true CRS with the option crs=."
    else:
        cause = "Correct those values, or leave them empty if they stand for unknown."
    raise InputError(
        f"In {name}, {_rows(rows[beyond])} coordinates that cannot be degrees, such as "
        f"longitude {x:g}, latitude {y:g}. {cause}"
    )


def repaired(shapes: np.ndarray, crs: CRS, name: str) -> np.ndarray:
    """Valid shapes: split where they cross the date line, and mended where rings cross."""
    shapes = shapes.copy()
    if in_degrees(crs) and len(across := drawn_across(shapes)):
        shapes[across] = [split_at_seam(shape) for shape in shapes[across]]
        warn(
            f"In {name}, {_rows(across)} an edge that spans most of the globe. It was taken to "
            "cross the date line; if it does go the long way, add a vertex midway."
        )
    invalid = _invalid_polygons(shapes)
    if len(invalid):
        reason = shapely.is_valid_reason(shapes[invalid[0]])
        shapes[invalid] = shapely.make_valid(
            shapes[invalid], method="structure", keep_collapsed=False
        )
        lost = np.flatnonzero(shapely.is_empty(shapes))
        shapes[lost] = None
        warn(
            f"In {name}, {_rows(invalid)} an invalid outline, which was repaired (the first: "
            f"{reason})." + (f" Of those, {_rows(lost)} no area, so no shape." if len(lost) else "")
        )
    for row in np.flatnonzero(shapely.get_type_id(shapes) == _COLLECTION):
        parts = shapely.get_parts(shapes[row])
        if len(set(shapely.get_dimensions(parts))) == 1:
            shapes[row] = shapely.union_all(parts)
    return shapes


def polygon_parts(shapes: np.ndarray) -> np.ndarray:
    """The shapes, without the points and lines that a collection holds beside its polygons."""
    shapes = shapes.copy()
    mixed = (shapely.get_type_id(shapes) == _COLLECTION) & (shapely.get_dimensions(shapes) == 2)
    for row in np.flatnonzero(mixed):
        parts = shapely.get_parts(shapes[row])
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts = shapely.get_parts(parts)
        polygons = parts[shapely.get_dimensions(parts) == 2]
        if len(polygons) < len(parts):
            shapes[row] = (
                polygons[0] if len(polygons) == 1 else shapely.geometrycollections(polygons)
            )
    return shapes


def require_overlap(raster: Raster, other: Raster) -> None:
    """Raise unless two rasters have some place in common."""
    grid, box = other.grid, raster.grid.bounds
    if not same_crs(raster.grid.crs, grid.crs):
        if raster.grid.wraps:
            return
        box = transformer_between(raster.grid.crs, grid.crs).transform_bounds(*box)
    west, south, east, north = box
    if grid.is_geographic and east < west:
        east += 360
    left, bottom, right, top = grid.bounds
    turns = (-360, 0, 360) if grid.is_geographic else (0,)
    if south >= top or north <= bottom or all(west + t >= right or east + t <= left for t in turns):
        raise no_overlap_error(raster.name, box, other.name, grid.bounds)


def no_overlap_error(
    name: str, bounds: Sequence[float], other_name: str, other_bounds: Sequence[float]
) -> InputError:
    """The error for two inputs, with bounds in one CRS, that have no place in common."""
    west, south, east, north = bounds
    swapped = shapely.box(south, west, north, east).intersects(shapely.box(*other_bounds))
    spans = [
        "x {0:.6g} to {2:.6g}, y {1:.6g} to {3:.6g}".format(*b) for b in (bounds, other_bounds)
    ]
    return InputError(
        f"There is no overlap between {name} ({spans[0]}) and {other_name} ({spans[1]}). "
        + (
            "Longitude and latitude look swapped: exchange the two columns of a table, or read a "
            "layer with the option swap_xy=true."
            if swapped
            else "Check that they cover the same place and that each has its true CRS."
        )
    )


def _invalid_polygons(shapes: np.ndarray) -> np.ndarray:
    doubtful = shapely.get_dimensions(shapes) == 2
    if doubtful.sum() >= _MANY_POLYGONS:
        from geo.vectors.simple_rings import plainly_valid

        doubtful &= ~plainly_valid(shapes)
    return np.flatnonzero(doubtful)[~shapely.is_valid(shapes[doubtful])]


def _rows(positions: np.ndarray) -> str:
    numbers = np.unique(positions) + 1
    return f"row {numbers[0]} has" if len(numbers) == 1 else f"rows {listing(numbers)} have"
