"""Small random grids and zones, and slow answers for them from shapely's intersections."""

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from rasterio import features

import geo


def grid_of(west=71.3337, north=24.7771, size=0.1, width=24, height=18, crs=4326):
    return geo.Grid(crs, Affine(size, 0, west, 0, -size, north), width, height)


GRID = grid_of()


def raster(values, grid=GRID):
    return geo.Raster.from_array(values if np.ndim(values) else np.full(grid.shape, values), grid)


def people(rng, grid=GRID, gaps=0.1):
    return np.where(rng.random(grid.shape) < gaps, np.nan, rng.lognormal(5, 1, grid.shape))


def frame(shapes, crs=4326):
    names = [f"z{number}" for number in range(len(shapes))]
    return gpd.GeoDataFrame({"name": names}, geometry=list(shapes), crs=crs)


def cells_box(left, top, right, bottom, grid=GRID):
    t = grid.transform
    return shapely.box(t.c + left * t.a, t.f + bottom * t.e, t.c + right * t.a, t.f + top * t.e)


def random_zones(rng, count=12, grid=GRID):
    """Overlapping zones from far under a cell to half the grid, with holes and several parts."""
    left, bottom, right, top = grid.bounds

    def blob(centre, cells):
        angles = (np.arange(11) + rng.random(11)) * 2 * np.pi / 11 * rng.choice([-1, 1])
        radii = grid.cell_size[0] * cells * rng.uniform(0.5, 1.5, (11, 1))
        return shapely.Polygon(centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))

    shapes = []
    for number in range(count):
        centre, other = rng.uniform((left, bottom), (right, top), (2, 2))
        cells = np.exp(rng.uniform(np.log(0.2), np.log(8)))
        shape = blob(centre, cells)
        if number % 3 == 1:
            shape -= blob(centre, cells / 4)
        shapes.append(shape | blob(other, 2) if number % 4 == 2 else shape)
    return frame(shapes, grid.crs)


def partition(rng, count=9, grid=GRID):
    whole = shapely.box(*grid.bounds)
    seeds = shapely.multipoints(rng.uniform(grid.bounds[:2], grid.bounds[2:], (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=whole))
    return frame(shapely.intersection(cells, whole), grid.crs)


def boxes(grid=GRID):
    x, y = np.meshgrid(*grid.centres())
    across, down = np.divide(grid.cell_size, 2)
    return shapely.box(x - across, y - down, x + across, y + down)


def outline(chosen, grid=GRID):
    traced = features.shapes(chosen.astype("uint8"), chosen, transform=grid.transform)
    return shapely.MultiPolygon([shapely.geometry.shape(part) for part, _ in traced])


def cover(shape, grid=GRID):
    cells, areas = boxes(grid), np.zeros(grid.shape)
    for part in shapely.get_parts(shape):
        shapely.prepare(part)
        near = shapely.intersects(part, cells)
        areas[near] += shapely.area(shapely.intersection(cells[near], part))
    return areas / np.prod(grid.cell_size)
