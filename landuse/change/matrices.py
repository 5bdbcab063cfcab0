"""Count the transitions between dated maps."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError, check_choice, listing
from geo.core.parallel import run_tasks
from geo.core.printing import Printed
from geo.core.vocabulary import old_spellings
from geo.rasters import RasterLike
from landuse.change.demand.flows import markov_matrix
from landuse.change.tables import check_overlap, cross_counts, transition_rows
from landuse.inputs.landscape import Date, Dated, Landscape, year_of
from landuse.inputs.legend import Classes

_KM2 = 1  # sums are (interval, [cells, km2], from, to), where class 0 is "unmapped"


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


@old_spellings
def transitions(
    maps: Dated,
    *,
    classes: Classes = None,
    study_area: RasterLike = None,
    workers: int | None = None,
) -> Transitions:
    """Count how many cells, and how much area, went from each class to each other.

    Parameters
    ----------
    maps : dict
        Two or more land-use maps, by date.
    classes : dict or table, optional
        The name of each code. Codes with one name are merged.
    study_area : raster, optional
        Only cells where it is not zero are counted.
    workers : int, optional
        The number of threads; one for each core by default.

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
    with Landscape.open(maps, classes=classes, mask=study_area, fewest=2) as landscape:
        tiles = landscape.grid.tiles(1024)
        sums: Any = sum(run_tasks(_count_tile, landscape, tiles, workers=workers, label="Counting"))
    dates, labels = landscape.dates, pd.Index(landscape.legend.labels, name="class")
    parts, dropped = [], {}
    for (start, end), (cells, area) in zip(pairwise(dates), sums, strict=True):
        both = cells[1:, 1:]
        check_overlap(both, start, end)
        dropped[start] = int(cells[0, 1:].sum() + cells[1:, 0].sum())
        part = transition_rows(landscape.legend, start, end)
        part["cells"], part["area_km2"] = both.ravel().astype(np.int64), area[1:, 1:].ravel()
        part["probability"] = part["cells"] / part.groupby("from")["cells"].transform("sum")
        parts.append(part)
    held = np.vstack([sums[0, _KM2, 1:].sum(axis=1), sums[:, _KM2, :, 1:].sum(axis=1)])
    areas = pd.DataFrame(held, pd.Index(dates, name="year"), labels)
    return Transitions(pd.concat(parts, ignore_index=True), areas, dropped)


def _count_tile(landscape: Landscape, window: Window) -> np.ndarray:
    inside, size = landscape.unmasked(window), len(landscape.legend)
    layers = [landscape.places(date, window)[inside] for date in landscape.dates]
    area = landscape.grid.cell_area_km2(window)[inside]
    return np.array(
        [
            [cross_counts(*pair, classes=size, weights=weights) for weights in (None, area)]
            for pair in pairwise(layers)
        ]
    )
