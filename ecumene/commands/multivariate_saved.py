"""Commands that forecast from, test and explain saved multivariate and VAR fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import geo
from ecumene.cli.declare import (
    Column,
    File,
    Group,
    OutTable,
    Seed,
    Table,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import (
    Level,
    Paths,
    Plot,
)
from ecumene.commands.multivariate import Chains
from geo.core.options import Options

Order = Annotated[Sequence[str], Value("The responses, from the first to move to the last.")]
SavedVar = Annotated[str, File("A fit that fit-var saved.", suffixes=(".fit",))]
SavedSystem = Annotated[
    str, File("A fit that fit-multivariate or fit-var saved.", suffixes=(".fit",))
]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Paths(Options):
    """The simulation behind a forecast's intervals."""

    paths: Paths = 1000
    level: Level = 0.95
    seed: Seed = 0
    calibrate: Annotated[
        bool, Value("Widen the totals' intervals by earlier errors.", advanced=True)
    ] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class _Future(_Paths):
    future: Annotated[str | None, Table("The outside regressors by date, or by unit and date.")] = (
        None
    )
    hold: Annotated[bool, Value("Keep regressors without future values as they last were.")] = False


@command("Impulse responses", group=Group.VAR)
def impulse_responses(
    fit: SavedVar,
    *,
    out: Annotated[Path, OutTable("A row for each shock, response, part and step.")],
    horizon: Annotated[int, Value("The number of steps after the shock.")] = 10,
    order: Order = (),
    size: Annotated[
        float | None, Value("The shock's size; one standard deviation by default.")
    ] = None,
    plot: Plot = None,
    transformed: Annotated[
        bool, Value("Keep shocks and responses in log-ratios or logits.", advanced=True)
    ] = False,
    level: Level = 0.95,
) -> str:
    """Trace each shock through a panel VAR, in the unit that it strikes and in the others."""
    loaded = _load(fit, var=True)
    options = {"order": order or None, "size": size, "transformed": transformed, "level": level}
    with staged_outputs(out, plot) as (table_path, plot_path):
        table = loaded.impulse_responses(horizon, **options)
        geo.write_table(table, table_path)
        if plot_path:
            loaded.plot_responses(horizon, **options).savefig(plot_path, dpi=150)
    last = table[(table["part"] == "total") & (table["step"] == horizon)]
    shown = last.drop(columns=["part", "step"]).to_string(index=False, float_format="{:.4g}".format)
    return f"Total responses after {horizon} steps:\n{shown}"


@command("Structural form", group=Group.VAR)
def structural_form(
    fit: SavedSystem,
    *,
    out: Annotated[Path, OutTable("A row for each free cell of A, Gamma and Lambda.")],
    order: Order = (),
    level: Level = 0.95,
) -> str:
    """Recover the effects of the responses on each other within a period, given their order."""
    form = _load(fit, var=False).structural(order or None, level=level)
    geo.write_table(form.table.reset_index(), out)
    return str(form)


@command("Forecast from a panel VAR", group=Group.VAR, options=(_Future,))
def forecast_var(
    fit: SavedVar,
    *,
    out: Annotated[Path, OutTable("A row for each unit, date and response.")],
    horizon: Annotated[int, Value("The number of steps after the last date.")] = 5,
    out_totals: Annotated[
        Path | None, OutTable("The forecast of the whole region, or of each --by, with intervals.")
    ] = None,
    regions: Annotated[str | None, Table("The units, with the columns --by and --weight.")] = None,
    by: Annotated[str | None, Column("The column of regions to total by.", of="regions")] = None,
    weight: Annotated[
        str | None,
        Column("Each unit's weight in the totals; the shares' total by default.", of="regions"),
    ] = None,
    **options: Any,
) -> str:
    """Forecast every unit with intervals. Shares come back as shares."""
    from econ.results.sampled.var_fit import forecast_both
    from econ.results.sampled.var_forecast import Regions

    if out_totals is None and (regions or by or weight):
        raise geo.InputError("--regions, --by and --weight apply to totals. Add --out-totals FILE.")
    loaded = _load(fit, var=True)
    with staged_outputs(out, out_totals) as (table_path, totals_path):
        groups = Regions.of(loaded.data, regions, by, weight)
        table, sums = forecast_both(loaded, horizon, groups, **_Future(**options).values())
        geo.write_table(table, table_path)
        if totals_path:
            geo.write_table(sums, totals_path)
    units, dates = table.iloc[:, 0], table.iloc[:, 1]
    return f"Forecast {units.nunique():,} units from {dates.min():g} to {dates.max():g}."


@command("Backtest a panel VAR", group=Group.VAR, options=(_Paths, Chains))
def backtest_var(
    fit: SavedVar,
    *,
    origin: Annotated[float, Value("The last date that the refitted model may see.")],
    out: Annotated[Path, OutTable("The errors of the model and of no change, by date.")],
    other_origin: Annotated[Sequence[float], Value("A further origin to test from.")] = (),
    horizon: Annotated[
        int | None, Value("The steps to forecast; by default all after the latest origin.")
    ] = None,
    out_totals: Annotated[
        Path | None, OutTable("The whole region's forecasts, beside what happened.")
    ] = None,
    **options: Any,
) -> str:
    """Refit a VAR up to a date, and score its forecasts of the later ones beside no change."""
    loaded, origins = _load(fit, var=True), [origin, *other_origin]
    with staged_outputs(out, out_totals) as (scores_path, totals_path):
        test = loaded.model.backtest(origins, horizon=horizon, priors=loaded.priors, **options)
        geo.write_table(test.scores.reset_index(), scores_path)
        if totals_path:
            geo.write_table(test.totals, totals_path)
    return str(test)


@command("Compare joint and separate equations", group=Group.VAR, options=(Chains,))
def compare_equations(
    fit: SavedSystem,
    *,
    out: Annotated[Path, OutTable("DIC and LOO of the four models, the best first.")],
    **sampling: Any,
) -> str:
    """Refit a model with joint and separate equations, with and without random effects."""
    loaded = _load(fit, var=False)
    comparison = loaded.model.compare(priors=loaded.priors, **sampling)
    geo.write_table(comparison.table.reset_index(), out)
    return str(comparison)


@command("Predict from a multivariate fit", group=Group.VAR)
def predict_multivariate(
    fit: SavedSystem,
    new: Annotated[str, Table("The rows to predict. For a VAR, with the dates before them.")],
    *,
    out: Annotated[Path, OutTable("The rows, with a predicted_ column for each response.")],
    without_effects: Annotated[bool, Value("Take every unit to be average.")] = False,
) -> str:
    """Predict each response from the terms; for a VAR, one step ahead."""
    table = geo.read_table(new)
    predicted = _load(fit, var=False).predict(table, effects=not without_effects)
    geo.write_table(table.assign(**predicted.add_prefix("predicted_")), out)
    return f"Predicted {len(predicted.dropna()):,} of {len(table):,} rows."


def _load(path: str, *, var: bool) -> Any:
    from econ.saved import load_one_of

    others = () if var else ("multivariate panel fit",)
    return load_one_of(path, "panel VAR fit", *others)
