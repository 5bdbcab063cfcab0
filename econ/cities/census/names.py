"""What the names of rows say, where their sums say nothing: totals, countries and wider areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from econ.cities.census import words

_OF_WHICH = r"(?i)^\W*(?:of which|dont|darunter|di cui|waarvan|varav|heraf|w tym|z toho|ebből)[ :]"
_UNIONS = r"(?i)(?:EU|EA|EEA|EFTA)(?:-?\d\d(?:\W.*|_.*)?)?$|European Union|Euro area"
_CODE_IN_LABEL = r"^\W*((?:[A-Z]{1,3}-?)?\d[\dA-Z.]*|[A-Z]{2,5}$)|[(\[](\d{2,})[)\]]$"
_MOST_NAMES = 2000  # only the largest rows' names are looked up, for speed


@dataclass(frozen=True, eq=False)
class Places:
    """Each row's `people` by date, with 0 for no count; its name, its code and other labels.

    Each of `groups` numbers the rows by one column, with -1 for a blank.
    """

    people: np.ndarray
    names: pd.Series
    codes: pd.Series
    groups: list[np.ndarray]


def is_whole(name: str) -> bool:
    """Whether it names a total or a country."""
    just_total = words.TOTAL.pattern.fullmatch(words.plain(name)) is not None
    return just_total or words.SUM(name) or words.NATION(name) or words.is_country(name)


def of_which(places: Places) -> np.ndarray:
    """The rows that begin with words such as "of which", and are smaller than the row above."""
    size = places.people.max(axis=1, initial=0)
    marked = places.names.str.contains(_OF_WHICH).to_numpy(bool)
    return np.flatnonzero(marked & (size <= np.roll(size, 1)))


def are_countries(names: pd.Series) -> bool:
    """Whether the places are mostly countries, among which groups such as the EU may stand."""
    return bool(names.iloc[:: len(names) // 40 + 1].map(words.is_country).mean() > 0.5)


def _is_a_country_loosely(name: str) -> bool:
    """Among countries, "Egypt, Arab Rep." and "Russia" are countries too."""
    first = name.partition(",")[0]
    everyday = words.EVERYDAY_COUNTRY.pattern.fullmatch(words.plain(first))
    return bool(everyday) or words.is_country(name) or words.is_country(first)


def called_totals(places: Places, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that are called a total or a country, and are larger than what they head."""
    names, size = places.names.iloc[rows], places.people[rows].max(axis=1)
    largest = np.argsort(-size)[:_MOST_NAMES]
    few, their_size = names.iloc[largest], size[largest]
    summed = few.map(words.SUM).to_numpy(bool)
    # Where most rows are called totals, they are the places' own, over their sexes or ages.
    summed = summed & (their_size > np.median(size)) & (summed.mean() <= 0.5)
    unions = few.str.match(_UNIONS).to_numpy(bool) & (their_size > 5e6)
    called = np.sort(few.index[summed | unions])
    if size.max() > 5e7 and len(rows) < 1000 and are_countries(names):
        coded = places.codes.iloc[rows].map(words.is_country).to_numpy(bool)
        groups = ~(names.map(_is_a_country_loosely).to_numpy(bool) | coded)
        large = size > np.quantile(size[~groups], 0.75)
        return np.union1d(called, rows[groups & (large | names.map(words.GROUP_OF_COUNTRIES))])
    # A country holds more people than its cities, so look its name up only if a row does.
    ends = [k for k, near in ((0, size[1:6]), (-1, size[-6:-1])) if size[k] > 1.25 * near.sum()]
    if len(rows) < 4 or not any(is_whole(names.iloc[k]) for k in ends) or are_countries(names):
        return called
    heads = np.flatnonzero(names.index.isin(few.index[few.map(is_whole).to_numpy(bool)]))
    if len(heads) > 3 and heads[0] == 0:  # several countries, each over its cities
        return np.union1d(called, rows[heads[size[heads] > 2 * np.median(size)]])
    heads = heads[[not words.CITY_AND_COUNTRY(name) for name in names.iloc[heads]]]
    return np.union1d(called, rows[heads[2 * size[heads] > size.sum()]])


def wider_twins(places: Places, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that are another row's city with its suburbs, as "Greater Leeds" is."""
    names, size = places.names.iloc[rows], places.people.max(axis=1)
    marked = names[names.str.contains(r"(?i)greater|metro|agglom|urban area|conurbation")]
    if marked.empty or len(marked) > len(names) / 2:
        return np.zeros(0, int)
    plain = names.map(words.plain)
    smallest = pd.Series(size[rows], index=plain).groupby(level=0).min()
    bare = plain[marked.index].map(lambda name: " ".join(words.WIDER.pattern.sub("", name).split()))
    bare = bare.where(bare.isin(smallest.index), bare.str.replace(r" \w+$", "", regex=True))
    last = (places.people > 0).cumsum(axis=1).argmax(axis=1)  # the date of each row's last count
    latest = pd.Series(last[rows], index=plain).groupby(level=0).max()
    larger = smallest.reindex(bare).to_numpy() < size[bare.index]
    # A row that is counted after its twin has taken its place.
    wider = bare.index[larger & (latest.reindex(bare).to_numpy() >= last[bare.index])].to_numpy()
    if len(wider) < 3:  # Greater Sudbury lies beside Sudbury
        return wider[:0]
    # Where that is the custom, so is the larger of two neighbouring rows of one name.
    again = rows[1:][plain.to_numpy()[1:] == plain.to_numpy()[:-1]]
    return np.union1d(wider, again[size[again] > size[again - 1]])


def leading_code(names: pd.Series) -> pd.Series:
    """The code in each label, such as "0301 Oslo", or "" where it has none."""
    found = names.str.extract(_CODE_IN_LABEL)
    return found[0].fillna(found[1]).fillna("")
