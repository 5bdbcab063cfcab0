"""The options of a grid's projection, for Python and the command."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated

from econ.forecasts.options import OneNation, Target
from geo.core.options import Column, Level, Options, Parallel, Raster, Table, Value, Vector, between

if TYPE_CHECKING:
    from collections.abc import Mapping

    from econ.cities.columns import Tables
    from geo.rasters import RasterLike
    from geo.rasters.opening import DatedRasters
    from geo.vectors import VectorLike
    from geo.zonal.engine.zones import ZonesLike


@dataclass(frozen=True, eq=False)
class FromGrids(Options):
    """The grids that a projection starts from, and where people may settle."""

    population: Annotated[
        "DatedRasters",
        Raster("People in each cell, by date: a dict, a path with {year}, or files named by year."),
    ]
    _: KW_ONLY
    land: Annotated[
        "RasterLike | None",
        Raster(
            "The land in each cell, as a share or an area. Water and missing cells gain nobody."
        ),
    ] = None
    protected: Annotated[
        "RasterLike | VectorLike | None",
        Vector(
            "Polygons, or a raster that is not 0, where nobody more may settle.", geometry="polygon"
        ),
    ] = None
    density: Annotated[bool, Value("The grids hold people per km2.", advanced=True)] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Horizon(OneNation, Target):
    """How far to look, and what the grid must then add up to."""

    totals: Annotated[
        "Tables | Mapping[float, float] | float | None",
        Table("What the grid must add up to: year, population, and perhaps scenario and region."),
    ] = None
    regions: Annotated[
        "ZonesLike | None",
        Vector(
            "The area to project. Each region has its own total if the table lists it.",
            geometry="polygon",
        ),
    ] = None
    id: Annotated[str | None, Column("The id of each region.", of="regions")] = None
    step: Annotated[
        float, Value("The years between the rows of tables.", advanced=True, check=between(1, 200))
    ] = 10
    level: Level = 0.9


@dataclass(frozen=True, kw_only=True, eq=False)
class GridOptions(Parallel, Horizon, FromGrids):
    """The arguments of `project_grid`."""
