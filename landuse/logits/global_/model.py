"""The multinomial logit, which the other models extend and start from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from geo.core.options import Compute, documented, method_takes
from landuse.logits.global_.fit import LogitFit
from landuse.logits.multinomial import global_estimate, with_clustering
from landuse.logits.options import Clustering, Terms
from landuse.logits.places import Axes
from landuse.logits.samples import Samples

M = TypeVar("M", bound=type)


@dataclass(frozen=True, eq=False)
class Logit(Terms):
    """What the models share. Each reads and checks its samples as soon as it is made."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._data  # noqa: B018  (made now, to fail early)

    @cached_property
    def _data(self) -> Samples:
        given = self.keywords()  # a model has only the axes that it uses
        axes = Axes(given.get("x"), given.get("y"), given.get("time"), given.get("degrees"))
        return Samples.read(self, axes, given.get("initial"))


def assignable(model: M) -> M:
    """Let programs set attributes on a model, although its groups of options are frozen."""
    for name in ("__setattr__", "__delattr__"):
        setattr(model, name, getattr(object, name))
    return model


@assignable
@documented
@dataclass(frozen=True, eq=False)
class MNLM(Clustering, Logit):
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
