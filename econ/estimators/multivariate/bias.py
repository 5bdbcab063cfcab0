"""Correct the bias of a panel VAR with fixed effects.

Taking out a unit's mean makes each lag correlate with the errors, so the score of the likelihood
within units has a mean below zero. With Psi_h the response after h steps, that mean for the
coefficients of lag l is ``-sum_j c_j Psi_(j-l)'``, where c_j counts the pairs of a unit's rows that
are j steps apart, each divided by the unit's number of rows. The corrected estimate is where the
score equals its own mean. In a long, balanced panel whose responses die out, one step is taken with
every c_j at the number of units, which is the correction of Yu, de Jong and Lee (2008).

The draws are moved to the corrected estimate. The corrected score is flatter than the likelihood's,
and their covariance grows in that proportion.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from econ.data.multivariate.system import Draws
from econ.data.multivariate.var import VARData
from econ.data.spectrum import Spectrum
from econ.estimators.multivariate import dynamics
from econ.estimators.multivariate.density import add_jacobian
from econ.estimators.multivariate.priors import PriorArrays

_LEAST_CURVATURE = 0.1  # as a share of the likelihood's own
_LARGEST_ROOT = 0.999
_LONG_PANEL = 15
_FADED = 0.05  # what may be left of a shock at the end of a long panel


def corrected(data: VARData, draws: Draws, priors: PriorArrays) -> tuple[Draws, bool]:
    """The corrected draws, and whether the equation was solved.

    Close to a unit root in a short panel it may have no solution. The mean of the score is then
    taken at the uncorrected estimate, which removes only part of the bias.
    """
    system, size = data.system, len(data.responses)
    stacked = np.concatenate([draws.b, draws.phi], axis=1)
    free = np.zeros(stacked.shape[1:], dtype=bool)
    free[:-size], free[-size:][tuple(system.phi_cells.T)] = True, True
    centre, spread = stacked.mean(axis=0), stacked.std(axis=0)[free]
    within, rows = system.products.within, system.groups.counts[0]
    prior = priors.coef_precision[:, None] / draws.sigma_u.mean(axis=0).diagonal()
    prior = np.vstack([prior, priors.phi_precision])

    def covariance(matrices: np.ndarray) -> np.ndarray:
        identity = np.broadcast_to(np.eye(size), (len(matrices), size, size))
        loadings = np.concatenate([-matrices, identity], axis=1)
        return loadings.mT @ within @ loadings / rows * (1 if system.joint else identity)

    def with_slopes(moved: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """The score and its mean, each with its slopes. `moved` is in posterior deviations."""
        points = np.repeat(centre[None], 1 + len(moved), axis=0)
        points[:, free] += spread * (moved + 1e-3 * np.eye(1 + len(moved), len(moved), -1))
        moments = within[:-size, -size:] - within[:-size, :-size] @ points
        score = moments @ np.linalg.inv(covariance(points)) - prior * (points - centre)
        for point, slope in zip(points, score, strict=True):
            add_jacobian(system.jacobian, len(system.phi_cells), point[-size:], slope[-size:])
        values = np.stack([score, _mean_score(data, points, pairs)])[..., free] * spread
        values[:, 1:] = (values[:, 1:] - values[:, :1]) / 1e-3
        return values

    moved, pairs = np.zeros(len(spread)), _pair_counts(data)
    start, bias = with_slopes(moved, pairs)
    relative, solved = np.linalg.solve(start[1:].T, (start - bias)[1:].T), False
    if _is_long(data, draws.mean()) and _is_curved(relative):
        endless = np.full(2 * len(pairs), system.layout.n_units)
        moved, solved = np.linalg.solve(start[1:].T, with_slopes(moved, endless)[1, 0]), True
    for _ in range(0 if solved else 30):
        score, mean = with_slopes(moved, pairs)
        slopes = (score - mean)[1:].T
        if not _is_curved(relative := np.linalg.solve(start[1:].T, slopes)):
            break
        step = np.linalg.solve(slopes, start[0] + mean[0] - score[0])
        moved = moved + step
        if solved := bool(np.abs(step).max() < 1e-4):
            break
    if not solved:
        moved, relative = np.linalg.solve(start[1:].T, bias[0]), np.eye(len(moved))

    widening = np.linalg.inv(linalg.sqrtm(relative).real)
    deviations = (stacked - centre)[:, free] / spread
    stacked[:, free] = centre[free] + spread * (moved + deviations @ widening.T)
    before, after = covariance(np.stack([centre, stacked.mean(axis=0)]))
    change = np.linalg.cholesky(after) @ np.linalg.inv(np.linalg.cholesky(before))
    roots = np.abs(np.linalg.eigvals(stacked[:, -size:])).max(axis=1)
    phi = stacked[:, -size:] / np.maximum(roots / _LARGEST_ROOT, 1)[:, None, None]
    sigma_u = change @ draws.sigma_u @ change.T
    return replace(draws, b=stacked[:, :-size], phi=phi, sigma_u=sigma_u), solved


def _is_curved(relative: np.ndarray) -> bool:
    finite = np.isfinite(relative).all()
    return bool(finite and np.linalg.eigvals(relative).real.min() > _LEAST_CURVATURE)


def _is_long(data: VARData, mean: Draws) -> bool:
    if data.options.bias_correction == "fixed_t":
        return False
    layout = data.rows.layout
    nodes = dynamics.outline(data.lag.spectrum.nodes) if data.lag else np.zeros(1)
    root = dynamics.spectral_radius(data.lag_matrices(mean), mean.phi, nodes)[0]
    periods = len(layout.periods)
    return bool(layout.is_balanced and periods >= _LONG_PANEL and root < _FADED ** (1 / periods))


def _pair_counts(data: VARData) -> np.ndarray:
    """c_j, from j = 0."""
    layout, dates = data.rows.layout, data.rows.layout.periods.to_numpy(float)
    present = np.zeros((layout.n_units, len(dates)))
    present[layout.unit, layout.period] = 1
    pairs = (present.T / layout.counts) @ present
    apart = np.round((dates - dates[:, None]) / data.step).astype(int)
    return np.bincount(apart[apart >= 0], pairs[apart >= 0])


def _mean_score(data: VARData, points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The mean of the score at each of a stack of matrices ``[B; Phi]``."""
    size, mean = len(data.responses), np.zeros(points.shape)
    phi, identity = points[:, -size:], np.eye(size)
    lags = data.lag_matrices(Draws(points[:, :-size], phi, phi, phi))
    own = dynamics.own_rule(data.lag.spectrum) if data.lag else dynamics.NO_NEIGHBOURS
    rules = (own, Spectrum(own.nodes, own.weights * own.nodes))
    psi = [dynamics.mean_response(lags, phi, identity, rule, len(pairs) - 1).mT for rule in rules]
    later = np.array([np.append(pairs, np.zeros(k))[k:] for k in range(1, data.lags + 1)])
    terms = np.einsum("ml,lh,kdhij->dkmij", data.lag_weights, later, np.array(psi[: len(lags)]))
    mean[:, data.lag_part] = -terms.reshape(len(points), -1, size)
    # The scaled Jacobian already allows for the neighbours' responses at the same date.
    mean[:, -size:] = -np.einsum("h,dhij->dij", pairs[1:], psi[1][:, 1:])
    return mean
