"""Split delimited text into cells: find the separator, and honour the quotes."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from geo.core.memory import require_memory
from geo.tables.cells import NUMBER, from_texts, matches, tidy
from geo.tables.eurostat import CORNER
from geo.tables.reading import Reading
from geo.tables.sheet import Sheet, columns_of

_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ALIGNED = "  "  # columns lined up with runs of spaces
_NONE = "\x1f"  # a single column
_EDGE = 30_000  # characters at each end of a large file that may hold titles and footnotes


def split_text(text: str, reading: Reading) -> Sheet:
    """The cells of CSV, TSV or similar text."""
    if re.match(r"\s*(<[!?]?[a-zA-Z]+[\s>]|[{]\s*\"|\[\s*[{\[]|%PDF)", text[:200]):
        raise reading.error(
            "this is a web page, XML, JSON or PDF, and not a table of rows. Open it in a "
            "spreadsheet, and save it as CSV or XLSX."
        )
    separator = reading.separator
    if declared := re.match(r'"?sep=(.)"?[^\n\w]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    if eurostat := re.search(rf'(?m)^"?{CORNER}"?([\t;])', text[:3000]):  # whose commas join codes
        separator = separator or eurostat[1]
    separator = separator or _find_separator(text)
    if separator != _NONE:
        reading.notes.append(f"separated by {_NAMES.get(separator[0], repr(separator))}")
    if separator == _ALIGNED:
        text, separator = re.sub(r"(?m)^ +| +$", "", text), "\t"
        text = re.sub(" {2,}", separator, text)
    elif separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    return _regular(text, separator) or _any(text, separator, reading)


def _records(text: str, separator: str, *, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _find_separator(text: str) -> str:
    """The separator that gives rows of one length, and leaves the most numbers standing alone."""
    lines = [line for line in text[:120_000].split("\n")[:300] if line.strip()]
    sample = "\n".join(lines)
    parses = {mark: list(islice(_records(sample, mark), 300)) for mark in "\t;|,"}
    split = {mark: [row for row in rows if len(row) > 1] for mark, rows in parses.items()}
    most = max(map(len, split.values()))
    if _is_one_column_of_numbers(lines):
        return _NONE
    if most <= 0.2 * len(lines) and (spaced := _spaces(lines)):
        return spaced
    if most <= 0.2 * len(lines) and all(len(rows[0]) == 1 for rows in parses.values() if rows):
        return "," if '"' in sample else _NONE

    def merit(mark: str) -> float:
        cells = from_texts([cell for row in split[mark][:60] for cell in row]).drop_null()
        regular = Counter(map(len, split[mark])).most_common(1)[0][1] / most
        unsplit = matches(cells, ".*[\t;].*") & (mark == ",")
        return regular + (matches(cells, NUMBER).sum() - unsplit.sum()) / max(len(cells), 1)

    return max((mark for mark in split if len(split[mark]) > most / 2), key=merit)


def _is_one_column_of_numbers(lines: list[str]) -> bool:
    """A name over 1,5 and 2,25 is one column with decimal commas, and not two."""
    if len(lines) < 2 or any(mark in lines[0] for mark in "\t;|,"):
        return False
    return bool(matches(from_texts(lines[1:]), NUMBER).all())


def _spaces(lines: list[str]) -> str | None:
    lines = [line.strip() for line in lines if not line.startswith("#")]
    ways = {
        _ALIGNED: [re.split(" {2,}", line) for line in lines],
        " ": list(_records("\n".join(lines), " ")),
    }
    for separator, rows in ways.items():
        even = len(rows) > 1 and len(set(map(len, rows))) == 1 and len(rows[0]) > 1
        if even and matches(from_texts(rows[1]), NUMBER).any():
            return separator
    return None


def _regular(text: str, separator: str) -> Sheet | None:
    """A large file whose middle has one row on each line, all of one length, parsed by Arrow."""
    if len(text) < 4 * _EDGE or separator == " " or not separator.isascii():
        return None
    start, stop = text.find("\n", _EDGE) + 1, text.rfind("\n", 0, -_EDGE) + 1
    middle = text[start:stop].encode()
    if not middle or f'{separator} "'.encode() in middle:
        return None
    try:
        head, tail = (
            list(_records(part, separator, strict=True)) for part in (text[:start], text[stop:])
        )
        names = [str(i) for i in range(len(head[-1]))]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(middle),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (csv.Error, pa.ArrowInvalid):
        return None
    if len(head) != text.count("\n", 0, start) or len(table) != middle.count(b"\n"):
        return None
    between = [tidy(column.combine_chunks()) for column in table.columns]
    width = max(map(len, head + tail))
    parts = (
        columns_of(head, width),
        between + [pa.nulls(len(table), pa.string())] * (width - len(between)),
        columns_of(tail, width),
    )
    columns = [pa.concat_arrays(list(pieces)) for pieces in zip(*parts, strict=True)]
    fields = np.concatenate([_lengths(head), np.full(len(table), len(names)), _lengths(tail)])
    return Sheet(columns, np.arange(len(fields)) + 1, fields, separator)


def _any(text: str, separator: str, reading: Reading, *, strict: bool = True) -> Sheet:
    """Any text, row by row. A quote that is never closed would swallow rows, so it is refused."""
    records, rows, lines, ended = _records(text, separator, strict=strict), [], [], 0
    try:
        for row in records:
            if not strict and records.line_num > ended + 1:
                raise csv.Error
            rows.append(row)
            lines.append(ended + 1)
            ended = records.line_num
    except csv.Error as error:
        if strict and "expected after" in str(error):  # text after a closing quote is harmless
            return _any(text, separator, reading, strict=False)
        raise reading.error(
            f"a quotation mark on line {ended + 1} is not closed, or the file is cut short there. "
            'Close or remove it; inside quotes, write it twice ("").'
        ) from None
    require_memory(
        24 * len(rows) * max(map(len, rows), default=0),
        job=f"Reading {reading.path}, with rows as long as its longest,",
        instead="Check its separator, or save it as Parquet.",
    )
    return Sheet(columns_of(rows), np.array(lines, dtype=int), _lengths(rows), separator)


def _lengths(rows: list[list[str]]) -> np.ndarray:
    return np.array([len(row) for row in rows], dtype=int)
