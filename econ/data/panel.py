"""The immutable panel that every estimator of one equation works on."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import geo
from econ.data.arrays import PanelArrays
from econ.data.disturbances import Disturbances
from econ.data.formula import Formula, learn
from econ.data.history import response_of, usable_rows
from econ.data.lag import SpatialLag, WeightsLike, as_weights
from econ.data.layout import Layout
from econ.data.missing import WiderLag, cautions
from econ.data.periods import period_steps, previous_rows
from econ.data.rows import PanelRows, PanelSource, check_effects, read_rows
from econ.data.specification import Specification
from econ.data.spectrum import Spectrum
from econ.data.terms import Terms, shared_by_units
from geo.core.errors import InputError, check_choice, listing, warn
from geo.core.formula import check_full_rank
from geo.core.ids import find_column

_WEIGHTS = ("weights", "error_weights")
_SPATIAL_NAMES = {"durbin": "Durbin", "sarar": "lag and error"}
CORRELATIONS = ("rho", "rho_lag", "rho_error", "psi")
#: Each parameter beside the coefficients, in the order of a summary.
SCALARS = (*CORRELATIONS, "sigma_e", "sigma_unit", "sigma_group")


@dataclass(frozen=True, eq=False, repr=False)
class PanelData:
    """A specification, with the rows, terms, spatial lags and cross-products that it implies.

    `source` is the whole table as it was given, and `rows` its usable part. `lag` applies W, and
    is there whenever `weights` are, even if the model has no spatial term. `error_lag` is the
    same, unless a SARAR model has `error_weights`. In a dynamic model, `history` also holds the
    rows that only supply y[t-1]. Costly members are computed when first used.
    """

    spec: Specification
    source: pd.DataFrame
    weights: geo.Weights | None
    rows: PanelRows
    terms: Terms
    lag: SpatialLag | None
    error_weights: geo.Weights | None
    error_lag: SpatialLag | None
    history: PanelRows
    _inputs: np.ndarray

    @classmethod
    def of(
        cls,
        data: PanelSource,
        weights: WeightsLike | None = None,
        error_weights: WeightsLike | None = None,
        **options: Any,
    ) -> PanelData:
        """Read `data` under the `Specification` that `options` give. `checked` goes further."""
        spec, weights = Specification(**options), as_weights(weights)
        formula, error_weights = Formula.parse(spec.formula), as_weights(error_weights)
        spec.check(formula, weights=weights is not None, error_weights=error_weights is not None)
        source = read_rows(data, spec.unit, spec.time, spec.group)
        try:
            rows, history, spare = usable_rows(source, spec)
        except InputError as error:
            if isinstance(data, str | os.PathLike):
                raise InputError(f"{data}: {error}") from None
            raise
        check_effects(rows.layout, spec.effects)
        if spec.period_effects and len(rows.layout.periods) < 2:
            raise InputError("Period effects need at least two periods. Leave them out.")
        logdet = spec.logdet if spec.spatial or spec.dynamic else None
        lag, second = (
            None if each is None else SpatialLag(each, rows.layout, logdet=logdet)
            for each in (weights, error_weights)
        )
        error_lag = second or lag
        has_lag = spec.spatial in ("lag", "durbin", "sarar")
        if weights is not None and has_lag and spec.all_responses and len(spare):
            lag = WiderLag.of(weights, rows, spare, spec) or lag
        dynamic = [f"{formula.response}[t-1]"] if spec.dynamic else []
        if lag and spec.dynamic and spec.dynamic != "time":
            dynamic.append(f"W({dynamic[0]})")
        design, lags = learn(formula.own, rows.table), None
        if formula.lagged:
            lag_design = learn(formula.lagged, rows.table)
            lags = lag_design, lag_design.matrix(rows.table)
        matrix = design.matrix(rows.table)
        terms = Terms.choose(
            design,
            matrix,
            rows.layout,
            fixed=spec.effects == "fixed",
            period_effects=spec.period_effects,
            durbin=spec.spatial == "durbin",
            drop_constant=spec.drop_constant,
            lags=lags,
            dynamic=tuple(dynamic),
        )
        inputs = terms.inputs(rows.table) if terms.extra else matrix[:, terms.kept]
        return cls(
            spec, source, weights, rows, terms, lag, error_weights, error_lag, history, inputs
        )

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> PanelData:
        """The panel that `to_parts` took apart. Nothing is computed from W until it is needed."""
        weights = {key: geo.Weights.from_parts(parts[key]) for key in _WEIGHTS if parts.get(key)}
        timed = parts.get("serial") or parts.get("dynamic")
        return cls.of(**{"all_responses": False, "calendar": not timed, **parts, **weights})

    def to_parts(self, *more: str) -> dict[str, Any]:
        """Plain values to embed in a saved file, with the columns that are read and any `more`."""
        read, made = [self.rows.unit, self.rows.time, self.rows.group], list(self.terms.dynamic[:1])
        for formula in self.spec.formulas:
            read += formula.source_columns
            made += [lag.name for lag in formula.time_lags]
        read += [*more, *(name for name in made if name in self.source)]
        labels = dict.fromkeys(find_column(self.source, name) for name in read if name is not None)
        given = {key: getattr(self, key) for key in _WEIGHTS}
        weights = {key: None if each is None else each.to_parts() for key, each in given.items()}
        return {**vars(self.spec), "data": self.source[list(labels)], **weights}

    def with_options(self, **changes: Any) -> PanelData:
        """The same panel with `data`, weights or fields of the specification changed."""
        options = {**vars(self.spec), "data": self.source}
        options |= {key: getattr(self, key) for key in _WEIGHTS}
        for name in changes:
            check_choice("An option", name, options)
        return self.of(**options | changes).checked()

    def with_spatial(self, spatial: str | None, formula: str | None = None) -> PanelData:
        """The same rows under another spatial term, less the options that no longer apply."""
        changes: dict[str, Any] = {"spatial": spatial, "formula": formula or self.formula}
        if spatial != "sarar":
            changes["error_weights"] = None
        if spatial == "error" and self.error_weights is not None:
            if Formula.parse(changes["formula"]).lagged:
                raise InputError(
                    "An error model has one matrix, for W(x) and for the error alike. Leave "
                    "error_weights out."
                )
            changes["weights"] = self.error_weights
        if spatial not in ("error", "sarar"):
            changes["filter_effects"] = True
        if Formula.parse(changes["formula"]).columns != self.parsed.columns:
            changes["same_rows_as"] = self.spec.same_rows_as or self.formula
        return self.with_options(**changes)

    def on_complete_rows(self) -> PanelData:
        """The panel with only its complete rows in W y, as an error model has them."""
        return self.with_options(all_responses=False) if len(self.rows.dropped) else self

    def on_rows(self, chosen: np.ndarray) -> PanelData:
        """The panel on a mask of its sorted rows, less any terms and groups that stop varying."""
        table, group = self.rows.table[chosen], self.rows.group
        if group is not None and table[group].nunique() < 2:
            group = None
        changes = {"filter_effects": True} if group is None and self.effects == "pooled" else {}
        if isinstance(self.lag, WiderLag):
            table = pd.concat([table, self.lag.spare_beside(chosen)])
        return self.with_options(data=table, group=group, drop_constant=True, **changes)

    @property
    def formula(self) -> str:
        return self.spec.formula

    @cached_property
    def parsed(self) -> Formula:
        return Formula.parse(self.formula)

    @property
    def response(self) -> str:
        return self.parsed.response

    @property
    def effects(self) -> str:
        return self.spec.effects

    @property
    def period_effects(self) -> bool:
        return self.spec.period_effects

    @property
    def spatial(self) -> str | None:
        """The spatial term, which is None without weights."""
        return None if self.weights is None else self.spec.spatial

    @property
    def has_lag(self) -> bool:
        """Whether W y is a term."""
        return self.spatial in ("lag", "durbin", "sarar")

    @property
    def has_error(self) -> bool:
        """Whether the errors are spatially autoregressive."""
        return self.spatial in ("error", "sarar")

    @property
    def has_spillovers(self) -> bool:
        """Whether a unit's terms move the response of other units."""
        return self.has_lag or len(self.terms.lagged) > 0 or self.terms.lags_the_past

    @property
    def uses_weights(self) -> bool:
        return self.has_error or self.has_spillovers

    @property
    def has_biased_likelihood(self) -> bool:
        """Whether a term is endogenous or is y[t-1], so that likelihood ratios do not hold."""
        return bool(self.parsed.instruments or self.spec.dynamic)

    @cached_property
    def has_every_period(self) -> bool:
        """Whether the terms give each period an effect, by `period_effects` or in the formula."""
        periods = len(self.layout.periods)
        if self.period_effects or periods < 2:
            return self.period_effects
        shared = shared_by_units(self.arrays.x, self.layout).sum()
        return bool(shared >= periods - (self.effects == "fixed"))

    @property
    def has_constant(self) -> bool:
        """Whether the terms hold an intercept, or add up to one."""
        if (self.arrays.x[:, 0] == 1).all():
            return True
        basis = np.linalg.qr(self.arrays.x)[0]
        return bool(np.allclose(basis @ basis.sum(axis=0), 1))

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return self.terms.names

    @property
    def scalar_names(self) -> list[str]:
        """Which of the `SCALARS` the model has."""
        sarar = self.spatial == "sarar"
        has = {
            "rho": self.spatial and not sarar,
            "rho_lag": sarar,
            "rho_error": sarar,
            "psi": self.spec.serial,
            "sigma_e": True,
            "sigma_unit": self.effects == "random",
            "sigma_group": self.layout.group is not None and self.effects != "fixed",
        }
        return [name for name in SCALARS if has[name]]

    @property
    def spectrum(self) -> Spectrum | None:
        """What gives ``log |I - rho W|``, or None if there is no spatial term."""
        return self.lag.spectrum if self.lag and self.spatial else None

    @cached_property
    def y(self) -> np.ndarray:
        """The response, in the order of the layout."""
        values = response_of(self.response, self.history, self.rows.table)
        values.flags.writeable = False
        return values

    @cached_property
    def observed(self) -> np.ndarray:
        """The response in the rows of `history`."""
        return response_of(self.response, self.history, self.history.table)

    @cached_property
    def arrays(self) -> PanelArrays:
        """The numbers that the estimators work on."""
        terms, layout = self.terms, self.layout
        inputs, y, past = self._inputs, self.y[:, None], self._past
        dummies = layout.period_dummies() if self.period_effects else inputs[:, :0]
        # One product with W, since its blocks may have to be cut again for each.
        lags = self.to_lag()
        if isinstance(self.lag, WiderLag):
            lags = self.lag.whole.apply(lags)[self.lag.fitted]
        elif self.lag and self.has_spillovers:
            lags = self.lag.apply(lags)
        of_terms, of_past, of_y = np.hsplit(lags, [len(terms.lagged), -1])
        parts = [inputs[:, terms.own_part], dummies, of_terms, past, of_past, y]
        columns = np.hstack([*parts, of_y] if self.has_lag else parts)
        if self.error_lag and self.has_error:
            columns = np.hstack([columns, self.error_lag.apply(columns)])
        columns.flags.writeable = False
        return PanelArrays(columns, len(self.names), layout, self.effects, self.spatial == "sarar")

    def to_lag(self) -> np.ndarray:
        """The lagged terms, any lagged y[t-1] and y, in each row that W links."""
        terms = self.terms
        past = self._past if terms.lags_the_past else self._past[:, :0]
        values = np.hstack([self._inputs[:, terms.lagged], past, self.y[:, None]])
        return self.lag.completed(values, terms) if isinstance(self.lag, WiderLag) else values

    @property
    def _past(self) -> np.ndarray:
        names = list(self.terms.dynamic[:1])
        return self.rows.table[names].to_numpy(float) if names else self._inputs[:, :0]

    @cached_property
    def disturbances(self) -> Disturbances:
        """The arrays, with any AR(1) errors and effects outside the spatial filter."""
        previous = previous_rows(self.layout, period_steps(self.rows)) if self.spec.serial else None
        outside = None if self.spec.filter_effects else self.error_lag
        return Disturbances(self.arrays, previous, outside)

    @property
    def cautions_of_rows(self) -> list[str]:
        """What the rows that were left out do to rho."""
        return cautions(self.spec, self.rows, self.lag, self.terms) if self.uses_weights else []

    @property
    def cautions_of_terms(self) -> list[str]:
        """Say if a lag of the response is taken as an ordinary term."""
        if self.effects == "pooled" or not (lags := self.parsed.lags_of_response):
            return []
        return [
            f"{listing(lags)} is a lag of the response, which unit effects make biased in a short "
            "panel. Use dynamic=True, which corrects the first lag."
        ]

    def warn_of_dropped(self) -> None:
        """Warn, at the caller of the model, of the rows and terms that were left out."""
        self.rows.warn_of_dropped(*self.cautions_of_rows)
        self.terms.warn_of_dropped()
        for caution in self.cautions_of_terms:
            warn(caution)

    def checked(self) -> PanelData:
        """This panel, if its parameters can be estimated. Otherwise an error says why not."""
        arrays, names = self.arrays, self.names
        if not names:
            raise InputError(
                f"No term of {self.formula!r} is left to estimate. Fixed effects need a term that "
                "changes over time within units: add one, or use effects='random'."
            )
        if arrays.n_free <= len(names) + bool(self.spatial):
            raise InputError(
                f"{self.layout.n_rows:,} rows in {len(self.layout.periods)} periods are too few "
                f"for {len(names)} terms ({self}). Add rows, or use fewer terms or effects."
            )
        data = arrays.less_fixed_effects(arrays.columns[:, : len(names) + 1])
        try:
            check_full_rank(data, [*names, self.response])
        except InputError:
            self._check_terms(data[:, :-1])
            raise InputError(
                f"The terms and effects fit {self.response} exactly, which leaves no error to "
                "estimate. Check that it varies, and that no term is computed from it."
            ) from None
        if taken := [name for name in self.scalar_names if name in names]:
            raise InputError(
                f"The term {listing(taken)} has the name of a parameter. Rename that column."
            )
        if self.period_effects and self.effects != "fixed" and not self.has_constant:
            raise InputError(
                f"Period effects are measured from the first period, and {self.formula!r} has no "
                "intercept, which would hold that period at zero. Keep the intercept."
            )
        if self.spec.serial:
            period_steps(self.rows)
            if self.layout.counts.max() < (least := 2 if self.effects == "pooled" else 3):
                raise InputError(
                    f"AR(1) errors with {self.effects} effects need units that are seen {least} "
                    "times or more. Add periods, or leave serial out."
                )
        # The last column is the lag of y or, in a SARAR model, the error's lag of W y.
        no_neighbours = self.spatial and not arrays.columns[:, -1].any()
        if no_neighbours or (self.has_lag and not arrays.lagged_y.any()):
            raise InputError(
                "No unit has a neighbour in its own period, so rho cannot be estimated. Use "
                "weights that reach further, or none."
            )
        return self

    def __str__(self) -> str:
        spatial = _SPATIAL_NAMES.get(str(self.spatial), self.spatial)
        parts = {
            "dynamic": self.spec.dynamic,
            "pooled" if self.effects == "pooled" else f"{self.effects} effects": True,
            f"grouped by {self.rows.group}": self.rows.group is not None,
            "period effects": self.period_effects,
            f"spatial {spatial}": self.spatial,
            "effects outside the filter": not self.spec.filter_effects,
            "AR(1) errors": self.spec.serial,
        }
        return ", ".join(part for part, present in parts.items() if present)

    def _check_terms(self, x: np.ndarray) -> None:
        own = self.terms.lag_part.start
        check_full_rank(x[:, :own], self.names[:own])
        try:
            check_full_rank(x, self.names)
        except InputError as error:
            if self.spatial != "durbin" or self.parsed.lagged:
                raise
            raise InputError(
                f"{error} To lag only some terms, name them in the formula, as in y ~ x + z + W(x)."
            ) from None
