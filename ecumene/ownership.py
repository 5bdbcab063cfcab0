"""Tell the files that Ecumene wrote into a folder from the user's own, and replace only the first.

A run or a sample keeps a ledger: the checksum of each file that it wrote, by its path within the
folder. Format 1 kept no checksums, so a ledger may hold None for a file that is known to be ours.
"""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

from geo.core.errors import InputError, listing

Ledger = Mapping[str, str | None]


def checksum(path: Path) -> str | None:
    """A file's SHA-256, or None if there is no such file."""
    if not path.is_file():
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> list[str]:
    """The path within `folder` of each file below it."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def still_there(folder: Path, ledger: Ledger) -> dict[str, str | None]:
    """The ledger's files that exist, less any whose name could lead out of the folder."""
    inside = folder.resolve()
    return {
        name: digest
        for name, digest in ledger.items()
        if _is_plain(name)
        and os.path.isfile(folder / name)
        and (folder / name).resolve().is_relative_to(inside)
    }


def _is_plain(name: str) -> bool:
    path = Path(name)
    return not path.anchor and ".." not in path.parts and path.as_posix() == name


def edited(folder: Path, ledger: Ledger) -> list[str]:
    """The ledger's files that someone has changed since they were written."""
    return [name for name, digest in ledger.items() if digest and checksum(folder / name) != digest]


def refuse_others_files(folder: Path, names: Iterable[str], ours: Iterable[str]) -> None:
    """Raise if writing `names` into `folder` would replace a file that is not one of `ours`."""
    if others := [name for name in sorted(set(names) - set(ours)) if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds {listing(others)}, which Ecumene would replace but did not write, or "
            "which you have changed. Move your files, or choose another output folder."
        )


def keep_copy(name: str, why: str, stage: Path) -> Path:
    """Stage a copy of a file of the folder that holds `stage`, as NAME-why-1 or the next free."""
    folder, path = stage.parent, Path(name)
    others = (path.with_stem(f"{path.stem}-{why}-{number}") for number in count(1))
    kept = next(other for other in others if not os.path.lexists(folder / other))
    (stage / kept).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(folder / name, stage / kept)
    return kept
