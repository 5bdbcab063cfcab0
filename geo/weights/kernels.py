"""The unscaled kernels behind weights: a stored matrix, or a rule over coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geo.core.memory import require_memory
from geo.weights.distance import Places
from geo.weights.options import check_alpha

Matrix: TypeAlias = np.ndarray | sparse.csr_array

_DENSE_SHARE = 0.25  # with more links than this, dense algebra is the faster
_BYTES_A_LINK = 60  # while a sparse matrix is being assembled


@dataclass(frozen=True, eq=False)
class StoredKernel:
    """A kernel that is held as its links."""

    links: sparse.csr_array
    symmetric: bool
    label: str

    @property
    def dense(self) -> bool:
        size = self.links.shape[0]
        return self.links.nnz > _DENSE_SHARE * size**2 and size > 100

    def cut(self, rows: np.ndarray) -> Matrix:
        part = self.links[rows][:, rows]
        part.sort_indices()
        return part.toarray() if self.dense else part

    def to_parts(self) -> dict[str, Any]:
        arrays = {name: getattr(self.links, name).copy() for name in ("data", "indices", "indptr")}
        return {"kind": "stored", "symmetric": self.symmetric, "label": self.label, **arrays}


@dataclass(frozen=True, eq=False)
class DistanceKernel:
    """K_ij = d_ij^-alpha, computed from the coordinates whenever a part of it is needed."""

    places: Places
    alpha: float
    cutoff_km: float | None
    min_distance_km: float | None
    symmetric = True

    def __post_init__(self) -> None:
        check_alpha("alpha", self.alpha)

    @property
    def dense(self) -> bool:
        return self.cutoff_km is None

    @property
    def label(self) -> str:
        label = f"inverse {metric_name(self.places)} distance to the power {self.alpha:g}"
        if self.cutoff_km is not None:
            label += f" within {self.cutoff_km:g} km"
        if self.min_distance_km is not None:
            label += f" (at least {self.min_distance_km:g} km)"
        return label

    def cut(self, rows: np.ndarray) -> Matrix:
        places = self.places.take(rows)
        if self.cutoff_km is not None:
            first, second, km = places.pairs_within(self.cutoff_km)
            return mirrored(first, second, self._decay(km), len(places))
        require_dense(len(places))
        kernel = np.empty((len(places), len(places)))
        for start in range(0, len(places), 64):
            strip, rest = slice(start, start + 64), slice(start, None)
            km = places.take(strip).distances_to(places.take(rest))
            np.fill_diagonal(km, 1)
            kernel[strip, rest] = values = self._decay(km)
            kernel[rest, strip] = values.T
        np.fill_diagonal(kernel, 0)
        return kernel

    def to_parts(self) -> dict[str, Any]:
        return {
            "kind": "distance",
            "coordinates": self.places.xyz.copy(),
            "alpha": self.alpha,
            "cutoff_km": self.cutoff_km,
            "min_distance_km": self.min_distance_km,
        }

    def _decay(self, km: np.ndarray) -> np.ndarray:
        if self.min_distance_km is not None:
            np.maximum(km, self.min_distance_km, out=km)
        np.reciprocal(km, out=km)
        km **= self.alpha
        return km


Kernel = StoredKernel | DistanceKernel


def kernel_from_parts(parts: Mapping[str, Any]) -> Kernel:
    if parts["kind"] == "distance":
        places = Places(np.array(parts["coordinates"], dtype=float))
        return DistanceKernel(places, parts["alpha"], parts["cutoff_km"], parts["min_distance_km"])
    size = len(parts["indptr"]) - 1
    arrays = (parts["data"], parts["indices"], parts["indptr"])
    links = sparse.csr_array(arrays, shape=(size, size), copy=True)
    links.check_format(full_check=True)
    return StoredKernel(links, parts["symmetric"], parts["label"])


def metric_name(places: Places) -> str:
    return "great-circle" if places.spherical else "planar"


def mirrored(
    first: np.ndarray, second: np.ndarray, values: np.ndarray, size: int
) -> sparse.csr_array:
    """The symmetric sparse matrix of pairs that are each listed once."""
    half = sparse.csr_array((values, (first.astype("i4"), second.astype("i4"))), (size, size))
    return (half + half.T).tocsr()


def require_dense(size: int) -> None:
    require_memory(
        8.0 * size**2,
        job=f"Dense weights for {size:,} units",
        instead="Use nearest neighbours (knn), or give a cut-off distance (cutoff_km).",
    )


def require_links(count: float) -> None:
    require_memory(
        _BYTES_A_LINK * count,
        job=f"A list of about {count:,.0f} links",
        instead="Use a shorter cut-off distance, or a few nearest neighbours (knn).",
    )


def stored_kernel(links: sparse.csr_array, label: str) -> StoredKernel:
    """Keep `links`, in symmetric form if they are a symmetric matrix with rescaled rows.

    Row-standardising undoes any scaling of the rows, so both forms give the same weights.
    """
    links.sort_indices()
    balanced = _balanced(links)
    return StoredKernel(links if balanced is None else balanced, balanced is not None, label)


def _balanced(links: sparse.csr_array) -> sparse.csr_array | None:
    """diag(s) @ links, for the s that makes it symmetric, or None if there is no such s."""
    turned = links.T.tocsr()
    same_counts = np.array_equal(links.indptr, turned.indptr)
    if not (same_counts and np.array_equal(links.indices, turned.indices)):
        return None
    if np.array_equal(links.data, turned.data):
        return links
    rows = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    if np.array_equal(links.data, links.data[links.indptr[rows]]):  # each row has one value
        return sparse.csr_array(links != 0, dtype=float)
    with np.errstate(all="ignore"):
        scale = _row_scales(links)
        there, back = scale[rows] * links.data, scale[links.indices] * turned.data
        if not (np.abs(there / back - 1) < 1e-9).all():
            return None
    return sparse.csr_array(((there + back) / 2, links.indices, links.indptr), links.shape)


def _row_scales(links: sparse.csr_array) -> np.ndarray:
    """Solve s_i W_ij = s_j W_ji along a spanning tree of each component."""
    roots = np.unique(csgraph.connected_components(links)[1], return_index=True)[1]
    _, parent, _ = csgraph.dijkstra(
        links, indices=roots, unweighted=True, return_predecessors=True, min_only=True
    )
    children = np.flatnonzero(parent >= 0)
    scale = np.ones(len(parent))
    scale[children] = links[parent[children], children] / links[children, parent[children]]
    parent[roots] = roots
    while (parent != parent[parent]).any():  # each turn doubles the length of path multiplied
        scale, parent = scale * scale[parent], parent[parent]
    return scale
