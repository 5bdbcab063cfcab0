"""Synthetic unbalanced panels whose errors are persistent and of unequal variance."""

import numpy as np
import pandas as pd

from econ import PanelModel
from tests.econ.panel.general import _block, places


def persistent(
    seed,
    *,
    units=100,
    periods=8,
    lag=0.0,
    error=0.0,
    beta=1.0,
    theta=0.0,
    psi=0.8,
    missing=0.0,
    **options,
):
    """The model that made the data, and the true rho and total impact of x.

    A fifth of the rows do not exist. x and the errors are AR(1). The errors' scale is lognormal
    across units, and grows with the size of x. A share of x goes `missing` once y is made.
    """
    rng, (points, weights, _) = np.random.default_rng(seed), places(units)
    scale, effect = np.exp(0.4 * rng.standard_normal(units)), rng.standard_normal(units)
    x, v = rng.standard_normal((2, units))
    cell = (points["lon"] // 4 * 100 + points["lat"] // 4).to_numpy()
    tables, totals = [], []
    for period in range(periods):
        x = 0.8 * x + 0.6 * rng.standard_normal(units)
        v = psi * v + np.sqrt(1 - psi**2) * rng.standard_normal(units)
        seen = np.flatnonzero(rng.random(units) < 0.8)
        w, eye = _block(weights, seen), np.eye(len(seen))
        noise, mean = (v * scale * np.sqrt(0.5 + x**2 / 2))[seen], beta * x[seen]
        if options.get("filter_effects", True):
            noise = noise + effect[seen]
        else:
            mean = mean + effect[seen]
        mean = mean + theta * w @ x[seen] + np.sin(period) * options.get("period_effects", False)
        y = np.linalg.solve(eye - lag * w, mean + np.linalg.solve(eye - error * w, noise))
        totals.append(np.linalg.solve(eye - lag * w, beta + theta * w.sum(axis=1)))
        tables.append(points.iloc[seen].assign(period=period, region=cell[seen], x=x[seen], y=y))
    table = pd.concat(tables, ignore_index=True)
    table["x"] = table["x"].mask(rng.random(len(table)) < missing)
    spatial = "sarar" if lag and error else "lag" if lag else "error"
    usual = {"id": "unit", "time": "period", "effects": "fixed", "spatial": spatial}
    formula = "y ~ x + W(x)" if theta else "y ~ x"
    truth = {"rho": lag or error, "rho_lag": lag, "rho_error": error}
    truth["total"] = np.concatenate(totals).mean()
    return PanelModel(formula, table, weights=weights, **usual | options), truth
