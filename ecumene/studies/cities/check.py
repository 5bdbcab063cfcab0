"""Find the problems of a city study without running it."""

from __future__ import annotations

import numpy as np
import pandas as pd

import econ
import geo
from econ.cities.growth import OWN_COLUMNS
from econ.forecasts.backtests import possible_origins
from ecumene.studies.cities import fitting
from ecumene.studies.cities.census import Census, build_panel, read_census, read_study_rates
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.cities.zones import attribute_names
from ecumene.studies.kind import Problems
from geo.errors import InputError, listing, suggestion
from geo.formula import formula_columns, split_formula
from geo.ids import find_column, match_ids
from geo.vectors import is_vector

_CITY_COLUMNS = ("name", "region", "year", "definition")


def check(study: CityStudy, problems: Problems) -> None:
    _check_layers(study, problems)
    _check_choices(study, problems)
    census, rates = _checked_census(study, problems), None
    with problems.caught("rates"):
        rates = read_study_rates(study.rates)
    if census is None:
        return
    with problems.caught("panel"):
        panel = build_panel(study, census, rates, None)
        known = [*panel.table.columns, *attribute_names(study).values()]
        if rates is not None or study.rates is None:
            _check_terms(study, pd.DataFrame(columns=list(dict.fromkeys(known))), problems)
        with problems.caught("weights"):
            fitting.build_weights(study.weights, panel.cities, panel.unit)
        _check_dates(study, panel, problems)


def _check_layers(study: CityStudy, problems: Problems) -> None:
    for key, path in study.inputs().items():
        with problems.caught(key):
            if key == "exposure.extents" and study.exposure:
                extents = geo.read_vector(path)
                if study.exposure.extent_id:
                    with problems.caught("exposure.extent_id"):
                        find_column(extents, study.exposure.extent_id, where=path.spelt)
            elif key == "cities.boundaries" or (key.startswith("ecozones") and is_vector(path)):
                geo.read_vector(path)
            elif key.startswith(("exposure", "ecozones")):
                geo.open_raster(geo.Ecozone(path).raster).close()


def _check_choices(study: CityStudy, problems: Problems) -> None:
    if study.ecozones and study.exposure is None:
        problems.add("ecozones", "they need an [exposure] section, with the urban extents.")
    if study.by_region and not study.cities.region:
        problems.add("by_region", "it needs cities.region.")
    for name in attribute_names(study).values():
        if name in OWN_COLUMNS:
            problems.add("ecozones", f"the growth panel has its own column {name!r}. Rename yours.")
    written = {"model": study.model} | {
        f"alternatives.{n}": m for n, m in study.alternatives.items()
    }
    models = [study.model, *study.other_models().values()]
    for (key, section), model in zip(written.items(), models, strict=True):
        with problems.caught(key):
            fitting.refuse_idle_keys(section, model.method)
        with problems.caught(f"{key}.priors"):
            fitting.priors_of(model)
        with problems.caught(f"{key}.formula"):
            if split_formula(model.formula)[0].casefold() != "growth":
                raise InputError("a city study explains growth, so start it with 'growth ~'.")


def _checked_census(study: CityStudy, problems: Problems) -> Census | None:
    given, before = study.cities, len(problems.found)
    with problems.caught("cities.file"):
        table = geo.read_table(given.file)
        named = [("id", name) for name in given.id] + [
            (k, getattr(given, k)) for k in _CITY_COLUMNS
        ]
        for key, name in named:
            with problems.caught(f"cities.{key}"):
                if name:
                    find_column(table, name, where=str(given.file))
        if len(problems.found) == before:
            return read_census(study)
    return None


def _check_terms(study: CityStudy, columns: pd.DataFrame, problems: Problems) -> None:
    models = {"model": study.model}
    models |= {f"alternatives.{name}": model for name, model in study.other_models().items()}
    for key, model in models.items():
        with problems.caught(f"{key}.formula"):
            for name in [*formula_columns(model.formula), *filter(None, [model.cluster])]:
                with problems.caught(key):
                    find_column(columns, name, where="the growth panel")
    with problems.caught("model.formula"):
        read = [name.casefold() for name in formula_columns(study.model.formula)]
        for scenario, changes in study.forecast.scenarios.items():
            for rate in changes:
                if rate.casefold() not in read:
                    message = f"the formula does not use {rate!r}. {suggestion(rate, read[1:])}"
                    problems.add(f"forecast.scenarios.{scenario}", message)


def _check_dates(study: CityStudy, panel: econ.GrowthPanel, problems: Problems) -> None:
    last, to, width = panel.last_counts, study.forecast.to, study.panel.width
    with problems.caught("forecast.to"):
        if to <= last["year"].max():
            raise InputError(f"{to:g} is not after the latest count, of {last['year'].max():g}.")
        final_start = last["year"] + (np.ceil((to - last["year"]) / width) - 1) * width
        panel.covariates(last[panel.unit], final_start)
    charts = np.array(study.forecast.charts, dtype=object)
    if len(absent := charts[match_ids(charts, last[panel.unit]) < 0]):
        problems.add("forecast.charts", f"there is no city with the id {listing(absent)}.")
    starts = np.floor(panel.table["start"]).groupby(panel.table["period"]).min().iloc[1:]
    for origin in study.backtest.origins:
        if not origin >= starts.get(panel.periods.of(origin).item(), np.inf):
            choices = listing(possible_origins(panel), most=20)
            problems.add(
                "backtest.origins", f"no spell starts at {origin:g}. Choose from: {choices}."
            )
