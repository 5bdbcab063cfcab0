"""One equation of a panel as arrays, and generalised least squares on its cross-products."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from econ.data.layout import Layout, summing_matrix

_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """The within and between cross-products of any columns A, such as ``[X Y WX WY]``.

    `lengths` are the distinct numbers of periods T that units have, and `frequencies` how many
    units have each. `between[j]` is T times the sum of the outer products of those units' means.
    With groups, `group_sums[j, g]` adds up the means of such units in group g, and
    `group_sizes[j, g]` counts them.
    """

    within: np.ndarray
    between: np.ndarray
    lengths: np.ndarray
    frequencies: np.ndarray
    unit_means: np.ndarray
    group_sums: np.ndarray | None = None
    group_sizes: np.ndarray | None = None

    @classmethod
    def of(cls, columns: np.ndarray, layout: Layout) -> CrossProducts:
        """The cross-products of a matrix whose rows are in the order of `layout`."""
        means = layout.unit_means(columns)
        within = np.zeros((columns.shape[1],) * 2)
        for start in range(0, len(columns), _CHUNK):
            rows = slice(start, start + _CHUNK)
            deviations = columns[rows] - layout.spread(means, rows)
            within += deviations.T @ deviations
        lengths, kind, frequencies = np.unique(
            layout.counts, return_inverse=True, return_counts=True
        )
        between = np.stack(
            [t * means[kind == j].T @ means[kind == j] for j, t in enumerate(lengths)]
        )
        if layout.group is None or layout.groups is None:
            return cls(within, between, lengths, frequencies, means)
        shape = (len(lengths), len(layout.groups))
        adding = summing_matrix(kind * shape[1] + layout.group, shape[0] * shape[1])
        sums, sizes = (adding @ means).reshape(*shape, -1), adding.sum(axis=1).reshape(shape)
        return cls(within, between, lengths, frequencies, means, sums, sizes)

    def at(self, unit_ratio: float, group_ratio: float = 0.0) -> tuple[np.ndarray, float]:
        """``A' V^-1 A`` and ``log det V``, for ``V = I + unit_ratio D D' + group_ratio G G'``.

        The ratios are of variances, to that of the error. Zero gives the pooled model. An infinite
        `unit_ratio` gives fixed effects: the within product, and zero.
        """
        if np.isinf(unit_ratio):
            return self.within, 0.0
        shrink = 1 / (1 + self.lengths * unit_ratio)
        product = self.within + _weighted_sum(shrink, self.between)
        logdet = -self.frequencies @ np.log(shrink)
        if group_ratio and self.group_sums is not None and self.group_sizes is not None:
            sums = _weighted_sum(self.lengths * shrink, self.group_sums)
            spread = 1 + group_ratio * ((self.lengths * shrink) @ self.group_sizes)
            product -= (sums.T * (group_ratio / spread)) @ sums
            logdet += np.log(spread).sum()
        return product, float(logdet)


def _weighted_sum(weights: np.ndarray, stack: np.ndarray) -> np.ndarray:
    return (weights @ stack.reshape(len(stack), -1)).reshape(stack.shape[1:])


@dataclass(frozen=True, eq=False)
class Gls:
    """Least squares at given rho and variance ratios.

    `factor` is the lower Cholesky factor of the filtered ``[X y]' V^-1 [X y]``.
    """

    factor: np.ndarray
    logdet_v: float

    @property
    def rss(self) -> float:
        return float(self.factor[-1, -1] ** 2)

    @property
    def logdet_xx(self) -> float:
        return float(2 * np.log(self.factor.diagonal()[:-1]).sum())

    @property
    def beta(self) -> np.ndarray:
        return solve_triangular(self.factor[:-1, :-1], self.factor[-1, :-1], lower=True, trans=1)

    @property
    def unscaled_covariance(self) -> np.ndarray:
        """The covariance of `beta`, divided by the error variance."""
        inverse = solve_triangular(self.factor[:-1, :-1], np.eye(len(self.factor) - 1), lower=True)
        return inverse.T @ inverse


@dataclass(frozen=True, eq=False)
class PanelArrays:
    """``columns = [X y WX Wy]`` in the order of `layout`, with X's `n_terms` columns first.

    The filtered data are ``Z - rho * lagged``, with ``Z = [X y]``. Only what the model filters is
    stored: ``[X y Wy]`` for a lag model, and ``[X y]`` with no spatial term. With `sarar`, the
    columns are ``[X y Wy]`` and then the error's lag of each, and `rho` is that of the lag.
    """

    columns: np.ndarray
    n_terms: int
    layout: Layout
    effects: str
    sarar: bool = False

    @property
    def x(self) -> np.ndarray:
        return self.columns[:, : self.n_terms]

    @property
    def y(self) -> np.ndarray:
        return self.columns[:, self.n_terms]

    @property
    def lagged_y(self) -> np.ndarray:
        """W y, in a model with a spatial lag."""
        return self.columns[:, self.n_terms + 1]

    @property
    def n_lagged(self) -> int:
        """How many of the last columns of Z rho filters: all, one or none."""
        return 1 if self.sarar else self.columns.shape[1] - self.n_terms - 1

    @property
    def has_groups(self) -> bool:
        """Whether there is a random group effect. Fixed unit effects absorb groups."""
        return self.layout.group is not None and self.effects != "fixed"

    @property
    def n_free(self) -> int:
        """The rows, less one for each fixed effect."""
        return self.layout.n_rows - self.layout.n_units * (self.effects == "fixed")

    @property
    def jacobian_share(self) -> float:
        """The share of ``log |I - rho W|`` that goes with `n_free` rows (Lee and Yu 2010)."""
        return self.n_free / self.layout.n_rows

    @cached_property
    def products(self) -> CrossProducts:
        return CrossProducts.of(self.columns, self.layout)

    def less_fixed_effects(self, values: np.ndarray) -> np.ndarray:
        """Rows less their unit's mean if the effects are fixed, and otherwise as they are."""
        return self.layout.within(values) if self.effects == "fixed" else values

    def filter(self, rho: float, rho_error: float = 0.0) -> np.ndarray:
        """The matrix F for which ``columns @ F`` is the filtered ``[X y]``."""
        size, lagged = self.n_terms + 1, self.n_lagged
        matrix = np.eye(size + lagged, size)
        # This is the diagonal of the last rows, which sets each lag against its own column.
        matrix.flat[size * size + size - lagged :: size + 1] = -rho
        return np.vstack([matrix, -rho_error * matrix]) if self.sarar else matrix

    def gls(
        self,
        rho: float = 0.0,
        unit_ratio: float = 0.0,
        group_ratio: float = 0.0,
        rho_error: float = 0.0,
    ) -> Gls:
        """Least squares on the filtered ``[X y]``. Fixed effects ignore the ratios."""
        product, logdet = self.products.at(
            np.inf if self.effects == "fixed" else unit_ratio, group_ratio
        )
        filtering = self.filter(rho, rho_error)
        return Gls(np.linalg.cholesky(filtering.T @ product @ filtering), logdet)

    def residual_loadings(
        self, beta: np.ndarray, rho: float | np.ndarray, rho_error: float | np.ndarray = 0.0
    ) -> np.ndarray:
        """The c for which ``columns @ c`` is the filtered residual. Draws go in rows."""
        plain = np.concatenate([-beta, np.ones((*beta.shape[:-1], 1))], axis=-1)
        lagged = -np.asarray(rho)[..., None] * plain[..., self.n_terms + 1 - self.n_lagged :]
        loadings = np.concatenate([plain, lagged], axis=-1)
        if self.sarar:
            return np.concatenate([loadings, -np.asarray(rho_error)[..., None] * loadings], axis=-1)
        return loadings

    def rho_loadings(self, beta: np.ndarray, rho: float, rho_error: float) -> np.ndarray:
        """For each rho, the c for which ``columns @ c`` is what it takes from the residual."""
        here = self.residual_loadings(beta, rho, rho_error)
        moved = [(rho + 1, rho_error)] if self.n_lagged else []
        if self.sarar:
            moved.append((rho, rho_error + 1))
        slopes = [here - self.residual_loadings(beta, *each) for each in moved]  # it is linear
        return np.reshape(slopes, (-1, len(here))).T

    def whiten(self, data: np.ndarray, unit_ratio: float, group_ratio: float) -> np.ndarray:
        """Any columns, less the shares of their means that whiten the errors."""
        layout = self.layout
        if self.effects == "fixed":
            return layout.within(data)
        kept = (1 + layout.counts * unit_ratio) ** -0.5
        means = layout.unit_means(data)
        removed = (1 - kept)[:, None] * means
        if self.has_groups:
            precision = layout.counts * kept**2
            totals = layout.group_sums(precision)
            shares = (1 - (1 + group_ratio * totals) ** -0.5) / totals
            centres = shares[:, None] * layout.group_sums(precision[:, None] * means)
            removed += kept[:, None] * centres[layout.group]
        return data - layout.spread(removed)

    def conditioned(self) -> tuple[PanelArrays, np.ndarray, np.ndarray]:
        """The same model with orthonormal X and with y less its least-squares fit.

        Cross-products square the condition number, so raw years or populations would cost half
        the digits. Returns the arrays, `shift` and `basis`: ``beta = shift + basis @ their beta``.
        """
        k = self.n_terms
        data = self.less_fixed_effects(self.columns[:, : k + 1])
        upper = np.asarray(np.linalg.qr(data, mode="r"))
        basis = solve_triangular(upper[:k, :k], np.eye(k))
        shift = basis @ upper[:k, k]
        change = np.eye(self.columns.shape[1])
        change[:k, :k], change[:k, k] = basis, -shift
        if self.sarar or self.n_lagged == k + 1:
            half = len(change) // 2
            change[half:, half:] = change[:half, :half]
        return replace(self, columns=self.columns @ change), shift, basis
