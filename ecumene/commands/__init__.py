"""The commands, a module for each subject. They import heavy libraries only when they run."""

from __future__ import annotations

import importlib
import pkgutil

from ecumene.cli.declare import REGISTRY, Command, Group


def all_commands() -> list[Command]:
    """Every declared command, by subject and then in the order of declaration."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")

    def place(command: Command) -> tuple[int, str, int]:
        function = command.function
        subject = list(Group).index(command.group)
        return subject, function.__module__, function.__code__.co_firstlineno

    return sorted(REGISTRY.values(), key=place)
