"""The geographically and temporally weighted logit, and its two special cases."""

from __future__ import annotations

from abc import ABC
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

from geo.core.options import Compute, documented, method_takes
from geo.core.parallel import connected
from landuse.logits.global_.model import Logit, assignable
from landuse.logits.local.fit import Local, LocalFit
from landuse.logits.local.problem import plain_problem
from landuse.logits.local.search import search_kernel
from landuse.logits.multinomial import global_estimate, with_clustering
from landuse.logits.options import Clustering, Smoothing, Space, SpaceTimeSmoothing, Time
from landuse.logits.settings import local_settings


@dataclass(frozen=True, eq=False)
class SmoothedLogit(Smoothing, Logit):
    """A logit with a fit at each place, whichever axes its kernel measures distance along.

    With a penalty of 0 it is by default the textbook estimator, neither shrunk nor corrected.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._smoothing  # noqa: B018  (made now, to fail early)

    @cached_property
    def _smoothing(self) -> SpaceTimeSmoothing:
        return local_settings(self._data, SpaceTimeSmoothing.of(self.keywords()))

    @property
    def _shrinkage(self) -> float:
        return float(self.penalty != 0) if self.shrinkage is None else self.shrinkage

    @property
    def _corrects_bias(self) -> bool:
        return self.penalty != 0 if self.bias_correction is None else bool(self.bias_correction)


@dataclass(frozen=True, eq=False)
class _LocalModel(Clustering, SmoothedLogit):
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


@assignable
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


@assignable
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


@assignable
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
