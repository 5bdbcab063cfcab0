"""The priors of a multivariate panel, as the user states them and as the sampler needs them."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from econ.data.multivariate.equations import SystemData
from geo.core.errors import InputError, listing, suggestion, warn

UNIT_SCALE = 0.5
"""The default scale of Sigma_alpha, as a share of the sampling variance of a unit's mean.

In a short dynamic panel, a much smaller one pushes the lags up and a much larger one down.
"""


@dataclass(frozen=True, kw_only=True, eq=False)
class MultivariatePriors:
    """Priors for `MultivariatePanel` and `PanelVAR`. The defaults are weak and free of units.

    Parameters
    ----------
    coef_mean, coef_variance : float or dict
        B is matrix normal: term k's coefficient in equation q has mean `coef_mean` and variance
        ``coef_variance[k] * Sigma_u[q, q]``. Each is a number, or a mapping by term; a term's mean
        may be a list with a value for each response. A term without a variance has a flat prior.
    error_df, error_scale : float and array_like, optional
        Sigma_u is inverse Wishart, with density proportional to ``|Sigma|^(-(df + Q + 1) / 2)
        exp(-trace(scale Sigma^-1) / 2)``. The scale is a number, a diagonal or a matrix. By
        default df is Q, and the scale is the covariance of least-squares residuals.
    unit_df, unit_scale : float and array_like, optional
        The same for Sigma_alpha. The default scale is half of Sigma_u's, divided by the mean
        number of periods.
    phi_mean, phi_sd : array_like
        The free cells of Phi are independent normals, cut to the stable region. Each is a number
        or a matrix. Without `phi_sd`, Phi is uniform on that region.
    degrees_of_freedom : float, optional
        Fixes those of Student-t errors. By default they are estimated, with a prior that is nearly
        flat in their inverse. With such errors, the square of a response's typical volatility
        takes the place of the residual variance in the other priors.

    Notes
    -----
    A Series or DataFrame that is labelled by terms or responses is read by its labels.

    Examples
    --------
    >>> import econ
    >>> econ.MultivariatePriors(coef_variance={"price": 25}, phi_sd=0.3).phi_sd
    0.3
    >>> econ.MultivariatePriors.parse(["coef_variance.L1.forest = 4"]).coef_variance
    {'L1.forest': 4}
    """

    coef_mean: float | Mapping[str, float | Sequence[float]] = 0.0
    coef_variance: float | Mapping[str, float] | None = None
    error_df: float | None = None
    error_scale: ArrayLike | None = None
    unit_df: float | None = None
    unit_scale: ArrayLike | None = None
    phi_mean: ArrayLike = 0.0
    phi_sd: ArrayLike | None = None
    degrees_of_freedom: float | None = None

    def __post_init__(self) -> None:
        for mean, spread in (("coef_mean", "coef_variance"), ("phi_mean", "phi_sd")):
            given = getattr(self, mean)
            if getattr(self, spread) is None and (isinstance(given, Mapping) or np.any(given)):
                raise InputError(f"The prior's {mean} does nothing without {spread}. Give both.")
        df = self.degrees_of_freedom
        if df is not None and not (isinstance(df, Real) and 1 < df <= 1000):
            raise InputError(f"degrees_of_freedom={df!r} is not valid. Give above 1, up to 1,000.")

    @classmethod
    def parse(cls, lines: Iterable[str]) -> MultivariatePriors:
        """Read priors in the form that the command line takes.

        Parameters
        ----------
        lines : list of str
            Each is ``option = value`` or ``option.term = value``.

        Returns
        -------
        MultivariatePriors
            The priors.
        """
        stated: dict[str, Any] = {}
        options = [field.name for field in fields(cls)]
        for line in [lines] if isinstance(lines, str) else lines:
            key, _, text = line.rpartition("=")
            option, _, term = key.strip().partition(".")
            try:
                value = tomllib.loads(f"value = {text}")["value"]
            except tomllib.TOMLDecodeError:
                option = ""
            if not option:
                raise InputError(f"The prior {line!r} is not valid. Write it as 'phi_sd = 0.2'.")
            if option not in options:
                raise InputError(f"There is no prior {option!r}. {suggestion(option, options)}")
            place = stated.setdefault(option, {}) if term else stated
            if not isinstance(place, dict) or (term or option) in place:
                raise InputError(f"There are two priors for {key.strip()}. Keep one.")
            place[term or option] = value
        return cls(**stated)

    def unused_by(self, effects: str, phi: str) -> list[str]:
        """List the options that are set here and that a model has no use for.

        Parameters
        ----------
        effects, phi : str
            The model's arguments of those names.

        Returns
        -------
        list of str
            The names of the options.
        """
        random = effects == "random"
        used = {"unit_df": random, "unit_scale": random, "phi_sd": phi != "none"}
        return [name for name in used if not used[name] and getattr(self, name) is not None]


@dataclass(frozen=True, eq=False)
class PriorArrays:
    """Priors for one model. `dfs` and `scales` are for Sigma_u and then Sigma_alpha."""

    coef_mean: np.ndarray
    coef_precision: np.ndarray
    dfs: np.ndarray
    scales: np.ndarray
    phi_mean: np.ndarray
    phi_precision: np.ndarray
    degrees_of_freedom: float | None


def prior_arrays(priors: MultivariatePriors, data: SystemData) -> PriorArrays:
    """Check the priors against a panel, and fill in the defaults from its least-squares fit."""
    if not isinstance(priors, MultivariatePriors):
        raise InputError(f"priors must be a MultivariatePriors, not {type(priors).__name__}.")
    unused = priors.unused_by(data.effects, data.phi)
    if priors.degrees_of_freedom is not None and data.errors == "normal":
        unused.append("degrees_of_freedom")
    if unused:
        raise InputError(
            f"The prior's {listing(unused)} would do nothing in this model ({data}). Leave it out."
        )
    responses, size = data.responses, len(data.responses)
    pilot, periods = data.system.pilot_covariance, data.system.layout.counts.mean()
    if data.errors == "student":  # the residuals of least squares are those of the wildest rows
        pilot = np.diag(data.system.typical_volatility**2)
    variances = _by_term(priors.coef_variance, "coef_variance", data, np.inf, 1)[:, 0]
    means = _by_term(priors.coef_mean, "coef_mean", data, 0.0, size)
    idle = np.array(data.names)[means.any(axis=1) & np.isinf(variances)]
    if len(idle) and isinstance(priors.coef_mean, Mapping | pd.Series | pd.DataFrame):
        warn(f"The prior's coef_mean does nothing for {listing(idle)}. Give a coef_variance too.")
    phi_sd = _square(np.inf if priors.phi_sd is None else priors.phi_sd, "phi_sd", responses)
    for name, values in (("coef_variance", variances), ("phi_sd", phi_sd)):
        if not (values > 0).all():
            raise InputError(f"The prior's {name} must be above zero, not {values.min():g}.")
    error_scale, unit_scale = pilot, UNIT_SCALE * pilot / periods
    if priors.error_scale is not None:
        error_scale = _scale(priors.error_scale, "error", responses)
    if priors.unit_scale is not None:
        unit_scale = _scale(priors.unit_scale, "unit", responses)
    return PriorArrays(
        coef_mean=means,
        coef_precision=1 / variances,
        dfs=np.array([_df(priors.error_df, "error", size), _df(priors.unit_df, "unit", size)]),
        scales=np.stack([error_scale, unit_scale]),
        phi_mean=_square(priors.phi_mean, "phi_mean", responses),
        phi_precision=phi_sd**-2.0,
        degrees_of_freedom=priors.degrees_of_freedom,
    )


def _by_term(given: Any, name: str, data: SystemData, default: float, width: int) -> np.ndarray:
    terms = data.names
    values = np.full((len(terms), width), default)
    if isinstance(given, pd.Series | pd.DataFrame) and given.index.isin(terms).any():
        given = {term: given.loc[term] for term in given.index}
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(terms, given)
    for term, value in given.items():
        if term not in terms:
            raise InputError(
                f"The prior's {name} names no term: {term!r}. {suggestion(term, terms)}"
            )
        ordered = _in_order(value, name, data.responses)
        values[terms.index(term)] = _numbers(ordered, f"{name} of {term}", [(), (width,)])
    return values


def _df(given: float | None, which: str, size: int) -> float:
    if given is not None and not (isinstance(given, Real) and size - 1 < float(given) < np.inf):
        raise InputError(
            f"The prior's {which}_df={given} is improper for {size} equations. "
            f"Give a number above {size - 1}."
        )
    return float(size if given is None else given)


def _in_order(given: Any, name: str, responses: Sequence[str]) -> Any:
    """`given` in the order of the responses, if they label it."""
    if isinstance(given, pd.Series) and set(given.index) == set(responses):
        return given.loc[responses]
    if isinstance(given, pd.DataFrame):
        if not set(given.index) == set(given.columns) == set(responses):
            raise InputError(f"Label the rows and columns of {name} with {listing(responses)}.")
        return given.loc[responses, responses]
    return given


def _square(given: Any, name: str, responses: Sequence[str]) -> np.ndarray:
    size, given = len(responses), _in_order(given, name, responses)
    return np.broadcast_to(_numbers(given, name, [(), (size,), (size, size)]), (size, size))


def _scale(given: Any, which: str, responses: Sequence[str]) -> np.ndarray:
    matrix = _square(given, f"{which}_scale", responses)
    matrix = np.diag(np.diag(matrix)) if np.ndim(given) < 2 else matrix
    usable = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T, atol=0)
    if not usable or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(
            f"The prior's {which}_scale must be above zero, or symmetric and positive definite."
        )
    return matrix


def _numbers(given: Any, name: str, shapes: list[tuple[int, ...]]) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in shapes or np.isnan(values).any():
        raise InputError(
            f"The prior's {name} is {given!r}. Give one number, or an array of shape "
            f"{' or '.join(map(str, shapes[1:]))}."
        )
    return values
