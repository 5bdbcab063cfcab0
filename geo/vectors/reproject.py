"""Reproject shapes so that their edges, and not only their vertices, land in the right place."""

from __future__ import annotations

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geo.core.errors import InputError, listing
from geo.rasters.grid import CrsLike, metres_a_unit, parse_crs, same_crs, transformer_between
from geo.vectors.checks import in_degrees
from geo.vectors.dateline import fold, folded, like, split_at_seam

_TOLERANCE_M = 0.02  # how far a new edge may stray from the true image of the old one
_LONGEST_EDGE_M = 100_000
_HALVINGS = 16
_PULLS = (1e-10, 1e-8, 1e-6, 1e-5)  # shares of the way to the map's middle: 2 mm to 200 m
_HAIR = 1e-8  # degrees, or about a millimetre
_CENTRAL_MERIDIAN_CODES = ("8802", "8812", "8822", "8833")  # of EPSG's projection parameters


def reproject(
    shapes: gpd.GeoSeries,
    crs: CrsLike,
    *,
    near: Sequence[float] | None = None,
    name: str = "the layer",
) -> gpd.GeoSeries:
    """The valid `shapes` in another CRS, row for row.

    An edge is straight in the CRS that it was drawn in, so it is halved until its image is right
    to 2 cm. A shape is cut where it crosses the date line or the edge of a world map, and may
    surround a pole. Results in degrees lie between -180 and 180, unless the CRS is unchanged.

    `near` is the bounds, in `crs`, of the area of interest. A local projection cannot show the
    far side of the globe: shapes that lie far away become empty, and one that cannot be projected
    whole is cut to the surroundings. Without `near`, such a shape is an error.
    """
    source, target = parse_crs(shapes.crs), parse_crs(crs)
    result = shapes.to_numpy().copy()
    if not same_crs(source, target):
        try:
            result, torn = _converted(result, source, target, near)
        except ProjError:
            raise InputError(
                f"There is no conversion from the CRS of {name} ({source.name}) to {target.name}. "
                "State the true CRS of each input."
            ) from None
        if torn.any():
            raise InputError(
                f"Rows {listing(np.flatnonzero(torn) + 1)} of {name} cannot be converted from "
                f"{source.name} to {target.name}: they lie outside the area that one of the two "
                "covers. Check the CRS and the order of the coordinates, or cut the layer."
            )
    return gpd.GeoSeries(result, index=shapes.index, crs=target, name=shapes.name)


def _converted(
    shapes: np.ndarray, source: CRS, target: CRS, near: Sequence[float] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Convert by way of degrees, where seams and poles can be dealt with."""
    degrees = next((crs for crs in (target, source) if in_degrees(crs)), CRS.from_epsg(4326))
    torn = np.zeros(len(shapes), dtype=bool)
    if source != degrees:
        shapes, torn = _to_degrees(shapes, source, degrees)
    if target == degrees:
        return shapes, torn
    if near is None or _all_within(shapes, near, target, degrees):
        result, failed = _projected(shapes, degrees, target)
        if near is None or not failed.any():
            return _valid(result), torn | failed
    surroundings = _surroundings(near, target, degrees)
    if surroundings is not None:
        shapes = folded(shapes, -180)
        far = ~shapely.intersects(surroundings, shapes) & ~shapely.is_missing(shapes)
        shapes[far] = shapely.Polygon()
    result, failed = _projected(shapes, degrees, target)
    if surroundings is not None and failed.any():
        cut = np.array([like(s, [s.intersection(surroundings)]) for s in shapes[failed]])
        result[failed], failed[failed] = _projected(cut, degrees, target)
    return _valid(result), torn | failed


def _projected(shapes: np.ndarray, degrees: CRS, target: CRS) -> tuple[np.ndarray, np.ndarray]:
    """Cut the shapes at the map's seam, and keep each side of the cut on its own side."""
    centre = _central_meridian(target)
    low, high = [centre - 180 + _HAIR, -90], [centre + 180 - _HAIR, 90]
    inside = shapely.transform(folded(shapes, centre - 180), lambda xy: xy.clip(low, high))
    return _traced(inside, degrees, target)


def _to_degrees(shapes: np.ndarray, source: CRS, degrees: CRS) -> tuple[np.ndarray, np.ndarray]:
    result, torn = _traced(shapes, source, degrees)
    west, _, east, _ = shapely.bounds(result).T
    if len(wide := np.flatnonzero(east - west > 180)):
        back = transformer_between(degrees, source)
        poles = {lat: shapely.Point(back.transform(0, lat)) for lat in (90, -90)}
        for row in wide:
            inside = (lat for lat, pole in poles.items() if shapes[row].contains(pole))
            result[row] = split_at_seam(result[row], pole=next(inside, None))
    return folded(_valid(result), -180), torn


def _traced(shapes: np.ndarray, source: CRS, target: CRS) -> tuple[np.ndarray, np.ndarray]:
    """The image of each shape, and whether it tore or left the map (its image is then None)."""
    transformer = transformer_between(source, target)
    result, torn = shapes.copy(), np.zeros(len(shapes), dtype=bool)
    shapes = shapely.segmentize(shapes, _LONGEST_EDGE_M / metres_a_unit(source))
    kinds = np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))
    for kind in np.unique(kinds[kinds >= 0]):
        rows = np.flatnonzero(kinds == kind)
        if kind == shapely.GeometryType.GEOMETRYCOLLECTION:
            for row in rows:
                parts, failed = _traced(shapely.get_parts(shapes[row]), source, target)
                result[row], torn[row] = shapely.geometrycollections(parts), failed.any()
        else:
            result[rows], torn[rows] = _traced_alike(shapes[rows], transformer, target)
    result[torn] = None
    return result, torn


def _traced_alike(
    shapes: np.ndarray, transformer: Transformer, target: CRS
) -> tuple[np.ndarray, np.ndarray]:
    kind, xy, offsets = shapely.to_ragged_array(shapes, include_z=False)
    if shapely.get_dimensions(shapes[0]) == 0:
        image = _image(xy, transformer)
        failed, levels = ~np.isfinite(image).all(axis=1), offsets
    else:
        line = np.repeat(np.arange(len(offsets[0]) - 1), np.diff(offsets[0]))
        image, line, failed = _refined(xy, line, transformer, target)
        levels = offsets[1:]
        offsets = (np.searchsorted(line, np.arange(len(offsets[0]))), *levels)
    for starts in levels:  # from lines up to polygons and their groups: any failed part fails all
        failed = np.diff(np.append(0, np.cumsum(failed))[starts]) > 0
    image[~np.isfinite(image)] = 0
    return shapely.from_ragged_array(kind, image, offsets or None), failed


def _refined(
    xy: np.ndarray, line: np.ndarray, transformer: Transformer, target: CRS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Halve the edges whose images bend. Returns the vertices, their lines and the failed lines."""
    image = _image(xy, transformer)
    failed = np.zeros(line[-1] + 1, dtype=bool)
    failed[line[~np.isfinite(image).all(axis=1)]] = True
    edges = np.flatnonzero(line[:-1] == line[1:])
    for halving in range(_HALVINGS + 1):
        edges = edges[~failed[line[edges]]]
        middle = (xy[edges] + xy[edges + 1]) / 2
        true = np.column_stack(transformer.transform(*middle.T))
        stray = _stray_m(image[edges], true, image[edges + 1], target)
        stray[~np.isfinite(stray)] = 0  # along a world map's rim, rounding can put a middle off it
        bent = stray > _TOLERANCE_M
        if halving == _HALVINGS or not bent.any():
            # A datum shift may step by metres at the border of its area. A tear is far larger.
            failed[line[edges[stray > 1000]]] = True
            break
        at = edges[bent] + 1
        xy, image = np.insert(xy, at, middle[bent], 0), np.insert(image, at, true[bent], 0)
        line = np.insert(line, at, line[at])
        added = at + np.arange(len(at))
        edges = np.column_stack([added - 1, added]).ravel()
    return image, line, failed


def _image(xy: np.ndarray, transformer: Transformer) -> np.ndarray:
    """Converted vertices. One that rounding left just off a world map's rim is pulled onto it."""
    image = np.column_stack(transformer.transform(*xy.T))
    source = transformer.source_crs
    if not np.isfinite(image).all() and source is not None and source.is_projected:
        middle = np.array(transformer.transform(_central_meridian(source), 0, direction="INVERSE"))
        for pull in _PULLS:
            off = ~np.isfinite(image).all(axis=1)
            image[off] = np.column_stack(transformer.transform(*(xy + pull * (middle - xy))[off].T))
    return image


def _stray_m(start: np.ndarray, true: np.ndarray, end: np.ndarray, crs: CRS) -> np.ndarray:
    """How far the true middle of each edge lies from the central fifth of its chord."""
    with np.errstate(invalid="ignore"):
        before, after = true - start, end - true
        if in_degrees(crs):
            for step in (before, after):
                step[:, 0] = ((step[:, 0] + 180) % 360 - 180) * np.cos(np.radians(true[:, 1]))
        chord = before + after
        along = (before * chord).sum(axis=1) / np.maximum((chord**2).sum(axis=1), 1e-300)
        return np.hypot(*(before - along.clip(0.4, 0.6)[:, None] * chord).T) * metres_a_unit(crs)


def _all_within(shapes: np.ndarray, bounds: Sequence[float], crs: CRS, degrees: CRS) -> bool:
    """Whether every shape in degrees plainly lies in the range of `bounds`, as most layers do."""
    x0, y0, x1, y1 = bounds
    convert = transformer_between(degrees, crs).transform_bounds
    west, south, east, north = convert(x0, y0, x1, y1, direction="INVERSE")
    if not (len(shapes) and west < east < west + 180):
        return False
    left, bottom, right, top = shapely.bounds(shapes).T
    return bool(((left >= west) & (right <= east) & (bottom >= south) & (top <= north)).all())


def _surroundings(bounds: Sequence[float], crs: CRS, degrees: CRS) -> shapely.Geometry:
    """A box in degrees well around `bounds`, or None if they reach beyond the globe."""
    outline, torn = _to_degrees(np.array([shapely.box(*bounds)]), crs, degrees)
    if torn[0]:
        return None
    boxes = shapely.box(*(shapely.bounds(shapely.get_parts(outline)) + np.array([-2, -2, 2, 2])).T)
    return fold(shapely.union_all(boxes))


def _valid(shapes: np.ndarray) -> np.ndarray:
    invalid = ~shapely.is_valid(shapes) & (shapely.get_dimensions(shapes) == 2)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return shapes


def _central_meridian(crs: CRS) -> float:
    operation = ((crs.is_bound and crs.source_crs) or crs).coordinate_operation
    for parameter in operation.params if operation else ():
        if parameter.code in _CENTRAL_MERIDIAN_CODES:
            radians = float(parameter.value) * parameter.unit_conversion_factor
            return round(float(np.degrees(radians)), 10)
    return 0.0
