import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import Geod

import geo
from geo import DataWarning, InputError
from geo.vectors import reproject

CITIES = pd.DataFrame(
    {
        "city": ["twin", "other twin", "alone", "village"],
        "lon": [75.1, 75.7, 77.5, 78.02],
        "lat": [20.5, 20.5, 20.5, 20.5],
        "people": [300, 100, 50, None],
    }
)
EXTENTS = gpd.GeoDataFrame(
    {"code": [30, 20, 10]},
    geometry=[shapely.box(west, 20, west + 1, 21) for west in (75, 77, 80)],
    crs=4326,
)


def join(cities=CITIES, extents=EXTENTS, **options):
    return geo.join_extents(cities, extents, id="city", extent_id="code", **options)


@pytest.mark.parametrize("crs", [4326, 32643])
def test_shared_extents_and_buffers(crs):
    zones = join(extents=EXTENTS.to_crs(crs))
    assert zones["extent_id"].tolist() == [30, 30, 20, pd.NA]
    assert zones["cities_in_extent"].tolist() == [2, 2, 1, 0]
    assert zones["buffered"].tolist() == [False, False, False, True]
    assert zones["share"].tolist() == [0.5, 0.5, 1, 1]
    assert zones.crs == crs and zones.geometry[1] == EXTENTS.to_crs(crs).geometry[0]
    assert join(weight="people")["share"].tolist() == [0.75, 0.25, 1, 1]


@pytest.mark.filterwarnings("ignore:No city")
@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (20, 70), (179.99, -17), (50, 89.95)])
def test_a_buffer_is_a_true_circle_anywhere(lon, lat):
    zone = join(pd.DataFrame({"city": ["a"], "lon": lon, "lat": lat}), buffer_km=20).geometry
    assert reproject(zone, 6933).area[0] == pytest.approx(np.pi * 20e3**2, rel=1e-3)
    x, y = zone.get_coordinates().query("abs(x) < 180 and abs(y) < 90").to_numpy().T
    assert_allclose(Geod(ellps="WGS84").inv(x, y, x * 0 + lon, y * 0 + lat)[2], 20e3)


def test_split_gives_each_city_its_nearest_part():
    zones = join(split=True)
    assert_allclose(zones.bounds.loc[0], [75, 20, 75.4, 21])
    assert zones.bounds.loc[3, "minx"] == 78 and (zones["share"] == 1).all()


@given(seed=st.integers(0, 999), split=st.booleans())
def test_row_order_changes_nothing_and_split_zones_count_all_ground_once(seed, split):
    rng = np.random.default_rng(seed)
    lon, lat = np.vstack([[75.5, 20.5], rng.uniform([74.5, 19.8], [77.5, 21.2], (24, 2))]).T
    cities = pd.DataFrame({"city": range(26), "lon": [*lon, lon[0]], "lat": [*lat, lat[0]]})
    extents = EXTENTS.set_geometry(
        [*EXTENTS.geometry[:2], shapely.box(75.5, 20, 76.5, 21)], crs=4326
    )
    zones = join(cities, extents, buffer_km=25, split=split)
    shuffled = join(
        cities.sample(frac=1, random_state=seed), extents[::-1], buffer_km=25, split=split
    )
    shuffled = shuffled.sort_values("city")
    pd.testing.assert_frame_equal(zones.iloc[:, :-1], shuffled.iloc[:, :-1])
    assert shapely.area(zones.symmetric_difference(shuffled).values).max() < 1e-12
    if split:
        total = shapely.area(zones.geometry.values) @ zones["share"]
        assert total == pytest.approx(zones.union_all().area, rel=1e-9)


def test_a_city_without_coordinates_keeps_its_row():
    with pytest.warns(DataWarning, match="no coordinates.*alone"):
        zones = join(CITIES.assign(lat=[20.5, 20.5, None, 20.5]), split=True)
    assert zones.geometry[2] is None and np.isnan(zones["share"][2]) and not zones["buffered"][2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lon": "lat", "lat": "lon"}, "swapped"),
        ({"cities": CITIES.assign(city="same")}, "Duplicate ids in the cities"),
        ({"extents": EXTENTS.assign(code=1)}, "Duplicate ids in the extents"),
        ({"cities": CITIES.assign(people=[1, None, 1, 1]), "weight": "people"}, "positive weight"),
        ({"buffer_km": 0}, "buffer_km=0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        join(**options)


def test_indian_cities(shared_data):
    with pytest.warns(DataWarning, match="6 cities"):
        zones = geo.join_extents(
            shared_data / "cities/india/india_class1_cities_1901_2011.csv",
            shared_data / "cities/vectors/india_urban_extents_ne10m.gpkg",
            id="city_id",
            extent_id="area_id",
        )
    assert (len(zones), zones["extent_id"].count(), zones["extent_id"].nunique()) == (468, 161, 146)
    assert "state" in zones and "year" not in zones


def test_commands(cli, tmp_path):
    cities, extents, out = tmp_path / "cities.csv", tmp_path / "extents.shp", tmp_path / "z.gpkg"
    CITIES.to_csv(cities, index=False)
    EXTENTS.to_file(extents)
    run = cli("join-extents", cities, extents, "--id", "city", "--split", "--out", out)
    assert "3 in 2 extents, 1 buffered" in run.out
    run = cli("weights-contiguity", out, "--id", "city", "--out", tmp_path / "w.weights")
    assert run.code == 0 and geo.Weights.read(tmp_path / "w.weights").summary().components == 2


def test_a_column_of_the_cities_that_the_result_replaces_is_reported():
    with pytest.warns(geo.DroppedWarning, match="its own share"):
        assert join(CITIES.assign(share=0.3))["share"].tolist() == [0.5, 0.5, 1, 1]
