"""Lay the zones and rasters of one tile over each other.

The zones are cut into pieces, each of which lies in one cell of the frame and in one cell of every
raster asked for. Every statistic is then a sum over pieces.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from geo.rasters.encoding import Encoding, Oddities
from geo.rasters.grid import Grid
from geo.rasters.raster import Raster, layout_of, stored_block
from geo.zonal.engine.blocks import MOST_CELLS_READ, Block, cell_areas_at, scattered, span_of
from geo.zonal.engine.coverage import add_lookups, split_cells
from geo.zonal.engine.layers import Axis, Layer, ParallelLayer, Points, WarpedLayer
from geo.zonal.engine.rings import Cells, Rings
from geo.zonal.engine.sums import gathered, look_up, picked_bytes

_OFF = -(1 << 40)  # added to a position to say that the raster does not reach there
_BLOCK = 256  # cells along the side of a usual stored block
_WORTH_SPARING = 9  # pieces to a cell


@dataclass(frozen=True)
class Tile:
    """A window of the frame, and the rings to measure in it.

    Where zones overlap much, several tasks share them out. `part_of` is then the window of all.
    """

    window: Window
    rings: np.ndarray
    part_of: Window | None = None


class _Lookup(NamedTuple):
    """What to read of a layer, and each piece's place in it. Runs are two across its seam."""

    rows: slice
    runs: list[slice]
    places: np.ndarray
    beyond: np.ndarray | None


class _Stored(NamedTuple):
    """A layer's block as stored, in one row; the pieces that it hides or lacks; its encoding."""

    cells: np.ndarray
    missing: np.ndarray | None
    encoding: Encoding


class Overlay:
    """One tile under one coverage rule. `oddities` collects what was met, by raster."""

    def __init__(self, frame: Grid, rings: Rings, rule: str, tile: Tile) -> None:
        self.frame, self.window, self.part_of = frame, tile.window, tile.part_of
        self.oddities: dict[str, Oddities] = defaultdict(Oddities)
        self.rings, self._chosen, self._rule = rings, tile.rings, rule
        top, left, height, width = frame.extent(tile.window)
        self._limits = (left, left + width), (top, top + height)
        self._cut: dict[tuple[bytes, bytes], Pieces] = {}
        self._spared: dict[tuple[int, ...], Pieces] = {}

    def pieces(self, *layers: Layer | None) -> Pieces:
        """The zones, cut along the cell edges of the frame and of these layers."""
        present = [layer for layer in layers if layer is not None]
        xs, ys = (self._edges(axis, present) for axis in range(2))
        key = xs.tobytes(), ys.tobytes()
        if key not in self._cut:
            self._cut[key] = Pieces(
                self.frame, self.window, self.oddities, xs, ys, self._cells(xs, ys)
            )
        return self._cut[key]

    def fewest_pieces(self, *layers: Layer) -> Pieces:
        """`pieces`, but a cell stays whole where each of the layers has one value all over it.

        That is most cells of a mask. It suits values that are looked up, and not shared out.
        """
        key, whole = tuple(map(id, layers)), self.pieces()
        if max(layer.fineness for layer in layers) < _WORTH_SPARING or not len(whole.rows):
            return self.pieces(*layers)
        if key not in self._spared:
            flat = np.logical_and.reduce(
                [whole.flat(layer) for layer in layers if layer.fineness > 1]
            )
            self._spared[key] = whole if flat.all() else self._cut_only(~flat, layers)
        return self._spared[key]

    def _cut_only(self, chosen: np.ndarray, layers: Sequence[Layer]) -> Pieces:
        """The tile's pieces, of which the `chosen` are cut along the layers."""
        whole, (xs, ys) = self.pieces(), (self._edges(axis, list(layers)) for axis in range(2))
        cut = Pieces(self.frame, self.window, self.oddities, xs, ys, self._cells(xs, ys))
        is_cut = np.zeros(self.window.height * self.window.width, bool)
        is_cut[whole.cells_in(self.window)[chosen]] = True
        fine, kept = np.flatnonzero(is_cut.take(cut.cells_in(self.window))), np.flatnonzero(~chosen)
        zones = np.concatenate([cut.zones_of(fine), whole.zones_of(kept)])
        order = np.argsort(zones, kind="stable")
        # A whole cell stands at its first part.
        rows = np.searchsorted(ys, whole.ys)[whole.rows[kept]].astype(np.int32)
        columns = np.searchsorted(xs, whole.xs)[whole.columns[kept]].astype(np.int32)
        parts = (cut.rows, rows), (cut.columns, columns), (cut.weights, whole.weights[kept])
        offsets = np.searchsorted(zones[order], np.arange(len(whole.zones) + 1))
        cells = Cells(whole.zones, offsets, *(np.append(a[fine], b)[order] for a, b in parts))
        return Pieces(self.frame, self.window, self.oddities, xs, ys, cells)

    def _edges(self, axis: int, layers: list[Layer]) -> np.ndarray:
        low, high = self._limits[axis]
        own = np.arange(low, high + 1.0)
        inner = [edges for layer in layers if len(edges := layer.edges(axis, low, high))]
        if not inner:
            return own
        edges = np.sort(np.concatenate([own, *inner]))
        return edges[np.diff(edges, prepend=-np.inf) > 1e-9]

    def _cells(self, xs: np.ndarray, ys: np.ndarray) -> Cells:
        if self._rule == "exact":
            return self.rings.cells(self._chosen, xs, ys)
        if (len(ys) - 1, len(xs) - 1) == (self.window.height, self.window.width):
            cells = self.rings.cells(self._chosen, xs, ys, by_centre=self._rule == "centre")
            cells.weights.fill(1.0)
            return cells
        # The rule chooses whole cells, which the layers then cut.
        whole = self.pieces()
        tops, lefts = np.searchsorted(ys, whole.ys), np.searchsorted(xs, whole.xs)
        count = np.diff(tops)[whole.rows] @ np.diff(lefts)[whole.columns]
        offsets, (rows, columns) = np.zeros_like(whole.offsets), np.empty((2, count), np.int32)
        split_cells(whole.offsets, whole.rows, whole.columns, tops, lefts, offsets, rows, columns)
        return Cells(whole.zones, offsets, rows, columns, np.diff(ys)[rows] * np.diff(xs)[columns])


class Pieces:
    """Those of ``zones[k]`` are at ``offsets[k]:offsets[k + 1]``. Weights are in frame cells."""

    def __init__(
        self,
        frame: Grid,
        window: Window,
        oddities: dict[str, Oddities],
        xs: np.ndarray,
        ys: np.ndarray,
        cells: Cells,
    ) -> None:
        self.xs, self.ys = xs, ys
        self.zones, self.offsets, self.rows, self.columns, self.weights = cells
        self._frame, self._window, self._oddities = frame, window, oddities
        self._x, self._y = (xs[:-1] + xs[1:]) / 2, (ys[:-1] + ys[1:]) / 2
        self._lookups: dict[tuple[Axis, Axis], _Lookup] = {}
        self._warped: tuple[Grid, tuple[np.ndarray, np.ndarray]] | None = None
        self._cells: dict[Window, np.ndarray] = {}
        self._last_read: tuple[Raster, _Stored] | None = None

    @cached_property
    def area_km2(self) -> np.ndarray:
        """The true area of each piece."""
        return self.cell_area_km2 * self.weights

    @cached_property
    def cell_area_km2(self) -> np.ndarray:
        """The true area of the frame's cell that each piece lies in."""
        return self.cell_areas_km2(slice(None))

    def cell_areas_km2(self, which: np.ndarray | slice) -> np.ndarray:
        """`cell_area_km2` of some pieces."""
        areas = self._frame.cell_area_km2(self._window)
        if self._frame.is_geographic:
            return areas[(self._y - self.ys[0]).astype(int), 0].take(self.rows[which])
        return areas.take(self.cells_in(self._window)[which])

    def cells_in(self, window: Window) -> np.ndarray:
        """The frame's cell that each piece lies in, counted along the rows of a window."""
        if window not in self._cells:
            rows = (self._y.astype(int) - window.row_off) * window.width
            columns = self._x.astype(int) - window.col_off
            self._cells[window] = add_lookups(rows, self.rows, columns, self.columns)
        return self._cells[window]

    def zones_of(self, which: np.ndarray) -> np.ndarray:
        """The place in `zones` of the pieces at these positions."""
        return np.searchsorted(self.offsets, which, "right") - 1

    def points(self, which: np.ndarray | slice = slice(None)) -> Points:
        """The middles of some pieces."""
        return Points(self._x, self._y, self.rows[which], self.columns[which])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each zone's pieces."""
        sums, filled = np.zeros(len(self.zones)), np.diff(self.offsets) > 0
        sums[filled] = np.add.reduceat(values, self.offsets[:-1][filled], dtype=float)
        return sums

    def values(self, layer: Layer) -> np.ndarray:
        """The layer's value in each piece, or NaN."""
        if isinstance(layer, ParallelLayer):
            lookup = self._lookup(layer)
            if not lookup.runs:
                return np.full(len(self.rows), np.nan)
            stored, missing, encoding = self._stored(layer)
            if stored.dtype != np.float32 or not encoding.is_plain:
                return self._decoded(layer.raster, encoding, stored.take(lookup.places), missing)
            # The usual grid of people or land is picked and masked in one step.
            (nodata,) = encoding.as_stored(encoding.nodata or (np.nan,), stored.dtype).tolist()
            values = gathered(stored, lookup.places, nodata)
            return encoding.finish(values, missing, self._oddities[layer.raster.name])
        oddities = self._oddities[layer.raster.name]
        return scattered(layer.raster, *self._warped_cells(layer), oddities)

    def flat(self, layer: Layer) -> np.ndarray:
        """Which pieces, each a whole cell, have one known value of the layer all over them."""
        flat, grid = np.zeros(len(self.rows), bool), layer.raster.grid
        # The box round a cell, with room for the errors of interpolating and of the probes.
        half = 0.55 * layer.extent(self._window)[:, None] + 0.05
        middles = np.array(layer.places(self.points()))
        with np.errstate(invalid="ignore"):
            on = ((middles >= half) & (middles + half < [[grid.width], [grid.height]])).all(axis=0)
        if not on.any():
            return flat
        low, high = (middles[:, on] - half).astype(int), (middles[:, on] + half).astype(int) + 1
        corner = low.min(axis=1, keepdims=True)
        window = Window(*corner.ravel().tolist(), *(high.max(axis=1) - corner.ravel()).tolist())
        if window.width * window.height > MOST_CELLS_READ:
            return flat
        values = Block.read(layer.raster, window).values(np.float64)
        changes = np.isnan(values)
        changes[:, :-1] |= values[:, :-1] != values[:, 1:]
        changes[:-1] |= values[:-1] != values[1:]
        if not changes.any():
            return on
        # A summed-area table: a box is flat if no change lies in it.
        before = np.zeros((window.height + 1, window.width + 1), np.int32)
        changes.cumsum(axis=1, dtype=np.int32).cumsum(axis=0, out=before[1:, 1:])
        (left, top), (right, bottom) = low - corner, high - corner
        flat[on] = (
            before[bottom, right] + before[top, left] == before[top, right] + before[bottom, left]
        )
        return flat

    def picked(self, raster: Raster, block: Block, window: Window) -> np.ndarray:
        """`values` for a raster on the frame's own grid, from a block that was read already."""
        (stored, hidden), places = block.cells, self.cells_in(window)
        missing = None if hidden is None else hidden.take(places)
        return self._decoded(raster, block.encoding, stored.take(places), missing)

    def neighbours(self, layer: ParallelLayer, which: np.ndarray) -> np.ndarray:
        """A layer on the frame's own grid, in the 3 x 3 cells round some pieces: a column each."""
        top, left, height, width = self._frame.extent(self._window)
        down, across = np.indices((3, 3)).reshape(2, 9, 1) - 1
        rows = np.clip(self.rows[which] + down, -top, layer.down.length - 1 - top)
        columns = np.clip(self.columns[which] + across, -left, layer.across.length - 1 - left)
        stored, _, encoding = self._stored(layer)
        near = stored.take(rows * width + columns, mode="clip")
        values = encoding.decode(near, None, np.empty(near.shape))
        # The few cells of other tiles are read block by block.
        beyond = np.flatnonzero((rows < 0) | (rows >= height) | (columns < 0) | (columns >= width))
        rows, columns = rows.take(beyond) + top, columns.take(beyond) + left
        blocks = rows // _BLOCK * layer.across.length + columns // _BLOCK
        for block in set(blocks.tolist()):
            some = blocks == block
            values.flat[beyond[some]] = scattered(layer.raster, rows[some], columns[some])
        return values

    def converted(
        self, layer: Layer, convert: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`convert(values)`, and an array that holds each value met at least once.

        A raster of bytes has only 256 values to convert, however many pieces there are.
        """
        bytewise = layer.raster.dtype in (np.uint8, np.bool_)
        if not isinstance(layer, ParallelLayer) or not bytewise or not self._lookup(layer).runs:
            values = self.values(layer)
            return convert(values), values
        stored, missing, encoding = self._stored(layer)
        picked = picked_bytes(stored, self._lookup(layer).places)
        if missing is not None:
            values = self._decoded(layer.raster, encoding, picked, missing)
            return convert(values), values
        highest = int(picked.max())
        codes = np.arange(highest + 1, dtype=np.uint8)
        table = convert(replace(encoding, guess=False).decode(codes, None, np.empty(len(codes))))
        if table.tolist() == [0, 1]:  # a plain mask is its own shares
            found, met = picked.astype(table.dtype), codes[picked.min() :]
        else:
            found, occurs = look_up(picked, table)
            met = codes[occurs[: len(codes)]]
        # Twice each, since a value that is met only once is never reported as a fill value.
        return found, self._decoded(layer.raster, encoding, met.repeat(2), None)

    def beyond(self, layer: Layer) -> np.ndarray | None:
        """Which pieces lie beyond the layer's edge or its tiles, or None if none can."""
        if isinstance(layer, WarpedLayer):
            rows, _ = self._warped_cells(layer)
            return _either(rows < 0, self.holes(layer))
        return _either(self._lookup(layer).beyond, self.holes(layer))

    def holes(self, layer: Layer) -> np.ndarray | None:
        """Which pieces lie between the tiles of a mosaic, or None if none can."""
        layout = layout_of(layer.raster)
        if layout is None or layout.covered.all():
            return None
        if isinstance(layer, WarpedLayer):
            return layout.holes(*self._warped_cells(layer))
        lookup = self._lookup(layer)
        if all(layout.cover(lookup.rows, run).all() for run in lookup.runs):
            return None
        rows, columns = layer.down.cells(self._y), layer.across.cells(self._x)
        return layout.holes(rows[:, None], columns)[self.rows, self.columns]

    def shares(self, layer: Layer) -> np.ndarray:
        """The share of the layer's own cell in each piece, by which its counts are spread."""
        if isinstance(layer, ParallelLayer):
            size = layer.across.size * layer.down.size
            return self.weights if size == 1 else self.weights / size
        rows, columns = self._warped_cells(layer)
        shares, inside = np.zeros(len(rows)), rows >= 0
        if inside.any():
            own = cell_areas_at(layer.raster.grid, rows[inside], columns[inside])
            shares[inside] = self.area_km2[inside] / own
        return shares

    def _warped_cells(self, layer: WarpedLayer) -> tuple[np.ndarray, np.ndarray]:
        if self._warped is None or self._warped[0] != layer.raster.grid:
            self._warped = layer.raster.grid, layer.cells(self.points())
        return self._warped[1]

    def _lookup(self, layer: ParallelLayer) -> _Lookup:
        key = layer.across, layer.down
        if key not in self._lookups:
            self._lookups[key] = self._look_for(*key)
        return self._lookups[key]

    def _look_for(self, across: Axis, down: Axis) -> _Lookup:
        if len(self.rows) and across.is_of(self._frame.width) and down.is_of(self._frame.height):
            own_rows, own_columns = self._window.toslices()
            return _Lookup(own_rows, [own_columns], self.cells_in(self._window), None)
        rows, columns = down.cells(self._y), across.cells(self._x)
        if not len(self.rows) or rows.max() < 0 or columns.max() < 0:
            return _Lookup(slice(0), [], self.rows, np.ones(len(self.rows), bool))
        needed = np.sort(columns[columns >= 0])
        # A layer finer than the pieces is skipped through, but a wider gap is its seam.
        gaps = np.flatnonzero(np.diff(needed) > 1 / across.size + 1) + 1
        runs = [span_of(run) for run in np.split(needed, gaps)]
        needed = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        span = span_of(rows[rows >= 0])
        places = add_lookups(
            np.where(rows < 0, _OFF, (rows - span.start) * len(needed)),
            self.rows,
            np.where(columns < 0, _OFF, np.searchsorted(needed, columns)),
            self.columns,
        )
        if rows.min() >= 0 and columns.min() >= 0:
            return _Lookup(span, runs, places, None)
        return _Lookup(span, runs, np.maximum(places, 0), places < 0)

    def _stored(self, layer: ParallelLayer) -> _Stored:
        if self._last_read is None or self._last_read[0] is not layer.raster:
            self._last_read = layer.raster, self._read(layer)
        return self._last_read[1]

    def _read(self, layer: ParallelLayer) -> _Stored:
        rows, runs, places, beyond = self._lookup(layer)
        blocks, encodings = zip(
            *(stored_block(layer.raster, rows, run) for run in runs), strict=True
        )
        stored, hidden = (
            parts[0] if len(parts) == 1 or parts[0] is None else np.hstack(parts)
            for parts in zip(*blocks, strict=True)
        )
        missing = _either(beyond, None if hidden is None else hidden.take(places))
        return _Stored(stored.ravel(), missing, encodings[0])

    def _decoded(
        self, raster: Raster, encoding: Encoding, stored: np.ndarray, missing: np.ndarray | None
    ) -> np.ndarray:
        return encoding.decode(stored, missing, np.empty(len(stored)), self._oddities[raster.name])


def _either(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
    """The pieces that either mask marks, where None marks none."""
    if one is None:
        return other
    return one if other is None else one | other
