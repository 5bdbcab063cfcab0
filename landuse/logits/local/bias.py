"""Estimate the bias of smoothing, which flattens the peaks of a coefficient that varies.

Where the local fits fall short, their residuals keep a pattern. Smoothing those residuals gives

    c(s) = H(s)^-1 sum_m w_m x_m (y_m - p_m)

which estimates minus the bias at site s (Tukey's twicing). For a constant coefficient c is all
noise, so each coefficient takes only the share of c that stands above its noise. The noise is
measured by flipping the sign of each cell's residuals at random, and smoothing those twice too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geo.core.memory import require_memory
from geo.core.parallel import checkpoint, run_tasks
from landuse.logits.local.problem import Correction, LocalLogit, Runner, sandwich
from landuse.logits.multinomial import row_scores
from landuse.logits.places import distinct_rows, stretched
from landuse.logits.samples import Samples

_DRAWS = 32
_FEWEST_ANCHORS = 400
_ANCHORS_PER_NEIGHBOURHOOD = 20
_NEGLIGIBLE = 1e-4  # a kernel weight
_DENSE_FROM = 1 / 12  # the share of non-zero weights from which dense products are quicker
_VALUES_AT_ONCE = 1 << 23


def estimate_correction(problem: LocalLogit, runner: Runner) -> Correction | None:
    """The correction for this problem, or None if no coefficient shows any bias."""
    pilot, data = _Pilot(problem, runner), problem.data
    scaling = data.encoding.standardiser
    bias = pilot.solve(problem.less_ridge(row_scores(data.terms, pilot.residuals)))
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (len(data), 1, _DRAWS))
    # A cell keeps one sign at all its dates: that of its first row in a fixed random order.
    signs = signs[np.unique(data.cells[_shuffled(data)], return_index=True)[1]]
    values = len(data) * bias[0].size * _DRAWS
    parts = np.array_split(signs, min(1 + values // _VALUES_AT_ONCE, _DRAWS), axis=2)
    drawn = zip(*(pilot.noise(part[data.cells]) for part in parts), strict=True)
    errors, noise, scores = (np.concatenate(each, axis=3) for each in drawn)

    # Each coefficient's gain is the share of its mean square that noise does not explain.
    size, chance = pilot.mean(bias**2)[:, :, 0], pilot.mean(noise**2)
    gain = (1 - (chance.mean(axis=2) + chance.std(axis=2)) / (size + 1e-12)).clip(min=0)
    # A fit that mostly leans on the global one has the shrinkage's own variance in its errors.
    gain *= np.interp(pilot.mean(pilot.leaning), (0.2, 0.6), (1, 0))
    if not gain.any():
        return None
    step = gain[:, :, None] * noise
    before, after = (
        pilot.mean((scaling @ each) ** 2).mean(axis=2) for each in (errors, errors + step)
    )
    # In simulations, the bias that is left has about twice the mean square of the estimate.
    left = 2 * pilot.mean((scaling @ (np.sqrt(gain)[:, :, None] * bias)) ** 2)[:, :, 0]
    added = (after - before).clip(min=0) / np.maximum(pilot.mean(pilot.variances), before)
    return Correction(
        pilot.residuals,
        gain,
        inflation=1 + added,
        allowance=left,
        leverage=float(1 + np.vdot(scores, step) / np.vdot(scores, errors)),
    )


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

    def __init__(self, problem: LocalLogit, runner: Runner) -> None:
        data, around = problem.data, problem.neighbourhoods
        anchors = _anchors(problem)
        batches = [anchors[batch] for batch in around.batches(anchors)]
        parts = zip(*run_tasks(_fit_anchors, problem, batches, **vars(runner)), strict=True)
        weights, *arrays = parts
        coefficients, self._bread, self.variances, self.leaning = map(np.concatenate, arrays)
        self._weights = sparse.vstack(weights, format="csr")
        if self._weights.nnz > _DENSE_FROM * len(anchors) * len(data):
            self._weights = self._weights.toarray()
        tree = KDTree(stretched(np.concatenate(batches), problem.kernel.tau))
        self._nearest = tree.query(around.points)[1]
        ones = np.ones(len(data), np.float32)
        self._summing = sparse.csr_array(
            (ones, (self._nearest, np.arange(len(data)))), (len(anchors), len(data))
        )
        self._shares = self._summing @ ones / len(data)
        self.residuals, curvature = problem.linearised(coefficients[self._nearest])
        self._terms, self._curvature = data.terms.astype("f4"), curvature.astype("f4")
        self._shape = (len(anchors), *data.shape, -1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over the samples of values at the anchors."""
        return np.tensordot(self._shares, values, 1)

    def solve(self, scores: np.ndarray) -> np.ndarray:
        """The step in each anchor's coefficients that the samples' scores ask for."""
        sums = self._weights @ np.asarray(scores, np.float32).reshape(len(scores), -1)
        return (self._bread @ sums.reshape(*self._bread.shape[:2], -1)).reshape(self._shape)

    def noise(self, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Under noise alone: the fits' errors, their corrections, and the scores by anchor."""
        checkpoint()
        terms = self._terms[:, None, :, None]
        flipped = np.asarray(self.residuals, np.float32)[:, :, None] * signs
        scores = terms * flipped[:, :, None]
        errors = self.solve(scores)
        absorbed = self._curvature @ (terms.mT @ errors[self._nearest])[:, :, 0]
        summed = (self._summing @ scores.reshape(len(scores), -1)).reshape(self._shape)
        return errors, self.solve(terms * (flipped - absorbed)[:, :, None]), summed


def _shuffled(data: Samples) -> np.ndarray:
    """A random order of the rows that neither sorting nor reprojecting the table changes."""
    order = np.lexsort((*data.points.T, data.chosen, *data.terms.T.round(8)))
    return np.random.default_rng(0).permutation(order)


def _anchors(problem: LocalLogit) -> np.ndarray:
    """A random choice of the samples' distinct sites."""
    data = problem.data
    points = problem.kernel.seen(data.points[_shuffled(data)])
    sites = points[np.sort(np.unique(distinct_rows(points)[1], return_index=True)[1])]
    weights = [problem.neighbourhoods.weighted(site[None])[0][1] for site in sites[:20]]
    # Kish's effective number of neighbours, in the sparser neighbourhoods.
    effective = np.quantile([each.sum() ** 2 / (each @ each) for each in weights], 0.25)
    sites = sites[: max(_FEWEST_ANCHORS, int(_ANCHORS_PER_NEIGHBOURHOOD * len(data) / effective))]
    size, neighbours = (
        problem.centre.size,
        np.mean([(each > _NEGLIGIBLE).sum() for each in weights]),
    )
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
    width = problem.data.shape[1]
    leaning = np.einsum("saa->sa", bread) * solved.shrinkage[:, None]
    return _Anchored(
        weights.astype(np.float32),
        solved.coefficients,
        bread.astype(np.float32),
        spread[:, :, :width],
        leaning.reshape(len(sites), -1, width),
    )
