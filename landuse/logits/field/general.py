"""The generalised spatio-temporal logit: local coefficients and a random field at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from geo.core.errors import InputError
from geo.core.options import Compute, Parallel
from geo.core.parallel import connected
from geo.tables import TableLike
from landuse.logits.field.estimation import FieldEstimator
from landuse.logits.field.fit import FieldFit
from landuse.logits.field.kriging import DELTAS, Field, FieldSettings, averaged_probabilities
from landuse.logits.field.laplace import Mode, delta_scores
from landuse.logits.field.simulated import (
    DELTA,
    TERMS,
    Likelihood,
    SimulatedLocal,
    fit_simulated,
    halton_draws,
    with_delta,
)
from landuse.logits.field.vecchia import Graph
from landuse.logits.fit import Setting
from landuse.logits.local.fit import Local, LocalFit
from landuse.logits.local.kernels import Kernel
from landuse.logits.local.problem import LocalLogit, local_utilities, plain_problem
from landuse.logits.multinomial import (
    Estimate,
    information,
    inverse,
    probabilities,
    shares_of,
    variances,
)
from landuse.logits.places import distinct_rows
from landuse.logits.samples import Samples

Chooser = Callable[[Callable[[Kernel], LocalLogit]], tuple[Kernel, pd.DataFrame]]
# Local fits and the field alternate for this many rounds, or until the log-odds move by so little.
_ROUNDS, _SETTLED = 4, 0.03


@dataclass(frozen=True, eq=False, repr=False)
class GeneralFit(LocalFit, FieldFit):
    """A fitted GSTLM."""

    _kind: ClassVar[str] = "local logit with a random field"

    @property
    def has_local_delta(self) -> bool:
        """Whether `delta_at` varies. It does not if delta was given."""
        return bool(self._field.estimated[DELTAS].any())

    def delta_at(self, places: TableLike) -> pd.DataFrame:
        """The local spread of each class's field, and the t-value against its being zero.

        With ``method="msl"`` it is one of the local parameters. Otherwise it is one scoring step
        from the global delta on the kernel-weighted likelihood, and predictions do not use it.

        Parameters
        ----------
        places : table or path
            Coordinates and dates, in the columns that the samples have.

        Returns
        -------
        pandas.DataFrame
            A row for each place. ``["delta"]`` and ``["t_value"]`` have a column for each class.
        """
        if not self.has_local_delta:
            raise InputError("delta was given, so it has no local estimate. Fit without delta.")
        index, points = self._points(places)
        if self.method == "msl":
            sites = self._lattice.at(points, Parallel())
            delta = np.abs(sites.coefficients[:, :, DELTA])
            found = delta, delta / np.sqrt(sites.variances[:, :, DELTA])
        else:
            found = self._weighted_delta(self._lattice.within_dates(points))
        columns = pd.MultiIndex.from_product([["delta", "t_value"], self.classes[1:]])
        return pd.DataFrame(np.hstack(found), index, columns.set_names(["statistic", "class"]))

    def _t_values(self) -> pd.DataFrame:
        if not self.has_local_delta:
            return super()._t_values()
        own = self.delta_at(self._data.table)["t_value"]
        own.columns = pd.MultiIndex.from_product([own.columns, [delta_term(self.terms)]])
        return pd.concat([super()._t_values(), own], axis=1)[list(self.classes[1:])]

    def _weighted_delta(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step is taken in delta squared, in which the score is nearly linear."""
        scores, informations = self._delta_scores
        around, delta = self._problem().neighbourhoods, self._field.delta
        sites, position = distinct_rows(points)
        step, variance = np.zeros((2, len(sites), len(delta)))
        for batch in around.batches(sites):
            weights = around.matrix(sites[batch])
            precision = weights @ informations + 1  # a unit prior, for places far from any sample
            step[batch] = weights @ scores / precision
            variance[batch] = (weights**2 @ informations + 1) / precision**2
        # The scores take eta as known. Add what not knowing it costs the global delta.
        known = 1 / (informations.sum(axis=0) + 1)
        variance += np.nan_to_num(self._field.errors[DELTAS] ** 2 - known).clip(min=0)
        # The local square is delta^2 + 2 delta step. It and its error are both divided by delta.
        square, error = (delta + 2 * step).clip(min=0), 2 * np.sqrt(variance)
        return np.sqrt(delta * square)[position], (square / error)[position]

    @cached_property
    def _delta_scores(self) -> tuple[np.ndarray, np.ndarray]:
        data, field = self._data, self._field
        fixed = local_utilities(data.terms, self._local.sites["coefficients"]) + data.offsets
        graph = Graph.build(data.points, field.correlation)
        return delta_scores(Mode(data, graph, fixed, field.delta, graph.factor(field.correlation)))

    def _problem(self) -> LocalLogit:
        if self.method != "msl":
            return super()._problem()
        field = self._field
        draws = halton_draws(self._data, field.correlation, field.draws, field.seed)
        kernel, shrinkage = self._local.fitted_kernel, self._local.shrinkage
        problem = _simulated_problem(self._data, self._estimate, field, draws, shrinkage, kernel)
        return replace(problem, correction=self._local.corrected_by)

    def _probabilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        if self.method != "msl":
            return super()._probabilities(terms, points)
        values = self._lattice.at(points, Parallel(), errors=False).coefficients
        utilities = local_utilities(terms, values[:, :, TERMS])
        return averaged_probabilities(utilities, np.abs(values[:, :, DELTA]), self.delta.max())

    def _shared_variances(self) -> np.ndarray:
        """Local fits take the field as known. Add what not knowing it costs the global fit."""
        if self.method == "msl" or not self._field.delta.any():
            return super()._shared_variances()
        data, local = self._data, self._local
        utilities = local_utilities(data.terms, local.sites["coefficients"]) + local.offsets
        known = information(data.terms, variances(shares_of(utilities)))
        known = inverse(known + np.diag(np.tile(local.ridge, data.n_equations)))
        return self._unscaled_variances(self._estimate.covariance - known).clip(min=0)

    def _refit(self, data: Samples, where: Parallel) -> GeneralFit:
        field, local = self._field, self._local
        options = field.options
        if self.method == "msl" and field.estimated.any():
            options = replace(options, delta=None)  # Here delta is one of the local coefficients.
        with connected(where.client) as client:
            return GeneralEstimator(
                data,
                self._plain_estimate(data),
                options,
                local.shrinkage,
                local.bias_correction,
                choose=lambda _: (local.fitted_kernel, local.trials.iloc[:0]),  # no search
                compute=Compute(workers=where.workers, client=client, seed=field.seed),
            ).run()

    def _settings(self) -> list[Setting]:
        rows = super()._settings()
        if self.method != "msl":
            return rows
        deltas, notes = np.abs(self._local.sites["coefficients"][:, :, DELTA]), {}
        for label, own in zip(self.classes[1:], deltas.T, strict=True):
            low, middle, high = np.quantile(own, (0, 0.5, 1))
            span = f"{low:.3g} to {high:.3g}, median {middle:.3g}"
            notes[f"delta[{label}]"] = f"global; locally {span}"
        return [row._replace(note=notes.get(row.setting, row.note)) for row in rows]


@dataclass(frozen=True)
class GeneralEstimator:
    """One fit of GSTLM. `choose` finds the kernel, given a way to pose the local problem."""

    data: Samples
    start: Estimate
    options: FieldSettings
    shrinkage: float
    bias_correction: bool
    choose: Chooser
    compute: Compute

    def run(self) -> GeneralFit:
        method = self._simulate if self.options.method == "msl" else self._alternate
        estimate, field, local = method()
        return GeneralFit("GSTLM", self.data, estimate, _field=field, _local=local)

    def _alternate(self) -> tuple[Estimate, Field, Local]:
        data = self.data
        estimator = FieldEstimator(data, self.start, self.options)
        estimator.optimise()
        centre = estimator.coefficients

        def given_field(kernel: Kernel) -> LocalLogit:
            # With these outcomes the local score is that of the Laplace likelihood itself, so a
            # flat kernel stays at ST-PLM's maximum.
            mode = estimator.mode
            outcomes, offsets = mode.shares + mode.slopes.utilities, data.offsets + mode.effects
            plain = plain_problem(data, self.start, self.shrinkage, kernel)
            return replace(
                plain, centre=centre, outcomes=outcomes, offsets=offsets, clustered=False
            )

        kernel, trials = self.choose(given_field)
        departures = np.zeros_like(data.offsets)  # of the local log-odds from the global ones
        for _ in range(_ROUNDS if estimator.mode.delta.any() else 0):
            # A sample's own say in its local fit would hide the field, so it is left out.
            found = given_field(kernel).left_out(np.arange(len(data)), self.compute, weight=1.0)
            earlier, departures = departures, local_utilities(data.terms, found - centre)
            if np.sqrt(np.mean((departures - earlier) ** 2)) < _SETTLED:
                break
            estimator.optimise(data.shifted(departures))
        local = Local.fit(given_field(kernel), trials, self.compute, self.bias_correction)
        estimate, field = estimator.result()
        utilities = local_utilities(data.terms, local.sites["coefficients"]) + data.offsets
        count = local.effective_params + int(field.estimated.sum())
        loglik, error = estimator.loglik_at(utilities)
        local = replace(local, loglik=loglik, effective_params=count)
        return estimate, replace(field, laplace_error=error), local

    def _simulate(self) -> tuple[Estimate, Field, Local]:
        data = self.data
        kernel, trials = self.choose(partial(plain_problem, data, self.start, self.shrinkage))
        estimate, field, draws = fit_simulated(data, self.start, self.options, self.compute.seed)
        problem = _simulated_problem(data, estimate, field, draws, self.shrinkage, kernel)
        local = Local.fit(problem, trials, self.compute, self.bias_correction)
        values = local.sites["coefficients"]
        utilities = local_utilities(data.terms, values[:, :, TERMS]) + data.offsets
        rows, total = np.arange(len(data)), np.zeros(len(data))
        for errors in draws.transpose(2, 0, 1):
            total += probabilities(utilities + values[:, :, DELTA] * errors)[rows, data.chosen]
        return estimate, field, replace(local, loglik=float(np.log(total / field.draws).sum()))


def delta_term(terms: tuple[str, ...]) -> str:
    """What delta is called where it is listed among these terms."""
    return "delta (field)" if "delta" in terms else "delta"


def _simulated_problem(
    data: Samples,
    estimate: Estimate,
    field: Field,
    draws: np.ndarray,
    shrinkage: float,
    kernel: Kernel,
) -> SimulatedLocal:
    centre = np.column_stack([estimate.coefficients, field.delta])
    free, ridge = bool(field.estimated.any()), with_delta(estimate.ridge)
    whole = Likelihood.of_all_rows(data, draws, free)
    observed = whole.information(whole.by_row(centre).curvature)
    covariance = inverse(observed + np.diag(np.tile(ridge, len(centre))))
    return SimulatedLocal(
        data,
        kernel,
        centre,
        ridge,
        shrinkage,
        data.outcomes,
        data.offsets,
        centre_covariance=covariance,
        draws=draws,
        free=free,
    )
