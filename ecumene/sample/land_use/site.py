"""The place where the synthetic city grows: a bay, its hills, towns, roads and zoning plan."""

from __future__ import annotations

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from scipy.ndimage import gaussian_filter, gaussian_filter1d, label
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import geo
from ecumene.sample.noise import fractal_noise

# Open sea in the real world, so that nobody takes the place for a real one.
GRID = geo.Grid("EPSG:32650", Affine(100, 0, 500_000, 0, -100, 2_200_000), 240, 180)
PLAN_CODES = {"housing": 2, "industry": 3, "reserve": 4}
HIGHWAY_OPENS = 2005

Cell = tuple[int, int]
_TOWNS = {"Harbour": (112, 108), "Westfield": (98, 42), "Eastport": (92, 196), "Upland": (42, 104)}
_ROADS = [
    ("Coast Road West", (112, 108), (98, 42)),
    ("Coast Road East", (112, 108), (92, 196)),
    ("Valley Road", (112, 108), (42, 104)),
    ("Pass Road", (42, 104), (0, 122)),
    ("West Road", (98, 42), (84, 0)),
    ("Cape Road", (98, 42), (142, 30)),
    ("East Road", (92, 196), (70, 239)),
    ("Hill Road", (92, 196), (36, 170)),
]
_HIGHWAY = [(62, 0), (72, 60), (78, 110), (70, 165), (52, 239)]
_ZONES = [  # the zone, its centre, and its half-width and half-height in cells
    ("housing", (92, 88), 17, 11),
    ("housing", (84, 186), 15, 10),
    ("housing", (52, 108), 11, 12),
    ("housing", (112, 36), 12, 10),
    ("industry", (100, 150), 15, 8),
    ("industry", (76, 62), 14, 7),
    ("industry", (62, 212), 12, 7),
    ("reserve", (28, 46), 32, 20),
    ("reserve", (22, 206), 24, 15),
    ("reserve", (92, 126), 6, 5),
]


@dataclass(frozen=True)
class Site:
    """The elevation, which is NaN at sea, and the layers that go with it."""

    elevation: np.ndarray
    towns: gpd.GeoDataFrame
    roads: gpd.GeoDataFrame
    plan: gpd.GeoDataFrame


def make_site(rng: np.random.Generator) -> Site:
    elevation = _terrain(rng)
    routes = [route(elevation, [start, end], smoothing=2) for _, start, end in _ROADS]
    roads = {
        "name": [*(name for name, _, _ in _ROADS), "Northern Highway"],
        "opened": [1990] * len(_ROADS) + [HIGHWAY_OPENS],
        "geometry": [*routes, route(elevation, _HIGHWAY, smoothing=8)],
    }
    towns = {"name": list(_TOWNS), "geometry": shapely.points(_xy(list(_TOWNS.values())))}
    shapes = [_zone(rng, centre, wide, tall) for _, centre, wide, tall in _ZONES]
    plan = {"zone": [zone for zone, *_ in _ZONES], "geometry": shapes}
    return Site(elevation, *(gpd.GeoDataFrame(part, crs=GRID.crs) for part in (towns, roads, plan)))


def _terrain(rng: np.random.Generator) -> np.ndarray:
    """A coastal plain that a bay bites into, below two ranges with a valley between them."""
    rows, columns = np.indices(GRID.shape)

    def mound(row: float, column: float, tall: float, wide: float) -> np.ndarray:
        return np.exp(-(((rows - row) / tall) ** 2) - ((columns - column) / wide) ** 2)

    inland = 160 - rows - 46 * mound(140, 140, 90, 42) - 44 * mound(150, 240, 90, 50)
    inland += 7 * fractal_noise(rng, GRID.shape, largest=50, slope=2.0)
    inland += 26 * mound(158, 168, 9, 15) * 2.4  # an island
    hills = 430 * mound(22, 40, 30, 46) + 360 * mound(12, 190, 32, 52) + 90 * mound(150, 62, 14, 18)
    hills += 70 * mound(92, 126, 6, 7) + 80 * mound(158, 168, 6, 10)
    ridges = 1 - 0.4 * np.abs(fractal_noise(rng, GRID.shape, largest=36, slope=2.1))
    plain = 1 + 0.3 * np.maximum(inland, 0)
    ground = plain + (hills + 14) * np.maximum(ridges, 0.1) * np.clip(inland / 8, 0, 1)
    waters, _ = label(inland < 0)
    sea = np.isin(waters, waters[-1][waters[-1] > 0])  # the water that reaches the southern edge
    return np.where(sea, np.nan, np.round(gaussian_filter(ground, 0.7), 1))


def route(elevation: np.ndarray, stops: list[Cell], *, smoothing: float) -> shapely.LineString:
    """The easiest way through the stops, which keeps off the sea and the steep ground."""
    cells = np.arange(elevation.size).reshape(GRID.shape)
    # A move goes east, south, south-east or south-west.
    starts = [cells[:, :-1], cells[:-1], cells[:-1, :-1], cells[:-1, 1:]]
    ends = [cells[:, 1:], cells[1:], cells[1:, 1:], cells[1:, :-1]]
    here, there = np.concatenate(starts, axis=None), np.concatenate(ends, axis=None)
    length = np.repeat([1, 1, 2**0.5, 2**0.5], [part.size for part in starts])
    climb = np.nan_to_num(np.abs(elevation.flat[here] - elevation.flat[there]), nan=99)
    graph = coo_array((length + 0.5 * climb, (here, there)), shape=(cells.size, cells.size)).tocsr()
    path = [cells[stops[0]]]
    for stop in stops[1:]:
        _, onward = dijkstra(graph, directed=False, indices=cells[stop], return_predecessors=True)
        while path[-1] != cells[stop]:
            path.append(onward[path[-1]])
    points = _xy(np.transpose(np.divmod(path, GRID.width)))
    line = gaussian_filter1d(points, smoothing, axis=0, mode="nearest")
    return shapely.LineString(np.round([*_xy(stops[:1]), *line, *_xy(stops[-1:])])).simplify(10)


def _zone(rng: np.random.Generator, centre: Cell, wide: float, tall: float) -> shapely.Polygon:
    angles = np.linspace(0, 2 * np.pi, 7, endpoint=False) + rng.uniform(0, 0.6, 7)
    corners = np.column_stack([tall * np.sin(angles), wide * np.cos(angles)])
    corners *= rng.uniform(0.95, 1.25, (7, 1))
    return shapely.Polygon(np.round(_xy(corners + centre)))


def _xy(cells: object) -> np.ndarray:
    rows, columns = (np.asarray(cells, dtype=float) + 0.5).T
    t = GRID.transform
    return np.column_stack([t.c + t.a * columns, t.f + t.e * rows])
