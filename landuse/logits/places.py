"""Turn the coordinates and dates of a table into standardised points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column

#: The columns of an array of points: x and y, and then the date.
PLACE, DATE = slice(0, 2), 2
_DEGREE_NAMES = {"x": ("lon", "longitude", "long", "lng"), "y": ("lat", "latitude")}


@dataclass(frozen=True)
class Axes:
    """The columns that place a row, and the shift and scale that standardise them.

    x and y share one scale, so that distance keeps its shape. Degrees are first projected to
    kilometres about `origin`. An axis without a column is zero everywhere.
    """

    x: str | None
    y: str | None
    time: str | None
    degrees: bool | None = None
    origin: tuple[float, float] | None = None
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    space_scale: float = 1.0
    time_scale: float = 1.0

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.x, self.y, self.time) if name is not None]

    @property
    def unit(self) -> str:
        return "km" if self.degrees else "map units"

    def pace(self, tau: float) -> str:
        """What tau means on the map."""
        distance = np.sqrt(tau) * self.space_scale / self.time_scale
        return f"a year counts as {distance:,.5g} {self.unit}"

    def named_in(self, table: pd.DataFrame) -> Axes:
        """These axes under the labels that `table` gives them. x and y fall back on lon and lat."""
        if (self.x is None) != (self.y is None):
            raise InputError("Name both coordinate columns, x and y.")
        x, y = _label(table, self.x), _label(table, self.y)
        try:
            time = _label(table, self.time)
        except InputError as error:
            remedy = "Name the column of dates as `time`, or say that the samples are undated"
            raise InputError(f"{error} {remedy} (time=None, or --time='').") from None
        if x is not None and x == y:
            raise InputError(f"x and y both name the column {x!r}. Give two different columns.")
        return replace(self, x=x, y=y, time=time)

    def learn(self, table: pd.DataFrame) -> Axes:
        """Decide whether the coordinates are degrees, and find their centre and scale."""
        axes = self
        if self.x is not None and self.y is not None:
            x, y = _numbers(table, self.x), _numbers(table, self.y)
            degrees = _are_degrees(self, x, y) if self.degrees is None else self.degrees
            axes = replace(self, degrees=degrees, origin=_middle(x, y) if degrees else None)
        points = axes.points(table)
        # Sorting makes the sums, and so every later tie, independent of the order of the rows.
        points = np.sort(points, axis=0)
        spread = np.where(np.ptp(points, axis=0) > 0, points.var(axis=0), 0.0)
        if self.x is not None and not spread[PLACE].any():
            raise InputError(
                f"All the samples have the same {self.x} and {self.y}. Check those columns."
            )
        return replace(
            axes,
            centre=tuple(points.mean(axis=0).tolist()),
            space_scale=float(np.sqrt(spread[PLACE].mean())) or 1.0,
            time_scale=float(np.sqrt(spread[DATE])) or 1.0,
        )

    def points(self, table: pd.DataFrame) -> np.ndarray:
        """The standardised x, y and date of each row."""
        points = np.zeros((len(table), 3))
        if self.x is not None and self.y is not None:
            x, y = _numbers(table, self.x), _numbers(table, self.y)
            points[:, 0], points[:, 1] = _projected(x, y, self.origin) if self.origin else (x, y)
        if self.time is not None:
            points[:, DATE] = _years(table, self.time)
        return (points - self.centre) / (self.space_scale, self.space_scale, self.time_scale)


def stretched(points: np.ndarray, tau: float) -> np.ndarray:
    """Points whose plain squared distance is dx^2 + dy^2 + tau dt^2."""
    return points * (1.0, 1.0, np.sqrt(tau))


class Distinct(NamedTuple):
    """The distinct `rows` of an array, sorted, and the `position` among them of each of its own."""

    rows: np.ndarray
    position: np.ndarray


def distinct_rows(values: np.ndarray) -> Distinct:
    """As ``np.unique(values, axis=0, return_inverse=True)``, which is much slower."""
    order = np.lexsort(values.T[::-1])
    ordered = values[order]
    first = np.ones(len(values), dtype=bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    position = np.empty(len(values), dtype=np.int64)
    position[order] = np.cumsum(first) - 1
    return Distinct(ordered[first], position)


def _label(table: pd.DataFrame, name: str | None) -> Any:
    if name is None:
        return None
    present = {str(label).strip().casefold() for label in table.columns}
    spellings = (name, *_DEGREE_NAMES.get(name, ()))
    found = next((word for word in spellings if str(word).casefold() in present), name)
    return find_column(table, found, where="the samples")


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    column = table[find_column(table, name)]
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise InputError(
            f"Column {name!r} must hold finite numbers, but it has "
            f"{listing(column[~np.isfinite(values)].unique())}. Correct or drop those rows."
        )
    return values


def _years(table: pd.DataFrame, name: str) -> np.ndarray:
    column = table[find_column(table, name)]
    if not pd.api.types.is_datetime64_any_dtype(column):
        if pd.to_numeric(column.astype(object), errors="coerce").notna().any():
            return _numbers(table, name)
        column = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce")
        if column.isna().any():
            return _numbers(table, name)
    return (column.dt.year + (column.dt.day_of_year - 1) / 365.25).to_numpy(dtype=float)


def _are_degrees(axes: Axes, x: np.ndarray, y: np.ndarray) -> bool:
    names = [str(name).strip().casefold() for name in (axes.x, axes.y)]
    if names[0] in _DEGREE_NAMES["y"] and names[1] in _DEGREE_NAMES["x"]:
        raise InputError(f"x={axes.x!r} and y={axes.y!r} are swapped: longitude comes first.")
    if names[0] in _DEGREE_NAMES["x"] and names[1] in _DEGREE_NAMES["y"]:
        return True
    # Near the equator a degree is as long either way, and taking it for a length does no harm.
    if np.abs(x).max() <= 360 and np.abs(y).max() <= 90 and np.abs(y).min() > 10:
        warn(
            f"Columns {axes.x!r} and {axes.y!r} look like degrees, but were taken as projected "
            "coordinates. If they are degrees, name them lon and lat, or set degrees=True."
        )
    return False


def _middle(lon: np.ndarray, lat: np.ndarray) -> tuple[float, float]:
    """The mean position, found on the circle so that it holds across the 180th meridian."""
    turn = np.exp(1j * np.radians(lon)).mean()
    return round(float(np.degrees(np.angle(turn))), 4), round(float(lat.mean()), 4)


def _projected(lon: np.ndarray, lat: np.ndarray, origin: tuple[float, float]) -> Any:
    from pyproj import Proj

    outside = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if outside.any():
        first = int(outside.argmax())
        raise InputError(
            f"({lon[first]:g}, {lat[first]:g}) is not a longitude and latitude. Check their "
            "order, or set degrees=False if the coordinates are projected."
        )
    projection = Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84", units="km")
    return projection(lon, lat)
