"""The report's section on the future: each ecozone and height by year, and why they change."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import pandas as pd

from ecumene.report import Chart, Report, style
from ecumene.report.words import capital
from ecumene.studies.ecozone_report import COUNT, SHARE
from ecumene.studies.exposure.coast_report import stacked, unit_of
from ecumene.studies.exposure.results import SETTLEMENTS, Results, projected_in
from geo.rasters.dates import decimal_year

_MOST_PANELS = 6


class _Series(NamedTuple):
    """The people of some place in all zones: in the grids by year, and by scenario and year.

    `future` has ``population``, ``lower``, ``upper``, ``population_without_rise`` and ``share``.
    """

    title: str
    past: pd.Series
    future: pd.DataFrame

    @property
    def has_rise(self) -> bool:
        return (self.future["population"] - self.future["population_without_rise"]).abs().max() > 0


def write_future(results: Results, report: Report) -> None:
    """Chart and list the projection, take its change apart, and say what it rests on."""
    series = list(_all_series(results))
    last = series[-1].future.loc[results.scenarios[0]].iloc[-1]
    report.section(f"To {last.name:g}")
    interval = f"{100 * results.projection['level']:g}% interval"
    risen = any(each.has_rise for each in series)
    classed = results.has_low_land and bool(results.settlements)
    caption = f"People in the grids, and projected. The {interval} allows for where people go"
    if last["upper"] > last["lower"] + 1:
        caption += " and for how many there are."
    else:
        caption += ". Their total is taken as given."
    if risen:
        caption += " Heights are above the sea of each year."
    charts = [_chart(each, results.scenarios, interval) for each in series[-_MOST_PANELS:]]
    report.chart(charts, caption)
    for scenario in results.scenarios:
        with report.option("Scenario", scenario):
            _write_years(report, series, scenario, interval)
            if len(series) > 1:
                _write_causes(report, series, scenario, risen=risen)
            if classed:
                _write_settlements(results, report, scenario)
    report.bullets(results.projection["notes"][1:])  # the first is atop the report
    if results.has("projection_backtest"):
        _write_backtest(results, report)
    report.methods(
        "We projected the zones' people cell by cell. People stay where they are, each cell's "
        "share of the total drifts with its surroundings and with any past trend, and some growth "
        "spreads beside settlements."
    )
    if classed and results.study.coast.settlements is True:
        report.methods("Each future grid was classed anew, so a town may become a city.")
    if risen:
        report.methods(
            "A rise of the sea lifts each height by as much, with people interpolated between the "
            "heights that were counted. Nobody moves away because of it."
        )


def _all_series(results: Results) -> Iterator[_Series]:
    """Each height, each other ecozone, and last everyone."""
    rows = results.rows
    years = rows["date"].map(decimal_year) if results.dated else pd.Series(results.year, rows.index)
    if results.has_low_land:
        curves = results.curves.query("settlement == 'all'")
        for height in results.study.heights_m:
            past = curves[(curves["height_m"] - height).abs() < 1e-9]
            dates = past["date"].map(decimal_year) if results.dated else [results.year]
            future = results.future_totals_by_height.xs(("all", height), level=(1, 2))
            yield _Series(f"Up to {height:g} m", past["population"].set_axis(dates), future)
    places = {name: capital(f"in {label}") for name, label in results.labels.items()}
    if results.has_low_land:
        del places[results.study.coastal or ""]
    for name, title in (places | {"": "Everyone"}).items():
        future = projected_in(results.future_totals, name)
        past = rows[f"population_{name}" if name else "population"].groupby(years).sum(min_count=1)
        yield _Series(title, past, future.assign(population_without_rise=future["population"]))


def _chart(series: _Series, scenarios: list[str], interval: str) -> Chart:
    size, unit = unit_of(max(series.past.max(), series.future["population"].max()))
    chart, past = Chart(series.title, y=unit, zero=False), series.past / size
    start = pd.DataFrame(past.iloc[-1], past.index[-1:], series.future.columns)
    central, *others = (pd.concat([start, series.future.loc[name] / size]) for name in scenarios)
    years = central.index
    chart.band(years, central["lower"], central["upper"], label=interval)
    chart.line(years, central["population"], label=capital(scenarios[0]))
    if series.has_rise:
        still = central["population_without_rise"]
        chart.line(years, still, label="With today's sea", colour=style.MUTED, dashed=True)
    for name, path, colour in zip(scenarios[1:], others, cycle(style.COLOURS[1:])):
        chart.line(path.index, path["population"], label=capital(name), colour=colour, dashed=True)
    return chart.line(past.index, past, label="In the grids", colour=style.INK, dots=True)


def _write_years(report: Report, series: list[_Series], scenario: str, interval: str) -> None:
    rows = []
    for title, past, future in series:
        path = future.loc[scenario]
        last, to = path.iloc[-1], f"{path.index[-1]:g}"
        by_year = {
            f"{year:g}": count for year, count in [*past[-1:].items(), *path["population"].items()]
        }
        bounds = {f"{interval}: from": last["lower"], "To": last["upper"]}
        rows.append({"Where": title, **by_year, **bounds, f"Share in {to}": last["share"]})
    table = pd.DataFrame(rows).set_index("Where")
    formats = {column: SHARE if column.startswith("Share") else COUNT for column in table}
    report.table(table, "People by year", formats=formats)


def _write_causes(report: Report, series: list[_Series], scenario: str, *, risen: bool) -> None:
    """Split each change into three parts that add up to it."""
    *places, everyone = series
    last = everyone.future.loc[scenario].iloc[-1]
    growth, rows = last["population"] / everyone.past.iloc[-1], {}
    for title, past, future in places:
        now, then = past.iloc[-1], future.loc[scenario].iloc[-1]
        rows[title] = {
            "Change": then["population"] - now,
            "From the change in everyone": now * (growth - 1),
            "From where people live": then["population_without_rise"] - now * growth,
            "From the rise of the sea": then["population"] - then["population_without_rise"],
        }
    table = pd.DataFrame(rows).T.rename_axis("Where").iloc[:, : 4 if risen else 3]
    span = f"{everyone.past.index[-1]:g} to {last.name:g}"
    report.table(table, f"Why the numbers change, {span}", formats=dict.fromkeys(table, "+,.0f"))


def _write_settlements(results: Results, report: Report, scenario: str) -> None:
    top, names = results.top_m, results.settlements
    rows = results.future_totals_by_height.loc[scenario].xs(top, level="height_m")["population"]
    table = rows.unstack("settlement").reindex(columns=list(SETTLEMENTS)).fillna(0)
    table.loc[results.year, names] = [results.up_to(top, name)["population"] for name in names]
    table = table.sort_index().fillna(0).rename("{:g}".format)
    size, unit = unit_of(table.sum(axis=1).max())
    chart = stacked(Chart(f"Up to {top:g} m", x=unit, rows=table.index), table / size)
    report.chart(chart, "The people of the coastal zone by year, in cities, towns and rural areas.")


def _write_backtest(results: Results, report: Report) -> None:
    columns = {
        "origin": "From",
        "year": "To",
        "scale": "Scale",
        "misplaced": "People misplaced",
        "constant_share": "If every place keeps its share",
        "covered": "Places within their intervals",
    }
    table = results.table("projection_backtest")[list(columns)].rename(columns=columns)
    formats = {"From": "g", "To": "g"} | dict.fromkeys(list(table)[3:], SHARE)
    report.table(table, "The backtest: the last grid, projected from earlier ones", formats=formats)
