"""Where people will live: each cell's share of its region's total, in any year.

The constants were chosen on Norway from 2007, Valledupar from 2000 and Vietnam from 2000, and
``benchmarks/grid_projection.py`` scores them on these and other cases.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from econ.forecasts.equations import capped, faded
from econ.forecasts.history import ratio
from econ.grids.ground import BLOCK, OUTSIDE, TILE, Count, Ground, count_people
from geo.core.options import Parallel
from geo.core.parallel import checkpoint, run_tasks
from geo.rasters.windows import cell_km2, common, read_around, within
from geo.settlements.inputs import cell_areas


class _Scale(NamedTuple):
    """How much of the past trend in a Gaussian window goes on, and the most that it counts for."""

    sigma_cells: float
    weight: float
    cap: float  # in log growth a decade


_OWN, _NEAR = _Scale(0, 0.28, 0.2), _Scale(2, 0.36, 0.2)
_WIDE = (_Scale(10, 0.2, 0.3), _Scale(30, 0.1, 0.3))
_STEADYING_PEOPLE = 20  # are added to a window at both dates, so that one family makes no trend
_STEADYING_DECADES = 0.1  # are added to the time between the dates, for the same reason
_TREND_YEARS = 10
#: Growth a decade for each unit of the log density at which people live within `_PULL_KM`. A past
#: trend holds some of this pull already. A stronger one does harm where old cities stagnate.
_PULL_ALONE, _PULL_WITH_TREND, _PULL_KM = 0.03, 0.02, 10
_STEADYING_DENSITY = 10  # people per km2 are added to that density, so that empty land has a log
#: Newcomers settle about this far from others, so cells much wider than it keep their own growth.
_SPREAD_KM = 0.17
_SPREADING_DENSITY = 100  # people per km2 around an empty cell, under which it stays empty
_EMPTY_CELL = 0.25  # an empty cell's appeal beside a thinly settled one: many cannot be built on
_HALO = 6  # cells read around a tile: the near window reaches three sigmas
_TINY = 1e-30  # keeps 0 / 0 at 0
_KEPT_BYTES = 128 << 20  # which holds the cells of Europe


class Cells(NamedTuple):
    """The cells of a tile that have people or may gain some, in the order of their `index`.

    `room` weighs a cell's part of the growth that spreads. A `closed` cell gains nobody. `known`
    is the packed bits of the tile's cells that are in the result.
    """

    index: np.ndarray  # type: ignore[assignment]
    region: np.ndarray
    people: np.ndarray
    drift: np.ndarray
    room: np.ndarray
    closed: np.ndarray
    known: np.ndarray

    def in_rows(self, rows: slice, width: int) -> Cells:
        """Those in some rows of their tile, which is `width` cells wide."""
        first, last = np.searchsorted(self.index, np.array([rows.start, rows.stop]) * width)
        *by_cell, known = self
        return Cells._make([*(column[first:last] for column in by_cell), known[rows]])


class Sums(NamedTuple):
    """By region: the people of closed cells, and the sums of the other cells' two weights."""

    closed: np.ndarray
    own: np.ndarray
    room: np.ndarray


class Allocation(NamedTuple):
    """By region: the factors that turn each of `Sums` into people, after `fade` decades' drift."""

    fade: float
    closed: np.ndarray
    own: np.ndarray
    room: np.ndarray

    def people(self, cells: Cells) -> np.ndarray:
        """The future people of each cell."""
        region = cells.region if len(self.own) > 1 else 0
        weights = self.own[region] * cells.people + self.room[region] * cells.room
        grown = weights * np.exp(self.fade * cells.drift.astype(float))
        return np.where(cells.closed, self.closed[region] * cells.people, grown)


class Surface:
    """The drift of every cell from the year `base`, learnt from that date and one before it."""

    def __init__(self, ground: Ground, base: float, parallel: Parallel) -> None:
        earlier = [year for year in ground.people if year < base]
        # The nearest to a decade before, as a ratio: a trend of one year is mostly chance.
        before = min(earlier, key=lambda y: abs(np.log((base - y) / _TREND_YEARS)), default=None)
        self.ground, self.base, self.before = ground, base, before
        self.count = count_people(ground, [base] if before is None else [before, base], parallel)
        self.totals = self.count.totals[-1]
        self.past_decades = 0.0 if before is None else (base - before) / 10
        self.past_growth = ratio(self.totals, self.count.totals[0], otherwise=1.0)
        self._cell_km2 = cell_km2(ground.grid)
        self.spreading_share = 1 / (1 + self._cell_km2 / _SPREAD_KM**2)
        self._wide = self._wide_drift(self.count)
        self._sums: dict[float, Sums] = {}
        self._kept = _Kept()

    @property
    def past_blocks(self) -> np.ndarray:
        """The people of each block in the base year, had it kept its earlier share."""
        return self.count.blocks[0] * self.past_growth.astype(np.float32)[self.count.region]

    @property
    def tiles(self) -> list[Window]:
        return self.ground.grid.tiles(TILE)

    def prepare(self, years: Iterable[float], parallel: Parallel) -> None:
        """Add up the weights of these years, in one pass."""
        if not (years := [year for year in years if year not in self._sums]):
            return
        shared = self, [self._fade(year) for year in years]
        label = "Projecting cells" if len(self.tiles) > 1 else None
        parts = run_tasks(_sum_tile, shared, self.tiles, label=label, **parallel.keywords())
        for year, sums in zip(years, np.asarray(sum(parts)), strict=True):
            self._sums[year] = Sums(*sums)
        self.ground.close()

    def habitable(self, year: float) -> np.ndarray:
        """Whether each region has a cell that may gain people."""
        return self._sums[year].own + self._sums[year].room > 0

    def closed_people(self, year: float) -> np.ndarray:
        """Each region's people of the base year in cells that may gain none."""
        return self._sums[year].closed

    def allocation(self, year: float, totals: np.ndarray) -> Allocation:
        """How these totals by region are shared out, in a year that has been prepared."""
        sums = self._sums[year]
        kept = np.minimum(ratio(totals, self.totals), 1)  # closed cells shrink, but never grow
        rest = (totals - kept * sums.closed).clip(min=0)
        growth = (totals - self.totals).clip(min=0)
        spreading = growth * self.spreading_share * (sums.room > 0)
        spreading = np.where(sums.own > 0, spreading, rest)
        own, room = ratio(rest - spreading, sums.own), ratio(spreading, sums.room)
        return Allocation(self._fade(year), kept, own, room)

    def read(self, allocation: Allocation, window: Window) -> np.ndarray:
        """The future people of any window. Cells outside the regions, or without data, are NaN."""
        values = np.empty((window.height, window.width))
        for tile in self.tiles:
            if (part := common(tile, window)) is None:
                continue
            cells, (rows, columns) = self.cells(tile), within(part, tile).toslices()
            some = cells.in_rows(rows, tile.width)
            band = np.where(np.unpackbits(some.known, axis=1, count=tile.width), 0.0, np.nan)
            band.ravel()[some.index - rows.start * tile.width] = allocation.people(some)
            values[within(part, window).toslices()] = band[:, columns]
        return values

    def cells(self, tile: Window) -> Cells:
        """The cells of one of `tiles`."""
        key = tile.row_off, tile.col_off
        return self._kept.get(key) or self._kept.put(key, self._cells(tile))

    def _fade(self, year: float) -> float:
        return float(faded(np.array((year - self.base) / 10)))

    def _cells(self, tile: Window) -> Cells:
        checkpoint()
        ground, core = self.ground, (slice(_HALO, -_HALO),) * 2
        region = ground.region_of(tile)
        if (known := region != OUTSIDE).any():
            around = read_around(ground.people[self.base], tile, _HALO, _HALO)
            known &= around[core] >= 0
        if not (known.any() and (around > 0).any()):
            none = np.zeros(0, np.int32)
            return Cells(none, none, none, none, none, none > 0, np.packbits(known, axis=1))
        around = np.fmax(around, 0, out=around)
        near, land = _smoothed(around, _NEAR.sigma_cells)[core], ground.open_land(tile)
        spreads = (near >= _SPREADING_DENSITY * cell_areas(ground.grid, tile)) & (land > 0)
        listed = known & ((around[core] > 0) | spreads)
        people, near, land, region = (layer[listed] for layer in (around[core], near, land, region))
        drift = _between_blocks(self._wide, tile)[listed].astype(float)
        if self.before is not None:
            past = np.fmax(read_around(ground.people[self.before], tile, _HALO, _HALO), 0)
            for scale, now in ((_OWN, people), (_NEAR, near)):
                then = _smoothed(past, scale.sigma_cells)[core][listed] * self.past_growth[region]
                drift += self._trend(scale, now, then)
        # A cell has room if many live around it, and few in it.
        thinness = (near / (near + people + _TINY)) ** 2
        room = near * thinness * land * np.where(people > 0, 1, _EMPTY_CELL)
        return Cells(
            np.flatnonzero(listed).astype(np.int32),
            region,
            people,
            drift.astype(np.float32),
            room.astype(np.float32),
            land == 0,
            np.packbits(known, axis=1),
        )

    def _trend(self, scale: _Scale, now: np.ndarray, then: np.ndarray) -> np.ndarray:
        """The drift that follows from a window's mean people a cell, now and at constant share."""
        cells = max(4 * np.pi * scale.sigma_cells**2, 1)  # that a Gaussian window is worth
        steadying = _STEADYING_PEOPLE / cells
        growth = np.log((now + steadying) / (then + steadying))
        return scale.weight * capped(growth / (self.past_decades + _STEADYING_DECADES), scale.cap)

    def _wide_drift(self, count: Count) -> np.ndarray:
        """For each block, the pull of dense places and the trends in wide windows."""

        def window(blocks: np.ndarray, sigma_cells: float) -> np.ndarray:
            # Blocks, and the straight lines between them, smooth by half a block themselves.
            sigma = max((sigma_cells / BLOCK) ** 2 - 0.25, 0) ** 0.5
            return _smoothed(blocks, sigma) / BLOCK**2

        now, reach = count.blocks[-1], _PULL_KM / self._cell_km2**0.5
        lived_density = window(count.crowding, reach) / (window(now, reach) + _TINY)
        pull = np.log(lived_density + _STEADYING_DENSITY)
        if self.before is None:
            return pull * _PULL_ALONE
        drift = pull * _PULL_WITH_TREND
        for scale in _WIDE:
            means = (window(blocks, scale.sigma_cells) for blocks in (now, self.past_blocks))
            drift += self._trend(scale, *means)
        return drift


class _Kept:
    """The tiles that were used last, up to a size. A copy in another process starts empty."""

    def __init__(self) -> None:
        self._tiles: dict[tuple[int, int], Cells] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()

    def get(self, key: tuple[int, int]) -> Cells | None:
        return self._tiles.get(key)

    def put(self, key: tuple[int, int], cells: Cells) -> Cells:
        with self._lock:
            self._tiles[key] = cells
            size = sum(column.nbytes for kept in self._tiles.values() for column in kept)
            while size > _KEPT_BYTES:
                size -= sum(column.nbytes for column in self._tiles.pop(next(iter(self._tiles))))
        return cells


def _sum_tile(shared: tuple[Surface, list[float]], tile: Window) -> np.ndarray:
    surface, fades = shared
    cells, size = surface.cells(tile), len(surface.totals)
    sums = np.empty((len(fades), len(Sums._fields), size))
    closed = np.bincount(cells.region, cells.people * cells.closed, size)
    for row, fade in zip(sums, fades, strict=True):
        factors = np.exp(fade * cells.drift.astype(float)) * ~cells.closed
        weights = (np.bincount(cells.region, factors * w, size) for w in (cells.people, cells.room))
        row[:] = closed, *weights
    return sums


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    if not sigma:
        return values
    return gaussian_filter(values, sigma, output=np.float32, mode="constant", truncate=3)


def _between_blocks(blocks: np.ndarray, tile: Window) -> np.ndarray:
    """The values of blocks at each cell of a tile, by straight lines between their centres."""
    for axis, span in enumerate(tile.toslices()):
        last = blocks.shape[axis] - 1
        place = ((np.arange(span.start, span.stop) + 0.5) / BLOCK - 0.5).clip(0, last)
        below = place.astype(int)
        part = np.expand_dims(place - below, 1 - axis).astype(np.float32)
        first = blocks.take(below, axis)
        blocks = first + part * (blocks.take(np.minimum(below + 1, last), axis) - first)
    return blocks
