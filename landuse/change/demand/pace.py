"""The chance of each transition in a step: from the maps' trend, or from the user's matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.tables import TableLike, as_numbers, read_plain_table, table_name
from landuse.change.demand.flows import markov_matrix, off_diagonal
from landuse.change.stack import Stack
from landuse.inputs.legend import Legend
from landuse.inputs.regions import column

_BORROWED_CELLS = 20  # a region's rows lean this much on those of the whole map
_ROW_TOLERANCE = 0.002  # by which a row of the user's matrix, being rounded, may miss one
_LEAST_WEIGHT = 1e-3  # beside the heaviest interval; a lighter one is not worth its matrix root
_TINY = 1e-12  # stands in for a divisor of 0, whose numerator is 0 too
_PRIOR_SPREAD, _PRIOR_INTERVALS = 0.4, 2  # of the log of a rate between intervals, and its weight
_PRIOR_SLOPE = 0.05  # the standard deviation of a rate's growth a year
_FEWEST_FOR_SLOPE = 3  # with fewer intervals, a slope cannot be told from noise


class Past(NamedTuple):
    """The dates of the maps, and their changeable cells as (interval, region, from, to)."""

    dates: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, stack: Stack) -> Past:
        return cls(np.array(stack.landscape.dates), stack.counts)

    def until(self, origin: int) -> Past:
        """What was known at the map with this number."""
        return Past(self.dates[: origin + 1], self.counts[:origin])

    def whole(self) -> Past:
        """All the regions as one."""
        return Past(self.dates, self.counts.sum(axis=1, keepdims=True))


class Pace(NamedTuple):
    """A `rule` that carries the past rates forward, for a simulation of `horizon` years."""

    rule: str
    horizon: float

    def chances(self, past: Past, years: float) -> np.ndarray:
        """(region, from, to) for a step of this many `years`.

        Each interval's matrix is rescaled to the step, and its rows are weighted by their cells.
        """
        lengths, weights = np.diff(past.dates), self._weights(past)
        used = np.flatnonzero(weights > _LEAST_WEIGHT * weights.max())

        def pooled(counts: np.ndarray, prior: np.ndarray, borrowed: float) -> np.ndarray:
            cells = counts[used].sum(axis=2, keepdims=True) * weights[used, None, None]
            own = cells * [markov_matrix(counts[i], years / lengths[i]) for i in used]
            return (own.sum(axis=0) + borrowed * prior) / (cells.sum(axis=0) + borrowed)

        regions = past.counts.swapaxes(0, 1)
        whole = pooled(regions.sum(axis=0), np.eye(regions.shape[-1]), _TINY)
        own = [pooled(r, whole, _BORROWED_CELLS) for r in regions] if len(regions) > 1 else [whole]
        return rescaled(np.array(own), self._trend_factors(past))

    def rates(self, past: Past) -> np.ndarray:
        """Nearly the `chances` of one year, without the diagonal, but far quicker."""
        weights = self._weights(past)
        moved = np.tensordot(weights / np.diff(past.dates), past.counts, 1)
        cells = np.tensordot(weights, past.counts.sum(axis=-1, keepdims=True), 1)
        return off_diagonal(moved / np.maximum(cells, _TINY)) * self._trend_factors(past)

    def _weights(self, past: Past) -> np.ndarray:
        """Each interval counts by its length, and by half for each horizon since its end."""
        ages = past.dates[-1] - past.dates[1:]
        fading = ages == 0 if self.rule == "last" else 0.5 ** (ages / self.horizon)
        weights = np.diff(past.dates) * fading
        return weights / weights.sum()

    def _trend_factors(self, past: Past) -> np.ndarray | float:
        """Each rate at the last map's date over its weighted mean, which lags behind any trend.

        It comes from a weighted line through the rates, whose slope is shrunk as far as their
        scatter leaves it in doubt.
        """
        if self.rule != "trend" or len(past.counts) < _FEWEST_FOR_SLOPE:
            return 1.0
        dates, fading = past.dates[:, None, None, None], self._weights(past)[:, None, None, None]
        ages = dates[-1] - (dates[1:] + dates[:-1]) / 2  # of the middle of each interval
        cells = past.counts.sum(axis=-1, keepdims=True)
        weights = fading * cells / np.maximum((fading * cells).sum(axis=0), _TINY)
        rates = past.counts / np.maximum(cells, 1) / np.diff(dates, axis=0)
        mean = (weights * rates).sum(axis=0)
        relative = (rates - mean) / np.maximum(mean, _TINY)
        # The weighted least-squares slope of those relative rates on time.
        lag = (weights * ages).sum(axis=0)  # the age at which the mean holds
        times = lag - ages
        leverage = weights * times / np.maximum((weights * times**2).sum(axis=0), _TINY)
        slope = (leverage * relative).sum(axis=0)
        # Its variance, `noise`, from the residuals and a prior for their scatter.
        count = 1 / np.maximum((weights**2).sum(axis=0), _TINY)  # the effective intervals
        squares = count * (weights * (relative - slope * times) ** 2).sum(axis=0)
        scatter = (squares + _PRIOR_INTERVALS * _PRIOR_SPREAD**2) / (
            np.maximum(count - 2, 0) + _PRIOR_INTERVALS
        )
        noise = scatter * (leverage**2).sum(axis=0)
        return np.exp(lag * slope * _PRIOR_SLOPE**2 / (_PRIOR_SLOPE**2 + noise))


def pace_spread(past: Past) -> np.ndarray:
    """For each transition, the standard deviation of the log of its rate between intervals.

    It is shrunk towards 0.4. An ensemble that is not calibrated draws its rates with it.
    """
    counts, lengths = past.counts.sum(axis=1), np.diff(past.dates)[:, None, None]
    logs = np.log((counts + 1) / (counts.sum(axis=2, keepdims=True) + 1) / lengths)
    known = counts.any(axis=2, keepdims=True)
    count = np.maximum(known.sum(axis=0), 1)
    squares = (known * (logs - (known * logs).sum(axis=0) / count) ** 2).sum(axis=0)
    return np.sqrt((squares + _PRIOR_INTERVALS * _PRIOR_SPREAD**2) / (count - 1 + _PRIOR_INTERVALS))


def read_matrix(source: TableLike | np.ndarray, legend: Legend) -> np.ndarray:
    """A transition matrix in the legend's order, whose rows have been checked to add up to one."""
    size = len(legend)
    if isinstance(source, np.ndarray | list):
        if np.shape(source) != (size, size):
            raise InputError(f"The matrix has the shape {np.shape(source)}. Give {size} x {size}.")
        source = pd.DataFrame(source, legend.labels, legend.labels)
    where = table_name(source, "the matrix")
    if isinstance(source, pd.DataFrame) and source.shape == (size, size):
        source = source if column(source, "from") else source.rename_axis("from")
    rows = read_plain_table(source)
    origin, gained, value = (column(rows, name) for name in ("from", "to", "probability"))
    if origin and gained and value:  # a row for each transition, as `transitions` gives
        if rows.duplicated([origin, gained]).any():
            raise InputError(f"{where} lists a transition twice. Keep one interval's rows.")
        rows = rows.pivot(index=origin, columns=gained, values=value).reset_index()
    rows = rows.set_index(origin or rows.columns[0])
    origins, gains = (list(map(legend.place, names)) for names in (rows.index, rows.columns))
    if sorted(origins) != list(range(size)) or len(set(gains)) < len(gains):
        raise InputError(
            f"{where} needs one row and one column for each of {listing(legend.labels, most=20)}. "
            "Its first column names the class that each row is from."
        )
    matrix = np.zeros((size, size))
    matrix[np.ix_(origins, gains)] = rows.apply(as_numbers, where=where).fillna(0)
    totals = matrix.sum(axis=1)
    for label, row, total in zip(legend.labels, matrix, totals, strict=True):
        if (row < 0).any() or not abs(total - 1) <= _ROW_TOLERANCE:
            fault = "has a negative entry" if (row < 0).any() else f"adds up to {total:.6g}"
            raise InputError(
                f"In {where}, the row of {label!r} {fault}. Give the chances of going from each "
                "row's class to each column's, so that every row adds up to one."
            )
    return matrix / totals[:, None]


def rescaled(chances: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
    """Matrices whose chances of changing are multiplied by `factors`. The other cells stay."""
    still = np.eye(chances.shape[-1])
    moves = off_diagonal(chances * factors)
    moves /= np.maximum(moves.sum(axis=-1, keepdims=True), 1)
    return moves + still * np.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)
