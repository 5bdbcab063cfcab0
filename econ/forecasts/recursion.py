"""Forecast from a fitted model: grow every city from its last count, path by path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel, Rates
from econ.cities.dropped import dropped_rows, gather, warn_dropped
from econ.cities.national import BASELINE
from econ.cities.spells import describe_jumps
from econ.forecasts.controls import read_outlooks
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History, warn_of_old_counts
from econ.forecasts.nations import central
from econ.forecasts.options import ForecastOptions
from econ.forecasts.pairing import (
    Region,
    columns_read,
    fitted_size_classes,
    paired_by_region,
    unpredictable,
    warn_if_steps_are_unlike_spells,
    warn_of_extrapolation,
    warn_of_incredible_totals,
    warn_of_unfitted_cities,
    with_last_growth,
)
from econ.forecasts.paths import Simulation, Sizes, controlled
from econ.forecasts.result import MAX_STEPS, Forecast, years_to_report
from geo.core import progress
from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column
from geo.core.memory import require_memory
from geo.core.options import takes

if TYPE_CHECKING:
    from econ.results.panel.predictive import Predictive
    from econ.results.panel.result import PanelResult

_MOST_PEOPLE = 1e15  # a city's size is held within this factor of 1, so that it stays finite
_FEWEST_PEERS = 100  # the spells that set the limits of even the largest city's growth
_TYPICAL_PATHS = 101  # enough for the median of a regressor


@takes(ForecastOptions)
def forecast(options: ForecastOptions) -> Forecast:
    """Forecast the size of every city of a growth panel from a fitted model.

    Each path draws the parameters and effects once. It then grows each city from its own last
    count, one period of h years at a time, with spatially correlated errors::

        population <- population * exp(growth * h / 100)

    The city's size, size class and previous growth are updated before the next step. Decades ahead,
    `project_cities` is more accurate. A warning says when the regressors leave their fitted range,
    when a total is not credible, and when cities lie outside the fit's region.

    `fit` may be the result of `fit_by_region`, whose fits then each forecast their own region. A
    scenario is a `Rates`, or changes such as ``{"tfr": -0.5}`` that grow from nothing at the latest
    count to their full size one period later. With `national` or `totals`, the model gives only the
    cities' shares of their country's total.

    Returns
    -------
    Forecast
        The paths, with their medians and intervals.

    Examples
    --------
    >>> import econ
    >>> panel = econ.growth_panel("sample_rasters/cities/census.csv", id="city_id")
    >>> model = econ.PanelModel("growth ~ size_class", panel.table, id="city_id", time="period")
    >>> econ.forecast(model.fit(), panel, to=2030, paths=50).years
    (2020, 2030)
    """
    regions, panel = paired_by_region(options.fit, options.panel)
    paths = options.paths
    starts, dropped = _starts(regions, panel)
    cities = pd.concat(starts).sort_index()
    history = History(
        panel.counts, cities.reset_index(drop=True), options.country_column, options.country
    )
    years = years_to_report(history.year, options.to, panel.periods)
    outlooks = read_outlooks(history, options, LEARNT)
    warn_of_old_counts(cities, panel.unit)
    warn_if_steps_are_unlike_spells(panel)
    futures = _scenario_rates(regions, panel, options.scenarios or {}, years[0])
    # Two copies of every size in double precision, and the working arrays of one step.
    require_memory(
        (16.0 * len(futures) * len(years) + 100) * paths * len(cities),
        job=f"Forecasting {len(cities):,} cities along {paths:,} paths",
        instead="Use fewer paths or scenarios.",
    )
    people = {name: np.empty((len(years), paths, len(cities))) for name in futures}
    for number, (region, own) in enumerate(zip(regions, starts, strict=True)):
        if own.empty:
            continue
        warn_of_unfitted_cities(region.fit.data, panel, own[panel.unit])
        seed = options.seed + number
        for name, run in grown(region.fit, panel, own, years, futures, paths, seed).items():
            people[name][:, :, cities.index.get_indexer(own.index)] = run.reported
            run.check_bounded()
            if name == BASELINE:
                warn_of_extrapolation(region.fit.data.rows.table, run.regressors)
    sizes = {name: [Sizes.of(each) for each in values] for name, values in people.items()}
    warn_of_incredible_totals(central(outlooks), options.to, sizes[BASELINE][-1])
    if options.is_controlled:
        simulation = Simulation(history, years, options)
        # The baseline is scaled to every outlook, and another scenario to that of its own name.
        scaled = controlled(sizes.pop(BASELINE), years, outlooks, simulation)
        for name, unscaled in sizes.items():
            outlook = outlooks.get(name, central(outlooks))
            scaled |= controlled(unscaled, years, {name: outlook}, simulation)
        sizes = scaled
    given = options.totals is not None
    return Forecast(panel, years, options.level, history.cities, dropped, sizes, given)


def _starts(regions: list[Region], panel: GrowthPanel) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """The last counts that each region's forecast starts from, and the cities that are dropped."""
    last, starts = panel.last_counts, []
    reasons = pd.Series("its region has no fit", last.index, dtype=object)
    for fit, members in regions:
        own, reasons[members] = starting_points(fit, panel, last[members])
        starts.append(own)
    if (lost := reasons.notna()).all():
        raise InputError(f"No city can be forecast: {listing(reasons.unique())}.")
    dropped = gather([dropped_rows(last[panel.unit][lost], reasons[lost])])
    warn_dropped(dropped, "the forecast")
    return starts, dropped


def grown(
    fit: PanelResult,
    panel: GrowthPanel,
    cities: pd.DataFrame,
    years: Sequence[float],
    futures: Mapping[str, Rates | None],
    paths: int,
    seed: int,
) -> dict[str, _Paths]:
    """The paths of these cities under each scenario's rates."""
    steps = _steps(panel, cities["year"].to_numpy(float), years[-1])
    # Built for every scenario before any draw, so that rates which end too soon fail at once.
    covariates = {
        name: [step.covariates(panel, cities, rates) for step in steps]
        for name, rates in futures.items()
    }
    runs = {}
    with progress.task("Forecasting", len(futures) * len(steps)) as advance:
        for name, tables in covariates.items():
            runs[name] = _Paths(fit, panel, cities, fit.predictive(paths=paths, seed=seed), years)
            for step, table in zip(steps, tables, strict=True):
                runs[name].take(step, table)
                advance()
    return runs


@dataclass(frozen=True)
class _Step:
    """The spells that start in one period: whose they are, when each starts, which are first."""

    period: float
    cities: np.ndarray
    starts: np.ndarray
    first: np.ndarray

    def covariates(
        self, panel: GrowthPanel, cities: pd.DataFrame, rates: Rates | None
    ) -> pd.DataFrame:
        ids = cities[panel.unit].iloc[self.cities]
        return panel.covariates(ids, self.starts, first_step=self.first, rates=rates)


class _Paths:
    """The state of every city on every path, and its size in each year to report."""

    def __init__(
        self,
        fit: PanelResult,
        panel: GrowthPanel,
        cities: pd.DataFrame,
        predictive: Predictive,
        years: Sequence[float],
    ) -> None:
        self._model, self._panel, self._predictive, self._years = fit.data, panel, predictive, years
        self.regressors: dict[float, pd.DataFrame] = {}  # by period, each city's median
        self._unbounded_by: float | None = None
        shape = (predictive.paths, 1)
        self._people = np.tile(cities["population"].to_numpy(float), shape)
        self._growth = np.tile(cities["previous_growth"].to_numpy(float), shape)
        self.reported = np.tile(self._people, (len(years), 1, 1))
        heavy_tailed = predictive.parameters.degrees_of_freedom is not None
        self._extremes = _Extremes(panel.table) if heavy_tailed else None
        self._walked_to = float(self._model.layout.periods.max())

    def take(self, step: _Step, covariates: pd.DataFrame) -> None:
        """Grow the step's cities by one period, and note their sizes in the years within it."""
        people, width = self._people[:, step.cities], self._panel.periods.width
        varying = {
            "population": people,
            "previous_growth": self._growth[:, step.cities],
            "size_class": fitted_size_classes(self._model, self._panel, people),
        }
        typical = {
            name: np.median(varying[name][:_TYPICAL_PATHS], axis=0)
            for name in ("population", "previous_growth")
        }
        read = columns_read(self._model, covariates)
        self.regressors[step.period] = covariates.assign(**typical)[read]
        growth = self._draw(step.period, with_last_growth(self._model, covariates), varying)
        if self._extremes is not None:
            growth = self._extremes.limited(growth, people)
        most = 100 * np.log(_MOST_PEOPLE / people) / width
        if self._unbounded_by is None and not (growth < most).all():
            self._unbounded_by = step.period
        least = -100 * np.log(_MOST_PEOPLE * people) / width
        growth = np.clip(growth, least, most)
        for place, year in enumerate(self._years):
            elapsed = year - step.starts
            within = (elapsed > 0) & (elapsed <= width + 1e-9)
            grown = people[:, within] * np.exp(growth[:, within] * elapsed[within] / 100)
            self.reported[place][:, step.cities[within]] = grown
        self._people[:, step.cities] = people * np.exp(growth * width / 100)
        self._growth[:, step.cities] = growth

    def check_bounded(self) -> None:
        """Raise if a city ran into the limit on size, which only a backtest may let pass."""
        if self._unbounded_by is not None:
            jumps = describe_jumps(self._panel.table, self._panel.unit)
            cause = (
                f" {jumps} Such counts may be the cause: correct or remove them." if jumps else ""
            )
            raise InputError(
                f"By the period {self._unbounded_by:g} the model grows some cities without bound. "
                "Use project_cities, check the terms in population and previous_growth, or "
                f"forecast less far.{cause}"
            )

    def _draw(self, period: float, covariates: pd.DataFrame, varying: dict) -> np.ndarray:
        draw, width = self._predictive.draw, self._panel.periods.width
        if not self._model.period_effects:
            return draw(covariates, varying)
        fitted = self._model.layout.periods
        if period <= fitted.max():
            return draw(covariates, varying, period=fitted[np.abs(fitted - period).argmin()])
        # Each draw moves the period effect on by one step, and periods may have been skipped.
        for _ in range(round((period - self._walked_to) / width)):
            growth = draw(covariates, varying)
        self._walked_to = period
        return growth


class _Extremes:
    """How far cities of each size, or larger, have ever strayed from the growth of their time.

    The exponential of a t variable has no mean, so one wild city would swamp a total. The tails are
    also learnt from small towns, whose jumps no large city could make.
    """

    def __init__(self, spells: pd.DataFrame) -> None:
        strays = spells["growth"] - spells.groupby("period")["growth"].transform("median")
        order = np.argsort(-spells["population"].to_numpy(), kind="stable")
        self._negated_sizes = -spells["population"].to_numpy()[order]
        self._lowest = np.minimum.accumulate(strays.to_numpy()[order])
        self._highest = np.maximum.accumulate(strays.to_numpy()[order])

    def limited(self, growth: np.ndarray, people: np.ndarray) -> np.ndarray:
        """`growth`, a row a path, with no city further than that from its usual place in it."""
        peers = np.searchsorted(self._negated_sizes, -people, side="right").clip(_FEWEST_PEERS)
        last = np.minimum(peers, len(self._lowest)) - 1
        own = np.median(growth, axis=0)
        centre = own + np.median(growth - own, axis=1, keepdims=True)
        return np.clip(growth, centre + self._lowest[last], centre + self._highest[last])


def starting_points(
    fit: PanelResult, panel: GrowthPanel, cities: pd.DataFrame
) -> tuple[pd.DataFrame, pd.Series]:
    """The last counts of those `cities` that can be forecast, and for each, why it cannot."""
    ids, single = cities[panel.unit], cities["previous_growth"].isna()
    cities = cities.fillna({"previous_growth": cities["previous_growth"].median()})
    latest = panel.table["start"].max()  # a date at which there are rates
    rows = panel.covariates(ids, latest, previous_growth=cities["previous_growth"])
    if single.any() and (
        fit.data.spec.dynamic or "previous_growth" in columns_read(fit.data, rows)
    ):
        warn(
            f"Cities with one count ({single.sum():,}: {listing(ids[single])}) start from the "
            "median city's previous growth."
        )
    reasons = unpredictable(fit.data, rows, panel.unit)
    if fit.data.spec.dynamic or fit.data.spec.serial:
        # Such a model carries each period into the next, so all its cities must keep in step.
        following = fit.data.layout.periods.max() + panel.periods.width
        behind = ~np.isclose(panel.periods.of(cities["year"]), following)
        reasons[behind] = (
            f"a dynamic or serial model needs a last count in the period {following:g}"
        )
    if panel.rates:
        own = panel.rates.at(cities["year"], cities[panel.by] if panel.by else None, strict=False)
        reasons[own.isna().any(axis=1)] = "its last count is before the rates"
    return cities[reasons.isna().to_numpy()], reasons.set_axis(cities.index)


def _steps(panel: GrowthPanel, last_counts: np.ndarray, to: float) -> list[_Step]:
    width, own = panel.periods.width, panel.periods.of(last_counts)
    steps = []
    for period in own.min() + width * np.arange(MAX_STEPS + 2):
        taken = np.rint((period - own) / width)
        starts = last_counts + taken * width
        cities = np.flatnonzero((taken >= 0) & (starts < to))
        if len(cities):
            steps.append(_Step(float(period), cities, starts[cities], taken[cities] == 0))
    return steps


def _scenario_rates(
    regions: list[Region], panel: GrowthPanel, scenarios: Mapping[str, Any], latest: float
) -> dict[str, Rates | None]:
    """The rates of the baseline and of each scenario, whose changes begin in the year `latest`."""
    futures = {BASELINE: panel.rates}
    read = {name for region in regions for name in columns_read(region.fit.data, panel.table)}
    used = [name for name in (panel.rates.names if panel.rates else ()) if name in read]
    for name, scenario in scenarios.items():
        if isinstance(scenario, Rates):
            checked_changes(name, {}, used)
            futures[name] = scenario
        else:
            changes, full = checked_changes(name, scenario, used), latest + panel.periods.width
            assert panel.rates is not None  # since the formula uses one
            futures[name] = panel.rates.shifted(changes, start=latest, full=full)
    return futures


def checked_changes(name: str, changes: Mapping[str, float], used: list[str]) -> dict[str, float]:
    """A scenario's changes, under the names of the rates that are `used` by the formula."""
    if name == BASELINE:
        raise InputError(f"{BASELINE!r} is the forecast with the panel's own rates. Rename yours.")
    changes = {_spelt_as_in(used, rate): size for rate, size in changes.items()}
    idle = [rate for rate in changes if rate not in used]
    if idle or not used:
        raise InputError(
            f"The scenario {name!r} would change nothing: the formula does not use "
            f"{'the rate ' + listing(idle) if idle else 'any rate'}. It uses: "
            f"{listing(used) or 'none'}."
        )
    return changes


def _spelt_as_in(names: list[str], name: str) -> str:
    try:
        return find_column(names, name)
    except InputError:
        return name
