"""Small synthetic tables with the traps of published ones, and the flags that settle them."""

import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

import econ
import ecumene
import geo
from benchmarks.published_tables import expectations, verdict

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
YEARS = ["2018", "2019", "2020"]


@pytest.fixture
def towns():
    rng = np.random.default_rng(1)
    people = rng.lognormal(9.5, 0.6, (20, 1)) * rng.lognormal(0.004, 0.004, (20, 3)).cumprod(axis=1)
    names = [
        a + b for a in ("Ash", "Elm", "Oak", "Yew") for b in ("by", "ton", "ham", "ley", "ford")
    ]
    return pd.DataFrame(people.round(), pd.Index(names, name="name"), YEARS)


def read(table, **options):
    counts = econ.read_counts(
        table.reset_index() if hasattr(table, "columns") else table, **options
    )
    return counts.table.pivot(index=counts.unit, columns="year", values="population")


def same(found, wanted):
    return found.sort_index().to_numpy().tolist() == wanted.sort_index().to_numpy().tolist()


def with_row(table, name, values, at=0):
    row = pd.DataFrame([np.asarray(values)], pd.Index([name], name="name"), table.columns)
    return pd.concat([table[:at], row, table[at:]])


def test_every_row_is_a_place_or_is_set_aside_and_each_level_can_be_chosen(towns):
    table = with_row(with_row(towns, "South", towns[8:].sum(), 8), "North", towns[:8].sum())
    table = with_row(table, "Nordia", towns.sum())
    with pytest.warns(geo.DroppedWarning, match="a total of other rows: 3 .Nordia, North, South"):
        counts = econ.read_counts(table.reset_index())
    said = str(counts.reading)
    assert said.startswith(f"20 places, 2018 to 2020, {towns['2020'].sum():,.0f} people in 2020.")
    assert "2 places such as North (place_level='1')" in said
    assert list(read(table, place_level=1).index) == ["North", "South"]
    assert len(read(table, place_level="all")) == 23
    assert len(read(table, place_level="all", leave_out=["Nor*", "south"])) == 20


@pytest.mark.parametrize("name", ["Total", "Sverige"])
def test_a_total_over_a_selection_is_known_by_its_name(towns, name):
    assert same(read(with_row(towns, name, towns.sum() * 3 + [5, 9000, 70])), towns)
    assert len(read(with_row(towns, "Bigtown", towns.sum() * 3 + [5, 9000, 70]))) == 21


def test_parts_of_a_few_places_and_overlapping_groups_are_not_counted_again(towns):
    table = with_row(towns, "of which the port", (towns.iloc[4] / 3).round(), 5)
    table = with_row(with_row(table, "Total", towns.sum()), "Coast", towns[::2].sum(), 22)
    assert same(read(table), towns)


def test_men_and_women_under_each_place_are_not_places(towns):
    men = (towns * np.linspace(0.47, 0.52, 20)[:, None]).round()
    rows = [
        (n, *t.loc[k]) for k in towns.index for n, t in ((k, towns), ("M", men), ("F", towns - men))
    ]
    assert same(read(pd.DataFrame(rows, columns=["name", *YEARS]).set_index("name")), towns)


def test_levels_that_nothing_tells_apart_are_refused(towns):
    regions = towns.groupby(np.arange(20) % 7).sum().rename(index=lambda k: "Shire" + "abcdefg"[k])
    table = with_row(pd.concat([towns, regions]).sample(frac=1, random_state=0), "Zed", towns.sum())
    with pytest.raises(geo.InputError, match=r"2\.0 times 'Zed'"):
        read(table.rename_axis("name"))
    assert same(read(table.rename_axis("name"), leave_out="Shire*"), towns)


def test_only_ages_that_do_not_overlap_are_added(towns):
    shares = np.random.default_rng(0).dirichlet([40, 70, 60, 30], 20).T[:, :, None]
    young, early, late, old = ((towns * share).round() for share in shares)
    parts = {"young": young, "working": early + late, "early": early, "late": late, "old": old}
    table = pd.concat([part.add_prefix(f"age {name};") for name, part in parts.items()], axis=1)
    assert same(read(table), young + early + late + old)


def test_people_are_found_among_other_series_and_under_several_prefixes(towns):
    others = [(towns // 80).add_prefix("births"), (towns * 7).add_prefix("income ")]
    assert same(read(pd.concat([*others, towns.add_prefix("POPESTIMATE")], axis=1)), towns)
    assert same(read(towns.set_axis(["PTOT2018", "2019 census", "PMUN2020"], axis=1)), towns)


@pytest.mark.parametrize(
    ("dates", "years"),
    [
        (["2019K1", "2019K3", "2020K1"], [2019, 2019.5, 2020]),
        (["2019-01", "2019-07", "2020-01"], [2019, 2019.496, 2020]),
        (["1. leden 2019", "1. červenec 2019", "1 de enero de 2020"], [2019, 2019.496, 2020]),
        (["2000-05", "2005-10", "2010-15"], [2002.5, 2007.5, 2012.5]),
    ],
)
def test_dates_are_known_by_their_values(towns, dates, years):
    long = towns.set_axis(dates, axis=1).melt(var_name="x", value_name="y", ignore_index=False)
    assert list(read(long).columns) == pytest.approx(years, abs=1e-3)


def test_counts_that_look_like_years_are_not_headings(tmp_path):
    (tmp_path / "a.csv").write_text("town,1990,2000,2010\nAsh,1985,1992,2004\nElm,1652,1498,1349\n")
    assert read(tmp_path / "a.csv").loc["Ash"].to_dict() == {1990: 1985, 2000: 1992, 2010: 2004}


def test_a_word_in_the_first_row_of_counts_is_refused_and_not_taken_for_a_heading(towns, tmp_path):
    (tmp_path / "a.csv").write_text(
        "name,2018,2019\nAsh,about 500,510\n" + towns[YEARS[:2]].to_csv(header=False)
    )
    with pytest.raises(geo.InputError, match="about 500"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize("top", ["name,2018,2019\n", ",People,People\nname,2018,2019\n"])
def test_a_first_row_without_counts_is_not_a_heading(towns, tmp_path, top):
    (tmp_path / "a.csv").write_text(f"{top}Ash,:,n/a\n" + towns[YEARS[:2]].to_csv(header=False))
    counts = econ.read_counts(tmp_path / "a.csv")
    assert (counts.unit, counts.dropped["city"].tolist()) == ("name", ["Ash"])


def test_points_between_thousands_are_known_by_the_small_counts_beside_them(tmp_path):
    (tmp_path / "a.csv").write_text("n;2010;2020\nAsh;987;1.020\nElm;12.300;12.450\nOak;450;430\n")
    assert read(tmp_path / "a.csv")[2010].tolist() == [987, 12_300, 450]


def test_the_people_of_two_days_in_a_year_are_not_added(towns):
    days = [
        towns.add_prefix("Bestand am 1. Januar "),
        (towns * 1.012).round().add_prefix("Bestand am 31. Dezember "),
    ]
    assert read(pd.concat(days, axis=1))[2020].sum() == pytest.approx(towns["2020"].sum(), rel=0.02)


def test_rounded_totals_are_known_since_together_they_explain_every_row(towns):
    table = towns
    for start in (15, 10, 5, 0):
        table = with_row(
            table, f"Shire {'abcd'[start // 5]}", towns[start : start + 5].sum(), start
        )
    assert same(read(table.round(-2)), towns.round(-2))


def test_the_unit_and_the_projections_are_read_from_the_titles(towns, tmp_path):
    titles = "Prospects: the 2019 revision\nTowns of 5 thousand or more, 2018-2040{}\n\n"
    table = (towns // 1000).assign(**{"2040": 50}).to_csv()
    for unit, scale in {"": 1, " (thousands)": 1000}.items():
        (tmp_path / "a.csv").write_text(titles.format(unit) + table)
        assert same(read(tmp_path / "a.csv"), towns[YEARS[:2]] // 1000 * scale)


def merged(towns):
    """Ashby and Ashton become Newtown, and Elmby takes in Elmby Moor."""
    table = with_row(towns, "Newtown", [np.nan, np.nan, towns["2020"][:2].sum()])
    table = with_row(table, "Elmby Moor", [4000, 4010, np.nan])
    table.loc[["Ashby", "Ashton"], "2020"] = np.nan
    table.loc["Elmby", "2020"] += 4020
    return table


def test_merged_places_are_joined_to_their_successors(towns):
    found = read(merged(towns))
    assert found.loc["Newtown"].tolist() == towns[:2].sum().tolist()
    assert found.loc["Elmby"].tolist() == (towns.loc["Elmby"] + [4000, 4010, 4020]).tolist()
    assert len(found) == 19
    assert len(read(merged(towns), ended="keep")) == 22


def test_a_table_of_changes_joins_what_the_counts_do_not_show(towns):
    towns.loc[["Ashby", "Oakby"], "2020"] = np.nan
    towns.loc["Ashton", ["2019", "2020"]] = np.nan
    changes = pd.DataFrame(
        {"to": ["Ashby", "Yewby", "Elmby", "Elmton"], "from": ["Ashton", "Ashby", "Oakby", "Oakby"]}
    )
    found = read(towns, changes=changes)
    assert found.loc["Yewby"].tolist() == towns.loc[["Yewby", "Ashby", "Ashton"]].sum().tolist()
    assert set(towns.index) - set(found.index) == {"Ashton", "Ashby", "Oakby"}


def test_an_emptied_place_ends_but_not_one_whose_country_counted_earlier(towns):
    table = towns.assign(country=["A"] * 15 + ["B"] * 5)
    table.loc[["Ashby", *towns.index[15:]], "2020"] = 0
    table.loc["Ashton", "2020"] = np.nan
    assert set(towns.index) - set(read(table).index) == {"Ashby"}
    assert set(towns.index) - set(read(table, ended="drop").index) == {"Ashby", "Ashton"}
    assert len(read(table, zero_is_missing=True)) == 20


def test_a_town_that_leaves_a_list_of_the_largest_is_not_joined_to_one_that_enters(towns):
    last = towns["2019"].idxmin()
    table = with_row(towns, "Upstart", [np.nan, np.nan, towns.loc[last, "2020"]])
    table.loc[last, "2020"] = np.nan
    assert len(read(table)) == 21


def test_a_refused_job_prints_flags_that_work_and_its_report_says_what_was_read(
    towns, tmp_path, cli
):
    parts = {"owners": towns, "tenants": (towns * np.linspace(0.3, 3, 20)[:, None]).round()}
    pd.concat(parts, names=["tenure"]).to_csv(tmp_path / "a.csv")
    job = ["job-project-cities", tmp_path / "a.csv", "--to", "2025", "--out", tmp_path / "out"]
    refused = cli(*job)
    assert refused.code == 2 and (tmp_path / "out/study.toml").exists()
    flags = next(line for line in refused.err.splitlines() if "their sum" in line).split("  (")[0]
    done = cli(*job, *shlex.split(flags))
    headline = f"20 places, 2018 to 2020, {sum(parts.values())['2020'].sum():,.0f} people"
    assert headline in done.err and headline in (tmp_path / "out/report.html").read_text("utf-8")
    assert tomllib.loads((tmp_path / "out/study.toml").read_text())["cities"]["parts"] == "tenure=*"


def test_init_reads_a_workbook_with_a_sheet_a_year(towns, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        for year in YEARS:
            towns[year].rename("Einwohner").to_excel(book, sheet_name=year)
    study = ecumene.init_study([tmp_path / "a.xlsx"], out=tmp_path / "s.toml")
    assert "# 20 places, 2018 to 2020" in study.read_text() and "Left out" not in study.read_text()
    assert ecumene.check_study(study) == []


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.px", b'CHARSET="ANSI";\nAXIS-VERSION="2013";\nDATA=\n1 2 3;', "PC-Axis.*CSV"),
        ("a.csv", b'AXIS-VERSION="2006";\r\nLANGUAGE="fi";\r\n', "PC-Axis"),
        ("a.json", b'{"version": "2.0", "class": "dataset"}', "JSON-stat"),
        ("a.sav", b"$FL2@(#) SPSS", "SPSS"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(geo.InputError, match=said):
        econ.read_counts(tmp_path / name)


@pytest.mark.release
def test_the_published_tables_are_read_rightly(shared_data):
    folder = shared_data / "published"
    verdicts = {x["file"]: verdict(folder / x["file"], x)[0] for x in expectations(folder)}
    assert set(verdicts.values()) == {"right"}, verdicts
