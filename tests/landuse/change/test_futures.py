"""Demand, scenarios, ensembles, patches and people."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from scipy.ndimage import binary_dilation, label, uniform_filter

import geo
import landuse
from landuse.change import futures
from tests.geo.drivers.grids import raster
from tests.landuse.maps import NAMES, growing

MAPS, ROAD = growing()
PAST, START = {year: MAPS[year] for year in (2000, 2010)}, MAPS[2010].read()
GRID, WEST = ROAD.grid, np.indices(START.shape)[1] < 45
KM2, SIDES = GRID.cell_area_km2(), {"west": WEST, "east": ~WEST}
LEFT, BOTTOM, RIGHT, TOP = GRID.bounds
HALVES = gpd.GeoDataFrame(
    {"side": ["west", "east"], "note": ["a", "b"]},
    geometry=[
        shapely.box(x, BOTTOM, x + (RIGHT - LEFT) / 2, TOP) for x in (LEFT, (LEFT + RIGHT) / 2)
    ],
    crs=GRID.crs,
)
PEOPLE = pd.DataFrame(
    {
        "side": ["west", "east"] * 2,
        "year": [2010, 2010, 2030, 2030],
        "population": [1e4, 3e4, 1.44e4, 3e4],
    }
)
MATRIX = pd.DataFrame([[0.9, 0.1, 0], [0, 1, 0], [0, 0.5, 0.5]], NAMES.values(), NAMES.values())


@pytest.fixture(scope="module")
def simulate():
    fit = landuse.fit_change(PAST, {"road": ROAD}, classes=NAMES, boosting=False)
    return lambda **options: landuse.simulate(
        PAST, {"road": ROAD}, **{"to": 2030, "classes": NAMES, "fit": fit} | options
    )


def towns(cells, where=True):
    return int(((cells.read() == 2) & where).sum())


def demand(*rows):
    return pd.DataFrame(rows, columns=["side", "year", "class", "cells"])


def test_a_table_is_met_in_each_region_and_year_whatever_its_order_and_layout(simulate, tmp_path):
    rows = [
        ("east", 2030, "town", 1500),
        ("west", 2014, "town", 1100),
        ("west", 2040, "town", 1620),
    ]
    found = simulate(demand=demand(*rows), regions=HALVES)
    assert list(found.maps) == [2014, 2022, 2030]
    assert [towns(cells, WEST) for cells in found.maps.values()] == [1100, 1260, 1420]
    assert towns(found.map, ~WEST) == 1500
    areas = found.areas.set_index(["region", "year", "class"])["area_km2"]
    assert areas["east", 2030, "town"] == pytest.approx(KM2[(found.map.read() == 2) & ~WEST].sum())
    wide = demand(*rows[::-1]).assign(Town=lambda t: t["cells"] * KM2.mean())
    wide[["year", "side", "Town"]].to_csv(tmp_path / "wide.csv", index=False, sep=";", decimal=",")
    again = simulate(demand=tmp_path / "wide.csv", regions=HALVES[::-1].to_crs(4326))
    np.testing.assert_array_equal(again.map.read(), found.map.read())


def test_land_outside_the_regions_keeps_its_own_pace(simulate):
    table = pd.DataFrame({"region": [7], "year": [2020], "class": ["town"], "Cells ": [1300]})
    found = simulate(to=2020, demand=table, regions=raster(np.where(WEST, 7, np.nan)))
    pace = (START[(MAPS[2000].read() == 1) & ~WEST] == 2).mean()
    assert towns(found.map, WEST) == 1300
    gained = towns(found.map, ~WEST) - towns(MAPS[2010], ~WEST)
    assert gained == pytest.approx(pace * ((START == 1) & ~WEST).sum(), abs=2)


def test_only_the_study_area_is_counted_though_a_class_lies_outside_it(simulate):
    inside = WEST & (START != 5)
    found = simulate(
        study_area=raster(inside), demand_cells={"town": 1300}, forbidden=[("lake", "*")]
    )
    np.testing.assert_array_equal(found.map.read() > 0, inside & (START > 0))
    assert found.totals["town"].tolist()[::2] == [towns(MAPS[2010], WEST), towns(found.map)]
    assert towns(found.map) == 1300


def test_a_matrix_is_followed_over_its_own_years(simulate, tmp_path):
    MATRIX.iloc[::-1].to_csv(tmp_path / "matrix.csv")
    first = [(code == START).sum() for code in NAMES]
    for given in (MATRIX, tmp_path / "matrix.csv", MATRIX.to_numpy()):
        found = simulate(matrix=given, matrix_years=5)
        expected = first @ np.linalg.matrix_power(MATRIX.to_numpy(), 4)
        assert found.totals.loc[2030].to_numpy() == pytest.approx(expected, abs=2)


def test_the_trend_weighs_every_interval_and_a_cost_slows_it():
    order = np.random.default_rng(0).permutation(10_000).reshape(100, 100)
    built = {2000: 1000, 2010: 1900, 2020: 1981}  # 10% of the farms, and then 1%
    maps = {year: raster(1 + (order < count)) for year, count in built.items()}

    def gain(**options):
        found = landuse.simulate(maps, to=2030, windows=(), hot_spots=False, **options)
        return found.quantities["allocated"].sum()

    trend = 8019 * (0.5 * 900 + 81) / (0.5 * 9000 + 8100)
    assert [gain(pace="last"), gain(), gain(costs={(1, 2): 0.75})] == [
        80,
        round(trend),
        round(trend / 4),
    ]


def steady_maps(gains):
    """Yearly maps of 10,000 cells, in which so many farms are built on."""
    order = np.random.default_rng(0).permutation(10_000).reshape(100, 100)
    built = np.cumsum([1000, *gains])
    return {2000 + year: raster(1 + (order < count)) for year, count in enumerate(built)}


PLAIN = {"windows": (), "hot_spots": False}


@pytest.mark.parametrize("growth", [-0.1, 0.1])
def test_the_trend_follows_a_pace_that_speeds_up_or_slows(growth):
    gains = np.round(100 * np.exp(growth * np.arange(11))).astype(int)
    errors = {}
    for pace in ("trend", "average"):
        found = landuse.simulate(steady_maps(gains[:8]), to=2011, pace=pace, **PLAIN)
        errors[pace] = abs(found.quantities["allocated"].sum() - gains[8:].sum())
    assert errors["trend"] < 0.8 * errors["average"]


def test_intervals_widen_with_past_errors_and_say_how_many_held():
    widths = []
    for gains in ([60] * 6, [110, 110, 10, 10, 60, 60]):
        found = landuse.simulate(steady_maps(gains), to=2008, runs=60, **PLAIN)
        town = found.areas.iloc[-1]
        gain = town["area_km2"] - found.areas["area_km2"][1]
        widths.append((town["area_km2_upper"] - town["area_km2"]) / gain)
        assert town["area_km2_median"] == pytest.approx(town["area_km2"], rel=0.005)
        assert town["area_km2_lower"] >= found.areas["area_km2"][1]  # no town was ever pulled down
    assert widths[1] > 1.15 * widths[0]
    tested = found.interval_test.query("`class` == 2")
    assert tested["cells"].tolist() == [1230, 1240, 1300, 1360, 1360]
    assert f"held {found.interval_test['inside'].sum()} of 10 areas" in found.to_text()
    # Nothing after an origin shapes its interval.
    other = landuse.simulate(steady_maps([110, 110, 900, 900, 5, 5]), to=2008, runs=2, **PLAIN)
    first = other.interval_test.query("`class` == 2")[:2]
    assert first[["lower", "upper"]].equals(tested[["lower", "upper"]][:2])
    assert not first["inside"].any()


def test_people_set_the_demand_by_a_given_or_fitted_trend(simulate):
    options = {"regions": HALVES, "built": ["town"]}
    found = simulate(demand=PEOPLE, land_per_person=1, **options)
    for (side, where), growth in zip(SIDES.items(), (1.44, 1), strict=True):
        assert towns(found.map, where) == round(towns(MAPS[2010], where) * growth * 1.01**20), side
    past = PEOPLE[:2].assign(year=2000)
    past["population"] *= [
        towns(MAPS[2000], w) / towns(MAPS[2010], w) * 1.005**10 for w in SIDES.values()
    ]
    table = pd.concat([past, PEOPLE]).assign(scenario="baseline")
    found = simulate(
        population=pd.concat([table, table.assign(scenario="none", population=0)]), **options
    )
    assert found.land_per_person.to_numpy() == pytest.approx(0.5, abs=1e-3)
    with pytest.warns(geo.DataWarning, match="held constant"):
        assert towns(simulate(population=PEOPLE, **options).map, ~WEST) == towns(MAPS[2010], ~WEST)


def test_people_keep_their_totals_and_their_places_and_are_exposed_as_their_grid_is(simulate):
    grid = np.where(START == 2, ROAD.read() + 1, 0.5)
    table = PEOPLE.assign(
        lower=PEOPLE["population"] * [1, 1, 0.9, 0.9], upper=PEOPLE["population"] * [1, 1, 1.1, 1.1]
    )
    found = simulate(
        population=table,
        people=raster(grid),
        regions=HALVES,
        built=["town"],
        land_per_person=0.5,
        runs=150,
    )
    people, grown = found.people(2020).read(), found.maps[2020].read()
    assert [np.nansum(people[w]) for w in SIDES.values()] == pytest.approx([1.2e4, 3e4], rel=1e-12)
    present = grid * (START > 0)
    present *= np.where(WEST, 1e4 / present[WEST].sum(), 3e4 / present[~WEST].sum())
    stayed = (~WEST | (grown != 2)) & (START > 0)  # the east does not grow, nor do the farms
    assert people[stayed] == pytest.approx(present[stayed], rel=1e-5)
    old, new = WEST & (START == 2), WEST & (START == 1) & (grown == 2)
    added = (people - present)[old].mean()
    assert added > 0
    assert people[old] == pytest.approx(present[old] + added, rel=1e-4)
    assert people[new] == pytest.approx(present[old].mean() / 2 + added, rel=1e-4)

    t, north = GRID.transform, np.indices((24, 31))[0] < 10
    coarse = geo.Grid(
        GRID.crs, Affine(3 * t.a, 0, t.c - t.a / 2, 0, 3 * t.e, t.f - t.e / 2), 31, 24
    )
    zones = {"north": geo.Raster.from_array(north, coarse)}
    exposed = found.exposure(zones).set_index(["year", "ecozone", "region"]).loc[2030]
    share = np.clip(29.5 - np.indices(START.shape)[0], 0, 1)
    for side, where in SIDES.items():
        row = exposed.loc["north", side]
        assert row["population"] == pytest.approx(
            np.nansum((found.people().read() * share)[where]), rel=1e-6
        )
        new = [
            (KM2 * share)[where & (START != 2) & (found.member(m).read() == 2)].sum()
            for m in range(150)
        ]
        ends = row[["new_built_km2_lower", "new_built_km2_upper"]].tolist()
        assert ends == pytest.approx(np.quantile(new, [0.05, 0.95]), rel=1e-4)
    total = exposed.loc["anywhere", "all"][["population_lower", "population_upper"]]
    assert total.tolist() == pytest.approx([0.9 * 44_400, 1.1 * 44_400], rel=0.03)


def test_protection_starts_at_its_date_and_compactness_orders_the_scenarios(simulate, tmp_path):
    found = simulate(protected={2020: HALVES[:1]})
    assert towns(MAPS[2010], WEST) < towns(found.maps[2020], WEST) == towns(found.map, WEST)
    assert towns(found.map) == towns(simulate().map)
    shapes = {
        name: simulate(to=2020, compactness=c) for name, c in zip("abc", (-1, 0, 1), strict=True)
    }
    near, grown = uniform_filter(1.0 * (START == 2), 9), [s.map.read() for s in shapes.values()]
    means = [near[(cells == 2) & (START == 1)].mean() for cells in grown]
    assert means[0] < means[1] < means[2]
    compared = landuse.compare_scenarios(shapes, out=tmp_path / "agree.tif")
    differ = (grown[0] != grown[2]) & (START > 0)
    assert compared.pairs["different_km2"][1] == pytest.approx(KM2[differ].sum())
    np.testing.assert_array_equal(
        compared.map.read(), np.where(START > 0, (grown != START).sum(axis=0), np.nan)
    )
    assert len(compared.plot().axes) == 3


def test_an_ensemble_obeys_the_rules_and_its_probabilities_add_up(simulate, tmp_path):
    options = {"runs": 30, "protected": {2020: raster(WEST)}, "mask": raster(ROAD.read() > 0.3)}
    found = simulate(**options)
    members = np.array([found.member(m).read() for m in range(30)])
    changed = (members != START) & (START > 0)
    np.testing.assert_allclose(
        found.probability(smooth=False).read()[START > 0], changed.mean(axis=0)[START > 0]
    )
    assert np.nansum(found.probability(to="town").read()) == pytest.approx(changed.sum() / 30)
    assert not np.nansum(found.probability().read()[ROAD.read() <= 0.3])
    np.testing.assert_array_equal(members[3][WEST], found.member(3, 2020).read()[WEST])
    town = found.areas.set_index(["year", "class"]).loc[2030, "town"]
    ends = np.quantile((KM2 * (members == 2)).sum(axis=(1, 2)), [0.05, 0.95])
    assert [town["area_km2_lower"], town["area_km2_upper"]] == pytest.approx(ends)
    np.testing.assert_array_equal(simulate(workers=1, **options).member(29).read(), members[29])
    found.write(tmp_path)
    assert geo.open_raster(tmp_path / "probability_2020.tif", band="to town").grid == GRID


def test_members_draw_cells_by_their_potential_and_beat_both_baselines(simulate, monkeypatch):
    found, farms = simulate(to=2020, runs=100), START == 1
    real = (MAPS[2020].read() == 2)[farms]
    forecasts = (
        found.probability().read()[farms],
        found.probability(smooth=False).read()[farms],
        0 * real,
        (found.map.read() == 2)[farms],
    )
    smooth, plain, *baselines = (np.mean((1.0 * forecast - real) ** 2) for forecast in forecasts)
    assert smooth < plain < min(baselines)
    monkeypatch.setattr(futures, "_SHARPNESS", 1)
    due = towns(MAPS[2010]) + round(np.nansum(found.potential.read()))
    found = simulate(to=2020, runs=100, demand_cells={"town": due})
    shares, potential = found.probability(smooth=False).read()[farms], found.potential.read()[farms]
    bands = pd.DataFrame({"a": shares / shares.sum(), "b": potential / potential.sum()})
    sums = bands.groupby(pd.qcut(potential, 5), observed=True).sum()
    assert sums["a"].to_numpy() == pytest.approx(sums["b"].to_numpy(), abs=0.02)


def test_members_of_a_map_that_churns_keep_to_the_markov_chain():
    rng = np.random.default_rng(0)
    first = rng.choice([1, 2, 3], START.shape, p=[0.8, 0.1, 0.1])
    maps = {
        2000: raster(first),
        2001: raster(np.where(rng.random(first.shape) < 0.3, first % 3 + 1, first)),
    }
    matrix = np.array([[0.6, 0.4, 0], [0, 0.3, 0.7], [0.5, 0, 0.5]])
    found = landuse.simulate(maps, to=2004, matrix=matrix, runs=20, windows=(), hot_spots=False)
    expected = found.totals.iloc[0].to_numpy() @ np.linalg.matrix_power(matrix, 3) * KM2.mean()
    assert found.areas["area_km2_median"][-3:].to_numpy() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("reach", "steps"), [(1, 1), (3, 1), (3, 5)])
def test_patches_are_as_many_as_were_observed(reach, steps):
    rng = np.random.default_rng(0)
    before = np.where(rng.random((150, 150)) < 0.05, 2, 1)
    after = np.where(binary_dilation(rng.random(before.shape) < 0.003, iterations=reach), 2, before)
    found = landuse.simulate(
        {2000: raster(before), 2010: raster(after)},
        to=2020,
        patches=True,
        steps=steps,
        runs=2,
        boosting=False,
    )
    observed = label(after != before, np.ones((3, 3)))[1]
    assert found.quantities["allocated"].sum() == found.quantities["expected"].sum()
    assert label(found.map.read() != after, np.ones((3, 3)))[1] == pytest.approx(observed, rel=0.2)
    member = found.member(0).read() != after
    size = member.sum() / label(member, np.ones((3, 3)))[1]
    assert size == pytest.approx((after != before).sum() / observed, rel=0.2)


BOTH = demand(("west", 2030, "town", 1500), ("east", 2030, "town", 1500))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand": BOTH[:1]}, "no row for the regions east"),
        ({"demand": BOTH, "regions": None}, "two rows for the map in 2030"),
        ({"demand": BOTH, "to": 2040}, "in 2040 or later"),
        ({"demand": BOTH.assign(cells=[1500, 9999])}, "2030 .* the region 'east'"),
        ({"demand": BOTH.assign(cells=[1500, -1])}, "negative"),
        ({"demand": BOTH, "allowed": {"town": raster(WEST)}}, "'east' cannot be met in 2020"),
        ({"demand": BOTH, "protected": {2020: raster(WEST)}}, "'west' cannot be met in 2030"),
        ({"demand": pd.DataFrame({"side": ["west"], "year": 2030, "twon": 1})}, "'twon'"),
        ({"matrix": MATRIX * 0.99, "regions": None}, "'farm' adds up to 0.99"),
        ({"matrix": MATRIX[:2].rename_axis("from"), "regions": None}, "one row and one column"),
        ({"population": PEOPLE}, "Name the classes that people live in"),
        ({"population": PEOPLE[2:], "built": ["town"]}, "is needed from 2010"),
        ({"population": PEOPLE, "built": ["town"], "land_per_person": "up"}, "percent a year"),
        ({"region_id": "side", "costs": {("farm", "town"): 2}}, "from 0 to 1"),
        ({}, "not clear which column"),
        ({"demand": BOTH, "scenario": "high"}, "No table has a column"),
        ({"runs": 0}, "runs=0"),
    ],
)
def test_bad_input_is_refused(simulate, options, message):
    with pytest.raises(geo.InputError, match=message):
        simulate(**{"regions": HALVES} | options)


def test_a_fall_is_shared_and_rural_people_need_no_built_cell(simulate):
    table = pd.DataFrame({"region": [1, 1, 2, 2], "year": [2010, 2030] * 2})
    table["population"] = [900, 600, 50, 100]
    options = {"population": table, "regions": raster(1 + (START == 5)), "built": ["town"]}
    with pytest.raises(geo.InputError, match="the region 2 has 50 people but no cell of town"):
        simulate(**options)
    found = simulate(people=ROAD, land_per_person="unused", **options)
    change = found.people().read() / found.people(2010).read()
    assert change[START > 0] == pytest.approx(np.where(START == 5, 2, 2 / 3)[START > 0], rel=1e-6)


def test_each_members_exposure_is_that_of_its_own_map_of_people(simulate):
    north = np.indices(START.shape)[0] < 30
    table = pd.DataFrame({"year": [2010, 2030], "population": [1e4, 2e4]})
    found = simulate(population=table, people=ROAD, built=["town"], land_per_person=0, runs=3)
    present, exposed = found.people(2010).read(), []
    for member in range(3):
        built = found.member(member).read() == 2
        room = np.maximum(present[START == 2].mean() / 2 - present, 0) * (built & (START != 2))
        people = present + room + (1e4 - np.nansum(room)) * built / built.sum()
        exposed.append(np.nansum(people[north]))
    row = found.exposure({"north": raster(north)}).iloc[-1]
    assert row["population_median"] == pytest.approx(np.median(exposed), rel=1e-5)


@pytest.mark.parametrize("from_file", [False, True])
def test_validate_merges_the_codes_that_the_simulation_merged(from_file, tmp_path):
    split = {
        year: raster(np.where((m.read() == 1) & WEST, 3, m.read())) for year, m in MAPS.items()
    }
    classes, start, observed = NAMES | {3: "farm"}, split[2010], split.pop(2020)
    future = landuse.simulate(
        split, to=2020, classes=classes, boosting=False, out=tmp_path / "a.tif"
    )
    found = landuse.validate(
        tmp_path / "a.tif" if from_file else future, start=start, observed=observed
    )
    simulated, real = (future.map.read() == 2) & (START == 1), MAPS[2020].read() == 2
    assert (found.hits, found.false_alarms) == ((simulated & real).sum(), (simulated & ~real).sum())


@pytest.mark.parametrize("day", ["2032-06-30", "2032-12-31", "2031-10-01"])
def test_a_day_is_the_same_date_in_a_table_as_in_an_option(simulate, day):
    found = simulate(to=day, demand=pd.DataFrame({"year": [day], "class": "town", "cells": 2500}))
    assert towns(found.map) == 2500


def test_regions_do_not_change_the_fit_when_only_older_maps_reach_beyond_them():
    drained = np.where((START == 5) & ~WEST, 1, START)  # which happens in no region
    maps = PAST | {2010: raster(drained), 2020: raster(np.where(WEST, MAPS[2020].read(), np.nan))}
    whole, west = (
        landuse.simulate(maps, {"road": ROAD}, to=2030, boosting=False, regions=regions)
        for regions in (None, raster(np.where(WEST, 1, np.nan)))
    )
    np.testing.assert_array_equal(west.potential.read(), whole.potential.read())


def test_two_allowed_areas_for_one_class_are_refused(simulate):
    with pytest.raises(geo.InputError, match="Two allowed areas"):
        simulate(allowed={"town": HALVES[:1], 2: HALVES[1:]})


def test_scenarios_may_be_numbered(simulate):
    table = pd.DataFrame({"scenario": [1, 2], "year": 2030, "class": "town", "cells": [2500, 2600]})
    assert towns(simulate(demand=table, scenario=2).map) == 2600


def test_an_interval_beside_several_classes_is_not_dropped_in_silence(simulate):
    table = pd.DataFrame({"year": [2030], "town": 2.4, "lake": 0.25, "lower": 2.3, "upper": 2.5})
    with pytest.warns(geo.DroppedWarning, match="interval was not used"):
        simulate(demand=table)


def test_options_take_one_value_or_none_or_a_series(simulate):
    found = simulate(
        demand_cells=pd.Series({"town": 2500}), forbidden=None, built=np.int64(2), runs=2
    )
    assert towns(found.map) == 2500
    assert towns(simulate(costs=pd.Series({("farm", "town"): 0.0})).map) == towns(simulate().map)
    assert towns(found.member(1.0)) == towns(found.member(1))
    people = PEOPLE.groupby("year", as_index=False)["population"].sum()
    densities = {"farm": 1.0, "town": 5.0}  # which are also the codes of farms and lakes
    one, two = (
        simulate(population=people, built=built, land_per_person="unused")
        for built in (densities, pd.Series(densities))
    )
    np.testing.assert_array_equal(one.people().read(), two.people().read())
    assert landuse.fit_change(PAST, windows=5, boosting=False).settings["windows"] == [5]
    for bad in ({"model": None}, {"windows": None}, {"demand_km2": 3}):
        with pytest.raises(geo.InputError, match="is not valid"):
            simulate(**bad)


def test_an_interval_does_not_hide_the_column_of_a_wide_table_s_regions(simulate):
    km2 = [1.1 * KM2[(START == 2) & side].sum() for side in SIDES.values()]
    rows = pd.DataFrame({"district": [1, 2], "year": 2030, "town": km2})
    halves = raster(np.where(WEST, 1.0, 2.0))
    one, two = (
        simulate(regions=halves, demand=table).totals
        for table in (rows, rows.assign(lower=0.95 * rows["town"], upper=1.05 * rows["town"]))
    )
    pd.testing.assert_frame_equal(one, two)


def test_a_simulation_that_has_been_read_and_its_rasters_can_be_pickled(simulate):
    options = {"regions": HALVES, "population": PEOPLE, "built": ["town"], "land_per_person": 0}
    found = simulate(runs=3, **options)
    rasters = [found.probability(), found.probability(2020), found.people()]
    copy, *copies = pickle.loads(pickle.dumps([found, *rasters]))
    for one, two in zip([*rasters, rasters[0]], [*copies, copy.probability()], strict=True):
        np.testing.assert_array_equal(one.read(), two.read())
