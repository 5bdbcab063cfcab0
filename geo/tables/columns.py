"""Give each column of cells its type: numbers, dates, true and false, or text."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geo.core.errors import listing
from geo.core.ids import find_column
from geo.tables.cells import (
    NO_NUMBER,
    NO_TEXT,
    Numerals,
    all_match,
    characters,
    filled,
    matches,
    scan_numbers,
    strays,
    without,
)
from geo.tables.dates import parse_dates
from geo.tables.reading import Reading, as_item
from geo.tables.sheet import Sheet

_CODE_NAME = re.compile(r"(?i:(?:\b|_)(?:id|key)s?(?:\b|_)|code|fips|note)|[a-z]I[Dd]\b")
_DATE_NAME = re.compile(r"(?i)dat(e|um|a\b)|time|fecha|census|(\b|_)(day|year|when|at|on)s?(\b|_)")
_DATE_SHAPE = r".*\d{4}.*[-/. ].*|.*[-/. ].*\d{4}.*"
_TIMESTAMP = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_MARK_NAMES = {".": "point", ",": "comma"}


def typed_table(body: Sheet, names: dict[int, str], reading: Reading) -> pd.DataFrame:
    """The table of the body's columns at the positions in `names`."""
    as_text, to_fill = (
        {find_column(names.values(), name, where=str(reading.path)) for name in option}
        for option in (reading.text, reading.fill)
    )
    cells, stored, numerals = {}, {}, {}
    for place, name in names.items():
        column = _without_missing(body.columns[place], reading)
        column = _unguarded(column) if body.separator else column
        native = np.zeros(len(body), bool) if body.stored is None else body.stored[:, place]
        if name in to_fill:
            above = np.maximum.accumulate(np.where(filled(column), np.arange(len(body)), 0))
            column, native = column.take(above), native[above]
        cells[name], stored[name] = column, native & filled(column)
        written = without(column, stored[name])
        found = None if name in as_text else scan_numbers(written)
        if found and not _is_code(name, written, found, stored[name].any()):
            numerals[name] = found
    marks = _decimal_marks(numerals, cells, stored, body.separator, reading)
    table: dict[str, Any] = {}
    for name, column in cells.items():
        if name in marks:
            table[name] = _numbers(numerals[name].values(marks[name]), column, stored[name])
            _warn_of_day_counts(name, table[name], reading)
        elif name in as_text:
            table[name] = column.to_pandas()
        else:
            table[name] = _not_numbers(name, column, body.lines, reading)
    if marked := [name for name in marks if numerals[name].marked]:
        reading.notes.append(f"footnote marks removed from {listing(marked)}")
    if lettered := [name for name in marks if numerals[name].lettered]:
        reading.warn(
            f"the letters after numbers such as {numerals[lettered[0]].lettered!r} in "
            f"{listing(lettered)} were taken for flags. To keep them, add "
            f"'|text={as_item(lettered[0])}'."
        )
    return pd.DataFrame(table, copy=False)


def as_dates(name: str, cells: pa.Array, reading: Reading) -> pd.Series | None:
    """The column as dates, if all its values are dates."""
    if cells.null_count == len(cells) or not all_match(cells, f"{_DATE_SHAPE}|{NO_NUMBER}"):
        return None
    cells = without(cells, matches(cells, NO_NUMBER))
    if cells.null_count == len(cells) or _are_codes(name, cells, reading):
        return None
    if all_match(cells, _TIMESTAMP):
        try:
            return cells.cast(pa.timestamp("us")).to_pandas()
        except pa.ArrowInvalid:
            return None
    coded = cells.dictionary_encode()
    texts = coded.dictionary.to_pylist()
    if parse_dates(texts[:1]) == [None]:
        return None
    dates = parse_dates(texts, order=reading.dates)
    if dates is None:
        reading.warn(
            f"column {name!r} stays text, since in dates such as {texts[0]!r} the day or the month "
            "could come first. Add '|dates=dmy' or '|dates=mdy' to the path."
        )
    if dates is None or None in dates:
        return None
    return pa.array(dates, pa.date32()).cast(pa.timestamp("us")).take(coded.indices).to_pandas()


def is_date_name(name: str) -> bool:
    """Whether a column's name says that it holds dates."""
    return bool(_DATE_NAME.search(name)) and not _CODE_NAME.search(name)


def _are_codes(name: str, cells: pa.Array, reading: Reading) -> bool:
    """Whether values such as 1204-01-02 are codes: by the column's name, or by their years."""
    if _CODE_NAME.search(name):
        return not name.casefold().endswith("date")
    unlikely = matches(cells, r"(?:.*\D)?(?:0\d|1[0-5]|2[2-9]|[3-9]\d)\d\d(?:[-/.].*)?")
    return bool(unlikely.any()) and not (reading.dates or is_date_name(name))


def _without_missing(cells: pa.Array, reading: Reading) -> pa.Array:
    if not reading.missing:
        return cells
    named = pc.is_in(pc.utf8_lower(cells), pa.array([word.lower() for word in reading.missing]))
    numbers = [re.escape(word) for word in reading.missing if re.fullmatch(r"-?\d+", word)]
    cells = without(cells, named)
    return without(cells, matches(cells, rf"(?:{'|'.join(numbers)})[.,]0*")) if numbers else cells


def _is_code(name: str, cells: pa.Array, numerals: Numerals, partly_stored: bool) -> bool:
    """Whether a column that could be numbers would lose something as numbers."""
    digits = numerals.cells
    if digits.null_count == len(digits):  # NA alone is Namibia, and None alone is a word
        words = cells.null_count < len(cells) and all_match(cells, "[A-Za-z]+")
        return words and not partly_stored and not all_match(cells, "(?i)nan|null")
    if matches(digits.filter(pc.starts_with(digits, "0")), r"0\d+").any():
        return True
    if numerals.digits_only or all_match(digits, r"\d+"):
        exact_digits = 15 if digits.null_count else 18  # of float64, which has NaN, and of int64
        too_long = pc.max(pc.binary_length(digits)).as_py() > exact_digits
        if too_long or not numerals.marked:
            return too_long
    elif all_match(digits, r"\d+[eE]\d+"):
        return True
    if not _CODE_NAME.search(name):
        return False
    if numerals.marked or numerals.decimals == (",",):  # 12 b, or a list of notes such as 3,14
        return True
    values = numerals.values(numerals.decimals[0])  # 1.1 and 1.10 are different codes
    return len(np.unique(values[~np.isnan(values)])) < pc.count_distinct(digits).as_py()


def _decimal_marks(
    numerals: dict[str, Numerals],
    cells: dict[str, pa.Array],
    stored: dict[str, np.ndarray],
    separator: str | None,
    reading: Reading,
) -> dict[str, str]:
    """The decimal mark of each column: its own if it shows one, or else that of the others."""
    shown = {found.decimals[0] for found in numerals.values() if len(found.decimals) == 1}
    doubts = {name: found.doubtful() for name, found in numerals.items()}
    counts_of_people = reading.of_counts and separator != "," and not shown
    grouped = {}  # the columns where the mark in 1,234 or 1.234 must group digits
    for name, doubtful in doubts.items():
        if doubtful is None:
            continue
        as_numbers = cells[name].filter(stored[name])
        among_whole = len(as_numbers) and all_match(as_numbers, r"-?\d+")
        # Beside 987 people, 1.234 is not a fraction.
        if among_whole or (counts_of_people and matches(cells[name], r"[1-9]\d{1,2}").sum() > 1):
            grouped[name] = "." if "," in doubtful else ","
    shown |= set(grouped.values())
    marks = {}
    for name, found in numerals.items():
        doubtful = doubts[name]
        if doubtful is None:
            marks[name] = found.decimals[0]
            if len(found.decimals) == 1 and reading.decimal:
                _check_stated_mark(name, found, reading)
        elif reading.decimal:
            marks[name] = reading.decimal
        elif name in grouped:
            marks[name] = grouped[name]
        elif len(shown) == 1:
            marks[name] = next(iter(shown))
        else:
            marks[name] = _customary_mark(name, doubtful, separator, reading)
    if commas := [name for name in marks if marks[name] == ","]:
        reading.notes.append(f"decimal comma, or points between thousands, in {listing(commas)}")
    return marks


def _check_stated_mark(name: str, found: Numerals, reading: Reading) -> None:
    if found.decimals[0] != reading.decimal:
        reading.warn(
            f"column {name!r} can only be read with a decimal {_MARK_NAMES[found.decimals[0]]}, so "
            "the stated mark was not applied to it."
        )


def _customary_mark(name: str, doubtful: str, separator: str | None, reading: Reading) -> str:
    question = (
        f"{doubtful!r} in column {name!r} could have decimals or thousands. Add '|decimal=point' "
        "or '|decimal=comma' to the path."
    )
    if separator == ",":
        return "."
    if separator in (";", None) or "," in doubtful:
        raise reading.error(question)
    reading.warn(f"{question} It was read with a decimal point.")
    return "."


def _numbers(values: np.ndarray, cells: pa.Array, stored: np.ndarray) -> np.ndarray:
    if not stored.any():
        return values
    values = values.astype(float)
    values[stored] = cells.filter(stored).cast(pa.float64()).to_numpy()
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _not_numbers(name: str, cells: pa.Array, lines: np.ndarray, reading: Reading) -> pd.Series:
    only_flags = all_match(cells, f"(?i:true|false)|NA|{NO_TEXT}")
    if only_flags and (known := matches(cells, "(?i)true|false")).any():
        flags = pd.Series(matches(cells, "(?i)true"))
        return flags if known.all() else flags.astype("boolean").where(known)
    dates = as_dates(name, cells, reading)
    if dates is not None:
        return dates
    if not _CODE_NAME.search(name):
        if not reading.of_counts:
            _warn_of_strays(name, cells, lines, reading)
        _warn_of_spellings(name, cells, reading)
    return without(cells, matches(cells, NO_TEXT)).to_pandas()


def _warn_of_strays(name: str, cells: pa.Array, lines: np.ndarray, reading: Reading) -> None:
    """Say what keeps a column as text, if at least two thirds of it are numbers."""
    first = cells[:200]
    if len(strays(first)) > 0.5 * (len(first) - first.null_count):
        return
    odd = strays(cells)
    if len(odd) > 0.34 * (len(cells) - cells.null_count):
        return
    if len(odd):
        word = cells[odd[0]].as_py()
        reading.warn(
            f"column {name!r} is text, because of {word!r} in row {lines[odd[0]]}"
            f"{f' and {len(odd) - 1:,} more' if odd[1:].size else ''}. If that means no value, add "
            f"'|missing={as_item(word)}' to the path."
        )
    elif scan_numbers(cells) is None:
        reading.warn(f"column {name!r} is text, because it mixes ways of writing numbers.")


def _warn_of_spellings(name: str, cells: pa.Array, reading: Reading) -> None:
    """In a column of a few classes, two that differ only in case or a full stop are likely one."""
    if len(pc.unique(cells[:2000])) > 300:
        return
    classes = pc.unique(cells).drop_null()
    if len(classes) <= 300 and (alike := spelt_alike(classes.to_pylist())):
        reading.warn(
            f"column {name!r} has both {alike[0]!r} and {alike[1]!r}, which count as different "
            "values. If they are the same, spell them alike."
        )


def spelt_alike(texts: Iterable[str]) -> tuple[str, str] | None:
    """Two of these distinct texts that differ only in letter case, spacing or a final stop."""
    seen: dict[str, str] = {}
    for text in sorted(texts):
        folded = " ".join(text.casefold().rstrip(".").split())
        if len(folded) > 1 and seen.setdefault(folded, text) != text:
            return seen[folded], text
    return None


def _warn_of_day_counts(name: str, values: np.ndarray, reading: Reading) -> None:
    if not re.search(r"(?i)(\b|_)date(\b|_)", name):
        return
    days = values[~np.isnan(values)]
    if len(days) and days.min() > 3000 and days.max() < 80_000:  # the years 1908 to 2119
        reading.warn(
            f"column {name!r} holds numbers such as {days[0]:g}, which look like a spreadsheet's "
            "count of days. Format the column as dates there, and save it again."
        )


def _unguarded(cells: pa.Array) -> pa.Array:
    """Text, without the guards that stop a spreadsheet from taking it for a formula or number."""
    if ord("'") in characters(cells) or ord("=") in characters(cells):
        cells = pc.replace_substring_regex(cells, r'^="(\d+)"$', r"\1")
        cells = pc.replace_substring_regex(cells, r"^'('*[-=+@]|\d+$)", r"\1")
    return cells
