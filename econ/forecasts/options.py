"""The options of projections, forecasts and backtests, for Python, the commands and studies."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from econ.cities.options import Attributes, CityId, Until, check_width
from geo.core.errors import check_count
from geo.core.options import Column, File, Level, Options, Parallel, Seed, Table, Value

if TYPE_CHECKING:
    import os
    from collections.abc import Mapping

    from econ.cities import GrowthPanel, Rates
    from econ.cities.columns import Tables
    from econ.cities.counts import CountsLike
    from econ.results.panel.comparison import Comparison
    from econ.results.panel.result import PanelResult

    FitLike: TypeAlias = PanelResult | str | os.PathLike[str]
    PanelLike: TypeAlias = GrowthPanel | str | os.PathLike[str]

USUAL_STEP = 10

_NATIONAL = Table("Each country's population, past and future: the UN's WPP, the SSPs or your own.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Draws(Options):
    """The simulated futures."""

    paths: Annotated[
        int, Value("The number of simulated futures.", advanced=True, check=check_count)
    ] = 1000
    level: Level = 0.9
    seed: Seed = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(Options):
    """How the cities are projected."""

    method: Annotated[
        Literal["trends", "shares"],
        Value(
            "With trends, the places make the total. With shares, a total is divided among them, "
            "which gives the figures of version 0.2.",
            advanced=True,
        ),
    ] = "trends"
    calibrate: Annotated[
        bool,
        Value(
            "With trends, let the counts' own past set the weights and the intervals.",
            advanced=True,
        ),
    ] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Projecting(Draws, Method):
    """How the cities are projected, and which of them err alike."""

    region: Annotated[
        str | None,
        Column(
            "The states, whose cities err alike if they lack coordinates.",
            of="counts",
            advanced=True,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Target(Options):
    """How far to look."""

    to: Annotated[float, Value("The year to project to.")] = 2050


@dataclass(frozen=True, kw_only=True, eq=False)
class OneNation(Options):
    """The country of some cities or of a grid, and its future."""

    national: Annotated["Tables | None", _NATIONAL] = None
    country: Annotated[
        str | None, Value("The name or code of the one country that all the places are in.")
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Nations(OneNation):
    """The cities' countries, and what is known of their future."""

    national: Annotated["Tables | None", replace(_NATIONAL, many=True)] = None
    urban: Annotated[
        "Tables | None", Table("Each country's urban share by year, if `national` lacks it.")
    ] = None
    country_column: Annotated[
        str | None, Value("The cities' column of countries, if it is not iso3 or country.")
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Future(Nations, Target):
    """How far to look, and what the cities must then add up to."""

    totals: Annotated[
        "Tables | None",
        Table("What the cities must add up to on every path: country, year and population."),
    ] = None

    @property
    def is_controlled(self) -> bool:
        """Whether anything but the cities' own counts bears on their total."""
        return self.national is not None or self.totals is not None


@dataclass(frozen=True, kw_only=True, eq=False)
class Past(Draws, Nations):
    """Where a backtest starts, and how far it looks."""

    origins: Annotated[
        Sequence[int],
        Value("The census years to forecast from; by default, those that the counts allow."),
    ] = ()
    horizons: Annotated[
        Sequence[int],
        Value("Years ahead; all that the counts allow by default. The nearest count is scored."),
    ] = ()
    known_totals: Annotated[
        bool, Value("Give each method the counted totals, to test the shares alone.", advanced=True)
    ] = False


@dataclass(frozen=True, eq=False)
class FromCounts(Options):
    """The counts that a projection starts from."""

    counts: Annotated[
        "CountsLike | GrowthPanel",
        Table("City populations: long, one column a year, or one file a census."),
    ]
    _: KW_ONLY
    id: CityId = None
    until: Until = None


@dataclass(frozen=True, eq=False)
class FromFit(Options):
    """The fitted model that a forecast starts from."""

    fit: Annotated[
        "FitLike | Comparison", File("A fit of growth, as fit-panel saves.", suffixes=(".fit",))
    ]
    panel: Annotated[
        "PanelLike", File("The growth panel whose table was fitted.", suffixes=(".zip",))
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class ProjectionOptions(Projecting, Future, FromCounts):
    """The arguments of `project_cities`."""

    attributes: Attributes = ()
    step: Annotated[
        float,
        Value(
            "The years between the sizes given. At 10, a horizon under 20 years away gets steps "
            "of five, or of one.",
            advanced=True,
            check=check_width,
        ),
    ] = USUAL_STEP


@dataclass(frozen=True, kw_only=True, eq=False)
class ProjectionTestOptions(Projecting, Past, FromCounts):
    """The arguments of `backtest_projection`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastOptions(Draws, Future, FromFit):
    """The arguments of `forecast`."""

    scenarios: Annotated[
        "Mapping[str, Rates | Mapping[str, float]] | None",
        Value("Other futures beside the baseline, by name: rates, or changes to them."),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastTestOptions(Parallel, Past, FromFit):
    """The arguments of `backtest`."""
