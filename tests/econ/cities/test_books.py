"""Whatever a synthetic table holds is either read or accounted for."""

import numpy as np
import pandas as pd
import pytest

import econ
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
YEARS = ["2000", "2010", "2020"]


def towns(count=12, columns=YEARS, seed=0, growth=0.03):
    rng = np.random.default_rng(seed)
    steps = rng.lognormal(growth, growth, (count, len(columns)))
    people = rng.lognormal(9, 0.6, (count, 1)) * steps.cumprod(axis=1)
    names = ["".join(rng.choice(list("bdgklnprsvaeiou"), 9)).title() for _ in range(count)]
    return pd.DataFrame(people.round(), pd.Index(names, name="name"), columns)


def total(name, rows):
    return rows.sum().rename(name).to_frame().T


def read(*pieces, **options):
    return econ.read_counts(pd.concat(pieces).rename_axis("name").reset_index(), **options)


def long(rows):
    return rows.reset_index().melt("name", var_name="period", value_name="population")


def dates(counts):
    return sorted(set(counts.table["year"]))


@pytest.mark.parametrize(
    "form", ["{y} {q}/4", "Q{q} {y}", "{q}T{y}", "{y}_q{q}", "{q}. Quartal {y}", "{r} kwartał {y}"]
)
def test_quarters_are_dates_however_they_are_spelt(form):
    quarters = [(2019, 3, "III"), (2019, 4, "IV"), (2020, 1, "I"), (2020, 3, "III")]
    rows = towns(columns=[form.format(y=y, q=q, r=r) for y, q, r in quarters], growth=0.002)
    for counts in (read(rows), econ.read_counts(long(rows))):
        assert dates(counts) == [2019.5, 2019.75, 2020, 2020.5]
        assert counts.table["population"].sum() == rows.sum().sum()


def test_a_quarter_may_stand_under_its_year(tmp_path):
    columns = pd.MultiIndex.from_product([["2019", "2020"], ["Q1", "Q3"]])
    towns(columns=columns, growth=0.002).rename_axis(None).to_csv(tmp_path / "people.csv")
    assert dates(econ.read_counts(tmp_path / "people.csv")) == [2019, 2019.5, 2020, 2020.5]


def test_numbered_quarters_are_not_added_as_if_they_were_ages():
    rows = towns(growth=0.002)
    table = pd.concat(long(rows + k).assign(quarter=f"Q{k}") for k in range(1, 5))
    with pytest.raises(geo.InputError, match="parts='quarter=Q4'"):
        econ.read_counts(table)
    assert len(econ.read_counts(table, parts="quarter=Q4").table) == 36


def test_a_name_may_run_over_the_first_two_rows_of_its_block():
    rows = towns()
    table = long(rows).sort_values(["name", "period"], ignore_index=True)
    table["name"] = table["name"].where(table["period"] == "2010")
    table.loc[table["period"] == "2000", "name"] = np.repeat(["North", "South"], 6)
    counts = econ.read_counts(table)
    assert len(counts.table) == 36 and counts.table["population"].sum() == rows.sum().sum()
    assert counts.cities["name"][0] == f"North / {rows.index.min()}"


def test_a_county_whose_sum_fails_at_one_date_is_a_total_if_it_completes_its_region():
    rows = towns(60, ["2014", "2024"]) // 10
    counties = [total(f"Shire {k}", rows[12 * k : 12 * k + 12]) for k in range(5)]
    counties[3]["2014"] += 400  # a village that is no longer listed
    pieces = [x for k in range(5) for x in (counties[k], rows[12 * k : 12 * k + 12])]
    counts = read(total("Westmark", pd.concat(counties)), *pieces)
    assert set(counts.cities["name"]) == set(rows.index) and not counts.reading.doubts


@pytest.mark.parametrize("step", [1, -1])
def test_a_region_larger_than_the_rest_together_is_not_the_whole(step):
    rows = towns(50)
    regions = {"Mainland": rows[:34], "Isles": rows[34:42], "Cape": rows[42:]}
    table = pd.concat(x for name, own in regions.items() for x in (total(name, own), own))
    counts = read(table[::step])
    assert set(counts.cities["name"]) == set(rows.index) and not counts.reading.doubts


def test_many_people_outside_the_sums_bring_a_warning():
    rows = towns(40)
    table = [total("Mainland", rows[:32]), rows]
    with pytest.warns(geo.EcumeneWarning, match="8 rows in no sum"):
        read(*table)
    assert len(read(*table, place_level="all", leave_out="Mainland").table) == 120


def test_years_that_only_totals_have_are_named():
    rows = towns()
    counts = read(total("Total", rows).assign(**{"1990": 90_000}), rows)
    assert "the years that only those rows have (1990)" in str(counts.reading)
    assert not counts.reading.doubts


@pytest.mark.parametrize(
    ("columns", "lost"),
    [
        (["2018", "2019", "1.1.20"], "'1.1.20'.*no date"),
        (["census 2000", "census 2010", "pop 2010", "pop 2011"], "'census 2000'.*counts of 2000"),
    ],
)
def test_a_column_of_counts_that_is_not_read_brings_a_warning(columns, lost):
    with pytest.warns(geo.EcumeneWarning, match=lost):
        counts = read(towns(columns=columns))
    assert "population" not in counts.reading.keys  # or a study would not warn


def test_other_measures_and_a_chosen_series_bring_no_warning():
    rows = towns(columns=["pop 2000", "pop 2010", "census 1990"])
    rows["census 2000"] = rows["pop 2000"]
    assert not read(rows, population="pop").reading.doubts
    other = {
        "households 2005": rows["pop 2000"] // 3,
        "zone 2": 7,
        "over 65": rows["pop 2000"] // 5,
    }
    assert not read(rows.iloc[:, :2].assign(**other)).reading.doubts


def test_places_that_lack_the_total_of_a_breakdown_bring_a_warning():
    rows = towns(20)
    parts = {"total": rows[4:], "men": rows // 2, "women": rows - rows // 2}
    table = pd.concat(long(own).assign(sex=sex) for sex, own in parts.items())
    with pytest.warns(geo.EcumeneWarning, match="24 rows .* only under another sex"):
        econ.read_counts(table)
    mended = econ.read_counts(table, parts="sex=men + women")
    assert len(mended.table) == 60 and not mended.reading.doubts


def test_a_sheet_with_other_dates_of_the_same_places_brings_a_warning(tmp_path):
    rows = towns(columns=["1980", "1990", *YEARS])
    with pd.ExcelWriter(tmp_path / "people.xlsx") as book:
        rows[["1980", "1990"]].to_excel(book, sheet_name="Earlier")
        rows[YEARS].to_excel(book, sheet_name="Later")
    with pytest.warns(geo.EcumeneWarning, match="sheet 'Earlier', with all the counts of 1980"):
        econ.read_counts(tmp_path / "people.xlsx")


def test_a_history_that_is_lost_to_new_names_brings_a_warning():
    rows = towns(30, growth=0.01)
    old, new = rows[:20].assign(**{"2020": np.nan}), towns(10, ["2020"], seed=1)
    new["2020"] = rows["2020"][:20].sum() // 10
    with pytest.warns(geo.EcumeneWarning, match="20 places .* that ended, with"):
        read(old, new, rows[20:])


def test_a_unit_that_was_found_can_be_undone_as_the_reading_says():
    rows = towns() / 1000
    found = read(rows)
    (keys,) = [other.keys for other in found.reading.others if "scale" in other.keys]
    assert read(rows, **keys).table["population"].sum() == pytest.approx(rows.sum().sum())


def test_names_that_change_at_every_date_bring_a_warning():
    table = long(towns(growth=0.3))
    table["name"] += table["period"].map({"2000": " town", "2010": " borough", "2020": " city"})
    with pytest.warns(geo.EcumeneWarning, match="Most places .* not in its last count"):
        econ.read_counts(table)


def test_one_date_in_the_headings_is_enough():
    people = towns()["2020"]
    sexes = {"Both 2019": people, "Men 2019": people // 2, "Women 2019": people - people // 2}
    counts = read(pd.DataFrame(sexes))
    assert dates(counts) == [2019] and counts.table["population"].sum() == people.sum()
    with pytest.warns(geo.EcumeneWarning, match="'Jan-19', 'Jan-20'"):
        read(towns(columns=["2018", "Jan-19", "Jan-20"]))


def test_a_column_that_repeats_the_people_of_each_region_is_not_the_places():
    table = long(towns()).rename(columns={"population": "own persons"})
    table["region"] = np.tile(np.repeat(["North", "South", "West"], 4), 3)
    table["region persons"] = table.groupby(["period", "region"])["own persons"].transform("sum")
    assert econ.read_counts(table).table["population"].sum() == table["own persons"].sum()


def test_countries_of_a_few_people_are_in_millions():
    names = "Chile Peru Ghana Kenya Nepal Japan Spain Italy Norway Canada Mali Fiji"
    rows = towns().set_axis(names.split()) * 1237
    counts = read(rows / 1e6)
    assert counts.table["population"].sum() == pytest.approx(rows.sum().sum())
    assert not counts.reading.doubts


def test_the_date_of_another_measure_is_not_that_of_the_people():
    people = towns()["2020"]
    with pytest.raises(geo.InputError, match="neither a column of years"):
        read(pd.DataFrame({"population": people, "voters 2019": people // 2}))
    tracts = long(towns()).assign(census_tract_1995=np.tile(np.arange(4100, 4112), 3))
    assert not econ.read_counts(tracts, id="name").reading.doubts


def test_one_quarter_can_be_chosen_as_a_series():
    rows = towns(columns=["Q1 2019", "Q3 2019", "Q1 2020", "Q3 2020"], growth=0.002)
    assert dates(read(rows, id="name", population="q3")) == [2019, 2020]
