"""Test whether local coefficients vary by more than their sampling noise.

One Newton step from the fitted model gives local estimates that are linear in the samples' scores.
Flipping the sign of each cell's scores at random then draws their errors with no refitting, allows
for a cell that is sampled at several dates, and holds while other terms do vary.

The kernels are fixed in advance: a searched one favours whatever noise happens to look like
variation, and would reject a true null several times too often.
"""

from __future__ import annotations

import numpy as np

from geo.core.options import Parallel
from geo.core.parallel import checkpoint
from landuse.logits.local.kernels import Kernel, Neighbourhoods
from landuse.logits.local.problem import LocalLogit, local_utilities
from landuse.logits.local.search import MAX_NEIGHBOURS
from landuse.logits.multinomial import information, row_scores, shares_of, variances
from landuse.logits.places import distinct_rows
from landuse.logits.samples import Samples

DRAWS = 499
_SITES = 150


def variation_test(problem: LocalLogit, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Statistics and p-values: for all the terms together, and then for each.

    A statistic is the spread of the local estimates over that expected from noise alone, under
    the kernel that shows most. The p-value allows for that choice.
    """
    data, steps = problem.data, _Steps(problem, seed)
    points = data.points[data.some_rows(_SITES, seed)]
    # By kernel, term and draw. Draw 0 is the data's own, and the others are noise.
    spread = np.array([_spread(*steps.at(points, kernel), data.shape) for kernel in _kernels(data)])
    ratios = spread / spread[:, :, 1:].mean(axis=2, keepdims=True)
    # The cube root makes a chi-square nearly normal, so that the kernels compete evenly.
    roots = np.cbrt(ratios)
    roots -= roots.mean(axis=2, keepdims=True)
    z_scores = (roots / (roots.std(axis=2, keepdims=True) + 1e-9)).max(axis=0)
    return ratios[:, :, 0].max(axis=0), (z_scores >= z_scores[:, :1]).mean(axis=1)


class _Steps:
    """Local less global one-step estimates: column 0 from the data, the others from noise."""

    def __init__(self, problem: LocalLogit, seed: int) -> None:
        data = self._data = problem.data
        fitted = local_utilities(data.terms, problem.left_out(np.arange(len(data)), Parallel()))
        shares = shares_of(fitted + problem.offsets)
        self._curvature, residuals = variances(shares), problem.outcomes - shares
        # The residuals of the global fit, to first order: these, and what the local fits explain.
        explained = np.einsum("njk,nk->nj", self._curvature, fitted - data.terms @ problem.centre.T)
        self._working = row_scores(data.terms, residuals + explained)
        self._scores = row_scores(data.terms, residuals)
        coins = np.random.default_rng(seed).integers(0, 2, (data.n_cells, DRAWS), dtype=np.int8)
        self._signs = 2 * coins - 1
        self._prior = np.eye(problem.centre.size)
        hessian, sums = self._sums(np.arange(len(data)), np.ones(len(data)))
        self._global = np.linalg.solve(hessian + 1e-6 * self._prior, sums)

    def at(self, points: np.ndarray, kernel: Kernel) -> tuple[np.ndarray, np.ndarray]:
        """The steps at each site, and their precisions by the model.

        Precisions from the draws would follow the skew of the scores, and inflate the statistic.
        """
        sites = distinct_rows(kernel.seen(points)).rows
        around, steps, precisions = Neighbourhoods(self._data.points, kernel), [], []
        for batch in around.batches(sites):
            checkpoint()
            for rows, weights in around.weighted(sites[batch]):
                hessian, sums = self._sums(rows, weights)
                bread = np.linalg.inv(hessian + self._prior)
                steps.append(bread @ (sums - hessian @ self._global))
                precisions.append(1 / np.diag(bread))
        return np.array(steps), np.array(precisions)[:, :, None]

    def _sums(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted information of these rows, and their summed scores in each column."""
        hessian = information(
            self._data.terms[rows], self._curvature[rows] * weights[:, None, None]
        )
        weighted = (self._scores[rows].T * weights).astype(np.float32)
        drawn = weighted @ self._signs[self._data.cells[rows]].astype(np.float32)
        return hessian, np.column_stack([weights @ self._working[rows], drawn])


def _kernels(data: Samples) -> list[Kernel]:
    """A wide and a narrow kernel in space and, if there are dates, one in space and time."""
    if not data.has_places:
        return [Kernel("gaussian", bandwidth, 1.0, len(data)) for bandwidth in (0.3, 1.0)]
    least = max(60, 8 * data.n_equations * data.n_terms)  # neighbours: 8 for each coefficient
    scales = [(0.0, 3), (0.0, 12)]  # tau, and the fraction of the samples: a third, a twelfth
    if len(data.dates) > 1:
        scales.append((1.0, 3))
    size = min(len(data), 3 * MAX_NEIGHBOURS)
    kernels = (Kernel("bisquare", None, tau, max(size // part, least)) for tau, part in scales)
    return list(dict.fromkeys(kernels))


def _spread(steps: np.ndarray, precision: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The weighted sum of squares between sites: a row for all the terms, and one for each."""
    centred = steps - (precision * steps).sum(axis=0) / precision.sum(axis=0)
    spread = (precision * centred**2).sum(axis=0).reshape(*shape, -1).sum(axis=0)
    return np.vstack([spread.sum(axis=0), spread]) + 1e-9
