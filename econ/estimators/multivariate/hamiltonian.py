"""Hamiltonian Monte Carlo on the posterior of a multivariate panel.

The posterior is close to normal. In coordinates where it is close to standard normal, a quarter
turn of the dynamics carries a point to an independent one, and takes a few leapfrog steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numba.extending import overload

from econ.estimators.multivariate.density import Target, kernel, log_density
from econ.estimators.multivariate.student import StudentTarget
from geo.core import numerics
from geo.core.numerics import Mode
from geo.core.parallel import checkpoint

ACCEPTANCE = 0.9
SHORTEST_TURN, LONGEST_TURN = 1.2, 2.3  # in radians, on either side of a quarter turn
MAX_STEPS = 60
TUNING_BLOCK, KEPT_BLOCK = 25, 200  # the draws between changes of the step, and between reports
SHORT_CHAIN = 1000
DIVERGENT = 1000.0
"""A trajectory has diverged if its energy errs by more than this, as in Stan."""
_FAINTEST_MODE = 5  # how far its log mass may fall short of the greatest mode's

AnyTarget = Target | StudentTarget


def find_mode(target: AnyTarget, start: np.ndarray) -> Mode:
    """The posterior mode that Newton's method reaches from `start`."""
    return numerics.find_mode(
        lambda points: np.array([_evaluate(target, point)[0] for point in points]),
        start,
        lambda point: _evaluate(target, point)[1],
    )


def distinct_modes(found: Sequence[Mode]) -> list[Mode]:
    """The different modes that hold any real share of the posterior, the greatest first."""
    log_mass = np.array([mode.log_density + np.linalg.slogdet(mode.root)[1] for mode in found])
    modes: list[Mode] = []
    for k in np.argsort(-log_mass, kind="stable"):
        gaps = (np.linalg.solve(mode.root, found[k].position - mode.position) for mode in modes)
        if log_mass[k] > log_mass.max() - _FAINTEST_MODE and all(gap @ gap > 1 for gap in gaps):
            modes.append(found[k])
    return modes


def run_chain(
    target: AnyTarget,
    mode: Mode,
    rng: np.random.Generator,
    *,
    draws: int,
    warmup: int,
    advance: Callable[[int], None],
) -> tuple[np.ndarray, np.ndarray]:
    """`draws` positions, and which diverged, after a warm-up that tunes the step and the metric."""
    # A Student-t evaluation passes over the rows, so stepping in Python adds little to it. In a
    # short chain it adds less than the seconds that compiling the steps would take.
    worth_compiling = isinstance(target, Target) and draws + warmup > SHORT_CHAIN
    trajectories = _compiled_trajectories if worth_compiling else _trajectories
    position, root, step = _scattered_start(target, mode, rng), mode.root, 0.5

    def block(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        checkpoint()
        momenta = rng.standard_normal((size, len(position)))
        turns = rng.uniform(SHORTEST_TURN, LONGEST_TURN, size)
        result = trajectories(target, position, root, step, momenta, turns, rng.random(size))
        advance(size)
        return result

    seen, slopes = [], []
    blocks = math.ceil(warmup / TUNING_BLOCK)
    for number in range(blocks):
        positions, gradients, gains = block(min(TUNING_BLOCK, warmup - number * TUNING_BLOCK))
        accepted = np.exp(np.minimum(gains, 0)).mean()
        change = np.exp(max(2 * (accepted - ACCEPTANCE), -0.7))  # at worst, about a halving
        step = float(np.clip(step * change, LONGEST_TURN / MAX_STEPS, 1.0))
        if number >= 2:  # the first two blocks are still near the scattered start
            seen.append(positions)
            slopes.append(gradients)
        if seen and number in (blocks // 3, 2 * blocks // 3):
            root = _metric(mode.root, np.concatenate(seen), np.concatenate(slopes))
    kept = [block(min(KEPT_BLOCK, draws - done)) for done in range(0, draws, KEPT_BLOCK)]
    positions, _, gains = map(np.concatenate, zip(*kept, strict=True))
    return positions, gains < -DIVERGENT


def _scattered_start(target: AnyTarget, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """A start wider than the posterior, so that R-hat can show chains that do not meet."""
    offset = 1.5 * mode.root @ rng.standard_normal(len(mode.position))
    # A normal posterior is seldom this low at such a start, so anything lower is out of bounds.
    lowest = mode.log_density - 4 * len(offset) - 10
    while _evaluate(target, mode.position + offset)[0] < lowest:
        offset /= 2
    return mode.position + offset


def _metric(root: np.ndarray, positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The geometric mean of the positions' covariance and the gradients' inverse covariance.

    For a normal posterior that is exact however few the draws. Both lean on the curvature at the
    mode, so that a chain that has hardly moved still gets a sound metric.
    """
    ridge = 10 * np.eye(len(root))
    spread = np.linalg.solve(root, (positions - positions.mean(axis=0)).T)
    slope = (gradients - gradients.mean(axis=0)) @ root
    lower = np.linalg.cholesky(spread @ spread.T + ridge)
    values, vectors = np.linalg.eigh(lower.T @ (slope.T @ slope + ridge) @ lower)
    return np.ascontiguousarray(root @ lower @ (vectors * values**-0.25))


def _evaluate(target: AnyTarget, position: np.ndarray) -> tuple[float, np.ndarray]:
    gradient = np.zeros(len(position))
    return _log_density(target, position, gradient), gradient


def _log_density(target: AnyTarget, position: np.ndarray, gradient: np.ndarray) -> float:
    if isinstance(target, StudentTarget):
        return target.log_density(position, gradient)
    return log_density(target, position, gradient)


@overload(_log_density)
def _compiled_log_density(target, position, gradient):  # type: ignore[no-untyped-def]
    return lambda target, position, gradient: log_density(target, position, gradient)


def _trajectories(
    target: AnyTarget,
    position: np.ndarray,
    root: np.ndarray,
    step: float,
    momenta: np.ndarray,
    turns: np.ndarray,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move `position` on, in place. Returns the states, their gradients and the log MH ratios."""
    size = len(position)
    positions, gradients = np.empty(momenta.shape), np.empty(momenta.shape)
    gradient, gains = np.zeros(size), np.empty(len(momenta))
    density = _log_density(target, position, gradient)
    for draw in range(len(momenta)):
        steps = int(np.ceil(turns[draw] / step))
        length = turns[draw] / steps
        trial, slope, momentum = position.copy(), gradient.copy(), momenta[draw].copy()
        gain, reached = 0.5 * _squared(momentum) - density, density
        for _ in range(steps):
            _add_product(momentum, root.T, slope, length / 2)
            _add_product(trial, root, momentum, length)
            reached = _log_density(target, trial, slope)
            if reached == -np.inf:
                break
            _add_product(momentum, root.T, slope, length / 2)
        gain += reached - 0.5 * _squared(momentum)
        gains[draw] = gain if np.isfinite(gain) else -np.inf
        if uniforms[draw] < np.exp(min(gains[draw], 0.0)):
            gradient, density = slope, reached
            for i in range(size):
                position[i] = trial[i]
        for i in range(size):
            positions[draw, i], gradients[draw, i] = position[i], gradient[i]
    return positions, gradients, gains


_compiled_trajectories = kernel(_trajectories)


@kernel
def _add_product(out: np.ndarray, matrix: np.ndarray, vector: np.ndarray, factor: float) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] += factor * total


@kernel
def _squared(vector: np.ndarray) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return total
