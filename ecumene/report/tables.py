"""Tables for a page: the text of each cell, and the values that sorting and downloads use."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecumene.report.words import capital, significant

Format = str | Callable[[Any], str]
Formats = Mapping[Any, Format]
MISSING = "\N{EN DASH}"
_YEARS = {"year", "period", "origin", "start", "end", "date", "from", "to"}
_HEADINGS = {
    "std_error": "Standard error",
    "z": "z",
    "p_value": "p-value",
    "r_hat": "R-hat",
    "ess": "Effective draws",
    "ess_bulk": "Effective draws",
    "coverage": "Inside the interval",
}
_FORMATS: Formats = {
    "p-value": lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}",
    "R-hat": ".3f",
    "Effective draws": ",.0f",
    "Inside the interval": ".0%",
}


class Column(TypedDict):
    """A column as the page holds it. Only a column of numbers has `values`."""

    heading: str
    cells: list[str]
    values: list[float | None] | None


def headed(table: pd.DataFrame, own: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A table of estimates or scores under readable headings: its `own`, or else the usual ones."""
    known = {**_HEADINGS, **(own or {})}
    return table.rename(columns=lambda name: known.get(name, capital(name.replace("_", " "))))


def columns_of(frame: pd.DataFrame, formats: Formats | None) -> list[Column]:
    """The columns of a table, after those of its index if that holds labels."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or " " * (level + 1) for level, name in enumerate(frame.index.names)]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    return [column(label, values, formats or {}) for label, values in frame.items()]


def column(label: Hashable, values: pd.Series, formats: Formats) -> Column:
    """One column. Years and ids take no separator of thousands."""
    heading = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
    name = heading.lower()
    identifies = name.endswith(("_id", " id")) or name == "id"
    style = formats.get(label, ".12g" if name in _YEARS or identifies else _FORMATS.get(label))
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if identifies and pd.api.types.is_integer_dtype(values) and (values.abs() >= 10**12).any():
        style, numeric = str, False  # a float would lose the last digits
    return {
        "heading": heading,
        "cells": [_cell(value, style) for value in values],
        "values": stored(values.to_numpy(float, na_value=np.nan), 12) if numeric else None,
    }


def stored(values: ArrayLike, digits: int = 8) -> list[float | None]:
    """Numbers for a page's JSON: whole ones in full, others to `digits` figures, None if missing.

    >>> stored([123456789012.0, 1 / 3, float("nan")], digits=3)
    [123456789012, 0.333, None]
    """
    numbers = np.asarray(values, dtype=float).ravel()
    finite = np.isfinite(numbers)
    whole = finite & ((numbers == numbers.round()) | (np.abs(numbers) >= 10**digits))
    whole &= np.abs(numbers) < 2**62
    kept = np.full(len(numbers), None)
    kept[whole] = numbers[whole].round().astype(np.int64).tolist()
    kept[finite & ~whole] = [float(f"{x:.{digits}g}") for x in numbers[finite & ~whole].tolist()]
    return kept.tolist()


def _cell(value: object, style: Format | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return MISSING
    if callable(style):
        return style(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return format(value, style or ",")
    if isinstance(value, float | np.floating):
        return format(value, style) if style else significant(float(value))
    return str(value)
