"""Generalised least squares under AR(1) errors, and with effects outside the spatial filter."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from econ.data.arrays import Gls, PanelArrays
from econ.data.block import as_dense, factors_without_pivots
from econ.data.lag import SpatialLag
from econ.data.layout import summing_matrix
from geo.core.memory import require_memory
from geo.core.parallel import checkpoint

_INSTEAD = "Use filter_effects=True, whose cost does not grow with the square of the units."
_MOST_DENSE = 400  # units, up to which dense factors are the quicker
_MOST_STAGES = 5
_LARGEST_KEPT_BYTES = 2e8
Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Dependence(NamedTuple):
    """The parameters of a covariance, up to the error variance.

    `rho` is the model's one spatial coefficient. In a SARAR model it is that of the lag, and
    `rho_error` that of the error. The ratios are of variances, to that of the error.
    """

    rho: float = 0.0
    unit_ratio: float = 0.0
    group_ratio: float = 0.0
    rho_error: float = 0.0
    psi: float = 0.0

    @classmethod
    def of(cls, scalars: Iterable[float]) -> Dependence:
        """From rho, the three standard deviations, the error's rho and psi."""
        rho, sigma_e, sigma_unit, sigma_group, rho_error, psi = scalars
        return cls(rho, (sigma_unit / sigma_e) ** 2, (sigma_group / sigma_e) ** 2, rho_error, psi)


@dataclass(frozen=True, eq=False)
class Disturbances:
    """A panel's arrays, with the structure of its errors.

    For AR(1) errors, `previous` gives each row's predecessor in its unit and the periods between
    them (see `previous_rows`). For effects outside the spatial filter, `outside` is that filter's
    W. With neither, the methods are those of `arrays`.
    """

    arrays: PanelArrays
    previous: tuple[np.ndarray, np.ndarray] | None = None
    outside: SpatialLag | None = None

    def gls(self, at: Dependence) -> Gls:
        """Least squares at these parameters. Fixed effects are integrated out, as in REML."""
        stage = self.stage(at.psi)
        if self.outside is None:
            gls = stage.arrays.gls(at.rho, at.unit_ratio, at.group_ratio, at.rho_error)
            return Gls(gls.factor, gls.logdet_v + stage.logdet + stage.effects_logdet)
        effects, filtering = Effects(stage, at), stage.arrays.filter(at.rho, at.rho_error)
        plain, lagged = stage.effect_products
        cross = effects.scale.T @ ((plain - effects.rho * lagged) @ filtering)
        product = filtering.T @ stage.product @ filtering - cross.T @ effects.solve(cross)
        return Gls(np.linalg.cholesky(product), stage.logdet + effects.logdet)

    def whitened(self, at: Dependence, beta: np.ndarray | None = None) -> np.ndarray:
        """``[X y]``, transformed so that its errors are independent, less any fixed effects.

        Given `beta`, it is followed by the regressor of each rho: the lag of y, or of the error.
        """
        stage, k = self.stage(at.psi), self.arrays.n_terms
        loadings = stage.arrays.filter(at.rho, at.rho_error)
        if beta is not None:
            loadings = np.hstack([loadings, stage.arrays.rho_loadings(beta, at.rho, at.rho_error)])
        data = stage.arrays.columns @ loadings
        if self.outside is None:
            return stage.arrays.whiten(data, at.unit_ratio, at.group_ratio)
        effects = Effects(stage, at)
        if beta is not None:  # the error's filter does not act on these effects
            fitted = effects.solve(effects.design.T @ (data[:, k] - data[:, :k] @ beta))
            _, lagged_dummies = stage.dummies
            data[:, -1] -= lagged_dummies @ (effects.scale @ fitted)
        cross = effects.design.T @ data
        if self.arrays.effects == "fixed":
            return data - effects.design @ effects.solve(cross)
        require_memory(32.0 * len(cross) ** 2, job="Whitening the residuals", instead=_INSTEAD)
        roots, vectors = np.linalg.eigh(as_dense(effects.design.T @ effects.design))
        shares = 1 / (1 + roots + np.sqrt(1 + roots))
        return data - effects.design @ ((vectors * shares) @ (vectors.T @ cross))

    def stage(self, psi: float) -> Stage:
        """The arrays with AR(1) errors removed. The last few are kept."""
        if (stage := self._stages.get(psi)) is None:
            checkpoint()
            if (
                len(self._stages) >= _MOST_STAGES
                or self.arrays.columns.nbytes > _LARGEST_KEPT_BYTES
            ):
                self._stages.clear()
            stage = self._stages[psi] = Stage(self, psi)
        return stage

    def conditioned(self) -> tuple[Disturbances, np.ndarray, np.ndarray]:
        """The same on `PanelArrays.conditioned`, with its shift and basis."""
        arrays, shift, basis = self.arrays.conditioned()
        if self.outside is not None and arrays.effects == "fixed":
            # These effects absorb the unit means, which would only cost digits.
            layout, half = arrays.layout, arrays.columns.shape[1] // 2
            within = layout.within(arrays.columns[:, :half])
            arrays = replace(arrays, columns=np.hstack([within, self.outside.apply(within)]))
        return replace(self, arrays=arrays), shift, basis

    @cached_property
    def dummies(self) -> tuple[sparse.csr_array, Matrix]:
        """D and W D, where D marks each row's unit."""
        assert self.outside is not None
        layout = self.arrays.layout
        dummies = sparse.csr_array(summing_matrix(layout.unit, layout.n_units).T)
        if self.outside.weights.dense:
            need = 32.0 * layout.n_units * (layout.n_rows + 2 * layout.n_units)
            require_memory(need, job="Effects outside the spatial filter", instead=_INSTEAD)
            lagged = np.zeros(dummies.shape)
            for block, periods in self.outside.blocks():
                for rows in periods:
                    lagged[rows, layout.unit[rows]] = as_dense(block.matrix)
            return dummies, lagged
        parts = {
            rows.start: block.matrix @ dummies[rows]
            for block, periods in self.outside.blocks()
            for rows in periods
        }
        return dummies, sparse.vstack([parts[start] for start in sorted(parts)], format="csr")

    @cached_property
    def _stages(self) -> dict[float, Stage]:
        return {}


class Stage:
    """A panel after the Prais-Winsten transformation P, which allows gaps (Baltagi and Wu 1999).

    A row d periods after its predecessor becomes ``s (z - psi^d z_previous)``, with
    ``s^2 = (1 - psi^2) / (1 - psi^2d)``; d is infinite for a unit's first row. Unit effects then
    load on ``P 1``, not on ones. `logdet` is that of the errors' covariance.
    """

    def __init__(self, whole: Disturbances, psi: float) -> None:
        self.whole, self.arrays = whole, whole.arrays
        self.logdet = self.effects_logdet = 0.0
        self._transform: sparse.csr_array | None = None
        if whole.previous is None:
            return
        (before, distance), layout = whole.previous, whole.arrays.layout
        carried = np.where(before < 0, 0.0, (psi ** np.arange(distance.max() + 1))[distance])
        scale = np.sqrt((1 - psi**2) / (1 - carried**2))
        n = layout.n_rows
        values = np.column_stack([-scale * carried, scale]).ravel()
        places = np.column_stack([before.clip(0), np.arange(n)]).ravel()
        self._transform = sparse.csr_array((values, places, np.arange(0, 2 * n + 1, 2)), (n, n))
        scaled = replace(layout, loading=scale * (1 - carried))
        self.arrays = replace(self.arrays, columns=self._apply(self.arrays.columns), layout=scaled)
        self.logdet = float(-2 * np.log(scale).sum())
        if self.arrays.effects == "fixed":
            self.effects_logdet = float(np.log(scaled.counts / layout.counts).sum())

    @cached_property
    def dummies(self) -> list[Matrix]:
        return [self._apply(matrix) for matrix in self.whole.dummies]

    @cached_property
    def product(self) -> np.ndarray:
        return self.arrays.columns.T @ self.arrays.columns

    @cached_property
    def effect_products(self) -> list[np.ndarray]:
        return [matrix.T @ self.arrays.columns for matrix in self.dummies]

    @cached_property
    def gram(self) -> list[Matrix]:
        """The coefficients of 1, rho and its square in ``D'B'P'PBD``."""
        plain, lagged = self.dummies
        cross = plain.T @ lagged
        parts = [plain.T @ plain, -(cross + cross.T), lagged.T @ lagged]
        dense = isinstance(lagged, np.ndarray) or plain.shape[1] <= _MOST_DENSE
        return [as_dense(part) for part in parts] if dense else parts

    def _apply(self, values: Matrix) -> Matrix:
        return values if self._transform is None else self._transform @ values


class Effects:
    """Effects outside the filter B, written as `scale` times independent standard ones.

    With ``E = P B D scale``, the filtered errors have the covariance ``I + E E'``, and `solve`
    applies the inverse of ``I + E'E``. For fixed effects `scale` is I, and the first I is absent.
    """

    solve: Callable[[np.ndarray], np.ndarray]

    def __init__(self, stage: Stage, at: Dependence) -> None:
        checkpoint()
        arrays, layout = stage.arrays, stage.arrays.layout
        self._stage, self.rho = stage, at.rho_error if arrays.sarar else at.rho
        fixed, units = arrays.effects == "fixed", layout.n_units
        constant, linear, square = stage.gram
        system: Matrix = constant + self.rho * (linear + self.rho * square)
        dense = isinstance(system, np.ndarray)
        size = 1.0 if fixed else np.sqrt(at.unit_ratio)
        self.scale = sparse.csr_array(
            (np.full(units, size), np.arange(units), np.arange(units + 1))
        )
        if arrays.has_groups and layout.group is not None and layout.groups is not None:
            groups = summing_matrix(layout.group, len(layout.groups)).T * np.sqrt(at.group_ratio)
            self.scale = sparse.hstack([self.scale, groups], format="csr")
            system = self.scale.T @ system @ self.scale
        else:
            system *= size**2
        if not fixed:
            system = system + (np.eye if dense else sparse.eye_array)(system.shape[0])
        if dense:
            factor = linalg.cho_factor(system, overwrite_a=True, check_finite=False)
            self.solve = partial(linalg.cho_solve, factor, check_finite=False)
            self.logdet = float(2 * np.log(factor[0].diagonal()).sum())
        else:
            factors = factors_without_pivots(system)
            self.solve = factors.solve
            self.logdet = float(np.log(np.abs(factors.U.diagonal())).sum())
        if fixed:
            self.logdet -= float(np.log(stage.whole.arrays.layout.counts).sum())

    @cached_property
    def design(self) -> Matrix:
        """E, with a row for each row of the panel."""
        plain, lagged = self._stage.dummies
        return (plain - self.rho * lagged) @ self.scale
