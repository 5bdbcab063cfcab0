"""The dated values behind a panel VAR, and which row comes one step before which."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from econ.data.layout import Layout
from econ.data.multivariate.shares import Shares, checked_shares
from econ.data.periods import in_years
from econ.data.rows import PanelRows
from geo.core.errors import InputError, listing
from geo.core.ids import find_column

SLACK = 1e-4
"""Dates are the same if they differ by under this share of a step."""


@dataclass(frozen=True, eq=False)
class History:
    """Each row that has all its responses, sorted by date and then by unit.

    The table's index is each row's position in the source. `observed` holds the responses as the
    user knows them, with a remainder's share last, and `values` holds them as they are modelled.
    `previous` is the same unit's row one `step` earlier, or -1.
    """

    rows: PanelRows
    observed: np.ndarray
    values: np.ndarray
    previous: np.ndarray
    step: float
    note: str

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        responses: Sequence[str],
        *,
        unit: str,
        time: str,
        shares: Shares | None,
        step: float | None,
    ) -> History:
        data = data.reset_index(drop=True)
        time = find_column(data, time, where="the data")
        data[time] = as_dates(data[time], step)
        total = [shares.total] if shares and shares.total else []
        rows = PanelRows.of(data, [*responses, *total], unit=unit, time=time)
        parts = pd.DataFrame({name: _numbers(rows.table, name) for name in responses})
        observed = values = parts.to_numpy()
        note = ""
        if shares:
            totals = _numbers(rows.table, total[0]) if total else None
            found, note = checked_shares(parts, totals, shares, rows.table[rows.unit])
            observed, values = shares.complete(found), shares.forward(found)
        step = step or _commonest_step(rows.layout)
        step = int(step) if step == int(step) else step
        usable = np.isfinite(values).all(axis=1)
        if not usable.any():
            raise InputError("Every row has a share of zero. Set zeros to 'add', or merge classes.")
        if not usable.all():
            rows = without(rows, ~usable, "a share of zero")
        layout, dates = rows.layout, rows.layout.periods.to_numpy(float)
        period_before = date_positions(dates, dates - step, step)
        previous = row_positions(layout, layout.unit, period_before[layout.period])
        return cls(rows, observed[usable], values[usable], previous, step, note)

    @property
    def dates(self) -> np.ndarray:
        """The date of each row."""
        return self.rows.layout.periods.to_numpy()[self.rows.layout.period]

    def recent(self, rows: np.ndarray, depth: int) -> np.ndarray:
        """The values of `rows` and of the `depth` dates before: (1 + depth) x rows x Q, or NaN."""
        # The place -1 reaches these added ends, so a gap stays a gap.
        previous = np.append(self.previous, -1)
        values = np.vstack([self.values, np.full(self.values.shape[1], np.nan)])
        chain = [rows]
        for _ in range(depth):
            chain.append(previous[chain[-1]])
        return values[np.array(chain)]

    def mean_change(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """The mean absolute change over the `steps` up to `rows`, or over as many as are known."""
        return np.nanmean(np.abs(np.diff(self.recent(rows, steps), axis=0)), axis=0)

    def has_past(self, depth: int) -> np.ndarray:
        """Which rows have `depth` dates before them, with no gap."""
        reached, previous = np.arange(len(self.previous)), np.append(self.previous, -1)
        for _ in range(min(depth, len(self.rows.layout.periods))):
            reached = previous[reached]
        return reached >= 0

    def positions(self, table: pd.DataFrame) -> np.ndarray:
        """The places here of the rows of a table that was cut from this one."""
        return self.rows.table.index.get_indexer(table.index)


def without(rows: PanelRows, lost: np.ndarray, reason: str) -> PanelRows:
    """`rows` less the `lost` ones, which join the dropped rows."""
    kept = PanelRows.of(rows.table[~lost], [], unit=rows.unit, time=rows.time)
    gone = rows.table.loc[lost, [rows.unit, rows.time]].assign(reason=reason)
    return with_dropped(kept, rows.dropped, gone)


def with_dropped(rows: PanelRows, *others: pd.DataFrame) -> PanelRows:
    """`rows`, with more tables of dropped rows added to its own."""
    parts = [part for part in (rows.dropped, *others) if len(part)]
    return replace(rows, dropped=pd.concat(parts).sort_index()) if parts else rows


def as_dates(column: pd.Series, step: float | None = None) -> pd.Series:
    """Dates as numbers. Calendar dates count as their years, if no two share one.

    Otherwise, or if the `step` is under a year, they have a fraction: 2001Q3 is 2001.5.
    """
    codes, labels = pd.factorize(column)
    if not pd.api.types.is_numeric_dtype(column) and (times := in_years(labels)) is not None:
        is_yearly = len(set(np.floor(times))) == len(times) and (step or 1) >= 1
        times = np.floor(times) if is_yearly else times.round(9)
        column = pd.Series(np.append(times, np.nan)[codes], column.index, name=column.name)
    elif isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.year.where(column.notna())
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if (unread := ~np.isfinite(numbers) & column.notna()).any():
        raise InputError(
            f"Column {column.name!r} must hold years, other numbers, quarters or months, so that "
            f"lags can be found, but it has {listing(column[unread].unique())}. Number the periods."
        )
    return numbers.astype("Int64") if (numbers.dropna() % 1 == 0).all() else numbers


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    column = table[find_column(table, name, where="the data")]
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    if (unread := ~np.isfinite(numbers)).any():
        raise InputError(
            f"Column {name!r} must hold finite numbers, but it has "
            f"{listing(column[unread].unique())}. Correct or blank those cells."
        )
    return numbers


def _commonest_step(layout: Layout) -> float:
    """The commonest time between a unit's successive dates."""
    by_unit = np.argsort(layout.unit, kind="stable")
    gaps = np.diff(layout.periods.to_numpy(float)[layout.period[by_unit]])
    gaps = gaps[np.diff(layout.unit[by_unit]) == 0]
    if not len(gaps):
        return 1
    _, first, counts = np.unique(gaps.round(6), return_index=True, return_counts=True)
    return float(gaps[first[counts.argmax()]].round(12))


def date_positions(dates: np.ndarray, wanted: np.ndarray, step: float) -> np.ndarray:
    """The place of each wanted date among the sorted `dates`, or -1. Rounding is forgiven."""
    slack = SLACK * step
    found = np.searchsorted(dates, wanted - slack).clip(max=len(dates) - 1)
    return np.where(np.abs(dates[found] - wanted) <= slack, found, -1)


def row_positions(layout: Layout, unit: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The row that has each pair of a unit's and a period's numbers, or -1."""
    keys = layout.period * layout.n_units + layout.unit  # these rise, as the rows are sorted
    wanted = period * layout.n_units + unit
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[found] == wanted, found, -1)
