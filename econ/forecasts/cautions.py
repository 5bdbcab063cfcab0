"""Warn of a forecast that rests on more than its data can bear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from econ.cities import GrowthPanel
from econ.forecasts.controls import Outlook
from econ.forecasts.pairing import unpredictable
from econ.forecasts.sizes import Sizes
from geo.core.errors import listing, warn
from geo.core.ids import find_column, match_ids

if TYPE_CHECKING:
    from econ.data.panel import PanelData

_STALE_YEARS = 20
_NOTABLE_SHARE = 0.1  # of the cities, or of their people
_RANGE_MARGIN = 0.05  # of a regressor's fitted range, by which it may leave that unremarked
_SCORE_95 = 1.96  # the normal score of the ends of a 95% interval


def warn_of_old_counts(cities: pd.DataFrame, unit: str) -> None:
    """Name the cities whose last count is long before the others'."""
    old = cities[cities["year"] <= cities["year"].max() - _STALE_YEARS].sort_values("year")
    if len(old):
        shown = [f"{city} in {year:g}" for city, year in zip(old[unit], old["year"], strict=True)]
        warn(
            f"Cities last counted {_STALE_YEARS} years or more before the latest count "
            f"({len(old):,}: {listing(shown, most=3)}) are grown on from there, and are in every "
            "total. Remove from the counts any that were merged or abandoned."
        )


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
