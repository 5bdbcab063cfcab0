"""Trends, shares in levels, Student-t errors, regional totals and tests from several origins."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import econ
import geo
from econ import MultivariatePriors, PanelVAR, Shares
from econ.estimators.multivariate.criteria import log_likelihood
from econ.estimators.multivariate.priors import prior_arrays
from econ.estimators.multivariate.student import StudentTarget
from tests.econ.multivariate.simulated import (
    TRENDS,
    VAR,
    as_shares,
    grid_weights,
    multiplier,
    rook,
    standardised,
    trend_panel,
    var_panel,
)

DATA = trend_panel(0, side=6, periods=12)
QUICK = {"draws": 100, "chains": 1, "warmup": 100}
STUDENT = {"errors": "student", "effects": "pooled", "trends": [1, 4]}
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.ConvergenceWarning")


def model(data=DATA, side=6, **options):
    options = {"weights": grid_weights(side), "phi": "none", **STUDENT, **options}
    return PanelVAR(["y1", "y2"], data, unit="unit", time="time", **options)


@pytest.fixture(scope="module")
def fit():
    return model(neighbour_lags=True, lag_matrices="scalar", phi="diagonal").sample(**QUICK)


def test_a_trend_is_the_mean_change_over_as_much_of_its_span_as_follows_any_gap():
    data = DATA[(DATA["unit"] != 3) | (DATA["time"] != 2004)].sample(frac=1, random_state=0)
    with pytest.warns(geo.DroppedWarning, match="span a gap"):
        made = model(data).data
    y = DATA[DATA["unit"] == 3].set_index("time")["y1"]
    mine = (made.rows.table["unit"] == 3).to_numpy()
    assert made.rows.table["time"][mine].tolist() == [2003, 2008, 2009, 2010, 2011]
    spans = [(2000, 2002), (2005, 2007), (2005, 2008), (2005, 2009), (2006, 2010)]
    expected = [(y[last] - y[first]) / (last - first) for first, last in spans]
    assert made.system.columns[mine, made.names.index("trend4.y1")] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"phi": "full"},
        {"phi": "diagonal", "lag_matrices": "scalar", "neighbour_lags": True},
        {"equations": "separate", "lag_matrices": "diagonal"},
    ],
)
def test_the_density_is_the_textbook_posterior_and_has_its_gradient(options):
    data = model(**options).data
    stated = MultivariatePriors(error_df=5, coef_variance={"trend1.y1": 3}, coef_mean=0.2)
    system, priors = data.system, prior_arrays(stated, data)
    target, rng = StudentTarget.of(system, priors), np.random.default_rng(0)
    w, units, periods = standardised(rook(6)), system.typical_volatility, 9
    x, wy, y = np.split(system.columns, [system.n_terms, system.n_terms + 2], axis=1)

    def height(at):
        return target.log_density(at, np.zeros(len(at)))

    def slopes(function, at, places):
        steps = 1e-6 * np.eye(len(at))[places]
        return np.array([(function(at + h) - function(at - h)) / 2e-6 for h in steps])

    def cells(at):
        return target.draws(at[None], rng).sigma_u[0][tuple(target.cells.T)]

    gaps = []
    for at in target.start() + 0.1 * rng.standard_normal((3, len(target.start()))):
        draw = target.draws(at[None], rng)
        b, phi, sigma, f = draw.b[0], draw.phi[0], draw.sigma_u[0], draw.date_shocks[0]
        df, scales = draw.degrees_of_freedom[0], (system.volatility / units) ** draw.powers[0]
        errors = (y - x @ b - wy @ phi) / scales - np.repeat(f, 36, axis=0)
        total = stats.multivariate_t(shape=sigma, df=df).logpdf(errors).sum() - np.log(scales).sum()
        total -= periods * np.linalg.slogdet(multiplier(w, phi))[1]
        assert log_likelihood(system, draw)[0] == pytest.approx(total, abs=1e-5)

        spread = np.diag(2 * units**2 / 36) + f.T @ f
        if system.joint:
            total += stats.invwishart(5, np.diag(units**2)).logpdf(sigma)
            total -= (4 + periods) / 2 * np.linalg.slogdet(spread)[1]
        else:
            total += stats.invgamma(2, scale=units**2 / 2).logpdf(np.diag(sigma)).sum()
            total -= (3 + periods) / 2 * np.log(np.diag(spread)).sum()
        free = slice(None) if "lag_matrices" not in options else slice(1)
        total += stats.norm(0.2, 3**0.5 * units).logpdf(b[1])[free].sum()
        total += stats.norm.logpdf(2 * np.arctanh(draw.powers[0] / 2)).sum()
        total += np.log((df - 1) / df**2) - df / 100
        total += np.linalg.slogdet(slopes(cells, at, target.blocks[1]))[1]
        gaps.append(height(at) - total)
    assert np.ptp(gaps) < 1e-4
    gradient = np.zeros(len(at))
    target.log_density(at, gradient)
    assert gradient == pytest.approx(slopes(height, at, slice(None)), abs=1e-4)


def test_simulated_truth_is_recovered_and_tied_coefficients_count_once():
    found = model(
        trend_panel(1, side=12, periods=16),
        side=12,
        lag_matrices="scalar",
        neighbour_lags=True,
    ).sample(**QUICK)
    truth = {
        "B[trend1.y2, y2]": TRENDS["slopes"][0],
        "B[trend4.y1, y1]": TRENDS["slopes"][1],
        "B[W.trend1.y1, y1]": 0,
        "volatility_power[y1]": TRENDS["powers"][0],
        "volatility_power[y2]": TRENDS["powers"][1],
        "degrees_of_freedom": TRENDS["df"],
    }
    table = found.summary().loc[list(truth)]
    assert (abs(table["estimate"] - pd.Series(truth)) < 3.3 * table["std_error"]).all()
    assert table["std_error"].iloc[:2].max() < 0.05
    tied = [found.params.at["trend1.y2", "y2"], 0]
    assert found.params.loc["trend1.y1"].tolist() == pytest.approx(tied, abs=1e-12)
    assert (found.n_parameters, found.divergences) == (2 + 4 + 3 + 3 + 2 + 1, 0)
    assert found.loo(draws=50).p_loo == pytest.approx(found.dic().p_d, rel=0.3)


def test_forecasts_and_responses_follow_the_recursion_of_the_trends(fit):
    fit = replace(fit, _posterior=fit._posterior.mean().spread(40))
    w, b = standardised(rook(6)), fit.params
    solve = multiplier(w, fit.phi.to_numpy())

    def continued(levels, constant):
        for _ in range(5):
            right = constant
            for k in (1, 4):
                trend = (levels[-1] - levels[-1 - k]) / k
                right = right + b.at[f"trend{k}.y1", "y1"] * trend
                right = right + b.at[f"W.trend{k}.y1", "y1"] * w @ trend
            levels.append(levels[-1] + (solve @ right.ravel()).reshape(36, 2))
        return levels[-1]

    past = list(DATA[["y1", "y2"]].to_numpy().reshape(12, 36, 2))
    found = fit.forecast(5, paths=40).query("time == 2016")["forecast"].to_numpy()
    assert found == pytest.approx(continued(past, b.loc["Intercept"].to_numpy()).ravel())
    shock = np.tile(np.linalg.cholesky(fit.sigma_u)[:, 0], 36)
    expected = continued([np.zeros((36, 2))] * 4 + [(solve @ shock).reshape(36, 2)], 0).mean(axis=0)
    responses = fit.impulse_responses(5).query("shock == 'y1' and part == 'total' and step == 5")
    assert responses["estimate"].to_numpy() == pytest.approx(expected)


def test_a_student_fit_saves_predicts_and_reaches_arviz(fit, tmp_path):
    fit.save(tmp_path / "var.fit")
    loaded = econ.load(tmp_path / "var.fit")
    assert loaded.to_text() == fit.to_text()
    assert loaded.forecast_totals(2, paths=20).equals(fit.forecast_totals(2, paths=20))
    assert fit.predict().dropna().shape == (9 * 36, 2)
    assert {"Sigma_date", "degrees_of_freedom"} <= set(fit.to_arviz().posterior.data_vars)
    with pytest.raises(geo.InputError, match="by DIC or by a backtest"):
        fit.loo()


def test_the_total_of_independent_normal_units_has_its_known_interval():
    data = var_panel(0, **VAR, side=6, periods=6).assign(
        area=lambda rows: 1 + rows["unit"] ** 2,
        side=lambda rows: np.where(rows["unit"] < 9, "b", "a"),
    )
    fit = PanelVAR(["y1", "y2"], data, unit="unit", time="time", effects="pooled").sample(**QUICK)
    fit = replace(fit, _posterior=fit._posterior.mean().spread(20))
    totals = fit.forecast_totals(
        1, by="side", size="area", paths=20_000, level=0.9, calibrate=False
    )
    row = totals.query("region == 'b' and response == 'y2'").iloc[0]
    areas = 1 + np.arange(9) ** 2
    units = fit.forecast(1, paths=20).query("unit < 9 and response == 'y2'")
    assert row["total_forecast"] == pytest.approx(areas @ units["forecast"])
    assert (row["units"], row["size"]) == (9, areas.sum())
    half_width = 1.645 * np.sqrt(fit.sigma_u.at["y2", "y2"] * areas @ areas)
    assert row["total_upper"] - row["total_forecast"] == pytest.approx(half_width, rel=0.03)

    table = data.tail(36).iloc[::-1].astype({"unit": str})
    options = {"by": "side", "size": "area", "paths": 20}
    assert fit.forecast_totals(1, regions=table, **options).equals(
        fit.forecast_totals(1, **options)
    )
    with pytest.raises(geo.InputError, match="no area in the table of regions for 35"):
        fit.forecast_totals(1, regions=table.iloc[1:], **options)
    with pytest.raises(geo.InputError, match="not a number above 0"):
        fit.forecast_totals(1, size="side")


def test_several_origins_are_the_single_tests_side_by_side():
    data = as_shares(var_panel(0, **VAR, side=6, periods=10)).drop(index=[290, 355])
    shares = Shares(total="area", transform="levels")
    with pytest.warns(geo.DroppedWarning):
        var = PanelVAR(["forest_ha", "pasture_ha"], data, unit="unit", time="time", shares=shares)
    both = var.backtest([2007, 2005], paths=40, **QUICK)
    alone = [var.backtest(origin, horizon=2, paths=40, **QUICK) for origin in (2005, 2007)]
    assert both.final["mae"].to_numpy() == pytest.approx(sum(x.final["mae"] for x in alone) / 2)
    assert both.verdict().startswith("2 steps ahead from 2005, 2007")
    steady = data[(data["time"] == 2009) & (data["unit"] != 2)]
    total = both.totals.query("time == 2009 and response == 'forest_ha'").iloc[0]
    assert total["observed"] == pytest.approx(steady["forest_ha"].sum() / steady["area"].sum())
    assert total["units"] == 34
    with pytest.raises(geo.InputError, match="end 2 steps after 2007"):
        var.backtest([2005, 2007], horizon=3)


@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3))
def test_any_levels_come_back_as_shares_of_a_whole(values):
    rule = Shares(transform="levels")
    shares = rule.backward(np.array(values))
    assert (shares.min() >= 0, shares.sum()) == (True, pytest.approx(1))
    assert rule.backward(rule.forward(shares[:3])) == pytest.approx(shares)


def test_a_class_that_is_absent_from_most_units_still_fits_and_stays_absent():
    data = DATA.assign(y1=0.4 + DATA["y1"] / 400, y2=(0.2 + DATA["y2"] / 400) * (DATA["unit"] < 10))
    fit = model(data, shares=Shares(transform="levels"), lag_matrices="scalar").sample(**QUICK)
    table = fit.forecast(3, paths=100)
    assert table.groupby(["unit", "time"])["forecast"].sum().to_numpy() == pytest.approx(1)
    assert table.query("response == 'y2' and unit >= 10")["forecast"].max() < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": "random"}, "Use effects='pooled'"),
        ({"errors": "normal", "lag_matrices": "scalar"}, "Use errors='student'"),
        ({"lags": 2}, "take the place of the lags"),
        ({"trends": [2, 2]}, "each span once"),
        ({"trends": [1.5]}, "whole number"),
        ({"trends": [1, 30]}, "use shorter trends"),
    ],
)
def test_what_is_not_offered_is_refused_with_what_is(options, message):
    with pytest.raises(geo.InputError, match=message):
        model(**options)


def test_divergences_are_counted_and_warned_of(monkeypatch):
    """A metric far too wide for the posterior makes the leapfrog steps unstable."""
    monkeypatch.setattr(
        "econ.estimators.multivariate.hamiltonian._metric", lambda root, *_: 40 * root
    )
    var = model(errors="normal")
    with pytest.warns(geo.ConvergenceWarning, match=r"\d+ trajectories diverged"):
        fit = var.sample(draws=20, chains=1, warmup=75)
    assert fit.divergences == fit.to_arviz().sample_stats["diverging"].sum() > 0
    assert not fit.converged
