"""Run a panel VAR study. Each step writes its tables, and the report is made from those files."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import geo
from econ.data.layout import Layout
from econ.results.sampled.var_fit import forecast_both
from econ.results.sampled.var_forecast import Regions
from ecumene.studies.kind import Run
from ecumene.studies.panel_var import inputs
from ecumene.studies.panel_var.report import write_report
from ecumene.studies.panel_var.results import FIT_FILE, Results
from ecumene.studies.panel_var.spec import PanelVarStudy
from geo.core.ids import match_ids

ONE_POINT = 0.01
_FIT = "Fitting the model"
_AFTER_FIT = {"level", "impulse", "forecast", "backtest", "model.compare"}
"""The keys that apply only after the fit."""


def run(study: PanelVarStudy, run: Run) -> None:
    results = Results(study, run.folder)
    run.step(_FIT, lambda: _fit(results, run), ignores=_AFTER_FIT)
    idle = _AFTER_FIT - {"level", "impulse"}
    run.step("Summarising the fit", lambda: _summarise(results, run), ignores=idle)
    if study.forecast.horizon:
        idle = _AFTER_FIT - {"level", "forecast"}
        run.step("Forecast", lambda: _forecast(results, run), ignores=idle, reads=[_FIT])
    idle = {"impulse", "model.compare", "forecast.future", "forecast.hold", "forecast.by"}
    run.step("Backtest", lambda: _backtest(results, run), ignores=idle, reads=[_FIT])
    if study.model.compare:
        idle = _AFTER_FIT
        run.step("Comparing models", lambda: _compare(results, run), ignores=idle, reads=[_FIT])
    with run.stage("Writing the report"):
        write_report(results, run.report)


def _sampling(study: PanelVarStudy, run: Run) -> dict[str, Any]:
    own = {"seed": study.seed, "priors": inputs.priors_of(study)}
    return study.sampling.model_dump() | own | run.parallel


def _fit(results: Results, run: Run) -> None:
    study, layer = results.study, results.zones
    table = inputs.read_panel(study, layer, **run.parallel)
    weights = inputs.build_weights(study, layer)
    model = inputs.build_model(study, table, weights, inputs.share_rule(study))
    fit, observed = model.sample(**_sampling(study, run)), model.observed()
    fit.save(run.folder / FIT_FILE)
    run.table("observed", observed)
    run.table("diagnostics", fit.diagnostics)
    if len(fit.dropped_rows):
        run.table("dropped_rows", fit.dropped_rows)

    layout = model.data.history.rows.layout
    steady = _steady_zones(layout)
    sizes = Regions.of(model.data, weight="area_km2" if study.maps else None).sizes
    zones = pd.DataFrame({"zone": layout.units, "size": sizes, "in_totals": steady.astype(int)})
    if layer is not None and layer.shape[1] > 2:  # an id, a name and a geometry
        names = layer.iloc[:, 1].reset_index(drop=True)
        zones["name"] = names.reindex(match_ids(layout.units, layer.iloc[:, 0])).to_numpy()
    run.table("zones", zones)
    counted = pd.Series((sizes * steady)[layout.unit], observed.index)
    sums = observed.mul(counted, axis=0).groupby(level=1).sum()
    means = sums.div(counted.groupby(level=1).sum(), axis=0).dropna()
    run.table("observed_totals", means.rename_axis(columns="response").stack().to_frame("observed"))


def _summarise(results: Results, run: Run) -> None:
    fit, order, level = results.fit, results.order, results.study.level
    run.table("coefficients", fit.coefficients(level=level))
    run.table("parameters", fit.summary(level=level))
    run.table("stability", fit.stability(level=level).to_frame().T)
    run.table("structural", fit.structural(order, level=level).table)
    horizon, size = results.study.impulse.horizon, ONE_POINT if fit.data.shares else None
    responses = partial(fit.impulse_responses, horizon, size=size, level=level)
    run.table("impulse_responses", responses(order=order))
    run.table("impulse_responses_reversed", responses(order=order[::-1]))


def _forecast(results: Results, run: Run) -> None:
    fit, how = results.fit, results.study.forecast_options
    places = results.places_of(fit.data.history.rows.layout.units)
    sizes, steady = places["size"].to_numpy(float), places["in_totals"].to_numpy(bool)
    table, totals = forecast_both(fit, how, replace(Regions.of(fit.data), sizes=sizes).only(steady))
    run.table("forecast", table)
    run.table("forecast_totals", totals)
    if how.by:
        regions = replace(inputs.regions(results.study, fit.data), sizes=sizes)
        run.table("forecast_regions", forecast_both(fit, how, regions).totals)
    if results.zones is not None:
        names = [f"{response}_{column}" for column, response in results.final.columns]
        final = results.final.set_axis(names, axis=1)
        geo.write_vector(results.on_zones(final), run.folder / "forecast.gpkg")


def _backtest(results: Results, run: Run) -> None:
    study, model = results.study, results.fit.model
    origins, horizon = inputs.backtest_origins(study, model)
    if not origins:
        return
    weight = None
    if study.maps:  # a saved fit lacks the measured areas
        table, weight = model.data.source, "area_km2"
        areas = results.places_of(table[model.data.rows.unit])["size"].to_numpy()
        model = model.with_options(data=table.assign(area_km2=table.get(weight, areas)))
    options = study.forecast.model_dump(include={"paths", "calibrate"}) | _sampling(study, run)
    test = model.backtest(origins, horizon=horizon, weight=weight, level=study.level, **options)
    run.table("backtest", test.scores)
    run.table("backtest_steps", test.by_step)
    run.table("backtest_rows", test.rows)
    run.table("backtest_totals", test.totals)


def _compare(results: Results, run: Run) -> None:
    comparison = results.fit.model.compare(**_sampling(results.study, run))
    run.table("comparison", comparison.table)
    run.table("comparison_estimates", comparison.estimates)


def _steady_zones(layout: Layout) -> np.ndarray:
    """The zones to add up over time: those seen at every date, or else those at the last."""
    complete = layout.counts == len(layout.periods)
    at_last_date = np.isin(np.arange(layout.n_units), layout.unit[layout.slices[-1]])
    return complete if complete.any() else at_last_date
