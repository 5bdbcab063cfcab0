"""Maximum simulated likelihood, as in Liu (2010): global for ST-PLM, and local for GSTLM.

Each sample's probability is averaged over draws of its own error, so the likelihood is blind to
the correlation between samples. Parameters have a row for each class but the base: the
coefficients, and then delta.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve_triangular
from scipy.special import ndtri

from geo.core.compiled import kernel
from geo.core.errors import ConvergenceWarning, warn
from geo.core.memory import require_memory
from geo.core.parallel import checkpoint
from landuse.logits.compiled import FAST, softmax_columns
from landuse.logits.field.kriging import Field, FieldSettings
from landuse.logits.field.vecchia import Correlation, Graph
from landuse.logits.local.newton import RESCUE, Solved
from landuse.logits.local.problem import LocalLogit, local_utilities
from landuse.logits.multinomial import WEAK_PENALTY, Estimate, information, probabilities, variances
from landuse.logits.samples import Samples

#: The columns of the parameters.
TERMS, DELTA = slice(None, -1), -1
_USUAL_ETA, _USUAL_TAU = 0.5, 1.0  # which this likelihood cannot estimate


def halton_draws(data: Samples, correlation: Correlation, count: int, seed: int) -> np.ndarray:
    """Shuffled Halton normals by sample, class and draw, correlated between the samples.

    Vecchia's factor takes the place of a modified Cholesky factor: it always exists.
    """
    from scipy.stats import qmc

    equations = data.n_equations
    require_memory(
        32 * len(data) * equations * count,
        job=f"{count:,} draws for each of {len(data):,} samples",
        instead="Use fewer draws, or method='laplace'.",
    )
    graph = Graph.build(data.points, correlation)
    nodes = len(graph.nodes)
    uniform = qmc.Halton(equations, scramble=False).random(nodes * count + 1)[1:]
    normal = ndtri(uniform).reshape(nodes, count, equations).transpose(0, 2, 1)
    normal = np.random.default_rng(seed).permuted(normal, axis=2)
    root = graph.matrix(graph.factor(correlation)).tocoo().tocsr()  # sorted, without padding
    fields = spsolve_triangular(root, normal.reshape(nodes, -1), lower=True)
    return np.ascontiguousarray(fields.reshape(normal.shape)[graph.node_of_row])


class ByRow(NamedTuple):
    """Each row's log-likelihood, with its slope and curvature.

    Their axes of length 2 are for the utilities and then the deltas. Each is followed by the class.
    """

    logs: np.ndarray
    slopes: np.ndarray
    curvature: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The weighted simulated likelihood of some `rows`. Unless `free`, delta stays where it is."""

    data: Samples
    draws: np.ndarray
    free: bool
    rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_all_rows(cls, data: Samples, draws: np.ndarray, free: bool) -> Likelihood:
        return cls(data, draws, free, np.arange(len(data)), np.ones(len(data)))

    def by_row(self, values: np.ndarray) -> ByRow:
        rows = self.rows
        utilities = self.data.terms[rows] @ values[:, TERMS].T + self.data.offsets[rows]
        delta = values[:, DELTA].copy()
        logs, slopes, curvature = _simulate(utilities, delta, self.draws, rows, self.data.chosen)
        if not self.free:
            slopes[:, 1] = curvature[:, 1] = curvature[:, :, :, 1] = 0
        return ByRow(logs, slopes, curvature)

    def scores(self, slopes: np.ndarray) -> np.ndarray:
        """Each row's weighted slope in the flattened parameters."""
        by_term = slopes[:, 0, :, None] * self.data.terms[self.rows][:, None]
        scores = np.concatenate([by_term, slopes[:, 1, :, None]], axis=2)
        equations, width = scores.shape[1:]
        return scores.reshape(len(self.rows), equations * width) * self.weights[:, None]

    def information(self, curvature: np.ndarray) -> np.ndarray:
        terms, (equations, width) = self.data.terms[self.rows], self.data.shape
        weighted = curvature * self.weights[:, None, None, None, None]
        total = np.empty((equations, width + 1, equations, width + 1))
        plain = information(terms, weighted[:, 0, :, 0])
        total[:, TERMS, :, TERMS] = plain.reshape(equations, width, equations, width)
        total[:, TERMS, :, DELTA] = np.tensordot(terms, weighted[:, 0, :, 1], (0, 0)).swapaxes(0, 1)
        total[:, DELTA, :, TERMS] = total[:, TERMS, :, DELTA].transpose(2, 0, 1)
        total[:, DELTA, :, DELTA] = weighted[:, 1, :, 1].sum(axis=0)
        return total.reshape(equations * (width + 1), -1)

    def maximise(self, start: np.ndarray, ridge: np.ndarray, shrinkage: float) -> Maximum:
        """Newton's method, with curvatures made positive since the surface is not concave."""
        pull, centre = np.tile(ridge, len(start)), start.flatten()
        moving = np.tile(np.append(np.ones(len(ridge) - 1), self.free), len(start))
        prior = np.where(moving, pull + shrinkage, 1.0)  # 1 keeps a fixed delta's Hessian regular

        def objective(point: np.ndarray) -> tuple[float, ByRow]:
            found = self.by_row(point.reshape(start.shape))
            cost = pull @ point**2 + shrinkage * ((point - centre) ** 2).sum()
            return found.logs @ self.weights - cost / 2, found

        point = centre
        best, found = objective(point)
        for _ in range(60):
            scores = self.scores(found.slopes)
            slope = moving * (scores.sum(axis=0) - pull * point - shrinkage * (point - centre))
            values, vectors = np.linalg.eigh(self.information(found.curvature) + np.diag(prior))
            values = np.maximum(np.abs(values), 1e-8)
            step = vectors @ (slope @ vectors / values)
            if settled := bool(slope @ step < 1e-6 and np.abs(step).max() < 0.05):
                point = point + step
                break
            step /= max(1, np.abs(step).max() / 2)  # no parameter moves by more than 2
            reached, found = objective(point + step)
            while reached < best - 1e-9:
                step /= 2
                reached, found = objective(point + step)
            point, best = point + step, reached
        hessian, meat = (vectors * values) @ vectors.T, scores.T @ scores + np.diag(prior * moving)
        total = float(found.logs @ self.weights)
        return Maximum(point.reshape(start.shape), hessian, prior, meat, total, settled)


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where `Likelihood.maximise` ended. `prior` is what the penalties add to the diagonal."""

    values: np.ndarray
    hessian: np.ndarray
    prior: np.ndarray
    meat: np.ndarray
    loglik: float
    settled: bool


def fit_simulated(
    data: Samples, start: Estimate, options: FieldSettings, seed: int
) -> tuple[Estimate, Field, np.ndarray]:
    """ST-PLM by simulated likelihood, and the draws. The field's deltas keep their signs."""
    equations, width = data.shape
    tau = _USUAL_TAU if options.tau is None else options.tau
    if len(data.dates) == 1:
        tau = 0.0
    correlation = Correlation(options.eta or _USUAL_ETA, tau)
    draws = halton_draws(data, correlation, options.draws, seed)
    free = options.delta is None
    likelihood = Likelihood.of_all_rows(data, draws, free)
    delta = np.ones(equations) if options.delta is None else options.delta
    first = np.column_stack([start.coefficients, delta])
    found = likelihood.maximise(first, with_delta(start.ridge), 0.0)
    if not found.settled:
        message = "The simulated likelihood did not settle. Try more draws, or method='laplace'."
        warn(message, ConvergenceWarning)
    covariance = np.linalg.inv(found.hessian).reshape(equations, width + 1, equations, width + 1)
    errors = (
        np.sqrt(np.diag(covariance[:, DELTA, :, DELTA])) if free else np.full(equations, np.nan)
    )
    estimate = replace(
        start,
        coefficients=found.values[:, TERMS].copy(),
        covariance=covariance[:, TERMS, :, TERMS].reshape(equations * width, -1),
        loglik=found.loglik,
        effective_params=start.effective_params + free * equations,
    )
    field = Field(
        method="msl",
        delta=found.values[:, DELTA].copy(),
        eta=correlation.eta,
        tau=tau,
        cell_share=0.0,
        errors=np.append(errors, np.full(3, np.nan)),
        estimated=np.array([free] * equations + [False] * 3),
        gain=found.loglik - start.loglik,
        nodes=np.empty((0, 3)),
        means=np.empty((0, equations)),
        variances=np.empty((0, equations)),
        draws=options.draws,
        seed=seed,
    )
    return estimate, field, draws


def with_delta(ridge: np.ndarray) -> np.ndarray:
    """The penalties of the terms and then of delta, which the data barely hold in place."""
    return np.append(ridge, WEAK_PENALTY)


@dataclass(frozen=True, eq=False)
class SimulatedLocal(LocalLogit):
    """The local problem with a simulated likelihood. `centre` and `ridge` end with delta's."""

    draws: np.ndarray
    free: bool

    def solve(self, sites: np.ndarray) -> Solved:
        parts = [self._solve_one(*near) for near in self.neighbourhoods.weighted(sites)]
        return Solved(*map(np.array, zip(*parts, strict=True)))

    def linearised(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data = self.data
        utilities = local_utilities(data.terms, coefficients[:, :, TERMS]) + data.offsets
        total, slopes, curvature = np.zeros((len(data), 1)), 0.0, 0.0
        for errors in self.draws.transpose(2, 0, 1):
            shares = probabilities(utilities + coefficients[:, :, DELTA] * errors)
            own = shares[np.arange(len(data)), data.chosen, None] + 1e-300
            total, slopes = total + own, slopes + own * (data.outcomes - shares[:, 1:])
            curvature = curvature + own[:, :, None] * variances(shares[:, 1:])
        return slopes / total, curvature / total[:, :, None]

    def _solve_one(self, rows: np.ndarray, weights: np.ndarray) -> tuple:
        """One site's value for each field of `Solved`."""
        checkpoint()
        likelihood = Likelihood(self.data, self.draws, self.free, rows, weights)
        ridge = self.ridge * weights.sum() / len(self.data)
        for strength in dict.fromkeys((self.shrinkage, max(self.shrinkage, RESCUE))):
            found = likelihood.maximise(self.centre, ridge, strength)
            if found.settled:
                break
        # A sample on the site has weight 1, and is taken to be as informative as the average.
        own = (found.hessian - np.diag(found.prior)) / max(weights.sum(), 1.0)
        present = np.bitwise_or.reduce(1 << self.data.chosen[rows]) if found.settled else 0
        return found.values, found.hessian, found.meat, own, strength, present


@kernel(**FAST)
def _simulate(
    utilities: np.ndarray,
    delta: np.ndarray,
    draws: np.ndarray,
    rows: np.ndarray,
    chosen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `Likelihood.by_row`. `say` is each draw's share of a row's simulated probability."""
    equations, count = draws.shape[1:]
    logs, slopes = np.empty(len(rows)), np.empty((len(rows), 2, equations))
    curvature = np.empty((len(rows), 2, equations, 2, equations))
    shares, base, say = np.empty((equations, count)), np.empty(count), np.empty(count)
    for i in range(len(rows)):
        errors, observed = draws[rows[i]], chosen[rows[i]] - 1
        for j in range(equations):
            middle, spread = utilities[i, j], delta[j]
            for r in range(count):
                shares[j, r] = middle + spread * errors[j, r]
        softmax_columns(shares, count, base, say)
        own, total = base if observed < 0 else shares[observed], 0.0
        for r in range(count):
            total += own[r]
        logs[i] = np.log(total / count)
        for r in range(count):
            say[r] = own[r] / total
        for j in range(equations):
            hit, plain, by_delta = 1.0 * (j == observed), 0.0, 0.0
            for r in range(count):
                plain += say[r] * (hit - shares[j, r])
                by_delta += say[r] * (hit - shares[j, r]) * errors[j, r]
            slopes[i, 0, j], slopes[i, 1, j] = plain, by_delta
            for k in range(j + 1):
                other, same = 1.0 * (k == observed), 1.0 * (j == k)
                s0 = s1 = s2 = s3 = 0.0
                for r in range(count):
                    one, two = shares[j, r], shares[k, r]
                    value = say[r] * (one * (same - two) - (hit - one) * (other - two))
                    s0 += value
                    s1 += value * errors[k, r]
                    s2 += value * errors[j, r]
                    s3 += value * errors[j, r] * errors[k, r]
                sums = (s0, s1, s2, s3)
                for place in range(4):
                    a, b = place // 2, place % 2
                    value = sums[place] + slopes[i, a, j] * slopes[i, b, k]
                    curvature[i, a, j, b, k] = curvature[i, b, k, a, j] = value
    return logs, slopes, curvature
