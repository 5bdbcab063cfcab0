import libpysal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from geo import DataWarning, InputError, Weights
from tests.geo.weights.points import dense, standardised, towns

pytestmark = pytest.mark.filterwarnings("ignore:.*have no neighbours")
GAL = "0 3 towns code\n01 2\n02 São\n02 1\n01\nSão 1\n01\n"


@given(seed=st.integers(0, 999), share=st.sampled_from([0.05, 0.3, 1]))
def test_a_standardised_symmetric_kernel_is_recognised(seed, share):
    rng = np.random.default_rng(seed)
    half = np.triu(rng.lognormal(size=(20, 20)) * (rng.random((20, 20)) < share), 1)
    matrix = standardised(half + half.T)
    weights = Weights.from_matrix(matrix)
    kernel = weights.block().row_sums[:, None] * dense(weights)
    assert weights.symmetric
    assert_allclose(kernel, kernel.T, rtol=1e-12)
    assert_allclose(dense(weights), matrix, rtol=1e-12)


def test_a_matrix_that_no_scaling_makes_symmetric_is_left_alone():
    matrix = np.array([[0, 2, 1], [1, 0, 2], [2, 1, 0]])
    weights = Weights.from_matrix(sparse.coo_array(matrix), ids=list("abc"))
    assert not weights.symmetric
    assert_allclose(dense(weights), matrix / 3)


def test_a_labelled_matrix_is_aligned_by_id():
    ids, matrix = [7, 3, 5], np.array([[0, 1, 3], [1, 0, 0], [1, 1, 0]])
    table = pd.DataFrame(matrix, index=ids, columns=["7", "3", "5"])
    mixed = table.iloc[[2, 0, 1], [1, 2, 0]]
    for form in (mixed, mixed.reset_index(), mixed.add_prefix("X"), table.reset_index(drop=True)):
        assert_allclose(dense(Weights.from_matrix(form), ids), standardised(matrix))
    assert_allclose(dense(Weights.from_matrix(mixed, ids=ids)), standardised(matrix))


@pytest.mark.parametrize("name", ["usaww.csv", "usa46.csv"])
def test_published_matrices(shared_data, name):
    table = pd.read_csv(shared_data / "panels" / name, index_col=0)
    weights = Weights.read(shared_data / "panels" / name)
    assert weights.symmetric
    assert_allclose(dense(weights, table.index), standardised(table.to_numpy()), rtol=1e-12)


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [
        (np.ones((2, 3)), None, "square"),
        ([[0, -1], [1, 0]], "ab", "from a to b is -1"),
        ([[0, 1], [np.nan, 0]], "ab", "from b to a is missing"),
        ([[0, 1], [1, 0]], "abc", "2 rows, but there are 3 ids"),
        ([[0, 1], [1, 0]], "aa", "Duplicate"),
        (pd.DataFrame(0, index=["a", "b"], columns=["a", "c"]), None, "rows for b"),
        (pd.DataFrame(0, index=["a", "b"], columns=["a", "b"]), "xy", "its own ids"),
    ],
)
def test_bad_matrices(matrix, ids, message):
    with pytest.raises(InputError, match=message):
        Weights.from_matrix(matrix, ids)


def test_the_diagonal_is_dropped_with_a_warning_and_the_input_is_kept():
    matrix = sparse.csr_array(np.ones((3, 3)))
    with pytest.warns(DataWarning, match="own neighbours"):
        assert_allclose(dense(Weights.from_matrix(matrix)), (1 - np.eye(3)) / 2)
    assert matrix.sum() == 9


@pytest.mark.parametrize("kind", ["W", "Graph"])
def test_libpysal_both_ways_with_unsorted_ids_and_isolates(kind):
    weights = Weights.inverse_distance(towns(), id="town", cutoff_km=300)
    assert weights.summary().isolates
    theirs = weights.to_libpysal(kind=kind)
    assert list(theirs.id_order if kind == "W" else theirs.unique_ids) == list(weights.ids)
    assert_allclose(theirs.sparse.toarray(), dense(weights))
    back = Weights.from_libpysal(theirs)
    assert back.symmetric
    assert_allclose(dense(back, weights.ids), dense(weights))


@pytest.mark.parametrize("suffix", ["weights", "gwt", "gal", "csv", "xlsx", "parquet"])
@pytest.mark.parametrize("ids", [range(30, 0, -1), [f"{i:03}" for i in range(30)], None])
def test_files_round_trip(tmp_path, suffix, ids):
    table = towns() if ids is None else towns().assign(town=ids)
    build = Weights.distance_band if suffix == "gal" else Weights.inverse_distance
    weights = build(table, id="town", cutoff_km=300)
    weights.save(tmp_path / f"w.{suffix}")
    back = Weights.read(tmp_path / f"w.{suffix}")
    assert sorted(back.ids) == sorted(weights.ids) and back.symmetric
    assert_allclose(dense(back, weights.ids), dense(weights), rtol=1e-12)


def test_saved_dense_weights_hold_coordinates_and_not_the_kernel(tmp_path):
    weights = Weights.inverse_distance(towns(2000), id="town")
    weights.save(tmp_path / "w.weights")
    assert (tmp_path / "w.weights").stat().st_size < 100_000
    back, some = Weights.read(tmp_path / "w.weights").with_alpha(2), weights.ids[:9]
    assert_array_equal(dense(back, some), dense(weights.with_alpha(2), some))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["gal", "gwt"])
def test_libpysal_reads_our_files_and_we_read_its(tmp_path, suffix):
    build = Weights.distance_band if suffix == "gal" else Weights.inverse_distance
    weights, path = build(towns(), id="town", cutoff_km=900), tmp_path / f"w.{suffix}"
    weights.save(path)
    file = libpysal.io.open(str(path))
    theirs = file.read()
    file.close()
    assert_allclose(dense(Weights.from_libpysal(theirs), weights.ids), dense(weights))
    file = libpysal.io.open(str(path), "w")
    file.write(theirs)
    file.close()
    assert_allclose(dense(Weights.read(path), weights.ids), dense(weights), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_gal_file_saved_on_windows(tmp_path, encoding):
    text = GAL.replace(" ", "\t").replace("\n", " \r\n\r\n")
    (tmp_path / "W.GAL").write_bytes(text.encode(encoding))
    matrix = dense(Weights.read(tmp_path / "W.GAL"), ["01", "02", "São"])
    assert_array_equal(matrix, [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]])


def test_a_gwt_file_of_distances_is_not_taken_for_weights(tmp_path):
    path = tmp_path / "w.gwt"
    path.write_text("0 3 towns code\n1 2 10\n1 3 30\n2 1 10\n3 1 30\n")
    with pytest.raises(InputError, match="values=distances"):
        Weights.read(path)
    for values, first in {"weights": 0.25, "distances": 0.75, "ignore": 0.5}.items():
        assert dense(Weights.read(f"{path}|values={values}"))[0, 1] == pytest.approx(first)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.gal", "", "first line"),
        ("w.gal", GAL[: -len("01\n")], "cut short"),
        ("w.gal", GAL[: GAL.index("São 1")], "states 3 units but lists 2"),
        ("w.gal", GAL.replace("02 São", "02 Rio"), "Rio"),
        ("w.gal", GAL.replace("02 São", "02 02"), "twice"),
        ("w.gwt", "2\n1 2 1\n2 1\n", "line 3"),
        ("w.weights", "text", "damaged"),
    ],
)
def test_damaged_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        Weights.read(tmp_path / name)


def test_a_format_that_would_lose_something_is_refused(tmp_path):
    with pytest.raises(InputError, match="without weights"):
        Weights.inverse_distance(towns(), id="town").save(tmp_path / "w.gal")
    with pytest.raises(InputError, match="New Delhi"):
        Weights.from_matrix(1 - np.eye(2), ["New Delhi", "Agra"]).save(tmp_path / "w.gwt")
    assert not list(tmp_path.iterdir())


def test_commands(cli, tmp_path):
    table, out = towns(), tmp_path / "w.weights"
    table.to_csv(tmp_path / "towns.csv", index=False, sep=";", decimal=",")
    for command, options, expected in [
        ("inverse-distance", ["--alpha", 2], Weights.inverse_distance(table, id="town", alpha=2)),
        ("distance-band", ["--cutoff-km", 800], Weights.distance_band(table, cutoff_km=800)),
        ("knn", ["--k", 4], Weights.knn(table, k=4)),
    ]:
        run = cli(
            f"weights-{command}", tmp_path / "towns.csv", "--id", "town", "--out", out, *options
        )
        assert run.code == 0 and "row-standardised" in run.out
        assert_allclose(dense(Weights.read(out)), dense(expected))
    assert cli("weights-convert", out, "--out", tmp_path / "w.gal").code == 0
    assert (
        "not symmetric"
        in cli("weights-summary", tmp_path / "w.gal", "--out", tmp_path / "s.csv").out
    )
    assert (pd.read_csv(tmp_path / "s.csv", index_col="town")["neighbours"] == 4).all()
