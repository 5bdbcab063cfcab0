"""A panel VAR study in plain words: its results, how far to trust them, and its methods."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from econ.estimators.options import Chains
from econ.results.sampled.var_backtest import VARBacktest
from ecumene.report.words import capital, joined
from ecumene.studies.panel_var.results import Results, Wording
from geo.core.errors import plural

_MOST_NAMED = 4
_ENOUGH_FOR_DECILES = 20
_STABLE = 0.95  # of the draws
_TOO_NARROW = 0.1  # how far the intervals' coverage may fall short of their level
_VERBS = {1: "rose", 0: "went", -1: "fell"}
CITATIONS = (
    "Mendonça, M. J. and Medrano, L. A. (2016). Spatial multivariate regressions with panel data. "
    "Discussion paper, Institute for Applied Economic Research (Ipea).",
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16(2), 667-718.",
)
_EFFECTS = {"random": "random effects", "fixed": "fixed effects", "pooled": "no effects"}
_NEIGHBOURS = {"diagonal": "the same response", "full": "every response"}


def findings(results: Results, words: Wording) -> Iterator[str]:
    yield _history(results, words)
    yield _extremes(results, words)
    if results.has("forecast"):
        yield _forecast(results, words)
    yield _shock(results, words)


def trust(results: Results, words: Wording) -> Iterator[str]:
    if results.backtest is None:
        yield "There are too few dates to hold any back, so the forecasts are untested."
    else:
        yield _errors(results.backtest, words)
        yield _coverage(results.backtest, results, words)
        if results.fit.data.regressors:
            yield "The test knew the regressors' real later values, which a forecast does not."
        if (ahead := results.study.forecast.horizon) > results.backtest.scores["step"].max():
            yield f"The forecast runs {words.span(ahead)} ahead, which is further than was tested."
    yield _causes(results, words)
    if (share := results.table("stability").at[0, "stable_share"]) < _STABLE:
        yield (
            f"In {1 - share:.0%} of the model's draws a shock grows without end, so take care "
            "with the later steps."
        )


def stability(results: Results) -> str:
    found, data = results.table("stability").iloc[0], results.fit.data
    sentence = (
        f"The model is stable in {found['stable_share']:.1%} of the draws, and its largest root "
        f"is {found['largest_root']:.3f}."
    )
    changes = data.differences
    if found["stable_share"] >= _STABLE:
        outcome = "A shock stops growing, but the levels do not return to where they were."
        return f"{sentence} {outcome if changes else 'Shocks die out in the end.'}"
    remedies = {
        "differences": not changes,
        "neighbour_lags": data.is_spatial and not data.neighbour_lags,
    }
    keys = [f"model.{key} = true" for key, applies in remedies.items() if applies]
    advice = f" Try {joined(keys, 'or')}." if keys else ""
    return f"{sentence} With a root of 1 or more, a shock grows without end.{advice}"


def _history(results: Results, words: Wording) -> str:
    past, zones = results.past, words.count(results.places["in_totals"].sum())
    where = f"Over the area of {zones}" if results.has_areas else f"In the average of {zones}"

    def move(name: str) -> str:
        before, after = past[name].iloc[[0, -1]]
        ends = f"from {words.value(name, before)} to {words.value(name, after)}"
        return f"{words.with_unit(name)} {_VERBS[int(np.sign(after - before))]} {ends}"

    moves = map(move, _named(results, words))
    return f"{where}, between {past.index[0]:g} and {past.index[-1]:g}, {joined(moves)}."


def _extremes(results: Results, words: Wording) -> str:
    """Where the headline response moved most, and whether the zones drew together."""
    name = words.response
    values = results.observed[name].dropna().sort_index().groupby(level="place")
    before, after = values.first(), values.last()
    change = after - before

    def at(place: object) -> str:
        then, now = words.value(name, before[place]), words.value(name, after[place])
        return f"{results.places.at[place, 'name']} ({then} to {now})"

    parts = [f"rose most in {at(change.idxmax())}"] if change.max() > 0 else []
    parts += [f"fell most in {at(change.idxmin())}"] if change.min() < 0 else []
    parts = parts if change.mean() > 0 else parts[::-1]
    sentence = f"{capital(words.name(name))} {' and '.join(parts) or 'did not change anywhere'}."
    if words.shares or len(change) < _ENOUGH_FOR_DECILES:
        return f"{sentence} It fell in {(change < 0).sum():,} of the {words.count(len(change))}."
    then, now = (
        words.value(name, each.quantile(0.9) - each.quantile(0.1)) for each in (before, after)
    )
    return f"{sentence} The gap between the top and the bottom tenth went from {then} to {now}."


def _forecast(results: Results, words: Wording) -> str:
    totals, name = results.totals("forecast_totals"), words.response
    end = totals["time"].max()
    final = totals[totals["time"] == end].set_index("response")

    def said(response: str) -> str:
        middle, low, high = (
            words.value(response, final.at[response, c]) for c in ("forecast", "lower", "upper")
        )
        called = f"{words.interval}: " if response == name else ""
        return f"{words.name(response)} at {middle} ({called}{low} to {high})"

    named = sorted(_named(results, words), key=lambda response: response != name)
    zones = results.final.xs(name, axis=1, level="response")
    start = zones["forecast"] - zones["change"]
    falls, rises = zones["upper"] < start, zones["lower"] > start
    counts = {"a clear fall": falls.sum(), "a clear rise": rises.sum()}
    clear = joined(f"{way} in {words.count(n)}" for way, n in counts.items() if n)
    local = f"No single {words.zone} shows a clear rise or fall in {words.name(name)}."
    if clear:
        local = f"{capital(words.name(name))} shows {clear}."
    return f"The forecast for {words.whole} in {end:g} puts {joined(map(said, named))}. {local}"


def _shock(results: Results, words: Wording) -> str:
    horizon, same = results.study.impulse.horizon, words.shock == words.response
    shock, response = words.name(words.shock), words.name(words.response)
    first, last = (_response(results.responses, words, step) for step in (0, horizon))
    itself = _response(results.responses, words, 0, of=words.shock)["estimate"]
    size = "one percentage point" if words.shares else f"a typical {words.amount(itself)}"
    cause = f"If {shock} rises unexpectedly by {size} in every {words.zone}"
    later = f"{_shift(last, words)} after {words.span(horizon)}{_ends(last, words)}"
    if same:
        sentence = f"{cause}, it is {later}."
    else:
        sentence = f"{cause}, {response} is {_shift(first, words)} at once and {later}."
    if not results.fit.data.is_spatial:
        return sentence
    own = _response(results.responses, words, horizon, part="own")
    return f"{sentence} Such a rise in one {words.zone} alone leaves it {_shift(own, words)} there."


def _errors(test: VARBacktest, words: Wording) -> str:
    final, name = test.final, words.response
    ours, still = (words.amount(final.at[name, column]) for column in ("mae", "no_change_mae"))
    sentence = (
        f"Tested {words.tested_span(test)} ahead from {words.origins(test)}, the forecasts of "
        f"{words.name(name)} missed by {ours}{' points' if words.shares else ''} in the average "
        f"{words.zone}. Assuming no change missed by {still}."
    )
    wins = final["mae"] < final["no_change_mae"]
    if not wins.any():
        sentence += " So the test gives no reason to prefer the forecasts to the last values."
    elif not wins.all():
        sentence += f" The model did no better for {joined(map(words.name, wins.index[~wins]))}."
    elif len(wins) > 1:
        sentence += f" The model did better for every {words.kind.lower()}."
    return sentence


def _coverage(test: VARBacktest, results: Results, words: Wording) -> str:
    totals = test.totals
    held = totals["observed"].between(totals["lower"], totals["upper"])
    sentence = (
        f"That far ahead, the {words.zones}' {words.interval}s held the real value "
        f"{test.final['coverage'].mean():.0%} of the time. Those for {words.whole} held it in "
        f"{held.sum():,} of all the {len(held):,} test forecasts"
    )
    if held.mean() < results.study.level - _TOO_NARROW:
        return f"{sentence}, so take them as too narrow."
    return f"{sentence}."


def _causes(results: Results, words: Wording) -> str:
    first, horizon = results.order[0], results.study.impulse.horizon
    sentence = "The response to a shock is a pattern in the data, and need not be cause and effect."
    if not results.order_matters:
        return sentence
    ours = _response(results.responses, words, horizon)
    other = _response(results.table("impulse_responses_reversed"), words, horizon)
    sign, other_sign = (int(row["lower"] > 0) - int(row["upper"] < 0) for row in (ours, other))
    verdict = "the finding rests on the order"
    if sign == other_sign:
        verdict = "the direction holds in both" if sign else "neither order gives a clear sign"
    return (
        f"{sentence} It assumes that {words.name(first)} moves first. In the opposite order, "
        f"{words.name(words.response)} is {_shift(other, words)} at the end, so {verdict}."
    )


def _named(results: Results, words: Wording) -> list[str]:
    """The headline response, and the others that moved most, in the study's order."""
    past = results.past[results.fit.data.responses]
    moved = (past.iloc[-1] - past.iloc[0]).abs().nlargest(_MOST_NAMED).index
    return [name for name in results.classes if name in moved or name == words.response]


def _response(
    table: pd.DataFrame, words: Wording, step: int, *, part: str = "total", of: str = ""
) -> pd.Series:
    """One row of the responses to the headline shock."""
    rows = table.set_index(["shock", "response", "part", "step"])
    return rows.loc[words.shock, of or words.response, part, step]


def _shift(row: pd.Series, words: Wording) -> str:
    """Such as "0.54 points lower"."""
    if row["lower"] == row["upper"] == 0:
        return "unchanged"
    unit, way = " points" if words.shares else "", "lower" if row["estimate"] < 0 else "higher"
    return f"{words.amount(abs(row['estimate']))}{unit} {way}"


def _ends(row: pd.Series, words: Wording) -> str:
    """Such as " (95% interval: 0.52 to 0.56 lower)"."""
    sign, way, other = (-1, "lower", "higher") if row["estimate"] < 0 else (1, "higher", "lower")
    near, far = np.sort(sign * row[["lower", "upper"]].to_numpy(float))
    if np.isclose(near, far, rtol=1e-9, atol=0):
        return ""
    if near < 0:
        return f" ({words.interval}: {words.amount(-near)} {other} to {words.amount(far)} {way})"
    return f" ({words.interval}: {words.amount(near)} to {words.amount(far)})"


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
