"""Give each city a zone, make the ecozones, and count who lives in them."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from rasterio.transform import from_origin

import geo
from ecumene.studies import ecozones
from ecumene.studies.cities import grids
from ecumene.studies.cities.census import Census
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.kind import Run
from geo.core.atomic import scratch_folder
from geo.zonal.ecozone import raster_of

_ZONE_COLUMNS = ["extent_id", "cities_in_extent", "buffered", "share"]


def attribute_names(study: CityStudy) -> dict[str, str]:
    """The exposure table's columns that the model may use, and their names there."""
    given = study.exposure
    if given is None:
        return {}
    means = [*given.means, *(["slope"] if given.slope else [])]
    return (
        {f"in_{name}": name for name in study.ecozones}
        | {f"share_{name}": f"share_{name}" for name in study.ecozones}
        | {name: name for name in given.class_grids}
        | {f"mean_{name}": name for name in means}
    )


def write_exposure(study: CityStudy, census: Census, run: Run) -> None:
    """Write the zones of the located cities, and what they hold. No person is counted twice."""
    given, unit = study.exposure, census.unit
    assert given is not None
    last = census.counts_until(study.spells.until).groupby(unit)["population"].last()
    cities = census.cities.assign(last_count=census.cities[unit].map(last))
    kept = [column for column in dict.fromkeys([unit, census.name, census.region]) if column]
    cities = cities.loc[cities["lon"].notna(), [*kept, "lon", "lat", "last_count"]]
    zones = geo.join_extents(
        cities.assign(weight=cities["last_count"].fillna(1)),
        given.extents or grids.outlines(study.cities.file, study.cities.grids),
        id=unit,
        weight="weight",
        **given.joining.keywords(),
    )
    grid = given.population or _uniform_density()
    masks = ecozones.make_masks(study.ecozones, grid, zones, run)
    # Beside the outputs, where a cluster's workers can read it too.
    with scratch_folder(run.folder) as scratch, warnings.catch_warnings():
        if not given.population:  # it would count the stand-in's people; the report has the real
            warnings.filterwarnings("ignore", ".*They count as unknown_population")
        slope = {}
        if given.slope:
            slope["slope"] = geo.slope(given.slope, out=scratch / "s.tif", workers=run.workers)
        table = geo.exposure(
            zones,
            grid,
            id=unit,
            keep=[*kept[1:], "last_count", *_ZONE_COLUMNS],
            ecozones=masks,
            class_grids=given.class_grids,
            means={**given.means, **slope},
            **replace(given.counting, **run.parallel).keywords(),
        )
        for raster in (*slope.values(), *map(raster_of, masks.values())):
            raster.close()  # Windows cannot move a file that is open
    books = table.attrs.pop("books")[-1]
    if books["moved_from_sea"] >= 0.5:
        moved = f"{books['moved_from_sea']:,.0f} people of shore cells"
        run.say_read(f"{moved} were moved from the sea into the cities' zones.")
    table = _each_city_its_part(table, list(masks), from_counts=not given.population)
    if "date" in table and "date" not in kept:
        table = _write_dates(table, census.region, run)
    run.table("exposure", table)
    summary = geo.exposure_summary(
        table, by=census.region, population="last_count", size_breaks=study.spells.size_breaks
    )
    run.table("exposure_summary", summary)
    geo.write_vector(zones[[unit, "geometry"]].merge(table, on=unit), run.folder / "zones.gpkg")


def _uniform_density() -> geo.Raster:
    world = geo.Grid("EPSG:4326", from_origin(-180, 90, 1 / 12, 1 / 12), 4320, 2160)
    return geo.Raster.from_array(
        np.broadcast_to(np.float32(1), world.shape), world, name="the land"
    )


def _write_dates(table: pd.DataFrame, region: str | None, run: Run) -> pd.DataFrame:
    """Write the table of all dates and its change by ecozone, and return the latest date's rows."""
    if table["date"].nunique() > 1:
        run.table("exposure_by_date", table)
        run.table("exposure_change", geo.exposure_change(table, by=region))
    latest = table[table["date"] == table["date"].iloc[-1]]
    return latest.drop(columns="date").reset_index(drop=True)


def _each_city_its_part(
    table: pd.DataFrame, names: list[str], *, from_counts: bool
) -> pd.DataFrame:
    """Scale what cities have in common by their shares, and add each ecozone's share of people."""
    table = table.copy()
    people, land = (
        [amount, *(f"{kind}{amount}_{name}" for name in names for kind in ("", "unknown_"))]
        for amount in ("population", "area_km2")
    )
    scale = table["last_count"] / table["population"] if from_counts else table["share"]
    table[people] = table[people].mul(scale, axis=0)
    table[land] = table[land].mul(table["share"], axis=0)
    for name in names:
        of_people, of_land = (
            table[f"{amount}_{name}"] / (table[amount] - table[f"unknown_{amount}_{name}"])
            for amount in ("population", "area_km2")
        )
        # Where the grid has nobody in a zone, its people are taken to be spread over its land.
        table[f"share_{name}"] = of_people.where(np.isfinite(of_people), of_land).clip(0, 1)
    return table
