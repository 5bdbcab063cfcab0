"""Forecast a panel VAR by simulating paths, each with its own parameters, effects and errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from econ.data.block import Block
from econ.data.layout import sorted_codes
from econ.data.multivariate.future import future_dates, future_regressors
from econ.data.multivariate.system import Draws, for_many_solves, neighbours, reduced_form
from econ.data.multivariate.var import VARData
from econ.data.rows import read_rows
from econ.results.base import seeded
from econ.results.sampled.options import TotalsOptions
from geo.core import progress
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column, match_ids
from geo.core.memory import require_memory

if TYPE_CHECKING:
    from geo.tables.read import TableLike

COLUMNS = ("response", "forecast", "lower", "upper", "change")
_FLOATS_AT_ONCE = 250_000
_MOST_ORIGINS = 30
# `python -m benchmarks.var_totals --design` runs the cases on which the next two were chosen.
#: In the totals' intervals, the prior counts as this many errors.
_PRIOR_WEIGHT = 4.0
#: Its standard deviation joins this share of the change that is forecast, and of the one-step
#: error repeated at every step.
_PRIOR_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Regions:
    """The groups over which a forecast is added up.

    `codes` gives each unit of the history its place in `labels`, or -1 to leave it out. `sizes`
    gives its weight.
    """

    labels: pd.Index
    codes: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls,
        data: VARData,
        table: TableLike | None = None,
        by: str | None = None,
        weight: str | None = None,
    ) -> Regions:
        """Read each unit's last value of the columns `by` and `weight`, in `table` or the panel."""
        units, panel = data.history.rows.layout.units, data.history.rows.table
        given = panel if table is None else read_rows(table, data.rows.unit)
        where = (
            "the fit's data (give a table of regions for other columns)"
            if table is None
            else "the table of regions"
        )
        if table is not None and by is None and weight is None:
            raise InputError("Name the column of regions as by, or leave their table out.")

        def last_values(source: pd.DataFrame, name: str) -> pd.Series:
            ids, column = (
                source[find_column(source, x, where=where)] for x in (data.rows.unit, name)
            )
            if source is not panel and (column.groupby(ids).nunique() > 1).any():
                raise InputError(f"A unit has several values of {name} in {where}. Keep one.")
            last = column.groupby(ids).last()
            values = last.reset_index(drop=True).reindex(match_ids(units, last.index))
            if (lacking := values.isna().to_numpy()).any():
                raise InputError(
                    f"There is no {name} in {where} for {listing(units[lacking])}. Add it."
                )
            return values

        sizes = np.ones(len(units))
        if name := weight or (data.shares and data.shares.total):
            values = last_values(given if weight else panel, str(name))
            sizes = pd.to_numeric(values, errors="coerce").to_numpy(float)
            if (wrong := ~(np.isfinite(sizes) & (sizes > 0))).any():
                raise InputError(
                    f"{name} is not a number above 0 for {listing(units[wrong])}. Correct it."
                )
        if by is None:
            return cls(pd.Index(["all"]), np.zeros(len(units), dtype=int), sizes)
        codes, labels = sorted_codes(last_values(given, by))
        return cls(labels, codes, sizes)

    def only(self, kept: np.ndarray) -> Regions:
        """The same regions, counting only the units that are `kept`."""
        return replace(self, codes=np.where(kept, self.codes, -1))

    def averaging(self, units: np.ndarray) -> tuple[sparse.csr_array, pd.DataFrame]:
        """The matrix that averages `units` by region, and each region's `units` and `size`."""
        places = np.flatnonzero(self.codes[units] >= 0)
        present, codes = np.unique(self.codes[units[places]], return_inverse=True)
        sizes = self.sizes[units[places]]
        sums = np.bincount(codes, sizes)
        matrix = sparse.csr_array((sizes / sums[codes], (codes, places)), (len(sums), len(units)))
        return matrix, pd.DataFrame(
            {"units": np.bincount(codes), "size": sums}, self.labels[present]
        )


class Forecasts(NamedTuple):
    """The tables of `PanelVARFit.forecast` and `forecast_totals`."""

    units: pd.DataFrame
    totals: pd.DataFrame


class _Record(NamedTuple):
    """The mean `squares` of earlier errors and their `counts`, as regions x steps x classes.

    `moves` is the mean square of each total's observed change over one step.
    """

    squares: np.ndarray
    counts: np.ndarray
    moves: np.ndarray


def forecast_tables(
    data: VARData, posterior: Draws, how: TotalsOptions, regions: Regions
) -> Forecasts:
    """Forecast the units and the `regions` from one set of paths.

    The forecast is the mean of the paths on the modelled scale, turned back into shares. That is
    near each share's median, and unlike the medians it adds up to one.
    """
    history, paths, horizon = data.history, how.paths, how.horizon
    tails = (1 + np.array([-1, 1]) * how.level) / 2
    if taken := [name for name in (data.rows.unit, data.rows.time) if name in COLUMNS]:
        raise InputError(
            f"A forecast has its own column {listing(taken)}. Rename that of the data."
        )
    rows = origin_rows(data)
    units = history.rows.layout.units[history.rows.layout.unit[rows]]
    dates = future_dates(data, horizon)
    regressors = future_regressors(data, rows, dates, how.future, hold=how.hold)
    kept = data.lags + 3  # the lags, the level, the effects and the new values
    require_memory(
        8.0 * paths * len(rows) * len(data.responses) * kept,
        job=f"Simulating {paths:,} paths for {len(rows):,} units",
        instead="Ask for fewer paths.",
    )
    back = data.shares.backward if data.shares else np.asarray
    averaging, facts = regions.averaging(history.rows.layout.unit[rows])
    summaries = []
    with progress.task("Forecasting", horizon) as advance:
        for batches in simulate(data, posterior, rows, regressors, paths, seeded(how.seed)):
            summaries.append(_summaries(batches, back, tails, averaging))
            advance()
    by_unit, by_region = (np.stack(each, axis=2) for each in zip(*summaries, strict=True))

    def table(values: np.ndarray, last: np.ndarray, labels: pd.Index, name: str) -> pd.DataFrame:
        names = [name, data.rows.time, "response"]
        index = pd.MultiIndex.from_product([labels, dates, data.classes], names=names)
        centre, lower, upper = values
        columns = {"forecast": centre, "lower": lower, "upper": upper}
        columns["change"] = centre - last[:, None]
        return pd.DataFrame({key: x.ravel() for key, x in columns.items()}, index).reset_index()

    last = history.observed[rows]
    if how.calibrate:
        centre, lower, upper = by_region
        record = _earlier_errors(data, posterior, horizon, rows, averaging)
        half = _half_widths(record, centre - (averaging @ last)[:, None], how.level)
        least, most = (0.0, 1.0) if data.shares else (-np.inf, np.inf)
        lower = np.minimum(lower, (centre - half).clip(least, most))
        upper = np.maximum(upper, (centre + half).clip(least, most))
        by_region = np.stack([centre, lower, upper])
    totals = table(by_region, averaging @ last, facts.index, "region").join(facts, on="region")
    amounts = totals[["forecast", "lower", "upper"]].mul(totals["size"], axis=0)
    totals = totals.join(amounts.add_prefix("total_"))
    return Forecasts(table(by_unit, last, units, data.rows.unit), totals)


def simulate(
    data: VARData,
    posterior: Draws,
    rows: np.ndarray,
    regressors: list[np.ndarray],
    paths: int,
    rng: np.random.Generator,
) -> Iterator[Sequence[np.ndarray]]:
    """Yield the modelled levels at each future date, in batches of paths x units x Q.

    Paths come in pairs with opposite noise, so their mean has next to no simulation error.
    """
    layout = data.history.rows.layout
    units = layout.units[layout.unit[rows]]
    block = Block.cut(data.weights, units) if data.is_spatial else None
    solver = for_many_solves(block) if block and data.phi != "none" else None
    which = np.arange(len(units)) if data.effects == "pooled" else data.effect_numbers(units)
    last, (recent, known) = data.history.values[rows], data.recent_series(data.history, rows)
    volatility = None
    if data.errors == "student":
        volatility = data.volatility(rows, block.matrix.dot if block else None)
        volatility = volatility / data.system.typical_volatility
    # A sparse solve is quickest on what fits the cache, and a dense one on many columns at once.
    floats = _FLOATS_AT_ONCE * (1 if solver is None or solver.is_sparse else 16)
    pairs, at_once = posterior.spread(math.ceil(paths / 2)), max(floats // last.size // 2, 1)

    def batch(half: Draws) -> Iterator[np.ndarray]:
        draws = half.take(np.tile(np.arange(len(half)), 2))
        effects = data.unit_effects(half, rng, which)
        # The second path of a pair has its effects mirrored about their mean.
        effects = np.concatenate([effects, 2 * data.unit_effects(half, None, which) - effects])
        lags = data.lag_coefficients(draws)

        def step(terms: list[np.ndarray], x: np.ndarray) -> np.ndarray:
            noise = _errors(half, len(rows), volatility, rng)
            right = np.concatenate([noise, -noise]) + effects + x @ draws.b[:, : x.shape[1]]
            for k, earlier in enumerate(terms):
                right += earlier @ lags[0, :, k]
                if block and data.neighbour_lags:
                    right += neighbours(block, earlier @ lags[1, :, k])
            return reduced_form(solver, draws.phi, right)

        level, series = last, list(recent)
        for done, x in enumerate(regressors):
            series = [step(data.lag_terms(series, known + done), x), *series[:-1]]
            level = level + series[0] if data.differences else series[0]
            yield level

    yield from zip(*map(batch, pairs.batches(at_once)), strict=True)


def _errors(
    draws: Draws, units: int, volatility: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """One date's errors, as draws x units x Q. Student-t errors keep the origin's `volatility`."""
    count, size, _ = draws.sigma_u.shape
    errors = rng.standard_normal((count, units, size)) @ np.linalg.cholesky(draws.sigma_u).mT
    if volatility is None:
        return errors
    arrays = draws.arrays()
    df = arrays["degrees_of_freedom"][:, None, None]
    errors *= np.sqrt(df / rng.chisquare(df, (count, units, 1)))
    errors += rng.standard_normal((count, 1, size)) @ np.linalg.cholesky(arrays["sigma_date"]).mT
    return errors * volatility ** arrays["powers"][:, None]


def _summaries(
    batches: Sequence[np.ndarray], back: Callable, tails: np.ndarray, averaging: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """One date's centres and quantiles, as 3 x units x classes and as 3 x regions x classes."""
    parts, at_once = [], max(_FLOATS_AT_ONCE // sum(batch[:, 0].size for batch in batches), 1)
    means: Any = 0.0
    for first in range(0, batches[0].shape[1], at_once):
        chosen = slice(first, first + at_once)
        values = np.concatenate([batch[:, chosen] for batch in batches])
        paths = back(values).swapaxes(0, 1)
        parts.append([back(values.mean(axis=0)), *np.quantile(paths, tails, axis=1)])
        means += averaging[:, chosen] @ paths.reshape(len(paths), -1)
    by_unit = np.concatenate(parts, axis=1)
    bounds = np.quantile(means.reshape(len(means), *paths.shape[1:]), tails, axis=1)
    return by_unit, np.stack([averaging @ by_unit[0], *bounds])


def _earlier_errors(
    data: VARData, posterior: Draws, horizon: int, rows: np.ndarray, averaging: sparse.csr_array
) -> _Record:
    """How far the posterior mean, run on from each earlier date, missed the regions' totals.

    `averaging` applies to `rows`. Each error is of those of their units that were seen at both
    ends, and knows the regressors' later values.
    """
    history, layout = data.history, data.history.rows.layout
    back = data.shares.backward if data.shares else np.asarray
    column = np.full(layout.n_units, -1)  # of each unit in `averaging`
    column[layout.unit[rows]] = np.arange(len(rows))
    ready = _is_ready(data)
    # Both arrays have one more row, which the place -1 reaches.
    following = np.full(layout.n_rows + 1, -1)
    following[history.previous[history.previous >= 0]] = np.flatnonzero(history.previous >= 0)
    terms = np.full((layout.n_rows + 1, len(data.terms.kept)), np.nan)
    terms[history.positions(data.rows.table)] = data.terms.own(data.rows.table)
    # Sums of squares and their counts, of the observed moves and then of each step's errors.
    squares, counts = np.zeros((2, averaging.shape[0], 1 + horizon, len(data.classes)))

    def add(place: int, start: np.ndarray, gaps: np.ndarray, usable: np.ndarray) -> None:
        units = column[layout.unit[start]]
        usable = usable & (units >= 0)
        weights = averaging[:, units[usable]]
        share = weights.sum(axis=1)[:, None]
        squares[:, place] += (weights @ gaps[usable] / np.where(share > 0, share, 1)) ** 2
        counts[:, place] += share > 0

    for period in layout.slices[-1 - _MOST_ORIGINS : -1]:
        start = np.arange(period.start, period.stop)
        moves = history.observed[following[start]] - history.observed[start]
        add(0, start, moves, following[start] >= 0)
        start = start[ready[period]]
        later: list[np.ndarray] = []  # the same units' rows, step by step
        reached = following[start]
        while len(later) < horizon and (reached >= 0).any():
            later.append(reached)
            reached = following[reached]
        if not later:
            continue
        regressors, usable = [np.nan_to_num(terms[each]) for each in later], np.array(True)
        # The mean of two paths with opposite noise has none.
        paths = simulate(data, posterior.mean(), start, regressors, 2, seeded(0))
        for step, (reached, (pair,)) in enumerate(zip(later, paths, strict=True), 1):
            usable = usable & (reached >= 0) & np.isfinite(terms[reached]).all(axis=1)
            add(step, start, history.observed[reached] - back(pair.mean(axis=0)), usable)
    means = squares / counts.clip(1)
    return _Record(squares=means[:, 1:], counts=counts[:, 1:], moves=means[:, :1])


def _half_widths(record: _Record, change: np.ndarray, level: float) -> np.ndarray:
    """Half of each Student's t interval, given the `change` that is forecast for each total.

    The model takes the shocks that all units share to be independent from date to date. A boom or
    a policy that lasts is not, and adding up the units leaves little else, so the paths of a total
    lie too close together. The errors of forecasts from earlier dates size its interval instead.

    Errors h steps ahead overlap, so m of them count as ``(m + h - 1) / h``. A fit to one
    or two dates has next to no error at them, so the total's own moves stand in at first.
    """
    ahead = np.arange(1, change.shape[1] + 1)[:, None]
    weights = np.where(record.counts > 0, (record.counts + ahead - 1) / ahead, 0)
    one_step = record.squares[:, :1] + record.moves / record.counts[:, :1].clip(1) ** 2
    prior = _PRIOR_SHARE**2 * (change**2 + ahead**2 * one_step)
    freedom = _PRIOR_WEIGHT + weights
    variance = (_PRIOR_WEIGHT * prior + weights * record.squares) / freedom
    return special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance)


def origin_rows(data: VARData) -> np.ndarray:
    """The rows of the history, all at its last date, from which units can be forecast."""
    layout = data.history.rows.layout
    ready = (layout.period == len(layout.periods) - 1) & _is_ready(data)
    left = layout.units.delete(layout.unit[ready])
    why = f"they lack {layout.periods[-1]}, or the dates before it that the lags need"
    if not ready.any():
        raise InputError(f"No unit can be forecast: {why}. Leave that date out of the data.")
    if len(left):
        message = f"{len(left):,} of {layout.n_units:,} units get no forecast, as {why}"
        warn(f"{message}: {listing(left)}.", DroppedWarning)
    return np.flatnonzero(ready)


def _is_ready(data: VARData) -> np.ndarray:
    """Which rows of the history have the lags and the effect that a forecast from them needs."""
    layout, ready = data.history.rows.layout, data.history.has_past(data.options.depth - 1)
    if data.effects == "pooled":
        return ready
    return ready & (match_ids(layout.units, data.rows.layout.units) >= 0)[layout.unit]
