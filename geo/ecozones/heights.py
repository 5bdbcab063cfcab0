"""How high the sea must stand to reach each cell: the coastal zones of all heights in one grid."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rasterio.windows import Window

from geo.core import progress
from geo.core.compiled import IN_PLACE, kernel
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks, running_on
from geo.ecozones.masks import window_of
from geo.ecozones.options import FloodOptions
from geo.ecozones.sea import Coast, Waters, describe_sea
from geo.rasters import Grid, Raster, open_raster
from geo.rasters.encoding import at_most
from geo.rasters.gathering import gather
from geo.rasters.raster import height_in_metres
from geo.rasters.windows import common, within

#: A tile's top, bottom, left and right, in its arrays.
_SIDES = (np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1])
Sides = list[np.ndarray]


@protects_inputs
@takes(FloodOptions)
def coastal_heights(given: FloodOptions) -> Raster:
    """Find the height of the lowest coastal zone that holds each cell.

    That is the cell's own height, or that of the lowest sill between it and the sea::

        height(c) = min over paths from the sea to c of  max over the path of  elevation

    So the cells at or under any height h are the `coastal_zone` of h, with its default options.

    Returns
    -------
    Raster
        Metres. All land beyond the highest zone holds ``max_elevation_m + 1``. It is missing at
        sea and where the elevation is.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 5, 1)
    >>> heights = geo.Raster.from_array([[np.nan, 1, 4, 2, 80]], grid)
    >>> geo.coastal_heights(heights).read()
    array([[nan,  1.,  4.,  4., 21.]])
    """
    with (
        open_raster(given.elevation) as raster,
        running_on(given) as running,
        progress.task("Heights above the sea", 3) as advance,
    ):
        tiles, area = raster.tiles(), window_of(raster.grid, given.bounds, raster.name)
        waters = Waters.of(raster, given.sea, given.land)
        coast = Coast.of(waters, tiles, area, given.min_sea_km2, **running)
        advance()

        flood = _Flood(coast, height_in_metres(raster), given.max_elevation_m)
        seams = _settled(flood, tiles, running)
        advance()

        parts = {i: part for i, tile in enumerate(tiles) if (part := common(tile, area))}
        items = [(i, tiles[i], seams.around(tiles[i]), part) for i, part in parts.items()]
        return gather(
            run_tasks(_Flood.heights, flood, items, **running, label="Drawing the heights"),
            [within(part, area) for part in parts.values()],
            raster.grid.subgrid(area),
            out=given.out,
            name="the coastal heights",
            dtype="float32",
            unit="m",
            tags={"highest_m": given.max_elevation_m, "sea": describe_sea(waters.rule)},
        )


@dataclass(frozen=True, eq=False)
class _Flood:
    """Floods one tile, from its own sea and from the water's levels round it.

    A level is minus infinity at sea, and infinity where the water has not come.
    """

    coast: Coast
    metres: float  # in a unit of the grid
    highest_m: float

    def rim(self, item: tuple[int, Window, Sides]) -> tuple[Sides, Sides]:
        """The ground and the level along the tile's sides."""
        ground, level, _ = self._flooded(*item)
        return [ground[side].copy() for side in _SIDES], [level[side].copy() for side in _SIDES]

    def heights(self, item: tuple[int, Window, Sides, Window]) -> np.ndarray:
        index, window, around, part = item
        _, level, unknown = self._flooded(index, window, around)
        level[level == np.inf] = self.highest_m + 1
        level[unknown] = np.nan
        return level[within(part, window).toslices()]

    def _flooded(self, index: int, window: Window, around: Sides) -> tuple[np.ndarray, ...]:
        heights, sea, unknown = self.coast.read(index, window)
        heights *= self.metres
        # Two rings of cells go round the tile: its neighbours, and a wall that stops the water.
        ground, level = np.full((2, window.height + 4, window.width + 4), np.inf, np.float32)
        own, ringed = np.s_[2:-2, 2:-2], np.s_[1:-1, 1:-1]
        np.copyto(ground[own], heights, where=at_most(heights, self.highest_m) & ~sea)
        level[own][sea] = -np.inf
        for side, levels in zip(_SIDES, around, strict=True):
            ground[ringed][side] = level[ringed][side] = levels
        cells = np.flatnonzero(np.isfinite(ground))
        order = cells[np.argsort(ground.take(cells))]
        steps = (np.arange(-1, 2)[:, None] * ground.shape[1] + np.arange(-1, 2)).ravel()
        _rise(ground.ravel(), level.ravel(), order, steps, np.empty_like(order))
        return ground[own], level[own], unknown


@kernel(**IN_PLACE)
def _rise(
    ground: np.ndarray, level: np.ndarray, order: np.ndarray, steps: np.ndarray, stack: np.ndarray
) -> None:
    """Raise the sea to each cell of `order`, and let it spill into all lower ground beyond."""
    for cell in order:
        height, reached = ground[cell], False
        for step in steps:
            reached |= level[cell + step] <= height
        if not reached:
            continue
        level[cell], stack[0], waiting = height, cell, 1
        while waiting:
            waiting -= 1
            source = stack[waiting]
            for step in steps:
                if level[source + step] > height and ground[source + step] <= height:
                    level[source + step], stack[waiting] = height, source + step
                    waiting += 1


@dataclass
class _Seams:
    """The water's level along those rows and columns of the grid that are the sides of tiles."""

    grid: Grid
    lines: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)  # by axis and place

    def keep(self, tile: Window, levels: Sides) -> None:
        for (axis, line, (start, stop)), side in zip(_lines(tile, 0), levels, strict=True):
            if (side < np.inf).any():
                if (axis, line) not in self.lines:
                    self.lines[axis, line] = np.full(self.grid.shape[1 - axis], np.inf, np.float32)
                self.lines[axis, line][start:stop] = side

    def around(self, tile: Window) -> Sides:
        """The levels just outside each side of a tile, corners included."""
        width, found = self.grid.width, []
        for axis, line, (start, stop) in _lines(tile, 1):
            places = np.arange(start, stop)
            if self.grid.wraps:
                line, places = (line, places % width) if axis == 0 else (line % width, places)
            side = np.full(len(places), np.inf, np.float32)
            if (levels := self.lines.get((axis, line))) is not None:
                on_grid = (places >= 0) & (places < len(levels))
                side[on_grid] = levels[places[on_grid]]
            found.append(side)
        return found


def _lines(tile: Window, outside: int) -> list[tuple[int, int, tuple[int, int]]]:
    """For each side, or the line just `outside` it: the axis, the row or column, and its span."""
    rows, columns = ((start - outside, stop + outside) for start, stop in tile.toranges())
    top_and_bottom = [(0, row, columns) for row in (rows[0], rows[1] - 1)]
    return top_and_bottom + [(1, column, rows) for column in (columns[0], columns[1] - 1)]


def _settled(flood: _Flood, tiles: list[Window], running: dict[str, Any]) -> _Seams:
    """Flood the tiles, and again each one whose neighbours then offer it a lower way in."""
    seams = _Seams(flood.coast.waters.elevation.grid)
    rims: dict[int, tuple[Sides, Sides]] = {}
    todo = list(range(len(tiles))) if len(tiles) > 1 or seams.grid.wraps else []
    while todo:
        items = [(index, tiles[index], seams.around(tiles[index])) for index in todo]
        found = run_tasks(_Flood.rim, flood, items, **running, label="Tracing low land")
        for index, (ground, levels) in zip(todo, found, strict=True):
            seams.keep(tiles[index], levels)
            if any(np.isfinite(side).any() for side in ground):
                rims[index] = ground, levels
        todo = [index for index, rim in rims.items() if _lowers(seams.around(tiles[index]), *rim)]
    return seams


def _lowers(around: Sides, ground: Sides, levels: Sides) -> bool:
    """Whether the water round a tile would reach a cell of its rim at a lower level."""
    for outside, own, level in zip(around, ground, levels, strict=True):
        lowest_beside = np.minimum.reduce([outside[:-2], outside[1:-1], outside[2:]])
        if (np.maximum(lowest_beside, own) < level).any():
            return True
    return False
