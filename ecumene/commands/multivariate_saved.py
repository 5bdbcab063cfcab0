"""Commands that forecast from, test and explain saved multivariate and VAR fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import geo
from econ.estimators.options import ChainRun
from econ.results.sampled.options import ImpulseOptions, Order, TotalsOptions
from ecumene.cli.declare import File, Group, OutTable, Table, Value, command
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import Plot
from geo.core.options import Level

SavedVar = Annotated[str, File("A fit that fit-var saved.", suffixes=(".fit",))]
SavedSystem = Annotated[
    str, File("A fit that fit-multivariate or fit-var saved.", suffixes=(".fit",))
]


@command("Impulse responses", group=Group.VAR, options=(ImpulseOptions,))
def impulse_responses(
    fit: SavedVar,
    *,
    out: Annotated[Path, OutTable("A row for each shock, response, part and step.")],
    plot: Plot = None,
    **options: Any,
) -> str:
    """Trace each shock through a panel VAR, in the unit that it strikes and in the others."""
    loaded, horizon = _load(fit, var=True), ImpulseOptions(**options).horizon
    with staged_outputs(out, plot) as (table_path, plot_path):
        table = loaded.impulse_responses(**options)
        geo.write_table(table, table_path)
        if plot_path:
            loaded.plot_responses(**options).savefig(plot_path, dpi=150)
    last = table[(table["part"] == "total") & (table["step"] == horizon)]
    shown = last.drop(columns=["part", "step"]).to_string(index=False, float_format="{:.4g}".format)
    return f"Total responses after {horizon} steps:\n{shown}"


@command("Structural form", group=Group.VAR)
def structural_form(
    fit: SavedSystem,
    *,
    out: Annotated[Path, OutTable("A row for each free cell of A, Gamma and Lambda.")],
    order: Order = None,
    level: Level = 0.95,
) -> str:
    """Recover the effects of the responses on each other within a period, given their order."""
    form = _load(fit, var=False).structural(order, level=level)
    geo.write_table(form.table.reset_index(), out)
    return str(form)


@command("Forecast from a panel VAR", group=Group.VAR, options=(TotalsOptions,))
def forecast_var(
    fit: SavedVar,
    *,
    out: Annotated[Path, OutTable("A row for each unit, date and response.")],
    out_totals: Annotated[
        Path | None, OutTable("The forecast of the whole region, or of each --by, with intervals.")
    ] = None,
    **options: Any,
) -> str:
    """Forecast every unit with intervals. Shares come back as shares."""
    from econ.results.sampled.var_fit import forecast_both

    how = TotalsOptions(**options)
    if out_totals is None and (how.regions or how.by or how.weight):
        raise geo.InputError("--regions, --by and --weight apply to totals. Add --out-totals FILE.")
    loaded = _load(fit, var=True)
    with staged_outputs(out, out_totals) as (table_path, totals_path):
        table, sums = forecast_both(loaded, how)
        geo.write_table(table, table_path)
        if totals_path:
            geo.write_table(sums, totals_path)
    units, dates = table.iloc[:, 0], table.iloc[:, 1]
    return f"Forecast {units.nunique():,} units from {dates.min():g} to {dates.max():g}."


@command(
    "Backtest a panel VAR",
    group=Group.VAR,
    options=(TotalsOptions, ChainRun),
    without=("future", "hold", "regions", "by", "weight", "progress"),
)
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


@command(
    "Compare joint and separate equations",
    group=Group.VAR,
    options=(ChainRun,),
    without=("progress",),
)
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
