import numpy as np
import pandas as pd
import pytest
from scipy import stats

import econ
from econ.forecasts.scores import crps
from geo import InputError


def test_crps_equals_the_closed_form_for_a_normal():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None] * 2 + np.zeros(3)
    z = np.array([0.0, 0.7, -3.0])
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(crps(draws, 2 * z), exact, rtol=1e-4)


def test_scores_equal_a_refit_on_the_panel_as_it_then_stood(fit, panel, model_of):
    test = econ.backtest(fit, panel, origins=[2000])
    ahead = panel.table.query("period == 2000")
    past = model_of(panel).with_options(data=panel.until(2000).table).fit()
    errors = (past.predict(ahead) - ahead["growth"])[ahead["previous_growth"].notna()]
    model, rule = test.scores.iloc[0], test.scores.iloc[1]
    assert (model["mae"], model["bias"]) == pytest.approx((errors.abs().mean(), errors.mean()))
    assert rule["mae"] == pytest.approx((ahead["previous_growth"] - ahead["growth"]).abs().mean())
    assert len(test.spells) + len(test.dropped) == len(ahead)


def test_no_later_count_reaches_a_forecast(census, rates, model_of):
    """Even through a spell that starts before the origin and spans a missed census."""
    gappy = census[~((census["year"] == 2000) & (census["city_id"] % 5 == 0))]

    def forecasts(factor):
        later = np.where(gappy["year"] > 2000, factor ** (gappy["city_id"] % 4), 1)
        changed = gappy.assign(population=gappy["population"] * later)
        panel = econ.growth_panel(changed, unit="city_id", rates=rates)
        test = econ.backtest(model_of(panel).fit(), panel, origins=[2000], paths=50)
        return test.spells[["forecast", "lower", "upper"]]

    pd.testing.assert_frame_equal(forecasts(1.0), forecasts(1.3))


@pytest.mark.parametrize("method", ["gmm", "bayes"])
def test_intervals_cover_when_the_model_is_true(panel, model_of, method):
    model = model_of(panel)
    test = econ.backtest(model.sample(draws=400) if method == "bayes" else model.fit("gmm"), panel)
    assert test.scores["origin"].unique().tolist() == ["1990", "2000", "2010", "all"]
    assert 0.84 < test.coverage < 0.96
    assert test.gain > 0.1


def test_an_origin_without_spells_lists_the_possible_ones(fit, panel):
    with pytest.raises(InputError, match="1980, 1990, 2000, 2010"):
        econ.backtest(fit, panel, origins=[2020])


def test_a_default_origin_with_too_short_a_past_is_left_out(census, model_of):
    panel = econ.growth_panel(census.query("year >= 1980"), unit="city_id")
    fit = model_of(panel, "growth ~ previous_growth", spatial=False).fit()
    with pytest.warns(UserWarning, match="leaves out an origin. At the origin 2000"):
        test = econ.backtest(fit, panel, paths=20)
    assert set(test.spells["origin"]) == {2010}
    assert (test.dropped["origin"] == 2000).sum() == (panel.table["period"] == 2000).sum()
    with pytest.raises(InputError, match="At the origin 2000"):
        econ.backtest(fit, panel, origins=[2000, 2010])
