"""List what users' programs may rely on, a promise a line. Run this to pin new ones."""

from __future__ import annotations

import ast
import dataclasses
import importlib
import inspect
import keyword
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from ecumene.cli.catalogue import catalogue
from ecumene.cli.declare import flag_of
from ecumene.studies.kind import KINDS, study_kind
from ecumene.studies.spec import sections_in
from geo.core.options import Options

PACKAGES = ("geo", "econ", "landuse", "ecumene")
_VALUE_CLASSES = ("Ecozone", "Grid", "MultivariatePriors", "Priors", "Shares")
# What the packages need of each other's classes, and users do not.
INTERNAL = {
    "arrays",
    "from_parts",
    "layout",
    "of",
    "on_rows",
    "parameter_draws",
    "spectrum",
    "to_parts",
}
_REQUIRES = "requires ["
PINS = Path(__file__).resolve().parents[1] / "tests" / "released" / "interface.txt"


def promises() -> set[str]:
    """Adding a name or an optional argument adds lines. Any other change removes one.

    A pinned line also counts while an old spelling or a new default keeps its promise.
    """
    spelt_any_way = set(_lines(old=True))
    kept = spelt_any_way | set(map(_without_default, spelt_any_way))
    kept |= {line.removesuffix(".0") for line in spelt_any_way}
    needs = dict(_requirement(line) for line in spelt_any_way if _REQUIRES in line)
    for pin in pinned():
        place, names = _requirement(pin) if _REQUIRES in pin else ("", [])
        if place in needs and all({*each.split("|")} & {*names} for each in needs[place]):
            kept.add(pin)
    return set(_lines(old=False)) | (kept & pinned())


def _lines(old: bool) -> Iterator[str]:
    """With `old`, there are lines for the old spellings too, and "id|unit" is required."""
    yield from _python(old)
    yield from _commands(old)
    for kind in KINDS:
        yield from _keys(f"study {kind} ", study_kind(kind).spec, old)


def _requirement(line: str) -> tuple[str, list[str]]:
    place, _, names = line.partition(_REQUIRES)
    return place, ast.literal_eval(f"[{names}")


def _without_default(line: str) -> str:
    """The line that an optional argument would have if it were required."""
    if line.startswith("command "):
        return line.replace("... = ()", "... = None")
    return line.partition(" = ")[0] if line.startswith("study ") else re.sub(r"=.*\)", ")", line)


def _spellings(name: str, aliases: Mapping[str, str]) -> list[str]:
    return [name, *(old for old, new in aliases.items() if new == name)]


def _requires(names: Iterable[str], aliases: Mapping[str, str]) -> str:
    return f"requires {sorted('|'.join(_spellings(name, aliases)) for name in names)}"


def pinned() -> set[str]:
    return set(PINS.read_text(encoding="utf-8").splitlines())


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
        hidden = (
            name[0] == "_"
            or name in INTERNAL
            or (issubclass(owner, Options) and name in vars(Options))
        )
        if not hidden and ours and inspect.isroutine(function):
            yield name, member


def is_constructed(thing: Any) -> bool:
    """Whether users call it. They are handed results, and do not make them."""
    if not inspect.isclass(thing):
        return callable(thing)
    return (
        _is_value(thing)
        or issubclass(thing, Options)
        or not (dataclasses.is_dataclass(thing) or issubclass(thing, BaseException))
    )


def _is_value(kind: Any) -> bool:
    return kind.__name__ in _VALUE_CLASSES


def plain_signature(function: Any) -> inspect.Signature:
    """A signature without its annotations or ``self``."""
    found = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in found if p.name != "self"])


def choices_of(annotation: Any) -> list[str]:
    """The literal values that a type allows."""
    if get_origin(annotation) is Literal:
        return list(map(str, get_args(annotation)))
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def _python(old: bool) -> Iterator[str]:
    for name, thing in public_objects():
        yield name
        if is_constructed(thing):
            yield from _signature(name, thing, old)
        only_options = inspect.isclass(thing) and issubclass(thing, Options)
        if dataclasses.is_dataclass(thing) and (not only_options or _is_value(thing)):
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(thing) if f.name[0] != "_")
        for member, value in public_members(thing) if inspect.isclass(thing) else ():
            yield f"{name}.{member}"
            if callable(value):
                yield from _signature(f"{name}.{member}", value, old)


def _signature(name: str, function: Any, old: bool) -> Iterator[str]:
    called = function.__init__ if inspect.isclass(function) else function
    aliases = getattr(called, "aliases", {}) if old else {}
    required = []
    for place, each in enumerate(plain_signature(function).parameters.values()):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        for spelling in _spellings(each.name, aliases):
            yield f"{name}({str(each).replace(each.name, spelling, 1)}){position}"
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            required.append(each.name)
    yield f"{name} {_requires(required, aliases)}"


def _commands(old: bool) -> Iterator[str]:
    for command in catalogue()["commands"]:
        name, parameters = f"command {command['name']}", command["parameters"]
        aliases = {word: p["name"] for p in parameters for word in p["old_names"] if old}
        aliases |= {f"{word}_": new for word, new in aliases.items() if keyword.iskeyword(word)}
        yield f"{name} {_requires((p['name'] for p in parameters if p['required']), aliases)}"
        for place, each in enumerate(parameters):
            for spelling in _spellings(each["name"], aliases):
                label = f"{name} {flag_of(spelling) if each['flag'] else f'{spelling} at {place}'}"
                yield f"{label}: {each['type']}{'...' * each['many']} = {each['default']!r}"
                yield from (f"{label} takes {choice}" for choice in each["choices"])


def _keys(prefix: str, section: Any, old: bool) -> Iterator[str]:
    fields, aliases = section.model_fields, section.aliases() if old else {}
    yield prefix + _requires((name for name, f in fields.items() if f.is_required()), aliases)
    for name, field in fields.items():
        inner = sections_in(field.annotation)
        has_default = not (inner or field.is_required())
        default = f" = {field.get_default(call_default_factory=True)!r}" if has_default else ""
        for spelling in _spellings(field.alias or name, aliases):
            key = prefix + spelling
            yield key + default
            yield from (f"{key} takes {choice}" for choice in choices_of(field.annotation))
            for each in inner:
                yield from _keys(f"{key}.", each, old)


if __name__ == "__main__":
    PINS.touch()
    PINS.write_text("\n".join(sorted(pinned() | promises())) + "\n", encoding="utf-8")
