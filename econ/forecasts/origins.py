"""Choose a backtest's origins and horizons, and score one origin's forecast on later counts."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel
from econ.forecasts.controls import Outlook, national_outlooks
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History
from econ.forecasts.nations import NationalFigures, central
from econ.forecasts.options import Past
from econ.forecasts.scores import Scored, score_sizes
from econ.forecasts.sizes import Sizes
from geo.core.errors import EcumeneWarning, InputError, listing

_ORIGINS_APART = 8.5  # years, so that censuses nine years apart are both tested


@dataclass(frozen=True)
class SizeTest:
    """The later counts that a forecast from any origin is scored on, and what it is given."""

    panel: GrowthPanel
    given: Past

    def __post_init__(self) -> None:
        horizons = self.given.horizons
        if not all(0 < horizon < 1000 for horizon in horizons):
            raise InputError(
                f"The horizons {listing(horizons)} must be years ahead, such as 10, 20 and 30."
            )
        _ = self._figures  # a bad table is refused before any origin is tried

    @cached_property
    def origins(self) -> list[int]:
        """The years of the counts that have another before and after, thinned from the last."""
        years = np.floor(self._inner_years).astype(int).value_counts()
        # Censuses are seldom a round number of years apart, but yearly counts can be.
        latest = self.panel.counts["year"].max() - self._step + min(self._gap, self._step) / 4
        chosen: list[int] = []
        # The busiest years go first, so that a stray count does not displace a census.
        for year in sorted(years.index, key=lambda year: (-years[year], -year)):
            if year <= latest and all(abs(year - other) >= _ORIGINS_APART for other in chosen):
                chosen.append(int(year))
        return sorted(chosen)

    def score(
        self,
        origin: float,
        cities: pd.DataFrame,
        simulate: Callable[[Outlook, Sequence[float]], list[Sizes]],
    ) -> Scored:
        """Score, at every horizon, the forecast that `simulate` makes from these last counts."""
        past = self.panel.until(origin).counts
        if cities.empty:
            raise InputError(f"no city had been counted. Choose from: {listing(self.origins)}.")
        history = self._history(past, cities.reset_index(drop=True))
        targets = self._targets(origin, history)
        latest, last = history.year.max(), targets["year"].max()
        # Only the usual date of each horizon is simulated. Other dates are interpolated.
        years = sorted({latest, last, *targets.groupby("horizon")["year"].quantile(0.5, "lower")})
        outlook = Outlook(history, LEARNT)
        if self._figures:
            figures = self._figures.for_countries(history.countries)
            with warnings.catch_warnings(action="ignore", category=EcumeneWarning):
                outlook = central(national_outlooks(figures, history, last, LEARNT))
        simulated, parts = dict(zip(years, simulate(outlook, years), strict=True)), []
        for horizon, rows in targets.groupby("horizon"):
            own = self._history(past, history.cities.iloc[rows["place"]])
            scored = score_sizes(own, rows, simulated, outlook, self.given)
            for table in scored:
                table.insert(0, "origin", origin)
                table.insert(1, "horizon", horizon)
            parts.append(scored)
        return Scored.joined(parts)

    def _history(self, counts: pd.DataFrame, cities: pd.DataFrame) -> History:
        return History(counts, cities, self.given.country_column, self.given.country)

    @cached_property
    def _figures(self) -> NationalFigures | None:
        countries = self._history(self.panel.counts, self.panel.last_counts).countries
        return NationalFigures.read(countries, self.given.national, self.given.urban)

    @cached_property
    def _gap(self) -> float:
        """The usual years between two counts of a city."""
        return self.panel.counts.groupby(self.panel.unit)["year"].diff().median()

    @cached_property
    def _inner_years(self) -> pd.Series:
        """The dates of the counts that have another before and after."""
        counts, unit = self.panel.counts, self.panel.unit
        return counts["year"][counts.duplicated(unit) & counts.duplicated(unit, keep="last")]

    @cached_property
    def _step(self) -> int:
        """The years between default horizons: 10, or 5 or fewer if the counts allow no more."""
        years = self.panel.counts.groupby(self.panel.unit)["year"]
        span = (years.max() - years.min()).max()
        usual = 5 if self._gap < 7.5 and span <= 40 else 10  # 5 for close counts of a short past
        furthest = self.panel.counts["year"].max() - self._inner_years.min()
        if span < 8 or furthest < 0.75 * usual:  # no origin has a count about that far ahead
            return int(max(1, min(round(span / 2), round(np.nan_to_num(furthest)))))
        return usual

    def _targets(self, origin: float, history: History) -> pd.DataFrame:
        """For each horizon, the nearest later count of each city that the rules can project."""
        counts, unit, cities = self.panel.counts, self.panel.unit, history.cities
        place = pd.Index(cities[unit]).get_indexer(counts[unit])
        current = ~history.one_count & (history.year > origin - self._step)
        usable = (place >= 0) & current[place] & (np.floor(counts["year"]) > origin)
        if "definition" in counts:
            usable &= counts["definition"].to_numpy() == cities["definition"].to_numpy()[place]
        later = counts.assign(place=place)[usable]
        ahead = later["year"] - history.year[later["place"]]
        every = range(self._step, int(max(ahead, default=0)) + self._step, self._step)
        parts = []
        for horizon in sorted(set(self.given.horizons)) or every:
            near = later.assign(horizon=horizon, off=(ahead - horizon).abs())
            near = near[near["off"] < min(self._step, horizon) / 2]
            parts.append(near.sort_values(["place", "off", "year"]).drop_duplicates("place"))
        if not any(map(len, parts)):
            asked = listing(self.given.horizons) or "some"
            raise InputError(
                f"no city has two counts by then and one {asked} years later. "
                f"The origins can be: {listing(self.origins, most=20) or 'none'}."
            )
        return pd.concat(parts, ignore_index=True)
