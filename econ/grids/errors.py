"""How far the people of any group of cells may stray from their projected share.

In past grids this depends on how many people the group has, and hardly on its extent. The error of
the log odds of its share is taken as Laplace, with nine in ten of them within::

    width = at_reference * (people / 100,000) ** slope * (years ahead / years seen) ** power
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from econ.grids.surface import Surface
from geo.settlements.inputs import block_sums

_REFERENCE_PEOPLE = 100_000
#: The power of time for ten people, whose number wanders, and for ten thousand, whose share drifts.
_POWER_SIZES, _POWERS = (10, 10_000), (0.55, 0.9)
#: With one date, the width is what coastal zones' shares have shown in some 200 countries. It grows
#: with the total's log growth a decade.
_USUAL_WIDTH, _WIDTH_FOR_GROWTH, _USUAL_SLOPE = 0.12, 1.2, -0.15
_OF_CONSTANT_SHARE = 0.78  # the projection's errors over those that constant share made before
_LEAST_OF_USUAL = 0.1  # however still its past, a grid has this share of the usual errors
_STEEPEST, _WIDEST = -0.4, 20  # limits on the slope, and on a width in log odds
_FEWEST_BLOCKS, _ENOUGH_BLOCKS = 10, 100  # for a class of size to count at all, and in full


class _Width(NamedTuple):
    """The width for 100,000 people after so many `decades`, and its slope in their number."""

    at_reference: float
    slope: float = _USUAL_SLOPE
    decades: float = 1.0

    def of(self, people: np.ndarray, decades: np.ndarray | float) -> np.ndarray:
        power = np.interp(np.log(people), np.log(_POWER_SIZES), _POWERS)
        width = self.at_reference * (people / _REFERENCE_PEOPLE) ** self.slope
        return width * (decades / self.decades) ** power


class Errors(NamedTuple):
    """The errors of one projection. For each group, the greatest of the `widths` holds."""

    widths: tuple[_Width, ...]

    @classmethod
    def usual(cls, growth: float, share: float = 1.0) -> Errors:
        """A `share` of those of an average country, whose log `growth` a decade is given."""
        return cls((_Width(share * (_USUAL_WIDTH + _WIDTH_FOR_GROWTH * max(growth, 0))),))

    @classmethod
    def of(cls, surface: Surface, growth: float) -> Errors:
        """From how the shares of blocks have moved, or else from the total's `growth` a decade."""
        if surface.before is None or not len(classes := _past_widths(surface)):
            return cls.usual(growth)
        size, width, weight = classes.T
        size, width = np.log(size / _REFERENCE_PEOPLE), np.log(width.clip(min=1e-9))
        mean_size, mean_width = np.average(size, weights=weight), np.average(width, weights=weight)
        # One more class, with the usual slope, steadies the line where sizes differ little.
        squares, products = weight @ (size - mean_size) ** 2, weight @ ((size - mean_size) * width)
        slope = float(np.clip((products + _USUAL_SLOPE) / (squares + 1), _STEEPEST, 0))
        found = _OF_CONSTANT_SHARE * np.exp(mean_width - slope * mean_size)
        # A modelled grid may show no change of shares at all, even where its towns will spread.
        least = cls.usual(growth, max(_LEAST_OF_USUAL, surface.spreading_share))
        return cls((_Width(found, slope, surface.past_decades), *least.widths))

    def bounds(
        self,
        people: np.ndarray,
        among: np.ndarray | float,
        decades: np.ndarray | float,
        level: float,
    ) -> np.ndarray:
        """The lower and upper people of groups, each `among` the people of a known total."""
        others = (among - people).clip(min=0)
        size = np.minimum(people, others).clip(min=1)
        width = np.max([each.of(size, decades) for each in self.widths], axis=0)
        width = (width * laplace_factor(level)).clip(max=_WIDEST)
        odds = (people + 1) / (others + 1) * np.exp(np.array([-width, width]))
        bounds = (people + others + 2) * odds / (1 + odds) - 1
        return np.where((people > 0) & (others >= 0.5), bounds.clip(0, people + others), people)


def laplace_factor(level: float) -> float:
    """The width of an interval at this level, over that of one that holds nine errors in ten."""
    return float(np.log10(1 / (1 - level)))


def _past_widths(surface: Surface) -> np.ndarray:
    """A row for each class of size: its mean people, the width of its errors, and its weight."""
    before, now = surface.past_blocks, surface.count.blocks[-1]
    total, sizes, errors = float(now.sum(dtype=float)), [], []
    for side in (1, 5, 25):  # blocks, and squares of them to show the errors of more people
        expected, found = (block_sums(blocks, side).ravel() for blocks in (before, now))
        chosen = (expected >= 1) & (np.maximum(expected, found) < total / 2)
        expected, found = expected[chosen], found[chosen]
        sizes.append(expected)
        errors.append(np.log((found + 1) / (expected + 1) * (total - expected) / (total - found)))
    size, error = np.log10(np.concatenate(sizes)), np.abs(np.concatenate(errors))
    group = (2 * size).astype(int)  # two classes for each power of ten
    rows = []
    for each in np.unique(group):
        own = group == each
        if own.sum() >= _FEWEST_BLOCKS:
            weight = min(own.sum() / _ENOUGH_BLOCKS, 1)
            rows.append((10 ** size[own].mean(), np.quantile(error[own], 0.9), weight))
    return np.array(rows)
