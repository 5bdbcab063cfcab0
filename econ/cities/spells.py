"""Spells of growth between successive counts, gathered into periods, and their definitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from econ.cities.options import Spells
from geo.core.errors import InputError, listing, warn

_BOTH = "agglomeration_agglomeration"
_JUMP = 50  # percent a year


@dataclass(frozen=True)
class Periods:
    """Bins of `width` years, one of which begins at `origin`. Each is named by its first year."""

    width: float = 10
    origin: float = 0
    first: float | None = None
    last: float | None = None

    def __post_init__(self) -> None:
        if self.first is not None and self.last is not None and self.first > self.last:
            raise InputError(
                f"The first period, {self.first:g}, is after the last, {self.last:g}. Swap them."
            )

    @classmethod
    def given(cls, options: Spells) -> Periods:
        return cls(options.width, options.period_start, options.first, options.last)

    def of(self, years: ArrayLike) -> np.ndarray:
        """The period that holds each year.

        >>> from econ.cities.spells import Periods
        >>> Periods(10).of([1950, 1951, 1960]).tolist()
        [1950, 1950, 1960]
        """
        steps = np.floor((np.asarray(years, dtype=float) - self.origin) / self.width + 1e-9)
        periods = self.origin + steps * self.width
        whole = self.width % 1 == 0 and self.origin % 1 == 0
        return periods.astype(np.int64) if whole else periods

    def chosen(self, periods: pd.Series) -> pd.Series:
        """Which periods lie from the one that holds `first` to the one that holds `last`."""
        low = -np.inf if self.first is None else self.of(self.first)
        high = np.inf if self.last is None else self.of(self.last)
        return (periods >= low) & (periods <= high)


def spells(counts: pd.DataFrame, unit: str, periods: Periods) -> pd.DataFrame:
    """One spell for each city and period in which a spell starts, from counts sorted by both.

    It runs from the city's first count in the period to its first count in a later one or, if
    there is none, to its last count. Spells that start in one period are thereby merged.
    """
    counts = counts.assign(period=periods.of(counts["year"]))
    ends = counts[~counts.duplicated([unit, "period"]) | ~counts.duplicated(unit, keep="last")]
    start = ends[ends.duplicated(unit, keep="last")].reset_index(drop=True)
    end = ends[ends.duplicated(unit)].reset_index(drop=True)
    growth = 100 * np.log(end["population"] / start["population"]) / (end["year"] - start["year"])
    table = start[[unit, "period"]].assign(
        start=start["year"],
        end=end["year"],
        population=start["population"],
        population_end=end["population"],
        growth=growth,
    )
    table["previous_growth"] = table.groupby(unit)["growth"].shift()
    if "definition" in counts:
        table["definitions"] = start["definition"] + "_" + end["definition"]
    return table


def pair_levels(pairs: np.ndarray) -> tuple[str, ...]:
    """The pairs seen, baseline first: agglomeration at both ends, or else the commonest."""
    names, counts = np.unique(pairs, return_counts=True)
    baseline = _BOTH if _BOTH in names else names[counts.argmax()]
    return (baseline, *(name for name in names if name != baseline))


def pair_columns(pairs: np.ndarray, levels: Sequence[str]) -> pd.DataFrame:
    """The pairs as one categorical column, and as a dummy for each but the baseline."""
    dummies = {f"def_{level}": (pairs == level).astype(np.int64) for level in levels[1:]}
    return pd.DataFrame({"definitions": pd.Categorical(pairs, levels), **dummies})


def future_pairs(last: str, levels: Sequence[str]) -> tuple[str, str]:
    """The pairs of a city's first forecast step and of its later ones.

    It moves to the agglomeration definition if the panel has spells from which to estimate that
    move. Otherwise it keeps its definition or, if no spell has that either, takes the baseline.
    """
    move = f"{last}_agglomeration"
    if move in levels and _BOTH in levels:
        return move, _BOTH
    stay = f"{last}_{last}" if f"{last}_{last}" in levels else levels[0]
    return stay, stay


def warn_if_rounds_are_split(table: pd.DataFrame, unit: str, periods: Periods) -> None:
    """Warn when a chosen origin parts a few early counts from the rest of their census round."""
    # Most spells then start in the first tenth of a period, and a few long ones in the last.
    into = (table["start"] - table["period"]) / periods.width
    early = (into >= 0.9 - 1e-9) & (table["end"] - table["start"] >= periods.width / 2)
    if periods.origin % periods.width and early.any() and (into < 0.1).mean() > 0.8:
        warn(
            f"{early.sum():,} spells ({listing(table[unit][early].unique(), most=3)}) start just "
            f"before a period begins, as in {table['start'][early].iloc[0]:g}, and so belong to "
            "the one before. To keep a census round together, choose an earlier `period_start`."
        )


def describe_jumps(table: pd.DataFrame, unit: str) -> str:
    """A sentence on growth that is more likely a new boundary, or a slip, than people; or ""."""
    jumps = table[table["growth"].abs() > _JUMP].sort_values("growth", key=lambda g: -g.abs())
    shown = [
        f"{row[unit]} from {row['start']:g}, {row['population']:,.0f} to "
        f"{row['population_end']:,.0f} people"
        for row in jumps[:3].to_dict("records")
    ]
    count = (
        "1 spell grows or shrinks" if len(jumps) == 1 else f"{len(jumps):,} spells grow or shrink"
    )
    return f"{count} by over {_JUMP}% a year ({'; '.join(shown)})." if shown else ""


def warn_of_jumps(table: pd.DataFrame, unit: str) -> None:
    """Warn of the spells that `describe_jumps` names."""
    if jumps := describe_jumps(table, unit):
        warn(
            f"{jumps} They are kept; check their counts and boundaries. If a count such as 1 "
            "stands for none, add '|missing=1' to the path."
        )
