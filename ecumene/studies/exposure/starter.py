"""Guess an exposure study's sections from the user's files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

import geopandas as gpd
import pandas as pd

import geo
from ecumene.studies import guesses
from ecumene.studies.inventory import Inventory
from ecumene.studies.publishers import contents, undated, year_of
from ecumene.toml import toml_line
from geo.core.source import Source

_COUNTRY_COLUMN = r"countr|iso|shapegroup|(gid|name|adm)_?0"
#: Places that are named after a country, and are no part of it.
_NAMESAKES = ("new guinea", "new jersey", "new mexico", "northern ireland")


def starter(files: Inventory) -> str:
    """The study's own sections. Population grids that differ only by a year are one series."""
    polygons = files.layers("Polygon")
    path = guesses.first_match(polygons, "admin|adm|zone|district|state|countr|extent|urban", ".")
    layer = files.vectors.get(path)
    grids = list(files.rasters)
    if layer is not None:
        grids = guesses.grids_by_reach(files.rasters, layer.representative_point()) or grids
    grid = guesses.population_grid(grids)
    density = bool(grid and contents(grid) == "density")
    series = bool(grid) and sum(undated(other) == undated(grid or "") for other in grids) > 1
    dated = series or bool(grid and year_of(grid))
    grid = undated(grid) if grid and series else grid
    land = next(iter(guesses.holding(grids, "land area")), None)
    national = next(iter(guesses.holding(files.tables, "national population")), None)
    country = None
    if national and layer is not None:
        country = guess_country(path, layer, files.tables[national])
    elevation, aridity = guesses.ecozone_grids(grids)
    sections = [
        zone_lines(path, layer),
        population_lines(grid, density=density, land_area=land),
        guesses.ecozone_lines(elevation, aridity),
        coast_lines(),
        projection_lines(2050 if country and dated else None, national, country),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)


def zone_lines(
    path: str | None, layer: gpd.GeoDataFrame | None, id: str | None = None
) -> Iterator[str]:
    """The [zones] section, with the columns that the layer's values suggest."""
    name = region = None
    if layer is not None:
        key = guesses.guess_id(layer)
        if not id and len(key) == 1 and layer[key[0]].is_unique and not layer[key[0]].hasnans:
            id = key[0]
        name, region = guesses.guess_zone_names(layer)
    yield "[zones]"
    yield toml_line("file", path, "polygons", example="districts.gpkg")
    yield toml_line("id", id or None, "identifies a zone", example="code")
    yield toml_line("name", name, "labels the map and tables", example="name")
    yield toml_line("region", region, "totals go by it", example="state")


def population_lines(
    grid: str | None,
    *,
    density: bool,
    land_area: str | None = None,
    coastline: str = "auto",
    other_population: Sequence[str] = (),
) -> Iterator[str]:
    """The [population] section."""
    yield "[population]"
    yield toml_line("file", grid, "{year} stands for several dates", example="population.tif")
    yield toml_line("density", density or None, "its cells hold people per km2", example=True)
    yield toml_line("land_area", land_area, "km2 of land in each cell", example="land_km2.tif")
    stated = None if coastline == "auto" else coastline
    yield toml_line("coastline", stated, "if the zones cover all the land", example="zones")
    others = list(other_population) or None
    yield toml_line("other_population", others, "other publishers' grids", example=["b.tif"])


def coast_lines(
    heights_m: Sequence[float] = (), rise: dict[int, float] | None = None
) -> Iterator[str]:
    """The [coast] section."""
    yield "[coast]"
    yield toml_line("heights_m", list(heights_m) or None, example=[2, 5, 10])
    yield toml_line("settlements", None, "or a GHS-SMOD grid", example=False)
    year, metres = next(iter((rise or {}).items()), (2050, None))
    line = toml_line("sea_rise_m", metres, "metres since the latest grid", example=0.25)
    yield line.replace("sea_rise_m", f"sea_rise_m.{year}", 1)


def projection_lines(to: int | None, national: str | None, country: str | None) -> list[str]:
    """The [projection] section, commented out if there is no year to project to."""
    lines = [
        "[projection]",
        toml_line("to", to or 2050),
        toml_line("national", national, "the nation's past and future", example="wpp.csv"),
        toml_line("country", country, "its name or code there", example="ITA"),
    ]
    return lines if to else guesses.commented(lines)


def guess_country(path: str, zones: gpd.GeoDataFrame, national: str | pd.DataFrame) -> str | None:
    """The country of the national table that the zones' columns, file or folder are named for."""
    if isinstance(national, str):
        with suppress(geo.InputError), warnings.catch_warnings(action="ignore"):
            return guess_country(path, zones, geo.read_table(national))
        return None  # the study's check says what is wrong with it
    texts = national.select_dtypes(exclude="number")
    known: dict[str, str | None] = dict.fromkeys(_NAMESAKES)
    known |= {
        _spaced(value): str(value)
        for column in texts
        if re.search("countr|iso|location|entity|region|area|code", str(column), re.IGNORECASE)
        for value in texts[column].dropna().unique()
    }
    attributes = zones.drop(columns=zones.geometry.name).select_dtypes(exclude="number")
    shared = [column for column in attributes if attributes[column].nunique(dropna=False) == 1]
    named = [column for column in shared if re.search(_COUNTRY_COLUMN, str(column), re.IGNORECASE)]
    source = Source.parse(path)
    file = source.name if source.address else source.path
    stated = attributes[named].iloc[0].tolist() if named else []
    # A folder called geo holds maps of anywhere, though that is also Georgia's code.
    folder = [] if file.parent.name in ("geo", "Geo") else [file.parent.name]
    names = map(_spaced, [*stated, *_phrases(file.stem), *folder])
    return next((known[name] for name in names if name in known), None)


def _phrases(text: str) -> Iterator[str]:
    """Each run of words that may be a name. The longest come first: South Sudan before Sudan."""
    words = re.findall(r"[^\W\d_]+", text)
    for length in range(len(words), 0, -1):
        runs = (" ".join(words[i : i + length]) for i in range(len(words) - length + 1))
        yield from (run for run in runs if len(run) > 3 or run.isupper())


def _spaced(name: object) -> str:
    return re.sub("[-_]", " ", str(name).casefold())
