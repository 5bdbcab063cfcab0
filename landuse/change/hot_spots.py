"""Where each class has lately gained more, or less, than its drivers account for."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

_SCALES = (27, 9, 3)  # standard deviations, in cells
_PRIOR_CELLS = 3.0


def hot_spot_factors(odds: np.ndarray, gained: np.ndarray) -> np.ndarray:
    """A factor on the odds of each class, as (classes, rows, columns).

    `odds` are those of changing to each class against staying, and are zero where that cannot
    happen. `gained` is the class that each cell did change to, or -1. From the widest scale down,
    the factor is multiplied by (observed + 3) / (expected + 3), with both counted under a Gaussian
    window. That is the posterior mean of a gamma-distributed rate, so it stays near 1 where little
    was seen or expected.
    """
    factors = np.ones_like(odds)
    for scale in _SCALES:
        total = 1 + (odds * factors).sum(axis=0)
        for place in np.flatnonzero(odds.any(axis=(1, 2))):
            observed = _nearby((gained == place) & (odds[place] > 0), scale)
            expected = _nearby(odds[place] * factors[place] / total, scale)
            factors[place] *= (observed + _PRIOR_CELLS) / (expected + _PRIOR_CELLS)
    return factors


def _nearby(counts: np.ndarray, scale: int) -> np.ndarray:
    smooth = gaussian_filter(counts.astype(np.float32), scale, mode="constant", truncate=3)
    return smooth * np.float32(2 * np.pi * scale**2)
