"""Columns of text cells, held in Arrow arrays so that a million rows are tested at once."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_FIRST = 256  # most tests fail early, so they look at these cells before the rest

NO_TEXT = r"\.{2,}|…|-{2,}|[Nn]\.[Aa]\.?|[Nn]/[Aa]|NULL|#N/A|#(DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?"
NO_NUMBER = (
    NO_TEXT + r"|[-\x{2012}-\x{2015}\x{2212}]+|[.:?_]|\*+|\\N"
    r"|(?i:<?na>?|nan|nat|null|none|missing|unknown|not available|no data|n\. a\.|[ns]\.?[/ ]?d\.?)"
)


def tidy(cells: pa.Array) -> pa.Array:
    """The cells without surrounding spaces, and null where nothing is left."""
    trimmed = pc.utf8_trim(cells, _SPACES)
    return without(trimmed, pc.equal(pc.binary_length(trimmed), 0))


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


def composed(cells: pa.Array) -> pa.Array:
    """The cells with each accent joined to its letter, as macOS does not always leave them."""
    if not pc.any(pc.match_substring_regex(cells, r"\p{Mn}")).as_py():
        return cells
    texts = [text and unicodedata.normalize("NFC", text) for text in cells.to_pylist()]
    return pa.array(texts, pa.string())
