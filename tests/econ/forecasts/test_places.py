"""Every place of a region, a few years ahead, on synthetic counts whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import econ

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")


def region(years=range(2000, 2021), places=300, *, kept=0.93, shocks=1.0, seed=0):
    """Yearly counts. A place's growth is an AR(1) process, plus chance births, deaths and moves."""
    rng = np.random.default_rng(seed)
    people, rate, counts = rng.lognormal(7.5, 1.5, places) + 40, rng.normal(0, 0.01, places), {}
    for year in years:
        counts[year] = people.round()
        rate = kept * rate + rng.normal(0, 0.01 * (1 - kept**2) ** 0.5, places)
        chance = shocks * rng.standard_t(5, places) * np.sqrt(0.06 / people + 0.002**2)
        people = people * np.exp(0.003 + rate + chance)
    return pd.DataFrame(counts).rename_axis("id")


def project(people, to, **options):
    options = {"id": "id", "to": to, "paths": 200} | options
    return econ.project_cities(people.reset_index(), **options)


def growth(people, to, **options):
    """Each place's median log growth from the last count."""
    paths = project(people, to, step=100, **options).paths(to)
    return np.log(paths.median() / people.iloc[:, -1])


def boom_and_villages():
    rates = np.append([0.025, 0.025], np.linspace(-0.007, -0.003, 30))
    first = np.append([90_000, 120_000], np.linspace(400, 1200, 30))
    counts = {year: first * np.exp(rates * (year - 1990)) for year in range(1990, 2021, 10)}
    return pd.DataFrame(counts).round().rename_axis("id")


@pytest.mark.parametrize(("every", "ahead"), [(1, 5), (1, 10), (5, 10)])
def test_it_beats_the_simple_rules_and_its_intervals_hold(every, ahead):
    people = region(range(2000, 2016 + ahead), 900)
    then, now, counted = people[2010], people[2015], people[2015 + ahead]
    future = project(people.loc[:, :2015:every], 2015 + ahead, step=100)
    sizes = future.table.query(f"year == {2015 + ahead}").set_index("id")
    ours, linear, unchanged = (
        np.log(each / counted).abs().mean()
        for each in (sizes["population"], now + (now - then) * ahead / 5, now)
    )
    assert ours < 0.95 * min(linear, unchanged)
    assert 0.86 < counted.between(sizes["lower"], sizes["upper"]).mean() < 0.97


@pytest.mark.parametrize("to", [2025, 2030, 2050])
def test_shrinking_villages_are_not_lifted_by_booming_cities(to):
    found = growth(boom_and_villages(), to)
    assert (found[:2] > 0).all()
    assert (found[2:] < 0).all()


def test_an_imposed_total_goes_to_the_places_that_grow():
    people = boom_and_villages()
    total = 1.15 * project(people, 2030).totals()["population"].iloc[-1]
    given = pd.DataFrame({"year": [2030], "population": [total]})
    lift = growth(people, 2030, totals=given) - growth(people, 2030)
    assert 0 < 3 * lift[2:].max() < lift[:2].min()


def test_a_small_region_keeps_its_own_trend_beside_a_growing_nation():
    years = np.arange(2000, 2031)
    national = pd.DataFrame({"year": years, "population": 3e8 * 1.008 ** (years - 2000)})
    villages = boom_and_villages()[2:]
    assert (growth(villages, 2025, national=national) < 0).all()


@pytest.mark.parametrize("fault", ["annexation", "slip", "rebasing", "undercount"])
def test_an_odd_year_is_no_trend(fault):
    clean = region(range(2010, 2021), shocks=0.3)
    odd, later = clean.copy(), clean.columns >= 2019
    if fault == "annexation":
        odd.loc[:9, later] *= 1.4
    elif fault == "slip":
        odd.loc[:9, 2019] *= 1.4
    elif fault == "rebasing":
        odd.loc[:, later] *= np.random.default_rng(1).lognormal(0, 0.1, (len(odd), 1))
    else:
        odd.loc[:, later] *= 1.05
    change = growth(odd.round(), 2025, calibrate=False) - growth(clean, 2025, calibrate=False)
    assert change[:10].abs().mean() < 0.012


def test_a_village_s_growth_counts_for_less_than_a_city_s_and_is_less_sure():
    people = region([2015, 2020], 100)
    people.loc[0], people.loc[1] = [45, 50], [45_000, 50_000]
    found = growth(people, 2025)
    assert 0 < found[0] < 0.6 * found[1]
    width = np.log(project(people, 2025).paths(2025)).std()
    assert width[0] > 1.5 * width[1]


def test_the_own_past_weighs_the_methods_and_scales_the_intervals():
    lasting, passing = (project(region(kept=kept, shocks=0.2), 2025) for kept in (0.9999, 0.0))
    assert lasting.calibration["straight line"] >= 0.5
    assert passing.calibration["no change"] + passing.calibration["trend"] >= 0.9
    assert passing.calibration["no change"] > lasting.calibration["no change"]
    assert lasting.calibration["own_errors"] < 0.6
    prior = project(region(kept=0.9999, shocks=0.2), 2025, calibrate=False)
    own, usual = (np.log(each.paths(2025)).std().median() for each in (lasting, prior))
    assert own < 0.7 * usual


def test_a_short_history_takes_the_priors_and_says_so():
    future = project(region([2010, 2020]), 2030)
    assert future.calibration.tolist() == [0, 0.8, 0.2, 0, 1, 1]
    assert "nothing from these places' own past" in repr(future)


def test_no_later_count_reaches_the_calibration_of_a_backtest():
    people = region(places=60)
    changed = people.mul(np.where(people.columns > 2012, 1.3, 1))
    first, second = (
        econ.backtest_projection(each.reset_index(), id="id", origins=[2012], paths=40).sizes
        for each in (people, changed.round())
    )
    columns = ["model", "lower", "upper"]
    pd.testing.assert_frame_equal(first[columns], second[columns])


@pytest.mark.parametrize(
    ("years", "origin", "horizon"),
    [(range(2014, 2019), 2016, 2), ([2010, 2020, 2023], 2020, 3), (range(2010, 2020), 2014, 5)],
)
def test_a_short_table_is_tested_as_far_as_it_reaches(years, origin, horizon):
    test = econ.backtest_projection(region(years, 20).reset_index(), id="id", paths=20)
    found = test.sizes[["origin", "horizon", "year"]].drop_duplicates().to_numpy().tolist()
    assert found == [[origin, horizon, origin + horizon]]


@pytest.mark.parametrize(
    ("options", "years"),
    [
        ({"to": 2024}, (2020, 2021, 2022, 2023, 2024)),
        ({"to": 2035}, (2020, 2025, 2030, 2035)),
        ({"to": 2040}, (2020, 2030, 2040)),
        ({"to": 2026, "step": 2}, (2020, 2022, 2024, 2026)),
        ({"to": 2030, "method": "shares"}, (2020, 2030)),
    ],
)
def test_a_near_horizon_has_shorter_steps(options, years):
    assert project(boom_and_villages(), paths=20, **options).years == years


@pytest.mark.parametrize("seed", range(6))
def test_any_table_gives_ordered_figures_that_can_be_balanced(seed):
    """Random sizes of table, dates, gaps and countries, with and without totals."""
    rng = np.random.default_rng(seed)
    years = np.sort(rng.choice(np.arange(2000, 2020), rng.integers(1, 9), replace=False))
    people = region([*years.tolist(), 2020], rng.integers(2, 60), seed=seed)
    gaps = (rng.random(people.shape) < 0.2) & (people.columns < 2020) & (people.columns > years[0])
    table = people.mask(gaps).assign(iso3=np.resize(["AAA", "BBB"], len(people)))
    table["state"] = rng.choice(["north", "south", "east"], len(table))
    given = table.groupby("iso3")[2020].sum().mul(rng.uniform(0.8, 1.4)).round()
    totals = given.rename("population").reset_index().assign(year=2033) if seed % 2 else None
    future = project(table, 2033, totals=totals, paths=41)
    assert future.table.eval("0 < lower <= population <= upper").all()
    shuffled = project(table.sample(frac=1, random_state=0), 2033, totals=totals, paths=41)
    pd.testing.assert_frame_equal(shuffled.table, future.table)

    cities = future.balanced().merge(table[["iso3", "state"]].reset_index())
    assert cities["population"].between(future.table["lower"], future.table["upper"]).all()
    for by in (["state"], ["iso3"], []):
        sums = cities.groupby([*by, "year"])["population"].sum()
        assert future.balanced(by)["population"].tolist() == sums.tolist()
    countries = future.balanced("iso3")
    np.testing.assert_allclose(countries["population"], future.totals("iso3")["population"], atol=1)
    if totals is not None:
        assert countries.query("year == 2033")["population"].tolist() == given.tolist()


def test_the_shares_method_gives_the_figures_of_version_0_2(census):
    future = econ.project_cities(census, id="city_id", to=2040, method="shares", paths=4000)
    # As 0.2.0 printed them. Another version of NumPy may draw other paths.
    expected = [46523013, 38497118, 59479032]
    np.testing.assert_allclose(future.totals().iloc[-1, 2:].tolist(), expected, rtol=0.02)
