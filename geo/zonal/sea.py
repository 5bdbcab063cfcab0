"""What tells `exposure` where the sea is: the land that the user gives, or else the other grids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from rasterio.windows import Window

from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.sources import is_raster
from geo.vectors import (
    VectorLike,
    is_vector,
    no_overlap_error,
    read_polygons,
    reproject,
    source_name,
)
from geo.vectors.checks import require_overlap
from geo.zonal.engine.blocks import cell_areas_at, scattered
from geo.zonal.engine.layers import Layer, Points, layer_on
from geo.zonal.engine.rings import Rings, rings_on
from geo.zones.components import label

_FEWEST_SEA_CELLS = 9  # fewer missing cells, side by side, are a gap in the data
_MOST_SAMPLES = 16  # along the side of a cell
#: Land-area grids and the ellipsoid disagree a little, so a cell with this much land has no sea.
ALL_LAND = 0.98


@dataclass(frozen=True, eq=False)
class SeaGrid:
    """A raster that shows the sea.

    In a "coast" the sea is missing, in a "mask" it is not positive, and an "area" holds the km2 of
    land in each cell. Beyond the raster's edge there is no sea.
    """

    layer: Layer
    kind: Literal["coast", "mask", "area"]

    def sea(self, window: Window, wanted: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """The share of sea in each `wanted` cell: at its centre, or all over it if it is `cut`."""
        share = np.zeros(cut.shape)
        share[wanted] = self._sampled(window, wanted, 1)
        along = math.ceil(math.sqrt(self.layer.fineness) - 1e-6)
        if along > 1 and cut.any():
            # A multiple of the layer's own cells, so that a grid that nests is sampled exactly.
            samples = min(along * math.ceil(4 / along), _MOST_SAMPLES)
            share[cut] = self._sampled(window, cut, samples)
        return share

    def _sampled(self, window: Window, cells: np.ndarray, samples: int) -> np.ndarray:
        rows, columns = np.divmod(np.flatnonzero(cells), window.width)
        x = window.col_off + (np.arange(window.width * samples) + 0.5) / samples
        y = window.row_off + (np.arange(window.height * samples) + 0.5) / samples
        down, across = np.divmod(np.arange(samples**2), samples)
        spots = (rows[:, None] * samples + down), (columns[:, None] * samples + across)
        points = Points(x, y, *(spot.ravel().astype(np.int32) for spot in spots))
        return self._sea_at(*self.layer.cells(points)).reshape(-1, samples**2).mean(axis=1)

    def _sea_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        raster, on = self.layer.raster, rows >= 0
        values = scattered(raster, rows, columns)
        if self.kind != "area" or not on.any():
            return on & (np.isnan(values) if self.kind == "coast" else ~(values > 0))
        land = np.ones(len(values))
        land[on] = np.fmax(values[on], 0) / cell_areas_at(raster.grid, rows[on], columns[on])
        return np.where(land < ALL_LAND, 1 - land, 0)


@dataclass(frozen=True, eq=False)
class Sea:
    """The sea on the population's grid, by `grids`, by its `missing_cells` or by a `coastline`."""

    grids: Sequence[SeaGrid] = ()
    missing_cells: bool = False
    coastline: Rings | None = None

    @classmethod
    def around(cls, land: RasterLike | VectorLike, people: Raster) -> Sea:
        """Whatever is not land in a raster that is positive on land, or in a layer of polygons."""
        grid = people.grid
        if is_raster(land) or not is_vector(land):
            mask = open_raster(land)
            require_overlap(mask, people)
            return cls([SeaGrid(layer_on(grid, mask), "mask")])
        name = source_name(land, "the land")
        shapes = reproject(read_polygons(land).geometry, grid.crs, near=grid.bounds, name=name)
        coastline, on_grid = rings_on(shapes.to_numpy(), grid)
        if not on_grid.any():
            raise no_overlap_error(name, shapes.total_bounds, people.name, grid.bounds)
        return cls(coastline=coastline)

    def share(
        self, window: Window, wanted: np.ndarray, cut: np.ndarray, missing: np.ndarray
    ) -> np.ndarray:
        """The share of sea in the `wanted` cells of a window, with most care in those `cut`."""
        if self.coastline is not None:
            return 1 - np.minimum(self.coastline.cover(window), 1)
        share = np.zeros(cut.shape)
        for grid in self.grids:
            np.maximum(share, grid.sea(window, wanted, cut), out=share)
        if self.missing_cells and missing.sum() >= _FEWEST_SEA_CELLS:
            bodies, _ = label(missing, 4)
            share[missing & (np.bincount(bodies.ravel())[bodies] >= _FEWEST_SEA_CELLS)] = 1
        return share

    @property
    def margin(self) -> int:
        """The cells round a window that can change its sea."""
        return _FEWEST_SEA_CELLS - 1 if self.missing_cells else 0
