"""The maps as arrays of classes, with each cell's region and area, and their tables by region."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from affine import Affine
from rasterio.windows import Window

from geo.core.compiled import kernel
from geo.core.errors import InputError
from geo.core.memory import require_memory
from geo.rasters import Grid
from landuse.inputs.landscape import Landscape
from landuse.inputs.layers import release, scratch
from landuse.inputs.legend import Legend
from landuse.inputs.regions import ALL, OUTSIDE, WHOLE_MAP, Regions

MAX_CELLS = 1_000_000_000
TOTAL = -1  # the place among the regions that `with_total` gives their sum
_SMALLER = "Clip the maps to a district, or align them to a coarser grid."
_AREA_RUN = 32  # this many cells of a row are taken to have one area
_WORKING_BYTES, _BYTES_A_CELL = 2e8, 8.0  # the memory that stays in use with the layers on disk


def check_size(grid: Grid) -> None:
    """Refuse a grid from its shape alone."""
    cells, job = grid.width * grid.height, f"Simulating {grid.height:,} x {grid.width:,} cells"
    if cells > MAX_CELLS:
        raise InputError(f"{job} is past the limit of {MAX_CELLS:,}. {_SMALLER}")
    require_memory(_WORKING_BYTES + _BYTES_A_CELL * cells, job=job, instead=_SMALLER)


def check_overlap(counts: np.ndarray, start: float, end: float) -> None:
    if not counts.any():
        raise InputError(
            f"No cell has a class in both {start:g} and {end:g}. Check the maps' nodata, that the "
            "study area and the changeable land leave some cells."
        )


@dataclass(frozen=True, eq=False)
class Stack:
    """The class of each cell by date, as its place in the legend or -1.

    `zones` holds the position of each cell's region, or its complement ``~position`` if the cell
    is masked. `counts` has the unmasked cells as (interval, region, from, to). `cells` and
    `areas_km2` have all the cells as (date, region, class), and `free` the last date's unmasked.
    `transitions` has the unmasked cells of all intervals as (from, to), in a region or not.
    `run_km2` has a cell's area as (row, run of columns), which takes little memory.
    """

    landscape: Landscape
    regions: Regions
    layers: dict[float, np.ndarray]
    zones: np.ndarray
    run_km2: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    areas_km2: np.ndarray
    free: np.ndarray
    transitions: np.ndarray

    @classmethod
    def read(cls, landscape: Landscape, regions: Regions = WHOLE_MAP) -> Stack:
        grid, size, dates = landscape.grid, len(landscape.legend), landscape.dates
        layers = {date: scratch(grid.shape, np.int8) for date in dates}
        zones, run_km2 = scratch(grid.shape, np.int16), _run_areas(grid)
        count = len(regions) + 1  # the last is the land outside them
        require_memory(
            64.0 * len(dates) * count * size**2,
            job=f"Counting {size} classes in {len(regions):,} regions",
            instead="Merge some regions or classes.",
        )
        counts = np.zeros((len(dates) - 1, count, size, size), np.int64)
        cells, free = np.zeros((2, len(dates), count, size), np.int64)
        areas = np.zeros(cells.shape)
        for window in grid.tiles():
            part, places = window.toslices(), regions.places(window).astype(np.int16)
            zones[part] = zone = np.where(landscape.unmasked(window), places, ~places)
            tile = np.stack([landscape.places(date, window) for date in dates])
            for date, layer in zip(dates, tile, strict=True):
                layers[date][part] = layer
            _tally(tile, zone, _spread(run_km2, window), counts, cells, areas, free)
            release(zones, *layers.values())
        check_overlap(counts[-1], *dates[-2:])
        if not cells[-1, -1].any():  # the last map has no land outside the regions
            count -= 1
        tallies = counts[:, :count], cells[:, :count], areas[:, :count], free[-1, :count]
        return cls(landscape, regions, layers, zones, run_km2, *tallies, counts.sum(axis=(0, 1)))

    @property
    def grid(self) -> Grid:
        return self.landscape.grid

    @property
    def legend(self) -> Legend:
        return self.landscape.legend

    @property
    def region_count(self) -> int:
        """The regions, and one more if the last map has land outside them."""
        return len(self.free)

    @property
    def last(self) -> np.ndarray:
        return self.layers[self.landscape.dates[-1]]

    @property
    def intervals(self) -> list[tuple[float, float]]:
        return list(pairwise(self.layers))

    def km2_in(self, window: Window) -> np.ndarray:
        """The area of each cell in a window."""
        return _spread(self.run_km2, window)

    def km2_of(self, cells: np.ndarray) -> np.ndarray:
        """The area of the cells with these numbers, counted row by row."""
        rows, columns = np.divmod(cells, self.zones.shape[1])
        return self.run_km2[rows, columns // _AREA_RUN]

    def regions_in(self, window: Window) -> np.ndarray:
        """The region of each cell in a window, masked or not. An unmapped cell's means nothing."""
        zones = self.zones[window.toslices()]
        return np.minimum(np.where(zones < 0, ~zones, zones), self.region_count - 1)

    def by_region(self, window: Window, values: np.ndarray) -> np.ndarray:
        """The sum of a window's `values` in each region."""
        return np.bincount(self.regions_in(window).ravel(), values.ravel(), self.region_count)


def with_total(values: np.ndarray) -> np.ndarray:
    """An array of (..., region, column) with the sum over the regions as one more."""
    return np.concatenate([values, values.sum(axis=-2, keepdims=True)], axis=-2)


def interval_columns(name: str, members: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The lower end, the median and the upper end over the first axis."""
    ends = np.quantile(members, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    return dict(zip((f"{name}_{side}" for side in ("lower", "median", "upper")), ends, strict=True))


def regional_table(
    stack: Stack,
    dates: list[float],
    what: str,
    labels: list[object],
    columns: dict[str, np.ndarray],
) -> pd.DataFrame:
    """Columns of (date, region and then their total, label) as a table, the total first."""
    names = [*stack.regions.ids, OUTSIDE][: stack.region_count] if stack.regions.raster else []
    order = [TOTAL, *range(len(names))]
    keys = pd.MultiIndex.from_product(
        [range(len(order)), dates, labels], names=["region", "year", what]
    )
    table = keys.to_frame(index=False)
    table["region"] = np.array([ALL, *names], object)[table["region"]]
    return table.assign(**{name: v[:, order].swapaxes(0, 1).ravel() for name, v in columns.items()})


def _run_areas(grid: Grid) -> np.ndarray:
    """The mean area of a cell in each run of columns. The last run may be shorter."""
    t = grid.transform
    runs = Affine(t.a * _AREA_RUN, 0, t.c, 0, t.e, t.f)
    whole = Grid(grid.crs, runs, max(grid.width // _AREA_RUN, 1), grid.height)
    areas = np.empty((grid.height, -(-grid.width // _AREA_RUN)))
    if grid.width >= _AREA_RUN:
        for window in whole.tiles():
            areas[window.toslices()] = whole.cell_area_km2(window) / _AREA_RUN
    if rest := grid.width % _AREA_RUN:
        edge = Window(grid.width - rest, 0, rest, grid.height)
        areas[:, -1] = grid.cell_area_km2(edge).mean(axis=1)
    return np.nan_to_num(areas)


def _spread(run_km2: np.ndarray, window: Window) -> np.ndarray:
    rows, columns = window.toslices()
    return run_km2[rows][:, np.arange(columns.start, columns.stop) // _AREA_RUN]


@kernel
def _tally(
    layers: np.ndarray,
    zones: np.ndarray,
    km2: np.ndarray,
    counts: np.ndarray,
    cells: np.ndarray,
    areas: np.ndarray,
    free: np.ndarray,
) -> None:
    """Add one tile to the last four arrays, which are as in `Stack`."""
    for date in range(len(layers)):
        for i in range(zones.shape[0]):
            for j in range(zones.shape[1]):
                place, zone = layers[date, i, j], zones[i, j]
                if place < 0:
                    continue
                region = max(zone, ~zone)
                cells[date, region, place] += 1
                areas[date, region, place] += km2[i, j]
                free[date, region, place] += zone >= 0
                if date and zone >= 0 and layers[date - 1, i, j] >= 0:
                    counts[date - 1, zone, layers[date - 1, i, j], place] += 1
