"""Drylands, from the ratio of precipitation to potential evapotranspiration (P/PET)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, warn
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.ecozones.masks import ClassMask, as_mask, mask_by_tiles
from geo.ecozones.options import WETTEST_INDEX, DrylandOptions
from geo.rasters import Raster, open_raster
from geo.rasters.encoding import ROUNDING
from geo.rasters.windows import at_centres, flat_zeros, survey, warn_of_zero_sea
from geo.vectors.checks import require_overlap

_UPPER_ENDS = np.array([0.05, 0.20, 0.50])  # of the grades but the last, which ends at max_index
_DRIEST = 1e-3  # no whole region has a lower P/PET


@protects_inputs
@takes(DrylandOptions)
def drylands(given: DrylandOptions) -> Raster:
    """Mark drylands, where precipitation over potential evapotranspiration (P/PET) is low.

    Give `aridity`, or else `precipitation` and `pet`. The result lies on the grid of the first.

    Returns
    -------
    Raster
        1 in drylands, 0 elsewhere, and missing where unknown.

    Notes
    -----
    The `graded` classes are hyper-arid (1) up to 0.05, arid (2) to 0.20, semi-arid (3) to 0.50 and
    dry sub-humid (4) beyond. Each includes its upper end.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> index = geo.Raster.from_array([[0.03, 0.3, 0.65, 1.2]], grid)
    >>> geo.drylands(index, graded=True).read()
    array([[1., 3., 4., 0.]])
    """
    with open_raster(given.precipitation if given.aridity is None else given.aridity) as raster:
        rule: ClassMask | _Index
        if given.values is not None:
            rule = ClassMask.of(raster, given.values)
        else:
            pet = None if given.pet is None else open_raster(given.pet)
            if pet is None:
                _check_index(raster, given.scale)
            else:
                _check_ratio(raster, pet)
            rule = _Index(raster, pet, given.scale or 1, given.max_index, given.graded)
        return mask_by_tiles(rule, raster, given, "drylands")


@dataclass(frozen=True, eq=False)
class _Index:
    """Gives the mask of a window. `raster` is the index, or with `pet` the precipitation."""

    raster: Raster
    pet: Raster | None
    scale: float
    max_index: float
    graded: bool

    def __call__(self, window: Window) -> np.ndarray:
        index = self._read(window)
        eased = index * (1 - ROUNDING)
        dry = eased <= self.max_index
        grade = 1 + np.searchsorted(_UPPER_ENDS, eased) if self.graded else 1
        return as_mask(dry * grade, ~(index >= 0))

    def _read(self, window: Window) -> np.ndarray:
        values = self.raster.read(window) * self.scale
        if self.pet is None:
            return values
        demand = at_centres(self.pet, self.raster.grid, window)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(demand >= 0, values / np.abs(demand), np.nan)


def _check_index(aridity: Raster, stated_scale: float | None) -> None:
    """Refuse a grid that cannot be P/PET at its scale."""
    values, name, scale = _known(aridity), aridity.name, stated_scale or 1
    median = np.median(values[values > 0]) * scale if (values > 0).any() else 0
    if stated_scale is None and values.max() > 1 and (values == np.round(values)).all():
        raise InputError(
            f"{name} holds whole numbers from {values.min():g} to {values.max():g}, which are "
            "not P/PET. If they are classes, say which are dry, as in values=[1, 2, 3, 4]. "
            "If they are a stored index, give its scale, such as scale=0.0001."
        )
    if median > WETTEST_INDEX or (stated_scale is not None and values.max() * scale < _DRIEST):
        raise InputError(
            f"With a scale of {scale:g}, the typical P/PET in {name} is {median:.3g}, "
            "which is not plausible. Give the scale that turns its values into the ratio."
        )
    warn_of_zero_sea(aridity, scale)


def _check_ratio(precipitation: Raster, pet: Raster) -> None:
    """Warn of grids whose ratio cannot be P/PET."""
    require_overlap(pet, precipitation)
    rain, demand = (np.mean(_known(raster)) for raster in (precipitation, pet))
    if not _DRIEST < rain / max(demand, 1e-30) < WETTEST_INDEX:
        warn(
            f"{precipitation.name} averages {rain:.4g} and {pet.name} {demand:.4g}. "
            "Check that both are in one unit and over one period."
        )
    if not flat_zeros(pet, demand / 1000):  # where both are 0, aridity is missing
        warn_of_zero_sea(precipitation, 1 / max(demand, 1e-30))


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
