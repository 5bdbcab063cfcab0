"""The Jacobian of a panel's likelihood, and its information matrix in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from econ.data.block import as_dense
from econ.data.disturbances import Dependence
from econ.data.lag import SpatialLag
from econ.data.panel import PanelData
from econ.data.spectrum import Spectrum
from econ.estimators.classical.estimates import N_SCALARS, RHO, RHO_ERROR, SIGMA_E
from geo.core.parallel import checkpoint

MOST_UNITS = 3000
#: The rows of `Information.scalars` and of `expected_traces`.
LAG, ERROR, VARIANCE = range(3)


def contrast_spectrum(data: PanelData, lag: SpatialLag, share: float, two_way: bool) -> Spectrum:
    """The spectrum of W on the contrasts that fixed effects leave (Lee and Yu 2010).

    Unit effects leave a `share` of every eigenvalue. Each period effect takes away one more
    direction. In a balanced panel that is the constant, whose eigenvalue is 1. Otherwise the
    directions E are nearly constant: ``tr(E'WE)`` of them count as constant, and the rest as
    typical of W.
    """
    spectrum, layout = lag.spectrum, data.layout
    if not two_way:
        return replace(spectrum, weights=share * spectrum.weights)
    periods = len(layout.periods)
    dummies = layout.within(layout.period_dummies())
    constant = np.trace(np.linalg.lstsq(dummies.T @ dummies, dummies.T @ lag.apply(dummies))[0])
    weights = (share - (periods - 1 - constant) / layout.n_rows) * spectrum.weights
    return replace(
        spectrum, nodes=np.append(spectrum.nodes, 1.0), weights=np.append(weights, -constant)
    )


@dataclass(frozen=True, eq=False)
class Information:
    """The inverse information of a model without random effects or AR(1) errors.

    `scalars` is the covariance of the lag's rho, the error's rho and the error variance. `beta` is
    that of the coefficients given the first, with which they move by `slope`.
    """

    beta: np.ndarray
    slope: np.ndarray
    scalars: np.ndarray

    @classmethod
    def of(
        cls,
        data: PanelData,
        beta: np.ndarray,
        at: Dependence,
        variance: float,
        *,
        size: float,
        traces: np.ndarray,
        expected: bool,
    ) -> Information:
        """`size` counts the independent rows, and `traces` are those of `expected_traces`.

        The regressor of the lag's rho is W y, or its mean if the information is `expected`.
        """
        arrays, k = data.arrays, len(beta)
        white = data.disturbances.whitened(at)
        orthonormal, upper = np.linalg.qr(white[:, :k])
        inverse, slope = np.linalg.inv(upper), np.zeros(k)
        divisors = np.array([1, 1, 2 * variance])
        matrix = traces / np.outer(divisors, divisors)
        matrix[VARIANCE, VARIANCE] = size / (2 * variance**2)
        if data.has_lag and data.lag and data.error_lag:
            regressor = arrays.lagged_y
            if expected:
                noise = white[:, k] - white[:, :k] @ beta
                noise = data.error_lag.solve(at.rho_error, noise) if arrays.sarar else noise
                regressor = regressor - data.lag.apply(data.lag.solve(at.rho, noise))
            regressor = regressor - at.rho_error * data.error_lag.apply(regressor)
            regressor = arrays.less_fixed_effects(regressor)
            along = orthonormal.T @ regressor
            slope = -inverse @ along
            matrix[LAG, LAG] += np.square(regressor - orthonormal @ along).sum() / variance
        present = [data.has_lag, data.has_error, True]
        kept = np.ix_(present, present)
        sizes = matrix[kept].diagonal() ** -0.5
        scale = np.outer(sizes, sizes)
        scalars = np.zeros((3, 3))
        scalars[kept] = np.linalg.inv(matrix[kept] * scale) * scale
        return cls(variance * inverse @ inverse.T, slope, scalars)

    def working(self, data: PanelData, at: Dependence, variance: float) -> np.ndarray:
        """`scalars` on the scales of `Estimates.working_covariance`."""
        jacobian = np.zeros((N_SCALARS, 3))
        jacobian[RHO, LAG if data.has_lag else ERROR] = 1 / (1 - at.rho**2)
        jacobian[SIGMA_E, VARIANCE] = 1 / (2 * variance)
        jacobian[RHO_ERROR, ERROR] = 1 / (1 - at.rho_error**2) if data.arrays.sarar else 0.0
        return jacobian @ self.scalars @ jacobian.T


def expected_traces(data: PanelData, at: Dependence, *, centred: bool) -> np.ndarray:
    """``tr((A + A') B)`` for A and B among G, H and I, summed over the periods.

    ``G = R W S^-1 R^-1`` and ``H = M R^-1``, for the lag's filter ``S = I - rho W`` and the error's
    ``R = I - rho M``. If `centred`, both are taken on deviations from each period's mean.
    """
    traces = np.zeros((3, 3))
    if not (data.spatial and data.lag and data.error_lag):
        return traces
    of_lag = at.rho if data.has_lag else 0.0
    of_error = at.rho_error if data.has_lag else at.rho
    for (block, periods), (second, _) in zip(
        data.lag.blocks(), data.error_lag.blocks(), strict=True
    ):
        checkpoint()
        w, m, eye = as_dense(block.matrix), as_dense(second.matrix), np.eye(block.size)
        r = eye - of_error * m
        r_inverse = np.linalg.inv(r)
        forms = np.stack([r @ np.linalg.solve(eye - of_lag * w, w) @ r_inverse, m @ r_inverse, eye])
        if centred:
            forms -= forms.mean(axis=1, keepdims=True)
            forms -= forms.mean(axis=2, keepdims=True)
        summed = (forms + forms.transpose(0, 2, 1)).reshape(3, -1)
        traces += len(periods) * summed @ forms.reshape(3, -1).T
    return traces
