"""The result of a backtest, and the scoring of simulated sizes against later counts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.forecasts.controls import Outlook
from econ.forecasts.history import History
from econ.forecasts.options import Past
from econ.forecasts.paths import Sizes, interval, lifts, pieces

MODEL, LAST_SPELL = "model", "last spell"
RULES = ("linear", "constant share", "average", LAST_SPELL)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """A test on the past, from `backtest_projection` or `backtest`.

    `by_horizon`, `by_origin`, `sizes` and `totals` are about sizes at every horizon. `scores`,
    `spells`, `gain` and `coverage` are about growth one step ahead, in points a year. The method
    under test is called "model" in all of them.

    Attributes
    ----------
    level : float
        The share of outcomes that the intervals should hold.

    Examples
    --------
    >>> import econ
    >>> census = "sample_rasters/cities/census.csv"
    >>> test = econ.backtest_projection(census, id="city_id", origins=[2000], paths=50)
    >>> test.by_horizon.query("method == 'model'")["horizon"].tolist()
    [10, 20]
    """

    level: float
    _spells: pd.DataFrame
    _unscored: pd.DataFrame
    _sizes: pd.DataFrame
    _totals: pd.DataFrame

    @property
    def by_horizon(self) -> pd.DataFrame:
        """For each horizon and method, over all origins: the scores of sizes.

        ``error`` and ``bias`` are the means of the absolute and the signed ``ln(forecast /
        counted)`` over cities. ``total_error`` is the median of the absolute one over countries and
        origins. ``coverage`` and ``total_coverage`` are the shares inside the intervals.
        """
        return self._size_scores(["horizon"])

    @property
    def by_origin(self) -> pd.DataFrame:
        """The scores of `by_horizon`, for each origin apart."""
        return self._size_scores(["origin", "horizon"])

    @property
    def sizes(self) -> pd.DataFrame:
        """A row for each origin, horizon and city: counted, model, lower, upper and the rules."""
        return self._sizes.copy()

    @property
    def totals(self) -> pd.DataFrame:
        """The same as `sizes`, for the sum of each country's scored cities."""
        return self._totals.copy()

    @property
    def spells(self) -> pd.DataFrame:
        """A row for each origin and city: growth, forecast, lower, upper, crps and last_spell."""
        return self._spells.copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """The spells that could not be scored, with the origin, the city and the reason."""
        return self._unscored.copy()

    @property
    def scores(self) -> pd.DataFrame:
        """One step ahead, for each origin and for "all": mae, rmse, bias, crps and coverage.

        Repeating the last spell has no interval, and its CRPS is its absolute error.
        """
        groups = [(f"{origin:g}", rows) for origin, rows in self._spells.groupby("origin")]
        return pd.DataFrame(
            {"origin": origin, "method": method, **_scores(rows, method)}
            for origin, rows in [*groups, ("all", self._spells)]
            for method in (MODEL, LAST_SPELL)
        )

    @property
    def gain(self) -> float:
        """The share by which the model's mean absolute error is under the last spell's."""
        model, rule = (_scores(self._spells, method)["mae"] for method in (MODEL, LAST_SPELL))
        return 1 - model / rule

    @property
    def coverage(self) -> float:
        """The share of the spells whose growth fell inside the model's interval."""
        return _scores(self._spells, MODEL)["coverage"]

    def __repr__(self) -> str:
        return "\n\n".join(f"{title}\n{t.to_string(**_PRINTING)}" for title, t in self._shown())

    def _repr_html_(self) -> str:
        return "".join(f"<p>{title}</p>{t.to_html(**_PRINTING)}" for title, t in self._shown())

    def _shown(self) -> Iterator[tuple[str, pd.DataFrame]]:
        yield "Growth one step ahead, in points a year", self.scores
        if len(self._sizes):
            yield "Sizes by years ahead, as ln(forecast / counted)", self.by_horizon

    def _size_scores(self, keys: list[str]) -> pd.DataFrame:
        rows, totals = [], dict(iter(self._totals.groupby(keys)))
        for key, cities in self._sizes.groupby(keys):
            countries = totals[key]
            for method in (MODEL, *RULES):
                errors = np.log(cities[method] / cities["counted"])
                of_totals = np.log(countries[method] / countries["counted"])
                covered = [_inside(t) if method == MODEL else np.nan for t in (cities, countries)]
                counts = (cities["origin"].nunique(), len(cities))
                scores = (errors.abs().mean(), errors.mean(), of_totals.abs().median())
                rows.append((*key, method, *counts, *scores, *covered))
        names = ["origins", "cities", "error", "bias", "total_error", "coverage", "total_coverage"]
        return pd.DataFrame(rows, columns=[*keys, "method", *names])


_PRINTING: dict = {"index": False, "float_format": "{:.3f}".format, "na_rep": ""}


class Scored(NamedTuple):
    """Forecast sizes beside the counted ones: rows of cities, and rows of their countries."""

    cities: pd.DataFrame
    countries: pd.DataFrame

    @classmethod
    def joined(cls, parts: Sequence[Scored]) -> Scored:
        cities, countries = zip(*parts, strict=True)
        return cls(pd.concat(cities, ignore_index=True), pd.concat(countries, ignore_index=True))


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score ``E|X - y| - E|X - X'| / 2``, with draws on axis 0.

    With one draw, it is the absolute error.
    """
    count = len(draws)
    ranks = (2 * np.arange(count) - count + 1) / count**2
    return np.abs(draws - observed).mean(axis=0) - np.tensordot(ranks, np.sort(draws, axis=0), 1)


def score_sizes(
    history: History,
    targets: pd.DataFrame,
    simulated: dict[float, Sizes],
    outlook: Outlook,
    given: Past,
) -> Scored:
    """Score the sizes that were `simulated` for some years, at one origin and horizon.

    `targets` has the later ``year`` and ``population`` of each of the history's cities, and its
    ``place`` among those of the `outlook`. Known totals are shared as the method shares given ones.
    """
    country, level = history.country, given.level
    counted, dates = targets["population"].to_numpy(), targets["year"].to_numpy()
    draw, last = partial(_at_own_dates, simulated, targets), simulated[max(simulated)]
    # A few cities at a time, so that all their paths fit in memory.
    parts = [np.arange(len(country))[part] for part in pieces(len(country), len(last.relative))]

    def summed(base: np.ndarray) -> np.ndarray:
        each = (Sizes.of(draw(r), base[r]).sums(country[r], history.n_countries) for r in parts)
        return np.sum(list(each), axis=0)

    lift, totals = np.ones(len(country)), None
    sums = summed(lift)
    factors = np.ones_like(sums)
    if given.known_totals:
        totals = history.sums(counted)
        if last.uptake is not None:
            usual = np.median(totals / sums, axis=0)
            lift = lifts(history.people, last.uptake[targets["place"]], country, usual)
            sums = summed(lift)
        factors = totals / sums
    elif nation := outlook.nation:  # the rules are then given the nation's growth too
        codes = outlook.history.country[targets["place"]]
        then, now = nation.people.at(dates, codes), nation.people.at(history.year, codes)
        totals = history.sums(history.people * then / now)
    scores = []
    for rows in parts:
        draws = draw(rows) * lift[rows] * factors[:, country[rows]]
        scores.append([*interval(draws, level), crps(np.log(draws), np.log(counted[rows]))])
    rules = history.rules(dates, totals)
    cities = history.cities.iloc[:, :1].assign(
        start=history.year,
        population=history.people,
        year=dates,
        counted=counted,
        **dict(zip((MODEL, "lower", "upper", "crps"), np.hstack(scores), strict=True)),
        **rules,
    )
    countries = pd.DataFrame({"country": history.countries.keys, "cities": np.bincount(country)})
    countries = countries.assign(
        counted=history.sums(counted),
        **dict(zip((MODEL, "lower", "upper"), interval(sums * factors, level), strict=True)),
        **{rule: history.sums(sizes) for rule, sizes in rules.items()},
    )
    return Scored(cities, countries)


def _at_own_dates(
    simulated: dict[float, Sizes], targets: pd.DataFrame, rows: np.ndarray
) -> np.ndarray:
    """The paths of some targets' cities, each at its own date, growing steadily between years."""
    places, dates = (targets[name].to_numpy()[rows] for name in ("place", "year"))
    known, sizes = np.array(list(simulated), dtype=float), list(simulated.values())
    after = np.searchsorted(known, dates).clip(1, len(known) - 1)
    part = (dates - known[after - 1]) / (known[after] - known[after - 1])
    people = np.empty((len(sizes[0].relative), len(places)))
    for step in np.unique(after):
        own = after == step
        people[:, own] = end = sizes[step].values(cities=places[own])
        if (part[own] != 1).any():
            people[:, own] *= (sizes[step - 1].values(cities=places[own]) / end) ** (1 - part[own])
    return people


def _inside(rows: pd.DataFrame) -> float:
    """The share of the counts within their intervals, to the nearest person."""
    return rows["counted"].between(rows["lower"] - 0.5, rows["upper"] + 0.5).mean()


def _scores(spells: pd.DataFrame, method: str) -> dict[str, float]:
    error = spells["forecast" if method == MODEL else "last_spell"] - spells["growth"]
    covered = spells["growth"].between(spells["lower"], spells["upper"])
    return {
        "spells": len(spells),
        "mae": error.abs().mean(),
        "rmse": np.sqrt((error**2).mean()),
        "bias": error.mean(),
        "crps": spells["crps"].mean() if method == MODEL else error.abs().mean(),
        "coverage": covered.mean() if method == MODEL else np.nan,
    }
