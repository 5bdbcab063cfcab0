"""What an output may replace: which files belong to a data set, and which are a job's inputs."""

from __future__ import annotations

import filecmp
import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

from geo.core.errors import InputError, listing
from geo.core.source import Source

P = ParamSpec("P")
R = TypeVar("R")

STAGE_PREFIX = ".ecumene-partial-"
_APPENDED = (".aux.xml", ".ovr", ".msk", ".msk.ovr", ".ovr.aux.xml", "-wal", "-shm", "-journal")
_TIFF = (".tfw", ".tifw", ".aux", ".rrd")
_BINARY_GRID = (".hdr", ".prj", ".stx", ".blw")
_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
_SAME_STEM = {
    ".shp": _SHAPEFILE,
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".asc": (".prj",),
    ".bil": _BINARY_GRID,
    ".bsq": _BINARY_GRID,
    ".bip": _BINARY_GRID,
    ".flt": _BINARY_GRID,
    ".img": (".hdr", ".ige", ".rrd"),
    ".rst": (".rdc", ".ref"),
    ".sdat": (".sgrd", ".prj"),
}

_inputs: ContextVar[tuple[set[Path], ...]] = ContextVar("inputs", default=())
_opened: ContextVar[set[Path | None] | None] = ContextVar("opened", default=None)
_contents: dict[Path, tuple[int, list[str]]] = {}


def sidecars(path: Path) -> set[Path]:
    """The files that are part of the data set `path` if they exist.

    >>> from pathlib import Path
    >>> from geo.core.overwriting import sidecars
    >>> Path("a.prj") in sidecars(Path("a.shp")), Path("a.tif.ovr") in sidecars(Path("a.tif"))
    (True, True)
    """
    found = {Path(f"{path}{ending}") for ending in _APPENDED}
    return found | {path.with_suffix(suffix) for suffix in _SAME_STEM.get(path.suffix.lower(), ())}


def files_behind(source: Source) -> list[Path]:
    """Every file that `source` may read: a pattern's matches, a folder's content, and sidecars."""
    found: set[Path] = set()
    for path in [] if source.address else [one.path for one in source.expanded()]:
        found |= {*_walk(path)} if os.path.isdir(path) else {path, *sidecars(path)}
        if path.suffix.isupper():
            found |= {part.with_suffix(part.suffix.upper()) for part in sidecars(path)}
    return sorted(path for path in found if os.path.isfile(path) and STAGE_PREFIX not in path.name)


def _walk(folder: Path) -> Iterator[Path]:
    """The files below a folder, through links to other folders, each of which is entered once."""
    entered = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in entered or STAGE_PREFIX in Path(parent).name:
            folders.clear()
            continue
        entered.add(real)
        folders.sort()
        yield from (Path(parent, name) for name in files)


@contextmanager
def protecting(*inputs: object) -> Iterator[None]:
    """Refuse, inside the block, any staged output that would replace an input or its sidecar.

    The inputs are the files that are read inside the block, and those that `inputs` name: paths,
    patterns, lists or dicts of them, and objects with a ``source_files`` attribute.
    """
    token = _inputs.set((*_inputs.get(), set()))
    try:
        _protect(_own_files(_files_named(inputs)))
        yield
    finally:
        _inputs.reset(token)


def protects_inputs(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` under `protecting`, with each argument but ``out`` and ``out_*`` as input."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def protected(*arguments: P.args, **options: P.kwargs) -> R:
        given = dict(zip(signature.parameters, arguments, strict=False)) | options
        outputs = [name for name in given if name == "out" or name.startswith("out_")]
        wanted = [path for name in outputs if isinstance(path := given[name], str | os.PathLike)]
        with protecting([given[name] for name in given if wanted and name not in outputs]):
            for path in wanted:
                check_not_input(Path(path).expanduser())
            return function(*arguments, **options)

    return protected


def note_inputs(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Tell any `protecting` or `tracing` block that these files are being read."""
    if _inputs.get() or _opened.get() is not None:
        _protect(files := _own_files(paths))
        if (opened := _opened.get()) is not None:
            opened |= files


def note_untraceable() -> None:
    """Tell any `tracing` block that what is being read can change while no local file does."""
    if (opened := _opened.get()) is not None:
        opened.add(None)


@contextmanager
def tracing() -> Iterator[set[Path | None]]:
    """Collect the files that readers open in the block, and None if they read anything else.

    A block inside another keeps what it collects to itself.
    """
    opened: set[Path | None] = set()
    token = _opened.set(opened)
    try:
        yield opened
    finally:
        _opened.reset(token)


def _own_files(paths: Iterable[str | os.PathLike[str]]) -> set[Path]:
    """The absolute paths, less those of temporary copies."""
    return {Path(os.path.abspath(path)) for path in paths if STAGE_PREFIX not in str(path)}


def _protect(files: set[Path]) -> None:
    for protected in _inputs.get():
        protected |= files


@contextmanager
def rereading() -> Iterator[None]:
    """Let the block read earlier outputs, which stay free to be replaced."""
    token = _inputs.set(())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_contents(path: Path, names: list[str]) -> None:
    """Remember what a file that is being read holds, such as its several layers or sheets."""
    if names and STAGE_PREFIX not in str(path):
        _contents[path.resolve()] = (path.stat().st_mtime_ns, names)


def check_contents_kept(path: Path, written: Iterable[str]) -> None:
    """Raise if `path` was read earlier, and what it holds would not all be `written` again.

    Reading one layer and writing it back would otherwise delete the others.
    """
    changed, names = _contents.get(path.resolve(), (0, []))
    lost = sorted(set(names) - set(written))
    if lost and path.exists() and path.stat().st_mtime_ns == changed:
        raise InputError(
            f"{path} is also an input, and replacing it would lose {listing(lost)}. Give the "
            "output another name, or delete the file first."
        )


def check_not_input(*outputs: Path) -> None:
    """Raise if writing one of `outputs` would change a protected input."""
    for source in set().union(*_inputs.get()):
        for output in outputs:
            if _same(output, source):
                raise InputError(
                    f"{output} is also an input, and would be replaced whole. Give the output "
                    "another name."
                )
            store = source.suffix.lower() in (".gdb", ".zarr")
            if _belongs(output, source) or (store and source.resolve() in output.resolve().parents):
                raise InputError(
                    f"{output} is part of the input {source}. Give the output another name."
                )


def superseded(written: Mapping[Path, Path]) -> list[Path]:
    """The earlier sidecars that must go when each key of `written` is replaced by its value.

    Old overviews, statistics, indexes and journals would be applied to the new data. A sidecar
    that another data set shares, as a.prj of a.shp and a.asc, is neither removed nor changed.
    """
    stale = []
    for final in written:
        for part in sorted(sidecars(final)):
            if part not in written:
                if part.is_file() and not _other_owner(part, final, written):
                    stale.append(part)
            elif (owner := _other_owner(part, final, written)) and not _same_content(
                part, written[part]
            ):
                raise InputError(
                    f"Writing {final} would change {part.name}, which belongs to {owner.name}. "
                    "Give the output another name."
                )
    return stale


def _other_owner(part: Path, final: Path, written: Collection[Path]) -> Path | None:
    suffixes = [main for main, parts in _SAME_STEM.items() if part.suffix in parts]
    mains = [part.with_suffix(spelt) for main in suffixes for spelt in (main, main.upper())]
    others = (main for main in mains if main not in written and not _same(main, final))
    return next((main for main in others if main.is_file()), None)


def _belongs(output: Path, source: Path) -> bool:
    if not output.name.casefold().startswith(source.stem.casefold()):
        return False
    if source.suffix.lower() in (".dbf", ".shx") and source.with_suffix(".shp").exists():
        source = source.with_suffix(".shp")
    names = {part.name.casefold() for part in sidecars(source)}
    return _same(output, source) or (
        output.name.casefold() in names and _same(output.parent, source.parent)
    )


def _same(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def _same_content(earlier: Path, new: Path) -> bool:
    return earlier.is_file() and filecmp.cmp(earlier, new, shallow=False)


def _files_named(value: object) -> Iterator[Path]:
    if isinstance(value, str | os.PathLike):
        with suppress(InputError, ValueError):  # text that names no file
            found = Source.parse(value).expanded()
            yield from (source.path for source in found if os.path.exists(source.path))
    elif isinstance(value, Mapping | list | tuple | set):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _files_named(item)
    elif hasattr(type(value), "source_files") or "source_files" in getattr(value, "__dict__", ()):
        yield from _files_named(getattr(value, "source_files", None))
