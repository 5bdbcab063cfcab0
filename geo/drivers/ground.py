"""How a grid lies on the ground: lengths in metres, and features in its CRS."""

from __future__ import annotations

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pyproj
from rasterio.windows import Window

from geo.rasters import Grid
from geo.rasters.grid import metres_a_unit, transformer_between
from geo.vectors import reproject

_ELLIPSOID = pyproj.Geod(ellps="WGS84")
_MEAN_RADIUS_M = 6_371_008.8
_TOLERATED_SCALE_ERROR = 0.01


@dataclass(frozen=True)
class Ground:
    """How a grid lies on the Earth.

    It is `flat` if its projection keeps lengths within 1%. Degree grids, and projections such as
    Web Mercator, are measured on the ellipsoid instead.
    """

    grid: Grid
    flat: bool
    unit_m: float

    @classmethod
    def of(cls, grid: Grid) -> Ground:
        crs = grid.crs
        unit = metres_a_unit(crs)
        if not crs.is_projected:
            return cls(grid, not crs.is_geographic, unit)
        curved = cls(grid, False, unit)
        rows, columns = (0, grid.height // 2, grid.height), (0, grid.width // 2, grid.width)
        sides = [curved.cell_sides(Window(j, i, 1, 1))[:2] for i in rows for j in columns]
        nominal = unit * np.array(grid.cell_size)
        errors = np.abs(np.reshape(sides, (-1, 2)) / nominal - 1)
        return cls(grid, bool((errors < _TOLERATED_SCALE_ERROR).all()), unit)

    def positions(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Points in metres, with their three coordinates on a last axis. NaN is off the Earth."""
        if self.flat:
            return np.stack([x, y, np.zeros_like(x)], axis=-1) * self.unit_m
        lon, lat = _in_radians(x, y, self.grid.crs)
        normal = _ELLIPSOID.a / np.sqrt(1 - _ELLIPSOID.es * np.sin(lat) ** 2)
        around, up = normal * np.cos(lat), normal * (1 - _ELLIPSOID.es) * np.sin(lat)
        return np.stack([around * np.cos(lon), around * np.sin(lon), up], axis=-1)

    def centres(self, window: Window) -> np.ndarray:
        """The position of each cell of a window."""
        return self.positions(*np.meshgrid(*self.grid.centres(window)))

    def along_surface(self, straight_m: np.ndarray) -> np.ndarray:
        """The distance over the ground between positions that are `straight_m` apart."""
        if self.flat:
            return straight_m
        return 2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(straight_m / (2 * _MEAN_RADIUS_M), 1))

    def cell_sides(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's width and height in metres, and the cosine of the angle between them.

        The arrays broadcast to the window's shape.
        """
        if self.flat or self.grid.is_geographic:
            window = Window(window.col_off, window.row_off, 1, 1 if self.flat else window.height)
        x, y = np.meshgrid(*self.grid.centres(window))
        # A fiftieth of each side is measured, at the cell's centre, and scaled up.
        dx, dy = self.grid.transform.a / 100, self.grid.transform.e / 100
        across = 50 * (self.positions(x + dx, y) - self.positions(x - dx, y))
        down = 50 * (self.positions(x, y + dy) - self.positions(x, y - dy))
        width, height = np.linalg.norm(across, axis=-1), np.linalg.norm(down, axis=-1)
        return width, height, (across * down).sum(axis=-1) / np.maximum(width * height, 1e-300)


def _in_radians(x: np.ndarray, y: np.ndarray, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    """Longitude from Greenwich, and latitude. France's older systems count grads from Paris."""
    base, meridian = crs.geodetic_crs, crs.prime_meridian
    assert base is not None and meridian is not None
    if not crs.is_geographic:
        x, y = transformer_between(crs, base).transform(x, y)
    degrees_a_unit = round(np.degrees(base.axis_info[0].unit_conversion_factor), 12)
    lon, lat = (np.radians(np.where(np.isfinite(v), v * degrees_a_unit, np.nan)) for v in (x, y))
    return lon + meridian.longitude * float(meridian.unit_conversion_factor), lat


def shapes_on(grid: Grid, frame: gpd.GeoDataFrame, *, name: str) -> np.ndarray:
    """Each feature's shape in the grid's CRS. Those on the far side of the globe are empty."""
    return reproject(frame.geometry, grid.crs, near=grid.bounds, name=name).to_numpy()
