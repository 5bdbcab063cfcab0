"""Each country's total of city people, path by path: given, or drawn around national figures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.cities.columns import Tables
from econ.cities.national import BASELINE, BOUNDS, read_figures
from econ.forecasts import equations
from econ.forecasts.equations import Coefficients, Equation, Terms
from econ.forecasts.history import History, Series
from econ.forecasts.nations import Nation, NationalFigures, central, scenarios
from econ.forecasts.options import Future
from geo.core.errors import InputError, warn

_SLACK = 1.1  # a city state's census and its national estimate may differ by this factor
_LARGEST_IN_THOUSANDS = 40_000  # no city has had more than 40 million people
_LEAST_URBAN = 0.05  # the cities of a whole country hold at least this share of its people
_MOST_GROWTH = 50  # totals further than this factor from the last counts are in another unit
_FAR_OVER = 10  # cities with so many times their nation's people are in another unit too
_THOUSANDS = (
    "If those figures are in thousands, call their column 'population_thousands', or add "
    "'|scale=1000' to the path."
)


class OwnTotals(NamedTuple):
    """The sums of the places' trends by path and country, and the equation's weight beside them."""

    people: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Outlook:
    """How each country's cities grow together in one scenario, on whatever was given."""

    history: History
    coefficients: Coefficients
    nation: Nation | None = None
    totals: Series | None = None

    @property
    def equation(self) -> Equation:
        learnt = self.coefficients
        if self.nation is None:
            return learnt.total_alone
        return learnt.total_with_urban if self.nation.urban else learnt.total_with_national

    def terms(self, years: np.ndarray | float, countries: np.ndarray | None = None) -> Terms:
        """The terms of growth from the base year to `years`, of each country or of those given."""
        history, nation = self.history, self.nation
        which = np.arange(history.n_countries) if countries is None else countries
        base = history.base_year[which]
        years = np.maximum(years, base)
        people, squares = (history.sums(history.people**power)[which] for power in (1, 2))
        concentration = np.sqrt(squares) / people
        decades, growth = (years - base) / 10, self._past_growth[which, 0]
        if nation is None:
            return equations.total_terms_alone(decades, growth, squares / people, concentration)

        def change(series: Series) -> np.ndarray:
            # An urban share may be zero.
            return np.log(series.at(years, which).clip(1e-4) / series.at(base, which).clip(1e-4))

        return equations.total_terms_with_national(
            decades,
            change(nation.people),
            growth - self._national_growth[which],
            self.share_of_nation[which],
            concentration,
            change(nation.urban) if nation.urban else None,
        )

    def carried(self, year: float) -> np.ndarray:
        """Each city's size in `year`, if it grew with its country from its last count."""
        history = self.history
        growth = self.equation.median(self.terms(year))[history.country]
        return self._at_base_year * np.exp(growth)

    def drawn(
        self,
        year: float,
        normal: np.ndarray,
        national_normal: np.ndarray,
        own: OwnTotals | None = None,
    ) -> np.ndarray:
        """Each country's total in `year`, with a row for each path of these normal draws.

        With `own`, it lies between the equation's total and that of the places' trends.
        """
        history, nation = self.history, self.nation
        if self.totals is not None:
            return np.broadcast_to(self._given(self.totals, year), normal.shape)
        scales = self.equation.scales(self.terms(year))
        errors = equations.skewed(self.equation.quantiles, scales, normal)
        totals = history.sums(self.carried(year)) * np.exp(errors)
        if own is not None:
            own = self._moved_by_nation(nation, year, own) if nation else own
            totals = totals**own.weight * own.people ** (1 - own.weight)
        if nation is None:
            return totals
        most = nation.people.at(year) * np.maximum(self.share_of_nation, 1)
        return np.minimum(totals, most) * nation.errors(year, national_normal)

    def _moved_by_nation(self, nation: Nation, year: float, own: OwnTotals) -> OwnTotals:
        """A few years ahead, a small part of a nation follows its own trends more than the nation.

        They then take from the nation only its departure from its own fading trend.
        """
        history = self.history
        ahead = np.maximum(year - history.base_year, 0)
        change = np.log(nation.people.at(year) / nation.people.at(history.base_year))
        of_common_growth = self.coefficients.trend.growth[0]
        lasting = of_common_growth * equations.accrued(ahead)
        departure = change - lasting * self._national_growth / 10
        whole = np.minimum(self.share_of_nation, 1) ** 2
        weight = np.max([own.weight, equations.long_range(ahead), whole], axis=0)
        weight[history.sums(~history.one_count) == 0] = 1  # there is no trend to follow
        return OwnTotals(own.people * np.exp(departure), weight)

    @cached_property
    def share_of_nation(self) -> np.ndarray:
        """The cities' part of each nation's people, each city at the date of its last count."""
        assert self.nation is not None
        history = self.history
        return history.sums(history.people / self.nation.people.at(history.year, history.country))

    @cached_property
    def _national_growth(self) -> np.ndarray:
        """In the ten years to the base year or, if the figures begin later, in their first ten."""
        assert self.nation is not None
        people = self.nation.people
        start = np.maximum(self.history.base_year - 10, people.first)
        end = np.minimum(start + 10, people.last)
        return 10 * np.log(people.at(end) / people.at(start)) / (end - start)

    @cached_property
    def _past_growth(self) -> np.ndarray:
        """The history's, with the nation's or the median country's where it has none."""
        growth = self.history.country_growth
        usual = np.nan_to_num(pd.Series(growth[:, 0]).median())
        stand_in = self._national_growth[:, None] if self.nation else usual
        return np.where(np.isnan(growth), stand_in, growth)

    @cached_property
    def _at_base_year(self) -> np.ndarray:
        """Each last count, moved with its country to the base year, forward or back."""
        history, country = self.history, self.history.country
        back = (history.base_year[country] - history.year) / 10
        # The part of each past decade that lies between the count and the base year.
        decades = (back[:, None] - np.arange(self._past_growth.shape[1])).clip(0, 1)
        before = (decades * self._past_growth[country]).sum(axis=1)
        after = self.equation.median(self.terms(history.year, country))
        return history.people * np.exp(before - after)

    def _given(self, totals: Series, year: float) -> np.ndarray:
        """The hard totals, which a straight line joins to the latest counts."""
        history, latest = self.history, self.history.latest
        growth = self.equation.median(self.terms(latest))
        start = history.sums(self._at_base_year) * np.exp(growth)
        part = ((year - latest) / (totals.first - latest)).clip(0, 1)
        return np.where(part < 1, start + part * (totals.at(year) - start), totals.at(year))


def read_outlooks(history: History, given: Future, learnt: Coefficients) -> dict[str, Outlook]:
    """The outlook of each scenario, the central one first, once the figures are found to serve."""
    outlooks = {BASELINE: Outlook(history, learnt)}
    if figures := NationalFigures.read(history.countries, given.national, given.urban):
        outlooks = national_outlooks(figures, history, given.to, learnt)
    if given.totals is None:
        return outlooks
    if len(outlooks) > 1:
        warn(
            "The totals fix what the cities add up to, so the scenarios of national population "
            "are not used."
        )
    totals = _read_totals(central(outlooks), given.to, given.totals)
    return {name: replace(central(outlooks), totals=series) for name, series in totals.items()}


def national_outlooks(
    figures: NationalFigures, history: History, to: float, learnt: Coefficients
) -> dict[str, Outlook]:
    """The outlook of each national scenario, once its figures are found to serve."""
    for name, nation in figures.nations.items():
        scenario = f" (scenario {name})" if len(figures.nations) > 1 else ""
        _check_reach(nation.people, history, to, figures.where + scenario, history.base_year)
        if nation.urban:
            what = f"The urban share in {figures.urban_where}{scenario}"
            _check_reach(nation.urban, history, to, what, history.base_year)
    outlooks = {name: Outlook(history, learnt, each) for name, each in figures.nations.items()}
    _check_nation_holds_cities(central(outlooks), figures.where)
    first = central(figures.nations).people.first
    # The figures should cover at least half of the decade that the cities' growth is taken over.
    late = (first > history.base_year - 5) & np.isfinite(history.country_growth[:, 0])
    if late.any():
        warn(
            f"{figures.where} begins in {first[late].max():g} for {history.countries.named(late)}"
            ", so the cities' last growth is compared with the nation's later growth. For a "
            "better total, add figures from ten years before the last count."
        )
    return outlooks


def _check_reach(
    series: Series, history: History, to: float, what: str, since: np.ndarray | None
) -> None:
    """Raise unless every country has figures up to `to` and, if it is given, from `since`."""
    named = history.countries.named
    what = what[0].upper() + what[1:] if what.startswith("the ") else what
    if (absent := np.isnan(series.last)).any():
        raise InputError(
            f"{what}: there is no figure for {named(absent)} in the years to come. Add the "
            "figures, or leave those cities out of the counts."
        )
    if (short := series.last < np.floor(to)).any():
        raise InputError(
            f"{what}: the figures for {named(short)} end in {series.last[short].min():g}, before "
            f"the horizon {to:g}. Add later ones, or choose an earlier horizon."
        )
    if since is not None and (late := series.first > np.ceil(since)).any():
        raise InputError(
            f"{what}: the figures for {named(late)} begin in {series.first[late][0]:g}, after the "
            f"last count, of {since[late][0]:g}. Add earlier ones; several tables may be given."
        )


def _check_nation_holds_cities(outlook: Outlook, where: str) -> None:
    history, share = outlook.history, outlook.share_of_nation
    if (over := share > _SLACK).any():
        first = np.flatnonzero(over)[0]
        people = history.sums(history.people)[first]
        remedy = "Check that no city is listed twice, and that both are for the same territory."
        if share[first] > _FAR_OVER:
            remedy = _THOUSANDS
        raise InputError(
            f"The cities outnumber their nation for {history.countries.named(over)}: "
            f"{people:,.0f} people, against {people / share[first]:,.0f} in {where}. {remedy}"
        )
    # The other slip is counts in thousands, which are possible only if they fit a thousand times.
    if share.max() > _SLACK / 1000 or history.people.max() > _LARGEST_IN_THOUSANDS:
        return
    doubt = (
        f"The counts (median {np.median(history.people):g}) seem to be in thousands, and "
        f"{where} in persons. Set the counts' `scale` to 1000."
    )
    if (history.people % 1 != 0).any():
        raise InputError(doubt)
    if share.max() > _LEAST_URBAN / 1000:
        warn(f"{doubt} If they are small towns, counted in persons, all is well.")


def _read_totals(outlook: Outlook, to: float, source: Tables) -> dict[str, Series]:
    history, found = outlook.history, {}
    rows, where = read_figures(source, history.countries, what="the totals", urban=False)
    counted = history.sums(history.people)
    for name, table in scenarios(rows):
        if name in BOUNDS:
            continue
        # The counts themselves stand for their own dates.
        later = table[table["year"] > history.latest[table["country"]]]
        found[name] = series = Series.of(later, "country", "population", history.n_countries)
        _check_reach(series, history, to, where, None)
        ratio = series.at(series.first) / counted
        if (odd := (ratio < 1 / _MOST_GROWTH) | (ratio > _MOST_GROWTH)).any():
            remedy = "If the counts are in thousands, set their `scale` to 1000."
            raise InputError(
                f"For {history.countries.named(odd)}, {where} gives "
                f"{(ratio * counted)[odd][0]:,.0f} people, but the cities last had "
                f"{counted[odd][0]:,.0f}. {_THOUSANDS if ratio[odd][0] < 1 else remedy}"
            )
        if outlook.nation and (over := series.at(to) > _SLACK * outlook.nation.people.at(to)).any():
            raise InputError(
                f"In {where}, the cities of {history.countries.named(over)} outnumber their nation "
                f"in {to:g}. Correct the totals, or leave `national` out."
            )
    if not found:
        raise InputError(f"{where} holds no totals. Check its columns.")
    return found
