"""The structural form of a multivariate panel, identified by an order of the responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from econ.data.multivariate.equations import SystemData
from econ.data.multivariate.system import Draws
from econ.estimators.mcmc.diagnostics import hpd_interval
from econ.estimators.multivariate.dynamics import shock_matrix
from econ.results.base import number
from geo.core.errors import InputError, listing
from geo.core.ids import find_column


@dataclass(frozen=True, eq=False, repr=False)
class StructuralForm:
    """The matrices of ``Y A = X Gamma + E``, with a column for each equation.

    Attributes
    ----------
    a, gamma : pandas.DataFrame
        Posterior means. With a Phi, the rows ``W.y1`` of `gamma` hold ``Phi A``.
    variances : pandas.Series
        The posterior mean of each shock's variance: the diagonal of Lambda.
    table : pandas.DataFrame
        By matrix, term and equation: the estimate, std_error, lower and upper of each cell that
        the order leaves free.
    """

    a: pd.DataFrame
    gamma: pd.DataFrame
    variances: pd.Series
    table: pd.DataFrame

    @classmethod
    def of(
        cls, data: SystemData, draws: Draws, order: Sequence[str] | None, level: float
    ) -> StructuralForm:
        """Transform each draw, and summarise."""
        responses = pd.Index(data.responses, name="equation")
        places = shock_order(data.responses, order)
        impact = shock_matrix(draws.sigma_u, places)
        deviations = impact.diagonal(axis1=1, axis2=2)
        rank, identity = np.argsort(places), np.eye(len(places))
        a = np.where(rank[:, None] < rank, np.linalg.inv(impact) * deviations[:, None], identity)
        terms = [*data.names, *(f"W.{name}" for name in responses if data.phi != "none")]
        gamma = np.concatenate([draws.b, draws.phi], axis=1)[:, : len(terms)] @ a
        matrices = {
            "A": (a, data.responses),
            "Gamma": (gamma, terms),
            "Lambda": (identity * deviations[:, None] ** 2, data.responses),
        }
        # A cell that the order fixes is the same in every draw.
        cells = {
            (name, rows[i], responses[j]): values[:, i, j]
            for name, (values, rows) in matrices.items()
            for j, i in np.argwhere(np.ptp(values, axis=0).T > 0)
        }
        pooled = pd.DataFrame(cells).rename_axis(columns=["matrix", "term", "equation"])
        lower, upper = hpd_interval(pooled.to_numpy(), level)
        moments = pd.DataFrame({"estimate": pooled.mean(), "std_error": pooled.std()})
        return cls(
            pd.DataFrame(a.mean(axis=0), responses.rename("response"), responses),
            pd.DataFrame(gamma.mean(axis=0), pd.Index(terms, name="term"), responses),
            pd.Series((deviations**2).mean(axis=0), responses, name="variance"),
            moments.assign(lower=lower, upper=upper),
        )

    def __repr__(self) -> str:
        return self.table.to_string(float_format=number)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format=number, border=0)


def shock_order(responses: Sequence[str], order: Sequence[str] | None) -> list[int]:
    """The places among `responses` of the names in `order`, which must hold each of them once."""
    given = [] if order is None else list(order)
    names = [find_column(responses, name, where="the responses") for name in given or responses]
    if sorted(names) != sorted(responses):
        raise InputError(
            f"The order [{listing(names, most=12)}] must name each response once: "
            f"{listing(responses, most=12)}."
        )
    return [responses.index(name) for name in names]
