"""The sections of a land-use report on past change, the simulated future and its test."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, product

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
from ecumene.report import Chart, Explorer, Report
from ecumene.report.charts import spaced
from ecumene.report.style import COLOURS, INK, MUTED
from ecumene.report.words import capital, joined
from ecumene.studies.land_use import maps
from ecumene.studies.land_use.findings import DEMANDS
from ecumene.studies.land_use.results import Results
from geo.core.errors import InputError, plural
from geo.core.ids import find_column, match_ids
from landuse.change.people import ANYWHERE
from landuse.inputs.regions import ALL

_MOST_PANELS, _MOST_FLOWS, _MOST_TRANSITIONS, _MOST_POINTS = 12, 12, 6, 200
_EXPOSED = {"population": "People", "new_built_km2": "New built land (km²)"}
_FORMATS = {"population": ",.0f", "new_built_km2": ",.2f"}
_KEYS = {
    "allowed": "zoning",
    "costs": "conversion costs",
    "demand_km2": "demand",
    "drivers": "planned drivers",
    "forbidden": "forbidden changes",
    "land_per_person": "built land per person",
    "matrix": "transition matrix",
    "matrix_years": "transition matrix",
    "protected": "protected areas",
    "roads": "planned roads",
    "scenario": "rows of the tables",
}
_PATCHES = {
    "patches": "Patches",
    "area_km2": "Area (km²)",
    "mean_patch_km2": "Mean patch (km²)",
    "edge_km": "Edge (km)",
    "mean_shape_index": "Mean shape index",
}


def areas(results: Results, report: Report) -> None:
    report.section("The area of each class")
    caption = "The area of each class. The axes need not start at zero."
    if len(results.colours) > _MOST_PANELS:
        caption += f" Only the {_MOST_PANELS} classes that changed most are drawn."
    if results.scenarios.empty:
        report.chart(_area_charts(results), caption)
    for name in results.scenarios.index:
        rows = results.final("simulated_areas", "area_km2").query("scenario == @name")
        table = _estimates(rows, "area_km2", results).set_axis(rows["class"])
        now = results.at_start("simulated_areas", "class", "area_km2")
        table.insert(0, f"In {results.years[0]:g}", now)
        intervals = f", with {results.interval}s" if results.runs > 1 else ""
        with report.option("Scenario", name):
            _describe(name, results, report)
            report.chart(_area_charts(results, name), caption)
            table = table.rename(index=results.title).rename_axis("Class")
            report.table(table, f"Areas in km²{intervals}")
    observed = results.areas.rename(columns=results.title).rename_axis("Year")
    report.table(observed, "The observed areas, in km²", folded=True)
    if results.has("interval_test"):
        tests = results.table("interval_test")
        tests["class"] = tests["class"].map(results.title)
        tests["inside"] = tests["inside"].map({True: "yes", False: "no"})
        report.table(
            tests.set_axis(["From", "To", "Class", "Real", "Lower", "Upper", "Held"], axis=1),
            f"The test of the {results.interval}s, in cells that may change",
            formats={"From": "g", "To": "g", "Lower": ",.0f", "Upper": ",.0f"},
            folded=True,
        )


def _describe(name: str, results: Results, report: Report) -> None:
    """Say what sets a scenario apart, and whether the land could hold it."""
    scenario = results.scenarios.loc[name]
    text = f"The scenario “{name}” shows how land changes {DEMANDS[scenario['demand']]}."
    if pd.notna(scenario["differs_in"]):
        keys = (_KEYS.get(key, key.replace("_", " ")) for key in scenario["differs_in"].split(", "))
        text += f" It differs from the baseline in its {joined(dict.fromkeys(keys))}."
    report.text(text)
    if capped := results.table("scenario_runs").set_index("scenario").at[name, "capped_runs"]:
        report.caution(
            f"In {capped:,} of its {plural(results.runs, 'run')}, the land that may change could "
            "not hold the demand, which was cut to fit."
        )


def _area_charts(results: Results, chosen: str | None = None) -> Iterator[Chart]:
    """The observed areas, the `chosen` scenario with its interval, and the others dashed."""
    observed, future = results.areas, pd.DataFrame(columns=["class", "scenario"])
    if chosen is not None:
        future = results.simulated("simulated_areas", "area_km2")
        future = future[future["region"] == ALL]
    most = (observed.max() - observed.min()).nlargest(_MOST_PANELS).index
    for name in observed.columns[observed.columns.isin(most)]:
        chart = Chart(results.title(name), y="km²", zero=False)
        chart.line(observed.index, observed[name], label="Observed", colour=INK, dots=True)
        paths = future[future["class"] == name].groupby("scenario", sort=False)
        for (scenario, rows), colour in zip(paths, cycle(COLOURS)):
            year, other = rows["year"], scenario != chosen
            chart.line(year, rows["value"], label=str(scenario), colour=colour, dashed=other)
            if results.runs > 1 and not other:
                chart.band(
                    year, rows["lower"], rows["upper"], label=results.interval, colour=colour
                )
        yield chart


def _estimates(rows: pd.DataFrame, column: str, results: Results) -> pd.DataFrame:
    """The columns of `Results.final` under readable headings."""
    end = f"{results.years[-1]:g}"
    names = {column: f"In {end}"}
    if results.runs > 1:
        names = {"value": f"Median in {end}", "lower": "Lower", "upper": "Upper"}
        names[column] = "On the map shown"
    return rows[list(names)].rename(columns=names)


def exposure(results: Results, report: Report) -> None:
    columns = results.table("exposure").columns.intersection(list(_EXPOSED))
    report.section("People and new built land" if "population" in columns else "New built land")
    finals = {column: results.final("exposure", column) for column in columns}
    start, end = results.years[0], results.years[-1]
    intervals = f", with {results.interval}s" if results.runs > 1 else ""
    captions = {
        "population": f"People in {end:g}{intervals}",
        "new_built_km2": f"Land newly built from {start:g} to {end:g}, in km²{intervals}",
    }
    for column, final in finals.items():
        what = _EXPOSED[column]
        charts = [
            Chart(_ecozone(zone, results), x=what, rows=rows["scenario"], zero=False).intervals(
                rows["value"], rows["lower"], rows["upper"]
            )
            for zone, rows in final.groupby("ecozone", sort=False)
            if zone != ANYWHERE
        ]
        if charts and len(results.scenarios) > 1:
            report.chart(charts, f"{captions[column]}.")
    for name, (column, final) in product(results.scenarios.index, finals.items()):
        style, rows = _FORMATS[column], final[final["scenario"] == name]
        table = _estimates(rows, column, results).set_axis(rows["ecozone"])
        if column == "population":
            table.insert(0, f"In {start:g}", results.at_start("exposure", "ecozone", column))
        if rows[f"unknown_{column}"].any():
            table["Where the zone is unknown"] = rows[f"unknown_{column}"].to_numpy()
        table = table.rename(index=lambda zone: _ecozone(zone, results)).rename_axis("Where")
        with report.option("Scenario", name):
            report.table(table, captions[column], formats=dict.fromkeys(table, style))


def _ecozone(name: object, results: Results) -> str:
    return "The whole map" if name == ANYWHERE else results.labels(name)


def regions(results: Results, report: Report) -> None:
    """Each region's areas, people and new built land, by scenario."""
    table = results.simulated("simulated_areas", "area_km2")
    parts = [table.assign(measure=[f"{results.title(name)} (km²)" for name in table["class"]])]
    measures = dict.fromkeys(parts[0]["measure"], ",.2f")
    if results.has("exposure"):
        for column in results.table("exposure").columns.intersection(list(_EXPOSED)):
            rows = results.simulated("exposure", column)
            places = (
                "" if z == ANYWHERE else f" in {results.labels.within(z)}" for z in rows["ecozone"]
            )
            parts.append(rows.assign(measure=[_EXPOSED[column] + place for place in places]))
            measures |= dict.fromkeys(parts[-1]["measure"], _FORMATS[column])
    every = pd.concat(parts)
    every = every[every["region"] != ALL].rename(columns={"region": "place", "year": "time"})
    now = every[every["time"] == results.years[0]].drop_duplicates(["place", "measure"])
    sizes = now.dropna(subset="cells").groupby("place", sort=False)["cells"].sum()
    if sizes.empty:
        return
    final = results.final("simulated_areas", "area_km2").groupby("class")["value"].first()
    gains = final - results.at_start("simulated_areas", "class", "area_km2")
    first = f"{results.title(gains.idxmax())} (km²)"  # the menu opens at the class that grows most
    explorer = Explorer(
        places=_outlined(sizes.sort_values(ascending=False, kind="stable").index, results),
        history=now,
        future=every[every["time"] > results.years[0]],
        measures={first: measures[first]} | measures,
        listed=(),
        colour_by=("change", "value"),
        nouns=("region", "regions"),
        observed="At the start",
        level=results.ensemble.level,
        files="simulated_areas.csv and exposure.csv",
    )
    report.section("Each region")
    report.explorer(explorer, "Each region's future in each scenario.")


def _outlined(ids: pd.Index, results: Results) -> pd.DataFrame:
    """The regions by id, with their outlines if they were given as polygons."""
    places, given = pd.DataFrame({"name": ids}, ids), results.spec.regions
    if given is None or given.id is None:
        return places
    try:
        layer = geo.read_vector(given.file, id=given.id)
        layer = layer.dissolve(find_column(layer, given.id))
    except InputError:  # a raster of ids
        return places
    shapes = layer.geometry.reset_index(drop=True).reindex(match_ids(ids, layer.index))
    return gpd.GeoDataFrame(places, geometry=shapes.set_axis(ids))


def flows(results: Results, report: Report) -> None:
    report.section("Flows between classes")
    observed = results.table("transitions").query("`from` != to")
    periods = {
        f"{start:g} to {end:g}": rows.set_index(["from", "to"])[["cells", "area_km2"]]
        for (start, end), rows in reversed(list(observed.groupby(["start", "end"])))
    }
    cell_km2 = observed["area_km2"].sum() / max(observed["cells"].sum(), 1)
    if len(results.scenarios):
        whole = results.final("simulated_areas", "area_km2")
        cell_km2 = whole["area_km2"].sum() / whole["cells"].sum()
    simulated = {}
    for name, own in results.scenarios.get("folder", pd.Series()).items():
        cells = results.table(f"{own}/quantities").groupby(["from", "to"])["allocated"].sum()
        period = f"{results.years[0]:g} to {results.years[-1]:g}, {name}"
        simulated[period] = pd.DataFrame({"cells": cells, "area_km2": cells * cell_km2})
    for period, table in (periods | simulated).items():
        caption = f"The largest flows from {period}, in the colour of the class that gains."
        if period in simulated:
            caption += " They add up the steps of the map shown, at the mean area of a cell."
        with report.option("Period", period):
            _flows(table[table["cells"] > 0], results, report, caption)


def _flows(table: pd.DataFrame, results: Results, report: Report, caption: str) -> None:
    if table.empty:
        report.text("No land changed its use.")
        return
    table = table.sort_values("area_km2", ascending=False, kind="stable").reset_index()
    top = table.head(_MOST_FLOWS)
    chart = Chart(x="km²", rows=[_transition(a, b, results) for a, b in top[["from", "to"]].values])
    for name in top["to"].unique():
        chart.bars(top["area_km2"].where(top["to"] == name), colour=results.colours[name])
    report.chart(chart, caption)
    names = {side: table[side].map(results.title) for side in ("from", "to")}
    table = table.assign(**names).set_axis(["From", "To", "Cells", "Area (km²)"], axis=1)
    report.table(table, "Every flow", folded=True)


def _transition(source: str, target: str, results: Results) -> str:
    return f"{results.title(source)} to {results.name(target)}"


def importance(results: Results, report: Report) -> None:
    table = results.table("importance").sort_values("cells", ascending=False, kind="stable")
    if table.empty:
        return
    report.section("What guides the change")
    drivers = table.groupby("driver")["importance"].sum().sort_values(ascending=False).index
    charts = [
        Chart(
            _transition(source, target, results),
            x="% of the importance",
            rows=map(results.labels, drivers),
        ).bars(100 * rows.set_index("driver")["importance"].reindex(drivers))
        for (source, target), rows in table.groupby(["from", "to"], sort=False)
    ]
    report.chart(
        charts[:_MOST_TRANSITIONS],
        "The importance of each driver in the largest transitions: how much worse the fit to past "
        "change becomes when the driver is shuffled. It does not show cause (importance.csv).",
    )


def backtest(results: Results, report: Report) -> None:
    score, (start, end) = results.score, results.landscape.dates[-2:]
    if score.empty or not score[["hits", "misses", "wrong_hits"]].sum():
        return
    report.section("The test of the simulation", diagnostic=True)
    report.text(
        f"The map of {end:g} was simulated from those up to {start:g} alone, at their pace, and "
        "compared with the real one. The figure of merit is the hits over all the cells that "
        "changed or were simulated to change: 1 is perfect, and assuming no change scores 0."
    )
    if score["pcp"] < score["no_change_pcp"]:
        report.caution(
            f"Assuming no change gets more cells right ({score['no_change_pcp']:.1%}) than the "
            f"simulation ({score['pcp']:.1%}). That is usual where little changes: read the "
            "simulated map as showing where change is likely, and not which cells will change."
        )
    maps.outcomes(results, report)
    report.chart(
        _merit(results),
        "The figure of merit when change need only fall in the right square block.",
    )
    if results.has("backtest_toc"):
        report.chart(
            _toc(results),
            "The total operating characteristic (TOC). Taking the cells from the likeliest to "
            "change to the least, it counts those that did change. Its AUC "
            f"is {score['auc']:.3f}, where 0.5 is chance and 1 is perfect.",
        )
    _patches(results, report)
    values = score.rename(lambda name: capital(name.replace("_", " "))).rename_axis("Measure")
    report.table(values.to_frame("Value"), "Every score and count of the test", folded=True)


def _merit(results: Results) -> Chart:
    table = results.table("backtest_resolutions")
    rounded = table["block_km"].map("{:.2g}".format).astype(float)
    chart = Chart(x="Figure of merit", rows=[f"Blocks of {km:g} km" for km in rounded])
    rows = np.arange(len(table))
    for column, label, colour in (
        ("figure_of_merit", "The simulation", COLOURS[0]),
        ("random_figure_of_merit", "Change placed at random", MUTED),
    ):
        chart.intervals(table[column], table[column], table[column], label=label, colour=colour)
        chart.glyph("line", {"x": table[column], "y": rows}, color=colour)
    return chart


def _toc(results: Results) -> Chart:
    table = results.table("backtest_toc")
    table = table[table["event"] == table["event"].iloc[0]]
    cells, changed = table["cells"].max(), table["hits"].max()
    kept = table.iloc[spaced(range(len(table)), _MOST_POINTS)]
    chart = Chart(x="Cells taken", y="Cells that changed")
    chart.line([0, changed, cells], [0, changed, changed], label="Perfect", colour=INK, dashed=True)
    chart.line([0, cells], [0, changed], label="Chance", colour=MUTED, dashed=True)
    return chart.line(kept["cells"], kept["hits"], label="The model")


def _patches(results: Results, report: Report) -> None:
    table = results.table("backtest_patches")
    table = table[(table["of"] == "change") & (table["patches"] > 0)]
    gained = [results.title(name) if name in results.colours else "Any" for name in table["class"]]
    table = table.assign(**{"New class": gained, "Map": table["map"].map(capital)})
    report.table(
        table[["New class", "Map", *_PATCHES]].rename(columns=_PATCHES).reset_index(drop=True),
        "Patches of change, real and simulated",
    )
