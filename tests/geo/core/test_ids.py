import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geo import InputError
from geo.core.ids import check_unique_ids, find_column, match_ids


@given(st.lists(st.integers(0, 10**9), unique=True, min_size=1), st.randoms())
def test_numbers_find_their_padded_text_in_any_order(numbers, random):
    shuffled = random.sample(numbers, len(numbers))
    found = match_ids(np.array(numbers, dtype=float), [f"{n:012d}" for n in shuffled])
    assert [shuffled[place] for place in found] == numbers


def test_ids_that_differ_only_in_padding_are_not_confused():
    assert match_ids(["01", "1"], ["1", "01"]).tolist() == [1, 0]
    assert match_ids(["01", "1"], ["1"]).tolist() == [-1, 0]
    assert match_ids([1], ["01", "001"]).tolist() == [-1]


def test_missing_ids_match_nothing_and_namibia_is_not_missing():
    assert match_ids(["NA", None, np.nan], [None, "NA"]).tolist() == [1, -1, -1]
    assert match_ids(["a"], []).tolist() == [-1]


@pytest.mark.parametrize(("ids", "message"), [([1, 2, 1], "Duplicate.*1"), ([1, None], "no id")])
def test_repeated_and_missing_ids_are_errors(ids, message):
    with pytest.raises(InputError, match=message):
        check_unique_ids(ids, where="zones")


def test_columns_are_found_whatever_their_case_unless_that_is_ambiguous():
    table = pd.DataFrame(columns=["City  Name ", 1950, "pop", "POP"])
    assert find_column(table, "city name") == "City  Name "
    assert find_column(table, "1950") == 1950
    assert find_column(table, "POP") == "POP"
    with pytest.raises(InputError, match="could be pop, POP"):
        find_column(table, "Pop")


def test_a_column_is_found_whether_its_accents_are_separate_or_not():
    assert find_column(pd.DataFrame(columns=["r\u00e9gion"]), "re\u0301gion") == "r\u00e9gion"


def test_a_list_is_not_the_name_of_a_column():
    with pytest.raises(InputError, match="Name one column"):
        find_column(pd.DataFrame({"a": [1]}), ["a"])
