"""Find the columns that break a place's people down, and keep the total or add the parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import series, words
from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other, Unread
from econ.cities.census.columns import codes_of, combined, distinct, spread_sample
from econ.cities.census.labels import Label, is_place
from econ.cities.census.layout import Rows
from econ.cities.columns import usual_column
from geo.core.errors import InputError, listing, plural, suggestion
from geo.core.ids import find_column, id_text


def without_parts(rows: Rows, labels: list[Label], choices: Choices, found: Findings) -> Rows:
    """One count for each place and date: each breakdown's total, or the sum of its parts."""
    stated = {}
    for text in choices.parts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"Write the part {text!r} as COLUMN=VALUE, such as sex=total.")
        stated[find_column(rows.labels, name.strip(), where=found.where)] = value
    rules = [choices.definition or "", *(rule.partition("=")[0] for rule in choices.prefer)]
    settled = [usual_column(rows.labels, [name.strip().casefold()]) for name in rules if name]
    free = [x for x in labels if x.name not in [*settled, *stated] and x.count > 1]
    given = [Label(name, rows.labels[name]) for name in stated]
    ids = [find_column(rows.labels, name, where=found.where) for name in choices.id]
    place = [Label(name, rows.labels[name]) for name in ids] or _anchor(free, rows.when)
    if not place:
        return rows
    known = [*place, *given, *(Label(x, rows.labels[x]) for x in dict.fromkeys(settled) if x)]
    key = _key(known, free, rows.when)
    parts = [x for x in key[len(known) :] if _is_part(x, key, rows.when)]
    if not found.guessing and (choices.prefer or choices.repeats not in ("refuse", "apart")):
        parts = [x for x in parts if x.is_sex_or_age]  # the caller has a rule for the rest
    parts, others = [*given, *parts], list(dict.fromkeys(x.name for x in key))
    for part in sorted(parts, key=lambda part: not part.is_sex_or_age):
        others.remove(part.name)
        try:
            rows = _reduced(rows, part.name, others, stated.get(part.name), found)
        except AmbiguityError as error:
            if choices.repeats in ("refuse", "apart"):
                both = [str(x.name) for x in (part, *place)]
                more = [] if ids else [Other("these are the places", {"id": str(part.name)})]
                more.append(Other("each is a place of its own", {"id": both}))
                raise AmbiguityError(error.cause, [*error.others[:10], *more]) from None
            others.append(part.name)
    return rows


def _anchor(labels: list[Label], when: np.ndarray) -> list[Label]:
    """The column most likely to name the places: that with the most values which recur."""
    likely = [x for x in labels if not x.is_sex_or_age and not x.is_row_number and x.blank < 0.75]
    if when.any():
        likely = [x for x in likely if x.count < (x.codes >= 0).sum()] or likely
    if any(x.is_sex_or_age for x in labels):  # a code for each series is no place's
        likely = [x for x in likely if distinct(x.codes, when) < len(when)] or likely
    if not likely:
        return []
    best = max(likely, key=lambda x: (not words.GROUPING(x.name), x.count))
    for other in sorted(likely, key=lambda x: -x.count):
        crossed = distinct(other.codes, best.codes) > 0.8 * other.count * best.count
        if crossed and is_place(other.name) and not is_place(best.name):
            return [other]
    return [best]


def _key(start: list[Label], free: list[Label], when: np.ndarray) -> list[Label]:
    """`start`, and the fewest other columns that tell the rows of one date apart."""
    key, joint = list(start), combined(when, *(x.codes for x in start))
    free = [x for x in free if not x.is_row_number and x.name not in [k.name for k in start]]
    while free and (known := joint.max() + 1) < len(joint):
        gains = {x: distinct(joint, x.codes) - known for x in free}
        free = [x for x in free if gains[x]]
        # A column with more values than the places is a last resort: it may number the series.
        coarse = [x for x in free if x.is_sex_or_age] or [x for x in free if _is_coarse(x, start)]
        if free:
            key.append(max(coarse or free, key=lambda x: (gains[x], x.is_words, -x.count)))
            joint = combined(joint, key[-1].codes)
    for label in key[len(start) :][::-1]:
        rest = [x for x in key if x is not label]
        if distinct(when, *(x.codes for x in rest)) == joint.max() + 1:
            key = rest
    return key


def _is_coarse(label: Label, place: list[Label]) -> bool:
    return distinct(label.codes, *(x.codes for x in place)) > label.count + 1


def _is_part(label: Label, key: list[Label], when: np.ndarray) -> bool:
    """Whether most places have most of its values, as they have no other region or namesake."""
    if label.is_sex_or_age:
        return True
    rest = combined(when, *(x.codes for x in key if x is not label))
    groups, cells = rest.max() + 1, distinct(rest, label.codes)
    kinds = label.count + (label.blank > 0)
    if is_place(label.name) and kinds > 3:
        return False
    totalled = any(map(words.TOTAL, label.texts))
    return bool(cells >= 1.5 * groups and (totalled or cells > 0.5 * groups * kinds))


def _reduced(rows: Rows, part: Any, others: list[Any], stated: str | None, found: Findings) -> Rows:
    """The rows less one breakdown.

    A row's `kind` is its value of `part`. Its `group` is the rows that differ from it only in that,
    and a `cell` is a group in one year.
    """
    counts = rows.counts
    row = counts["row"].to_numpy()
    present = np.flatnonzero(np.bincount(row))
    kind, group = np.full((2, len(rows.labels)), -1)
    kind[present], kinds = pd.factorize(rows.labels[part].iloc[present], use_na_sentinel=False)
    names = ["(blank)" if pd.isna(value) else id_text(value) for value in kinds]
    if len(names) == 1 and stated is None:
        return rows
    group[present] = combined(rows.when[present], *codes_of(rows.labels[others].iloc[present]))
    # Namesakes that no column tells apart each keep their own parts.
    turn = pd.Series(present).groupby([group[present], kind[present]]).cumcount().to_numpy()
    group[present] = combined(group[present], turn)
    cell = combined(group[row], pd.factorize(counts["year"])[0])
    people = counts["population"].to_numpy()

    def table(cells: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
        """The people, with a row for each chosen kind and a column for each of the cells."""
        down, across = np.full(len(names), -1), np.full(cell.max() + 1, -1)
        down[list(chosen)], across[cells] = np.arange(len(chosen)), np.arange(len(cells))
        down, across = down[kind[row]], across[cell]  # of each count
        wanted = (down >= 0) & (across >= 0)
        values = np.full((len(chosen), len(cells)), np.nan)
        values[down[wanted], across[wanted]] = people[wanted]
        return values

    doubts = len(found.doubts)
    if stated is None:
        sample = table(spread_sample(cell.max() + 1, series.SAMPLE), range(len(names)))
        which = _whole(part, names, sample, found)
    elif named := series.named(stated, names):
        which = named
    else:
        raise InputError(
            f"{part} has no value {stated!r} in {found.where}. {suggestion(stated, names)}"
        )
    if len(found.doubts) == doubts:  # a doubtful choice is made again, and warns again
        found.keys.setdefault("parts", []).append(f"{part}={series.added(names, which)}")
    if len(names) > 1 and not any("parts" in other.keys for other in found.others):
        other = next(name for k, name in enumerate(names) if [k] != which)
        found.others.append(Other("one part of the people", {"parts": f"{part}={other}"}))
    kept = np.isin(kind[row], which)
    if stated is None:
        _enter_uncovered(counts, cell, kept, part, found)
    if len(which) == 1:
        left = int(np.count_nonzero(np.bincount(row[~kept])))
        found.said.append(f"{part} is {names[which[0]]!r}.")
        found.aside.append(f"{plural(left, 'row')} of another {part}")
        return replace(rows, counts=counts[kept])
    added = listing((names[k] for k in which), most=3)
    found.said.append(f"The rows are added over {part} ({added}).")
    cells, first = np.unique(cell[kept], return_index=True)
    summed = counts[kept].iloc[first].assign(population=series.add_parts(table(cells, which)))
    return replace(rows, counts=summed, measures=(*rows.measures, part))


def _enter_uncovered(
    counts: pd.DataFrame, cell: np.ndarray, kept: np.ndarray, part: Any, found: Findings
) -> None:
    """Enter the places and dates that have counts, but none in the `kept` rows of a breakdown."""
    counted = counts["population"].to_numpy() > 0
    uncovered = counted & (np.bincount(cell, kept & counted) == 0)[cell]
    if uncovered.any():
        largest = counts[uncovered].groupby(cell[uncovered]).max()
        some = plural(counts["row"][uncovered].nunique(), "row")
        what = f"{some} of places or dates that are counted only under another {part}"
        remedy = "Choose the rows to take, or to add, with `parts`."
        found.unread.append(Unread(what, largest, remedy, "parts"))


def _whole(part: Any, names: list[str], values: np.ndarray, found: Findings) -> list[int]:
    """The categories that make up all the people."""
    pick = series.pick_people(names, values)
    order, two_sexes = series.by_size(values), words.SEX(part) and len(names) == 2
    if pick is None and two_sexes:
        halves = np.nanmean(values[order[1]]) / np.nanmean(values[order[0]]) > 0.7
        pick = series.Pick([0, 1] if halves else [int(order[0])], "by their sizes")
    if pick is None and words.PARTITION(part) and not any(map(words.TOTAL, names)):
        atoms = series.separate_parts(values)
        pick = series.Pick(atoms, "each person is in one", doubt=True) if atoms else None
    if pick is None:
        called = [names[k] for k in order if words.PEOPLE(names[k])]
        # Among unlike measures, those that are named for people go before the largest.
        first = called[:6] if len(called) < len(names) / 2 else []
        options = dict.fromkeys([*first, "*", *(names[k] for k in order)], "these rows alone")
        options["*"] = "their sum"
        raise AmbiguityError(
            f"Each place in {found.where} has a row for each {part} ({listing(names)}), and none "
            "is clearly their total.",
            [Other(what, {"parts": f"{part}={value}"}) for value, what in options.items()],
        )
    if pick.doubt and not two_sexes:
        found.doubts.append(
            f"The people of {found.where} were taken to be {part}="
            f"{series.added(names, pick.which)} ({pick.why}). If that is wrong, set `parts`."
        )
    return pick.which
