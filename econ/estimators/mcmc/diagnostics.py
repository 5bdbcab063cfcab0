"""Posterior summaries, and the checks that say whether chains have converged.

Draws are a mapping from a parameter's label to an array (chain, draw).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from econ.estimators.mcmc.arviz_adapter import chain_statistics
from geo.core.errors import ConvergenceWarning, check_level, listing, plural, warn

R_HAT_LIMIT = 1.01
FEWEST_EFFECTIVE = 400


def diagnose(draws: Mapping[str, np.ndarray], *, level: float = 0.95) -> pd.DataFrame:
    """A row for each parameter: its posterior summary and the diagnostics of its chains.

    `mcse` is the Monte Carlo error of the mean, and `geweke_z` is that of the chain where it is
    largest in size. A parameter that is held fixed has no diagnostics.
    """
    values = np.stack([np.asarray(each, dtype=float) for each in draws.values()], axis=-1)
    pooled = values.reshape(-1, values.shape[-1])
    mean, sd = pooled.mean(axis=0), pooled.std(axis=0, ddof=1)
    low, high = hpd_interval(pooled, level)
    table = pd.DataFrame(
        {"mean": mean, "sd": sd, "hpd_low": low, "hpd_high": high},
        index=pd.Index(list(draws), name="parameter"),
    )
    checks = ["mcse", "ess_bulk", "ess_tail", "r_hat", "geweke_z"]
    table[checks] = np.nan
    moving = np.ptp(pooled, axis=0) > 0
    if moving.any():
        # ArviZ takes a spread under 1e-15 for a constant, whatever the parameter's units.
        scaled = (values[..., moving] - mean[moving]) / sd[moving]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = chain_statistics(scaled)
            z = geweke_z(scaled)
        found["mcse"] = found["mcse"] * sd[moving]
        found["geweke_z"] = np.take_along_axis(z, np.abs(z).argmax(axis=0)[None], axis=0)[0]
        table.loc[moving, checks] = np.column_stack([found[name] for name in checks])
    return table


def hpd_interval(draws: np.ndarray, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the shortest interval that holds `level` of the draws along the first axis.

    >>> from econ.estimators.mcmc.diagnostics import hpd_interval
    >>> [float(end) for end in hpd_interval([0.0, 1, 2, 3, 50], 0.7)]
    [0.0, 3.0]
    """
    check_level(level)
    ordered = np.sort(draws, axis=0)
    span = min(int(level * len(ordered)), len(ordered) - 1)
    first = np.argmin(ordered[span:] - ordered[: len(ordered) - span], axis=0)[None]
    low, high = (np.take_along_axis(ordered, first + shift, axis=0)[0] for shift in (0, span))
    return low, high


def geweke_z(draws: np.ndarray) -> np.ndarray:
    """For each chain and parameter, the z score of its first tenth's mean less its last half's.

    Both errors use the spectral density of the last half, since a drift in the first tenth
    would inflate its own estimate and hide itself.
    """
    length = draws.shape[1]
    early, late = draws[:, : max(length // 10, 2)], draws[:, length // 2 :]
    variance = _long_run_variance(late) * (1 / early.shape[1] + 1 / late.shape[1])
    return (early.mean(axis=1) - late.mean(axis=1)) / np.sqrt(variance)


def effective_draws(table: pd.DataFrame) -> pd.Series:
    """The lesser of the effective sizes in the bulk and in the tails, in a table of `diagnose`."""
    return table[["ess_bulk", "ess_tail"]].min(axis=1)


def convergence_problems(table: pd.DataFrame, divergences: int | None = None) -> str:
    """A sentence on what a table from `diagnose` shows to be wrong. Empty if nothing is."""
    problems = []
    if divergences:
        problems.append(f"{plural(divergences, 'trajectory', 'trajectories')} diverged")
    if len(broken := table.index[~np.isfinite(table["mean"])]):
        problems.append(f"some draws of {listing(broken)} are not finite")
    if table["r_hat"].isna().all():
        problems.append("no parameter moved")
    r_hat = table["r_hat"][table["r_hat"] >= R_HAT_LIMIT].sort_values(ascending=False)
    if len(r_hat):
        named = listing(f"{name} ({value:.3f})" for name, value in r_hat.items())
        problems.append(f"R-hat is {R_HAT_LIMIT} or more for {named}")
    size = effective_draws(table)
    if len(few := size[size < FEWEST_EFFECTIVE].sort_values()):
        named = listing(f"{name} ({value:.0f})" for name, value in few.items())
        problems.append(f"there are under {FEWEST_EFFECTIVE} effective draws of {named}")
    return f"The chains have not converged: {'; '.join(problems)}." if problems else ""


def warn_unless_converged(
    table: pd.DataFrame, divergences: int | None = None, *, remedy: str = "Ask for more draws."
) -> bool:
    """Whether the chains behind a table from `diagnose` converged. Warns if they did not."""
    if problems := convergence_problems(table, divergences):
        warn(f"{problems} {remedy}", ConvergenceWarning)
    return not problems


def _long_run_variance(draws: np.ndarray) -> np.ndarray:
    """The spectral density at zero along axis 1, by Geyer's initial positive sequence."""
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : length - length % 2] / length
    pairs = covariance[:, 0::2] + covariance[:, 1::2]
    total = 2 * (pairs * np.cumprod(pairs > 0, axis=1)).sum(axis=1) - covariance[:, 0]
    return np.maximum(total, covariance[:, 0] / np.log10(10 * length))
