"""Intervals from the profile likelihood, where a symmetric one would mislead."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize

from econ.data.panel import PanelData
from econ.estimators.classical.estimates import (
    EFFECT_SIGMAS,
    PLACES,
    RHO,
    RHO_ERROR,
    SIGMA_E,
    Estimates,
)
from econ.estimators.classical.likelihood import Likelihood, climb, maximise
from econ.estimators.classical.options import FitOptions

_FURTHEST = 4.5  # in normal deviates


def variance_profiles(data: PanelData) -> dict[str, np.ndarray]:
    """For each random effect, rows of (signed root of the deviance, standard deviation).

    With few groups the likelihood of a standard deviation is skewed, and ML puts it too low.
    Intervals from the profile of the restricted likelihood allow for both.
    """
    restricted = FitOptions("reml")
    likelihood = Likelihood(data, restricted)
    peak = maximise(data, restricted)
    errors, profiles = np.sqrt(peak.working_covariance.diagonal()), {}
    for name in ("sigma_unit", "sigma_group"):
        if errors[place := PLACES[name]]:
            down, up = (list(_walk(likelihood, peak.working, errors, place, s)) for s in (-1, 1))
            profiles[name] = np.array([*down[::-1], (0.0, peak.working[place]), *up])
    return profiles


def rho_profiles(data: PanelData, found: Estimates, options: FitOptions) -> dict[str, np.ndarray]:
    """For each rho of a SARAR fit with two peaks, rows of (root of the deviance, rho).

    The other rho and the variances are climbed from both peaks, and psi is held. With robust
    errors, the root is shrunk by the ratio of the model's standard error to the sandwich's.
    """
    assert found.second_peak is not None
    likelihood = Likelihood(data, options)
    at, top = found.dependence, likelihood.profile(found.dependence)
    plain = maximise(data, options) if found.robust_rho else found
    peaks = np.array([(at.rho, at.rho_error), found.second_peak[:2]])
    ratios = {name: x for name in ("unit_ratio", "group_ratio") if (x := getattr(at, name))}
    profiles = {}
    for own, (name, other) in enumerate([("rho", "rho_error"), ("rho_error", "rho")]):

        def height(value: float, rest: np.ndarray) -> float:
            moved = dict(zip(ratios, np.exp(rest[1:]), strict=True))
            moved |= {name: value, other: np.tanh(rest[0].clip(-5, 5))}  # noqa: B023
            return likelihood.profile(at._replace(**moved))

        place = PLACES[name]
        usual, robust = (x.working_covariance[place, place] ** 0.5 for x in (plain, found))
        around = np.arctanh(peaks[:, own, None]) + max(usual, robust) * np.linspace(-4, 4, 9)
        values = np.unique([*np.tanh(around.clip(-4, 4)).flat, *np.linspace(-0.98, 0.98, 15)])
        starts = [
            np.append(np.arctanh(x), np.log(list(ratios.values()))) for x in peaks[:, 1 - own]
        ]
        falls = []
        for value in values:
            given = partial(height, value)
            falls.append(top - max(given(climb(given, start)[0]) for start in starts))
        roots = np.sqrt(2 * np.clip(falls, 0, None)) * min(usual / robust, 1)
        profiles["rho_lag" if name == "rho" else name] = np.column_stack([roots, values])
    return profiles


def rho_interval(profile: np.ndarray, deviate: float) -> np.ndarray:
    """The least and the greatest rho at which the root is within `deviate`."""
    roots, values = profile.T
    within, ends = np.flatnonzero(roots <= max(deviate, roots.min())), []
    for place, side in ((within[0], -1), (within[-1], 1)):
        pair = [place, place + side]
        inside = 0 <= place + side < len(roots)
        ends.append(np.interp(deviate, roots[pair], values[pair]) if inside else side)
    return np.array(ends)


def profile_interval(profile: np.ndarray, deviate: float) -> np.ndarray:
    """The standard deviations at which the signed root is minus and plus `deviate`."""
    roots, values = profile.T
    if len(roots) < 2:
        return np.array([0.0, np.inf])
    ends = PchipInterpolator(roots, values, extrapolate=False)([-deviate, deviate])
    return np.where(np.isnan(ends), [0.0, np.inf], ends)


def _walk(
    likelihood: Likelihood, peak: np.ndarray, errors: np.ndarray, place: int, side: int
) -> Iterator[tuple[float, float]]:
    """Step one standard deviation away from the peak, and maximise over the rest at each step."""
    others = np.flatnonzero((errors > 0) & (np.arange(len(peak)) != place))
    top, point, step, root = likelihood.at(peak), peak.copy(), errors[place] / 2, 0.0

    def fall(moves: np.ndarray) -> float:
        moved = point.copy()
        moved[others] += moves * errors[others]
        moved[[RHO, RHO_ERROR]] = np.clip(moved[[RHO, RHO_ERROR]], -6, 6)
        try:
            return top - likelihood.at(moved)
        except np.linalg.LinAlgError:
            return 1e6

    for _ in range(30):
        unbounded = point[place] > peak[place] * 10 + 1e4 * np.exp(peak[SIGMA_E])
        if root > _FURTHEST or unbounded or (side < 0 and point[place] == 0):
            return
        point[place] = max(point[place] + side * step, 0.0)
        start = np.where(np.isin(others, EFFECT_SIGMAS), 0.05, 0.0)  # zero is a saddle
        found = minimize(fall, start, method="BFGS", options={"gtol": 2e-3, "eps": 1e-5})
        point[others] += found.x * errors[others]
        gain = np.sqrt(2 * max(found.fun, 0.0)) - root
        step *= np.clip(0.6 / max(gain, 1e-9), 0.5, 2.5)
        if gain > 0:
            root += gain
            yield side * root, point[place]
        elif point[place] == 0:
            yield side * (root + 1e-9), 0.0
