"""The parts of the report that compare the logits and say what they found."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

import geo
from ecumene.report import Report
from ecumene.report.numbers import plural, significant
from ecumene.studies.land_use.spec import LandUseStudy
from landuse.inputs.cells import TIME
from landuse.inputs.landscape import Landscape
from landuse.logits import LogitFit
from landuse.mapping import Surfaces
from landuse.mapping.figures import chance_maps
from landuse.scores import Comparison
from landuse.scores.comparison import BLOCKS, LATER, NO_CHANGE, SHARES

_LEVEL = 0.05
_MOST_SURFACES = 4
_MEANINGS = {
    "MNLM": "one logit for the whole area",
    "GWLM": "effects that vary in space",
    "TWLM": "effects that vary in time",
    "GTWLM": "effects that vary in space and time",
    "ST-PLM": "a random field for what the drivers miss",
    "GSTLM": "local effects and a random field",
}
_P_VALUE = {"p_value": lambda p: "<0.001" if p < 0.001 else f"{p:.3f}"}


def scores(
    report: Report,
    comparison: Comparison,
    samples: pd.DataFrame,
    spec: LandUseStudy,
    landscape: Landscape,
) -> None:
    best, dates = comparison.best, samples[TIME].unique()
    _score_findings(report, comparison, dates[-1])
    report.section("Which model predicts best")
    report.text(
        f"{len(samples):,} cells were drawn at {plural(len(dates), 'date')} ({spec.sampling.method} "
        f"sampling), and {comparison.fits[best].formula} was fitted to them. Scores on the fitted "
        "samples flatter flexible models, so each model also predicted "
        f"{spec.models.folds} folds of square blocks that it had not seen"
        + (f", and the map of {dates[-1]:g} from the earlier dates" if len(dates) > 1 else "")
        + ". The models are ranked by their log-loss in those tests."
    )
    unit = "km" if landscape.grid.is_geographic else landscape.grid.crs.axis_info[0].unit_name + "s"
    tuning = (
        "afresh in each fold" if spec.models.retune else "once, on all the samples, for the blocks"
    )
    notes = [f"{name}: {_MEANINGS[name]}." for name in comparison.fits]
    notes.append(f"{SHARES}: a baseline that knows only how common each class is.")
    notes.append(
        f"The blocks are {significant(comparison.block_size or 0)} {unit} across. Bandwidths and other settings were searched for {tuning}."
    )
    if spec.sampling.initial:
        notes.append(
            f"Every model also knows which cells were {_joined(spec.sampling.initial, 'or')} in {landscape.dates[0]:g} (the term initial)."
        )
    if spec.sampling.method == "stratified":
        notes.append(
            "The scores count each class equally, as the sample does. The coefficients and probabilities are corrected to the map."
        )
    report.bullets(notes)
    report.figure(comparison.plot(), "The models in each test.")
    formats: dict[str, Any] = dict.fromkeys(
        ["kappa", "k_no", "k_location", "k_quantity", "log_loss"], ".3f"
    )
    report.table(
        comparison.table,
        "pcp is the share predicted correctly. The kappas are 1 for a perfect prediction and 0 for chance.",
        formats=formats | {"pcp": ".1%", "aic": ",.0f"},
    )
    held_out = comparison.accuracy(best)
    crossed = held_out.table.assign(**{"share found": held_out.by_class["pcp"]})
    report.table(
        crossed,
        f"{best} on the held-out blocks: observed classes (rows) against predicted ones.",
        formats={"share found": ".0%"},
    )
    if len(comparison.mcnemar):
        report.table(
            comparison.mcnemar,
            "McNemar's tests. A positive z favours the first model. Near and repeated cells are not independent, so the p-values are too small.",
            formats=_P_VALUE,
            folded=True,
        )


def _score_findings(report: Report, comparison: Comparison, last: float) -> None:
    best, table = comparison.best, comparison.table.set_index(["test", "model"])
    right = table["pcp"]
    plain = (
        f"{right[BLOCKS, 'MNLM']:.0%} for the plain logit and "
        if best != "MNLM" and "MNLM" in comparison.fits
        else ""
    )
    verb = "predicted best" if len(comparison.fits) > 1 else "was fitted"
    report.finding(
        f"{best} ({_MEANINGS[best]}) {verb}. In places that it had not seen it got "
        f"{right[BLOCKS, best]:.0%} of the cells right, against {plain}"
        f"{right[BLOCKS, SHARES]:.0%} for always guessing the commonest class."
    )
    if table.loc[(BLOCKS, best), "log_loss"] >= table.loc[(BLOCKS, SHARES), "log_loss"]:
        report.finding("Its probabilities there were no better than the class shares alone.")
    if (LATER, best) in right:
        kept = (
            f" Assuming no change gets {right[LATER, NO_CHANGE]:.0%}."
            if (LATER, NO_CHANGE) in right
            else ""
        )
        report.finding(
            f"Fitted on the earlier dates, it got {right[LATER, best]:.0%} of the cells of {last:g} right.{kept}"
        )


def drivers(report: Report, comparison: Comparison, settings: pd.DataFrame) -> None:
    """Describe the best model with one set of coefficients, or else the best local one."""
    ranked = [comparison.fits[name] for name in comparison.ranking]
    fit = next((fit for fit in ranked if not fit.is_local), ranked[0])
    base = fit.classes[0]
    if clauses := list(_strongest_effects(fit)):
        report.finding(f"Compared with {base} land, {'; '.join(clauses)}.")
    report.section("What goes with each use")
    report.text(
        f"Each coefficient is the change in the log-odds of a class against {base} for one more "
        "unit of a term. It shows what goes together, which need not be cause and effect."
    )
    report.figure(fit.plot(), f"The effects in {fit.model}.")
    for other in ranked:
        caption = f"The coefficients of {other.model}."
        report.table(other.coefficient_table(), caption, formats=_P_VALUE, most=200, folded=True)
    if len(settings):
        report.table(settings, "The bandwidths, fields and penalties of the models.", folded=True)


def _strongest_effects(fit: LogitFit) -> Iterable[str]:
    table = fit.coefficient_table()
    plain = set(fit.columns) - {"initial"}
    table = table[table["term"].isin(plain)]
    if fit.is_local:
        table = table[table["share_significant"] > 0.5].assign(
            z=lambda t: t["median"] / t["median"].abs() * t["share_significant"]
        )
    else:
        table = table[table["p_value"] < _LEVEL]
    for label, rows in table.groupby("class", sort=False):
        top = rows.loc[rows["z"].abs().nlargest(2).index]
        signs = (
            f"{term} is {'high' if z > 0 else 'low'}"
            for term, z in zip(top["term"], top["z"], strict=True)
        )
        yield f"{label} is likelier where {_joined(signs)}"


def tests(report: Report, table: pd.DataFrame) -> None:
    if table.empty:
        return
    sentences = []
    for test, rows in table.groupby("test", sort=False):
        rows = rows[rows["model"] == rows["model"].iloc[0]]
        held = rows[rows["p_value"] < _LEVEL]
        if test == "varies":
            terms = [term for term in held["term"] if term != "Intercept"]
            sentences.append(
                f"The effects of {_joined(terms)} differ between places or dates."
                if terms
                else "No driver's effect clearly differs between places or dates."
            )
        elif test == "field":
            sentences.append(
                "Nearby cells are alike in ways that the drivers miss."
                if len(held)
                else "There is no sign of a spatial pattern that the drivers miss."
            )
        elif len(held):
            sentences.append("A cell's state at the first date still matters.")
    report.finding(" ".join(sentences))
    report.table(
        table,
        "Tests of whether a term's coefficients vary, whether there is a random field, and whether the first date's state matters.",
        formats=_P_VALUE,
        folded=True,
    )


def variation(report: Report, fit: LogitFit, surfaces: Surfaces, tests: pd.DataFrame) -> None:
    report.section("Where and when the effects differ")
    table = surfaces.table()
    table = (
        table[table["term"].isin(set(fit.columns) - {"initial"})]
        if table["term"].isin(set(fit.columns) - {"initial"}).any()
        else table
    )
    spread = fit.samples.select_dtypes("number").std()
    width = (table["maximum"] - table["minimum"]) * table["term"].map(spread).fillna(1)
    width *= table["share_negative"] + table["share_positive"] + 0.01
    widest = width.groupby([table["class"], table["term"]]).mean().nlargest(_MOST_SURFACES)
    report.text(
        f"These are the coefficients of {fit.model} that range most widely, against "
        f"{fit.classes[0]}. Red raises the odds of the class and blue lowers them. Where the "
        "t-value is grey, the effect cannot be told from zero. The folder surfaces has them all."
    )
    chances = (
        tests[(tests["model"] == fit.model) & (tests["test"] == "varies")].set_index("term")[
            "p_value"
        ]
        if len(tests)
        else {}
    )
    for label, term in widest.index:
        caption = f"The effect of {term} on {label}."
        if term in chances and chances[term] >= _LEVEL:
            caption += f" The variation in this term could be chance (p = {chances[term]:.2f})."
        report.figure(surfaces.plot(label, term), caption)
    shares = dict.fromkeys(["share_negative", "share_positive"], ".0%")
    report.table(
        surfaces.table(),
        "Each coefficient over the map, and the shares of the map where it is clearly negative or positive.",
        formats=shares,
        most=300,
        folded=True,
    )


def probabilities(
    report: Report, fit: LogitFit, rasters: dict[Any, geo.Raster], date: float
) -> None:
    report.section("Where each use is likely")
    report.figure(
        chance_maps({str(label): raster for label, raster in rasters.items()}),
        f"The probability of each class in {date:g} under {fit.model} (probabilities.tif).",
    )


def _joined(words: Iterable[Any], last: str = "and") -> str:
    *others, final = map(str, words)
    return f"{', '.join(others)} {last} {final}" if others else final
