"""Find the people among several series or categories: their total, or the parts to add."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from econ.cities.census import words
from econ.cities.census.choices import PLUS
from econ.cities.census.columns import log_of
from econ.cities.census.sums import CLOSE
from geo.tables.dates import DAY_AND_MONTH

SAMPLE = 3000  # the cells that are compared
_OLDEST = 130


class Pick(NamedTuple):
    """The positions of the series to add, and the evidence. A `doubt` is worth a warning."""

    which: list[int]
    why: str
    doubt: bool = False


class _Ages(NamedTuple):
    """The first and last age of a group. An open group has its one age twice."""

    first: int
    last: int


def could_be_people(name: str, values: np.ndarray) -> bool:
    """Whether these are not changes, shares, ranks or something that says it is not people."""
    known = values[np.isfinite(values)]
    if not (known > 0).any() or (known < 0).mean() > 0.02 or "%" in name:
        return False
    return not words.NOT_PEOPLE(name)


def by_size(values: np.ndarray) -> np.ndarray:
    """The positions of the rows of `values`, from the largest."""
    return np.argsort(-np.nan_to_num(values).mean(axis=1))


def pick_people(names: Sequence[str], values: np.ndarray) -> Pick | None:
    """The people among the rows of `values`, which has a column for each place and date.

    None if the evidence does not decide.
    """
    own = _own_words(names)
    live = [k for k in range(len(names)) if could_be_people(own[k], values[k])]
    whole = [k for k in live if (np.nan_to_num(values[k]) % 1 == 0).all()]
    live = [k for k in live if k in whole or not whole or words.PEOPLE(own[k])]
    if not live:
        return None
    # Sizes are compared over the same cells, since a series may be known only for large places.
    live.sort(key=lambda k: -np.nanmean(values[k]))
    fullest = values[max(live, key=lambda k: np.isfinite(values[k]).sum())]
    shared = {k: cells for k in live if (cells := np.isfinite(values[k] + fullest)).any()}
    live = sorted(
        shared, key=lambda k: -values[k, shared[k]].sum() / (fullest[shared[k]].sum() + 1)
    )
    if len(live) == 1:
        return Pick(live, "the only one that can be people")
    found = _pick([own[k] for k in live], [names[k] for k in live], values[live])
    return found and found._replace(which=sorted(live[k] for k in found.which))


def _pick(own: list[str], names: list[str], values: np.ndarray) -> Pick | None:
    """As `pick_people`, for series in order of size. `own` are the words that each alone has."""
    for first, second, what in (
        (words.MALE, words.FEMALE, "the two sexes"),
        (words.URBAN, words.RURAL, "town and country"),
    ):
        if pair := _pair(own, first, second):
            return Pick(pair, what)
    sums = _sums_among(values)
    ages = [_ages(name) for name in names]
    spans = list(filter(None, ages))
    aged = len(spans) > max(1, len(ages) / 2) and not any(map(_is_a_day, names))
    aged &= len(spans) > 2 or any(x.first < x.last for x in spans) or words.AGE(names[0])
    # Months and quarters are numbered too, but no two ages are nearly equal in every place.
    aged &= not (np.abs(log_of(values[0]) - log_of(values[-1])) < 0.05).mean() > 0.8
    if not aged:
        ages = [None] * len(ages)
    called = not own[0] or words.TOTAL(own[0]) or words.PEOPLE(own[0])  # as a total would be
    if 0 in sums:
        outside = set(range(1, len(own))) - sums[0] - set(sums)
        if not outside or (not ages[0] and (called or _halves(values, sums[0]))):
            return Pick([0], "the sum of others")
    like_sexes = _are_sexes(names, own, values)
    if (called or _is_a_day(names[0])) and not ages[0] and not like_sexes:
        # Of rivals such as a census and an estimate, the one with the most dates.
        gaps = np.nanmedian(log_of(values) - log_of(values[0]), axis=1)
        near = np.flatnonzero(np.abs(gaps) < 0.02)
        return Pick([int(max(near, key=lambda k: np.isfinite(values[k]).sum()))], "by its name")
    atoms = [k for k in range(len(own)) if k not in sums]
    if aged and not ages[0] and (values[0] >= np.nanmax(values, axis=0)).mean() > 0.9:
        return Pick([0], "the largest, and of no one age")
    if aged:
        return _all_ages(own, ages, atoms)
    if all(map(words.AGE, names)) and sums:
        return Pick(atoms, "the ages that do not overlap")
    if like_sexes:
        return Pick([0, 1], "two halves, like the sexes", doubt=True)
    people = [k for k, name in enumerate(own) if words.PEOPLE(name)]
    if people and not any(people[0] in parts for parts in sums.values()):
        plainly = len(words.plain(own[people[0]]).split()) == 1
        return Pick(people[:1], "by its name") if plainly else None
    return Pick([0], "the sum of others", doubt=True) if 0 in sums else None


def _own_words(names: Sequence[str]) -> list[str]:
    """Each name without the words that all of them have."""
    split = [words.plain(name.replace("%", " percent ")).split() for name in names]
    common = set.intersection(*map(set, split)) if len(split) > 1 else set()
    return [" ".join(word for word in each if word not in common) for each in split]


def _pair(own: list[str], first: words.Words, second: words.Words) -> list[int]:
    """The largest series and its counterpart, if it is one of two such as men and women."""
    for mine, theirs in ((first, second), (second, first)):
        if mine(own[0]) and not theirs(own[0]) and not re.search(r"\d\d", own[0]):
            rest = mine.pattern.sub("", own[0]).split()
            for k, name in enumerate(own):
                if k and theirs(name) and theirs.pattern.sub("", name).split() == rest:
                    return [0, k]
    return []


def _is_a_day(name: str) -> bool:
    """Whether it names a day of the year, as the people on 1 January and on 31 December do."""
    return bool(DAY_AND_MONTH.search(name) or re.search(r"\b(0?1\.0?[17]\.|31[ .]12\b)", name))


def _halves(values: np.ndarray, parts: set[int]) -> bool:
    """Whether two of the parts are each about half of the largest series."""
    shares = np.nanmean(values[sorted(parts)], axis=1) / np.nanmean(values[0])
    return bool((np.abs(shares - 0.5) < 0.05).sum() == 2)


def _are_sexes(names: list[str], own: list[str], values: np.ndarray) -> bool:
    """Whether there are just two series, nearly equal but not as close as two estimates are."""
    if len(own) != 2 or any(not name or words.PEOPLE(name) or words.TOTAL(name) for name in own):
        return False
    if any(map(_is_a_day, names)):
        return False
    ratios = log_of(values[0]) - log_of(values[1])
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) > 5 and 0.01 < np.median(np.abs(ratios)) < 0.15


def _sums_among(values: np.ndarray) -> dict[int, set[int]]:
    """For each series that is a sum of smaller ones, those which are not sums themselves."""
    cells = np.nan_to_num(values[:, np.isfinite(values).mean(axis=0) > 0.5])
    cells = cells[:, cells[0] > 0]

    def adds_up(whole: int, parts: list[int]) -> bool:
        gap = np.abs(cells[whole] - cells[parts].sum(axis=0))
        slack = CLOSE * cells[whole] + np.sqrt(len(parts)) * (cells[whole] > 100)
        return len(parts) > 1 and gap.size > 1 and np.mean(gap <= slack) > 0.8

    count = len(cells)
    if adds_up(0, list(range(1, count))):
        return {0: set(range(1, count))}
    if cells.shape[1] < count + 2:  # with so few cells, any series is a blend of the others
        return {}
    shares = (cells / cells[0]).T
    # Taken from the smallest up, a sum adds nothing to the span of those before it.
    novel = np.abs(np.diag(np.linalg.qr(shares[:, ::-1], mode="r")))[::-1]
    sums: dict[int, set[int]] = {}
    for whole in np.flatnonzero(novel < 0.02 * np.linalg.norm(shares, axis=0))[::-1]:
        atoms = np.array([k for k in range(whole + 1, count) if k not in sums], dtype=int)
        if len(atoms) > 1:
            weights = np.linalg.lstsq(shares[:, atoms], shares[:, whole], rcond=None)[0]
            if adds_up(whole, parts := atoms[weights > 0.5].tolist()):
                sums[int(whole)] = set(parts)
    return sums


def _ages(name: str) -> _Ages | None:
    numbers = [int(text) for text in re.findall(r"\d+", name)]
    return _Ages(min(numbers), max(numbers)) if numbers and max(numbers) <= _OLDEST else None


def are_ages(heading: str, labels: Sequence[str]) -> bool:
    """Whether a column's values are ages or groups of ages."""
    ages = [found for label in labels if (found := _ages(label))]
    if len(labels) > 1 and words.AGE(heading):
        return True
    if len(ages) < max(3, 0.6 * len(labels), 0.9 * sum(bool(re.search(r"\d", x)) for x in labels)):
        return False
    ranges = sum(x.first < x.last for x in ages) > len(ages) / 2
    worded = sum(words.AGE(x) or words.YEARS_OLD(x) for x in labels[:50]) > len(labels[:50]) / 2
    return worded or (min(ages).first == 0 and max(ages).last >= (60 if ranges else 85))


def _all_ages(own: list[str], ages: list[_Ages | None], atoms: list[int]) -> Pick | None:
    """The groups of ages, if none overlaps another of its sex."""
    groups: dict[tuple[bool, bool], list[_Ages]] = {}
    for k in atoms:
        if span := ages[k]:
            groups.setdefault((words.MALE(own[k]), words.FEMALE(own[k])), []).append(span)
    for spans in groups.values():
        spans.sort()
        if spans[:2] == [(1, 1), (1, 1)]:
            spans[0] = _Ages(0, 0)  # "under 1" beside "1 year"
        if any(a.last > b.first or a == b for a, b in pairwise(spans)):
            return None
    unaged = [own[k] for k in atoms if not ages[k]]
    if len(unaged) > len(groups) or any(words.MALE(x) or words.FEMALE(x) for x in unaged):
        return None
    spans = [span for each in groups.values() for span in each]
    youngest = min(spans)
    # An open group, such as "under 18", is named for its last age.
    lacks_young = youngest.first > (5 if youngest.first < youngest.last else 25)
    partial = lacks_young or max(span.last for span in spans) < 60
    return Pick([k for k in atoms if ages[k] or len(spans) > 5], "all the ages", doubt=partial)


def runs_on(known: np.ndarray, other: np.ndarray, years: float) -> bool:
    """Whether `other` could be the same places' people, so many `years` before or after."""
    change = log_of(other) - log_of(known)
    change = change[np.isfinite(change)]
    if not len(change):
        return False
    usual = np.median(change)
    spread = np.median(np.abs(change - usual))
    return bool(abs(usual) < 0.1 + 0.04 * years and spread < 0.05 + 0.015 * years)


def added(names: Sequence[str], which: Sequence[int]) -> str:
    """The chosen series as an option spells them."""
    return "*" if len(which) == len(names) > 3 else PLUS.join(names[k] for k in which)


def named(text: str, names: Sequence[str]) -> list[int] | None:
    """The positions of the series in an option, or None if one of them is unknown."""
    if text.strip() == "*":
        return list(range(len(names)))
    known = {spell(name): k for spell in (words.plain, str) for k, name in enumerate(names)}
    for wanted in ([text], text.split(PLUS)):
        found = [known.get(each.strip(), known.get(words.plain(each), -1)) for each in wanted]
        if min(found) >= 0:
            return found
    return None


def separate_parts(values: np.ndarray) -> list[int] | None:
    """The categories that are not sums of others, unless the largest may be an inexact total."""
    order = by_size(values)
    sizes, sums = np.nan_to_num(values[order]).mean(axis=1), _sums_among(values[order])
    atoms = sorted(int(k) for place, k in enumerate(order) if place not in sums)
    return None if 0.8 < sizes[0] / sizes[1:].sum() < 1.25 and len(sizes) < 4 else atoms


def add_parts(parts: np.ndarray) -> np.ndarray:
    """The sum over the first axis. It is missing where a part is, unless that part is slight."""
    known = np.isfinite(parts)
    sizes = np.nansum(np.abs(parts), axis=1) / np.maximum(known.sum(axis=1), 1)
    lacking = (sizes @ ~known) > 0.1 * sizes.sum()
    return np.where(lacking | ~known.any(axis=0), np.nan, np.nansum(parts, axis=0))
