"""Prove small polygons valid without GEOS, whose set-up costs more than they do."""

from __future__ import annotations

import numpy as np
import shapely

from geo.core.compiled import kernel

_MOST_VERTICES = 128  # every pair of edges is compared


def plainly_valid(shapes: np.ndarray) -> np.ndarray:
    """True for small polygons without holes whose edges plainly never meet. False is no verdict."""
    counts = shapely.get_num_coordinates(shapes)
    small = (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON) & (counts >= 5)
    small &= (counts <= _MOST_VERTICES) & (shapely.get_num_interior_rings(shapes) == 0)
    x, y = np.ascontiguousarray(shapely.get_coordinates(shapes[small]).T)
    if not np.isfinite(x + y).all():
        return np.zeros(len(shapes), dtype=bool)
    small[small] = _simple_rings(x, y, np.append(0, np.cumsum(counts[small], dtype=np.int64)))
    return small


@kernel
def _simple_rings(x: np.ndarray, y: np.ndarray, starts: np.ndarray) -> np.ndarray:
    simple = np.ones(len(starts) - 1, dtype=np.bool_)
    for ring in range(len(simple)):
        first, last = starts[ring], starts[ring + 1] - 2
        for i in range(first, last - 1):
            left, right = min(x[i], x[i + 1]), max(x[i], x[i + 1])
            low, high = min(y[i], y[i + 1]), max(y[i], y[i + 1])
            # With four edges or more, neighbours that overlap make some other pair touch.
            for j in range(i + 2, last if i == first else last + 1):
                near = (max(x[j], x[j + 1]) >= left) & (min(x[j], x[j + 1]) <= right)
                near &= (max(y[j], y[j + 1]) >= low) & (min(y[j], y[j + 1]) <= high)
                if near and not (_to_one_side(x, y, i, j) or _to_one_side(x, y, j, i)):
                    simple[ring] = False
    return simple


@kernel
def _to_one_side(x: np.ndarray, y: np.ndarray, i: int, j: int) -> bool:
    """Whether both ends of edge j lie on one side of edge i's line, beyond any rounding."""
    sides = 0
    for end in (j, j + 1):
        one = (x[i + 1] - x[i]) * (y[end] - y[i])
        other = (y[i + 1] - y[i]) * (x[end] - x[i])
        if abs(one - other) > 1e-12 * (abs(one) + abs(other)):
            sides += 1 if one > other else -1
    return abs(sides) == 2
