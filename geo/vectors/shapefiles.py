"""Read a shapefile: check that its parts are whole, and work out the encoding of its text."""

from __future__ import annotations

import codecs
import re
import struct
from contextlib import suppress
from itertools import chain
from pathlib import Path

import geopandas as gpd
import pyogrio

from geo.core.errors import InputError
from geo.core.overwriting import note_inputs
from geo.rasters.grid import parse_crs
from geo.tables.reading import Reading, decode
from geo.tables.write import stated_sizes

_READ = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_VAGUE_LANGUAGE_DRIVERS = (0, 0x57)  # in a .dbf header: none, and "this computer's code page"


def read_shapefile(path: Path, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    """The layer that `path`, which may be any part of a shapefile, belongs to."""
    parts = _parts(path, name)
    note_inputs(parts[suffix] for suffix in _READ if suffix in parts)
    _check_whole(parts, name)
    encoding = _known(encoding, name) if encoding else _encoding(parts, name)
    frame = pyogrio.read_dataframe(
        parts[".shp"], encoding=encoding, on_invalid="fix", fid_as_index=True
    )
    if frame.crs is None and ".prj" in parts:  # GDAL reads neither UTF-16 nor a bare code
        with suppress(InputError):
            frame = frame.set_crs(parse_crs(_text(parts[".prj"])))
    return frame


def _text(path: Path) -> str:
    return decode(path.read_bytes(), Reading(path)).strip()


def _known(encoding: str, name: str) -> str:
    """An encoding as GDAL spells it."""
    try:
        spelt = codecs.lookup(encoding.strip()).name
    except LookupError:
        raise InputError(
            f"{name}: {encoding!r} is not an encoding. Usual ones are utf-8, cp1252 and gb18030."
        ) from None
    return spelt.replace("mac-roman", "macintosh").replace("iso8859", "iso-8859").upper()


def _encoding(parts: dict[str, Path], name: str) -> str | None:
    """The encoding of the attributes, or None where GDAL will find the right one itself.

    Text that is valid UTF-8 is taken as such whatever the file declares: old code pages almost
    never are by chance, and many programs declare one without looking.
    """
    data = parts[".dbf"].read_bytes()
    rows, start, width = struct.unpack_from("<IHH", data, 4)
    labels = [data[at : at + 11].partition(b"\0")[0] for at in range(32, start - 32, 32)]
    records = (data[at : at + width] for at in range(start, start + rows * width, width))
    lines = [line.replace(b"\0", b" ") for line in chain(labels, records) if not line.isascii()]
    text = b"\n".join(lines)
    with suppress(UnicodeDecodeError):
        text.decode("utf-8")
        return "utf-8"
    if ".cpg" in parts:
        declared = re.sub(r"(?i)^(ansi|oem)\s*", "", _text(parts[".cpg"]))
        with suppress(InputError):
            return _known(re.sub(r"^8859-?", "iso8859-", declared), name)
    if data[29] not in _VAGUE_LANGUAGE_DRIVERS:
        return None
    reading = Reading(Path(name))
    decode(text, reading)
    return _known(reading.notes[-1].removeprefix("encoding "), name)


def _parts(path: Path, name: str) -> dict[str, Path]:
    parts = {part.suffix.lower(): part for part in path.parent.iterdir() if part.stem == path.stem}
    if absent := [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]:
        raise InputError(
            f"{name} lacks its {' and '.join(absent)} file. A shapefile is several files with "
            "one name; copy or zip them together."
        )
    return parts


def _check_whole(parts: dict[str, Path], name: str) -> None:
    """GDAL reads on past a part that is cut short, and returns rows with nothing in them."""
    sizes, rows = stated_sizes(parts)
    for suffix, size in sizes.items():
        if parts[suffix].stat().st_size < size:
            raise InputError(
                f"The {suffix} file of {name} is cut short or damaged. Copy or download it again."
            )
    if (shapes := (sizes[".shx"] - 100) // 8) != rows:
        raise InputError(
            f"{name} has {shapes:,} shapes but {rows:,} rows in its .dbf file, so they cannot be "
            "paired. This follows from editing the .dbf in a spreadsheet; use the original."
        )
