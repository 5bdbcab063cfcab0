"""Draw future periods of a fitted panel, path by path."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from econ.data.formula import columns_of
from econ.data.history import Past
from econ.data.lag import WeightsLike
from econ.data.layout import sorted_codes
from econ.data.panel import PanelData
from econ.data.periods import fitted_positions, period_steps, timeline
from econ.data.rows import PanelSource
from econ.estimators.classical.estimates import ParameterDraws
from econ.results.panel.prediction import (
    Filters,
    PastResponses,
    SerialErrors,
    group_labels,
    lagged_rows,
    rows_to_predict,
    unit_column,
)
from geo.core.errors import InputError, listing, warn
from geo.core.ids import check_unique_ids, find_column, id_text, match_ids
from geo.core.memory import require_memory
from geo.core.parallel import checkpoint

_ROWS_AT_ONCE = 250_000


class Predictive:
    """The predictive distribution of a fit, as paths. Make one with ``fit.predictive()``.

    Each path keeps one draw of the parameters (`parameters`) and of the effects for as long as
    the object lives. A unit or group that the fit never saw draws its effect from the prior when
    it first appears. Each call of `draw` adds fresh errors, so a seed fixes a sequence of calls.
    AR(1) errors, L() and a dynamic model's y[t-1] are carried from each call to the next.
    """

    def __init__(
        self,
        data: PanelData,
        parameters: ParameterDraws,
        rng: np.random.Generator,
        *,
        weights: WeightsLike | None = None,
    ) -> None:
        self.data, self.parameters, self.paths = data, parameters, len(parameters.beta)
        self._rng, self._filters = rng, Filters(data, weights)
        self._effects = _Effects(data, parameters, rng)
        self._walk = _PeriodWalk(data, parameters, rng) if data.period_effects else None
        self._past = PastResponses(data) if data.spec.dynamic else None
        self._last_errors = SerialErrors(data, parameters) if data.spec.serial else None
        timed = data.spec.dynamic or data.spec.serial
        self._step = int(period_steps(data.history).max()) if timed else 0
        self._earlier = Past(data.source, data.spec) if data.parsed.time_lags else None

    def draw(
        self,
        new: PanelSource,
        varying: Mapping[str, np.ndarray] | None = None,
        *,
        period: Hashable = None,
    ) -> np.ndarray:
        """The response in one period, with a row for each path and a column for each row of `new`.

        `new` has one row for each unit, and W is cut to those units. `varying` maps a column to a
        (paths x units) array that replaces it path by path; columns that the formula does not read
        are passed over. With period effects, each call takes one step of a random walk from the
        last period, unless `period` names a fitted period, whose own effect is then used.
        """
        table = rows_to_predict(self.data, new)
        require_memory(
            64.0 * self.paths * len(table),
            job=f"Drawing {self.paths:,} paths of {len(table):,} units",
            instead="Use fewer paths.",
        )
        check_unique_ids(unit_column(self.data, table), where="the period to draw")
        place, ids = sorted_codes(unit_column(self.data, table))
        order = np.argsort(place)
        overrides = self._overrides(varying or {}, order)
        table = table.iloc[order]
        if self._earlier:
            table = self._with_lags(self._earlier, table, varying or {}, period)

        mean, to_lag = self._means(table, overrides)
        if self._walk is not None:
            mean += self._walk.effect(period)[:, None]
        effect, noise, step = self._effects.of(table), self._errors(len(table)), self._step + 1
        if period is not None and (self._past or self._last_errors):
            step = int(period_steps(self.data.history, [period])[-1])
        if self._past:
            before = self._past.before(step, table, drawn=True)
            tau, eta = self.data.terms.time_lags(self.parameters.beta)[:, :, None]
            mean, to_lag = mean + tau * before, to_lag + eta * before
        if self._last_errors:
            centre, spread = self._last_errors.expected(step, ids)
            noise = centre + spread * noise
            self._last_errors.add(step, ids, noise)
        drawn = self._filters.response(self.parameters, ids, mean, to_lag, effect, noise)
        self._step = step
        if self._past:
            self._past.add(step, ids, drawn)
        return drawn[:, place]

    def _with_lags(
        self, past: Past, table: pd.DataFrame, varying: Mapping[str, np.ndarray], period: Hashable
    ) -> pd.DataFrame:
        """The rows with each L(), from the fit's data and from the rows drawn since."""
        by_path = {str(name).casefold() for name in varying}
        for lag in self.data.parsed.time_lags:
            if lag.name in varying:
                table = table.assign(**{lag.name: np.asarray(varying[lag.name]).flat[0]})
            elif by_path & {name.casefold() for name in columns_of(lag.term)}:
                raise InputError(
                    f"{lag.term} varies by path, so {lag.name} does too. Give it in varying."
                )
        if period is None:
            step = np.nanmax(past.steps) + 1
        else:
            step = past.steps_of(pd.Series([period]))[0]
        steps = np.full(len(table), step)
        table = lagged_rows(self.data, past, table, steps)
        past.remember(table, steps)
        return table

    def _overrides(self, varying: Mapping[str, np.ndarray], order: np.ndarray) -> dict:
        """The arrays of `varying` that the formula reads, by its names and in sorted order."""
        given, overrides = pd.DataFrame(columns=list(varying)), {}
        for name in self.data.terms.columns:
            try:
                values = np.asarray(varying[find_column(given, name)])
            except InputError:
                continue
            if values.shape != (self.paths, len(order)):
                raise InputError(
                    f"varying[{name!r}] has the shape {values.shape}. Give it a row for each of "
                    f"the {self.paths:,} paths and a column for each of the {len(order):,} units."
                )
            overrides[name] = values[:, order]
        return overrides

    def _means(self, table: pd.DataFrame, overrides: dict) -> tuple[np.ndarray, np.ndarray]:
        """X beta over the formula's terms, and the sum whose spatial lag is added to it."""
        terms, beta = self.data.terms, self.parameters.beta
        loadings = terms.loadings(beta)
        if not len(terms.lagged):
            loadings = loadings[:, :, :1]
        steady = [name for name in terms.columns if name not in overrides]
        labels = [find_column(table, name, where="the data to predict") for name in steady]
        inputs = table[labels].set_axis(steady, axis=1).set_axis(unit_column(self.data, table))
        if overrides:
            sums = _path_sums(terms.inputs, inputs, overrides, loadings)
        else:
            sums = terms.inputs(inputs) @ loadings
        return sums[:, :, 0], sums[:, :, 1] if len(terms.lagged) else np.zeros((1, 1))

    def _errors(self, units: int) -> np.ndarray:
        shape, freedom = (self.paths, units), self.parameters.degrees_of_freedom
        if freedom is None:
            return self.parameters.sigma_e[:, None] * self._rng.standard_normal(shape)
        return self.parameters.sigma_e[:, None] * self._rng.standard_t(freedom[:, None], shape)


class _Drawn:
    """Effects by id, a row a path, to which new ids are added as they appear."""

    def __init__(self, ids: pd.Index, values: np.ndarray) -> None:
        self.ids, self.values = pd.Index(list(map(id_text, ids)), dtype=object), values

    def of(self, wanted: pd.Series, draw: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Columns for the wanted ids. `draw` makes them for the rows that first show a new id."""
        positions = match_ids(wanted, self.ids)
        if (unseen := np.flatnonzero(positions < 0)).size:
            codes, ids = pd.factorize(pd.Index(list(map(id_text, wanted.iloc[unseen]))))
            _, firsts = np.unique(codes, return_index=True)
            self.values = np.hstack([self.values, draw(unseen[firsts])])
            positions[unseen] = len(self.ids) + codes
            self.ids = self.ids.append(ids)
        return self.values[:, positions]


class _Effects:
    """Each unit's effect, its group's included.

    Fixed effects have no prior, so a new unit or group draws from a normal with the mean and the
    spread of that path's fitted effects.
    """

    def __init__(self, data: PanelData, draws: ParameterDraws, rng: np.random.Generator) -> None:
        self._data, self._rng, layout = data, rng, data.layout
        units = draws.total_effects(layout, fixed=data.effects == "fixed")
        groups = draws.group_effects
        self._centre = np.zeros((len(units), 1))
        self._unit_sd, self._group_sd = draws.sigma_unit[:, None], draws.sigma_group[:, None]
        if data.effects == "fixed":
            self._centre, groups = units.mean(axis=1, keepdims=True), None
            self._unit_sd = units.std(axis=1, keepdims=True)
            if layout.group is not None:
                groups = layout.group_sums(units.T).T / np.bincount(layout.group)
                self._group_sd = groups.std(axis=1, keepdims=True)
                self._unit_sd = (units - groups[:, layout.group]).std(axis=1, keepdims=True)
        self._units = _Drawn(layout.units, units)
        self._groups = None if groups is None else _Drawn(layout.groups, groups)

    def of(self, table: pd.DataFrame) -> np.ndarray:
        def new_units(rows: np.ndarray) -> np.ndarray:
            centre = self._centre
            if self._groups is not None:
                centre = self._groups.of(group_labels(self._data, table.iloc[rows]), new_groups)
            return centre + self._unit_sd * self._normal(len(rows))

        def new_groups(rows: np.ndarray) -> np.ndarray:
            return self._centre + self._group_sd * self._normal(len(rows))

        return self._units.of(unit_column(self._data, table), new_units)

    def _normal(self, count: int) -> np.ndarray:
        return self._rng.standard_normal((len(self._centre), count))


class _PeriodWalk:
    """Period effects that go on from the last as a driftless random walk.

    A path's step variance is the sum of its squared fitted steps over a chi-squared draw, so a
    step is Student's t with as many degrees of freedom as there are fitted steps.
    """

    def __init__(self, data: PanelData, draws: ParameterDraws, rng: np.random.Generator) -> None:
        self._periods, self._rng = data.layout.periods, rng
        self._fitted = data.terms.period_effects(draws.beta)
        self._rows, (order, gaps) = data.rows, timeline(data.rows)
        steps = np.diff(self._fitted[:, order], axis=1) * np.sqrt(np.median(gaps) / gaps)
        self._step_sd = np.sqrt((steps**2).sum(axis=1) / rng.chisquare(steps.shape[1], len(steps)))
        self._current = self._fitted[:, order[-1]]
        if steps.shape[1] < 3:
            warn(
                f"{len(self._periods)} periods say little of how period effects move, so a few "
                "paths will be extreme. Summarise them by quantiles, not by means."
            )

    def effect(self, period: Any) -> np.ndarray:
        if period is None:
            step = self._step_sd * self._rng.standard_normal(len(self._step_sd))
            self._current = self._current + step
            return self._current
        if (position := fitted_positions(self._rows, [period])[0]) < 0:
            raise InputError(
                f"period={period!r} is not a fitted period ({listing(self._periods, most=10)}). "
                "Leave it out to draw the next future period."
            )
        return self._fitted[:, position]


def _path_sums(
    design: Callable[[pd.DataFrame], np.ndarray],
    inputs: pd.DataFrame,
    overrides: dict[str, np.ndarray],
    loadings: np.ndarray,
) -> np.ndarray:
    """Each path's design matrix times its loadings, for a few paths at a time."""
    units, inputs = len(inputs), inputs.infer_objects()
    inputs = inputs.astype({n: "category" for n in inputs if inputs[n].dtype.kind not in "biuf"})
    sums = np.empty((len(loadings), units, loadings.shape[2]))
    batch = max(1, _ROWS_AT_ONCE // units)
    for first in range(0, len(loadings), batch):
        checkpoint()
        paths = slice(first, first + batch)
        flat = {name: values[paths].ravel() for name, values in overrides.items()}
        rows, copies = _distinct_rows(list(flat.values()), units)
        chosen = inputs.iloc[rows % units].assign(**{n: values[rows] for n, values in flat.items()})
        sums[paths] = design(chosen)[copies].reshape(-1, units, loadings.shape[1]) @ loadings[paths]
    return sums


def _distinct_rows(columns: list[np.ndarray], units: int) -> tuple[np.ndarray, np.ndarray | slice]:
    """Rows to evaluate, and where each row finds its copy. A unit takes few size classes."""
    rows = np.arange(len(columns[0]))
    if any(column.dtype.kind == "f" for column in columns):
        return rows, slice(None)
    codes = rows % units
    for column in columns:
        values, levels = pd.factorize(column, use_na_sentinel=False)
        codes, distinct = pd.factorize(codes * len(levels) + values)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[codes] = rows
    return examples, codes
