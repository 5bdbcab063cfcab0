"""Test a forecast on the past: make it from what was known then, and score it on later counts."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel
from econ.cities.build import counted_panel
from econ.cities.national import BASELINE
from econ.cities.options import Spells
from econ.forecasts.controls import Outlook, national_outlooks
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History
from econ.forecasts.nations import NationalFigures, central
from econ.forecasts.options import Draws, ForecastTestOptions, Past, ProjectionTestOptions
from econ.forecasts.pairing import (
    fitted_size_classes,
    paired,
    spell_of_rows,
    unpredictable,
    with_last_growth,
)
from econ.forecasts.paths import Simulation, Sizes, controlled
from econ.forecasts.projection import projected
from econ.forecasts.recursion import grown, starting_points
from econ.forecasts.scores import LAST_SPELL, MODEL, RULES, Backtest, Scored, crps, score_sizes
from geo.core import progress
from geo.core.errors import DroppedWarning, EcumeneWarning, InputError, listing, warn
from geo.core.options import Parallel, takes

if TYPE_CHECKING:
    from econ.models.panel.model import PanelModel
    from econ.results.panel.result import PanelResult

_DEFAULT_ORIGINS = 3
_ESTIMATOR_OPTIONS = ("method", "moments", "bias_correction")

_ORIGINS_APART = 8.5  # years, so that censuses nine years apart are both tested


@takes(ProjectionTestOptions)
def backtest_projection(options: ProjectionTestOptions) -> Backtest:
    """Test `project_cities` on the past of your own counts, beside the demographers' rules.

    At each origin, the cities are projected from their counts up to that year. Those that had two
    counts by then are scored on their later ones, by ``ln(projected / counted)``. The projection
    also calibrates itself on those earlier counts alone.

    By default the origins are the years with a count before and a count after, about ten years
    apart or more, less any that the national figures do not reach back to. Those figures are
    today's estimates, so the test leaves out the error of a national projection.

    Returns
    -------
    Backtest
        Errors and coverage by horizon, for cities and for totals.

    Examples
    --------
    >>> import econ
    >>> census = "sample_rasters/cities/census.csv"
    >>> test = econ.backtest_projection(census, id="city_id", horizons=[30], paths=50)
    >>> test.by_horizon["method"].tolist()
    ['model', 'linear', 'constant share', 'average', 'last spell']
    """
    panel = counted_panel(options.counts, options.id, Spells(until=options.until))
    test, origins = _SizeTest(panel, options), options.origins
    chosen = sorted(set(origins)) or test.origins
    if not chosen:
        few = panel.counts.groupby(panel.unit).size().max() < 3
        need = "three counts or more" if few else "a count a year or more after their second"
        raise InputError(f"A backtest needs cities with {need}. Add earlier counts.")

    def simulate(outlook: Outlook, years: Sequence[float]) -> list[Sizes]:
        sizes, _ = projected({BASELINE: outlook}, years, options)
        return sizes[BASELINE]

    scored, unscored, failures = [], [], []
    with progress.task("Backtests", len(chosen)) as advance:
        for origin in chosen:
            cities = panel.until(origin).last_counts
            try:
                scored.append(test.score(origin, cities, simulate))
                lost = cities[~cities[panel.unit].isin(scored[-1].cities[panel.unit])]
                reason = "no earlier count, or none at the horizons"
            except InputError as error:
                failures.append(f"At the origin {origin:g}: {error}")
                if len(origins) or len(failures) == len(chosen):
                    raise InputError(failures[-1]) from None
                lost, reason = cities, str(error)
            unscored.append(lost[[panel.unit]].assign(reason=reason, origin=origin))
            advance()
    sizes, totals = Scored.joined(scored)
    spells, lost = _first_steps(sizes, panel.unit), _origin_first(unscored)
    return Backtest(options.level, spells, lost, sizes.drop(columns="crps"), totals)


@takes(ForecastTestOptions)
def backtest(options: ForecastTestOptions) -> Backtest:
    """Test a fit's model on the past, beside the demographers' rules.

    At each origin the model is estimated again, by the same method, on the spells of earlier
    periods that had ended by that year. It then forecasts the growth of the next spell, and the
    sizes at every horizon, with the true rates. All methods are scored on the same cities: those
    with an earlier spell.

    By default the origins are those of the last three periods that have two before them, less any
    with too short a past to fit the model to.

    Returns
    -------
    Backtest
        Errors and coverage one step ahead and by horizon.

    Examples
    --------
    >>> import econ
    >>> panel = econ.growth_panel("sample_rasters/cities/census.csv", id="city_id")
    >>> model = econ.PanelModel("growth ~ size_class", panel.table, id="city_id", time="period")
    >>> test = econ.backtest(model.fit(), panel, origins=[2000], horizons=[10, 20], paths=50)
    >>> test.by_horizon.query("method == 'model'")["horizon"].tolist()
    [10, 20]
    """
    fit, panel = paired(options.fit, options.panel)
    test, origins = _SizeTest(panel, options), options.origins
    table = panel.table
    possible = possible_origins(panel)
    chosen = sorted(set(origins)) or possible[-_DEFAULT_ORIGINS:]
    if not chosen:
        raise InputError("A backtest needs spells in at least three periods. Add earlier counts.")
    fitted = table.iloc[spell_of_rows(fit.data, panel)]
    scored, unscored, scored_sizes = [], [], []
    unfitted, failures = [], []  # why an origin has no fit, and why one has no sizes
    with progress.task("Backtests", len(chosen)) as advance:
        for origin in chosen:
            period = panel.periods.of(origin)
            ahead = table[(table["period"] == period) & (np.floor(table["start"]) <= origin)]
            past = ((fitted["period"] < period) & (np.floor(fitted["end"]) <= origin)).to_numpy()
            if ahead.empty or not past.any():
                raise InputError(
                    f"The origin {origin:g} needs spells that end by then and spells that start "
                    f"then. Choose from: {listing(possible, most=20)}."
                )
            try:
                earlier = _refit(fit, fit.model.on_rows(past), options)
            except InputError as error:
                unfitted.append(f"At the origin {origin:g}: {error}")
                if len(origins) or len(unfitted) == len(chosen):
                    raise InputError(unfitted[-1]) from None
                reason = "the model cannot be fitted to the earlier spells"
                unscored.append(ahead[[panel.unit]].assign(reason=reason, origin=origin))
                advance()
                continue
            spells, lost = _forecast_spells(earlier, panel, ahead, options)
            scored.append(spells.assign(origin=origin))
            unscored.append(lost.assign(origin=origin))
            try:
                scored_sizes.append(_model_sizes(earlier, test, origin))
            except InputError as error:
                failures.append(f"At the origin {origin:g}: {error}")
            advance()
    if not scored_sizes and (len(options.horizons) or options.national is not None):
        raise InputError(failures[-1])
    for cause in unfitted:
        warn(f"The backtest leaves out an origin. {cause}", DroppedWarning)
    columns = ["origin", "horizon", "counted", MODEL, "lower", "upper", "crps", *RULES]
    empty = pd.DataFrame(columns=columns)
    sizes, totals = Scored.joined(scored_sizes or [Scored(empty, empty)])
    spells, lost = _origin_first(scored), _origin_first(unscored)
    return Backtest(options.level, spells, lost, sizes.drop(columns="crps"), totals)


def _model_sizes(fit: PanelResult, test: _SizeTest, origin: float) -> Scored:
    """Score the forecast of a model that was fitted up to the origin, even if it runs away."""
    panel, paths, seed = test.panel.until(origin), test.given.paths, test.given.seed

    def simulate(outlook: Outlook, years: Sequence[float]) -> list[Sizes]:
        runs = grown(fit, panel, outlook.history.cities, years, {BASELINE: None}, paths, seed)
        sizes = [Sizes.of(people) for people in runs[BASELINE].reported]
        if outlook.nation is None:
            return sizes
        simulation = Simulation(outlook.history, years, test.given)
        return controlled(sizes, years, {BASELINE: outlook}, simulation)[BASELINE]

    with warnings.catch_warnings(action="ignore", category=EcumeneWarning):
        cities, _ = starting_points(fit, panel, panel.last_counts)
        return test.score(origin, cities, simulate)


def _first_steps(sizes: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The sizes at each origin's nearest horizon, as growth in percent a year."""
    rows = sizes[sizes["horizon"] == sizes.groupby("origin")["horizon"].transform("min")]
    yearly = 100 / (rows["year"] - rows["start"])

    def growth_to(size: str) -> pd.Series:
        return yearly * np.log(rows[size] / rows["population"])

    spells = rows[["origin", unit, "start"]].assign(
        end=rows["year"],
        growth=growth_to("counted"),
        forecast=growth_to(MODEL),
        lower=growth_to("lower"),
        upper=growth_to("upper"),
        crps=yearly * rows["crps"],
        last_spell=growth_to(LAST_SPELL),
    )
    return spells.reset_index(drop=True)


def possible_origins(panel: GrowthPanel) -> list[int]:
    """For each period with two before it, the last year in which one of its spells starts."""
    return np.floor(panel.table.groupby("period")["start"].max()).astype(int).tolist()[2:]


def _refit(fit: Any, model: PanelModel, parallel: Parallel) -> PanelResult:
    if fit.method != "bayes":
        # A saved fit lacks the columns that robust standard errors would read.
        return model.fit(**{k: v for k, v in fit.options.items() if k in _ESTIMATOR_OPTIONS})
    chains, draws = next(iter(fit.draws.values())).shape
    how = {"sampler": fit.sampler, "errors": fit.errors, "priors": fit.priors, "seed": fit.seed}
    return model.sample(draws=draws, chains=chains, **Parallel.of(parallel).keywords(), **how)


def _forecast_spells(
    fit: PanelResult, panel: GrowthPanel, ahead: pd.DataFrame, options: Draws
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecast of each spell `ahead` that can be scored, and why each other one cannot."""
    unit, people = panel.unit, ahead["population"].to_numpy()
    ahead = ahead.assign(size_class=fitted_size_classes(fit.data, panel, people))
    reasons = unpredictable(fit.data, ahead, unit)
    rows = with_last_growth(fit.data, ahead[reasons.isna()])
    draws = fit.predictive(paths=options.paths, seed=options.seed).draw(rows)
    lower, upper = np.quantile(draws, [(1 - options.level) / 2, (1 + options.level) / 2], axis=0)
    spells = rows[[unit, "start", "end", "growth"]].assign(
        forecast=fit.predict(rows).to_numpy(),
        lower=lower,
        upper=upper,
        crps=crps(draws, rows["growth"].to_numpy()),
        last_spell=rows["previous_growth"],
    )
    reasons[ahead["previous_growth"].isna()] = "no earlier spell"
    lost = ahead[[unit]].assign(reason=reasons)[reasons.notna()]
    return spells[spells["last_spell"].notna()], lost


def _origin_first(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).set_index("origin").reset_index()


@dataclass(frozen=True)
class _SizeTest:
    """The later counts that a forecast from any origin is scored on, and what it is given."""

    panel: GrowthPanel
    given: Past

    def __post_init__(self) -> None:
        horizons = self.given.horizons
        if not all(0 < horizon < 1000 for horizon in horizons):
            raise InputError(
                f"The horizons {listing(horizons)} must be years ahead, such as 10, 20 and 30."
            )
        _ = self._figures  # a bad table is refused before any origin is tried

    @cached_property
    def origins(self) -> list[int]:
        """The years of the counts that have another before and after, thinned from the last."""
        years = np.floor(self._inner_years).astype(int).value_counts()
        # Censuses are seldom a round number of years apart, but yearly counts can be.
        latest = self.panel.counts["year"].max() - self._step + min(self._gap, self._step) / 4
        chosen: list[int] = []
        # The busiest years go first, so that a stray count does not displace a census.
        for year in sorted(years.index, key=lambda year: (-years[year], -year)):
            if year <= latest and all(abs(year - other) >= _ORIGINS_APART for other in chosen):
                chosen.append(int(year))
        return sorted(chosen)

    def score(
        self,
        origin: float,
        cities: pd.DataFrame,
        simulate: Callable[[Outlook, Sequence[float]], list[Sizes]],
    ) -> Scored:
        """Score, at every horizon, the forecast that `simulate` makes from these last counts."""
        past = self.panel.until(origin).counts
        if cities.empty:
            raise InputError(f"no city had been counted. Choose from: {listing(self.origins)}.")
        history = self._history(past, cities.reset_index(drop=True))
        targets = self._targets(origin, history)
        latest, last = history.year.max(), targets["year"].max()
        # Only the usual date of each horizon is simulated. Other dates are interpolated.
        years = sorted({latest, last, *targets.groupby("horizon")["year"].quantile(0.5, "lower")})
        outlook = Outlook(history, LEARNT)
        if self._figures:
            figures = self._figures.for_countries(history.countries)
            with warnings.catch_warnings(action="ignore", category=EcumeneWarning):
                outlook = central(national_outlooks(figures, history, last, LEARNT))
        simulated, parts = dict(zip(years, simulate(outlook, years), strict=True)), []
        for horizon, rows in targets.groupby("horizon"):
            own = self._history(past, history.cities.iloc[rows["place"]])
            scored = score_sizes(own, rows, simulated, outlook, self.given)
            for table in scored:
                table.insert(0, "origin", origin)
                table.insert(1, "horizon", horizon)
            parts.append(scored)
        return Scored.joined(parts)

    def _history(self, counts: pd.DataFrame, cities: pd.DataFrame) -> History:
        return History(counts, cities, self.given.country_column, self.given.country)

    @cached_property
    def _figures(self) -> NationalFigures | None:
        countries = self._history(self.panel.counts, self.panel.last_counts).countries
        return NationalFigures.read(countries, self.given.national, self.given.urban)

    @cached_property
    def _gap(self) -> float:
        """The usual years between two counts of a city."""
        return self.panel.counts.groupby(self.panel.unit)["year"].diff().median()

    @cached_property
    def _inner_years(self) -> pd.Series:
        """The dates of the counts that have another before and after."""
        counts, unit = self.panel.counts, self.panel.unit
        return counts["year"][counts.duplicated(unit) & counts.duplicated(unit, keep="last")]

    @cached_property
    def _step(self) -> int:
        """The years between default horizons: 10, or 5 or fewer if the counts allow no more."""
        years = self.panel.counts.groupby(self.panel.unit)["year"]
        span = (years.max() - years.min()).max()
        usual = 5 if self._gap < 7.5 and span <= 40 else 10  # 5 for close counts of a short past
        furthest = self.panel.counts["year"].max() - self._inner_years.min()
        if span < 8 or furthest < 0.75 * usual:  # no origin has a count about that far ahead
            return int(max(1, min(round(span / 2), round(np.nan_to_num(furthest)))))
        return usual

    def _targets(self, origin: float, history: History) -> pd.DataFrame:
        """For each horizon, the nearest later count of each city that the rules can project."""
        counts, unit, cities = self.panel.counts, self.panel.unit, history.cities
        place = pd.Index(cities[unit]).get_indexer(counts[unit])
        current = ~history.one_count & (history.year > origin - self._step)
        usable = (place >= 0) & current[place] & (np.floor(counts["year"]) > origin)
        if "definition" in counts:
            usable &= counts["definition"].to_numpy() == cities["definition"].to_numpy()[place]
        later = counts.assign(place=place)[usable]
        ahead = later["year"] - history.year[later["place"]]
        every = range(self._step, int(max(ahead, default=0)) + self._step, self._step)
        parts = []
        for horizon in sorted(set(self.given.horizons)) or every:
            near = later.assign(horizon=horizon, off=(ahead - horizon).abs())
            near = near[near["off"] < min(self._step, horizon) / 2]
            parts.append(near.sort_values(["place", "off", "year"]).drop_duplicates("place"))
        if not any(map(len, parts)):
            asked = listing(self.given.horizons) or "some"
            raise InputError(
                f"no city has two counts by then and one {asked} years later. "
                f"The origins can be: {listing(self.origins, most=20) or 'none'}."
            )
        return pd.concat(parts, ignore_index=True)
