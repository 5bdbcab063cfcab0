"""The posterior of a tiny panel by dense algebra: draws from the prior, weighted by likelihood.

Given rho, the scales and the mixing weights, y is normal with the coefficients and the effects
folded into an n x n covariance. Nothing here comes from the package but the weights.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from tests.econ.panel.simulated import dense_matrices

STATED = {
    "coefficients": {"Intercept": "normal(1, 2)", "x1": "normal(0.5, 0.4)"},
    "rho": "normal(0.3, 0.4)",
    "sigma_e": "inverse_gamma(3, 2)",
    "sigma_unit": "half_student(4, 0.5)",
    "sigma_group": "inverse_gamma(2, 1)",
    "degrees_of_freedom": "gamma(3, 0.7)",
}


@dataclass
class BruteForce:
    means: dict
    errors: dict
    sds: dict
    left_out: pd.Series


def brute_force(panel, *, effects, spatial, groups, student, stated, count=40_000):
    """With the priors `STATED`, or with the defaults as the manual gives them."""
    rng = np.random.default_rng(0)
    data, y = panel.data, panel.data["y"].to_numpy()
    w, d, g = dense_matrices(data, panel.weights)
    n, terms = len(y), ["x1"] if effects == "fixed" else ["Intercept", "x1"]
    x = data.assign(Intercept=1.0)[terms].to_numpy()
    if stated:
        mean, cov = np.array([1, 0.5])[-len(terms) :], np.diag([4, 0.16][-len(terms) :])
        draws = _stated_priors(count, rng)
    else:
        within = x - d @ np.linalg.pinv(d) @ x if effects == "fixed" else x
        mean, cov = np.zeros(len(terms)), 100 * (y @ y) * np.linalg.inv(within.T @ within)
        draws = _default_priors(y.std(), count, rng)
    has = [bool(spatial), True, effects == "random", groups, student]
    rho, sigma, unit, group, df = (v * on for v, on in zip(draws.values(), has, strict=True))

    mixing = rng.gamma(df / 2, 2 / df, (n, count)).T if student else np.ones((count, n))
    b = np.eye(n) - rho[:, None, None] * w
    design = b @ x if spatial == "error" else np.broadcast_to(x, (count, *x.shape))
    total = design @ cov @ design.mT + np.eye(n) * (sigma[:, None] ** 2 / mixing)[:, None]
    total += (1e5 if effects == "fixed" else unit[:, None, None] ** 2) * (d @ d.T)
    total += group[:, None, None] ** 2 * (g @ g.T)
    inverse, residual = np.linalg.inv(total), b @ y - design @ mean
    solved = np.einsum("sij,sj->si", inverse, residual)
    share = 1 - d.shape[1] / n if effects == "fixed" else 1
    log_weight = share * np.linalg.slogdet(b)[1]
    log_weight -= (np.linalg.slogdet(total)[1] + np.sum(residual * solved, axis=1)) / 2
    weight = softmax(log_weight)

    values = {name: v for (name, v), on in zip(draws.items(), has, strict=True) if on}
    values |= dict(
        zip(terms, (mean + np.einsum("si,sij->sj", solved, design) @ cov).T, strict=True)
    )
    left = np.diagonal(cov - cov @ design.mT @ inverse @ design @ cov, axis1=1, axis2=2)
    extra = dict(zip(terms, weight @ left, strict=True))
    means = {name: weight @ v for name, v in values.items()}
    gaps = {name: (v - means[name]) ** 2 for name, v in values.items()}

    precision, pull = np.sum(b * (inverse @ b), axis=1), np.einsum("si,sij->sj", solved, b)
    given_others = (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2
    left_out = logsumexp(log_weight) - logsumexp(log_weight[:, None] - given_others, axis=0)
    return BruteForce(
        means,
        {name: np.sqrt(weight**2 @ gap) for name, gap in gaps.items()},
        {name: np.sqrt(weight @ gap + extra.get(name, 0)) for name, gap in gaps.items()},
        pd.Series(left_out, pd.MultiIndex.from_frame(data[["unit", "period"]])),
    )


def _stated_priors(count, rng):
    rho, df = rng.normal(0.3, 0.4, 2 * count), rng.gamma(3, 1 / 0.7, 2 * count)
    return {
        "rho": rho[np.abs(rho) < 1][:count],
        "sigma_e": np.sqrt(2 / rng.gamma(3, size=count)),
        "sigma_unit": 0.5 * np.abs(rng.standard_t(4, count)),
        "sigma_group": np.sqrt(1 / rng.gamma(2, size=count)),
        "degrees_of_freedom": df[df > 1][:count],
    }


def _default_priors(spread, count, rng):
    scales, df = spread * np.abs(rng.standard_t(3, (3, count))), 1 / rng.random(2 * count)
    df = df[rng.random(2 * count) < np.exp(-0.01 * df)]
    return {
        "rho": rng.uniform(-1, 1, count),
        **dict(zip(["sigma_e", "sigma_unit", "sigma_group"], scales, strict=True)),
        "degrees_of_freedom": df[df > 1][:count],
    }
