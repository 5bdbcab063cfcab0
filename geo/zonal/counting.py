"""The pass behind `exposure`: open and check the grids, find the sea, count, and keep the books."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import warn
from geo.core.options import Parallel
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, open_raster
from geo.rasters.dates import Date
from geo.rasters.gathering import Output, gather
from geo.rasters.windows import common, within
from geo.zonal.columns import columns_by_date
from geo.zonal.ecozone import Ecozone, raster_of
from geo.zonal.engine.layers import Layer, ParallelLayer, layer_on
from geo.zonal.engine.overlay import Overlay, Tile
from geo.zonal.engine.passes import Totals, by_grid, run_pass
from geo.zonal.engine.rings import Rings
from geo.zonal.engine.zones import Columns, Placed, Zones, place, stacked
from geo.zonal.headcount import Books, Headcount, Whole
from geo.zonal.ladder import Ladder
from geo.zonal.options import Counting
from geo.zonal.sea import Sea, SeaGrid
from geo.zonal.shores import Shores, reach_in_cells

Dated = Mapping[Date | None, Raster]
_NOTABLE_LOSS = 0.001  # of the zones' people


@dataclass(frozen=True)
class Heights:
    """The `levels` to count people up to, on a grid from `coastal_heights`, by `settlements`."""

    levels: Sequence[float]
    coast: Raster
    settlements: Dated = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Grids:
    """The open rasters that say where people live, and what else is wanted of each zone."""

    ecozones: Mapping[str, Ecozone] = field(default_factory=dict)
    classes: Mapping[str, Raster] = field(default_factory=dict)
    means: Mapping[str, Raster] = field(default_factory=dict)
    heights: Heights | None = None

    def close(self) -> None:
        """Windows cannot move or remove a file that is open."""
        heights = [self.heights.coast, *self.heights.settlements.values()] if self.heights else []
        ecozones = map(raster_of, self.ecozones.values())
        for raster in (*ecozones, *self.classes.values(), *self.means.values(), *heights):
            raster.close()


class Count(NamedTuple):
    """The table of `exposure`; a row of books for each date; and `Ladder.table` for each date."""

    table: pd.DataFrame
    books: pd.DataFrame
    rungs: dict[Date | None, pd.DataFrame]


def count(zones: Zones, dated: Dated, grids: Grids, options: Counting) -> Count:
    """Count the people of each date. Those on one grid share a pass."""
    _check_counts(next(iter(dated.values())), options.density)
    land_area = None if options.land_area is None else open_raster(options.land_area)
    columns: dict[Date | None, Columns] = {}
    books: dict[Date | None, dict[str, float]] = {}
    rungs = {}
    for group in by_grid(dict(dated)):
        placed = place(zones, next(iter(group.values())))
        measure = _measure(placed, group, land_area, grids, options)
        amounts = [raster.name for raster in (*group.values(), land_area) if raster]
        totals = run_pass(placed, measure, options, "Exposure", amounts=amounts, held=len(group))
        columns |= columns_by_date(measure, totals, placed, options)
        books |= {date: _books(totals, date) for date in group}
        if (ladder := measure.ladder) is not None:
            for date in group:
                rungs[date] = ladder.table(
                    *(totals["heights", of, date] for of in ("people", "land"))
                )
    last = list(dated)[-1]
    if options.coastline == "auto":
        _warn_of_open_edges(books[last], dated[last])
    rows = pd.DataFrame([{"date": date, **books[date]} for date in dated])
    rows = rows.drop(columns=["on_open_edges", *(["date"] if last is None else [])])
    return Count(stacked({date: columns[date] for date in dated}, zones), rows, rungs)


def people_in_zones(
    zones: Zones, people: Raster, window: Window, grids: Grids, options: Counting, out: Output
) -> Raster:
    """The people that `count` finds in each cell of a window. Those of no zone are missing."""
    placed = place(zones, people)
    land_area = None if options.land_area is None else open_raster(options.land_area)
    shared = people.grid, placed.rings, _measure(placed, {None: people}, land_area, grids, options)
    tiles = [part for tile in people.tiles() if (part := common(tile, window))]
    parts = run_tasks(_people_of_tile, shared, tiles, **Parallel.of(options).keywords())
    inner, grid = [within(tile, window) for tile in tiles], people.grid.subgrid(window)
    found = gather(parts, inner, grid, out=out, name=people.name, dtype="float64", unit="people")
    return replace(found, name=people.name)


def _people_of_tile(shared: tuple[Grid, Rings, Headcount], window: Window) -> np.ndarray:
    frame, rings, measure = shared
    cells = np.full(window.height * window.width, np.nan)
    if len(chosen := rings.meeting(window)):
        overlay = Overlay(frame, rings, "exact", Tile(window, chosen))
        places, people, cover = measure.people_by_piece(overlay)
        people, cover = (np.bincount(places, amount, len(cells)) for amount in (people, cover))
        # People count once, however many zones overlap on them.
        np.divide(people, np.maximum(cover, 1), out=cells, where=cover > 0)
    return cells.reshape(window.height, window.width)


def _measure(
    placed: Placed, group: Dated, land_area: Raster | None, grids: Grids, options: Counting
) -> Headcount:
    first = next(iter(group.values()))
    layer = cache(partial(layer_on, first.grid))
    ladder = None
    if (heights := grids.heights) is not None:
        classes = {date: layer(heights.settlements[date]) for date in group if heights.settlements}
        ladder = Ladder(np.unique(heights.levels), layer(heights.coast), classes)
    land = None if land_area is None else layer(land_area)
    # The sea is the missing cells of the heights, or else of the first ecozone that shows it.
    seas = (layer(raster_of(z)) for z in grids.ecozones.values() if z.missing == "sea")
    coast = next(seas, None) if ladder is None else ladder.heights
    exact = options.coverage == "exact"
    return Headcount(
        populations={date: layer(people) for date, people in group.items()},
        density=options.density,
        land=land,
        ecozones={name: (layer(raster_of(z)), z) for name, z in grids.ecozones.items()},
        classes={name: layer(raster) for name, raster in grids.classes.items()},
        means={name: layer(raster) for name, raster in grids.means.items()},
        ladder=ladder,
        shores=_shores(placed, first, land, coast, options),
        shore_km=options.shore_km if exact and options.coastline != "none" else None,
    )


def _shores(
    placed: Placed, people: Raster, land_area: Layer | None, coast: Layer | None, options: Counting
) -> Shores | None:
    """How shore cells are treated, by the best evidence of where the sea is."""
    # A density is already per km2 of land, so it loses nobody unless a grid gives that land.
    if options.coverage != "exact" or (options.density and land_area is None):
        return None
    if options.coastline == "none":
        return Shores()
    reach = reach_in_cells(people.grid, options.shore_km)
    if options.coastline == "zones":
        return Shores(Sea(coastline=placed.rings), reach)
    if options.land is not None:
        return Shores(Sea.around(options.land, people), reach)
    if (
        coast is None
        and isinstance(land_area, ParallelLayer)
        and land_area.raster.grid == people.grid
    ):
        return Shores(land_area=land_area)
    grids = [] if coast is None else [SeaGrid(coast, "coast")]
    grids += [] if land_area is None else [SeaGrid(land_area, "area")]
    return Shores(Sea(grids, missing_cells=True), reach)


def _books(totals: Totals, date: Date | None) -> dict[str, float]:
    """Without shores nobody moves, and those left out are not counted."""
    kept = totals.get(("books", date))
    books = Books(0.0, np.nan, 0.0) if kept is None else Books(*kept.values.tolist())
    return {
        "in_zones": float(Whole(*totals["people", date].table.T).amount.sum()),
        "moved_from_sea": books.moved,
        "cut_off": books.cut_off,
        "on_open_edges": books.on_open_edges,
    }


def _warn_of_open_edges(books: dict[str, float], people: Raster) -> None:
    """Those cut off beside other people are a neighbour's. Beside nobody, they may not be."""
    if books["on_open_edges"] > max(_NOTABLE_LOSS * books["in_zones"], books["cut_off"] / 3):
        warn(
            f"The zones' edges cut off {books['cut_off']:,.0f} people of {people.name} "
            f"({books['cut_off'] / books['in_zones']:.1%} as many as they hold), many of them "
            "beside empty cells that may be sea. To keep the people of shores, give the elevation "
            "or a land mask, or set coastline to zones if the zones cover all the land."
        )


def _check_counts(people: Raster, density: bool) -> None:
    name = PurePath(people.name).name
    if re.match("ghs_(smod|built|land)", name, re.IGNORECASE) and people.unit != "people":
        warn(f"By its name, {name} does not hold people, yet it was added up as if it did.")
    named = re.search("densit|_pd_", name, re.IGNORECASE)
    tagged = re.search(r"km|kilomet|\bha\b|hectare", people.unit or "", re.IGNORECASE)
    if not density and people.unit != "people" and (named or tagged):
        sign = "is named like a density grid" if named else f"has the unit {people.unit!r}"
        warn(
            f"{people.name} {sign}, but was read as people per cell. If it holds people per km2, "
            "set the density option."
        )
