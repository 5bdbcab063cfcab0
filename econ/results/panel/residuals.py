"""What a fit leaves of its rows: R-squared, residuals, and tests of their correlation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from econ.data.block import Block
from econ.data.lag import SpatialLag, WeightsLike, as_weights
from econ.data.missing import WiderLag
from econ.data.panel import PanelData
from econ.data.periods import period_steps, previous_rows
from econ.estimators.classical.estimates import ParameterDraws, Test, table_of_tests
from econ.results.panel.prediction import fitted_errors, predict
from geo.core.errors import InputError
from geo.core.parallel import checkpoint

_ROUNDING = 1e-24  # a smaller share of a sum of squares is taken as zero
_MOST_UNITS = 4000
_BATCH = 250
# The powers of x and y in the sums that `_correlations` takes.
_PRODUCTS = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))


def r_squared(data: PanelData, point: ParameterDraws, *, correlation: bool) -> pd.Series:
    """Of deviations from unit means, of those means, and of the rows."""
    arrays, layout, beta = data.arrays, data.layout, point.beta[0].copy()
    beta[data.terms.period_part] = 0
    y, fitted = arrays.y, arrays.x @ beta
    rho = float(point.rho[0]) if data.has_lag else 0.0
    lagged = arrays.lagged_y if data.has_lag else 0.0
    has_effects = data.effects == "fixed" or data.period_effects
    if has_effects:  # their mean stands for the intercept
        fitted = fitted + np.mean(y - rho * lagged - fitted)
    if isinstance(data.lag, WiderLag):
        fitted = data.lag.whole.solve(rho, data.lag.widened(fitted[:, None]))[data.lag.fitted, 0]
    elif data.has_lag and data.lag:
        fitted = data.lag.solve(rho, fitted)
    centred = has_effects or data.has_constant
    found = {}
    pairs = {
        "within": (layout.within(y), layout.within(fitted)),
        "between": (layout.unit_means(y), layout.unit_means(fitted)),
        "overall": (y, fitted),
    }
    for name, (observed, explained) in pairs.items():
        deviations = observed - observed.mean() if centred or correlation else observed
        total = np.square(deviations).sum()
        if total <= _ROUNDING * (y @ y):
            found[name] = np.nan
        elif not correlation:
            found[name] = 1 - np.square(observed - explained).sum() / total
        else:
            explained = explained - explained.mean()
            spread = np.square(explained).sum()
            varies = spread > _ROUNDING * (fitted @ fitted)
            found[name] = (deviations @ explained) ** 2 / total / spread if varies else 0.0
    return pd.Series(found, name="r_squared")


def residual_table(data: PanelData, point: ParameterDraws) -> pd.DataFrame:
    """A row for each fitted row, by unit and then by period."""
    layout, rows = data.layout, data.rows
    fitted = predict(data, point, None, effects=True, weights=None).to_numpy()[layout.order]
    effects = point.total_effects(layout, fixed=data.effects == "fixed")
    errors = fitted_errors(data, point, effects, np.arange(layout.n_rows))[0]
    columns = {"observed": data.y, "fitted": fitted, "residual": data.y - fitted, "error": errors}
    index = layout.units[layout.unit].rename(rows.unit)
    if rows.time is not None:
        index = pd.MultiIndex.from_arrays([index, layout.periods[layout.period].rename(rows.time)])
    return pd.DataFrame(columns, index).iloc[np.argsort(layout.unit, kind="stable")]


def residual_tests(
    data: PanelData, point: ParameterDraws, weights: WeightsLike | None, cov: np.ndarray | None
) -> pd.DataFrame:
    """Pesaran's CD tests and Wooldridge's test of serial correlation, where they apply.

    `cov` is that of any estimates from instruments (see `_inflation`).
    """
    lag = _lag(data, weights)
    residuals, moves = _whitened(data, point, cov)
    tests = list(_pesaran(data, residuals, lag))
    inflation = _inflation(
        lambda e: [x.statistic for x in _pesaran(data, e, lag)], residuals, moves
    )
    z = np.array([test.statistic for test in tests]) / inflation
    tests = [
        x._replace(statistic=k, p_value=2 * special.ndtr(-abs(k)))
        for x, k in zip(tests, z, strict=True)
    ]
    return table_of_tests([*tests, *_serial(data, point, residuals)])


def moran_by_period(
    data: PanelData, point: ParameterDraws, weights: WeightsLike | None, cov: np.ndarray | None
) -> pd.DataFrame:
    """I with its mean, z-score and two-sided p-value under random permutation of the units.

    A period with under four units, or with no links, has missing values.
    """
    layout = data.layout
    lag = _lag(data, weights)
    if lag is None:
        raise InputError("Moran's I needs weights, and this model has none. Give weights.")
    residuals, moves = _whitened(data, point, cov)

    def morans(values: np.ndarray) -> np.ndarray:
        found = np.full((len(layout.periods), 3), np.nan)
        for block, periods in lag.blocks():
            for rows in periods:
                found[layout.period[rows.start]] = _moran(block, values[rows])
        return found

    found = morans(residuals)
    found[:, -1] /= _inflation(lambda e: morans(e)[:, -1], residuals, moves)
    table = pd.DataFrame(found, layout.periods.rename("period"), ["moran_i", "expected", "z"])
    table.insert(0, "units", np.bincount(layout.period))
    return table.assign(p_value=2 * special.ndtr(-table["z"].abs()))


def _lag(data: PanelData, weights: WeightsLike | None) -> SpatialLag | None:
    other = as_weights(weights)
    return data.lag if other is None else SpatialLag(other, data.layout, logdet=None)


def _whitened(
    data: PanelData, point: ParameterDraws, cov: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and in rows their moves for independent errors in the instrumented terms."""
    beta, k = point.beta[0], point.beta.shape[1]
    white = data.disturbances.whitened(point.dependence(), None if cov is None else beta)
    residuals = white[:, k] - white[:, :k] @ beta
    if cov is None:
        return residuals, np.empty((0, len(white)))
    terms = np.delete(white, k, axis=1)
    sizes = np.linalg.norm(terms, axis=0) * np.linalg.norm(residuals)
    chosen = np.abs(residuals @ terms) > 1e-7 * sizes  # exogenous terms are orthogonal to them
    errors = np.sqrt(cov.diagonal()[chosen])
    roots, vectors = np.linalg.eigh(cov[np.ix_(chosen, chosen)] / np.outer(errors, errors))
    directions = vectors[:, roots > 1e-10] / np.sqrt(roots[roots > 1e-10])
    return residuals, (terms @ (cov[:, chosen] / errors @ directions)).T


def _inflation(z: Callable[[np.ndarray], Any], residuals: np.ndarray, moves: np.ndarray) -> Any:
    """The standard deviation of z-scores that rest on instruments (Anselin and Kelejian 1997).

    An error in the coefficient of W y leaves some of W y in the residuals, which makes neighbours
    look alike. Its variance, times the square of a score's slope in it, adds to the score's one.
    """
    # Central differences, a tenth of a standard error each way.
    slopes = [np.subtract(z(residuals + move / 10), z(residuals - move / 10)) * 5 for move in moves]
    return np.sqrt(1 + np.sum(np.square(slopes), axis=0))


def _pesaran(data: PanelData, residuals: np.ndarray, lag: SpatialLag | None) -> Iterator[Test]:
    """``sum sqrt(T_ij) r_ij / sqrt(pairs)``, over the periods T_ij that each pair shares.

    Period effects force the mean correlation below zero, which biases the test. Giving each unit
    a random sign undoes that (Juodis and Reese 2022).
    """
    layout, rng = data.layout, np.random.default_rng(0)
    if len(layout.periods) < 3:
        return
    values, seen = np.zeros((2, layout.n_units, len(layout.periods)))
    values[layout.unit, layout.period] = layout.within(residuals) / residuals.std()
    seen[layout.unit, layout.period] = 1
    parts = np.stack([seen, values, values**2])
    chosen = parts[:, np.sort(rng.permutation(layout.n_units)[:_MOST_UNITS])]
    signs = rng.choice([-1.0, 1.0], chosen.shape[1])
    pairs, plain, signed = 0, 0.0, 0.0
    for first in range(0, len(signs), _BATCH):
        checkpoint()
        batch = slice(first, first + _BATCH)
        sums = [chosen[a, batch] @ chosen[b, first:].T for a, b in _PRODUCTS]
        terms, usable = (np.triu(each, 1) for each in _correlations(*sums))
        pairs += usable.sum()
        plain += terms.sum()
        signed += signs[batch] @ terms @ signs[first:]

    def test(name: str, null: str, total: float, pairs: float) -> Test:
        return Test(name, null, float(total / np.sqrt(pairs)), np.nan, np.nan)

    null = "units are uncorrelated"
    null += f" (on {_MOST_UNITS:,} of them)" if layout.n_units > _MOST_UNITS else ""
    caution = "; biased by period effects" if data.has_every_period else ""
    if pairs:
        yield test("Pesaran CD", null + caution, plain, pairs)
    if pairs and data.has_every_period:
        yield test("Weighted CD", null, signed, pairs)
    if lag and not lag.weights.dense:
        links = sparse.csr_array(Block.cut(lag.weights, layout.units).matrix)
        one, other = sparse.triu(links + links.T, 1).nonzero()
        sums = [(parts[a][one] * parts[b][other]).sum(axis=1) for a, b in _PRODUCTS]
        terms, usable = _correlations(*sums)
        if usable.any():
            null = f"neighbours are uncorrelated{caution}"
            yield test("Local CD", null, terms.sum(), usable.sum())


def _correlations(*sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``sqrt(T) r`` of each pair, from its sums of 1, x, y, xx, yy and xy, and where r exists."""
    count, x, y, xx, yy, xy = sums
    spreads = count * xx - x**2, count * yy - y**2
    usable = (count > 1) & (spreads[0] > 1e-12) & (spreads[1] > 1e-12)
    scale = np.sqrt(count / np.where(usable, spreads[0] * spreads[1], np.inf))
    return scale * (count * xy - x * y), usable


def _serial(data: PanelData, point: ParameterDraws, residuals: np.ndarray) -> Iterator[Test]:
    """Wooldridge's regression of a residual on that of the period before, clustered by unit.

    Removing fixed effects gives it a slope of ``-1 / (T - 1)`` under the null hypothesis.
    """
    layout, fixed = data.layout, data.effects == "fixed"
    if len(layout.periods) < 2:
        return
    before, distance = previous_rows(layout, period_steps(data.rows, even=False))
    rows = np.flatnonzero((distance == 1) & (layout.counts[layout.unit] > 1 + fixed))
    if len(np.unique(layout.unit[rows])) < 3:
        return
    expected = 0.0
    if fixed:
        scaled = data.disturbances.stage(point.dependence().psi).arrays.layout
        loading = scaled.spread(scaled.counts**-0.5)
        earlier = loading[before[rows]]
        expected = -(loading[rows] @ earlier) / (1 - earlier**2).sum()
    x, y = (values - values.mean() for values in (residuals[before[rows]], residuals[rows]))
    slope = x @ y / (x @ x)
    scores = np.bincount(layout.unit[rows], x * (y - slope * x)) / (x @ x)
    statistic = float((slope - expected) ** 2 / (scores @ scores))
    p_value = special.fdtrc(1, len(rows) - 2, statistic)
    yield Test("Wooldridge serial", "errors are uncorrelated over time", statistic, 1, p_value)


def _moran(block: Block, values: np.ndarray) -> tuple[float, float, float]:
    """The statistic, its mean and its z-score (Cliff and Ord 1981)."""
    n, centred, matrix = block.size, values - values.mean(), block.matrix
    s0, squares = matrix.sum(), centred @ centred
    if n < 4 or s0 == 0 or squares == 0:
        return np.nan, np.nan, np.nan
    s1, s2 = block.link_trace, np.square(matrix.sum(axis=0) + matrix.sum(axis=1)).sum()
    statistic, expected = n / s0 * (centred @ (matrix @ centred)) / squares, -1 / (n - 1)
    kurtosis = n * (centred**4).sum() / squares**2
    second = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    z = (statistic - expected) / variance**0.5 if variance > 1e-14 else np.nan
    return statistic, expected, z
