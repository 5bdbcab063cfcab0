"""The random errors of a projection: each city's own, and that of each country's cities."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from econ.forecasts.equations import NORMAL_SCORES, Coefficients, skewed
from econ.forecasts.history import History
from econ.forecasts.options import Draws
from geo.core import progress
from geo.core.errors import check_count
from geo.core.parallel import checkpoint

_PATHS_AT_ONCE = 25
_WAVES = 32  # the random waves that make up the errors which neighbours share
_PERSISTENCE = 0.25  # errors at the horizons h and H > h have the correlation (h / H) ** this
_MOST_ERROR = 9  # half precision cannot hold the exponential of much more


@dataclass(frozen=True)
class CityErrors:
    """The `scales` of the cities' errors in one year, and their shape as `quantiles`.

    `by_size` is each city's error when its country's large cities gain one standard deviation on
    the small ones.
    """

    quantiles: Sequence[float]
    scales: np.ndarray
    by_size: np.ndarray

    def towards(self, other: CityErrors, weights: np.ndarray) -> CityErrors:
        """A mean of the two, in which `other` has these weights. One shape serves all cities."""
        ours, theirs = (np.divide(each.quantiles, each._width) for each in (self, other))
        return CityErrors(
            ours + weights.mean() * (theirs - ours),
            (1 - weights) * self.scales * self._width + weights * other.scales * other._width,
            (1 - weights) * self.by_size + weights * other.by_size,
        )

    @property
    def _width(self) -> float:
        """Of the 90% interval, in scales."""
        low, high = np.interp([-1.645, 1.645], NORMAL_SCORES, self.quantiles)
        return high - low


class CountryDraws(NamedTuple):
    """Normal draws for the `cities` together and for the `nation`, by path and country."""

    cities: np.ndarray
    nation: np.ndarray


class Simulation:
    """The draws for a history's cities and countries in some years.

    If `mirrored`, the second half of the paths has the opposite draws of the first. The medians
    then carry almost no noise from the draws, which would show in yearly steps.
    """

    def __init__(
        self, history: History, years: Sequence[float], draws: Draws, *, mirrored: bool = False
    ) -> None:
        self._history, self._years, self._paths = history, years, draws.paths
        self._seed = check_count("seed", draws.seed, least=0)
        self._drawn = math.ceil(draws.paths / 2) if mirrored else draws.paths
        ahead = np.asarray(years) - np.median(history.base_year)
        # The correlation of each year's errors with those of the year before it.
        self._kept = np.append(0, (ahead[:-1] / ahead[1:]) ** _PERSISTENCE).tolist()

    def cities(
        self, errors: Sequence[CityErrors], learnt: Coefficients, region: str | None
    ) -> np.ndarray:
        """Each city's size over its median, by year, path and city."""
        history, rng = self._history, np.random.default_rng([self._seed, 0])
        # Half precision keeps three digits of a random factor, in a quarter of the memory.
        factors = np.ones((len(errors), self._paths, len(history.year)), dtype=np.float16)
        shocks, halves = _Shocks(history, learnt, region), np.split(factors, [self._drawn], axis=1)
        with progress.task("Projecting", self._drawn) as advance:
            for first in range(0, self._drawn, _PATHS_AT_ONCE):
                checkpoint()
                block, mirror = (half[:, first : first + _PATHS_AT_ONCE] for half in halves)
                waves, normal = shocks.waves(rng), np.zeros(block.shape[1:], dtype=np.float32)
                # On each path, how far a country's large cities gain on its small ones.
                slopes = rng.standard_normal((len(normal), history.n_countries))[:, history.country]
                for step, (own, kept) in enumerate(zip(errors, self._kept, strict=True)):
                    if self._years[step] <= history.year.min():
                        continue
                    fresh = shocks.draw(rng, waves, len(normal))
                    normal = kept * normal + (1 - kept**2) ** 0.5 * fresh
                    for sign, rows in ((1, block[step]), (-1, mirror[step])):
                        logs = skewed(own.quantiles, own.scales, sign * normal[: len(rows)])
                        logs += sign * slopes[: len(rows)] * own.by_size
                        rows[:] = np.exp(logs.clip(-_MOST_ERROR, _MOST_ERROR))
                advance(len(normal))
        return factors

    def countries(self, learnt: Coefficients) -> Iterator[CountryDraws]:
        """The countries' draws for each year in turn."""
        rng, shared = np.random.default_rng([self._seed, 1]), learnt.among_countries
        shape = self._drawn, self._history.n_countries
        national, normal = rng.standard_normal(shape), np.zeros(shape)
        for kept in self._kept:
            fresh = np.sqrt(1 - shared) * rng.standard_normal(shape)
            fresh += np.sqrt(shared) * rng.standard_normal((self._drawn, 1))
            normal = kept * normal + np.sqrt(1 - kept**2) * fresh
            yield CountryDraws(self._on_all_paths(normal), self._on_all_paths(national))

    def _on_all_paths(self, normal: np.ndarray) -> np.ndarray:
        return np.vstack([normal, -normal])[: self._paths]


class _Shocks:
    """Standard normal draws that neighbours, or else cities of one region, partly share."""

    def __init__(self, history: History, learnt: Coefficients, region: str | None) -> None:
        located = np.isfinite(history.places).all(axis=1)
        self._places = (np.nan_to_num(history.places) / learnt.range_km).astype(np.float32)
        self._regions = np.where(located, -1, history.regions(region))
        nearby = learnt.among_neighbours * located
        regional = learnt.within_region * (self._regions >= 0)
        weights = np.sqrt(np.stack([nearby, regional, 1 - nearby - regional])).astype(np.float32)
        self._nearby, self._regional, self._own = weights

    def waves(self, rng: np.random.Generator) -> np.ndarray:
        """Random Fourier features, which give the correlation ``exp(-distance / range)``."""
        # That correlation's spectrum is a Cauchy distribution: one normal over another.
        frequencies = rng.standard_normal((_WAVES, 3)) / np.abs(rng.standard_normal((_WAVES, 1)))
        angles = frequencies.astype(np.float32) @ self._places.T
        return np.vstack([np.cos(angles), np.sin(angles)]) * (self._nearby / _WAVES**0.5)

    def draw(self, rng: np.random.Generator, waves: np.ndarray, paths: int) -> np.ndarray:
        def normal(columns: int) -> np.ndarray:
            return rng.standard_normal((paths, columns), dtype=np.float32)

        draws = self._own * normal(len(self._own)) + normal(len(waves)) @ waves
        if self._regions.max() >= 0:
            draws += self._regional * normal(self._regions.max() + 1)[:, self._regions]
        return draws
