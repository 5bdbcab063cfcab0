"""What a run of a panel sampler leaves, and the rows' densities at its draws, for DIC and LOO."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from econ.data.arrays import PanelArrays
from econ.data.lag import SpatialLag
from econ.data.panel import PanelData
from econ.data.spectrum import Spectrum
from econ.estimators.bayes.posterior import BETA, DF, RHO, SCALARS, SIGMA_E, SIGMA_GROUP, SIGMA_UNIT
from econ.estimators.classical.estimates import ParameterDraws, with_effects
from econ.estimators.mcmc.diagnostics import Dic, dic
from geo.core import progress
from geo.core.memory import require_memory

_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """`trace` is (chain, draw, column), and every `stride`-th draw of a chain is *kept*.

    With Student-t errors, `units` and `groups` hold the effects of the kept draws, chain after
    chain. With normal errors they are None, since effects can be drawn exactly when needed.
    """

    trace: np.ndarray
    stride: int
    units: np.ndarray | None = None
    groups: np.ndarray | None = None

    @property
    def is_student(self) -> bool:
        return bool(np.isfinite(self.trace[0, 0, DF]))

    @property
    def kept(self) -> np.ndarray:
        """The part of the trace that was kept with effects."""
        return self.trace[:, self.stride - 1 :: self.stride]

    @property
    def n_kept(self) -> int:
        return self.kept.shape[0] * self.kept.shape[1]

    def named(self, data: PanelData) -> dict[str, np.ndarray]:
        """The columns of the trace that the model has, by name: the terms and then the scalars."""
        scalars = [*data.scalar_names, SCALARS[DF]] if self.is_student else data.scalar_names
        draws = {name: self.trace[..., BETA + place] for place, name in enumerate(data.names)}
        return draws | {name: self.trace[..., SCALARS.index(name)] for name in scalars}

    def choose(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """So many joint draws in random order, none used again until all have been."""
        stored = self.units is not None or self.groups is not None
        pool = self.kept if stored else self.trace
        size = pool.shape[0] * pool.shape[1]
        rounds = [rng.permutation(size) for _ in range(math.ceil(count / size))]
        return self._draws(pool, np.concatenate(rounds)[:count])

    def batches(
        self, arrays: PanelArrays, rng: np.random.Generator | None
    ) -> Iterator[ParameterDraws]:
        """The kept draws with their effects, in order and a few at a time.

        With no `rng`, effects that were not stored are at their means given each draw.
        """
        pieces = min(self.n_kept, 1 + self.n_kept * arrays.layout.n_rows // _NUMBERS_AT_ONCE)
        for rows in np.array_split(np.arange(self.n_kept), pieces):
            draws = self._draws(self.kept, rows)
            yield draws if self.is_student else with_effects(draws, arrays, rng)

    def mean_effects(self, arrays: PanelArrays) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The posterior means of the unit effects and of the group effects.

        Fixed effects hold the intercept, so they offset the terms draw by draw. Their mean is
        moved to agree with the means of beta and rho, or a term far from zero, such as the year,
        would magnify the least difference into every prediction.
        """
        units, groups = [], []
        for draws in self.batches(arrays, None):
            if draws.unit_effects is not None:
                units.append(draws.unit_effects.sum(axis=0) / self.n_kept)
            if draws.group_effects is not None:
                groups.append(draws.group_effects.sum(axis=0) / self.n_kept)
        if arrays.effects == "fixed":
            mean, kept = self.trace.mean(axis=(0, 1)), np.concatenate(self.kept)
            gap = arrays.residual_loadings(mean[BETA:], mean[RHO])
            gap = gap - arrays.residual_loadings(kept[:, BETA:], kept[:, RHO]).mean(axis=0)
            units.append(arrays.products.unit_means @ gap)
        return np.sum(units, axis=0) if units else None, np.sum(groups, axis=0) if groups else None

    def _draws(self, trace: np.ndarray, rows: np.ndarray) -> ParameterDraws:
        values = trace[np.divmod(rows, trace.shape[1])]
        return ParameterDraws(
            beta=values[:, BETA:],
            rho=values[:, RHO],
            sigma_e=values[:, SIGMA_E],
            sigma_unit=values[:, SIGMA_UNIT],
            sigma_group=values[:, SIGMA_GROUP],
            degrees_of_freedom=values[:, DF] if self.is_student else None,
            unit_effects=None if self.units is None else self.units[rows],
            group_effects=None if self.groups is None else self.groups[rows],
        )


def conditional_dic(
    record: Record, arrays: PanelArrays, spectrum: Spectrum | None, rng: np.random.Generator
) -> Dic:
    """DIC from the likelihood given the effects, which every model has in closed form."""
    at_draws, mean_errors = [], np.zeros(arrays.layout.n_rows)
    for draws in record.batches(arrays, rng):
        errors = _errors(draws, arrays)
        mean_errors += errors.sum(axis=1) / record.n_kept
        at_draws.append(_errors_log_density(errors, draws.sigma_e, draws.degrees_of_freedom))
    mean = record.kept.mean(axis=(0, 1))
    df = mean[[DF]] if record.is_student else None
    at_mean = _errors_log_density(mean_errors[:, None], mean[[SIGMA_E]], df)[0]
    log_likelihood = np.concatenate(at_draws)
    if spectrum is not None:
        log_likelihood += spectrum.logdet(record.kept[..., RHO].ravel())
        at_mean += spectrum.logdet(mean[RHO])
    return dic(log_likelihood, at_mean)


def predictable_rows(arrays: PanelArrays) -> np.ndarray:
    """Which rows the others say anything about: all but a fixed effect's only row."""
    return (arrays.layout.counts[arrays.layout.unit] > 1) | (arrays.effects != "fixed")


def left_out_log_density(
    record: Record, arrays: PanelArrays, lag: SpatialLag | None, rng: np.random.Generator
) -> np.ndarray:
    """The log density of each predictable row given all the others, as (chain, kept draw, row).

    A row's response also enters its neighbours' errors through W, so this is not the density of
    its own error. Its unit's effect and its own mixing weight are integrated out, since they
    depend on it too closely for importance sampling to remove it.
    """
    rows = predictable_rows(arrays)
    require_memory(
        8.0 * record.n_kept * len(rows),
        job=f"LOO for {len(rows):,} rows",
        instead="Compare the models by DIC.",
    )
    densities, done = np.empty((record.n_kept, rows.sum())), 0
    with progress.task("Leaving rows out", record.n_kept) as advance:
        for draws in record.batches(arrays, rng):
            terms = [term[rows].T.copy() for term in _left_out_terms(draws, arrays, lag, rng)]
            df = draws.degrees_of_freedom
            for draw, sigma in enumerate(draws.sigma_e):
                gap, spread, slope, curvature = (term[draw] for term in terms)
                own_df = None if df is None else df[draw]
                densities[done] = _given_others(gap, spread, slope, curvature, own_df)
                densities[done] -= np.log(sigma)
                done += 1
            advance(len(draws.rho))
    return densities.reshape(*record.kept.shape[:2], -1)


def _errors(draws: ParameterDraws, arrays: PanelArrays) -> np.ndarray:
    """The filtered residuals less the effects, as (row, draw)."""
    layout = arrays.layout
    errors = arrays.columns @ arrays.residual_loadings(draws.beta, draws.rho).T
    errors -= draws.total_effects(layout, fixed=arrays.effects == "fixed").T[layout.unit]
    return errors


def _errors_log_density(errors: np.ndarray, sigma: np.ndarray, df: np.ndarray | None) -> np.ndarray:
    if df is None:
        squares = np.einsum("ij,ij->j", errors, errors) / sigma**2
        return -(len(errors) * np.log(2 * np.pi * sigma**2) + squares) / 2
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(np.pi * df * sigma**2) / 2
    kernel = np.log1p(errors**2 / (df * sigma**2)).sum(axis=0)
    return len(errors) * constant - (df + 1) / 2 * kernel


def _left_out_terms(
    draws: ParameterDraws, arrays: PanelArrays, lag: SpatialLag | None, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The four array arguments of `_given_others`, each as (row, draw), in units of sigma_e."""
    layout, df = arrays.layout, draws.degrees_of_freedom
    errors = _errors(draws, arrays) / draws.sigma_e
    weights = np.ones((len(errors), 1))
    if df is not None:
        weights = 2 * rng.standard_gamma((df + 1) / 2, errors.shape) / (df + errors**2)

    def over_other_periods(values: np.ndarray) -> np.ndarray:
        return layout.unit_sums(values)[layout.unit] - values

    gap, (spread, slope, curvature) = errors, np.zeros((3, *errors.shape))
    if draws.unit_effects is not None:
        gap = errors + draws.unit_effects.T[layout.unit] / draws.sigma_e
        prior = 0.0 if arrays.effects == "fixed" else (draws.sigma_e / draws.sigma_unit) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):  # a fixed effect's only row
            spread += 1 / (over_other_periods(weights) + prior)
            gap = gap - spread * over_other_periods(weights * gap)
    if lag is not None:
        slope = draws.rho * lag.apply(weights * errors, transposed=True)
        curvature = draws.rho**2 * lag.squared_links(weights)
    return gap, spread, slope, curvature


def _given_others(
    gap: np.ndarray, spread: np.ndarray, slope: np.ndarray, curvature: np.ndarray, df: float | None
) -> np.ndarray:
    """The log density at d = 0 of ``f(gap + d) exp(slope d - curvature d^2 / 2)``, normalised.

    d is a change in the row's response. f is the density of a unit error plus a normal effect of
    variance `spread`, and the other factor is what d does to the density of the neighbours.
    """
    shares, variances = _mixture(df, float(np.max(gap**2)))
    variance = spread + variances[:, None]
    shrink = 1 / (1 + curvature * variance)
    here = -(gap**2) / (2 * variance)
    overall = (curvature * gap + slope) ** 2 * variance * shrink / 2
    # The first component is the widest, so it has the largest of both exponents.
    above = shares @ (np.exp(here - here[0]) / np.sqrt(2 * np.pi * variance))
    below = shares @ (np.exp(overall - overall[0]) * np.sqrt(shrink))
    return np.log(above / below) + here[0] - overall[0] + gap * (slope + curvature * gap / 2)


def _mixture(df: float | None, largest_square: float) -> tuple[np.ndarray, np.ndarray]:
    """The shares and falling variances of normals whose mixture is the unit error's density."""
    if df is None:
        return np.ones(1), np.ones(1)
    width = np.sqrt(2 / (df + 1))
    low = min(np.log((df + 1) / (df + largest_square)), 0) - max(18 / df, 5 * width)
    log_weights = np.arange(low, np.log1p(20 / df + 5 * width), min(0.8, 1.2 * width))
    log_shares = df / 2 * (log_weights - np.exp(log_weights))
    return np.maximum(softmax(log_shares), 1e-300), np.exp(-log_weights)
