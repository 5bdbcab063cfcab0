"""Guess a city study's sections from the user's files."""

from __future__ import annotations

import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

import econ
import geo
from econ.cities.census.choices import AmbiguityError, Choices, as_flags
from ecumene.studies.cities.census import read_table_of_counts
from ecumene.studies.guesses import (
    commented,
    ecozone_grids,
    ecozone_lines,
    first_match,
    grids_by_reach,
    holding,
    population_grid,
)
from ecumene.studies.inventory import Inventory
from ecumene.studies.publishers import any_year, contents, name_of, year_of
from ecumene.toml import toml_line
from geo.core import progress
from geo.core.errors import InputError

# Each key's comment, and an example if the key is to be shown although it is not set.
_CITY_KEYS: dict[str, tuple[str, Any]] = {
    "id": ("identifies a city; may be a list of columns", "code"),
    "name": ("labels the maps and charts", "name"),
    "region": ("tables and totals go by it", "state"),
    "year": ("the column of dates", None),
    "population": ("the column or yearly series of people", None),
    "parts": ("the rows taken of each breakdown", None),
    "place_level": ('1 is the coarsest; "all" takes every row for a place', "all"),
    "leave_out": ("rows that are not places", ["Unknown*"]),
    "scale": ("if the counts are in thousands", 1000),
    "zero_is_missing": ("a last count of 0 is no count, and no emptied place", True),
    "definition": ("city proper, agglomeration and so on", None),
    "prefer": ("chooses among counts at one date", None),
    "repeats": ("if counts at one date still disagree", None),
    "ended": ("or join, keep: places without a last count", "drop"),
    "changes": ("old ids and their successors", "mergers.csv"),
}
_RATES = {"tfr": "tfr|fertility", "q5": "q5|mortality|u5mr"}


def starter(files: Inventory) -> str:
    """The study's own sections. The regression is switched on only if there are rates for it."""
    national = holding(files.tables, "national population")
    rates = {path: _rate_name(path, table) for path, table in files.tables.items()}
    named = {path: name for path, name in rates.items() if name is not None}
    workbooks = [p for p in files.unread if re.search(r"(?i)\.(xls[xmb]?|ods|[ct]sv)(\||$)", p)]
    tables = [path for path in (*files.tables, *workbooks) if path not in (*named, *national)]
    census, guess = _census(files, tables)
    counts, region = guess.counts, guess.keys.get("region")
    if guess.lines:
        progress.note("\n".join([f"{census}:", *guess.lines]))
    places = _places(files.tables.get(census or "", counts.cities if counts else pd.DataFrame()))
    grids = grids_by_reach(files.rasters, places)
    exposure = list(_exposure(files, grids, counts.table["year"].max() if counts else None))
    ecozones = list(ecozone_lines(*ecozone_grids(grids)))
    if exposure[0].startswith("#"):
        ecozones = commented(ecozones)
    terms = [name for name in _RATES if _has_rate(name, named, files)]
    terms += ["size_class", *re.findall(r"(?m)^\[ecozones\.(.+)\]$", "\n".join(ecozones))]
    terms += ["definitions"] if "definition" in guess.keys else []
    located = places is not None or bool(files.layers("Point")) or exposure[0].startswith("[")
    model = list(_model(terms, region, located=located))
    people = [path for path in national if first_match(files.tables[path], "pop")]
    newest = max(
        people,
        key=lambda path: (name_of(path).lower().startswith("wpp"), year_of(path) or 0),
        default=None,
    )
    sections = [
        [*city_lines(census, guess, {}), *_layer_lines(files, places)],
        exposure,
        ecozones,
        panel_lines(guess.keys.get("until")),
        projection_lines(2050, newest, urban=first_match(national, "^wup") if newest else None),
        _rates(_clearest(named, files), region),
        model if named else commented(model),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)


def _census(files: Inventory, paths: list[str]) -> tuple[str | None, Guess]:
    """The table with the most counts. Files that differ only by a year are one table."""
    series = Counter(map(any_year, paths))
    sources = {any_year(p): any_year(files.located[p]) for p in paths if series[any_year(p)] > 1}
    sources |= {path: files.located[path] for path in paths}
    guesses = {path: guess_reading(source, Choices()) for path, source in sources.items()}

    def merit(path: str) -> tuple[int, bool, bool]:
        """Failing any counts, a table that is only ambiguous, and then any plain table."""
        counts, error = guesses[path]
        n_counts = len(counts.table) if counts else 0
        return n_counts, isinstance(error, AmbiguityError), path in files.tables

    best = max(guesses, key=merit, default=None)
    if best is None or not any(merit(best)):
        return None, Guess(None, None)
    for path in paths:
        if best in (path, any_year(path)):
            files.unread.pop(path, None)  # a workbook of many sheets is no plain table
    return best, guesses[best]


def _rate_name(path: str, table: pd.DataFrame) -> str | None:
    """None if it is no table of rates, "" if its columns are named, and else its rate's name."""
    if "growth" in table:  # a growth panel holds rates too
        return None
    if any(name in table for name in _RATES):
        return ""
    return next((n for n, words in _RATES.items() if first_match([*table, path], words)), None)


def _has_rate(name: str, rates: dict[str, str], files: Inventory) -> bool:
    return any(own == name or name in files.tables[path] for path, own in rates.items())


def _clearest(rates: dict[str, str], files: Inventory) -> dict[str, str]:
    """The tables of rates, less those that need options where another gives the rate without."""
    clear = {}
    for path, name in rates.items():
        with suppress(InputError):
            econ.read_rates({name: files.tables[path]} if name else files.tables[path])
            clear[path] = name
    return {p: name for p, name in rates.items() if p in clear or name not in clear.values()}


class Guess(NamedTuple):
    """The counts as they were understood, or why they were not."""

    counts: econ.Counts | None
    error: InputError | None

    @property
    def keys(self) -> dict[str, Any]:
        return self.counts.reading.keys if self.counts else {}

    @property
    def lines(self) -> Sequence[str]:
        if self.counts:
            return self.counts.reading.lines(as_flags)
        return str(self.error or "").splitlines()


def guess_reading(source: str, choices: Choices) -> Guess:
    """Read the counts, finding whatever `choices` leaves open."""
    with warnings.catch_warnings(action="ignore"):  # the study reads them again, and warns then
        try:
            return Guess(read_table_of_counts(source, choices, guess=True), None)
        except InputError as error:
            return Guess(None, error)


def city_lines(path: str | None, guess: Guess, stated: Mapping[str, Any]) -> Iterator[str]:
    """The [cities] section: what was read, and the keys that read it so. `stated` ones go first."""
    keys = guess.keys | {key: value for key, value in stated.items() if value}
    # A scale of 1 goes without saying, unless the user said it.
    keys = {key: value for key, value in keys.items() if value and (key in stated or value != 1)}
    yield "[cities]"
    yield from (
        f"# {part}" for line in guess.lines for part in textwrap.wrap(" ".join(line.split()), 98)
    )
    if path and "sheet" in guess.keys:
        path = f"{path}|sheet={guess.keys['sheet']}"
    yield toml_line("file", path, example="census.csv")
    for key, (comment, example) in _CITY_KEYS.items():
        value = keys.get(key)
        if isinstance(value, list | tuple):
            value = list(value) if value[1:] else value[0]
        if value is not None or example is not None:
            yield toml_line(key, value, comment, example=example)


def _layer_lines(files: Inventory, places: gpd.GeoSeries | None) -> Iterator[str]:
    if places is None:
        points = first_match(files.layers("Point"), ".")
        yield toml_line("locations", points, "points with the same id", example="towns.gpkg")
    outlines = first_match(files.layers("Polygon"), "state|countr|admin|boundar|province")
    yield toml_line("boundaries", outlines, "drawn on the maps", example="states.gpkg")


def _exposure(files: Inventory, grids: list[str], year: float | None) -> Iterator[str]:
    extents = next(iter(holding(files.layers("Polygon"), "extents", "built-up surface")), None)
    grid = population_grid(grids, year) if extents else None
    yield "[exposure]" if extents else "# [exposure]"
    yield toml_line("extents", extents, "urban extents", example="extents.gpkg")
    yield toml_line("population", grid, "a population grid", example="population.tif")
    density = (grid and contents(grid) == "density") or None
    yield toml_line("density", density, "its cells hold people per km2, not people", example=True)
    if land := holding(grids, "land area") if extents else None:
        yield toml_line("land_area", land[0], "km2 of land in each cell")
    yield toml_line("buffer_km", None, "the zone of a city outside every extent", example=5)


def _places(table: pd.DataFrame) -> gpd.GeoSeries | None:
    with suppress(InputError):
        return geo.read_points(table).geometry
    return None


def _rates(rates: dict[str, str], region: str | None) -> Iterator[str]:
    paths: Any = [f"{path}|name={name}" if name else path for path, name in rates.items()]
    yield "[rates]" if rates else "# [rates]"
    yield toml_line("files", paths or None, "fertility and child mortality", example=["rates.csv"])
    yield toml_line(
        "rate_key", None, "the cities' column that holds the rates' key", example=region or "state"
    )
    yield toml_line("only", None, "or one key for all the cities", example="ind")


def projection_lines(
    to: int, national: str | None, *, urban: str | None = None, country: str | None = None
) -> Iterator[str]:
    """The sections of the recommended projection."""
    yield "[projection]"
    yield toml_line(
        "national", national, "each country's people, past and future", example="wpp.csv"
    )
    yield toml_line("urban", urban, "each country's urban share", example="urban.csv")
    yield toml_line("country", country, "if no column names the cities' country", example="India")
    yield toml_line("method", None, "shares gives the figures of version 0.2", example="shares")
    yield "\n[forecast]"
    yield toml_line("to", to)


def panel_lines(until: float | None) -> Iterator[str]:
    """The [panel] section."""
    yield "[panel]"
    yield toml_line("first", None, "a year in the first period to fit", example=1950)
    yield toml_line("until", until, "the last year that is not a projection", example=2020)


def _model(terms: list[str], region: str | None, *, located: bool) -> Iterator[str]:
    yield "[model]  # a regression of growth, to show beside the projection"
    yield toml_line("formula", f"growth ~ {' + '.join(terms)}")
    yield toml_line("method", "ml", "or reml, gmm, bayes")
    yield toml_line("errors", None, "with bayes: heavy tails", example="student")
    yield toml_line("group", None, "cities in states", example=region or "state")
    yield "[weights]"
    if located:
        yield toml_line("alpha", 2, 'the power of inverse distance, or "profile" to estimate it')
        yield toml_line("min_distance_km", None, "if two cities share a spot", example=1)
    else:
        yield toml_line("kind", "none", "no coordinates were found, so there is no spatial term")
