"""What a running command tells its caller: text for a person, or JSON lines for a program."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

from geo.core.progress import Bars, Task, share_done
from geo.core.redaction import redacted


class TextMessages:
    """Results go to standard output; progress, warnings and errors to standard error."""

    def __init__(self) -> None:
        self._bars = Bars() if sys.stderr.isatty() else None

    def start(self, task: Task) -> None:
        if self._bars:
            self._bars.start(task)
        elif task.depth == 0 or (task.depth == 1 and task.total is None):
            print(f"{'  ' * task.depth}{task.label} ...", file=sys.stderr, flush=True)

    def update(self, task: Task) -> None:
        if self._bars:
            self._bars.update(task)

    def finish(self, task: Task) -> None:
        if self._bars:
            self._bars.finish(task)

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def say(self, kind: str, text: str) -> None:
        """Show a "result", a "warning" or an "error"."""
        text = redacted(text)
        if kind == "result":
            print(text, flush=True)
        else:
            print(f"{kind.capitalize()}: {text}", file=sys.stderr, flush=True)


class JsonMessages:
    """One JSON object a line on standard output, each with a "type" and a "text".

    The types are "stage" (a job starts, with its "depth"), "progress" (with the "percent" of the
    outermost job whose length is known), "note" (such as what was read), "warning", "error" and
    "result".
    """

    def __init__(self) -> None:
        self._stream = sys.stdout
        self._running: list[Task] = []
        self._last = 0.0

    def start(self, task: Task) -> None:
        self._running.append(task)
        self._send(type="stage", text=task.label, depth=task.depth)

    def update(self, task: Task) -> None:
        if time.monotonic() - self._last < 0.1 and task.done != task.total:
            return
        self._last = time.monotonic()
        percent = round(100 * share_done(self._running), 1)
        self._send(type="progress", text=task.label, percent=percent)

    def finish(self, task: Task) -> None:
        self._running.remove(task)

    def note(self, text: str) -> None:
        self.say("note", text)

    def say(self, kind: str, text: str) -> None:
        self._send(type=kind, text=redacted(text))

    def _send(self, **message: Any) -> None:
        self._stream.write(json.dumps(message) + "\n")
        self._stream.flush()
