"""The dates of a panel VAR's forecast, and its outside regressors at them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from econ.data.multivariate.history import as_dates, date_positions
from econ.data.multivariate.var import VARData
from econ.data.rows import read_rows
from geo.core.errors import InputError, listing, warn
from geo.core.ids import check_unique_ids, find_column, match_ids

if TYPE_CHECKING:
    from geo.tables.read import TableLike


def future_dates(data: VARData, horizon: int) -> np.ndarray:
    last = data.history.rows.layout.periods[-1]
    return (last + data.step * np.arange(1, horizon + 1)).round(9)


def future_regressors(
    data: VARData, rows: np.ndarray, dates: np.ndarray, future: TableLike | None, *, hold: bool
) -> list[np.ndarray]:
    """The outside terms of the units of `rows` at each of the `dates`."""
    past = data.history.rows
    labels = {name: find_column(past.table, name) for name in data.terms.design.columns}
    outside = {name: label for name, label in labels.items() if label != past.time}
    if future is not None and not outside:
        raise InputError("The model has no outside regressors, so leave the future table out.")
    for name in labels.keys() - outside.keys():
        if re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", data.regressors):
            raise InputError(
                f"The dummies of C({name}) have no values at later dates, so this model cannot "
                f"forecast. Leave them out, or use {name} itself as a trend."
            )
    by_unit = past.table[list(dict.fromkeys(outside.values()))].groupby(past.layout.unit)
    last = by_unit.last().iloc[past.layout.unit[rows]].reset_index(drop=True)
    steady = by_unit.nunique().max() <= 1
    units = past.layout.units[past.layout.unit[rows]]
    if future is not None:
        future = read_rows(future, past.unit, past.time)
    given = _given(data, future, units, dates)
    matrices, is_used = [], False
    for date, table in zip(dates, given, strict=True):
        for label in last.columns:
            values = _column_or_blank(table, label)
            if (lacking := values.isna().to_numpy()).any() and not (hold or steady[label]):
                raise InputError(
                    f"The forecast needs {label} in {date:g} for {lacking.sum():,} units "
                    f"({listing(units[lacking])}). Give it in the future table, or set hold to "
                    "keep each regressor as it last was."
                )
            is_used |= not lacking.all()
            last[label] = values.astype(object).where(~lacking, last[label]).infer_objects()
        matrices.append(data.terms.own(last.assign(**{str(past.time): date})))
    if future is not None and not is_used:
        warn(
            f"The future table has no value of {listing(last.columns)} for these units and dates, "
            "so it changes nothing. Check the names of its columns, and its ids."
        )
    return matrices


def _given(
    data: VARData, future: pd.DataFrame | None, units: pd.Index, dates: np.ndarray
) -> Iterator[pd.DataFrame]:
    """For each date, the future table's row for each unit, which is blank if it has none."""
    if future is None:
        yield from (pd.DataFrame(index=range(len(units))) for _ in dates)
        return
    times = as_dates(
        future[find_column(future, data.rows.time, where="the future table")], data.step
    )
    places = date_positions(dates.astype(float), times.to_numpy(float), data.step)
    if (places < 0).all():
        raise InputError(f"The future table has none of the dates to forecast: {listing(dates)}.")
    for place, date in enumerate(dates):
        part = future[places == place].reset_index(drop=True)
        ids = _column_or_blank(part, data.rows.unit)
        if ids.notna().any():
            check_unique_ids(ids, where=f"the future table in {date:g}")
            yield part.reindex(match_ids(units, ids)).reset_index(drop=True)
        elif len(part) > 1:
            raise InputError(
                f"The future table has {len(part):,} rows for {date:g}. Keep one, or add the "
                f"column {data.rows.unit!r}."
            )
        else:
            yield part.reindex(np.zeros(len(units), dtype=int)).reset_index(drop=True)


def _column_or_blank(table: pd.DataFrame, label: object) -> pd.Series:
    try:
        return table[find_column(table, label)]
    except InputError:
        return pd.Series(np.nan, table.index)
