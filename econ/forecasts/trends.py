"""Each place's own trend, from its yearly growth cleared of what is no trend.

Growth here is the change in log population in a year. docs/forecasts.md gives the equations.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from econ.forecasts import equations
from econ.forecasts.equations import Equation, Terms, accrued, capped
from econ.forecasts.history import Series, neighbours_median, ratio, row_medians

METHODS = ("trend", "straight line", "no change")

_AGES = np.arange(15)  # the years before a place's last count that are read, the latest first
# A year's weight falls by a factor of e over so many years, in each of three mean rates.
_MEMORY_COMMON, _MEMORY_RECENT, _MEMORY_LASTING = 1.5, 1.0, 3.5
_FADING_RECENT = 6.0  # the same for the years ahead of a spurt, which fades faster than a trend
_LINE_YEARS = 5  # the straight line carries on the gain of so many years
_USUAL_YEARS = 10  # a country's usual growth is the median of so many years
_CLOSE_YEARS = 2.5  # counts no further apart than this show single odd years
_FEWEST_CLOSE = 3  # the years of such counts that it takes to tell an odd one
_SD_PER_MAD = 1.48  # of a normal distribution
_EVENTS_PER_PERSON = 0.2  # births, deaths and moves in a year, which set a village's chance growth
_ODD_FOR_PLACE, _ODD_FOR_COUNTRY = 3.0, 1.5  # standard deviations from the usual year
_REBASED = 2.5  # a year in which places stray this many times as far as usual counts for less
# Are added to what is measured, so that perfectly smooth counts do not make every change odd.
_LEAST_NOISE, _LEAST_SPREAD, _LEAST_SWING, _LEAST_STRAY = 1e-4, 1e-3, 2e-3, 0.1
# The growth usual for a place's size counts as so many years of its own, and more if it is noisy.
_PRIOR_YEARS, _PRIOR_YEARS_PER_NOISE = 0.5, 0.3
_USUAL_SPREAD, _USUAL_WEIGHT = 0.01, 2  # a country's spread starts from two places of this
# In a country's growth, the other countries count as up to so many of its places, and as half
# that if there are so many of them.
_OTHERS_AS_PLACES, _HALF_OTHERS = 3, 8
_MOST_COMMON, _MOST_OWN = 0.08, 0.025  # soft caps on a country's growth, and a place's beyond it
_WILDEST_OWN = 0.1  # a looser cap on a place's, for the straight line and for its errors
_MIDDLING_PEOPLE, _FEWEST_PEOPLE = 5000, 20  # log size is 0 at the first, and floored at the second
_FADING_ERRORS = 60.0  # errors grow with the horizon, but ever more slowly


class Trends:
    """The growth of each place up to its last count: its country's, and its own beyond that.

    Attributes
    ----------
    common : array
        The recent growth of the median place of its country.
    own : array
        Its own mean growth beyond that, before any shrinkage.
    spread : array
        The standard deviation of `own` in its country.
    size : array
        Its capped log size, with a mean of zero in its country.
    yearly : array
        Whether its last counts are close together, as yearly estimates are.
    peers : array
        The number of places in its country.
    """

    def __init__(self, logs: Series, country: np.ndarray, places: np.ndarray) -> None:
        self.country = np.unique(country, return_inverse=True)[1]
        self.people = np.exp(logs.at(logs.last))
        self.peers = np.bincount(self.country)[self.country]
        growth, close = _yearly_growth(logs)
        self._known = np.isfinite(growth[:, 0])
        common = self.medians(growth)
        own, self._noise, weights = self._cleared(growth - common, close)
        common = _without_odd_years(common, self.medians(close) > 0.5)
        recent = self._pooled(_mean(common, weights * np.exp(-_AGES / _MEMORY_COMMON)))
        self.common, self.yearly = capped(recent, _MOST_COMMON), close[:, 0]

        own_mean = _mean(own, weights * np.exp(-_AGES / _MEMORY_LASTING))
        self.own = np.nan_to_num(own_mean)
        others = np.maximum(self._sums(self._known) - 1, 0)
        seen = _SD_PER_MAD * np.nan_to_num(self.medians(np.abs(own_mean))) + _LEAST_SPREAD
        self.spread = (others * seen + _USUAL_WEIGHT * _USUAL_SPREAD) / (others + _USUAL_WEIGHT)
        self.size = equations.relative_size(self.people, self.country, cap=2)
        self._recent = self._shrunk(own, weights * np.exp(-_AGES / _MEMORY_RECENT))
        self._lasting = self._shrunk(own, weights * np.exp(-_AGES / _MEMORY_LASTING))
        nearby = neighbours_median(capped(own_mean, _MOST_OWN), places, self.country)
        self._nearby = np.nan_to_num(nearby)
        last_years = weights * (_AGES < _LINE_YEARS)
        self._line = np.nan_to_num(capped(_mean(own, last_years), _WILDEST_OWN))
        self._line += self._pooled(_mean(common, last_years))

    def methods(self, ahead: np.ndarray, equation: Equation) -> np.ndarray:
        """Each place's log growth over the years `ahead`, with a column for each of `METHODS`."""
        gain = -np.expm1(-self._line * _LINE_YEARS) / _LINE_YEARS  # a year, over the last count
        line = np.log(np.maximum(1 + gain * ahead, equations.LEAST_OF_LINE))
        return np.column_stack([equation.median(self.terms(ahead)), line, np.zeros(len(line))])

    def terms(self, ahead: np.ndarray) -> Terms:
        """The terms of each place's growth, and of the error that is its own."""
        recent, lasting = accrued(ahead, _FADING_RECENT), accrued(ahead)
        large = capped(np.log(self.people / _MIDDLING_PEOPLE), 3)
        growth = [
            self.common * lasting,
            self._recent * recent,
            self._lasting * lasting,
            self._lasting * lasting * large,
            self._nearby * lasting,
        ]
        shared, noisy = self.common_terms(ahead).scale, np.log1p(self._noise / self.spread)
        stray = np.minimum(np.abs(self.own), _WILDEST_OWN) / self.spread
        unusual = np.where(self._known, stray, equations.UNUSUAL_IF_UNKNOWN)
        scale = [
            *shared.T,
            np.log(np.maximum(self.people, _FEWEST_PEOPLE) / _MIDDLING_PEOPLE),
            np.log1p(unusual),
            capped(self.own / self.spread, 2),
            noisy,
            noisy * _log_horizon(np.maximum(ahead, 1)),
        ]
        return Terms(np.zeros(len(ahead)), np.column_stack(growth), np.column_stack(scale))

    def common_terms(self, ahead: np.ndarray) -> Terms:
        """For each place, the terms of the error that it shares with all of its country."""
        scale = [
            np.ones(len(ahead)),
            _log_horizon(ahead),
            np.log(self.spread / _USUAL_SPREAD),
            100 * np.abs(capped(self.common, 0.04)),  # in percent a year, and at most 4
        ]
        return Terms(np.zeros(len(ahead)), np.empty((len(ahead), 0)), np.column_stack(scale))

    def _cleared(
        self, own: np.ndarray, close: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`own` with its odd years drawn in, each place's yearly noise, and each year's weight.

        An annexation or a slip makes one place's year odd. A rebasing after a census makes one year
        odd for most places. Counts far apart cannot show either, and their noise is chance alone.
        """
        years = close.sum(axis=1)
        close = close & (years >= _FEWEST_CLOSE)[:, None]
        seen = np.where(close, own, np.nan)
        usual = row_medians(seen)[:, None]
        strays = np.abs(seen - usual)
        noise = _SD_PER_MAD * row_medians(strays)
        pooled = self.medians(noise) + _LEAST_NOISE
        noise = np.sqrt((years * noise**2 + _USUAL_WEIGHT * pooled**2) / (years + _USUAL_WEIGHT))
        by_year = self.medians(strays / noise[:, None] + _LEAST_STRAY)
        weights = np.fmin(_REBASED * row_medians(by_year)[:, None] / by_year, 1) ** 2
        own = np.where(close, usual + _drawn_in(seen - usual, _ODD_FOR_PLACE * noise), own)
        chance = np.sqrt(_EVENTS_PER_PERSON / self.people)
        return own, np.where(np.isnan(noise), chance, noise), weights

    def _shrunk(self, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean of `own`, drawn towards that of places of its size by how noisy it is."""
        slope = self._sums(self.size * capped(self.own, _MOST_OWN))
        slope /= self._sums(self.size**2 * self._known) + equations.RIDGE
        prior = _PRIOR_YEARS + _PRIOR_YEARS_PER_NOISE * (self._noise / self.spread) ** 2
        evidence = (weights * np.isfinite(own)).sum(axis=1)
        mean = (np.nansum(weights * own, axis=1) + prior * slope * self.size) / (evidence + prior)
        return capped(mean, _MOST_OWN)

    def _pooled(self, common: np.ndarray) -> np.ndarray:
        """Each country's growth, drawn towards the median place's if it has few places to tell."""
        usual = np.nan_to_num(row_medians(common[None])[0])
        seen, others = self._sums(self._known), self.country.max()
        elsewhere = _OTHERS_AS_PLACES * others / (others + _HALF_OTHERS)
        return usual + np.nan_to_num(common - usual) * seen / np.maximum(seen + elsewhere, 1)

    def medians(self, values: np.ndarray) -> np.ndarray:
        """For each place, the median of the known `values` of its country's places."""
        medians = pd.DataFrame(values, dtype=float).groupby(self.country).median().to_numpy()
        return medians[self.country].reshape(values.shape)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.country, values)[self.country]


def _log_horizon(ahead: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(accrued(ahead, _FADING_ERRORS), 1e-3) / 10)


def _yearly_growth(logs: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each place's growth in each of `_AGES`, if known, and whether close counts gave it."""
    places = np.arange(len(logs.last))[:, None]
    ends = logs.last[:, None] - _AGES
    known = (ends - logs.first[:, None]).clip(0, 1)
    # A sliver of a year at the start says nothing, unless it is all that there is.
    known[:, 1:][known[:, 1:] < 0.5] = 0
    change = logs.at(ends, places) - logs.at(ends - 1, places)
    # The counts on either side of each year's middle. One at the very middle is on neither.
    gaps = logs.date_from(ends - 0.499, places) - logs.date_by(ends - 0.501, places)
    return ratio(change, known, otherwise=np.nan), (gaps <= _CLOSE_YEARS) & (known > 0)


def _without_odd_years(common: np.ndarray, close: np.ndarray) -> np.ndarray:
    """A country's growth, with a year that stands out from its last ten held near the others."""
    close = close & (close.sum(axis=1) >= _FEWEST_CLOSE)[:, None]
    seen = np.where(close, common, np.nan)[:, :_USUAL_YEARS]
    usual = row_medians(seen)[:, None]
    swing = _SD_PER_MAD * row_medians(np.abs(seen - usual))[:, None]
    most = _ODD_FOR_COUNTRY * swing + _LEAST_SWING
    return np.where(close & np.isfinite(most), usual + (common - usual).clip(-most, most), common)


def _drawn_in(strays: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Values held within each row's `limit`. Beyond twice that, the further out, the less stays."""
    most = limit[:, None]
    return strays.clip(-most, most) * 2 * most / np.maximum(np.abs(strays), 2 * most)


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each row's known values; missing if it has none."""
    total = (weights * np.isfinite(values)).sum(axis=1)
    return ratio(np.nansum(weights * values, axis=1), total, otherwise=np.nan)
