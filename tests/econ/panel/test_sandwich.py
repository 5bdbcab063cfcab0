"""Sandwich errors of rho, against dense algebra, and what a sandwich cannot see."""

import numpy as np
import pytest

import econ
import geo
from tests.econ.panel.general import general
from tests.econ.panel.persistent import persistent
from tests.econ.panel.simulated import dense_matrices

RAW = {"small_sample": False}


def dense_variance(fit, cluster):
    """The variance of rho, from the exact G and a sum over each pair of clusters."""
    rows, x = fit.data.rows.table.assign(group=0), fit.data.arrays.x
    w, d, _ = dense_matrices(rows, fit.data.weights)
    eye, y, beta = np.eye(len(w)), rows["y"].to_numpy(), fit.params.to_numpy()
    q, b = eye - d @ np.linalg.pinv(d), eye - fit.rho * w
    if fit.data.has_lag:
        e, regressor = q @ (b @ y - x @ beta), q @ w @ y
        regressor -= q @ x @ np.linalg.lstsq(q @ x, regressor)[0]
    else:
        e, regressor = q @ b @ (y - x @ beta), q @ w @ (y - x @ beta)
    g, c = w @ np.linalg.inv(b), rows[cluster].to_numpy()[:, None] == rows[cluster].unique()
    sums = c.T @ (e * (regressor - g.diagonal() * e))
    pairs = c.T @ (np.outer(e, e) * g) @ c
    np.fill_diagonal(pairs, 0)
    meat = np.square(sums - sums.mean()).sum() + pairs.sum(axis=0) @ pairs.sum(axis=1)
    bread = fit.model.fit(**RAW).cov.loc["rho", "rho"] * q.trace() / (e @ e)
    return meat * bread**2


@pytest.mark.parametrize("cluster", ["unit", "region", "period"])
@pytest.mark.parametrize("making", [{"lag": 0.4, "beta": 0.3}, {"error": 0.4}], ids=str)
def test_the_sandwich_of_rho_is_near_the_dense_one(making, cluster):
    """Ours approximates the diagonal of G, and the paths that leave a cluster and return."""
    fit = persistent(0, **making)[0].fit(cluster=cluster, **RAW)
    assert fit.cov.loc["rho", "rho"] ** 0.5 == pytest.approx(
        dense_variance(fit, cluster) ** 0.5, rel=0.05
    )


@pytest.mark.parametrize(
    ("making", "method"),
    [
        ({"lag": 0.3, "error": 0.4, "second": True}, "ml"),
        ({"error": 0.5, "psi": 0.5}, "reml"),
        ({"error": 0.5, "filter_effects": False, "effects": "fixed"}, "ml"),
        ({"error": 0.5}, "gmm"),
        ({"lag": 0.3, "error": 0.4, "effects": "fixed"}, "gmm"),
        ({"lag": 0.3, "tau": 0.5, "effects": "fixed"}, "ml"),
    ],
    ids=str,
)
def test_under_the_models_own_errors_a_sandwich_repeats_its_standard_errors(making, method):
    model = general(1, units=180, periods=6, **making).model()
    plain, robust = (np.diag(model.fit(method, cluster=by).cov) for by in (None, "unit"))
    assert robust**0.5 == pytest.approx(plain**0.5, rel=0.2)


def test_clusters_widen_rho_and_the_impacts_and_a_saved_fit_keeps_that(tmp_path):
    model = persistent(1, lag=0.4, theta=0.5, periods=12)[0]
    plain, fit = model.fit(), model.fit(cluster="unit")
    assert fit.summary().loc["rho", "std_error"] > 1.2 * plain.summary().loc["rho", "std_error"]
    gradient = np.array([1, 1, fit.params.sum() / (1 - fit.rho)]) / (1 - fit.rho)
    delta = np.sqrt(gradient @ fit.cov.to_numpy()[:3, :3] @ gradient)
    assert fit.impacts().loc[("x", "total"), "std_error"] == pytest.approx(delta, rel=0.08)
    fit.save(tmp_path / "a.fit")
    assert econ.load(tmp_path / "a.fit").to_text() == fit.to_text()


@pytest.mark.parametrize("options", [{"cluster": "period"}, {"cov": "driscoll_kraay"}], ids=str)
def test_a_term_of_one_period_is_as_uncertain_as_a_periods_shock(options):
    panel, shocks = (
        general(2, periods=40, effects="pooled"),
        np.random.default_rng(0).normal(size=40),
    )
    rows = panel.data.assign(crisis=lambda x: 1.0 * (x["period"] == 2020))
    rows["y"] += 2 * shocks[rows["period"] - 2000]
    with pytest.warns(geo.ConvergenceWarning, match="variance of crisis"):
        fit = panel.model(formula="y ~ x1 + x2 + crisis", data=rows).fit(**options)
    assert fit.std_errors["crisis"] == pytest.approx(2 * shocks.std(), rel=0.2)


def test_an_indefinite_covariance_is_mended_and_noted():
    models = [general(seed, units=8, effects="pooled").model() for seed in range(6)]
    fits = [model.fit(cluster=["unit", "period"]) for model in models]
    assert any("negative eigenvalues" in " ".join(fit.notes) for fit in fits)
    assert min(np.linalg.eigvalsh(fit.cov)[0] for fit in fits) > -1e-12


@pytest.mark.parametrize("effects", ["fixed", "pooled"])
def test_moments_allow_for_period_effects(effects):
    """The corrected likelihood is held to Lee and Yu's transformation elsewhere."""
    model = general(
        3, units=16, periods=40, error=0.4, effects="pooled", period_effects=True
    ).model()
    expected = model.with_options(effects="fixed").fit().rho
    model = model.with_options(effects=effects)
    assert model.fit("gmm").rho == pytest.approx(expected, abs=0.04)
    plain = model.fit("gmm", bias_correction=False)
    assert plain.rho < expected - 0.08 and "bias rho downwards" in " ".join(plain.notes)


@pytest.mark.filterwarnings("ignore:The instruments")
def test_tests_of_residuals_keep_their_size_after_instruments():
    z = []
    for seed in range(10):
        fit = persistent(seed, units=40, periods=8, lag=0.4, psi=0, beta=0.7)[0].fit("gmm")
        z.append(fit.residual_tests().loc["Local CD", "statistic"])
    assert 0.6 < np.std(z) < 1.4


def test_a_second_peak_is_reported_and_lies_inside_the_profile_interval(tmp_path):
    """With no term but the intercept, the lag and the error can change places."""
    panel = general(4, periods=15, keep=1.0, lag=0.7, error=-0.5, effects="pooled")
    rows = panel.data.sort_values(["period", "unit"])
    w, eye = dense_matrices(rows[:40], panel.options["weights"])[0], np.eye(40)
    noise = np.random.default_rng(0).normal(size=(40, 15))
    rows["y"] = np.linalg.solve((eye - 0.7 * w) @ (eye + 0.5 * w), noise).T.ravel()
    with pytest.warns(geo.ConvergenceWarning, match="second peak, only 0.00 lower"):
        fit = panel.model(formula="y ~ 1", data=rows).fit()
    lag, error = (fit.conf_int().loc[name] for name in ("rho_lag", "rho_error"))
    assert lag.to_numpy() == pytest.approx(error.to_numpy(), abs=0.01)
    # Around each peak the likelihood is nearly a parabola.
    errors = fit.summary().loc[["rho_lag", "rho_error"]].sort_values("estimate")
    ends = errors["estimate"] + [-1.96, 1.96] * errors["std_error"]
    assert lag.to_numpy() == pytest.approx(ends.to_numpy(), abs=0.02)
    fit.save(tmp_path / "a.fit")
    assert econ.load(tmp_path / "a.fit").conf_int().equals(fit.conf_int())
