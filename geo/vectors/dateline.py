"""Shapes in degrees that cross the date line or surround a pole."""

from __future__ import annotations

import numpy as np
import shapely
from shapely.affinity import translate

_LONG_WAY = 270  # an edge with more degrees of longitude than this is meant to go the short way
_GLOBAL_HEIGHT = 60  # but a box this tall and that wide outlines most of the world


def drawn_across(shapes: np.ndarray) -> np.ndarray:
    """The positions of shapes with an edge that jumps the date line, as from 179 to -179."""
    west, south, east, north = shapely.bounds(shapes).T
    wide = (east - west > _LONG_WAY) & (shapely.get_dimensions(shapes) > 0)
    wide &= (north - south < _GLOBAL_HEIGHT) | (shapely.get_num_coordinates(shapes) > 5)
    found = []
    for row in np.flatnonzero(wide):
        parts, _ = simple_parts([shapes[row]])
        for line in lines_of(parts):
            lon, lat = shapely.get_coordinates(line).T
            jump = np.abs(np.diff(lon))
            if ((jump > _LONG_WAY) & (jump < 359.99) & (np.abs(lat[1:]) < 89.99)).any():
                found.append(row)
                break
    return np.array(found, dtype=int)


def split_at_seam(shape: shapely.Geometry, *, pole: float | None = None) -> shapely.Geometry:
    """Redraw a shape with every edge going the short way, between longitudes -180 and 180.

    A ring that goes right round the globe encloses the latitude `pole`, by default the nearer.
    """
    pieces = []
    for part in simple_parts([shape])[0]:
        if part.geom_type == "Polygon":
            shell, *holes = (fold(_enclosed(ring, pole)) for ring in shapely.get_rings(part))
            pieces.append(shapely.difference(shell, shapely.union_all(holes)) if holes else shell)
        elif part.geom_type == "Point":
            pieces.append(shapely.Point((part.x + 180) % 360 - 180, part.y))
        else:
            pieces.append(fold(shapely.LineString(_unwrapped(part))))
    return shapely.union_all(pieces)


def fold(shape: shapely.Geometry, west: float = -180) -> shapely.Geometry:
    """Cut a valid shape at the meridian `west`, and move the pieces to within 360 east of it."""
    if shape.is_empty:
        return shape
    left, _, right, _ = shape.bounds
    first = int((left - west) // 360)
    last = max(int(np.ceil((right - west) / 360)) - 1, first)
    if first == last:
        return translate(shape, -360 * first) if first else shape
    window = shapely.box(west, -91, west + 360, 91)
    pieces = [translate(shape, -360 * turn).intersection(window) for turn in range(first, last + 1)]
    return like(shape, pieces)


def folded(shapes: np.ndarray, west: float = -180) -> np.ndarray:
    """The shapes, with those that reach beyond the 360 degrees east of `west` folded in."""
    left, _, right, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for row in np.flatnonzero((left < west - 1e-11) | (right > west + 360 + 1e-11)):
        shapes[row] = fold(shapes[row], west)
    return shapes


def like(shape: shapely.Geometry, pieces: np.ndarray | list) -> shapely.Geometry:
    """The union of `pieces` cut from `shape`, without the scraps of a lower dimension."""
    parts, _ = simple_parts(pieces)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def simple_parts(shapes: np.ndarray | list) -> tuple[np.ndarray, np.ndarray]:
    """The points, lines and polygons that make up the shapes, and the row that each is from."""
    parts, rows = np.asarray(shapes, dtype=object), np.arange(len(shapes))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, owner = shapely.get_parts(parts, return_index=True)
        rows = rows[owner]
    drawn = ~shapely.is_missing(parts) & ~shapely.is_empty(parts)
    return parts[drawn], rows[drawn]


def lines_of(parts: np.ndarray) -> np.ndarray:
    """Simple parts, with each polygon replaced by its rings."""
    areas = shapely.get_dimensions(parts) == 2
    return np.concatenate([parts[~areas], shapely.get_rings(parts[areas])])


def _enclosed(ring: shapely.Geometry, pole: float | None) -> shapely.Geometry:
    xy = _unwrapped(ring)
    if abs(xy[-1, 0] - xy[0, 0]) > 180:
        pole = np.copysign(90, xy[:, 1].mean()) if pole is None else pole
        xy = np.vstack([xy, [xy[-1, 0], pole], [xy[0, 0], pole]])
    return shapely.make_valid(shapely.Polygon(xy), method="structure", keep_collapsed=False)


def _unwrapped(line: shapely.Geometry) -> np.ndarray:
    xy = shapely.get_coordinates(line)
    xy[1:, 0] -= 360 * np.cumsum(np.round(np.diff(xy[:, 0]) / 360))
    return xy
