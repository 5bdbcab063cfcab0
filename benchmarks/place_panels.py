"""Every place of a state or a country, 2 to 20 years ahead: the cases, and their two halves.

A case gives a method the counts up to its origin of every place that has a count at each date.
The states are taken in alphabetical order, and by turns for each half. The countries are paired
by the kind of their table. A method is designed on the development half and tested on the other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import city_panels
from benchmarks.harness import real_data

DEVELOPMENT, SCORED = "development", "scored"
FEWEST_PLACES = 50  # in a state
# Each table's half, and its origins and targets.
TABLES = {
    "Brazil": (DEVELOPMENT, [(2000, 2010)]),
    "Brazil, yearly": (DEVELOPMENT, [(2008, 2013), (2013, 2018), (2008, 2018)]),
    "France": (
        DEVELOPMENT,
        [(1995, 2000), (2005, 2010), (2015, 2020), (1990, 2000), (2010, 2020), (2000, 2020)],
    ),
    "Germany": (DEVELOPMENT, [(2016, 2018)]),
    "Canada": (DEVELOPMENT, [(2018, 2020)]),
    "Japan": (SCORED, [(2015, 2020), (2010, 2020), (2000, 2020)]),
    "Upper Austria": (SCORED, [(1991, 2001), (2001, 2011), (1991, 2011)]),
    "Poland": (SCORED, [(2014, 2019)]),
    "Ireland": (SCORED, [(2016, 2022)]),
}


@dataclass(frozen=True)
class Case:
    """`people` has a row for each place and a column for each date; `places` their attributes."""

    table: str
    people: pd.DataFrame
    places: pd.DataFrame
    origin: int
    target: int

    @property
    def name(self) -> str:
        return f"{self.table}, {self.origin} to {self.target}"

    @property
    def counts(self) -> pd.DataFrame:
        """What a method is given: rows of id, year, population and the attributes."""
        past = self.people.loc[:, : self.origin].rename_axis(index="id", columns="year")
        return past.stack().rename("population").reset_index().join(self.places, on="id")

    @property
    def linear(self) -> pd.Series:
        """The yearly gain since the last count that is five years old, or the first, carried on."""
        years = self.people.columns
        start = max(years[years <= self.origin - 5], default=years[0])
        now = self.people[self.origin]
        gain = (now - self.people[start]) / (self.origin - start)
        return np.maximum(now + gain * (self.target - self.origin), now / 10)

    def error(self, sizes: pd.Series) -> float:
        return float(np.log(sizes / self.people[self.target]).abs().mean())


def cases(half: str) -> Iterator[Case]:
    """The cases of one half: its states' places, their counties together, and its countries."""
    for name, (people, places) in tables(half).items():
        dates = TABLES[name][1] if name in TABLES else [(2015, 2019)]
        for origin, target in [(2014, 2019)] if name.startswith("US counties") else dates:
            yield Case(name, people, places, origin, target)


@cache
def tables(half: str) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """The counts and the attributes of the places of each table of one half."""
    towns = _us("us-places/sub-est2019_all.csv", 162, "PLACE")
    sizes = towns.groupby("state").size()
    states = sorted(sizes.index[sizes >= FEWEST_PLACES])
    developed = states[states.index("North Dakota") % 2 :: 2]
    chosen = [state for state in states if (state in developed) == (half == DEVELOPMENT)]
    found = {state: towns.loc[state] for state in chosen}
    counties = _us("us-census-counties-alldata/co-est2019-alldata.csv", 50, "COUNTY")
    found[f"US counties ({half})"] = counties.loc[chosen].droplevel("state")
    parts = {name: (people, people[[]]) for name, people in found.items()}
    return parts | {name: _country(name) for name, (own, _) in TABLES.items() if own == half}


def _read(path: str, **options: object) -> pd.DataFrame:
    return pd.read_csv(real_data() / "published" / path, encoding_errors="replace", **options)


def _whole(people: pd.DataFrame) -> pd.DataFrame:
    """The places that have a count at each date, with the years as whole numbers."""
    people = people.apply(pd.to_numeric, errors="coerce").rename(columns=int).sort_index(axis=1)
    return people[(people > 0).all(axis=1)].astype(float).sort_index()


def _us(path: str, level: int, code: str) -> pd.DataFrame:
    rows = _read(path, low_memory=False).query(f"SUMLEV == {level}")
    keys = [rows["STNAME"].rename("state"), (100_000 * rows["STATE"] + rows[code]).rename("id")]
    people = rows.filter(regex=r"^POPESTIMATE\d{4}$").set_index(keys)
    return _whole(people.rename(columns=lambda name: name[-4:]))


def _country(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    if name in ("Brazil", "Japan"):
        rows = city_panels.panel(name.lower())
        people = _whole(rows.pivot(index="id", columns="year", values="population"))
        return people, rows.groupby("id")[["region", "lon", "lat"]].first().loc[people.index]
    people = _whole(_READERS[name]())
    return people, people[[]]


def _brazil() -> pd.DataFrame:
    rows = _read("br-ibge-sidra/tabela6579.csv", sep=";", skiprows=1, dtype=str)
    rows = rows.set_axis(["year", "id", "name", "people"], axis=1).dropna()
    return rows[rows["year"].str.isdigit()].pivot(index="id", columns="year", values="people")


def _france() -> pd.DataFrame:
    path = real_data() / "published/fr-insee-departments/estim-pop-dep-sexe-gca-1975-2020.xls"
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, engine="calamine")
    return pd.DataFrame(
        {
            year: sheet[sheet[0].str.fullmatch(r"\d[\dAB]\d?", na=False)].set_index(0)[7]
            for year, sheet in sheets.items()
            if year.isdigit()
        }
    )


def _germany() -> pd.DataFrame:
    names = ["id", "name", *range(2014, 2019)]
    rows = _read("de-destatis-districts/12411-0015.csv", sep=";", skiprows=6, names=names)
    return rows.set_index("id").drop(columns="name")


def _canada() -> pd.DataFrame:
    return _read("ca-census-divisions/1710013901-eng.csv", thousands=",", index_col=0)


def _austria() -> pd.DataFrame:
    rows = _read("at-upper-austria-age-sex/OOE_Bev_laut_Volkszaehlung_Geschl_Alt5J.csv", sep=";")
    return rows.query("SEX == 0").pivot(index="LAU2_CODE", columns="YEAR", values="AGE_TOTAL")


def _poland() -> pd.DataFrame:
    """The gminas, whose codes end in 1, 2 or 3: those under, of and over working age."""
    rows = _read("pl-gus-gminas/ludnosc.csv", sep=";", dtype={"Kod": str}).set_index("Kod")
    ages = rows[rows.index.str[-1].isin(["1", "2", "3"])].filter(like="produkcyjnym;")
    return ages.T.groupby(lambda heading: heading.split(";")[2]).sum(min_count=3).T


def _ireland() -> pd.DataFrame:
    rows = _read("ie-cso-counties/irelandpopulation.csv")
    # The row for everyone is the largest of each county and year.
    people = rows.pivot_table("VALUE", "County and City", "CensusYear", aggfunc="max")
    return people.drop(index="State")


_READERS = {
    "Brazil, yearly": _brazil,
    "France": _france,
    "Germany": _germany,
    "Canada": _canada,
    "Upper Austria": _austria,
    "Poland": _poland,
    "Ireland": _ireland,
}
