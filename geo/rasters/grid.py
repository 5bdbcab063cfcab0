"""Where the cells of a raster lie."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import rasterio.crs
from affine import Affine
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError
from rasterio.coords import BoundingBox
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.rasters.areas import geographic_areas, projected_areas

#: Edges closer than this, in cells, are one edge: files round their origins and cell sizes.
EDGE_TOLERANCE = 1e-3
#: A code such as "EPSG:4326" or 4326, WKT, or the CRS of pyproj or rasterio.
CrsLike: TypeAlias = str | int | CRS | rasterio.crs.CRS
_METRES_A_DEGREE = 111_195


@dataclass(frozen=True, eq=False, init=False)
class Grid:
    """A north-up grid of cells.

    Two grids are equal if their cells coincide.

    Parameters
    ----------
    crs : str, int or pyproj.CRS
        The coordinate reference system: anything that pyproj understands.
    transform : affine.Affine
        Takes (column, row) to (x, y).
    width, height : int
        The numbers of columns and rows.

    Examples
    --------
    >>> import geo
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:4326", Affine(1, 0, -180, 0, -1, 90), 360, 180)
    >>> round(float(grid.cell_area_km2().sum()) / 1e6, 2)
    510.07
    """

    crs: CRS
    transform: Affine
    width: int
    height: int

    def __init__(self, crs: CrsLike, transform: Affine, width: int, height: int) -> None:
        a, b, west, d, e, north = terms_of(transform)
        if width < 1 or height < 1:
            raise InputError(f"A grid of {width} x {height} cells is empty. Check its bounds.")
        if is_rotated(transform, width, height) or not (a > 0 > e):
            raise InputError(
                f"A grid must be north-up, but its transform is {(a, b, west, d, e, north)}. "
                "Give a positive cell width, a negative cell height and no rotation."
            )
        object.__setattr__(self, "crs", parse_crs(crs))
        object.__setattr__(self, "transform", Affine(a, 0.0, west, 0.0, e, north))
        object.__setattr__(self, "width", int(width))
        object.__setattr__(self, "height", int(height))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.height, self.width

    @property
    def cell_size(self) -> tuple[float, float]:
        """The width and height of a cell, both positive, in the units of the CRS."""
        return self.transform.a, -self.transform.e

    @property
    def bounds(self) -> BoundingBox:
        """The outer edges: left, bottom, right, top."""
        t = self.transform
        return BoundingBox(t.c, t.f + t.e * self.height, t.c + t.a * self.width, t.f)

    @property
    def is_geographic(self) -> bool:
        """Whether the coordinates are longitude and latitude."""
        return self.crs.is_geographic

    @property
    def wraps(self) -> bool:
        """Whether the grid goes once round the globe, so that its last column meets its first."""
        return self.is_geographic and abs(360 / self.transform.a - self.width) < 0.25

    def centres(self, window: Window | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Give the coordinates of the cells' centres.

        Parameters
        ----------
        window : rasterio.windows.Window, optional
            A part of the grid. The default is all of it.

        Returns
        -------
        x, y : numpy.ndarray
            The x of each column and the y of each row.
        """
        row, column, height, width = self.extent(window)
        t = self.transform
        return (
            t.c + t.a * (np.arange(column, column + width) + 0.5),
            t.f + t.e * (np.arange(row, row + height) + 0.5),
        )

    def extent(self, window: Window | None = None) -> tuple[int, int, int, int]:
        """Give the place and size of a window in whole cells.

        Parameters
        ----------
        window : rasterio.windows.Window, optional
            A part of the grid. The default is all of it.

        Returns
        -------
        tuple of int
            The first row, first column, height and width.
        """
        if window is None:
            return 0, 0, self.height, self.width
        return (
            round(window.row_off),
            round(window.col_off),
            round(window.height),
            round(window.width),
        )

    def subgrid(self, window: Window) -> Grid:
        """Cut a window out of the grid.

        Parameters
        ----------
        window : rasterio.windows.Window
            The part to keep.

        Returns
        -------
        Grid
            The grid of that window.
        """
        row, column, height, width = self.extent(window)
        t = self.transform
        corner = Affine(t.a, 0, t.c + t.a * column, 0, t.e, t.f + t.e * row)
        return Grid(self.crs, corner, width, height)

    def tiles(self, size: int | tuple[int, int] = 1024) -> list[Window]:
        """Divide the grid into tiles.

        Parameters
        ----------
        size : int or (int, int), default 1024
            The cells along a tile's side, or its rows and columns.

        Returns
        -------
        list of rasterio.windows.Window
            Windows that cover the grid, row by row.
        """
        rows, columns = size if isinstance(size, tuple) else (size, size)
        if rows < 1 or columns < 1:
            raise InputError(f"A tile size of {size} is not valid. Give 1 or more cells.")
        return [
            Window(left, top, min(columns, self.width - left), min(rows, self.height - top))
            for top in range(0, self.height, rows)
            for left in range(0, self.width, columns)
        ]

    def cell_area_km2(self, window: Window | None = None) -> np.ndarray:
        """Compute the true area of each cell on the ellipsoid, whatever the projection.

        Parameters
        ----------
        window : rasterio.windows.Window, optional
            A part of the grid. The default is all of it.

        Returns
        -------
        numpy.ndarray
            A read-only array of the window's shape.
        """
        extent = self.extent(window)
        measure = geographic_areas if self.is_geographic else projected_areas
        return np.broadcast_to(measure(self.crs, self.transform, *extent), extent[2:])

    def differences(self, other: Grid) -> list[str]:
        """Say in words how another grid differs from this one.

        Parameters
        ----------
        other : Grid
            The grid to compare.

        Returns
        -------
        list of str
            The differences: none if the cells coincide.
        """
        found = []
        if not same_crs(self.crs, other.crs):
            found.append(f"the CRS is {crs_name(other.crs)}, not {crs_name(self.crs)}")
        if self.shape != other.shape:
            found.append(
                f"it has {other.height:,} rows and {other.width:,} columns, "
                f"not {self.height:,} and {self.width:,}"
            )
        size = np.array(self.cell_size)
        drift = np.abs(size - other.cell_size) * (self.width, self.height)
        if (drift > EDGE_TOLERANCE * size).any():
            found.append(f"its cells are {_pair(other.cell_size, ' x ')}, not {_pair(size, ' x ')}")
        mine, theirs = ((grid.transform.c, grid.transform.f) for grid in (self, other))
        if (np.abs(np.subtract(mine, theirs)) > EDGE_TOLERANCE * size).any():
            found.append(f"its top left corner is ({_pair(theirs)}), not ({_pair(mine)})")
        return found

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and not self.differences(other)

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        return (
            f"<Grid of {self.height:,} rows x {self.width:,} columns, cells "
            f"{_pair(self.cell_size, ' x ')}, bounds ({_pair(self.bounds)}), {crs_name(self.crs)}>"
        )


def parse_crs(crs: CrsLike) -> CRS:
    """A horizontal pyproj CRS from a code, WKT or another library's object."""
    parsed = _whole_crs(crs)
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


def vertical_unit(crs: CrsLike) -> str | None:
    """The unit of heights, if the CRS has a vertical part."""
    parsed = _whole_crs(crs)
    return parsed.sub_crs_list[-1].axis_info[0].unit_name if parsed.is_compound else None


def _whole_crs(crs: CrsLike) -> CRS:
    try:
        if isinstance(crs, rasterio.crs.CRS):
            return _crs_of_text(crs.to_wkt())
        return _crs_of_text(crs) if isinstance(crs, str) else CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{crs!r} is not a coordinate reference system. Give a code such as EPSG:4326."
        ) from None


_crs_of_text = lru_cache(maxsize=32)(CRS.from_user_input)  # the tiles of a mosaic share one


@lru_cache(maxsize=32)
def transformer_between(source: CRS, target: CRS) -> Transformer:
    """The conversion of x and y between two CRSs. Finding one takes as long as a small job."""
    return Transformer.from_crs(source, target, always_xy=True)


def same_crs(first: CRS, second: CRS) -> bool:
    """Whether coordinates in the two systems, x first, mean the same places."""
    if first is second or first.equals(second, ignore_axis_order=True):
        return True
    code = first.to_authority()  # an ESRI .prj spells a known system in its own way
    return code is not None and code == second.to_authority()


def metres_a_unit(crs: CRS) -> float:
    """The metres in one unit of the coordinates. For an angle, that is along a meridian."""
    factor = crs.axis_info[0].unit_conversion_factor
    return math.degrees(factor) * _METRES_A_DEGREE if crs.is_geographic else factor


def crs_name(crs: CRS) -> str:
    """A short name for messages."""
    code = crs.to_authority(min_confidence=90)
    return ":".join(code) if code else crs.name


def terms_of(transform: Affine) -> tuple[float, ...]:
    """The six terms. Iterating over an Affine is slow enough to matter for thousands of tiles."""
    t = transform if isinstance(transform, Affine) else Affine(*tuple(transform)[:6])
    return float(t.a), float(t.b), float(t.c), float(t.d), float(t.e), float(t.f)


def is_rotated(transform: Affine, width: int, height: int) -> bool:
    """Whether the rotation terms move any cell by more than rounding would."""
    a, b, _, d, e, _ = terms_of(transform)
    still = abs(b) * height <= 1e-6 * abs(a) and abs(d) * width <= 1e-6 * abs(e)
    return not (still and math.isfinite(a * e))


def _pair(values: Iterable[float], between: str = ", ") -> str:
    return between.join(f"{value:.10g}" for value in values)
