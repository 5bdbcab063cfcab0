"""The job that projects cities."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from econ.cities.census.choices import Choices
from ecumene.cli.declare import (
    Column,
    Group,
    Raster,
    Results,
    Table,
    Value,
    Workers,
    command,
    flag_of,
)
from geo.core.errors import InputError


@command("Project cities", group=Group.START, options=(Choices,))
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
    national: Annotated[
        str | None, Table("Each country's people, past and future, such as the UN's WPP.")
    ] = None,
    country: Annotated[str | None, Value("The cities' country, if no column names it.")] = None,
    names: Annotated[
        str | None, Table("With grids: points or zones to name their cities after.")
    ] = None,
    land: Annotated[
        str | None,
        Raster("With grids: the land in each cell, as a share or an area.", advanced=True),
    ] = None,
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
    if options.get("changes"):
        options["changes"] = absolute(options["changes"])
    stated = {key: value for key, value in options.items() if value != getattr(Choices, key)}
    after_path = {"sheet": sheet, "decimal": decimal}
    if sources and all(map(are_grids, sources)):
        _refuse_flags(stated | after_path | {"region": region}, "a census table")
        cities = grid_lines(sources, names and absolute(names), name, land and absolute(land))
    elif len(sources) == 1:
        _refuse_flags({"names": names, "land": land}, "population grids")
        source = sources[0] + "".join(f"|{k}={v}" for k, v in after_path.items() if v)
        guess = guess_reading(source, Choices(**options))
        cities = city_lines(source, guess, stated | {"name": name, "region": region})
        until = until or guess.keys.get("until")
    else:
        raise InputError(
            "Give one table of counts, or else population grids. For a census in several files, "
            "give their folder, or a pattern in quotes."
        )
    sections = [
        cities,
        panel_lines(until),
        projection_lines(to, national and absolute(national), country=country),
    ]
    try:
        return str(run_job("cities", f"Cities to {to}", sections, out, workers))
    except InputError as error:
        keys = "|".join([*Choices.__annotations__, "until", "national", "country"])
        flagged = re.sub(rf"`({keys})`", lambda key: f"--{key[1].replace('_', '-')}", str(error))
        raise InputError(flagged) from None


def _refuse_flags(given: dict[str, Any], meant_for: str) -> None:
    if flags := [flag_of(name) for name, value in given.items() if value]:
        raise InputError(f"{flags[0]} is for {meant_for}. Leave it out.")
