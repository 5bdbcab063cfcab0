"""The options of `join_extents`, and those that the passes over a grid's tiles share."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from geo.core.errors import InputError, check_choice, check_count
from geo.core.options import Column, Crs, Options, Parallel, Table, Value, Vector

if TYPE_CHECKING:
    from geo.rasters.grid import CrsLike
    from geo.tables import TableLike
    from geo.vectors import VectorLike


def check_connectivity(name: str, value: Any) -> None:
    check_choice(name, value, (4, 8))


def _check_radius(name: str, km: float) -> None:
    if not 0 < km <= 1000:
        raise InputError(f"{name}={km:g} is not valid. Give a radius up to 1,000 km.")


def _check_sides(name: str, size: Any) -> None:
    for side in size if isinstance(size, tuple) else [size]:
        check_count(name, side)


TileShape = Annotated[
    int | tuple[int, int] | None,
    Value(
        "A tile's side in cells, or its (rows, columns); it changes no result.", check=_check_sides
    ),
]
Connectivity = Annotated[
    int, Value("8 joins cells at corners; 4 does not.", advanced=True, check=check_connectivity)
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Tiled(Parallel):
    """How a pass over a grid is run. It changes no result."""

    tile_size: Annotated[
        int | None,
        Value("Cells along a tile's side; it changes no result.", advanced=True, check=check_count),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Joining(Options):
    """Which zone a city gets."""

    extent_id: Annotated[str | None, Column("The id of each extent.", of="extents")] = None
    buffer_km: Annotated[
        float, Value("The radius of the circle round a city in no extent.", check=_check_radius)
    ] = 5
    split: Annotated[bool, Value("Divide shared ground by the nearest city.")] = False


@dataclass(frozen=True, eq=False)
class ExtentOptions(Joining):
    """The arguments of `join_extents`."""

    cities: Annotated["TableLike | VectorLike", Table("Points, or a table with coordinates.")]
    extents: Annotated["VectorLike", Vector("The urban extents.", geometry="polygon")]
    _: KW_ONLY
    id: Annotated[str | None, Column("The id of each city.", of="cities")] = None
    weight: Annotated[
        str | None,
        Column(
            "What the shares of an extent follow; else they are equal.", of="cities", numeric=True
        ),
    ] = None
    lon: Annotated[str | None, Column("Longitude or x.", of="cities", advanced=True)] = None
    lat: Annotated[str | None, Column("Latitude or y.", of="cities", advanced=True)] = None
    crs: Annotated[
        "CrsLike | None", Crs("The CRS of the cities' coordinates, if not WGS 84.", advanced=True)
    ] = None
