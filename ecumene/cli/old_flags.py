"""Read the old spellings of flags, and the two flags whose meaning has changed."""

import hashlib
import os
import shutil
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ecumene.cli.declare import Command, flag_of
from geo.core.errors import EcumeneWarning, InputError, warn
from geo.core.overwriting import rereading
from geo.core.source import Source

_CITY_TOTALS = {"scenario", "year", "population", "lower", "upper"}
_VAR_TOTALS = {"response", "forecast", "lower", "upper"}


class _Argument(NamedTuple):
    """A flag, without its dashes, and its value. A positional argument has no flag."""

    name: str | None
    value: str | None


def respelt_arguments(command: Command, arguments: Sequence[str]) -> list[str]:
    """A command's arguments, with today's flag in place of each old one."""
    aliases = command.aliases
    valued = {each.name.rstrip("_") for each in command.parameters if each.type is not bool}
    valued |= {old for old, new in aliases.items() if new in valued}
    aliases |= {f"no_{old}": f"no_{new}" for old, new in aliases.items()}
    given = list(_split(arguments, valued))
    typed = {each.name for each in given}
    # No released program has --out-totals, so with it every word has today's meaning.
    former = {} if "out_totals" in typed else command.former_meanings
    signs_of_output = {"control_totals", "totals_by", "by"} - set(former)

    respelt: list[str] = []
    flags: Counter[str] = Counter()
    for name, value in given:
        if name == "by" and name in former:
            warn(
                f"--by {value} is taken as --country-column {value}, so each {value} is a country. "
                "Write that flag if you mean it. To group totals, give --by with --out-totals.",
                EcumeneWarning,
            )
            name = former[name]
        elif name == "totals" and name in former | aliases and value:
            may_be_input = name not in aliases and not typed & signs_of_output
            name = name if _totals_are_input(value, may_be_input) else "out_totals"
        elif name:
            name = aliases.get(name, name)
        if name:
            flags[flag_of(name)] += 1
            respelt.append(flag_of(name) + ("" if value is None else f"={value}"))
        else:
            respelt.append(str(value))
    for each in command.parameters:
        if not each.many and flags[each.flag] > 1:
            warn(f"{each.flag} takes one value, so only the last was used.", EcumeneWarning)
    return respelt


def _split(arguments: Sequence[str], valued: Collection[str]) -> Iterator[_Argument]:
    rest = iter(arguments)
    for argument in rest:
        flag, equals, value = argument.partition("=")
        name = flag[2:].replace("-", "_")
        if argument == "--":
            yield from (_Argument(None, text) for text in (argument, *rest))
        elif flag != flag_of(name):
            yield _Argument(None, argument)
        elif equals:
            yield _Argument(name, value)
        else:
            yield _Argument(name, next(rest, None) if name in valued else None)


def _totals_are_input(text: str, may_be_input: bool) -> bool:
    """Whether ``--totals`` names control totals, and not a table to write as it once did.

    It is an output only if nothing can be lost: the file is new or empty, or it holds totals
    that Ecumene wrote. Those may have been edited since, so a copy of them is kept.
    """
    path, kept = Path(os.path.expanduser(text)), ""
    if os.path.isfile(path) and _holds_our_totals(path, grouped=not may_be_input):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()[:8]  # one copy of each content
        copy = path.with_stem(f"{path.stem}.{digest}")
        if not copy.exists():
            shutil.copy2(path, copy)
        kept = f" The earlier table is kept as {copy}."
    elif _holds_something(text):
        if may_be_input:
            return True
        raise InputError(
            f"--totals would replace {text}, which Ecumene did not write. To write the totals "
            "there all the same, give --out-totals."
        )
    advice = " To read control totals, name a file of your own." if may_be_input else ""
    warn(
        f"--totals {text} is taken as --out-totals, the table to write.{kept}{advice}",
        EcumeneWarning,
    )
    return False


def _holds_something(text: str) -> bool:
    """False only for the plain name of a file that is new or empty."""
    source = Source.parse(text)
    if source.address or source.options or {"*", "?"} & set(source.path.name):
        return True
    return os.path.exists(source.path) and os.path.getsize(source.path) > 0


def _holds_our_totals(path: Path, *, grouped: bool) -> bool:
    """Whether the command could have written it. Only `grouped` totals have further columns."""
    from geo.tables import read_table

    try:
        with rereading():
            columns = set(read_table(path).columns)
    except InputError:
        return False
    if not grouped:
        return columns - {"mean"} == _CITY_TOTALS
    return columns >= _CITY_TOTALS or columns >= _VAR_TOTALS
