"""Repeat only the steps of a study whose settings, inputs or software have changed."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecumene.ownership import checksum, edited, files_in, still_there
from ecumene.studies.record import InputFiles, fingerprint
from ecumene.studies.spec import Study
from geo.core import errors, progress
from geo.core.overwriting import tracing
from geo.core.redaction import redacted

WORDING = ("title", "notes", "out", "output")
"""The keys of a study that change no number and no figure."""


def without(settings: dict[str, Any], keys: Iterable[str], prefix: str = "") -> dict[str, Any]:
    """Nested settings less the given dotted keys, and less the sections that held only those."""
    keys, kept = set(keys), {}
    for name, value in settings.items():
        inner = without(value, keys, f"{prefix}{name}.") if isinstance(value, dict) else value
        if f"{prefix}{name}" not in keys and (inner != {} or value == {}):
            kept[name] = inner
    return kept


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
        text = redacted(text)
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
    fingerprint, files and warnings, for the last run and for this one. `between` collects what
    is opened outside any step, and so may bear on every step after it.
    """

    stage: Path
    folder: Path
    study: Study
    files: InputFiles
    record: dict[str, Any]
    earlier: dict[str, Any]
    between: set[Path | None]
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
        ignored = [*WORDING, "labels", *ignores]
        inputs = self._inputs_besides(ignored)
        last = self.earlier.get(label, {})
        before_reading = self._fingerprint(ignored, inputs, reads)
        key = self._with_files(before_reading, last.get("opened"))
        if key and last.get("fingerprint") == key and self._copied(last["files"]):
            self.say_read(last["read"])
            warn_again(last["warnings"].items())
            self.done[label] = last | {"reused": True}
            return
        before, said = self._written(), len(self.read)
        with recorded_warnings(self.stage) as warned, tracing() as traced:
            write()
        new = [name for name, stamp in self._written().items() if before.get(name) != stamp]
        opened = self._beyond(inputs, traced)
        self.done[label] = {
            "fingerprint": self._with_files(before_reading, opened),
            "opened": opened,
            "files": {name: checksum(self.stage / name) for name in new},
            "warnings": warned,
            "read": self.read[said:],
            "repeated": True,
        }

    def opened(self) -> list[str] | None:
        """The files that the whole run opened besides its inputs, or None if it read an address."""
        parts = [step["opened"] for step in self.done.values()]
        parts.append(self._beyond(self.record["inputs"], self.between))
        return None if None in parts else sorted({name for part in parts for name in part})

    def _inputs_besides(self, ignores: list[str]) -> list[dict[str, Any]]:
        ignored = tuple(f"{key}{end}" for key in ignores for end in ".[")
        return [each for each in self.record["inputs"] if not f"{each['key']}.".startswith(ignored)]

    def _beyond(self, inputs: list[dict[str, Any]], traced: set[Path | None]) -> list[str] | None:
        """The `traced` files that the fingerprints of `inputs` do not cover."""
        if None in traced:
            return None
        covered = set().union(*(self.files.behind[each["key"]] for each in inputs))
        return self.files.names(path for path in traced - covered if path)

    def _fingerprint(
        self, ignores: list[str], inputs: list[dict[str, Any]], reads: Iterable[str] | None
    ) -> str | None:
        """None if an input has no fingerprint, since then nothing shows that it is the same."""
        if any(each["fingerprint"] is None for each in inputs):
            return None
        # A key that is set to its default can differ from one that is left out: a scenario
        # inherits the second.
        settings = [
            without(self.study.model_dump(exclude_unset=only), ignores) for only in (False, True)
        ]
        steps = [self.done[label]["files"] for label in (self.done if reads is None else reads)]
        known = fingerprint(self.record["software"], settings, inputs, steps)
        return self._with_files(known, self._beyond(self.record["inputs"], self.between))

    def _with_files(self, known: str | None, opened: list[str] | None) -> str | None:
        if known is None or opened is None:
            return None
        return fingerprint(known, self.files.state(opened))

    def _copied(self, files: dict[str, str]) -> bool:
        if not all(files.values()) or still_there(self.folder, files) != files:
            return False
        if edited(self.folder, files):
            return False
        for name in files:
            (self.stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.folder / name, self.stage / name)
        return True

    def _written(self) -> dict[str, tuple[int, int]]:
        found = {name: (self.stage / name).stat() for name in files_in(self.stage)}
        return {name: (each.st_size, each.st_mtime_ns) for name, each in found.items()}
