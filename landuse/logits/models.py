"""The six logits: make one, by its class or its name, or open one that was fitted and saved."""

from __future__ import annotations

import inspect
import os
from abc import ABC
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar, get_type_hints

import numpy as np

from geo.core.archive import load_archive
from geo.core.errors import InputError, check_choice, check_count, suggestion, warn
from geo.core.options import Compute, documented, method_takes
from geo.core.parallel import connected
from geo.tables import TableLike
from landuse.logits.field.fit import FieldFit, fit_field
from landuse.logits.field.general import GeneralEstimator, GeneralFit
from landuse.logits.field.kriging import FieldSettings
from landuse.logits.fit import LogitFit
from landuse.logits.local.fit import Local, LocalFit
from landuse.logits.local.problem import plain_problem
from landuse.logits.local.search import search_kernel
from landuse.logits.multinomial import global_estimate, with_clustering
from landuse.logits.options import (
    Clustering,
    RandomField,
    Smoothing,
    Space,
    SpaceTimeSmoothing,
    Terms,
    Time,
    not_negative,
)
from landuse.logits.places import Axes
from landuse.logits.samples import Samples

M = TypeVar("M", bound=type)


@dataclass(frozen=True, eq=False)
class _Logit(Terms):
    """What the models share. Each reads and checks its samples as soon as it is made."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._data  # noqa: B018  (made now, to fail early)

    @cached_property
    def _data(self) -> Samples:
        given = self.keywords()  # a model has only the axes that it uses
        axes = Axes(given.get("x"), given.get("y"), given.get("time"), given.get("degrees"))
        return Samples.read(self, axes, given.get("initial"))


def _assignable(model: M) -> M:
    """Let programs set attributes on a model, although its groups of options are frozen."""
    for name in ("__setattr__", "__delattr__"):
        setattr(model, name, getattr(object, name))
    return model


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class MNLM(Clustering, _Logit):
    """The multinomial logit, with one set of coefficients for all places and dates.

    For each class j but the base::

        log(p_j / p_base) = x beta_j

    Examples
    --------
    >>> import landuse
    >>> import pandas as pd
    >>> table = pd.DataFrame({"use": list("aaababbb"), "road": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> landuse.MNLM("use ~ road", table).fit().params["b"].round(3).tolist()
    [-1.099, 2.197]
    """

    @method_takes(Compute)
    def fit(self, compute: Compute) -> LogitFit:
        """Fit by maximum likelihood.

        It takes the options that every model takes, but uses none of them.

        Returns
        -------
        LogitFit
            The estimates.
        """
        estimate = global_estimate(self._data, self.penalty)
        return LogitFit("MNLM", self._data, with_clustering(self._data, estimate, self.cluster))


@dataclass(frozen=True, eq=False)
class _SmoothedLogit(Smoothing, _Logit):
    """A logit with a fit at each place, whichever axes its kernel measures distance along.

    With a penalty of 0 it is by default the textbook estimator, neither shrunk nor corrected.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._smoothing  # noqa: B018  (made now, to fail early)

    @cached_property
    def _smoothing(self) -> SpaceTimeSmoothing:
        return _local_settings(self._data, SpaceTimeSmoothing.of(self.keywords()))

    @property
    def _shrinkage(self) -> float:
        return float(self.penalty != 0) if self.shrinkage is None else self.shrinkage

    @property
    def _corrects_bias(self) -> bool:
        return self.penalty != 0 if self.bias_correction is None else bool(self.bias_correction)


@dataclass(frozen=True, eq=False)
class _LocalModel(Clustering, _SmoothedLogit):
    _name: ClassVar[str]

    @method_takes(Compute)
    def fit(self, compute: Compute) -> LocalFit:
        """Search for whatever of the kernel was left out, and fit at every sample.

        The seed picks the samples that score the search, when there are too many to use all.

        Returns
        -------
        LogitFit
            The local estimates.
        """
        data = self._data
        start = with_clustering(data, global_estimate(data, self.penalty), self.cluster)
        problem_for = partial(plain_problem, data, start, self._shrinkage)
        with connected(compute.client) as client:
            compute = replace(compute, client=client)
            kernel, trials = search_kernel(data, self._smoothing, problem_for, compute)
            local = Local.fit(problem_for(kernel), trials, compute, self._corrects_bias)
        return LocalFit(self._name, data, start, local)._warn_of_leaning()


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class GTWLM(SpaceTimeSmoothing, _LocalModel, ABC):
    """The geographically and temporally weighted logit: coefficients vary in space and time.

    Each place has its own fit to its nearest samples m, in standardised units::

        maximise  sum_m w(d_m / bandwidth) log p(y_m | x_m) - shrinkage |beta - beta_global|^2 / 2
        d^2 = dx^2 + dy^2 + tau dt^2

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> model = landuse.GTWLM("use ~ slope", samples, bandwidth=1, tau=0.1, neighbours=400)
    >>> fit = model.fit()
    >>> fit.params.shape  # samples, by 3 classes with 2 terms each
    (1800, 6)
    >>> fit.t_table().columns.tolist()
    ['class', 'term', 'minimum', 'median', 'maximum', 'share_significant']
    """

    _name = "GTWLM"


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class GWLM(Space, _LocalModel):
    """The geographically weighted logit: `GTWLM` with tau = 0, so that only space counts.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> fit = landuse.GWLM("use ~ slope", samples, kernel="bisquare", neighbours=400).fit()
    >>> fit.tau, fit.neighbours
    (0.0, 400)
    """

    _name = "GWLM"


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class TWLM(Time, _LocalModel):
    """The temporally weighted logit: `GTWLM` with distance in time alone.

    Its bandwidth is in standard deviations of the dates.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> fit = landuse.TWLM("use ~ slope", samples, bandwidth=0.5).fit()
    >>> len(fit.params.drop_duplicates()) == fit.samples["year"].nunique()
    True
    """

    _name = "TWLM"


# They are special cases of GTWLM, but take fewer options, and so cannot inherit from it.
GTWLM.register(GWLM)
GTWLM.register(TWLM)


@dataclass(frozen=True, eq=False)
class _FieldModel(RandomField, _Logit):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._field  # noqa: B018  (made now, to fail early)

    @cached_property
    def _field(self) -> FieldSettings:
        return _field_settings(self._data, self)


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class STPLM(_FieldModel):
    """The spatio-temporal panel logit: the first date's state, and a random field for each class.

    The fields e make near cells alike in ways that the terms miss::

        log(p_j / p_base) = x beta_j + a_j initial + delta_j e_j
        corr(e_j at i, e_j at m) = exp(-d / eta),   d^2 = dx^2 + dy^2 + field_tau dt^2

    Examples
    --------
    >>> import geo
    >>> import landuse
    >>> samples = geo.read_table("sample_rasters/land_use/samples.csv").query("year == 2020")
    >>> fit = landuse.STPLM("use ~ slope", samples, base="open", delta=1, eta=0.5).fit()
    >>> fit.field_at(samples).columns.tolist()
    ['commercial', 'industrial', 'residential']
    """

    @method_takes(Compute)
    def fit(self, compute: Compute) -> FieldFit:
        """Fit the coefficients and the fields, on one thread whatever `workers` and `client` say.

        The seed shuffles the draws of the simulated likelihood.

        Returns
        -------
        LogitFit
            The estimates, with ``delta``, ``eta`` and ``field_at``.
        """
        start = global_estimate(self._data, self.penalty)
        estimate, field = fit_field(self._data, start, self._field, compute.seed)
        return FieldFit("ST-PLM", self._data, estimate, field)


@_assignable
@documented
@dataclass(frozen=True, eq=False)
class GSTLM(SpaceTimeSmoothing, _SmoothedLogit, _FieldModel):
    """The generalised spatio-temporal logit: `GTWLM` and `STPLM` in one model.

    At each place and date s::

        log(p_j / p_base) = x beta_j(s) + a_j(s) initial + delta_j e_j

    The default method alternates local fits given the field with the field's fit given the local
    coefficients. With ``method="msl"``, each site maximises a weighted simulated likelihood.

    Examples
    --------
    >>> import geo
    >>> import landuse
    >>> samples = geo.read_table("sample_rasters/land_use/samples.csv").query("year == 2020")
    >>> model = landuse.GSTLM("use ~ slope", samples, bandwidth=2, neighbours=200, eta=0.5)
    >>> model.fit().delta_at(samples[:5])["t_value"].shape
    (5, 3)
    """

    @method_takes(Compute)
    def fit(self, compute: Compute) -> GeneralFit:
        """Search for the kernel, and fit the local coefficients and the fields.

        Returns
        -------
        LogitFit
            The estimates, with the members of both models and ``delta_at``.
        """
        data, start = self._data, global_estimate(self._data, self.penalty)
        with connected(compute.client) as client:
            compute = replace(compute, client=client)
            choose = partial(search_kernel, data, self._smoothing, compute=compute)
            shrinkage, correcting = self._shrinkage, self._corrects_bias
            job = GeneralEstimator(data, start, self._field, shrinkage, correcting, choose, compute)
            return job.run()._warn_of_leaning()


MODELS: dict[str, Any] = {
    model.__name__.lower(): model for model in (MNLM, GTWLM, GWLM, TWLM, STPLM, GSTLM)
}
_FITS = {fit._kind: fit for fit in (LogitFit, LocalFit, FieldFit, GeneralFit)}


def model_name(name: str) -> str:
    """A model's name as `MODELS` spells it: "stplm" for "ST-PLM"."""
    return check_choice("model", str(name).casefold().replace("-", ""), MODELS)


def model_options(name: str) -> list[str]:
    """The options that the model of this name takes."""
    _formula, _samples, *options = inspect.signature(MODELS[model_name(name)]).parameters
    return options


def build_model(name: str, formula: str, samples: TableLike, **options: Any) -> Any:
    """The model of this name, given those of the `options` that it takes."""
    known = {option for other in MODELS for option in model_options(other)}
    for option in options.keys() - known:
        raise InputError(f"No model has the option {option!r}. {suggestion(option, sorted(known))}")
    taken = {option: options[option] for option in model_options(name) if option in options}
    return MODELS[model_name(name)](formula, samples, **taken)


def load(path: str | os.PathLike[str]) -> LogitFit:
    """Open a saved land-use logit.

    Parameters
    ----------
    path : path
        A file that a fit's ``save`` wrote.

    Returns
    -------
    LogitFit
        The fit, of whichever model was saved.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> landuse.MNLM("use ~ slope", samples).fit().save("use.fit")
    >>> landuse.load("use.fit").formula
    'use ~ slope'
    """
    kind, parts = load_archive(path, list(_FITS))
    fit = _FITS[kind]
    types = get_type_hints(fit)
    try:
        rest = {field: types[field](**parts[key]) for field, key in fit._saved_keys().items()}
        return fit(parts["model"], Samples.from_parts(parts["data"]), **rest)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Fit and save the model again.") from None


def _local_settings(data: Samples, given: SpaceTimeSmoothing) -> SpaceTimeSmoothing:
    """The kernel's options, as far as these samples allow them. What is None is searched for."""
    axes, tau, neighbours = data.encoding.axes, given.tau, given.neighbours
    if axes.x is None:
        tau = 1.0  # time is the only distance
    if len(data.dates) == 1:
        if axes.x is None:
            raise InputError(
                "The samples have one date, so nothing can vary in time. Use GWLM or MNLM."
            )
        if axes.time is not None and tau != 0:
            warn("The samples have one date, so tau is 0 and coefficients vary in space only.")
        tau = 0.0
    if axes.x is not None:
        _warn_of_map_units("bandwidth", given.bandwidth, data)
    if neighbours is not None:
        neighbours = min(check_count("neighbours", neighbours, least=data.n_terms + 1), len(data))
    return replace(given, tau=tau, neighbours=neighbours)


def _field_settings(data: Samples, given: RandomField) -> FieldSettings:
    """The field's options, as far as these samples allow them."""
    if not data.has_places:
        raise InputError("A random field needs coordinates. Name the columns x and y.")
    if given.cell_effect and data.n_cells == len(data):
        raise InputError(
            "cell_effect needs cells that were sampled at several dates. Sample the same cells "
            "at each date, or leave it out."
        )
    _warn_of_map_units("eta", given.eta, data)
    return FieldSettings(
        method=given.method,
        delta=_checked_delta(given.delta, data.n_equations),
        eta=given.eta,
        tau=0.0 if given.cell_effect else given.field_tau,
        cell_share=None if given.cell_effect else 0.0,
        draws=given.draws,
    )


def _checked_delta(delta: Any, equations: int) -> np.ndarray | None:
    if delta is None:
        return None
    values = np.ravel(delta).tolist()
    for value in values:
        not_negative("delta", value)
    if len(values) not in (1, equations):
        raise InputError(
            f"delta has {len(values)} values. Give one, or one for each of the {equations} "
            "classes after the base."
        )
    return np.full(equations, values, dtype=float)


def _warn_of_map_units(option: str, value: float | None, data: Samples) -> None:
    """A map is about 3.5 standardised units wide, so a length over 20 is likely in map units."""
    axes = data.encoding.axes
    if value is not None and 20 < value < 10 * axes.space_scale:
        warn(
            f"{option}={value:g} is far wider than the map. It is in standardised units, of "
            f"{axes.space_scale:,.4g} {axes.unit} each: for {value:g} {axes.unit}, give "
            f"{value / axes.space_scale:.3g}."
        )
