"""The options of `simulate` and `fit_change`, from which their flags and study keys come too."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError, check_level
from geo.core.options import Column, Compute, File, Options, Raster, Table, Value, Vector, between

if TYPE_CHECKING:
    import numpy as np

    from geo.rasters import RasterLike
    from geo.tables import TableLike
    from geo.vectors import VectorLike
    from landuse.change.potentials.fit import ChangeFit
    from landuse.inputs.landscape import Date, Dated, Drivers
    from landuse.inputs.legend import Classes


@dataclass(frozen=True, eq=False)
class Maps(Options):
    """What is learnt from."""

    maps: Annotated["Dated", Raster("Two or more land-use maps, by date.")]
    drivers: Annotated[
        "Drivers | None",
        Raster(
            "By name, a raster or its versions by date. A step uses the newest version from before "
            "its end, so a road that is planned for 2025 acts on the step from 2020 to 2030."
        ),
    ] = None
    _: KW_ONLY
    classes: Annotated["Classes", Table("Each class's code and name. Equal names merge.")] = None
    study_area: Annotated[
        "RasterLike | None", Raster("A raster that is 0 outside the study area.")
    ] = None
    changeable: Annotated[
        "RasterLike | None",
        Raster("A raster that is 0 where nothing may change. Those cells are not learnt from."),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Options):
    """How the potential of each transition is fitted."""

    categorical: Annotated[
        Sequence[str], Value("The drivers that hold classes, such as a zoning plan.")
    ] = ()
    model: Annotated[str, Value("The model: additive, or a logit's name, such as gtwlm.")] = (
        "additive"
    )
    windows: Annotated[
        Sequence[int],
        Value("The widths in cells of the neighbourhoods that join the drivers.", advanced=True),
    ] = (3, 9, 27)
    boosting: Annotated[bool, Value("Join boosted trees to the additive model.", advanced=True)] = (
        True
    )
    hot_spots: Annotated[
        bool, Value("Let places that lately changed fast go on doing so.", advanced=True)
    ] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Horizon(Options):
    """How far to go."""

    to: Annotated["Date", Value("The date to simulate.")]
    steps: Annotated[
        int | None,
        Value("Equal steps; by default each is about as long as the last interval.", advanced=True),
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
    matrix: Annotated[
        "TableLike | np.ndarray | None",
        Table("Your own Markov matrix, with a row for each class of origin."),
    ] = None
    matrix_years: Annotated[
        float | None, Value("The years that the matrix spans; the last interval's by default.")
    ] = None
    demand: Annotated[
        "TableLike | None",
        Table("The columns year, class and area_km2 or cells, with each row's region."),
    ] = None
    demand_km2: Annotated[
        Mapping[Any, float] | None, Value("The final area of some or all classes.")
    ] = None
    demand_cells: Annotated[Mapping[Any, float] | None, Value("Or their final cells.")] = None
    land_per_person: Annotated[
        float | Literal["fitted", "unused"],
        Value(
            "The growth of built land a person, in percent a year; fitted to each region's past; "
            "or unused, if people are not to set the demand."
        ),
    ] = "fitted"
    scenario: Annotated[
        str | None, Value("The rows to use if a table has a column scenario; baseline by default.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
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

    population: Annotated[
        "TableLike | None",
        Table(
            "The columns year and population, with each row's region, and perhaps lower and upper. "
            "It sets the demand unless another is given."
        ),
    ] = None
    people: Annotated[
        "RasterLike | Dated", Raster("People in each cell at the start, or such grids by date.")
    ] = None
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
    forbidden: Annotated[
        Iterable[Sequence[Any]],
        Value('Transitions (from, to) that may not happen. "*" is any class.'),
    ] = ()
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

    runs: Annotated[
        int, Value("The members of an ensemble; 1 for none.", check=between(1, 10_000))
    ] = 1
    level: Annotated[
        float,
        Value(
            "The probability that an interval covers, here and in the tables.",
            advanced=True,
            check=lambda _, level: check_level(level),
        ),
    ] = 0.9
    calibrate: Annotated[
        bool, Value("Size the intervals by the errors at earlier origins.", advanced=True)
    ] = True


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
        "ChangeFit | str | os.PathLike[str] | None",
        File("An earlier fit for these maps and drivers, to use again.", suffixes=(".fit",)),
    ] = None
    out: Annotated[str | os.PathLike[str] | None, Value("A file for the last map.")] = None
