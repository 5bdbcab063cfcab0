"""Interpolate the local fits between the nodes of a lattice, to predict many places quickly."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from landuse.logits.local.problem import LocalLogit, Runner, Sites
from landuse.logits.places import distinct_rows

_CORNERS = np.array([(0, 0, 0), (0, 1, 0), (1, 0, 0), (1, 1, 0)])
_NODES_PER_BANDWIDTH = 4
_MOST_KEPT = 100_000


class Lattice:
    """Fits at nodes that the model alone places, so that how a grid is tiled changes nothing.

    A node is fitted when first needed, and kept. A sample's own place gets that sample's fit, and
    a date outside the sampled ones gets the coefficients of the nearest.
    """

    def __init__(self, problem: LocalLogit, at_samples: Sites) -> None:
        self._problem, self._at_samples = problem, at_samples
        data, kernel = problem.data, problem.kernel
        self._dates = data.dates[[0, -1]]
        self._samples = KDTree(kernel.seen(data.points))
        # The spacing follows the narrower kernels, where the coefficients bend most.
        radii = problem.neighbourhoods.radius(data.points[data.some_rows(200, 0)])
        reach = min(np.quantile(radii, 0.2) / 2, kernel.bandwidth or np.inf)
        if kernel.shape != "gaussian" and kernel.bandwidth is not None:
            reach = min(reach, kernel.bandwidth / 2)
        self._step = np.array([*[max(reach, 1e-4) / _NODES_PER_BANDWIDTH] * 2, 1.0])
        self._kept: dict[tuple, Sites] = {}

    def exact(self, points: np.ndarray, runner: Runner) -> Sites:
        return self._problem.fit(self.held(points), runner)

    def at(self, points: np.ndarray, runner: Runner, *, errors: bool = True) -> Sites:
        """The fits at `points`. Without `errors`, only their coefficients mean anything."""
        points = self.held(points)
        scaled = points / self._step
        corner = np.column_stack([np.floor(scaled[:, :2]), points[:, 2]])
        east, north = (scaled - corner)[:, :2].T
        weights = np.array(
            [(1 - east) * (1 - north), (1 - east) * north, east * (1 - north), east * north]
        )
        gap, sample = self._samples.query(points, distance_upper_bound=1e-9)
        between = np.isinf(gap)
        found = self._at_samples.take(np.where(between, 0, sample))
        if not between.any():
            return found
        boxes, box = distinct_rows(corner[between])
        nodes, node = distinct_rows((boxes[:, None] + _CORNERS).reshape(-1, 3))
        fits = self._fits(nodes, runner)
        around, weights = node.reshape(-1, 4)[box], weights.T[between]
        blend = _blending(weights, around, len(nodes))
        for name in ("coefficients", "variances", "leaning") if errors else ("coefficients",):
            values = getattr(fits, name)
            blended = blend @ values.reshape(len(nodes), -1)
            getattr(found, name)[between] = blended.reshape(-1, *values.shape[1:])
        return found

    def held(self, points: np.ndarray) -> np.ndarray:
        """The points with their dates held within those of the samples."""
        dates = np.clip(points[:, 2], *self._dates)
        return self._problem.kernel.seen(np.column_stack([points[:, :2], dates]))

    def _fits(self, nodes: np.ndarray, runner: Runner) -> Sites:
        if len(self._kept) > _MOST_KEPT:
            self._kept = {}
        kept, keys = self._kept, list(map(tuple, nodes.tolist()))
        if new := [position for position, key in enumerate(keys) if key not in kept]:
            fitted = self._problem.fit(nodes[new] * self._step, runner)
            kept.update({keys[at]: fitted.take(np.array([row])) for row, at in enumerate(new)})
        return Sites.join([kept[key] for key in keys])


def _blending(weights: np.ndarray, around: np.ndarray, nodes: int) -> csr_array:
    starts = 4 * np.arange(len(weights) + 1)
    return csr_array((weights.ravel(), around.ravel(), starts), shape=(len(weights), nodes))
