"""Zones to a grid of ids, and a grid of ids to zones, whose outlines are traced tile by tile."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.features import shapes
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import id_text
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.gathering import Output, gather
from geo.rasters.opening import grid_of
from geo.rasters.windows import placement, tiles_of
from geo.vectors import VectorLike, one_row_each, read_polygons, source_name
from geo.vectors.burning import SCRATCH_DATASET, Stencil

if TYPE_CHECKING:
    from distributed import Client

_NO_ZONE = -1
_LARGEST_CODE = 2**31 - 2


def zone_codes(ids: Iterable[object]) -> pd.Series:
    """Give the number that `zones_to_grid` writes for each id.

    Ids that are all whole numbers from 0 stand for themselves. Others are numbered from 1 in
    alphabetical order.

    Parameters
    ----------
    ids : list or pandas.Series
        The ids of the zones.

    Returns
    -------
    pandas.Series
        The number of each id.

    Examples
    --------
    >>> import geo
    >>> geo.zone_codes(["Goa", "Assam"]).to_dict()
    {'Goa': 2, 'Assam': 1}
    """
    index = pd.Index(ids)
    texts = [id_text(value) for value in index]
    codes = [int(text) for text in texts if text.isdecimal() and int(text) <= _LARGEST_CODE]
    if len(set(codes)) < len(texts):
        codes = (np.argsort(np.argsort(texts)) + 1).tolist()
    return pd.Series(codes, index=index, name="code", dtype="int32")


@protects_inputs
def zones_to_grid(
    zones: VectorLike,
    *,
    like: RasterLike | Grid,
    id: str | None = None,
    coverage: str = "centre",
    out: Output = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> Raster:
    """Burn zones into a grid of ids.

    A cell that several zones take goes to the smallest. Such cells, and zones that get none, are
    reported.

    Parameters
    ----------
    zones : path or GeoDataFrame
        The polygons.
    like : raster or Grid
        The grid of the result.
    id : str, optional
        The column that names the zones; the index by default. See `zone_codes` for text.
    coverage : {"centre", "touched"}, default "centre"
        Whether a zone takes the cells whose centres it holds, or all that it reaches.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    Raster
        Each cell's zone, and missing outside all zones.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> zones = geo.grid_to_zones(geo.Raster.from_array([[7, 7, np.nan, 9]], grid))
    >>> geo.zones_to_grid(zones, like=grid, id="zone").read()
    array([[ 7.,  7., nan,  9.]])
    """
    name = source_name(zones, "the zones")
    frame, ids = one_row_each(read_polygons(zones, id=id), id, where=name)
    codes = zone_codes(ids).to_numpy()
    order = np.lexsort((-codes, -np.nan_to_num(shapely.area(frame.geometry.to_numpy()))))
    grid = grid_of(like)
    tiles, names = grid.tiles(), (name, source_name(like, "the grid"))
    stencil = Stencil.of(frame.geometry.iloc[order], grid, coverage=coverage, names=names)
    burnt = run_tasks(_burn, stencil, tiles, workers=workers, client=client, label="Zones to grid")
    return gather(
        _coded(burnt, codes[order], ids[order], name),
        tiles,
        grid,
        out=out,
        dtype="int32",
        nodata=_NO_ZONE,
        name="the grid of zones",
    )


def grid_to_zones(
    ids: RasterLike,
    *,
    id: str = "zone",
    background: float | None = None,
    tile_size: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> gpd.GeoDataFrame:
    """Outline the cells of each whole number in a grid.

    The outlines follow the edges of the cells, so zonal statistics count exactly those cells.

    Parameters
    ----------
    ids : raster
        Whole numbers. Missing cells are in no zone.
    id : str, default "zone"
        The name of the id column.
    background : float, optional
        A value that means no zone, such as 0.
    tile_size : int, optional
        Cells along a tile's side. It changes no result.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    geopandas.GeoDataFrame
        One zone for each number, with its id, ``cells`` and ``area_km2``.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> ids = geo.Raster.from_array([[7, 7, 0, 9]], grid)
    >>> geo.grid_to_zones(ids, background=0)[["zone", "cells"]].values.tolist()
    [[7, 2], [9, 1]]
    """
    with open_raster(ids) as raster:
        tiles = tiles_of(raster, tile_size)
        shared, label = (raster, background), "Grid to zones"
        traced = run_tasks(_trace, shared, tiles, workers=workers, client=client, label=label)
        zones = join_outlines(traced, raster.grid, id)
    if zones.empty:
        raise InputError(f"{raster.name} has no cell in any zone. Check its band and its nodata.")
    full = zones["cells"].sum() == raster.grid.width * raster.grid.height
    if background is None and full and (zones[id] == 0).any():
        warn(
            f"{raster.name} has no missing cells, and 0 was taken as a zone. If it stands for no "
            "zone, add |nodata=0 after the path, or give background=0."
        )
    return zones


def _burn(stencil: Stencil, window: Window) -> tuple[np.ndarray, np.ndarray, int]:
    rows = stencil.burn(window)
    contested = int((rows != stencil.burn(window, first_wins=True)).sum())
    return rows, pd.unique(rows[rows >= 0]), contested


def _coded(burnt: Iterator, codes: np.ndarray, ids: pd.Index, name: str) -> Iterator[np.ndarray]:
    lookup, seen, contested = np.append(codes, np.int32(_NO_ZONE)), np.zeros(len(ids), bool), 0
    for rows, present, count in burnt:
        seen[present] = True
        contested += count
        yield lookup[rows]
    if contested:
        warn(
            f"{contested:,} cells lie in more than one zone of {name}, and went to the smallest. "
            "Zonal statistics on the polygons would count them for each."
        )
    if not seen.all():
        warn(
            f"{(~seen).sum():,} zones of {name} got no cell: {listing(ids[~seen])}. They are "
            "smaller than a cell, hidden by others or off the grid; zonal statistics on the "
            "polygons need no grid of ids.",
            DroppedWarning,
        )


def _trace(shared: tuple[Raster, float | None], window: Window) -> pd.DataFrame:
    raster, background = shared
    values = raster.read(window)
    inside = ~np.isnan(values) & (values != background)
    if (broken := inside & (values != np.rint(values))).any():
        raise InputError(
            f"{raster.name} holds {values[broken][0]:g}, and ids are whole numbers. For a grid of "
            "densities or lights, use threshold_zones."
        )
    return trace_outlines(values, inside, raster.grid, window)


def trace_outlines(ids: np.ndarray, inside: np.ndarray, grid: Grid, window: Window) -> pd.DataFrame:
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


def join_outlines(tiles: Iterable[pd.DataFrame], grid: Grid, id: str) -> gpd.GeoDataFrame:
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
