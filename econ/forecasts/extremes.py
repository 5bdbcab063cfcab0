"""Hold heavy-tailed draws of growth within what cities have been seen to do."""

from __future__ import annotations

import numpy as np
import pandas as pd

_FEWEST_PEERS = 100


class Extremes:
    """How far cities of each size, or larger, have ever strayed from the growth of their time.

    The exponential of a t variable has no mean, so one wild city would swamp a total. The tails are
    also learnt from small towns, whose jumps no large city could make.
    """

    def __init__(self, spells: pd.DataFrame) -> None:
        strays = spells["growth"] - spells.groupby("period")["growth"].transform("median")
        order = np.argsort(-spells["population"].to_numpy(), kind="stable")
        self._negated_sizes = -spells["population"].to_numpy()[order]
        self._lowest = np.minimum.accumulate(strays.to_numpy()[order])
        self._highest = np.maximum.accumulate(strays.to_numpy()[order])

    def limited(self, growth: np.ndarray, people: np.ndarray) -> np.ndarray:
        """`growth`, a row a path, with no city further than that from its usual place in it."""
        peers = np.searchsorted(self._negated_sizes, -people, side="right").clip(_FEWEST_PEERS)
        last = np.minimum(peers, len(self._lowest)) - 1
        own = np.median(growth, axis=0)
        centre = own + np.median(growth - own, axis=1, keepdims=True)
        return np.clip(growth, centre + self._lowest[last], centre + self._highest[last])
