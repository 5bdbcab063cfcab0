"""Write a table in the format that its file name asks for."""

from __future__ import annotations

import os

import pandas as pd

from geo.files.atomic import staged_file


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `table` by the suffix of `path`. A named index becomes the first columns."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    with staged_file(path) as staged:
        suffix = staged.suffix.lower()
        if suffix == ".parquet":
            table.to_parquet(staged, index=False)
        elif suffix == ".xlsx":
            options = {"options": {"strings_to_formulas": False}}
            table.to_excel(staged, index=False, engine="xlsxwriter", engine_kwargs=options)
        else:
            table.to_csv(staged, index=False, sep="\t" if suffix == ".tsv" else ",")
