"""The spatial panel vector autoregression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from econ.data.multivariate.options import VAROptions
from econ.data.multivariate.system import Draws
from econ.data.multivariate.var import VARData
from econ.estimators.multivariate.bias import corrected
from econ.estimators.multivariate.priors import PriorArrays
from econ.models.multivariate.model import SystemModel
from econ.results.sampled.options import TotalsOptions
from econ.results.sampled.var_backtest import VARBacktest, checked_origins, score_forecasts
from econ.results.sampled.var_fit import PanelVARFit
from geo.core.errors import warn
from geo.core.options import documented, method_takes
from geo.core.vocabulary import old_spellings


@documented
class PanelVAR(SystemModel[PanelVARFit]):
    """A vector autoregression on a spatial panel.

    The model is ``Y_t = W Y_t Phi + Y_(t-1) B_1 + ... + Y_(t-p) B_p + X_t B + alpha + U_t``.

    Notes
    -----
    Each date's W is the `weights`, cut to the units present and then row-standardised. A lag
    reaches back one `step`, and never spans a longer gap. Without `neighbour_lags`, the terms
    ``W Y_(t-l)``, shocks that neighbours share can make a persistent series look explosive.
    `regressors` are the right side of a formula, or a list. ``shares=True`` is ``Shares()``.

    With `differences`, forecasts and responses are still of the levels. `trends` imply differences.
    Where a unit's record is shorter than a trend, the mean is over what there is, if that is half
    the longest or more.

    Student-t `errors` have a scale that follows each unit's recent changes, and a shock that all
    units share at each date. Diagonal `lag_matrices` then let each response depend only on its own
    past, and "scalar" also gives every response the same coefficients.

    With `condition_on_start`, the mean of a random effect depends on the unit's first values, its
    neighbours' first values and its means of the regressors. Without that, short panels overstate
    the lags.

    Fixed effects bias the lags by about 1/T. ``bias_correction=True`` takes the correction for
    many periods if the panel is balanced, has 15 or more, and its shocks die out within them.
    Otherwise it takes that for few periods.

    Examples
    --------
    >>> import econ
    >>> var = econ.PanelVAR(
    ...     ["forest", "pasture"],
    ...     "sample_rasters/panel_var/panel.csv",
    ...     id="district",
    ...     time="year",
    ...     shares=econ.Shares(total="area_ha"),
    ... )
    >>> var.classes, var.step
    (['forest', 'pasture', 'other'], 1)
    """

    _fit_class = PanelVARFit
    data: VARData

    @method_takes(VAROptions)
    def __init__(self, options: VAROptions) -> None:
        self.data = VARData(options).checked()
        self.data.warn()

    @old_spellings
    def backtest(
        self,
        origin: float | Sequence[float],
        *,
        horizon: int | None = None,
        weight: str | None = None,
        paths: int = TotalsOptions.paths,
        level: float = TotalsOptions.level,
        calibrate: bool = TotalsOptions.calibrate,
        **sampling: Any,
    ) -> VARBacktest:
        """Fit to the dates up to `origin`, forecast the later ones, and score beside no change.

        Outside regressors take their observed values.

        Parameters
        ----------
        origin : float or list of float
            The last date that the fit may see. With several, the model is fitted to each.
        horizon : int, optional
            The number of steps to forecast; by default all that follow the latest origin.
        weight : str, optional
            The column that weights the units in the totals, as in `PanelVARFit.forecast_totals`.
        paths : int
            The number of simulated paths.
        level : float
            The probability in each interval.
        calibrate : bool
            As in `PanelVARFit.forecast_totals`. No interval uses a date after its origin.
        **sampling
            The options of `sample`.

        Returns
        -------
        VARBacktest
            The `scores` by date, response and origin, their means `by_step` and at the `final`
            step, the forecast `rows` and `totals` beside what happened, and a `verdict()`.
        """
        seed = sampling.get("seed", TotalsOptions.seed)
        how = TotalsOptions(weight=weight, paths=paths, level=level, calibrate=calibrate, seed=seed)
        origins, horizon = checked_origins(self.data, origin, horizon)
        tests = []
        for each in origins:
            earlier, later = self.data.split_at(each)
            fit = self.of(earlier).sample(**sampling)
            tests.append(
                score_forecasts(self.data, fit, each, later, replace(how, horizon=horizon))
            )
        return VARBacktest.joined(tests)

    @property
    def step(self) -> float:
        """The time between dates."""
        return self.data.step

    @property
    def classes(self) -> list[str]:
        """What is forecast: the responses, and then any remainder."""
        return self.data.classes

    def observed(self) -> pd.DataFrame:
        """Give the observed values, as shares if the model has shares.

        Returns
        -------
        pandas.DataFrame
            A row for each unit and date, and a column for each of `classes`.
        """
        return self.data.observed()

    def _corrected(self, posterior: Draws, priors: PriorArrays) -> tuple[Draws, tuple[str, ...]]:
        if not self.data.corrects_bias:
            return posterior, ()
        posterior, solved = corrected(self.data, posterior, priors)
        if solved:
            return posterior, ("The bias that fixed effects cause in the lags is corrected.",)
        note = (
            "The lags are too persistent for so few periods, so only part of the bias that fixed "
            "effects cause is corrected, and the intervals ignore the rest. Model the differences, "
            "or use random effects."
        )
        warn(note)
        return posterior, (note,)
