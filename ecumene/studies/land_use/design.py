"""Turn a study's keys into the formula and options that the library takes."""

from __future__ import annotations

import re
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from rasterio.windows import Window

import geo
from ecumene.studies.land_use.spec import Future, LandUseStudy, Scenario
from geo.core.errors import InputError, suggestion
from geo.rasters.computed import computed
from landuse.change.options import FitOptions
from landuse.inputs.cells import RESPONSE, History
from landuse.inputs.landscape import Landscape, by_date, year_of

BASELINE = "baseline"
#: The keys of [simulation] that are options of the fit, and those that are options of a future.
FIT_OPTIONS = [f.name for f in fields(FitOptions) if f.name in Scenario.model_fields]
FUTURE_OPTIONS = [key for key in Scenario.model_fields if key not in (*FIT_OPTIONS, "backtest")]
# A scenario that gives one of a set does not inherit the others.
_RIVAL_KEYS = ({"demand", "demand_km2", "land_per_person"}, {"matrix", "matrix_years", "pace"})
_LONG_AGO = -9999  # the date of a driver that had none, once it has a planned version


def open_landscape(spec: LandUseStudy) -> Landscape:
    return Landscape.open(spec.maps, spec.all_drivers, classes=spec.classes, mask=spec.study_area)


def history_of(spec: LandUseStudy, landscape: Landscape) -> History:
    design = spec.sampling.design
    return History.of(landscape, design.initial_classes, design.previous, design.neighbourhood)


def formula_of(spec: LandUseStudy, history: History) -> str:
    """The user's terms, or else one for each driver. One share is left out, since they sum to 1."""
    terms = [*map(_quoted, spec.drivers), *(f"C({_quoted(name)})" for name in spec.categories)]
    terms += ["C(previous)"] if history.previous else []
    terms += history.share_names[1:]
    right = spec.models.terms.strip() or " + ".join(terms) or ("1" if history.initial else "")
    if not right:
        raise InputError("There is nothing to explain the maps with. Add a raster under [drivers].")
    return right if "~" in right else f"{RESPONSE} ~ {right}"


def base_of(spec: LandUseStudy, landscape: Landscape) -> Any:
    legend = landscape.legend
    return legend.labels[legend.place(spec.models.base) if spec.models.base else 0]


def futures_of(spec: LandUseStudy, scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Each scenario's options for `landuse.simulate`, less the population and the fit."""
    shared = {name: getattr(scenario, name) for name in FUTURE_OPTIONS}
    if spec.regions:
        shared |= {"regions": spec.regions.file, "region_id": spec.regions.id}
    if spec.population:
        shared["people"] = spec.population.grids
    futures = {BASELINE: shared}
    for name, alternative in spec.scenarios.items():
        stated = alternative.model_fields_set & Future.model_fields.keys()
        own = {key: getattr(alternative, key) for key in stated}
        for rivals in _RIVAL_KEYS:
            if own.keys() & rivals:
                own = {key: Future.model_fields[key].default for key in rivals} | own
        futures[name] = shared | own
    for options in futures.values():  # TOML has FROM.TO = COST, and the library takes pairs
        options["costs"] = {
            (a, b): c for a, row in options["costs"].items() for b, c in row.items()
        }
    return futures


def drivers_of(spec: LandUseStudy, name: str, landscape: Landscape) -> dict[str, Any]:
    """The study's drivers, with one scenario's planned versions and roads."""
    drivers, last = spec.all_drivers, landscape.dates[-1]
    if (own := spec.scenarios.get(name)) is None:  # the baseline
        return drivers

    def versions(driver: str, date: str) -> dict[float, Any]:
        if driver not in drivers:
            raise InputError(f"{driver!r} is not a driver. {suggestion(driver, drivers)}")
        if year_of(date) < last:
            raise InputError(f"The plan for {driver!r} is dated {date}. Give {last:g} or later.")
        known = drivers[driver]
        drivers[driver] = by_date(known, driver) if isinstance(known, dict) else {_LONG_AGO: known}
        return drivers[driver]

    for driver, planned in own.drivers.items():
        for date, source in planned.items():
            versions(driver, date)[year_of(date)] = landscape.layer(source)
    for road in sorted(own.roads, key=lambda road: year_of(road.opens)):
        known, opens = versions(road.driver, road.opens), year_of(road.opens)
        # The version that holds when the road opens is shortened, and so is every later one.
        known[opens] = known[max((date for date in known if date <= opens), default=min(known))]
        distance = geo.distance_to(road.file, like=landscape.grid, unit=road.unit)
        for year in [year for year in known if year >= opens]:
            old = landscape.layer(known[year])
            known[year] = computed(partial(_nearer, old, distance), old.grid, old, name=old.name)
    return drivers


def _nearer(first: geo.Raster, second: geo.Raster, window: Window) -> np.ndarray:
    return np.minimum(first.read(window), second.read(window))


def folder_of(name: str) -> str:
    """Where a scenario's files go, inside the study's results."""
    return "scenarios/" + (re.sub(r"[\W_]+", "_", name.casefold()).strip("_") or "scenario")


def projected_people(spec: LandUseStudy, scenario: Scenario, source: str) -> pd.DataFrame:
    """The census counts, followed by their projection to the simulated date."""
    import econ

    if spec.regions is None or spec.regions.id is None:
        raise InputError("Counts need [regions], with the id that names each region's city.")
    counts = econ.read_counts(source, id=spec.regions.id)
    future = econ.project_cities(
        counts, to=year_of(scenario.to), level=scenario.ensemble.level, seed=spec.seed
    ).table.drop(columns="scenario")
    past = counts.table[counts.table["year"] < future["year"].min()]
    table = pd.concat([past[[counts.unit, "year", "population"]], future])
    table["year"] = table["year"].map(year_of)
    return table.sort_values([counts.unit, "year"], ignore_index=True)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
