"""Match ids and column names between tables that spell them differently."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, suggestion

_PADDED_INTEGER = re.compile(r"^0*(\d+)(?:\.0+)?$")


def id_text(value: object) -> str:
    """An id as text, so that 7, 7.0 and " 7" are all "7". Leading zeros stay."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):  # a code that was read as a date
        return str(value).removesuffix(" 00:00:00")
    return str(value).strip()


def match_ids(wanted: Iterable[object], available: Iterable[object]) -> np.ndarray:
    """The position in `available` of each wanted id, or -1 where it has none.

    Text matches numbers, and "007" matches 7 unless either side also holds another spelling of
    7. `wanted` may repeat an id; `available` may not. A missing id matches nothing.

    >>> from geo.core.ids import match_ids
    >>> match_ids([7, 12, 7, 3], ["012", "007"]).tolist()
    [1, 0, 1, -1]
    """
    codes, distinct = pd.factorize(_as_index(wanted))
    offered = _as_index(available)
    places = np.flatnonzero(~offered.isna())
    left = pd.Index([id_text(value) for value in distinct], dtype=object)
    right = pd.Index([id_text(value) for value in offered[places]], dtype=object)
    check_unique_ids(right, where="the table to join")
    found = right.get_indexer(left)
    if (found < 0).any():
        bare_left, bare_right = _without_padding(left), _without_padding(right)
        unambiguous = np.flatnonzero(~bare_right.duplicated(keep=False))
        loose = _taken(unambiguous, bare_right[unambiguous].get_indexer(bare_left))
        found = np.where((found < 0) & ~bare_left.duplicated(keep=False), loose, found)
    return _taken(_taken(places, found), codes)


def check_unique_ids(ids: Iterable[object], *, where: str) -> None:
    """Raise if an id is missing or stands twice. `where` names the table in the message."""
    index = _as_index(ids)
    if index.hasnans:
        raise InputError(
            f"{int(index.isna().sum()):,} rows of {where} have no id. "
            "Fill them in, or choose another id column."
        )
    if index.has_duplicates:
        raise InputError(
            f"Duplicate ids in {where}: {listing(index[index.duplicated()].unique())}. "
            "Choose a column that is unique, or merge those rows."
        )


def find_column(table: pd.DataFrame | Iterable, name: object, *, where: str = "the table") -> Any:
    """The label of the column called `name`, whatever its letter case and stray spaces.

    `table` may also be just the labels.
    """
    labels = table.columns if isinstance(table, pd.DataFrame) else list(table)
    if not isinstance(name, Hashable):
        raise InputError(f"{name!r} is not the name of a column of {where}. Name one column.")
    if name in labels:
        return name
    close = [label for label in labels if _fold(label) == _fold(name)]
    if len(close) == 1:
        return close[0]
    if close:
        raise InputError(f"Column {name!r} of {where} could be {listing(close)}. Spell it exactly.")
    raise InputError(f"There is no column {name!r} in {where}. {suggestion(name, labels)}")


def _as_index(values: Iterable[object]) -> pd.Index:
    if isinstance(values, pd.Series | pd.Index | np.ndarray):
        return pd.Index(values)
    return pd.Index(list(values), dtype=object, tupleize_cols=False)


def _taken(positions: np.ndarray, which: np.ndarray) -> np.ndarray:
    """``positions[which]``, where -1 stands for none and stays -1."""
    return np.append(positions, -1)[which]


def _without_padding(ids: pd.Index) -> pd.Index:
    return pd.Index([_PADDED_INTEGER.sub(r"\1", text) for text in ids], dtype=object)


def _fold(label: object) -> str:
    return " ".join(unicodedata.normalize("NFC", id_text(label)).split()).casefold()
