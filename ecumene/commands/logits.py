"""Commands of the land-use logits: sample the maps, fit, test, predict and map the results."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
import landuse
from ecumene.cli.declare import (
    Group,
    OutFile,
    OutFolder,
    OutRaster,
    OutTable,
    Raster,
    Seed,
    Table,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import PICTURE_SUFFIXES, Plot, Save, SavedLogit, refuse_unused
from ecumene.commands.land_use import Dates, Drivers, Maps, Names, dated_maps, named_drivers
from geo.core.errors import listing
from geo.core.options import Compute, Options
from landuse.logits.options import (
    Clustering,
    ModelName,
    RandomField,
    SampleTable,
    SpaceTimeSmoothing,
    Terms,
)
from landuse.mapping.options import CELLS_ACROSS, ProbabilityOptions, SamplePlotOptions
from landuse.sampling.options import SampleOptions

_SWITCHES = {"auto": None, "always": True, "never": False}


@command("Sample land-use maps", group=Group.LOGITS, options=[SampleOptions])
def sample_maps(
    maps: Maps,
    *,
    out: Annotated[Path, OutTable("The samples.")],
    dates: Dates = (),
    drivers: Drivers = (),
    name: Names = (),
    **options: Any,
) -> str:
    """Draw cells from dated maps, with their classes and drivers, for the logits."""
    dated, named = dated_maps(maps, dates), named_drivers(drivers, name)
    table = landuse.sample(dated, named, **options)
    geo.write_table(table, out)
    return f"Wrote {len(table):,} samples to {out}: {listing(table.columns, most=30)}."


@command("Map the samples", group=Group.LOGITS, options=[SamplePlotOptions])
def plot_samples(
    samples: SampleTable,
    *,
    out: Annotated[Path, OutFile("The figure.", suffixes=PICTURE_SUFFIXES)],
    **options: Any,
) -> str:
    """Map where the samples of each class lie, date by date."""
    figure = landuse.plot_samples(samples, **options)
    with staged_outputs(out) as (picture,):
        figure.savefig(picture, dpi=150)
    return f"Wrote {out}."


@command("Map coefficients", group=Group.LOGITS)
def coefficient_surfaces(
    fit: SavedLogit,
    *,
    like: Annotated[str, Raster("A map of the study area.")],
    out: Annotated[Path, OutFolder("The GeoTIFFs, with a band a date, and their ranges.")],
    dates: Annotated[Sequence[str], Value("The dates; those of the samples by default.")] = (),
    terms: Annotated[Sequence[str], Value("The terms, or GSTLM's delta; all by default.")] = (),
    cells_across: Annotated[
        int, Value("The most cells across a surface.", advanced=True)
    ] = CELLS_ACROSS,
    pictures: Annotated[bool, Value("Draw each surface as a PNG too.")] = False,
) -> str:
    """Map a local logit's coefficients and GSTLM's delta, with their t-values, date by date."""
    found = landuse.surfaces(fit, like=like, dates=dates, terms=terms, cells_across=cells_across)
    found.write(out, pictures=pictures)
    return f"{found!r}\nWrote {out}."


@command("Map probabilities", group=Group.LOGITS, options=[ProbabilityOptions])
def probability_maps(
    fit: SavedLogit,
    *,
    out: Annotated[Path, OutRaster("The probabilities, with a band for each class.")],
    maps: Annotated[Sequence[str], Raster("The maps, if the model reads earlier states.")] = (),
    dates: Dates = (),
    drivers: Drivers = (),
    name: Names = (),
    **options: Any,
) -> str:
    """Predict every cell of a grid with a saved logit, from the inputs of its samples."""
    dated, named = dated_maps(maps, dates), named_drivers(drivers, name)
    bands = landuse.probability_maps(fit, named, maps=dated, out=out, **options)
    for raster in bands.values():
        raster.close()
    return f"Wrote {out}, with the bands {listing(bands, most=30)}."


@dataclass(frozen=True, kw_only=True, eq=False)
class _Spelt(Options):
    """The options that flags must spell in another way than Python does."""

    bias_correction: Annotated[
        Literal["auto", "always", "never"],
        Value("Correct the bias of smoothing; by default, unless the penalty is 0.", advanced=True),
    ] = "auto"
    cluster: Annotated[
        Literal["auto", "always", "never"], Value("Cluster standard errors by cell.", advanced=True)
    ] = "auto"
    delta: Annotated[
        Sequence[float], Value("Fix the field's spread: once, or for each class.", advanced=True)
    ] = ()
    coordinate_kind: Annotated[
        Literal["auto", "degrees", "projected"],
        Value("By default, columns called lon and lat are degrees.", advanced=True),
    ] = "auto"
    ignore_offsets: Annotated[
        bool, Value("Do not correct for stratified sampling.", advanced=True)
    ] = False
    undated: Annotated[bool, Value("The samples have no dates.", advanced=True)] = False

    def for_model(self) -> dict[str, Any]:
        return {
            "bias_correction": _SWITCHES[self.bias_correction],
            "cluster": _SWITCHES[self.cluster],
            "delta": list(self.delta) or None,
            "degrees": {"degrees": True, "projected": False}.get(self.coordinate_kind),
            "offsets": not self.ignore_offsets,
        } | ({"time": None} if self.undated else {})


@command(
    "Fit a land-use logit",
    group=Group.LOGITS,
    options=(Terms, SpaceTimeSmoothing, RandomField, _Spelt, Compute),
    without=("offsets", "degrees"),
)
def fit_logit(
    samples: SampleTable,
    *,
    out: Annotated[Path, OutTable("The coefficients; for a local model, their ranges.")],
    model: Annotated[ModelName, Value("The model.")] = "mnlm",
    save: Save = None,
    plot: Plot = None,
    out_local: Annotated[
        Path | None, OutTable("Local models: the coefficients at each sample.")
    ] = None,
    out_t_values: Annotated[
        Path | None, OutTable("Local models: the ranges of the absolute t-values.")
    ] = None,
    **options: Any,
) -> str:
    """Fit a multinomial logit of land use: global, local, with a random field, or both."""
    from landuse.logits.models import build_model, model_options

    given, taken = options | _Spelt.of(options).for_model(), model_options(model)
    groups = (SpaceTimeSmoothing, RandomField, Clustering)
    changed = dict.fromkeys(name for group in groups for name in group.of(given).changed())
    # A model that reads no places or dates is not misled by the names of their columns.
    unused = [name for name in changed if name not in (*taken, "x", "y", "time", "degrees")]
    if "kernel" not in taken:
        local_outputs = {"out_local": out_local, "out_t_values": out_t_values}
        unused += [name for name, path in local_outputs.items() if path]
    refuse_unused(unused, f"--model {model}")
    with staged_outputs(out, save, plot, out_local, out_t_values) as staged:
        table_path, fit_path, plot_path, local_path, t_path = staged
        own = {name: given[name] for name in taken if name in given}
        built = build_model(model, given["formula"], samples, **own)
        fit = built.fit(**Compute.of(options).keywords())
        geo.write_table(fit.coefficient_table(), table_path)
        if save:
            fit.save(fit_path)
        if plot:
            fit.plot().savefig(plot_path, dpi=150)
        if out_local:
            geo.write_table(_local_table(fit), local_path)
        if out_t_values:
            geo.write_table(fit.t_table(), t_path)
    return fit.to_text()


@command("Predict land use for a table", group=Group.LOGITS)
def predict_logit(
    fit: SavedLogit,
    table: Annotated[str, Table("The cells to predict, with the columns that the model reads.")],
    *,
    out: Annotated[Path, OutTable("The table, with `predicted` and `p_<class>` added.")],
    sampled: Annotated[
        bool, Value("The rows are a stratified sample: apply their offsets.", advanced=True)
    ] = False,
) -> str:
    """Give each row of a table the probability of each class, and the likeliest class."""
    rows = geo.read_table(table)
    shares = landuse.load(fit).predict_proba(rows, sampled=sampled)
    added = shares.add_prefix("p_")
    added.insert(0, "predicted", shares.dropna().idxmax(axis=1).convert_dtypes())
    if taken := [name for name in added if name in rows]:
        raise geo.InputError(f"{table} already has the columns {listing(taken)}. Rename them.")
    geo.write_table(rows.join(added), out)
    gaps = int(added["predicted"].isna().sum())
    left = f" {gaps:,} rows lack a value, and were left empty." if gaps else ""
    return f"Predicted {len(rows) - gaps:,} rows.{left}"


@command("Test a land-use logit", group=Group.LOGITS)
def logit_tests(
    fit: SavedLogit,
    *,
    out: Annotated[Path | None, OutTable("A row for each test.")] = None,
    seed: Seed = 0,
) -> str:
    """Test whether coefficients vary, and whether the field and the first date's state matter."""
    loaded = landuse.load(fit)
    tests = loaded.tests(seed=seed)
    if tests.empty:
        raise geo.InputError(
            f"The {loaded.model} in {fit} has no local coefficients, estimated field or initial "
            "state to test. Fit gtwlm, stplm or gstlm."
        )
    if out is not None:
        geo.write_table(tests, out)
    return tests.to_string(index=False, float_format="{:.4g}".format, na_rep="")


def _local_table(fit: Any) -> Any:
    """Each sample's place and date, its flag, and its coefficients, t-values and leaning."""
    import pandas as pd

    parts = [fit.samples[fit.axes.columns], fit.flagged]
    tables = {"": fit.params, "t ": fit.params / fit.std_errors, "leaning ": fit.leaning}
    for prefix, values in tables.items():
        names = [f"{prefix}{term} [{label}]" for label, term in values.columns]
        parts.append(values.set_axis(names, axis=1))
    if getattr(fit, "has_local_delta", False):
        delta = fit.delta_at(fit.samples)
        titles = {"delta": "field delta", "t_value": "t field delta"}
        parts.append(delta.set_axis([f"{titles[of]} [{label}]" for of, label in delta], axis=1))
    return pd.concat(parts, axis=1)
