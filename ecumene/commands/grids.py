"""Commands that find settlements on grids of people, and project those grids."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import geo
from econ.grids.options import GridOptions
from ecumene.cli.declare import (
    Column,
    Group,
    OutRaster,
    OutTable,
    OutVector,
    Raster,
    Value,
    Vector,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import taken
from ecumene.commands.zonal import named_rasters
from geo.core.errors import InputError, plural
from geo.settlements.options import CentreOptions, ClassOptions, UnitOptions
from geo.settlements.rules import CLUSTER_RULES, SettlementRules

_People = Annotated[str, Raster("People in each cell, of 1 km or finer.")]
_DatedPeople = Annotated[
    Sequence[str], Raster("People in each cell: files named by year, or a path with {year} in it.")
]
_PYTHON_ONLY = ("rules", "tile_size")


@command(
    "Degree of Urbanisation",
    group=Group.GRIDS,
    options=(ClassOptions, SettlementRules),
    without=_PYTHON_ONLY,
)
def degree_of_urbanisation(
    population: _People,
    *,
    out: Annotated[Path, OutRaster("The classes, on cells of 1 km.", style="classes")],
    **options: Any,
) -> str:
    """Classify each square kilometre as city, town or rural, by the UN's standard.

    A grid in degrees, or with finer cells, is first brought to equal-area cells of 1 km.
    """
    rules = SettlementRules(**taken(SettlementRules, options))
    with geo.degree_of_urbanisation(population, rules=rules, out=out, **options) as classes:
        return f"Wrote {classes.grid.height:,} x {classes.grid.width:,} cells of 1 km to {out}."


@command(
    "Find cities on a grid",
    group=Group.GRIDS,
    options=(CentreOptions, SettlementRules),
    without=(*_PYTHON_ONLY, *CLUSTER_RULES),
)
def urban_centres(
    population: _DatedPeople,
    *,
    out: Annotated[Path, OutVector("A row for each city and date.", colour_by="population")],
    **options: Any,
) -> str:
    """Outline the urban centres of the Degree of Urbanisation, with their people and area.

    With several dates, the layer is a table of counts for project-cities and growth-panel.
    """
    rules = SettlementRules(**taken(SettlementRules, options))
    cities = geo.urban_centres(list(population), rules=rules, **options)
    geo.write_vector(cities, out)
    last = cities[cities["year"] == cities["year"].max()] if "year" in cities else cities
    found = plural(len(last), "city", "cities")
    return f"Wrote {found} of {last['population'].sum():,.0f} people to {out}."


@command(
    "Classify units by urbanisation",
    group=Group.GRIDS,
    options=(UnitOptions,),
    without=("classes", "tile_size"),
)
def classify_units(
    zones: Annotated[str, Vector("Municipalities or other units.", geometry="polygon")],
    population: _People,
    settlements: Annotated[str, Raster("The Degree of Urbanisation's classes, or GHS-SMOD.")],
    *,
    out: Annotated[Path, OutVector("Each unit with its class.", colour_by="class")],
    **options: Any,
) -> str:
    """Classify each unit as a city, a town or a rural area, by where its people live."""
    from geo.zonal.engine.zones import with_shapes

    table = geo.classify_units(zones, population, settlements, **options)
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
