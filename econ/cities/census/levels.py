"""Sort a table's rows into levels, such as a nation, its counties and their towns, and pick one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.cities.census import words
from econ.cities.census.checks import doubt_overlap, refuse_overlap
from econ.cities.census.choices import Findings, Other
from econ.cities.census.names import Places, called_totals, is_whole, of_which, wider_twins
from econ.cities.census.sums import CLOSE, SURE, Forest, without
from geo.core.errors import InputError, listing, plural

TOTAL, PART = "a total of other rows", "a part of another row"
LOOSE = "outside the rows that add up to the total"
CALLED, WIDER = "a total by its name", "a wider area than another row of its name"
_MOST_PASSES = 5  # each is at another date, for the rows that were not counted at the last
_MOST_OUTSIDE = 5  # the last rows that may lie outside the whole
_MOST_OF_FINER = 0.6  # the rows of a level, over those of the next finer one
_SAME_PEOPLE = 0.02  # two sets of rows whose sums are this near may hold the same people


class _Levels(NamedTuple):
    """The `rows` of each level, from the coarsest; and which is the finest that is complete."""

    rows: list[np.ndarray]
    best: int

    @property
    def chosen(self) -> np.ndarray:
        return self.rows[self.best]


def set_aside(places: Places, known: np.ndarray, level: str | None, found: Findings) -> np.ndarray:
    """For each row, the reason why it is not a place of the chosen level, or "".

    `known` has the reasons of the rows that the user left out.
    """
    known, offered = known.copy(), len(found.others)
    known[of_which(places)] = PART
    undated = np.flatnonzero(~places.people.any(axis=1))[-20:]
    known[undated[[words.SUM(name) for name in places.names.iloc[undated]]]] = CALLED
    for _ in range(2):
        rest = replace(places, people=places.people * (known == "")[:, None])
        summed, forest = _by_sums(rest, level, found)
        reasons = np.where(known == "", summed, known)
        for reason, find in ((CALLED, called_totals), (WIDER, wider_twins)):
            live = np.flatnonzero((reasons == "") & places.people.any(axis=1))
            if len(live) > 2:
                reasons[find(places, live).astype(int)] = reason
        if CALLED not in reasons or PART not in reasons[known == ""]:
            break
        # The parts of a row that proves to be a total are places after all.
        known[reasons == CALLED] = CALLED
        del found.others[offered:]
    if forest:
        doubt_overlap(forest, reasons == "", places, found)
    return reasons


def _by_sums(
    places: Places, level: str | None, found: Findings
) -> tuple[np.ndarray, Forest | None]:
    """The reasons that the sums give, and the sums at the latest date that has most rows."""
    reasons = np.full(len(places.names), "", dtype=object)
    waiting = places.people.sum(axis=1) > 0
    if waiting.sum() < 3:
        return reasons, None
    groupings = sorted([*places.groups, *_prefixes(places.codes)], key=lambda g: -g.max())
    even = places.codes.str.len().nunique() == 1
    depth = (places.codes.str.rstrip("0") if even else places.codes).str.len().to_numpy()
    # An abolished county is a total too, so each row is judged at a date when it was counted.
    for turn in range(_MOST_PASSES):
        covered = (places.people[waiting] > 0).sum(axis=0)
        if not covered.any():
            break
        latest_full_date = int(np.flatnonzero(covered >= 0.7 * covered.max())[-1])
        forest = Forest(places.people, latest_full_date, depth)
        forest.grow(groupings)
        levels = _levels(forest, places, found)
        if level and level.isdecimal() and 1 <= int(level) <= len(levels.rows):
            levels = _Levels(levels.rows, int(level) - 1)
        elif level is not None and turn == 0:
            choices = listing([*range(1, len(levels.rows) + 1), "all"], most=10)
            raise InputError(f"{found.where} has no level {level!r}. Choose from: {choices}.")
        aside = without(forest.rows, levels.chosen)
        aside = aside[waiting[aside]]
        finer = np.concatenate([[], *levels.rows[levels.best + 1 :]])
        summed = forest.are_sums(aside) | ~np.isin(aside, finer)
        stray = ~forest.are_sums(aside) & ~np.isin(aside, np.concatenate(levels.rows))
        if stray.sum() > len(levels.chosen):  # too many for totals: a finer level that lacks rows
            summed &= ~stray | (forest.size[aside] > forest.size[levels.chosen].max())
        inside = np.isin(aside, _descent(forest, levels.chosen).rows[-1])
        reasons[aside] = np.where(summed, TOTAL, np.where(inside, PART, LOOSE))
        waiting[forest.rows] = False
        if turn == 0:
            latest = forest
            found.others += _other_levels(levels, places.names)
            if not len(aside):
                break
            whole = places.people[forest.largest(forest.rows)]
            chosen = places.people[levels.chosen].sum(axis=0)
            settled = (whole > 0) & (np.abs(chosen - whole) <= 1e-4 * whole)
            found.complete = bool(settled[-1]) and len(levels.chosen) > 1
            # Where today's places held everyone, an abolished row was a total or a part of them.
            surplus = waiting & ~(places.people[:, ~settled] > 0).any(axis=1)
            reasons[surplus], waiting[surplus] = TOTAL, False
    return reasons, latest


def _other_levels(levels: _Levels, names: pd.Series) -> Iterator[Other]:
    for number, rows in enumerate(levels.rows):
        if number != levels.best:
            what = f"{plural(len(rows), 'place')} such as {names.iloc[rows[0]]}"
            yield Other(what, {"place_level": str(number + 1)})


def _prefixes(codes: pd.Series) -> Iterator[np.ndarray]:
    """The rows grouped by the first one, two or more characters of their codes."""
    lengths = codes.str.len().to_numpy()
    spellings = [codes]
    # Leading zeros may have been lost.
    if np.ptp(lengths) > 0 and codes.str.fullmatch(r"[1-9]\d*|0").all():
        spellings.append(codes.str.zfill(lengths.max()))
    for spelt in spellings:
        known, long = 1, spelt.str.len().to_numpy()
        for length in range(1, min(lengths.max(), 15)):
            groups = np.where(long >= length, pd.factorize(spelt.str[:length])[0], -1)
            if known < groups.max() + 1 < len(codes):
                known = groups.max() + 1
                yield groups


def _levels(forest: Forest, places: Places, found: Findings) -> _Levels:
    _heads_by_code(forest, places.codes)
    _forget_breakdowns(forest, places.names)
    roots, rivals = _one_partition(forest, places)
    levels = _descent(forest, roots)
    people = forest.total(levels.chosen)
    classes = _complete_classes(forest, places)
    if classes and not _holds_its_own_totals(forest, classes[-1]):
        # The kinds of row decide if the sums still count people twice, or give fewer places.
        ratio = people / forest.total(classes[-1])
        if ratio > 1.3 or (abs(ratio - 1) < 0.01 and len(classes[-1]) > len(levels.chosen)):
            return _Levels(classes, len(classes) - 1)
    refuse_overlap(forest, levels.chosen, places, found)
    coarser, partial = [], []
    for rows in rivals:
        if abs(forest.total(rows) / people - 1) >= _SAME_PEOPLE:
            partial.append(rows)
        elif len(rows) > 1:
            coarser.append(rows)
    return _Levels([*coarser, *levels.rows, *partial], levels.best + len(coarser))


def _descent(forest: Forest, rows: np.ndarray) -> _Levels:
    """The levels under `rows`. The best is the last that divides most of the one above it."""
    levels, best = [rows], 0
    while (summed := forest.are_sums(above := levels[-1])).any():
        parts = [forest.children[row] for row in above[summed]]
        below = np.sort(np.concatenate([above[~summed], *parts]))
        new = without(below, above)
        # A country's cities do not add up to it, but they are what such a table is about.
        whole = forest.total(below) > 0.9 * forest.total(above) or len(new) > 3 * len(above)
        most = forest.total(new) > 0.5 * forest.total(above) or len(new) > 0.6 * len(below)
        if whole and (most or _strays(forest, above, below)):
            best = len(levels)
        levels.append(below)
    first = next((k for k, rows in enumerate(levels) if len(rows) > 1), 0)  # a lone row is no level
    return _Levels(levels[first:], max(best - first, 0))


def _strays(forest: Forest, above: np.ndarray, below: np.ndarray) -> bool:
    """Whether the few sums are unlike the rows beside them, and their parts are like those rows."""
    groups = without(above, below), above[np.isin(above, below)], without(below, above)
    if not all(map(len, groups)):
        return False
    sums, peers, parts = (np.median(forest.size[rows]) for rows in groups)
    likeness = abs(np.log(parts / peers))
    return bool(sums > 2 * peers and likeness < min(np.log(sums / peers) / 2, np.log(4)))


def _one_partition(forest: Forest, places: Places) -> tuple[np.ndarray, list[np.ndarray]]:
    """The roots that count everyone once, and the places of any that count them again."""
    roots, size = forest.roots, forest.size
    for order in (roots, roots[np.argsort(-size[roots], kind="stable")]):
        if blocks := _equal_blocks(forest, order):
            return _finest_block(forest, blocks)
    top = forest.largest(roots)
    rest = roots[roots != top]
    beside_a_sum = top in forest.children and len(rest) > 0
    if beside_a_sum and _adopted_by_the_childless(forest, top, rest):
        return np.array([top]), []
    # A few last rows may lie outside the whole, as Puerto Rico does after the United States.
    for outside in range(1, min(_MOST_OUTSIDE, len(roots) // 10) + 1):
        blocks = _equal_blocks(forest, roots[:-outside])
        if blocks and np.ptp([forest.total(block) for block in blocks]) == 0:
            finest, coarser = _finest_block(forest, blocks)
            return finest, [*coarser, roots[-outside:]]
    if beside_a_sum and _is_the_whole(forest, places, top, rest):
        under_top = _descent(forest, np.array([top])).chosen
        if abs(forest.total(rest) / size[top] - 1) < _SAME_PEOPLE and len(rest) > len(under_top):
            return rest, [under_top]
        return np.array([top]), [_descent(forest, rest).chosen]
    return roots, []


def _is_the_whole(forest: Forest, places: Places, top: int, rest: np.ndarray) -> bool:
    """Whether a sum holds everyone although other rows are left, by its position, code or name."""
    size, beside = forest.size[top], forest.total(rest)
    if top in forest.rows[[0, -1]] and beside < size:
        # A region may be larger than all the others together, but it is divided as they are.
        height = forest.height(top)
        peers = [row for row in rest[forest.are_sums(rest)] if forest.height(row) >= height]
        if forest.total(peers) <= beside / 2:
            return True
    zeros = not places.codes.iloc[top].strip("0")
    coded = zeros and (places.codes.iloc[forest.rows] != "").mean() > 0.8
    next_largest = places.names.iloc[rest[np.argsort(-forest.size[rest])[:20]]]
    called = (coded or is_whole(places.names.iloc[top])) and not any(map(is_whole, next_largest))
    return called and (beside < 1.01 * size or len(rest) < 10)


def _finest_block(forest: Forest, blocks: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The block with the most places, and the places of each other block."""
    *others, finest = sorted(blocks, key=lambda block: len(_descent(forest, block).chosen))
    return np.sort(finest), [_descent(forest, block).chosen for block in others]


def _adopted_by_the_childless(forest: Forest, top: int, rest: np.ndarray) -> bool:
    """Give loose rows to those parts of `top` that they add up to, if others have parts too."""
    parts = forest.children[top]
    childless = parts[~forest.are_sums(parts)]
    if len(childless) == len(parts):
        return False
    largest = childless[np.argsort(-forest.size[childless])][:8]
    for count in range(1, len(largest) + 1):
        for some in map(np.array, combinations(largest, count)):
            near = abs(forest.total(some) - forest.total(rest)) < 2
            if near and len(rest) > count and _same(forest, some, rest):
                # Which has which is unknown, so the first takes them all and the others none.
                forest.adopt(dict.fromkeys(some.tolist(), rest[:0]) | {int(some[0]): rest})
                return True
    return False


def _equal_blocks(forest: Forest, rows: np.ndarray) -> list[np.ndarray]:
    """The rows cut into blocks with the same sum, as when regions are listed before towns."""
    sums = np.cumsum(forest.size[rows])
    for count in (4, 3, 2):
        cuts = [np.abs(sums - sums[-1] * k / count).argmin() + 1 for k in range(1, count)]
        blocks = np.split(rows, cuts)
        lengths = [len(block) for block in blocks]
        # Levels differ in their numbers of rows. Halves of one list may have equal sums by chance.
        levels = forest.children or min(lengths) <= _MOST_OF_FINER * max(lengths)
        equal = (_same(forest, blocks[0], block, run=True) for block in blocks[1:])
        if levels and all(lengths) and all(equal):
            return blocks
    return []


def _same(forest: Forest, one: np.ndarray, other: np.ndarray, *, run: bool = False) -> bool:
    """Whether two sets of rows surely hold the same people."""
    one, other = sorted((one, other), key=len)
    if len(other) == 1 and not {one[0], other[0]} & forest.children.keys():
        return False  # two places of one size
    return forest.chance(forest.people[one].sum(axis=0), other, gone=np.inf, run=run) < SURE


def _complete_classes(forest: Forest, places: Places) -> list[np.ndarray]:
    """Kinds of row that each add up to everyone, by a column or by the form of codes or names."""
    rows, codes, names = forest.rows, places.codes, places.names
    forms = [codes.str.len(), names.str.isupper(), names.str.extract(r"^(\W*)")[0].str.len()]
    best: list[np.ndarray] = []
    for kinds in [*places.groups, *(form.to_numpy(int) for form in forms), *_kinds_named(places)]:
        distinct = pd.unique(kinds[rows])
        if not 1 < len(distinct) <= 8:
            continue
        classes = sorted((rows[kinds[rows] == kind] for kind in distinct), key=len)
        sums = np.array([forest.total(each) for each in classes])
        first = int(np.argmax(sums > (1 - CLOSE) * sums.max()))  # the coarsest that has everyone
        half = abs(2 * forest.size[classes[first]].max() / sums[first] - 1) < CLOSE
        if half and len(classes[first]) > 3:
            continue  # the nation is classed with its provinces
        levels, free = [classes[first]], set(range(len(classes))) - {first}
        for count in range(1, len(classes)):
            for some in map(list, combinations(sorted(free), count)):
                if free.issuperset(some) and abs(sums[some].sum() / sums[first] - 1) < CLOSE:
                    joined = np.sort(np.concatenate([classes[k] for k in some]))
                    if _same(forest, classes[first], joined):
                        levels.append(joined)
                        free -= set(some)
        # Rows with a few names between them, such as men and women, are not places.
        levels = [each for each in levels if names.iloc[each].nunique() > len(each) / 3]
        if len(levels) > 1 and max(map(len, levels)) > max(map(len, best), default=0):
            best = sorted((each for each in levels if len(each) > 1), key=len)
    return best


def _holds_its_own_totals(forest: Forest, rows: np.ndarray) -> bool:
    """Whether many of these people are in sums of the same rows, as under a spreadsheet's SUM."""
    members = set(rows.tolist())
    sums = [k for k in rows[forest.are_sums(rows)] if members.issuperset(forest.children[k])]
    return forest.total(sums) > forest.total(rows) / 4


def _kinds_named(places: Places) -> Iterator[np.ndarray]:
    """The rows grouped by a first or last word that several share, as "Utena county" does."""
    names = places.names
    for rest in (r" .*", r".* "):
        word = names.str.replace(rest, "", regex=True).where(names.str.contains(" "))
        counts = word.value_counts()
        kinds = counts.index[counts >= 3][:6].get_indexer(word)
        largest = places.people.sum(axis=1).argmax()
        kinds[largest] -= kinds[largest] < 0  # the nation is not of a kind with plain names
        yield kinds


def _heads_by_code(forest: Forest, codes: pd.Series) -> None:
    """Rows whose codes begin those of others that they could hold, though the sums differ."""
    own = codes.iloc[forest.roots]
    if (own == "").mean() > 0.5 or len(own) < 5:
        return
    numbers = own.str.extract(r"^\D*(0|[1-9]\d*)$")[0].astype(float)
    if numbers.notna().all() and numbers.max() < 3 * len(codes):
        return  # the rows are merely numbered
    stems = own.str.rstrip("0") if own.str.len().nunique() == 1 else own
    lengths = stems.str.len().to_numpy()
    for length in np.unique(lengths)[-2::-1]:
        free = np.isin(own.index, forest.roots)
        heads = stems[free & (lengths == length) & (length > 0)].drop_duplicates(keep=False)
        longer = stems[free & (lengths > length)]
        head = pd.Index(heads).get_indexer(longer.str[:length])
        rows = longer.index.to_numpy()[head >= 0]
        head = heads.index.to_numpy()[head[head >= 0]]
        held = pd.Series(forest.size[rows]).groupby(head).sum()
        fits = held[held.to_numpy() <= 1.02 * forest.size[held.index]]
        nearly = (fits.to_numpy() > 0.9 * forest.size[fits.index]).sum()
        # Some codes end in zeros by chance, but they do not head nearly all the others.
        heading = len(rows) > 0.8 * len(longer) and (len(fits) >= 8 or nearly > 1)
        if len(fits) >= 0.9 * len(held) and (heading or nearly > max(3, len(held) / 2)):
            parts = pd.Series(rows).groupby(head).indices
            children = {int(k): rows[parts[k]] for k in fits.index}
            if len(fits) > len(heads) / 2 and nearly < len(fits) / 2:
                # The table lists only some towns, so a head with none is a total too.
                children = dict.fromkeys(heads.index, rows[:0]) | children
            forest.adopt({k: v for k, v in children.items() if k not in forest.children})


def _forget_breakdowns(forest: Forest, names: pd.Series) -> None:
    """Parts that have the same names under many totals, as men and women do, are not places."""
    spelt = names.to_numpy()
    sums = forest.children
    lowest = {k: parts for k, parts in sums.items() if len(parts) and not sums.keys() & set(parts)}
    seen = pd.Series(spelt[np.concatenate([np.zeros(0, int), *lowest.values()])]).value_counts()
    common = set(seen.index[seen >= max(3, len(lowest) / 3)])
    for whole, parts in lowest.items():
        if common.issuperset(spelt[parts]):
            del forest.children[whole]
