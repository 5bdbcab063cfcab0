"""Vecchia's approximation of a Gaussian field: each node depends on a few earlier ones only.

With the nodes ordered from coarse to fine, e_i = b_i' e_parents + sqrt(d_i) z_i. The precision is
then U'U, where row i of U is (1, -b_i) / sqrt(d_i), and everything costs time linear in n.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from geo.core.compiled import kernel
from landuse.logits.compiled import FAST, cholesky, cholesky_solve, exp_of_negative
from landuse.logits.places import distinct_rows, stretched

PARENTS = 20
_JITTER = 1e-10  # added to each variance, in case two nodes all but coincide
_TILE = 4096  # a level with more nodes is split into tiles


@dataclass(frozen=True)
class Correlation:
    """(1 - cell_share) exp(-d / eta), plus cell_share within a cell. tau weighs time in d."""

    eta: float
    tau: float
    cell_share: float = 0.0

    def conditionals(
        self, targets: np.ndarray, nodes: np.ndarray, parents: np.ndarray
    ) -> np.ndarray:
        """For each target, its conditional variance d and then its weights b on its parents."""
        out = np.zeros((len(targets), parents.shape[1] + 1))
        size = parents.shape[1] + 1
        targets, nodes = (stretched(points, self.tau) / self.eta for points in (targets, nodes))
        work = np.empty((3, size)), np.empty((2, size, size))
        parents, share = np.ascontiguousarray(parents), float(self.cell_share)
        _conditionals(targets, nodes, parents, share, out, *work)
        return out


@dataclass(frozen=True, eq=False)
class Graph:
    """The distinct places and dates in coarse-to-fine order, and who depends on whom.

    Row i of `members` is i and then its parents, latest first, padded with -1.
    """

    nodes: np.ndarray
    node_of_row: np.ndarray
    members: np.ndarray

    @classmethod
    def build(
        cls, points: np.ndarray, correlation: Correlation, *, parents: int = PARENTS
    ) -> Graph:
        nodes, position = distinct_rows(points * (1, 1, correlation.tau > 0))
        placed = stretched(nodes, correlation.tau)
        order = _coarse_to_fine(placed)
        earlier = -np.sort(-_earlier_neighbours(placed[order], parents), axis=1)
        members = np.column_stack([np.arange(len(nodes)), earlier])
        return cls(nodes[order], np.argsort(order)[position], members)

    @cached_property
    def slots(self) -> np.ndarray:
        """slots[i, s, t] is where member t of node i stands among those of its member s, or -1."""
        slots = np.full((*self.members.shape, self.members.shape[1]), -1, dtype=np.int8)
        _find_slots(self.members, slots)
        return slots

    @cached_property
    def summing(self) -> csr_array:
        """The matrix that adds up the rows on each node."""
        rows = len(self.node_of_row)
        shape = (len(self.nodes), rows)
        return csr_array((np.ones(rows), (self.node_of_row, np.arange(rows))), shape=shape)

    def factor(self, correlation: Correlation) -> np.ndarray:
        """The entries of U, laid out like `members`."""
        entries = correlation.conditionals(self.nodes, self.nodes, self.members[:, 1:])
        scale = 1 / np.sqrt(entries[:, :1])
        entries[:, 0] = -1  # with the signs changed, a row is (1, -b) / sqrt(d)
        return -scale * entries

    def matrix(self, factor: np.ndarray) -> csr_array:
        """U as a sparse matrix."""
        count, width = self.members.shape
        columns, starts = np.maximum(self.members, 0).ravel(), np.arange(count + 1) * width
        return csr_array((factor.ravel(), columns, starts), shape=(count, count))


def _coarse_to_fine(points: np.ndarray) -> np.ndarray:
    """Take the point nearest the middle of each empty box of ever finer grids."""
    shifted = (points - points.min(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-300)
    rng = np.random.default_rng(0)
    level = np.full(len(points), np.inf)
    for depth in range(60):
        scaled = shifted * 2 ** (depth / 2) * (1 - 1e-9)  # the far edge is in the last box
        box = distinct_rows(np.floor(scaled)).position
        free = np.flatnonzero(~np.isin(box, box[np.isfinite(level)]))
        free = free[np.argsort(((scaled[free] % 1 - 0.5) ** 2).sum(axis=1), kind="stable")]
        _, nearest = np.unique(box[free], return_index=True)
        level[free[nearest]] = depth
        if np.isfinite(level).all():
            break
    # A large level is taken tile by tile, so that a node's parents are in the processor's cache.
    _, position, sizes = np.unique(level, return_inverse=True, return_counts=True)
    across = np.where(sizes > _TILE, np.ceil(4 * np.sqrt(sizes / _TILE)), 1)[position]
    tiles = np.floor(shifted[:, :2] * across[:, None] * (1 - 1e-9))
    return np.lexsort((rng.random(len(points)), *tiles.T, level))


def _earlier_neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """The nearest `count` earlier points of each, padded with -1."""
    found = np.full((len(points), count), -1)
    start = min(count + 1, len(points))
    found[:start] = np.where(np.arange(count) < np.arange(start)[:, None], np.arange(count), -1)
    # In a tree half as large again as the points before, at least two in three are earlier.
    while start < len(points):
        stop = min(start + start // 2 + 1, len(points))
        tree, todo, asked = KDTree(points[:stop]), np.arange(start, stop), 2 * count
        while len(todo):
            _, near = tree.query(points[todo], k=min(asked, stop))
            earlier = near < todo[:, None]
            done = earlier.sum(axis=1) >= count
            first = np.argsort(~earlier[done], axis=1, kind="stable")[:, :count]
            found[todo[done]] = np.take_along_axis(near[done], first, axis=1)
            todo, asked = todo[~done], 2 * asked
        start = stop
    return found


@kernel(**FAST)
def _conditionals(
    targets: np.ndarray,
    nodes: np.ndarray,
    parents: np.ndarray,
    cell_share: float,
    out: np.ndarray,
    place: np.ndarray,
    square: np.ndarray,
) -> None:
    """`place` and `square` are scratch: for the points, and for their correlations and factor."""
    for i in range(len(targets)):
        count = 0
        while count < parents.shape[1] and parents[i, count] >= 0:
            for axis in range(3):
                place[axis, count] = nodes[parents[i, count], axis]
            count += 1
        for axis in range(3):
            place[axis, count] = targets[i, axis]
        x, y, time = place[0], place[1], place[2]
        for a in range(count + 1):
            row = square[0, a]
            # Whole groups of four keep the loop in vector registers.
            for b in range(min((a + 3) // 4 * 4, count)):
                apart = (x[a] - x[b]) * (x[a] - x[b]) + (y[a] - y[b]) * (y[a] - y[b])
                distance = np.sqrt(apart + (time[a] - time[b]) * (time[a] - time[b]))
                shared = cell_share if apart < 1e-20 else 0.0
                row[b] = (1 - cell_share) * exp_of_negative(-distance) + shared
            row[a] = 1 + _JITTER
        cholesky(square[0], square[1], count)
        weights, variance = out[i, 1:], 1 + _JITTER
        for a in range(count):
            weights[a] = square[0, count, a]
        cholesky_solve(square[1], weights, count)
        for a in range(count):
            variance -= weights[a] * square[0, count, a]
        out[i, 0] = max(variance, _JITTER)


@kernel(**FAST)
def _find_slots(members: np.ndarray, slots: np.ndarray) -> None:
    width = members.shape[1]
    for i in range(len(members)):
        for s in range(1, min(i + 1, width)):
            theirs, at = members[members[i, s]], 0
            for t in range(s, min(i + 1, width)):
                while at < width - 1 and theirs[at] > members[i, t]:
                    at += 1
                if theirs[at] == members[i, t]:
                    slots[i, s, t] = at
