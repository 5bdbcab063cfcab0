"""The posterior of a panel VAR, with its stability, impulse responses and forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from econ.data.block import Block
from econ.data.layout import Layout
from econ.data.multivariate.var import VARData
from econ.data.rows import read_rows
from econ.data.spectrum import Spectrum
from econ.estimators.mcmc.diagnostics import hpd_interval
from econ.estimators.multivariate import dynamics
from econ.results.sampled.multivariate_fit import MultivariateFit
from econ.results.sampled.options import ForecastOptions, ImpulseOptions, TotalsOptions
from econ.results.sampled.structural import shock_order
from econ.results.sampled.var_forecast import Forecasts, Regions, forecast_tables
from geo.core.errors import check_choice, strict_bools
from geo.core.options import method_takes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from geo.tables.read import TableLike

_RESPONSE_DRAWS = 2000


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class PanelVARFit(MultivariateFit):
    """Draws from the posterior of a panel VAR, as `PanelVAR.sample` returns them.

    ``params.loc["L1.y2", "y1"]`` is the effect of y2 on y1 one date later. Terms that begin with
    "start." or "mean." explain the random effects, and `unit_effects` includes them.

    Attributes
    ----------
    chains : int
        The number of chains.
    priors : MultivariatePriors
        The priors that were stated.

    Examples
    --------
    >>> import econ
    >>> fit = econ.PanelVAR(
    ...     ["forest", "pasture"],
    ...     "sample_rasters/panel_var/panel.csv",
    ...     id="district",
    ...     time="year",
    ...     shares=econ.Shares(total="area_ha"),
    ... ).sample(draws=100, chains=1)
    >>> fit.lag_matrix(1).shape
    (2, 2)
    >>> fit.forecast(2, paths=50).columns.tolist()
    ['district', 'year', 'response', 'forecast', 'lower', 'upper', 'change']
    """

    archive_kind: ClassVar[str] = "panel VAR fit"
    _data_class = VARData
    model_class = "PanelVAR"

    data: VARData

    def lag_matrix(self, lag: int = 1) -> pd.DataFrame:
        """Give the posterior mean of one lag's coefficients.

        Parameters
        ----------
        lag : int
            How many steps back. A trend's coefficients are shared evenly among its lags.

        Returns
        -------
        pandas.DataFrame
            A row for each earlier response, and a column for each equation.
        """
        check_choice("lag", lag, range(1, self.data.lags + 1))
        values = self.data.lag_matrices(self._posterior)[0, :, lag - 1].mean(axis=0)
        return self._table(values, self.data.responses, f"lag {lag}")

    def stability(self, *, level: float = 0.95) -> pd.Series:
        """Say whether shocks die out, which they do if the largest root is under 1.

        For a model in differences, it is the changes that die out.

        Parameters
        ----------
        level : float
            The probability in each highest posterior density (HPD) interval.

        Returns
        -------
        pandas.Series
            `stable_share` of the draws, and the mean `largest_root` with its `lower` and `upper`.
        """
        roots = self._roots
        lower, upper = hpd_interval(roots, level)
        values = {"stable_share": np.mean(roots < 1), "largest_root": roots.mean()}
        return pd.Series({**values, "lower": lower, "upper": upper}, dtype=float, name="stability")

    @method_takes(ImpulseOptions)
    def impulse_responses(self, how: ImpulseOptions) -> pd.DataFrame:
        """Trace how the average unit responds to a shock, step by step.

        Returns
        -------
        pandas.DataFrame
            A row for each shock, response, part and step. The "own" part follows a shock in the
            unit alone, "spill-over" the same shock in all the others, and "total" a shock
            everywhere. `p_negative` is the posterior probability that the response is below zero.

        Notes
        -----
        `order` is the Cholesky order: a shock has no part in the errors of the responses before
        it. `size` is how far a shock that strikes everywhere moves its own response at once. The
        shocks and responses of shares are in shares, unless `transformed` is set, and hold for
        small changes from the last date.
        """
        data, horizon = self.data, how.horizon
        draws = self._posterior.at_most(_RESPONSE_DRAWS)
        slopes, names = np.eye(len(data.responses)), data.responses
        if data.shares and not how.transformed:
            last = data.history.values[data.history.rows.layout.slices[-1]]
            slopes, names = data.shares.slopes(last).mean(axis=0), data.classes
        # The errors are ordered as changes of share, and then turned back to the modelled scale.
        square = slopes[:, : len(slopes)]
        places = shock_order(data.responses, how.order)
        shocks = dynamics.shock_matrix(square.T @ draws.sigma_u @ square, places)
        shocks = shocks @ np.linalg.inv(square)
        lags = data.lag_matrices(draws)
        own, total = (
            dynamics.mean_response(lags, draws.phi, shocks, rule, horizon) @ slopes
            for rule in self._rules
        )
        # The axes become the draw, shock, response, part and step.
        paths = np.stack([own, total - own, total], axis=-1).transpose(0, 2, 3, 4, 1)
        # What the ordering makes zero must not take a sign from rounding.
        spreads = np.abs(total[:, 0]).max(axis=(0, 1))
        paths[np.abs(paths) < 1e-12 * spreads[:, None, None]] = 0
        if how.size is not None:
            paths *= how.size / total[:, 0].diagonal(axis1=1, axis2=2)[..., None, None, None]
        paths = (paths.cumsum(axis=-1) if data.differences else paths).reshape(len(draws), -1)
        lower, upper = hpd_interval(paths, how.level)
        index = pd.MultiIndex.from_product(
            [data.responses, names, ["own", "spill-over", "total"], range(horizon + 1)],
            names=["shock", "response", "part", "step"],
        )
        columns = {"estimate": np.median(paths, axis=0), "lower": lower, "upper": upper}
        table = pd.DataFrame({**columns, "p_negative": (paths < 0).mean(axis=0)}, index)
        return table.reset_index()

    @method_takes(ImpulseOptions)
    def plot_responses(self, how: ImpulseOptions) -> Figure:
        """Plot `impulse_responses`.

        Returns
        -------
        matplotlib.figure.Figure
            A column for each shock and a row for each response.
        """
        from econ.results.sampled.plots import response_plot

        table = self.impulse_responses(**how.keywords())
        in_shares = bool(self.data.shares) and not how.transformed
        return response_plot(table, level=how.level, in_shares=in_shares)

    @method_takes(ForecastOptions)
    def forecast(self, how: ForecastOptions) -> pd.DataFrame:
        """Forecast each unit from simulated paths.

        Each path has its own parameters, effects and errors. Regressors that never change need no
        entry in `future`.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, date and response, with the `forecast`, its interval from `lower`
            to `upper`, and the `change` since the last date. Shares come back as shares.
        """
        return forecast_both(self, TotalsOptions(**how.keywords(), calibrate=False)).units

    @method_takes(TotalsOptions)
    def forecast_totals(self, how: TotalsOptions) -> pd.DataFrame:
        """Forecast the whole region, or each of its parts, by adding up the units in each path.

        Returns
        -------
        pandas.DataFrame
            A row for each region, date and response. `forecast`, `lower`, `upper` and `change`
            are of the weighted mean, which for shares is the share of the region. `units` counts
            the units and `size` adds up their weights. `total_forecast`, `total_lower` and
            `total_upper` are of the weighted sum, such as hectares.

        Notes
        -----
        The same arguments give the same paths as in `forecast`. Without `by` there is one region,
        called "all". Without `weight`, a unit counts by the shares' total at the last date, or
        else as one. Without `regions`, both columns are read from the model's data, of which a
        saved fit keeps only the columns that it needs.

        `calibrate` widens the intervals by how far the fit, run on from each earlier date, missed
        each total, and by a wide prior where such dates are few. Otherwise they are the paths' own.
        """
        return forecast_both(self, how).totals

    def predict(self, new: TableLike | None = None, *, effects: bool = True) -> pd.DataFrame:
        """Predict each row one step ahead, from its lags. For later dates, use `forecast`.

        Parameters
        ----------
        new : table or path, optional
            The rows to predict, with the dates before them; by default the fitted data.
        effects : bool
            Include the unit effects. Otherwise every unit is average.

        Returns
        -------
        pandas.DataFrame
            A column for each class, in shares if the model has shares. A row is missing if it
            lacks its lags or its own responses.
        """
        data = self.data
        table = data.source
        if new is not None:
            table = read_rows(new, data.rows.unit, data.rows.time)
        history = data.history if new is None else data.history_of(table, data.step)
        rows = data.rows if new is None else data.rows_with_lags(history)
        known = self._mean_effects
        if not effects or data.effects == "pooled":
            alpha = known.mean(axis=0)
        elif new is None:
            alpha = known[data.system.layout.unit]
        else:
            alpha = known[data.effect_numbers(rows.layout.units)[rows.layout.unit]]
        lag = data.lag_on(rows.layout) if data.neighbour_lags else None
        _, lagged = data.responses_and_lags(history, rows, lag)
        x = np.hstack([data.terms.own(rows.table), lagged])
        values = self._solved(rows.layout, x @ self.params.to_numpy()[: x.shape[1]] + alpha)
        if data.differences:
            values += history.values[history.previous[history.positions(rows.table)]]
        predicted = np.full((len(table), len(data.classes)), np.nan)
        predicted[rows.table.index] = data.shares.backward(values) if data.shares else values
        return pd.DataFrame(predicted, table.index, data.classes)

    def heading(self) -> list[str]:
        """Say what was fitted, and to what.

        Returns
        -------
        list of str
            The lines that are printed over the summary.
        """
        found = self.stability()
        lines = super().heading() + ([f"Shares: {self.data.shares}"] if self.data.shares else [])
        stable, root = found["stable_share"], found["largest_root"]
        return [*lines, f"Stable in {stable:.1%} of the draws; the largest root is {root:.3f}"]

    @cached_property
    def _last_weights(self) -> tuple[Block, Spectrum] | None:
        """The last period's W and its spectrum."""
        if self.data.lag is None:
            return None
        lag, layout = self.data.lag, self.data.rows.layout
        if not layout.is_balanced:
            units = pd.Series(layout.units[layout.unit[layout.slices[-1]]])
            lag = self.data.lag_on(Layout.of(units, None))
        return next(lag.blocks())[0], lag.spectrum

    @cached_property
    def _rules(self) -> tuple[Spectrum, Spectrum]:
        """Rules for the mean of the diagonal of a function of W, and the mean of its row sums."""
        if self._last_weights is None:
            return dynamics.NO_NEIGHBOURS, dynamics.NO_NEIGHBOURS
        block, spectrum = self._last_weights
        return dynamics.own_rule(spectrum), dynamics.total_rule(block)

    @cached_property
    def _roots(self) -> np.ndarray:
        nodes = np.zeros(1)
        if self._last_weights is not None:
            (_, spectrum), (_, total_rule) = self._last_weights, self._rules
            nodes = dynamics.outline(np.append(spectrum.nodes, total_rule.nodes))
        draws = self._posterior
        return dynamics.spectral_radius(self.data.lag_matrices(draws), draws.phi, nodes)


def forecast_both(
    fit: PanelVARFit, how: TotalsOptions, regions: Regions | None = None
) -> Forecasts:
    """The forecasts of the units and of the `regions`, by default those that `how` names."""
    regions = regions or Regions.of(fit.data, how.regions, how.by, how.weight)
    return forecast_tables(fit.data, fit._posterior, how, regions)
