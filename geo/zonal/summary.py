"""Add up an exposure table: by region and size class, and as change between dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column, id_text
from geo.core.size_classes import DEFAULT_BREAKS, size_class
from geo.core.vocabulary import old_spellings
from geo.rasters.dates import Date, decimal_year
from geo.tables import TableLike, as_numbers, read_plain_table

_ALL, _UNKNOWN = "all", "unknown"
_CHANGE_COLUMNS = (
    *("start", "end", "ecozone", "part", "zones", "population_start", "population_end"),
    *("change", "growth", "share_start", "share_end"),
)
_FLAGS = {"true": 1.0, "1": 1.0, "yes": 1.0, "false": 0.0, "0": 0.0, "no": 0.0}


@old_spellings
def exposure_summary(
    table: TableLike,
    *,
    by: Sequence[str] | str | None = None,
    population: str = "population",
    size_breaks: Sequence[float] = DEFAULT_BREAKS,
) -> pd.DataFrame:
    """Add up an exposure table by group and size class, as in tables 4.1 to 4.7 of Kim (2011).

    Rows marked ``"all"`` hold the totals. A table of several dates is added up for each date.

    Parameters
    ----------
    table : DataFrame or path
        The result of `exposure`.
    by : str or list of str, optional
        Columns to group by, such as a region, a membership flag or an aridity class.
    population : str, default "population"
        The column that sets a zone's size class.
    size_breaks : list of float, optional
        Where each size class but the first starts: by default 100,000, 500,000 and 1 million.

    Returns
    -------
    pandas.DataFrame
        The groups, ``size_class``, ``zones``, ``population``, ``area_km2`` and ``density`` (people
        per km2). For each ecozone come ``zones_<name>``, ``population_<name>`` and
        ``area_km2_<name>``; their shares of what is known, ``share_zones_<name>``,
        ``share_population_<name>`` and ``share_area_<name>``; ``unknown_zones_<name>`` and
        ``unknown_population_<name>``; and four densities: ``density_inside_<name>``,
        ``density_outside_<name>``, ``density_rest_<name>`` (the outside parts of the zones that
        are in it) and ``density_others_<name>`` (the other zones).

    Examples
    --------
    >>> import geo, pandas as pd
    >>> table = pd.DataFrame({"population": [50_000, 250_000], "area_km2": [20, 80]})
    >>> geo.exposure_summary(table)["density"].tolist()
    [2500.0, 3125.0, 3000.0]
    """
    rows, wanted = read_plain_table(table), _listed(by)
    if _zone_keys(rows) is None:
        _warn_of_added_dates(rows)
        return _summary(rows, wanted, population, size_breaks)
    wanted = [name for name in wanted if name != _date_column(rows)]
    parts = {
        date: _summary(part, wanted, population, size_breaks)
        for date, part in _by_date(rows).items()
    }
    return pd.concat(parts, names=["date"]).reset_index("date").reset_index(drop=True)


def exposure_change(
    table: TableLike, *, by: Sequence[str] | str | None = None, dates: Sequence[Date] | None = None
) -> pd.DataFrame:
    """Measure the change in population between dates, in all and in and out of each ecozone.

    Only zones that have a population at both dates are compared. Growth is in percent a year::

        growth = 100 * log(population_end / population_start) / (end - start)

    Parameters
    ----------
    table : DataFrame or path
        The result of `exposure` for two or more dates.
    by : str or list of str, optional
        Columns to group by, such as a region, or the id for the change in each zone. Rows marked
        ``"all"`` hold the totals.
    dates : list, optional
        The dates to compare, each with the next. The default is all of them.

    Returns
    -------
    pandas.DataFrame
        A row for each group, pair of dates (``start``, ``end``), ``ecozone`` and ``part``: all,
        inside, outside or unknown. The values are ``zones``, ``population_start``,
        ``population_end``, ``change``, ``growth``, and ``share_start`` and ``share_end``, the
        part's share of the people whose ecozone is known.

    Examples
    --------
    >>> import geo, pandas as pd
    >>> table = pd.DataFrame(
    ...     {"city": "Alder", "date": [2000, 2010], "population": [100, 150], "area_km2": 9}
    ... ).assign(population_coast=[20, 60], area_km2_coast=3)
    >>> geo.exposure_change(table)[["ecozone", "part", "change", "share_end"]].head(3)
      ecozone     part  change  share_end
    0     all      all    50.0        1.0
    1   coast   inside    40.0        0.4
    2   coast  outside    10.0        0.6
    """
    rows = read_plain_table(table)
    if (keys := _zone_keys(rows)) is None:
        raise InputError(
            "The exposure table has one date. Give exposure several, as in pop_{year}.tif, and "
            "keep its id and date columns first."
        )
    dated = {date: part.set_index(keys, drop=False) for date, part in _by_date(rows).items()}
    if dates is not None:
        years = {decimal_year(date) for date in dates}
        if len(years) < 2 or years - set(map(decimal_year, dated)):
            raise InputError(f"Give two or more of the table's dates: {listing(dated, most=20)}.")
        dated = {date: part for date, part in dated.items() if decimal_year(date) in years}
    groups = [find_column(rows, name) for name in _listed(by)]
    if clash := [name for name in groups if name in ("date", *_CHANGE_COLUMNS)]:
        raise InputError(f"Cannot group by {listing(clash)}, which the result has. Rename it.")
    pairs = [_change(*first, *second, groups) for first, second in pairwise(dated.items())]
    return pd.concat(pairs, ignore_index=True)


def _listed(by: Sequence[str] | str | None) -> list[str]:
    if by is None:
        return []
    return [by] if isinstance(by, str) else list(by)


def _date_column(rows: pd.DataFrame) -> str | None:
    """The column of dates, if the table has several."""
    if _has(rows, "date") and rows[date := find_column(rows, "date")].nunique() > 1:
        return date
    return None


def _zone_keys(rows: pd.DataFrame) -> list[str] | None:
    """The columns that name a zone, if the table has a row for each zone and date."""
    if (date := _date_column(rows)) is None:
        return None
    keys = list(rows.columns[: rows.columns.get_loc(date)])
    if not keys or not rows.duplicated(keys).any() or rows.duplicated([*keys, date]).any():
        return None  # the date is the zones' own, such as that of their founding
    return keys


def _warn_of_added_dates(rows: pd.DataFrame) -> None:
    """In a table whose columns were reordered, the dates may not be the zones' own."""
    if (date := _date_column(rows)) is None:
        return
    population = find_column(rows, "population", where="the exposure table")
    labels = rows.iloc[:, : rows.columns.get_loc(population)]
    if labels.drop(columns=date, errors="ignore").duplicated().any():
        warn(
            "The exposure table seems to hold the same zones at several dates, and all its rows "
            "were added together. To add up each date, put the id first and the date after it."
        )


def _by_date(rows: pd.DataFrame) -> dict[Date, pd.DataFrame]:
    dates = rows[_date_column(rows)]
    if undated := dates.isna().sum():
        warn(
            f"{undated:,} of {len(rows):,} rows have no date, and were left out. Date their "
            "population grid, as in people.tif|dates=2020.",
            DroppedWarning,
        )
    parts = {date: part.reset_index(drop=True) for date, part in rows.groupby(dates, sort=False)}
    return {date: parts[date] for date in sorted(parts, key=decimal_year)}


def _ecozone_names(rows: pd.DataFrame) -> list[str]:
    return [
        found[1]
        for column in rows.columns
        if (found := re.fullmatch("population_(.+)", str(column).strip(), re.IGNORECASE))
        and _has(rows, f"area_km2_{found[1]}")
    ]


def _inside_and_unknown(rows: pd.DataFrame, column: str, name: str) -> tuple[pd.Series, pd.Series]:
    """Where the table does not say what is unknown, that is all of a zone with no figure inside."""
    inside = _numbers(rows, f"{column}_{name}")
    unknown = _numbers(rows, column) * inside.isna()
    if _has(rows, label := f"unknown_{column}_{name}"):
        unknown = _numbers(rows, label).fillna(unknown)  # as for a country that lacks the grid
    return inside, unknown


def _outside(whole: pd.Series, inside: pd.Series, unknown: pd.Series) -> pd.Series:
    """The rest, which is 0 if it is only rounding error."""
    rest = whole - inside - unknown
    return rest.mask(rest < 1e-9 * whole, 0.0)


def _parts(rows: pd.DataFrame) -> pd.DataFrame:
    """Each zone's people, with a column for each ecozone and part."""
    people = _numbers(rows, "population")
    parts = {(_ALL, _ALL): people}
    for name in _ecozone_names(rows):
        inside, unknown = _inside_and_unknown(rows, "population", name)
        parts[name, "inside"] = inside.fillna(0)
        parts[name, "outside"] = _outside(people, inside.fillna(0), unknown)
        parts[name, _UNKNOWN] = unknown
    return pd.DataFrame(parts, dtype=float)


def _change(
    start: Date, before: pd.DataFrame, end: Date, after: pd.DataFrame, groups: list[str]
) -> pd.DataFrame:
    first, last = _parts(before).align(_parts(after), axis=0)
    both = first[_ALL, _ALL].notna() & last[_ALL, _ALL].notna()
    if lone := int((~both & (first[_ALL, _ALL].notna() | last[_ALL, _ALL].notna())).sum()):
        warn(
            f"{lone:,} of {len(both):,} zones have a population at only one of {start} and {end}, "
            "and were left out of the change between them.",
            DroppedWarning,
        )
    if not both.any():
        raise InputError(f"No zone has a population at both {start} and {end}. Check the grids.")
    keys = {name: _labels(after[name].reindex(last.index[both]), str(name)) for name in groups}
    sums = _sums_at_both(first[both], last[both], keys)
    years, tables = decimal_year(end) - decimal_year(start), []
    for name, part in first.columns:
        table = {"start": start, "end": end, "ecozone": name, "part": part, "zones": sums["zones"]}
        then, now = sums["start", name, part], sums["end", name, part]
        table |= {"population_start": then, "population_end": now, "change": now - then}
        table["growth"] = 100 * np.log(_over(now, then).where(now > 0)) / years
        for side, people in (("start", then), ("end", now)):
            known = sums[side, _ALL, _ALL] - sums.get((side, name, _UNKNOWN), 0)
            table[f"share_{side}"] = np.nan if part == _UNKNOWN else _over(people, known)
        tables.append(pd.DataFrame(table))
    return pd.concat(tables).sort_index(kind="stable").reset_index().drop(columns=_ALL)


def _sums_at_both(
    first: pd.DataFrame, last: pd.DataFrame, keys: dict[Any, pd.Categorical]
) -> dict[Any, pd.Series]:
    """By group: the number of "zones", and the sum of each of `_parts` at the "start" and "end"."""
    amounts: dict[Any, pd.Series] = {"zones": pd.Series(1, range(len(first)))}
    for side, parts in (("start", first), ("end", last)):
        amounts |= {(side, *key): people for key, people in parts.reset_index(drop=True).items()}
    # In place of the size class, all zones have one last key, and only its totals are kept.
    totals = _with_totals(amounts, keys | {_ALL: _labels(amounts["zones"], _ALL)})
    return {key: total[total.index.get_level_values(-1) == _ALL] for key, total in totals.items()}


def _summary(rows: pd.DataFrame, by: list[str], size: str, breaks: Sequence[float]) -> pd.DataFrame:
    names = _ecozone_names(rows)
    amounts = _amounts(rows, names)
    groups = [find_column(rows, name) for name in by]
    keys = {name: _labels(rows[name], str(name)) for name in groups}
    keys["size_class"] = _labels(pd.Series(size_class(_numbers(rows, size), breaks)), "size")
    sums = _with_totals(amounts, keys)
    columns = {name: sums[name] for name in ("zones", "population", "area_km2")}
    columns["density"] = _over(sums["both", "people"], sums["both", "land"])
    for name in names:
        columns |= _ecozone_columns(sums, name)
    if clash := [name for name in groups if name in (*columns, "size_class")]:
        raise InputError(f"Cannot group by {listing(clash)}, which the summary makes. Rename it.")
    return pd.DataFrame(columns).reset_index()


def _has(rows: pd.DataFrame, name: str) -> bool:
    return any(str(column).strip().casefold() == name.casefold() for column in rows.columns)


def _numbers(rows: pd.DataFrame, name: str) -> pd.Series:
    where = "the exposure table"
    return as_numbers(rows[find_column(rows, name, where=where)], where=where)


def _membership(rows: pd.DataFrame, name: str) -> pd.Series:
    if not _has(rows, f"in_{name}"):
        land = _numbers(rows, f"area_km2_{name}")
        return (land > 0).astype(float).where(land.notna())
    column = rows[find_column(rows, f"in_{name}")].dropna()
    flags = column.astype(object).map(lambda value: _FLAGS.get(id_text(value).lower()))
    if flags.isna().any():
        raise InputError(
            f"Column 'in_{name}' holds {listing(column[flags.isna()].unique())}. Write true or "
            "false, or leave it empty."
        )
    return flags.astype(float).reindex(rows.index)


def _amounts(rows: pd.DataFrame, names: list[str]) -> dict[Any, pd.Series]:
    """What each zone adds to each sum. A density takes only zones that have people and land."""
    people, land = _numbers(rows, "population"), _numbers(rows, "area_km2")
    if people.isna().any():
        warn(
            f"{people.isna().sum():,} of {len(rows):,} zones have no population. They are counted "
            "as zones and land, and left out of the populations and densities.",
            DroppedWarning,
        )
    amounts: dict[Any, pd.Series] = {"zones": pd.Series(1, rows.index)}
    amounts |= {"population": people, "area_km2": land}

    def pair(key: Any, top: pd.Series, bottom: pd.Series) -> None:
        amounts[key, "people"] = top.where(bottom.notna())
        amounts[key, "land"] = bottom.where(top.notna())

    pair("both", people, land)
    for name in names:
        member = _membership(rows, name)
        inside, outside = {}, {}
        for column, whole in (("population", people), ("area_km2", land)):
            inside[column], unknown = _inside_and_unknown(rows, column, name)
            outside[column] = _outside(whole, inside[column], unknown)
            amounts[name, column], amounts[name, "unknown", column] = inside[column], unknown
            amounts[name, "known", column] = inside[column] + outside[column]
        amounts[name, "members"] = (member == 1).astype(int)
        amounts[name, "judged"] = member.notna().astype(int)
        pair((name, "inside"), *inside.values())
        pair((name, "outside"), *outside.values())
        pair((name, "rest"), *(part.where(member == 1) for part in outside.values()))
        pair((name, "others"), people.where(member == 0), land.where(member == 0))
    return amounts


def _labels(column: pd.Series, name: str) -> pd.Categorical:
    """The values as text, in their own order, then "unknown" for the missing and "all"."""
    values = pd.Categorical(column)
    texts = [id_text(value) for value in values.categories]
    if _ALL in texts:
        raise InputError(f"Column {name!r} holds {_ALL!r}, which labels the totals. Rename it.")
    order = list(dict.fromkeys([*texts, _UNKNOWN, _ALL]))
    return pd.Categorical(np.array([*texts, _UNKNOWN])[values.codes], order, ordered=True)


def _with_totals(
    amounts: dict[Any, pd.Series], keys: dict[Any, pd.Categorical]
) -> dict[Any, pd.Series]:
    """Sums by the groups and the last key, and over the later groups and over that key."""
    frame = pd.concat(list(amounts.values()), axis=1, ignore_index=True)
    groups = list(keys)[:-1]
    parts = []
    for depth in range(len(groups) + 1):
        for merged in (groups[depth:], list(keys)[depth:]):
            labels = [
                pd.Series(_ALL if name in merged else key, frame.index, key.dtype, name)
                for name, key in keys.items()
            ]
            parts.append(frame.groupby(labels, observed=True).sum(min_count=1))
    sums = pd.concat(parts).sort_index()
    return {key: sums[position] for position, key in enumerate(amounts)}


def _ecozone_columns(sums: dict[Any, pd.Series], name: str) -> dict[str, pd.Series]:
    members, people, land = (sums[name, key] for key in ("members", "population", "area_km2"))
    columns = {
        "zones": members,
        "population": people,
        "area_km2": land,
        "share_zones": _over(members, sums[name, "judged"]),
        "share_population": _over(people, sums[name, "known", "population"]),
        "share_area": _over(land, sums[name, "known", "area_km2"]),
        "unknown_zones": sums["zones"] - sums[name, "judged"],
        "unknown_population": sums[name, "unknown", "population"],
    }
    for part in ("inside", "outside", "rest", "others"):
        columns[f"density_{part}"] = _over(sums[(name, part), "people"], sums[(name, part), "land"])
    return {f"{label}_{name}": values for label, values in columns.items()}


def _over(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return top / bottom.where(bottom > 0)
