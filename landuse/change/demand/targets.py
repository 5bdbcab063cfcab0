"""The sizes that the user wants some classes to have, by year and region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geo.core.errors import DroppedWarning, InputError, listing, warn
from landuse.change.stack import Stack
from landuse.inputs.legend import Legend
from landuse.inputs.regions import ScenarioTable, YearTable, column

VALUE = 0  # an amount with its interval is [value, lower, upper], on an array's last axis
_AREA_TOLERANCE = 0.005  # by which the stated areas of all the classes may miss the map's


@dataclass(frozen=True, eq=False)
class Targets:
    """Cells wanted as (year, region, class, [value, lower, upper]), with NaN where none is stated.

    The first year is the last map's, and holds its own cells.
    """

    years: np.ndarray
    cells: np.ndarray

    @classmethod
    def at_end(cls, stack: Stack, end: float, demand: Mapping[Any, float], *, km2: bool) -> Targets:
        """From the final size of some classes on the whole map."""
        legend = stack.legend
        if stack.regions.raster is not None:
            raise InputError(
                "With regions, give the demand as a table with a row for each region and year."
            )
        amounts = np.full((1, 1, len(legend), 3), np.nan)
        for name, amount in demand.items():
            own = amounts[0, 0, legend.place(name)]
            if not isinstance(amount, Real) or not float(amount) >= 0 or not np.isnan(own[VALUE]):
                raise InputError(
                    f"The demand for {name!r} is {amount!r}. Give one number, 0 or more."
                )
            own[:] = amount
        return cls._checked(stack, np.array([end]), amounts, km2)

    @classmethod
    def from_table(cls, stack: Stack, end: float, demand: ScenarioTable) -> Targets:
        """From a row for each class, or from a column for each class in km2."""
        legend, regions, rows, where = stack.legend, stack.regions, demand.rows, demand.name
        name, km2, cells = (column(rows, label) for label in ("class", "area_km2", "cells"))
        bounds = list(filter(None, [column(rows, "lower"), column(rows, "upper")]))
        if name and (value := km2 or cells):
            table = YearTable.of(rows, where, regions, [name, value, *bounds])
            places = np.array([legend.place(label) for label in table.rows[name]])
            table.check_once(regions, places)
            parts = [(places, table.amounts(value))]
        else:
            wide = _class_columns(rows, legend, where, regions.key)
            if len(wide) > 1 and bounds:
                warn(
                    f"{where} has several classes in a row, so its interval was not used. Give "
                    "the columns year, class, area_km2, lower and upper.",
                    DroppedWarning,
                )
                rows = rows.drop(columns=bounds)
            table = YearTable.of(rows, where, regions, [*wide, *bounds])
            table.check_once(regions)
            parts = [(np.array(legend.place(label)), table.amounts(label)) for label in wide]
        years, when = np.unique(table.years, return_inverse=True)
        amounts = np.full((len(years), *stack.cells.shape[1:], 3), np.nan)
        for places, values in parts:
            amounts[when, table.places, places] = values
        stated = ~np.isnan(amounts[..., VALUE])
        for region in range(len(regions)):
            short = stated[:, region].any(axis=0) & ~stated[years >= end, region].any(axis=0)
            if short.any() or not stated[:, region].any():
                what = repr(legend.labels[short.argmax()]) if short.any() else "any class"
                raise InputError(
                    f"{where} has no demand for {what} in {regions.called(region)} in {end:g} or "
                    "later. Add a row, or simulate to an earlier date."
                )
        later, in_cells = years > stack.landscape.dates[-1], name and cells and not km2
        return cls._checked(stack, years[later], amounts[later], km2=not in_cells)

    @classmethod
    def _checked(cls, stack: Stack, years: np.ndarray, amounts: np.ndarray, km2: bool) -> Targets:
        """From `amounts` in km2 or in cells, which are laid out as `cells` is."""
        now = stack.cells[-1]
        held = stack.areas_km2[-1] if km2 else now
        totals, labels = held.sum(axis=1), np.array(stack.legend.labels, object)
        for when, region in np.ndindex(amounts.shape[:2]):
            wanted, total = amounts[when, region, :, VALUE], totals[region]
            asked, stated = np.nansum(wanted), ~np.isnan(wanted)
            slack = _AREA_TOLERANCE * total if km2 else 0
            fits = abs(asked - total) <= slack if stated.all() else asked <= total
            if not fits:
                raise InputError(
                    f"The demand for {listing(labels[stated])} in {years[when]:g} adds up to "
                    f"{asked:,.6g} {'km2' if km2 else 'cells'}, but {stack.regions.called(region)} "
                    f"has {total:,.6g}. Correct it, or leave one class out to take the rest."
                )
        each = totals / now.sum(axis=1)  # a cell, in the unit of the amounts
        # Only the change is turned into cells, so a class that keeps its area keeps its cells.
        cells = now[..., None] + (amounts - held[..., None]) / each[:, None, None]
        cells[amounts == 0] = 0
        first = np.broadcast_to(now[..., None], (1, *cells.shape[1:]))
        cells = np.concatenate([first, np.maximum(cells, 0)])
        return cls(np.append(stack.landscape.dates[-1], years), cells)

    def at(self, dates: Sequence[float]) -> np.ndarray:
        """The cells wanted at other dates, on straight lines between the stated ones."""
        found = np.full((len(dates), *self.cells.shape[1:]), np.nan)
        for region, place in np.argwhere(~np.isnan(self.cells[1:, :, :, VALUE]).all(axis=0)):
            own = self.cells[:, region, place]
            stated = ~np.isnan(own[:, VALUE])
            for side in range(3):
                found[:, region, place, side] = np.interp(
                    dates, self.years[stated], own[stated, side]
                )
        return found


def _class_columns(rows: pd.DataFrame, legend: Legend, where: str, key: str | None) -> list[str]:
    """The columns that name classes. One other column may hold the regions."""
    others = {column(rows, name) for name in ("year", "region", "lower", "upper", key)}
    wide, unknown = [], []
    for label in rows.columns:
        if label not in others:
            try:
                legend.place(label)
                wide.append(label)
            except InputError:
                unknown.append(label)
    stray = [label for label in unknown if pd.api.types.is_numeric_dtype(rows[label])]
    if not (column(rows, "region") or column(rows, key)) and stray == [rows.columns[0]]:
        stray = []  # the regions' ids, which are numbers
    if stray or not wide:
        fault = f"has the column {stray[0]!r}, which is no class" if stray else "names no class"
        raise InputError(
            f"{where} {fault}. Give the columns year, class and area_km2; or year and a column of "
            f"km2 for some of {listing(legend.labels, most=20)}; or year and population."
        )
    return wide


def at_deviation(amounts: np.ndarray, deviation: float | np.ndarray) -> np.ndarray:
    """A value from [value, lower, upper]: -1 gives the lower end, and 1 the upper."""
    value, lower, upper = np.moveaxis(amounts, -1, 0)
    return np.maximum(value + deviation * np.where(deviation > 0, upper - value, value - lower), 0)
