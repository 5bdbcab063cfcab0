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

Options that the library declares (see `geo.core.options`) are not written out again: name their
groups in ``options=``, and they arrive in ``**options``.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from geo.core.options import REQUIRED, Input, Option, Options, declared
from geo.core.options import Column as Column
from geo.core.options import Crs as Crs
from geo.core.options import File as File
from geo.core.options import Raster as Raster
from geo.core.options import Seed as Seed
from geo.core.options import Table as Table
from geo.core.options import Value as Value
from geo.core.options import Vector as Vector
from geo.core.options import Workers as Workers
from geo.core.vocabulary import aliases_of, former_meanings

F = TypeVar("F", bound=Callable[..., str | Iterator[str] | None])


class Group(StrEnum):
    """The subjects that commands are listed under, in the order of the work."""

    START = "Start here"  # one command for each whole job
    STUDIES = "Studies"
    ECOZONES = "Ecozones"
    ZONES = "Zones"
    ZONAL = "Zonal statistics and exposure"
    GRIDS = "Settlements and future grids"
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
Client = Annotated[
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
        return flag_of(self.name)


def flag_of(name: str) -> str:
    """A parameter's flag. A name that Python reserves ends in an underscore, which is dropped."""
    return "--" + name.rstrip("_").replace("_", "-")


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

    @property
    def aliases(self) -> dict[str, str]:
        """The parameter that each old spelling stands for."""
        return aliases_of(self.function.__name__, self._names)

    @property
    def former_meanings(self) -> dict[str, str]:
        """The parameter that each reused word used to stand for."""
        return former_meanings(self.function.__name__, self._names)

    @property
    def _names(self) -> list[str]:
        return [parameter.name.rstrip("_") for parameter in self.parameters]


REGISTRY: dict[str, Command] = {}


def command(
    title: str,
    *,
    group: Group,
    options: Sequence[type[Options]] = (),
    without: Collection[str] = (),
    toolbox: bool = True,
) -> Callable[[F], F]:
    """Register a function as the command of the same name, with hyphens for underscores.

    It gains a flag for each of the `options`, unless that is in `without` or in its signature.
    """

    def register(function: F) -> F:
        name = function.__name__.replace("_", "-")
        if name in REGISTRY:
            raise ValueError(f"The command {name!r} is declared twice.")
        signature = inspect.signature(function, eval_str=True).parameters
        own = [
            _parameter(
                Option.of(each.name, each.annotation, each.default),
                each.kind is not each.KEYWORD_ONLY,
            )
            for each in signature.values()
            if each.kind is not each.VAR_KEYWORD
        ]
        derived = map(_parameter, declared(options, without=[*without, *signature]))
        parameters = sorted([*own, *derived], key=_place) if options else own
        about = inspect.getdoc(function) or ""
        REGISTRY[name] = Command(name, title, group, about, tuple(parameters), function, toolbox)
        return function

    return register


def _place(parameter: Parameter) -> tuple[bool, ...]:
    """Arguments come first, then required flags, the other options, and further outputs."""
    if parameter.positional:
        return ()
    return not parameter.required, isinstance(parameter.role, Output) and parameter.name != "out"


def _parameter(option: Option, positional: bool = False) -> Parameter:
    many = option.item_type is not None
    kind = option.item_type if many else option.plain_type
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    if choices or isinstance(option.role, Input) or kind not in (int, float, bool, Path):
        kind = str  # the library also takes a text wherever it takes an object
    required = option.default is REQUIRED
    default = None if required else option.default
    if many and not required and default is None:
        default = ()
    return Parameter(option.name, option.role, kind, choices, many, positional, required, default)
