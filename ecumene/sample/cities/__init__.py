"""Write the synthetic coastal region and its city study."""

from __future__ import annotations

import json
import warnings
from importlib.resources import files
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.transform import from_origin

import econ
import geo
from ecumene.sample.cities.demography import ALPHA, CENSUSES, TRUTH, make_counts, make_rates
from ecumene.sample.cities.landscape import NORTH, WEST, Landscape, make_landscape
from ecumene.sample.cities.settlement import (
    GRID,
    make_extents,
    make_population,
    make_states,
    make_towns,
)
from ecumene.toml import toml_line

_ARIDITY_GRID = geo.Grid("EPSG:4326", from_origin(WEST - 0.03, NORTH + 0.02, 0.07, 0.07), 87, 65)
_BUFFER_KM = 3
_TOWN_COLUMNS = ["city_id", "city", "state", "lon", "lat"]
# Faults that a real census has, so that the report has something to list as dropped.
_UNLOCATED = pd.DataFrame(
    {
        "city_id": [901, 901, 902, 902],
        "city": ["Lost Harbour", "Lost Harbour", "Far Wells", "Far Wells"],
        "state": ["Oru Delta", "Oru Delta", "Ashkar", "Ashkar"],
        "year": [2010, 2020, 2010, 2020],
        "population": [18_400, 22_150, 9_800, 10_400],
    }
)
_UNCOUNTED = pd.DataFrame(
    [(903, "New Midvale", "Midvale", 80.61, -21.33, 2020)], columns=[*_TOWN_COLUMNS, "year"]
)


def write(folder: Path, seed: int = 0) -> Path:
    """Write the data into `folder`/cities, and return the study file beside it."""
    rng, data = np.random.default_rng(seed), folder / "cities"
    landscape = make_landscape(rng)
    states = make_states(landscape)
    towns = make_towns(rng, landscape, states)
    extents = make_extents(rng, towns, landscape)
    zones = geo.join_extents(towns, extents, id="city_id", buffer_km=_BUFFER_KM, split=True)
    _write_landscape(data, landscape)
    towns = towns.join(_ecozone_flags(data, zones))
    rates = make_rates(rng, states["state"])
    counts = make_counts(rng, towns, rates)

    latest = counts.loc[counts["year"] == CENSUSES[-1], "population"].to_numpy()
    grid = make_population(landscape, zones, latest)
    people = np.rint(grid.read())
    geo.write_raster(data / "population.tif", people, grid.grid, dtype="int32", nodata=-1)
    geo.write_vector(extents, data / "extents.gpkg")
    geo.write_vector(states, data / "states.gpkg")
    census = pd.concat([counts[[*_TOWN_COLUMNS, "year", "population"]], _UNLOCATED, _UNCOUNTED])
    tables = {
        "census": census.astype({"population": "Int64"}),
        "towns": towns[_TOWN_COLUMNS],
        "rates": rates,
        "panel": _ready_panel(counts, rates),
        "gazetteer": _gazetteer(rng, towns.assign(population=latest)),
    }
    for name, table in tables.items():
        geo.write_table(table.reset_index(drop=True), data / f"{name}.csv")
    (data / "truth.json").write_text(json.dumps(TRUTH | {"alpha": ALPHA}, indent=1) + "\n")

    text = files(__name__).joinpath("study.toml").read_text(encoding="utf-8")
    truth = "".join(f"{toml_line(term, value)}\n" for term, value in TRUTH.items())
    study = folder / "cities.toml"
    study.write_text(text + truth, encoding="utf-8")
    return study


def _write_landscape(data: Path, landscape: Landscape) -> None:
    elevation = np.where(landscape.land, landscape.elevation_m, np.nan)
    geo.write_raster(data / "elevation.tif", elevation, GRID, dtype="int16", nodata=-32768)
    fine = geo.Raster.from_array(landscape.aridity, GRID)
    aridity = geo.align(fine, like=_ARIDITY_GRID, method="mean").read().round(3)
    geo.write_raster(data / "aridity.tif", aridity, _ARIDITY_GRID, dtype="float32")
    for name, waters in {"rivers": landscape.rivers, "lakes": landscape.lakes}.items():
        layer = gpd.GeoDataFrame({"name": list(waters)}, geometry=list(waters.values()), crs=4326)
        geo.write_vector(layer, data / f"{name}.gpkg")


def _ecozone_flags(data: Path, zones: gpd.GeoDataFrame) -> pd.DataFrame:
    with geo.open_raster(data / "elevation.tif") as heights:
        with geo.open_raster(data / "aridity.tif") as aridity:
            masks = {"lecz": geo.coastal_zone(heights), "dryland": geo.drylands(aridity)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", geo.DataWarning)  # some zones reach into the sea
            everywhere = geo.Raster.from_array(np.ones(heights.grid.shape), heights.grid)
            table = geo.exposure(zones, everywhere, id="city_id", ecozones=masks)
    return pd.DataFrame({name: table[f"in_{name}"].astype(int) for name in masks})


def _ready_panel(counts: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    table = econ.growth_panel(counts, id="city_id", rates=econ.read_rates(rates)).table
    columns = ["city_id", "state", "period", "growth", "tfr", "q5", "size_class", "lecz", "dryland"]
    return table[columns].round({"growth": 5})


def _gazetteer(rng: np.random.Generator, towns: pd.DataFrame) -> pd.DataFrame:
    """The towns as another office lists them: other spellings, counts and positions."""
    spellings = (str, str, str.upper, lambda n: n.replace("a", "á"), lambda n: n[:-1] + "h" + n[-1])
    table = pd.DataFrame(
        {
            "name": [spellings[rng.integers(len(spellings))](name) for name in towns["city"]],
            "state": towns["state"],
            "population": (towns["population"] * rng.uniform(0.9, 1.1, len(towns))).astype(int),
            "lon": (towns["lon"] + rng.normal(0, 0.005, len(towns))).round(3),
            "lat": (towns["lat"] + rng.normal(0, 0.005, len(towns))).round(3),
        }
    )
    return table.sort_values("name", key=lambda names: names.str.lower())
