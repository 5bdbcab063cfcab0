"""Sample the maps, then fit, compare and map the logits."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import geo
import landuse
from ecumene.studies.kind import Run
from ecumene.studies.land_use.design import base_of, formula_of, history_of
from ecumene.studies.land_use.results import SCORES_FILE, SCORES_KIND, Results, stem_of
from ecumene.studies.land_use.spec import FUTURE_KEYS, LandUseStudy
from geo.core.archive import save_archive
from geo.rasters.gathering import tile_by_tile
from landuse.inputs.cells import TIME
from landuse.inputs.landscape import Landscape
from landuse.logits.local.fit import LocalFit
from landuse.mapping import probability_maps, surfaces
from landuse.sampling.draw import sampled_dates
from landuse.sampling.options import EarlierMaps

_FIT = "Fitting and comparing the models"
_OF_THE_FUTURE = ("simulation", *FUTURE_KEYS)


def run_logits(results: Results, inputs: dict[str, Any], run: Run) -> None:
    spec, landscape = results.spec, results.landscape
    idle = (*_OF_THE_FUTURE, "layers")
    compare = partial(_compare, spec, landscape, inputs, run)
    run.step(_FIT, compare, ignores=(*idle, "models.tests"), reads=())
    if spec.models.tests:
        run.step("Testing the models", partial(_test, results, run), ignores=idle, reads=[_FIT])
    mapping = partial(_map_models, results, inputs, run)
    run.step("Mapping the models", mapping, ignores=(*_OF_THE_FUTURE, "models.tests"), reads=[_FIT])


def _compare(spec: LandUseStudy, landscape: Landscape, inputs: dict[str, Any], run: Run) -> None:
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
            workers=run.workers,
            client=run.client,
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


def _test(results: Results, run: Run) -> None:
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
