"""A city study without a census: its cities and their counts are found on grids of people."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from pydantic import Field

import econ
import geo
from ecumene.report.style import report_style
from ecumene.report.words import joined
from ecumene.studies.ecozone_report import DEGURBA
from ecumene.studies.kind import Run
from ecumene.studies.spec import Located, Section, with_options
from ecumene.toml import toml_line
from geo.core.errors import DroppedWarning, InputError, plural, warn
from geo.rasters.sources import is_raster
from geo.settlements.options import CentreInputs
from geo.settlements.rules import CLUSTER_RULES, SettlementRules
from geo.vectors import is_vector

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.figure import Figure

    from ecumene.report import Report

_LAYER = "urban_centres.gpkg"
_DRAWN = 6
_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".ods", ".parquet", ".dta", ".sav", ".dbf")


@with_options(CentreInputs, SettlementRules, without=CLUSTER_RULES)
class Grids(Section):
    named_only: bool = Field(
        False, description="Leave out the cities that `names` misses, such as those abroad."
    )

    @property
    def inputs(self) -> CentreInputs:
        return CentreInputs.of(self)

    @property
    def rules(self) -> SettlementRules:
        return SettlementRules.of(dict(self))


def are_grids(source: str) -> bool:
    """Whether it names rasters. A folder with tables in it is a census, whatever else it holds."""
    folder = Path(source.partition("|")[0])
    tables = os.path.isdir(folder) and any(
        file.suffix.lower() in _TABLES for file in folder.iterdir()
    )
    return not tables and is_raster(source)


def refuse_idle_keys(stated: set[str], on_grids: bool) -> None:
    """Raise if [cities] has keys for a census and its file is grids, or the other way round."""
    if not on_grids and "grids" in stated:
        raise InputError(
            "[cities.grids] is for population grids, and `file` is a table. Remove it."
        )
    if on_grids and (idle := stated - {"file", "boundaries", "grids"}):
        raise InputError(
            f"{min(idle)} is for a census table, and `file` is grids. Their keys go under "
            "[cities.grids]."
        )


def read_counts(file: str, given: Grids) -> econ.Counts:
    """The counts of the cities on the dated grids of `file`, by ``id``, with their ``name``."""
    cities = _cities(file, given)
    table = pd.DataFrame(cities[cities["population"] >= 1])
    table = table[["id", "name", "year", "population", "lon", "lat"]].round({"population": 0})
    return econ.read_counts(table, id="id", ended="keep", place_level="all")


def outlines(file: str, given: Grids) -> gpd.GeoDataFrame:
    """The outline of each city, to serve as its extent."""
    return _cities(file, given).drop_duplicates("id").set_index("id")[["geometry"]]


def _cities(file: str, given: Grids) -> gpd.GeoDataFrame:
    """A study is checked and then run, and the second reading repeats only the warnings."""
    inputs = [path for path in (file, *dict(given).values()) if isinstance(path, Located)]
    states = [(path, path.stat()) for source in inputs for path in source.files()]
    cities, said = _found(file, given, tuple((p, s.st_size, s.st_mtime_ns) for p, s in states))
    for warning in said:
        # A study always keeps to the latest outlines.
        warn(str(warning.message).partition(" Set outlines")[0], warning.category)
    return cities


@lru_cache(maxsize=1)
def _found(
    file: str, given: Grids, _states: tuple
) -> tuple[gpd.GeoDataFrame, list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True, action="always", category=geo.EcumeneWarning) as said:
        cities = geo.urban_centres(file, rules=given.rules, **given.inputs.keywords())
        if "year" not in cities:
            raise InputError(
                f"{file} is one grid without a date. Give several with years in their names, or "
                "write {year} in the path, as in population_{year}.tif."
            )
        unnamed = cities.get("name", pd.Series(None, cities.index, object)).isna()
        if given.named_only and unnamed.any():
            lost = plural(cities["id"][unnamed].nunique(), "city", "cities")
            warn(f"The study leaves out {lost} without a name, as named_only asks.", DroppedWarning)
            cities = cities[~unnamed]
    if cities.empty:
        raise InputError(
            f"No city was found in {file}. Check that it counts persons and that the names are of "
            "the same place, or set a lower centre_population under [cities.grids]."
        )
    numbered = "City " + cities["id"].astype(str)
    return cities.assign(name=cities.get("name", numbered).fillna(numbered)), said or []


def write_cities(file: str, given: Grids, run: Run) -> None:
    """Say what was found, and write the outlines."""
    cities = _cities(file, given)
    years = cities["year"].unique()
    latest = cities[cities["year"] == years[-1]]
    run.say_read(
        f"{plural(len(latest), 'city', 'cities')} of {latest['population'].sum():,.0f} people on "
        f"the grid of {years[-1]:g}, by the Degree of Urbanisation. Their people were counted in "
        f"{joined(f'{year:g}' for year in years)}, always within those outlines."
    )
    geo.write_vector(cities, run.folder / _LAYER)


def write_section(file: str, given: Grids, report: Report) -> None:
    """Add how the cities were found, with pictures of the largest, and what that implies."""
    from geo.settlements.dates import MODELLED_GRIDS

    with warnings.catch_warnings(action="ignore", category=geo.EcumeneWarning):
        cities = _cities(file, given)
        first, last = cities["year"].min(), cities["year"].max()
        early, latest = (cities[cities["year"] == year].set_index("id") for year in (first, last))
        rules = given.rules
        rule = (
            "A city is an urban centre of the Degree of Urbanisation: adjoining cells of 1 km², "
            f"each with at least {rules.centre_density:,g} people to the km², that hold at least "
            f"{rules.centre_population:,g} together."
        )
        report.section("How the cities were found")
        report.text(
            f"{rule} It is not a municipality, and may hold several. The outlines are in {_LAYER}."
        )
        if given.inputs.names:
            report.text(
                "A city is named after the largest of the given points in it, or the zone that "
                "holds most of its people. Where several have one name, the smaller are numbered."
            )
        with report_style():
            figure = _largest(file, given, latest[:_DRAWN])
            report.figure(
                figure, f"The largest cities' outlines, and the people around them in {last:g}."
            )
    if first < last:
        report.text(
            f"In {first:g}, {(early['centres'] == 0).sum():,} of the {len(latest):,} were not yet "
            f"cities, and {(early['centres'] > 1).sum():,} were two or more that have since merged."
        )
    report.caution(
        f"Each city is counted and projected within its outline of {last:g}. Places that it will "
        "absorb, and towns that will become cities, are not included. Nor are those that have "
        f"ceased to be cities, so past growth leans high. {MODELLED_GRIDS}"
    )
    report.trust(
        f"The counts come from grids, within the outlines of {last:g}. If the grids are modelled, "
        "as GHS-POP and WorldPop are, each city's past growth is partly that model's."
    )
    report.methods(f"{rule} Each date's people were counted within the latest outline.", [DEGURBA])


def _largest(file: str, given: Grids, cities: gpd.GeoDataFrame) -> Figure:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    from geo.settlements.dates import dated_people
    from geo.settlements.kilometres import covering, kilometre_grid, people_on

    *_, people = dated_people(file, given.inputs.density).values()
    grid, rows = kilometre_grid(people), math.ceil(len(cities) / 3)
    figure = Figure(figsize=(9, 3 * rows), layout="constrained")
    for place, city in enumerate(cities.itertuples()):
        axes = figure.add_subplot(rows, 3, place + 1)
        left, bottom, right, top = city.geometry.bounds
        x, y, reach = (left + right) / 2, (bottom + top) / 2, 0.7 * max(right - left, top - bottom)
        part = covering(grid, x - reach, y - reach, x + reach, y + reach)
        west, south, east, north = part.bounds
        cells = people_on(part, people).read().clip(min=1)
        extent = west, east, south, north
        image = axes.imshow(cells, "YlOrBr", LogNorm(100, 30_000), extent=extent)
        cities.iloc[[place]].boundary.plot(ax=axes, color="black", linewidth=0.8)
        axes.set_title(f"{city.name}, {city.area_km2:,.0f} km²")
        axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        axes.set_axis_off()
    figure.colorbar(image, ax=figure.axes, label="People per km²", shrink=0.7, format="{x:,.0f}")
    people.close()
    return figure


def grid_lines(
    grids: Sequence[str], names: str | None, name: str | None, land: str | None
) -> Iterator[str]:
    """The [cities] section of a study that starts from these grids."""
    layer = geo.read_vector(names) if names and is_vector(names) else None
    zones = layer is not None and bool(layer.geom_type.str.contains("Polygon").any())
    files, boundaries = grids[0] if len(grids) == 1 else list(grids), names if zones else None
    yield "[cities]"
    yield toml_line("file", files, "people in each cell, by date")
    yield toml_line("boundaries", boundaries, "drawn on the maps", example="states.gpkg")
    yield "\n[cities.grids]"
    yield toml_line("names", names, "points or zones to name the cities after", example="towns.csv")
    yield toml_line("name", name, "their column of names", example="name")
    yield toml_line("named_only", zones, "leave out the cities that they miss")
    yield toml_line(
        "land", land, "the land in each cell, as a share or an area", example="land.tif"
    )
    yield toml_line("density", None, "the cells hold people per km2", example=True)
    yield toml_line("centre_population", None, "the least people in a city", example=50_000)
