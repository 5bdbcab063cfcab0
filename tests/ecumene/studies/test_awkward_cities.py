"""City studies of files that are not as tidy as the sample."""

import re
import tomllib

import pandas as pd
import pytest

import ecumene
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
NO_WEIGHTS = '[weights]\nkind = "none"\n'


@pytest.fixture(scope="module")
def census(sample):
    return geo.read_table(sample / "cities" / "census.csv").query("city_id <= 40")


@pytest.fixture
def study(tmp_path):
    def write(table, more="", *, cities="", formula="size_class", top="", file="c.csv"):
        (geo.write_vector if file.endswith("gpkg") else geo.write_table)(table, tmp_path / file)
        (tmp_path / "s.toml").write_text(
            f'{top}\nmodel.formula = "growth ~ {formula}"\nforecast.paths = 20\n'
            f'[cities]\nfile = "{file}"\nid = "city_id"\n{cities}\n{more}'
        )
        return tmp_path / "s.toml"

    return write


@pytest.fixture
def cut(sample, tmp_path):
    """Write the first rows of one of the sample's grids."""

    def write(name, share):
        with geo.open_raster(sample / "cities" / f"{name}.tif") as raster:
            whole, cells = raster.grid, raster.read()
        rows = max(int(share * whole.height), 1)
        grid = geo.Grid(whole.crs, whole.transform, whole.width if share else 1, rows)
        geo.write_raster(tmp_path / f"{name}.tif", cells[:rows, : grid.width], grid)
        return f"{name}.tif"

    return write


def exposure(sample, population):
    extents = (sample / "cities" / "extents.gpkg").as_posix()
    return f'[exposure]\nextents = "{extents}"\npopulation = "{population}"\n'


def test_the_findings_say_what_the_grids_leave_out(study, census, cut, sample):
    more = exposure(sample, cut("population", 0.5)) + "threshold = 0.25\n"
    more += f'[ecozones.dry]\naridity = "{cut("aridity", 0.3)}"\n[backtest]\nrun = false'
    result = ecumene.run_study(study(census.query("city_id > 3 or year < 2000"), more))
    table, said = geo.read_table(result.folder / "exposure.csv"), " ".join(result.findings)
    lacking = table["population"].isna().sum()
    assert f"in {40 - lacking} cities; there is no figure for another {lacking} cities" in said
    assert "for whom its grid has no data) live in drylands" in said
    assert "Cities that have over 25% of their land in drylands go" in said
    assert f"leave out {table['in_dry'].isna().sum()} cities with no place or no data" in said
    assert "forecast for 3 cities last counted earlier, the oldest count being of 1990" in said


def test_a_short_past_half_a_place_and_missing_regions_still_give_a_report(study, census):
    table = census.query("year >= 1990").drop(columns="lat")
    table["state"] = table["state"].where(table["city_id"] > 3)
    options = {"cities": 'region = "state"', "top": "by_region = true"}
    more = NO_WEIGHTS + "[reference]\ntfr = 1"
    result = ecumene.run_study(study(table, more, formula="previous_growth", **options))
    warned = " ".join(result.warnings)
    assert "not tested on the past. At the origin 2010" in warned
    assert "leave out 6 spells with no state" in warned
    assert "reference values of tfr are not shown" in warned


def test_check_goes_on_past_bad_counts_and_places(study, census):
    table = pd.concat([census, census[-1:].assign(population=5), census[:1].assign(population=0)])
    problems = ecumene.check_study(study(table.drop(columns="lon"), formula="size_clas"))
    expected = ["--repeats largest", "`locations`", "'size_class'?"]
    assert all(part in problem for part, problem in zip(expected, problems, strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "C(period)"}, "set `period_effects`"),
        ({"formula": "population_end"}, "not known when a spell starts"),
        ({"formula": "lon + I(2 * lon)"}, "Collinear"),
        ({"top": 'model.spatial = "lag"', "more": NO_WEIGHTS}, "lag needs weights"),
        ({"cities": 'region = "scenario"'}, "their own column 'scenario'"),
    ],
)
def test_check_finds_what_would_stop_the_run(study, census, options, message):
    (problem,) = ecumene.check_study(study(census.assign(scenario="a"), **options))
    assert message in problem


def test_a_region_is_not_overwritten_and_a_grid_must_reach_a_city(study, census, cut, sample):
    more = exposure(sample, cut("population", 0))
    assert "no city lies on population.tif" in ecumene.check_study(study(census, more))[0]
    clash = study(census.assign(weight="a"), more, cities='region = "weight"')
    assert "their own column 'weight'" in ecumene.check_study(clash)[0]


def test_places_may_move_or_be_a_layer_s_geometry(study, census):
    moved = census.assign(lon=census["lon"] + (census["year"] == 2020) / 1000)
    assert "change within a city" in ecumene.check_study(study(moved))[0]
    assert ecumene.check_study(study(moved, cities='lon = "lon"\nlat = "lat"')) == []
    layer = geo.read_points(census).drop(columns=["lon", "lat"])
    assert ecumene.check_study(study(layer, file="c.gpkg")) == []


def test_init_tells_namesakes_apart_and_sees_thousands_and_zeros(census, tmp_path):
    table = census[["city", "state", "year"]].assign(pop=census["population"] / 1000)
    table = pd.concat([table, table[:1].assign(state="Far")])
    table = pd.concat([table, table[:1].assign(year=1900, pop=0)])
    geo.write_table(table, tmp_path / "c.csv")
    path = ecumene.init_study([tmp_path / "c.csv"], out=tmp_path / "s.toml")
    guessed = tomllib.loads(path.read_text())
    cities = guessed["cities"]
    assert (cities["id"], cities["scale"]) == (["state", "city"], 1000)
    assert not {"weights", "model"} & guessed.keys()  # so it runs without places


def test_init_passes_over_a_grid_of_somewhere_else(cut, sample, tmp_path):
    files = [sample / "cities" / name for name in ("census.csv", "extents.gpkg", "population.tif")]
    path = ecumene.init_study([tmp_path / cut("population", 0), *files], out=tmp_path / "s.toml")
    assert tomllib.loads(path.read_text())["exposure"]["population"].endswith("s/population.tif")


def test_the_findings_name_wild_counts_and_redrawn_cities(study, census):
    proper = (census["city_id"] <= 5) | ((census["city_id"] <= 20) & (census["year"] < 1990))
    table = census.assign(kind=proper.map({True: "proper", False: "agglomeration"}))
    table.loc[(table["city_id"] == 1) & (table["year"] == 1960), "population"] = 1000
    more = NO_WEIGHTS + "[backtest]\nrun = false"
    path = study(table, more, cities='definition = "kind"', formula="definitions")
    said = " ".join(ecumene.run_study(path).findings)
    assert "redrawing 5 cities as agglomerations" in said
    assert "(1 from 1960, 1,000 to 1,291,653 people)" in said


@pytest.mark.parametrize("controlled", ["false", "true"])
def test_a_model_s_total_is_judged_by_the_national_figures(study, census, tmp_path, controlled):
    years = [1950, 2020, 2060]  # the nation falls by three quarters, while its cities were growing
    nation = {"country": "Oru", "year": years, "population": [20e6, 80e6, 20e6]}
    geo.write_table(pd.DataFrame(nation), tmp_path / "nation.csv")
    more = f'{NO_WEIGHTS}[projection]\nnational = "nation.csv"\ncountry = "Oru"\n'
    top = f"forecast.controlled = {controlled}\nbacktest.run = false"
    warned = " ".join(ecumene.run_study(study(census, more, top=top)).warnings)
    assert ("outside the projection's interval" in warned) == (controlled == "false")


def test_ids_that_look_like_decimals_keep_their_own_futures(study, census):
    wards = census.assign(ward="1." + census["city_id"].astype(str)).drop(columns="city_id")
    path = study(wards, NO_WEIGHTS + "[backtest]\nrun = false", file="c.parquet")
    path.write_text(path.read_text().replace("city_id", "ward"))
    result = ecumene.run_study(path)

    def read(name):
        return pd.read_csv(result.folder / f"{name}.csv", dtype={"ward": str})

    summary = read("city_summary").set_index("ward")
    assert {"1.1", "1.10"} <= set(summary.index)
    for name in ("projection", "forecast"):
        last = read(name).groupby("ward")["population"].last()
        assert summary.loc[last.index, name].tolist() == pytest.approx(last.tolist())


def test_the_level_of_the_intervals_is_not_rounded(study, census):
    result = ecumene.run_study(study(census, NO_WEIGHTS, top="forecast.level = 0.995"))
    page = result.report.read_text("utf-8")
    assert "(99.5% interval " in result.findings[0]
    assert set(re.findall(r"([\d.]+)% interval", page)) == {"99.5", "95"}  # 95 is the fit's


def test_each_place_may_be_its_own_region(study, census):
    result = ecumene.run_study(study(census, NO_WEIGHTS, cities='region = "city_id"'))
    totals = pd.read_csv(result.folder / "projection_totals.csv").query("by == 'city_id'")
    assert totals["group"].nunique() == census["city_id"].nunique()


@pytest.mark.parametrize("name", ["all", "dry"])
def test_a_region_may_not_be_named_as_another_group_of_the_totals(name, study, census, sample):
    more = exposure(sample, (sample / "cities" / "population.tif").as_posix())
    more += f'[ecozones.dry]\naridity = "{(sample / "cities" / "aridity.tif").as_posix()}"'
    path = study(census.rename(columns={"state": name}), more, cities=f'region = "{name}"')
    assert ecumene.check_study(path) == [
        f"cities.region: the outputs have their own column {name!r}. Rename yours."
    ]


def test_an_alternative_never_takes_the_place_of_the_main_fit(study, census):
    more = f'{NO_WEIGHTS}[backtest]\nrun = false\n[alternatives."Main model"]\neffects = "pooled"'
    folder = ecumene.run_study(study(census, more)).folder
    text = (folder / "alternatives.csv").read_text()
    assert "[model]" in text and "Main model" in text
