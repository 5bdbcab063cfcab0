"""Vital rates by country or state, looked up at any date."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geo.core.errors import InputError, listing, strict_bools, suggestion
from geo.core.ids import id_text, match_ids
from geo.tables import write_table

EVERYWHERE = ""  # the key of a rate that is the same for all cities


@strict_bools
@dataclass(frozen=True, repr=False, eq=False)
class Rates:
    """Rates such as fertility and child mortality, by key and date, from `read_rates`.

    A date inside a period takes that period's value. Between two years, or two periods that do
    not touch, the rate is interpolated linearly. It is never extrapolated.

    Attributes
    ----------
    table : DataFrame
        ``rate``, ``key``, ``start``, ``end`` and ``value``, in that order of rows.
    key : str or None
        What the keys are, such as "state". None if every rate is the same for all cities.
    source : str
        What messages call the rates' files.
    shifts : tuple
        The changes made by `shifted`: the rate, the size, and the years of its start and end.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> rates = econ.read_rates(pd.DataFrame({"year": [2000, 2010], "tfr": [3.0, 2.0]}))
    >>> rates.at([2004])["tfr"].tolist()
    [2.6]
    """

    table: pd.DataFrame
    key: str | None = None
    source: str = "the rates"
    shifts: tuple[tuple[str, float, float | None, float | None], ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the rates."""
        return tuple(self._series)

    def at(
        self, years: ArrayLike, keys: Iterable[Any] | None = None, *, strict: bool = True
    ) -> pd.DataFrame:
        """Look up the rates. A date after the last value is an error.

        Parameters
        ----------
        years : float or array
            The dates. One serves all keys.
        keys : list, optional
            The countries or states, if the rates differ by them.
        strict : bool
            Whether an unknown key, or a date before the first value, is an error. If not, its rates
            are missing.

        Returns
        -------
        DataFrame
            A column for each rate, and a row for each year and key.
        """
        if keys is None and self.key is not None:
            raise InputError(f"The rates of {self.source} differ by {self.key}. Give the keys.")
        places = None if keys is None else np.array(_listed(keys), dtype=object)
        dates = np.atleast_1d(np.asarray(years, dtype=float))
        if places is not None:
            dates, places = np.broadcast_arrays(dates, places)
        return pd.DataFrame({name: self._rate(name, dates, places, strict) for name in self.names})

    def covers(self, keys: Iterable[Any]) -> pd.DataFrame:
        """Say whether each rate is known at some date.

        Parameters
        ----------
        keys : list
            The countries or states.

        Returns
        -------
        DataFrame
            True or False, with a row for each key and a column for each rate.
        """
        places = _listed(keys)
        known = {
            name: np.full(len(places), True)
            if EVERYWHERE in series
            else match_keys(places, series) >= 0
            for name, series in self._series.items()
        }
        return pd.DataFrame(known)

    def shifted(
        self, changes: Mapping[str, float], *, start: float | None = None, full: float | None = None
    ) -> Rates:
        """Make a scenario by adding to the rates. No rate is taken below zero.

        Parameters
        ----------
        changes : dict
            The amount to add to each rate, such as ``{"tfr": -0.5}``.
        start : float, optional
            The year from which the change applies. By default it applies at all dates.
        full : float, optional
            The year by which it has grown linearly to its whole size, from nothing at `start`.

        Returns
        -------
        Rates
            A changed copy.
        """
        if full is not None and (start is None or full <= start):
            raise InputError(f"A shift that is full in {full:g} needs an earlier `start`.")
        for name in changes:
            if name not in self.names:
                raise InputError(f"There is no rate {name!r}. {suggestion(name, self.names)}")
        added = tuple((name, float(size), start, full) for name, size in changes.items())
        return replace(self, shifts=self.shifts + added)

    def to_frame(self) -> pd.DataFrame:
        """Give the rates as a table that `read_rates` can read back.

        Returns
        -------
        DataFrame
            A row for each key and date, and a column for each rate.
        """
        knots = self.table[["key", "start", "end"]].drop_duplicates()
        if self.key is not None:
            shared = knots["key"] == EVERYWHERE
            keys = knots.loc[~shared, ["key"]].drop_duplicates()
            everyone = keys.merge(knots.loc[shared, ["start", "end"]], how="cross")
            knots = pd.concat([knots[~shared], everyone]).drop_duplicates()
        knots = knots.sort_values(["key", "start", "end"], ignore_index=True)
        frame = pd.DataFrame({self.key: knots["key"]} if self.key else {}, index=knots.index)
        frame["year"] = _labels(knots["start"], knots["end"])
        for name, rows in self.table.groupby("rate", sort=False):
            on = ["start", "end"] if EVERYWHERE in self._series[name] else ["key", "start", "end"]
            values = knots.merge(rows, how="left", on=on)["value"].to_numpy()
            frame[name] = self._shift(name, values, knots["start"].to_numpy())
        return frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame`.

        Parameters
        ----------
        path : str or path
            The file, whose ending sets the format.
        """
        write_table(self.to_frame(), path)

    def to_parts(self) -> dict[str, Any]:
        """Give the content for a saved archive.

        Returns
        -------
        dict
            Tables and plain values, by name.
        """
        return {"table": self.table, "key": self.key, "source": self.source, "shifts": self.shifts}

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Rates:
        """Rebuild it from a saved archive.

        Parameters
        ----------
        parts : dict
            What `to_parts` gave.

        Returns
        -------
        Rates
            The object that was saved.
        """
        shifts = tuple(tuple(shift) for shift in parts["shifts"])
        return cls(parts["table"], parts["key"], parts["source"], shifts)

    def __repr__(self) -> str:
        lines = []
        for name, rows in self.table.groupby("rate", sort=False):
            series = self._series[name]
            reach = "all cities" if EVERYWHERE in series else f"{len(series):,} keys ({self.key})"
            lines.append(f"{name}: {rows['start'].min():g} to {rows['end'].max():g}, for {reach}")
        lines += [f"{name} is shifted by {size:+g}" for name, size, *_ in self.shifts]
        return "\n".join(lines)

    @cached_property
    def _series(self) -> dict[str, dict[str, np.ndarray]]:
        """By rate and then by key, three rows: the starts, the ends and the values."""
        values = self.table[["start", "end", "value"]].to_numpy(dtype=float)
        series: dict[str, dict[str, np.ndarray]] = {
            rate: {} for rate in self.table["rate"].unique()
        }
        for (rate, key), rows in self.table.groupby(["rate", "key"]).indices.items():
            series[rate][key] = values[rows].T
        return series

    def _rate(
        self, name: str, years: np.ndarray, keys: np.ndarray | None, strict: bool
    ) -> np.ndarray:
        series = self._series[name]
        known = list(series)
        found = np.zeros(len(years), dtype=int)
        if keys is not None and EVERYWHERE not in series:
            found = match_keys(keys, known)
            if strict and (found < 0).any():
                raise InputError(
                    f"There is no {name} in {self.source} for {listing(pd.unique(keys[found < 0]))}"
                    f". Its keys are {listing(known)}. Add them, or translate the keys with `link`."
                )
        values = np.full(len(years), np.nan)
        for place in np.unique(found[found >= 0]):
            rows = found == place
            self._check_reach(name, known[place], years[rows], strict)
            values[rows] = _interpolate(series[known[place]], years[rows])
        return self._shift(name, values, years)

    def _check_reach(self, name: str, key: str, years: np.ndarray, strict: bool) -> None:
        starts, ends, _ = self._series[name][key]
        what = f"{name}{f' for {key}' if key else ''} in {self.source}"
        # A yearly value serves any date in its calendar year.
        late = years >= np.floor(ends[-1]) + 1 if starts[-1] == ends[-1] else years > ends[-1]
        if late.any():
            raise InputError(
                f"The rate {what} ends in {ends[-1]:g}, but {years[late].max():g} is needed. Add "
                "a file of projections, or choose an earlier horizon or last period."
            )
        if strict and (years < np.floor(starts[0])).any():
            raise InputError(
                f"The rate {what} begins in {starts[0]:g}, but {np.nanmin(years):g} is needed. "
                "Add earlier rates, or start later."
            )

    def _shift(self, name: str, values: np.ndarray, years: np.ndarray) -> np.ndarray:
        for rate, size, start, full in self.shifts:
            if rate != name:
                continue
            share = np.ones(len(years)) if start is None else (years >= start).astype(float)
            if start is not None and full is not None:
                share = np.clip((years - start) / (full - start), 0, 1)
            values = np.maximum(values + size * share, np.minimum(values, 0))
        return values


def match_keys(wanted: Iterable[Any], available: Iterable[Any]) -> np.ndarray:
    """As `match_ids`, and what that leaves is matched whatever its letter case and spacing."""
    codes, distinct = pd.factorize(pd.Index(list(wanted), dtype=object))
    offered = list(available)
    found = match_ids(distinct, offered)
    if (found < 0).any():
        folded = pd.Series([_fold(key) for key in offered], dtype=object)
        loose = match_ids(map(_fold, distinct), folded.mask(folded.duplicated(keep=False)))
        found = np.where(found < 0, loose, found)
    return np.append(found, -1)[codes]


def _fold(key: object) -> str:
    return " ".join(id_text(key).split()).casefold()


def _listed(keys: Any) -> list[Any]:
    return [keys] if np.isscalar(keys) else list(keys)


def _interpolate(series: np.ndarray, years: np.ndarray) -> np.ndarray:
    starts, ends, values = series
    before = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
    after = np.minimum(before + 1, len(starts) - 1)
    gap = starts[after] - ends[before]
    share = np.divide(years - ends[before], gap, out=np.zeros(len(years)), where=gap > 0)
    result = values[before] + np.clip(share, 0, 1) * (values[after] - values[before])
    return np.where(years >= np.floor(starts[0]), result, np.nan)


def _labels(starts: pd.Series, ends: pd.Series) -> Any:
    if (starts == ends).all():
        return starts.astype(np.int64) if (starts % 1 == 0).all() else starts
    return [
        id_text(start) if start == end else f"{start:g}-{end:g}"
        for start, end in zip(starts, ends, strict=True)
    ]
