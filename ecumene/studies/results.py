"""Read back the tables that a study's steps wrote."""

import warnings
from pathlib import Path

import pandas as pd

import geo


class Tables:
    """The base of each kind of study's results, whose tables are NAME.csv in `folder`."""

    folder: Path

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.csv").exists()

    def read(self, name: str, id: str | None = None) -> pd.DataFrame:
        """A table with the types that `geo.read_table` finds, but for its column of ids.

        That is left as text, to match with the places' own: 1.1 and 1.10 may be two wards.
        """
        # Our own files are sound, though a column may mix numbers with the word "all".
        with warnings.catch_warnings(action="ignore", category=geo.DataWarning):
            return geo.read_table(self.folder / f"{name}.csv", header=1, text=id)

    def read_with_texts(self, name: str, *texts: int | str) -> pd.DataFrame:
        """A table of numbers, in which any of the columns `texts` is just as it was written."""
        path, types = self.folder / f"{name}.csv", dict.fromkeys(texts, str)
        table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
        # A text that a spreadsheet would take for a formula was written after an apostrophe.
        return table.replace(r"^'(?='*[-=+@])", "", regex=True)
