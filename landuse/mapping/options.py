"""The options of the maps of a logit, and so their flags and study keys."""

import os
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated

from geo.core.options import Column, File, Parallel, Raster, Value
from landuse.inputs.options import MapReading
from landuse.logits.options import Coordinates, SampleTable, Time
from landuse.sampling.options import EarlierMaps

if TYPE_CHECKING:
    import landuse
    from geo.rasters import RasterLike
    from landuse.inputs.landscape import Date, Dated, Drivers

#: The most cells across a surface of coefficients, by default.
CELLS_ACROSS = 120


@dataclass(frozen=True, eq=False)
class ProbabilityOptions(Parallel, EarlierMaps, MapReading):
    """The options of `probability_maps`."""

    fit: Annotated[
        "landuse.LogitFit | str | os.PathLike[str]", File("A fitted logit, or its saved file.")
    ]
    drivers: Annotated["Drivers", Raster("By name, a raster or its dated versions.")]
    _: KW_ONLY
    at: Annotated["Date", Value("The date to predict.")]
    out: Annotated[
        str | os.PathLike[str] | None,
        Value("A GeoTIFF with a band for each class. Without it, the rasters are held in memory."),
    ] = None
    maps: Annotated["Dated | None", Raster("The maps by date, if the model reads them.")] = None


@dataclass(frozen=True, eq=False)
class SamplePlotOptions(Time, Coordinates):
    """The options of `plot_samples`."""

    samples: SampleTable
    _: KW_ONLY
    like: Annotated[
        "RasterLike | None", Raster("A map of the study area, to draw behind the samples.")
    ] = None
    use: Annotated[str, Column("The column of classes.", of="samples")] = "use"
