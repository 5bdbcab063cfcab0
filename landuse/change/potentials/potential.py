"""How likely each cell is to change to each class, tile by tile."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from geo.core.options import Compute
from landuse.change.potentials.features import Features, Tile, on_tiles
from landuse.change.potentials.models import DEVIATIONS, AdditiveModel, LogitModel
from landuse.change.stack import Stack
from landuse.inputs.landscape import Driver
from landuse.inputs.layers import release, scratch

_UNSEEN = -20.0  # the log-odds of a transition without precedent
_MOST_LOG_ODDS = 30  # so that the odds, and their sums, are finite
_BLOCK = 3  # hot spots are found on blocks with this side,
_SCALES = (9, 3, 1)  # under Gaussian windows with these deviations, in blocks
_PRIOR_CELLS = 3.0  # added to the observed and the expected gains
_HOT_STRENGTH = 0.5  # the share of a surprise, in logs, that lasts
_HOT_UNIT = 0.05  # a hot spot's log-factor is stored as a whole number of these
_PRIOR_RETURN = 2.0  # maps have errors, so a cell that has just changed is likelier to go back
_COMPACT_LOG_ODDS = 6.0  # what full compactness adds for a cell that the class surrounds
_OBSERVED, _EXPECTED = 0, 1


class Odds(NamedTuple):
    """Some cells of a tile, their classes, and their log-odds against staying as (class, cell).

    The `deviations` from those are (deviation, class, cell). `lacking` has the drivers that each
    cell lacks, as (driver, cell).
    """

    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray
    logs: np.ndarray
    deviations: np.ndarray
    lacking: np.ndarray


@dataclass(frozen=True, eq=False)
class Potential:
    """A model for each class of origin, and the log-factors on the odds of going back.

    ``returns[a, b]`` applies to a cell that has just gone from b to a.
    """

    features: Features
    models: dict[int, AdditiveModel | LogitModel]
    returns: np.ndarray

    def odds(
        self,
        drivers: Mapping[str, Driver],
        tile: Tile,
        free: np.ndarray,
        *,
        hot: np.ndarray | None = None,
        earlier: np.ndarray | None = None,
        compactness: float = 0.0,
        deviations: bool = False,
    ) -> Odds:
        """The odds of a tile's `free` cells. `earlier` has their classes one map before."""
        features, size = self.features, self.features.classes
        rows, columns = np.nonzero(free)
        order = np.argsort(tile.places[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        cells, lacking = features.read(drivers, tile, rows, columns)
        places = tile.places[rows, columns]
        stacked = np.zeros((1 + DEVIATIONS if deviations else 1, size, len(rows)), np.float32)
        logs = stacked[0]  # a model gives its log-odds first, and then its deviations
        logs[:] = _UNSEEN
        if features.windows:  # a transition without precedent grows outwards
            logs += cells.features[[features.share_row(c, 0) for c in range(size)]]
        bounds = np.searchsorted(places, np.arange(size + 1))
        for origin, model in self.models.items():
            part = slice(bounds[origin], bounds[origin + 1])
            if part.stop > part.start:
                for gained, found in model.log_odds(cells, part, deviations).items():
                    stacked[: len(found), gained, part] = found
        if hot is not None:
            logs += np.float32(_HOT_UNIT) * hot[:, rows // _BLOCK, columns // _BLOCK]
        if earlier is not None:
            before = earlier[rows, columns]
            moved = np.flatnonzero((before >= 0) & (before != places))
            logs[before[moved], moved] += self.returns[places[moved], before[moved]]
        if compactness:
            middle = features.middle_share_rows(range(size))
            logs += compactness * _COMPACT_LOG_ODDS * cells.features[middle]
        np.clip(logs, -_MOST_LOG_ODDS, _MOST_LOG_ODDS, out=logs)
        logs[places, np.arange(len(rows))] = -np.inf
        return Odds(rows, columns, places, logs, stacked[1:], lacking)


def hot_part(hot: np.ndarray, tile: Tile) -> np.ndarray:
    """The blocks of a layer of hot spots that lie under a tile."""
    rows, columns = (slice(s.start // _BLOCK, -(-s.stop // _BLOCK)) for s in tile.window.toslices())
    return hot[..., rows, columns]


def recent_surprises(
    potential: Potential, stack: Stack, compute: Compute
) -> tuple[Potential, np.ndarray]:
    """Set the last interval's change against what the logits expected of it.

    Returns the potential with its factors for cells that go back, and the hot spots: a log-factor
    on the odds of each class, by block. From the widest scale down, the factor is multiplied by
    (observed + 3) / (expected + 3), with both counted under a Gaussian window. That is the
    posterior mean of a gamma-distributed rate, so it stays near 1 where little was seen.
    """
    grid, size = stack.grid, potential.features.classes
    *older, before, after = stack.layers.values()
    layers = (after, older[-1] if older else before, stack.zones)
    tiles = potential.features.tiles(grid, before, stack.landscape.dates[-1])
    items = [(tile, *tile.cut(layers)) for tile in tiles]
    gains = scratch((2, size, *(-(-side // _BLOCK) for side in grid.shape)), np.float32)
    returned = np.zeros((2, size, size))
    logits = {  # trees learn the places of the past change, and would leave no surprise
        origin: model.without_trees() if isinstance(model, AdditiveModel) else model
        for origin, model in potential.models.items()
    }
    work = partial(_gains, replace(potential, models=logits), stack.landscape.drivers)
    found = on_tiles(work, items, compute, "Finding hot spots")
    for tile, (blocks, back) in zip(tiles, found, strict=True):
        hot_part(gains, tile)[:] = blocks
        returned += back
        release(gains, before, *layers)
    hot = scratch(gains.shape[1:], np.int8)
    for place, (observed, expected) in enumerate(zip(*gains, strict=True)):
        if not observed.any():
            continue
        factors = np.ones_like(observed)
        for scale in _SCALES:
            expected_now = _nearby(expected * factors, scale)
            factors *= (_nearby(observed, scale) + _PRIOR_CELLS) / (expected_now + _PRIOR_CELLS)
        hot[place] = np.clip(np.round(_HOT_STRENGTH * np.log(factors) / _HOT_UNIT), -127, 127)
        release(gains, hot)
    observed, expected = returned
    ratios = (observed + _PRIOR_RETURN * _PRIOR_CELLS) / (expected + _PRIOR_CELLS)
    return replace(potential, returns=np.log(ratios).round(4)), hot


def _gains(
    potential: Potential,
    drivers: dict[str, Driver],
    tile: Tile,
    after: np.ndarray,
    earlier: np.ndarray,
    zones: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gains by class and block, and returns by transition, each as [observed, expected]."""
    size = potential.features.classes
    odds = potential.odds(drivers, tile, (tile.places >= 0) & (after >= 0) & (zones >= 0))
    rows, columns, chances = odds.rows, odds.columns, np.exp(odds.logs)
    chances /= 1 + chances.sum(axis=0)
    places, after, earlier = odds.places, after[rows, columns], earlier[rows, columns]
    shape = [-(-side // _BLOCK) for side in zones.shape]
    blocks = rows // _BLOCK * shape[1] + columns // _BLOCK
    gains = np.zeros((2, size, shape[0] * shape[1]), np.float32)
    np.add.at(gains[_OBSERVED], (after[after != places], blocks[after != places]), 1)
    for place in range(size):
        gains[_EXPECTED, place] = np.bincount(blocks, chances[place], gains.shape[2])
    moved, back = np.flatnonzero((earlier >= 0) & (earlier != places)), np.zeros((2, size, size))
    pairs = (places[moved], earlier[moved])
    np.add.at(back[_OBSERVED], pairs, after[moved] == earlier[moved])
    np.add.at(back[_EXPECTED], pairs, chances[earlier[moved], moved])
    return gains.reshape(2, size, *shape), back


def _nearby(counts: np.ndarray, scale: int) -> np.ndarray:
    """The sum under a Gaussian window that weighs its centre by 1."""
    smooth = gaussian_filter(counts, scale, mode="constant", truncate=3)
    return smooth * np.float32(2 * np.pi * scale**2)
