"""Tests of a panel model's parts, for balanced and unbalanced panels.

spreg takes rows by position and would read an unbalanced panel as a shorter balanced one. Here
the rows come from a `Layout`, and tests that need balance run only where it holds.
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special
from scipy.sparse.linalg import LinearOperator

from econ.data.formula import Formula
from econ.data.lag import SpatialLag
from econ.data.panel import PanelData
from econ.data.terms import shared_by_units
from econ.estimators.classical.estimates import Estimates, Test, table_of_tests
from econ.estimators.classical.likelihood import maximise
from econ.estimators.classical.options import FitOptions
from geo.core.errors import InputError


def specification_tests(data: PanelData) -> pd.DataFrame:
    """A row for each test that applies to the model."""
    if data.has_biased_likelihood:
        raise InputError(
            "These tests rest on a likelihood that endogenous terms and y[t-1] make biased. Use "
            "the fit's summary(), instrument_tests() and residual_tests(), or test a static model."
        )
    fitted = maximise(data)
    effects = tests_of_effects(data, fitted)
    return table_of_tests([*_likelihood_ratios(data, fitted), *effects, *spreg_tests(data)])


def likelihood_ratio(larger: Estimates, smaller: Estimates) -> float:
    """The statistic. With fixed effects it is on the contrasts that remove them."""
    high, low = (each.transformed_loglik or each.loglik for each in (larger, smaller))
    assert high is not None and low is not None
    return max(2 * (high - low), 0.0)


def without_lags(formula: Formula) -> str:
    return f"{formula.response} ~ {formula.own}"


def _likelihood_ratios(data: PanelData, fitted: Estimates) -> Iterator[Test]:
    def against(name: str, null: str, df: int, smaller: PanelData, *, edge: bool = False) -> Test:
        corrected = name != "period effects"  # both likelihoods must be of the same contrasts
        # An error model cannot use incomplete rows, so its rival must not.
        rival = data if smaller.has_lag or not smaller.has_error else data.on_complete_rows()
        options = FitOptions(bias_correction=corrected)
        larger = fitted if corrected and rival is data else maximise(rival, options)
        statistic = likelihood_ratio(larger, maximise(smaller, options))
        # A variance of zero is the edge of its range, so half the null's mass is at zero.
        share = 0.5 if edge and statistic > 1e-6 else 1.0
        return Test(f"LR {name}", null, statistic, df, share * special.chdtrc(df, statistic))

    def simpler(**changes: Any) -> PanelData:
        options = {"effects": data.effects, "group": data.spec.group} | changes
        if options["effects"] == "pooled" and options["group"] is None:
            changes["filter_effects"] = True
        return data.with_options(**changes)

    lags, plain, sarar = len(data.terms.lagged), without_lags(data.parsed), data.spatial == "sarar"
    if data.spatial or lags:
        df = data.has_lag + data.has_error + lags
        yield against("spatial", "no spatial term", df, data.with_spatial(None, plain))
    if lags and data.spatial in ("lag", "durbin"):
        null = "the lag model suffices"
        yield against("Durbin or lag", null, lags, data.with_spatial("lag", plain))
        if has_common_factor(data):
            null = "the error model suffices"
            yield against("Durbin or error", null, lags, data.with_spatial("error", plain))
    elif lags and data.spatial:
        yield against("W(x)", "no term has a lag", lags, data.with_spatial(data.spatial, plain))
    if sarar:
        yield against("SARAR or lag", "no spatial error", 1, data.with_spatial("lag"))
        if not lags or data.error_weights is None:
            yield against("SARAR or error", "no spatial lag", 1, data.with_spatial("error"))
    if data.spec.serial:
        yield against("serial", "psi is zero", 1, simpler(serial=False))
    if data.effects == "random":
        null = "sigma_unit is zero"
        yield against("unit effects", null, 1, simpler(effects="pooled"), edge=True)
    if data.arrays.has_groups:
        yield against("group effects", "sigma_group is zero", 1, simpler(group=None), edge=True)
    if data.period_effects:
        df, null = len(data.terms.dummies), "all periods are alike"
        yield against("period effects", null, df, simpler(period_effects=False))


def has_common_factor(data: PanelData) -> bool:
    """Whether the lags are those of all the terms, so that a Durbin model nests the error model."""
    terms = data.terms
    own = ~shared_by_units(data.arrays.x[:, terms.own_part], data.layout)
    return np.array_equal(terms.lagged, np.flatnonzero(own))


def tests_of_effects(data: PanelData, fitted: Estimates) -> Iterator[Test]:
    """Hausman's test, and the F test of fixed effects."""
    if data.effects == "random":
        yield from _hausman(data, fitted)
    if data.effects == "fixed":
        yield _equal_effects(data, fitted)
        try:
            random = data.with_options(effects="random")
        except InputError:  # the terms that fixed effects drop may be collinear
            return
        yield from _hausman(random, maximise(random))


def _equal_effects(data: PanelData, fitted: Estimates) -> Test:
    """The F test that fixed effects are equal, at the fitted rho."""
    arrays, layout = data.arrays, data.layout
    at, k = fitted.dependence, arrays.n_terms
    stage = data.disturbances.stage(at.psi)
    rows = stage.arrays.columns @ arrays.filter(at.rho, at.rho_error)
    constant = stage.arrays.layout.spread(np.ones((layout.n_units, 1)))
    pooled, _ = _least_squares(np.hstack([rows[:, :k], constant]), rows[:, k])
    df, left = layout.n_units - 1, arrays.n_free - arrays.n_terms
    statistic = (pooled / fitted.sigma_e**2 - left) / max(df, 1)
    null = f"effects are all equal ({left:,} residual df)"
    return Test("F unit effects", null, statistic, df, special.fdtrc(df, left, statistic))


def _hausman(data: PanelData, fitted: Estimates) -> Iterator[Test]:
    """Hausman's test in its regression form, at the random-effects rho and variances.

    It asks whether the terms' deviations from unit means add anything to the whitened model. That
    equals the usual contrast of the two estimates, but it cannot come out negative.
    """
    arrays, layout = data.arrays, data.layout
    varying = np.abs(layout.within(arrays.x)).max(axis=0) > 1e-12 * np.abs(arrays.x).max(axis=0)
    varying[data.terms.period_part] = False
    white = data.disturbances.whitened(fitted.dependence)
    x, y = white[:, :-1], white[:, -1]
    before, rank = _least_squares(x, y)
    if data.spec.filter_effects:
        deviations = data.disturbances.stage(fitted.psi).arrays.layout.within(x[:, varying])
    else:
        fixed = replace(data.disturbances, arrays=replace(arrays, effects="fixed"))
        deviations = fixed.whitened(fitted.dependence)[:, :-1][:, varying]
    after, wider = _least_squares(np.hstack([x, deviations]), y)
    if df := wider - rank:
        statistic = max(before - after, 0.0) / fitted.sigma_e**2
        null = "effects are unrelated to the terms"
        yield Test("Hausman", null, statistic, df, special.chdtrc(df, statistic))


def _least_squares(x: np.ndarray, y: np.ndarray) -> tuple[float, int]:
    """The residual sum of squares, and the rank of `x`."""
    x = x / np.linalg.norm(x, axis=0).clip(1e-300)
    beta, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
    return float(np.square(y - x @ beta).sum()), int(rank)


def spreg_tests(data: PanelData) -> list[Test]:
    """The tests that spreg offers for this panel. All start from a model with no spatial term."""
    layout, effects = data.layout, data.effects != "pooled"
    if effects and not layout.is_balanced:
        return []
    terms = len(data.names) if data.parsed.lagged else data.terms.lag_part.start
    x, y = data.arrays.x[:, :terms], data.arrays.y[:, None]
    with contextlib.redirect_stdout(io.StringIO()):
        tests = list(_multiplier_tests(x, y, data.lag, effects)) if data.lag else []
        return tests + (list(_random_effects_tests(x, y, data)) if effects else [])


def as_libpysal(matrix: Any) -> Any:
    """A copy of a block as libpysal's W, with the rows in place."""
    from libpysal.weights import WSP

    return WSP(sparse.csr_matrix(matrix, copy=True)).to_W(silence_warnings=True)


def _multiplier_tests(
    x: np.ndarray, y: np.ndarray, lag: SpatialLag, effects: bool
) -> Iterator[Test]:
    """The cross-section tests on the stacked periods.

    Unit effects are first removed by contrasts of the periods that keep the errors independent
    (Debarsy and Ertur 2010). spreg's own panel functions leave them in and form n x n matrices.
    """
    from spreg import diagnostics_sp as tests
    from spreg.ols import BaseOLS

    size, periods = lag.layout.n_units, len(lag.layout.periods)
    trace = sum(len(rows) * block.link_trace for block, rows in lag.blocks())
    apply = lag.apply
    if effects:
        contrasts, matrix = linalg.helmert(periods), next(lag.blocks())[0].matrix
        scale = np.linalg.norm(x, axis=0)
        x, y = ((contrasts @ a.reshape(periods, -1)).reshape(-1, a.shape[1]) for a in (x, y))
        x = x[:, np.linalg.norm(x, axis=0) > 1e-10 * scale]
        trace *= (periods - 1) / periods

        def apply(values: np.ndarray) -> np.ndarray:  # type: ignore[misc]
            return (matrix @ values.reshape(-1, size).T).T.reshape(values.shape)

    if not trace or not x.shape[1]:
        return

    class Cache(tests.spDcache):
        t = trace  # spreg would multiply W by itself for this

    ols = BaseOLS(y, linalg.orth(x / np.linalg.norm(x, axis=0)))
    w = SimpleNamespace(n=len(y), sparse=LinearOperator((len(y), len(y)), apply, dtype=float))
    cache = Cache(ols, w)
    found = [
        ("LM error", "no spatial error", tests.lmErr),
        ("LM lag", "no spatial lag", tests.lmLag),
    ]
    if len(y) * cache.j.item() > trace * (1 + 1e-9):  # else nothing tells a lag from an error
        found.append(("Robust LM error", "no spatial error, allowing a lag", tests.rlmErr))
        found.append(("Robust LM lag", "no spatial lag, allowing an error", tests.rlmLag))
    for name, null, test in found:
        statistic, p_value = test(ols, w, cache)
        yield Test(name, null, float(statistic), 1, float(p_value))


def _random_effects_tests(x: np.ndarray, y: np.ndarray, data: PanelData) -> Iterator[Test]:
    import spreg
    from spreg.diagnostics_panel import BSK_tests

    size, x = data.layout.n_units, x[:, np.ptp(x, axis=0) > 0]
    if not 0 < x.shape[1] < size - 1:
        return
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    unlinked = as_libpysal(sparse.csr_array((size, size)))  # PanelRE reads only its size
    random = spreg.PanelRE(y, x, unlinked, spat_diag=False)
    # spreg counts terms that all units share, such as period dummies, though they add no contrast.
    within, between = data.layout.within(x), data.layout.unit_means(x)
    df = int(((np.abs(within).max(axis=0) > 1e-9) & (np.ptp(between, axis=0) > 1e-9)).sum())
    if df and (statistic := random.hausman_stat) >= 0:  # it can be negative or undefined
        null = "effects are unrelated to the terms (no rho)"
        yield Test("Hausman (spreg)", null, statistic, df, special.chdtrc(df, statistic))
    if data.lag and (block := next(data.lag.blocks())[0]).link_trace:
        w = SimpleNamespace(n=size, sparse=block.matrix, trcWtW_WW=block.link_trace)
        z = BSK_tests(random, w, which=["LMC_spatial"])["Statistic"].item()
        null = "no spatial error, given effects (one-sided z)"
        yield Test("Conditional LM error", null, z, 1, special.ndtr(-z))
