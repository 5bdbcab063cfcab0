"""Choose the power of inverse-distance weights by profile likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

import pandas as pd
from scipy import special
from scipy.optimize import brentq, minimize_scalar

from econ.estimators.classical.estimates import PLACES
from econ.estimators.classical.likelihood import maximise
from econ.estimators.classical.options import FitOptions
from econ.models.panel.model import PanelModel
from econ.results.base import number
from econ.results.panel.fit import PanelFit
from geo.core.errors import ConvergenceWarning, InputError, check_choice, check_level, warn
from geo.core.parallel import run_tasks

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

ALPHAS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
_PRECISION = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class AlphaProfile:
    """The best power `alpha`, the `fit` there, and a `table` of every power tried.

    `interval` holds the powers that a likelihood-ratio test at `level` does not reject. An end is
    None if it lies beyond those tried. The fit's standard errors treat alpha as known. With fixed
    effects, the table's log-likelihood is that of the contrasts which remove them.
    """

    alpha: float
    interval: tuple[float | None, float | None]
    level: float
    table: pd.DataFrame
    fit: PanelFit

    def plot(self) -> Figure:
        """The log-likelihood against the power."""
        from econ.results.panel.plots import profile_plot

        return profile_plot(self.table["loglik"], self.alpha, self.interval, self.level)

    def __repr__(self) -> str:
        return self.to_text()

    def to_text(self) -> str:
        """The best power, its interval and the table of those tried."""
        low, high = self.interval
        ends = (
            f"under {self.table.index[0]:g}" if low is None else f"{low:.2f}",
            f"over {self.table.index[-1]:g}" if high is None else f"{high:.2f}",
        )
        table = self.table.reset_index().to_string(
            index=False, float_format=number, formatters={"loglik": "{:,.2f}".format}
        )
        interval = f"{self.level * 100:g}% interval {ends[0]} to {ends[1]}"
        return f"Best alpha {self.alpha:.2f} ({interval})\n\n{table}"


def profile_alpha(
    model: PanelModel,
    alphas: Sequence[float] = ALPHAS,
    *,
    method: Literal["ml", "reml"] = "ml",
    level: float = 0.95,
    workers: int | None = None,
    client: Client | str | None = None,
) -> AlphaProfile:
    """Find the power of inverse distance with the highest likelihood, and its interval.

    The model is fitted at each of `alphas`, and the best is then refined to 0.01.

    Parameters
    ----------
    model : PanelModel
        A static model with inverse-distance weights.
    alphas : sequence of float
        The powers to start from.
    method : {"ml", "reml"}
        The likelihood. REML cannot compare models whose W(x) terms differ.
    level : float
        The coverage of the likelihood-ratio interval.
    workers : int, optional
        The number of threads; by default one for each core.
    client : dask.distributed.Client or str, optional
        A cluster to fit on, or its scheduler's address.

    Returns
    -------
    AlphaProfile
        The best `alpha`, its `interval`, the `fit` there, and a `table` of the powers tried.

    Examples
    --------
    >>> import econ, geo
    >>> folder = "sample_rasters/cities"
    >>> weights = geo.Weights.inverse_distance(f"{folder}/towns.csv", id="city_id")
    >>> model = econ.PanelModel(
    ...     "growth ~ tfr", f"{folder}/panel.csv", id="city_id", time="period", weights=weights
    ... )
    >>> profile = econ.profile_alpha(model, [1, 2, 3])
    >>> profile.fit.model.weights.alpha == profile.alpha
    True
    """
    check_choice("method", method, ("ml",) if len(model.terms.lagged) else ("ml", "reml"))
    drop = special.chdtri(1, 1 - check_level(level)) / 2
    if model.has_biased_likelihood:
        raise InputError(
            "The power is chosen by a likelihood that endogenous terms and y[t-1] make biased. "
            "Choose it on a static model without instruments."
        )
    if not model.uses_weights:
        raise InputError("The model has no spatial term to choose a power for. Give it weights.")
    grid = sorted({model.weights.with_alpha(float(alpha)).alpha for alpha in alphas})
    if len(grid) < 2:
        raise InputError(f"Give at least two different alphas, such as {list(ALPHAS)}.")
    shared = (model, FitOptions(method))
    rows = run_tasks(_row, shared, grid, workers=workers, client=client, label="Distance powers")
    tried = dict(zip(grid, rows, strict=True))

    def loglik(alpha: float) -> float:
        if (alpha := float(alpha)) not in tried:
            tried[alpha] = _row(shared, alpha)
        return tried[alpha]["loglik"]

    peak = grid.index(max(grid, key=loglik))
    bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    minimize_scalar(lambda a: -loglik(a), bounds=bounds, options={"xatol": _PRECISION})
    best = max(tried, key=loglik)
    if min(best - grid[0], grid[-1] - best) < 2 * _PRECISION:
        message = f"The best power, {best:.2f}, is at the end of those tried. Try a wider range."
        warn(message, ConvergenceWarning)

    def end(side: int) -> float | None:
        cut = loglik(best) - drop
        outwards = sorted((a for a in tried if side * (a - best) >= 0), key=lambda a: side * a)
        for inner, outer in pairwise(outwards):
            if loglik(outer) < cut:
                return brentq(lambda a: loglik(a) - cut, inner, outer, xtol=_PRECISION)
        return None

    interval = end(-1), end(1)
    table = pd.DataFrame.from_dict(tried, orient="index").sort_index().rename_axis("alpha")
    fit = model.with_options(weights=model.weights.with_alpha(best)).fit(method)
    return AlphaProfile(best, interval, level, table, fit)


def _row(shared: tuple[PanelModel, FitOptions], alpha: float) -> dict[str, float]:
    """The log-likelihood and the parameters at one power."""
    model, options = shared
    model = model.with_options(weights=model.weights.with_alpha(alpha))
    found = maximise(model.data, options)
    # With a dummy for each fixed effect, likelihood ratios are T / (T - 1) times too large.
    loglik = found.transformed_loglik or found.loglik
    scalars = {name: float(found.scalars[PLACES[name]]) for name in model.scalar_names}
    return {"loglik": float(loglik or 0.0), **scalars}
