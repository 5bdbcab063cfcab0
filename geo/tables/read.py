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
