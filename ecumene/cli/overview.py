"""The first screen of help, and the lists of each group's commands."""

import textwrap
from collections.abc import Sequence

from ecumene.cli.declare import Command, Group
from geo.core.errors import InputError, suggestion

_WIDTH = 80
# What the first screen says of each job and study command, in the order of the work.
_JOBS = {
    "job-exposure": "Count who lives in coastal zones and drylands",
    "job-project-cities": "Project each city's population, with intervals",
    "job-simulate-land-use": "Simulate a future land-use map",
}
_STUDIES = {
    "demo": "Run the sample studies: the place to start",
    "download": "Fetch public data for a place",
    "init": "Write a study file from your own files",
    "check": "List a study file's problems",
    "run": "Run a study through to its report",
}


def overview(commands: Sequence[Command]) -> str:
    """What ``ecumene --help`` prints. It fits 24 lines of 80 columns."""
    names = {command.name for command in commands}
    used = {command.group for command in commands} - {Group.START, Group.STUDIES}
    groups = ", ".join(group.name.lower() for group in Group if group in used)
    lines = [
        "Usage: ecumene [OPTIONS] COMMAND [ARGS]...     ecumene COMMAND --help says more.",
        "",
        "Jobs, from your files to a report:",
        *(_row(name, text) for name, text in _JOBS.items()),
        "Studies, which keep every setting in a file:",
        *(_row(name, text) for name, text in _STUDIES.items() if name in names),
        "Single steps, which `ecumene list GROUP` shows:",
        textwrap.fill(groups, _WIDTH, initial_indent="  ", subsequent_indent="  "),
        "",
        "Options:",
        _row("--messages json", "Write messages as JSON lines"),
        _row("--protect PATH", "Let no output replace this file"),
        _row("--describe, --version", "Describe every command in JSON; show the version"),
        "",
        'Reading options follow a path: "towns.xlsx|sheet=2011".',
    ]
    return "\n".join(lines)


def listed(commands: Sequence[Command], wanted: str | None) -> str:
    """The commands of one group, or of all, each with the first sentence of its help."""
    groups = {group.name.lower(): group for group in Group}
    if wanted is not None and wanted.lower() not in groups:
        raise InputError(f"There is no group {wanted!r}. {suggestion(wanted, groups)}")
    lines = []
    for name, group in groups.items():
        if wanted is None or wanted.lower() == name:
            lines += ["", f"{name}: {group.value}"]
            lines += [_row(c.name, c.help.split("\n\n")[0]) for c in commands if c.group is group]
    return "\n".join(lines[1:])


def _row(name: str, text: str) -> str:
    start = f"  {name:<25} "
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * 28)
