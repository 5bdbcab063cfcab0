"""Read each sheet of a table of counts with all its rows of headings, and its titles."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from geo.core.errors import InputError
from geo.tables.dates import could_head_columns, year_span
from geo.tables.header import Header, Top, find_header
from geo.tables.reading import Reading
from geo.tables.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Headed:
    """A table, the headings over each of its columns from the top down, and the text above them.

    `warnings` are the reader's, held back until it is known that this sheet is used.
    """

    table: pd.DataFrame
    headings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    titles: tuple[str, ...] = ()
    sheet: str | None = None
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


def find_headings(sheet: Sheet, reading: Reading) -> tuple[Header, list[tuple[str, ...]]]:
    """The header of a sheet, however many rows it has, and the headings of each column.

    The columns keep the names that `find_header` gives, if those tell them apart.
    """
    held, top = len(reading.held or ()), Top(sheet, 0)
    plain: Header | None
    try:
        plain = find_header(sheet, reading)
    except InputError:
        if reading.header is not None or not (rows := _heading_rows(top, 0)):
            raise
        plain = None
    if plain is not None:
        stated = reading.header is not None
        rows = ([] if stated else _heading_rows(top, plain.rows[0])) or plain.rows
    if reading.header is None and _names_the_labels(sheet, rows):
        rows = [*rows, rows[-1] + 1]
    stacks = _stacks([sheet.texts(row) for row in rows], len(sheet.columns))
    if not (plain and (rows == plain.rows or _suffices(plain, rows, stacks))):
        del (reading.held or [])[held:]  # they were about the header that is not used
        names = [" ".join(dict.fromkeys(filter(None, stack))) for stack in stacks]
        plain = Header(names, rows, rows[-1] + 1, top.numeric)
    numbered = plain.body_start < len(top.sheet) - 1 and _numbers_the_columns(top, plain.body_start)
    return replace(plain, body_start=plain.body_start + bool(numbered and rows)), stacks


def _names_the_labels(sheet: Sheet, rows: list[int]) -> bool:
    """Whether the row under the headings only names the first columns, which have none yet."""
    if rows[-1] + 2 >= len(sheet):
        return False
    named = [k for k, text in enumerate(sheet.texts(rows[-1] + 1)) if text]
    headed = next((k for k, text in enumerate(sheet.texts(rows[-1])) if text), 0)
    return named == list(range(headed)) and not re.search(r"\d", "".join(sheet.texts(rows[-1] + 1)))


def _suffices(plain: Header, rows: list[int], stacks: list[tuple[str, ...]]) -> bool:
    names = [name for name, stack in zip(plain.names, stacks, strict=True) if any(stack)]
    distinct = all(names) and len(set(names)) == len(names)
    return distinct and plain.body_start > rows[-1] and set(plain.rows) <= set(rows)


def _heading_rows(top: Top, start: int) -> list[int]:
    """The rows that stand over the columns of numbers, between the titles and the data."""
    valued = top.numeric.copy()
    valued[0] = False
    first = next((row for row in range(start, len(top.sheet)) if _is_data(top, row, valued)), 0)
    # Over a column of dates, rows such as "Frequency" and "Observations" describe the series.
    dated = [year_span(text) is not None for text in top.sheet.columns[0][first:].to_pylist()]
    if 0 < dated.count(False) < len(dated) / 3 and dated == sorted(dated):
        first += dated.index(True)
    width = int(np.flatnonzero(top.has[first]).max()) + 1
    rows: list[int] = []
    for row in range(first - 1, -1, -1):
        over = int((top.has[row] & valued).sum())
        # A title that holds commas spills over the next columns of a text file.
        spilt = top.sheet.fields is not None and top.sheet.fields[row] < width and top.has[row, 0]
        keyed = top.has[row, 0] and top.counts[row] == 2 and top.has[row, 1] and valued.sum() > 1
        if rows and (not over or spilt or (top.gap_after(row) and (over < 2 or keyed))):
            break
        if over and not _numbers_the_columns(top, row):
            rows.append(row)
    return rows[::-1]


def _is_data(top: Top, row: int, valued: np.ndarray) -> bool:
    """Whether the row has mostly numbers where the data do, and they are not years or ages."""
    numbers = top.numbers[row] & valued
    if _numbers_the_columns(top, row):
        return False
    # Under a row that names every column, a row with a label and a figure is data, however odd.
    named = row > 0 and top.has[row - 1, top.used].all() and not top.repeats(row - 1)
    labelled = named and top.texts(row)[0] not in ("", top.texts(row - 1)[0])
    words = top.sheet.texts_where(row, top.words[row] & valued)
    if labelled and all(re.search(r"\d{3}", text) for text in words):
        return True
    if (top.has[row] & valued).any() and not words and not numbers.any():
        return True  # signs for no value
    if numbers.sum() <= len(words):
        return False
    figures = top.sheet.texts_where(row, numbers)
    if all(map(year_span, figures)):
        return top.is_data(row) or not could_head_columns(figures) or _years_above(top, row)
    ages = [int(text) for text in figures if text.isdecimal()]
    return not (len(ages) > 10 and np.mean(np.diff(ages) == 1) > 0.7)


def _years_above(top: Top, row: int) -> bool:
    """Whether one of the few rows above is a row of years, which no second one follows."""
    for above in range(max(row - 4, 0), row):
        numbers = top.sheet.texts_where(above, top.numbers[above])
        if len(numbers) > 1 and could_head_columns(numbers) and top.has[row, 0]:
            return True
    return False


def _numbers_the_columns(top: Top, row: int) -> bool:
    texts = [text.strip("()-.") for text in top.texts(row) if text]
    digits = [int(text) for text in texts if re.fullmatch(r"\d{1,3}", text)]
    lettered = all(len(text) < 3 or text.isdecimal() for text in texts)
    counting = len(digits) > 2 and digits[0] <= 3 and all(b == a + 1 for a, b in pairwise(digits))
    return counting and lettered and len(digits) >= (top.numbers[row] & top.numeric).sum()


def _stacks(rows: list[list[str]], width: int) -> list[tuple[str, ...]]:
    """Each column's headings. One spans the blanks to its right, until one above it changes."""
    stacks: list[tuple[str, ...]] = []
    for place in range(width):
        own = [" ".join(row[place].split()) for row in rows]
        first = next((depth for depth, text in enumerate(own) if text), 0)
        if stacks:
            own[:first] = stacks[-1][:first]
        stacks.append(tuple(own))
    return stacks
