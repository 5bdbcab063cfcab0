"""Which unit, period and group each row of a panel belongs to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geo.core.errors import InputError, listing
from geo.core.ids import id_text


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows of a panel, sorted by period and then by unit.

    `order` gives the position in the source of each sorted row. `unit` and `period` give each
    sorted row's position in `units` and `periods`, and `group` each *unit's* position in `groups`.
    A unit's effect enters each row times `loading`, if that is set; `counts` are then sums of its
    squares, and `unit_means` least-squares coefficients on it.

    >>> import pandas as pd
    >>> from econ.data.layout import Layout
    >>> layout = Layout.of(pd.Series(["b", "a", "b"]), pd.Series([10, 10, 9]))
    >>> layout.order.tolist(), layout.counts.tolist()
    ([2, 1, 0], [1, 2])
    """

    order: np.ndarray
    unit: np.ndarray
    period: np.ndarray
    units: pd.Index
    periods: pd.Index
    group: np.ndarray | None = None
    groups: pd.Index | None = None
    loading: np.ndarray | None = None

    @classmethod
    def of(cls, unit: pd.Series, time: pd.Series | None, group: pd.Series | None = None) -> Layout:
        """Lay out rows by their ids. A unit is in a period at most once, and in one group.

        With no `time`, all rows are in one period.
        """
        unit_codes, units = sorted_codes(unit)
        period_codes, periods = sorted_codes(pd.Series(0, unit.index) if time is None else time)
        order = np.lexsort((unit_codes, period_codes))
        unit_codes, period_codes = unit_codes[order], period_codes[order]
        twice = np.flatnonzero((np.diff(unit_codes) == 0) & (np.diff(period_codes) == 0))
        if len(twice):
            pairs = (f"{units[unit_codes[r]]} in {periods[period_codes[r]]}" for r in twice)
            raise InputError(
                f"A unit stands twice in one period: {listing(dict.fromkeys(pairs))}. "
                "Merge those rows, or choose columns that tell them apart."
            )
        if group is None:
            return cls(order, unit_codes, period_codes, units, periods)
        group_codes, groups = sorted_codes(group)
        home = np.empty(len(units), dtype=np.intp)
        home[unit_codes] = group_codes[order]
        moved = np.unique(unit_codes[home[unit_codes] != group_codes[order]])
        if len(moved):
            raise InputError(
                f"These units are in more than one {group.name}: {listing(units[moved])}. "
                "Give each unit one group for all periods, such as its latest."
            )
        return cls(order, unit_codes, period_codes, units, periods, home, groups)

    @property
    def n_rows(self) -> int:
        return len(self.unit)

    @property
    def n_units(self) -> int:
        return len(self.units)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of periods in which each unit is seen."""
        squares = None if self.loading is None else self.loading**2
        return np.bincount(self.unit, squares, minlength=self.n_units)

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each period."""
        starts = np.searchsorted(self.period, np.arange(len(self.periods) + 1)).tolist()
        return list(map(slice, starts[:-1], starts[1:]))

    @property
    def is_balanced(self) -> bool:
        return self.n_rows == self.n_units * len(self.periods)

    def period_dummies(self, first: int = 1) -> np.ndarray:
        """A column of zeros and ones for each period from the `first`, which counts from zero."""
        return (self.period[:, None] == np.arange(first, len(self.periods))).astype(float)

    def unit_sums(self, values: np.ndarray) -> np.ndarray:
        """Sum rows (a vector, or one column a variable) by unit."""
        return self._by_unit @ values

    def unit_means(self, values: np.ndarray) -> np.ndarray:
        """Average rows by unit."""
        return (self.unit_sums(values).T / self.counts).T

    def within(self, values: np.ndarray) -> np.ndarray:
        """Rows less their unit's mean."""
        return values - self.spread(self.unit_means(values))

    def spread(self, by_unit: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Give each row its unit's value."""
        values = by_unit[self.unit[rows]]
        return values if self.loading is None else (values.T * self.loading[rows]).T

    def group_sums(self, by_unit: np.ndarray) -> np.ndarray:
        """Sum values that have a row a *unit* by group."""
        return self._by_group @ by_unit

    @cached_property
    def _by_unit(self) -> sparse.csc_array:
        return summing_matrix(self.unit, self.n_units, self.loading)

    @cached_property
    def _by_group(self) -> sparse.csc_array:
        assert self.group is not None and self.groups is not None
        return summing_matrix(self.group, len(self.groups))


def summing_matrix(
    codes: np.ndarray, size: int, weights: np.ndarray | None = None
) -> sparse.csc_array:
    """The matrix that adds up the rows which share a code."""
    weights = np.ones(len(codes)) if weights is None else weights
    return sparse.csc_array((weights, codes, np.arange(len(codes) + 1)), (size, len(codes)))


def sorted_codes(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """The sorted distinct labels, and each row's position among them.

    Text that spells numbers sorts as numbers, so period "9" comes before "10". An ordered
    categorical keeps its own order.
    """
    codes, distinct = pd.factorize(labels)
    if (codes < 0).any():
        raise InputError(
            f"Column {labels.name!r} is missing in {(codes < 0).sum():,} rows "
            f"({listing(labels.index[codes < 0])}). Fill or drop them."
        )
    if isinstance(distinct, pd.CategoricalIndex) and not distinct.ordered:
        distinct = pd.Index(distinct.tolist())
    if pd.api.types.is_string_dtype(distinct.dtype) and not hasattr(distinct, "categories"):
        respelt, distinct = pd.factorize(pd.Index(list(map(id_text, distinct.tolist()))))
        codes = respelt[codes]
        numbers = pd.to_numeric(distinct, errors="coerce").to_numpy(dtype=float)
        rank = np.lexsort((distinct.to_numpy(dtype=str), numbers))
    else:
        rank = distinct.argsort()
    return np.argsort(rank)[codes], pd.Index(distinct[rank].tolist(), name=labels.name)
