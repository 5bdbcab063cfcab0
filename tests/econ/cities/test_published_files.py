"""Each real data set goes from the file as published to a growth panel or a table of rates."""

import math

import pytest

import econ
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "cities"


def gapminder(folder, **options):
    files = {"tfr": "gapminder_tfr.csv", "q5": "gapminder_under5_mortality.csv"}
    return econ.read_rates(
        {rate: folder / "rates" / name for rate, name in files.items()}, **options
    )


def test_india(folder):
    counts = econ.read_counts(folder / "india/india_class1_cities_1901_2011.csv", unit="city_id")
    assert counts.table.query("year == 2011")["population"].sum() == 264_745_519
    panel = econ.growth_panel(
        counts, first=1951, rates=gapminder(folder, only="ind"), require=["lon", "lat"]
    )
    table = panel.table
    assert (len(table), table["city_id"].nunique()) == (2716, 461)
    assert table.query("start in [1950, 1951]")["period"].unique().tolist() == [1950]
    assert table.query("start in [1960, 1961]")["period"].unique().tolist() == [1960]
    whole = panel.dropped[panel.dropped["year"].isna()]["reason"]
    assert whole.value_counts().to_dict() == {"no lon or lat": 6, "only one count": 1}
    with pytest.warns(geo.DataWarning, match="just before a period begins"):
        econ.growth_panel(counts, origin=1951)


def test_the_un_workbook_with_gapminder_rates(folder):
    workbook = folder / "world/WUP2018-F22-Cities_Over_300K_Annual.xlsx"
    counts = econ.read_counts(workbook, unit="City Code", scale=1000)
    assert counts.table.query("year == 2015")["population"].sum() == pytest.approx(2.31e9, rel=3e-3)
    link = folder / "rates/gapminder_countries.csv"
    rates = gapminder(folder, link=link, link_to="iso3166_1_numeric")
    panel = econ.growth_panel(counts, width=5, until=2015, rates=rates, by="Country Code")
    assert len(panel.table) == 1857 * 13
    assert panel.dropped["reason"].tolist() == ["no q5 for its Country Code"] * 3
    india = panel.table.query("`Country Code` == 356 and period == 2000")
    assert (len(india), set(india["tfr"])) == (181, {3.31})


def test_the_un_statistics_export_with_definition_dummies(folder):
    path = folder / "world/unsd-citypopulation-year-both.csv"
    options = {"unit": ["Country or Area", "City"], "definition": "City type", "place_level": "all"}
    with pytest.raises(geo.InputError, match="different counts for one date"):
        econ.read_counts(path, **options, zero_is_missing=True)
    counts = econ.read_counts(
        path, **options, zero_is_missing=True, prefer=["Record Type=Census", "Source Year"]
    )
    assert len(counts.table) + counts.dropped["year"].notna().sum() == 17_059
    graz = counts.table.query("city_key == 'Austria / Graz' and year == 2011")
    assert graz["population"].tolist() == [261_726]
    panel = econ.growth_panel(counts)
    assert panel.definition_terms == [
        "def_agglomeration_proper",
        "def_proper_agglomeration",
        "def_proper_proper",
    ]
    table, kinds = panel.table, counts.table.set_index(["city_key", "year"])["definition"]
    start, end = (
        kinds[list(zip(table["city_key"], table[at], strict=True))] for at in ("start", "end")
    )
    moved = (start.to_numpy() == "proper") & (end.to_numpy() == "agglomeration")
    assert moved.any()
    assert table["def_proper_agglomeration"].tolist() == moved.tolist()


def test_the_wpp_tables(folder):
    files = [folder / "rates" / name for name in ("wpp2019_tfr.txt", "wpp2019_tfrprojMed.txt")]
    rates = econ.read_rates([f"{path}|name=tfr|key=country_code" for path in files])
    assert len(rates.table) == 249 * 30
    assert rates.at([1950, 2020, 2099], 900)["tfr"].tolist() == [
        4.967375689,
        2.41799142,
        1.936526041,
    ]


def test_the_us_places(folder):
    path = folder / "usa/1790-2010_MASTER.csv"
    counts = econ.read_counts(path, unit="ID", zero_is_missing=True)
    assert len(counts.cities) == 8915
    anchorage = econ.growth_panel(counts, first=1900).table.query("CityST == 'Anchorage, AK'")
    assert anchorage["period"].tolist() == list(range(1920, 2010, 10))
    assert anchorage["growth"].iloc[-1] == pytest.approx(10 * math.log(291_826 / 260_283))
