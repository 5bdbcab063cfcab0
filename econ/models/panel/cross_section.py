"""spreg's cross-section models behind Ecumene's formulas, ids and results."""

from __future__ import annotations

import contextlib
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from econ.data.missing import WiderLag
from econ.data.options import USE_PANEL_MODEL, CrossSectionOptions
from econ.data.rows import read_rows
from econ.estimators.classical.estimates import (
    N_SCALARS,
    RHO,
    RHO_LIMIT,
    SIGMA_E,
    Estimates,
    rho_troubles,
)
from econ.estimators.classical.specification import as_libpysal
from econ.models.panel.model import PanelModel
from econ.results.panel.fit import PanelFit
from geo.core.errors import InputError
from geo.core.ids import check_unique_ids, find_column
from geo.core.memory import require_memory
from geo.core.options import documented, method_takes


@documented
class CrossSection:
    """Least squares, or a spatial error, lag or Durbin model by ML, for one row a unit.

    spreg does the estimation. For SARAR, instruments, robust errors or many thousands of units,
    use `PanelModel` with ``time=None`` and ``effects="pooled"``.

    Notes
    -----
    The formula needs an intercept. Rows are matched to the weights by id. Without weights, the
    model is ordinary least squares.

    Examples
    --------
    >>> import econ
    >>> model = econ.CrossSection("lat ~ lon", "sample_rasters/cities/towns.csv", id="city_id")
    >>> model.fit().method
    'ols'
    """

    @method_takes(CrossSectionOptions)
    def __init__(self, options: CrossSectionOptions) -> None:
        table = read_rows(options.data, options.id)
        ids = table[find_column(table, options.id, where="the data")].dropna()
        check_unique_ids(ids, where="the cross-section, which takes one row for each unit")
        self._model = PanelModel(
            **options.keywords() | {"data": table}, time=None, effects="pooled"
        )
        if self._model.parsed.instruments:
            raise InputError(f"CrossSection fits no instruments. {USE_PANEL_MODEL}")
        if self._model.names[0] != "Intercept" or len(self._model.names) < 2:
            raise InputError(
                f"spreg needs an intercept and at least one other term. {USE_PANEL_MODEL}"
            )

    def fit(self) -> PanelFit:
        """Estimate the model.

        Returns
        -------
        PanelFit
            The estimates, with spreg's standard errors.
        """
        model = self._model
        if isinstance(model.lag, WiderLag):  # spreg would take W y from the fitted rows alone
            return model.fit(small_sample=False)
        if model.spatial:
            size = model.layout.n_units
            job = f"spreg's likelihood for {size:,} units"
            require_memory(130.0 * size**2, job=job, instead=USE_PANEL_MODEL)
        # spreg inverts X'X as it stands, so it is given centred and scaled terms.
        x = model.arrays.x
        basis = np.diag(np.append(1.0, 1 / x[:, 1:].std(axis=0)))
        basis[0, 1:] = -x[:, 1:].mean(axis=0) * basis.diagonal()[1:]
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Method 'bounded' does not support", RuntimeWarning)
            found = self._regression(model.arrays.y[:, None].copy(), (x @ basis)[:, 1:])
        return PanelFit.of(
            model.data, "ml" if model.spatial else "ols", self._estimates(found, basis), method="ml"
        )

    def specification_tests(self) -> pd.DataFrame:
        """Test the spatial term by Lagrange multipliers and likelihood ratios.

        Returns
        -------
        DataFrame
            A row for each test that applies, with null, statistic, df and p_value.
        """
        return self._model.specification_tests()

    def __repr__(self) -> str:
        return f"<CrossSection {self._model.formula}; {self._model.layout.n_units:,} units>"

    def _regression(self, y: np.ndarray, x: np.ndarray) -> Any:
        import spreg

        model = self._model
        if model.lag is None or model.spatial is None:
            return spreg.OLS(y, x, nonspat_diag=False)
        w = as_libpysal(next(model.lag.blocks())[0].matrix)
        try:
            if model.spatial == "error":
                return spreg.ML_Error(y, x, w)
            return spreg.ML_Lag(y, x, w, spat_impacts=None, spat_diag=False)
        except Exception as error:  # spreg raises bare exceptions
            raise InputError(
                f"spreg could not fit this model ({error}). {USE_PANEL_MODEL}"
            ) from error

    def _estimates(self, found: Any, basis: np.ndarray) -> Estimates:
        k, n, variance = len(basis), found.n, np.asarray(found.sig2).item()
        covariance, slope = found.vm[:k, :k], np.zeros(k)
        working, rho = np.zeros((N_SCALARS, N_SCALARS)), 0.0
        if self._model.spatial:
            rho = float(np.clip(found.betas[k, 0], -RHO_LIMIT, RHO_LIMIT))
            scales = np.array([1 / (1 - rho**2), 1 / (2 * variance)])
            both = [RHO, SIGMA_E]
            working[np.ix_(both, both)] = found.vm1[-2:, -2:] * np.outer(scales, scales)
            slope = found.vm[:k, k] / found.vm[k, k]
            covariance = covariance - np.outer(slope, found.vm[:k, k])
            loglik = np.asarray(found.logll).item()
        else:
            working[SIGMA_E, SIGMA_E] = 1 / (2 * (n - k))
            loglik = -n / 2 * (np.log(2 * np.pi * variance * (n - k) / n) + 1)
        return Estimates(
            beta=basis @ found.betas[:k, 0],
            beta_covariance=basis @ covariance @ basis.T,
            beta_slope=basis @ slope,
            rho=rho,
            sigma_e=variance**0.5,
            working_covariance=working,
            loglik=float(loglik),
            degrees_of_freedom=None if self._model.spatial else n - k,
            troubles=rho_troubles(rho),
        )
