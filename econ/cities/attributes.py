"""What is fixed about each city: joined tables, ecozone flags and their interactions."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.columns import usual_column
from geo.core.errors import InputError, listing, warn
from geo.core.ids import check_unique_ids, find_column, id_text, match_ids
from geo.tables import TableLike, read_plain_table, table_name

_MOST_LEVELS = 50


def join_attributes(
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


def as_covariates(cities: pd.DataFrame, reserved: Collection[str]) -> pd.DataFrame:
    """Flags as 0 and 1, and no column under a name that the panel uses for its own."""
    cities = cities.copy()
    for label in cities:
        if pd.api.types.infer_dtype(cities[label], skipna=True) == "boolean":
            flags = cities[label].astype("Float64")
            cities[label] = flags.astype(float if flags.hasnans else np.int64)
    taken = [*reserved, *cities.columns]
    return cities.rename(columns={name: _free_name(name, taken) for name in reserved})


def add_interactions(cities: pd.DataFrame, interactions: Sequence[str]) -> pd.DataFrame:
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
