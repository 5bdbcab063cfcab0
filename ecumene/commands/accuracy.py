"""Commands that score predicted classes and simulated maps, and compare the logits."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import geo
import landuse
from ecumene.cli.declare import (
    Column,
    Group,
    OutFolder,
    OutRaster,
    OutTable,
    Raster,
    Table,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import Plot
from ecumene.commands.land_use import Dates, Maps, Picture, dated_maps
from geo.core.atomic import staged_folder
from landuse.change.options import ValidateOptions
from landuse.inputs.options import CountOptions
from landuse.logits.options import ModelName, SampleTable
from landuse.scores.options import USUAL_MODELS, CompareOptions, PatchOptions

Predictions = Annotated[str, Table("A table with observed and predicted classes.")]
Observed = Annotated[str, Column("The observed classes.", of="table")]


@command("Accuracy of predictions", group=Group.ACCURACY)
def accuracy(
    table: Predictions,
    *,
    observed: Observed = "use",
    predicted: Annotated[str, Column("The predicted classes.", of="table")] = "predicted",
    weight: Annotated[
        str | None, Column("The weight of each row.", of="table", numeric=True, advanced=True)
    ] = None,
    out: Annotated[Path | None, OutTable("The overall measures.")] = None,
    out_table: Annotated[Path | None, OutTable("The cross table.")] = None,
) -> str:
    """Cross-tabulate observed against predicted classes, and give the share correct and kappas."""
    truth, guess = _columns(table, observed, predicted)
    found = landuse.accuracy(truth, guess, weight=_columns(table, weight)[0] if weight else None)
    with staged_outputs(out, out_table) as (measures, crossed):
        if measures:
            geo.write_table(found.measures.rename_axis("measure").reset_index(), measures)
        if crossed:
            geo.write_table(found.table.rename(columns=str).reset_index(), crossed)
    return found.to_text()


@command("McNemar's test", group=Group.ACCURACY)
def mcnemar(
    table: Predictions,
    *,
    first: Annotated[str, Column("One model's predicted classes.", of="table")],
    second: Annotated[str, Column("The other's.", of="table")],
    observed: Observed = "use",
) -> str:
    """Test whether two predictions of the same rows are right equally often."""
    found = landuse.mcnemar(*_columns(table, observed, first, second))
    return (
        f"Only {first} is right in {found.only_first:,} rows, and only {second} in "
        f"{found.only_second:,}: z = {found.z:.2f}, p = {found.p_value:.3g}."
    )


@command("Compare the logits", group=Group.ACCURACY, options=[CompareOptions])
def compare_logits(
    samples: SampleTable,
    *,
    out: Annotated[Path, OutTable("The scores of each model in each test.")],
    models: Annotated[Sequence[ModelName], Value("The models.")] = USUAL_MODELS,
    out_mcnemar: Annotated[Path | None, OutTable("McNemar's test of each pair.")] = None,
    plot: Plot = None,
    **options: Any,
) -> str:
    """Fit several logits, and score them in sample, by spatial blocks and at the last date."""
    with staged_outputs(out, out_mcnemar, plot) as (scores, pairs, picture):
        found = landuse.compare(samples=samples, models=models, **options)
        geo.write_table(found.table, scores)
        if pairs:
            geo.write_table(found.mcnemar, pairs)
        if picture:
            found.plot().savefig(picture, dpi=150)
    return found.to_text()


@command("Validate a simulated map", group=Group.SIMULATION, options=[ValidateOptions])
def validate(
    simulated: Annotated[str, Raster("The simulated map.")],
    *,
    out: Annotated[
        Path,
        OutRaster("1 persistence, 2 hit, 3 miss, 4 wrong hit, 5 false alarm.", style="classes"),
    ],
    probability: Annotated[
        Sequence[str], Raster("Maps of the probability or potential of change, for TOC and ROC.")
    ] = (),
    event: Annotated[
        Sequence[str],
        Value("What each of them is of: change, a class, or 'open to urban'.", advanced=True),
    ] = (),
    out_scores: Annotated[Path | None, OutTable("The scores and counts.")] = None,
    out_details: Annotated[
        Path | None,
        OutFolder("Tables and figures of TOC, resolutions, exchange, intensity and patches."),
    ] = None,
    plot: Picture = None,
    **options: Any,
) -> str:
    """Score simulated change against real change, and map the hits, misses and false alarms."""
    if len(event) != len(probability) and (event or len(probability) > 1):
        raise geo.InputError(
            f"There are {len(probability)} probability maps and {len(event)} events. Give an "
            "--event for each --probability."
        )
    if len(set(event)) < len(event):
        raise geo.InputError("Two probability maps have the same --event. Keep one of them.")
    chances = dict(zip(event, probability, strict=True)) if event else next(iter(probability), None)
    with (
        staged_folder(out_details) if out_details else nullcontext() as folder,
        staged_outputs(out, out_scores, plot) as (tif, table, picture),
    ):
        found = landuse.validate(simulated, probability=chances, out=tif, **options)
        with found.map:
            if table:
                geo.write_table(found.measures.astype(float).reset_index(), table)
            if picture:
                found.plot().savefig(picture, dpi=150)
        if folder:
            for name, details in found.tables().items():
                geo.write_table(details, folder / f"{name}.csv")
                if name not in ("scores", "ranking"):
                    found.plot(name).savefig(folder / f"{name}.png", dpi=150)
    return found.to_text()


@command("Patch statistics", group=Group.SIMULATION, options=[PatchOptions])
def patch_statistics(
    land_use: Annotated[str, Raster("A map of classes.")],
    *,
    out: Annotated[Path, OutTable("A row for each class.")],
    **options: Any,
) -> str:
    """Measure the number, size and shape of the patches of each class."""
    table = landuse.patch_statistics(land_use, **options)
    geo.write_table(table, out)
    shown = table[["of", "class", "patches", "area_km2", "mean_patch_km2", "mean_shape_index"]]
    return shown.to_string(index=False, float_format="{:.4g}".format, na_rep="")


@command("Intensity analysis", group=Group.SIMULATION, options=[CountOptions])
def intensity_analysis(
    maps: Maps,
    *,
    out: Annotated[Path, OutTable("The intensity of each interval, gain, loss and transition.")],
    dates: Dates = (),
    plot: Plot = None,
    **options: Any,
) -> str:
    """Find the intervals, classes and transitions that change more than their share."""
    found = landuse.intensity_analysis(dated_maps(maps, dates), **options)
    with staged_outputs(out, plot) as (table, picture):
        geo.write_table(found.table, table)
        if picture:
            found.plot().savefig(picture, dpi=150)
    return found.to_text()


def _columns(source: str, *names: str) -> list[Any]:
    from geo.core.ids import find_column
    from geo.tables import table_name

    table = geo.read_table(source)
    return [table[find_column(table, name, where=table_name(source))] for name in names]
