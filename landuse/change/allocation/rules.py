"""Where a scenario lets each class be gained, and the cells' scores under those rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

import geo
from geo.core.errors import InputError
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
from landuse.inputs.legend import Legend

ANY = "*"
# To save memory, scores and their deviations are stored as whole numbers of these log-odds.
SCORE_UNIT, DEVIATION_UNIT = 0.001, 0.02
IMPOSSIBLE, _KEEP = -32768, -32767  # the two lowest of 16 bits; _KEEP leaves a score as it was
_MOST_SCORE, _MOST_DEVIATION = 32_000, 127  # in those units, which fit in 16 bits and in 8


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
        if len(zones) < len(allowed):
            raise InputError("Two allowed areas are for one class. Merge them into one file.")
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
        shape = (len(stack.legend), *stack.zones.shape)
        return cls(
            scratch(shape, np.int16), scratch((DEVIATIONS if deviations else 0, *shape), np.int8)
        )

    def update(
        self,
        stack: Stack,
        fit: ChangeFit,
        zoning: Zoning,
        earlier: np.ndarray,
        places: np.ndarray,
        end: float,
        compute: Compute,
    ) -> Gaps:
        """Score the map `places`, which followed `earlier`, for a step that ends at `end`."""
        potential, drivers = fit._potential, stack.landscape.drivers
        tiles = potential.features.tiles(stack.grid, places, end)
        layers, hot = (stack.last, earlier, stack.zones), fit._hot
        items = [(t, None if hot is None else hot_part(hot, t), *t.cut(layers)) for t in tiles]
        work = partial(_score_tile, potential, drivers, zoning, len(self.deviations) > 0)
        found = on_tiles(work, items, compute, "Transition potential")
        by_driver, cells = np.zeros(len(drivers), np.int64), 0
        for tile, (logits, deviations, gaps) in zip(tiles, found, strict=True):
            part, fresh = tile.window.toslices(), logits != _KEEP
            np.copyto(self.logits[:, *part], logits, where=fresh)
            np.copyto(self.deviations[:, :, *part], deviations, where=fresh)
            by_driver, cells = by_driver + gaps.by_driver, cells + gaps.cells
            release(self.logits, self.deviations, places, *layers)
        return Gaps(by_driver, cells)


def _score_tile(
    potential: Potential,
    drivers: dict[str, Driver],
    zoning: Zoning,
    deviations: bool,
    tile: Tile,
    hot: np.ndarray | None,
    first: np.ndarray,
    earlier: np.ndarray,
    zones: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, Gaps]:
    """One tile's part of the `Scores`. `first` has its classes at the start of the simulation."""
    odds = potential.odds(
        drivers,
        tile,
        (first >= 0) & (zones >= 0),
        hot=hot,
        earlier=earlier,
        compactness=zoning.compactness,
        deviations=deviations,
    )
    cells, size = odds.rows * zones.shape[1] + odds.columns, len(zoning.permitted)
    possible = zoning.open_to(tile.window, tile.end, first).reshape(size, -1)[:, cells]
    # Odds against staying become odds against every other outcome that is open to the cell.
    rivals = np.exp(odds.logs) * (possible & zoning.permitted.T[:, odds.places])
    rivals = 1 + np.maximum(rivals.sum(axis=0) - rivals, 0)
    scores = _in_units(odds.logs - np.log(rivals), SCORE_UNIT, _MOST_SCORE)
    scores[odds.places, np.arange(len(cells))] = _KEEP
    logits = np.full((size, zones.size), IMPOSSIBLE, np.int16)
    logits[:, cells] = np.where(possible, scores, IMPOSSIBLE)
    drawn = np.zeros((len(odds.deviations), size, zones.size), np.int8)
    drawn[:, :, cells] = _in_units(odds.deviations, DEVIATION_UNIT, _MOST_DEVIATION)
    gaps = Gaps(odds.lacking.sum(axis=1), int(odds.lacking.any(axis=0).sum()))
    return logits.reshape(size, *zones.shape), drawn.reshape(len(drawn), size, *zones.shape), gaps


def _in_units(logs: np.ndarray, unit: float, most: int) -> np.ndarray:
    return np.rint(np.clip(logs / np.float32(unit), -most, most))
