"""How an elevation grid shows water, and which bodies of that water are the sea."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, warn
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.raster import layout_of, metres_per_unit
from geo.rasters.sources import is_raster
from geo.rasters.windows import at_centres, flat_zeros, placement, survey, survey_windows
from geo.vectors import VectorLike, is_vector, read_polygons, source_name
from geo.vectors.burning import Stencil
from geo.zones.components import Components, find_components, painted

_LARGEST_LAKE_KM2 = 400_000  # between the Caspian and the Black Sea, which coarse grids enclose
_LARGEST_DEPRESSION_KM2 = 1_000_000  # the Caspian with the land around it that is under 0 m
_LOWEST_LAND_M = -450
_HIGHEST_LAND_M = 8_900
_HIGHEST_SHORE_M = 20
_NOTABLE_KM2 = 10_000


def guess_sea(elevation: RasterLike) -> str | float:
    """How an elevation grid shows the sea: as "nodata", 0, both ("nodata,0") or "negative" heights.

    The answer is whichever kind is commonest along the edges of the grid, unless the inside plainly
    holds a flat sea or a sea floor. A doubtful answer comes with a warning.
    """
    raster = open_raster(elevation)
    metres = metres_per_unit(raster.unit) or 1
    heights = survey(raster) * metres
    inside = _tally(heights)
    rim = votes = _tally(_rim(raster))
    if not any(votes.values()):  # land all round, where a few low cells are only a depression
        votes = inside | ({} if inside["negative"] > len(heights) / 10 else {"negative": 0})
    sea = max(votes, key=votes.__getitem__)
    _, runner_up, most = sorted(votes.values())
    doubtful = runner_up > most / 5
    if (heights < _LOWEST_LAND_M).sum() > 0.01 * (len(heights) - inside["nodata"]):
        sea = "negative"  # only a sea floor lies so deep
    elif sea == "nodata" and inside[0]:
        # Far more cells at 0 m than just above it are a flat sea, inside a margin of nodata.
        shore = float(((heights > 0) & (heights <= 10)).sum())
        if inside[0] > max(3 * shore, inside["nodata"] / 20) or flat_zeros(raster, 1):
            sea, doubtful = "nodata,0" if _low_land_meets_nodata(raster, metres) else 0, True
    elif sea == 0 and rim["nodata"]:
        doubtful = doubtful or _low_land_meets_nodata(raster, metres)
    if sea == "negative":
        warn(
            f"The sea in {raster.name} was taken to be the cells under 0 m, so land under sea "
            "level that touches it counts as sea. Give a land mask (land=) to tell them apart, or "
            "confirm with sea=negative."
        )
    elif doubtful:
        warn(
            f"The sea in {raster.name} was taken to be {describe_sea(sea)}, but the grid could be "
            "read otherwise. State it with sea=nodata, sea=0, sea=nodata,0 for both, or "
            "sea=negative, or give land=."
        )
    if raster.unit is None and (heights > _HIGHEST_LAND_M).sum() > 1 + len(heights) / 10_000:
        warn(
            f"{raster.name} rises to {np.nanmax(heights):,.0f}, higher than any land in metres. If "
            "it is in feet, add |unit=ft after the path."
        )
    return sea


def describe_sea(sea: str | float) -> str:
    words = {"nodata": "missing cells", "negative": "cells under 0 m", "land": "cells off the land"}
    if isinstance(sea, str) and sea.startswith("nodata,"):
        return f"the missing cells and the cells of value {sea.removeprefix('nodata,')}"
    return f"the {words[sea]}" if isinstance(sea, str) else f"the cells of value {sea:g}"


@dataclass(frozen=True, eq=False)
class Waters:
    """The cells of an elevation grid that may be sea. As a classifier, it connects them.

    `rule` is "nodata", "negative", a value, "nodata," and a value, or "land" if that is given.
    """

    elevation: Raster
    rule: str | float
    land: Raster | Stencil | None

    @classmethod
    def of(
        cls, elevation: Raster, sea: str | float, land: RasterLike | VectorLike | None
    ) -> Waters:
        if land is None:
            rule = _parse_sea(sea, elevation)
            if str(rule).startswith("nodata"):
                _warn_of_missing_tiles(elevation)
            return cls(elevation, rule, None)
        if sea != "auto":
            raise InputError(f"Both sea={sea!r} and land= say where the sea is. Give only one.")
        if is_raster(land) or not is_vector(land):
            return cls(elevation, "land", open_raster(land))
        names = (source_name(land, "the land"), elevation.name)
        shapes = read_polygons(land).geometry
        stencil = Stencil.of(shapes, elevation.grid, coverage="centre", names=names)
        return cls(elevation, "land", stencil)

    @property
    def may_be_land(self) -> bool:
        """Whether such a cell is land if it is no part of the sea, as a cell at 0 m is."""
        return self.rule not in ("nodata", "land")

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The heights, the water, and the cells that a body of water continues through."""
        heights = self.elevation.read(window, dtype="float32")
        if self.land is not None:
            water = self._off_the_land(self.land, window, heights)
        elif self.rule == "nodata":
            water = np.isnan(heights)
        elif str(self.rule).startswith("nodata,"):
            water = np.isnan(heights) | (heights == np.float32(str(self.rule).partition(",")[2]))
        else:
            water = heights < 0 if self.rule == "negative" else heights == np.float32(self.rule)
            return heights, water, water | np.isnan(heights)  # a margin of nodata is no shore
        return heights, water, water

    def __call__(self, index: int, window: Window) -> tuple[np.ndarray, list[np.ndarray]]:
        _, water, joined = self.read(window)
        grid = self.elevation.grid
        return joined, [water * grid.cell_area_km2(window), _on_open_edge(grid, window)]

    def seas(self, bodies: Components, min_sea_km2: float | None, wanted: Window) -> np.ndarray:
        """Which bodies are sea: those that run off the grid, and those too large to be lakes.

        A large body around the window `wanted` that is not sea is reported.
        """
        if min_sea_km2 is None:
            min_sea_km2 = _LARGEST_DEPRESSION_KM2 if self.rule == "negative" else _LARGEST_LAKE_KM2
        area, edge_cells = bodies.sums
        reaches_edge = edge_cells > 0
        if self.may_be_land:  # where the edge cuts a depression, a few cells are at sea level too
            reaches_edge &= area >= min(area.max(initial=0) / 100, 1000)
        sea = (area > 0) & (reaches_edge | (area >= min_sea_km2))
        if not sea.any():
            remedy = "min_sea_km2=0 to count enclosed water" if area.any() else "sea= or land="
            warn(
                f"{self.elevation.name} has no sea among {describe_sea(self.rule)}, so its coastal "
                f"zone is empty. Unless the region is landlocked, give {remedy}."
            )
        # A body is known only by its first cell, which may lie north of the window or beside it.
        rows, columns = np.divmod(bodies.first_cell, self.elevation.grid.width)
        seen = (rows < wanted.row_off + wanted.height) & (rows >= wanted.row_off - wanted.height)
        seen &= np.abs(columns - wanted.col_off - wanted.width / 2) <= wanted.width
        if sea.any() and (lakes := area * (seen & ~sea)).max() > _NOTABLE_KM2:
            corner, step = placement(self.elevation.grid)
            x, y = corner + step * (columns[lakes.argmax()], rows[lakes.argmax()])
            warn(
                f"{self.elevation.name} has an enclosed water or depression of "
                f"{lakes.max():,.0f} km2 south of ({x:.6g}, {y:.6g}), which was not taken as sea. "
                "If it is, lower min_sea_km2."
            )
        return sea

    def _off_the_land(
        self, land: Raster | Stencil, window: Window, heights: np.ndarray
    ) -> np.ndarray:
        if isinstance(land, Stencil):
            return land.burn(window) < 0
        values = at_centres(land, self.elevation.grid, window, beyond=np.inf)
        if (np.isinf(values) & (heights > 0)).any():
            raise InputError(
                f"The land mask {land.name} does not cover all the land of {self.elevation.name}. "
                "Use a larger mask, or cut the elevation grid to it."
            )
        return ~(values > 0) | np.isinf(values)


@dataclass(frozen=True, eq=False)
class Coast:
    """An elevation grid whose sea is known. `seas` says, for each tile, which bodies are sea."""

    waters: Waters
    seas: list[np.ndarray]
    connectivity: int

    @classmethod
    def of(
        cls,
        waters: Waters,
        tiles: list[Window],
        wanted: Window,
        min_sea_km2: float | None,
        connectivity: int = 8,
        **running: Any,
    ) -> Coast:
        grid, label = waters.elevation.grid, "Finding the sea"
        bodies = find_components(
            waters, grid, tiles, connectivity=connectivity, **running, label=label
        )
        return cls(waters, bodies.lookups(waters.seas(bodies, min_sea_km2, wanted)), connectivity)

    def read(self, index: int, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A tile's heights, its sea, and its cells that are not known to be land."""
        heights, water, joined = self.waters.read(window)
        sea = water & painted(joined, self.seas[index], self.connectivity)
        return heights, sea, np.isnan(heights) | (sea if self.waters.may_be_land else water)


def _parse_sea(sea: str | float, elevation: Raster) -> str | float:
    word = str(sea).strip().lower()
    if word in ("auto", "nodata", "negative", "nan"):
        return guess_sea(elevation) if word == "auto" else word.replace("nan", "nodata")
    try:
        if len(words := set(word.replace(",", " ").split())) == 2 and "nodata" in words:
            return f"nodata,{float((words - {'nodata'}).pop()):.9g}"
        return float(word)
    except ValueError:
        raise InputError(
            f"sea={sea!r} is not valid. Give auto, nodata, negative, the value of sea cells, or "
            "both kinds, as in nodata,0."
        ) from None


def _low_land_meets_nodata(raster: Raster, metres: float) -> bool:
    """Whether the land beside missing cells is mostly low, as at a shore and not at a border."""
    low = high = 0
    for heights in survey_windows(raster):
        gaps = np.pad(np.isnan(heights), 1)
        by_gap = gaps[:-2, 1:-1] | gaps[2:, 1:-1] | gaps[1:-1, :-2] | gaps[1:-1, 2:]
        beside = heights[by_gap & (heights > 0)] * metres
        low += int(np.sum(beside <= _HIGHEST_SHORE_M))
        high += int(np.sum(beside > _HIGHEST_SHORE_M))
    return low > high


def _warn_of_missing_tiles(elevation: Raster) -> None:
    """A hole between tiles is sea, which is wrong if the tile beside it ends on land."""
    layout = layout_of(elevation)
    if layout is None:
        return
    for i, j in np.argwhere(~layout.covered):
        (top, bottom), (left, right) = layout.rows[i : i + 2], layout.columns[j : j + 2]
        sides = [Window(left, row, right - left, 1) for row in (top - 1, bottom)]
        sides += [Window(column, top, 1, bottom - top) for column in (left - 1, right)]
        for side in sides:
            if side.width * side.height > 1 and (elevation.read(side) > 0).mean() > 0.5:
                x, y = (centres.mean() for centres in elevation.grid.centres(side))
                warn(
                    f"{elevation.name} has a hole beside land at ({x:.6g}, {y:.6g}), and the hole "
                    "was taken as sea. Add the missing tile, or give land=."
                )
                return


def _tally(heights: np.ndarray) -> dict[str | float, int]:
    """How many cells each way of showing the sea would take."""
    missing, zero, negative = np.isnan(heights), heights == 0, heights < 0
    return {"nodata": int(missing.sum()), 0: int(zero.sum()), "negative": int(negative.sum())}


def _rim(raster: Raster) -> np.ndarray:
    """The values along the four edges of a grid."""
    height, width = raster.grid.shape
    sides = [Window(0, row, width, 1) for row in (0, height - 1)]
    sides += [
        Window(column, top, 1, min(256, height - top))
        for top in range(0, height, 256)
        for column in (0, width - 1)
    ]
    if layout := layout_of(raster):  # a hole between tiles says nothing of how they show the sea
        holes = (layout.holes(*np.ogrid[side.toslices()]) for side in sides)
        return np.concatenate([raster.read(s)[~hole] for s, hole in zip(sides, holes, strict=True)])
    return np.concatenate([raster.read(side).ravel() for side in sides])


def _on_open_edge(grid: Grid, window: Window) -> np.ndarray:
    """The cells beyond which the world goes on. The poles and a closed date line are no edges."""
    edge = np.zeros((window.height, window.width), dtype=bool)
    polar = 90 - grid.cell_size[1] / 2 if grid.is_geographic else np.inf
    edge[0] |= window.row_off == 0 and grid.bounds.top < polar
    edge[-1] |= window.row_off + window.height == grid.height and grid.bounds.bottom > -polar
    if not grid.wraps:
        edge[:, 0] |= window.col_off == 0
        edge[:, -1] |= window.col_off + window.width == grid.width
    return edge
