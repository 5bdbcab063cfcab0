"""What a run of a panel sampler leaves, in the data's units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from econ.data.arrays import PanelArrays
from econ.data.panel import PanelData
from econ.estimators.bayes.posterior import BETA, DF, RHO, SCALARS, SIGMA_E, SIGMA_GROUP, SIGMA_UNIT
from econ.estimators.classical.estimates import ParameterDraws, with_effects

_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """`trace` is (chain, draw, column), and every `stride`-th draw of a chain is *kept*.

    With Student-t errors, `units` and `groups` hold the effects of the kept draws, chain after
    chain. With normal errors they are None, since effects can be drawn exactly when needed.
    """

    trace: np.ndarray
    stride: int
    units: np.ndarray | None = None
    groups: np.ndarray | None = None

    @property
    def is_student(self) -> bool:
        return bool(np.isfinite(self.trace[0, 0, DF]))

    @property
    def kept(self) -> np.ndarray:
        """The part of the trace that was kept with effects."""
        return self.trace[:, self.stride - 1 :: self.stride]

    @property
    def n_kept(self) -> int:
        return self.kept.shape[0] * self.kept.shape[1]

    def named(self, data: PanelData) -> dict[str, np.ndarray]:
        """The columns of the trace that the model has, by name: the terms and then the scalars."""
        scalars = [*data.scalar_names, SCALARS[DF]] if self.is_student else data.scalar_names
        draws = {name: self.trace[..., BETA + place] for place, name in enumerate(data.names)}
        return draws | {name: self.trace[..., SCALARS.index(name)] for name in scalars}

    def choose(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """So many joint draws in random order, none used again until all have been."""
        stored = self.units is not None or self.groups is not None
        pool = self.kept if stored else self.trace
        size = pool.shape[0] * pool.shape[1]
        rounds = [rng.permutation(size) for _ in range(math.ceil(count / size))]
        return self._draws(pool, np.concatenate(rounds)[:count])

    def batches(
        self, arrays: PanelArrays, rng: np.random.Generator | None
    ) -> Iterator[ParameterDraws]:
        """The kept draws with their effects, in order and a few at a time.

        With no `rng`, effects that were not stored are at their means given each draw.
        """
        pieces = min(self.n_kept, 1 + self.n_kept * arrays.layout.n_rows // _NUMBERS_AT_ONCE)
        for rows in np.array_split(np.arange(self.n_kept), pieces):
            draws = self._draws(self.kept, rows)
            yield draws if self.is_student else with_effects(draws, arrays, rng)

    def mean_effects(self, arrays: PanelArrays) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The posterior means of the unit effects and of the group effects.

        Fixed effects hold the intercept, so they offset the terms draw by draw. Their mean is
        moved to agree with the means of beta and rho, or a term far from zero, such as the year,
        would magnify the least difference into every prediction.
        """
        units, groups = [], []
        for draws in self.batches(arrays, None):
            if draws.unit_effects is not None:
                units.append(draws.unit_effects.sum(axis=0) / self.n_kept)
            if draws.group_effects is not None:
                groups.append(draws.group_effects.sum(axis=0) / self.n_kept)
        if arrays.effects == "fixed":
            mean, kept = self.trace.mean(axis=(0, 1)), np.concatenate(self.kept)
            gap = arrays.residual_loadings(mean[BETA:], mean[RHO])
            gap = gap - arrays.residual_loadings(kept[:, BETA:], kept[:, RHO]).mean(axis=0)
            units.append(arrays.products.unit_means @ gap)
        return np.sum(units, axis=0) if units else None, np.sum(groups, axis=0) if groups else None

    def _draws(self, trace: np.ndarray, rows: np.ndarray) -> ParameterDraws:
        values = trace[np.divmod(rows, trace.shape[1])]
        return ParameterDraws(
            beta=values[:, BETA:],
            rho=values[:, RHO],
            sigma_e=values[:, SIGMA_E],
            sigma_unit=values[:, SIGMA_UNIT],
            sigma_group=values[:, SIGMA_GROUP],
            degrees_of_freedom=values[:, DF] if self.is_student else None,
            unit_effects=None if self.units is None else self.units[rows],
            group_effects=None if self.groups is None else self.groups[rows],
        )
