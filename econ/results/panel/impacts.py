"""Average direct, indirect and total impacts (LeSage and Pace 2009)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from econ.data.panel import PanelData
from econ.estimators.classical.dynamic import largest_root
from econ.estimators.classical.estimates import ParameterDraws
from geo.core.errors import warn

KINDS = ("direct", "indirect", "total")


def impacts(
    data: PanelData,
    point: ParameterDraws,
    draws: ParameterDraws,
    *,
    level: float,
    freedom: float | None,
) -> pd.DataFrame:
    """Impacts at the estimates, with the spread and central interval of those at the draws.

    `freedom` is that of a classical fit's Student's t, and None for draws from a posterior.
    """
    kinds = list(KINDS)
    parts = [[_impacts(data, each.beta, each.rho) for each in (point, draws)]]
    if data.spec.dynamic and (stable := _stable_draws(data, point, draws)).any():
        kinds += [f"long-run {kind}" for kind in KINDS]
        chosen = (point.beta, point.rho), (draws.beta[stable], draws.rho[stable])
        parts.append([_impacts(data, beta, rho, long_run=True) for beta, rho in chosen])
    # A classical fit's draws are normal, so its intervals reach as far into them as its t does.
    tail = special.ndtr(special.stdtrit(freedom or np.inf, (1 - level) / 2))
    found = []
    for (best,), sample in parts:
        spread = sample.std(axis=0, ddof=1)
        if freedom:
            beyond = special.stdtr(freedom, -np.abs(best) / np.where(spread > 0, spread, np.nan))
        else:
            beyond = np.minimum((sample < 0).mean(axis=0), (sample > 0).mean(axis=0))
        p_value = np.where(spread > 0, 2 * beyond, np.nan)
        lower, upper = np.quantile(sample, [tail, 1 - tail], axis=0)
        found.append(np.stack([best, spread, lower, upper, p_value], axis=-1))
    index = pd.MultiIndex.from_product([data.terms.input_names, kinds], names=["term", "impact"])
    columns = ["estimate", "std_error", "lower", "upper", "p_value"]
    table = pd.DataFrame(np.concatenate(found, axis=1).reshape(-1, len(columns)), index, columns)
    return table[index.get_level_values("term") != "Intercept"]


def _stable_draws(data: PanelData, point: ParameterDraws, draws: ParameterDraws) -> np.ndarray:
    """The draws that have a long run. There are none if the estimates have none."""
    stable = largest_root(data, draws.beta, draws.rho) < 1
    if largest_root(data, point.beta, point.rho)[0] >= 1 or stable.sum() < 2:
        warn("The dynamic fit is not stable, so it has no long-run impacts.")
        return np.zeros_like(stable)
    if stable.mean() < 0.975:
        warn(
            f"{1 - stable.mean():.0%} of the draws are not stable and are left out of the long-run "
            "intervals. The data do not bound the long-run indirect and total impacts."
        )
    return stable


def _impacts(
    data: PanelData, beta: np.ndarray, rho: np.ndarray, *, long_run: bool = False
) -> np.ndarray:
    """The mean diagonal, off-diagonal row sum and row sum of ``B^-1 (beta I + theta W)``.

    In the long run ``B = (1 - tau) I - (rho + eta) W``.
    """
    own, of_lag = np.moveaxis(data.terms.loadings(beta), -1, 0)
    rho = rho if data.has_lag else np.zeros(len(beta))
    if long_run:
        tau, eta = data.terms.time_lags(beta)
        own, of_lag = own / (1 - tau[:, None]), of_lag / (1 - tau[:, None])
        rho = (rho + eta) / (1 - tau)
    if data.lag is None or not data.has_spillovers:
        return np.stack([own, np.zeros_like(own), own], axis=-1)
    # B^-1 = I + rho B^-1 W, so both averages need only those of B^-1 W. W's diagonal is zero.
    spillover, reach = own * rho[:, None] + of_lag, data.lag.reach
    diagonal = data.lag.spectrum.lag_trace(rho) / data.layout.n_rows if rho.any() else rho
    row_sum = np.polyval(reach[::-1], rho) + reach[-1] * rho ** len(reach) / (1 - rho)
    direct, total = own + spillover * diagonal[:, None], own + spillover * row_sum[:, None]
    return np.stack([direct, total - direct, total], axis=-1)
