"""A kernel between units that are known by id, row-standardised once cut to the units at hand."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, warn
from geo.core.ids import check_unique_ids, match_ids
from geo.weights.kernels import DistanceKernel, Kernel, Matrix
from geo.weights.summary import WeightsSummary, graph_table


@dataclass(frozen=True, eq=False)
class Block:
    """Row-standardised weights among some units. The arrays are the caller's own.

    `matrix` is W, as a NumPy array or a SciPy CSR array. `row_sums` are those of the unscaled
    kernel K, so K = diag(row_sums) W. A unit without neighbours has a zero row and a zero sum.
    """

    ids: pd.Index
    matrix: Matrix
    row_sums: np.ndarray

    @property
    def isolates(self) -> list:
        """The ids that have no neighbour among these units."""
        return self.ids[self.row_sums == 0].tolist()


@dataclass(frozen=True, eq=False, repr=False)
class KernelWeights:
    """What `geo.Weights` hold, and what models ask of them."""

    _ids: pd.Index
    _kernel: Kernel
    _unlocated: tuple = ()

    @property
    def ids(self) -> pd.Index:
        """The ids of the units."""
        return self._ids.copy()

    @property
    def unlocated(self) -> tuple:
        """The ids that were left out because they had no location."""
        return self._unlocated

    @property
    def symmetric(self) -> bool:
        """Whether K is symmetric, which makes the eigenvalues of every block real."""
        return self._kernel.symmetric

    @property
    def dense(self) -> bool:
        """Whether blocks are NumPy arrays, and not sparse."""
        return self._kernel.dense

    @property
    def alpha(self) -> float | None:
        """The power of inverse-distance weights, and None for any other kind."""
        return self._kernel.alpha if isinstance(self._kernel, DistanceKernel) else None

    @property
    def description(self) -> str:
        """One line that gives the kernel, the number of units and the scaling."""
        return f"{self._kernel.label}, {len(self):,} units, row-standardised"

    def block(self, ids: Iterable | None = None) -> Block:
        """Cut the kernel to some units, and row-standardise it.

        Parameters
        ----------
        ids : iterable, optional
            The units, in the order wanted. By default, all of them.

        Returns
        -------
        Block
            Its `matrix` is W, as a NumPy or SciPy CSR array. It also has `ids`, the kernel's
            `row_sums`, and the `isolates`, whose rows are zero.
        """
        rows = np.arange(len(self)) if ids is None else self._positions(ids)
        matrix = self._kernel.cut(rows)
        sums = np.asarray(matrix.sum(axis=1), dtype=float)
        divisors = np.where(sums > 0, sums, 1)
        if isinstance(matrix, np.ndarray):
            matrix /= divisors[:, None]
        else:
            matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
        return Block(self._ids[rows], matrix, sums)

    def with_alpha(self, alpha: float) -> Self:
        """Change the power of inverse-distance weights.

        Parameters
        ----------
        alpha : float
            The new power, from 0 to 40.

        Returns
        -------
        Weights
            New weights between the same units.
        """
        if not isinstance(self._kernel, DistanceKernel):
            raise InputError(
                f"These weights ({self._kernel.label}) have no distance power to change. "
                "Build inverse-distance weights from the points."
            )
        return replace(self, _kernel=replace(self._kernel, alpha=alpha))

    def summary(self) -> WeightsSummary:
        """Count the neighbours, the isolates and the connected components.

        Returns
        -------
        WeightsSummary
            The counts, which print as a short report.
        """
        table = graph_table(self._kernel, self.ids)
        return WeightsSummary(self.description, self.symmetric, table, self._unlocated)

    def to_text(self) -> str:
        """Give the `summary` as text.

        Returns
        -------
        str
            The kernel, the scaling, and the counts of links, isolates and components.
        """
        return str(self.summary())

    def __len__(self) -> int:
        return len(self._ids)

    def __str__(self) -> str:
        return self.description

    def __repr__(self) -> str:
        return f"<Weights: {self.description}>"

    def _reported(self) -> Self:
        if isolates := self.summary().isolates:
            warn(
                f"{len(isolates):,} of {len(self):,} units have no neighbours, so their spatial "
                f"lag is zero: {listing(isolates)}."
            )
        return self

    def _positions(self, ids: Iterable) -> np.ndarray:
        wanted = pd.Index(ids if isinstance(ids, np.ndarray | pd.Index | pd.Series) else list(ids))
        rows = self._ids.get_indexer(wanted)
        if (rows < 0).any():
            rows = match_ids(wanted, self._ids)
        if len(absent := wanted[rows < 0]):
            remedy = f"Their ids are {listing(self._ids, most=3)}. Build them from the same ids"
            if (match_ids(absent, self._unlocated) >= 0).all():
                remedy = "Those units had no location. Give them one"
            raise InputError(
                f"The weights lack {len(absent):,} of the ids: {listing(absent)}. "
                f"{remedy}, or drop those units from the data."
            )
        check_unique_ids(self._ids[rows], where="the units asked of the weights")
        return rows
