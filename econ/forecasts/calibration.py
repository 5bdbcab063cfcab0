"""Learn from a table's own past how to weigh the methods, and how wide to make the intervals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from econ.forecasts.equations import Coefficients, Equation
from econ.forecasts.history import History
from econ.forecasts.trends import METHODS, Trends
from geo.core.errors import plural

_HORIZONS = (2, 5, 10, 20)  # each is tested on the last spells of about that length
_SPELLS = 3
_LONGEST_SPELL = 1.9  # in horizons: one of twice the length belongs to the next horizon
_FEWEST_PLACES, _MOST_PLACES = 10, 4000  # a larger table is sampled evenly by size, for speed
# A test counts fully from this many years ahead, and by half with this many places. Its weight
# falls by a factor of e for each so many years since its end.
_FULL_YEARS, _HALF_PLACES, _MEMORY_YEARS = 5, 30, 15
# What holds the results near the priors. Moving all weight to another method must cut the error
# of a full test by twice the first. The priors' two scales count as so many full tests.
_WEIGHTS_PENALTY, _OWN_PRIOR, _COMMON_PRIOR = 0.07, 1.5, 3.0
_MOST_ERROR = 6.0  # in scales, so that a few slips do not widen every interval
# Every way to weigh the three methods in tenths. The first is the trend alone.
_MIXES = np.array([(10 - a - b, a, b) for a in range(11) for b in range(11 - a)]) / 10


@dataclass(frozen=True)
class Calibration:
    """The weights of `METHODS`, and factors on the scales of errors, that some `tests` gave.

    `own` widens the errors of single places, and `common` the one that a country's places share.
    """

    weights: tuple[float, ...]
    tests: int = 0
    own: float = 1.0
    common: float = 1.0

    def labelled(self) -> dict[str, float]:
        weights = dict(zip(METHODS, self.weights, strict=True))
        return {
            "tests": self.tests,
            **weights,
            "own_errors": self.own,
            "common_errors": self.common,
        }

    @classmethod
    def from_labelled(cls, values: Mapping[str, float]) -> Calibration:
        weights = tuple(values[name] for name in METHODS)
        return cls(weights, int(values["tests"]), values["own_errors"], values["common_errors"])

    def __str__(self) -> str:
        if not self.tests:
            return (
                "The weights and intervals are those learnt from other countries, with nothing "
                "from these places' own past."
            )
        shares = zip(METHODS, self.weights, strict=True)
        weights = ", ".join(f"{name} {weight:.0%}" for name, weight in shares if weight)
        return (
            f"From {plural(self.tests, 'test')} on these places' own past, the weights are "
            f"{weights}, and a place's errors are {self.own:.2f} times the usual."
        )


@dataclass(frozen=True)
class _Test:
    """Some places' trends at an earlier count, and the log `growth` in the years `ahead` of it."""

    trends: Trends
    ahead: np.ndarray
    growth: np.ndarray
    weight: float


def calibrated(history: History, learnt: Coefficients) -> Calibration:
    """Project from earlier counts, and learn from the errors. It reads nothing but the history."""
    tests = list(_tests(history))
    if not tests:
        return Calibration(learnt.weights)
    forecasts = [test.trends.methods(test.ahead, learnt.trend) for test in tests]
    loss = _WEIGHTS_PENALTY * ((_MIXES - learnt.weights) ** 2).sum(axis=1)
    for test, methods in zip(tests, forecasts, strict=True):
        errors = np.abs(methods @ _MIXES.T - test.growth[:, None]).mean(axis=0)
        loss += test.weight * errors / max(errors[0], 1e-6)  # as a multiple of the trend's
    weights = _MIXES[loss.argmin()]

    own, common, evidence = [], [], []
    for test, methods in zip(tests, forecasts, strict=True):
        trends, errors = test.trends, test.growth - methods @ weights
        shared = trends.medians(errors)
        enough = trends.peers >= _FEWEST_PLACES  # elsewhere the two errors cannot be told apart
        if enough.any():
            scales = learnt.trend.scales(trends.terms(test.ahead))
            own.append(_excess(learnt.trend, ((errors - shared) / scales)[enough]))
            scales = learnt.common.scales(trends.common_terms(test.ahead))
            common.append(_excess(learnt.common, (shared / scales)[enough]))
            evidence.append(test.weight)
    # The learnt scales are one more test, which gives a factor of 1.
    return Calibration(
        tuple(weights.tolist()),
        len(tests),
        own=float(np.average([*own, 1], weights=[*evidence, _OWN_PRIOR])),
        common=float(np.average([*common, 1], weights=[*evidence, _COMMON_PRIOR])),
    )


def _tests(history: History) -> Iterator[_Test]:
    """For each horizon, the spells that end at the last counts, and the two before them."""
    by_size = np.argsort(history.people, kind="stable")
    chosen = np.sort(by_size[:: math.ceil(len(by_size) / _MOST_PLACES)])
    logs, seen = history.logs.only(chosen), set()
    for horizon in _HORIZONS:
        end = logs.last
        for _ in range(_SPELLS):
            start = logs.date_by(end - horizon + 0.5)
            ahead = end - start
            usable = np.flatnonzero((start > logs.first) & (ahead < _LONGEST_SPELL * horizon))
            if len(usable) < _FEWEST_PLACES:
                break
            span, age = np.median(ahead[usable]), np.median((logs.last - end)[usable])
            if (span, age) not in seen:  # two horizons may find the same spells
                seen.add((span, age))
                places = chosen[usable]
                past = logs.until(start).only(usable)
                weight = min(span / _FULL_YEARS, 1) * np.exp(-age / _MEMORY_YEARS)
                yield _Test(
                    Trends(past, history.country[places], history.places[places]),
                    ahead[usable],
                    (logs.at(end) - logs.at(start))[usable],
                    weight * len(usable) / (len(usable) + _HALF_PLACES),
                )
            end = start


def _excess(equation: Equation, standard: np.ndarray) -> float:
    """The mean size of errors over their scales, as a multiple of what the equation expects."""
    found, expected = (
        np.minimum(np.abs(errors), _MOST_ERROR).mean() for errors in (standard, equation.typical)
    )
    return float(found / expected)
