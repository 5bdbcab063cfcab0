"""The equations of the projection: their terms, and the coefficients learnt from past censuses.

``python -m benchmarks.projection_priors`` learns the coefficients again and prints them.
docs/forecasts.md gives the equations in full.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from econ.forecasts.history import History

# The standard normal's quantiles at 0.13%, 1%, 5%, 25%, 50% and their opposites.
NORMAL_SCORES = (-3.0, -2.326, -1.645, -0.674, 0.0, 0.674, 1.645, 2.326, 3.0)
RIDGE = 10  # added to the sum of squares in a slope on size, so that a few cities give little slope
LEAST_OF_LINE = 0.1  # a falling straight line stops at this share of the last count, and not at 0
UNUSUAL_IF_UNKNOWN = 2  # a place counted once is taken to be this many spreads from its country

_EVEN_SCORES = [NormalDist().inv_cdf((rank + 0.5) / 100) for rank in range(100)]
_HIGH_ERROR = 0.75  # what an error has beyond this is capped at as much again
_NEAR_YEARS, _FAR_YEARS = 5, 30  # between these horizons the long-range equations take over
# Soft caps on growth in a decade: a city's beyond its country, a country's, and its cities' gain.
_MOST_OWN, _MOST_TOTAL, _MOST_GAIN = 0.2, 0.5, 0.15
_USUAL_SPREAD, _USUAL_WEIGHT = 0.08, 5  # a country's spread starts from five cities of this
_USUAL_TOTAL = 0.2  # the growth in a decade of a country with no city counted twice
_FEWEST_PEOPLE = 1000  # a smaller city's share has no wider errors than one of this size


@dataclass(frozen=True)
class Terms:
    """A row for each city or country: log growth that is `given`, and the terms of the rest.

    The median of log growth is ``given + growth @ b``, and the scale of its error is
    ``exp(scale @ c)``.
    """

    given: np.ndarray
    growth: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True)
class Equation:
    """The coefficients b and c, and the quantiles of error over scale at `NORMAL_SCORES`."""

    growth: tuple[float, ...]
    scale: tuple[float, ...]
    quantiles: tuple[float, ...]

    def median(self, terms: Terms) -> np.ndarray:
        return terms.given + terms.growth @ self.growth

    def scales(self, terms: Terms) -> np.ndarray:
        return np.exp(terms.scale @ self.scale)

    @property
    def typical(self) -> np.ndarray:
        """A hundred evenly likely errors over their scale."""
        return np.interp(_EVEN_SCORES, NORMAL_SCORES, self.quantiles)


@dataclass(frozen=True)
class Coefficients:
    """The equations of a place's trend, a city's share and a country's total, and their errors.

    `common` has no growth: it is the error that a country's places share around their trends.
    `weights` are the prior weights of the trend, the straight line and no change.

    `among_neighbours` (which falls off over `range_km`), `within_region` and `among_countries`
    are correlations of the normal draws. A country's errors also have a slope on
    `relative_size`. Its standard deviation has two parts: `along_size` times the mean scale of the
    cities' own errors, and `of_size_trend` times the last term of their growth.
    """

    trend: Equation
    common: Equation
    share: Equation
    total_alone: Equation
    total_with_national: Equation
    total_with_urban: Equation
    among_neighbours: float
    range_km: float
    within_region: float
    along_size: float
    of_size_trend: float
    among_countries: float
    weights: tuple[float, ...] = (0.8, 0.2, 0.0)


LEARNT = Coefficients(
    trend=Equation(
        growth=(0.985, 0.312, 0.859, 0.036, 0.056),
        scale=(-3.896, 0.958, 1.066, 0.183, -0.08, 0.602, 0.104, 0.361, 0.054),
        quantiles=(-13.311, -5.569, -3.006, -1.035, 0.0, 1.114, 3.523, 7.614, 18.826),
    ),
    common=Equation(
        growth=(),
        scale=(-4.069, 1.248, 0.488, 0.328),
        quantiles=(-9.371, -5.302, -3.018, -1.048, 0.0, 1.048, 3.018, 5.302, 9.371),
    ),
    share=Equation(
        growth=(0.462, 0.326, 0.077, 0.157, 0.5),
        scale=(-2.826, 0.759, -0.092, 0.934, 0.36, 0.6),
        quantiles=(-5.391, -3.07, -1.85, -0.664, 0.0, 0.748, 2.532, 4.765, 8.765),
    ),
    total_alone=Equation(
        growth=(-0.024, 1.193, -0.131),
        scale=(-3.406, 1.082, 1.267, 0.795),
        quantiles=(-3.561, -2.556, -1.869, -0.757, 0.0, 0.739, 2.502, 4.964, 7.872),
    ),
    total_with_national=Equation(
        growth=(1.377, 0.753, 0.043),
        scale=(-4.916, 0.786, 2.48, 0.702),
        quantiles=(-8.79, -3.031, -2.097, -0.612, 0.0, 0.758, 2.731, 4.194, 5.464),
    ),
    total_with_urban=Equation(
        growth=(0.484, 1.072, -0.003, 0.659),
        scale=(-3.904, 0.786, 0.97, 0.646),
        quantiles=(-6.925, -4.002, -2.33, -0.799, 0.0, 0.533, 2.391, 3.672, 5.798),
    ),
    among_neighbours=0.26,
    range_km=151.0,
    within_region=0.134,
    along_size=0.437,
    of_size_trend=0.792,
    among_countries=0.054,
)


def skewed(quantiles: Sequence[float], scales: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Errors with these quantiles at `NORMAL_SCORES`, from standard normal draws.

    They end at the outer quantiles, and the highest are capped. Without a limit, a few wild cities
    would swamp a total and so drag down every other share.
    """
    errors = np.interp(normal, NORMAL_SCORES, quantiles) * scales
    high = errors > _HIGH_ERROR
    errors[high] = _HIGH_ERROR + capped(errors[high] - _HIGH_ERROR, _HIGH_ERROR)
    return errors


def faded(decades: np.ndarray, kept: float = 0.7) -> np.ndarray:
    """The decades' worth of growth that accrue, if each decade has `kept` of the last one's."""
    return (1 - kept**decades) / (1 - kept)


def accrued(years: np.ndarray, fading: float = 30) -> np.ndarray:
    """The years' worth of growth that accrue, if it falls by a factor of e in `fading` years."""
    return -fading * np.expm1(-years / fading)


def long_range(years: np.ndarray) -> np.ndarray:
    """How far the equations that were learnt decades ahead apply at a horizon, from 0 to 1."""
    return ((years - _NEAR_YEARS) / (_FAR_YEARS - _NEAR_YEARS)).clip(0, 1)


def capped(values: np.ndarray, cap: float) -> np.ndarray:
    """Small values as they are, and large ones drawn in towards plus or minus `cap`."""
    return cap * np.tanh(values / cap)


def relative_size(people: np.ndarray, country: np.ndarray, cap: float = 1.5) -> np.ndarray:
    """Capped log size, with a mean of zero in each country."""

    def demeaned(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(country, values) / np.bincount(country))[country]

    return demeaned(capped(demeaned(np.log(people)), cap))


def share_terms(history: History, years: np.ndarray | float) -> Terms:
    """The terms of each city's growth from its last count to `years`, relative to its country."""
    decades = (years - history.year) / 10
    growth, scale = _share_growth(history, decades), _share_scale(history, decades)
    return Terms(np.zeros(len(decades)), np.column_stack(growth), np.column_stack(scale))


def _share_growth(history: History, decades: np.ndarray) -> list[np.ndarray]:
    """The average rule; the last, earlier and neighbours' growth; and that usual for its size."""
    country, known = history.country, ~history.one_count
    trend = history.limited(history.last_growth)
    last, earlier, nearby = (
        capped(history.centred(growth), _MOST_OWN)
        for growth in (trend, history.earlier_growth, history.neighbours_growth)
    )
    size = relative_size(history.people, country) * known
    slope = history.sums(size * last) / (history.sums(size**2) + RIDGE)
    # The average rule: each city's straight line, scaled to the country's, beside a constant share.
    linear = np.maximum(1 - decades * np.expm1(-trend), LEAST_OF_LINE)
    overall = history.sums(history.people * np.nan_to_num(linear))[country]
    rule = np.log1p(linear * history.sums(history.people * known)[country] / overall)
    fading = faded(decades) * [last, earlier, nearby, slope[country] * size]
    return [history.centred(rule), *fading]


def _share_scale(history: History, decades: np.ndarray) -> list[np.ndarray]:
    """A constant, the horizon, size, the country's spread, the city's straying, and total growth.

    Size and spread are taken over usual values, which only moves the constant.
    """
    country, known = history.country, ~history.one_count
    last = history.centred(history.last_growth)  # not limited: a noisy past widens errors in full
    others = np.maximum(history.sums(known) - 1, 0)
    strays = history.sums(np.abs(capped(last, _MOST_OWN))) + _USUAL_WEIGHT * _USUAL_SPREAD
    spread = (strays / (others + _USUAL_WEIGHT))[country]
    unusual = np.where(known, np.minimum(np.abs(last), 1) / spread, UNUSUAL_IF_UNKNOWN)
    total_growth = np.nan_to_num(history.country_growth[country, 0], nan=_USUAL_TOTAL)
    return [
        np.ones(len(decades)),
        _log_decades(decades),
        np.log(np.maximum(history.people, _FEWEST_PEOPLE) / 100_000),
        np.log(spread / 0.1),
        np.log1p(unusual),
        capped(np.abs(total_growth), _MOST_TOTAL),
    ]


def total_terms_alone(
    decades: np.ndarray, growth: np.ndarray, size: np.ndarray, concentration: np.ndarray
) -> Terms:
    """The terms of the growth of a country's cities together, from their last `growth` alone.

    `size` is that of the city in which the average person lives, and `concentration` is the root
    of the sum of the cities' squared shares: 1 for a single city.
    """
    growth, large = capped(growth, _MOST_TOTAL), capped(np.log(np.maximum(size / 1e6, 1)), 2)
    terms = faded(decades, 0.9) * [np.ones(len(decades)), growth, growth * large]
    scale = [np.ones(len(decades)), _log_decades(decades), np.abs(growth), concentration]
    return Terms(np.zeros(len(decades)), terms.T, np.column_stack(scale))


def total_terms_with_national(
    decades: np.ndarray,
    national_growth: np.ndarray,
    excess: np.ndarray,
    share: np.ndarray,
    concentration: np.ndarray,
    urbanisation: np.ndarray | None,
) -> Terms:
    """The same, given the nation's log growth over those decades and perhaps its urban share's.

    `excess` is the cities' last growth less the nation's, and `share` their part of its people.
    """
    room = np.maximum(1 - share, 0)
    gain = room * capped(excess, _MOST_GAIN)
    # A gain on the nation lasts better than a loss, and a mostly rural nation urbanises anyway.
    terms = [*(faded(decades) * [np.maximum(gain, 0), np.minimum(gain, 0), room**4])]
    scale = [np.ones(len(decades)), _log_decades(decades), room, concentration]
    if urbanisation is not None:
        terms.append(urbanisation)
    return Terms(national_growth, np.column_stack(terms), np.column_stack(scale))


def _log_decades(decades: np.ndarray) -> np.ndarray:
    """The floor gives a horizon of zero errors of next to nothing, and not a NaN."""
    return np.log(np.maximum(decades, 1e-30))
