"""The Metropolis-within-Gibbs sampler of Kim (2011) and Kim and Montgomery (2012).

It draws the coefficients, the effects, the variances and then rho, each given all the others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from econ.estimators.bayes.posterior import (
    BETA,
    DF,
    RHO,
    SIGMA_E,
    SIGMA_GROUP,
    SIGMA_UNIT,
    Posterior,
    log_df_prior,
    log_rho_prior,
)
from econ.estimators.mcmc.chains import Advance, Schedule

_BEST_ACCEPTANCE = 0.44


def gibbs_chain(
    shared: tuple[Posterior, Schedule], rng: np.random.Generator, advance: Advance
) -> dict[str, np.ndarray]:
    """One chain, with its kept effects."""
    posterior, schedule = shared
    return schedule.run(_Gibbs(posterior, rng).steps, advance)


class _Gibbs:
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.arrays, self.rng = posterior, posterior.arrays, rng
        self.layout = layout = posterior.arrays.layout
        self.values = posterior.scattered_start(rng)
        self.weights = np.ones(layout.n_rows)
        self.product = self.arrays.columns.T @ self.arrays.columns
        self.group = np.zeros(layout.n_units, int) if layout.group is None else layout.group
        self.unit_effects = np.zeros(layout.n_units)
        self.group_effects = np.zeros(self.group.max() + 1)
        self.step_sizes = {RHO: 0.1, DF: 0.3}
        self.tuning = True

    def steps(self, count: int, tuning: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.tuning = tuning
        trace = np.array([self._step() for _ in range(count)])
        return trace, self.unit_effects, self.group_effects

    def _step(self) -> np.ndarray:
        values, free = self.values, self.posterior.free
        self._draw_coefficients()
        residuals = self.arrays.columns @ self.arrays.residual_loadings(values[BETA:], values[RHO])
        self._draw_effects(residuals)
        errors = residuals - self._row_effects()
        self._draw_scale(SIGMA_E, errors * np.sqrt(self.weights))
        if free[SIGMA_UNIT]:
            self._draw_scale(SIGMA_UNIT, self.unit_effects)
        if free[SIGMA_GROUP]:
            self._draw_scale(SIGMA_GROUP, self.group_effects)
        if free[RHO]:
            errors = self._draw_rho(errors)
        if np.isfinite(values[DF]):
            self._draw_weights((errors / values[SIGMA_E]) ** 2)
        return values.copy()

    def _row_effects(self) -> np.ndarray:
        return (self.unit_effects + self.group_effects[self.group])[self.layout.unit]

    def _draw_coefficients(self) -> None:
        filtering, variance = self.arrays.filter(self.values[RHO]), self.values[SIGMA_E] ** 2
        equations = filtering.T @ self.product @ filtering / variance + self.posterior.penalty
        taken = (self.weights * self._row_effects()) @ self.arrays.columns @ filtering / variance
        factor = np.linalg.cholesky(equations[:-1, :-1])
        right = solve_triangular(factor, equations[:-1, -1] - taken[:-1], lower=True)
        right += self.rng.standard_normal(len(right))
        self.values[BETA:] = solve_triangular(factor, right, lower=True, trans=1)

    def _draw_effects(self, residuals: np.ndarray) -> None:
        layout, values = self.layout, self.values
        precisions = self.weights / values[SIGMA_E] ** 2
        sizes, sums = layout.unit_sums(precisions), layout.unit_sums(precisions * residuals)
        if self.arrays.effects != "pooled":
            prior = 0.0 if self.arrays.effects == "fixed" else values[SIGMA_UNIT] ** -2
            left = sums - sizes * self.group_effects[self.group]
            self.unit_effects = self._normal(left, sizes + prior)
        if self.arrays.has_groups:
            left = layout.group_sums(sums - sizes * self.unit_effects)
            precision = layout.group_sums(sizes) + values[SIGMA_GROUP] ** -2
            self.group_effects = self._normal(left, precision)

    def _normal(self, sums: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        return (sums + np.sqrt(precisions) * self.rng.standard_normal(len(sums))) / precisions

    def _draw_scale(self, column: int, deviations: np.ndarray) -> None:
        shape, scale, df, squared_scale = self.posterior.priors[column]
        if df:  # a half-t is an inverse gamma whose scale is itself gamma
            rate = df / self.values[column] ** 2 + 1 / squared_scale
            shape, scale = df / 2, df * self.rng.standard_gamma((df + 1) / 2) / rate
        gamma = self.rng.standard_gamma(shape + len(deviations) / 2)
        self.values[column] = np.sqrt((scale + deviations @ deviations / 2) / gamma)

    def _draw_rho(self, errors: np.ndarray) -> np.ndarray:
        """Move rho, and return the errors at its new value."""
        arrays, before, prior = self.arrays, self.values[RHO], self.posterior.priors[RHO]
        size, logdet = arrays.n_terms + 1, self.posterior.logdet
        assert logdet is not None
        lag = arrays.columns[:, size:] @ arrays.residual_loadings(self.values[BETA:], -1.0)[size:]
        pull = self.weights * lag / self.values[SIGMA_E] ** 2
        slope, curvature = pull @ errors, pull @ lag

        def log_density(rho: float) -> float:
            low, high = prior[:2]
            if not low < rho < high:
                return -np.inf
            fit = (rho - before) * (slope - curvature * (rho - before) / 2)
            return fit + logdet(np.arctanh(rho)) + log_rho_prior(rho, prior)

        self.values[RHO] = self._metropolis(RHO, before, log_density)
        return errors - (self.values[RHO] - before) * lag

    def _draw_weights(self, squares: np.ndarray) -> None:
        def log_density(log_excess: float) -> float:
            df = 1 + np.exp(log_excess)
            constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df) / 2
            fit = len(squares) * constant - (df + 1) / 2 * np.log1p(squares / df).sum()
            return fit + log_df_prior(log_excess, self.posterior.priors[DF])

        if self.posterior.free[DF]:
            log_excess = self._metropolis(DF, np.log(self.values[DF] - 1), log_density)
            self.values[DF] = 1 + np.exp(log_excess)
        df = self.values[DF]
        self.weights = 2 * self.rng.standard_gamma((df + 1) / 2, len(squares)) / (df + squares)
        weighted = self.arrays.columns * np.sqrt(self.weights)[:, None]
        self.product = weighted.T @ weighted

    def _metropolis(
        self, column: int, point: float, log_density: Callable[[float], float]
    ) -> float:
        """One random-walk step, whose size is tuned during the warm-up."""
        proposal = point + self.step_sizes[column] * self.rng.standard_normal()
        accepted = log_density(proposal) - log_density(point) > -self.rng.standard_exponential()
        if self.tuning:
            self.step_sizes[column] *= np.exp(0.1 * (accepted - _BEST_ACCEPTANCE))
        return proposal if accepted else point
