"""The options of a panel model, for Python, the commands and studies."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from geo.core.errors import InputError, check_bool
from geo.core.options import Column, File, Options, Table, Value
from geo.weights.options import WEIGHTS_SUFFIXES

if TYPE_CHECKING:
    from econ.data.lag import WeightsLike
    from econ.data.rows import PanelSource
    from geo.tables import TableLike

USE_PANEL_MODEL = "Use PanelModel with time=None and effects='pooled', which fits the same model."

Id = Annotated[str, Column("The column of unit ids.", of="data")]
Effects = Annotated[Literal["random", "fixed", "pooled"], Value("The kind of unit effects.")]
Weights = Annotated[
    "WeightsLike | None",
    File("Spatial weights. Without them there is no spatial term.", suffixes=WEIGHTS_SUFFIXES),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure(Options):
    """Which effects, spatial terms and terms in time a model has."""

    effects: Effects = "random"
    group: Annotated[
        str | None, Column("A second level that units nest in, such as states.", of="data")
    ] = None
    period_effects: Annotated[bool, Value("Add a dummy for each period after the first.")] = False
    spatial: Annotated[
        Literal["error", "lag", "durbin", "sarar", "none"] | None,
        Value("The spatial term. sarar has both a lag and an error."),
    ] = "error"
    filter_effects: Annotated[
        bool, Value("Keep the effects inside the spatial error's filter.", advanced=True)
    ] = True
    serial: Annotated[bool, Value("Make the errors AR(1) in time.", advanced=True)] = False
    dynamic: Annotated[
        bool | Literal["time"],
        Value(
            'Add the terms y[t-1] and W y[t-1], or with "time" only the first.',
            check=partial(check_bool, others=["time"]),
        ),
    ] = False
    skip_gaps: Annotated[
        bool, Value("In a dynamic model, start a unit afresh after a gap in time.", advanced=True)
    ] = False
    logdet: Annotated[
        Literal["auto", "exact", "estimate"],
        Value("How to find the log-determinant. auto is exact where that is cheap.", advanced=True),
    ] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spatial == "none":  # the word for None in flags and study files
            object.__setattr__(self, "spatial", None)


@dataclass(frozen=True, eq=False)
class Regression(Options):
    """What is fitted to which rows."""

    formula: Annotated[
        str,
        Value(
            "The model, such as 'growth ~ tfr + q5'. W(x) lags a term in space and L(x) in time; "
            "[d ~ z] instruments one."
        ),
    ]
    data: Annotated["PanelSource", Table("The table, with one row for each unit and period.")]
    _: KW_ONLY
    id: Id
    weights: Weights = None


@dataclass(frozen=True, kw_only=True, eq=False)
class _OverTime(Regression):
    time: Annotated[str | None, Column("The column of periods.", of="data")]


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelOptions(Structure, _OverTime):
    """The arguments of `PanelModel`."""

    error_weights: Annotated[
        "WeightsLike | None",
        File(
            "A second matrix, for a SARAR model's error.", suffixes=WEIGHTS_SUFFIXES, advanced=True
        ),
    ] = None


@dataclass(frozen=True, eq=False)
class CrossSectionOptions(Regression):
    """The arguments of `CrossSection`."""

    formula: Annotated[str, Value("The model, such as 'y ~ x + z'. W(x) lags a term in space.")]
    data: Annotated["TableLike", Table("A table with one row for each unit.")]
    _: KW_ONLY
    spatial: Annotated[
        Literal["error", "lag", "durbin", "none"] | None, Value("The spatial term.")
    ] = "error"

    def __post_init__(self) -> None:
        if self.spatial == "sarar":
            raise InputError(f"CrossSection fits no SARAR model. {USE_PANEL_MODEL}")
        super().__post_init__()
