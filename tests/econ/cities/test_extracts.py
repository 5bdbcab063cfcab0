"""Synthetic tables that lack some rows, so that their totals are not the sums of what is left."""

import numpy as np
import pandas as pd
import pytest

import econ

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
YEARS = ["2000", "2010", "2020"]


def towns(count, seed=0):
    rng = np.random.default_rng(seed)
    people = rng.lognormal(9, 0.6, (count, 1)) * rng.lognormal(0.05, 0.06, (count, 3)).cumprod(1)
    names = ["".join(rng.choice(list("bdgklnprsvaeiou"), 9)).title() for _ in range(count)]
    return pd.DataFrame(people.round(), names, YEARS)


def total(name, rows):
    return rows.sum().rename(name).to_frame().T


def read(*pieces, **options):
    return econ.read_counts(pd.concat(pieces).rename_axis("name").reset_index(), **options)


def shires(rows, lacking):
    """Six shires, each over its twelve towns. Those that are `lacking` have only eleven of them."""
    for k, letter in enumerate("ABCDEF"):
        own = rows[12 * k : 12 * (k + 1)]
        yield total(f"Shire {letter}", own)
        yield own[1:] if letter in lacking else own


@pytest.mark.parametrize("lacking", ["ABCDEF", "C", "BE"])
@pytest.mark.parametrize("under", [False, True])
def test_totals_of_more_towns_than_are_listed_are_named_and_can_be_left_out(lacking, under):
    rows = towns(72)
    table = pd.concat(shires(rows, lacking))[:: -1 if under else 1]
    (doubt,) = read(table).reading.doubts
    assert {letter for letter in "ABCDEF" if f"'Shire {letter}'" in doubt} == set(lacking)
    mended = read(table, leave_out=[f"Shire {letter}" for letter in lacking])
    assert len(mended.table) == 3 * (72 - len(lacking)) and not mended.reading.doubts


def test_places_that_hold_more_than_the_printed_total_are_doubted():
    rows = towns(30)
    table = [total("Total", rows), rows[:10], total("Coast", rows[::9]), rows[10:]]
    (doubt,) = read(*table).reading.doubts
    assert f"its row 'Total' has only {rows['2020'].sum():,.0f}" in doubt
    assert len(read(*table, leave_out="Coast").table) == 90


def test_a_total_for_each_region_is_not_taken_for_the_whole():
    rows = towns(30)
    counts = read(
        *(x for own in (rows[:8], rows[8:22], rows[22:]) for x in (total("Total", own), own))
    )
    assert len(counts.table) == 90 and not counts.reading.doubts


def test_a_row_that_dwarfs_the_rest_is_named_and_is_doubted_if_it_has_no_code():
    rows = towns(24)
    table = [rows[:4], total("Nordia", rows) * [0.9, 1, 1.1], rows[4:12]]
    reading = read(*table).reading
    assert "is taken for a place" in str(reading) and "(leave_out='Nordia')" in str(reading)
    assert not reading.doubts
    coded = rows.rename(index={name: f"{301 + 7 * k} {name}" for k, name in enumerate(rows.index)})
    assert "no code" in read(coded[:4], table[1], coded[4:12]).reading.doubts[0]


def test_towns_that_give_way_to_their_counties_are_not_called_totals():
    rows = towns(60)
    counties = [total(f"{name} county", rows[k::4]) for k, name in enumerate("NESW")]
    table = pd.concat([total("Nordia", rows), *counties, rows[5:]]).sort_index()
    counts = read(table)
    assert "most rows" in counts.reading.doubts[0]
    assert list(counts.dropped.query("reason == 'a total of other rows'")["city"]) == ["Nordia"]
    assert len(read(table, place_level="all", leave_out=["Nordia", "* county"]).table) == 3 * 55


@pytest.mark.parametrize("count", [8, 25, 200])
def test_plain_lists_of_towns_raise_no_doubt(count):
    for seed in range(8):
        rows = towns(count, seed)
        for table in (rows, rows.sort_values("2020", ascending=False)):
            assert not read(table).reading.doubts
