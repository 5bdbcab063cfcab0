"""The ``[ecozones.NAME]`` sections that study files share, and the masks that they describe."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

import geopandas as gpd
import numpy as np
from pydantic import AfterValidator, Field, model_validator
from shapely import box

import geo
from ecumene.studies.kind import Run
from ecumene.studies.spec import InputPath, Many, Section, with_options
from geo.core.errors import warn
from geo.ecozones.options import Dryness, LowLand
from geo.rasters.opening import DatedRasters, first_band
from geo.rasters.sources import is_raster
from geo.vectors import is_vector
from geo.zonal.ecozone import opened

_MARGIN_DEGREES = 3
_ECOZONE_OPTIONS = {
    "elevation": {"max_elevation_m", "sea", "land", "min_sea_km2"},
    "aridity": {"values", "scale", "max_index"},
    "precipitation": {"pet", "max_index"},
    "water": {"values"},
    "grid": {"values", "at_least", "at_most"},
}


@with_options(LowLand, Dryness)
class Ecozone(Section):
    """One ecozone, and the grids or layers that it is made from."""

    elevation: InputPath | None = Field(None, description="Makes a low-elevation coastal zone.")
    aridity: InputPath | None = Field(None, description="Makes drylands from P/PET or classes.")
    precipitation: InputPath | None = Field(None, description="Makes drylands, with `pet`.")
    water: Many[InputPath] = Field([], description="Makes inland water from layers or a grid.")
    grid: InputPath | None = Field(None, description="Any other ecozone: a mask, or see below.")
    label: str | None = Field(None, description="What the report calls it.")
    sea: str = Field(
        "auto", description="How `elevation` shows sea: nodata, negative, a value, or nodata,0."
    )
    values: Many[float] = Field([], description="The classes that are inside.")
    at_least: float | None = Field(None, description="The lowest value of `grid` that is inside.")
    at_most: float | None = Field(None, description="The highest value of `grid` that is inside.")
    if TYPE_CHECKING:  # declared options that are read by name
        max_elevation_m: float
        max_index: float

    @property
    def source(self) -> str:
        """The key that says what kind of ecozone this is."""
        return next(key for key in _ECOZONE_OPTIONS if getattr(self, key))

    @property
    def own_mask(self) -> geo.Ecozone:
        """`grid` with its rule, which the keys or the options after its path may give."""
        assert self.grid is not None
        return geo.Ecozone(
            self.grid, self.values or None, at_least=self.at_least, at_most=self.at_most
        )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(bool(getattr(self, key)) for key in _ECOZONE_OPTIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_ECOZONE_OPTIONS)}.")
        if idle := self.model_fields_set - {self.source, "label"} - _ECOZONE_OPTIONS[self.source]:
            raise ValueError(
                f"{', '.join(sorted(idle))} does not apply to {self.source}. Remove it."
            )
        return self


def _plain_names(ecozones: dict[str, Ecozone]) -> dict[str, Ecozone]:
    if odd := [name for name in ecozones if not name.isidentifier()]:
        raise ValueError(f"{odd[0]!r} names a file and columns, so use only letters, digits and _.")
    return ecozones


Ecozones = Annotated[dict[str, Ecozone], AfterValidator(_plain_names)]


def ecozone_labels(ecozones: Mapping[str, Ecozone]) -> dict[str, str]:
    """What to call each ecozone in a sentence. No two are called the same."""
    usual = {"aridity": "drylands", "precipitation": "drylands", "water": "the inland-water zone"}
    labels = {
        name: given.label
        or usual.get(given.source)
        or (f"the {given.max_elevation_m:g} m coastal zone" if given.elevation else name)
        for name, given in ecozones.items()
    }
    uses = Counter(labels.values())
    return {name: f"{text} [{name}]" if uses[text] > 1 else text for name, text in labels.items()}


def make_masks(
    ecozones: Mapping[str, Ecozone], like: DatedRasters, zones: gpd.GeoDataFrame, run: Run
) -> dict[str, geo.Ecozone]:
    """Write each ecozone around the zones as ecozone_NAME.tif. The caller closes their rasters."""
    if not ecozones:
        return {}
    area = surroundings(zones)
    return {name: opened(_mask(name, given, like, area, run)) for name, given in ecozones.items()}


def made_masks(ecozones: Mapping[str, Ecozone], folder: Path) -> dict[str, geo.Ecozone]:
    """Open again what `make_masks` gave. The caller closes their rasters."""
    return {
        name: opened(given.own_mask if given.grid else folder / f"ecozone_{name}.tif")
        for name, given in ecozones.items()
    }


def is_layer(source: str) -> bool:
    """Whether an input that may be a grid or a layer is a layer."""
    return not is_raster(source) and is_vector(source)


def surroundings(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A frame around the zones, which the ecozones are cut to."""
    margin = np.array([-1, -1, 1, 1]) * _MARGIN_DEGREES
    limits = np.array([180, 90, 180, 90])
    frame = box(*np.clip(zones.to_crs(4326).total_bounds + margin, -limits, limits))
    return gpd.GeoDataFrame(geometry=[frame], crs=4326)


def _mask(
    name: str, given: Ecozone, like: DatedRasters, area: gpd.GeoDataFrame, run: Run
) -> geo.Raster | geo.Ecozone:
    options = {"bounds": area, "out": run.folder / f"ecozone_{name}.tif", **run.parallel}
    values = given.values or None
    if given.elevation:
        return geo.coastal_zone(given.elevation, **LowLand.of(given).keywords(), **options)
    if given.water:
        if is_layer(given.water[0]):
            if values:
                warn(
                    f"ecozones.{name}.values is not used: it picks the classes of a grid. To keep "
                    "some of a layer's features, add |where=COLUMN=VALUE after its path."
                )
            return geo.inland_water(
                given.water, like=first_band(like), coverage="touched", **options
            )
        return geo.inland_water(given.water, values=values, **options)
    if given.grid:
        return given.own_mask
    dry = given.model_dump(include={"aridity", "scale", "precipitation", "pet", "max_index"})
    return geo.drylands(values=values, **dry, **options)
