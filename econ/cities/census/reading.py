"""The first step of reading counts: work out what the table holds, and say so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other
from econ.cities.census.columns import combined
from econ.cities.census.identities import identify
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


@dataclass(frozen=True, eq=False)
class Understood:
    """The places' `rows`, the id of each, and the rows that are `aside`, with the reasons."""

    rows: Rows
    unit: str
    ids: pd.Series
    aside: pd.DataFrame
    found: Findings

    @property
    def extent(self) -> tuple[float, int]:
        """The people at the fullest date, and the number of counts."""
        counts = self.rows.counts
        return counts.groupby("year")["population"].sum().max(), counts["population"].count()


def understand(source: Censuses, choices: Choices, *, guess: bool) -> Understood:
    """Find whatever `choices` leaves open, and keep one count for each place and date."""
    given = (
        source.items() if isinstance(source, Mapping) else [(None, s) for s in as_tables(source)]
    )
    files = [
        (date, each)
        for date, one in given
        for each in ([one] if isinstance(one, pd.DataFrame) else table_files(one))
    ]
    if not files:
        raise InputError("Give at least one table of counts.")
    names = [table_name(each, "the counts") for _, each in files]
    books = [read_headed(each, id=next(iter(choices.id), None)) for _, each in files]
    if len(files) == 1 and files[0][0] is None:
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
    read, errors = [], []
    for parts in ways:
        try:
            read.append((parts, _understood(parts, choices, Findings(where, guess))))
        except InputError as failure:
            errors.append((parts, failure))
        if read and len(read[0][0]) > 1 and len(parts) > len(ways) / 2:
            break  # nearly every sheet is a year

    def cells(parts: list[Part]) -> int:
        return sum(part.sheet.table.size for part in parts)

    errors.sort(key=lambda failed: (isinstance(failed[1], NoDatesError), -cells(failed[0])))
    # A smaller sheet does not stand in for a larger one that has dates but cannot be read.
    if errors and (not read or not isinstance(errors[0][1], NoDatesError)):
        failed, error = errors[0]
        if all(cells(failed) > cells(parts) for parts, _ in read):
            if not isinstance(error, AmbiguityError):
                raise error
            sheets = [Other("this sheet", {"sheet": parts[0].sheet.sheet}) for parts, _ in read]
            raise AmbiguityError(error.cause, [*error.others, *sheets])
    most = max(each.extent[0] for _, each in read)
    parts, best = max(read, key=lambda way: (way[1].extent[0] > 0.9 * most, way[1].extent[1]))
    if len(parts) > 1:
        best.found.said.insert(0, f"The dates come from {len(parts)} sheets or files.")
    elif len(ways) > 1 and (sheet := parts[0].sheet.sheet):
        best.found.keys["sheet"] = sheet
        best.found.said.insert(0, f"The sheet is {sheet!r}.")
    for others, other in read:
        sizeable = other is not best and other.extent[0] > most / 10
        if sizeable and len(others) == 1 and (sheet := others[0].sheet.sheet):
            best.found.others.append(Other(plural(other.ids.nunique(), "place"), {"sheet": sheet}))
    return parts, best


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
    unit, ids, kept, aside = identify(rows, labels, choices, found)
    if not kept.all():
        rows = replace(rows, labels=rows.labels[kept], counts=rows.counts[kept[rows.counts["row"]]])
        labels = [Label(label.name, rows.labels[label.name]) for label in labels]
    region = find_region([label for label in labels if label.count], found.keys["name"])
    found.keys["region"] = region and region.name
    titles = [*parts[0].sheet.titles, rows.unit]
    if found.guessing and choices.scale is None:
        constants = [label.texts[0] for label in labels if label.count == 1]
        found.keys["scale"] = find_scale(rows.counts["population"], [*titles, *constants], found)
    if found.guessing and len(years := rows.counts.dropna()["year"].unique()):
        found.keys["until"] = find_until(years, rows, parts[0].sheet.titles, found)
    return Understood(rows, unit, ids[kept], aside, found)


def _compacted(rows: Rows) -> Rows:
    """Only the rows that still have counts, numbered afresh."""
    used, row = np.unique(rows.counts["row"], return_inverse=True)
    labels = rows.labels.iloc[used].reset_index(drop=True)
    counts = rows.counts.assign(row=row).reset_index(drop=True)
    return replace(rows, labels=labels, counts=counts, when=rows.when[used])
