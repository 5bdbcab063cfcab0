"""Interpolate the local fits between the nodes of a lattice, to predict many places quickly."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from geo.core.options import Parallel
from landuse.logits.local.problem import LocalLogit, Sites
from landuse.logits.places import DATE, PLACE, distinct_rows

_CORNERS = np.array([(0, 0, 0), (0, 1, 0), (1, 0, 0), (1, 1, 0)])
_NODES_PER_BANDWIDTH = 4
_MOST_KEPT = 100_000
_SAMPLES_FOR_SPACING = 200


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
        radii = problem.neighbourhoods.radius(
            data.points[data.some_rows(_SAMPLES_FOR_SPACING, seed=0)]
        )
        reach = min(np.quantile(radii, 0.2) / 2, kernel.bandwidth or np.inf)
        if kernel.shape != "gaussian" and kernel.bandwidth is not None:
            reach = min(reach, kernel.bandwidth / 2)
        spacing = max(reach, 1e-4) / _NODES_PER_BANDWIDTH
        self._step = np.array([spacing, spacing, 1.0])  # each date has nodes of its own
        self._kept: dict[tuple, Sites] = {}

    def exact(self, points: np.ndarray, where: Parallel) -> Sites:
        return self._problem.fit(self.within_dates(points), where)

    def at(self, points: np.ndarray, where: Parallel, *, errors: bool = True) -> Sites:
        """The fits at `points`. Without `errors`, only their coefficients mean anything."""
        points = self.within_dates(points)
        gap, sample = self._samples.query(points, distance_upper_bound=1e-9)
        between = np.isinf(gap)  # the points that lie on no sample
        found = self._at_samples.take(np.where(between, 0, sample))
        if not between.any():
            return found
        nodes, blend = _bilinear(points[between] / self._step)
        fits = self._fits(nodes, where)
        for name in ("coefficients", "variances", "leaning") if errors else ("coefficients",):
            values = getattr(fits, name)
            blended = blend @ values.reshape(len(nodes), -1)
            getattr(found, name)[between] = blended.reshape(-1, *values.shape[1:])
        return found

    def within_dates(self, points: np.ndarray) -> np.ndarray:
        """The points with their dates held within those of the samples."""
        dates = np.clip(points[:, DATE], *self._dates)
        return self._problem.kernel.seen(np.column_stack([points[:, PLACE], dates]))

    def _fits(self, nodes: np.ndarray, where: Parallel) -> Sites:
        """The fits at these nodes, each of which is made once."""
        if len(self._kept) > _MOST_KEPT:
            self._kept = {}
        kept, keys = self._kept, list(map(tuple, nodes.tolist()))
        if new := [position for position, key in enumerate(keys) if key not in kept]:
            fitted = self._problem.fit(nodes[new] * self._step, where)
            kept.update({keys[at]: fitted.take(np.array([row])) for row, at in enumerate(new)})
        return Sites.join([kept[key] for key in keys])


def _bilinear(points: np.ndarray) -> tuple[np.ndarray, csr_array]:
    """The whole-numbered nodes around the points, and a row of their weights for each point."""
    south_west = np.column_stack([np.floor(points[:, PLACE]), points[:, DATE]])
    east, north = (points - south_west)[:, PLACE].T
    weights = np.column_stack(
        [(1 - east) * (1 - north), (1 - east) * north, east * (1 - north), east * north]
    )
    boxes, box = distinct_rows(south_west)
    nodes, node = distinct_rows((boxes[:, None] + _CORNERS).reshape(-1, 3))
    corners = node.reshape(len(boxes), len(_CORNERS))[box]
    starts = len(_CORNERS) * np.arange(len(points) + 1)
    return nodes, csr_array((weights.ravel(), corners.ravel(), starts), (len(points), len(nodes)))
