"""The low-elevation coastal zone: low land that is joined to the sea through low land."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from rasterio.windows import Window

from geo.core import progress
from geo.core.overwriting import protects_inputs
from geo.core.parallel import connected, run_tasks
from geo.core.vocabulary import old_spellings
from geo.ecozones.masks import Bounds, as_mask, gather_mask, window_of
from geo.ecozones.sea import Coast, Waters, check_elevation_limit, describe_sea
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.encoding import ROUNDING
from geo.rasters.gathering import Output
from geo.rasters.raster import height_in_metres
from geo.rasters.windows import common, tiles_of, within
from geo.vectors import VectorLike
from geo.zones.components import find_components, painted

if TYPE_CHECKING:
    from distributed import Client


@old_spellings
@protects_inputs
def coastal_zone(
    elevation: RasterLike,
    *,
    max_elevation_m: float = 10,
    sea: str | float = "auto",
    land: RasterLike | VectorLike | None = None,
    min_sea_km2: float | None = None,
    connectivity: int = 8,
    bounds: Bounds = None,
    out: Output = None,
    tile_size: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> Raster:
    """Mark the low land that is joined to the sea through low land.

    Connection is traced over the whole grid, even with `bounds`.

    Parameters
    ----------
    elevation : raster
        Heights in metres, or in the unit that the file or ``|unit=ft`` states.
    max_elevation_m : float, default 10
        The highest land in the zone.
    sea : str or float, default "auto"
        How the grid shows water: "nodata", a value such as 0, both as in "nodata,0", or "negative"
        for a grid with a sea floor. "auto" works it out, and warns if it is in doubt.
    land : raster or layer, optional
        Instead of `sea`: land polygons, or a raster that is positive on land.
    min_sea_km2 : float, optional
        Water is sea if it runs off the grid or is at least this large, and otherwise a lake or a
        depression. The default is 400,000 km2, or a million where the sea is "negative".
    connectivity : {8, 4}, default 8
        8 joins cells that meet at a corner, and 4 does not.
    bounds : tuple of float or layer, optional
        Cuts the result to (west, south, east, north) in the grid's CRS, or to a layer's extent.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    tile_size : int, optional
        Cells along a tile's side. It changes no result.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    Raster
        1 in the zone and 0 on other land. It is missing at sea and where the elevation is.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> heights = geo.Raster.from_array([[np.nan, 4, 25, 2]], grid)
    >>> geo.coastal_zone(heights).read()
    array([[nan,  1.,  0.,  0.]])
    """
    check_elevation_limit(max_elevation_m)
    with (
        open_raster(elevation) as raster,
        connected(client) as cluster,
        progress.task("Coastal zone", 3) as advance,
    ):
        grid, tiles = raster.grid, tiles_of(raster, tile_size)
        area = window_of(grid, bounds, raster.name)
        running: dict[str, Any] = {"workers": workers, "client": cluster}
        rules = {"min_sea_km2": min_sea_km2, "connectivity": connectivity, **running}
        coast = Coast.of(Waters.of(raster, sea, land), tiles, area, **rules)
        advance()

        lowland = _Lowland(coast, max_elevation_m / height_in_metres(raster))
        basins = find_components(
            lowland, grid, tiles, neighbours=connectivity, **running, label="Tracing low land"
        )
        coastal = basins.lookups(basins.sums[0] > 0)
        advance()

        items = [
            (index, tile, part, coastal[index])
            for index, tile in enumerate(tiles)
            if (part := common(tile, area)) is not None
        ]
        return gather_mask(
            run_tasks(_Lowland.mask, lowland, items, **running, label="Drawing the zone"),
            [item[2] for item in items],
            grid,
            area,
            out=out,
            name="the coastal zone",
            tags={"max_elevation_m": max_elevation_m, "sea": describe_sea(coast.waters.rule)},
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
        return sea | (heights <= self.highest + ROUNDING * abs(self.highest)), sea, unknown
