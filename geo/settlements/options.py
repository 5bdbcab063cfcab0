"""The options of the functions that find settlements, for Python, the commands and study files."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError, check_choice
from geo.core.options import Column, Options, Raster, Table, Value
from geo.settlements.rules import SettlementRules
from geo.zonal.options import CellRule, Density, Labelling, ZonesAndPeople
from geo.zones.options import Tiled

if TYPE_CHECKING:
    from geo.rasters import RasterLike
    from geo.rasters.gathering import Output
    from geo.rasters.opening import DatedRasters
    from geo.vectors import VectorLike

_BUILT = Raster("The built-up surface of each cell, which adds to cities.", advanced=True)


def _check_rules(name: str, rules: Any) -> None:
    if not isinstance(rules, SettlementRules):
        raise InputError(f"{name}={rules!r} is not valid. Give a geo.SettlementRules.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Densities(Options):
    """What turns a grid's values into people per km2 of land."""

    land: Annotated[
        "RasterLike | None", Raster("The land in each cell, as a share, a percentage or an area.")
    ] = None
    density: Density = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Surveying(Tiled, Densities):
    """What `degree_of_urbanisation` and `urban_centres` both take."""

    rules: Annotated[
        SettlementRules | None, Value("Other thresholds than the UN's.", check=_check_rules)
    ] = None


@dataclass(frozen=True, eq=False)
class ClassOptions(Surveying):
    """The arguments of `degree_of_urbanisation`."""

    population: Annotated["RasterLike", Raster("People in each cell, of 1 km or finer.")]
    _: KW_ONLY
    built: Annotated["RasterLike | None", _BUILT] = None
    level: Annotated[
        int,
        Value(
            "2 for GHSL's eight classes; 1 for city, town and rural.",
            check=partial(check_choice, valid=(2, 1)),
        ),
    ] = 2
    out: Annotated[
        "Output", Value("A file to write to, with GHSL's colours; else it is held in memory.")
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class CentreInputs(Densities):
    """What helps to find cities and to name them, besides the people."""

    built: Annotated["DatedRasters | None", _BUILT] = None
    names: Annotated["VectorLike | None", Table("Points or zones to name the cities after.")] = None
    name: Annotated[
        str | None, Column("Their column of names, if it is unusual.", of="names", advanced=True)
    ] = None


@dataclass(frozen=True, eq=False)
class CentreOptions(Surveying, CentreInputs):
    """The arguments of `urban_centres`."""

    population: Annotated["DatedRasters", Raster("People in each cell, of 1 km or finer.")]
    _: KW_ONLY
    outlines: Annotated[
        Literal["latest", "dated"], Value("Count each date within the last outline, or its own.")
    ] = "latest"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name is not None and self.names is None:
            raise InputError(
                f"name={self.name!r} is a column of `names`. Give those points or zones too."
            )


@dataclass(frozen=True, eq=False)
class UnitOptions(CellRule, Labelling, ZonesAndPeople):
    """The arguments of `classify_units`."""

    population: Annotated["RasterLike", Raster("People in each cell.")]
    classes: Annotated["RasterLike", Raster("The Degree of Urbanisation's classes, or GHS-SMOD.")]
    _: KW_ONLY
    edition: Annotated[
        int,
        Value(
            "The rules for level 2: those of July 2024, or of the manual of 2021.",
            advanced=True,
            check=partial(check_choice, valid=(2024, 2021)),
        ),
    ] = 2024
    density: Density = False
