"""Regions on the maps' grid, and tables that have a row for each region and year."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from rasterio.windows import Window

import geo
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column, id_text, match_ids
from geo.rasters import Raster, RasterLike
from geo.tables import TableLike, as_numbers, read_plain_table, table_name
from geo.tables.dates import as_year_spans, parse_dates
from geo.vectors import VectorLike, is_vector, read_polygons, source_name
from landuse.inputs.landscape import Landscape, year_of

ALL, OUTSIDE = "all", "outside the regions"
MAX_REGIONS = 30_000
_WHOLE_SHARE = 0.95  # a region with less of its area on the grid is cut


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions' `ids`, and the `codes` that stand for them in a raster on the maps' grid.

    `key` is the column that holds the ids, and `cut` lists the regions that run off the grid.
    """

    ids: list[Any]
    codes: np.ndarray
    raster: Raster | None = None
    key: str | None = None
    cut: list[Any] = field(default_factory=list)

    @classmethod
    def open(
        cls,
        source: VectorLike | RasterLike,
        key: str | None,
        landscape: Landscape,
        columns: list[str],
    ) -> Regions:
        """Polygons or a raster of ids. The default `key` is one of the tables' `columns`."""
        if source is None:
            return WHOLE_MAP
        if is_vector(source):
            frame, name = read_polygons(source), source_name(source, "the regions")
            # A named index may hold the ids, so it becomes a column.
            frame = frame.reset_index(drop=not frame.index.name or frame.index.name in frame)
            key = _key_of(frame, key, columns, name)
            near = _near(frame, landscape).dissolve(key, as_index=False)
            raster = geo.zones_to_grid(near, like=landscape.grid, id=key)
            codes, code_of_id = _codes_on_land(raster, landscape), geo.zone_codes(near[key])
            ids = code_of_id.index[pd.Index(code_of_id).get_indexer(codes)]
            inside = near.intersection(shapely.box(*landscape.grid.bounds))
            share = shapely.area(inside.to_numpy()) / shapely.area(near.geometry.to_numpy())
            cut = near[key][share < _WHOLE_SHARE].tolist()
        else:
            raster = landscape.layer(source)
            codes = _codes_on_land(raster, landscape)
            ids, cut = codes.tolist(), []
        if ALL in ids:
            raise InputError(f"A region is called {ALL!r}, which labels the totals. Rename it.")
        return cls(list(ids), codes, raster, key, cut)

    def __len__(self) -> int:
        return len(self.ids)

    def places(self, window: Window) -> np.ndarray:
        """The position of each cell's region. A cell in none has the position after the last."""
        if self.raster is None:
            return np.zeros((window.height, window.width), np.int16)
        cells = self.raster.read(window)
        found = np.searchsorted(self.codes, cells)
        return np.where(np.append(self.codes, np.nan)[found] == cells, found, len(self))

    def called(self, place: int) -> str:
        """What to call a region in a message."""
        if self.raster is None:
            return "the map"
        return f"the region {self.ids[place]!r}" if place < len(self) else f"the land {OUTSIDE}"


WHOLE_MAP = Regions([ALL], np.zeros(1))


@dataclass(frozen=True, eq=False)
class YearTable:
    """A table's rows with the year of each, and the position of its region."""

    rows: pd.DataFrame
    years: np.ndarray
    places: np.ndarray
    where: str

    @classmethod
    def of(cls, rows: pd.DataFrame, where: str, regions: Regions, values: list[str]) -> YearTable:
        """Join `rows` to the regions. The `values` are the columns that cannot be their ids."""
        time = find_column(rows, "year", where=where)
        years = _years_of(rows[time], where)
        if regions.raster is None:
            return cls(rows, years, np.zeros(len(rows), int), where)
        others = [name for name in rows if name not in (time, *values)]
        key = column(rows, regions.key) or column(rows, "region")
        if key is None and len(others) != 1:
            raise InputError(
                f"{where} needs a column {regions.key or 'region'!r} with each row's region. It "
                f"has: {listing(rows.columns, most=12)}."
            )
        ids = rows[key or others[0]]
        places = match_ids(ids, regions.ids)
        if lacking := [regions.ids[i] for i in np.setdiff1d(range(len(regions)), places)]:
            raise InputError(
                f"{where} has no row for the regions {listing(lacking)}. Its column {ids.name!r} "
                f"holds {listing(ids.unique())}. Add their rows, or remove them from the regions."
            )
        if (places < 0).any():
            unused = listing(ids[places < 0].unique())
            message = f"{where} has rows for {unused}, which are not regions on the maps."
            warn(f"{message} They were not used.", DroppedWarning)
        return cls(rows[places >= 0], years[places >= 0], places[places >= 0], where)

    def amounts(self, name: str) -> np.ndarray:
        """A column with its interval, as (rows, [value, lower, upper]). NaN is an empty cell."""
        value = as_numbers(self.rows[name], where=self.where).to_numpy()
        lower, upper = self._bound("lower", value), self._bound("upper", value)
        found = np.column_stack([value, lower, upper])
        if (bad := (found < 0).any(axis=1) | np.isinf(found).any(axis=1)).any():
            raise InputError(
                f"Column {name!r} of {self.where}, or its interval, is negative or infinite in "
                f"{year_of(self.years[bad][0]):g}. Give amounts of 0 or more."
            )
        if (bad := (lower > value) | (upper < value)).any():
            raise InputError(
                f"In {self.where}, {name!r} is not between lower and upper in "
                f"{self.years[bad][0]:g}. Correct the interval, or remove those two columns."
            )
        return found

    def check_once(self, regions: Regions, *others: np.ndarray) -> None:
        """Refuse two rows for one region and year, and for one value of each of the `others`."""
        twice = pd.DataFrame(np.column_stack([self.places, self.years, *others])).duplicated()
        if twice.any():
            row = int(np.argmax(twice))
            hint = "Keep one, or give the regions." if regions.raster is None else "Keep one."
            raise InputError(
                f"{self.where} has two rows for {regions.called(self.places[row])} in "
                f"{self.years[row]:g}. {hint}"
            )

    def _bound(self, side: str, value: np.ndarray) -> np.ndarray:
        """One end of the interval, which is the `value` where none is given."""
        if not (label := column(self.rows, side)):
            return value
        given = as_numbers(self.rows[label], where=self.where).to_numpy()
        return np.where(np.isnan(given), value, given)


class ScenarioTable(NamedTuple):
    """One scenario's rows of a table, what to call the table, and whether it named scenarios."""

    rows: pd.DataFrame
    name: str
    has_scenarios: bool

    @classmethod
    def read(cls, source: TableLike, what: str, scenario: str | None) -> ScenarioTable:
        rows, where = read_plain_table(source), table_name(source, what)
        if (key := column(rows, "scenario")) is None:
            return cls(rows, where, has_scenarios=False)
        names = rows[key].astype(str)
        known = names.unique().tolist()
        if scenario is None:
            scenario = known[0] if len(known) == 1 else "baseline"
        if str(scenario) not in known:
            raise InputError(
                f"{where} holds the scenarios {listing(known, most=12)}. Name one of them as the "
                "option scenario."
            )
        return cls(rows[names == str(scenario)].drop(columns=key), where, has_scenarios=True)


def column(rows: pd.DataFrame, name: str | None) -> str | None:
    """The label of a column however it is spelt, as in "Area (km²)" for area_km2; or None."""

    def folded(label: object) -> str:
        return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", str(label)).casefold()).strip()

    if name is None or name in rows:
        return name
    return {folded(label): label for label in rows.columns}.get(folded(name))


def _years_of(times: pd.Series, where: str) -> np.ndarray:
    """Each row's year, or the end of its period. A day has the year that a map of that day has."""
    _, years = as_year_spans(times, where=where).round(3).T
    if not len(years) or np.isnan(years).any():
        raise InputError(f"{where} has no rows, or a row without a year. Fill it in.")
    codes, distinct = pd.factorize(times)
    days = parse_dates([id_text(time) for time in distinct]) or ()
    of_days = np.array([year_of(day) if day else np.nan for day in days])[codes]
    return np.where(np.isnan(of_days), years, of_days)


def _key_of(frame: Any, key: str | None, columns: list[str], name: str) -> str:
    """The column of ids: `key`, or one that the tables have too, or "region", or the only one."""
    if key is not None:
        key = find_column(frame, key, where=name)
    else:
        own = frame.drop(columns=frame.geometry.name)
        shared = list(dict.fromkeys(filter(None, (column(own, label) for label in columns))))
        choices = shared or list(filter(None, [column(own, "region")])) or list(own.columns)
        if len(choices) != 1:
            raise InputError(
                f"It is not clear which column of {name} holds the regions' ids. Name one of "
                f"these as the region id: {listing(own.columns, most=12)}."
            )
        key = choices[0]
    if frame[key].isna().any():
        raise InputError(f"Some polygons of {name} have no {key!r}. Fill it in, or remove them.")
    return str(key)


def _near(frame: Any, landscape: Landscape) -> Any:
    """The polygons that reach the grid, in its CRS; or all of them if none does."""
    placed = frame.to_crs(landscape.grid.crs)
    placed = placed[np.isfinite(placed.bounds).all(axis=1)]
    placed = placed.set_geometry(placed.geometry.make_valid())
    reach = placed.intersects(shapely.box(*landscape.grid.bounds))
    return placed[reach] if reach.any() else placed


def _codes_on_land(raster: Raster, landscape: Landscape) -> np.ndarray:
    codes = np.empty(0)
    for window in landscape.grid.tiles():
        cells = raster.read(window)[landscape.places(landscape.dates[-1], window) >= 0]
        codes = np.union1d(codes, pd.unique(cells[~np.isnan(cells)]))
        if len(codes) > MAX_REGIONS or (codes % 1).any():
            raise InputError(
                f"{raster.name} holds fractions or over {MAX_REGIONS:,} regions. Give polygons, "
                "or a raster of whole ids, with fewer regions than that."
            )
    if not len(codes):
        raise InputError("No mapped cell lies in any region. Check the regions and their CRS.")
    return codes.astype(np.int64)
