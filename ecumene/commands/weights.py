"""Commands that build, convert and describe spatial weights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from ecumene.cli.declare import (
    Column,
    Crs,
    File,
    Group,
    OutFile,
    OutTable,
    Table,
    Value,
    Vector,
    command,
)
from ecumene.cli.parameters import WEIGHTS_SUFFIXES
from geo.core.options import Options

Points = Annotated[str, Table("Points, polygons for their centroids, or a table with coordinates.")]
Out = Annotated[Path, OutFile("The weights.", suffixes=WEIGHTS_SUFFIXES)]
Saved = Annotated[str, File("A weights file, or a matrix with ids.", suffixes=WEIGHTS_SUFFIXES)]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Places(Options):
    """How the points are read."""

    id: Annotated[str, Column("The id of each unit.", of="points")]
    min_distance_km: Annotated[
        float | None, Value("The distance at which to count units that are closer or at one spot.")
    ] = None
    lon: Annotated[str | None, Column("Longitude or x.", of="points", advanced=True)] = None
    lat: Annotated[str | None, Column("Latitude or y.", of="points", advanced=True)] = None
    crs: Annotated[str | None, Crs("The CRS of the coordinates.", advanced=True)] = None


@command("Inverse-distance weights", group=Group.WEIGHTS, options=(_Places,))
def weights_inverse_distance(
    points: Points,
    *,
    out: Out,
    alpha: Annotated[float, Value("The power of the distance.")] = 1.0,
    cutoff_km: Annotated[float | None, Value("The distance beyond which weights are 0.")] = None,
    **places: Any,
) -> str:
    """Weight each pair of units by its distance to the power -alpha."""
    weights = geo.Weights.inverse_distance(points, alpha=alpha, cutoff_km=cutoff_km, **places)
    return _saved(weights, out)


@command("Nearest-neighbour weights", group=Group.WEIGHTS, options=(_Places,))
def weights_knn(
    points: Points,
    *,
    k: Annotated[int, Value("The number of neighbours.")],
    out: Out,
    symmetric: Annotated[bool, Value("Link two units if either is near the other.")] = False,
    **places: Any,
) -> str:
    """Link each unit to the k nearest. The lowest id wins a tie."""
    return _saved(geo.Weights.knn(points, k=k, symmetric=symmetric, **places), out)


@command("Distance-band weights", group=Group.WEIGHTS, options=(_Places,))
def weights_distance_band(
    points: Points,
    *,
    cutoff_km: Annotated[float, Value("The greatest distance between neighbours.")],
    out: Out,
    **places: Any,
) -> str:
    """Link the units that lie within a distance of each other."""
    return _saved(geo.Weights.distance_band(points, cutoff_km=cutoff_km, **places), out)


@command("Contiguity weights", group=Group.WEIGHTS)
def weights_contiguity(
    polygons: Annotated[str, Vector("The units.", geometry="polygon")],
    *,
    id: Annotated[str, Column("The id of each unit.", of="polygons")],
    out: Out,
    rule: Annotated[
        Literal["queen", "rook"], Value("Queen links at a corner; rook needs a stretch of border.")
    ] = "queen",
    snap_km: Annotated[float, Value("The widest gap to bridge.", advanced=True)] = 0,
) -> str:
    """Link the polygons that touch."""
    return _saved(geo.Weights.contiguity(polygons, id=id, rule=rule, snap_km=snap_km), out)


@command("Convert weights", group=Group.WEIGHTS)
def weights_convert(weights: Saved, *, out: Out) -> str:
    """Write weights, or a matrix with ids, in another format."""
    return _saved(geo.Weights.read(weights), out)


@command("Describe weights", group=Group.WEIGHTS)
def weights_summary(
    weights: Saved,
    *,
    out: Annotated[Path | None, OutTable("Each unit's neighbour count and component.")] = None,
) -> str:
    """Show the scaling, the numbers of neighbours, the isolates and the components."""
    summary = geo.Weights.read(weights).summary()
    if out is not None:
        table = summary.table
        geo.write_table(table.rename_axis(table.index.name or "id").reset_index(), out)
    return str(summary)


def _saved(weights: "geo.Weights", out: Path) -> str:
    weights.save(out)
    return f"{weights.summary()}\nWrote {out}."
