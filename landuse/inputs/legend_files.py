"""Read the names of a map's codes from a table, an attribute table or a style, as published."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

import geo
from geo.core.errors import InputError, listing
from geo.core.ids import id_text
from geo.tables import table_name

_NO_CLASS = re.compile(r"(?i)no[ _-]?data|background|clouds?|not observed|n[aã]o observado")
_CODE_NAMES = re.compile(r"(?i)(code|value|(grid|class|pixel)[ _]?(code|id|value)|id)")
_NAME_NAMES = re.compile(r"(?i)name|label|class|desc|legend|cover|categor")
_COLOUR = re.compile(r"#?[\da-fA-F]{6,8}|\d+(\W+\d+){2,3}")
# A line of QGIS's exported colour map, or of a .clr file: the code, its colour, and its name.
_COLOUR_LINE = re.compile(r"^\s*(-?\d+)(?:\.0*)?(?:[, \t]+\d+){3,4}[, \t]+(\S.*?)\s*$", re.M)
_IDRISI_LINE = re.compile(r"^code +(-?\d+) *: *(\S.*?)\s*$", re.M)


def class_names(classes: Any, present: Collection[int] = ()) -> dict[int, str | None]:
    """The name of each code, from a dict or a file. The codes `present` choose its column.

    In a file, a code that is called no data, background or cloud has no name.
    """
    if isinstance(classes, Mapping):
        pairs, where = list(classes.items()), "the classes"
    else:
        where = table_name(classes, "the classes")
        pairs = _style_entries(classes) or _table_entries(geo.read_table(classes), present, where)
        pairs = [(code, None if _NO_CLASS.fullmatch(str(name)) else name) for code, name in pairs]
    names: dict[int, str | None] = {}
    for code, name in pairs:
        if not re.fullmatch(r"-?\d+", id_text(code)):
            raise InputError(f"In {where}, the code {code!r} is not a whole number. Correct it.")
        label = None if pd.isna(name) else id_text(name) or None
        if names.setdefault(int(id_text(code)), label) != label:
            raise InputError(f"In {where}, the code {code} has two names. Keep one.")
    return names


def _style_entries(source: Any) -> list[tuple[Any, Any]]:
    """The codes and labels of a style, a colour map or an Idrisi header. Others have none."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return []
    path = Path(source)
    if path.suffix.lower() in (".txt", ".clr", ".rdc"):
        data = path.read_bytes()
        try:
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
        if path.suffix.lower() == ".rdc":
            return _IDRISI_LINE.findall(text)
        found = _COLOUR_LINE.findall(text)
        rows = [line for line in text.splitlines() if line.strip()[:1].isdigit()]
        headed = re.match(r"(?i)\s*(?!#|interpolation|-?\d)\S", text)  # a table, with its names
        return found if len(found) == len(rows) and not headed else []
    if path.suffix.lower() != ".qml":
        return []
    try:
        marks = [mark.attrib for mark in ElementTree.parse(path).iter()]
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not a whole QGIS style ({error}). Save it again.") from None
    entries = [mark for mark in marks if {"value", "label", "color"} <= mark.keys()]
    if not entries:
        raise InputError(f"{path} names no classes. In QGIS, style the map by its unique values.")
    return [(re.sub(r"\.0*$", "", entry["value"]), entry["label"]) for entry in entries]


def _table_entries(
    table: pd.DataFrame, present: Collection[int], where: str
) -> list[tuple[Any, Any]]:
    called = {str(label).strip().casefold(): label for label in table}
    numbers = {
        label: values
        for label in table
        if (values := pd.to_numeric(table[label].astype(object), errors="coerce")).notna().any()
    }
    codes = [label for label in numbers if numbers[label].dropna().is_unique]
    codes += [called["code"]] if "code" in called else []
    texts = [label for label in table if label not in numbers and not _holds_colours(table[label])]
    if not codes or not (texts or "name" in called):
        raise InputError(
            f"{where} needs a column of the maps' codes and a column of their names, such as code "
            f"and name. It has {listing(table.columns, most=12)}."
        )

    def fit_as_codes(label: object) -> tuple[int, bool, bool]:  # by its values, then by its name
        found = len(set(present) & set(numbers.get(label, ())))
        return found, label == called.get("code"), bool(_CODE_NAMES.fullmatch(str(label).strip()))

    def fit_as_names(label: object) -> tuple[bool, int]:
        return bool(_NAME_NAMES.search(str(label))), table[label].nunique()  # the finest level

    code = max(codes, key=fit_as_codes)
    name = called["name"] if "name" in called else max(texts, key=fit_as_names)
    rows = table if code == called.get("code") else table[numbers[code].notna()]
    return list(zip(rows[code], rows[name], strict=True))


def _holds_colours(column: pd.Series) -> bool:
    return all(_COLOUR.fullmatch(str(value)) for value in column.dropna())
