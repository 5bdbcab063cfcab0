"""Small dated maps with a known rule of change."""

import numpy as np
from scipy.special import expit

from tests.geo.drivers.grids import raster

NAMES = {1: "farm", 2: "town", 5: "lake"}


def growing(seed=0, shape=(70, 90)):
    """Three maps in which farms turn to town where `road` is middling, and that driver."""
    rng = np.random.default_rng(seed)
    road = rng.uniform(0, 4, shape)
    maps = {2000: rng.choice([1.0, 2.0, 5.0], shape, p=[0.75, 0.2, 0.05])}
    maps[2000][:6, :9] = np.nan
    for year in (2010, 2020):
        built = (maps[year - 10] == 1) & (rng.random(shape) < chance(road))
        maps[year] = np.where(built, 2, maps[year - 10])
    return {year: raster(cells) for year, cells in maps.items()}, raster(road)


def chance(road):
    return expit(-4 * np.abs(road - 2))
