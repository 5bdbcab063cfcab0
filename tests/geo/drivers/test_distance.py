from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from rasterio.windows import Window
from scipy import ndimage

import geo
from geo.drivers.ground import Ground
from tests.geo.drivers.grids import NORTH, WEST, degrees, raster, utm


def layer(shapes, **columns):
    placed = [shapely.transform(shape, lambda xy: xy * [1, -1] + [WEST, NORTH]) for shape in shapes]
    return gpd.GeoDataFrame(columns, geometry=placed, crs=32650)


@given(st.integers(0, 999), st.sampled_from([0.002, 0.1, 0.9]))
def test_a_class_equals_the_distance_transform(seed, share):
    classes = np.where(np.random.default_rng(seed).random((37, 45)) < share, 3, 1)
    classes[5, 7] = 3
    found = geo.distance_to(raster(classes, utm(37, 45, 30, 20)), values=3).read()
    assert found == pytest.approx(ndimage.distance_transform_edt(classes != 3, (20, 30)), abs=1e-3)


def test_features_equal_shapely_even_beyond_the_grid():
    ring = shapely.box(100, 100, 700, 600).difference(shapely.box(200, 200, 520, 500))
    roads = shapely.MultiLineString(
        [[(-200, 900), (500, 1010), (900, 800)], [(0, 1500), (9, 1190)]]
    )
    features, grid = layer([ring, roads, shapely.Point(1700, 30), None]), utm(40, 50)
    cells = shapely.points(*np.meshgrid(*grid.centres()))
    expected = shapely.distance(cells, features.union_all())
    assert geo.distance_to(features, like=grid).read() == pytest.approx(expected, abs=1e-3)
    in_km = geo.distance_to(features.to_crs(4326), like=grid, unit="km").read()
    assert in_km == pytest.approx(expected / 1000, abs=1e-4)


def test_degrees_give_geodesics_across_the_date_line():
    grid = degrees(20, 30, 0.5, west=165)
    town = gpd.GeoSeries([shapely.Point(-178, 55)], crs=4326)
    lon, lat = np.meshgrid(*grid.centres())
    expected = pyproj.Geod(ellps="WGS84").inv(lon, lat, lon * 0 - 178, lat * 0 + 55)[2]
    assert geo.distance_to(town, like=grid).read() == pytest.approx(expected, rel=1e-4)


def test_a_plain_table_with_a_column_of_lines_is_measured_to_the_lines():
    road = pd.DataFrame(layer([shapely.LineString([(0, 15), (150, 15)])]))
    assert geo.distance_to(road, like=utm(1, 5)).read() == pytest.approx(0, abs=1e-6)


def test_features_are_chosen_by_a_column():
    roads = layer([shapely.Point(15, 15), shapely.Point(135, 15)], opened=[1990, 2005])
    found = geo.distance_to(roads, like=utm(1, 5), column="Opened", values=["2005"]).read()
    assert found[0] == pytest.approx([120, 90, 60, 30, 0], abs=1e-6)
    with pytest.raises(geo.InputError, match="1990, 2005"):
        geo.distance_to(roads, like=utm(1, 5), column="opened", values=2010)


def test_bad_targets_are_refused():
    with pytest.raises(geo.InputError, match="holds 7"):
        geo.distance_to(raster(np.ones((4, 4))), values=7)
    with pytest.raises(geo.InputError, match="like="):
        geo.distance_to(layer([shapely.Point(0, 0)]))
    with pytest.raises(geo.InputError, match="no overlap"):
        geo.distance_to(gpd.GeoSeries([shapely.Point(117, 22)], crs=32650), like=utm(4, 4))


@pytest.mark.parametrize("places", [[(120.0, 20.0), (114.5, 22.5)], [(114.5, 22.5)]])
def test_a_feature_far_beyond_a_projected_grid_counts_in_any_crs(places):
    grid = utm(30, 30, 10_000, 10_000)
    ports = gpd.GeoDataFrame(geometry=shapely.points(places), crs=4326)
    to_degrees = pyproj.Transformer.from_crs(grid.crs, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(*grid.centres()))
    geod = pyproj.Geod(ellps="WGS84")
    each = [geod.inv(lon, lat, lon * 0 + x, lat * 0 + y)[2] for x, y in places]
    assert geo.distance_to(ports, like=grid).read() == pytest.approx(np.min(each, 0), rel=2e-3)


def test_a_grid_in_feet_reaches_as_far_as_one_in_metres():
    grid = geo.Grid("EPSG:2263", utm(2, 2, 1000, 1000, west=980_000, north=220_000).transform, 2, 2)
    town = gpd.GeoDataFrame(geometry=[shapely.Point(980_500, 3_219_500)], crs=grid.crs)
    assert geo.distance_to(town, like=grid, unit="km").read()[0, 0] == pytest.approx(914.4, 1e-5)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        (27572, Affine(100, 0, 600_000, 0, -100, 2_400_000)),
        (4807, Affine(1e-3, 0, 1, 0, -1e-3, 54)),
    ],
)
def test_a_crs_that_counts_grads_from_paris_gives_true_metres(crs, transform):
    grid = geo.Grid(crs, transform, 6, 5)
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(*grid.centres()))
    corner = np.full_like(lon, lon[0, 0]), np.full_like(lat, lat[0, 0])
    true = pyproj.Geod(ellps="WGS84").inv(*corner, lon, lat)[2]
    found = geo.distance_to(raster(true == 0, grid)).read()
    assert found == pytest.approx(true, rel=2e-3)
    greenwich = geo.Grid(4326, Affine(1, 0, 0, 0, -1, 50), 1, 1)
    place = replace(Ground.of(grid), flat=False).centres(Window(0, 0, 1, 1))[0, 0]
    assert place == pytest.approx(Ground.of(greenwich).positions(lon, lat)[0, 0], abs=200)


@pytest.mark.parametrize("name", ["towns.csv.gz", "towns.csv.zip"])
def test_a_compressed_table_of_points_is_no_raster(tmp_path, name):
    grid = geo.Grid(4326, Affine(0.01, 0, 75, 0, -0.01, 20), 4, 1)
    towns = pd.DataFrame({"lon": [75.005, 75.035], "lat": 19.995})
    towns.to_csv(tmp_path / name, index=False)
    found = geo.distance_to(tmp_path / name, like=grid).read()
    np.testing.assert_allclose(found, geo.distance_to(towns, like=grid).read(), atol=1e-3)
