"""People live on land: give the people of a shore cell to the zones that hold its land.

A cell that the zones cut keeps ``1 / max(land, cover)`` times its people per unit of cover, where
both are shares of the cell. Coasts from two publishers never agree, so along the zones' own coast
the strip between them and the sea counts as sea too, and the people of cells that lie wholly in
it go to the nearest zone. Land beyond that strip is a neighbour's, and stops all this around it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from geo.rasters import Grid, Raster
from geo.rasters.windows import cell_km2, padded, whole, within
from geo.zonal.engine.blocks import Block, span_of
from geo.zonal.engine.layers import Layer, ParallelLayer
from geo.zonal.engine.overlay import Overlay, Pieces
from geo.zonal.engine.sums import add_cover
from geo.zonal.sea import ALL_LAND, Sea
from geo.zones.runs import run_starts

NONE, FULL = 1e-9, 1 - 1e-6  # shares of a cell, allowing for rounding
_MOST_REACH, _MOST_FINE_REACH = 32, 128  # in cells of the population, and of an elevation grid
_KM_A_DEGREE = 111.2
_BLOCK = 128  # shores are worked out in blocks, so that most of a tile can be passed over
_OVERLAP = 1.001  # a cover over this is no rounding error: zones overlap


def reach_in_cells(grid: Grid, shore_km: float, most: int = _MOST_REACH) -> int:
    """A distance in whole cells from north to south: at least 1, or 0 for no distance."""
    cell_km = grid.cell_size[1] * _KM_A_DEGREE if grid.is_geographic else math.sqrt(cell_km2(grid))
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

    def edges(
        self, overlay: Overlay, pieces: Pieces, people: Sequence[Layer]
    ) -> tuple[Edges | None, list[np.ndarray]]:
        """Any edges, and the value of the tile's own `pieces` in each of the `people`."""
        window = overlay.part_of or overlay.window
        edges, counts = self._recent.get(window), None
        if self.sea is None and (pieces.weights >= FULL).all():
            return None, [pieces.values(layer) for layer in people]
        if edges is None and self.sea is not None:
            survey = _Survey(self.sea, self.reach, overlay, window, people)
            edges, counts = survey.edges(pieces), survey.counts(pieces)
        elif edges is None and overlay.part_of:
            edges = Edges(window, overlay.rings.cover(window).ravel())
        elif edges is None:
            edges = Edges(window, np.zeros(window.height * window.width, np.float32))
            add_cover(pieces.cells_in(window), pieces.weights, edges.cover)
        if overlay.part_of and window not in self._recent:  # a tile's tasks follow each other
            self._recent.clear()
            self._recent[window] = edges
        return edges, counts or [pieces.values(layer) for layer in people]

    def by_land_area(
        self, pieces: Pieces, cut: np.ndarray, cover: np.ndarray, land_km2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `cut` pieces lie beside the sea, and the share that their people gain."""
        assert self.land_area is not None
        land = land_km2.take(cut) / pieces.cell_areas_km2(cut)
        some = np.flatnonzero(land < ALL_LAND)
        some = some[(land[some] > 0) & (cover[some] < FULL)]
        shore = some[~(pieces.neighbours(self.land_area, cut[some]) > 0).all(axis=0)]
        return cut[shore], 1 / np.maximum(land[shore], cover[shore]) - 1


class _Survey:
    """One tile and a margin round it, wide enough that no result depends on the tiles."""

    def __init__(
        self, sea: Sea, reach: int, overlay: Overlay, window: Window, people: Sequence[Layer]
    ) -> None:
        self.sea, self.reach, self.window, self.rings = sea, reach, window, overlay.rings
        # A cell's gain depends on its sources (reach) and on their other homes (reach); on any
        # neighbour that stops those (2 * reach + 1); and on the strip, which decides who is a
        # neighbour (one and a half times reach).
        self.margin = 5 * reach + math.ceil(reach / 2) + 1 + sea.margin
        self.wide = padded(window, self.margin, whole(overlay.frame))
        self.own = within(self.wide, self.wide)  # the same, counted from its own corner
        self.blocks = {layer.raster: Block.read(layer.raster, self.wide) for layer in people}
        self.dates = [layer.raster for layer in people]
        most = reduce(np.fmax, (block.values() for block in self.blocks.values()))
        self.peopled, self.missing = most > 0, ~(most >= 0)  # at any date, and at every date
        self.cover = self.rings.cover(self.wide)
        self.inside = self.cover > NONE

    def counts(self, pieces: Pieces) -> list[np.ndarray]:
        return [pieces.picked(raster, self.blocks[raster], self.wide) for raster in self.dates]

    def edges(self, pieces: Pieces) -> Edges:
        outside = ~self.inside
        is_open = _grown(outside & ~self.peopled, 1) & ~_grown(outside & self.peopled, 1)
        return Edges(self.wide, self.cover.ravel(), self._moves(pieces), is_open.ravel())

    def _moves(self, pieces: Pieces) -> Moves | None:
        found = [moves for block in self._wanted(pieces) if (moves := self._in_block(block))]
        if not found:
            return None
        sources, targets, shares = map(np.hstack, zip(*found, strict=True))
        cells, place = np.unique(
            np.ravel_multi_index(targets, self.cover.shape), return_inverse=True
        )
        amounts = (np.fmax(self.blocks[raster].at(*sources), 0) * shares for raster in self.dates)
        return Moves(cells, np.array([np.bincount(place, amount) for amount in amounts]))

    def _wanted(self, pieces: Pieces) -> Iterator[Window]:
        """The blocks in which people may move."""
        if self.sea.grids or self.sea.coastline is not None:
            yield from self._blocks(self.inside)
            return
        # Nobody lives on a sea of missing cells, so only the people of the strip can move, and
        # not from a cell that one zone fills. Most blocks are ruled out before finding their sea.
        by_the_sea = _grown(self.missing, math.ceil(self.reach / 2))
        movable = self.peopled & by_the_sea
        if movable.any():
            movable.put(pieces.cells_in(self.wide)[pieces.weights >= FULL], False)
        for block in self._blocks(self.inside & by_the_sea):
            if self._may_move(block, movable, by_the_sea):
                yield block

    def _may_move(self, block: Window, movable: np.ndarray, by_the_sea: np.ndarray) -> bool:
        """Whether a `movable` cell in reach of the block is clear of sure neighbours in `_land`."""
        near = padded(block, 3 * self.reach + 1, self.own)
        part, sources = near.toslices(), within(padded(block, self.reach, near), near).toslices()
        if not movable[part][sources].any():
            return False
        cover = self.cover[part]  # merging zones that overlap can only lower it
        neighbours = (cover < FULL / 2) & self.peopled[part] & ~by_the_sea[part]
        stopped = _grown(neighbours, 2 * self.reach + 1, cover < FULL)
        return bool((movable[part] & ~stopped)[sources].any())

    def _blocks(self, may_gain: np.ndarray) -> Iterator[Window]:
        """Small windows of the tile that hold all the cells that may gain people."""
        (top, bottom), (left, right) = within(self.window, self.wide).toranges()
        side = max(_BLOCK * (2 if self.sea.grids else 1), 4 * self.margin)
        for row, column in product(range(top, bottom, side), range(left, right, side)):
            cells = may_gain[row : min(row + side, bottom), column : min(column + side, right)]
            if cells.any():
                rows, columns = (np.flatnonzero(cells.any(axis=k)).tolist() for k in (1, 0))
                size = columns[-1] - columns[0] + 1, rows[-1] - rows[0] + 1
                yield Window(column + columns[0], row + rows[0], *size)

    def _in_block(self, block: Window) -> _Gifts | None:
        """The gifts to the cells of a block. Rows and columns are those of the survey."""
        near = padded(block, self.margin, self.own)
        part = near.toslices()
        missing, peopled, cover = self.missing[part], self.peopled[part], self.cover[part]
        overlaps = cover > _OVERLAP
        if not (peopled & (cover < FULL)).any() and not overlaps.any():
            return None
        left, top, width, height = near.flatten()
        window = Window(self.wide.col_off + left, self.wide.row_off + top, width, height)
        inside, wanted = cover > NONE, peopled
        if self.sea.grids:  # only a band along the zones' edges matters, and looking is slow
            edges = _grown((cover < FULL) | overlaps, 2 * self.reach + 1)
            wanted = edges & _grown(inside, 4 * self.reach + 2)
        sea = self.sea.share(window, wanted, inside & (np.abs(cover - 1) > 1 - FULL), missing)
        land, strip = _land(cover, sea, peopled, self.reach)
        # Zones that overlap add up to more than their cover, so on a shore they must be merged.
        if overlaps.any() and (_grown(overlaps, 2) & (land < FULL) & inside & peopled).any():
            cover = self.rings.merged(window).cover(window)
            land, strip = _land(cover, sea, peopled, self.reach)
        gifts = _gifts(np.minimum(cover, 1), land, strip, peopled, self.reach)
        inner = np.zeros(cover.shape, bool)
        inner[within(block, near).toslices()] = True
        kept, corner = inner[*gifts.targets], [[top], [left]]
        if not kept.any():
            return None
        sources, targets = gifts.sources[:, kept] + corner, gifts.targets[:, kept] + corner
        return _Gifts(sources, targets, gifts.shares[kept])


class _Gifts(NamedTuple):
    """Each of the `targets` gains a share of its source's value. Cells are rows and columns."""

    sources: np.ndarray
    targets: np.ndarray
    shares: np.ndarray


def _land(
    cover: np.ndarray, sea: np.ndarray, peopled: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The share of land in each cell, and the strip along the zones' coast, which has none."""
    outside, wet = cover < FULL, sea > FULL
    by_the_sea = _grown(sea > 1 - FULL, math.ceil(reach / 2))
    strip = by_the_sea & _grown((cover > NONE) & by_the_sea, reach)
    neighbours = (cover < 0.5) & (peopled | ~wet) & ~strip
    strip &= ~_grown(neighbours, 2 * reach + 1, outside)
    # People who live far out at "sea" show that it is land, as beyond a clipped elevation grid.
    not_sea = _grown(neighbours & wet, 2 * reach + 1, outside)
    return np.where(strip, 0, np.where(not_sea, 1, 1 - sea)), strip


def _gifts(
    cover: np.ndarray, land: np.ndarray, strip: np.ndarray, peopled: np.ndarray, reach: int
) -> _Gifts:
    """A cut cell gains its own people at sea, and those of the cells that it is nearest to."""
    inside, land = cover > NONE, np.maximum(land, cover)
    shore = _places(peopled & inside & (land < FULL))
    stranded = _places(peopled & strip & ~inside)
    homes, found = _nearest(inside & strip, stranded, reach)
    stranded, homes = stranded[:, found], homes[:, found]
    shares = np.concatenate([1 / land[*shore] - 1, 1 / cover[*homes]])
    return _Gifts(np.hstack([shore, stranded]), np.hstack([shore, homes]), shares)


def _places(cells: np.ndarray) -> np.ndarray:
    """The rows and the columns of a mask's cells. It is quicker than `numpy.nonzero`."""
    return np.array(np.divmod(np.flatnonzero(cells), cells.shape[1]))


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
    # A group is one zone's pieces of one cell. It is adrift if they are all at sea.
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
    window = padded(Window.from_slices(*map(span_of, cells)), reach, whole(raster.grid))
    corner = [[window.row_off], [window.col_off]]
    block = Block.read(raster, window)
    homes, found = _nearest(~np.isnan(block.values()), cells - corner, reach)
    values[found] = block.at(*homes[:, found])
    return values


def _nearest(wanted: np.ndarray, cells: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of the `wanted` cell nearest to each of `cells`, and if it is in reach."""
    homes, left = cells.copy(), np.arange(cells.shape[1])
    if not len(left):
        return homes, np.empty(0, bool)
    framed = np.pad(wanted, reach)
    for steps in _steps(reach):
        if not len(left):
            break
        hits = framed[*(cells[:, left, None] + reach + steps[:, None, :])]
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
