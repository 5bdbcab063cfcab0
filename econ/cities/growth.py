"""The growth panel, and the covariates of its cities at any date."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from econ.cities.dropped import dropped_rows, gather
from econ.cities.rates import Rates
from econ.cities.spells import Periods, future_pairs, pair_columns, pair_levels, spells
from geo.core.archive import load_archive, save_archive
from geo.core.errors import InputError, check_bool, listing
from geo.core.ids import match_ids
from geo.core.size_classes import size_class

KIND = "growth panel"
OWN_COLUMNS = (
    *("period", "start", "end", "population", "population_end", "growth", "size_class"),
    *("previous_growth", "definitions", "year", "definition"),
)


class _Built(NamedTuple):
    table: pd.DataFrame
    dropped: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class GrowthPanel:
    """Spells of city growth with their covariates, from `growth_panel`.

    Attributes
    ----------
    counts : DataFrame
        Every usable count of the cities that were kept, also those outside the chosen periods.
    cities : DataFrame
        One row for each of those cities, with its fixed attributes.
    unit : str
        The column that holds a city's id.
    periods : Periods
        The ``width`` and ``origin`` of the periods, and the ``first`` and ``last`` that are kept.
    size_breaks : tuple of float
        The populations at which size classes begin.
    rates : Rates or None
        The vital rates.
    by : str or None
        The column that holds a city's key in the rates.

    Examples
    --------
    >>> import econ
    >>> panel = econ.growth_panel("sample_rasters/cities/census.csv", id="city_id")
    >>> panel.until(1980).summary().index.tolist()
    [1960, 1970]
    """

    counts: pd.DataFrame
    cities: pd.DataFrame
    unit: str
    periods: Periods
    size_breaks: tuple[float, ...]
    rates: Rates | None
    by: str | None
    _left_out: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """One row for each city and period: the spell, its growth and its covariates."""
        return self._built.table.copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """``city``, ``year`` and ``reason`` of what was left out. A whole city has no year."""
        return self._built.dropped.copy()

    @property
    def definition_terms(self) -> list[str]:
        """The names of the boundary-definition dummies."""
        return [f"def_{level}" for level in self._levels[1:]]

    @property
    def last_counts(self) -> pd.DataFrame:
        """Where each city's forecast starts: its last count, with its attributes.

        ``previous_growth`` is that of the spell which ends there. Cities without a spell are
        included.
        """
        last = self.counts.drop_duplicates(self.unit, keep="last").reset_index(drop=True)
        growth = self._spells.drop_duplicates(self.unit, keep="last").set_index(self.unit)["growth"]
        last["previous_growth"] = growth.reindex(last[self.unit]).to_numpy()
        return last.merge(self.cities, on=self.unit)

    def covariates(
        self,
        cities: Iterable[Any],
        years: ArrayLike,
        *,
        first_step: bool | ArrayLike = True,
        population: ArrayLike | None = None,
        previous_growth: ArrayLike | None = None,
        rates: Rates | None = None,
    ) -> pd.DataFrame:
        """Give the table's columns for future spells.

        The arguments after `cities` are one value, or one for each city.

        Parameters
        ----------
        cities : list
            The cities' ids, which may repeat.
        years : float or array
            The dates at which the spells start.
        first_step : bool or array
            Whether the spell takes the city from its last boundary definition to the
            agglomeration, where later steps stay.
        population, previous_growth : float or array, optional
            By default those of the last count. The population sets the size class.
        rates : Rates, optional
            Rates in place of the panel's own, for a scenario.

        Returns
        -------
        DataFrame
            A row for each city given.
        """
        for value in pd.unique(np.ravel(first_step)).tolist():
            check_bool("first_step", value)
        ids = pd.Index(cities if isinstance(cities, pd.Series | np.ndarray) else list(cities))
        found = match_ids(ids, self.cities[self.unit])
        if (found < 0).any():
            raise InputError(
                f"The growth panel has no city {listing(ids[found < 0].unique())}. Its table of "
                "dropped rows says why a city was left out."
            )
        last = self.last_counts
        rows = last[[self.unit, "population", "previous_growth"]].take(found).reset_index(drop=True)
        starts = np.broadcast_to(np.asarray(years, dtype=float), len(rows))
        rows.insert(1, "period", self.periods.of(starts))
        rows.insert(2, "start", starts)
        for name, values in {"population": population, "previous_growth": previous_growth}.items():
            if values is not None:
                rows[name] = np.broadcast_to(np.asarray(values, dtype=float), len(rows))
        if self._levels:
            pairs = np.array([future_pairs(name, self._levels) for name in last["definition"]])
            first, later = pairs[found].T
            rows["definitions"] = np.where(first_step, first, later)
        if rates is not None and (lacking := set(self._rate_names) - set(rates.names)):
            raise InputError(f"The scenario lacks the panel's rates {listing(sorted(lacking))}.")
        return self._with_covariates(rows, rates or self.rates, self._levels)

    def until(self, year: float) -> GrowthPanel:
        """Give the panel as it could have been built at the end of a year.

        Parameters
        ----------
        year : float
            The last year whose counts are kept.

        Returns
        -------
        GrowthPanel
            The panel without the later counts.
        """
        known = np.floor(self.counts["year"]) <= year
        counts = self.counts[known].reset_index(drop=True)
        counted = self.cities[self.unit].isin(counts[self.unit])
        later = dropped_rows(self.cities[self.unit][~counted], f"no count by {year:g}")
        return replace(
            self,
            counts=counts,
            cities=self.cities[counted].reset_index(drop=True),
            _left_out=gather([self._left_out, later]),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the panel with its counts and rates, as a forecast needs it.

        Parameters
        ----------
        path : str or path
            The file to write, usually ending in .zip.
        """
        save_archive(path, KIND, self.to_parts())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> GrowthPanel:
        """Open a saved panel.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote.

        Returns
        -------
        GrowthPanel
            The panel.
        """
        return cls.from_parts(load_archive(path, [KIND])[1])

    def to_parts(self) -> dict[str, Any]:
        """Give the content for a saved archive.

        Returns
        -------
        dict
            Tables and plain values, by name.
        """
        parts = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        rates = self.rates and self.rates.to_parts()
        return parts | {"periods": asdict(self.periods), "rates": rates}

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> GrowthPanel:
        """Rebuild it from a saved archive.

        Parameters
        ----------
        parts : dict
            What `to_parts` gave.

        Returns
        -------
        GrowthPanel
            The object that was saved.
        """
        return cls(
            parts["counts"],
            parts["cities"],
            parts["unit"],
            Periods(**parts["periods"]),
            tuple(parts["size_breaks"]),
            Rates.from_parts(parts["rates"]) if parts["rates"] else None,
            parts["by"],
            parts["left_out"],
        )

    def summary(self) -> pd.DataFrame:
        """Summarise the growth of each period.

        Returns
        -------
        DataFrame
            The number of cities, and their mean, median, least and greatest growth in percent a
            year.
        """
        growth = self._built.table.groupby("period")["growth"]
        return growth.agg(cities="size", mean="mean", median="median", min="min", max="max")

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary().round(2).to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.summary().round(2).to_html()}"

    def _headline(self) -> str:
        table, dropped = self._built
        return (
            f"Growth panel: {len(table):,} spells of {table[self.unit].nunique():,} cities, in "
            f"{self.periods.width:g}-year periods; {len(dropped):,} cities or counts dropped"
        )

    @property
    def _rate_names(self) -> list[str]:
        return list(self.rates.names) if self.rates else []

    @property
    def _levels(self) -> tuple[str, ...]:
        table = self._built.table
        return tuple(table["definitions"].cat.categories) if "definitions" in table else ()

    @cached_property
    def _spells(self) -> pd.DataFrame:
        return spells(self.counts, self.unit, self.periods)

    @cached_property
    def _built(self) -> _Built:
        every, ids = self._spells, self.cities[self.unit]
        rows = every[self.periods.chosen(every["period"])]
        single = ~ids.isin(every[self.unit])
        outside = ~ids.isin(rows[self.unit]) & ~single
        dropped = [
            dropped_rows(ids[single], "only one count"),
            dropped_rows(ids[outside], "no spell in the chosen periods"),
        ]
        if self.rates:
            early = self._rates_of(rows, self.rates, strict=False).isna().any(axis=1).to_numpy()
            reason = "the spell starts before the rates"
            dropped.append(dropped_rows(rows[self.unit][early], reason, rows["start"][early]))
            rows = rows[~early]
        if rows.empty:
            raise self._no_spells()
        levels = pair_levels(rows["definitions"].to_numpy()) if "definitions" in rows else ()
        table = self._with_covariates(rows.reset_index(drop=True), self.rates, levels)
        return _Built(table, gather([self._left_out, *dropped]))

    def _rates_of(self, rows: pd.DataFrame, rates: Rates, *, strict: bool) -> pd.DataFrame:
        keys = self._attributes_of(rows)[self.by] if self.by else None
        return rates.at(rows["start"], keys, strict=strict)[self._rate_names]

    def _attributes_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        places = pd.Index(self.cities[self.unit]).get_indexer(rows[self.unit])
        return self.cities.take(places).reset_index(drop=True)

    def _with_covariates(
        self, rows: pd.DataFrame, rates: Rates | None, levels: tuple[str, ...]
    ) -> pd.DataFrame:
        """What the panel's rows and a forecast's rows have in common is added here for both."""
        own = rows.drop(columns="definitions", errors="ignore")
        classes = size_class(rows["population"], self.size_breaks)
        own.insert(own.columns.get_loc("previous_growth"), "size_class", classes)
        parts = [own]
        if rates:
            parts.append(self._rates_of(rows, rates, strict=True))
        if levels:
            parts.append(pair_columns(rows["definitions"].to_numpy(), levels))
        return pd.concat([*parts, self._attributes_of(rows).drop(columns=self.unit)], axis=1)

    def _no_spells(self) -> InputError:
        starts = self._spells["start"]
        if starts.empty:
            return InputError(
                f"No city has two counts, so there is no growth to measure. Check that {self.unit} "
                "names the city, and not the row."
            )
        rates = f" The rates begin in {self.rates.table['start'].min():g}." if self.rates else ""
        return InputError(
            f"No spell is left: they start from {starts.min():g} to {starts.max():g}.{rates} "
            "Choose `first` and `last` within those years."
        )
