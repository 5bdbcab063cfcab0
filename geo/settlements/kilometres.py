"""Bring people, land and buildings to equal-area cells of 1 km2, and list the dense cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, RasterLike
from geo.rasters.computed import computed
from geo.rasters.encoding import at_least
from geo.rasters.grid import metres_a_unit
from geo.rasters.raster import tile_shape
from geo.rasters.windows import cell_km2
from geo.settlements.cells import Bits, keys_of
from geo.settlements.inputs import aligned_view, map_km2, read_people, samples, shares_on
from geo.settlements.rules import SettlementRules

#: GHSL's global grid, in the Mollweide projection.
_WORLD = Grid("ESRI:54009", Affine(1000, 0, -18_041_000, 0, -1000, 9_000_000), 36_082, 18_000)
LARGEST_CELL_KM2 = 1.5
_AREA_ERROR = 0.03  # national grids, such as UTM, keep areas as well as this
_LAND_FOR_A_PERSON = 5.9251e-5  # km2: what JRC gives to people in a cell that has no land
_TILE_CELLS = 1 << 20

#: The bits of `Survey.dense`: the classes for which a cell is dense enough.
FOR_CENTRE, FOR_DENSE, FOR_SEMI_DENSE, FOR_CLUSTER, FOR_VILLAGE = (1 << bit for bit in range(5))


def kilometre_grid(people: Raster) -> Grid:
    """Cells of 1 km that cover a raster: in its own CRS if that keeps areas, or else GHSL's."""
    grid = people.grid
    if (area := cell_km2(grid)) > LARGEST_CELL_KM2:
        raise InputError(
            f"The cells of {people.name} are about {area:,.1f} km2, which is too coarse: the "
            "Degree of Urbanisation is defined on cells of 1 km2. Give a grid of 1 km or 30 "
            "arc-seconds, or a finer one."
        )
    if not _keeps_areas(people):
        from geo.drivers.alignment import bounds_in

        left, bottom, right, top = bounds_in(grid, _WORLD)
        margin = 2000 + 0.002 * max(right - left, top - bottom)  # its outline was only sampled
        limit = _WORLD.bounds
        return covering(
            _WORLD,
            max(left - margin, limit.left),
            max(bottom - margin, limit.bottom),
            min(right + margin, limit.right),
            min(top + margin, limit.top),
        )
    side = 1000 / metres_a_unit(grid.crs)
    if np.allclose(grid.cell_size, side, rtol=1e-6):
        return grid
    # Whole kilometres of the CRS, as publishers use, unless that would cut the raster's cells.
    corner = np.array([grid.transform.c, grid.transform.f])
    steps = corner % side / grid.cell_size
    west, north = corner - corner % side if np.allclose(steps, steps.round(), atol=1e-3) else corner
    return covering(Grid(grid.crs, Affine(side, 0, west, 0, -side, north), 1, 1), *grid.bounds)


def _keeps_areas(people: Raster) -> bool:
    grid = people.grid
    if not grid.crs.is_projected:
        return not grid.is_geographic
    scales = [cell_km2(grid.subgrid(window)) / map_km2(grid) for window, _ in samples(people)]
    return bool(np.quantile(np.abs(np.subtract(scales, 1)), 0.9) < _AREA_ERROR)


def covering(lattice: Grid, left: float, bottom: float, right: float, top: float) -> Grid:
    """The cells in line with those of `lattice` that cover these bounds."""
    inverse = ~lattice.transform
    first_column, first_row = (math.floor(n + 1e-6) for n in inverse * (left, top))
    end_column, end_row = (math.ceil(n - 1e-6) for n in inverse * (right, bottom))
    width, height = end_column - first_column, end_row - first_row
    return lattice.subgrid(Window(first_column, first_row, width, height))


def people_on(grid: Grid, people: Raster) -> Raster:
    """The people in each cell of `grid`. Negative cells would cancel others, so are missing."""
    if people.grid == grid:
        return people
    counts = computed(partial(read_people, people), people.grid, people, name=people.name)
    return aligned_view(counts, grid, "sum")


@dataclass(frozen=True, eq=False)
class Layers:
    """The people, and the shares of land and of built-up surface, on one grid of 1 km."""

    people: Raster
    land: Raster | None
    built: Raster | None

    @classmethod
    def on(
        cls, grid: Grid, people: Raster, land: RasterLike | None, built: RasterLike | None
    ) -> Layers:
        return cls(
            people_on(grid, people),
            None if land is None else shares_on(grid, land, people, is_land=True),
            None if built is None else shares_on(grid, built, people, is_land=False),
        )

    def tiles(self, size: int | None) -> list[Window]:
        """Tiles that start on whole bytes of `Bits`."""
        grid = self.people.grid
        rows, columns = (size, size) if size else tile_shape(grid, [self.people], _TILE_CELLS)
        return grid.tiles((rows, 8 * math.ceil(columns / 8)))

    def close(self) -> None:
        for raster in (self.people, self.land, self.built):
            if raster is not None:
                raster.close()


class _Tile(NamedTuple):
    keys: np.ndarray
    people: np.ndarray
    dense: np.ndarray
    bits: list[np.ndarray]  # low, water and awash, packed


@dataclass(frozen=True, eq=False)
class Survey:
    """All that the rules need to know, from one pass over the tiles.

    `keys` are the cells that are dense enough for some class, `dense` says for which, and `people`
    counts them. Any cell may be `low` density rural at least, `water`, or `awash`: mostly water,
    with no people, whether or not it is built on.
    """

    keys: np.ndarray
    people: np.ndarray
    dense: np.ndarray
    low: Bits
    water: Bits
    awash: Bits

    @classmethod
    def of(
        cls, layers: Layers, rules: SettlementRules, tiles: list[Window], **running: Any
    ) -> Survey:
        """Read the layers. `running` is passed to `run_tasks`."""
        planes = [Bits(layers.people.grid) for _ in range(3)]
        label = "Finding dense cells" if len(tiles) > 1 else None
        results = run_tasks(_survey_tile, (layers, rules), tiles, label=label, **running)
        lists: list[list[np.ndarray]] = [[], [], []]
        try:
            for tile, window in zip(results, tiles, strict=True):
                for plane, packed in zip(planes, tile.bits, strict=True):
                    plane.store(window, packed)
                for parts, part in zip(lists, (tile.keys, tile.people, tile.dense), strict=True):
                    parts.append(part)
        finally:
            layers.close()
        # Each list is let go as soon as it is joined, to spare memory on a global grid.
        keys, people, dense = (np.concatenate(lists.pop(0)) for _ in range(3))
        order = np.argsort(keys, kind="stable")
        return cls(keys[order], people[order], dense[order], *planes)


def _survey_tile(shared: tuple[Layers, SettlementRules], window: Window) -> _Tile:
    layers, rules = shared
    people = read_people(layers.people, window)
    built = None if layers.built is None else np.nan_to_num(layers.built.read(window))
    if layers.land is None:
        density, awash = people, np.isnan(people)
    else:
        land = np.nan_to_num(layers.land.read(window))
        awash = ~at_least(land, rules.water_land_share) & ~(people > 0)
        land = land if built is None else np.maximum(land, built)
        landless = land == 0
        land[landless] = np.fmax(people[landless] * _LAND_FOR_A_PERSON, 0.5).clip(max=1)
        density = people / land
    limits = {
        FOR_CENTRE: rules.centre_density,
        FOR_DENSE: rules.dense_density,
        FOR_SEMI_DENSE: rules.semi_dense_density,
        FOR_CLUSTER: rules.cluster_density,
        FOR_VILLAGE: rules.village_density,
    }
    listed, water = at_least(density, min(limits.values())), awash
    if built is not None:
        share = built if layers.land is None else built / land
        built_up = at_least(share.round(3), rules.built_share)  # flexurba rounds so
        listed, water = listed | built_up, awash & (built == 0)
    chosen = np.flatnonzero(listed)
    dense, densities = np.zeros(len(chosen), np.uint8), density.ravel()[chosen]
    for bit, limit in limits.items():
        dense[at_least(densities, limit)] |= bit
    if built is not None:
        dense[built_up.ravel()[chosen]] |= FOR_CENTRE | FOR_DENSE
    planes = (at_least(density, rules.low_density), water, awash)
    return _Tile(
        keys_of(chosen, window),
        np.nan_to_num(people.ravel()[chosen]),
        dense,
        [np.packbits(plane, axis=1) for plane in planes],
    )
