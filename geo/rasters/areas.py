"""The true areas of grid cells on the ellipsoid."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from affine import Affine
from pyproj import CRS, Transformer

# A projection's area scale is measured this far apart and interpolated, to about one in a million.
_LATTICE_METRES = 8_000.0
_STEP_METRES = 50.0
# EPSG's codes of projections that keep areas on the ellipsoid: Lambert's two, and Albers.
_EQUAL_AREA_METHODS = ("9820", "9835", "9822")


def geographic_areas(
    crs: CRS, transform: Affine, row: int, column: int, height: int, width: int
) -> np.ndarray:
    """The km2 of one cell in each row of a longitude-latitude window, as a column."""
    radians = crs.axis_info[0].unit_conversion_factor
    edges = (transform.f + transform.e * np.arange(row, row + height + 1)) * radians
    sine = np.sin(np.clip(edges, -np.pi / 2, np.pi / 2))
    major, e = _ellipsoid(crs)
    if e:
        from_equator = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e) / 2
    else:
        from_equator = sine
    return (major**2 * transform.a * radians * -np.diff(from_equator) / 1e6)[:, None]


def projected_areas(
    crs: CRS, transform: Affine, row: int, column: int, height: int, width: int
) -> np.ndarray:
    """The km2 of each cell in a projected window. A cell off the globe keeps its area on the map.

    The lattice is fixed to the whole grid, so a cell has the same area in every window.
    """
    metres = crs.axis_info[0].unit_conversion_factor if crs.axis_info else 1.0
    on_map = transform.a * -transform.e * metres**2 / 1e6
    if not crs.is_projected or _is_equal_area(crs):
        return np.full((1, 1), on_map)

    def scale(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        x = transform.c + transform.a * (columns + 0.5)
        y = transform.f + transform.e * (rows + 0.5)
        x, y = np.broadcast_arrays(x, y)
        return _area_scale(crs, x, y, metres)

    step = max(int(_LATTICE_METRES / (max(transform.a, -transform.e) * metres)), 1)
    node_rows, i, down = _lattice(row, height, step)
    node_columns, j, across = _lattice(column, width, step)
    nodes = scale(node_rows[:, None], node_columns)
    along = nodes[:, j] * (1 - across) + nodes[:, j + 1] * across
    scales = along[i] * (1 - down[:, None]) + along[i + 1] * down[:, None]
    if np.isnan(nodes).any():
        known = ~np.isnan(nodes)
        near = known[:-1, :-1] | known[1:, :-1] | known[:-1, 1:] | known[1:, 1:]
        rows, columns = np.nonzero(np.isnan(scales) & near[np.ix_(i, j)])
        scales[rows, columns] = scale(rows + row, columns + column)
        np.nan_to_num(scales, copy=False, nan=1.0)
    return scales * on_map


def _is_equal_area(crs: CRS) -> bool:
    projection = None if crs.is_bound else crs.coordinate_operation
    return projection is not None and projection.method_code in _EQUAL_AREA_METHODS


def _lattice(first: int, count: int, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes around a run of cells, the node before each cell, and how far past it that is."""
    before, past = np.divmod(np.arange(first, first + count), step)
    return np.arange(before[0], before[-1] + 2) * step, before - before[0], past / step


def _area_scale(crs: CRS, x: np.ndarray, y: np.ndarray, metres: float) -> np.ndarray:
    """Ground area over map area, from the steps in space that small steps on the map make."""
    h = _STEP_METRES / metres
    with np.errstate(invalid="ignore"):
        east = _in_space(crs, x + h, y) - _in_space(crs, x - h, y)
        north = _in_space(crs, x, y + h) - _in_space(crs, x, y - h)
        return np.linalg.norm(np.cross(east, north), axis=-1) / (2 * _STEP_METRES) ** 2


def _in_space(crs: CRS, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    inverse, radians = _inverse(crs.srs)
    lon, lat = (np.asarray(angle) * radians for angle in inverse.transform(x, y))
    major, e = _ellipsoid(crs)
    normal = major / np.sqrt(1 - (e * np.sin(lat)) ** 2)
    ring = normal * np.cos(lat)
    return np.stack(
        [ring * np.cos(lon), ring * np.sin(lon), normal * (1 - e**2) * np.sin(lat)], axis=-1
    )


@lru_cache(maxsize=16)
def _inverse(definition: str) -> tuple[Transformer, float]:
    crs = CRS(definition)
    base = crs.geodetic_crs
    assert base is not None
    radians = base.axis_info[0].unit_conversion_factor
    return Transformer.from_crs(crs, base, always_xy=True), radians


def _ellipsoid(crs: CRS) -> tuple[float, float]:
    """The semi-major axis in metres, and the eccentricity."""
    shape = crs.ellipsoid
    assert shape is not None
    major = shape.semi_major_metre
    return major, float(np.sqrt(1 - (shape.semi_minor_metre / major) ** 2))
