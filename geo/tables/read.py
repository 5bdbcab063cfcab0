"""The one table reader behind every command."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import pandas as pd

from geo.files.source import Source

TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def read_table(source: TableLike, **options: Any) -> pd.DataFrame:
    """Read a table from a file. A DataFrame passes through."""
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=False)
    path = Source.parse(source).checked().path
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        return pd.read_parquet(path)
    if suffix == ".xlsx":
        return pd.read_excel(path, engine="calamine")
    if suffix in (".gpkg", ".dbf"):
        import pyogrio

        return pyogrio.read_dataframe(path, read_geometry=False)
    separator = "\t" if suffix in (".tsv", ".txt") else ","
    text = pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False)
    padded = {name: str for name in text if text[name].str.match(r"0\d").any()}
    return pd.read_csv(
        path,
        sep=separator,
        dtype=padded,
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )


def table_name(source: TableLike, fallback: str = "the table") -> str:
    """What to call a table in a message: its file's name, or `fallback` if it has no file."""
    return fallback if isinstance(source, pd.DataFrame) else Source.parse(source).path.name


def read_plain_table(source: TableLike) -> pd.DataFrame:
    """As `read_table`, with a named index as columns, numbered rows and no geometry."""
    table = pd.DataFrame(read_table(source))
    named = any(name is not None and name not in table for name in table.index.names)
    shapes = [label for label, kind in table.dtypes.items() if kind.name == "geometry"]
    return table.drop(columns=shapes).reset_index(drop=not named)
