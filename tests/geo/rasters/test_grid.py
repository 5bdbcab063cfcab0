import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

import geo
from tests.geo.rasters.files import CORNER


def geodesic_km2(grid, row, column):
    x, y = grid.transform.c + column * grid.transform.a, grid.transform.f + row * grid.transform.e
    cell = shapely.box(x, y + grid.transform.e, x + grid.transform.a, y)
    xy = shapely.get_coordinates(cell.segmentize(grid.transform.a / 200))
    lon, lat = Transformer.from_crs(grid.crs, grid.crs.geodetic_crs, always_xy=True).transform(
        *xy.T
    )
    return abs(grid.crs.get_geod().polygon_area_perimeter(lon, lat)[0]) / 1e6


@pytest.mark.parametrize(
    ("crs", "size", "west", "north"),
    [
        (4326, 1 / 120, 88.1, 26.7),
        (4326, 0.5, -20, 89.5),
        (3857, 1000, 1e6, 9e6),
        (32643, 500, 150_000, 2e6),
        (2263, 3000, 900_000, 300_000),
        (3031, 1000, -20_000, 20_000),
        ("ESRI:54009", 1000, 8e6, 3e6),
    ],
)
def test_cell_areas_match_geodesic_polygons(crs, size, west, north):
    grid = geo.Grid(crs, Affine(size, 0, west, 0, -size, north), 50, 40)
    areas = grid.cell_area_km2()
    for row, column in [(0, 0), (19, 19), (39, 49)]:
        assert_allclose(areas[row, column], geodesic_km2(grid, row, column), rtol=2e-6)
    for window in grid.tiles(17):
        assert_allclose(grid.cell_area_km2(window), areas[window.toslices()], rtol=1e-12)


def test_a_world_map_with_corners_off_the_globe_has_areas_everywhere():
    grid = geo.Grid("ESRI:54009", Affine(4000, 0, 17.6e6, 0, -4000, 1e6), 150, 100)
    assert_allclose(grid.cell_area_km2(), 16, rtol=0.01)


def test_tiles_cover_the_grid_once():
    grid, seen = geo.Grid(4326, CORNER, 23, 11), np.zeros((11, 23))
    for window in grid.tiles((4, 10)):
        seen[window.toslices()] += 1
    assert_array_equal(seen, 1)


def test_differences_are_given_in_words_and_rounding_is_none():
    grid = geo.Grid(4326, CORNER, 40, 30)
    esri = CRS(CRS(4326).to_wkt("WKT1_ESRI"))
    assert grid == geo.Grid(esri, Affine(0.1 + 1e-11, 0, 71.33370001, 0, -0.1, 24.7771), 40, 30)
    assert grid.differences(geo.Grid(3857, Affine(0.2, 0, 70, 0, -0.2, 25), 4, 3)) == [
        "the CRS is EPSG:3857, not EPSG:4326",
        "it has 3 rows and 4 columns, not 30 and 40",
        "its cells are 0.2 x 0.2, not 0.1 x 0.1",
        "its top left corner is (70, 25), not (71.3337, 24.7771)",
    ]
