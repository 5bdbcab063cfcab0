"""The record of a run, kept as run.json: its inputs' fingerprints, software, steps and outputs.

Anyone may have edited a record, so it is sealed with a checksum of itself. One whose seal is broken
or missing, as in those of 0.1.0 and 0.2.0, says only which files may be replaced.
"""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ecumene import __version__
from ecumene.ownership import checksum
from ecumene.studies.spec import Located
from geo.core.overwriting import STAGE_PREFIX, files_behind
from geo.core.redaction import redacted
from geo.core.source import Source

RECORD = "run.json"
# These are never the sidecar of another file, and may well be a study's outputs.
_STAND_ALONE = (".toml", ".csv", ".xlsx", ".gpkg", ".tif", ".nc", ".zip", ".json", ".html")
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "rasterio", "shapely", "pyproj", "formulaic"),
    *("geopandas", "pyogrio", "pyarrow", "scikit-learn", "matplotlib", "bokeh"),
)
_WITHOUT_CHECKSUMS = "0.1.0"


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


class LastRun(BaseModel):
    """What a folder's record says. `sealed` is the whole record, unless it has been edited."""

    study: str
    versions: dict[str, str]
    outputs: list[str]
    checksums: dict[str, str | None] = {}
    sealed: dict[str, Any] = {}

    @property
    def ledger(self) -> dict[str, str | None]:
        """The run's files. Only the first release may name one without its checksum."""
        if self.versions["ecumene"] == _WITHOUT_CHECKSUMS and not self.checksums:
            return dict.fromkeys(self.outputs)
        return {name: digest for name in self.outputs if (digest := self.checksums.get(name))}


def make_record(
    study: Path, seed: int, inputs: Mapping[str, Located], files: InputFiles
) -> dict[str, Any]:
    """What someone would need to repeat the run, in types that JSON can hold."""
    versions = {"ecumene": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    return {
        "study": study.name,
        "finished": now(),
        "seed": seed,
        "versions": versions,
        "software": fingerprint(versions, _source_code()),
        "inputs": [files.entry(key, located) for key, located in inputs.items()],
    }


def write_record(record: dict[str, Any], folder: Path) -> None:
    """Write run.json, sealed and without the secrets of any address."""
    public = redacted({key: value for key, value in record.items() if key != "seal"})
    text = json.dumps(public | {"seal": fingerprint(public)}, indent=1)
    (folder / RECORD).write_text(text, encoding="utf-8")


def last_run(folder: Path) -> LastRun | None:
    """The record of the last run into `folder`, if it has one."""
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        whole = record.pop("seal", None) == fingerprint(record)
        last = LastRun.model_validate(record | {"sealed": record if whole else {}})
        if "ecumene" in last.versions:
            return last
    return None


def killed_runs(folder: Path) -> Iterator[tuple[Path, LastRun]]:
    """The staging folder and record of each run that was killed while it published in `folder`.

    Only a run that holds the folder's lock gets as far as its record, so call this with the lock.
    """
    for stage in folder.glob(f"{STAGE_PREFIX}*"):
        if not stage.is_symlink() and (run := last_run(stage)) and run.sealed:
            yield stage, run


def now() -> str:
    """The time, as a record gives it."""
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")


def _source_code() -> str:
    """A checksum of Ecumene's own files, which change in a checkout while its version does not."""
    found = [find_spec(name) for name in ("geo", "econ", "landuse", "ecumene")]
    digest = hashlib.sha256()
    for package in (os.path.dirname(spec.origin) for spec in found if spec and spec.origin):
        for folder, inner, names in os.walk(package):
            inner[:] = sorted(set(inner) - {"__pycache__"})
            for name in sorted(names):
                with open(os.path.join(folder, name), "rb") as file:
                    digest.update(file.read())
    return digest.hexdigest()
