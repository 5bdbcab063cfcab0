"""A synthetic coast with people on a grid of 1 km at three dates, and no census."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine

import geo
from ecumene.sample.noise import fractal_noise

STUDY = """\
# Find the cities of a country on its population grids, and project them.
format = 1
kind = "cities"
title = "Cities of a synthetic coast, from grids"
notes = ["The grids are synthetic, and describe no real place."]

[cities]
file = "grids/population_{year}.tif"   # people in each cell, at each date
boundaries = "grids/districts.gpkg"

[cities.grids]
names = "grids/towns.csv"              # points or zones to name the cities after

[projection]
national = "grids/national.csv"

[forecast]
to = 2050
"""
_GRID = geo.Grid("EPSG:32736", Affine(1000, 0, 400_000, 0, -1000, 7_900_000), 180, 130)
_YEARS = (2000, 2010, 2020)
_TOWNS = 70
_LARGEST = 900_000
_SYLLABLES = ("ka", "mo", "ri", "su", "te", "la", "vi", "no", "de", "ba", "zu", "pe")


def write(folder: Path, seed: int = 0) -> Path:
    """Write the data into `folder`/grids, and return the study file beside it."""
    rng, data = np.random.default_rng([seed, 22]), folder / "grids"
    rows, columns = np.indices(_GRID.shape)
    inland = 140 - columns + 14 * fractal_noise(rng, _GRID.shape, largest=70)  # km from the sea
    land = inland > 0
    appeal = np.exp(fractal_noise(rng, _GRID.shape, largest=40) - inland / 70) * land
    sites = rng.choice(land.size, _TOWNS, replace=False, p=(appeal / appeal.sum()).ravel())
    sizes, growth = _LARGEST / np.arange(1, _TOWNS + 1), rng.normal(0.22, 0.1, _TOWNS)
    distances = np.hypot(
        rows - rows.flat[sites][:, None, None], columns - columns.flat[sites][:, None, None]
    )
    countryside = 70 * appeal**0.6 * np.exp(0.8 * rng.standard_normal(_GRID.shape))
    texture, totals = np.exp(0.4 * fractal_noise(rng, _GRID.shape, largest=5, slope=1)), []
    for decade, year in enumerate(_YEARS):
        people = sizes * np.exp(growth * decade + rng.normal(0, 0.03, _TOWNS))
        radii = people**0.45 / 130  # km in which a town's density falls by a factor of e
        shapes = np.exp(-distances / radii[:, None, None]) * texture * land
        towns = np.tensordot(people / shapes.sum(axis=(1, 2)), shapes, 1)
        countryside *= np.exp(0.04 + 0.04 * fractal_noise(rng, _GRID.shape, largest=30, slope=1))
        counts = np.ma.array((towns + countryside).round(), mask=~land)
        geo.write_raster(data / f"population_{year}.tif", counts, _GRID, dtype="int32")
        totals.append(counts.sum())
    heights = np.ma.array(1 + (inland.clip(min=0) / 3) ** 1.7 * texture, mask=~land)
    geo.write_raster(data / "elevation.tif", heights, _GRID, dtype="int16")
    future = totals[-1] * np.array([1.16, 1.31, 1.44])
    nation = {"year": [*_YEARS, 2030, 2040, 2050], "population": np.r_[totals, future].astype(int)}
    geo.write_table(pd.DataFrame(nation), data / "national.csv")
    _write_places(data, rng, sites, land)
    study = folder / "grids.toml"
    study.write_text(STUDY, encoding="utf-8")
    return study


def _write_places(
    data: Path, rng: np.random.Generator, sites: np.ndarray, land: np.ndarray
) -> None:
    """The towns' names, and districts around the largest."""
    words = rng.choice(len(_SYLLABLES) ** 3, len(sites), replace=False)
    spelt = np.array(_SYLLABLES)[np.transpose(np.unravel_index(words, (len(_SYLLABLES),) * 3))]
    names = ["".join(syllables).title() for syllables in spelt]
    (x, y), (rows, columns) = _GRID.centres(), np.divmod(sites, _GRID.width)
    points = gpd.GeoSeries.from_xy(x[columns], y[rows], crs=_GRID.crs)
    degrees = points.to_crs(4326)
    towns = pd.DataFrame({"name": names, "lon": degrees.x.round(4), "lat": degrees.y.round(4)})
    geo.write_table(towns, data / "towns.csv")
    coast = geo.grid_to_zones(geo.Raster.from_array(land, _GRID), background=0).geometry[0]
    seats = shapely.multipoints(points[:24].to_numpy())
    cells = shapely.get_parts(shapely.voronoi_polygons(seats, extend_to=coast, ordered=True))
    outlines = shapely.intersection(cells, coast, grid_size=1)
    districts = gpd.GeoDataFrame({"district": names[:24]}, geometry=outlines, crs=_GRID.crs)
    geo.write_vector(districts, data / "districts.gpkg")
