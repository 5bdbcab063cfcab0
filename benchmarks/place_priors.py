"""Learn the equation of a place's trend, and the scales of its errors, from past counts.

The samples are projections 2 to 30 years ahead, from many origins of each table, with all its
earlier counts, with only five years of them, and with counts five years apart.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import ndtr, ndtri

from benchmarks import city_panels, place_panels
from econ.forecasts.calibration import Calibration
from econ.forecasts.equations import NORMAL_SCORES, Coefficients, Equation, skewed
from econ.forecasts.history import History
from econ.forecasts.projection import BY_SIZE, Expected
from econ.forecasts.trends import Trends

HORIZONS = (2, 5, 10, 20, 30)
# Each source's weight, which its samples share. A table that is not named has the weight 1.
WEIGHTS = {"US places": 3, "US counties": 0.7, "us": 1.5, "France": 1.5, "Japan": 1.5}
WEIGHTS |= {"Germany": 0.2, "Canada": 0.2, "Ireland": 0.2, "india": 0.5, "africa": 0.5, "un": 0.7}
# These list cities by their final size, which favours fast growers. They teach only the errors.
CHOSEN_BY_SIZE = {"india": 1961, "africa": 1970, "un": 1965}
COUNTRIES = {"Brazil": "BRA", "Japan": "JPN", "France": "FRA", "Germany": "DEU", "Canada": "CAN"}
COUNTRIES |= {"Upper Austria": "AUT", "Poland": "POL", "Ireland": "IRL", "US places": "USA"}
_TAILS = 4  # the degrees of freedom of the error that a country's places share
_FEWEST, _MOST = 30, 200  # places in a sample; and those of it that are fitted


@dataclass(frozen=True)
class Sample:
    source: str
    iso3: str
    history: History
    target: int
    growth: np.ndarray

    @property
    def ahead(self) -> np.ndarray:
        return self.target - self.history.year

    @property
    def fitted(self) -> slice:
        return slice(None, None, -(-len(self.growth) // _MOST))


def learn(learnt: Coefficients, halves: Collection[str], without: Collection[str]) -> Coefficients:
    """`learnt`, with the trend and common equations of some halves, less some countries."""
    found = [each for half in (*halves, "cities") for each in _samples(half)]
    found = [each for each in found if each.iso3 not in without]
    sizes = pd.Series([each.source for each in found]).value_counts()
    weights = [WEIGHTS.get(each.source, 1) / sizes[each.source] for each in found]
    trends = [Trends(s.history.logs, s.history.country, s.history.places) for s in found]
    terms = [own.terms(each.ahead) for own, each in zip(trends, found, strict=True)]

    def stacked(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([a[each.fitted] for a, each in zip(arrays, found, strict=True)])

    rows = [len(each.growth[each.fitted]) for each in found]
    by_row = np.repeat(np.divide(weights, rows), rows)
    # Each sample's error counts as a share of the linear rule's, as the benchmark counts it.
    rules = [each.history.rules(each.target)["linear"] / each.history.people for each in found]
    units = [np.abs(np.log(r) - each.growth).mean() for r, each in zip(rules, found, strict=True)]
    unbiased = np.repeat([each.source not in CHOSEN_BY_SIZE for each in found], rows)
    units = np.repeat(units, rows)
    x, y = stacked([t.growth for t in terms]) / units[:, None], stacked([s.growth for s in found])
    growth = _least_absolute(x, y / units, by_row * unbiased)
    learnt = replace(learnt, trend=replace(learnt.trend, growth=growth))

    errors = [
        each.growth - own.methods(each.ahead, learnt.trend) @ learnt.weights
        for each, own in zip(found, trends, strict=True)
    ]
    shared = np.array([np.median(each) for each in errors])
    own = stacked(errors) - np.repeat(shared, rows)
    common = [t.common_terms(each.ahead).scale[0] for t, each in zip(trends, found, strict=True)]
    of_common = _with_errors((), shared, np.array(common), np.array(weights))
    # So few countries cannot give the tails, and those chosen by size would skew them.
    width = (of_common.quantiles[-3] - of_common.quantiles[2]) / 2
    tails = stats.t.ppf(ndtr(NORMAL_SCORES), _TAILS) * width / stats.t.ppf(0.95, _TAILS)
    learnt = replace(
        learnt,
        trend=_with_errors(growth, own, stacked([t.scale for t in terms]), by_row),
        common=replace(of_common, quantiles=tuple(tails.round(3).tolist())),
    )

    # The three errors of a place were learnt apart. Its own is narrowed until together they cover.
    parts = [_drawn_errors(each, learnt) for each in found]
    apart, together = (np.concatenate(each) for each in zip(*parts, strict=True))

    def coverage(shift: float) -> float:
        low, high = np.quantile(np.exp(shift) * apart + together, [0.05, 0.95], 1, method="hazen")
        seen = stacked(errors)
        return np.average((low <= seen) & (seen <= high), weights=by_row)

    shift = brentq(lambda shift: coverage(shift) - 0.9, -1, 1, xtol=0.005)
    scale = (round(learnt.trend.scale[0] + shift, 3), *learnt.trend.scale[1:])
    return replace(learnt, trend=replace(learnt.trend, scale=scale))


def _drawn_errors(sample: Sample, learnt: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the errors that grow with a place's scale, and of its country's; a row a place."""
    expected, rng = (
        Expected(sample.history, learnt, Calibration(learnt.weights)),
        np.random.default_rng([sample.target, len(sample.growth)]),
    )
    own, by_size, common = (
        rng.permutation(ndtri(np.linspace(0.005, 0.995, 100))) for _ in range(3)
    )
    trends, rows = expected.trends, sample.fitted
    scales = learnt.trend.scales(trends.terms(sample.ahead))[rows, None]
    apart = skewed(learnt.trend.quantiles, scales, own)
    apart += BY_SIZE * scales * trends.size[rows, None] * by_size
    together = np.log(expected.common_factors(sample.target, common[:, None])).T
    return apart, np.broadcast_to(together, apart.shape)


@cache
def _samples(half: str) -> list[Sample]:
    return list(_of_cities() if half == "cities" else _of_places(half))


def _of_places(half: str) -> Iterator[Sample]:
    for name, (people, places) in place_panels.tables(half).items():
        source = name if name in place_panels.TABLES else "US places"
        source = "US counties" if name.startswith("US counties") else source
        iso3, years = COUNTRIES.get(source.split(",")[0], "USA"), people.columns.to_numpy()
        for origin, target in _spans(years, HORIZONS):
            past = years[years <= origin]
            views = [past, past[past >= origin - 5], past[(origin - past) % 5 == 0]]
            for dates in {tuple(view) for view in views[: 1 if len(years) < 20 else 3]}:
                if len(dates) > 1:
                    yield _sample(source, iso3, people[[*dates, target]], places)


def _of_cities() -> Iterator[Sample]:
    for name, first in {"us": 1950, **CHOSEN_BY_SIZE}.items():
        table = city_panels.panel(name).dropna(subset="lon")
        table = table[(table["year"] - first) % 10 == 0]
        parts = table["region"].factorize(sort=True)[0] % 4 if name == "us" else table["iso3"]
        for _, rows in table.groupby(parts):
            people = rows.pivot(index="id", columns="year", values="population")
            places, years = rows.groupby("id")[["lon", "lat"]].first(), people.columns.to_numpy()
            for origin, target in _spans(years[years >= first - 10], HORIZONS[2:]):
                known = people.loc[:, origin - 20 : origin].join(people[target])
                known = known[known.iloc[:, -3:].notna().all(axis=1)]
                known = known[known[origin] >= (0 if name == "us" else city_panels.SMALLEST)]
                if len(known) >= _FEWEST:
                    yield _sample(name, rows["iso3"].iloc[0], known, places)


def _spans(years: np.ndarray, horizons: Collection[int]) -> list[tuple[int, int]]:
    """Origins and targets: for targets five years apart, the count nearest to each horizon."""
    targets, spans = [years[-1]], set()
    for year in years[::-1]:
        targets += [year] if year <= targets[-1] - 5 else []
    for target in targets:
        for horizon in horizons:
            origin = years[np.abs(target - horizon - years).argmin()]
            if years[0] < origin and abs(target - origin - horizon) <= horizon / 5:
                spans.add((origin, target))
    return sorted(spans)


def _sample(source: str, iso3: str, people: pd.DataFrame, places: pd.DataFrame) -> Sample:
    """From a column for each date, the last of which is the target."""
    *_, origin, target = people.columns
    past = people.iloc[:, :-1].rename_axis(index="id", columns="year")
    counts = past.stack().dropna().rename("population").reset_index()
    last = counts[counts["year"] == origin].join(places, on="id").reset_index(drop=True)
    growth = np.log(people[target] / people[origin]).to_numpy()
    return Sample(source, iso3, History(counts, last), target, growth)


def _least_absolute(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    """By iteratively reweighted least squares."""
    b = np.zeros(x.shape[1])
    for _ in range(30):
        weighted = x.T * weights / np.hypot(y - x @ b, 0.02)
        b = np.linalg.solve(weighted @ x, weighted @ y)
    return tuple(b.round(3).tolist())


def _with_errors(
    growth: tuple[float, ...], errors: np.ndarray, z: np.ndarray, weights: np.ndarray
) -> Equation:
    """The equation with the scale of its errors, by a loss that slips sway little."""
    weights = weights / weights.sum()

    def loss(c: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = np.abs(errors) * np.exp(-z @ c)
        root = np.sqrt(ratio + 0.25)
        return weights @ (z @ c + 2 * root), z.T @ (weights * (1 - ratio / root))

    scale = minimize(loss, -3 * np.eye(z.shape[1])[0], jac=True).x
    standard = errors * np.exp(-z @ scale)
    quantiles = np.quantile(standard, ndtr(NORMAL_SCORES), weights=weights, method="inverted_cdf")
    quantiles -= quantiles[len(quantiles) // 2]
    return Equation(growth, tuple(scale.round(3).tolist()), tuple(quantiles.round(3).tolist()))
