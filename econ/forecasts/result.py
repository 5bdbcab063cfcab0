"""Simulated paths of city sizes, and their medians and intervals by city and by group."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel, Rates
from econ.cities.build import as_counts
from econ.cities.columns import as_list
from econ.cities.counts import CountsLike
from econ.cities.national import BASELINE
from econ.cities.spells import Periods
from econ.forecasts.calibration import Calibration
from econ.forecasts.history import History
from econ.forecasts.nations import chosen_scenario, stacked
from econ.forecasts.paths import Sizes, balanced, interval
from geo.core.errors import InputError, check_choice, check_level, listing, strict_bools
from geo.core.ids import find_column, match_ids
from geo.core.size_classes import size_class, size_labels
from geo.tables import as_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STEPS = 200
OWN_COLUMNS = ("scenario", "year", "population", "lower", "upper")
_FIGURES = ("population", "lower", "upper", "mean")
COUNTED, PUBLISHED = "counted", "published"
_PAST_PERIODS = 5
_QUARTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Future sizes of cities, from `project_cities` or `forecast`.

    In its tables, ``population`` is the median over the paths. Medians do not add up, but the
    figures of `balanced` do, and so does the ``mean`` that is given under hard totals.

    Attributes
    ----------
    panel : GrowthPanel
        The counts and the cities' attributes.
    years : tuple of float
        The years for which sizes are given. The first is that of the latest count, to which
        cities counted earlier are brought forward.
    level : float
        The central share of the paths that the intervals hold.

    Examples
    --------
    >>> import econ
    >>> census = "sample_rasters/cities/census.csv"
    >>> future = econ.project_cities(census, id="city_id", to=2040, paths=50)
    >>> future.years
    (2020, 2030, 2040)
    >>> list(future.totals("state"))
    ['scenario', 'state', 'year', 'population', 'lower', 'upper']
    """

    panel: GrowthPanel
    years: tuple[float, ...]
    level: float
    _cities: pd.DataFrame
    _dropped: pd.DataFrame
    _sizes: dict[str, list[Sizes]]
    _has_totals: bool = False
    _calibration: Calibration | None = None

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios. The central one is first, and also answers to "baseline"."""
        return tuple(self._sizes)

    @property
    def cities(self) -> pd.DataFrame:
        """The cities that were forecast, with their last counts and attributes."""
        return self._cities.copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """What was left out: ``city``, ``year`` and ``reason``. A whole city has no year."""
        return self._dropped.copy()

    @property
    def calibration(self) -> pd.Series | None:
        """What a projection learnt from its counts' own past; None if its method learns nothing.

        ``tests`` is the number of earlier projections scored, and with 0 the priors stand. Then
        come the weights of the three methods, and the factors on the width of the intervals.
        """
        return self._calibration and pd.Series(self._calibration.labelled(), dtype=object)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scenario, city and year, with population, lower and upper."""
        return _in_whole_people(self._table)

    def paths(self, year: float, *, scenario: str = BASELINE) -> pd.DataFrame:
        """Give every simulated size in one year.

        Parameters
        ----------
        year : float
            One of `years`.
        scenario : str
            One of `scenarios`.

        Returns
        -------
        DataFrame
            A row for each path and a column for each city.
        """
        sizes = self._sizes[chosen_scenario(scenario, self.scenarios)]
        chosen = sizes[self.years.index(check_choice("year", year, self.years))]
        people, row = np.empty(chosen.relative.shape), 0
        for part in chosen.by_paths():
            people[row : row + len(part)] = part
            row += len(part)
        return pd.DataFrame(people, columns=pd.Index(self._cities[self.panel.unit]), copy=False)

    def totals(
        self, by: str | Sequence[str] = (), *, weight: str | None = None, level: float | None = None
    ) -> pd.DataFrame:
        """Add up the people in groups of cities, within each path.

        Parameters
        ----------
        by : str or list of str
            Attributes of the cities, such as a state or an ecozone flag, or "size_class", which is
            the class that a city has in that year on that path. A city without the attribute is in
            a group of its own, with a missing label.
        weight : str, optional
            An attribute that multiplies each city, such as the share of its people in an ecozone.
            Cities that lack it are left out.
        level : float, optional
            The share of the paths that the intervals hold, if not the forecast's own.

        Returns
        -------
        DataFrame
            A row for each scenario, group and year, with population, lower and upper.
        """
        level = self.level if level is None else check_level(level)
        cities = self._cities.assign(size_class=0)
        names = _columns(cities, by)
        codes, labels = _groups(cities, [name for name in names if name != "size_class"])
        shares = np.ones(len(cities))
        if weight is not None:
            column = cities[find_column(cities, weight, where="the cities")]
            shares = as_numbers(column, where="the cities").fillna(0).to_numpy()
        breaks = self.panel.size_breaks if "size_class" in names else ()
        if breaks:
            classes = pd.Categorical(size_labels(breaks), size_class([], breaks).categories, True)
            labels = labels.merge(pd.DataFrame({"size_class": classes}), how="cross")

        def added(people: np.ndarray) -> np.ndarray:
            # Number each path's groups and size classes in turn, so that one pass adds up all.
            cell = codes * (len(breaks) + 1) + np.arange(len(people))[:, None] * len(labels)
            for start in breaks:
                cell += people >= start
            sums = np.bincount(cell.ravel(), (people * shares).ravel(), len(people) * len(labels))
            return sums.reshape(len(people), -1)

        parts = []
        for name, year, sizes in self._each():
            sums = np.vstack([added(people) for people in sizes.by_paths()])
            parts.append(self._summary(name, labels[names], year, [sums], level))
        return _in_whole_people(stacked(parts))

    def balanced(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Give whole numbers of people that add up, for a table to publish.

        The cities' medians are moved until they add up to the median of their country's total. Each
        moves in proportion to the width of its interval. Groups are the sums of their cities.

        Parameters
        ----------
        by : str or list of str, optional
            Attributes of the cities to add them up by, or ``[]`` for their total. By default each
            city has its own rows.

        Returns
        -------
        DataFrame
            A row for each scenario, city or group, and year, with its population.
        """
        names = _columns(self._cities, self.panel.unit if by is None else by)
        codes, labels = _groups(self._cities, names)
        parts = []
        for (name, year, _), people in zip(self._each(), self._balanced, strict=True):
            sums = np.bincount(codes, people).astype(np.int64)
            parts.append(labels[names].assign(year=year, population=sums))
            parts[-1].insert(0, "scenario", name)
        return stacked(parts)

    def growth_quartiles(
        self,
        by: str | Sequence[str] = (),
        *,
        rates: Rates | None = None,
        published: CountsLike | None = None,
    ) -> pd.DataFrame:
        """Give the quartiles, over cities, of their growth between each year and the next.

        A city's growth is that of its median size, in percent a year.

        Parameters
        ----------
        by : str or list of str
            Attributes of the cities to group them by.
        rates : Rates, optional
            Rates such as fertility, whose median over the cities at the start of each interval is
            added to the central scenario's rows. By default the panel's own.
        published : table or Counts, optional
            Another projection of these cities, such as the UN's, to be summarised in the same way
            as the scenario "published".

        Returns
        -------
        DataFrame
            A row for each scenario, group and interval, with ``start``, ``end``, ``cities``,
            ``q25``, ``median`` and ``q75``. The scenario "counted" has up to five past periods.
        """
        cities, rates, parts = self._cities, rates or self.panel.rates, []
        names = _columns(cities, by)
        codes, labels = _groups(cities, names)
        for name, (years, growth) in self._growth(published).items():
            for (start, end), column in zip(pairwise(years), growth.T, strict=True):
                grouped = pd.Series(column).groupby(codes)
                part = labels[names].assign(start=start, end=end, cities=grouped.count())
                for label, share in _QUARTILES.items():
                    part[label] = grouped.quantile(share)
                if rates and name in (COUNTED, self.scenarios[0]):
                    key = rates.key and find_column(cities, self.panel.by or rates.key)
                    keys = cities[key] if key else None
                    with suppress(InputError):  # a projection may run past the end of the rates
                        known = rates.at(np.full(len(cities), start), keys, strict=False)
                        part = part.join(known.groupby(codes).median())
                part.insert(0, "scenario", name)
                parts.append(part[part["cities"] > 0])
        return stacked(parts)

    def plot(self, cities: Sequence[object] | None = None, *, label: str | None = None) -> Figure:
        """Draw fan charts of some cities.

        Parameters
        ----------
        cities : list, optional
            Their ids. By default the six largest.
        label : str, optional
            The column that gives the charts their titles.

        Returns
        -------
        Figure
            A chart for each city, with its counts and every scenario.
        """
        from econ.forecasts.plots import city_fans

        return city_fans(self, cities, label)

    def plot_growth(
        self, *, rates: Rates | None = None, published: CountsLike | None = None
    ) -> Figure:
        """Draw the quartiles of growth over time, as in figures 4.3 and 4.4 of Kim (2011).

        Parameters
        ----------
        rates : Rates, optional
            Rates whose "tfr" is drawn on a second axis. By default the panel's own.
        published : table or Counts, optional
            Another projection of these cities, to draw beside this one.

        Returns
        -------
        Figure
            The chart of `growth_quartiles`.
        """
        from econ.forecasts.plots import growth_chart

        return growth_chart(self.growth_quartiles(rates=rates, published=published))

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.totals().to_string(**_PRINTING)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._headline())}</p>{self.totals().to_html(**_PRINTING)}"

    def _headline(self) -> str:
        learnt = f"{self._calibration}\n" if self._calibration else ""
        return (
            f"{learnt}Forecast of {len(self._cities):,} cities to {self.years[-1]:g}: their total, "
            f"with its {100 * self.level:g}% interval"
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        """Not rounded, which would hide a village's growth from one year to the next."""
        ids = self._cities[[self.panel.unit]]
        return stacked(
            self._summary(name, ids, year, sizes.by_cities(), self.level)
            for name, year, sizes in self._each()
        )

    @cached_property
    def _balanced(self) -> list[np.ndarray]:
        return [balanced(sizes, self.level) for _, _, sizes in self._each()]

    def _growth(self, published: CountsLike | None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For the past, each scenario and `published`: years, and each city's growth between."""
        cities, unit, years = self._cities, self.panel.unit, np.array(self.years)
        back = self.panel.periods.width * np.arange(_PAST_PERIODS, -1, -1)
        past = _whole_if_all_are(self.years[0] - back)
        growth = {COUNTED: (past, _growth_of(self.panel.counts, cities, past))}
        for name, rows in self._table.groupby("scenario", sort=False):
            logs = np.log(rows["population"].to_numpy().reshape(len(cities), -1))
            growth[str(name)] = years, 100 * np.diff(logs) / np.diff(years)
        if published is not None:
            counts = as_counts(published, unit).table
            if ((found := match_ids(counts[unit], cities[unit])) < 0).all():
                raise InputError(f"The published projection has none of the cities' {unit}.")
            counts = counts[found >= 0].assign(**{unit: cities[unit].to_numpy()[found[found >= 0]]})
            growth[PUBLISHED] = years, _growth_of(counts, cities, self.years)
        return growth

    def _each(self) -> Iterator[tuple[str, float, Sizes]]:
        for name, sizes in self._sizes.items():
            for year, values in zip(self.years, sizes, strict=True):
                yield name, year, values

    def _summary(
        self,
        name: str,
        labels: pd.DataFrame,
        year: float,
        parts: Iterable[np.ndarray],
        level: float,
    ) -> pd.DataFrame:
        """The `labels` with the figures of their paths, which come a few columns at a time."""
        columns = [name for name in _FIGURES if name != "mean" or self._has_totals]
        if taken := [label for label in labels if label in (*OWN_COLUMNS, *columns)]:
            raise InputError(f"A forecast has its own column {listing(taken)}. Rename yours.")
        values = np.hstack([[*interval(part, level), part.mean(axis=0)] for part in parts])
        table = labels.assign(year=year, **dict(zip(columns, values, strict=False)))
        table.insert(0, "scenario", name)
        return table


_PRINTING: dict[str, Any] = {
    "index": False,
    "formatters": dict.fromkeys(_FIGURES, "{:,.0f}".format),
}


def years_to_report(last_counts: np.ndarray, to: float, periods: Periods) -> tuple[float, ...]:
    """The year of the latest count, the starts of the periods after it, and the horizon."""
    latest, oldest, width = float(last_counts.max()), last_counts.min(), periods.width
    if not to > latest:
        raise InputError(f"The horizon {to:g} must be after the latest count, of {latest:g}.")
    if to - oldest > MAX_STEPS * width:
        raise InputError(
            f"{to:g} is over {MAX_STEPS} periods after the oldest last count, of {oldest:g}. "
            "Choose a nearer horizon."
        )
    years = np.array([latest, *np.arange(float(periods.of(latest)) + width, to, width), to], float)
    return tuple(_whole_if_all_are(years).tolist())


def _whole_if_all_are(years: np.ndarray) -> np.ndarray:
    return years.astype(int) if (years % 1 == 0).all() else years


def _columns(cities: pd.DataFrame, by: str | Sequence[str]) -> list[Any]:
    return [find_column(cities, name, where="the cities") for name in as_list(by)]


def _groups(cities: pd.DataFrame, names: list[Any]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each city's group, and a row of labels for each group."""
    if not names:
        return np.zeros(len(cities), dtype=int), pd.DataFrame(index=[0])
    groups = cities.groupby(names, dropna=False, observed=True)
    return groups.ngroup().to_numpy(), groups.size().index.to_frame(index=False)


def _growth_of(counts: pd.DataFrame, cities: pd.DataFrame, years: Iterable[float]) -> np.ndarray:
    """Each city's counted growth in percent a year, with a column for each interval of `years`."""
    unit = cities.columns[0]
    last = counts.sort_values("year").drop_duplicates(unit, keep="last")
    history = History(counts, last)
    # A history's growth is a log ratio over ten years.
    growth = {start: 10 * history.growth(start, end) for start, end in pairwise(years)}
    return pd.DataFrame(growth, last[unit]).reindex(cities[unit]).to_numpy()


def _in_whole_people(table: pd.DataFrame) -> pd.DataFrame:
    return table.round(dict.fromkeys(_FIGURES, 0))
