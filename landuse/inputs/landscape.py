"""Dated maps, drivers and a mask, checked to lie on one grid."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError, listing, warn
from geo.rasters import Grid, Raster, RasterLike
from geo.rasters.computed import computed
from geo.rasters.grid import same_crs
from geo.rasters.raster import tags_of
from landuse.inputs.legend import MAX_CLASSES, Classes, Legend
from landuse.inputs.published import aligned, find_background, open_layer, open_map

#: A year, which may have a fraction, or a date.
Date: TypeAlias = float | str | datetime.date
#: Rasters by date. The keys are dates, but a mapping's key type cannot be a union for its callers.
Dated: TypeAlias = Mapping[Any, RasterLike]
Drivers: TypeAlias = Mapping[str, RasterLike | Dated]

ALWAYS = -np.inf
_MOST_NAMED_CODES = 2000
_MOST_MISFIT, _MOST_EXTRA_CELLS = 0.25, 2  # in cells; see `nearly_on`


@dataclass(frozen=True)
class Driver:
    """One driver's rasters, by the date from which each holds."""

    name: str
    versions: dict[float, Raster]

    def at(self, date: float, *, before: bool = False) -> Raster:
        """The newest version up to `date`, or strictly `before` it. A later one is never used."""
        known = [when for when in self.versions if when < date or (when == date and not before)]
        if not known:
            raise InputError(
                f"The driver {self.name!r} is needed {'before' if before else 'for'} {date:g}, but "
                f"its earliest version is of {min(self.versions):g}. Add an earlier version, or "
                "give it without a date if it holds at every date."
            )
        return self.versions[max(known)]

    def snapped(self, like: Raster) -> Driver:
        return Driver(self.name, {when: snapped(r, like) for when, r in self.versions.items()})


@dataclass(frozen=True)
class Landscape:
    """Maps by date, oldest first, with their legend, drivers and mask."""

    grid: Grid
    maps: dict[float, Raster]
    legend: Legend
    drivers: dict[str, Driver]
    mask: Raster | None

    @classmethod
    def open(
        cls,
        maps: Mapping[Any, RasterLike],
        drivers: Mapping[str, Any] | None = None,
        *,
        classes: Classes = None,
        mask: RasterLike = None,
        fewest: int = 1,
        check: Callable[[Grid], None] | None = None,
    ) -> Landscape:
        """Open and check the inputs. There must be at least `fewest` maps.

        `check` may refuse the grid before any cell is read.
        """
        if not isinstance(maps, Mapping) or len(maps) < fewest:
            raise InputError(
                f"Give {fewest} or more maps by date, such as {{2000: 'a.tif', 2010: 'b.tif'}}."
            )
        opened = {date: open_map(source) for date, source in by_date(maps, "The maps").items()}
        first = next(iter(opened.values()))
        opened = {date: snapped(raster, first) for date, raster in opened.items()}
        factors = {name: driver.snapped(first) for name, driver in open_drivers(drivers).items()}
        area = None if mask is None else snapped(open_layer(mask), first)
        grid = common_grid(opened.values(), factors, area)
        if check is not None:
            check(grid)
        held = {
            date: class_codes(raster, named=classes is not None) for date, raster in opened.items()
        }
        codes = set().union(*held.values())
        legend = Legend.of(codes, classes)
        if classes is None:
            _warn_of_background(list(opened.values()), codes)
        _warn_of_passing_classes(legend, held)
        return cls(grid, opened, legend, factors, area)

    @classmethod
    def numbered(
        cls, maps: Iterable[RasterLike], classes: Classes, mask: RasterLike = None
    ) -> Landscape:
        """Maps that are to be compared. Their numbers, from 0, stand in place of dates."""
        opened = [open_layer(source) for source in maps]
        rasters = [snapped(raster, opened[0]) for raster in opened]
        area = None if mask is None else snapped(open_layer(mask), opened[0])
        grid = common_grid(rasters, {}, area)
        codes = set().union(*(class_codes(raster, named=classes is not None) for raster in rasters))
        legend = Legend.of(codes, _tagged_merges(opened, codes) if classes is None else classes)
        if classes is None:
            _warn_of_background(rasters, codes)
        return cls(grid, dict(enumerate(rasters)), legend, {}, area)

    @property
    def dates(self) -> list[float]:
        return list(self.maps)

    def places(self, date: float, window: Window | None = None) -> np.ndarray:
        """The class of each cell as its place in the legend, or -1."""
        return self.legend.places(self.maps[date].read(window))

    def places_at(self, date: float, cells: np.ndarray) -> np.ndarray:
        """The places of the cells with these numbers, counted row by row."""
        rows, columns = np.divmod(cells, self.grid.width)
        found = np.empty(len(cells), np.int8)
        for window in self.maps[date].tiles():
            row, column = rows - window.row_off, columns - window.col_off
            inside = (row >= 0) & (row < window.height) & (column >= 0) & (column < window.width)
            if inside.any():
                found[inside] = self.places(date, window)[row[inside], column[inside]]
        return found

    def unmasked(self, window: Window | None = None) -> np.ndarray:
        """Whether each cell takes part."""
        return unmasked(self.mask, self.grid, window)

    def layer(self, source: RasterLike) -> Raster:
        """Open one more raster of classes or flags, which must lie on the maps' grid."""
        first = next(iter(self.maps.values()))
        raster = snapped(open_layer(source), first)
        common_grid([first], {}, raster)
        return raster

    def within(self, area: RasterLike | None) -> Landscape:
        """The landscape with no class where `area` is zero. Its legend stays whole."""
        if area is None:
            return self
        inside = self.layer(area)
        maps = {
            date: computed(partial(_inside, raster, inside), self.grid, raster, name=raster.name)
            for date, raster in self.maps.items()
        }
        return replace(self, maps=maps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        versions = [
            raster for driver in self.drivers.values() for raster in driver.versions.values()
        ]
        for raster in (*self.maps.values(), *versions, *filter(None, [self.mask])):
            raster.close()


def unmasked(mask: Raster | None, grid: Grid, window: Window | None) -> np.ndarray:
    """The cells where a mask is neither zero nor missing. No mask leaves them all."""
    if mask is None:
        _, _, height, width = grid.extent(window)
        return np.ones((height, width), dtype=bool)
    return np.nan_to_num(mask.read(window)) != 0


def year_of(date: Any) -> float:
    """A year, or a date as a year with a fraction. A whole year comes back as an int."""
    if isinstance(date, np.datetime64):  # float() would give its nanoseconds since 1970
        date = date.astype("datetime64[D]")
    try:
        year = float(date)
    except (TypeError, ValueError):
        try:
            day = datetime.date.fromisoformat(str(date).strip()[:10])
            year = round(day.year + (day.timetuple().tm_yday - 1) / 365.25, 3)
        except ValueError:
            year = np.nan
    if not np.isfinite(year):
        raise InputError(f"{date!r} is not a date. Give a year, or a date such as 2010-06-30.")
    return int(year) if float(year).is_integer() else year


def by_date(sources: Mapping[Any, Any], what: str) -> dict[float, Any]:
    """`sources` keyed by year, oldest first."""
    dated = {year_of(date): source for date, source in sources.items()}
    if len(dated) < len(sources) or not dated:
        raise InputError(f"{what} need one raster for each date, not: {listing(sources)}.")
    return {year: dated[year] for year in sorted(dated)}


def open_drivers(drivers: Mapping[str, Any] | None) -> dict[str, Driver]:
    """Open each driver, which is one raster or a dict of them by date."""
    if drivers is not None and not isinstance(drivers, Mapping):
        raise InputError("Give the drivers by name, such as {'slope': 'slope.tif'}.")
    opened = {}
    for name, given in (drivers or {}).items():
        dated = {ALWAYS: given}
        if isinstance(given, dict):
            dated = by_date(given, f"The versions of {name!r}")
        opened[name] = Driver(name, {date: open_layer(source) for date, source in dated.items()})
    return opened


def snapped(raster: Raster, like: Raster) -> Raster:
    """`raster` on the grid of `like` if the two nearly coincide, or if it has the option ``align``.

    Otherwise it is left as it is.
    """
    grid, own = like.grid, raster.grid
    if own == grid:
        return raster
    if (offset := nearly_on(own, grid)) is None:
        return aligned(raster, grid) or raster
    warn(
        f"{raster.name} is nearly on the grid of {like.name}: {'; '.join(grid.differences(own))}. "
        "Each cell was taken as it is, for the cell that it lies on."
    )
    shifted = partial(_shifted, raster, *offset)
    return computed(shifted, grid, raster, name=raster.name, dtype=raster.dtype)


def nearly_on(own: Grid, grid: Grid) -> tuple[int, int] | None:
    """The row and column of `grid` at which `own` starts, if its cells need no resampling.

    No cell may lie more than a quarter of a cell from its counterpart, and no edge more than two
    cells from the other's.
    """
    if not same_crs(own.crs, grid.crs):
        return None
    # How far each edge lies from its counterpart, in columns eastwards or rows southwards.
    edges = (np.subtract(own.bounds, grid.bounds) / np.tile(grid.cell_size, 2)) * [1, -1, 1, -1]
    left, bottom, right, top = whole = np.round(edges).astype(int)
    if (
        np.abs(edges - whole).max() > _MOST_MISFIT
        or np.abs(whole).max() > _MOST_EXTRA_CELLS
        or own.shape != (grid.height + bottom - top, grid.width + right - left)
    ):
        return None
    return int(top), int(left)


def _inside(raster: Raster, area: Raster, window: Window) -> np.ndarray:
    with area:
        return np.where(unmasked(area, area.grid, window), raster.read(window), np.nan)


def _shifted(raster: Raster, top: int, left: int, window: Window) -> np.ndarray:
    return raster.read(
        Window(window.col_off - left, window.row_off - top, window.width, window.height)
    )


def common_grid(
    maps: Iterable[Raster], drivers: Mapping[str, Driver], *masks: Raster | None
) -> Grid:
    """The grid of the first raster. One error lists all that differ from it, and how."""
    rasters = [(raster, "mode") for raster in maps]
    rasters += [(raster, "mean") for d in drivers.values() for raster in d.versions.values()]
    rasters += [(mask, "mode") for mask in masks if mask is not None]
    first = rasters[0][0]
    strays = [(raster, method) for raster, method in rasters if raster.grid != first.grid]
    if strays:
        how = " ".join(
            f"{raster.name} is not on the grid of {first.name}: "
            f"{'; '.join(first.grid.differences(raster.grid))}."
            for raster, _ in strays
        )
        (stray, method), command = strays[0], ""
        if stray.source and first.source:
            command = (
                f', or: ecumene align "{stray.source}" --like "{first.source}" --method {method} '
                "--out aligned.tif"
            )
        raise InputError(
            f"{how} Align with geo.align{command} (mode is for classes, mean for levels and sum "
            f"for counts). Or add |align={method} after its path, to resample it as it is read."
        )
    return first.grid


def class_codes(raster: Raster, *, named: bool = False) -> set[int]:
    """The codes in a map. If they are `named`, there may be many, since they can be merged."""
    codes: set[float] = set()
    for window in raster.tiles():
        values = pd.unique(raster.read(window).ravel())
        values = values[~np.isnan(values)]
        codes.update(values[: _MOST_NAMED_CODES + 1].tolist())
        fractions = values[values != np.round(values)]
        if len(fractions) or len(codes) > (_MOST_NAMED_CODES if named else MAX_CLASSES):
            sign = (
                f"values such as {fractions[0]:g}"
                if len(fractions)
                else f"over {len(codes) - 1:,} different values"
            )
            raise InputError(
                f"{raster.name} holds {sign}, so it looks continuous and not like a map of "
                "classes. Use it as a driver, or cut it into classes with reclassify. If it was "
                "resampled, align the original by its mode."
            )
    if not codes:
        raise InputError(f"Every cell of {raster.name} is missing. Check the file and its nodata.")
    return {int(code) for code in codes}


def _tagged_merges(rasters: Iterable[Raster], codes: set[int]) -> Classes:
    """The classes that a simulated map's file is tagged with, if they merge some of `codes`."""
    for tags in map(tags_of, rasters):
        names = {code: tags.get(f"class_{code}", str(code)) for code in codes}
        if len(set(names.values())) < len(codes):
            return names
    return None


def _warn_of_background(maps: list[Raster], codes: set[int]) -> None:
    if background := find_background(maps, codes):
        code = ",".join(map(str, background.codes))
        doubt = (
            " Its outline differs between the maps, so it may be a class too. If it is both, give "
            "a study area, as a raster that is 0 outside."
        )
        warn(
            f"The code {code} lies round the maps like a background, but is not "
            "tagged as nodata, so it is taken for a class that can change. Add "
            f"|nodata={code} after each map's path to leave it out, or "
            "|nodata=tagged if it is a class."
            + ("" if background.certain or len(maps) < 2 else doubt)
        )


def _warn_of_passing_classes(legend: Legend, held: dict[float, set[int]]) -> None:
    for place, label in enumerate(legend.labels):
        seen = [date for date, codes in held.items() if place in map(legend.positions.get, codes)]
        if len(seen) < len(held):
            warn(
                f"The class {label!r} is in the map of {listing(seen, most=10)} only. It is kept, "
                "with no cells at the other dates. If the maps use different codes for one class, "
                "give those codes one name in the classes."
            )
