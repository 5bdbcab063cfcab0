"""The options of `MultivariatePanel` and `PanelVAR`, and so their flags and study keys."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from econ.data.options import Effects, Id, Weights
from geo.core.errors import InputError, check_bool, check_count
from geo.core.options import Column, Options, Table, Value

if TYPE_CHECKING:
    import econ
    from geo.tables import TableLike

_LONGEST_TREND = 100

Data = Annotated["TableLike", Table("A row for each unit and date. It may be unbalanced.")]


def _check_step(name: str, step: float) -> None:
    if not 0 < step < math.inf:
        raise InputError(f"{name}={step:g} is not valid. Give the time between dates, above 0.")


def _spans(trends: Any) -> tuple[int, ...]:
    """The number of steps in each trend, from the shortest. One number stands for a list."""
    listed = trends if isinstance(trends, Iterable) and not isinstance(trends, str) else [trends]
    spans = sorted(check_count("trends", span) for span in listed)
    if len(set(spans)) < len(spans) or max(spans, default=0) > _LONGEST_TREND:
        raise InputError(
            f"trends={trends!r} is not valid. Give each span once, of {_LONGEST_TREND} steps or "
            "fewer."
        )
    return tuple(spans)


@dataclass(frozen=True, kw_only=True, eq=False)
class Equations(Options):
    """What ties the rows and the equations together."""

    effects: Effects = "random"
    phi: Annotated[
        Literal["diagonal", "full", "none"] | None,
        Value("The neighbours' responses at the same date in an equation: its own, all, or none."),
    ] = "diagonal"
    equations: Annotated[
        Literal["joint", "separate"],
        Value("Whether the equations' errors correlate.", advanced=True),
    ] = "joint"

    def __post_init__(self) -> None:
        object.__setattr__(self, "phi", self.phi or "none")
        super().__post_init__()
        if self.phi == "full" and self.equations == "separate":
            raise InputError("A full Phi ties the equations together. Use phi='diagonal'.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics(Equations):
    """How the responses of a VAR follow from their past."""

    lags: Annotated[int, Value("The number of lags.", check=check_count)] = 1
    trends: Annotated[
        Sequence[int] | None,
        Value("In place of lags, the mean changes over so many steps, such as 1, 3 and 8."),
    ] = None
    neighbour_lags: Annotated[bool, Value("Add the neighbours' lags as terms.")] = False
    differences: Annotated[bool, Value("Model the changes from date to date.")] = False
    errors: Annotated[
        Literal["normal", "student"],
        Value("With student, heavy tails and a scale for each unit. It needs pooled effects."),
    ] = "normal"
    lag_matrices: Annotated[
        Literal["full", "diagonal", "scalar"],
        Value(
            "With student errors, a response's own past only, or one rule for all.", advanced=True
        ),
    ] = "full"
    step: Annotated[
        float | None,
        Value(
            "The time between dates; by default the commonest.", advanced=True, check=_check_step
        ),
    ] = None
    condition_on_start: Annotated[
        bool, Value("Let random effects depend on each unit's first values.")
    ] = True
    bias_correction: Annotated[
        bool | Literal["fixed_t"],
        Value(
            "With fixed effects, correct the lags' bias; with fixed_t, as for few periods.",
            check=partial(check_bool, others=["fixed_t"]),
        ),
    ] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trends is not None:
            object.__setattr__(self, "trends", _spans(self.trends))
        if self.trends and self.lags > 1:
            raise InputError("The trends take the place of the lags. Leave one of them out.")
        if self.errors == "student" and self.effects != "pooled":
            raise InputError(
                f"Student-t errors are not offered with {self.effects} effects. Use "
                "effects='pooled', where a long trend can stand in for a unit's effect, or normal "
                "errors."
            )
        if self.errors == "normal" and self.lag_matrices != "full":
            raise InputError(
                f"lag_matrices={self.lag_matrices!r} is not offered with normal errors. Use "
                "errors='student', or full matrices."
            )

    @property
    def depth(self) -> int:
        """How many earlier dates a row needs. Half of the longest trend will do."""
        if self.trends:
            return math.ceil(max(self.trends) / 2) + 1
        needed = self.lags + bool(self.differences)
        # A row's volatility is measured from an earlier change, and so from two earlier dates.
        return max(needed, 2) if self.errors == "student" else needed

    @property
    def fewest_dates(self) -> int:
        """How many successive dates a fit needs. A unit's effect takes one more."""
        return self.depth + 1 + (self.effects != "pooled")


@dataclass(frozen=True, kw_only=True, eq=False)
class Units(Options):
    """What identifies a row, and which units are neighbours."""

    id: Id
    time: Annotated[str, Column("The column of years, or of other numbered dates.", of="data")]
    weights: Weights = None


@dataclass(frozen=True, eq=False)
class RegressionOptions(Equations, Units):
    """The arguments of `MultivariatePanel`."""

    formula: Annotated[str, Value("The responses and terms, such as 'y1 + log(y2) ~ x1 + x2'.")]
    data: Data


@dataclass(frozen=True, eq=False)
class VAROptions(Dynamics, Units):
    """The arguments of `PanelVAR`."""

    responses: Annotated[Sequence[str], Column("The columns to model.", of="data", numeric=True)]
    data: Data
    _: KW_ONLY
    regressors: Annotated[
        str | Sequence[str] | None, Value("Outside terms, such as 'rain + log(price)'.")
    ] = None
    shares: Annotated[
        "econ.Shares | bool | None", Value("Says that the responses are parts of a whole.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = [self.responses] if isinstance(self.responses, str) else list(self.responses)
        object.__setattr__(self, "responses", listed)
        if isinstance(self.regressors, Iterable) and not isinstance(self.regressors, str):
            object.__setattr__(self, "regressors", list(self.regressors))
        if self.neighbour_lags and self.weights is None:
            raise InputError("neighbour_lags needs weights. Give them, or leave it out.")


@dataclass(frozen=True, kw_only=True, eq=False)
class ShareReading(Options):
    """How the responses are read as shares. `Shares` adds how they are modelled."""

    total: Annotated[
        str | None,
        Column("The whole, if the responses are areas or counts.", of="data", numeric=True),
    ] = None
    zeros: Annotated[
        Literal["add", "drop"] | None,
        Value("Add pseudo_share to every share, or drop the rows with a zero."),
    ] = None
    rescale: Annotated[bool, Value("Scale down shares that add up to more than one.")] = False
