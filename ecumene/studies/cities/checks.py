"""Find the problems of a city study without running it."""

from __future__ import annotations

import numpy as np

import econ
import geo
from econ.cities.columns import as_list
from econ.cities.growth import OWN_COLUMNS
from econ.forecasts.backtests import possible_origins
from econ.forecasts.controls import read_outlooks
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History
from econ.forecasts.pairing import refuse_unknowable_terms
from econ.forecasts.recursion import checked_changes
from econ.forecasts.result import OWN_COLUMNS as FORECAST_COLUMNS
from ecumene.studies.cities import fitting
from ecumene.studies.cities.census import (
    Census,
    locate,
    needs_places,
    published_projection,
    read_study_counts,
)
from ecumene.studies.cities.grids import refuse_idle_keys
from ecumene.studies.cities.spec import Cities, CityStudy, Model
from ecumene.studies.cities.zones import attribute_names
from ecumene.studies.ecozones import is_layer
from ecumene.studies.guesses import share_on_grid
from ecumene.studies.kind import Problems
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids
from geo.rasters.opening import first_band
from geo.tables.read import read_headed, table_files

_CITY_COLUMNS = ("name", "region", "year", "definition", "lon", "lat")
# The outputs hold these beside the cities' own id, name and region.
_TAKEN = {
    *OWN_COLUMNS,
    *FORECAST_COLUMNS,
    *("lon", "lat", "geometry", "last_count", "last_year", "forecast"),
    *("projection", "projection_lower", "projection_upper", "one_count"),
}
_TAKEN_BY_EXPOSURE = {
    *("weight", "share", "extent_id", "cities_in_extent", "buffered", "covered"),
    *("area_km2", "zones", "density"),
}


def check(study: CityStudy, problems: Problems) -> None:
    _check_choices(study, problems)
    census, rates = _checked_census(study, problems), None
    _check_layers(study, census, problems)
    with problems.caught("rates"):
        rates = fitting.read_study_rates(study.rates)
    if census is None:
        return
    _check_projection(study, census, problems)
    if not study.has_model or (panel := _checked_panel(study, census, rates, problems)) is None:
        return
    if rates is not None or study.rates is None:
        _check_terms(study, panel, rates.names if rates else (), problems)
    if census.located or not needs_places(study):
        with problems.caught("weights"):
            fitting.build_weights(study, panel)
    _check_models(study, panel, problems)
    _check_dates(study, panel, problems)


def _check_layers(study: CityStudy, census: Census | None, problems: Problems) -> None:
    """Open each layer and grid, and see that the grids reach the cities."""
    points = None
    if census and census.located:
        points = geo.read_points(census.cities, lon="lon", lat="lat").geometry
    for key, path in study.inputs().items():
        with problems.caught(key):
            if key == "exposure.extents" and study.exposure:
                extents = geo.read_vector(path)
                if column := study.exposure.joining.extent_id:
                    with problems.caught("exposure.extent_id"):
                        find_column(extents, column, where=path.spelt)
            elif key == "cities.boundaries" or (key.startswith("ecozones") and is_layer(path)):
                geo.read_vector(path)
            elif key.startswith(("exposure", "ecozones")):
                grid = path if key.startswith("exposure.population") else geo.Ecozone(path).raster
                with first_band(grid) as raster:
                    if points is not None and share_on_grid(raster, points) == 0:
                        raise InputError(
                            f"no city lies on {path.spelt}. Check its area and its CRS."
                        )


def _check_projection(study: CityStudy, census: Census, problems: Problems) -> None:
    with problems.caught("projection.published"):
        published_projection(study, census)
    with problems.caught("panel"):
        panel = fitting.every_city(study, census, None)
        last, given = panel.last_counts, study.future
        charts = np.array(study.forecast.charts, dtype=object)
        if len(absent := charts[match_ids(charts, last[panel.unit]) < 0]):
            problems.add("forecast.charts", f"there is no city with the id {listing(absent)}.")
        if (to := given.to) <= (latest := last["year"].max()):
            problems.add("forecast.to", f"{to:g} is not after the latest count, of {latest:g}.")
            return
        with problems.caught("projection"):
            history = History(panel.counts, last, given.country_column, given.country)
            read_outlooks(history, given, LEARNT)


def _check_choices(study: CityStudy, problems: Problems) -> None:
    if study.ecozones and study.exposure is None:
        problems.add("ecozones", "they need an [exposure] section, with the urban extents.")
    if study.exposure:
        if not (study.exposure.extents or study.cities.on_grids):
            problems.add("exposure.extents", "this is required. Add it.")
        with problems.caught("exposure"):
            _ = study.exposure.counting  # which checks its options against each other
    if study.by_region and not study.cities.region:
        problems.add("by_region", "it needs cities.region.")
    if study.forecast.by_region and not study.by_region:
        problems.add("forecast.by_region", "it needs by_region = true at the top of the file.")
    if study.forecast.controlled and not study.future.is_controlled:
        problems.add("forecast.controlled", "it needs national or totals under [projection].")
    if not study.has_model:
        if not study.projection.run:
            problems.add("projection.run", "there is no [model] either, so nothing to forecast by.")
        for key in sorted(study.forecast.model_fields_set & {"scenarios", "controlled"}):
            problems.add(f"forecast.{key}", "it applies to a [model]. Add one, or remove the key.")
    for name in attribute_names(study).values():
        if name in OWN_COLUMNS:
            problems.add("ecozones", f"the growth panel has its own column {name!r}. Rename yours.")
    if study.weights.alpha == "profile" and study.model.structure.spatial is None:
        problems.add("weights.alpha", "the model has no spatial term to choose a power for.")
    if study.has_model:
        _check_model_keys(study, problems)


def _check_model_keys(study: CityStudy, problems: Problems) -> None:
    from econ.data.terms import Formula

    sections = [study.model, *study.alternatives.values()]  # each with only the keys that it sets
    for (key, model), section in zip(_models(study).items(), sections, strict=True):
        with problems.caught(key):
            fitting.refuse_idle_keys(section, model.method)
            fitting.check_method(model)
        spatial = model.structure.spatial
        if spatial in ("lag", "durbin", "sarar") and study.weights.kind == "none":
            problems.add(f"{key}.spatial", f"{spatial} needs weights. Remove it, or add them.")
        with problems.caught(f"{key}.priors"):
            fitting.priors_of(model)
        with problems.caught(f"{key}.formula"):
            if Formula.parse(model.formula).response.casefold() != "growth":
                raise InputError("a city study explains growth, so start it with 'growth ~'.")
            refuse_unknowable_terms(model.formula)


def _checked_census(study: CityStudy, problems: Problems) -> Census | None:
    given, before = study.cities, len(problems.found)
    with problems.caught("cities"):
        refuse_idle_keys(given.model_fields_set, given.on_grids)
    if given.on_grids:
        with problems.caught("cities.file"):
            return locate(study, read_study_counts(study))
        return None
    named: list[tuple[str, str | None]] = [("id", name) for name in given.choices().id]
    named += [(key, getattr(given, key)) for key in _CITY_COLUMNS]
    taken = _TAKEN | (_TAKEN_BY_EXPOSURE if study.exposure else set())
    groups = {"all", *map(str.casefold, attribute_names(study).values())}  # that totals go by
    reserved = {"id": taken, "name": taken, "region": taken | groups}
    for key, name in named:
        if name and name.casefold() in reserved.get(key, ()):
            problems.add(
                f"cities.{key}", f"the outputs have their own column {name!r}. Rename yours."
            )
    if len(problems.found) > before:
        return None
    try:
        census = read_study_counts(study)
    except InputError as error:
        _check_columns(given, named, problems)
        if len(problems.found) > before:
            return None
        problems.add("cities.file", str(error))
        try:  # let repeats through, to find what else is wrong
            lenient = given.model_copy(update={"repeats": "mean"})
            census = read_study_counts(study.model_copy(update={"cities": lenient}))
        except InputError:
            return None
        if not given.choices().id:  # the places themselves are in doubt
            return None
    with problems.caught("cities"):
        census = locate(study, census)
    return census


def _check_columns(given: Cities, named: list[tuple[str, str | None]], problems: Problems) -> None:
    """Report every key that names no column, where reading stops at the first."""
    with problems.caught("cities.file"):
        sheets = [sheet for file in table_files(given.file) for sheet in read_headed(file)]
        columns = dict.fromkeys(column for sheet in sheets for column in sheet.table)
        for key, name in named:
            if name and not (given.locations and key in ("lon", "lat")):
                with problems.caught(f"cities.{key}"):
                    find_column(columns, name, where=str(given.file))


def _checked_panel(
    study: CityStudy, census: Census, rates: econ.Rates | None, problems: Problems
) -> econ.GrowthPanel | None:
    """The growth panel, without its rates if they cannot be read or joined."""
    if rates is not None:
        with problems.caught("panel"):
            return fitting.build_panel(study, census, rates, None)
    with problems.caught("panel"):
        return fitting.build_panel(study.model_copy(update={"rates": None}), census, None, None)
    return None


def _check_models(study: CityStudy, panel: econ.GrowthPanel, problems: Problems) -> None:
    """Set up the models that need nothing from the grids, less their costly spatial terms."""
    from econ.data.terms import panel_columns

    measured = {name.casefold() for name in attribute_names(study).values()}
    known = {str(name).casefold() for name in panel.table} - measured
    for key, model in _models(study).items():
        with problems.caught(key):
            read = [*panel_columns(model.formula), *as_list(model.structure.group)]
            if known.issuperset(name.casefold() for name in read) and "W(" not in model.formula:
                plain = {"spatial": "none", "error_weights": None, "filter_effects": True}
                update = plain | {"dynamic": model.structure.dynamic and "time"}
                fitting.build_model(model.model_copy(update=update), panel, None)


def _models(study: CityStudy) -> dict[str, Model]:
    others = {f"alternatives.{name}": model for name, model in study.other_models().items()}
    return {"model": study.model} | others


def _check_terms(
    study: CityStudy, panel: econ.GrowthPanel, rates: tuple[str, ...], problems: Problems
) -> None:
    from econ.data.terms import panel_columns

    columns = dict.fromkeys([*panel.table, *rates, *attribute_names(study).values()])
    for key, model in _models(study).items():
        with problems.caught(f"{key}.formula"):
            for name in [*panel_columns(model.formula), *as_list(dict(model)["cluster"])]:
                with problems.caught(key):
                    find_column(columns, name, where="the growth panel")
    with problems.caught("model.formula"):
        read = {name.casefold() for name in panel_columns(study.model.formula)}
        used = [rate for rate in rates if rate.casefold() in read]
        for name, changes in study.forecast.scenarios.items():
            with problems.caught(f"forecast.scenarios.{name}"):
                checked_changes(name, changes, used)


def _check_dates(study: CityStudy, panel: econ.GrowthPanel, problems: Problems) -> None:
    last, to, width = panel.last_counts, study.future.to, study.spells.width
    with problems.caught("forecast.to"):
        # The rates must reach the start of each city's final step.
        final_start = last["year"] + (np.ceil((to - last["year"]) / width) - 1) * width
        panel.covariates(last[panel.unit], np.maximum(final_start, last["year"]))
    starts = np.floor(panel.table["start"]).groupby(panel.table["period"]).min().iloc[1:]
    for origin in study.backtest.origins:
        if not origin >= starts.get(panel.periods.of(origin).item(), np.inf):
            choices = listing(possible_origins(panel), most=20)
            problems.add(
                "backtest.origins", f"no spell starts at {origin:g}. Choose from: {choices}."
            )
