"""Find the rows that are sums of other rows, by their order, their labels or their codes.

Among thousands of villages, some equal the sum of their neighbours by chance. So each match is
weighed by the chance that it would be as close at as many dates if the rows were unrelated.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from econ.cities.census.columns import log_of, robust_spread

CLOSE = 0.005  # a sum may differ by this share, for rounding and people of no fixed place or age
SURE = 1e-4  # the false totals to be expected in a whole table
_LIKELY = 2e-3  # the chance allowed to each exact match, in a table known to have subtotals
_MISFIT = 30  # a date at which a sum fails, with nothing to explain it, multiplies its chance
_MOST_DATES = 5
_MOST_SCATTERED = 40  # the subtotals of which every one, two and three are tried as parts


class Forest:
    """The `rows` that are counted at one date, and the `children` of those that are sums.

    `roots` are the rows that are part of no sum, in the order of the file. Of two equal rows, the
    one with the greater `depth`, such as the longer code, is the part. `people` has that date
    first, and then a few others spread over the table's, at which each sum is checked.
    """

    def __init__(self, people: np.ndarray, date: int, depth: np.ndarray) -> None:
        self._depth = depth
        fullest = np.flatnonzero((people[people[:, date] > 0] > 0).mean(axis=0) > 0.3)
        others = fullest[fullest != date]
        spaced = np.linspace(0, len(others) - 1, min(len(others), _MOST_DATES - 1)).astype(int)
        self.people = people[:, [date, *others[spaced]]]
        self.size = self.people[:, 0]
        self.rows = self.roots = np.flatnonzero(self.size > 0)
        self.children: dict[int, np.ndarray] = {}
        self._lenient = False  # the table is known to have subtotals
        self._coded = False  # and their codes are shorter than their parts'
        self._rounded = False  # sums that are only rough are being tried
        counted = self.people[self.rows]
        self._unit = _rounding(counted[:3000].ravel())
        self._spread = robust_spread(pd.DataFrame(np.diff(log_of(counted)))).fillna(0).to_numpy()
        # The people of abolished places explain why an earlier total exceeds today's parts.
        self._gone = np.cumsum(self.people * (self.size == 0)[:, None], axis=0)

    def total(self, rows: np.ndarray | list[int]) -> float:
        return self.size[rows].sum()

    def largest(self, rows: np.ndarray) -> int:
        return int(rows[self.size[rows].argmax()])

    def are_sums(self, rows: np.ndarray) -> np.ndarray:
        return np.isin(rows, list(self.children))

    def height(self, row: int) -> int:
        """The levels of parts under a row."""
        return 1 + max(map(self.height, self.children.get(row, ())), default=-1)

    def grow(self, groupings: Sequence[np.ndarray]) -> None:
        """Find the sums. A few sure ones show that the table has levels, and then less will do."""
        self._search(groupings, runs_first=True)
        if any(len(parts) < len(self.rows) - 1 for parts in self.children.values()):
            self._lenient = True
            above = [self._is_above(*each) for each in self.children.items()]
            self._coded = sum(above) > 0.8 * len(above)
            # A sum that is taken early can hide a better one, so keep what explains the most rows.
            tries = []
            for runs_first in (True, False):
                self._search(groupings, runs_first=runs_first)
                tries.append((self.roots, self.children))
                if len(self.roots) == 1:
                    break
            self.roots, self.children = min(tries, key=lambda found: len(found[0]))
            if len(self._unexplained()) > len(self.rows) / 4:
                self._try_skipping()
            self._try_nested()
            self._scattered()
        if len(self._unexplained()) > len(self.rows) / 4:
            self._try_rounded()
        top = self.largest(self.roots)
        rest = self.roots[self.roots != top]
        free = top not in self.children and len(rest) > 1
        if free and self.chance(self.people[top], rest, gone=np.inf) < _LIKELY:
            self.adopt({top: rest})

    def _scattered(self) -> None:
        """Rows that are exactly the sum of a few subtotals which stand elsewhere in the table."""
        sums, loose = self.roots[self.are_sums(self.roots)], self._unexplained()
        if len(self.roots) > _MOST_SCATTERED or not len(loose):
            return
        sets = [list(some) for count in (1, 2, 3) for some in combinations(sums, count)]
        sizes = np.array([self.total(some) for some in sets])
        for whole in loose:
            for k in np.flatnonzero(np.abs(sizes - self.size[whole]) < self._unit / 2):
                parts = np.array(sets[k])
                chance = self.chance(self.people[whole], parts, gone=0) * len(sets) * len(loose)
                if chance < SURE and np.isin(parts, self.roots).all():
                    self.adopt({int(whole): parts})
                    break

    def _unexplained(self) -> np.ndarray:
        """The rows that are neither sums nor parts."""
        return self.roots[~self.are_sums(self.roots)]

    def _try_skipping(self) -> None:
        """Take subtotals that stand one row from their parts, if then few rows are left over.

        So it is with a county's towns, its countryside, the towns together, and the county.
        """
        plain = self.roots, self.children
        self.roots, self.children = self.rows, {}
        self._runs(skip=1)
        self._runs()
        if len(self._unexplained()) > len(self.rows) / 20:
            self.roots, self.children = plain

    def _try_nested(self) -> None:
        """Take an unsure sum if a larger row is then surely the sum of its own parts."""
        roots, known = self.roots, dict(self.children)
        self._rounded = True
        self._runs()
        rough = {whole: parts for whole, parts in self.children.items() if whole not in known}
        self.roots, self.children, self._rounded = roots, known, False
        for whole, parts in rough.items():
            if self.chance(self.people[whole], parts, gone=0, run=True) * len(self.rows) < SURE:
                self.adopt({k: rough[k] for k in (whole, *parts.tolist()) if k in rough})

    def _try_rounded(self) -> None:
        """Take rough sums, of which none is sure alone, if together they explain every row."""
        exact = self.roots, self.children
        self.roots, self.children, self._rounded = self.rows, {}, True
        self._runs()
        chances = [
            self.chance(self.people[whole], parts, gone=0, run=True)
            for whole, parts in self.children.items()
            if len(parts) > 1  # rows that are merely equal show no levels
        ]
        unexplained = self._unexplained()
        if len(chances) < 3 or len(unexplained) > len(self.rows) / 50 or np.prod(chances) > SURE:
            self.roots, self.children = exact

    def _search(self, groupings: Sequence[np.ndarray], *, runs_first: bool) -> None:
        self.roots, self.children = self.rows, {}
        if runs_first:
            self._runs()
        for groups in groupings:
            self._groups(groups)
        if self.children or not runs_first:
            self._runs()

    def chance(
        self, whole: np.ndarray, parts: np.ndarray, *, gone: np.ndarray | float, run: bool = False
    ) -> float:
        """How likely unrelated `parts` would be to add up as well to `whole`, at each date.

        A `run` was chosen for its sum, so only a match closer than one part's size counts. `gone`
        is the people of abolished places, by which `whole` may exceed its parts at other dates.
        The formula is in docs/censuses.md.
        """
        values = self.people[parts]
        gaps = whole - values.sum(axis=0)
        fits = np.abs(gaps) <= CLOSE * whole + self._unit * np.sqrt(len(parts)) / 2
        if not fits[0]:
            return np.inf
        lacks_parts = (values == 0).any(axis=0) | (gaps <= gone * 1.01)
        explained = (whole == 0) | ((gaps > 0) & lacks_parts)
        # By how much unrelated rows would miss: first by their size, and then by their growth.
        by_size = whole[0] / (len(parts) if run else 2)
        by_growth = self._spread * np.sqrt((values[:, 1:] ** 2).sum(axis=0))
        usual_miss = np.maximum(np.append(by_size, by_growth), 1e-9)
        miss = np.abs(np.diff(gaps * fits, prepend=0))
        chances = np.minimum((self._unit + 6 * miss) / usual_miss, 1)
        return float(np.where(fits & (whole > 0), chances, np.where(explained, 1, _MISFIT)).prod())

    def keeps_step(self, row: int, others: np.ndarray) -> bool:
        """Whether `row` grows far more nearly as the sum of `others` does than a place would."""
        values = self.people[others]
        sums, own = values[(values > 0).all(axis=1)].sum(axis=0), self.people[row]
        if len(own) < 2 or not (own.all() and sums.all() and self._spread.all()):
            return False
        gaps = (np.abs(np.diff(np.log(own / sums))) + self._unit / own[1:]) / self._spread
        return bool(gaps.prod() < min(0.1 ** len(gaps), 0.01))

    def growth_gap(self, row: int, others: np.ndarray) -> float:
        """How far the growth of `row` is from that of `others` together, in places' usual spreads.

        It is measured from the earliest date, and is infinite where that cannot be done.
        """
        if not self._spread.size:
            return np.inf
        values = self.people[others, :2]
        sums, own = values[values[:, 1] > 0].sum(axis=0), self.people[row, :2]
        if not (own.all() and sums.all() and self._spread[0]):
            return np.inf
        return float(abs(np.diff(np.log(own / sums))[0]) / self._spread[0])

    def adopt(self, children: dict[int, np.ndarray]) -> None:
        if children:
            self.children |= children
            self.roots = without(self.roots, np.concatenate(list(children.values())))

    def _accepts(self, whole: int, parts: np.ndarray, chance: float) -> bool:
        if self._rounded:
            large = self.size[whole] > 100 * self._unit  # smaller rows are often equal once rounded
            return chance <= 1 and large
        if len(parts) == 1:
            same = self.size[whole] == self.size[parts[0]]
            above = self._depth[whole] <= self._depth[parts[0]]
            return self._lenient and chance < _LIKELY and same and above
        if self._coded and not self._is_above(whole, parts):
            return chance * len(self.rows) < SURE**2
        exact = abs(self.size[whole] - self.total(parts)) < 1.5 * self._unit
        return chance * len(self.rows) < SURE or (self._lenient and exact and chance < _LIKELY)

    def _is_above(self, whole: int, parts: np.ndarray) -> bool:
        return bool(self._depth[whole] < self._depth[parts].max())

    def _runs(self, skip: int = 0) -> None:
        """Totals that stand over their parts, or under them: whichever are more go first."""
        for _ in range(2):
            over, under = self._run(self.roots[::-1], skip), self._run(self.roots, skip)
            best = max(over, under, key=lambda found: sum(len(x) > 1 for x in found.values()))
            self.adopt(best)
            if not best:
                break

    def _run(self, rows: np.ndarray, skip: int) -> dict[int, np.ndarray]:
        """The rows that are the sum of those just before them, in this order, but for `skip` rows.

        The stack has the rows so far that are part of no sum. Its running totals at two dates are
        plain lists, since this loop visits every row.
        """
        found: dict[int, np.ndarray] = {}
        stack: list[int] = []
        sums, second_sums = [0.0], [0.0]
        seconds = self.people[rows, min(1, self.people.shape[1] - 1)].tolist()
        for row, size, second in zip(rows.tolist(), self.size[rows].tolist(), seconds, strict=True):
            # Of all the tails of the stack, stack[k:end] has the sum nearest to this row's size.
            end = len(stack) - skip if stack else 0
            start = sums[end] - size
            k = min(bisect_left(sums, start), end - 1)
            if k > 0 and start - sums[k - 1] < sums[k] - start:
                k -= 1
            gap = abs(sums[k] - start)
            close = gap <= self._unit
            if not close and gap <= CLOSE * size:
                close = abs(second_sums[end] - second_sums[k] - second) <= CLOSE * second
            if end and close and row not in self.children:
                parts = np.array(stack[k:end])
                edge = len(self.size) - 1 if stack[0] > row else 0  # of the file, beyond the parts
                gone = np.abs(self._gone[stack[k - 1] if k else edge] - self._gone[row])
                chance = self.chance(self.people[row], parts, gone=gone, run=True)
                if self._accepts(row, parts, chance):
                    found[row] = np.sort(parts)
                    # A skipped row leaves the stack too, and waits for the next pass.
                    del stack[k:], sums[k + 1 :], second_sums[k + 1 :]
            stack.append(row)
            sums.append(sums[-1] + size)
            second_sums.append(second_sums[-1] + second)
        return found

    def _groups(self, groups: np.ndarray) -> None:
        """The groups of rows whose largest is the sum of the rest, or whose sum is another row."""
        found: dict[int, np.ndarray] = {}
        taken: set[int] = set()
        for whole, parts, inside in self._group_matches(groups):
            # Two equal rows must not each become the other's part.
            if whole in self.children or parts[0] in taken or (len(parts) == 1 and whole in taken):
                continue
            chance = self.chance(self.people[whole], parts, gone=np.inf if inside else 0)
            if self._accepts(whole, parts, chance * (1 if inside else len(self.rows) ** 0.5)):
                self.children[whole] = found[whole] = np.sort(parts)
                taken.add(int(parts[0]))
        self.adopt(found)

    def _group_matches(self, groups: np.ndarray) -> Iterator[tuple[int, np.ndarray, bool]]:
        """Each possible total, the group that adds up to it, and whether it is in that group."""
        rows = self.roots[groups[self.roots] >= 0]
        if not len(rows):
            return
        has_parts = self.are_sums(rows)
        rows = rows[np.lexsort((self._depth[rows], has_parts, -self.size[rows], groups[rows]))]
        starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
        ends = np.append(starts[1:], len(rows))
        sums, largest = np.add.reduceat(self.size[rows], starts), self.size[rows[starts]]
        slack = CLOSE * largest + self._unit
        inside = (np.abs(sums - 2 * largest) <= slack) & (ends - starts > 1)
        for k in np.flatnonzero(inside):
            yield int(rows[starts[k]]), rows[starts[k] + 1 : ends[k]], True
        if len(starts) > len(rows) / 2 and len(rows) > len(self.rows) / 10:
            return  # so many tiny groups would match other rows by chance
        ranked = self.rows[~self.are_sums(self.rows)]
        ranked = ranked[np.argsort(self.size[ranked], kind="stable")]
        sizes = self.size[ranked]
        low, high = (np.searchsorted(sizes, sums + side * self._unit) for side in (-1.5, 1.5))
        for k in np.flatnonzero((high > low) & ~inside):
            parts = rows[starts[k] : ends[k]]
            for whole in ranked[low[k] : high[k]][:5]:
                if whole not in parts and (len(parts) > 1 or not self._holds(parts[0], whole)):
                    yield int(whole), parts, groups[whole] == groups[parts[0]]

    def _holds(self, whole: int, row: int) -> bool:
        """Whether `row` is the only part of `whole`, or the only part of that, and so on."""
        while len(self.children.get(whole, ())) == 1 and whole != row:
            whole = int(self.children[whole][0])
        return whole == row


def without(rows: np.ndarray, others: ArrayLike) -> np.ndarray:
    """The `rows` that are not among `others`, in order. Unlike setdiff1d, it takes linear time."""
    return rows[~np.isin(rows, others)]


def _rounding(values: np.ndarray) -> float:
    """The step to which the values are rounded."""
    for step in 10.0 ** np.arange(6, -3, -1):
        if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-7):
            return float(step)
    return 0.001
