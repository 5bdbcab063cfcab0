"""The panel VAR study: its checks, its starter, and runs from tables, maps and real data."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from affine import Affine
from shapely import box

import econ
import geo
from ecumene.sample import write_sample
from ecumene.studies.checking import check_study
from ecumene.studies.running import run_study
from ecumene.studies.starting import init_study
from tests.econ.multivariate.simulated import VAR, as_shares, var_panel

SHORT = "\n[sampling]\ndraws = 100\nchains = 2\nwarmup = 75\n"
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")


def study(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def sample_text(sample):
    text = (sample / "panel_var.toml").read_text()
    return text.replace('"panel_var/', f'"{sample.as_posix()}/panel_var/')


def test_the_committed_sample_is_what_the_generator_writes_and_passes_its_check(sample, tmp_path):
    (written,) = write_sample(tmp_path, kinds=["panel_var"])
    assert written.read_text() == (sample / "panel_var.toml").read_text()
    ours, kept = (geo.read_table(root / "panel_var" / "panel.csv") for root in (tmp_path, sample))
    pd.testing.assert_frame_equal(ours, kept, atol=1)
    assert check_study(written) == []


def test_check_lists_every_problem_at_once(sample, tmp_path):
    text = sample_text(sample).replace('"crop"]', '"crops"]').replace('"price"', '"prise"')
    problems = check_study(study(tmp_path, text + "[weights]\nk = 4\n[sampling]\ndrawz = 99"))
    keys = {problem.split(":")[0] for problem in problems}
    assert keys == {"weights", "sampling.drawz", "impulse", "model.responses", "model.regressors"}


def test_check_finds_what_only_the_data_show(sample, tmp_path):
    table = geo.read_table(sample / "panel_var" / "panel.csv")
    table.loc[0, "forest"], table.loc[20, "crop"] = table.loc[0, "area_ha"], 0
    geo.write_table(table.replace({"D120": "D999"}), tmp_path / "panel.csv")
    text = re.sub(r'file = ".*panel.csv"', 'file = "panel.csv"', sample_text(sample))
    text = text.replace("horizon = 10", "horizon = 11").replace("2016", "2020")
    found = "\n".join(check_study(study(tmp_path, text + "[priors]\nerror_df = 1")))
    for words in [
        "D999",
        "more than one",
        "A share is zero",
        "price in 2031",
        "origin=2020",
        "improper",
    ]:
        assert words in found


def test_check_takes_a_regressor_whose_name_is_not_a_formula(sample, tmp_path):
    table = geo.read_table(sample / "panel_var" / "panel.csv")
    geo.write_table(table.rename(columns={"price": "beef-price"}), tmp_path / "panel.csv")
    text = re.sub(r'file = ".*panel.csv"', 'file = "panel.csv"', sample_text(sample))
    text = re.sub("future = .*", "hold = true", text).replace('"price"', '"beef-price"')
    assert check_study(study(tmp_path, text)) == []


def test_an_empty_study_says_what_it_needs(tmp_path):
    problems = check_study(study(tmp_path, 'kind = "panel_var"'))
    assert [problem.split(":")[0] for problem in problems] == ["panel", "model.responses"]


def test_the_starter_finds_the_samples_columns(sample, tmp_path):
    path = init_study([sample / "panel_var"], kind="panel_var", out=tmp_path / "study.toml")
    assert 'responses = ["forest", "pasture", "crop"]' in path.read_text()
    assert 'total = "area_ha"' in path.read_text()
    assert check_study(path) == []


def test_a_study_from_maps_with_regressors_and_awkward_names(tmp_path):
    data = as_shares(var_panel(0, **VAR, side=5, periods=6))
    cells = [
        box(1e3 * (k % 5), 1e3 * (k // 5), 1e3 * (k % 5 + 1), 1e3 * (k // 5 + 1)) for k in range(25)
    ]
    names = {"code": [f"{k:03}" for k in range(25)], "label": "<script>$x^$"}
    geo.write_vector(gpd.GeoDataFrame(names, geometry=cells, crs=6933), tmp_path / "zones.gpkg")
    grid = geo.Grid("EPSG:6933", Affine(50, 0, 0, 0, -50, 5000), 100, 100)
    for year, rows in data.groupby("time"):
        ends = rows[["forest", "pasture"]].to_numpy().cumsum(axis=1)
        codes = 1 + (np.linspace(0, 1, 400)[None, :, None] > ends[:, None]).sum(axis=2)
        image = codes.reshape(5, 5, 20, 20).swapaxes(1, 2).reshape(100, 100)[::-1]
        geo.write_raster(tmp_path / f"use_{year}.tif", image.astype("uint8"), grid)
    given = data[["unit", "time", "x1"]].assign(side=np.where(data["unit"] < 10, "S", "N"))
    geo.write_table(given.sample(frac=1, random_state=0), tmp_path / "x.csv")

    started = init_study([tmp_path], kind="panel_var", out=tmp_path / "started.toml")
    assert [problem.split(":")[0] for problem in check_study(started)] == ["classes"]
    text = started.read_text().replace("[classes]", '[classes]\n"<b>$f^$" = 1\npasture = [2]')
    text = text.replace("[zones]", '[zones]\nname = "label"').replace("= true", "= false")
    text = text.replace("[model]", '[model]\nregressors = "x1"').replace(
        "[forecast]", '[forecast]\nhold = true\nby = "side"'
    )
    text += SHORT + '[panel]\nfile = "x.csv"\nunit = "unit"\ntime = "time"'
    heavy_tails = text.replace("[model]", '[model]\nerrors = "student"')
    assert "effects='pooled'" in check_study(study(tmp_path, heavy_tails))[0]
    result = run_study(study(tmp_path, text), out=tmp_path / "out")

    observed = geo.read_table(result.folder / "observed.csv")
    assert observed["pasture"].to_numpy() == pytest.approx(data["pasture"].to_numpy(), abs=0.006)
    saved = econ.load(result.folder / "panel_var.fit").model.rows.table
    assert saved["x1"].to_numpy() == pytest.approx(data["x1"].to_numpy()[25:])
    assert geo.read_vector(result.folder / "forecast.gpkg")["pasture_change"].notna().all()
    sides = geo.read_table(result.folder / "forecast_regions.csv")
    assert sides.groupby("region")["units"].first().to_dict() == {"N": 15, "S": 10}
    page = result.report.read_text()
    assert "&lt;script&gt;$x^$" in page
    assert "<b>$f" not in page


def test_a_study_of_one_plain_response_without_zones_or_dates_to_spare(tmp_path):
    data = var_panel(0, **VAR, side=6, periods=3)
    geo.write_table(data.assign(time=data["time"] - 2000), tmp_path / "panel.csv")
    text = 'kind = "panel_var"\n[panel]\nfile = "panel.csv"\nunit = "unit"\ntime = "time"\n'
    result = run_study(study(tmp_path, text + '[model]\nresponses = ["y1"]' + SHORT))
    assert "rises unexpectedly by a typical" in result.findings[3]
    assert "after 10 steps" in result.findings[3]
    assert any("untested" in finding for finding in result.findings)


def test_a_rerun_with_another_horizon_keeps_the_fit_and_tests_from_three_origins(tmp_path):
    geo.write_table(var_panel(0, **VAR, side=5, periods=12), tmp_path / "panel.csv")
    text = 'kind = "panel_var"\n[panel]\nfile = "panel.csv"\nunit = "unit"\ntime = "time"\n'
    text += '[model]\nresponses = ["y1", "y2"]' + SHORT
    first = run_study(study(tmp_path, text))
    scores = geo.read_table(first.folder / "backtest.csv")
    assert scores.groupby("origin")["step"].max().to_dict() == {2004: 3, 2006: 3, 2008: 3}
    again = run_study(study(tmp_path, text + "[impulse]\nhorizon = 3"))
    steps = json.loads((again.folder / "run.json").read_text())["steps"]
    assert [label for label in steps if not steps[label].get("reused")] == ["Summarising the fit"]
    assert geo.read_table(again.folder / "impulse_responses.csv")["step"].max() == 3


@pytest.mark.release
def test_the_amazon_study_shortened(shared_data, sample, tmp_path):
    text = (sample.parent / "examples" / "amazon.toml").read_text(encoding="utf-8")
    text = text.replace("../../shared/data", shared_data.as_posix())
    text = text.replace("[forecast]", "[forecast]\npaths = 200").replace("2010, 2013, 2016", "2010")
    result = run_study(
        study(tmp_path, text.replace("= 600", "= 40\nchains = 1").replace("= 150", "= 50"))
    )
    final = geo.read_table(result.folder / "backtest_steps.csv").query("step == 5")
    assert (final["relative_mae"] < 0.97).all()
    assert 0.85 < final["coverage"].mean() < 0.95
    whole, states = (
        geo.read_table(result.folder / f"forecast_{x}.csv") for x in ("totals", "regions")
    )
    summed = states.groupby(["year", "response"], sort=False)["total_forecast"].sum()
    assert summed.to_numpy() == pytest.approx(whole["total_forecast"].to_numpy())
    past = geo.read_table(result.folder / "observed_totals.csv").set_index(["year", "response"])
    assert past.at[(2021, "forest"), "observed"] == pytest.approx(343.01 / 502.95, abs=1e-4)
    record = json.loads((result.folder / "run.json").read_text())
    assert {"backtest.csv", "forecast.gpkg", "impulse_responses.csv"} <= set(record["outputs"])
    assert any("1100320, 2103158" in warning for warning in result.warnings)


PLAIN = 'kind = "panel_var"\npanel = { file = "panel.csv|text=unit", id = "unit", time = "time" }\n'


def test_ids_that_look_like_decimals_stay_apart(tmp_path):
    data = var_panel(0, **VAR, side=5, periods=3)
    data["unit"] = "1." + data["unit"].astype(str)  # 1.1 and 1.10 are two
    data.loc[(data["unit"] == "1.10") & (data["time"] == data["time"].max()), "y1"] += 50
    geo.write_table(data, tmp_path / "panel.csv")
    result = run_study(study(tmp_path, PLAIN + 'model.responses = ["y1"]' + SHORT))
    assert "rose most in 1.10 (" in result.findings[1]


def test_shares_may_be_true_or_false_as_the_caution_advises(tmp_path):
    geo.write_table(as_shares(var_panel(0, **VAR, side=5, periods=4)), tmp_path / "panel.csv")
    keys = PLAIN + 'model.responses = ["forest", "pasture"]\n'
    for line, modelled, cautioned in [
        ("", 2, True),
        ("shares = false", 2, False),
        ("shares = true", 3, False),
    ]:
        result = run_study(study(tmp_path, keys + line + SHORT))
        assert ("look like shares" in result.report.read_text("utf-8")) == cautioned
        assert geo.read_table(result.folder / "forecast.csv")["response"].nunique() == modelled
    (problem,) = check_study(study(tmp_path, keys + 'shares.zeros = "keep"'))
    assert problem.startswith("shares.zeros: 'keep' is not valid")
    (problem,) = check_study(study(tmp_path, keys + 'shares.zero = "add"'))
    assert problem.endswith("Did you mean 'zeros'?")


def test_a_response_may_be_called_time(tmp_path):
    data = var_panel(0, **VAR, side=5, periods=3).rename(columns={"time": "year", "y1": "time"})
    geo.write_table(data, tmp_path / "panel.csv")
    keys = PLAIN.replace('"time"', '"year"') + 'model.responses = ["time"]'
    result = run_study(study(tmp_path, keys + SHORT))
    means = data.groupby("year")["time"].mean()
    assert f"from {means.iloc[0]:.2f} to {means.iloc[-1]:.2f}" in result.findings[0]
