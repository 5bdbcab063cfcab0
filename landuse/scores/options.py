"""The options of the scores and of `compare`, and so their flags and study keys."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from geo.core.errors import InputError, warn
from geo.core.options import Compute, Options, Raster, Value
from geo.zones.options import Connectivity
from landuse.inputs.options import MapReading
from landuse.logits.options import Coordinates, Formula, Initial, ModelName, Time, above_zero

if TYPE_CHECKING:
    from geo.rasters import RasterLike

USUAL_MODELS: Sequence[ModelName] = ("mnlm", "gtwlm", "stplm", "gstlm")
MOST_FOLDS = 100


def _check_folds(option: str, folds: int) -> None:
    if folds not in (0, *range(2, MOST_FOLDS + 1)):
        raise InputError(
            f"{option}={folds!r} is not valid. Give 2 to {MOST_FOLDS}, or 0 for no blocks."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Blocks(Options):
    """The test in which each fold of square blocks is predicted from the others."""

    folds: Annotated[int, Value("The folds of spatial blocks; 0 for none.", check=_check_folds)] = 5
    block_size: Annotated[
        float | None,
        Value(
            "A block's side in map units, or in km for degrees; by default a fold has about ten.",
            advanced=True,
            check=above_zero,
        ),
    ] = None
    retune: Annotated[
        bool, Value("Search for the models' settings afresh in every fold.", advanced=True)
    ] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class CompareOptions(Compute, Blocks, Time, Coordinates, Formula):
    """The options of `compare`."""

    models: Annotated[Sequence[str], Value("Any of mnlm, gwlm, twlm, gtwlm, stplm and gstlm.")] = (
        USUAL_MODELS
    )
    initial: Initial = None
    predict_last: Annotated[bool, Value("Predict the last date from the earlier ones.")] = True
    options: Annotated[
        dict[str, Any] | None, Value("Options of the models. Each gets those that it takes.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # The blocks and the last date are found from these columns, so the models must share them.
        for name, value in (self.options or {}).items():
            if name in ("x", "y", "time") and value != getattr(self, name):
                warn(f"{name}={value!r} in options was not used. Give it to compare itself.")


@dataclass(frozen=True, eq=False)
class PatchOptions(MapReading):
    """The options of `patch_statistics`."""

    land_use: Annotated["RasterLike", Raster("A map of classes.")]
    _: KW_ONLY
    start: Annotated[
        "RasterLike | None", Raster("An earlier map, to add the patches of change.")
    ] = None
    connectivity: Connectivity = 8
