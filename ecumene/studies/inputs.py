"""Fingerprints of the files that a study reads, to tell whether any has changed."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ecumene.ownership import checksum
from ecumene.studies.spec import Located
from geo.core.overwriting import files_behind
from geo.core.source import Source

# These are never the sidecar of another file, and may well be a study's outputs.
_STAND_ALONE = (".toml", ".csv", ".xlsx", ".gpkg", ".tif", ".nc", ".zip", ".json", ".html")


def fingerprint(*parts: object) -> str:
    """One checksum of values that JSON can hold. The order of keys counts."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


class InputFiles:
    """The files of one run of a study that is kept in `folder`. Each is read once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.behind: dict[str, set[Path]] = {}  # the files of each input, by its key
        self._checksum = cache(checksum)
        self._by_stem = cache(_by_stem)

    def entry(self, key: str, located: Located) -> dict[str, Any]:
        """What a record says of an input: its size, its checksum and its fingerprint.

        An address, or a virtual raster, can change while nothing here does, so it has no
        fingerprint.
        """
        files, named = located.files(), Source.parse(located).path
        self.behind[key] = set(files)
        main = [named] if named in files else files
        sums = [(path.name, self._checksum(path)) for path in main]
        elsewhere = re.search(r"(?i)https?:/", located) or any(
            path.suffix.lower() == ".vrt" for path in files
        )
        return {
            "key": key,
            "file": located.spelt,
            "bytes": sum(path.stat().st_size for path in main) if files else None,
            "sha256": sums[0][1] if named in files else fingerprint(sums) if files else None,
            "fingerprint": self.state(self.names(files)) if files and not elsewhere else None,
        }

    def names(self, paths: Iterable[Path]) -> list[str]:
        """The paths as a record keeps them: from the study's folder, in order."""

        def relative(path: Path) -> str:
            with suppress(ValueError):  # on another drive
                path = Path(os.path.relpath(path, self.folder))
            return path.as_posix()

        return sorted(map(relative, paths))

    def paths(self, names: Iterable[str]) -> set[Path]:
        """The inverse of `names`."""
        return {Path(os.path.abspath(self.folder / name)) for name in names}

    def state(self, names: Iterable[str]) -> str:
        """A fingerprint of the place and content of some files or folders.

        It covers the files beside them that share their stem, in any letter case, since a reader
        would take up a header or a projection that appears there.
        """
        files = {file for path in self.paths(names) for file in files_behind(Source(path))}
        for file in list(files):
            files.update(self._by_stem(file.parent).get(file.stem.casefold(), ()))
        ordered = sorted(files)
        return fingerprint([(*self.names([file]), self._checksum(file)) for file in ordered])


def _by_stem(folder: Path) -> dict[str, list[Path]]:
    """A folder's possible sidecars, under each start of their name that ends before a dot."""
    found = defaultdict(list)
    with suppress(OSError):
        for path in folder.iterdir():
            if not (name := path.name.casefold()).endswith(_STAND_ALONE):
                for dot in re.finditer(r"\.", name):
                    found[name[: dot.start()]].append(path)
    return found
