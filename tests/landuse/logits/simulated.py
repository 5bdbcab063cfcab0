"""Synthetic samples whose true coefficients and random fields are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import softmax

SIDE = 10_000.0


def simulate(
    n=600,
    *,
    classes=3,
    drivers=2,
    dates=3,
    varying=0.0,
    trend=0.0,
    delta=0.0,
    eta=2000.0,
    metres_a_year=100.0,
    initial=0.0,
    cell_sd=0.0,
    same_cells=False,
    seed=0,
):
    """Samples on a 10 km square. Only the first driver's coefficients vary.

    `varying` is the size of their wave in space and `trend` of their drift in time. Each class
    but the base has a field of spread `delta` and correlation exp(-distance / eta).
    """
    rng = np.random.default_rng(seed)
    cell = np.arange(n) // dates if same_cells else np.arange(n)
    x, y = rng.uniform(0, SIDE, (n, 2))[cell].T
    step = np.arange(n) % dates
    names = [f"d{i}" for i in range(1, drivers + 1)]
    table = pd.DataFrame(rng.normal(size=(n, drivers)), columns=names)
    table = table.assign(x=x, y=y, year=2000 + 5 * step, built=rng.integers(0, 2, n)[cell])
    signs = (-1.0) ** np.arange(classes - 1)
    slopes = np.outer(signs, 1 / np.arange(1, drivers + 1)) * np.ones((n, 1, 1))
    wave = np.sin(2 * np.pi * x / SIDE) * np.cos(np.pi * y / SIDE)
    drift = 2 * step / max(dates - 1, 1) - 1
    slopes[:, :, 0] += (varying * wave + trend * drift)[:, None] * signs
    utilities = np.einsum("njt,nt->nj", slopes, table[names]) - 0.2
    utilities += initial * (table[["built"]].to_numpy() - 0.5)
    utilities += cell_sd * rng.normal(size=(n, classes - 1))[cell]
    places = np.column_stack([x, y, metres_a_year * 5 * step])
    field = delta * random_fields(places / eta, classes - 1, rng) if delta else 0 * utilities
    shares = softmax(np.column_stack([np.zeros(n), utilities + field]), axis=1)
    table["use"] = 1 + (rng.random((n, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    formula = "use ~ " + " + ".join(names)
    return SimpleNamespace(table=table, formula=formula, slopes=slopes, field=field, shares=shares)


def random_fields(places, count, rng):
    """Fields with correlation exp(-distance): exact if small, else from 2,000 random waves."""
    if len(places) <= 3000:
        covariance = np.exp(-cdist(places, places)) + 1e-9 * np.eye(len(places))
        return np.linalg.cholesky(covariance) @ rng.normal(size=(len(places), count))
    fields = np.zeros((len(places), count))
    for column in np.tile(np.arange(count), 40):
        frequencies = rng.normal(size=(3, 50)) / np.abs(rng.normal(size=50))
        waves = np.cos(places @ frequencies + rng.uniform(0, 2 * np.pi, 50))
        fields[:, column] += waves.sum(axis=1) * np.sqrt(2 / 2000)
    return fields


def log_loss(fit, table):
    shares = fit.predict_proba(table)
    own = shares.to_numpy()[np.arange(len(table)), shares.columns.get_indexer(table["use"])]
    return -np.log(own).mean()
