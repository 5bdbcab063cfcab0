"""What each row adds to the estimates, for a sandwich to add up.

The score of rho is a quadratic form ``e' G e``. A pair of neighbours enters it twice, once from
each side, so the sums of two clusters are correlated even if their errors are not. Squaring each
cluster's sum, as for a coefficient, misses that ``tr(G G)``, which is up to half of the variance.
`Pairs` supplies it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from econ.data.lag import SpatialLag
from econ.data.missing import WiderLag
from econ.data.panel import PanelData
from econ.estimators.classical.estimates import RHO, RHO_ERROR, Estimates
from geo.core.parallel import checkpoint

#: Takes a period's W and rows, and returns W without the links between clusters.
Mask = Callable[[Any, slice], Any]
#: Takes a period's W, and returns the function that `by_period` applies to that period's values.
Form = Callable[[Any], Callable[[np.ndarray], np.ndarray]]
_TOLERANCE = 1e-3
_MOST_TERMS = 300


@dataclass(frozen=True, eq=False)
class Pairs:
    """The products of errors with their neighbours' in a quadratic form ``e' A e``.

    `form` gives the columns ``A e`` and ``A' e`` from the `values`, without the diagonal of A.
    `loadings` says how far the form moves each estimate. `exact` replaces `form` where no link is
    masked.
    """

    lag: SpatialLag
    form: Form
    values: np.ndarray
    errors: np.ndarray
    loadings: np.ndarray
    exact: np.ndarray | None = None

    def between(self, mask: Mask | None) -> np.ndarray:
        """Each row's products with rows of other clusters, from its own side and from theirs."""
        inside = 0.0 if mask is None else by_period(self.lag, self.form, self.values, mask)
        return centred(self.errors[:, None] * (self._whole - inside), self.errors)

    @cached_property
    def _whole(self) -> np.ndarray:
        return by_period(self.lag, self.form, self.values) if self.exact is None else self.exact


@dataclass(frozen=True, eq=False)
class Influence:
    """`rows` holds what each row adds to the coefficients, and then to each rho.

    The first columns are `weights` times the `residuals`, if rho is known.
    """

    rows: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    pairs: Sequence[Pairs] = ()

    @classmethod
    def of_least_squares(cls, white: np.ndarray, beta: np.ndarray) -> Influence:
        """That of the coefficients alone, from the whitened ``[X y]``."""
        x, residuals = white[:, : len(beta)], white[:, len(beta)] - white[:, : len(beta)] @ beta
        root = solve_triangular(np.linalg.qr(x, mode="r"), np.eye(len(beta)))
        weights = (x @ root) @ root.T
        return cls(weights * residuals[:, None], weights, residuals)

    def with_error_rho(self, rows: np.ndarray, pairs: Callable[[np.ndarray], Pairs]) -> Influence:
        """Add a last column for the error's rho. `pairs` takes the loadings of its form."""
        joined = np.column_stack([self.rows, rows])
        return Influence(joined, self.weights, self.residuals, [pairs(np.eye(len(joined.T))[-1])])


def likelihood_influence(
    data: PanelData, found: Estimates, inverse: np.ndarray | None = None
) -> Influence:
    """The rows' scores in the coefficients and in each rho, times the inverse information.

    The variances and psi need no scores. They act alike on all units, so the score of rho is
    orthogonal to them once its diagonal is taken out. A dynamic fit gives its own `inverse`.
    """
    k, white = len(found.beta), data.disturbances.whitened(found.dependence, found.beta)
    plain = Influence.of_least_squares(white, found.beta)
    e = plain.residuals
    variance = e @ e / data.arrays.n_free
    parts = [(data.lag, RHO)] if data.has_lag else []
    if data.has_error:
        parts.append((data.error_lag, RHO_ERROR if data.has_lag else RHO))
    filters = [(lag, found.scalars[place]) for lag, place in parts if lag]
    scores = white[:, k + 1 :] * e[:, None]
    for column, (lag, rho) in enumerate(filters):
        scores[:, column] -= by_period(lag, partial(_own_part, rho), e**2)

    forms = [(lag, partial(_spillovers, rho), e * _fitted_share(lag)) for lag, rho in filters]
    exact: list[Any] = [None] * len(forms)
    if inverse is not None:
        rows = centred(np.hstack([white[:, :k] * e[:, None], scores]), e) @ inverse / variance
        loadings = inverse[k:] / variance
    else:
        places = [k + place for _, place in parts]
        loadings = found.covariance[np.ix_(places, [*range(k), *places])] / variance
        if data.has_lag:  # the part of W y that the terms explain moves them, and not rho
            explained = white[:, :k] @ (white[:, k + 1] @ plain.weights)
            scores[:, 0] -= explained * e
        if data.arrays.sarar:
            white[:, k + 1] -= explained
            exact = [by_period(*form) for form in forms]
            loadings = np.linalg.inv(_mean_curvature(white[:, k + 1 :], np.hstack(exact), e))
            loadings = np.hstack([np.outer(loadings[0], found.beta_slope), loadings])
        rows = centred(scores, e) @ loadings
        rows[:, :k] += plain.rows
    pairs = [
        Pairs(*form, e, moves, whole)
        for form, moves, whole in zip(forms, loadings, exact, strict=True)
    ]
    return Influence(rows, plain.weights, e, pairs)


def _mean_curvature(regressors: np.ndarray, spillovers: np.ndarray, e: np.ndarray) -> np.ndarray:
    """The expected information of a lag's rho and an error's, times the error variance.

    The likelihood has a ridge along which the two stand in for each other. Its observed curvature
    there is noisy, and a sandwich would square that noise.
    """
    regressors, spillovers = (x - np.outer(e, e @ x / (e @ e)) for x in (regressors, spillovers))
    traces = spillovers[:, ::2].T @ spillovers[:, 1::2]
    return regressors.T @ regressors + (traces + traces.T) / 2


def by_period(
    lag: SpatialLag, form: Form, values: np.ndarray, mask: Mask | None = None
) -> np.ndarray:
    """Apply a function of each period's W, or of its masked W, to that period's values."""
    parts = {}
    for block, periods in lag.blocks():
        for rows in periods:
            checkpoint()
            if mask or rows is periods[0]:
                apply = form(mask(block.matrix, rows) if mask else block.matrix)
            parts[rows.start] = apply(values[rows])
    return np.concatenate([parts[start] for start in sorted(parts)])


def centred(scores: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Scores less the multiples of the squared errors that make them sum to zero.

    That is what concentrating out the error variance does to them.
    """
    return scores - np.outer(errors**2, scores.sum(axis=0) / (errors @ errors))


def _diagonal(rho: float, w: Any) -> np.ndarray:
    """Nearly the diagonal of ``G = W (I - rho W)^-1``, from the paths that return in two steps."""
    returning = w.multiply(w.T).sum(axis=1) if sparse.issparse(w) else np.einsum("ij,ji->i", w, w)
    return rho / (1 - min(rho**2, 0.9)) * np.ravel(returning)


def _own_part(rho: float, w: Any) -> Callable[[np.ndarray], np.ndarray]:
    return partial(np.multiply, _diagonal(rho, w))


def _spillovers(rho: float, w: Any) -> Callable[[np.ndarray], np.ndarray]:
    diagonal = _diagonal(rho, w)
    return lambda e: np.column_stack([_series(rho, m, e) - diagonal * e for m in (w, w.T)])


def _series(rho: float, w: Any, values: np.ndarray) -> np.ndarray:
    """``G values``, to three digits.

    It adds up the differences of successive powers of W, which die out sooner than the powers.
    """
    power = w @ values
    total = power.copy()
    for order in range(1, _MOST_TERMS):
        power, before = w @ power, power
        step = rho**order * (power - before)
        total += step
        if step @ step <= _TOLERANCE**2 * (total @ total):
            break
    return total / (1 - rho)


def _fitted_share(lag: SpatialLag) -> float:
    """Links among the fitted rows weigh this much less when other rows are neighbours too."""
    return lag.layout.n_rows / lag.whole.layout.n_rows if isinstance(lag, WiderLag) else 1.0
