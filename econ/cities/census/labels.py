"""Tell which columns identify, name and group the places."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import series, words
from econ.cities.census.columns import dates_in, distinct, recurrence, spread_sample
from econ.cities.census.layout import Rows
from econ.cities.census.repeats import standard_definitions
from econ.cities.columns import usual_column
from geo.core.errors import InputError
from geo.core.ids import id_text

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
        known = self.codes[self.codes >= 0]
        texts = map(id_text, self._distinct[known[spread_sample(len(known), 200)]])
        bare = (re.sub(r"^[\d.]+ | ?\(\d+\)$", "", text) for text in texts)  # less a code beside it
        letters = [sum(map(str.isalpha, text)) > sum(map(str.isdigit, text)) for text in bare]
        return sum(letters) > len(letters) / 2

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
        placed = (is_place(self.name) or words.CODE(self.name)) and not words.AGE(self.name)
        if placed or self.count >= _MOST_CATEGORIES:
            return False
        if self.count and all(map(str.isdecimal, self.texts)) and not words.AGE(self.name):
            # Provinces may be numbered from 0 to 99 too, but they differ in their numbers of rows.
            rows = np.bincount(self.codes[self.codes >= 0])
            if np.median(rows) < max(rows.max() / 2, 2) or "00" in self.texts:
                return False
        return series.are_ages(str(self.name), self.texts)


def is_place(heading: Any) -> bool:
    """Whether a column's heading says that it holds places."""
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
                continue  # it changes from date to date
            pair = pd.DataFrame({"own": column, "size": sizes}).iloc[sample].dropna()
            if pair["own"].nunique() > 10 and pair.corr("spearman").iloc[0, 1] > 0.9:
                continue  # it rises with the people
        found.append(Label(name, column))
    return found


def find_definition(labels: list[Label]) -> Label | None:
    """The column that says whether a city proper or an agglomeration was counted."""
    for label in labels:
        kinds = set(standard_definitions(pd.Series(label.texts))) if label.count < 6 else set()
        if re.search(_DEFINITION, str(label.name)) or kinds >= {"proper", "agglomeration"}:
            return label
    return None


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

    def filled_codes(key: Iterable[Label], *more: np.ndarray) -> list[np.ndarray]:
        known = np.all([x.codes >= 0 for x in key], axis=0)
        return [codes[known] for codes in (*(x.codes for x in key), *more)]

    def clashes(key: Iterable[Label]) -> int:
        """The rows that this key does not tell from another of their date."""
        codes = filled_codes(key, when)
        return len(codes[0]) - distinct(*codes)

    scores: dict[tuple[Label, ...], int] = {(x,): clashes([x]) for x in filled}
    name = find_name(filled)
    exact = next((x for x in filled if not scores[x,]), None)
    if exact and (exact is not name or not when.any()):
        return [exact]
    region = find_region(filled, name and name.name)
    if name and region and distinct(name.codes, region.codes) > name.count + 1:
        scores = {(region, name): clashes([region, name])} | scores  # namesakes of other dates
    codes = [x for x in filled if not x.is_words][:8]
    pairs = [*combinations(codes, 2), *((x, name) for x in filled[:12] if name and x is not name)]
    for key in [*pairs, *combinations(codes, 3)]:
        if name in key and not min(scores.values()):
            break  # what is already exact needs no name beside it
        # A further column must part namesakes, and not rival counts of one place.
        recurs = not when.any() or distinct(*(x.codes for x in key)) * 1.5 < len(when)
        if recurs and all(x is name or _is_fixed(x, key, when) for x in key):
            scores[key] = clashes(key)
    fewest = min(scores.values())
    # Codes outlast the spellings of names, and so make fewer places of the same rows.
    rivals = [key for key in scores if scores[key] == fewest]
    coded = [key for key in rivals if name not in key]
    best = min([rivals[0], *coded[:1]], key=lambda key: distinct(*filled_codes(key)))
    numbered = [x for x in usable if x.is_row_number and not when.any()]
    if fewest and numbered and not name:
        return numbered[:1]
    return sorted(best, key=lambda x: x.count)


def _is_fixed(label: Label, key: Iterable[Label], when: np.ndarray) -> bool:
    """Whether a column is like a region or a code, and not like a source or a kind of count."""
    if not when.any() or is_place(label.name) or words.CODE(label.name):
        return True
    rest = [x.codes for x in key if x is not label]
    dated = dates_in(pd.Series(label.texts)) is not None
    rivals = any(re.search("(?i)census|estimat", text) for text in label.texts)
    nested = not any(x.is_words for x in key)  # as a town's number is within its province's
    steady = distinct(*rest, label.codes) < 1.5 * distinct(*rest)
    return not dated and not rivals and (nested or steady)


def _merit(label: Label) -> tuple[bool, ...]:
    """A code goes before a name, and a name before numbers that may measure something."""
    even = len(set(map(len, label.texts))) <= 2 and not label.is_words
    coded = words.CODE(label.name) and not words.NAME(label.name)
    spelt = coded or (even and not label.numeric) or (label.numeric and is_place(label.name))
    own = bool(re.fullmatch(r"((city|town|place|zone|unit) ?)?(id|code)", words.plain(label.name)))
    return not label.is_row_number, label.blank < 0.02, own, coded, spelt, label.is_words


def find_name(labels: list[Label]) -> Label | None:
    """The column of words that best tells the places apart."""
    worded = [x for x in labels if x.is_words and x.blank < 0.5 and not x.is_sex_or_age]
    most = max((x.count for x in worded), default=0)

    def merit(label: Label) -> tuple[bool, bool, int]:
        plainly = re.fullmatch(r"(city|town|place|name)( ?name)?", words.plain(label.name))
        called = words.NAME(label.name) or is_place(label.name)
        return bool(plainly), called and not words.CODE(label.name), label.count

    return max((x for x in worded if x.count >= 0.6 * most), key=merit, default=None)


def find_region(labels: list[Label], name: Any) -> Label | None:
    """The column of states or countries, by its names where it has codes too."""
    coarser = [x for x in labels if x.name != name and x.blank < 0.5]
    usual = usual_column(pd.DataFrame(columns=[x.name for x in coarser]), _REGIONS)
    most = max((x.count for x in labels), default=0) / 2
    likely = [x for x in coarser if x.name == usual] or [
        x for x in coarser if words.PROVINCE(x.name) and 1 < x.count <= most
    ]
    if not likely or likely[0].is_words:
        return next(iter(likely), None)
    twins = (x for x in coarser if x.count == likely[0].count == distinct(x.codes, likely[0].codes))
    return next((x for x in twins if x.is_words and x.count > 1), likely[0])
