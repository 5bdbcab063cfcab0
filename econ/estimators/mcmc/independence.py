"""Nearly independent draws from a smooth posterior of a few dimensions.

A mixture of multivariate t distributions is fitted to the posterior by importance-weighted EM,
starting from its mode (after Hoogerheide, Opschoor and van Dijk 2012). Metropolis steps with
that mixture as an independent proposal then have the posterior as their exact distribution. The
mixture follows skew, and its tails outlast the long one of a log variance that may be near zero.

A log density takes points (count, dimension) anywhere in real space, returns (count,), and may
be -inf. Transform bounded parameters first, and add the Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from geo.core.errors import InputError
from geo.core.numerics import LogDensity, find_mode

_BATCH = 500
_ROUNDS = 8
_EM_STEPS = 8  # in each round
# Both are effective shares of the draws.
_GOOD_ENOUGH = 0.85
_TOO_POOR_TO_FIT = 0.1
_MOST_COMPONENTS = 4
_WIDE_SHARE = 0.08


@dataclass(frozen=True)
class Proposal:
    """A mixture of multivariate t, and the effective share of its draws for the posterior."""

    shares: np.ndarray  # (component,)
    centres: np.ndarray  # (component, dimension)
    roots: np.ndarray  # (component, dimension, dimension), Cholesky factors of the scale matrices
    df: np.ndarray  # (component,)
    efficiency: float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise *= np.sqrt(self.df[which] / rng.chisquare(self.df[which]))[:, None]
        return self.centres[which] + np.einsum("nij,nj->ni", self.roots[which], noise)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        log_parts, _ = self.by_component(points)
        return logsumexp(log_parts, axis=0)

    def by_component(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of share times density, and the squared distance, as (component, point)."""
        size, df = points.shape[1], self.df[:, None]
        gaps = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        distance = np.sum(gaps**2, axis=2)
        log_root = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
        kernel = -(df + size) / 2 * np.log1p(distance / df)
        return np.log(self.shares)[:, None] + constant - log_root + kernel, distance


def fit_proposal(log_density: LogDensity, start: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Fit a proposal to a posterior whose parameters are on scales of order one or less."""
    if not np.isfinite(_evaluate(log_density, np.asarray(start, dtype=float)[None])[0]):
        raise InputError(
            "The posterior is zero where the sampler starts. Check that the priors allow values "
            "that suit the data."
        )
    found = find_mode(lambda points: _evaluate(log_density, points), start)
    mode, covariance = found.position, found.root @ found.root.T
    df = np.array([1.0 + 2 * len(mode)])
    core = Proposal(np.ones(1), mode[None], np.linalg.cholesky(covariance)[None], df)
    best = None
    for round_number in range(_ROUNDS):
        proposal = _with_wide_component(core)
        points = proposal.draw(1000 + 250 * len(mode), rng)
        log_weights = _log_weights(log_density, proposal, points)
        efficiency = _efficiency(log_weights)
        if best is None or efficiency > best.efficiency:
            best = replace(proposal, efficiency=efficiency)
        if efficiency > _GOOD_ENOUGH:
            break
        log_weights = _tempered(log_weights)
        if round_number and efficiency > _TOO_POOR_TO_FIT and len(core.shares) < _MOST_COMPONENTS:
            core = _with_new_component(core, points, log_weights)
        for _ in range(_EM_STEPS):
            core = _refitted(core, points, softmax(log_weights))
    assert best is not None
    return best


def independence_chain(
    log_density: LogDensity,
    proposal: Proposal,
    rng: np.random.Generator,
    *,
    draws: int,
    warmup: int = 50,
    advance: Callable[[float], None] | None = None,
) -> np.ndarray:
    """One chain of (draws, dimension). `advance` is given `draws + warmup` steps in all.

    Each draw takes several Metropolis steps, and more of them if the proposal fits badly.
    """
    thin = int(np.clip(np.ceil(1.5 / max(proposal.efficiency, 0.01)), 2, 20))
    kept = []
    state, state_weight = proposal.centres[0], -np.inf
    for first in range(0, warmup + draws, _BATCH // 2):
        count = min(_BATCH // 2, warmup + draws - first)
        points = proposal.draw(count * thin, rng)
        weights = _log_weights(log_density, proposal, points).tolist()
        # Minus the log of a uniform, for the Metropolis test.
        slack = rng.standard_exponential(len(points)).tolist()
        for step, weight in enumerate(weights):
            if weight + slack[step] > state_weight:
                state, state_weight = points[step], weight
            if (step + 1) % thin == 0:
                kept.append(state)
        if advance is not None:
            advance(count)
    return np.array(kept[warmup:])


def _evaluate(log_density: LogDensity, points: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        parts = [log_density(points[at : at + _BATCH]) for at in range(0, len(points), _BATCH)]
    values = np.concatenate(parts)
    return np.where(np.isfinite(values), values, -np.inf)


def _log_weights(log_density: LogDensity, proposal: Proposal, points: np.ndarray) -> np.ndarray:
    return _evaluate(log_density, points) - proposal.log_density(points)


def _efficiency(log_weights: np.ndarray) -> float:
    return float(1 / (len(log_weights) * np.sum(softmax(log_weights) ** 2)))


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    """Flatten the weights as far as need be. A few heavy points would collapse the mixture."""
    finite = log_weights > -np.inf
    while _efficiency(log_weights) < _TOO_POOR_TO_FIT and np.ptp(log_weights[finite]) > 1:
        log_weights = 0.7 * log_weights
    return log_weights


def _with_wide_component(core: Proposal) -> Proposal:
    """Add a broad, heavy-tailed component, which keeps the importance weights bounded."""
    centre = core.shares @ core.centres
    gaps = core.centres - centre
    spread = core.roots @ core.roots.mT + gaps[:, :, None] * gaps[:, None, :]
    root = 2 * np.linalg.cholesky(np.tensordot(core.shares, spread, 1))
    return Proposal(
        np.append((1 - _WIDE_SHARE) * core.shares, _WIDE_SHARE),
        np.vstack([core.centres, centre]),
        np.concatenate([core.roots, root[None]]),
        np.append(core.df, 2.0),
    )


def _with_new_component(core: Proposal, points: np.ndarray, log_weights: np.ndarray) -> Proposal:
    """Start a component on the tenth of the points that the mixture serves worst."""
    worst = np.argsort(log_weights)[-len(points) // 10 :]
    weights = softmax(log_weights[worst])
    gaps = points[worst] - weights @ points[worst]
    spread = (gaps.T * weights) @ gaps + 0.1 * core.roots[0] @ core.roots[0].T
    return Proposal(
        np.append(0.85 * core.shares, 0.15),
        np.vstack([core.centres, weights @ points[worst]]),
        np.concatenate([core.roots, np.linalg.cholesky(spread)[None]]),
        np.append(core.df, core.df[0]),
    )


def _refitted(core: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """One weighted EM step. The old values count as a few points, so no component collapses."""
    size = points.shape[1]
    log_parts, distance = core.by_component(points)
    belongs = softmax(log_parts, axis=0) * weights / np.sum(weights**2)
    pull = belongs * (core.df[:, None] + size) / (core.df[:, None] + distance)
    inertia = size + 2.0
    counts = belongs.sum(axis=1) + inertia
    centres = (pull @ points + inertia * core.centres) / (pull.sum(axis=1)[:, None] + inertia)
    gaps = points - centres[:, None]
    spread = (gaps * pull[:, :, None]).mT @ gaps + inertia * core.roots @ core.roots.mT
    roots = np.linalg.cholesky(spread / counts[:, None, None])
    return Proposal(counts / counts.sum(), centres, roots, core.df)
