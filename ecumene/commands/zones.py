"""Commands that make zones from cities and grids, and grids from zones."""

from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from ecumene.cli.declare import (
    Column,
    Crs,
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
from ecumene.cli.parameters import passed_on
from geo.core.options import Parallel


@command("Join cities to extents", group=Group.ZONES)
def join_extents(
    cities: Annotated[str, Table("The cities: points, or a table with coordinates.")],
    extents: Annotated[str, Vector("The urban extents.", geometry="polygon")],
    *,
    id: Annotated[str, Column("The id of each city.", of="cities")],
    out: Annotated[Path, OutVector("One zone for each city.", colour_by="buffered")],
    extent_id: Annotated[str | None, Column("The id of each extent.", of="extents")] = None,
    buffer_km: Annotated[float, Value("The radius for a city outside every extent.")] = 5,
    split: Annotated[bool, Value("Divide shared ground by the nearest city.")] = False,
    weight: Annotated[
        str | None, Column("What shares of an extent follow.", of="cities", numeric=True)
    ] = None,
    lon: Annotated[str | None, Column("Longitude or x.", of="cities", advanced=True)] = None,
    lat: Annotated[str | None, Column("Latitude or y.", of="cities", advanced=True)] = None,
    crs: Annotated[str | None, Crs("The CRS of the cities' coordinates.", advanced=True)] = None,
) -> str:
    """Give each city the extent that holds it, or else a circle.

    Cities may share an extent. Multiply counts by the column share before adding cities up, or
    split the extents.
    """
    zones = geo.join_extents(**passed_on(locals()))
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


@command("Zones over a threshold", group=Group.ZONES, options=(Parallel,))
def threshold_zones(
    raster: Annotated[str, Raster("Population, density or night lights.")],
    *,
    threshold: Annotated[float, Value("The lowest value; for counts, in people a km2.")],
    out: Annotated[Path, OutVector("The zones.", colour_by="area_km2")],
    kind: Annotated[
        Literal["values", "density", "counts"],
        Value("What the cells hold: any values, people a km2, or people a cell."),
    ] = "values",
    population: Annotated[str | None, Raster("People a cell, if the raster is not that.")] = None,
    min_population: Annotated[float, Value("The fewest people in a zone.")] = 0,
    min_area_km2: Annotated[float, Value("The smallest area of a zone.", advanced=True)] = 0,
    connectivity: Annotated[int, Value("8 joins cells at corners; 4 does not.", advanced=True)] = 8,
    **options: Any,
) -> str:
    """Make urban extents of the connected cells at or over a threshold."""
    zones = geo.threshold_zones(**passed_on(locals()))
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
