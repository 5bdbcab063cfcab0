"""Burn shapes into the cells of a grid, a window at a time."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize
from rasterio.windows import Window

from geo.core.errors import InputError, check_choice
from geo.rasters import Grid
from geo.rasters.windows import placement, whole
from geo.vectors import no_overlap_error, reproject
from geo.vectors.dateline import folded, simple_parts

#: rasterio changes the warning filters while it makes a scratch dataset, so threads take turns.
SCRATCH_DATASET = threading.Lock()


@dataclass(frozen=True, eq=False)
class Stencil:
    """The simple parts of some shapes, in a grid's columns and rows, and the row each came from.

    A part that is `touched` takes all the cells that it reaches. Otherwise a polygon takes those
    whose centres it holds, and a line a chain one cell wide.
    """

    parts: np.ndarray
    bounds: np.ndarray
    rows: np.ndarray
    touched: np.ndarray

    @classmethod
    def of(
        cls, shapes: gpd.GeoSeries, grid: Grid, *, coverage: str, names: tuple[str, str]
    ) -> Stencil:
        """Place a GeoSeries on `grid`. `names` are those of the layer and the grid.

        `coverage` is the rule for polygons. Lines take all the cells that they reach.
        """
        check_choice("coverage", coverage, ("centre", "touched"))
        if shapes.isna().all():
            raise InputError(f"There are no shapes in {names[0]}. Choose another layer.")
        placed = reproject(shapes, grid.crs, near=grid.bounds, name=names[0]).to_numpy()
        stencil = cls.placed(placed, grid, touched=coverage == "touched")
        if not stencil.reaches(grid):
            own = shapes.to_crs(grid.crs).total_bounds
            raise no_overlap_error(names[0], own, names[1], grid.bounds)
        return replace(
            stencil, touched=stencil.touched | (shapely.get_dimensions(stencil.parts) < 2)
        )

    @classmethod
    def placed(cls, shapes: np.ndarray, grid: Grid, *, touched: bool) -> Stencil:
        """The stencil of shapes that are in the grid's CRS, whether or not they reach it."""
        if grid.is_geographic:
            shapes = folded(shapes, (grid.bounds.left + grid.bounds.right) / 2 - 180)
        parts, rows = simple_parts(shapes)
        corner, size = placement(grid)
        # Rounding puts an outline that was drawn along cell edges exactly on them.
        parts = shapely.transform(parts, lambda xy: ((xy - corner) / size).round(7))
        return cls(parts, shapely.bounds(parts), rows, np.full(len(parts), touched))

    def reaches(self, grid: Grid) -> bool:
        """Whether the bounds of any part meet the grid."""
        return len(self._reaching(whole(grid))) > 0

    def burn(self, window: Window, *, first_wins: bool = False) -> np.ndarray:
        """The row of the last shape that takes each cell of the window, or -1."""
        cells = np.full((window.height, window.width), -1, dtype=np.int32)
        found = self._reaching(window)[:: -1 if first_wins else 1]
        left, top = window.col_off, window.row_off
        parts = self.parts[found]
        areal = shapely.get_dimensions(parts) == 2
        long = areal & (shapely.get_num_coordinates(parts) > 1000)
        frame = shapely.box(left - 2, top - 2, left + window.width + 2, top + window.height + 2)
        parts[long] = shapely.clip_by_rect(parts[long], *frame.bounds)
        for touched in (False, True):
            chosen = (self.touched[found] == touched) & ~shapely.is_empty(parts)
            if chosen.any():
                pairs = zip(parts[chosen], self.rows[found[chosen]].tolist(), strict=True)
                place = Affine.translation(left, top)
                with SCRATCH_DATASET:
                    rasterize(pairs, out=cells, transform=place, all_touched=touched)
        return cells

    def _reaching(self, window: Window) -> np.ndarray:
        left, top, right, bottom = self.bounds.T
        return np.flatnonzero(
            (right >= window.col_off)
            & (left <= window.col_off + window.width)
            & (bottom >= window.row_off)
            & (top <= window.row_off + window.height)
        )
