import pickle

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

import geo
from geo import DataWarning, InputError
from geo.ecozones import guess_sea
from tests.geo.zones.grids import globe, labelled, raster, saved

# ~ sea, L a low shore, P a polder under sea level, # hills, o a lake, l its shore, d a depression
MAP = np.array(
    [
        list(row)
        for row in [
            "~~~~L###########",
            "~~~~LL####lll###",
            "~~~~LPL###lol###",
            "~~~~LLL###lll###",
            "~~~~###L########",
            "~~~~####L###dd##",
            "~~~~L#######dd##",
            "~~~~############",
        ]
    ]
)
LOCAL_CLUSTER = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": None,
}


def heights(sea, lake):
    levels = {"~": sea, "L": 10, "P": -3, "#": 10.01, "o": lake, "l": 2, "d": -50}
    return np.vectorize(levels.get, otypes=[float])(MAP)


def expected(lake):
    return np.select([MAP == "~", MAP == "o"], [np.nan, lake], np.isin(MAP, ["L", "P"]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("water", "lake"), [(np.nan, np.nan), (0, 0)])
def test_lakes_and_depressions_are_not_sea(water, lake):
    assert_array_equal(geo.coastal_zone(raster(heights(water, water))).read(), expected(lake))


def test_a_sea_floor_is_recognised_and_the_assumption_is_stated():
    with pytest.warns(DataWarning, match="cells under 0 m"):
        assert_array_equal(geo.coastal_zone(raster(heights(-40, -2))).read(), expected(0))


def test_a_sea_of_zeros_inside_a_margin_of_nodata():
    framed = np.pad(np.pad(heights(0, 0), ((0, 0), (20, 0))), 1, constant_values=np.nan)
    with pytest.warns(DataWarning, match="cells of value 0"):
        assert_array_equal(geo.coastal_zone(raster(framed)).read()[1:-1, 21:-1], expected(0))


def test_land_at_zero_beside_a_nodata_sea_is_land():
    values = np.where(MAP == "P", 0, heights(np.nan, np.nan))
    assert_array_equal(geo.coastal_zone(raster(values)).read(), expected(np.nan))


@pytest.mark.filterwarnings("ignore:.*could be read otherwise")
def test_a_depression_that_the_edge_cuts_is_not_sea():
    values = np.hstack([np.zeros((20, 10)), np.full((20, 3), 50), np.full((20, 3), -20)])
    values[0, 13] = 0
    assert np.nansum(geo.coastal_zone(raster(values)).read()) == 0


def test_a_land_mask_on_another_grid_or_as_polygons():
    elevation, land = raster(heights(-40, -2)), ~np.isin(MAP, ["~", "o"])
    finer = raster(np.pad(np.kron(land, np.ones((3, 3))), ((0, 4), (0, 4))), size=0.01 / 3)
    for mask in (finer, geo.grid_to_zones(raster(land), background=0)):
        assert_array_equal(geo.coastal_zone(elevation, land=mask).read(), expected(np.nan))
    with pytest.raises(InputError, match="does not cover"):
        geo.coastal_zone(elevation, land=raster(land[:4]))


@pytest.mark.filterwarnings("ignore::geo.DataWarning")
@given(
    seed=st.integers(0, 9999),
    tile_size=st.sampled_from([2, 3, 5, 8, 100, (3, 7)]),
    neighbours=st.sampled_from([4, 8]),
    workers=st.sampled_from([1, 3]),
    wraps=st.booleans(),
)
def test_tiles_agree_with_labelling_the_whole_grid(seed, tile_size, neighbours, workers, wraps):
    values = np.random.default_rng(seed).choice([np.nan, 3, 50], (11, 29), p=[0.06, 0.39, 0.55])
    water, rim = labelled(np.isnan(values), neighbours, wraps=wraps), np.ones(values.shape, bool)
    rim[1:-1, slice(None) if wraps else slice(1, -1)] = False
    sea = np.isin(water, water[rim]) & (water > 0)
    low = labelled(sea | (values <= 10), neighbours, wraps=wraps)
    zone = geo.coastal_zone(
        (globe if wraps else raster)(values),
        sea="nodata",
        min_sea_km2=np.inf,
        neighbours=neighbours,
        tile_size=tile_size,
        workers=workers,
    )
    assert_array_equal(zone.read(), np.where(np.isnan(values), np.nan, np.isin(low, low[sea])))


def test_connection_crosses_the_date_line_on_a_globe_without_edges():
    values = np.full((18, 36), 100.0)
    values[5:12, 30:33] = np.nan
    values[8, 33:], values[9, :2], values[0, :2] = 5, 5, 5
    zone = geo.coastal_zone(globe(values), tile_size=9).read()
    assert zone[9, :2].tolist() == [1, 1] and np.nansum(zone) == 5


def test_bounds_keep_the_connection_to_a_sea_outside_them(tmp_path):
    elevation, box = raster(heights(0, 0)), (70.075, 19.93, 70.15, 19.975)
    layer = gpd.GeoSeries([shapely.box(*box)], crs=4326).to_crs(32642)
    for bounds in (box, layer):
        zone = geo.coastal_zone(elevation, bounds=bounds, out=tmp_path / "z.tif", tile_size=5)
        assert_array_equal(zone.read(), expected(0)[3:, 6:14])
        assert zone.grid.bounds.left == pytest.approx(70.073)
        zone.close()


def test_a_landlocked_grid_is_said_to_have_no_sea():
    with pytest.warns(DataWarning, match="no sea.*min_sea_km2=0"):
        assert np.nansum(geo.coastal_zone(raster(heights(80, np.nan))).read()) == 0
    assert np.nansum(geo.coastal_zone(raster(heights(80, np.nan)), min_sea_km2=0).read()) == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sea": "ocean"}, "sea='ocean'"),
        ({"sea": 0, "land": raster(MAP != "~")}, "only one"),
        ({"connectivity": 6}, "connectivity=6"),
        ({"neighbours": 6}, "connectivity=6"),
        ({"max_elevation_m": np.nan}, "max_elevation_m"),
        ({"bounds": (19.9, 70, 20, 70.1)}, "swapped"),
        ({"bounds": (1, 2, 3)}, "west, south"),
    ],
)
def test_bad_options_leave_no_output(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        geo.coastal_zone(raster(heights(0, 0)), out=tmp_path / "z.tif", **options)
    assert not list(tmp_path.iterdir())


def test_the_command_on_threads_and_on_dask(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    path = saved(raster(heights(0, 0)), tmp_path / "dem.tif")
    run = cli("coastal-zone", path, "--out", tmp_path / "a.tif", "--workers", 2)
    assert run.code == 0 and "value 0" in run.out
    with distributed.Client(**LOCAL_CLUSTER) as client:
        address = client.scheduler.address
        assert (
            cli("coastal-zone", path, "--out", tmp_path / "b.tif", "--scheduler", address).code == 0
        )
        tiled = geo.coastal_zone(path, client=client, tile_size=6)
    for zone in (tmp_path / "a.tif", tmp_path / "b.tif", pickle.loads(pickle.dumps(tiled))):
        assert_array_equal(geo.open_raster(zone).read(), expected(0))


def test_the_real_world(shared_data):
    path = shared_data / "cities/rasters/world_elevation_5min.tif"
    assert guess_sea(path) == 0
    with pytest.warns(DataWarning, match="enclosed water"):  # Lake Maracaibo
        zone = geo.coastal_zone(path).read()
    with rasterio.open(path) as dataset:
        values, at = dataset.read(1), dataset.index
        assert np.isnan(zone[at(34, 43)])  # the Black Sea, which this grid encloses
        assert zone[at(5.5, 52.5)] == zone[at(89.8, 22.6)] == 1  # Flevoland, the Ganges delta
        assert zone[at(51, 42)] == zone[at(35.5, 31.5)] == zone[at(27.5, 29.6)] == 0
    wrapped = np.pad(values, ((0, 0), (50, 50)), mode="wrap")
    low = ndimage.label(wrapped <= 10, np.ones((3, 3)))[0][:, 50:-50]
    land = ~np.isnan(zone)
    assert_array_equal(zone[land], np.bincount(low[~land], minlength=low.max() + 1)[low[land]] > 0)
