"""The rows, terms and options of a panel with several responses, and the checks on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

import geo
from econ.data.lag import SpatialLag, as_weights
from econ.data.layout import Layout
from econ.data.multivariate.options import RegressionOptions, VAROptions
from econ.data.multivariate.system import Draws, System
from econ.data.rows import PanelRows, check_effects, read_rows, stored_names
from econ.data.terms import Terms
from geo.core.errors import InputError, check_choice, listing, warn
from geo.core.formula import Design, check_full_rank, formula_columns, split_formula
from geo.core.ids import find_column
from geo.core.vocabulary import respelt

MOST_EQUATIONS = 12
_ROUNDING = 1e-12  # a change of under this share of a column's size is taken as none


class SystemData(ABC):
    """Several equations on one panel, read under a model's `options`. It is never changed.

    `source` is the table as it was given. `responses` and `names` label the columns of Y and X.
    `notes` holds cautions for the reader.
    """

    _options_class: ClassVar[type[RegressionOptions | VAROptions]]

    responses: list[str]
    names: list[str]
    rows: PanelRows
    terms: Terms
    errors: str = "normal"
    _x: np.ndarray  # in the order of `rows`, as `_y` is
    _y: np.ndarray
    _effect_layout: Layout  # each of its units has one effect

    def __init__(self, options: RegressionOptions | VAROptions) -> None:
        if options.phi == "full" and options.weights is None:
            raise InputError("phi='full' needs weights. Give them, or leave phi out.")
        self.weights = as_weights(options.weights)
        self.source = read_rows(options.data, options.id, options.time)
        self.options = replace(options, data=self.source, weights=self.weights)
        self.effects, self.equations = options.effects, options.equations
        self.phi = "none" if self.weights is None else str(options.phi)
        self.notes: list[str] = []
        self._read()

    def with_options(self, **changes: Any) -> Self:
        """The same panel with some options changed."""
        changes = respelt(changes, {"unit": "id"})
        for name in changes:
            check_choice("An option", name, self.options.keywords())
        return type(self)(replace(self.options, **changes)).checked()

    def to_parts(self) -> dict[str, Any]:
        """Plain values, with the columns that the model reads, to embed in a saved file."""
        read = [self.rows.unit, self.rows.time, *self._columns_read()]
        labels = dict.fromkeys(find_column(self.source, name) for name in read)
        weights = None if self.weights is None else self.weights.to_parts()
        given = stored_names(self.options.keywords())
        del given["data"], given["weights"]
        return {"data": self.source[list(labels)], "weights": weights, **given}

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        """The panel that `to_parts` took apart."""
        weights = parts["weights"] and geo.Weights.from_parts(parts["weights"])
        return cls(cls._options_class.of({**parts, "id": parts["unit"], "weights": weights}))

    def __str__(self) -> str:
        effects = "pooled" if self.effects == "pooled" else f"{self.effects} effects"
        spatial = "no Phi" if self.phi == "none" else f"{self.phi} Phi"
        tails = ", Student-t errors" if self.errors == "student" else ""
        return f"{self.equations} equations, {effects}, {spatial}{tails}"

    @abstractmethod
    def _read(self) -> None:
        """Set the members that the class declares, and add to `notes`."""

    @abstractmethod
    def _columns_read(self) -> list[str]: ...

    @property
    @abstractmethod
    def title(self) -> str: ...

    def warn(self) -> None:
        """Warn, at the caller of the model, of what was left out and of the `notes`."""
        self.rows.warn_of_dropped()
        self.terms.warn_of_dropped()
        for note in self.notes:
            warn(note)

    def unit_effects(
        self, draws: Draws, rng: np.random.Generator | None, which: np.ndarray
    ) -> np.ndarray:
        """Draws of the effects with these numbers in the system's layout."""
        return self.system.unit_effects(draws, rng, which)

    @cached_property
    def latest_effect(self) -> np.ndarray:
        """The number of the effect that is in force at each unit's last row."""
        latest = np.zeros(self.rows.layout.n_units, dtype=int)
        np.maximum.at(latest, self.rows.layout.unit, self.system.layout.unit)
        return latest

    def _choose_terms(self, right: str) -> None:
        if len(self.responses) > MOST_EQUATIONS:
            raise InputError(
                f"{len(self.responses)} responses are too many. Merge them into "
                f"{MOST_EQUATIONS} or fewer."
            )
        check_effects(self.rows.layout, self.effects)
        design = Design.learn(right, self.rows.table)
        self.terms = Terms.choose(
            design,
            design.matrix(self.rows.table),
            self.rows.layout,
            fixed=self.effects == "fixed",
            period_effects=False,
            durbin=False,
        )

    @cached_property
    def lag(self) -> SpatialLag | None:
        return self.lag_on(self.rows.layout) if self.is_spatial else None

    def lag_on(self, layout: Layout) -> SpatialLag:
        """W for any rows, in a model that has weights."""
        assert self.weights is not None
        return SpatialLag(self.weights, layout)

    @property
    def is_spatial(self) -> bool:
        return self.phi != "none"

    @cached_property
    def system(self) -> System:
        x, y, layout = self._x, self._y, self._effect_layout
        columns = np.hstack([x, self.lag.apply(y) if self.lag else np.zeros_like(y), y])
        joint = self.equations == "joint"
        return System(columns, x.shape[1], layout, self.effects, self.lag, self.phi, joint)

    def checked(self) -> Self:
        """This panel, if its parameters can be estimated. Otherwise an error says why not."""
        system, terms, size = self.system, len(self.names), len(self.responses)
        layout, columns = system.layout, system.columns
        within = columns if self.effects == "pooled" else layout.within(columns)
        # Rounding leaves a column that is constant within units a little short of zero.
        within = within * (np.abs(within).max(axis=0) > _ROUNDING * np.abs(columns).max(axis=0))
        varying = np.flatnonzero(within[:, :-size].any(axis=0))
        if system.groups.counts[0] < len(varying) + size + 1:
            raise InputError(
                f"{layout.n_rows:,} rows in {len(layout.periods)} periods are too few for "
                f"{terms} terms and {size} responses ({self}). Add rows, or use fewer terms."
            )
        self._check_responses(within[:, -size:])
        check_full_rank((within if self.effects == "fixed" else columns)[:, :terms], self.names)
        if self.lag and not columns[:, terms:-size].any():
            raise InputError(
                "No unit has a neighbour in its own period, so Phi cannot be estimated. Use "
                "weights that reach further, or none."
            )
        # An eigenvalue near zero is a combination of the responses that has no residual.
        spread = np.sqrt((within[:, -size:] ** 2).mean(axis=0))
        values, vectors = np.linalg.eigh(system.pilot_covariance / np.outer(spread, spread))
        if values[0] < 1e-11:
            involved = np.array(self.responses)[np.abs(vectors[:, 0]) > 1e-3]
            what = f"a combination of {listing(involved)}" if len(involved) > 1 else involved[0]
            raise InputError(
                f"The terms fit {what} exactly, so the responses are linearly dependent given the "
                "terms. Remove one response, or the term that is computed from them."
            )
        return self

    def _check_responses(self, values: np.ndarray) -> None:
        centred = values - values.mean(axis=0)
        for name, column, whole in zip(self.responses, centred.T, values.T, strict=True):
            if np.abs(column).max() <= _ROUNDING * np.abs(whole).max():
                where = "" if self.effects == "pooled" else " within any unit"
                raise InputError(f"The response {name} never changes{where}. Remove it.")
        try:
            check_full_rank(centred, self.responses)
        except InputError as error:
            raise InputError(
                str(error).replace("Collinear terms", "The responses are linearly dependent")
            ) from None


class RegressionData(SystemData):
    """The panel of `MultivariatePanel`, whose responses and terms a formula gives."""

    _options_class = RegressionOptions
    options: RegressionOptions

    def _read(self) -> None:
        options = self.options
        self.formula = options.formula
        left, right = split_formula(self.formula)
        needed = self._columns_read()
        self.rows = rows = PanelRows.of(self.source, needed, unit=options.id, time=options.time)
        response = Design.learn(left, rows.table, intercept=False)
        self.responses = list(response.names)
        if coded := [name for name in self.responses if "[" in name and name not in left]:
            raise InputError(
                f"Each response must be a column of numbers, but {left!r} gives {listing(coded)}."
            )
        self._choose_terms(right)
        self.names = self.terms.names
        self._x, self._y = self.terms.own(rows.table), response.matrix(rows.table)
        self._effect_layout = rows.layout

    def _columns_read(self) -> list[str]:
        return formula_columns(self.formula)

    @property
    def title(self) -> str:
        return self.formula
