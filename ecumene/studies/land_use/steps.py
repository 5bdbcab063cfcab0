"""Run a land-use study: count its transitions, compare its logits and simulate its future."""

from __future__ import annotations

import shutil
import warnings
from contextlib import ExitStack
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geo
import landuse
from ecumene.studies.ecozones import made_masks, make_masks
from ecumene.studies.kind import Run
from ecumene.studies.land_use import findings
from ecumene.studies.land_use.design import (
    BASELINE,
    FIT_OPTIONS,
    FUTURE_OPTIONS,
    base_of,
    drivers_of,
    folder_of,
    formula_of,
    futures_of,
    history_of,
    open_landscape,
    projected_people,
)
from ecumene.studies.land_use.reading import reading_lines
from ecumene.studies.land_use.report import write_report
from ecumene.studies.land_use.results import (
    SCORES_FILE,
    SCORES_KIND,
    UNTESTED_FILE,
    Results,
    stem_of,
)
from ecumene.studies.land_use.spec import FUTURE_KEYS, LOGIT_KEYS, LandUseStudy, Scenario
from geo.core.archive import save_archive
from geo.core.errors import plural
from geo.rasters.gathering import tile_by_tile
from geo.zonal.ecozone import raster_of
from landuse.change.options import Ensemble
from landuse.change.results import probability_bands, write_bands, write_futures, write_potentials
from landuse.inputs.cells import TIME
from landuse.inputs.landscape import Landscape, year_of
from landuse.logits.local.fit import LocalFit
from landuse.mapping import probability_maps, surfaces
from landuse.sampling.draw import sampled_dates
from landuse.sampling.options import EarlierMaps

# The options that say how the method works, and so apply to the past too.
_TESTED_OPTIONS = {"forbidden", "pace", "patches", *Ensemble().keywords()}
_UNTESTED_KEYS = (
    *LOGIT_KEYS,
    *FUTURE_KEYS,
    *(f"simulation.{key}" for key in FUTURE_OPTIONS if key not in _TESTED_OPTIONS),
)
_FIT, _PEOPLE, _ZONES = "Fitting the transitions", "Projecting the people", "Making the ecozones"
_LOGITS = "Fitting and comparing the models"
_FIT_FILE = "fits/change.fit"
_OF_THE_FUTURE = ("simulation", *FUTURE_KEYS)


def run(spec: LandUseStudy, run: Run) -> None:
    inputs = {"classes": spec.classes, "study_area": spec.study_area, "workers": run.workers}
    with open_landscape(spec) as landscape:
        results = Results(spec, run.folder, landscape)
        run.say_read(*findings.what_was_read(results), *reading_lines(spec.maps, spec.all_drivers))
        if len(landscape.maps) > 1:
            idle = (*LOGIT_KEYS, *FUTURE_KEYS, "simulation", "drivers", "categories", "seed")
            count = partial(_count, spec, inputs, run)
            run.step("Counting the transitions", count, ignores=idle, reads=())
        if spec.models.compare:
            _run_logits(results, inputs, run)
        if spec.simulation:
            _simulate(results, spec.simulation, run)
            if spec.simulation.backtest and len(landscape.maps) >= 3:
                test = partial(_backtest, spec, spec.simulation, landscape, run)
                run.step("Testing the simulation", test, ignores=_UNTESTED_KEYS, reads=())
        with run.stage("Writing the report"):
            write_report(results, run.report)


def _count(spec: LandUseStudy, inputs: dict[str, Any], run: Run) -> None:
    changes = landuse.transitions(spec.maps, **inputs)
    if lost := max(changes.dropped.values()):
        run.say_read(
            f"From one map to the next, up to {plural(lost, 'cell')} had a class in only one. "
            "That changes the classes' areas, but does not count as a change of use."
        )
    run.table("transitions", changes.table)
    run.table("areas_km2", changes.areas_km2)
    run.table("intensity", landuse.intensity_analysis(spec.maps, **inputs).table)


def _simulate(results: Results, scenario: Scenario, run: Run) -> None:
    """Fit once, run each scenario, and compare them."""
    spec, landscape = results.spec, results.landscape
    common, futures = _common_options(spec, scenario, run), futures_of(spec, scenario)

    def fit() -> None:
        landuse.fit_change(landscape.maps, spec.all_drivers, **common).save(run.folder / _FIT_FILE)

    unfitted = [f"simulation.{key}" for key in Scenario.model_fields if key not in FIT_OPTIONS]
    run.step(_FIT, fit, ignores=(*LOGIT_KEYS, *FUTURE_KEYS, *unfitted), reads=())
    reads, people = [_FIT], spec.population and spec.population.file
    if counts := spec.population and spec.population.counts:
        project = partial(projected_people, spec, scenario, counts)
        idle: tuple[str, ...] = (*LOGIT_KEYS, "scenarios", "ecozones")
        run.step(_PEOPLE, lambda: run.table("population", project()), ignores=idle, reads=())
        reads, people = [*reads, _PEOPLE], str(run.folder / "population.csv")
    if spec.ecozones:
        idle = (*LOGIT_KEYS, "simulation", "scenarios", "regions", "population", "seed")
        run.step(_ZONES, partial(_make_ecozones, spec, landscape, run), ignores=idle, reads=())
        reads.append(_ZONES)
    for name, options in futures.items():
        others = [f"scenarios.{other}" for other in spec.scenarios if other != name]
        one = partial(_run_scenario, results, name, common | options | {"population": people}, run)
        run.step(f"Simulating {name}", one, ignores=(*LOGIT_KEYS, *others), reads=reads)
    run.step(
        "Comparing the scenarios",
        partial(_compare_scenarios, results, futures, run),
        ignores=LOGIT_KEYS,
        reads=[f"Simulating {name}" for name in futures],
    )


def _common_options(spec: LandUseStudy, scenario: Scenario, run: Run) -> dict[str, Any]:
    return {name: getattr(scenario, name) for name in FIT_OPTIONS} | {
        "classes": spec.classes,
        "categorical": list(spec.categories),
        "study_area": spec.study_area,
        "seed": spec.seed,
        **run.parallel,
    }


def _make_ecozones(spec: LandUseStudy, landscape: Landscape, run: Run) -> None:
    grid, like = landscape.grid, landscape.maps[landscape.dates[-1]]
    frame = gpd.GeoDataFrame(geometry=[shapely.box(*grid.bounds)], crs=grid.crs)
    for mask in make_masks(spec.ecozones, like, frame, run).values():
        raster_of(mask).close()


def _run_scenario(results: Results, name: str, options: dict[str, Any], run: Run) -> None:
    spec, landscape = results.spec, results.landscape
    own, fit = folder_of(name), run.folder / _FIT_FILE
    try:
        future = landuse.simulate(spec.maps, drivers_of(spec, name, landscape), fit=fit, **options)
    except geo.InputError as error:
        raise geo.InputError(f"In the scenario {name!r}: {error}") from None
    write_futures(future, run.folder / own)
    notes = {key: [getattr(future, key)] for key in ("runs", "capped_runs", "filled")}
    run.table(f"{own}/runs", pd.DataFrame(notes))
    if future.land_per_person is not None:
        run.table(f"{own}/land_per_person", future.land_per_person.to_frame())
    if spec.ecozones or spec.population:
        masks = made_masks(spec.ecozones, run.folder)
        with ExitStack() as files:
            for mask in masks.values():
                files.enter_context(raster_of(mask))
            run.table(f"{own}/exposure", future.exposure(masks, workers=run.workers))
    if name == BASELINE:
        write_potentials(future, run.folder)
        shutil.copyfile(
            run.folder / own / f"simulated_{future.end:g}.tif", run.folder / "simulated.tif"
        )
        run.table("simulated_quantities", future.quantities)
        if len(future.interval_test):
            run.table("interval_test", future.interval_test)


def _compare_scenarios(results: Results, futures: dict[str, dict[str, Any]], run: Run) -> None:
    """Stack the scenarios' tables, and compare their last maps."""
    spec, landscape = results.spec, results.landscape
    stacks = {
        "areas": "simulated_areas",
        "exposure": "exposure",
        "runs": "scenario_runs",
        "land_per_person": "land_per_person",
    }
    for own, stacked in stacks.items():
        tables = {name: f"{folder_of(name)}/{own}" for name in futures}
        if parts := {name: results.table(t) for name, t in tables.items() if results.has(t)}:
            run.table(stacked, pd.concat(parts, names=["scenario"]).droplevel(1))
    rows = []
    for name, options in futures.items():
        demand = "matrix" if options["matrix"] else options["pace"]
        if results.has(f"{folder_of(name)}/land_per_person"):
            demand = "population"
        elif options["demand"] or options["demand_km2"]:
            demand = "stated"
        keys = [key for key in options if options[key] != futures[BASELINE][key]]
        if planned := spec.scenarios.get(name):
            keys += [key for key in ("drivers", "roads") if getattr(planned, key)]
        rows.append((name, folder_of(name), demand, ", ".join(sorted(keys))))
    run.table(
        "scenarios", pd.DataFrame(rows, columns=["scenario", "folder", "demand", "differs_in"])
    )
    if len(futures) > 1:
        last = f"simulated_{year_of(futures[BASELINE]['to']):g}.tif"
        found = landuse.compare_scenarios(
            {name: run.folder / folder_of(name) / last for name in futures},
            start=landscape.maps[landscape.dates[-1]],
            classes=spec.classes,
            out=run.folder / "scenario_agreement.tif",
        )
        found.map.close()
        run.table("scenario_changes", found.areas)
        run.table("scenario_pairs", found.pairs)


def _backtest(spec: LandUseStudy, scenario: Scenario, landscape: Landscape, run: Run) -> None:
    """Simulate the last map from what was known before it, without the scenario's demand."""
    *earlier, last = landscape.dates
    past = {date: landscape.maps[date] for date in earlier}
    known = {
        name: {date: raster for date, raster in driver.versions.items() if date < last}
        for name, driver in landscape.drivers.items()
        if isinstance(spec.all_drivers[name], dict)
    }
    options = _common_options(spec, scenario, run)
    options |= scenario.model_dump(include=_TESTED_OPTIONS)
    try:
        simulated = landuse.simulate(past, spec.all_drivers | known, to=last, **options)
    except geo.InputError as error:  # as when a rule names a class that only the last map has
        cause = f"Without the last map it fails: {error}"
        (run.folder / UNTESTED_FILE).write_text(cause, encoding="utf-8")
        return
    score = landuse.validate(
        simulated,
        start=past[earlier[-1]],
        observed=landscape.maps[last],
        classes=spec.classes,
        study_area=landscape.mask,
        probability=simulated.probability() if simulated.runs > 1 else None,
        out=run.folder / "backtest.tif",
        workers=run.workers,
    )
    with score.map:
        for name, table in score.tables().items():
            run.table("backtest" if name == "scores" else f"backtest_{name}", table)
    if simulated.runs > 1:
        write_bands(run.folder / "backtest_probability.tif", probability_bands(simulated, last))


def _run_logits(results: Results, inputs: dict[str, Any], run: Run) -> None:
    spec, landscape = results.spec, results.landscape
    idle = (*_OF_THE_FUTURE, "layers")
    compare = partial(_compare_logits, spec, landscape, inputs, run)
    run.step(_LOGITS, compare, ignores=(*idle, "models.tests"), reads=())
    if spec.models.tests:
        run.step(
            "Testing the models", partial(_test_logits, results, run), ignores=idle, reads=[_LOGITS]
        )
    mapping = partial(_map_models, results, inputs, run)
    run.step(
        "Mapping the models", mapping, ignores=(*_OF_THE_FUTURE, "models.tests"), reads=[_LOGITS]
    )


def _compare_logits(
    spec: LandUseStudy, landscape: Landscape, inputs: dict[str, Any], run: Run
) -> None:
    options = spec.sampling.model_dump()
    samples = landuse.sample(landscape.maps, spec.all_drivers, seed=spec.seed, **options, **inputs)
    models, formula = spec.models, formula_of(spec, history_of(spec, landscape))
    with warnings.catch_warnings():
        # Real maps nearly always separate, and the report explains that in its own words.
        warnings.filterwarnings("ignore", ".*Separation on", geo.ConvergenceWarning)
        comparison = landuse.compare(
            formula,
            _with_previous(samples, landscape),
            models=models.compare,
            initial="initial" if spec.sampling.design.initial_classes else None,
            options=models.options | {"base": base_of(spec, landscape)},
            seed=spec.seed,
            **run.parallel,
            **models.blocks.keywords(),
        )
    run.table("samples", samples.assign(fold=comparison.folds))
    run.table("comparison", comparison.table)
    run.table("mcnemar", comparison.mcnemar)
    for name, fit in comparison.fits.items():
        fit.save(run.folder / "fits" / f"{stem_of(name)}.fit")
        run.table(f"coefficients_{stem_of(name)}", fit.coefficient_table())
        if isinstance(fit, LocalFit):
            run.table(f"t_values_{stem_of(name)}", fit.t_table())
    _write_stacked("effects", {name: fit.effects() for name, fit in comparison.fits.items()}, run)
    _write_stacked("settings", {name: fit.settings for name, fit in comparison.fits.items()}, run)
    parts = {"scores": comparison.to_parts(), "samples": samples}
    save_archive(run.folder / SCORES_FILE, SCORES_KIND, parts)


def _with_previous(samples: pd.DataFrame, landscape: Landscape) -> pd.DataFrame:
    """Add the earlier class of the last date's cells, which the no-change baseline reads."""
    last = samples[TIME].max()
    earlier = [date for date in landscape.dates if date < last]
    if "previous" in samples or not earlier:
        return samples
    places = landscape.places_at(earlier[-1], samples["cell"].to_numpy())
    return samples.assign(previous=landscape.legend.labelled(places).where(samples[TIME] == last))


def _test_logits(results: Results, run: Run) -> None:
    tests = {}
    for name, fit in results.comparison.fits.items():
        with run.stage(f"Testing {name}"):
            tests[name] = fit.tests(seed=results.spec.seed)
    _write_stacked("tests", tests, run)


def _write_stacked(name: str, tables: dict[str, pd.DataFrame], run: Run) -> None:
    """Write the models' tables as one, unless all are empty."""
    if filled := {model: table for model, table in tables.items() if len(table)}:
        run.table(name, pd.concat(filled, names=["model"]).droplevel(1))


def _map_models(results: Results, inputs: dict[str, Any], run: Run) -> None:
    spec, landscape, comparison = results.spec, results.landscape, results.comparison
    for name, (fit, terms) in results.mapped_fits.items():
        area, across = _study_area(landscape), spec.layers.cells_across
        surfaces(fit, like=area, terms=terms, cells_across=across, out=run.folder / name)
    if spec.layers.probabilities:
        design = spec.sampling.design
        chances = probability_maps(
            comparison.fits[comparison.best],
            spec.all_drivers,
            at=sampled_dates(history_of(spec, landscape), design.dates)[-1],
            out=run.folder / "probabilities.tif",
            maps=landscape.maps,
            client=run.client,
            **EarlierMaps.of(design).keywords(),
            **inputs,
        )
        for raster in chances.values():
            raster.close()


def _study_area(landscape: Landscape) -> geo.Raster:
    """The last map, without the cells outside the study area."""
    last = landscape.maps[landscape.dates[-1]]
    if landscape.mask is None:
        return last
    return tile_by_tile(
        lambda window: np.where(landscape.unmasked(window), last.read(window), np.nan),
        landscape.grid,
        out=None,
        name="the study area",
    )
