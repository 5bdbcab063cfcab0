"""Find one series for each country in a table of many: by variable, by model, by sex or by age."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.tables import as_numbers

# What the SSP database, the World Bank and Eurostat call a country's people, and its urban share.
_PEOPLE = re.compile(
    r"(total )?population( total| on 1 january( total)?)?|sp pop totl|jan( population on .*)?"
)
_URBAN_SHARE = re.compile(
    r"population urban share|urban population of total( population)?|sp urb totl in zs"
)
_SERIES_COLUMN = re.compile(r"variable|(indicator|series)( name| code)?|indic de")
_DEMOGRAPHIC_MODEL = "iiasa wic"  # the other models of the SSP database repeat its population
_TOTAL = re.compile(r"t|(t )?total( .*)?|all( ages)?|both sexes")
_SEX = re.compile(r"m|f|([mf] )?((fe)?males?|(wo)?men)")
_SUM_TOLERANCE = 0.005  # publishers round the parts, and leave out people of unknown age

_FUTURE_WORDS = re.compile(r"pop|estimate|histor|observed|past|project|forecast|medium|future")
_NOT_ALL_PEOPLE = re.compile(r"dens|growth|change|urban|rural|male|women|\b(men|low|high)|\d+ pi")
_WIDEST_STEP = 0.25  # between the last estimate and the first projection, as a log ratio


class PastAndFuture(NamedTuple):
    """The labels of a column of estimates, and of the column of projections that follows it."""

    past: object
    future: object


def words(label: object) -> str:
    """A heading or a value in lower case, without punctuation."""
    return " ".join(re.findall(r"[^\W_]+", str(label))).casefold()


def wanted_variable(table: pd.DataFrame, urban: bool, where: str) -> pd.DataFrame:
    """The rows of the total population, or of the urban share, if a column names the series."""
    labels = [label for label in table if _SERIES_COLUMN.fullmatch(words(label))]
    if not labels:
        return table
    pattern, what = (_URBAN_SHARE, "urban share") if urban else (_PEOPLE, "total population")
    chosen = np.any([_matching(table[label], pattern) for label in labels], axis=0)
    if chosen.any():
        return table[chosen]
    series = table[labels[0]].dropna().unique()
    names = words(series[0]) if len(series) == 1 else ""
    if re.search("urban" if urban else "^(?!.*(urban|rural|dens|growth|male)).*pop", names):
        return table[table[labels[0]].notna()]
    raise InputError(
        f"{where} has no {what}: its {labels[0]} has {listing(series)}. Get that series from the "
        "publisher or, if it is here under another name, keep only its rows and remove that column."
    )


def one_series(
    rows: pd.DataFrame, categories: pd.DataFrame, value: str, where: str
) -> pd.DataFrame:
    """One row for each country, scenario and year, where the `categories` of the rows repeat them.

    A breakdown gives its total or, if it has none, the sum of its parts. Of several models, the
    demographers' is taken.
    """
    keys = ["country", "scenario", "year"]
    rows, categories = rows.reset_index(drop=True), categories.reset_index(drop=True)
    parts = []
    for label in categories:
        names = categories.loc[rows.index, label].astype(object).fillna("")
        cells = [rows[key] for key in keys]
        if not (names.groupby(cells).nunique() > 1).any():
            continue
        if (chosen := _whole(rows[value], names, cells)) is not None:
            rows = rows[names == chosen]
        elif (ours := names.map(words).str.startswith(_DEMOGRAPHIC_MODEL)).any():
            rows = rows[ours]
        elif _are_parts(label, names.unique()) or rows[value].groupby(cells).nunique().max() > 1:
            parts.append(label)
    # A table may spell one breakdown twice, by code and by name: choosing by one settles both.
    left = categories.loc[rows.index]
    cells = [rows[key] for key in keys]
    parts = [label for label in parts if (left[label].groupby(cells).nunique() > 1).any()]
    if not parts:
        return rows
    summed = [label for label in parts if _are_parts(label, left[label].unique())]
    cell_and_part = pd.concat([rows[keys], left[summed]], axis=1)
    if value != "population" or cell_and_part.duplicated().any():
        label = next((label for label in parts if label not in summed), parts[0])
        choices = left[label].dropna().unique()
        raise InputError(
            f"{where} has several figures for one year, by {label} ({listing(choices)}). Choose "
            f"one by adding '|where={label}={choices[0]}' to the path."
        )
    grouped = rows.groupby(keys, dropna=False)
    if (sizes := grouped.size()).groupby("country").nunique().max() > 1:
        raise InputError(
            f"{where} has no total over {listing(summed)}, and some years lack a part: they have "
            f"from {sizes.min()} to {sizes.max()} rows. Add the totals, or the missing rows."
        )
    return grouped[value].sum().reset_index().assign(urban=np.nan)


def past_and_future(table: pd.DataFrame, years: pd.Series, where: str) -> PastAndFuture | None:
    """The two columns of people, if one ends about where the other begins.

    Of several such pairs, as when there is one for each age, that of the most people is the total.
    """
    series = {}
    for label in table:
        if _may_hold_people(table[label], words(label)):
            people = as_numbers(table[label], where=where).groupby(years).sum(min_count=1).dropna()
            if (people > 0).any():
                series[label] = people
    pairs = [
        PastAndFuture(first, second)
        for first, past in series.items()
        for second, future in series.items()
        if past.index[0] < future.index[0]
        and past.index[-1] < future.index[-1]
        and abs(np.log(np.interp(future.index[0], past.index, past) / future.iloc[0]))
        < _WIDEST_STEP
    ]
    return max(
        pairs,
        key=lambda pair: series[pair.past].iloc[-1] + series[pair.future].iloc[0],
        default=None,
    )


def _may_hold_people(column: pd.Series, heading: str) -> bool:
    """Whether the heading speaks of all the people, past or future, and most cells are numbers."""
    if not _FUTURE_WORDS.search(heading) or _NOT_ALL_PEOPLE.search(heading):
        return False
    return pd.to_numeric(column.dropna().astype(object), errors="coerce").notna().mean() > 0.5


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    return column.isin(
        [name for name in column.dropna().unique() if pattern.fullmatch(words(name))]
    )


def _whole(values: pd.Series, names: pd.Series, cells: list[pd.Series]) -> object | None:
    """The category that is called the total, or else that is the sum of the others throughout."""
    if called := [name for name in names.unique() if _TOTAL.fullmatch(words(name))]:
        return called[0]
    sums = values.groupby([*cells, names]).sum().unstack().dropna()
    if sums.shape[1] < 3 or sums.empty:
        return None
    largest = sums.sum().idxmax()
    others = sums.drop(columns=largest).sum(axis=1)
    return largest if np.allclose(sums[largest], others, rtol=_SUM_TOLERANCE) else None


def _are_parts(label: object, names: Sequence[object]) -> bool:
    """Whether these are the two sexes, or ages that run from birth without a gap or an overlap."""
    plain = [words(name) for name in names]
    if len(plain) == 2 and all(map(_SEX.fullmatch, plain)):
        return True
    if not words(label).startswith("age") or not all(re.search(r"\d", name) for name in plain):
        return False
    youngest, oldest = zip(*sorted(map(_ages, names)), strict=True)
    joined = all(end + 1 == start for end, start in zip(oldest, youngest[1:], strict=False))
    return joined and youngest[0] == 0 and oldest[-1] == np.inf


def _ages(name: object) -> tuple[float, float]:
    """The youngest and oldest age of a group such as 5-9, Y_LT5 or 100+."""
    text = str(name).casefold()
    ages = [int(age) for age in re.findall(r"\d+", text)]
    if re.search(r"lt|under|less|<", text):
        return 0, ages[0] - 1
    return ages[0], np.inf if re.search(r"\+|_ge|over|more", text) else ages[-1]
