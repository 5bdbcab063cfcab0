"""Urban extents from a grid: connected cells at or over a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core import progress
from geo.core.errors import warn
from geo.core.options import takes
from geo.core.parallel import run_tasks, running_on
from geo.rasters import Raster, open_raster
from geo.rasters.encoding import at_least
from geo.rasters.windows import tiles_of
from geo.zonal.options import ThresholdOptions
from geo.zonal.stats import zonal_stats
from geo.zones.components import find_components, painted
from geo.zones.id_grids import join_outlines, trace_outlines


@takes(ThresholdOptions)
def threshold_zones(given: ThresholdOptions) -> gpd.GeoDataFrame:
    """Make zones of the connected cells at or over a threshold.

    Counts are divided by the true area of their cells. Zones may cross the date line.

    Returns
    -------
    geopandas.GeoDataFrame
        The zones, numbered from the north-west: ``zone``, ``cells``, ``area_km2`` and, where it is
        known, ``population``.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> lights = geo.Raster.from_array([[60, 50, 3, 40]], grid)
    >>> geo.threshold_zones(lights, threshold=30)["cells"].tolist()
    [2, 1]
    """
    with (
        open_raster(given.raster) as source,
        running_on(given) as running,
        progress.task("Zones over a threshold", 2) as advance,
    ):
        people = None if given.population is None else open_raster(given.population)
        on_grid = people if people is not None and people.grid == source.grid else None
        cells = _Cells(source, given.threshold, given.kind, on_grid, given.connectivity)
        grid, tiles = source.grid, tiles_of(source, given.tile_size)
        found = find_components(
            cells, grid, tiles, connectivity=given.connectivity, **running, label="Cells"
        )
        advance()
        areas, counts = found.sums[0], found.sums[1] if len(found.sums) > 1 else None
        kept = at_least(areas, given.min_area_km2)
        if counts is not None:
            kept &= at_least(counts, given.min_population)
        items = zip(tiles, found.lookups(np.cumsum(kept) * kept), strict=True)
        traced = run_tasks(_Cells.trace, cells, items, **running, label="Outlines")
        zones = join_outlines(traced, grid, "zone")
        if counts is not None:
            zones.insert(3, "population", counts[kept])
        elif people is not None:
            zones = _with_people(zones, people, given.min_population, running)
    if zones.empty:
        warn(
            f"{source.name} gives no zones: {len(kept):,} groups of cells reach "
            f"{given.threshold:g}, and none is large enough. Check the threshold's unit, and the "
            "minimum sizes."
        )
    return zones


@dataclass(frozen=True, eq=False)
class _Cells:
    """As a classifier, connects the cells over the threshold, and sums their area and people."""

    raster: Raster
    threshold: float
    kind: str
    people: Raster | None
    connectivity: int

    def __call__(self, index: int, window: Window) -> tuple[np.ndarray, list[np.ndarray]]:
        over, values, area = self._read(window)
        if self.people is not None:
            return over, [area, np.nan_to_num(self.people.read(window))]
        if self.kind == "values":
            return over, [area]
        return over, [area, np.where(over, values * area if self.kind == "density" else values, 0)]

    def trace(self, item: tuple[Window, np.ndarray]) -> pd.DataFrame:
        window, lookup = item
        zone = np.zeros((window.height, window.width), dtype=np.int64)
        if lookup.any():
            zone = painted(self._read(window)[0], lookup, self.connectivity)
        return trace_outlines(zone, zone > 0, self.raster.grid, window)

    def _read(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, area = self.raster.read(window), self.raster.grid.cell_area_km2(window)
        level = values / area if self.kind == "counts" else values
        return at_least(level, self.threshold), values, area


def _with_people(
    zones: gpd.GeoDataFrame, people: Raster, least: float, running: dict[str, Any]
) -> gpd.GeoDataFrame:
    """Count the people of a grid that does not line up, and keep the zones with `least` of them."""
    totals = np.zeros(0)
    if len(zones):
        totals = zonal_stats(zones, people, stats=["sum"], id="zone", **running)["sum"].to_numpy()
    zones.insert(3, "population", totals)
    zones = zones[at_least(np.nan_to_num(totals), least)].reset_index(drop=True)
    return zones.assign(zone=np.arange(1, len(zones) + 1))
