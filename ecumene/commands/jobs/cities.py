"""The job that projects cities."""

import re
from typing import Annotated, Any, Literal

from econ.cities.census.choices import Choices
from ecumene.cli.declare import Column, Group, Results, Table, Value, Workers, command
from geo.core.errors import InputError


@command("Project cities", group=Group.START, options=(Choices,))
def job_project_cities(
    counts: Annotated[str, Table("Census counts, as the statistical office publishes them.")],
    *,
    to: Annotated[int, Value("The year to project to.")] = 2050,
    national: Annotated[
        str | None, Table("Each country's people, past and future, such as the UN's WPP.")
    ] = None,
    country: Annotated[str | None, Value("The cities' country, if no column names it.")] = None,
    out: Results,
    workers: Workers = None,
    sheet: Annotated[str | None, Value("The sheet of a workbook.", advanced=True)] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Value("The decimal mark.", advanced=True)
    ] = None,
    name: Annotated[str | None, Column("The places' names.", of="counts", advanced=True)] = None,
    region: Annotated[
        str | None, Column("What tables and totals go by.", of="counts", advanced=True)
    ] = None,
    until: Annotated[
        int | None, Value("The last year that is counted, and not projected.", advanced=True)
    ] = None,
    **options: Any,
) -> str:
    """Project each city's population, with intervals, and test the method on your own past counts.

    It first says what it found in the table, and each flag for reading overrides one finding. It
    ends in a layer, tables and a report. For more options, edit the study.toml that it leaves in
    the output folder, and run that.
    """
    from ecumene.studies.cities.starter import (
        city_lines,
        guess_reading,
        panel_lines,
        projection_lines,
    )
    from ecumene.studies.starting import absolute, run_job

    after_path = {"sheet": sheet, "decimal": decimal}
    source = absolute(counts) + "".join(f"|{k}={v}" for k, v in after_path.items() if v)
    if options.get("changes"):
        options["changes"] = absolute(options["changes"])
    guess = guess_reading(source, Choices(**options))
    stated = {key: value for key, value in options.items() if value != getattr(Choices, key)}
    sections = [
        city_lines(source, guess, stated | {"name": name, "region": region}),
        panel_lines(until or guess.keys.get("until")),
        projection_lines(to, national and absolute(national), country=country),
    ]
    try:
        return str(run_job("cities", f"Cities to {to}", sections, out, workers))
    except InputError as error:
        keys = "|".join([*Choices.__annotations__, "until", "national", "country"])
        flagged = re.sub(rf"`({keys})`", lambda key: f"--{key[1].replace('_', '-')}", str(error))
        raise InputError(flagged) from None
