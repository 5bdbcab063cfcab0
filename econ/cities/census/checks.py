"""Check that the places count no one twice, by evidence that needs no sum to be exact.

Where a table lacks some rows, its sums fail, and its totals are left among the places.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from econ.cities.census import words
from econ.cities.census.choices import AmbiguityError, Findings, Other
from econ.cities.census.names import Places, are_countries, is_whole
from econ.cities.census.sums import CLOSE, SURE, Forest
from geo.core.errors import listing

_REMEDY = "If some rows hold others, name them with `leave_out`."
_OUTLYING = 0.02  # the people that may lie outside a nation's total, as overseas territories do


def refuse_overlap(forest: Forest, rows: np.ndarray, places: Places, found: Findings) -> None:
    """Raise if the rows add up to a multiple of the largest, and so count people several times."""
    top = forest.largest(forest.rows)
    rest = rows[rows != top]
    size, name = forest.size[top], places.names.iloc[top]
    ratio = forest.total(rest) / size
    times, at_an_end = round(ratio), top in forest.rows[[0, -1]]
    fewest = max(sum(range(2, min(times, 5) + 2)), 4)  # levels of two rows, three, and so on
    possible = 0 < times < 5 and len(rest) >= fewest and (times > 1 or top in rows)
    whole = forest.people[top] * times
    gaps = np.abs(forest.people[rest].sum(axis=0) - whole)
    rough = at_an_end and times > 1 and len(gaps) > 1 and (gaps < 0.003 * whole).all()
    exact = possible and (rough or forest.chance(whole, rest, gone=0) < SURE**1.5)
    heading = at_an_end and size > 20 * np.median(forest.size[rows]) and ratio > 1.2
    if exact or (heading and is_whole(name) and not are_countries(places.names.iloc[rows])):
        raise AmbiguityError(
            f"The other rows of {found.where} add up to {ratio:.1f} times "
            f"{name!r}, so it has several levels, but no code, label or order tells them apart. "
            "Name the larger areas with `leave_out`.",
            [Other("every other row is a place", {"place_level": "all", "leave_out": name})],
        )


def doubt_overlap(forest: Forest, kept: np.ndarray, places: Places, found: Findings) -> None:
    """Warn of the first sign that the `kept` rows, which are taken for places, overlap."""
    rows = forest.rows[kept[forest.rows]]
    if len(rows) < 3:
        return
    for check in (_exceeds_total, _largest_keeps_step, _rough_totals):
        if doubt := check(forest, rows, places, found.where):
            found.doubts.append(f"{doubt} {_REMEDY}")
            return
    _dominant_row(forest, rows, places, found)


def _dominant_row(forest: Forest, rows: np.ndarray, places: Places, found: Findings) -> None:
    """Name a row that dwarfs each other one and has about as many people as they all have.

    A primate city is like that too, so this is a warning only if it alone has no code.
    """
    top = forest.largest(rows)
    rest, share = rows[rows != top], forest.size[top] / forest.total(rows)
    if len(rest) < 6 or share < 0.45 or forest.size[top] < 4 * forest.size[rest].max():
        return
    name, coded = places.names.iloc[top], places.codes.str.strip("0").to_numpy() != ""
    found.others.append(Other("if it is a total", {"leave_out": name}))
    found.said.append(f"{name} has {share:.0%} of the people, and is taken for a place.")
    if not coded[top] and coded[rest].mean() > 0.8:
        found.doubts.append(
            f"{name!r} in {found.where} has {share:.0%} of the people and no code, so it may be "
            f"a total. {_REMEDY}"
        )


def _exceeds_total(forest: Forest, rows: np.ndarray, places: Places, where: str) -> str:
    """The places hold more people than the rows that the table itself calls totals or countries."""
    top, people = forest.largest(forest.rows), forest.total(rows)
    name = places.names.iloc[top]
    if top in rows or people <= (1 + _OUTLYING) * forest.size[top] or not is_whole(name):
        return ""
    # Several countries, or regions, may each have a total, but one of them seldom has nearly all.
    aside = np.setdiff1d(forest.rows, rows)
    wholes = aside[places.names.iloc[aside].map(is_whole).to_numpy(bool)]
    printed = np.unique(forest.size[wholes]).sum()
    several = people <= (1 + _OUTLYING) * printed and people > 1.3 * forest.size[top]
    if several or abs(people / printed - 1) < _OUTLYING or words.CITY_AND_COUNTRY(name):
        return ""
    return (
        f"The places of {where} add up to {people:,.0f}, but its row {name!r} has only "
        f"{forest.size[top]:,.0f}."
    )


def _largest_keeps_step(forest: Forest, rows: np.ndarray, places: Places, where: str) -> str:
    """The largest row grows just as the others do together, as a total of them would."""
    top = forest.largest(forest.rows)
    size, times = forest.size[top], forest.total(rows) / forest.size[top]
    large = 1.2 < times < 7 and size > 10 * np.median(forest.size[rows])
    one_of_several = len(forest.roots) > 1 and forest.are_sums(forest.roots).all()
    if not large or one_of_several or not forest.keeps_step(top, rows[rows != top]):
        return ""
    return (
        f"{places.names.iloc[top]!r} in {where} grows just as the other rows do, so it may be a "
        f"total, but the places add up to {times:.1f} times its people."
    )


def _rough_totals(forest: Forest, rows: np.ndarray, places: Places, where: str) -> str:
    """The rows that no sum explains fall into runs, each over or under a row that could hold it.

    Any large row could hold some of its neighbours. But in a list of places many rows are then left
    over, and a row does not grow as its run does. The fewer the runs, the closer that must be.
    """
    is_sum = forest.are_sums(forest.roots)
    roots = forest.roots[is_sum | np.isin(forest.roots, rows)]
    for order in (roots, roots[::-1]):
        runs = dict(_runs(forest, order))
        held = {
            head: run
            for head, run in runs.items()
            if len(run) > 1 and forest.total(run) > forest.size[head] / 2
        }
        left_over = sum(1 + len(run) for head, run in runs.items() if head not in held)
        covered = sum(1 + len(run) for run in held.values())
        if not held or len(held) < 0.7 * len(runs) or left_over > covered / 4:
            continue
        gap = np.median([forest.growth_gap(head, run) for head, run in held.items()])
        if len(held) >= 3 or is_sum.any():
            likely = len(held) >= 10 or gap < 0.4
        else:
            likely = not left_over and covered > 6 * len(held) and gap < 0.2
        if likely:
            names = listing(map(repr, places.names.iloc[sorted(held)]), most=12)
            return (
                f"Some places of {where} may be totals of the rows beside them, with some of "
                f"those missing: {names}."
            )
    return ""


def _runs(forest: Forest, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Cut the rows into heads, each with as many of the next rows as it could hold."""
    sizes = forest.size[rows]
    sums = np.cumsum(sizes)
    ends = np.searchsorted(sums, sums + (1 + CLOSE) * sizes, "right")
    start = 0
    while start < len(rows):
        if (head := int(rows[start])) in forest.children:
            start += 1  # its parts are known
        else:
            yield head, rows[start + 1 : ends[start]]
            start = ends[start]
