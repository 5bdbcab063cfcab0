"""What masks share: their stored form, the choice of classes, and the bounds they are cut to."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, listing, warn
from geo.core.options import Parallel
from geo.core.parallel import run_tasks
from geo.ecozones.options import Bounds, Drawing
from geo.rasters import Grid, Raster
from geo.rasters.gathering import gather
from geo.rasters.grid import EDGE_TOLERANCE
from geo.rasters.windows import common, placement, survey, whole, within
from geo.vectors import no_overlap_error, read_vector, reproject

UNKNOWN = 255  # the missing cell of a mask


def as_mask(inside: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """The stored form of a mask: 1 inside, 0 outside and 255 where unknown."""
    return np.where(unknown, np.uint8(UNKNOWN), inside.astype(np.uint8))


def mask_by_tiles(
    rule: Callable[[Window], np.ndarray],
    raster: Raster,
    drawing: Drawing,
    name: str,
    tags: Mapping[str, object] | None = None,
) -> Raster:
    """The mask that `rule` gives for each window of the raster's grid."""
    area = window_of(raster.grid, drawing.bounds, raster.name)
    tiles = [part for tile in raster.tiles() if (part := common(tile, area)) is not None]
    running = Parallel.of(drawing).keywords()
    parts = run_tasks(operator.call, rule, tiles, label=name.capitalize(), **running)
    return gather_mask(parts, tiles, raster.grid, area, out=drawing.out, name=name, tags=tags)


def gather_mask(
    parts: Iterable[np.ndarray], windows: Sequence[Window], grid: Grid, area: Window, **output: Any
) -> Raster:
    """The mask over `area` of a grid whose `windows` hold the `parts`."""
    inner = [within(window, area) for window in windows]
    return gather(parts, inner, grid.subgrid(area), dtype="uint8", nodata=UNKNOWN, **output)


def window_of(grid: Grid, bounds: Bounds, name: str) -> Window:
    """The cells that `bounds` reaches: a layer, or (west, south, east, north) in its CRS."""
    if bounds is None:
        return whole(grid)
    west, south, east, north = box = _as_box(bounds, grid)
    if grid.is_geographic and (west <= east or west - east > 180 or grid.wraps):
        west, east = _longitudes_on(grid, west, east)
    if not (west <= east and south <= north):
        raise InputError(f"bounds={box} is not valid. Give west, south, east and north, in order.")
    corner, step = placement(grid)
    left, top = np.floor(((west, north) - corner) / step + EDGE_TOLERANCE)
    right, bottom = np.ceil(((east, south) - corner) / step - EDGE_TOLERANCE)
    right, bottom = min(max(right, left + 1), grid.width), min(max(bottom, top + 1), grid.height)
    left, top = max(left, 0), max(top, 0)
    if right <= left or bottom <= top:
        raise no_overlap_error("the bounds", box, name, grid.bounds)
    return Window(int(left), int(top), int(right - left), int(bottom - top))


def _longitudes_on(grid: Grid, west: float, east: float) -> tuple[float, float]:
    """A span in the grid's own longitudes. One that meets both ends of the grid takes it all."""
    left, right = grid.bounds.left, grid.bounds.right
    end, hair = east + 360 * (east < west), EDGE_TOLERANCE * grid.cell_size[0]
    turns = [t for t in (-360, 0, 360) if west + t < right - hair and end + t > left + hair]
    if len(turns) > 1:
        return left, right
    turn = turns[0] if turns else 0
    return west + turn, end + turn


def _as_box(bounds: Bounds, grid: Grid) -> tuple[float, ...]:
    if isinstance(bounds, str | os.PathLike) or hasattr(bounds, "crs"):
        shapes = reproject(read_vector(bounds).geometry, grid.crs, near=grid.bounds)
        bounds = shapes.total_bounds
    try:
        box = tuple(float(edge) for edge in np.ravel(np.asarray(bounds, float)))
    except (TypeError, ValueError):
        box = ()
    if len(box) != 4 or not np.isfinite(box).all():
        raise InputError(
            f"bounds={bounds!r} is not valid. Give west, south, east and north in the grid's CRS, "
            "or a layer with shapes on the grid."
        )
    return box


@dataclass(frozen=True, eq=False)
class ClassMask:
    """Gives the mask of a window: 1 in the `classes`, or wherever not zero if they are None."""

    raster: Raster
    classes: np.ndarray | None

    @classmethod
    def of(cls, raster: Raster, classes: Sequence[float] | None) -> ClassMask:
        values = survey(raster)
        found = np.unique(values[~np.isnan(values)])
        if (found != np.round(found)).any():
            raise InputError(
                f"{raster.name} holds fractions such as {found[found != np.round(found)][0]:g}, "
                "so it is not a grid of classes. If it was resampled, use the original."
            )
        holds = f"{raster.name} holds the classes {listing(found.astype(int), most=15)}"
        if classes is None:
            if np.count_nonzero(found) > 1:
                raise InputError(f"{holds}. Say which are meant, with values=.")
            return cls(raster, None)
        try:
            wanted = np.array(classes, dtype=float).ravel()
        except (TypeError, ValueError):
            wanted = np.array([])
        if not len(wanted):
            raise InputError(f"values={classes!r} is not valid. Give numbers: {holds}.")
        if len(values) == np.prod(raster.grid.shape) and not np.isin(wanted, found).any():
            warn(f"{holds}, and none of those chosen.")
        return cls(raster, wanted)

    def __call__(self, window: Window) -> np.ndarray:
        values = self.raster.read(window)
        inside = values != 0 if self.classes is None else np.isin(values, self.classes)
        return as_mask(inside, np.isnan(values))
