"""Count the transitions between dated maps."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError, check_choice, listing
from geo.core.options import takes
from geo.core.parallel import run_tasks
from geo.core.printing import Printed
from landuse.change.demand.flows import markov_matrix
from landuse.change.stack import check_overlap
from landuse.inputs.landscape import Date, Landscape, year_of
from landuse.inputs.legend import Legend
from landuse.inputs.options import CountOptions

_UNMAPPED, _MAPPED = 0, slice(1, None)  # the rows and columns of a table of `_count_tile`


@dataclass(frozen=True, repr=False, eq=False)
class Transitions(Printed):
    """The change between each map and the next, in the cells that both of them map.

    Attributes
    ----------
    table : pandas.DataFrame
        By ``start``, ``end``, ``from`` and ``to``, the ``cells``, ``area_km2`` and ``probability``.
    areas_km2 : pandas.DataFrame
        Each class's area by date.
    dropped : dict
        By the start of each interval, the cells that only one of its maps has.
    """

    table: pd.DataFrame
    areas_km2: pd.DataFrame
    dropped: dict[float, int]

    def matrix(self, start: Date | None = None, *, of: str = "cells") -> pd.DataFrame:
        """One interval's transitions as a matrix.

        Parameters
        ----------
        start : float or str, optional
            The date at which the interval starts; that of the last by default.
        of : {"cells", "area_km2", "probability"}
            The column of `table` to show.

        Returns
        -------
        pandas.DataFrame
            A row for each class of origin, and a column for each class gained.
        """
        check_choice("of", of, ("cells", "area_km2", "probability"))
        starts = list(self.dropped)
        first = starts[-1] if start is None else year_of(start)
        if first not in starts:
            raise InputError(f"No interval starts in {start}. Choose from: {listing(starts)}.")
        labels = self.areas_km2.columns
        values = self.table.loc[self.table["start"] == first, of].to_numpy()
        return pd.DataFrame(
            values.reshape(len(labels), -1), labels.rename("from"), labels.rename("to")
        )

    def markov(self, years: float) -> pd.DataFrame:
        """The chance of each transition over this many years, at the last interval's pace.

        With P the last interval's matrix of probabilities, it is ``P ** (years / interval)``.

        Parameters
        ----------
        years : float
            The horizon, which need not be a multiple of the interval.

        Returns
        -------
        pandas.DataFrame
            A matrix whose rows add up to one, as `simulate` takes.
        """
        if not years > 0:
            raise InputError(f"years={years} is not valid. Give a number above zero.")
        counts, last = self.matrix(), self.table.iloc[-1]
        chances = markov_matrix(counts.to_numpy(), years / (last["end"] - last["start"]))
        return pd.DataFrame(chances, counts.index, counts.columns)

    def to_text(self) -> str:
        """The matrix of cells for each interval.

        Returns
        -------
        str
            The matrices, as text.
        """
        parts = []
        for start, end in pairwise(self.areas_km2.index):
            counts = self.matrix(start)
            share = 1 - np.trace(counts) / counts.to_numpy().sum()
            parts.append(
                f"{start:g} to {end:g}: {share:.1%} of the cells changed\n{counts.to_string()}"
            )
        return "\n\n".join(parts)


@takes(CountOptions)
def transitions(given: CountOptions) -> Transitions:
    """Count how many cells, and how much area, went from each class to each other.

    Returns
    -------
    Transitions
        The counts of every interval, and each class's area by date.

    Examples
    --------
    >>> import landuse
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2015, 2020)}
    >>> landuse.transitions(maps).markov(years=10).sum(axis=1).round(9).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    with Landscape.open(
        given.maps, classes=given.classes, mask=given.study_area, fewest=2
    ) as landscape:
        tiles = landscape.grid.tiles()
        counted = run_tasks(_count_tile, landscape, tiles, workers=given.workers, label="Counting")
        all_cells, all_km2 = cast(np.ndarray, sum(counted))
    dates, parts, dropped = landscape.dates, [], {}
    for (start, end), cells, km2 in zip(pairwise(dates), all_cells, all_km2, strict=True):
        check_overlap(cells[_MAPPED, _MAPPED], start, end)
        dropped[start] = int(cells[_UNMAPPED, _MAPPED].sum() + cells[_MAPPED, _UNMAPPED].sum())
        part = transition_rows(landscape.legend, start, end)
        part["cells"] = cells[_MAPPED, _MAPPED].ravel().astype(np.int64)
        part["area_km2"] = km2[_MAPPED, _MAPPED].ravel()
        part["probability"] = part["cells"] / part.groupby("from")["cells"].transform("sum")
        parts.append(part)
    at_first, at_ends = all_km2[0, _MAPPED].sum(axis=1), all_km2[:, :, _MAPPED].sum(axis=1)
    labels = pd.Index(landscape.legend.labels, name="class")
    areas = pd.DataFrame(np.vstack([at_first, at_ends]), pd.Index(dates, name="year"), labels)
    return Transitions(pd.concat(parts, ignore_index=True), areas, dropped)


def transition_rows(legend: Legend, start: float, end: float) -> pd.DataFrame:
    """A row for each pair of classes, in the order of a flattened matrix."""
    pairs = pd.MultiIndex.from_product([[start], [end], legend.labels, legend.labels])
    return pairs.to_frame(index=False, name=["start", "end", "from", "to"])


def _count_tile(landscape: Landscape, window: Window) -> np.ndarray:
    """The cells and then their km2, each as (interval, from, to), with the unmapped ones first."""
    inside, size = landscape.unmasked(window), 1 + len(landscape.legend)
    layers = [1 + landscape.places(date, window)[inside] for date in landscape.dates]
    pairs = [before.astype(np.int16) * size + after for before, after in pairwise(layers)]
    km2 = landscape.grid.cell_area_km2(window)[inside]
    sums = [np.bincount(pair, weights, size**2) for weights in (None, km2) for pair in pairs]
    return np.reshape(sums, (2, len(pairs), size, size))
