"""Open an exposure study's zones and grids, refuse what is not people, and say what was read."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

import geo
from ecumene.report.words import joined
from ecumene.studies.exposure.spec import ExposureStudy, Zones
from ecumene.studies.guesses import holds_density
from ecumene.studies.kind import Run
from ecumene.studies.publishers import contents, name_of, year_of
from geo.core.errors import InputError, plural, warn
from geo.core.ids import find_column, id_text
from geo.core.source import Source
from geo.rasters.dates import Date, decimal_year
from geo.rasters.opening import open_dates
from geo.rasters.windows import cell_km2
from geo.settlements.inputs import as_people, samples
from geo.zonal.options import Counting

Dated = dict[Date | None, geo.Raster]
#: The publishers whose file names say for certain what a file holds.
_CERTAIN = re.compile(r"ghs_|gpw_v4|copernicus_dsm", re.IGNORECASE)


def read_layer(given: Zones) -> gpd.GeoDataFrame:
    """The zones, with the id as their first column and then their name and region."""
    layer = geo.read_vector(given.file, id=given.id)
    named = filter(None, [given.id, given.name, given.region])
    columns = list(dict.fromkeys(find_column(layer, name, where=given.file) for name in named))
    layer = layer[[*columns, layer.geometry.name]]
    if given.id is None:
        taken = "zone" in (str(column).casefold() for column in columns)
        layer.insert(0, "zone_id" if taken else "zone", range(1, len(layer) + 1))
    return layer


def counting(study: ExposureStudy, run: Run | None = None, **changes: Any) -> Counting:
    """The study's options for `exposure`."""
    running = {} if run is None else run.parallel
    return Counting(
        **study.population.model_dump(exclude={"file", "other_population"}) | running | changes
    )


def years_of(file: str, dated: Dated) -> dict[Date | None, float | None]:
    """The year of each date. A grid that has no date may have a year in its name."""
    return {date: year_of(file) if date is None else decimal_year(date) for date in dated}


def check_people(file: str, grid: geo.Raster, density: bool) -> None:
    """Raise if a grid's name or its values show that it holds something other than people."""
    if grid.unit == "people":
        return
    name = name_of(file)
    held = contents(name)
    if held not in (None, "population", "density") and _CERTAIN.match(name):
        what = "settlement classes" if "smod" in name.lower() else held
        raise InputError(
            f"By its name, {name} holds {what}, which cannot be added up as people. Give "
            "a grid of the people in each cell, such as GHS-POP. If it is one, add |unit=people "
            "after the path."
        )
    # A grid with nobody in it is reported zone by zone. Two values are too few to judge by.
    values = [np.unique(part[part > 0]) for _, part in samples(grid)]
    if values and len(np.unique(np.concatenate(values))) > 2:
        as_people(grid, density)


def say_what_was_read(study: ExposureStudy, run: Run) -> None:
    """Tell the user of the zones and of each grid of people."""
    zones, given = read_layer(study.zones), study.zones
    columns = {
        "identified by": given.id if given.id != given.name else None,
        "named by": given.name,
        "grouped by": given.region,
    }
    clauses = [f"{words} {column}" for words, column in columns.items() if column]
    listed = f", {joined(clauses)}" if clauses else ""
    lines = [f"{plural(len(zones), 'zone')} from {name_of(given.file)}{listed}."]
    if _are_nested(zones):
        lines.append(
            "Some of them overlap, so the totals count some people more than once. If they are of "
            "several levels, choose one with |where= after the path."
        )
    file = study.population.file
    lines.append(f"People from {_described(file, counting(study).density)}.")
    for other in study.population.other_population:
        lines.append(f"To compare, people from {_described(other, holds_density(other))}.")
    if (future := study.projection) is not None:
        figures = joined(name_of(table) for table in future.totals or future.national)
        source = f"the figures{f' for {future.country}' if future.country else ''} in {figures}"
        lines.append(
            f"The future to {future.to} follows {source if figures else 'the past trend'}."
        )
    run.say_read(*lines)
    if contents(name_of(file)) == "the population of one age or sex":
        warn(f"By its name, {name_of(file)} holds the people of only one age or sex.")


def _are_nested(zones: gpd.GeoDataFrame) -> bool:
    """Whether the middle of any zone lies inside another, as a district's in its province."""
    shapes = zones.geometry.to_numpy()
    around, inner = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, "contains")
    return bool((inner != around).any())


def _described(file: str, density: bool) -> str:
    dated = open_dates(file)
    known = {date: year for date, year in years_of(file, dated).items() if year}
    years = [id_text(year if date is None else date) for date, year in known.items()]
    for grid in dated.values():
        grid.close()
    dates = f", in {joined(years)}" if years else ""
    held = "people per km²" if density else "counts"
    return f"{source_name(file)}: {held}, on cells of {cell_side(grid.grid)}{dates}"


def source_name(file: str) -> str:
    """A raster's file name, with the number of any other tiles."""
    name, others = name_of(file), file.partition("|")[0].count(";")
    if name.startswith("*"):
        name = f"{Source.parse(file.partition(';')[0]).path.parent.name}/{name}"
    return name + (f" and {plural(others, 'more tile')}" if others else "")


def cell_side(grid: geo.Grid) -> str:
    """The side of a square with a cell's area, as in "1 km" or "about 90 m"."""
    metres = float(f"{1000 * math.sqrt(cell_km2(grid)):.2g}")
    about = "about " * grid.is_geographic
    return f"{about}{metres / 1000:g} km" if metres >= 1000 else f"{about}{metres:g} m"


def when(date: Date | float | None) -> str:
    """Such as " in 2020" or " on 2020-07-01", to follow a verb."""
    if date is None:
        return ""
    return f" {'on' if id_text(date).count('-') == 2 else 'in'} {id_text(date)}"


def books_in_words(books: dict[str, Any]) -> Iterator[str]:
    """Sentences that account for the people of one date."""
    moved, cut_off, outside = books["moved_from_sea"], books["cut_off"], books["outside"]
    shore = f", after {moved:,.0f} were moved in from the sea" if moved >= 0.5 else ""
    yield f"{books['in_zones']:,.0f} people are in the zones{when(books.get('date'))}{shore}."
    if cut_off >= 0.5:
        yield f"The zones' edges cut off another {cut_off:,.0f}, in the cells that they cross."
    if outside >= 0.5:
        yield f"The grid has {outside:,.0f} more outside the zones."
