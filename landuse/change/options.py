"""The options of `simulate`, `fit_change` and `validate`, and so their flags and study keys."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError
from geo.core.options import (
    Column,
    Compute,
    File,
    Level,
    Options,
    Raster,
    Table,
    Value,
    Vector,
    between,
)
from geo.zones.options import Connectivity
from landuse.inputs.options import ClassNames, DatedMaps, MapReading, StudyArea
from landuse.logits.options import above_zero

if TYPE_CHECKING:
    import numpy as np

    import landuse
    from geo.rasters import RasterLike
    from geo.tables import TableLike
    from geo.vectors import VectorLike
    from landuse.inputs.landscape import Date, Dated, Drivers


@dataclass(frozen=True, eq=False)
class Maps(Options):
    """What is learnt from."""

    maps: DatedMaps
    drivers: Annotated["Drivers | None", Raster("By name, a raster or its dated versions.")] = None
    _: KW_ONLY
    classes: ClassNames = None
    study_area: StudyArea = None
    changeable: Annotated["RasterLike | None", Raster("0 where nothing may change.")] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Options):
    """How the potential of each transition is fitted."""

    categorical: Annotated[
        Sequence[str], Value("The drivers that hold classes, such as a plan.")
    ] = ()
    model: Annotated[str, Value("The model: additive, or a logit such as gtwlm.")] = "additive"
    windows: Annotated[
        Sequence[int], Value("The neighbourhoods' widths, in cells.", advanced=True)
    ] = (3, 9, 27)
    boosting: Annotated[bool, Value("Join boosted trees to the logit.", advanced=True)] = True
    hot_spots: Annotated[bool, Value("Carry recent hot spots forward.", advanced=True)] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Horizon(Options):
    """How far to go."""

    to: Annotated["Date", Value("The date to simulate.")]
    steps: Annotated[
        int | None, Value("The equal steps; one a last interval by default.", advanced=True)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Regions(Options):
    """The parts of the map that have their own pace, demand and people."""

    regions: Annotated[
        "VectorLike | RasterLike",
        Vector("Polygons or a raster of ids, each with its own demand.", geometry="polygon"),
    ] = None
    region_id: Annotated[
        str | None,
        Column("The ids in the regions and tables; by default their shared column.", of="regions"),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.region_id is not None and self.regions is None:
            raise InputError(f"The region id {self.region_id!r} needs regions. Give them too.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Demand(Options):
    """How much changes."""

    pace: Annotated[
        Literal["trend", "average", "last"],
        Value("The pace of change: the trend of all the intervals, their average, or the last."),
    ] = "trend"
    matrix: Annotated["TableLike | np.ndarray | None", Table("Your own Markov matrix.")] = None
    matrix_years: Annotated[float | None, Value("Its years; else the last interval's.")] = None
    demand: Annotated["TableLike | None", Table("Year, class and area_km2, by region.")] = None
    demand_km2: Annotated[Mapping[Any, float] | None, Value("Some classes' final areas.")] = None
    demand_cells: Annotated[Mapping[Any, float] | None, Value("Or their final cells.")] = None
    land_per_person: Annotated[
        float | Literal["fitted", "unused"],
        Value(
            "The growth of built land a person, in percent a year; fitted to each region's past; "
            "or unused, if people are not to set the demand."
        ),
    ] = "fitted"
    scenario: Annotated[str | None, Value("The rows to use from a table of scenarios.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("demand_km2", "demand_cells"):
            if hasattr(sizes := getattr(self, name), "items"):  # a Series, such as a row of totals
                object.__setattr__(self, name, dict(sizes.items()))
            elif sizes:
                raise InputError(f"{name}={sizes!r} is not valid. Give each class's size, by name.")
        years = self.matrix_years
        if years is not None and (
            self.matrix is None or not isinstance(years, Real) or not years > 0
        ):
            raise InputError(f"matrix_years={years!r} needs a matrix, and must be above zero.")
        if self.demand_cells and self.demand_km2:
            raise InputError("Give the demand in cells or in km2, not in both.")
        if (self.demand_cells or self.demand_km2) and self.demand is not None:
            raise InputError("Give the demand as a table or as final sizes, not as both.")
        if isinstance(self.demand, Mapping):
            raise InputError("demand is a table. Give final sizes as demand_km2 or demand_cells.")


@dataclass(frozen=True, kw_only=True, eq=False)
class People(Options):
    """Who lives on the maps."""

    population: Annotated["TableLike | None", Table("Year and population, by region.")] = None
    people: Annotated["RasterLike | Dated", Raster("A grid of people, or grids by date.")] = None
    built: Annotated[
        Sequence[str | int] | Mapping[Any, float],
        Value("The classes that are built on for people, or the relative density of each."),
    ] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Rules(Options):
    """What may change where, and in what shape."""

    allowed: Annotated[
        "Mapping[Any, RasterLike | VectorLike] | None",
        Raster("For a class, polygons or a raster that is not 0 where it may be gained."),
    ] = None
    protected: Annotated[
        "RasterLike | VectorLike | Dated",
        Raster("Where nothing may change, or such areas by the date from which they hold."),
    ] = None
    forbidden: Annotated[Iterable[Sequence[Any]], Value("Banned transitions, as (from, to).")] = ()
    costs: Annotated[
        Mapping[tuple[Any, Any], float] | None,
        Value("By (from, to), a cost from 0 to 1. The rate is multiplied by 1 - cost."),
    ] = None
    compactness: Annotated[
        float, Value("From -1 for sprawl to 1 for compact growth.", check=between(-1, 1))
    ] = 0.0
    patches: Annotated[bool, Value("Grow change in patches like the observed ones.")] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(Options):
    """The runs that give probabilities and intervals."""

    runs: Annotated[int, Value("The members of an ensemble.", check=between(1, 10_000))] = 1
    level: Level = 0.9
    calibrate: Annotated[bool, Value("Size the intervals by past errors.", advanced=True)] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Ensemble, Rules, People, Demand, Regions, Horizon):
    """All the options that describe a future."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FitOptions(Compute, Model, Maps):
    """The options of `fit_change`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulateOptions(Scenario, FitOptions):
    """The options of `simulate`."""

    fit: Annotated[
        "landuse.ChangeFit | str | os.PathLike[str] | None",
        File("An earlier fit for these maps and drivers, to use again.", suffixes=(".fit",)),
    ] = None
    out: Annotated[str | os.PathLike[str] | None, Value("A file for the last map.")] = None


@dataclass(frozen=True, eq=False)
class ValidateOptions(MapReading):
    """The options of `validate`."""

    simulated: Annotated["landuse.change.Simulation | RasterLike", Raster("The simulated map.")]
    _: KW_ONLY
    start: Annotated["RasterLike", Raster("The real map that it was simulated from.")]
    observed: Annotated["RasterLike", Raster("The real map of the simulated date.")]
    probability: Annotated[
        "RasterLike | Mapping[object, RasterLike] | None",
        Raster("Each cell's probability or potential of change, or such maps by event."),
    ] = None
    years: Annotated[float | None, Value("The years between the real maps.", check=above_zero)] = (
        None
    )
    connectivity: Connectivity = 8
    out: Annotated[str | os.PathLike[str] | None, Value("A file for the map of outcomes.")] = None
