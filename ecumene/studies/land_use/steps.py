"""Run a land-use study, step by step."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import geo
import landuse
from ecumene.studies.kind import Run
from ecumene.studies.land_use import change_report, model_report
from ecumene.studies.land_use.design import base_of, formula_of, history_of, open_landscape
from ecumene.studies.land_use.spec import LandUseStudy, Scenario
from geo.rasters.gathering import tile_by_tile
from landuse.inputs.cells import TIME
from landuse.inputs.landscape import Landscape, unmasked
from landuse.logits import LogitFit
from landuse.mapping import probability_maps, surfaces
from landuse.sampling.draw import sampled_dates
from landuse.scores import Comparison


def run(spec: LandUseStudy, run: Run) -> None:
    with open_landscape(spec) as landscape:
        inputs: dict[str, Any] = {
            "classes": spec.classes,
            "mask": spec.mask,
            "workers": run.workers,
        }
        change_report.maps(run.report, landscape)
        if len(landscape.maps) > 1:
            changes = landuse.transitions(landscape.maps, **inputs)
            run.table("transitions", changes.table)
            run.table("areas_km2", changes.areas_km2)
            change_report.past(run.report, changes, landscape.legend)
        with run.stage("Fitting and comparing the models"), warnings.catch_warnings():
            # Real maps nearly always separate, and the report explains that in its own words.
            warnings.filterwarnings("ignore", ".*Separation on", geo.ConvergenceWarning)
            comparison = _compare(spec, landscape, inputs, run)
        tests = _describe_fits(spec, comparison, run)
        with run.stage("Mapping the models"):
            _map_models(spec, landscape, comparison, tests, inputs, run)
        if spec.simulation:
            with run.stage("Simulating"):
                _simulate(spec, spec.simulation, landscape, run)


def _compare(
    spec: LandUseStudy, landscape: Landscape, inputs: dict[str, Any], run: Run
) -> Comparison:
    options = spec.sampling.model_dump()
    samples = landuse.sample(landscape.maps, spec.all_drivers, seed=spec.seed, **options, **inputs)
    models, formula = spec.models, formula_of(spec, history_of(spec, landscape))
    comparison = landuse.compare(
        formula,
        _with_previous(samples, landscape),
        models=models.compare,
        initial="initial" if spec.sampling.initial else None,
        folds=models.folds,
        block_size=models.block_size,
        retune=models.retune,
        options=models.options | {"base": base_of(spec, landscape)},
        seed=spec.seed,
        workers=run.workers,
        client=run.client,
    )
    run.table("samples", samples.assign(fold=comparison.folds))
    run.table("comparison", comparison.table)
    run.table("mcnemar", comparison.mcnemar)
    model_report.scores(run.report, comparison, samples, spec, landscape)
    return comparison


def _with_previous(samples: pd.DataFrame, landscape: Landscape) -> pd.DataFrame:
    """Add the earlier class of the last date's cells, which the no-change baseline reads."""
    last = samples[TIME].max()
    earlier = [date for date in landscape.dates if date < last]
    if "previous" in samples or not earlier:
        return samples
    places = landscape.places_at(earlier[-1], samples["cell"].to_numpy())
    return samples.assign(previous=landscape.legend.labelled(places).where(samples[TIME] == last))


def _describe_fits(spec: LandUseStudy, comparison: Comparison, run: Run) -> pd.DataFrame:
    """Save each fit and its tables, and return the tests of them all."""
    tests = {}
    for name, fit in comparison.fits.items():
        stem = name.lower().replace("-", "")
        fit.save(run.folder / "fits" / f"{stem}.fit")
        run.table(f"coefficients_{stem}", fit.coefficient_table())
        if spec.models.tests:
            with run.stage(f"Testing {name}"):
                tests[name] = fit.tests(seed=spec.seed)
    found = _stacked(tests)
    settings = _stacked({name: fit.settings for name, fit in comparison.fits.items()})
    for name, table in (("tests", found), ("settings", settings)):
        if len(table):
            run.table(name, table)
    model_report.drivers(run.report, comparison, settings)
    model_report.tests(run.report, found, comparison.ranking)
    return found


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    if not filled:
        return pd.DataFrame()
    return pd.concat(filled, names=["model"]).reset_index("model").reset_index(drop=True)


def _map_models(
    spec: LandUseStudy,
    landscape: Landscape,
    comparison: Comparison,
    tests: pd.DataFrame,
    inputs: dict[str, Any],
    run: Run,
) -> None:
    ranked: list[LogitFit] = [comparison.fits[name] for name in comparison.ranking]
    local = next((fit for fit in ranked if fit.is_local), None)
    if spec.layers.surfaces and local is not None:
        found = surfaces(
            local,
            like=_study_area(landscape),
            cells_across=spec.layers.cells_across,
            out=run.folder / "surfaces",
        )
        model_report.variation(run.report, local, found, tests)
    if spec.layers.probabilities:
        date = sampled_dates(history_of(spec, landscape), spec.sampling.dates)[-1]
        chances = probability_maps(
            ranked[0],
            spec.all_drivers,
            date=date,
            out=run.folder / "probabilities.tif",
            maps=landscape.maps,
            initial=spec.sampling.initial or None,
            neighbourhood=spec.sampling.neighbourhood,
            client=run.client,
            **inputs,
        )
        model_report.probabilities(run.report, ranked[0], chances, date)
        for raster in chances.values():
            raster.close()


def _study_area(landscape: Landscape) -> geo.Raster:
    last = landscape.maps[landscape.dates[-1]]
    if landscape.mask is None:
        return last
    return tile_by_tile(
        lambda window: np.where(landscape.unmasked(window), last.read(window), np.nan),
        landscape.grid,
        out=None,
        name="the study area",
    )


def _simulate(spec: LandUseStudy, scenario: Scenario, landscape: Landscape, run: Run) -> None:
    grid, mask = landscape.grid, landscape.unmasked()
    if scenario.mask:
        with geo.open_raster(scenario.mask) as free:
            mask &= unmasked(free, grid, None)
    options: dict[str, Any] = scenario.model_dump(
        include={"forbidden", "model", "windows", "hot_spots"}
    )
    options |= {"classes": spec.classes, "categorical": list(spec.categories), "seed": spec.seed}
    options |= {"mask": geo.Raster.from_array(mask.astype(np.uint8), grid), "workers": run.workers}
    future = landuse.simulate(
        landscape.maps,
        spec.all_drivers,
        to=scenario.to,
        out=run.folder / "simulated.tif",
        allowed=scenario.allowed,
        demand_km2=scenario.demand_km2,
        steps=scenario.steps,
        **options,
    )
    with future.map:
        geo.write_raster(run.folder / "potential.tif", future.potential.read(dtype="float32"), grid)
        run.table("simulated_quantities", future.quantities)
        change_report.future(run.report, future, scenario, landscape)
    if len(landscape.maps) < 3:
        change_report.untested(run.report, "That takes three or more maps.")
    elif not scenario.backtest:
        change_report.untested(run.report, "The study switched the test off.")
    else:
        _backtest(spec, landscape, options, run)


def _backtest(spec: LandUseStudy, landscape: Landscape, options: dict[str, Any], run: Run) -> None:
    """Simulate the last map from what was known before it, without the scenario's demand."""
    *earlier, last = landscape.dates
    past = {date: landscape.maps[date] for date in earlier}
    known = {
        name: {date: raster for date, raster in driver.versions.items() if date < last}
        for name, driver in landscape.drivers.items()
        if isinstance(spec.all_drivers[name], dict)
    }
    try:
        simulated = landuse.simulate(past, spec.all_drivers | known, to=last, **options)
    except geo.InputError as error:  # as when a rule names a class that only the last map has
        change_report.untested(run.report, f"Without the last map it fails: {error}")
        return
    score = landuse.validate(
        simulated,
        start=past[earlier[-1]],
        observed=landscape.maps[last],
        classes=spec.classes,
        mask=spec.mask,
        out=run.folder / "backtest.tif",
    )
    with score.map:
        run.table("backtest", score.measures.to_frame())
        change_report.backtest(run.report, score, earlier[-1], last)
