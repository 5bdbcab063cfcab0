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

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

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
# Both are in posterior deviations.
_NUDGE = 1e-3  # the step of a numerical slope
_SETTLED = 1e-4  # a step of Newton's method that ends the search
_MOST_STEPS = 30


class _Linear(NamedTuple):
    """A function of the free cells near a point. `slopes` has a column for each cell."""

    value: np.ndarray
    slopes: np.ndarray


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

    def linearised(moved: np.ndarray, pairs: np.ndarray) -> list[_Linear]:
        """The score and its mean, at so many posterior deviations from the centre."""
        # The point itself, and then the same with each free cell nudged in turn.
        points = np.repeat(centre[None], 1 + len(moved), axis=0)
        points[:, free] += spread * (moved + _NUDGE * np.eye(1 + len(moved), len(moved), -1))
        moments = within[:-size, -size:] - within[:-size, :-size] @ points
        score = moments @ np.linalg.inv(covariance(points)) - prior * (points - centre)
        for point, slope in zip(points, score, strict=True):
            add_jacobian(system.jacobian, len(system.phi_cells), point[-size:], slope[-size:])
        values = np.stack([score, _mean_score(data, points, pairs)])[..., free] * spread
        return [_Linear(each[0], (each[1:] - each[0]).T / _NUDGE) for each in values]

    moved, relative, solved = _shift(data, draws, linearised, len(spread))
    widening = np.linalg.inv(linalg.sqrtm(relative).real)
    deviations = (stacked - centre)[:, free] / spread
    stacked[:, free] = centre[free] + spread * (moved + deviations @ widening.T)
    before, after = covariance(np.stack([centre, stacked.mean(axis=0)]))
    change = np.linalg.cholesky(after) @ np.linalg.inv(np.linalg.cholesky(before))
    roots = np.abs(np.linalg.eigvals(stacked[:, -size:])).max(axis=1)
    phi = stacked[:, -size:] / np.maximum(roots / _LARGEST_ROOT, 1)[:, None, None]
    sigma_u = change @ draws.sigma_u @ change.T
    return replace(draws, b=stacked[:, :-size], phi=phi, sigma_u=sigma_u), solved


def _shift(
    data: VARData, draws: Draws, linearised: Callable[..., list[_Linear]], cells: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """How far to move the free cells, and whether that solves the equation.

    Between them comes the curvature of the corrected score, relative to the likelihood's.
    """
    moved, pairs = np.zeros(cells), _pair_counts(data)
    start, bias = linearised(moved, pairs)
    relative = np.linalg.solve(start.slopes, start.slopes - bias.slopes)
    if _is_long(data, draws.mean()) and _is_curved(relative):
        _, endless = linearised(moved, np.full(2 * len(pairs), data.system.layout.n_units))
        return np.linalg.solve(start.slopes, endless.value), relative, True
    for _ in range(_MOST_STEPS):
        score, mean = linearised(moved, pairs)
        slopes = score.slopes - mean.slopes
        relative = np.linalg.solve(start.slopes, slopes)
        if not _is_curved(relative):
            break
        step = np.linalg.solve(slopes, start.value + mean.value - score.value)
        moved = moved + step
        if np.abs(step).max() < _SETTLED:
            return moved, relative, True
    return np.linalg.solve(start.slopes, bias.value), np.eye(cells), False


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
