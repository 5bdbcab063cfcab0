"""National populations and urban shares, and the scenarios that they give to a projection."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from econ.cities.columns import Tables
from econ.cities.national import BASELINE, BOUNDS, PAST, Countries, read_figures
from econ.forecasts.history import Series
from geo.core.errors import InputError, check_choice

T = TypeVar("T")

_CENTRAL = (BASELINE, "medium", "median", "central", "ssp2")
_BOUND_SCORES = dict(zip(BOUNDS, map(NormalDist().inv_cdf, (0.025, 0.1, 0.9, 0.975)), strict=True))


@dataclass(frozen=True)
class Nation:
    """One scenario of the countries' people, with any urban share and bounds by normal score."""

    people: Series
    urban: Series | None = None
    bounds: tuple[tuple[float, Series], ...] = ()

    def errors(self, year: float, normal: np.ndarray) -> np.ndarray:
        """The people over the central figure at these normal scores, by the published bounds."""
        ratios = {0.0: 0.0}
        for score, series in self.bounds:
            ratios[score] = np.nan_to_num(np.log(series.at(year) / self.people.at(year)))
        logs = np.zeros(normal.shape)
        for side in (-1, 1):
            scores = sorted((score for score in ratios if score * side >= 0), key=abs)
            for inner, outer in pairwise(scores):
                most = np.inf if outer == scores[-1] else 1  # the last line runs on past its bound
                part = ((normal - inner) / (outer - inner)).clip(0, most)
                logs += part * (ratios[outer] - ratios[inner])
        return np.exp(logs)


@dataclass(frozen=True)
class NationalFigures:
    """The scenarios of national population, the central one first, and the files' names."""

    nations: dict[str, Nation]
    countries: Countries
    where: str
    urban_where: str

    @classmethod
    def read(
        cls,
        countries: Countries,
        national: Tables | None,
        urban: Tables | None,
        what: str = "the national figures",
    ) -> NationalFigures | None:
        """The figures, if any are given. Messages call a table that is not in a file `what`."""
        if national is None:
            if urban is not None:
                raise InputError("An urban share needs the nation's people too. Give `national`.")
            return None

        def series(rows: pd.DataFrame, column: str) -> Series:
            return Series.of(rows, "country", column, len(countries.keys))

        rows, where = read_figures(national, countries, what=what, urban=False, whole=True)
        tables = dict(scenarios(rows))
        shares: dict[Any, pd.DataFrame] = {}
        urban_where = where
        if urban is not None:
            rows, urban_where = read_figures(urban, countries, what="the urban shares", urban=True)
            shares = dict(scenarios(rows))
        bounds = tuple(
            (score, series(tables.pop(name), "population"))
            for name, score in _BOUND_SCORES.items()
            if name in tables
        )
        nations: dict[str, Nation] = {}
        for name, rows in tables.items():
            towns = shares.get(_called(shares, name), central(shares)) if shares else rows
            share = series(towns, "urban") if towns["urban"].notna().any() else None
            # Published bounds lie around the central scenario alone.
            nations[name] = Nation(series(rows, "population"), share, () if nations else bounds)
        if not nations:
            raise InputError(f"{where} holds no population. Check its columns.")
        return cls(nations, countries, where, urban_where)

    def for_countries(self, chosen: Countries) -> NationalFigures:
        """The central scenario, without its bounds, for some of the countries that were read."""
        name, nation = next(iter(self.nations.items()))
        which = np.array([self.countries.keys.index(key) for key in chosen.keys])
        own = Nation(nation.people.only(which), nation.urban and nation.urban.only(which))
        return replace(self, nations={name: own}, countries=chosen)


def central(by_scenario: Mapping[str, T]) -> T:
    """What belongs to the central scenario, which always comes first."""
    return next(iter(by_scenario.values()))


def chosen_scenario(name: str, names: Sequence[str]) -> str:
    """The scenario that a user means. The central one also answers to "baseline" and "medium"."""
    if name in (BASELINE, "medium") and name not in names:
        return names[0]
    return check_choice("scenario", name, names)


def stacked(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One table from a part for each scenario and year, in which a place's years stand together."""
    table = pd.concat(list(parts))
    order = np.lexsort((table.index, pd.factorize(table["scenario"])[0]))
    return table.iloc[order].reset_index(drop=True)


def scenarios(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each scenario's rows, the central one first, and each beginning with the shared past."""
    tables = {str(name): part for name, part in rows.groupby("scenario")}
    past = tables.pop(PAST, rows.iloc[:0])
    if tables.keys() <= set(BOUNDS):
        if len(past):
            yield BASELINE, past
        return
    main = _central_name({name: table for name, table in tables.items() if name not in BOUNDS})
    main_rows = _after_past(tables.pop(main), past, rescale=True)
    yield main, main_rows
    for name in sorted(tables, key=lambda name: (name.casefold() != "low", name)):  # low first
        # A variant of the UN's leaves the medium one. Another source may start at another level.
        variant = name.casefold() in ("low", "high", *BOUNDS)
        yield name, _after_past(tables[name], main_rows, rescale=not variant)


def _central_name(tables: dict[str, pd.DataFrame]) -> str:
    """The scenario with a central name, or one that starts so, or else the middle one by size."""
    exact = [name for usual in _CENTRAL for name in tables if name.casefold() == usual]
    alike = [name for usual in _CENTRAL if (name := _called(tables, usual))]
    final = {n: rows.groupby("country")["population"].last().sum() for n, rows in tables.items()}
    middle = sorted(tables, key=final.__getitem__)[(len(tables) - 1) // 2]
    return [*exact, *alike, middle][0]


def _called(names: Collection[str], wanted: str) -> str | None:
    """That one of the scenarios, or else the first with its first word, as in SSP2_v9_130115."""

    def first_word(name: str) -> str:
        return re.split(r"[\W_]+", name.casefold())[0]

    alike = (name for name in names if first_word(name) == first_word(wanted))
    return wanted if wanted in names else next(alike, None)


def _after_past(rows: pd.DataFrame, past: pd.DataFrame, *, rescale: bool) -> pd.DataFrame:
    """The rows, after those of `past` that are earlier. `rescale` removes a step between them."""
    start = rows.groupby("country").first()
    keys = ["country", "year"]
    earlier = past[past["year"] < past["country"].map(start["year"])]
    if rescale:
        both = start.reset_index().merge(past, on=keys, suffixes=("", "_past")).set_index("country")
        step = earlier["country"].map(both["population"] / both["population_past"]).fillna(1)
        earlier = earlier.assign(population=earlier["population"] * step)
    return pd.concat([earlier, rows]).sort_values(keys)
