"""Write the reference pages from the declarations of commands, study files and public names."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ecumene.cli.catalogue import catalogue
from ecumene.studies.kind import KINDS, study_kind
from ecumene.studies.spec import Study, sections_in

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
PACKAGES = ("geo", "econ", "landuse", "ecumene")
_VALUE_CLASSES = ("Ecozone", "Grid", "MultivariatePriors", "Priors", "Shares")
# What the packages need of each other's classes, and users do not.
_INTERNAL = {
    "arrays",
    "from_parts",
    "layout",
    "of",
    "on_rows",
    "parameter_draws",
    "spectrum",
    "to_parts",
}
_NOTICE = "<!-- `make docs` writes this page from the source. -->"


def pages() -> dict[str, str]:
    """The text of each reference page, by file name."""
    lines = {"commands.md": _commands(), "study-files.md": _studies(), "python.md": _python()}
    return {name: "\n".join([_NOTICE, *page]) + "\n" for name, page in lines.items()}


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public function and class with its dotted name."""
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            yield f"{package.__name__}.{name}", getattr(package, name)


def public_members(owner: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that Ecumene defines on a class."""
    for name, member in inspect.getmembers(owner):
        function = getattr(member, "fget", getattr(member, "func", member))
        ours = (getattr(function, "__module__", None) or "").split(".")[0] in PACKAGES
        if name[0] != "_" and name not in _INTERNAL and ours and inspect.isroutine(function):
            yield name, member


def is_constructed(thing: Any) -> bool:
    """Whether users call it. They are handed results, and do not make them."""
    if not inspect.isclass(thing):
        return callable(thing)
    return thing.__name__ in _VALUE_CLASSES or not (
        dataclasses.is_dataclass(thing) or issubclass(thing, BaseException)
    )


def plain_signature(function: Any) -> inspect.Signature:
    """A signature without its annotations or ``self``."""
    found = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in found if p.name != "self"])


def _commands() -> Iterator[str]:
    yield "# Commands\n"
    yield "Each is also a tool in QGIS. A flag marked ... may be repeated. Any input path can take"
    yield "[reading options](../conventions.md#reading-options)."
    for group, commands in groupby(catalogue()["commands"], lambda command: command["group"]):
        yield f"\n## {group}"
        for command in commands:
            yield f"\n### `ecumene {command['name']}`\n\n{command['help']}\n"
            yield "| argument | default | meaning |\n|---|---|---|"
            for each in command["parameters"]:
                name = f"`{each['flag'] or each['name'].upper()}`" + " ..." * each["many"]
                yield _row(name, each["required"], each["default"], each["help"], each["choices"])


def _studies() -> Iterator[str]:
    yield "# Study files\n\n## Keys of every study\n"
    yield from _keys(Study.model_fields, "")
    for kind in KINDS:
        fields = study_kind(kind).spec.model_fields
        yield f'\n## `kind = "{kind}"`\n'
        yield from _keys({k: v for k, v in fields.items() if k not in Study.model_fields}, "")


def _keys(fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    if not prefix:
        yield "| key | default | meaning |\n|---|---|---|"
    for name, field in fields.items():
        key, sections = f"{prefix}{field.alias or name}", sections_in(field.annotation)
        default = None if sections else field.get_default(call_default_factory=True)
        label = f"**`{key}`**" if sections else f"`{key}`"
        yield _row(
            label, field.is_required(), default, field.description, choices_of(field.annotation)
        )
        named = any(
            get_origin(each) is dict for each in (field.annotation, *get_args(field.annotation))
        )
        for section in sections:
            yield from _keys(section.model_fields, f"{key}.NAME." if named else f"{key}.")


def choices_of(annotation: Any) -> list[str]:
    """The literal values that a type allows."""
    if get_origin(annotation) is Literal:
        return list(map(str, get_args(annotation)))
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def _row(name: str, required: bool, default: Any, meaning: str | None, choices: list[str]) -> str:
    if required or default in (None, "", (), [], {}):
        shown = "required" if required else ""
    else:
        shown = f"`{json.dumps(default, default=BaseModel.model_dump)}`"
    text = (meaning or "") + (f" One of: {', '.join(choices)}." if choices else "")
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (name, shown, text)) + " |"


def _python() -> Iterator[str]:
    yield "# Python\n"
    yield "These are the public names. `help(name)` gives the full description, and a result's"
    yield "fields. Methods that are not listed here are internal."
    for package, objects in groupby(public_objects(), lambda item: item[0].split(".")[0]):
        yield f"\n## `{package}`\n"
        for name, thing in objects:
            yield f"- {_entry(name, thing)}"
            if inspect.isclass(thing):
                yield from (f"  - {_entry(f'.{n}', m)}" for n, m in public_members(thing))


def _entry(name: str, thing: Any) -> str:
    summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
    return f"`{name}{plain_signature(thing) if is_constructed(thing) else ''}` {summary}".strip()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file_name, content in pages().items():
        (FOLDER / file_name).write_text(content, encoding="utf-8")
