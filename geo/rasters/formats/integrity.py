"""Notice a file that GDAL would misread in silence.

GDAL reads the lost part of some truncated files as zeros. In an ESRI ASCII grid it reads a word as
0 and lets large integers wrap, and it refuses one that starts with a byte-order mark.
"""

from __future__ import annotations

import codecs
import re
import shutil
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from rasterio.io import DatasetReader

from geo.core.errors import InputError

_KEY = rb"(?:ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)"
_HEADER = re.compile(rb"(?:\s*" + _KEY + rb"\s+\S+)+", re.IGNORECASE)
_NO_VALUE = re.compile(r"(?<!\S)(?:n\.?/?a\.?|null|\*|-?nan)(?!\S)", re.IGNORECASE)
_NUMERIC = b"0123456789+-.,eE \t\r\n\x1a"
_CHUNK = 1 << 22


def check_complete(dataset: DatasetReader, path: Path, name: str) -> None:
    """Raise if the file is shorter than its header says."""
    if not path.is_file() or path.suffix.lower() in (".zip", ".gz", ".sg-grd-z"):
        return
    size = path.stat().st_size
    if dataset.driver == "GTiff":
        rows, columns = dataset.block_shapes[0]
        last = ((dataset.height - 1) // rows, (dataset.width - 1) // columns)
        whole = all(end <= size for end in block_ends(dataset, dataset.count, [last]))
    elif dataset.driver in ("EHdr", "ENVI", "RST", "SAGA") and path.suffix.lower() != ".sgrd":
        cell = sum(np.dtype(dtype).itemsize for dtype in dataset.dtypes)
        packed = dataset.tags(ns="ENVI").get("file_compression", "0") != "0"
        packed |= "NBITS" in dataset.tags(1, ns="IMAGE_STRUCTURE")
        whole = packed or size >= dataset.width * dataset.height * cell
    else:
        whole = dataset.driver != "netCDF" or _netcdf_is_whole(path)
    if not whole:
        raise InputError(
            f"{name} is truncated: it ends after {size:,} bytes, before its last cells. Copy or "
            "download it again."
        )


def block_ends(dataset: DatasetReader, band: int, blocks: Iterable[tuple[int, int]]) -> list[int]:
    """The byte at which each (row, column) block of a GeoTIFF ends, or 0 if it is not there."""
    return [
        sum(
            int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=band) or 0)
            for item in ("OFFSET", "SIZE")
        )
        for row, column in blocks
    ]


def _netcdf_is_whole(path: Path) -> bool:
    with open(path, "rb") as handle:
        if handle.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return True  # NetCDF-4 checks its own length
        from scipy.io import netcdf_file

        handle.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            try:
                netcdf_file(handle, mmap=True).close()
            except (ValueError, IndexError):
                return False
    return True


@dataclass(frozen=True)
class Scan:
    """`fault` says what GDAL would misread, if anything. `whole` numbers all fit in 32 bits."""

    fault: str | None
    whole: bool = False


def scan(stream: IO[bytes]) -> Scan | None:
    """Look through a file once, in little memory. None if it is not an ASCII grid."""
    start = stream.read(4096)
    header = _HEADER.match(start)
    if header is None or start[:1].isspace():
        marked = _HEADER.match(start.decode(_encoding(start), "ignore").encode())
        return Scan("starts with a byte-order mark or a blank line") if marked else None
    sides = re.findall(rb"n(?:cols|rows)\s+(\d+)", header[0], re.IGNORECASE)
    if len(sides) != 2:
        return Scan("is truncated, or its header lacks ncols or nrows")
    count, marks, whole = 0, set(), True
    chunk = start[header.end() :]
    while chunk := chunk + stream.read(_CHUNK) + stream.readline():
        if chunk.replace(b"nan", b"0").translate(None, _NUMERIC):
            word = next(w for w in chunk.split() if w != b"nan" and w.translate(None, _NUMERIC))
            return Scan(f"holds {word[:30].decode(errors='replace')!r}, which is not a number")
        ink = np.frombuffer(b" " + chunk, np.uint8) > ord(" ")
        count += int(np.count_nonzero(ink[1:] > ink[:-1]))  # a number starts where a space ends
        marks |= {mark for mark in (b".", b",") if mark in chunk}
        whole = whole and not marks and not re.search(rb"[eEn]|\d{10}", chunk)
        chunk = b""
    if len(marks) == 2:
        return Scan("has both commas and points among its numbers")
    if count != (cells := int(sides[0]) * int(sides[1])):
        cause = "is truncated" if count < cells else "has values to spare"
        return Scan(f"{cause}: its header promises {cells:,}, and it holds {count:,}")
    return Scan(None, whole)


def tidied_copy(path: Path, folder: Path) -> Path:
    """The grid in plain text, with words such as NA as nan, and with its .prj beside it."""
    copy = folder / path.name
    with open(path, "rb") as stream:
        encoding = _encoding(stream.read(4))
    with open(path, encoding=encoding, errors="replace") as lines, open(copy, "wb") as out:
        for line in lines:
            out.write(_NO_VALUE.sub("nan", line).lstrip().encode())
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if sidecar.exists():
            shutil.copyfile(sidecar, copy.with_suffix(".prj"))
    return copy


def refusal(name: str, fault: str) -> InputError:
    """The error for a grid that cannot be read rightly."""
    return InputError(
        f"The ASCII grid {name} {fault}. It needs its header and then one number a cell, with "
        "spaces between them: export it again."
    )


def _encoding(start: bytes) -> str:
    return "utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
