"""A panel model and its priors as the samplers see them: well scaled, and in plain numbers.

Every sampler works with orthogonal terms, and with the least-squares residual of y scaled to
unit size. That protects the cross-products from rounding, and frees the samplers of the data's
units. A sampler's trace has a row for each draw: the columns below, then the coefficients.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from econ.data.arrays import PanelArrays
from econ.data.spectrum import Spectrum
from econ.estimators.bayes.priors import Distribution, Priors, read_distribution
from geo.core.errors import InputError, suggestion

RHO, SIGMA_E, SIGMA_UNIT, SIGMA_GROUP, DF, BETA = range(6)
SCALARS = ("rho", "sigma_e", "sigma_unit", "sigma_group", "degrees_of_freedom")

_COEFFICIENT_SPREAD = 10.0
_DEFAULT_DF = "gamma(-1, 0.01)"  # flat in 1 / df, and tapered so that df has a mean


@dataclass(frozen=True, eq=False)
class Posterior:
    """The scaled data and priors.

    `priors` has four numbers for each scalar column of a trace, which the functions
    ``log_*_prior`` read. `free` marks the scalars that are sampled; the others are zero, but for
    `fixed_df`, which is infinite for normal errors. With ``c = [-beta, 1]``, the log prior of
    the coefficients is ``-c' penalty c / 2``. `logdet` is a function of ``arctanh(rho)``.
    """

    arrays: PanelArrays
    logdet: CubicSpline | None
    priors: np.ndarray
    penalty: np.ndarray
    free: np.ndarray
    fixed_df: float
    shift: np.ndarray
    basis: np.ndarray
    y_scale: float

    @classmethod
    def of(
        cls,
        arrays: PanelArrays,
        spectrum: Spectrum | None,
        *,
        terms: Sequence[str],
        priors: Priors,
        errors: str,
    ) -> Posterior:
        """Scale a model's arrays, and turn its priors into numbers on that scale."""
        present = [spectrum is not None, True, arrays.effects == "random", arrays.has_groups]
        free = np.array([*present, errors == "student"])
        _refuse_idle_priors(priors, free)
        scaled, shift, basis, y_scale = _scaled(arrays)
        logdet = None if spectrum is None else spectrum.spline()
        df = read_distribution(SCALARS[DF], priors.degrees_of_freedom or _DEFAULT_DF)
        free[DF] &= df.family != "fixed"
        numbers = [
            _rho_numbers(priors.rho, 1.0 if logdet is None else np.tanh(logdet.x[-1])),
            *(_scale_numbers(priors, name, arrays.y.std(), y_scale) for name in SCALARS[1:DF]),
            [df.first, df.second, 0.0, 0.0],
        ]
        spread = _COEFFICIENT_SPREAD * np.sqrt(np.mean(arrays.y**2)) / y_scale
        penalty = _penalty(_coefficient_priors(priors, terms), shift, basis, spread)
        fixed_df = df.first if df.family == "fixed" else np.inf
        return cls(
            scaled, logdet, np.array(numbers), penalty, free, fixed_df, shift, basis, y_scale
        )

    def scattered_start(self, rng: np.random.Generator) -> np.ndarray:
        """A row of a trace to start from. Chains start apart, so that R-hat can tell on them."""
        low, high = self.priors[RHO, :2]
        rho = low + (high - low) * rng.uniform(0.2, 0.8)
        scalars = np.where(self.free, [rho, *rng.uniform(0.4, 1.2, 3), rng.uniform(3, 15)], 0.0)
        if not self.free[DF]:
            scalars[DF] = self.fixed_df
        return np.append(scalars, np.zeros(self.arrays.n_terms))

    def in_data_units(self, trace: np.ndarray) -> np.ndarray:
        """A trace, with any leading axes, on the scale of the model's own arrays."""
        restored = trace.copy()
        restored[..., SIGMA_E:DF] *= self.y_scale
        restored[..., BETA:] = self.shift + trace[..., BETA:] @ self.basis.T
        return restored


def log_rho_prior(rho: Any, numbers: np.ndarray) -> Any:
    """The log density of rho between its limits, which are the first two numbers."""
    mean, precision = numbers[2], numbers[3]
    return -0.5 * precision * (rho - mean) ** 2


def log_scale_prior(log_sigma: Any, numbers: np.ndarray) -> Any:
    """The log density of ``log(sigma)``.

    The numbers are an inverse gamma's shape and scale and then two zeros, or two zeros and then
    a half-t's degrees of freedom and squared scale.
    """
    shape, scale, df, squared_scale = numbers
    variance = np.exp(2 * log_sigma)
    if df == 0:
        return -2 * shape * log_sigma - scale / variance
    return log_sigma - 0.5 * (df + 1) * np.log1p(variance / (df * squared_scale))


def log_df_prior(log_excess: Any, numbers: np.ndarray) -> Any:
    """The log density of ``log(df - 1)``, from the shape and rate of a gamma prior on df."""
    shape, rate = numbers[0], numbers[1]
    df = 1 + np.exp(log_excess)
    return log_excess + (shape - 1) * np.log(df) - rate * df


def _refuse_idle_priors(priors: Priors, free: np.ndarray) -> None:
    needs = {
        RHO: "weights",
        SIGMA_UNIT: "effects='random'",
        SIGMA_GROUP: "a group, and effects that are not fixed",
        DF: "errors='student'",
    }
    for column, need in needs.items():
        if SCALARS[column] in priors.to_dict() and not free[column]:
            raise InputError(
                f"There is a prior for {SCALARS[column]}, which this model lacks: it needs {need}. "
                "Remove the prior, or change the model."
            )


def _scaled(arrays: PanelArrays) -> tuple[PanelArrays, np.ndarray, np.ndarray, float]:
    conditioned, shift, basis = arrays.conditioned()
    residual = arrays.less_fixed_effects(conditioned.y)
    y_scale = float(np.sqrt(residual @ residual / arrays.n_free))
    if not y_scale > 1e-12 * np.abs(arrays.y).max():
        raise InputError(
            "The terms fit the response exactly, so there is no error to model. "
            "Remove the term that repeats the response."
        )
    root = np.sqrt(arrays.layout.n_rows)
    factors = np.append(np.full(arrays.n_terms, root), 1 / y_scale)
    factors = np.append(factors, factors[len(factors) - arrays.n_lagged :])
    scaled = replace(conditioned, columns=conditioned.columns * factors)
    return scaled, shift, basis * root * y_scale, y_scale


def _rho_numbers(stated: str | None, limit: float) -> list[float]:
    family, first, second = read_distribution("rho", stated or "uniform(-1, 1)")
    if family == "normal":
        return [-limit, limit, first, second**-2]
    return [max(first, -limit), min(second, limit), 0.0, 0.0]


def _scale_numbers(priors: Priors, name: str, spread: float, y_scale: float) -> list[float]:
    family, first, second = Distribution("half_student", 3.0, max(spread, y_scale))
    if stated := getattr(priors, name):
        family, first, second = read_distribution(name, stated)
    if family == "inverse_gamma":
        return [first, second / y_scale**2, 0.0, 0.0]
    return [0.0, 0.0, first, (second / y_scale) ** 2]


def _coefficient_priors(priors: Priors, terms: Sequence[str]) -> dict[int, Distribution]:
    stated = priors.coefficients or {}
    by_term = stated if isinstance(stated, Mapping) else dict.fromkeys(terms, stated)
    for term in by_term:
        if term not in terms:
            raise InputError(
                f"There is a prior for {term!r}, which is not a term of the model. "
                f"{suggestion(term, [*terms, *SCALARS])}"
            )
    return {
        list(terms).index(term): read_distribution("coefficients", text)
        for term, text in by_term.items()
    }


def _penalty(
    stated: Mapping[int, Distribution], shift: np.ndarray, basis: np.ndarray, spread: float
) -> np.ndarray:
    """Write each prior as a row of data with unit variance, and return their cross-product.

    Terms with no stated prior have their margin of Zellner's: scaled coefficients that are
    independent with standard deviation `spread`, about the point where the true ones are zero.
    """
    rows = [
        np.append(basis[term], mean - shift[term]) / sd for term, (_, mean, sd) in stated.items()
    ]
    if others := [term for term in range(len(shift)) if term not in stated]:
        directions, triangle = np.linalg.qr(basis[others].T)
        origin = np.linalg.solve(triangle.T, -shift[others])
        rows += list(np.column_stack([directions.T, origin]) / spread)
    data = np.reshape(rows, (-1, len(shift) + 1))
    return data.T @ data
