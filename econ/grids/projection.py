"""Project a grid of people from one past date or many, and test that on the last date."""

from __future__ import annotations

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from rasterio.windows import Window

from econ.forecasts.history import ratio
from econ.grids.errors import Errors
from econ.grids.ground import BLOCK, OUTSIDE, Ground, blocks_of
from econ.grids.options import GridOptions
from econ.grids.result import GridForecast, Uncertainty
from econ.grids.surface import Allocation, Surface
from econ.grids.totals import Figures, Totals
from geo.core.errors import DroppedWarning, InputError, warn
from geo.core.options import Parallel, takes
from geo.core.parallel import connected, run_tasks
from geo.rasters.windows import cell_km2
from geo.settlements.dates import MODELLED_GRIDS
from geo.settlements.inputs import MOST_BEYOND, block_sums
from geo.zonal.engine.zones import read_zones

_MOST_YEARS = 200
_CLEARLY_WORSE = 1.02  # times as many people misplaced as by constant share
_CLEARLY_NARROW = 2.5  # times as many outcomes outside the intervals as they should leave

_LARGE_BLOCK_KM = 50
_FEWEST_BLOCKS = 10


@takes(GridOptions)
def project_grid(given: GridOptions) -> GridForecast:
    """Project the people of every cell to the year `to`.

    People stay where they are, and each cell's share of the total drifts::

        people = total * share,    share proportional to last count * exp(drift * fade)

    The drift continues part of the past trend of the cell and of its surroundings, and favours
    places where people live densely. Some of the growth spreads to thin and empty cells beside
    settlements. With three dates or more, the method is tested on the last of them.

    The grid adds up to `totals`, which may be the number for `to` or a dict such as ``{2050:
    60e6}``, or else to `national`. If it holds under 90% of a nation, it follows that nation's
    growth instead. With neither, the total continues its own trend.

    Returns
    -------
    GridForecast
        The grid of any year and scenario, exposure with intervals, and the backtest.

    Examples
    --------
    >>> import econ, numpy as np
    >>> people = {2020: "sample_rasters/cities/population.tif"}
    >>> future = econ.project_grid(people, to=2050, totals={2050: 90_000_000})
    >>> future.years
    (2020, 2030, 2040, 2050)
    >>> round(np.nansum(future.grid(2050).read()))
    90000000
    """
    to, level, workers = given.to, given.level, given.workers
    if given.id is not None and given.regions is None:
        raise InputError(f"id={given.id!r} is a column of `regions`. Give those too.")
    ground = Ground.open(given)
    years = _years(max(ground.people), to, given.step)
    zones = None if given.regions is None else read_zones(given.regions, given.id)
    figures = Figures.of(given, zones)
    apart = figures is not None and figures.read.countries.by is not None  # a total for each region
    if zones is not None:
        ground = ground.within(zones, len(zones) if apart else 1)
    with connected(given.client) as cluster:
        parallel = Parallel(workers=workers, client=cluster)
        surface = Surface(ground, years[0], parallel)
        if not surface.totals.any():
            raise InputError(
                f"No people of {ground.latest.name} live in the regions, so they have "
                "no habitable cell. Check that both cover the same place."
            )
        sums = Totals.of(surface, figures, to)
        surface.prepare(years, parallel)
        _check_habitable(surface, sums, years)
        scores = _backtest(ground, surface.totals, level, parallel)
    growth = np.log(sums.at(to, sums.scenarios[0]).sum() / surface.totals.sum())
    errors = Errors.of(surface, 10 * growth / (to - years[0]))
    notes = (*sums.notes, *_crowding(surface, sums, to), *_cautions(surface, scores, level))
    uncertainty = Uncertainty(sums, errors, zones if apart else None, level)
    return GridForecast(years, level, notes, surface, uncertainty, scores, workers)


def _years(base: float, to: float, step: float) -> tuple[float, ...]:
    if not (isinstance(to, Real) and base < float(to) <= base + _MOST_YEARS):
        raise InputError(
            f"to={to!r} is not valid. Give a year after that of the latest grid, {base:g}, and "
            f"within {_MOST_YEARS} years of it."
        )
    between = (n * step for n in range(math.floor(base / step) + 1, math.ceil(to / step)))
    return tuple(int(year) if year % 1 == 0 else year for year in (base, *between, to))


def _check_habitable(surface: Surface, totals: Totals, years: tuple[float, ...]) -> None:
    most = np.max([totals.at(year, name) for year in years for name in totals.scenarios], axis=0)
    if (full := ~surface.habitable(years[-1]) & (most > surface.totals)).any():
        place = totals.figures.named(full) if totals.figures else "the grid"
        raise InputError(
            f"There is no habitable cell in {place} for a total of {most[full][0]:,.0f} people: "
            f"all are water, protected, far from anyone in {surface.ground.latest.name}, or "
            "taken by other regions. Join such a region to a neighbour, or leave it out."
        )


def _crowding(surface: Surface, totals: Totals, to: float) -> list[str]:
    """A caution if most of a region's people are in closed cells, so that the others double."""
    closed = surface.closed_people(to)
    rest, gain = surface.totals - closed, totals.at(to, totals.scenarios[0]) - surface.totals
    if not (crowded := (closed > rest) & (gain > rest)).any():
        return []
    place = totals.figures.named(crowded) if totals.figures else "the grid"
    note = (
        f"Most people of {place} live on water or protected land, so the other cells take all the "
        f"growth: from {rest[crowded].sum():,.0f} people to {(rest + gain)[crowded].sum():,.0f} in "
        f"{to:g}. Check `land` and `protected`."
    )
    warn(note)
    return [note]


def _cautions(surface: Surface, scores: pd.DataFrame | None, level: float) -> list[str]:
    """What a reader should know of the result. The graver ones are also given as warnings."""
    count, notes = surface.count, []
    if count.outside >= 0.5:
        notes.append(
            f"{count.outside:,.0f} people of {surface.ground.latest.name} live outside the "
            "regions, and are not projected."
        )
        warn(notes[-1], DroppedWarning)
    if surface.before is not None:
        gaps = (surface.before, surface.base, "decline"), (surface.base, surface.before, "growth")
        shares = ratio(count.unmatched, count.totals.sum(axis=1))
        for share, (year, other, change) in zip(shares, gaps, strict=True):
            if share > MOST_BEYOND:
                notes.append(
                    f"{share:.0%} of the people of {year:g} live where the grid of {other:g} has "
                    f"no data, which counts as nobody and so as fast {change}. Check that both "
                    "grids cover the same place, or give the part that they share as `regions`."
                )
                warn(notes[-1])
    if scores is not None:
        blocks = scores[scores["scale"] == "blocks"]
        ours, constant, covered = blocks[["misplaced", "constant_share", "covered"]].mean()
        if 1 - covered > _CLEARLY_NARROW * (1 - level):
            notes.append(
                f"In the backtest, the {level:.0%} intervals held only {covered:.0%} of the "
                "blocks, so take them as too narrow."
            )
            warn(notes[-1])
        if ours > _CLEARLY_WORSE * constant:
            notes.append(
                f"In the backtest, the projection misplaced {ours:.2%} of the people among blocks "
                f"and constant share {constant:.2%}, so past trends are a poor guide here."
            )
            warn(notes[-1])
    if surface.ground.land is None and not count.missing_cells:
        notes.append(
            "The grid does not mark its water, so a few people may spread onto it beside towns. "
            "A grid of land prevents that."
        )
    if surface.before is None:
        notes.append(
            "One date shows no local trends. The intervals for where people go are those usual "
            "among countries, and an earlier grid would fit them to this one."
        )
    else:
        notes.append(MODELLED_GRIDS)
    return notes


def _backtest(
    ground: Ground, totals: np.ndarray, level: float, parallel: Parallel
) -> pd.DataFrame | None:
    """The scores from the first, middle and last origins that have a date before them.

    Both rules are given the true `totals`, so only where people live is tested.
    """
    dates = list(ground.people)
    if not (origins := dates[1:-1]):
        return None
    parts = [
        _scores(Surface(ground, origin, parallel), dates[-1], totals, level, parallel)
        for origin in dict.fromkeys([origins[0], origins[len(origins) // 2], origins[-1]])
    ]
    return pd.concat(parts, ignore_index=True)


def _scores(
    surface: Surface, year: float, totals: np.ndarray, level: float, parallel: Parallel
) -> pd.DataFrame:
    """A row for cells, for blocks and, if there are enough of them, for blocks of about 50 km."""
    surface.prepare([year], parallel)
    decades, total = (year - surface.base) / 10, totals.sum()
    errors = Errors.of(surface, np.log(total / surface.totals.sum()) / decades)
    test = _Test(errors, total, decades, level)
    shared = surface, year, surface.allocation(year, totals), ratio(totals, surface.totals), test
    # A layer of blocks for each argument of `tally`, and a sum for each of its results.
    blocks, tallies = np.zeros((3, *surface.count.region.shape), np.float32), {"cells": np.zeros(4)}
    results = run_tasks(_score_tile, shared, surface.tiles, label="Backtest", **parallel.keywords())
    for (tally, part), tile in zip(results, surface.tiles, strict=True):
        tallies["cells"] += tally
        blocks[(slice(None), *blocks_of(tile))] = part
    surface.ground.close()
    tallies["blocks"] = test.tally(*blocks)
    side = round(_LARGE_BLOCK_KM / BLOCK / cell_km2(surface.ground.grid) ** 0.5)
    large = [block_sums(layer, max(side, 1)) for layer in blocks]
    if side > 1 and np.count_nonzero(large[0]) >= _FEWEST_BLOCKS:
        tallies[f"{_LARGE_BLOCK_KM} km"] = test.tally(*large)
    ours, constant, covered, inhabited = np.array(list(tallies.values())).T
    # Each misplaced person is an error twice: in the wrong place, and in the right one.
    table = pd.DataFrame({"origin": surface.base, "year": year, "scale": list(tallies)})
    table = table.assign(misplaced=ours / total / 2, constant_share=constant / total / 2)
    return table.assign(
        ratio=table["misplaced"] / table["constant_share"], covered=covered / inhabited
    )


class _Test(NamedTuple):
    errors: Errors
    total: float
    decades: float
    level: float

    def tally(self, true: np.ndarray, ours: np.ndarray, constant: np.ndarray) -> np.ndarray:
        """Each rule's absolute errors, the places within their intervals, and those inhabited."""
        inhabited = (true > 0) | (constant > 0)
        people = ours[inhabited].astype(float)
        lower, upper = self.errors.bounds(people, self.total, self.decades, self.level)
        covered = (lower <= true[inhabited]) & (true[inhabited] <= upper)
        misses = (np.abs(rule - true).sum(dtype=float) for rule in (ours, constant))
        return np.array([*misses, covered.sum(), inhabited.sum()])


def _score_tile(
    shared: tuple[Surface, float, Allocation, np.ndarray, _Test], tile: Window
) -> tuple[np.ndarray, np.ndarray]:
    surface, year, allocation, growth, test = shared
    cells, ground = surface.cells(tile), surface.ground
    true = np.fmax(ground.people[year].read(tile), 0) * (ground.region_of(tile) != OUTSIDE)
    ours, constant = np.zeros((2, *true.shape))
    ours.ravel()[cells.index] = allocation.people(cells)
    constant.ravel()[cells.index] = cells.people * growth[cells.region]
    layers = true, ours, constant
    return test.tally(*layers), np.array([block_sums(layer, BLOCK) for layer in layers])
