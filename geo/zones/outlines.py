"""Trace the outlines of numbered cells a tile at a time, and join the pieces."""

from __future__ import annotations

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.features import shapes
from rasterio.windows import Window

from geo.rasters import Grid
from geo.rasters.windows import placement
from geo.vectors.burning import SCRATCH_DATASET


def trace(ids: np.ndarray, inside: np.ndarray, grid: Grid, window: Window) -> pd.DataFrame:
    """For each id of a tile: its `cells`, their `area_km2`, and a `piece` in columns and rows."""
    number, distinct = pd.factorize(ids[inside])
    numbered = np.zeros(ids.shape, dtype=np.int32)
    numbered[inside] = number
    polygons: list[list] = [[] for _ in distinct]
    corner = Affine.translation(window.col_off, window.row_off)
    with SCRATCH_DATASET:
        found = list(shapes(numbered, inside, transform=corner)) if len(distinct) else []
    for outline, value in found:
        polygons[int(value)].append(shapely.geometry.shape(outline))
    columns = {
        "cells": np.bincount(number),
        "area_km2": np.bincount(number, grid.cell_area_km2(window)[inside]),
        "piece": np.array([shapely.MultiPolygon(parts) for parts in polygons], dtype=object),
    }
    return pd.DataFrame(columns, index=distinct.astype(np.int64))


def joined(tiles: Iterable[pd.DataFrame], grid: Grid, id: str) -> gpd.GeoDataFrame:
    """One row for each id. Whole-number corners make the pieces fit exactly."""
    pieces = pd.concat(list(tiles)).sort_index(kind="stable")
    table = pieces[["cells", "area_km2"]].groupby(level=0).sum().rename_axis(id).reset_index()
    parts = pieces["piece"].to_numpy().copy()
    invalid = ~shapely.is_valid(parts)  # a ring may touch itself at a corner
    parts[invalid] = shapely.make_valid(parts[invalid], method="structure")
    starts = np.searchsorted(pieces.index, table[id])
    merged = [
        group[0] if len(group) == 1 else shapely.simplify(shapely.union_all(group), 0)
        for group in (np.split(parts, starts[1:]) if len(starts) else ())
    ]
    corner, size = placement(grid)
    outlines = [shapely.multipolygons(shapely.get_parts(shape)) for shape in merged]
    placed = shapely.transform(np.array(outlines, dtype=object), lambda xy: xy * size + corner)
    if grid.is_geographic:  # a longer edge could be taken to go the other way round the globe
        placed = shapely.segmentize(placed, 180)
    return gpd.GeoDataFrame(table, geometry=shapely.normalize(placed), crs=grid.crs)
