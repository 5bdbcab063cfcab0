"""The two models with a random field: ST-PLM and GSTLM."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from geo.core.options import documented
from geo.core.parallel import connected
from landuse.logits.field.fit import FieldFit, fit_field
from landuse.logits.field.general import GeneralEstimator, GeneralFit
from landuse.logits.global_.model import Logit, assignable, global_estimate
from landuse.logits.local.problem import Runner
from landuse.logits.local.search import search_kernel
from landuse.logits.options import RandomField, SpaceTimeSmoothing
from landuse.logits.settings import FieldSettings, LocalSettings, field_settings, local_settings

if TYPE_CHECKING:
    from distributed import Client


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

    def fit(
        self, *, workers: int | None = None, client: Client | str | None = None, seed: int = 0
    ) -> FieldFit:
        """Fit the coefficients and the fields.

        Parameters
        ----------
        workers : int, optional
            Not used: the field is fitted on one thread.
        client : dask.distributed.Client or str, optional
            Not used: the field is fitted on one thread.
        seed : int
            Shuffles the draws of the simulated likelihood.

        Returns
        -------
        LogitFit
            The estimates, with ``delta``, ``eta`` and ``field_at``.
        """
        start = global_estimate(self._data, self.penalty)
        return FieldFit("ST-PLM", self._data, *fit_field(self._data, start, self._field, seed))


@assignable
@documented
@dataclass(frozen=True, eq=False)
class GSTLM(SpaceTimeSmoothing, _FieldModel):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        self._local  # noqa: B018  (made now, to fail early)

    @cached_property
    def _local(self) -> LocalSettings:
        return local_settings(self._data, self, self.tau, self.penalty)

    def fit(
        self, *, workers: int | None = None, client: Client | str | None = None, seed: int = 0
    ) -> GeneralFit:
        """Search for the kernel, and fit the local coefficients and the fields.

        Parameters
        ----------
        workers : int, optional
            The number of threads; one for each core by default.
        client : dask.distributed.Client or str, optional
            A Dask client, or its scheduler's address, to work on in place of threads.
        seed : int
            Fixes every random choice.

        Returns
        -------
        LogitFit
            The estimates, with the members of both models and ``delta_at``.
        """
        data, start = self._data, global_estimate(self._data, self.penalty)
        with connected(client) as scheduler:
            runner = Runner(workers, scheduler)
            choose = partial(search_kernel, data, self._local, runner=runner, seed=seed)
            job = GeneralEstimator(
                data,
                start,
                self._field,
                self._local.shrinkage,
                self._local.bias_correction,
                choose,
                runner,
                seed,
            )
            return job.run()._warn_of_leaning()
