"""What every fit by MCMC offers: its draws, their summaries and the checks of its chains."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from econ.estimators.mcmc.diagnostics import convergence_problems, hpd_interval
from econ.results.base import Fit
from geo.core.errors import InputError, check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SampledFit(Fit):
    """The base of `BayesFit` and `MultivariateFit`."""

    _diagnostics: pd.DataFrame

    @property
    @abstractmethod
    def draws(self) -> dict[str, np.ndarray]:
        """The draws of each parameter, as an array with a row for each chain."""

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of all the parameters, labelled as `draws` is."""
        return self._pooled_draws().rename_axis(columns="term").cov()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each parameter's mean, sd, 95% HPD interval, Monte Carlo error and convergence checks."""
        return self._diagnostics.copy()

    @property
    def divergences(self) -> int | None:
        """How many kept trajectories of a Hamiltonian sampler diverged; None if not recorded."""
        return None

    @property
    def converged(self) -> bool:
        """Whether R-hat is under 1.01, with 400 effective draws or more and no divergence."""
        return not convergence_problems(self._diagnostics, self.divergences)

    def plot(
        self,
        kind: str = "coefficients",
        *,
        parameters: Sequence[str] | None = None,
        level: float = 0.95,
    ) -> Figure:
        """Plot the coefficients, the chains or the posterior.

        Parameters
        ----------
        kind : {"coefficients", "trace", "posterior"}
            The coefficients with their intervals, a line for each chain, or histograms.
        parameters : list of str, optional
            The labels in `draws` to show in a trace or posterior plot. All by default.
        level : float
            The probability in each interval.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from econ.results.sampled.plots import posterior_plot, trace_plot

        if check_choice("kind", kind, ("coefficients", "trace", "posterior")) == "trace":
            return trace_plot(self.draws, parameters=parameters)
        if kind == "posterior":
            return posterior_plot(self.draws, parameters=parameters, level=level)
        if parameters is not None:
            raise InputError("parameters applies to trace and posterior plots. Leave it out.")
        return self._coefficient_plot(level)

    def footnotes(self) -> list[str]:
        """Say what was dropped, and what else a reader must know.

        Returns
        -------
        list of str
            The lines that are printed under the summary.
        """
        lines = super().footnotes()
        if problems := convergence_problems(self._diagnostics, self.divergences):
            lines.append(problems)
        return lines

    @abstractmethod
    def _coefficient_plot(self, level: float) -> Figure: ...

    def _ids(self, rows: np.ndarray) -> pd.MultiIndex:
        """The unit and period of some of the fitted rows."""
        layout = self.data.rows.layout
        units, periods = layout.units[layout.unit[rows]], layout.periods[layout.period[rows]]
        return pd.MultiIndex.from_arrays([units, periods])

    def _pooled_draws(self) -> pd.DataFrame:
        return pd.DataFrame({name: values.ravel() for name, values in self.draws.items()})

    def _summary(self, level: float, **checks: pd.Series) -> pd.DataFrame:
        """Means, standard deviations and HPD intervals, followed by the columns `checks`."""
        lower, upper = hpd_interval(self._pooled_draws().to_numpy(), level)
        moments = {"estimate": self._diagnostics["mean"], "std_error": self._diagnostics["sd"]}
        return pd.DataFrame({**moments, "lower": lower, "upper": upper, **checks})
