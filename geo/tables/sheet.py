"""The cells of a text file or worksheet, before it is known which of them are the table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, zip_longest

import numpy as np
import pyarrow as pa

from geo.tables.cells import NO_NUMBER, NUMBER, filled, from_texts, matches

# (44.3) and 44.3- are not read as numbers, but they are data. (1,000) is a unit.
_ACCOUNTED = r"\([\d,. ]*\d[.,]\d*[1-9]\d*\)|[\d,. ]*\d[.,]\d+-"


@dataclass(frozen=True)
class Sheet:
    """Columns of text, with each row's number in the file.

    A text file also has the count of `fields` in each row, and its `separator`. A worksheet marks
    the cells that are `stored` as numbers, whose spelling is not in doubt.
    """

    columns: list[pa.Array]
    lines: np.ndarray
    fields: np.ndarray | None = None
    separator: str | None = None
    stored: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: slice | np.ndarray) -> Sheet:
        """The rows in a slice, or at some positions."""
        columns = [
            column[which] if isinstance(which, slice) else column.take(which)
            for column in self.columns
        ]
        return replace(
            self,
            columns=columns,
            lines=self.lines[which],
            fields=None if self.fields is None else self.fields[which],
            stored=None if self.stored is None else self.stored[which],
        )

    def without_margin(self) -> Sheet:
        """The sheet from its first column that holds anything."""
        left = next(i for i, cells in enumerate(self.columns) if cells.null_count < len(cells))
        return replace(
            self,
            columns=self.columns[left:],
            fields=None if self.fields is None else self.fields - left,
            stored=None if self.stored is None else self.stored[:, left:],
        )

    def texts(self, row: int) -> list[str]:
        """One row, with "" for an empty cell."""
        return [column[row].as_py() or "" for column in self.columns]

    def texts_where(self, row: int, chosen: np.ndarray) -> list[str]:
        """The cells of one row in the columns that a mask chooses."""
        return list(compress(self.texts(row), chosen))

    def filled(self) -> np.ndarray:
        """Which cells hold something, as rows by columns."""
        return np.array([filled(column) for column in self.columns]).T

    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """Which cells are numbers, and which are words. A sign for "no value" is neither."""
        cells = pa.concat_arrays(self.columns)
        numbers = matches(cells, f"{NUMBER}|{_ACCOUNTED}")
        words = filled(cells) & ~numbers & ~matches(cells, NO_NUMBER)
        shape = (len(self.columns), len(self))
        return numbers.reshape(shape).T, words.reshape(shape).T


def columns_of(rows: Sequence[Sequence[str]], width: int = 0) -> list[pa.Array]:
    """Rows of any lengths as tidy columns, with empty ones after them to make up a `width`."""
    columns = [from_texts(column) for column in zip_longest(*rows)]
    return columns + [pa.nulls(len(rows), pa.string())] * (width - len(columns))
