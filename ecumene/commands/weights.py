"""Commands that build, convert and describe spatial weights."""

from pathlib import Path
from typing import Annotated, Any

import geo
from ecumene.cli.declare import Column, File, Group, OutFile, OutTable, Table, Vector, command
from geo.weights.options import WEIGHTS_SUFFIXES, Contiguity, DistanceBand, InverseDistance, Nearest

Points = Annotated[str, Table("Points, polygons for their centroids, or a table with coordinates.")]
Id = Annotated[str, Column("The id of each unit.", of="points")]
Out = Annotated[Path, OutFile("The weights.", suffixes=WEIGHTS_SUFFIXES)]
Saved = Annotated[str, File("A weights file, or a matrix with ids.", suffixes=WEIGHTS_SUFFIXES)]


@command("Inverse-distance weights", group=Group.WEIGHTS, options=[InverseDistance])
def weights_inverse_distance(points: Points, *, id: Id, out: Out, **options: Any) -> str:
    """Weight each pair of units by its distance to the power -alpha."""
    return _saved(geo.Weights.inverse_distance(points, id=id, **options), out)


@command("Nearest-neighbour weights", group=Group.WEIGHTS, options=[Nearest])
def weights_knn(points: Points, *, id: Id, out: Out, **options: Any) -> str:
    """Link each unit to the k nearest. The lowest id wins a tie."""
    return _saved(geo.Weights.knn(points, id=id, **options), out)


@command("Distance-band weights", group=Group.WEIGHTS, options=[DistanceBand])
def weights_distance_band(points: Points, *, id: Id, out: Out, **options: Any) -> str:
    """Link the units that lie within a distance of each other."""
    return _saved(geo.Weights.distance_band(points, id=id, **options), out)


@command("Contiguity weights", group=Group.WEIGHTS, options=[Contiguity])
def weights_contiguity(
    polygons: Annotated[str, Vector("The units.", geometry="polygon")],
    *,
    id: Annotated[str, Column("The id of each unit.", of="polygons")],
    out: Out,
    **options: Any,
) -> str:
    """Link the polygons that touch."""
    return _saved(geo.Weights.contiguity(polygons, id=id, **options), out)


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
