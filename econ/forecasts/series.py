"""A dated figure for each of many cities or countries, joined by straight lines."""

from __future__ import annotations

import numpy as np
import pandas as pd

# The members' dates lie in turn on one axis, so that one interpolation serves them all. They are
# this many years apart there, which is more than any date.
_APART = 4096.0


class Series:
    """The `values` of `size` numbered members, in the order of member and then of year.

    `first` and `last` are each member's outer dates, and are missing if it has no figure.
    """

    def __init__(
        self, members: np.ndarray, years: np.ndarray, values: np.ndarray, size: int
    ) -> None:
        self.members, self.years, self.values = members, years, values
        self._axis = members * _APART + years
        self.first, self.last = np.full((2, size), np.nan)
        is_first = np.diff(members, prepend=-1) != 0
        is_last = np.diff(members, append=-1) != 0
        self.first[members[is_first]] = years[is_first]
        self.last[members[is_last]] = years[is_last]

    @classmethod
    def of(cls, rows: pd.DataFrame, member: str, column: str, size: int) -> Series:
        """The series in one `column` of a table that has a ``year``, in any order."""
        rows = rows.dropna(subset=column).sort_values([member, "year"])
        years, values = (rows[name].to_numpy(float) for name in ("year", column))
        return cls(rows[member].to_numpy(int), years, values, size)

    def only(self, members: np.ndarray) -> Series:
        """The series of these members, which are numbered anew in that order."""
        numbers = np.full(len(self.first), -1)
        numbers[members] = np.arange(len(members))
        renumbered = numbers[self.members]
        order = np.argsort(renumbered, kind="stable")
        kept = order[renumbered[order] >= 0]
        return Series(renumbered[kept], self.years[kept], self.values[kept], len(members))

    def until(self, years: np.ndarray) -> Series:
        """Each member's figures up to its own one of `years`."""
        kept = self.years <= years[self.members]
        return Series(self.members[kept], self.years[kept], self.values[kept], len(self.first))

    def at(self, years: np.ndarray | float, members: np.ndarray | None = None) -> np.ndarray:
        """The figure of each member, or of those given. Beyond its years, the nearest one."""
        return np.interp(self._on_axis(years, members), self._axis, self.values)

    def date_by(self, years: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
        """Each member's latest date that is not after `years`, or else its first."""
        return self.years[np.searchsorted(self._axis, self._on_axis(years, members), "right") - 1]

    def date_from(self, years: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
        """Each member's earliest date that is not before `years`, or else its last."""
        return self.years[np.searchsorted(self._axis, self._on_axis(years, members))]

    def _on_axis(self, years: np.ndarray | float, members: np.ndarray | None) -> np.ndarray:
        which = np.arange(len(self.first)) if members is None else members
        return which * _APART + np.clip(years, self.first[which], self.last[which])
