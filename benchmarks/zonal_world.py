"""Synthetic grids and zones for the zonal benchmarks, written once and kept between runs."""

from __future__ import annotations

import tempfile
from contextlib import ExitStack
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from rasterio.windows import Window
from scipy import ndimage

from geo.rasters import Grid, raster_writer

FOLDER = Path(tempfile.gettempdir()) / "ecumene-zonal-benchmark"
ECOZONES = ("lecz", "dry", "water")


def degree_grid(west: float, north: float, cell: float, width: int, height: int) -> Grid:
    return Grid("EPSG:4326", Affine(cell, 0, west, 0, -cell, north), width, height)


def write_grids(
    name: str, grid: Grid, *, land_share: float, whole: bool = False
) -> dict[str, Path]:
    """Population, land area and three masks, as tiled GeoTIFFs with DEFLATE compression.

    The sea is nodata. People are clustered and vary from cell to cell. They are fractional, as in
    modelled grids, unless `whole`, which compresses better and so is quicker to decode.
    """
    types = {"population": "float32", "land": "float32"} | dict.fromkeys(ECOZONES, "uint8")
    paths = {layer: FOLDER / f"{name}_{layer}.tif" for layer in types}
    if all(path.exists() for path in paths.values()):
        return paths
    rng = np.random.default_rng(0)
    relief, wet, towns = (_smooth_field(rng, sigma) for sigma in (25, 12, 2))
    relief += 0.1 * towns
    shore = np.quantile(relief, 1 - land_share)
    with ExitStack() as stack:
        writers = {
            layer: stack.enter_context(
                raster_writer(
                    paths[layer], grid, dtype=kind, nodata=255 if kind == "uint8" else -9999
                )
            )
            for layer, kind in types.items()
        }
        for window in grid.tiles((512, 4096)):
            height, damp, built = (_stretched(f, grid, window) for f in (relief, wet, towns))
            noise = rng.standard_normal(height.shape, np.float32)
            sea = np.where(height > shore, np.float32(1), np.float32(np.nan))
            water = np.abs(built) < 0.05
            people = np.exp(2 + 1.5 * built + 0.5 * noise) * sea
            layers = {
                "population": np.rint(people) if whole else people,
                "land": grid.cell_area_km2(window) * np.where(water, 0.5, 1) * sea,
                "lecz": (height > shore) & (height < shore + 0.2 + 0.02 * noise),
                "dry": damp < -0.2,
                "water": water,
            }
            for layer, values in layers.items():
                writers[layer].write(values, window)
    return paths


def irregular_zones(grid: Grid, count: int, *, vertices: int = 50) -> gpd.GeoDataFrame:
    """Ragged outlines whose radii are log-normal, with a median of 8 cells."""
    rng = np.random.default_rng(1)
    left, bottom, right, top = grid.bounds
    centres = rng.uniform((left + 1, bottom + 1), (right - 1, top - 1), (count, 1, 2))
    radii = grid.cell_size[0] * np.minimum(rng.lognormal(np.log(8), 0.6, (count, 1)), 80)
    radii = radii * rng.uniform(0.6, 1.4, (count, vertices))
    angles = (np.arange(vertices) + rng.uniform(0, 0.9, (count, vertices))) * 2 * np.pi / vertices
    offsets = np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
    shapes = shapely.polygons(centres + offsets)
    return gpd.GeoDataFrame({"zone": np.arange(count)}, geometry=shapes, crs=grid.crs)


def country_zones(grid: Grid, count: int = 200) -> gpd.GeoDataFrame:
    """Zones that tile the whole grid, the largest of them continental, with wavy borders."""
    rng = np.random.default_rng(2)
    left, bottom, right, top = grid.bounds
    whole = shapely.box(*grid.bounds)
    seeds = (left, bottom) + rng.beta(2, 4, (count, 2)) * (right - left, top - bottom)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=whole))
    dense = shapely.segmentize(shapely.intersection(cells, whole), (right - left) / 20_000)

    def wavy(xy: np.ndarray) -> np.ndarray:
        across = np.pi * (xy - (left, bottom)) / (right - left, top - bottom)
        return xy + (right - left) / 4000 * np.sin(across) * np.sin(200 * across[:, ::-1])

    shapes = shapely.transform(dense, wavy)
    return gpd.GeoDataFrame({"zone": np.arange(len(shapes))}, geometry=shapes, crs=grid.crs)


def _smooth_field(rng: np.random.Generator, sigma: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal((900, 1800)), sigma, mode="wrap")
    return (field / field.std()).astype(np.float32)


def _stretched(field: np.ndarray, grid: Grid, window: Window) -> np.ndarray:
    """The field, stretched over the whole grid, in one window."""
    for axis, span in enumerate(window.toslices()):
        at = np.arange(span.start, span.stop) * (field.shape[axis] - 1) / grid.shape[axis]
        before = at.astype(int)
        past = np.expand_dims(at - before, 1 - axis).astype(np.float32)
        field = field.take(before, axis) * (1 - past) + field.take(before + 1, axis) * past
    return field
