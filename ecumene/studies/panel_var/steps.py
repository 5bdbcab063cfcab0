"""Run a panel VAR study. Each step writes its tables, and the report is made from those files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import econ
import geo
from econ.data.layout import Layout
from econ.results.sampled.var_fit import forecast_both
from econ.results.sampled.var_forecast import Regions
from ecumene.studies.kind import Run
from ecumene.studies.panel_var import inputs
from ecumene.studies.panel_var.results import FIT_FILE, Results
from ecumene.studies.panel_var.sections import write_report
from ecumene.studies.panel_var.spec import PanelVarStudy
from geo.core.ids import match_ids

ONE_POINT = 0.01
_FIT = "Fitting the model"
_AFTER_FIT = {"level", "impulse", "forecast", "backtest", "model.compare"}
"""The keys that apply only after the fit."""


def run(study: PanelVarStudy, run: Run) -> None:
    steps = _Steps(study, run)
    run.step(_FIT, steps.fit_model, ignores=_AFTER_FIT)
    run.step("Summarising the fit", steps.summarise, ignores=_AFTER_FIT - {"level", "impulse"})
    if study.forecast.horizon:
        idle = _AFTER_FIT - {"level", "forecast"}
        run.step("Forecast", steps.forecast, ignores=idle, reads=[_FIT])
    idle = {"impulse", "model.compare", "forecast.future", "forecast.hold", "forecast.by"}
    run.step("Backtest", steps.backtest, ignores=idle, reads=[_FIT])
    if study.model.compare:
        run.step("Comparing models", steps.compare, ignores=_AFTER_FIT, reads=[_FIT])
    with run.stage("Writing the report"):
        write_report(Results(study, run.folder, steps.zones, steps.fit), run.report)


@dataclass
class _Steps:
    study: PanelVarStudy
    run: Run

    @cached_property
    def zones(self) -> Any:
        return inputs.read_zones(self.study)

    @cached_property
    def fit(self) -> econ.PanelVARFit:
        return econ.load(self.run.folder / FIT_FILE)

    @cached_property
    def zone_table(self) -> pd.DataFrame:
        """The rows of zones.csv, in the order of the fit's units."""
        table = geo.read_table(self.run.folder / "zones.csv")
        return table.iloc[match_ids(self.fit.data.history.rows.layout.units, table["zone"])]

    @property
    def sampling(self) -> dict[str, Any]:
        study, run = self.study, self.run
        running = {"seed": study.seed, "workers": run.workers, "client": run.client}
        return study.sampling.model_dump() | running | {"priors": inputs.priors_of(study)}

    def fit_model(self) -> None:
        study, run = self.study, self.run
        table = inputs.read_panel(study, self.zones, workers=run.workers, client=run.client)
        weights = inputs.build_weights(study, self.zones)
        model = inputs.build_model(study, table, weights, inputs.share_rule(study))
        fit, observed = model.sample(**self.sampling), model.observed()
        fit.save(run.folder / FIT_FILE)
        run.table("observed", observed)
        run.table("diagnostics", fit.diagnostics)
        if len(fit.dropped_rows):
            run.table("dropped_rows", fit.dropped_rows)

        layout = model.data.history.rows.layout
        steady = _steady_zones(layout)
        sizes = Regions.of(model.data, weight="area_km2" if study.maps else None).sizes
        zones = pd.DataFrame({"zone": layout.units, "size": sizes, "in_totals": steady.astype(int)})
        if self.zones is not None and self.zones.shape[1] > 2:  # an id, a name and a geometry
            names = self.zones.iloc[:, 1].reset_index(drop=True)
            zones["name"] = names.reindex(match_ids(layout.units, self.zones.iloc[:, 0])).to_numpy()
        run.table("zones", zones)
        counted = pd.Series((sizes * steady)[layout.unit], observed.index)
        sums = observed.mul(counted, axis=0).groupby(level=1).sum()
        means = sums.div(counted.groupby(level=1).sum(), axis=0).dropna()
        means = means.rename_axis(columns="response").stack()
        run.table("observed_totals", means.to_frame("observed"))

    def summarise(self) -> None:
        fit, run, level = self.fit, self.run, self.study.level
        run.table("coefficients", fit.coefficients(level=level))
        run.table("parameters", fit.summary(level=level))
        run.table("stability", fit.stability(level=level).to_frame().T)
        order, size = inputs.ordering(self.study), ONE_POINT if fit.data.shares else None
        run.table("structural", fit.structural(order, level=level).table)
        responses = partial(
            fit.impulse_responses, self.study.impulse.horizon, size=size, level=level
        )
        run.table("impulse_responses", responses(order=order))
        run.table("impulse_responses_reversed", responses(order=order[::-1]))

    def forecast(self) -> None:
        study, fit, run, how = self.study, self.fit, self.run, self.study.forecast_options
        sizes = self.zone_table["size"].to_numpy(float)
        steady = self.zone_table["in_totals"].to_numpy(bool)
        whole = replace(Regions.of(fit.data), sizes=sizes).only(steady)
        table, totals = forecast_both(fit, how, whole)
        run.table("forecast", table)
        run.table("forecast_totals", totals)
        if how.by:
            regions = replace(inputs.regions(study, fit.data), sizes=sizes)
            run.table("forecast_regions", forecast_both(fit, how, regions).totals)
        if self.zones is not None:
            results = Results(study, run.folder, self.zones, fit)
            names = [f"{response}_{column}" for column, response in results.final.columns]
            final = results.final.set_axis(names, axis=1)
            geo.write_vector(results.on_zones(final), run.folder / "forecast.gpkg")

    def backtest(self) -> None:
        study, model, run = self.study, self.fit.model, self.run
        origins, horizon = inputs.backtest_origins(study, model)
        if not origins:
            return
        weight = None
        if study.maps:  # a saved fit lacks the measured areas
            table, weight = model.data.source, "area_km2"
            places = match_ids(table[model.data.rows.unit], self.zone_table["zone"])
            areas = self.zone_table["size"].to_numpy()[places]
            model = model.with_options(data=table.assign(area_km2=table.get(weight, areas)))
        options = study.forecast.model_dump(include={"paths", "calibrate"}) | self.sampling
        test = model.backtest(origins, horizon=horizon, weight=weight, level=study.level, **options)
        run.table("backtest", test.scores)
        run.table("backtest_steps", test.by_step)
        run.table("backtest_rows", test.rows)
        run.table("backtest_totals", test.totals)

    def compare(self) -> None:
        comparison = self.fit.model.compare(**self.sampling)
        self.run.table("comparison", comparison.table)
        self.run.table("comparison_estimates", comparison.estimates)


def _steady_zones(layout: Layout) -> np.ndarray:
    """The zones to add up over time: those seen at every date, or else those at the last."""
    complete = layout.counts == len(layout.periods)
    at_last_date = np.isin(np.arange(layout.n_units), layout.unit[layout.slices[-1]])
    return complete if complete.any() else at_last_date
