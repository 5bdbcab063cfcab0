"""The multivariate commands, on the synthetic sample."""

import json

import numpy as np
import pytest

import econ
import geo

QUICK = ("--draws", 150, "--chains", 2, "--warmup", 75)
IDS = ("--unit", "district", "--time", "year")
SHARES = (
    "--response",
    "forest",
    "--response",
    "pasture",
    "--response",
    "crop",
    "--total",
    "area_ha",
)


@pytest.fixture
def weights(sample, tmp_path):
    path = tmp_path / "w.gal"
    geo.Weights.contiguity(sample / "panel_var" / "districts.gpkg", id="district").save(path)
    return path


def test_a_var_from_fit_to_backtest(cli, sample, weights, tmp_path):
    folder, fit, out = sample / "panel_var", tmp_path / "var.fit", tmp_path / "out.csv"
    model = (*IDS, *SHARES, "--weights", weights, "--regressors", "price")
    done = cli("fit-var", folder / "panel.csv", *model, *QUICK, "--out", out, "--save", fit)
    assert done.code == 0, done.err
    assert "Stable in 100.0%" in done.out
    truth, loaded = json.loads((folder / "truth.json").read_text()), econ.load(fit)
    terms = ["L1.forest", "L1.pasture", "L1.crop", "price"]
    misses = (
        loaded.params.loc[terms] - np.vstack([truth["lag"], truth["price"]])
    ) / loaded.std_errors.loc[terms]
    assert misses.abs().max(axis=None) < 3.5
    assert loaded.phi.to_numpy() == pytest.approx(np.array(truth["phi"]), abs=0.06)

    plot = ("--plot", tmp_path / "responses.svg")
    assert (
        cli("impulse-responses", fit, "--horizon", 2, "--size", 0.01, "--out", out, *plot).code == 0
    )
    assert geo.read_table(out)["estimate"][6] == pytest.approx(0.01)
    assert (tmp_path / "responses.svg").exists()

    refused = cli("forecast-var", fit, "--out", tmp_path / "none.csv")
    assert (refused.code, "needs price in 2021" in refused.err) == (2, True)
    assert not (tmp_path / "none.csv").exists()
    future = ("--future", folder / "future.csv", "--paths", 50)
    assert "120 units from 2021 to 2025" in cli("forecast-var", fit, *future, "--out", out).out
    assert geo.read_table(out)["forecast"].sum() == pytest.approx(600)

    tested = cli("backtest-var", fit, "--origin", 2017, "--paths", 50, *QUICK, "--out", out)
    assert "better than no change" in tested.out
    assert list(geo.read_table(out)["year"].unique()) == [2018, 2019, 2020]
    predicted = cli("predict-multivariate", fit, folder / "panel.csv", "--out", out)
    assert "1,920 of 2,040" in predicted.out


def test_a_var_on_trends_with_totals_and_two_origins(cli, sample, tmp_path):
    data, fit, out = sample / "panel_var" / "panel.csv", tmp_path / "var.fit", tmp_path / "out.csv"
    model = ("--shares", "levels", "--trend", 1, "--trend", 4, "--errors", "student")
    model += ("--effects", "pooled", "--lag-matrices", "scalar")
    short = ("--draws", 20, "--chains", 1, "--warmup", 25)
    done = cli("fit-var", data, *IDS, *SHARES, *model, *short, "--out", out, "--save", fit)
    assert "trends over 1, 4 steps, with scalar lag matrices" in done.out, done.err
    table = geo.read_table(data).query("year == 2020")
    geo.write_table(table.assign(half=table["district"] > "D060"), tmp_path / "halves.csv")
    files = ("--paths", 20, "--out", out, "--totals", tmp_path / "totals.csv")
    assert (
        cli("forecast-var", fit, "--regions", tmp_path / "halves.csv", "--by", "half", *files).code
        == 0
    )
    totals = geo.read_table(tmp_path / "totals.csv").query("year == 2025")
    assert totals["total_forecast"].sum() == pytest.approx(table["area_ha"].sum())
    assert set(totals["units"]) == {60}
    assert "Add --out-totals" in cli("forecast-var", fit, "--by", "half", "--out", out).err
    tested = cli("backtest-var", fit, "--origin", 2018, "--other-origin", 2012, *short, *files)
    assert "2 steps ahead from 2012, 2018" in tested.out
    assert set(geo.read_table(tmp_path / "totals.csv")["year"]) == {2013, 2014, 2019, 2020}


def test_a_multivariate_panel_with_a_prior_and_its_comparison(cli, sample, weights, tmp_path):
    data, fit, out = tmp_path / "data.csv", tmp_path / "panel.fit", tmp_path / "out.csv"
    geo.write_table(geo.read_table(sample / "panel_var" / "panel.csv").query("year > 2017"), data)
    model = ("--formula", "log(forest) + log(crop) ~ price", *IDS, "--weights", weights)
    prior = ("--prior", "phi_mean = [0.1, -0.2]", "--prior", "phi_sd = 0.001")
    assert (
        cli("fit-multivariate", data, *model, *prior, *QUICK, "--out", out, "--save", fit).code == 0
    )
    estimates = geo.read_table(out).set_index("parameter")["estimate"]
    assert estimates.filter(like="Phi").tolist() == pytest.approx([0.1, -0.2], abs=0.005)
    assert cli("compare-equations", fit, *QUICK, "--out", out).code == 0
    assert "random effects" in geo.read_table(out)["model"][0]
    assert (
        cli(
            "structural-form", fit, "--order", "log(crop)", "--order", "log(forest)", "--out", out
        ).code
        == 0
    )
    assert geo.read_table(out).iloc[0, :3].tolist() == ["A", "log(crop)", "log(forest)"]
    wrong = cli("forecast-var", fit, "--out", out)
    assert (wrong.code, "panel VAR fit" in wrong.err) == (2, True)


def test_areas_without_their_total_are_refused(cli, sample, tmp_path):
    arguments = (sample / "panel_var" / "panel.csv", *IDS, "--out", tmp_path / "out.csv")
    refused = cli("fit-var", *arguments, *SHARES[:4], "--shares", "logit")
    assert (refused.code, "outside 0 to 1" in refused.err) == (2, True)
    assert "does nothing" in cli("fit-var", *arguments, *SHARES, "--shares", "none").err
    assert not list(tmp_path.iterdir())


def test_shares_by_zone(cli, tmp_path):
    from tests.econ.multivariate.test_shares import MAPS, ZONES

    geo.write_vector(ZONES, tmp_path / "zones.gpkg")
    for year, raster in MAPS.items():
        geo.write_raster(tmp_path / f"{year}.tif", raster.read(), raster.grid)
    files = [tmp_path / name for name in ("zones.gpkg", "2010.tif", "2000.tif")]
    arguments = (*files, "--id", "zone", "--out", tmp_path / "shares.csv", "--year", 2010)
    assert "its own --dates" in cli("shares-by-zone", *arguments).err
    assert cli("shares-by-zone", *arguments, "--year", 2000, "--class", "forest = 1, 4").code == 0
    shares = geo.read_table(tmp_path / "shares.csv")["forest"]
    assert shares.tolist() == pytest.approx([0.9, 1 / 6, 0, 0], abs=1e-4)
