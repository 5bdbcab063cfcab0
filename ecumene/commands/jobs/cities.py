"""The job that projects cities."""

from collections.abc import Sequence
from typing import Annotated

from ecumene.cli.declare import Column, Group, Results, Table, Value, Workers, command


@command("Project cities", group=Group.START)
def job_project_cities(
    counts: Annotated[str, Table("Census counts, with one row a count or one column a year.")],
    *,
    to: Annotated[int, Value("The year to project to.")] = 2050,
    national: Annotated[
        str | None, Table("Each country's people, past and future, such as the UN's WPP.")
    ] = None,
    country: Annotated[str | None, Value("The cities' country, if no column names it.")] = None,
    out: Results,
    id: Annotated[
        Sequence[str],
        Column("What identifies a city; guessed by default.", of="counts", advanced=True),
    ] = (),
    scale: Annotated[float | None, Value("1000 for counts in thousands.", advanced=True)] = None,
    workers: Workers = None,
) -> str:
    """Project each city's population, with intervals, and test the method on your own past counts.

    It ends in a layer, tables and a report. For more options, edit the study.toml that it leaves in
    the output folder, and run that.
    """
    import geo
    from ecumene.studies.cities.starter import city_lines, projection_lines
    from ecumene.studies.starting import absolute, run_job

    sections = [
        city_lines(absolute(counts), geo.read_table(counts), id=id, scale=scale),
        projection_lines(to, national and absolute(national), country=country),
    ]
    return str(run_job("cities", f"Cities to {to}", sections, out, workers))
