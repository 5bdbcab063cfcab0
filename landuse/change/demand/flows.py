"""How many cells go from each class to each other: from a Markov matrix, or to meet a demand."""

from __future__ import annotations

import numpy as np
from scipy.linalg import fractional_matrix_power
from scipy.optimize import linprog

from geo.core.compiled import kernel

_UNSEEN_RATE = 1e-9  # lets a demand use, as a last resort, a transition that never happened
_MOST_ROUNDS, _NEAR_ENOUGH = 2000, 1e-3  # of scaling, and the cells by which its totals may miss
_TINY, _HUGE = 1e-100, 1e100  # keep the scaling finite where a total cannot be met


def off_diagonal(matrices: np.ndarray) -> np.ndarray:
    """Matrices of (..., from, to) with 0 for the cells that stay."""
    return matrices * ~np.eye(matrices.shape[-1], dtype=bool)


def net_gains(flows: np.ndarray) -> np.ndarray:
    """What each class gains, less what it loses, by flows of (..., from, to)."""
    return flows.sum(axis=-2) - flows.sum(axis=-1)


def markov_matrix(counts: np.ndarray, intervals: float = 1.0) -> np.ndarray:
    """The chances of each transition over a multiple of the interval that `counts` spans.

    Whole intervals are powers of the matrix, and the remainder is its principal root. A root
    need not be a set of chances: small negative entries are dropped, and if there is no real root
    the change is taken in proportion to the time. A class with no cells stays as it is.
    """
    totals, still = counts.sum(axis=1, keepdims=True), np.eye(len(counts))
    chances = np.where(totals > 0, counts / np.where(totals > 0, totals, 1), still)
    whole, part = divmod(round(intervals, 9), 1)
    root = still + part * (chances - still)
    values = np.linalg.eigvals(chances)
    zero_or_negative = (values.real <= 1e-6) & (np.abs(values.imag) <= 1e-6)
    if part and not zero_or_negative.any():  # such an eigenvalue leaves no real root
        root = np.maximum(fractional_matrix_power(chances, part).real, 0)
        root /= root.sum(axis=1, keepdims=True)
    return np.linalg.matrix_power(chances, int(whole)) @ root


def markov_flows(held: np.ndarray, chances: np.ndarray, permitted: np.ndarray) -> np.ndarray:
    """Whole cells for each transition. Those of a transition that is not `permitted` stay."""
    flows = held[:, None] * chances * permitted
    flows[np.diag_indices_from(flows)] += held - flows.sum(axis=1)
    return np.array([apportion(row, total) for row, total in zip(flows, held, strict=True)])


def demanded_flows(
    held: np.ndarray,
    chances: np.ndarray,
    permitted: np.ndarray,
    wanted: np.ndarray,
    room: np.ndarray | None = None,
) -> np.ndarray | None:
    """The flows nearest to the Markov ones that give the `wanted` totals, or None if none can.

    A total that is NaN is free, and no flow exceeds its `room`. Rows and columns are scaled in
    turn, which keeps the odds of the past transitions. If rounding then misses the totals, a
    transport problem makes them exact.
    """
    size, fixed = len(held), ~np.isnan(wanted)
    most = np.where(permitted, np.inf if room is None else room, 0.0)
    np.fill_diagonal(most, np.inf)
    markov = held[:, None] * (chances + _UNSEEN_RATE)
    flows = _scaled(markov, held.astype(float), wanted.astype(float), most)
    if (flows.sum(axis=1) == held).all() and (flows.sum(axis=0) == wanted)[fixed].all():
        return flows.astype(np.int64)
    start = flows.ravel()  # the unknowns are the cells added to each flow, and those removed
    row_sums, column_sums = np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)
    sums = np.vstack([row_sums, column_sums[fixed]])
    upper = np.concatenate([most.ravel() - start, start])
    solved = linprog(
        np.ones(2 * size * size),
        A_eq=np.hstack([sums, -sums]),
        b_eq=np.concatenate([held, wanted[fixed]]) - sums @ start,
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        integrality=1,
    )
    if not solved.success:
        return None
    added, removed = np.split(np.round(solved.x), 2)
    return (start + added - removed).astype(np.int64).reshape(size, size)


@kernel
def _scaled(
    flows: np.ndarray, held: np.ndarray, wanted: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Iterative proportional fitting under the ceilings `most`, rounded to whole cells."""
    size = len(held)
    for _ in range(_MOST_ROUNDS):
        gap = 0.0
        for j in range(size):
            if not np.isnan(wanted[j]):
                total = np.minimum(flows[:, j], most[:, j]).sum()
                gap = max(gap, abs(total - wanted[j]))
                flows[:, j] = np.minimum(flows[:, j] * (wanted[j] / max(total, _TINY)), _HUGE)
        for i in range(size):
            total = np.minimum(flows[i], most[i]).sum()
            gap = max(gap, abs(total - held[i]))
            flows[i] = np.minimum(flows[i] * (held[i] / max(total, _TINY)), _HUGE)
        if gap < _NEAR_ENOUGH:
            break
    flows = np.minimum(flows, most)
    whole = np.floor(flows)
    # Round up the largest remainders first, while their rows and columns still lack cells.
    for place in np.argsort((whole - flows).ravel()):
        i, j = divmod(place, size)
        wants = np.isnan(wanted[j]) or whole[:, j].sum() < wanted[j]
        if wants and whole[i].sum() < held[i] and whole[i, j] < flows[i, j]:
            whole[i, j] += 1
    return whole


def apportion(amounts: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers near `amounts` that add up to `total`, by the largest remainders."""
    whole = np.floor(amounts + 1e-9).astype(np.int64)
    whole[np.argsort(whole - amounts, kind="stable")[: total - whole.sum()]] += 1
    return whole
