"""One command for each whole job. Each takes only the inputs, and writes and runs a study file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from econ.cities.census.choices import Choices
from econ.forecasts.options import OneNation
from ecumene.cli.declare import (
    Column,
    Group,
    Raster,
    Results,
    Table,
    Value,
    Vector,
    Workers,
    command,
    flag_of,
)
from geo.core.errors import InputError
from geo.core.options import Options
from geo.zonal.options import Coastline, Density


@dataclass(frozen=True, kw_only=True, eq=False)
class _OfTable(Options):
    """The flags that only a census takes, besides those for reading its counts."""

    sheet: Annotated[str | None, Value("The sheet of a workbook.", advanced=True)] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, Value("The decimal mark.", advanced=True)
    ] = None
    region: Annotated[
        str | None, Column("What tables and totals go by.", of="counts", advanced=True)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class _OfGrids(Options):
    """The flags that only population grids take."""

    names: Annotated[
        str | None, Table("With grids: points or zones to name their cities after.")
    ] = None
    land: Annotated[
        str | None,
        Raster("With grids: the land in each cell, as a share or an area.", advanced=True),
    ] = None


@command("Project cities", group=Group.START, options=(OneNation, _OfGrids, _OfTable, Choices))
def job_project_cities(
    counts: Annotated[
        str | None, Table("Census counts, as the statistical office publishes them.")
    ] = None,
    grids: Annotated[
        Sequence[str],
        Raster("In place of a census: population grids, named by year or with {year} in the path."),
    ] = (),
    *,
    to: Annotated[int, Value("The year to project to.")] = 2050,
    out: Results,
    workers: Workers = None,
    name: Annotated[str | None, Column("The places' names.", of="counts", advanced=True)] = None,
    until: Annotated[
        int | None, Value("The last year that is counted, and not projected.", advanced=True)
    ] = None,
    **options: Any,
) -> str:
    """Project each city's population, with intervals, and test the method on your own past counts.

    It first says what it found in the table, and each flag for reading overrides one finding.
    Given population grids instead, it finds the cities on them by the Degree of Urbanisation. It
    ends in a layer, tables and a report. For more options, edit the study.toml that it leaves in
    the output folder, and run that.
    """
    from ecumene.studies.cities.grids import are_grids, grid_lines
    from ecumene.studies.cities.starter import (
        city_lines,
        guess_reading,
        panel_lines,
        projection_lines,
    )
    from ecumene.studies.starting import absolute, run_job

    sources = [absolute(source) for source in (counts, *grids) if source]
    for path in ("national", "names", "land", "changes"):
        if options.get(path):
            options[path] = absolute(options[path])
    choices, of_table, of_grids = Choices.of(options), _OfTable.of(options), _OfGrids.of(options)
    if sources and all(map(are_grids, sources)):
        _refuse_flags([*choices.changed(), *of_table.changed()], "a census table")
        cities = grid_lines(sources, of_grids.names, name, of_grids.land)
    elif len(sources) == 1:
        _refuse_flags(of_grids.changed(), "population grids")
        after_path = {"sheet": of_table.sheet, "decimal": of_table.decimal}
        source = sources[0] + "".join(f"|{k}={v}" for k, v in after_path.items() if v)
        guess = guess_reading(source, choices)
        stated = {key: getattr(choices, key) for key in choices.changed()}
        stated |= {"name": name, "region": of_table.region}
        cities = city_lines(source, guess, stated)
        until = until or guess.keys.get("until")
    else:
        raise InputError(
            "Give one table of counts, or else population grids. For a census in several files, "
            "give their folder, or a pattern in quotes."
        )
    future = projection_lines(to, options.get("national"), country=options.get("country"))
    sections = [cities, panel_lines(until), future]
    try:
        return str(run_job("cities", f"Cities to {to}", sections, out, workers))
    except InputError as error:
        # The study's messages name its keys, which the job's user knows as flags.
        keys = "|".join([*choices.keywords(), "until", "national", "country"])
        raise InputError(re.sub(rf"`({keys})`", lambda key: flag_of(key[1]), str(error))) from None


def _refuse_flags(given: list[str], meant_for: str) -> None:
    if given:
        raise InputError(f"{flag_of(given[0])} is for {meant_for}. Leave it out.")


@dataclass(frozen=True, kw_only=True, eq=False)
class _OfExposure(Options):
    """The exposure job's options besides its files of zones, people, elevation and aridity."""

    to: Annotated[int | None, Value("The year to project to; 2050 with --national.")] = None
    national: Annotated[
        str | None, Table("Each country's people, past and future, such as the UN's WPP.")
    ] = None
    country: Annotated[str | None, Value("The zones' country there, if no column names it.")] = None
    sea_rise_m: Annotated[float | None, Value("How far the sea rises by that year.")] = None
    heights_m: Annotated[
        Sequence[float], Value("A height to count people up to; else 2, 5 and 10.", advanced=True)
    ] = ()
    other_population: Annotated[
        Sequence[str], Raster("Another publisher's grid of people, to compare.", advanced=True)
    ] = ()
    coastline: Coastline = "auto"
    id: Annotated[
        str | None, Column("The zones' id column; guessed by default.", of="zones", advanced=True)
    ] = None
    density: Density = False
    workers: Workers = None


@command("Count people in coastal zones and drylands", group=Group.START, options=(_OfExposure,))
def job_exposure(
    zones: Annotated[str, Vector("Cities, districts or other zones.", geometry="polygon")],
    population: Annotated[str, Raster("People in each cell; {year} in the path gives many dates.")],
    *,
    elevation: Annotated[str | None, Raster("Elevation in metres, for the coastal zone.")] = None,
    aridity: Annotated[str | None, Raster("The aridity index P/PET, for the drylands.")] = None,
    out: Results,
    **options: Any,
) -> str:
    """Count the people of each zone by the coast and in drylands, today and in the future.

    The coast is counted by height, and by city, town and rural area. The job ends in a layer,
    tables and a report. For more options, edit the study.toml that it leaves in the output folder,
    and run that.
    """
    import geo
    from ecumene.studies.exposure.starter import (
        coast_lines,
        guess_country,
        population_lines,
        projection_lines,
        zone_lines,
    )
    from ecumene.studies.guesses import ecozone_lines, holds_density
    from ecumene.studies.starting import absolute, run_job

    zones = absolute(zones)  # as the study names it, so that a warning about it comes once
    given, layer = _OfExposure(**options), geo.read_vector(zones)
    future = (given.national, given.country, given.sea_rise_m)
    to = given.to or (2050 if any(option is not None for option in future) else None)
    national, country = given.national and absolute(given.national), given.country
    if national and not country:
        country = guess_country(zones, layer, national)
    rise = {to: given.sea_rise_m} if to and given.sea_rise_m is not None else None
    sections = [
        zone_lines(zones, layer, given.id),
        population_lines(
            absolute(population),
            density=given.density or holds_density(population),
            coastline=given.coastline,
            other_population=[absolute(other) for other in given.other_population],
        ),
        ecozone_lines(
            elevation and absolute(elevation),
            aridity and absolute(aridity),
            max(given.heights_m, default=None),
        ),
        coast_lines(given.heights_m, rise),
        projection_lines(to, national, country),
    ]
    where = {"by the coast": elevation, "in drylands": aridity}
    places = " and ".join(words for words, grid in where.items() if grid) or "in each zone"
    title = f"People {places}" + (f", to {to}" if to else "")
    return str(run_job("exposure", title, sections, out, given.workers))


@command("Simulate land use", group=Group.START)
def job_simulate_land_use(
    *,
    maps: Annotated[Sequence[str], Raster("The maps of two or more dates: files, tiles or bands.")],
    drivers: Annotated[
        Sequence[str], Raster("Slope, distance to roads and the like, on any grid.")
    ] = (),
    to: Annotated[int, Value("The year to simulate.")],
    classes: Annotated[
        str | None, Table("The legend: a table of codes and names, or a style.")
    ] = None,
    changeable: Annotated[
        str | None, Raster("A raster that is 0 where nothing may change.")
    ] = None,
    out: Results,
    dates: Annotated[
        Sequence[str],
        Value("The year of each map; read from their names by default.", advanced=True),
    ] = (),
    workers: Workers = None,
) -> str:
    """Simulate a future land-use map, and with three or more maps, test the method on the last.

    It ends in rasters, tables and a report. For scenarios and other options, edit the study.toml
    that it leaves in the output folder, and run that.
    """
    from ecumene.studies.land_use.starter import job_lines
    from ecumene.studies.starting import absolute, run_job

    dated, grids = (list(map(absolute, rasters)) for rasters in (maps, drivers))
    lines = job_lines(
        dated, grids, dates, to, classes and absolute(classes), changeable and absolute(changeable)
    )
    return str(run_job("land_use", f"Land use in {to}", [lines], out, workers))
