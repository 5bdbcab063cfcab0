"""The record of a run, kept as run.json: its inputs, software, seed, steps and outputs.

Anyone may have edited a record, so it is sealed with a checksum of itself. One whose seal is broken
or missing, as in those of 0.1.0 and 0.2.0, says only which files may be replaced.
"""

from __future__ import annotations

import hashlib
import json
import os
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ecumene import __version__
from ecumene.studies.inputs import InputFiles, fingerprint
from ecumene.studies.spec import Located
from geo.core.overwriting import STAGE_PREFIX
from geo.core.redaction import redacted

RECORD = "run.json"
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "rasterio", "shapely", "pyproj", "formulaic"),
    *("geopandas", "pyogrio", "pyarrow", "scikit-learn", "matplotlib", "bokeh"),
)
_WITHOUT_CHECKSUMS = "0.1.0"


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
