"""The first step of reading counts: work out what the table holds, and say so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from econ.cities.census import levels, places, words
from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other
from econ.cities.census.columns import codes_of, combined, dates_in
from econ.cities.census.layout import NoDatesError, Rows
from econ.cities.census.places import Label
from econ.cities.census.sources import Part, candidates, find_scale, find_until, stacked, year_in
from econ.cities.columns import as_tables
from econ.cities.dropped import dropped_rows
from geo.core.errors import InputError, listing, plural, suggestion, warn
from geo.core.ids import find_column, id_text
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
        years = [date or _year_in_name(each) for date, each in files]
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
    labels = places.labels_of(rows)
    if found.guessing and not choices.definition and (kind := places.find_definition(labels)):
        choices = replace(choices, definition=str(kind.name))
        found.keys["definition"] = choices.definition
    whole = places.without_parts(rows, labels, choices, found)
    if whole is not rows:
        rows = _compacted(whole)
        labels = places.labels_of(rows)
    when = rows.when
    if choices.definition:
        kind_name = find_column(rows.labels, choices.definition, where=found.where)
        labels = [label for label in labels if label.name != kind_name]
        when = combined(when, pd.factorize(rows.labels[kind_name])[0])
    if not choices.id:
        key = [label.name for label in places.find_id(labels, when, found.where)]
    else:
        key = [find_column(rows.labels, name, where=found.where) for name in choices.id]
    name = places.find_name(labels)
    region = places.find_region(labels, name)
    found.keys |= {"id": list(map(str, key)), "name": name and name.name}
    found.keys["region"] = region and region.name
    unit, ids = _ids(rows.labels, key, found.where)
    names = rows.labels[name.name].map(id_text, na_action="ignore") if name else ids
    names = names.astype("string").fillna(ids.astype("string")).fillna("")
    entity = _entities(rows, ids, names, when)
    reasons = _reasons(rows, entity, (ids, names), labels, choices, found)[entity]
    kept = reasons == ""
    ids = _namesakes_apart(replace(rows, when=when), ids, entity, kept, choices, found)
    first = np.unique(entity, return_index=True)[1]
    first = first[~kept[first]]
    aside = dropped_rows(ids.iloc[first], pd.Series(reasons[first]))
    for reason in dict.fromkeys(reasons[first]):
        own = names.iloc[first[reasons[first] == reason]]
        found.aside.append(f"{plural(len(own), 'row')} as {reason} ({listing(own, most=3)})")
    counted = rows.counts[kept[rows.counts["row"]]]
    titles = [*parts[0].sheet.titles, rows.unit]
    if found.guessing and choices.scale is None:
        constants = [label.texts[0] for label in labels if label.count == 1]
        found.keys["scale"] = find_scale(counted["population"], [*titles, *constants], found.where)
    if found.guessing and len(years := counted.dropna()["year"].unique()):
        found.keys["until"] = find_until(years, rows.projected, [*titles, found.where])
    return Understood(
        replace(rows, labels=rows.labels[kept], counts=counted), unit, ids[kept], aside, found
    )


def _compacted(rows: Rows) -> Rows:
    """Only the rows that still have counts, numbered afresh."""
    used, row = np.unique(rows.counts["row"], return_inverse=True)
    labels = rows.labels.iloc[used].reset_index(drop=True)
    counts = rows.counts.assign(row=row).reset_index(drop=True)
    return replace(rows, labels=labels, counts=counts, when=rows.when[used])


def _ids(table: pd.DataFrame, key: list[Any], where: str) -> tuple[str, pd.Series]:
    parts = [_tidy_ids(table[label]) for label in key]
    if len(parts) == 1:
        name, ids = str(key[0]), parts[0]
    else:
        texts = [part.astype("string") for part in parts]
        name, ids = "city_key", texts[0].str.cat(texts[1:], sep=" / ")
    if name in ("year", "population", "definition"):
        raise InputError(f"The unit of {where} cannot be {name!r}. Name the column of city ids.")
    return name, ids


def _tidy_ids(column: pd.Series) -> pd.Series:
    """Whole numbers or trimmed text, with room for missing values."""
    if pd.api.types.is_numeric_dtype(column) and (column.dropna() % 1 == 0).all():
        return column.astype("Int64")
    codes, distinct = pd.factorize(column)
    texts = np.array([*(id_text(value) or None for value in distinct.tolist()), None], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype="string")


def _entities(rows: Rows, ids: pd.Series, names: pd.Series, when: np.ndarray) -> np.ndarray:
    """A number for each place or total. The second row of an id at a date is another entity."""
    own = pd.factorize(ids)[0]
    if (own < 0).any():
        texts = rows.labels.select_dtypes(exclude="number").assign(name=names)
        own = combined(own, np.where(own < 0, codes_of(texts), -1))
    return combined(own, pd.Series(own).groupby([own, when]).cumcount().to_numpy())


def _reasons(
    rows: Rows,
    entity: np.ndarray,
    called: tuple[pd.Series, pd.Series],
    labels: list[Label],
    choices: Choices,
    found: Findings,
) -> np.ndarray:
    """For each entity, why it is not a place, or ""."""
    first = np.unique(entity, return_index=True)[1]
    ids, names = (x.iloc[first].astype("string").fillna("").reset_index(drop=True) for x in called)
    counts = rows.counts.dropna()
    date, dates = pd.factorize(counts["year"], sort=True)
    people = np.zeros((len(first), len(dates)))
    people[entity[counts["row"]], date] = counts["population"].clip(0, 1e15)
    reasons = np.full(len(first), "", dtype=object)
    for pattern in choices.leave_out:
        reasons[_matching(pattern, ids, names, found.where)] = "left out by name"
    people[reasons != ""] = 0
    groups = [label.codes[first] for label in labels if label.count > 1 or label.blank]
    groups = [each for each in groups if len(np.unique(each)) < len(first)]
    groups += [combined(*groups[: k + 1]) for k in range(1, min(len(groups), 5))]
    codes = levels.leading_code(ids.str.replace(" / ", ".", regex=False))
    table = levels.Places(people, names, codes, groups)
    reasons = np.where(reasons == "", levels.set_aside(table, choices.level, found), reasons)
    if choices.level != "all":
        for reason, find in (
            ("a total, by its name", levels.called_totals),
            ("a wider area than another row of its name", levels.wider_twins),
        ):
            live = np.flatnonzero((reasons == "") & people.any(axis=1))
            if len(live) > 2:
                reasons[find(table, live).astype(int)] = reason
        if (reasons != "").any():
            found.others.append(Other("every row", {"level": "all"}))
    return reasons


def _matching(pattern: str, ids: pd.Series, names: pd.Series, where: str) -> np.ndarray:
    wanted = pattern.casefold().replace("[", "[[]")
    hits = [
        fnmatchcase(id.casefold(), wanted) or fnmatchcase(name.casefold(), wanted)
        for id, name in zip(ids, names, strict=True)
    ]
    if not any(hits):
        raise InputError(f"{where} has no place {pattern!r}. {suggestion(pattern, names[:5000])}")
    return np.array(hits)


def _namesakes_apart(
    rows: Rows,
    ids: pd.Series,
    entity: np.ndarray,
    kept: np.ndarray,
    choices: Choices,
    found: Findings,
) -> pd.Series:
    """The ids, with a number after the later places of one name, unless those are rival counts."""
    known = kept & ids.notna().to_numpy() & (rows.when >= 0)
    turn = pd.Series(entity[known]).groupby(ids[known].to_numpy()).rank(method="dense")
    if not (turn > 1).any():
        return ids
    if choices.repeats != "apart":
        if not found.guessing or choices.prefer or choices.repeats != "refuse":
            return ids
        again = np.zeros(len(ids), bool)
        again[known] = pd.DataFrame({"id": ids, "when": rows.when})[known].duplicated(keep=False)
        if prefer := _preferences(rows.labels[again]):
            found.keys["prefer"] = prefer
            found.said.append(
                f"Of several counts at one date, {' and then '.join(prefer)} decides."
            )
            return ids
        if (turn > 1).mean() > 0.2:
            return ids
        found.keys["repeats"] = "apart"
    shown = listing(ids[known][(turn > 1).to_numpy()].unique(), most=3)
    found.doubts.append(
        f"Several rows of {found.where} are called {shown}, and were taken for different places. "
        "If one holds another, name it with `leave_out`."
    )
    apart = ids.astype("string")
    apart[known] += np.where(turn > 1, " (" + turn.astype(int).astype(str) + ")", "")
    return apart


def _preferences(rivals: pd.DataFrame) -> list[str]:
    """A census before an estimate, and then the latest source, where columns say which is which."""
    varying = [label for label in rivals if 1 < rivals[label].nunique() < 100]
    census = [x for x in varying if rivals[x].astype(str).str.match("(?i)census").any()]
    dated = [x for x in varying if words.YEAR(x) and dates_in(rivals[x]) is not None]
    return [*(f"{label}=Census" for label in census[:1]), *map(str, dated[:1])]
