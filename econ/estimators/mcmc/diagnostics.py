"""Judge a sampler's draws: their summaries, whether the chains converged, DIC and PSIS-LOO.

Draws are a mapping from a parameter's label to an array (chain, draw). All the calls to ArviZ are
here, since its versions 0 and 1 differ in their containers and names.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from geo.core.errors import ConvergenceWarning, InputError, check_level, listing, plural, warn

R_HAT_LIMIT = 1.01
FEWEST_EFFECTIVE = 400
_ROWS_AT_ONCE = 2000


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
            found = _chain_statistics(scaled)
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


@dataclass(frozen=True)
class Dic:
    """The deviance information criterion, of which lower is better. `p_d` counts parameters."""

    dic: float
    p_d: float
    mean_deviance: float

    def __str__(self) -> str:
        return f"DIC {self.dic:,.1f} with {self.p_d:,.1f} effective parameters"


@dataclass(frozen=True, eq=False)
class Loo:
    """The expected log density of rows left out one at a time, of which higher is better.

    `pointwise` has each row's `elpd` and `pareto_k`. `unreliable` counts the rows whose k is too
    high for importance sampling to be trusted.
    """

    elpd: float
    se: float
    p_loo: float
    unreliable: int
    pointwise: pd.DataFrame = field(repr=False)

    def difference(self, other: Loo) -> tuple[float, float]:
        """This elpd less another's for the same rows, and the standard error of that."""
        gaps = self.pointwise["elpd"] - other.pointwise["elpd"]
        if gaps.isna().any():
            raise InputError(
                f"{gaps.isna().sum():,} rows are scored by only one of the two fits, so their "
                "LOO cannot be compared. Fit both models to the same rows."
            )
        return float(gaps.sum()), _error_of_sum(gaps.to_numpy())

    def __str__(self) -> str:
        doubt = f"; unreliable for {self.unreliable:,} rows" if self.unreliable else ""
        return (
            f"LOO elpd {self.elpd:,.1f} (standard error {self.se:,.1f}) "
            f"with {self.p_loo:,.1f} effective parameters{doubt}"
        )


def dic(log_likelihood: np.ndarray, at_mean: float) -> Dic:
    """DIC from the whole log-likelihood at each draw, and at the mean of the draws."""
    mean_deviance = -2 * float(np.mean(log_likelihood))
    p_d = mean_deviance + 2 * float(at_mean)
    return Dic(mean_deviance + p_d, p_d, mean_deviance)


def psis_loo(
    log_density: np.ndarray, *, index: pd.Index | None = None, efficiency: float = 1.0
) -> Loo:
    """Leave-one-out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

    `log_density` is (chain, draw, row). Where rows depend on each other, it must be the density
    of a row given all the others. `efficiency` is the effective share of the draws.
    """
    count = log_density.shape[0] * log_density.shape[1]
    parts = []
    for first in range(0, log_density.shape[2], _ROWS_AT_ONCE):
        rows = np.asarray(log_density[..., first : first + _ROWS_AT_ONCE], dtype=float)
        fitted = logsumexp(rows, axis=(0, 1)) - np.log(count)
        parts.append((*_pareto_smoothed_loo(rows, efficiency), fitted))
    elpd, k, fitted = map(np.concatenate, zip(*parts, strict=True))
    limit = min(1 - 1 / np.log10(count), 0.7)  # as in Vehtari et al. (2024)
    unreliable = int(np.sum(k > limit))
    if unreliable:
        warn(
            f"LOO is unreliable for {unreliable:,} of {len(k):,} rows, whose Pareto k is over "
            f"{limit:.2f}: each has a strong pull on the fit. They are in loo.pointwise.",
            ConvergenceWarning,
        )
    pointwise = pd.DataFrame({"elpd": elpd, "pareto_k": k}, index=index)
    p_loo = float(np.sum(fitted - elpd))
    return Loo(float(elpd.sum()), _error_of_sum(elpd), p_loo, unreliable, pointwise)


def _error_of_sum(values: np.ndarray) -> float:
    return float(np.sqrt(len(values) * np.var(values)))


def inference_data(
    groups: Mapping[str, Mapping[str, np.ndarray]],
    *,
    coords: Mapping[str, Sequence[Any]] | None = None,
    dims: Mapping[str, Sequence[str]] | None = None,
) -> Any:
    """ArviZ's container for `groups`, such as "posterior", of arrays (chain, draw, ...).

    It is an InferenceData under ArviZ 0, and an xarray DataTree under ArviZ 1.
    """
    arviz = _arviz()
    content = {group: dict(arrays) for group, arrays in groups.items()}
    labels = {
        "coords": {name: list(values) for name, values in (coords or {}).items()},
        "dims": {name: list(axes) for name, axes in (dims or {}).items()},
    }
    if _is_version_0():
        return arviz.from_dict(**content, **labels)
    return arviz.from_dict(content, **labels)


def _chain_statistics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Rank-normalised R-hat, effective sizes and the mean's error, for (chain, draw, parameter)."""
    arviz = _arviz()
    if len(draws) == 1:  # ArviZ gives no R-hat for one chain, so compare its halves
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    data = _dataset(draws)
    statistics = {
        "mcse": arviz.mcse(data, method="mean"),
        "ess_bulk": arviz.ess(data, method="bulk"),
        "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        "r_hat": arviz.rhat(data),
    }
    return {name: np.asarray(values["x"]) for name, values in statistics.items()}


def _pareto_smoothed_loo(log_density: np.ndarray, efficiency: float) -> tuple[np.ndarray, ...]:
    """Each row's leave-one-out log density and Pareto k, from (chain, draw, row)."""
    data = inference_data({"log_likelihood": {"y": log_density}})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports high k in its own words
        result = _arviz().loo(data, pointwise=True, reff=efficiency)
    elpd = result.loo_i if _is_version_0() else result.elpd_i
    return np.asarray(elpd), np.asarray(result.pareto_k)


def _dataset(draws: np.ndarray) -> Any:
    import xarray

    axes = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
    return xarray.Dataset({"x": (("chain", "draw", "parameter"), draws)}, coords=axes)


def _is_version_0() -> bool:
    return _arviz().__version__.startswith("0.")


@functools.cache
def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # version 0 announces version 1 daily
        from geo.core.compiled import import_with_cache

        return import_with_cache("arviz")
