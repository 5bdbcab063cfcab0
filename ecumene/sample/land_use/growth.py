"""Grow the synthetic city by a known rule.

Each use prizes flat land near a road or a centre, its own zone and neighbours of its own kind. Two
things make a global logit fall short. Effects vary: roads matter more to industry in the east and
in later years, and centres matter more to housing in the west. And each use has a smooth random
field that no driver records, besides the lasting quirks of single plots.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import uniform_filter

from ecumene.sample.land_use.site import HIGHWAY_OPENS, PLAN_CODES
from ecumene.sample.noise import fractal_noise

CLASSES = {1: "open", 2: "residential", 3: "industrial", 4: "commercial"}
OPEN, RESIDENTIAL, INDUSTRIAL, COMMERCIAL = CLASSES
DATES = tuple(range(1990, 2021, 5))
#: The share of the land that each use has in 1990, and gains in each later interval.
_GAINS = {
    COMMERCIAL: (0.014, 0.005, 0.006, 0.007, 0.008, 0.009, 0.009),
    INDUSTRIAL: (0.022, 0.016, 0.020, 0.022, 0.020, 0.016, 0.014),
    RESIDENTIAL: (0.070, 0.024, 0.028, 0.032, 0.036, 0.036, 0.034),
}


def grow(drivers: Mapping[str, np.ndarray], rng: np.random.Generator) -> dict[int, np.ndarray]:
    """The map of each date, with NaN at sea."""
    land = ~np.isnan(drivers["slope"])
    fields = {use: fractal_noise(rng, land.shape, largest=45, slope=2.6) for use in _GAINS}
    plots = {use: fractal_noise(rng, land.shape, largest=7, slope=1.4) for use in _GAINS}
    uses, maps = np.where(land, OPEN, np.nan), {}
    for step, date in enumerate(DATES):
        before = uses.copy()
        for use, gains in _GAINS.items():
            appeal = _appeal(use, drivers, date) + 0.8 * fields[use] + 1.1 * plots[use]
            appeal += 1.8 * uniform_filter(1.0 * (before == use), 5)
            appeal += 0.8 * fractal_noise(rng, land.shape, largest=9, slope=1.3)  # patchy whims
            free = (uses == OPEN) & (drivers["plan"] != PLAN_CODES["reserve"])
            if use == COMMERCIAL:  # shops also replace housing, at a cost
                free |= uses == RESIDENTIAL
                appeal -= 0.7 * (uses == RESIDENTIAL)
            cutoff = np.sort(appeal[free])[-round(gains[step] * land.sum())]
            uses[free & (appeal >= cutoff)] = use
        maps[date] = uses.copy()
    return maps


def _appeal(use: int, drivers: Mapping[str, np.ndarray], date: int) -> np.ndarray:
    slope, centre, plan = drivers["slope"], drivers["dist_centre"], drivers["plan"]
    road = drivers[f"dist_road_{HIGHWAY_OPENS if date > HIGHWAY_OPENS else DATES[0]}"]
    east, late = np.linspace(0, 1, slope.shape[1]), (date - DATES[0]) / (DATES[-1] - DATES[0])
    frontage = 1.6 * np.exp(-road / 0.25)
    if use == COMMERCIAL:
        return -0.2 * slope + 2 * frontage - road - 1.1 * centre
    if use == INDUSTRIAL:
        zoned = plan == PLAN_CODES["industry"]
        return -0.45 * slope - (0.4 + 1.4 * east + 0.8 * late) * road + 2.6 * zoned
    zoned = (plan == PLAN_CODES["housing"]) * 1.0 - (plan == PLAN_CODES["industry"])
    return -0.2 * slope - 0.4 * road + frontage - (0.85 - 0.4 * east) * centre + 1.3 * zoned
