"""A shapefile's parts, what their headers state, and the encoding of the text in its .dbf."""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from geo.core.errors import InputError
from geo.tables.reading import Reading, decode

Parts = Mapping[str, Path]

_VAGUE_LANGUAGE_DRIVERS = (0, 0x57)  # in a .dbf header: none, and "this computer's code page"


class Stated(NamedTuple):
    """The bytes that the .shp, .shx and .dbf should each have, and what they should hold."""

    sizes: dict[str, int]
    shapes: int
    rows: int


def parts_of(path: Path) -> Parts:
    """The files that have the stem of `path`, by their suffixes in lower case."""
    return {part.suffix.lower(): part for part in path.parent.iterdir() if part.stem == path.stem}


def stated_in(parts: Parts) -> Stated:
    """What the headers say. One that is cut short promises more than any file holds."""
    heads = {}
    for suffix in (".shp", ".shx", ".dbf"):
        with open(parts[suffix], "rb") as file:
            heads[suffix] = file.read(32).ljust(32, b"\xff")
    rows, header_bytes, row_bytes = struct.unpack_from("<IHH", heads.pop(".dbf"), 4)
    # The other two give their length in words of two bytes.
    sizes = {suffix: 2 * struct.unpack_from(">I", head, 24)[0] for suffix, head in heads.items()}
    shapes = (sizes[".shx"] - 100) // 8  # after its header, the index has 8 bytes for each
    return Stated(sizes | {".dbf": header_bytes + rows * row_bytes}, shapes, rows)


def encoding_of(parts: Parts, stated: str | None, name: str) -> str | None:
    """The encoding of the attributes, or None where GDAL will find the right one itself.

    Unless the user has `stated` one, text that is valid UTF-8 is taken as such whatever the file
    declares: old code pages almost never are by chance, and many programs declare one without
    looking.
    """
    if stated:
        return _as_gdal_spells(stated, name)
    data = parts[".dbf"].read_bytes()
    rows, start, width = struct.unpack_from("<IHH", data, 4)
    labels = [data[at : at + 11].partition(b"\0")[0] for at in range(32, start - 32, 32)]
    body = data[start : start + rows * width]
    starts = () if body.isascii() else range(0, len(body), width)
    records = (body[at : at + width] for at in starts)
    lines = [line.replace(b"\0", b" ") for line in chain(labels, records) if not line.isascii()]
    text = b"\n".join(lines)
    with suppress(UnicodeDecodeError):
        text.decode("utf-8")
        return "utf-8"
    if ".cpg" in parts:
        declared = re.sub(r"(?i)^(ansi|oem)\s*", "", text_of(parts[".cpg"]))
        with suppress(InputError):
            return _as_gdal_spells(re.sub(r"^8859-?", "iso8859-", declared), name)
    if data[29] not in _VAGUE_LANGUAGE_DRIVERS:
        return None
    reading = Reading(Path(name))
    decode(text, reading)
    return _as_gdal_spells(str(reading.encoding), name)


def text_of(path: Path) -> str:
    """The text of a .prj or .cpg file."""
    return decode(path.read_bytes(), Reading(path)).strip()


def _as_gdal_spells(encoding: str, name: str) -> str:
    try:
        spelt = codecs.lookup(encoding.strip()).name
    except LookupError:
        raise InputError(
            f"{name}: {encoding!r} is not an encoding. Usual ones are utf-8, cp1252 and gb18030."
        ) from None
    return spelt.replace("mac-roman", "macintosh").replace("iso8859", "iso-8859").upper()
