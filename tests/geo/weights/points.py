"""Synthetic points, and textbook distances between them."""

import numpy as np
import pandas as pd
from sklearn.metrics.pairwise import haversine_distances


def towns(size=30, seed=0):
    """Towns on both sides of the date line, with ids that are not in order."""
    rng = np.random.default_rng(seed)
    lon = (rng.uniform(170, 190, size) + 180) % 360 - 180
    ids = [f"t{number}" for number in rng.permutation(size)]
    return pd.DataFrame({"town": ids, "lon": lon, "lat": rng.uniform(40, 70, size)})


def distances_km(table):
    km = 6371.0088 * haversine_distances(np.radians(table[["lat", "lon"]].to_numpy()))
    np.fill_diagonal(km, np.inf)
    return km


def standardised(kernel):
    sums = kernel.sum(axis=1, keepdims=True)
    return kernel / np.where(sums > 0, sums, 1)


def dense(weights, ids=None):
    matrix = weights.block(ids).matrix
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
