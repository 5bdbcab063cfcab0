"""Find the declared commands, and describe them for the QGIS plugin and the reference page."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

from ecumene import __version__
from ecumene.cli.declare import REGISTRY, Command, Group, Parameter
from ecumene.cli.outputs import checked_outputs
from geo.core.fetching import reusing_downloads

_NOT_SHOWN = ("check", "many")  # of a role; whether a parameter is `many` also depends on its type


def all_commands(package: str = "ecumene.commands") -> list[Command]:
    """Every command that `package` declares, by subject and then in the order of declaration."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")

    def place(command: Command) -> tuple[int, str, int]:
        function = command.function
        subject = list(Group).index(command.group)
        return subject, function.__module__, function.__code__.co_firstlineno

    return [_checking_outputs(command) for command in sorted(REGISTRY.values(), key=place)]


def command_named(name: str, package: str = "ecumene.commands") -> Command | None:
    """One command, found by searching the modules' text, so that only its own is imported."""
    folder = Path(importlib.import_module(package).__path__[0])
    for path in folder.rglob("*.py"):
        if f"\ndef {name.replace('-', '_')}(" in path.read_text(encoding="utf-8"):
            parts = path.relative_to(folder).with_suffix("").parts
            importlib.import_module(".".join([package, *parts]))
    return _checking_outputs(REGISTRY[name]) if name in REGISTRY else None


def _checking_outputs(command: Command) -> Command:
    def said(**given: object) -> Iterator[str]:
        with checked_outputs(command.parameters, given), reusing_downloads():
            texts = command.function(**given)
            yield from [texts] if isinstance(texts, str) else texts or ()

    def joined(**given: object) -> str:
        return "\n".join(said(**given))

    run: Callable[..., Any] = said if inspect.isgeneratorfunction(command.function) else joined
    return replace(command, function=wraps(command.function)(run))


def catalogue() -> dict[str, Any]:
    """Every command with its help and parameters, in types that JSON can hold."""
    return {
        "version": __version__,
        "commands": [
            {
                "name": command.name,
                "title": command.title,
                "group": command.group.value,
                "help": command.help,
                "toolbox": command.toolbox,
                "parameters": [_described(each, command) for each in command.parameters],
                "reused": list(command.former_meanings),
            }
            for command in all_commands()
        ],
    }


def _described(parameter: Parameter, command: Command) -> dict[str, Any]:
    default, old_names = parameter.default, command.aliases | command.former_meanings
    return {
        "name": parameter.name,
        "flag": None if parameter.positional else parameter.flag,
        "role": type(parameter.role).__name__,
        "type": parameter.type.__name__.lower(),
        "choices": list(parameter.choices),
        "many": parameter.many,
        "required": parameter.required,
        "default": str(default) if hasattr(default, "__fspath__") else default,
        "old_names": [old for old, new in old_names.items() if new == parameter.name],
        **{key: value for key, value in vars(parameter.role).items() if key not in _NOT_SHOWN},
    }
