"""The panel VAR: its lags, estimates, stability, impulse responses, forecasts and backtests."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import econ
import geo
from econ import PanelVAR, PanelVARFit, Shares
from geo.core.archive import load_archive
from tests.econ.multivariate.simulated import VAR, as_shares, grid_weights, multiplier, var_panel

TWO_LAGS = {**VAR, "lags": np.array([[[0.4, 0.15], [-0.2, 0.3]], [[0.1, 0], [0.1, -0.2]]])}
DATA = as_shares(var_panel(0, **VAR, side=6, periods=9, effect_of_x=[0.5, -0.5]))
QUICK = {"draws": 200, "chains": 2, "warmup": 100}
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.ConvergenceWarning")


def model(data=DATA, responses=("y1", "y2"), side=6, **options):
    options = {"weights": grid_weights(side), **options}
    return PanelVAR(responses, data, unit="unit", time="time", **options)


def at_its_mean(fit):
    """The fit with every draw set to the posterior mean, so that its algebra can be followed."""
    return replace(fit, _posterior=fit._posterior.mean().spread(len(fit._posterior)))


def companion(fit):
    """The dense one-step matrix of the stacked lags, and the spatial multiplier."""
    w, params = fit.model.weights.block().matrix.toarray(), fit.params
    solve, blocks = multiplier(w, fit.phi.to_numpy()), []
    for k in range(1, fit.model.lags + 1):
        own, near = (
            params.reindex([f"{prefix}L{k}.{name}" for name in fit.model.responses]).fillna(0).T
            for prefix in ("", "W.")
        )
        blocks.append(solve @ (np.kron(np.eye(len(w)), own) + np.kron(w, near)))
    top = np.hstack(blocks)
    return np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])]), solve


def awkward_weights():
    """Not symmetric, and with a unit that has no neighbours."""
    links = grid_weights(6).block().matrix.toarray() * np.random.default_rng(0).random((36, 36))
    links[0] = 0
    with pytest.warns(geo.DataWarning):
        return geo.Weights.from_matrix(links, ids=range(36))


@pytest.fixture(scope="module", params=["plain", "everything"])
def fit(request):
    if request.param == "plain":
        return at_its_mean(model().sample(**QUICK))
    options = {"lags": 2, "neighbour_lags": True, "differences": True, "phi": "full"}
    return at_its_mean(model(weights=awkward_weights(), regressors="x1", **options).sample(**QUICK))


@pytest.fixture(scope="module")
def shares_fit():
    shares = Shares(total="area")
    return model(responses=["forest_ha", "pasture_ha"], shares=shares).sample(**QUICK)


def test_five_periods_recover_the_lags_only_if_the_effects_depend_on_the_start():
    data = var_panel(0, **VAR, side=22)

    def worst_miss(**options):
        fit = model(data, side=22, **options).sample(**QUICK)
        errors = fit.std_errors.loc[["L1.y1", "L1.y2"]].to_numpy()
        return np.abs((fit.lag_matrix().to_numpy() - VAR["lags"][0]) / errors).max()

    assert worst_miss() < 3 < 6 < worst_miss(condition_on_start=False)
    with pytest.warns(geo.DataWarning, match="biased downwards"):
        assert worst_miss(effects="fixed", bias_correction=False) > 6
    assert worst_miss(effects="fixed") < 3


def test_the_correction_removes_the_bias_of_two_lags_and_phi_in_a_panel_with_gaps():
    data = var_panel(3, **TWO_LAGS, side=24, periods=10, effect_of_x=[0.5, -0.5])
    data = data[(data["time"] != 2005) | (data["unit"] >= 288)]
    with pytest.warns(geo.DroppedWarning):
        made = model(data, side=24, lags=2, neighbour_lags=True, regressors="x1", effects="fixed")
    truth = np.vstack([[0.5, -0.5], *TWO_LAGS["lags"], np.zeros((4, 2))])
    fit, biased = (made.with_options(bias_correction=on).sample(**QUICK) for on in (True, False))
    assert (abs(fit.params - truth) / fit.std_errors).max(axis=None) < 4
    assert (abs(biased.params - truth) / biased.std_errors).max(axis=None) > 8
    assert fit.sigma_u.to_numpy() == pytest.approx(VAR["sigma_u"], abs=0.05)


def test_a_random_walk_over_few_dates_says_that_its_bias_is_only_partly_corrected(tmp_path):
    steps = pd.Series(np.random.default_rng(0).standard_normal(len(DATA)))
    data = DATA.assign(y1=steps.groupby(DATA["unit"]).cumsum())
    with pytest.warns(geo.DataWarning, match="only part of the bias"):
        fit = model(data, responses="y1", weights=None, effects="fixed").sample(**QUICK)
    fit.save(tmp_path / "var.fit")
    assert "only part of the bias" in econ.load(tmp_path / "var.fit").to_text()


def test_cigar_agrees_with_the_corrected_estimates_of_sdpdmod(shared_data):
    folder = shared_data / "panels"
    known = json.loads((folder / "reference_more.json").read_text())
    known = known["cigar_sdpdmod_dynamic_lag"]
    links = pd.read_csv(folder / "usa46.csv", index_col=0)
    cigar = pd.read_csv(folder / "cigar.csv")
    cigar = cigar.assign(
        logc=np.log(cigar["sales"]),
        logp=np.log(cigar.eval("price / cpi")),
        logy=np.log(cigar.eval("ndi / cpi")),
    )
    weights = geo.Weights.from_matrix(links.to_numpy(), ids=links.index)
    options = {"regressors": "logp + logy", "neighbour_lags": True, "effects": "fixed"}
    made = PanelVAR(["logc"], cigar, unit="state", time="year", weights=weights, **options)
    fit = made.sample(draws=500)
    expected = [known["coef"][name] for name in ("logp", "logy", "logc(t-1)", "W*logc(t-1)")]
    assert fit.params["logc"].to_numpy() == pytest.approx(expected, abs=0.02)
    assert fit.params.at["L1.logc", "logc"] == pytest.approx(0.929, abs=0.003)


def test_two_lags_and_a_regressor_are_recovered():
    data = var_panel(1, **TWO_LAGS, side=12, periods=10, effect_of_x=[0.5, -0.5])
    fit = model(data, side=12, lags=2, regressors=["x1"]).sample(**QUICK)
    terms = ["x1", "L1.y1", "L1.y2", "L2.y1", "L2.y2"]
    truth = np.vstack([[0.5, -0.5], *TWO_LAGS["lags"]])
    assert (abs(fit.params.loc[terms] - truth) < 3.3 * fit.std_errors.loc[terms]).all(axis=None)
    assert fit.lag_matrix(2).to_numpy() == pytest.approx(fit.params.loc[terms[3:]].to_numpy())


@pytest.mark.parametrize("differences", [False, True])
def test_lags_are_joined_by_date_and_never_span_a_gap(differences):
    data = DATA.sample(frac=0.9, random_state=0).assign(time=lambda rows: 5 * rows["time"])
    with pytest.warns(geo.DroppedWarning, match="span a gap in the steps of 5"):
        made = model(data, lags=2, differences=differences, effects="pooled")
    wide = data.pivot(index="time", columns="unit", values="y2")
    wide = wide.diff() if differences else wide
    expected = pd.concat([wide.shift(k).stack() for k in range(3)], axis=1).dropna()
    assert made.step == 5
    assert made.rows.table[["time", "unit"]].to_numpy().tolist() == list(map(list, expected.index))
    assert made.data._y[:, 1] == pytest.approx(expected[0].to_numpy())
    assert made.data._x[:, made.names.index("L2.y2")] == pytest.approx(expected[2].to_numpy())


def test_the_rows_after_a_gap_condition_on_their_own_start():
    data = DATA[(DATA["unit"] != 3) | (DATA["time"] != 2004)]
    with pytest.warns(geo.DroppedWarning):
        made = model(data)
    starts = made.data._x[made.rows.table["unit"] == 3, made.names.index("start.L1.y1")]
    first, second = data[data["unit"] == 3].set_index("time").loc[[2000, 2005], "y1"]
    assert starts.tolist() == [first] * 3 + [second] * 3
    assert len(made.sample(**QUICK).unit_effects) == 36


@pytest.mark.parametrize(
    "dates",
    [
        lambda years: years.astype(str),
        lambda years: pd.to_datetime(years.astype(str) + "-07-01"),
        lambda years: years.astype(str) + "-07-01",
        lambda years: (years - 2000) / 12 + 1990,
    ],
)
def test_dates_may_be_text_calendar_dates_or_fractions(dates):
    assert np.array_equal(model(DATA.assign(time=dates(DATA["time"]))).data._x, model().data._x)


def test_largest_root_is_that_of_the_dense_system(fit):
    root = np.abs(np.linalg.eigvals(companion(fit)[0])).max()
    assert fit.stability()["largest_root"] == pytest.approx(root, abs=1e-3)
    assert fit.stability()["stable_share"] == 1
    wild = replace(fit, _posterior=replace(fit._posterior, b=4 * fit._posterior.b))
    assert wild.stability()["stable_share"] == 0


def test_impulse_responses_match_the_dense_system(fit):
    step, solve = companion(fit)
    shock = linalg.cholesky(fit.sigma_u.to_numpy()[::-1, ::-1])[0, ::-1]
    state = np.zeros((len(step), 36))
    state[:72] = solve @ np.kron(np.eye(36), shock[:, None])
    own, total = [], []
    for _ in range(7):
        own.append(np.trace(state[:72:2]) / 36)
        total.append(state[:72:2].sum() / 36)
        state = step @ state
    expected = np.cumsum([own, total], axis=1) if fit.model.differences else np.array([own, total])
    table = fit.impulse_responses(6, order=["y2", "y1"]).query("shock == 'y2' and response == 'y1'")
    found = table.pivot(index="part", columns="step", values="estimate")
    assert found.loc[["own", "total"]].to_numpy() == pytest.approx(expected, abs=1e-7)
    assert found.loc["spill-over"].to_numpy() == pytest.approx(expected[1] - expected[0], abs=1e-7)


def test_the_ordering_and_the_size_fix_the_first_step():
    fit = model(weights=None).sample(**QUICK)
    first = fit.impulse_responses(0, size=2).set_index(["shock", "response", "part"])
    assert first.loc[("y2", "y1", "total"), ["lower", "upper", "p_negative"]].tolist() == [0, 0, 0]
    assert first.loc[("y2", "y2", "total"), ["lower", "upper"]].tolist() == pytest.approx([2, 2])
    assert first.loc[("y1", "y2", "total"), "p_negative"] > 0.99
    assert not first.xs("spill-over", level="part")["estimate"].any()
    with pytest.raises(geo.InputError, match="each response once"):
        fit.impulse_responses(order=["y1"])


def test_responses_in_shares_are_the_transformed_ones_to_first_order(shares_fit):
    fit = at_its_mean(shares_fit)
    shares = fit.impulse_responses(3, size=0.01).query("part == 'total'")
    assert shares.groupby(["shock", "step"])["estimate"].sum().abs().max() < 1e-12
    ratios = fit.impulse_responses(3, transformed=True).query("part == 'total'")
    last = DATA.loc[DATA["time"] == 2008, ["y1", "y2"]].to_numpy() / 4

    def mean_shares(values):
        parts = np.exp(np.column_stack([values, np.zeros(36)]))
        return (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)

    # The two sets of shocks differ, but one is a fixed mixture of the other at every step.
    paths = ratios["estimate"].to_numpy().reshape(2, 2, 4).transpose(0, 2, 1).reshape(8, 2)
    moved = np.array([mean_shares(last + 1e-6 * path) - mean_shares(last) for path in paths]) / 1e-6
    found = shares["estimate"].to_numpy().reshape(2, 3, 4).transpose(0, 2, 1).reshape(2, 12)
    mixture = np.linalg.lstsq(moved.reshape(2, 12).T, found.T, rcond=None)[0]
    assert mixture.T @ moved.reshape(2, 12) == pytest.approx(found, abs=1e-7)
    assert [found[0, 0], found[1, 1]] == pytest.approx([0.01, 0.01])


def test_forecasts_follow_the_dense_recursion_and_one_step_predictions(fit):
    future = pd.DataFrame({"time": [2009, 2010, 2011], "x1": [1.0, -1.0, 2.0]})
    table = fit.forecast(3, future=future if fit.model.regressors else None, paths=40)
    step, solve = companion(fit)
    levels = DATA[["y1", "y2"]].to_numpy().reshape(9, 72)
    series = np.diff(levels, axis=0) if fit.model.differences else levels
    state, level = series[::-1][: fit.model.lags].ravel(), levels[-1]
    params = fit.params.reindex(["Intercept", "x1"]).fillna(0).to_numpy()
    for date, x in future.itertuples(index=False):
        state = step @ state
        state[:72] += solve @ (fit.unit_effects.to_numpy() + [1, x] @ params).ravel()
        level = level + state[:72] if fit.model.differences else state[:72]
        assert table.loc[table["time"] == date, "forecast"].to_numpy() == pytest.approx(level)
    assert table.loc[table["time"] == 2011, "change"].to_numpy() == pytest.approx(
        level - levels[-1]
    )

    extended = pd.concat([DATA, DATA.tail(36).assign(time=2009, x1=1.0)], ignore_index=True)
    predicted = fit.predict(extended)
    assert predicted.tail(36).to_numpy().ravel() == pytest.approx(
        table["forecast"][table["time"] == 2009].to_numpy()
    )
    assert predicted.head(36).isna().all(axis=None)
    pd.testing.assert_frame_equal(predicted.head(len(DATA)), fit.predict())


def test_forecast_shares_add_up_to_one_and_survive_saving(shares_fit, tmp_path):
    table = shares_fit.forecast(4, paths=200)
    assert table.groupby(["unit", "time"])["forecast"].sum().to_numpy() == pytest.approx(1)
    assert table.eval("0 < lower < forecast < upper < 1").all()
    shares_fit.save(tmp_path / "var.fit")
    loaded = PanelVARFit.from_parts(load_archive(tmp_path / "var.fit", ["panel VAR fit"])[1])
    assert loaded.forecast(4, paths=200).equals(table)
    assert repr(loaded) == repr(shares_fit)
    assert len(loaded.plot_responses(3).axes) == 6


def test_backtest_is_calibrated_scores_no_change_and_never_sees_the_future():
    data = as_shares(var_panel(2, **VAR, side=14, periods=11, effect_of_x=[0.5, -0.5]))
    options = {"responses": ["forest", "pasture"], "side": 14, "shares": True, "regressors": "x1"}
    test = model(data, **options).backtest(2007, level=0.8, paths=400, **QUICK)
    assert test.scores["coverage"].mean() == pytest.approx(0.8, abs=0.04)
    assert "better than no change for every response" in str(test)
    wide = data.pivot(index="time", columns="unit", values="forest")
    still = (wide.loc[2010] - wide.loc[2007]).abs().mean()
    assert test.final.loc["forest", "no_change_mae"] == pytest.approx(still)
    changed = data.assign(forest=data["forest"].where(data["time"] <= 2007, data["forest"] / 2))
    again = model(changed, **options).backtest(2007, level=0.8, paths=400, **QUICK)
    assert again.rows["forecast"].equals(test.rows["forecast"])


def test_future_regressors_are_required_unless_steady_or_held():
    data = DATA.assign(coast=np.where(DATA["unit"] < 9, "coast", "inland"))
    fit = model(data, regressors="x1 + coast + time").sample(**QUICK)
    with pytest.raises(geo.InputError, match="needs x1 in 2009 for 36 units"):
        fit.forecast(1)
    last = data.tail(36)[["unit", "x1"]].assign(time=2009).astype({"unit": str}).iloc[::-1]
    assert fit.forecast(1, future=last, paths=20).equals(fit.forecast(1, hold=True, paths=20))
    with pytest.raises(geo.InputError, match="needs x1 in 2010"):
        fit.forecast(2, future=last)
    with pytest.raises(geo.InputError, match="36 rows for 2009"):
        fit.forecast(1, future=last.drop(columns="unit"))
    with pytest.raises(geo.InputError, match="counts steps"):
        fit.forecast(2030)
    with pytest.raises(geo.InputError, match="no values at later dates"):
        model(regressors="C(time)").sample(**QUICK).forecast(1)


def test_units_without_the_last_date_are_named_and_left_out_of_the_forecast():
    fit = model(DATA.iloc[:-2]).sample(**QUICK)
    with pytest.warns(geo.DroppedWarning, match=r"2 of 36 units get no forecast.*34, 35"):
        assert fit.forecast(1, paths=20)["unit"].nunique() == 34
    assert fit.impulse_responses(1)["estimate"].notna().all()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("time < 2002", {}, "needs 3 successive complete dates, and no unit has more than 2"),
        ("time < 2004", {"lags": 3, "differences": True}, "too few dates.*fewer lags"),
        ("time in (2000, 2001, 2004, 2008)", {}, "number uneven dates"),
        ("time > 0", {"lags": 10**9}, "too few dates"),
        ("time > 0", {"lags": 0}, "lags=0"),
        ("time > 0", {"regressors": "y1"}, "both a response and a regressor"),
        ("time > 0", {"responses": ["y1", "Y1"]}, "each response once"),
        ("time > 0", {"responses": ["y1", "y3"]}, "no column 'y3'"),
        ("time > 0", {"weights": None, "neighbour_lags": True}, "needs weights"),
    ],
)
def test_bad_models_are_refused_with_the_cause(rows, options, message):
    with pytest.raises(geo.InputError, match=message):
        model(DATA.query(rows), **options)


def test_bad_dates_and_origins_are_refused():
    with pytest.raises(geo.InputError, match=r"years, other numbers.*t2000"):
        model(DATA.assign(time="t" + DATA["time"].astype(str)))
    with pytest.raises(geo.InputError, match="such as 2007, 2006"):
        model().backtest(2008)
    with pytest.raises(geo.InputError, match=r"up to 2001\. There are too few dates"):
        model().backtest(2001)


@pytest.mark.parametrize("kind", [iter, set, pd.Index, np.array])
def test_regressors_in_any_collection_outlast_a_refit_and_a_save(kind, tmp_path):
    made = model(regressors=kind(["x1"]))
    assert "x1" in made.with_options(lags=2).names
    made.sample(draws=20, chains=1, warmup=0).save(tmp_path / "a.fit")
    assert econ.load(tmp_path / "a.fit").model.names == made.names


def test_an_index_can_name_the_order_and_the_parameters(fit):
    backwards = fit.params.columns[::-1]
    found = fit.impulse_responses(1, order=backwards)
    assert found.equals(fit.impulse_responses(1, order=["y2", "y1"]))
    assert len(fit.plot("trace", parameters=fit.summary().index[:2]).axes) == 2


def test_the_bias_correction_is_a_switch_like_any_other():
    assert model(effects="fixed", bias_correction=1).corrects_bias
    assert not model(bias_correction=0).corrects_bias
    with pytest.raises(geo.InputError, match="fixed_t"):
        model(bias_correction="never")


def test_a_models_options_are_a_dict_that_makes_it_again():
    made = model(lags=2, regressors="x1")
    assert made.options["lags"] == 2 and made.options["unit"] == "unit"
    assert PanelVAR(**made.options).names == made.names


def test_a_future_table_that_changes_nothing_is_named():
    fit = model(regressors="x1").sample(draws=20, chains=1, warmup=0)
    future = pd.DataFrame({"unit": range(36), "time": 2009, "x1": 5.0})
    for wrong in (future.rename(columns={"x1": "x_1"}), future.assign(unit=future["unit"] + 100)):
        with pytest.warns(geo.DataWarning, match="no value of x1 for these units"):
            fit.forecast(1, future=wrong, hold=True, paths=20)
    indexed = fit.forecast(1, future=future.set_index(["unit", "time"]), paths=20)
    assert indexed.equals(fit.forecast(1, future=future, paths=20))


@pytest.mark.parametrize("kind", [set, iter])
def test_origins_in_any_collection(kind):
    test = model().backtest(kind([2007, 2006]), paths=20, draws=20, chains=1, warmup=0)
    assert test.origins == (2006, 2007)
