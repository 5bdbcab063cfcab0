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

#: The rise in log-likelihood below which a field is not worth describing.
CLEAR_GAIN = 3.0
#: Where the parameters stand in a vector of them: each class's delta, and then these three.
DELTAS, ETA, TAU, CELL_SHARE = slice(None, -3), -3, -2, -1
#: Beyond this delta the probabilities are nearly steps, which a quadrature needs more points for.
STEEP_DELTA = 2.5
#: Utilities are held within this of zero, so that their exponentials stay finite.
MOST_UTILITY = 600
_ROWS_AT_ONCE = 8192
# By (steep, fine): the Gauss-Hermite points along an axis, in 1, 2, ... dimensions. In more
# dimensions than are listed, there are so many pairs of Halton points.
_HERMITE_POINTS = {
    (False, False): (24, 10, 5),
    (True, False): (),
    (False, True): (40, 16, 8, 6),
    (True, True): (60, 30, 13),
}
_HALTON_PAIRS = {(False, False): 64, (True, False): 256, (False, True): 1024, (True, True): 1024}


@dataclass(frozen=True)
class FieldSettings:
    """The field as far as the user fixed it. Whatever is None is estimated."""

    method: str
    delta: np.ndarray | None
    eta: float | None
    tau: float | None
    cell_share: float | None
    draws: int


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
        return FieldSettings(
            self.method, self.delta, self.eta, self.tau, self.cell_share, self.draws
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(stretched(self.nodes, self.tau))

    def krige(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of delta e at these points."""
        if not (len(self.nodes) and self.delta.any()):
            nothing = np.zeros((len(points), len(self.delta)))
            return nothing, nothing + np.abs(self.delta)
        ranks = range(1, min(PARENTS, len(self.nodes)) + 1)
        _, parents = self._tree.query(stretched(points, self.tau), k=list(ranks))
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
    rule = normal_rule(utilities.shape[1], steep=widest > STEEP_DELTA)
    total = np.zeros((utilities.shape[1] + 1, len(utilities)))
    for start in range(0, len(utilities), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        middle, reach = utilities[rows].T.copy(), spread[rows].T.copy()
        for point, weight in zip(*rule, strict=True):
            odds = np.exp(np.clip(middle + reach * point[:, None], -MOST_UTILITY, MOST_UTILITY))
            base = weight / (1 + odds.sum(axis=0))
            total[0, rows] += base
            total[1:, rows] += odds * base
    return total.T


@cache
def normal_rule(dimensions: int, steep: bool, fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for a standard normal: Gauss-Hermite where it is enough, else Halton."""
    counts = _HERMITE_POINTS[steep, fine]
    if dimensions <= len(counts):
        line, weights = np.polynomial.hermite_e.hermegauss(counts[dimensions - 1])
        picks = np.array(list(np.ndindex((len(line),) * dimensions)))
        return line[picks], (weights / weights.sum())[picks].prod(axis=1)
    from scipy.stats import qmc

    halton = qmc.Halton(dimensions, scramble=False).random(_HALTON_PAIRS[steep, fine] + 1)
    half = ndtri(halton[1:])  # the first point is 0
    # Mirrored and whitened, the points have exactly the mean and covariance of the normal.
    points = np.vstack([half, -half])
    values, vectors = np.linalg.eigh(points.T @ points / len(points))
    return points @ (vectors / np.sqrt(values)) @ vectors.T, np.full(len(points), 1 / len(points))
