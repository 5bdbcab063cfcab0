"""Test whether local coefficients vary by more than their sampling noise.

To first order a local estimate's error is its inverse Hessian times a weighted sum of the samples'
scores. Flipping the sign of each cell's scores at random draws such errors with no refitting,
allows for a cell that is sampled at several dates, and holds while other terms do vary.
"""

from __future__ import annotations

import numpy as np

from geo.runtime.parallel import checkpoint
from landuse.logits.local import LocalLogit, Runner, local_utilities
from landuse.logits.multinomial import probabilities
from landuse.logits.places import distinct_rows

DRAWS = 499
_SITES = 200


def variation_test(problem: LocalLogit, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Statistics and p-values: for all the terms together, and then for each.

    A statistic is the spread of the local estimates over that expected from noise alone.
    """
    data = problem.data
    left_out = problem.left_out(np.arange(len(data)), Runner())
    shares = probabilities(local_utilities(data.terms, left_out) + problem.offsets)[:, 1:]
    scores = (problem.outcomes - shares)[:, :, None] * data.terms[:, None, :]
    scores = scores.reshape(len(data), -1).astype(np.float32)
    rng = np.random.default_rng(seed)
    signs = 2 * rng.integers(0, 2, (data.cells.max() + 1, DRAWS), dtype=np.int8) - 1
    points = data.points[data.some_rows(_SITES, seed)] * (1, 1, problem.kernel.tau > 0)
    sites = distinct_rows(points)[0]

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
    spread = np.vstack([spread.sum(axis=0), spread]) + 1e-6
    p_values = (spread >= spread[:, :1] * (1 - 1e-3)).mean(axis=1)
    return spread[:, 0] / spread[:, 1:].mean(axis=1), p_values
