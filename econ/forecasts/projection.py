"""Project city sizes from their counts alone: by each place's trend, or by shares of a total."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from econ.cities.build import counted_panel
from econ.cities.options import Spells
from econ.cities.spells import Periods
from econ.forecasts.calibration import Calibration, calibrated
from econ.forecasts.controls import Outlook, OwnTotals, read_outlooks
from econ.forecasts.equations import (
    LEARNT,
    Coefficients,
    long_range,
    relative_size,
    share_terms,
    skewed,
)
from econ.forecasts.history import History, warn_of_old_counts
from econ.forecasts.nations import central
from econ.forecasts.options import USUAL_STEP, Projecting, ProjectionOptions
from econ.forecasts.paths import CityErrors, CountryDraws, Simulation, Sizes, controlled, lifts
from econ.forecasts.result import Forecast, years_to_report
from econ.forecasts.trends import Trends
from geo.core.errors import InputError, listing, warn
from geo.core.memory import require_memory
from geo.core.options import takes

_MOST_YEARLY = 20_000  # more places than this would take too much memory in yearly steps
_SHORTEST_STEP = 0.1  # years

# The shares method has no weight for villages. For cities, on which it was learnt, it has all of
# it thirty years ahead.
_VILLAGE, _CITY = 2_000, 20_000
BY_SIZE = 0.6  # the part of an error's scale that goes with a unit of log size, across a country
# A place takes twice as much of an imposed difference if it grows this fast, or if it holds this
# share of its country's places' people.
_FAST, _DOMINANT = 0.03, 0.5
# Below the size of a city, it takes less by a power of its size: the first soon, the second later.
_SIZE_POWERS = 0.15, 0.5


@takes(ProjectionOptions)
def project_cities(options: ProjectionOptions) -> Forecast:
    """Project every city from its last count to the year `to`. This is the recommended forecast.

    A few years ahead, each place follows its own recent growth and its country's, which fade. Odd
    years and the chance variation of small places are discounted. Decades ahead, cities follow an
    equation that was learnt on that horizon. The places make the total, unless `national` or
    `totals` move it, and the large and growing places then take most of the difference.

    The coefficients and the errors were learnt from past counts of many countries, so two counts
    are enough. With more, the table's own past weighs the trend against a straight line and no
    change, and sets the width of the intervals. Columns ``lon`` and ``lat`` are used if present.

    Returns
    -------
    Forecast
        The paths, with their medians and intervals. Its ``cities`` flag those with ``one_count``.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> totals = pd.DataFrame({"year": [2050], "population": [90_000_000]})
    >>> census = "sample_rasters/cities/census.csv"
    >>> future = econ.project_cities(census, id="city_id", to=2050, totals=totals, paths=50)
    >>> future.paths(2050).sum(axis=1).round().unique().tolist()
    [90000000.0]
    """
    spells = Spells(width=options.step, until=options.until, attributes=options.attributes)
    panel = counted_panel(options.counts, options.id, spells)
    history = History(panel.counts, panel.last_counts, options.country_column, options.country)
    years = _years(options, history, panel.periods.origin)
    if history.one_count.all() and not options.is_controlled:
        raise InputError(
            f"No city has two counts, so there is no growth to go on. Check that {panel.unit} "
            "names the city and not the row, or give `national` or `totals`."
        )
    outlooks = read_outlooks(history, options, LEARNT)
    cities = history.cities.assign(one_count=history.one_count)
    if history.one_count.any():
        single = cities[panel.unit][history.one_count]
        warn(
            f"Cities with one count ({len(single):,}: {listing(single)}) follow their country. "
            "They are flagged as one_count."
        )
    warn_of_old_counts(cities, panel.unit)
    sizes, calibration = projected(outlooks, years, options)
    given = options.totals is not None
    return Forecast(panel, years, options.level, cities, panel._left_out, sizes, given, calibration)


def _years(options: ProjectionOptions, history: History, period_start: float) -> tuple[float, ...]:
    """The years to give sizes for, in shorter steps than the usual if the horizon is near."""
    ahead, step = options.to - np.floor(history.year.max()), options.step
    if step != USUAL_STEP or options.method == "shares" or ahead >= 2 * USUAL_STEP:
        return years_to_report(history.year, options.to, Periods(step, period_start))
    step = 1 if ahead <= USUAL_STEP and len(history.year) <= _MOST_YEARLY else 5
    first, *steps, last = years_to_report(history.year, options.to, Periods(step, period_start))
    # A count of 31 December needs no step to 1 January.
    return (first, *(year for year in steps if year - first > _SHORTEST_STEP), last)


def projected(
    outlooks: dict[str, Outlook], years: Sequence[float], options: Projecting
) -> tuple[dict[str, list[Sizes]], Calibration | None]:
    """The sizes of the outlooks' cities in each scenario and year, and what their past taught."""
    history, learnt = central(outlooks).history, central(outlooks).coefficients
    cities, totals = len(history.year), len(outlooks) * history.n_countries
    # Each city's factor is in half precision, and each country's in double.
    require_memory(
        options.paths * len(years) * (2.0 * cities + 8.0 * totals),
        job=f"Projecting {cities:,} cities along {options.paths:,} paths",
        instead="Use fewer paths, or a longer step.",
    )
    if options.method == "shares":
        return _by_shares(outlooks, years, options), None
    calibration = calibrated(history, learnt) if options.calibrate else Calibration(learnt.weights)
    return _by_trends(outlooks, years, options, Expected(history, learnt, calibration)), calibration


class Expected:
    """The median of each place's size by the trends method, and the scales of its errors."""

    def __init__(self, history: History, learnt: Coefficients, calibration: Calibration) -> None:
        self.history, self.learnt, self._calibration = history, learnt, calibration
        self.trends = Trends(history.logs, history.country, history.places)
        self._alone = Outlook(history, learnt)
        self._part = history.people / history.sums(history.people)[history.country]

    def of_shares(self, year: float) -> np.ndarray:
        """For each place, the weight that the shares method has beside its trend."""
        history = self.history
        urban = (np.log(history.people / _VILLAGE) / np.log(_CITY / _VILLAGE)).clip(0, 1)
        weight = long_range(year - history.year)
        # That method reads whole decades, so it takes over sooner where the counts say no more.
        return urban * np.where(self.trends.yearly, weight**2, np.sqrt(weight))

    def sizes(self, year: float) -> np.ndarray:
        history, ahead, weight = self.history, year - self.history.year, self.of_shares(year)
        growth = self.trends.methods(ahead, self.learnt.trend) @ self._calibration.weights
        if weight.any():
            carried = self._alone.carried(year)
            shares = carried * np.exp(self.learnt.share.median(share_terms(history, year)))
            shares *= (history.sums(carried) / history.sums(shares))[history.country]
            growth += weight * (np.log(shares / history.people) - growth)
        return history.people * np.exp(growth)

    def errors(self, year: float) -> CityErrors:
        ahead, equation = year - self.history.year, self.learnt.trend
        scales = equation.scales(self.trends.terms(ahead)) * self._calibration.own * (ahead > 0)
        own = CityErrors(equation.quantiles, scales, BY_SIZE * scales * self.trends.size)
        if not (weight := self.of_shares(year)).any():
            return own
        return own.towards(_share_errors(self.history, self.learnt, year), weight)

    def common_factors(self, year: float, normal: np.ndarray) -> np.ndarray:
        """The error that each country's places share, as a factor, for these normal draws."""
        history, equation = self.history, self.learnt.common
        ahead = year - history.latest[history.country]
        scales = equation.scales(self.trends.common_terms(ahead)) * (ahead > 0)
        scales = history.means(scales) * self._calibration.common
        return np.exp(skewed(equation.quantiles, scales, normal))

    def uptake(self, year: float) -> np.ndarray:
        """How much of a difference from an imposed total each place takes, in log growth.

        When a region outgrows its trend, its large and growing places do so most. Decades ahead,
        nothing tells which cities those will be, but they are still not the villages.
        """
        history, later = self.history, long_range(year - self.history.year)
        growing = 1 + (self.trends.common + self.trends.own).clip(0, 1.5 * _FAST) / _FAST
        dominant = 1 + self._part / _DOMINANT
        small = np.minimum(history.people / _CITY, 1) ** np.interp(later, [0, 1], _SIZE_POWERS)
        return (growing * dominant) ** (1 - later) * small

    def totals(
        self, outlook: Outlook, year: float, own: np.ndarray, draws: CountryDraws
    ) -> np.ndarray:
        """What each country's places add up to on each path, if their trends add up to `own`."""
        weight = self.history.sums(self._part * self.of_shares(year))
        totals = outlook.drawn(year, *draws, own=OwnTotals(own, weight))
        return np.where(year <= self.history.latest, own, totals)


def _by_trends(
    outlooks: dict[str, Outlook], years: Sequence[float], options: Projecting, expected: Expected
) -> dict[str, list[Sizes]]:
    """The places make the total, which national figures or given totals then move."""
    history, learnt, country = expected.history, expected.learnt, expected.history.country
    simulation = Simulation(history, years, options, mirrored=True)
    relative = simulation.cities([expected.errors(year) for year in years], learnt, options.region)
    scaled: dict[str, list[Sizes]] = {name: [] for name in outlooks}
    for year, factors, draws in zip(years, relative, simulation.countries(learnt), strict=True):
        common, uptake = expected.common_factors(year, draws.cities), expected.uptake(year)
        free = Sizes(factors, expected.sizes(year), common, country, uptake)
        own = free.sums(country, history.n_countries)
        for name, outlook in outlooks.items():
            totals, sizes = expected.totals(outlook, year, own, draws), free
            if not np.array_equal(totals, own):
                # The usual difference is shared by uptake, and the rest on each path by all alike.
                usual = np.median(totals / own, axis=0)
                sizes = replace(free, base=free.base * lifts(free.base, uptake, country, usual))
                rest = totals / sizes.sums(country, history.n_countries)
                sizes = replace(sizes, factors=common * np.where(year <= history.latest, 1, rest))
            scaled[name].append(sizes)
    return scaled


def _by_shares(
    outlooks: dict[str, Outlook], years: Sequence[float], options: Projecting
) -> dict[str, list[Sizes]]:
    """Each country's total is projected apart from its cities' shares of it."""
    outlook = central(outlooks)
    history, learnt = outlook.history, outlook.coefficients
    medians = []
    for year in years:
        grown = outlook.carried(year) * np.exp(learnt.share.median(share_terms(history, year)))
        medians.append(np.where(history.year < year, grown, history.people))
    simulation = Simulation(history, years, options)
    errors = [_share_errors(history, learnt, year) for year in years]
    relative = simulation.cities(errors, learnt, options.region)
    return controlled(list(map(Sizes.of, relative, medians)), years, outlooks, simulation)


def _share_errors(history: History, learnt: Coefficients, year: float) -> CityErrors:
    terms, size = share_terms(history, year), relative_size(history.people, history.country)
    scales = learnt.share.scales(terms)
    typical = history.means(scales)[history.country]
    size_trend = learnt.of_size_trend * terms.growth[:, -1]  # the growth that is usual for its size
    by_size = np.sign(size) * np.hypot(learnt.along_size * typical * size, size_trend)
    return CityErrors(learnt.share.quantiles, scales, by_size * (history.year < year))
