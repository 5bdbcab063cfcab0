"""Run a city study from its inputs to its tables, layers and report."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import pandas as pd

import econ
import geo
from econ.cities.census.choices import as_flags
from econ.forecasts.options import Future, Method, Nations
from ecumene.studies.cities import fitting, grids
from ecumene.studies.cities.census import locate, published_projection, read_study_counts
from ecumene.studies.cities.report import write_report
from ecumene.studies.cities.results import FORECAST, PROJECTION, Results
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.cities.zones import attribute_names, write_exposure
from ecumene.studies.kind import Run
from geo.core.errors import DroppedWarning, InputError, warn
from geo.core.ids import id_text

_EXPOSURE, _FIT = "Measuring exposure", "Fitting the model"
_MODEL_KEYS = ("weights", "model", "alternatives", "by_region", "reference")
_MODEL_FORECAST_KEYS = ("forecast.scenarios", "forecast.controlled", "forecast.by_region")
_REPORT_KEYS = ("forecast.charts", "cities.boundaries")


def run(study: CityStudy, run: Run) -> None:
    with run.stage("Reading the counts"):
        census = locate(study, read_study_counts(study))
        work = _Work(Results(study, census, run.folder), run)
        if study.cities.on_grids:
            grids.write_cities(study.cities.file, study.cities.grids, run)
        else:
            run.say_read(*census.counts.reading.lines(as_flags))

    def step(label: str, write: Callable[[], None], *ignores: str, reads: list[str]) -> None:
        run.step(label, write, ignores=[*ignores, *_REPORT_KEYS], reads=reads)

    zones, later = [_EXPOSURE] if study.exposure else [], ("projection", "forecast", "backtest")
    unused: tuple[str, ...]
    if study.exposure:
        measure = partial(write_exposure, study, census, run)
        step(_EXPOSURE, measure, *_MODEL_KEYS, "rates", *later, reads=[])
    if study.projection.run:
        unused = (*_MODEL_KEYS, *_MODEL_FORECAST_KEYS, "rates")
        step("Projecting", work.projection, *unused, "backtest", reads=zones)
        if study.backtest.run:
            unused += ("exposure", "ecozones", "forecast.to")
            step("Testing the projection", work.projection_test, *unused, reads=[])
    if study.has_model:
        step(_FIT, work.fits, "by_region", *later, reads=zones)
        step("Forecasting from the model", work.forecast, "backtest", reads=[_FIT])
        if study.by_region:
            step("Fitting by region", work.regions, "backtest", reads=[_FIT])
        if study.backtest.run:
            unused = ("forecast.to", "forecast.scenarios")
            step("Testing the model", work.model_test, *unused, reads=[_FIT])
    with run.stage("Writing the report"):
        work.summaries()
        work.check_model_total()
        write_report(work.results, run.report)


class _Work:
    """The steps. Each writes files, and takes what it needs of earlier steps from `results`."""

    def __init__(self, results: Results, run: Run) -> None:
        self.results, self._run = results, run
        self._study, self._census = results.study, results.census

    def projection(self) -> None:
        study = self._study
        future = econ.project_cities(
            fitting.every_city(study, self._census, self._measured),
            step=study.spells.width,
            region=self._census.region,
            **study.future.keywords(),
            **Method.of(study.projection).keywords(),
            **study.draws.keywords(),
        )
        self._write_future(PROJECTION, future)
        balanced = _by_groups(future.balanced, [self._census.region, self._census.unit])
        self._run.table("projection_balanced", _group_first(balanced))
        if (calibration := future.calibration) is not None:
            self._run.table("projection_calibration", calibration.to_frame().T)

    def projection_test(self) -> None:
        study = self._study
        panel = fitting.every_city(study, self._census, None)
        options = self._test_options(study.future) | Method.of(study.projection).keywords()
        test = partial(econ.backtest_projection, panel, region=self._census.region, **options)
        self._test(PROJECTION, "projection_backtest", test)

    def fits(self) -> None:
        rates = fitting.read_study_rates(self._study.rates)
        panel = fitting.build_panel(self._study, self._census, rates, self._measured)
        fitting.write_fits(self._study, panel, self._run)

    def forecast(self) -> None:
        self._write_future(FORECAST, self._forecast(self.results.fit))

    def regions(self) -> None:
        assert self._census.region is not None
        model = fitting.build_model(
            self._study.model, self.results.panel, self.results.fit.data.weights
        )
        fits = fitting.fit_regions(self._study, model, self._census.region, self._run)
        fitting.save_comparison(fits, "regions", self._run)
        if self._study.forecast.by_region:
            self._write_future("regional_forecast", self._forecast(fits))

    def model_test(self) -> None:
        fit, panel = self.results.fit, self.results.panel
        options = self._test_options(self._study.model_future) | self._run.parallel
        if test := self._test("model", "backtest", lambda: econ.backtest(fit, panel, **options)):
            self._run.table("backtest", test.scores)
            self._run.table("backtest_spells", test.spells)

    def summaries(self) -> None:
        """The tables and layers that draw on several steps."""
        results, folder = self.results, self._run.folder
        self._run.table("city_summary", results.at_horizon)
        self._run.table("dropped", results.dropped)
        if self._census.located:
            layers = {}
            if self._study.exposure:
                layers["zones"] = geo.read_vector(folder / "zones.gpkg")
            layers["cities"] = geo.read_points(results.at_horizon, lon="lon", lat="lat")
            geo.write_vector(layers, folder / "study.gpkg")

    def check_model_total(self) -> None:
        """Judge an uncontrolled forecast by the national figures, which it was not given."""
        study, given = self._study, self._study.future
        judged = study.has_model and study.projection.run and given.national and not given.totals
        if not judged or study.forecast.controlled:
            return
        model, projected = (
            self.results.group_total(name).at_end.iloc[0] for name in (FORECAST, PROJECTION)
        )
        cities = self.results.at_horizon
        share = cities.dropna(subset=FORECAST)[PROJECTION].sum() / cities[PROJECTION].sum()
        low, high = share * projected["lower"], share * projected["upper"]
        if not low <= model["population"] <= high:
            warn(
                f"The fitted model's total in {model['year']:g}, {model['population']:,.0f} "
                f"people, is outside the projection's interval of {low:,.0f} to {high:,.0f}, which "
                "allows for the national population. Publish the projection, or set "
                "forecast.controlled = true."
            )

    @cached_property
    def _measured(self) -> pd.DataFrame | None:
        if self._study.exposure is None:
            return None
        names = attribute_names(self._study)
        return self.results.table("exposure")[[self._census.unit, *names]].rename(columns=names)

    def _forecast(self, fit: Any) -> econ.Forecast:
        study = self._study
        options = study.model_future.keywords() | study.draws.keywords()
        return econ.forecast(fit, self.results.panel, scenarios=study.forecast.scenarios, **options)

    def _write_future(self, name: str, future: econ.Forecast) -> None:
        census, run, table = self._census, self._run, future.table
        if census.name not in (None, census.unit):
            table.insert(2, census.name, census.names(table[census.unit]))
        run.table(name, table)
        run.table(f"{name}_totals", self._totals(future))
        run.table(f"{name}_growth", self._quartiles(future))
        if name != PROJECTION and len(future.dropped):  # the projection drops only counts
            run.table(f"{name}_dropped", future.dropped.rename(columns={"city": "id"}))

    def _totals(self, future: econ.Forecast) -> pd.DataFrame:
        """Totals: of all, by region and size class, and of cities and people in ecozones."""
        parts = _by_groups(future.totals, [self._census.region, "size_class"])
        for name, label in self.results.ecozones.items():
            groups = {name: self.results.members(name), f"share_{name}": f"people in {label}"}
            parts += [future.totals(weight=w).assign(by=name, group=g) for w, g in groups.items()]
        return _group_first(parts)

    def _quartiles(self, future: econ.Forecast) -> pd.DataFrame:
        """The quartiles of growth: of all cities, by region, and in and out of each ecozone."""
        published = published_projection(self._study, self._census)
        quartiles = partial(future.growth_quartiles, published=published)
        return _group_first(_by_groups(quartiles, [self._census.region, *self.results.ecozones]))

    def _test_options(self, future: Future) -> dict[str, Any]:
        """Control totals say nothing of the past, so the counted ones stand in for them."""
        given = Nations.of(future).keywords() | {"known_totals": future.totals is not None}
        return (
            given | self._study.backtest.model_dump(exclude={"run"}) | self._study.draws.keywords()
        )

    def _test(
        self, what: str, name: str, test: Callable[[], econ.Backtest]
    ) -> econ.Backtest | None:
        """Write a backtest, or why there is none. Too short a past does not cost the study."""
        given = self._study.backtest
        try:
            done = test()
        except InputError as error:
            # Origins and horizons that the study states must suit its model, if it has one.
            if (given.origins or given.horizons) and (what == "model") == self._study.has_model:
                raise
            warn(f"The {what} was not tested on the past. {error}", DroppedWarning)
            (self._run.folder / f"{name}_skipped.txt").write_text(f"{error}\n", encoding="utf-8")
            return None
        tables = {"horizons": done.by_horizon, "origins": done.by_origin, "sizes": done.sizes}
        for part, table in (tables | {"totals": done.totals}).items():
            if len(table):
                self._run.table(f"{name}_{part}", table)
        return done


def _by_groups(
    tabulate: Callable[[list[str]], pd.DataFrame], columns: list[str | None]
) -> list[pd.DataFrame]:
    """A table for all the cities, and one by each column. Rows say their `by` and their `group`."""
    parts = [tabulate([]).assign(by="all", group="all cities")]
    for column in dict.fromkeys(filter(None, columns)):
        table = tabulate([column])
        groups = table.pop(column).astype(object).fillna("unknown").map(id_text)
        parts.append(table.assign(by=column, group=groups))
    return parts


def _group_first(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).set_index(["scenario", "by", "group"]).reset_index()
