"""The likelihood of a logit with random fields, integrated out by Laplace's method.

With unit fields e, utilities u = fixed + delta e, and W the curvature of log p(y | u) in e:

    log L = log p(y | u) - e'Qe / 2 + log|Q| / 2 - log|Q + W| / 2      at the mode of e

The approximation has a false maximum at a large delta. Where neighbours say little of a sample's
field, it charges almost nothing for the likelier class and too little for the others, so it rises
with delta while the true likelihood falls. `overstatement` and `held_out_scores` detect that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geo.core import numerics
from geo.core.parallel import checkpoint
from landuse.logits.field.kriging import (
    MOST_UTILITY,
    STEEP_DELTA,
    averaged_probabilities,
    normal_rule,
)
from landuse.logits.field.precision import IncompleteFactor, conjugate_gradients
from landuse.logits.field.vecchia import Graph
from landuse.logits.multinomial import information, loglik, shares_of, variances
from landuse.logits.samples import Samples

_FOLDS = 5
_MOST_STEPS, _STEPS_A_FACTOR = 100, 5  # of Newton's method
_DELTA_STEP = 0.01  # of the differences that give the curvature in delta


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives of log L in each row's utilities, in delta and in Vecchia's factor.

    `covariances` are the posterior covariances of the unit fields at each node.
    """

    utilities: np.ndarray
    delta_by_row: np.ndarray
    factor: np.ndarray
    covariances: np.ndarray

    @property
    def delta(self) -> np.ndarray:
        return self.delta_by_row.sum(axis=0)


class Mode:
    """The fields' posterior mode for given parameters, found from an `earlier` one if possible.

    `fixed` holds each row's utilities without the fields, and `factor` the entries of Vecchia's U.
    At the mode, `shares` and `curvature` are each row's probabilities and their covariance, and
    `blocks` is W, node by node. Unless the mode is `trusted`, its `loglik` means nothing.
    """

    def __init__(
        self,
        data: Samples,
        graph: Graph,
        fixed: np.ndarray,
        delta: np.ndarray,
        factor: np.ndarray,
        earlier: Mode | None = None,
    ) -> None:
        self.data, self.graph, self.delta, self.factor = data, graph, delta, factor
        self.fixed, self._root = fixed, graph.matrix(factor)
        self.fields = np.zeros((len(graph.nodes), len(delta)))
        joint = self._joint(self.fields)
        usable = earlier.fields if earlier and earlier.graph is graph else self.fields
        if (warm := self._joint(usable)) > joint:
            self.fields, joint = usable, warm
        joint = self._climb(joint)
        self._preconditioner = IncompleteFactor(graph, factor, self.blocks)
        prior = len(delta) * np.log(factor[:, 0]).sum()
        self.loglik = float(joint + prior - self._preconditioner.log_determinant / 2)
        self.trusted = not self._preconditioner.failed

    @property
    def effects(self) -> np.ndarray:
        """What the fields add to each row's utilities."""
        return self.delta * self.fields[self.graph.node_of_row]

    @property
    def variances(self) -> np.ndarray:
        """The posterior variances of the unit fields at each node."""
        covariances, _ = self._preconditioner.sensitivities()
        return np.linalg.diagonal(covariances).clip(0, 1)

    @cached_property
    def slopes(self) -> Slopes:
        """Exact derivatives of the approximation, which allow for the mode's own movement."""
        node, delta = self.graph.node_of_row, self.delta
        covariances, by_factor = self._preconditioner.sensitivities()
        # `pull` is the slope of -log|Q + W| / 2 in the utilities, which act on it through W.
        # `shift` is its solve, through which any parameter that moves the mode acts on it too.
        spread = covariances[node] * np.outer(delta, delta)
        skew = np.linalg.diagonal(spread) - 2 * _times(spread, self.shares)
        pull = -_times(self.curvature, skew) / 2
        shift = self._solve(self.graph.summing @ (delta * pull), 1e-5)
        residuals = self.data.outcomes - self.shares
        by_utility = residuals + pull - _times(self.curvature, delta * shift[node])
        by_delta = by_utility * self.fields[node] + residuals * shift[node]
        by_delta -= np.einsum("njk,k,nkj->nj", self.curvature, delta, covariances[node])

        # U enters log|Q + W|, e'Qe, the mode's shift, and log|Q|.
        members = self.graph.members
        by_factor /= -2
        by_factor -= _times(self.fields[members], self._root @ (self.fields + shift))
        by_factor -= _times(shift[members], self._root @ self.fields)
        by_factor[:, 0] += len(delta) / self.factor[:, 0]
        return Slopes(by_utility, by_delta, by_factor, covariances)

    def information(self, tolerance: float) -> np.ndarray:
        """The information on the coefficients once the fields have taken their part."""
        terms = self.data.terms
        total = information(terms, self.curvature)
        if not self.delta.any():
            return total
        coupling = self.curvature * self.delta
        for position, (j, term) in enumerate(np.ndindex(self.data.shape)):
            solved = self._solve(
                self.graph.summing @ (coupling[:, j] * terms[:, [term]]), tolerance
            )
            total[position] -= (_times(coupling, solved[self.graph.node_of_row]).T @ terms).ravel()
        return (total + total.T) / 2

    def _utilities(self, fields: np.ndarray) -> np.ndarray:
        return self.fixed + self.delta * fields[self.graph.node_of_row]

    def _joint(self, fields: np.ndarray) -> float:
        """log p(y | u) - e'Qe / 2, which the mode maximises."""
        roughness = float(((self._root @ fields) ** 2).sum())
        return loglik(self._utilities(fields), self.data.chosen) - roughness / 2

    def _linearise(self) -> None:
        self.shares = shares_of(self._utilities(self.fields))
        self.curvature = variances(self.shares)
        summed = self.graph.summing @ self.curvature.reshape(len(self.shares), -1)
        self.blocks = summed.reshape(-1, *self.curvature.shape[1:]) * np.outer(
            self.delta, self.delta
        )

    def _solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        return conjugate_gradients(self._root, self.blocks, self._preconditioner, values, tolerance)

    def _climb(self, joint: float) -> float:
        """Newton's method. One preconditioner serves several steps, since it need not be exact."""
        self._linearise()
        for number in range(_MOST_STEPS):
            if number % _STEPS_A_FACTOR == 0:
                self._preconditioner = IncompleteFactor(self.graph, self.factor, self.blocks)
            gradient = self.graph.summing @ (self.delta * (self.data.outcomes - self.shares))
            gradient -= self._root.T @ (self._root @ self.fields)
            step = self._solve(gradient, 3e-3)
            decrement = np.vdot(gradient, step)
            while (value := self._joint(self.fields + step)) < joint - 1e-7:
                step /= 2
            self.fields, joint = self.fields + step, value
            self._linearise()
            if decrement < 1e-6:
                break
        return joint


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("njk,nk->nj", matrices, vectors)


def overstatement(mode: Mode, *, fine: bool = False) -> float:
    """How far the approximation exceeds the log-likelihood. Exact if the nodes are independent.

    Each node's own likelihood is integrated over what the other nodes say of its field, once by
    quadrature and once by Laplace's method. A `fine` quadrature is for the reported value.
    """
    data, node, delta = mode.data, mode.graph.node_of_row, mode.delta
    summing, rows = mode.graph.summing, np.arange(len(data))
    # A node's posterior precision, less its own data's part, is what the other nodes say of it.
    # `root` scales that law to a standard normal, and `pull` is how far its data move the mode.
    values, vectors = np.linalg.eigh(np.linalg.inv(mode.slopes.covariances) - mode.blocks)
    root = vectors / np.sqrt(values.clip(min=1))[:, None, :]  # No wider than the prior.
    pull = np.einsum("njk,nj->nk", root, summing @ (delta * (data.outcomes - mode.shares)))
    narrowing = np.eye(len(delta)) + root.transpose(0, 2, 1) @ mode.blocks @ root
    laplace = -((pull**2).sum() + np.linalg.slogdet(narrowing)[1].sum()) / 2

    # The utilities at a point z of that normal are middle + reach z, by class and row.
    at_mode = (mode.fixed + mode.effects).T
    reach = (delta[:, None] * root[node]).transpose(1, 0, 2)
    middle = at_mode - np.einsum("jnk,nk->jn", reach, pull[node])
    reach = np.ascontiguousarray(reach)
    utilities = np.zeros((len(delta) + 1, len(data)))

    def node_logliks(others: np.ndarray) -> np.ndarray:
        utilities[1:] = others.clip(-MOST_UTILITY, MOST_UTILITY)
        return summing @ (utilities[data.chosen, rows] - np.log(np.exp(utilities).sum(axis=0)))

    peak, total = node_logliks(at_mode), np.zeros(len(root))
    rule = normal_rule(len(delta), np.abs(delta).max() > STEEP_DELTA, fine)
    for point, weight in zip(*rule, strict=True):
        total += weight * np.exp(node_logliks(middle + reach @ point) - peak)
    return float(laplace - np.log(total + 1e-300).sum())


def delta_scores(mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """Each row's score for each delta, centred, and its part of the information on that delta.

    The information is shared out by the variance of each row's outcome.
    """
    delta, scores = mode.delta, mode.slopes.delta_by_row

    def gradient(values: np.ndarray) -> np.ndarray:
        return Mode(mode.data, mode.graph, mode.fixed, values, mode.factor, mode).slopes.delta

    steps = _DELTA_STEP * np.eye(len(delta))
    curvature = numerics.information(gradient, delta, steps, gradient=True) / _DELTA_STEP
    # Away from its maximum the likelihood may be convex in delta, though not in delta squared.
    total = np.diag(curvature) + scores.sum(axis=0) / np.maximum(delta, 0.01)
    shares = np.linalg.diagonal(mode.curvature)
    shares = shares / shares.sum(axis=0)
    return (scores - shares * scores.sum(axis=0)) * (total > 0), shares * total.clip(min=0)


def held_out_scores(mode: Mode) -> np.ndarray:
    """The log-probability of each cell's classes, with a fifth of the cells hidden at a time.

    This sees what `overstatement` cannot: the dates of a cell that vouch for one another.
    """
    data, graph = mode.data, mode.graph
    fold = np.random.default_rng(0).permutation(data.n_cells)[data.cells] % _FOLDS
    scores = np.zeros(len(data))
    for number in np.unique(fold):
        checkpoint()
        hidden = fold == number
        seen = replace(graph, node_of_row=graph.node_of_row[~hidden])
        rest = Mode(data.take(~hidden), seen, mode.fixed[~hidden], mode.delta, mode.factor)
        nodes = graph.node_of_row[hidden]
        spread = np.abs(mode.delta) * np.sqrt(rest.variances[nodes])
        utilities = mode.fixed[hidden] + mode.delta * rest.fields[nodes]
        shares = averaged_probabilities(utilities, spread, np.abs(mode.delta).max())
        scores[hidden] = np.log(shares[np.arange(len(nodes)), data.chosen[hidden]] + 1e-12)
    return np.bincount(data.cells, scores)


def cautious_loglik(mode: Mode) -> float:
    """The log-likelihood less any overstatement, but never raised. Choices are made by it."""
    return mode.loglik - max(overstatement(mode), 0.0)


@dataclass(frozen=True, eq=False)
class FitChecks:
    """What the two checks make of one fit."""

    mode: Mode

    @cached_property
    def loglik(self) -> float:
        return cautious_loglik(self.mode)

    @cached_property
    def held_out(self) -> np.ndarray:
        return held_out_scores(self.mode)

    def is_below(self, other: FitChecks) -> bool:
        """Whether this fit is less likely or, if cells recur, predicts clearly worse."""
        if self.loglik < other.loglik - 0.05:
            return True
        data = self.mode.data
        if data.n_cells > 0.95 * len(data):  # hardly any cell recurs
            return False
        gains = self.held_out - other.held_out
        return bool(gains.sum() < -2 * gains.std() * np.sqrt(len(gains)))  # two standard errors
