"""A fitted random field: its parameters, and its kriging to new cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from landuse.logits.field.vecchia import PARENTS, Correlation
from landuse.logits.multinomial import probabilities
from landuse.logits.places import stretched
from landuse.logits.settings import FieldSettings

#: The rise in log-likelihood below which a field is not worth describing.
CLEAR_GAIN = 3.0
#: Where the parameters stand in a vector of them: each class's delta, and then these three.
DELTAS, ETA, TAU, CELL_SHARE = slice(None, -3), -3, -2, -1


@dataclass(frozen=True, eq=False)
class Field:
    """The fields of the classes, with `errors` for each delta, eta, tau and the cell's share.

    `means` and `variances` are of the unit fields at the `nodes`. The simulated likelihood learns
    nothing of the fields themselves, so it has no nodes. `gain` is the rise in log-likelihood that
    the field brings, and `estimated` marks the parameters that were free. `laplace_error`
    has been taken off Laplace's approximation to give the log-likelihood.
    """

    method: str
    delta: np.ndarray
    eta: float
    tau: float
    cell_share: float
    errors: np.ndarray
    estimated: np.ndarray
    gain: float
    nodes: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    draws: int = 0
    seed: int = 0
    laplace_error: float = 0.0

    @property
    def correlation(self) -> Correlation:
        return Correlation(self.eta, self.tau, self.cell_share)

    @property
    def options(self) -> FieldSettings:
        """The options that fix every parameter at its value here."""
        fixed = (self.delta, self.eta, self.tau, self.cell_share)
        return FieldSettings(self.method, *fixed, self.draws)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(stretched(self.nodes, self.tau))

    def krige(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of delta e at these points."""
        if not (len(self.nodes) and self.delta.any()):
            nothing = np.zeros((len(points), len(self.delta)))
            return nothing, nothing + np.abs(self.delta)
        ranks = range(1, min(PARENTS, len(self.nodes)) + 1)
        parents = self._tree.query(stretched(points, self.tau), k=list(ranks))[1]
        conditionals = self.correlation.conditionals(points, self.nodes, parents)
        unexplained, weights = conditionals[:, :1], conditionals[:, 1:]
        means = np.einsum("ns,nsj->nj", weights, self.means[parents])
        # The part that the parents explain is about as uncertain as they are themselves.
        say = np.abs(weights) + 1e-300
        doubt = np.einsum("ns,nsj->nj", say / say.sum(axis=1)[:, None], self.variances[parents])
        return self.delta * means, self.delta * np.sqrt(unexplained + (1 - unexplained) * doubt)


def averaged_probabilities(utilities: np.ndarray, spread: np.ndarray, widest: float) -> np.ndarray:
    """Probabilities averaged over independent normal errors of this spread in the utilities.

    `widest` is the model's largest delta. It alone picks the rule, so that tiles agree.
    """
    if not spread.any():
        return probabilities(utilities)
    total = np.zeros((utilities.shape[1] + 1, len(utilities)))
    for start in range(0, len(utilities), 8192):
        rows = slice(start, start + 8192)
        middle, reach = utilities[rows].T.copy(), spread[rows].T.copy()
        for point, weight in zip(*normal_rule(utilities.shape[1], widest > 2.5), strict=True):
            odds = np.exp(np.clip(middle + reach * point[:, None], -600, 600))
            base = weight / (1 + odds.sum(axis=0))
            total[0, rows] += base
            total[1:, rows] += odds * base
    return total.T


@cache
def normal_rule(dimensions: int, steep: bool, fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for a standard normal: Gauss-Hermite where it is enough, else Halton."""
    counts = ((60, 30, 13) if steep else (40, 16, 8, 6)) if fine else () if steep else (24, 10, 5)
    if dimensions <= len(counts):
        line, weights = np.polynomial.hermite_e.hermegauss(counts[dimensions - 1])
        picks = np.array(list(np.ndindex((len(line),) * dimensions)))
        return line[picks], (weights / weights.sum())[picks].prod(axis=1)
    from scipy.stats import qmc

    half = ndtri(
        qmc.Halton(dimensions, scramble=False).random(1025 if fine else 257 if steep else 65)[1:]
    )
    points = np.vstack([half, -half])
    values, vectors = np.linalg.eigh(points.T @ points / len(points))
    return points @ (vectors / np.sqrt(values)) @ vectors.T, np.full(len(points), 1 / len(points))
