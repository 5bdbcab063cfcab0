"""Commands that make zones from cities and grids, and grids from zones."""

from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from ecumene.cli.declare import (
    Column,
    Group,
    OutRaster,
    OutTable,
    OutVector,
    Raster,
    Table,
    Value,
    Vector,
    command,
)
from ecumene.cli.outputs import staged_outputs
from geo.core.options import Parallel
from geo.zonal.options import ThresholdOptions
from geo.zones.options import ExtentOptions


@command("Join cities to extents", group=Group.ZONES, options=(ExtentOptions,))
def join_extents(
    cities: Annotated[str, Table("The cities: points, or a table with coordinates.")],
    extents: Annotated[str, Vector("The urban extents.", geometry="polygon")],
    *,
    id: Annotated[str, Column("The id of each city.", of="cities")],
    out: Annotated[Path, OutVector("One zone for each city.", colour_by="buffered")],
    **options: Any,
) -> str:
    """Give each city the extent that holds it, or else a circle.

    Cities may share an extent. Multiply counts by the column share before adding cities up, or
    split the extents.
    """
    zones = geo.join_extents(cities, extents, id=id, **options)
    geo.write_vector(zones, out)
    return (
        f"Wrote {len(zones):,} cities to {out}: {zones['extent_id'].count():,} in "
        f"{zones['extent_id'].nunique():,} extents, {zones['buffered'].sum():,} buffered and "
        f"{zones.geometry.isna().sum():,} without a zone."
    )


@command("Zones to a grid of ids", group=Group.ZONES, options=(Parallel,))
def zones_to_grid(
    zones: Annotated[str, Vector("The zones.", geometry="polygon")],
    *,
    like: Annotated[str, Raster("The raster whose grid to use.")],
    id: Annotated[str, Column("The id of each zone.", of="zones")],
    out: Annotated[Path, OutRaster("The grid of ids.", style="classes")],
    coverage: Annotated[
        Literal["centre", "touched"], Value("Which cells a zone takes.")
    ] = "centre",
    out_codes: Annotated[Path | None, OutTable("The number that stands for each id.")] = None,
    **options: Any,
) -> str:
    """Burn zones into a grid. Ids that are not whole numbers are numbered alphabetically."""
    from geo.vectors import one_row_each, read_polygons, source_name
    from geo.zones import zone_codes

    frame, ids = one_row_each(read_polygons(zones, id=id), id, where=source_name(zones))
    key = zone_codes(ids).sort_values()
    with staged_outputs(out, out_codes) as (grid, table):
        geo.zones_to_grid(frame, like=like, id=id, coverage=coverage, out=grid, **options).close()
        if table:
            geo.write_table(key.rename("grid_code").reset_index(), table)
    if out_codes is not None:
        return f"Wrote {out} and {out_codes}."
    renumbered = (key.index.astype(str) != key.astype(str)).any()
    return f"Wrote {out}." + (
        " The ids became numbers; --out-codes lists them." if renumbered else ""
    )


@command("Grid of ids to zones", group=Group.ZONES, options=(Parallel,))
def grid_to_zones(
    ids: Annotated[str, Raster("A grid of whole numbers.")],
    *,
    out: Annotated[Path, OutVector("One zone for each number.", colour_by="zone")],
    background: Annotated[float | None, Value("The value that means no zone, such as 0.")] = None,
    **options: Any,
) -> str:
    """Outline the cells of each id in a grid."""
    zones = geo.grid_to_zones(ids, background=background, **options)
    geo.write_vector(zones, out)
    return f"Wrote {len(zones):,} zones to {out}."


@command(
    "Zones over a threshold", group=Group.ZONES, options=(ThresholdOptions,), without=("tile_size",)
)
def threshold_zones(
    raster: Annotated[str, Raster("Population, density or night lights.")],
    *,
    out: Annotated[Path, OutVector("The zones.", colour_by="area_km2")],
    **options: Any,
) -> str:
    """Make urban extents of the connected cells at or over a threshold."""
    zones = geo.threshold_zones(raster, **options)
    geo.write_vector(zones, out)
    return f"Wrote {len(zones):,} zones to {out}."


@command("Condition a grid on an ecozone", group=Group.ZONES, options=(Parallel,))
def condition(
    raster: Annotated[str, Raster("The grid to cut, such as population.")],
    ecozone: Annotated[str, Raster("A mask, or classes as in aridity.tif|values=1,2.")],
    *,
    out: Annotated[Path, OutRaster("The grid, missing outside the ecozone.")],
    kind: Annotated[
        Literal["counts", "values"],
        Value("A cell that is partly inside keeps that part of a count, or a whole value."),
    ] = "counts",
    **options: Any,
) -> str:
    """Keep the part of a grid that is inside an ecozone."""
    geo.condition(raster, ecozone, kind=kind, out=out, **options).close()
    return f"Wrote {out}."
