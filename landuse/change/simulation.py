"""Simulate a future map from past maps and their drivers."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing

from geo.core.errors import InputError, listing, warn
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.rasters.writing import check_raster_path
from landuse.change.futures import Futures, grow
from landuse.change.options import Scenario, SimulateOptions
from landuse.change.plan import Plan
from landuse.change.potentials.fit import ChangeFit, check_fit, fit_stack, model_settings, opened
from landuse.change.results import Simulation, simulation_of


@protects_inputs
@takes(SimulateOptions)
def simulate(given: SimulateOptions) -> Simulation:
    """Learn the transitions between two or more maps, and carry the last forward to a date.

    At each step the demand says how many cells make each transition, and the cells with the
    highest potential make it. From a population, a region's demand for built land is::

        built[t] = built[0] * people[t] / people[0] * (1 + land_per_person / 100) ** t

    A step uses each driver's newest version from before its end, so a road that is planned for 2025
    acts on the step from 2020 to 2030. Cells that are not `changeable` are not learnt from. In
    `forbidden` and `costs`, "*" is any class. A table of `demand` or `population` may have the
    columns ``lower`` and ``upper``, and a `population` sets the demand unless another is given.

    Returns
    -------
    Simulation
        The maps of every step, with their tables, potentials, probabilities and people.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> future = landuse.simulate(
    ...     {year: f"{data}/use_{year}.tif" for year in (2015, 2020)},
    ...     {"slope": f"{data}/slope.tif"},
    ...     to=2025,
    ...     classes=f"{data}/classes.csv",
    ...     demand_cells={"residential": 9000},
    ... )
    >>> int(future.totals.loc[2025, "residential"])
    9000
    """
    if given.out is not None:
        check_raster_path(given.out)
    fit = given.fit
    if fit is not None and not isinstance(fit, ChangeFit):
        fit = ChangeFit.load(fit)
    settings = model_settings(given)
    if given.compactness and not (fit.settings["windows"] if fit else settings.windows):
        raise InputError("compactness needs a neighbourhood. Give at least one window.")
    with opened(given) as (landscape, compute):
        if fit is not None:
            check_fit(fit, landscape, settings)
        plan = Plan.of(landscape, Scenario.of(given))
        with closing(plan.zoning):
            fit = fit or fit_stack(plan.stack, settings, compute)
            futures = grow(plan, fit, compute)
    simulation = simulation_of(futures, fit, given.out)
    for message in _cautions(simulation, futures):
        warn(message)
    return simulation


def _cautions(simulation: Simulation, futures: Futures) -> Iterable[str]:
    if simulation.filled:
        gaps = zip(simulation.fit._potential.features.drivers, futures.gaps.by_driver, strict=True)
        yield (
            f"{simulation.filled:,} mapped cells lack a driver "
            f"({listing(name for name, count in gaps if count)}). Its median stands in there."
        )
    quantities = simulation.quantities
    short = (quantities["expected"] - quantities["allocated"]).groupby(quantities["to"]).sum()
    if short.any():
        amounts = listing(f"{count:,} of {label}" for label, count in short[short > 0].items())
        yield (
            f"There was no room for some of the expected cells: {amounts}. Widen the areas where "
            "they are allowed."
        )
    elif not quantities["allocated"].any():
        yield (
            "No change is expected, so the simulated map equals the last real one. Check the maps, "
            "the changeable land and the rules."
        )
    if 2 * simulation.capped_runs > simulation.runs:
        yield (
            f"In {simulation.capped_runs:,} of {simulation.runs:,} runs the permitted land could "
            "not hold the demand that was drawn, so the intervals show the limit of the land."
        )
