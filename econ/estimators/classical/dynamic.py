"""Dynamic spatial panels: the correction of the fixed effects' bias, and stability.

In ``y_t = rho W y_t + tau y_t-1 + eta W y_t-1 + X beta + mu + v``, each eigenvalue w of W has an
autoregression of its own, with the coefficient ``a = (tau + eta w) / (1 - rho w)``. Removing unit
means makes y[t-1] correlate with the error, by an amount that depends on the data only through
a and the periods in which units are seen.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from econ.data.disturbances import Dependence
from econ.data.panel import PanelData
from econ.data.periods import period_steps, previous_rows
from econ.data.spectrum import Spectrum
from econ.estimators.classical.estimates import (
    N_SCALARS,
    RHO,
    RHO_LIMIT,
    SIGMA_E,
    Estimates,
    rho_troubles,
)
from econ.estimators.classical.information import (
    LAG,
    MOST_UNITS,
    VARIANCE,
    Information,
    contrast_spectrum,
    expected_traces,
)
from econ.estimators.classical.likelihood import climb, dummies_loglik, for_each_row, maximise
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.sandwich import Sandwich
from econ.estimators.classical.scores import likelihood_influence
from geo.core import numerics

LONG_PANEL = 15
_WILDEST_ROOT = 1.5  # where the search for the adjusted likelihood's local peak gives up
_UNCORRECTED = "The estimates are not corrected, so that of {} is biased by the fixed effects."


def fit_dynamic(data: PanelData, options: FitOptions, sandwich: Sandwich | None) -> Estimates:
    """Maximise the likelihood given each unit's first response, and correct the estimates."""
    found, fixed = maximise(data, options), data.effects == "fixed"
    correction, bread = options.bias_correction, None
    if fixed and not correction:
        found = replace(found, notes=(*found.notes, _UNCORRECTED.format(data.terms.dynamic[0])))
    elif fixed:
        is_long = data.layout.is_balanced and len(data.layout.periods) >= LONG_PANEL
        solved = None
        if correction == "fixed_t" or (correction != "large_t" and not is_long):
            solved = _adjusted_likelihood(data, found)
            if solved is None:
                trouble = (
                    "The correction for few periods has no solution, as happens near a unit root. "
                    "That for many periods was used, so some bias remains."
                )
                found = replace(found, troubles=(*found.troubles, trouble))
        found, bread = solved or (one_step(data, found), None)
        found = replace(found, transformed_loglik=None, degrees_of_freedom=None)
    if sandwich:
        found = sandwich.applied(data, found, likelihood_influence(data, found, bread))
    if (root := float(largest_root(data, found.beta[None], np.array([found.rho]))[0])) >= 1:
        trouble = (
            f"The dynamic fit is not stable: its largest root is {root:.3f}, so shocks never die "
            "out and there are no long-run impacts. Try period effects, or model growth rates."
        )
        found = replace(found, troubles=(*found.troubles, trouble))
    return found


def largest_root(data: PanelData, beta: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """For each draw, the largest modulus of an eigenvalue of the map from y[t-1] to y[t]."""
    tau, eta = data.terms.time_lags(beta)
    nodes = np.zeros(1)
    if data.lag and (data.has_lag or data.terms.lags_the_past):
        nodes = data.lag.spectrum.nodes
        # The root is a Moebius map of w, so it is largest on the convex hull of the eigenvalues.
        turns = np.exp(1j * np.linspace(0, np.pi, 65 if np.iscomplexobj(nodes) else 2))
        nodes = np.array([nodes[(nodes * turn).real.argmax()] for turn in turns])
    return np.abs((tau + np.outer(nodes, eta)) / (1 - np.outer(nodes, rho))).max(axis=0)


def _spectrum(data: PanelData) -> Spectrum:
    """Eigenvalues with weights that average over those that period effects leave."""
    layout, share = data.layout, data.arrays.jacobian_share
    if data.lag and (data.has_lag or data.terms.lags_the_past):
        spectrum = contrast_spectrum(data, data.lag, share, data.has_every_period)
        return replace(spectrum, weights=spectrum.weights / data.arrays.n_free)
    lost = len(layout.periods) - 1 if data.has_every_period else 0
    return Spectrum(np.zeros(1), np.array([1 - lost / data.arrays.n_free]))


def one_step(data: PanelData, found: Estimates) -> Estimates:
    """The correction for many periods of Yu, de Jong and Lee (2008) and Lee and Yu (2010).

    It takes one scoring step with the expected information, or the observed for many units.
    """
    expected = data.layout.n_units <= MOST_UNITS
    layout, spectrum, part = data.layout, _spectrum(data), data.terms.dynamic_part
    w, kept = spectrum.nodes, float(spectrum.weights.sum().real)
    size = kept * layout.n_rows

    def information(beta: np.ndarray, rho: float, variance: float) -> Information:
        at = Dependence(rho)
        if expected:
            traces = expected_traces(data, at, centred=data.has_every_period)
        else:
            g, traces = w / (1 - rho * w), np.zeros((3, 3))
            square, plain = layout.n_rows * (np.stack([g**2, 2 * g]) @ spectrum.weights).real
            traces[LAG, LAG] = square
            traces[LAG, VARIANCE] = traces[VARIANCE, LAG] = plain
        return Information.of(data, beta, at, variance, size=size, traces=traces, expected=expected)

    variance = _rss(data, found.beta, found.rho) / size
    tau, eta = data.terms.time_lags(found.beta[None])[:, 0]
    s = 1 / (1 - found.rho * w)
    a = (tau + eta * w) * s
    unit_root = a.real > 1 - 1 / layout.n_units
    h = np.where(unit_root, 1 + layout.counts.mean() / 2, 1 / np.where(unit_root, 1, 1 - a))
    # The means of the scores of tau, eta and rho, which h sums over all lags.
    bias = layout.n_units * (np.stack([s * h, w * s * h, w * s * (1 + a * h)]) @ spectrum.weights)
    *of_lags, of_rho = bias.real
    of_beta = np.zeros(len(found.beta))
    of_beta[part] = of_lags[: len(data.terms.dynamic)]
    inverse = information(found.beta, found.rho, variance)
    of_variance = kept * layout.n_units / (2 * variance)
    move = inverse.scalars @ [of_rho + inverse.slope @ of_beta, 0, of_variance]
    beta = found.beta + inverse.beta @ of_beta + inverse.slope * move[LAG]
    rho = float(np.clip(found.rho + move[LAG], -RHO_LIMIT, RHO_LIMIT))
    variance += move[VARIANCE]
    inverse = information(beta, rho, variance)
    note = "The bias from the fixed effects is corrected for many periods (Yu, de Jong and Lee)."
    return replace(
        found,
        beta=beta,
        beta_covariance=inverse.beta,
        beta_slope=inverse.slope,
        rho=rho,
        sigma_e=float(np.sqrt(variance)),
        loglik=dummies_loglik(data, Dependence(rho), _rss(data, beta, rho)),
        working_covariance=inverse.working(data, Dependence(rho), variance),
        notes=(*found.notes, note),
        troubles=tuple(dict.fromkeys([*found.troubles, *rho_troubles(rho)])),
    )


def _adjusted_likelihood(data: PanelData, found: Estimates) -> tuple[Estimates, np.ndarray] | None:
    """The local peak of the profile likelihood less the integral of its score's mean.

    This is Dhaene and Jochmans's (2016) adjustment, applied to each eigenvalue. It holds for any
    number of periods. Returns the estimates and their inverse curvature, or None without a peak.
    """
    arrays, spectrum, k = data.arrays, _spectrum(data), data.terms.dynamic_part.start
    w, weights, pairs = spectrum.nodes, spectrum.weights, _pairs(data)
    free = np.array([True, data.terms.lags_the_past, data.has_lag])
    within = data.layout.within(arrays.columns)
    y = arrays.n_terms
    z = np.column_stack([within[:, k:y], within[:, y + 1 :], within[:, y]])
    orthonormal, upper = np.linalg.qr(within[:, :k])
    along = orthonormal.T @ z
    z -= orthonormal @ along
    product, size, total = z.T @ z, arrays.n_free - k, pairs.sum(axis=0)
    integral = polynomial.polyint(total)

    def roots(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        full = np.zeros(3)
        full[free] = point
        tau, eta, rho = full
        s = 1 / (1 - rho * w)
        return s, (tau + eta * w) * s

    def rss(point: np.ndarray) -> float:
        return float(np.append(-point, 1) @ product @ np.append(-point, 1))

    def adjusted(point: np.ndarray) -> float:
        if data.has_lag and abs(point[-1]) > RHO_LIMIT:
            return -np.inf
        s, a = roots(point)
        if np.abs(a).max() > _WILDEST_ROOT:
            return -np.inf
        by_root = polynomial.polyval(a, integral) - arrays.n_free * np.log(s)
        return float((by_root @ weights).real - size / 2 * np.log(rss(point)))

    start = np.append(found.beta[k:], [found.rho] if data.has_lag else [])
    if not np.isfinite(adjusted(start)):
        return None
    point, settled = climb(adjusted, start)
    steps = 1e-4 * np.eye(len(point))
    curvature = numerics.information(for_each_row(adjusted), point, steps) / 1e-8
    s, a = roots(point)
    on_edge = np.abs(a).max() > _WILDEST_ROOT - 0.01
    if not settled or np.linalg.eigvalsh(curvature)[0] <= 0 or on_edge:
        return None

    # Each regressor's noise is (c I + d K) v, where K sums a unit's earlier errors times a^lag.
    variance = rss(point) / size
    c, d = np.stack([0 * s, 0 * s, w * s])[free], np.stack([s, w * s, w * s * a])[free]
    h, powers = polynomial.polyval(a, total), a[:, None] ** np.arange(len(total))
    squares = ((powers @ (pairs.T @ pairs)) * powers).sum(axis=1)
    twice = squares - 2 * polynomial.polyval(a, polynomial.polyder(total))
    mean = ((arrays.n_free * c - h * d) @ weights).real
    cross = (c * h * weights) @ d.T
    traces = arrays.n_free * (c * weights) @ c.T - cross - cross.T + (d * twice * weights) @ d.T
    spread = product[:-1, :-1] / variance + traces.real - 2 * np.outer(mean, mean) / size
    inverse = np.linalg.inv(curvature)
    covariance = inverse @ spread @ inverse

    fitted, root = np.linalg.solve(upper, along), np.linalg.inv(upper)

    def joint(of_lags: np.ndarray) -> np.ndarray:
        slopes = np.vstack([-fitted[:, :-1], np.eye(len(point))])
        matrix = slopes @ of_lags @ slopes.T
        matrix[:k, :k] += variance * root @ root.T
        return matrix

    lags, rho = len(data.terms.dynamic), float(point[-1]) if data.has_lag else 0.0
    working = np.zeros((N_SCALARS, N_SCALARS))
    working[SIGMA_E, SIGMA_E] = 1 / (2 * size) + mean @ covariance @ mean / size**2
    if data.has_lag:
        working[RHO, RHO] = covariance[-1, -1] / (1 - rho**2) ** 2
        working[RHO, SIGMA_E] = working[SIGMA_E, RHO] = -covariance[-1] @ mean / size / (1 - rho**2)
    note = "The bias from the fixed effects is corrected for each unit's own number of periods."
    corrected = replace(
        found,
        beta=np.append(fitted @ np.append(-point, 1), point[:lags]),
        rho=rho,
        sigma_e=variance**0.5,
        loglik=dummies_loglik(data, Dependence(rho), rss(point)),
        working_covariance=working,
        notes=(*found.notes, note),
    )
    return corrected.with_covariance(joint(covariance)), joint(inverse)


def _rss(data: PanelData, beta: np.ndarray, rho: float) -> float:
    white = data.disturbances.whitened(Dependence(rho))
    return float(np.square(white @ np.append(-beta, 1.0)).sum())


def _pairs(data: PanelData) -> np.ndarray:
    """For each unit and j, its pairs of rows j + 1 periods apart with no gap between, over T_i."""
    layout, steps = data.layout, period_steps(data.rows, even=False)
    before, distance = previous_rows(layout, steps)
    run = np.zeros(layout.n_rows, dtype=int)
    for period in np.argsort(steps):
        rows = layout.slices[period]
        run[rows] = np.where(distance[rows] == 1, run[before[rows]] + 1, 0)
    pairs = layout.unit_sums((run[:, None] > np.arange(max(run.max(), 1))).astype(float))
    return pairs / layout.counts[:, None]
