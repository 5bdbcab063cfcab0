"""Draw the cells that change at random, in proportion to their chances: singly, or in patches."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label

from geo.core.compiled import kernel
from landuse.change.allocation.ranking import Changes, Groups
from landuse.change.allocation.rules import DEVIATION_UNIT, IMPOSSIBLE, SCORE_UNIT, Scores
from landuse.change.demand.flows import off_diagonal
from landuse.change.stack import Stack
from landuse.inputs.layers import scratch

_BLOCK = 16  # hazards are summed over blocks of this many cells, to find a cell quickly
_MOST_SHIFT = 1.5  # a member's errors add at most this to the log-odds, which bounds the rejections
_TRIES, _SEED_TRIES = 300, 20  # to find a free cell, and a seed that touches no other patch
_SURVEY_SIDE, _SURVEY_TILES = 2048, 16  # the tiles in which observed patches are measured
# What a patch pays, in log-odds, to grow across a corner or with another class than its seed's.
_CORNER_COST, _OTHER_CLASS_COST = 1.5, 3.0
_TAKEN = -1  # the mark of a cell that is taken, but by none of the patches being grown


class Patches(NamedTuple):
    """Observed patches of change, largest first: their cells, and their commonest transition.

    A transition is numbered ``from * classes + to``. The patches took `years` to form.
    """

    sizes: np.ndarray
    kinds: np.ndarray
    years: float

    @classmethod
    def observed(cls, stack: Stack, years: float) -> Patches:
        """The patches since the map that is nearest to `years` before the last.

        Changed cells that touch, even at a corner, are one patch. A large grid is sampled.
        """
        *dates, end = stack.layers
        start, size = min(dates, key=lambda date: abs(end - date - years)), len(stack.legend)
        tiles, sizes, kinds = stack.grid.tiles(_SURVEY_SIDE), [], []
        for number in np.unique(np.linspace(0, len(tiles) - 1, _SURVEY_TILES).astype(int)):
            part = tiles[number].toslices()
            before, after = stack.layers[start][part].astype(int), stack.last[part]
            changed = (before != after) & (before >= 0) & (after >= 0) & (stack.zones[part] >= 0)
            numbered, count = label(changed, np.ones((3, 3)))
            patches = numbered[changed].astype(np.int64) - 1
            # Count the cells of each pair of a patch and a transition.
            pairs = patches * size**2 + (before * size + after)[changed]
            pairs, counts = np.unique(pairs, return_counts=True)
            commonest = np.zeros(count, np.int64)
            pairs = pairs[np.argsort(counts, kind="stable")]  # the last to be assigned stays
            commonest[pairs // size**2] = pairs % size**2
            sizes.append(np.bincount(patches))
            kinds.append(commonest)
        order = np.argsort(-np.concatenate(sizes), kind="stable")
        return cls(np.concatenate(sizes)[order], np.concatenate(kinds)[order], float(end - start))


NO_PATCHES = Patches(np.empty(0, np.int64), np.empty(0, np.int64), 0.0)


class Member(NamedTuple):
    """What one run brings to a draw.

    `places` is its map, and `newcomers` its cells whose class is not the one that the `Sampler`
    has them under. Patches keep clear of the cells of `recent` ones, with which they would merge.
    `errors` has the weight of each deviation of the models, as (from, to, deviation).
    """

    places: np.ndarray
    newcomers: np.ndarray
    recent: np.ndarray
    errors: np.ndarray
    rng: np.random.Generator


class Sampler(NamedTuple):
    """One step's scores, ready to be drawn from many times.

    A cell is drawn in proportion to its hazard, -log(1 - chance), which `hazards` has by score.
    `sums` has the running sum of each group's hazards at the end of each of its blocks, which are
    ``blocks[g]:blocks[g + 1]``. `marks` holds each taken cell's patch, and is otherwise 0.
    """

    logits: np.ndarray
    deviations: np.ndarray
    hazards: np.ndarray
    cells: np.ndarray
    bounds: np.ndarray
    blocks: np.ndarray
    sums: np.ndarray
    zones: np.ndarray
    marks: np.ndarray
    width: int

    @classmethod
    def of(cls, groups: Groups, scores: Scores, zones: np.ndarray, sharpness: float = 1) -> Sampler:
        """The log-odds are multiplied by `sharpness`."""
        logits = scores.logits.reshape(len(scores.logits), -1)
        hazards = np.logaddexp(0, np.arange(IMPOSSIBLE, -IMPOSSIBLE) * SCORE_UNIT * sharpness)
        hazards[0] = 0  # of a score that is IMPOSSIBLE
        blocks = np.append(0, np.cumsum(-(-groups.held // _BLOCK)))
        sampler = cls(
            logits=logits,
            deviations=scores.deviations.reshape(len(scores.deviations), *logits.shape),
            hazards=hazards,
            cells=groups.cells,
            bounds=groups.bounds,
            blocks=blocks,
            sums=scratch((len(logits), blocks[-1]), np.float64),
            zones=zones.ravel(),
            marks=scratch((zones.size,), np.int32),
            width=zones.shape[1],
        )
        _sum_hazards(sampler)
        return sampler

    def draw(self, flows: np.ndarray, member: Member, patches: Patches) -> Changes:
        """Draw the `flows`, which are (region, from, to): in any patches first, and then singly."""
        state, errors, rng = member.places.ravel(), member.errors, member.rng
        quotas, held = off_diagonal(flows), flows.sum(axis=2)
        taken, count = np.empty((quotas.sum(), 2), np.int32), 0  # each cell and its new class
        if len(patches.sizes):
            self.marks[member.recent] = _TAKEN
            count = _grow_patches(self, state, quotas, errors, patches, rng, taken)
            self.marks[member.recent] = 0
        # The newcomers are grouped by region and class, as the sampler's own cells are.
        groups = self.zones[member.newcomers].astype(np.int64) * held.shape[1]
        groups += state[member.newcomers]
        order = np.argsort(groups, kind="stable")
        bounds = np.searchsorted(groups[order], np.arange(held.size + 1))
        newcomers = Groups(member.newcomers[order], bounds, held)
        count += _draw_singly(self, state, newcomers, quotas, errors, rng, taken[count:])
        cells, classes = taken[:count].T
        self.marks[cells] = 0
        return Changes.of(cells, classes.astype(np.int8), member.places)


@kernel
def _sum_hazards(sampler: Sampler) -> None:
    hazards, cells, bounds = sampler.hazards, sampler.cells, sampler.bounds
    for gained, scores in enumerate(sampler.logits):
        for group in range(len(bounds) - 1):
            total, sums = 0.0, sampler.sums[gained, sampler.blocks[group] :]
            for i in range(bounds[group + 1] - bounds[group]):
                total += hazards[scores[cells[bounds[group] + i]] - IMPOSSIBLE]
                sums[i // _BLOCK] = total


@kernel
def _draw_cell(
    sampler: Sampler,
    state: np.ndarray,
    group: int,
    gained: int,
    errors: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """A free cell of a group, or -1 if none turns up.

    A cell is proposed by its hazard, and accepted by how much the member's `errors` favour it.
    """
    sums = sampler.sums[gained, sampler.blocks[group] : sampler.blocks[group + 1]]
    if len(sums) == 0 or sums[-1] <= 0:
        return -1
    scores, hazards, deviations = sampler.logits[gained], sampler.hazards, sampler.deviations
    cells = sampler.cells[sampler.bounds[group] : sampler.bounds[group + 1]]
    origin = group % len(sampler.logits)
    for _ in range(_TRIES):
        left = (1 - rng.random()) * sums[-1]  # a point along the running sum of the hazards
        block = np.searchsorted(sums, left)
        left -= sums[block - 1] if block else 0.0
        cell = -1
        for i in range(block * _BLOCK, min((block + 1) * _BLOCK, len(cells))):
            left -= hazards[scores[cells[i]] - IMPOSSIBLE]
            if left <= 0:
                cell = cells[i]
                break
        if cell < 0 or state[cell] != origin or sampler.marks[cell]:
            continue
        shift = 0.0
        for k in range(len(deviations)):
            shift += errors[k] * deviations[k, gained, cell]
        if len(deviations) == 0 or rng.random() < np.exp(shift * DEVIATION_UNIT - _MOST_SHIFT):
            return cell
    return -1


@kernel(error_model="numpy")
def _draw_without_replacement(
    sampler: Sampler,
    state: np.ndarray,
    cells: np.ndarray,
    origin: int,
    gained: int,
    rng: np.random.Generator,
    taken: np.ndarray,
) -> int:
    """Fill `taken` with the free `cells` whose exponential waiting times end first, and count them.

    It looks at every cell, so it is slower than `_draw_cell`, but finds the last free ones.
    """
    if len(taken) == 0:
        return 0
    scores, hazards, marks = sampler.logits[gained], sampler.hazards, sampler.marks
    times, free = np.full(len(cells), np.inf), 0
    for i, cell in enumerate(cells):
        if state[cell] == origin and not marks[cell] and scores[cell] != IMPOSSIBLE:
            times[i] = rng.standard_exponential() / hazards[scores[cell] - IMPOSSIBLE]
            free += times[i] < np.inf
    wanted, count = min(len(taken), free), 0
    last = _nth_smallest(times.copy(), wanted - 1) if wanted else 0.0
    for i, cell in enumerate(cells):
        if count < wanted and times[i] <= last:
            taken[count, 0], taken[count, 1], marks[cell] = cell, gained, _TAKEN
            count += 1
    return count


@kernel
def _nth_smallest(values: np.ndarray, n: int) -> float:
    """Quickselect, which reorders `values`. It compiles seconds sooner than ``np.partition``."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[n], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < n else low, j if n < i else high
    return values[n]


@kernel
def _draw_singly(
    sampler: Sampler,
    state: np.ndarray,
    newcomers: Groups,
    quotas: np.ndarray,
    errors: np.ndarray,
    rng: np.random.Generator,
    taken: np.ndarray,
) -> int:
    """Use up the `quotas`. Newcomers to a class leave it at the same rate as its other cells."""
    size, count = quotas.shape[1], 0
    for group in range(newcomers.held.size):
        region, origin = divmod(group, size)
        new = newcomers.cells[newcomers.bounds[group] : newcomers.bounds[group + 1]]
        old = sampler.cells[sampler.bounds[group] : sampler.bounds[group + 1]]
        first = int(rng.random() * size)  # so that no class always has the first choice
        for turn in range(size):
            gained = (first + turn) % size
            end = count + quotas[region, origin, gained]
            if end == count:
                continue
            share = int((end - count) * len(new) / newcomers.held[region, origin] + rng.random())
            part = taken[count : min(count + share, end)]
            count += _draw_without_replacement(sampler, state, new, origin, gained, rng, part)
            while count < end:
                cell = _draw_cell(sampler, state, group, gained, errors[origin, gained], rng)
                if cell < 0:
                    break
                taken[count, 0], taken[count, 1], sampler.marks[cell] = cell, gained, _TAKEN
                count += 1
            for cells in (old, new):  # so few are free that rejection found none
                part = taken[count:end]
                count += _draw_without_replacement(sampler, state, cells, origin, gained, rng, part)
    return count


@kernel
def _grow_patches(
    sampler: Sampler,
    state: np.ndarray,
    quotas: np.ndarray,
    errors: np.ndarray,
    observed: Patches,
    rng: np.random.Generator,
    taken: np.ndarray,
) -> int:
    """Use up the `quotas` with an even sample of the `observed` patches, the largest first."""
    sizes, size, count, patch = observed.sizes, quotas.shape[1], 0, 0
    for region, quota in enumerate(quotas):
        left = quota.sum()
        number = max(round(left / sizes.mean()), 1)
        chosen = ((np.arange(number) + rng.random()) * len(sizes) / number).astype(np.int64)
        beyond_seeds = (sizes[chosen] - 1).sum()  # their cells, less the first of each
        for n, pattern in enumerate(chosen):
            if left == 0:
                break
            # What a blocked patch could not take is shared among those that follow.
            share = (sizes[pattern] - 1) / beyond_seeds if beyond_seeds else 1 / (number - n)
            wanted = 1 + int(max(left - (number - n), 0) * share + rng.random())
            beyond_seeds -= sizes[pattern] - 1
            origin, gained = divmod(observed.kinds[pattern], size)
            if quota[origin, gained] == 0:  # take another transition, by what is left of each
                place = np.searchsorted(np.cumsum(quota), rng.random() * left, side="right")
                origin, gained = divmod(place, size)
            patch, seed, group = patch + 1, -1, region * size + origin
            for _ in range(_SEED_TRIES):
                seed = _draw_cell(sampler, state, group, gained, errors[origin, gained], rng)
                if seed < 0 or not _touches_other(sampler.marks, sampler.width, seed, patch):
                    break
            if seed >= 0:
                part = taken[count : count + wanted]
                grown = _grow(sampler, state, quota, seed, gained, patch, rng, part)
                count, left = count + grown, left - grown
    return count


@kernel
def _grow(
    sampler: Sampler,
    state: np.ndarray,
    quota: np.ndarray,
    seed: int,
    gained: int,
    patch: int,
    rng: np.random.Generator,
    taken: np.ndarray,
) -> int:
    """Grow one patch into its likeliest neighbours, without touching any other."""
    logits, marks, width, zones = sampler.logits, sampler.marks, sampler.width, sampler.zones
    edge, count = [(0.0, seed, gained)], 0  # a heap of (log waiting time, cell, new class)
    while edge and count < len(taken):
        _, cell, new = heapq.heappop(edge)
        if marks[cell] or quota[state[cell], new] == 0:
            continue
        if count and _touches_other(marks, width, cell, patch):
            continue
        taken[count, 0], taken[count, 1], marks[cell] = cell, new, patch
        quota[state[cell], new] -= 1
        count += 1
        row, column = divmod(cell, width)
        for i in range(max(row - 1, 0), min(row + 2, len(marks) // width)):
            for j in range(max(column - 1, 0), min(column + 2, width)):
                near = i * width + j
                if marks[near] or state[near] < 0 or zones[near] != zones[seed]:
                    continue
                best, choice = -np.inf, -1
                for place in range(len(logits)):
                    if quota[state[near], place] > 0 and logits[place, near] != IMPOSSIBLE:
                        score = logits[place, near] * SCORE_UNIT
                        score -= _OTHER_CLASS_COST if place != gained else 0.0
                        if score > best:
                            best, choice = score, place
                if choice >= 0:
                    best -= _CORNER_COST if i != row and j != column else 0.0
                    heapq.heappush(edge, (np.log(rng.standard_exponential()) - best, near, choice))
    return count


@kernel
def _touches_other(marks: np.ndarray, width: int, cell: int, patch: int) -> bool:
    row, column = divmod(cell, width)
    for i in range(max(row - 1, 0), min(row + 2, len(marks) // width)):
        for j in range(max(column - 1, 0), min(column + 2, width)):
            if marks[i * width + j] != 0 and marks[i * width + j] != patch:
                return True
    return False
