import numpy as np
import pandas as pd
import pytest

import econ
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.DroppedWarning")

LONG = pd.DataFrame(
    {
        "City": ["A", "A", "B", "B"],
        "state": ["N", None, "S", "S"],
        "area": [1, 2, 3, 4],
        " Year": [1991, 2001, 1991, 2001],
        "POPULATION": [1000, 2000, 3000, 4000],
    }
)


def rivals(**columns):
    return pd.DataFrame({"city": "A", "year": 2001, "population": [10, 20, 60], **columns})


@pytest.mark.parametrize(
    "labels", [(1991, 2001), ("1991", "2001*"), ("X1991", "X2001"), ("pop_1991", "pop_2001")]
)
def test_wide_and_long_tables_agree(labels):
    wide = pd.DataFrame({"City": ["B", "A"], labels[0]: [3, 1], labels[1]: [4, 2], "id_2010": 7})
    counts = econ.read_counts(wide, unit="city", scale=1000)
    pd.testing.assert_frame_equal(counts.table, econ.read_counts(LONG, unit="city").table)


def test_several_sets_of_yearly_columns_need_a_choice():
    wide = pd.DataFrame([["A", 1, 2, 3, 4]], columns=["c", "a_1991", "a_2001", "b_1991", "b_2001"])
    with pytest.raises(geo.InputError, match="yearly columns of a, b"):
        econ.read_counts(wide, id="c")
    assert econ.read_counts(wide, id="c", population="b").table["population"].tolist() == [3, 4]
    assert econ.read_counts(wide, id="c", population="a + b").table["population"].tolist() == [4, 6]


def test_fixed_columns_describe_the_cities():
    assert econ.read_counts(LONG, unit="city").cities.values.tolist() == [["A", "N"], ["B", "S"]]
    assert econ.read_counts(LONG[::-1], unit="city", keep="area").cities["area"].tolist() == [2, 4]


def test_composite_keys_and_dates():
    table = pd.DataFrame(
        {"country": ["X", "Y"], "city": "A", "date": ["2000-07-02", "1991"], "persons": [5, 6]}
    )
    counts = econ.read_counts(table, unit=["country", "city"])
    assert counts.table.values.tolist() == [["X / A", 2000.5, 5], ["Y / A", 1991, 6]]
    assert list(counts.cities) == ["city_key", "country", "city"]


def test_nothing_is_lost_in_silence():
    table = pd.DataFrame(
        {
            "city": ["A", "A", "A", "B", None],
            "year": [1991, 2001, None, 1991, 1991],
            "population": [10, 0, 30, None, 50],
        }
    )
    with pytest.warns(geo.DroppedWarning, match="no count at all: 1 .B."):
        counts = econ.read_counts(table, unit="city", zero_is_missing=True)
    reasons = {"no city id", "no date", "zero, taken as no count", "no count", "no count at all"}
    assert set(counts.dropped["reason"]) == reasons
    assert (len(counts.table), counts.cities["city"].tolist()) == (1, ["A", "B"])


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"repeats": "mean"}, 30),
        ({"repeats": "largest"}, 60),
        ({"repeats": "smallest"}, 10),
        ({"prefer": ["type=census", "published"]}, 20),
        ({"prefer": "published"}, 60),
        ({"definition": "kind", "prefer": "published"}, 10),
    ],
)
def test_repeats_are_settled_by_the_stated_rule_in_any_row_order(options, kept):
    table = rivals(
        type=["Census - de jure", "Census", "Estimate"],
        published=[2002, 2003, 2004],
        kind=["Urban agglomeration", "City proper", None],
    )
    for rows in (table, table[::-1]):
        counts = econ.read_counts(rows, unit="city", **options)
        assert counts.table["population"].tolist() == [kept]
        assert len(counts.dropped) == 2


def test_the_longer_series_of_a_city_goes_before_the_agglomeration():
    table = rivals(year=[1991, 2001, 2001], kind=["City proper", "City proper", "U.A."])
    counts = econ.read_counts(table, unit="city", definition="kind")
    assert counts.table["definition"].tolist() == ["proper", "proper"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (rivals(), {}, r"A in 2001 \(10 and 20 and 60\).*prefer"),
        (rivals(type="a"), {"prefer": "type=census"}, "no type .* holds 'census'"),
        (LONG.assign(POPULATION=[1, 1, -9, 1]), {"zero_is_missing": True}, "Negative.*B in 1991"),
        (LONG.assign(POPULATION=[1, 1, "many", 1]), {}, "'many'"),
        (LONG.assign(POPULATION=np.nan), {}, "No row"),
        (LONG.assign(**{" Year": 91}), {}, "four digits"),
        (LONG.assign(City=["A", None, "B", None]), {}, "fill=City"),
        (LONG.drop(columns=" Year"), {}, "neither a column of years"),
        (LONG.drop(columns="POPULATION"), {}, "with `population`"),
        (LONG, {"scale": 0}, "above zero"),
    ],
)
def test_bad_counts(table, options, message):
    with pytest.raises(geo.InputError, match=message):
        econ.read_counts(table, unit="city", **options)


def test_likely_slips_raise_a_warning():
    with pytest.warns(geo.DataWarning, match="scale"):
        econ.read_counts(LONG.assign(POPULATION=82.468), unit="city")
    with pytest.warns(geo.DataWarning, match="count as two cities"):
        econ.read_counts(LONG.assign(City=["Pune", "PUNE", "B", "B"]), unit="city")


@pytest.mark.parametrize("given", ["list", "folder", "pattern", "by year"])
def test_one_file_a_census_is_one_table(tmp_path, given):
    files = {
        1991: ("a_1991.csv", "code,name,Persons\n007,Alder,100\n012,Birch,200\n"),
        2001: ("b.csv", "CODE,pop_2001,lon\n12,250,3.5\n7,150,4.5\n"),
        2011: ("c.csv", "code,year,population\n7,2011,180\n"),
    }
    for name, text in files.values():
        (tmp_path / name).write_text(text)
    paths = {year: tmp_path / name for year, (name, _) in files.items()}
    sources = {"list": [*paths.values()], "folder": tmp_path, "pattern": tmp_path / "*.csv"}
    counts = econ.read_counts(sources.get(given, paths), unit="code")
    assert counts.table.to_numpy().tolist() == [
        *(["007", 1991, 100], ["007", 2001, 150], ["007", 2011, 180]),
        *(["012", 1991, 200], ["012", 2001, 250]),
    ]
    assert counts.cities.to_numpy().tolist() == [["007", "Alder", 4.5], ["012", "Birch", 3.5]]


def test_a_census_file_must_say_its_year():
    table = pd.DataFrame({"city": ["Alder"], "population": [5]})
    with pytest.raises(geo.InputError, match="does not say which census"):
        econ.read_counts([table, table], unit="city")


def test_a_provisional_year_is_read_and_an_oddly_named_one_is_not_lost_in_silence():
    wide = pd.DataFrame({"city": ["Alder"], "2001": [5000], "2011": [6000], "2021 p": [7000]})
    assert econ.read_counts(wide, unit="city").table["year"].tolist() == [2001, 2011, 2021]
    with pytest.warns(UserWarning, match="'2021 borders'.* all the counts of 2021"):
        econ.read_counts(wide.drop(columns="2021 p").assign(**{"2021 borders": 70_000}), id="city")
