"""The declared commands as plain data, for the QGIS plugin and the reference page."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ecumene import __version__
from ecumene.cli.declare import Parameter
from ecumene.commands import all_commands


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
                "parameters": [_described(parameter) for parameter in command.parameters],
            }
            for command in all_commands()
        ],
    }


def _described(parameter: Parameter) -> dict[str, Any]:
    default = parameter.default
    return {
        "name": parameter.name,
        "flag": None if parameter.positional else parameter.flag,
        "role": type(parameter.role).__name__,
        "type": parameter.type.__name__.lower(),
        "choices": list(parameter.choices),
        "many": parameter.many,
        "required": parameter.required,
        "default": str(default) if hasattr(default, "__fspath__") else default,
        **asdict(parameter.role),
    }
