"""Simulated sizes in one year, held compactly, and their scaling to the countries' totals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from econ.forecasts.controls import Outlook
from econ.forecasts.nations import central
from econ.forecasts.paths import Simulation

_CELLS_AT_ONCE = 2_000_000
_NEWTON_STEPS = 8  # the log of a total is convex in the shift, and nearly straight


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
