"""People live on land: give the people of a shore cell to the zones that hold its land.

A cell that the zones cut keeps ``1 / max(land, cover)`` times its people per unit of cover, where
both are shares of the cell. Coasts from two publishers never agree, so along the zones' own coast
the strip between them and the sea counts as sea too, and the people of cells that lie wholly in
it go to the nearest zone. Land beyond that strip is a neighbour's, and stops all this around it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from geo.rasters import Grid, Raster
from geo.rasters.windows import common, whole, within
from geo.zonal.engine.layers import Layer, ParallelLayer
from geo.zonal.engine.overlay import Overlay, Pieces, block_of, scattered
from geo.zonal.engine.rings import run_starts
from geo.zonal.sea import ALL_LAND, Sea

NONE, FULL = 1e-9, 1 - 1e-6  # shares of a cell, allowing for rounding
_MOST_REACH, _MOST_FINE_REACH = 32, 128  # in cells of the population, and of an elevation grid
_BLOCK = 128  # shores are worked out in blocks, so that most of a tile can be passed over
_OVERLAP = 1.001  # a cover over this is no rounding error: zones overlap


def reach_in_cells(grid: Grid, shore_km: float, most: int = _MOST_REACH) -> int:
    """A distance in whole cells from north to south: at least 1, or 0 for no distance."""
    if grid.is_geographic:
        cell_km = grid.cell_size[1] * 111.2
    else:
        cell_km = math.sqrt(
            grid.cell_area_km2(Window(grid.width // 2, grid.height // 2, 1, 1))[0, 0]
        )
    return min(max(round(shore_km / cell_km), 1), most) if shore_km else 0


class Moves(NamedTuple):
    """What to add to the value of some `cells`: `people` has a row for each date."""

    cells: np.ndarray
    people: np.ndarray

    def at(self, cells: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of `cells`, in a window of `size` cells, gain; and their gains at each date."""
        gains = np.zeros(size, bool)
        gains[self.cells] = True
        which = np.flatnonzero(gains.take(cells))
        return which, self.people[:, np.searchsorted(self.cells, cells[which])]


class Edges(NamedTuple):
    """The zones' edges in a window, whose cells are counted along its rows.

    `cover` is the zones' share of each cell, added up. `open` marks the cells that have empty ones
    beside them outside the zones, and no peopled ones, as on a shore that nothing shows.
    """

    window: Window
    cover: np.ndarray
    moves: Moves | None = None
    open: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Shores:
    """Finds the `Edges` of each tile.

    With a `sea`, it looks `reach` cells round each shore cell. With only a `land_area` on the
    population's own grid, that gives each shore cell's land. With neither, nobody moves.
    """

    sea: Sea | None = None
    reach: int = 0
    land_area: ParallelLayer | None = None
    _recent: dict[Window, Edges] = field(default_factory=dict, init=False)

    def edges(self, overlay: Overlay, pieces: Pieces, people: Sequence[Layer]) -> Edges:
        """`pieces` are the tile's own, and `people` has the population at each date."""
        if (window := overlay.part_of) is None:
            return self._edges(overlay, overlay.window, pieces, people)
        if (edges := self._recent.get(window)) is None:  # the tasks of one tile follow each other
            edges = self._edges(overlay, window, None, people)
            self._recent.clear()
            self._recent[window] = edges
        return edges

    def _edges(
        self, overlay: Overlay, window: Window, pieces: Pieces | None, people: Sequence[Layer]
    ) -> Edges:
        if self.sea is not None:
            return _Survey(self.sea, self.reach, overlay, window, people).edges()
        if pieces is None:
            return Edges(window, overlay.rings.cover(window).ravel())
        size = window.height * window.width
        return Edges(window, np.bincount(pieces.cells_in(window), pieces.weights, size))

    def by_land_area(
        self, pieces: Pieces, cut: np.ndarray, cover: np.ndarray, land_km2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `cut` pieces lie beside the sea, and the share that their people gain."""
        assert self.land_area is not None
        land = land_km2.take(cut) / pieces.cell_area_km2.take(cut)
        partly = np.flatnonzero((land > 0) & (land < ALL_LAND))
        shore = partly[~(pieces.neighbours(self.land_area, cut[partly]) > 0).all(axis=1)]
        return cut[shore], 1 / np.maximum(land[shore], cover[shore]) - 1


class _Survey:
    """One tile and a margin round it, wide enough that no result depends on the tiles."""

    def __init__(
        self, sea: Sea, reach: int, overlay: Overlay, window: Window, people: Sequence[Layer]
    ) -> None:
        self.sea, self.reach, self.window, self.rings = sea, reach, window, overlay.rings
        self.margin = 5 * reach + 2 + sea.margin
        self.wide = _padded(window, self.margin, whole(overlay.frame))
        self.rasters = [layer.raster for layer in people]
        most = reduce(np.fmax, (block_of(raster, self.wide) for raster in self.rasters))
        self.peopled, self.missing = most > 0, ~(most >= 0)  # at any date, and at every date
        self.cover = self.rings.cover(self.wide)

    def edges(self) -> Edges:
        own, outside = within(self.window, self.wide).toslices(), self.cover < NONE
        is_open = _grown(outside & ~self.peopled, 1) & ~_grown(outside & self.peopled, 1)
        return Edges(self.window, self.cover[own].ravel(), self._moves(), is_open[own].ravel())

    def _moves(self) -> Moves | None:
        (top, bottom), (left, right) = self.window.toranges()
        side = max(_BLOCK, 4 * self.margin)
        blocks = [
            Window(column, row, min(side, right - column), min(side, bottom - row))
            for row in range(top, bottom, side)
            for column in range(left, right, side)
        ]
        found = [moves for block in blocks if (moves := self._in_block(block)) is not None]
        if not found:
            return None
        sources, targets, factors = (
            np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)
        )
        rows, columns = targets - [[top], [left]]
        cells, place = np.unique(rows * self.window.width + columns, return_inverse=True)
        amounts = (np.fmax(scattered(raster, *sources), 0) * factors for raster in self.rasters)
        return Moves(cells, np.array([np.bincount(place, amount) for amount in amounts]))

    def _in_block(self, block: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The rows and columns of cells that give and that gain, and the share that is added."""
        window = _padded(block, self.margin, self.wide)
        part = within(window, self.wide).toslices()
        missing, peopled, cover = self.missing[part], self.peopled[part], self.cover[part]
        shown = self.sea.grids or self.sea.coastline is not None or missing.any()
        if not shown or not self.cover[within(block, self.wide).toslices()].any():
            return None
        if not (peopled & (cover < FULL)).any() and cover.max() <= _OVERLAP:
            return None
        sea = self.sea.share(window, (cover > NONE) & (np.abs(cover - 1) > 1 - FULL), missing)
        if sea.max() <= 1 - FULL:
            return None
        if cover.max() > _OVERLAP:
            cover = self.rings.merged(window).cover(window)
        sources, targets, factors = _ashore(cover, sea, peopled, self.reach)
        inner = np.zeros(cover.shape, bool)
        inner[within(block, window).toslices()] = True
        kept, corner = inner[*targets], [[window.row_off], [window.col_off]]
        if not kept.any():
            return None
        return sources[:, kept] + corner, targets[:, kept] + corner, factors[kept]


def _ashore(
    cover: np.ndarray, sea: np.ndarray, peopled: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that give people and those that gain them, and the share that is added."""
    inside, outside, wet = cover > NONE, cover < FULL, sea > FULL
    by_the_sea = _grown(sea > 1 - FULL, math.ceil(reach / 2))
    coast = inside & by_the_sea
    strip = by_the_sea & _grown(coast, reach)
    neighbours = (cover < 0.5) & (peopled | ~wet) & ~strip
    # People who live far out at "sea" show that it is land, as beyond a clipped elevation grid.
    sea = np.where(_grown(neighbours & wet, 2 * reach + 1, outside), 0, sea)
    strip &= ~_grown(neighbours, 2 * reach + 1, outside)

    land = np.maximum(np.where(strip, 0, 1 - sea), cover)
    shore = np.array(np.nonzero(peopled & inside & (land < FULL)))
    stranded = np.array(np.nonzero(peopled & ~inside & strip))
    homes, found = nearest(coast, stranded, reach)
    stranded, homes = stranded[:, found], homes[:, found]
    factors = np.concatenate([1 / land[*shore] - 1, 1 / np.minimum(cover[*homes], 1)])
    return np.hstack([shore, stranded]), np.hstack([shore, homes]), factors


class OnLand(NamedTuple):
    """Where the people of a tile's pieces live, on a layer whose missing cells are sea.

    `factors` multiplies each piece's people. Those of the pieces `stranded` take `values`.
    """

    factors: np.ndarray
    stranded: np.ndarray
    values: np.ndarray


def on_land(
    pieces: Pieces, window: Window, layer: Layer, at_sea: np.ndarray, shore_km: float
) -> OnLand:
    """Give a zone's people in a cell to its land there, or else to the nearest land in reach.

    `at_sea` marks the pieces on the layer's sea, in the cells where people live.
    """
    cells, size = pieces.cells_in(window), window.height * window.width
    has_sea = np.zeros(size, bool)
    has_sea[cells[at_sea]] = True
    mixed = np.flatnonzero(has_sea.take(cells))
    group = np.unique(pieces.zones_of(mixed) * size + cells[mixed], return_inverse=True)[1]
    weights, dry = pieces.weights[mixed], ~at_sea[mixed]
    total, land = np.bincount(group, weights), np.bincount(group, weights * dry)
    adrift = land == 0
    factors = np.ones(len(cells))
    factors[mixed] = np.where(adrift[group], 1, dry * (total / np.where(adrift, 1, land))[group])

    stranded, group = mixed[adrift[group]], np.cumsum(adrift)[group[adrift[group]]] - 1
    places = np.array(layer.cells(pieces.points(_middles(pieces, stranded, group))))
    return OnLand(factors, stranded, _nearest_land(layer.raster, places, shore_km)[group])


def _middles(pieces: Pieces, which: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The piece of each group that is nearest to the centre of its cell."""
    x, y, rows, columns = pieces.points(which)
    off_centre = ((x % 1 - 0.5) ** 2).round(9)[columns] + ((y % 1 - 0.5) ** 2).round(9)[rows]
    order = np.lexsort((off_centre, group))
    return which[order[run_starts(group[order])]]


def _nearest_land(raster: Raster, cells: np.ndarray, shore_km: float) -> np.ndarray:
    """The value of the nearest cell with data to each of `cells`, or NaN if none is in reach."""
    values = np.full(cells.shape[1], np.nan)
    if not len(values):
        return values
    reach = reach_in_cells(raster.grid, shore_km, most=_MOST_FINE_REACH)
    spans = zip(cells.min(axis=1).tolist(), (cells.max(axis=1) + 1).tolist(), strict=True)
    window = _padded(Window.from_slices(*spans), reach, whole(raster.grid))
    corner = [[window.row_off], [window.col_off]]
    homes, found = nearest(~np.isnan(block_of(raster, window)), cells - corner, reach)
    values[found] = scattered(raster, *(homes[:, found] + corner))
    return values


def nearest(wanted: np.ndarray, cells: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of the `wanted` cell nearest to each of `cells`, and if it is in reach."""
    homes, left = cells.copy(), np.arange(cells.shape[1])
    padded = np.pad(wanted, reach)
    for steps in _steps(reach):
        if not len(left):
            break
        hits = padded[*(cells[:, left, None] + reach + steps[:, None, :])]
        found = hits.any(axis=1)
        homes[:, left[found]] += steps[:, hits[found].argmax(axis=1)]
        left = left[~found]
    return homes, ~np.isin(np.arange(cells.shape[1]), left)


@lru_cache(maxsize=4)
def _steps(reach: int) -> list[np.ndarray]:
    """The steps in rows and columns to each cell in reach, the shortest first, in batches."""
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
    lengths = np.hypot(*steps)
    order = np.argsort(lengths, kind="stable")[: np.sum(lengths < reach + 0.5)]
    return np.array_split(steps[:, order], len(order) // 256 + 1, axis=1)


def _grown(cells: np.ndarray, steps: int, through: np.ndarray | None = None) -> np.ndarray:
    """The cells and those up to `steps` away, to any of eight sides, by way of `through`."""
    for _ in range(steps if cells.any() else 0):
        tall = cells.copy()
        tall[1:] |= cells[:-1]
        tall[:-1] |= cells[1:]
        cells = tall.copy()
        cells[:, 1:] |= tall[:, :-1]
        cells[:, :-1] |= tall[:, 1:]
        if through is not None:
            cells &= through
    return cells


def _padded(window: Window, margin: int, limits: Window) -> Window:
    left, top, width, height = window.flatten()
    padded = common(
        Window(left - margin, top - margin, width + 2 * margin, height + 2 * margin), limits
    )
    assert padded is not None
    return padded
