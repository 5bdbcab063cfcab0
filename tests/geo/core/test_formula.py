import numpy as np
import pandas as pd
import pytest

from geo import InputError
from geo.core.formula import Design, check_full_rank, complete_rows, formula_columns, split_formula

TABLE = pd.DataFrame(
    {
        "x": [1.0, 2.0, 4.0, 8.0],
        "birth rate": [3.0, 1.0, 2.0, 5.0],
        "kind": ["b", "a", "c", "a"],
        "year": [1990, 2000, 1990, 2000],
    }
)


@pytest.mark.parametrize(
    "term",
    [
        "open('{file}', 'w')",
        "{{open('{file}', 'w')}}",
        "I(__import__('pathlib').Path('{file}').touch())",
        "np.save('{file}', x)",
        "I(x.to_csv('{file}'))",
        "log(x).to_csv('{file}')",
        "C(x, contrasts=open('{file}', 'w'))",
        "I([open('{file}', 'w') for _ in x])",
        "I((lambda: open('{file}', 'w'))())",
        "I(f\"{{open('{file}', 'w')}}\")",
        "I('`' + str(open('{file}', 'w')) + '`')",
    ],
)
def test_a_formula_cannot_run_code(term, tmp_path):
    marker = tmp_path / "ran.npy"
    with pytest.raises(InputError, match="formula"):
        Design.learn(term.format(file=marker.as_posix()), TABLE)
    assert not marker.exists()


@pytest.mark.parametrize(
    "terms",
    [
        "I(x + 9**9**9)",
        "I('a' * 99999999999)",
        "poly(x, 99999999)",
        "(a+b+c+d+e+f+g+h+i+j)**9",
        "*".join("abcdefghijklmnopqrst"),
        "x + " * 2000 + "x",
    ],
)
def test_a_formula_that_would_never_end_is_refused(terms):
    with pytest.raises(InputError):
        formula_columns(terms)


def test_terms_equal_plain_arithmetic():
    terms = "log(x) + np.sqrt(`birth rate`) + I(x**2 / 2) + x:`birth rate` + I(year > 1995)"
    design = Design.learn(terms, TABLE)
    x, rate = TABLE["x"], TABLE["birth rate"]
    expected = [np.ones(4), np.log(x), np.sqrt(rate), x**2 / 2, TABLE["year"] > 1995, x * rate]
    np.testing.assert_allclose(design.matrix(TABLE), np.column_stack(expected))


def test_new_rows_keep_the_levels_and_centre_of_the_first():
    design = Design.learn("center(x) + kind + C(year)", TABLE)
    assert design.names == ("Intercept", "center(x)", "kind[T.b]", "kind[T.c]", "C(year)[T.2000]")
    np.testing.assert_allclose(design.matrix(TABLE.iloc[[2]]), [[1, 0.25, 0, 1, 0]])


@pytest.mark.parametrize("change", [{"kind": "z"}, {"year": 2010}])
def test_a_new_level_is_never_taken_for_the_baseline(change):
    with pytest.raises(InputError, match="never saw"):
        Design.learn("kind + C(year)", TABLE).matrix(TABLE.assign(**change))


def test_squares_of_large_integers_do_not_wrap():
    table = pd.DataFrame({"people": np.array([4_000_000_000, 5], dtype=np.int64)})
    assert Design.learn("I(people**2)", table).matrix(table)[0, 1] == 1.6e19


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("log(x - 1)", {}, "not finite in 1 rows"),
        ("xx", {}, "Did you mean 'x'"),
        ("lgo(x)", {}, "Did you mean 'log'"),
        ("x", {"x": ["1", "2", "3", "n/k"]}, "because of n/k"),
        ("x", {"x": [1, 2, 3, None]}, "missing in 1 rows"),
        ("birth rate", {}, "backticks"),
        ("x", {"x": pd.date_range("2000", periods=4)}, "holds dates"),
        ("x +", {}, "Cannot use"),
    ],
)
def test_bad_terms_are_explained(terms, change, message):
    table = TABLE.assign(**change)
    with pytest.raises(InputError, match=message):
        Design.learn(terms, table).matrix(table)


def test_sides_and_complete_rows():
    assert split_formula("log(y) ~ x + kind") == ("log(y)", "x + kind")
    with pytest.raises(InputError, match="response ~"):
        split_formula("x + kind")
    table = TABLE.assign(x=[1, None, 3, 4], year=None)
    assert complete_rows("X ~ kind", table).tolist() == [True, False, True, True]


def test_collinear_terms_are_named():
    matrix = np.random.default_rng(0).normal(size=(20, 4))
    check_full_rank(matrix, list("abcd"))
    matrix[:, 3] = 1e6 * matrix[:, 0] - matrix[:, 2] * 1e5
    with pytest.raises(InputError, match="d is a linear combination of a, c"):
        check_full_rank(matrix, list("abcd"))


def test_a_table_of_arrow_columns_gives_the_same_design():
    arrow = TABLE.convert_dtypes(dtype_backend="pyarrow")
    plain, other = (Design.learn("x + kind", table).matrix(table) for table in (TABLE, arrow))
    np.testing.assert_array_equal(other, plain)
