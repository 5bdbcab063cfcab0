"""The kernels of the local models, and the neighbourhoods that they weigh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geo.core import compiled
from landuse.logits.compiled import FAST, exp_of_negative
from landuse.logits.options import KernelShape
from landuse.logits.places import stretched

KERNELS = get_args(KernelShape)
#: The kernels whose weights reach zero.
COMPACT = ("bisquare", "tricube")
# Cells of a grid tie in distance, and rounding must not decide which of them count.
_TIE = 1 + 1e-9
# As in mgwr, a compact kernel reaches zero a hair beyond the last neighbour.
_MARGIN = 1.0000001
# A group of sites is a quarter of those in one neighbourhood, within these limits.
_FEWEST_IN_GROUP, _MOST_IN_GROUP = 16, 64
_GAUSSIAN, _EXPONENTIAL, _BISQUARE = map(KERNELS.index, ("gaussian", "exponential", "bisquare"))


@dataclass(frozen=True)
class Kernel:
    """Weights by d^2 = dx^2 + dy^2 + tau dt^2, for the nearest `neighbours` and their ties.

    A compact kernel without a `bandwidth` reaches zero at the last of them.
    """

    shape: str
    bandwidth: float | None
    tau: float
    neighbours: int

    def seen(self, points: np.ndarray) -> np.ndarray:
        """The points as the kernel tells them apart: without their dates if tau is 0."""
        return points * (1, 1, self.tau > 0)


class Candidates(NamedTuple):
    """The `rows` of the samples that may be near any of a group of sites.

    The others have a row for each site, and are squared: the `distances` to the candidates, the
    greatest that counts (`limits`), and the bandwidth (`scales`).
    """

    rows: np.ndarray
    distances: np.ndarray
    limits: np.ndarray
    scales: np.ndarray


class Neighbourhoods:
    """The samples around any site, under one kernel."""

    def __init__(self, points: np.ndarray, kernel: Kernel) -> None:
        self.kernel = kernel
        self.points = stretched(points, kernel.tau)
        self.count = min(kernel.neighbours, len(points))
        self.tree = KDTree(self.points)

    def radius(self, sites: np.ndarray) -> np.ndarray:
        """The distance from each site to its last neighbour."""
        distances, _ = self.tree.query(stretched(sites, self.kernel.tau), k=[self.count])
        return distances[:, 0]

    def batches(self, sites: np.ndarray) -> list[np.ndarray]:
        """Split sites into small groups that lie together, and so share most neighbours."""
        in_neighbourhood = self.count * len(sites) / len(self.points)
        size = int(np.clip(in_neighbourhood / 4, _FEWEST_IN_GROUP, _MOST_IN_GROUP))
        sites = stretched(sites, self.kernel.tau)
        groups, waiting = [], [np.arange(len(sites))]
        while waiting:
            members = waiting.pop()
            inside = sites[members]
            longest_side = np.ptp(inside, axis=0).argmax()
            members = members[np.argsort(inside[:, longest_side], kind="stable")]
            if len(members) <= size:
                groups.append(members)
            else:
                waiting += np.array_split(members, 2)
        return groups

    def around(self, sites: np.ndarray) -> Candidates:
        """The samples that may be among the neighbours of a group of sites."""
        sites = stretched(sites, self.kernel.tau)
        centre = sites.mean(axis=0)
        spread = np.linalg.norm(sites - centre, axis=1).max()
        # By the triangle inequality, no site has a neighbour further from the centre than this.
        (radius,), _ = self.tree.query(centre, k=[self.count])
        reach = radius + 2 * spread
        compact, bandwidth = self.kernel.shape in COMPACT, self.kernel.bandwidth
        if compact and bandwidth is not None:
            reach = min(reach, bandwidth + spread)
        rows = np.array(self.tree.query_ball_point(centre, reach * _MARGIN + 1e-12), dtype=np.int64)
        distances = cdist(sites, self.points[rows], "sqeuclidean")
        limits = np.full(len(sites), np.inf)
        if len(rows) >= self.count:
            limits = np.partition(distances, self.count - 1, axis=1)[:, self.count - 1]
        if bandwidth is None:
            scales = limits * _MARGIN**2
        else:
            scales = np.full(len(sites), min(bandwidth, 1e150) ** 2)  # the square stays finite
        limits = np.minimum(limits * _TIE, scales if compact else np.inf)
        return Candidates(rows, distances, limits, np.maximum(scales, 1e-300))

    def weighted(self, sites: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and the weights of the neighbours of each of a group of sites."""
        around, shape, found = self.around(sites), KERNELS.index(self.kernel.shape), []
        room = len(around.rows) + 1  # `weigh` writes one place past the last neighbour
        for site in range(len(sites)):
            near, weights = np.empty(room, dtype=np.int64), np.empty(room)
            count, _ = weigh(around, site, shape, near, weights)
            found.append((near[:count], weights[:count]))
        return found

    def matrix(self, sites: np.ndarray) -> csr_array:
        """The `weighted` neighbours, with a row for each site and a column for each sample."""
        rows, weights = zip(*self.weighted(sites), strict=True)
        starts = np.cumsum([0, *map(len, rows)])
        entries = np.concatenate(weights), np.concatenate(rows), starts
        return csr_array(entries, shape=(len(sites), len(self.points)))


@compiled.kernel(**FAST)
def weigh(
    around: Candidates, site: int, shape: int, near: np.ndarray, weights: np.ndarray
) -> tuple[int, int]:
    """Fill `near` and `weights` with the site's neighbours, those that lie on the site first.

    Return how many there are, and how many of them lie on the site.
    """
    rows, distances = around.rows, around.distances[site]
    limit, scale = around.limits[site], around.scales[site]
    count = 0  # `weights` holds squared distances until the last loop
    for m in range(len(rows)):  # always write, and move on only for a neighbour: no branch
        near[count], weights[count] = rows[m], distances[m]
        count += distances[m] <= limit
    own = 0
    for m in range(count):
        if weights[m] == 0:
            near[m], near[own] = near[own], near[m]
            weights[m], weights[own] = weights[own], 0.0
            own += 1
    for m in range(count):
        ratio = weights[m] / scale
        if shape == _GAUSSIAN:
            weights[m] = exp_of_negative(-ratio)
        elif shape == _EXPONENTIAL:
            weights[m] = exp_of_negative(-np.sqrt(ratio))
        elif shape == _BISQUARE:
            weights[m] = (1 - ratio) * (1 - ratio)
        else:  # tricube
            left = 1 - ratio * np.sqrt(ratio)
            weights[m] = left * left * left
    return count, own
