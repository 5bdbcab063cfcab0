import warnings

import numpy as np
import pandas as pd
import pytest

import econ
import geo
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History
from geo import InputError

pytestmark = pytest.mark.filterwarnings("error::geo.EcumeneWarning")


def towns(cities=40, years=(1990, 2000, 2010), seed=0):
    """Synthetic counts of cities that lie in the countries AAA and BBB by turns."""
    rng = np.random.default_rng(seed)
    growth = rng.normal(0.2, 0.08, (cities, len(years))).cumsum(axis=1)
    people = (rng.lognormal(10.5, 1.2, (cities, 1)) * np.exp(growth)).round()
    wide = pd.DataFrame(people, columns=years).assign(
        id=range(cities),
        iso3=np.resize(["AAA", "BBB"], cities),
        lon=rng.uniform(0, 10, cities),
        lat=rng.uniform(0, 10, cities),
    )
    rows = wide.melt(["id", "iso3", "lon", "lat"], var_name="year", value_name="population")
    return rows.astype({"year": int})


def nations(rate=0.01, years=range(1980, 2051, 5)):
    rows = [(c, y, 2e7 * np.exp(rate * (y - 2010))) for c in ("AAA", "BBB") for y in years]
    return pd.DataFrame(rows, columns=["iso3", "year", "population"])


def project(counts, **options):
    return econ.project_cities(counts, id="id", **{"to": 2040, "paths": 200} | options)


def by_country(future, year, scenario="baseline"):
    paths = future.paths(year, scenario=scenario)
    return paths.T.groupby(future.cities["iso3"].to_numpy()).sum().T


@pytest.mark.parametrize(("seed", "cities"), list(enumerate([2, 2, 3, 5, 8, 13, 25, 25])))
def test_every_path_adds_up_whatever_the_dates_and_the_order(seed, cities):
    warnings.simplefilter("ignore", geo.DataWarning)
    located, ragged = seed % 3, seed % 2
    rng, counts = np.random.default_rng(seed), towns(cities, (1970, 1983, 1990, 2001, 2010), seed)
    if ragged:
        counts = counts[(rng.random(len(counts)) < 0.6) | (counts["year"] == 1983)]
        counts = counts.assign(year=counts["year"] + counts["id"] % 3 * 0.75)
    counts = counts if located else counts.drop(columns=["lon", "lat"])
    totals = pd.DataFrame({"iso3": ["BBB", "AAA"], "year": 2040, "population": [1.5e6, 1e6]})
    future = project(counts, totals=totals, paths=30)
    np.testing.assert_allclose(by_country(future, 2040), np.tile([1e6, 1.5e6], (30, 1)), rtol=1e-12)
    table = future.table
    assert table.query("year == 2040")["mean"].sum() == pytest.approx(2.5e6, abs=cities)
    assert (table["lower"] > 0).all()
    current = future.cities.query(f"year == {future.years[0]}")
    assert (future.paths(future.years[0])[current["id"]] == current["population"].to_numpy()).all(
        axis=None
    )
    shuffled = project(counts.sample(frac=1, random_state=1), totals=totals[::-1], paths=30)
    pd.testing.assert_frame_equal(shuffled.table, table)


def test_a_straight_line_joins_the_last_counts_to_the_totals():
    counts = towns().query("iso3 == 'AAA'").drop(columns="iso3")
    now = counts.query("year == 2010")["population"].sum()
    future = project(counts, totals=pd.DataFrame({"year": [2050], "population": [3 * now]}))
    np.testing.assert_allclose(future.paths(2030).sum(axis=1), 2 * now)


def test_the_linear_rule_carries_on_five_years_of_yearly_counts():
    counts = pd.DataFrame(
        [[1, 80, 100, 104, 104, 105, 112, 110]], columns=["id", *range(2009, 2016)]
    )
    panel = econ.growth_panel(counts, id="id")
    assert History(panel.counts, panel.last_counts).rules(2020)["linear"] == pytest.approx(120)


def test_the_rules_are_the_demographers():
    counts = pd.DataFrame({"id": [1, 2, 3], "2000": [100, 400, None], "2005": [150, 200, 50]})
    with pytest.warns(geo.DroppedWarning):
        panel = econ.growth_panel(counts, id="id")
    rules = History(panel.counts, panel.last_counts).rules(2015, np.array([800.0]))
    linear = np.array([250, 20, 50 * 270 / 350])  # the second is held at a tenth
    np.testing.assert_allclose(rules["linear"], linear)
    np.testing.assert_allclose(rules["constant share"], [300, 400, 100])
    np.testing.assert_allclose(
        rules["average"], ([300, 400, 100] + 800 * linear / linear.sum()) / 2
    )
    np.testing.assert_allclose(rules["last spell"][:2], [337.5, 50])


def test_neighbours_are_the_eight_nearest_others_of_the_country():
    counts = towns(60)
    panel = econ.growth_panel(counts, id="id")
    history = History(panel.counts, cities := panel.last_counts)
    lon, lat = cities["lon"].to_numpy(), cities["lat"].to_numpy()
    km = geo.haversine_km(lon[:, None], lat[:, None], lon, lat)
    km[np.eye(60, dtype=bool) | (history.country[:, None] != history.country)] = np.inf
    growth = cities["previous_growth"].to_numpy() / 10
    expected = np.median(growth[km.argsort(axis=1)[:, :8]], axis=1)
    np.testing.assert_allclose(history.neighbours_growth, expected)


def test_growth_fades_and_a_city_that_doubled_is_not_compounded():
    counts = towns()
    counts.loc[(counts["id"] == 0) & (counts["year"] == 2010), "population"] *= 2
    sizes = project(counts, to=2060, paths=1000).table.pivot(index="id", columns="year")
    growth = np.log(sizes["population"]).diff(axis=1).iloc[:, 1:]
    assert growth.median().iloc[1:].is_monotonic_decreasing
    assert 0 < (growth.loc[0] - growth.median())[:3].sum() < np.log(2.2)


def test_intervals_widen_with_the_horizon_and_narrow_with_size():
    future = project(towns(400), national=nations().eval("population = 9 * population"), paths=500)
    table = future.table.eval("width = upper / lower").merge(future.cities, on="id")
    assert table.groupby("year_x")["width"].median().diff().dropna().gt(0).all()
    final = table.query("year_x == 2040")
    assert final.groupby(pd.qcut(final["population_y"], 3))["width"].median().diff().max() < 0


@pytest.mark.parametrize("columns", [["lon", "lat"], ["state"]])
def test_cities_that_lie_together_err_together(columns):
    counts = towns(200).assign(iso3="AAA", state=lambda t: t["id"] % 20)
    counts = counts.assign(lon=5.0 * counts["state"], lat=0.0)  # ten cities at each point
    logs = np.log(project(counts[["id", "year", "population", *columns]], paths=600).paths(2040))
    found = np.corrcoef(logs.sub(logs.median(axis=1), axis=0).T)
    assert np.diagonal(found, 20).mean() > np.diagonal(found, 1).mean() + 0.07


def test_a_city_with_one_count_follows_its_country_and_is_flagged():
    counts = towns().query("id != 4 or year == 2000")
    with pytest.warns(geo.DataWarning, match=r"one count \(1: 4\) follow their country"):
        future = project(counts, paths=1000)
    assert future.cities.query("one_count")["id"].tolist() == [4]
    sizes = future.table.query("id % 2 == 0").pivot(index="id", columns="year")["population"]
    assert np.log(sizes[2040] / sizes[2010]).pipe(lambda g: abs(g[4] - g.median())) < 0.05
    sums = counts.query("iso3 == 'AAA' and id != 4").groupby("year")["population"].sum()
    count = counts.query("id == 4")["population"].item()
    assert sizes.loc[4, 2010] == pytest.approx(
        count * sums[2010] / sums[2000], rel=0.04
    )  # its trend fades


def test_one_census_needs_national_figures_and_then_follows_them():
    counts = towns(years=(2010,))
    with pytest.raises(InputError, match="No city has two counts"):
        project(counts)
    with pytest.warns(geo.DataWarning, match="one count"):
        totals = project(counts, national=nations(), paths=2000).totals("iso3")["population"]
    rural = LEARNT.total_with_national.growth[2] * (1 - totals[0] / 2e7) ** 4
    assert totals[3] / totals[0] == pytest.approx(np.exp(0.3 + 2.19 * rural), rel=0.02)


def test_a_change_of_boundary_is_not_growth():
    counts = towns().assign(kind="agglomeration")
    moved = (counts["id"] == 2) & (counts["year"] == 1990)
    redrawn = counts.mask(moved, counts.assign(kind="proper", population=900))
    tables = [
        econ.project_cities(econ.read_counts(t, id="id", definition="kind"), paths=20).table
        for t in (redrawn, counts[~moved])
    ]
    pd.testing.assert_frame_equal(*tables)


def test_scenarios_share_their_draws_and_the_central_one_is_first():
    parts = {"low": 0.0, "high": 0.02, "medium": 0.01}
    future_rows = [nations(rate, [2020, 2050]).assign(scenario=s) for s, rate in parts.items()]
    national = pd.concat([nations(years=[1990, 2010]), *future_rows])
    future = project(towns(), national=national, to=2050)
    assert future.scenarios == ("medium", "low", "high")
    high, medium = (by_country(future, 2050, name) for name in ("high", "medium"))
    np.testing.assert_allclose(high / medium, np.exp(0.4))


def test_cities_never_outgrow_their_nation_and_an_urban_share_lifts_them():
    counts = towns().query("iso3 == 'AAA'")
    now = counts.query("year == 2010")["population"].sum()
    small = nations(0.0).assign(population=now / 0.9)
    assert project(counts, national=small).paths(2040).sum(axis=1).max() <= now / 0.9 + 1e-6
    totals = [
        project(counts, national=nations().eval(f"urban_percent = 30 + {pace} * (year - 2010)"))
        .paths(2040)
        .sum(axis=1)
        for pace in (0, 1)
    ]
    np.testing.assert_allclose(totals[1] / totals[0], 2 ** LEARNT.total_with_urban.growth[-1])


def test_the_nation_s_own_interval_is_kept():
    counts = towns().query("iso3 == 'AAA'")
    bounds = {"lower95": 0.8, "lower80": 0.9, "upper80": 1.05, "upper95": 1.2}
    plain = nations()
    later = plain["population"].where(plain["year"] > 2010)
    wide = plain.assign(**{name: later * ratio for name, ratio in bounds.items()})
    wide.loc[wide["year"] == 2050, "lower95"] = -5  # as for Kuwait in the UN's 2024 revision
    both = [project(counts, national=n, paths=4000).paths(2040).sum(axis=1) for n in (plain, wide)]
    found = (both[1] / both[0]).quantile([0.025, 0.1, 0.9, 0.975])
    np.testing.assert_allclose(found, list(bounds.values()), rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"national": nations().query("year <= 2030")}, "AAA, BBB end in 2030, before the horizon"),
        ({"national": nations().query("iso3 == 'AAA'")}, "no figure for BBB"),
        ({"national": nations().query("year >= 2020")}, "begin in 2020, after the last count"),
        ({"national": nations().eval("population = population / 1000")}, "in thousands"),
        ({"national": nations().eval("population = population / 20")}, "outnumber their nation"),
        ({"national": nations().assign(iso3="x")}, "no figures for AAA, BBB: its iso3 has x"),
        ({"national": pd.concat([nations(), nations(0.02)])}, "two figures for one year"),
        ({"national": nations().assign(urban_share=1e6)}, "urban share of 1e"),
        ({"urban": nations().assign(urban_share=0.3)}, "Give `national`"),
        ({"totals": nations().query("year <= 2030")}, "end in 2030, before the horizon 2040"),
        ({"totals": nations().query("iso3 == 'BBB'")}, "no figure for AAA"),
        ({"totals": nations().assign(population=4000)}, "in thousands"),
        ({"totals": nations(0.02), "national": nations()}, "outnumber their nation in 2040"),
        ({"by": "iso3", "country": "AAA"}, "`country_column` for several countries"),
        ({"to": 2010}, "must be after the latest count"),
        ({"until": 1900}, "before the first count"),
    ],
)
def test_figures_that_cannot_serve_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        project(towns(), **options)


def test_counts_in_thousands_are_refused_or_doubted_beside_persons():
    warnings.filterwarnings("ignore", ".*small and not whole")
    counts = towns().assign(population=lambda t: t["population"] / 1000)
    for given_figures in ({"national": nations()}, {"totals": nations()}):
        with pytest.raises(InputError, match="`scale` to 1000"):
            project(counts, **given_figures)
    with pytest.warns(geo.DataWarning, match="`scale` to 1000. If they are small towns"):
        project(counts.round({"population": 0}), national=nations(), paths=20)


def test_a_few_villages_of_a_large_nation_are_not_taken_for_thousands():
    villages = towns(6).assign(population=lambda t: (t["population"] / 200).round())
    large = nations().eval("population = 10 * population")
    assert project(villages, national=large, paths=20).totals()["population"].max() < 20_000


def test_a_scenario_is_known_by_its_first_word():
    rates = {"SSP1_v9": 0.005, "SSP2_v9": 0.02, "SSP3_v9": 0.01}
    national = pd.concat(nations(rate).assign(scenario=name) for name, rate in rates.items())
    assert project(towns(), national=national, paths=20).scenarios[0] == "SSP2_v9"


def test_dropped_lists_the_city_without_a_count():
    counts = towns().assign(population=lambda t: t["population"].where(t["id"] != 3))
    with pytest.warns(geo.DroppedWarning):
        assert set(project(counts, paths=20).dropped["city"]) == {3}


def _un_csv(table):
    rows = table.rename(columns={"iso3": "ISO3_code", "year": "Time", "scenario": "Variant"})
    rows = rows.assign(LocID=rows["ISO3_code"].map(hash) % 900, PopMale=1.0)
    rows["PopTotal"] = rows.pop("population") / 1000
    return pd.concat([rows, rows.query("Variant == 'Low'").assign(Variant="No change")])


def _un_workbook(table, path):
    names = {"iso3": "ISO3 Alpha-code", "year": "Year", "scenario": "Variant"}
    rows = table.rename(columns=names).assign(
        **{"Total Population, as of 1 January (thousands)": 1}
    )
    rows["Total Population, as of 1 July (thousands)"] = rows.pop("population") / 1000
    rows.loc[rows["Year"] <= 2010, "Variant"] = "Estimates"
    with pd.ExcelWriter(path) as book:
        for name, sheet in rows.groupby("Variant"):
            title = name if name == "Estimates" else f"{name} variant"
            sheet.to_excel(book, sheet_name=title, index=False)
    return path


def _ssp_database(table):
    wide = table.pivot(index=["scenario", "iso3"], columns="year", values="population") / 1e6
    wide = wide.rename(columns=str).rename_axis(["Scenario", "Region"]).reset_index()
    wide = wide.assign(Variable="Population", Unit="million")
    return pd.concat([wide, wide.assign(Variable="Population|Female")])


@pytest.mark.parametrize("layout", ["un csv", "un workbook", "columns", "ssp"])
def test_publishers_layouts_give_what_a_plain_table_does(layout, tmp_path):
    medium, later = nations(), range(2015, 2051, 5)
    variants = {"Medium": medium, "Low": nations(0.0, later), "High": nations(0.02, later)}
    plain = pd.concat([rows.assign(scenario=name) for name, rows in variants.items()])
    columns = plain.pivot(index=["iso3", "year"], columns="scenario", values="population") / 1000
    columns.columns = ["high_thousands", "low_thousands", "population_thousands"]
    published = {
        "un csv": lambda: _un_csv(plain),
        "un workbook": lambda: _un_workbook(plain, tmp_path / "wpp.xlsx"),
        "columns": columns.reset_index,
        "ssp": lambda: _ssp_database(plain),
    }[layout]()
    found, expected = (project(towns(), national=n, paths=20) for n in (published, plain))
    if layout != "ssp":
        assert found.scenarios == ("baseline", "low", "high")
    np.testing.assert_allclose(found.table["population"], expected.table["population"], atol=1)


def test_one_country_is_picked_from_a_table_of_many():
    counts = towns().query("iso3 == 'BBB'")
    expected = project(counts, national=nations()).table
    with pytest.raises(InputError, match=r"several countries.* with `country_column`"):
        project(counts.drop(columns="iso3"), national=nations())
    found = project(counts.drop(columns="iso3"), national=nations(), country="bbb").table
    pd.testing.assert_frame_equal(found, expected)


def test_a_backtest_scores_the_projection_from_what_was_known_then():
    counts = towns(years=(1970, 1980, 1990, 2000, 2010))
    test = econ.backtest_projection(counts, id="id", national=nations(), paths=200)
    reached = test.by_origin.query("method == 'model'")[["origin", "horizon"]].to_numpy().tolist()
    assert reached == [[1980, 10], [1980, 20], [1980, 30], [1990, 10], [1990, 20], [2000, 10]]
    then = project(counts, until=1990, to=2010, national=nations()).table.query("year == 2010")
    rows = test.sizes.query("origin == 1990 and horizon == 20")
    np.testing.assert_allclose(rows[["model", "upper"]], then[["population", "upper"]], atol=0.51)
    wide = counts.pivot(index="id", columns="year", values="population")
    linear = np.log((3 * wide[1990] - 2 * wide[1980]) / wide[2010])
    scores = test.by_origin.query("origin == 1990 and horizon == 20").set_index("method")
    assert scores.loc["linear", "error"] == pytest.approx(linear.abs().mean())
    assert scores.loc["model", "coverage"] == rows.eval("lower <= counted <= upper").mean()
    known = econ.backtest_projection(counts, id="id", horizons=[30], known_totals=True, paths=20)
    assert known.by_horizon.query("method in ['model', 'average']")["total_error"].max() < 1e-9


def test_a_backtest_follows_uneven_censuses_and_says_why_it_cannot():
    counts = towns(years=(1980, 1991, 2000, 2010))
    test = econ.backtest_projection(counts, id="id", paths=20)
    found = test.sizes[["origin", "horizon", "year"]].drop_duplicates().to_numpy().tolist()
    assert found == [[1991, 10, 2000], [1991, 20, 2010], [2000, 10, 2010]]
    with pytest.raises(InputError, match="three counts or more"):
        econ.backtest_projection(counts.query("year >= 2000"), id="id")
    with pytest.raises(InputError, match=r"At the origin 2000: no city .* one 30 years later"):
        econ.backtest_projection(counts, id="id", origins=[2000], horizons=[30])


@pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
def test_india_from_1981_is_near_the_count_of_2011(shared_data):
    folder = shared_data / "cities"
    test = econ.backtest_projection(
        folder / "panels" / "india.csv.gz",
        id="id",
        national=folder / "national" / "wpp2019_population.csv",
        origins=[1981],
        horizons=[30],
        paths=300,
    )
    scores = test.by_horizon.set_index("method")
    assert scores.loc["model", "total_error"] < 0.05
    assert scores["error"].idxmin() == "model"
    assert 0.85 < scores.loc["model", "coverage"] < 0.98


def test_one_bad_count_in_a_short_history_does_not_sink_the_country():
    wide = pd.DataFrame({"id": range(7), "2000": 1e5, "2001": 1.01e5})
    slipped = wide.assign(**{"2000": [1.4e5] + [1e5] * 6})
    clean, found = (project(each).totals()["population"].iloc[-1] for each in (wide, slipped))
    assert found == pytest.approx(clean, rel=0.07)


def test_a_blank_national_figure_is_not_bridged_in_silence():
    national = nations()
    national.loc[national["year"] == 2040, "population"] = np.nan
    with pytest.warns(geo.DroppedWarning, match=r"no population in 2 rows \(year 2040\)"):
        project(towns(), national=national, paths=20)


def test_an_urban_share_may_be_stated_in_any_usual_way():
    national = nations().eval("share = 0.3 + (year - 2010) / 200")
    share, people = national.pop("share"), national["population"]
    keys = national[["iso3", "year"]]
    ways = [
        {"national": national.assign(urban_share=share)},
        {"national": national.assign(urban=100 * share)},
        {"national": national.assign(urban_thousands=share * people / 1000)},
        {"national": national, "urban": keys.assign(urban=7 * share, rural=7 * (1 - share))},
    ]
    first, *others = (project(towns(), paths=20, **way).paths(2040) for way in ways)
    for other in others:
        np.testing.assert_allclose(other, first)


def test_the_quartiles_of_growth_have_whole_years():
    quartiles = econ.project_cities(towns(), id="id", paths=20).growth_quartiles()
    assert quartiles["start"].astype(str).tolist()[:3] == ["1990", "2000", "2010"]


def test_slips_in_the_form_of_an_argument_do_not_end_in_a_traceback():
    for totals in (5e6, {2050: 5e6}):
        with pytest.raises(InputError, match="Give the totals as a table"):
            econ.project_cities(towns(), id="id", totals=totals)
    future = econ.project_cities(towns(), id="id", paths=20)
    with pytest.raises(InputError, match="'iso3' of the cities should hold numbers"):
        future.totals(weight="iso3")
    assert [axes.get_title() for axes in future.plot("12").axes] == ["12"]
