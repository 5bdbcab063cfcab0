"""Check a scenario against the maps, and work out its steps, demand and rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from geo.core.errors import InputError, listing, plural, warn
from geo.core.memory import require_memory
from landuse.change.allocation.rules import Zoning, conversion_costs
from landuse.change.demand.errors import FlowErrors
from landuse.change.demand.flows import markov_matrix
from landuse.change.demand.pace import Pace, Past, pace_spread, read_matrix, rescaled
from landuse.change.demand.population import LandNeeds, Population, built_densities
from landuse.change.demand.schedule import Schedule
from landuse.change.demand.targets import VALUE, Targets
from landuse.change.options import Demand, Scenario
from landuse.change.stack import Stack
from landuse.inputs.landscape import Date, Landscape, year_of
from landuse.inputs.options import as_list
from landuse.inputs.regions import Regions, ScenarioTable, column

MAX_STEPS = 100
_BYTES_A_CHANGE = 30.0  # in each run
_NOT_IDS = ("year", "class", "area_km2", "cells", "population", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a run needs but the fit. `densities` has each class's relative density of people."""

    scenario: Scenario
    stack: Stack
    schedule: Schedule
    zoning: Zoning
    densities: np.ndarray
    population: Population | None

    @classmethod
    def of(cls, landscape: Landscape, given: Scenario) -> Plan:
        end = step_dates(landscape.dates, given.to, given.steps)[-1]
        stated = {} if given.costs is None else dict(given.costs)
        costs = conversion_costs(landscape.legend, as_list(given.forbidden), stated)
        zoning = Zoning.of(landscape, costs < 1, given)
        demand, people = _tables(given)
        columns = [label for table in (demand, people) if table for label in table.rows]
        ids = [label for label in columns if str(label).casefold() not in _NOT_IDS]
        stack = Stack.read(landscape, Regions.open(given.regions, given.region_id, landscape, ids))
        targets = population = None
        if demand:
            targets = Targets.from_table(stack, end, demand)
        elif final := given.demand_km2 or given.demand_cells:
            targets = Targets.at_end(stack, end, final, km2=bool(given.demand_km2))
        # A step ends wherever a protection begins or a demand is stated.
        marks = [*zoning.protected, *([] if targets is None else targets.years)]
        dates = step_dates(landscape.dates, end, given.steps, marks)
        _warn_of_late_inputs(landscape, zoning, end)
        densities = built_densities(given.built, landscape.legend)
        if people or given.people is not None:
            population = Population(stack, dates, people, given.people, densities)
        schedule = _schedule(given, stack, dates, costs, targets, population)
        changes = schedule.check()
        require_memory(
            _BYTES_A_CHANGE * changes * (1 + given.runs),
            job=f"Keeping {plural(given.runs, 'run')} of about {changes:,} changes",
            instead="Ask for fewer runs, or clip the maps to a district.",
        )
        return cls(given, stack, schedule, zoning, densities, population)


def _tables(given: Scenario) -> tuple[ScenarioTable | None, ScenarioTable | None]:
    """The tables of demand and of people. A demand that holds a population is taken as that."""
    demand = people = None
    if given.demand is not None:
        demand = ScenarioTable.read(given.demand, "the demand table", given.scenario)
    if given.population is not None:
        people = ScenarioTable.read(given.population, "the population table", given.scenario)
    if demand and column(demand.rows, "population") and not column(demand.rows, "class"):
        if people:
            raise InputError(f"{demand.name} holds a population too. Give only one of the two.")
        demand, people = None, demand
    if given.scenario is not None and not any(t and t.has_scenarios for t in (demand, people)):
        raise InputError(f"No table has a column 'scenario' to find {given.scenario!r} in.")
    return demand, people


def _schedule(
    given: Scenario,
    stack: Stack,
    dates: list[float],
    costs: np.ndarray,
    targets: Targets | None,
    population: Population | None,
) -> Schedule:
    """The sizes that are stated, or else those that people need, and the pace of all the rest."""
    wanted, stated, needs = np.full((len(dates), *stack.free.shape), np.nan), None, None
    if targets is not None:
        stated = targets.at(dates)
        wanted = stated[..., VALUE]
    elif population is not None and given.land_per_person != "unused":
        needs = LandNeeds(population, given)
        wanted = needs.wanted()
    if needs is None and given.land_per_person not in ("fitted", "unused"):
        raise InputError(
            "land_per_person turns a population into demand. Give a population and no other "
            "demand, or leave it out."
        )
    past, pace = Past.of(stack), Pace(given.pace, dates[-1] - dates[0])
    chances = rescaled(_chances(stack, given, pace, dates), 1 - costs)
    errors, spread = None, np.zeros(costs.shape)
    if given.matrix is None and given.runs > 1:  # the user's own matrix is taken as exact
        if given.calibrate:
            errors = FlowErrors.of(past, pace, stack.free, costs)
        else:
            spread = pace_spread(past)
    return Schedule(stack, dates, costs < 1, chances, wanted, stated, needs, errors, spread)


def step_dates(
    past: list[float], to: Date, steps: int | None, marks: Iterable[float] = ()
) -> list[float]:
    """The last map's date, and the end of each step.

    Unless `steps` is given, a step ends at each mark, and steps are about as long as the last
    interval.
    """
    start, end = past[-1], year_of(to)
    if end <= start:
        raise InputError(
            f"The date to simulate, {end:g}, is not after the last map, of {start:g}. To test "
            "against a real map, leave that map out and pass it to validate."
        )
    stops = sorted({start, end, *(m for m in marks if steps is None and start < m < end)})
    counts = [max(1, round((b - a) / (start - past[-2]))) for a, b in pairwise(stops)]
    if steps is not None:
        counts = [steps]
    if not 1 <= sum(counts) <= MAX_STEPS:
        raise InputError(
            f"Going from {start:g} to {end:g} in {sum(counts)} steps is not possible. Check the "
            f"date, or give 1 to {MAX_STEPS} steps."
        )
    spans = zip(pairwise(stops), counts, strict=True)
    dates = np.concatenate([[start], *(np.linspace(a, b, n + 1)[1:] for (a, b), n in spans)])
    return [year_of(round(date, 3)) for date in dates]


def _chances(stack: Stack, given: Demand, pace: Pace, dates: list[float]) -> np.ndarray:
    """A Markov matrix as (step, region, from, to), worked out once for each length of step."""
    lengths = np.diff(dates)
    _, firsts, kinds = np.unique(lengths.round(2), return_index=True, return_inverse=True)
    if given.matrix is None:
        found = [pace.chances(Past.of(stack), years) for years in lengths[firsts]]
    else:
        matrix = read_matrix(given.matrix, stack.legend)
        span = given.matrix_years or np.diff(stack.intervals[-1]).item()
        copies = (stack.region_count, 1, 1)
        found = [np.tile(markov_matrix(matrix, years / span), copies) for years in lengths[firsts]]
    return np.array(found)[kinds]


def _warn_of_late_inputs(landscape: Landscape, zoning: Zoning, end: float) -> None:
    dated = {driver.name: driver.versions for driver in landscape.drivers.values()}
    dated["the protected area"] = zoning.protected
    late = [f"{name} of {date:g}" for name, dates in dated.items() for date in dates if date >= end]
    if late:
        warn(f"These inputs are not older than {end:g}, and were not used: {listing(late)}.")
