"""The job that counts people in coastal zones and drylands."""

from typing import Annotated

from ecumene.cli.declare import Column, Group, Raster, Results, Value, Vector, Workers, command


@command("Count people in coastal zones and drylands", group=Group.START)
def job_exposure(
    zones: Annotated[str, Vector("Cities, districts or other zones.", geometry="polygon")],
    population: Annotated[str, Raster("People in each cell; {year} in the path gives many dates.")],
    *,
    elevation: Annotated[str | None, Raster("Elevation in metres, for the coastal zone.")] = None,
    aridity: Annotated[str | None, Raster("The aridity index P/PET, for the drylands.")] = None,
    out: Results,
    id: Annotated[
        str | None, Column("The zones' id column; guessed by default.", of="zones", advanced=True)
    ] = None,
    density: Annotated[bool, Value("The grid holds people per km2.", advanced=True)] = False,
    workers: Workers = None,
) -> str:
    """Count the people of each zone, and those in the 10 m coastal zone and in drylands.

    It ends in a layer, tables and a report. For more options, edit the study.toml that it leaves in
    the output folder, and run that.
    """
    import geo
    from ecumene.studies.exposure.starter import population_lines, zone_lines
    from ecumene.studies.guesses import ecozone_lines
    from ecumene.studies.starting import absolute, run_job

    sections = [
        zone_lines(absolute(zones), geo.read_vector(zones), id),
        population_lines(absolute(population), density=density, land_area=None),
        ecozone_lines(elevation and absolute(elevation), aridity and absolute(aridity)),
    ]
    return str(run_job("exposure", "People in coastal zones and drylands", sections, out, workers))
