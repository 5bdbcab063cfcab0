"""The result of a model with a random field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geo.core.options import Parallel
from geo.tables import TableLike
from landuse.logits.field.estimation import FieldEstimator
from landuse.logits.field.kriging import (
    CELL_SHARE,
    CLEAR_GAIN,
    DELTAS,
    ETA,
    TAU,
    Field,
    FieldSettings,
    averaged_probabilities,
)
from landuse.logits.field.simulated import fit_simulated
from landuse.logits.fit import ROWS_AT_ONCE, LogitFit, Setting, Test
from landuse.logits.multinomial import Estimate
from landuse.logits.samples import Samples


def fit_field(
    data: Samples, start: Estimate, options: FieldSettings, seed: int
) -> tuple[Estimate, Field]:
    """Global coefficients and the fields, by the options' method."""
    if options.method == "msl":
        estimate, field, _ = fit_simulated(data, start, options, seed)
        return estimate, field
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
        parts = np.array_split(points, 1 + len(points) // ROWS_AT_ONCE)
        means = np.concatenate([self._field.krige(part)[0] for part in parts])
        return pd.DataFrame(means, index, self.delta.index)

    def _probabilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        means, spread = self._field.krige(points)
        return averaged_probabilities(
            self._utilities(terms, points) + means, spread, self.delta.max()
        )

    def _refit(self, data: Samples, where: Parallel) -> Self:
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
            found.append(Test("field", "delta", ratio, count, chdtrc(count, ratio)))
        encoding, estimate = self._data.encoding, self._estimate
        if encoding.initial is not None:
            positions = np.arange(estimate.coefficients.size).reshape(self._data.shape)
            tested = positions[:, encoding.initial_terms].ravel()
            values = estimate.coefficients.ravel()[tested]
            covariance = estimate.covariance[np.ix_(tested, tested)]
            wald, count = float(values @ np.linalg.solve(covariance, values)), len(tested)
            found.append(Test("initial", encoding.initial, wald, count, chdtrc(count, wald)))
        return found + super()._tests(seed)

    def _settings(self) -> list[Setting]:
        field, axes = self._field, self.axes

        def row(name: str, position: int, value: float, note: str) -> Setting:
            note = note if field.estimated[position] else f"{note}; not estimated"
            return Setting(name, value, field.errors[position], note)

        rows = [
            row(f"delta[{label}]", position, value, "the field's spread")
            for position, (label, value) in enumerate(self.delta.items())
        ]
        rows.append(row("eta", ETA, field.eta, f"{field.eta * axes.space_scale:,.5g} {axes.unit}"))
        if len(self._data.dates) > 1:
            rows.append(row("field_tau", TAU, field.tau, axes.pace(field.tau)))
        if field.cell_share > 0:
            rows.append(row("cell_share", CELL_SHARE, field.cell_share, "of the field's variance"))
        return rows + super()._settings()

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
