"""The low-elevation coastal zone: low land that is joined to the sea through low land."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from geo.core import progress
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks, running_on
from geo.ecozones.masks import as_mask, gather_mask, window_of
from geo.ecozones.options import CoastOptions
from geo.ecozones.sea import Coast, Waters, describe_sea
from geo.rasters import Raster, open_raster
from geo.rasters.encoding import at_most
from geo.rasters.raster import height_in_metres
from geo.rasters.windows import common, tiles_of, within
from geo.zones.components import find_components, painted


@protects_inputs
@takes(CoastOptions)
def coastal_zone(given: CoastOptions) -> Raster:
    """Mark the low land that is joined to the sea through low land.

    Connection is traced over the whole grid, even with `bounds`.

    Returns
    -------
    Raster
        1 in the zone and 0 on other land. It is missing at sea and where the elevation is.

    Notes
    -----
    `sea` is "negative" for a grid with a sea floor. "auto" works it out, and warns if it is in
    doubt. Water is sea if it runs off the grid or covers at least `min_sea_km2`, and otherwise a
    lake or a depression. That limit is 400,000 km2 by default, or a million where the sea is
    "negative".

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> heights = geo.Raster.from_array([[np.nan, 4, 25, 2]], grid)
    >>> geo.coastal_zone(heights).read()
    array([[nan,  1.,  0.,  0.]])
    """
    with (
        open_raster(given.elevation) as raster,
        running_on(given) as running,
        progress.task("Coastal zone", 3) as advance,
    ):
        grid, tiles = raster.grid, tiles_of(raster, given.tile_size)
        area = window_of(grid, given.bounds, raster.name)
        waters = Waters.of(raster, given.sea, given.land)
        coast = Coast.of(waters, tiles, area, given.min_sea_km2, given.connectivity, **running)
        advance()

        lowland = _Lowland(coast, given.max_elevation_m / height_in_metres(raster))
        basins = find_components(
            lowland,
            grid,
            tiles,
            connectivity=given.connectivity,
            **running,
            label="Tracing low land",
        )
        (sea_cells,) = basins.sums
        coastal = basins.lookups(sea_cells > 0)
        advance()

        parts = {index: part for index, tile in enumerate(tiles) if (part := common(tile, area))}
        items = [(index, tiles[index], part, coastal[index]) for index, part in parts.items()]
        return gather_mask(
            run_tasks(_Lowland.mask, lowland, items, **running, label="Drawing the zone"),
            list(parts.values()),
            grid,
            area,
            out=given.out,
            name="the coastal zone",
            tags={"max_elevation_m": given.max_elevation_m, "sea": describe_sea(waters.rule)},
        )


@dataclass(frozen=True, eq=False)
class _Lowland:
    """As a classifier, connects the sea and all low cells, and counts the sea in each component."""

    coast: Coast
    highest: float  # in the grid's own unit

    def __call__(self, index: int, window: Window) -> tuple[np.ndarray, list[np.ndarray]]:
        low, sea, _ = self._read(index, window)
        return low, [sea]

    def mask(self, item: tuple[int, Window, Window, np.ndarray]) -> np.ndarray:
        index, window, part, coastal = item
        low, _, unknown = self._read(index, window)
        mask = as_mask(painted(low, coastal, self.coast.connectivity), unknown)
        return mask[within(part, window).toslices()]

    def _read(self, index: int, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        heights, sea, unknown = self.coast.read(index, window)
        return sea | at_most(heights, self.highest), sea, unknown
