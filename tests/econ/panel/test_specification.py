"""Specification tests, cross-sections and the distance power, against spreg and simulation."""

import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.formula.api as smf
from libpysal.weights import WSP
from scipy import sparse, stats

import geo
from econ import CrossSection, PanelModel, profile_alpha
from tests.econ.panel.simulated import dense_matrices, simulate


def by_position(panel, table):
    """y, X and W as spreg takes them: by period, and then in the order of W's ids."""
    rows = table.sort_values(["period", "unit"])
    return rows[["y"]].to_numpy(), rows[["x1", "x2"]].to_numpy(), panel.weights.to_libpysal()


@pytest.mark.filterwarnings("ignore:Method 'bounded'")
@pytest.mark.parametrize("spatial", [None, "error", "lag", "durbin"])
def test_cross_section_is_spregs_whatever_the_order_of_rows(spatial):
    panel = simulate(1, spatial=spatial, neighbours=4)
    y, x, w = by_position(panel, panel.future)
    theirs = {
        None: lambda: spreg.OLS(y, x),
        "error": lambda: spreg.ML_Error(y, x, w),
        "lag": lambda: spreg.ML_Lag(y, x, w),
        "durbin": lambda: spreg.ML_Lag(y, x, w, slx_lags=1),
    }[spatial]()
    options = {"unit": "unit", "weights": panel.weights, "spatial": spatial}
    shuffled = panel.future.sample(frac=1, random_state=0)
    fit = CrossSection(panel.formula, shuffled, **options).fit()
    ours = fit.summary().drop("sigma_e")
    assert ours["estimate"].to_numpy() == pytest.approx(theirs.betas.ravel(), abs=1e-5)
    assert ours["std_error"].to_numpy() == pytest.approx(theirs.std_err, rel=1e-4)
    native = PanelModel(panel.formula, shuffled, time=None, effects="pooled", **options).fit()
    assert fit.loglik == pytest.approx(native.loglik)
    assert fit.predict().to_numpy() == pytest.approx(native.predict().to_numpy(), abs=1e-4)


def test_a_panel_is_not_taken_for_a_cross_section():
    panel = simulate(1)
    with pytest.raises(geo.InputError, match="one row for each unit"):
        CrossSection(panel.formula, panel.data, unit="unit")


def test_balanced_tests_are_spregs_on_rows_sorted_by_id():
    panel = simulate(2, keep=1.0, neighbours=4)
    y, x, w = by_position(panel, panel.data)
    pooled = panel.model(effects="pooled").specification_tests()["statistic"]
    stacked = WSP(sparse.csr_matrix(sparse.kron(np.eye(5), w.sparse))).to_W(silence_warnings=True)
    lm = spreg.LMtests(spreg.OLS(y, x), stacked)
    names = ["LM error", "LM lag", "Robust LM error", "Robust LM lag"]
    assert pooled[names].tolist() == pytest.approx([lm.lme[0], lm.lml[0], lm.rlme[0], lm.rlml[0]])
    # spreg's panel function divides the residual sum of squares by n - k.
    assert pooled["LM error"] * (297 / 300) ** 2 == pytest.approx(spreg.panel_LMerror(y, x, w)[0])
    random, theirs = panel.model().specification_tests()["statistic"], spreg.PanelRE(y, x, w)
    assert random["Hausman (spreg)"] == pytest.approx(theirs.hausman_stat)
    assert random["Conditional LM error"] == pytest.approx(theirs.bsk["Statistic"].item())


def test_multiplier_tests_are_blind_to_unit_effects():
    panel = simulate(2, keep=1.0, rho=0.0)
    longitude = panel.data["unit"].map(panel.points.set_index("unit")["lon"])
    sloped = panel.data.assign(y=panel.data["y"] + longitude)
    before, after = (
        panel.model(data=data, effects="fixed").specification_tests()["statistic"]
        for data in (panel.data, sloped)
    )
    assert after["LM error"] == pytest.approx(before["LM error"])
    assert after["LM error"] == pytest.approx(after["LR spatial"], rel=0.15)


def test_cross_section_multiplier_tests_are_spregs():
    panel = simulate(3, neighbours=4)
    y, x, w = by_position(panel, panel.future)
    theirs = spreg.LMtests(spreg.OLS(y, x), w)
    model = CrossSection(
        panel.formula, panel.future[::-1], unit="unit", weights=panel.weights, spatial=None
    )
    ours = model.specification_tests()[["statistic", "p_value"]].to_numpy()
    assert ours == pytest.approx(np.array([theirs.lme, theirs.lml, theirs.rlme, theirs.rlml]))


def test_an_unbalanced_panel_whose_rows_divide_evenly_is_not_passed_to_spreg():
    panel = simulate(4, keep=1.0)
    tests = panel.model(data=panel.data[60:]).specification_tests()
    assert tests.index.tolist() == ["LR spatial", "LR unit effects", "Hausman"]


def test_likelihood_ratio_and_f_tests_match_statsmodels():
    panel = simulate(5, sigma_unit=0.3, spatial=None)
    pooled = smf.ols(panel.formula, panel.data).fit()
    mixed = smf.mixedlm(panel.formula, panel.data, groups="unit").fit(reml=False)
    found = panel.model().specification_tests().loc["LR unit effects"]
    assert found["statistic"] == pytest.approx(2 * (mixed.llf - pooled.llf), abs=1e-3)
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], 1) / 2)
    dummies = smf.ols(panel.formula + " + unit", panel.data).fit().compare_f_test(pooled)
    found = panel.model(effects="fixed").specification_tests().loc["F unit effects"]
    assert found[["statistic", "p_value", "df"]].tolist() == pytest.approx(dummies)


def test_hausman_is_the_contrast_of_the_two_estimates_and_finds_correlated_effects():
    panel = simulate(6, units=100, spatial=None)
    random, fixed = panel.model().fit(), panel.model(effects="fixed").fit()
    names = ["x1", "x2"]
    gap = fixed.params - random.params[names]
    spread = fixed.cov.loc[names, names] * (random.sigma_e / fixed.sigma_e) ** 2
    expected = gap @ np.linalg.solve(spread - random.cov.loc[names, names], gap)
    assert panel.model().specification_tests()["statistic"]["Hausman"] == pytest.approx(expected)
    tied = panel.data.assign(y=panel.data["y"] + panel.data.groupby("unit")["x1"].transform("mean"))
    assert panel.model(data=tied).specification_tests()["p_value"]["Hausman"] < 1e-4


def test_moran_matches_its_permutation_distribution():
    panel = simulate(7, units=40, neighbours=4, rho=0.3, degrees_of_freedom=4)
    fit = panel.model(effects="pooled", spatial=None).fit()
    first = panel.data["period"] == 1950
    e = (panel.data["y"] - fit.predict())[first].to_numpy()
    e, w = e - e.mean(), dense_matrices(panel.data[first], panel.weights)[0]
    shuffles = np.random.default_rng(0).permuted(np.tile(e, (20_000, 1)), axis=1)
    values = (
        len(e) / w.sum() * ((stack := np.vstack([e, shuffles])) @ w.T * stack).sum(axis=1) / (e @ e)
    )
    found = fit.moran().loc[1950]
    assert found["moran_i"] == pytest.approx(values[0])
    assert found["z"] == pytest.approx(
        (values[0] - values.mean()) / values.std(), rel=0.03, abs=0.02
    )


def test_moran_finds_the_correlation_that_the_spatial_term_removes():
    panel = simulate(8, units=150, rho=0.6)
    assert panel.model(spatial=None).fit().moran()["z"].min() > 2.5
    assert panel.model().fit().moran()["z"].abs().max() < 2.5


def test_profile_finds_the_power_and_its_interval():
    panel = simulate(9, units=120, alpha=2.0, rho=0.6)
    profile = profile_alpha(
        panel.model(weights=panel.weights.with_alpha(1)), [1, 2, 3, 5], workers=2
    )
    low, high = profile.interval
    assert low < 2 < high and profile.fit.model.weights.alpha == profile.alpha

    def loglik(alpha):
        return panel.model(weights=panel.weights.with_alpha(alpha)).fit().loglik

    assert max(loglik(profile.alpha - 0.03), loglik(profile.alpha + 0.03)) < profile.fit.loglik
    assert [profile.fit.loglik - loglik(end) for end in (low, high)] == pytest.approx(
        [1.92] * 2, abs=0.1
    )
    with pytest.warns(geo.ConvergenceWarning, match="wider range"):
        assert profile_alpha(panel.model(), [0.5, 1]).interval[1] is None


def test_with_fixed_effects_the_power_is_that_of_the_differences():
    """Two periods say as much as one cross-section of their differences, and no more."""
    panel = simulate(9, units=150, periods=2, keep=1, rho=0.8)
    by_unit = panel.data.sort_values("period").groupby("unit")[["y", "x1", "x2"]]
    differences = (by_unit.last() - by_unit.first()).reset_index()
    plain = panel.model(formula="y ~ 0 + x1 + x2", data=differences, time=None, effects="pooled")
    fixed, expected = (
        profile_alpha(model, [0.5, 2, 4, 8]) for model in (panel.model(effects="fixed"), plain)
    )
    assert fixed.alpha == pytest.approx(expected.alpha, abs=0.02)
    assert None not in expected.interval
    assert fixed.interval == pytest.approx(expected.interval, abs=0.02)


def test_only_inverse_distance_has_a_power():
    with pytest.raises(geo.InputError, match="no distance power"):
        profile_alpha(simulate(9, neighbours=3).model())


@pytest.mark.parametrize(
    ("method", "effects"), [("reml", "random"), ("gmm", "random"), ("ml", "fixed")]
)
def test_intervals_cover_the_truth(method, effects):
    covered = []
    for seed in range(30):
        panel = simulate(seed, units=50, periods=4)
        summary = panel.model(effects=effects).fit(method).summary(level=0.9)
        truth = pd.Series(panel.truth)[summary.index]
        covered.append(truth.between(summary["lower"], summary["upper"]))
    shares = pd.DataFrame(covered).mean()
    assert shares.min() >= 0.7 and 0.82 < shares.mean() < 0.96
