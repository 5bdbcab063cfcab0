"""Intensity analysis: which intervals, classes and transitions change more than their share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geo.core.errors import InputError
from geo.core.options import takes
from landuse.inputs.landscape import by_date
from landuse.inputs.options import CountOptions
from landuse.scores.stack import MapStack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERCENTS = ["intensity_percent", "uniform_percent"]
_VERDICTS = {
    "interval": ("slow", "fast"),
    "gain": ("dormant", "active"),
    "loss": ("dormant", "active"),
    "transition to": ("avoids", "targets"),
    "transition from": ("avoids", "targets"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Intensity:
    """An intensity analysis (Aldwaik and Pontius 2012).

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``interval`` and ``level``, and for its classes ``from`` and ``to``.
        ``intensity_percent`` is the ``cells`` that changed, as a percentage of those that could.
        ``uniform_percent`` is what it would be if the change were spread evenly, and ``verdict``
        says which is larger.
    annual : bool
        Whether the percentages are for a year, or for the whole interval.
    """

    table: pd.DataFrame
    annual: bool

    def to_text(self) -> str:
        """The intervals, gains and losses as text. The transitions are in `table`."""
        shown = self.table[~self.table["level"].str.startswith("transition")]
        return shown.fillna({"from": "", "to": ""}).to_string(
            index=False, float_format="{:.3g}".format, na_rep=""
        )

    def plot(self) -> Figure:
        """Plot the intensities of the gains, losses and largest transitions beside the uniform."""
        from landuse.scores.plots import intensity_figure

        return intensity_figure(self.table, annual=self.annual)

    def __repr__(self) -> str:
        return self.to_text()


@takes(CountOptions)
def intensity_analysis(given: CountOptions) -> Intensity:
    """Find the intervals, classes and transitions whose change is more than their share.

    With C[i, j] the cells that went from class i to class j in an interval of T years::

        interval    all change / all cells / T
        gain of j   (cells new to j) / (cells of j at the end) / T
        loss of i   (cells that left i) / (cells of i at the start) / T
        i to j      C[i, j] / (cells of i at the start) / T

    Only the cells that all the maps cover are counted.

    Returns
    -------
    Intensity
        Its ``table`` has every level, and ``plot()`` draws it.

    Examples
    --------
    >>> import landuse
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2010, 2015, 2020)}
    >>> table = landuse.intensity_analysis(maps).table
    >>> table.loc[table["level"] == "interval", "interval"].tolist()
    ['2010 to 2015', '2015 to 2020']
    """
    if not isinstance(given.maps, Mapping) or len(given.maps) < 2:
        raise InputError("Give 2 or more maps by date, such as {2000: 'a.tif', 2010: 'b.tif'}.")
    dated = by_date(given.maps, "The maps")
    stack = MapStack.read(list(dated.values()), given.classes, given.study_area, given.workers)
    intervals = {
        f"{start:g} to {end:g}": (stack.cross_table(number, number + 1), end - start)
        for number, (start, end) in enumerate(pairwise(dated))
    }
    changed = sum(stack.cells - np.trace(counts) for counts, _ in intervals.values())
    pace = changed / stack.cells / (max(dated) - min(dated))
    return Intensity(intensity_table(intervals, stack.legend.labels, pace), annual=True)


def intensity_table(
    intervals: Mapping[str, tuple[np.ndarray, float]], labels: tuple[object, ...], pace: float
) -> pd.DataFrame:
    """Every level, from each interval's cross table and years. `pace` is the uniform rate."""
    rows = [
        (name, *row)
        for name, (counts, years) in intervals.items()
        for row in _levels(counts, years, labels, pace)
    ]
    names = ["interval", "level", "from", "to", "cells", *_PERCENTS]
    table = pd.DataFrame(rows, columns=names, dtype=object)
    table = table.astype({"interval": str, "level": str, "cells": np.int64})
    table[_PERCENTS] = 100 * table[_PERCENTS].astype(float)
    table["verdict"] = list(map(_verdict, table["level"], *table[_PERCENTS].to_numpy().T))
    return table


def _verdict(level: str, intensity: float, uniform: float) -> str:
    if np.isclose(intensity, uniform, rtol=1e-9, atol=0):
        return "uniform"
    below, above = _VERDICTS[level]
    return above if intensity > uniform else below


def _levels(
    counts: np.ndarray, years: float, labels: tuple[object, ...], pace: float
) -> Iterator[tuple]:
    """The rows of one interval. A class with no cells has no intensity, and so no row."""
    before, after, total = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    gains, losses = after - np.diag(counts), before - np.diag(counts)
    rate = gains.sum() / total / years
    yield "interval", None, None, gains.sum(), rate, pace
    for j in np.flatnonzero(after):
        yield "gain", None, labels[j], gains[j], gains[j] / after[j] / years, rate
    for i in np.flatnonzero(before):
        yield "loss", labels[i], None, losses[i], losses[i] / before[i] / years, rate
    # A gain is uniform if it takes equally from all other classes, and a loss likewise.
    others = ~np.eye(len(labels), dtype=bool)
    for j, i in np.argwhere(np.outer(gains, before > 0) * others):
        shares = np.array([counts[i, j] / before[i], gains[j] / (total - before[j])])
        yield "transition to", labels[i], labels[j], counts[i, j], *shares / years
    for i, j in np.argwhere(np.outer(losses, after > 0) * others):
        shares = np.array([counts[i, j] / after[j], losses[i] / (total - after[i])])
        yield "transition from", labels[i], labels[j], counts[i, j], *shares / years
