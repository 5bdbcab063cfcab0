"""Maximise the Laplace likelihood over the coefficients and the fields' parameters."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, logit

from geo.core import progress
from geo.core.errors import ConvergenceWarning, listing, warn
from geo.core.memory import require_memory
from geo.core.numerics import information
from geo.core.parallel import checkpoint
from landuse.logits.field.kriging import (
    CELL_SHARE,
    CLEAR_GAIN,
    DELTAS,
    ETA,
    TAU,
    Field,
    FieldSettings,
)
from landuse.logits.field.laplace import FitChecks, Mode, cautious_loglik, overstatement
from landuse.logits.field.vecchia import PARENTS, Correlation, Graph
from landuse.logits.multinomial import Estimate, fit_global, inverse
from landuse.logits.places import PLACE, distinct_rows
from landuse.logits.samples import Samples

# The ceilings on delta. A fit starts under the usual one, and tries others only if it reaches it.
CEILINGS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.5, 10.0)
_USUAL_CEILING = 2.0
MAX_ETA = 20.0
# How far log tau may rise above the value for which the parents were chosen.
_TAU_REACH = 2.5
_ON_BOUND = 1e-3  # a value this near to its bound is on it
_FIRST_ETA, _FIRST_TAU, _FIRST_CELL_SHARE = 0.45, 0.05, 0.2
_OTHER_ETAS = (0.12, 1.5)  # a fit starts from one of these if that is likelier
_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 0.005  # of the differences in the values


class FieldEstimator:
    """The state of a fit, which can be resumed when the samples' offsets have changed.

    `values` holds each delta, then log eta, log tau and the logit of the cell's share.
    """

    def __init__(self, data: Samples, start: Estimate, options: FieldSettings) -> None:
        equations = data.n_equations
        require_memory(
            len(data) * (PARENTS + 1) * (40 * equations**2 + 30 * equations + 100),
            job=f"A random field on {len(data):,} samples of {equations + 1} classes",
            instead="Draw fewer samples, or merge classes.",
        )
        self.data, self._start = data, start
        self.coefficients = start.coefficients
        self._ridge = np.tile(start.ridge, equations)
        self._lower, self._upper = _bounds(data)
        self.values, self._free = _starting_values(data, options)
        self.values[self._free] = np.clip(self.values, self._lower, self._upper)[self._free]
        self._whitener: np.ndarray | None = None
        self._settled = True
        self._held = False  # whether a higher ceiling on delta was tried, and failed
        self._build_graph()
        self.mode = self._mode(self.coefficients, self.values, None)
        if self._free[ETA]:
            self._scan_eta()

    def optimise(self, data: Samples | None = None) -> None:
        """Climb to the maximum. `data` are the same samples with other offsets."""
        self.data = self.data if data is None else data
        with progress.task("Fitting the random field") as advance:
            self._maximise(advance)
            if self._at_ceiling.any() and not self._held:
                self._move_ceiling(advance)

    def loglik_at(self, utilities: np.ndarray) -> tuple[float, float]:
        """The corrected log-likelihood at these fixed utilities, and the error taken off it."""
        mode = Mode(self.data, self._graph, utilities, self.mode.delta, self.mode.factor, self.mode)
        error = overstatement(mode, fine=True) if mode.delta.any() else 0.0
        return mode.loglik - error, error

    def result(self) -> tuple[Estimate, Field]:
        """The estimates and their standard errors, with a warning if any is on a bound."""
        mode = self.mode
        above, below = self.values > self._lower + _ON_BOUND, self.values < self._upper - _ON_BOUND
        inside = self._free & above & below
        delta = np.abs(self.values[DELTAS])
        inside[ETA:] &= delta.max() > 0.05  # without a field, its correlation has no errors
        covariance, errors = self._covariance(inside)
        correlation = _correlation(self.values)
        share = correlation.cell_share
        # From the errors of the logarithms and the logit, to those of the values themselves.
        errors[ETA:] *= (correlation.eta, correlation.tau, share * (1 - share))
        count = self.coefficients.size - np.diag(covariance) @ self._ridge + self._free.sum()
        start, data = self._start, self.data
        loglik, error = self.loglik_at(mode.fixed)
        estimate = Estimate(
            self.coefficients, covariance, loglik, float(count), start.ridge, start.separated
        )
        without = fit_global(data.terms, data.chosen, data.offsets, start.ridge.max() or None)
        gain = cautious_loglik(mode) - without.loglik
        self._warn(gain, eta_on_bound=bool(self._free[ETA] and not inside[ETA]))
        field = Field(
            method="laplace",
            delta=delta,
            eta=correlation.eta,
            tau=correlation.tau,
            cell_share=share,
            errors=errors,
            estimated=self._free,
            gain=gain,
            nodes=self._graph.nodes,
            means=mode.fields * np.sign(self.values[DELTAS]),
            variances=mode.variances,
            laplace_error=error,
        )
        return estimate, field

    @property
    def _ceiling(self) -> float:
        return self._upper[DELTAS].max()

    @property
    def _at_ceiling(self) -> np.ndarray:
        return (self._free & (np.abs(self.values) > self._upper - _ON_BOUND))[DELTAS]

    def _maximise(self, advance: Callable) -> None:
        # Who is a near neighbour depends on tau, so the graph follows it.
        for slack in (1.0, _TAU_REACH - 0.01, _TAU_REACH - 0.01, np.inf):
            self._climb(advance)
            if not self._free[TAU] or abs(self.values[TAU] - self._graph_log_tau) < slack:
                break
            self._build_graph()

    def _move_ceiling(self, advance: Callable) -> None:
        """Raise delta's ceiling while the checks bear that out, or else lower it if that helps."""
        first, passed = self._ceiling, [FitChecks(self.mode)]
        for ceiling in [value for value in CEILINGS if value > first]:
            trial = self._under(ceiling, advance)
            checks = FitChecks(trial.mode)
            if any(map(checks.is_below, passed)):
                self._held = True
                break
            vars(self).update(vars(trial))  # this fit becomes the trial
            if not self._at_ceiling.any():
                return
            passed.append(checks)
        if self._ceiling > first or overstatement(self.mode) <= 0:
            return
        for ceiling in [value for value in CEILINGS[::-1] if value < first]:
            trial = self._under(ceiling, advance)
            if cautious_loglik(trial.mode) <= cautious_loglik(self.mode):
                return
            vars(self).update(vars(trial))

    def _under(self, ceiling: float, advance: Callable) -> FieldEstimator:
        """A copy of this fit, taken to its maximum under another ceiling."""
        trial = copy(self)
        trial.values, trial._lower, trial._upper = map(
            np.copy, (self.values, self._lower, self._upper)
        )
        trial._lower[DELTAS], trial._upper[DELTAS] = -ceiling, ceiling
        trial.values[DELTAS] = self.values[DELTAS].clip(-ceiling, ceiling)
        trial._maximise(advance)
        return trial

    def _build_graph(self) -> None:
        self._graph = Graph.build(self.data.points, _correlation(self.values))
        self._graph_log_tau = self.values[TAU]

    def _scan_eta(self) -> None:
        for eta in _OTHER_ETAS:
            values = self.values.copy()
            values[ETA] = np.clip(np.log(eta), self._lower[ETA], self._upper[ETA])
            mode = self._mode(self.coefficients, values, self.mode)
            if mode.trusted and mode.loglik > self.mode.loglik:
                self.values, self.mode = values, mode

    def _mode(self, coefficients: np.ndarray, values: np.ndarray, earlier: Mode | None) -> Mode:
        checkpoint()
        fixed = self.data.terms @ coefficients.T + self.data.offsets
        factor = self._graph.factor(_correlation(values))
        return Mode(self.data, self._graph, fixed, values[DELTAS].copy(), factor, earlier)

    def _gradient(self, mode: Mode, coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The slope in the coefficients, and then in all the `values` (zero where fixed)."""
        slopes = mode.slopes
        by_value = np.append(slopes.delta, np.zeros(3))
        for position in [each for each in (ETA, TAU, CELL_SHARE) if self._free[each]]:
            moved = values.copy()
            moved[position] += _SLOPE_STEP
            change = self._graph.factor(_correlation(moved)) - mode.factor
            by_value[position] = np.vdot(slopes.factor, change) / _SLOPE_STEP
        by_term = (slopes.utilities.T @ self.data.terms).ravel()
        return np.append(by_term - self._ridge * coefficients.ravel(), by_value)

    def _climb(self, advance: Callable) -> None:
        """L-BFGS, on parameters scaled so that each has a standard error of about one."""
        size, free = self.coefficients.size, self._free
        if self._whitener is None:
            covariance = inverse(self.mode.information(tolerance=1e-2) + np.diag(self._ridge))
            self._whitener = np.linalg.cholesky(covariance)
        whitener, origin, first = self._whitener, self.coefficients, self.values.copy()
        # The usual standard errors of delta, and of the other three values, at 4,000 samples.
        units = np.append(np.full(len(origin), 0.15), (0.25, 0.6, 0.6))[free]
        units *= (4000 / len(self.data)) ** 0.3

        def move_to(point: np.ndarray) -> None:
            self.coefficients = origin + (whitener @ point[:size]).reshape(origin.shape)
            self.values[free] = first[free] + units * point[size:]
            self.mode = self._mode(self.coefficients, self.values, self.mode)

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            move_to(point)
            advance()
            slope = self._gradient(self.mode, self.coefficients, self.values)
            value = self.mode.loglik - self._ridge @ self.coefficients.ravel() ** 2 / 2
            value -= 0 if self.mode.trusted else 1000  # A wall, which the search backs away from.
            return -value, -np.append(slope[:size] @ whitener, units * slope[size:][free])

        upper = self._upper.copy()
        upper[TAU] = min(upper[TAU], self._graph_log_tau + _TAU_REACH)
        limits = [(bound[free] - first[free]) / units for bound in (self._lower, upper)]
        least_gain = 1e-5 / max(abs(self.mode.loglik), 1)
        found = minimize(
            cost,
            np.zeros(size + free.sum()),
            jac=True,
            method="L-BFGS-B",
            bounds=[(None, None)] * size + list(zip(*limits, strict=True)),
            options={"gtol": 5e-3, "ftol": least_gain, "maxcor": 50, "maxfun": 120, "maxls": 8},
        )
        move_to(found.x)
        # The slopes in the values, as far as the bounds leave room to follow them.
        room = np.clip(found.x[size:] - found.jac[size:], *limits) - found.x[size:]
        self._settled = self.mode.trusted and np.abs(np.append(found.jac[:size], room)).max() < 0.2

    def _covariance(self, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' covariance, allowing for the error in the values, and their errors."""
        size = self.coefficients.size
        conditional = inverse(self.mode.information(tolerance=1e-4) + np.diag(self._ridge))
        errors = np.full(len(self.values), np.nan)
        if not inside.any():
            return conditional, errors

        def gradient(values: np.ndarray) -> np.ndarray:
            mode = self._mode(self.coefficients, values, self.mode)
            return self._gradient(mode, self.coefficients, values)

        steps = _CURVATURE_STEP * np.eye(len(inside))[:, inside]
        rows = information(gradient, self.values, steps, gradient=True) / _CURVATURE_STEP
        # Profile the coefficients out. `drift` is how their maximum moves with the values.
        cross, own = rows[:, :size], rows[:, size:][:, inside]
        drift = cross @ conditional
        profile = (own + own.T) / 2 - drift @ cross.T
        if np.linalg.eigvalsh(profile)[0] <= 0:
            return conditional, errors
        uncertainty = np.linalg.inv(profile)
        errors[inside] = np.sqrt(np.diag(uncertainty))
        return conditional + drift.T @ uncertainty @ drift, errors

    def _warn(self, gain: float, *, eta_on_bound: bool) -> None:
        if not self._settled:
            warn(
                "The random field's fit stopped short of its maximum. If cells keep their use from "
                "date to date, give `initial` or sample fresh cells; or else fix delta or eta.",
                ConvergenceWarning,
            )
        notes = []
        if self._at_ceiling.any():
            classes = listing(np.array(self.data.encoding.classes[1:])[self._at_ceiling])
            why = "the samples do not bear out more" if self._held else "that is its limit"
            notes.append(
                f"The random field's spread (delta) for {classes} was held at {self._ceiling:g}, "
                f"as {why}. Take delta, eta and the sizes of the coefficients as rough. This "
                "happens if neighbouring samples differ sharply, or if cells seldom change."
            )
        if eta_on_bound:
            notes.append(
                "The random field's range (eta) is as short as the spacing of the samples: denser "
                "ones would show more of it."
                if self.values[ETA] < self._upper[ETA] - _ON_BOUND
                else "The random field's range (eta) is far wider than the map: it is a mere trend."
            )
        if notes and gain > CLEAR_GAIN:  # Without a field, its parameters mean nothing.
            warn(" ".join(notes))


def _correlation(values: np.ndarray) -> Correlation:
    eta, tau = np.exp(values[[ETA, TAU]]).tolist()
    return Correlation(eta, tau, float(expit(values[CELL_SHARE])))


def _starting_values(data: Samples, options: FieldSettings) -> tuple[np.ndarray, np.ndarray]:
    """The first `values`, and which of them are free."""
    delta = np.ones(data.n_equations) if options.delta is None else options.delta
    given = (options.eta, options.tau if len(data.dates) > 1 else 0.0, options.cell_share)
    pairs = zip(given, (_FIRST_ETA, _FIRST_TAU, _FIRST_CELL_SHARE), strict=True)
    eta, tau, share = (usual if value is None else value for value, usual in pairs)
    free = [options.delta is None] * data.n_equations
    free += [value is None and bool(delta.any()) for value in given]
    with np.errstate(divide="ignore"):
        return np.append(delta, (np.log(eta), np.log(tau), logit(share))), np.array(free)


def _bounds(data: Samples) -> tuple[np.ndarray, np.ndarray]:
    """A field whose range is under the cells' spacing cannot be told from the logit's noise."""
    cells = distinct_rows(data.points[:, PLACE]).rows
    to_nearest, _ = KDTree(cells).query(cells, k=[2])
    spacing = np.median(to_nearest) if len(cells) > 1 else 1.0
    deltas = np.full(data.n_equations, _USUAL_CEILING)
    lower = np.append(-deltas, (np.log(spacing), np.log(1e-6), -6))  # a share of 0.2%
    return lower, np.append(deltas, (np.log(MAX_ETA), np.log(100), 4))  # and of 98%
