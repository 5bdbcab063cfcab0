"""A logit in which each feature has its own curve, so that a driver may help and then hinder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from landuse.logits.multinomial import fit_global

_PIECES = 4
_PENALTY = 1.0


@dataclass(frozen=True, eq=False)
class AdditiveLogit:
    """log-odds = intercept + the sum of a broken line in each feature, flat beyond its knots."""

    intercept: float
    columns: list[int]
    knots: list[np.ndarray]
    heights: list[np.ndarray]

    @classmethod
    def fit(
        cls,
        features: np.ndarray,
        changed: np.ndarray,
        *,
        columns: list[int],
        categorical: set[int],
        offset: float,
    ) -> AdditiveLogit:
        """Fit the `columns` of (features, rows), with a ridge on the rise of each piece.

        `offset` is the log of the sampling rate of the changed rows over that of the others.
        """
        bases = [(_levels if j in categorical else _ramps)(features[j]) for j in columns]
        terms = [np.ones(len(changed))]
        for column, (knots, shapes) in zip(columns, bases, strict=True):
            terms += [np.interp(features[column], knots, shape) for shape in shapes]
        offsets = np.full((len(changed), 1), offset)
        estimate = fit_global(
            np.transpose(terms), changed.astype(int), offsets, _PENALTY, check=False
        )
        intercept, *weights = np.split(
            estimate.coefficients[0], np.cumsum([1, *(len(shapes) for _, shapes in bases)])[:-1]
        )
        heights = [weight @ shapes for weight, (_, shapes) in zip(weights, bases, strict=True)]
        return cls(float(intercept[0]), columns, [knots for knots, _ in bases], heights)

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        total = np.full(features.shape[1], self.intercept)
        for column, knots, heights in zip(self.columns, self.knots, self.heights, strict=True):
            total += np.interp(features[column], knots, heights)
        return total


def _ramps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Knots at quantiles, and for each piece a shape that climbs from 0 to 1 across it."""
    knots = np.unique(np.quantile(values, np.linspace(0.005, 0.995, _PIECES + 1)))
    if len(knots) == 1:  # a rare dummy
        knots = np.unique([values.min(), values.max()])
    return knots, np.triu(np.ones((len(knots), len(knots))))[1:]


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A spike at each level, so that a level that was never seen has no effect."""
    levels = np.unique(values) if np.ptp(values) else values[:0]
    knots = np.unique(np.concatenate([levels - 0.5, levels, levels + 0.5, values[:1]]))
    return knots, (levels[:, None] == knots).astype(float)
