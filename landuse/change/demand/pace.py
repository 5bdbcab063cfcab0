"""The chance of each transition in a step: from the maps' trend, or from the user's matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.tables import TableLike, as_numbers, read_plain_table, table_name
from landuse.change.demand.flows import markov_matrix
from landuse.change.stack import Stack
from landuse.change.tables import off_diagonal
from landuse.inputs.legend import Legend
from landuse.inputs.regions import column

ANY = "*"
_BORROWED_CELLS = 20  # a region's rows lean this much on those of the whole map
_ROW_TOLERANCE = 0.002
_PRIOR_SPREAD, _PRIOR_INTERVALS = 0.4, 2


def trend_chances(stack: Stack, years: float, half_life: float) -> np.ndarray:
    """(region, from, to) for a step of this many `years`, from every interval.

    Each interval's matrix is rescaled to the step. Its rows are weighted by their cells, by the
    interval's length, and by half for each `half_life` since its end; with 0, only the last counts.
    """
    starts, ends = np.transpose(stack.intervals)
    ages = ends[-1] - ends
    weights = (ends - starts) * (0.5 ** (ages / half_life) if half_life else ages == 0)
    used = np.flatnonzero(weights > 1e-3 * weights.max())

    def pooled(counts: np.ndarray, prior: np.ndarray, borrowed: float) -> np.ndarray:
        cells = counts[used].sum(axis=2, keepdims=True) * weights[used, None, None] / weights.sum()
        chances = [markov_matrix(counts[i], years / (ends[i] - starts[i])) for i in used]
        return ((cells * chances).sum(axis=0) + borrowed * prior) / (cells.sum(axis=0) + borrowed)

    whole = pooled(stack.counts.sum(axis=1), np.eye(stack.counts.shape[-1]), 1e-12)
    if stack.counts.shape[1] == 1:
        return whole[None]
    return np.array([pooled(own, whole, _BORROWED_CELLS) for own in stack.counts.swapaxes(0, 1)])


def pace_spread(stack: Stack) -> np.ndarray:
    """For each transition, the standard deviation of the log of its rate between intervals.

    It is shrunk towards 0.4, which is all that a single interval can give.
    """
    counts, lengths = stack.counts.sum(axis=1), np.diff(stack.intervals)[:, :, None]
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
    if origin and gained and value:
        if rows.duplicated([origin, gained]).any():
            raise InputError(f"{where} lists a transition twice. Keep one interval's rows.")
        rows = rows.pivot(index=origin, columns=gained, values=value).reset_index()
    rows = rows.set_index(origin or rows.columns[0])
    sides = [[legend.place(name) for name in names] for names in (rows.index, rows.columns)]
    if sorted(sides[0]) != list(range(size)) or len(set(sides[1])) < len(sides[1]):
        raise InputError(
            f"{where} needs one row and one column for each of {listing(legend.labels, most=20)}. "
            "Its first column names the class that each row is from."
        )
    matrix = np.zeros((size, size))
    matrix[np.ix_(*sides)] = rows.apply(as_numbers, where=where).fillna(0)
    totals = matrix.sum(axis=1)
    for label, row, total in zip(legend.labels, matrix, totals, strict=True):
        if (row < 0).any() or not abs(total - 1) <= _ROW_TOLERANCE:
            fault = "has a negative entry" if (row < 0).any() else f"adds up to {total:.6g}"
            raise InputError(
                f"In {where}, the row of {label!r} {fault}. Give the chances of going from each "
                "row's class to each column's, so that every row adds up to one."
            )
    return matrix / totals[:, None]


def conversion_costs(
    legend: Legend, forbidden: Sequence[Sequence[Any]], costs: Mapping[tuple[Any, Any], float]
) -> np.ndarray:
    """The cost of each transition, from 0 to 1, whatever the order in which they were given.

    A pair that names both classes holds over one with a wildcard, and of two that name as many,
    the higher cost holds. A forbidden transition costs 1.
    """
    bans = [(pair, 1) for pair in forbidden]
    for pair, cost in [*costs.items(), *bans]:
        if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(
                f"The transition {pair!r} is not a pair. Give (from, to), where {ANY!r} stands "
                "for any class."
            )
        if not isinstance(cost, Real) or not 0 <= float(cost) <= 1:
            raise InputError(f"The cost of {pair!r} is {cost!r}. Give a number from 0 to 1.")
    found = np.zeros((len(legend), len(legend)))
    weakest_first = sorted(costs, key=lambda pair: (-pair.count(ANY), costs[pair]))
    for pair, cost in [*((pair, costs[pair]) for pair in weakest_first), *bans]:
        origin, gained = (slice(None) if side == ANY else legend.place(side) for side in pair)
        found[origin, gained] = cost
    np.fill_diagonal(found, 0)
    return found


def rescaled(chances: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Matrices whose chances of changing are multiplied by `factors`. The other cells stay."""
    still = np.eye(chances.shape[-1])
    moves = off_diagonal(chances * factors)
    moves /= np.maximum(moves.sum(axis=-1, keepdims=True), 1)
    return moves + still * np.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)
