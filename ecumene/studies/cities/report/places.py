"""The map and search of a city study's report, and its section on exposure."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
from ecumene.report import Explorer, Key, MapFrame, Report
from ecumene.studies.cities.report.words import cities, labels, stacked
from ecumene.studies.cities.results import Results
from ecumene.studies.exposure import sections
from ecumene.studies.exposure.sections import COUNT, SHARE


def write_explorer(results: Results, report: Report) -> None:
    """Add the map, the search box and the table of all the cities."""
    census, study, unit = results.census, results.study, results.census.unit
    table = results.at_horizon.sort_values("last_count", ascending=False, kind="stable")
    names = pd.Series(census.names(table[unit]), pd.Index(table[unit]))
    places = pd.DataFrame({"name": names.where(names != "")})
    if census.region:
        places["detail"] = table[census.region].to_numpy()
    frame = picture = outlines = None
    key = Key()
    if census.located and table["lon"].notna().any():
        points = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
        points[table[["lon", "lat"]].isna().any(axis=1).to_numpy()] = None
        places = gpd.GeoDataFrame(places, geometry=points)
        frame = MapFrame.around(places.geometry)
        picture, key = sections.backdrop(study.ecozones, results.folder, frame)
        if study.cities.boundaries:
            outlines = geo.read_vector(study.cities.boundaries).geometry
    shares = {f"People in {label}": f"Share in {label}" for label in results.ecozones.values()}
    columns = ["place", "time", "value", "lower", "upper"]
    future = stacked(results)[["scenario", unit, "year", "population", "lower", "upper"]]
    explorer = Explorer(
        places=places,
        history=results.counts[[unit, "year", "population"]].set_axis(columns[:3], axis=1),
        future=future.set_axis(["scenario", *columns], axis=1),
        measures={"People": COUNT},
        facts=_exposure_facts(results) if study.exposure else None,
        formats=dict.fromkeys(shares.values(), SHARE) | {"People in its zone": COUNT},
        parts=shares,
        listed=list(shares.values()),
        colour_by=["growth", *shares.values()],
        nouns=("city", "cities"),
        observed="Counted",
        level=study.draws.level,
        files=f"city_summary.csv and {results.futures[0]}.csv",
        frame=frame,
        outlines=outlines,
        picture=picture,
        key=key,
    )
    caption = "Each city's counts and its median future."
    if frame:
        caption += " A circle's area shows the population."
        if unplaced := table["lon"].isna().sum():
            caption += f" The search also finds {cities(unplaced)} with no coordinates."
    if shares:
        caption += " Future people in an ecozone assume that today's share holds."
    report.section("The cities")
    report.explorer(explorer, caption)


def _exposure_facts(results: Results) -> pd.DataFrame:
    table = results.table("exposure").set_index(results.census.unit)
    facts = {
        f"Share in {label}": table[f"share_{name}"] for name, label in results.ecozones.items()
    }
    kinds = np.select(
        [table["buffered"].eq(True), table["cities_in_extent"].fillna(0).gt(1)],
        ["a circle", "part of an extent"],
        "an urban extent",
    )
    return pd.DataFrame(
        facts
        | {
            "Its zone": pd.Series(kinds, table.index).where(table["area_km2"].notna()),
            "People in its zone": table["population"],
            "Area of its zone (km²)": table["area_km2"],
        }
    )


def write_exposure(results: Results, report: Report) -> None:
    """Add who lives in each ecozone, by size class and region, and how that has changed."""
    given, region = results.study.exposure, results.census.region
    if given is None:
        return
    table = results.table("exposure")
    report.section("Exposure")
    shared = "divided by which city is nearest" if given.split else "shared by their last counts"
    report.text(
        f"Each city's zone is its urban extent. An extent that holds several is {shared} "
        f"({cities((table['cities_in_extent'] > 1).sum())}). A city outside every extent is given "
        f"a circle of radius {given.joining.buffer_km:g} km ({cities(table['buffered'].sum())}). "
        "Size classes are those of the last counts."
    )
    if not given.population:
        report.caution("There is no population grid, so each city's people are spread evenly.")
    by_size = results.exposure_by_size.rename_axis("Size class")
    sections.chart_shares(report, by_size, results.ecozones)
    sections.write_summary(report, by_size, results.ecozones, "cities")
    if region:
        regions = results.table("exposure_summary").query("size_class == 'all'").set_index(region)
        regions = regions.sort_values("population", ascending=False)
        regions = regions.rename_axis(labels(results)(region))
        sections.chart_shares(report, regions, results.ecozones)
        sections.write_summary(report, regions, results.ecozones, "cities")
    if results.has("exposure_change"):
        sections.write_change(report, results.table("exposure_change"), results.ecozones, region)
