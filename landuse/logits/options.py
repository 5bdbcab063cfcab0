"""The options of the logits. Each model is made of the groups that it takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal

from geo.core.errors import InputError, check_count
from geo.core.options import Check, Column, Options, Table, Value

if TYPE_CHECKING:
    from geo.tables import TableLike

KernelShape = Literal["gaussian", "exponential", "bisquare", "tricube"]
ModelName = Literal["mnlm", "gwlm", "twlm", "gtwlm", "stplm", "gstlm"]
SampleTable = Annotated["TableLike", Table("The samples, with a row for each cell and date.")]
Initial = Annotated[
    str | None,
    Column("The column of the first date's state: 0 and 1, or class codes.", of="samples"),
]


def _number(*, positive: bool = False, infinite: bool = False) -> Check:
    """A check that a value is a number, and not negative."""

    def check(option: str, value: Any) -> None:
        number = float(value) if isinstance(value, Real) else math.nan
        if not (number > 0 if positive else number >= 0) or (math.isinf(number) and not infinite):
            least = "above 0" if positive else "of 0 or more"
            raise InputError(f"{option}={value!r} is not valid. Give a number {least}, or none.")

    return check


not_negative = _number()
above_zero = _number(positive=True)


@dataclass(frozen=True, eq=False)
class Formula(Options):
    """What every logit is fitted to."""

    formula: Annotated[
        str, Value("The column of classes and its terms, such as 'use ~ slope + C(zone)'.")
    ]
    samples: SampleTable


@dataclass(frozen=True, kw_only=True, eq=False)
class Terms(Formula):
    """How the terms of every logit are estimated."""

    base: Annotated[
        int | str | None,
        Value("The class that the others are compared with; by default the first in sorted order."),
    ] = None
    penalty: Annotated[
        float | None,
        Value(
            "A ridge on the standardised terms. By default there is a weak one only if the classes "
            "separate, and 0 switches it off even then.",
            advanced=True,
            check=not_negative,
        ),
    ] = None
    offsets: Annotated[
        bool, Value("Correct the intercepts by a stratified sample's sampling_offset columns.")
    ] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Clustering(Options):
    """The standard errors of models without a field."""

    cluster: Annotated[
        bool | None,
        Value("Cluster standard errors by cell; by default, if a cell's samples are alike."),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Coordinates(Options):
    """Where the samples lie."""

    x: Annotated[
        str | None,
        Column("The eastings; lon is found too.", of="samples", numeric=True, advanced=True),
    ] = "x"
    y: Annotated[
        str | None,
        Column("The northings; lat is found too.", of="samples", numeric=True, advanced=True),
    ] = "y"


@dataclass(frozen=True, kw_only=True, eq=False)
class Space(Coordinates):
    """Where the samples lie, and in what units."""

    degrees: Annotated[
        bool | None, Value("Whether the coordinates are degrees; by default their names decide.")
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Time(Options):
    """When the samples were seen."""

    time: Annotated[
        str | None, Column("The column of dates; empty if none.", of="samples", advanced=True)
    ] = "year"

    def __post_init__(self) -> None:
        # A flag cannot be None. This comes first, since a model goes on to read its samples.
        if self.time == "":
            object.__setattr__(self, "time", None)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class Smoothing(Options):
    """The kernel of a local model."""

    kernel: Annotated[KernelShape, Value("How the weights fall with distance.")] = "gaussian"
    bandwidth: Annotated[
        float | None,
        Value(
            "In standardised units; searched for by default. Without one, the bisquare and tricube "
            "kernels reach zero at the last neighbour.",
            check=_number(positive=True, infinite=True),
        ),
    ] = None
    neighbours: Annotated[
        int | None,
        Value(
            "The number of samples in each local fit; searched for by default.",
            check=partial(check_count, least=2),
        ),
    ] = None
    criterion: Annotated[
        Literal["log_loss", "pcp", "aicc"],
        Value(
            "What the search goes by. The first two leave each cell out of its own fit.",
            advanced=True,
        ),
    ] = "log_loss"
    shrinkage: Annotated[
        float | None,
        Value(
            "The pull of the local coefficients towards the global ones: 1, or 0 if penalty is 0.",
            advanced=True,
            check=not_negative,
        ),
    ] = None
    bias_correction: Annotated[
        bool | None,
        Value("Correct for the bias of smoothing; by default, unless the penalty is 0."),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class SpaceTimeSmoothing(Smoothing, Time, Space):
    """A kernel whose distance has both space and time in it."""

    tau: Annotated[
        float | None,
        Value(
            "The weight of time in the kernel's distance; searched for by default.",
            check=not_negative,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomField(Time, Space):
    """The first date's state, and the random field of each class."""

    initial: Initial = None
    method: Annotated[
        Literal["laplace", "msl"],
        Value(
            "Laplace's method integrates the fields out jointly, and kriges them to new cells. "
            "Maximum simulated likelihood takes each sample alone, and estimates no correlation.",
            advanced=True,
        ),
    ] = "laplace"
    delta: Annotated[
        float | Sequence[float] | None,
        Value("The field's standard deviation, for all classes or for each but the base."),
    ] = None
    eta: Annotated[
        float | None,
        Value(
            "The field's range in standardised units; estimated by default.",
            advanced=True,
            check=above_zero,
        ),
    ] = None
    field_tau: Annotated[
        float | None,
        Value(
            "The weight of time in the field's distance; estimated by default.",
            advanced=True,
            check=not_negative,
        ),
    ] = None
    cell_effect: Annotated[
        bool,
        Value(
            "Give a cell's samples one random intercept. The field is then the same at all dates.",
            advanced=True,
        ),
    ] = False
    draws: Annotated[
        int,
        Value(
            "The number of Halton draws of the method msl.",
            advanced=True,
            check=partial(check_count, least=2),
        ),
    ] = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cell_effect and self.method == "msl":
            raise InputError("The simulated likelihood cannot see a cell's effect. Use 'laplace'.")
        if self.cell_effect and self.field_tau:
            raise InputError("With cell_effect the field is the same at all dates. Drop field_tau.")
