"""Columns of text cells, held in Arrow arrays so that a million rows are tested at once."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
