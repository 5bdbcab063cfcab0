"""The synthetic region's physical geography: a coast, a delta, a range and a dry interior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features
from rasterio.transform import Affine, from_origin
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from ecumene.sample.noise import fractal_noise

# The region lies in the open Indian Ocean, so that nobody takes it for a real place.
WEST, NORTH, WIDTH, HEIGHT = 78.0, -19.0, 6.0, 4.5
CELL = 1 / 120
SHAPE = (round(HEIGHT / CELL), round(WIDTH / CELL))
TRANSFORM: Affine = from_origin(WEST, NORTH, CELL, CELL)

# Places below are shares of the region's width and height, from its north-west corner.
_DELTA, _BASIN = (0.73, 0.62), (0.13, 0.27)
_RIVERS = {
    "Oru": [(0.30, 0.12), (0.40, 0.30), (0.50, 0.40), (0.58, 0.52), (0.66, 0.57), (0.95, 0.72)],
    "Oru North Mouth": [(0.66, 0.57), (0.72, 0.55), (0.80, 0.55), (0.95, 0.50)],
    "Oru South Mouth": [(0.66, 0.57), (0.69, 0.63), (0.73, 0.72), (0.78, 0.90)],
    "Sela": [(0.22, 0.58), (0.34, 0.56), (0.46, 0.58), (0.58, 0.52)],
    "Imbe": [(0.50, 0.05), (0.62, 0.15), (0.74, 0.17), (0.99, 0.26)],
    "Kavo": [(0.14, 0.70), (0.26, 0.78), (0.38, 0.84), (0.55, 0.99)],
}


@dataclass(frozen=True)
class Landscape:
    """Surfaces on the fine grid, and the waters as geometries."""

    elevation_m: np.ndarray
    land: np.ndarray
    aridity: np.ndarray
    cells_to_sea: np.ndarray
    cells_to_river: np.ndarray
    outline: shapely.Geometry
    rivers: dict[str, shapely.Geometry]
    lakes: dict[str, shapely.Geometry]


def make_landscape(rng: np.random.Generator) -> Landscape:
    south, east = (np.indices(SHAPE) + 0.5) / np.array(SHAPE)[:, None, None]

    def bump(centre: tuple[float, float], radius: float) -> np.ndarray:
        distance = np.hypot((east - centre[0]) * WIDTH / HEIGHT, south - centre[1])
        return np.exp(-((distance / radius) ** 2))

    inland = 0.88 - east - 0.46 * south**1.6 + 0.20 * bump(_DELTA, 0.14)
    inland += 0.028 * fractal_noise(rng, SHAPE, largest=200, slope=1.7)
    patches, _ = ndimage.label(inland <= 0)
    land = patches != patches[-1, -1]
    to_sea = ndimage.distance_transform_edt(land)
    outline = _polygon_of(land)
    rivers = {name: _meander(rng, course) & outline for name, course in _RIVERS.items()}
    wet = features.rasterize(rivers.values(), SHAPE, transform=TRANSFORM)
    to_river = ndimage.distance_transform_edt(wet == 0)

    hills = fractal_noise(rng, SHAPE, largest=130)
    plain = 0.45 * to_sea + 120 * np.tanh((to_sea / 200) ** 2)
    ridge = np.exp(-(((inland - 0.50) / 0.075) ** 2))
    relief = (plain + 900 * ridge) * np.exp(0.35 * hills)
    valleys = 1 - 0.65 * np.exp(-to_river / 14)
    elevation = 1 + relief * valleys * (1 - 0.88 * bump(_DELTA, 0.24))
    # A salt pan below sea level, which a coastal zone must not include.
    pan = np.clip(1.3 * bump(_BASIN, 0.09) * np.exp(-0.5 * hills), 0, 1)
    elevation = elevation * (1 - pan) - 12 * pan

    dryness = np.clip(inland, 0, None) + 0.035 * fractal_noise(rng, SHAPE, largest=400, slope=2.4)
    aridity = 1.45 * np.exp(-4.6 * np.clip(dryness, 0, None) ** 1.5)
    lakes = {"Great Salt Pan": _polygon_of(elevation < -9)}
    return Landscape(np.rint(elevation), land, aridity, to_sea, to_river, outline, rivers, lakes)


def _polygon_of(mask: np.ndarray) -> shapely.Geometry:
    shapes = features.shapes(mask.astype(np.uint8), mask=mask, transform=TRANSFORM)
    parts = [shapely.geometry.shape(shape) for shape, _ in shapes]
    return shapely.union_all(parts).simplify(CELL)


def _meander(rng: np.random.Generator, course: list[tuple[float, float]]) -> shapely.LineString:
    along = np.linspace(0, 1, 160)
    points = make_interp_spline(np.linspace(0, 1, len(course)), course, k=2)(along)
    wiggle = ndimage.gaussian_filter1d(rng.normal(0, 0.012, points.shape), 2.0, axis=0)
    points += wiggle * np.minimum(12 * np.minimum(along, 1 - along), 1)[:, None]
    return shapely.LineString(points * (WIDTH, -HEIGHT) + (WEST, NORTH))
