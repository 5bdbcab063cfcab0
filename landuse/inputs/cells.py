"""The columns that describe a cell at a date, the same for samples as for whole maps."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, listing
from geo.drivers.windows import shares_in_window, window_reach
from geo.rasters import Grid
from landuse.inputs.landscape import Driver, Landscape
from landuse.inputs.options import as_list

RESPONSE, TIME = "use", "year"
_RESERVED = ("cell", "x", "y", "lon", "lat", TIME, RESPONSE, "initial", "previous")


@dataclass(frozen=True)
class History:
    """The columns that come from earlier maps, and never from the map that is explained."""

    landscape: Landscape
    initial: tuple[int, ...]
    previous: bool
    neighbourhood: int | None

    @classmethod
    def of(
        cls, landscape: Landscape, initial: Any, previous: bool, neighbourhood: int | None
    ) -> History:
        """`initial` is a class or several, by name or code."""
        chosen = np.ravel(np.array(as_list(initial), dtype=object))
        if neighbourhood is not None:
            window_reach(neighbourhood)
        places = tuple(map(landscape.legend.place, chosen))
        history = cls(landscape, places, previous, neighbourhood)
        taken = [*_RESERVED, *history.share_names]
        if clashes := [name for name in landscape.drivers if str(name).casefold() in taken]:
            raise InputError(
                f"Samples have a column {listing(clashes)} already. Rename that driver."
            )
        return history

    @property
    def needed(self) -> bool:
        return bool(self.initial or self.previous or self.neighbourhood)

    @property
    def share_names(self) -> list[str]:
        labels = self.landscape.legend.labels if self.neighbourhood else ()
        names = ["share_" + re.sub(r"\W+", "_", str(label)) for label in labels]
        codes = self.landscape.legend.codes
        return names if len(set(names)) == len(names) else [f"share_{code}" for code in codes]

    def date_before(self, date: float) -> float | None:
        return max((when for when in self.landscape.dates if when < date), default=None)

    def columns(self, date: float, window: Window) -> dict[str, np.ndarray]:
        """Each column for a window, with NaN where it is unknown. `previous` holds places."""
        landscape, earlier = self.landscape, self.date_before(date)
        if not self.needed:
            return {}
        if earlier is None:
            raise InputError(
                f"No map is older than {date:g}, so its initial state, previous class and "
                "neighbourhood would come from the very map that they explain. Use a later date."
            )
        columns = {}
        if self.initial:
            first = landscape.places(landscape.dates[0], window)
            columns["initial"] = np.where(first < 0, np.nan, np.isin(first, self.initial))
        if self.previous:
            before = landscape.places(earlier, window)
            columns["previous"] = np.where(before < 0, np.nan, before)
        if size := self.neighbourhood:
            around = landscape.places(earlier, widened(window, size // 2))
            square = np.full(size, size // 2)  # the half-width of each row of the window
            for place, name in enumerate(self.share_names):
                columns[name] = shares_in_window(around == place, around >= 0, square, False)
        return columns


def widened(window: Window, cells: int) -> Window:
    return Window(
        window.col_off - cells,
        window.row_off - cells,
        window.width + 2 * cells,
        window.height + 2 * cells,
    )


def driver_columns(
    drivers: Mapping[str, Driver], date: float, window: Window, *, before: bool = False
) -> dict[str, np.ndarray]:
    """Each driver's values in a window, as of `date`. An infinite value is missing."""
    columns = {
        name: driver.at(date, before=before).read(window) for name, driver in drivers.items()
    }
    for values in columns.values():
        values[np.isinf(values)] = np.nan
    return columns


def coordinates(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
    """The centres of cells, as x and y or, on a degree grid, as lon and lat."""
    x, y = grid.centres()
    names = ("lon", "lat") if grid.is_geographic else ("x", "y")
    return dict(zip(names, (x[columns], y[rows]), strict=True))
