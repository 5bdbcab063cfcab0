"""Share transforms, their checks, and shares measured from maps."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

import geo
from econ import PanelVAR, Shares, load, shares_by_zone
from tests.econ.multivariate.simulated import VAR, as_shares, var_panel

DATA = as_shares(var_panel(0, **VAR, side=5, periods=6))
RULES = st.builds(
    Shares, transform=st.sampled_from(["log_ratio", "logit"]), zeros=st.sampled_from([None, "add"])
)


def model(data=DATA, responses=("forest", "pasture"), **rule):
    return PanelVAR(responses, data, unit="unit", time="time", shares=Shares(**rule))


def changed(**values):
    data = DATA.copy()
    data.loc[(data["unit"] == 7) & (data["time"] == 2005), list(values)] = list(values.values())
    return data


@given(RULES, st.integers(0, 1000))
def test_transforms_invert_and_their_slopes_match_differences(rule, seed):
    shares = 0.01 + 0.96 * np.random.default_rng(seed).dirichlet(np.ones(4), 5)[:, :3]
    values = rule.forward(shares)
    assert rule.backward(values) == pytest.approx(rule.complete(shares))
    for k, step in enumerate(1e-6 * np.eye(3)):
        slope = (rule.backward(values + step) - rule.backward(values - step)) / 2e-6
        assert rule.slopes(values)[:, k] == pytest.approx(slope, abs=1e-8)


def test_transforms_have_their_textbook_values():
    shares = np.array([0.5, 0.3])
    assert Shares().forward(shares) == pytest.approx(np.log([2.5, 1.5]))
    assert Shares(transform="logit").forward(shares) == pytest.approx([0, np.log(3 / 7)])
    assert Shares(zeros="add").backward(np.array([900.0, -900.0])).tolist() == [1, 0, 0]


def test_areas_with_a_total_are_the_same_as_shares():
    areas = model(responses=["forest_ha", "pasture_ha"], total="area")
    assert areas.observed().to_numpy() == pytest.approx(model().observed().to_numpy())
    assert areas.classes == ["forest_ha", "pasture_ha", "other"]


@pytest.mark.parametrize(
    ("data", "rule", "message"),
    [
        (changed(forest=-9999), {}, r"forest is outside 0 to 1 in 1 row \(unit 7\).*-9999"),
        (changed(pasture=35), {}, "pasture is outside 0 to 1.*percentages"),
        (changed(forest=0.7, pasture=0.35), {}, r"more than one .*\(unit 7\).*1.05.*rescale"),
        (changed(forest=0), {}, r"zero in 1 row \(unit 7\).*forest: 1.*'add'.*'drop'"),
        (changed(forest=0.6, pasture=0.4), {}, "other: 1"),
        (changed(forest=1, pasture=0), {"transform": "logit"}, "all but forest"),
        (changed(area=0), {"total": "area"}, "'area' is not above zero"),
        (changed(forest=np.inf), {}, "finite numbers"),
        (DATA.assign(pasture=1 - DATA["forest"]), {}, "linearly dependent.*remainder"),
        (DATA, {"remainder": "forest"}, "both a response and the remainder"),
        (DATA, {"zeros": "floor"}, "Choose from: add, drop"),
    ],
)
def test_bad_shares_are_refused_with_the_unit_and_the_remedy(data, rule, message):
    with pytest.raises(geo.InputError, match=message):
        model(data, **rule)


def test_rules_mend_what_they_say():
    with pytest.warns(geo.DataWarning, match="scaled to one"):
        scaled = model(changed(forest=0.7, pasture=0.35), rescale=True, zeros="add")
    assert scaled.observed().loc[(7, 2005)].tolist() == pytest.approx([2 / 3, 1 / 3, 0])
    with pytest.warns(geo.DroppedWarning, match=r"a share of zero \(1\)"):
        dropped = model(changed(forest=0), zeros="drop")
    assert dropped.rows.dropped[["unit", "time"]].to_numpy().tolist() == [[7, 2005]]


def test_shares_that_are_not_declared_earn_a_warning():
    with pytest.warns(geo.DataWarning, match="look like shares"):
        PanelVAR(["forest", "pasture"], DATA, unit="unit", time="time")


@pytest.mark.filterwarnings("ignore::geo.ConvergenceWarning")
def test_a_saved_fit_remembers_that_its_responses_are_not_shares(tmp_path):
    var = PanelVAR(["forest", "pasture"], DATA, id="unit", time="time", shares=False)
    fit = var.sample(draws=20, chains=1, warmup=25)
    fit.save(tmp_path / "var.fit")
    assert load(tmp_path / "var.fit").notes == fit.notes == ()


def test_the_amazons_two_overfull_municipalities_are_named(shared_data):
    with pytest.raises(geo.InputError, match=r"44 rows \(muni_id 1100320, 2103158\).*rescale"):
        PanelVAR(
            ["forest_ha", "pasture_ha", "crop_ha"],
            shared_data / "amazon" / "panel.csv",
            unit="muni_id",
            time="year",
            shares=Shares(total="area_ha"),
        )


def land_use(rows):
    values = np.array(rows, dtype=float)
    cell = 4000 / values.shape[1]
    grid = geo.Grid("EPSG:6933", Affine(cell, 0, 0, 0, -cell, 2000), *values.shape[::-1])
    return geo.Raster.from_array(values, grid, name="land use")


ZONES = gpd.GeoDataFrame(
    {"zone": ["02", "01"]}, geometry=[box(0, 0, 2500, 2000), box(2500, 0, 4000, 2000)], crs=6933
)
MAPS = {2010: land_use([[3, 2]]), 2000: land_use([[1, 1, 2, 2], [1, 4, 4, 2]])}


def test_shares_by_zone_count_cut_cells_on_any_grid_and_classes_of_one_date():
    table = shares_by_zone(ZONES, MAPS, id="zone", classes={"forest": [1, 4], "town": 3})
    expected = {
        "zone": ["02", "01"] * 2,
        "year": [2000, 2000, 2010, 2010],
        "area_km2": [5.0, 3] * 2,
    }
    expected |= {"forest": [0.9, 1 / 6, 0, 0], "town": [0, 0, 0.8, 0]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False, rtol=1e-4)
    every = shares_by_zone(ZONES, MAPS, id="zone").filter(like="class_")
    assert list(every) == ["class_1", "class_2", "class_3", "class_4"]
    assert every.sum(axis=1).to_numpy() == pytest.approx(1)


def test_shares_by_zone_report_clouds_and_wrong_codes():
    with pytest.warns(geo.DataWarning) as warned:
        table = shares_by_zone(ZONES, {**MAPS, 2020: land_use([[3, np.nan]])}, id="zone")
    assert "mapped area changes by over 5% between dates in 02." in str(warned[-1].message)
    assert table["class_3"].tail(2).tolist() == pytest.approx([1, np.nan], nan_ok=True)
    with pytest.raises(geo.InputError, match=r"codes of crop.*hold 1, 2, 3, 4"):
        shares_by_zone(ZONES, MAPS, id="zone", classes={"crop": 9})
    with pytest.raises(geo.InputError, match="code 1 is in more than one class"):
        shares_by_zone(ZONES, MAPS, id="zone", classes={"a": 1, "b": [1, 2]})


def test_a_code_that_a_class_lists_twice_counts_once():
    table = shares_by_zone(ZONES, MAPS, id="zone", classes={"forest": [4, 4], "town": [3, 2, 2]})
    assert table["forest"].tolist() == pytest.approx([0.3, 1 / 6, 0, 0], rel=1e-4)
    assert table["town"].tolist() == pytest.approx([0.1, 5 / 6, 1, 1], rel=1e-4)
