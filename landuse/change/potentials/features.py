"""What is known of each cell when an interval begins: its drivers and its neighbourhood."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from rasterio.windows import Window
from scipy.ndimage import gaussian_filter

from geo.core.compiled import kernel
from geo.core.errors import InputError, suggestion
from geo.core.options import Compute
from geo.core.parallel import run_tasks
from geo.drivers.windows import box_sum, summed_area, window_reach
from geo.rasters import Grid
from landuse.inputs.cells import driver_columns
from landuse.inputs.landscape import Driver, Landscape, class_codes
from landuse.inputs.layers import release

R = TypeVar("R")

TILE_SIDE = 384  # a multiple of every block's side
_WIDEST = 385  # of a window, so that a tile's margins are no wider than the tile
_BLOCK = 12  # the wide shares are smoothed from blocks with this side,
_WIDE_SCALES = (2, 5)  # under Gaussian windows with these deviations, in blocks
_STRIP = 100 * _BLOCK  # the rows of a map on disk that are in memory while its blocks are counted
_FARTHEST = 24  # greater distances to a class, in cells, are all alike
_NEIGHBOUR_CLASSES = 6  # a model sees the neighbourhoods of this many of the commonest classes
_STRAIGHT, _DIAGONAL = 5, 7  # whole lengths of a step, nearly as 1 to the root of 2


@dataclass(frozen=True, eq=False)
class Tile:
    """A window of a map, with all that its features need, for an interval that ends at `end`.

    `around` has the classes of the window and of a margin, of which `corner` rows and columns lie
    above and to the left. `wide` has the wide shares of its blocks and of those next to them.
    """

    window: Window
    end: float
    around: np.ndarray
    corner: tuple[int, int]
    wide: np.ndarray

    @property
    def places(self) -> np.ndarray:
        top, left = self.corner
        return self.around[top : top + self.window.height, left : left + self.window.width]

    def cut(self, layers: Iterable[np.ndarray]) -> list[np.ndarray]:
        """The tile's part of some layers of the whole grid."""
        return [layer[self.window.toslices()] for layer in layers]


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells' features as (features, cells), their rows and columns, and their interval's end."""

    features: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    ends: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> Cells:
        return Cells(
            self.features[:, chosen], self.rows[chosen], self.columns[chosen], self.ends[chosen]
        )


@dataclass(frozen=True, eq=False)
class Features:
    """The layout of the features.

    The drivers come first, with a 0-or-1 feature for each of a categorical one's `levels`. Then,
    for each class, its shares of the windows, its wide shares and the distance to it. Last is the
    distance to the edge of the cell's own class. `fills` stand in for missing drivers.
    """

    drivers: list[str]
    levels: dict[str, list[int]]
    classes: int
    windows: list[int]
    fills: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, landscape: Landscape, windows: Sequence[int], categorical: Sequence[str]
    ) -> Features:
        names, levels = list(landscape.drivers), {}
        for size in windows:
            if window_reach(size) > _WIDEST // 2:
                raise InputError(f"A window of {size:,} cells is too wide. Give {_WIDEST} or less.")
        for name in categorical:
            if name not in names:
                raise InputError(f"{name!r} is not a driver. {suggestion(name, names)}")
            versions = landscape.drivers[name].versions.values()
            levels[name] = sorted(set().union(*map(class_codes, versions)))
        return cls(names, levels, len(landscape.legend), sorted(set(map(int, windows))))

    @property
    def driver_rows(self) -> dict[str, range]:
        """The features that hold each driver."""
        ends = np.cumsum([0, *(len(self.levels.get(name, [0])) for name in self.drivers)])
        return {name: range(ends[i], ends[i + 1]) for i, name in enumerate(self.drivers)}

    @property
    def first_share(self) -> int:
        return sum(map(len, self.driver_rows.values()))

    @property
    def _each_class(self) -> int:
        return len(self.windows) + len(_WIDE_SCALES) + 1

    def __len__(self) -> int:
        return self.first_share + (self.classes * self._each_class + 1 if self.windows else 0)

    def share_row(self, place: int, window: int) -> int:
        """The feature that holds a class's share of the window with this number."""
        return self.first_share + place * self._each_class + window

    def middle_share_rows(self, places: Iterable[int]) -> list[int]:
        """The features that hold these classes' shares of the middle window, if there is one."""
        return [self.share_row(place, len(self.windows) // 2) for place in places if self.windows]

    def rows_for(self, origin: int, gained: int, held: np.ndarray, *, wide: bool) -> list[int]:
        """The drivers, and the neighbourhoods of the two classes and of the commonest others."""
        rows = list(range(self.first_share))
        if self.windows:
            classes = {origin, gained, *np.argsort(-held, kind="stable")[:_NEIGHBOUR_CLASSES]}
            each = range(self._each_class if wide else len(self.windows))
            rows += [int(self.share_row(c, w)) for c in sorted(classes) for w in each]
            rows += [len(self) - 1] if wide else []
        return rows

    def tiles(self, grid: Grid, places: np.ndarray, end: float) -> list[Tile]:
        """Cut a map into tiles, which hold views of it."""
        wide, margin, tiles = _wide_shares(places, self.classes), self._margin, []
        for window in grid.tiles(TILE_SIDE):
            rows, columns = window.toslices()
            top, left = min(rows.start, margin), min(columns.start, margin)
            around = places[
                rows.start - top : rows.stop + margin, columns.start - left : columns.stop + margin
            ]
            # `wide` begins one block early, so this reaches one block beyond each side.
            blocks = (slice(s.start // _BLOCK, (s.stop - 1) // _BLOCK + 3) for s in (rows, columns))
            tiles.append(Tile(window, end, around, (top, left), wide[:, :, *blocks]))
        return tiles

    def read(
        self, drivers: Mapping[str, Driver], tile: Tile, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[Cells, np.ndarray]:
        """These rows and columns of a tile, and which drivers they lack, as (drivers, cells)."""
        values, window = np.empty((len(self), len(rows)), np.float32), tile.window
        layers = driver_columns(drivers, tile.end, window, before=True)
        lacking = np.zeros((len(self.drivers), len(rows)), bool)
        for number, (name, own) in enumerate(self.driver_rows.items()):
            found = layers[name][rows, columns]
            lacking[number] = np.isnan(found)
            if name in self.levels:
                values[own] = np.array(self.levels[name])[:, None] == found
            else:
                values[own] = np.where(lacking[number], self.fills.get(name, np.nan), found)
        if self.windows:
            margin, (top, left) = self._margin, tile.corner
            padded = np.full((window.height + 2 * margin, window.width + 2 * margin), -1, np.int8)
            height, width = tile.around.shape
            padded[margin - top :, margin - left :][:height, :width] = tile.around
            reaches, wide = np.array(self.windows) // 2, np.array(tile.wide, order="C")
            _describe(padded, margin, rows, columns, reaches, wide, values[self.first_share :])
        ends = np.full(len(rows), float(tile.end))
        return Cells(values, rows + window.row_off, columns + window.col_off, ends), lacking

    @property
    def _margin(self) -> int:
        return max(_FARTHEST, max(self.windows, default=0) // 2)


def on_tiles(
    work: Callable[..., R], items: list[tuple], compute: Compute, label: str
) -> Iterator[R]:
    """``work(*item)`` for each item in turn, on threads or on a cluster, which gets `work` once."""
    return run_tasks(
        _unpacked, work, items, workers=compute.workers, client=compute.client, label=label
    )


def _unpacked(work: Callable[..., R], item: tuple) -> R:
    return work(*item)


def _wide_shares(places: np.ndarray, classes: int) -> np.ndarray:
    """(class, scale, block row, block column), with one more block on every side."""
    counts = np.zeros((classes, *(-(-side // _BLOCK) + 2 for side in places.shape)), np.float32)
    for top in range(0, len(places), _STRIP):
        _count_blocks(places[top : top + _STRIP], top // _BLOCK + 1, counts)
        release(places)
    shares = np.empty((classes, len(_WIDE_SCALES), *counts.shape[1:]), np.float32)
    for number, scale in enumerate(_WIDE_SCALES):
        gaussian_filter(counts, (0, scale, scale), output=shares[:, number], mode="constant")
        shares[:, number] /= np.maximum(shares[:, number].sum(axis=0), 1e-9)
    return shares


@kernel
def _count_blocks(places: np.ndarray, first: int, counts: np.ndarray) -> None:
    for i in range(places.shape[0]):
        for j in range(places.shape[1]):
            if places[i, j] >= 0:
                counts[places[i, j], first + i // _BLOCK, 1 + j // _BLOCK] += 1


@kernel(error_model="numpy")
def _describe(
    places: np.ndarray,
    margin: int,
    rows: np.ndarray,
    columns: np.ndarray,
    reaches: np.ndarray,
    wide: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill in the neighbourhood features. A cell is not its own neighbour."""
    each, count = len(reaches) + wide.shape[1] + 1, len(rows)
    sums = summed_area(places >= 0)
    neighbours = np.empty((len(reaches), count), np.float32)
    for w in range(len(reaches)):
        for n in range(count):
            known = _inside(sums, rows[n] + margin, columns[n] + margin, reaches[w])
            neighbours[w, n] = max(known - 1, 1)
    out[-1] = _FARTHEST  # the last feature is the least distance to another class
    for place in range(len(wide)):
        member, first = places == place, place * each
        sums, distances = summed_area(member), _distances(member)
        for n in range(count):
            i, j = rows[n] + margin, columns[n] + margin
            for w in range(len(reaches)):
                inside = _inside(sums, i, j, reaches[w]) - member[i, j]
                out[first + w, n] = inside / neighbours[w, n]
            # The wide shares are interpolated between the centres of the four nearest blocks.
            y, x = (rows[n] + 0.5) / _BLOCK + 0.5, (columns[n] + 0.5) / _BLOCK + 0.5
            a, b, down, across = int(y), int(x), y - int(y), x - int(x)
            for s in range(wide.shape[1]):
                upper = wide[place, s, a, b] * (1 - across) + wide[place, s, a, b + 1] * across
                lower = wide[place, s, a + 1, b] * (1 - across)
                lower += wide[place, s, a + 1, b + 1] * across
                out[first + len(reaches) + s, n] = upper * (1 - down) + lower * down
            out[first + each - 1, n] = distances[i, j] / _STRAIGHT
            if not member[i, j]:
                out[-1, n] = min(out[-1, n], distances[i, j] / _STRAIGHT)


@kernel(inline="always")
def _inside(sums: np.ndarray, i: int, j: int, reach: int) -> int:
    """The count in the square around a cell, from a summed-area table."""
    return box_sum(sums, i - reach, i + reach + 1, j - reach, j + reach + 1)


@kernel
def _distances(member: np.ndarray) -> np.ndarray:
    """Chamfer distances to the members, by one sweep down the tile and one back up."""
    height, width = member.shape
    farthest = _STRAIGHT * _FARTHEST
    found = np.full((height + 2, width + 2), farthest, np.int16)
    for i in range(1, height + 1):
        for j in range(1, width + 1):
            straight = min(found[i - 1, j], found[i, j - 1]) + _STRAIGHT
            diagonal = min(found[i - 1, j - 1], found[i - 1, j + 1]) + _DIAGONAL
            found[i, j] = 0 if member[i - 1, j - 1] else min(min(straight, diagonal), farthest)
    for i in range(height, 0, -1):
        for j in range(width, 0, -1):
            straight = min(found[i + 1, j], found[i, j + 1]) + _STRAIGHT
            diagonal = min(found[i + 1, j - 1], found[i + 1, j + 1]) + _DIAGONAL
            found[i, j] = min(min(straight, diagonal), found[i, j])
    return found[1:-1, 1:-1]
