import numpy as np
import pytest
from numpy.testing import assert_allclose

import geo
import landuse


@pytest.fixture
def folder(truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth.table.to_csv("samples.csv", index=False)
    return tmp_path


FIT = ("fit-logit", "samples.csv", "--formula", "use ~ d1 + d2", "--out", "terms.csv")


def test_fit_predict_and_test(cli, folder, truth):
    options = ("--model", "gstlm", "--initial", "built", "--neighbours", 200, "--tau", 0.1)
    outputs = (
        "--save",
        "use.fit",
        "--plot",
        "use.png",
        "--local",
        "local.csv",
        "--t-table",
        "t.csv",
    )
    done = cli(*FIT, *options, "--eta", 0.7, *outputs)
    assert done.code == 0, done.err
    fit = landuse.load("use.fit")
    assert (fit.model, fit.neighbours, fit.tau, fit.eta) == ("GSTLM", 200, 0.1, pytest.approx(0.7))
    assert_allclose(geo.read_table("terms.csv")["median"], fit.params.median())
    assert_allclose(geo.read_table("local.csv")["d1 [3]"], fit.params[3, "d1"])
    assert_allclose(
        geo.read_table("local.csv")["field delta [2]"], fit.delta_at(truth.table)["delta", 2]
    )
    medians = geo.read_table("t.csv").query("term != 'delta'")["median"]
    assert_allclose(medians, (fit.params / fit.std_errors).abs().median())
    assert cli("plot-samples", "samples.csv", "--out", "samples.png").code == 0
    assert (folder / "use.png").read_bytes().startswith(b"\x89PNG")

    new = truth.table[:5].assign(d1=[0, 1, np.nan, 2, 3], year=2020)
    new.to_csv("new.csv", index=False)
    done = cli("predict-logit", "use.fit", "new.csv", "--out", "predicted.csv")
    assert "Predicted 4 rows. 1 rows lack" in done.out
    predicted = geo.read_table("predicted.csv")
    assert_allclose(predicted[["p_1", "p_2", "p_3"]], fit.predict_proba(new), atol=1e-6)
    assert_allclose(predicted["predicted"].astype(float), fit.predict(new))

    assert cli("logit-tests", "use.fit", "--out", "tests.csv").code == 0
    assert set(geo.read_table("tests.csv")["test"]) == {"varies", "field", "initial"}


@pytest.mark.parametrize(
    "command",
    [
        (*FIT, "--model", "gstlm", "--delta", 0, "--bandwidth", 1, "--neighbours", 200),
        ("compare-logits", *FIT[1:], "--models", "mnlm"),
        ("plot-samples", "samples.csv", "--out", "samples.png"),
    ],
)
def test_the_remedy_for_undated_samples_works_in_every_command(cli, folder, truth, command):
    truth.table.drop(columns="year").to_csv("samples.csv", index=False)
    assert "--time=''" in cli(*command).err
    assert cli(*command, "--time=").code == 0


def test_a_plain_logit_has_nothing_to_test(cli, folder):
    assert cli(*FIT, "--save", "use.fit").code == 0
    done = cli("logit-tests", "use.fit")
    assert (done.code, "Fit gtwlm" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--bandwidth", 1), "--bandwidth does nothing"),
        (("--model", "stplm", "--local", "l.csv"), "--out-local does nothing"),
        (("--model", "gtwlm", "--time", "when"), "no column 'when'"),
        (("--plot", "use.doc"), "suffix"),
    ],
)
def test_a_refusal_leaves_no_output(cli, folder, options, message):
    done = cli(*FIT, "--save", "use.fit", *options)
    assert done.code == 2
    assert message in done.err
    assert [path.name for path in folder.iterdir()] == ["samples.csv"]
