"""Inland water, from a grid of lakes and wetlands or from polygons and lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.ecozones.masks import ClassMask, as_mask, mask_by_tiles
from geo.ecozones.options import WaterOptions
from geo.rasters import Raster, open_raster
from geo.rasters.sources import is_raster
from geo.vectors import is_vector, read_vector, reproject, source_name
from geo.vectors.burning import Stencil


@protects_inputs
@takes(WaterOptions)
def inland_water(given: WaterOptions) -> Raster:
    """Mark inland water, from the classes of a raster or from polygons and lines.

    A line takes every cell that it crosses. The missing cells of `like` stay missing unless they
    are water.

    Returns
    -------
    Raster
        1 on inland water, 0 on other land, and missing where unknown.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.inland_water(geo.Raster.from_array([[0, 1, 2, 5]], grid), values=[1, 2]).read()
    array([[0., 1., 1., 0.]])
    """
    water, values, like, coverage = given.water, given.values, given.like, given.coverage
    sources = list(water) if isinstance(water, list | tuple) else [water]
    kinds = {not is_raster(source) and is_vector(source) for source in sources}
    layers = kinds == {True}
    if len(kinds) != 1:
        raise InputError("Inland water comes from one raster, or from one or more vector layers.")
    if layers and (like is None or values is not None):
        raise InputError(
            "Layers of water need like=, a raster to take the grid from, and no values."
        )
    if not layers and (like is not None or coverage != "centre"):
        raise InputError("A raster of water keeps its own grid. Leave out like and coverage.")
    with open_raster(like if layers else water) as raster:
        rule = _Drawn.of(sources, raster, coverage) if layers else ClassMask.of(raster, values)
        return mask_by_tiles(rule, raster, given, "inland water")


@dataclass(frozen=True, eq=False)
class _Drawn:
    stencil: Stencil
    like: Raster

    @classmethod
    def of(cls, sources: list, like: Raster, coverage: str) -> _Drawn:
        names = [source_name(source, "the water") for source in sources]
        grid = like.grid
        shapes = [
            reproject(read_vector(source).geometry, grid.crs, near=grid.bounds, name=name)
            for source, name in zip(sources, names, strict=True)
        ]
        both = (" and ".join(dict.fromkeys(names)), like.name)
        return cls(Stencil.of(pd.concat(shapes), grid, coverage=coverage, names=both), like)

    def __call__(self, window: Window) -> np.ndarray:
        water = self.stencil.burn(window) >= 0
        return as_mask(water, np.isnan(self.like.read(window, dtype="float32")) & ~water)
