"""The options of the likelihood and moment estimators, for Python, the commands and studies."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Literal

from econ.estimators.options import not_negative
from geo.core.errors import InputError, check_bool
from geo.core.options import Column, Options, Table, Value

if TYPE_CHECKING:
    from geo.tables import TableLike

Moments = Literal["full", "initial", "ec2sls", "g2sls", "2sls", "swamy_arora"]


def _check_cutoff(name: str, km: object) -> None:
    if isinstance(km, bool) or not isinstance(km, Real) or not 0 < float(km) < math.inf:
        raise InputError(
            f"cov='conley' needs {name}, a distance above zero, and it is {km!r}. Give the "
            "distance beyond which errors are unrelated."
        )


@dataclass(frozen=True, eq=False)
class FitOptions(Options):
    """The arguments of `PanelModel.fit`."""

    method: Annotated[
        Literal["ml", "reml", "gmm"], Value("Maximum likelihood, restricted likelihood or moments.")
    ] = "ml"
    _: KW_ONLY
    moments: Annotated[
        Moments | None,
        Value("GMM's weighting or instruments. The default suits the model.", advanced=True),
    ] = None
    given_rho: Annotated[
        bool, Value("Treat the lag's rho as known in the standard errors.", advanced=True)
    ] = False
    bias_correction: Annotated[
        bool | Literal["large_t", "fixed_t"],
        Value(
            "Remove the bias that fixed effects cause in rho and in dynamic terms.",
            check=partial(check_bool, others=["large_t", "fixed_t"]),
        ),
    ] = True
    information: Annotated[
        Literal["observed", "expected"],
        Value("The information matrix behind a likelihood's standard errors.", advanced=True),
    ] = "observed"
    cluster: Annotated[
        str | Sequence[str] | None,
        Column("The column to cluster the standard errors by.", of="data", advanced=True),
    ] = None
    cov: Annotated[
        Literal["driscoll_kraay", "conley"] | None,
        Value("Allow for any correlation between units, or for that nearby.", advanced=True),
    ] = None
    lags: Annotated[
        int | None,
        Value("The periods over which cov allows correlation.", advanced=True, check=not_negative),
    ] = None
    kernel: Annotated[
        Literal["uniform", "bartlett"],
        Value("Conley's weights: constant up to the cutoff, or falling linearly.", advanced=True),
    ] = "uniform"
    cutoff_km: Annotated[
        float | None,
        Value(
            "The great-circle distance at which Conley's correlation ends.",
            advanced=True,
            check=_check_cutoff,
        ),
    ] = None
    coordinates: Annotated[
        "TableLike | None",
        Table("Each unit's id and place, if the data have no lon and lat.", advanced=True),
    ] = None
    small_sample: Annotated[
        bool, Value("Correct the standard errors for the degrees of freedom.", advanced=True)
    ] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.cluster, tuple):
            object.__setattr__(self, "cluster", list(self.cluster))
        if self.cov and self.cluster is not None:
            raise InputError(f"Give cluster or cov={self.cov!r}, not both.")
        placed = self.cutoff_km is not None or self.coordinates is not None
        if self.cov != "conley" and (placed or self.kernel != "uniform"):
            raise InputError("cutoff_km, kernel and coordinates apply to cov='conley' only.")
        if self.lags is not None and not self.cov:
            raise InputError("lags applies to cov='driscoll_kraay' or 'conley' only.")
        if self.cov == "conley":
            _check_cutoff("cutoff_km", self.cutoff_km)
        if self.moments and self.method != "gmm":
            raise InputError(
                f"moments={self.moments!r} applies to method='gmm' only. Leave it out."
            )
        if self.information == "expected" and self.method != "ml":
            raise InputError("information='expected' applies to method='ml' only. Leave it out.")
