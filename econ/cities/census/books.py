"""Balance the books: weigh the counts that were not read, and that nothing explains.

A row that a sum or its name shows to be a total is explained, and so is another series at a date
that is read. Each step of the reading enters whatever else it passes over in `Findings.unread`.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import series, words
from econ.cities.census.choices import Findings, Unread
from econ.cities.census.columns import is_numbers, numbers_in
from econ.cities.census.sums import CLOSE
from geo.core.errors import listing, plural

_UNKNOWN_GAP = 5  # the years allowed between a count and one whose date is not understood


def balance(counts: pd.DataFrame, scale: float, found: Findings) -> list[str]:
    """A doubt for each entry that holds many people, beside the `counts` that were read."""
    doubts, people = [], _by_year(counts)
    for entry in found.unread:
        lost = _by_year(entry.counts) * scale
        lost = lost[~(lost.index > (found.keys.get("until") or np.inf))]
        read = people.reindex(lost.index, fill_value=0)
        is_their_total = np.allclose(lost, read, rtol=CLOSE)
        if is_their_total or not (lost > entry.allowed * read).any():
            continue
        if lost.index.isna().all():
            loss = "with no date that is understood"
        elif len(years := lost.index[(lost > 0) & (read == 0)].dropna()):
            loss = f"with all the counts of {listing(years.astype(int))}"
        else:
            year = (lost / read).idxmax()
            loss = f"with {lost[year]:,.0f} people in {year:.0f} beside the {read[year]:,.0f} read"
        doubts.append(f"Not read from {found.where}: {entry.what}, {loss}. {entry.remedy}")
        found.keys.pop(entry.key, None)  # so that a study makes the choice again, and warns again
    return doubts


def _by_year(counts: pd.DataFrame) -> pd.Series:
    """The people at the fullest date of each year."""
    people = counts.groupby("year", dropna=False)["population"].sum()
    return people.groupby(np.floor(people.index), dropna=False).max()


def enter_columns(
    table: pd.DataFrame,
    counts: pd.DataFrame,
    dates: dict[Any, float],
    found: Findings,
    *,
    wide: bool,
) -> None:
    """Enter the columns that look like the people at a year that `counts` lack."""
    read = np.floor(counts["year"].unique())
    unread: dict[Any, pd.DataFrame] = {}
    for label, column in table.items():
        name, year = str(label), dates.get(label, np.nan)
        # Among dated columns, a heading with figures may be a date in an unknown form.
        figured = wide and re.search(r"\d", name) and not words.CODE(name)
        if np.floor(year) in read or not (label in dates or figured) or not is_numbers(column):
            continue
        people = numbers_in(column)
        called = words.PEOPLE(name) or re.search(r"(?i)^\s*\d{4}|census|estimate", name)
        likely = (wide and label in dates and called) or _runs_on_from(counts, people, year)
        if likely and series.could_be_people(name, people):
            unread[label] = pd.DataFrame({"year": year, "population": people})
    if unread:
        what = f"{plural(len(unread), 'column')} ({listing(map(repr, unread), most=3)})"
        remedy = (
            "If these are counts, name them like the columns that were read, with all four digits "
            "of the year. If not, set `population`."
        )
        found.aside.append(f"{what} of other dates")
        found.unread.append(Unread(what, pd.concat(unread.values()), remedy, "population"))


def _runs_on_from(counts: pd.DataFrame, people: np.ndarray, year: float) -> bool:
    """Whether each row's `people` are like its counts at some date."""
    for date, own in counts.groupby("year"):
        years = _UNKNOWN_GAP if np.isnan(year) else abs(date - year)
        if series.runs_on(own["population"].to_numpy(), people[own["row"]], years):
            return True
    return False
