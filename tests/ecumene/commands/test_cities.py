import numpy as np
import pytest

import econ
import geo
from tests.econ.cities.test_growth import CENSUS, RATES, ZONES, build
from tests.econ.forecasts.test_places import region


@pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
def test_the_commands_chain(cli, tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("census", "wide", "zones", "r", "u", "p")}
    geo.write_table(CENSUS, files["census"])
    geo.write_table(RATES.pivot(index="state", columns="year", values="tfr"), files["wide"])
    geo.write_table(ZONES, files["zones"])
    assert cli("rates", files["wide"], "--name", "tfr", "--out", files["r"]).code == 0
    assert "0.766" in cli("urban-rates", files["r"], "--out", files["u"]).out
    command = ["growth-panel", files["census"], "--unit", "city", "--definition", "kind"]
    command += ["--rates", files["u"], "--attributes", files["zones"], "--out", files["p"]]
    refused = cli(*command, "--first", 1990)
    assert (refused.code, files["p"].exists()) == (2, False)
    result = cli(*command, "--first", 1951, "--save", tmp_path / "p.zip")
    assert "4 spells of 3 cities" in result.out
    assert "only one count: 1 (4)" in result.err
    expected = 0.035 + 0.766 * build().table["tfr"]
    np.testing.assert_allclose(geo.read_table(files["p"])["tfr"], expected)
    np.testing.assert_allclose(econ.GrowthPanel.load(tmp_path / "p.zip").table["tfr"], expected)


def test_totals_are_read_and_balanced_figures_add_up_to_them(cli, tmp_path):
    counts, given = tmp_path / "counts.csv", tmp_path / "given.csv"
    table = region(places=12).assign(state=["north", "south", "east"] * 4)
    table.to_csv(counts)
    given.write_text(text := f"year,population\n2025,{table[2020].sum() + 1001:.0f}\n")
    outputs = ["--out", tmp_path / "cities.csv", "--out-totals", tmp_path / "states.csv"]
    options = ["--to", 2025, "--paths", 40, "--totals", given, "--by", "state", "--balanced"]
    assert cli("project-cities", counts, "--id", "id", *options, *outputs).code == 0
    assert given.read_text() == text
    for name, rows in {"cities.csv": 12, "states.csv": 3}.items():
        people = geo.read_table(tmp_path / name).query("year == 2025")["population"]
        assert (len(people), people.sum()) == (rows, table[2020].sum() + 1001)
