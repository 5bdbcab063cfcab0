"""The fitted model in a city study's report: its effects in words and as a plot, and its tables."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ecumene.report import Report
from ecumene.report.charts import coefficient_chart
from ecumene.report.tables import headed
from ecumene.report.words import capital
from ecumene.studies.cities.results import Results
from geo.core.size_classes import size_labels

_ENDS = ["estimate", "lower", "upper"]
_MOST_PLOTTED = 40
_MOST_FITS = 6
_CONTROLS = r"Intercept$|period\[|def(initions\[|_)"
_HEADINGS = {"lower": "95% interval: from", "upper": "Up to"}


def effects(results: Results) -> pd.DataFrame:
    """Each term's effect on growth, in points a year, for a step that a reader can picture.

    `label` names the step on a chart, and `phrase` in a sentence. Where growth spills over, the
    effects are the total impacts. The constant, periods and boundaries are left out.
    """
    if results.fit.data.has_spillovers:
        impacts = results.table("impacts")
        table = impacts.set_index(list(impacts.columns[:2])).xs("total", level=-1)
    else:
        table = results.table("coefficients").set_index("term").loc[results.fit.params.index]
    table = table.loc[~table.index.str.match(_CONTROLS, case=False), _ENDS]
    steps = pd.DataFrame(
        [_step(results, term) for term in table.index], table.index, ["size", "label", "phrase"]
    )
    return table.mul(steps.pop("size").astype(float), axis=0).join(steps)


def _step(results: Results, term: str) -> tuple[float, str, str]:
    """The size of a step in a term, its label and its phrase."""
    label, panel, name = results.labels, results.panel, term.casefold()
    if level := re.fullmatch(r"size_class\[T\.([^\]]*)\]", term, re.IGNORECASE):
        fitted = results.fit.data.rows.table.get("size_class", panel.table["size_class"])
        base = next(c for c in size_labels(panel.size_breaks) if c in set(fitted.astype(object)))
        phrase = f"in cities of {level[1]} than in those of {base}"
        return 1, f"{label(term)}, against {base}", phrase
    if zone := next((z for z in results.ecozones if z.casefold() == name), None):
        return 1, label(term), f"in {results.members(zone)}"
    if re.fullmatch(r"[^:]+\[T\.[^\]]*\]", term):
        return 1, label(term), f"for {label.within(term)} than for the baseline"
    if logged := re.fullmatch(r"(?:np\.)?log\(([^()]+)\)", term):
        what = label.parts(logged[1])[0]
        return float(np.log(2)), f"{capital(what)}: doubled", f"for each doubling of {what}"
    size = {"tfr": 1, "previous_growth": 1}.get(name) or _usual_step(results, term)
    if name == "q5":
        size = 0.01 if results.is_probability(name) else 10
    return size, f"{label(term)}: {size:+,g}", f"for each rise of {size:,g} in {label.within(term)}"


def _usual_step(results: Results, term: str) -> float:
    """The power of ten nearest to the spread of a column, and 1 for a dummy or any other term."""
    values = results.panel.table.get(term)
    if values is None or not pd.api.types.is_numeric_dtype(values) or values.nunique() <= 2:
        return 1
    return float(10 ** np.round(np.log10(values.std())))


def in_products(terms: pd.Index) -> set[str]:
    """The products among these terms, and the terms that they multiply."""
    products = [term for term in terms if ":" in re.sub(r"\[.*?\]", "", term)]
    return {*products, *(factor for term in products for factor in term.split(":"))}


def write_effects(results: Results, report: Report) -> None:
    """Plot the effects, and say whether neighbours grow together."""
    table, fit = effects(results), results.fit
    report.section("What goes with growth")
    report.text(
        "The model relates a city's growth between two counts to its circumstances at the first. "
        "The estimates are associations, not proof of cause."
    )
    if len(table):
        caption = "The difference in growth, other things equal, with its 95% interval."
        if fit.data.has_spillovers:
            caption += " It includes what spills over between cities."
        if in_products(table.index):
            caption += " A term that is also in a product has this effect where the other is 0."
        if len(table) > _MOST_PLOTTED:
            caption += f" The first {_MOST_PLOTTED} of {len(table):,} terms are plotted."
        plotted = table.head(_MOST_PLOTTED).set_index("label")
        report.chart(coefficient_chart(plotted, x="Percentage points a year"), caption)
    coefficients = results.table("coefficients").set_index("term")
    if "rho" in coefficients.index:
        rho, low, high = coefficients.loc["rho", _ENDS]
        verdict = "show no clear tendency to grow together"
        if low * high > 0:
            verdict = "grow together" if low > 0 else "grow at each other's cost"
        report.text(
            f"Neighbouring cities {verdict}: the spatial coefficient is {rho:.2f} "
            f"({low:.2f} to {high:.2f})."
        )


def write_fit(results: Results, report: Report) -> None:
    """Add the tables of the fit and of its alternatives, among the diagnostics."""
    fit = results.fit
    report.section("The fit in detail", diagnostic=True)
    report.bullets([*fit.heading(), *fit.footnotes()])
    caption = "Coefficients, in points of growth a year for one unit of each term"
    report.table(_readable(results, results.table("coefficients")), caption, most=40)
    if results.has("impacts"):
        caption = "Impacts on a city's own growth (direct), and on that of the others (indirect)"
        impacts = _readable(results, results.table("impacts"))
        report.table(impacts, caption, folded=True)
    if results.has("alpha_profile"):
        caption = f"The likelihood is highest at the distance power {fit.data.weights.alpha:.2f}"
        report.table(results.table("alpha_profile"), caption, folded=True)
    for name, caption in {"alternatives": "Other fits", "regions": "Fits by region"}.items():
        if results.has(name):
            table = _side_by_side(results.table(name).set_index("term")).rename(results.labels)
            many = table.shape[1] > _MOST_FITS
            report.table(
                table.T.rename_axis("Fit") if many else table.rename_axis("Term"),
                f"{caption}, with standard errors. For a paper, see {name}.tex.",
                most=40,
                folded=many,
            )


def _readable(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(**{table.columns[0]: table.iloc[:, 0].map(results.labels)})
    return headed(table, _HEADINGS)


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    def cell(estimate: float, error: float) -> str:
        if np.isnan(error):
            return "" if np.isnan(estimate) else f"{estimate:,.2f}".removesuffix(".00")
        return f"{estimate:.3g} ({error:.2g})"

    return pd.DataFrame(
        {
            name.removesuffix(" estimate"): list(map(cell, table[name], table[errors]))
            for name, errors in zip(table.columns[::2], table.columns[1::2], strict=True)
        },
        table.index,
    )
