"""The posterior of a pooled system whose errors are Student-t, with a scale for each row.

The error of row i at date t is ``s * (f_t + e)``. Here e is multivariate t with the scale matrix
Sigma_u, and f_t is a normal shock that all the units share at that date. Each response has
``s = volatility ** power``, where the volatility is measured from earlier dates and has a geometric
mean of one. A power of zero gives every row the same scale.

Nothing integrates out here but the covariance of f, so an evaluation takes time in proportion to
the rows. Each response is divided by its typical volatility. A position holds, in this order:

1. the free cells of Phi;
2. those of a lower triangle M, its diagonal in logs, with ``Sigma_u^-1 = M M'``;
3. the free coefficients, in coordinates in which the terms are about orthonormal;
4. for each response, z with ``power = 2 tanh(z / 2)``;
5. ``log(df - 1)``, unless the degrees of freedom are fixed;
6. the shock of each date.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import digamma

from econ.data.multivariate.system import Draws, System
from econ.estimators.multivariate.density import add_jacobian
from econ.estimators.multivariate.priors import PriorArrays
from geo.core.compiled import kernel

_BATCH = 256
_DF_TAPER = 0.01  # the prior is flat in 1 / df, and tapered so that df has a mean
_DATE_SCALE = 2.0  # of the date shocks' prior, in sampling variances of a date's mean error


class _Blocks(NamedTuple):
    """Where each of the six parts lies in a position."""

    phi: slice
    lower: slice
    b: slice
    powers: slice
    df: slice
    shocks: slice


@dataclass(frozen=True, eq=False)
class StudentTarget:
    """All that the log posterior depends on, in the scaled units.

    `columns` is ``[X, WY, Y]`` and `log_volatility` is centred; both have a column for each row of
    the panel. `basis` turns the coefficients of a position into B, flattened by rows. `used`
    marks the columns (rows) that each equation (column) has.
    """

    columns: np.ndarray
    log_volatility: np.ndarray
    date_sizes: np.ndarray
    used: np.ndarray
    units: np.ndarray
    basis: np.ndarray
    priors: PriorArrays
    phi_cells: np.ndarray
    cells: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def of(cls, system: System, priors: PriorArrays) -> StudentTarget:
        """Scale a system and its priors."""
        assert system.volatility is not None and system.ties is not None
        units, terms = system.typical_volatility, system.n_terms
        logs = np.log(system.volatility / units)
        # A tied coefficient takes its prior once, from the first of its cells.
        first = np.zeros(system.ties.size)
        first[np.unique(system.ties, return_index=True)[1]] = 1
        precision = priors.coef_precision[:, None] * (first.reshape(terms, -1) * (system.ties >= 0))
        ratios = units[:, None] / units
        scaled = replace(
            priors,
            coef_mean=priors.coef_mean / units,
            coef_precision=precision,
            scales=priors.scales / np.outer(units, units),
            phi_mean=priors.phi_mean * ratios,
            phi_precision=priors.phi_precision / ratios**2,
        )
        tied = (system.ties[..., None] == np.arange(system.ties.max() + 1)) / units[:, None]
        x = system.columns[:, :terms]
        roots = [
            np.linalg.qr(x / np.exp(column)[:, None], "r") @ tied[:, q]
            for q, column in enumerate(logs.T)
        ]
        whitening = np.linalg.inv(np.asarray(np.linalg.qr(np.vstack(roots), "r"))) * len(x) ** 0.5
        spatial = np.zeros((len(units),) * 2, dtype=bool)
        spatial[tuple(system.phi_cells.T)] = True
        return cls(
            columns=(system.columns / np.concatenate([np.ones(terms), units, units])).T.copy(),
            log_volatility=logs.T.copy(),
            date_sizes=np.bincount(system.layout.period),
            used=np.vstack([system.ties >= 0, spatial, np.eye(len(units), dtype=bool)]),
            units=units,
            basis=tied.reshape(system.ties.size, -1) @ whitening,
            priors=scaled,
            phi_cells=system.phi_cells,
            cells=system.covariance_cells,
            jacobian=system.jacobian,
        )

    @cached_property
    def blocks(self) -> _Blocks:
        size, free_df = len(self.units), self.priors.degrees_of_freedom is None
        lengths = [len(self.phi_cells), len(self.cells), self.basis.shape[1], size, free_df]
        ends = np.cumsum([0, *lengths, size * len(self.date_sizes)]).tolist()
        return _Blocks(*map(slice, ends[:-1], ends[1:]))

    def start(self) -> np.ndarray:
        """Least squares weighted by the volatility, with 4 degrees of freedom and no shocks."""
        size, position = len(self.units), np.zeros(self.blocks.shocks.stop)
        weights = np.exp(-2 * self.log_volatility)
        slopes = self.columns[: -2 * size] @ (weights * self.columns[-size:]).T
        position[self.blocks.b] = slopes.ravel() @ self.basis / weights.shape[1]
        position[self.blocks.powers], position[self.blocks.df] = 0.5, math.log(3)
        return position

    def log_density(self, position: np.ndarray, gradient: np.ndarray) -> float:
        """The log posterior up to a constant, or -inf. Its gradient is written to `gradient`."""
        if not np.abs(position).max() < 1e6:
            return -np.inf
        with np.errstate(all="ignore"):
            total = self._log_density(position, gradient)
        return total if np.isfinite(total) and np.isfinite(gradient).all() else -np.inf

    def draws(self, positions: np.ndarray, rng: np.random.Generator) -> Draws:
        """The parameters in the data's units, with the shocks' covariance drawn given them."""
        parts = zip(*map(self._parameters, positions), strict=True)
        phi, lower, b, powers, df, shocks = map(np.array, parts)
        squares, size = np.outer(self.units, self.units), len(self.units)
        scales, count = self._shock_scale(shocks), self._shock_df
        if self._is_joint:
            noise = stats.invwishart(count, np.eye(size)).rvs(len(b), rng).reshape(-1, size, size)
        else:
            noise = np.eye(size) / rng.chisquare(count, (len(b), 1, size))
        roots = np.linalg.cholesky(scales)
        return Draws(
            b=b * self.units,
            phi=phi / self.units[:, None] * self.units,
            sigma_u=np.linalg.inv(lower @ lower.mT) * squares,
            sigma_alpha=np.zeros_like(phi),
            sigma_date=roots @ noise @ roots.mT * squares,
            date_shocks=shocks * self.units,
            powers=powers,
            degrees_of_freedom=df,
        )

    @property
    def _is_joint(self) -> bool:
        return len(self.cells) > len(self.units)

    @property
    def _shock_df(self) -> int:
        """Of the shocks' covariance given the shocks. Its prior has the fewest that give a mean."""
        return len(self.date_sizes) + 2 + (len(self.units) if self._is_joint else 1)

    def _shock_scale(self, shocks: np.ndarray) -> np.ndarray:
        identity = np.eye(len(self.units))
        scale = _DATE_SCALE * identity / self.date_sizes.mean() + shocks.mT @ shocks
        return scale if self._is_joint else scale * identity

    def _parameters(self, position: np.ndarray) -> tuple:
        size = len(self.units)
        in_phi, in_lower, in_b, in_powers, in_df, shocks = (position[k] for k in self.blocks)
        phi, lower = np.zeros((size, size)), np.zeros((size, size))
        phi[tuple(self.phi_cells.T)], lower[tuple(self.cells.T)] = in_phi, in_lower
        np.fill_diagonal(lower, np.exp(lower.diagonal()))
        df = float(self.priors.degrees_of_freedom or 1 + np.exp(in_df[0]))
        b = (self.basis @ in_b).reshape(-1, size)
        return phi, lower, b, 2 * np.tanh(in_powers / 2), df, shocks.reshape(-1, size)

    def _log_density(self, position: np.ndarray, gradient: np.ndarray) -> float:
        phi, lower, b, powers, df, shocks = self._parameters(position)
        priors, (size, rows) = self.priors, self.log_volatility.shape
        by_phi = np.zeros((size, size))
        total = add_jacobian(self.jacobian, len(self.phi_cells), phi, by_phi)
        if total == -np.inf or not df < 1e6:
            return -np.inf

        loadings = np.hstack([-b.T, -phi.T, np.eye(size)])
        logs, outlying, by_columns, by_lower, by_powers, by_shocks = _row_sums(
            self.columns,
            self.log_volatility,
            self.date_sizes,
            self.used,
            loadings,
            powers,
            shocks,
            lower,
            df,
        )
        total += rows * t_constant(df, size) - (df + size) / 2 * logs

        # The precision has a Wishart prior, which is Bartlett's decomposition in terms of M.
        lost = np.arange(size) if self._is_joint else np.full(size, size - 1)
        counts = rows + priors.dfs[0] - lost
        scaled = priors.scales[0] @ lower
        total += counts @ np.log(lower.diagonal()) - np.sum(lower * scaled) / 2
        by_lower -= scaled
        np.fill_diagonal(by_lower, by_lower.diagonal() * lower.diagonal() + counts)

        free, z = tuple(self.phi_cells.T), position[self.blocks.powers]
        phi_gaps, b_gaps = (phi - priors.phi_mean)[free], b - priors.coef_mean
        phi_pulls, b_pulls = priors.phi_precision[free] * phi_gaps, priors.coef_precision * b_gaps
        total -= (phi_pulls @ phi_gaps + np.sum(b_pulls * b_gaps) + z @ z) / 2

        by_df = []
        if priors.degrees_of_freedom is None:
            total += np.log(df - 1) - 2 * np.log(df) - _DF_TAPER * df
            slope = rows * (digamma((df + size) / 2) - digamma(df / 2) - size / df) - logs
            slope = (slope + outlying / df) / 2 - 2 / df - _DF_TAPER
            by_df.append(slope * (df - 1) + 1)

        shock_scale = self._shock_scale(shocks)
        total -= self._shock_df / 2 * np.linalg.slogdet(shock_scale)[1]
        by_shocks -= self._shock_df * np.linalg.solve(shock_scale, shocks.T).T
        parts = (
            (by_phi + by_columns[-2 * size : -size])[free] - phi_pulls,
            by_lower[tuple(self.cells.T)],
            (by_columns[: -2 * size] - b_pulls).ravel() @ self.basis,
            by_powers * (1 - powers**2 / 4) - z,
            by_df,
            by_shocks.ravel(),
        )
        np.concatenate(parts, out=gradient)
        return float(total)


def t_constant(df: float, size: int) -> float:
    """The log density at zero of a multivariate t whose scale matrix is the identity."""
    return math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def _row_sums(
    columns: np.ndarray,
    log_volatility: np.ndarray,
    date_sizes: np.ndarray,
    used: np.ndarray,
    loadings: np.ndarray,
    powers: np.ndarray,
    shocks: np.ndarray,
    lower: np.ndarray,
    df: float,
) -> tuple:
    """Sum over the rows, in batches that stay in the cache. d is an error's squared distance.

    Returns the sums of ``log(1 + d / df)`` and of ``d (df + Q) / (df + d)``, and then the slopes of
    the log-likelihood in the coefficients of `columns`, in `lower`, `powers` and `shocks`.
    """
    size, logs, outlying, end = len(powers), 0.0, 0.0, 0
    by_columns, by_lower = np.zeros(used.shape), np.zeros((size, size))
    by_powers, by_shocks = np.zeros(size), np.zeros(shocks.shape)
    shrink, residuals = np.empty((size, _BATCH)), np.empty((size, _BATCH))
    whitened, weights, pulls = np.empty((size, _BATCH)), np.empty(_BATCH), np.empty(_BATCH)
    for date in range(len(date_sizes)):
        start, end = end, end + date_sizes[date]
        for first in range(start, end, _BATCH):
            n = min(_BATCH, end - first)
            residuals.fill(0.0)
            whitened.fill(0.0)
            weights.fill(0.0)
            for q in range(size):
                for k in range(len(used)):
                    if used[k, q]:
                        _add(residuals[q], loadings[q, k], columns[k, first : first + n])
                for i in range(n):
                    shrink[q, i] = math.exp(-powers[q] * log_volatility[q, first + i])
                    residuals[q, i] *= shrink[q, i]
                    pulls[i] = residuals[q, i] - shocks[date, q]
                for j in range(q + 1):
                    _add(whitened[j], lower[q, j], pulls[:n])
            for q in range(size):
                for i in range(n):
                    weights[i] += whitened[q, i] * whitened[q, i]
            product = 1.0
            for i in range(n):
                product *= 1 + weights[i] / df
                if product > 1e150:  # logarithms are costly, so take few
                    logs, product = logs + math.log(product), 1.0
            logs += math.log(product)
            for i in range(n):
                weight = (df + size) / (df + weights[i])
                outlying += weight * weights[i]
                weights[i] = weight
            for q in range(size):
                for i in range(n):
                    whitened[q, i] *= weights[i]
                pulls.fill(0.0)
                for j in range(q + 1):
                    _add(pulls, lower[q, j], whitened[j, :n])
                    by_lower[q, j] -= _dot(residuals[q], whitened[j, :n], shocks[date, q])
                by_shock, by_power, logged = 0.0, 0.0, log_volatility[q, first : first + n]
                for i in range(n):
                    by_shock += pulls[i]
                    by_power += pulls[i] * residuals[q, i] * logged[i]
                    pulls[i] *= shrink[q, i]
                by_shocks[date, q] += by_shock
                by_powers[q] += by_power
                for k in range(len(used) - size):
                    if used[k, q]:
                        by_columns[k, q] += _dot(pulls, columns[k, first : first + n], 0.0)
    return logs, outlying, by_columns, by_lower, by_powers, by_shocks


@kernel(fastmath={"contract"})
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@kernel(fastmath={"reassoc", "contract"})
def _dot(left: np.ndarray, right: np.ndarray, offset: float) -> float:
    """The product of ``left - offset`` with `right`, which may be the shorter."""
    total = 0.0
    for i in range(len(right)):
        total += (left[i] - offset) * right[i]
    return total
