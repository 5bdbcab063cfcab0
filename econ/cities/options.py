"""The options of rates and of the growth panel, for Python, the commands and studies."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from geo.core.errors import InputError, check_choice
from geo.core.options import Column, Options, Table, Value
from geo.core.size_classes import DEFAULT_BREAKS

if TYPE_CHECKING:
    from collections.abc import Mapping

    from econ.cities.columns import Tables
    from econ.cities.counts import CountsLike
    from econ.cities.rates import Rates
    from geo.tables import TableLike

CityId = Annotated[
    "str | Sequence[str] | None",
    Column("The column, or columns, that identify a city.", of="counts", many=True),
]
Until = Annotated[
    float | None,
    Value("Ignore the counts after this year, such as a table's projections.", advanced=True),
]
Attributes = Annotated["Tables", Table("More columns by city, such as ecozone flags.", many=True)]


def check_width(_: str, years: float) -> None:
    if not 0 < years < math.inf:
        raise InputError(f"A period's width must be above zero years, not {years!r}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class RateReading(Options):
    """How tables of rates are read, and their keys made those of the cities."""

    key: Annotated[str | None, Value("The rates' column of countries or states.")] = None
    year: Annotated[str | None, Value("Their column of years or periods.", advanced=True)] = None
    columns: Annotated[
        "str | Sequence[str] | None",
        Value("The rates to take from a long table; all by default.", advanced=True, many=True),
    ] = None
    link: Annotated[
        "TableLike | None", Table("A table that translates the rates' keys into the cities'.")
    ] = None
    link_from: Annotated[
        str | None, Column("Its column of the rates' keys.", of="link", advanced=True)
    ] = None
    link_to: Annotated[str | None, Column("Its column of the cities' keys.", of="link")] = None
    only: Annotated[str | int | None, Value("One key, whose rates then serve every city.")] = None


@dataclass(frozen=True, eq=False)
class RateOptions(RateReading):
    """The arguments of `read_rates`."""

    sources: Annotated[
        "Tables | Mapping[str, Tables]", Table("Rates, long or one column a year or period.")
    ]


@dataclass(frozen=True, eq=False)
class UrbanOptions(Options):
    """The arguments of `urban_rates` and `urban_regressions`."""

    national: Annotated["Rates", Value("The national rates.")]
    observed: Annotated[
        "Rates | None", Value("Urban rates from surveys, with the same names and keys.")
    ] = None
    _: KW_ONLY
    model: Annotated[
        int,
        Value(
            "The regression ends at the national rate (1), at time (2) or at their product (3).",
            check=partial(check_choice, valid=(1, 2, 3)),
        ),
    ] = 1
    kinds: Annotated[
        "Mapping[str, str] | None",
        Value('Other names for Kim\'s two rates, as in ``{"fertility": "tfr"}``.'),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Spells(Options):
    """How counts become spells, and what is known of their cities."""

    width: Annotated[float, Value("The length of a period, in years.", check=check_width)] = 10
    period_start: Annotated[float, Value("A year in which a period begins.", advanced=True)] = 0
    first: Annotated[float | None, Value("A year in the first period to keep.")] = None
    last: Annotated[float | None, Value("A year in the last period to keep.")] = None
    until: Until = None
    size_breaks: Annotated[
        Sequence[float],
        Value("The populations at which each size class but the first begins.", advanced=True),
    ] = DEFAULT_BREAKS
    attributes: Attributes = ()

    def __post_init__(self) -> None:
        # The base class would turn 10 into 10.0, and with it the years of a forecast's tables.
        check_width("width", self.width)


@dataclass(frozen=True, kw_only=True, eq=False)
class RateKey(Options):
    """How rates are joined to the cities."""

    rate_key: Annotated[
        str | None,
        Column("The cities' column that holds the rates' key, if its name differs.", of="counts"),
    ] = None


@dataclass(frozen=True, eq=False)
class PanelOptions(RateKey, Spells):
    """The arguments of `growth_panel`."""

    counts: Annotated["CountsLike", Table("The result of `read_counts`, or what that can read.")]
    _: KW_ONLY
    id: CityId = None
    rates: Annotated["Rates | None", Value("Vital rates, from `read_rates`.")] = None
    attribute_key: Annotated[
        "str | Sequence[str]",
        Value("The column to join attributes on, if not the id.", advanced=True, many=True),
    ] = ()
    interactions: Annotated[
        "str | Sequence[str]",
        Value("Products of attributes to add, such as lecz:dryland.", advanced=True, many=True),
    ] = ()
    require: Annotated[
        "str | Sequence[str]",
        Value("Drop the cities that lack these attributes, such as lon.", advanced=True, many=True),
    ] = ()
