"""Score the city projection thirty years ahead on real censuses, and time it.

``cases`` runs nine cases in four settings. Each country is projected with coefficients learnt
without it, and ``cases-shipped`` uses those of the release instead. ``un`` compares it with the
UN's 2007 revision, and ``harder`` tests it on harder counts.
``speed`` times it beside the shares method, and ``memory`` measures its memory.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Iterator
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd

import econ
import geo
from benchmarks import city_panels
from benchmarks.harness import in_fresh_process, real_data, verdict
from benchmarks.projection_priors import learn
from econ.forecasts.equations import Coefficients

CASES = {
    "africa": (1970, 1980),
    "india": (1971, 1981),
    "japan": (1990,),
    "us": (1970, 1980),
    "un": (1975, 1985),
}
# The highest mean ratio to the rule's error, and the highest in any case.
LIMITS = {
    "totals": (0.98, 1.07),
    "national": (0.85, 1.15),
    "urban": (0.80, None),
    "nothing": (0.95, None),
}


@cache
def learnt_without(fold: int) -> Coefficients:
    return learn([country for country, own in city_panels.fold_of().items() if own == fold])


def forecasts(counts: pd.DataFrame, held_out: bool, **options: object) -> Iterator[econ.Forecast]:
    """The projection of all the counts, or of each fold's with coefficients learnt without it."""
    if not held_out:
        yield econ.project_cities(counts, id="id", **options)
        return
    for fold, own in counts.groupby(counts["iso3"].map(city_panels.fold_of())):
        with mock.patch("econ.forecasts.projection.LEARNT", learnt_without(fold)):
            yield econ.project_cities(own, id="id", **options)


def rules(counts: pd.DataFrame, counted: pd.Series, target: int) -> pd.DataFrame:
    """The linear and average rules by id, worked out apart from the package's own."""
    last, before = (
        counts.sort_values("year").groupby("id").nth(n).set_index("id") for n in (-1, -2)
    )
    people = last["population"]
    gain = (people - before["population"]) / (last["year"] - before["year"])
    linear = np.maximum(people + gain * (target - last["year"]), people / 10)
    share, scaled = (
        x
        * counted.groupby(last["iso3"]).transform("sum")
        / x.groupby(last["iso3"]).transform("sum")
        for x in (people, linear)
    )
    table = {"iso3": last["iso3"], "counted": counted, "linear": linear}
    return pd.DataFrame(table | {"average": (share + scaled) / 2})


def error(rows: pd.DataFrame, column: str) -> pd.Series:
    return np.log(rows[column] / rows["counted"]).abs()


def inside(rows: pd.DataFrame) -> pd.Series:
    return rows["counted"].between(rows["lower"] - 1, rows["upper"] + 1)


def scored(name: str, origin: int, setting: str, held_out: bool) -> list[pd.DataFrame]:
    """The cities, the countries and the regions of one case, projected and counted."""
    target = origin + 30
    counts, counted = city_panels.case(name, origin, target)
    known = rules(counts, counted, target)
    sums = known.groupby("iso3")["counted"].sum()
    given = {
        "totals": {"totals": sums.rename("population").reset_index().assign(year=target)},
        "national": {"national": city_panels.national()},
        "urban": {"national": city_panels.national(), "urban": city_panels.urban()},
        "nothing": {},
    }[setting]
    futures = list(forecasts(counts, held_out, to=target, step=1000, **given))
    cities, countries, regions = (
        pd.concat(map(table, futures)).query(f"year == {target}")
        for table in (lambda f: f.table, lambda f: f.totals("iso3"), _regional_totals)
    )
    in_regions = counted.groupby(counts.groupby("id")["region"].first()).sum().rename("counted")
    return [
        cities.join(known, on="id"),
        countries.join(sums, on="iso3"),
        regions.join(in_regions, on="region").dropna(subset="counted"),
    ]


def _regional_totals(future: econ.Forecast) -> pd.DataFrame:
    if (
        "region" not in future.cities
        or future.cities["iso3"].isin(["IND", "JPN", "USA"]).mean() < 1
    ):
        return future.totals().iloc[:0].assign(region=None)
    return future.totals("region")


def cases(held_out: bool = True) -> None:
    for setting, (mean_limit, case_limit) in LIMITS.items():
        rule = "average" if setting == "totals" else "linear"
        found = {
            f"{name} {origin}": scored(name, origin, setting, held_out)
            for name, origins in CASES.items()
            for origin in origins
        }
        table = pd.DataFrame(
            {
                "cities": len(cities),
                rule: error(cities, rule).mean(),
                "projection": error(cities, "population").mean(),
                "ratio": error(cities, "population").mean() / error(cities, rule).mean(),
                "coverage": inside(cities).mean(),
                "upper/lower": (cities["upper"] / cities["lower"]).median(),
                "total error": error(countries, "population").median(),
            }
            for cities, countries, _ in found.values()
        ).set_axis(list(found))
        cities, countries, regions = (pd.concat(t) for t in zip(*found.values(), strict=True))
        print(f"\nGiven {setting}\n{table.round(3).to_string()}")
        verdict(f"Mean ratio to the {rule} rule", table["ratio"].mean(), at_most=mean_limit)
        verdict("Highest ratio", table["ratio"].max(), at_most=case_limit)
        verdict("Pooled coverage", inside(cities).mean(), at_least=0.85, at_most=0.95)
        verdict("Lowest coverage", table["coverage"].min(), at_least=0.8)
        width = (cities["upper"] / cities["lower"]).median()
        verdict("Median upper / lower", width, at_most=3 if setting == "totals" else None)
        verdict("Coverage of state totals", inside(regions).mean())
        if setting != "totals":
            median = np.expm1(error(countries, "population").median())
            verdict(
                "Median error of totals", median, at_most=0.1 if setting == "national" else None
            )
            verdict("Coverage of country totals", inside(countries).mean())


def un() -> None:
    """Growth from 2000 to 2015, from the 2007 revision's figures to 2005, against the 2018's."""
    table = pd.read_csv(real_data() / "cities" / "world" / "wup2007_cities.csv")
    table["population"] = 1000 * table["population_thousands"]
    old = table.pivot(index="id", columns="year", values="population")
    new = city_panels.un_cities(range(2000, 2016, 15))
    new = new.pivot(index="id", columns="year", values="population")
    new = new.reindex(table.groupby("id")["wup2018_city_code"].first()).set_axis(old.index)
    alike = np.log(old[2000] / new[2000]).abs() < 0.1
    counts = table.query("year <= 2005 and population > 0")
    counts = counts[["id", "iso3", "lon", "lat", "year", "population"]]
    ours = econ.project_cities(counts, id="id", to=2015).table
    linear, country = 2 * old[2005] - old[1995], table.groupby("id")["iso3"].first()
    sums = [sizes.groupby(country).transform("sum") for sizes in (linear, old[2005])]
    projections = {
        "the 2007 revision": old[2015],
        "linear": linear,
        "the average rule": (linear + old[2005] * sums[0] / sums[1]) / 2,
        "the projection": ours.query("year == 2015").set_index("id")["population"],
    }
    errors = {
        name: np.log(sizes / old[2000] * new[2000] / new[2015])[alike].abs().mean()
        for name, sizes in projections.items()
    }
    print(f"\n{alike.sum()} cities: " + ", ".join(f"{n} {e:.4f}" for n, e in errors.items()))
    gain = 1 - errors["the projection"] / errors["the 2007 revision"]
    verdict("Error under the 2007 revision's", gain, at_least=0.05)


def harder() -> None:
    """The released coefficients on untidy counts, on villages, and across the US Depression."""
    yearbook = geo.read_table(
        real_data() / "cities" / "world" / "unsd-citypopulation-year-both.csv|missing=1"
    )
    unit = ["Country or Area", "City", "City type"]
    counts = econ.read_counts(yearbook, unit=unit, repeats="mean", zero_is_missing=True)
    japan = city_panels.panel("japan")
    small = japan.query("year == 1990 and population < 20000")["id"]
    tests = {
        "Demographic Yearbook cities": (counts, {"origins": [2002], "horizons": [10]}),
        "Japan's places under 20,000 from 1990": (
            japan[japan["id"].isin(small)],
            {"origins": [1990], "horizons": [30]},
        ),
    }
    us = city_panels.panel("us").query("year <= 1950")
    tests["US places from 1920"] = us, {"origins": [1920], "horizons": [30]}
    for title, (table, options) in tests.items():
        for known in (False, True):
            options |= {"id": None if table is counts else "id", "known_totals": known}
            scores = econ.backtest_projection(table, **options).by_horizon
            print(
                f"\n{title}, given {'totals' if known else 'nothing'}",
                scores.round(3).to_string(),
                sep="\n",
            )


def speed() -> None:
    """The default call with its table, beside the shares method, by processor time."""
    national = _national()
    for count, options in ((3000, {}), (100_000, {}), (100_000, {"national": national})):
        counts, seconds = _many_cities(count), {}
        for method in ("shares", "trends"):
            start = time.process_time()
            _ = econ.project_cities(counts, id="id", method=method, **options).table
            seconds[method] = time.process_time() - start
        print(f"\n{count:,} synthetic places, given {', '.join(options) or 'nothing'}: {seconds}")
        verdict("Time over the shares method's", seconds["trends"] / seconds["shares"], at_most=3)


def memory() -> None:
    seconds, gigabytes, _ = in_fresh_process(_three_scenarios, 100_000)
    print(f"\n100,000 synthetic places, 1,000 paths, three scenarios, tables: {seconds:.0f} s")
    verdict("Peak memory in GB", gigabytes, at_most=3)


def _three_scenarios(count: int) -> None:
    future = econ.project_cities(_many_cities(count), id="id", national=_national())
    assert len(future.table) == 15 * count
    future.paths(2050)


def _many_cities(count: int) -> pd.DataFrame:
    rng, years = np.random.default_rng(0), [1991, 2001, 2011]
    people = rng.lognormal(9, 1, (count, 1)) * np.exp(rng.normal(0.1, 0.1, (count, 3)).cumsum(1))
    return pd.DataFrame(people.round(), columns=list(map(str, years))).assign(
        id=range(count), lon=rng.uniform(0, 40, count), lat=rng.uniform(0, 40, count)
    )


def _national() -> pd.DataFrame:
    medium = np.array([4e9, 5e9, 7e9])
    national = pd.DataFrame({"year": [2001, 2011, 2050], "population": medium})
    return national.assign(low=medium * [1, 1, 0.9], high=medium * [1, 1, 1.1])


if __name__ == "__main__":
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    parts = {"cases": cases, "cases-shipped": lambda: cases(held_out=False)}
    parts |= {"un": un, "harder": harder, "speed": speed, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
