"""Criteria for comparing sampled models of the same responses: DIC and PSIS-LOO."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from econ.estimators.mcmc.arviz_adapter import pareto_smoothed_loo
from geo.core.errors import ConvergenceWarning, InputError, warn

_ROWS_AT_ONCE = 2000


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
        parts.append((*pareto_smoothed_loo(rows, efficiency), fitted))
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
