import numpy as np
import pandas as pd
import pytest

import econ
import geo
from geo import InputError

pytestmark = pytest.mark.filterwarnings("ignore::geo.DroppedWarning")


def test_one_step_has_the_mean_and_covariance_of_the_dense_predictor(fit, panel):
    result = econ.forecast(fit, panel, to=2030, paths=4000)
    growth = 10 * np.log(result.paths(2030) / result.paths(2020))
    ahead = panel.covariates(result.cities["city_id"], 2020)
    # The paths' own error is 0.015, and they also average over the doubt in the variances.
    np.testing.assert_allclose(growth.mean(), fit.predict(ahead), atol=0.08)

    spread = np.linalg.inv(np.eye(120) - fit.rho * fit.model.weights.block(growth.columns).matrix)
    spells = panel.table.groupby("city_id").size()[growth.columns].to_numpy()
    own = fit.sigma_e**2 + 1 / (spells / fit.sigma_e**2 + 1 / fit.sigma_unit**2)
    expected = spread @ np.diag(own) @ spread.T  # leaves out the small error in the parameters
    assert np.median(growth.var() / expected.diagonal()) == pytest.approx(1.03, abs=0.05)
    nearest = (expected - np.diag(expected.diagonal())).argmax(axis=1)
    pairs = (np.arange(120), nearest)
    assert np.cov(growth.T)[pairs].mean() == pytest.approx(expected[pairs].mean(), rel=0.15)


def _grow(people, last, year, to):
    """A known rule with no noise, applied by a plain loop."""
    while year < to:
        last = 3 - 0.3 * (people >= 100_000) - 0.15 * np.log(people) + 0.4 * last
        people, year = people * np.exp(last * min(10, to - year) / 100), year + 10
    return people, last


def test_each_city_grows_from_its_own_last_count_and_changes_class():
    rng, rows, state = np.random.default_rng(0), [], {}
    for city in range(60):
        people, last, year = rng.uniform(2e4, 2e5), rng.normal(2, 1), 1970 + city % 3
        rows.append((city, year - 10, people * np.exp(-last / 10)))
        for year in range(year, 2000 if city % 7 == 0 else 2020, 10):  # noqa: B020
            rows.append((city, year, people * np.exp(rng.normal(0, 1e-6))))
            state[city] = (people, last, year)
            people, last = _grow(people, last, year, year + 10)
    counts = pd.DataFrame(rows, columns=["city", "year", "population"])
    panel = econ.growth_panel(counts, unit="city", size_breaks=[100_000])
    formula = "growth ~ size_class + log(population) + previous_growth"
    fit = econ.PanelModel(formula, panel.table, unit="city", time="period", effects="pooled").fit()

    result = econ.forecast(fit, panel, to=2045, paths=50)
    assert result.years == (2012, 2020, 2030, 2040, 2045)
    found = result.table.set_index(["city", "year"])["population"]
    expected = [_grow(*state[city], year)[0] for city, year in found.index]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert any(state[city][0] < 100_000 < found[city, 2030] for city in state)


def test_totals_are_added_within_paths(fit, panel):
    result = econ.forecast(fit, panel, to=2050, paths=300, level=0.8)
    paths, cities = result.paths(2050), result.cities
    columns = ["lower", "population", "upper"]

    def check(table, sums):
        found = table.query("year == 2050")[columns].to_numpy()
        np.testing.assert_allclose(found, np.quantile(sums, [0.1, 0.5, 0.9], axis=0).T, atol=1)

    check(result.totals("state"), paths.T.groupby(cities["state"].to_numpy()).sum().T)
    large = result.totals("size_class").query("size_class == '1m and over'")
    check(large, paths.where(paths >= 1e6, 0).sum(axis=1).to_frame())
    check(result.totals(weight="lon"), (paths @ cities["lon"].to_numpy()).to_frame())
    whole, parts = result.totals().iloc[-1], result.table.query("year == 2050")[columns].sum()
    assert whole["upper"] - whole["lower"] < 0.7 * (parts["upper"] - parts["lower"])


def test_a_scenario_moves_growth_by_its_coefficient(panel, model_of):
    fit = model_of(panel, "growth ~ tfr").fit()
    result = econ.forecast(fit, panel, to=2040, paths=500, scenarios={"low": {"tfr": -0.5}})
    pd.testing.assert_frame_equal(result.paths(2030, scenario="low"), result.paths(2030))
    change = 10 * np.log(result.paths(2040, scenario="low") / result.paths(2040))
    assert change.mean(axis=None) == pytest.approx(-0.5 * fit.params["tfr"], rel=0.02)


def test_a_seed_fixes_the_result_whatever_the_order_of_rows(census, rates, model_of, fit, panel):
    shuffled = econ.growth_panel(census.sample(frac=1, random_state=1), unit="city_id", rates=rates)
    first = econ.forecast(fit, panel, to=2040, paths=50, seed=3).table
    second = econ.forecast(model_of(shuffled).fit(), shuffled, to=2040, paths=50, seed=3).table
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)
    assert not first.equals(econ.forecast(fit, panel, to=2040, paths=50, seed=4).table)


def test_period_effects_walk_through_periods_that_were_not_fitted(census, model_of):
    def spread(last):
        panel = econ.growth_panel(census, unit="city_id", last=last)
        fit = model_of(panel, "growth ~ size_class", period_effects=True, spatial=False).fit()
        result = econ.forecast(fit, panel, to=2030, paths=3000)
        common = 10 * np.log(result.paths(2030) / result.paths(2020)).mean(axis=1)
        step = np.sqrt((fit.period_effects.diff() ** 2).mean())
        return np.subtract(*np.quantile(common, [0.75, 0.25])) / 1.349 / step

    assert spread(2010) == pytest.approx(1.1, rel=0.2)
    assert spread(1990) == pytest.approx(1.1 * np.sqrt(3), rel=0.2)


def test_cities_that_cannot_be_forecast_are_listed(census, rates, model_of):
    flagged = census.assign(port=census["city_id"].map(lambda i: None if i == 7 else i % 2))
    panel = econ.growth_panel(flagged, unit="city_id", rates=rates)
    fit = model_of(panel, "growth ~ tfr + port").fit()
    with pytest.warns(geo.DroppedWarning, match="no port: 1"):
        result = econ.forecast(fit, panel, to=2030, paths=20)
    assert result.dropped["city"].tolist() == [7]
    assert len(result.cities) == 119


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2020}, "after the latest count"),
        ({"to": 2100}, "2060"),
        ({"to": 1e9}, "nearer horizon"),
        ({"to": 2050, "scenarios": {"x": {"births": 1}}}, "would change nothing"),
        ({"to": 2050, "paths": 10**10}, "fewer paths"),
    ],
)
def test_bad_requests_are_explained(fit, panel, options, message):
    with pytest.raises(InputError, match=message):
        econ.forecast(fit, panel, **options)


def test_a_fit_that_does_not_belong_to_the_panel_is_refused(census, rates, fit, panel, model_of):
    other = econ.growth_panel(census, unit="city_id", rates=rates, width=20)
    with pytest.raises(InputError, match="not spells of this growth panel"):
        econ.forecast(fit, other, to=2050)
    with pytest.raises(InputError, match="not known when a spell starts"):
        econ.forecast(model_of(panel, "growth ~ log(population_end)").fit(), panel, to=2050)


def test_the_commands_give_the_library_s_numbers(fit, panel, cli, tmp_path):
    files = [tmp_path / "model.fit", tmp_path / "panel.zip"]
    fit.save(files[0])
    panel.save(files[1])
    out = {name: tmp_path / f"{name}.csv" for name in ("cities", "totals", "scores")}
    options = ["--paths=50", "--scenario=low: tfr=-0.5", "--by=state", "--totals", out["totals"]]
    ran = cli("forecast", *files, *options, "--out", out["cities"], "--plot", tmp_path / "fans.png")
    assert ran.code == 0, ran.err
    assert cli("backtest", *files, "--origin=2010", "--out", out["scores"]).code == 0
    result = econ.forecast(fit, panel, to=2050, paths=50, scenarios={"low": {"tfr": -0.5}})
    np.testing.assert_allclose(geo.read_table(out["cities"])["upper"], result.table["upper"])
    np.testing.assert_allclose(
        geo.read_table(out["totals"])["lower"], result.totals("state")["lower"]
    )
    scores = econ.backtest(fit, panel, origins=[2010]).scores
    np.testing.assert_allclose(geo.read_table(out["scores"])["crps"], scores["crps"])
    assert "decimal points" in cli("forecast", *files, "--scenario=tfr=-0,5", "--out", "x.csv").err


@pytest.mark.filterwarnings("ignore::geo.ConvergenceWarning")
def test_the_jumps_of_small_towns_are_not_given_to_large_cities():
    rng = np.random.default_rng(0)
    large = np.arange(200) < 50
    growth = 2 + np.where(large, rng.normal(0, 0.5, (4, 200)), 0.5 * rng.standard_t(1.5, (4, 200)))
    steps = np.vstack([np.zeros(200), growth.clip(-12, 12)]).cumsum(axis=0)
    wide = pd.DataFrame((np.where(large, 5e6, 1e3) * np.exp(steps / 10)).T)
    wide = wide.set_axis(list(map(str, range(1980, 2021, 10))), axis=1).rename_axis("city")
    panel = econ.growth_panel(wide.reset_index(), unit="city")
    model = econ.PanelModel("growth ~ 1", panel.table, unit="city", time="period")
    result = econ.forecast(model.sample(draws=200, chains=1, errors="student"), panel, to=2030)
    strays = (10 * np.log(result.paths(2030) / result.paths(2020)) - 2).abs()
    assert strays.loc[:, large].max(axis=None) < 2.5
    assert strays.loc[:, ~large].max(axis=None) > 8


def test_old_last_counts_are_named_and_those_before_the_rates_dropped(census, rates, model_of):
    ended = census[(census["city_id"] > 2) | (census["year"] <= 1970)]
    ended = ended.assign(year=ended["year"] - 40 * (ended["city_id"] == 1))
    panel = econ.growth_panel(ended, unit="city_id", rates=rates)
    fit = model_of(panel, spatial=False).fit()
    with pytest.warns(UserWarning) as warned:
        forecast = econ.forecast(fit, panel, to=2040, paths=20, scenarios={"low": {"TFR": -1}})
    assert any("(1: 2 in 1970) are grown on" in str(w.message) for w in warned)
    assert forecast.dropped[["city", "reason"]].values.tolist() == [
        [1, "its last count is before the rates"]
    ]
    baseline, low = forecast.totals().query("year == 2040")["population"]
    assert low < baseline
    with pytest.raises(InputError, match="its own column year"):
        forecast.totals("year")


def test_steps_much_shorter_than_the_spells_are_warned_of(census, model_of):
    panel = econ.growth_panel(census, unit="city_id", width=2)
    fit = model_of(panel, "growth ~ size_class", spatial=False).fit()
    with pytest.warns(geo.DataWarning, match="steps of 2 years.*about 10"):
        econ.forecast(fit, panel, to=2024, paths=20)
