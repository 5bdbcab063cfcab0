import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

import geo
from tests.geo.drivers.grids import NORTH, WEST, raster, utm

CODES = raster(np.array([[1, 2, 300, np.nan]]))


@pytest.mark.parametrize(("others", "third"), [("keep", 300), ("missing", np.nan)])
def test_a_mapping_is_applied_once(others, third, tmp_path):
    found = geo.reclassify(CODES, {1: 2, 2: None}, others=others, out=tmp_path / "new.tif")
    np.testing.assert_array_equal(found.read(), [[2, np.nan, third, np.nan]])


def test_an_unlisted_value_is_an_error_that_leaves_no_file(tmp_path):
    with pytest.raises(geo.InputError, match="lacks: 300"):
        geo.reclassify(CODES, {1: 1, 2: 1}, out=tmp_path / "new.tif")
    assert not list(tmp_path.iterdir())


def test_a_mapping_from_a_table(tmp_path):
    (tmp_path / "codes.csv").write_text("Old,New\n1,0\n2,255\n300,\n")
    found = geo.reclassify(CODES, tmp_path / "codes.csv", out=tmp_path / "new.tif")
    np.testing.assert_array_equal(found.read(), [[0, 255, np.nan, np.nan]])


def test_breaks_include_their_upper_end_in_single_precision_too():
    index = raster(np.array([[0.0, 0.05, 0.2, 0.21, np.nan]], "float32"))
    found = geo.reclassify(index, breaks=[0.05, 0.2]).read()
    np.testing.assert_array_equal(found, [[1, 1, 2, 3, np.nan]])
    np.testing.assert_array_equal(geo.reclassify(index, breaks=0.2).read(), [[1, 1, 1, 2, np.nan]])


def plan():
    discs = [shapely.Point(WEST + x, NORTH - 500).buffer(333) for x in (400, 800)]
    return gpd.GeoDataFrame({"zone": ["industry", "housing"]}, geometry=discs, crs=32650)


def test_the_last_feature_over_a_centre_wins():
    grid = utm(40, 40)
    industry, housing = (
        shapely.contains_xy(s, *np.meshgrid(*grid.centres())) for s in plan().geometry
    )
    with pytest.warns(geo.DataWarning, match="housing=1, industry=2"):
        found = geo.rasterize(plan().to_crs(4326), "zone", like=grid).read()
    assert (found == np.where(housing, 1, industry * 2)).all()
    touched = geo.rasterize(plan(), like=grid, touched=True, fill=None).read()
    assert np.nansum(touched) > (housing | industry).sum()
    assert np.isnan(touched[-1, -1])


def test_a_zone_without_a_code_and_a_plan_elsewhere_are_refused():
    with pytest.raises(geo.InputError, match="holds industry"):
        geo.rasterize(plan(), "zone", like=utm(9, 9), codes={"housing": 5})
    with pytest.raises(geo.InputError, match="no overlap"):
        geo.rasterize(plan(), like=utm(9, 9, west=400_000))


def test_a_scaled_value_on_a_break_belongs_to_the_class_below():
    scaled = raster(np.array([[2, 3, 4]]) * 0.1)
    assert geo.reclassify(scaled, breaks=[0.3]).read().tolist() == [[1, 1, 2]]
    assert geo.reclassify(scaled, {0.2: 5, 0.3: 6, 0.4: 7}).read().tolist() == [[5, 6, 7]]


@pytest.mark.parametrize("shapes", [[], [None]])
def test_a_layer_without_shapes_is_refused(shapes):
    with pytest.raises(geo.InputError, match="no shapes"):
        geo.rasterize(gpd.GeoDataFrame(geometry=shapes, crs=32650), like=utm(3, 3))


def test_text_stored_by_arrow_is_burnt_as_text():
    plan = geo.grid_to_zones(raster(np.array([[1, 2]])))
    plan["use"] = pd.array(["park", "3"], dtype=pd.ArrowDtype(pa.string()))
    with pytest.warns(geo.DataWarning, match="3=1, park=2"):
        burnt = geo.rasterize(plan, "use", like=raster(np.array([[1, 2]])))
    assert burnt.read().tolist() == [[2, 1]]
