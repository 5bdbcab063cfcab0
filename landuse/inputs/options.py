"""The options that the map tools share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from geo.core.options import Options, Raster, Table, Workers

if TYPE_CHECKING:
    from geo.rasters import RasterLike
    from landuse.inputs.landscape import Dated
    from landuse.inputs.legend import Classes

DatedMaps = Annotated["Dated", Raster("Two or more land-use maps, by date.")]
ClassNames = Annotated["Classes", Table("Each class's code and name. Equal names merge.")]
StudyArea = Annotated["RasterLike | None", Raster("A raster that is 0 outside the study area.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class MapReading(Options):
    """What the maps' codes mean, which cells count, and how many threads read them."""

    classes: ClassNames = None
    study_area: StudyArea = None
    workers: Workers = None


@dataclass(frozen=True, eq=False)
class CountOptions(MapReading):
    """The options of the tools that count the change between dated maps."""

    maps: DatedMaps
