"""The spatial panel model: its data, its options and the ways to estimate it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from econ.data.options import ModelOptions
from econ.data.panel import PanelData
from econ.data.rows import stored_names
from econ.estimators.bayes.options import SampleOptions
from econ.estimators.bayes.sampling import sample_panel
from econ.estimators.classical.covariance import choose_sandwich
from econ.estimators.classical.fitting import estimate
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.specification import specification_tests
from econ.results.panel.fit import PanelFit
from econ.results.sampled.bayes_fit import BayesFit
from geo.core.options import documented, method_takes


@documented
class PanelModel:
    """A linear model for a panel, balanced or not, with unit, group, period and spatial terms.

    In each period, with unit effects mu, group effects nu and errors v::

        y = rho_lag W y + X beta + W X theta + u
        u = rho_error W u + mu + nu + v

    W is `weights` cut to the units present and then row-standardised. The arguments choose which
    of these terms the model has.

    Notes
    -----
    `data` is a DataFrame, a path or a `GrowthPanel`, with its rows in any order. Periods are
    numbers, quarters, months or dates, and ``time=None`` makes a cross-section. Weights are
    `Weights`, a path or libpysal's.

    In the formula, ``W(x)`` is the spatial lag of a term, ``L(x)`` and ``L(x, 2)`` are its lags in
    time, and ``[d ~ z1 + z2]`` adds an endogenous term d with its instruments.

    With "random", "fixed" and "pooled" `effects`, mu is normal, free or absent. The effects nu of a
    `group` are random. With ``filter_effects=False`` the effects stay outside the spatial error's
    filter, as in Baltagi, Song and Koh (2003), and do not spill over.

    "durbin" is "lag" with W(x) for every term, unless the formula names some. With `serial`, v has
    the AR(1) coefficient psi. A dynamic model refuses a gap in time unless it has `skip_gaps`.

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

    @method_takes(ModelOptions)
    def __init__(self, options: ModelOptions) -> None:
        self.data = PanelData.of(**stored_names(options.keywords())).checked()
        self.data.warn_of_dropped()

    @classmethod
    def of(cls, data: PanelData) -> PanelModel:
        """The model of a panel that is already read, such as a fit's `data`."""
        model = cls.__new__(cls)
        model.data = data
        return model

    @method_takes(FitOptions)
    def fit(self, options: FitOptions) -> PanelFit:
        """Estimate the model by likelihood or by moments.

        Returns
        -------
        PanelFit
            The estimates, with their tests, impacts and predictions.

        Warns
        -----
        ConvergenceWarning
            If a parameter ends on its bound, the likelihood has a second peak, instruments are
            weak, one cluster decides a coefficient, or a dynamic fit is unstable.

        Notes
        -----
        "gmm" instruments W y with W X and W W X, and is the method for a formula with instruments.
        With a spatial error, its `moments` are weighted ("full", the default without instruments)
        or not ("initial"). With random effects and no spatial error, the instruments' within and
        between parts count apart ("ec2sls", the default) or together ("g2sls"). The other models
        have no choice: "swamy_arora" for random effects alone, and otherwise "2sls".

        `cluster` names one column, or a list of two, within whose values the errors may be
        correlated in any way. It and `cov` apply to the coefficients, rho and the impacts. For T
        periods, `lags` is by default ``4 (T / 100)^(2/9)`` for Driscoll-Kraay, and none for Conley.
        `small_sample` also uses Student's t where it applies.

        Fixed effects bias rho if there are period effects too, and they bias a dynamic model.
        ``bias_correction=True`` takes "large_t" for a dynamic panel that is balanced and has 15
        periods or more, and otherwise "fixed_t".

        The "observed" information is the likelihood's curvature, and the "expected" its mean. R's
        splm uses the expected for fixed effects, and `given_rho` for random effects.
        """
        sandwich = choose_sandwich(self.data, options)
        name, estimates = estimate(self.data, options, sandwich)
        # The fit keeps the places themselves, since their file may not last.
        used = options.keywords() | {"coordinates": sandwich.places if sandwich else None}
        return PanelFit.of(self.data, name, estimates, **used)

    @method_takes(SampleOptions)
    def sample(self, options: SampleOptions) -> BayesFit:
        """Draw from the posterior.

        Returns
        -------
        BayesFit
            The draws, with their summaries.

        Warns
        -----
        ConvergenceWarning
            If a parameter has R-hat of 1.01 or more, or under 400 effective draws.

        Notes
        -----
        "gibbs" is the Metropolis-within-Gibbs sampler of Kim (2011), with the same posterior.
        `warmup` is by default 50, or 100 with Student-t errors, and 1,000 for "gibbs". `priors` can
        fix the errors' degrees of freedom. `seed` fixes the draws, whatever `workers` or `client`
        is.
        """
        record, fields = sample_panel(self.data, options)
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
