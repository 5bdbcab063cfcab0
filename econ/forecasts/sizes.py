"""Simulated sizes in one year, held compactly, and their scaling to the countries' totals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from econ.forecasts.controls import Outlook
from econ.forecasts.history import History

_CELLS_AT_ONCE = 2_000_000
_PERSISTENCE = 0.25  # errors at the horizons h and H > h have the correlation (h / H) ** this


@dataclass(frozen=True)
class Sizes:
    """Every city's size on every path: ``relative * base * factors[:, country]``.

    `relative` has a row for each path. Scenarios share it, and differ only in `factors`, which
    have a row for each path and a column for each country.
    """

    relative: np.ndarray
    base: np.ndarray
    factors: np.ndarray
    country: np.ndarray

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


def persistence(history: History, years: Sequence[float]) -> np.ndarray:
    """The correlation of the errors in each year with those in the year before it."""
    ahead = np.asarray(years) - np.median(history.base_year)
    return np.append(0, (ahead[:-1] / ahead[1:]) ** _PERSISTENCE)


def controlled(
    unscaled: Sequence[Sizes],
    years: Sequence[float],
    outlooks: dict[str, Outlook],
    seed: int,
) -> dict[str, list[Sizes]]:
    """For each outlook, the sizes scaled so that every path adds up to its countries' totals.

    The same seed gives every outlook the same draws. In the year of a country's latest count,
    its cities are left as they are.
    """
    central = next(iter(outlooks.values()))
    history, shared = central.history, central.coefficients.among_countries
    rng, shape = np.random.default_rng([seed, 1]), (len(unscaled[0].relative), history.n_countries)
    national, normal = rng.standard_normal(shape), np.zeros(shape)
    scaled: dict[str, list[Sizes]] = {name: [] for name in outlooks}
    for year, sizes, kept in zip(years, unscaled, persistence(history, years), strict=True):
        fresh = np.sqrt(1 - shared) * rng.standard_normal(shape)
        fresh += np.sqrt(shared) * rng.standard_normal((shape[0], 1))
        normal = kept * normal + np.sqrt(1 - kept**2) * fresh
        sums = sizes.sums(history.country, history.n_countries)
        for name, outlook in outlooks.items():
            factors = outlook.drawn(year, normal, national) / sums
            factors[:, year <= history.latest] = 1
            scaled[name].append(replace(sizes, factors=factors, country=history.country))
    return scaled
