"""Repeat only the steps of a study whose settings, inputs or software have changed."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecumene.ownership import checksum, edited, files_in
from ecumene.studies.record import fingerprint
from geo.core import errors, progress

WORDING = ("title", "notes", "output")
"""The keys of a study that change no number and no figure."""


def without(settings: dict[str, Any], keys: Iterable[str], prefix: str = "") -> dict[str, Any]:
    """Nested settings less the given dotted keys."""
    keys = set(keys)
    return {
        name: without(value, keys, f"{prefix}{name}.") if isinstance(value, dict) else value
        for name, value in settings.items()
        if f"{prefix}{name}" not in keys
    }


def warn_again(warned: Iterable[tuple[str, str]]) -> None:
    """Give the warnings of work that is not repeated, from their texts and class names."""
    for text, category in warned:
        warnings.warn(text, getattr(errors, category, errors.EcumeneWarning), stacklevel=2)


@contextmanager
def recorded_warnings(stage: Path) -> Iterator[dict[str, str]]:
    """Collect the class name of each of Ecumene's warnings by its text, and still show it once."""
    recorded: dict[str, str] = {}
    show = warnings.showwarning

    def record(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        text = str(message).replace(str(stage / "x")[:-1], "")  # that folder will be gone
        if text not in recorded:
            show(message if text == str(message) else category(text), category, *rest, **named)
        if issubclass(category, errors.EcumeneWarning):
            recorded[text] = category.__name__

    with warnings.catch_warnings():
        warnings.simplefilter("always", errors.EcumeneWarning)
        warnings.showwarning = record
        yield recorded


@dataclass
class Steps:
    """The steps of a run. They write into `stage`, and the last run's files are in `folder`.

    `record` is this run's, with its software and inputs. `earlier` and `done` hold each step's
    fingerprint, files and warnings, for the last run and for this one.
    """

    stage: Path
    folder: Path
    settings: dict[str, Any]
    record: dict[str, Any]
    earlier: dict[str, Any]
    done: dict[str, Any] = field(default_factory=dict)
    read: list[str] = field(default_factory=list)

    def say_read(self, lines: Iterable[str]) -> None:
        """Show and keep those lines about the inputs that have not been said yet."""
        for line in lines:
            if line not in self.read:
                progress.note(line)
            self.read.append(line)

    def run(
        self,
        label: str,
        write: Callable[[], object],
        *,
        ignores: Iterable[str],
        reads: Iterable[str] | None,
    ) -> None:
        """Copy a step's files from the last run if they still hold, or else write them."""
        key = self._fingerprint([*WORDING, "labels", *ignores], reads)
        last = self.earlier.get(label, {})
        if key and last.get("fingerprint") == key and self._copied(last["files"]):
            self.say_read(last.get("read", ()))
            warn_again(last["warnings"].items())
            self.done[label] = last | {"reused": True}
            return
        before, said = self._written(), len(self.read)
        with recorded_warnings(self.stage) as warned:
            write()
        new = [name for name, stamp in self._written().items() if before.get(name) != stamp]
        files = {name: checksum(self.stage / name) for name in new}
        self.done[label] = {
            "fingerprint": key,
            "files": files,
            "warnings": warned,
            "read": self.read[said:],
            "repeated": True,
        }

    def _fingerprint(self, ignores: list[str], reads: Iterable[str] | None) -> str | None:
        """None if an input has no checksum, since then nothing shows that it is the same."""
        ignored = tuple(f"{key}{end}" for key in ignores for end in ".[")
        inputs = [i for i in self.record["inputs"] if not f"{i['key']}.".startswith(ignored)]
        if any(each["fingerprint"] is None for each in inputs):
            return None
        steps = [self.done[label]["files"] for label in (self.done if reads is None else reads)]
        return fingerprint(self.record["software"], without(self.settings, ignores), inputs, steps)

    def _copied(self, files: dict[str, str]) -> bool:
        if edited(self.folder, files):
            return False
        for name in files:
            (self.stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.folder / name, self.stage / name)
        return True

    def _written(self) -> dict[str, tuple[int, int]]:
        found = {name: (self.stage / name).stat() for name in files_in(self.stage)}
        return {name: (each.st_size, each.st_mtime_ns) for name, each in found.items()}
