"""Open grids of people at several dates, and check that they can be compared."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from itertools import filterfalse, pairwise, product
from pathlib import PurePath
from typing import Any

import numpy as np

from geo.core.errors import InputError, plural, warn
from geo.rasters import Raster
from geo.rasters.dates import dates_of, decimal_year
from geo.rasters.opening import DatedRasters, names_dates, open_dates
from geo.rasters.sources import split_options, tiles_named
from geo.rasters.windows import at_centres, cell_km2
from geo.settlements.inputs import MOST_BEYOND, aligned_view, as_people, samples

MODELLED_GRIDS = (
    "Modelled grids, such as GHS-POP and WorldPop, spread one or two censuses over all their "
    "dates. Trends in them are partly the model's own, so backtests and intervals from them look "
    "better than they should."
)
_EPOCH = re.compile(r"_(?:E|GPW4)(\d{4})_")
#: Years that are not the people's: a release of GHSL or WorldPop, and GPW's source of totals.
_OTHER_YEARS = re.compile(r"_R\d{4}[A-Z](?![A-Za-z])|adjusted_to_\d{4}")
_MOST_SHIFT = 2  # cells, along a row or a column
_SHIFTS = [shift for shift in product(range(-_MOST_SHIFT, _MOST_SHIFT + 1), repeat=2) if any(shift)]
_CLEARLY_BETTER = 0.2  # a gain in the correlation of two grids that growth does not give


def dated_people(population: DatedRasters, density: bool) -> dict[float | None, Raster]:
    """The people by year, earliest first, each on its own grid. An undated raster has the key None.

    Dates that cannot be compared cell by cell are refused, and a shifted one is reported.
    """
    dated: dict[float | None, Raster] = {}
    for date, raster in open_dates(_dated(population)).items():
        year = None if date is None else decimal_year(date)
        dated[int(year) if year and year % 1 == 0 else year] = as_people(raster, density)
    *earlier, latest = dated.values()
    for raster in earlier:
        _check_comparable(raster, latest)
    for before, after in pairwise(dated.values()):
        _warn_of_shift(before, after)
    return dated


def year_in_name(path: str) -> int | None:
    """The year in a file's name, if it has just one, or has GHSL's mark of an epoch."""
    stem = _OTHER_YEARS.sub("", PurePath(split_options(path)[0]).stem)
    years = _EPOCH.findall(stem) or dates_of([stem])
    return int(str(years[0])) if years else None


def _dated(source: DatedRasters) -> DatedRasters:
    """Files whose names hold different years are dates. Otherwise they would be taken as tiles."""
    items: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return source
    stated = [pair for item in filter(names_dates, items) for pair in open_dates(item).items()]
    by_year = defaultdict(list)
    for item in filterfalse(names_dates, items):
        for tile in tiles_named(item):
            by_year[year_in_name(tile.name.name)].append(str(tile))
    if not stated and (len(by_year) < 2 or None in by_year):
        return source
    if None in by_year:
        raise InputError(
            f"The date of {by_year[None][0]} is not known. Add it after the path, as in "
            "|dates=2020."
        )
    dated = dict([*stated, *by_year.items()])
    if len(dated) < len(stated) + len(by_year):
        raise InputError(
            "Two of the grids have the same date. Give one for each date, or one pattern for its "
            "tiles, as in 'tiles/*.tif|dates=2020'."
        )
    return dated


def _check_comparable(raster: Raster, latest: Raster) -> None:
    if raster.grid == latest.grid:
        return
    apart = f"{raster.name} and {latest.name} cannot be brought to one grid"
    people = beyond = 0.0
    for window, values in samples(latest):
        people += values.sum()
        beyond += values[at_centres(raster, latest.grid, window, beyond=-np.inf) == -np.inf].sum()
    if beyond > MOST_BEYOND * people:
        raise InputError(
            f"{apart}: about {beyond / people:.0%} of the later one's people live beyond the edge "
            "of the earlier. Check that both have their true CRS, and clip them to the same place."
        )
    if (ratio := cell_km2(raster.grid) / cell_km2(latest.grid)) > 2 and cell_km2(raster.grid) > 1.5:
        raise InputError(
            f"{apart}: the earlier one's cells are {ratio:,.0f} times as large, so it cannot say "
            "how the later one's have changed. Leave it out, or add up the later one's cells with "
            "`ecumene align --method sum`."
        )


def _warn_of_shift(before: Raster, after: Raster) -> None:
    """Growth leaves the fine pattern of a grid in place, so a better fit beside it is a shift."""
    earlier = aligned_view(before, after.grid, "sum")
    fit = dict.fromkeys([(0, 0), *_SHIFTS], 0.0)
    sizes, inner = np.zeros(2), (slice(_MOST_SHIFT, -_MOST_SHIFT),) * 2
    for window, values in samples(after):
        if min(values.shape) < 10:
            continue
        old, new = _detail(np.fmax(earlier.read(window), 0)), _detail(values)[inner]
        sizes += (old[inner] ** 2).sum(), (new**2).sum()
        for down, right in fit:
            top, left = _MOST_SHIFT - down, _MOST_SHIFT - right
            moved = old[top : top + new.shape[0], left : left + new.shape[1]]
            fit[down, right] += np.einsum("ij,ij", moved, new)
    down, right = max(fit, key=fit.__getitem__)
    if fit[down, right] - fit[0, 0] > _CLEARLY_BETTER * np.sqrt(sizes.prod()):
        ways = {"south" if down > 0 else "north": down, "east" if right > 0 else "west": right}
        steps = [f"{plural(abs(n), 'cell')} {way}" for way, n in ways.items() if n]
        warn(
            f"{after.name} seems to be shifted as a whole, {' and '.join(steps)} of {before.name}. "
            "That will pass for people moving. Check where each file puts its corner, and whether "
            "its coordinates are those of the cells' centres."
        )


def _detail(people: np.ndarray) -> np.ndarray:
    """How far each inner cell stands out from its four neighbours."""
    root = np.sqrt(people)
    return (
        4 * root[1:-1, 1:-1] - root[:-2, 1:-1] - root[2:, 1:-1] - root[1:-1, :-2] - root[1:-1, 2:]
    )
