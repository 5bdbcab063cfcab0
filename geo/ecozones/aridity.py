"""Drylands, from the ratio of precipitation to potential evapotranspiration (P/PET)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, strict_bools, warn
from geo.core.overwriting import protects_inputs
from geo.core.vocabulary import old_spellings
from geo.ecozones.masks import Bounds, ClassMask, as_mask, mask_by_tiles
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.encoding import ROUNDING
from geo.rasters.gathering import Output
from geo.rasters.windows import at_centres, flat_zeros, survey, warn_of_zero_sea
from geo.vectors.checks import require_overlap

if TYPE_CHECKING:
    from distributed import Client

_UPPER_ENDS = np.array([0.05, 0.20, 0.50, 0.65])
_WETTEST_MEDIAN = 20  # no region's typical P/PET is near this


@old_spellings
@strict_bools
@protects_inputs
def drylands(
    aridity: RasterLike | None = None,
    *,
    scale: float | None = None,
    values: Sequence[float] | None = None,
    precipitation: RasterLike | None = None,
    pet: RasterLike | None = None,
    max_index: float = 0.65,
    graded: bool = False,
    bounds: Bounds = None,
    out: Output = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> Raster:
    """Mark drylands, where precipitation over potential evapotranspiration (P/PET) is low.

    Give `aridity`, or else `precipitation` and `pet`. The result lies on the grid of the first.

    Parameters
    ----------
    aridity : raster, optional
        The index P/PET, or classes of it.
    scale : float, optional
        What turns the values of `aridity` into P/PET, such as 0.0001.
    values : list of float, optional
        The classes of `aridity` that are dry.
    precipitation, pet : raster, optional
        Precipitation and potential evapotranspiration, in one unit.
    max_index : float, default 0.65
        The highest P/PET that is dry.
    graded : bool, default False
        Whether dry cells hold their class instead of 1: hyper-arid (1) up to 0.05, arid (2) to
        0.20, semi-arid (3) to 0.50 and dry sub-humid (4) beyond. Each includes its upper end.
    bounds : tuple of float or layer, optional
        Cuts the result to (west, south, east, north) in the grid's CRS, or to a layer's extent.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    Raster
        1 in drylands, 0 elsewhere, and missing where unknown.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> index = geo.Raster.from_array([[0.03, 0.3, 0.65, 1.2]], grid)
    >>> geo.drylands(index, graded=True).read()
    array([[1., 3., 4., 0.]])
    """
    _check_sources(aridity, scale, values, precipitation, pet, graded or max_index != 0.65)
    if not 0 < max_index < _WETTEST_MEDIAN:
        raise InputError(f"max_index={max_index} is not valid. Give a P/PET such as 0.5 or 0.65.")
    with open_raster(precipitation if aridity is None else aridity) as raster:
        rule: ClassMask | _Index
        if values is not None:
            rule = ClassMask.of(raster, values)
        elif aridity is None:
            rule = _Index(raster, open_raster(pet), 1, max_index, graded).checked_ratio()
        else:
            rule = _Index(raster, None, scale or 1, max_index, graded).checked_index(scale)
        return mask_by_tiles(
            rule, raster, bounds=bounds, out=out, workers=workers, client=client, name="drylands"
        )


@dataclass(frozen=True, eq=False)
class _Index:
    raster: Raster
    pet: Raster | None
    scale: float
    max_index: float
    graded: bool

    def __call__(self, window: Window) -> np.ndarray:
        index = self._read(window)
        eased = index * (1 - ROUNDING)
        dry = eased <= self.max_index
        grade = 1 + np.searchsorted(_UPPER_ENDS[:-1], eased) if self.graded else 1
        return as_mask(dry * grade, ~(index >= 0))

    def checked_index(self, scale: float | None) -> _Index:
        values, name = _known(self.raster), self.raster.name
        median = np.median(values[values > 0]) * self.scale if (values > 0).any() else 0
        if scale is None and values.max() > 1 and (values == np.round(values)).all():
            raise InputError(
                f"{name} holds whole numbers from {values.min():g} to {values.max():g}, which are "
                "not P/PET. If they are classes, say which are dry, as in values=[1, 2, 3, 4]. "
                "If they are a stored index, give its scale, such as scale=0.0001."
            )
        if median > _WETTEST_MEDIAN or (scale is not None and values.max() * scale < 1e-3):
            raise InputError(
                f"With a scale of {self.scale:g}, the typical P/PET in {name} is {median:.3g}, "
                "which is not plausible. Give the scale that turns its values into the ratio."
            )
        warn_of_zero_sea(self.raster, self.scale)
        return self

    def checked_ratio(self) -> _Index:
        assert self.pet is not None
        require_overlap(self.pet, self.raster)
        rain, demand = (np.mean(_known(raster)) for raster in (self.raster, self.pet))
        if not 1e-3 < rain / max(demand, 1e-30) < _WETTEST_MEDIAN:
            warn(
                f"{self.raster.name} averages {rain:.4g} and {self.pet.name} {demand:.4g}. "
                "Check that both are in one unit and over one period."
            )
        if not flat_zeros(self.pet, demand / 1000):  # where both are 0, aridity is missing
            warn_of_zero_sea(self.raster, 1 / max(demand, 1e-30))
        return self

    def _read(self, window: Window) -> np.ndarray:
        values = self.raster.read(window) * self.scale
        if self.pet is None:
            return values
        demand = at_centres(self.pet, self.raster.grid, window)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(demand >= 0, values / np.abs(demand), np.nan)


def _known(raster: Raster) -> np.ndarray:
    """A survey of the raster's values. Negative ones, which become missing, are reported."""
    values = survey(raster)
    if not (values >= 0).any():
        raise InputError(
            f"{raster.name} has only missing or negative values. Rain, evapotranspiration and "
            "their ratio are positive; check the band and the sign."
        )
    if (values < 0).any():
        warn(
            f"{raster.name} has negative values (down to {np.nanmin(values):g}), where aridity is "
            "left missing."
        )
    return values[values >= 0]


def _check_sources(
    aridity: object,
    scale: float | None,
    values: object,
    precipitation: object,
    pet: object,
    limits: bool,
) -> None:
    given = [source is not None for source in (aridity, precipitation, pet)]
    if given not in ([True, False, False], [False, True, True]):
        raise InputError("Drylands need either an aridity grid, or both precipitation and pet.")
    if aridity is None and (scale is not None or values is not None):
        raise InputError("scale and values describe an aridity grid. Leave them out with pet.")
    if values is not None and (scale is not None or limits):
        raise InputError("scale, max_index and graded apply to P/PET. Leave them out with values.")
    if scale is not None and not scale > 0:
        raise InputError(f"scale={scale} is not valid. Give a positive factor, such as 0.0001.")
