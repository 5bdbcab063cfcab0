"""Standard errors that allow for a cell being sampled at several dates.

Land seldom changes, so six visits to one cell say much less than six cells do. Summing the scores
of each cell before squaring them measures how much less.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from landuse.logits.multinomial import Estimate, probabilities, row_scores
from landuse.logits.samples import Samples


def by_cell(scores: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The sum of the scores of each cell."""
    position = np.unique(cells, return_inverse=True)[1]
    return csc_array((np.ones(len(cells)), position, np.arange(len(cells) + 1))) @ scores


def with_clustering(data: Samples, estimate: Estimate, cluster: bool | None) -> Estimate:
    """Cluster the covariance by cell; if `cluster` is None, only on clear evidence of the need."""
    count = int(data.cells.max()) + 1
    if cluster is False or count in (1, len(data)):
        return estimate
    shares = probabilities(data.terms @ estimate.coefficients.T + data.offsets)[:, 1:]
    scores, bread = row_scores(data.terms, data.outcomes - shares), estimate.covariance
    summed = by_cell(scores, data.cells)
    apart = by_cell(((scores @ bread) * scores).sum(axis=1), data.cells)
    agreement = ((summed @ bread) * summed).sum(axis=1) - apart
    if not cluster and agreement.sum() <= max(3 * np.linalg.norm(agreement), 0.1 * apart.sum()):
        return estimate
    meat = summed.T @ summed * count / (count - 1)
    meat += np.diag(np.tile(estimate.ridge, data.shape[0]))
    return replace(estimate, covariance=bread @ meat @ bread, clustered=True)
