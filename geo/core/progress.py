"""Report the progress of long jobs to whoever listens: a terminal, a notebook or QGIS."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

from geo.core.redaction import redacted


@dataclass(eq=False)
class Task:
    """One job under way. `depth` counts the jobs that it runs inside."""

    label: str
    total: float | None
    depth: int
    done: float = 0


class Listener(Protocol):
    """Whatever shows progress. `update` may be called from any thread."""

    def start(self, task: Task) -> None: ...
    def update(self, task: Task) -> None: ...
    def finish(self, task: Task) -> None: ...
    def note(self, text: str) -> None: ...


class Silent:
    """Shows nothing."""

    def start(self, task: Task) -> None: ...
    def update(self, task: Task) -> None: ...
    def finish(self, task: Task) -> None: ...
    def note(self, text: str) -> None: ...


class Bars:
    """Draws a bar for each running task on standard error, and clears them at the end."""

    def __init__(self) -> None:
        self._display: Any = None
        self._rows: dict[Task, int] = {}

    def start(self, task: Task) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if not self._rows:
            self._display = Progress(console=Console(stderr=True), transient=True)
            self._display.start()
        label = "  " * task.depth + escape(task.label)
        self._rows[task] = self._display.add_task(label, total=task.total)

    def update(self, task: Task) -> None:
        if task in self._rows:
            self._display.update(self._rows[task], completed=task.done)

    def finish(self, task: Task) -> None:
        self._display.remove_task(self._rows.pop(task))
        if not self._rows:
            self._display.stop()

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)  # rich puts it above the bars


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_depth: ContextVar[int] = ContextVar("depth", default=0)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of everything inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def task(label: str, total: float | None = None, *, show: bool = True) -> Iterator[Callable]:
    """Announce a job, and yield a thread-safe `advance(steps=1)` for it.

    With nobody listening, a bar appears if the job runs on the main thread of a terminal or a
    notebook. `show=False` hides the job and all the jobs inside it.
    """
    listener = (_listener.get() or _default_listener()) if show else Silent()
    job = Task(redacted(label), total, _depth.get())
    lock = threading.Lock()

    def advance(steps: float = 1) -> None:
        with lock:
            job.done += steps
            listener.update(job)

    listener.start(job)
    token = _depth.set(job.depth + 1)
    try:
        with listening(listener):
            yield advance
    finally:
        _depth.reset(token)
        listener.finish(job)


def note(text: str) -> None:
    """Tell whoever listens something that is neither a result nor a warning."""
    (_listener.get() or _default_listener()).note(redacted(text))


def _default_listener() -> Listener:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return Bars() if watched and threading.current_thread() is threading.main_thread() else Silent()
