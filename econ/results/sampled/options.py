"""The options of a panel VAR's forecasts and impulse responses, and so their flags and keys."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from geo.core.errors import InputError, check_count
from geo.core.options import Column, Level, Options, Seed, Table, Value

if TYPE_CHECKING:
    from geo.tables import TableLike

LONGEST_HORIZON = 200
_FEWEST_PATHS = 20


def check_horizon(name: str, horizon: int, *, least: int = 1) -> None:
    if check_count(name, horizon, least=least) > LONGEST_HORIZON:
        raise InputError(
            f"{name}={horizon} is too long. It counts steps after the last date, up to "
            f"{LONGEST_HORIZON}."
        )


Order = Annotated[
    Sequence[str] | None,
    Value("The responses from the first to move to the last; as listed by default."),
]


@dataclass(frozen=True, eq=False)
class ImpulseOptions(Options):
    """The arguments of `PanelVARFit.impulse_responses`."""

    horizon: Annotated[
        int, Value("The number of steps after the shock.", check=partial(check_horizon, least=0))
    ] = 10
    _: KW_ONLY
    order: Order = None
    size: Annotated[float | None, Value("The shock's size; one standard deviation by default.")] = (
        None
    )
    transformed: Annotated[
        bool, Value("Keep shocks and responses in log-ratios or logits.", advanced=True)
    ] = False
    level: Level = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None and not (math.isfinite(self.size) and self.size):
            raise InputError(f"size={self.size:g} is not valid. Give a number other than zero.")


@dataclass(frozen=True, eq=False)
class ForecastOptions(Options):
    """The arguments of `PanelVARFit.forecast`."""

    horizon: Annotated[
        int, Value("The number of steps after the last date.", check=check_horizon)
    ] = 5
    _: KW_ONLY
    future: Annotated[
        "TableLike | None", Table("The outside regressors by date, or by unit and date.")
    ] = None
    hold: Annotated[bool, Value("Keep regressors without future values as they last were.")] = False
    paths: Annotated[
        int,
        Value(
            "The number of simulated paths.",
            advanced=True,
            check=partial(check_count, least=_FEWEST_PATHS),
        ),
    ] = 1000
    level: Level = 0.95
    seed: Seed = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class TotalsOptions(ForecastOptions):
    """The arguments of `PanelVARFit.forecast_totals`."""

    regions: Annotated[
        "TableLike | None", Table("The units, with the columns `by` and `weight`.")
    ] = None
    by: Annotated[str | None, Column("The column of regions to total by.", of="regions")] = None
    weight: Annotated[
        str | None,
        Column("Each unit's weight in the totals; the shares' total by default.", of="regions"),
    ] = None
    calibrate: Annotated[
        bool, Value("Widen the totals' intervals by earlier errors.", advanced=True)
    ] = True
