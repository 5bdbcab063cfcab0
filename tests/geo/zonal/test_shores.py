"""People live on land: shore cells, a neighbour's people, the books, and counts by height."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import ndimage

import geo
from tests.geo.zonal import scenes
from tests.geo.zonal.scenes import frame, grid_of

pytestmark = pytest.mark.filterwarnings("error::geo.DataWarning")

GRID = grid_of(4_000_000, 3_000_000, 1000, 30, 24, crs=3035)
FINE = grid_of(4_000_000, 3_000_000, 250, 120, 96, crs=3035)
COLUMN, FINE_COLUMN = (np.indices(grid.shape)[1] for grid in (GRID, FINE))


def raster(values, grid=GRID):
    return scenes.raster(values, grid)


def zones(*boxes):
    return frame([scenes.cells_box(*box, grid=GRID) for box in boxes], 3035)


def books(table):
    return table.attrs["books"][-1]


def shore(sea=0.0):
    """100 people a cell from column 5 eastwards. The coast runs down that column, at 5.75."""
    return raster(np.where(COLUMN >= 5, 100.0, sea))


HEIGHTS = raster(np.where(FINE_COLUMN >= 23, (FINE_COLUMN - 22) / 2, np.nan), FINE)
LAND = raster(FINE_COLUMN >= 23, FINE)
SEA_IS_KNOWN = {
    "missing cells": (np.nan, {}),
    "the coastal zone": (0, {"ecozones": {"low": lambda: geo.coastal_zone(HEIGHTS)}}),
    "a land mask": (0, {"land": LAND}),
    "land polygons": (0, {"land": zones((5.75, -1, 31, 25))}),
    "a land area": (0, {"land_area": raster(np.clip(COLUMN - 4.75, 0, 1))}),
    "a finer land area": (0, {"land_area": raster((FINE_COLUMN >= 23) / 16, FINE)}),
    "the user's word": (0, {"coastline": "zones"}),
}


def count(layer, evidence, **more):
    sea, options = SEA_IS_KNOWN[evidence]
    if "ecozones" in options:
        options = {"ecozones": {"low": options["ecozones"]["low"]()}}
    return geo.exposure(layer, shore(sea), **options, **more)


@pytest.mark.parametrize("evidence", SEA_IS_KNOWN)
def test_a_shore_cell_goes_to_its_land_and_a_border_cell_does_not(evidence):
    table = count(zones((5.75, 0, 20.5, 10.25), (5.75, 10.25, 20.5, 24)), evidence)
    assert_allclose(table["population"], np.array([10.25, 13.75]) * 1550, rtol=1e-4)
    expected = {"in_zones": 24 * 1550, "moved_from_sea": 24 * 75, "cut_off": 24 * 50}
    assert books(table) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("evidence", ["the coastal zone", "a land mask", "a land area"])
def test_a_coastal_city_shares_its_last_shore_cell_with_the_suburb(evidence):
    table = count(zones((5.75, 2.5, 12, 21.5)), evidence)
    # In the cells at either end it holds half of the land, and an eighth of the cell.
    assert_allclose(table["population"], 19 * 700, rtol=1e-4)


def test_nobody_moves_without_evidence_and_the_loss_is_reported():
    layer = zones((5.75, 0, 30, 24))
    with pytest.warns(geo.DataWarning, match="cut off 1,800 people.*set coastline to zones"):
        table = geo.exposure(layer, shore())
    even = geo.exposure(layer, shore(np.nan), coastline="none")
    plain = geo.zonal_stats(layer, shore(np.nan), stats="sum")["sum"]
    assert table["population"][0] == even["population"][0] == plain[0] == 24 * 2425
    assert books(even) == {"in_zones": 24 * 2425, "moved_from_sea": 0, "cut_off": 1800}


@pytest.mark.parametrize(("shore_km", "moved"), [(0, 0), (2, 300), (4, 700)])
def test_people_at_sea_go_to_the_nearest_zone_within_reach(shore_km, moved):
    people = np.where(COLUMN >= 8, 10.0, 0)
    people[2, 6], people[21, 4] = 300, 400
    layer = zones((8, 0, 30, 12), (8, 12, 30, 24))
    table = geo.exposure(layer, raster(people), land=raster(COLUMN >= 8), shore_km=shore_km)
    assert_allclose(table["population"] - 2640, [min(moved, 300), max(moved - 300, 0)])


def test_a_town_in_the_middle_of_a_small_island_takes_nobody():
    people = np.full(GRID.shape, np.nan)
    people[8:14, 8:14] = 100
    for edge, held in ((10, 400), (9.5, 900), (9, 1600)):
        town = zones((edge, edge, 22 - edge, 22 - edge))
        assert geo.exposure(town, raster(people))["population"][0] == pytest.approx(held)


def test_a_neighbour_beyond_a_clipped_elevation_grid_keeps_its_people():
    clipped = raster(np.where((FINE_COLUMN >= 23) & (FINE_COLUMN < 82), 5.0, np.nan), FINE)
    ecozones = {"low": geo.coastal_zone(clipped)}
    table = geo.exposure(zones((5.75, 0, 20.5, 24)), shore(), ecozones=ecozones)
    assert table["population"][0] == pytest.approx(24 * 1550)


def test_zones_that_overlap_each_get_what_they_get_alone():
    country, north = (5.75, 0, 30, 24), (5.75, 0, 30, 9.5)
    table = count(zones(country, country, north), "a land mask")
    assert_allclose(table["population"], np.array([24, 24, 9.5]) * 2500)


def test_people_on_the_elevation_grid_s_sea_take_the_height_of_their_cell_s_land():
    coast, layer = geo.coastal_zone(HEIGHTS, max_elevation_m=1), zones((0, 0, 30, 24))
    people = np.where(COLUMN >= 4, 100.0, 0)  # column 4 is all sea, and column 5 mostly
    table = geo.exposure(layer, raster(people), ecozones={"low": coast})
    assert_allclose(table[["population_low", "unknown_population_low"]], [[24 * 225, 0]])
    with pytest.warns(geo.DataWarning, match="4,200 people live"):
        even = geo.exposure(layer, raster(people), ecozones={"low": coast}, coastline="none")
    assert even["population_low"][0] == pytest.approx(24 * 50)


def island(seed):
    """Three zones of a ragged island, its heights on a finer grid in degrees, and its people."""
    rng = np.random.default_rng(seed)
    x, y = np.meshgrid(*GRID.centres())
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    rim = rng.uniform(6000, 9500, (14, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    land = shapely.Polygon(rim + np.array([x.mean(), y.mean()]))
    layer = scenes.partition(rng, 3, GRID).clip(land).sort_index()
    west, _, _, north = frame([shapely.box(*GRID.bounds)], 3035).to_crs(4326).total_bounds
    degrees = grid_of(west, north, 0.003, 160, 90)
    on_land = shapely.contains_xy(layer.to_crs(4326).union_all(), *np.meshgrid(*degrees.centres()))
    heights = ndimage.distance_transform_edt(on_land) + rng.uniform(0, 3, degrees.shape)
    people = rng.lognormal(5, 1, GRID.shape) * (scenes.cover(land, GRID) > 0)
    return layer, raster(np.where(on_land, heights, np.nan), degrees), people


@pytest.mark.parametrize("seed", range(4))
def test_an_island_keeps_everyone_whatever_the_tiles_and_the_order(seed):
    layer, heights, people = island(seed)
    options = {"id": "name", "ecozones": {"low": geo.coastal_zone(heights, max_elevation_m=4)}}
    dated = {2000: raster(people / 2), 2020: raster(people)}
    table = geo.exposure(layer, dated, **options)
    assert_allclose(table.groupby("date")["population"].sum(), people.sum() * np.array([0.5, 1]))
    assert books(table)["cut_off"] < 1e-6 and table["unknown_population_low"].sum() == 0
    other = geo.exposure(layer[::-1], dated, tile_size=7 + seed, workers=2, **options)
    other = other.sort_values(["name", "date"], ignore_index=True)
    pd.testing.assert_frame_equal(other, table, rtol=1e-9)


@pytest.mark.parametrize("evidence", SEA_IS_KNOWN)
def test_tiles_that_overlapping_zones_split_into_tasks_change_nothing(evidence, monkeypatch):
    warnings.simplefilter("ignore", geo.DataWarning)  # some zones reach beyond the grid
    layer = pd.concat(
        [scenes.random_zones(np.random.default_rng(3), 8, GRID), zones((5.75, 0, 9, 24))]
    )
    table = count(layer.reset_index(drop=True), evidence)
    monkeypatch.setattr("geo.zonal.engine.passes._PIECES_A_TASK", 1)
    other = count(layer.reset_index(drop=True), evidence, tile_size=6)
    pd.testing.assert_frame_equal(other, table, rtol=1e-6)
    assert (
        books(other) == pytest.approx(books(table), rel=1e-6) and books(table)["moved_from_sea"] > 0
    )


def test_each_height_and_class_agrees_with_its_own_mask():
    layer, heights, people = island(5)
    classes = np.random.default_rng(0).choice([10, 12, 21, 23, 30], GRID.shape)
    table = (
        geo.exposure_by_height(
            layer,
            raster(people),
            geo.coastal_heights(heights),
            id="name",
            heights_m=[6, 2.5],
            settlements=raster(classes),
        )
        .set_index(["settlement", "height_m"])
        .sort_index()
    )
    for height in (2.5, 6):
        ecozones = {"low": geo.coastal_zone(heights, max_elevation_m=height)}
        for name, codes in {"all": classes, "city": [30], "town": [21, 23]}.items():
            own = raster(people * np.isin(classes, codes))
            alone, rows = geo.exposure(layer, own, ecozones=ecozones), table.loc[name, height]
            assert_allclose(rows["population"], alone["population_low"], atol=1e-6)
            assert_allclose(rows["total_population"], alone["population"], atol=1e-6)
        assert_allclose(table.loc[("all", height), "area_km2"], alone["area_km2_low"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coast": HEIGHTS}, "not the result of coastal_heights"),
        ({"heights_m": [25]}, "stops at 20 m"),
        ({"heights_m": "low"}, "Give metres"),
        ({"settlements": raster(7)}, "holds 7, which are not classes"),
        ({"settlements": {2000: raster(1), 2010: raster(1)}}, "one for each of its dates"),
    ],
)
def test_bad_input_by_height(options, message):
    with pytest.raises(geo.InputError, match=message):
        given = {"coast": geo.coastal_heights(HEIGHTS)} | options
        geo.exposure_by_height(zones((6, 0, 30, 24)), shore(), **given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coastline": "sea"}, "zones"),
        ({"coastline": "zones", "land": LAND}, "Give only one"),
        ({"coastline": "zones", "coverage": "centre"}, "no cell is cut"),
        ({"shore_km": -1}, "0 to 100"),
        ({"land": scenes.raster(1)}, "no overlap"),
    ],
)
def test_bad_coastlines(options, message):
    with pytest.raises(geo.InputError, match=message):
        geo.exposure(zones((6, 0, 30, 24)), shore(), **options)


def test_real_shores_keep_their_people_and_inland_borders_do_not_change(shared_data):
    data = shared_data / "grids"
    ecozones = {"low": geo.coastal_zone(data / "italy/elevation.tif")}
    italy = data / "italy/regions.gpkg", data / "europe/population_2021.tif"
    assert 58.7e6 < geo.exposure(*italy, ecozones=ecozones)["population"].sum() < 59e6
    azores = data / "sao_miguel/concelhos.gpkg", data / "sao_miguel/population_2020.tif"
    assert geo.exposure(*azores)["population"].sum() == pytest.approx(145_603, rel=0.01)
    belgium = geo.read_vector(data / "belgium/municipalities.gpkg"), data / "belgium/population.tif"
    even = geo.zonal_stats(*belgium, stats="sum")["sum"]
    inland = belgium[0].to_crs(4326).bounds.eval("miny < 50.9 or minx > 3.4")
    for options in ({}, {"land": data / "belgium/land.tif"}):
        assert_allclose(geo.exposure(*belgium, **options)["population"][inland], even[inland])


def test_passing_over_blocks_of_missing_cells_changes_no_result(monkeypatch):
    warnings.simplefilter("ignore", geo.DataWarning)  # some zones lie at sea

    def count(seed):
        rng = np.random.default_rng(seed)
        relief = ndimage.gaussian_filter(rng.normal(size=GRID.shape), 3)
        people = raster(np.where(relief > np.quantile(relief, 0.7), 100.0, np.nan))
        corners = rng.integers(0, 24, (3, 2)) / 2
        boxes = np.hstack([corners, corners + rng.integers(6, 24, (3, 2)) / 2])
        twice = boxes[: seed % 2]  # its cut cells seem full until the zones are merged
        return geo.exposure(
            zones(*boxes, *twice), people, shore_km=1 + seed % 3, tile_size=8, workers=1
        )

    quick = [count(seed) for seed in range(20)]
    assert sum(books(table)["moved_from_sea"] > 0 for table in quick) >= 5
    monkeypatch.setattr("geo.zonal.shores._Survey._may_move", lambda *_: True)
    for seed, table in enumerate(quick):
        pd.testing.assert_frame_equal(table, count(seed), check_exact=True)
