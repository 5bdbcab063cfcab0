"""A panel model as a fit records it, and which of its options go together."""

from dataclasses import dataclass
from typing import Annotated

from econ.data.formula import Formula
from econ.data.options import Structure
from geo.core.errors import InputError
from geo.core.options import Options, Value


@dataclass(frozen=True, kw_only=True, eq=False)
class _Variables(Options):
    formula: Annotated[str, Value("The response and the terms.")]
    unit: Annotated[str, Value("The column of unit ids.")]
    time: Annotated[str | None, Value("The column of periods.")]


@dataclass(frozen=True, kw_only=True)
class Specification(Structure, _Variables):
    """The plain-valued arguments of `PanelModel`, and four that users do not set.

    Fits saved before 0.3.0 were made without `all_responses` and `calendar`.
    """

    drop_constant: Annotated[bool, Value("Drop the terms that do not vary.")] = False
    same_rows_as: Annotated[str | None, Value("A larger formula, whose rows to use.")] = None
    all_responses: Annotated[bool, Value("Keep in W y the rows that lack only a term.")] = True
    calendar: Annotated[bool, Value("Let quarters and months keep their distance in time.")] = True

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
