"""Classify municipalities and other units by where their people live."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geo.core.errors import DataWarning, InputError, listing, warn
from geo.core.options import takes
from geo.rasters import Raster, open_raster
from geo.settlements import codes
from geo.settlements.inputs import as_people, samples
from geo.settlements.options import UnitOptions
from geo.zonal import Ecozone, exposure
from geo.zonal.engine.zones import ZonesLike
from geo.zonal.options import CellRule, Labelling

_UNIT_NAMES = {
    codes.CITY: "city",
    codes.TOWN: "town or semi-dense area",
    codes.RURAL: "rural area",
    codes.CENTRE: "city",
    codes.DENSE: "dense town",
    codes.SEMI_DENSE: "semi-dense town",
    codes.SUBURBAN: "suburban or peri-urban area",
    codes.VILLAGE: "village",
    codes.LOW_DENSITY: "dispersed rural area",
    codes.VERY_LOW_DENSITY: "mostly uninhabited area",
}
_DIGITS = 9  # of a share, so that rounding cannot move a unit off an exact half


@takes(UnitOptions)
def classify_units(given: UnitOptions) -> pd.DataFrame:
    """Classify units, such as municipalities, by the settlement classes that their people live in.

    A unit is a city if at least half of its people live in urban centres, rural if over half live
    in rural cells, and otherwise a town. A unit without people is classified by its area.

    Returns
    -------
    pandas.DataFrame
        One row a unit, in their order: the id, ``level1`` (3 city, 2 town, 1 rural), ``level2``
        if the classes have that level, the name of its ``class``, its ``population``, and
        ``population_<code>`` for each class of cell. A unit off the grid has no class.

    Notes
    -----
    The `classes` may be of either level. A `population` grid that is finer than they are serves
    small units best. A unit that holds no cell's centre is classified by the cells that it touches.

    Examples
    --------
    >>> import geo
    >>> from affine import Affine
    >>> grid = geo.Grid("ESRI:54009", Affine(1000, 0, 0, 0, -1000, 0), 5, 1)
    >>> people = geo.Raster.from_array([[30_000, 25_000, 400, 60, 700]], grid)
    >>> units = geo.Raster.from_array([[1, 1, 2, 2, 3]], grid)
    >>> table = geo.classify_units(units, people, geo.degree_of_urbanisation(people))
    >>> table["class"].tolist()
    ['city', 'suburban or peri-urban area', 'village']
    """
    people = as_people(open_raster(given.population), given.density)
    if given.density:  # they are counts now, whatever the file is called
        people = replace(people, unit="people")
    cells = open_raster(given.classes)
    level = _level_of(cells)
    *on_land, water = codes.NAMES[level]
    # GHS-SMOD's water may hold a few people of another grid. They count with the emptiest class.
    ecozones = {
        str(code): Ecozone(
            cells, [code, water] if code == on_land[-1] else [code], missing="outside"
        )
        for code in on_land
    }
    ecozones["water"] = Ecozone(cells, [water], missing="outside")
    options = (
        CellRule.of(given).keywords() | Labelling.of(given).keywords() | {"ecozones": ecozones}
    )
    table = _counted(given.zones, people, options)
    if (unclassed := table["unknown_population_water"] >= 0.5).any():
        warn(
            f"{table['unknown_population_water'].sum():,.0f} people of "
            f"{listing(table.iloc[:, 0][unclassed])} live beyond the edge of {cells.name}. Those "
            "units are classified by their other people."
        )
    counts = table[[f"population_{code}" for code in on_land]]
    weights = _weights(table, on_land)
    if (empty := ~(weights.sum(axis=1) > 0)).any():
        # Only the areas are wanted, so the classes stand in for people: they reach every cell.
        stand_in = replace(cells, unit="people")
        touched = _counted(given.zones, stand_in, options | {"coverage": "touched"})
        weights[empty] = _weights(touched.assign(**dict.fromkeys(counts, 0.0)), on_land)[empty]
        if given.coverage != "exact":
            table.loc[empty & (weights.sum(axis=1) > 0), ["population", *counts]] = 0
    total = weights.sum(axis=1)
    if not (total > 0).all():
        warn(
            f"{listing(table.iloc[:, 0][~(total > 0)])} lie beyond {cells.name}, and get no class."
        )
    shares = weights.div(total, axis=0)
    found = {"level1": _level1(shares, level)}
    if level == 2:
        found["level2"] = _level2(shares, found["level1"], given.edition)
    levels = pd.DataFrame(found, dtype="Int64").where(total > 0)
    levels["class"] = levels.iloc[:, -1].map(_UNIT_NAMES)
    labels = table.iloc[:, : table.columns.get_loc("population")]
    if taken := labels.columns.intersection(levels.columns).tolist():
        raise InputError(
            f"The result has its own column {listing(taken)}. Rename that of the zones."
        )
    return pd.concat([labels, levels, table[["population", *counts]]], axis=1)


def _level_of(cells: Raster) -> int:
    found = {value for _, values in samples(cells) for value in np.unique(values[values > 0])}
    for level, names in codes.NAMES.items():
        if found and found <= names.keys():
            return level
    raise InputError(
        f"{cells.name} does not hold settlement classes: it has "
        f"{listing(f'{value:g}' for value in sorted(found)) or 'no values'}. Give the result of "
        "degree_of_urbanisation, or GHS-SMOD, after the population."
    )


def _weights(table: pd.DataFrame, on_land: list[int]) -> pd.DataFrame:
    """Each unit's people by class or, if it has none, its land, or else its water."""
    people, land = (
        table[[f"{amount}_{code}" for code in on_land]].set_axis(on_land, axis=1).fillna(0)
        for amount in ("population", "area_km2")
    )
    dry = land.copy()
    dry[on_land[-1]] = (land[on_land[-1]] - table["area_km2_water"].fillna(0)).clip(lower=0)
    areas = dry.where(dry.sum(axis=1) > 1e-9, land, axis=0)
    return people.where(people.sum(axis=1) > 0, areas, axis=0)


def _counted(zones: ZonesLike, people: Raster, options: dict[str, Any]) -> pd.DataFrame:
    """The exposure, without its warning of missing data for each class in turn."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(has|have) no data (for|in) ", DataWarning)
        return exposure(zones, people, **options)


def _level1(shares: pd.DataFrame, level: int) -> np.ndarray:
    first_digit = shares.columns // 10 if level == 2 else shares.columns
    city, rural = (
        shares.loc[:, first_digit == code].sum(axis=1).round(_DIGITS)
        for code in (codes.CITY, codes.RURAL)
    )
    return np.select([city >= 0.5, rural > 0.5], [codes.CITY, codes.RURAL], codes.TOWN)


def _level2(shares: pd.DataFrame, level1: np.ndarray, edition: int) -> np.ndarray:
    def share(*classes: int) -> pd.Series:
        return shares[list(classes)].sum(axis=1).round(_DIGITS)

    rural = (codes.VILLAGE, codes.LOW_DENSITY, codes.VERY_LOW_DENSITY)
    if edition == 2024:
        towns = {
            codes.DENSE: share(codes.CENTRE, codes.DENSE) >= 0.5,
            codes.SUBURBAN: share(codes.SUBURBAN, *rural) > 0.5,
        }
        countryside = np.select(
            [
                share(codes.LOW_DENSITY, codes.VERY_LOW_DENSITY) <= 0.5,
                share(codes.VERY_LOW_DENSITY) > 0.5,
            ],
            [codes.VILLAGE, codes.VERY_LOW_DENSITY],
            codes.LOW_DENSITY,
        )
    else:
        towns = {
            codes.SUBURBAN: share(codes.SUBURBAN) >= share(codes.SEMI_DENSE, codes.DENSE),
            codes.DENSE: share(codes.DENSE) >= share(codes.SEMI_DENSE),
        }
        countryside = np.array(rural)[shares[list(rural)].to_numpy().argmax(axis=1)]
    town = np.select(list(towns.values()), list(towns), codes.SEMI_DENSE)
    return np.select(
        [level1 == codes.CITY, level1 == codes.TOWN], [codes.CENTRE, town], countryside
    )
