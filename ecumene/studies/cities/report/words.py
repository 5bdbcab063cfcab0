"""What a city study's report calls its methods, scenarios and terms."""

from __future__ import annotations

import pandas as pd

from ecumene.report import Labels
from ecumene.studies.cities.results import FORECAST, PROJECTION, Results
from geo.core.errors import plural

METHODS = {
    PROJECTION: "Projection",
    FORECAST: "Fitted model",
    "regional_forecast": "Regional fits",
}
_TERMS = {
    "tfr": "fertility (children per woman)",
    "q5": "child mortality (deaths per 1,000 births)",
    "previous_growth": "growth in the spell before (% a year)",
    "definitions": "boundary definitions",
    "rho": "spatial coefficient (rho)",
    "rho_lag": "spatial coefficient of growth (rho)",
    "rho_error": "spatial coefficient of the errors (rho)",
    "psi": "serial correlation of the errors (psi)",
    "sigma_e": "spread of a spell's own error (sigma)",
    "sigma_unit": "spread of the city effects (sigma)",
    "sigma_group": "spread of the group effects (sigma)",
    "degrees_of_freedom": "degrees of freedom of the errors",
}


def cities(count: int) -> str:
    """A count of cities, with its noun."""
    return plural(int(count), "city", "cities")


def years(count: float) -> str:
    """A span of time, in whole years unless it is under one."""
    return plural(round(count), "year") if count >= 0.95 else f"{count:.1f} years"


def labels(results: Results) -> Labels:
    """The readable names of terms and columns. The study's own `labels` have the last word."""
    usual = dict(_TERMS)
    for name, label in results.ecozones.items():
        usual |= {name: f"in {label}", f"share_{name}": f"share in {label}"}
    if results.study.has_model and is_probability(results, "q5"):
        usual["q5"] = "child mortality (deaths per birth)"
    return Labels(usual, results.study.labels)


def is_probability(results: Results, name: str) -> bool:
    """Whether the panel has this rate, and all its values are under 1."""
    table = results.panel.table
    return any(str(c).casefold() == name and table[c].max() < 1 for c in table)


def stacked(results: Results, suffix: str = "") -> pd.DataFrame:
    """One table of every method's futures, or of their totals.

    `method` names the file, and `scenario` becomes a label such as "Projection: low".
    """
    parts = []
    for name in filter(results.has, METHODS):
        table = results.table(name + suffix)
        scenarios = table["scenario"].astype(str)
        label = METHODS[name] + ": " + scenarios if scenarios.nunique() > 1 else METHODS[name]
        parts.append(table.assign(method=name, scenario=label))
    return pd.concat(parts, ignore_index=True)
