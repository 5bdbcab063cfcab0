"""The spatial panel vector autoregression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from econ.data.lag import WeightsLike
from econ.data.multivariate.shares import Shares
from econ.data.multivariate.system import Draws
from econ.data.multivariate.var import VARData
from econ.data.rows import stored_names
from econ.estimators.multivariate.bias import corrected
from econ.estimators.multivariate.priors import PriorArrays
from econ.models.multivariate.model import SystemModel
from econ.results.sampled.var_backtest import VARBacktest, checked_origins, score_forecasts
from econ.results.sampled.var_fit import PanelVARFit
from geo.core.errors import arguments_in, check_level, strict_bools, warn
from geo.core.vocabulary import old_spellings

if TYPE_CHECKING:
    from geo.tables.read import TableLike


@strict_bools
class PanelVAR(SystemModel[PanelVARFit]):
    """A vector autoregression on a spatial panel.

    The model is ``Y_t = W Y_t Phi + Y_(t-1) B_1 + ... + Y_(t-p) B_p + X_t B + alpha + U_t``.

    Parameters
    ----------
    responses : list of str
        The columns of Y.
    data : table or path
        A row for each unit and date. The panel may be unbalanced.
    id : str
        The column of unit ids.
    time : str
        A column of years or other numbers.
    weights : geo.Weights or path, optional
        Each date's W is these, cut to the units present and then row-standardised.
    lags : int
        The number of lags, p.
    neighbour_lags : bool
        Add the neighbours' lags ``W Y_(t-l)`` as terms. Without them, shocks that neighbours
        share can make a persistent series look explosive.
    trends : list of int, optional
        In place of lags, explain each change by the mean change over each of these numbers of
        earlier steps, such as ``[1, 3, 8]``. This implies `differences`. Where a unit's record is
        shorter than a trend, the mean is over what there is, if that is half the longest or more.
    errors : {"normal", "student"}
        "student" gives the errors heavy tails, a scale that follows each unit's recent changes,
        and a shock that all units share at each date. It needs ``effects="pooled"``.
    lag_matrices : {"full", "diagonal", "scalar"}
        With Student-t errors, "diagonal" lets each response depend only on its own past, and
        "scalar" also gives every response the same coefficients.
    regressors : str or list of str, optional
        Outside terms, as the right side of a formula or as a list.
    differences : bool
        Model the changes from date to date. Forecasts and responses are still of the levels.
    shares : Shares or bool, optional
        Says that the responses are parts of a whole. True stands for ``Shares()``.
    effects : {"random", "fixed", "pooled"}
        The unit effects alpha.
    phi : {"diagonal", "full", "none"}
        Whether a response depends, within a date, on the neighbours' values of itself, of every
        response, or of none.
    equations : {"joint", "separate"}
        Whether the errors of different equations are correlated.
    step : float, optional
        The time between dates; by default the commonest. A lag never spans a longer gap.
    condition_on_start : bool
        Let the mean of a random effect depend on the unit's first values, its neighbours' first
        values and its means of the regressors. Without that, short panels overstate the lags.
    bias_correction : bool or "fixed_t"
        With fixed effects, correct the bias of about 1/T that removing the units' means causes.
        True takes the correction for many periods if the panel is balanced, has 15 or more, and
        its shocks die out within them. Otherwise, or with "fixed_t", it is that for few periods.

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

    @old_spellings
    def __init__(
        self,
        responses: Sequence[str],
        data: TableLike,
        *,
        id: str,
        time: str,
        weights: WeightsLike | None = None,
        lags: int = 1,
        neighbour_lags: bool = False,
        trends: Sequence[int] | None = None,
        errors: str = "normal",
        lag_matrices: str = "full",
        regressors: str | Sequence[str] | None = None,
        differences: bool = False,
        shares: Shares | bool | None = None,
        effects: str = "random",
        phi: str | None = "diagonal",
        equations: str = "joint",
        step: float | None = None,
        condition_on_start: bool = True,
        bias_correction: bool | Literal["fixed_t"] = True,
    ) -> None:
        responses = [responses] if isinstance(responses, str) else list(responses)
        self.data = VARData(**stored_names(arguments_in(locals()))).checked()
        self.data.warn()

    @old_spellings
    def backtest(
        self,
        origin: float | Sequence[float],
        *,
        horizon: int | None = None,
        weight: str | None = None,
        paths: int = 1000,
        level: float = 0.95,
        calibrate: bool = True,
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
        options: dict[str, Any] = {
            "paths": paths,
            "calibrate": calibrate,
            "level": check_level(level),
            "seed": sampling.get("seed", 0),
        }
        origins, horizon = checked_origins(self.data, origin, horizon)
        tests = []
        for each in origins:
            earlier, later = self.data.split_at(each)
            fit = self.of(earlier).sample(**sampling)
            tests.append(
                score_forecasts(
                    self.data, fit, each, later, horizon=horizon, size=weight, **options
                )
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
