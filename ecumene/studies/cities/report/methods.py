"""The paragraph on methods, and the citations, that end a city study's report."""

from __future__ import annotations

import re

from ecumene.report import Report
from ecumene.report.numbers import joined
from ecumene.studies.cities.report.words import cities, labels, years
from ecumene.studies.cities.results import BACKTESTS, PROJECTION, Results
from ecumene.studies.exposure import sections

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
        sections.write_methods(report, study.ecozones, coverage)
    if PROJECTION in results.futures:
        report.methods(f"To project sizes to {study.future.to:g}, {_projection(results)}")
    if study.has_model:
        _model(results, report)
    report.methods(
        f"We report the medians and {study.draws.level:.0%} intervals of "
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
    given, fit, label = results.study.model.structure, results.fit, labels(results)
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
        [sections.KIM, _KIM_MONTGOMERY],
    )
