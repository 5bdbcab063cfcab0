import pandas as pd
import pytest

import geo
from tests.geo.linking.test_link import CENSUS, SURVEY


def test_it_says_how_the_file_was_read_and_converts_it(cli, tmp_path):
    source = tmp_path / "a.csv"
    source.write_text("Towns\n\nid;area\n007;1,5\n012;..\nSource: synthetic\n")
    result = cli("read-table", source, "--out", tmp_path / "a.parquet")
    assert result.code == 0
    for finding in ("semicolons", "names in row 3", "footnotes skipped in row 6", "(1 missing)"):
        assert finding in result.out
    assert pd.read_parquet(tmp_path / "a.parquet").iloc[0].tolist() == ["007", 1.5]


def test_an_ambiguous_file_exits_with_the_option_that_settles_it(cli, tmp_path):
    (tmp_path / "a.csv").write_text("city;n\nA;1.234\n")
    result = cli("read-table", tmp_path / "a.csv", "--out", tmp_path / "b.csv")
    assert result.code == 2
    assert "|decimal=comma" in result.err
    assert not (tmp_path / "b.csv").exists()
    assert "1234" in cli("read-table", f"{tmp_path / 'a.csv'}|decimal=comma").out


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_link_takes_its_own_review_table_back(cli, tmp_path, suffix):
    left, right, out = tmp_path / "l.csv", tmp_path / "r.csv", tmp_path / f"out{suffix}"
    geo.write_table(SURVEY, left)
    geo.write_table(CENSUS.rename(columns={"name": "city"}), right)
    command = ["link", left, right, "--right-name", "city", "--right-id", "id", "--out", out]
    assert "Linked 1 of 6" in cli(*command).out
    path = tmp_path / f"out_review{suffix}"
    review = geo.read_table(path)
    geo.write_table(review.assign(decision=(review["name"] == "Sonipat").map({True: "yes"})), path)
    assert "holds decisions" in cli(*command).err
    assert "Linked 2 of 6" in cli(*command, "--review", path).out
    assert geo.read_table(out)["match_city"].dropna().tolist() == ["Sonipar", "Pune U.A."]


def test_link_takes_decisions_from_a_pattern_of_files(cli, tmp_path):
    left, right, out = tmp_path / "l.csv", tmp_path / "r.csv", tmp_path / "out.csv"
    geo.write_table(SURVEY, left)
    geo.write_table(CENSUS, right)
    command = ["link", left, right, "--right-id", "id", "--out", out]
    assert "Linked 1 of 6" in cli(*command).out
    review = geo.read_table(tmp_path / "out_review.csv")
    decided = review.assign(decision=(review["name"] == "Sonipat").map({True: "yes"}))
    geo.write_table(decided, tmp_path / "decided_1.csv")
    assert "Linked 2 of 6" in cli(*command, "--review", tmp_path / "decided_*.csv").out
