"""How far the pace of change may be wrong, judged by its errors at earlier origins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from landuse.change.demand.flows import net_gains, off_diagonal
from landuse.change.demand.pace import Pace, Past, rescaled

#: Errors follow a Student's t with this many degrees of freedom, and one more for each test.
PRIOR_FREEDOM = 3
_PRIOR_SCALE = 0.6  # of a flow's error, as a share of the flow
_REGIONS_OWN = 0.7  # the scale of a region's own error, beside that which all regions share
_TEST_RUNS = 400  # the draws behind each interval that is tested


class Origin(NamedTuple):
    """A test from the map numbered `start` to that numbered `end`, and what it counts for."""

    start: int
    end: int
    weight: float


def earlier_origins(dates: np.ndarray, horizon: float) -> Iterator[Origin]:
    """From each map but the first and the last, to the one that is nearest to `horizon` later.

    Tests that overlap, or fall short of the horizon, count for one together in each horizon.
    """
    for start in range(1, len(dates) - 1):
        ahead = dates[start + 1 :] - dates[start]
        nearest = int(np.abs(ahead - horizon).argmin())
        yield Origin(start, start + 1 + nearest, ahead[0] / max(ahead[nearest], horizon))


@dataclass(frozen=True, eq=False)
class FlowErrors:
    """A multivariate Student's t for the errors of the flows, in cells a year.

    One part mixes the `errors` at earlier origins, which are (origin, region, from, to), so that
    flows and regions err together as they did before. The other is a prior in proportion to the
    expected `flows`. It never fades, since a steady past does not rule out a change of pace.

    `held` has the cells of each region and class. `ease` is 1 - cost for the transitions that were
    seen, and 0 for the others.
    """

    errors: np.ndarray
    weights: np.ndarray
    flows: np.ndarray
    held: np.ndarray
    ease: np.ndarray

    @classmethod
    def of(cls, past: Past, pace: Pace, held: np.ndarray, costs: np.ndarray | float) -> FlowErrors:
        origins = list(earlier_origins(past.dates, pace.horizon))
        errors, years = np.empty((len(origins), *past.counts.shape[1:])), np.diff(past.dates)
        for error, (start, end, _) in zip(errors, origins, strict=True):
            counts = past.counts[start:end]
            cell_years = np.tensordot(years[start:end], counts.sum(axis=-1, keepdims=True), 1)
            expected = pace.rates(past.until(start)) * cell_years
            error[:] = (off_diagonal(counts.sum(axis=0)) - expected) / years[start:end].sum()
        weights = np.array([origin.weight for origin in origins])
        ease = off_diagonal((past.counts.sum(axis=(0, 1)) > 0) * (1.0 - costs))
        return cls(errors, weights, pace.rates(past) * held[..., None], held, ease)

    def draw(self, rng: np.random.Generator, runs: int) -> np.ndarray:
        """Errors as (run, region, from, to)."""
        regions, size = self.held.shape
        # By the prior, each class is more or less attractive than expected. It then gains more
        # from every other and loses less, or the reverse.
        pull = rng.standard_normal((runs, 1, size))
        if regions > 1:
            pull = pull + _REGIONS_OWN * rng.standard_normal((runs, regions, size))
        prior = _PRIOR_SCALE * self.flows * (pull[..., None, :] - pull[..., None]) / np.sqrt(2)
        # The other part is a random mix of the past errors.
        mix = np.sqrt(self.weights) * rng.standard_normal((runs, len(self.weights)))
        tests = self.weights.sum()
        normal = prior + np.tensordot(mix, self.errors, 1) / np.sqrt(1 + tests)
        freedom = PRIOR_FREEDOM + tests
        return normal * np.sqrt(freedom / rng.chisquare(freedom, (runs, 1, 1, 1)))

    def added_to(self, chances: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The `chances` of a step with these `errors`, in cells. A flow below 0 runs backwards."""
        held = self.held[..., None]
        flows = off_diagonal(chances) * held + errors * self.ease
        flows = np.maximum(flows, 0) + np.maximum(-flows, 0).swapaxes(-1, -2) * self.ease
        return rescaled(np.where(held > 0, flows / np.maximum(held, 1), chances), 1.0)


def drawn_cells(past: Past, pace: Pace, held: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The cells at the horizon as (run, region, class), as an ensemble without rules has them."""
    steps = max(1, round(pace.horizon / (past.dates[-1] - past.dates[-2])))
    years, model = pace.horizon / steps, FlowErrors.of(past, pace, held, 0)
    chances = model.added_to(pace.chances(past, years), years * model.draw(rng, _TEST_RUNS))
    for _ in range(steps):
        held = rng.multinomial(held, chances).sum(axis=-2)
    return held


def interval_test(past: Past, pace: Pace, level: float, labels: list[object]) -> pd.DataFrame:
    """The whole map's intervals from each earlier origin, made from the maps up to it alone."""
    past, rng, rows = past.whole(), np.random.default_rng(0), []
    origins = list(earlier_origins(past.dates, pace.horizon))
    spans = [past.dates[end] - past.dates[start] for start, end, _ in origins]
    for (start, end, _), years in zip(origins, spans, strict=True):
        if years < min(pace.horizon, max(spans)) / 2:  # too short to say much of the horizon
            continue
        held = past.counts[start].sum(axis=-1)
        cells = drawn_cells(past.until(start), pace._replace(horizon=years), held, rng)
        lower, upper = np.quantile(cells[:, 0], [(1 - level) / 2, (1 + level) / 2], axis=0)
        (real,) = held + net_gains(past.counts[start:end].sum(axis=0))
        # A class that neither changed nor was expected to would flatter the test.
        for place in np.flatnonzero((lower < upper) | (real != lower)):
            where = (past.dates[start], past.dates[end], labels[place])
            rows.append((*where, real[place], lower[place], upper[place]))
    table = pd.DataFrame(rows, columns=["origin", "year", "class", "cells", "lower", "upper"])
    return table.assign(inside=table["cells"].between(table["lower"], table["upper"]))
