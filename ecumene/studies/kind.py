"""What a kind of study provides, and what it is handed while it runs or is checked."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geo
from ecumene.studies.spec import Study
from geo.core import progress
from geo.core.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from ecumene.report import Report
    from ecumene.studies.inventory import Inventory
    from ecumene.studies.rerun import Steps

KINDS = ("cities", "exposure", "land_use", "panel_var")


@dataclass(frozen=True)
class Run:
    """A study under way. What is written to `folder` reaches the user only if the run succeeds.

    Ecumene's warnings, the inputs, the versions and the seed are added to the report afterwards.
    """

    folder: Path
    report: Report
    workers: int | None
    client: Any
    steps: Steps

    @property
    def parallel(self) -> dict[str, Any]:
        """The keywords that say where a function's work is done."""
        return {"workers": self.workers, "client": self.client}

    def step(
        self,
        label: str,
        write: Callable[[], object],
        *,
        ignores: Iterable[str] = (),
        reads: Iterable[str] | None = None,
    ) -> None:
        """Call `write` to put one step's results in `folder`, unless the last run's still hold.

        The step must hand on nothing but files. It is repeated if the software, a key of the study,
        an input file or the files of an earlier step have changed. `ignores` names the dotted keys
        that cannot affect it, and `reads` the labels of the only earlier steps that can.
        """
        with self.stage(label):
            self.steps.run(label, write, ignores=ignores, reads=reads)

    def say_read(self, *lines: str) -> None:
        """Say what the inputs were taken to hold: to the user at once, and atop the report.

        Call it before the long work, inside a step or outside. A rerun says the lines again.
        """
        self.steps.say_read(lines)

    def stage(self, label: str) -> AbstractContextManager:
        """A context that shows the user which step is running."""
        return progress.task(label)

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write `name`.csv, with the index if that has a name."""
        table = frame.reset_index() if any(frame.index.names) else frame
        geo.write_table(table, self.folder / f"{name}.csv")


@dataclass
class Problems:
    """Everything that is wrong with a study, gathered so that it can be mended in one go."""

    found: list[str] = field(default_factory=list)

    def add(self, key: str, message: str) -> None:
        """Record a problem with the dotted `key` of the study file, unless it is known."""
        if not any(known.endswith(message) for known in self.found):
            self.found.append(f"{key}: {message}" if key else message)

    @contextmanager
    def caught(self, key: str) -> Iterator[None]:
        """Record an InputError raised inside the block, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))


@dataclass(frozen=True)
class StudyKind:
    """A kind of study.

    `run` computes it. `check` opens its inputs without computing, and records each problem; it
    also runs before `run`, so keep it quick. `starter` returns the commented TOML of the kind's
    own sections, filled in from the user's files as far as they allow.
    """

    spec: type[Study]
    run: Callable[[Any, Run], None]
    check: Callable[[Any, Problems], None]
    starter: Callable[[Inventory], str]


def study_kind(name: object) -> StudyKind:
    """The kind of study with this name."""
    if name not in KINDS:
        raise InputError(f"{name!r} is not a kind of study. {suggestion(name, KINDS)}")
    return importlib.import_module(f"ecumene.studies.{name}").KIND
