"""List what users' programs may rely on, a promise a line. Run this to pin new ones."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ecumene.cli.catalogue import catalogue
from ecumene.studies.kind import KINDS, study_kind
from ecumene.studies.spec import sections_in
from tools.reference import (
    choices_of,
    is_constructed,
    plain_signature,
    public_members,
    public_objects,
)

PINS = Path(__file__).resolve().parents[1] / "tests" / "released" / "interface.txt"


def promises() -> set[str]:
    """Adding a name or an optional argument adds lines. Any other change removes one."""
    lines = {*_python(), *_commands()}
    for kind in KINDS:
        lines.update(_keys(f"study {kind} ", study_kind(kind).spec))
    return lines


def pinned() -> set[str]:
    return set(PINS.read_text(encoding="utf-8").splitlines())


def _python() -> Iterator[str]:
    for name, thing in public_objects():
        yield name
        if is_constructed(thing):
            yield from _signature(name, thing)
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(thing) if f.name[0] != "_")
        for member, value in public_members(thing) if inspect.isclass(thing) else ():
            yield f"{name}.{member}"
            if callable(value):
                yield from _signature(f"{name}.{member}", value)


def _signature(name: str, function: Any) -> Iterator[str]:
    required = []
    for place, each in enumerate(plain_signature(function).parameters.values()):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({each}){position}"
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            required.append(each.name)
    yield f"{name} requires {sorted(required)}"


def _commands() -> Iterator[str]:
    for command in catalogue()["commands"]:
        name, parameters = f"command {command['name']}", command["parameters"]
        yield f"{name} requires {sorted(p['name'] for p in parameters if p['required'])}"
        for place, each in enumerate(parameters):
            label = f"{name} {each['flag'] or each['name'] + f' at {place}'}"
            yield f"{label}: {each['type']}{'...' * each['many']} = {each['default']!r}"
            yield from (f"{label} takes {choice}" for choice in each["choices"])


def _keys(prefix: str, section: type[BaseModel]) -> Iterator[str]:
    fields = section.model_fields
    yield f"{prefix}requires {sorted(name for name, f in fields.items() if f.is_required())}"
    for name, field in fields.items():
        key, inner = f"{prefix}{field.alias or name}", sections_in(field.annotation)
        has_default = not (inner or field.is_required())
        yield f"{key} = {field.get_default(call_default_factory=True)!r}" if has_default else key
        yield from (f"{key} takes {choice}" for choice in choices_of(field.annotation))
        for each in inner:
            yield from _keys(f"{key}.", each)


if __name__ == "__main__":
    PINS.touch()
    PINS.write_text("\n".join(sorted(pinned() | promises())) + "\n", encoding="utf-8")
