"""The stability and impulse responses of a spatial panel VAR, on arrays of draws.

Along an eigenvector of W with eigenvalue w, the model is an ordinary VAR with lag matrices
``(B_l + w Theta_l) (I - w Phi)^-1``, where Theta holds any lags of the neighbours. Everything here
is that small VAR, at a few values of w. `lags` stacks B and Theta: kinds x draws x lags x Q x Q.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from econ.data.block import Block
from econ.data.spectrum import Spectrum

NODES = 32
NO_NEIGHBOURS = Spectrum(np.zeros(1), np.ones(1))


def own_rule(spectrum: Spectrum) -> Spectrum:
    """A few nodes and weights that give the mean of the diagonal of a smooth function of W."""
    sizes = np.abs(spectrum.weights)
    nodes, sizes, weights = (part[sizes > 0] for part in (spectrum.nodes, sizes, spectrum.weights))
    start = np.sqrt(sizes)
    return _gauss_rule(
        lambda v: nodes * v, start.astype(nodes.dtype), weights / start / weights.sum()
    )


def total_rule(block: Block) -> Spectrum:
    """The same for the mean of its row sums. Unless some unit has no neighbour, that is w = 1."""
    ones = np.ones(block.size)
    return _gauss_rule(lambda v: block.matrix @ v, ones, ones / block.size)


def outline(nodes: np.ndarray) -> np.ndarray:
    """A few eigenvalues that span the spectrum, its extremes among them."""
    marks = np.linspace(nodes.real.min(), nodes.real.max(), 5)
    chosen = [*np.abs(nodes.real - marks[:, None]).argmin(axis=1), nodes.imag.argmax()]
    return np.unique(nodes[chosen])


def spectral_radius(lags: np.ndarray, phi: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The largest root of each draw. Under 1 is stable."""
    _, draws, order, size, _ = lags.shape
    largest = np.zeros(draws)
    for node in nodes:
        _, reduced = _reduced(lags, phi, node)
        first = reduced.reshape(draws, order * size, size)
        shift = np.eye(order * size, (order - 1) * size)
        companion = np.concatenate([first, np.broadcast_to(shift, (draws, *shift.shape))], axis=2)
        largest = np.maximum(largest, np.abs(np.linalg.eigvals(companion)).max(axis=1))
    return largest


def shock_matrix(sigma: np.ndarray, order: list[int]) -> np.ndarray:
    """Row s is what one standard deviation of shock s adds to the errors.

    A shock moves at once only its own equation and those after it in `order`.
    """
    back = np.argsort(order)
    lower = np.linalg.cholesky(sigma[:, order][:, :, order])
    return lower.swapaxes(1, 2)[:, back][:, :, back]


def mean_response(
    lags: np.ndarray, phi: np.ndarray, shocks: np.ndarray, rule: Spectrum, horizon: int
) -> np.ndarray:
    """Responses averaged by `rule`, as draws x (horizon + 1) x shocks x responses."""
    _, draws, order, size, _ = lags.shape
    mean = np.zeros((draws, horizon + 1, size, size))
    for node, weight in zip(rule.nodes, rule.weights, strict=True):
        multiplier, reduced = _reduced(lags, phi, node)
        path = [shocks @ multiplier]
        for step in range(1, horizon + 1):
            path.append(sum(path[step - 1 - k] @ reduced[:, k] for k in range(min(order, step))))
        mean += (weight * np.stack(path, axis=1)).real
    return mean


def _reduced(lags: np.ndarray, phi: np.ndarray, node: complex) -> tuple[np.ndarray, np.ndarray]:
    """The spatial multiplier and the lag matrices of the small VAR at w = `node`."""
    multiplier = np.linalg.inv(np.eye(phi.shape[-1]) - node * phi)
    combined = lags[0] + node * lags[1] if len(lags) > 1 else lags[0]
    return multiplier, combined @ multiplier[:, None]


def _gauss_rule(multiply: Callable, start: np.ndarray, left: np.ndarray) -> Spectrum:
    """A rule for ``left @ g(M) @ start`` by Arnoldi's method, where `multiply` applies M."""
    basis = np.zeros((NODES, len(start)), dtype=start.dtype)
    reduced = np.zeros((NODES, NODES), dtype=start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for k in range(NODES):
        vector = multiply(basis[k])
        for _ in range(2):  # a second pass removes what rounding left of the overlap
            overlap = basis[: k + 1].conj() @ vector
            vector = vector - overlap @ basis[: k + 1]
            reduced[: k + 1, k] += overlap
        length = np.linalg.norm(vector)
        if length < 1e-7 or k + 1 == NODES:
            break
        reduced[k + 1, k], basis[k + 1] = length, vector / length
    nodes, vectors = np.linalg.eig(reduced[: k + 1, : k + 1])
    weights = (basis[: k + 1] @ left) @ vectors * np.linalg.inv(vectors)[:, 0]
    return Spectrum(nodes, weights * np.linalg.norm(start))
