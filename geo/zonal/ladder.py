"""Sort people and land by their height above the sea and by the class of their settlement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.rasters.dates import Date
from geo.rasters.encoding import ROUNDING
from geo.zonal.engine.layers import Layer
from geo.zonal.engine.overlay import Pieces
from geo.zonal.engine.tallies import Classes

#: In the order of their codes at level 1 of the Degree of Urbanisation.
SETTLEMENTS = ("unknown", "rural", "town", "city")
#: The class of each of GHSL's codes, at both levels. The few people on "water" are rural.
_CLASS_OF = {0: 1, 1: 1, 2: 2, 3: 3, 10: 1, 11: 1, 12: 1, 13: 1, 21: 2, 22: 2, 23: 2, 30: 3}


@dataclass(frozen=True, eq=False)
class Ladder:
    """Rising `levels` in metres, the grid of `heights`, and the settlement classes by date.

    A height's rung is the first level that it does not exceed. Two more rungs hold the higher
    ground, and the places whose height is unknown.
    """

    levels: np.ndarray
    heights: Layer
    settlements: Mapping[Date | None, Layer]

    @property
    def layers(self) -> list[Layer]:
        return [self.heights, *self.settlements.values()]

    def rungs(self, heights: np.ndarray) -> np.ndarray:
        rungs = np.searchsorted(self.levels + ROUNDING * np.abs(self.levels), heights)
        return rungs + np.isnan(heights)  # NaN sorts after every level

    def classes(self, pieces: Pieces, date: Date | None) -> np.ndarray:
        """Each piece's place in `SETTLEMENTS`."""
        if (layer := self.settlements.get(date)) is None:
            return np.zeros(len(pieces.rows), np.int8)

        def class_of(codes: np.ndarray) -> np.ndarray:
            classes = np.zeros(len(codes), np.int8)
            for code, number in _CLASS_OF.items():
                classes[codes == code] = number
            return classes

        classes, met = pieces.converted(layer, class_of)
        if len(odd := np.unique(met[(class_of(met) == 0) & ~np.isnan(met)])):
            raise InputError(
                f"{layer.raster.name} holds {listing(f'{code:g}' for code in odd)}, which are not "
                "classes of the Degree of Urbanisation. Give GHS-SMOD, or the result of "
                "degree_of_urbanisation."
            )
        return classes

    def tally(
        self, pieces: Pieces, rungs: np.ndarray, classes: np.ndarray, amounts: np.ndarray
    ) -> Classes:
        """The amounts of each zone, by rung and class."""
        codes = rungs * len(SETTLEMENTS) + classes
        count = len(SETTLEMENTS) * (len(self.levels) + 2)
        keys = np.repeat(np.arange(len(pieces.zones)) * count, np.diff(pieces.offsets)) + codes
        if len(pieces.zones) * count <= 4 * len(keys):
            totals = np.bincount(keys, amounts, minlength=1)
            keys = np.flatnonzero(np.bincount(keys, minlength=1))
            totals = totals[keys]
        else:  # with many small zones, a table of every pair would be mostly empty
            keys, place = np.unique(keys, return_inverse=True)
            totals = np.bincount(place, amounts)
        return Classes(self.heights.raster.name, parts=[(keys // count, keys % count, totals)])

    def table(self, people: Classes, land: Classes) -> pd.DataFrame:
        """Rows of ``zone`` (a position), ``settlement``, ``up_to_m``, people and land.

        Each row is one rung alone. ``up_to_m`` is infinite for higher ground, and NaN if unknown.
        """
        table = pd.DataFrame({"population": people.totals(), "area_km2": land.totals()}).fillna(0)
        zones, codes = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
        rungs, classes = np.divmod(codes, len(SETTLEMENTS))
        labels = {
            "zone": zones,
            "settlement": np.array(SETTLEMENTS)[classes],
            "up_to_m": np.append(self.levels, [np.inf, np.nan])[rungs],
        }
        return pd.DataFrame(labels).join(table.reset_index(drop=True))


def up_to(rungs: pd.DataFrame, heights_m: Sequence[float], by: list[str]) -> pd.DataFrame:
    """The people and land at or under each height, for the groups `by` of `Ladder.table`'s rows.

    Beside them are all the people of the group, those whose height is unknown, and the share of
    the others. A height between two levels of `rungs` takes the lower.
    """
    grouped = rungs.groupby(by, observed=True)
    group, keys = grouped.ngroup().to_numpy(), grouped.size().index.to_frame(index=False)
    levels, people = rungs["up_to_m"].to_numpy(), rungs["population"].to_numpy()
    # The first of the heights that each row is within. NaN sorts after them all.
    heights = np.unique(heights_m)
    place = group * (len(heights) + 1) + np.searchsorted(heights, levels)

    def within(column: str) -> np.ndarray:
        sums = np.bincount(place, rungs[column].to_numpy(), len(keys) * (len(heights) + 1))
        return sums.reshape(len(keys), len(heights) + 1).cumsum(axis=1)[:, :-1].ravel()

    whole, unknown = (
        np.bincount(group, amounts, len(keys)).repeat(len(heights))
        for amounts in (people, people * np.isnan(levels))
    )
    low = within("population")
    return (
        keys.loc[keys.index.repeat(len(heights))]
        .reset_index(drop=True)
        .assign(
            height_m=np.tile(heights, len(keys)),
            population=low,
            area_km2=within("area_km2"),
            share=low / np.where(whole > unknown, whole - unknown, np.nan),
            total_population=whole,
            unknown_population=unknown,
        )
    )
