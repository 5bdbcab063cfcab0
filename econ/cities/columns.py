"""Settle the arguments that name columns and tables: one, several, or none and so the usual."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from geo.core.source import Source
from geo.tables import TableLike

Tables: TypeAlias = TableLike | Sequence[TableLike]

YEAR_NAMES = (
    *("year", "census year", "census_year", "date", "census date", "census_date", "census"),
    *("time", "period", "time_period", "yr"),
)
POPULATION_NAMES = ("population", "pop", "persons", "total population", "count", "value")


def usual_column(table: pd.DataFrame, names: Sequence[str]) -> Any | None:
    """The label of the column with the earliest of these lower-case names, if there is one."""
    labels = {" ".join(str(label).split()).casefold(): label for label in table.columns[::-1]}
    return next((labels[name] for name in names if name in labels), None)


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """One name, several or none, as a list."""
    if isinstance(names, str):
        return [names]
    return [] if names is None else list(names)


def as_tables(tables: Tables) -> list[TableLike]:
    """One table or several, as a list."""
    if isinstance(tables, str | os.PathLike | pd.DataFrame):
        return [tables]
    return list(tables)


def split_options(source: TableLike, names: Sequence[str]) -> tuple[TableLike, dict[str, str]]:
    """The source without the named options, which are not the table reader's; and their values."""
    if isinstance(source, pd.DataFrame):
        return source, {}
    parsed = Source.parse(source)
    rest = dict(parsed.options)
    own = {name: rest.pop(name) for name in names if name in rest}
    return str(parsed.with_options(rest)), own
