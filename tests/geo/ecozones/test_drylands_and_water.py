import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

import geo
from geo import DataWarning, InputError
from tests.geo.drivers.grids import degrees
from tests.geo.zones.grids import raster, saved

INDEX = np.array([[0, 0.05, 0.0501, 0.2, 0.2001, 0.5, 0.5001, 0.65, 0.6501, np.nan]])
GRADES = np.array([[1, 1, 2, 2, 3, 3, 4, 4, 0, np.nan]])
CLASSES = raster([[1, 2, 5, np.nan]])


@pytest.mark.parametrize(
    "sources",
    [
        {"aridity": raster(INDEX)},
        {"aridity": raster(INDEX.astype("float32"))},
        {"aridity": raster((INDEX * 1e4).round()), "scale": 1e-4},
        {"precipitation": raster(INDEX * 1300), "pet": raster([[1300] * 5], size=0.02)},
    ],
)
def test_each_class_includes_its_upper_end(sources):
    assert_array_equal(geo.drylands(**sources, graded=True).read(), GRADES)
    assert_array_equal(geo.drylands(**sources).read(), np.minimum(GRADES, 1))
    assert np.nansum(geo.drylands(**sources, max_index=0.2).read()) == 4


def test_no_evapotranspiration_is_humid_and_negative_values_are_missing():
    with pytest.warns(DataWarning, match="negative"):
        mask = geo.drylands(precipitation=raster([[5, 0, -1, 1]]), pet=raster([[0, 0, 9, 9]]))
    assert_array_equal(mask.read(), [[0, np.nan, np.nan, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aridity": CLASSES}, "values="),
        ({"aridity": raster(INDEX * 1e4 + 0.5)}, "not plausible"),
        ({"aridity": raster(INDEX), "scale": 1e-4}, "not plausible"),
        ({"aridity": raster(INDEX), "classes": [1]}, "not a grid of classes"),
        ({"aridity": CLASSES, "classes": [1], "graded": True}, "Leave them out"),
        ({"precipitation": CLASSES}, "both precipitation and pet"),
        ({"precipitation": CLASSES, "pet": raster([[-3.0]])}, "sign"),
        ({"precipitation": CLASSES, "pet": raster([[3.0]], west=0)}, "no overlap"),
    ],
)
def test_grids_that_would_be_misread_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        geo.drylands(**options)


def test_real_aridity_classes(shared_data):
    path = shared_data / "cities/rasters/world_aridity_classes_36km.tif"
    for (lon, lat), dry in {(70.9, 26.9): 1, (88.36, 22.56): 0}.items():  # Jaisalmer, Kolkata
        assert geo.drylands(path, classes=[1, 2, 3, 4], bounds=(lon, lat) * 2).read() == dry


def test_water_from_classes():
    assert_array_equal(geo.inland_water(CLASSES, classes=[2, 5]).read(), [[0, 1, 1, np.nan]])
    with pytest.raises(InputError, match="classes 1, 2, 5"):
        geo.inland_water(CLASSES)
    with pytest.warns(DataWarning, match="none of those chosen"):
        geo.inland_water(CLASSES, classes=[7])


def test_water_from_polygons_and_lines_in_another_crs():
    values = np.ones((6, 8))
    values[5, :2] = np.nan
    like = raster(values, west=5e5, north=2e6, size=1000, crs=32643)
    lake = shapely.box(500_200, 1_994_200, 501_200, 1_996_200)
    river = shapely.LineString([(502_300, 1_999_900), (507_900, 1_997_200)])
    layers = [gpd.GeoSeries([lake], crs=32643), gpd.GeoSeries([river], crs=32643).to_crs(4326)]
    x, y = np.meshgrid(*like.grid.centres())
    cells = shapely.box(x - 500, y - 500, x + 500, y + 500)
    taken = {"centre": shapely.contains_xy(lake, x, y), "touched": shapely.intersects(cells, lake)}
    for coverage, wet in taken.items():
        mask = geo.inland_water(layers, like=like, coverage=coverage).read()
        assert_array_equal(mask, np.where(wet | shapely.intersects(cells, river), 1, values * 0))
    with pytest.raises(InputError, match="like="):
        geo.inland_water(layers)


def test_commands(cli, tmp_path):
    path, out = saved(CLASSES, tmp_path / "classes.tif"), tmp_path / "out.tif"
    river = shapely.LineString([(70.028, 19.9), (70.028, 20.1)])
    geo.write_vector(gpd.GeoDataFrame(geometry=[river], crs=4326), tmp_path / "river.gpkg")
    for arguments, mask in [
        (["drylands", path, "--classes", "1, 2", "--bounds", "70.024,19,71,21"], [1, 0, np.nan]),
        (["inland-water", path, "--classes", "5"], [0, 0, 1, np.nan]),
        (["inland-water", path, "--layer", tmp_path / "river.gpkg"], [0, 1, 0, np.nan]),
    ]:
        assert cli(*arguments, "--out", out).code == 0
        with geo.open_raster(out) as written:
            assert_array_equal(written.read(), [mask])
    assert cli("drylands", path, "--classes", "arid", "--out", out).code == 2


@pytest.mark.parametrize(
    ("west", "width", "asked", "found"),
    [
        (0, 360, (-80, -70), (280, 290)),
        (0, 360, (-10, 10), (0, 360)),
        (0, 360, (190, 200), (190, 200)),
        (170, 20, (-179, -177), (181, 183)),
        (170, 20, (178, -178), (178, 182)),
        (170, 20, (-180, 180), (170, 190)),
    ],
)
def test_bounds_are_found_on_a_grid_that_runs_past_180(west, width, asked, found):
    water = geo.Raster.from_array(np.ones((2, width)), degrees(2, width, 1, west=west, north=2))
    cut = geo.inland_water(water, bounds=(asked[0], 0, asked[1], 2)).grid.bounds
    assert (cut.left, cut.right) == found
