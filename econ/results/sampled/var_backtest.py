"""Score a panel VAR's forecasts of dates it has not seen, beside those of no change."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from econ.data.multivariate.future import future_dates
from econ.data.multivariate.history import SLACK, as_dates, date_positions, row_positions
from econ.data.multivariate.var import VARData
from econ.results.base import number
from econ.results.sampled.options import TotalsOptions, check_horizon
from econ.results.sampled.var_fit import PanelVARFit, forecast_both
from econ.results.sampled.var_forecast import COLUMNS, Regions
from geo.core.errors import InputError, listing, plural
from geo.core.ids import find_column, match_ids

_ADDED = ("observed", "no_change", "origin", "step")
MEASURES = ("mae", "no_change_mae", "rmse", "no_change_rmse", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class VARBacktest:
    """A panel VAR's forecasts of dates that it has not seen, from one origin or several.

    Attributes
    ----------
    origins : tuple of float
        The last date that each fit saw. `origin` is the latest, and `fit` its fit.
    level : float
        The probability in each interval.
    rows, totals : pandas.DataFrame
        The forecasts of each unit and of the whole region, with the `observed` values, those of
        `no_change`, the `origin` and the `step` after it.
    scores : pandas.DataFrame
        By date, response and origin: the mean absolute and root mean square errors of the model
        and of no change, and the share of units whose interval held the observed value.
    """

    origins: tuple[float, ...]
    level: float
    scores: pd.DataFrame
    rows: pd.DataFrame
    totals: pd.DataFrame
    fit: PanelVARFit | None

    @classmethod
    def joined(cls, tests: Sequence[VARBacktest]) -> VARBacktest:
        """One backtest from those of single origins, the earliest first."""
        scores = pd.concat([test.scores for test in tests])
        rows = pd.concat([test.rows for test in tests], ignore_index=True)
        totals = pd.concat([test.totals for test in tests], ignore_index=True)
        origins = tuple(test.origin for test in tests)
        return cls(origins, tests[-1].level, scores, rows, totals, tests[-1].fit)

    @property
    def origin(self) -> float:
        """The latest origin."""
        return self.origins[-1]

    @property
    def by_step(self) -> pd.DataFrame:
        """The scores by step and response, averaged over the origins.

        `relative_mae` is the model's mean absolute error over that of no change.
        """
        groups = self.scores.groupby(["step", "response"], sort=False)
        table = groups[[*MEASURES, "units"]].mean().round({"units": 0}).astype({"units": int})
        table = table.sort_values("step", kind="stable")
        return table.assign(relative_mae=table["mae"] / table["no_change_mae"])

    @property
    def final(self) -> pd.DataFrame:
        """The rows of `by_step` for the last step."""
        return self.by_step.loc[self.scores["step"].max()]

    def verdict(self) -> str:
        """A sentence that says where the model beat no change, and where it did not."""
        final = self.final
        wins = final["mae"] < final["no_change_mae"]
        beat, lost = (listing(final.index[which], most=13) for which in (wins, ~wins))
        said = f"better than no change for {beat}, but worse for {lost}"
        if not (beat and lost):
            which = "every response" if len(final) > 1 else beat or lost
            said = f"{'better' if beat else 'worse'} than no change for {which}"
        span = f"From {self.origin:g} to {self.scores.index[-1][0]:g}"
        if len(self.origins) > 1:
            origins = listing((f"{origin:g}" for origin in self.origins), most=10)
            span = f"{plural(self.scores['step'].max(), 'step')} ahead from {origins}"
        return f"{span}, by mean absolute error, the model does {said}."

    def _held(self) -> str:
        held = self.totals["observed"].between(self.totals["lower"], self.totals["upper"])
        return (
            f"The {self.level * 100:g}% intervals of the totals held {held.sum()} of {len(held)}."
        )

    def __repr__(self) -> str:
        return f"{self.verdict()} {self._held()}\n\n{self.by_step.to_string(float_format=number)}"

    def _repr_html_(self) -> str:
        table = self.by_step.to_html(float_format=number, border=0)
        return f"<div><p>{html.escape(self.verdict())} {self._held()}</p>{table}</div>"


def checked_origins(
    data: VARData, origin: float | Sequence[float], horizon: int | None
) -> tuple[list[float], int]:
    """The distinct origins in order, and the horizon, if the model can be tested from each."""
    origin = list(origin) if isinstance(origin, Set | Iterator) else origin
    if not np.size(origin):
        raise InputError("No origin was given. Give the last date that the fit may see.")
    dates = data.history.rows.layout.periods
    given = as_dates(pd.Series(np.ravel(origin), name="origin"), data.step).tolist()
    places = date_positions(dates.to_numpy(float), np.array(given, float), data.step)
    origins = [x if k < 0 else dates.tolist()[k] for x, k in zip(given, places, strict=True)]
    if taken := [name for name in (data.rows.unit, data.rows.time) if name in _ADDED]:
        raise InputError(
            f"A backtest has its own column {listing(taken)}. Rename that of the data."
        )
    for each in origins:
        data.split_at(each)  # refuses an origin that leaves too few dates to fit
    left = int((dates[-1] - max(origins)) / data.step + SLACK)
    if horizon is not None:
        check_horizon("horizon", horizon)
    if horizon is not None and horizon > left:
        raise InputError(
            f"horizon={horizon} is too long: the data end {plural(left, 'step')} after "
            f"{max(origins):g}. Shorten it, or choose earlier origins."
        )
    return sorted(set(origins)), horizon or left


def score_forecasts(
    data: VARData, fit: PanelVARFit, origin: float, later: pd.DataFrame, how: TotalsOptions
) -> VARBacktest:
    """Forecast the `later` rows of `data` by a `fit` to its dates up to `origin`.

    The totals are of the units that are seen at every date of the test that has data.
    """
    history, time, dates = data.history, data.rows.time, future_dates(fit.data, how.horizon)
    tested = date_positions(dates.astype(float), history.dates.astype(float), data.step) >= 0
    seen = history.rows.layout.unit_sums(tested.astype(float))
    units = fit.data.history.rows.layout.units
    steady = seen[match_ids(units, history.rows.layout.units)] == len(set(history.dates[tested]))
    regions = Regions.of(fit.data, weight=how.weight).only(steady)
    outside = {find_column(later, name) for name in data.terms.design.columns} - {time}
    future = later if outside else None
    rows, totals = forecast_both(fit, replace(how, future=future, hold=True), regions)
    observed = _observed(data, rows)
    averaging, _ = regions.averaging(match_ids(rows[data.rows.unit].unique(), units))
    overall = (averaging @ observed.reshape(averaging.shape[1], -1)).ravel()

    def beside(table: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
        step = ((table[time] - origin) / data.step).round().astype(int)
        still = table["forecast"] - table["change"]
        table = table.assign(observed=values, no_change=still, origin=origin, step=step)
        return table.dropna(subset="observed").drop(columns="change").reset_index(drop=True)

    rows = beside(rows, observed)
    if rows.empty:
        raise InputError(f"No unit of {origin:g} is seen again. Choose another origin.")
    totals = beside(totals[[time, *COLUMNS, "units"]], overall)
    return VARBacktest((origin,), how.level, _scores(rows, time), rows, totals, fit)


def _observed(data: VARData, forecast: pd.DataFrame) -> np.ndarray:
    """What happened in each row of a forecast, or NaN."""
    layout, size = data.history.rows.layout, len(data.classes)
    heads = forecast.iloc[::size]  # a row for each unit and date
    unit = match_ids(heads[data.rows.unit], layout.units)
    period = date_positions(
        layout.periods.to_numpy(float), heads[data.rows.time].to_numpy(float), data.step
    )
    found = row_positions(layout, unit, period)
    return np.vstack([data.history.observed, np.full(size, np.nan)])[found].ravel()


def _scores(rows: pd.DataFrame, time: Any) -> pd.DataFrame:
    miss, still = rows["forecast"] - rows["observed"], rows["no_change"] - rows["observed"]
    measures = {
        "mae": miss.abs(),
        "no_change_mae": still.abs(),
        "rmse": miss**2,
        "no_change_rmse": still**2,
        "coverage": rows["observed"].between(rows["lower"], rows["upper"]),
    }
    groups = pd.DataFrame(measures).groupby([rows[time], rows["response"]], sort=False)
    scores = groups.mean().assign(units=groups.size())
    scores = scores.join(rows.groupby([time, "response"])[["origin", "step"]].first())
    scores[["rmse", "no_change_rmse"]] **= 0.5
    return scores.sort_values("step", kind="stable")
