"""The options of the functions that make ecozones, for Python, the commands and study files."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from geo.core.errors import InputError
from geo.core.options import Options, Parallel, Raster, Value
from geo.zones.options import Connectivity, TileShape

if TYPE_CHECKING:
    from geo.rasters import RasterLike
    from geo.rasters.gathering import Output
    from geo.vectors import VectorLike

#: (west, south, east, north) in the grid's CRS, or a layer whose extent is meant.
Bounds: TypeAlias = "Sequence[float] | VectorLike | None"
WETTEST_INDEX = 20  # no region's typical P/PET is near this


def _check_metres(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{name}={value!r} is not valid. Give metres, as in 10.")


def _check_scale(name: str, factor: float) -> None:
    if not factor > 0:
        raise InputError(f"{name}={factor:g} is not valid. Give a positive factor, such as 0.0001.")


def _check_index(name: str, index: float) -> None:
    if not 0 < index < WETTEST_INDEX:
        raise InputError(f"{name}={index:g} is not valid. Give a P/PET such as 0.5 or 0.65.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Drawing(Parallel):
    """Which part of a grid is drawn, and where it goes."""

    bounds: Annotated[
        "Bounds",
        Value("Cuts the result to (west, south, east, north) in the grid's CRS, or to a layer."),
    ] = None
    out: Annotated[
        "Output", Value("A file to write the result to, tile by tile; else it is held in memory.")
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class LowLand(Options):
    """Where the sea is, and how high above it the coastal zone goes."""

    max_elevation_m: Annotated[
        float, Value("The highest land in the coastal zone.", check=_check_metres)
    ] = 10
    sea: Annotated[
        str | float,
        Value(
            "How the grid shows the sea: auto, nodata, negative, a value such as 0, or nodata,0."
        ),
    ] = "auto"
    land: Annotated[
        "RasterLike | VectorLike | None",
        Raster("Land polygons, or a raster that is positive on land, instead of `sea`."),
    ] = None
    min_sea_km2: Annotated[
        float | None, Value("The area from which enclosed water is sea.", advanced=True)
    ] = None


@dataclass(frozen=True, eq=False)
class FromElevation(Drawing, LowLand):
    """What `coastal_zone` and `coastal_heights` both take."""

    elevation: Annotated[
        "RasterLike", Raster("Heights in metres, or in the unit of the file or of ``|unit=ft``.")
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class CoastOptions(FromElevation):
    """The arguments of `coastal_zone`."""

    connectivity: Connectivity = 8
    tile_size: TileShape = None


@dataclass(frozen=True, kw_only=True, eq=False)
class FloodOptions(FromElevation):
    """The arguments of `coastal_heights`."""

    max_elevation_m: Annotated[
        float, Value("The greatest height to trace.", check=_check_metres)
    ] = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Dryness(Options):
    """How P/PET is worked out, and how low it is in drylands."""

    pet: Annotated[
        "RasterLike | None", Raster("Potential evapotranspiration, in the unit of precipitation.")
    ] = None
    scale: Annotated[
        float | None, Value("What turns `aridity` into P/PET, such as 0.0001.", check=_check_scale)
    ] = None
    max_index: Annotated[float, Value("The highest P/PET that is dry.", check=_check_index)] = 0.65


@dataclass(frozen=True, eq=False)
class DrylandOptions(Drawing, Dryness):
    """The arguments of `drylands`."""

    aridity: Annotated["RasterLike | None", Raster("The index P/PET, or classes of it.")] = None
    _: KW_ONLY
    values: Annotated[Sequence[float] | None, Value("The classes of `aridity` that are dry.")] = (
        None
    )
    precipitation: Annotated["RasterLike | None", Raster("Precipitation, instead of an index.")] = (
        None
    )
    graded: Annotated[
        bool, Value("Write 1 hyper-arid, 2 arid, 3 semi-arid and 4 dry sub-humid.")
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [source is not None for source in (self.aridity, self.precipitation, self.pet)]
        if given not in ([True, False, False], [False, True, True]):
            raise InputError("Drylands need either an aridity grid, or both precipitation and pet.")
        if self.aridity is None and (self.scale is not None or self.values is not None):
            raise InputError("scale and values describe an aridity grid. Leave them out with pet.")
        has_limits = self.graded or self.max_index != Dryness.max_index
        if self.values is not None and (self.scale is not None or has_limits):
            raise InputError(
                "scale, max_index and graded apply to P/PET. Leave them out with values."
            )


@dataclass(frozen=True, eq=False)
class WaterOptions(Drawing):
    """The arguments of `inland_water`."""

    water: Annotated[
        "RasterLike | VectorLike | Sequence[VectorLike]",
        Raster("A grid of lakes and wetlands, or layers to draw."),
    ]
    _: KW_ONLY
    values: Annotated[Sequence[float] | None, Value("The classes of a grid that are water.")] = None
    like: Annotated["RasterLike | None", Raster("The grid to draw layers on.")] = None
    coverage: Annotated[
        Literal["centre", "touched"],
        Value(
            "A polygon takes the cells whose centres it holds, or all it reaches.", advanced=True
        ),
    ] = "centre"
