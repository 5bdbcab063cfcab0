"""Give each transition's quantity to its likeliest cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geo.core.compiled import kernel
from landuse.change.allocation.rules import IMPOSSIBLE
from landuse.change.demand.flows import off_diagonal
from landuse.change.potentials.training import uniforms
from landuse.inputs.layers import release, scratch

_FIRST_CHOICE = 1e5  # more than any two scores differ by


@dataclass(frozen=True, eq=False)
class Changes:
    """The cells that changed, numbered row by row in rising order, with their two classes."""

    cells: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, after: np.ndarray, places: np.ndarray) -> Changes:
        """Cells in any order, and the map that they change from."""
        order = np.argsort(cells)
        return cls(cells[order], places.ravel()[cells[order]], after[order])


class Groups(NamedTuple):
    """The unmasked cells, sorted by region and class, of which `held` has the counts.

    Group ``g = region * classes + class`` is ``cells[bounds[g]:bounds[g + 1]]``.
    """

    cells: np.ndarray
    bounds: np.ndarray
    held: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, zones: np.ndarray, held: np.ndarray) -> Groups:
        bounds = np.append(0, np.cumsum(held))
        cells = scratch((bounds[-1],), np.int32)
        _sort_cells(places.ravel(), zones.ravel(), held.shape[1], bounds.copy(), cells)
        release(places, zones, cells)
        return cls(cells, bounds, held)

    def members(self, region: int, origin: int) -> np.ndarray:
        group = region * self.held.shape[1] + origin
        return self.cells[self.bounds[group] : self.bounds[group + 1]]

    def room(self, logits: np.ndarray) -> np.ndarray:
        """(region, from, to): the cells that may make each change, and on the diagonal, any."""
        room = np.empty((*self.held.shape, len(logits)), np.int64)
        movable, counts = scratch(self.cells.shape, bool), np.zeros(self.held.size, np.int64)
        for gained, scores in enumerate(logits):
            found = _count_possible(self, scores.ravel(), gained, movable, counts)
            room[:, :, gained] = found.reshape(self.held.shape)
            release(logits, self.cells, movable)
        room[:, np.eye(len(logits), dtype=bool)] = counts.reshape(self.held.shape)
        return room


def likeliest(
    groups: Groups,
    places: np.ndarray,
    logits: np.ndarray,
    flows: np.ndarray,
    room: np.ndarray,
    salt: int,
) -> Changes:
    """Take pairs of a cell and a new class from the likeliest down, until the `flows` are used up.

    A class that is short of room chooses first. `salt` only breaks ties.
    """
    cells, classes = [np.empty(0, np.int32)], [np.empty(0, np.int8)]
    quotas = off_diagonal(flows)
    for region, origin in np.argwhere(quotas.any(axis=2)):
        quota, members = quotas[region, origin], groups.members(region, origin)
        total = quota.sum()
        keys, candidates, gains = [], [], []
        for gained in np.flatnonzero(quota):
            # However the others choose, this class never needs to look further down its list.
            best = _best(logits[gained].ravel(), members, total, salt)
            lead = _FIRST_CHOICE if room[region, origin, gained] < total else 0
            keys.append(logits[gained].ravel()[best] + uniforms(best, salt) + lead)
            candidates.append(best)
            gains.append(np.full(len(best), gained, np.int8))
            release(logits, groups.cells)
        order = np.argsort(-np.concatenate(keys))
        cell, gain = np.concatenate(candidates)[order], np.concatenate(gains)[order]
        taken = _take_in_order(places.ravel(), origin, cell, gain, quota)
        cells.append(cell[taken])
        classes.append(gain[taken])
    return Changes.of(np.concatenate(cells), np.concatenate(classes), places)


@kernel
def _sort_cells(
    places: np.ndarray, zones: np.ndarray, size: int, ends: np.ndarray, cells: np.ndarray
) -> None:
    for cell in range(len(places)):
        if places[cell] >= 0 and zones[cell] >= 0:
            group = zones[cell] * size + places[cell]
            cells[ends[group]] = cell
            ends[group] += 1


@kernel
def _count_possible(
    groups: Groups, scores: np.ndarray, gained: int, movable: np.ndarray, movers: np.ndarray
) -> np.ndarray:
    """Each group's cells that may gain a class. Those not yet `movable` are added to `movers`."""
    cells, bounds, counts = groups.cells, groups.bounds, np.zeros(len(movers), np.int64)
    for group in range(len(counts)):
        if group % groups.held.shape[1] != gained:
            for i in range(bounds[group], bounds[group + 1]):
                if scores[cells[i]] != IMPOSSIBLE:
                    counts[group] += 1
                    movers[group] += not movable[i]
                    movable[i] = True
    return counts


@kernel
def _best(scores: np.ndarray, cells: np.ndarray, count: int, salt: int) -> np.ndarray:
    """The `count` possible cells with the highest scores, and a few that tie with the last."""
    tally = np.zeros(-2 * IMPOSSIBLE, np.int32)  # of each score, which saves a sort
    for cell in cells:
        tally[scores[cell] - IMPOSSIBLE] += 1
    level, above = len(tally) - 1, 0
    while level > 1 and above + tally[level] < count:
        above += tally[level]
        level -= 1
    # Millions may tie at the lowest level, so keep a random share, with a margin for chance.
    share = (1.2 * (count - above) + 100) / max(tally[level], 1)
    best, found = np.empty(above + min(tally[level], 2 * (count - above) + 400), np.int32), 0
    for i in range(len(cells)):
        own = scores[cells[i]] - IMPOSSIBLE
        wanted = own > level or (own == level and uniforms(cells[i : i + 1], salt)[0] > 1 - share)
        if wanted and found < len(best):
            best[found] = cells[i]
            found += 1
    return best[:found]


@kernel
def _take_in_order(
    state: np.ndarray, origin: int, cells: np.ndarray, gains: np.ndarray, quotas: np.ndarray
) -> np.ndarray:
    """Which pairs are taken. `state` marks the cells meanwhile, and is left as it was."""
    taken = np.zeros(len(cells), np.bool_)
    for i in range(len(cells)):
        if state[cells[i]] == origin and quotas[gains[i]] > 0:
            state[cells[i]], taken[i] = gains[i], True
            quotas[gains[i]] -= 1
    for cell in cells:
        state[cell] = origin
    return taken
