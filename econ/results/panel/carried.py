"""What a predicted period takes from others: y[t-1], AR(1) errors and L(x)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from econ.data.history import Past
from econ.data.panel import PanelData
from econ.data.periods import period_steps
from econ.estimators.classical.estimates import ParameterDraws
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids

WHERE = "the data to predict"


def unit_column(data: PanelData, table: pd.DataFrame) -> pd.Series:
    return table[find_column(table, data.rows.unit, where=WHERE)]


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
