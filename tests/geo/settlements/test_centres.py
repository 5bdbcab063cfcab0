"""Cities found on grids, followed through time and named; and the classes of units."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import econ
import geo
from benchmarks.settlements import plain_classes
from geo.settlements.dates import year_in_name
from tests.geo.settlements.scenes import country, finer, raster

# Two cities merge, one is lost, and a town becomes one.
EARLY = [[60_000, 900, 50_000, 0, 55_000, 0, 20_000]]
LATE = [[70_000, 5000, 55_000, 0, 40_000, 0, 52_000]]


def strip(first, last):
    return shapely.box(200_000 + 1000 * first, 4_999_000, 200_000 + 1000 * last, 5_000_000)


def test_the_outlines_hold_the_people_of_class_30():
    people, land = country(4)
    cities = geo.urban_centres(raster(people), land=raster(land), tile_size=16)
    centre = plain_classes(people, land) == 30
    assert (cities["population"].sum(), cities["area_km2"].sum()) == (
        people[centre].sum(),
        centre.sum(),
    )
    inside = geo.zonal_stats(cities, raster(people), id="id", stats=["sum"])["sum"]
    np.testing.assert_allclose(cities["population"], inside)
    assert cities["population"].is_monotonic_decreasing
    pd.testing.assert_frame_equal(cities, geo.urban_centres(raster(people), land=raster(land)))


def test_each_date_is_counted_within_the_latest_outline():
    with pytest.warns(geo.DroppedWarning, match="1 centre where the last date has none"):
        cities = geo.urban_centres({2020: raster(LATE), 2000: raster(EARLY)})
    assert cities[["id", "year", "population", "centres"]].to_numpy().tolist() == [
        [1, 2000, 110_900, 2],
        [1, 2020, 130_000, 1],
        [2, 2000, 20_000, 0],
        [2, 2020, 52_000, 1],
    ]
    future = econ.project_cities(cities, id="id", to=2030, paths=20)
    assert future.paths(2020).iloc[0].tolist() == [130_000, 52_000]


def test_dated_outlines_record_what_merged_into_what():
    cities = geo.urban_centres({2000: raster(EARLY), 2020: raster(LATE)}, outlines="dated")
    assert cities[["id", "year", "population", "merged_into"]].fillna(0).to_numpy().tolist() == [
        [1, 2000, 60_000, 0],
        [1, 2020, 130_000, 0],
        [2, 2020, 52_000, 0],
        [3, 2000, 55_000, 0],
        [4, 2000, 50_000, 1],
    ]


def test_files_named_by_year_are_dates_and_may_have_other_cells(tmp_path):
    names = [
        tmp_path / f"GHS_POP_E{year}_GLOBE_R2023A_54009_1000_V1_0.tif" for year in (2000, 2020)
    ]
    geo.write_raster(names[0], finer(LATE, 2) * 0.9, raster(finer(LATE, 2), cell=500).grid)
    geo.write_raster(names[1], LATE, raster(LATE).grid)
    for given in (names[::-1], tmp_path / "*.tif"):
        cities = geo.urban_centres(given).query("id == 1")
        assert cities["year"].tolist() == [2000, 2020]
        np.testing.assert_allclose(cities["population"], [117_000, 130_000])


def test_a_city_takes_the_name_of_its_largest_point_or_its_main_zone():
    spots = shapely.centroid([strip(0, 1), strip(1, 2), strip(7, 8)])
    towns = {"Name": ["Old", "Hub", "SÃ£o Luis"], "population": [10, 20, 5]}
    points = gpd.GeoDataFrame(towns, geometry=spots, crs="ESRI:54009").to_crs(4326)
    assert geo.urban_centres(raster(LATE), names=points)["name"].tolist() == ["Hub", "São Luis"]
    unsized = points.drop(columns="population")
    assert geo.urban_centres(raster(LATE), names=unsized)["name"][0] == "Old"
    zones = gpd.GeoDataFrame(
        {"ward": ["A", "B"]}, geometry=[strip(2, 3), strip(0, 2) | strip(3, 7)], crs="ESRI:54009"
    )
    assert geo.urban_centres(raster(LATE), names=zones, name="ward")["name"].tolist() == [
        "B",
        "B 2",
    ]
    with pytest.raises(geo.InputError, match="Give it as `name`"):
        geo.urban_centres(raster(LATE), names=zones)


def test_a_grid_without_a_city_gives_an_empty_table():
    villages = {2000: raster([[40, 700]]), 2020: raster([[50, 800]])}
    for outlines in ("latest", "dated"):
        with pytest.warns(geo.DataWarning, match="no urban centre"):
            assert geo.urban_centres(villages, outlines=outlines).empty


def test_a_shifted_grid_is_reported_and_a_grown_one_is_not(recwarn):
    people = country(5)[0]
    geo.urban_centres({2000: raster(people), 2020: raster(people**1.1)})
    assert not [w for w in recwarn if "shifted" in str(w.message)]
    with pytest.warns(geo.DataWarning, match="shifted as a whole, 1 cell east of"):
        geo.urban_centres({2000: raster(people), 2020: raster(np.roll(people, 1, axis=1) * 1.2)})


def test_dates_of_different_places_are_refused():
    with pytest.raises(geo.InputError, match="cannot be brought to one grid"):
        geo.urban_centres({2000: raster(EARLY, corner=(900_000, 0)), 2020: raster(LATE)})


@pytest.mark.parametrize(
    ("people", "of_2024", "of_2021"),
    [
        ({30: 50, 11: 50}, 30, 30),
        ({30: 30, 23: 20, 21: 50}, 23, 21),
        ({23: 40, 21: 15, 12: 45}, 21, 23),
        ({22: 50, 12: 50}, 22, 22),
        ({21: 30, 13: 20, 12: 50}, 13, 12),
        ({13: 20, 12: 35, 11: 45}, 12, 11),
        ({12: 49, 11: 51}, 11, 11),
    ],
)
def test_a_unit_s_class_follows_the_rules_of_each_edition(people, of_2024, of_2021):
    unit = gpd.GeoDataFrame(geometry=[strip(0, len(people))], crs="ESRI:54009")
    grids = raster([list(people.values())]), raster([list(people)])
    for edition, expected in ((2024, of_2024), (2021, of_2021)):
        row = geo.classify_units(unit, *grids, edition=edition).iloc[0]
        assert (row["level1"], row["level2"], row["population"]) == (expected // 10, expected, 100)


def test_units_that_are_empty_tiny_or_off_the_grid():
    shapes = [strip(1, 5), strip(0.1, 0.2), strip(20, 21)]
    units = gpd.GeoDataFrame({"code": ["park", "yard", "far"]}, geometry=shapes, crs="ESRI:54009")
    grids = raster([[9000, 0, 0, 0, 0]]), raster([[3, 2, 0, 0, 0]])
    with pytest.warns(geo.DataWarning, match="far lie beyond"):
        table = geo.classify_units(units, *grids, id="code", coverage="centre")
    assert table["level1"].tolist() == [2, 3, pd.NA]
    assert table["population"].tolist()[:2] == [0, 0]
    with pytest.raises(geo.InputError, match="does not hold settlement classes"):
        geo.classify_units(units, *grids[::-1])


def test_belgian_municipalities_get_flexurba_s_classes(shared_data):
    folder = shared_data / "grids" / "belgium"
    expected = pd.read_csv(folder / "flexurba_units.csv", index_col="UID")
    units = geo.read_vector(folder / "municipalities.gpkg").astype({"UID": int}).set_index("UID")
    grids = folder / "population.tif", folder / "flexurba_l2_default.tif"
    table = geo.classify_units(units.loc[expected.index], *grids, edition=2021, coverage="centre")
    assert table["level1"].tolist() == expected["level1"].tolist()
    assert table["level2"].tolist() == expected["level2_rules_2021"].tolist()


@pytest.mark.filterwarnings("error::geo.DataWarning")
def test_units_get_no_warning_that_does_not_apply(tmp_path):
    people, classes = tmp_path / "density.tif", tmp_path / "GHS_SMOD_E2020.tif"
    for path, row in ((people, [9000, 0, 0]), (classes, [30, 11, 11])):
        geo.write_raster(path, np.array([row], float), raster([row]).grid)
    units = gpd.GeoDataFrame(geometry=[strip(0, 1), strip(1, 3)], crs="ESRI:54009")
    assert geo.classify_units(units, people, classes, density=True)["level2"].tolist() == [30, 11]


def test_a_city_that_the_earlier_grid_covers_in_part_is_reported():
    dated = {2000: raster([[60_000, np.nan]]), 2020: raster([[60_000, 40_000]])}
    with pytest.warns(geo.DataWarning, match="40% of the cities' latest people"):
        geo.urban_centres(dated)


@pytest.mark.parametrize(
    ("name", "year"),
    [
        ("vnm_pop_2020_CN_1km_R2025A_UA_v1.tif", 2020),
        ("GHS_POP_E2000_GLOBE_R2023A_54009_1000_V1_0.tif", 2000),
        ("GHS_POP_GPW41990_GLOBE_R2015A_54009_1k_v1_0.tif", 1990),
        ("gpw_v4_population_count_adjusted_to_2015_unwpp_country_totals_rev11_2005_1km.tif", 2005),
        ("GHS_POP_MT_GLOBE_R2019A.tif", None),
    ],
)
def test_the_year_of_a_release_is_not_that_of_the_people(name, year):
    assert year_in_name(name) == year


def test_some_files_may_state_their_dates_and_others_be_named_by_them(tmp_path):
    old, new = tmp_path / "census.tif", tmp_path / "people_2020.tif"
    for path, people in ((old, raster([[60_000]])), (new, raster([[70_000]]))):
        geo.write_raster(path, people.read(), people.grid)
    cities = geo.urban_centres([f"{old}|dates=2000", new])
    assert cities[["year", "population"]].values.tolist() == [[2000, 60_000], [2020, 70_000]]
    with pytest.raises(geo.InputError, match=r"date of .*census\.tif is not known"):
        geo.urban_centres([old, f"{new}|dates=2020"])
    with pytest.raises(geo.InputError, match="the same date"):
        geo.urban_centres([f"{old}|dates=2020", f"{new}|dates=2020"])
