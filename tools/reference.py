"""Write the reference pages from the declarations of commands and study files."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ecumene.cli.catalogue import catalogue
from ecumene.studies.kind import KINDS, study_kind
from ecumene.studies.spec import Study, sections_in
from tools.interface import choices_of

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
_NOTICE = "<!-- `make docs` writes this page from the source. -->"


def pages() -> dict[str, str]:
    """The text of each reference page, by file name."""
    lines = {"commands.md": _commands(), "study-files.md": _studies()}
    return {name: "\n".join([_NOTICE, *page]) + "\n" for name, page in lines.items()}


def _commands() -> Iterator[str]:
    yield "# Commands\n"
    yield "Each is also a tool in QGIS. A flag marked ... may be repeated. Any input path can take"
    yield "[reading options](../conventions.md#naming-an-input). `ecumene list` names them all."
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


def _row(name: str, required: bool, default: Any, meaning: str | None, choices: list[str]) -> str:
    if required or default in (None, "", (), [], {}):
        shown = "required" if required else ""
    else:
        shown = f"`{json.dumps(default, default=BaseModel.model_dump)}`"
    text = (meaning or "") + (f" One of: {', '.join(choices)}." if choices else "")
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (name, shown, text)) + " |"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file_name, content in pages().items():
        (FOLDER / file_name).write_text(content, encoding="utf-8")
