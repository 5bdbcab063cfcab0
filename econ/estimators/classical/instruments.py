"""Two-stage least squares for the spatial lag and for endogenous terms, with its tests.

With a spatial error this is Kelejian and Prucha's generalised spatial two-stage least squares, as
Mutl and Pfaffermayr (2011) give it for panels. Random effects follow Baltagi and Liu (2011).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from econ.data.formula import columns_of, learn
from econ.data.panel import PanelData
from econ.data.terms import shared_by_units
from econ.estimators.classical.estimates import (
    N_SCALARS,
    RHO,
    RHO_ERROR,
    RHO_LIMIT,
    SIGMA_E,
    SIGMA_UNIT,
    Estimates,
    Test,
    edge_notes,
    rho_troubles,
)
from econ.estimators.classical.gmm import Moments, period_notes, solve_moments
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.sandwich import Sandwich
from econ.estimators.classical.scores import Influence
from geo.core.errors import InputError, listing

WEAK = 10.0  # the usual rule of thumb for a first-stage F
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class TwoStage:
    """Two-stage least squares on orthonormal `instruments`. Regressors may be collinear.

    `influence` maps the response to the coefficients, and `rank` counts those that are identified.
    """

    regressors: np.ndarray
    instruments: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray
    influence: np.ndarray
    rank: int

    @classmethod
    def of(cls, data: np.ndarray, instruments: np.ndarray) -> TwoStage:
        """Fit the last column of `data` to the others."""
        z, y = data[:, :-1], data[:, -1]
        norms = np.linalg.norm(z, axis=0)
        scale = 1 / np.where(norms > 0, norms, np.inf)
        left, values, right = np.linalg.svd(instruments.T @ z * scale, full_matrices=False)
        kept = values > _NOISE
        influence = instruments @ ((left[:, kept] / values[kept]) @ right[kept] * scale)
        coefficients = y @ influence
        return cls(z, instruments, coefficients, y - z @ coefficients, influence, int(kept.sum()))

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def rss_slope(self) -> np.ndarray:
        """How `rss` moves with each row's error through the coefficients. Zero in least squares."""
        return -2 * self.influence @ (self.residuals @ self.regressors)


def fit_instruments(
    data: PanelData, kind: str, options: FitOptions, sandwich: Sandwich | None
) -> Estimates:
    """Estimate the errors' parameters from a first fit, and then fit the transformed model."""
    layout, arrays, k = data.layout, data.arrays, len(data.names)
    order = [*range(k), *([k + 1] if data.has_lag else []), k]  # X, any W y, and last y
    raw, (endogenous, instruments, notes) = arrays.columns[:, order], _choose_instruments(data)
    names = [*data.names, *([f"W({data.response})"] if data.has_lag else [])]
    pooled, random = data.effects == "pooled", data.effects == "random"
    small_sample, corrected = bool(options.small_sample), bool(options.bias_correction)

    def within(values: np.ndarray) -> np.ndarray:
        return values if pooled else _cleaned(layout.within(values), values)

    size = layout.n_rows - (0 if pooled else layout.n_units)
    if size <= instruments.shape[1]:
        raise InputError(
            f"{layout.n_rows:,} rows are too few for {instruments.shape[1]} instruments and terms. "
            "Use fewer, or method='ml'."
        )
    varying = within(instruments)
    first = TwoStage.of(within(raw), _basis(varying))
    _check_identified(first, np.array(names)[endogenous])
    if _fits_exactly(first.instruments, within(raw[:, -1:])):
        raise InputError(
            f"The instruments fit {data.response} exactly, so one is made from it. Remove that one."
        )
    if small_sample and not data.has_error:
        size -= first.rank
    variance, rho, working = first.rss / size, 0.0, np.zeros((N_SCALARS, N_SCALARS))
    through_beta = first.rss_slope @ first.rss_slope / variance
    working[SIGMA_E, SIGMA_E] = (2 * size + through_beta) / (2 * size) ** 2
    if data.has_error:
        conditions = Moments.of(data, "pooled" if pooled else "fixed", corrected=corrected)
        error = _error_moments(data, conditions, raw, first, full=kind == "full")
        rho, variance = error.rho, error.variance
        notes += period_notes(data, conditions, rho, error.covariance[0, 0])
        raw = raw - rho * arrays.columns[:, np.add(order, arrays.columns.shape[1] // 2)]
        places = [RHO_ERROR if data.has_lag else RHO, SIGMA_E]
        scales = np.array([1 / (1 - rho**2), 0.5 / variance])
        working[np.ix_(places, places)] = error.covariance * np.outer(scales, scales)

    unit_variance, white = 0.0, within(raw)
    if random:
        unit_variance, doubt = _unit_variance(data, order, instruments, rho, variance)
        working[SIGMA_UNIT, SIGMA_UNIT] = doubt**2 / (4 * max(unit_variance, doubt / 2))
        kept = ((1 + layout.counts * unit_variance / variance) ** -0.5)[:, None]
        white = white + layout.spread(kept * layout.unit_means(raw))
        joined = kind in ("g2sls", "swamy_arora")
        between = layout.spread(kept * layout.unit_means(instruments))
        varying = varying + between if joined else np.hstack([varying, between])
    exogenous = white[:, :-1][:, ~endogenous]
    if data.spatial == "error":  # the filtered terms take the place of the plain ones
        # The terms come first among the within instruments, and again among any between ones.
        position = np.arange(varying.shape[1]) % instruments.shape[1]
        varying = varying[:, position >= exogenous.shape[1]]
    final = TwoStage.of(white, _basis(np.hstack([exogenous, varying])))
    _check_identified(final, np.array(names)[endogenous])
    if random and not data.has_error:
        noise = final.rss / (layout.n_rows - final.rank * small_sample)
    else:
        noise = variance

    lag = float(np.clip(final.coefficients[-1], -RHO_LIMIT, RHO_LIMIT)) if data.has_lag else 0.0
    if data.has_lag and lag != final.coefficients[-1]:
        raise InputError(
            f"The instruments put the lag's rho at {final.coefficients[-1]:.2f}, outside -1 to 1, "
            "as weak ones can. Add terms that explain the response, or use method='ml'."
        )
    if data.has_lag and data.has_error:
        working[RHO, RHO] = noise * np.square(final.influence[:, -1]).sum() / (1 - lag**2) ** 2
        cross = variance * scales * (final.influence[:, -1] @ error.linear) / (1 - lag**2)
        working[RHO, places] = working[places, RHO] = cross
    tests = _tests(final, endogenous, names, arrays.n_free, sandwich) if endogenous.any() else []
    found = Estimates(
        beta=final.coefficients[:k],
        beta_covariance=np.zeros((k, k)),
        beta_slope=np.zeros(k),
        rho=lag if data.has_lag else rho,
        rho_error=rho if data.has_lag else 0.0,
        sigma_e=variance**0.5,
        sigma_unit=unit_variance**0.5,
        working_covariance=working,
        notes=(*edge_notes(random and not unit_variance), *notes),
        troubles=(*rho_troubles(rho), *rho_troubles(lag), *_weak(tests)),
        tests=tuple(tests),
    ).with_covariance(noise * final.influence.T @ final.influence)
    if sandwich is None:
        return found
    rows = Influence(final.influence * final.residuals[:, None], final.influence, final.residuals)
    if data.has_error:
        quadratic, pairs = conditions.influence(error.filtered, error.weights, 0.0)
        rows = rows.with_error_rho(quadratic + error.linear[:, 0] * error.filtered, pairs)
    return sandwich.applied(data, found, rows)


def _cleaned(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`part`, with zeros for each column that is only the rounding error of `whole`."""
    return part * (np.abs(part).max(axis=0, initial=0) > 1e-12 * np.abs(whole).max(axis=0))


def _basis(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the columns' span."""
    norms = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, values > _NOISE]


def _fits_exactly(basis: np.ndarray, values: np.ndarray) -> bool:
    left = np.linalg.norm(values - basis @ (basis.T @ values))
    return bool(left < _NOISE * np.linalg.norm(values - values.mean()))


def _check_identified(stage: TwoStage, endogenous: np.ndarray) -> None:
    if (short := _basis(stage.regressors).shape[1] - stage.rank) > 0:
        raise InputError(
            f"Too few instruments for {listing(endogenous)}: {short} more are needed. An "
            "instrument counts only if it is not among the other terms and, with unit effects, "
            "changes over time. Add instruments, or treat fewer terms as endogenous."
        )


class _Error(NamedTuple):
    """A spatial error's `rho` and `variance`, with their `covariance`.

    `linear` holds their slopes in each row's error, which arise because endogenous regressors
    carry the first fit's error into the moments (Kelejian and Prucha 2010). `weights` are rho's
    slopes in the moments of the `filtered` residuals.
    """

    rho: float
    variance: float
    covariance: np.ndarray
    linear: np.ndarray
    weights: np.ndarray
    filtered: np.ndarray


def _error_moments(
    data: PanelData, moments: Moments, raw: np.ndarray, first: TwoStage, *, full: bool
) -> _Error:
    lag = moments.lag
    residuals, steady = raw @ np.append(-first.coefficients, 1.0), ~first.regressors.any(axis=0)
    if data.effects == "random":  # unless W is the same in every period, these do not cancel
        basis = _basis(raw[:, :-1][:, steady])
        residuals -= basis @ (basis.T @ residuals)
    scale = np.sqrt(first.rss / data.arrays.n_free)
    rho, variances, weights, noise = solve_moments(moments, residuals / scale, full=full)
    weights, variance = weights * [[1], [scale**2]], float(variances[0] * scale**2)

    both = np.column_stack([raw[:, :-1], residuals])
    both = moments.projected(both - rho * lag.apply(both))
    images = np.hstack(moments.applied(both[:, -1:]))
    linear = term = -2 * first.influence @ (both[:, :-1].T @ images) @ weights.T / scale**2
    for _ in range(int(np.log(1e-4) / np.log(np.clip(abs(rho), 1e-3, 0.99)))):
        term = rho * lag.apply(term, transposed=True)
        linear = linear + term
    covariance = weights @ noise @ weights.T + variance * linear.T @ linear
    return _Error(rho, variance, covariance, linear, weights[0] / scale**2, both[:, -1])


def _unit_variance(
    data: PanelData, order: list[int], instruments: np.ndarray, rho: float, variance: float
) -> tuple[float, float]:
    """The variance of the unit effects and its standard error, from a fit to the units' means."""
    layout, raw = data.layout, data.arrays.columns[:, order]
    root = np.sqrt(layout.counts)[:, None]
    basis = _basis(root * layout.unit_means(instruments))
    between = TwoStage.of(root * layout.unit_means(raw), basis)
    if basis.shape[1] >= layout.n_units or between.rank < _basis(between.regressors).shape[1]:
        raise InputError(
            f"The means of {layout.n_units:,} units and their instruments cannot give the "
            "variance of random effects. Use effects='fixed'."
        )
    if data.has_error and data.error_lag:
        residuals = raw @ np.append(-between.coefficients, 1.0)
        residuals -= rho * data.error_lag.apply(residuals)
        squares = float(layout.counts @ layout.unit_means(residuals) ** 2)
    else:
        squares = between.rss * layout.n_units / (layout.n_units - between.rank)
    estimate = max((squares - layout.n_units * variance) / layout.n_rows, 0.0)
    totals = variance + layout.counts * estimate
    spread = 2 * totals @ totals + totals @ between.rss_slope**2
    return estimate, float(np.sqrt(spread)) / layout.n_rows


def _tests(
    fit: TwoStage, endogenous: np.ndarray, names: list[str], size: int, sandwich: Sandwich | None
) -> list[Test]:
    """First-stage F tests, the test of over-identification, and Wu and Hausman's."""

    def wald(directions: np.ndarray, response: np.ndarray, noise: np.ndarray, df: int) -> float:
        along = response @ directions
        if sandwich is None:
            return float(along @ along / (noise @ noise) * df)
        spread = sandwich.covariance(directions * noise[:, None])
        roots = np.linalg.eigvalsh(spread)
        is_singular = not roots[0] > _NOISE * roots[-1]
        return np.nan if is_singular else float(along @ np.linalg.solve(spread, along))

    def beyond(columns: np.ndarray) -> np.ndarray:
        """The part of the instruments' span that is orthogonal to `columns`."""
        directions, *_ = np.linalg.svd(h.T @ columns / np.linalg.norm(columns, axis=0))
        return h @ directions[:, columns.shape[1] :]

    def f_test(name: str, null: str, chi_squared: float, count: int, left: int) -> Test:
        df = (sandwich and sandwich.degrees_of_freedom) or left
        statistic = chi_squared / count
        return Test(name, null, statistic, count, special.fdtrc(count, df, statistic))

    z, h, tests = fit.regressors, fit.instruments, []
    left = size - h.shape[1]
    for place in np.flatnonzero(endogenous):
        others = np.delete(z, place, axis=1)
        own = TwoStage.of(np.column_stack([others, z[:, place]]), h).residuals
        excluded = beyond(others)
        statistic = wald(excluded, own, own - h @ (h.T @ own), left)
        name, null = f"First-stage F: {names[place]}", "the instruments do not explain it"
        tests.append(f_test(name, null, statistic, excluded.shape[1], left))
    if count := (spare := beyond(z)).shape[1]:
        statistic = wald(spare, fit.residuals, fit.residuals, size)
        name, null = "Hansen J" if sandwich else "Sargan", "all instruments are valid"
        tests.append(Test(name, null, statistic, count, special.chdtrc(count, statistic)))
    span, suspect = _basis(z), z[:, endogenous]
    controls = _cleaned(suspect - h @ (h.T @ suspect), 1e3 * suspect)
    controls = _basis(controls - span @ (span.T @ controls))
    if count := controls.shape[1]:
        rest = fit.residuals - span @ (span.T @ fit.residuals)
        noise, left = rest - controls @ (controls.T @ rest), size - len(z.T) - count
        statistic = wald(controls, rest, noise, left)
        null = "the instrumented terms are exogenous"
        tests.append(f_test("Wu-Hausman", null, statistic, count, left))
    return tests


def _weak(tests: list[Test]) -> list[str]:
    return [
        f"The instruments of {test.test.partition(': ')[2]} are weak: the first-stage F is "
        f"{test.statistic:.1f}, under {WEAK:.0f}. The estimates may be biased, and their intervals "
        "too short."
        for test in tests
        if test.test.startswith("First") and test.statistic < WEAK
    ]


class _Instruments(NamedTuple):
    """Which of X and W y are `endogenous`, and the `instruments`, the exogenous terms first."""

    endogenous: np.ndarray
    instruments: np.ndarray
    notes: list[str]


def _choose_instruments(data: PanelData) -> _Instruments:
    """Those of W y are W X and W W X, with their lags by any second matrix."""
    x = data.arrays.x
    named, outside, notes = (
        _from_formula(data) if data.parsed.instruments else (set(), x[:, :0], [])
    )
    lags = {f"W({name})" for name in named}
    endogenous = np.array([name in named | lags for name in data.names])
    parts = [x[:, ~endogenous], outside]
    if data.lag and data.error_lag:
        # A unit without neighbours has a lag of zero, so an instrument's origin would matter.
        centred = data.effects == "fixed" or "Intercept" in data.names
        own = parts[0][:, ~shared_by_units(parts[0], data.layout)]
        own, outside = (each - centred * each.mean(axis=0) for each in (own, outside))
        if lags & {*data.names} or (data.has_lag and not own.size):
            parts.append(data.lag.apply(outside))
            own = np.hstack([own, parts[-1]])
        if data.has_lag:
            parts.append(data.lag.apply(own))
            parts.append(data.lag.apply(parts[-1]))
        if data.error_weights is not None:
            parts.append(data.error_lag.apply(np.hstack([own, *parts[-2:]])))
    endogenous = np.append(endogenous, np.ones(int(data.has_lag), dtype=bool))
    return _Instruments(endogenous, np.hstack(parts), notes)


def _from_formula(data: PanelData) -> tuple[set[str], np.ndarray, list[str]]:
    """The endogenous columns of X, the instruments that X lacks, and notes on any that were added.

    A product such as d:x is endogenous if d is, and takes the products z:x as instruments.
    """
    table, formula, terms = data.rows.table, data.parsed, data.terms
    declared, given = (learn(part, table) for part in (formula.endogenous, formula.instruments))
    named = {*declared.names} - {"Intercept"}
    if not named <= {*terms.design.names}:
        raise InputError(
            f"The endogenous term {formula.endogenous} is coded differently among the other "
            "terms. Make it a column of numbers."
        )
    if twice := named & {*given.names}:
        raise InputError(f"{listing(twice)} cannot be its own instrument. Choose another.")
    suspects = [factors for factors in declared.factors if _read(factors)]
    response = _read([formula.response]) - _read([formula.own, formula.lagged])
    for factors in given.factors:
        for source in [response, *map(_read, suspects)]:
            if source and source <= _read(factors):
                what = "the response" if source is response else "an endogenous term"
                raise InputError(
                    f"The instrument {_written(factors)} is made from {what}, so it is correlated "
                    "with the error. Choose another."
                )

    # A column that an instrument reads too is exogenous, as x is in [d:x ~ z:x].
    tainted = [own for factors in suspects if (own := _read(factors) - _read([given.terms]))]
    lagged = terms.lag_design.factors if terms.lag_design else {}
    designs, notes = [given], []
    for factors, names in (terms.design.factors | lagged).items():
        bad = [each for each in factors if any(source <= _read([each]) for source in tainted)]
        if {*names} <= named or not any(source <= _read(factors) for source in tainted):
            continue
        rest = [each for each in factors if each not in bad]
        if len(bad) != 1 or not rest or tuple(bad) not in suspects:
            raise InputError(
                f"{_written(factors)} is made from an endogenous term, so it needs instruments "
                "too. Put it in the brackets, as in [d + I(d**2) ~ z + I(z**2)]."
            )
        named |= {*names}
        designs.append(learn(f"({formula.instruments}):{':'.join(rest)}", table))
        notes.append(
            f"{_written(factors)} is endogenous, as {_written(bad)} is. It is instrumented by the "
            f"products of {_written(rest)} with the instruments."
        )
    columns = [each.matrix(table)[:, np.array(each.names) != "Intercept"] for each in designs]
    return named, np.hstack(columns), notes


def _read(terms: Sequence[str]) -> set[str]:
    return {name.casefold() for name in columns_of(*terms)}


def _written(factors: Sequence[str]) -> str:
    return ":".join(factors).replace("`", "")
