"""Where a scenario lets each class be gained, and the cells' scores under those rules."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

import geo
from geo.core.options import Compute
from geo.rasters import Raster, RasterLike
from geo.vectors import is_vector
from landuse.change.options import Rules
from landuse.change.potentials.features import Tile, on_tiles
from landuse.change.potentials.fit import ChangeFit
from landuse.change.potentials.models import DEVIATIONS
from landuse.change.potentials.potential import Potential, hot_part
from landuse.change.stack import Stack
from landuse.inputs.landscape import ALWAYS, Driver, Landscape, by_date, unmasked
from landuse.inputs.layers import release, scratch

# To save memory, scores and their deviations are stored as whole numbers of these log-odds.
SCORE_UNIT, DEVIATION_UNIT = 0.001, 0.02
IMPOSSIBLE, _KEEP = -32768, -32767  # the two lowest of 16 bits; _KEEP leaves a score as it was


@dataclass(frozen=True, eq=False)
class Zoning:
    """The permitted transitions, where a class may be gained, and the protected areas by date."""

    permitted: np.ndarray
    allowed: dict[int, Raster]
    protected: dict[float, Raster]
    compactness: float

    @classmethod
    def of(cls, landscape: Landscape, permitted: np.ndarray, rules: Rules) -> Zoning:
        def layer(source: RasterLike) -> Raster:
            if is_vector(source):
                return geo.rasterize(source, like=landscape.grid)
            return landscape.layer(source)

        allowed, protected = rules.allowed or {}, rules.protected
        if not isinstance(protected, dict):
            protected = {} if protected is None else {ALWAYS: protected}
        elif protected:
            protected = by_date(protected, "The protected areas")
        zones = {landscape.legend.place(name): layer(zone) for name, zone in allowed.items()}
        areas = {date: layer(area) for date, area in protected.items()}
        return cls(permitted, zones, areas, rules.compactness)

    def open_to(self, window: Window, end: float, first: np.ndarray) -> np.ndarray:
        """(class, row, column): whether it may be gained in a step that ends at `end`.

        `first` has the classes at the start, so that two steps cannot make a forbidden change.
        """
        possible = self.permitted.T[:, first]
        for place, zone in self.allowed.items():
            possible[place] &= unmasked(zone, zone.grid, window)
        for date, area in self.protected.items():
            if date < end:
                possible &= ~unmasked(area, area.grid, window)
        return possible

    def close(self) -> None:
        for raster in (*self.allowed.values(), *self.protected.values()):
            raster.close()


class Gaps(NamedTuple):
    """How many cells lack each driver, and how many lack any."""

    by_driver: np.ndarray
    cells: int


@dataclass(frozen=True, eq=False)
class Scores:
    """The logit of the chance of gaining each class, in thousandths, as (class, row, column).

    For the class that a cell now has, it keeps the score of its last step as a candidate, for the
    members of an ensemble in which it has not yet changed. `deviations` are those of the models.
    """

    logits: np.ndarray
    deviations: np.ndarray

    @classmethod
    def empty(cls, stack: Stack, *, deviations: bool) -> Scores:
        shape = (len(stack.landscape.legend), *stack.zones.shape)
        return cls(
            scratch(shape, np.int16), scratch((DEVIATIONS if deviations else 0, *shape), np.int8)
        )

    def update(
        self,
        stack: Stack,
        fit: ChangeFit,
        rules: Zoning,
        earlier: np.ndarray,
        places: np.ndarray,
        end: float,
        compute: Compute,
    ) -> Gaps:
        """Score the map `places`, which followed `earlier`, for a step that ends at `end`."""
        potential, hot, landscape = fit._potential, fit._hot, stack.landscape
        tiles = potential.features.tiles(landscape.grid, places, end)
        read, items = (stack.last, earlier, stack.zones), []
        for tile in tiles:
            first, before, zones = (layer[tile.window.toslices()] for layer in read)
            items.append((tile, None if hot is None else hot_part(hot, tile), first, before, zones))
        shared = (potential, landscape.drivers, rules, bool(len(self.deviations)))
        found = on_tiles(_score_tile, shared, items, compute, "Transition potential")
        by_driver, cells = np.zeros(len(landscape.drivers), np.int64), 0
        for tile, (logits, deviations, gaps) in zip(tiles, found, strict=True):
            part, fresh = tile.window.toslices(), logits != _KEEP
            np.copyto(self.logits[:, *part], logits, where=fresh)
            np.copyto(self.deviations[:, :, *part], deviations, where=fresh)
            by_driver, cells = by_driver + gaps.by_driver, cells + gaps.cells
            release(self.logits, self.deviations, places, *read)
        return Gaps(by_driver, cells)


def _score_tile(
    shared: tuple[Potential, dict[str, Driver], Zoning, bool],
    item: tuple[Tile, np.ndarray | None, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray, Gaps]:
    (potential, drivers, rules, deviations), (tile, hot, first, earlier, zones) = shared, item
    odds = potential.odds(
        drivers,
        tile,
        (first >= 0) & (zones >= 0),
        hot=hot,
        earlier=earlier,
        compactness=rules.compactness,
        deviations=deviations,
    )
    cells, size = odds.rows * zones.shape[1] + odds.columns, len(rules.permitted)
    places = tile.places[odds.rows, odds.columns]
    possible = rules.open_to(tile.window, tile.end, first).reshape(size, -1)[:, cells]
    # Odds against staying become odds against every other outcome that is open to the cell.
    rivals = np.exp(odds.logs[0]) * (possible & rules.permitted.T[:, places])
    rivals = 1 + np.maximum(rivals.sum(axis=0) - rivals, 0)
    scores = np.rint(np.clip(odds.logs[0] - np.log(rivals), -32, 32) / np.float32(SCORE_UNIT))
    scores[places, np.arange(len(cells))] = _KEEP
    logits = np.full((size, zones.size), IMPOSSIBLE, np.int16)
    logits[:, cells] = np.where(possible, scores, IMPOSSIBLE)
    drawn = np.zeros((len(odds.logs) - 1, size, zones.size), np.int8)
    drawn[:, :, cells] = np.rint(np.clip(odds.logs[1:] / np.float32(DEVIATION_UNIT), -127, 127))
    gaps = Gaps(odds.lacking.sum(axis=1), int(odds.lacking.any(axis=0).sum()))
    return logits.reshape(size, *zones.shape), drawn.reshape(len(drawn), size, *zones.shape), gaps
