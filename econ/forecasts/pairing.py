"""Check a fit against the growth panel that it is to forecast, and warn where it overreaches."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel
from econ.forecasts.controls import Outlook
from econ.forecasts.paths import Sizes
from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column, id_text, match_ids
from geo.core.size_classes import size_labels

# The models' modules are slow to import, and a projection needs none of them.
if TYPE_CHECKING:
    from econ.data.panel import PanelData
    from econ.forecasts.options import FitLike, PanelLike
    from econ.results.panel.comparison import Comparison
    from econ.results.panel.result import PanelResult

_NOTABLE_SHARE = 0.1  # of the cities, or of their people
_RANGE_MARGIN = 0.05  # of a regressor's fitted range, by which it may leave that unremarked
_SCORE_95 = 1.96  # the normal score of the ends of a 95% interval


class Region(NamedTuple):
    """A fit, and a mask of the panel's cities that it forecasts."""

    fit: PanelResult
    members: np.ndarray


def paired_by_region(
    fit: FitLike | Comparison, panel: PanelLike
) -> tuple[list[Region], GrowthPanel]:
    """The region of each fit, and the opened panel. A single fit serves all the cities."""
    from econ.results.panel.comparison import Comparison

    if not isinstance(fit, Comparison):
        only, opened = paired(fit, panel)
        return [Region(only, np.full(len(opened.cities), True))], opened
    for each in fit.fits.values():
        _, opened = paired(each, panel)
    cities, unit = opened.last_counts, opened.unit
    fitted = {n: match_ids(f.data.rows.table[unit], cities[unit]) for n, f in fit.fits.items()}
    # The regions' column is the one in which each fit's cities all have that fit's name.
    for column in opened.cities:
        names = cities[column].astype(object).map(id_text).to_numpy()
        if all((names[places] == name).all() for name, places in fitted.items()):
            return [Region(each, names == name) for name, each in fit.fits.items()], opened
    raise InputError(
        f"The fits {listing(fit.fits)} are not those of regions of the panel's cities. Give one "
        "fit, or the result of fit_by_region by a column that is fixed within a city."
    )


def paired(fit: FitLike | Comparison, panel: PanelLike) -> tuple[PanelResult, GrowthPanel]:
    """The fit and the panel, opened if they are paths, once they are known to belong together."""
    from econ.results.panel.result import PanelResult
    from econ.saved import PANEL_FITS, load_one_of

    if isinstance(fit, str | os.PathLike):
        fit = load_one_of(fit, *PANEL_FITS)
    if isinstance(panel, str | os.PathLike):
        panel = GrowthPanel.load(panel)
    if not isinstance(fit, PanelResult) or not isinstance(panel, GrowthPanel):
        raise InputError(
            f"Give a fit of a PanelModel and the result of growth_panel, not a "
            f"{type(fit).__name__} and a {type(panel).__name__}."
        )
    model, table = fit.data, panel.table
    if model.response.casefold() != "growth":
        raise InputError(f"The fit explains {model.response}. To forecast sizes, model 'growth'.")
    if (model.rows.unit, model.rows.time) != (panel.unit, "period"):
        raise InputError(
            f"The fit has the unit {model.rows.unit!r} and the time {model.rows.time!r}. Fit the "
            f"growth panel's table with id={panel.unit!r} and time='period'."
        )
    refuse_unknowable_terms(model.formula)
    columns_read(model, table)
    spell = spell_of_rows(model, panel)
    observed = model.rows.table[find_column(model.rows.table, "growth")]
    differs = (spell < 0) | ~np.isclose(table["growth"].to_numpy()[spell], observed, atol=1e-3)
    if differs.any():
        raise InputError(
            f"{differs.sum():,} rows of the fit are not spells of this growth panel (cities "
            f"{listing(model.rows.table[panel.unit][differs].unique())}). Give the panel whose "
            "table was fitted."
        )
    return fit, panel


def refuse_unknowable_terms(formula: str) -> None:
    """Raise if the formula has a term that a future spell cannot have."""
    from econ.data.formula import Formula
    from econ.data.terms import panel_columns

    terms = formula.partition("~")[2]
    read = {name.casefold() for name in panel_columns(f"_ ~ {terms}")}
    if future := {"end", "population_end", "growth"} & read:
        raise InputError(
            f"The formula uses {listing(sorted(future))}, which is not known when a spell starts. "
            "Remove it."
        )
    if lags := Formula.parse(f"_ ~ {terms}").time_lags:
        raise InputError(
            f"A forecast cannot carry {lags[0].name} forward. Remove it; for the last spell's "
            "growth, use previous_growth."
        )
    if dummies := re.search(r"\bC\(\s*(?i:period|start)\s*[,)]", terms):
        raise InputError(
            f"{dummies[0][:-1]}) has no effect for a future period. Remove it, and set "
            "`period_effects`."
        )


def columns_read(model: PanelData, table: pd.DataFrame) -> list[str]:
    """The columns of the growth panel that the model's terms read."""
    where = "the growth panel, to which every term of a forecast must belong"
    return [find_column(table, name, where=where) for name in model.terms.columns]


def spell_of_rows(model: PanelData, panel: GrowthPanel) -> np.ndarray:
    """For each row of the model, its position in the panel's table, or -1."""

    def keys(rows: pd.DataFrame) -> pd.MultiIndex:
        city = match_ids(rows[panel.unit], panel.cities[panel.unit])
        return pd.MultiIndex.from_arrays([city, rows["period"].astype(float)])

    return keys(panel.table).get_indexer(keys(model.rows.table))


def unpredictable(model: PanelData, rows: pd.DataFrame, unit: str) -> pd.Series:
    """Why the model cannot predict each row: a gap, an unseen level or no weights. Else None."""
    reasons = pd.Series(None, rows.index, dtype=object)
    fitted = model.rows.table
    for name in columns_read(model, rows):
        seen = fitted[find_column(fitted, name)]
        if name != "size_class" and not pd.api.types.is_numeric_dtype(seen):
            reasons[~rows[name].isin(seen.unique())] = f"its {name} is not among those fitted"
        reasons[rows[name].isna()] = f"no {name}"
    if model.rows.group is not None:
        reasons[rows[find_column(rows, model.rows.group)].isna()] = f"no {model.rows.group}"
    if model.uses_weights and model.weights is not None:
        reasons[match_ids(rows[unit], model.weights.ids) < 0] = "not in the spatial weights"
    if model.spec.dynamic:
        reasons[rows["previous_growth"].isna()] = "no earlier spell"
    return reasons


def with_last_growth(model: PanelData, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with the column that a dynamic model reads where it has no last period's growth."""
    return rows.assign(**dict.fromkeys(model.terms.dynamic[:1], rows["previous_growth"]))


def fitted_size_classes(model: PanelData, panel: GrowthPanel, people: np.ndarray) -> np.ndarray:
    """The label of each size's class, or of the nearest class that the model has a term for."""
    labels = np.array(size_labels(panel.size_breaks), dtype=object)
    if "size_class" in model.rows.table:
        seen = np.flatnonzero(np.isin(labels, model.rows.table["size_class"].astype(object)))
        labels = labels[[seen[np.abs(seen - code).argmin()] for code in range(len(labels))]]
    return labels[np.searchsorted(panel.size_breaks, people, side="right")]


def warn_if_steps_are_unlike_spells(panel: GrowthPanel) -> None:
    """Say if a period is much longer or shorter than the usual gap between counts."""
    table, width = panel.table, panel.periods.width
    usual = float((table["end"] - table["start"]).median())
    if not 2 / 3 <= usual / width <= 3 / 2:
        warn(
            f"The forecast takes steps of {width:g} years, but the errors were learnt from spells "
            f"of about {usual:.2g}, so its intervals will be off. Give the panel that width."
        )


def warn_of_unfitted_cities(model: PanelData, panel: GrowthPanel, ids: pd.Series) -> None:
    """Say if some cities were left out of the fit, although it could have used their spells."""
    unit, table = panel.unit, panel.table
    fitted = model.rows.table[unit].unique()
    usable = table["period"].isin(model.layout.periods) & unpredictable(model, table, unit).isna()
    able = ids.isin(table[unit][usable])
    if (outside := able & (match_ids(ids, fitted) < 0)).any():
        warn(
            f"The fit was made on {len(fitted):,} cities, but it also forecasts {outside.sum():,} "
            f"outside its region ({listing(ids[outside], most=3)}). To forecast only its own, "
            "build the panel from their counts; to give each region its own fit, pass the result "
            "of fit_by_region."
        )


def warn_of_extrapolation(fitted: pd.DataFrame, steps: Mapping[float, pd.DataFrame]) -> None:
    """Say which regressors leave their fitted range, given their values in each period's step."""
    found: dict[str, str] = {}
    for period, rows in steps.items():
        for name in rows.select_dtypes("number").columns.difference(list(found)):
            low, high = fitted[find_column(fitted, name)].agg(["min", "max"]).astype(float)
            beyond = np.maximum(low - rows[name], rows[name] - high) > _RANGE_MARGIN * (high - low)
            if beyond.mean() > _NOTABLE_SHARE:
                found[name] = (
                    f"{name} (fitted from {low:.3g} to {high:.3g}, but about "
                    f"{rows[name][beyond].median():.3g} for {beyond.mean():.0%} of the cities in "
                    f"the period {period:g})"
                )
    if found:
        warn(
            f"The forecast leaves the range that was fitted: {listing(found.values())}. The data "
            "do not show that the coefficients hold there. Compare it with project_cities."
        )


def warn_of_incredible_totals(outlook: Outlook, year: float, sizes: Sizes) -> None:
    """Say if a model's own totals lie outside the 95% interval of the projection's."""
    history, nation = outlook.history, outlook.nation
    own = np.median(sizes.sums(history.country, history.n_countries), axis=0)
    ends = np.tile([[-_SCORE_95], [_SCORE_95]], history.n_countries)
    low, high = replace(outlook, totals=None).drawn(year, ends, national_normal=np.zeros_like(ends))
    people = history.sums(history.people)
    outside = (own < low) | (own > high)
    if people[outside].sum() > _NOTABLE_SHARE * people.sum():
        worst = np.argmax(people * outside)
        basis = "past growth and the national population" if nation else "past growth"
        remedy = "Use project_cities, or give `national` or `totals`."
        if nation or outlook.totals:
            remedy = "It has been scaled to the figures given, but its shares may be as far off."
        whose = history.countries.named(np.array([worst]))
        others = f" So it is for {outside.sum() - 1} more countries." if outside.sum() > 1 else ""
        warn(
            f"The model's total for {whose} in {year:g}, {own[worst]:,.0f} people, is not credible:"
            f" from {basis}, expect {low[worst]:,.0f} to {high[worst]:,.0f}.{others} {remedy}"
        )
