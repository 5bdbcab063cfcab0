"""Each region's people by year, and the built land that they will need."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, is_string_dtype
from rasterio.windows import Window
from scipy.special import ndtri, stdtrit

import geo
from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column
from geo.rasters import Raster, RasterLike, open_raster
from landuse.change.demand.errors import PRIOR_FREEDOM, earlier_origins
from landuse.change.demand.targets import VALUE, at_deviation
from landuse.change.options import Ensemble, Scenario
from landuse.change.stack import Stack
from landuse.inputs.landscape import by_date
from landuse.inputs.legend import Legend
from landuse.inputs.options import as_list
from landuse.inputs.regions import Regions, ScenarioTable, YearTable, column

# The errors of the trend in land a person, a year: its prior, and without calibration, its least.
_PRIOR_TREND_ERROR, _LEAST_TREND_ERROR = 0.01, 0.005
_STEEPEST_TREND = 20  # percent a year


class Population:
    """People as (date, region, [value, lower, upper]), and the classes that they live in.

    `densities` has each class's relative density, which is 0 unless it is built. `past` has each
    region's people at the dates of the maps, or NaN, and `grid` shows where they live at the start.
    `in_grid` has its people in each region, or 0 if there is none.
    """

    def __init__(
        self,
        stack: Stack,
        dates: list[float],
        table: ScenarioTable | None,
        grids: RasterLike | Mapping[Any, RasterLike],
        densities: np.ndarray,
    ) -> None:
        self.stack, self.dates, self.densities = stack, dates, densities
        regions = stack.regions
        if not densities.any():
            raise InputError(
                "Name the classes that people live in, as built. The classes are: "
                f"{listing(stack.legend.labels, most=20)}."
            )
        opened = _on_the_grid(grids, stack)
        counted = np.array([_regional_sums(raster, stack) for raster in opened.values()])
        years, places, amounts = _stated_people(table, regions)
        self.totals = np.zeros((len(dates), stack.region_count, 3))
        self.past = np.full(stack.cells.shape[:2], np.nan)
        for region in range(len(regions)):
            own = np.flatnonzero((places == region) & ~np.isnan(amounts[:, VALUE]))
            own = own[np.argsort(years[own])]
            known, people = years[own], amounts[own]
            if opened:
                known, people = _extended(known, people, np.array([*opened]), counted[:, region])
            if not len(known) or known[0] > dates[0] or known[-1] < dates[-1]:
                span = f"from {known[0]:g} to {known[-1]:g}" if len(known) else "for no year"
                raise InputError(
                    f"The population of {regions.called(region)} is known {span}, but is needed "
                    f"from {dates[0]:g} to {dates[-1]:g}. Add rows, or a grid of people, for those."
                )
            sides = [_between(dates, known, side) for side in people.T]
            self.totals[:, region] = np.transpose(sides)
            self.past[:, region] = _between(stack.landscape.dates, known, people[:, VALUE])
        self.grid: Raster | None = None
        self.in_grid = np.zeros(stack.region_count)
        for date, sums in zip(opened, counted, strict=True):
            if date <= dates[0]:  # the newest of these stays
                self.grid, self.in_grid = opened[date], sums
        self.check_housed(0, self.in_grid + stack.cells[-1] @ densities)
        if regions.cut and table is not None:
            warn(
                f"The regions {listing(regions.cut)} reach beyond the maps, but all their people "
                "are placed on the maps. Give the people of the mapped parts."
            )

    def at_start(self) -> Iterator[tuple[Window, np.ndarray]]:
        """Each tile's people: the grid scaled to the totals, or else even over built land."""
        stack = self.stack
        sums = np.where(self.in_grid > 0, self.in_grid, stack.areas_km2[-1] @ self.densities)
        scales = self.totals[0, :, VALUE] / np.where(sums > 0, sums, 1)
        with self.grid or nullcontext():
            for window in stack.grid.tiles():
                regions, places = stack.regions_in(window), stack.last[window.toslices()]
                people = stack.km2_in(window) * self.densities[places]
                if self.grid is not None:
                    counted = np.nan_to_num(self.grid.read(window))
                    people = np.where(self.in_grid[regions] > 0, counted, people)
                yield window, people * scales[regions] * (places >= 0)

    def check_housed(self, step: int, room: np.ndarray) -> None:
        """Refuse people in a region that has no `room` for them."""
        homeless = (self.totals[step, :, VALUE] > 0) & ~(room > 0)
        if homeless.any():
            region = int(homeless.argmax())
            labels = np.array(self.stack.legend.labels, object)[self.densities > 0]
            raise InputError(
                f"In {self.dates[step]:g}, {self.stack.regions.called(region)} has "
                f"{self.totals[step, region, VALUE]:,.0f} people but no cell of "
                f"{listing(labels)} for them to live in. Name more classes as built, or merge it "
                "with another region."
            )


class LandNeeds:
    """Built land as people times land a person, which changes by `trends` a year in each region.

    `cells` has the built cells at the start as (region, class), with NaN for what people do not
    set. Their gain is shared among the classes by `shares`: as it was between the first map and
    the last, or else as they stand. `errors` are the standard deviations of the trends.
    """

    def __init__(self, population: Population, given: Scenario) -> None:
        self.population, stack, trend = population, population.stack, given.land_per_person
        built, count = population.densities > 0, stack.region_count
        if trend == "fitted":
            self.trends, self.errors = _fitted_trends(population, given)
        elif isinstance(trend, Real) and abs(float(trend)) <= _STEEPEST_TREND:
            self.trends, self.errors = np.full(count, np.log1p(float(trend) / 100)), np.zeros(count)
        else:
            raise InputError(
                f"land_per_person={trend!r} is not valid. Give its growth in percent a year, from "
                f'-{_STEEPEST_TREND} to {_STEEPEST_TREND}, or "fitted", or "unused".'
            )
        gains = np.maximum(stack.cells[-1] - stack.cells[0], 0) * built
        shares = np.where(gains.any(axis=1, keepdims=True), gains, stack.cells[-1] * built)
        self.shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
        self.cells = np.where(built, stack.cells[-1], np.nan)
        self.cells[len(stack.regions) :] = np.nan

    def wanted(self, people: float = 0.0, land: float = 0.0) -> np.ndarray:
        """(date, region, class), for deviations of the people and the trend. It never falls."""
        totals, years = at_deviation(self.population.totals, people), self.population.dates
        growth = np.divide(totals, totals[0], out=np.ones_like(totals), where=totals[0] > 0)
        growth *= np.exp(np.outer(np.subtract(years, years[0]), self.trends + land * self.errors))
        gains = (np.maximum.accumulate(growth) - 1) * np.nansum(self.cells, axis=1)
        return self.cells + gains[:, :, None] * self.shares


def built_densities(built: Sequence[Any] | Mapping[Any, float], legend: Legend) -> np.ndarray:
    """The relative density of people in each class."""
    if isinstance(built, pd.Series) and is_numeric_dtype(built) and is_string_dtype(built.index):
        built = built.to_dict()  # densities by name, and not codes
    densities = np.zeros(len(legend))
    for name in as_list(built):
        density = built[name] if isinstance(built, Mapping) else 1.0
        if not isinstance(density, Real) or not 0 < float(density) < np.inf:
            raise InputError(f"The density of {name!r} is {density!r}. Give a number above zero.")
        densities[legend.place(name)] = density
    return densities


def _stated_people(
    table: ScenarioTable | None, regions: Regions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's year, the position of its region, and its people with their interval."""
    if table is None:
        return np.empty(0), np.empty(0), np.empty((0, 3))
    name = find_column(table.rows, "population", where=table.name)
    bounds = filter(None, (column(table.rows, side) for side in ("lower", "upper")))
    joined = YearTable.of(table.rows, table.name, regions, [name, *bounds])
    joined.check_once(regions)
    return joined.years, joined.places, joined.amounts(name)


def _fitted_trends(population: Population, given: Ensemble) -> tuple[np.ndarray, np.ndarray]:
    """Each region's least-squares slope of log(built land / people) on the year, and its error."""
    stack = population.stack
    land, years = stack.areas_km2 @ (population.densities > 0), np.array(stack.landscape.dates)
    (trends, errors), unknown = np.zeros((2, land.shape[1])), []
    horizon = population.dates[-1] - population.dates[0]
    for region, name in enumerate(stack.regions.ids):
        known = (population.past[:, region] > 0) & (land[:, region] > 0)
        x, y = years[known], np.log(land[known, region] / population.past[known, region])
        trends[region], error = _slope(x, y)
        if given.calibrate:
            errors[region] = _calibrated_error(x, y, horizon, given.level)
        else:
            errors[region] = np.hypot(_LEAST_TREND_ERROR, error)
        if len(x) < 2:
            unknown.append(name)
    if unknown:
        where = "" if stack.regions.raster is None else f" in {listing(unknown)}"
        warn(
            f"Land a person is held constant{where}, since the people are not known at the dates "
            "of two maps. Add earlier years, or state its trend as land_per_person."
        )
    return trends, errors


def _slope(years: np.ndarray, logs: np.ndarray) -> tuple[float, float]:
    """The least-squares slope and its standard error, which are 0 without two points."""
    if len(years) < 2:
        return 0.0, 0.0
    x = years - years.mean()
    slope = x @ logs / (x @ x)
    squares = ((logs - logs.mean() - slope * x) ** 2).sum() / max(len(x) - 2, 1)
    return slope, np.sqrt(squares / (x @ x))


def _calibrated_error(years: np.ndarray, logs: np.ndarray, horizon: float, level: float) -> float:
    """The deviation of a normal whose interval is that of the slope's errors at earlier origins."""
    squares, tests = _PRIOR_TREND_ERROR**2, 0.0
    for start, end, weight in earlier_origins(years, horizon):
        expected, _ = _slope(years[: start + 1], logs[: start + 1])
        real = (logs[end] - logs[start]) / (years[end] - years[start])
        squares, tests = squares + weight * (real - expected) ** 2, tests + weight
    upper = (1 + level) / 2
    return np.sqrt(squares / (1 + tests)) * stdtrit(PRIOR_FREEDOM + tests, upper) / ndtri(upper)


def _between(dates: Sequence[float], years: np.ndarray, people: np.ndarray) -> np.ndarray:
    """People at steady rates of growth between the `years`, and NaN beyond them."""
    if not (people > 0).all():
        return np.interp(dates, years, people, np.nan, np.nan)
    return np.exp(np.interp(dates, years, np.log(people), np.nan, np.nan))


def _extended(
    years: np.ndarray, people: np.ndarray, grid_years: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put the grids' earlier years before a table's, scaled to meet it where the two overlap."""
    first = years[0] if len(years) else np.inf
    met = _between([first], grid_years, counted)[0]
    earlier = counted[grid_years < first] * (people[0, VALUE] / met if met > 0 else 1)
    years = np.append(grid_years[grid_years < first], years)
    return years, np.vstack([np.tile(earlier[:, None], 3), people])


def _on_the_grid(grids: RasterLike | Mapping[Any, RasterLike], stack: Stack) -> dict[float, Raster]:
    """The grids of people by date, on the maps' grid. One without a date has the last map's."""
    if grids is None or (isinstance(grids, dict) and not grids):
        return {}
    grid, opened = stack.grid, {}
    dated = grids if isinstance(grids, dict) else {stack.landscape.dates[-1]: grids}
    for date, source in by_date(dated, "The grids of people").items():
        raster = open_raster(source)
        opened[date] = raster if raster.grid == grid else geo.align(raster, like=grid, method="sum")
    return opened


def _regional_sums(raster: Raster, stack: Stack) -> np.ndarray:
    sums = np.zeros(stack.region_count)
    with raster:
        for window in raster.grid.tiles():
            people = np.nan_to_num(raster.read(window)) * (stack.last[window.toslices()] >= 0)
            if (people < 0).any():
                raise InputError(f"{raster.name} holds negative people. Check its nodata.")
            sums += stack.by_region(window, people)
    return sums
