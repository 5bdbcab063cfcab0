"""The inputs of a projection on one grid: people by date, regions, land and protected areas."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from econ.grids.options import FromGrids
from geo.core.errors import InputError
from geo.core.options import Parallel
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, open_raster
from geo.settlements.dates import dated_people, year_in_name
from geo.settlements.inputs import aligned_view, cell_areas, read_people, shares_on
from geo.settlements.kilometres import people_on
from geo.vectors import is_vector, read_polygons, source_name
from geo.vectors.burning import Stencil
from geo.zonal.engine.zones import Zones

#: Cells along the side of a block, on which wide trends are measured and a projection is scored.
BLOCK = 10
#: Cells along the side of a tile. It is fixed, so that no result depends on it.
TILE = 1000
OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Ground:
    """Everything that is read cell by cell.

    `regions` holds the stencils that take the cells' centres and the cells touched. If `n_totals`
    is 1, the regions only bound the area. Otherwise each has a total of its own.
    """

    people: dict[float, Raster]
    land: Raster | None = None
    protected: Raster | Stencil | None = None
    regions: tuple[Stencil, ...] = ()
    n_totals: int = 1

    @classmethod
    def open(cls, given: FromGrids) -> Ground:
        """Bring the earlier dates, the land and the protected areas to the last date's grid."""
        dated, protected = dated_people(given.population, given.density), given.protected
        *_, latest = dated.values()
        grid, people = latest.grid, {}
        for year, raster in dated.items():
            if (known := year_in_name(raster.name) if year is None else year) is None:
                raise InputError(
                    f"The date of {raster.name} is not known. Add it after the path, as in "
                    "|dates=2020, or in Python give {2020: grid}."
                )
            people[known] = people_on(grid, raster)
        closed: Raster | Stencil | None = None
        if protected is not None and is_vector(protected):
            names = source_name(protected, "the protected areas"), latest.name
            shapes = read_polygons(protected).geometry
            closed = Stencil.of(shapes, grid, coverage="centre", names=names)
        elif protected is not None:
            closed = aligned_view(open_raster(protected), grid, "nearest")
        land = None if given.land is None else shares_on(grid, given.land, latest, is_land=True)
        return cls(people, land, closed)

    def within(self, regions: Zones, n_totals: int) -> Ground:
        """The same ground, cut to these regions."""
        names = regions.name, self.latest.name
        centres = Stencil.of(regions.shapes, self.grid, coverage="centre", names=names)
        touched = replace(centres, touched=np.ones_like(centres.touched))
        return replace(self, regions=(centres, touched), n_totals=n_totals)

    @property
    def latest(self) -> Raster:
        return self.people[max(self.people)]

    @property
    def grid(self) -> Grid:
        return self.latest.grid

    def region_of(self, window: Window) -> np.ndarray:
        """The total that each cell counts towards, or `OUTSIDE`.

        A cell belongs to the region that holds its centre or else, on a shore, that touches it.
        """
        if not self.regions:
            return np.broadcast_to(np.int32(0), (window.height, window.width))
        centre, touched = (stencil.burn(window) for stencil in self.regions)
        return np.minimum(np.where(centre == OUTSIDE, touched, centre), self.n_totals - 1)

    def open_land(self, window: Window) -> np.ndarray:
        """The share of each cell that more people may settle on."""
        share = np.ones((window.height, window.width), np.float32)
        if self.land is not None:
            share = np.nan_to_num(self.land.read(window, dtype=np.float32))
        if isinstance(self.protected, Stencil):
            share[self.protected.burn(window) != OUTSIDE] = 0
        elif self.protected is not None:
            share[np.nan_to_num(self.protected.read(window)) != 0] = 0
        return share

    @property
    def rasters(self) -> list[Raster]:
        layers = (*self.people.values(), self.land, self.protected)
        return [layer for layer in layers if isinstance(layer, Raster)]

    def close(self) -> None:
        for raster in self.rasters:
            raster.close()


class Count(NamedTuple):
    """The people of one date or two, by region and by block, with a row for each date.

    The `unmatched` people of each date live where the other has no data. The rest describe the
    last date. `crowding` sums, by block, each cell's people times their density. `region` is that
    of each block's most populous cell. Some people live `outside` the regions.
    """

    totals: np.ndarray
    blocks: np.ndarray
    crowding: np.ndarray
    region: np.ndarray
    outside: float
    unmatched: np.ndarray
    missing_cells: float


def blocks_of(window: Window) -> tuple[slice, slice]:
    """The rows and columns of the blocks in a tile."""
    rows, columns = (slice(s.start // BLOCK, -(-s.stop // BLOCK)) for s in window.toslices())
    return rows, columns


def count_people(ground: Ground, years: list[float], parallel: Parallel) -> Count:
    """One pass over these dates."""
    shape = tuple(-(-side // BLOCK) for side in ground.grid.shape)
    totals, blocks = np.zeros((len(years), ground.n_totals)), np.zeros((len(years), *shape), "f4")
    crowding, region = np.zeros(shape, np.float32), np.zeros(shape, np.int32)
    outside, unmatched, missing_cells = 0.0, np.zeros(len(years)), 0.0
    tiles = ground.grid.tiles(TILE)
    label = "Counting people" if len(tiles) > 1 else None
    results = run_tasks(_count_tile, (ground, years), tiles, label=label, **parallel.keywords())
    for tile, window in zip(results, tiles, strict=True):
        rows, columns = blocks_of(window)
        totals += tile.totals
        blocks[:, rows, columns] = tile.blocks
        crowding[rows, columns], region[rows, columns] = tile.crowding, tile.region
        outside += float(tile.outside)
        unmatched += tile.unmatched
        missing_cells += tile.missing_cells
    return Count(totals, blocks, crowding, region, outside, unmatched, missing_cells)


def _count_tile(shared: tuple[Ground, list[float]], window: Window) -> Count:
    ground, years = shared
    region = ground.region_of(window)
    shape = tuple(part.stop - part.start for part in blocks_of(window))
    totals, blocks = np.zeros((len(years), ground.n_totals)), np.zeros((len(years), *shape))
    dates = [read_people(ground.people[year], window) for year in years]
    unmatched = np.zeros(len(years))
    for place, (values, other) in enumerate(zip(dates, reversed(dates), strict=True)):
        cells = rows, columns = np.nonzero((values > 0) & (region != OUTSIDE))
        people, block = values[cells], rows // BLOCK * shape[1] + columns // BLOCK
        totals[place] = np.bincount(region[cells], people, ground.n_totals)
        blocks[place].flat = np.bincount(block, people, blocks[0].size)
        unmatched[place] = people[np.isnan(other[cells])].sum()
    # The rest is of the last date.
    density = people / cell_areas(ground.grid, window)[cells]
    crowding = np.bincount(block, people * density, blocks[0].size).reshape(shape)
    main = np.zeros(shape, np.int32)
    if ground.n_totals > 1:
        order = np.argsort(people, kind="stable")  # so the most populous cell is written last
        main.flat[block[order]] = region[cells][order]
    outside = np.nansum(values[region == OUTSIDE]) if ground.regions else 0.0
    return Count(totals, blocks, crowding, main, outside, unmatched, np.isnan(values).sum())
