"""The paragraph on methods, and its citations, that ends a panel VAR report."""

from __future__ import annotations

from collections.abc import Iterator

from econ.estimators.options import Chains
from ecumene.report.numbers import joined
from ecumene.studies.panel_var.results import Results
from ecumene.studies.panel_var.wording import Wording
from geo.core.errors import plural

CITATIONS = (
    "Mendonça, M. J. and Medrano, L. A. (2016). Spatial multivariate regressions with panel data. "
    "Discussion paper, Institute for Applied Economic Research (Ipea).",
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16(2), 667-718.",
)
_EFFECTS = {"random": "random effects", "fixed": "fixed effects", "pooled": "no effects"}
_NEIGHBOURS = {"diagonal": "the same response", "full": "every response"}


def methods(results: Results, words: Wording) -> Iterator[str]:
    """The sentences, which follow the study's settings."""
    study, data, dates = results.study, results.fit.data, results.past.index
    yield (
        f"We fitted a Bayesian {'spatial ' if data.is_spatial else ''}panel vector autoregression "
        f"(after Mendonça and Medrano 2016) to {joined(map(words.with_unit, data.responses))} in "
        f"{words.count(len(results.places))} from {dates[0]:g} to {dates[-1]:g}, with Ecumene."
    )
    if data.shares:
        yield f"The shares were modelled as {data.shares}."
    yield from _equations(results, words)
    checks, sampling = results.table("diagnostics"), Chains.of(study.sampling)
    yield (
        f"We ran {plural(sampling.chains, 'Markov chain')} of {sampling.draws:,} draws after "
        f"{sampling.warmup:,} of warm-up, with seed {study.seed}. The largest R-hat (Vehtari et "
        f"al. 2021) was {checks['r_hat'].max():.3f}."
    )
    if results.order_matters:
        order = joined(map(words.name, results.order))
        yield f"Shocks were identified recursively, in the order {order}."
    if results.has("forecast"):
        forecast = study.forecast_options
        yield (
            f"Forecasts and their {words.interval}s come from {forecast.paths:,} paths "
            "simulated from the posterior."
        )
        if forecast.calibrate:
            yield (
                "The intervals of totals were widened by the model's errors from earlier dates, "
                "and by a wide prior where those were few."
            )
    if (test := results.backtest) is not None:
        yield (
            f"To test the forecasts, we fitted the model again to the dates up to "
            f"{words.origins(test)}, and compared its mean absolute error up to "
            f"{words.tested_span(test)} ahead with that of no change."
        )


def _equations(results: Results, words: Wording) -> Iterator[str]:
    data, model = results.fit.data, results.fit.data.options
    past = f"the last {plural(model.lags, 'value').removeprefix('1 ')}"
    if model.trends:
        past = f"the mean changes over the last {joined(map(words.span, model.trends))}"
    whose = "that response"
    if model.lag_matrices == "full" and len(data.responses) > 1:
        whose = "every response"
    terms = [f"{past} of {whose}"]
    if model.neighbour_lags:
        terms.append(f"the same for the neighbouring {words.zones}")
    if data.phi in _NEIGHBOURS:
        terms.append(f"the neighbours' current values of {_NEIGHBOURS[data.phi]}")
    if data.regressors:
        terms.append(joined(words.labels.within(t) for t in data.terms.names if t != "Intercept"))
    effects = f"{_EFFECTS[model.effects]} by {words.zone}"
    explained = "The change in each response" if data.differences else "Each response"
    yield f"{explained} depended on {joined(terms)}, with {effects}."
    if model.lag_matrices == "scalar":
        yield "All responses shared the coefficients of their past."
    if data.weights is not None:
        yield f"The spatial weights were {data.weights.description}."
    errors = "normal"
    if model.errors == "student":
        errors = f"Student-t, with a scale for each {words.zone} and shocks shared by date"
    if len(data.responses) > 1:
        errors += f", and {'' if model.equations == 'joint' else 'not '}correlated across equations"
    yield f"Errors were {errors}."
