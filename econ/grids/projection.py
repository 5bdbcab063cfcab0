"""Project a grid of people from one past date or many."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from econ.forecasts.nations import Tables
from econ.grids.backtests import backtest
from econ.grids.errors import Errors
from econ.grids.ground import Ground
from econ.grids.result import GridForecast
from econ.grids.surface import Surface
from econ.grids.totals import Figures, Totals
from geo.core.errors import DroppedWarning, InputError, check_level, strict_bools, warn
from geo.core.parallel import connected
from geo.rasters import RasterLike
from geo.rasters.opening import DatedRasters
from geo.settlements.inputs import MODELLED_GRIDS
from geo.vectors import VectorLike
from geo.zonal.engine.zones import ZonesLike, read_zones

if TYPE_CHECKING:
    from distributed import Client

_MOST_YEARS = 200
_CLEARLY_WORSE = 1.02


@strict_bools
def project_grid(
    population: DatedRasters,
    *,
    to: float = 2050,
    national: Tables | None = None,
    country: str | None = None,
    totals: Tables | Mapping[float, float] | None = None,
    regions: ZonesLike | None = None,
    id: str | None = None,
    land: RasterLike | None = None,
    protected: RasterLike | VectorLike | None = None,
    density: bool = False,
    step: float = 10,
    level: float = 0.9,
    workers: int | None = None,
    client: Client | str | None = None,
) -> GridForecast:
    """Project the people of every cell to the year `to`.

    People stay where they are, and each cell's share of the total drifts::

        people = total * share,    share proportional to last count * exp(drift * fade)

    The drift continues part of the past trend of the cell and of its surroundings, and favours
    places where people live densely. Some of the growth spreads to thin and empty cells beside
    settlements. With three dates or more, the method is tested on the last of them.

    Parameters
    ----------
    population : raster or dict of rasters
        People in each cell: ``{2000: a, 2020: b}``, a path with ``{year}`` in it, one raster whose
        bands are dated, or one file with a year in its name. The result is on the last date's grid.
    to : float, default 2050
        The horizon.
    national : table or list of tables, optional
        Each country's population, as for `project_cities`, with its scenarios and intervals. The
        grid adds up to it. A grid that holds under 90% of a nation follows its growth instead.
    country : str, optional
        The name or code of the grid's one country in that table.
    totals : table, list of tables or dict, optional
        What the grid must add up to: ``year``, ``population``, and perhaps ``scenario`` and the
        regions' `id`. Or, for the whole grid, ``{2050: 60e6}``. Without `totals` or `national`,
        the total continues its own trend.
    regions : path, GeoDataFrame or raster, optional
        The area to project. Each region has its own total if the table lists their ids, and
        otherwise they share one. A cell goes to the region that holds its centre, or that
        touches it.
    id : str, optional
        The column that names the regions. The default is the index.
    land : raster, optional
        The land in each cell, as a share or an area, on any grid. Cells without any gain nobody,
        and nor do the population's missing cells.
    protected : raster, path or GeoDataFrame, optional
        Polygons, or a raster that is not 0, where nobody more may settle. Those who are there stay.
    density : bool, default False
        Whether `population` holds people per km2.
    step : float, default 10
        Tables have the multiples of so many years, besides the first year and the last.
    level : float, default 0.9
        The share of outcomes that intervals should hold.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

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
    check_level(level)
    if id is not None and regions is None:
        raise InputError(f"id={id!r} is a column of `regions`. Give those too, or leave it out.")
    ground = Ground.open(population, density, land, protected)
    years = _years(max(ground.people), to, step)
    zones = None if regions is None else read_zones(regions, id)
    figures = Figures.of(national, totals, zones, country)
    apart = figures is not None and figures.places.by is not None
    if zones is not None:
        ground = ground.within(zones, len(zones) if apart else 1)
    with connected(client) as cluster:
        running: dict[str, Any] = {"workers": workers, "client": cluster}
        surface = Surface(ground, years[0], running)
        if not surface.totals.any():
            raise InputError(
                f"No people of {ground.latest.name} live in the regions, so they have "
                "no habitable cell. Check that both cover the same place."
            )
        sums = Totals.of(surface, figures, to)
        surface.prepare(years, running)
        _check_habitable(surface, sums, years)
        scores = backtest(ground, surface.totals, level, running)
    growth = np.log(sums.at(to, sums.scenarios[0]).sum() / surface.totals.sum())
    errors = Errors.of(surface, 10 * growth / (to - years[0]))
    notes = (*sums.notes, *_cautions(surface, scores))
    return GridForecast(
        years, level, notes, surface, sums, errors, zones if apart else None, scores, workers
    )


def _years(base: float, to: float, step: float) -> tuple[float, ...]:
    if not (isinstance(to, Real) and base < float(to) <= base + _MOST_YEARS):
        raise InputError(
            f"to={to!r} is not valid. Give a year after that of the latest grid, {base:g}, and "
            f"within {_MOST_YEARS} years of it."
        )
    if not (isinstance(step, Real) and float(step) >= 1):
        raise InputError(f"step={step!r} is not valid. Give 1 year or more.")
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


def _cautions(surface: Surface, scores: pd.DataFrame | None) -> list[str]:
    """What a reader should know of the result. The graver ones are also given as warnings."""
    count, notes = surface.count, []
    if count.outside >= 0.5:
        notes.append(
            f"{count.outside:,.0f} people of {surface.ground.latest.name} live outside the "
            "regions, and are not projected."
        )
        warn(notes[-1], DroppedWarning)
    if (
        scores is not None
        and (worse := scores[scores["scale"] == "blocks"]["ratio"].mean()) > _CLEARLY_WORSE
    ):
        notes.append(
            f"In the backtest, the projection misplaced {worse:.2f} times as many people among "
            "blocks as constant share did, so past trends are a poor guide on these grids."
        )
        warn(notes[-1])
    if surface.ground.land is None and not count.has_missing:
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
