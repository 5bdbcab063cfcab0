"""The numerical Hessian and the mode finder that all estimators share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: Takes points as (count, dimension) and returns (count,). It may return -inf.
LogDensity = Callable[[np.ndarray], np.ndarray]
#: Takes one point and returns the slope of a log density there.
Gradient = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Mode:
    """A local maximum, its log density, and a root of the inverse of the information there."""

    position: np.ndarray
    root: np.ndarray
    log_density: float


def information(
    function: LogDensity | Gradient, point: np.ndarray, steps: np.ndarray, *, gradient: bool = False
) -> np.ndarray:
    """Minus the Hessian, by differences along the columns of `steps`.

    A log density gives ``-steps' H steps``, by central differences that shrink until every value
    is finite (the identity if none is). With `gradient`, `function` is the density's gradient, and
    the result is ``-steps' H``, by forward differences.
    """
    if gradient:
        here = function(point)
        return np.array([here - function(point + step) for step in steps.T])
    result, (rows, columns) = np.eye(steps.shape[1]), np.triu_indices(steps.shape[1])
    plus, minus = steps.T[rows] + steps.T[columns], steps.T[rows] - steps.T[columns]
    for shrink in 0.5 ** np.arange(30):
        values = function(point + shrink * np.vstack([plus, -plus, minus, -minus])).reshape(4, -1)
        if np.isfinite(values).all():
            together, opposed = values[0] + values[1], values[2] + values[3]
            second = (opposed - together) / (4 * shrink**2)
            result[rows, columns] = result[columns, rows] = second
            break
    return result


def find_mode(log_density: LogDensity, start: np.ndarray, gradient: Gradient | None = None) -> Mode:
    """Newton's method, for parameters on scales of order one or less.

    Each curvature is taken as positive, and each step is halved until it climbs. Without a
    `gradient`, differences are taken along the axes of the last curvature, so that parameters on
    very different scales are all resolved.
    """
    position, size = np.asarray(start, dtype=float), len(start)
    height, root = log_density(position[None])[0], 1e-2 * np.eye(size)
    # The floor of the curvature limits steps in flat directions. Differences are the noisier.
    least_curvature, least_gain = (1 / 9, 1e-4) if gradient is None else (1e-2, 1e-7)
    for _ in range(200):
        if gradient is None:
            ends = log_density(position + 1e-3 * np.vstack([root.T, -root.T]))
            ends = np.where(np.isfinite(ends), ends, height)
            slope = np.linalg.solve(root.T, ends[:size] - ends[size:]) / 2e-3
            to_axes = np.linalg.inv(root / 4)
            curvature = to_axes.T @ information(log_density, position, root / 4) @ to_axes
        else:
            slope = gradient(position)
            curvature = information(gradient, position, 1e-6 * np.eye(size), gradient=True) / 1e-6
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = np.ascontiguousarray(vectors / np.sqrt(np.maximum(np.abs(values), least_curvature)))
        move = root @ (root.T @ slope)
        move /= max(1, np.abs(move).max())
        while move @ slope > least_gain:
            if (reached := log_density((position + move)[None])[0]) > height:
                break
            move /= 2
        else:
            break  # no step that is worth taking climbs
        position, height = position + move, reached
    return Mode(position, root, float(height))
