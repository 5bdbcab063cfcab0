"""The likelihood of a `System`, whole and row by row, with the unit effects integrated out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from econ.data.multivariate.system import Draws, System, diagonalised, log_jacobian
from econ.estimators.multivariate.student import t_constant
from geo.core import progress
from geo.core.errors import InputError

_LOG_2_PI = np.log(2 * np.pi)


def log_likelihood(system: System, draws: Draws) -> np.ndarray:
    """The log-likelihood of each draw. With fixed effects it is that of the rows within units."""
    if system.volatility is not None:
        totals = [densities.sum() for densities in _student_densities(system, draws)]
        return totals + log_jacobian(system.jacobian, draws.phi)
    conditioned, change = system.conditioned
    groups = conditioned.groups
    p, ratios = diagonalised(draws.sigma_u, draws.sigma_alpha)
    theta = np.linalg.inv(change) @ draws.loadings @ p
    total = log_jacobian(system.jacobian, draws.phi)
    total += groups.counts.sum() * (np.linalg.slogdet(p)[1] - system.size * _LOG_2_PI / 2)
    for product, length, count in zip(groups.products, groups.lengths, groups.counts, strict=True):
        variances = 1 + length * ratios
        squares = (theta * (product @ theta)).sum(axis=1)
        total -= (count * np.log(variances) + squares / variances).sum(axis=1) / 2
    return total


def row_densities(system: System, draws: Draws, rows: np.ndarray) -> np.ndarray:
    """The log density of each of `rows` given all the other rows, as draws x rows.

    If the joint log density has slope -r and curvature -H in a row's responses, that is
    ``(log det H - r H^-1 r' - Q log 2 pi) / 2``. H has a part from the row's own equation, and a
    part from those of the units that count it as a neighbour.
    """
    if system.volatility is not None:
        if system.phi != "none":
            raise InputError(
                "LOO is not offered for Student-t errors with a Phi. Compare such models by DIC or "
                "by a backtest, or use phi='none'."
            )
        return np.array(
            [each[rows].astype(np.float32) for each in _student_densities(system, draws)]
        )
    layout, lag = system.layout, system.lag
    lengths, kind = np.unique(layout.counts, return_inverse=True)
    own = np.eye(len(lengths))[kind[layout.unit]]
    links = np.hstack([own, lag.squared_links(own) if lag else np.zeros_like(own)])[rows]
    # H depends on a row only through its links, so rows with the same ones share its factors.
    patterns, pattern = np.unique(links, axis=0, return_inverse=True)
    pattern = pattern.ravel()
    p, ratios = diagonalised(draws.sigma_u, draws.sigma_alpha)
    theta, densities = draws.loadings @ p, np.empty((len(draws), len(rows)), dtype=np.float32)
    with progress.task("Leave-one-out densities", len(draws), show=len(rows) > 5000) as advance:
        for d, phi in enumerate(draws.phi):
            pooling = 1 - 1 / (1 + lengths[:, None] * ratios[d])
            pooling = np.ones_like(pooling) if system.effects == "fixed" else pooling
            effects = pooling[kind] * (system.products.unit_means @ theta[d])
            slope = (system.columns @ theta[d] - effects[layout.unit]) @ p[d].T
            if lag:
                slope -= lag.apply(slope, transposed=True) @ phi.T
            sides, precisions = np.hstack([p[d], phi @ p[d]]), 1 - pooling / lengths[:, None]
            diagonal = patterns @ np.kron(np.eye(2), precisions)
            lower = np.linalg.cholesky((sides * diagonal[:, None]) @ sides.T)
            whitened = np.einsum("rij,rj->ri", np.linalg.inv(lower)[pattern], slope[rows])
            log_root = np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)[pattern]
            densities[d] = log_root - ((whitened**2).sum(axis=1) + system.size * _LOG_2_PI) / 2
            advance()
    return densities


def _student_densities(system: System, draws: Draws) -> Iterator[np.ndarray]:
    """For each draw, the log density of each row's error, given the shock of its date."""
    assert system.volatility is not None
    logs, arrays = np.log(system.volatility / system.typical_volatility), draws.arrays()
    for d, loadings in enumerate(draws.loadings):
        df, log_scales = arrays["degrees_of_freedom"][d], logs * arrays["powers"][d]
        errors = system.columns @ loadings / np.exp(log_scales)
        errors -= arrays["date_shocks"][d, system.layout.period]
        lower = np.linalg.cholesky(draws.sigma_u[d])
        distances = np.square(np.linalg.inv(lower) @ errors.T).sum(axis=0)
        constant = t_constant(df, system.size) - np.log(lower.diagonal()).sum()
        yield constant - log_scales.sum(axis=1) - (df + system.size) / 2 * np.log1p(distances / df)
