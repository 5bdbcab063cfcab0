"""The size classes of cities, shared by the exposure tables and the growth panel.

Declarations of options read `DEFAULT_BREAKS`, so NumPy and pandas are imported only when needed.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from geo.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

DEFAULT_BREAKS = (100_000, 500_000, 1_000_000)
_UNITS = {"": 1.0, "k": 1e3, "m": 1e6}
_LABEL = re.compile(r"under [\d.]+[km]?|(\d+(?:\.\d+)?)([km]?)(?:-[\d.]+[km]?| and over)")


def size_class(population: ArrayLike, breaks: Sequence[float] = DEFAULT_BREAKS) -> pd.Categorical:
    """The ordered class of each population. A class includes its lower end; missing stays missing.

    >>> from geo.core.size_classes import size_class
    >>> list(size_class([99_999, 100_000, 750_000, 1_000_000]))
    ['under 100k', '100k-500k', '500k-1m', '1m and over']
    """
    import numpy as np
    import pandas as pd

    labels = size_labels(breaks)
    people = pd.Series(np.ravel(population)).astype("Float64").to_numpy(float, na_value=np.nan)
    codes = np.where(np.isnan(people), -1, np.searchsorted(breaks, people, side="right"))
    return pd.Categorical.from_codes(codes, categories=pd.Index(labels), ordered=True)


def size_labels(breaks: Sequence[float] = DEFAULT_BREAKS) -> list[str]:
    """The names of the classes, smallest first."""
    ends = [0, *breaks, math.inf]
    if len(breaks) == 0 or not all(low < high for low, high in pairwise(ends)):
        raise InputError(
            f"The size breaks {list(breaks)} are not valid. Give positive numbers in rising "
            "order, such as 100000, 500000, 1000000."
        )
    names = [_short(value) for value in breaks]
    between = [f"{low}-{high}" for low, high in pairwise(names)]
    return [f"under {names[0]}", *between, f"{names[-1]} and over"]


def in_size_order(labels: Sequence[object]) -> list[object]:
    """Size classes from the smallest up, as a file cannot keep them. Other labels stay as they are.

    >>> from geo.core.size_classes import in_size_order
    >>> in_size_order(["100k-500k", "1m and over", "under 100k"])
    ['under 100k', '100k-500k', '1m and over']
    """
    found = [_LABEL.fullmatch(str(label)) for label in labels]
    starts = [float(m[1] or 0) * _UNITS[m[2] or ""] for m in found if m]
    if len(starts) < len(labels):
        return list(labels)
    return [labels[place] for place in sorted(range(len(labels)), key=starts.__getitem__)]


def _short(people: float) -> str:
    for unit, letter in ((1e6, "m"), (1e3, "k")):
        if people >= unit:
            return f"{people / unit:.10g}{letter}"
    return f"{people:.10g}"
