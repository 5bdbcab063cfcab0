"""Read city populations into one row for each city and date."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from econ.cities.census import books, endings
from econ.cities.census.choices import Choices, CountsOptions, Findings, Other, Unread
from econ.cities.census.identities import Understood
from econ.cities.census.reading import Censuses, understand
from econ.cities.census.repeats import preference_ranks, settle_repeats, standard_definitions
from econ.cities.census.sources import look_like_thousands
from econ.cities.columns import as_list, usual_column
from econ.cities.dropped import dropped_rows, gather, warn_dropped
from econ.cities.national import COUNTRY_NAMES
from geo.core import progress
from geo.core.errors import InputError, listing, plural, warn
from geo.core.ids import find_column, id_text
from geo.core.options import takes
from geo.tables.columns import spelt_alike

_REFORM = 0.5  # the people of places that a reform of boundaries may end, over those of the rest


@dataclass(frozen=True, repr=False, eq=False)
class Counts:
    """City populations by date, from `read_counts`.

    Attributes
    ----------
    table : DataFrame
        One row for each city and date: the unit, ``year`` (decimal), ``population`` and, if the
        source gives it, ``definition``.
    cities : DataFrame
        One row for every city in the source, with the columns that are fixed within a city.
    dropped : DataFrame
        ``city``, ``year`` and ``reason`` of what was left out. A whole city has no year.
    unit : str
        The name of the id column.
    reading : object
        What the table was found to hold. It prints in a few lines, and its ``keys`` are the
        choices that were made.

    Examples
    --------
    >>> import econ
    >>> counts = econ.read_counts("sample_rasters/cities/census.csv", id="city_id")
    >>> list(counts.table), list(counts.cities)
    (['city_id', 'year', 'population'], ['city_id', 'city', 'state', 'lon', 'lat'])
    """

    table: pd.DataFrame
    cities: pd.DataFrame
    dropped: pd.DataFrame
    unit: str
    reading: Findings = field(default_factory=lambda: Findings("the counts"))

    def __repr__(self) -> str:
        years = self.table["year"]
        return (
            f"Counts: {len(self.table):,} of {self.table[self.unit].nunique():,} cities, "
            f"{years.min():g} to {years.max():g}; {len(self.dropped):,} dropped"
        )


CountsLike: TypeAlias = Counts | Censuses


@takes(CountsOptions)
def read_counts(given: CountsOptions) -> Counts:
    """Read census counts as an office publishes them.

    The dates, the series of people, breakdowns by sex or age, rows of totals and merged places
    are found from the values. Print the result's ``reading`` to see what was found. Each argument
    overrides one finding.

    Returns
    -------
    Counts
        The counts, the cities' fixed columns, and what was left out.

    Notes
    -----
    An option that takes several texts also takes one. A table without dates takes its year from
    the dict, or else from the name of its sheet or file.

    Several `id` columns, such as country and name, are joined into a new one, ``city_key``. Without
    `id`, `scale`, `definition`, `prefer` and `repeats` are found too, and a publisher's
    projections are left out. So to overrule a unit that was found with ``scale=1``, give `id` too.

    Dates become decimal years. In a wide table, `population` names a series: "pop" for pop_1991
    and pop_2001. In `parts`, "age=*" takes the sum of all. The default `place_level` is the finest
    complete one. Unless `zero_is_missing`, a place that was last counted at 0 has ended.

    Of several counts of a city at one date, the `definition` that the city has at most dates goes
    first, and in a tie the agglomeration. Then each rule of `prefer` applies: "Record Type=Census"
    favours rows that hold this text, and "Source Year" the highest value. `repeats` settles the
    rest.

    ``ended="join"`` adds a merged place's counts to its successor's, and leaves out other places
    that are shown to have ended. "drop" also leaves out all that lack their country's last count.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"city": ["Pune"], "1991": [2494], "2001": [3761]})
    >>> econ.read_counts(wide, id="city", scale=1000).table["population"].tolist()
    [2494000.0, 3761000.0]
    >>> print(econ.read_counts("sample_rasters/cities/census.csv").reading.keys["id"])
    ['city_id']
    """
    lists = {key: as_list(getattr(given, key)) for key in ("id", "parts", "leave_out", "prefer")}
    level = None if given.place_level is None else str(given.place_level)
    scale = None if given.scale == 1 else given.scale  # the default leaves it to be found
    choices = Choices.of(given.keywords() | lists | {"place_level": level, "scale": scale})
    read = understand(given.source, choices, guess=not given.id)
    counts = counts_of(read, choices, as_list(given.keep))
    if not given.id:
        progress.note(str(counts.reading))
    return counts


def counts_of(read: Understood, choices: Choices, keep: Sequence[str] = ()) -> Counts:
    """The second step of reading: one usable count for each place and date."""
    found, table, name, where = read.found, read.rows.labels, read.unit, read.found.where
    guessed = {k: found.keys[k] for k in ("scale", "definition", "prefer") if found.keys.get(k)}
    choices = replace(choices, **guessed)
    for doubt in found.doubts:  # before any error, which they may explain
        warn(doubt)
    warned = len(found.doubts)
    ids = _checked_ids(read)
    counts = read.rows.counts.assign(city=ids.loc[read.rows.counts["row"]].array)
    counts["population"] *= choices.scale or 1
    if until := found.keys.get("until"):
        counts = counts[~(np.floor(counts["year"]) > until)]
        found.aside.append(f"the projections after {until}")
    zeros = counts[counts["population"] == 0]
    if counts["row"].duplicated().any():
        # An empty cell of a wide table is the absent row of a long one, so it is not a loss.
        counts = counts[counts["population"].fillna(0) != 0]
    counts, used = counts.reset_index(drop=True), [name]
    if choices.definition is not None:
        used.append(find_column(table, choices.definition, where=where))
        counts["definition"] = standard_definitions(table[used[-1]]).loc[counts["row"]].to_numpy()

    counts, dropped = _usable(counts, where)
    ranks = preference_ranks(table, choices.prefer, where)
    kept = [find_column(table, column, where=where) for column in keep]
    others = table.drop(columns=[column for column in used if column in table])
    cities = _fixed_columns(others, ids, counts, kept).rename_axis(name).reset_index()
    counts, gave_way = settle_repeats(counts, ranks, choices.repeats, where)
    uncounted = dropped_rows(cities[name][~cities[name].isin(counts["city"])], "no count at all")
    counts["city"] = counts["city"].astype(cities[name].dtype)
    named = cities.copy(deep=False)
    if (label := found.keys["name"]) in others and label not in cities:  # its spellings change
        named[label] = cities[name].map(others[label].groupby(ids).last())
    counts, gone = _without_ended(counts, named, zeros, choices, found)
    record = gather([read.aside, *dropped, *gave_way, uncounted, *gone])
    warn_dropped(record, where)
    found.doubts += books.balance(counts, choices.scale or 1, found)
    for doubt in found.doubts[warned:]:
        warn(doubt)
    if look_like_thousands(people := counts["population"]):
        warn(
            f"The counts in {where} are small and not whole (median {people.median():g}). If they "
            "are thousands, set `scale` to 1000; size classes depend on it."
        )

    columns = [label for label in ("city", "year", "population", "definition") if label in counts]
    counts = counts.sort_values(["city", "year"], ignore_index=True)[columns]
    counts["city"] = counts["city"].astype(cities[name].dtype)
    if choices.scale not in (None, 1):
        found.said.append(f"The table's numbers are multiplied by {choices.scale:,.0f}.")
    if guessed.get("scale", 1) != 1:  # without `id`, a scale of 1 is the default and is not heard
        found.others.append(Other("the numbers as they are", {"id": found.keys["id"], "scale": 1}))
    found.said.insert(0, headline(counts))
    return Counts(counts.rename(columns={"city": name}), cities, record, name, found)


def headline(counts: pd.DataFrame) -> str:
    """The places, dates and people of a table that starts with the id and is in order of date."""
    last = counts.groupby(counts.columns[0])[["year", "population"]].last()
    first, final = int(counts["year"].min()), int(counts["year"].max())
    when = f"in {final}" if (np.floor(last["year"]) == final).all() else "at their last counts"
    dates = f"{first} to {final}" if first < final else final
    return f"{plural(len(last), 'place')}, {dates}, {last['population'].sum():,.0f} people {when}."


def _checked_ids(read: Understood) -> pd.Series:
    ids, labels, where = read.ids, read.found.keys["id"], read.found.where
    if ids.dtype == "string" and (alike := spelt_alike(ids.dropna().unique())):
        warn(
            f"{alike[0]!r} and {alike[1]!r} in {where} count as two cities. If they are one, spell "
            "them alike."
        )
    counted = ids.loc[read.rows.counts.dropna(subset="population")["row"].unique()]
    if min(ids.isna().mean(), counted.isna().mean()) > 0.25:
        raise InputError(
            f"{ids.isna().sum():,} of the {len(ids):,} rows of {where} have no {listing(labels)}. "
            "Choose a column that names the city on every row or, if the name stands only on "
            f"the first row of each block, add '|fill={','.join(labels)}' to the path."
        )
    return ids


def _without_ended(
    counts: pd.DataFrame,
    cities: pd.DataFrame,
    zeros: pd.DataFrame,
    choices: Choices,
    found: Findings,
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The counts of the places that still exist, and the record of the others."""
    if choices.ended == "keep":
        return counts, []
    ids = cities.iloc[:, 0]
    names = cities.get(found.keys["name"], ids).fillna(ids).map(id_text)
    country = cities.get(usual_column(cities, COUNTRY_NAMES), 0)
    region = cities.get(found.keys["region"], ids.map(lambda _: "")).astype(str)
    places = pd.DataFrame({"name": names, "country": country, "region": region}).set_index(ids)
    changes = {} if choices.changes is None else endings.read_changes(choices.changes, counts)
    emptied = zeros.head(0) if choices.zero_is_missing else zeros
    ends = endings.find_endings(counts, places, emptied, changes)
    if choices.ended == "drop" or found.complete:
        why = endings.ABOLISHED if found.complete else endings.UNCOUNTED
        ends = replace(ends, others=ends.others | dict.fromkeys(ends.lapsed, why), lapsed=[])

    def some(which: Collection[Any]) -> str:
        return f"{plural(len(which), 'place')} ({listing(places['name'][list(which)], most=3)})"

    if ends.successor:
        found.said.append(f"Joined to their successors: {some(ends.successor)}.")
    if ends.others:
        found.aside.append(f"{some(ends.others)} that ended")
        lost = counts[counts["city"].isin(list(ends.others))]
        lost = lost.assign(population=lost["population"] / (choices.scale or 1))
        remedy = "If they were renamed or merged, list their successors in `changes`."
        what = f"{some(ends.others)} that ended"
        found.unread.append(Unread(what, lost, remedy, allowed=_REFORM))
    if ends.lapsed:
        found.said.append(f"Taken to live on, though not in the last count: {some(ends.lapsed)}.")
        found.others.append(Other("without those not in the last count", {"ended": "drop"}))
    if len(ends.lapsed) > max(counts["city"].nunique() / 2, 5):
        found.doubts.append(
            f"Most places of {found.where} are not in its last count. If their names change from "
            "date to date, each is counted several times: choose a column of codes with `id`."
        )
    if not ends.successor and not ends.others:
        return counts, []
    found.others.append(Other("with the places that ended", {"ended": "keep"}))
    return endings.joined(counts, ends, places["name"])


def _usable(counts: pd.DataFrame, where: str) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    people = counts["population"]
    if (bad := (people < 0) | np.isinf(people)).any():
        rows = counts[bad].sort_values(["city", "year"])
        shown = [f"{c} in {y:g}" for c, y in zip(rows["city"], rows["year"], strict=True)]
        raise InputError(
            f"Negative or infinite counts in {where}: {listing(shown, most=3)}. Correct them or, "
            "if a code such as -9 means no count, add '|missing=-9' to the path."
        )
    dropped = []
    for reason, lacking in {
        "no city id": counts["city"].isna(),
        "no count": people.isna(),
        "zero, taken as no count": people == 0,
        "no date": counts["year"].isna(),
    }.items():
        lost = lacking.loc[counts.index]
        dropped.append(dropped_rows(counts["city"][lost], reason, counts["year"][lost]))
        counts = counts[~lost]
    if counts.empty:
        raise InputError(f"No row of {where} has a city, a date and a count. Check those columns.")
    return counts, dropped


def _fixed_columns(
    table: pd.DataFrame, ids: pd.Series, counts: pd.DataFrame, kept: list[Any]
) -> pd.DataFrame:
    """For each city, the columns that never change within one, and the latest of those `kept`."""
    latest = counts.groupby("row")["year"].max().reindex(table.index)
    order = latest.sort_values(na_position="first").index
    by_city = table.loc[order].groupby(ids.loc[order], observed=True)
    changes = by_city.nunique() > 1
    single = ~changes.any()
    for label in changes.columns[~single].intersection(kept):
        moved = changes.index[changes[label]]
        warn(
            f"{label} changes within some cities ({len(moved):,}: {listing(moved, most=3)}), which "
            "take its latest value. If these are different places of one name, add it to the "
            "columns that identify a city."
        )
    described = table[latest.notna()].notna().any()  # not a remark on the missing counts
    fixed = [label for label in table if label in kept or (single[label] and described[label])]
    cities = by_city.last()[fixed].copy()  # a copy joins the blocks of a very wide table
    whole = pd.api.types.is_integer_dtype(cities.index)
    return cities.set_axis(cities.index.astype(np.int64 if whole else str))
