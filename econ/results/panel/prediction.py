"""The best linear unbiased predictor, for fitted rows, new periods and new units.

A predicted period may take y[t-1], AR(1) errors and L(x) from others.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from econ.data.block import Block
from econ.data.history import Past
from econ.data.lag import WeightsLike, as_weights, check_covered
from econ.data.layout import Layout
from econ.data.missing import WiderLag
from econ.data.multivariate.equations import SystemData
from econ.data.panel import PanelData
from econ.data.periods import effect_positions, fitted_positions, period_steps, timeline
from econ.data.rows import PanelSource, read_rows
from econ.estimators.classical.estimates import ParameterDraws
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids

_WHERE = "the data to predict"


def predict(
    data: PanelData,
    point: ParameterDraws,
    new: PanelSource | None,
    *,
    effects: bool,
    weights: WeightsLike | None,
) -> pd.Series:
    """The mean response of each row, given the data. Periods are taken in the order of time."""
    if new is None:
        table = data.rows.table.iloc[np.argsort(data.layout.order)]
    else:
        table = rows_to_predict(data, new)
        if data.parsed.time_lags:
            table, usable = _with_lags(data, table)
            if not usable.all():
                found = pd.Series(np.nan, table.index, name=data.response)
                if usable.any():
                    rest = predict(data, point, table[usable], effects=effects, weights=weights)
                    found[usable] = rest.to_numpy()
                return found
    time, terms, beta = time_column(data, table), data.terms, point.beta
    layout = Layout.of(unit_column(data, table), time)
    rows, filters = table.iloc[layout.order], Filters(data, weights)
    own_means, lagged_means = (terms.inputs(rows) @ terms.loadings(beta)[0]).T
    effect = np.full(len(rows), _average_effect(data, point))
    effect = _effects(data, point, rows) if effects else effect
    steps = np.zeros(len(layout.periods), dtype=int)
    if data.spec.dynamic or data.spec.serial:
        if time is None:  # the rows form the next period
            steps[:] = period_steps(data.history).max() + 1
        else:
            steps = period_steps(data.history, layout.periods)[-len(steps) :]
    past = PastResponses(data) if data.spec.dynamic else None
    errors = SerialErrors(data, point) if data.spec.serial and effects else None
    dated = time is not None or new is None
    spare = _spare_neighbours(data, point, layout.periods) if dated else {}

    predicted = np.full(len(rows), np.nan)
    for period in np.argsort(steps, kind="stable"):
        here, step = np.arange(len(rows))[layout.slices[period]], int(steps[period])
        if past is not None:
            here = here[~past.is_initial(step, rows.iloc[here])]
        if not len(here):
            continue
        ids = layout.units[layout.unit[here]]
        mean, to_lag = own_means[None, here], lagged_means[None, here]
        if data.period_effects:
            labels = data.layout.periods[timeline(data.rows)[0]] if time is None else layout.periods
            place = effect_positions(data.rows, labels[[-1 if time is None else period]])
            mean = mean + terms.period_effects(beta)[:, place]
        if past is not None:
            before, (tau, eta) = past.before(step, rows.iloc[here]), terms.time_lags(beta)
            mean, to_lag = mean + tau * before, to_lag + eta * before
        noise = np.zeros_like(mean) if errors is None else errors.expected(step, ids)[0]
        beside = spare.get(period)
        response = filters.response(point, ids, mean, to_lag, effect[here][None], noise, beside)
        predicted[here] = response[0]
        if past is not None:
            past.add(step, ids, response)
    return pd.Series(predicted[np.argsort(layout.order)], table.index, name=data.response)


def _spare_neighbours(
    data: PanelData, point: ParameterDraws, periods: pd.Index
) -> dict[int, pd.Series]:
    """For each of the periods that was fitted, what its rows that lacked a term pass to W.

    Their responses are known, and the fit had them among the neighbours.
    """
    if not isinstance(data.lag, WiderLag):
        return {}
    terms, wide, others = data.terms, data.lag.whole.layout, data.lag.others
    _, eta = terms.time_lags(point.beta)
    of_past = eta if terms.lags_the_past else []
    loadings = np.concatenate([point.beta[0, terms.lag_part], of_past, point.rho])
    passed = pd.Series(data.to_lag()[others] @ loadings, wide.units[wide.unit[others]])
    places = fitted_positions(data.rows, periods) if data.rows.time is not None else [0]
    return {k: passed[wide.period[others] == place] for k, place in enumerate(places) if place >= 0}


class Filters:
    """Solves one period of a model for its response. The last period's blocks of W are kept."""

    def __init__(self, data: PanelData, weights: WeightsLike | None) -> None:
        if weights is not None and not data.uses_weights:
            raise InputError(
                "This model has no spatial term, so weights change nothing. Omit them."
            )
        self._data = data
        self._weights: Any = data.weights if weights is None else as_weights(weights)
        self._last: tuple[pd.Index, Block, Block] | None = None

    def response(
        self,
        draws: ParameterDraws,
        ids: pd.Index,
        mean: np.ndarray,
        to_lag: np.ndarray,
        effect: np.ndarray,
        noise: np.ndarray,
        beside: pd.Series | None = None,
    ) -> np.ndarray:
        """``S^-1 (mean + W to_lag + R^-1 (effect + noise))``, with a row for each draw.

        S and R are the filters of the lag and the error. The effect may lie outside R. `beside`
        holds, by id, what further neighbours with known responses add before W is applied.
        """
        data = self._data
        if not data.uses_weights:
            return mean + effect + noise
        if self._last is None or not self._last[0].equals(ids):
            first = self._cut(self._weights, ids)
            second = first if data.error_weights is None else self._cut(data.error_weights, ids)
            self._last = ids, first, second
        _, block, error_block = self._last
        if data.spec.filter_effects:
            noise = effect + noise
        else:
            mean = mean + effect
        if data.has_error:
            noise = error_block.solve(draws.error_rho(data), noise.T).T
        total = (mean + noise).T
        if beside is not None and len(beside := beside[match_ids(beside.index, ids) < 0]):
            known = self._weights.ids[match_ids(ids, self._weights.ids)]
            links = self._cut(self._weights, known.append(beside.index)).matrix[: len(ids)]
            block = Block(links[:, : len(ids)], None)
            total = total + links[:, len(ids) :] @ beside.to_numpy()[:, None]
        if to_lag.any():
            total = total + block.matrix @ to_lag.T
        return (block.solve(draws.rho, total) if data.has_lag else total).T

    @staticmethod
    def _cut(weights: Any, ids: pd.Index) -> Block:
        check_covered(weights, ids)
        return Block.cut(weights, ids)


def _with_lags(data: PanelData, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows with their lags, and which of them have all that the terms read."""
    past, time = Past(data.source, data.spec), time_column(data, table)
    steps = np.full(len(table), np.nanmax(past.steps) + 1) if time is None else past.steps_of(time)
    table = lagged_rows(data, past, table, steps)
    read = [lag.name for lag in data.parsed.time_lags if lag.name in data.terms.columns]
    return table, table[read].notna().all(axis=1).to_numpy()


def rows_to_predict(data: PanelData, new: PanelSource) -> pd.DataFrame:
    table = read_rows(new, data.rows.unit, data.rows.time, data.rows.group)
    if table.empty:
        raise InputError("The data to predict have no rows. Give at least one.")
    return table


def group_labels(data: PanelData, unseen: pd.DataFrame) -> pd.Series:
    """The groups of units that the fit has not seen, which their rows must give."""
    labels = unseen[find_column(unseen, data.rows.group, where=_WHERE)]
    if labels.isna().any():
        units = unit_column(data, unseen)[labels.isna().to_numpy()].unique()
        raise InputError(f"These new units have no {labels.name}: {listing(units)}. Fill it in.")
    return labels


def _average_effect(data: PanelData, point: ParameterDraws) -> float:
    """Fixed effects hold the intercept, so theirs is not zero."""
    if data.effects != "fixed" or point.unit_effects is None:
        return 0.0
    return float(point.unit_effects.mean())


def _effects(data: PanelData, point: ParameterDraws, rows: pd.DataFrame) -> np.ndarray:
    layout, average = data.layout, _average_effect(data, point)
    seen = point.total_effects(layout, fixed=data.effects == "fixed")[0]
    positions = match_ids(unit_column(data, rows), layout.units)
    effects = np.append(seen, average)[positions]
    unseen = positions < 0
    if point.group_effects is not None and layout.groups is not None and unseen.any():
        groups = match_ids(group_labels(data, rows[unseen]), layout.groups)
        effects[unseen] = np.append(point.group_effects, average)[groups]
    return effects


def time_column(data: PanelData | SystemData, table: pd.DataFrame) -> pd.Series | None:
    """The rows' periods, or None if they can all be of one."""
    if data.rows.time is None:
        return None
    try:
        return table[find_column(table, data.rows.time, where=_WHERE)]
    except InputError:
        if unit_column(data, table).is_unique:
            return None
        raise


def unit_column(data: PanelData | SystemData, table: pd.DataFrame) -> pd.Series:
    return table[find_column(table, data.rows.unit, where=_WHERE)]


class PastResponses:
    """The responses that a dynamic model takes y[t-1] from: observed, and then computed."""

    def __init__(self, data: PanelData) -> None:
        self._data, self._name, layout = data, data.terms.dynamic[0], data.history.layout
        self._computed: dict[int, tuple[pd.Index, np.ndarray]] = {}
        self._observed = {
            step: (layout.units[layout.unit[rows]], data.observed[None, rows])
            for step, rows in zip(period_steps(data.history).tolist(), layout.slices, strict=True)
        }

    def add(self, step: int, ids: pd.Index, values: np.ndarray) -> None:
        self._computed = {step: (ids, values)}

    def is_initial(self, step: int, table: pd.DataFrame) -> np.ndarray:
        """Which rows are of the fitted data and only supplied a lag, having none of their own."""
        now, then = (self._found(self._observed, at, table)[0] for at in (step, step - 1))
        return ~np.isnan(now) & np.isnan(then) & np.isnan(self._given(table)[0])

    def before(self, step: int, table: pd.DataFrame, *, drawn: bool = False) -> np.ndarray:
        """y[t-1] for each row. A `drawn` path continues itself, and a prediction the data."""
        known = (self._found(each, step - 1, table) for each in (self._observed, self._computed))
        sources = [self._given(table), *known]
        first, *others = reversed(sources) if drawn else sources
        for other in others:
            first = np.where(np.isnan(first), other, first)
        if (absent := np.isnan(first).any(axis=0)).any():
            raise InputError(
                f"{self._name} would be a lag across a gap in time for {absent.sum():,} units, "
                f"which have no response in the period before: "
                f"{listing(unit_column(self._data, table)[absent])}. Predict the periods between "
                f"too, or give a column {self._name!r}."
            )
        return first

    def _given(self, table: pd.DataFrame) -> np.ndarray:
        if self._name not in table:
            return np.full((1, len(table)), np.nan)
        return pd.to_numeric(table[self._name], errors="coerce").to_numpy(float)[None]

    def _found(self, store: dict, step: int, table: pd.DataFrame) -> np.ndarray:
        ids, values = store.get(step, (pd.Index([]), np.empty((1, 0))))
        positions = match_ids(unit_column(self._data, table), ids)
        return np.where(positions < 0, np.nan, np.pad(values, ((0, 0), (0, 1)))[:, positions])


class SerialErrors:
    """The AR(1) errors of the fitted rows and of those drawn since, with a row for each draw."""

    def __init__(self, data: PanelData, draws: ParameterDraws) -> None:
        layout = data.layout
        self._data, self._draws, self._psi = data, draws, np.reshape(draws.psi, (-1, 1))
        self._steps = period_steps(data.rows)[layout.period]
        self._effects = draws.total_effects(layout, fixed=data.effects == "fixed")
        self._drawn_ids, self._drawn_steps = pd.Index([], dtype=object), np.zeros(0)
        self._drawn = np.zeros((len(draws.beta), 0))

    def expected(self, step: int, ids: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """The errors' means at a step, and their standard deviations in units of sigma_e.

        Only a unit's nearest error on each side tells of it. With the correlations a and b to
        those, the mean is ``(a (1 - b^2) before + b (1 - a^2) after) / (1 - a^2 b^2)``. A fitted
        row's own error is what is being predicted, so it is at the stationary distribution.
        """
        (before, back), (after, on) = (self._nearest(step, ids, side) for side in (-1, 1))
        drawn = match_ids(ids, self._drawn_ids)
        since = np.append(step - self._drawn_steps, 0)[drawn]
        nearer = (since > 0) & (since <= back)
        before[:, nearer], back = self._drawn[:, drawn[nearer]], np.where(nearer, since, back)
        a, b = (
            np.where(np.isfinite(gap) & (on > 0), self._psi ** np.nan_to_num(gap, posinf=0), 0.0)
            for gap in (back, on)
        )
        both = 1 - (a * b) ** 2
        mean = (a * (1 - b**2) * before + b * (1 - a**2) * after) / both
        return mean, np.sqrt((1 - a**2) * (1 - b**2) / both / (1 - self._psi**2))

    def add(self, step: int, ids: pd.Index, values: np.ndarray) -> None:
        kept = np.setdiff1d(np.arange(len(self._drawn_ids)), match_ids(ids, self._drawn_ids))
        self._drawn_ids = self._drawn_ids[kept].append(ids.astype(object))
        self._drawn_steps = np.append(self._drawn_steps[kept], np.full(len(ids), step))
        self._drawn = np.hstack([self._drawn[:, kept], values])

    def _nearest(self, step: int, ids: pd.Index, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's nearest fitted error on one side of a step, and how many steps away it is."""
        layout, away = self._data.layout, side * (self._steps - step)
        rows = np.flatnonzero(away >= 0)
        rows = rows[np.argsort(-away[rows], kind="stable")]
        nearest = np.full(layout.n_units + 1, -1)
        nearest[layout.unit[rows]] = rows  # the last to be written is the nearest
        chosen = nearest[match_ids(ids, layout.units)]
        values = fitted_errors(self._data, self._draws, self._effects, chosen)
        return values, np.where(chosen < 0, np.inf, away[chosen])


def fitted_errors(
    data: PanelData, draws: ParameterDraws, effects: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """What the terms, the filters and the units' `effects` leave of some fitted rows, by draw."""
    own = effects[:, data.layout.unit[rows]]
    if not data.spec.filter_effects:
        _, lagged_dummies = data.disturbances.dummies
        own = own - (draws.error_rho(data) * (lagged_dummies[rows] @ effects.T)).T
    return draws.residual_loadings(data.arrays) @ data.arrays.columns[rows].T - own


def lagged_rows(
    data: PanelData, past: Past, table: pd.DataFrame, steps: np.ndarray
) -> pd.DataFrame:
    """The rows with each L() that the terms read. Only a row of the fit's data may lack one."""
    table = past.with_lags(table, steps, data.parsed.time_lags)
    for name in [lag.name for lag in data.parsed.time_lags if lag.name in data.terms.columns]:
        if (absent := table[name].isna().to_numpy() & ~past.holds(table, steps)).any():
            raise InputError(
                f"{name} has no earlier value for {absent.sum():,} rows to predict (units "
                f"{listing(unit_column(data, table)[absent].unique())}). Predict the periods "
                f"between too, or give a column {name!r}. To run a lag of the response forward, "
                "fit with dynamic=True."
            )
    return table
