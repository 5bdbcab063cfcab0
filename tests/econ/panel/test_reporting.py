"""R-squared, residuals, Wald tests and tables of impacts, and what none of them may depend on."""

import docx
import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS, PooledOLS, RandomEffects
from scipy import stats

import econ
import geo
from tests.econ.panel.general import general
from tests.econ.panel.simulated import dense_matrices

KINDS = ("within", "between", "overall")


@pytest.mark.parametrize(
    ("options", "peer", "terms"),
    [
        ({"effects": "pooled"}, PooledOLS, "1 + x1 + x2"),
        ({"effects": "pooled", "formula": "y ~ 0 + x1 + x2"}, PooledOLS, "x1 + x2"),
        ({"effects": "fixed"}, PanelOLS, "1 + x1 + x2 + EntityEffects"),
        (
            {"effects": "fixed", "period_effects": True},
            PanelOLS,
            "1 + x1 + x2 + EntityEffects + TimeEffects",
        ),
        ({"keep": 1.0}, RandomEffects, "1 + x1 + x2"),
    ],
)
def test_r_squared_and_wald_tests_are_linearmodels(options, peer, terms):
    panel, rel = general(1, **options), 1e-3 if peer is RandomEffects else 1e-6
    theirs = peer.from_formula(f"y ~ {terms}", panel.data.set_index(["unit", "period"])).fit()
    fit = panel.model().fit("gmm" if peer is RandomEffects else "ml")
    for name, correlation in (("rsquared", False), ("corr_squared", True)):
        expected = [getattr(theirs, f"{name}_{kind}") for kind in KINDS]
        assert fit.r_squared(correlation=correlation).tolist() == pytest.approx(expected, rel=rel)
    for text in ("x1 = 1", "x1 + 2 * x2 = 0, x2 = -0.4"):
        ours, wald = fit.wald(text).loc["Wald"], theirs.wald_test(formula=text)
        assert (ours["statistic"], ours["df"]) == pytest.approx((wald.stat, wald.df), rel=5 * rel)
    if peer is PanelOLS:
        residuals = fit.residuals()["residual"]
        assert residuals.to_numpy() == pytest.approx(theirs.resids[residuals.index].to_numpy())


def test_a_lag_models_fitted_values_and_errors_are_the_dense_ones():
    panel = general(2, lag=0.4, effects="fixed")
    fit, rows = panel.model().fit(), panel.data
    b = np.eye(len(rows)) - fit.rho * dense_matrices(rows, fit.data.weights)[0]
    xb, effects = rows[["x1", "x2"]] @ fit.params, fit.unit_effects[rows["unit"]].to_numpy()
    table = fit.residuals().loc[pd.MultiIndex.from_frame(rows[["unit", "period"]])]
    assert table["fitted"].to_numpy() == pytest.approx(np.linalg.solve(b, xb + effects))
    assert table["error"].to_numpy() == pytest.approx(b @ rows["y"] - xb - effects)
    misses = rows["y"] - np.linalg.solve(b, xb + effects.mean())
    assert fit.r_squared()["overall"] == pytest.approx(
        1 - misses @ misses / rows["y"].var() / (len(rows) - 1)
    )


def test_wald_tests_read_any_name_and_use_the_delta_method():
    fit = general(3, lag=0.4, theta=0.5, period_effects=True).model().fit(cluster="unit")
    names = ["x1", "W(x1)", "rho"]
    gap, slopes = fit.params["W(x1)"] + fit.rho * fit.params["x1"], [fit.rho, 1, fit.params["x1"]]
    expected = gap**2 / (slopes @ fit.cov.loc[names, names] @ slopes)
    assert fit.wald("W( x1 ) = -rho*x1")["statistic"].tolist() == pytest.approx([expected] * 2)
    one = fit.wald("`period[T.2001]`").loc["Wald F", "p_value"]
    assert one == pytest.approx(fit.summary().loc["period[T.2001]", "p_value"])
    chain, listed = fit.wald("x1 = x2 = 0"), fit.wald(["x1", "x2 == 0", "x1 - x2"])
    assert chain["statistic"].tolist() == pytest.approx(listed["statistic"].tolist())
    for text, message in {
        "x3 = 0": "x3 is not a term",
        "x1 = 0, x1 = 1": "contradict",
        "1 = 1": "no estimate",
        "x1 = = ": "Cannot read",
        "open(x1)": "not a term",
    }.items():
        with pytest.raises(geo.InputError, match=message):
            fit.wald(text)


def test_impacts_and_their_p_values_reach_the_word_table(tmp_path):
    panel = general(4, lag=0.3, effects="fixed")
    fits = {"lag": panel.model().fit(), "plain": panel.model(spatial=None).fit()}
    impacts = fits["lag"].impacts()
    z = (impacts["estimate"] / impacts["std_error"]).abs()
    assert impacts["p_value"].to_numpy() == pytest.approx(2 * stats.norm.sf(z))
    table = econ.compare(fits, impacts=True)
    row = table.table.loc["Indirect: x2"]
    assert row["lag p_value"] == impacts.loc[("x2", "indirect"), "p_value"]
    assert row["plain estimate"] == 0 and np.isnan(row["plain p_value"])
    table.save(tmp_path / "fits.docx")
    rows = [
        [x.text for x in row.cells] for row in docx.Document(tmp_path / "fits.docx").tables[0].rows
    ]
    place = [row[0] for row in rows].index("Total: x1")
    assert rows[place][1].endswith("*") and rows[place + 2] == ["", "[<0.001]", "[<0.001]"]


def everything(model, fitting, future):
    """Every test statistic and prediction of a model."""
    fit = model.fit(**fitting)
    kept = ["x1", "x2", *fit.data.scalar_names]
    ratios = np.append(fit.params[kept[:2]], [getattr(fit, x) for x in kept[2:]])
    tests = [fit.residual_tests(), fit.wald("x1 = x2 = 0")]
    if fitting.get("method") == "gmm":
        tests += [fit.instrument_tests()] if model.parsed.instruments else []
    elif not model.spec.dynamic and not fitting:
        tests += [
            model.specification_tests(),
            fit.hausman(model.with_options(effects="random").fit()),
        ]
    return np.concatenate(
        [
            ratios / np.diag(fit.cov.loc[kept, kept]) ** 0.5,
            pd.concat(tests)["statistic"],
            np.sort(fit.moran()["z"]),
            fit.r_squared(),
            fit.predict(future),
        ]
    )


@pytest.mark.parametrize(
    ("making", "fitting"),
    [
        ({"error": 0.4, "keep": 1.0, "effects": "fixed"}, {}),
        ({"lag": 0.3, "psi": 0.5, "effects": "fixed"}, {"cov": "driscoll_kraay"}),
        ({"lag": 0.3, "theta": 0.5, "period_effects": True}, {"cluster": ["unit", "period"]}),
        ({"lag": 0.3, "endogenous": True, "period_effects": True}, {"method": "gmm"}),
        ({"error": 0.4, "effects": "fixed"}, {"method": "gmm", "cluster": "unit"}),
        ({"lag": 0.3, "tau": 0.5, "effects": "fixed", "keep": 1.0}, {"cluster": "unit"}),
    ],
    ids=str,
)
def test_nothing_depends_on_the_terms_units_and_origins_or_the_periods_labels(making, fitting):
    seed = len(str((making, fitting)))
    panel, rng = (
        general(seed, units=30, periods=8, **{"keep": 0.95, **making}),
        np.random.default_rng(seed),
    )
    names = ["x1", "x2", "z1", "z2"]
    scales, shifts = 10.0 ** rng.permutation([-9, -3, 4, 9]), rng.uniform(-1000, 1000, 4)

    def changed(rows):
        labels = [f"Q{year % 4 + 1} {1500 + year // 4}" for year in rows["period"]]
        return rows.assign(period=labels, **((rows[names] + shifts) * scales))

    before = everything(panel.model(), fitting, panel.future)
    after = everything(panel.model(data=changed(panel.data)), fitting, changed(panel.future))
    assert after == pytest.approx(before, rel=1e-4, abs=1e-5)
