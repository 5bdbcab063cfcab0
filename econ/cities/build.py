"""Build a growth panel from counts, rates and city attributes."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.columns import Tables, as_list, as_tables, usual_column
from econ.cities.counts import Counts, CountsLike, read_counts
from econ.cities.dropped import dropped_rows, gather, warn_dropped
from econ.cities.growth import OWN_COLUMNS, GrowthPanel
from econ.cities.options import PanelOptions, Spells
from econ.cities.rates import Rates
from econ.cities.spells import Periods, warn_if_rounds_are_split, warn_of_jumps
from geo.core.errors import InputError, listing, warn
from geo.core.ids import check_unique_ids, find_column, id_text, match_ids
from geo.core.options import takes
from geo.tables import TableLike, read_plain_table, table_name

_MOST_LEVELS = 50


@takes(PanelOptions)
def growth_panel(options: PanelOptions) -> GrowthPanel:
    """Turn irregular counts into one spell of growth for each city and period.

    A spell runs between successive counts P0 and P1, at the dates t0 and t1::

        growth = 100 ln(P1 / P0) / (t1 - t0)

    It belongs to the period in which it starts, and the spells of one city in one period are
    merged. Covariates are taken at its start. By default the periods are calendar decades, so
    censuses of 1950 and 1951 share the period 1950.

    The `id` of a table of counts is found by default. `attribute_key` may be the attributes' own
    name for the id, or any column that the cities share with them.

    Returns
    -------
    GrowthPanel
        The spells, with the counts and rates that a forecast needs.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> census = pd.DataFrame({"city": ["Pune"], "1991": [2_490_000], "2001": [3_760_000]})
    >>> econ.growth_panel(census, id="city").table[["period", "growth"]].round(2).values.tolist()
    [[1990.0, 4.12]]
    """
    periods, rates, until = Periods.given(options), options.rates, options.until
    counts = as_counts(options.counts, options.id)
    name = counts.unit
    _check_rate_names(rates, name)
    rate_names = rates.names if rates else ()
    cities = _counted_cities(counts, options.attributes, options.attribute_key, rate_names)
    cities = _add_interactions(cities, as_list(options.interactions))
    by = _rate_key(cities, rates, options.rate_key)
    cities, incomplete = _complete(cities, name, as_list(options.require), rates, by)

    panel = GrowthPanel(
        counts.table[counts.table[name].isin(cities[name])].reset_index(drop=True),
        cities.reset_index(drop=True),
        name,
        periods,
        tuple(options.size_breaks),
        rates,
        by,
        gather([counts.dropped, incomplete]),
    )
    panel = panel if until is None else panel.until(until)
    dropped = panel.dropped
    warn_dropped(dropped[~dropped["reason"].isin(counts.dropped["reason"])], "the growth panel")
    built = panel.table
    warn_if_rounds_are_split(built, name, periods)
    warn_of_jumps(built, name)
    _warn_if_agglomerations_are_unseen(built)
    if until is None:
        _warn_of_projections(panel)
    return panel


def counted_panel(
    counts: CountsLike | GrowthPanel, unit: str | Sequence[str] | None, options: Spells
) -> GrowthPanel:
    """A panel that keeps every city with a count, and need not have a single spell.

    One that is given keeps its own periods and size classes.
    """
    if isinstance(counts, GrowthPanel):
        given = as_counts(Counts(counts.counts, counts.cities, counts._left_out, counts.unit), unit)
        panel = replace(counts, cities=_counted_cities(given, options.attributes))
    else:
        given = as_counts(counts, unit)
        cities = _counted_cities(given, options.attributes)
        periods, breaks = Periods.given(options), tuple(options.size_breaks)
        panel = GrowthPanel(
            given.table, cities, given.unit, periods, breaks, None, None, given.dropped
        )
    if (until := options.until) is not None:
        if until < np.floor(first := panel.counts["year"].min()):
            raise InputError(f"until={until:g} is before the first count, of {first:g}.")
        panel = panel.until(until)
    if not isinstance(counts, GrowthPanel):
        warn_of_jumps(panel._spells, panel.unit)
        if until is None:
            _warn_of_projections(panel)
    return panel


def _counted_cities(
    counts: Counts,
    attributes: Tables,
    key: str | Sequence[str] = (),
    rate_names: Sequence[str] = (),
) -> pd.DataFrame:
    """The cities that have a count, with their attributes."""
    name, cities = counts.unit, counts.cities
    if name in OWN_COLUMNS:
        raise InputError(f"The growth panel has its own column {name!r}. Rename the cities' ids.")
    for table in as_tables(attributes):
        cities = _join_attributes(cities, name, table, as_list(key))
    cities = _as_covariates(cities, [*OWN_COLUMNS, *rate_names])
    return cities[cities[name].isin(counts.table[name])].reset_index(drop=True)


def _warn_of_projections(panel: GrowthPanel) -> None:
    if (latest := panel.counts["year"].max()) >= date.today().year + 1:
        warn(
            f"The counts run to {latest:g}, so the later ones are projections, and would be used "
            "as if observed. Set `until` to the last year that was counted or estimated."
        )


def as_counts(counts: CountsLike, unit: str | Sequence[str] | None) -> Counts:
    """The counts, read if they are still tables."""
    if not isinstance(counts, Counts):
        return read_counts(counts, id=unit)
    if unit not in (None, counts.unit):
        raise InputError(f"These counts already have the id {counts.unit!r}. Leave `id` out.")
    return counts


def _check_rate_names(rates: Rates | None, unit: str) -> None:
    if rates is not None and not isinstance(rates, Rates):
        raise InputError("`rates` takes the result of read_rates. Read the table with it first.")
    if rates and (taken := set(rates.names) & {*OWN_COLUMNS, unit}):
        raise InputError(
            f"{rates.source} has a rate called {listing(sorted(taken))}, as a column of the panel "
            "is. Rename it, or pick the rates with `columns`."
        )


def _rate_key(cities: pd.DataFrame, rates: Rates | None, by: str | None) -> str | None:
    if rates is None or rates.key is None:
        if by:
            what = "There are no rates" if rates is None else "The rates serve all cities alike"
            raise InputError(
                f"{what}, so there is nothing to join by {by!r}. Leave `rate_key` out."
            )
        return None
    try:
        return find_column(cities, by or rates.key, where="the cities' fixed columns")
    except InputError as error:
        raise InputError(
            f"The rates are by {rates.key}. {error} Name with `rate_key` the cities' column that "
            f"holds keys such as {listing(rates.table['key'].unique(), most=3)}, and never "
            "changes within a city; translate the keys with `link`; or take one key's rates for "
            "all with `only`."
        ) from None


def _complete(
    cities: pd.DataFrame, unit: str, required: list[str], rates: Rates | None, by: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cities that have all that is needed, and the records of the others."""
    labels = [find_column(cities, name, where="the cities' fixed columns") for name in required]
    has = cities[list(dict.fromkeys([*labels, *as_list(by)]))].notna()
    if rates and by:
        covered = rates.covers(cities[by]).set_axis(cities.index)
        if not covered.all(axis=1).any():
            raise InputError(
                f"No city has rates: their {by} is {listing(cities[by].unique(), most=3)}, and "
                f"{rates.source} has {listing(rates.table['key'].unique(), most=3)}. Choose "
                "another column with `rate_key`, or translate the keys with `link`."
            )
        covered[~has[by]] = True  # already reported as lacking the key
        has = has.join(covered.add_suffix(f" for its {by}"))
    whole = has.all(axis=1)
    if not whole.any():
        raise InputError(f"No city has all of {listing(has.columns)}. Require less.")
    lacks = [f"no {' or '.join(map(str, has.columns[~row]))}" for row in has[~whole].to_numpy()]
    return cities[whole], dropped_rows(cities[unit][~whole], pd.Series(lacks, dtype=object))


def _warn_if_agglomerations_are_unseen(table: pd.DataFrame) -> None:
    if "definitions" not in table:
        return
    baseline = table["definitions"].cat.categories[0]
    if baseline != "agglomeration_agglomeration":
        warn(
            f"No spell has an agglomeration at both ends, so the baseline of the definitions is "
            f"{baseline}, and forecasts keep each city's own definition."
        )


def _join_attributes(
    cities: pd.DataFrame, unit: str, source: TableLike, key: Sequence[str]
) -> pd.DataFrame:
    """The cities with the columns of `source` added. A city that it lacks has missing values."""
    where = table_name(source, "the attributes")
    table = read_plain_table(source)
    ours, theirs = _join_columns(cities, table, unit, key, where)
    offered = _ids(table, theirs)
    check_unique_ids(offered.dropna(), where=where)
    found = match_ids(_ids(cities, ours), offered)
    if (found < 0).all():
        raise InputError(
            f"No city is in {where}: its {listing(theirs)} has {listing(offered, most=3)}, and "
            f"the cities have {listing(_ids(cities, ours), most=3)}. Check `attribute_key`."
        )
    if (found < 0).any():
        warn(
            f"{(found < 0).sum():,} cities are not in {where} ({listing(cities[unit][found < 0])}),"
            " so their attributes are missing."
        )
    added = table.drop(columns=theirs).reindex(found).set_axis(cities.index)
    joined = cities.copy()
    for label in added:
        if label in cities and _agree(cities[label], added[label]):
            joined[label] = cities[label].where(cities[label].notna(), added[label])
        else:
            joined[_free_name(label, joined.columns)] = added[label]
    return joined


def _as_covariates(cities: pd.DataFrame, reserved: Collection[str]) -> pd.DataFrame:
    """Flags as 0 and 1, and no column under a name that the panel uses for its own."""
    cities = cities.copy()
    for label in cities:
        if pd.api.types.infer_dtype(cities[label], skipna=True) == "boolean":
            flags = cities[label].astype("Float64")
            cities[label] = flags.astype(float if flags.hasnans else np.int64)
    taken = [*reserved, *cities.columns]
    return cities.rename(columns={name: _free_name(name, taken) for name in reserved})


def _add_interactions(cities: pd.DataFrame, interactions: Sequence[str]) -> pd.DataFrame:
    """For "lecz:dryland", the product ``lecz_x_dryland``.

    A column of classes gives a product for each class but the first, as ``lecz_x_aridity_arid``.
    """
    cities = cities.copy()
    for interaction in interactions:
        names = [name.strip() for name in interaction.split(":")]
        if len(names) != 2:
            raise InputError(f"Write the interaction {interaction!r} as in 'lecz:dryland'.")
        left, right = (
            _factors(cities[find_column(cities, name, where="the cities' attributes")])
            for name in names
        )
        for first in left:
            for second in right:
                cities[f"{first}_x_{second}"] = left[first] * right[second]
    return cities


def _join_columns(
    cities: pd.DataFrame, table: pd.DataFrame, unit: str, key: Sequence[str], where: str
) -> tuple[list[Any], list[Any]]:
    """The cities' columns and the table's to join on: `key` if both have it, or else the id."""
    own = usual_column(table, [unit.casefold()])
    ours = [usual_column(cities, [name.casefold()]) for name in key]
    theirs = [usual_column(table, [name.casefold()]) for name in key]
    if own is not None and (not key or None in ours or None in theirs):
        return [unit], [own]
    if not key:
        raise InputError(
            f"{where} has no column {unit!r}. Name its column of ids with `attribute_key`: "
            f"{listing(table.columns, most=10)}."
        )
    return [unit] if None in ours else ours, [find_column(table, n, where=where) for n in key]


def _ids(table: pd.DataFrame, labels: list[Any]) -> pd.Series:
    texts = [table[label].map(id_text, na_action="ignore").astype("string") for label in labels]
    return texts[0].str.cat(texts[1:], sep=" / ") if texts[1:] else texts[0]


def _agree(ours: pd.Series, theirs: pd.Series) -> bool:
    both = ours.notna() & theirs.notna()
    return list(map(id_text, ours[both])) == list(map(id_text, theirs[both]))


def _free_name(label: Any, taken: Collection[Any]) -> Any:
    while label in taken:
        label = f"{label}_attribute"
    return label


def _factors(column: pd.Series) -> dict[str, pd.Series]:
    if pd.api.types.is_numeric_dtype(column):
        return {str(column.name): column}
    levels = column.astype("category").cat.remove_unused_categories().cat.categories
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise InputError(
            f"An interaction needs numbers, or 2 to {_MOST_LEVELS} classes, but {column.name!r} "
            f"has {len(levels):,} ({listing(levels)}). Choose another column."
        )
    return {
        re.sub(r"\W+", "_", f"{column.name}_{level}"): (column == level)
        .astype(float)
        .where(column.notna())
        for level in levels[1:]
    }
