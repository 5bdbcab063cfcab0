"""A first panel VAR study file, guessed from the user's own files."""

from __future__ import annotations

from typing import Any

import pandas as pd

from econ.data.multivariate.shares import MOST_OF_TOTAL, WHOLE
from ecumene.studies.guesses import first_match, guess_id
from ecumene.studies.inventory import Inventory
from ecumene.studies.publishers import year_of
from ecumene.toml import toml_line
from geo.core.ids import match_ids

_TIME = (r"^(year|yr|ano|año|annee|année|jahr|time|date|period)$", r"year|date")
_UNIT = (
    r"(^|[_ ])(id|code|cod|fips|geoid)$",
    r"^(id|code|cod)[_ ]",
    "zone|unit|muni|district|name",
)
_TOTAL = (r"^(total[_ ])?area", r"^total([_ ](ha|km2|acres))?$")
_USES = r"forest|wood|pasture|grass|crop|fallow|urban|built|savann|wetland|agri"
_LAND_USE_MAP = "use|cover|lulc|lc100"
_MOST_RESPONSES = 4
_DATES_FOR_TRENDS = 14  # eight for the longest trend, and some to fit and to test on


def starter(inventory: Inventory) -> str:
    """The study's own sections. A table with a column of dates is preferred to dated maps."""
    dated = [path for path, table in inventory.tables.items() if first_match(table, *_TIME)]
    path = max(dated, key=lambda name: inventory.tables[name].size, default=None)
    years = {name: year for name in inventory.rasters if (year := year_of(name))}
    maps = {year: name for name, year in years.items()}
    uses = {year: name for name, year in years.items() if first_match([name], _LAND_USE_MAP)}
    if len(maps) > 2 and (path is None or not _responses(inventory.tables[path])):
        trends = len(uses or maps) >= _DATES_FOR_TRENDS
        lines, responses = _from_maps(inventory, uses or maps, trends), None
    else:
        table = pd.DataFrame() if path is None else inventory.tables[path]
        time = first_match(table, *_TIME)
        trends = bool(time) and table[time].nunique() >= _DATES_FOR_TRENDS
        lines, responses = _from_table(inventory, path, table, trends), _responses(table) or None
        trends &= "[shares]" in lines
    return "\n".join([*lines, *_choices(responses, spatial=bool(inventory.vectors), trends=trends)])


def _from_table(
    inventory: Inventory, path: str | None, table: pd.DataFrame, trends: bool
) -> list[str]:
    time = first_match(table, *_TIME)
    unit = (guess_id(table, [time]) or [None])[-1] if time else None
    responses, total = _responses(table), _total(table)
    lines = [
        "[panel]",
        toml_line("file", path, "a row for each zone and date", example="panel.csv"),
        toml_line("id", unit, "the column of zone ids", example="zone"),
        toml_line("time", time, "the column of years", example="year"),
        "",
        *_zones(inventory, None if unit is None else table[unit].dropna().unique()),
    ]
    shares = table[responses].div(table[total] if total else 1, axis=0)
    sums = shares.sum(axis=1)
    if not responses or shares.lt(0).any(axis=None) or sums.max() > MOST_OF_TOTAL:
        hint = toml_line("total", None, "if the responses are parts of it")
        return [*lines, "# [shares]", hint, ""]
    zeros = "add" if shares.eq(0).any(axis=None) or sums.max() >= 1 else None
    return [
        *lines,
        "[shares]",
        toml_line("total", total, "the whole, if the responses are areas", example="area"),
        _transform(trends, zeros),
        toml_line("rescale", None, "scale down shares that add up to over one", example=True),
        "",
    ]


def _from_maps(inventory: Inventory, maps: dict[int, str], trends: bool) -> list[str]:
    return [
        *_zones(inventory, None),
        "[maps]",
        *(toml_line(str(year), name) for year, name in sorted(maps.items())),
        "",
        "[classes]",
        toml_line("forest", None, "the codes of each class; leave one out", example=[1, 2]),
        toml_line("pasture", None, example=[3]),
        "",
        "[shares]",
        _transform(trends, "add"),
        "",
    ]


def _transform(trends: bool, zeros: str | None) -> str:
    if trends:
        return toml_line("transform", "levels", "in log-ratios, tiny shares would dominate the fit")
    return toml_line("zeros", zeros, 'add a small share to every class, or "drop"', example="add")


def _zones(inventory: Inventory, ids: Any) -> list[str]:
    """The layer and column that match most of the panel's ids, or else the likeliest."""
    scores: dict[tuple[Any, Any], float] = {}
    for source, layer in inventory.vectors.items():
        unique = [c for c in layer if c != layer.geometry.name and layer[c].astype(str).is_unique]
        likely = first_match(unique, *_UNIT, ".")
        polygons = layer.geom_type.str.contains("Polygon").any()
        for column in unique:
            matched = 0 if ids is None else (match_ids(ids, layer[column]) >= 0).mean()
            # Polygons break a tie in the ids, and a likely name breaks what is left.
            scores[source, column] = matched + 0.1 * polygons + 0.01 * (column == likely)
    path, column = max(scores, key=scores.__getitem__, default=(None, None))
    return [
        "[zones]" if path else "# [zones]",
        toml_line("file", path, "outlines, for neighbours and maps", example="zones.gpkg"),
        toml_line("id", column, "their id column", example="zone"),
        "",
    ]


def _total(table: pd.DataFrame) -> Any:
    total = first_match(table.select_dtypes("number"), *_TOTAL)
    parts = table[_land_uses(table)]
    return total if parts.gt(1).any(axis=None) else None


def _land_uses(table: pd.DataFrame) -> list[Any]:
    return [name for name in table.select_dtypes("number") if first_match([name], _USES)]


def _responses(table: pd.DataFrame) -> list[Any]:
    """The largest land uses, less one if they leave no remainder."""
    names, total = _land_uses(table), _total(table)
    sizes = table[names].div(table[total] if total else 1, axis=0).mean()
    chosen = list(sizes[sizes > 0.01 * sizes.sum()].nlargest(_MOST_RESPONSES).index)
    if abs(sizes[chosen].sum() - 1) < WHOLE:
        chosen.pop()
    return [name for name in names if name in chosen]


def _choices(responses: list[Any] | None, *, spatial: bool, trends: bool) -> list[str]:
    names = responses or ["forest", "pasture"]
    if trends:
        dynamics = [
            toml_line("trends", [1, 3, 8], "each change follows the mean of so many before it"),
            toml_line("lag_matrices", "scalar", "by one rule for all the classes"),
            toml_line("errors", "student", "most dates are quiet, and a few bring great change"),
            toml_line("effects", "pooled"),
            toml_line("phi", "none"),
        ]
    else:
        dynamics = [
            toml_line("lags", 1),
            toml_line("differences", True, "model changes: land shares seldom settle"),
            toml_line("compare", False, "rank joint and separate equations"),
        ]
    return [
        "[model]",
        toml_line("responses", responses, "the columns to model", example=names),
        *dynamics,
        toml_line("neighbour_lags", spatial, "also the neighbours' past values"),
        toml_line("regressors", None, "outside terms", example="rain + log(price)"),
        "",
        "[impulse]",
        toml_line("order", None, "from the first to move to the last", example=names),
        toml_line("shock", None, "the findings spell out this shock", example=names[0]),
        toml_line("response", None, "and this response to it", example=names[-1]),
        "",
        "[forecast]",
        toml_line("horizon", 5, "steps after the last date"),
        "",
        "[backtest]",
        toml_line("origins", None, "the last dates that the tests may see", example=[2010, 2015]),
    ]
