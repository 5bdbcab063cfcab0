"""The number, size and shape of the patches of each class, as FRAGSTATS defines them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.options import takes
from geo.drivers.ground import Ground
from geo.zones.components import find_components
from landuse.scores.options import PatchOptions
from landuse.scores.stack import MapStack

ALL_CHANGE = "all change"
_MEASURES = [
    *("patches", "area_km2", "landscape_percent", "patches_per_km2", "largest_patch_percent"),
    *("mean_patch_km2", "median_patch_km2", "mesh_km2", "edge_km", "edge_m_per_ha"),
    *("landscape_shape_index", "mean_shape_index", "mean_fractal_dimension"),
]
_INSIDE = np.s_[1:-1, 1:-1]


@takes(PatchOptions)
def patch_statistics(given: PatchOptions) -> pd.DataFrame:
    """Measure the patches of each class of a map, and those of its change since another.

    A patch is a connected group of cells of one class. The measures are those of FRAGSTATS and
    pylandstats. The map is worked through tile by tile.

    A `start` map adds a row for the cells that each class has gained since then, and the row
    "all change" for the changed cells of all classes together.

    Returns
    -------
    pandas.DataFrame
        A row for each class and kind of patch. The column ``of`` is "class" for all of a class's
        cells, and "change" for those that it gained. Edges leave out the border of the mapped
        area, and shape indices include it.

    Examples
    --------
    >>> import landuse
    >>> table = landuse.patch_statistics("sample_rasters/land_use/use_2020.tif")
    >>> table.columns[:4].tolist()
    ['of', 'class', 'patches', 'area_km2']
    >>> round(float(table["landscape_percent"].sum()))
    100
    """
    maps = [given.land_use] if given.start is None else [given.land_use, given.start]
    stack = MapStack.read(maps, given.classes, given.study_area, given.workers)
    return patch_table(stack, 0, None if given.start is None else 1, given.connectivity)


def patch_table(stack: MapStack, layer: int, start: int | None, connectivity: int) -> pd.DataFrame:
    """The measures of one map of the stack, and of its change since the map `start`."""
    ground, labels = Ground.of(stack.grid), stack.legend.labels
    kinds: list[tuple[str, object, int | None]] = [
        ("class", label, place) for place, label in enumerate(labels)
    ]
    if start is not None:
        kinds += [("change", label, place) for _, label, place in kinds]
        kinds.append(("change", ALL_CHANGE, None))

    def select(of: str, place: int | None, window: Window) -> tuple[np.ndarray, np.ndarray]:
        cells = stack.with_margin(layer, window)
        chosen = cells >= 0 if place is None else cells == place
        if of == "change" and start is not None:
            chosen &= cells != stack.with_margin(start, window)
        return chosen, cells >= 0

    sums = [
        find_components(
            partial(_cell_measures, ground, partial(select, of, place)),
            stack.grid,
            stack.windows,
            connectivity=connectivity,
            workers=stack.workers,
        ).sums
        for of, _, place in kinds
    ]
    landscape_m2 = sum(found[1].sum() for found in sums[: len(labels)])
    width, height = stack.grid.cell_size
    side_m = width * ground.unit_m if ground.flat and np.isclose(width, height, 1e-3, 0) else None
    table = pd.DataFrame([_measures(found, landscape_m2, side_m) for found in sums])
    names = pd.DataFrame([kind[:2] for kind in kinds], columns=["of", "class"])
    return names.join(table.set_axis(_MEASURES, axis=1))


def _cell_measures(
    ground: Ground,
    select: Callable[[Window], tuple[np.ndarray, np.ndarray]],
    _: int,
    window: Window,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The chosen cells, with their area, their perimeter and the part of it that is an edge."""
    chosen, mapped = select(window)
    inside = chosen[_INSIDE]
    if not inside.any():
        return inside, [inside] * 4
    width, height, cosine = ground.cell_sides(window)

    def sides_facing(other: np.ndarray) -> np.ndarray:
        count = other.view(np.int8)
        above_and_below = count[:-2, 1:-1] + count[2:, 1:-1]
        return above_and_below * width + (count[1:-1, :-2] + count[1:-1, 2:]) * height

    area = np.broadcast_to(width * height * np.sqrt(1 - cosine**2), inside.shape)
    return inside, [inside, area, sides_facing(~chosen), sides_facing(mapped & ~chosen)]


def _measures(sums: np.ndarray, landscape_m2: float, side_m: float | None) -> list[float]:
    """The `_MEASURES`, from the cells, area, perimeter and edge of each patch."""
    cells, area, perimeter, edge = sums
    if not len(cells):
        return [0, 0.0, 0.0, 0.0, 0.0, np.nan, np.nan, 0.0, 0.0, 0.0, np.nan, np.nan, np.nan]

    def shape_index(cells: np.ndarray, area: np.ndarray, perimeter: np.ndarray) -> np.ndarray:
        if side_m is None:
            return perimeter / (4 * np.sqrt(area))
        return perimeter / side_m / (2 * np.ceil(2 * np.sqrt(cells)))  # the shortest outline

    with np.errstate(divide="ignore", invalid="ignore"):
        dimension = 2 * np.log(perimeter / 4) / np.log(area)
    return [
        len(cells),
        area.sum() / 1e6,
        100 * area.sum() / landscape_m2,
        1e6 * len(cells) / landscape_m2,
        100 * area.max() / landscape_m2,
        area.mean() / 1e6,
        np.median(area) / 1e6,
        area @ area / landscape_m2 / 1e6,
        edge.sum() / 1e3,
        1e4 * edge.sum() / landscape_m2,
        float(shape_index(cells.sum(), area.sum(), perimeter.sum())),
        shape_index(cells, area, perimeter).mean(),
        np.where(np.isclose(area, 1), 1.0, dimension).mean(),
    ]
