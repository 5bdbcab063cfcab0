"""What the values of one column can be: numbers, dates, or labels that recur."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from econ.cities.census import words
from geo.core.errors import DroppedWarning, listing, warn
from geo.core.ids import id_text
from geo.tables import as_numbers
from geo.tables.cells import NUMBER, from_texts, matches, strays
from geo.tables.dates import as_months, date_within, parse_dates, year_span

_CENSUS_YEARS = (1600, 2200)
_MOST_DATES = 2000
_MARK_FOR_NONE = r"\W*\pL{0,2}\W*"  # such as x or (NA)


def spread_sample(length: int, most: int) -> np.ndarray:
    """At most so many positions, the same on every run, and in step with no block of rows."""
    if length <= most:
        return np.arange(length)
    return np.sort(np.random.default_rng(0).choice(length, most, replace=False))


def log_of(values: np.ndarray) -> np.ndarray:
    """The logarithm, which is missing where there is no one."""
    return np.log(np.where(values > 0, values, np.nan))


def robust_spread(values: pd.Series | pd.DataFrame) -> Any:
    """A standard deviation that outliers do not move: 1.5 median absolute deviations."""
    return 1.5 * (values - values.median()).abs().median()


def is_numbers(column: pd.Series, *, empty: bool = False) -> bool:
    """Whether it mostly holds numbers, and none with the leading zero of a code."""
    known = column.dropna()
    if known.empty:
        return empty
    if column.dtype.kind in "iufbM":
        return column.dtype.kind in "iuf"
    cells = from_texts(map(str, known.iloc[spread_sample(len(known), 300)]))
    numbers = matches(cells, NUMBER).sum()
    worded = ~matches(cells.take(strays(cells)), _MARK_FOR_NONE)
    return bool(numbers > 2 * worded.sum() and not matches(cells, r"0\d+").any())


def numbers_in(column: pd.Series, where: str | None = None) -> np.ndarray:
    """The column as numbers. A letter or two means no value, and so does a word unless `where`."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    cells = from_texts([None if pd.isna(value) else str(value) for value in column])
    odd = strays(cells)
    if where:
        odd = odd[matches(cells.take(odd), _MARK_FOR_NONE)]
    if where and len(odd):
        marks = listing(map(repr, pc.unique(cells.take(odd)).to_pylist()))
        warn(
            f"{marks} in column {column.name!r} of {where} was taken for no count.", DroppedWarning
        )
    kept = column.astype(object).mask(np.isin(np.arange(len(column)), odd))
    try:
        return as_numbers(kept, where=where or "").to_numpy()
    except ValueError:
        if where:
            raise
        digits = kept.astype(str).str.replace(r"[,\s]", "", regex=True)
        return pd.to_numeric(digits, "coerce").to_numpy(float)


def dates_in(column: pd.Series, *, named: bool = False) -> np.ndarray | None:
    """The decimal year of each row, if the column holds dates. A `named` one may hold any year."""
    if column.dtype.kind in "iuf" and words.YEAR(column.name) and column.between(16e4, 22e4).all():
        column = (
            column.astype(int).astype(str).str.replace(r"(\d\d)$", r"M\1", regex=True)
        )  # 201905
    first = column.head(200).dropna()
    if len(first) and not any(date_within(id_text(value)) for value in first.iloc[[0, -1]]):
        return None
    codes, distinct = pd.factorize(column)
    texts = [id_text(value) for value in distinct[: _MOST_DATES + 1]]
    if not 0 < len(texts) <= _MOST_DATES or (days := parse_dates(texts)) is None:
        return None
    numeric = column.dtype.kind in "iuf"
    if not numeric and (months := as_months(texts)) != texts:
        distinct = texts = months
    years, rests = [], set()
    for day, value, text in zip(days, distinct, texts, strict=True):
        span = year_span(day or value)
        rest = None
        if not span and not numeric and (within := date_within(text)):
            span, rest = within
        years.append(np.mean(span or np.nan))
        rests.add(rest)
    found = np.array([*years, np.nan])[codes]
    # Names with a year in them, such as "Alder (until 2016)", have as many rests as dates.
    if np.isnan(years).any() or len(rests) > max(4, len(texts) / 2):
        return None
    usual = _CENSUS_YEARS[0] <= min(years) and max(years) <= _CENSUS_YEARS[1]
    return found if named or (usual and (codes >= 0).mean() > 0.75) else None


def recurrence(column: pd.Series, when: np.ndarray) -> float:
    """The share of one date's values that another has too: near 1 for a code, low for counts."""
    sizes = np.bincount(when[when >= 0])
    if len(sizes) < 2:
        return 0.0
    pair = np.argsort(-sizes, kind="stable")[:2]
    first, second = (column[when == date].value_counts() for date in pair)
    shared = np.minimum(first, second.reindex(first.index, fill_value=0)).sum()
    return float(shared / max(min(first.sum(), second.sum()), 1))


def codes_of(table: pd.DataFrame) -> list[np.ndarray]:
    """For each column, a number from 0 for each distinct value, and -1 for a blank."""
    return [pd.factorize(column)[0] for _, column in table.items()]


def combined(*codes: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct combination of codes, in order of first appearance."""
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        joint = pd.factorize(joint * (each.max(initial=0) + 2) + each + 1)[0]
    return joint


def distinct(*codes: np.ndarray) -> int:
    """The number of different combinations of codes."""
    return int(combined(*codes).max(initial=-1)) + 1


def with_blocks_filled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a label on every row, where it stood only over or on the first of a block."""
    counted = [label for label in table.columns[1:] if is_numbers(table[label])]
    if not counted:
        return table
    has_numbers = table[counted[-20:]].notna().any(axis=1)
    blank = table[has_numbers].isna().mean()
    leading: list[Hashable] = []  # the columns before the first of counts
    for label in table.columns[:-1][:8]:
        numbers = blank[label] < 0.1 and label in counted
        if leading and numbers and dates_in(table.loc[has_numbers, label]) is None:
            break
        leading.append(label)
    full = [label for label in leading if blank[label] < 0.1]
    if not full or table.loc[has_numbers, full].duplicated().mean() < 0.3:
        return table  # the labels that are there tell most rows apart
    outer = [label for label in leading[: leading.index(full[-1])] if label not in full]
    if outer:
        filled = {str(label): _unwrapped(table[label], has_numbers).ffill() for label in outer}
        return table.assign(**filled)[has_numbers]
    # A row with a label and nothing else heads the rows below it.
    heads = ~has_numbers & table[full[0]].notna()
    if heads.sum() < 2 or heads.mean() > 0.5 or "section" in table:
        return table
    sections = table[full[0]].where(heads).ffill().fillna("all")
    return table.assign(section=sections)[has_numbers]


def _unwrapped(labels: pd.Series, has_numbers: pd.Series) -> pd.Series:
    """Each block's label on its first row alone, if nearly all run over their first two rows."""
    own = labels[has_numbers]
    given = own.notna()
    first = given & ~given.shift(1, fill_value=False)
    wrapped = first & given.shift(-1, fill_value=False) & ~given.shift(-2, fill_value=True)
    if wrapped.sum() < max(0.9 * first.sum(), 2):
        return labels
    both = own.map(id_text, na_action="ignore").astype(object)
    both = both.mask(wrapped, both + " / " + both.shift(-1))
    joined = both.mask(wrapped.shift(1, fill_value=False))
    return joined.reindex(labels.index).where(has_numbers, labels)
