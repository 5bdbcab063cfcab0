"""Estimate the bias of smoothing, which flattens the peaks of a coefficient that varies.

Where the local fits fall short, their residuals keep a pattern. Smoothing those residuals gives

    c(s) = H(s)^-1 sum_m w_m x_m (y_m - p_m)

which estimates minus the bias at site s (Tukey's twicing). For a constant coefficient c is all
noise, so each coefficient takes only the share of c that stands above its noise. The noise is
measured by flipping the sign of each cell's residuals at random, and smoothing those twice too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geo.core.memory import require_memory
from geo.core.options import Parallel
from geo.core.parallel import checkpoint, run_tasks
from landuse.logits.local.problem import Correction, LocalLogit, sandwich
from landuse.logits.multinomial import row_scores
from landuse.logits.places import distinct_rows, stretched
from landuse.logits.samples import Samples

_DRAWS = 32
_FEWEST_ANCHORS = 400
_ANCHORS_PER_NEIGHBOURHOOD = 20
_NEGLIGIBLE = 1e-4  # a kernel weight
_DENSE_FROM = 1 / 12  # the share of non-zero weights from which dense products are quicker
_VALUES_AT_ONCE = 1 << 23
_PROBES = 20  # the sites at which the usual size of a neighbourhood is measured


def estimate_correction(problem: LocalLogit, where: Parallel) -> Correction | None:
    """The correction for this problem, or None if no coefficient shows any bias."""
    pilot, data = _Pilot(problem, where), problem.data
    bias = pilot.solve(problem.less_ridge(row_scores(data.terms, pilot.residuals)))
    drawn = [pilot.noise(signs) for signs in _random_signs(data)]
    noise = _Noise(*(np.concatenate(each, axis=-1) for each in zip(*drawn, strict=True)))

    # Each coefficient's gain is the share of its mean square that noise does not explain.
    observed, by_chance = pilot.mean(bias**2)[:, :, 0], pilot.mean(noise.corrections**2)
    gain = (1 - (by_chance.mean(axis=2) + by_chance.std(axis=2)) / (observed + 1e-12)).clip(min=0)
    # A fit that mostly leans on the global one has the shrinkage's own variance in its errors.
    gain *= np.interp(pilot.mean(pilot.leaning), (0.2, 0.6), (1, 0))
    if not gain.any():
        return None

    def mean_square(values: np.ndarray) -> np.ndarray:
        """By class and term as given, over the samples and draws."""
        return pilot.mean((data.encoding.standardiser @ values) ** 2).mean(axis=2)

    step = gain[:, :, None] * noise.corrections
    before, after = mean_square(noise.errors), mean_square(noise.errors + step)
    added = (after - before).clip(min=0) / np.maximum(pilot.mean(pilot.variances), before)
    return Correction(
        pilot.residuals,
        gain,
        inflation=1 + added,
        # In simulations, the bias that is left has about twice the mean square of the estimate.
        allowance=2 * mean_square(np.sqrt(gain)[:, :, None] * bias),
        leverage=float(1 + np.vdot(noise.scores, step) / np.vdot(noise.scores, noise.errors)),
    )


def _random_signs(data: Samples) -> Iterator[np.ndarray]:
    """Signs by sample, 1 and draw, in as few parts as memory allows."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (len(data), 1, _DRAWS))
    # A cell keeps one sign at all its dates: that of its first row in a fixed random order.
    _, first_rows = np.unique(data.cells[_shuffled(data)], return_index=True)
    values = len(data) * data.n_equations * data.n_terms * _DRAWS
    for part in np.array_split(signs[first_rows], min(1 + values // _VALUES_AT_ONCE, _DRAWS), 2):
        yield part[data.cells]


class _Noise(NamedTuple):
    """Under noise alone: the fits' errors, their corrections, and the scores summed by anchor."""

    errors: np.ndarray
    corrections: np.ndarray
    scores: np.ndarray


class _Anchored(NamedTuple):
    """The fits at a group of anchors. `bread` is the inverse Hessian."""

    weights: sparse.csr_array
    coefficients: np.ndarray
    bread: np.ndarray
    variances: np.ndarray
    leaning: np.ndarray


class _Pilot:
    """Local fits at anchors that lie close within a bandwidth. Each sample takes the nearest.

    Arrays at the anchors are laid out by anchor, class, term and draw.
    """

    def __init__(self, problem: LocalLogit, where: Parallel) -> None:
        data, around = problem.data, problem.neighbourhoods
        anchors = _anchors(problem)
        batches = [anchors[batch] for batch in around.batches(anchors)]
        fits = run_tasks(_fit_anchors, problem, batches, workers=where.workers, client=where.client)
        weights, *arrays = zip(*fits, strict=True)
        coefficients, self._bread, self.variances, self.leaning = map(np.concatenate, arrays)
        self._weights = sparse.vstack(weights, format="csr")
        if self._weights.nnz > _DENSE_FROM * len(anchors) * len(data):
            self._weights = self._weights.toarray()
        tree = KDTree(stretched(np.concatenate(batches), problem.kernel.tau))
        _, self._nearest = tree.query(around.points)
        ones = np.ones(len(data), np.float32)
        self._summing = sparse.csr_array(
            (ones, (self._nearest, np.arange(len(data)))), (len(anchors), len(data))
        )
        self._shares = self._summing @ ones / len(data)
        self.residuals, curvature = problem.linearised(coefficients[self._nearest])
        self._terms, self._curvature = data.terms.astype(np.float32), curvature.astype(np.float32)
        self._shape = (len(anchors), *data.shape, -1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the samples of values at the anchors."""
        return np.tensordot(self._shares, values, 1)

    def solve(self, scores: np.ndarray) -> np.ndarray:
        """The step in each anchor's coefficients that the samples' scores ask for."""
        sums = self._weights @ np.asarray(scores, np.float32).reshape(len(scores), -1)
        return (self._bread @ sums.reshape(*self._bread.shape[:2], -1)).reshape(self._shape)

    def noise(self, signs: np.ndarray) -> _Noise:
        """What smoothing twice makes of the residuals with these signs."""
        checkpoint()
        terms = self._terms[:, None, :, None]
        flipped = np.asarray(self.residuals, np.float32)[:, :, None] * signs
        scores = terms * flipped[:, :, None]
        errors = self.solve(scores)
        # The first smoothing takes this much out of the residuals, to first order.
        absorbed = self._curvature @ (terms.mT @ errors[self._nearest])[:, :, 0]
        summed = (self._summing @ scores.reshape(len(scores), -1)).reshape(self._shape)
        return _Noise(errors, self.solve(terms * (flipped - absorbed)[:, :, None]), summed)


def _shuffled(data: Samples) -> np.ndarray:
    """A random order of the rows that neither sorting nor reprojecting the table changes."""
    order = np.lexsort((*data.points.T, data.chosen, *data.terms.T.round(8)))
    return np.random.default_rng(0).permutation(order)


def _anchors(problem: LocalLogit) -> np.ndarray:
    """A random choice of the samples' distinct sites."""
    data = problem.data
    points = problem.kernel.seen(data.points[_shuffled(data)])
    _, first_rows = np.unique(distinct_rows(points).position, return_index=True)
    sites = points[np.sort(first_rows)]
    probed = [problem.neighbourhoods.matrix(site[None]).data for site in sites[:_PROBES]]
    # Kish's effective number of neighbours, in the sparser neighbourhoods.
    effective = np.quantile([weights.sum() ** 2 / (weights @ weights) for weights in probed], 0.25)
    sites = sites[: max(_FEWEST_ANCHORS, int(_ANCHORS_PER_NEIGHBOURHOOD * len(data) / effective))]
    size = problem.centre.size
    neighbours = np.mean([(weights > _NEGLIGIBLE).sum() for weights in probed])
    require_memory(
        len(sites) * (8 * size**2 + 32 * size * _DRAWS + 50 * neighbours),
        job=f"Correcting the bias of {size:,} local coefficients",
        instead="Use more neighbours or fewer terms, or set bias_correction=False.",
    )
    return sites


def _fit_anchors(problem: LocalLogit, sites: np.ndarray) -> _Anchored:
    checkpoint()
    solved, weights = problem.solve(sites), problem.neighbourhoods.matrix(sites)
    weights.data[weights.data < _NEGLIGIBLE] = 0
    weights.eliminate_zeros()
    spread = sandwich(problem, solved).variances().reshape(solved.coefficients.shape)
    bread = np.linalg.inv(problem.of_terms(solved.hessian))
    width = problem.data.n_terms
    leaning = np.linalg.diagonal(bread) * solved.shrinkage[:, None]
    return _Anchored(
        weights.astype(np.float32),
        solved.coefficients,
        bread.astype(np.float32),
        spread[:, :, :width],
        leaning.reshape(len(sites), -1, width),
    )
