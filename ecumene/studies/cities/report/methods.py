"""How a city study was done and how well: its tests on the past, what it dropped, its methods."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ecumene.report import Chart, Report, style
from ecumene.report.tables import headed
from ecumene.report.words import joined
from ecumene.studies import ecozone_report
from ecumene.studies.cities.results import BACKTESTS, METHODS, PROJECTION, Results, cities, years

_RULES = {
    "linear": ("Straight line", style.INK),
    "constant share": ("Constant share", style.GREEN),
    "average": ("Average of those two", style.SAND),
    "last spell": ("Last growth rate", style.PURPLE),
    "no change": ("No change", style.MUTED),
}
_FORMATS = {
    "Years ahead": "g",
    "Bias": "+.1%",
    "Inside the interval": ".0%",
    "Totals inside theirs": ".0%",
}
_SPELL_SCORES = {
    "mae": "Mean absolute error",
    "rmse": "Root mean square error",
    "crps": "Ranked probability score",
}
_KIM_MONTGOMERY = (
    "Kim, D. and Montgomery, M. R. (2012). Spatially Explicit Models of City Population Growth in "
    "India. Unpublished paper."
)
_ESTIMATORS = {
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood",
    "gmm": "the generalised method of moments",
    "bayes": "Markov chain Monte Carlo",
}
_SPATIAL = {
    "error": "spatially correlated errors",
    "lag": "a spatial lag of growth",
    "durbin": "spatial lags of growth and of the regressors",
    "sarar": "a spatial lag of growth and spatially correlated errors",
}


def write_backtests(results: Results, report: Report) -> None:
    """Chart and list each method's error by years ahead, beside that of the simple rules."""
    report.section("Tests on the past", diagnostic=True)
    if any(map(results.is_tested, results.futures)):
        _explain(results, report)
    charts, tables = [], {}
    for name in results.futures:
        method = METHODS[name]
        if not results.is_tested(name):
            report.caution(f"The {method.lower()} was not tested. {results.untested(name)}")
            continue
        scores = results.scores(name).swaplevel().sort_index()
        own, errors = scores.loc["model"], np.expm1(scores["error"])
        rules = {rule: look for rule, look in _RULES.items() if rule in errors.index}
        chart = Chart(method, x="Years ahead", y="Error in a city's size, %")
        for rule, (label, colour) in rules.items():
            line = errors[rule].index, 100 * errors[rule]
            chart.line(*line, label=label, colour=colour, dashed=True, dots=len(own) == 1)
        colour = style.BLUE if name == PROJECTION else style.ORANGE
        chart.line(own.index, 100 * errors["model"], label=method, colour=colour, dots=True)
        charts.append(chart)
        tables[method] = pd.DataFrame(
            {
                "Dates tested from": own["origins"].astype(int),
                method: errors["model"],
                **{label: errors[rule] for rule, (label, _) in rules.items()},
                "Bias": np.expm1(own["bias"]),
                "Error of totals": np.expm1(own["total_error"]),
                "Inside the interval": own["coverage"],
                "Totals inside theirs": own["total_coverage"],
            }
        ).rename_axis("Years ahead")
    if charts:
        report.chart(charts, "Lower is better. Each method has its own dates and cities.")
    for method, table in tables.items():
        formats = dict.fromkeys(table.columns.drop("Dates tested from"), ".1%") | _FORMATS
        report.table(table, f"The {method.lower()}'s error beside simple rules", formats=formats)
    if results.has("backtest"):
        table = headed(results.table("backtest"), _SPELL_SCORES)
        formats = dict.fromkeys([*_SPELL_SCORES.values(), "Bias"], ".2f")
        caption = "The fitted model's error in growth one step ahead, in points a year"
        report.table(table, caption, formats=formats, folded=True)


def _explain(results: Results, report: Report) -> None:
    report.text(
        "From some past dates, the cities were forecast from the counts up to then, and compared "
        "with their later counts. An error of 25% means that the typical forecast was 1.25 times "
        "the count, or the count 1.25 times the forecast. The files give its logarithm."
    )
    if not results.is_tested(PROJECTION):
        return
    report.text(
        "The projection's constants were learnt from the published counts of many countries. "
        "If these cities are among them, the test flatters it somewhat."
    )
    if (calibration := results.calibration) and calibration.tests:
        report.text(f"{calibration} Each test below learnt its own from the counts before it.")


def write_dropped(results: Results, report: Report) -> None:
    """List the cities and counts that a step left out, with the reasons."""
    report.section("What was dropped", diagnostic=True)
    dropped = headed(results.dropped)
    if dropped.empty:
        report.text("Every city and every count was used.")
        return
    if len(results.futures) > 1:
        report.text("The projection keeps every city that was read. The fitted model needs more.")
    counts = dropped.groupby(["Step", "Reason"], sort=False).agg(
        Rows=("Reason", "size"), Cities=("Id", "nunique")
    )
    report.table(counts, "By reason. All are in dropped.csv.")
    whole = dropped["Year"].isna()
    if whole.any():
        table = dropped[whole].drop(columns="Year")
        report.table(table, "Whole cities", folded=len(table) > 20, file="dropped.csv")
    if not whole.all():
        report.table(dropped[~whole], "Single counts and spells", folded=True, file="dropped.csv")


def write_methods(results: Results, report: Report) -> None:
    """Describe what this study did, in sentences that a paper can take over."""
    study, counts = results.study, results.counts
    report.methods(
        f"We used Ecumene to analyse {len(counts):,} population counts of "
        f"{cities(counts[results.census.unit].nunique())}, from {int(counts['year'].min())} to "
        f"{int(counts['year'].max())}."
    )
    if given := study.exposure:
        report.methods(
            "A city's zone was its urban extent, or its part of a shared one, or else a circle of "
            f"radius {given.joining.buffer_km:g} km."
        )
        if not given.population:
            report.methods("Its last count was spread evenly over that zone.")
        coverage = given.counting.coverage if given.population else None
        ecozone_report.write_methods(report, study.ecozones, coverage)
    if PROJECTION in results.futures:
        report.methods(f"To project sizes to {study.future.to:g}, {_projection(results)}")
    if study.has_model:
        _model(results, report)
    report.methods(
        f"We report the medians and {results.interval}s of "
        f"{study.draws.paths:,} simulated paths (seed {study.seed}), with totals summed within "
        "each path."
    )
    for name in results.futures:
        if results.has(f"{BACKTESTS[name]}_origins"):
            scores = results.table(f"{BACKTESTS[name]}_origins")
            origins = [f"{origin:g}" for origin in sorted(scores["origin"].unique())]
            furthest = results.scores(name).index.unique("horizon").max()
            span = joined(origins) if len(origins) <= 3 else f"{origins[0]} to {origins[-1]}"
            report.methods(
                f"We tested the {'projection' if name == PROJECTION else 'regression'} by "
                f"forecasting from the counts of {span}, up to {years(furthest)} "
                "ahead, beside simple extrapolations."
            )


def _projection(results: Results) -> str:
    given, calibration = results.study.future, results.calibration
    neighbours = " and its neighbours'" if results.census.located else ""
    source = f"its projected population{' and urban share' if given.urban else ''}"
    source = "control totals" if given.totals else source if given.national else ""
    errors = "Errors were drawn from those of past projections in many countries"
    if calibration is None:
        return (
            f"we projected the total of each country's cities from {source or 'their growth'}, and "
            f"then each city's share of it from its own{neighbours} recent growth, which fades "
            f"with time. {errors}."
        )
    total = f" Each country's total was then adjusted to {source}." if source else ""
    own = ", and scaled to the errors of projections from these cities' earlier counts"
    return (
        f"we carried on each city's own{neighbours} recent growth and that of the median city, "
        f"which fade with time.{total} {errors}{own if calibration.tests else ''}."
    )


def _model(results: Results, report: Report) -> None:
    given, fit, label = results.study.model.structure, results.fit, results.labels
    names = dict.fromkeys(re.sub(r"\[[^\]]*\]", "", term) for term in fit.params.index)
    terms = [
        f"being in {results.ecozones[name]}" if name in results.ecozones else label.within(name)
        for name in names
        if name not in ("Intercept", "period")
    ]
    weights = fit.data.weights if fit.data.uses_weights else None
    parts = {
        f"{given.effects} city effects": given.effects != "pooled",
        f"effects of each {label.within(given.group)}": given.group,
        "period effects": given.period_effects,
        _SPATIAL.get(str(fit.data.spatial), ""): fit.data.spatial,
        "first-order serial correlation": given.serial,
        "Student-t errors": fit.method == "bayes" and fit.errors == "student",
    }
    features = joined(part for part, present in parts.items() if present and part)
    report.methods(
        "Following Kim (2011) and Kim and Montgomery (2012), we regressed annual growth between "
        f"counts ({fit.n_rows:,} spells of {cities(fit.n_units)}) on "
        f"{joined(terms) or 'a constant'}{f', with {features}' if features else ''}, by "
        f"{_ESTIMATORS[results.study.model.method]}."
        + (f" The spatial weights were: {weights.description}." if weights is not None else "")
        + " The regression's forecast drew its parameters and grew each city step by step from its "
        "last count.",
        [ecozone_report.KIM, _KIM_MONTGOMERY],
    )
