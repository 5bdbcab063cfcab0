"""Runs of equal values or of cells side by side, and the connected groups that they make."""

from __future__ import annotations

import numpy as np


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])


def ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``arange(first, first + count)`` for each pair, end to end."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def joined_runs(
    starts: np.ndarray, stops: np.ndarray, stride: int, connectivity: int
) -> tuple[int, np.ndarray]:
    """`connected_groups` of the runs of cells ``starts[k]:stops[k]``, which are in order.

    Cells are counted along rows of `stride` cells, and no run reaches the end of its row.
    """
    corner = int(connectivity == 8)
    # Each run meets a range of the runs in the next row.
    first_below = np.searchsorted(stops, starts + (stride - corner), "right")
    met = np.searchsorted(starts, stops + (stride + corner)) - first_below
    upper = np.repeat(np.arange(len(starts), dtype=np.int32), met)
    return connected_groups(
        len(starts), np.stack([upper, ranges(first_below, met)], dtype=np.int32)
    )


def connected_groups(count: int, pairs: np.ndarray) -> tuple[int, np.ndarray]:
    """How many groups the `pairs` make of `count` items, and the group of each, in their order."""
    root = np.arange(count)
    while (pairs := pairs[:, pairs[0] != pairs[1]]).size:
        # Hang the higher root of each pair under the lower, and follow the chains to their ends.
        np.minimum.at(root, pairs.max(axis=0), pairs.min(axis=0))
        while not np.array_equal(root, further := root[root]):
            root = further
        pairs = root[pairs]
    is_root = root == np.arange(count)
    return int(is_root.sum()), (np.cumsum(is_root) - 1)[root]
