"""Find the problems of a panel VAR study without sampling."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

import geo
from econ import PanelVAR
from econ.data.multivariate.future import future_dates, future_regressors
from econ.data.multivariate.options import Dynamics, ShareReading
from econ.data.multivariate.var import regressors_formula
from econ.estimators.multivariate.priors import prior_arrays
from econ.models.multivariate.zones import checked_classes
from econ.results.sampled.var_forecast import origin_rows
from ecumene.studies.kind import Problems
from ecumene.studies.panel_var import inputs
from ecumene.studies.panel_var.spec import PanelVarStudy, ShareRule
from geo.core.errors import listing, suggestion
from geo.core.formula import formula_columns
from geo.core.ids import find_column, match_ids

if TYPE_CHECKING:
    import geopandas as gpd


def check(study: PanelVarStudy, problems: Problems) -> None:
    """Record every problem. Shares that must be measured from maps are checked by the run."""
    _check_sections(study, problems)
    zones = weights = table = None
    with problems.caught("zones"):
        zones = inputs.read_zones(study)
    if zones is not None or study.zones is None:
        with problems.caught("weights"):
            weights = inputs.build_weights(study, zones)
    with problems.caught("priors"):
        inputs.priors_of(study)
    with problems.caught("shares"):
        inputs.share_rule(study)
    if study.columns:
        with problems.caught("impulse"):
            inputs.headline(study)
    if study.panel is not None:
        table = _checked_table(study, zones, problems)
    if study.maps:
        _check_maps(study, problems)
    elif table is not None and len(table) and study.columns:
        _check_model(study, inputs.named(table, study), weights, problems)


def _check_sections(study: PanelVarStudy, problems: Problems) -> None:
    if not study.maps and study.panel is None:
        problems.add("panel", "Give a [panel] table, or land-use [maps] and [zones].")
    if study.maps and study.zones is None:
        problems.add("zones", "Measuring shares from [maps] needs [zones]. Add that section.")
    if study.maps and not study.classes:
        problems.add("classes", "Give the codes of each class to model, such as forest = [1, 2].")
    if study.classes and not study.maps:
        problems.add("classes", "These are codes in [maps], and there are none. Remove them.")
    if not study.columns and not study.maps:
        problems.add("model.responses", "Name the columns to model.")
    if study.forecast.by and study.panel is None:
        problems.add(
            "forecast.by", "This names a column of the [panel], and there is none. Add it."
        )
    if study.model.compare and study.model.errors == "student":  # type: ignore[attr-defined]
        problems.add("model.compare", "It needs random effects, and so normal errors. Remove it.")


def _checked_table(
    study: PanelVarStudy, zones: gpd.GeoDataFrame | None, problems: Problems
) -> pd.DataFrame | None:
    """The panel, if it has every column that the study names."""
    assert study.panel is not None
    table, before = None, len(problems.found)
    with problems.caught("panel.file"):
        table = geo.read_table(study.panel.file)
    if table is None:
        return None
    needed = [("panel.id", study.panel.id), ("panel.time", study.panel.time)]
    needed += [("model.responses", column) for column in study.columns.values() if not study.maps]
    needed += [("shares.total", total)] if (total := _total(study)) else []
    needed += [("forecast.by", study.forecast.by)] if study.forecast.by else []
    with problems.caught("model.regressors"):
        names = formula_columns(regressors_formula(study.model.regressors, table))
        measured = {"year", "area_km2", *study.classes} if study.maps else set()
        needed += [("model.regressors", name) for name in names if name not in measured]
    for key, name in needed:
        with problems.caught(key):
            find_column(table, name, where=study.panel.file.spelt)  # type: ignore[attr-defined]
    if len(problems.found) > before:
        return None
    if zones is not None and not study.maps:
        column, theirs = table[find_column(table, study.panel.id)], zones.iloc[:, 0]
        ids = column.dropna().unique()
        if len(absent := ids[match_ids(ids, theirs) < 0]):
            problems.add(
                "zones",
                f"The zones lack {len(absent):,} of the panel's ids: {listing(absent)}. "
                f"Their own are {listing(theirs, most=3)}. Check zones.id.",
            )
            return table[match_ids(column, absent) < 0]
    return table


def _total(study: PanelVarStudy) -> str | None:
    return ShareReading.of(study.shares).total if isinstance(study.shares, ShareRule) else None


def _check_maps(study: PanelVarStudy, problems: Problems) -> None:
    for year, path in study.maps.items():
        with problems.caught(f"maps.{year}"), geo.open_raster(path):
            pass
    with problems.caught("classes"):
        checked_classes(study.classes, inputs.zone_id(study))
    for column in study.columns.values():
        if study.classes and column not in study.classes:
            hint = suggestion(column, study.classes)
            problems.add("model.responses", f"{column!r} is not one of the [classes]. {hint}")
    if _total(study):
        problems.add("shares.total", "The maps give shares, so there is no total. Remove it.")
    with problems.caught("model"):
        needed = Dynamics.of(study.model).fewest_dates
        if len(study.maps) < needed:
            problems.add(
                "maps",
                f"There are too few dates for the lags: this model needs {needed} maps, and has "
                f"{len(study.maps)}. Add maps, or use fewer lags.",
            )
    if not set(study.backtest.stated) <= set(sorted(study.maps)[:-1]):
        problems.add("backtest.origin", "Give the year of a map before the last.")


def _check_model(
    study: PanelVarStudy, table: pd.DataFrame, weights: geo.Weights | None, problems: Problems
) -> None:
    """Build the model. Where a rule for the shares is missing, assume one and look further."""
    rule, model = inputs.share_rule(study), None
    attempts = [rule]
    if rule:
        attempts.append(replace(rule, rescale=True))
        if rule.transform != "levels":
            attempts.append(replace(rule, rescale=True, zeros="add"))
    for shares in attempts:
        with problems.caught("model"), warnings.catch_warnings():
            if shares != rule:
                warnings.simplefilter("ignore")  # they would tell of a repair that was only assumed
            model = inputs.build_model(study, table, weights, shares)
        if model is not None:
            return _check_uses(study, model, problems)


def _check_uses(study: PanelVarStudy, model: PanelVAR, problems: Problems) -> None:
    """Check what the study will ask of its model."""
    with problems.caught("priors"):
        prior_arrays(inputs.priors_of(study), model.data)
    with problems.caught("backtest.origins" if study.backtest.origins else "backtest.origin"):
        inputs.backtest_origins(study, model)
    if study.forecast.by:
        with problems.caught("forecast.by"):
            inputs.regions(study, model.data)
    if study.forecast.horizon:
        forecast = study.forecast_options
        with problems.caught("forecast"):
            rows, dates = origin_rows(model.data), future_dates(model.data, forecast.horizon)
            future_regressors(model.data, rows, dates, forecast.future, hold=forecast.hold)
