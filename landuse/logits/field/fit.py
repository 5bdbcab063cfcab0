"""The result of a model with a random field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geo.tables import TableLike
from landuse.logits.field.estimation import FieldEstimator
from landuse.logits.field.kriging import CLEAR_GAIN, DELTAS, Field, averaged_probabilities
from landuse.logits.field.simulated import fit_simulated
from landuse.logits.global_.fit import LogitFit, Setting, Test
from landuse.logits.multinomial import Estimate
from landuse.logits.samples import Samples
from landuse.logits.settings import FieldSettings

if TYPE_CHECKING:
    from distributed import Client


def fit_field(
    data: Samples, start: Estimate, options: FieldSettings, seed: int
) -> tuple[Estimate, Field]:
    """Global coefficients and the fields, by the options' method."""
    if options.method == "msl":
        return fit_simulated(data, start, options, seed)[:2]
    estimator = FieldEstimator(data, start, options)
    estimator.optimise()
    return estimator.result()


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit(LogitFit):
    """A fitted ST-PLM. `settings` holds the standard errors of delta and eta."""

    _field: Field

    _kind: ClassVar[str] = "logit with a random field"

    @property
    def method(self) -> str:
        """How the field was integrated out: "laplace" or "msl"."""
        return self._field.method

    @property
    def delta(self) -> pd.Series:
        """The standard deviation of the field of each class but the base."""
        classes = pd.Index(self.classes[1:], name="class")
        return pd.Series(np.abs(self._field.delta), classes, name="delta")

    @property
    def eta(self) -> float:
        """The distance at which the correlation falls to 1/e, in standardised units."""
        return self._field.eta

    @property
    def laplace_error(self) -> float:
        """What was taken off Laplace's approximation to give `loglik`. It may be negative."""
        return self._field.laplace_error

    def field_at(self, places: TableLike) -> pd.DataFrame:
        """What the kriged fields add to each class's log-odds.

        Parameters
        ----------
        places : table or path
            Coordinates and dates, in the columns that the samples have.

        Returns
        -------
        pandas.DataFrame
            A column for each class but the base. It is zero under the simulated likelihood, which
            learns nothing from neighbours.
        """
        index, points = self._points(places)
        parts = np.array_split(points, 1 + len(points) // 65_536)
        means = np.concatenate([self._field.krige(part)[0] for part in parts])
        return pd.DataFrame(means, index, self.delta.index)

    def _probabilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        means, spread = self._field.krige(points)
        return averaged_probabilities(
            self._utilities(terms, points) + means, spread, self.delta.max()
        )

    def _refit(self, data: Samples, workers: int | None, client: Client | str | None) -> Self:
        start = self._plain_estimate(data)
        estimate, field = fit_field(data, start, self._field.options, self._field.seed)
        return replace(self, _data=data, _estimate=estimate, _field=field)

    def _tests(self, seed: int) -> list[Test]:
        """A likelihood ratio for the field, and Wald's test for the first date's state.

        With no field delta is on its boundary and eta is undefined. Counting every free parameter
        as a degree of freedom makes the first test conservative.
        """
        found: list[Test] = []
        if self._field.estimated[DELTAS].any():
            ratio, count = 2 * max(self._field.gain, 0.0), int(self._field.estimated.sum())
            found.append(("field", "delta", ratio, count, chdtrc(count, ratio)))
        encoding, estimate = self._data.encoding, self._estimate
        if encoding.initial is not None:
            positions = np.arange(estimate.coefficients.size).reshape(self._data.shape)
            tested = positions[:, encoding.initial_terms].ravel()
            values = estimate.coefficients.ravel()[tested]
            covariance = estimate.covariance[np.ix_(tested, tested)]
            wald = float(values @ np.linalg.solve(covariance, values))
            found.append(
                ("initial", encoding.initial, wald, len(tested), chdtrc(len(tested), wald))
            )
        return found + super()._tests(seed)

    def _settings(self) -> list[Setting]:
        field, axes = self._field, self.axes
        rows = [
            (f"delta[{label}]", value, "the field's spread") for label, value in self.delta.items()
        ]
        rows.append(("eta", field.eta, f"{field.eta * axes.space_scale:,.5g} {axes.unit}"))
        rows.append(("field_tau", field.tau, axes.pace(field.tau)))
        rows.append(("cell_share", field.cell_share, "of the field's variance"))
        shown = [True] * (len(rows) - 2) + [len(self._data.dates) > 1, field.cell_share > 0]
        return [
            (name, value, error, note if free else f"{note}; not estimated")
            for (name, value, note), error, free, show in zip(
                rows, field.errors, field.estimated, shown, strict=True
            )
            if show
        ] + super()._settings()

    def _remarks(self) -> list[str]:
        how = "Laplace's method"
        if self.method == "msl":
            how = f"{self._field.draws} Halton draws, sample by sample"
        remarks = [f"The random field is integrated out by {how}."]
        if self.laplace_error:
            remarks.append(
                f"Its error, {self.laplace_error:+.2f}, has been taken off the log-likelihood."
            )
        sought = self.method != "msl" and self._field.estimated[DELTAS].any()
        if sought and self._field.gain <= CLEAR_GAIN:
            remarks.append("No clear field was found, so delta and eta say little.")
        return remarks + super()._remarks()
