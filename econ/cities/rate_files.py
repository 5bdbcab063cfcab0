"""Read vital rates from one or several tables, long or one column a date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from econ.cities.columns import YEAR_NAMES, as_list, as_tables, split_options, usual_column
from econ.cities.options import RateOptions
from econ.cities.rates import EVERYWHERE, Rates, match_keys
from geo.core.errors import DroppedWarning, InputError, listing, suggestion, warn
from geo.core.ids import find_column, id_text
from geo.core.options import takes
from geo.tables import TableLike, as_numbers, read_plain_table, table_name
from geo.tables.dates import as_year_spans, dated_columns

_SERIES = ["rate", "key"]
_MISSING_CODES = [-9, -99, -999, -9999]


class _Column(NamedTuple):
    """A column that holds a `rate`, and the start and end of its one date or of each row's."""

    rate: str
    label: Any
    spans: np.ndarray


@takes(RateOptions)
def read_rates(options: RateOptions) -> Rates:
    """Read rates by country or state, and by year or period.

    Several tables are joined, such as estimates and projections. Where they overlap, the earlier
    one is used. A table that holds one rate can be given that rate's name: ``{"tfr": [estimates,
    projections], "q5": mortality}``. A path may carry its own ``|name=``, ``|key=`` and ``|year=``.

    The columns `key`, `year` and `link_from` are found if there is no doubt. A study of India may
    take ``only="ind"`` from a table of all countries.

    Returns
    -------
    Rates
        The rates, which can be looked up at any date.

    Examples
    --------
    >>> import econ
    >>> rates = econ.read_rates("sample_rasters/cities/rates.csv")
    >>> rates.names, rates.key
    (('tfr', 'q5'), 'state')
    """
    parts, keys, names, columns = [], [], [], as_list(options.columns)
    for name, source in _each(options.sources):
        source, own = split_options(source, ("name", "key", "year"))
        where = table_name(source, "the rates")
        stated = {"name": name, "key": options.key, "year": options.year, **own}
        part, label = _read_one(read_plain_table(source), where, columns, **stated)
        parts.append(part)
        keys += [] if label is None else [str(label)]
        names.append(where)
    if not parts:
        raise InputError("Give at least one table of rates.")
    where = " and ".join(dict.fromkeys(names))
    table, label = _joined(parts, where), keys[0] if keys else None
    order = {name: place for place, name in enumerate(table["rate"].unique())}
    for column in columns:
        find_column(order, column, where=where)
    if options.link is not None:
        table, label = _translated(table, options.link, options.link_from, options.link_to, keys)
    elif options.link_from or options.link_to:
        raise InputError("`link_from` and `link_to` are columns of a link table. Give `link` too.")
    table = table.sort_values(["key", "start"])
    table = table.sort_values("rate", key=lambda rate: rate.map(order), kind="stable")
    rates = Rates(table[[*_SERIES, "start", "end", "value"]].reset_index(drop=True), label, where)
    return for_all_cities(rates, options.only)


def for_all_cities(rates: Rates, only: str | int | None) -> Rates:
    """The rates of the key `only`, made to serve every city. Without one, all of them."""
    if only is None:
        return rates
    parts = []
    for rate, rows in rates.table.groupby("rate"):
        known = rows["key"].unique()
        place = 0 if EVERYWHERE in list(known) else match_keys([only], known)[0]
        if place < 0:
            hint = suggestion(only, known)
            raise InputError(f"{rates.source} has no {rate} for {only!r}. {hint}")
        parts.append(rows[rows["key"] == known[place]].assign(key=EVERYWHERE))
    return replace(rates, table=pd.concat(parts).sort_index(ignore_index=True), key=None)


def _each(sources: Any, name: str | None = None) -> list[tuple[str | None, TableLike]]:
    """Each table, after the name of its rate if it was given one."""
    if isinstance(sources, Mapping):
        return [pair for rate, tables in sources.items() for pair in _each(tables, rate)]
    return [(name, source) for source in as_tables(sources)]


def _read_one(
    table: pd.DataFrame,
    where: str,
    columns: list[str],
    *,
    name: str | None,
    key: str | None,
    year: str | None,
) -> tuple[pd.DataFrame, Any]:
    """The rows of rate, key, start, end and value in one table, and the label of its key."""
    dates = find_column(table, year, where=where) if year else usual_column(table, YEAR_NAMES)
    label = find_column(table, key, where=where) if key else None
    if dates is None:
        pieces, label = _wide(table, where, name, label)
    else:
        pieces, label = _long(table, where, name, label, dates, columns)
    keys = EVERYWHERE if label is None else table[label].map(id_text, na_action="ignore")
    parts = [
        pd.DataFrame(
            {
                "rate": rate,
                "key": keys,
                "start": spans[..., 0],
                "end": spans[..., 1],
                "value": as_numbers(table[column], where=where),
            }
        )
        for rate, column, spans in pieces
    ]
    return _checked(pd.concat(parts, ignore_index=True).dropna(subset="value"), where), label


def _long(
    table: pd.DataFrame, where: str, name: str | None, key: Any, dates: Any, columns: list[str]
) -> tuple[list[_Column], Any]:
    """The columns of rates in a table with a column of `dates`, and the label of its key."""
    spans = as_year_spans(table[dates], where=where)
    others = [label for label in table if label not in (dates, key)]
    chosen = [label for name_ in columns if (label := usual_column(table, [name_.casefold()]))]
    others = [label for label in others if label not in chosen]
    words = [label for label in others if _is_words(table[label])]
    before = list(table)[: list(table).index(dates)]
    if chosen or any(label not in (*before, *words) for label in others):
        # Whole numbers to the left of the dates, with the rates to their right, are codes.
        words += [label for label in before if label in others and _is_whole(table[label])]
    if key is None and len(words) == 1:
        key = words[0]
    elif key is None and table[dates].dropna().duplicated().any():
        raise _no_key(where, words or others)
    rates = chosen or [label for label in others if label not in words]
    if name and len(rates) > 1:
        rates = [label for label in rates if str(label).casefold() == name.casefold()] or rates
    if not rates or (name and len(rates) > 1):
        raise InputError(
            f"Cannot tell which column of {where} holds {name or 'a rate'}. Choose from "
            f"{listing(rates or others, most=10)} with `columns`."
        )
    return [_Column(name or str(label), label, spans) for label in rates], key


def _wide(table: pd.DataFrame, where: str, name: str | None, key: Any) -> tuple[list[_Column], Any]:
    """The same for a table with one column a date, whose headings may begin with a rate's name."""
    groups = dated_columns(table)
    if not groups:
        raise InputError(
            f"{where} has neither a column of years nor one column a year or period. Name the "
            f"column of dates with `year`. It has {listing(table.columns, most=12)}."
        )
    others = [label for label in table if not any(label in group for group in groups.values())]
    if key is None and len(table) > 1:
        if len(others) != 1:
            raise _no_key(where, others)
        key = others[0]
    if name:
        stems = [stem for stem in ("", name.casefold()) if stem in groups]
        if not stems and len(groups) > 1:
            raise InputError(f"{where} holds {listing(groups)}, so it cannot be named {name!r}.")
        groups = {name: groups[[*stems, *groups][0]]}
    elif "" in groups:
        raise InputError(
            f"{where} does not say which rate it holds. Name it by adding '|name=tfr', say, "
            "to the path."
        )
    return [
        _Column(rate if name else rate.replace(" ", "_"), label, np.array(span))
        for rate, group in groups.items()
        for label, span in group.items()
    ], key


def _is_words(column: pd.Series) -> bool:
    """True for names and codes; false for numbers, even with a stray word among them."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    texts = column.dropna().astype(str)
    return texts.str.fullmatch(r"0\d+").any() or texts.str.match(r"[-+]?\d").mean() < 0.5


def _is_whole(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and bool((column.dropna() % 1 == 0).all())


def _no_key(where: str, candidates: list[Any]) -> InputError:
    return InputError(
        f"Say which column of {where} identifies the country or state, with `key` or by adding "
        f"'|key=NAME' to the path. Choose from: {listing(candidates, most=10)}."
    )


def _checked(part: pd.DataFrame, where: str) -> pd.DataFrame:
    lacking = part["key"].isna() | part["start"].isna()
    if lacking.any():
        warn(
            f"Left out of {where}: {lacking.sum():,} values without a key or a date.",
            DroppedWarning,
        )
    part = part[~lacking].astype({"key": str}).drop_duplicates()
    if part.empty:
        raise InputError(f"{where} holds no rates. Check its columns of keys, dates and values.")
    twice = part[part.duplicated([*_SERIES, "start"])]
    if len(twice):
        shown = [f"{row.rate} {row.key} in {row.start:g}" for row in twice.itertuples()]
        raise InputError(
            f"{where} has different values for one key and date: {listing(shown, most=3)}. Keep "
            "one variant, or choose a `key` that tells the rows apart."
        )
    for rate, values in part.groupby("rate")["value"]:
        codes = values[values.isin(_MISSING_CODES) | np.isinf(values)]
        if len(codes) and (values.drop(codes.index) >= 0).all():
            raise InputError(
                f"{rate} in {where} is {codes.iloc[0]:g} in {len(codes):,} rows. If that means no "
                f"value, add '|missing={codes.iloc[0]:g}' to the path."
            )
    return part


def _joined(parts: list[pd.DataFrame], where: str) -> pd.DataFrame:
    """One table, with each key as it was first spelt, and the first value for each date."""
    table = parts[0]
    for part in parts[1:]:
        known = table["key"].unique()
        found = match_keys(part["key"], known)
        spelt = np.where(found >= 0, np.asarray(known, dtype=object)[found], part["key"])
        table = pd.concat([table, part.assign(key=spelt)], ignore_index=True)
    shared = (table["key"] == EVERYWHERE).groupby(table["rate"]).nunique()
    if (shared > 1).any():
        raise InputError(
            f"{shared.idxmax()} has keys in some of {where} and none in others. Give all a key."
        )
    table = table.drop_duplicates()
    overruled = table.duplicated([*_SERIES, "start"])
    if overruled.any():
        warn(
            f"{where} disagree on {overruled.sum():,} values. Those of the earlier table are used."
        )
    return table[~overruled]


def _translated(
    table: pd.DataFrame, link: TableLike, source: str | None, target: str | None, keys: list[str]
) -> tuple[pd.DataFrame, str]:
    """The rates under the cities' keys, and the name of those. `keys` are the rates' own names."""
    where = table_name(link, "the link table")
    pairs = read_plain_table(link)
    if target is None:
        raise InputError(
            f"Say which column of {where} holds the cities' keys, with `link_to`. Choose from: "
            f"{listing(pairs.columns, most=12)}."
        )
    target = find_column(pairs, target, where=where)
    known = np.asarray(table["key"][table["key"] != EVERYWHERE].unique(), dtype=object)
    if source is None:
        source = usual_column(pairs.drop(columns=target), [key.casefold() for key in keys])
    if source is None:
        hits = {label: (match_keys(pairs[label], known) >= 0).sum() for label in pairs}
        source = max((label for label in hits if label != target), key=hits.__getitem__, default="")
    source = find_column(pairs, source, where=where)
    pairs = pairs[pairs[target].notna()]
    found = match_keys(pairs[source], known)
    if (found < 0).all():
        raise InputError(
            f"Column {source!r} of {where} has none of the rates' keys ({listing(known)}). "
            "Name the column that does, with `link_from`."
        )
    new = pairs[target][found >= 0].map(id_text).to_numpy()
    renames = pd.DataFrame({"key": known[found[found >= 0]], "new": new}).drop_duplicates()
    if renames["new"].duplicated().any():
        raise InputError(
            f"{where} links several keys of the rates to one {target}: "
            f"{listing(renames['new'][renames['new'].duplicated()].unique())}. Keep one row each."
        )
    linked = table.merge(renames.astype(str), on="key")
    linked["key"] = linked.pop("new")
    return pd.concat([linked, table[table["key"] == EVERYWHERE]]), str(target)
