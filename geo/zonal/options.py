"""The options of exposure and zonal statistics, for Python, the commands and study files."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError
from geo.core.options import Column, Options, Parallel, Raster, Table, Value, Vector, between
from geo.zones.options import Connectivity, Tiled, TileShape

if TYPE_CHECKING:
    from numpy.ma import MaskedArray

    from geo.rasters import RasterLike
    from geo.rasters.opening import DatedRasters
    from geo.tables import TableLike
    from geo.vectors import VectorLike
    from geo.zonal.ecozone import Ecozone

Coastline = Annotated[
    Literal["auto", "zones", "none"],
    Value(
        "Where the land ends, for the people of shore cells: where the grids show it (auto), "
        "at the edge of the zones, or nowhere (none), which spreads them over the sea too.",
        advanced=True,
    ),
]
Density = Annotated[bool, Value("The population grid holds people per km2, not per cell.")]
_Zones = Annotated[
    "VectorLike | RasterLike", Vector("Polygons, or a grid of zone ids.", geometry="polygon")
]
_Id = Annotated[
    str | None, Column("The column that names each zone; else its row or index.", of="zones")
]


def _check_threshold(name: str, share: Any) -> None:
    if not 0 <= share < 1:
        raise InputError(
            f"{name}={share} is not valid. Give a share of the land from 0 to under 1, such as "
            "0.5 for more than half."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Labelling(Options):
    """The columns of the zones that start a result."""

    id: _Id = None
    keep: Annotated[
        Sequence[str], Column("Columns of the zones to carry over, such as a region.", of="zones")
    ] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class CellRule(Tiled):
    """Which cells a pass gives to a zone, and how it is run."""

    coverage: Annotated[
        Literal["exact", "centre", "touched"],
        Value("Count the part of a cell in the zone, or all of it if its centre or any part is."),
    ] = "exact"

    def __post_init__(self) -> None:
        if self.coverage == "center":  # type: ignore[comparison-overlap]
            object.__setattr__(self, "coverage", "centre")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class Counting(CellRule):
    """How a grid's people and land are shared among zones."""

    density: Density = False
    land_area: Annotated[
        "RasterLike | None", Raster("The km2 of land in each cell; else the whole cell.")
    ] = None
    coastline: Coastline = "auto"
    land: Annotated[
        "RasterLike | VectorLike | None",
        Raster("A raster that is positive on land, or polygons, as the coastline.", advanced=True),
    ] = None
    shore_km: Annotated[
        float,
        Value("How far people at sea are moved to a zone.", advanced=True, check=between(0, 100)),
    ] = 2
    threshold: Annotated[
        float,
        Value(
            "A zone is in an ecozone if more than this share of its land is; 0 means any land.",
            advanced=True,
            check=_check_threshold,
        ),
    ] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.land is not None and self.coastline != "auto":
            raise InputError(
                f"Both land and coastline={self.coastline} say where the land ends. Give only one."
            )
        if self.coverage != "exact" and (self.land is not None or self.coastline == "zones"):
            raise InputError(
                f"Under coverage={self.coverage} no cell is cut, so a coastline moves nobody. "
                "Leave one of them out."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Tabulation(Counting, Labelling):
    """What `exposure` finds out about each zone, whatever the zones and the people."""

    ecozones: Annotated[
        "Mapping[str, Ecozone | RasterLike] | None",
        Raster("By name, a mask whose cells are 0 outside, or an `Ecozone`."),
    ] = None
    class_grids: Annotated[
        "Mapping[str, RasterLike] | None",
        Raster("By name, rasters whose commonest class over each zone's land is wanted."),
    ] = None
    means: Annotated[
        "Mapping[str, RasterLike] | None",
        Raster("By name, rasters whose mean over each zone's land is wanted."),
    ] = None


@dataclass(frozen=True, eq=False)
class ZonesAndPeople(Options):
    """Whom to count, and where."""

    zones: _Zones
    population: Annotated["DatedRasters", Raster("People in each cell, at one date or several.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class ExposureOptions(Tabulation, ZonesAndPeople):
    """The arguments of `exposure`."""


@dataclass(frozen=True, eq=False)
class BatchOptions(Tabulation):
    """The arguments of `exposure_batch`."""

    files: Annotated["TableLike", Table("A row for each country: its name, then its files' paths.")]
    _: KW_ONLY
    population: Annotated[
        "DatedRasters | None", Raster("People in each cell, for all countries.")
    ] = None


@dataclass(frozen=True, eq=False)
class HeightOptions(Parallel, ZonesAndPeople):
    """The arguments of `exposure_by_height`."""

    coast: Annotated["RasterLike", Raster("The result of `coastal_heights`.")]
    _: KW_ONLY
    id: _Id = None
    heights_m: Annotated[
        Sequence[float], Value("The heights to count up to; each includes the lower ones.")
    ] = (2, 5, 10)
    settlements: Annotated[
        "DatedRasters | None", Raster("The classes of `degree_of_urbanisation`, or GHS-SMOD.")
    ] = None
    density: Density = False


@dataclass(frozen=True, eq=False)
class StatisticOptions(CellRule, Labelling):
    """The arguments of `zonal_stats`."""

    zones: _Zones
    raster: Annotated["DatedRasters", Raster("The values, at one date or several.")]
    _: KW_ONLY
    stats: Annotated[Sequence[str] | str | None, Value("The statistics to work out.")] = None
    weight: Annotated[
        "RasterLike | None", Raster("Amounts to weight by, such as people, on any grid.")
    ] = None
    bands: Annotated[
        Sequence[int | str] | None, Value("The numbers, names or dates of the bands; else all.")
    ] = None
    layout: Annotated[
        Literal["wide", "long"], Value("A column for each date, or a row.", advanced=True)
    ] = "wide"
    functions: Annotated[
        "Mapping[str, Callable[[MaskedArray], object]] | None",
        Value("By column name, functions of a zone's cells as a masked array."),
    ] = None


@dataclass(frozen=True, eq=False)
class ThresholdOptions(Parallel):
    """The arguments of `threshold_zones`."""

    raster: Annotated["RasterLike", Raster("Population, density or night lights.")]
    _: KW_ONLY
    threshold: Annotated[float, Value("The lowest value in a zone; for counts, people per km2.")]
    kind: Annotated[
        Literal["values", "density", "counts"],
        Value("What the cells hold: any values, people per km2, or people per cell."),
    ] = "values"
    population: Annotated[
        "RasterLike | None", Raster("People in each cell, on any grid, if the raster is not that.")
    ] = None
    min_population: Annotated[float, Value("The fewest people in a zone.")] = 0
    min_area_km2: Annotated[float, Value("The smallest area of a zone.", advanced=True)] = 0
    connectivity: Connectivity = 8
    tile_size: TileShape = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.isfinite(self.threshold):
            raise InputError(f"threshold={self.threshold} is not valid. Give a number.")
        if self.kind != "values" and self.population is not None:
            raise InputError(
                f"With kind={self.kind} the raster is the population. Leave out population."
            )
        if self.kind == "values" and self.min_population and self.population is None:
            raise InputError(
                "min_population needs to know the people. Give a population grid, or say that the "
                "raster is one with kind=counts or kind=density."
            )
