"""Find the polygons that touch."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from geo.weights.distance import EARTH_RADIUS_KM

_ROUNDING_KM = 1e-6


def touching_pairs(polygons: Any, *, rook: bool, snap_km: float) -> tuple[np.ndarray, np.ndarray]:
    """The positions i < j of the polygons of a GeoSeries that meet, or come within `snap_km`.

    Shapes are compared, not their vertices, so a border counts even if its two sides were drawn
    with different vertices or overlap slightly. With `rook`, meeting at a corner is not enough.
    """
    crs = polygons.crs
    km_a_unit = crs.axis_info[0].unit_conversion_factor
    km_a_unit *= EARTH_RADIUS_KM if crs.is_geographic else 1e-3
    reach = max(snap_km, _ROUNDING_KM) / km_a_unit
    shapes = shapely.from_wkb(polygons.to_wkb().to_numpy())  # a copy, since it gets prepared
    owner = np.arange(len(shapes))
    if crs.is_geographic:
        bounds = shapely.bounds(shapes)
        west = np.flatnonzero(bounds[:, 0] + 360 <= bounds[:, 2].max() + reach)
        shapes = np.append(
            shapes, shapely.transform(shapes[west], lambda xy: xy + np.array([360, 0]))
        )
        owner = np.append(owner, west)
    boxes = shapely.box(*(shapely.bounds(shapes) + reach * np.array([-1, -1, 1, 1])).T)
    first, second = shapely.STRtree(shapes).query(boxes)
    distinct = owner[first] < owner[second]
    first, second = first[distinct], second[distinct]
    shapely.prepare(shapes)
    meet = shapely.dwithin(shapes[first], shapes[second], reach)
    if rook:
        meet[meet] = _share_a_side(shapes[first[meet]], shapes[second[meet]], reach)
    pairs = np.unique(np.column_stack([owner[first[meet]], owner[second[meet]]]), axis=0)
    return pairs[:, 0], pairs[:, 1]


def _share_a_side(left: np.ndarray, right: np.ndarray, reach: float) -> np.ndarray:
    enough = 10 * reach  # near a corner, two outlines run close for a few times the reach
    shared = shapely.length(shapely.intersection(left, right)) > enough
    left, right = left[~shared], right[~shared]
    along = [
        shapely.length(shapely.intersection(shapely.boundary(one), shapely.buffer(other, reach)))
        for one, other in ((left, right), (right, left))
    ]
    shared[~shared] = np.maximum(*along) > enough
    return shared
