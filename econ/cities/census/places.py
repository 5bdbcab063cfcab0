"""Tell which columns name a place and which break its people down, and keep one count of each."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import series, words
from econ.cities.census.choices import AmbiguityError, Choices, Findings, Other
from econ.cities.census.columns import codes_of, combined, dates_in, recurrence, spread_sample
from econ.cities.census.layout import Rows
from econ.cities.columns import usual_column
from econ.cities.repeats import standard_definitions
from geo.core.errors import InputError, listing, plural, suggestion
from geo.core.ids import find_column, id_text

_DEFINITION = r"(?i)^(city|boundary)[ _]?type$|^(boundary[ _]?)?definition$"
_REGIONS = ("state", "st", "province", "region", "country", "country or area", "iso3", "iso_a3")
_MOST_CATEGORIES = 400


class Label:
    """One column that may identify or describe the rows."""

    def __init__(self, name: Any, column: pd.Series) -> None:
        self.name = name
        self.codes, self._distinct = pd.factorize(column)
        self.count, self.blank = len(self._distinct), float((self.codes < 0).mean())
        self.numeric = column.dtype.kind in "iuf"

    @cached_property
    def texts(self) -> list[str]:
        """Its distinct values, or a sample of very many."""
        return [id_text(x) for x in self._distinct[spread_sample(self.count, _MOST_CATEGORIES)]]

    @cached_property
    def is_words(self) -> bool:
        letters = [sum(map(str.isalpha, text)) > sum(map(str.isdigit, text)) for text in self.texts]
        return bool(np.mean(letters) > 0.5)

    @cached_property
    def is_row_number(self) -> bool:
        counting = self.numeric and self.count == len(self.codes) == np.ptp(self._distinct) + 1
        called = words.ROW_NUMBER(self.name) and not words.PLACE(self.name)
        return bool(self.numeric and called) or (counting and not words.CODE(self.name))

    @cached_property
    def is_sex_or_age(self) -> bool:
        if self.count <= 4:
            both = any(map(words.MALE, self.texts)) and any(map(words.FEMALE, self.texts))
            if both or words.SEX(self.name):
                return True
        placed = _is_place(self.name) and not words.AGE(self.name)
        few = self.count < _MOST_CATEGORIES
        return few and not placed and series.are_ages(str(self.name), self.texts)


def _is_place(heading: Any) -> bool:
    return (words.PLACE(heading) or words.PROVINCE(heading)) and not words.GROUPING(heading)


def labels_of(rows: Rows) -> list[Label]:
    """The columns of text or of whole numbers that are not other measures of the places."""
    table, found = rows.labels, []
    sizes = rows.counts.groupby("row")["population"].max().reindex(table.index)
    sample = spread_sample(len(table), series.SAMPLE)
    for name, column in table.items():
        if name in rows.measures or column.dtype.kind in "bM" or column.isna().all():
            continue
        if column.dtype.kind in "iuf" and not words.CODE(name):
            if (column.dropna() % 1 > 0).any() or words.NOT_PEOPLE(name) or words.PEOPLE(name):
                continue
            if rows.when.any() and recurrence(column, rows.when) < 0.5:
                continue
            pair = pd.DataFrame({"own": column, "size": sizes}).iloc[sample].dropna()
            if pair["own"].nunique() > 10 and pair.corr("spearman").iloc[0, 1] > 0.9:
                continue
        found.append(Label(name, column))
    return found


def find_definition(labels: list[Label]) -> Label | None:
    """The column that says whether a city proper or an agglomeration was counted."""
    for label in labels:
        kinds = set(standard_definitions(pd.Series(label.texts))) if label.count < 6 else set()
        if re.search(_DEFINITION, str(label.name)) or kinds >= {"proper", "agglomeration"}:
            return label
    return None


def without_parts(rows: Rows, labels: list[Label], choices: Choices, found: Findings) -> Rows:
    """One count for each place and date: each breakdown's total, or the sum of its parts."""
    stated = {}
    for part in choices.parts:
        name, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"Write the part {part!r} as COLUMN=VALUE, such as sex=total.")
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
                more = [Other("these are the places", {"id": both[0]})] * (not ids)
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
        likely = [x for x in likely if _distinct(x.codes, when) < len(when)] or likely
    if not likely:
        return []
    best = max(likely, key=lambda x: (not words.GROUPING(x.name), x.count))
    for other in sorted(likely, key=lambda x: -x.count):
        crossed = _distinct(other.codes, best.codes) > 0.8 * other.count * best.count
        if crossed and _is_place(other.name) and not _is_place(best.name):
            return [other]
    return [best]


def _distinct(*codes: np.ndarray) -> int:
    return int(combined(*codes).max(initial=-1)) + 1


def _key(start: list[Label], free: list[Label], when: np.ndarray) -> list[Label]:
    """`start`, and the fewest other columns that tell the rows of one date apart."""
    key, joint = list(start), combined(when, *(x.codes for x in start))
    free = [x for x in free if not x.is_row_number and x.name not in [k.name for k in start]]
    while free and (known := joint.max() + 1) < len(joint):
        gains = {x: _distinct(joint, x.codes) - known for x in free}
        free = [x for x in free if gains[x]]
        # A column with more values than the places is a last resort: it may number the series.
        coarse = [x for x in free if x.is_sex_or_age] or [x for x in free if _is_coarse(x, start)]
        if free:
            key.append(max(coarse or free, key=lambda x: (gains[x], x.is_words, -x.count)))
            joint = combined(joint, key[-1].codes)
    for label in key[len(start) :][::-1]:
        rest = [x for x in key if x is not label]
        if _distinct(when, *(x.codes for x in rest)) == joint.max() + 1:
            key = rest
    return key


def _is_coarse(label: Label, place: list[Label]) -> bool:
    return _distinct(label.codes, *(x.codes for x in place)) > label.count + 1


def _is_part(label: Label, key: list[Label], when: np.ndarray) -> bool:
    """Whether most places have most of its values, as they have no other region or namesake."""
    if label.is_sex_or_age:
        return True
    rest = combined(when, *(x.codes for x in key if x is not label))
    groups, cells = rest.max() + 1, _distinct(rest, label.codes)
    kinds = label.count + (label.blank > 0)
    if _is_place(label.name) and kinds > 3:
        return False
    totalled = any(map(words.TOTAL, label.texts))
    return bool(cells >= 1.5 * groups and (totalled or cells > 0.5 * groups * kinds))


def _reduced(rows: Rows, part: Any, others: list[Any], stated: str | None, found: Findings) -> Rows:
    """The rows less one breakdown."""
    counts = rows.counts
    row = counts["row"].to_numpy()
    present = np.unique(row)
    kind, group = np.full((2, len(rows.labels)), -1)
    kind[present], kinds = pd.factorize(rows.labels[part].iloc[present], use_na_sentinel=False)
    names = ["(blank)" if pd.isna(value) else id_text(value) for value in kinds]
    if len(names) == 1 and stated is None:
        return rows
    group[present] = combined(rows.when[present], codes_of(rows.labels[others].iloc[present]))
    # Namesakes that no column tells apart each keep their own parts.
    turn = pd.Series(present).groupby([group[present], kind[present]]).cumcount().to_numpy()
    group[present] = combined(group[present], turn)
    cell = combined(group[row], pd.factorize(counts["year"])[0])
    people = counts["population"].to_numpy()

    def table(cells: np.ndarray, chosen: Iterable[int]) -> np.ndarray:
        across, down = np.full(cell.max() + 1, -1), np.full(len(names), -1)
        across[cells], down[list(chosen)] = np.arange(len(cells)), np.arange(len(list(chosen)))
        values = np.full((down.max() + 1, len(cells)), np.nan)
        wanted = (across[cell] >= 0) & (down[kind[row]] >= 0)
        values[down[kind[row]][wanted], across[cell][wanted]] = people[wanted]
        return values

    doubts = len(found.doubts)
    if stated is None:
        sample = table(spread_sample(cell.max() + 1, series.SAMPLE), range(len(names)))
        which = _whole(part, names, sample, found)
    elif (which := series.named(stated, names) or []) == []:
        raise InputError(
            f"{part} has no value {stated!r} in {found.where}. {suggestion(stated, names)}"
        )
    if len(found.doubts) == doubts:  # a doubtful choice is made again, and warns again
        found.keys.setdefault("parts", []).append(f"{part}={series.added(names, which)}")
    if len(names) > 1 and not any("parts" in other.keys for other in found.others):
        other = next(name for k, name in enumerate(names) if [k] != which)
        found.others.append(Other("one part of the people", {"parts": f"{part}={other}"}))
    kept = np.isin(kind[row], which)
    if len(which) == 1:
        found.said.append(f"{part} is {names[which[0]]!r}.")
        found.aside.append(f"{plural(len(np.unique(row[~kept])), 'row')} of another {part}")
        return replace(rows, counts=counts[kept])
    found.said.append(
        f"The rows are added over {part} ({listing((names[k] for k in which), most=3)})."
    )
    cells, first = np.unique(cell[kept], return_index=True)
    summed = counts[kept].iloc[first].assign(population=series.add_parts(table(cells, which)))
    return replace(rows, counts=summed, measures=(*rows.measures, part))


def _whole(part: Any, names: list[str], values: np.ndarray, found: Findings) -> list[int]:
    """The categories that make up all the people."""
    pick = series.pick_people(names, values)
    order = np.argsort(-np.nan_to_num(values).mean(axis=1))
    if pick is None and words.SEX(part) and len(names) == 2:
        halves = np.nanmean(values[order[1]]) / np.nanmean(values[order[0]]) > 0.7
        pick = series.Pick([0, 1] if halves else [int(order[0])], "by their sizes")
    if pick is None:
        options = {"*": "their sum"} | {names[k]: "these rows alone" for k in order}
        raise AmbiguityError(
            f"Each place in {found.where} has a row for each {part} ({listing(names)}), and none "
            "is clearly their total.",
            [Other(what, {"parts": f"{part}={value}"}) for value, what in options.items()],
        )
    if pick.doubt and not (words.SEX(part) and len(names) == 2):
        found.doubts.append(
            f"The people of {found.where} were taken to be {part}="
            f"{series.added(names, pick.which)} ({pick.why}). If that is wrong, set `parts`."
        )
    return pick.which


def find_id(labels: list[Label], when: np.ndarray, where: str) -> list[Label]:
    """The column, or the few, whose values tell the places apart and recur from date to date."""
    usable = [x for x in labels if x.blank < 0.5 and not x.is_sex_or_age]
    if when.any():
        usable = [x for x in usable if x.count < (x.codes >= 0).sum()] or usable
    usable = [x for x in usable if x.count > 1] or [x for x in usable if x.is_words][:1]
    if not usable:
        raise InputError(f"No column of {where} names the places. Name it with `id`.")
    usable.sort(key=_merit, reverse=True)
    filled = [x for x in usable if x.blank < 0.25 and not x.is_row_number] or usable

    def clashes(key: Iterable[Label]) -> int:
        known = np.all([x.codes >= 0 for x in key], axis=0)
        return int(known.sum()) - _distinct(when[known], *(x.codes[known] for x in key))

    scores = {(x,): clashes([x]) for x in filled}
    name = find_name(filled)
    exact = [key for key in scores if not scores[key]]
    if exact and (exact[0][0] is not name or not when.any()):
        return list(exact[0])
    region = find_region(filled, name)
    if name and region and _distinct(name.codes, region.codes) > name.count + 1:
        scores = {(region, name): clashes([region, name])} | scores  # namesakes of other dates
    codes = [x for x in filled if not x.is_words][:8]
    pairs = [*combinations(codes, 2), *((x, name) for x in filled[:12] if name and x is not name)]
    for key in [*pairs, *combinations(codes, 3)] if min(scores.values()) else []:
        # A further column must part namesakes, and not rival counts of one place.
        recurs = not when.any() or _distinct(*(x.codes for x in key)) * 1.5 < len(when)
        if recurs and all(x is name or _is_fixed(x, key, when) for x in key):
            scores[key] = clashes(key)
        if scores.get(key) == 0:
            break
    fewest = min(scores.values())
    best = next(key for key in scores if scores[key] == fewest)
    numbered = [x for x in usable if x.is_row_number and not when.any()]
    if fewest and numbered and not name:
        return numbered[:1]
    return sorted(best, key=lambda x: x.count)


def _is_fixed(label: Label, key: Iterable[Label], when: np.ndarray) -> bool:
    """Whether a column is like a region or a code, and not like a source or a kind of count."""
    if not when.any() or _is_place(label.name) or words.CODE(label.name):
        return True
    rest = [x.codes for x in key if x is not label]
    dated = dates_in(pd.Series(label.texts)) is not None
    rivals = any(re.search("(?i)census|estimat", text) for text in label.texts)
    return not dated and not rivals and _distinct(*rest, label.codes) < 1.5 * _distinct(*rest)


def _merit(label: Label) -> tuple[bool, ...]:
    """A code goes before a name, and a name before numbers that may measure something."""
    even = len(set(map(len, label.texts))) <= 2 and not label.is_words
    coded = words.CODE(label.name) and not words.NAME(label.name)
    spelt = coded or (even and not label.numeric) or (label.numeric and _is_place(label.name))
    own = bool(re.fullmatch(r"((city|town|place|zone|unit) ?)?(id|code)", words.plain(label.name)))
    return not label.is_row_number, label.blank < 0.02, own, coded, spelt, label.is_words


def find_name(labels: list[Label]) -> Label | None:
    """The column of words that best tells the places apart."""
    worded = [x for x in labels if x.is_words and x.blank < 0.5 and not x.is_sex_or_age]
    most = max((x.count for x in worded), default=0)

    def merit(label: Label) -> tuple[bool, bool, int]:
        plainly = re.fullmatch(r"(city|town|place|name)( ?name)?", words.plain(label.name))
        called = words.NAME(label.name) or _is_place(label.name)
        return bool(plainly), called and not words.CODE(label.name), label.count

    return max((x for x in worded if x.count >= 0.6 * most), key=merit, default=None)


def find_region(labels: list[Label], name: Label | None) -> Label | None:
    """The column of states or countries, by its names where it has codes too."""
    coarser = [x for x in labels if x is not name and x.blank < 0.5]
    usual = usual_column(pd.DataFrame(columns=[x.name for x in coarser]), _REGIONS)
    most = name.count / 2 if name else 0
    likely = [x for x in coarser if x.name == usual] or [
        x for x in coarser if words.PROVINCE(x.name) and 1 < x.count <= most
    ]
    if not likely or likely[0].is_words:
        return next(iter(likely), None)
    twins = (
        x for x in coarser if x.count == likely[0].count == _distinct(x.codes, likely[0].codes)
    )
    return next((x for x in twins if x.is_words and x.count > 1), likely[0])
