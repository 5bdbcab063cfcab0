"""The job that counts people in coastal zones and drylands, today and in the future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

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
)
from geo.core.options import Options
from geo.zonal.options import Coastline, Density


@dataclass(frozen=True, kw_only=True, eq=False)
class _More(Options):
    """The job's options besides its files of zones, people, elevation and aridity."""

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


@command("Count people in coastal zones and drylands", group=Group.START, options=(_More,))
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

    given, layer = _More(**options), geo.read_vector(zones)
    future = (given.national, given.country, given.sea_rise_m)
    to = given.to or (2050 if any(option is not None for option in future) else None)
    national, country = given.national and absolute(given.national), given.country
    if national and not country:
        country = guess_country(absolute(zones), layer, national)
    rise = {to: given.sea_rise_m} if to and given.sea_rise_m is not None else None
    sections = [
        zone_lines(absolute(zones), layer, given.id),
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
