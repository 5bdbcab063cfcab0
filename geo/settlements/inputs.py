"""Open and check grids of people, land or built-up surface, and bring them to other cells."""

from __future__ import annotations

import re
from functools import partial
from pathlib import PurePath

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, listing, warn
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.computed import computed
from geo.rasters.grid import metres_a_unit
from geo.rasters.windows import at_centres, cell_km2
from geo.settlements.codes import NAMES

_SAMPLE_SIDE, _SAMPLES = 256, 12
_COUNTED = re.compile(r"people|persons?|count|inhabitants", re.IGNORECASE)
_MOST_CLASSES, _HIGHEST_CLASS = 50, 999
#: Mean densities at which people live, in people per km2: that of few cities, and that of none.
_RARE_DENSITY, _UNHEARD_OF_DENSITY = 35_000, 120_000
#: How much of a cell each unit is, given the cell's km2.
_SHARE_OF = {
    "share": lambda km2: 1.0,
    "percent": lambda km2: 0.01,
    "km2": lambda km2: 1 / km2,
    "ha": lambda km2: 0.01 / km2,
    "m2": lambda km2: 1e-6 / km2,
}
MOST_BEYOND = 0.05  # of the people, who may live beyond the edge of another grid of the same place
_GOLDEN = 0.6180339887  # its multiples spread evenly over 0 to 1
_MOSTLY_LAND = 0.25
_WHOLE_CELL = 1.05  # publishers measure a cell on the map or on a sphere, and we on the ellipsoid


def read_people(people: Raster, window: Window) -> np.ndarray:
    """The people of a window. Negative values are missing, with a warning."""
    values = people.read(window)
    if (lowest := np.fmin.reduce(values, axis=None)) < 0:
        warn(
            f"{people.name} holds negative values, such as {lowest:.10g}, which were read as "
            f"missing. Add |nodata={lowest:.10g} after the path if that is its marker."
        )
        values[values < 0] = np.nan
    return values


def samples(raster: Raster) -> list[tuple[Window, np.ndarray]]:
    """A few windows that hold values over 0, from all over a raster, with 0 for missing."""
    windows, found = raster.grid.tiles(_SAMPLE_SIDE), []
    for place in np.argsort(np.arange(len(windows)) * _GOLDEN % 1):
        values = np.fmax(raster.read(windows[place]), 0)
        if values.any():
            found.append((windows[place], values))
        if len(found) == _SAMPLES:
            break
    return found


def as_people(raster: Raster, density: bool) -> Raster:
    """The people in each cell, once the raster is found to hold what the caller says."""
    sample = [values for _, values in samples(raster)]
    if not sample:
        raise InputError(f"{raster.name} holds no people. Check its band and its nodata.")
    if not _COUNTED.fullmatch(raster.unit or ""):
        if codes := _class_codes(sample):
            raise InputError(
                f"{raster.name} looks like a map of classes: it holds only {listing(codes)}, in "
                "patches. Give a grid of the people in each cell. If it is one, add |unit=people "
                "after the path."
            )
        if not density:
            _refuse_densities(raster, sample)
    if density:
        return computed(partial(_times_area, raster), raster.grid, raster, name=raster.name)
    return raster


def _times_area(raster: Raster, window: Window) -> np.ndarray:
    return raster.read(window) * raster.grid.cell_area_km2(window)


def _class_codes(sample: list[np.ndarray]) -> list[int]:
    """The codes, if it holds classes: a few whole numbers that, unlike counts, lie in patches."""
    values = np.concatenate([part[part > 0] for part in sample])
    if values.max() > _HIGHEST_CLASS or (values % 1).any():
        return []
    codes = set(np.unique(values).astype(int).tolist())
    same = sum(int(((p[:, 1:] == p[:, :-1]) & (p[:, 1:] > 0)).sum()) for p in sample)
    # GHSL's own codes are suspect even when there are only a few of them.
    fewest = 2 if codes <= NAMES[1].keys() else 3 if codes <= NAMES[2].keys() else 5
    in_patches = same > len(values) / 2
    return sorted(codes) if fewest <= len(codes) <= _MOST_CLASSES and in_patches else []


def _refuse_densities(raster: Raster, sample: list[np.ndarray]) -> None:
    area, is_sure = cell_km2(raster.grid), True
    if abs(area - 1) < 0.02 and not raster.grid.is_geographic:
        return  # the two are the same
    # The density that the average person would live at, over squares of about 1 km.
    side = max(round(area**-0.5), 1)
    squares = np.concatenate([block_sums(part, side).ravel() for part in sample])
    crowding = (squares**2).sum() / squares.sum() / (area * side**2)
    if re.search(r"km|kilomet|\bha\b|hectare", raster.unit or "", re.IGNORECASE):
        sign = f"has the unit {raster.unit!r}"
    elif re.search("densit|_pd_", PurePath(raster.name).name, re.IGNORECASE):
        sign = "is named like a grid of densities"
    elif side > 1 and crowding > _RARE_DENSITY:
        sign = f"would have its people live at {crowding:,.0f} to the km2"
        is_sure = crowding > _UNHEARD_OF_DENSITY
    else:
        return
    message = (
        f"{raster.name} {sign}, and so seems not to hold the people in each cell. If it holds "
        "people per km2, set the density option. If it does hold counts, add |unit=people after "
        "the path."
    )
    if is_sure:
        raise InputError(message)
    warn(message)


def block_sums(values: np.ndarray, side: int) -> np.ndarray:
    """The sums over squares of `side` cells. Those at the right and the bottom may be smaller."""
    rows = np.add.reduceat(values, np.arange(0, values.shape[1], side), axis=1)
    return np.add.reduceat(rows, np.arange(0, values.shape[0], side), axis=0)


def shares_on(grid: Grid, source: RasterLike, people: Raster, *, is_land: bool) -> Raster:
    """The share of each cell that is land, or built on. Missing cells count as none.

    The source holds shares, percentages or areas, on any grid. It must reach the `people`.
    """
    raster = open_raster(source)
    unit = _unit_of_cover(raster)
    shares = computed(partial(_shares, raster, unit), raster.grid, raster, name=raster.name)
    if is_land and (most := max(values.max() for _, values in samples(shares))) < _MOSTLY_LAND:
        raise InputError(
            f"{raster.name}, read as {unit}, makes no cell more than {most:.1%} land. Give the "
            "share or the area of land in each cell, and if need be its unit, as in |unit=ha."
        )
    view = aligned_view(shares, grid, "mean")
    for window, values in samples(people) if raster.grid != people.grid else ():
        beyond = at_centres(raster, people.grid, window, beyond=-np.inf) == -np.inf
        if values[beyond].sum() > MOST_BEYOND * values.sum():
            warn(
                f"Some people of {people.name} live beyond the edge of {raster.name}, where it "
                "counts as 0. Give a raster that covers them all."
            )
            break
    return view


def _unit_of_cover(raster: Raster) -> str:
    stated = (raster.unit or "").lower().replace("²", "2").replace("^", "").replace("%", "percent")
    if stated in _SHARE_OF:
        return stated
    sample = samples(raster)
    if not sample:
        raise InputError(f"{raster.name} has no cell over 0. Check its band and its nodata.")
    top = max(values.max() for _, values in sample)
    # Land in whole percentages lies in patches too, but most of its cells hold 100.
    codes = _class_codes([values for _, values in sample])
    if codes and np.median(np.concatenate([values[values > 0] for _, values in sample])) != 100:
        raise InputError(
            f"{raster.name} looks like a map of classes: it holds only {listing(codes)}, in "
            "patches. Make a mask of the classes wanted with `ecumene reclassify`. If it does hold "
            "percentages or areas, add its unit after the path, as in |unit=percent."
        )
    in_km2 = max((values / raster.grid.cell_area_km2(window)).max() for window, values in sample)
    # In km2, the fullest cell holds its own area. A top of 1 or 100 is a share or a percentage.
    if abs(in_km2 - 1) < 0.01 and top not in (1, 100) and abs(top - 1) > 1e-6:
        return "km2"
    return "share" if top <= _WHOLE_CELL else "percent" if top <= 100 else "m2"


def _shares(raster: Raster, unit: str, window: Window) -> np.ndarray:
    grid, values = raster.grid, np.fmax(raster.read(window), 0)
    shares = values * _SHARE_OF[unit](cell_areas(grid, window))
    if shares.max() > _WHOLE_CELL:
        raise InputError(
            f"{raster.name} holds {values.flat[shares.argmax()]:g}, which as {unit} is more than "
            "a whole cell. Give the share or the area of each cell, and its unit after the path: "
            f"{listing(f'|unit={name}' for name in _SHARE_OF)}."
        )
    return np.minimum(shares, 1)


def cell_areas(grid: Grid, window: Window) -> np.ndarray:
    """The km2 of each cell. If projected, that is its area on the map, as publishers have it."""
    if grid.is_geographic:
        return grid.cell_area_km2(window)
    return np.broadcast_to(map_km2(grid), (window.height, window.width))


def map_km2(grid: Grid) -> float:
    """The area of a cell of a projected grid, on the map."""
    return grid.cell_size[0] * grid.cell_size[1] * metres_a_unit(grid.crs) ** 2 / 1e6


def aligned_view(raster: Raster, grid: Grid, method: str) -> Raster:
    """The cells that `align` would give, worked out window by window."""
    if raster.grid == grid:
        return raster
    from geo.drivers.alignment import check_overlap, resampled  # which loads numba

    check_overlap(raster, grid)
    return computed(
        lambda part: resampled(raster, grid.subgrid(part), method), grid, raster, name=raster.name
    )
