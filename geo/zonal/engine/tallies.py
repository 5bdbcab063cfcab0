"""Results for the zones of one tile, and their merging into results for all zones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from geo.core.errors import InputError
from geo.zonal.engine.overlay import Pieces
from geo.zonal.engine.sums import class_sums, spreads

MOST_CLASSES = 5_000


class Tally(Protocol):
    """What one tile found for its zones. `start` gives an empty one for all zones, to `add` to."""

    def start(self, zones: int) -> Tally: ...
    def add(self, zones: np.ndarray, part: Any) -> None: ...


@dataclass
class Sums:
    """A figure for each zone, or a row of them, that adds up."""

    table: np.ndarray

    def start(self, zones: int) -> Sums:
        return Sums(np.zeros((zones, *self.table.shape[1:])))

    def add(self, zones: np.ndarray, part: Sums) -> None:
        self.table[zones] = self.table.take(zones, axis=0) + part.table


@dataclass
class Overall:
    """Figures that add up over all zones together."""

    values: np.ndarray

    def start(self, zones: int) -> Overall:
        return Overall(np.zeros_like(self.values))

    def add(self, zones: np.ndarray, part: Overall) -> None:
        self.values += part.values


@dataclass
class Seen:
    """The lowest and highest of some values met anywhere."""

    low: float = np.inf
    high: float = -np.inf

    @classmethod
    def ends_of(cls, values: np.ndarray) -> Seen:
        return cls(np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))

    def start(self, zones: int) -> Seen:
        return Seen()

    def add(self, zones: np.ndarray, part: Seen) -> None:
        self.low, self.high = min(self.low, part.low), max(self.high, part.high)


@dataclass
class Spread:
    """Columns of weight, mean, squared deviations, minimum and maximum."""

    table: np.ndarray

    @classmethod
    def of(cls, pieces: Pieces, values: np.ndarray) -> Spread:
        return cls(spreads(pieces.offsets, values, pieces.weights))

    def start(self, zones: int) -> Spread:
        return Spread(np.tile([0, 0, 0, np.inf, -np.inf], (zones, 1)))

    def add(self, zones: np.ndarray, part: Spread) -> None:
        """Pool the deviations about each part's own mean, which loses no digits."""
        weight, mean, squares, low, high = self.table[zones].T
        more, other_mean, other_squares, other_low, other_high = part.table.T
        share = np.divide(more, weight + more, out=np.zeros(len(more)), where=more > 0)
        gap = other_mean - mean
        self.table[zones] = np.column_stack(
            [
                weight + more,
                mean + share * gap,
                squares + other_squares + weight * share * gap**2,
                np.minimum(low, other_low),
                np.maximum(high, other_high),
            ]
        )


@dataclass
class Classes:
    """The weight of each class in each zone, as parts of (zones, classes, weights)."""

    name: str
    seen: np.ndarray = field(default_factory=lambda: np.empty(0))
    parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, pieces: Pieces, values: np.ndarray, weights: np.ndarray) -> Classes:
        codes, classes = pd.factorize(values)
        places, found, totals = class_sums(pieces.offsets, codes, len(classes), weights)
        return cls(name, classes, [(places, classes[found], totals)])

    def start(self, zones: int) -> Classes:
        return Classes(self.name)

    def add(self, zones: np.ndarray, part: Classes) -> None:
        self.seen = np.union1d(self.seen, part.seen)
        if len(self.seen) > MOST_CLASSES:
            raise InputError(
                f"{self.name} holds more than {MOST_CLASSES:,} different values, so it is not a "
                "grid of classes. Group its values with `ecumene reclassify`, or ask for a mean."
            )
        self.parts += [(zones[places], classes, totals) for places, classes, totals in part.parts]

    def totals(self) -> pd.Series:
        """The weights, by zone and class in rising order."""
        zones, classes, weights = map(np.concatenate, zip(*self.parts, strict=True))
        return pd.Series(weights).groupby([zones, classes]).sum()

    def known(self, zones: int) -> np.ndarray:
        """The weight of all classes in each zone."""
        places, _, weights = map(np.concatenate, zip(*self.parts, strict=True))
        return np.bincount(places, weights, zones)

    def largest(self, zones: int) -> Any:
        """The class with most weight in each zone, or the highest of those that tie."""
        totals = self.totals()
        totals = totals[totals > 0]
        leaders = totals[totals >= totals.groupby(level=0).transform("max") * (1 - 1e-9)].index
        found = np.full(zones, np.nan)
        np.fmax.at(found, leaders.get_level_values(0), leaders.get_level_values(1))
        whole = (self.seen == np.rint(self.seen)).all() and (np.abs(self.seen) < 2**53).all()
        return pd.array(found, dtype="Int64") if whole else found
