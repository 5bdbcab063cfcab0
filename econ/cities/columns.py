"""Find the columns of a table of counts or rates when the user has not named them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

YEAR_NAMES = (
    *("year", "census year", "census_year", "date", "census date", "census_date", "census"),
    *("time", "period", "time_period", "yr"),
)
POPULATION_NAMES = ("population", "pop", "persons", "total population", "count", "value")


def usual_column(table: pd.DataFrame, names: Sequence[str]) -> Any | None:
    """The label of the column with the earliest of these lower-case names, if there is one."""
    labels = {" ".join(str(label).split()).casefold(): label for label in table.columns[::-1]}
    return next((labels[name] for name in names if name in labels), None)


def as_list(names: str | Sequence[str] | None) -> list[str]:
    """One name, several or none, as a list."""
    return [names] if isinstance(names, str) else list(names or ())
