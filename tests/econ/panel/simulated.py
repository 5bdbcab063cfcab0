"""Seeded synthetic panels with known parameters, and the same models in dense algebra."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

import geo


@dataclass(frozen=True)
class Simulated:
    """`data` has unit, period, group, y and x1, x2, ..., in shuffled rows.

    `future` holds the periods after it, with every unit. `truth` maps the rows of a fit's summary
    to their true values.
    """

    data: pd.DataFrame
    future: pd.DataFrame
    points: pd.DataFrame
    weights: geo.Weights
    formula: str
    truth: dict
    options: dict

    def model(self, **changes):
        """The model that made the data, with any arguments changed."""
        from econ import PanelModel

        arguments = {"formula": self.formula, "data": self.data, **self.options, **changes}
        return PanelModel(**arguments)


def simulate(
    seed=0,
    *,
    units=60,
    periods=5,
    terms=2,
    keep=0.75,
    groups=0,
    spatial="error",
    rho=0.5,
    sigma_e=1.0,
    sigma_unit=0.8,
    sigma_group=0.6,
    sigma_period=0.0,
    degrees_of_freedom=None,
    alpha=2.0,
    neighbours=None,
    future_periods=1,
):
    """An unbalanced panel in which each row is kept with probability `keep`.

    The weights are inverse-distance, or k-nearest (asymmetric) if `neighbours` is given. With
    `sigma_period`, period effects follow a random walk. `degrees_of_freedom` gives t errors.
    """
    rng = np.random.default_rng(seed)
    ids = np.array([f"u{i:06d}" for i in range(units)])
    lon, lat = rng.uniform(70, 90, units), rng.uniform(10, 30, units)
    points = pd.DataFrame({"unit": ids, "lon": lon, "lat": lat})
    if neighbours:
        weights = geo.Weights.knn(points, id="unit", k=neighbours)
    else:
        weights = geo.Weights.inverse_distance(points, id="unit", alpha=alpha)

    names = [f"x{j + 1}" for j in range(terms)]
    beta = np.resize([1.0, -0.5, 0.25], terms)
    theta = np.resize([0.6, 0.3], terms) * (spatial == "durbin")
    group = rng.permutation(units) % max(groups, 1)
    effect = sigma_unit * rng.standard_normal(units)
    effect += (sigma_group * rng.standard_normal(groups))[group] if groups else 0
    lasting = 0.5 * rng.standard_normal((units, terms))
    seen = rng.random((periods, units)) < keep
    seen[rng.integers(periods, size=units), np.arange(units)] |= ~seen.any(axis=0)
    seen = np.vstack([seen, np.ones((future_periods, units), dtype=bool)])
    walk = np.cumsum([0, *(sigma_period * rng.standard_normal(len(seen) - 1))])

    tables = []
    for period, present in enumerate(seen):
        n = present.sum()
        x = lasting[present] + rng.standard_normal((n, terms))
        df = degrees_of_freedom
        noise = effect[present] + sigma_e * (rng.standard_t(df, n) if df else rng.normal(size=n))
        mean = 2.0 + walk[period] + x @ beta
        w = weights.block(ids[present]).matrix if spatial else None
        if spatial in ("lag", "durbin"):
            y = _unfiltered(w, rho, mean + w @ (x @ theta) + noise)
        else:
            y = mean + (_unfiltered(w, rho, noise) if spatial else noise)
        labels = {"unit": ids[present], "period": 1950 + 10 * period, "group": group[present]}
        tables.append(pd.DataFrame({**labels, "y": y, **dict(zip(names, x.T, strict=True))}))

    truth = {"Intercept": 2.0, **dict(zip(names, beta, strict=True))}
    if spatial == "durbin":
        truth |= {f"W({name})": value for name, value in zip(names, theta, strict=True)}
    truth |= {"rho": rho} if spatial else {}
    truth |= {"sigma_e": sigma_e, "sigma_unit": sigma_unit}
    truth |= {"sigma_group": sigma_group} if groups else {}
    options = {
        "unit": "unit",
        "time": "period",
        "group": "group" if groups else None,
        "period_effects": bool(sigma_period),
        "weights": weights,
        "spatial": spatial,
    }
    table = pd.concat(tables, ignore_index=True)
    past = table["period"] < 1950 + 10 * periods
    data = table[past].sample(frac=1, random_state=seed).reset_index(drop=True)
    formula = "y ~ " + " + ".join(names)
    return Simulated(data, table[~past], points, weights, formula, truth, options)


def dense_matrices(table, weights):
    """The n x n W, and the unit and group dummies D and G, for rows in any order."""
    w = np.zeros((len(table), len(table)))
    for rows in table.groupby("period").indices.values():
        block = weights.block(table["unit"].iloc[rows]).matrix
        w[np.ix_(rows, rows)] = block.toarray() if sparse.issparse(block) else block
    d, g = (pd.get_dummies(table[name]).to_numpy(dtype=float) for name in ("unit", "group"))
    return w, d, g


def _unfiltered(w, rho, values):
    total = term = values
    while np.abs(term).max() > 1e-12:
        term = rho * (w @ term)
        total = total + term
    return total
