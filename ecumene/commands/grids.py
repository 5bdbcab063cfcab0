"""Commands that find settlements on grids of people, and project those grids."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from econ.grids.options import GridOptions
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
from geo.core.errors import InputError, plural
from geo.core.options import Parallel
from geo.settlements.rules import CLUSTER_RULES, SettlementRules

_People = Annotated[str, Raster("People in each cell, of 1 km or finer.")]
_DatedPeople = Annotated[
    Sequence[str], Raster("People in each cell: files named by year, or a path with {year} in it.")
]
_Land = Annotated[str | None, Raster("The land in each cell, as a share or an area.")]
_Built = Annotated[
    str | None, Raster("The built-up surface of each cell, which adds to cities.", advanced=True)
]
_Density = Annotated[bool, Value("The grid holds people per km2.", advanced=True)]


def _with_rules(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the thresholds among them gathered as `rules`."""
    names = {field.name for field in fields(SettlementRules)}
    rules = SettlementRules(**{name: value for name, value in options.items() if name in names})
    return {name: value for name, value in options.items() if name not in names} | {"rules": rules}


@command("Degree of Urbanisation", group=Group.GRIDS, options=(SettlementRules, Parallel))
def degree_of_urbanisation(
    population: _People,
    *,
    land: _Land = None,
    built: _Built = None,
    level: Annotated[int, Value("2 for GHSL's eight classes; 1 for city, town and rural.")] = 2,
    density: _Density = False,
    out: Annotated[Path, OutRaster("The classes, on cells of 1 km.", style="classes")],
    **options: Any,
) -> str:
    """Classify each square kilometre as city, town or rural, by the UN's standard.

    A grid in degrees, or with finer cells, is first brought to equal-area cells of 1 km.
    """
    with geo.degree_of_urbanisation(
        population,
        land=land,
        built=built,
        level=level,
        density=density,
        out=out,
        **_with_rules(options),
    ) as classes:
        return f"Wrote {classes.grid.height:,} x {classes.grid.width:,} cells of 1 km to {out}."


@command(
    "Find cities on a grid",
    group=Group.GRIDS,
    options=(SettlementRules, Parallel),
    without=CLUSTER_RULES,
)
def urban_centres(
    population: _DatedPeople,
    *,
    land: _Land = None,
    names: Annotated[str | None, Table("Points or zones to name the cities after.")] = None,
    name: Annotated[str | None, Column("Their names.", of="names", advanced=True)] = None,
    outlines: Annotated[
        Literal["latest", "dated"], Value("Count each date within the last outline, or its own.")
    ] = "latest",
    built: _Built = None,
    density: _Density = False,
    out: Annotated[Path, OutVector("A row for each city and date.", colour_by="population")],
    **options: Any,
) -> str:
    """Outline the urban centres of the Degree of Urbanisation, with their people and area.

    With several dates, the layer is a table of counts for project-cities and growth-panel.
    """
    cities = geo.urban_centres(
        list(population),
        land=land,
        built=built,
        names=names,
        name=name,
        outlines=outlines,
        density=density,
        **_with_rules(options),
    )
    geo.write_vector(cities, out)
    last = cities[cities["year"] == cities["year"].max()] if "year" in cities else cities
    found = plural(len(last), "city", "cities")
    return f"Wrote {found} of {last['population'].sum():,.0f} people to {out}."


@command("Classify units by urbanisation", group=Group.GRIDS, options=(Parallel,))
def classify_units(
    zones: Annotated[str, Vector("Municipalities or other units.", geometry="polygon")],
    population: _People,
    settlements: Annotated[str, Raster("The Degree of Urbanisation's classes, or GHS-SMOD.")],
    *,
    id: Annotated[str | None, Column("The id of each unit.", of="zones")] = None,
    keep: Annotated[Sequence[str], Column("Columns to carry over.", of="zones")] = (),
    edition: Annotated[int, Value("The rules for level 2: 2024 or 2021.", advanced=True)] = 2024,
    coverage: Annotated[
        Literal["exact", "centre", "touched"], Value("Which cells a unit takes.", advanced=True)
    ] = "exact",
    density: _Density = False,
    out: Annotated[Path, OutVector("Each unit with its class.", colour_by="class")],
    **options: Any,
) -> str:
    """Classify each unit as a city, a town or a rural area, by where its people live."""
    from geo.zonal.engine.zones import with_shapes

    options |= {"edition": edition, "coverage": coverage, "density": density}
    table = geo.classify_units(zones, population, settlements, id=id, keep=keep, **options)
    geo.write_vector(with_shapes(table, zones), out)
    found = ", ".join(f"{name} {count:,}" for name, count in table["class"].value_counts().items())
    return f"Wrote {plural(len(table), 'unit')} to {out}: {found}."


@command("Project a grid of people", group=Group.GRIDS, options=(GridOptions,))
def project_grid(
    population: _DatedPeople,
    *,
    scenario: Annotated[
        str, Value("The scenario whose grid is written.", advanced=True)
    ] = "baseline",
    out: Annotated[Path, OutRaster("People in each cell in that year.")],
    zones: Annotated[
        str | None, Vector("Zones to count future people in.", geometry="polygon")
    ] = None,
    zone_id: Annotated[str | None, Column("The id of each zone.", of="zones")] = None,
    ecozones: Annotated[
        Sequence[str], Raster("Masks to count them in, named after their files.")
    ] = (),
    out_exposure: Annotated[Path | None, OutTable("People by zone, scenario and year.")] = None,
    out_backtest: Annotated[Path | None, OutTable("The test on the last of three dates.")] = None,
    **options: Any,
) -> str:
    """Project the people of every cell, so that they add up to national or regional figures.

    With three dates or more, it tests itself on the last. With zones, it also counts their future
    people, in all and in each ecozone, with intervals.
    """
    import econ
    from ecumene.commands.zonal import named_rasters

    if (zones is None) != (out_exposure is None) or (zones is None and (ecozones or zone_id)):
        raise InputError("To count future people, give both --zones and --out-exposure.")
    future = econ.project_grid(list(population), **options)
    if out_backtest and future.backtest is None:
        raise InputError("A backtest needs grids of three dates. Add some, or leave it out.")
    with staged_outputs(out, out_exposure, out_backtest) as (grid, exposed, tested):
        future.grid(future.years[-1], scenario=scenario, out=grid).close()
        if zones:
            masks = named_rasters("ecozone", ecozones, ())
            geo.write_table(future.exposure(zones, id=zone_id, ecozones=masks, total=True), exposed)
        if tested:
            geo.write_table(future.backtest, tested)
    return f"{future!r}\nWrote the people of {future.years[-1]:g} to {out}."
