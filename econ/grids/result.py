"""A projected grid of people, and the people that it puts in each zone and ecozone."""

from __future__ import annotations

import html
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

import geo
from econ.cities.national import BASELINE
from econ.forecasts.nations import chosen_scenario, stacked
from econ.grids.errors import Errors
from econ.grids.ground import TILE
from econ.grids.surface import Surface
from econ.grids.totals import Totals
from geo.core.errors import InputError, strict_bools, warn
from geo.core.options import Parallel
from geo.core.overwriting import protecting
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, RasterLike
from geo.rasters.computed import computed
from geo.rasters.gathering import Output, gather
from geo.vectors import reproject
from geo.zonal.engine.zones import Zones, ZonesLike, read_zones

_COUNTS: dict[str, Any] = dict.fromkeys(("population", "lower", "upper"), "{:,.0f}".format)

_PEOPLE, _AREA = "population", "area_km2"
_SLIVER = 0.01  # of a zone: neighbours whose borders were drawn apart overlap by less


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class GridForecast:
    """Future grids of people, from `project_grid`.

    It keeps no grid. Cells are worked out from the input files when they are read.

    Attributes
    ----------
    years : tuple of float
        The years of its tables. The first is that of the latest grid.
    level : float
        The share of outcomes that its intervals should hold.
    notes : tuple of str
        What the projection adds up to, and its cautions, in sentences.

    Examples
    --------
    >>> import econ, geo
    >>> folder = "sample_rasters/cities"
    >>> future = econ.project_grid({2020: f"{folder}/population.tif"}, totals={2050: 9e7})
    >>> dry = geo.Ecozone(f"{folder}/aridity.tif", at_most=0.65)
    >>> table = future.exposure(f"{folder}/states.gpkg", id="state", ecozones={"dry": dry})
    >>> list(table)[:6]
    ['state', 'scenario', 'year', 'population', 'lower', 'upper']
    """

    years: tuple[float, ...]
    level: float
    notes: tuple[str, ...]
    _surface: Surface
    _uncertainty: Uncertainty
    _backtest: pd.DataFrame | None
    _workers: int | None

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios. The central one is first, and also answers to "baseline"."""
        return self._uncertainty.totals.scenarios

    @property
    def totals(self) -> pd.DataFrame:
        """What the grids add up to: a row for each scenario, region and year, with its interval."""
        totals, regions, parts = self._uncertainty.totals, self._uncertainty.regions, []
        labels = {} if regions is None else regions.labels
        for scenario, year in product(self.scenarios, self.years):
            lower, upper = totals.bounds(year, scenario, self.level)
            people = {"population": totals.at(year, scenario), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame({"scenario": scenario, **labels, "year": year, **people}))
        return stacked(parts)

    @property
    def backtest(self) -> pd.DataFrame | None:
        """How well the last date is projected from earlier ones. None with under three dates.

        There is a row for each ``origin`` and ``scale``: cells, blocks of 10 by 10, and blocks of
        about 50 km. ``misplaced`` is the share of the people put in the wrong place,
        ``constant_share`` is that if every cell keeps its share, and ``ratio`` is the first over
        the second. ``covered`` is the share of inhabited places that lie within their intervals.
        """
        return None if self._backtest is None else self._backtest.copy()

    def grid(self, year: float, *, scenario: str = BASELINE, out: Output = None) -> Raster:
        """Give the people of every cell in one year.

        Parameters
        ----------
        year : float
            Any year from the first of `years` to the last.
        scenario : str
            One of `scenarios`.
        out : path, optional
            A file to write the grid to, tile by tile.

        Returns
        -------
        Raster
            People in each cell, on the grid of the latest date. Its missing cells, and those
            outside the regions, are missing.
        """
        surface, scenario = self._surface, chosen_scenario(scenario, self.scenarios)
        surface.prepare([self._year(year)], Parallel(workers=self._workers))
        allocation = surface.allocation(year, self._uncertainty.totals.at(year, scenario))
        read = partial(surface.read, allocation)
        grid, name = surface.ground.grid, f"the people of {year:g}"
        if out is None:
            return computed(read, grid, *surface.ground.rasters, name=name, block=TILE)
        tiles = surface.tiles
        stored: dict[str, Any] = {"dtype": "float64", "unit": "people"}
        stored["tags"] = {"year": year, "scenario": scenario}
        with protecting(surface.ground.rasters):
            cells = run_tasks(operator.call, read, tiles, workers=self._workers, label="Writing")
            written = gather(cells, tiles, grid, out=out, name=name, **stored)
        surface.ground.close()
        return written

    def exposure(
        self,
        zones: ZonesLike,
        *,
        id: str | None = None,
        ecozones: Mapping[str, geo.Ecozone | RasterLike] | None = None,
        years: Sequence[float] | None = None,
        scenarios: Sequence[str] | None = None,
        total: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Count the future people of each zone, in all and inside each ecozone, with intervals.

        The intervals allow for where people go and for how many there are. They take the latest
        grid and the ecozones as true.

        Parameters
        ----------
        zones, id, ecozones : optional
            As in `geo.exposure`.
        years, scenarios : list, optional
            Those to count. By default all of `years` and `scenarios`.
        total : bool, default False
            Whether to add rows with the id "Total", for all the zones together. Bounds do not add
            up, so these have intervals of their own. People count in each zone that holds them,
            so zones that overlap bring a warning.
        **options
            Other options of `geo.exposure`, such as ``keep``.

        Returns
        -------
        pandas.DataFrame
            The table of `geo.exposure`, with a row for each zone, ``scenario`` and ``year``.
            ``lower`` and ``upper`` follow ``population``, and ``lower_<name>`` and
            ``upper_<name>`` follow each ``population_<name>``.
        """
        if options.get("density"):
            raise InputError("A projected grid holds the people of each cell. Leave `density` out.")
        wanted = np.ravel(self.years if years is None else years).tolist()
        named = np.ravel(self.scenarios if scenarios is None else scenarios).tolist()
        years = sorted(set(map(self._year, wanted)))
        scenarios = [chosen_scenario(name, self.scenarios) for name in named]
        futures = [_Future(scenario, year) for scenario in scenarios for year in years]
        if not futures:
            raise InputError("There is nothing to count. Give at least one year and one scenario.")
        self._surface.prepare(years, Parallel(workers=self._workers))
        grids = {one: self.grid(one.year, scenario=one.scenario) for one in futures}
        options = {"id": id, "ecozones": ecozones, "workers": self._workers} | options
        return _future_exposure(zones, grids, self._uncertainty, total, options)

    def __repr__(self) -> str:
        tables = [table.to_string(**how) for table, how in self._shown()]
        return "\n".join([self._headline(), *tables, *self.notes])

    def _repr_html_(self) -> str:
        tables = [table.to_html(**how) for table, how in self._shown()]
        notes = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "".join([f"<p>{html.escape(self._headline())}</p>", *tables, *notes])

    def _headline(self) -> str:
        return (
            f"Grid of people from {self.years[0]:g} to {self.years[-1]:g}: its total, with its "
            f"{100 * self.level:g}% interval"
            + ("" if self._backtest is None else ", and its backtest")
        )

    def _shown(self) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
        shown = [(self.totals, {"index": False, "formatters": _COUNTS, "max_rows": 40})]
        if self._backtest is not None:
            shown.append((self._backtest.round(3), {"index": False}))
        return shown

    def _year(self, year: float) -> float:
        first, last = self.years[0], self.years[-1]
        if not (isinstance(year, Real) and first <= float(year) <= last):
            raise InputError(f"year={year!r} is not valid. Give one from {first:g} to {last:g}.")
        return year


class _Future(NamedTuple):
    scenario: str
    year: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the intervals rest on. `regions` are given if each has a total of its own."""

    totals: Totals
    errors: Errors
    regions: Zones | None
    level: float

    def bounds(self, people: np.ndarray, shares: np.ndarray, future: _Future) -> np.ndarray:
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


def _future_exposure(
    zones: ZonesLike,
    grids: dict[_Future, Raster],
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
        _warn_of_overlaps(read_zones(zones, options["id"]))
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


def _warn_of_overlaps(zones: Zones) -> None:
    shapes = zones.shapes.to_numpy()
    pairs = shapely.STRtree(shapes).query(shapes)
    pairs = pairs[:, pairs[0] < pairs[1]]
    common = shapely.area(shapely.intersection(*shapes[pairs]))
    overlapping = pairs[:, common > _SLIVER * shapely.area(shapes)[pairs].min(axis=0)]
    if overlapping.size:
        warn(
            f"{zones.listed(np.unique(overlapping))} overlap, so the rows 'Total' count some "
            "people more than once. To count each once, dissolve the zones into one."
        )


def _with_total(table: pd.DataFrame, suffixes: list[str]) -> pd.DataFrame:
    kinds = (_PEOPLE, _AREA, f"unknown_{_PEOPLE}", f"unknown_{_AREA}")
    amounts = table.columns.intersection([kind + suffix for kind in kinds for suffix in suffixes])
    sums = table.groupby("date", as_index=False)[list(amounts)].sum(min_count=1)
    key = table.columns[0]
    return pd.concat(
        [table.astype({key: object}), sums.assign(**{key: "Total"})], ignore_index=True
    )
