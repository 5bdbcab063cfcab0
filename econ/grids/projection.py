"""Project a grid of people from one past date or many."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import pandas as pd

from econ.forecasts.history import ratio
from econ.grids.backtests import backtest
from econ.grids.errors import Errors
from econ.grids.exposed import Uncertainty
from econ.grids.ground import Ground
from econ.grids.options import GridOptions
from econ.grids.result import GridForecast
from econ.grids.surface import Surface
from econ.grids.totals import Figures, Totals
from geo.core.errors import DroppedWarning, InputError, warn
from geo.core.options import Parallel, takes
from geo.core.parallel import connected
from geo.settlements.dates import MODELLED_GRIDS
from geo.settlements.inputs import MOST_BEYOND
from geo.zonal.engine.zones import read_zones

_MOST_YEARS = 200
_CLEARLY_WORSE = 1.02  # times as many people misplaced as by constant share
_CLEARLY_NARROW = 2.5  # times as many outcomes outside the intervals as they should leave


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
        scores = backtest(ground, surface.totals, level, parallel)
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
