"""Small synthetic grids of people."""

from contextlib import contextmanager

import numpy as np
import pytest
from affine import Affine
from scipy import ndimage

import geo


def raster(values, *, cell=1000, crs="ESRI:54009", corner=(200_000, 5_000_000), name="people"):
    values = np.asarray(values, float)
    place = Affine(cell, 0, corner[0], 0, -cell, corner[1])
    return geo.Raster.from_array(values, geo.Grid(crs, place, *values.shape[::-1]), name=name)


@contextmanager
def cluster():
    """A Dask client, with one worker on loopback."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(processes=False, n_workers=1, **local) as workers,
        distributed.Client(workers) as client,
    ):
        yield client


def field(rng, shape, sigma):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return noise / noise.std()


def country(seed, shape=(70, 90)):
    """People and the share of land, with ragged cities, lakes and every class."""
    rng = np.random.default_rng(seed)
    land = ((field(rng, shape, 2) + 1.5).clip(0, 1) * 64).round() / 64  # exact in binary
    people = np.exp(5.5 + 1.7 * field(rng, shape, 3) + 0.9 * rng.normal(size=shape)).clip(max=4e4)
    return (people * land * (rng.random(shape) > 0.1)).round(), land


def finer(values, times):
    """Each cell's people, spread evenly over `times` by `times` cells."""
    return np.kron(values, np.ones((times, times))) / times**2
