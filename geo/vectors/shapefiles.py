"""Read a shapefile: check that its parts are whole, and work out the encoding of its text."""

from __future__ import annotations

import struct
from pathlib import Path

import geopandas as gpd
import pyogrio

from geo.errors import InputError


def read_shapefile(path: Path, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    """The layer that `path`, which may be any part of a shapefile, belongs to."""
    parts = _parts(path, name)
    _check_whole(parts, name)
    return pyogrio.read_dataframe(parts[".shp"], encoding=encoding, on_invalid="fix")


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
    heads = {}
    for suffix in (".shp", ".shx", ".dbf"):
        with open(parts[suffix], "rb") as file:
            heads[suffix] = file.read(32).ljust(32, b"\xff")
    rows, header_bytes, row_bytes = struct.unpack_from("<IHH", heads[".dbf"], 4)
    sizes = {
        suffix: 2 * struct.unpack_from(">I", heads[suffix], 24)[0] for suffix in (".shp", ".shx")
    }
    sizes[".dbf"] = header_bytes + rows * row_bytes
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
