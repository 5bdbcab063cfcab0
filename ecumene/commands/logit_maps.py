"""Commands that sample land-use maps, and put fitted logits on the map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import geo
import landuse
from ecumene.cli.declare import (
    Group,
    OutFile,
    OutFolder,
    OutRaster,
    OutTable,
    Raster,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import PICTURE_SUFFIXES, SavedLogit
from ecumene.commands.land_use import Dates, Drivers, Maps, Names, dated_maps, named_drivers
from geo.core.errors import listing
from landuse.logits.options import SampleTable
from landuse.mapping.options import CELLS_ACROSS, ProbabilityOptions, SamplePlotOptions
from landuse.sampling.options import SampleOptions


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
