"""What a city study's report says of its tests is true of its counts."""

import html

import pandas as pd
import pytest

from tests.econ.forecasts.test_places import region

STUDY = """format = 1
[cities]
file = "counts.csv"
id = "id"
region = "state"
[projection]
method = "{method}"
[forecast]
to = 2033
paths = 40
[backtest]
horizons = {horizons}
"""


def report(cli, folder, years, method="trends", horizons=()):
    region(years, 24).assign(state=["north", "south"] * 12).to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(STUDY.format(method=method, horizons=list(horizons)))
    done = cli("run", folder / "study.toml", "--out", folder / "out")
    assert done.code == 0, done.err
    return html.unescape((folder / "out" / "report.html").read_text(encoding="utf-8"))


def test_a_test_that_reached_three_years_is_not_called_one_of_five(cli, tmp_path):
    page = report(cli, tmp_path, [2010, 2020, 2023], horizons=[4])
    assert "What was read" in page.partition("Findings")[0]
    assert "past up to 3 years ahead. At 3 years," in page
    assert "from the counts of 2020, up to 3 years ahead" in page
    assert "From 1 test on these places' own past, the weights are" in page
    table = pd.read_csv(tmp_path / "out" / "projection_balanced.csv")
    sums = table.groupby(["year", "by"])["population"].sum().unstack()
    assert list(sums) == ["all", "id", "state"]
    assert (sums.nunique(axis=1) == 1).all()


@pytest.mark.parametrize("method", ["trends", "shares"])
def test_two_counts_claim_no_test(cli, tmp_path, method):
    page = report(cli, tmp_path, [2010, 2020], method)
    assert "was not tested on these cities' past" in page
    assert "were forecast from the counts up to then" not in page
    assert ("nothing from these places' own past" in page) == (method == "trends")
    assert ("each city's share of it" in page) == (method == "shares")
