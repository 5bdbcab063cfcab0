"""Find the places that were merged, absorbed or emptied, and join them to their successors."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.census import words
from econ.cities.census.columns import robust_spread
from econ.cities.dropped import dropped_rows
from geo.core.errors import InputError, listing
from geo.core.ids import id_text, match_ids
from geo.tables import TableLike, read_plain_table, table_name

EMPTIED = "ended: last counted at zero"
ABOLISHED = "ended: its people were counted in other places"
UNCOUNTED = "ended: not in its country's last count"
_NOISY = 0.08  # where growth from one date to the next varies by more, sums show nothing
_QUIET = 0.025  # and where it varies by less, even one sum that fits is no coincidence
_NEAREST = 8  # the ended places whose every combination is tried against a successor


@dataclass(frozen=True, eq=False)
class Endings:
    """The `successor` of each place that has one, in order of date, and why `others` ended.

    The `lapsed` lack their country's last count, and nothing shows that they have ended.
    """

    successor: dict[Any, Any]
    others: dict[Any, str]
    lapsed: list[Any]


def find_endings(
    counts: pd.DataFrame, places: pd.DataFrame, zeros: pd.DataFrame, changes: dict[Any, Any]
) -> Endings:
    """`counts` and `zeros` have city and year; `places` has a name, a region and a country."""
    successor: dict[Any, Any] = {}
    others: dict[Any, str] = {}
    lapsed = []
    last_zero = zeros.groupby("city")["year"].max()
    countries = places["country"].reindex(counts["city"]).to_numpy()
    for _, own in counts.groupby(countries, dropna=False):
        last = own.groupby("city")["year"].max()
        # A few cities counted after the rest do not make the rest lapse.
        share = np.floor(last).value_counts().sort_index(ascending=False).cumsum() / len(last)
        latest = share.index[share >= 0.3][0]
        ended = last[(np.floor(last) < latest) | last.index.isin(list(changes))]
        emptied = last_zero.reindex(last.index)
        emptied = last.index[(emptied > last) & (emptied <= last.max())]
        if len(ended) and own["year"].nunique() < 500:
            table = own.pivot(index="city", columns="year", values="population")
            for year in np.unique(ended[ended < last.max()]):
                gone = ended.index[ended == year]
                joins, reformed = _Break(table, year, places).successors(gone)
                successor |= joins
                others |= dict.fromkeys(gone if reformed else (), ABOLISHED)
        others |= dict.fromkeys(emptied, EMPTIED)
        lapsed += list(ended.index)
    for old, new in changes.items():
        successor.pop(old, None)
        if new is None:
            others[old] = ABOLISHED
        else:
            successor[old] = new
    others = {city: why for city, why in others.items() if city not in successor}
    return Endings(successor, others, [c for c in lapsed if c not in successor and c not in others])


class _Break:
    """One country's places at a date and at the next, and the people that some of them gained.

    `noise` is the spread of growth between the dates. The `takers` are `new`, or grew far more.
    """

    def __init__(self, table: pd.DataFrame, year: float, places: pd.DataFrame) -> None:
        self.ids, self.places = table.index, places
        later = table.loc[:, table.columns > year]
        full = later.notna().sum() >= 0.3 * table[year].notna().sum()
        after = later[full.idxmax()]
        self.before = table[year].to_numpy()
        growth = np.log(after / table[year]).dropna()
        usual = growth.median() if len(growth) else 0.0
        spread = robust_spread(growth) if len(growth) > 4 else np.nan
        span = after.name - year
        self.noise = max(np.nan_to_num(spread, nan=0.01 * span), 0.003 * np.sqrt(span))
        self.after = after.to_numpy() / np.exp(usual)  # as if no one had been born or had moved
        never_counted = table.loc[:, table.columns <= year].isna().all(axis=1).to_numpy()
        self.new = never_counted & (self.after > 0)
        self.gain = self.after - np.nan_to_num(self.before)
        jumped = np.log(self.after / self.before) > max(6 * self.noise, 0.03)
        self.takers = np.flatnonzero(self.new | jumped)

    def successors(self, gone: pd.Index) -> tuple[dict[Any, Any], bool]:
        """The successors that the counts show, and whether all who vanished turn up elsewhere."""
        rows = self.ids.get_indexer(gone)
        lost, telling = self.before[rows].sum(), self.noise < _NOISY
        # Places that merely grew fast may hide that the new ones make up for those that ended.
        newcomers = np.flatnonzero(self.new)
        heirs = min(self.takers, newcomers, key=lambda rows: abs(self.gain[rows].sum() - lost))
        gap = abs(self.gain[heirs].sum() / lost - 1)
        # Among many mergers, a village that joins a large city is lost in the city's own growth.
        unseen = 0.08 if len(rows) >= 10 and self.noise < _QUIET else 0.02
        balanced = telling and gap < min(unseen + 3 * self.noise, 0.15)
        # In a list of the largest cities, as many enter as leave, and they are its smallest.
        smallest = np.median(self.before[rows]) < 1.2 * np.nanquantile(self.before, 0.1)
        fewer = len(rows) >= 2 * self.new.sum() > 0
        sure = self.noise < _QUIET or len(rows) >= 10 or (fewer and self.new[heirs].all())
        reformed = bool(balanced and sure and (fewer or not smallest))
        if reformed and len(heirs) == 1:
            return dict.fromkeys(gone, self.ids[heirs[0]]), True
        joins: dict[int, int] = {}
        alike = self._alike(rows) if telling else {}
        for taker in sorted(self.takers.tolist(), key=lambda row: row not in alike):
            kin = [row for row in alike.get(taker, ()) if row not in joins]
            if kin or reformed:
                joins |= dict.fromkeys(self._parts(taker, kin, rows, joins, reformed), taker)
        reformed |= bool(balanced and self.before[list(joins)].sum() > lost / 2)
        return {self.ids[old]: self.ids[new] for old, new in joins.items()}, reformed

    def _alike(self, rows: np.ndarray) -> dict[int, list[int]]:
        """For each place that gained, the ended ones of its region whose names it has or is in."""
        holders: dict[tuple[Any, str], list[tuple[int, set[str]]]] = defaultdict(list)
        for row, region, name in self._names(rows):
            for word in name:
                holders[region, word].append((row, name))
        found = {}
        for taker, region, name in self._names(self.takers):
            rare = [each for word in name if len(each := holders[region, word]) < 20]
            if kin := {row for each in rare for row, old in each if old <= name or name <= old}:
                found[taker] = sorted(kin)
        return found

    def _names(self, rows: np.ndarray) -> Iterator[tuple[int, Any, set[str]]]:
        """The words of each place's name, without codes, dates and remarks in brackets."""
        places = self.places.loc[self.ids[rows]]
        for row, region, name in zip(rows, places["region"], places["name"], strict=True):
            spelt = words.plain(re.sub(r"\(.*?\)", " ", name)).split()
            yield row, region, {word for word in spelt if not re.search(r"\d", word)}

    def _parts(
        self, taker: int, kin: list[int], rows: np.ndarray, taken: dict[int, int], reformed: bool
    ) -> list[int]:
        """The ended places that make up what `taker` gained, if just one combination does."""
        slack = min(3 * self.noise + 0.01, 0.15) * self.after[taker]
        for some in [kin, *([row] for row in kin)] if kin else []:
            if abs(self.before[some].sum() - self.gain[taker]) < slack:
                return some
        if not reformed:
            return []
        centre = np.searchsorted(rows, kin[0] if kin else taker)
        around = rows[max(centre - 2 * _NEAREST, 0) : centre + 2 * _NEAREST]
        near = sorted(set(around) - taken.keys(), key=lambda row: abs(row - rows[centre - 1]))
        near = list(dict.fromkeys([*kin[:1], *near]))[:_NEAREST]
        # A row of 0s and 1s for each combination of the nearest.
        subsets = (np.arange(1, 2 ** len(near))[:, None] >> np.arange(len(near))) & 1
        fits = np.abs(subsets @ self.before[near] - self.gain[taker]) < slack
        fits &= subsets[:, :1].any(axis=1) if kin else subsets.sum(axis=1) > self.new[taker]
        return [near[k] for k in np.flatnonzero(subsets[fits][0])] if fits.sum() == 1 else []


def joined(
    counts: pd.DataFrame, endings: Endings, names: pd.Series
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The counts within today's boundaries, and the record of the places that are gone.

    A successor has no count at a date when one of the places that it took in has none.
    """
    final = {old: _last_successor(old, endings.successor) for old in endings.successor}
    record = [
        dropped_rows(final, pd.Series([f"joined to {names[new]}" for new in final.values()])),
        dropped_rows(endings.others, pd.Series(list(endings.others.values()))),
    ]
    counts = counts[~counts["city"].isin(list(endings.others))]
    heirs = counts["city"].map(lambda city: final.get(city, city)) if final else counts["city"]
    involved = heirs.isin(list(final.values()))
    families = [
        _summed(own, heir, endings.successor)
        for heir, own in counts[involved].groupby(heirs[involved])
    ]
    return pd.concat([counts[~involved], *families], ignore_index=True), record


def _last_successor(place: Any, successor: dict[Any, Any]) -> Any:
    for _ in range(len(successor) + 1):
        if place not in successor:
            return place
        place = successor[place]
    raise InputError(f"The changes lead from {place} back to itself. Keep only the latest of them.")


def _summed(counts: pd.DataFrame, heir: Any, successor: dict[Any, Any]) -> pd.DataFrame:
    table = counts.pivot(index="year", columns="city", values="population")
    years = table.index.to_series()

    def within(place: Any) -> pd.Series:
        """The people of a place, with those of its predecessors for as long as they lasted."""
        own = table.get(place, years * np.nan)
        total, first = own.copy(), own.first_valid_index()
        olds = [within(old) for old in table if successor.get(old) == place]
        for earlier in olds:
            end = earlier.last_valid_index()
            if end is not None and (first is None or first > end):
                # A new place has no one of its own while this predecessor is counted.
                before = total.fillna(0).where(years <= end)
                total = total.where(years >= (first or np.inf), before)
        for earlier in olds:
            total += earlier.where(years <= (earlier.last_valid_index() or -np.inf), 0)
        return total

    people = within(heir).dropna()
    rows = counts.sort_values("population").drop_duplicates("year", keep="last").set_index("year")
    return rows.loc[people.index].assign(city=heir, population=people).reset_index()


def read_changes(source: TableLike, counts: pd.DataFrame) -> dict[Any, Any]:
    """The successor of each place in a table of changes, or None for one that was divided.

    The old and the new ids are the two columns that hold the places counted earliest and latest.
    """
    table, last = read_plain_table(source), counts.groupby("city")["year"].max()
    places = {label: match_ids(table[label], last.index) for label in table}
    places = {label: found for label, found in places.items() if (found >= 0).any()}
    known = sorted(places, key=lambda label: -(places[label] >= 0).sum())[:2]
    if len(known) < 2:
        raise InputError(
            f"{table_name(source, 'The table of changes')} needs a column of old ids and one of "
            f"new ids, such as {listing(map(id_text, last.index), most=3)}. It has "
            f"{listing(table.columns)}."
        )
    known.sort(key=list(table).index)
    known.sort(key=lambda label: last.iloc[places[label][places[label] >= 0]].mean())
    pairs = pd.DataFrame({"old": places[known[0]], "new": places[known[1]]})
    pairs = pairs[pairs["old"] >= 0].drop_duplicates()
    lives_on = pairs.loc[pairs["old"] == pairs["new"], "old"]
    heirs = pairs[~pairs["old"].isin(lives_on)].groupby("old")["new"].agg(list)
    return {
        last.index[old]: last.index[new[0]] if len(new) == 1 and new[0] >= 0 else None
        for old, new in heirs.items()
        if (len(new) == 1 and new[0] >= 0) or last.iloc[old] < last.max()
    }
