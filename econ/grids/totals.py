"""What a projected grid adds up to: given totals, national figures, or else its own trend."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from econ.cities.columns import Tables
from econ.cities.national import BASELINE, Countries
from econ.forecasts.equations import faded
from econ.forecasts.nations import NationalFigures, central
from econ.grids.errors import laplace_factor
from econ.grids.options import Horizon
from econ.grids.surface import Surface
from geo.core.errors import InputError, listing, warn
from geo.core.ids import match_ids
from geo.zonal.engine.zones import Zones

#: A grid with between these shares of a nation's people is taken to be that nation.
_LEAST_OF_NATION, _MOST_OF_NATION = 0.9, 1.25
_NOTABLY_MORE = 1.1  # than the nation's people, which the first step of a projection takes away
_ESTIMATE_YEARS = 5  # figures that begin this soon after the grid can be compared with it
_MOST_GROWTH = 20  # figures further than this factor from the grid are in another unit
#: How national growth goes on, from the UN's estimates for 1950 to 2020: the share of it that each
#: decade keeps, the log error that nine in ten stay within after a decade, and its power in time.
_KEPT, _WIDTH, _IN_TIME = 0.9, 0.12, 1.12
_FASTEST = 0.4  # the log growth a decade that is carried on, at most
_LIKE_THOUSANDS = 200  # a grid with so many times the figures' people suggests that unit
_ODD_GROWTH = 0.07  # a year, for decades
_THOUSANDS = "If those figures are in thousands, add '|scale=1000' to their path."


@dataclass(frozen=True)
class Figures:
    """A table of `hard` totals or of national figures, whose countries may be the regions."""

    read: NationalFigures
    hard: bool

    @classmethod
    def of(cls, given: Horizon, regions: Zones | None) -> Figures | None:
        """Read the figures: of one country, or else of each region."""
        national, totals, country = given.national, given.totals, given.country
        if totals is not None and national is not None:
            warn("The totals fix what the grid adds up to, so the national figures are not used.")
        source: Any = national if totals is None else totals
        if source is None:
            if country is not None:
                raise InputError(f"country={country!r} picks rows of `national`. Give that too.")
            return None
        if isinstance(source, Real | Mapping | pd.Series):
            by_year = pd.Series({given.to: source} if isinstance(source, Real) else source)
            if regions is not None and _are_ids(by_year.index, regions):
                raise InputError(
                    f"The figures are for {listing(by_year.index)}, which are regions and not "
                    "years. Give a table with the regions' id, year and population."
                )
            source = by_year.rename_axis("year").reset_index(name="population")
        hard, one = totals is not None, Countries(None, (None,), country)
        if country is not None or regions is None:
            return cls._read(source, one, hard)
        # Try the table as one of regions, and then as one of their whole. Report the first failure.
        ids = regions.labels.iloc[:, 0]
        each, cause = Countries(str(ids.name), tuple(ids)), None
        by_position = given.id is None and ids.tolist() == list(range(len(ids)))
        try:
            if not by_position:
                found = cls._read(source, each, hard)
                lacking = np.isnan(central(found.read.nations).people.last)
                # A region's name or number may be some country's too, as Georgia's is.
                if hard or not lacking.any():
                    return found
                cause = f"{found.read.where} has no figures for {each.named(lacking)}."
        except InputError as error:
            cause = str(error)
        try:
            return cls._read(source, one, hard)
        except InputError as error:
            if cause is None:
                cause = f"{error} If it has rows for each region, name their column as `id`."
            elif not hard:
                cause += " If the regions are parts of one country, give it as `country`."
            raise InputError(cause) from None

    def named(self, which: np.ndarray, otherwise: str = "the grid") -> str:
        """The chosen places, for a message."""
        places = self.read.countries
        return places.named(which) if places.by else places.only or otherwise

    @classmethod
    def _read(cls, source: Tables, places: Countries, hard: bool) -> Figures:
        what = "the table of totals" if hard else "the national table"
        try:
            figures = NationalFigures.read(places, source, None, what)
        except InputError as error:
            # The reader's remedy for a table of several countries speaks of cities.
            cause, several, _ = str(error).partition(" Name the cities' ")
            remedy = " Give the grid's as `country`, or their outlines as `regions`."
            raise InputError(cause + remedy if several else cause) from None
        assert figures is not None
        return cls(figures, hard)


@dataclass(frozen=True)
class Totals:
    """The people of each region by year and scenario, from the `counted` ones of the year `base`.

    Figures are multiplied by `scale`. Without any, the total goes on at a fading `growth` a decade,
    or is held if that is unknown. `notes` say which, in sentences.
    """

    base: float
    counted: np.ndarray
    figures: Figures | None = None
    scale: np.ndarray | float = 1.0
    growth: float | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, surface: Surface, figures: Figures | None, to: float) -> Totals:
        """The totals up to `to`, once the figures are found to suit the grid."""
        totals = cls(surface.base, surface.totals, figures)
        if figures is not None:
            return totals._checked(figures, to)
        if surface.before is None:
            note = (
                f"With one date and no national figures, the total stays at "
                f"{surface.totals.sum():,.0f}, and only where people live is projected."
            )
            warn(f"{note} Give `national` or `totals`, or an earlier grid.")
            return replace(totals, notes=(note,))
        growth = float(np.log(surface.past_growth[0]) / surface.past_decades)
        note = (
            f"With no national figures, the total goes on from its growth of {10 * growth:.2f}% a "
            f"year between {surface.before:g} and {surface.base:g}, which fades."
        )
        return replace(totals, growth=float(np.clip(growth, -_FASTEST, _FASTEST)), notes=(note,))

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.figures.read.nations) if self.figures else (BASELINE,)

    def at(self, year: float, scenario: str) -> np.ndarray:
        """Each region's people. A straight line joins the grid to figures that begin later."""
        if self.figures is None or year == self.base:
            decades = np.array((year - self.base) / 10)
            return self.counted * np.exp((self.growth or 0) * _KEPT * faded(decades, _KEPT))
        series = self.figures.read.nations[scenario].people
        # Totals of earlier years give way to the grid, which is the later count.
        first = series.date_from(np.array(self.base)) if self.figures.hard else series.first
        figure, ahead = series.at(np.maximum(year, first)) * self.scale, first > year
        part = (year - self.base) / np.where(ahead, first - self.base, 1)
        return np.where(ahead, self.counted + part * (figure - self.counted), figure)

    def bounds(self, year: float, scenario: str, level: float) -> np.ndarray:
        """The lower and the upper people of each region, as two rows."""
        sides = np.array([[-1.0], [1.0]]) * np.ones(len(self.counted))
        factors: Any = np.ones_like(sides)
        if self.growth is not None:
            decades = (year - self.base) / 10
            factors = np.exp(sides * _WIDTH * decades**_IN_TIME * laplace_factor(level))
        elif self.figures and not self.figures.hard and year > self.base:
            score = NormalDist().inv_cdf((1 + level) / 2)
            factors = factors * self.figures.read.nations[scenario].errors(year, sides * score)
        return self.at(year, scenario) * factors

    def _checked(self, figures: Figures, to: float) -> Totals:
        where, nations = figures.read.where, figures.read.nations
        for name, nation in nations.items():
            scenario = f" (scenario {name})" if len(nations) > 1 else ""
            if (short := ~(nation.people.last >= np.floor(to))).any():
                raise InputError(
                    f"{where}{scenario} has no figures for {figures.named(short)} as late as "
                    f"{to:g}. Add them, choose an earlier horizon, or leave those regions out."
                )
        series = central(nations).people
        stated = series.at(self.base)
        held = self.counted / stated
        # Only a figure of about the grid's date shows how much of the nation the grid is.
        comparable = (series.first <= self.base + _ESTIMATE_YEARS) & (not figures.hard)
        too_few = held > np.where(comparable, _MOST_OF_NATION, _MOST_GROWTH)
        too_many = ~comparable & (held > 0) & (held < 1 / _MOST_GROWTH)
        if (odd := too_few | too_many).any():
            first = np.flatnonzero(odd)[0]
            remedy = "Give the outline of the place that the figures are for, as `regions`."
            if held[first] < 1:
                remedy = "Check both units. For part of a nation, give `national` with its past."
            raise InputError(
                f"For {figures.named(odd)}, {where} gives {stated[first]:,.0f} people, but the "
                f"grid has {self.counted[first]:,.0f} in {self.base:g}. "
                + (_THOUSANDS if held[first] > _LIKE_THOUSANDS else remedy)
            )
        with np.errstate(divide="ignore"):
            change = np.log(series.at(to) / np.where(comparable, stated, self.counted))
        fast = (self.counted > 0) & (np.abs(change) > _ODD_GROWTH * max(to - self.base, 10))
        if fast.any():
            warn(
                f"For {figures.named(fast)}, {where} goes from {self.counted[fast][0]:,.0f} people "
                f"to {series.at(to)[fast][0]:,.0f} in {to:g}. Check that it is for the same place."
            )
        if (more := comparable & (held > _NOTABLY_MORE)).any():
            warn(
                f"For {figures.named(more)}, the grid has {held[more][0] - 1:.0%} more people in "
                f"{self.base:g} than {where}. The projection adds up to those figures, so that gap "
                "shows as a loss of people. Give figures that agree with the grid, or `totals`."
            )
        part = comparable & (held < _LEAST_OF_NATION) & (held > 0)
        notes = []
        if not part.all():
            note = f"The projection adds up to the figures of {where}."
            if (known := comparable & ~part).any():
                note += (
                    f" They have {stated[known].sum():,.0f} people in {self.base:g}, where the "
                    f"area projected has {self.counted[known].sum():,.0f}."
                )
            notes.append(note)
        if part.any():
            shares = listing(f"{share:.1%}" for share in held[part])
            notes.append(
                f"The area projected holds only {shares} of the people that {where} gives for "
                f"{figures.named(part, 'the nation')} in {self.base:g}, so it follows their "
                "growth and not their number."
            )
            warn(f"{notes[-1]} To make it add up to them, give the table as `totals`.")
        return replace(self, scale=np.where(part, held, 1.0), notes=tuple(notes))


def _are_ids(keys: pd.Index, regions: Zones) -> bool:
    """Whether the keys are just the regions' ids. One alone may be a year by chance."""
    found = match_ids(regions.labels.iloc[:, 0], keys)
    return len(found) > 1 and bool((found >= 0).all())
