"""Bring the features of a layer onto a grid's CRS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from rasterio.features import rasterize
from rasterio.windows import Window

from geo.errors import InputError, listing
from geo.ids import find_column, id_text
from geo.rasters import Grid
from geo.vectors import reproject


def with_values(
    frame: gpd.GeoDataFrame, column: str, values: Sequence[Any], *, name: str
) -> gpd.GeoDataFrame:
    """The features whose `column` holds one of `values`."""
    held = frame[find_column(frame, column, where=name)].map(id_text)
    wanted = [id_text(value) for value in values]
    if absent := sorted(set(wanted) - set(held)):
        raise InputError(
            f"No feature of {name} has {listing(absent)} in column {column!r}. "
            f"Choose from: {listing(sorted(set(held)), most=12)}."
        )
    return frame[held.isin(wanted)]


def shapes_on(grid: Grid, frame: gpd.GeoDataFrame, *, name: str) -> np.ndarray:
    """Each feature's shape in the grid's CRS. Those on the far side of the globe are empty."""
    return reproject(frame.geometry, grid.crs, near=grid.bounds, name=name).to_numpy()


class Burner:
    """Burns values of shapes into any window of a grid. A later shape covers an earlier one."""

    def __init__(self, grid: Grid, shapes: np.ndarray, values: np.ndarray, touched: bool) -> None:
        if grid.is_geographic and grid.bounds.right > 180:  # longitudes may run from 0 to 360
            east = shapely.transform(shapes, lambda xy: xy + np.array([360, 0]))
            shapes, values = np.column_stack([shapes, east]).ravel(), np.repeat(values, 2)
        self._grid, self._shapes, self._values, self._touched = grid, shapes, values, touched
        self._tree = shapely.STRtree(shapes)

    def meeting(self, grid: Grid) -> np.ndarray:
        """The shapes whose bounds meet `grid`, in their order."""
        return np.sort(self._tree.query(shapely.box(*grid.bounds)))

    def burn(self, window: Window, fill: float) -> np.ndarray:
        part = self._grid.subgrid(window)
        cells = np.full(part.shape, fill, dtype=float)
        if len(near := self.meeting(part)):
            pairs = zip(self._shapes[near], self._values[near], strict=True)
            rasterize(pairs, out=cells, transform=part.transform, all_touched=self._touched)
        return cells
