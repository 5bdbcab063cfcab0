"""The options of a panel model, and which of them go together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from econ.data.formula import Formula
from econ.data.lag import LOGDETS
from econ.data.rows import EFFECTS
from geo.core.errors import InputError, check_bool, check_choice

SPATIAL = ("error", "lag", "durbin", "sarar", None)
Dynamic: TypeAlias = bool | Literal["time"]


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The plain-valued arguments of `PanelModel`, and four that users do not set.

    `drop_constant` drops terms that do not vary. `same_rows_as` is a larger formula, whose rows
    these are to be. With `all_responses`, W y includes the rows that lack only a term. With
    `calendar`, quarters and months keep their distance in time. Fits saved before 0.3.0 were made
    without those two.
    """

    formula: str
    unit: str
    time: str | None
    effects: str = "random"
    group: str | None = None
    period_effects: bool = False
    spatial: str | None = "error"
    filter_effects: bool = True
    serial: bool = False
    dynamic: Dynamic = False
    skip_gaps: bool = False
    logdet: str = "auto"
    drop_constant: bool = False
    same_rows_as: str | None = None
    all_responses: bool = True
    calendar: bool = True

    def __post_init__(self) -> None:
        check_choice("effects", self.effects, EFFECTS)
        check_choice("spatial", self.spatial, SPATIAL)
        check_choice("logdet", self.logdet, LOGDETS)
        for name in ("filter_effects", "serial", "skip_gaps"):
            check_bool(name, getattr(self, name))
        check_bool("dynamic", self.dynamic, others=["time"])

    @property
    def formulas(self) -> list[Formula]:
        """The formula, and any other whose columns must be complete."""
        return [Formula.parse(text) for text in (self.formula, self.same_rows_as) if text]

    def check(self, formula: Formula, *, weights: bool, error_weights: bool) -> None:
        """Refuse a combination that is not offered, and name the nearest that is."""
        spatial = self.spatial if weights else None
        refusals = {
            f"spatial={self.spatial!r} needs weights. Give them, or leave spatial out.": (
                not weights and self.spatial not in ("error", None)
            ),
            f"W({formula.lagged}) needs weights. Give them, or remove the term.": (
                formula.lagged and not weights
            ),
            "error_weights are for spatial='sarar', whose lag uses weights. Choose that, or give "
            "the one matrix as weights.": error_weights and spatial != "sarar",
            "filter_effects=False puts the effects outside a spatial error's filter, and this "
            "model has none. Leave it out, or give weights with spatial='error' or 'sarar'.": (
                not self.filter_effects and spatial not in ("error", "sarar")
            ),
            "filter_effects=False needs unit or group effects. Leave it out, or use "
            "effects='random'.": (
                not self.filter_effects and self.effects == "pooled" and self.group is None
            ),
            "serial and dynamic models need a time column. Give one, or leave them out.": (
                self.time is None and (self.serial or self.dynamic)
            ),
            "L() needs a time column. Give one, or remove the term.": (
                self.time is None and formula.time_lags
            ),
            "skip_gaps applies to dynamic models only. Leave it out.": (
                self.skip_gaps and not self.dynamic
            ),
            "A dynamic model with AR(1) errors is not offered, since y[t-1] would be correlated "
            "with the error. Use dynamic=True or serial=True alone.": self.dynamic and self.serial,
            "A dynamic model with random unit or group effects is not offered, since y[t-1] is "
            "correlated with them. Use effects='fixed'.": (
                self.dynamic
                and (self.effects == "random" or (self.effects == "pooled" and self.group))
            ),
            "A dynamic model with a spatial error is not offered. Use spatial='lag' or 'durbin', "
            "or a static model with serial=True.": self.dynamic and spatial in ("error", "sarar"),
            "Instruments are not offered with serial, dynamic or filter_effects=False. Leave "
            "those out, and allow for correlation over time with fit('gmm', cluster=id).": (
                formula.instruments and (self.serial or self.dynamic or not self.filter_effects)
            ),
        }
        for message, refused in refusals.items():
            if refused:
                raise InputError(message)
