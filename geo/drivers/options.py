"""The options that the functions for drivers share with their commands."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from geo.core.errors import InputError
from geo.core.options import Column, Options, Raster, Value, Vector, Workers, between

if TYPE_CHECKING:
    from geo.rasters import Grid, RasterLike
    from geo.rasters.gathering import Output
    from geo.tables import TableLike
    from geo.vectors import VectorLike

Out = Annotated["Output", Value("A file to write tile by tile, or the result is held in memory.")]


@dataclass(frozen=True, eq=False)
class Slope(Options):
    elevation: Annotated["RasterLike", Raster("Heights, in metres unless the file says otherwise.")]
    _: KW_ONLY
    unit: Annotated[Literal["degrees", "percent"], Value("The unit of the slope.")] = "degrees"
    z_factor: Annotated[
        float, Value("Metres in one unit of elevation, in place of the file's.", advanced=True)
    ] = 1.0
    out: Out = None
    workers: Workers = None


@dataclass(frozen=True, eq=False)
class WindowShare(Options):
    raster: Annotated["RasterLike", Raster("A map of classes.")]
    values: Annotated["float | Sequence[float]", Value("The class codes to count.")]
    _: KW_ONLY
    size: Annotated[int, Value("The window's width in cells, an odd number.")] = 5
    shape: Annotated[Literal["square", "circle"], Value("The window's shape.")] = "square"
    centre: Annotated[bool, Value("Count the cell itself too.", advanced=True)] = False
    out: Out = None
    workers: Workers = None


@dataclass(frozen=True, eq=False)
class Kriging(Options):
    points: Annotated["VectorLike | TableLike", Vector("Points, or a table with coordinates.")]
    column: Annotated[str, Column("The values to interpolate.", of="points", numeric=True)]
    _: KW_ONLY
    like: Annotated["RasterLike | Grid", Raster("A raster whose grid the output takes.")]
    model: Annotated[
        Literal["exponential", "spherical", "gaussian"], Value("The variogram's shape.")
    ] = "exponential"
    nugget: Annotated[
        float | None, Value("The variogram's jump at zero; fitted by default.", advanced=True)
    ] = None
    sill: Annotated[float | None, Value("The total sill; fitted by default.", advanced=True)] = None
    range_m: Annotated[
        float | None, Value("The range in metres; fitted by default.", advanced=True)
    ] = None
    neighbours: Annotated[
        int, Value("The nearest points used for each cell.", advanced=True, check=between(2, 500))
    ] = 24
    statistic: Annotated[
        Literal["estimate", "std_error"], Value("Map the prediction, or its standard error.")
    ] = "estimate"
    out: Out = None
    workers: Workers = None

    def __post_init__(self) -> None:
        super().__post_init__()
        nugget = self.nugget or 0
        rises = self.sill is None or self.sill > nugget
        if not (nugget >= 0 and rises and (self.range_m is None or self.range_m > 0)):
            raise InputError("A variogram needs 0 <= nugget < sill, and a range above zero.")
