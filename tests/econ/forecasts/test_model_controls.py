"""A fitted model's forecast under control totals, by region, and with its warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest

import econ
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")


@pytest.fixture(scope="module")
def plain(panel, model_of):
    return model_of(panel, "growth ~ tfr", spatial=False).fit()


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(each.message) for each in caught)


def test_totals_scale_each_path_and_keep_its_shares(plain, panel):
    states = sorted(panel.cities["state"].unique())
    totals = pd.DataFrame({"state": states, "year": 2040, "population": 9e6})
    free, fixed = (
        econ.forecast(plain, panel, to=2040, paths=30, **given).paths(2040).T
        for given in ({}, {"by": "state", "totals": totals})
    )
    state = panel.cities.set_index("city_id")["state"]
    np.testing.assert_allclose(fixed, 9e6 * free / free.groupby(state).transform("sum"))


def test_national_scenarios_pair_with_rates_and_give_the_projection_s_totals(plain, panel):
    national = pd.DataFrame({"year": [2000, 2020, 2040], "population": [2e8, 3e8, 4e8]})
    options = {"to": 2040, "paths": 50, "national": national.assign(low=[2e8, 3e8, 3.2e8])}
    future = econ.forecast(plain, panel, scenarios={"low": {"tfr": -1}, "x": {"tfr": 1}}, **options)
    totals = future.totals().set_index(["scenario", "year"])["population"]
    assert totals["low", 2040] / totals["baseline", 2040] == pytest.approx(0.8)
    assert totals["x", 2040] == totals["baseline", 2040]
    projected = econ.project_cities(panel, method="shares", **options).totals()["population"]
    assert totals["baseline", 2040] == pytest.approx(projected[2])


def test_a_regressor_that_leaves_its_range_and_a_runaway_total_are_named(plain, panel):
    low = panel.rates.shifted({"tfr": 9}, start=2020)
    wild = econ.growth_panel(panel.counts.merge(panel.cities), unit="city_id", rates=low)
    warned = said(lambda: econ.forecast(plain, wild, to=2050, paths=30))
    assert "leaves the range that was fitted: tfr (fitted from" in warned
    assert "in 2050" in warned.partition("is not credible")[0].rpartition("total")[2]


def test_a_sound_forecast_raises_no_warning(panel, model_of):
    recent = panel.table.query("period >= 2000")
    fit = model_of(panel, "growth ~ 1", spatial=False).with_options(data=recent).fit()
    assert said(lambda: econ.forecast(fit, panel, to=2030, paths=30)) == ""


def test_each_region_is_forecast_by_its_own_fit(panel, model_of):
    fits = econ.fit_by_region(
        model_of(panel, "growth ~ 1", spatial=False, effects="pooled"), "state"
    )
    future = econ.forecast(fits, panel, to=2030, paths=2000)
    growth = 10 * np.log(future.paths(2030) / future.paths(2020)).mean()
    found = growth.groupby(future.cities.set_index("city_id")["state"]).mean()
    np.testing.assert_allclose(found, panel.table.groupby("state")["growth"].mean(), atol=0.03)

    name, one = next(iter(fits.fits.items()))
    inside = (panel.cities["state"] == name).sum()
    warned = said(lambda: econ.forecast(one, panel, to=2030, paths=20))
    assert f"made on {inside} cities, but it also forecasts {120 - inside} outside" in warned


def test_quartiles_of_growth_stand_beside_fertility_and_a_published_projection(plain, panel):
    future = econ.forecast(plain, panel, to=2040, paths=50)
    published = panel.last_counts[["city_id"]].assign(**{"2020": 1e5, "2035": 1e5 * np.exp(0.3)})
    table = future.growth_quartiles(published=published).set_index(["scenario", "start"])
    sizes = future.table.pivot(index="city_id", columns="year", values="population")
    expected = np.percentile(10 * np.log(sizes[2040] / sizes[2030]), [25, 50, 75])
    found = table.loc[("baseline", 2030), ["q25", "median", "q75"]]
    np.testing.assert_allclose(found, expected, rtol=1e-4)  # the sizes are rounded to whole people
    np.testing.assert_allclose(table.loc["published", "median"], [2, 2])
    counted = panel.table.query("period == 2010")
    assert table.loc[("counted", 2010), "median"] == pytest.approx(counted["growth"].median())
    assert table.loc[("counted", 2010), "tfr"] == pytest.approx(counted["tfr"].median())
    assert len(future.plot_growth(published=published).axes) == 2


def test_a_backtest_scores_the_forecast_of_a_refit_at_every_horizon(plain, panel, model_of):
    test = econ.backtest(plain, panel, origins=[1990], paths=100)
    assert test.by_horizon["horizon"].unique().tolist() == [10, 20, 30]
    past = panel.until(1990)
    refit = model_of(past, "growth ~ tfr", spatial=False).fit()
    expected = econ.forecast(refit, past, to=2020, paths=100).table.query("year == 2020")
    both = test.sizes.query("horizon == 30").merge(expected, on="city_id")
    assert len(both) > 90
    np.testing.assert_allclose(both["model"], both["population_y"], rtol=1e-4)
    with pytest.raises(geo.InputError, match="one 40 years later"):
        econ.backtest(plain, panel, origins=[1990], horizons=[40])


def test_a_dynamic_fit_carries_each_step_s_growth_into_the_next(census):
    counts = census.query("not (city_id == 5 and year == 2020)")
    panel = econ.growth_panel(counts, unit="city_id")
    options = {"effects": "fixed", "dynamic": "time", "skip_gaps": True}
    fit = econ.PanelModel("growth ~ 1", panel.table, unit="city_id", time="period", **options).fit()
    future = econ.forecast(fit, panel, to=2040, paths=400)
    assert "needs a last count in the period 2020" in future.dropped.set_index("city")["reason"][5]
    first, second = (
        10 * np.log(future.paths(y) / future.paths(y - 10)).mean() for y in (2030, 2040)
    )
    last = future.cities["previous_growth"].to_numpy()
    slope = np.polyfit(first - last, second - first, 1)[0]  # the cities' own effects cancel
    assert slope == pytest.approx(fit.params["growth[t-1]"], abs=0.05)
    assert len(econ.backtest(fit, panel, origins=[2010], paths=20).spells) > 100
