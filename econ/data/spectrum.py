"""The log-determinant of I - rho W, from eigenvalues or from a quadrature that stands for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from econ.data.block import Block
from geo.core.memory import require_memory
from geo.core.parallel import checkpoint

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_ERROR_GRID = np.tanh(np.linspace(-4, 4, 41))
_ANCHORS = (-0.8, 0.6, 0.82, 0.93, 0.975, 0.993)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Nodes and weights with ``trace f(W) = sum(weights * f(nodes))``.

    Exact nodes are eigenvalues, weighted by the number of periods that share them. They are
    complex where the kernel is not symmetric, and then come in conjugate pairs. Estimated weights
    may be negative or complex. `variances` holds the sampling variance of an estimated
    log-determinant and of its slope on a grid of rho, and is None if all is exact.

    >>> import numpy as np
    >>> from econ.data.spectrum import Spectrum
    >>> Spectrum(np.array([1.0, -1.0]), np.ones(2)).logdet(0.5).round(4).item()
    -0.2877
    """

    nodes: np.ndarray
    weights: np.ndarray
    variances: np.ndarray | None = None

    @classmethod
    def joined(cls, parts: Sequence[Spectrum], repeats: Sequence[float]) -> Spectrum:
        """The spectrum of a block-diagonal matrix that holds each part so many times."""
        pairs = list(zip(parts, repeats, strict=True))
        variances = [n**2 * part.variances for part, n in pairs if part.variances is not None]
        return cls(
            np.concatenate([part.nodes for part in parts]),
            np.concatenate([n * part.weights for part, n in pairs]),
            np.sum(variances, axis=0) if variances else None,
        )

    @property
    def is_exact(self) -> bool:
        return self.variances is None

    def logdet(self, rho: float | complex | np.ndarray) -> np.ndarray:
        """``log |det(I - rho W)|`` for each `rho`, which may be complex."""
        return self._trace(rho, lambda r: np.log(1 - r * self.nodes))

    def lag_trace(self, rho: float | np.ndarray) -> np.ndarray:
        """``trace(W (I - rho W)^-1)`` for each `rho`: the log-determinant's slope, negated."""
        return self._trace(rho, lambda r: self.nodes / (1 - r * self.nodes))

    def errors(self, rho: float) -> tuple[float, float]:
        """The standard errors of `logdet` and `lag_trace` at `rho`. Both are zero if exact."""
        if self.variances is None:
            return 0.0, 0.0
        level, slope = (np.interp(rho, _ERROR_GRID, row) ** 0.5 for row in self.variances)
        return float(level), float(slope)

    def spline(self) -> CubicSpline:
        """`logdet` as a function of ``arctanh(rho)``, at a cost that is free of the size of W."""
        from scipy.interpolate import CubicSpline

        grid = np.linspace(-8, 8, 801)
        return CubicSpline(grid, self.logdet(np.tanh(grid)))

    def _trace(self, rho: float | complex | np.ndarray, function: Callable) -> np.ndarray:
        if np.ndim(rho) == 0:
            return (function(rho) @ self.weights).real
        column = np.reshape(rho, (-1, 1))
        pieces = np.array_split(column, 1 + column.size * len(self.nodes) // 1_000_000)
        traces = np.concatenate([function(piece) @ self.weights for piece in pieces])
        return traces.real.reshape(np.shape(rho))


def exact_spectrum(block: Block) -> Spectrum:
    """All the eigenvalues of a block."""
    job = f"The exact log-determinant of {block.size:,} units"
    require_memory(16.0 * block.size**2, job=job, instead="Use logdet='auto'.")
    find = linalg.eigvals if block.scale is None else linalg.eigvalsh
    roots = find(block.dense().T, overwrite_a=True, check_finite=False)
    return Spectrum(_in_unit_disc(roots), np.ones(block.size))


def estimated_spectrum(block: Block, *, seed: int = 0) -> Spectrum:
    """Stochastic Lanczos quadrature, or Arnoldi's if the kernel is not symmetric.

    Each vector z gives a Gauss rule for ``z' f(W) z``. A dense W has a few large eigenvalues, so
    their directions are summed in full and random probes cover only the rest. The probes are then
    reweighted so that the traces of the first powers of W come out exactly, as do a few
    log-determinants where sparse factors are cheap. That removes most of their noise for every
    rho at once.
    """
    rng = np.random.default_rng(seed)
    probes, steps = int(np.clip(200_000 // block.size, 16, 32)), 30 if block.is_sparse else 20
    if block.is_quick_to_factor:  # exact log-determinants do most of the work
        probes = steps = 20
    leading = _leading_directions(block, 0 if block.is_sparse else 16, rng)
    signs = rng.choice([-1.0, 1.0], (block.size, probes))
    start = np.hstack([leading, signs - leading @ (leading.T @ signs)])
    lengths = np.linalg.norm(start, axis=0)
    project = _arnoldi if block.scale is None else _lanczos
    roots, vectors, inverse = project(block, start / lengths, steps)
    nodes = _in_unit_disc(roots)
    rules = lengths[:, None] ** 2 * vectors[:, 0, :] * inverse[:, :, 0]

    known, functions = _known_traces(block, nodes)
    traces = np.einsum("pn,kpn->pk", rules, functions).real
    misses = traces[-probes:] + traces[:-probes].sum(axis=0) - known
    spread = misses.std(axis=0)
    regressors = np.column_stack([np.ones(probes), (misses / spread.clip(1e-9))[:, spread > 1e-9]])
    fitting = np.linalg.pinv(regressors, rcond=1e-10)
    shares = fitting[0]

    filters = 1 - _ERROR_GRID[:, None, None] * nodes
    by_probe = (np.stack([np.log(filters), nodes / filters]) * rules).sum(-1).real[..., -probes:]
    left_over = by_probe - by_probe @ (regressors @ fitting).T
    variances = (left_over**2).sum(axis=-1) / (probes - len(fitting)) * (shares @ shares)
    rules[-probes:] *= shares[:, None]
    return Spectrum(nodes.ravel(), rules.ravel(), variances)


def _leading_directions(block: Block, count: int, rng: np.random.Generator) -> np.ndarray:
    """An orthonormal basis near the leading eigenvectors. Any basis leaves the trace unbiased."""
    basis = rng.standard_normal((block.size, count))
    for _ in range(4 if count else 0):
        basis = np.linalg.qr(block.similar_times(basis))[0]
    return basis


def _in_unit_disc(roots: np.ndarray) -> np.ndarray:
    return roots / np.maximum(np.abs(roots), 1.0)


def _known_traces(block: Block, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The traces of f(W) that are cheap to find exactly, and each such f at the nodes."""
    matrix = block.matrix
    if not block.is_sparse:
        traces = [np.trace(matrix), np.einsum("ij,ji->", matrix, matrix)]
        return np.array(traces), np.stack([nodes, nodes**2])
    traces = [matrix.trace(), matrix.multiply(matrix.T).sum()]
    if np.square(np.diff(matrix.indptr), dtype=float).sum() < 3e7:
        square = matrix @ matrix
        traces += [square.multiply(matrix.T).sum(), square.multiply(square.T).sum()]
    functions = [nodes ** (power + 1) for power in range(len(traces))]
    if block.is_quick_to_factor:
        traces += [block.logdet(rho) for rho in _ANCHORS]
        functions += [np.log(1 - rho * nodes) for rho in _ANCHORS]
    return np.array(traces), np.stack(functions)


def _lanczos(block: Block, start: np.ndarray, steps: int) -> tuple[np.ndarray, ...]:
    """For each probe, the eigenvalues, eigenvectors and their inverse of W's projection."""
    small = np.zeros((start.shape[1], steps + 1, steps + 1))
    current, previous, length = start, np.zeros_like(start), np.zeros(start.shape[1])
    for step in range(steps):
        checkpoint()
        image = block.similar_times(current)
        image -= length * previous
        small[:, step, step] = along = np.einsum("ij,ij->j", image, current)
        image -= along * current
        length = np.sqrt(np.einsum("ij,ij->j", image, image))
        length[length < 1e-10] = 0
        small[:, step + 1, step] = length
        image *= 1 / np.where(length > 0, length, np.inf)
        previous, current = current, image
    roots, vectors = np.linalg.eigh(small[:, :-1, :-1])
    return roots, vectors, vectors.transpose(0, 2, 1)


def _arnoldi(block: Block, start: np.ndarray, steps: int) -> tuple[np.ndarray, ...]:
    small = np.zeros((start.shape[1], steps + 1, steps))
    # A sparse W's bases should fit the cache, and a dense W is best read once for all probes.
    batch = max(1, 8000 // block.size) if block.is_sparse else start.shape[1]
    for first in range(0, start.shape[1], batch):
        probes = slice(first, first + batch)
        basis = np.empty((start[:, probes].shape[1], steps + 1, block.size))
        basis[:, 0] = start[:, probes].T
        for step in range(steps):
            checkpoint()
            earlier = basis[:, : step + 1]
            image = block.similar_times(basis[:, step].T).T
            along = (earlier @ image[:, :, None])[:, :, 0]
            image = image - (along[:, None, :] @ earlier)[:, 0]
            length = np.sqrt(np.einsum("ij,ij->i", image, image))
            length[length < 1e-10] = 0
            small[probes, : step + 1, step], small[probes, step + 1, step] = along, length
            basis[:, step + 1] = image / np.where(length > 0, length, np.inf)[:, None]
    roots, vectors = np.linalg.eig(small[:, :-1])
    if (small.diagonal(-1, 1, 2) > 1e-6).all():
        return roots, vectors, np.linalg.inv(vectors)
    return roots, vectors, np.linalg.pinv(vectors)  # a probe's space ran out: may be defective
