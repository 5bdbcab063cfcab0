"""Read many tiles as one raster, without a merged copy.

Where tiles overlap, a cell takes its value from the first tile that has data there, so no cell is
counted twice. A place that no tile covers is missing.
"""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from affine import Affine
from rasterio.windows import Window

from geo.core.errors import InputError, check_choice
from geo.rasters.encoding import Encoding
from geo.rasters.grid import Grid, crs_name, same_crs
from geo.rasters.raster import Raster, metres_per_unit, stored_block
from geo.rasters.stores import Block, Layout, among_many_files
from geo.rasters.windows import common, survey, within

_ASTRAY = 0.1  # in cells: a rounded cell size adds up to this over a whole globe
_READS_KEPT_OPEN = 3
_MOST_OPEN = 16
_YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[0-4])\d\d(?!\d)")


def mosaic(
    tiles: Sequence[Raster], name: str, *, overlap: str | None, resample: str | None
) -> Raster:
    """One raster over `tiles`. `overlap` and `resample` are the options of `open_raster`."""
    first = tiles[0]
    if overlap is not None:
        check_choice("overlap", overlap, ("first", "sum"))
    if resample is not None:
        check_choice("resample", resample, ("nearest",))
    for tile in tiles:
        if not same_crs(first.grid.crs, tile.grid.crs):
            raise InputError(
                f"{first.name} is in {crs_name(first.grid.crs)} and {tile.name} is in "
                f"{crs_name(tile.grid.crs)}, so they are not tiles of one raster. Leave one out, "
                "or bring it to the other's grid with `ecumene align`."
            )
        if (metres_per_unit(tile.unit) or 1) != (metres_per_unit(first.unit) or 1):
            raise InputError(
                f"The unit of {first.name} is {first.unit or 'not stated'}, and that of "
                f"{tile.name} is {tile.unit or 'not stated'}. Give tiles in one unit, or state "
                "the unit of all, as in |unit=ft."
            )
    # These heights are published with wider cells towards the poles.
    stretch = resample is not None or all("Copernicus_DSM" in tile.name for tile in tiles)
    grid, boxes = _placed(tiles, stretch)
    alike = overlap != "sum" and len({(t.dtype, t._encoding) for t in tiles}) == 1
    types = {np.float64 if tile._encoding.scale != 1 else tile.dtype for tile in tiles}
    dtype = first.dtype if alike else np.result_type(np.float32, *types)
    decoded = Encoding(guess=False, confirmed=first._encoding.confirmed)
    encoding, layout = first._encoding if alike else decoded, _layout(boxes)
    store = _Tiles(list(tiles), boxes, layout, encoding, dtype, alike, overlap)
    files = tuple(dict.fromkeys(file for tile in tiles for file in tile.source_files))
    return Raster(
        name,
        grid,
        dtype,
        store,
        encoding,
        first._block_shape,
        layout,
        unit=first.unit,
        source_files=files,
    )


def rival_pair(tiles: Sequence[Raster]) -> tuple[Raster, Raster] | None:
    """Two files that cover one extent with different values, and so are not tiles."""
    for first, second in _coinciding(tiles):
        with first, second:
            if _differ(survey(first), survey(second)).mean() > 0.01:
                return first, second
    return None


def years_in_names(tiles: Sequence[Raster]) -> list[str] | None:
    """The year of each file, if two cover one extent and their names differ only in a year."""
    for first, second in _coinciding(tiles):
        mine, theirs = (_YEAR.findall(tile.name)[::-1] for tile in (first, second))
        if mine != theirs and _YEAR.split(first.name) == _YEAR.split(second.name):
            # Years are counted from the end of a name. One change may stand in it several times.
            changes = {pair: k for k, pair in enumerate(zip(mine, theirs, strict=True))}
            places = [k for (one, other), k in changes.items() if one != other]
            found = [_YEAR.findall(tile.name)[::-1] for tile in tiles]
            if len(places) > 1 or len({len(years) for years in found}) > 1:
                return None
            return [years[places[0]] for years in found]
    return None


def _coinciding(tiles: Sequence[Raster]) -> Iterator[tuple[Raster, Raster]]:
    seen: dict[tuple[str, ...], Raster] = {}
    for tile in tiles:
        other = seen.setdefault(tuple(f"{edge:.6g}" for edge in tile.grid.bounds), tile)
        if other is not tile and other.grid == tile.grid:
            yield other, tile


def _placed(tiles: Sequence[Raster], stretch: bool) -> tuple[Grid, np.ndarray]:
    """The common grid, and each tile's (top, bottom, left, right) on it."""
    first = tiles[0].grid
    # Each pair is down and then across, so a corner is (-north, west).
    sizes = np.array([tile.grid.cell_size[::-1] for tile in tiles])
    shapes = np.array([tile.grid.shape for tile in tiles])
    corners = np.array([(-tile.grid.transform.f, tile.grid.transform.c) for tile in tiles])
    if first.is_geographic:
        corners[:, 1] = _across_date_line(corners[:, 1], shapes[:, 1] * sizes[:, 1])
    size = sizes.min(axis=0) if stretch else sizes[0]
    anchor = sizes.prod(axis=1).argmin() if stretch else 0  # the tile whose edges stay
    starts, lengths = (corners - corners[anchor]) / size, shapes * sizes / size
    if not stretch:
        resized = (np.abs(lengths - shapes) > _ASTRAY).any(axis=1)
        if (astray := resized | (np.abs(starts - np.rint(starts)) > _ASTRAY).any(axis=1)).any():
            raise _misfit(tiles[0], tiles[int(astray.argmax())], bool(resized[astray.argmax()]))
    whole = np.floor(starts + 0.5 + 1e-6).astype(np.int64)
    outermost = whole.argmin(axis=0), [0, 1]
    down, west = corners[outermost] + (size * (whole - starts)[outermost] if stretch else 0)
    whole -= whole.min(axis=0)
    ends = whole + np.rint(lengths).astype(np.int64)
    height, width = ends.max(axis=0)
    if first.is_geographic:  # a column at both -180 and 180 is one place
        width = min(width, round(360 / size[1]))
    grid = Grid(first.crs, Affine(size[1], 0, west, 0, -size[0], -down), width, height)
    return grid, np.column_stack([whole[:, 0], ends[:, 0], whole[:, 1], ends[:, 1]])


def _across_date_line(wests: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The tiles' western edges, running past 180 if that makes the mosaic far narrower."""
    turned = np.where(wests < 0, wests + 360, wests)
    plain, across = ((edges + widths).max() - edges.min() for edges in (wests, turned))
    return turned if across < plain / 2 else wests


def _misfit(first: Raster, tile: Raster, resized: bool) -> InputError:
    sides = [" x ".join(f"{side:.8g}" for side in one.grid.cell_size) for one in (first, tile)]
    cause = (
        f"have cells of {sides[0]} and {sides[1]}. Leave one out or, for heights and classes but "
        "never counts, add |resample=nearest to read all on the finest cells"
        if resized
        else "have cell edges that do not line up. Add |resample=nearest to move each tile by up "
        "to half a cell, which keeps its counts"
    )
    return InputError(f"The tiles {first.name} and {tile.name} {cause}.")


def _layout(boxes: np.ndarray) -> Layout:
    rows, columns = np.unique(boxes[:, :2]), np.unique(boxes[:, 2:])
    covered = np.zeros((len(rows) - 1, len(columns) - 1), bool)
    spans = np.hstack([np.searchsorted(rows, boxes[:, :2]), np.searchsorted(columns, boxes[:, 2:])])
    for top, bottom, left, right in spans:
        covered[top:bottom, left:right] = True
    seams = []
    for starts, ends in (boxes[:, :2].T, boxes[:, 2:].T):
        cuts = np.unique(starts)
        inside = np.searchsorted(cuts, ends - 2) - np.searchsorted(cuts, starts, "right")
        seams.append(cuts if (inside <= 0).all() else cuts[:1])  # country files form no lattice
    return Layout(rows, columns, covered, (seams[0], seams[1]))


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(one - other) > 1e-6 * np.abs(one)


@dataclass
class _Tiles:
    """The store of a mosaic. Tiles that are stored `alike` are passed on without decoding."""

    tiles: list[Raster]
    boxes: np.ndarray
    layout: Layout
    encoding: Encoding
    dtype: np.dtype
    alike: bool
    overlap: str | None
    _recent: deque[list[int]] = field(default_factory=deque)

    def read(self, rows: slice, columns: slice) -> Block:
        window = Window.from_slices(rows, columns)
        top, bottom, left, right = self.boxes.T
        met = (
            (top < rows.stop)
            & (bottom > rows.start)
            & (left < columns.stop)
            & (right > columns.start)
        )
        hits = np.flatnonzero(met).tolist()
        boxes = {tile: box for tile in hits if (box := common(self._box(tile), window))}
        with among_many_files():
            try:
                if list(boxes.values()) == [window]:
                    return self._part(*boxes.popitem())
                return self._assembled(boxes, window)
            finally:
                self._release_older(hits)

    def close(self) -> None:
        for tile in self.tiles:
            tile.close()

    def _box(self, tile: int) -> Window:
        top, bottom, left, right = self.boxes[tile].tolist()
        return Window(left, top, right - left, bottom - top)

    def _assembled(self, boxes: dict[int, Window], window: Window) -> Block:
        shape = (window.height, window.width)
        stored = np.zeros(shape, np.uint8 if self.dtype.kind == "b" else self.dtype)
        hidden = np.ones(shape, bool)
        earlier: dict[int, Window] = {}
        for tile, box in boxes.items():
            numbers, mask = self._part(tile, box)
            shared = {k: both for k, other in earlier.items() if (both := common(box, other))}
            place = within(box, window).toslices()
            if shared:
                there = stored[place], hidden[place]
                numbers, mask = self._merged(there, (numbers, mask), tile, box, shared)
            stored[place], hidden[place] = numbers, False if mask is None else mask
            earlier[tile] = box
            if len(boxes) > _MOST_OPEN:
                self.tiles[tile].close()
        return stored, hidden if hidden.any() else None

    def _part(self, index: int, box: Window) -> Block:
        """The cells of one tile in a box of the mosaic."""
        tile, outer = self.tiles[index], self._box(index)
        spans, lengths = within(box, outer).toslices(), (outer.height, outer.width)
        picks = None
        if lengths != tile.grid.shape:  # it is stretched, so each cell takes the nearest
            picks = [
                ((np.arange(span.start, span.stop) + 0.5) * own / length).astype(int)
                for span, own, length in zip(spans, tile.grid.shape, lengths, strict=True)
            ]
            spans = tuple(slice(int(pick[0]), int(pick[-1]) + 1) for pick in picks)
        if self.alike:
            stored, hidden = stored_block(tile, *spans)[0]
        else:
            stored, hidden = tile.read(Window.from_slices(*spans), dtype=self.dtype), None
        if picks is None:
            return stored, hidden
        chosen = np.ix_(*(pick - pick[0] for pick in picks))
        return stored[chosen], None if hidden is None else hidden[chosen]

    def _merged(
        self,
        there: tuple[np.ndarray, np.ndarray],
        part: Block,
        tile: int,
        box: Window,
        shared: dict[int, Window],
    ) -> Block:
        """A tile's `part`, with the data that is `there` already in the boxes that it shares."""
        (numbers_there, mask_there), (numbers, mask) = there, part
        mask = np.zeros(numbers.shape, bool) if mask is None else mask
        stored, hidden = numbers.copy(), mask.copy()
        for earlier, both in shared.items():
            at, shape = within(both, box).toslices(), (both.height, both.width)
            old = self.encoding.decode(numbers_there[at], mask_there[at], np.empty(shape))
            new = self.encoding.decode(numbers[at], mask[at], np.empty(shape))
            kept = ~np.isnan(old)
            values = old + np.nan_to_num(new) if self.overlap == "sum" else numbers_there[at]
            stored[at], hidden[at] = np.where(kept, values, numbers[at]), mask[at] & ~kept
            if self.overlap is None and _differ(old, new).any():
                self.layout.conflicts.add((self.tiles[earlier].name, self.tiles[tile].name))
        return stored, hidden

    def _release_older(self, hits: list[int]) -> None:
        """Close the tiles that the last few reads did not use, which frees their cached blocks."""
        self._recent.append(hits)
        if len(self._recent) > _READS_KEPT_OPEN:
            oldest = self._recent.popleft()
            for tile in set(oldest).difference(itertools.chain(*self._recent.copy())):
                self.tiles[tile].close()
