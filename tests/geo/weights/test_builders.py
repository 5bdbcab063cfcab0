import pickle

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import geo
from geo import DataWarning, DroppedWarning, InputError, Weights
from tests.geo.weights.points import dense, distances_km, standardised, towns

BUILDERS = {
    "inverse": lambda points, **more: Weights.inverse_distance(points, id="town", alpha=2, **more),
    "cut": lambda points, **more: Weights.inverse_distance(
        points, id="town", cutoff_km=2e3, **more
    ),
    "knn": lambda points, **more: Weights.knn(points, id="town", k=3, **more),
    "band": lambda points, **more: Weights.distance_band(points, id="town", cutoff_km=2e3, **more),
}


def test_haversine_gives_known_kilometres():
    assert_allclose(geo.haversine_km(0, [0, 60], 1, [0, 60]), [111.195, 55.597], atol=1e-3)
    assert geo.haversine_km(179.5, 0, -179.5, 0) == pytest.approx(111.195, abs=1e-3)
    assert geo.haversine_km(10, 20, -170, -20) == pytest.approx(np.pi * 6371.0088)
    assert np.isnan(geo.haversine_km(np.nan, 0, 0, 0))
    with pytest.raises(InputError, match="longitude before latitude"):
        geo.haversine_km(28, 120, 0, 0)


@pytest.mark.parametrize("alpha", [0, 0.7, 1, 2])
@pytest.mark.parametrize("cutoff", [None, 900])
def test_inverse_distance_is_cut_and_only_then_standardised(alpha, cutoff):
    table = towns(150)
    weights = Weights.inverse_distance(table, id="town", cutoff_km=cutoff).with_alpha(alpha)
    some = table.sample(140, random_state=1)
    km = distances_km(some)
    kernel = km**-alpha * (km <= (cutoff or 1e9))
    assert_allclose(dense(weights, some["town"]), standardised(kernel), rtol=1e-9)
    assert_allclose(weights.block(some["town"]).row_sums, kernel.sum(axis=1), rtol=1e-9)
    assert (weights.symmetric, weights.dense, weights.alpha) == (True, cutoff is None, alpha)


def test_knn_and_band_match_a_full_search():
    table = towns(80)
    km = distances_km(table)
    nearest = km <= np.sort(km, axis=1)[:, [4]]
    assert_array_equal(dense(Weights.knn(table, id="town", k=5)), nearest / 5)
    either = Weights.knn(table, id="town", k=5, symmetric=True)
    assert_allclose(dense(either), standardised(nearest | nearest.T))
    assert either.symmetric and not Weights.knn(table, id="town", k=5).symmetric
    band = Weights.distance_band(table, id="town", cutoff_km=700)
    assert_allclose(dense(band), standardised(km <= 700))


@pytest.mark.parametrize("kind", BUILDERS)
@given(seed=st.integers(0, 999))
def test_row_order_changes_nothing_even_with_ties(kind, seed):
    lon, lat = np.mgrid[0:5, -2:3].reshape(2, -1)
    table = pd.DataFrame({"town": [f"t{i}" for i in range(25)], "lon": lon, "lat": lat})
    shuffled = BUILDERS[kind](table.sample(frac=1, random_state=seed))
    assert_array_equal(dense(shuffled, table["town"]), dense(BUILDERS[kind](table)))


def test_the_lowest_id_wins_a_tie_among_many():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = gpd.points_from_xy([5e5, *(5e5 + 900 * np.cos(angles))], [0, *(900 * np.sin(angles))])
    for ids in (range(41, 0, -1), map(str, range(41, 0, -1))):
        weights = Weights.knn(gpd.GeoSeries(ring, index=list(ids), crs=32643), k=3)
        assert sorted(map(int, weights.ids[dense(weights)[0] > 0])) == [1, 2, 3]


def test_the_metric_comes_from_the_crs_and_is_always_in_km():
    xy = np.random.default_rng(0).uniform(0, 2e5, (12, 2)) + np.array([9e5, 1.5e5])
    feet = gpd.GeoSeries(shapely.points(xy), crs=2263)
    weights = Weights.inverse_distance(feet)
    km = cdist(xy, xy) * 1200 / 3937 / 1000 + np.diag([np.inf] * 12)
    assert_allclose(weights.block().row_sums, (1 / km).sum(axis=1))
    assert "planar" in weights.description and "row-standardised" in weights.description


def test_web_mercator_distances_are_not_believed():
    points = geo.read_points(towns())
    with pytest.warns(DataWarning, match="distorts"):
        weights = Weights.inverse_distance(points.to_crs(3857), id="town")
    assert_allclose(dense(weights), standardised(1 / distances_km(points)), rtol=1e-7)


def test_a_pair_exactly_at_the_cut_off_is_linked():
    table = pd.DataFrame({"lon": [0.1, 1.1, 2.1], "lat": 0.0})
    weights = Weights.distance_band(table, cutoff_km=float(geo.haversine_km(0, 0, 1, 0)))
    assert weights.summary().table["neighbours"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("kind", BUILDERS)
@pytest.mark.parametrize("twin", [180, -180])
def test_units_at_one_spot_need_a_stated_policy(kind, twin):
    table = towns()
    table.loc[[3, 7], ["lon", "lat"]] = [[180, 50], [twin, 50]]
    with pytest.raises(InputError, match=f"{table.town[3]} with {table.town[7]}.*min_distance_km"):
        BUILDERS[kind](table)
    matrix = dense(BUILDERS[kind](table, min_distance_km=1))
    assert not matrix.diagonal().any() and matrix[3, 7] == matrix[3].max()
    assert_allclose(matrix.sum(axis=1), 1)


def test_isolates_and_components_are_reported():
    table = pd.DataFrame({"town": list("fedcba"), "lon": [0, 1, 20, 40, 41, 42], "lat": 0})
    with pytest.warns(DataWarning, match="1 of 6 units have no neighbours.*: d"):
        weights = Weights.distance_band(table, id="town", cutoff_km=150)
    summary = weights.summary()
    assert (summary.isolates, summary.components, summary.links) == (["d"], 3, 6)
    assert summary.table["component"].tolist() == [2, 2, 3, 1, 1, 1]
    assert "sizes 3, 2, 1" in str(summary)
    block = weights.block(["a", "c", "e", "f"])
    assert block.isolates == ["a", "c"] and block.matrix[[0]].sum() == 0


def test_units_without_coordinates_are_listed():
    table = towns()
    table.loc[4, "lat"] = np.nan
    with pytest.warns(DroppedWarning, match=table.town[4]):
        weights = Weights.knn(table, id="town", k=2)
    assert weights.unlocated == (table.town[4],)
    with pytest.raises(InputError, match="had no location"):
        weights.block(table["town"])


def test_a_long_table_gives_each_unit_once_but_other_repeats_are_refused():
    table = towns()
    long = pd.concat([table.assign(year=1990, lon=np.nan), table.assign(year=2000)])
    assert_array_equal(dense(BUILDERS["knn"](long)), dense(BUILDERS["knn"](table)))
    for repeat in (table.head(1), table.head(1).assign(lat=0)):
        with pytest.raises(InputError, match=f"Duplicate ids.*{table.town[0]}"):
            BUILDERS["knn"](pd.concat([table, repeat]))


def test_ids_match_between_text_and_numbers():
    weights = Weights.knn(towns(4).assign(town=["007", "012", "003", "100"]), id="town", k=1)
    assert weights.block([3, 7]).ids.tolist() == ["003", "007"]
    with pytest.raises(InputError, match="lack 1 of the ids: 8"):
        weights.block([3, 8])
    with pytest.raises(InputError, match="Duplicate"):
        weights.block([3, 3])


@pytest.mark.parametrize("kind", BUILDERS)
def test_weights_cannot_be_changed_through_what_they_hand_out(kind):
    weights = BUILDERS[kind](towns())
    before = dense(weights)
    weights.block().matrix.__imul__(0)
    weights.to_libpysal().transform = "b"
    for value in weights.to_parts()["kernel"].values():
        if isinstance(value, np.ndarray):
            value[:] = 0
    with pytest.raises(AttributeError):
        weights.ids = []
    assert_array_equal(dense(pickle.loads(pickle.dumps(weights))), before)


def test_jobs_too_large_are_refused_with_the_alternative(monkeypatch):
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "0.01")
    with pytest.raises(InputError, match=r"Dense weights for 2,000 units.*knn"):
        Weights.inverse_distance(towns(2000))
    with pytest.raises(InputError, match="shorter cut-off"):
        Weights.distance_band(towns(2000), cutoff_km=5000)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda t: Weights.inverse_distance(t, alpha=-2), "alpha=-2"),
        (lambda t: Weights.inverse_distance(t, alpha=np.nan), "alpha=nan"),
        (lambda t: Weights.inverse_distance(t, cutoff_km=0), "cutoff_km=0"),
        (lambda t: Weights.inverse_distance(t, min_distance_km=0), "min_distance_km=0"),
        (lambda t: Weights.inverse_distance(t, lon="lat", lat="lon"), "swapped"),
        (lambda t: Weights.inverse_distance(t.head(1)), "at least two"),
        (lambda t: Weights.knn(t, k=30), "from 1 to 29"),
        (lambda t: Weights.knn(t, k=2, id="twon"), "Did you mean 'town'"),
        (lambda t: Weights.knn(t, k=2).with_alpha(2), "no distance power"),
        (lambda t: Weights.contiguity(geo.read_points(t)), "needs polygons"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build(towns())


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_contiguity_matches_libpysal_on_a_lattice(rule):
    cells = [shapely.box(x, y, x + 1, y + 1) for y in range(4) for x in range(5)]
    frame = gpd.GeoSeries(cells, crs=4326).sample(frac=1, random_state=0)
    expected = libpysal.weights.lat2W(4, 5, rook=rule == "rook").full()[0]
    assert_allclose(dense(Weights.contiguity(frame, rule=rule), range(20)), standardised(expected))


def test_contiguity_needs_no_shared_vertex_and_crosses_gaps_and_the_date_line():
    boxes = [(178, 0, 180, 3), (-180, 1, -179, 2), (177, 1, 178, 2), (176, 1, 176.9999, 2)]
    frame = gpd.GeoSeries([shapely.box(*box) for box in boxes], crs=4326)
    with pytest.warns(DataWarning, match="no neighbours"):
        exact = Weights.contiguity(frame, rule="rook")
    assert exact.summary().table["neighbours"].tolist() == [2, 1, 1, 0]
    snapped = Weights.contiguity(frame, rule="rook", snap_km=0.02)
    assert snapped.summary().table["neighbours"].tolist() == [2, 1, 2, 1]


@pytest.mark.filterwarnings("ignore::geo.DataWarning")
def test_contiguity_of_real_countries_matches_libpysal(shared_data):
    frame = geo.read_vector(shared_data / "cities/vectors/world_countries_ne50m.gpkg")
    theirs = libpysal.graph.Graph.build_contiguity(frame, rook=False)
    assert_array_equal(dense(Weights.contiguity(frame)) > 0, theirs.sparse.toarray() > 0)
