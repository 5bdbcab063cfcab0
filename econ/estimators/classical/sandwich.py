"""Apply a sandwich to the rows' scores, and mend what it cannot see or gets negative."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.data.panel import PanelData
from econ.estimators.classical.estimates import Estimates
from econ.estimators.classical.scores import Influence, Mask, Pairs
from geo.core.errors import listing

# A coefficient is examined if its weights are as concentrated as on this many equal clusters.
_FEW_CLUSTERS = 8
# It is mended if the sandwich sees less than this share of its variance.
_LEAST_SEEN = 0.55
_NEGATIVE = "The covariance had negative eigenvalues, which were set to zero."


class Way(NamedTuple):
    """One of the sums in a sandwich. `product` maps the rows' scores to their sum's covariance.

    Links between neighbours lie within its clusters where `mask` keeps them, or all do if it
    `holds_periods`, or else none does. A kernel over time also has its product `without_lags`.
    """

    product: Callable[[np.ndarray], np.ndarray]
    sign: int = 1
    mask: Mask | None = None
    holds_periods: bool = False
    without_lags: Callable[[np.ndarray], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Sandwich:
    """How to add up the rows' scores.

    `factor` and `degrees_of_freedom` are the small-sample corrections. `places` holds the units'
    coordinates, for Conley's.
    """

    ways: Sequence[Way]
    description: str
    factor: float
    degrees_of_freedom: int | None
    places: pd.DataFrame | None = None

    def product(self, scores: np.ndarray) -> np.ndarray:
        return np.sum([way.sign * way.product(scores) for way in self.ways], axis=0)

    def covariance(self, scores: np.ndarray) -> np.ndarray:
        return self.factor * self.product(scores)

    def applied(self, data: PanelData, estimates: Estimates, influence: Influence) -> Estimates:
        """Replace the covariance of the coefficients and of each rho."""
        covariance = self.covariance(influence.rows) + self.factor * self._of_pairs(influence.pairs)
        notes, troubles = list(estimates.notes), list(estimates.troubles)
        routine = data.terms.routine
        is_routine = np.isin(data.names, [*routine])
        if len(self.ways) > 1 or self.places is not None:  # other sums cannot be negative
            notes += _mend_negative(covariance, influence.rows, is_routine)
        unseen, shares = self._unseen(influence, is_routine)
        if len(unseen):
            covariance[np.ix_(unseen, unseen)] += self._of_unseen(influence, unseen, shares)
            names = sorted((data.names[k] for k in unseen), key=routine.__contains__)
            (notes if names[0] in routine else troubles).append(
                f"A sandwich cannot see the variance of {listing(names)}, which one cluster or "
                "period decides. It is taken from the other rows, as if that one were like them."
            )
        robust_rho = len(covariance) > len(data.names)
        and_rho = " and rho" if robust_rho else ""
        note = f"The standard errors of the coefficients{and_rho} are {self.description}"
        if self.factor != 1:
            note += f", with a small-sample factor of {self.factor:.4f}"
        if self.degrees_of_freedom:
            note += f" and t({self.degrees_of_freedom}) intervals"
        return replace(
            estimates.with_covariance(covariance),
            degrees_of_freedom=self.degrees_of_freedom,
            notes=(*notes, f"{note}."),
            troubles=tuple(troubles),
            robust_rho=robust_rho,
        )

    def _of_pairs(self, pairs: Sequence[Pairs]) -> np.ndarray | float:
        """The covariance between the sums of clusters that hold the two ends of a link."""
        if not pairs:
            return 0.0
        total = np.zeros((len(pairs),) * 2)
        for way in self.ways:
            if not way.holds_periods:
                sides = way.product(np.hstack([each.between(way.mask) for each in pairs]))
                total += way.sign * (sides[::2, 1::2] + sides[1::2, ::2]) / 2
        roots, vectors = np.linalg.eigh(total)
        loadings = vectors.T @ np.array([each.loadings for each in pairs])
        return loadings.T * roots.clip(0) @ loadings

    def _unseen(self, influence: Influence, routine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients most of whose variance the sandwich misses, and the shares missed.

        Residuals are orthogonal to the terms. So where one cluster decides a coefficient, as one
        period does its dummy's, that cluster's scores sum to zero whatever its errors were.
        """
        squares = influence.weights[:, : len(routine)] ** 2
        totals = squares.sum(axis=0)
        concentration = self.product(squares).diagonal() / totals**2
        suspects = np.flatnonzero(concentration > 1 / _FEW_CLUSTERS)
        if not len(suspects):
            return suspects, np.zeros(0)
        basis = np.linalg.qr(influence.weights)[0]

        def missed(weights: np.ndarray) -> float:
            return self.product(basis * weights[:, None]).trace() / (weights @ weights)

        shares = np.array([missed(influence.weights[:, k]) for k in suspects])
        # So much is missed of a plain mean too, and the small-sample factor is there for that.
        usual = self.product(np.ones((len(basis), 1))).item() / len(basis) ** 2
        chosen = 1 - shares < _LEAST_SEEN * (1 - usual)
        if routine[suspects[chosen]].any():  # period effects are mended together
            chosen |= routine[suspects]
        return suspects[chosen], shares[chosen].clip(0, 1)

    def _of_unseen(
        self, influence: Influence, unseen: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """The missed covariance, if all clusters' errors are equally variable and correlated."""
        weights, e = influence.weights[:, unseen] * np.sqrt(shares), influence.residuals
        variance = e @ e / (len(e) - influence.weights.shape[1])
        own = weights.T @ weights
        total, left = variance * own, variance
        for way in [way for way in self.ways if way.sign > 0]:
            product = way.without_lags or way.product
            of_errors, of_ones = product(np.column_stack([e, np.ones(len(e))])).diagonal()
            shared = np.clip((of_errors - e @ e) / max(of_ones - len(e), 1), 0, left)
            total, left = total + shared * (product(weights) - own), left - shared
        return total


def _mend_negative(covariance: np.ndarray, rows: np.ndarray, routine: np.ndarray) -> list[str]:
    """Set any negative eigenvalues to zero, in place, and say so.

    If the fault lies only with the `routine` terms, the intercept and period effects, the others
    keep the errors that they have where those are absorbed.
    """
    effects = np.flatnonzero(routine)
    rest = np.setdiff1d(range(len(covariance)), effects)
    block = covariance[np.ix_(rest, rest)]
    if len(rest) and _negative_part(block, rows[:, rest]).any():
        covariance -= _negative_part(covariance, rows)
        return [f"{_NEGATIVE} Trust these standard errors less."]
    if not len(effects):
        return []
    errors = np.sqrt(block.diagonal()).clip(1e-150)
    cross = covariance[np.ix_(effects, rest)] / errors
    explained = cross @ np.linalg.pinv(block / np.outer(errors, errors), hermitian=True) @ cross.T
    negative = _negative_part(covariance[np.ix_(effects, effects)] - explained, rows[:, effects])
    covariance[np.ix_(effects, effects)] -= negative
    if not negative.any():
        return []
    return [f"{_NEGATIVE} That changes only the intercept's and period effects' errors."]


def _negative_part(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The part of a covariance with negative eigenvalues (Cameron, Gelbach and Miller 2011).

    They are taken relative to the rows' own cross-product, so that neither the units nor the
    origins of the terms matter.
    """
    scale = np.linalg.norm(rows, axis=0).clip(1e-300)
    upper = np.asarray(np.linalg.qr(rows / scale, mode="r"))
    inverse = np.linalg.pinv(upper, rcond=1e-9) / scale[:, None]
    roots, vectors = np.linalg.eigh(inverse.T @ covariance @ inverse)
    back = vectors.T @ upper * scale
    return back.T * np.where(roots < -1e-8, roots, 0) @ back
