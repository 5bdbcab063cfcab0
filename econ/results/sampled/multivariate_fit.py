"""The posterior of a multivariate panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from econ.data.layout import Layout
from econ.data.multivariate.equations import RegressionData, SystemData
from econ.data.multivariate.system import Draws, reduced_form
from econ.data.rows import read_rows
from econ.estimators.mcmc.diagnostics import (
    Dic,
    Loo,
    diagnose,
    dic,
    inference_data,
    psis_loo,
    warn_unless_converged,
)
from econ.estimators.multivariate.criteria import log_likelihood, row_densities
from econ.estimators.multivariate.priors import MultivariatePriors
from econ.results.panel.prediction import time_column, unit_column
from econ.results.sampled.base import SampledFit
from econ.results.sampled.structural import StructuralForm
from geo.core.errors import check_count, plural, strict_bools
from geo.core.ids import match_ids
from geo.core.memory import require_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from geo.tables.read import TableLike

_SYMBOLS = {
    "b": "B",
    "phi": "Phi",
    "sigma_u": "Sigma_u",
    "sigma_alpha": "Sigma_alpha",
    "sigma_date": "Sigma_date",
}
_STUDENT_DIC_DRAWS = 500  # each of them costs a pass over the rows
_DRAWS_AT_ONCE = 50  # of every unit's effects


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class MultivariateFit(SampledFit):
    """Draws from the posterior of a multivariate panel, as `MultivariatePanel.sample` returns them.

    Matrices are posterior means with a column for each equation. So ``params.loc["x", "y1"]`` is
    the effect of x on y1, and ``phi.loc["y2", "y1"]`` that of the neighbours' y2 on y1. A matrix
    that the model lacks is None.

    Attributes
    ----------
    chains : int
        The number of chains.
    priors : MultivariatePriors
        The priors that were stated.

    Examples
    --------
    >>> import econ
    >>> fit = econ.MultivariatePanel(
    ...     "log(pasture) + log(crop) ~ price",
    ...     "sample_rasters/panel_var/panel.csv",
    ...     id="district",
    ...     time="year",
    ... ).sample(draws=100, chains=1)
    >>> fit.params.index.tolist(), fit.params.columns.tolist()
    (['Intercept', 'price'], ['log(pasture)', 'log(crop)'])
    """

    archive_kind: ClassVar[str] = "multivariate panel fit"
    _data_class: ClassVar[type[SystemData]] = RegressionData
    model_class: ClassVar[str] = "MultivariatePanel"

    data: SystemData
    chains: int
    priors: MultivariatePriors
    _posterior: Draws
    _diagnostics: pd.DataFrame
    _notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        data: SystemData,
        posterior: Draws,
        chains: int,
        priors: MultivariatePriors,
        notes: tuple[str, ...],
    ) -> Self:
        """Diagnose new draws, and warn if they have not converged."""
        table = diagnose(_labelled(data, posterior, chains))
        remedy = "Ask for more draws and warm-up"
        if data.phi == "full":
            remedy += ", or give the full Phi a prior with phi_sd"
        fit = cls(data, chains, priors, posterior, table, notes)
        warn_unless_converged(table, fit.divergences, remedy=f"{remedy}.")
        return fit

    @property
    def params(self) -> pd.DataFrame:
        """B, with a row for each term."""
        return self._table(self._posterior.b.mean(axis=0), self.data.names, "term")

    @property
    def std_errors(self) -> pd.DataFrame:
        """The posterior standard deviations of `params`."""
        return self._table(self._posterior.b.std(axis=0, ddof=1), self.data.names, "term")

    @property
    def phi(self) -> pd.DataFrame | None:
        """Phi, with a row for each of the neighbours' responses."""
        return None if self.data.phi == "none" else self._square("phi", "neighbours")

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The covariance of the errors, or with Student-t errors a typical row's scale matrix."""
        return self._square("sigma_u", None)

    @property
    def sigma_alpha(self) -> pd.DataFrame | None:
        """The covariance of the random effects."""
        return self._square("sigma_alpha", None) if self.data.effects == "random" else None

    @property
    def unit_effects(self) -> pd.DataFrame | None:
        """The posterior mean of each unit's effects."""
        if self.data.effects == "pooled":
            return None
        units = self.data.rows.layout.units
        return self._table(self._mean_effects[self.data.latest_effect], units, units.name)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws as (chain, draw), under labels such as "B[x, y1]"."""
        return _labelled(self.data, self._posterior, self.chains)

    @property
    def divergences(self) -> int | None:
        """How many kept trajectories diverged. None for a fit that was saved without the count."""
        diverged = self._posterior.diverged
        return None if diverged is None else int(diverged.sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about the data and the model."""
        return (*self.data.notes, *self._notes)

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, not counting the unit effects."""
        ties = self.data.system.ties
        repeats = 0 if ties is None else np.sum(ties >= 0) - ties.max() - 1
        held_fixed = self.priors.degrees_of_freedom is not None
        return int(len(self._diagnostics) - repeats - held_fixed)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the posterior means, with the unit effects integrated out."""
        return float(log_likelihood(self.data.system, self._posterior.mean())[0])

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of each parameter.

        Parameters
        ----------
        level : float
            The probability in each highest posterior density (HPD) interval.

        Returns
        -------
        pandas.DataFrame
            The columns estimate, std_error, lower, upper, ess_bulk and r_hat.
        """
        return self._summary(level, **self._diagnostics[["ess_bulk", "r_hat"]])

    def dic(self) -> Dic:
        """Compute the deviance information criterion, with the unit effects integrated out.

        A fit with fixed effects compares only with other such fits.

        Returns
        -------
        Dic
            `dic`, of which lower is better, and the effective number of parameters `p_d`.
        """
        draws = self._posterior
        if self.data.errors == "student":
            draws = draws.at_most(_STUDENT_DIC_DRAWS)
        return dic(log_likelihood(self.data.system, draws), self.loglik)

    def loo(self, *, draws: int = 1000) -> Loo:
        """Score how well each row, with all its responses, is predicted from the others.

        This is PSIS-LOO. The terms, a VAR's lags among them, are taken as given.

        Parameters
        ----------
        draws : int
            The most draws to use.

        Returns
        -------
        Loo
            `elpd`, of which higher is better, its standard error `se`, and each row's `pointwise`.
        """
        system, layout = self.data.system, self.data.rows.layout
        count = min(check_count("draws", draws, least=20), len(self._posterior))
        require_memory(
            4.0 * count * layout.n_rows, job="Leave-one-out", instead="Give it fewer draws."
        )
        # Nothing is known of a fixed effect once its unit's only row is left out.
        fewest_rows = 2 if system.effects == "fixed" else 1
        rows = np.flatnonzero(layout.counts[layout.unit] >= fewest_rows)
        densities = row_densities(system, self._posterior.spread(count), rows)
        efficiency = min(1.0, self._diagnostics["ess_bulk"].median() / count)
        return psis_loo(densities[None], index=self._ids(rows), efficiency=efficiency)

    def to_arviz(self) -> object:
        """Convert the draws, and any divergences, for ArviZ.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0, and the second from ArviZ 1 on.
        """
        arrays = self._posterior.arrays()
        posterior = {
            _SYMBOLS[name]: arrays[name].reshape(self.chains, -1, *arrays[name].shape[1:]).copy()
            for name, cells in _free_cells(self.data).items()
            if len(cells)
        }
        responses = self.data.responses
        dims = {name: ["term" if name == "B" else "response", "equation"] for name in posterior}
        others = {name: x for name, x in self.draws.items() if name.split("[")[0] not in posterior}
        groups = {"posterior": posterior | others}
        if "diverged" in arrays:
            groups["sample_stats"] = {"diverging": arrays["diverged"].reshape(self.chains, -1)}
        coords = {"term": self.data.names, "response": responses, "equation": responses}
        return inference_data(groups, coords=coords, dims=dims)

    def predict(self, new: TableLike | None = None, *, effects: bool = True) -> pd.DataFrame:
        """Predict the responses, at the posterior means.

        Parameters
        ----------
        new : table or path, optional
            The rows to predict; by default those that were fitted. Each period's W is cut to the
            units that `new` has in it. Rows without a time column form one period.
        effects : bool
            Include the unit effects. A unit that was not fitted is taken to be average.

        Returns
        -------
        pandas.DataFrame
            A column for each response, with the index of `new`.
        """
        data, rows = self.data, self.data.rows
        fitted = rows.table.iloc[np.argsort(rows.layout.order)]
        table = fitted if new is None else read_rows(new, rows.unit, rows.time)
        units = unit_column(data, table)
        layout = Layout.of(units, time_column(data, table))
        known = self._mean_effects
        # The place -1 takes the average: the fixed effects' mean, or else zero.
        average = known.mean(axis=0) * (data.effects == "fixed")
        places = match_ids(units, rows.layout.units) if effects else np.full(len(table), -1)
        right = data.terms.own(table) @ self.params.to_numpy() + np.vstack([known, average])[places]
        expected = self._solved(layout, right[layout.order])[np.argsort(layout.order)]
        return pd.DataFrame(expected, table.index, data.responses)

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Summarise B and Phi by equation and term.

        Parameters
        ----------
        level : float
            The probability in each highest posterior density (HPD) interval.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`. The term ``W.y1`` is the neighbours' y1.
        """
        data, cells = self.data, _free_cells(self.data)
        # The summary begins with the cells of B, and goes on with those of Phi.
        keys = [(data.responses[q], data.names[k]) for k, q in cells["b"]]
        keys += [(data.responses[q], f"W.{data.responses[k]}") for k, q in cells["phi"]]
        table = self.summary(level=level).iloc[: len(keys)]
        table.index = pd.MultiIndex.from_tuples(keys, names=["equation", "term"])
        return table.iloc[np.argsort([data.responses.index(q) for q, _ in keys], kind="stable")]

    def structural(
        self, order: Sequence[str] | None = None, *, level: float = 0.95
    ) -> StructuralForm:
        """Recover the structural form ``Y A = W Y Phi A + X Gamma + D alpha A + E``.

        The shocks E are uncorrelated, with variances Lambda, so ``Sigma_u = A'^-1 Lambda A^-1``
        and ``Gamma = B A``. A has ones on its diagonal and is triangular in `order`: within a
        period, a response depends only on those before it. The data cannot test the order.

        Parameters
        ----------
        order : list of str, optional
            The responses from the first to move to the last; by default as the model lists them.
        level : float
            The probability in each highest posterior density (HPD) interval.

        Returns
        -------
        StructuralForm
            The posterior means `a`, `gamma` and `variances`, and a `table` with intervals.
            ``-a.loc["y1", "y2"]`` is the effect of y1 on y2 within a period. Shares stay on the
            scale on which they are modelled.
        """
        return StructuralForm.of(self.data, self._posterior, order, level)

    def to_parts(self) -> dict[str, Any]:
        """Plain values, arrays and tables from which `from_parts` rebuilds the fit."""
        return {
            "model": self.data.to_parts(),
            "chains": self.chains,
            "priors": asdict(self.priors),
            "draws": self._posterior.arrays(),
            "diagnostics": self._diagnostics,
            "notes": self._notes,
        }

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        """The fit that `to_parts` took apart."""
        data = cls._data_class.from_parts(parts["model"])
        priors, draws = MultivariatePriors(**parts["priors"]), Draws(**parts["draws"])
        notes = tuple(parts.get("notes", ()))
        return cls(data, parts["chains"], priors, draws, parts["diagnostics"], notes)

    def heading(self) -> list[str]:
        """Say what was fitted, and to what.

        Returns
        -------
        list of str
            The lines that are printed over the summary.
        """
        data = self.data
        run = f"{plural(self.chains, 'chain')}, {len(self._posterior):,} draws"
        lines = [data.title, f"{run}: {data}; HPD intervals", self._size()]
        return lines + ([f"Weights: {data.lag.weights.description}"] if data.lag else [])

    def _coefficient_plot(self, level: float) -> Figure:
        from econ.results.sampled.plots import coefficient_plot

        return coefficient_plot(self.coefficients(level=level), level)

    @cached_property
    def _mean_effects(self) -> np.ndarray:
        """Over all the draws, as `params` is: effects and terms offset each other draw by draw."""
        which, draws = np.arange(self.data.system.layout.n_units), self._posterior
        batches = draws.batches(_DRAWS_AT_ONCE)
        total = sum(self.data.unit_effects(part, None, which).sum(axis=0) for part in batches)
        return np.asarray(total) / len(draws)

    def _solved(self, layout: Layout, right: np.ndarray) -> np.ndarray:
        """The Y of sorted rows at the posterior mean of Phi, given all but the spatial term."""
        if self.data.phi == "none":
            return right
        solved, phi = np.empty_like(right), self._posterior.mean().phi
        for block, periods in self.data.lag_on(layout).blocks():
            for rows in periods:
                solved[rows] = reduced_form(block, phi, right[None, rows])[0]
        return solved

    def _table(self, values: np.ndarray, rows: Any, name: Any) -> pd.DataFrame:
        columns = pd.Index(self.data.responses, name="equation")
        return pd.DataFrame(values, pd.Index(rows, name=name), columns)

    def _square(self, matrix: str, name: str | None) -> pd.DataFrame:
        return self._table(self._posterior.arrays()[matrix].mean(axis=0), self.data.responses, name)


def _free_cells(data: SystemData) -> dict[str, np.ndarray]:
    """The row and column of each cell that is estimated, for each matrix."""
    system = data.system
    covariances = system.covariance_cells[:, ::-1]
    free = np.ones((system.n_terms, system.size)) if system.ties is None else system.ties >= 0
    return {
        "b": np.argwhere(free.T)[:, ::-1],
        "phi": system.phi_cells,
        "sigma_u": covariances,
        "sigma_alpha": covariances if data.effects == "random" else covariances[:0],
        "sigma_date": covariances if data.errors == "student" else covariances[:0],
    }


def _labelled(data: SystemData, posterior: Draws, chains: int) -> dict[str, np.ndarray]:
    arrays, draws = posterior.arrays(), {}
    for matrix, cells in _free_cells(data).items():
        rows = data.names if matrix == "b" else data.responses
        for i, j in cells:
            label = f"{_SYMBOLS[matrix]}[{rows[i]}, {data.responses[j]}]"
            draws[label] = arrays[matrix][:, i, j].reshape(chains, -1).copy()
    if data.errors == "student":
        labels = [*(f"volatility_power[{name}]" for name in data.responses), "degrees_of_freedom"]
        values = np.column_stack([arrays["powers"], arrays["degrees_of_freedom"]])
        draws |= dict(zip(labels, values.T.reshape(len(labels), chains, -1), strict=True))
    return draws
