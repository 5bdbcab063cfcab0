"""Count the people of future grids by zone and ecozone, and give each count its interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

import geo
from econ.grids.errors import Errors
from econ.grids.totals import Totals
from geo.core.errors import InputError
from geo.rasters import Grid, Raster
from geo.vectors import reproject
from geo.zonal.engine.zones import Zones, ZonesLike, read_zones

_PEOPLE, _AREA = "population", "area_km2"


class Future(NamedTuple):
    scenario: str
    year: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the intervals rest on. `regions` are given if each has a total of its own."""

    totals: Totals
    errors: Errors
    regions: Zones | None
    level: float

    def bounds(self, people: np.ndarray, shares: np.ndarray, future: Future) -> np.ndarray:
        """The lower and upper people of each zone, which holds these `shares` of the regions."""
        decades = (future.year - self.totals.base) / 10
        if not decades:
            return np.array([people, people])
        totals = self.totals.at(future.year, future.scenario)
        held = (shares @ totals).clip(min=1e-9)
        # This is one region's people for a zone within it, and their sum for whole regions.
        among = held**2 / (shares**2 @ totals).clip(min=1e-30)
        # Two independent errors, as factors: in where people go, and in how many there are.
        where = (self.errors.bounds(people, among, decades, self.level) + 1) / (people + 1)
        how_many = self.totals.bounds(future.year, future.scenario, self.level) @ shares.T / held
        logs = np.hypot(np.log(where), np.log(np.where(how_many > 0, how_many, 1)))
        bounds = (people + 1) * np.exp(logs * [[-1], [1]]) - 1
        return np.where(people > 0, bounds.clip(min=0), people)


def future_exposure(
    zones: ZonesLike,
    grids: dict[Future, Raster],
    uncertainty: Uncertainty,
    total: bool,
    options: dict[str, Any],
) -> pd.DataFrame:
    """The table of `GridForecast.exposure`. `options` are those of `geo.exposure`."""
    # geo.exposure counts many dates in one pass, so each future stands in for a date.
    futures = dict(enumerate(grids, start=1))
    table = geo.exposure(zones, {date: grids[one] for date, one in futures.items()}, **options)
    if taken := {"scenario", "year", "lower", "upper"}.intersection(table):
        raise InputError(f"The result has its own column {min(taken)!r}. Rename that of the zones.")
    books = [futures[entry.pop("date")]._asdict() | entry for entry in table.attrs.pop("books")]
    # A count has an area beside it, and a column that was kept from the zones has none.
    suffixes = [name.removeprefix(_AREA) for name in map(str, table) if name.startswith(_AREA)]
    suffixes = [suffix for suffix in suffixes if _PEOPLE + suffix in table]
    shares = np.ones((len(table) // len(futures), 1))
    if uncertainty.regions is not None:
        grid = next(iter(grids.values())).grid
        shares = _shares_of(uncertainty.regions, read_zones(zones, options["id"]), grid)
    if total:
        table = _with_total(table, suffixes)
        shares = np.vstack([shares, shares.sum(axis=0).clip(max=1)])
    dates = table.pop("date").to_numpy()
    for suffix in suffixes:
        people, bounds = table[_PEOPLE + suffix].to_numpy(float), np.empty((2, len(table)))
        for date, future in futures.items():
            bounds[:, dates == date] = uncertainty.bounds(people[dates == date], shares, future)
        after = table.columns.get_loc(_PEOPLE + suffix) + 1
        table.insert(after, f"lower{suffix}", bounds[0])
        table.insert(after + 1, f"upper{suffix}", bounds[1])
    table.insert(1, "scenario", [futures[date].scenario for date in dates])
    table.insert(2, "year", [futures[date].year for date in dates])
    table.attrs["books"] = books
    return table


def _shares_of(regions: Zones, zones: Zones, grid: Grid) -> np.ndarray:
    """The share of each region's area (a column) that lies in each zone (a row)."""
    whole, parts = (
        reproject(layer.shapes, grid.crs, near=grid.bounds, name=layer.name).to_numpy()
        for layer in (regions, zones)
    )
    zone, region = shapely.STRtree(whole).query(parts, "intersects")
    shares = np.zeros((len(parts), len(whole)), np.float32)
    common = shapely.area(shapely.intersection(parts[zone], whole[region]))
    shares[zone, region] = common / shapely.area(whole)[region]
    return shares


def _with_total(table: pd.DataFrame, suffixes: list[str]) -> pd.DataFrame:
    kinds = (_PEOPLE, _AREA, f"unknown_{_PEOPLE}", f"unknown_{_AREA}")
    amounts = table.columns.intersection([kind + suffix for kind in kinds for suffix in suffixes])
    sums = table.groupby("date", as_index=False)[list(amounts)].sum(min_count=1)
    key = table.columns[0]
    return pd.concat(
        [table.astype({key: object}), sums.assign(**{key: "Total"})], ignore_index=True
    )
