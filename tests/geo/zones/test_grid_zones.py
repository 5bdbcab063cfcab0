import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import geo
from geo import DataWarning, DroppedWarning, InputError
from tests.geo.rasters.files import tiff
from tests.geo.zones.grids import globe, labelled, raster, saved

SEEDS = st.integers(0, 9999)
TILES = st.sampled_from([3, 5, 11, 100])


def people(seed=0, shape=(12, 26)):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < 0.05, np.nan, rng.uniform(0, 1000, shape))


def cover(source):
    return gpd.GeoSeries([shapely.box(*source.grid.bounds)], crs=source.grid.crs)


@given(seed=SEEDS, tile_size=TILES, wraps=st.booleans())
def test_a_grid_of_ids_survives_the_round_trip_whatever_the_tiles(seed, tile_size, wraps):
    ids = np.random.default_rng(seed).choice([np.nan, 0, 7, 2**24 + 1], (6, 14))
    source = (globe if wraps else raster)(ids)
    zones = geo.grid_to_zones(source, tile_size=tile_size, workers=2)
    assert zones.is_valid.all() and zones.geom_equals(geo.grid_to_zones(source)).all()
    assert zones["cells"].tolist() == [(ids == zone).sum() for zone in zones["zone"]]
    assert_array_equal(geo.zones_to_grid(zones[::-1], like=source, id="zone").read(), ids)


def test_a_zone_most_of_the_way_round_the_globe_stays_whole():
    source = globe(np.array([[np.nan, *[1] * 34, np.nan]]))
    assert geo.read_vector(geo.grid_to_zones(source)).geometry[0].area == 3400


def test_zero_as_background():
    source = raster([[0, 0, 4]])
    with pytest.warns(DataWarning, match="background=0"):
        assert geo.grid_to_zones(source)["zone"].tolist() == [0, 4]
    assert geo.grid_to_zones(source, background=0)["zone"].tolist() == [4]
    with pytest.raises(InputError, match="whole numbers"):
        geo.grid_to_zones(raster([[0.5]]))


@pytest.mark.parametrize("order", [1, -1])
def test_the_smallest_zone_wins_a_cell_and_losses_are_reported(order):
    like = raster(np.zeros((1, 4)), west=0, north=1, size=1)
    boxes = [shapely.box(0, 0, 3, 1), shapely.box(1, 0, 2, 1), shapely.box(3, 0, 3.1, 0.1)]
    zones = gpd.GeoSeries(boxes, index=["wide", "narrow", "tiny"], crs=4326)[::order]
    with pytest.warns(DataWarning, match="1 cells"), pytest.warns(DroppedWarning, match="tiny"):
        assert_array_equal(geo.zones_to_grid(zones, like=like).read(), [[3, 1, 3, np.nan]])
    with pytest.raises(InputError, match="no overlap"):
        geo.zones_to_grid(zones, like=raster([[1]]))


def test_burning_across_tiles_and_the_date_line():
    like = raster(np.zeros((1100, 1100), "uint8"), west=175.003, north=5.001)
    disc = shapely.Point(183, -2).buffer(3.5, quad_segs=400)
    west = shapely.transform(disc, lambda xy: xy - np.array([360, 0]))
    burnt = geo.zones_to_grid(gpd.GeoSeries([west], crs=4326), like=like, workers=2).read()
    assert_array_equal(burnt == 0, shapely.contains_xy(disc, *np.meshgrid(*like.grid.centres())))


@pytest.mark.filterwarnings("ignore:.*gives no zones")
@given(seed=SEEDS, tile_size=TILES, neighbours=st.sampled_from([4, 8]), wraps=st.booleans())
def test_threshold_zones_agree_with_labelling_the_whole_grid(seed, tile_size, neighbours, wraps):
    counts = people(seed)
    source = (globe if wraps else raster)(counts)
    area = source.grid.cell_area_km2()
    threshold = np.nanquantile(counts / area, 0.6003)
    labels = labelled(counts / area >= threshold, neighbours, wraps=wraps)
    totals = ndimage.sum_labels(counts, labels, np.arange(1, labels.max() + 1))
    zones = geo.threshold_zones(
        source,
        threshold=threshold,
        kind="counts",
        min_population=1500,
        neighbours=neighbours,
        tile_size=tile_size,
    )
    assert_allclose(zones["population"], totals[totals >= 1500])
    x, y = np.meshgrid(*source.grid.centres())
    for shape, label in zip(zones.geometry, np.flatnonzero(totals >= 1500) + 1, strict=True):
        assert_array_equal(shapely.contains_xy(shape, x, y), labels == label)


def test_lights_with_a_population_grid_that_lines_up_or_not():
    lights = raster([[9, 9, 0, 8, 0, 9, 9, 9]])
    for counts in (raster(np.full((1, 8), 40)), raster(np.full((2, 16), 10), size=0.005)):
        zones = geo.threshold_zones(lights, threshold=8, population=counts, min_population=80)
        assert zones["zone"].tolist() == [1, 2]
        assert_allclose(zones["population"], [80, 120])
    assert geo.threshold_zones(lights, threshold=8, min_area_km2=3)["cells"].tolist() == [3]
    with pytest.raises(InputError, match="min_population"):
        geo.threshold_zones(lights, threshold=8, min_population=80)
    with pytest.warns(DataWarning, match="no zones"):
        assert geo.threshold_zones(lights, threshold=99, kind="density").empty


def test_all_of_bangladesh_as_threshold_zones(shared_data):
    path = shared_data / "cities/rasters/bangladesh_density_2015_gpw4_30sec.tif"
    zones = geo.threshold_zones(path, threshold=0, kind="density", tile_size=200)
    assert zones["population"].sum() == pytest.approx(156.2e6, rel=5e-3)


def test_conditioning_on_the_same_grid():
    counts, classes = raster([[5, 6, 7, 8]]), raster([[1, 2, np.nan, 0]])
    assert_array_equal(geo.condition(counts, classes).read(), [[5, 6, np.nan, np.nan]])
    arid = geo.Ecozone(classes, values=[2])
    assert_array_equal(geo.condition(counts, arid).read(), [[np.nan, 6, np.nan, np.nan]])
    with pytest.raises(InputError, match="no overlap"):
        geo.condition(counts, raster([[1]], west=0))


def test_a_cell_partly_inside_keeps_that_part_of_a_count():
    counts, mask = raster([[100, 100]]), raster([[1, 0, 1, 1], [0, 0, 1, 0]], size=0.005)
    assert_allclose(geo.condition(counts, mask).read(), [[25, 75]])
    assert_array_equal(geo.condition(counts, mask, kind="values").read(), [[np.nan, 100]])


@pytest.mark.parametrize(
    "place",
    [
        {"west": 70.001, "north": 20.02, "size": 0.0071},
        {"west": 69.9, "north": 20.1, "size": 0.037},
        {"west": 6e5, "north": 2.22e6, "size": 900, "crs": 32642},
    ],
)
def test_conditioning_conserves_totals_and_agrees_with_exposure(place):
    counts, inside = raster(people()), np.random.default_rng(1).random((45, 45)) < 0.4
    both = [np.nansum(geo.condition(counts, raster(m, **place)).read()) for m in (inside, ~inside)]
    assert sum(both) == pytest.approx(np.nansum(people()), rel=1e-12)
    table = geo.exposure(cover(counts), counts, ecozones={"z": raster(inside, **place)})
    assert both[0] == pytest.approx(table["population_z"][0], rel=2e-3 if "crs" in place else 1e-9)


def test_commands_chain(cli, tmp_path):
    counts = saved(raster([[900, 900, 1, 800, 1]]), tmp_path / "people.tif")
    zones, ids, back, cut = (tmp_path / name for name in ("z.gpkg", "i.tif", "b.gpkg", "c.tif"))
    run = cli("threshold-zones", counts, "--threshold", 300, "--kind", "counts", "--out", zones)
    assert "2 zones" in run.out
    key = ["--id", "population", "--codes", tmp_path / "codes.csv"]
    assert cli("zones-to-grid", zones, "--like", counts, *key, "--out", ids).code == 0
    assert pd.read_csv(tmp_path / "codes.csv")["grid_code"].tolist() == [800, 1800]
    assert cli("grid-to-zones", ids, "--out", back).code == 0
    assert geo.read_vector(back)["cells"].tolist() == [1, 2]
    assert cli("condition", counts, f"{ids}|values=800", "--out", cut).code == 0
    assert np.nansum(geo.open_raster(cut).read()) == 800


def test_tiles_may_be_given_as_rows_and_columns():
    source = raster(people())
    whole = geo.threshold_zones(source, threshold=np.nanmedian(people()))
    tiled = geo.threshold_zones(source, threshold=np.nanmedian(people()), tile_size=(3, 7))
    assert tiled["cells"].tolist() == whole["cells"].tolist()
    with pytest.raises(InputError, match="tile_size=0"):
        geo.threshold_zones(source, threshold=1, tile_size=(3, 0))


def test_conditioning_refuses_percentages_given_as_fractions():
    percent = geo.Ecozone(raster([[0, 5, 50, 100]]), fraction=True)
    with pytest.raises(InputError, match="holds 0 to 100"):
        geo.condition(raster([[10, 10, 10, 10]]), percent)


def test_a_value_on_a_limit_stays_there_with_a_scale_of_single_precision(tmp_path):
    path = tmp_path / "heights.tif"
    tiff(path, np.array([[99, 100, 101]], "int16"), attributes={"scales": [float(np.float32(0.1))]})
    for rule, inside in {"at_most=10": [1, 1, 0], "values=10": [0, 1, 0]}.items():
        assert_array_equal(geo.condition(path, f"{path}|{rule}").read() > 0, [inside])
    assert_array_equal(geo.reclassify(path, breaks=[10]).read(), [[1, 1, 2]])
    assert_array_equal(geo.reclassify(path, {9.9: 1, 10: 2, 10.1: 3}).read(), [[1, 2, 3]])
