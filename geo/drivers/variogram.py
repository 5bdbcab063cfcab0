"""Variogram models, and their fit to scattered values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial.distance import pdist

MODELS = ("exponential", "spherical", "gaussian")
_LAGS = 15
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Variogram:
    """Half the expected squared difference between two values, by their distance.

    It rises from `nugget` to `sill`, which it reaches (or 95% of the way) at `range_m`.
    """

    model: str
    nugget: float
    sill: float
    range_m: float

    def __call__(self, distance_m: np.ndarray) -> np.ndarray:
        rise = _shape(self.model, distance_m / self.range_m)
        return np.where(distance_m > 0, self.nugget + (self.sill - self.nugget) * rise, 0.0)


def fit_variogram(
    positions: np.ndarray,
    values: np.ndarray,
    model: str,
    *,
    nugget: float | None = None,
    sill: float | None = None,
    range_m: float | None = None,
) -> Variogram:
    """Fit the parameters that are not given, weighting each lag by its pairs over distance²."""
    if nugget is not None and sill is not None and range_m is not None:
        return Variogram(model, nugget, sill, range_m)
    lags, halves, pairs = _empirical(positions, values)
    weights = np.sqrt(pairs) / lags

    def with_range(reach: float) -> Variogram:
        rise = _shape(model, lags / reach)
        if sill is None:
            floor = nugget or 0.0
            terms = np.column_stack([rise, np.full_like(rise, nugget is None)])
            (partial, extra), _ = nnls(terms * weights[:, None], (halves - floor) * weights)
            return Variogram(model, floor + extra, floor + extra + partial, reach)
        if nugget is None:
            (share,), _ = nnls(((1 - rise) * weights)[:, None], (halves - sill * rise) * weights)
            return Variogram(model, min(share, sill), sill, reach)
        return Variogram(model, nugget, sill, reach)

    def misfit(log_reach: float) -> float:
        return float((((with_range(np.exp(log_reach))(lags) - halves) * weights) ** 2).sum())

    if range_m is None:
        trials = np.linspace(np.log(lags[0]), np.log(6 * lags[-1]), 30)
        best = int(np.argmin([misfit(trial) for trial in trials]))
        bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
        range_m = float(np.exp(minimize_scalar(misfit, bounds=bounds, method="bounded").x))
    return with_range(range_m)


def _empirical(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean distance, semivariance and number of pairs in each class of distance."""
    chosen = np.random.default_rng(0).permutation(len(values))[:_MOST_POINTS]
    distances = pdist(positions[chosen])
    halves = pdist(values[chosen, None], "sqeuclidean") / 2
    cutoff = max(distances.max() / 3, np.quantile(distances, min(1, 100 / len(distances))))
    near = distances <= cutoff
    lag = (distances[near] / cutoff * (_LAGS - 1e-9)).astype(int)
    pairs = np.bincount(lag)
    used = pairs > 0
    means = [np.bincount(lag, part[near])[used] / pairs[used] for part in (distances, halves)]
    return means[0], means[1], pairs[used]


def _shape(model: str, scaled: np.ndarray) -> np.ndarray:
    if model == "spherical":
        capped = np.minimum(scaled, 1)
        return 1.5 * capped - 0.5 * capped**3
    return -np.expm1(-3 * (scaled if model == "exponential" else scaled**2))
