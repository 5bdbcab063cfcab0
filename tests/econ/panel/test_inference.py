"""Instruments, robust covariances, residual tests and model choice, against other packages."""

import itertools

import docx
import numpy as np
import pytest
import spreg
from linearmodels import IV2SLS, PanelOLS, RandomEffects

import econ
import geo
from tests.econ.panel.general import general, places

FIXED, RAW = {"effects": "fixed"}, {"small_sample": False}


def indexed(panel):
    return panel.data.set_index(["unit", "period"])


def test_instruments_and_their_tests_are_linearmodels():
    panel = general(1, endogenous=True, effects="pooled")
    theirs = IV2SLS.from_formula("y ~ 1 + x1 + [x2 ~ z1 + z2]", panel.data)
    plain, fit = theirs.fit(cov_type="unadjusted", debiased=True), panel.model().fit("gmm")
    assert fit.params.to_dict() == pytest.approx(plain.params.to_dict())
    assert fit.std_errors.to_dict() == pytest.approx(plain.std_errors.to_dict())
    tests = fit.instrument_tests()["statistic"]
    assert tests["First-stage F: x2"] == pytest.approx(
        plain.first_stage.diagnostics["f.stat"].item()
    )
    assert tests["Sargan"] == pytest.approx(plain.sargan.stat)
    assert tests["Wu-Hausman"] == pytest.approx(plain.wu_hausman().stat, rel=0.02)

    rows = panel.data.assign(row=range(len(panel.data)))
    robust, fit = (
        theirs.fit(cov_type="robust"),
        panel.model(data=rows).fit("gmm", cluster="row", **RAW),
    )
    assert fit.std_errors.to_dict() == pytest.approx(robust.std_errors.to_dict())
    hansen = fit.instrument_tests()["statistic"]["Hansen J"]
    assert hansen == pytest.approx(robust.wooldridge_overid.stat)


def test_unbalanced_fixed_effects_instruments_are_those_with_dummies():
    panel = general(2, endogenous=True, **FIXED)
    theirs = IV2SLS.from_formula("y ~ 1 + x1 + C(unit) + [x2 ~ z1 + z2]", panel.data)
    theirs, fit = theirs.fit(cov_type="unadjusted", debiased=True), panel.model().fit("gmm")
    assert fit.params.to_numpy() == pytest.approx(theirs.params[["x1", "x2"]].to_numpy())
    assert fit.std_errors.to_numpy() == pytest.approx(theirs.std_errors[["x1", "x2"]].to_numpy())


def test_gmm_without_instruments_is_swamy_and_arora():
    panel = general(3, keep=1.0)
    theirs, fit = (
        RandomEffects.from_formula("y ~ 1 + x1 + x2", indexed(panel)).fit(),
        panel.model().fit("gmm"),
    )
    assert fit.params.to_numpy() == pytest.approx(theirs.params.to_numpy(), rel=1e-3)
    assert fit.std_errors.to_numpy() == pytest.approx(theirs.std_errors.to_numpy(), rel=1e-3)


def test_the_sarar_moments_are_spregs_in_a_cross_section():
    panel = general(4, units=100, periods=1, keep=1.0, lag=0.3, error=0.4, effects="pooled")
    rows, w = panel.data.sort_values("unit"), panel.options["weights"].to_libpysal()
    theirs = spreg.GM_Combo(rows[["y"]].to_numpy(), rows[["x1", "x2"]].to_numpy(), w=w, w_lags=2)
    fit = panel.model().fit("gmm")
    assert [*fit.params, fit.rho_lag, fit.rho_error] == pytest.approx(
        theirs.betas.ravel(), abs=1e-4
    )


def test_weak_instruments_warn_and_too_few_are_refused():
    panel = general(5, endogenous=True, **FIXED)
    noise = np.random.default_rng(0).normal(size=len(panel.data))
    with pytest.warns(geo.ConvergenceWarning, match="instruments of x2 are weak"):
        panel.model(formula="y ~ x1 + [x2 ~ z]", data=panel.data.assign(z=noise)).fit("gmm")
    for terms in ("[x1 + x2 ~ z1]", "x1 + [x2 ~ x1]", "x1 + [x2 ~ lon]"):
        with pytest.raises(geo.InputError, match="Too few instruments"):
            panel.model(formula=f"y ~ {terms}").fit("gmm")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cluster": ["unit", "period"]}, {"cov_type": "clustered", "cluster_time": True}),
        ({"cov": "driscoll_kraay", "lags": 3}, {"cov_type": "kernel", "bandwidth": 3}),
    ],
)
def test_robust_covariances_are_linearmodels(ours, theirs):
    panel = general(6, periods=12, **FIXED)
    theirs = theirs | ({"cluster_entity": True} if "cluster" in ours else {})
    model = PanelOLS.from_formula("y ~ x1 + x2 + EntityEffects", indexed(panel))
    expected = model.fit(**theirs, debiased=False, auto_df=False, count_effects=False).cov
    assert panel.model().fit(**ours, **RAW).cov.to_numpy()[:2, :2] == pytest.approx(expected.values)


def test_driscoll_kraay_without_lags_is_clustering_by_period():
    model = general(6, periods=9, effects="pooled").model()
    kraay, clustered = model.fit(cov="driscoll_kraay", lags=0), model.fit(cluster="period")
    assert kraay.conf_int().to_numpy() == pytest.approx(clustered.conf_int().to_numpy())


def test_conley_errors_are_the_dense_sum_over_pairs(tmp_path):
    panel = general(7, effects="pooled")
    rows, how = (
        panel.data,
        {"cov": "conley", "cutoff_km": 600, "kernel": "bartlett", "lags": 1, **RAW},
    )
    fit = panel.model().fit(**how)
    x = np.column_stack([np.ones(len(rows)), rows[["x1", "x2"]]])
    scores = x @ np.linalg.inv(x.T @ x) * (rows["y"] - x @ fit.params).to_numpy()[:, None]
    lon, lat, unit, period = rows[["lon", "lat", "unit", "period"]].to_numpy().T
    km, apart = (
        geo.haversine_km(lon[:, None], lat[:, None], lon, lat),
        abs(period[:, None] - period),
    )
    kernel = (apart == 0) * (1 - km / 600).clip(0) + 0.5 * (apart == 1) * (unit[:, None] == unit)
    assert fit.cov.to_numpy()[:3, :3] == pytest.approx(scores.T @ kernel @ scores)

    bare = panel.model(data=rows.drop(columns=["lon", "lat"]))
    with pytest.raises(geo.InputError, match="need each unit's coordinates"):
        bare.fit(**how)
    layer = geo.read_points(places(40)[0][::-1]).to_crs(3857)
    shaped = panel.model(data=geo.read_points(rows).drop(columns=["lon", "lat"]))
    assert shaped.fit(**how).cov.to_numpy() == pytest.approx(fit.cov.to_numpy())
    bare.fit(**how, coordinates=layer).save(tmp_path / "a.fit")
    opened = econ.load(tmp_path / "a.fit")
    assert opened.model.fit(**opened.options).cov.to_numpy() == pytest.approx(fit.cov.to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": ["unit", "period", "group"]}, "a list of two"),
        ({"cluster": "unit", "cov": "conley"}, "not both"),
        ({"cov": "conley"}, "needs cutoff_km"),
        ({"cov": "conley", "cutoff_km": 1e5}, "Every unit is within"),
        ({"cov": "driscoll_kraay", "lags": 5}, "from 0 to 4"),
        ({"lags": 1}, "lags applies to"),
        ({"cutoff_km": 5}, "conley' only"),
    ],
)
def test_bad_covariance_options_are_refused(options, message):
    with pytest.raises(geo.InputError, match=message):
        general().model().fit(**options)


def test_cd_is_the_sum_over_pairs_of_units():
    panel = general(8, periods=8, error=0.6, spatial=None, **FIXED)
    fit = panel.model().fit()
    wide = panel.data.assign(e=panel.data["y"] - fit.predict()).pivot(
        index="period", columns="unit", values="e"
    )
    seen = wide.notna().to_numpy(float)
    terms = (wide.corr(min_periods=2) * np.sqrt(seen.T @ seen)).to_numpy()
    terms = np.array([terms[pair] for pair in itertools.combinations(range(40), 2)])
    tests = fit.residual_tests()
    expected = np.nansum(terms) / np.isfinite(terms).sum() ** 0.5
    assert tests["statistic"]["Pesaran CD"] == pytest.approx(expected)
    assert tests["p_value"]["Local CD"] < 1e-6 and tests["p_value"]["Wooldridge serial"] > 0.01


@pytest.mark.parametrize("effects", ["fixed", "random"])
def test_the_serial_test_finds_the_correlation_that_ar1_errors_remove(effects):
    panel = general(9, units=200, periods=6, psi=0.5, effects=effects)
    before, after = (panel.model(serial=x).fit().residual_tests()["p_value"] for x in (False, True))
    assert before["Wooldridge serial"] < 1e-4 < 0.05 < after["Wooldridge serial"]


@pytest.mark.parametrize(
    ("making", "expected"),
    [
        ({}, "Non-spatial"),
        ({"error": 0.5}, "SEM"),
        ({"lag": 0.5, **FIXED}, "SAR"),
        ({"lag": 0.5, "theta": 1.0, **FIXED}, "SDM"),
    ],
)
def test_testing_down_finds_the_model_that_made_the_data(making, expected):
    selection = econ.select_model(general(2, units=100, **making).model(formula="y ~ x1 + x2"))
    assert selection.chosen == expected and f"({expected})" in selection.reasons[0]
    assert (selection.table["loglik"] <= selection.table["loglik"]["GNS"] + 1e-6).all()
    assert selection.tests["df"]["SEM", "SDM"] == 2 and len(selection.tests) == 13


def test_likelihood_ratios_of_the_further_parts():
    panel = general(2, units=20, lag=0.3, error=0.4, psi=0.4, theta=0.5, **FIXED)
    tests, fit = panel.model().specification_tests(), panel.model().fit()
    smaller = panel.model(serial=False).fit()
    gain = fit.transformed_loglik - smaller.transformed_loglik
    assert tests["statistic"]["LR serial"] == pytest.approx(2 * gain)
    assert tests["df"][["LR spatial", "LR W(x)", "LR SARAR or lag", "Hausman"]].tolist() == [
        3,
        1,
        1,
        3,
    ]


def test_a_word_table_holds_what_the_text_does(tmp_path):
    panel = general(1, lag=0.3, error=0.3)
    table = econ.compare({"A <&>": panel.model().fit(), "B": panel.model(spatial="lag").fit("gmm")})
    assert table.table.loc["rho_lag"].notna().all() and "rho" not in table.table.index
    table.save(tmp_path / "fits.docx")
    document = docx.Document(tmp_path / "fits.docx")
    rows = [" ".join(cell.text for cell in row.cells).split() for row in document.tables[0].rows]
    lines = [line.split() for line in table.to_text().splitlines() if not line.startswith("--")]
    assert rows == lines[: len(rows)] and rows[-1][0] == "BIC"
    assert "Standard errors" in document.paragraphs[-1].text
    with pytest.raises(geo.InputError, match=r"\.docx, \.html, \.htm, \.tex, \.txt, \.csv"):
        table.save(tmp_path / "fits.doc")
