"""Run a city study from its inputs to its tables, layers and report."""

from __future__ import annotations

from typing import Any

import geopandas as gpd

import econ
import geo
from econ.forecasts.backtests import possible_origins
from ecumene.studies.cities import fitting
from ecumene.studies.cities.census import Census, build_panel, read_census, read_study_rates
from ecumene.studies.cities.report import write_report
from ecumene.studies.cities.results import Results
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.cities.zones import Exposed, attribute_names, measure_exposure
from ecumene.studies.kind import Run


def run(study: CityStudy, run: Run) -> None:
    with run.stage("Reading the counts"):
        census, rates = read_census(study), read_study_rates(study.rates)
    exposed, measured = None, None
    if study.exposure:
        with run.stage("Measuring exposure"):
            exposed = measure_exposure(study, study.exposure, census, run)
        names = attribute_names(study)
        measured = exposed.table[[census.unit, *names]].rename(columns=names)
    with run.stage("Fitting the model"):
        panel = build_panel(study, census, rates, measured)
        profile, fit = _fit(study, panel, run)
        comparisons = _comparisons(study, census, panel, fit, run)
    common = {"seed": study.seed, **study.forecast.model_dump(include={"paths", "level"})}
    with run.stage("Forecasting"):
        options = study.forecast.model_dump(include={"to", "scenarios"})
        forecast = econ.forecast(fit, panel, **options, **common)
    backtest = None
    if study.backtest.run and (study.backtest.origins or possible_origins(panel)):
        with run.stage("Testing on the past"):
            where = {"workers": run.workers, "client": run.client}
            backtest = econ.backtest(fit, panel, origins=study.backtest.origins, **common, **where)
    results = Results(study, census, exposed, panel, profile, fit, comparisons, forecast, backtest)
    with run.stage("Writing the report"):
        _write_tables(results, run)
        if census.located:
            geo.write_vector(_layers(results), run.folder / "study.gpkg")
        write_report(results, run.report)
    _close(exposed)


def _fit(study: CityStudy, panel: econ.GrowthPanel, run: Run) -> tuple[Any, Any]:
    weights = fitting.build_weights(study.weights, panel.cities, panel.unit)
    model, profile = fitting.build_model(study.model, panel, weights), None
    if study.weights.alpha == "profile":
        profile = econ.profile_alpha(model, workers=run.workers, client=run.client)
        model = profile.fit.model
    return profile, fitting.estimate(model, study.model, study.seed, run)


def _comparisons(
    study: CityStudy, census: Census, panel: econ.GrowthPanel, fit: Any, run: Run
) -> dict[str, Any]:
    comparisons = {}
    if study.alternatives:
        fits = {"Main model": fit}
        for name, given in study.other_models().items():
            model = fitting.build_model(given, panel, fit.model.weights)
            fits[name] = fitting.estimate(model, given, study.seed, run)
        comparisons["alternatives"] = econ.compare(fits)
    if study.by_region and census.region:
        options = fitting.method_options(study.model, study.seed, run)
        comparisons["regions"] = econ.fit_by_region(
            fit.model, census.region, method=study.model.method, **options
        )
    return comparisons


def _write_tables(results: Results, run: Run) -> None:
    tables = {
        "growth_panel": results.panel.table,
        "coefficients": results.coefficients,
        "forecast": results.city_forecasts,
        "forecast_totals": results.totals,
        "dropped": results.dropped,
    }
    if results.exposed:
        tables |= {"exposure": results.exposed.table, "exposure_summary": results.exposure_summary}
    if results.backtest:
        tables |= {"backtest": results.backtest.scores, "backtest_spells": results.backtest.spells}
    for name, table in tables.items():
        run.table(name, table)
    for name, comparison in results.comparisons.items():
        comparison.save(run.folder / f"{name}.csv")
        comparison.save(run.folder / f"{name}.tex")
    results.fit.save(run.folder / "model.fit")
    results.panel.save(run.folder / "growth_panel.zip")


def _layers(results: Results) -> dict[str, gpd.GeoDataFrame]:
    census, exposed = results.census, results.exposed
    layers = {}
    if exposed:
        layers["zones"] = exposed.zones.merge(exposed.table, on=census.unit)
    kept = dict.fromkeys(filter(None, [census.unit, census.name, census.region, "lon", "lat"]))
    cities = census.cities[list(kept)].merge(results.at_horizon, how="left", on=census.unit)
    return layers | {"cities": geo.read_points(cities, lon="lon", lat="lat")}


def _close(exposed: Exposed | None) -> None:
    """Windows cannot move a file that is open."""
    for mask in exposed.masks.values() if exposed else ():
        mask.raster.close()
