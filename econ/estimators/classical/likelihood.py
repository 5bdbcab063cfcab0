"""Maximum likelihood and restricted maximum likelihood for every panel model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from econ.data.disturbances import Dependence
from econ.data.panel import PanelData
from econ.data.spectrum import Spectrum
from econ.estimators.classical.estimates import (
    EFFECT_SIGMAS,
    IS_CORRELATION,
    N_SCALARS,
    RHO,
    RHO_LIMIT,
    SIGMA_E,
    Estimates,
    edge_notes,
    natural,
    period_bias_notes,
    rho_troubles,
)
from econ.estimators.classical.information import Information, contrast_spectrum, expected_traces
from econ.estimators.classical.options import FitOptions
from geo.core import numerics

_EDGE = float(np.arctanh(RHO_LIMIT))
# The search is over arctanh rho, arcsinh of each effect's sigma / sigma_e, and arctanh rho_error.
_BOUNDS = np.array([_EDGE, 14.0, 14.0, _EDGE])
_STARTS = ([-1.0, 0.0, 0.5, 1.2, 2.2], [0.1, 0.7, 2.0], [0.1, 0.7, 2.0], [-0.7, 0.1, 0.6, 1.5])
_IS_SCALE = np.array([False, True, True, False])
# A second peak is reported if its likelihood ratio to the first would pass a test at 0.1%.
_CLOSE_PEAK = 5.4
_PLAIN_ML = FitOptions()


class _Peak(NamedTuple):
    height: float
    point: np.ndarray
    settled: bool


class Likelihood:
    """The log-likelihood with beta concentrated out, on well-conditioned arrays.

    With fixed effects it is that of the contrasts which remove them. With `bias_correction`, so it
    is for their period effects (Lee and Yu 2010); otherwise those are ordinary terms.
    """

    def __init__(self, data: PanelData, options: FitOptions) -> None:
        restricted, corrected = options.method == "reml", bool(options.bias_correction)
        self.data, self.restricted = data, restricted
        self.disturbances, self.shift, self.basis = data.disturbances.conditioned()
        self.two_way = corrected and data.effects == "fixed" and data.has_every_period
        arrays = data.arrays
        periods = len(data.layout.periods) - 1 if self.two_way else 0
        self.size = arrays.n_free - (arrays.n_terms if restricted else periods)
        self._logdet_basis = float(np.log(np.abs(self.basis.diagonal())).sum())
        self._spectra: list[Spectrum] = []
        if data.has_lag and data.lag:
            share = arrays.jacobian_share
            self._spectra.append(contrast_spectrum(data, data.lag, share, self.two_way))
        if data.has_error and data.error_lag:
            # Outside the filter, the effects' own determinant takes their share away. So does that
            # of the terms, in a restricted likelihood, for the period effects.
            share = arrays.jacobian_share if data.spec.filter_effects else 1.0
            two_way = self.two_way and not restricted
            self._spectra.append(contrast_spectrum(data, data.error_lag, share, two_way))

    def profile(self, at: Dependence, variance: float | None = None) -> float:
        """The log-likelihood at an error variance, or at the best one."""
        gls = self.disturbances.gls(at)
        variance = variance or gls.rss / self.size
        deviance = gls.logdet_v + self.size * math.log(2 * np.pi * variance) + gls.rss / variance
        if self.restricted:
            deviance += gls.logdet_xx - 2 * self._logdet_basis
        return _logdet(self._spectra, at) - deviance / 2

    def at(self, working: np.ndarray) -> float:
        """The log-likelihood at the parameters of `Estimates.working`."""
        scalars = natural(working).tolist()
        return self.profile(Dependence.of(scalars), scalars[SIGMA_E] ** 2)

    def beta(self, at: Dependence) -> np.ndarray:
        return self.shift + self.basis @ self.disturbances.gls(at).beta


def dummies_loglik(data: PanelData, at: Dependence, rss: float) -> float:
    """The log-likelihood of the model with a dummy for each fixed effect."""
    lags, n = (data.has_lag and data.lag, data.has_error and data.error_lag), data.layout.n_rows
    deviance = data.disturbances.stage(at.psi).logdet + n * (np.log(2 * np.pi * rss / n) + 1)
    return float(_logdet([lag.spectrum for lag in lags if lag], at) - deviance / 2)


def maximise(data: PanelData, options: FitOptions = _PLAIN_ML) -> Estimates:
    """ML or REML estimates, with standard errors from the observed or expected information."""
    likelihood = Likelihood(data, options)
    arrays, fixed = data.arrays, data.effects == "fixed"
    spatial, random, grouped = bool(data.spatial), data.effects == "random", arrays.has_groups
    troubles: list[str] = []
    at, rival = _search(likelihood, np.array([spatial, random, grouped, arrays.sarar]), troubles)
    gls = likelihood.disturbances.gls(at)
    variance = gls.rss / likelihood.size
    found = Estimates(
        beta=likelihood.beta(at),
        beta_covariance=likelihood.basis @ gls.unscaled_covariance @ likelihood.basis.T,
        beta_slope=np.zeros(arrays.n_terms),
        rho=at.rho,
        rho_error=at.rho_error,
        psi=at.psi,
        sigma_e=variance**0.5,
        sigma_unit=(variance * at.unit_ratio) ** 0.5,
        sigma_group=(variance * at.group_ratio) ** 0.5,
        working_covariance=np.zeros((N_SCALARS, N_SCALARS)),
        loglik=likelihood.profile(at),
    )
    if rival and (gap := likelihood.profile(at) - likelihood.profile(rival)) < _CLOSE_PEAK:
        found = replace(found, second_peak=(rival.rho, rival.rho_error, max(gap, 0.0)))
        troubles.append(
            f"The likelihood has a second peak, only {max(gap, 0):.2f} lower, with rho_lag "
            f"{rival.rho:.2f} and rho_error {rival.rho_error:.2f}. The data hardly tell the lag "
            "from the error. Their intervals profile the likelihood, but the other intervals and "
            "the impacts hold for the first peak only. Try W(x) terms, or a second matrix."
        )
    slope = found.beta_slope
    if options.information == "expected":
        traces = arrays.jacobian_share * expected_traces(data, at, centred=likelihood.two_way)
        inverse = Information.of(
            data, found.beta, at, variance, size=likelihood.size, traces=traces, expected=True
        )
        covariance, slope = inverse.working(data, at, variance), inverse.slope
    else:
        moving = np.array([spatial, True, random, grouped, arrays.sarar, data.spec.serial])
        covariance = _working_covariance(likelihood.at, found.working, moving, troubles)
        if data.has_lag:  # beta is linear in the lag's rho, and on average free of the error's
            slope = likelihood.beta(at._replace(rho=at.rho + 1)) - found.beta
    if fixed and not likelihood.restricted:
        dummies = dummies_loglik(data, at, gls.rss)
        found = replace(found, loglik=dummies, transformed_loglik=found.loglik)
    if options.small_sample and not (random or grouped):
        variance = gls.rss / (arrays.n_free - arrays.n_terms)
    exact = options.small_sample and not (spatial or random or grouped or data.spec.serial)
    rho_variance = covariance[RHO, RHO] * (1 - at.rho**2) ** 2
    return replace(
        found,
        beta_covariance=variance * found.beta_covariance,
        beta_slope=slope,
        sigma_e=variance**0.5,
        working_covariance=covariance,
        degrees_of_freedom=arrays.n_free - arrays.n_terms if exact else None,
        notes=(
            *edge_notes(random and not at.unit_ratio, grouped and not at.group_ratio),
            *logdet_notes(data.spectrum, at.rho, rho_variance),
            *_period_notes(likelihood, at.rho, rho_variance),
        ),
        troubles=(*rho_troubles(at.rho), *rho_troubles(at.rho_error), *troubles),
    )


def for_each_row(function: Callable[[np.ndarray], float]) -> numerics.LogDensity:
    """A function of one point, made to take a row for each of many."""
    return lambda points: np.array([function(point) for point in points])


def climb(function: Callable[[np.ndarray], float], start: np.ndarray) -> tuple[np.ndarray, bool]:
    """A local maximum, to about a millionth of a standard error, and whether it was reached."""
    mode = numerics.find_mode(for_each_row(function), start)
    point, height, size = mode.position, mode.log_density, np.inf
    for _ in range(8):  # Newton's steps, with slopes along axes one standard error long
        rise = [function(point + step) - function(point - step) for step in 1e-3 * mode.root.T]
        size = float(np.linalg.norm(rise)) / 2e-3
        if not 1e-6 < size < np.inf:
            break
        moved = point + mode.root @ rise / 2e-3
        if not (reached := function(moved)) > height - 1e-9:
            break
        point, height = moved, reached
    return point, size < 0.05


def _logdet(spectra: list[Spectrum], at: Dependence) -> float:
    pairs = zip(spectra, (at.rho, at.rho_error), strict=False)
    return float(sum(spectrum.logdet(rho) for spectrum, rho in pairs))


def _search(
    likelihood: Likelihood, free: np.ndarray, troubles: list[str]
) -> tuple[Dependence, Dependence | None]:
    """The best parameters, from the best point of a coarse grid, and a SARAR model's other peak.

    Each value of psi costs a pass over the rows, so it is searched in an outer loop.
    """
    bounds = _BOUNDS[free]
    grid = [np.array(x) for x in itertools.product(*itertools.compress(_STARTS, free))]
    scales = np.flatnonzero(_IS_SCALE[free])
    peaks: list[tuple[np.ndarray, bool]] = []

    def parameters(point: np.ndarray, psi: float) -> Dependence:
        full = np.zeros(4)
        full[free] = np.minimum(np.maximum(point, -bounds), bounds)
        rho, unit, group, rho_error = full
        ratios = math.sinh(unit) ** 2, math.sinh(group) ** 2
        return Dependence(math.tanh(rho), *ratios, math.tanh(rho_error), psi)

    def height_at(psi: float, point: np.ndarray) -> float:
        outside = np.maximum(np.abs(point) - bounds, 0).sum()
        try:
            return likelihood.profile(parameters(point, psi)) - outside
        except np.linalg.LinAlgError:
            return -np.inf

    def best_at(psi: float, starts: list[np.ndarray]) -> _Peak:
        height = partial(height_at, psi)
        if not free.any():
            return _Peak(height(starts[0]), starts[0], True)
        best, settled = climb(height, max(starts, key=height))
        if likelihood.data.arrays.sarar and len(starts) == len(grid):
            # A lag and an error can stand in for each other, so climb again with the rhos swapped.
            other = climb(height, best[[-1, *range(1, len(best) - 1), 0]])
            peaks[:] = sorted([(best, settled), other], key=lambda peak: -height(peak[0]))
            best, settled = peaks[0]
        # Newton's method only creeps towards a variance of zero or a correlation of one.
        edges, moving = np.sign(best) * bounds, np.ones(len(best), dtype=bool)
        edges[scales] = 0
        for place in range(len(best)):
            moved = np.where(np.arange(len(best)) == place, edges, best)
            if height(moved) >= height(best) - 1e-8:
                best, moving[place], settled = moved, False, True
        if moving.any() and not moving.all():
            pinned, axes = best * ~moving, np.eye(len(best))[:, moving]
            rest, settled = climb(lambda x: height(pinned + axes @ x), best[moving])
            best = pinned + axes @ rest
        return _Peak(height(best), best, settled)

    tried: dict[float, _Peak] = {}

    def cost(working: float) -> float:
        psi, starts = math.tanh(working), grid
        if len(tried) > 2:
            near = tried[min(tried, key=lambda other: abs(other - psi))].point.copy()
            near[scales] = np.abs(near[scales]).clip(0.1)  # zero is a saddle
            starts = [near]
        tried[psi] = best_at(psi, starts)
        return -tried[psi].height

    if likelihood.data.spec.serial:
        minimize_scalar(cost, bounds=(-_EDGE, _EDGE), options={"xatol": 1e-5})
    else:
        cost(0.0)
    psi = max(tried, key=lambda psi: tried[psi].height)
    if not tried[psi].settled:
        troubles.append("The likelihood search did not settle. Simplify the model.")
    if abs(psi) > 0.999:
        troubles.append(
            f"psi ran to its bound of {np.sign(psi):.0f}, so it and its standard error mean "
            "little. Model differences or growth rates instead."
        )
    best, rival = tried[psi].point, None
    if peaks and psi:  # those peaks are of another psi
        peaks = [climb(partial(height_at, psi), point) for point, _ in peaks]
    for point, settled in peaks:
        if settled and np.abs(np.tanh(point) - np.tanh(best))[[0, -1]].max() > 0.05:
            rival = parameters(point, psi)
    return parameters(best, psi), rival


def _working_covariance(
    loglik: Callable[[np.ndarray], float], point: np.ndarray, free: np.ndarray, troubles: list[str]
) -> np.ndarray:
    """The inverse of the observed information of the `free` working parameters."""
    steps = np.full(N_SCALARS, 2e-3)
    # The effects' sigmas are in the data's units, and may be zero.
    steps[EFFECT_SIGMAS] *= point[EFFECT_SIGMAS] + np.exp(point[SIGMA_E]) / 10
    moves, kept = np.diag(steps), np.ix_(free, free)
    information, covariance = np.zeros((2, N_SCALARS, N_SCALARS))
    curvature = numerics.information(for_each_row(loglik), point, moves[:, free])
    information[kept] = curvature / np.outer(steps[free], steps[free])
    for i in np.flatnonzero(free):
        if i != SIGMA_E:
            information[i, i] = max(information[i, i], _secant_curvature(loglik, point, moves[i]))
    sizes = information[kept].diagonal() ** -0.5
    scale = np.outer(sizes, sizes)
    roots, vectors = np.linalg.eigh(information[kept] * scale)
    if roots[0] < 1e-4:
        troubles.append(
            "The likelihood is nearly flat at its peak, so the data cannot tell the variances "
            "and rho apart. Simplify the model."
        )
    covariance[kept] = (vectors / roots.clip(1e-4)) @ vectors.T * scale
    return covariance


def _secant_curvature(
    loglik: Callable[[np.ndarray], float], point: np.ndarray, move: np.ndarray
) -> float:
    """Half the curvature of a parabola that falls by two where the likelihood does.

    At the edge of a parameter's range the peak can be flat to second order, and this floor then
    keeps its standard error finite. An ordinary peak is more curved than the floor.
    """
    peak, length = loglik(point), float(np.abs(move).max())
    is_correlation = move[IS_CORRELATION].any()
    direction = move / length
    if is_correlation and point @ move > 0:  # go away from the nearer bound
        direction = -direction
    for _ in range(24):
        fall = peak - loglik(point + length * direction)
        if fall > 2 or (is_correlation and length > 2):
            break
        length *= 2
    return min(max(fall, 1.0), 2.0) / length**2


def _period_notes(likelihood: Likelihood, rho: float, rho_variance: float) -> list[str]:
    """Say how the bias that period effects give rho was dealt with, where it matters."""
    data = likelihood.data
    if not data.spatial or not data.has_every_period:
        return []
    if likelihood.two_way:
        return ["rho is corrected for the period effects (Lee and Yu's transformation)."]
    if likelihood.restricted and not data.has_lag:
        return []
    remedy = "Fixed effects with bias_correction remove this"
    remedy += "." if data.has_lag else ", and so does REML."
    return period_bias_notes(data, rho, rho_variance, remedy)


def logdet_notes(spectrum: Spectrum | None, rho: float, rho_variance: float) -> list[str]:
    """State the error that an estimated log-determinant adds."""
    if spectrum is None or spectrum.is_exact:
        return []
    level, slope = spectrum.errors(rho)
    return [
        f"The log-determinant is estimated, with a standard error of {level:.1g} in the "
        f"log-likelihood and {slope * rho_variance:.1g} in rho."
    ]
