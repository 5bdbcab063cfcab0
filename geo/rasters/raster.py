"""One band of a raster, read as floating-point numbers with NaN for every missing cell."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from rasterio.windows import Window

from geo.core.errors import InputError, warn
from geo.core.memory import require_memory
from geo.rasters.encoding import Encoding, Oddities
from geo.rasters.grid import Grid
from geo.rasters.stores import ArrayStore, Block, Layout, Store

_SMALL_CELLS = 1 << 24
_METRES_IN = {
    r"m|met(er|re)s?|m ?a ?(m ?)?s ?l|gpm": 1.0,
    r"(int(l|ernational)? )?(ft|f(oo|ee)t)( int(l|ernational)?)?": 0.3048,
    r"(us )?(survey )?(ft|f(oo|ee)t)( ?us)?( survey)?": 1200 / 3937,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"km|kilomet(er|re)s?": 1000.0,
}


@dataclass(frozen=True, eq=False)
class Raster:
    """One band of a raster, from `open_raster` or `Raster.from_array`.

    It can be read from several threads at once and sent to other processes. Leaving its ``with``
    block releases its files, which a later read opens again.

    Attributes
    ----------
    name : str
        What messages call it.
    grid : Grid
        Where its cells lie.
    dtype : numpy.dtype
        The type that its cells are stored in.
    unit : str or None
        The unit of its values, if the file or the caller states one.
    source : str or None
        The path and options that open it again, if it was opened from a path.
    source_files : tuple of pathlib.Path
        The local files that it is read from.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.Raster.from_array(np.ma.masked_equal([[1, 2, -1, 4]], -1), grid).read()
    array([[ 1.,  2., nan,  4.]])
    """

    name: str
    grid: Grid
    dtype: np.dtype
    _store: Store
    _encoding: Encoding
    _block_shape: tuple[int, int] = (1, 1)
    _layout: Layout | None = None
    _: KW_ONLY
    unit: str | None = None
    source: str | None = None
    source_files: tuple[Path, ...] = ()
    _tags: Mapping[str, str] = field(default_factory=dict)
    _met: Oddities = field(default_factory=Oddities, init=False)
    _reported: set[str] = field(default_factory=set, init=False)

    @classmethod
    def from_array(cls, values: ArrayLike, grid: Grid, *, name: str = "the array") -> Raster:
        """Place an array on a grid.

        Parameters
        ----------
        values : array_like
            One value a cell, with the northern row first. NaN and masked cells are missing.
        grid : Grid
            Where the cells lie.
        name : str, optional
            What messages call the raster.

        Returns
        -------
        Raster
            A view of the array, which is not copied.
        """
        array = np.asanyarray(values)
        if array.shape != grid.shape:
            raise InputError(
                f"{name} has the shape {array.shape}, but its grid has {grid.height:,} rows and "
                f"{grid.width:,} columns. Give one value a cell, rows first."
            )
        check_numeric(array.dtype, name)
        return cls(name, grid, array.dtype, ArrayStore(array), Encoding(guess=False))

    def read(self, window: Window | None = None, *, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Read the cells, scaled and north-up.

        Parameters
        ----------
        window : rasterio.windows.Window, optional
            The part to read, which may reach beyond the grid. The default is all of it.
        dtype : dtype, default float64
            A floating-point type for the result.

        Returns
        -------
        numpy.ndarray
            A new array, with NaN where data is missing or the grid has ended.
        """
        row, column, height, width = self.grid.extent(window)
        if height * width > _SMALL_CELLS:
            require_memory(
                height * width * (np.dtype(dtype).itemsize + self.dtype.itemsize + 1.0),
                job=f"Reading {height:,} x {width:,} cells of {self.name} at once",
                instead="Clip it to the study area, or read it by windows.",
            )
        top, left = max(row, 0), max(column, 0)
        bottom, right = min(row + height, self.grid.height), min(column + width, self.grid.width)
        values = np.empty((height, width), dtype)
        if (bottom - top, right - left) != (height, width):
            values.fill(np.nan)
        if bottom > top and right > left:
            inside = values[top - row : bottom - row, left - column : right - column]
            self._decode(self._store.read(slice(top, bottom), slice(left, right)), inside)
        return values

    def tiles(self, cells: int = 1 << 20) -> list[Window]:
        """Divide the raster into windows that decode each stored block once.

        Parameters
        ----------
        cells : int, default 1048576
            About how many cells a window holds.

        Returns
        -------
        list of rasterio.windows.Window
            Windows that cover the grid, row by row.
        """
        rows, columns = tile_edges(self, tile_shape(self.grid, [self], cells))
        return [Window.from_slices(r, c) for r in pairwise(rows) for c in pairwise(columns)]

    def close(self) -> None:
        """Release the open files."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Raster {self.name!r} of {self.dtype} on {self.grid!r}>"

    def _decode(self, block: Block, out: np.ndarray) -> None:
        self._encoding.decode(*block, out, self._met)
        if self._layout and not self._met.conflicts:
            self._met.conflicts |= self._layout.conflicts
        for message in self._met.messages(self.name, complete=out.shape == self.grid.shape):
            if message not in self._reported:
                self._reported.add(message)
                warn(message)


def stored_block(raster: Raster, rows: slice, columns: slice) -> tuple[Block, Encoding]:
    """Cells inside the grid as they are stored, for callers that decode only a few of them."""
    return raster._store.read(rows, columns), raster._encoding


def tagged_nodata(raster: Raster) -> tuple[float, ...]:
    """The stored values that the file and the caller have declared missing."""
    return raster._encoding.nodata


def scaled_in_float32(raster: Raster) -> bool:
    """Whether its scale has single precision, as NetCDF's often has, and so rounds its values."""
    scale = raster._encoding.scale
    return scale != 1 and float(np.float32(scale)) == scale


def confirmed_nodata(raster: Raster) -> bool:
    """Whether the caller has said, with ``nodata=tagged``, that every untagged value is data."""
    return raster._encoding.confirmed


def tags_of(raster: Raster) -> Mapping[str, str]:
    """The tags of the raster's file, or those that it was made with. A set of tiles has none."""
    return raster._tags


def layout_of(raster: Raster) -> Layout | None:
    """Where the tiles of a mosaic lie, or None for a raster in one piece."""
    return raster._layout


def metres_per_unit(unit: str | None) -> float | None:
    """The metres in a unit of height, or None if `unit` is not one.

    >>> from geo.rasters.raster import metres_per_unit
    >>> metres_per_unit("Feet above sea level"), metres_per_unit("people")
    (0.3048, None)
    """
    words = " ".join(re.findall("[a-z]+", (unit or "").lower()))
    words = re.sub(r"^(height|elevation) (in )?| (above|a?m?sl|navd|ngvd)\b.*", "", words)
    return next((size for name, size in _METRES_IN.items() if re.fullmatch(name, words)), None)


def height_in_metres(heights: Raster) -> float:
    """The metres in one unit of a raster of heights. If that is in doubt, 1 with a warning."""
    if metres := metres_per_unit(heights.unit):
        return metres
    crs, doubt = heights.grid.crs, None
    if (heights.unit or "").lower() not in ("", "1", "unknown", "unspecified", "none", "elevation"):
        doubt = f"the unit {heights.unit!r}, which is not one of height"
    elif crs.is_projected and "foot" in crs.axis_info[0].unit_name.lower():
        doubt = "coordinates in feet, and no unit of height"
    elif re.search(r"(?<![a-z])(ft|feet)(?![a-z])", Path(heights.name).name.lower()):
        doubt = "feet in its name, and no unit of height"
    if doubt:
        warn(
            f"{heights.name} has {doubt}. Its heights were taken as metres: add |unit=ft or "
            "|unit=m after the path."
        )
    return 1.0


def tile_edges(raster: Raster, shape: tuple[int, int]) -> tuple[list[int], list[int]]:
    """The rows and columns that cut a raster into windows of `shape`, or a little less.

    The windows of a mosaic hold whole tiles or lie within one, so that each is decoded once.
    """
    seams = raster._layout.seams if raster._layout else (np.zeros(1, int),) * 2
    found = []
    for starts, step, length in zip(seams, shape, raster.grid.shape, strict=True):
        edges = [0]
        for start, stop in pairwise([*(int(start) for start in starts if start < length), length]):
            if stop - edges[-1] > step:
                edges += range(start if start > edges[-1] else start + step, stop, step)
        found.append([*edges, length])
    return found[0], found[1]


def tile_shape(grid: Grid, rasters: list[Raster], cells: int) -> tuple[int, int]:
    """Rows and columns of about `cells` cells that hold whole blocks of the rasters on `grid`."""
    rows = max((raster._block_shape[0] for raster in rasters), default=1)
    columns = max((raster._block_shape[1] for raster in rasters), default=1)
    columns = min(columns * max(round(math.sqrt(cells) / columns), 1), grid.width)
    rows *= max(round(cells / columns / rows), 1)
    return min(rows, max(16 * cells // columns, 1), grid.height), columns


def check_numeric(dtype: np.dtype, name: str) -> None:
    """Raise unless the cells hold real numbers."""
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds {dtype} values. Convert it to real numbers first.")
