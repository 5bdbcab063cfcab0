"""Numbers, codes, dates and signs for no value."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geo
from geo.tables import as_numbers
from geo.tables.dates import as_year_spans, dated_columns, year_span

pytestmark = pytest.mark.filterwarnings("error::geo.core.errors.EcumeneWarning")


def column(*cells, name="v", separator=","):
    rows = [f'k{row}{separator}"{cell}"\n' for row, cell in enumerate(cells)]
    return f"row{separator}{name}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "12"], [1234, 12]),
        (["1,23,456", "12,34,56,789"], [123456, 123456789]),
        (["1 234 567", "1\u202f234", "1'234"], [1234567, 1234, 1234]),
        (["1.234,5", "0,25"], [1234.5, 0.25]),
        (["7.20 **", "1981 +", "12†", "5 (a)", "6[1]", "3 a/"], [7.2, 1981, 12, 5, 6, 3]),
        (["1", "..", "N.A.", "NA", "---", "\u2013", "#DIV/0!", "n/a"], [1] + [np.nan] * 7),
        (["\u22123.5", "+2", "1e3", ".5"], [-3.5, 2, 1000, 0.5]),
        (["12.5%", "3 %"], [12.5, 3]),
    ],
)
def test_numbers_as_they_are_printed(read, cells, values):
    np.testing.assert_array_equal(read(column(*cells))["v"], values)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("v", ["007", "12"]),
        ("v", ["NA", "IN"]),
        ("v", ["NA", "NA"]),
        ("v", ["Nan", "None"]),
        ("v", ["1E5", "12E3"]),
        ("v", ["0x1F", "0x20"]),
        ("v", ["12345678901234567890", "2"]),
        ("v", ["0-4", "65+"]),
        ("v", ["1950-1955", "1955-1960"]),
        ("code", ["1.1", "1.10"]),
        ("Value Footnotes", ["3,14", "2"]),
    ],
)
def test_codes_stay_text(read, name, cells):
    assert read(column(*cells, name=name))[name].tolist() == cells


def test_an_ambiguous_mark_is_refused_unless_something_settles_it(read):
    text = column("1.234", "56", separator=";")
    with pytest.raises(geo.InputError, match=r"'1\.234' in column 'v'.*decimal=comma"):
        read(text)
    assert read(text, "|decimal=comma")["v"].tolist() == [1234, 56]
    assert read(text, "|decimal=point")["v"].tolist() == [1.234, 56]
    assert read("v;area\n1.234;0,5\n56;2\n")["v"].tolist() == [1234, 56]


def test_a_stray_word_is_named_and_never_becomes_missing_by_itself(read):
    text = column("10", "Declassified", "-9", "30")
    with pytest.warns(geo.DataWarning, match="'Declassified' in row 3"):
        words = read(text)["v"]
    with pytest.raises(geo.InputError, match="missing=Declassified"):
        as_numbers(words)
    numbers = read(text, "|missing=declassified,-9")["v"]
    np.testing.assert_array_equal(numbers, [10, np.nan, np.nan, 30])


def test_suspect_columns_raise_a_warning(read):
    with pytest.warns(geo.DataWarning, match="taken for flags"):
        assert read(column("12 b", "13"))["v"].tolist() == [12, 13]
    with pytest.warns(geo.DataWarning, match="both 'NORTH' and 'North'"):
        read(column("North", "NORTH", "South"))
    with pytest.warns(geo.DataWarning, match="count of days"):
        read(column("33298", "36971", name="Census date"))
    with pytest.warns(geo.DataWarning, match="mixes ways"):
        read(column("1,5", "2.5"))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y"],
)
def test_dates(read, spelling):
    dates = [datetime.datetime(2011, 3, 1), datetime.datetime(2001, 2, 28)]
    assert read(column(*(date.strftime(spelling) for date in dates)))["v"].tolist() == dates


def test_the_order_of_day_and_month_is_never_guessed(read):
    text = column("01/03/2011", "02/04/2001")
    with pytest.warns(geo.DataWarning, match="dates=dmy"):
        undecided = read(text)["v"]
    with pytest.raises(geo.InputError, match="dates=dmy"):
        as_year_spans(undecided)
    assert read(text, "|dates=mdy")["v"].dt.month.tolist() == [1, 2]


def test_years_dates_and_periods_as_decimal_years():
    spans = as_year_spans(pd.Series(["1991", "2000-07-02", "1950\u20131955", "1995/00", None]))
    expected = [[1991, 1991], [2000.5, 2000.5], [1950, 1955], [1995, 2000], [np.nan] * 2]
    np.testing.assert_array_equal(spans, expected)
    assert year_span(2011.25) == (2011.25, 2011.25)
    assert [year_span(label) for label in ("last.observed", 40603, "1955-1950")] == [None] * 3


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", " .", "'."]),
)
def test_any_grouping_reads_back(hundredths, marks):
    swap = str.maketrans(",.", marks)
    texts = pd.Series([f"{number / 100:,.2f}".translate(swap) for number in hundredths])
    assert as_numbers(texts).tolist() == [number / 100 for number in hundredths]


def test_insee_years_may_be_in_lower_case_but_percentiles_are_no_years():
    found = dated_columns(pd.DataFrame(columns=["d99_pop", "p10_pop", "p21_pop"]))
    assert [first for first, _ in found["pop"].values()] == [1999, 2010, 2021]
    assert dated_columns(pd.DataFrame(columns=["p10_income", "p90_income"])) == {}
