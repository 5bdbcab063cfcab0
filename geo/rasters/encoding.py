"""What a raster's stored numbers mean: which are missing, and how the others are scaled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geo.core.errors import listing

ROUNDING = 2e-7  # a value within this share of a limit is on it: 0.2 in float32 exceeds 0.2
#: Numbers that stand for "no data" in files that do not say so, besides any beyond HUGE.
MARKERS = (-9999, -32767, -32768, -99999, -999999, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
HUGE = 1e20
#: Numbers that are fill values in some files and data in others.
_USUAL_FILLS = {-1, -9, -99, -127, -128, -200, -500, -999, 127, 255, 32767, 65535}
_USUAL_FILLS |= {int("9" * digits) for digits in range(3, 10)}


def at_least(values: np.ndarray, limit: float) -> np.ndarray:
    """Whether each value is at or over the limit, but for rounding."""
    return values >= limit - ROUNDING * abs(limit)


def at_most(values: np.ndarray, limit: float) -> np.ndarray:
    """Whether each value is at or under the limit, but for rounding."""
    return values <= limit + ROUNDING * abs(limit)


@dataclass
class Oddities:
    """What was met in reading a raster that its file does not declare.

    `markers` were read as missing. `fills` counts the extreme values that may be fill values, and
    `low` and `high` are the ends of the other values. `conflicts` are tiles that disagree.
    """

    markers: set[float] = field(default_factory=set)
    fills: Counter[float] = field(default_factory=Counter)
    low: float = np.inf
    high: float = -np.inf
    cells: int = 0
    conflicts: set[tuple[str, str]] = field(default_factory=set)

    def screen(self, values: np.ndarray) -> None:
        """Make the usual markers missing in place, and note possible fill values."""
        low, high = _ends(values)
        if low <= MARKERS[0] or high >= 2**31 - 1:
            marked = np.isin(values, MARKERS) | (np.abs(values) >= HUGE)
            self.markers |= set(np.unique(values[marked]).tolist())
            values[marked] = np.nan
            low, high = _ends(values)
        self.cells += values.size
        for end in {low, high}:
            if end in _USUAL_FILLS or end == low < -50:
                same = values == end
                # Any other very low number is suspect only if it fills a hundredth of the cells.
                too_few = 0 if end in _USUAL_FILLS else values.size / 100
                if (count := np.count_nonzero(same)) > too_few:
                    self.fills[end] += int(count)
                    values = values[~same]
                    low, high = _ends(values)
        self.low, self.high = min(self.low, low), max(self.high, high)

    def add(self, other: Oddities) -> None:
        self.markers |= other.markers
        self.fills += other.fills
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.cells += other.cells
        self.conflicts |= other.conflicts

    def messages(self, name: str, *, complete: bool) -> Iterator[str]:
        """The warnings. Until reading is `complete`, a fill is judged only beside other values."""
        if shown := [f"{value:.10g}" for value in sorted(self.markers)]:
            yield (
                f"{name} holds {listing(shown)}, which is not tagged as nodata but looks like it, "
                f"so those cells were read as missing. Add |nodata={shown[0]} after the path to "
                "confirm this, or |nodata=tagged to keep them as values."
            )
        for value, count in list(self.fills.items()):
            if count > 1 and (complete or self.low <= self.high) and self._stands_apart(value):
                yield (
                    f"{name} holds {value:.7g} in cells that lie far from its other values. That "
                    "looks like a fill value, but it is not tagged as nodata and was counted as "
                    f"data. Add |nodata={value:.9g} after the path to leave those cells out, or "
                    "|nodata=tagged if they are data."
                )
        if self.conflicts:
            yield (
                "{} and {} hold different values where they overlap, and the first was used. If "
                "they are dates or versions, give only one. If they show no data as a number, add "
                "|nodata=0, say. If each holds a part of a border cell's count, add |overlap=sum. "
                "To confirm the first, add |overlap=first."
            ).format(*min(self.conflicts))

    def _stands_apart(self, value: float) -> bool:
        if self.low > self.high:  # no other value has been met
            return (value in _USUAL_FILLS and abs(value) > 255) or value == -200
        if value > 0:  # a mask of 0 and 255 has no fill
            masks = self.high <= 0 and value <= 255
            return not masks and value > self.high * (1.25 if value > 999 else 2)
        if value > -50:  # -1 is a real height, or a loss, in a few cells or among small numbers
            return self.low >= 0 and self.high > 20 and self.fills[value] > self.cells / 10
        return value < 2 * min(self.low, 0) and value != -self.high


def _ends(values: np.ndarray) -> tuple[float, float]:
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    return float(low), float(np.fmax.reduce(values, axis=None, initial=-np.inf))


@dataclass(frozen=True)
class Encoding:
    """`nodata` and the `valid` range apply to the stored numbers, before `scale` and `offset`.

    With `guess`, the usual markers are missing too. `confirmed` is the caller's ``nodata=tagged``.
    """

    nodata: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    guess: bool = True
    valid: tuple[float, float] = (-np.inf, np.inf)
    confirmed: bool = False

    def __post_init__(self) -> None:
        values = dict.fromkeys(float(value) for value in self.nodata if not np.isnan(value))
        object.__setattr__(self, "nodata", tuple(values))

    def decode(
        self,
        stored: np.ndarray,
        hidden: np.ndarray | None,
        out: np.ndarray,
        met: Oddities | None = None,
    ) -> np.ndarray:
        """Fill `out` with the values, NaN where missing, and note what is odd in `met`."""
        with np.errstate(over="ignore", invalid="ignore"):
            np.copyto(out, stored, casting="unsafe")
        for value in self.as_stored(self.nodata, stored.dtype):
            np.copyto(out, np.nan, where=stored == value)
        if self.valid != Encoding.valid:
            rounded = stored.dtype.kind == "f"
            low, high = self.as_stored(self.valid, stored.dtype) if rounded else self.valid
            np.copyto(out, np.nan, where=(stored < low) | (stored > high))
        return self.finish(out, hidden, met)

    @property
    def is_plain(self) -> bool:
        """Whether at most one value is declared missing."""
        return len(self.nodata) < 2 and self.valid == Encoding.valid

    def finish(
        self, out: np.ndarray, hidden: np.ndarray | None, met: Oddities | None
    ) -> np.ndarray:
        """The rest of `decode`, for stored numbers whose declared nodata is NaN already."""
        if hidden is not None:
            np.copyto(out, np.nan, where=hidden)
        if self.guess:
            (met or Oddities()).screen(out)
        if self.scale != 1:
            out *= self.scale
        if self.offset != 0:
            out += self.offset
        return out

    @staticmethod
    def as_stored(values: tuple[float, ...], dtype: np.dtype) -> np.ndarray:
        """Numbers as a raster of this type holds them: -9999.9 is rounded in float32."""
        if dtype.kind == "f":
            top = float(np.finfo(dtype).max)
            return np.array(
                [v if not np.isfinite(v) else min(max(v, -top), top) for v in values], dtype
            )
        limits = np.iinfo(dtype)
        whole = [int(v) for v in values if limits.min <= v <= limits.max and v == int(v)]
        return np.array(whole, dtype)
