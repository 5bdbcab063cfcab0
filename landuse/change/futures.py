"""Step a plan forward, and keep each run as the cells that changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from rasterio.windows import Window
from scipy.special import ndtri

from geo.core import progress
from geo.core.options import Compute
from landuse.change.allocation.drawing import NO_PATCHES, Member, Patches, Sampler
from landuse.change.allocation.ranking import Changes, Groups, likeliest
from landuse.change.allocation.rules import Gaps, Scores
from landuse.change.demand.schedule import Schedule
from landuse.change.plan import Plan
from landuse.change.potentials.fit import ChangeFit
from landuse.change.potentials.models import DEVIATIONS
from landuse.change.tables import net_gains, off_diagonal
from landuse.inputs.layers import release, scratch

# Potentials fit the past better than the future, so the members draw on flatter ones.
_SHARPNESS = 0.5
_NO_CELLS = np.empty(0, np.int32)
_COPIED_CELLS = 1 << 25  # at a time, so that a layer on disk is never all in memory


@dataclass(eq=False)
class Run:
    """One future: its demand, the changes of each step, and its unmasked cells after the last."""

    schedule: Schedule
    steps: list[Changes]
    held: np.ndarray
    capped: bool = False

    def add(self, changes: Changes) -> np.ndarray:
        """Take one more step, and return its cells as (region, from, to)."""
        made = self._flows(changes, None)
        self.held = self.held + net_gains(made)
        self.steps.append(changes)
        return made

    def net(self, step: int) -> Changes:
        """The cells whose class after this many steps is not their first."""
        done, first = self.steps[:step][::-1], self.schedule.stack.last.ravel()
        if len(done) == 1:
            return done[0]
        cells, last = np.unique(
            np.concatenate([_NO_CELLS, *(c.cells for c in done)]), return_index=True
        )
        after = np.concatenate([first[:0], *(c.after for c in done)])[last]
        moved = first[cells] != after
        return Changes(cells[moved], first[cells[moved]], after[moved])

    def recent(self, years: float) -> np.ndarray:
        """The cells that changed in steps that lie within so many `years` of the next one's end."""
        dates = self.schedule.dates
        since = dates[len(self.steps) + 1] - years - 0.01  # dates are rounded
        steps = zip(dates, self.steps, strict=False)
        return np.concatenate([_NO_CELLS, *(step.cells for start, step in steps if start >= since)])

    def places(self, step: int, window: Window) -> np.ndarray:
        """The classes in a window after this many steps."""
        first = self.schedule.stack.last
        places = first[window.toslices()].copy()
        for changes in self.steps[:step]:
            paint(places, window, first.shape[1], changes.cells, changes.after)
        return places

    def by_class(self, *, km2: bool) -> np.ndarray:
        """Each class's cells, or its area, as (date, region, class)."""
        stack = self.schedule.stack
        flows = [self._flows(c, stack.km2_of(c.cells) if km2 else None) for c in self.steps]
        first = stack.areas_km2[-1] if km2 else stack.cells[-1]
        return np.cumsum([first, *map(net_gains, flows)], axis=0)

    def _flows(self, changes: Changes, weights: np.ndarray | None) -> np.ndarray:
        regions, size = self.held.shape
        zones = self.schedule.stack.zones.ravel()[changes.cells].astype(np.int64)
        kinds = (zones * size + changes.before) * size + changes.after
        return np.bincount(kinds, weights, regions * size**2).reshape(regions, size, size)


def paint(
    tile: np.ndarray, window: Window, width: int, cells: np.ndarray, values: np.ndarray
) -> None:
    """Write into a window the values of those sorted `cells` that lie in it."""
    rows, columns = window.toslices()
    part = slice(*np.searchsorted(cells, np.array([rows.start, rows.stop], cells.dtype) * width))
    row, column = np.divmod(cells[part], width)
    inside = (column >= columns.start) & (column < columns.stop)
    tile[row[inside] - rows.start, column[inside] - columns.start] = values[part][inside]


@dataclass(frozen=True, eq=False)
class Futures:
    """The central run and the members of the ensemble.

    `expected` and `allocated` have the central run's cells as (step, from, to). `logits` are the
    first step's scores, and `gaps` counts its cells that lack a driver.
    """

    plan: Plan
    central: Run
    members: list[Run]
    expected: np.ndarray
    allocated: np.ndarray
    logits: np.ndarray
    gaps: Gaps

    def every_run(self) -> Iterator[Run]:
        yield self.central
        yield from self.members


def grow(plan: Plan, fit: ChangeFit, compute: Compute) -> Futures:
    """Run every step. The members share the central run's potentials, and so its neighbourhoods."""
    stack, schedule = plan.stack, plan.schedule
    dates, size = schedule.dates, stack.free.shape[1]
    central, ensemble = Run(schedule, [], stack.free), _Ensemble.of(plan, compute.seed)
    scores = Scores.empty(stack, deviations=bool(ensemble.members))
    earlier, places = stack.layers[stack.landscape.dates[-2]], _copy(stack.last)
    patches = Patches.observed(stack, dates[-1] - dates[0]) if plan.scenario.patches else NO_PATCHES
    rng, expected, allocated = np.random.default_rng(compute.seed), [], []
    with progress.task("Simulating", len(dates) - 1) as advance:
        for step, end in enumerate(dates[1:], start=1):
            gaps = scores.update(stack, fit, plan.rules, earlier, places, end, compute)
            groups = Groups.of(places, stack.zones, central.held)
            room = groups.room(scores.logits)
            if step == 1:
                first_logits = _copy(scores.logits) if len(dates) > 2 else scores.logits
                first_gaps, first_groups = gaps, groups if ensemble.members else None
            flows = schedule.flows(step, central.held, room)
            if plan.scenario.patches:
                no_errors, recent = (
                    np.zeros((size, size, DEVIATIONS)),
                    central.recent(patches.years),
                )
                member = Member(places, _NO_CELLS, recent, no_errors, rng)
                changes = Sampler.of(groups, scores, stack.zones).draw(flows, member, patches)
            else:
                salt = int(rng.integers(2**62))
                changes = likeliest(groups, places, scores.logits, flows, room, salt)
            if first_groups is not None:
                sampler = Sampler.of(first_groups, scores, stack.zones, _SHARPNESS)
                ensemble.step(step, sampler, central.held[:, :, None] - room, patches)
                del sampler  # its layers are as large as the map
            made, due = central.add(changes), off_diagonal(flows)
            missed = ~np.isnan(schedule.wanted[step]) & (net_gains(due - made) != 0)
            if missed.any():
                raise schedule.unmet(step, int(missed.any(axis=1).argmax()))
            expected.append(due.sum(axis=0))
            allocated.append(made.sum(axis=0))
            del groups
            if end != dates[-1]:
                earlier = _copy(places)
                places.ravel()[changes.cells] = changes.after
            release(scores.logits, places, stack.zones)
            advance()
    quantities = np.array(expected), np.array(allocated)
    return Futures(plan, central, ensemble.members, *quantities, first_logits, first_gaps)


@dataclass(frozen=True, eq=False)
class _Ensemble:
    """The members, each with its own random numbers and its own errors of the models.

    They share one map, `places`, which holds a member's changes only while it draws.
    """

    members: list[Run]
    draws: list[tuple[np.random.Generator, np.ndarray]]
    places: np.ndarray

    @classmethod
    def of(cls, plan: Plan, seed: int) -> _Ensemble:
        stack = plan.stack
        runs, size = plan.scenario.runs, stack.free.shape[1]
        if runs == 1:
            return cls([], [], stack.last)
        quantile, members, draws = ndtri((1 + plan.scenario.level) / 2), [], []
        seeds = np.random.default_rng(seed).integers(2**62, size=runs).tolist()
        for number, rng in enumerate(np.random.default_rng(seed).spawn(runs)):
            # Pairs of members err in opposite ways, which steadies the median of a few runs.
            schedule = plan.schedule.member(rng, quantile)
            schedule = replace(schedule, seed=seeds[number // 2], sign=(-1) ** number)
            members.append(Run(schedule, [], stack.free))
            draws.append((rng, rng.standard_normal((size, size, DEVIATIONS))))
        return cls(members, draws, _copy(stack.last))

    def step(self, step: int, sampler: Sampler, closed: np.ndarray, patches: Patches) -> None:
        """`closed` counts, as (region, from, to), the cells that may not make each transition."""
        state = self.places.ravel()
        with progress.task("Drawing the ensemble", len(self.members)) as advance:
            for run, (rng, errors) in zip(self.members, self.draws, strict=True):
                net, room = run.net(step - 1), np.maximum(run.held[:, :, None] - closed, 0)
                flows, capped = run.schedule.drawn_flows(step, run.held, room, rng)
                member = Member(self.places, net.cells, run.recent(patches.years), errors, rng)
                state[net.cells] = net.after
                run.add(sampler.draw(flows, member, patches))
                state[net.cells] = net.before
                run.capped |= capped
                advance()


def _copy(layer: np.ndarray) -> np.ndarray:
    copy = scratch(layer.shape, layer.dtype)
    source, target = layer.ravel(), copy.ravel()
    for start in range(0, layer.size, _COPIED_CELLS):
        target[start : start + _COPIED_CELLS] = source[start : start + _COPIED_CELLS]
        release(layer, copy)
    return copy
