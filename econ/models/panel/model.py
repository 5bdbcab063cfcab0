"""The spatial panel model: its data, its options and the ways to estimate it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from econ.data.lag import WeightsLike
from econ.data.panel import PanelData
from econ.data.rows import PanelSource, stored_names
from econ.estimators.bayes.priors import Priors
from econ.estimators.bayes.sampling import sample_panel
from econ.estimators.classical.covariance import choose_sandwich
from econ.estimators.classical.fitting import estimate, refuse_sampling
from econ.estimators.classical.specification import specification_tests
from econ.results.panel.fit import PanelFit
from econ.results.sampled.bayes_fit import BayesFit
from geo.core.errors import arguments_in, strict_bools
from geo.core.vocabulary import old_spellings

if TYPE_CHECKING:
    from geo.tables import TableLike


@strict_bools
class PanelModel:
    """A linear model for a panel, balanced or not, with unit, group, period and spatial terms.

    In each period, with unit effects mu, group effects nu and errors v::

        y = rho_lag W y + X beta + W X theta + u
        u = rho_error W u + mu + nu + v

    W is `weights` cut to the units present and then row-standardised. The arguments choose which
    of these terms the model has.

    Parameters
    ----------
    formula : str
        The response and terms, such as ``"y ~ x + log(z)"``. ``W(x)`` is the spatial lag of a
        term, ``L(x)`` and ``L(x, 2)`` are its lags in time, and ``[d ~ z1 + z2]`` adds an
        endogenous term d with its instruments.
    data : DataFrame, path or GrowthPanel
        A row for each unit and period, in any order.
    id : str
        The column of unit ids.
    time : str or None
        The column of periods (numbers, quarters, months or dates), or None for a cross-section.
    effects : {"random", "fixed", "pooled"}
        Whether mu is normal, free or absent.
    group : str, optional
        A column that units nest in, whose effects nu are random.
    period_effects : bool
        Add a dummy for each period after the first.
    weights : Weights, path or libpysal weights, optional
        The neighbours. Without them there is no spatial term.
    spatial : {"error", "lag", "durbin", "sarar", None}
        "durbin" is "lag" with W(x) for every term, unless the formula names some. "sarar" has
        both the lag and the error.
    logdet : {"auto", "exact", "estimate"}
        How to find the log-determinant. "auto" is exact where that is cheap.
    error_weights : Weights, path or libpysal weights, optional
        A second matrix, for the error of a SARAR model.
    filter_effects : bool
        If false, the effects stay outside the spatial error's filter, as in Baltagi, Song and Koh
        (2003), and do not spill over.
    serial : bool
        Make v an AR(1) process in time, with the coefficient psi.
    dynamic : bool or "time"
        Add the terms y[t-1] and W y[t-1], or with "time" only the first.
    skip_gaps : bool
        In a dynamic model, start a unit afresh after a missing period. Otherwise a gap is refused.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> table = pd.DataFrame({"city": list("aabbcc"), "year": [1, 2] * 3,
    ...     "x": [0, 1, 1, 3, 2, 3], "y": [1.0, 3.1, 5.0, 8.9, 4.0, 6.1]})
    >>> model = econ.PanelModel("y ~ x", table, id="city", time="year", effects="fixed")
    >>> model.fit().params.round(2).to_dict()
    {'x': 2.0}
    """

    @old_spellings
    def __init__(
        self,
        formula: str,
        data: PanelSource,
        *,
        id: str,
        time: str | None,
        effects: str = "random",
        group: str | None = None,
        period_effects: bool = False,
        weights: WeightsLike | None = None,
        spatial: str | None = "error",
        logdet: str = "auto",
        error_weights: WeightsLike | None = None,
        filter_effects: bool = True,
        serial: bool = False,
        dynamic: bool | Literal["time"] = False,
        skip_gaps: bool = False,
    ) -> None:
        self.data = PanelData.of(**stored_names(arguments_in(locals()))).checked()
        self.data.warn_of_dropped()

    @classmethod
    def of(cls, data: PanelData) -> PanelModel:
        """The model of a panel that is already read, such as a fit's `data`."""
        model = cls.__new__(cls)
        model.data = data
        return model

    def fit(
        self,
        method: str = "ml",
        *,
        moments: str | None = None,
        cluster: str | Sequence[str] | None = None,
        given_rho: bool = False,
        cov: Literal["driscoll_kraay", "conley"] | None = None,
        lags: int | None = None,
        cutoff_km: float | None = None,
        kernel: Literal["uniform", "bartlett"] = "uniform",
        coordinates: TableLike | None = None,
        small_sample: bool = True,
        bias_correction: bool | Literal["large_t", "fixed_t"] = True,
        information: Literal["observed", "expected"] = "observed",
    ) -> PanelFit:
        """Estimate the model by likelihood or by moments.

        Parameters
        ----------
        method : {"ml", "reml", "gmm"}
            Maximum likelihood, restricted likelihood, or moments. "gmm" instruments W y with W X
            and W W X, and is the method for a formula with instruments.
        moments : {"full", "initial", "ec2sls", "g2sls"}, optional
            For GMM with a spatial error, whether its moments are weighted ("full", the default
            without instruments) or not ("initial"). With random effects and no spatial error,
            whether the instruments' within and between parts count apart ("ec2sls", the default).
        cluster : str or list of two str, optional
            Columns within whose values the errors may be correlated in any way. This and `cov`
            apply to the coefficients, rho and the impacts.
        given_rho : bool
            Treat the lag's rho as known in the coefficients' standard errors, as R's splm does
            for random effects.
        cov : {"driscoll_kraay", "conley"}, optional
            Allow for any correlation between units, or for that within `cutoff_km`.
        lags : int, optional
            The periods over which `cov` allows correlation. For T periods the default is
            ``4 (T / 100)^(2/9)`` for Driscoll-Kraay, and none for Conley.
        cutoff_km : float, optional
            The great-circle distance beyond which Conley's errors are unrelated.
        kernel : {"uniform", "bartlett"}
            Whether Conley's weights are constant up to the cutoff, or fall linearly to it.
        coordinates : DataFrame or path, optional
            A table or layer with each unit's id and place, if the data have no lon and lat.
        small_sample : bool
            Correct the covariance for the degrees of freedom, and use Student's t where it applies.
        bias_correction : bool or {"large_t", "fixed_t"}
            Remove the bias that fixed effects cause: in rho if there are period effects too, and
            in a dynamic model. True takes "large_t" for a dynamic panel that is balanced and has
            15 periods or more, and otherwise "fixed_t".
        information : {"observed", "expected"}
            Take a likelihood's standard errors from its curvature, or from that curvature's mean,
            as splm does for fixed effects.

        Returns
        -------
        PanelFit
            The estimates, with their tests, impacts and predictions.

        Warns
        -----
        ConvergenceWarning
            If a parameter ends on its bound, the likelihood has a second peak, instruments are
            weak, one cluster decides a coefficient, or a dynamic fit is unstable.
        """
        robust: dict[str, Any] = {"cluster": cluster, "cov": cov, "lags": lags, "kernel": kernel}
        robust |= {"cutoff_km": cutoff_km, "coordinates": coordinates}
        how: dict[str, Any] = {"method": method, "moments": moments, "given_rho": given_rho}
        how |= {"bias_correction": bias_correction, "information": information}
        sandwich = choose_sandwich(self.data, **robust, small_sample=small_sample)
        name, estimates = estimate(self.data, **how, small_sample=small_sample, sandwich=sandwich)
        robust["cluster"] = list(cluster) if isinstance(cluster, list | tuple) else cluster
        robust["coordinates"] = None if sandwich is None else sandwich.places
        return PanelFit.of(self.data, name, estimates, **how, **robust, small_sample=small_sample)

    def sample(
        self,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        sampler: str = "collapsed",
        errors: str = "normal",
        priors: Priors | None = None,
        warmup: int | None = None,
        workers: int | None = None,
        client: object = None,
        progress: bool = True,
    ) -> BayesFit:
        """Draw from the posterior.

        Parameters
        ----------
        draws : int
            The draws that each chain keeps.
        chains : int
            The number of chains.
        seed : int
            Fixes the draws, whatever `workers` or `client` is.
        sampler : {"collapsed", "gibbs"}
            "gibbs" is the Metropolis-within-Gibbs sampler of Kim (2011). It has the same
            posterior, and needs many more draws.
        errors : {"normal", "student"}
            "student" allows heavy tails. `priors` can fix the degrees of freedom.
        priors : Priors, optional
            Priors to use in place of the weak defaults.
        warmup : int, optional
            The draws that each chain discards first. The default is 50, or 100 with Student-t
            errors, and 1,000 for "gibbs".
        workers : int, optional
            The number of threads; by default one for each core.
        client : dask.distributed.Client or str, optional
            A cluster to run the chains on, or its scheduler's address.
        progress : bool
            Show a bar in a terminal or a notebook.

        Returns
        -------
        BayesFit
            The draws, with their summaries.

        Warns
        -----
        ConvergenceWarning
            If a parameter has R-hat of 1.01 or more, or under 400 effective draws.
        """
        refuse_sampling(self.data)
        record, fields = sample_panel(self.data, **arguments_in(locals()))
        return BayesFit.of(self.data, record, **fields)

    def with_options(self, **changes: Any) -> PanelModel:
        """Make the same model with some arguments changed, and repeat no warning.

        Parameters
        ----------
        **changes
            Any arguments of `PanelModel`.

        Returns
        -------
        PanelModel
            The changed model.
        """
        return self.of(self.data.with_options(**stored_names(changes)))

    def on_rows(self, chosen: np.ndarray) -> PanelModel:
        """The model on a mask of its sorted rows, less any terms and groups that stop varying."""
        return self.of(self.data.on_rows(chosen))

    def specification_tests(self) -> pd.DataFrame:
        """Test the model's parts by likelihood ratios, Hausman's test and Lagrange multipliers.

        To test for a spatial term without fitting one, give weights and ``spatial=None``.

        Returns
        -------
        DataFrame
            A row for each test that applies, with null, statistic, df and p_value.
        """
        return specification_tests(self.data)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return self.data.names

    def __getattr__(self, name: str) -> Any:
        """Members of the panel, such as `formula` and `weights`, are the model's too."""
        if name == "data" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.data, name)

    def __str__(self) -> str:
        return str(self.data)

    def __repr__(self) -> str:
        return f"<PanelModel {self.formula}: {self}; {self.layout.n_rows:,} rows>"
