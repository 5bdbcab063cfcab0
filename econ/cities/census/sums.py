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

_CLOSE = 0.005  # a sum may differ by this share, for rounding and people of no fixed place
_SURE = 1e-4  # the false totals to be expected in a whole table
_LIKELY = 2e-3  # the chance allowed to each exact match, in a table known to have subtotals
_MOST_DATES = 5
_MOST_SCATTERED = 40  # the subtotals of which every one, two and three are tried as parts


class Forest:
    """The `rows` that are counted at one date, and the `children` of those that are sums.

    `roots` are the rows that are part of no sum, in the order of the file. Of two equal rows, the
    one with the greater `depth`, such as the longer code, is the part.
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
        self._lenient = self._coded = self._rounded = False
        counted = self.people[self.rows]
        self._unit = _rounding(counted[:3000].ravel())
        growth = pd.DataFrame(np.diff(np.log(np.where(counted > 0, counted, np.nan)), axis=1))
        self._spread = (1.5 * (growth - growth.median()).abs().median()).fillna(0).to_numpy()
        # The people of abolished places explain why an earlier total exceeds today's parts.
        self._gone = np.cumsum(self.people * (self.size == 0)[:, None], axis=0)

    def grow(self, groupings: Sequence[np.ndarray]) -> None:
        """Find the sums. A few sure ones show that the table has levels, and then less will do."""
        self._search(groupings, runs_first=True)
        if any(len(parts) < len(self.rows) - 1 for parts in self.children.values()):
            self._lenient, tries = True, []
            above = [self._is_above(*each) for each in self.children.items()]
            self._coded = sum(above) > 0.8 * len(above)
            # A sum that is taken early can hide a better one, so keep what explains the most rows.
            for runs_first in (True, False):
                self._search(groupings, runs_first=runs_first)
                tries.append((self.roots, self.children))
                if len(self.roots) == 1:
                    break
            self.roots, self.children = min(tries, key=lambda found: len(found[0]))
            self._scattered()
        if len(self._unexplained()) > len(self.rows) / 4:
            self._try_rounded()
        top = self.roots[self.size[self.roots].argmax()]
        rest = self.roots[self.roots != top]
        free = top not in self.children and len(rest) > 1
        if free and self.chance(self.people[top], rest, gone=np.inf) < _LIKELY:
            self.adopt({int(top): rest})

    def _scattered(self) -> None:
        """Rows that are exactly the sum of a few subtotals which stand elsewhere in the table."""
        sums, loose = self.roots[np.isin(self.roots, list(self.children))], self._unexplained()
        if len(self.roots) > _MOST_SCATTERED or not len(loose):
            return
        sets = [list(some) for count in (1, 2, 3) for some in combinations(sums, count)]
        sizes = np.array([self.size[some].sum() for some in sets])
        for whole in loose:
            for k in np.flatnonzero(np.abs(sizes - self.size[whole]) < self._unit / 2):
                parts = np.array(sets[k])
                chance = self.chance(self.people[whole], parts, gone=0) * len(sets) * len(loose)
                if chance < _SURE and np.isin(parts, self.roots).all():
                    self.adopt({int(whole): parts})
                    break

    def _unexplained(self) -> np.ndarray:
        """The rows that are neither sums nor parts."""
        return without(self.roots, list(self.children))

    def _try_rounded(self) -> None:
        """Take rough sums, of which none is sure alone, if together they explain every row."""
        exact, self._rounded = (self.roots, self.children), True
        self.roots, self.children = self.rows, {}
        self._runs()
        chances = [
            self.chance(self.people[whole], parts, gone=0, run=True)
            for whole, parts in self.children.items()
            if len(parts) > 1  # rows that are merely equal show no levels
        ]
        unexplained = self._unexplained()
        if len(chances) < 3 or len(unexplained) > len(self.rows) / 50 or np.prod(chances) > _SURE:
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

        A `run` was chosen for its sum, so only a match closer than one part's size counts.
        """
        values = self.people[parts]
        gaps = whole - values.sum(axis=0)
        fits = np.abs(gaps) <= _CLOSE * whole + self._unit * np.sqrt(len(parts)) / 2
        if not fits[0]:
            return np.inf
        explained = (whole == 0) | (
            (gaps > 0) & ((values == 0).any(axis=0) | (gaps <= gone * 1.01))
        )
        scales = np.append(
            whole[0] / (len(parts) if run else 2),
            self._spread * np.sqrt((values[:, 1:] ** 2).sum(axis=0)),
        )
        surprises = np.abs(np.diff(gaps * fits, prepend=0))
        chances = np.minimum((self._unit + 6 * surprises) / np.maximum(scales, 1e-9), 1)
        return float(np.where(fits & (whole > 0), chances, np.where(explained, 1, 30)).prod())

    def keeps_step(self, row: int, others: np.ndarray) -> bool:
        """Whether `row` grows far more nearly as the sum of `others` does than a place would."""
        values = self.people[others]
        sums, own = values[(values > 0).all(axis=1)].sum(axis=0), self.people[row]
        if len(own) < 2 or not (own.all() and sums.all() and self._spread.all()):
            return False
        gaps = (np.abs(np.diff(np.log(own / sums))) + self._unit / own[1:]) / self._spread
        return bool(gaps.prod() < min(0.1 ** len(gaps), 0.01))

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
            return (
                self._lenient
                and chance < _LIKELY
                and same
                and self._depth[whole] <= self._depth[parts[0]]
            )
        if self._coded and not self._is_above(whole, parts):
            return chance * len(self.rows) < _SURE**2
        exact = abs(self.size[whole] - self.size[parts].sum()) < 1.5 * self._unit
        return chance * len(self.rows) < _SURE or (self._lenient and exact and chance < _LIKELY)

    def _is_above(self, whole: int, parts: np.ndarray) -> bool:
        return bool(self._depth[whole] < self._depth[parts].max())

    def _runs(self) -> None:
        """Totals that stand over their parts, or under them: whichever are more go first."""
        for _ in range(2):
            over, under = self._run(self.roots[::-1]), self._run(self.roots)
            best = max(over, under, key=lambda found: sum(len(x) > 1 for x in found.values()))
            self.adopt(best)
            if not best:
                break

    def _run(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """The rows that are the sum of those just before them, in this order."""
        found: dict[int, np.ndarray] = {}
        stack: list[int] = []
        sums, seconds = [0.0], [0.0]
        second = self.people[rows, min(1, self.people.shape[1] - 1)].tolist()
        slack = self._unit
        for row, size, then in zip(rows.tolist(), self.size[rows].tolist(), second, strict=True):
            start = sums[-1] - size
            k = min(bisect_left(sums, start), len(stack) - 1)
            k -= k > 0 and start - sums[k - 1] < sums[k] - start
            gap = abs(sums[k] - start)
            close = gap <= slack or (
                gap <= _CLOSE * size and abs(seconds[-1] - seconds[k] - then) <= _CLOSE * then
            )
            if stack and close and row not in self.children:
                parts = np.array(stack[k:])
                beyond = stack[k - 1] if k else (len(self.size) - 1) * (stack[0] > row)
                gone = np.abs(self._gone[beyond] - self._gone[row])
                if self._accepts(
                    row, parts, self.chance(self.people[row], parts, gone=gone, run=True)
                ):
                    found[row] = np.sort(parts)
                    del stack[k:], sums[k + 1 :], seconds[k + 1 :]
            stack.append(row)
            sums.append(sums[-1] + size)
            seconds.append(seconds[-1] + then)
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
        rows = self.roots[groups[self.roots] >= 0]
        if not len(rows):
            return
        has_parts = np.isin(rows, list(self.children))
        rows = rows[np.lexsort((self._depth[rows], has_parts, -self.size[rows], groups[rows]))]
        starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
        ends = np.append(starts[1:], len(rows))
        sums, largest = np.add.reduceat(self.size[rows], starts), self.size[rows[starts]]
        slack = _CLOSE * largest + self._unit
        inside = (np.abs(sums - 2 * largest) <= slack) & (ends - starts > 1)
        for k in np.flatnonzero(inside):
            yield int(rows[starts[k]]), rows[starts[k] + 1 : ends[k]], True
        if len(starts) > len(rows) / 2 and len(rows) > len(self.rows) / 10:
            return
        ranked = without(self.rows, list(self.children))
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
