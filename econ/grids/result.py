"""A projected grid of people, and the people that it puts in each zone and ecozone."""

from __future__ import annotations

import html
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely

import geo
from econ.cities.national import BASELINE
from econ.grids.errors import Errors
from econ.grids.ground import TILE
from econ.grids.surface import Surface
from econ.grids.totals import Totals
from geo.core.errors import InputError, check_choice, strict_bools
from geo.core.overwriting import protecting
from geo.core.parallel import run_tasks
from geo.rasters import Raster, RasterLike
from geo.rasters.gathering import Output, gather
from geo.settlements.views import computed
from geo.vectors import reproject
from geo.zonal.engine.zones import Zones, ZonesLike, read_zones

TOTAL = "Total"
_PEOPLE = "population"
_COUNTS: dict[str, Any] = dict.fromkeys((_PEOPLE, "lower", "upper"), "{:,.0f}".format)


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
    _totals: Totals
    _errors: Errors
    _regions: Zones | None  # if each has its own total
    _backtest: pd.DataFrame | None
    _workers: int | None

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios. The central one is first, and also answers to "baseline"."""
        return self._totals.scenarios

    @property
    def totals(self) -> pd.DataFrame:
        """What the grids add up to: a row for each scenario, region and year, with its interval."""
        parts = []
        for scenario, year in product(self.scenarios, self.years):
            lower, upper = self._totals.bounds(year, scenario, self.level)
            labels = self._regions.labels if self._regions else {}
            people = {_PEOPLE: self._totals.at(year, scenario), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame({"scenario": scenario, **labels, "year": year, **people}))
        table = pd.concat(parts)
        order = np.lexsort((table.index, pd.factorize(table["scenario"])[0]))
        return table.iloc[order].reset_index(drop=True)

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
        surface, scenario = self._surface, self._scenario(scenario)
        surface.prepare([self._year(year)], {"workers": self._workers})
        read = partial(surface.read, surface.allocation(year, self._totals.at(year, scenario)))
        grid, name = surface.ground.grid, f"the people of {year:g}"
        if out is None:
            return computed(read, grid, *surface.ground.rasters, name=name, block=TILE)
        with protecting(surface.ground.rasters):
            tiles = run_tasks(
                operator.call, read, surface.tiles, workers=self._workers, label="Writing"
            )
            tags = {"year": year, "scenario": scenario}
            written = gather(
                tiles,
                surface.tiles,
                grid,
                out=out,
                name=name,
                dtype="float64",
                tags=tags,
                unit="people",
            )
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
            up, so these have intervals of their own.
        **options
            Other options of `geo.exposure`, such as ``keep``.

        Returns
        -------
        pandas.DataFrame
            The table of `geo.exposure`, with a row for each zone, ``scenario`` and ``year``.
            ``lower`` and ``upper`` follow ``population``, and ``lower_<name>`` and
            ``upper_<name>`` follow each ``population_<name>``.
        """
        years = sorted(
            {self._year(year) for year in np.ravel(self.years if years is None else years).tolist()}
        )
        chosen = self.scenarios if scenarios is None else np.ravel(scenarios).tolist()
        futures = list(product(dict.fromkeys(map(self._scenario, chosen)), years))
        if not futures:
            raise InputError("There is nothing to count. Give at least one year and one scenario.")
        self._surface.prepare(years, {"workers": self._workers})
        # geo.exposure counts many dates in one pass, so each future stands in for a date.
        grids = {date: self.grid(y, scenario=s) for date, (s, y) in enumerate(futures, start=1)}
        options = {"workers": self._workers} | options
        table = geo.exposure(zones, grids, id=id, ecozones=ecozones, **options)
        if taken := {"scenario", "year", "lower", "upper"}.intersection(table):
            raise InputError(f"The result has its own column {min(taken)!r}. Rename the zones'.")
        books = [
            dict(zip(("scenario", "year"), futures[entry.pop("date") - 1], strict=True)) | entry
            for entry in table.attrs.pop("books")
        ]
        shares = self._shares_of_regions(zones, id, len(table) // len(futures))
        if total:
            table, shares = _with_total(table), np.vstack([shares, shares.sum(axis=0).clip(max=1)])
        table.insert(1, "scenario", [futures[date - 1][0] for date in table["date"]])
        table.insert(2, "year", [futures[date - 1][1] for date in table.pop("date")])
        # The rows of a zone stand together, in the order of the futures.
        among, factors = (
            np.stack(parts, axis=-1).reshape(*parts[0].shape[:-1], -1)
            for parts in zip(*(self._controls(shares, *future) for future in futures), strict=True)
        )
        decades = (table["year"].to_numpy(float) - self.years[0]) / 10
        for column in [name for name in table if str(name).startswith(_PEOPLE)]:
            if column != _PEOPLE and column.replace(_PEOPLE, "area_km2", 1) not in table:
                continue  # a column that was kept from the zones
            people = table[column].to_numpy(float)
            bounds = _combined(
                people, self._errors.bounds(people, among, decades, self.level), factors
            )
            for side, values in zip(("upper", "lower"), bounds[::-1], strict=True):
                name = column.replace(_PEOPLE, side, 1)
                table.insert(
                    table.columns.get_loc(column) + 1, name, np.where(decades, values, people)
                )
        table.attrs["books"] = books
        return table

    def __repr__(self) -> str:
        return "\n".join(
            [self._headline(), *(t.to_string(**how) for t, how in self._shown()), *self.notes]
        )

    def _repr_html_(self) -> str:
        texts = [f"<p>{html.escape(text)}</p>" for text in (self._headline(), *self.notes)]
        return "".join([texts[0], *(t.to_html(**how) for t, how in self._shown()), *texts[1:]])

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

    def _scenario(self, name: str) -> str:
        if name in (BASELINE, "medium") and name not in self.scenarios:
            return self.scenarios[0]
        return check_choice("scenario", name, self.scenarios)

    def _shares_of_regions(self, zones: ZonesLike, id: str | None, n_zones: int) -> np.ndarray:
        """The share of each region's area (a column) that lies in each zone (a row)."""
        if self._regions is None:
            return np.ones((n_zones, 1))
        grid = self._surface.ground.grid
        own, regions = (
            reproject(layer.shapes, grid.crs, near=grid.bounds, name=layer.name).to_numpy()
            for layer in (read_zones(zones, id), self._regions)
        )
        zone, region = shapely.STRtree(regions).query(own, "intersects")
        shares = np.zeros((n_zones, len(regions)), np.float32)
        common = shapely.area(shapely.intersection(own[zone], regions[region]))
        shares[zone, region] = common / shapely.area(regions)[region]
        return shares

    def _controls(
        self, shares: np.ndarray, scenario: str, year: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each zone, the people of the totals that it is part of, and their bounds as factors.

        A zone within one region gets that region's people, and a union of regions gets their sum.
        """
        people = self._totals.at(year, scenario)
        held = (shares @ people).clip(min=1e-9)
        among = held**2 / (shares**2 @ people).clip(min=1e-30)
        bounds = self._totals.bounds(year, scenario, self.level) @ shares.T
        return among, np.where(bounds > 0, bounds / held, 1)


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    amounts = [
        name
        for name in table
        if str(name).removeprefix("unknown_").startswith((_PEOPLE, "area_km2"))
    ]
    sums = table.groupby("date", as_index=False)[amounts].sum(min_count=1)
    key = table.columns[0]
    return pd.concat([table.astype({key: object}), sums.assign(**{key: TOTAL})], ignore_index=True)


def _combined(people: np.ndarray, bounds: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Bounds for where people go, widened by the independent `factors` for how many there are."""
    logs = np.hypot(np.log((bounds + 1) / (people + 1)), np.log(factors))
    widened = (people + 1) * np.exp(logs * [[-1], [1]]) - 1
    return np.where(people > 0, widened.clip(min=0), people)
