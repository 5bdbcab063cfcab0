"""Numbers as a reader would say them."""

from __future__ import annotations

import math


def people(count: float) -> str:
    """A head count to three significant figures.

    >>> [people(n) for n in (950, 48_200, 12_340_000, 2.5e9)]
    ['950', '48,200', '12.3 million', '2.50 billion']
    """
    rounded = float(f"{count:.3g}")
    for unit, size in (("billion", 1e9), ("million", 1e6)):
        if abs(rounded) >= size:
            return f"{rounded / size:#.3g}".rstrip(".") + f" {unit}"
    return f"{rounded:,.0f}"


def plural(count: int, one: str, many: str | None = None) -> str:
    """A count with its noun.

    >>> plural(1, "city", "cities"), plural(1200, "row")
    ('1 city', '1,200 rows')
    """
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def significant(value: float) -> str:
    """A number with about three significant figures, and all its whole digits.

    >>> [significant(x) for x in (0.012345, 1.5, 1234567.8, 0.0, 2e-9)]
    ['0.0123', '1.50', '1,234,568', '0', '2.0e-09']
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if abs(value) < 1e-5:
        return f"{value:.1e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
