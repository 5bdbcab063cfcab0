"""Commands that project or forecast city sizes, and test that on the past."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from econ.cities.census.choices import Reading
from econ.forecasts.options import (
    ForecastOptions,
    ForecastTestOptions,
    ProjectionOptions,
    ProjectionTestOptions,
)
from ecumene.cli.declare import Group, OutFile, OutTable, Value, command
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import PICTURE_SUFFIXES, taken
from ecumene.commands.cities import Counts
from geo.core.errors import InputError
from geo.core.options import File, Options

if TYPE_CHECKING:
    import econ

Fit = Annotated[str, File("A fit of growth, saved by fit-panel.", suffixes=(".fit",))]
Panel = Annotated[str, File("The growth panel, saved by growth-panel.", suffixes=(".zip",))]
Sizes = Annotated[Path, OutTable("Each city's median size and interval, by scenario and year.")]
TestedSizes = Annotated[Path | None, OutTable("Each city's forecast and count at each horizon.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Outputs(Options):
    """What else is written of a projection or a forecast."""

    by: Annotated[Sequence[str], Value("City attributes, or size_class, to total by.")] = ()
    out_totals: Annotated[Path | None, OutTable("Totals, added up within each path.")] = None
    plot: Annotated[
        Path | None, OutFile("Fan charts of the largest cities.", suffixes=PICTURE_SUFFIXES)
    ] = None
    out_quartiles: Annotated[
        Path | None, OutTable("The quartiles of the cities' growth over time.")
    ] = None
    balanced: Annotated[
        bool, Value("Write whole numbers that add up, in place of medians and intervals.")
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by and not self.out_totals:
            raise InputError("--by groups the totals. Give --out-totals a file to write them to.")

    def write(self, result: "econ.Forecast", out: Path) -> str:
        from geo.tables import write_table

        paths = out, self.out_totals, self.out_quartiles, self.plot
        with staged_outputs(*paths) as (cities, totals, quartiles, plot):
            write_table(result.balanced() if self.balanced else result.table, cities)
            if totals:
                write_table((result.balanced if self.balanced else result.totals)(self.by), totals)
            if quartiles:
                write_table(result.growth_quartiles(), quartiles)
            if plot:
                result.plot().savefig(plot, dpi=150)
        return str(result)


@command("Project cities", group=Group.FORECASTS, options=(Reading, ProjectionOptions, _Outputs))
def project_cities(counts: Counts, *, out: Sizes, **options: Any) -> str:
    """Project every city from its counts, with no model to choose: the recommended forecast.

    Decades ahead, give the national population if you can: most of the error is in the total.
    """
    import econ

    outputs = _Outputs(**taken(_Outputs, options))
    read = econ.read_counts(counts, **taken(Reading, options))
    return outputs.write(econ.project_cities(read, **options), out)


@command("Backtest the projection", group=Group.FORECASTS, options=(Reading, ProjectionTestOptions))
def backtest_projection(
    counts: Counts,
    *,
    out: Annotated[Path, OutTable("The error and coverage of each method, by horizon.")],
    out_sizes: TestedSizes = None,
    **options: Any,
) -> str:
    """Project the cities from past censuses, and score that beside the demographers' rules."""
    import econ

    read = econ.read_counts(counts, **taken(Reading, options))
    result = econ.backtest_projection(read, **options)
    return _write_backtest(result, by_horizon=out, sizes=out_sizes)


@command("Forecast city sizes", group=Group.FORECASTS, options=(ForecastOptions, _Outputs))
def forecast(
    fit: Fit,
    panel: Panel,
    *,
    out: Sizes,
    scenarios: Annotated[Sequence[str], Value("Another future, such as 'low: tfr=-0.5'.")] = (),
    **options: Any,
) -> str:
    """Grow every city by a fitted model, with intervals for cities and for totals."""
    import econ

    outputs, changes = _Outputs(**taken(_Outputs, options)), dict(map(_scenario, scenarios))
    if len(changes) < len(scenarios):
        raise InputError("Two scenarios have the same name. Rename one.")
    return outputs.write(econ.forecast(fit, panel, scenarios=changes, **options), out)


@command("Backtest a city model", group=Group.FORECASTS, options=(ForecastTestOptions,))
def backtest(
    fit: Fit,
    panel: Panel,
    *,
    out: Annotated[Path, OutTable("Error, bias, CRPS and coverage one step from each origin.")],
    out_by_horizon: Annotated[Path | None, OutTable("The error of sizes at each horizon.")] = None,
    out_spells: Annotated[Path | None, OutTable("Each city's forecast and outcome.")] = None,
    out_sizes: TestedSizes = None,
    **options: Any,
) -> str:
    """Refit a model at past dates, and score its forecasts beside the demographers' rules."""
    import econ

    result = econ.backtest(fit, panel, **options)
    return _write_backtest(
        result, scores=out, by_horizon=out_by_horizon, spells=out_spells, sizes=out_sizes
    )


def _write_backtest(result: "econ.Backtest", **paths: Path | None) -> str:
    """Write each of the result's tables that is given a path."""
    from geo.tables import write_table

    with staged_outputs(*paths.values()) as staged:
        for name, path in zip(paths, staged, strict=True):
            if path:
                write_table(getattr(result, name), path)
    return str(result)


def _scenario(text: str) -> tuple[str, dict[str, float]]:
    name, _, changes = text.rpartition(":")
    try:
        pairs = [change.split("=") for change in changes.split(",")]
        return name.strip() or changes.strip(), {rate.strip(): float(size) for rate, size in pairs}
    except ValueError:
        raise InputError(
            f"Write the scenario {text!r} as in 'low: tfr=-0.5, q5=-10', with decimal points."
        ) from None
