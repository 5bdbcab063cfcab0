"""One synthetic census, written in many layouts, must be read back as the same counts."""

import itertools

import numpy as np
import pandas as pd
import pytest

import econ

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")

SHAPES = ("long", "wide", "headings", "turned", "sheets")
ORDERS = ("none", "nation", "over", "under", "blocks", "shuffled")
PARTS = ("none", "sexes", "sexes and total", "ages", "sexes, ages and totals")
# A place, a date, a count, a sex and an age; then men, women and both. The last is invented.
LANGUAGES = (
    ("Region", "Year", "Persons", "Sex", "Age", "Males", "Females", "Total"),
    ("Alue", "Vuosi", "Väestö", "Sukupuoli", "Ikä", "Miehet", "Naiset", "Yhteensä"),
    ("Zorv", "Quen", "Blim", "Dax", "Ulo", "Orru", "Esha", "Zimpa"),
)
AGES = ("0-14", "15-39", "40-64", "65-110")


def census(rng):
    """The people by town, year, sex and age; the towns' codes; and the years."""
    codes = [
        f"{region:02}{district}{town:02}"
        for region in range(1, rng.integers(4, 7))
        for district in range(1, rng.integers(3, 5))
        for town in range(1, rng.integers(2, 7))
    ]
    years = 1990 + rng.choice([1, 5, 10]) * np.arange(rng.integers(2, 5))
    sizes = rng.lognormal(rng.uniform(7, 11), 1, (len(codes), 1, 1, 1))
    growth = rng.normal(0.005, 0.01, sizes.shape) * (years - 1990)[:, None, None]
    shares = rng.lognormal(0, 0.06, (len(codes), 1, 2, 4)) * [0.1, 0.16, 0.16, 0.08]
    noise = rng.normal(0, 0.01, (len(codes), len(years), 2, 4))
    return np.round(sizes * shares * np.exp(growth + noise) + 5).astype(int), codes, years


def with_totals(people, codes, order, rng):
    """The people of every row, by its code, in the order of the file."""
    lengths = {"none": [5], "nation": [0, 5]}.get(order, [0, 2, 3, 5])
    rows = sorted({code[:length] for code in codes for length in lengths})
    if order == "under":
        rows.sort(key=lambda code: code + "z")
    if order == "blocks":
        rows.sort(key=len)
    if order == "shuffled":
        rng.shuffle(rows)
    return {row: people[[code.startswith(row) for code in codes]].sum(axis=0) for row in rows}


def long_table(rows, years, parts, language, coded, rng):
    place, year, count, sex, age, men, women, both = language
    sexes = {men: [0], women: [1]} if "sexes" in parts else {}
    ages = {label: [k] for k, label in enumerate(AGES)} if "ages" in parts else {}
    sexes |= {both: [0, 1]} if "total" in parts or not sexes else {}
    ages |= {both: [0, 1, 2, 3]} if "totals" in parts or not ages else {}
    names = {code: "".join(rng.choice(list("bdgklnprsvaeiou"), 9)).title() for code in rows}
    names = {code: f"{code or '00'} {name}" if coded else name for code, name in names.items()}
    records = [
        (
            names[code],
            date,
            one_sex,
            one_age,
            people[k][np.ix_(sexes[one_sex], ages[one_age])].sum(),
        )
        for code, people in rows.items()
        for (k, date), one_sex, one_age in itertools.product(enumerate(years), sexes, ages)
    ]
    table = pd.DataFrame(records, columns=[place, year, sex, age, count])
    return table.loc[:, table.nunique() > 1], names


def write(table, shape, folder, rng):
    place, year, *parts, count = table
    path, separator = folder / "census.csv", rng.choice([",", ";", "\t"])
    title = rng.choice(["", "Table 7. Some title\n\n"])

    def spread(down, across):
        rows = table.pivot_table(count, down, across, aggfunc="sum", sort=False)
        return rows.rename_axis(columns=[None] * len(across))

    if shape == "sheets":
        with pd.ExcelWriter(path := folder / "census.xlsx", engine="xlsxwriter") as book:
            for date, rows in table.groupby(year):
                rows.drop(columns=year).to_excel(book, sheet_name=f"T{date}", index=False)
        return path
    laid = {
        "long": lambda: table.set_index(place),
        "wide": lambda: spread([place, *parts], [year]),
        "headings": lambda: spread([place], list(rng.permutation([year, *parts]))),
        "turned": lambda: spread([year], [place, *parts]),
    }[shape]()
    path.write_text(title + laid.to_csv(sep=separator), encoding="utf-8")
    return path


def check(seed, folder):
    rng = np.random.default_rng(seed)
    shape, order, parts = SHAPES[seed % 5], ORDERS[seed % 6], PARTS[seed // 5 % 5]
    people, codes, years = census(rng)
    coded = order == "shuffled" or rng.random() < 0.5
    rows = with_totals(people, codes, order, rng)
    table, names = long_table(rows, years, parts, LANGUAGES[rng.integers(3)], coded, rng)
    counts = econ.read_counts(write(table, shape, folder, rng))
    read = counts.table.pivot(index=counts.unit, columns="year", values="population")
    assert list(read.columns) == list(years), (shape, order, parts)
    assert sorted(read.to_numpy().tolist()) == sorted(people.sum(axis=(2, 3)).tolist()), (
        shape,
        order,
        parts,
    )
    if coded:
        assert set(read.index) == {names[code] for code in codes}


@pytest.mark.parametrize("seed", range(30))
def test_every_layout_gives_the_same_counts(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.parametrize(("count", "dates", "size"), [(5000, 2, 4), (300, 2, 6), (6, 3, 9)])
def test_unrelated_places_are_not_taken_for_totals(count, dates, size):
    for seed in range(1 if count > 1000 else 4):
        rng = np.random.default_rng(seed)
        people = rng.lognormal(size, 1, (count, 1)) * rng.lognormal(0, 0.03, (count, dates))
        table = pd.DataFrame(np.ceil(people), columns=2000 + 10 * np.arange(dates))
        counts = econ.read_counts(table.assign(code=rng.permutation(10 * count)[:count]))
        assert counts.dropped.empty


@pytest.mark.parametrize("prefix", ["", "C"])
def test_numbered_rows_are_not_nested_codes(prefix):
    sizes = np.where(np.arange(200) < 50, 5e6, 1e3)[:, None]
    people = sizes * np.random.default_rng(0).lognormal(0.2, 0.05, (200, 4)).cumprod(axis=1)
    table = pd.DataFrame(people, columns=[1990, 2000, 2010, 2020])
    assert econ.read_counts(table.assign(id=prefix + table.index.astype(str))).dropped.empty


def test_a_code_that_ends_in_zero_by_chance_heads_no_places():
    codes = np.arange(510_000, 512_000, 4)  # every fifth ends in 0, and is the largest of its ten
    rng = np.random.default_rng(0)
    people = np.where(codes % 20 == 0, 50_000, 500)[:, None] * rng.lognormal(0, 0.3, (500, 2))
    table = pd.DataFrame(people.round(), columns=[2010, 2020]).assign(code=codes)
    assert econ.read_counts(table).dropped.empty


@pytest.mark.parametrize("sizes", [[1e5] * 6, [1e5] * 12, [5e4 * k for k in range(1, 8)]])
def test_places_of_regular_sizes_are_not_taken_for_levels(sizes):
    people = np.outer(sizes, [1, 1.1, 1.21, 1.331]).round()
    table = pd.DataFrame(people, columns=["1990", "2000", "2010", "2020"]).rename_axis("id")
    assert len(econ.read_counts(table.reset_index(), id="id").table) == people.size
