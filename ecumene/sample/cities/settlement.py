"""The synthetic region's states, towns, urban extents and population grid."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio.features import rasterize
from rasterio.transform import from_origin

import geo
from ecumene.sample.cities.landscape import CELL, NORTH, SHAPE, TRANSFORM, WEST, Landscape

TOWNS = 320
GRID = geo.Grid("EPSG:4326", TRANSFORM, SHAPE[1], SHAPE[0])
# Offset and coarser, so that no edge of a population cell lies on one of an elevation cell.
POPULATION_GRID = geo.Grid(
    "EPSG:4326", from_origin(WEST - 0.007, NORTH + 0.004, 0.02, 0.02), 301, 226
)
_STATES = {
    "Ashkar": (78.8, -19.9),
    "Upper Oru": (80.4, -20.0),
    "Imbeland": (82.3, -19.7),
    "Sela Plateau": (78.9, -21.7),
    "Midvale": (80.6, -21.5),
    "Oru Delta": (82.2, -21.5),
    "Kavo": (79.0, -23.0),
    "South Shore": (80.7, -22.8),
}
_SYLLABLES = (
    "Al An Bel Bor Cal Dar El Fen Gal Har Is Jor Kel Lor Mar Nor Or Pel Ras Sol Tor Ul Var Yel Zan",
    "a e i o u ar en il om",
    "bra dun gar holt kesh mere nis port ra sk tal via wick",
)
_PEOPLE_PER_KM2 = 2500
_KM_PER_DEGREE = 107


def make_states(landscape: Landscape) -> gpd.GeoDataFrame:
    seats = shapely.multipoints(list(_STATES.values()))
    cells = shapely.voronoi_polygons(seats, extend_to=landscape.outline, ordered=True)
    shapes = shapely.intersection(shapely.get_parts(cells), landscape.outline)
    return gpd.GeoDataFrame({"state": list(_STATES)}, geometry=shapes, crs=4326)


def make_towns(
    rng: np.random.Generator, landscape: Landscape, states: gpd.GeoDataFrame
) -> pd.DataFrame:
    """Towns on the most inviting land, largest first, with their sizes at the first census."""
    appeal = _appeal(landscape) * (landscape.cells_to_sea > 2.5)
    cells = rng.choice(appeal.size, 8 * TOWNS, replace=False, p=appeal.ravel() / appeal.sum())
    rows, columns = np.unravel_index(cells, SHAPE)
    spots = np.column_stack([WEST + (columns + 0.5) * CELL, NORTH - (rows + 0.5) * CELL])
    kept = spots[:1]
    for spot in spots[1:]:
        room = 0.3 if len(kept) < 12 else 0.06
        if len(kept) < TOWNS and np.hypot(*(kept - spot).T).min() > room:
            kept = np.vstack([kept, spot])
    lon, lat = kept.round(4).T
    state = states.sindex.nearest(shapely.points(lon, lat), return_all=False)[1]
    names: dict[str, None] = {}
    while len(names) < TOWNS:
        names["".join(rng.choice(part.split()) for part in _SYLLABLES)] = None
    return pd.DataFrame(
        {
            "city_id": np.arange(1, TOWNS + 1),
            "city": list(names),
            "state": states["state"].to_numpy()[state],
            "lon": lon,
            "lat": lat,
            "size": np.rint(900_000 / np.arange(1, TOWNS + 1) ** 0.78),
        }
    )


def make_extents(
    rng: np.random.Generator, towns: pd.DataFrame, landscape: Landscape
) -> gpd.GeoDataFrame:
    """Ragged outlines that merge where towns are close. Some small towns have none."""
    mapped = towns[(towns["size"] > 25_000) | (rng.random(len(towns)) < 0.85)]
    radius = np.sqrt(4 * mapped["size"].to_numpy() / _PEOPLE_PER_KM2 / np.pi) / _KM_PER_DEGREE
    angles = np.linspace(0, 2 * np.pi, 28, endpoint=False)
    waves = np.arange(2, 7)[:, None]
    phases = rng.uniform(0, 2 * np.pi, (len(mapped), len(waves), 1))
    reach = radius[:, None] * np.exp((0.35 / waves * np.sin(waves * angles + phases)).sum(axis=1))
    ring = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * reach[..., None]
    blobs = shapely.polygons(mapped[["lon", "lat"]].to_numpy()[:, None] + ring)
    parts = shapely.get_parts(shapely.union_all(blobs) & landscape.outline)
    points = shapely.points(towns["lon"], towns["lat"])
    town, part = shapely.STRtree(parts).query(points, predicate="within")
    largest = pd.Series(town).groupby(part).min().sort_values()
    table = {"extent_id": 1000 + np.arange(len(largest)), "name": towns["city"].to_numpy()[largest]}
    return gpd.GeoDataFrame(table, geometry=parts[largest.index], crs=4326)


def make_population(
    landscape: Landscape, zones: gpd.GeoDataFrame, people: np.ndarray
) -> geo.Raster:
    """Each town's people spread over its zone, on top of a countryside."""
    numbered = zip(zones.geometry, range(1, len(zones) + 1), strict=True)
    owner = rasterize(numbered, SHAPE, transform=TRANSFORM, dtype="int32") * landscape.land
    cells = np.maximum(np.bincount(owner.ravel(), minlength=len(zones) + 1), 1)
    counts = np.where(owner > 0, (np.append(0, people) / cells)[owner], 30 * _appeal(landscape))
    fine = geo.Raster.from_array(np.where(landscape.land, counts, np.nan), GRID)
    return geo.align(fine, like=POPULATION_GRID, method="sum")


def _appeal(landscape: Landscape) -> np.ndarray:
    water = 1 + 4 * np.exp(-landscape.cells_to_river / 5) + 4 * np.exp(-landscape.cells_to_sea / 9)
    height = np.exp(-landscape.elevation_m / 700) * (landscape.elevation_m > 0)
    return landscape.land * water * height * np.clip(landscape.aridity, 0.25, 0.8)
