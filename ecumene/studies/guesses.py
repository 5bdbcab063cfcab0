"""Guess a study's columns and grids from the user's files, for every kind of study."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from datetime import date
from typing import TYPE_CHECKING, Any

from ecumene.studies.publishers import contents, name_of, year_of
from ecumene.toml import toml_line

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    import geo

_CODE = (
    r"^(city|town|place|zone|unit)[ _]?(id|code)$",
    r"^(id|code|geo|geoid|fips|pcode)$",
    r"(id|code|cod|fips|key)([ _]\w+)?$|^(id|code|cod|gid)[ _]",
)
_NAME = (r"^(city|town|place|name)([ _]?name)?$", "agglomeration|municip|district", "name")
_ZONE_NAME = re.compile(
    r"(?i)name|^nom|_nom|navn|namn|naam|nazw|^nm_|_nm$|^gen$|^den_|^adm\d_[a-z]{2}$|^(city|town|place)$"
    r"|agglomeration|municip|district|county|province|^state$|^region$"
)
_NOT_A_NAME = re.compile(
    r"(?i)^(var|nl_)name|type|alt\d?_?|file|source|date|valid|(^|_)(id|iso|p?code)"
)
_REGION = (r"^(state|st|province|region)$", r"^country( or area)?$", r"^iso[ _]?a?3$")
_MEASURE = re.compile(
    r"(?i)pop|people|person|value|total|count$|^(lat|lon|[xy]$)|km2|sqkm|^area$|shape_|rank|(19|20)\d\d$"
)
_ROW_NUMBER = re.compile(r"(?i)^(index|unnamed.*|fid|objectid|(source_)?row|s?\.? ?no\.?)$")


def first_match(names: Iterable[Any], *patterns: str) -> Any:
    """The first of `names` (columns or paths) to match the first pattern that matches any."""
    candidates = list(names)
    for pattern in patterns:
        for name in candidates:
            if re.search(pattern, str(name).rsplit("/", 1)[-1].strip(), re.IGNORECASE):
                return name
    return None


def holding(sources: Iterable[str], *kinds: str) -> list[str]:
    """The sources whose names say that they hold one of `kinds`, in the order of `kinds`."""
    held = {source: contents(source) for source in sources}
    return [source for kind in kinds for source in held if held[source] == kind]


def _guess_name(table: pd.DataFrame) -> Any:
    """The column of place names, if there is one."""
    return first_match(table.select_dtypes(exclude="number"), *_NAME)


def guess_zone_names(layer: gpd.GeoDataFrame) -> tuple[Any, Any]:
    """The column of the zones' own names, and that of the regions that they lie in, or None.

    A layer of districts also names their provinces, so the names that repeat least are their own.
    """
    texts = layer.drop(columns=layer.geometry.name).select_dtypes(exclude="number")
    worded = [c for c in texts if not _NOT_A_NAME.search(str(c)) and _holds_words(texts[c])]
    named = [column for column in worded if _ZONE_NAME.search(str(column))]

    def fineness(column: Any) -> tuple[int, int, bool]:
        level = re.findall(r"\d", str(column))[-1:] or [0]  # NAME_2 is finer than NAME_1
        return texts[column].nunique(), int(level[0]), column == _guess_name(texts[named])

    own = [c for c in named if 2 * texts[c].nunique() > len(texts)]
    own = own or [column for column in worded if texts[column].is_unique]
    name = max(own, key=fineness, default=None)
    wider = [c for c in named if c != name and 1 < texts[c].nunique() <= len(texts) / 2]
    region = _guess_region(layer)
    if not region or layer[region].is_unique:
        region = min(wider, key=fineness, default=None)
    return name, region


def holds_density(source: str) -> bool:
    """Whether a grid's name says that it holds people per km2, and its options do not deny it."""
    return contents(name_of(source)) == "density" and "unit=people" not in source


def _guess_region(table: pd.DataFrame) -> Any:
    """The column of states or countries, if there is one."""
    return first_match(table.dropna(axis=1, how="all"), *_REGION)


def guess_id(table: pd.DataFrame, dates: list[Any] | None = None) -> list[Any]:
    """The column, or two, whose values tell the places apart. Empty if none does.

    In a long table a place has a row for each value of the columns `dates`, so its id recurs.
    The values decide which columns can be ids, and the names only which of those comes first.
    """
    dates = dates or []
    rows = table.dropna(subset=dates[:1])
    columns = [c for c in rows if c not in dates and _may_identify(rows[c], str(c))]
    distinct = {column: rows[column].nunique() for column in columns}
    if dates and rows[dates[0]].nunique() > 1:
        columns = [column for column in columns if distinct[column] < len(rows)]

    def is_key(*key: Any) -> bool:
        return not rows.dropna(subset=list(key)).duplicated([*key, *dates]).any()

    keys = sorted(filter(is_key, columns), key=lambda c: (_is_row_number(c), distinct[c]))
    if code := first_match([key for key in keys if not _is_row_number(key)], *_CODE):
        return [code]
    words = [column for column in columns if rows[column].dtype.kind not in "iuf"]
    name = first_match(keys, *_NAME) or next((k for k in keys if not _is_row_number(k)), None)
    name = name or _guess_name(rows[words]) or max(words, key=distinct.__getitem__, default=None)
    region = _guess_region(rows[columns])
    if name is None:
        return keys[:1]
    if region not in (None, name) and rows.groupby(name)[region].nunique().max() > 1:
        return [region, name]
    if name in keys:
        return [name]
    partners = sorted(set(columns) - {name}, key=lambda column: (distinct[column], str(column)))
    return next(([c, name] for c in partners if c in words and is_key(c, name)), keys[:1] or [name])


def share_on_grid(raster: geo.Raster, points: gpd.GeoSeries) -> float:
    """The share of the points that lie within the raster's bounds."""
    from geo.rasters.grid import parse_crs, transformer_between

    grid = raster.grid
    spots = points[~points.isna() & ~points.is_empty]
    x, y = transformer_between(parse_crs(points.crs), grid.crs).transform(
        spots.x.to_numpy(), spots.y.to_numpy()
    )
    west, south, east, north = grid.bounds
    x = (x - west) % 360 + west if grid.is_geographic else x
    return float(((x >= west) & (x <= east) & (y >= south) & (y <= north)).mean()) if len(x) else 0


def grids_by_reach(rasters: dict[str, geo.Raster], places: gpd.GeoSeries | None) -> list[str]:
    """The grids that reach the places, with those that cover the most of them first."""
    if places is None:
        return list(rasters)
    shares = {path: share_on_grid(raster, places) for path, raster in rasters.items()}
    return sorted(filter(shares.__getitem__, shares), key=lambda path: -shares[path])


def population_grid(grids: list[str], year: float | None = None) -> str | None:
    """The grid of people nearest to `year`, or to today. Counts come before densities."""
    wanted = year or date.today().year
    found = holding(grids, "population") or holding(grids, "density")
    return min(found, key=lambda grid: abs((year_of(grid) or wanted) - wanted), default=None)


def commented(lines: Iterable[str]) -> list[str]:
    """The lines of a section that is shown, but not used."""
    return [line if line.startswith("#") else f"# {line}" for line in lines]


def ecozone_lines(
    elevation: str | None, aridity: str | None, max_elevation_m: float | None = None
) -> Iterator[str]:
    """The sections of the coastal zone and the drylands, commented out if there is no grid."""
    yield "[ecozones.lecz]" if elevation else "# [ecozones.lecz]"
    yield toml_line("elevation", elevation, "low land joined to the sea", example="elevation.tif")
    yield toml_line("max_elevation_m", max_elevation_m if elevation else None, example=10)
    yield toml_line("sea", None, "how the grid shows it: nodata, 0 or negative", example="nodata")
    yield toml_line("land", None, "or else a mask or polygons of the land", example="land.gpkg")
    classes = [1, 2, 3, 4] if aridity and first_match([aridity], "class") else None
    scale = 0.0001 if aridity and contents(aridity) == "aridity times 10,000" else None
    yield "[ecozones.dryland]" if aridity else "# [ecozones.dryland]"
    yield toml_line("aridity", aridity, "P/PET, or classes", example="aridity.tif")
    yield toml_line("values", classes, "the dry ones, if it holds classes", example=[1, 2, 3, 4])
    yield toml_line("scale", scale, "if it holds P/PET times 10,000", example=0.0001)


def ecozone_grids(grids: list[str]) -> tuple[str | None, str | None]:
    """The grids of elevation and of aridity."""
    elevation = holding(grids, "elevation")
    aridity = holding(grids, "aridity times 10,000", "aridity")
    return next(iter(elevation), None), next(iter(aridity), None)


def _holds_words(values: pd.Series) -> bool:
    """Whether most values are names and not codes: they have far more letters than digits."""
    texts = values.dropna().head(1000).astype(str)
    words = texts.map(lambda text: sum(map(str.isalpha, text)) > 2 * sum(map(str.isdigit, text)))
    return len(values.dropna()) > len(values) / 2 and words.mean() > 0.5


def _is_row_number(column: Any) -> bool:
    return bool(_ROW_NUMBER.match(str(column).strip()))


def _may_identify(values: pd.Series, name: str) -> bool:
    if values.isna().mean() > 0.02 or str(values.dtype) in ("geometry", "bool", "boolean"):
        return False
    if values.dtype.kind not in "iuf":
        return True
    coded = re.search(r"(?i)id|code|fips", name)
    return bool((values.dropna() % 1 == 0).all() and (coded or not _MEASURE.search(name)))
