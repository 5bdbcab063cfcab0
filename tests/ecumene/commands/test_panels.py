"""The panel commands give what the library gives."""

import pandas as pd
import pytest

import econ
from tests.econ.panel.general import general
from tests.econ.panel.simulated import simulate

MODEL = ["--formula", "y ~ x1 + x2", "--unit", "unit", "--time", "period"]
SPATIAL = ["panel.csv", *MODEL, "--weights", "w.weights"]


@pytest.fixture
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = simulate(0, groups=2, spatial="lag")
    panel.data.to_csv("panel.csv", index=False)
    panel.future.to_csv("future.csv", index=False)
    panel.weights.save("w.weights")
    return panel


def same(path, table):
    written = (
        pd.read_csv(path, encoding="utf-8-sig").select_dtypes("number").iloc[:, -table.shape[1] :]
    )
    return written.to_numpy() == pytest.approx(table.to_numpy(dtype=float), rel=1e-4, nan_ok=True)


def test_fit_then_use_the_saved_fit(panel, cli):
    fit = panel.model(group=None).fit()
    done = cli(
        "fit-panel",
        *SPATIAL,
        "--spatial",
        "lag",
        "--out",
        "a.csv",
        "--save",
        "a.fit",
        "--plot",
        "a.png",
    )
    assert done.code == 0 and "row-standardised" in done.out and same("a.csv", fit.summary())
    tests = fit.model.specification_tests().drop(columns="null")
    for arguments, expected in [
        (["predict-panel", "a.fit", "future.csv"], fit.predict(panel.future).to_frame()),
        (["panel-impacts", "a.fit"], fit.impacts()),
        (["panel-tests", "a.fit"], tests),
        (["panel-residuals", "a.fit"], fit.residuals()),
        (["panel-wald", "a.fit", "--restrictions", "x1 = 1"], fit.wald("x1 = 1").iloc[:, 1:]),
        (["panel-moran", "a.fit"], fit.moran()),
    ]:
        assert cli(*arguments, "--out", "b.csv").code == 0
        assert same("b.csv", expected)


def test_bayes_and_gmm_side_by_side(panel, cli, tmp_path):
    bayes = ["--method", "bayes", "--draws", 400, "--chains", 2, "--prior", "rho = uniform(0, 0.2)"]
    assert cli("fit-panel", *SPATIAL, *bayes, "--out", "a.csv", "--save", "bayes.fit").code == 0
    assert 0 < econ.load("bayes.fit").rho < 0.2
    gmm = ["--method", "gmm", "--moments", "initial"]
    assert cli("fit-panel", *SPATIAL, *gmm, "--out", "a.csv", "--save", "gmm.fit").code == 0
    assert cli("compare-fits", "bayes.fit", "gmm.fit", "--out", "both.tex").code == 0
    assert "Method & BAYES & GMM (INITIAL)" in (tmp_path / "both.tex").read_text()


def test_cross_section_profile_and_regions(panel, cli):
    options = {"unit": "unit", "weights": panel.weights}
    cli("fit-cross-section", "future.csv", *MODEL[:4], "--weights", "w.weights", "--out", "a.csv")
    assert same("a.csv", econ.CrossSection(panel.formula, panel.future, **options).fit().summary())
    powers = ["--spatial", "lag", "--alpha", 1, "--alpha", 4]
    done = cli(
        "profile-alpha", *SPATIAL, *powers, "--out", "b.csv", "--save", "b.fit", "--plot", "b.svg"
    )
    assert f"Best alpha {econ.load('b.fit').model.weights.alpha:.2f}" in done.out
    cli("fit-by-region", *SPATIAL, "--by", "group", "--out", "c.csv")
    assert same("c.csv", econ.fit_by_region(panel.model(spatial="error"), "group").table)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--errors", "student"], "--errors does nothing with --method ml"),
        (["--method", "bayes", "--cluster", "group"], "--cluster does nothing"),
        (["--group", "state"], "panel.csv: There is no column 'state'"),
        (["--plot", "a.doc"], ".png, .svg or .pdf"),
        (["--level", "95"], "between 0 and 1"),
    ],
)
def test_bad_flags_exit_with_the_cause_and_write_nothing(panel, cli, tmp_path, flags, message):
    done = cli("fit-panel", *SPATIAL, *flags, "--out", "out/a.csv", "--save", "out/a.fit")
    assert done.code == 2 and message in " ".join(done.err.split())
    assert not (tmp_path / "out").exists()


def test_the_further_models_and_their_tests(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = general(0, lag=0.3, tau=0.4, periods=8, effects="fixed")
    panel.data.to_csv("panel.csv", index=False)
    panel.options["weights"].save("w.weights")
    iv, static = "y ~ x1 + [x2 ~ z1 + z2]", {"dynamic": False}
    for flags, options, how in [
        ("--spatial lag --time-lag-only", {"dynamic": "time"}, {}),
        ("--spatial lag --dynamic --bias-correction none", {}, {"bias_correction": False}),
        (
            "--spatial sarar --serial --no-filter-effects --cluster unit --second-cluster period",
            static | {"spatial": "sarar", "serial": True, "filter_effects": False},
            {"cluster": ["unit", "period"]},
        ),
        (
            "--spatial lag --method gmm --cov conley --cutoff-km 300 --no-small-sample",
            static | {"formula": iv},
            {"method": "gmm", "cov": "conley", "cutoff_km": 300, "small_sample": False},
        ),
    ]:
        fit = panel.model(**options).fit(**how)
        arguments = ["panel.csv", "--formula", fit.data.formula, *SPATIAL[3:], "--effects", "fixed"]
        done = cli("fit-panel", *arguments, *flags.split(), "--out", "a.csv", "--save", "a.fit")
        assert done.code == 0 and same("a.csv", fit.summary())
    assert cli("panel-residual-tests", "a.fit", "--out", "b.csv").code == 0
    assert same("b.csv", fit.residual_tests().drop(columns="null"))
    assert "First-stage F: x2" in cli("panel-tests", "a.fit", "--out", "b.csv").out


def test_select_panel_says_which_model_and_why(panel, cli):
    done = cli(
        "select-panel", *SPATIAL, "--out", "a.csv", "--out-fits", "a.docx", "--save", "a.fit"
    )
    assert "support the spatial lag model (SAR)" in done.out and "is rejected against" in done.out
    assert econ.load("a.fit").rho == pytest.approx(panel.model(group=None).fit().rho, abs=1e-5)


def test_rows_without_a_prediction_are_not_counted(panel, cli):
    panel.model(formula="y ~ x1 + L(x1)", group=None).fit().save("a.fit")
    done = cli("predict-panel", "a.fit", "panel.csv", "--out", "b.csv")
    predicted = pd.read_csv("b.csv")["predicted"]
    assert predicted.hasnans and f"{predicted.count()} of {len(predicted)} rows" in done.out
