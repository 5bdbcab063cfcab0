"""Read a study file as any editor saves it, validate it, and list every problem at once."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ecumene.studies.kind import Problems, StudyKind, study_kind
from ecumene.studies.spec import FORMAT_VERSION, Study, sections_in
from geo.core.errors import InputError, suggestion
from geo.core.source import Source
from geo.core.vocabulary import ALIASES

MAX_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECES = re.compile(
    r"""(?P<kept>\#[^\n]*|'''.*?'''|\"\"\".*?\"\"\"|'[^'\n]*')
      | (?P<quoted>"(?:[^"\\\n]|\\"(?![ \t]*(?:[\n\#\]}]|$))|\\\\|\\)*")
      | (?P<space>[\u00a0\u202f\u3000]) | (?P<unseen>[\u200b\ufeff\x1a])""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class LoadedStudy:
    """A study file in which no problem was found."""

    kind: StudyKind
    spec: Study


def check_study(path: str | os.PathLike[str]) -> list[str]:
    """List every problem that can be found in a study without running it.

    Parameters
    ----------
    path : str or path
        The study file.

    Returns
    -------
    list of str
        One sentence for each problem, after the key that it concerns. Empty if there is none.

    Examples
    --------
    >>> import ecumene
    >>> ecumene.check_study("sample_rasters/panel_var.toml")
    []
    """
    problems = Problems()
    with problems.caught(""):
        _examine(Path(path), problems)
    return problems.found


def load_study(path: str | os.PathLike[str]) -> LoadedStudy:
    """A checked study. If it has problems, the error lists them all."""
    problems = Problems()
    with warnings.catch_warnings(action="ignore"):  # the run reads the same files, and warns then
        study = _examine(Path(path), problems)
    if study is None or problems.found:
        raise problem_error(path, problems.found)
    return study


def problem_error(path: str | os.PathLike[str], problems: list[str]) -> InputError:
    """One error that lists the problems of a study."""
    if len(problems) == 1:
        return InputError(f"{path}: {problems[0]}")
    return InputError("\n- ".join([f"{path} has {len(problems)} problems:", *problems]))


def _examine(path: Path, problems: Problems) -> LoadedStudy | None:
    settings = parse_study_text(read_study_text(path), path)
    version = settings.get("format", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this Ecumene reads up to {FORMAT_VERSION}. "
            "Upgrade Ecumene."
        )
    kind = study_kind(settings.get("kind", "cities"))
    spec = _validated(kind.spec, settings, path.absolute().parent, problems)
    if spec is None:
        return None
    for key, source in spec.inputs().items():
        with problems.caught(key):
            source.check()
    with problems.caught(""):
        kind.check(spec, problems)
    return LoadedStudy(kind, spec)


def _validated(
    model: type[Study], settings: dict[str, Any], folder: Path, problems: Problems
) -> Study | None:
    """Report each bad key, then mend or drop it and try again, so that later checks can run."""
    mended: set[tuple] = set()
    while True:
        try:
            return model.model_validate(settings, context={"folder": folder})
        except ValidationError as failure:
            errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        before = len(mended)
        for error in errors:
            place, holder = _located(settings, error)
            if place in mended:
                continue
            key = _dotted(place)
            if error["type"] == "extra_forbidden":
                message, nearest = _unknown_key(model, error["loc"])
                value = holder.pop(place[-1])
                if nearest and nearest not in holder:
                    holder[nearest] = value
                mended.add(place)
                problems.add("", f"{key}: {message}")
                break  # the other errors may have come from this one
            # The key goes in the message, or two keys with one fault would count as one problem.
            problems.add("", f"{key}: {_described(error)}".removeprefix(": "))
            if error["type"] != "missing" and place and isinstance(holder, dict):
                holder.pop(place[-1], None)
                mended.add(place)
        if len(mended) == before:
            return None


def _dotted(place: tuple) -> str:
    """A place in the file as the user would name it, such as ``rates.files[2]``."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


def _located(settings: dict[str, Any], error: ErrorDetails) -> tuple[tuple, Any]:
    """The error's place in the file, less pydantic's names for union members, and its holder."""
    place: list[Any] = []
    holder: Any = None
    value: Any = settings
    for number, step in enumerate(error["loc"], start=1):
        if isinstance(value, dict) and step not in value:  # the file may have an old spelling
            step = next((a.old for a in ALIASES if a.new == step and a.old in value), step)
        in_list = isinstance(value, list) and isinstance(step, int)
        if in_list or (isinstance(value, dict) and step in value):
            holder, value = value, value[step]
        elif error["type"] != "missing" or number < len(error["loc"]):
            continue
        place.append(step)
    return tuple(place), holder


def _unknown_key(model: type[BaseModel], location: tuple) -> tuple[str, str | None]:
    """What to say of a key that is not known, and the known key that was probably meant."""
    sections = [model]
    for step in location[:-1]:
        fields = [
            section.model_fields[step] for section in sections if step in section.model_fields
        ]
        inner = [found for field in fields for found in sections_in(field.annotation)]
        sections = inner if fields else sections
    keys = [field.alias or name for s in sections for name, field in s.model_fields.items()]
    word = location[-1]
    homes = [
        f"under [{name}]"
        for name, field in model.model_fields.items()
        if any(word in section.model_fields for section in sections_in(field.annotation))
    ]
    if word in model.model_fields:
        homes.append("at the top, before the first [section]")
    hint = suggestion(word, keys)
    nearest = next((key for key in keys if hint == f"Did you mean {key!r}?"), None)
    if homes and not nearest:
        hint = f"It belongs {' or '.join(homes)}."
    return f"this key is not known here. {hint}", nearest


def _described(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "this is required. Add it."
    if error["type"] == "too_short" and not error["input"]:
        return "this is empty. Fill it in."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    expected = error["msg"].replace("Input should", "It should")
    if error["type"] in ("model_type", "dict_type"):
        expected = "It should be a [section] of keys"
    return f"{str(error['input'])[:80]!r} is not valid. {expected}."


def read_study_text(path: Path) -> str:
    """The text of a study file: UTF-8, UTF-16 or UTF-32, or else Windows' western code page."""
    Source(path).checked()
    if path.is_dir() or path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is not a study file. Give a TOML text file under 1 MB.")
    raw = path.read_bytes()
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if not marked and b"\0" in raw[:2]:
        marked = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    # Western text has no whole words beyond ASCII, and no UTF-8 letters among its own.
    western = not re.search(rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]", raw)
    for encoding in marked[:1] or (["utf-8", "cp1252"] if western else ["utf-8"]):
        try:
            return re.sub(r"\r+\n?", "\n", raw.decode(encoding))
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path} is not text in an encoding that can be told. Save it as UTF-8.")


def parse_study_text(text: str, path: Path) -> dict[str, Any]:
    r"""Parse TOML, in which "data\new.tif" is taken as a Windows path, not as a line break."""
    try:
        return tomllib.loads(_PIECES.sub(_mended, text))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        shown = f" The line is: {line[:120]}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(line)}{shown}") from None


def _mended(piece: re.Match[str]) -> str:
    if piece["space"] or piece["unseen"]:
        return " " if piece["space"] else ""
    if piece["kept"]:
        return piece["kept"]
    body = piece[0][1:-1]
    if re.search(r"\\", re.sub(r'\\\\|\\"|\\u[0-9a-fA-F]{4}', "", body)):
        return '"' + body.replace("\\", "\\\\").replace('\\\\"', '\\"') + '"'
    return piece[0]


def _remedy(line: str) -> str:
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"=\s*-?\d+,\d+", line):
        return "Write numbers with a decimal point and no thousands separators."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "Write true and false in lower case."
    return 'Write each setting once, as key = value, with text in "quotes".'
