"""The result of a simulation: its maps, tables, potentials, probabilities and people."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import geo
from geo.core.atomic import staged_folder
from geo.core.errors import InputError, listing, strict_bools
from geo.core.printing import Printed
from geo.rasters import Raster, RasterLike
from geo.rasters.computed import computed
from geo.rasters.gathering import Output
from geo.rasters.writing import raster_writer
from geo.zonal.ecozone import Ecozone
from landuse.change.demand.errors import interval_test
from landuse.change.demand.flows import off_diagonal
from landuse.change.demand.pace import Pace, Past
from landuse.change.futures import (
    Futures,
    Gain,
    Run,
    potential_of,
    probability_of,
    transition_potential,
)
from landuse.change.matrices import transition_rows
from landuse.change.people import Housing
from landuse.change.potentials.fit import ChangeFit
from landuse.change.stack import TOTAL, interval_columns, regional_table, with_total
from landuse.inputs.landscape import Date, year_of
from landuse.inputs.legend import Legend
from landuse.inputs.regions import ALL
from landuse.mapping.figures import chance_maps, class_maps, key_of_changes, new_classes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@strict_bools
@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Printed):
    """A simulated future, from `simulate`. Its rasters are computed when they are read.

    Attributes
    ----------
    map : geo.Raster
        The likeliest map of the date `end`, or with ``patches=True`` one grown in patches.
    start, end : float
        The date of the last real map, and the date that was simulated.
    quantities : pandas.DataFrame
        The cells that were ``expected`` and ``allocated``, for each step and transition.
    totals : pandas.DataFrame
        Each class's cells at each date.
    areas : pandas.DataFrame
        ``cells`` and ``area_km2`` by ``region``, ``year`` and ``class``. The region "all" is the
        whole map. An ensemble adds ``area_km2_lower``, ``area_km2_median`` and ``area_km2_upper``.
    potential : geo.Raster
        Each cell's chance of changing in an interval like the last one.
    fit : ChangeFit
        The fitted transitions, with the importance of each driver.
    runs : int
        The members of the ensemble, or 1 if there is none.
    capped_runs : int
        The members whose demand was cut to what the permitted land can hold.
    filled : int
        The cells that lack a driver, for which its median stood in.
    dropped : int
        The cells that could not change for want of a driver, which is always 0.
    land_per_person : pandas.Series or None
        If people set the demand, each region's growth in built land a person, in percent a year.

    Examples
    --------
    >>> import landuse
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2015, 2020)}
    >>> future = landuse.simulate(maps, to=2030, runs=20, boosting=False)
    >>> list(future.maps)
    [2025, 2030]
    >>> float(future.probability().read()[100, 100]) <= 1
    True
    """

    map: Raster
    start: float
    end: float
    quantities: pd.DataFrame
    totals: pd.DataFrame
    areas: pd.DataFrame
    potential: Raster
    fit: ChangeFit
    runs: int
    capped_runs: int
    filled: int
    dropped: int
    land_per_person: pd.Series | None
    _futures: Futures

    @property
    def maps(self) -> dict[float, Raster]:
        """The map at the end of each step, by date."""
        run = self._futures.central
        return {date: run.map(step) for step, date in enumerate(self._futures.dates) if step}

    @property
    def potentials(self) -> dict[tuple[Any, Any], Raster]:
        """By (from, to), each cell's chance of that change in an interval like the last one.

        There is a raster for each transition that was seen, and it is missing on other classes.
        """
        seen = off_diagonal(self._futures.stack.transitions)
        labels = self._legend.labels
        return {
            (labels[a], labels[b]): computed(
                partial(transition_potential, self._futures, a, b),
                self.map.grid,
                name=f"the potential from {labels[a]} to {labels[b]}",
                dtype="float32",
            )
            for a, b in np.argwhere(seen)
        }

    @cached_property
    def interval_test(self) -> pd.DataFrame:
        """Whether intervals made from earlier maps alone held each class's later size.

        A row has the ``origin``, ``year`` and ``class``, the real changeable ``cells``, the
        ``lower`` and ``upper`` ends, and whether they are ``inside``. It tests the maps' own pace,
        and no stated demand. It is empty without three maps and a calibrated ensemble.
        """
        plan = self._futures.plan
        past, pace = Past.of(plan.stack), Pace(plan.scenario.pace, self.end - self.start)
        if plan.schedule.errors is None:
            past = past.until(1)  # which leaves no origin to test from
        return interval_test(past, pace, plan.scenario.level, list(self._legend.labels))

    def probability(
        self, year: Date | None = None, *, to: str | int | None = None, smooth: bool = True
    ) -> Raster:
        """Each cell's probability of having changed, from the ensemble.

        Parameters
        ----------
        year : float, optional
            The end of a step; the last by default.
        to : str or int, optional
            A class, to count only the changes to it.
        smooth : bool
            Whether to shrink the sampling noise out of the share of the members in which the cell
            changed, towards the mean of the cells with its region, class and potential.

        Returns
        -------
        geo.Raster
            Probabilities from 0 to 1.
        """
        gains = self._gains(self._step(year))
        chosen = gains if to is None else [gains[self._legend.place(to)]]
        shares = partial(probability_of, chosen, smooth)
        return computed(shares, self.map.grid, name="the probability of change", dtype="float32")

    def probabilities(self, year: Date | None = None) -> dict[Any, Raster]:
        """The probability of changing to each class. The start map says what a cell changes from.

        Parameters
        ----------
        year : float, optional
            The end of a step; the last by default.

        Returns
        -------
        dict
            By class, what `probability` gives.
        """
        return {label: self.probability(year, to=label) for label in self._legend.labels}

    def member(self, number: int, year: Date | None = None) -> Raster:
        """The map of one member of the ensemble.

        Parameters
        ----------
        number : int
            The member, counted from 0.
        year : float, optional
            The end of a step; the last by default.

        Returns
        -------
        geo.Raster
            The codes of its classes.
        """
        if number not in range(len(self._members())):
            raise InputError(f"There is no member {number!r}. Give 0 to {self.runs - 1}.")
        return self._members()[int(number)].map(self._step(year))

    def people(self, year: Date | None = None) -> Raster:
        """Each region's people: those who were there at the start, and its growth on built land.

        The growth first fills newly built cells to half the density of the region's built land.
        The rest spreads evenly over all its built cells, by the relative density of their class. A
        fall is shared by every cell in proportion to its people.

        Parameters
        ----------
        year : float, optional
            The start, or the end of a step; the last by default.

        Returns
        -------
        geo.Raster
            People in each cell, for `geo.exposure`. Cells outside every region are missing.
        """
        return self._housing.people(self._step(year))

    def exposure(
        self, ecozones: Mapping[str, Ecozone | RasterLike], *, workers: int | None = None
    ) -> pd.DataFrame:
        """The people and the new built land in each ecozone, by region and year.

        Parameters
        ----------
        ecozones : dict
            By name, a mask on any grid or a `geo.Ecozone`, as for `geo.exposure`.
        workers : int, optional
            The number of threads; one for each core by default.

        Returns
        -------
        pandas.DataFrame
            By ``region``, ``year`` and ``ecozone``, the ``population`` (if one was given) and the
            ``new_built_km2`` since the start, on this simulation's maps. The region "all" and the
            ecozone "anywhere" hold the totals. An ensemble adds columns that end in ``_lower``,
            ``_median`` and ``_upper``. Those that begin ``unknown_`` count a mask's gaps.
        """
        return self._housing.exposure(ecozones, workers)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the maps of every step, and the tables, into a folder.

        The files are ``simulated_YEAR.tif``, ``potential.tif``, ``transition_potentials.tif``,
        ``areas.csv``, ``quantities.csv`` and ``importance.csv``. An ensemble adds
        ``probability_YEAR.tif``, with a band for any change and one for each class gained. A
        population adds ``people_YEAR.tif``.

        Parameters
        ----------
        folder : path
            The folder, which is made if need be.
        """
        with staged_folder(folder) as stage:
            write_futures(self, stage)
            write_potentials(self, stage)

    def to_text(self) -> str:
        """The expected and allocated change, and each class's cells by date.

        Returns
        -------
        str
            A table as text, followed by any ensemble's intervals for the final areas.
        """
        expected, allocated = self.quantities[["expected", "allocated"]].sum()
        text = (
            f"Simulated {self.start:g} to {self.end:g}: {allocated:,} changes of {expected:,} "
            f"expected were allocated.\n{self.totals.to_string()}"
        )
        if self.runs == 1:
            return text
        final = self.areas[(self.areas["region"] == ALL) & (self.areas["year"] == self.end)]
        table = final.set_index("class").filter(like="area_km2").round(2).to_string()
        level = self._futures.plan.scenario.level
        title = f"Areas in {self.end:g}, with {level:.0%} intervals from {self.runs:,} runs:"
        if self.capped_runs:
            table += f"\nIn {self.capped_runs:,} runs the demand was cut to what the land can hold."
        if len(inside := self.interval_test["inside"]):
            held = f"{inside.sum():,} of {len(inside):,}"
            table += f"\nIntervals from earlier maps, at their own pace, held {held} areas."
        return f"{text}\n{title}\n{table}"

    def plot(self) -> Figure:
        """Map the simulated date, and beside it the new class of each cell that changed.

        Returns
        -------
        matplotlib.figure.Figure
            The two maps.
        """
        run = self._futures.central
        changed = new_classes(run.places, len(run.steps), self._legend, self.map.grid)
        maps = {f"{self.end:g}, simulated": self.map, f"New since {self.start:g}": changed}
        return class_maps(maps, key_of_changes(self._legend))

    def plot_probability(self) -> Figure:
        """Map the ensemble's probability of change by the last date.

        Returns
        -------
        matplotlib.figure.Figure
            The map.
        """
        return chance_maps({f"Probability of change by {self.end:g}": self.probability()})

    @property
    def _legend(self) -> Legend:
        return self._futures.stack.legend

    @cached_property
    def _housing(self) -> Housing:
        return Housing(self._futures)

    @cached_property
    def _last_gains(self) -> dict[int, list[Gain]]:
        return {}

    def _gains(self, step: int) -> list[Gain]:
        """Each class's gains by a step. Only the last to be asked for is kept."""
        gains = self._last_gains.get(step)
        if gains is None:
            nets = [member.net(step) for member in self._members()]
            gains = [Gain(self._futures, gained, nets) for gained in range(len(self._legend))]
            self._last_gains.clear()
            self._last_gains[step] = gains
        return gains

    def _step(self, year: Date | None) -> int:
        date = self.end if year is None else year_of(year)
        if date not in self._futures.dates:
            steps = listing((f"{date:g}" for date in self._futures.dates), most=12)
            raise InputError(f"No step ends in {date:g}. Choose from: {steps}.")
        return self._futures.dates.index(date)

    def _members(self) -> list[Run]:
        if not self._futures.members:
            raise InputError("The simulation has no ensemble. Give simulate runs, such as 100.")
        return self._futures.members


def simulation_of(futures: Futures, fit: ChangeFit, out: Output) -> Simulation:
    """Tabulate the runs, and write the last map to `out` if that is given."""
    plan, stack, dates, legend = futures.plan, futures.stack, futures.dates, futures.stack.legend
    steps = zip(dates, dates[1:], futures.expected, futures.allocated, strict=False)
    quantities = pd.concat(
        transition_rows(legend, start, end).assign(expected=due.ravel(), allocated=made.ravel())
        for start, end, due, made in steps
    )
    quantities = quantities[quantities["from"] != quantities["to"]].reset_index(drop=True)
    cells = with_total(futures.central.by_class(km2=False))
    columns = {"cells": cells, "area_km2": with_total(futures.central.by_class(km2=True))}
    if futures.members:
        areas = np.array([run.by_class(km2=True) for run in futures.members])
        columns |= interval_columns("area_km2", with_total(areas), plan.scenario.level)
    potential, trends = partial(potential_of, futures), None
    if (needs := plan.schedule.needs) is not None:
        ids = pd.Index(stack.regions.ids, name="region")
        trends = pd.Series(100 * np.expm1(needs.trends[: len(ids)]), ids, name="land_per_person")
    return Simulation(
        map=futures.central.map(len(dates) - 1, out),
        start=dates[0],
        end=dates[-1],
        quantities=quantities,
        totals=pd.DataFrame(
            cells[:, TOTAL], pd.Index(dates, name="year"), pd.Index(legend.labels, name="class")
        ),
        areas=regional_table(stack, dates, "class", list(legend.labels), columns),
        potential=computed(potential, stack.grid, name="transition potential", dtype="float32"),
        fit=fit,
        runs=plan.scenario.runs,
        capped_runs=sum(member.capped for member in futures.members),
        filled=futures.gaps.cells,
        dropped=0,
        land_per_person=trends,
        _futures=futures,
    )


def write_futures(simulation: Simulation, folder: Path) -> None:
    """Write the maps of every step, with the areas and quantities."""
    for step, date in enumerate(simulation._futures.dates):
        if step:
            simulation._futures.central.map(step, folder / f"simulated_{date:g}.tif").close()
        if step and simulation.runs > 1:
            write_bands(folder / f"probability_{date:g}.tif", probability_bands(simulation, date))
        if simulation._futures.plan.population is not None:
            write_bands(folder / f"people_{date:g}.tif", {"people": simulation.people(date)})
    geo.write_table(simulation.areas, folder / "areas.csv")
    geo.write_table(simulation.quantities, folder / "quantities.csv")


def write_potentials(simulation: Simulation, folder: Path) -> None:
    """Write the potentials, and the importance of the drivers."""
    write_bands(folder / "potential.tif", {"potential": simulation.potential})
    if bands := {f"{a} to {b}": raster for (a, b), raster in simulation.potentials.items()}:
        write_bands(folder / "transition_potentials.tif", bands)
    geo.write_table(simulation.fit.importance, folder / "importance.csv")


def probability_bands(simulation: Simulation, year: float) -> dict[str, Raster]:
    """The probability of any change, and of the change to each class, by the name of its band."""
    gains = {f"to {label}": raster for label, raster in simulation.probabilities(year).items()}
    return {"any change": simulation.probability(year)} | gains


def write_bands(path: str | os.PathLike[str], bands: Mapping[str, Raster]) -> None:
    """Write rasters of one grid and type as the named bands of a file, a tile at a time."""
    first = next(iter(bands.values()))
    with raster_writer(path, first.grid, dtype=first.dtype, bands=list(bands)) as writer:
        for band, raster in enumerate(bands.values(), start=1):
            for window in first.grid.tiles():
                writer.write(raster.read(window), window, band=band)
