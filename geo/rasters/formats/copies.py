"""Plain local copies of rasters that are packed or remote, made when first read.

A compressed stream can be read only from its start, so reading it by windows would unpack it again
and again. The copies lie among the temporary files until the process ends, and the least recently
used go when they outgrow a limit.
"""

from __future__ import annotations

import atexit
import gzip
import itertools
import os
import shutil
import threading
import zlib
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from geo.core.atomic import scratch_folder
from geo.core.errors import InputError
from geo.core.fetching import local, unpack
from geo.core.source import Source
from geo.rasters.remote import link_tiles

_MOST_BYTES = 8e9
_DEEPEST_VRT = 4


class _Made(NamedTuple):
    path: Path
    size_bytes: int
    folder: ExitStack  # closing it deletes the copy


_copies: dict[Copy, _Made] = {}  # the least recently used first
_making: dict[Copy, threading.Lock] = defaultdict(threading.Lock)
_ledger = threading.Lock()


@dataclass(frozen=True)
class Copy:
    """How to make a copy: download `origin`, take a `member` out of it, or else gunzip it.

    `version` changes when the original does. Calling it gives the copy's path, in any process.
    """

    origin: str | Path | Copy
    member: str | None = None
    version: object = None

    def __call__(self) -> str:
        with _ledger:
            making = _making[self]
        with making:
            with _ledger:
                found = _copies.pop(self, None)
            if found is None or not found.path.exists():
                found = self._made()
            with _ledger:
                _copies[self] = found
                _trim(min(_MOST_BYTES, shutil.disk_usage(found.path.parent).free))
        return str(found.path)

    def inner(self, member: str | None = None) -> Copy:
        return replace(self, origin=self, member=member)

    def _made(self) -> _Made:
        origin = Path(self.origin()) if isinstance(self.origin, Copy) else self.origin
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(scratch_folder())
                if isinstance(origin, str):
                    path = _downloaded(origin, folder)
                elif self.member is not None:
                    path = unpack(origin, self.member, folder)
                else:
                    path = _gunzipped(origin, folder)
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(
                    f"Cannot unpack or copy {Source.parse(origin).label} ({error}): it is "
                    "truncated or damaged, or the disk for temporary files is full."
                ) from None
            size = sum(file.stat().st_size for file in folder.rglob("*"))
            return _Made(path, size, stack.pop_all())


def is_vrt(path: Path) -> bool:
    """Whether a file is a virtual raster, whatever its name."""
    with open(path, "rb") as file:
        return b"<VRTDataset" in file.read(1024)


def _downloaded(address: str, folder: Path, depth: int = 0) -> Path:
    """A copy in `folder`. `depth` counts the virtual rasters that have led to this address."""
    if depth > _DEEPEST_VRT:
        raise InputError(f"The virtual raster {address} is made of itself. Check its sources.")
    with local(Source.parse(address)) as fetched:
        for file in fetched.path.parent.iterdir():
            try:
                os.link(file, folder / file.name)
            except OSError:
                shutil.copyfile(file, folder / file.name)
    path, numbers = folder / fetched.path.name, itertools.count()

    def copy_of(tile: str) -> Path:
        (inner := folder / f"tile-{next(numbers)}").mkdir()
        return _downloaded(tile, inner, depth + 1)

    if is_vrt(path):
        link_tiles(path, address, copy_of)
    return path


def _gunzipped(path: Path, folder: Path) -> Path:
    plain = folder / path.stem
    with gzip.open(path) as packed, open(plain, "wb") as file:
        shutil.copyfileobj(packed, file)
    if (crs := path.with_name(plain.with_suffix(".prj").name)).exists():
        shutil.copyfile(crs, folder / crs.name)
    return plain


def _trim(most_bytes: float, spared: int = 4) -> None:
    held = sum(made.size_bytes for made in _copies.values())
    while held > most_bytes and len(_copies) > spared:
        oldest = _copies.pop(next(iter(_copies)))
        oldest.folder.close()
        held -= oldest.size_bytes


atexit.register(_trim, most_bytes=-1, spared=0)
