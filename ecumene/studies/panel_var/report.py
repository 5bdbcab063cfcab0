"""Lay out a panel VAR report: its sections, with their tables, charts and map."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import cycle

import geopandas as gpd
import numpy as np
import pandas as pd

from econ.data.multivariate.var import is_incidental
from econ.estimators.mcmc.diagnostics import effective_draws
from econ.results.sampled.comparison import EquationComparison
from econ.results.sampled.var_backtest import VARBacktest
from ecumene.report import Chart, Explorer, Report
from ecumene.report.charts import coefficient_chart
from ecumene.report.style import BLUE, COLOURS, GREEN, INK, MUTED, ORANGE
from ecumene.report.tables import headed
from ecumene.report.words import capital, joined
from ecumene.studies.panel_var import findings
from ecumene.studies.panel_var.results import Results, Wording
from geo.core.ids import id_text, match_ids

_MOST_ZONES = 1000
_TRACED_PARAMETERS, _TRACED_DRAWS = 3, 200


def write_report(results: Results, report: Report) -> None:
    words = Wording(results)
    report.finding(*findings.findings(results, words))
    report.trust(*findings.trust(results, words))
    _zones(results, words, report)
    _totals(results, words, report)
    _responses(results, words, report)
    _coefficients(results, words, report)
    if results.backtest is not None:
        _backtest(results.backtest, results, words, report)
    if results.has("comparison"):
        _comparison(results, report)
    _chains(results, words, report)
    report.methods(" ".join(findings.methods(results, words)), findings.CITATIONS)


def _zones(results: Results, words: Wording, report: Report) -> None:
    report.section(f"Each {words.zone}")
    ahead = results.has("forecast")
    caption = f"Each {words.zone}'s history" + (" and forecast." if ahead else ".")
    if ahead and results.study.forecast_options.hold:
        caption += " Regressors without future values stay as they last were."
    report.explorer(_explorer(results, words), caption)
    if not ahead:
        return
    start, end = results.past.index[-1], results.forecast["time"].max()
    for name in words.headline_first:
        table = results.final.xs(name, axis=1, level="response")
        table = table.loc[table["change"].abs().nlargest(_MOST_ZONES).index]
        shown = _forecast_table(table, start, end, words)
        names = results.places.loc[table.index, "name"]
        if (names != (ids := table.index.map(id_text))).any():
            shown["Id"] = ids
        shown.insert(0, capital(words.zone), names, allow_duplicates=True)
        which = words.zones
        if len(table) < len(results.final):
            which = f"{len(table):,} {which} that change most (forecast.csv has them all)"
        with report.option(words.kind, words.title(name)):
            report.table(
                shown.reset_index(drop=True),
                f"{words.title(name)} in the {which}, with {words.interval}s",
                formats=_formats(shown, words, name),
                most=10,
            )


def _forecast_table(table: pd.DataFrame, start: float, end: float, words: Wording) -> pd.DataFrame:
    change = "Change, in points" if words.shares else "Change"
    return pd.DataFrame(
        {
            f"In {start:g}": table["forecast"] - table["change"],
            f"Forecast for {end:g}": table["forecast"],
            "Lower": table["lower"],
            "Upper": table["upper"],
            change: words.scale * table["change"],
        }
    )


def _formats(table: pd.DataFrame, words: Wording, name: str) -> dict[str, str]:
    formats = dict.fromkeys(table.select_dtypes("float"), words.format(name))
    return formats | {"Change, in points": "+.1f", "Change": f"+{words.format(name)}"}


def _totals(results: Results, words: Wording, report: Report) -> None:
    report.section(capital(words.whole))
    counted, shares = results.places["in_totals"].sum(), results.fit.data.shares
    caption = f"The {'total' if results.has_areas else 'mean'} of {words.count(counted)}."
    if counted < len(results.places):
        caption += f" It leaves out {len(results.places) - counted:,} that lack some dates."
    report.chart(_total_charts(results, words), f"{caption} The axes do not start at zero.")
    if shares and shares.transform == "logit":
        report.caution("Each share is modelled on its own, so forecasts may add up to over 100%.")
    if not results.has("forecast"):
        return
    parts = [results.totals("forecast_totals").assign(region=f"All {words.zones}")]
    parts += [results.totals("forecast_regions")] if results.has("forecast_regions") else []
    table = pd.concat(parts, ignore_index=True)
    start, end = results.past.index[-1], table["time"].max()
    size = words.labels(shares.total) if shares and shares.total else "Area (km²)"
    for name in words.headline_first:
        rows = table[(table["time"] == end) & (table["response"] == name)]
        shown = _forecast_table(rows, start, end, words)
        formats = _formats(shown, words, name)
        if results.has_areas and shares:
            shown[f"{size} in {end:g}"] = rows["total_forecast"]
        heading = words.labels(results.study.forecast.by or "region")
        shown.insert(0, heading, rows["region"].map(id_text), allow_duplicates=True)
        with report.option(words.kind, words.title(name)):
            caption = f"{words.title(name)} over all the {words.zones}, with {words.interval}s"
            report.table(shown.reset_index(drop=True), caption, formats=formats)


def _responses(results: Results, words: Wording, report: Report) -> None:
    order = results.order
    report.section("What follows a shock")
    size = "one percentage point" if words.shares else "one standard deviation"
    text = (
        "A shock is the part of a change that the past does not predict. These impulse responses "
        f"show what follows a shock of {size} in the average {words.zone}."
    )
    if results.order_matters:
        text += (
            f" Within one date, things are taken to move in the order "
            f"{joined(map(words.name, order))}, which the data cannot test."
        )
        if results.fit.data.options.lag_matrices != "full":
            text += " Each follows only its own past, so a shock reaches the others only at once."
    report.text(text)
    caption = f"The bands are {words.interval}s. They take the model as true"
    if results.fit.data.errors == "normal":
        caption += f", with normal errors of one size in every {words.zone}"
    for shock in sorted(order, key=lambda name: name != words.shock):
        with report.option("Shock to", words.title(shock)):
            charts = _response_charts(results, words, shock)
            report.chart(charts, f"{caption}, and so understate the real doubt.")
    table = results.responses[results.responses["step"].isin([0, results.study.impulse.horizon])]
    names = {column: table[column].map(words.title) for column in ("shock", "response")}
    table = table.assign(**names, **words.scale * table[["estimate", "lower", "upper"]])
    report.table(
        headed(table, {"p_negative": "Chance of a fall"}),
        f"The responses at once and at the end{words.in_points}",
        formats={"Chance of a fall": ".1%"},
        folded=True,
        file="impulse_responses.csv",
    )


def _coefficients(results: Results, words: Wording, report: Report) -> None:
    table, shares = results.table("coefficients"), results.fit.data.shares
    report.section("Coefficients")
    table["label"] = table["term"].map(words.term)
    charts = [
        coefficient_chart(rows.set_index("label"), words.title(str(name)))
        for name, rows in table[~is_incidental(table["term"])].groupby("equation", sort=False)
    ]
    caption = f"Each panel is one equation, with posterior means and {words.interval}s."
    report.chart(charts, f"{caption} The shares are modelled as {shares}." if shares else caption)
    shown = table.assign(equation=table["equation"].map(words.title))
    columns = ["equation", "label", "estimate", "std_error", "lower", "upper", "ess_bulk", "r_hat"]
    caption = "Every coefficient, with its highest-density interval"
    report.table(headed(shown[columns], {"label": "Term"}), caption, folded=True)
    structural = headed(results.table("structural"))
    report.table(structural, "The structural form, under the order of the shocks", folded=True)


def _backtest(test: VARBacktest, results: Results, words: Wording, report: Report) -> None:
    report.section("The test of the forecasts", diagnostic=True)
    known = " The regressors took their real values." if results.fit.data.regressors else ""
    report.text(
        f"The model was fitted again to the dates up to {words.origins(test)}, and then forecast "
        f"the later ones.{known} No change repeats the last values that the model saw."
    )
    report.chart(_error_charts(test, words), "The mean absolute error at each step.")
    errors = {
        "mae": "Mean miss",
        "no_change_mae": "Mean miss of no change",
        "rmse": "RMS error",
        "no_change_rmse": "RMS error of no change",
    }
    table = (words.scale * test.final[list(errors)]).rename(columns=errors)
    table["Inside the interval"] = test.final["coverage"]
    report.table(
        table.rename(index=words.title).rename_axis("Response"),
        f"Errors {words.tested_span(test)} ahead{words.in_points}",
    )


def _comparison(results: Results, report: Report) -> None:
    table = results.table("comparison").set_index("model")
    report.section("Joint or separate equations", diagnostic=True)
    report.text(EquationComparison(table, {}).verdict())
    names = {"dic": "DIC", "p_d": "Parameters", "elpd_loo": "LOO", "elpd_gap": "Behind by"}
    names["gap_se"] = "Standard error"
    report.table(
        headed(table.reset_index(), names | {"unreliable": "Doubtful rows"}),
        "A lower DIC and a higher LOO are better. LOO leaves out one zone at one date.",
        formats=dict.fromkeys(names.values(), ",.1f"),
    )
    report.table(results.table("comparison_estimates"), "Coefficients in each model", folded=True)


def _chains(results: Results, words: Wording, report: Report) -> None:
    fit, checks = results.fit, results.table("diagnostics")
    report.section("The model and its chains", diagnostic=True)
    convergence = (
        f"The chains {'converged' if fit.converged else 'did not converge'}. The largest R-hat is "
        f"{checks['r_hat'].max():.3f}, and the worst parameter has "
        f"{effective_draws(checks).min():,.0f} effective draws."
    )
    notes = [note for note in fit.footnotes() if not note.startswith("The chains")]
    report.bullets([findings.stability(results), convergence, *notes])
    caption = "The parameters that mix worst. Chains that have converged overlap, with no trend."
    report.chart(_trace_charts(results, words), caption)
    table = results.table("parameters")
    table.insert(1, "Meaning", table["parameter"].map(words.parameter))
    report.table(headed(table), "Every parameter", folded=True)


def _explorer(results: Results, words: Wording) -> Explorer:
    """Each zone's history and forecast, starting with the headline response."""
    titles = {name: words.title(name) for name in results.classes}
    history = results.observed.set_axis(list(titles.values()), axis=1)
    future, colours = None, ["value", "change"]
    if results.has("forecast"):
        future = results.forecast.rename(columns={"forecast": "value"})
        future["measure"] = future["response"].map(titles)
        colours = ["change", "value"]
    return Explorer(
        places=_places(results),
        history=history.rename_axis(columns="measure").stack().rename("value").reset_index(),
        future=future,
        measures={titles[name]: words.format(name) for name in words.headline_first},
        facts=None if future is None or len(titles) < 2 else _every_class(results, words),
        colour_by=colours,
        nouns=(words.zone, words.zones),
        measure_name=words.kind,
        level=results.study.level,
        files="observed.csv and forecast.csv",
        outlines=_without_data(results),
    )


def _without_data(results: Results) -> gpd.GeoSeries | None:
    """The borders of the layer's zones that the panel lacks."""
    if results.zones is None:
        return None
    absent = match_ids(results.zones.iloc[:, 0], results.places.index) < 0
    return results.zones.geometry[absent].boundary if absent.any() else None


def _places(results: Results) -> pd.DataFrame:
    places = results.places[["name"]]
    ids = places.index.map(id_text)
    places = places.assign(detail=np.where(places["name"] == ids, "", ids))
    if results.zones is None:
        return places
    rows = match_ids(places.index, results.zones.iloc[:, 0])
    shapes = results.zones.geometry.reset_index(drop=True).reindex(rows)
    return gpd.GeoDataFrame(places, geometry=shapes.set_axis(places.index))


def _every_class(results: Results, words: Wording) -> pd.DataFrame:
    """Each zone's last values and last forecast, as text."""
    after = results.final["forecast"]
    before = after - results.final["change"]
    span = f"{results.past.index[-1]:g} to {results.forecast['time'].max():g}"
    columns = {
        f"{words.title(name)}, {span}": [
            f"{words.value(name, then)} \N{RIGHTWARDS ARROW} {words.value(name, now)}"
            for then, now in zip(before[name], after[name], strict=True)
        ]
        for name in results.classes
    }
    return pd.DataFrame(columns, after.index)


def _total_charts(results: Results, words: Wording) -> Iterator[Chart]:
    """Each class over all the zones, observed and forecast."""
    future = results.totals("forecast_totals") if results.has("forecast") else None
    for name in results.classes:
        past = words.scale * results.past[name]
        chart = Chart(words.title(name), y="% of the whole" if words.shares else "", zero=False)
        chart.line(past.index, past, label="Observed", colour=INK)
        if future is not None:
            own = future[future["response"] == name]
            times = [past.index[-1], *own["time"]]
            middle, lower, upper = (
                [past.iloc[-1], *words.scale * own[c]] for c in ("forecast", "lower", "upper")
            )
            chart.line(times, middle, label="Forecast")
            chart.band(times, lower, upper, label=words.interval)
        yield chart


def _response_charts(results: Results, words: Wording, shock: str) -> Iterator[Chart]:
    """Each class's path after one shock."""
    parts = {"total": (f"Shock in every {words.zone}", BLUE)}
    if results.fit.data.is_spatial:
        parts["own"] = (f"In this {words.zone} alone", ORANGE)
        parts["spill-over"] = (f"In all the other {words.zones}", GREEN)
    counted, length = words.steps
    table = results.responses[results.responses["shock"] == shock]
    for name, rows in table.groupby("response", sort=False):
        chart = Chart(
            words.title(str(name)), x=f"{counted} after the shock", y=f"Change{words.in_points}"
        )
        for part, (label, colour) in parts.items():
            own = rows[rows["part"] == part]
            middle, lower, upper = words.scale * own[["estimate", "lower", "upper"]].to_numpy().T
            chart.band(length * own["step"], lower, upper, colour=colour)
            chart.line(length * own["step"], middle, label=label, colour=colour)
        yield chart


def _error_charts(test: VARBacktest, words: Wording) -> Iterator[Chart]:
    """The mean absolute error by step, of the model and of no change."""
    counted, length = words.steps
    for name, scores in test.by_step.reset_index().groupby("response", sort=False):
        chart = Chart(words.title(str(name)), x=f"{counted} ahead", y=f"Mean miss{words.in_points}")
        ahead, still = length * scores["step"], words.scale * scores["no_change_mae"]
        chart.line(ahead, words.scale * scores["mae"], label="The model", dots=True)
        chart.line(ahead, still, label="No change", colour=MUTED, dashed=True, dots=True)
        yield chart


def _trace_charts(results: Results, words: Wording) -> Iterator[Chart]:
    """The chains of the parameters that have the fewest effective draws."""
    sizes = results.table("diagnostics").set_index("parameter")["ess_bulk"]
    for name in sizes.drop_duplicates().nsmallest(_TRACED_PARAMETERS).index:
        chart, chains = Chart(words.parameter(name), x="Draw", zero=False), results.fit.draws[name]
        kept = np.arange(0, chains.shape[1], math.ceil(chains.shape[1] / _TRACED_DRAWS))
        for chain, colour in zip(chains, cycle(COLOURS)):
            chart.glyph("line", {"x": kept + 1, "y": chain[kept]}, color=colour, alpha=0.7)
        yield chart
