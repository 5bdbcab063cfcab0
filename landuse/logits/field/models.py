"""The two models with a random field: ST-PLM and GSTLM."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

from geo.core.options import Compute, documented, method_takes
from geo.core.parallel import connected
from landuse.logits.field.fit import FieldFit, fit_field
from landuse.logits.field.general import GeneralEstimator, GeneralFit
from landuse.logits.global_.model import Logit, assignable
from landuse.logits.local.models import SmoothedLogit
from landuse.logits.local.search import search_kernel
from landuse.logits.multinomial import global_estimate
from landuse.logits.options import RandomField, SpaceTimeSmoothing
from landuse.logits.settings import FieldSettings, field_settings


@dataclass(frozen=True, eq=False)
class _FieldModel(RandomField, Logit):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._field  # noqa: B018  (made now, to fail early)

    @cached_property
    def _field(self) -> FieldSettings:
        return field_settings(self._data, self)


@assignable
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


@assignable
@documented
@dataclass(frozen=True, eq=False)
class GSTLM(SpaceTimeSmoothing, SmoothedLogit, _FieldModel):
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
