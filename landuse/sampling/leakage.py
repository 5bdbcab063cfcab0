"""Notice a driver that was computed from the map that it is meant to explain."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from geo.core.errors import warn
from landuse.inputs.legend import Legend

_FEWEST_CELLS = 10
# Of the cells with the extreme value, the share that joined; and of those that joined, the share
# with that value.
_PURITY, _COVERAGE = 0.97, 0.6
_NEARLY_ALL = 0.9  # if so many joined, any value would seem to pick them out


def warn_of_leakage(
    drivers: Mapping[str, np.ndarray],
    after: np.ndarray,
    before: np.ndarray,
    legend: Legend,
    date: float,
) -> None:
    """Warn if a driver's extreme value picks out the cells that are new to a class at `date`.

    The distance to a class is zero on that class. If it is zero on the cells that have just
    joined the class too, it knows the answer. `before` is -1 where there is no earlier map.
    """
    for name, values in drivers.items():
        for place, label in enumerate(legend.labels):
            outsiders = before != place
            joined, held = after[outsiders] == place, values[outsiders]
            if joined.sum() < _FEWEST_CELLS or joined.mean() > _NEARLY_ALL:
                continue
            for extreme in (held.min(), held.max()):
                marked = held == extreme
                both = (marked & joined).sum()
                if both >= max(_PURITY * marked.sum(), _COVERAGE * joined.sum(), _FEWEST_CELLS):
                    warn(
                        f"The driver {name!r} gives away the map of {date:g}: where it is "
                        f"{extreme:g}, the cell is {label!r}. If it was computed from that map or "
                        "a later one, the scores mean nothing. Compute it from an earlier map."
                    )
                    break
