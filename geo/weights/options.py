"""The options of the builders of `geo.Weights`, and so their flags and study keys."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Literal

from geo.core.errors import InputError
from geo.core.options import Column, Crs, Options, Table, Value, Vector

if TYPE_CHECKING:
    import pandas as pd

    from geo.rasters.grid import CrsLike
    from geo.vectors import VectorLike

WEIGHTS_SUFFIXES = (".weights", ".gal", ".gwt", ".csv")
_LARGEST_ALPHA = 40  # beyond it, powers of a distance can leave the range of a float
_ID = "The column of ids. By default the index serves."


def check_km(option: str, km: float) -> float:
    if not (isinstance(km, Real) and 0 < float(km) < math.inf):
        raise InputError(f"{option}={km!r} is not valid. Give a distance in km above zero.")
    return float(km)


def check_alpha(option: str, alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 <= alpha <= _LARGEST_ALPHA):
        raise InputError(
            f"{option}={alpha!r} is not valid. The kernel is distance to the power -alpha, "
            f"so give a number from 0 to {_LARGEST_ALPHA}, such as 1 or 2."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Points(Options):
    """The units, and how their places are read."""

    points: Annotated[
        "VectorLike | pd.DataFrame", Table("The units, as `read_points` takes them.")
    ] = field(kw_only=False)
    id: Annotated[str | None, Column(_ID, of="points")] = None
    min_distance_km: Annotated[
        float | None,
        Value("The distance at which to count units closer, or at one spot.", check=check_km),
    ] = None
    lon: Annotated[str | None, Column("Longitude or x.", of="points", advanced=True)] = None
    lat: Annotated[str | None, Column("Latitude or y.", of="points", advanced=True)] = None
    crs: Annotated["CrsLike | None", Crs("The CRS of the coordinates.", advanced=True)] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class InverseDistance(Points):
    alpha: Annotated[float, Value("The power of the distance, 0 to 40.", check=check_alpha)] = 1.0
    cutoff_km: Annotated[
        float | None, Value("The distance beyond which weights are 0.", check=check_km)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Nearest(Points):
    k: Annotated[int, Value("The number of neighbours.")]
    symmetric: Annotated[bool, Value("Link two units if either is near the other.")] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class DistanceBand(Points):
    cutoff_km: Annotated[float, Value("The greatest distance between neighbours.", check=check_km)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Contiguity(Options):
    polygons: Annotated["VectorLike", Vector("The units.")] = field(kw_only=False)
    id: Annotated[str | None, Column(_ID, of="polygons")] = None
    rule: Annotated[
        Literal["queen", "rook"], Value("Queen links at a corner; rook needs a stretch of border.")
    ] = "queen"
    snap_km: Annotated[float, Value("The widest gap to bridge.", advanced=True)] = 0
