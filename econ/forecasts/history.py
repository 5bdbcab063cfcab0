"""The past of cities and countries as dated series, and the demographers' rules that extend it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from econ.cities.columns import usual_column
from econ.cities.national import COUNTRY_NAMES, Countries
from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column, id_text
from geo.tables import as_numbers

# The members' dates lie in turn on one axis, so that one interpolation serves them all. They are
# this many years apart there, which is more than any date.
_APART = 4096.0

NEIGHBOURS = 8
_EARTH_KM = 6371.0
_SHORTEST_SPELL = 4.5  # years: the rules would be easy to beat if they carried on one year's gain
_MOST_LOG_GROWTH = 9  # keeps the last-spell rule finite after a slip in the counts
_STALE_YEARS = 20
_REGION_NAMES = ("region", "state", "province", "prefecture")


class Series:
    """The `values` of `size` numbered members, in the order of member and then of year.

    `first` and `last` are each member's outer dates, and are missing if it has no figure.
    """

    def __init__(
        self, members: np.ndarray, years: np.ndarray, values: np.ndarray, size: int
    ) -> None:
        self.members, self.years, self.values = members, years, values
        self._axis = members * _APART + years
        self.first, self.last = np.full((2, size), np.nan)
        is_first = np.diff(members, prepend=-1) != 0
        is_last = np.diff(members, append=-1) != 0
        self.first[members[is_first]] = years[is_first]
        self.last[members[is_last]] = years[is_last]

    @classmethod
    def of(cls, rows: pd.DataFrame, member: str, column: str, size: int) -> Series:
        """The series in one `column` of a table that has a ``year``, in any order."""
        rows = rows.dropna(subset=column).sort_values([member, "year"])
        years, values = (rows[name].to_numpy(float) for name in ("year", column))
        return cls(rows[member].to_numpy(int), years, values, size)

    def only(self, members: np.ndarray) -> Series:
        """The series of these members, which are numbered anew in that order."""
        numbers = np.full(len(self.first), -1)
        numbers[members] = np.arange(len(members))
        renumbered = numbers[self.members]
        order = np.argsort(renumbered, kind="stable")
        kept = order[renumbered[order] >= 0]
        return Series(renumbered[kept], self.years[kept], self.values[kept], len(members))

    def until(self, years: np.ndarray) -> Series:
        """Each member's figures up to its own one of `years`."""
        kept = self.years <= years[self.members]
        return Series(self.members[kept], self.years[kept], self.values[kept], len(self.first))

    def at(self, years: np.ndarray | float, members: np.ndarray | None = None) -> np.ndarray:
        """The figure of each member, or of those given. Beyond its years, the nearest one."""
        return np.interp(self._on_axis(years, members), self._axis, self.values)

    def date_by(self, years: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
        """Each member's latest date that is not after `years`, or else its first."""
        return self.years[np.searchsorted(self._axis, self._on_axis(years, members), "right") - 1]

    def date_from(self, years: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
        """Each member's earliest date that is not before `years`, or else its last."""
        return self.years[np.searchsorted(self._axis, self._on_axis(years, members))]

    def _on_axis(self, years: np.ndarray | float, members: np.ndarray | None) -> np.ndarray:
        which = np.arange(len(self.first)) if members is None else members
        return which * _APART + np.clip(years, self.first[which], self.last[which])


class History:
    """The past of some cities of a panel, as arrays in the order of `cities`.

    Growth is the change in log population over ten years. `counts` are a panel's, and `cities`
    are rows of its ``last_counts``. The first column of both is the id. Counts under another
    boundary definition than a city's last are not used.
    """

    def __init__(
        self,
        counts: pd.DataFrame,
        cities: pd.DataFrame,
        country_column: str | None = None,
        country: str | None = None,
    ) -> None:
        self.cities = cities
        self.year, self.people = (cities[name].to_numpy(float) for name in ("year", "population"))
        self.country, self.countries = _countries(cities, country_column, country)
        self.n_countries = len(self.countries.keys)
        city = pd.Index(cities.iloc[:, 0]).get_indexer(counts.iloc[:, 0])
        usable = city >= 0
        if "definition" in counts:
            usable &= counts["definition"].to_numpy() == cities["definition"].to_numpy()[city]
        rows = counts.assign(city=city, log=np.log(counts["population"].to_numpy(float)))
        self.logs = Series.of(rows[usable], "city", "log", len(cities))
        self.one_count = self.logs.first == self.year

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum of the cities' `values` in each country."""
        return np.bincount(self.country, values, self.n_countries)

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean of the cities' `values` in each country."""
        return self.sums(values) / np.bincount(self.country)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The values less their country's median, and 0 where they are missing."""
        medians = pd.Series(values).groupby(self.country).transform("median").to_numpy()
        return np.nan_to_num(values - medians)

    @cached_property
    def latest(self) -> np.ndarray:
        """The date of each country's latest count."""
        return pd.Series(self.year).groupby(self.country).max().to_numpy()

    @cached_property
    def base_year(self) -> np.ndarray:
        """For each country, the median date of the last counts, weighted by their people."""
        rows = pd.DataFrame({"country": self.country, "year": self.year, "people": self.people})
        rows = rows.sort_values("year", kind="stable")
        passed = rows.groupby("country")["people"].cumsum().to_numpy()
        later = rows[passed >= self.sums(self.people)[rows["country"]] / 2]
        return later.groupby("country")["year"].first().to_numpy()

    @cached_property
    def last_growth(self) -> np.ndarray:
        """Each city's growth in the ten years to its last count, or in as many as are known."""
        return self.growth(self.year - 10, self.year)

    def limited(self, growth: np.ndarray) -> np.ndarray:
        """Growth held near its country's median: within 1, or less for a history under ten years.

        A slip or a new boundary between two close counts would otherwise pass for a steep trend.
        """
        apart, most = self.centred(growth), np.minimum(self.year - self.logs.first, 10) / 10
        return growth - apart + apart.clip(-most, most)

    @cached_property
    def earlier_growth(self) -> np.ndarray:
        """Each city's growth in the ten years before those, if at least half of them are known."""
        growth = self.growth(self.year - 20, self.year - 10)
        return np.where(self.logs.first <= self.year - 15, growth, np.nan)

    @cached_property
    def country_growth(self) -> np.ndarray:
        """The growth of each country's cities together: a column a decade, back from its base year.

        A decade without counts repeats the one after it. The first column is missing for a country
        with no city counted twice.
        """
        base, decades = self.base_year[self.country], []
        for back in 10 * np.arange(max(1, np.ceil((base - self.year).max() / 10))):
            growth = self.growth(base - back - 10, base - back)
            if not back:  # a country whose largest cities were counted once, long after the rest
                blank = self.sums(np.isfinite(growth)) == 0
                growth = np.where(blank[self.country], self.last_growth, growth)
            growth = self.limited(growth)
            at_end = np.exp(self.logs.at(base - back)) * np.isfinite(growth)
            at_start = at_end * np.exp(-np.nan_to_num(growth))
            with np.errstate(invalid="ignore"):
                decades.append(np.log(self.sums(at_end) / self.sums(at_start)))
        return pd.DataFrame(np.column_stack(decades)).ffill(axis=1).to_numpy()

    @cached_property
    def places(self) -> np.ndarray:
        """Each city's position in km from the Earth's centre; missing without coordinates."""
        lon = usual_column(self.cities, ("lon", "longitude", "lng", "long"))
        lat = usual_column(self.cities, ("lat", "latitude"))
        if lon is None or lat is None:
            return np.full((len(self.year), 3), np.nan)
        x, y = (as_numbers(self.cities[k], where="the counts").to_numpy(float) for k in (lon, lat))
        if (wrong := (np.abs(x) > 360) | (np.abs(y) > 90)).any():
            raise InputError(
                f"{lon} and {lat} are not degrees for {listing(self.cities.iloc[wrong, 0])}: "
                f"{x[wrong][0]:g}, {y[wrong][0]:g}. Correct them, swap them, or leave them out."
            )
        x, y = np.radians(x), np.radians(y)
        return _EARTH_KM * np.column_stack(
            [np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]
        )

    def regions(self, name: str | None) -> np.ndarray:
        """A code for each city's region within its country, or -1 if it has none."""
        cities = self.cities
        label = find_column(cities, name) if name else usual_column(cities, _REGION_NAMES)
        if label is None or label == self.countries.by:
            return np.full(len(cities), -1)
        codes = cities.groupby([self.country, label], observed=True).ngroup()
        return codes.fillna(-1).to_numpy(int)

    @cached_property
    def neighbours_growth(self) -> np.ndarray:
        """The median of the last growth of each city's nearest neighbours in its country."""
        return neighbours_median(self.limited(self.last_growth), self.places, self.country)

    def rules(
        self, years: np.ndarray | float, totals: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Each city's size in `years` by the linear, constant-share, average and last-spell rules.

        The last spell runs from the latest count that is about five years old, or else the first.
        The constant-share and average rules add up to the countries' `totals`, which are by
        default those of the linear rule. A falling line stops at a tenth of the last count. A city
        with one count follows the others of its country.
        """
        start = self.logs.date_by(self.year - _SHORTEST_SPELL)
        span, ahead = np.where(self.one_count, np.nan, self.year - start), years - self.year
        before = np.exp(self.logs.at(start))
        line = self.people + (self.people - before) * ahead / span
        linear = self._with_followers(np.maximum(line, self.people / 10))
        growth = np.log(self.people / before) * ahead / span
        last_spell = self.people * np.exp(growth.clip(-_MOST_LOG_GROWTH, _MOST_LOG_GROWTH))
        totals = self.sums(linear) if totals is None else totals
        share, scaled = (x * (totals / self.sums(x))[self.country] for x in (self.people, linear))
        return {
            "linear": linear,
            "constant share": share,
            "average": (share + scaled) / 2,
            "last spell": self._with_followers(last_spell),
        }

    def _with_followers(self, sizes: np.ndarray) -> np.ndarray:
        """`sizes`, in which a city with one count grows as the others of its country do."""
        known = ~self.one_count
        factor = ratio(self.sums(np.nan_to_num(sizes)), self.sums(self.people * known), otherwise=1)
        return np.where(known, sizes, self.people * factor[self.country])

    def growth(self, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        """Each city's growth over the part of this time that its counts span; missing if none."""
        span = np.clip(end, self.logs.first, self.year) - np.clip(start, self.logs.first, self.year)
        return ratio(10 * (self.logs.at(end) - self.logs.at(start)), span, otherwise=np.nan)


def warn_of_old_counts(cities: pd.DataFrame, unit: str) -> None:
    """Name the cities whose last count is long before the others'."""
    old = cities[cities["year"] <= cities["year"].max() - _STALE_YEARS].sort_values("year")
    if len(old):
        shown = [f"{city} in {year:g}" for city, year in zip(old[unit], old["year"], strict=True)]
        warn(
            f"Cities last counted {_STALE_YEARS} years or more before the latest count "
            f"({len(old):,}: {listing(shown, most=3)}) are grown on from there, and are in every "
            "total. Remove from the counts any that were merged or abandoned."
        )


def neighbours_median(values: np.ndarray, places: np.ndarray, country: np.ndarray) -> np.ndarray:
    """The median value of each city's nearest neighbours in its country; missing without any."""
    known = np.flatnonzero(np.isfinite(places).all(axis=1) & np.isfinite(values))
    medians = np.full(len(values), np.nan)
    if len(known) > 2:
        from scipy.spatial import KDTree

        apart = 100 * _EARTH_KM  # a fourth axis keeps the countries apart
        points = np.column_stack([places, apart * country])[known]
        _, found = KDTree(points).query(points, NEIGHBOURS + 1, distance_upper_bound=apart / 2)
        others = found != np.arange(len(known))[:, None]
        others[others.all(axis=1), -1] = False  # more cities at one point than neighbours
        # The tree numbers a neighbour that it did not find one past the last city.
        nearby = np.append(values[known], np.nan)[found[others]]
        medians[known] = row_medians(nearby.reshape(len(known), -1))
    return medians


def row_medians(table: np.ndarray) -> np.ndarray:
    """The median of each row's known values, many times faster than NumPy's nanmedian."""
    ordered, known = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    return (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2


def ratio(top: np.ndarray, bottom: np.ndarray, *, otherwise: float = 0) -> np.ndarray:
    """`top` over `bottom` where that is above zero, and `otherwise` elsewhere."""
    return np.divide(top, bottom, out=np.full(top.shape, otherwise, float), where=bottom > 0)


def _countries(
    cities: pd.DataFrame, by: str | None, only: str | None
) -> tuple[np.ndarray, Countries]:
    """The countries, and the position of each city's among them."""
    if by and only:
        raise InputError("Give `country_column` for several countries, or `country` for one.")
    label = None if only else usual_column(cities, COUNTRY_NAMES)
    if by:
        label = find_column(cities, by, where="the columns that are fixed within a city")
    if label is None:
        return np.zeros(len(cities), dtype=int), Countries(None, (None,), only and id_text(only))
    keys = cities[label].astype(object).map(id_text, na_action="ignore")
    codes, distinct = pd.factorize(keys.fillna(f"cities with no {label}"), sort=True)
    return codes, Countries(str(label), tuple(distinct))
