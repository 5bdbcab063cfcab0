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
    # Each row's kind of patch, and its class's place in the legend. None is any class.
    rows: list[tuple[str, int | None]] = [("class", place) for place in range(len(labels))]
    if start is not None:
        rows += [("change", place) for place in [*range(len(labels)), None]]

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
        for of, place in rows
    ]
    landscape_m2 = sum(area.sum() for _, area, _, _ in sums[: len(labels)])
    width, height = stack.grid.cell_size
    is_square = ground.flat and np.isclose(width, height, rtol=1e-3, atol=0)
    side_m = width * ground.unit_m if is_square else None
    table = pd.DataFrame([_measures(found, landscape_m2, side_m) for found in sums])
    names = [(of, ALL_CHANGE if place is None else labels[place]) for of, place in rows]
    return pd.DataFrame(names, columns=["of", "class"]).join(table)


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
        return inside, [inside] * 4  # every measure is zero
    width, height, cosine = ground.cell_sides(window)

    def sides_facing(other: np.ndarray) -> np.ndarray:
        count = other.view(np.int8)
        above_and_below = count[:-2, 1:-1] + count[2:, 1:-1]
        return above_and_below * width + (count[1:-1, :-2] + count[1:-1, 2:]) * height

    area = np.broadcast_to(width * height * np.sqrt(1 - cosine**2), inside.shape)
    return inside, [inside, area, sides_facing(~chosen), sides_facing(mapped & ~chosen)]


def _measures(sums: np.ndarray, landscape_m2: float, side_m: float | None) -> dict[str, float]:
    """One row of measures, from the cells, area, perimeter and edge of each patch."""
    cells, area, perimeter, edge = sums

    def mean(values: np.ndarray) -> float:
        return values.mean() if len(values) else np.nan

    def shape_index(cells: np.ndarray, area: np.ndarray, perimeter: np.ndarray) -> np.ndarray:
        if side_m is None:
            return perimeter / (4 * np.sqrt(area))
        return perimeter / side_m / (2 * np.ceil(2 * np.sqrt(cells)))  # the shortest outline

    with np.errstate(divide="ignore", invalid="ignore"):
        dimension = 2 * np.log(perimeter / 4) / np.log(area)
        whole_shape = float(shape_index(cells.sum(), area.sum(), perimeter.sum()))
    return {
        "patches": len(cells),
        "area_km2": area.sum() / 1e6,
        "landscape_percent": 100 * area.sum() / landscape_m2,
        "patches_per_km2": 1e6 * len(cells) / landscape_m2,
        "largest_patch_percent": 100 * area.max(initial=0) / landscape_m2,
        "mean_patch_km2": mean(area) / 1e6,
        "median_patch_km2": np.median(area) / 1e6 if len(area) else np.nan,
        "mesh_km2": area @ area / landscape_m2 / 1e6,
        "edge_km": edge.sum() / 1e3,
        "edge_m_per_ha": 1e4 * edge.sum() / landscape_m2,
        "landscape_shape_index": whole_shape,
        "mean_shape_index": mean(shape_index(cells, area, perimeter)),
        "mean_fractal_dimension": mean(np.where(np.isclose(area, 1), 1.0, dimension)),
    }
