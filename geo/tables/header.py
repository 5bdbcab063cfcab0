"""Find the column names of a sheet, below its titles and perhaps spread over two rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from geo.core.errors import DroppedWarning, listing
from geo.tables.dates import could_head_columns, year_span
from geo.tables.reading import Reading, row_ranges
from geo.tables.sheet import Sheet

TITLES_SKIPPED = "titles skipped"


@dataclass(frozen=True)
class Header:
    """The names ("" for none), the rows they came from, and which columns mostly hold numbers."""

    names: list[str]
    rows: list[int]
    body_start: int
    numeric: np.ndarray


class Top:
    """The first rows of a sheet, and what the rows of data among them look like.

    Rows are `wide` if they are at least half as full as is typical, and the later two thirds of
    those are taken for `data`. The columns in `used` are mostly filled there.
    """

    def __init__(self, sheet: Sheet, start: int) -> None:
        self.sheet = sheet.rows(slice(start + max(40, min(300, 20_000 // len(sheet.columns)))))
        self.has = self.sheet.filled()
        self.numbers, self.words = self.sheet.kinds()
        self.counts = self.has.sum(axis=1)
        several = self.counts[start:][self.counts[start:] > 1]
        typical = np.quantile(several, 0.75) if len(several) else 1
        self.wide = start + np.flatnonzero(self.counts[start:] > typical / 2)
        self.data = self.wide[max(1, len(self.wide) // 3) :]
        numbers, words = self.numbers[self.data].sum(axis=0), self.words[self.data].sum(axis=0)
        self.numeric = (numbers > 0) & (numbers >= words)
        self.used = np.flatnonzero(self.has[self.data].sum(axis=0) > len(self.data) / 2)

    def texts(self, row: int) -> list[str]:
        return self.sheet.texts(row)

    def gap_after(self, row: int) -> bool:
        return row + 1 < len(self.sheet) and np.diff(self.sheet.lines[row : row + 2])[0] > 1

    def names_all(self, row: int) -> bool:
        """Whether the row has a cell over every column in use, except perhaps the first."""
        return bool(self.has[row, self.used[1:]].all())

    def repeats(self, row: int) -> bool:
        texts = [text for text in self.texts(row) if text]
        return len(set(texts)) < len(texts)

    def is_title(self, row: int) -> bool:
        first = next(text for text in self.texts(row) if text)
        return (first.startswith("#") and len(first) > 1) or ":" in first or self.gap_after(row)

    def is_labels(self, row: int) -> bool:
        """Whether the row has words or years, and nothing else, where the data have numbers."""
        if row >= len(self.sheet) - 1:
            return False
        if numbers := self.sheet.texts_where(row, self.numbers[row] & self.numeric):
            return len(numbers) > 1 and all(map(year_span, numbers))
        return bool((self.words[row] & self.numeric).any())

    def is_data(self, row: int) -> bool:
        """Whether the row has numbers wherever the data do, and they are not labels."""
        if not self.numbers[row].any() or (self.words[row] & self.numeric).any():
            return False
        numbers = self.sheet.texts_where(row, self.numbers[row])
        if all(map(year_span, numbers)):
            if len(set(numbers)) > 2 and could_head_columns(numbers):
                return False
            below = [self.texts(other) for other in self.data[:5]]
            first = int(self.numbers[row].argmax())
            return len(below) > 1 and all(year_span(cells[first]) for cells in below)
        whole = [int(text) for text in numbers if text.isdecimal()]
        counting = len(whole) == len(numbers) > 1 and all(a < b < 1000 for a, b in pairwise(whole))
        return bool(self.has[row, 0]) and not counting


def find_header(sheet: Sheet, reading: Reading) -> Header:
    """The header of a sheet that has no blank rows."""
    stated = _stated_row(sheet, reading)
    top = Top(sheet, stated or 0)
    if reading.header == 0:
        return Header([""] * len(sheet.columns), [], 0, top.numeric)
    main = _main_row(top, reading) if stated is None else stated
    rows, end = [main], main + 1
    complete = top.names_all(main) and not top.repeats(main)
    if not complete and top.is_labels(end) and not top.has[end].all():
        rows, end = [main, end], end + 1
    elif main and not top.gap_after(main - 1) and _needs_row_above(top, main):
        rows = [main - 1, main]
    while end < len(top.sheet) - 1 and _is_gloss(top, end, main, reading):
        end += 1
    if rows[0]:
        reading.notes.append(f"{TITLES_SKIPPED} in {row_ranges(sheet.lines[: rows[0]])}")
    reading.notes.append(f"column names in {row_ranges(sheet.lines[rows])}")
    return Header(_names([top.texts(row) for row in rows]), rows, end, top.numeric)


def distinct_names(names: list[str], reading: Reading) -> list[str]:
    """Tidy names, with "column_3" for a missing one and "name_2" for a repeat."""
    tidy = [_tidy(name) or f"column_{place}" for place, name in enumerate(names, start=1)]
    repeated = [name for name, count in Counter(tidy).items() if count > 1]
    if repeated and not reading.of_counts:
        reading.warn(
            f"several columns are called {listing(repeated)}. The later ones are numbered, as in "
            f"{repeated[0]}_2."
        )
    taken, seen = set(tidy), set()
    for place, name in enumerate(tidy):
        number = 2
        while name in seen and tidy[place] in taken:
            tidy[place], number = f"{name}_{number}", number + 1
        seen.add(name)
        taken.add(tidy[place])
    return tidy


def _stated_row(sheet: Sheet, reading: Reading) -> int | None:
    if not reading.header:
        return None
    if reading.header not in sheet.lines:
        raise reading.error(
            f"row {reading.header} is empty, so it cannot be the header. Count the rows from 1, "
            "as a spreadsheet does."
        )
    return int(np.searchsorted(sheet.lines, reading.header))


def _main_row(top: Top, reading: Reading) -> int:
    if top.counts.max() == 1:
        titled = top.gap_after(0) and " " in "".join(top.texts(0)) and top.words[1].any()
        row = int(titled)
        while top.is_labels(row + 1) and not top.numbers[row + 1].any():
            row += 1
    else:
        row = _below_titles(top)
    if top.is_data(row) and row and top.names_all(row - 1) and top.has[row - 1, 1:].any():
        return row - 1  # a name over the values, and none over the row labels
    if top.is_data(row):
        raise reading.error(
            f"row {top.sheet.lines[row]} ({listing(filter(None, top.texts(row)), most=4)}) looks "
            "like data, and not column names. Add a row of names; or add "
            f"'|header={top.sheet.lines[row]}' to the path if it is one, or '|header=0' if the "
            "file has none."
        )
    return row


def _below_titles(top: Top) -> int:
    """The first wide row, unless it and its followers are only a preamble to a row of names."""
    first = int(top.wide[0])
    for row in range(first, min(first + 30, len(top.sheet) - 1)):
        if not top.names_all(row) or top.counts[row] < 2:
            continue
        if top.numeric.any():
            labels = top.is_labels(row)
        else:
            labels = top.counts[first] <= 2 < top.counts[row] and top.is_title(row - 1)
        ahead = [later for later in range(row + 1, row + 4) if top.is_labels(later)]
        preamble = top.is_title(row) and any(
            top.names_all(later) and top.has[later, 0] and not top.repeats(later) for later in ahead
        )
        if not preamble:
            return row if labels else first
    return first


def _needs_row_above(top: Top, main: int) -> bool:
    unnamed = ~top.has[main, top.used] & top.has[main - 1, top.used]
    spans = top.has[main - 1, 1:].any()
    return bool(spans and (top.repeats(main) or unnamed.any()))


def _is_gloss(top: Top, row: int, main: int, reading: Reading) -> bool:
    """Whether a row under the names holds units, column numbers, a rule or longer names."""
    pairs = zip(top.texts(row), top.texts(main), strict=True)
    texts = [text for text, name in pairs if text and text != name]  # merged cells repeat a name
    numbering = [str(number) for number in range(1, len(texts) + 1)]
    over_words = (top.has[row] & top.words[top.data].all(axis=0)).any()
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|#\w\S*", text) for text in texts)
    labels = top.is_labels(row) and not top.numbers[row].any()
    labels = labels and not any(_is_negative(text, top.has.shape[1]) for text in texts)
    in_numbers = top.words[row][top.numeric]
    numbered = len(texts) > 2 and [text.strip("()-.") for text in texts] == numbering and over_words
    ruled = len(texts) > 1 and all(re.fullmatch(r"[-=:]{3,}", text) for text in texts)
    dashed = not top.has[row, 0] and set(texts) == {"-"}
    units = labels and (bracketed or (in_numbers.all() and not top.has[row, 0]))
    if numbered or ruled or dashed or units:
        reading.notes.append(f"units or column numbers skipped in row {top.sheet.lines[row]}")
        return True
    figures = any(re.search(r"\b(?!\d{4}\b)\d", text) for text in texts)  # other than years
    if labels and in_numbers.all() and len(in_numbers) > 1 and not (top.repeats(row) or figures):
        reading.warn(
            f"row {top.sheet.lines[row]} ({listing(texts, most=3)}) was taken for a second row of "
            f"names, and skipped. To use it, add '|header={top.sheet.lines[row]}' to the path.",
            DroppedWarning,
        )
        return True
    return False


def _is_negative(text: str, columns: int) -> bool:
    """Whether it is (44) or 44-, and not a column's number, a year or a unit such as (1000)."""
    found = re.fullmatch(r"\((\d+)\)|(\d+)-", text)
    digits = (found[1] or found[2]) if found else "0"
    return int(digits) > columns and not (year_span(digits) or re.fullmatch("10{2,}", digits))


def _names(rows: list[list[str]]) -> list[str]:
    """The lower label of each column, after the label that spans it if it is not unique."""
    if len(rows) == 1:
        return rows[0]
    upper, lower = rows
    spanning: list[str] = []
    for label in upper:
        spanning.append(label or "".join(spanning[-1:]))
    counts = Counter(lower)
    return [
        f"{span} {low}".strip() if low and counts[low] > 1 else low or up
        for up, span, low in zip(upper, spanning, lower, strict=True)
    ]


def _tidy(name: str) -> str:
    name = " ".join(unicodedata.normalize("NFC", name).split())
    return re.sub(r"(?<=\w) ?(?:[*†‡]+|\([*†‡]+\))$|^'(?='*[-=+@])", "", name)
