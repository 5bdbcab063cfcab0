"""The runs of a plan, kept as the cells that changed, and each cell's chance of change in them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from rasterio.windows import Window
from scipy.special import expit

from geo.core import progress
from geo.core.options import Compute
from geo.rasters import Raster
from geo.rasters.computed import computed
from geo.rasters.gathering import Output, tile_by_tile, whole_type
from landuse.change.allocation.drawing import NO_PATCHES, Member, Patches, Sampler
from landuse.change.allocation.ranking import Changes, Groups, likeliest
from landuse.change.allocation.rules import IMPOSSIBLE, SCORE_UNIT, Gaps, Scores
from landuse.change.demand.flows import net_gains, off_diagonal
from landuse.change.demand.schedule import Schedule
from landuse.change.plan import Plan
from landuse.change.potentials.fit import ChangeFit
from landuse.change.potentials.models import DEVIATIONS
from landuse.change.stack import Stack
from landuse.inputs.layers import release, scratch_copy
from landuse.mapping.figures import colour_table, key_of

# Potentials fit the past better than the future, so the members draw on flatter ones.
_SHARPNESS = 0.5
_NO_CELLS, _NO_CLASSES = np.empty(0, np.int32), np.empty(0, np.int8)
_LEVEL_WIDTH = 256  # scores that are about a quarter apart in log-odds count as one level
_LEVELS = 2**16 // _LEVEL_WIDTH


@dataclass(eq=False)
class Run:
    """One future: its demand, the cells that it holds now, and the changes of each step so far."""

    schedule: Schedule
    held: np.ndarray
    steps: list[Changes] = field(default_factory=list)
    capped: bool = False  # whether its demand was ever cut to what the land can hold

    def add(self, changes: Changes) -> np.ndarray:
        """Take one more step, and return its cells as (region, from, to)."""
        made = self._flows(changes, None)
        self.held = self.held + net_gains(made)
        self.steps.append(changes)
        return made

    def net(self, step: int) -> Changes:
        """The cells whose class after this many steps is not their first."""
        newest_first, first = self.steps[:step][::-1], self.schedule.stack.last.ravel()
        if len(newest_first) == 1:
            return newest_first[0]
        changed = np.concatenate([_NO_CELLS, *(changes.cells for changes in newest_first)])
        cells, newest = np.unique(changed, return_index=True)
        after = np.concatenate([_NO_CLASSES, *(changes.after for changes in newest_first)])[newest]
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
            _paint(places, window, first.shape[1], changes.cells, changes.after)
        return places

    def map(self, step: int, out: Output = None) -> Raster:
        """The classes' codes after this many steps: in the file `out`, or computed when read."""
        grid, legend = self.schedule.stack.grid, self.schedule.stack.legend
        codes, name = partial(self._codes, step), "simulated map"
        if out is None:
            return computed(codes, grid, name=name, dtype="float32")
        style = colour_table(key_of(legend))
        return tile_by_tile(
            codes, grid, out=out, name=name, dtype=whole_type(legend.codes), **style
        )

    def by_class(self, *, km2: bool) -> np.ndarray:
        """Each class's cells, or its area, as (date, region, class)."""
        stack = self.schedule.stack
        flows = [self._flows(c, stack.km2_of(c.cells) if km2 else None) for c in self.steps]
        first = stack.areas_km2[-1] if km2 else stack.cells[-1]
        return np.cumsum([first, *map(net_gains, flows)], axis=0)

    def _codes(self, step: int, window: Window) -> np.ndarray:
        return self.schedule.stack.legend.coded(self.places(step, window))

    def _flows(self, changes: Changes, weights: np.ndarray | None) -> np.ndarray:
        regions, size = self.held.shape
        zones = self.schedule.stack.zones.ravel()[changes.cells].astype(np.int64)
        kinds = (zones * size + changes.before) * size + changes.after
        return np.bincount(kinds, weights, regions * size**2).reshape(regions, size, size)


def _paint(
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

    `expected` and `allocated` have the central run's cells of each step as (from, to). `logits` are
    the first step's scores, and `gaps` counts its cells that lack a driver.
    """

    plan: Plan
    central: Run
    members: list[Run]
    expected: list[np.ndarray]
    allocated: list[np.ndarray]
    logits: np.ndarray
    gaps: Gaps

    @property
    def stack(self) -> Stack:
        return self.plan.stack

    @property
    def dates(self) -> list[float]:
        return self.plan.schedule.dates


def grow(plan: Plan, fit: ChangeFit, compute: Compute) -> Futures:
    """Run every step. The members share the central run's potentials, and so its neighbourhoods."""
    stack, schedule, dates = plan.stack, plan.schedule, plan.schedule.dates
    central, ensemble = Run(schedule, stack.free), None
    scores = Scores.empty(stack, deviations=plan.scenario.runs > 1)
    earlier, places = stack.layers[stack.landscape.dates[-2]], scratch_copy(stack.last)
    patches = Patches.observed(stack, dates[-1] - dates[0]) if plan.scenario.patches else NO_PATCHES
    rng, expected, allocated = np.random.default_rng(compute.seed), [], []
    with progress.task("Simulating", len(dates) - 1) as advance:
        for step, end in enumerate(dates[1:], start=1):
            gaps = scores.update(stack, fit, plan.zoning, earlier, places, end, compute)
            groups = Groups.of(places, stack.zones, central.held)
            room = groups.room(scores.logits)
            if step == 1:
                first_logits = scores.logits if end == dates[-1] else scratch_copy(scores.logits)
                first_gaps = gaps
                ensemble = _Ensemble(plan, compute.seed, groups) if plan.scenario.runs > 1 else None
            flows = schedule.flows(step, central.held, room)
            if plan.scenario.patches:
                no_errors = np.zeros((*schedule.permitted.shape, DEVIATIONS))
                member = Member(places, _NO_CELLS, central.recent(patches.years), no_errors, rng)
                changes = Sampler.of(groups, scores, stack.zones).draw(flows, member, patches)
            else:
                salt = int(rng.integers(2**62))
                changes = likeliest(groups, places, scores.logits, flows, room, salt)
            if ensemble:
                ensemble.step(step, scores, central.held[:, :, None] - room, patches)
            made, due = central.add(changes), off_diagonal(flows)
            schedule.check_met(step, due, made)
            expected.append(due.sum(axis=0))
            allocated.append(made.sum(axis=0))
            del groups  # which are as large as the map
            if end != dates[-1]:
                earlier = scratch_copy(places)
                places.ravel()[changes.cells] = changes.after
            release(scores.logits, places, stack.zones)
            advance()
    members = ensemble.members if ensemble else []
    return Futures(plan, central, members, expected, allocated, first_logits, first_gaps)


class _Ensemble:
    """The members, each with its own random numbers and its own errors of the models.

    They part from the central run, so they draw on the cells as they were grouped at the start.
    They share one map, `places`, which holds a member's changes only while it draws.
    """

    def __init__(self, plan: Plan, seed: int, groups: Groups) -> None:
        stack, runs, size = plan.stack, plan.scenario.runs, len(plan.stack.legend)
        self.groups, self.zones, self.places = groups, stack.zones, scratch_copy(stack.last)
        self.members: list[Run] = []
        self.draws: list[tuple[np.random.Generator, np.ndarray]] = []
        seeds = np.random.default_rng(seed).integers(2**62, size=runs).tolist()
        for number, rng in enumerate(np.random.default_rng(seed).spawn(runs)):
            # Pairs of members err in opposite ways, which steadies the median of a few runs.
            pair, sign = seeds[number // 2], (-1) ** number
            schedule = plan.schedule.member(rng, plan.scenario.level, pair, sign)
            self.members.append(Run(schedule, stack.free))
            self.draws.append((rng, rng.standard_normal((size, size, DEVIATIONS))))

    def step(self, step: int, scores: Scores, closed: np.ndarray, patches: Patches) -> None:
        """`closed` counts, as (region, from, to), the cells that may not make each transition."""
        state = self.places.ravel()
        sampler = Sampler.of(self.groups, scores, self.zones, _SHARPNESS)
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


def potential_of(futures: Futures, window: Window) -> np.ndarray:
    """The first step's chance of gaining any other class."""
    places = futures.stack.last[window.toslices()]
    chances = _chances(futures.logits[:, *window.toslices()])
    others = np.arange(len(chances))[:, None, None] != places
    return np.where(places < 0, np.nan, np.minimum((chances * others).sum(axis=0), 1))


def transition_potential(futures: Futures, origin: int, gained: int, window: Window) -> np.ndarray:
    """The first step's chance of one transition, which is NaN on the other classes."""
    places = futures.stack.last[window.toslices()]
    return np.where(places == origin, _chances(futures.logits[gained, *window.toslices()]), np.nan)


def _chances(logits: np.ndarray) -> np.ndarray:
    chances = np.where(logits == IMPOSSIBLE, 0, expit(logits * np.float32(SCORE_UNIT)))
    release(logits)
    return chances


class Gain:
    """The `shares` of the members in which some `cells` have gained a class. Others have none.

    A share is noisy where change is rare, so it is shrunk towards the mean of its peers: the
    cells of its region and class that have the same potential. It keeps the part of their variance
    that sampling does not account for (empirical Bayes), and their sum is unchanged.
    """

    def __init__(self, futures: Futures, gained: int, nets: list[Changes]) -> None:
        """`nets` has each member's changes since the start."""
        self.futures, self.gained = futures, gained
        changed = np.concatenate([net.cells[net.after == gained] for net in nets])
        self.cells, counts = np.unique(changed, return_counts=True)
        self.shares = counts / len(nets)
        self.means, self.kept = self._shrinkage()

    def share(self, window: Window) -> np.ndarray:
        places = self.futures.stack.last
        tile = np.where(places[window.toslices()] < 0, np.nan, 0)
        _paint(tile, window, places.shape[1], self.cells, self.shares)
        return tile

    def probability(self, window: Window) -> np.ndarray:
        peers = self._peers(window)
        return self.means[peers] + self.kept[peers] * (self.share(window) - self.means[peers])

    def _shrinkage(self) -> tuple[np.ndarray, np.ndarray]:
        """For each group of peers, their mean share, and the part of a gap from it that is kept."""
        stack = self.futures.stack
        count, total, squares = np.zeros((3, stack.free.size * _LEVELS))
        for window in stack.grid.tiles() if len(self.cells) else ():
            mapped = stack.last[window.toslices()] >= 0
            peers, shares = self._peers(window)[mapped], self.share(window)[mapped]
            for sums, values in ((count, 1.0), (total, shares), (squares, shares**2)):
                np.add.at(sums, peers, values)
        means, squares = total / np.maximum(count, 1), squares / np.maximum(count, 1)
        # The binomial variance of a share of this many runs, averaged over the peers.
        noise = (means - squares) / (len(self.futures.members) - 1)
        return means, np.clip(1 - noise / np.maximum(squares - means**2, 1e-15), 0, 1)

    def _peers(self, window: Window) -> np.ndarray:
        """The number of each cell's group of peers."""
        stack, logits = self.futures.stack, self.futures.logits
        levels = (logits[self.gained, *window.toslices()].astype(int) - IMPOSSIBLE) // _LEVEL_WIDTH
        release(logits)
        groups = stack.regions_in(window).astype(int) * len(logits)
        return (groups + np.maximum(stack.last[window.toslices()], 0)) * _LEVELS + levels


def probability_of(gains: list[Gain], smooth: bool, window: Window) -> np.ndarray:
    """The probability of any one of these gains."""
    parts = [gain.probability(window) if smooth else gain.share(window) for gain in gains]
    return np.minimum(np.sum(parts, axis=0), 1)
