"""The report's sections on the cities themselves: their map, exposure and past growth."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
from econ.cities.spells import Periods, spells
from ecumene.report import Chart, Explorer, MapFrame, Report
from ecumene.report.words import capital
from ecumene.studies import ecozone_report
from ecumene.studies.cities.results import Results, cities
from ecumene.studies.ecozone_report import COUNT, SHARE
from geo.core.ids import id_text
from geo.core.size_classes import size_class

_MOST_PERIODS = 8
_MOST_REGIONS = 12
_COLUMNS = ["period", "by", "group", "spells", "mean", "q25", "median", "q75"]


def write_explorer(results: Results, report: Report) -> None:
    """Add the map, the search box and the table of all the cities."""
    census, study, unit = results.census, results.study, results.census.unit
    table = results.at_horizon.sort_values("last_count", ascending=False, kind="stable")
    names = pd.Series(census.names(table[unit]), pd.Index(table[unit]))
    places = pd.DataFrame({"name": names.where(names != "")})
    if census.region:
        places["detail"] = table[census.region].to_numpy()
    frame = picture = outlines = None
    key: dict[str, str] = {}
    if census.located and table["lon"].notna().any():
        points = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
        points[table[["lon", "lat"]].isna().any(axis=1).to_numpy()] = None
        places = gpd.GeoDataFrame(places, geometry=points)
        frame = MapFrame.around(places.geometry)
        picture, key = ecozone_report.backdrop(study.ecozones, results.folder, frame)
        if study.cities.boundaries:
            outlines = geo.read_vector(study.cities.boundaries).geometry
    shares = {f"People in {label}": f"Share in {label}" for label in results.ecozones.values()}
    columns = ["place", "time", "value", "lower", "upper"]
    future = results.stacked()[["scenario", unit, "year", "population", "lower", "upper"]]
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
    ecozone_report.chart_shares(report, by_size, results.ecozones)
    ecozone_report.write_summary(report, by_size, results.ecozones, "cities")
    if region:
        regions = results.table("exposure_summary").query("size_class == 'all'").set_index(region)
        regions = regions.sort_values("population", ascending=False)
        regions = regions.rename_axis(results.labels(region))
        ecozone_report.chart_shares(report, regions, results.ecozones)
        ecozone_report.write_summary(report, regions, results.ecozones, "cities")
    if results.has("exposure_change"):
        ecozone_report.write_change(
            report, results.table("exposure_change"), results.ecozones, region
        )


def counted_spells(results: Results) -> pd.DataFrame:
    """Every city's spells, whether or not a model could use them."""
    return spells(results.counts, results.census.unit, Periods.given(results.study.spells))


def write_past_growth(results: Results) -> pd.DataFrame:
    """Write and return past_growth.csv: growth in percent a year, by period and group.

    A spell belongs to the period in which it starts, and to the size class that the city then
    had. One that spans a change of boundary definition is left out.
    """
    census, given, unit = results.census, results.study.spells, results.census.unit
    table = counted_spells(results)
    if "definitions" in table:
        kept = [f"{name}_{name}" for name in results.counts["definition"].unique()]
        table = table[table["definitions"].isin(kept)]
    groups = {
        "all": pd.Series("all cities", table.index),
        "size_class": pd.Series(size_class(table["population"], given.size_breaks), table.index),
    }
    if census.region:
        regions = census.cities.set_index(unit, drop=False)[census.region].dropna().map(id_text)
        groups[census.region] = table[unit].map(regions)
    for name in results.ecozones:
        flags = results.table("exposure").set_index(unit)[f"in_{name}"]
        groups[name] = table[unit].map(flags).map({True: "inside", False: "outside"})
    parts = []
    for by, group in groups.items():
        growth = table["growth"].groupby([table["period"], group.rename("group")], observed=True)
        part = growth.agg(spells="size", mean="mean", median="median")
        part = part.assign(by=by, q25=growth.quantile(0.25), q75=growth.quantile(0.75))
        parts.append(part.reset_index().astype({"group": object}))
    past = pd.concat(parts, ignore_index=True)[_COLUMNS]
    geo.write_table(past, results.folder / "past_growth.csv")
    return past


def main_periods(past: pd.DataFrame) -> list[float]:
    """The periods with at least a quarter as many spells as the fullest, the latest first."""
    spells = past[past["by"] == "all"].set_index("period")["spells"]
    return sorted(spells.index[spells >= spells.max() / 4], reverse=True)


def _period_name(results: Results, period: float) -> str:
    """The years in which a period's spells start, such as "the 1990s" or "1995 to 1999"."""
    width = results.study.spells.width
    if width == 10 and period % 10 == 0:
        return f"the {period:g}s"
    return f"{period:g} to {period + width - 1:g}" if width > 1 else f"{period:g}"


def write_growth(results: Results, past: pd.DataFrame, report: Report) -> None:
    """Chart the quartiles of past growth in each group, with a menu of periods."""
    if past.empty:
        return
    region, label = results.census.region, results.labels
    names = [
        f"{capital(group)} {results.ecozones[by]}" if by in results.ecozones else capital(group)
        for by, group in zip(past["by"], past["group"], strict=True)
    ]
    past = past.assign(group=np.where(past["by"] == region, past["group"], names))
    panels = {"By size at the start": ["all", "size_class"], "By ecozone": list(results.ecozones)}
    if region:
        panels[f"By {label.within(region).lower()}"] = [region]
    report.section("Past growth")
    report.text(
        "A spell runs from one count to a later one, and belongs to the period of its start."
    )
    for period in main_periods(past)[:_MOST_PERIODS]:
        charts, caption = [], "The median city, and the range of the middle half."
        for title, kinds in panels.items():
            rows = past[(past["period"] == period) & past["by"].isin(kinds)]
            if kinds == [region]:
                if len(rows) > _MOST_REGIONS:
                    caption += f" Of {len(rows):,} regions, the {_MOST_REGIONS} with most cities."
                rows = rows.nlargest(_MOST_REGIONS, "spells").sort_values("median", ascending=False)
            if len(rows):
                shown = rows["group"] + rows["spells"].map(" ({:,})".format)
                chart = Chart(title, x="Growth, % a year", rows=shown)
                charts.append(chart.intervals(rows["median"], rows["q25"], rows["q75"]))
        with report.option("Spells that start in", _period_name(results, period)):
            report.chart(charts, f"{caption} In brackets, the number of cities.")
    headings = ["Period", "Group", "Cities", "Mean", "Lower quartile", "Median", "Upper quartile"]
    table = past.sort_values("period", ascending=False, kind="stable").drop(columns="by")
    report.table(
        table.set_axis(headings, axis=1),
        "Growth in every period and group, in % a year",
        formats=dict.fromkeys(headings[3:], ".2f"),
        folded=True,
        file="past_growth.csv",
    )
