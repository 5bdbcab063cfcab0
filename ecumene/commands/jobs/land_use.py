"""The job that simulates land use."""

from collections.abc import Sequence
from typing import Annotated

from ecumene.cli.declare import Group, Raster, Results, Table, Value, Workers, command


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
