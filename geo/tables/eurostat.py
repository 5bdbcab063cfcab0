"""Eurostat's bulk tables: a first column that joins several codes, and flags after the values."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geo.core.errors import listing
from geo.tables.cells import from_texts, matches, tidy
from geo.tables.reading import Reading
from geo.tables.sheet import Sheet

#: The first cell names the dimensions of the rows, and after a backslash that of the columns.
CORNER = r"\w+(?:,\w+)*\\\w[\w ]*"
_FLAGS = r"^(:|[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([a-z]{1,4}|[a-z]{0,4}\s*[@|]\s*[A-Z]{1,2})$"


def untangled(sheet: Sheet, reading: Reading) -> Sheet:
    """The sheet with a column for each code and no flags, if it is Eurostat's, or else as it is."""
    top = sheet.rows(slice(30))
    corners = np.flatnonzero(matches(pa.concat_arrays(top.columns), CORNER))
    if not len(corners):
        return sheet
    place, row = divmod(int(corners[0]), len(top))
    names = sheet.texts(row)[place].partition("\\")[0].split(",")
    body = sheet.rows(slice(row + 1, None))
    codes = body.columns[place].fill_null("")
    comma = "," if len(names) > 1 else "\x1f"  # a label that stands alone may hold commas
    even = pc.count_substring(codes, comma).to_numpy() == len(names) - 1
    known = re.search(r"(?i)\b(time|geo)", sheet.texts(row)[place])
    if not known or even.sum() < len(even) / 2 or reading.header not in (None, sheet.lines[row]):
        return sheet
    if (uneven := ~even & (body.filled().sum(axis=1) > 1)).any():  # a lone cell is a footnote
        raise reading.error(
            f"row {body.lines[uneven][0]} does not start with {len(names)} codes, as the header "
            "says that it should. Fetch the file again."
        )
    sheet = sheet.rows(slice(row, None))
    padded = pc.split_pattern(pc.binary_join_element_wise(codes, comma * len(names), comma), comma)
    keys = [
        pa.concat_arrays([from_texts([name]), tidy(pc.list_element(padded, part))])
        for part, name in enumerate(names)
    ]
    values, flags = [], set()
    for column in sheet.columns[:place] + sheet.columns[place + 1 :]:
        flagged = column[1:].filter(pc.match_substring_regex(column[1:], _FLAGS))
        flags |= set(pc.unique(pc.replace_substring_regex(flagged, _FLAGS, r"\2")).to_pylist())
        bare = pc.replace_substring_regex(column[1:], _FLAGS, r"\1")
        values.append(pa.concat_arrays([column[:1], bare]))
    reading.notes.append(f"Eurostat's first column split into {listing(names, most=10)}")
    if flags:
        reading.notes.append(f"flags removed: {listing(sorted(flags), most=12)}")
    reading.header = int(sheet.lines[0])
    reading.text += tuple(name for name in names if not name.lower().startswith("time"))
    commas = any(pc.any(pc.match_substring(column, ",")).as_py() for column in values)
    if sheet.separator == "\t" and not commas:
        reading.decimal = reading.decimal or "."
    sources = [*[place] * len(names), *np.delete(np.arange(len(sheet.columns)), place)]
    return replace(
        sheet,
        columns=[*keys, *values],
        fields=None if sheet.fields is None else sheet.fields + len(names) - 1,
        stored=None if sheet.stored is None else sheet.stored[:, sources],
    )
