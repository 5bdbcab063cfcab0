"""The collapsed sampler for Student-t errors: set up a chain, and run its compiled sweeps."""

from __future__ import annotations

import numpy as np

from econ.estimators.bayes.posterior import BETA, DF, RHO, Posterior
from econ.estimators.bayes.row_sums import in_blocks, unit_sums
from econ.estimators.bayes.student_kernels import Model, State, cross_product, sweeps
from econ.estimators.mcmc.chains import Advance, Schedule

_HEAVY_TAILS = 6.0
_FEW_TERMS = 4  # with so few, integrating them out costs next to nothing
_ROUNDING = 1e-4  # what single precision may change, in posterior standard deviations
_STICKY = 0.4  # the autocorrelation of rho above which the coefficients are integrated out


def student_model(posterior: Posterior) -> tuple[Model, np.ndarray]:
    """Lay a posterior out for the compiled sweep. Also returns each unit's place there."""
    arrays, layout, logdet = posterior.arrays, posterior.arrays.layout, posterior.logdet
    group = layout.group if arrays.has_groups else np.zeros(layout.n_units)
    rows, order, units = in_blocks(layout)
    columns, size = np.array(arrays.columns[order].T, order="C"), len(posterior.penalty)
    is_wide = size > _FEW_TERMS and len(columns) == 2 * size
    model = Model(
        columns=columns,
        single=columns[: len(columns) if is_wide else 0].astype(np.float32),
        rows=rows,
        group=np.array(group, dtype=np.int64)[units],
        fixed_effects=arrays.effects == "fixed",
        free=posterior.free,
        priors=posterior.priors,
        penalty=np.array(posterior.penalty, order="C"),
        knots=np.zeros(2) if logdet is None else np.array(logdet.x),
        cubics=np.zeros((4, 1)) if logdet is None else np.array(logdet.c, order="C"),
    )
    return model, np.argsort(units)


def student_chain(
    shared: tuple[Posterior, Model, np.ndarray, Schedule],
    rng: np.random.Generator,
    advance: Advance,
) -> dict[str, np.ndarray]:
    """One chain, with its kept effects."""
    posterior, model, places, schedule = shared
    (width, rows), units, size = model.columns.shape, len(model.group), len(model.penalty)
    residuals = np.zeros((2, rows))  # the coefficients start at zero, so these are y and any W y
    residuals[0] = model.columns[size - 1]
    if width > size:
        residuals[1] = model.columns[-1]
    state = State(
        values=posterior.scattered_start(rng),
        widths=np.full(BETA + 1, 0.3),
        weights=np.ones(rows),
        unit_effects=np.zeros(units),
        group_effects=np.zeros(model.group.max() + 1),
        residuals=residuals,
        squares=np.zeros(rows),
        within=np.zeros(1),
        unit_weights=np.zeros(units),
        unit_residuals=np.zeros(units),
        factor=np.zeros(model.penalty.shape),
    )
    thin, calls = 1, 0
    rhos: list[float] = []
    given_beta, single = bool(len(model.single)), False

    def step(count: int, tuning: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nonlocal thin, given_beta, single, calls
        if not tuning and rhos:
            given_beta = given_beta and _autocorrelation(rhos[len(rhos) // 4 :]) < _STICKY
            rhos.clear()
        trace = np.empty((count, len(state.values)))
        sweeps(model, state, rng, tuning, 1 if tuning else thin, given_beta, single, trace)
        calls += 1
        if given_beta and calls % (4 if tuning else 50) == 1:  # now and then, since it is costly
            single = _single_precision_error(model, state) < _ROUNDING
        if tuning:  # the weights of heavy tails remember the last draw longer
            thin = 2 if np.median(trace[:, DF]) < _HEAVY_TAILS else 1
            rhos.extend(trace[:, RHO])
        return trace, state.unit_effects[places], state.group_effects

    return schedule.run(step, advance)


def _single_precision_error(model: Model, state: State) -> float:
    """How far single precision would move the coefficients' present mean or spread."""
    size = len(model.penalty)
    unit_sums(model.rows, state.weights, np.ones(len(state.weights)), state.unit_weights)
    exact, rounded = (
        np.tril(cross_product(model, state, columns, size))
        for columns in (model.columns, model.single)
    )
    gap = rounded - exact
    gap += np.tril(gap, -1).T
    whitening = np.linalg.inv(np.linalg.cholesky((exact + model.penalty)[:-1, :-1]))
    shift = whitening @ gap[:-1] @ np.append(-state.values[BETA:], 1.0)
    return float(np.abs(np.append(whitening @ gap[:-1, :-1] @ whitening.T, shift)).max())


def _autocorrelation(values: list[float]) -> float:
    centred = np.array(values) - np.mean(values)
    return float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-300))
