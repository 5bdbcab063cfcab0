"""The options of `exposure` that its commands and studies share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError
from geo.core.options import Parallel, Raster, Value, between

if TYPE_CHECKING:
    from geo.rasters import RasterLike
    from geo.vectors import VectorLike

Coverage = Literal["exact", "centre", "touched"]
Coastline = Literal["auto", "zones", "none"]


def _check_threshold(name: str, share: Any) -> None:
    if not 0 <= share < 1:
        raise InputError(
            f"{name}={share} is not valid. Give a share of the land from 0 to under 1, such as "
            "0.5 for more than half."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class CellRule(Parallel):
    """Which cells a pass gives to a zone, and how it is run."""

    coverage: Annotated[
        Coverage,
        Value("Count the part of a cell in the zone, or all of it if its centre or any part is."),
    ] = "exact"
    tile_size: Annotated[
        int | None, Value("Cells along a tile's side; it changes no result.", advanced=True)
    ] = None

    def __post_init__(self) -> None:
        if self.coverage == "center":  # type: ignore[comparison-overlap]
            object.__setattr__(self, "coverage", "centre")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class Counting(CellRule):
    """How a grid's people and land are shared among zones."""

    density: Annotated[bool, Value("The population grid holds people per km2, not per cell.")] = (
        False
    )
    land_area: Annotated[
        "RasterLike | None", Raster("The km2 of land in each cell; else the whole cell.")
    ] = None
    coastline: Annotated[
        Coastline,
        Value(
            "Where the land ends, for the people of shore cells: where the grids show it (auto), "
            "at the edge of the zones, or nowhere (none), which spreads them over the sea too."
        ),
    ] = "auto"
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
            "A zone is in an ecozone if more than this share of its land is.",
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
