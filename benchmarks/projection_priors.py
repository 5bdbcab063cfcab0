"""Learn the coefficients of the city projection from past censuses, and print them.

Totals are learnt from every origin since 1960, 10, 20 and 30 years ahead. Shares are also learnt
from earlier origins and from smaller towns, and benchmarks.place_priors learns the trends. `learn`
can leave countries out, so that each is scored with coefficients that never saw it.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from pprint import pprint

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit, minimize, nnls
from scipy.special import ndtr, ndtri

import geo
from benchmarks import city_panels, place_panels, place_priors
from econ.cities.build import counted_panel
from econ.cities.options import Spells
from econ.forecasts.controls import Outlook
from econ.forecasts.equations import (
    LEARNT,
    NORMAL_SCORES,
    RIDGE,
    Coefficients,
    Equation,
    Terms,
    relative_size,
    share_terms,
    skewed,
)
from econ.forecasts.history import History
from econ.forecasts.nations import NationalFigures

ORIGINS = {
    "africa": range(1960, 2001, 10),
    "brazil": [2000],
    "india": range(1961, 2002, 10),
    "japan": range(1990, 2011, 10),
    "un": range(1965, 2006, 10),
    "us": range(1960, 2001, 10),
}
# For shares alone: the panel, its origins, and the smallest town that is taken.
MORE_SHARES = [
    ("africa", range(1960, 2001, 10), 5000),
    ("india", range(1921, 1952, 10), 5000),
    ("us", range(1910, 1981, 10), 2500),
]
SETTINGS = ("total_alone", "total_with_national", "total_with_urban")
HALVES = (place_panels.DEVELOPMENT, place_panels.SCORED)
_FEWEST_CITIES = 5  # in a country, for its shares to be learnt from


@dataclass(frozen=True)
class Sample:
    """Outcomes (``growth``) with their labels, and the terms of each row."""

    rows: pd.DataFrame
    terms: Terms

    @classmethod
    def joined(cls, parts: list[tuple[pd.DataFrame, Terms]]) -> Sample:
        rows = pd.concat([rows for rows, _ in parts], ignore_index=True)
        arrays = zip(*(vars(terms).values() for _, terms in parts), strict=True)
        return cls(rows, Terms(*map(np.concatenate, arrays)))

    def where(self, keep: pd.Series) -> Sample:
        arrays = (array[keep] for array in vars(self.terms).values())
        return Sample(self.rows[keep].reset_index(drop=True), Terms(*arrays))


@cache
def samples() -> dict[str, Sample]:
    """The cities' sample, as "share", and the countries' in each setting."""
    parts: dict[str, list] = {name: [] for name in ("share", *SETTINGS)}
    main = [(name, origins, city_panels.SMALLEST) for name, origins in ORIGINS.items()]
    for name, origins, smallest in [*main, *MORE_SHARES]:
        last = city_panels.panel(name)["year"].max()
        for origin in origins:
            for target in range(origin + 10, min(origin + 30, last) + 1, 10):
                for key, part in _case(name, origin, target, smallest).items():
                    parts[key].append(part)
    return {key: Sample.joined(found) for key, found in parts.items()}


def _case(
    name: str, origin: int, target: int, smallest: float
) -> dict[str, tuple[pd.DataFrame, Terms]]:
    counts, counted = city_panels.case(name, origin, target, fewest=1, smallest=smallest)
    panel = counted_panel(counts, "id", Spells())
    history = History(panel.counts, panel.last_counts, "iso3")
    later, country = counted.loc[history.cities["id"]].to_numpy(), history.country
    name = name if smallest == city_panels.SMALLEST else f"{name} towns"
    labels = {"panel": name, "case": f"{name} {origin} {target}", "horizon": target - origin}
    now = history.sums(history.people)
    countries = pd.DataFrame({"iso3": history.countries.keys, **labels}).assign(
        cities=np.bincount(country), growth=np.log(history.sums(later) / now)
    )
    cities = countries.iloc[country].reset_index(drop=True)
    cities = cities.assign(
        growth=np.log(later / history.people) - cities["growth"],
        share=history.people / now[country],
        size=relative_size(history.people, country),
        region=history.regions(None),
        **dict(zip("xyz", history.places.T, strict=True)),
    )
    found = {"share": (cities, share_terms(history, target))}
    if smallest != city_panels.SMALLEST:
        return found
    tables = [(None, None), (city_panels.national(), None)]
    for setting, given in zip(
        SETTINGS, [*tables, (tables[1][0], city_panels.urban())], strict=True
    ):
        figures = NationalFigures.read(history.countries, *given)
        nation = figures.nations["baseline"] if figures else None
        found[setting] = countries, Outlook(history, LEARNT, nation).terms(target)
    return found


def learn(without: Collection[str] = (), halves: Collection[str] = HALVES) -> Coefficients:
    """The coefficients, from every country but those left out, and these halves of the places."""
    kept = {key: s.where(~s.rows["iso3"].isin(without)) for key, s in samples().items()}
    share, correlations = _shares(
        kept["share"].where(kept["share"].rows["cities"] >= _FEWEST_CITIES)
    )
    totals, among_countries = zip(*(_totals(kept[setting]) for setting in SETTINGS), strict=True)
    correlations = _rounded([*correlations, np.mean(among_countries)])
    far = Coefficients(LEARNT.trend, LEARNT.common, share, *totals, *correlations)
    if place_panels.SCORED not in halves:  # the straight line's weight was chosen on both
        far = replace(far, weights=(1.0, 0.0, 0.0))
    return place_priors.learn(far, halves, without)


def _shares(sample: Sample) -> tuple[Equation, list[float]]:
    """Least absolute error after scaling to each country's total, as the projection scales."""
    rows, x = sample.rows, sample.terms.growth
    group = rows.groupby(["case", "iso3"]).ngroup().to_numpy()
    # Each panel counts equally at each horizon, and a country by the root of its cities.
    weights = rows["cities"] ** -0.5
    weights = (
        weights / weights.groupby([rows["panel"], rows["horizon"]]).transform("sum")
    ).to_numpy()
    weights = np.where(
        rows["panel"].isin(ORIGINS), weights, weights / 2
    )  # the same countries again
    y, expected = rows["growth"].to_numpy(), rows["share"].to_numpy()
    size = rows["size"].to_numpy()
    squares = np.bincount(group, size**2)

    def loss(b: np.ndarray) -> tuple[float, np.ndarray]:
        people = expected * np.exp(x @ b)
        totals = np.bincount(group, people)[group]
        error = x @ b - np.log(totals) - y
        absolute = np.hypot(error, 0.01)
        pull = weights * error / absolute
        return weights @ absolute, x.T @ (pull - np.bincount(group, pull)[group] * people / totals)

    for _ in range(2):  # errors raise a city's mean over its median, and so lower the others
        b = minimize(loss, np.zeros(x.shape[1]), jac=True).x
        errors = pd.Series(y - x @ b)
        # What a country's small or large cities share is set apart from each city's own error.
        slopes = np.bincount(group, errors * size) / (squares + RIDGE)
        errors -= slopes[group] * size
        errors = (errors - errors.groupby(group).transform("median")).to_numpy()
        equation, scores = _with_errors(b, errors, sample.terms, weights, hedge=True)
        normal = ndtri(np.linspace(0.005, 0.995, 100))[:, None]
        expected = rows["share"].to_numpy() * np.exp(
            skewed(equation.quantiles, equation.scales(sample.terms), normal)
        ).mean(0)
    typical = np.bincount(group, np.exp(sample.terms.scale @ equation.scale)) / np.bincount(group)
    trends = np.bincount(group, x[:, -1] * size) / (squares + RIDGE)
    large = np.bincount(group) >= 100
    variances = np.column_stack([np.ones(len(trends)), (trends / typical) ** 2])[large]
    tilts = np.sqrt(nnls(variances, (slopes / typical)[large] ** 2)[0])
    return equation, [*_correlations(rows.assign(score=scores, group=group)), *tilts]


def _totals(sample: Sample) -> tuple[Equation, float]:
    rows, x = sample.rows, sample.terms.growth
    y = rows["growth"].to_numpy() - sample.terms.given
    weights = np.sqrt(rows["cities"].to_numpy())
    nearer = weights / rows["horizon"].to_numpy() ** 0.7  # so that every horizon counts alike
    b = minimize(lambda b: nearer @ np.hypot(y - x @ b, 0.005), np.zeros(x.shape[1])).x
    equation, scores = _with_errors(b, y - x @ b, sample.terms, weights)
    return equation, _pair_mean(pd.Series(scores), rows["case"])


def _with_errors(
    b: np.ndarray, errors: np.ndarray, terms: Terms, weights: np.ndarray, *, hedge: bool = False
) -> tuple[Equation, np.ndarray]:
    """The equation with a Laplace fit of the errors' scale, and the errors as normal scores.

    `hedge` averages the fits with and without the last term of the scale. For shares that is the
    country's growth, which few countries cannot tell apart from the spread among its cities.
    """
    z, weights = terms.scale, weights / weights.sum()

    def loss(c: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = np.abs(errors) * np.exp(-z @ c)
        return weights @ (z @ c + ratio), z.T @ (weights * (1 - ratio))

    c = minimize(loss, np.zeros(z.shape[1]), (z,), jac=True).x
    if hedge:
        c = (c + np.append(minimize(loss, c[:-1], (z[:, :-1],), jac=True).x, 0)) / 2
    standard = errors * np.exp(-z @ c)
    quantiles = np.quantile(standard, ndtr(NORMAL_SCORES), weights=weights, method="inverted_cdf")
    quantiles[len(quantiles) // 2] = 0
    equation = Equation(_rounded(b), _rounded(c), _rounded(quantiles))
    return equation, np.interp(standard, quantiles, NORMAL_SCORES)


def _correlations(rows: pd.DataFrame) -> list[float]:
    """Among neighbours, its range in km, and within regions; in large countries."""
    rows = rows[(rows["cities"] >= 50) & (rows["horizon"] == 20)]
    rows = rows[rows["panel"].isin(ORIGINS)]
    edges = np.array([0, 25, 50, 100, 200, 400, 800])
    bins = []
    for _, own in rows.groupby("group"):
        score = own["score"].to_numpy()
        first, second = np.triu_indices(len(own), 1)
        places = own[["x", "y", "z"]].to_numpy()
        km = np.linalg.norm(places[first] - places[second], axis=1)
        products = pd.Series(score[first] * score[second])
        bins.append(products.groupby(pd.cut(km, edges), observed=False).mean().to_numpy())
    middles, found = (edges[1:] + edges[:-1]) / 2, np.nanmean(bins, axis=0)
    (share, km), _ = curve_fit(lambda d, a, r: a * np.exp(-d / r), middles, found, (0.3, 100))
    regional = rows[(rows["region"] >= 0) & (rows["panel"] != "africa")]
    within = _pair_mean(regional["score"], regional.groupby(["group", "region"]).ngroup())
    return [share, round(km), within]


def _pair_mean(scores: pd.Series, groups: pd.Series) -> float:
    """The mean product of two scores of one group, with each group weighted by its size."""
    size, sums, squares = (v.groupby(groups).sum() for v in (scores**0, scores, scores**2))
    several = size > 1
    return float(((sums**2 - squares) / (size - 1))[several].sum() / size[several].sum())


def _rounded(values: Collection[float]) -> tuple[float, ...]:
    return tuple(round(float(value), 3) for value in values)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    pprint(learn(), width=100, compact=True)
