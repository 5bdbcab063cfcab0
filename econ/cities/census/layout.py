"""Find a table's dates and its series of people, and turn it into one row a count."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import books, series, words
from econ.cities.census.choices import PLUS, AmbiguityError, Choices, Findings, Other
from econ.cities.census.columns import (
    dates_in,
    is_numbers,
    numbers_in,
    recurrence,
    spread_sample,
    with_blocks_filled,
)
from econ.cities.columns import POPULATION_NAMES, YEAR_NAMES, usual_column
from geo.core.errors import InputError, listing, plural, suggestion
from geo.core.ids import find_column, id_text
from geo.tables.dates import QUARTER, as_months, as_year_spans, date_within, dated_columns
from geo.tables.headings import Headed

Dated = dict[Any, float]  # the year of each column of a series


class NoDatesError(InputError):
    """A table that does not say when it was counted."""


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's `labels`, and its `counts`: the ``row`` of labels, ``year`` and ``population``.

    Rows that are of one date, or of one set of yearly columns, have the same number in `when`, from
    0; so ``when.any()`` says that a place may have several rows.
    `measures` are the columns of `labels` that hold other series. `unit` is the text over the
    counts, and `projected` the dates that say they are projections.
    """

    labels: pd.DataFrame
    counts: pd.DataFrame
    when: np.ndarray
    measures: tuple[Any, ...] = ()
    unit: str = ""
    projected: tuple[float, ...] = ()


def as_rows(sheet: Headed, choices: Choices, found: Findings, date: float | None = None) -> Rows:
    """The counts of one table. Its own dates go before the `date` of its name.

    A `date` of NaN says that it is one census among several, whose name gives no year.
    """
    if sheet.table.empty:
        raise InputError(f"{found.where} has no rows. Check that this is the right file.")
    table = with_blocks_filled(sheet.table).reset_index(drop=True)
    sheet = replace(sheet, table=table)
    ids = [usual_column(table, [name.casefold()]) for name in choices.id]
    free = table.drop(columns=[label for label in ids if label is not None])
    groups = _dated_series(sheet, free, choices.population or "")
    when = find_column(table, choices.year, where=found.where) if choices.year else None
    people = [choices.population.casefold()] if choices.population else POPULATION_NAMES
    if when is None and usual_column(free, people) is not None:
        when = usual_column(free, YEAR_NAMES)
    if when is None and not any(len(group) > 1 for group in groups.values()):
        when = _date_column(free)  # there is no yearly series to go before it
    dates = {label: year for group in groups.values() for label, year in group.items()}
    if when is not None:
        rows = _from_long(sheet, when, free, choices, found)
    elif len(set(dates.values())) > 1 or _has_dated_people(free, groups, named=bool(date)):
        rows = _from_wide(sheet, groups, choices, found)
    elif date is None or np.isnan(date):
        raise NoDatesError(
            f"{found.where} has neither a column of years nor one column a year. Name the column "
            f"of dates with `year`. It has {listing(table.columns, most=12)}. If it is one census, "
            "give it a column 'year', or put it in a folder with the others, each named by year."
        )
    else:
        rows = _one_date(sheet, free, np.full(len(table), date), choices, found)
    if not choices.population and len(rows.labels) == len(table):
        wide = when is None and bool(dates)
        books.enter_columns(rows.labels, rows.counts.dropna(), dates, found, wide=wide)
    return rows


def _has_dated_people(table: pd.DataFrame, groups: dict[str, Dated], *, named: bool) -> bool:
    """Whether the people are in a dated column.

    Unless the table is `named` as one census among several, its headings must say so.
    """
    stems = [stem for stem in groups if _could_be_people(stem, table[list(groups[stem])])]
    if named:
        return bool(stems)
    called = any(not stem or words.PEOPLE(stem) or words.TOTAL(stem) for stem in stems)
    return called and usual_column(table, POPULATION_NAMES) is None


def _dated_series(sheet: Headed, table: pd.DataFrame, wanted: str) -> dict[str, Dated]:
    """The columns of numbers with a date in a heading, grouped by their other words.

    A quarter is a part of the date, unless it is in the name of the `wanted` series.
    """
    numeric = table[[label for label in table if is_numbers(table[label], empty=True)]]
    monthly = [str(label) for label in numeric if re.fullmatch(r"\d{4}[-/.]\d\d", str(label))]
    months = {a: b for a, b in zip(monthly, as_months(monthly), strict=True) if a != b}
    by_name = dated_columns(numeric).items()
    known = {label: (span, stem) for stem, group in by_name for label, span in group.items()}
    groups: dict[str, Dated] = {}
    for label in numeric:
        stack = list(dict.fromkeys(filter(None, sheet.headings.get(label, ()))))
        found = known.get(label) if len(stack) < 2 or label == stack[-1] else None
        if found is None or (stack and label not in (stack[-1], " ".join(stack))):
            found = _date_among(stack or [id_text(label)])
        if label in months:
            found = date_within(months[label])
        elif QUARTER.search(stack[-1] if stack else str(label)) and not QUARTER.search(wanted):
            found = date_within(" ".join(stack) or str(label)) or found  # it may be under its year
        if found is None:
            continue
        (first, last), stem = found
        year, stem = (first + last) / 2, " ".join(re.findall(r"[^\W_]+|%", stem.casefold()))
        while year in groups.get(stem, {}).values():
            stem = f"{stem} again".strip()
        groups.setdefault(stem, {})[label] = year
    return groups


def _date_among(stack: list[str]) -> tuple[tuple[float, float], str] | None:
    """The lowest date in a column's headings, and their other words."""
    for depth in reversed(range(len(stack))):
        if found := date_within(stack[depth]):
            span, rest = found
            return span, " ".join([*stack[:depth], rest, *stack[depth + 1 :]])
    return None


def _could_be_people(name: str, columns: pd.DataFrame) -> bool:
    values = _matrix(columns.iloc[spread_sample(len(columns), series.SAMPLE)])
    ranks = len(columns) > 5 and np.nanmax(values, initial=0) <= len(columns) * 1.1
    ranks = ranks and len(np.unique(values[:, 0])) > 0.9 * len(values)
    return not ranks and series.could_be_people(name, values)


def _matrix(columns: pd.DataFrame, where: str | None = None) -> np.ndarray:
    return np.column_stack([numbers_in(column, where) for _, column in columns.items()])


def _from_wide(sheet: Headed, groups: dict[str, Dated], choices: Choices, found: Findings) -> Rows:
    table, stems = sheet.table, list(groups)
    if not choices.population:
        names = _yearly_people(table, groups, found)
    elif which := series.named(choices.population, stems):
        names = [stems[k] for k in which]
    else:
        remedy = suggestion(choices.population, stems) if any(stems) else ""
        raise InputError(
            f"{found.where} has no yearly columns called {choices.population!r}. "
            f"{remedy or 'Leave `population` out.'}"
        )
    if len(stems) > 1:
        others = [stem for stem in stems if stem not in names and len(groups[stem]) > 1]
        _say_series(names, {stem: table[list(groups[stem])[-1]] for stem in others}, found)
    chosen = [groups[name] for name in names]
    years = sorted({year for group in chosen for year in group.values()})
    columns = [[label for g in chosen for label in g if g[label] == year] for year in years]
    people = [series.add_parts(_matrix(table[labels], found.where).T) for labels in columns]
    row, year = np.tile(np.arange(len(table)), len(years)), np.repeat(years, len(table))
    counts = pd.DataFrame({"row": row, "year": year, "population": np.concatenate(people)})
    used = [label for group in chosen for label in group]
    headings = {label: " ".join([*sheet.headings.get(label, ()), str(label)]) for label in used}
    projected = [y for g in chosen for label, y in g.items() if words.PROJECTED(headings[label])]
    dated = tuple(label for group in groups.values() for label in group)
    when = np.zeros(len(table), int)
    return Rows(table.drop(columns=used), counts, when, dated, headings[used[0]], tuple(projected))


def _yearly_people(table: pd.DataFrame, groups: dict[str, Dated], found: Findings) -> list[str]:
    """The series of people, with any that carry it on to other years under another name."""
    stems = list(groups)
    likely = [stem for stem in stems if _could_be_people(stem, table[list(groups[stem])])] or stems
    rivals = [stem for stem in likely if len(groups[stem]) > 1] or likely
    sample = table.iloc[spread_sample(len(table), series.SAMPLE // 5)]
    chosen = [stem for stem in ("", *POPULATION_NAMES[:4]) if stem in rivals][:1]
    if not chosen and len(rivals) > 1:
        years = sorted({year for stem in rivals for year in groups[stem].values()})
        values = np.full((len(rivals), len(sample), len(years)), np.nan)
        for k, stem in enumerate(rivals):
            columns = np.searchsorted(years, list(groups[stem].values()))
            values[k][:, columns] = _matrix(sample[list(groups[stem])])
        pick = _picked(rivals, values.reshape(len(rivals), -1), "yearly columns of", found)
        chosen = [rivals[k] for k in pick]
    chosen = chosen or rivals
    if len(chosen) == 1:
        chosen += _continuations(sample, groups, chosen[0], likely)
    return chosen


def _continuations(
    table: pd.DataFrame, groups: dict[str, Dated], main: str, likely: list[str]
) -> list[str]:
    """The series that have other years than `main`, and whose values run on from it."""
    dates, joined = dict(groups[main]), []

    def gap(stem: str) -> tuple[float, Any, Any]:
        """The fewest years between a column that is taken and one of `stem`, and those two."""
        pairs = ((abs(a - b), x, y) for x, a in dates.items() for y, b in groups[stem].items())
        return min(pairs, key=lambda pair: pair[0])

    waiting = [stem for stem in likely if stem != main]
    while waiting:
        stem = min(waiting, key=lambda stem: (gap(stem)[0], -len(groups[stem])))
        waiting.remove(stem)
        years, known, other = gap(stem)
        if set(map(int, dates.values())) & set(map(int, groups[stem].values())):
            continue
        part = words.MALE(stem) or words.FEMALE(stem) or words.URBAN(stem) or words.RURAL(stem)
        if not part and series.runs_on(numbers_in(table[known]), numbers_in(table[other]), years):
            dates |= groups[stem]
            joined.append(stem)
    return joined


def _picked(names: list[str], values: np.ndarray, what: str, found: Findings) -> list[int]:
    """The people among several series, or an error that lists the choices."""
    pick = series.pick_people(names, values)
    if pick is None:
        others = [Other("this series", {"population": names[k]}) for k in series.by_size(values)]
        everything = Other("their sum", {"population": series.added(names, range(len(names)))})
        others = [*others[:10], everything] if len(names) > 1 else others
        raise AmbiguityError(
            f"{found.where} has {what} {listing(names)}, and none is clearly the people.", others
        )
    if pick.doubt:
        found.doubts.append(
            f"The people of {found.where} were taken to be {series.added(names, pick.which)!r} "
            f"({pick.why}). If that is wrong, set `population`."
        )
    return pick.which


def _say_series(chosen: list[str], others: dict[str, pd.Series], found: Findings) -> None:
    """Say which series are the people, and keep that as a key unless it is in doubt."""
    if all(chosen) and not found.doubts:
        found.keys["population"] = PLUS.join(chosen)
    if others or chosen[1:]:
        shown = listing((repr(name) if name else "the plain years" for name in chosen), most=3)
        found.said.append(f"The people are from {shown}.")
    if others:
        some = listing((repr(name) if name else "the plain years" for name in others), most=3)
        found.aside.append(f"{plural(len(others), 'other series', 'other series')} ({some})")
    likely = [name for name in others if name and _could_be_people(name, others[name].to_frame())]
    if likely:
        largest = max(likely, key=lambda name: np.nansum(numbers_in(others[name].head(500))))
        found.others.append(Other("another series", {"population": largest}))


def _dates(table: pd.DataFrame, label: Any, *, named: bool = False) -> np.ndarray | None:
    """The dates in a column, which may hold a remark in rows that have nothing else."""
    found = dates_in(table[label], named=named)
    if found is None and table[label].dtype.kind in "OT" and table.shape[1] > 1:
        alone = table.iloc[:, -30:].drop(columns=label, errors="ignore").isna().all(axis=1)
        return dates_in(table[label].mask(alone), named=named) if alone.any() else None
    return found


def _date_column(table: pd.DataFrame) -> Any | None:
    """The column whose values are dates. Of several, one with a usual name or the most dates."""
    dated = {label: years for label in table if (years := _dates(table, label)) is not None}

    def merit(label: Any) -> tuple[bool, ...]:
        distinct = len(np.unique(dated[label][np.isfinite(dated[label])]))
        usual = " ".join(str(label).casefold().split()) in YEAR_NAMES
        called = words.YEAR(label) and not words.CODE(label)
        return distinct > 1, usual, called, not words.CODE(label), distinct < len(table) / 2

    return max(dated, key=merit, default=None)


def _from_long(
    sheet: Headed, when: Any, free: pd.DataFrame, choices: Choices, found: Findings
) -> Rows:
    table = sheet.table
    years = _dates(table, when, named=True)
    if years is None:
        years = as_year_spans(table[when], where=found.where).mean(axis=1)
    if when != usual_column(table, YEAR_NAMES):
        found.keys["year"] = str(when)
    free = free.drop(columns=when, errors="ignore")
    # Dates within a year that are not understood stay as a breakdown, for the user to choose from.
    if table[when].nunique() > len(np.unique(years[np.isfinite(years)])) and not choices.id:
        within = table[when].astype(str).str.replace(r"\d{4}", "", regex=True).str.strip()
        table = table.assign(**{f"{when} in the year": within})
    sheet = replace(sheet, table=table.drop(columns=when))
    if (turned := _places_in_headings(sheet, years, choices)) is not None:
        found.said.append("Each column is a place.")
        return turned
    rows = _one_date(sheet, free, years, choices, found)
    notes = [table[when], *(table[label] for label in free if free[label].dtype.kind in "OT")]
    return replace(rows, projected=_projected(notes, years))


def _projected(columns: Sequence[pd.Series], years: np.ndarray) -> tuple[float, ...]:
    """The dates at which most rows have a label that says they are projections."""
    for column in columns:
        distinct = column.dropna().unique()
        if len(distinct) < 200 and (saying := list(filter(words.PROJECTED, distinct))):
            shares = column.isin(saying).groupby(years).mean()
            return tuple(shares.index[shares > 0.5])
    return ()


def _places_in_headings(sheet: Headed, years: np.ndarray, choices: Choices) -> Rows | None:
    """The counts of a table with a row for each date and a column for each place, if it is one."""
    table = sheet.table
    places = [label for label in table if is_numbers(table[label])]
    others = table.drop(columns=places)
    measures = sum(words.PEOPLE(label) or words.NOT_PEOPLE(label) for label in places)
    if len(places) < 2 or len(places) / 10 < measures < len(places) or (others.nunique() > 3).any():
        return None
    dates = pd.Series(years).dropna()
    sexes = any(map(words.SEX, others))
    if choices.population or (dates.duplicated().any() and not sexes) or dates.nunique() < 2:
        return None
    if any(usual_column(table, [name.casefold()]) is not None for name in choices.id):
        return None
    stacks = pd.DataFrame([sheet.headings.get(label) or (str(label),) for label in places])
    split = [column.str.split(r" ?[;|] ?", expand=True) for _, column in stacks.items()]
    stacks = pd.concat(split, axis=1, ignore_index=True).map(str.strip, na_action="ignore")
    stacks = stacks.loc[:, stacks.nunique() > 1]
    # The row of headings that names the places has the most values, and not only numbers.
    worded = stacks.apply(lambda row: (row.str.count(r"\d") < 0.7 * row.str.len()).any())
    widest = (stacks.nunique() * worded).idxmax()
    stacks.columns = pd.Index(["place" if k == widest else f"heading_{k + 1}" for k in stacks])
    labels = stacks.merge(others, how="cross")
    years = np.tile(years, len(places))
    people = _matrix(table[places], "the table").ravel("F")
    counts = pd.DataFrame({"row": labels.index, "year": years, "population": people})
    return Rows(labels, counts, pd.factorize(years)[0])


def _lists_series(table: pd.DataFrame) -> bool:
    """Whether a column says what each row measures, so that the people are only some rows."""
    named = (column.dropna().unique() for label, column in table.items() if words.GROUPING(label))
    return any(len(values) > 1 and any(map(words.PEOPLE, values[:500])) for values in named)


def _without_larger_areas(table: pd.DataFrame, columns: list[Any], when: np.ndarray) -> list[Any]:
    """The columns, less those that repeat a region's people on the row of each of its places."""
    if len(columns) < 2:
        return columns
    values = table[columns].nunique()
    people = pd.Series(numbers_in(table[values.idxmax()]))

    def is_larger_area(label: Any) -> bool:
        whole = numbers_in(table[label])
        if values[label] > values.max() / 2 or np.nansum(whole) < people.sum():
            return False
        sums = people.groupby([when, whole]).transform("sum")
        return bool(np.isclose(sums, whole, rtol=0.01).mean() > 0.8)

    return [label for label in columns if not is_larger_area(label)]


def _one_date(
    sheet: Headed, free: pd.DataFrame, years: np.ndarray, choices: Choices, found: Findings
) -> Rows:
    """The counts of a table in which each row has one date."""
    table, when = sheet.table, pd.factorize(years)[0]
    numeric = [label for label in free if is_numbers(free[label])]
    measures = [
        label
        for label in numeric
        if not words.CODE(label) and (words.PEOPLE(label) or recurrence(free[label], when) < 0.9)
    ] or [label for label in numeric[-1:] if not words.CODE(label)]
    usual = usual_column(free, POPULATION_NAMES)
    if choices.population == "*":
        used = measures
    elif choices.population:
        which = series.named(choices.population, list(map(str, table)))
        used = [table.columns[k] for k in which or ()]
        used = used or [find_column(table, choices.population, where=found.where)]
    elif usual is not None:
        used = [usual]
    elif all(map(words.NOT_PEOPLE, measures)):
        raise InputError(
            f"Name the column of {found.where} that holds the counts, with `population`. "
            f"It has {listing(table.columns, most=12)}."
        )
    else:
        used = [label for label in measures if _could_be_people(str(label), free[[label]])]
        used = _without_larger_areas(free, used, when) or measures
        if len(used) > 1 or not (_could_be_people(str(used[0]), free[used]) or _lists_series(free)):
            values = _matrix(free[used].iloc[spread_sample(len(free), series.SAMPLE)]).T
            used = [used[k] for k in _picked(list(map(str, used)), values, "the columns", found)]
    if used != [usual]:
        others = {str(x): table[x] for x in measures if x not in used and when.any()}
        _say_series(list(map(str, used)), others, found)
    people = series.add_parts(_matrix(table[used], found.where).T)
    counts = pd.DataFrame({"row": np.arange(len(table)), "year": years, "population": people})
    unit = " ".join([*sheet.headings.get(used[0], ()), str(used[0])])
    # With one date, nothing shows yet which numbers are codes.
    return Rows(table.drop(columns=used), counts, when, tuple(measures if when.any() else ()), unit)
