"""Simulated paths of city sizes: their random errors, and their scaling to countries' totals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from econ.forecasts.controls import Outlook
from econ.forecasts.equations import NORMAL_SCORES, Coefficients, skewed
from econ.forecasts.history import History
from econ.forecasts.nations import central
from econ.forecasts.options import Draws
from geo.core import progress
from geo.core.errors import check_count
from geo.core.parallel import checkpoint

_PATHS_AT_ONCE = 25
_WAVES = 32  # the random waves that make up the errors which neighbours share
_PERSISTENCE = 0.25  # errors at the horizons h and H > h have the correlation (h / H) ** this
_MOST_ERROR = 9  # half precision cannot hold the exponential of much more

_CELLS_AT_ONCE = 2_000_000
_NEWTON_STEPS = 8  # the log of a total is convex in the shift, and nearly straight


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


@dataclass(frozen=True)
class Sizes:
    """Every city's size on every path: ``relative * base * factors[:, country]``.

    `relative` has a row for each path, and scenarios share it. `factors` have a row for each path
    and a column for each country. `uptake` is for `lifts`, unless a total scales all cities alike.
    """

    relative: np.ndarray
    base: np.ndarray
    factors: np.ndarray
    country: np.ndarray
    uptake: np.ndarray | None = None

    @classmethod
    def of(cls, relative: np.ndarray, base: np.ndarray | None = None) -> Sizes:
        """Sizes that have not been scaled."""
        paths, cities = relative.shape
        base = np.ones(cities) if base is None else base
        return cls(relative, base, np.ones((paths, 1)), np.zeros(cities, dtype=int))

    def values(
        self, paths: slice = slice(None), cities: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """People, with a row for each of these paths and a column for each of these cities."""
        people = self.relative[paths, cities] * self.base[cities]
        people *= self.factors[paths][:, self.country[cities]]
        return people

    def by_paths(self) -> Iterator[np.ndarray]:
        """The values of all cities, a few paths at a time."""
        return (self.values(paths=part) for part in pieces(*self.relative.shape))

    def by_cities(self) -> Iterator[np.ndarray]:
        """The values on all paths, a few cities at a time."""
        return (self.values(cities=part) for part in pieces(*self.relative.shape[::-1]))

    def sums(self, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """The people in each group of cities, with a row for each path."""
        from scipy import sparse

        cities = np.arange(len(groups))
        members = sparse.csr_array(
            (np.ones(len(groups)), (groups, cities)), shape=(n_groups, len(groups))
        )
        return np.vstack([(members @ people.T).T for people in self.by_paths()])


def pieces(length: int, width: int) -> list[slice]:
    """Slices of an axis, each of which holds a modest number of cells."""
    step = max(1, _CELLS_AT_ONCE // width)
    return [slice(start, start + step) for start in range(0, length, step)]


def interval(draws: np.ndarray, level: float) -> np.ndarray:
    """The median, lower and upper quantile of each column."""
    ordered = draws.T.copy()
    ordered.sort()  # several times faster than NumPy's quantile
    places = np.array([0.5, (1 - level) / 2, (1 + level) / 2]) * (len(draws) - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    return (below + (above - below) * (places % 1)).T


def balanced(sizes: Sizes, level: float) -> np.ndarray:
    """Whole people for each city, near its median, that add up to its country's median total."""
    country = sizes.country
    median, lower, upper = np.hstack([interval(part, level) for part in sizes.by_cities()])
    totals = np.median(sizes.sums(country, country.max() + 1), axis=0).round()
    # The half person keeps a share for cities whose paths are all alike.
    widths = (upper - lower + 0.5) / median
    people = median * lifts(median, widths, country, totals / np.bincount(country, median))
    people *= (totals / np.bincount(country, people))[country]
    # Round down, and give the people who are left to the cities with the largest fractions.
    whole = np.floor(people)
    order = np.lexsort((whole - people, country))
    rank = np.arange(len(order)) - np.searchsorted(country[order], country[order])
    whole[order] += rank < (totals - np.bincount(country, whole))[country[order]]
    return whole


def lifts(
    sizes: np.ndarray, uptake: np.ndarray, country: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    """Factors ``exp(uptake * t)``, with one t a country, that multiply its total by its ratio.

    A city's `uptake` is how much of the change it takes, beside the others of its country.
    """
    wanted, shift = np.log(ratios * np.bincount(country, sizes)), np.zeros(len(ratios))
    for _ in range(_NEWTON_STEPS):
        lifted = sizes * np.exp(uptake * shift[country])
        totals = np.bincount(country, lifted)
        shift += (wanted - np.log(totals)) * totals / np.bincount(country, lifted * uptake)
    return np.exp(uptake * shift[country])


def controlled(
    unscaled: Sequence[Sizes],
    years: Sequence[float],
    outlooks: dict[str, Outlook],
    simulation: Simulation,
) -> dict[str, list[Sizes]]:
    """For each outlook, the sizes scaled alike so that every path adds up to its countries' totals.

    Every outlook has the same draws. In the year of a country's latest count, its cities are left
    as they are.
    """
    history = central(outlooks).history
    draws = simulation.countries(central(outlooks).coefficients)
    scaled: dict[str, list[Sizes]] = {name: [] for name in outlooks}
    for year, sizes, normals in zip(years, unscaled, draws, strict=True):
        sums = sizes.sums(history.country, history.n_countries)
        for name, outlook in outlooks.items():
            factors = outlook.drawn(year, *normals) / sums
            factors[:, year <= history.latest] = 1
            scaled[name].append(replace(sizes, factors=factors, country=history.country))
    return scaled
