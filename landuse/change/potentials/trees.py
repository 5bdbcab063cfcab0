"""Boosted trees, fitted by scikit-learn and copied into arrays that are saved without pickle."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from geo.core.compiled import kernel
from geo.core.errors import warn

_TREES, _DEPTH = 60, 4
_LEAVES = 2**_DEPTH
_CHECKED_CELLS = 200
CHUNK = 256  # the kernels take this many cells at a time, which fit in the processor's cache


class Trees(NamedTuple):
    """A row for each tree. Every tree is stored full, and node n has the children 2n and 2n + 1.

    A cell goes to the first child if the feature in `split_rows` is at most the node's split.
    """

    split_rows: np.ndarray
    splits: np.ndarray
    leaves: np.ndarray

    @classmethod
    def fit(cls, table: np.ndarray, changed: np.ndarray) -> Trees:
        """Fit the log-odds of having `changed` to a table of (cell, feature).

        The quick booster keeps its trees private, so the copy is checked against its public
        predictions. If they differ, the slow booster, whose trees are public, takes its place.
        """
        import sklearn
        from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier

        some = table[:: max(len(table) // _CHECKED_CELLS, 1)].astype(np.float32)
        quick = HistGradientBoostingClassifier(
            max_iter=_TREES,
            max_depth=_DEPTH,
            l2_regularization=1,
            max_bins=64,
            early_stopping=False,
        )
        with _thread_pools().limit(limits=1, user_api="openmp"):
            expected = quick.fit(table, changed).decision_function(some)
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            trees = _copied(_private_nodes(quick), quick._baseline_prediction.item())
            if np.allclose(trees.log_odds(some.T.copy(), slice(0, len(some))), expected, atol=1e-3):
                return trees
        warn(
            f"The quick boosted trees of scikit-learn {sklearn.__version__} could not be copied, "
            "so its slower ones were used. The potentials differ a little. Update Ecumene."
        )
        slow = GradientBoostingClassifier(
            n_estimators=_TREES, max_depth=_DEPTH, min_samples_leaf=20, random_state=0
        )
        return _copied(_public_nodes(slow.fit(table, changed)), logit(changed.mean()))

    @classmethod
    def none(cls) -> Trees:
        return cls(*(np.empty((0, _LEAVES), kind) for kind in (np.int64, np.float32, np.float32)))

    def log_odds(self, features: np.ndarray, part: slice) -> np.ndarray:
        """The sum over the trees, for `part` of (feature, cell)."""
        found = np.zeros(part.stop - part.start, np.float32)
        _add_trees(features, part.start, *self, found)
        return found


class _Nodes(NamedTuple):
    """One tree as scikit-learn lists it. The root is node 0, and a leaf's `left` is 0 or less."""

    feature: np.ndarray
    split: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray


def _private_nodes(model: Any) -> list[_Nodes]:
    names = ("feature_idx", "num_threshold", "left", "right", "value")
    return [_Nodes(*(tree.nodes[name] for name in names)) for (tree,) in model._predictors]


def _public_nodes(model: Any) -> list[_Nodes]:
    trees, rate = [stage.tree_ for (stage,) in model.estimators_], model.learning_rate
    return [
        _Nodes(t.feature, t.threshold, t.children_left, t.children_right, rate * t.value.ravel())
        for t in trees
    ]


def _copied(trees: Sequence[_Nodes], intercept: float) -> Trees:
    shape = (len(trees), _LEAVES)
    rows, splits, leaves = np.zeros(shape, np.int64), np.full(shape, np.inf), np.zeros(shape)
    for number, tree in enumerate(trees):
        sources = np.zeros(2 * _LEAVES, int)  # the tree's own node for each node of the full one
        for place in range(1, _LEAVES):
            node = sources[2 * place] = sources[2 * place + 1] = sources[place]
            if tree.left[node] > 0:
                rows[number, place], splits[number, place] = tree.feature[node], tree.split[node]
                sources[2 * place], sources[2 * place + 1] = tree.left[node], tree.right[node]
        leaves[number] = tree.value[sources[_LEAVES:]]
    leaves[0] += intercept
    single = splits.astype(np.float32)  # rounded down, so that no float32 changes sides
    single = np.where(single > splits, np.nextafter(single, np.float32(-np.inf)), single)
    return Trees(rows, single, leaves.astype(np.float32))


@cache
def _thread_pools() -> Any:
    """Made once, after scikit-learn is imported, since finding the libraries is slow."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@kernel
def _add_trees(
    features: np.ndarray,
    first: int,
    rows: np.ndarray,
    splits: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    """Every node is settled from the leaves up, without branches, so the loops are vectorised."""
    half = leaves.shape[1] // 2
    nodes = np.empty((2 * half, CHUNK), np.float32)
    for start in range(0, len(out), CHUNK):
        count = min(CHUNK, len(out) - start)
        for tree in range(len(leaves)):
            for node in range(2 * half - 1, 0, -1):
                values = features[rows[tree, node], first + start : first + start + count]
                split, settled = splits[tree, node], nodes[node]
                if node >= half:
                    low, high = leaves[tree, 2 * (node - half)], leaves[tree, 2 * (node - half) + 1]
                    for n in range(count):
                        settled[n] = low if values[n] <= split else high
                else:
                    lows, highs = nodes[2 * node], nodes[2 * node + 1]
                    for n in range(count):
                        low, high = lows[n], highs[n]
                        settled[n] = low if values[n] <= split else high
            total, root = out[start : start + count], nodes[1]
            for n in range(count):
                total[n] += root[n]
