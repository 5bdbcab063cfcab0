"""MultivariatePanel as a user meets it."""

import json

import numpy as np
import pandas as pd
import pytest

import econ
import geo
from econ import MultivariateFit, MultivariatePanel, MultivariatePriors
from econ.estimators.multivariate.priors import prior_arrays
from geo.core.archive import load_archive
from tests.econ.multivariate import dense
from tests.econ.multivariate.simulated import PAIR, PAPER, grid_weights, panel

DATA = panel(0, **PAIR, present=0.85)
IDS = {"unit": "unit", "time": "time"}
QUICK = {"draws": 400, "chains": 2, "warmup": 100}
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.ConvergenceWarning")


def model(data=DATA, formula="y1 + y2 ~ x1 + x2", **options):
    return MultivariatePanel(formula, data, **IDS, **{"weights": grid_weights(7), **options})


@pytest.fixture(scope="module")
def fit():
    return model(phi="full").sample()


def assert_near_truth(fit, truth):
    values = {"B": truth["b"], "Phi": truth["phi"], "Sigma_u": truth["sigma_u"]}
    values["Sigma_alpha"] = truth["sigma_alpha"]
    for label, row in fit.summary().iterrows():
        matrix, cell = label[:-1].split("[")
        if "Intercept" not in cell:
            true = values[matrix][tuple(int(name[-1]) - 1 for name in cell.split(", "))]
            assert abs(row["estimate"] - true) < 3.7 * row["std_error"], label


@pytest.mark.parametrize("sigma_u", [PAPER["sigma_u"], np.eye(4)], ids=["table 1", "unit variance"])
def test_papers_simulation_is_recovered_by_converged_chains(sigma_u):
    truth = {**PAPER, "sigma_u": sigma_u}
    fit = model(panel(0, **truth), "y1 + y2 + y3 + y4 ~ x1 + x2").sample()
    assert fit.converged
    assert fit.diagnostics["ess_bulk"].min() > 2000
    assert_near_truth(fit, truth)


def test_full_phi_with_complex_roots_on_an_unbalanced_panel(fit):
    assert fit.converged
    assert_near_truth(fit, PAIR)
    assert fit.phi.loc["y1", "y2"] < -0.15 < 0.1 < fit.phi.loc["y2", "y1"]


def test_fixed_effects_leave_phi_unbiased_in_a_short_panel():
    truth = {**PAIR, "b": PAIR["b"] / 5, "phi": np.diag([0.6, -0.5])}
    data = panel(0, **truth, side=22, periods=2)
    fit = model(data, weights=grid_weights(22), effects="fixed").sample(**QUICK)
    assert_near_truth(fit, truth)
    assert fit.sigma_alpha is None
    assert list(fit.params.index) == ["x1", "x2"]


@pytest.mark.parametrize("effects", ["random", "fixed", "pooled"])
def test_one_equation_agrees_with_the_lag_model(effects):
    ours = model(formula="y1 ~ x1 + x2", effects=effects).sample(draws=500)
    options = {**IDS, "weights": grid_weights(7), "spatial": "lag", "effects": effects}
    theirs = econ.PanelModel("y1 ~ x1 + x2", DATA, **options).fit("ml")
    assert (abs(ours.params["y1"] - theirs.params) < 0.15 * theirs.std_errors).all()
    assert ours.std_errors["y1"].to_numpy() == pytest.approx(theirs.std_errors.to_numpy(), rel=0.1)
    assert ours.phi.iloc[0, 0] == pytest.approx(theirs.rho, abs=0.008)


def test_one_equation_agrees_with_splm(shared_data):
    folder = shared_data / "panels"
    splm = json.loads((folder / "reference.json").read_text())["splm_spml_lag_re"]
    fit = MultivariatePanel(
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
        folder / "produc.csv",
        unit="state",
        time="year",
        weights=folder / "usaww.csv",
    ).sample()
    gaps = (fit.params.iloc[:, 0] - list(splm["coef"].values())) / list(splm["se"].values())
    assert gaps.abs().max() < 0.15
    assert fit.phi.iloc[0, 0] == pytest.approx(splm["lag"], abs=0.004)
    ratio = np.median(fit._posterior.sigma_alpha / fit._posterior.sigma_u)
    assert ratio == pytest.approx(splm["error"]["phi"], rel=0.08)


def test_a_seed_fixes_the_draws_whatever_the_workers_the_row_order_and_the_id_type():
    before = DATA.copy()
    first = model().sample(**QUICK, workers=1)
    shuffled = DATA.sample(frac=1, random_state=0).astype({"unit": str})
    pd.testing.assert_frame_equal(
        first.summary(), model(shuffled).sample(**QUICK, workers=2).summary()
    )
    assert not first.params.equals(model().sample(**QUICK, seed=1).params)
    pd.testing.assert_frame_equal(DATA, before)


def test_results_do_not_depend_on_the_units_of_the_data(fit):
    data = DATA.assign(y1=1e6 * DATA["y1"], y2=1e-5 * DATA["y2"], x1=DATA["x1"] + 1e6)
    other = model(data, phi="full").sample(draws=500)
    scales = np.array([1e6, 1e-5])
    assert (other.params.loc["x1"] / scales).tolist() == pytest.approx(
        fit.params.loc["x1"].tolist(), abs=0.006
    )
    phi = other.phi.to_numpy() * np.outer(scales, 1 / scales)
    assert phi == pytest.approx(fit.phi.to_numpy(), abs=0.006)


def test_predictions_are_the_reduced_form_in_the_order_given(fit):
    new = DATA[DATA["time"] < 2].sample(frac=1, random_state=1)
    right = np.column_stack([np.ones(len(new)), new[["x1", "x2"]]]) @ fit.params.to_numpy()
    system = np.eye(right.size) - np.kron(dense.panel_w(new, 7), fit.phi.to_numpy().T)
    for effects in (False, True):
        alpha = effects * fit.unit_effects.loc[new["unit"]].to_numpy()
        predicted = fit.predict(new, effects=effects)
        assert predicted.index.equals(new.index)
        assert predicted.to_numpy().ravel() == pytest.approx(
            np.linalg.solve(system, (right + alpha).ravel())
        )
    assert fit.predict().loc[new.index].to_numpy() == pytest.approx(predicted.to_numpy())
    one_period = new[new["time"] == 0]
    assert fit.predict(one_period.drop(columns="time")).equals(fit.predict(one_period))


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "a.fit")
    loaded = MultivariateFit.from_parts(
        load_archive(tmp_path / "a.fit", ["multivariate panel fit"])[1]
    )
    assert repr(loaded) == repr(fit)
    assert loaded.predict().equals(fit.predict())
    assert loaded.dic() == fit.dic()


def test_printing_plots_and_arviz_keep_names_as_text():
    data = DATA.rename(columns={"y1": "<b>$x^$"})
    fit = model(data, "`<b>$x^$` + y2 ~ x1").sample(**QUICK)
    assert "Phi[<b>$x^$, <b>$x^$]" in repr(fit)
    assert "<b>" not in fit._repr_html_()
    fit.plot().draw_without_rendering()
    assert len(fit.plot("trace", parameters=["Phi[y2, y2]"]).axes) == 1
    drawn = fit.to_arviz().posterior["B"].sel(term="x1", equation="y2")
    assert np.array_equal(drawn, fit.draws["B[x1, y2]"])


def test_comparison_prefers_the_true_model():
    comparison = model(panel(3, **{**PAIR, "phi": np.diag([0.4, 0.3])})).compare(**QUICK)
    table = comparison.table
    assert table.index[0] == table["dic"].idxmin() == "joint, random effects"
    assert table["elpd_gap"].iloc[1] > 2 * table["gap_se"].iloc[1]
    assert table.loc["joint, random effects", "p_d"] == pytest.approx(14, abs=1.5)
    assert table.loc["separate, pooled", "p_d"] == pytest.approx(10, abs=1.5)
    assert comparison.estimates.loc[("y1", "x1")].tolist() == pytest.approx([1] * 4, abs=0.15)
    assert "clearly ahead" in str(comparison)


def test_fixed_effects_have_criteria_and_need_no_terms():
    data = DATA[(DATA["unit"] > 0) | (DATA["time"] == DATA["time"][DATA["unit"] == 0].min())]
    fit = model(data, "y1 + y2 ~ 1", effects="fixed").sample(**QUICK)
    assert fit.params.empty
    assert fit.dic().p_d == pytest.approx(5, abs=1)
    assert len(fit.loo().pointwise) == len(data) - 1


def test_dropped_rows_and_terms_are_counted():
    data = DATA.assign(y2=DATA["y2"].mask(DATA.index < 3), fixed=DATA["unit"] % 3)
    with pytest.warns(geo.DroppedWarning) as warned:
        made = model(data, "y1 + y2 ~ x1 + fixed", effects="fixed")
    assert ["no y2 (3)" in str(warned[0].message), "fixed" in str(warned[1].message)] == [True] * 2
    fit = made.sample(**QUICK)
    assert (len(fit.dropped_rows), list(fit.dropped_terms)) == (3, ["fixed"])


def test_short_chains_warn():
    with pytest.warns(geo.ConvergenceWarning, match="effective draws"):
        assert not model().sample(draws=30, warmup=0).converged


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y1 + y2 + rest ~ x1", {}, "linearly dependent: rest is .* of y1, y2"),
        ("y1 + y2 + mixed ~ x1", {}, "linearly dependent given the terms"),
        ("y1 + home ~ x1", {}, "home never changes within any unit"),
        ("y1 + word ~ x1", {}, "must be a column of numbers"),
        ("y1 + y2 ~ x1 + I(2 * x1)", {}, "Collinear terms"),
        ("y1 + y2 ~ x1", {"phi": "full", "weights": None}, "needs weights"),
        ("y1 + y2 ~ x1", {"phi": "full", "equations": "separate"}, "ties the equations"),
        ("y1 + y2 ~ x1", {"phi": "diag"}, "Choose from: diagonal"),
        ("y1 + y2 ~ x1", {"weights": grid_weights(6)}, "weights lack 13"),
        ("y1 + y2 ~ __import__('os')", {}, "not allowed"),
    ],
)
def test_bad_models_are_refused_with_the_cause(formula, options, message):
    data = DATA.assign(
        rest=1 - DATA["y1"] - DATA["y2"],
        mixed=DATA["y1"] + DATA["x1"],
        home=DATA["unit"] / 7,
        word=np.where(DATA["x2"] > 0, "a", "b"),
    )
    with pytest.raises(geo.InputError, match=message):
        model(data, formula, **options)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["coef_variance.x3 = 1"], "names no term"),
        (["coef_mean = 1"], "does nothing without coef_variance"),
        (["phi_sd = -1"], "above zero"),
        (["phi_sd = [1, 2, 3]"], "shape"),
        (["error_df = 1"], "improper"),
        (["error_scale = [[1, 2], [2, 1]]"], "positive definite"),
        (["unit_df = 5"], "would do nothing"),
        (["phi_ds = 1"], "Did you mean 'phi_sd'"),
        (["phi_sd = 1", "phi_sd = 2"], "two priors"),
        (["phi_sd"], "Write it as"),
    ],
)
def test_bad_priors_are_refused(lines, message):
    with pytest.raises(geo.InputError, match=message):
        model(effects="pooled").sample(priors=MultivariatePriors.parse(lines))


def test_priors_in_a_series_are_read_by_their_labels():
    backwards, data = pd.Series({"y2": 0.2, "y1": 0.1}), model().data
    priors = MultivariatePriors(
        coef_mean={"x1": backwards}, coef_variance=1, error_scale=backwards, phi_sd=backwards
    )
    found = prior_arrays(priors, data)
    assert found.coef_mean.tolist() == [[0, 0], [0.1, 0.2], [0, 0]]
    assert found.scales[0].tolist() == [[0.1, 0], [0, 0.2]]
    assert found.phi_precision.diagonal() == pytest.approx([100, 25])
    by_term = pd.Series({"x2": 2.0, "x1": 1.0})
    found = prior_arrays(MultivariatePriors(coef_mean=by_term, coef_variance=by_term), data)
    assert found.coef_mean.tolist() == [[0, 0], [1, 1], [2, 2]]
    assert found.coef_precision.tolist() == [0, 1, 0.5]
    table = pd.DataFrame({"x2": backwards}).T
    found = prior_arrays(MultivariatePriors(coef_mean=table, coef_variance=1), data)
    assert found.coef_mean.tolist() == [[0, 0], [0, 0], [0.1, 0.2]]


def test_a_prior_mean_without_its_variance_is_named():
    priors = MultivariatePriors(coef_mean={"x1": 1, "x2": 1}, coef_variance={"x1": 4})
    with pytest.warns(geo.DataWarning, match="coef_mean does nothing for x2"):
        prior_arrays(priors, model().data)
