"""Commands that sample land-use maps, and put fitted logits on the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
import landuse
from ecumene.cli.declare import (
    Client,
    Column,
    Group,
    OutFile,
    OutFolder,
    OutRaster,
    OutTable,
    Raster,
    Seed,
    Table,
    Value,
    Workers,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import PICTURE_SUFFIXES, SavedLogit
from ecumene.commands.land_use import (
    Classes,
    Dates,
    Drivers,
    Maps,
    Mask,
    Names,
    dated_maps,
    named_drivers,
)
from geo.core.errors import listing
from geo.core.options import Options


@dataclass(frozen=True, kw_only=True, eq=False)
class _Terms(Options):
    """The inputs from which a cell's terms are read, for samples and predictions alike."""

    dates: Dates = ()
    drivers: Drivers = ()
    name: Names = ()
    classes: Classes = None
    study_area: Mask = None
    initial_classes: Annotated[
        Sequence[str], Value("The classes that count as built in the first map.")
    ] = ()
    neighbourhood: Annotated[
        int | None, Value("Add class shares of a window this wide, one map earlier.", advanced=True)
    ] = None
    workers: Workers = None

    def keywords(self, maps: Sequence[str]) -> dict[str, Any]:
        given = self.values()
        given["maps"] = dated_maps(maps, given.pop("dates"))
        given["drivers"] = named_drivers(self.drivers, given.pop("name"))
        return given | {"initial_classes": self.initial_classes or None}


@command("Sample land-use maps", group=Group.LOGITS, options=(_Terms,))
def sample_maps(
    maps: Maps,
    *,
    out: Annotated[Path, OutTable("The samples.")],
    size: Annotated[int, Value("The cells to draw at each date.")] = 700,
    method: Annotated[
        Literal["random", "stratified"], Value("stratified draws equally many of each class.")
    ] = "random",
    cells: Annotated[Literal["fresh", "same"], Value("The cells of each date.")] = "fresh",
    previous: Annotated[bool, Value("Add the class one map earlier.", advanced=True)] = False,
    seed: Seed = 0,
    **options: Any,
) -> str:
    """Draw cells from dated maps, with their classes and drivers, for the logits."""
    terms = _Terms(**options).keywords(maps)
    table = landuse.sample(
        size=size, method=method, cells=cells, previous=previous, seed=seed, **terms
    )
    geo.write_table(table, out)
    return f"Wrote {len(table):,} samples to {out}: {listing(table.columns, most=30)}."


@command("Map the samples", group=Group.LOGITS)
def plot_samples(
    samples: Annotated[str, Table("The samples, with a row for each cell and date.")],
    *,
    out: Annotated[Path, OutFile("The figure.", suffixes=PICTURE_SUFFIXES)],
    like: Annotated[str | None, Raster("A map of the study area, to draw behind them.")] = None,
    use: Annotated[str, Column("The classes.", of="samples")] = "use",
    x: Annotated[str, Column("The x coordinate.", of="samples", advanced=True)] = "x",
    y: Annotated[str, Column("The y coordinate.", of="samples", advanced=True)] = "y",
    time: Annotated[str, Column("The date; empty if none.", of="samples", advanced=True)] = "year",
) -> str:
    """Map where the samples of each class lie, date by date."""
    figure = landuse.plot_samples(samples, like=like, use=use, x=x, y=y, time=time or None)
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
    cells_across: Annotated[int, Value("The most cells across a surface.", advanced=True)] = 120,
    pictures: Annotated[bool, Value("Draw each surface as a PNG too.")] = False,
) -> str:
    """Map a local logit's coefficients and GSTLM's delta, with their t-values, date by date."""
    found = landuse.surfaces(fit, like=like, dates=dates, terms=terms, cells_across=cells_across)
    found.write(out, pictures=pictures)
    return f"{found!r}\nWrote {out}."


@command("Map probabilities", group=Group.LOGITS, options=(_Terms,))
def probability_maps(
    fit: SavedLogit,
    *,
    at: Annotated[str, Value("The date to predict.")],
    out: Annotated[Path, OutRaster("The probabilities, with a band for each class.")],
    maps: Annotated[Sequence[str], Raster("The maps, if the model reads earlier states.")] = (),
    client: Client = None,
    **options: Any,
) -> str:
    """Predict every cell of a grid with a saved logit, from the inputs of its samples."""
    terms = _Terms(**options).keywords(maps)
    bands = landuse.probability_maps(fit, at=at, out=out, client=client, **terms)
    for raster in bands.values():
        raster.close()
    return f"Wrote {out}, with the bands {listing(bands, most=30)}."
