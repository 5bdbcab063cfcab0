"""Generalised moments for the spatial error model (Kapoor, Kelejian and Prucha 2007).

With P the projection on unit means and Q = I - P, random effects use the six forms u'Au for A in
Q, W'QW, QW, P, W'PW and PW. Pooled and fixed effects use I, W'W and W on plain or within rows.
No matrix of rows by rows is formed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.optimize import minimize_scalar, nnls

from econ.data.lag import SpatialLag
from econ.data.panel import PanelData
from econ.estimators.classical.estimates import (
    N_SCALARS,
    RHO,
    RHO_LIMIT,
    SIGMA_E,
    SIGMA_UNIT,
    Estimates,
    edge_notes,
    period_bias_notes,
    rho_troubles,
)
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.sandwich import Sandwich
from econ.estimators.classical.scores import Influence, Pairs, by_period
from geo.core.errors import InputError
from geo.core.memory import require_memory
from geo.core.parallel import checkpoint

EXACT_ROWS = 3000


@dataclass(frozen=True, eq=False)
class Moments:
    """The moment conditions for one panel and kind of effects.

    Estimating period effects takes their directions out of the residuals, which then look less
    alike than the errors are. With an orthonormal basis of those `periods`, the moments allow for
    it.
    """

    lag: SpatialLag
    effects: str
    periods: np.ndarray | None = None

    @classmethod
    def of(cls, data: PanelData, effects: str, *, corrected: bool) -> Moments:
        """The moments of a model's spatial error."""
        assert data.error_lag is not None
        if effects == "random" or not (corrected and data.has_every_period):
            return cls(data.error_lag, effects)
        layout, fixed = data.layout, effects == "fixed"
        dummies = layout.period_dummies(first=1 if fixed else 0)
        return cls(data.error_lag, effects, orth(layout.within(dummies) if fixed else dummies))

    def projected(self, values: np.ndarray) -> np.ndarray:
        """Values less any fixed effects of units and periods."""
        values = self.lag.layout.within(values) if self.effects == "fixed" else values
        return values if self.periods is None else values - self.periods @ (self.periods.T @ values)

    def root(self, values: np.ndarray, unit_ratio: float, power: float = 0.5) -> np.ndarray:
        """A power of ``O = I + unit_ratio D D'`` times some columns, less any fixed effects."""
        if self.effects != "random":
            return self.projected(values)
        layout = self.lag.layout
        stretch = (1 + layout.counts * unit_ratio) ** power - 1
        return values + layout.spread(stretch[:, None] * layout.unit_means(values))

    def polynomials(self, residuals: np.ndarray) -> np.ndarray:
        """Each form of ``u = e - rho W e``, as the coefficients of 1, rho and its square."""
        u = self.projected(np.column_stack([residuals, -self.lag.apply(residuals)]))
        parts = self._with_lags(u)
        forms = [form for a, b in parts for form in (a.T @ a, b.T @ b, a.T @ b)]
        return np.array([[f[0, 0], f[0, 1] + f[1, 0], f[1, 1]] for f in forms])

    def traces(self) -> np.ndarray:
        """What multiplies the error variance, and the unit variance, in each form's mean."""
        layout = self.lag.layout
        by_row, by_column = np.empty((2, layout.n_rows))
        for block, periods in self.lag.blocks():
            squares = block.matrix * block.matrix
            for rows in periods:
                by_row[rows], by_column[rows] = squares.sum(axis=1), squares.sum(axis=0)
        n, units, total = layout.n_rows, layout.n_units, by_row.sum()
        share = 1 / layout.counts[layout.unit]
        if self.effects != "random":
            fixed = self.effects == "fixed"
            traces = np.array([n - fixed * units, total - fixed * share @ by_column, 0])
            if (basis := self.periods) is not None:
                lagged = self.lag.apply(basis)
                traces -= [basis.shape[1], np.vdot(lagged, lagged), np.vdot(basis, lagged)]
            return traces[:, None]
        between, of_effects = share @ by_row, self._effects_trace()
        within = [[n - units, 0], [total - between, total - of_effects], [0, 0]]
        return np.array([*within, [units, n], [between, of_effects], [0, 0]])

    def covariance(self, unit_ratio: float) -> np.ndarray:
        """``2 tr(A O B O)`` for each pair of forms, with ``O = I + unit_ratio D D'``.

        It is the Gram matrix of ``O^1/2 A O^1/2`` applied to every column of the identity, a few
        at a time. Above `EXACT_ROWS` rows, seeded random signs stand for those columns.
        """
        n, root = self.lag.layout.n_rows, partial(self.root, unit_ratio=unit_ratio)
        exact = n <= EXACT_ROWS
        total, batch = (n if exact else int(np.clip(4e6 // n, 16, 512))), max(1, 500_000 // n)
        rng = np.random.default_rng(0)
        gram = np.zeros((6, 6) if self.effects == "random" else (3, 3))
        for first in range(0, total, batch):
            checkpoint()
            width = min(batch, total - first)
            probes = np.eye(n, width, -first) if exact else rng.choice([-1.0, 1.0], (n, width))
            images = np.stack([root(image).ravel() for image in self.applied(root(probes))])
            gram += images @ images.T
        return 2 * gram / (1 if exact else total)

    def applied(self, values: np.ndarray) -> list[np.ndarray]:
        """The symmetric part of each form's matrix, times `values`."""
        images = []
        for plain, neighbours in self._with_lags(values):
            back = np.hsplit(self.lag.apply(np.hstack([neighbours, plain]), transposed=True), 2)
            images += [plain, back[0], (neighbours + back[1]) / 2]
        return images

    def influence(
        self, filtered: np.ndarray, weights: np.ndarray, unit_ratio: float
    ) -> tuple[np.ndarray, Callable[[np.ndarray], Pairs]]:
        """What each row adds to a weighted sum of the moments, and that sum's pairs of rows.

        `filtered` is u. Its rows are whitened first, so that no unit effect ties periods together.
        """
        layout, u = self.lag.layout, self.projected(filtered[:, None])
        e = self.root(u, unit_ratio, -0.5)[:, 0]
        image = self.root(np.hstack(self.applied(u)) @ weights[:, None], unit_ratio)[:, 0]
        counts = layout.counts[layout.unit]
        # What the forms in I, W'W and W act on, and the mean of e times that over the variance.
        parts, means = [e], [1 - (self.effects == "fixed") / counts]
        if self.effects == "random":
            within, stretch = layout.within(e), 1 + counts * unit_ratio
            parts, means = [within, stretch * (e - within)], [1 - 1 / counts, stretch / counts]
        values, expected = (np.transpose(x) @ weights.reshape(-1, 3) for x in (parts, means))
        squares = by_period(self.lag, lambda w: lambda _: (w * w).sum(axis=0), e)
        variance = e @ e / (len(e) - (self.effects == "fixed") * layout.n_units)
        rows = e * image - variance * (expected[:, 0] + squares * expected[:, 1])
        others = np.tile(image - values[:, 0] - squares * values[:, 1], (2, 1)).T
        pairs = partial(Pairs, self.lag, _between_neighbours, values, e, exact=others)
        return rows - rows.mean(), pairs

    def _with_lags(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The values and their lag. With random effects, Q times those two, and then P."""
        layout, lagged = self.lag.layout, self.lag.apply(values)
        if self.effects != "random":
            return [(values, lagged)]
        within, lagged_within = layout.within(values), layout.within(lagged)
        return [(within, lagged_within), (values - within, lagged - lagged_within)]

    def _effects_trace(self) -> float:
        """``tr(W'PW DD')``, from D'WD: the blocks added up by pair of units."""
        layout, size = self.lag.layout, self.lag.layout.n_units
        if self.lag.weights.dense:
            require_memory(24.0 * size**2, job=f"GMM on {size:,} units", instead="Use ML.")
        summed = (
            np.zeros((size, size)) if self.lag.weights.dense else sparse.csr_array((size, size))
        )
        for block, periods in self.lag.blocks():
            units = layout.unit[periods[0]]
            if block.is_sparse:
                links = block.matrix.tocoo()
                places = (units[links.row], units[links.col])
                summed += sparse.csr_array((len(periods) * links.data, places), (size, size))
            else:
                summed[np.ix_(units, units)] += len(periods) * block.matrix
        return float((summed * summed).sum(axis=1) @ (1 / layout.counts))


def _between_neighbours(w: Any) -> Callable[[np.ndarray], np.ndarray]:
    """The forms in W'W and W without their diagonals, as `Pairs` takes them."""

    def apply(values: np.ndarray) -> np.ndarray:
        _, of_square, of_plain = values.T
        image = w.T @ (w @ of_square + of_plain / 2) + w @ of_plain / 2
        return np.tile(image - (w * w).sum(axis=0) * of_square, (2, 1)).T

    return apply


def fit_moments(
    data: PanelData, kind: str, options: FitOptions, sandwich: Sandwich | None
) -> Estimates:
    """Estimate rho and the variances from least-squares residuals, and then beta by GLS."""
    assert data.lag is not None
    arrays, shift, basis = data.arrays.conditioned()
    scale = float(np.sqrt(arrays.gls().rss / arrays.n_free))
    moments = Moments.of(data, data.effects, corrected=bool(options.bias_correction))
    rho, variances, influence, noise = solve_moments(moments, arrays.y / scale, full=kind == "full")
    unit_ratio = variances[1] / variances[0]
    gls = arrays.gls(rho, unit_ratio)
    sigma_e, sigma_unit = scale * np.sqrt(variances)
    notes = [*edge_notes(data.effects == "random" and not sigma_unit)]
    if arrays.layout.n_rows > EXACT_ROWS:
        notes.append("The covariance of the moments is estimated from random probes.")
    working = _working(influence @ noise @ influence.T, rho, variances, scale)
    notes += period_notes(data, moments, rho, working[RHO, RHO] * (1 - rho**2) ** 2)
    found = Estimates(
        beta=shift + basis @ gls.beta,
        beta_covariance=sigma_e**2 * basis @ gls.unscaled_covariance @ basis.T,
        beta_slope=np.zeros(arrays.n_terms),
        rho=rho,
        sigma_e=float(sigma_e),
        sigma_unit=float(sigma_unit),
        working_covariance=working,
        notes=tuple(notes),
        troubles=rho_troubles(rho),
    )
    if sandwich is None:
        return found
    plain = Influence.of_least_squares(data.disturbances.whitened(found.dependence), found.beta)
    filtered = (arrays.y - rho * data.lag.apply(arrays.y)) / scale
    of_rho = moments.influence(filtered, influence[0], unit_ratio)
    return sandwich.applied(data, found, plain.with_error_rho(*of_rho))


def period_notes(data: PanelData, moments: Moments, rho: float, variance: float) -> list[str]:
    """Say how the bias that period effects give the error's rho was dealt with."""
    if moments.periods is not None:
        return ["The moments of the error's rho allow for the period effects."]
    return period_bias_notes(data, rho, variance, "Fixed effects with bias_correction remove this.")


def solve_moments(
    moments: Moments, residuals: np.ndarray, *, full: bool
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Rho, the error and unit variances, their slopes in the moments, and the moments' covariance.

    The `residuals` should be of about unit size.
    """
    forms, traces = moments.polynomials(residuals), moments.traces()
    weighting = _initial_weighting(traces)
    rho, variances = _solve(forms, traces, weighting)
    noise = variances[0] ** 2 * moments.covariance(variances[1] / variances[0])
    if full:
        weighting = _inverse_root(noise)
        rho, variances = _solve(forms, traces, weighting)
    slopes = np.column_stack([-forms @ [0, 1, 2 * rho], traces])
    return rho, variances, np.linalg.pinv(weighting @ slopes) @ weighting, noise


def _initial_weighting(traces: np.ndarray) -> np.ndarray:
    """Three equally weighted moments, into which the fourth is substituted if there is one.

    The fourth stays as a last row. No other row then holds the unit variance, so it is met exactly.
    """
    if len(traces) == 3:
        return np.eye(3) / traces[0, 0]
    weighting = np.eye(4, 6)
    weighting[:3, 3] = -traces[:3, 1] / traces[3, 1]
    return weighting / traces[0, 0]


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix that whitens the moments. Any that repeat others, as in pairs of units, get zero."""
    spread = np.sqrt(covariance.diagonal()).clip(1e-12 * np.sqrt(covariance[0, 0]))
    roots, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = roots > 1e-10
    return (vectors[:, kept] / np.sqrt(roots[kept])).T / spread


def _solve(
    forms: np.ndarray, traces: np.ndarray, weighting: np.ndarray
) -> tuple[float, np.ndarray]:
    """The rho, and the error and unit variances, that make the weighted moments smallest."""
    forms, traces = weighting @ forms, weighting @ traces

    def best_at(rho: float) -> tuple[np.ndarray, float]:
        return nnls(traces, forms @ [1, rho, rho**2])

    grid = np.linspace(-RHO_LIMIT, RHO_LIMIT, 101)
    nearest = int(np.argmin([best_at(rho)[1] for rho in grid]))
    bounds = grid[max(nearest - 1, 0)], grid[min(nearest + 1, len(grid) - 1)]
    rho = minimize_scalar(lambda r: best_at(r)[1] ** 2, bounds=bounds, options={"xatol": 1e-10}).x
    variances = np.append(best_at(rho)[0], 0.0)[:2]
    if variances[0] <= 0:
        raise InputError("GMM puts the error variance at zero on these data. Use method='ml'.")
    return float(rho), variances


def _working(covariance: np.ndarray, rho: float, variances: np.ndarray, scale: float) -> np.ndarray:
    """The covariance of rho and the scaled variances, moved to the scales of `Estimates`."""
    error_variance, unit_variance = variances
    jacobian = np.zeros((N_SCALARS, len(covariance)))
    jacobian[RHO, 0], jacobian[SIGMA_E, 1] = 1 / (1 - rho**2), 1 / (2 * error_variance)
    if len(covariance) == 3:
        # The square root is too steep at zero for its tangent to say anything.
        unit_variance = max(unit_variance, covariance[2, 2] ** 0.5 / 2)
        jacobian[SIGMA_UNIT, 2] = scale / (2 * np.sqrt(unit_variance))
    return jacobian @ covariance @ jacobian.T
