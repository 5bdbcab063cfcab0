"""Write outputs under a temporary name, then publish all of them or none."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geo.core.errors import InputError, listing
from geo.core.overwriting import STAGE_PREFIX, check_not_input, superseded
from geo.core.source import Source

_PUBLISHING_WAIT_SECONDS = 60


@contextmanager
def staged_folder(
    folder: str | os.PathLike[str],
    *,
    exclusive: bool = False,
    stale: Collection[Path] = (),
    last: str | None = None,
) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files move into `folder`, all or none.

    Other files in `folder` stay, except those in `stale`: a list, which the block may add to, of
    paths that are absolute or relative to `folder`.
    While an `exclusive` block lasts, any other for the same folder is refused. The file named
    `last` moves after the others, so it is still in the stage if the process is killed meanwhile.
    """
    target = _output_path(folder)
    with ExitStack() as stack:
        stage = stack.enter_context(_stage_in(target))
        if exclusive:
            stack.enter_context(_locked(target / ".ecumene-running", wait_seconds=0))
        yield stage
        _publish({target: stage}, [target / path for path in stale], last)


@contextmanager
def staged_files(*paths: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """Yield a temporary path of the same name for each path, and publish all or none on success.

    Files written beside them, such as a shapefile's .dbf and .prj, move with them.
    """
    targets = [_output_path(path) for path in paths]
    for target in targets:
        if os.path.isdir(target):
            raise InputError(f"{target} is a folder. Give the output a file name.")
    if len({os.path.normcase(target.resolve()) for target in targets}) < len(targets):
        raise InputError("Two outputs have the same path. Give each its own.")
    check_not_input(*targets)
    with ExitStack() as stack:
        folders = {target.parent.resolve(): target.parent for target in targets}
        stages = {folder: stack.enter_context(_stage_in(folder)) for folder in folders.values()}
        yield [stages[folders[target.parent.resolve()]] / target.name for target in targets]
        _publish(stages, [])


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """`staged_files` for one path."""
    with staged_files(path) as (staged,):
        yield staged


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A new folder in `parent`, or a private one among temporary files, until the block ends.

    This replaces `tempfile.mkdtemp`. On Windows that gives its folder, and so every file moved
    out of it, permissions for the owner alone, and it retries for hours where it may not write.
    """
    folder = Path(parent or tempfile.gettempdir()) / f"{STAGE_PREFIX}{secrets.token_hex(4)}"
    folder.mkdir(0o777 if parent else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_suffix(path: str | os.PathLike[str], valid: Collection[str], what: str) -> str:
    """The suffix of an output in lower case, if it is `valid` for `what` is written."""
    if (suffix := Path(path).suffix.lower()) not in valid:
        raise InputError(
            f"Cannot write {what} as {path}. End its name in {listing(valid, most=15)}."
        )
    return suffix


def _output_path(path: str | os.PathLike[str]) -> Path:
    if "|" not in os.fspath(path) and (address := Source.parse(path)).address:
        raise InputError(f"Cannot write to the address {address.label}. Give a path on this disk.")
    return Path(path).expanduser()


@contextmanager
def _stage_in(target: Path) -> Iterator[Path]:
    """A scratch folder in `target`. Folders made for it go again if they are left empty."""
    created = [path for path in (target, *target.parents) if not os.path.exists(path)]
    try:
        with ExitStack() as stack:
            try:
                target.mkdir(parents=True, exist_ok=True)
                stage = stack.enter_context(scratch_folder(target))
            except OSError as error:
                raise InputError(
                    f"Cannot write in {target}: {error.strerror}. Choose another output folder."
                ) from None
            yield stage
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _publish(stages: dict[Path, Path], stale: list[Path], last: str | None = None) -> None:
    """Move the files of each stage into its folder, and remove `stale`."""
    written = {
        folder / path.relative_to(stage): path
        for folder, stage in stages.items()
        for path in sorted(stage.rglob("*"), key=lambda path: (path.name == last, path))
        if path.is_file()
    }
    if not written and not stale:
        return
    for path in written.values():
        with open(path, "r+b") as handle:
            os.fsync(handle.fileno())  # some file systems report a full disk only now
    with ExitStack() as stack:
        for folder in sorted(stages, key=Path.resolve):
            stack.enter_context(_locked(folder / ".ecumene-publishing", _PUBLISHING_WAIT_SECONDS))
        check_not_input(*written, *stale)
        removed = {*superseded(written), *(path for path in stale if path.is_file())} - {*written}
        try:
            for final in [*written, *removed]:
                if final.exists():
                    open(final, "r+b").close()  # find a locked file before any other is replaced
            _replace_all([*((path, None) for path in sorted(removed)), *written.items()])
        except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"Cannot replace {error.filename2 or error.filename}: {error.strerror}. Close any "
                "program that has it open, or choose another output."
            ) from None


def _replace_all(moves: Iterable[tuple[Path, Path | None]]) -> None:
    """Put each new file, or nothing, at its final path. A failure restores the earlier ones."""
    mark, backups = secrets.token_hex(4), []
    with ExitStack() as undo:
        for place, (final, new) in enumerate(moves):
            for folder in reversed([path for path in final.parents if not path.exists()]):
                folder.mkdir()
                undo.callback(folder.rmdir)
            if os.path.lexists(final):
                backups.append(final.with_name(f".ecumene-earlier-{mark}-{place}{final.suffix}"))
                undo.callback(_restore, backups[-1], final)
                try:  # with a second link, the final name is never without a file
                    os.link(final, backups[-1], follow_symlinks=False)
                except (OSError, NotImplementedError):
                    os.replace(final, backups[-1])
            else:
                undo.callback(final.unlink, missing_ok=True)
            if new is None:
                final.unlink(missing_ok=True)
            else:
                os.replace(new, final)
        undo.pop_all()
    for backup in backups:
        with suppress(OSError):
            backup.unlink()


def _restore(backup: Path, final: Path) -> None:
    if os.path.lexists(backup):
        if not (final.exists() and backup.exists() and final.samefile(backup)):
            os.replace(backup, final)
        backup.unlink(missing_ok=True)


@contextmanager
def _locked(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold the system's lock on the file `path`. It ends with the process, however that ends."""
    deadline = time.monotonic() + wait_seconds
    while True:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        held = _try_lock(handle)
        with suppress(FileNotFoundError):  # the last holder has deleted the file that was opened
            if held and os.path.samestat(os.fstat(handle), os.stat(path)):
                break
        os.close(handle)
        if not held and time.monotonic() >= deadline:
            raise InputError(
                f"Another run is writing in {path.parent}. Wait for it to end, or choose another "
                "output folder."
            )
        time.sleep(0.02)
    try:
        yield
    finally:
        if sys.platform == "win32":  # which deletes a file only when nobody has it open
            os.close(handle)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(handle)


def _try_lock(handle: int) -> bool:
    """False if another holds the lock. A file system without locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True
