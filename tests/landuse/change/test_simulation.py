import pickle

import numpy as np
import pytest
from affine import Affine
from scipy.ndimage import distance_transform_edt
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import geo
import landuse
from geo.rasters.computed import computed
from landuse.change.potentials import features, training, trees
from landuse.inputs import layers
from landuse.inputs.landscape import Landscape
from tests.geo.drivers.grids import raster
from tests.landuse.maps import NAMES, chance, growing

MAPS, ROAD = growing()
PAST, START = {year: MAPS[year] for year in (2000, 2010)}, MAPS[2010].read()
WEST = np.indices(START.shape)[1] < 45


def simulate(**options):
    return landuse.simulate(
        **{"maps": PAST, "drivers": {"road": ROAD}, "to": 2020, "classes": NAMES} | options
    )


def test_the_potential_recovers_a_curved_truth_and_the_quantity_is_markov(tmp_path):
    found, farms = simulate(out=tmp_path / "2020.tif"), START == 1
    potential, truth = found.potential.read()[farms], chance(ROAD.read())[farms]
    assert np.corrcoef(potential, truth)[0, 1] > 0.85
    pace = (START[MAPS[2000].read() == 1] == 2).mean()
    grown = geo.open_raster(tmp_path / "2020.tif").read()
    assert (
        (grown[farms] == 2).sum()
        == round(pace * farms.sum())
        == found.quantities["allocated"].sum()
    )
    np.testing.assert_array_equal(grown[~farms], START[~farms])
    score = landuse.validate(found, start=MAPS[2010], observed=MAPS[2020])
    assert score.figure_of_merit > 2.5 * score.chance_figure_of_merit


def test_the_potential_is_calibrated_though_unchanged_cells_are_thinned(monkeypatch):
    monkeypatch.setattr(training, "_UNCHANGED_CELLS", 1000)
    potential = simulate(windows=(), hot_spots=False).potential.read()[START == 1]
    assert potential.mean() == pytest.approx(chance(ROAD.read())[START == 1].mean(), rel=0.15)


def test_tiles_workers_working_files_and_later_drivers_change_nothing(monkeypatch):
    whole = simulate(workers=1).map.read()
    monkeypatch.setattr(features, "TILE_SIDE", 24)
    monkeypatch.setattr(layers, "_MOST_BYTES_IN_MEMORY", 0)
    with pytest.warns(geo.DataWarning, match="road of 2020"):
        tiled = simulate(workers=3, drivers={"road": {2000: ROAD, 2020: MAPS[2020]}})
    np.testing.assert_array_equal(tiled.map.read(), whole)


def test_a_planned_driver_moves_the_growth():
    planned = raster(np.where(WEST, 2.0, 0.0))
    grown = simulate(drivers={"road": {2000: ROAD, 2015: planned}}).map.read()
    assert WEST[(grown == 2) & (START == 1)].mean() > 0.99


def test_hot_spots_and_categories_find_what_the_curves_cannot():
    rng = np.random.default_rng(0)
    before = rng.choice([1.0, 2.0], START.shape, p=[0.9, 0.1])
    plan = rng.integers(1, 30, START.shape)
    options = {"to": 2020, "windows": ()}
    for favoured, given in [
        (WEST, {}),
        (plan % 4 == 0, {"drivers": {"plan": raster(plan)}, "categorical": ["plan"]}),
    ]:
        after = np.where(favoured & (rng.random(START.shape) < 0.3), 2, before)
        grown = landuse.simulate({2000: raster(before), 2010: raster(after)}, **options, **given)
        assert favoured[grown.map.read() != after].mean() > 0.99


def test_masks_zones_and_demand_hold_over_several_steps():
    north = np.indices(START.shape)[0] < 50
    found = simulate(
        to=2040,
        mask=raster(WEST),
        allowed={"town": raster(north)},
        forbidden=[("town", "*")],
        demand_cells={"town": 2500, "lake": 500},
    )
    grown = found.map.read()
    changed = (grown != START) & ~np.isnan(START)
    assert found.totals.index.tolist() == [2010, 2020, 2030, 2040]
    assert [(grown == code).sum() for code in (2, 5)] == [2500, 500]
    assert WEST[changed].all()
    assert north[changed & (grown == 2)].all()
    assert not changed[START == 2].any()


def test_demand_in_km2():
    found = simulate(demand_km2={"town": 2.0})
    area = ROAD.grid.cell_area_km2()[found.map.read() == 2].sum()
    assert area == pytest.approx(2.0, abs=0.001)


def test_a_shortfall_and_a_standstill_are_reported():
    with pytest.warns(geo.DataWarning, match="no room"):
        found = simulate(allowed={2: raster(np.indices(START.shape)[0] == 20)})
    assert found.quantities["allocated"].sum() == (START[20] == 1).sum()
    with pytest.warns(geo.DataWarning, match="No change is expected"):
        simulate(maps={2000: MAPS[2010], 2010: MAPS[2010]})


def test_a_named_logit_passes_over_a_class_that_changed_too_rarely():
    later = np.where((START == 5) & (np.indices(START.shape)[0] == 30), 1, START)
    fit = landuse.fit_change({2000: MAPS[2000], 2010: raster(later)}, {"road": ROAD}, model="mnlm")
    assert set(fit.importance["from"]) == {1}


def test_a_named_logit_can_rank_the_cells():
    nearness = raster(np.abs(ROAD.read() - 2))
    grown = simulate(model="MNLM", drivers={"road": nearness}).map.read()
    assert nearness.read()[(grown == 2) & (START == 1)].mean() < 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2010}, "not after"),
        ({"to": 20200}, "1 to 100 steps"),
        ({"maps": {2000: MAPS[2000]}}, "2 or more maps"),
        ({"demand_cells": {"town": 10**6}}, "adds up"),
        ({"demand_cells": {"town": 10}, "forbidden": [("town", "*")]}, "cannot be met"),
        ({"forbidden": ["town"]}, "not a pair"),
        ({"categorical": ["road"]}, "continuous"),
        ({"allowed": {"town": raster(np.ones((3, 3)))}}, "not on the grid"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(options, message, tmp_path):
    with pytest.raises(geo.InputError, match=message):
        simulate(out=tmp_path / "2020.tif", **options)
    assert not list(tmp_path.iterdir())


def test_a_grid_too_large_is_refused(monkeypatch):
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "0.0001")
    with pytest.raises(geo.InputError, match="coarser grid"):
        simulate()


def test_a_vast_grid_is_refused_before_a_cell_is_read():
    def unread(window):
        raise AssertionError("a cell was read")

    vast = computed(unread, geo.Grid(ROAD.grid.crs, ROAD.grid.transform, 50_000, 40_000), name="a")
    with pytest.raises(geo.InputError, match="past the limit"):
        landuse.simulate({2000: vast, 2010: vast}, to=2020)


def table_of_cells():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(700, 3)).astype(np.float32)
    return table, table[:, 0] * table[:, 1] + rng.normal(size=700) > 1


def test_the_copied_trees_predict_as_scikit_learn_does():
    table, changed = table_of_cells()
    theirs = HistGradientBoostingClassifier(
        max_iter=60, max_depth=4, l2_regularization=1, max_bins=64
    )
    with threadpool_limits(1):
        expected = theirs.fit(table, changed).decision_function(table)
    found = trees.Trees.fit(table, changed).log_odds(table.T.copy(), slice(10, 700))
    assert found == pytest.approx(expected[10:], abs=1e-5)


@pytest.mark.parametrize("change", [lambda t: t.renamed, lambda t: t._replace(value=10 * t.value)])
def test_private_trees_that_change_their_form_give_way_to_public_ones(change, monkeypatch):
    (table, changed), read = table_of_cells(), trees._private_nodes
    monkeypatch.setattr(trees, "_private_nodes", lambda model: list(map(change, read(model))))
    with pytest.warns(geo.DataWarning, match="slower ones"):
        found = trees.Trees.fit(table, changed).log_odds(table.T.copy(), slice(0, 700))
    theirs = GradientBoostingClassifier(
        n_estimators=60, max_depth=4, min_samples_leaf=20, random_state=0
    )
    assert found == pytest.approx(theirs.fit(table, changed).decision_function(table), abs=1e-5)


def test_the_neighbourhood_features_equal_those_of_other_tools():
    places = (np.random.default_rng(0).random(START.shape) < 0.01).astype(np.int8)
    layout, (rows, columns) = features.Features([], {}, 2, [9]), np.nonzero(places >= 0)
    (tile,) = layout.tiles(ROAD.grid, places, 2020)
    found = layout.read({}, tile, rows, columns)[0].features[layout.share_row(1, 0) :]
    assert found[0] == pytest.approx(geo.window_share(raster(places), 1, size=9).read().ravel())
    assert found[3] == pytest.approx(distance_transform_edt(places == 0).ravel(), rel=0.09)


def test_importance_and_potentials_name_the_true_driver_and_transition():
    noise = raster(np.random.default_rng(1).random(START.shape))
    found = simulate(drivers={"noise": noise, "road": ROAD})
    shares = found.fit.importance.set_index("driver")["importance"]
    assert shares["road"] > 0.75 > 0.05 > shares["noise"]
    (pair, potential), *others = found.potentials.items()
    assert (pair, others) == (("farm", "town"), [])
    np.testing.assert_array_equal(np.isnan(potential.read()), START != 1)
    assert potential.read()[START == 1] == pytest.approx(
        found.potential.read()[START == 1], abs=1e-6
    )
    assert len(found.fit.plot().axes[0].patches) == 3


@pytest.mark.parametrize("model", ["additive", "mnlm"])
def test_a_saved_fit_gives_the_same_map(model, tmp_path):
    first = simulate(model=model, to=2030)
    first.fit.save(tmp_path / "a.fit")
    again = simulate(fit=tmp_path / "a.fit", to=2030)
    np.testing.assert_array_equal(again.map.read(), first.map.read())
    for options, message in [({"drivers": {}}, "drivers road"), ({"windows": [5]}, "windows=")]:
        with pytest.raises(geo.InputError, match=message):
            simulate(fit=tmp_path / "a.fit", **options)


def test_cells_that_have_just_changed_go_back_as_often_as_they_did():
    rng = np.random.default_rng(0)
    truth = np.where(rng.random(START.shape) < 0.5, 1, 2)
    maps = [np.where(rng.random(truth.shape) < 0.05, 3 - truth, truth) for _ in range(4)]
    past = {2000 + year: raster(cells) for year, cells in enumerate(maps[:3])}
    grown = landuse.simulate(past, to=2003, windows=()).map.read()
    assert (maps[3] == grown)[grown != maps[2]].mean() > 0.4  # at random it is 0.1


def test_a_driver_a_little_off_the_grid_is_taken_as_it_is():
    t = ROAD.grid.transform
    corner = Affine(t.a, 0, t.c - 0.9 * t.a, 0, t.e, t.f + 0.05 * t.e)
    wider = np.pad(ROAD.read(), ((0, 1), (1, 0)), constant_values=9)
    near = geo.Raster.from_array(wider, geo.Grid(ROAD.grid.crs, corner, 91, 71))
    with pytest.warns(geo.DataWarning, match="nearly on the grid"):
        found = simulate(drivers={"road": near}, boosting=False)
    np.testing.assert_array_equal(found.map.read(), simulate(boosting=False).map.read())
    half = geo.Grid(ROAD.grid.crs, Affine(t.a, 0, t.c + t.a / 2, 0, t.e, t.f), 90, 70)
    with pytest.raises(geo.InputError, match="not on the grid"):
        simulate(drivers={"road": geo.Raster.from_array(ROAD.read(), half)})


def test_cells_that_lack_a_driver_can_change():
    gappy = raster(np.where(WEST, np.nan, np.random.default_rng(2).random(START.shape)))
    with pytest.warns(geo.DataWarning, match=r"lack a driver \(gappy\)"):
        found = simulate(drivers={"road": ROAD, "gappy": gappy}, boosting=False)
    assert found.filled == (WEST & (START > 0)).sum()
    assert 0.3 < WEST[(found.map.read() == 2) & (START == 1)].mean() < 0.7


def test_dask_gives_the_map_that_threads_do(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(features, "TILE_SIDE", 48)
    options = {"boosting": False, "allowed": {"town": raster(WEST)}, "demand_cells": {"town": 2000}}
    with distributed.Client(
        processes=False, n_workers=1, dashboard_address=None, host="127.0.0.1", protocol="tcp"
    ) as client:
        found = simulate(client=client, **options)
    np.testing.assert_array_equal(found.map.read(), simulate(**options).map.read())


def test_a_driver_that_is_resampled_as_it_is_read_can_go_to_a_cluster(tmp_path):
    coarse = geo.Grid(ROAD.grid.crs, ROAD.grid.transform @ Affine.scale(2), 45, 35)
    geo.write_raster(tmp_path / "road.tif", ROAD.read()[::2, ::2], coarse)
    landscape = Landscape.open(MAPS, {"road": f"{tmp_path / 'road.tif'}|align=nearest"})
    sent = pickle.loads(pickle.dumps(landscape.drivers))["road"].at(2010)
    np.testing.assert_allclose(sent.read()[::2, ::2], ROAD.read()[::2, ::2], rtol=1e-6)


def test_maps_may_be_dated_as_a_time_axis_dates_them():
    dated = {np.datetime64(f"{year}-01-01", "ns"): cells for year, cells in MAPS.items()}
    assert landuse.transitions(dated).areas_km2.index.tolist() == list(MAPS)


def test_every_tool_warns_of_a_background_that_would_dilute_its_figures():
    maps = {year: raster(np.pad(cells.read(), 3)) for year, cells in MAPS.items()}
    for tool in (
        lambda: landuse.transitions(maps),
        lambda: landuse.intensity_analysis(maps),
        lambda: landuse.patch_statistics(maps[2020]),
        lambda: landuse.validate(maps[2010], start=maps[2000], observed=maps[2020]),
    ):
        with pytest.warns(geo.DataWarning, match="code 0 lies round the maps"):
            tool()


def test_a_fit_that_has_seen_the_simulated_date_is_named():
    fit = landuse.fit_change(MAPS, {"road": ROAD}, classes=NAMES, boosting=False)
    with pytest.warns(geo.DataWarning, match="has seen the map of 2020"):
        simulate(fit=fit)
