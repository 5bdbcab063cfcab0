"""Give each row its place, and set aside the rows that are no place of the chosen level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import levels, words
from econ.cities.census.choices import Choices, Findings, Other, Unread
from econ.cities.census.columns import codes_of, combined, dates_in, distinct
from econ.cities.census.labels import Label, find_id, find_name
from econ.cities.census.layout import Rows
from econ.cities.census.names import Places, is_whole, leading_code
from econ.cities.dropped import dropped_rows
from geo.core.errors import InputError, listing, plural, suggestion
from geo.core.ids import find_column, id_text


@dataclass(frozen=True, eq=False)
class Understood:
    """The places' `rows`, the id of each, and the rows that are `aside`, with the reasons."""

    rows: Rows
    unit: str
    ids: pd.Series
    aside: pd.DataFrame
    found: Findings

    @cached_property
    def people(self) -> float:
        """The people at the fullest date."""
        return self.rows.counts.groupby("year")["population"].sum().max()


def identify(rows: Rows, labels: list[Label], choices: Choices, found: Findings) -> Understood:
    """Tell the rows' places apart, and set aside the rows that are totals or are left out."""
    key = [find_column(rows.labels, name, where=found.where) for name in choices.id]
    key = key or [label.name for label in find_id(labels, rows.when, found.where)]
    unit, ids = _ids(rows.labels, key, found.where)
    name = find_name([label for label in labels if label.count > 0.3 * ids.nunique()])
    found.keys |= {"id": list(map(str, key)), "name": name and name.name}
    names = _tidy_ids(rows.labels[name.name]) if name else ids
    names = names.astype("string").fillna(ids.astype("string")).fillna("")
    own, turn = _turns(rows, ids, names)
    entity = own if _are_rival_counts(own, turn, rows.when) else combined(own, turn)
    if rows.when.any():
        entity = _in_latest_order(entity, rows.counts)
    first = np.unique(entity, return_index=True)[1]
    own_ids = ids.iloc[first].astype("string").reset_index(drop=True).fillna("")
    own_names = names.iloc[first].reset_index(drop=True)
    places = _places(rows, entity, own_ids, own_names, [x.codes[first] for x in labels])
    reasons = np.full(len(first), "", dtype=object)
    for pattern in choices.leave_out:
        reasons[_matching(pattern, own_ids, own_names, found.where)] = "left out by name"
    if choices.place_level != "all":
        reasons = levels.set_aside(places, reasons, choices.place_level, found)
    for reason in filter(None, dict.fromkeys(reasons)):
        some = own_names[reasons == reason]
        found.aside.append(f"{plural(len(some), 'row')}, {reason} ({listing(some, most=3)})")
    kept, others = reasons[entity] == "", reasons != ""
    if others.any() and choices.place_level is None:
        _enter_rows(rows.counts, entity, places, reasons, found)
    if others.any() and choices.place_level != "all":
        found.others.append(Other("every row", {"place_level": "all"}))
    gone = ids.iloc[first[others]].astype(object).fillna(names.iloc[first[others]])
    aside = dropped_rows(gone, pd.Series(reasons[others]))
    ids = _namesakes_apart(rows, ids, combined(own, turn), kept, choices, found)
    if not kept.all():
        rows = replace(rows, labels=rows.labels[kept], counts=rows.counts[kept[rows.counts["row"]]])
    return Understood(rows, unit, ids[kept], aside, found)


def _enter_rows(
    counts: pd.DataFrame, entity: np.ndarray, places: Places, reasons: np.ndarray, found: Findings
) -> None:
    """Enter the rows that are set aside and may be places, and name the years that have none."""
    kept, loose = reasons == "", reasons == levels.LOOSE
    finer, of_count = loose | (reasons == levels.PART), entity[counts["row"]]
    remedy = "If they are places, set `place_level` to all, and name the totals with `leave_out`."
    top = places.people.sum(axis=1).argmax()
    has_whole = is_whole(places.names.iloc[top]) or set(places.codes.iloc[top]) == {"0"}
    # Men, women and ages under each place have few names between them.
    if places.names[finer].nunique() > max(2 * kept.sum(), 20):
        what = f"most rows, which give way to {plural(kept.sum(), 'larger area')}"
        found.unread.append(Unread(what, counts[finer[of_count]], remedy, allowed=0))
    elif loose.any() and not (found.complete and has_whole):
        what = f"{plural(loose.sum(), 'row')} in no sum ({listing(places.names[loose], most=3)})"
        found.unread.append(Unread(what, counts[loose[of_count]], remedy))
    years = np.floor(counts["year"]).where(counts["population"] > 0)
    if len(bare := np.setdiff1d(years.dropna().unique(), years[kept[of_count]].unique())):
        found.aside.append(f"the years that only those rows have ({listing(bare.astype(int))})")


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
    codes, values = pd.factorize(column)
    texts = np.array([*(id_text(value) or None for value in values.tolist()), None], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype="string")


def _turns(rows: Rows, ids: pd.Series, names: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A number for each id, and each row's turn among those of its id and date, from 0."""
    own = pd.factorize(ids)[0]
    if (own < 0).any():
        texts = rows.labels.select_dtypes(exclude="number").assign(name=names)
        own = combined(own, np.where(own < 0, combined(*codes_of(texts)), -1))
    return own, pd.Series(own).groupby([own, rows.when]).cumcount().to_numpy()


def _are_rival_counts(own: np.ndarray, turn: np.ndarray, when: np.ndarray) -> bool:
    """Whether most ids recur, but only at a few dates, as when a census stands beside an estimate.

    Otherwise the second row of an id is another place, or a total of that name.
    """
    again = turn > 0
    return distinct(own[again]) > distinct(own) / 2 and distinct(when[again]) < distinct(when) / 2


def _in_latest_order(entity: np.ndarray, counts: pd.DataFrame) -> np.ndarray:
    """The entities numbered as they stand at their last dates, so a new town is by its county."""
    row = counts["row"].to_numpy()
    latest = row[counts["year"].fillna(0).reset_index(drop=True).groupby(entity[row]).idxmax()]
    return np.argsort(np.argsort(latest))[entity]


def _places(
    rows: Rows, entity: np.ndarray, ids: pd.Series, names: pd.Series, labels: list[np.ndarray]
) -> Places:
    """The entities' people by date, and their groups by each label and by the first few."""
    counts = rows.counts.dropna()
    date, dates = pd.factorize(counts["year"], sort=True)
    people = np.zeros((len(ids), len(dates)))
    people[entity[counts["row"]], date] = counts["population"].clip(0, 1e15)
    groups = [codes for codes in labels if 1 < len(pd.unique(codes)) < len(ids)]
    groups += [combined(*groups[: k + 1]) for k in range(1, min(len(groups), 5))]
    return Places(people, names, leading_code(ids.str.replace(" / ", ".", regex=False)), groups)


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
            rules = " and then ".join(prefer)
            found.said.append(f"Of several counts at one date, {rules} decides.")
            return ids
        if (turn > 1).mean() > 0.2:
            return ids  # too many for namesakes, so the user is asked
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
