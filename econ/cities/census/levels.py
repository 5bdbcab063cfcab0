"""Sort a table's rows into levels, such as a nation, its counties and their towns, and pick one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from econ.cities.census import words
from econ.cities.census.choices import AmbiguityError, Findings, Other
from econ.cities.census.sums import Forest
from geo.core.errors import InputError, listing

TOTAL, PART = "a total of other rows", "a part of another row"
LOOSE = "outside the rows that add up to the total"
_SURE = 1e-4
_MOST_PASSES = 5


@dataclass(frozen=True, eq=False)
class Places:
    """Each row's `people` by date, with 0 for no count; its name, its code and other labels.

    Each of `groups` numbers the rows by one column, with -1 for a blank.
    """

    people: np.ndarray
    names: pd.Series
    codes: pd.Series
    groups: list[np.ndarray]


def set_aside(places: Places, level: str | None, found: Findings) -> np.ndarray:
    """For each row, the reason why it is not a place of the chosen level, or ""."""
    reasons = np.full(len(places.names), "", dtype=object)
    waiting = (places.people > 0).any(axis=1)
    if level == "all" or waiting.sum() < 3:
        return reasons
    groupings = sorted([*places.groups, *_prefixes(places.codes)], key=lambda g: -g.max())
    # An abolished county is a total too, so each row is judged at a date when it was counted.
    for turn in range(_MOST_PASSES):
        covered = (places.people[waiting] > 0).sum(axis=0)
        if not covered.any():
            break
        forest = Forest(places.people, int(np.flatnonzero(covered >= 0.7 * covered.max())[-1]))
        forest.grow(groupings)
        levels, best = _levels(forest, places, found)
        best = _stated(level, levels, best, found.where, strict=not turn)
        if not turn and len(levels) > 1:
            found.others += [
                Other(_described(rows, places), {"level": str(number + 1)})
                for number, rows in enumerate(levels)
                if number != best
            ]
        aside = np.setdiff1d(forest.rows, levels[best])
        aside = aside[waiting[aside]]
        finer = np.concatenate([[], *levels[best + 1 :]])
        summed = np.isin(aside, list(forest.children)) | ~np.isin(aside, finer)
        inside = np.isin(aside, _descent(forest, levels[best])[0][-1])
        reasons[aside] = np.where(summed, TOTAL, np.where(inside, PART, LOOSE))
        waiting[forest.rows] = False
        if not turn and not len(aside):
            break
        if not turn:
            whole = places.people[forest.rows[forest.size[forest.rows].argmax()]]
            chosen = places.people[levels[best]].sum(axis=0)
            settled = (whole > 0) & (np.abs(chosen - whole) <= 1e-4 * whole)
            found.complete = bool(settled[-1]) and len(levels[best]) > 1
            # Where today's places held everyone, an abolished row was a total or a part of them.
            surplus = waiting & ~(places.people[:, ~settled] > 0).any(axis=1)
            reasons[surplus], waiting[surplus] = TOTAL, False
    return reasons


def _stated(
    level: str | None, levels: list[np.ndarray], best: int, where: str, strict: bool
) -> int:
    if level is None:
        return best
    if level.isdecimal() and 1 <= int(level) <= len(levels):
        return int(level) - 1
    if strict:
        choices = listing([*range(1, len(levels) + 1), "all"], most=10)
        raise InputError(f"{where} has no level {level!r}. Choose from: {choices}.")
    return best


def _described(rows: np.ndarray, places: Places) -> str:
    return f"{len(rows):,} places such as {places.names.iloc[rows[0]]}"


def _prefixes(codes: pd.Series) -> Iterator[np.ndarray]:
    """The rows grouped by the first one, two or more characters of their codes."""
    lengths = codes.str.len().to_numpy()
    spellings = [codes]
    if np.ptp(lengths) > 0 and codes.str.isdecimal().all():  # leading zeros may have been lost
        spellings.append(codes.str.zfill(lengths.max()))
    for spelt in spellings:
        known, long = 1, spelt.str.len().to_numpy()
        for length in range(1, min(lengths.max(), 15)):
            groups = np.where(long >= length, pd.factorize(spelt.str[:length])[0], -1)
            if known < groups.max() + 1 < len(codes):
                known = groups.max() + 1
                yield groups


def _levels(forest: Forest, places: Places, found: Findings) -> tuple[list[np.ndarray], int]:
    """The levels from the coarsest, and which of them is the finest that is complete."""
    _heads_by_code(forest, places.codes)
    _forget_breakdowns(forest, places.names)
    roots, rivals = _one_partition(forest, places)
    levels, best = _descent(forest, roots)
    chosen = levels[best]
    classes = _complete_classes(forest, places)
    if classes:
        ratio = forest.size[chosen].sum() / forest.size[classes[-1]].sum()
        if ratio > 1.3 or (ratio < 1.01 and len(classes[-1]) > len(chosen)):
            return classes, len(classes) - 1
    _refuse_overlap(forest, chosen, places, found)
    coarser = [
        rows for rows in rivals if forest.size[rows].sum() > 0.99 * forest.size[chosen].sum()
    ]
    coarser = [rows for rows in coarser if len(rows) > 1]
    partial = [
        rows for rows in rivals if forest.size[rows].sum() <= 0.99 * forest.size[chosen].sum()
    ]
    return [*coarser, *levels, *partial], best + len(coarser)


def _below(forest: Forest, rows: np.ndarray) -> np.ndarray:
    """The rows, with each sum replaced by its parts."""
    summed = np.isin(rows, list(forest.children))
    return np.sort(np.concatenate([rows[~summed], *(forest.children[row] for row in rows[summed])]))


def _descent(forest: Forest, rows: np.ndarray) -> tuple[list[np.ndarray], int]:
    """The levels under `rows`. The best is the last that divides most of the one above it."""
    levels, best = [rows], 0
    while np.isin(levels[-1], list(forest.children)).any():
        above, below = levels[-1], _below(forest, levels[-1])
        new = np.setdiff1d(below, above)
        people = forest.size[new].sum() / forest.size[above].sum()
        whole = forest.size[below].sum() > 0.9 * forest.size[above].sum()
        if whole and (people > 0.5 or len(new) > 0.6 * len(below) or _strays(forest, above, below)):
            best = len(levels)
        levels.append(below)
    first = next((k for k, rows in enumerate(levels) if len(rows) > 1), 0)
    return levels[first:], max(best - first, 0)


def _strays(forest: Forest, above: np.ndarray, below: np.ndarray) -> bool:
    """Whether the few sums are giants among the other rows, and their parts are like those rows."""
    groups = np.setdiff1d(above, below), np.intersect1d(above, below), np.setdiff1d(below, above)
    sums, peers, parts = (np.median(forest.size[rows]) for rows in groups)
    return bool(sums > 10 * peers and 1 / 4 < parts / peers < 4)


def _finest(forest: Forest, rows: np.ndarray) -> np.ndarray:
    levels, best = _descent(forest, rows)
    return levels[best]


def _one_partition(forest: Forest, places: Places) -> tuple[np.ndarray, list[np.ndarray]]:
    """The roots that count everyone once, and the places of any that count them again."""
    roots, size = forest.roots, forest.size
    for order in (roots, roots[np.argsort(-size[roots], kind="stable")]):
        if blocks := _equal_blocks(forest, order):
            blocks.sort(key=lambda block: len(_finest(forest, block)))
            return np.sort(blocks[-1]), [_finest(forest, block) for block in blocks[:-1]]
    top = roots[size[roots].argmax()]
    if top in forest.children and len(roots) > 1:
        rest = roots[roots != top]
        if _adopted_by_the_childless(forest, top, rest):
            return top[None], []
        called = _is_whole(places.names.iloc[top]) or not places.codes.iloc[top].strip("0")
        outermost = top in forest.rows[[0, -1]] and size[rest].sum() < size[top]
        if outermost or (called and size[rest].sum() < 1.01 * size[top]):
            if size[rest].sum() > 0.98 * size[top] and len(rest) > len(_finest(forest, top[None])):
                return rest, [_finest(forest, top[None])]
            return top[None], [_finest(forest, rest)]
    return roots, []


def _adopted_by_the_childless(forest: Forest, top: int, rest: np.ndarray) -> bool:
    """Give loose rows to those parts of `top` that they add up to, if others have parts too."""
    parts = forest.children[top]
    childless = parts[~np.isin(parts, list(forest.children))]
    largest = childless[np.argsort(-forest.size[childless])][:8]
    for count in range(1, len(largest) + 1 if len(childless) < len(parts) else 0):
        for some in map(np.array, combinations(largest, count)):
            near = abs(forest.size[some].sum() - forest.size[rest].sum()) < 2
            if near and len(rest) > count and _same(forest, some, rest):
                forest.adopt({int(row): rest[: None if row == some[0] else 0] for row in some})
                return True
    return False


def _is_whole(name: str) -> bool:
    return words.SUM(name) or words.NATION(name) or words.is_country(name)


def _equal_blocks(forest: Forest, rows: np.ndarray) -> list[np.ndarray]:
    """The rows cut into blocks with the same sum, as when regions are listed before towns."""
    sums = np.cumsum(forest.size[rows])
    for count in (4, 3, 2):
        cuts = [np.abs(sums - sums[-1] * k / count).argmin() + 1 for k in range(1, count)]
        blocks = np.split(rows, cuts)
        if all(map(len, blocks)) and all(_same(forest, blocks[0], x, run=True) for x in blocks[1:]):
            return blocks
    return []


def _same(forest: Forest, one: np.ndarray, other: np.ndarray, *, run: bool = False) -> bool:
    one, other = sorted((one, other), key=len)
    lone = len(other) == 1 and not {one[0], other[0]} & forest.children.keys()
    return (
        not lone
        and forest.chance(forest.people[one].sum(axis=0), other, gone=np.inf, run=run) < _SURE
    )


def _complete_classes(forest: Forest, places: Places) -> list[np.ndarray]:
    """Kinds of row that each add up to everyone, by a column or by the form of the codes."""
    rows, codes, names = forest.rows, places.codes, places.names
    forms = [codes.str.len(), names.str.isupper(), names.str.extract(r"^(\W*)")[0].str.len()]
    best: list[np.ndarray] = []
    for kinds in [*places.groups, *(form.to_numpy(int) for form in forms)]:
        distinct = pd.unique(kinds[rows])
        if not 1 < len(distinct) <= 8:
            continue
        classes = sorted((rows[kinds[rows] == kind] for kind in distinct), key=len)
        sums = np.array([forest.size[each].sum() for each in classes])
        first = int(np.argmax(sums > 0.995 * sums.max()))
        levels, free = [classes[first]], set(range(len(classes))) - {first}
        for count in range(1, len(classes)):
            for some in map(list, combinations(sorted(free), count)):
                if free.issuperset(some) and abs(sums[some].sum() / sums[first] - 1) < 0.005:
                    joined = np.sort(np.concatenate([classes[k] for k in some]))
                    if _same(forest, classes[first], joined):
                        levels.append(joined)
                        free -= set(some)
        if len(levels) > 1 and max(map(len, levels)) > max(map(len, best), default=0):
            best = sorted((each for each in levels if len(each) > 1), key=len)
    return best


def _heads_by_code(forest: Forest, codes: pd.Series) -> None:
    """Rows whose codes begin those of others that they could hold, though the sums differ."""
    own = codes.iloc[forest.roots]
    if (own == "").mean() > 0.5 or len(own) < 5:
        return
    if own.str.fullmatch(r"[1-9]\d*").all() and own.astype(float).max() < 3 * len(codes):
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
        if len(fits) >= 0.9 * len(held) and (len(fits) >= 8 or nearly > max(1, len(held) / 2)):
            parts = pd.Series(rows).groupby(head).indices
            forest.adopt({int(k): rows[parts[k]] for k in fits.index if k not in forest.children})


def _forget_breakdowns(forest: Forest, names: pd.Series) -> None:
    """Parts that have the same names under many totals, as men and women do, are not places."""
    spelt = names.to_numpy()
    lowest = {k: v for k, v in forest.children.items() if not forest.children.keys() & set(v)}
    seen = pd.Series(spelt[np.concatenate([np.zeros(0, int), *lowest.values()])]).value_counts()
    common = set(seen.index[seen >= max(3, len(lowest) / 3)])
    for whole, parts in lowest.items():
        if common.issuperset(spelt[parts]):
            del forest.children[whole]


def _refuse_overlap(forest: Forest, rows: np.ndarray, places: Places, found: Findings) -> None:
    """Raise if the rows add up to a multiple of the largest, and so count people several times."""
    top = rows[forest.size[rows].argmax()]
    rest = rows[rows != top]
    for times in (1, 2, 3):
        if len(rest) > 3 and forest.chance(forest.people[top] * times, rest, gone=0) < _SURE**1.5:
            name = places.names.iloc[top]
            raise AmbiguityError(
                f"The other rows of {found.where} add up to {times} times {name!r}, so it has "
                "several levels, but no code, label or order tells them apart.",
                [
                    Other("list each larger area", {"level": "all", "leave_out": [name, "NAME"]}),
                    Other("every row is a place", {"level": "all"}),
                ],
            )


def called_totals(places: Places, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that are called a total or a country, and are larger than what they head."""
    names, size = places.names.iloc[rows], places.people[rows].max(axis=1)
    few = names.iloc[np.argsort(-size)[:2000]]
    called = few.index[[words.SUM(name) for name in few]].to_numpy()
    called = called[: 0 if len(called) > len(few) / 2 else None]
    # A country holds more people than its cities, so look its name up only if a row does.
    ends = [k for k, near in ((0, size[1:6]), (-1, size[-6:-1])) if size[k] > 1.25 * near.sum()]
    if len(rows) < 4 or not any(_is_whole(names.iloc[k]) for k in ends):
        return called
    heads = np.flatnonzero([name in few.array and _is_whole(name) for name in names])
    if len(heads) > len(rows) / 3:  # a table of countries
        return np.union1d(called, rows[[k for k in ends if 2 * size[k] > size.sum()]])
    if len(heads) > 3 and heads[0] == 0:
        return np.union1d(called, rows[heads[size[heads] > 2 * np.median(size)]])
    return np.union1d(called, rows[heads[2 * size[heads] > size.sum()]])


def wider_twins(places: Places, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that are another row's city with its suburbs, as "Greater Leeds" is."""
    names, size = places.names.iloc[rows], places.people.max(axis=1)
    marked = names[names.str.contains(r"(?i)greater|metro|agglom|urban area|conurbation")]
    if marked.empty or len(marked) > len(names) / 2:
        return np.zeros(0, int)
    plain = names.map(words.plain)
    smallest = pd.Series(size[rows], index=plain).groupby(level=0).min()
    bare = plain[marked.index].map(lambda name: " ".join(words.WIDER.pattern.sub("", name).split()))
    bare = bare.where(bare.isin(smallest.index), bare.str.replace(r" \w+$", "", regex=True))
    last = (places.people > 0).cumsum(axis=1).argmax(axis=1)
    latest = pd.Series(last[rows], index=plain).groupby(level=0).max()
    larger = smallest.reindex(bare).to_numpy() < size[bare.index]
    # A row that is counted after its twin has taken its place.
    wider = bare.index[larger & (latest.reindex(bare).to_numpy() >= last[bare.index])].to_numpy()
    if len(wider) < 3:  # Greater Sudbury lies beside Sudbury
        return wider[:0]
    # Where that is the custom, so is the larger of two neighbouring rows of one name.
    again = rows[1:][plain.to_numpy()[1:] == plain.to_numpy()[:-1]]
    return np.union1d(wider, again[size[again] > size[again - 1]])


def leading_code(names: pd.Series) -> pd.Series:
    """The code in each label, such as "0301 Oslo", or "" where it has none."""
    return names.str.extract(_CODE_IN_LABEL).bfill(axis=1)[0].fillna("")


_CODE_IN_LABEL = re.compile(r"^\W*((?:[A-Z]{1,3}-?)?\d[\dA-Z.]*|[A-Z]{2,5}$)|[(\[](\d{2,})[)\]]$")
