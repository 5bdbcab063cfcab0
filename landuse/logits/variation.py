"""Test whether local coefficients vary by more than their sampling noise.

To first order a local estimate's error is its inverse Hessian times a weighted sum of the samples'
scores. Flipping the sign of each cell's scores at random draws such errors with no refitting,
allows for a cell that is sampled at several dates, and holds while other terms do vary.

The kernels are fixed in advance: a searched one favours whatever noise happens to look like
variation, and would reject a true null several times too often.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from geo.runtime.parallel import checkpoint
from landuse.logits.kernels import Kernel
from landuse.logits.local import LocalLogit, Runner, local_utilities
from landuse.logits.multinomial import probabilities, row_scores
from landuse.logits.places import distinct_rows
from landuse.logits.samples import Samples
from landuse.logits.search import MAX_NEIGHBOURS

DRAWS = 499
_SITES = 150


def variation_test(problem: LocalLogit, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Statistics and p-values: for all the terms together, and then for each.

    A statistic is the spread of the local estimates over that expected from noise alone, under
    the kernel that shows most. The p-value allows for that choice.
    """
    data = problem.data
    left_out = problem.left_out(np.arange(len(data)), Runner())
    shares = probabilities(local_utilities(data.terms, left_out) + problem.offsets)[:, 1:]
    scores = row_scores(data.terms, problem.outcomes - shares).astype(np.float32)
    rng = np.random.default_rng(seed)
    signs = 2 * rng.integers(0, 2, (data.cells.max() + 1, DRAWS), dtype=np.int8) - 1
    points = data.points[data.some_rows(_SITES, seed)]
    trials = (replace(problem, kernel=kernel) for kernel in _kernels(data))
    spread = np.array([_spread(trial, points, scores, signs) for trial in trials])
    ratios = spread / spread[:, :, 1:].mean(axis=2, keepdims=True)
    # The cube root makes a chi-square nearly normal, so that the kernels compete evenly.
    roots = np.cbrt(ratios)
    surprise = (roots - roots.mean(axis=2, keepdims=True)) / (
        roots.std(axis=2, keepdims=True) + 1e-9
    )
    greatest = surprise.max(axis=0)
    return ratios[:, :, 0].max(axis=0), (greatest >= greatest[:, :1]).mean(axis=1)


def _kernels(data: Samples) -> list[Kernel]:
    """A wide and a narrow kernel in space and, if there are dates, one in space and time."""
    if data.encoding.axes.x is None:
        return [Kernel("gaussian", bandwidth, 1.0, len(data)) for bandwidth in (0.3, 1.0)]
    least = max(60, 8 * data.shape[0] * data.shape[1])
    scales = [(0.0, 3), (0.0, 12)] + [(1.0, 3)] * (len(data.dates) > 1)
    size = min(len(data), 3 * MAX_NEIGHBOURS)
    kernels = (Kernel("bisquare", None, tau, max(size // part, least)) for tau, part in scales)
    return list(dict.fromkeys(kernels))


def _spread(
    problem: LocalLogit, points: np.ndarray, scores: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """The weighted sum of squares between sites: a row for all the terms, and one for each."""
    data, sites = problem.data, distinct_rows(points * (1, 1, problem.kernel.tau > 0))[0]
    # Column 0 holds the estimates, and the others the draws of their errors.
    values = np.empty((len(sites), problem.centre.size, 1 + DRAWS))
    for batch in problem.neighbourhoods.batches(sites):
        checkpoint()
        solved = problem.solve(sites[batch])
        values[batch, :, 0] = (solved.coefficients - problem.centre).reshape(len(batch), -1)
        neighbours = problem.neighbourhoods.weighted(sites[batch])
        for site, hessian, (rows, weights) in zip(
            batch, solved.matrices[:, 0], neighbours, strict=True
        ):
            weighted = scores[rows] * weights[:, None].astype(np.float32)
            sums = weighted.T @ signs[data.cells[rows]].astype(np.float32)
            values[site, :, 1:] = np.linalg.solve(hessian, sums)

    precision = 1 / np.maximum(values[:, :, 1:].var(axis=2, keepdims=True), 1e-12)
    precision = np.minimum(precision, 4 * np.median(precision, axis=0))
    values -= (precision * values).sum(axis=0) / precision.sum(axis=0)
    spread = (precision * values**2).sum(axis=0).reshape(*data.shape, -1).sum(axis=0)
    return np.vstack([spread.sum(axis=0), spread]) + 1e-9
