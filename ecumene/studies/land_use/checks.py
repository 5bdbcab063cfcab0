"""Find what is wrong with a land-use study without sampling or fitting."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import geo
from ecumene.studies.kind import Problems
from ecumene.studies.land_use.design import (
    BASELINE,
    base_of,
    drivers_of,
    folder_of,
    formula_of,
    futures_of,
    history_of,
    projected_people,
)
from ecumene.studies.land_use.spec import FUTURE_KEYS, LandUseStudy, Scenario
from geo.core.errors import InputError, suggestion
from geo.core.formula import formula_columns, split_formula
from landuse.change import options
from landuse.change.allocation.rules import conversion_costs
from landuse.change.demand.population import built_densities
from landuse.change.people import ANYWHERE
from landuse.change.plan import Plan, step_dates
from landuse.change.potentials.features import Features
from landuse.change.potentials.fit import model_settings
from landuse.change.stack import check_size
from landuse.inputs.cells import RESPONSE, TIME, History
from landuse.inputs.landscape import (
    Landscape,
    class_codes,
    common_grid,
    open_drivers,
    snapped,
    year_of,
)
from landuse.inputs.legend_files import class_names
from landuse.inputs.published import open_map
from landuse.sampling.draw import same_cells, sampled_dates
from landuse.scores.comparison import model_names


def check(spec: LandUseStudy, problems: Problems) -> None:
    """Check each input alone, and then the choices against those inputs that could be used."""
    if spec.models.compare:
        with problems.caught("models.compare"):
            model_names(spec.models.compare)
    elif len(spec.maps) < 2 and spec.simulation is None:
        problems.add("maps", "one map shows no change. Add another, or logits to models.compare.")
    for key in FUTURE_KEYS:
        if getattr(spec, key) and spec.simulation is None:
            problems.add(key, "this needs a [simulation] section. Add one, or remove this.")
    if ANYWHERE in spec.ecozones:
        problems.add(f"ecozones.{ANYWHERE}", "this name stands for the whole map. Choose another.")
    with problems.caught("sampling.cells"):
        design = spec.sampling.design
        same_cells(design.method, design.cells, len(list(design.dates or spec.maps)))
    for name in spec.drivers.keys() & spec.categories.keys():
        problems.add(f"categories.{name}", "this name is under [drivers] too. Rename one.")
    maps = _usable_maps(spec, problems)
    drivers = _usable_drivers(spec, maps, problems)
    if not _usable_classes(spec, problems) or not maps:
        return
    with problems.caught("maps"), Landscape.open(maps, drivers, classes=spec.classes) as landscape:
        changeable = spec.simulation and spec.simulation.changeable
        masks = {"study_area": spec.study_area, "simulation.changeable": changeable}
        for key, mask in masks.items():
            with problems.caught(key):
                if mask:
                    landscape.layer(mask).close()
        if spec.models.compare:
            _check_logits(spec, landscape, problems)
        if spec.simulation:
            for name, driver in landscape.drivers.items():
                with problems.caught(f"drivers.{name}"):
                    if len(maps) > 1:  # the first interval needs a version from before its end
                        driver.at(landscape.dates[1], before=True)
            _check_simulation(spec, spec.simulation, landscape, problems)


def _check_logits(spec: LandUseStudy, landscape: Landscape, problems: Problems) -> None:
    with problems.caught("models.base"):
        base_of(spec, landscape)
    history = History(landscape, (), spec.sampling.design.previous, None)
    with problems.caught("sampling"):
        history = history_of(spec, landscape)
    with problems.caught("models.terms"):
        _check_terms(spec, history)
    if len(landscape.maps) == len(spec.maps):
        _check_dates(spec, history, problems)


def _usable_classes(spec: LandUseStudy, problems: Problems) -> bool:
    with problems.caught("classes"):
        if spec.classes is not None:
            class_names(spec.classes)
        return True
    return False


def _usable_maps(spec: LandUseStudy, problems: Problems) -> dict[str, geo.Raster]:
    maps: dict[str, geo.Raster] = {}
    for date, source in spec.maps.items():
        with problems.caught(f"maps.{date}"), open_map(source) as raster:
            year_of(date)
            if spec.simulation:
                check_size(raster.grid)
            class_codes(raster, named=spec.classes is not None)
            first = next(iter(maps.values()), raster)
            common_grid([first, snapped(raster, first)], {})
            maps[date] = raster
    return maps


def _usable_drivers(spec: LandUseStudy, maps: dict, problems: Problems) -> dict[str, Any]:
    drivers, first = {}, next(iter(maps.values()), None)
    for name, source in spec.all_drivers.items():
        with problems.caught(f"{'categories' if name in spec.categories else 'drivers'}.{name}"):
            driver = open_drivers({name: source})[name]
            if first is not None:
                common_grid([first], {name: driver.snapped(first)})
            if name in spec.categories:
                for raster in driver.versions.values():
                    class_codes(raster)
            drivers[name] = source
    return drivers


def _check_terms(spec: LandUseStudy, history: History) -> None:
    left, right = split_formula(formula_of(spec, history))
    if left != RESPONSE:
        raise InputError(f"The response is always {RESPONSE}. Give only the terms after the ~.")
    place = ["lon", "lat"] if history.landscape.grid.is_geographic else ["x", "y"]
    columns = [*spec.all_drivers, *place, TIME, *history.share_names]
    columns += [key for key in ("initial", "previous") if getattr(history, key)]
    for name in formula_columns(right):
        if name.casefold() not in map(str.casefold, columns):
            raise InputError(f"{name!r} is not a driver. {suggestion(name, columns)}")


def _check_dates(spec: LandUseStudy, history: History, problems: Problems) -> None:
    landscape = history.landscape
    with problems.caught("sampling.dates"):
        first = sampled_dates(history, spec.sampling.design.dates)[0]
        history.columns(first, landscape.grid.tiles()[0])
        for name, driver in landscape.drivers.items():
            with problems.caught(f"drivers.{name}"):
                driver.at(first)


def _check_simulation(
    spec: LandUseStudy, scenario: Scenario, landscape: Landscape, problems: Problems
) -> None:
    """Check the keys one by one, and then each scenario as a whole."""
    known, legend = len(problems.found), landscape.legend
    has_every_map = len(landscape.maps) == len(spec.maps)
    if len(spec.maps) < 2:
        problems.add("simulation", "it needs two or more maps. Add one, or remove this section.")
    elif has_every_map:
        with problems.caught("simulation.to"):
            step_dates(landscape.dates, scenario.to, options.Horizon.of(scenario).steps)
    with problems.caught("simulation.model"):
        model_settings(scenario.fitting)
    with problems.caught("simulation.windows"):
        Features.of(landscape, scenario.fitting.windows, ())
    with problems.caught("simulation.forbidden"):
        conversion_costs(legend, scenario.forbidden, {})
    with problems.caught("simulation.built"):
        if not built_densities(scenario.built, legend).any() and (spec.population or spec.ecozones):
            raise InputError("Name the classes that people live in, such as ['urban'].")
    people, taken = spec.population and spec.population.file, {folder_of(BASELINE)}
    if spec.population and spec.population.counts:
        with problems.caught("population.counts"):
            people = projected_people(spec, scenario, spec.population.counts)
    for name in spec.scenarios:
        if folder_of(name) in taken:
            problems.add(f"scenarios.{name}", "the baseline or another has this name. Rename it.")
        taken.add(folder_of(name))
        if has_every_map:
            with problems.caught(f"scenarios.{name}"):
                drivers_of(spec, name, landscape)
    if len(problems.found) > known or not has_every_map:
        return
    for name, keys in futures_of(spec, scenario).items():
        with problems.caught("simulation" if name == BASELINE else f"scenarios.{name}"):
            free = landscape.layer(scenario.changeable) if scenario.changeable else None
            masked = replace(landscape.within(spec.study_area), mask=free)
            with masked:
                Plan.of(masked, options.Scenario(population=people, **keys)).zoning.close()
