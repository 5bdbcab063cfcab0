"""Quarters and months, L(x), and forecasts against dense algebra."""

import numpy as np
import pandas as pd
import pytest

import econ
import geo
from econ.data.periods import in_years
from tests.econ.panel.general import dense, general
from tests.econ.panel.test_further_models import Dense

QUARTERS = [
    "{y}Q{k}",
    "{y}-q{k}",
    "Q{k} {y}",
    "{k}T{y}",
    "{y}:{k}",
    "{y}.{k}",
    "{y}{k}",
    "Q{k}-{s}",
]
MONTHS = ["{y}-{k:02}", "{y}m{k}", "{y}M{k:02}", "{k:02}/{y}", "{y}{k:02}", "{b} {y}", "{b}-{s}"]
MONTHS += ["01/{k:02}/{y}", "{k}/1/{y}", "{y}/{k:02}/15", "{y}{k:02}01", "01{b}{y}"]


def spelt(form, step):
    year, part = divmod(1999 * (n := 4 if form in QUARTERS else 12) + step, n)
    month = pd.Timestamp(year, part + 1, 1)
    return form.format(y=year, k=part + 1, b=f"{month:%b}", s=f"{month:%y}")


@pytest.mark.parametrize("form", QUARTERS + MONTHS)
def test_every_usual_spelling_keeps_its_distance(form):
    steps = np.array([2, 3, 4, 5, 10, 11, 12, 13, 14])
    times = in_years(spelt(form, step) for step in steps)
    assert (times - 1999) * (4 if form in QUARTERS else 12) == pytest.approx(steps)


@pytest.mark.parametrize(
    "labels",
    [["1999-00", "2000-01", "2001-02"], [1991.2, 2001.3], ["1990-2000", "2000-2010"], ["wave 1"]],
    ids=str,
)
def test_other_labels_are_not_taken_for_months(labels):
    assert in_years(labels) is None


def test_months_may_be_the_decimals_of_a_number():
    times = in_years([2001.09, 2001.10, 2001.12, 2002.01])
    assert (times - 2001) * 12 == pytest.approx([8, 9, 11, 12])


@pytest.mark.parametrize("frequency", ["Q", "M", "W"])
def test_periods_forecast_as_numbers_do_in_a_saved_fit(frequency, tmp_path):
    panel = general(1, units=12, periods=9, psi=0.7, effects="pooled")

    def labelled(rows):
        first = pd.Period("2001-11-05", frequency)
        return rows.assign(period=[first + (year - 2000) for year in rows["period"]])

    past, ahead = panel.data.query("period != 2004"), panel.future.eval("period = period + 3")
    panel.model(data=labelled(past)).fit().save(tmp_path / "a.fit")
    expected = panel.model(data=past).fit().predict(ahead).to_numpy()
    assert econ.load(tmp_path / "a.fit").predict(labelled(ahead)).to_numpy() == pytest.approx(
        expected
    )
    with pytest.raises(geo.InputError, match="gap"):
        panel.model(data=labelled(past), serial=False, dynamic=True)


def test_a_fit_saved_when_quarters_were_counted_opens_as_it_was():
    panel = general(2, units=12, periods=9, keep=1.0, tau=0.5, effects="fixed")
    rows = panel.data.query("period != 2004")
    ranked = panel.model(data=rows.assign(period=rows["period"].rank(method="dense"))).fit()
    parts = ranked.to_parts()
    for added in ("calendar", "all_responses", "same_rows_as"):
        del parts["model"][added]
    labels = [spelt("{y}Q{k}", year - 2000) for year in rows["period"]]
    parts["model"]["data"] = parts["model"]["data"].assign(period=labels)
    opened = econ.PanelFit.from_parts(parts)
    assert opened.predict().to_numpy() == pytest.approx(ranked.predict().to_numpy())


def test_a_panel_var_reads_quarters_as_parts_of_a_year():
    rows = general(3, units=12, periods=10, keep=1.0).data
    rows = rows.assign(period=[spelt("{y}Q{k}", year - 2000) for year in rows["period"]])
    model = econ.PanelVAR(["y"], rows, id="unit", time="period", regressors="x1", effects="pooled")
    with pytest.warns(geo.ConvergenceWarning):
        test = model.backtest("2000Q4", draws=20, warmup=20, chains=1, paths=20)
    assert model.step == 0.25 and test.totals["period"].tolist() == [2001, 2001.25]
    future = pd.DataFrame({"period": ["2001Q1"], "x1": [0.0]})
    assert set(test.fit.forecast(1, future=future, paths=20)["period"]) == {2001}


def shifted(rows, column, steps):
    earlier = rows.set_index(["unit", "period"])[column]
    wanted = pd.MultiIndex.from_arrays([rows["unit"], rows["period"] - steps])
    return earlier.reindex(wanted).to_numpy()


@pytest.mark.filterwarnings("ignore::geo.DroppedWarning")
def test_lags_go_by_time_through_gaps_and_into_predictions(tmp_path):
    panel = general(4, periods=9, error=0.3)
    rows = pd.concat([panel.data, panel.future], ignore_index=True)
    rows = rows.assign(a=shifted(rows, "x1", 1), b=shifted(rows, "x2", 2))
    past = rows.query("period < 2009")
    theirs = panel.model(formula="y ~ a + exp(b) + I(x1 - a):x2 + W(a)", data=past).fit()
    ours = panel.model(formula="y ~ L(x1) + L(exp(x2),2) + I(x1 - L(x1)):x2 + W(L(x1))").fit()
    assert ours.params.to_numpy() == pytest.approx(theirs.params.to_numpy())
    names = ["L(x1)", "L(exp(x2), 2)", "I(x1 - L(x1)):x2", "W(L(x1))"]
    assert ours.params.index.tolist()[1:] == names
    ours.save(tmp_path / "a.fit")
    ours, ahead = econ.load(tmp_path / "a.fit"), rows.query("period >= 2009").dropna()
    bare = ahead.drop(columns=["a", "b"])
    bare = bare[(bare["period"] == 2009) | bare["unit"].isin(bare.query("period == 2009")["unit"])]
    assert ours.predict(bare).to_numpy() == pytest.approx(theirs.predict(ahead.loc[bare.index]))
    paths = [fit.predictive(paths=3) for fit in (ours, theirs)]
    for _, period in bare.groupby("period"):
        assert paths[0].draw(period) == pytest.approx(paths[1].draw(ahead.loc[period.index]))
    assert ours.predict(panel.data).isna().equals(past[["a", "b"]].isna().any(axis=1))
    with pytest.raises(geo.InputError, match="has no earlier value"):
        ours.predict(bare.query("period == 2010"))


@pytest.mark.parametrize(
    "term", ["L(x1, 0)", "L(x1, -1)", "L()", "L(W(x1))", "L(open(x1))", "L(x1"]
)
def test_a_lag_that_cannot_be_read_is_refused(term):
    with pytest.raises(geo.InputError):
        general().model(formula=f"y ~ {term}")


@pytest.mark.filterwarnings("ignore::geo.DroppedWarning")
def test_a_lag_of_the_response_warns_of_its_bias():
    with pytest.warns(geo.DataWarning, match="dynamic=True"):
        general().model(formula="y ~ L(y) + x1", effects="fixed")


@pytest.mark.parametrize(
    "making",
    [
        {"psi": 0.6, "lag": 0.3},
        {"psi": -0.5, "error": 0.4, "filter_effects": False},
        {"error": 0.5, "filter_effects": False},
        {"endogenous": True, "lag": 0.3, "error": 0.3},
    ],
    ids=str,
)
def test_forecasts_and_a_skipped_period_are_the_dense_conditional_mean(making):
    panel = general(5, units=24, periods=7, **making)
    skipped = panel.data["period"].isin([2000, 2003])
    past = panel.data[~skipped]
    new = pd.concat([panel.data[skipped], panel.future.eval("period = period + 2")])
    fit = panel.model(data=past).fit("gmm" if "endogenous" in making else "ml")
    values = {**fit.params, **{name: getattr(fit, name) for name in fit.data.scalar_names}}
    mean, covariance = Dense(pd.concat([past, new]), panel.options).moments(values)
    n = len(past)
    known = np.linalg.solve(covariance[:n, :n], past["y"] - mean[:n])
    assert fit.predict(new).to_numpy() == pytest.approx(mean[n:] + covariance[n:, :n] @ known)


def test_a_dynamic_forecast_of_quarters_solves_the_stacked_system():
    panel = general(6, units=16, periods=8, keep=1.0, lag=0.3, tau=0.5, eta=-0.2, effects="fixed")
    past, new = (rows.sort_values(["period", "unit"]) for rows in (panel.data, panel.future))
    for rows in (past, new):
        rows["period"] = [spelt("Q{k} {y}", year - 2000) for year in rows["period"]]
    fit = panel.model(data=past).fit()
    w, eye, p = dense(fit.data.weights, None), np.eye(16), fit.params
    now, before = eye - fit.rho * w, p["y[t-1]"] * eye + p["W(y[t-1])"] * w
    right = new[["x1", "x2"]].to_numpy() @ p[["x1", "x2"]] + np.tile(fit.unit_effects, 2)
    right[:16] += before @ past["y"][-16:]
    expected = np.linalg.solve(np.block([[now, 0 * eye], [-before, now]]), right)
    assert fit.predict(new).to_numpy() == pytest.approx(expected)
