"""The sections of a land-use report that say what the logits found, and compare them."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ecumene.report import Chart, Report
from ecumene.report.charts import coefficient_chart
from ecumene.report.style import BLUE, MUTED, report_style
from ecumene.report.tables import Formats, headed
from ecumene.report.words import capital, joined, significant
from ecumene.studies.land_use import maps
from ecumene.studies.land_use.design import formula_of, history_of
from ecumene.studies.land_use.findings import MEANINGS, described_fit
from ecumene.studies.land_use.results import Results, stem_of
from geo.core.errors import plural
from landuse.inputs.cells import TIME
from landuse.logits import LogitFit
from landuse.logits.field.general import delta_term
from landuse.mapping import Surfaces, plot_samples
from landuse.mapping.coefficients import read_surfaces
from landuse.scores.comparison import BLOCKS, IN_SAMPLE, LATER, SHARES

_SIGNIFICANT = 0.05  # a p-value
_MOST_SURFACES = 4
_ANSWERS = {
    "varies": (
        "Effects differ between places or dates for {}.",
        "No driver's effect clearly differs between places or dates.",
    ),
    "field": (
        "Nearby cells are alike in ways that the drivers miss.",
        "There is no sign of a spatial pattern that the drivers miss.",
    ),
    "initial": (
        "A cell's state at the first date still matters.",
        "A cell's state at the first date makes no clear difference.",
    ),
}
_TESTS = {
    IN_SAMPLE: "On the fitted samples",
    BLOCKS: "In places not seen",
    LATER: "At a date not seen",
}
_HEADINGS = {"pcp": "Share correct", "log_loss": "Log-loss", "aic": "AIC"}
_FORMATS: Formats = {
    **dict.fromkeys(["Share significant", "Median leaning", "Share flagged", "Share found"], ".0%"),
    **dict.fromkeys(["Share negative", "Share positive"], ".0%"),
    **dict.fromkeys(["Kappa", "K no", "K location", "K quantity", "Log-loss"], ".3f"),
    "Share correct": ".1%",
    "AIC": ",.0f",
}


@report_style()
def write(results: Results, report: Report) -> None:
    _effects(results, report)
    for folder, (fit, terms) in results.mapped_fits.items():
        surfaces = read_surfaces(results.folder / folder, fit, terms)
        if terms is None:
            _variation(results, report, fit, surfaces)
        if delta_term(fit.terms) in surfaces.terms:
            _local_delta(results, report, fit, surfaces)
    if results.spec.layers.probabilities:
        report.section("Where each use is likely")
        when, best = results.samples[TIME].max(), results.comparison.best
        caption = f"The probability of each class in {when:g} under {best} (probabilities.tif)."
        maps.class_probabilities(results, report, caption)
    _scores(results, report)


def _table(
    results: Results, report: Report, table: pd.DataFrame, caption: str, *, folded: bool = True
) -> None:
    """Add a table with readable terms, classes and headings."""
    words = {"term": results.labels, "class": results.title}
    table = table.assign(
        **{c: table[c].map(word, na_action="ignore") for c, word in words.items() if c in table}
    )
    report.table(headed(table, _HEADINGS), caption, formats=_FORMATS, folded=folded)


def _effects(results: Results, report: Report) -> None:
    comparison, described = results.comparison, described_fit(results)
    base, table = results.name(described.classes[0]), results.table("effects")
    report.section("What goes with each use")
    report.text(
        f"Each dot is the change in the log-odds of a class against “{base}” when a term rises by "
        "one standard deviation. To the right of zero, the class becomes commoner. This shows "
        "what goes together, which need not be cause and effect."
    )
    if separated := dict.fromkeys(t for fit in comparison.fits.values() for t in fit.separated):
        terms = joined(f"“{results.labels.within(term)}”" for term in separated)
        report.caution(
            f"Some values of {terms} rule a class in or out altogether, as when built land never "
            "reverts. This is called separation. A weak penalty keeps those coefficients finite: "
            "trust their signs, and not their sizes."
        )
    if table["term"].nunique() > 1:
        table = table[table["term"] != "Intercept"]
    described_first = sorted(comparison.ranking, key=lambda model: model != described.model)
    for model in described_first:
        own, is_local = table[table["model"] == model], comparison.fits[model].is_local
        charts = [
            coefficient_chart(
                rows.set_axis(rows["term"].map(results.labels)),
                f"{results.title(name)} against {base}",
                x="Change in log-odds",
            )
            for name, rows in own.groupby("class", sort=False)
        ]
        bars = "the middle 90% of the local estimates" if is_local else "95% intervals"
        with report.option("Model", model):
            report.chart(charts, f"{model} has {MEANINGS[model]}. The bars are {bars}.")
            caption = f"The coefficients of {model}, for one unit of each term."
            if is_local:
                caption += " Leaning is the share of a local estimate that is from the global fit."
            _table(results, report, results.table(f"coefficients_{stem_of(model)}"), caption)
            if is_local:
                caption = f"The absolute t-values of {model} at the samples. Above 1.96 is clear."
                _table(results, report, results.table(f"t_values_{stem_of(model)}"), caption)
    if results.has("tests"):
        report.bullets(_answers(results))


def _answers(results: Results) -> Iterator[str]:
    """Each question is answered by the best model that can test it."""
    for test, rows in results.table("tests").groupby("test", sort=False):
        model = min(rows["model"], key=results.comparison.ranking.index)
        held = rows.loc[(rows["model"] == model) & (rows["p_value"] < _SIGNIFICANT), "term"]
        terms = [results.labels.parts(t)[0] for t in held if t not in ("Intercept", "all terms")]
        yes, no = _ANSWERS[str(test)]
        yield yes.format(joined(terms)) if terms else no


def _variation(results: Results, report: Report, fit: LogitFit, surfaces: Surfaces) -> None:
    report.section("Where and when the effects differ")
    report.text(
        f"These are the coefficients of {fit.model} that range most widely, against "
        f"{results.said(fit.classes[0])}. Red raises the odds of the class and blue lowers them. "
        "Where the t-value is grey, the effect cannot be told from zero. The folder surfaces has "
        "them all."
    )
    table, p_values = surfaces.table(), {}
    if results.has("tests"):
        tests = results.table("tests")
        mine = tests[(tests["model"] == fit.model) & (tests["test"] == "varies")]
        p_values = dict(zip(mine["term"], mine["p_value"], strict=True))
    for label, term in _widest(table, fit):
        title = f"{results.labels(term)} on {results.name(label)}"
        caption = f"The effect of {results.labels.within(term)} on {results.said(label)}."
        if p_values.get(term, 0) >= _SIGNIFICANT:
            caption += f" The variation in this term could be chance (p = {p_values[term]:.2f})."
        figure = surfaces.plot(label, term)
        figure.suptitle("")
        with report.option("Effect", title):
            report.figure(figure, caption)
    caption = "Each coefficient over the map, and where it is clearly negative or positive."
    _table(results, report, table, caption)


def _local_delta(results: Results, report: Report, fit: LogitFit, surfaces: Surfaces) -> None:
    report.section("Where the drivers miss most")
    report.text(
        f"In {fit.model}, delta is the spread of a class's random field. It is large where nearby "
        "cells are alike in ways that the drivers do not explain. Where the t-value is grey, the "
        "samples show no clear field."
    )
    table, term = surfaces.table(), delta_term(fit.terms)
    clear = table[table["term"] == term].groupby("class", sort=False)["share_positive"].mean()
    for label, share in clear.nlargest(_MOST_SURFACES).items():
        figure = surfaces.plot(label, term)
        figure.suptitle("")
        with report.option("Field of", results.title(label)):
            report.figure(
                figure, f"The local delta is clearly above zero on {share:.0%} of the map."
            )


def _widest(table: pd.DataFrame, fit: LogitFit) -> pd.Index:
    """The classes and terms whose standardised effects range most, and are most often clear."""
    # Drivers are preferred to the intercept, the first state, categories and transformations.
    plain = table["term"].isin(set(fit.columns) - {"initial"})
    table = table[plain if plain.any() else table["term"].isin(fit.terms)]
    spread = table["term"].map(fit.samples.select_dtypes("number").std()).fillna(1)
    clear = table["share_negative"] + table["share_positive"] + 0.01  # so that none is zero
    width = (table["maximum"] - table["minimum"]) * spread * clear
    return width.groupby([table["class"], table["term"]]).mean().nlargest(_MOST_SURFACES).index


def _scores(results: Results, report: Report) -> None:
    spec, landscape, comparison = results.spec, results.landscape, results.comparison
    samples, best = results.samples, comparison.best
    dates, formula = samples[TIME].unique(), formula_of(spec, history_of(spec, landscape))
    report.section("Which model predicts best", diagnostic=True)
    later = f", and the map of {dates[-1]:g} from the earlier dates" if len(dates) > 1 else ""
    report.text(
        f"{len(samples):,} cells were drawn at {plural(len(dates), 'date')} by "
        f"{spec.sampling.design.method} sampling, and {formula} was fitted to them. "
        "Scores on the fitted samples flatter flexible models, so each model also "
        f"predicted {spec.models.folds} folds of square blocks that it had not seen{later}. By the "
        f"mean log-loss on such held-out samples, {best} is best."
    )
    report.bullets(_notes(results))
    charts = []
    for test, rows in comparison.table.groupby("test", sort=False):
        chart = Chart(_TESTS[str(test)], x="% of cells right", rows=rows["model"].map(capital))
        fitted = rows["model"].isin(comparison.fits)
        chart.bars(100 * rows["pcp"].where(fitted), label="Models", colour=BLUE)
        charts.append(chart.bars(100 * rows["pcp"].mask(fitted), label="Baselines", colour=MUTED))
    report.chart(charts, "The share of the samples that each model gets right.")
    caption = "Every score. A lower log-loss is better. A kappa is 1 if perfect, and 0 for chance."
    _table(results, report, comparison.table, caption, folded=False)
    held_out = comparison.accuracy(best)
    counts = held_out.table.rename(index=results.title, columns=results.title)
    report.table(
        counts.assign(**{"Share found": held_out.by_class["pcp"].to_numpy()}),
        f"{best} on the held-out blocks: observed classes (rows) against predicted ones.",
        formats=_FORMATS,
        folded=True,
    )
    if len(comparison.mcnemar):
        caption = (
            "McNemar's tests. A positive z favours the first model. Near and repeated cells are "
            "not independent, so the p-values are too small."
        )
        _table(results, report, comparison.mcnemar, caption)
    for name, caption in (
        ("tests", "Tests of varying coefficients, of the random field, and of the first state."),
        ("settings", "The bandwidths, fields and penalties of the models."),
    ):
        if results.has(name):
            _table(results, report, results.table(name), caption)
    figure = plot_samples(samples, like=landscape.maps[landscape.dates[-1]])
    report.figure(figure, "Where the samples lie (samples.csv).")


def _notes(results: Results) -> Iterator[str]:
    spec, comparison, landscape = results.spec, results.comparison, results.landscape
    grid, history = landscape.grid, history_of(spec, landscape)
    yield from (f"{name} has {MEANINGS[name]}." for name in comparison.fits)
    yield f"{capital(SHARES)} is a baseline that knows only how common each class is."
    unit_km = 1 if grid.is_geographic else grid.crs.axis_info[0].unit_conversion_factor / 1000
    retuned = spec.models.blocks.retune
    tuning = "were found afresh in each fold" if retuned else "come from all the samples"
    yield (
        f"The blocks are {significant((comparison.block_size or 0) * unit_km)} km across. In that "
        f"test, bandwidths and other settings {tuning}."
    )
    if history.initial:
        labels = dict.fromkeys(landscape.legend.labels[place] for place in history.initial)
        built = joined(map(results.said, labels), "or")
        yield f"Every model also knows which cells were {built} in {landscape.dates[0]:g}."
    if spec.sampling.design.method == "stratified":
        yield (
            "The scores count each class equally, as the sample does. The coefficients and "
            "probabilities are corrected to the map."
        )
