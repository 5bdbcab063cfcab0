"""The equations ``Y = W Y Phi + X B + D alpha + U`` as arrays, and draws of their parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from econ.data.arrays import CrossProducts
from econ.data.block import Block
from econ.data.lag import SpatialLag
from econ.data.layout import Layout
from econ.data.spectrum import Spectrum

REACH = 4.5
"""The stable region of Phi ends at ``tanh(REACH)``, just inside the unit circle."""
_DEGREE = 95  # of the log Jacobian's series
_DENSE_UNITS = 1500


@dataclass(frozen=True, eq=False)
class Draws:
    """Matrices with one draw along the first axis, chain after chain.

    Phi and Sigma_alpha are zero in a model that lacks them. Only Student-t errors have the next
    four, and `diverged` marks the draws whose trajectories diverged.
    """

    b: np.ndarray
    phi: np.ndarray
    sigma_u: np.ndarray
    sigma_alpha: np.ndarray
    sigma_date: np.ndarray | None = None
    date_shocks: np.ndarray | None = None
    powers: np.ndarray | None = None
    degrees_of_freedom: np.ndarray | None = None
    diverged: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.b)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in vars(self).items() if values is not None}

    def take(self, chosen: np.ndarray | slice) -> Draws:
        return Draws(**{name: values[chosen] for name, values in self.arrays().items()})

    def spread(self, count: int) -> Draws:
        """`count` draws evenly spaced through all of them, repeated if there are too few."""
        return self.take(np.arange(count) * len(self) // count)

    def at_most(self, count: int) -> Draws:
        return self.spread(min(len(self), count))

    def batches(self, size: int) -> Iterator[Draws]:
        return (self.take(slice(first, first + size)) for first in range(0, len(self), size))

    def mean(self) -> Draws:
        return Draws(**{name: values.mean(axis=0)[None] for name, values in self.arrays().items()})

    @property
    def loadings(self) -> np.ndarray:
        """The matrices ``[-B; -Phi; I]``, which turn ``[X, WY, Y]`` into residuals."""
        identity = np.broadcast_to(np.eye(self.phi.shape[-1]), self.phi.shape)
        return np.concatenate([-self.b, -self.phi, identity], axis=1)


@dataclass(frozen=True, eq=False)
class Groups:
    """Cross-products of independent rows with covariance ``Sigma_u + length * Sigma_alpha``.

    The first group has length zero: it holds the rows within units, or all rows if they are pooled.
    """

    products: np.ndarray
    lengths: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class System:
    """``columns = [X, WY, Y]`` in the order of `layout`, whose units each have one effect.

    WY is zero without a `lag`. `phi` is "none", "diagonal" or "full", and the covariances
    are diagonal unless the equations are `joint`.

    Student-t errors have a `volatility` for each row and response, and `ties`, which numbers the
    free coefficients: cells of B with one number are equal, and those with -1 are zero.
    """

    columns: np.ndarray
    n_terms: int
    layout: Layout
    effects: str
    lag: SpatialLag | None
    phi: str
    joint: bool
    volatility: np.ndarray | None = None
    ties: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of equations."""
        return (self.columns.shape[1] - self.n_terms) // 2

    @property
    def phi_cells(self) -> np.ndarray:
        free = {"none": np.zeros((self.size,) * 2), "diagonal": np.eye(self.size)}
        return np.argwhere(free.get(self.phi, np.ones((self.size,) * 2))).copy()

    @property
    def covariance_cells(self) -> np.ndarray:
        return np.argwhere(np.tri(self.size) if self.joint else np.eye(self.size)).copy()

    @cached_property
    def typical_volatility(self) -> np.ndarray:
        """The geometric mean of each response's volatility. Sigma_u is for a row that has it."""
        assert self.volatility is not None
        return np.exp(np.log(self.volatility).mean(axis=0))

    @cached_property
    def products(self) -> CrossProducts:
        return CrossProducts.of(self.columns, self.layout)

    @cached_property
    def groups(self) -> Groups:
        products, rows = self.products, self.layout.n_rows
        free = float(rows - self.layout.n_units)
        if self.effects == "pooled":
            return Groups(products.at(0.0)[0][None], np.zeros(1), np.array([float(rows)]))
        if self.effects == "fixed":
            return Groups(products.within[None], np.zeros(1), np.array([free]))
        return Groups(
            np.concatenate([products.within[None], products.between]),
            np.append(0.0, products.lengths),
            np.append(free, products.frequencies),
        )

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The series of the log Jacobian.

        Fixed effects take one period's worth of rows out of the likelihood, and so that share of
        the Jacobian too. Leaving it in would bias Phi towards zero in a short panel.
        """
        series = jacobian_series(self.lag.spectrum if self.lag else None)
        return series * (self.groups.counts.sum() / self.layout.n_rows)

    @cached_property
    def conditioned(self) -> tuple[System, np.ndarray]:
        """The same model in columns ``A M``, with X orthonormal and the others orthogonal to it.

        Cross-products square the condition number. The loadings of A are M times those of A M.
        """
        k = self.n_terms
        data = self.layout.within(self.columns) if self.effects == "fixed" else self.columns
        upper = np.asarray(np.linalg.qr(data, "r"))[:k]
        change = np.eye(self.columns.shape[1])
        change[:k, :k] = np.linalg.inv(upper[:, :k])
        change[:k, k:] = -change[:k, :k] @ upper[:, k:]
        return replace(self, columns=self.columns @ change), change

    @cached_property
    def pilot_covariance(self) -> np.ndarray:
        """A first estimate of Sigma_u, from least squares on X and WY within units."""
        conditioned, _ = self.conditioned
        groups, size = conditioned.groups, self.size
        product = groups.products[0]
        norms = np.sqrt(groups.products.sum(axis=0).diagonal()[:-size])
        norms[norms == 0] = 1
        right = product[:-size, -size:] / norms[:, None]
        solution, _, rank, _ = np.linalg.lstsq(
            product[:-size, :-size] / np.outer(norms, norms), right, rcond=1e-13
        )
        residual = product[-size:, -size:] - right.T @ solution
        return (residual + residual.T) / 2 / max(groups.counts[0] - rank, 1)

    def unit_effects(
        self, draws: Draws, rng: np.random.Generator | None, units: np.ndarray
    ) -> np.ndarray:
        """Effects of `units` given the data (draws x units x Q), or with no `rng` their means."""
        shape = (len(draws), len(units), self.size)
        if self.effects == "pooled":
            return np.zeros(shape)
        p, ratios = diagonalised(draws.sigma_u, draws.sigma_alpha)
        counts = self.layout.counts[units][:, None]
        share = 1.0 if self.effects == "fixed" else 1 - 1 / (1 + counts * ratios[:, None])
        rotated = share * (self.products.unit_means[units] @ (draws.loadings @ p))
        if rng is not None:
            rotated += np.sqrt(share / counts) * rng.standard_normal(shape)
        return rotated @ np.linalg.inv(p)


def diagonalised(sigma_u: np.ndarray, sigma_alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, P and l with ``P' Sigma_u P = I`` and ``P' Sigma_alpha P = diag(l)``."""
    whitening = np.linalg.inv(np.linalg.cholesky(sigma_u))
    ratios, rotation = np.linalg.eigh(whitening @ sigma_alpha @ whitening.mT)
    return whitening.mT @ rotation, np.maximum(ratios, 0)


def for_many_solves(block: Block) -> Block:
    """The block in the form that is quickest for thousands of right-hand sides."""
    if block.is_sparse and block.scale is not None and block.size <= _DENSE_UNITS:
        return Block(block.matrix.toarray(), block.scale)
    return block


def neighbours(block: Block, values: np.ndarray) -> np.ndarray:
    """W times each of a stack of matrices."""
    columns = values.swapaxes(0, 1)
    return (block.matrix @ columns.reshape(block.size, -1)).reshape(columns.shape).swapaxes(0, 1)


def reduced_form(block: Block | None, phi: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The Y that solves ``Y = W Y Phi + right``, where both are draws x units x Q."""
    if block is None:
        return right
    roots, vectors = np.linalg.eig(phi)
    # Along Phi's eigenvectors the equations come apart, if those are real and well conditioned.
    plain = (roots.imag == 0).all(axis=1) & (np.linalg.cond(vectors) < 1e5)
    solved = np.empty_like(right)
    if plain.any():
        vectors = vectors[plain].real
        columns = (right[plain] @ vectors).swapaxes(0, 1)
        columns = block.solve(roots[plain].real.ravel(), columns).swapaxes(0, 1)
        solved[plain] = columns @ np.linalg.inv(vectors)
    if not plain.all():
        solved[~plain] = _by_series(block, phi[~plain], right[~plain])
    return solved


def _by_series(block: Block, phi: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum of ``W^k right Phi^k``, which converges throughout the stable region."""
    total, term = right.copy(), right
    active = np.arange(len(phi))
    goal = 1e-10 * np.abs(right).max(axis=1)
    while len(active):
        term = neighbours(block, term @ phi[active])
        total[active] += term
        going = (np.abs(term).max(axis=1) > goal[active]).any(axis=1)
        active, term = active[going], term[going]
    return total


def jacobian_series(spectrum: Spectrum | None) -> np.ndarray:
    """Chebyshev series of ``f(z) = log det(I - z W)`` and of its slope, in ``artanh(z) / REACH``.

    The system's log Jacobian is the sum of f over the eigenvalues z of Phi. A full Phi may have
    complex ones, and the series carries f from the real line to them. The change of variable sends
    the poles at -1 and 1 to infinity, so few terms suffice.
    """
    if spectrum is None:
        return np.zeros((2, 1))
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    series = chebyshev.chebfit(nodes, spectrum.logdet(np.tanh(REACH * nodes)), _DEGREE)
    return np.stack([series, np.append(chebyshev.chebder(series), 0)])


def log_jacobian(series: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The log Jacobian of each of a stack of matrices."""
    mapped = np.arctanh(np.linalg.eigvals(phi).astype(complex)) / REACH
    return chebyshev.chebval(mapped, series[0]).real.sum(axis=-1)
