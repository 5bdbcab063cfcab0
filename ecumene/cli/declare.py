"""Declare a command once, for the command line, the QGIS toolbox and the reference page.

A command is a function whose docstring is its help, and whose parameters are annotated with what
they mean::

    @command("Slope", group=Group.DRIVERS)
    def slope(
        elevation: Annotated[str, Raster("Elevation in metres.")],
        *,
        out: Annotated[Path, OutRaster("Slope in degrees.", style="continuous")],
    ) -> None:
        '''Compute slope by Horn's method.'''

Parameters before the ``*`` are positional on the command line, and the others are flags. The
Python type is str, Path, int, float, bool or a Literal of choices; ``X | None`` makes it optional
and ``Sequence[X]`` repeatable. Inputs are str, since reading options may follow the path. A
command returns the text to show its user, or None; or it yields texts, which are shown at once.
"""

from __future__ import annotations

import inspect
import typing
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

F = TypeVar("F", bound=Callable[..., str | Iterator[str] | None])


class Group(StrEnum):
    """The subjects that commands are listed under, in the order of the work."""

    START = "Start here"  # one command for each whole job
    STUDIES = "Studies"
    ECOZONES = "Ecozones"
    ZONES = "Zones"
    ZONAL = "Zonal statistics and exposure"
    WEIGHTS = "Weights"
    LINKING = "Tables and linking"
    DRIVERS = "Drivers"
    GROWTH = "Growth panel"
    PANELS = "Panel models"
    FORECASTS = "Forecasts"
    VAR = "Panel VAR"
    LOGITS = "Land-use logits"
    SIMULATION = "Simulation"
    ACCURACY = "Accuracy"


@dataclass(frozen=True)
class Value:
    """A number, text, switch or choice. QGIS folds `advanced` parameters away."""

    help: str
    _: KW_ONLY
    advanced: bool = False


@dataclass(frozen=True, kw_only=True)
class Column(Value):
    """The name of a column in the table or vector parameter `of`."""

    of: str
    numeric: bool = False


@dataclass(frozen=True, kw_only=True)
class Band(Value):
    """The number of a band in the raster parameter `of`."""

    of: str


class Crs(Value):
    """A coordinate reference system, as an authority code or WKT."""


class Table(Value):
    """An input table."""


@dataclass(frozen=True, kw_only=True)
class Vector(Value):
    """An input vector layer."""

    geometry: Literal["point", "line", "polygon", "any"] = "any"


class Raster(Value):
    """An input raster. Repeated rasters that need names or dates take them in a parallel list."""


@dataclass(frozen=True, kw_only=True)
class File(Value):
    """Any other input file, such as a study file or a saved fit."""

    suffixes: tuple[str, ...] = ()


class Output(Value):
    """Something that the command writes."""


class OutTable(Output):
    """An output table."""


@dataclass(frozen=True, kw_only=True)
class OutVector(Output):
    """An output vector layer, which QGIS colours by the column `colour_by`."""

    colour_by: str | None = None


@dataclass(frozen=True, kw_only=True)
class OutRaster(Output):
    """An output raster, and the kind of legend that suits it."""

    style: Literal["continuous", "diverging", "classes", "mask"] = "continuous"


@dataclass(frozen=True, kw_only=True)
class OutFile(Output):
    """Any other output file. The first suffix is the default; QGIS shows .html in its viewer."""

    suffixes: tuple[str, ...]


class OutFolder(Output):
    """A folder of outputs. QGIS shows the report.html in it, if there is one."""


Results = Annotated[Path, OutFolder("The folder for the layers, tables, report and study.toml.")]
Seed = Annotated[int, Value("The seed that fixes the random draws.", advanced=True)]
Workers = Annotated[int | None, Value("Threads to use; one a core by default.", advanced=True)]
Scheduler = Annotated[
    str | None, Value("The address of a Dask scheduler to run on, not threads.", advanced=True)
]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a command, as read from its signature."""

    name: str
    role: Value
    type: type
    choices: tuple[str, ...]
    many: bool
    positional: bool
    required: bool
    default: Any

    @property
    def flag(self) -> str:
        return "--" + self.name.rstrip("_").replace("_", "-")


@dataclass(frozen=True)
class Command:
    """A declared command. `toolbox` is false for those that make no sense inside QGIS."""

    name: str
    title: str
    group: Group
    help: str
    parameters: tuple[Parameter, ...]
    function: Callable[..., str | Iterator[str] | None]
    toolbox: bool


REGISTRY: dict[str, Command] = {}


def command(title: str, *, group: Group, toolbox: bool = True) -> Callable[[F], F]:
    """Register a function as the command of the same name, with hyphens for underscores."""

    def register(function: F) -> F:
        name = function.__name__.replace("_", "-")
        if name in REGISTRY:
            raise ValueError(f"The command {name!r} is declared twice.")
        signature = inspect.signature(function, eval_str=True)
        parameters = tuple(map(_read_parameter, signature.parameters.values()))
        help_text = inspect.getdoc(function) or ""
        REGISTRY[name] = Command(name, title, group, help_text, parameters, function, toolbox)
        return function

    return register


def _read_parameter(parameter: inspect.Parameter) -> Parameter:
    kind, role = get_args(parameter.annotation)
    if get_origin(kind) in (UnionType, typing.Union):
        (kind,) = (option for option in get_args(kind) if option is not NoneType)
    many = get_origin(kind) in (Sequence, list)
    if many:
        (kind,) = get_args(kind)
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    required = parameter.default is parameter.empty
    return Parameter(
        name=parameter.name,
        role=role,
        type=str if choices else kind,
        choices=choices,
        many=many,
        positional=parameter.kind is not parameter.KEYWORD_ONLY,
        required=required,
        default=None if required else parameter.default,
    )
