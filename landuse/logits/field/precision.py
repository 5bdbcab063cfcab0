"""Solve with, and take the determinant of, the posterior precision of the fields.

That precision is kron(U'U, I) + W, where U is Vecchia's factor and W has a block for each node that
couples the classes. Its Cholesky factor is kept to the pattern of U, which loses little when the
nodes run from coarse to fine (Schaefer, Katzfuss and Owhadi 2021). The incomplete factor gives the
determinant, and preconditions conjugate gradients, which make the solves exact.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from geo.core.compiled import kernel
from landuse.logits.compiled import FAST, cholesky, cholesky_solve
from landuse.logits.field.vecchia import Graph


class IncompleteFactor:
    """A block LDL' factor, with the finest node eliminated first.

    If it is `failed`, it still preconditions a solve, but its determinant cannot be trusted.
    """

    def __init__(self, graph: Graph, factor: np.ndarray, blocks: np.ndarray) -> None:
        self._graph, self._factor = graph, factor
        size = blocks.shape[1]
        self._entries = np.zeros((*factor.shape, size, size))
        self._entries[:, 0] = blocks
        column, vector = np.empty((factor.shape[1] + 1, size, size)), np.empty(size)  # scratch
        self.log_determinant, self.failed = _eliminate(
            graph.members, graph.slots, factor, self._entries, column, vector
        )

    def solve(self, values: np.ndarray) -> np.ndarray:
        solved = np.array(values, order="C")
        _substitute(self._graph.members, self._entries, solved, np.empty(values.shape[1]))
        return solved

    def sensitivities(self) -> tuple[np.ndarray, np.ndarray]:
        """The log-determinant's derivatives in W, which are posterior covariances, and in U."""
        inverse, by_factor = np.zeros_like(self._entries), np.zeros_like(self._factor)
        graph = self._graph
        _select_inverse(graph.members, graph.slots, self._factor, self._entries, inverse, by_factor)
        return inverse[:, 0].copy(), by_factor


def conjugate_gradients(
    root: csr_array,
    blocks: np.ndarray,
    preconditioner: IncompleteFactor,
    values: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Solve (root' root + blocks) x = values, until the relative error is under `tolerance`."""
    solution, residual = np.zeros_like(values), values.copy()
    direction = preconditioner.solve(residual)
    first = left = np.vdot(residual, direction)
    for _ in range(200):
        if left <= tolerance**2 * first:
            break
        image = root.T @ (root @ direction) + np.einsum("njk,nk->nj", blocks, direction)
        length = left / np.vdot(direction, image)
        solution += length * direction
        residual -= length * image
        scaled = preconditioner.solve(residual)
        left, last = np.vdot(residual, scaled), left
        direction = scaled + left / last * direction
    return solution


@kernel(**FAST)
def _eliminate(
    members: np.ndarray,
    slots: np.ndarray,
    factor: np.ndarray,
    entries: np.ndarray,
    column: np.ndarray,
    vector: np.ndarray,
) -> tuple[float, bool]:
    """Overwrite `entries` with the inverse pivots (slot 0) and the multipliers.

    Until a node's turn, its entries hold only what the data have added to the prior's own exact
    elimination, so that U'U is never formed.
    """
    size, lower, total, failed = entries.shape[2], column[-1], 0.0, False
    for i in range(len(members) - 1, -1, -1):
        count = min(i + 1, members.shape[1])
        for kept in (1.0, 0.0):  # if the pivot is not sound, the prior's alone stands in
            for s in range(count):
                for a in range(size):
                    for b in range(size):
                        column[s, a, b] = kept * entries[i, s, a, b]
                    column[s, a, a] += factor[i, s] * factor[i, 0]
            # Data can only add precision, so a pivot well under the prior's shows dropped fill.
            sound = cholesky(column[0], lower, size)
            for a in range(size):
                sound = sound and lower[a, a] > 0.8 * factor[i, 0]
            if sound:
                break
            failed = True
        for a in range(size):
            total += 2 * np.log(lower[a, a])
            for b in range(size):
                vector[b] = 1.0 if a == b else 0.0
            cholesky_solve(lower, vector, size)
            for b in range(size):
                entries[i, 0, a, b] = vector[b]
        for s in range(1, count):
            for a in range(size):
                for b in range(size):
                    value = 0.0
                    for c in range(size):
                        value += column[s, a, c] * entries[i, 0, c, b]
                    entries[i, s, a, b] = value
        for s in range(1, count):
            j = np.uint64(members[i, s])
            for t in range(s, count):
                if slots[i, s, t] < 0:
                    continue
                at = np.uint64(slots[i, s, t])
                for a in range(size):
                    entries[j, at, a, a] += factor[i, s] * factor[i, t]
                    for b in range(size):
                        value = 0.0
                        for c in range(size):
                            value += entries[i, t, a, c] * column[s, b, c]
                        entries[j, at, a, b] -= value
    return total, failed


@kernel(**FAST)
def _substitute(
    members: np.ndarray, entries: np.ndarray, values: np.ndarray, vector: np.ndarray
) -> None:
    """Solve with the factor in place: from the finest node to the coarsest, and back."""
    size = len(vector)
    for i in range(len(members) - 1, -1, -1):
        count = min(i + 1, members.shape[1])
        for b in range(size):
            vector[b] = values[i, b]
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += entries[i, 0, a, b] * vector[b]
                for s in range(1, count):
                    values[np.uint64(members[i, s]), a] -= entries[i, s, a, b] * vector[b]
            values[i, a] = total
    for i in range(len(members)):
        for b in range(size):
            total = 0.0
            for a in range(size):
                for s in range(1, min(i + 1, members.shape[1])):
                    total += entries[i, s, a, b] * values[np.uint64(members[i, s]), a]
            values[i, b] -= total


@kernel(**FAST)
def _select_inverse(
    members: np.ndarray,
    slots: np.ndarray,
    factor: np.ndarray,
    entries: np.ndarray,
    inverse: np.ndarray,
    by_factor: np.ndarray,
) -> None:
    """Takahashi's recursion on the pattern, which is exactly `_eliminate` differentiated."""
    size = entries.shape[2]
    for i in range(len(members)):
        count = min(i + 1, members.shape[1])
        for s in range(1, count):
            j = np.uint64(members[i, s])
            for t in range(s, count):
                if slots[i, s, t] < 0:
                    continue
                at, twice, trace = np.uint64(slots[i, s, t]), 1.0 if t > s else 0.0, 0.0
                for a in range(size):
                    trace += inverse[j, at, a, a]
                    for b in range(size):
                        down = up = 0.0
                        for c in range(size):
                            down += inverse[j, at, a, c] * entries[i, s, c, b]
                            up += inverse[j, at, c, a] * entries[i, t, c, b]
                        inverse[i, t, a, b] -= down
                        inverse[i, s, a, b] -= twice * up
                by_factor[i, t] += 2 * trace * factor[i, s]
                by_factor[i, s] += 2 * twice * trace * factor[i, t]
        for a in range(size):
            for b in range(size):
                total = entries[i, 0, a, b]
                for c in range(size):
                    for s in range(1, count):
                        total -= entries[i, s, c, a] * inverse[i, s, c, b]
                inverse[i, 0, a, b] = total
        for s in range(count):
            trace = 0.0
            for a in range(size):
                trace += inverse[i, s, a, a]
            by_factor[i, 0] += 2 * trace * factor[i, s]
            by_factor[i, s] += 2 * trace * factor[i, 0] if s else 0.0
