"""Report the progress of long jobs to whoever listens: a terminal, a notebook or QGIS."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol

from geo.core.redaction import redacted

#: The kernels that numba is compiling, in any thread. Time spent on them foretells nothing.
compiling: set[object] = set()
_SECONDS_BEFORE_ESTIMATE = 1


@dataclass(eq=False)
class Task:
    """One job under way. `depth` counts the jobs that it runs inside."""

    label: str
    total: float | None
    depth: int
    done: float = 0
    started: float = field(default_factory=time.monotonic)


def share_done(running: Sequence[Task]) -> float:
    """The share that is done of the outermost task whose length is known.

    Each of the `running` tasks lies inside the one before, and counts as one of its steps.
    """
    share = 0.0
    for job in reversed(running):
        if job.total:
            share = min((job.done + share) / job.total, 1.0)
    return share


def timing(running: Sequence[Task], now: float) -> str:
    """The time that the first of these nested tasks has taken, and the time left if it is known.

    >>> from geo.core.progress import Task, timing
    >>> timing([Task("Tiles", total=8, depth=0, done=2, started=0)], now=30)
    '0:30, about 1:30 left'
    """

    def clock(seconds: float) -> str:
        minutes, second = divmod(round(seconds), 60)
        hours, minute = divmod(minutes, 60)
        return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"

    spent, share = now - running[0].started, share_done(running)
    if compiling and len(running) == 1:
        return f"{clock(spent)}, compiling (first run only)"
    if running[0].total and share and spent >= _SECONDS_BEFORE_ESTIMATE:
        return f"{clock(spent)}, about {clock(spent * (1 - share) / share)} left"
    return clock(spent)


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
    """Draws a bar and the time left for each running task on standard error, until all end."""

    def __init__(self) -> None:
        self._display: Any = None
        self._running: list[Task] = []

    def start(self, task: Task) -> None:
        from rich.console import Console
        from rich.live import Live

        self._running.append(task)
        if len(self._running) == 1:
            self._display = Live(
                console=Console(stderr=True),
                get_renderable=self._table,
                transient=True,
                redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
            )
            self._display.start()

    def update(self, task: Task) -> None:
        """The display reads each task as it draws."""

    def finish(self, task: Task) -> None:
        self._running.remove(task)
        if not self._running:
            self._display.stop()

    def _table(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table, running = Table.grid(padding=(0, 1)), self._running.copy()
        for place, job in enumerate(running):
            bar = ProgressBar(1 if job.total else None, share_done(running[place:]), width=24)
            label = Text("  " * job.depth + job.label, no_wrap=True, overflow="ellipsis")
            table.add_row(label, bar, timing(running[place:], time.monotonic()))
        return table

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
