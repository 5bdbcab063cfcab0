"""The core and the estimators against the same models in dense textbook algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess

import geo
from econ.data import lag
from econ.data.arrays import CrossProducts
from econ.data.block import Block
from econ.data.lag import SpatialLag
from econ.data.layout import Layout
from econ.estimators.classical import gmm
from econ.estimators.classical.likelihood import Likelihood
from econ.estimators.classical.options import FitOptions
from tests.econ.panel.simulated import dense_matrices, simulate

KERNELS = {"dense": {}, "asymmetric": {"neighbours": 4}}


def dense_model(panel, spatial):
    w, d, g = dense_matrices(panel.data, panel.weights)
    x = np.column_stack([np.ones(len(w)), panel.data[["x1", "x2"]]])
    if spatial == "durbin":
        x = np.hstack([x, w @ x[:, 1:]])
    return x, panel.data["y"].to_numpy(), w, d, g


def dense_loglik(values, matrices, spatial):
    x, y, w, d, g = matrices
    beta, (rho, sigma_e, sigma_unit, sigma_group) = values[:-4], values[-4:]
    inverse = np.linalg.inv(np.eye(len(y)) - rho * w)
    inner = sigma_e**2 * np.eye(len(y)) + sigma_unit**2 * d @ d.T + sigma_group**2 * g @ g.T
    mean = x @ beta if spatial == "error" else inverse @ x @ beta
    covariance = stats.Covariance.from_cholesky(np.linalg.cholesky(inverse @ inner @ inverse.T))
    return stats.multivariate_normal.logpdf(y, mean, covariance)


@given(seed=st.integers(0, 999), unit=st.floats(0, 30), group=st.floats(0, 30))
def test_cross_products_are_those_of_the_dense_covariance(seed, unit, group):
    panel = simulate(seed, units=9, periods=4, groups=3, keep=0.6, spatial=None)
    layout = Layout.of(*(panel.data[name] for name in ("unit", "period", "group")))
    rows = panel.data.iloc[layout.order]
    _, d, g = dense_matrices(rows, panel.weights)
    columns, v = (
        rows[["y", "x1", "x2"]].to_numpy(),
        np.eye(len(d)) + unit * d @ d.T + group * g @ g.T,
    )
    product, logdet = CrossProducts.of(columns, layout).at(unit, group)
    assert product == pytest.approx(columns.T @ np.linalg.solve(v, columns), abs=1e-9)
    assert logdet == pytest.approx(np.linalg.slogdet(v)[1], abs=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("spatial", ["error", "lag", "durbin"])
def test_ml_is_the_peak_of_the_dense_likelihood_and_has_its_curvature(spatial, kernel):
    panel = simulate(
        3, units=36, periods=4, groups=9, sigma_group=1.2, spatial=spatial, **KERNELS[kernel]
    )
    fit, matrices = panel.model().fit(), dense_model(panel, spatial)
    summary = fit.summary()
    best = summary["estimate"].to_numpy()
    assert fit.loglik == pytest.approx(dense_loglik(best, matrices, spatial), abs=1e-8)
    for move in np.diag(summary["std_error"] / 1000):
        up, down = (dense_loglik(best + sign * move, matrices, spatial) for sign in (1, -1))
        assert abs(up - down) < 1e-7
    errors = (
        np.diag(np.linalg.inv(-approx_hess(best, dense_loglik, args=(matrices, spatial)))) ** 0.5
    )
    assert summary["std_error"].to_numpy()[-4:] == pytest.approx(errors[-4:], rel=2e-3)
    assert fit.std_errors.to_numpy() == pytest.approx(errors[:-4], rel=0.06)


@pytest.mark.parametrize("spatial", ["error", "lag"])
def test_fixed_effects_are_the_dummy_variable_likelihood(spatial):
    panel = simulate(4, units=25, spatial=spatial)
    x, y, w, d, _ = dense_model(panel, spatial)

    def solved(rho):
        b = np.eye(len(y)) - rho * w
        terms = np.hstack([(b if spatial == "error" else np.eye(len(y))) @ x[:, 1:], d])
        beta, rss = np.linalg.lstsq(terms, b @ y)[:2]
        return np.linalg.slogdet(b)[1] - len(y) / 2 * (
            np.log(2 * np.pi * rss[0] / len(y)) + 1
        ), beta

    rho = minimize(lambda r: -solved(r[0])[0], [0.3], method="Nelder-Mead", tol=1e-9).x[0]
    fit = panel.model(effects="fixed").fit()
    assert (fit.rho, fit.loglik) == pytest.approx((rho, solved(rho)[0]), abs=1e-5)
    assert [*fit.params, *fit.unit_effects] == pytest.approx(solved(rho)[1], abs=1e-4)


def test_reml_is_the_likelihood_of_error_contrasts():
    panel = simulate(5, units=30, groups=6, sigma_group=1.5)
    fit, (x, y, w, d, g) = panel.model().fit("reml"), dense_model(panel, "error")
    contrasts = np.linalg.svd(x)[0][:, 3:]

    def loglik(rho, e, u, h):
        spread = contrasts.T @ np.linalg.inv(np.eye(len(y)) - rho * w)
        v = spread @ (e**2 * np.eye(len(y)) + u**2 * d @ d.T + h**2 * g @ g.T) @ spread.T
        return (
            stats.multivariate_normal.logpdf(contrasts.T @ y, cov=v)
            - np.linalg.slogdet(x.T @ x)[1] / 2
        )

    best = np.array([fit.rho, fit.sigma_e, fit.sigma_unit, fit.sigma_group])
    assert fit.loglik == pytest.approx(loglik(*best), abs=1e-7)
    assert all(
        loglik(*best + move) < fit.loglik for move in np.vstack([np.eye(4), -np.eye(4)]) / 500
    )


@pytest.mark.parametrize("sigma_group", [0.3, 1.5])
def test_variance_intervals_end_where_the_restricted_profile_falls(sigma_group):
    model = simulate(5, groups=5, sigma_group=sigma_group).model()
    fit = model.fit("reml")
    likelihood = Likelihood(model.data, FitOptions("reml"))
    for end in model.fit().summary(level=0.9).loc["sigma_group", ["lower", "upper"]]:
        found = minimize(
            lambda x, end=end: -likelihood.at(np.append(x, [end, 0, 0])), [0.5, 0, 0.8]
        )
        deviance, cut = 2 * (fit.loglik + found.fun), stats.chi2.ppf(0.9, 1)
        assert deviance == pytest.approx(cut, abs=0.05) if end else deviance < cut


def test_a_group_variance_that_dummies_absorb_has_no_upper_bound():
    fit = simulate(5, groups=4, spatial=None).model(formula="y ~ x1 + C(group)").fit()
    assert fit.summary().loc["sigma_group", ["lower", "upper"]].tolist() == [0, np.inf]


def test_period_effects_are_dummies():
    panel = simulate(6, sigma_period=1.0)
    fit = panel.model().fit()
    dummies = panel.model(formula=panel.formula + " + C(period)", period_effects=False).fit()
    assert fit.params.to_numpy() == pytest.approx(dummies.params.to_numpy(), abs=1e-6)
    assert fit.period_effects.to_dict() == {
        1950: 0,
        **dict(zip(range(1960, 2000, 10), fit.params[3:], strict=True)),
    }


@pytest.mark.parametrize("method", ["ml", "gmm"])
def test_units_and_offsets_of_the_data_change_nothing(method):
    panel = simulate(7)
    scaled = panel.data.assign(
        y=1e6 * panel.data["y"] + 1e11, x1=1e-7 * panel.data["x1"], x2=panel.data["x2"] + 1e6
    )
    plain, fit = panel.model().fit(method), panel.model(data=scaled).fit(method)
    assert fit.rho == pytest.approx(plain.rho, abs=1e-6)
    assert fit.params["x2"] / 1e6 == pytest.approx(plain.params["x2"], rel=1e-6)
    assert fit.summary()["std_error"]["sigma_unit"] / 1e6 == pytest.approx(
        plain.summary()["std_error"]["sigma_unit"], rel=1e-4
    )


def test_a_peak_beyond_the_range_of_rho_ends_on_the_bound_and_warns():
    panel = simulate(0, units=40, periods=3, rho=0, sigma_unit=0, alpha=0.5, keep=0.7)
    with pytest.warns(geo.ConvergenceWarning, match="ran to its bound"):
        assert panel.model(effects="pooled").fit("reml").rho == pytest.approx(-0.9999)


def test_a_variance_at_zero_is_reported_and_keeps_a_finite_error():
    fit = simulate(1, sigma_unit=0.0).model().fit()
    assert fit.sigma_unit == 0 and "unit variance is estimated as zero" in str(fit)
    assert 0.05 < fit.summary().loc["sigma_unit", "upper"] < 1


@pytest.mark.parametrize("cluster", ["group", "period"])
def test_clustered_errors_match_statsmodels_with_few_clusters(cluster):
    panel = simulate(8, groups=6, spatial=None)
    fit = panel.model(effects="pooled", group=None).fit(cluster=cluster)
    options = {"groups": panel.data[cluster]}
    theirs = smf.ols(panel.formula, panel.data).fit(
        cov_type="cluster", cov_kwds=options, use_t=True
    )
    assert fit.std_errors.to_numpy() == pytest.approx(theirs.bse.to_numpy())
    assert fit.summary()["p_value"][:3].to_numpy() == pytest.approx(theirs.pvalues.to_numpy())
    assert "small-sample factor" in str(fit)


def test_clustered_errors_of_a_two_level_spatial_model():
    panel = simulate(9, groups=12)
    fit, (x, y, w, d, g) = panel.model().fit(cluster="group"), dense_model(panel, "error")
    b = np.eye(len(y)) - fit.rho * w
    v = fit.sigma_e**2 * np.eye(len(y)) + fit.sigma_unit**2 * d @ d.T + fit.sigma_group**2 * g @ g.T
    scores = g.T @ (b @ x * np.linalg.solve(v, b @ (y - x @ fit.params))[:, None])
    bread = np.linalg.inv((b @ x).T @ np.linalg.solve(v, b @ x))
    factor = 12 / 11 * (len(y) - 1) / (len(y) - 3)
    expected = np.diag(factor * bread @ scores.T @ scores @ bread) ** 0.5
    assert fit.std_errors.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("effects", ["random", "fixed", "pooled"])
def test_moments_match_dense_matrices(effects, kernel):
    model = (panel := simulate(10, units=20, **KERNELS[kernel])).model(effects=effects)
    w, d, _ = dense_matrices(model.rows.table, panel.weights)
    eye, p = np.eye(len(w)), d @ np.linalg.pinv(d)
    if effects == "random":
        forms = [a for m in (eye - p, p) for a in (m, w.T @ m @ w, m @ w)]
    else:
        m = eye - p * (effects == "fixed")
        forms = [m @ a @ m for a in (eye, w.T @ w, w)]
    ratio = 0.7 * (effects == "random")
    spread = [(a + a.T) / 2 @ (eye + ratio * d @ d.T) for a in forms]
    ours, e = gmm.Moments(model.lag, effects), model.arrays.y
    u = e - 0.3 * w @ e
    assert ours.polynomials(e) @ [1, 0.3, 0.09] == pytest.approx([u @ a @ u for a in forms])
    traces = np.array([[np.trace(a), np.trace(a @ d @ d.T)] for a in forms])
    assert ours.traces() == pytest.approx(traces[:, : 1 + (effects == "random")], abs=1e-9)
    expected = np.array([[2 * np.trace(a @ b) for a in spread] for b in spread])
    assert ours.covariance(ratio) == pytest.approx(expected, abs=1e-8)


def test_probed_moment_covariance_barely_moves_gmm(monkeypatch):
    model = simulate(11, units=120).model()
    exact = model.fit("gmm").summary()
    monkeypatch.setattr(gmm, "EXACT_ROWS", 0)
    probed = model.fit("gmm").summary()
    assert (abs(probed["estimate"] - exact["estimate"]) < 0.05 * exact["std_error"]).all()
    assert probed["std_error"].to_numpy() == pytest.approx(exact["std_error"], rel=0.03)


@pytest.mark.parametrize("columns", [1, 40])
@pytest.mark.parametrize("kind", ["dense", "band", "knn", "dense asymmetric"])
def test_solve_takes_a_different_rho_for_each_column(kind, columns):
    points, rng = simulate(12, units=150, periods=1).points, np.random.default_rng(0)
    if kind == "dense asymmetric":
        block = Block(rng.dirichlet(np.ones(150) / 20, 150), None)
    else:
        build = {
            "dense": geo.Weights.inverse_distance,
            "band": geo.Weights.distance_band,
            "knn": geo.Weights.knn,
        }[kind]
        options = {"dense": {}, "band": {"cutoff_km": 400}, "knn": {"k": 3}}[kind]
        block = Block.cut(build(points, id="unit", **options), points["unit"])
    rho, values = np.linspace(0.999, -0.99, columns), rng.normal(size=(150, columns))
    solved = block.solve(rho, values)
    assert solved - rho * (block.matrix @ solved) == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize("kernel", [{"alpha": 1.0, "rho": 0.85}, {"alpha": 2.0}, {"neighbours": 5}])
def test_estimated_logdet_is_close_and_states_its_error(kernel):
    panel = simulate(13, units=400, periods=3, **kernel)
    exact, estimated = (panel.model(logdet=how) for how in ("exact", "estimate"))
    fit = estimated.fit()
    assert fit.rho == pytest.approx(exact.fit().rho, abs=0.002)
    assert "log-determinant is estimated" in str(fit) and exact.spectrum.is_exact
    missed = estimated.spectrum.logdet(fit.rho) - exact.spectrum.logdet(fit.rho)
    assert abs(missed) < 4 * estimated.spectrum.errors(fit.rho)[0] < 1


def test_spline_stands_for_the_logdet():
    spectrum, rho = simulate(14).model().spectrum, np.array([-0.9, 0.123, 0.995])
    assert spectrum.spline()(np.arctanh(rho)) == pytest.approx(spectrum.logdet(rho), abs=1e-6)


def test_blocks_that_are_not_kept_give_the_same_fit(monkeypatch):
    kept = simulate(15).model().fit()
    monkeypatch.setattr(lag, "_KEPT_BYTES", 0)
    model = pickle.loads(pickle.dumps(simulate(15).model()))
    pd.testing.assert_frame_equal(model.fit().summary(), kept.summary())


def test_periods_with_the_same_units_share_one_block():
    panel = simulate(16, keep=1.0)
    shared = SpatialLag(panel.weights, Layout.of(panel.data["unit"], panel.data["period"]))
    assert [len(periods) for _, periods in shared.blocks()] == [5]


@pytest.mark.parametrize("spatial", ["lag", "durbin"])
@pytest.mark.parametrize("kernel", [{}, {"neighbours": 2}])
def test_impacts_match_the_dense_multiplier_even_with_isolates(spatial, kernel):
    panel = simulate(17, spatial=spatial, keep=0.6, **kernel)
    fit, w = panel.model().fit(), dense_matrices(panel.data, panel.weights)[0]
    assert (w.sum(axis=1) == 0).any() == bool(kernel)
    inner = fit.params["x1"] * np.eye(len(w)) + fit.params.get("W(x1)", 0) * w
    effect = np.linalg.solve(np.eye(len(w)) - fit.rho * w, inner)
    direct, total = np.trace(effect) / len(w), effect.sum() / len(w)
    found = fit.impacts().loc["x1"]
    assert found["estimate"].tolist() == pytest.approx([direct, total - direct, total])
    if spatial == "lag" and not kernel:
        slope = np.array([1, total]) / (1 - fit.rho)
        delta = (slope @ fit.cov.loc[["x1", "rho"], ["x1", "rho"]] @ slope) ** 0.5
        assert found.loc["total", "std_error"] == pytest.approx(delta, rel=0.1)
