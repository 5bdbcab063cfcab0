"""Urban extents from a grid: connected cells at or over a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core import progress
from geo.core.errors import InputError, check_choice, warn
from geo.core.parallel import connected, run_tasks
from geo.core.vocabulary import old_spellings
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.encoding import ROUNDING
from geo.rasters.windows import tiles_of
from geo.zonal.stats import zonal_stats
from geo.zones.components import find_components, painted
from geo.zones.id_grids import join_outlines, trace_outlines

if TYPE_CHECKING:
    from distributed import Client


@old_spellings
def threshold_zones(
    raster: RasterLike,
    *,
    threshold: float,
    kind: str = "values",
    population: RasterLike | None = None,
    min_population: float = 0,
    min_area_km2: float = 0,
    connectivity: int = 8,
    tile_size: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> gpd.GeoDataFrame:
    """Make zones of the connected cells at or over a threshold.

    Parameters
    ----------
    raster : raster
        Population, density or night lights.
    threshold : float
        The lowest value in a zone. For counts, it is in people per km2 of true cell area.
    kind : {"values", "density", "counts"}, default "values"
        What the cells hold: any values, people per km2, or people per cell.
    population : raster, optional
        With "values", the people in each cell, on any grid.
    min_population, min_area_km2 : float, default 0
        Smaller zones are left out.
    connectivity : {8, 4}, default 8
        8 joins cells that meet at a corner, and 4 does not. Zones also cross the date line.
    tile_size : int, optional
        Cells along a tile's side. It changes no result.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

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
    _check_options(threshold, kind, population is not None, min_population)
    with (
        open_raster(raster) as source,
        connected(client) as cluster,
        progress.task("Zones over a threshold", 2) as advance,
    ):
        people = None if population is None else open_raster(population)
        apart = people is not None and people.grid != source.grid
        cells = _Cells(source, threshold, kind, None if apart else people, connectivity)
        grid, tiles = source.grid, tiles_of(source, tile_size)
        running: dict[str, Any] = {"workers": workers, "client": cluster}
        found = find_components(
            cells, grid, tiles, neighbours=connectivity, **running, label="Cells"
        )
        advance()
        kept = _reaches(found.sums[0], min_area_km2)
        if len(found.sums) > 1:
            kept &= _reaches(found.sums[1], min_population)
        items = zip(tiles, found.lookups(np.cumsum(kept) * kept), strict=True)
        traced = run_tasks(_Cells.trace, cells, items, **running, label="Outlines")
        zones = join_outlines(traced, grid, "zone")
        if len(found.sums) > 1:
            zones.insert(3, "population", found.sums[1][kept])
        elif apart:
            zones = _with_people(zones, people, min_population, running)
    if zones.empty:
        warn(
            f"{source.name} gives no zones: {len(kept):,} groups of cells reach {threshold:g}, and "
            "none is large enough. Check the threshold's unit, and the minimum sizes."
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
        return _reaches(level, self.threshold), values, area


def _reaches(values: np.ndarray, limit: float) -> np.ndarray:
    return values >= limit - ROUNDING * abs(limit)


def _with_people(
    zones: gpd.GeoDataFrame, people: Raster | None, least: float, running: dict[str, Any]
) -> gpd.GeoDataFrame:
    totals = np.zeros(0)
    if len(zones):
        totals = zonal_stats(zones, people, stats=["sum"], id="zone", **running)["sum"].to_numpy()
    zones.insert(3, "population", totals)
    zones = zones[_reaches(np.nan_to_num(totals), least)].reset_index(drop=True)
    return zones.assign(zone=np.arange(1, len(zones) + 1))


def _check_options(threshold: float, kind: str, has_people: bool, min_population: float) -> None:
    check_choice("kind", kind, ("values", "density", "counts"))
    if not np.isfinite(threshold):
        raise InputError(f"threshold={threshold} is not valid. Give a number.")
    if kind != "values" and has_people:
        raise InputError(f"With kind={kind} the raster is the population. Leave out population.")
    if kind == "values" and min_population and not has_people:
        raise InputError(
            "min_population needs to know the people. Give a population grid, or say that the "
            "raster is one with kind=counts or kind=density."
        )
