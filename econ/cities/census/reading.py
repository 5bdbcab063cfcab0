"""The first step of reading counts: work out what the table holds, and say so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other, Unread
from econ.cities.census.columns import combined
from econ.cities.census.identities import Understood, identify
from econ.cities.census.labels import Label, find_definition, find_region, labels_of
from econ.cities.census.layout import NoDatesError, Rows
from econ.cities.census.parts import without_parts
from econ.cities.census.sources import Part, candidates, find_scale, find_until, stacked, year_in
from econ.cities.columns import as_tables
from geo.core.errors import InputError, listing, plural, warn
from geo.core.ids import find_column
from geo.core.source import Source
from geo.tables import TableLike, table_files, table_name
from geo.tables.read import read_headed

Censuses: TypeAlias = TableLike | Sequence[TableLike] | Mapping[float, TableLike]


def understand(source: Censuses, choices: Choices, *, guess: bool) -> Understood:
    """Find whatever `choices` leaves open, and keep one count for each place and date."""
    given: list[tuple[float | None, TableLike]]
    if isinstance(source, Mapping):
        given = list(source.items())
    else:
        given = [(None, each) for each in as_tables(source)]
    files = [
        (date, each)
        for date, one in given
        for each in ([one] if isinstance(one, pd.DataFrame) else table_files(one))
    ]
    if not files:
        raise InputError("Give at least one table of counts.")
    names = [table_name(each, "the counts") for _, each in files]
    books = [read_headed(each, id=next(iter(choices.id), None)) for _, each in files]
    if len(files) == 1 and not isinstance(source, Mapping):
        ways = candidates(books[0], names[0])
    else:
        largest = [max(book, key=lambda sheet: sheet.table.size) for book in books]
        years = [
            date or _year_in_name(each) or year_in(*sheet.titles)
            for (date, each), sheet in zip(files, largest, strict=True)
        ]
        ways = [list(map(Part, largest, names, years))]
    parts, best = _best(ways, choices, listing(dict.fromkeys(names)), guess)
    for message, category in dict.fromkeys(w for part in parts for w in part.sheet.warnings):
        warn(message, category)
    return best


def _year_in_name(source: TableLike) -> float | None:
    if isinstance(source, pd.DataFrame):
        return None
    parsed = Source.parse(source)
    return year_in(*(parsed.options.get(key, "") for key in ("sheet", "layer")), parsed.name.stem)


def _best(
    ways: list[list[Part]], choices: Choices, where: str, guess: bool
) -> tuple[list[Part], Understood]:
    """The reading with the most people, and of those the one with the most counts."""
    read: dict[Understood, list[Part]] = {}
    failures: dict[InputError, list[Part]] = {}
    for parts in ways:
        try:
            read[_understood(parts, choices, Findings(where, guess))] = parts
        except InputError as failure:
            failures[failure] = parts
        else:
            if len(parts) > max(1, len(ways) / 2):
                break  # nearly every sheet is a year
    if failures:
        error = min(failures, key=lambda x: (isinstance(x, NoDatesError), -_cells(failures[x])))
        # A smaller sheet does not stand in for a larger one that has dates but cannot be read.
        larger = all(_cells(failures[error]) > _cells(parts) for parts in read.values())
        if not read or (larger and not isinstance(error, NoDatesError)):
            if not isinstance(error, AmbiguityError):
                raise error
            sheets = [Other("this sheet", {"sheet": x[0].sheet.sheet}) for x in read.values()]
            raise AmbiguityError(error.cause, [*error.others, *sheets])
    most = max(each.people for each in read)
    best = max(read, key=lambda x: (x.people > 0.9 * most, x.rows.counts["population"].count()))
    parts = read.pop(best)
    if len(parts) > 1:
        best.found.said.insert(0, f"The dates come from {len(parts)} sheets or files.")
    elif len(ways) > 1 and (sheet := parts[0].sheet.sheet):
        best.found.keys["sheet"] = sheet
        best.found.said.insert(0, f"The sheet is {sheet!r}.")
    for other, (part, *more) in read.items():
        if other.people > most / 10 and not more and (sheet := part.sheet.sheet):
            best.found.others.append(Other(plural(other.ids.nunique(), "place"), {"sheet": sheet}))
            if other.ids.isin(best.ids).mean() > 0.5:  # the same places, perhaps at other dates
                counts, years = other.rows.counts, np.floor(best.rows.counts.dropna()["year"])
                unread = counts[~np.floor(counts["year"]).isin(years)]
                remedy = "To read both sheets, put them side by side in one."
                best.found.unread.append(Unread(f"the sheet {sheet!r}", unread, remedy))
    return parts, best


def _cells(parts: list[Part]) -> int:
    return sum(part.sheet.table.size for part in parts)


def _understood(parts: list[Part], choices: Choices, found: Findings) -> Understood:
    rows = stacked(parts, choices, found)
    labels = labels_of(rows)
    if found.guessing and not choices.definition and (kind := find_definition(labels)):
        choices = replace(choices, definition=str(kind.name))
        found.keys["definition"] = choices.definition
    whole = without_parts(rows, labels, choices, found)
    if whole is not rows:
        rows = _compacted(whole)
        labels = labels_of(rows)
    if choices.definition:  # a city's counts under two definitions are not namesakes
        column = find_column(rows.labels, choices.definition, where=found.where)
        labels = [label for label in labels if label.name != column]
        rows = replace(rows, when=combined(rows.when, pd.factorize(rows.labels[column])[0]))
    read = identify(rows, labels, choices, found)
    if read.rows is not rows:
        rows = read.rows
        labels = [Label(label.name, rows.labels[label.name]) for label in labels]
    region = find_region([label for label in labels if label.count], found.keys["name"])
    found.keys["region"] = region and region.name
    titles = [*parts[0].sheet.titles, rows.unit]
    if found.guessing and choices.scale is None:
        constants = [label.texts[0] for label in labels if label.count == 1]
        people, name = rows.counts["population"], found.keys["name"]
        names = rows.labels[name].dropna().astype(str) if name else None
        found.keys["scale"] = find_scale(people, names, [*titles, *constants], found)
    if found.guessing and len(years := rows.counts.dropna()["year"].unique()):
        found.keys["until"] = find_until(years, rows, parts[0].sheet.titles, found)
    return read


def _compacted(rows: Rows) -> Rows:
    """Only the rows that still have counts, numbered afresh."""
    used, row = np.unique(rows.counts["row"], return_inverse=True)
    labels = rows.labels.iloc[used].reset_index(drop=True)
    counts = rows.counts.assign(row=row).reset_index(drop=True)
    return replace(rows, labels=labels, counts=counts, when=rows.when[used])
