"""The collapsed sampler for normal errors.

The coefficients and the effects are integrated out, which leaves at most four parameters: rho
and three standard deviations. Their posterior needs only the panel's cross-products, so a draw
costs nothing in the number of rows. The coefficients are then drawn exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from econ.estimators.bayes.posterior import (
    BETA,
    DF,
    RHO,
    SIGMA_E,
    SIGMA_GROUP,
    SIGMA_UNIT,
    Posterior,
    log_rho_prior,
    log_scale_prior,
)
from econ.estimators.mcmc.chains import Advance
from econ.estimators.mcmc.independence import Proposal, independence_chain

_NUMBERS_AT_ONCE = 400_000
_LARGEST_LOG = 25.0
_KNEE = 0.1


@dataclass(frozen=True)
class Marginal:
    """The posterior of the free scalars, each on a scale without bounds.

    Those are the logit of rho within its limits, and the log of sigma_e. The sigma of an effect
    is ``sinh(knee * softplus(z))``, which is linear from the knee up to about one. In logs, a
    small chance that it is near zero would lie too far out for the proposal to find.
    """

    posterior: Posterior

    @property
    def start(self) -> np.ndarray:
        """rho midway between its limits, and sigmas of about 0.7, 0.5 and 0.3."""
        return np.array([0.0, -0.3, 5.0, 3.0])[self.posterior.free[:DF]]

    def scalars(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scalar columns of a trace for these points, and the points' log prior density."""
        priors = self.posterior.priors
        values, density = np.zeros((len(points), BETA)), np.zeros(len(points))
        values[:, DF] = self.posterior.fixed_df
        for column, z in zip(np.flatnonzero(self.posterior.free[:DF]), points.T, strict=True):
            if column == RHO:
                low, high = priors[RHO, :2]
                values[:, RHO] = rho = low + (high - low) * expit(z)
                density += log_rho_prior(rho, priors[RHO]) + log_expit(z) + log_expit(-z)
                continue
            log_sigma = z
            if column != SIGMA_E:
                angle = _KNEE * np.logaddexp(0, z)
                log_sigma = np.log(np.sinh(angle))
                density += log_expit(z) - np.log(np.tanh(angle))
            density += log_scale_prior(log_sigma, priors[column])
            density[np.abs(log_sigma) > _LARGEST_LOG] = -np.inf
            values[:, column] = np.exp(np.clip(log_sigma, -_LARGEST_LOG, _LARGEST_LOG))
        return values, density

    def log_density(self, points: np.ndarray) -> np.ndarray:
        posterior, (values, density) = self.posterior, self.scalars(points)
        density -= posterior.arrays.n_free * np.log(values[:, SIGMA_E])
        for rows in self._batches(len(points)):
            factors, logdet_v = self._factors(values[rows])
            pivots = np.diagonal(factors, axis1=1, axis2=2)
            density[rows] -= (logdet_v + pivots[:, -1] ** 2) / 2 + np.log(pivots[:, :-1]).sum(1)
        if posterior.logdet is not None:
            density += posterior.logdet(np.arctanh(values[:, RHO]))
        return density

    def trace(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The scalars at each point, with an exact draw of the coefficients given them."""
        values, _ = self.scalars(points)
        beta = rng.standard_normal((len(points), self.posterior.arrays.n_terms))
        for rows in self._batches(len(points)):
            factors, _ = self._factors(values[rows])
            right = factors[:, -1, :-1] + beta[rows]
            beta[rows] = np.linalg.solve(factors[:, :-1, :-1].mT, right[..., None])[..., 0]
        return np.hstack([values, beta])

    def _batches(self, count: int) -> list[slice]:
        arrays = self.posterior.arrays
        width, groups = arrays.columns.shape[1], arrays.layout.groups
        size = 1 + _NUMBERS_AT_ONCE // (width * (width + (0 if groups is None else len(groups))))
        return [slice(first, first + size) for first in range(0, count, size)]

    def _factors(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cholesky factors of the normal equations with the prior added, and ``log det V``."""
        arrays = self.posterior.arrays
        variance = values[:, SIGMA_E] ** 2
        ratios = values[:, [SIGMA_UNIT, SIGMA_GROUP]].T ** 2 / variance
        product, logdet_v = self._products(*ratios)
        size, lagged, rho = arrays.n_terms + 1, arrays.n_lagged, values[:, RHO, None, None]
        product[:, size - lagged : size] -= rho * product[:, size:]
        product[:, :size, size - lagged : size] -= rho * product[:, :size, size:]
        equations = product[:, :size, :size] / variance[:, None, None] + self.posterior.penalty
        return _cholesky(equations), logdet_v

    def _products(self, unit: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`CrossProducts.at` for many ratios at once."""
        arrays = self.posterior.arrays
        products = arrays.products
        if arrays.effects == "fixed":
            return np.tile(products.within, (len(unit), 1, 1)), np.zeros(len(unit))
        shrink = 1 / (1 + np.outer(unit, products.lengths))
        product = np.tensordot(shrink, products.between, 1)
        product += products.within
        logdet = -np.log(shrink) @ products.frequencies
        if products.group_sums is not None:
            sums = np.tensordot(shrink * products.lengths, products.group_sums, 1)
            spread = 1 + group[:, None] * ((shrink * products.lengths) @ products.group_sizes)
            product -= (sums * (group[:, None] / spread)[..., None]).mT @ sums
            logdet += np.log(spread).sum(axis=1)
        return product, logdet


def collapsed_chain(
    shared: tuple[Marginal, Proposal, int, int], rng: np.random.Generator, advance: Advance
) -> dict[str, np.ndarray]:
    """One chain, from the marginal posterior, its proposal, the draws and the warm-up."""
    marginal, proposal, draws, warmup = shared
    points = independence_chain(
        marginal.log_density, proposal, rng, draws=draws, warmup=warmup, advance=advance
    )
    return {"trace": marginal.trace(points, rng)}


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """Lower factors, with NaN for a matrix that rounding has left indefinite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_cholesky(half) for half in np.array_split(matrices, 2)])
