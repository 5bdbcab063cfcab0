import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterstats
import shapely
import xarray as xr
from exactextract import exact_extract
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import geo
from tests.geo.rasters.files import tiff
from tests.geo.zonal import scenes
from tests.geo.zonal.scenes import GRID, cells_box, frame, grid_of, raster

pytestmark = pytest.mark.filterwarnings(
    "ignore::geo.core.errors.DataWarning", "ignore::PendingDeprecationWarning"
)
BASIC = ["count", "sum", "mean", "min", "max"]
seeds = st.integers(0, 2**32 - 1)


def assert_like_exactextract(zones, path):
    ours = geo.zonal_stats(zones, path, stats=[*BASIC, "std"])
    theirs = exact_extract(str(path), zones, [*BASIC, "stdev"], output="pandas")
    filled = ours["count"] > 0
    assert_array_equal(filled, theirs["count"] > 0)
    assert_allclose(ours[filled].iloc[:, 1:], theirs[filled].astype(float), rtol=1e-6, atol=1e-9)


def assert_like_rasterstats(zones, path, coverage):
    names = [*BASIC, "std", "median", "percentile_90"]
    ours = geo.zonal_stats(zones, path, stats=names, coverage=coverage)
    with rasterio.open(path) as dataset:  # as float64, or rasterstats would sum in float32
        values = dataset.read(1, masked=True).astype(float).filled(np.nan)
        options = {"affine": dataset.transform, "nodata": np.nan, "stats": names}
    theirs = rasterstats.zonal_stats(zones, values, all_touched=coverage == "touched", **options)
    assert_allclose(ours[names], pd.DataFrame(theirs)[names].astype(float), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_random_polygons_match_the_peers(tmp_path, seed):
    rng = np.random.default_rng(seed)
    path = tiff(tmp_path / "a.tif", np.nan_to_num(scenes.people(rng), nan=-1), nodata=-1)
    zones = scenes.random_zones(rng, 60)
    assert_like_exactextract(zones, path)
    assert_like_rasterstats(zones, path, "centre")
    assert_like_rasterstats(zones, path, "touched")


@pytest.mark.parametrize(
    ("layer", "grid"),
    [
        ("india_urban_extents_ne10m", "india_settlement_population_2p5min"),
        ("india_urban_extents_ne10m", "india_elevation_globe_30sec_west_of_90E"),
        ("india_states_2000_2014", "india_settlement_population_2p5min"),
    ],
)
def test_real_zones_match_the_peers(shared_data, layer, grid):
    zones = gpd.read_file(shared_data / f"cities/vectors/{layer}.gpkg")
    assert_like_exactextract(zones, shared_data / f"cities/rasters/{grid}.tif")
    assert_like_rasterstats(zones, shared_data / f"cities/rasters/{grid}.tif", "centre")


@pytest.mark.parametrize("finer", [1, 3])
def test_weights_and_classes_match_exactextract(tmp_path, finer):
    rng = np.random.default_rng(1)
    grid, fine = grid_of(70, 25, 0.75), grid_of(70, 25, 0.75 / finer, 24 * finer, 18 * finer)
    classes = tiff(tmp_path / "a.tif", rng.integers(1, 4, grid.shape, "uint8"), grid.transform)
    weights = tiff(tmp_path / "b.tif", scenes.people(rng, fine, gaps=0), fine.transform)
    zones, names = scenes.random_zones(rng, 30, grid), ["weighted_sum", "weighted_mean"]
    ours = geo.zonal_stats(zones, classes, weights=weights, stats=[*names, "majority"])
    theirs = exact_extract(str(classes), zones, names, weights=str(weights), output="pandas")
    assert_allclose(ours[names], theirs[names], rtol=1e-6)
    mode = exact_extract(str(classes), zones, "majority", output="pandas")["majority"]
    assert ours["majority"].tolist() == mode.tolist()


@given(seeds, st.sampled_from(["exact", "centre"]))
def test_a_partition_conserves_the_total(seed, coverage):
    rng = np.random.default_rng(seed)
    values = scenes.people(rng)
    table = geo.zonal_stats(scenes.partition(rng), raster(values), coverage=coverage)
    assert_allclose(table[["count", "sum"]].sum(), [np.isfinite(values).sum(), np.nansum(values)])


@given(st.lists(st.tuples(st.integers(-4, 52), st.integers(-4, 40)), min_size=3, max_size=7))
def test_vertices_on_edges_corners_and_centres(corners):
    t = GRID.transform
    shape = shapely.MultiPoint([(t.c + x * t.a / 2, t.f + y * t.e / 2) for x, y in corners])
    shape = shape.convex_hull if shape.convex_hull.area > 1e-9 else cells_box(1, 1, 2, 2)
    whole = cells_box(-3, -3, 30, 30)
    zones, values = frame([shape, whole - shape]), scenes.people(np.random.default_rng(0), gaps=0)
    exact, centre, touched = (
        geo.zonal_stats(zones, raster(values), coverage=rule, tile_size=7)
        for rule in ("exact", "centre", "touched")
    )
    cover = scenes.cover(shape)
    assert_allclose(np.nan_to_num(exact["sum"][0]), (cover * values).sum(), rtol=1e-9, atol=1e-8)
    assert touched["count"][0] == (cover > 1e-9).sum()
    assert centre["count"].sum() == values.size


@given(seeds, st.integers(2, 30), st.sampled_from(["exact", "centre", "touched"]))
def test_tiles_workers_and_row_order_change_nothing(seed, tile_size, coverage):
    rng = np.random.default_rng(seed)
    zones, values = scenes.random_zones(rng, 6), raster(np.rint(scenes.people(rng) / 300))
    names = [*BASIC, "std", "covered", "area_weighted_mean", "majority", "class_areas"]
    options = {"id": "name", "stats": names, "coverage": coverage}
    plain = geo.zonal_stats(zones, values, workers=1, **options)
    shuffled = zones.sample(frac=1, random_state=seed)
    other = geo.zonal_stats(shuffled, values, tile_size=tile_size, workers=3, **options)
    assert other["name"].tolist() == shuffled["name"].tolist()
    pd.testing.assert_frame_equal(other.set_index(shuffled.index).sort_index(), plain, rtol=1e-9)


def test_many_zones_over_one_place_are_split_among_tasks():
    grid = grid_of(size=0.001, width=600, height=600)
    zones = frame([cells_box(0.5, 0, 600 - k, 600, grid) for k in range(15)])
    assert_allclose(geo.zonal_stats(zones, raster(1, grid))["sum"], 600 * (599.5 - np.arange(15)))


@pytest.mark.parametrize("kind", ["masked array", "nan", "tag", "mask band", "xarray", "dataset"])
def test_missing_cells_never_count_and_an_empty_zone_keeps_its_row(tmp_path, kind):
    values = np.where(np.arange(24) < 10, 255, np.full(GRID.shape, 4)).astype("uint8")
    gaps = np.where(values == 255, np.nan, 3.0)
    scaled = {"attributes": {"scales": (0.5,), "offsets": (1,)}}
    x, y = GRID.centres()
    source = {
        "masked array": lambda: raster(np.ma.masked_equal(values - 1, 254)),
        "nan": lambda: tiff(tmp_path / "a.tif", gaps),
        "tag": lambda: tiff(tmp_path / "a.tif", values, nodata=255, **scaled),
        "mask band": lambda: tiff(tmp_path / "a.tif", values, mask=values != 255, **scaled),
        "xarray": lambda: xr.DataArray(gaps.T, {"lon": x, "lat": y}, ("lon", "lat")),
        "dataset": lambda: rasterio.open(tiff(tmp_path / "a.tif", gaps)),
    }[kind]()
    zones = frame([cells_box(8, 0, 12, 2), cells_box(1, 1, 5, 5), cells_box(40, 0, 50, 5), None])
    with pytest.warns(geo.DataWarning, match=r"3 of 4 zones \(z1, z2, z3\) have no data"):
        table = geo.zonal_stats(zones, source, id="name", stats=[*BASIC, "majority", "covered"])
    assert_allclose(table.iloc[0, 1:].astype(float), [4, 12, 3, 3, 3, 3, 0.5])
    assert (table.loc[1:, ["count", "covered"]] == 0).all(axis=None)
    assert table.loc[1:, "sum":"majority"].isna().all(axis=None)


def test_the_callers_nodata_joins_the_files_and_untagged_markers_warn(tmp_path):
    path = tiff(tmp_path / "a.tif", [[-99999.0, 0, 7, -9999]], nodata=-99999)
    with pytest.warns(geo.DataWarning, match="holds -9999,"):
        table = geo.zonal_stats(frame([cells_box(0, 0, 4, 1)]), f"{path}|nodata=0")
    assert_allclose(table.loc[0, ["count", "sum"]], [1, 7])


def test_sums_do_not_wrap_and_deviations_lose_no_digits():
    zones = frame([cells_box(0, 0, 24, 18)])
    table = geo.zonal_stats(zones, raster(np.int32(2_000_000_000)))
    assert table["sum"][0] == 432 * 2_000_000_000
    noise = np.random.default_rng(0).random(GRID.shape)
    spread = geo.zonal_stats(zones, raster(1e9 + noise), stats="std", tile_size=5)
    assert_allclose(spread["std"], noise.std(), rtol=1e-6)


def test_many_bands_each_with_its_own_scale(tmp_path):
    values, scales = np.random.default_rng(0).integers(9, size=(22, 18, 24)), np.arange(1, 23)
    path = tiff(tmp_path / "a.tif", values.astype("int16"), attributes={"scales": scales.tolist()})
    zones = frame([cells_box(0, 0, 24, 18)])
    table = geo.zonal_stats(zones, path, stats="sum", tile_size=7)
    assert_allclose(table.iloc[0, 1:], values.sum(axis=(1, 2)) * scales)
    assert list(geo.zonal_stats(zones, path, stats="sum", bands=[3, 1]))[1:] == ["sum_b3", "sum_b1"]
    assert list(geo.zonal_stats(zones, f"{path}|band=2", stats="sum"))[1:] == ["sum"]


def test_one_rule_serves_small_and_large_zones():
    zones = frame([cells_box(1.1, 1.1, 1.3, 1.3), cells_box(2.6, 2.6, 7.6, 7.6)])
    for rule, counts in {"exact": [0.04, 25], "centre": [0, 25], "touched": [1, 36]}.items():
        assert_allclose(geo.zonal_stats(zones, raster(1), coverage=rule)["count"], counts)


@pytest.mark.parametrize("coverage", ["exact", "centre", "touched"])
def test_class_areas_add_up_to_the_area_with_data(coverage):
    rng = np.random.default_rng(2)
    classes = raster(np.ma.masked_equal(rng.integers(4, size=GRID.shape), 0))
    options = {"stats": ["area_km2", "class_areas"], "coverage": coverage}
    table = geo.zonal_stats(scenes.random_zones(rng), classes, **options)
    assert list(table)[2:] == ["area_km2_1", "area_km2_2", "area_km2_3"]
    assert_allclose(table.iloc[:, 2:].sum(axis=1, min_count=1), table["area_km2"])


def test_area_weighting_follows_latitude():
    grid = grid_of(0, 90, 1, 2, 90)
    polar = raster(np.repeat(grid.centres()[1][:, None] > 30, 2, axis=1), grid)
    names = ["mean", "area_weighted_mean", "majority", "area_weighted_majority"]
    table = geo.zonal_stats(frame([shapely.box(0, 0, 2, 90)]), polar, stats=names)
    assert_allclose(table.loc[0, names[:3]].astype(float), [2 / 3, 0.5017, 1], atol=1e-3)
    table = geo.zonal_stats(frame([shapely.box(0, 0, 2, 70)]), polar, stats=names)
    assert table.loc[0, names[2:]].tolist() == [1, 0]


def test_invalid_rings_count_each_place_once():
    a, b, c, d, _ = cells_box(2, 2, 6, 6).exterior.coords
    overlapping = shapely.MultiPolygon([cells_box(0, 0, 4, 4), cells_box(2, 2, 6, 6)])
    with pytest.warns(geo.DataWarning, match="repaired"):
        table = geo.zonal_stats(frame([shapely.Polygon([a, c, b, d]), overlapping]), raster(1))
    assert_allclose(table["sum"], [8, 28])


@pytest.mark.parametrize("west", [-180, 0, -0.5, 100])
@pytest.mark.parametrize("coverage", ["exact", "touched"])
def test_the_date_line_and_the_prime_meridian_on_any_global_grid(west, coverage):
    grid = grid_of(west, 10, 1, 360, 20)
    values = raster(np.tile(np.abs((grid.centres()[0] + 180) % 360 - 180), (20, 1)), grid)
    halves = shapely.box(178, 0, 180, 1) | shapely.box(-180, 0, -178, 1)
    shapes = [halves, shapely.box(178, 0, 182, 1), shapely.box(178, 0, -178, 1)]
    shapes += [shapely.box(-2, 0, 2, 1), shapely.box(-180, -10, 180, 10)]
    names = ["mean", "covered"] + ["median"] * (coverage != "exact")
    table = geo.zonal_stats(frame(shapes), values, stats=names, coverage=coverage, tile_size=100)
    assert_allclose(table[names[::2]].T - [179, 179, 179, 1, 90], 0, atol=0.21)
    assert_allclose(table["covered"], 1)


@pytest.mark.parametrize(("theirs", "ours"), [(32643, 4326), (4326, 32643), (3857, 32643)])
def test_zones_in_another_crs(theirs, ours):
    grid = GRID if ours == 4326 else grid_of(300_017, 2_700_003, 9000, crs=ours)
    rng = np.random.default_rng(3)
    zones, values = scenes.random_zones(rng, grid=grid), raster(scenes.people(rng, grid), grid)
    moved = zones.set_geometry(zones.segmentize(grid.cell_size[0] / 100)).to_crs(theirs)
    assert_allclose(geo.zonal_stats(moved, values), geo.zonal_stats(zones, values), rtol=1e-4)


def test_the_far_side_of_the_world_is_not_folded_onto_a_local_grid():
    grid = grid_of(300_017, 2_700_003, 9000, crs=32643)
    zones = frame([shapely.box(0, -60, 170, 60), shapely.box(-170, -60, -10, 60)])
    assert_allclose(geo.zonal_stats(zones, raster(1, grid))["count"], [432, 0])


def test_a_grid_of_ids_as_zones():
    rng = np.random.default_rng(4)
    ids, values = rng.integers(4, size=GRID.shape), scenes.people(rng)
    table = geo.zonal_stats(raster(np.ma.masked_equal(ids, 0)), raster(values), id="district")
    assert table["district"].tolist() == [1, 2, 3]
    assert_allclose(table["sum"], [np.nansum(values[ids == code]) for code in (1, 2, 3)])


def test_user_functions_get_the_zones_cells():
    values = scenes.people(np.random.default_rng(5))
    zones = frame([cells_box(2, 3, 9, 7), cells_box(50, 3, 59, 7)])
    functions = {"variance": np.var, "large": lambda cells: (cells > 200).sum()}
    table = geo.zonal_stats(zones, raster(values), coverage="center", functions=functions)
    cells = values[3:7, 2:9]
    assert_allclose(table[list(functions)], [[np.nanvar(cells), (cells > 200).sum()], [np.nan] * 2])


def test_a_zone_over_the_edge_says_how_much_was_counted():
    with pytest.warns(geo.DataWarning, match="reach beyond the edge"):
        table = geo.zonal_stats(frame([cells_box(-3, 2, 1, 4)]), raster(1), stats="sum, covered")
    assert_allclose(table.iloc[0, 1:], [2, 0.25])


ONE = frame([cells_box(1, 1, 5, 5)])


@pytest.mark.parametrize(
    ("zones", "options", "message"),
    [
        (ONE.set_crs(None, allow_override=True), {}, "no CRS"),
        (frame([shapely.box(0, 0, 1, 1)]), {}, "no overlap"),
        (frame([shapely.box(23.5, 72, 24, 72.5)]), {}, "swapped"),
        (pd.concat([ONE, ONE]), {"id": "name"}, "Duplicate ids.*z0"),
        (frame([shapely.Point(72, 24)]), {}, "needs polygons"),
        (ONE[:0], {}, "no polygons"),
        (ONE, {"id": "nmae"}, "Did you mean 'name'"),
        (ONE.assign(sum=1), {"keep": ["sum"]}, "two columns called sum"),
        (ONE, {"stats": ["meen"]}, "Did you mean 'mean'"),
        (ONE, {"stats": ["median"]}, "centre or touched"),
        (ONE, {"stats": ["weighted_mean"]}, "Give both"),
        (ONE, {"stats": ["sum"], "weights": raster(1)}, "Give both"),
        (ONE, {"weights": raster(-1)}, "negative weight"),
        (ONE, {"weights": raster(1, grid_of(0, 0))}, "no overlap"),
        (ONE, {"coverage": "all"}, "exact, centre, touched"),
        (ONE, {"tile_size": 0}, "1 or more"),
    ],
)
def test_bad_input(zones, options, message):
    with pytest.raises(geo.InputError, match=message):
        geo.zonal_stats(zones, raster(1), **options)


def test_stated_limits(monkeypatch):
    grid = grid_of(size=0.01, width=100, height=100)
    zones, levels = frame([shapely.box(*grid.bounds)]), np.arange(1e4).reshape(100, 100)
    with pytest.raises(geo.InputError, match="not a grid of classes"):
        geo.zonal_stats(zones, raster(levels, grid), stats="class_areas")
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "0.0001")
    with pytest.raises(geo.InputError, match="statistics that stream"):
        geo.zonal_stats(zones, raster(levels, grid), stats="median", coverage="centre")


def test_one_band_may_be_a_numpy_number():
    table = geo.zonal_stats(frame([cells_box(0, 0, 2, 2)]), raster(3.0), bands=np.int64(1))
    assert table["mean"].tolist() == [3]
