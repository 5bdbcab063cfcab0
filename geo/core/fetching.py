"""Bring an input to the local disk: download an address, and unpack a file from an archive."""

from __future__ import annotations

import os
import re
import shutil
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar

from geo.core.atomic import scratch_folder
from geo.core.downloading import Refused, download, size_at
from geo.core.errors import EcumeneWarning, InputError, listing, suggestion, warn
from geo.core.overwriting import note_inputs, note_untraceable
from geo.core.source import Source

#: Hidden files, and those that macOS adds to an archive.
LITTER = re.compile(r"(^|/)(__MACOSX/|\.)")
_HEADER = (".hdr", ".prj")
_FETCHED_TOO = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".asc": (".prj",),
    ".grd": (".gri",),
    ".rst": (".rdc", ".ref"),
    ".sdat": (".sgrd", ".prj"),
    **dict.fromkeys((".bil", ".bsq", ".bip", ".flt", ".img", ".dat"), _HEADER),
}
_UNPACKING_FAULTS = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError)
_MOST_READINGS = 3

T = TypeVar("T")


@dataclass
class _Kept:
    """What a job keeps: downloads and their folders, files as read, and what servers answered."""

    folders: ExitStack
    copies: dict[str, Path] = field(default_factory=dict)
    readings: dict[Hashable, tuple[Any, list[warnings.WarningMessage]]] = field(
        default_factory=dict
    )
    answers: dict[Hashable, Any] = field(default_factory=dict)


_kept: ContextVar[_Kept | None] = ContextVar("kept", default=None)


@contextmanager
def local(source: Source) -> Iterator[Source]:
    """`source` as a plain file, with its sidecars, until the block ends.

    An address is downloaded and a ``member`` is unpacked; any other source passes through.
    An `InputError` from the block names the source, not the temporary copy.
    """
    source = settled(source)
    options = dict(source.options)
    member = options.pop("member", None)
    if not source.address:
        note_inputs([source.path])
        if member is None:
            yield source
            return
    with ExitStack() as stack:
        stack.enter_context(reusing_downloads())
        path = _downloaded(source) if source.address else source.path
        try:
            if member is not None:
                folder = stack.enter_context(scratch_folder())
                path = unpack(path, member, folder)
            yield Source(path, options)
        except InputError as error:
            label = source.with_options({}).label if path.name == source.path.name else source.label
            raise InputError(str(error).replace(str(path), label)) from None


@contextmanager
def reusing_downloads() -> Iterator[None]:
    """Download each address only once inside the block, and delete the copies when it ends.

    What `read_once` and `ask_once` find is kept as long.
    """
    with ExitStack() as stack:
        token = _kept.set(_kept.get() or _Kept(stack))
        try:
            yield
        finally:
            _kept.reset(token)


def read_once(path: Path, how: Hashable, read: Callable[[], T]) -> T:
    """The result of `read`, which a job or study does not repeat while the file stays the same.

    `how` holds the reader's options. Its warnings are given each time. Copy the result before
    changing it.
    """
    if (kept := _kept.get()) is None or not path.is_file():
        return read()
    stat = path.stat()
    key = (os.path.abspath(path), stat.st_ino, stat.st_size, stat.st_mtime_ns, how)
    if key not in kept.readings:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", EcumeneWarning)
            kept.readings[key] = read(), warned
        if len(kept.readings) > _MOST_READINGS:
            del kept.readings[next(iter(kept.readings))]
    result, warned = kept.readings[key]
    for each in warned:
        warn(str(each.message), each.category)
    return result


def ask_once(question: Callable[[str], T], address: str) -> T:
    """``question(address)``, which a job or study does not ask of the server again."""
    answers = kept.answers if (kept := _kept.get()) else {}
    if (question, address) not in answers:
        answers[question, address] = question(address)
    return answers[question, address]


def _downloaded(source: Source) -> Path:
    kept = _kept.get() or _Kept(ExitStack())
    address = str(source.address)
    note_untraceable()
    if address not in kept.copies:
        folder = kept.folders.enter_context(scratch_folder())
        path = folder / (re.sub(r'[<>:"|?*]', "_", source.path.name) or "download")
        download(address, path)
        for suffix in _FETCHED_TOO.get(path.suffix.lower(), ()):
            _download_sidecar(address, path, suffix)
        kept.copies[address] = path
    return kept.copies[address]


def _download_sidecar(address: str, path: Path, suffix: str) -> None:
    """Fetch the file that differs from `path` in its suffix, in either case, if there is one."""
    place, mark, query = address.partition("?")
    start, _, end = place.rpartition(path.suffix)
    for spelt in (suffix, suffix.upper()) if path.suffix.islower() else (suffix.upper(), suffix):
        with suppress(Refused):
            return download(f"{start}{spelt}{end}{mark}{query}", path.with_suffix(suffix))


def settled(source: Source) -> Source:
    """Tell an address that goes on after its archive's name from a folder inside that archive.

    ``maps.zip/content`` is the archive itself if the server has such an address.
    """
    if source.address and "member" not in source.options and (inside := source.inside_archive()):
        try:
            ask_once(size_at, source.address)
        except Refused:
            return inside
    return source


def members(archive: Path) -> list[str]:
    """The files in a zip or tar archive, without the litter that macOS adds."""
    with _opened(archive) as (sizes, _):
        return list(sizes)


def unpack(archive: Path, member: str, folder: Path) -> Path:
    """Copy a file or folder out of an archive into `folder`, with the files that share its stem.

    Letter case and the folders above `member` may be left out where that is not ambiguous.
    """
    member = member.strip().replace("\\", "/").strip("/")
    with _opened(archive) as (sizes, open_member):
        outer = next((name for name in sizes if member.startswith(f"{name}/")), None)
        chosen = PurePosixPath(outer or _member_named(member, list(sizes), archive))
        starts = (f"{chosen.with_suffix('')}.".casefold(), f"{chosen}/".casefold())
        parts = [n for n in sizes if n == str(chosen) or n.casefold().startswith(starts)]
        if (needed := sum(sizes[name] for name in parts)) > shutil.disk_usage(folder).free:
            raise InputError(
                f"{archive}: {chosen} unpacks to {needed / 1e9:,.1f} GB, more than is free in "
                f"{folder.parent}. Unpack it on another disk."
            )
        for name in parts:
            target = folder.joinpath(*PurePosixPath(name).parts[len(chosen.parts) - 1 :])
            if target.resolve().is_relative_to(folder.resolve()):
                target.parent.mkdir(parents=True, exist_ok=True)
                with open_member(name) as packed, open(target, "wb") as file:
                    shutil.copyfileobj(packed, file)
    if outer:  # an archive inside the archive
        return unpack(folder / chosen.name, member.removeprefix(outer), folder)
    return folder / chosen.name


def _member_named(member: str, files: list[str], archive: Path) -> str:
    folders = {str(folder) for name in files for folder in PurePosixPath(name).parents} - {"."}
    names = [*files, *sorted(folders)]
    if member in names:
        return member
    close = [
        name for name in names if PurePosixPath(name.casefold()).match(member.casefold() or "*")
    ]
    if len(close) > 1:
        raise InputError(f"{member!r} in {archive} could be {listing(close)}. Name one in full.")
    if not close:
        raise InputError(f"{archive} holds no file {member!r}. {suggestion(member, files)}")
    return close[0]


@contextmanager
def _opened(archive: Path) -> Iterator[tuple[dict[str, int], Callable[[str], IO[bytes]]]]:
    """The size of each file in an archive, and a function that opens one by name."""

    def tidy(name: str) -> str:
        return str(PurePosixPath(name.replace("\\", "/")))

    try:
        if archive.is_file() and zipfile.is_zipfile(archive):
            with zipfile.ZipFile(archive) as zipped:
                infos = {tidy(i.filename): i for i in zipped.infolist() if not i.is_dir()}
                sizes = {n: info.file_size for n, info in infos.items() if not LITTER.search(n)}
                yield sizes, lambda name: zipped.open(infos[name])
        elif archive.is_file() and tarfile.is_tarfile(archive):
            with tarfile.open(archive) as tarred:
                entries = {tidy(entry.name): entry for entry in tarred if entry.isfile()}
                sizes = {n: entry.size for n, entry in entries.items() if not LITTER.search(n)}
                yield sizes, lambda name: tarred.fileobject(tarred, entries[name])
        else:
            raise InputError(
                f"{archive} is damaged or cut short, or is no archive. Fetch or save it again."
            )
    except _UNPACKING_FAULTS as error:
        raise InputError(
            f"Cannot unpack {archive} ({error}). Fetch it again, or unpack it yourself."
        ) from None
