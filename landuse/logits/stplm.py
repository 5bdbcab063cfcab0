"""The spatio-temporal panel logit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from landuse.logits.field_fit import FieldFit, fit_field
from landuse.logits.mnlm import global_estimate
from landuse.logits.options import checked_number, field_options
from landuse.logits.places import Axes
from landuse.logits.samples import Samples


class STPLM:
    """A multinomial logit with the first date's state and a random field for each class::

        log(p_j / p_base) = x beta_j + a_j initial + delta_j e_j
        corr(e_j at i, e_j at m) = exp(-d / eta),   d^2 = dx^2 + dy^2 + field_tau dt^2

    `initial` names a column of 0 and 1 (built at the first date) or of class codes. `delta`, `eta`
    and `field_tau`, the last two in standardised units, are estimated unless given. With
    `cell_effect`, the samples of one cell also share a random intercept, and field_tau is 0.

    `method="laplace"` integrates the fields out jointly, and kriges them to new cells. `"msl"`
    averages each sample's probability over Halton `draws`, which cannot estimate the correlation.
    The other options are those of `MNLM` and `GTWLM`.
    """

    def __init__(
        self,
        formula: str,
        samples: Any,
        *,
        x: str = "x",
        y: str = "y",
        time: str | None = "year",
        initial: str | None = None,
        delta: float | Sequence[float] | None = None,
        eta: float | None = None,
        field_tau: float | None = None,
        cell_effect: bool = False,
        method: str = "laplace",
        draws: int = 100,
        base: Any = None,
        penalty: float | None = None,
        offsets: bool = True,
        degrees: bool | None = None,
    ) -> None:
        self._penalty = checked_number("penalty", penalty)
        axes = Axes(x, y, time, degrees)
        self._data = Samples.read(
            formula, samples, offsets=offsets, base=base, axes=axes, initial=initial
        )
        self._options = field_options(
            self._data,
            method=method,
            delta=delta,
            eta=eta,
            tau=field_tau,
            cell_effect=cell_effect,
            draws=draws,
        )

    def fit(self, *, workers: int | None = None, client: Any = None, seed: int = 0) -> FieldFit:
        """Fit the model, on one thread. `seed` shuffles the draws of the simulated likelihood."""
        start = global_estimate(self._data, self._penalty)
        return FieldFit("ST-PLM", self._data, *fit_field(self._data, start, self._options, seed))
