"""How many cells make each transition in each region and step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from geo.core.errors import InputError, listing
from landuse.change.demand.errors import FlowErrors
from landuse.change.demand.flows import (
    apportion,
    demanded_flows,
    markov_flows,
    net_gains,
    off_diagonal,
)
from landuse.change.demand.pace import rescaled
from landuse.change.demand.population import LandNeeds
from landuse.change.demand.targets import at_deviation
from landuse.change.stack import Stack

_SHARED_VARIANCE = 0.5  # the part of a member's error in pace that all its transitions share
_CAP_PRECISION = 0.02  # a demand that is cut comes this near to what the land can hold


@dataclass(frozen=True, eq=False)
class Schedule:
    """The demand of a run, for the steps that end at ``dates[1:]``.

    `chances` has a matrix as (step, region, from, to). `wanted` has the cells as (date, region,
    class), with NaN where a class is left to the matrix. They come from `targets`, which has
    intervals, or from `needs`.

    A member of an ensemble has its people at `deviation` in their interval. Its `seed` and `sign`
    draw the `errors` of its flows. If it is not calibrated, it has `factors` on the chances
    instead, whose logs have the standard deviation `spread`.
    """

    stack: Stack
    dates: list[float]
    permitted: np.ndarray
    chances: np.ndarray
    wanted: np.ndarray
    targets: np.ndarray | None
    needs: LandNeeds | None
    errors: FlowErrors | None
    spread: np.ndarray
    factors: np.ndarray | float = 1.0
    deviation: float = 0.0
    seed: int = 0
    sign: int = 1

    def flows(self, step: int, held: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        """(region, from, to) for the step that ends at ``dates[step]``.

        `held` has the unmasked cells as (region, class), and `room` those open to each change.
        """
        flows = []
        for region, chances in enumerate(self.chances[step - 1]):
            wanted, space = self.wanted[step, region], None if room is None else room[region]
            if np.isnan(wanted).all():
                flows.append(markov_flows(held[region], chances, self.permitted))
            elif (met := self._meet(region, held[region], chances, wanted, space)) is not None:
                flows.append(met)
            else:
                raise self._unmet(step, region)
        return np.array(flows)

    def check(self) -> int:
        """Refuse a demand that the mask and the transitions rule out, and count its changes."""
        held, changes = self.stack.free, 0
        for step in range(1, len(self.dates)):
            flows = self.flows(step, held)
            held, changes = flows.sum(axis=1), changes + off_diagonal(flows).sum()
        return int(changes)

    def check_met(self, step: int, due: np.ndarray, made: np.ndarray) -> None:
        """Refuse a step whose flows that were `made` miss a size that is wanted."""
        missed = ~np.isnan(self.wanted[step]) & (net_gains(due - made) != 0)
        if missed.any():
            raise self._unmet(step, int(missed.any(axis=1).argmax()))

    def member(self, rng: np.random.Generator, level: float, seed: int, sign: int) -> Schedule:
        """A draw of the demand. The user's intervals are taken to have this `level`."""
        shared, stated, land = rng.standard_normal(3)
        normals = np.sqrt(1 - _SHARED_VARIANCE) * rng.standard_normal(self.spread.shape)
        normals += np.sqrt(_SHARED_VARIANCE) * shared
        wanted, deviation = self.wanted, stated / ndtri((1 + level) / 2)
        if self.needs is not None:
            wanted = self.needs.wanted(deviation, land)
        elif self.targets is not None:  # a member has more of every change, or less
            directions = np.where(wanted[-1] < wanted[0], -1, 1)
            wanted = at_deviation(self.targets, deviation * directions)
        factors = np.exp(self.spread * normals - self.spread**2 / 2)  # their mean is 1
        return replace(
            self, wanted=wanted, factors=factors, deviation=deviation, seed=seed, sign=sign
        )

    def drawn_flows(
        self, step: int, held: np.ndarray, room: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, bool]:
        """A member's flows, and whether its demand had to be cut to what the land can hold."""
        chances = rescaled(self.chances[step - 1], self.factors * self.permitted)
        if self.errors:  # the same at each step, and drawn again to save a member's memory
            (yearly,) = self.errors.draw(np.random.default_rng(self.seed), 1)
            years = self.dates[step] - self.dates[step - 1]
            chances = self.errors.added_to(chances, self.sign * years * yearly)
        flows, capped = rng.multinomial(held, chances), False
        now = held + self.stack.cells[-1] - self.stack.free  # with the masked cells
        for region in np.flatnonzero(~np.isnan(self.wanted[step]).all(axis=1)).tolist():
            flows[region], low, high, share = np.diag(held[region]), 0.0, 1.0, 1.0
            while high - low > _CAP_PRECISION:  # bisect for the share of the way that can be gone
                wanted = now[region] + share * (self.wanted[step, region] - now[region])
                met = self._meet(region, held[region], chances[region], wanted, room[region])
                if met is None:
                    high, capped = share, True
                else:
                    flows[region], low = met, share
                share = (low + high) / 2
        return flows, capped

    def _meet(
        self,
        region: int,
        held: np.ndarray,
        chances: np.ndarray,
        wanted: np.ndarray,
        room: np.ndarray | None,
    ) -> np.ndarray | None:
        """One region's flows that give the `wanted` cells, or None if the land cannot hold them."""
        cells = self.stack.cells[-1, region]
        if np.isnan(wanted).any():
            due = np.round(wanted)
        else:  # every class is stated, so their cells must add up to the region's
            due = apportion(wanted * cells.sum() / wanted.sum(), cells.sum())
        # The cells that are open to no change.
        stuck = np.zeros_like(held) if room is None else held - np.diag(room)
        masked = cells - self.stack.free[region]
        due = due - masked - stuck
        if (due < 0).any() or np.nansum(due) > (held - stuck).sum():
            return None
        flows = demanded_flows(held - stuck, chances, self.permitted, due, room)
        return None if flows is None else flows + np.diag(stuck)

    def _unmet(self, step: int, region: int) -> InputError:
        """The error for a demand that the permitted land cannot hold."""
        stack = self.stack
        km2 = stack.areas_km2[-1, region].sum() / stack.cells[-1, region].sum()
        wanted, cells = self.wanted[step, region], stack.cells[-1, region]
        asked = (
            f"{want * km2:,.5g} km2 of {name!r} ({want:,.0f} cells, from {now:,})"
            for name, want, now in zip(stack.legend.labels, wanted, cells, strict=True)
            if not np.isnan(want)
        )
        return InputError(
            f"The demand in {stack.regions.called(region)} cannot be met in {self.dates[step]:g}: "
            f"the land that is permitted to change cannot hold {listing(asked, most=12)}. Change "
            "the demand, the changeable, protected or allowed land, or the forbidden transitions."
        )
