"""What classical and Bayesian panel fits share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from econ.data.lag import WeightsLike
from econ.data.panel import PanelData
from econ.estimators.classical.estimates import ParameterDraws, with_any_effects
from econ.results.base import Fit, seeded
from econ.results.panel.impacts import impacts
from econ.results.panel.prediction import predict
from econ.results.panel.predictive import Predictive
from econ.results.panel.residuals import moran_by_period, r_squared, residual_table, residual_tests
from geo.core.errors import check_count, check_level, strict_bools

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from geo.tables import TableLike


@strict_bools
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PanelResult(Fit):
    """A fitted panel model. What the model lacks, such as rho without weights, is None.

    `unit_effects` and `group_effects` are estimates given the data, by id. A random unit effect
    is a departure from its group's. Fixed unit effects absorb the groups, whose effects are then
    the means of their units'.
    """

    data: PanelData
    method: str
    params: pd.Series
    std_errors: pd.Series
    rho: float | None
    sigma_e: float
    sigma_unit: float | None
    sigma_group: float | None
    loglik: float | None
    unit_effects: pd.Series | None
    group_effects: pd.Series | None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def parameter_draws(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """Draw the parameters jointly.

        Parameters
        ----------
        count : int
            The number of draws.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        ParameterDraws
            Arrays with a row for each draw. Effects that they leave out are Gaussian given them.
        """

    @property
    def rho_lag(self) -> float | None:
        """The coefficient of W y, if the model has one."""
        return float(self._point.rho[0]) if self.data.has_lag else None

    @property
    def rho_error(self) -> float | None:
        """The coefficient of the spatial error, if the model has one."""
        return np.asarray(self._point.error_rho(self.data)).item() if self.data.has_error else None

    @property
    def period_effects(self) -> pd.Series | None:
        """Each period's effect against the first, if the model has period effects."""
        if not self.data.period_effects:
            return None
        effects = self.data.terms.period_effects(self.params.to_numpy())
        return labelled(effects, self.data.layout.periods, "effect")

    def statistics(self) -> dict[str, float]:
        """Give the measures of fit that the heading and comparisons show.

        Returns
        -------
        dict of str to float
            Each measure by its name.
        """
        return {} if self.loglik is None else {"Log-likelihood": self.loglik}

    def r_squared(self, *, correlation: bool = False) -> pd.Series:
        """Give the shares of the variance that the terms explain, without any effects.

        Each compares y with ``(I - rho_lag W)^-1 X beta``, in which unit and period effects are at
        their mean: as deviations from unit means, as unit means, and as they stand.

        Parameters
        ----------
        correlation : bool
            Give squared correlations, as Stata does. Otherwise each is one less the ratio of the
            residual to the total sum of squares, as in linearmodels, and may be negative.

        Returns
        -------
        Series
            The within, between and overall R-squared. One that is not defined is missing.
        """
        return r_squared(self.data, self._point, correlation=correlation)

    def residuals(self) -> pd.DataFrame:
        """Give the fitted value and the residual of each fitted row.

        Returns
        -------
        DataFrame
            By id and period, the response as `observed`, its prediction with the effects as
            `fitted`, and their difference as `residual`. `error` is the row's own error v, which
            is what is left once the neighbours' responses and errors are allowed for too.
        """
        return residual_table(self.data, self._point)

    def predict(
        self,
        new: TableLike | None = None,
        *,
        effects: bool = True,
        weights: WeightsLike | None = None,
    ) -> pd.Series:
        """Give the best linear unbiased prediction of each row.

        With the filters ``S = I - rho_lag W`` and ``R = I - rho_error W``, and the estimated unit
        and group effects m, it is::

            S^-1 (X beta + R^-1 m)

        An unseen unit takes its group's effect, and a later period takes the last period's. AR(1)
        errors follow each unit's nearest residuals. A dynamic model runs forward period by period.

        Parameters
        ----------
        new : DataFrame or path, optional
            The rows to predict; by default those fitted. Each period's W is cut to the units that
            it has here. Rows without a time column form the next period.
        effects : bool
            If false, every unit is average.
        weights : Weights or path, optional
            Weights to use if the model's own lack some of the units.

        Returns
        -------
        Series
            The predictions, on the index of `new`. In a dynamic model, fitted rows that only
            supplied a lag have none.
        """
        return predict(self.data, self._point, new, effects=effects, weights=weights)

    def predictive(
        self, *, paths: int = 1000, seed: int = 0, weights: WeightsLike | None = None
    ) -> Predictive:
        """Make a simulator of future periods.

        Parameters
        ----------
        paths : int
            The number of paths. Each keeps one draw of the parameters and effects.
        seed : int
            Fixes the paths.
        weights : Weights or path, optional
            Weights to use if the model's own lack some future units.

        Returns
        -------
        Predictive
            Its ``draw(rows)`` gives the next period, with a row for each path.
        """
        rng = seeded(seed)
        draws = self.parameter_draws(check_count("paths", paths), rng)
        if draws.unit_effects is None and draws.group_effects is None:
            draws = with_any_effects(draws, self.data, rng)
        return Predictive(self.data, draws, rng, weights=weights)

    def impacts(self, *, draws: int = 2000, seed: int = 0, level: float = 0.95) -> pd.DataFrame:
        """Split each term's effect into what stays in a unit and what spills over.

        The direct impact is the mean diagonal of the matrix below, the total impact its mean row
        sum, and the indirect impact their difference::

            (I - rho_lag W)^-1 (beta I + theta W)

        Here theta is the coefficient of W(x). A stable dynamic model also has long-run impacts,
        for which the filter is ``(1 - tau) I - (rho_lag + eta) W``.

        Parameters
        ----------
        draws : int
            The draws of the parameters behind the standard errors and intervals.
        seed : int
            Fixes the draws.
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each term and kind of impact, with estimate, std_error, lower, upper and
            p_value. That tests the estimate over its standard error, or for a Bayesian fit is
            twice the posterior probability of the other sign.
        """
        sample = self.parameter_draws(check_count("draws", draws, least=2), seeded(seed))
        return impacts(
            self.data, self._point, sample, level=check_level(level), freedom=self._freedom
        )

    def moran(self, *, weights: WeightsLike | None = None) -> pd.DataFrame:
        """Test each period's residuals for the spatial correlation that the fit leaves.

        Parameters
        ----------
        weights : Weights or path, optional
            The weights to test with; by default the model's.

        Returns
        -------
        DataFrame
            For each period, Moran's I with its mean, z-score and p-value under permutation.
        """
        return moran_by_period(self.data, self._point, weights, self._instrumented_cov)

    def residual_tests(self, *, weights: WeightsLike | None = None) -> pd.DataFrame:
        """Test the residuals for correlation between units and over time.

        The residuals are those left once the effects and the fitted correlations are taken out.

        Parameters
        ----------
        weights : Weights or path, optional
            The neighbours of the local CD test; by default the model's, unless they are dense.

        Returns
        -------
        DataFrame
            Pesaran's CD tests and Wooldridge's serial test, with null, statistic, df and p_value.
        """
        return residual_tests(self.data, self._point, weights, self._instrumented_cov)

    def plot(self, *, level: float = 0.95) -> Figure:
        """Draw the coefficients with their intervals.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from econ.results.panel.plots import coefficient_plot

        return coefficient_plot({self.method: self}, level=level)

    def heading(self) -> list[str]:
        """Say what was fitted, to what, and how well.

        Returns
        -------
        list of str
            The lines that are printed above the table.
        """
        data = self.data
        lines = [data.formula, f"{self.method.upper()}: {data}"]
        lines.append(self._size() if self.n_periods > 1 else f"{self.n_units:,} units")
        if data.weights is not None and data.uses_weights:
            lines.append(f"Weights: {data.weights.description}")
        if data.error_weights is not None:
            lines.append(f"Error weights: {data.error_weights.description}")
        if statistics := self.statistics():
            lines.append(", ".join(f"{name} {value:,.2f}" for name, value in statistics.items()))
        shares = self.r_squared().dropna()
        if self.n_periods > 1:
            lines.append("R-squared: " + ", ".join(f"{k} {x:.3f}" for k, x in shares.items()))
        else:
            lines.append(f"R-squared {shares['overall']:.3f}")
        return lines

    def footnotes(self) -> list[str]:
        """Say what was dropped, and what else a reader must know.

        Returns
        -------
        list of str
            The lines that are printed below the table.
        """
        cautions = [*self.data.cautions_of_rows, *self.data.cautions_of_terms]
        return list(dict.fromkeys([*super().footnotes(), *cautions]))

    @property
    def _freedom(self) -> float | None:
        """The degrees of freedom of a classical fit's tests, which may be infinite."""
        return None

    @property
    def _instrumented_cov(self) -> np.ndarray | None:
        """The covariance of beta and the lag's rho, if instruments alone gave them."""
        return None

    @property
    def _point(self) -> ParameterDraws:
        """The estimates, with the effects, as a single draw."""
        scalars = [self.rho, self.sigma_e, self.sigma_unit, self.sigma_group]
        effects = (self.unit_effects, self.group_effects)
        units, groups = (None if x is None else x.to_numpy()[None] for x in effects)
        rho, sigma_e, sigma_unit, sigma_group = (np.array([x or 0.0]) for x in scalars)
        beta = self.params.to_numpy()[None]
        return ParameterDraws(beta, rho, sigma_e, sigma_unit, sigma_group, None, units, groups)


def aligned_summaries(fits: Mapping[str, PanelResult], level: float) -> dict[str, pd.DataFrame]:
    """Each fit's summary. Beside a SARAR fit, a single rho takes the name of its kind."""
    summaries = {name: fit.summary(level=level) for name, fit in fits.items()}
    if any(fit.data.spatial == "sarar" for fit in fits.values()):
        for name, fit in fits.items():
            if fit.rho is not None:
                kind = "rho_lag" if fit.data.has_lag else "rho_error"
                summaries[name] = summaries[name].rename({"rho": kind})
    return summaries


def labelled(values: np.ndarray, index: Any, name: str) -> pd.Series:
    """A Series whose values cannot be changed."""
    frozen = np.array(values, dtype=float)
    frozen.flags.writeable = False
    return pd.Series(frozen, index, name=name, copy=False)


def labelled_effects(
    data: PanelData, units: np.ndarray | None, groups: np.ndarray | None
) -> dict[str, pd.Series | None]:
    """The `unit_effects` and `group_effects` of a result, from vectors in the layout's order."""
    layout = data.layout
    if data.effects == "fixed" and layout.group is not None and units is not None:
        groups = layout.group_sums(units) / np.bincount(layout.group)
    return {
        "unit_effects": None if units is None else labelled(units, layout.units, "effect"),
        "group_effects": None if groups is None else labelled(groups, layout.groups, "effect"),
    }
