"""Commands that make the drivers of land use."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from ecumene.cli.declare import (
    Column,
    Group,
    OutRaster,
    Raster,
    Table,
    Value,
    Vector,
    Workers,
    command,
)
from ecumene.cli.parameters import named_numbers
from geo.core.errors import InputError
from geo.drivers.options import Kriging, Slope, WindowShare

Like = Annotated[str, Raster("A raster whose grid the output takes.")]
DistanceUnit = Annotated[Literal["m", "km"], Value("The unit of the distances.")]
Distances = Annotated[Path, OutRaster("The distance from each cell's centre.")]


@command("Slope", group=Group.DRIVERS, options=[Slope])
def slope(
    elevation: Annotated[str, Raster("Elevation, on a projected or a degree grid.")],
    *,
    out: Annotated[Path, OutRaster("The slope.")],
    **options: Any,
) -> str:
    """Compute slope by Horn's method, in true metres."""
    geo.slope(elevation, out=out, **options).close()
    return f"Wrote {out}."


@command("Distance to features", group=Group.DRIVERS)
def distance_to_features(
    features: Annotated[str, Vector("Points, lines or polygons, such as roads.")],
    *,
    like: Like,
    out: Distances,
    column: Annotated[str | None, Column("A column to choose features by.", of="features")] = None,
    values: Annotated[Sequence[str], Value("The values of that column to keep.")] = (),
    unit: DistanceUnit = "m",
    workers: Workers = None,
) -> str:
    """Measure the exact distance from each cell to the nearest feature."""
    chosen: dict[str, Any] = {"column": column, "values": values or None}
    geo.distance_to(features, like=like, unit=unit, out=out, workers=workers, **chosen).close()
    return f"Wrote {out}."


@command("Distance to a class", group=Group.DRIVERS)
def distance_to_class(
    raster: Annotated[str, Raster("A map of classes, or a mask.")],
    *,
    out: Distances,
    values: Annotated[
        Sequence[float], Value("The codes to measure to; all but 0 by default.")
    ] = (),
    unit: DistanceUnit = "m",
    workers: Workers = None,
) -> str:
    """Measure the distance from each cell to the nearest cell of a class."""
    with geo.open_raster(raster) as opened:
        geo.distance_to(opened, values=values or None, unit=unit, out=out, workers=workers).close()
    return f"Wrote {out}."


@command("Share of a class in a window", group=Group.DRIVERS, options=[WindowShare])
def window_share(
    raster: Annotated[str, Raster("A map of classes.")],
    *,
    values: Annotated[Sequence[float], Value("The class codes to count.")],
    out: Annotated[Path, OutRaster("The share, from 0 to 1.")],
    **options: Any,
) -> str:
    """Compute the share of each cell's neighbours that belong to a class."""
    geo.window_share(raster, values, out=out, **options).close()
    return f"Wrote {out}."


@command("Ordinary kriging", group=Group.DRIVERS, options=[Kriging])
def krige(
    points: Annotated[str, Vector("Points, or a table with coordinates.", geometry="point")],
    *,
    out: Annotated[Path, OutRaster("The surface, with its variogram in the metadata.")],
    **options: Any,
) -> str:
    """Interpolate values at points, such as land prices, onto a grid."""
    geo.krige(points, out=out, **options).close()
    return f"Wrote {out}."


@command("Reclassify", group=Group.DRIVERS)
def reclassify(
    raster: Annotated[str, Raster("The raster to recode.")],
    *,
    out: Annotated[Path, OutRaster("The new classes.", style="classes")],
    mapping: Annotated[Sequence[str], Value("OLD=NEW, or OLD= to make a value missing.")] = (),
    table: Annotated[str | None, Table("Or a table with the columns old and new.")] = None,
    breaks: Annotated[Sequence[float], Value("Or the upper ends of classes 1, 2 and so on.")] = (),
    others: Annotated[
        Literal["error", "keep", "missing"], Value("What becomes of unlisted values.")
    ] = "error",
    workers: Workers = None,
) -> str:
    """Merge or renumber classes, or cut a continuous raster into classes."""
    if sum(map(bool, (mapping, table, breaks))) != 1:
        raise InputError("Give one of --mapping, --table and --breaks.")
    pairs = table or named_numbers(mapping, "--mapping") or None
    geo.reclassify(
        raster, pairs, breaks=breaks or None, others=others, out=out, workers=workers
    ).close()
    return f"Wrote {out}."


@command("Rasterise a plan", group=Group.DRIVERS)
def rasterize(
    features: Annotated[str, Vector("The layer, such as a zoning plan.")],
    *,
    like: Like,
    out: Annotated[Path, OutRaster("The burnt values.", style="classes")],
    column: Annotated[str | None, Column("The values; 1 by default.", of="features")] = None,
    codes: Annotated[Sequence[str], Value("TEXT=NUMBER, for a column of text.")] = (),
    fill: Annotated[float, Value("The value of the other cells; nan for missing.")] = 0.0,
    touched: Annotated[bool, Value("Burn every cell that a feature touches.")] = False,
) -> str:
    """Burn a column of a layer into a grid."""
    numbers = named_numbers(codes, "--codes") or None
    geo.rasterize(
        features, column, like=like, codes=numbers, fill=fill, touched=touched, out=out
    ).close()
    return f"Wrote {out}."


@command("Align to a grid", group=Group.DRIVERS)
def align(
    raster: Annotated[str, Raster("The raster to resample.")],
    *,
    like: Like,
    method: Annotated[
        Literal["mode", "mean", "sum", "nearest", "bilinear"],
        Value("mode for classes, mean for levels, sum for counts."),
    ],
    out: Annotated[Path, OutRaster("The raster on the new grid.")],
    workers: Workers = None,
) -> str:
    """Resample and reproject a raster onto another's grid."""
    geo.align(raster, like=like, method=method, out=out, workers=workers).close()
    return f"Wrote {out}."
