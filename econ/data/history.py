"""Find each row's earlier values, by time and never by position: y[t-1] and L(x)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from econ.data.formula import TimeLag, columns_of, learn
from econ.data.periods import period_steps, previous_rows
from econ.data.rows import PanelRows
from econ.data.specification import Specification
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids


def usable_rows(
    source: pd.DataFrame, spec: Specification
) -> tuple[PanelRows, PanelRows, pd.DataFrame]:
    """The rows to fit, their history, and the rows that were dropped.

    All gain a column for each L(), and those of a dynamic model the column y[t-1].
    """

    def complete(table: pd.DataFrame, columns: Sequence[str], group: str | None) -> PanelRows:
        rows = PanelRows.of(table, columns, unit=spec.unit, time=spec.time, group=group)
        return replace(rows, calendar=spec.calendar)

    formulas = spec.formulas
    response, needed = formulas[0].response, [name for each in formulas for name in each.columns]
    if lags := [lag for each in formulas for lag in each.time_lags if lag.name not in source]:
        past = Past(source, spec)
        source = past.with_lags(source, past.steps, lags, among_themselves=False)
    name, history = f"{response}[t-1]", None
    if spec.dynamic and name not in source:
        # A row without a group has no equation, but its response is still the next row's lag.
        history = complete(source.reset_index(drop=True), columns_of(response), group=None)
        source = _with_last_response(source, history, response, skip_gaps=spec.skip_gaps)
    rows = complete(source, [*needed, name] if spec.dynamic else needed, spec.group)
    return rows, history or rows, source[rows.lost]


def response_of(response: str, history: PanelRows, table: pd.DataFrame) -> np.ndarray:
    """The response in `table`. Any centring or scaling is learned from the `history`."""
    plain = table.get(response) if response.isidentifier() else None
    if plain is not None and plain.dtype == float and np.isfinite(values := plain.to_numpy()).all():
        return values.copy()
    design = learn(response, history.table, intercept=False)
    if len(design.names) != 1 or "[" in design.names[0].replace(response.strip("`"), ""):
        raise InputError(
            f"The response {response!r} must be one column of numbers, but it gives "
            f"{listing(design.names)}. For several responses, use MultivariatePanel."
        )
    return design.matrix(table)[:, 0]


class Past:
    """Every dated row of a model's data, complete or not, as a source of L().

    `steps` places each row of the data in time, and is NaN where it has no id or period.
    """

    def __init__(self, source: pd.DataFrame, spec: Specification) -> None:
        self._source, self._size = source.reset_index(drop=True), len(source)
        self.rows = PanelRows.of(self._source, [], unit=spec.unit, time=spec.time)
        self.steps = np.full(len(source), np.nan)
        self.steps[self.rows.table.index] = period_steps(self.rows)[self.rows.layout.period]

    def steps_of(self, periods: pd.Series) -> np.ndarray:
        """The places in time of any periods."""
        codes, labels = pd.factorize(periods)
        return period_steps(self.rows, labels)[len(self.rows.layout.periods) :][codes]

    def holds(self, table: pd.DataFrame, steps: np.ndarray) -> np.ndarray:
        """Which rows of `table` are rows of the data."""
        return _find(self._ids(table), steps, self._ids(self._source), self.steps) >= 0

    def remember(self, table: pd.DataFrame, steps: np.ndarray) -> None:
        """Add rows for later ones to take their lags from."""
        self._source = pd.concat([self._source, self._respelt(table)], ignore_index=True)
        self.steps = np.append(self.steps, steps)

    def with_lags(
        self,
        table: pd.DataFrame,
        steps: np.ndarray,
        lags: Sequence[TimeLag],
        *,
        among_themselves: bool = True,
    ) -> pd.DataFrame:
        """`table` with a column for each lag that it lacks, taken from its own rows or the data."""
        pool, times = self._source, self.steps
        if among_themselves:
            pool = pd.concat([pool, self._respelt(table)], ignore_index=True)
            times = np.append(times, steps)
        ids, fitted = self._ids(pool), self._size
        for lag in lags:
            values = _values(lag, pool, fitted)
            known = np.where(values.isna(), np.nan, times)
            found = values.reindex(_find(ids, times - lag.steps, ids, known)).set_axis(pool.index)
            if lag.name in pool:
                found = pool[lag.name].fillna(found)
            pool = pool.assign(**{lag.name: found})
        added = pool.iloc[len(pool) - len(table) :]
        return table.assign(**{lag.name: added[lag.name].array for lag in lags})

    def _ids(self, table: pd.DataFrame) -> np.ndarray:
        """A number for each row's unit. Those of the data keep theirs, however they are spelt."""
        labels = table[find_column(table, self.rows.unit, where="the data")]
        known = match_ids(labels, self.rows.layout.units)
        return np.where(known < 0, self.rows.layout.n_units + pd.factorize(labels)[0], known)

    def _respelt(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its columns spelt as the data's are."""
        names = {str(label).casefold(): label for label in self._source if label not in table}
        return table.rename(
            columns=lambda x: x if x in self._source else names.get(str(x).casefold(), x)
        )


def _values(lag: TimeLag, pool: pd.DataFrame, fitted: int) -> pd.Series:
    """What is to be lagged, in each row. Any scaling is learned from the first `fitted` rows."""
    names = columns_of(lag.term)
    read = pool[[find_column(pool, name, where="the data") for name in names]]
    if names == [lag.term.strip("`")]:
        return read.iloc[:, 0]
    read = read.dropna()
    design = learn(lag.term, read[read.index < fitted], intercept=False)
    if len(design.names) != 1:
        raise InputError(
            f"{lag.name} must lag one column, but its term gives {listing(design.names)}. Lag "
            "each column by itself, as in L(x) + L(z) or C(L(kind))."
        )
    return pd.Series(design.matrix(read)[:, 0], read.index).reindex(pool.index)


def _find(
    ids: np.ndarray, steps: np.ndarray, known_ids: np.ndarray, known_steps: np.ndarray
) -> np.ndarray:
    """The last place of each pair of unit and step among the known pairs, or -1."""
    known = pd.MultiIndex.from_arrays([known_ids, known_steps])
    places = np.flatnonzero(~known.duplicated(keep="last") & ~np.isnan(known_steps))
    found = known[places].get_indexer(pd.MultiIndex.from_arrays([ids, steps.astype(float)]))
    return np.append(places, -1)[found]


def _with_last_response(
    source: pd.DataFrame, history: PanelRows, response: str, *, skip_gaps: bool
) -> pd.DataFrame:
    """The rows with the column y[t-1], less those that start a unit's run."""
    name = f"{response}[t-1]"
    before, distance = previous_rows(history.layout, period_steps(history))
    if (after_gap := distance > 1).any() and not skip_gaps:
        late = history.table.loc[after_gap, [history.unit, history.time]].to_numpy(object)
        raise InputError(
            f"{name} would be a lag across a gap in time for {len(late):,} rows: "
            f"{listing(f'{unit} in {time}' for unit, time in late)}. Fill in the missing periods, "
            "or set skip_gaps to start each unit afresh after a gap."
        )
    if not (distance == 1).any():
        raise InputError("A dynamic model needs units that are seen in successive periods.")
    y = response_of(response, history, history.table)
    past, initial = np.zeros(len(source)), np.zeros(len(source), dtype=bool)
    past[history.table.index], initial[history.table.index] = y[before], distance != 1
    return source.assign(**{name: past})[~initial]
