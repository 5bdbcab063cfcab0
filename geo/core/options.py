"""Declare an option once: its type, default, check and help, as a field of a frozen dataclass.

::

    @dataclass(frozen=True, kw_only=True, eq=False)
    class Ensemble(Options):
        runs: Annotated[int, Value("The members of an ensemble.", check=between(1, 10_000))] = 1

`takes` makes such fields a function's keywords. The commands derive their flags and QGIS fields
from them, and study files their keys. ``ecumene --help`` reads the declarations, so their module
must import no scientific library: quote such types, and import them under ``TYPE_CHECKING``.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Concatenate,
    Literal,
    NamedTuple,
    ParamSpec,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

from geo.core.errors import (
    InputError,
    check_bool,
    check_choice,
    check_count,
    check_level,
    strict_bools,
)
from geo.core.vocabulary import old_spellings

if TYPE_CHECKING:
    from distributed import Client

P = ParamSpec("P")
R = TypeVar("R")
C = TypeVar("C", bound=type)
S = TypeVar("S")
T = TypeVar("T")
Check = Callable[[str, Any], object]
"""Takes an option's name and value, and raises InputError if the value is not valid."""

REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Value:
    """A number, text, switch or choice.

    QGIS folds `advanced` options away. A flag or key takes several values if its type is a
    Sequence, or if it is `many`: that is for texts and inputs of which Python takes one or several.
    """

    help: str
    _: KW_ONLY
    advanced: bool = False
    many: bool = False
    check: Check | None = None


@dataclass(frozen=True, kw_only=True)
class Column(Value):
    """The name of a column in the table or vector option `of`."""

    of: str
    numeric: bool = False


class Crs(Value):
    """A coordinate reference system, as an authority code or WKT."""


class Input(Value):
    """Something that is read. Outside Python it is a path, which reading options may follow."""


class Table(Input):
    """An input table."""


@dataclass(frozen=True, kw_only=True)
class Vector(Input):
    """An input vector layer."""

    geometry: Literal["point", "line", "polygon", "any"] = "any"


class Raster(Input):
    """An input raster. Repeated rasters that need names or dates take them in a parallel list."""


@dataclass(frozen=True, kw_only=True)
class File(Input):
    """Any other input file, such as a study file or a saved fit."""

    suffixes: tuple[str, ...] = ()


def between(lowest: float, highest: float) -> Check:
    """A check that a number lies in a range, ends included."""

    def check(name: str, value: Any) -> None:
        if not (isinstance(value, Real) and lowest <= float(value) <= highest):
            raise InputError(f"{name}={value!r} is not valid. Give {lowest:,} to {highest:,}.")

    return check


class Option(NamedTuple):
    """A declared option. `type` is the annotation without its role."""

    name: str
    type: Any
    role: Value
    default: Any

    @classmethod
    def of(cls, name: str, annotation: Any, default: Any) -> Self:
        kind, role = get_args(annotation)
        return cls(name, kind, role, REQUIRED if default is MISSING else default)

    @property
    def plain_type(self) -> Any:
        """The type without ``| None``."""
        if get_origin(self.type) not in (UnionType, Union):
            return self.type
        return Union[tuple(each for each in get_args(self.type) if each is not NoneType)]  # noqa: UP007

    @property
    def item_type(self) -> Any:
        """The type of each value, if a flag or key takes several, and otherwise None."""
        if get_origin(self.plain_type) in (Sequence, list):
            return get_args(self.plain_type)[0]
        return str if self.role.many else None

    def check(self, value: Any) -> Any:
        """The value to use. Raises InputError if the option's type or check refuses it."""
        kind = self.plain_type
        if value is None and (self.default is None or NoneType in get_args(self.type)):
            return value
        if kind is bool:
            value = check_bool(self.name, value)
        elif get_origin(kind) is Literal:
            check_choice(self.name, value, get_args(kind))
        elif self.name == "seed" and not isinstance(value, str | Real):
            pass  # NumPy also takes a generator, or a list of numbers
        elif kind is int and not isinstance(value, Integral | None):
            if not (isinstance(value, float) and value.is_integer()):
                raise InputError(f"{self.name}={value!r} is not valid. Give a whole number.")
            value = int(value)
        elif kind is float and isinstance(value, Integral) and not isinstance(value, bool):
            value = float(value)
        if self.role.check:
            self.role.check(self.name, value)
        return value


@dataclass(frozen=True, eq=False)
class Options:
    """Related options, checked when they are made.

    A subclass checks its options against each other in ``__post_init__``, after calling this one.
    """

    def __post_init__(self) -> None:
        for option in declared([type(self)]):
            object.__setattr__(self, option.name, option.check(getattr(self, option.name)))

    @classmethod
    def of(cls, whole: object) -> Self:
        """This group of options, out of an object or a dict that has them among others."""
        names = [field.name for field in fields(cls)]
        if isinstance(whole, Mapping):
            return cls(**{name: whole[name] for name in names if name in whole})
        return cls(**{name: getattr(whole, name) for name in names})

    def changed(self) -> list[str]:
        """The names of the options that do not have their defaults."""
        return [field.name for field in fields(self) if getattr(self, field.name) != field.default]

    def keywords(self) -> dict[str, Any]:
        """The options by name, to hand on as keywords."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def declared(groups: Iterable[type[Options]], without: Collection[str] = ()) -> list[Option]:
    """The options of some groups, in order."""
    found = {f.name: Option.of(f.name, f.type, f.default) for g in groups for f in fields(g)}
    return [option for name, option in found.items() if name not in without]


def takes(group: Callable[P, T]) -> Callable[[Callable[[T], R]], Callable[P, R]]:
    """Give a function the fields of `group` as its parameters. Its body gets them as one object.

    Type checkers see the signature of `group`. The docstring gains a Parameters section.
    """
    return functools.partial(_taking, group, 0)


def method_takes(
    group: Callable[P, T],
) -> Callable[[Callable[[S, T], R]], Callable[Concatenate[S, P], R]]:
    """`takes`, for a method. On ``__init__``, put `documented` on the class too."""
    return functools.partial(_taking, group, 1)


def _taking(group: Any, own: int, function: Any) -> Any:
    """`function`, with the fields of `group` after its first `own` parameters."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return function(*arguments[:own], group(*arguments[own:], **options))

    signature = inspect.signature(function)
    parameters = [*list(signature.parameters.values())[:own], *_parameters(group)]
    vars(call).update(__signature__=signature.replace(parameters=parameters), options=group)
    call.__doc__ = _with_parameters(function, group)
    return old_spellings(strict_bools(call))


def documented(made: C) -> C:
    """Give a public class a Parameters section, and a plain signature.

    The class is a group of options, or its ``__init__`` has `method_takes`.
    """
    constructor = vars(made)["__init__"]
    group = getattr(constructor, "options", made)
    self = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    constructor.__signature__ = inspect.Signature([self, *_parameters(group)])
    made.__doc__ = _with_parameters(made, group)
    return strict_bools(made)


def _parameters(group: Any) -> list[inspect.Parameter]:
    types = {option.name: _type_text(option.type) for option in declared([group])}
    found = inspect.signature(group).parameters.values()
    return [each.replace(annotation=types[each.name]) for each in found]


def _with_parameters(thing: Any, group: Any) -> str:
    """The docstring of `thing`, with the options of `group` before its first section."""
    options, lines = {each.name: each for each in declared([group])}, ["Parameters", "----------"]
    for option in map(options.__getitem__, inspect.signature(group).parameters):
        lines.append(f"{option.name} : {_type_text(option.type)}")
        lines.append(textwrap.indent(textwrap.fill(option.role.help, 92), "    "))
    text = inspect.getdoc(thing) or ""
    first = re.search(r"^\w+\n---", text, re.MULTILINE)
    at = first.start() if first else len(text)
    return "\n".join([text[:at].rstrip(), "", *lines, "", text[at:]])


def _type_text(kind: Any) -> str:
    """A type as it was written: without module names, or the quotes of a late import."""
    if get_origin(kind) in (UnionType, Union):
        return " | ".join(map(_type_text, get_args(kind)))
    if kind is NoneType:
        return "None"
    text = getattr(kind, "__forward_arg__", None) or inspect.formatannotation(kind)
    return re.sub(r"\b(typing|collections\.abc)\.", "", text)


def _check_seed(name: str, seed: Any) -> None:
    if isinstance(seed, Integral):
        check_count(name, int(seed), least=0)


Seed = Annotated[
    int, Value("The seed that fixes the random draws.", advanced=True, check=_check_seed)
]
Level = Annotated[
    float,
    Value(
        "The probability that an interval covers.",
        advanced=True,
        check=lambda _, level: check_level(level),
    ),
]
Workers = Annotated[int | None, Value("Threads to use; one a core by default.", advanced=True)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Parallel(Options):
    """Where the work is done. It changes no result."""

    workers: Workers = None
    client: Annotated[
        "Client | str | None",
        Value("A Dask scheduler's address, or its client, to run on.", advanced=True),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Compute(Parallel):
    """Where the work is done, and the seed of its random draws."""

    seed: Seed = 0
