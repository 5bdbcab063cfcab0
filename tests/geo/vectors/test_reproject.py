import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod

from geo import InputError
from geo.vectors import no_overlap_error, reproject

PACIFIC_EQUAL_AREA = "+proj=laea +lon_0=180 +lat_0=-17 +ellps=WGS84"


def series(*shapes, crs=4326):
    return gpd.GeoSeries(list(shapes), crs=crs)


def true_area(shape):
    fine = shapely.orient_polygons(shapely.segmentize(shape, 0.005))
    return Geod(ellps="WGS84").geometry_area_perimeter(fine)[0]


def test_long_edges_bend():
    box = shapely.box(0, 40, 30, 60).difference(shapely.box(10, 45, 20, 50))
    assert reproject(series(box), 3035).area[0] == pytest.approx(true_area(box), rel=1e-7)
    assert series(box).to_crs(3035).area[0] != pytest.approx(true_area(box), rel=1e-3)


def test_a_shape_is_split_at_the_date_line_and_joined_again():
    frame = shapely.box(-2e5, -1e5, 3e5, 1e5).difference(shapely.box(-1e4, -1e4, 1e4, 1e4))
    split = reproject(series(frame, crs=PACIFIC_EQUAL_AREA), 4326)
    assert len(split[0].geoms) == 2 and split.total_bounds[[0, 2]].tolist() == [-180, 180]
    assert true_area(split[0]) == pytest.approx(frame.area, rel=1e-6)
    assert reproject(split, PACIFIC_EQUAL_AREA).area[0] == pytest.approx(frame.area, rel=1e-6)


@pytest.mark.parametrize("crs", [6931, 6932])
def test_a_shape_around_a_pole(crs):
    square = shapely.box(-4e5, -5e5, 6e5, 3e5)
    cap = reproject(series(square, crs=crs), 4326)
    assert reproject(cap, 6933).area[0] == pytest.approx(square.area, rel=1e-5)


@pytest.mark.parametrize(
    ("west", "crs"), [(175, "EPSG:6933"), (-35, "+proj=cea +lon_0=150 +ellps=WGS84")]
)
def test_a_shape_is_cut_at_the_seam_of_a_world_map(west, crs):
    box = shapely.box(west, 10, west + 10, 20)
    assert reproject(series(box), crs).area[0] == pytest.approx(true_area(box), rel=1e-6)


def test_a_band_round_the_world_survives():
    band = reproject(series(shapely.box(-180, 10, 180, 20)), 6933)
    assert reproject(band, 4326)[0].area == pytest.approx(3600)


@pytest.mark.parametrize("crs", ["ESRI:54009", "ESRI:54030"])
def test_shapes_on_the_rim_of_a_world_map_come_back(crs):
    boxes = series(shapely.box(175, 50, 180, 70), shapely.box(-180, -90, 180, -70))
    drawn = boxes.segmentize(0.1).to_crs(crs).make_valid(method="structure")
    back = reproject(drawn.scale(1 + 1e-9, 1, origin=(0, 0)), 4326)
    np.testing.assert_allclose(reproject(back, 6933).area, boxes.to_crs(6933).area, rtol=2e-3)


def test_far_shapes_do_not_land_on_a_local_grid():
    near, world = shapely.box(74, 19, 76, 21), shapely.box(-180, -80, 180, 80)
    shapes = series(near, shapely.box(-110, -5, -100, 5), world, None)
    area = (4e5, 2e6, 6e5, 2.4e6)
    with pytest.raises(InputError, match="cannot be converted"):
        reproject(shapes, 32643)
    placed = reproject(shapes, 32643, near=area)
    assert placed.area[0] == pytest.approx(true_area(near), rel=1e-3)
    assert placed[1].is_empty and placed[2].contains(shapely.box(*area)) and placed[3] is None


def test_every_kind_of_shape_keeps_its_row():
    point, line = shapely.Point(75, 20), shapely.LineString([(74, 19), (76, 21)])
    shapes = series(
        point, line, shapely.MultiPoint(line.coords), shapely.GeometryCollection([point, line])
    )
    back = reproject(reproject(shapes.set_axis(list("dcba")), 32643), 4326)
    assert back.index.tolist() == list("dcba")
    assert back.geom_type.tolist() == shapes.geom_type.tolist()
    assert np.max(shapely.hausdorff_distance(back.values, shapes.values)) < 1e-6


def test_the_no_overlap_error_spots_swapped_axes():
    assert "swapped" in str(no_overlap_error("a", (19, 74, 21, 76), "b", (70, 10, 80, 30)))
    assert "swapped" not in str(no_overlap_error("a", (1, 1, 2, 2), "b", (70, 10, 80, 30)))
