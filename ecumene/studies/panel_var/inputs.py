"""From a study file to its zones, weights, panel and model. Running and checking share these."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import geo
from econ import MultivariatePriors, PanelVAR, Shares, shares_by_zone
from econ.data.multivariate.history import as_dates
from econ.data.multivariate.var import VARData
from econ.results.sampled.structural import shock_order
from econ.results.sampled.var_backtest import checked_origins
from econ.results.sampled.var_forecast import Regions
from ecumene.studies.panel_var.spec import PanelVarStudy, ShareRule
from geo.core.errors import InputError
from geo.core.ids import check_unique_ids, find_column, id_text, match_ids

if TYPE_CHECKING:
    import geopandas as gpd

ShareChoice = Shares | Literal[False] | None  # False leaves shares as they are, with no caution


def id_columns(study: PanelVarStudy) -> tuple[str, str]:
    """The panel's columns of zones and of dates."""
    if study.maps or study.panel is None:
        return zone_id(study), "year"
    return study.panel.id, study.panel.time


def zone_id(study: PanelVarStudy) -> str:
    name = (study.zones and study.zones.id) or (study.panel and study.panel.id)
    if not name:
        raise InputError("Name the zones' id column as zones.id.")
    return name


def read_zones(study: PanelVarStudy) -> gpd.GeoDataFrame | None:
    """The zones, with the id first and then any name."""
    if study.zones is None:
        return None
    layer = geo.read_vector(study.zones.file, id=zone_id(study))
    where = study.zones.file.spelt  # type: ignore[attr-defined]
    names = [zone_id(study), *filter(None, [study.zones.name])]
    labels = [find_column(layer, name, where=where) for name in names]
    check_unique_ids(layer[labels[0]], where=where)
    return layer[[*dict.fromkeys(labels), layer.geometry.name]]


def build_weights(study: PanelVarStudy, zones: gpd.GeoDataFrame | None) -> geo.Weights | None:
    spec = study.weights
    if spec.file:
        return geo.Weights.read(spec.file)
    if spec.kind == "none" or (zones is None and not spec.model_fields_set):
        return None
    if zones is None:
        raise InputError("Building weights needs a [zones] section. Add one, or a weights file.")
    return spec.build(zones, id=zones.columns[0])


def read_panel(
    study: PanelVarStudy, zones: gpd.GeoDataFrame | None, **running: Any
) -> pd.DataFrame:
    """The panel, measured from the maps if there are any, with the responses under their names."""
    given = None if study.panel is None else geo.read_table(study.panel.file)
    if study.maps and zones is not None:
        classes = study.classes or None
        table = shares_by_zone(zones, study.maps, id=zones.columns[0], classes=classes, **running)
        table = table if given is None else _joined(table, given, study)
    else:
        table = pd.DataFrame(given)
    return named(table, study)


def named(table: pd.DataFrame, study: PanelVarStudy) -> pd.DataFrame:
    found = {name: table[find_column(table, column)] for name, column in study.columns.items()}
    return table.assign(**found)


def share_rule(study: PanelVarStudy) -> ShareChoice:
    if isinstance(study.shares, ShareRule):
        return Shares(**study.shares.model_dump())
    if study.shares is False:
        return False
    return Shares() if study.shares or study.maps else None


def build_model(
    study: PanelVarStudy, table: pd.DataFrame, weights: geo.Weights | None, shares: ShareChoice
) -> PanelVAR:
    unit, time = id_columns(study)
    options = study.model.model_dump(exclude={"responses", "compare"})
    return PanelVAR(
        list(study.columns), table, id=unit, time=time, weights=weights, shares=shares, **options
    )


def priors_of(study: PanelVarStudy) -> MultivariatePriors:
    return MultivariatePriors(**study.priors.model_dump())


def ordering(study: PanelVarStudy) -> list[str]:
    names = list(study.columns)
    return [names[place] for place in shock_order(names, study.impulse.order)]


def headline(study: PanelVarStudy) -> tuple[str, str]:
    """The shock and the response that the findings spell out."""
    order, rule = ordering(study), share_rule(study)
    classes = rule.classes(order) if rule else order
    shock = find_column(order, study.impulse.shock or order[0], where="the responses")
    last = next((name for name in order[::-1] if name != shock), shock)
    return shock, find_column(classes, study.impulse.response or last, where="the responses")


def regions(study: PanelVarStudy, data: VARData) -> Regions:
    """The regions of forecast.by. With [maps], the panel's id column may not be the model's."""
    assert study.panel is not None
    table = geo.read_table(study.panel.file)
    ids = table[find_column(table, study.panel.id)]
    return Regions.of(data, table.assign(**{data.rows.unit: ids}), study.forecast.by)


def backtest_origins(study: PanelVarStudy, model: PanelVAR) -> tuple[list[float], int | None]:
    """The origins and the horizon to test. There are no origins if the dates are too few.

    By default the latest holds back up to a quarter of the dates, and no more than the forecast's
    horizon. Up to two more come before it, half a horizon apart, if they leave a third to fit.
    """
    data, test = model.data, study.backtest
    if test.stated:
        return checked_origins(data, test.stated, test.horizon)
    dates = data.history.rows.layout.periods.tolist()

    def usable(held: int) -> bool:
        """Whether the model can be fitted with so many dates held back."""
        try:
            return held < len(dates) and bool(data.split_at(dates[-1 - held]))
        except InputError:
            return False

    most = test.horizon or min(max(len(dates) // 4, 1), study.forecast.horizon or 5)
    held = next(filter(usable, range(most, 0, -1)), None)
    if held is None:
        return [], None
    earlier = [held + k * math.ceil(held / 2) for k in (1, 2)]
    chosen = [held, *(k for k in earlier if 3 * k <= 2 * len(dates) and usable(k))]
    return checked_origins(data, [dates[-1 - k] for k in chosen], test.horizon)


def _joined(shares: pd.DataFrame, given: pd.DataFrame, study: PanelVarStudy) -> pd.DataFrame:
    """The measured shares, with the other columns of the panel's row for each zone and year."""
    assert study.panel is not None
    unit, time = (find_column(given, name) for name in (study.panel.id, study.panel.time))
    measured = shares.iloc[:, 0]  # the zones' ids
    zones = measured.unique()

    def keys(ids: pd.Series, years: pd.Series) -> pd.Series:
        pairs = zip(match_ids(ids, zones), years, strict=True)
        return pd.Series([None if z < 0 else f"{zones[z]} in {id_text(y)}" for z, y in pairs])

    rows = match_ids(keys(measured, shares["year"]), keys(given[unit], as_dates(given[time])))
    others = given.drop(columns=[unit, time, *given.columns.intersection(shares.columns)])
    return shares.join(others.reset_index(drop=True).reindex(rows).reset_index(drop=True))
