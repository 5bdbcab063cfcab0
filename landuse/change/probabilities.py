"""Each cell's chance of each change: by the fitted potential, or by the members of an ensemble."""

from __future__ import annotations

import numpy as np
from rasterio.windows import Window
from scipy.special import expit

from landuse.change.allocation.ranking import Changes
from landuse.change.allocation.rules import IMPOSSIBLE, SCORE_UNIT
from landuse.change.futures import Futures, paint
from landuse.inputs.layers import release

_LEVEL_WIDTH = 256  # scores that are about a quarter apart in log-odds count as one level
_LEVELS = 2**16 // _LEVEL_WIDTH


def potential_of(futures: Futures, window: Window) -> np.ndarray:
    """The first step's chance of gaining any other class."""
    places = futures.stack.last[window.toslices()]
    chances = _chances(futures.logits[:, *window.toslices()])
    others = np.arange(len(chances))[:, None, None] != places
    return np.where(places < 0, np.nan, np.minimum((chances * others).sum(axis=0), 1))


def transition_potential(futures: Futures, origin: int, gained: int, window: Window) -> np.ndarray:
    """The first step's chance of one transition, which is NaN on the other classes."""
    places = futures.stack.last[window.toslices()]
    return np.where(places == origin, _chances(futures.logits[gained, *window.toslices()]), np.nan)


def _chances(logits: np.ndarray) -> np.ndarray:
    chances = np.where(logits == IMPOSSIBLE, 0, expit(logits * np.float32(SCORE_UNIT)))
    release(logits)
    return chances


class Gain:
    """The `shares` of the members in which some `cells` have gained a class. Others have none.

    A share is noisy where change is rare, so it is shrunk towards the mean of its peers: the
    cells of its region and class that have the same potential. It keeps the part of their variance
    that sampling does not account for (empirical Bayes), and their sum is unchanged.
    """

    def __init__(self, futures: Futures, gained: int, nets: list[Changes]) -> None:
        """`nets` has each member's changes since the start."""
        self.futures, self.gained = futures, gained
        changed = np.concatenate([net.cells[net.after == gained] for net in nets])
        self.cells, counts = np.unique(changed, return_counts=True)
        self.shares = counts / len(nets)
        self.means, self.kept = self._shrinkage()

    def share(self, window: Window) -> np.ndarray:
        places = self.futures.stack.last
        tile = np.where(places[window.toslices()] < 0, np.nan, 0)
        paint(tile, window, places.shape[1], self.cells, self.shares)
        return tile

    def probability(self, window: Window) -> np.ndarray:
        peers = self._peers(window)
        return self.means[peers] + self.kept[peers] * (self.share(window) - self.means[peers])

    def _shrinkage(self) -> tuple[np.ndarray, np.ndarray]:
        """For each group of peers, their mean share, and the part of a gap from it that is kept."""
        stack = self.futures.stack
        count, total, squares = np.zeros((3, stack.free.size * _LEVELS))
        for window in stack.grid.tiles() if len(self.cells) else ():
            mapped = stack.last[window.toslices()] >= 0
            peers, shares = self._peers(window)[mapped], self.share(window)[mapped]
            for sums, values in ((count, 1.0), (total, shares), (squares, shares**2)):
                np.add.at(sums, peers, values)
        means, squares = total / np.maximum(count, 1), squares / np.maximum(count, 1)
        # The binomial variance of a share of this many runs, averaged over the peers.
        noise = (means - squares) / (len(self.futures.members) - 1)
        return means, np.clip(1 - noise / np.maximum(squares - means**2, 1e-15), 0, 1)

    def _peers(self, window: Window) -> np.ndarray:
        """The number of each cell's group of peers."""
        stack, logits = self.futures.stack, self.futures.logits
        levels = (logits[self.gained, *window.toslices()].astype(int) - IMPOSSIBLE) // _LEVEL_WIDTH
        release(logits)
        groups = stack.regions_in(window).astype(int) * len(logits)
        return (groups + np.maximum(stack.last[window.toslices()], 0)) * _LEVELS + levels


def probability_of(gains: list[Gain], smooth: bool, window: Window) -> np.ndarray:
    """The probability of any one of these gains."""
    parts = [gain.probability(window) if smooth else gain.share(window) for gain in gains]
    return np.minimum(np.sum(parts, axis=0), 1)
