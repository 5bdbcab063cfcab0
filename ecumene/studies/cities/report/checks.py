"""The diagnostics of a city study's report: the tests on the past, and what was dropped."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ecumene.report import Chart, Report, style
from ecumene.report.labels import capital
from ecumene.studies.cities.report.words import METHODS
from ecumene.studies.cities.results import PROJECTION, Results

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
    "coverage": "Inside the interval",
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
        table = results.table("backtest").rename(columns=_SPELL_SCORES).rename(columns=capital)
        formats = dict.fromkeys(table.columns[3:], ".2f") | {"Inside the interval": ".0%"}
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
    dropped = results.dropped.rename(columns=capital)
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
