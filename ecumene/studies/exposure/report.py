"""The report of an exposure study, from the files that its steps wrote."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from ecumene.report import Chart, Explorer, Labels, MapFrame, Report
from ecumene.studies import ecozone_report
from ecumene.studies.ecozone_report import COUNT, SHARE
from ecumene.studies.exposure import coast_report
from ecumene.studies.exposure.findings import findings, trust
from ecumene.studies.exposure.future_report import write_future
from ecumene.studies.exposure.inputs import counting
from ecumene.studies.exposure.results import Results, projected_in
from ecumene.studies.exposure.spec import ExposureStudy
from geo.core.errors import plural
from geo.rasters.dates import decimal_year

_DENSITY = "People per km²"
_MOST_BARS = 10


def write_report(study: ExposureStudy, folder: Path, report: Report) -> None:
    """Say who lives in each ecozone, and let the reader look up any zone at any date."""
    results, options = Results(study, folder), counting(study)
    report.finding(*findings(results))
    report.trust(*trust(results))
    report.methods(
        f"We counted the people of {plural(len(results.zones), 'zone')} with Ecumene. Where zones "
        "overlap, the people there count in each."
    )
    ecozone_report.write_methods(report, results.ecozones, options.coverage)
    if results.books["moved_from_sea"] >= 0.5:
        report.methods(
            "The people of a shore cell were given to its land, and those beyond the zones' coast "
            f"to the nearest zone within about {options.shore_km:g} km."
        )
    frame = MapFrame.around(results.zones.geometry)
    if results.has_low_land:
        coast_report.write_coast(results, report, frame)
    if study.projection is not None:
        write_future(results, report)
    report.section("The zones")
    caption = "The people of each zone."
    if results.labels:
        caption += " Colour by nothing to see the ecozones beneath."
    report.explorer(_explorer(results, frame), caption)
    if results.region or results.labels:
        _totals(results, report)
    if results.change is not None:
        report.section("Change")
        ecozone_report.write_change(report, results.change, results.labels, results.region)


def _totals(results: Results, report: Report) -> None:
    report.section("Totals")
    charts = []
    for name, label in results.labels.items():
        inside = results.zones[f"population_{name}"].nlargest(_MOST_BARS).loc[lambda n: n >= 1]
        if len(inside) > 1:
            rows = results.names[inside.index]
            charts.append(Chart(f"In {label}", x="People", rows=rows).bars(inside))
    if charts:
        report.chart(charts, f"The zones with most people in each ecozone{results.when}.")
    table = results.summary.set_index("size_class").rename_axis("Size of zone")
    if results.region:
        table = table.loc[["all"]].set_index(results.region)
        table = table.sort_values("population", ascending=False)
        table = table.rename_axis(Labels(results.study.labels)(results.region))
        ecozone_report.chart_shares(report, table, results.labels)
    ecozone_report.write_summary(report, table, results.labels, "zones")


def _explorer(results: Results, frame: MapFrame) -> Explorer:
    measures = _measures(results)
    # The page opens on the first zone, so that is the one with most people in the first measure.
    zones = results.zones.sort_values(next(iter(measures)), ascending=False, kind="stable")
    places = gpd.GeoDataFrame({"name": results.names[zones.index]}, geometry=zones.geometry)
    if results.region:
        places["detail"] = zones[results.region]
    ids = pd.Index(zones[results.id])
    density = _DENSITY + results.when
    facts = {
        "Area (km²)": zones["area_km2"],
        density: zones["population"] / zones["area_km2"].where(zones["area_km2"] > 0),
        "Area with population data": zones["covered"],
    }
    future = None if results.study.projection is None else _future(results, measures)
    picture, key = ecozone_report.backdrop(results.ecozones, results.folder, frame)
    changes = ["change"] if results.change is not None or future is not None else []
    return Explorer(
        places=places.set_axis(ids),
        history=_history(results, measures),
        future=future,
        measures={text: SHARE if c.startswith("share") else COUNT for c, text in measures.items()},
        facts=pd.DataFrame(facts).set_axis(ids),
        formats={density: COUNT, "Area with population data": SHARE},
        colour_by=["value", *changes, density, "nothing"],
        listed=["Area (km²)"],
        nouns=("zone", "zones"),
        observed="In the grid",
        level=0.9 if future is None else results.projection["level"],
        files="exposure.csv",
        frame=frame,
        picture=picture,
        key=key,
    )


def _measures(results: Results) -> dict[str, str]:
    """The label of each column to explore. The map opens on the first."""
    measures, coastal = {}, results.study.coastal
    for name in sorted(results.labels, key=lambda name: name != coastal):
        measures[f"population_{name}"] = f"People in {results.labels[name]}"
        measures[f"share_{name}"] = f"Share in {results.labels[name]}"
    for height in results.other_heights:
        measures[f"population {height}"] = f"People up to {height:g} m"
    return measures | {"population": "People"}


def _at_height(table: pd.DataFrame, height: float) -> pd.DataFrame:
    return table[(table["settlement"] == "all") & np.isclose(table["height_m"], height)]


def _by_id(results: Results, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The parts as one table, whose ``place`` is the zone's id."""
    table = pd.concat(parts, ignore_index=True)
    return table.assign(place=pd.Index(results.zones[results.id])[table["place"]])


def _history(results: Results, measures: dict[str, str]) -> pd.DataFrame:
    tables = {c: results.rows.assign(value=results.rows[c]) for c in measures if c in results.rows}
    for height in results.other_heights:
        rows = _at_height(results.by_height, height)
        tables[f"population {height}"] = rows.assign(value=rows["population"])
    parts = [
        table[["place", "value"]].assign(
            time=table["date"].map(decimal_year) if results.dated else results.year or 0,
            measure=measures[column],
        )
        for column, table in tables.items()
    ]
    return _by_id(results, parts)


def _future(results: Results, measures: dict[str, str]) -> pd.DataFrame:
    """The coastal zone's figures are those by height, which follow the rise of the sea."""
    counts = {"population": results.future}
    counts |= {f"population_{name}": projected_in(results.future, name) for name in results.labels}
    if results.has_low_land:
        by_height = results.future_by_height
        counts[f"population_{results.study.coastal}"] = _at_height(by_height, results.top_m)
        counts |= {f"population {h}": _at_height(by_height, h) for h in results.other_heights}
    for name in results.labels:
        inside = counts[f"population_{name}"]
        counts[f"share_{name}"] = inside.assign(
            population=inside["share"], lower=np.nan, upper=np.nan
        )
    names = {"year": "time", "population": "value"}
    parts = [
        table[["place", "scenario", "year", "population", "lower", "upper"]]
        .rename(columns=names)
        .assign(measure=measures[column])
        for column, table in counts.items()
    ]
    return _by_id(results, parts)
