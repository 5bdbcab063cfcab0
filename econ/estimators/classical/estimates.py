"""Estimates as arrays, and joint draws of the parameters and effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.data.arrays import PanelArrays
from econ.data.disturbances import Dependence, Effects
from econ.data.layout import Layout
from econ.data.panel import PanelData

RHO_LIMIT = 0.9999
#: Where each parameter stands in `Estimates.scalars` and `Estimates.working`.
RHO, SIGMA_E, SIGMA_UNIT, SIGMA_GROUP, RHO_ERROR, PSI, N_SCALARS = range(7)
PLACES = {
    "rho": RHO,
    "rho_lag": RHO,
    "rho_error": RHO_ERROR,
    "psi": PSI,
    "sigma_e": SIGMA_E,
    "sigma_unit": SIGMA_UNIT,
    "sigma_group": SIGMA_GROUP,
}
EFFECT_SIGMAS = [SIGMA_UNIT, SIGMA_GROUP]
IS_CORRELATION = np.isin(range(N_SCALARS), [RHO, RHO_ERROR, PSI])


class Test(NamedTuple):
    """One row of a table of tests."""

    test: str
    null: str
    statistic: float
    df: float
    p_value: float


def table_of_tests(tests: Iterable[Sequence]) -> pd.DataFrame:
    return pd.DataFrame(list(tests), columns=list(Test._fields)).set_index("test")


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """One row a draw. What the model lacks (rho, a variance) is zero.

    `beta` has a column for each of the model's terms. `degrees_of_freedom` marks Student-t errors,
    of which `sigma_e` is then the scale. `unit_effects` and `group_effects` have a column for each
    of the layout's units and groups, and a unit's effect does not include its group's. In a
    SARAR model `rho` is that of the lag.
    """

    beta: np.ndarray
    rho: np.ndarray
    sigma_e: np.ndarray
    sigma_unit: np.ndarray
    sigma_group: np.ndarray
    degrees_of_freedom: np.ndarray | None = None
    unit_effects: np.ndarray | None = None
    group_effects: np.ndarray | None = None
    rho_error: np.ndarray | float = 0.0
    psi: np.ndarray | float = 0.0

    def error_rho(self, data: PanelData) -> np.ndarray | float:
        """The coefficient of the spatial error, wherever the model keeps it."""
        return self.rho if data.spatial == "error" else self.rho_error

    def residual_loadings(self, arrays: PanelArrays) -> np.ndarray:
        """For each draw, the c for which ``arrays.columns @ c`` is the filtered residual."""
        return arrays.residual_loadings(self.beta, self.rho, self.rho_error)

    def total_effects(self, layout: Layout, *, fixed: bool) -> np.ndarray:
        """Each unit's effect with its group's, by draw. `fixed` effects hold that already."""
        effects = np.zeros((len(self.beta), layout.n_units))
        if self.unit_effects is not None:
            effects += self.unit_effects
        if self.group_effects is not None and not fixed:
            effects += self.group_effects[:, layout.group]
        return effects

    def dependence(self) -> Dependence:
        """The parameters of the covariance, at the medians of the draws."""
        ratios = ((sigma / self.sigma_e) ** 2 for sigma in (self.sigma_unit, self.sigma_group))
        values = (self.rho, *ratios, self.rho_error, self.psi)
        return Dependence(*(float(np.median(x)) for x in values))


def with_any_effects(
    draws: ParameterDraws, data: PanelData, rng: np.random.Generator | None
) -> ParameterDraws:
    """`with_effects` for any model.

    The weights that psi gives the rows, and for effects outside the spatial filter their whole
    covariance, are taken at the medians of the draws.
    """
    at = draws.dependence()
    stage = data.disturbances.stage(at.psi)
    if data.spec.filter_effects:
        return with_effects(draws, stage.arrays, rng)
    effects, layout, fixed = Effects(stage, at), data.layout, data.effects == "fixed"
    cross = effects.design.T @ stage.arrays.columns @ draws.residual_loadings(data.arrays).T
    if rng is not None:  # solving with a perturbed right side draws from the posterior
        for path, sigma in enumerate(draws.sigma_e):
            noise = effects.design.T @ rng.standard_normal(layout.n_rows)
            cross[:, path] += sigma * (noise if fixed else noise + rng.standard_normal(len(noise)))
    units, groups = np.hsplit(effects.solve(cross).T, [layout.n_units])
    if data.effects != "pooled":
        draws = replace(draws, unit_effects=units if fixed else units * at.unit_ratio**0.5)
    return replace(draws, group_effects=groups * at.group_ratio**0.5) if groups.size else draws


def with_effects(
    draws: ParameterDraws, arrays: PanelArrays, rng: np.random.Generator | None
) -> ParameterDraws:
    """Add effects from their Gaussian distribution given the data and each draw's parameters.

    With no `rng` they are its means: the best linear unbiased predictors. A model without unit
    effects, or without random group effects, leaves that field None.
    """
    if arrays.effects == "pooled" and not arrays.has_groups:
        return draws

    def noise(variance: np.ndarray) -> np.ndarray | float:
        return 0.0 if rng is None else np.sqrt(variance) * rng.standard_normal(variance.shape)

    layout = arrays.layout
    means = draws.residual_loadings(arrays) @ arrays.products.unit_means.T
    error = draws.sigma_e[:, None] ** 2 / layout.counts
    if arrays.effects == "fixed":
        return replace(draws, unit_effects=means + noise(error))
    total = draws.sigma_unit[:, None] ** 2 + error
    if arrays.has_groups:
        prior = draws.sigma_group[:, None] ** 2
        variance = prior / (1 + prior * layout.group_sums(1 / total.T).T)
        groups = variance * layout.group_sums((means / total).T).T + noise(variance)
        means -= groups[:, layout.group]
        draws = replace(draws, group_effects=groups)
    if arrays.effects == "pooled":
        return draws
    share = draws.sigma_unit[:, None] ** 2 / total
    return replace(draws, unit_effects=share * means + noise(share * error))


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """Point estimates and their covariance. What the model lacks is zero.

    `working_covariance` is that of ``(arctanh rho, log sigma_e, sigma_unit, sigma_group, arctanh
    rho_error, arctanh psi)``. The likelihood is even in the effects' standard deviations, so none
    of the six is constrained. In a SARAR model `rho` is that of the lag. `beta_covariance` holds
    at a given rho, and beta moves with rho by `beta_slope`. Intervals and tests of beta use
    Student's t with `degrees_of_freedom` if that is set, and otherwise the normal. `troubles` are
    the notes that deserve a warning, and `tests` those of any instruments. `robust_rho` says that
    each rho has a sandwich error too. `second_peak` holds the two coefficients at a SARAR
    likelihood's other peak, and how much lower it is.
    """

    beta: np.ndarray
    beta_covariance: np.ndarray
    beta_slope: np.ndarray
    rho: float
    sigma_e: float
    sigma_unit: float = 0.0
    sigma_group: float = 0.0
    working_covariance: np.ndarray
    loglik: float | None = None
    rho_error: float = 0.0
    psi: float = 0.0
    transformed_loglik: float | None = None
    degrees_of_freedom: float | None = None
    notes: tuple[str, ...] = ()
    troubles: tuple[str, ...] = ()
    tests: tuple[Test, ...] = ()
    robust_rho: bool = False
    second_peak: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        # Fits saved by 0.1.0 lack the rows of rho_error and psi.
        padded = np.pad(self.working_covariance, (0, N_SCALARS - len(self.working_covariance)))
        object.__setattr__(self, "working_covariance", padded)

    @property
    def dependence(self) -> Dependence:
        return Dependence.of(self.scalars.tolist())

    @property
    def scalars(self) -> np.ndarray:
        """The parameters of `working`, on their own scales."""
        sigmas = [self.sigma_e, self.sigma_unit, self.sigma_group]
        return np.array([self.rho, *sigmas, self.rho_error, self.psi])

    @property
    def working(self) -> np.ndarray:
        values = self.scalars
        values[IS_CORRELATION] = np.arctanh(values[IS_CORRELATION])
        values[SIGMA_E] = np.log(values[SIGMA_E])
        return values

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of beta and the `scalars`."""
        k, slopes = len(self.beta), np.where(IS_CORRELATION, 1 - self.scalars**2, 1.0)
        slopes[SIGMA_E] = self.sigma_e
        jacobian = np.vstack([np.zeros((k, N_SCALARS)), np.diag(slopes)])
        jacobian[:k, RHO] = self.beta_slope * slopes[RHO]
        covariance = jacobian @ self.working_covariance @ jacobian.T
        covariance[:k, :k] += self.beta_covariance
        return covariance

    def with_covariance(self, covariance: np.ndarray) -> Estimates:
        """Replace the covariance of beta given rho, or that of beta and each rho."""
        k, working = len(self.beta), self.working_covariance.copy()
        if len(covariance) == k:
            return replace(self, beta_covariance=covariance)
        if len(covariance) == k + 2:  # a SARAR model
            both, slopes = [RHO, RHO_ERROR], 1 - np.array([self.rho, self.rho_error]) ** 2
            working[both], working[:, both] = 0, 0
            working[np.ix_(both, both)] = covariance[k:, k:] / np.outer(slopes, slopes)
            covariance = covariance[:-1, :-1]
        variance = covariance[-1, -1]
        wanted = variance / (1 - self.rho**2) ** 2
        if working[RHO, RHO]:  # its correlations stay
            change = np.sqrt(wanted / working[RHO, RHO])
            working[RHO] *= change
            working[:, RHO] *= change
        working[RHO, RHO], slope = wanted, covariance[:-1, -1] / variance
        given = covariance[:-1, :-1] - variance * np.outer(slope, slope)
        return replace(self, beta_covariance=given, beta_slope=slope, working_covariance=working)

    def given_rho(self) -> Estimates:
        note = "The coefficients' standard errors treat rho as known."
        return replace(self, beta_slope=np.zeros_like(self.beta), notes=(*self.notes, note))

    def point(self) -> ParameterDraws:
        """The estimates as a single draw."""
        return _as_draws(self.beta[None], self.scalars[None])

    def draws(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        # Most models lack the last two, and spend no random numbers on them.
        size = N_SCALARS if self.working_covariance[RHO_ERROR:].any() else RHO_ERROR
        working = np.tile(self.working, (count, 1))
        working[:, :size] += _normal(self.working_covariance[:size, :size], count, rng)
        scalars = natural(working)
        scalars = np.where(IS_CORRELATION, scalars.clip(-RHO_LIMIT, RHO_LIMIT), np.abs(scalars))
        beta = self.beta + _normal(self.beta_covariance, count, rng)
        beta += np.outer(scalars[:, RHO] - self.rho, self.beta_slope)
        return _as_draws(beta, scalars)


def natural(working: np.ndarray) -> np.ndarray:
    """Working parameters, in the last axis, on their own scales."""
    values = np.where(IS_CORRELATION, np.tanh(working), working)
    values[..., SIGMA_E] = np.exp(working[..., SIGMA_E])
    return values


def _as_draws(beta: np.ndarray, scalars: np.ndarray) -> ParameterDraws:
    rho, sigma_e, sigma_unit, sigma_group, rho_error, psi = scalars.T
    return ParameterDraws(beta, rho, sigma_e, sigma_unit, sigma_group, rho_error=rho_error, psi=psi)


def edge_notes(no_unit_variance: bool, no_group_variance: bool = False) -> tuple[str, ...]:
    """Say which variances came out as zero."""
    levels = {"unit": no_unit_variance, "group": no_group_variance}
    return tuple(f"The {name} variance is estimated as zero." for name in levels if levels[name])


def period_bias_notes(data: PanelData, rho: float, variance: float, remedy: str) -> list[str]:
    """Say how far uncorrected period effects bias rho, if by over half a standard error."""
    bias = variance * (len(data.layout.periods) - 1) / (1 - rho)
    if not data.has_every_period or bias < 0.5 * variance**0.5:
        return []
    return [f"The period effects bias rho downwards, by about {bias:.1g}. {remedy}"]


def rho_troubles(rho: float) -> tuple[str, ...]:
    """Say so if rho lies on the edge of its range."""
    trouble = (
        f"rho ran to its bound of {np.sign(rho):.0f}, so it and its standard error mean little. "
        "Try weights that fall off faster, or another spatial term."
    )
    return (trouble,) if abs(rho) > 0.999 else ()


def _normal(covariance: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws through the symmetric root of the correlations, which may be singular."""
    spread = np.sqrt(covariance.diagonal().clip(0))
    divisor = np.where(spread > 0, spread, 1)
    roots, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    root = (vectors * np.sqrt(roots.clip(0))) @ vectors.T
    return rng.standard_normal((count, len(spread))) @ root * spread
