"""The job that projects cities."""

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
    Workers,
    command,
    flag_of,
)
from geo.core.errors import InputError
from geo.core.options import Options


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
