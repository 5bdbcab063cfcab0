"""Synthetic tables with the habits of particular offices."""

import numpy as np
import pandas as pd
import pytest

import econ
import geo

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
YEARS = ["2018", "2019", "2020"]


@pytest.fixture
def towns():
    rng = np.random.default_rng(3)
    people = rng.lognormal(9.5, 0.6, (40, 1)) * rng.lognormal(0.004, 0.004, (40, 3)).cumprod(axis=1)
    stems = ("Ash", "Box", "Elm", "Fir", "Ivy", "Oak", "Rye", "Yew")
    names = [a + b for a in stems for b in ("by", "ton", "ham", "ley", "ford")]
    return pd.DataFrame(people.round().astype(int), names, YEARS)


def stack(*pieces):
    """Tables, and (name, table) for a row that is the table's sum."""
    rows = [x[1].sum().rename(x[0]).to_frame().T if isinstance(x, tuple) else x for x in pieces]
    return pd.concat(rows).rename_axis("name").reset_index()


def people(source, **options):
    counts = econ.read_counts(source, **options)
    table = counts.table.pivot(index=counts.unit, columns="year", values="population")
    return sorted(table.to_numpy().tolist())


def of(table):
    return sorted(table.to_numpy().tolist())


def test_totals_that_stand_apart_from_their_subtotals(towns):
    a, b, c, d = (towns[k : k + 10] for k in range(0, 40, 10))
    heads = [("Nordia", towns), ("Upland", towns[:30]), ("Lowland", d), ("Moor", pd.concat([a, c]))]
    table = stack(*heads, ("B", b), b, ("A", a), a, ("D", d), d, ("C", c), c)
    assert people(table) == of(towns)


@pytest.mark.parametrize("nation", [True, False])
def test_regions_then_states_then_a_territory_outside_them(towns, nation):
    states, shuffled = towns[:-1], towns[:-1].sample(frac=1, random_state=0)
    regions = [(name, shuffled[k::3]) for k, name in enumerate(["East", "South", "West"])]
    table = stack(*[("Nordia", states)] * nation, *regions, towns)
    assert people(table) == of(states)
    assert "outside the rows that add up to the total (Yewford)" in str(
        econ.read_counts(table).reading
    )


@pytest.mark.parametrize("spelt", ["{} county", "County {}"])
def test_levels_in_alphabetical_order_are_told_by_a_word_of_their_names(towns, spelt):
    towns.iloc[0] *= 30  # a capital that is larger than most counties
    counties = [(spelt.format(towns.index[7 * k]), towns[k::4]) for k in range(4)]
    table = stack(("Nordia", towns), *counties, towns)
    assert people(table.sort_values("name")) == of(towns)


def test_a_total_over_only_most_of_its_parts_is_doubted_but_a_capital_is_not(towns):
    with pytest.warns(geo.EcumeneWarning, match="'Nordia' .* may be a total"):
        econ.read_counts(stack(("Nordia", towns), towns[1:]))
    assert not econ.read_counts(stack(towns[:1] * 40, towns[1:])).reading.doubts


def test_codes_of_provinces_from_0_to_99_are_not_ages(towns):
    table = stack(towns.rename({"Yewby": "Ashby"}), ("Total", towns))
    table.insert(0, "DP", np.repeat([5, 8, 25, 47, 99, 0], [20, 10, 5, 3, 2, 1]))
    table.insert(1, "code", table["DP"] * 1000 + table.index)
    assert people(table) == of(towns)


def test_sheets_may_spell_a_heading_and_a_name_differently(towns, tmp_path):
    table = stack(towns).assign(code=np.arange(40) * 7 + 1001)
    merged = table[:2].sum().to_frame().T.assign(name="Ashby-Ashton", code=2000)
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        for year, heading in zip(YEARS, ["Localité", "Localite", "LOCALITE"], strict=True):
            sheet = pd.concat([merged, table[2:]]) if year == "2020" else table
            sheet = sheet[["code", "name", year]].set_axis(["code", heading, "Total"], axis=1)
            sheet.replace({"Oakby": "Oak-by"} if year == "2019" else {}).to_excel(
                book, sheet_name=year, index=False
            )
    assert "successors: 2 places (Ashby, Ashton)" in str(
        econ.read_counts(tmp_path / "a.xlsx").reading
    )
    assert people(tmp_path / "a.xlsx") == of(pd.concat([merged[YEARS], towns[2:]]))


def test_a_title_of_projections_without_a_date_warns_and_cuts_nothing(towns, tmp_path):
    (tmp_path / "a.csv").write_text("Population projections\n\n" + stack(towns).to_csv(index=False))
    with pytest.warns(geo.EcumeneWarning, match="speaks of projections"):
        assert people(tmp_path / "a.csv") == of(towns)


def test_places_over_their_years_and_many_lines_of_notes(towns, tmp_path):
    lines = ['" ";" ";"Population"']
    for name, row in towns.iterrows():
        lines += [f'"{name}"', *(f'" ";"{year}";{count}' for year, count in row.items())]
    (tmp_path / "a.csv").write_text("\n".join([*lines, *(f'"Note {k}"' for k in "abcde")]))
    assert people(tmp_path / "a.csv") == of(towns)


def test_a_sign_for_a_break_may_stand_before_a_count(towns, tmp_path):
    table = stack(towns.astype(str))
    table.loc[[3, 9], "2019"] = "┴  " + table["2019"]
    table.to_csv(tmp_path / "a.csv", index=False)
    assert people(tmp_path / "a.csv") == of(towns)


def test_among_many_measures_the_people_are_offered_first(towns):
    noise = np.random.default_rng(0).normal(size=(3, *towns.shape))
    measures = {
        "Exports": towns * np.exp(3 + noise[0]),
        "Balance": towns * noise[1],
        "Nights": towns * np.exp(2 + noise[2]),
        "Inhabitants in January": towns,
    }
    table = pd.concat(measures).round().stack().rename_axis(["measure", "statistical area", "year"])
    table = table.rename("DATA").reset_index()
    with pytest.raises(geo.InputError, match="one:\n  parts='measure=Inhabitants in January'"):
        econ.read_counts(table)
    assert people(table, parts="measure=Inhabitants in January") == of(towns)


def test_many_mergers_end_their_places_though_one_is_lost_in_a_city(towns):
    old = towns[:13].assign(**{"2020": np.nan})
    new = pd.DataFrame({"2020": [towns["2020"][k : k + 4].sum() for k in (0, 4, 8)]}, [*"XYZ"])
    city = towns[12:13].rename(lambda _: "Capital") * 200
    counts = econ.read_counts(stack(old, new, towns[13:], city))
    assert counts.table.groupby(counts.unit)["year"].max().min() == 2020


def test_countries_under_everyday_names_are_not_groups():
    sizes = dict.fromkeys(["Chad", "Peru", "Fiji", "Mali", "Togo", "Cuba", "Oman", "Nepal"], 9e6)
    sizes |= {"Russia": 14e7, "Egypt, Arab Rep.": 1e8, "South Asia": 18e8}
    rng = np.random.default_rng(0)
    table = pd.DataFrame(dict.fromkeys(YEARS, pd.Series(sizes))) * rng.uniform(1, 1.2, (11, 3))
    assert people(stack(table.round())) == of(table.round()[:-1])


def test_counts_with_six_decimals_may_be_millions(towns):
    with pytest.warns(geo.EcumeneWarning, match="If they are millions"):
        econ.read_counts(stack((towns * 101 + 7) / 1e6))


def test_a_name_under_eurostats_corner_may_hold_a_comma(towns, tmp_path):
    table = stack(towns.rename({"Oakby": "Oakby, Old"})).rename(columns={"name": "geo\\time"})
    table.to_csv(tmp_path / "a.csv", index=False, sep=";")
    assert "Oakby, Old" in set(econ.read_counts(tmp_path / "a.csv").cities["geo"])


def test_a_total_is_taken_where_its_parts_are_blank_for_many_places(towns):
    urban = (towns * 0.9).round()[towns["2020"] > towns["2020"].quantile(0.7)]
    parts = {"Rural": towns.sub(urban, fill_value=0), "Urban": urban, "Total": towns}
    assert people(pd.concat(parts, names=["milieu", "name"]).reset_index()) == of(towns)


def test_a_last_row_that_has_no_sex_is_not_the_only_total(towns):
    men = (towns * np.linspace(0.47, 0.52, 40)[:, None]).round()
    table = pd.concat({"Male": men, "Female": towns - men}, names=["sex", "name"]).reset_index()
    assert people(pd.concat([table, stack(("Check", towns))])) == of(towns)


def test_the_first_year_of_life_does_not_overlap_the_age_of_one(towns):
    ages = ["Under 1 year", "1 year", "2-14 years", "15-64 years", "65 years and over"]
    shares = np.random.default_rng(0).dirichlet([10, 10, 150, 600, 200], 40).T[:, :, None]
    parts = {age: (towns * share).round() for age, share in zip(ages, shares, strict=True)}
    assert people(pd.concat(parts, names=["age", "name"]).reset_index()) == of(sum(parts.values()))


@pytest.mark.parametrize("period", ["2018_-_2090", "from 2018 until 2090"])
def test_the_start_of_a_period_is_not_the_year_of_publication(towns, tmp_path, period):
    stack(towns.assign(**{"2090": towns["2020"] * 2})).to_csv(path := tmp_path / f"{period}.csv")
    assert people(path) == of(towns)


def test_a_census_beside_an_estimate_at_one_date_is_not_another_level(towns):
    estimates = stack(("Nordia", towns), towns).melt("name", var_name="year", value_name="persons")
    census = stack(("Nordia", towns + 9), towns + 9)[["name", "2018"]].assign(year="2018")
    census = census.rename(columns={"2018": "persons"}).assign(source="Census")
    table = pd.concat([census, estimates.assign(source="Estimate")])
    assert people(table) == of(towns + np.array([9, 0, 0]))


def test_a_spreadsheets_sum_of_every_row_does_not_make_them_one_level(towns):
    table = stack(
        ("Nordia", towns), ("North", towns[:15]), towns[:15], ("South", towns[15:]), towns[15:]
    )
    assert people(pd.concat([table, stack(("Total", table[YEARS]))])) == of(towns)


def test_years_of_two_digits_may_be_in_lower_case(towns):
    assert people(stack(towns.set_axis(["p18_pop", "p19_pop", "p20_pop"], axis=1))) == of(towns)


def test_months_may_be_numbers_of_six_digits(towns):
    months = stack(towns.set_axis([201901, 201907, 202001], axis=1))
    table = months.melt("name", var_name="Year-Month", value_name="n").infer_objects()
    years = econ.read_counts(table).table["year"].unique()
    assert list(years) == pytest.approx([2019, 2019.5, 2020], abs=0.01)


def test_subtotals_one_row_from_their_parts_and_a_town_that_is_listed_later(towns):
    towns.loc["Ashton", "2018"] = 0
    pieces = []
    for k in range(0, 40, 8):
        own, rest = towns[k : k + 7], towns[k + 7 : k + 8]
        pieces += [own, rest, (f"Towns {k}", own), (f"Shire {k}", pd.concat([own, rest]))]
    table = stack(*pieces).melt("name", var_name="year", value_name="persons")
    counts = econ.read_counts(table[table["persons"] > 0])
    assert set(counts.table["name"]) == set(towns.index)
