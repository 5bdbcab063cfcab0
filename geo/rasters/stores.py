"""Where a band's numbers come from (a file, a dataset or an array), turned north-up."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import rasterio
from affine import Affine
from rasterio.env import hasenv
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.rasters.grid import EDGE_TOLERANCE, CrsLike, Grid, crs_name, is_rotated, terms_of
from geo.rasters.remote import waited_as_asked

#: The numbers as stored, and where a mask hides them (None if nowhere).
Block = tuple[np.ndarray, np.ndarray | None]

# GDAL keeps the blocks that a handle has decoded, up to 5% of the machine's memory. Closing the
# handle frees them, and leaves the caller's own GDAL settings alone.
_BYTES_PER_HANDLE = 1 << 24
_SLOW_TO_REOPEN = ("AAIGrid", "GRASSASCIIGrid", "XYZ", "PNG", "JPEG", "GSAG")


class Store(Protocol):
    """One band, in the orientation that it is stored in."""

    def read(self, rows: slice, columns: slice) -> Block: ...
    def close(self) -> None: ...


def among_many_files() -> rasterio.Env:
    """GDAL's setting for tiles: it looks for each one's sidecars, and does not list the folder."""
    return rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE")


@dataclass(eq=False)
class Layout:
    """Where the tiles of a mosaic lie.

    The tiles' edges, `rows` and `columns`, cut the grid into rectangles, and `covered` says which
    of those lie in a tile. `seams` are the rows and columns at which regular tiles start.
    `conflicts` collects the pairs of tiles that were found to disagree.
    """

    rows: np.ndarray
    columns: np.ndarray
    covered: np.ndarray
    seams: tuple[np.ndarray, np.ndarray]
    conflicts: set[tuple[str, str]] = field(default_factory=set)

    def holes(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether no tile holds each cell. The arrays broadcast, and -1 is off the grid."""
        i = np.searchsorted(self.rows, rows, "right") - 1
        j = np.searchsorted(self.columns, columns, "right") - 1
        return ~self.covered[i, j] & (rows >= 0) & (columns >= 0)

    def cover(self, rows: slice, columns: slice) -> np.ndarray:
        """The part of `covered` that a window meets."""
        top = np.searchsorted(self.rows, rows.start, "right") - 1
        left = np.searchsorted(self.columns, columns.start, "right") - 1
        bottom = np.searchsorted(self.rows, rows.stop)
        right = np.searchsorted(self.columns, columns.stop)
        return self.covered[top:bottom, left:right]


@dataclass
class ArrayStore:
    """A NumPy array, a masked array, or a DataArray that is loaded a window at a time."""

    values: Any

    def read(self, rows: slice, columns: slice) -> Block:
        part = self.values[rows, columns]
        hidden = np.ma.getmask(part) if np.ma.isMaskedArray(part) else np.ma.nomask
        stored = np.asarray(part)
        if stored.dtype.kind == "b":
            stored = stored.view(np.uint8)
        elif stored.dtype == np.float16 or not stored.dtype.isnative:
            stored = stored.astype(np.promote_types(stored.dtype, np.float32))
        return stored, hidden if isinstance(hidden, np.ndarray) else None

    def close(self) -> None:
        """There is nothing to release."""


@dataclass(frozen=True)
class BandReader:
    """Which band of a dataset to read, and whether a mask or an alpha band hides cells of it."""

    name: str
    band: int
    masked: bool
    alpha: int | None
    block_shape: tuple[int, int]

    def blocks(self, rows: slice, columns: slice) -> set[tuple[int, ...]]:
        """The stored blocks that a window touches."""
        spans = (
            range(span.start // side, (span.stop - 1) // side + 1)
            for span, side in zip((rows, columns), self.block_shape, strict=True)
        )
        return set(itertools.product(*spans))

    def read(self, dataset: DatasetReader, rows: slice, columns: slice) -> Block:
        window = Window.from_slices(rows, columns)
        try:
            stored = dataset.read(self.band, window=window)
            hidden = dataset.read_masks(self.band, window=window) == 0 if self.masked else None
            if self.alpha is not None:
                clear = dataset.read(self.alpha, window=window) == 0
                hidden = clear if hidden is None else hidden | clear
        except RasterioError as error:
            raise InputError(
                f"{self.name} cannot be read at rows {rows.start:,} to {rows.stop:,}: it is "
                f"truncated or damaged, or refers to a missing file ({error.__cause__ or error}). "
                "Copy or download it again."
            ) from None
        return stored, hidden


@dataclass
class Handles:
    """The open handles of one file, shared by its bands. A thread that reads has one to itself.

    `options` are GDAL's for opening and `settings` are its configuration for an address. `copy`
    gives the path of a plain copy to read instead. `subdataset` has ``{path}`` for the file.
    """

    address: str
    options: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    copy: Callable[[], str] | None = None
    subdataset: str = "{path}"
    _idle: list[tuple[DatasetReader, set]] = field(default_factory=list)  # with the blocks held

    def open(self, path: str) -> DatasetReader:
        # Inside a GDAL environment, rasterio.open would take as long again to set up another.
        plain = hasenv() and path.lower().endswith(".tif") and not path.startswith("/vsi")
        opener = DatasetReader if plain else rasterio.open
        return opener(self.subdataset.replace("{path}", path), **self.options)

    def configured(self) -> AbstractContextManager[object]:
        return rasterio.Env(**self.settings) if self.settings else nullcontext()

    def unreachable(self, name: str) -> InputError | None:
        """The error for a failure, if the file is at an address. GDAL's own may show a key."""
        if not self.settings:
            return None
        return InputError(
            f"Cannot read {name}: the server stopped answering or timed out, or the file is "
            "damaged. Check that you are online and try again, or download the file."
        )

    def read(self, reader: BandReader, rows: slice, columns: slice) -> Block:
        try:
            return self._read(reader, rows, columns)
        except InputError:
            if not waited_as_asked(self.address):
                raise
        self.close()  # GDAL remembers a failure for as long as a handle is open
        return self._read(reader, rows, columns)

    def _read(self, reader: BandReader, rows: slice, columns: slice) -> Block:
        wanted = reader.blocks(rows, columns)
        try:
            dataset, held = self._idle.pop()
        except IndexError:
            dataset, held = self._open(reader.name), set()
        held |= wanted
        block = math.prod(reader.block_shape) * np.dtype(dataset.dtypes[0]).itemsize
        room = max(_BYTES_PER_HANDLE / block, 1.25 * len(wanted))
        if len(held) > room and dataset.driver not in _SLOW_TO_REOPEN:
            dataset.close()
            dataset, held = self._open(reader.name), wanted
        try:
            with self.configured():
                return reader.read(dataset, rows, columns)
        except InputError as error:
            raise self.unreachable(reader.name) or error from None
        finally:
            self._idle.append((dataset, held))

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                dataset, _ = self._idle.pop()
                with self.configured():
                    dataset.close()

    def _open(self, name: str) -> DatasetReader:
        path = self.address
        try:
            path = self.copy() if self.copy else path
        except InputError:
            if not path.startswith("/vsi"):  # which GDAL reads in place, though slowly
                raise
            self.copy = None
        try:
            with self.configured():
                return self.open(path)
        except RasterioError as error:
            raise self.unreachable(name) or InputError(
                f"{name} can no longer be opened ({error}). On a cluster, every worker must see "
                "the file at the same path."
            ) from None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_idle": []}


@dataclass
class FileStore:
    """A band of a file that GDAL opens."""

    handles: Handles
    reader: BandReader

    def read(self, rows: slice, columns: slice) -> Block:
        return self.handles.read(self.reader, rows, columns)

    def close(self) -> None:
        self.handles.close()


@dataclass
class DatasetStore:
    """The caller's own open dataset, which has no file to open again. It stays open."""

    dataset: DatasetReader
    reader: BandReader
    _lock = threading.Lock()  # one for all, since several bands may share a dataset

    def read(self, rows: slice, columns: slice) -> Block:
        with self._lock:
            return self.reader.read(self.dataset, rows, columns)

    def close(self) -> None:
        """The dataset is the caller's to close."""

    def __reduce__(self) -> tuple:
        stored, hidden = self.read(slice(0, self.dataset.height), slice(0, self.dataset.width))
        return ArrayStore, (stored if hidden is None else np.ma.array(stored, mask=hidden),)


@dataclass
class TurnedStore:
    """Another store, flipped, and then rolled so that its column `first` comes first."""

    store: Store
    height: int
    width: int
    flip_rows: bool
    flip_columns: bool
    first: int

    def read(self, rows: slice, columns: slice) -> Block:
        start = (columns.start + self.first) % self.width
        stop = start + columns.stop - columns.start
        west, west_hidden = self._flipped(rows, slice(start, min(stop, self.width)))
        if stop <= self.width:
            return west, west_hidden
        east, east_hidden = self._flipped(rows, slice(0, stop - self.width))
        if west_hidden is None or east_hidden is None:
            return np.hstack([west, east]), None
        return np.hstack([west, east]), np.hstack([west_hidden, east_hidden])

    def close(self) -> None:
        self.store.close()

    def _flipped(self, rows: slice, columns: slice) -> Block:
        if self.flip_rows:
            rows = slice(self.height - rows.stop, self.height - rows.start)
        if self.flip_columns:
            columns = slice(self.width - columns.stop, self.width - columns.start)
        stored, hidden = self.store.read(rows, columns)
        order = np.s_[:: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        return stored[order], None if hidden is None else hidden[order]


def north_up(
    store: Store, crs: CrsLike, transform: Affine, shape: tuple[int, int], name: str
) -> tuple[Store, Grid]:
    """The store and its grid, turned to the usual orientation."""
    height, width = shape
    if is_rotated(transform, width, height):
        raise InputError(
            f"{name} is a rotated grid, and only grids whose rows run east-west can be used. "
            "Warp it first, for example with gdalwarp or QGIS's Warp (reproject)."
        )
    a, _, west, _, e, north = terms_of(transform)
    west, north = min(west, west + a * width), max(north, north + e * height)
    grid = Grid(crs, Affine(abs(a), 0, west, 0, -abs(e), north), width, height)
    first = 0
    if grid.is_geographic:
        _check_degrees(grid, name)
        grid, first = _from_minus_180(grid)
        if a < 0:  # flipping leaves out the western twins of repeated columns, not the eastern
            first = (first - width) % grid.width
    if a < 0 or e > 0 or first:
        store = TurnedStore(store, height, grid.width, e > 0, a < 0, first)
    return store, grid


def _from_minus_180(grid: Grid) -> tuple[Grid, int]:
    size, west, width = grid.transform.a, grid.transform.c, grid.width
    first, turn = 0, round(360 / size)
    if width > turn and abs(360 / size - turn) < EDGE_TOLERANCE:
        width = turn  # columns at both -180 and 180 are one place, and would be counted twice
    if west >= 180 - size * EDGE_TOLERANCE:
        west -= 360
    elif abs(360 / size - width) < EDGE_TOLERANCE and west > -180 + size:
        first = int((180 - west) / size + EDGE_TOLERANCE)
        west += first * size - 360
    if (west, width) == (grid.transform.c, grid.width):
        return grid, first
    moved = Affine(size, 0, west, 0, grid.transform.e, grid.transform.f)
    return Grid(grid.crs, moved, width, grid.height), first


def _check_degrees(grid: Grid, name: str) -> None:
    left, bottom, right, top = grid.bounds
    across, down = grid.cell_size
    if max(-bottom, top) > 90 + 2 * down or max(-left, right) > 540 + across:
        raise InputError(
            f"{name} is said to be in degrees ({crs_name(grid.crs)}), but it spans x {left:,.6g} "
            f"to {right:,.6g} and y {bottom:,.6g} to {top:,.6g}. Its axes are swapped, or its CRS "
            "is wrong: state the true one with |crs= after the path."
        )
