"""The bars and the time left."""

import re

from geo.core import progress
from geo.core.progress import Task, timing


def test_the_time_left_counts_the_part_of_a_step_that_is_done(monkeypatch):
    monkeypatch.setattr(progress, "compiling", set())
    study, models = Task("Study", None, 0, started=0), Task("Models", 4, 1, done=1, started=0)
    folds = Task("Folds", 10, 2, done=6, started=3000)
    assert timing([study, models, folds], now=3600) == "1:00:00"
    assert timing([models, folds], now=3600) == "1:00:00, about 1:30:00 left"
    assert timing([folds], now=3600) == "10:00, about 6:40 left"
    progress.compiling.add("a kernel")
    assert timing([folds], now=3600) == "10:00, compiling (first run only)"


def test_a_terminal_shows_each_task_with_its_time_left(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "compiling", set())
    bars = progress.Bars()
    with progress.listening(bars), progress.task("[Tiles]", 4) as advance:
        advance(3)
        bars._running[0].started -= 30
        bars._display.refresh()
    assert re.search(r"\[Tiles\].*0:3\d, about 0:1\d left", capsys.readouterr().err)
