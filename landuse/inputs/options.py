"""The options that the map tools share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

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


def as_list(values: Any) -> list[Any]:
    """The values of an option that takes none, one or several. A text is one value."""
    if values is None:
        return []
    is_one = isinstance(values, str) or getattr(values, "ndim", None) == 0
    return list(values) if isinstance(values, Iterable) and not is_one else [values]
