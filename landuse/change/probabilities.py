"""Each cell's probability of each change, from the members of an ensemble."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from landuse.change.allocation.rules import IMPOSSIBLE
from landuse.change.futures import Futures, paint
from landuse.inputs.layers import release

_LEVELS = 256  # of the scores, each about a quarter wide in log-odds


@dataclass(frozen=True, eq=False)
class Gain:
    """The `shares` of the members in which some `cells` have gained a class. Others have none.

    A share is noisy where change is rare, so it is shrunk towards the mean of its peers: the
    cells of its region and class that have the same potential. It keeps the part of their variance
    that sampling does not account for (empirical Bayes), and their sum is unchanged.
    """

    futures: Futures
    gained: int
    cells: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    kept: np.ndarray

    @classmethod
    def of_each_class(cls, futures: Futures, step: int) -> list[Gain]:
        stack, runs = futures.plan.stack, len(futures.members)
        nets, gains = [member.net(step) for member in futures.members], []
        for gained in range(stack.free.shape[1]):
            changed = np.concatenate([net.cells[net.after == gained] for net in nets])
            cells, counts = np.unique(changed, return_counts=True)
            count, total, squares = np.zeros((3, stack.free.size * _LEVELS))
            gain = cls(futures, gained, cells, counts / runs, total, squares)
            for window in stack.landscape.grid.tiles(1024) if len(cells) else ():
                mapped = stack.last[window.toslices()] >= 0
                peers, shares = gain._peers(window)[mapped], gain.share(window)[mapped]
                for sums, values in ((count, 1.0), (total, shares), (squares, shares**2)):
                    np.add.at(sums, peers, values)
            means, squares = total / np.maximum(count, 1), squares / np.maximum(count, 1)
            # The binomial variance of a share of this many runs, averaged over the peers.
            noise = (means - squares) / (runs - 1)
            kept = np.maximum(1 - noise / np.maximum(squares - means**2, 1e-15), 0)
            gains.append(cls(futures, gained, cells, counts / runs, means, np.minimum(kept, 1)))
        return gains

    def share(self, window: Window) -> np.ndarray:
        places = self.futures.plan.stack.last
        tile = np.where(places[window.toslices()] < 0, np.nan, 0)
        paint(tile, window, places.shape[1], self.cells, self.shares)
        return tile

    def probability(self, window: Window) -> np.ndarray:
        peers = self._peers(window)
        return self.means[peers] + self.kept[peers] * (self.share(window) - self.means[peers])

    def _peers(self, window: Window) -> np.ndarray:
        stack, logits = self.futures.plan.stack, self.futures.logits
        levels = (logits[self.gained, *window.toslices()].astype(int) - IMPOSSIBLE) // _LEVELS
        release(logits)
        groups = stack.regions_in(window).astype(int) * len(logits)
        return (groups + np.maximum(stack.last[window.toslices()], 0)) * _LEVELS + levels


def probability_of(gains: list[Gain], smooth: bool, window: Window) -> np.ndarray:
    """The probability of any one of these gains."""
    parts = [gain.probability(window) if smooth else gain.share(window) for gain in gains]
    return np.minimum(np.sum(parts, axis=0), 1)
