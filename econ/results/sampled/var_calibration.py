"""Size the intervals of a panel VAR's totals by the errors of its forecasts from earlier dates.

The model takes the shocks that all units share to be independent from date to date. A boom or a
policy that lasts is not, and adding up the units leaves little else, so the paths of a total lie
too close together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

# `python -m benchmarks.var_totals --design` runs the cases on which these were chosen.
#: The prior counts as this many errors.
PRIOR_WEIGHT = 4.0
#: Its standard deviation joins this share of the change that is forecast, and of the one-step
#: error repeated at every step.
PRIOR_SHARE = 0.6


class Record(NamedTuple):
    """The mean `squares` of earlier errors and their `counts`, as regions x steps x classes.

    `moves` is the mean square of each total's observed change over one step.
    """

    squares: np.ndarray
    counts: np.ndarray
    moves: np.ndarray


def half_widths(record: Record, change: np.ndarray, level: float) -> np.ndarray:
    """Half of each Student's t interval, given the `change` that is forecast for each total.

    Errors h steps ahead overlap, so m of them count as ``(m + h - 1) / h``. A fit to one
    or two dates has next to no error at them, so the total's own moves stand in at first.
    """
    ahead = np.arange(1, change.shape[1] + 1)[:, None]
    weights = np.where(record.counts > 0, (record.counts + ahead - 1) / ahead, 0)
    one_step = record.squares[:, :1] + record.moves / record.counts[:, :1].clip(1) ** 2
    prior = PRIOR_SHARE**2 * (change**2 + ahead**2 * one_step)
    freedom = PRIOR_WEIGHT + weights
    variance = (PRIOR_WEIGHT * prior + weights * record.squares) / freedom
    return special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance)
