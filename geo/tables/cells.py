"""Columns of text cells, and the numbers in them as offices print them.

The cells are held in Arrow arrays, so that a million rows are tested at once.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geo.core.errors import InputError, listing
from geo.tables.reading import as_item

_SPACES = "\0 \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_FULL_WIDTH = "^[\uff0b-\uff19]+$|[\uff10-\uff19\uff21-\uff3a\uff41-\uff5a]+"
_FIRST = 256  # most tests fail early, so they look at these cells before the rest

NO_TEXT = r"\.{2,}|…|-{2,}|[Nn]\.[Aa]\.?|[Nn]/[Aa]|NULL|#N/A|#(DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?"
NO_NUMBER = (
    NO_TEXT + r"|[-\x{2012}-\x{2015}\x{2212}]+|[.:?_]|\*+|\\N"
    r"|(?i:<?na>?|nan|nat|null|none|missing|unknown|not available|no data|n\. a\.|[ns]\.?[/ ]?d\.?)"
)


def tidy(cells: pa.Array) -> pa.Array:
    """The cells without surrounding spaces, and null where nothing is left.

    Text that looks the same becomes the same: separate accents, no-break spaces and full-width
    letters and digits take their usual forms.
    """
    raw = characters(cells)
    beyond_ascii = raw.max(initial=0) > 127
    if beyond_ascii or raw.min(initial=255) <= ord(" "):
        cells = pc.utf8_trim(cells, _SPACES)
    if beyond_ascii:
        odd = pc.match_substring_regex(cells, rf"\p{{Mn}}|\x{{a0}}|{_FULL_WIDTH}").fill_null(False)
        if plain := [_plain(text) for text in cells.filter(odd).to_pylist()]:
            cells = pc.replace_with_mask(cells, odd, pa.array(plain, pa.string()))
    return without(cells, pc.equal(pc.binary_length(cells), 0))


def characters(cells: pa.Array) -> np.ndarray:
    """The bytes of all the cells and perhaps others: a quick way to rule a character out."""
    return np.frombuffer(cells.buffers()[2] or b"", dtype=np.uint8)


def from_texts(texts: Iterable[str | None]) -> pa.Array:
    """A tidy column."""
    return tidy(pa.array(texts, pa.string()))


def without(cells: pa.Array, mask: pa.Array | np.ndarray) -> pa.Array:
    """The cells, null where `mask` is true."""
    if not pc.any(mask).as_py():
        return cells
    return pc.if_else(mask, pa.scalar(None, cells.type), cells)


def filled(cells: pa.Array) -> np.ndarray:
    """Which cells hold something."""
    return cells.is_valid().to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end. An empty cell never does."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Whether every filled cell matches `pattern`."""
    return all((matches(part, pattern) == filled(part)).all() for part in (cells[:_FIRST], cells))


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    return re.sub(_FULL_WIDTH, lambda found: unicodedata.normalize("NFKC", found[0]), text)


_GAP = r"[ '\x{2019}\x{a0}\x{2009}\x{202f}]"
_SPACE = r"[\s\x{a0}]"
_SYMBOL = r"[*†‡§¶¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉᶠᵍʰᵖʳ⁽⁾]"
_REMARK = r"(?i:est(?:imated?)?|prov(?:isional)?|prel(?:im(?:inary)?)?|rev(?:ised)?)\.?"
_NOTES = rf"{_SYMBOL}+|[a-zA-Z](?:, ?[a-zA-Z])*|\d\d?|{_REMARK}|(?i:note ?\w\w?)"
_MARK = (
    rf"(?:{_SPACE}*(?:{_SYMBOL}|\((?:{_NOTES}|[+@#])\)|\[(?:{_NOTES}|\w\w?)\]|[a-z]/)"
    rf"|{_SPACE}+(?:[+@#$]+|\d\d?/|[a-z]\)|\d\)|{_REMARK}))+"
)
_FLAG = rf"{_SPACE}+[bdeprsuEPR]{{1,3}}"  # Eurostat's break, estimate, provisional and so on


def _spelling(decimal: str, group: str) -> str:
    grouped = [rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, _GAP)]
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = "|".join([r"\d+", *grouped, lakhs])
    return rf"[-+]?(?:(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?|(?i:inf))"


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_EITHER = "|".join(_SPELLINGS.values())
_BREAK = rf"[┴⊥]{_SPACE}*"  # before a number, for a break in its series
NUMBER = rf"(?:{_BREAK})?[\x{{2212}}\x{{2013}}]?(?:{_EITHER})(?:{_SPACE}?%)?(?:{_MARK}|{_FLAG})?"
_NO_VALUE = rf"(?:{NO_NUMBER})(?:{_MARK}|{_FLAG})?|:{_SPACE}*[a-z]{{1,3}}"


@dataclass(frozen=True)
class Numerals:
    """A column of numbers not yet converted, and the decimal marks under which all can be read."""

    cells: pa.Array
    decimals: tuple[str, ...]
    marked: int = 0  # how many had a footnote mark or a flag
    lettered: str | None = None  # the first that had a flag of letters
    digits_only: bool = False
    parsed: tuple[str, pa.Array] | None = None  # a decimal mark, and the values under it

    def doubtful(self) -> str | None:
        """A cell such as 1,234 whose value depends on a decimal mark that is left open."""
        if len(self.decimals) < 2 or self.digits_only:
            return None
        split = pc.or_(pc.match_substring(self.cells, "."), pc.match_substring(self.cells, ","))
        found = self.cells.filter(split)
        return found[0].as_py() if len(found) else None

    def values(self, decimal: str) -> np.ndarray:
        """int64 if every cell is a whole number, and otherwise float64."""
        if self.parsed and self.parsed[0] == decimal:
            numbers = self.parsed[1]
        else:
            group = "," if decimal == "." else r"\."
            cells = pc.replace_substring_regex(self.cells, rf"{group}|{_GAP}|^\+", "")
            numbers = _parse(pc.replace_substring(cells, ",", "."))
        return numbers.to_numpy(zero_copy_only=False, writable=True)


def scan_numbers(cells: pa.Array) -> Numerals | None:
    """The column as numerals, or None if some cell is neither a number nor a sign for none."""
    return _scan_plain(cells) or _scan_printed(cells)


def _scan_plain(cells: pa.Array) -> Numerals | None:
    """The quick case: digits with at most a sign, a decimal mark and an exponent."""
    mark, pointed = ".", cells
    if pc.any(pc.match_substring(cells[:64], ",")).as_py() and ord(".") not in characters(cells):
        mark, pointed = ",", pc.replace_substring(cells, ",", ".")
    if (numbers := _parse(pointed)) is None:
        return None
    digits = pc.all(pc.ascii_is_decimal(cells)).as_py() is not False
    both = digits or all_match(pointed, r"[-+]?(?:\d+|[1-9]\d{0,2}\.\d{3})")
    decimals = (".", ",") if both else (mark,)
    return Numerals(cells, decimals, digits_only=digits, parsed=(mark, numbers))


def _scan_printed(cells: pa.Array) -> Numerals | None:
    if not all_match(cells, f"{NUMBER}|{_NO_VALUE}"):
        return None
    cells = without(cells, matches(cells, _NO_VALUE))
    bare = pc.replace_substring_regex(cells, f"^{_BREAK}|(?:{_MARK}|{_FLAG})$", "")
    marked = int(pc.sum(pc.not_equal(bare, cells)).as_py() or 0)
    if all_match(bare, ".*%"):
        bare = pc.replace_substring_regex(bare, f"{_SPACE}?%$", "")
    bare = pc.replace_substring_regex(bare, r"^[\x{2212}\x{2013}]", "-")
    decimals = tuple(mark for mark, spelling in _SPELLINGS.items() if all_match(bare, spelling))
    lettered = cells.filter(matches(cells, f".*{_FLAG}"))[:1].to_pylist()
    return Numerals(bare, decimals, marked, *lettered) if decimals else None


def strays(cells: pa.Array) -> np.ndarray:
    """The positions of the cells that are neither numbers nor signs for none."""
    return np.flatnonzero(filled(cells) & ~matches(cells, f"{NUMBER}|{_NO_VALUE}"))


def as_numbers(column: pd.Series, *, where: str = "the table") -> pd.Series:
    """The column as float64. Text is read as `read_table` would, and a stray word is an error.

    >>> import pandas as pd
    >>> from geo.tables.cells import as_numbers
    >>> as_numbers(pd.Series(["1,250.5", "..", "7 *"])).tolist()
    [1250.5, nan, 7.0]
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    texts = [None if pd.isna(value) else str(value) for value in column]
    cells = from_texts(texts)
    numerals = scan_numbers(cells)
    what = f"Column {column.name!r} of {where}"
    if numerals is None:
        words = pc.unique(cells.take(strays(cells))).to_pylist()
        if not words:
            raise InputError(f"{what} mixes ways of writing numbers. Write them all one way.")
        raise InputError(
            f"{what} should hold numbers, but has {listing(map(repr, words))}. Correct them, or "
            f"add '|missing={as_item(words[0])}' to the path if that means no value."
        )
    if "," in (numerals.doubtful() or ""):
        raise InputError(
            f"{what} is text such as {numerals.doubtful()!r}, where the comma could mark "
            "thousands or decimals. Store the column as numbers."
        )
    values = numerals.values(numerals.decimals[0])
    return pd.Series(values, index=column.index, name=column.name, dtype=float)


def _parse(cells: pa.Array) -> pa.Array | None:
    for kind in (pa.float64(),) if cells.null_count else (pa.int64(), pa.float64()):
        try:
            cells[:64].cast(pa.float64())  # which also keeps 0x1F from passing for a whole number
            cells[:64].cast(kind)
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None
