"""The synthetic land-use sample: seven maps of a coastal city, its drivers and a zoning plan."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
import landuse
from ecumene.sample.land_use.growth import CLASSES, DATES, OPEN, grow
from ecumene.sample.land_use.site import GRID, HIGHWAY_OPENS, PLAN_CODES, Site, make_site
from ecumene.sample.land_use.towns import write_towns
from ecumene.sample.noise import fractal_noise
from landuse.inputs.legend import Legend
from landuse.mapping.figures import colour_table, key_of


def write(folder: Path, seed: int = 0) -> Path:
    """Write land_use/, land_use_towns/ and land_use.toml into `folder`. Return the study file."""
    rng, data = np.random.default_rng(seed), folder / "land_use"
    site = make_site(rng)
    drivers = _drivers(site)
    for name, values in drivers.items():
        whole = name in ("plan", "developable")
        geo.write_raster(data / f"{name}.tif", values, GRID, dtype="uint8" if whole else "float32")
    style = colour_table(key_of(Legend.of(CLASSES, CLASSES)))
    maps = grow(drivers, rng)
    for date, uses in maps.items():
        geo.write_raster(data / f"use_{date}.tif", uses, GRID, dtype="uint8", nodata=0, **style)
    geo.write_vector(site.roads, data / "roads.gpkg")
    geo.write_vector(site.plan, data / "plan.gpkg")
    geo.write_table(pd.DataFrame(CLASSES.items(), columns=["code", "name"]), data / "classes.csv")
    geo.write_table(_prices(drivers, rng), data / "land_prices.csv")
    geo.write_table(_samples(data, seed), data / "samples.csv")
    write_towns(folder / "land_use_towns", site, maps, drivers["dist_centre"])
    study = folder / "land_use.toml"
    study.write_bytes((files(__name__) / "study.toml").read_bytes())
    return study


def _drivers(site: Site) -> dict[str, np.ndarray]:
    slope = geo.slope(geo.Raster.from_array(site.elevation, GRID)).read()
    layers = {"elevation": site.elevation, "slope": slope.round(1)}
    targets = {"dist_centre": site.towns}
    for date in (DATES[0], HIGHWAY_OPENS):
        targets[f"dist_road_{date}"] = site.roads[site.roads["opened"] <= date]
    for name, target in targets.items():
        layers[name] = geo.distance_to(target, like=GRID, unit="km").read().round(2)
    layers["plan"] = geo.rasterize(site.plan, "zone", like=GRID, codes=PLAN_CODES, fill=1).read()
    layers["developable"] = 1.0 * (layers["plan"] != PLAN_CODES["reserve"])
    return {name: np.where(np.isnan(slope), np.nan, values) for name, values in layers.items()}


def _prices(drivers: dict[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Prices at 150 plots, which fall away from the centres."""
    cells = rng.choice(np.flatnonzero(~np.isnan(drivers["slope"])), 150, replace=False)
    level = 6.5 - 0.22 * drivers["dist_centre"] + 0.2 * fractal_noise(rng, GRID.shape, largest=60)
    x, y = (axis.flat[cells] for axis in np.meshgrid(*GRID.centres()))
    plots = gpd.points_from_xy(x, y, crs=GRID.crs).to_crs(4326)
    prices = np.exp(level.flat[cells]).round().astype(int)
    return pd.DataFrame({"lon": plots.x.round(5), "lat": plots.y.round(5), "price": prices})


def _samples(data: Path, seed: int) -> pd.DataFrame:
    roads = {date: data / f"dist_road_{date}.tif" for date in (DATES[0], HIGHWAY_OPENS)}
    table = landuse.sample(
        {date: data / f"use_{date}.tif" for date in DATES},
        {
            "slope": data / "slope.tif",
            "road": roads,
            "centre": data / "dist_centre.tif",
            "plan_industry": data / "plan.tif",
        },
        size=300,
        cells="same",
        classes=CLASSES,
        initial_classes=[code for code in CLASSES if code != OPEN],
        seed=seed,
    )
    table["plan_industry"] = (table["plan_industry"] == PLAN_CODES["industry"]).astype(int)
    return table.round(2)
