"""Run a panel VAR study. Each step writes its tables, and the report is made from those files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import econ
import geo
from econ.results.sampled.options import TotalsOptions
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


def run(study: PanelVarStudy, run: Run) -> None:
    steps = _Steps(study, run)

    def ignoring(*needed: str) -> list[str]:
        """The keys that apply only after the fit, less those that a step needs."""
        later = ("level", "impulse", "forecast", "backtest", "model.compare")
        return [key for key in later if key not in needed]

    run.step(_FIT, steps.fit_model, ignores=ignoring())
    run.step("Summarising the fit", steps.summarise, ignores=ignoring("level", "impulse"))
    if study.forecast.horizon:
        run.step("Forecast", steps.forecast, ignores=ignoring("level", "forecast"), reads=[_FIT])
    idle = [f"forecast.{key}" for key in ("future", "hold", "by")]
    idle += ignoring("level", "forecast", "backtest")
    run.step("Backtest", steps.backtest, ignores=idle, reads=[_FIT])
    if study.model.compare:
        run.step("Comparing models", steps.compare, ignores=ignoring(), reads=[_FIT])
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
        running = {"workers": self.run.workers, "client": self.run.client, "seed": self.study.seed}
        return {
            **self.study.sampling.model_dump(),
            **running,
            "priors": inputs.priors_of(self.study),
        }

    def fit_model(self) -> None:
        study, run = self.study, self.run
        table = inputs.read_panel(study, self.zones, workers=run.workers, client=run.client)
        weights = inputs.build_weights(study, self.zones)
        model = inputs.build_model(study, table, weights, inputs.share_rule(study))
        fit, history = model.sample(**self.sampling), model.data.history
        fit.save(run.folder / FIT_FILE)
        run.table("observed", model.observed())
        run.table("diagnostics", fit.diagnostics)
        if len(fit.dropped_rows):
            run.table("dropped_rows", fit.dropped_rows)

        layout, steady = history.rows.layout, _steady_zones(model)
        sizes = Regions.of(model.data, weight="area_km2" if study.maps else None).sizes
        zones = pd.DataFrame({"zone": layout.units, "size": sizes, "in_totals": steady.astype(int)})
        if self.zones is not None and self.zones.shape[1] > 2:
            names = self.zones.iloc[:, 1].reset_index(drop=True)
            zones["name"] = names.reindex(match_ids(layout.units, self.zones.iloc[:, 0])).to_numpy()
        run.table("zones", zones)
        counted = pd.Series((sizes * steady)[layout.unit], model.observed().index)
        sums = model.observed().mul(counted, axis=0).groupby(level=1).sum()
        means = sums.div(counted.groupby(level=1).sum(), axis=0).dropna()
        run.table(
            "observed_totals", means.rename_axis(columns="response").stack().to_frame("observed")
        )

    def summarise(self) -> None:
        fit, run, level = self.fit, self.run, self.study.level
        run.table("coefficients", fit.coefficients(level=level))
        run.table("parameters", fit.summary(level=level))
        run.table("stability", fit.stability(level=level).to_frame().T)
        order, size = inputs.ordering(self.study), ONE_POINT if fit.data.shares else None
        run.table("structural", fit.structural(order, level=level).table)
        for name, each in (
            ("impulse_responses", order),
            ("impulse_responses_reversed", order[::-1]),
        ):
            horizon = self.study.impulse.horizon
            run.table(name, fit.impulse_responses(horizon, order=each, size=size, level=level))

    def forecast(self) -> None:
        study, fit, run = self.study, self.fit, self.run
        how = TotalsOptions(**study.forecast.model_dump(), level=study.level, seed=study.seed)
        sizes = self.zone_table["size"].to_numpy(float)
        steady = self.zone_table["in_totals"].to_numpy(bool)
        whole = replace(Regions.of(fit.data), sizes=sizes).only(steady)
        table, totals = forecast_both(fit, how, whole)
        run.table("forecast", table)
        run.table("forecast_totals", totals)
        if how.by and study.panel:
            regions = replace(Regions.of(fit.data, study.panel.file, how.by), sizes=sizes)
            run.table("forecast_regions", forecast_both(fit, how, regions).totals)
        if self.zones is not None:
            results = Results(study, run.folder, self.zones, fit)
            columns = ("forecast", "lower", "upper", "change")
            final = pd.concat([results.final(c).add_suffix(f"_{c}") for c in columns], axis=1)
            geo.write_vector(results.on_zones(final), run.folder / "forecast.gpkg")

    def backtest(self) -> None:
        study, model, run = self.study, self.fit.model, self.run
        origins, horizon = inputs.backtest_origins(study, model)
        if not origins:
            return
        size = None
        if study.maps:  # a saved fit lacks the measured areas
            table, size = model.data.source, "area_km2"
            places = match_ids(table[model.data.rows.unit], self.zone_table["zone"])
            areas = self.zone_table["size"].to_numpy()[places]
            model = model.with_options(data=table.assign(area_km2=table.get(size, areas)))
        options = {"paths": study.forecast.paths, "level": study.level, **self.sampling}
        options["calibrate"] = study.forecast.calibrate
        test = model.backtest(origins, horizon=horizon, weight=size, **options)
        run.table("backtest", test.scores)
        run.table("backtest_steps", test.by_step)
        run.table("backtest_rows", test.rows)
        run.table("backtest_totals", test.totals)

    def compare(self) -> None:
        comparison = self.fit.model.compare(**self.sampling)
        self.run.table("comparison", comparison.table)
        self.run.table("comparison_estimates", comparison.estimates)


def _steady_zones(model: econ.PanelVAR) -> np.ndarray:
    """The zones to add up over time: those seen at every date, or else those at the last."""
    layout = model.data.history.rows.layout
    complete = layout.counts == len(layout.periods)
    return (
        complete
        if complete.any()
        else np.isin(np.arange(layout.n_units), layout.unit[layout.slices[-1]])
    )
