import json
import re
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import econ
import ecumene
import geo
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
QUICK = "\n[forecast]\npaths = 50\n[backtest]\nrun = false\n"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    (study,) = ecumene.write_sample(tmp_path_factory.mktemp("demo"), kinds=["cities"])
    return ecumene.run_study(study)


def table(result, name):
    return geo.read_table(result.folder / f"{name}.csv")


def test_the_kept_sample_is_what_the_generator_writes(demo, sample):
    made = demo.folder.parents[1]
    assert (made / "cities.toml").read_text() == (sample / "cities.toml").read_text()
    census = [geo.read_table(folder / "cities" / "census.csv") for folder in (made, sample)]
    pd.testing.assert_frame_equal(*census, rtol=1e-4)
    assert sum(file.stat().st_size for file in sample.glob("*/*.*")) < 3e6


def test_the_demo_recovers_its_true_parameters(demo, sample):
    truth = pd.Series(json.loads((sample / "cities" / "truth.json").read_text())).drop("alpha")
    found = table(demo, "coefficients").set_index("term")
    assert set(found.index) == set(truth.index)
    assert ((found["estimate"] - truth).abs() / found["std_error"]).max() < 2.5
    assert found.loc[["tfr", "rho"], "std_error"].max() < 0.06


def test_every_city_is_forecast_or_listed(demo, sample):
    every = set(geo.read_table(sample / "cities" / "census.csv")["city_id"])
    dropped = table(demo, "dropped")
    lost = dropped[dropped["year"].isna()]
    assert set(lost["id"]) == {901, 902, 903} == every - set(table(demo, "forecast")["city_id"])
    assert all(name in demo.report.read_text(encoding="utf-8") for name in lost["name"])


def test_nobody_is_counted_twice(demo, sample):
    zones = geo.read_vector(demo.folder / "study.gpkg", layer="zones")
    coast = {"lecz": demo.folder / "ecozone_lecz.tif"}
    merged = geo.exposure(zones.dissolve(), sample / "cities" / "population.tif", ecozones=coast)
    exposure = table(demo, "exposure")
    assert exposure["population"].sum() == pytest.approx(merged["population"][0], rel=1e-6)
    assert exposure["buffered"].any()
    assert exposure["cities_in_extent"].max() > 1


def test_the_report_opens_with_the_numbers_in_the_tables(demo):
    page = demo.report.read_text(encoding="utf-8")
    assert re.findall(r"<h2[^>]*>([^<]*)", page) == [
        *("Findings", "How far to trust them", "The cities", "Totals", "Exposure", "Past growth"),
        *("What goes with growth", "Tests on the past", "The fit in detail", "What was dropped"),
        *(["Warnings"] if demo.warnings else []),
        *("Methods", "Record"),
    ]
    projected, modelled = (
        table(demo, name).query("by == 'all' and year == 2050")["population"].iloc[0]
        for name in ("projection_totals", "forecast_totals")
    )
    assert f"to {projected / 1e6:.1f} million in 2050" in demo.findings[0]
    assert f"for comparison, gives {modelled / 1e6:.1f} million" in page
    coastal = table(demo, "exposure")["population_lecz"].sum()
    assert f"{coastal / 1e6:.1f} million of them" in page
    record = json.loads((demo.folder / "run.json").read_text())
    assert record["seed"] == 0
    assert all(entry["sha256"][:12] in page for entry in record["inputs"])
    assert econ.load(demo.folder / "model.fit").n_units == 320


def test_a_wide_table_without_places_or_rates_runs(sample, tmp_path):
    census = geo.read_table(sample / "cities" / "census.csv").query("city_id < 60")
    census["city"] = census["city"].replace(census["city"].iloc[0], '=HYPERLINK("x")<b>$a_$')
    wide = census.pivot_table("population", ["city_id", "city"], "year").reset_index()
    wide.to_csv(tmp_path / "wide.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[cities]\nfile = "wide.csv"\nid = "city_id"\nname = "city"\n[weights]\nkind = "none"\n'
        '[model]\nformula = "growth ~ log(population)"' + QUICK
    )
    result = ecumene.run_study(tmp_path / "study.toml")
    assert table(result, "forecast")["city_id"].nunique() == 59
    assert not re.search(r'(^|,)"?=', (result.folder / "forecast.csv").read_text("utf-8-sig"), re.M)
    assert not (result.folder / "study.gpkg").exists()


def test_the_other_options_reach_the_model(sample, tmp_path):
    shutil.copytree(sample / "cities", tmp_path, dirs_exist_ok=True)
    census = geo.read_table(tmp_path / "census.csv").query("city_id <= 150")
    geo.write_table(census.drop(columns=["lon", "lat"]), tmp_path / "census.csv")
    (tmp_path / "study.toml").write_text(
        """
        by_region = true
        cities = { file = "census.csv", id = "city_id", region = "state", locations = "towns.csv" }
        rates = { files = "rates.csv", urban = 1 }
        weights = { alpha = "profile" }
        model = { formula = "growth ~ tfr + slope + water", spatial = "lag", group = "state" }
        ecozones.water = { water = ["rivers.gpkg", "lakes.gpkg"] }
        ecozones.high = { grid = "elevation.tif", at_least = 200 }
        [exposure]
        extents = "extents.gpkg"
        split = false
        slope = "elevation.tif"
        means = { height = "elevation.tif" }
        """
        + QUICK
    )
    result = ecumene.run_study(tmp_path / "study.toml")
    fit, exposure = econ.load(result.folder / "model.fit"), table(result, "exposure")
    assert (fit.model.spatial, list(fit.params.index[1:])) == ("lag", ["tfr", "slope", "water"])
    assert fit.model.weights.alpha != 2
    np.testing.assert_allclose(exposure["population"], exposure["last_count"])
    assert exposure.query("mean_height > 200")["in_high"].all()
    assert 0 < exposure["in_water"].sum() < len(exposure)
    assert (result.folder / "regions.tex").exists()


@pytest.mark.release
def test_india_gives_the_reference_fit_and_loses_no_city(shared_data, tmp_path):
    text = (ROOT / "examples" / "india.toml").read_text()
    text = text.replace("../../shared/data", shared_data.as_posix()) + "paths = 100\n"
    (tmp_path / "india.toml").write_text(text)
    result = ecumene.run_study(tmp_path / "india.toml")

    fit = econ.load(result.folder / "model.fit")
    assert (fit.n_rows, fit.n_units) == (2716, 461)
    other = fit.model.with_options(weights=fit.model.weights.with_alpha(1)).fit()
    for each, figures, loglik in [
        (other, (0.885, 0.31, 0.929, 1.707), -5553.25),
        (fit, (0.386, 0.94, 0.914, 1.701), -5548.85),
    ]:
        found = (round(each.rho, 3), round(each.params["tfr"], 2))
        assert (*found, round(each.sigma_unit, 3), round(each.sigma_e, 3)) == figures
        assert each.loglik == pytest.approx(loglik, abs=0.005)

    errors = (
        table(result, "backtest").pivot(index="origin", columns="method", values="mae").round(2)
    )
    assert errors["last spell"].tolist()[:3] == [1.48, 1.36, 1.44]
    assert errors["model"].tolist()[1:3] == [1.02, 1.17]
    unlocated = table(result, "dropped").query("reason == 'no lon or lat'")
    assert {"Dankuni", "Modinagar", "Chakdaha", "Ballia"} < set(unlocated["name"])
    forecast = table(result, "forecast").query("year == 2050 and scenario == 'baseline'")
    assert len(forecast) + len(unlocated) == 468
    projected = table(result, "projection_totals").query("by == 'all' and year == 2050")
    low, medium, high = projected.set_index("scenario")["population"][["low", "baseline", "high"]]
    assert 450e6 < low < medium < high < 620e6


def test_counts_alone_give_the_projection_and_a_rerun_repeats_only_what_changed(sample, tmp_path):
    census = geo.read_table(sample / "cities" / "census.csv").query("city_id < 30")
    for year, rows in census.groupby("year"):
        rows[["city_id", "population"]].to_csv(tmp_path / f"census_{year}.csv", index=False)
    study = tmp_path / "study.toml"
    text = 'cities = { file = "census_*.csv", id = "city_id" }\n[forecast]\npaths = 50\n'
    study.write_text(text)
    result = ecumene.run_study(study)
    expected = econ.project_cities(
        census[["city_id", "year", "population"]], unit="city_id", paths=50
    )
    pd.testing.assert_frame_equal(table(result, "projection"), expected.table, check_dtype=False)
    assert not (result.folder / "model.fit").exists()
    scores = table(result, "projection_backtest_horizons").set_index(["horizon", "method"])
    said = " ".join(result.findings)
    assert "looks 30 years ahead, and was tested on these cities' past up to 50 years" in said
    assert f"off by {np.expm1(scores.loc[(30, 'model'), 'error']):.0%} on average" in said

    study.write_text(text + "to = 2040")
    with mock.patch("econ.backtest_projection", side_effect=AssertionError):
        assert table(ecumene.run_study(study), "projection")["year"].max() == 2040

    (tmp_path / "nation.csv").write_text("year,population\n2000,9e7\n2030,1e8\n")
    study.write_text(text + '[projection]\nnational = "nation.csv"')
    assert "end in 2030, before the horizon 2050" in ecumene.check_study(study)[0]

    assert "as exact" not in said
    (tmp_path / "nation.csv").write_text("year,population\n2000,9e7\n2050,1e8\n")
    said = " ".join(ecumene.run_study(study).findings)
    assert "the intervals take them as exact" in said
    assert "given the national figures" in said


@pytest.mark.parametrize(("first", "cautioned"), [(2018, True), (2010, False)])
def test_a_short_past_is_said_to_be_a_weak_ground(tmp_path, first, cautioned):
    rows = [f"{n},{year},{n * 9000 + year}" for n in range(1, 13) for year in (first, 2020)]
    (tmp_path / "a.csv").write_text("\n".join(["code,year,population", *rows]))
    (tmp_path / "study.toml").write_text('cities = { file = "a.csv", id = "code" }' + QUICK)
    said = " ".join(ecumene.run_study(tmp_path / "study.toml").findings)
    assert ("The counts span only 2 years" in said) == cautioned


def test_a_sarar_model_with_conley_errors_forecasts_by_region_under_totals(sample, tmp_path):
    census = geo.read_table(sample / "cities" / "census.csv").query("city_id <= 70")
    geo.write_table(census.assign(half=census["city_id"] % 2), tmp_path / "census.csv")
    (tmp_path / "totals.csv").write_text("year,population\n2030,30000000\n")
    (tmp_path / "study.toml").write_text(
        """
        by_region = true
        cities = { file = "census.csv", id = "city_id", region = "half" }
        projection = { totals = "totals.csv", run = false }
        forecast = { to = 2030, paths = 20, controlled = true, by_region = true }
        backtest = { origins = 2010 }
        [model]
        formula = "growth ~ log(population) + W(log(population))"
        spatial = "sarar"
        effects = "pooled"
        cov = "conley"
        cutoff_km = 50
        """
    )
    result = ecumene.run_study(tmp_path / "study.toml")
    fit = econ.load(result.folder / "model.fit")
    assert (fit.data.spatial, fit.options["cov"], fit.options["cutoff_km"]) == (
        "sarar",
        "conley",
        50,
    )
    for name in ("forecast_totals", "regional_forecast_totals"):
        final = table(result, name).query("by == 'all' and year == 2030")
        assert final[["lower", "upper"]].to_numpy().tolist() == [[3e7, 3e7]]
