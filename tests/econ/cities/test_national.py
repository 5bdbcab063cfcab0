"""One synthetic nation, written in each publisher's layout, gives the same figures."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import geo
from econ.cities.national import Countries, read_figures
from econ.forecasts.nations import NationalFigures

YEARS = np.arange(2000, 2051, 5)
PEOPLE = 4_000_000 + 20_000 * (YEARS - 2000)
SHARE = 40 + 0.5 * (YEARS - 2000)
PAST = YEARS <= 2020


def read(source, country="NO", urban=False):
    rows, _ = read_figures(source, Countries(None, (0,), country), what="them", urban=urban)
    return rows


def written(tmp_path, name, lines):
    (tmp_path / name).write_text("\n".join(lines) + "\n")
    return str(tmp_path / name)


def eurostat(parts):
    """Rows of SDMX-CSV, with each (sex, age) holding its share of the people."""
    return pd.DataFrame(
        {"DATAFLOW": "ESTAT:PROJ(1.0)", "projection": projection, "sex": sex, "age": age}
        | {"unit": "PER", "geo": place, "TIME_PERIOD": year, "OBS_VALUE": int(people * part * f)}
        for projection, f in (("BSL", 1), ("LFRT", 0.5))
        for place in ("NO", "SE")
        for (sex, age), part in parts.items()
        for year, people in zip(YEARS, PEOPLE, strict=True)
    )


@pytest.mark.parametrize(
    "parts",
    [
        {("T", "TOTAL"): 1, ("M", "TOTAL"): 0.5, ("F", "TOTAL"): 0.5, ("T", "Y_LT15"): 0.25},
        {("M", "TOTAL"): 0.25, ("F", "TOTAL"): 0.75},
        {("Insgesamt", "TOTAL"): 1, ("männlich", "TOTAL"): 0.25, ("weiblich", "TOTAL"): 0.75},
        {(sex, age): 0.125 for sex in "MF" for age in ("Y_LT5", "Y5-14", "Y15-64", "Y_GE65")},
    ],
)
def test_a_breakdown_gives_its_total_or_the_sum_of_its_parts(parts):
    rows = read(eurostat(parts).sample(frac=1, random_state=0)).set_index("scenario")
    np.testing.assert_array_equal(rows.loc["baseline", "population"], PEOPLE)
    np.testing.assert_array_equal(rows.loc["LFRT", "population"], PEOPLE / 2)


def test_overlapping_ages_are_not_added_and_the_remedy_works(tmp_path):
    eurostat({("T", "Y_GE0"): 1, ("T", "Y_GE65"): 0.25}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(geo.InputError, match="by age") as refusal:
        read(tmp_path / "a.csv")
    remedy = re.search(r"'(\|where=.*?)'", str(refusal.value))[1]
    assert read(f"{tmp_path}/a.csv{remedy}")["population"].max() == PEOPLE[-1]


def test_a_year_that_lacks_a_part_is_refused():
    with pytest.raises(geo.InputError, match="lack a part"):
        read(eurostat({("M", "TOTAL"): 0.5, ("F", "TOTAL"): 0.5}).iloc[1:])


def test_eurostat_s_counts_lead_into_its_projections(tmp_path):
    def bulk(name, corner, code, kept, more):
        lines = [f"{corner}\\TIME_PERIOD\t" + "\t".join(f"{year} " for year in YEARS[kept])]
        for sex, part in (("F", 2), ("M", 2), ("T", 1)):
            figures = "\t".join(f"{people // part + more} p" for people in PEOPLE[kept])
            lines.append(f"A,{code},{sex},NO\t{figures}")
        return written(tmp_path, name, lines)

    past = bulk("pjan.tsv", "freq,unit,sex,geo", "NR", PAST, 10)
    future = bulk("proj.tsv", "freq,projection,sex,geo", "BSL", YEARS >= 2020, 0)
    rows = read([past, future]).set_index("scenario")["population"]
    np.testing.assert_array_equal(rows[""], PEOPLE[PAST] + 10)
    np.testing.assert_array_equal(rows["baseline"], PEOPLE[YEARS >= 2020])


def test_codes_joined_to_names_match_either():
    table = eurostat({("T:Total", "TOTAL:Total"): 1}).replace({"NO": "NO:Nordia", "SE": "SE:Sud"})
    pd.testing.assert_frame_equal(read(table, "Nordia"), read(table, "NO"))


def test_a_country_is_known_by_any_usual_name():
    table = eurostat({("T", "TOTAL"): 1}).replace({"NO": "EL", "SE": "Viet Nam"})
    for asked, listed in (("Greece", "EL"), ("GRC", "EL"), ("Vietnam", "Viet Nam")):
        pd.testing.assert_frame_equal(read(table, asked), read(table, listed))
    with pytest.raises(geo.InputError, match="no figures for Guinea"):
        read(table.replace({"EL": "Guinea-Bissau"}), "Guinea")


def test_a_world_bank_extract(tmp_path):
    years = ",".join(f"{year} [YR{year}]" for year in [1995, *YEARS])
    lines = [f"Country Name,Country Code,Series Name,Series Code,{years}"]
    for series, values in (
        ('"Population, male",SP.POP.TOTL.MA.IN', PEOPLE // 2),
        ('"Population, total",SP.POP.TOTL', PEOPLE),
        ("Urban population (% of total population),SP.URB.TOTL.IN.ZS", SHARE),
    ):
        figures = ",".join(map(str, values))
        lines += [f"{place},{series},..,{figures}" for place in ("Nordia,NRD", "Sud,SUD")]
    empty = "," * (len(YEARS) + 4)
    path = written(tmp_path, "a.csv", [*lines, empty, f"Data from database: Population{empty}"])
    np.testing.assert_array_equal(read(path, "NRD")["population"], PEOPLE)
    np.testing.assert_allclose(read(path, "Nordia", urban=True)["urban"], SHARE / 100)


def test_another_indicator_is_not_taken_for_people():
    table = pd.DataFrame({"Country Code": ["NO"], "Indicator Name": "GDP", "2000": 5, "2050": 9})
    with pytest.raises(geo.InputError, match=r"no total population.*GDP"):
        read(table)


def test_past_and_future_in_two_columns_beside_those_of_one_age():
    table = pd.DataFrame({"Entity": "Nordia", "Code": "NO", "Year": YEARS})
    for age, part in (("65+", 0.2), ("all", 1)):
        for variant, factor in (("estimates", 1), ("medium", 1), ("low", 0.9)):
            known = PAST if variant == "estimates" else ~PAST
            label = f"Population - Sex: all - Age: {age} - Variant: {variant}"
            table[label] = np.where(known, PEOPLE * part * factor, np.nan)
    rows = read(table).set_index("scenario")["population"]
    np.testing.assert_array_equal(rows["baseline"], PEOPLE)
    np.testing.assert_allclose(rows["low"], 0.9 * PEOPLE[~PAST])


def test_the_ssp_database_gives_the_demographers_population_and_the_urban_share():
    rows = [
        ["OECD Env-Growth", "SSP2_v9_130325", "NO", "Population", "million", *PEOPLE / 9e5],
        ["NCAR", "SSP2_v9_130115", "NO", "Population", "million", *PEOPLE / 8e5],
        ["IIASA-WiC POP", "SSP2_v9_130115", "NO", "Population", "million", *PEOPLE / 1e6],
        ["IIASA-WiC POP", "SSP2_v9_130115", "NO", "Population|Male", "million", *PEOPLE / 2e6],
        ["NCAR", "SSP2_v9_130115", "NO", "Population|Urban|Share", "%", *SHARE],
    ]
    labels = ["MODEL", "SCENARIO", "REGION", "VARIABLE", "UNIT", *map(str, YEARS)]
    table = pd.DataFrame(rows, columns=labels)
    np.testing.assert_allclose(read(table)["population"], PEOPLE)
    np.testing.assert_allclose(read(table, urban=True)["urban"], SHARE / 100)


def census_bureau(places=("AU:Austria", "AS:Australia", "CH:China", "SZ:Switzerland")):
    """The Bureau's codes, each country with its own multiple of the people."""
    return pd.DataFrame(
        dict(zip(("country_code", "country_name"), place.split(":"), strict=True))
        | {"year": year, "midyear_population": people * times}
        for times, place in enumerate(places, 1)
        for year, people in zip(YEARS, PEOPLE, strict=True)
    )


@pytest.mark.parametrize(("asked", "times"), [("Australia", 2), ("AUS", 2), ("AT", 1), ("CHE", 4)])
def test_codes_that_are_not_iso_do_not_give_another_country(asked, times):
    np.testing.assert_array_equal(read(census_bureau(), asked)["population"], PEOPLE * times)


def test_such_a_code_matches_as_written_and_says_whose_it_is():
    with pytest.warns(geo.DataWarning, match="CH is China"):
        np.testing.assert_array_equal(read(census_bureau(), "CH")["population"], PEOPLE * 3)
    with pytest.raises(geo.InputError, match=r"no figures for Eswatini.*Austria"):
        read(census_bureau(), "Eswatini")  # whose ISO code is SZ


def test_the_codes_of_a_country_s_states_are_not_doubted():
    table = census_bureau(("AL:United States", "GA:United States"))
    table = table.rename(columns={"country_code": "code"}).assign(population=7.0)
    with warnings.catch_warnings(action="error"):
        assert (read(table, "GA")["population"] == 7).all()


def test_iso_codes_beside_names_are_used():
    table = census_bureau(("AT:Austria", "DE:Deutschland", "EL:Greece"))
    np.testing.assert_array_equal(read(table, "Germany")["population"], PEOPLE * 2)


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Population Size (000's)", 1e3),
        ("Vorausberechnete Einwohner (1000)", 1e3),
        ("Projected population in millions", 1e6),
        ("Population, with towns of 100 thousand or more", 1),
        ("Persons, and births (thousands)", 1),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_a_title_gives_the_unit(tmp_path, title, unit, wide):
    values = PEOPLE / unit
    lines = ["Area,Year,Population", *map("NO,{},{}".format, YEARS, values)]
    if wide:
        lines = [",".join(map(str, row)) for row in (["Area", *YEARS], ["NO", *values])]
    path = written(tmp_path, "a.csv", [f'"{title}"', "", *lines])
    np.testing.assert_allclose(read(path)["population"], PEOPLE)


def test_urban_people_are_not_taken_for_the_nation_in_silence(tmp_path):
    rows = [["Index", "Country or area", *YEARS], [1, "Norway", *PEOPLE / 1e3]]
    lines = ["Urban Population at Mid-Year (thousands)", "", *(",".join(map(str, r)) for r in rows)]
    path, norway = written(tmp_path, "a.csv", lines), Countries(None, (0,), "NO")
    with pytest.warns(geo.DataWarning, match="headed 'Urban Population"):
        NationalFigures.read(norway, path, None)
    np.testing.assert_allclose(read(path)["population"], PEOPLE)  # as totals, they may serve


def test_columns_of_ages_beside_a_year_are_not_dates():
    table = pd.DataFrame({"YEAR": YEARS, "TOTAL_POP": PEOPLE, "POP_10": 5, "POP_85": 9})
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(read(table)["population"], PEOPLE)
