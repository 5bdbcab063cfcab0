"""The options of `sample`, and so its flags and study keys."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from geo.core.options import Options, Raster, Seed, Value
from landuse.inputs.options import MapReading

if TYPE_CHECKING:
    from landuse.inputs.landscape import Date, Dated, Drivers


@dataclass(frozen=True, kw_only=True, eq=False)
class EarlierMaps(Options):
    """The terms that are read from earlier maps, for samples and predictions alike."""

    initial_classes: Annotated[
        int | str | Sequence[int | str] | None,
        Value("The classes that count as built in the first map, for the term initial.", many=True),
    ] = None
    neighbourhood: Annotated[
        int | None,
        Value(
            "Add a term for each class: its share of a window this wide, one map earlier.",
            advanced=True,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleDesign(EarlierMaps):
    """Which cells are drawn, and what is known of their past."""

    size: Annotated[int, Value("The cells to draw at each date.")] = 700
    method: Annotated[
        Literal["random", "stratified"],
        Value("A stratified sample has equally many cells of each class."),
    ] = "random"
    cells: Annotated[
        Literal["fresh", "same"], Value("Fresh cells at each date, or the same ones.")
    ] = "fresh"
    dates: Annotated[
        "Iterable[Date] | None",
        Value("The dates to explain; by default all that can be.", many=True),
    ] = None
    previous: Annotated[
        bool, Value("Add the term previous, the class one map earlier.", advanced=True)
    ] = False


@dataclass(frozen=True, eq=False)
class SampleOptions(MapReading, SampleDesign):
    """The options of `sample`."""

    maps: Annotated["Dated", Raster("The land-use map of each date.")]
    drivers: Annotated["Drivers | None", Raster("By name, a raster or its dated versions.")] = None
    _: KW_ONLY
    seed: Seed = 0
