"""The totals of a city study's projection and fitted model, as charts and tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from econ.cities.columns import usual_column
from econ.forecasts.result import COUNTED, PUBLISHED
from ecumene.report import Chart, Report, style
from ecumene.report.charts import spaced
from ecumene.report.words import capital
from ecumene.studies.cities.results import FORECAST, METHODS, PROJECTION, Results, cities
from geo.core.ids import id_text, match_ids

_MOST_REGIONS = 40
_MOST_YEARS = 5
_COLOURS = dict(zip(METHODS, (style.BLUE, style.ORANGE, style.GREEN), strict=True))


def write_futures(results: Results, report: Report) -> None:
    """Add the totals of each group of cities over time, under each method and scenario."""
    totals = results.stacked("_totals")
    totals["group"] = totals["group"].map(id_text)
    report.section("Totals")
    if len(results.futures) > 1:
        report.text(
            "Plan with the projection. The fitted model, which follows Kim (2011), shows what "
            "this study's regression implies, such as the effect of lower fertility. Decades "
            "ahead its totals can be far off."
        )
        if absent := results.at_horizon[PROJECTION].count() - results.at_horizon[FORECAST].count():
            report.caution(f"The fitted model leaves out {cities(absent)}: see What was dropped.")
    _group_charts(results, totals, report)
    for scenario, rows in totals.groupby("scenario", sort=False):
        with report.option("Scenario", str(scenario)):
            _tables(results, rows, report)
    report.text(
        "Figures are medians, so those of the parts need not add up to that of the whole. "
        + ("Those in projection_balanced.csv do. " if results.has("projection_balanced") else "")
        + "A city is in the size class that it has in that year. Other cities add nothing."
    )
    _chosen_cities(results, report)


def _group_charts(results: Results, totals: pd.DataFrame, report: Report) -> None:
    """For each group in a menu, its total and the quartiles of its cities' growth."""
    region = results.census.region
    groups = [("all", "all cities")] + [(z, results.members(z)) for z in results.ecozones]
    regions = totals[totals["by"] == region].groupby("group")["population"].first()
    groups += [(str(region), name) for name in sorted(regions.nlargest(_MOST_REGIONS).index)]
    growth = {name: results.table(f"{name}_growth") for name in results.futures}
    for table in growth.values():
        table["group"] = table["group"].map(id_text)
    several = totals.groupby("method")["scenario"].nunique().max() > 1
    dashed = "; dashed lines are the other scenarios" if several else ""
    caption = (
        f"The total with its {results.interval}{dashed}. Growth is that of the median city, and "
        "the bars hold the middle half of the cities."
    )
    if len(regions) > _MOST_REGIONS:
        caption += f" The menu has the {_MOST_REGIONS} largest regions, and the tables have all."
    for by, group in groups:
        rows = totals[(totals["by"] == by) & (totals["group"] == group)]
        if rows.empty:
            continue
        member = "1" if by in results.ecozones else group  # growth is grouped by the ecozone's flag
        own = {
            name: table[(table["by"] == by) & (table["group"] == member)]
            for name, table in growth.items()
        }
        with report.option("Cities", capital(group)):
            report.chart([_fan(Chart("Population", y="People"), rows), *_growth(own)], caption)


def _fan(chart: Chart, rows: pd.DataFrame) -> Chart:
    """Add each method's central scenario with its interval, and its other scenarios as dashes."""
    for method, own in rows.groupby("method", sort=False):
        colour = _COLOURS[str(method)]
        for number, (scenario, path) in enumerate(own.groupby("scenario", sort=False)):
            years, sizes = path["year"], path["population"]
            if number:
                chart.line(years, sizes, tip=str(scenario), colour=colour, dashed=True)
            else:
                chart.band(years, path["lower"], path["upper"], colour=colour)
                chart.line(years, sizes, label=METHODS[str(method)], colour=colour)
    return chart


def _growth(tables: dict[str, pd.DataFrame]) -> list[Chart]:
    """Past and future growth, and fertility, as in figures 4.3 to 4.7 of Kim (2011)."""
    first = next(iter(tables.values()))
    series = {"Counted": (first[first["scenario"] == COUNTED], style.INK)}
    for name, table in tables.items():
        ahead = table[table["scenario"] != COUNTED]
        if len(ahead):
            central = ahead[ahead["scenario"] == ahead["scenario"].iloc[0]]
            series[METHODS[name]] = (central, _COLOURS[name])
    series["Published projection"] = (first[first["scenario"] == PUBLISHED], style.PURPLE)
    chart = Chart("Growth of the cities", y="% a year")
    for number, (label, (rows, colour)) in enumerate(series.items()):
        if len(rows):
            middle = (rows["start"] + rows["end"]) / 2
            beside = middle + 0.7 * max(number - 1, 0)  # so that the futures' bars do not overlap
            bars = {"x0": beside, "x1": beside, "y0": rows["q25"], "y1": rows["q75"]}
            chart.glyph("segment", bars, line_color=colour, line_width=4, line_alpha=0.3)
            chart.line(middle, rows["median"], label=label, colour=colour, dots=True)
    rates = tables.get(FORECAST, first)
    if (tfr := usual_column(rates, ["tfr"])) is None or rates[tfr].isna().all():
        return [chart]
    rates = rates.dropna(subset=tfr)
    fertility = Chart("Fertility", y="Children per woman")
    return [chart, fertility.line(rates["start"], rates[tfr], colour=style.MUTED, dots=True)]


def _tables(results: Results, rows: pd.DataFrame, report: Report) -> None:
    region = results.census.region
    years = spaced(sorted(rows["year"].unique()), _MOST_YEARS)
    wide = rows.set_index(["by", "group", "year"])
    final = wide.xs(years[-1], level="year")
    table = wide["population"].unstack("year").reindex(final.index)[years]
    table.columns = pd.Index([f"{year:.6g}" for year in years])
    table[[f"{results.interval}: from", "Up to"]] = final[["lower", "upper"]]
    regional = table.index.get_level_values("by") == region
    sized = table.index.get_level_values("by") == "size_class"
    names = table.index.get_level_values("group")
    table, formats = table.set_axis(names), dict.fromkeys(table, _rounded)
    groups = table.set_axis(np.where(sized, "Cities of " + names, names.map(capital)))[~regional]
    caption = f"People, to three figures, with the interval for {years[-1]:g}"
    report.table(groups.rename_axis("Group"), caption, formats=formats)
    if regional.any():
        by = results.labels(region)
        regions = table[regional].sort_values(table.columns[0], ascending=False).rename_axis(by)
        report.table(regions, f"People by {by.lower()}", formats=formats, folded=True)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.3g}'):,.0f}"


def _chosen_cities(results: Results, report: Report) -> None:
    """Chart the cities that the study file names."""
    census, unit = results.census, results.census.unit
    found = match_ids(results.study.forecast.charts, census.cities[unit])
    if not (found >= 0).any():
        return
    chosen, futures, charts = census.cities[unit].iloc[found[found >= 0]], results.stacked(), []
    for city, name in zip(chosen, census.names(chosen), strict=True):
        counts = results.counts[results.counts[unit] == city]
        chart = _fan(Chart(name, y="People"), futures[futures[unit] == city])
        charts.append(
            chart.points(counts["year"], counts["population"], label="Counted", colour=style.INK)
        )
    report.chart(charts, "The cities that the study file chooses.")
