"""One period's row-standardised weights, and the solution of (I - rho W) x = b."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

_TOLERANCE = 1e-10
# The most units of a dense or a sparse block for which eigenvectors beat iterations.
_LARGEST_DIAGONALISED, _LARGEST_SPARSE_DIAGONALISED = 4000, 500
# The widest band for which LAPACK's banded LU, or its Cholesky, beats sparse factors.
_WIDEST_BAND, _WIDEST_SYMMETRIC_BAND = 60, 150


@dataclass(frozen=True, eq=False)
class Block:
    """A dense or sparse W whose rows sum to one, or to zero for a unit without neighbours.

    If the kernel was symmetric, `scale` holds the square roots of its row sums, and
    ``diag(scale) W / diag(scale)`` is symmetric with the same eigenvalues. Otherwise it is None.
    """

    matrix: Any
    scale: np.ndarray | None

    @classmethod
    def cut(cls, weights: Any, ids: Any) -> Block:
        """The block of a `geo.Weights` for these ids, in their order."""
        part = weights.block(ids)
        sums = np.asarray(part.row_sums, dtype=float)
        scale = np.sqrt(np.where(sums > 0, sums, 1.0)) if weights.symmetric else None
        return cls(part.matrix, scale)

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.matrix)

    @property
    def nbytes(self) -> int:
        # A sparse link takes 8 bytes for its weight and 4 for its column.
        return 12 * self.matrix.nnz if self.is_sparse else self.matrix.nbytes

    @cached_property
    def link_trace(self) -> float:
        """``tr(W'W + WW)``, which scales the variance of ``e'We``."""
        matrix = self.matrix
        if self.is_sparse:
            return float(matrix.multiply(matrix + matrix.T).sum())
        return float(np.einsum("ij,ij->", matrix, matrix) + np.einsum("ij,ji->", matrix, matrix))

    @property
    def is_quick_to_factor(self) -> bool:
        return self.is_sparse and self.size <= 5000 and self.matrix.nnz <= 20 * self.size

    def logdet(self, rho: float) -> float:
        """``log det(I - rho W)`` of a sparse block, from its factors."""
        if self._band is None:
            return float(np.log(np.abs(self._sparse_factors(rho).U.diagonal())).sum())
        system, width = -rho * self._band, len(self._band) // 3
        if self.scale is None:
            system[2 * width] += 1
            factors = lapack.dgbtrf(system, width, width, overwrite_ab=True)[0]
            return float(np.log(np.abs(factors[2 * width])).sum())
        system[0] += 1
        return float(2 * np.log(lapack.dpbtrf(system, lower=True, overwrite_ab=True)[0][0]).sum())

    def dense(self) -> np.ndarray:
        """A new dense matrix with the eigenvalues of W, which is symmetric if there is a scale."""
        matrix = self.matrix.toarray() if self.is_sparse else np.array(self.matrix, dtype=float)
        if self.scale is not None:
            matrix *= self.scale[:, None]
            matrix /= self.scale
        return matrix

    def similar_times(self, columns: np.ndarray) -> np.ndarray:
        """The product of `dense()` with some columns, without forming it."""
        if self.is_sparse or self.scale is None:
            return self._similar @ columns
        scale = self.scale[:, None]
        return scale * (self.matrix @ (columns / scale))

    def solve(self, rho: float | np.ndarray, values: np.ndarray) -> np.ndarray:
        """``(I - rho W)^-1 values``. `rho` is a number, or has one value for each column."""
        columns = np.asarray(values, dtype=float).reshape(self.size, -1)
        rhos = np.broadcast_to(np.asarray(rho, dtype=float), columns.shape[1:])
        if np.abs(rhos).max(initial=0) >= 1:
            raise ValueError("rho must lie strictly between -1 and 1.")
        if self.scale is None:
            return self._refined(rhos, columns).reshape(np.shape(values))
        scale = self.scale[:, None]
        if self._worth_diagonalising(len(rhos)):
            roots, vectors = self._eigen
            solved = vectors @ ((vectors.T @ (scale * columns)) / (1 - np.outer(roots, rhos)))
        else:
            solved = self._conjugate_gradients(rhos, scale * columns)
        return (solved / scale).reshape(np.shape(values))

    @cached_property
    def _similar(self) -> Any:
        """`dense()` for a sparse block, kept sparse."""
        if self.scale is None:
            return self.matrix
        similar = sparse.csr_array(self.matrix, copy=True)
        similar.data *= np.repeat(self.scale, np.diff(similar.indptr)) / self.scale[similar.indices]
        return similar

    @cached_property
    def _band(self) -> np.ndarray | None:
        """The reordered block in LAPACK's banded storage, if that is the quicker to factor."""
        places = np.argsort(reverse_cuthill_mckee(self._similar, self.scale is not None))
        links = self._similar.tocoo()
        columns = places[links.col]
        offsets = places[links.row] - columns
        width = int(np.abs(offsets).max(initial=0))
        if width > (_WIDEST_BAND if self.scale is None else _WIDEST_SYMMETRIC_BAND):
            return None
        if self.scale is None:
            band = np.zeros((3 * width + 1, self.size), order="F")
            band[2 * width + offsets, columns] = links.data
        else:
            band = np.zeros((width + 1, self.size), order="F")
            band[offsets[offsets >= 0], columns[offsets >= 0]] = links.data[offsets >= 0]
        return band

    def _worth_diagonalising(self, columns: int) -> bool:
        largest = _LARGEST_SPARSE_DIAGONALISED if self.is_sparse else _LARGEST_DIAGONALISED
        return self.size <= min(largest, max(100, 10 * columns))

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        return linalg.eigh(self.dense().T, overwrite_a=True, check_finite=False, driver="evd")

    def _conjugate_gradients(self, rhos: np.ndarray, columns: np.ndarray) -> np.ndarray:
        solved, residual, direction = np.zeros_like(columns), columns.copy(), columns.copy()
        norm = np.einsum("ij,ij->j", residual, residual)
        goal = _TOLERANCE**2 * norm
        while (active := norm > goal).any():
            image = direction - rhos * self.similar_times(direction)
            step = active * norm / np.where(active, np.einsum("ij,ij->j", direction, image), 1)
            solved += step * direction
            residual -= step * image
            norm, before = np.einsum("ij,ij->j", residual, residual), norm
            direction = residual + active * norm / np.where(active, before, 1) * direction
        return solved

    def _refined(self, rhos: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Iterate from the factors at a nearby rho, which columns with a like rho share."""
        solved = np.empty_like(columns)
        bins = np.round(2 * np.arctanh(rhos))
        if self.is_sparse:
            bins[np.abs(rhos) <= 0.8] = 0  # the plain series is cheaper than factors there
        for label in np.unique(bins):
            chosen = np.flatnonzero(bins == label)
            centre = float(np.median(rhos[chosen])) if label else 0.0
            inverse = self._factored(centre)
            gap = rhos[chosen] - centre
            rate = max(np.abs(gap).max() / (1 - abs(centre)), _TOLERANCE / 10)
            total = term = inverse(np.ascontiguousarray(columns[:, chosen]))
            for _ in range(int(np.log(_TOLERANCE) / np.log(rate))):
                term = inverse(gap * (self.matrix @ term))
                total = total + term
            solved[:, chosen] = total
        return solved

    def _factored(self, rho: float) -> Callable[[np.ndarray], np.ndarray]:
        if rho == 0:
            return np.asarray
        if self.is_sparse:
            return self._sparse_factors(rho).solve
        system = -rho * self.matrix
        system[np.diag_indices(self.size)] += 1
        return partial(linalg.lu_solve, linalg.lu_factor(system.T, overwrite_a=True), trans=1)

    def _sparse_factors(self, rho: float) -> Any:
        return factors_without_pivots(sparse.eye_array(self.size) - rho * self.matrix)


def factors_without_pivots(system: Any) -> Any:
    """The sparse LU factors of a matrix that is positive definite or has a dominant diagonal."""
    how = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(system), diag_pivot_thresh=0, **how)


def as_dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
