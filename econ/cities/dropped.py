"""The record of the cities and counts that were left out, and why."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from geo.core.errors import DroppedWarning, listing, warn
from geo.core.ids import id_text


def dropped_rows(
    cities: Iterable[object], reason: str | pd.Series, years: Iterable[float] | None = None
) -> pd.DataFrame:
    """Rows of city, year and reason. Without years, each stands for a whole city."""
    table = pd.DataFrame({"city": pd.Series(list(cities), dtype=object)})
    table["year"] = np.nan if years is None else np.asarray(list(years), dtype=float)
    table["reason"] = reason if isinstance(reason, str) else reason.to_numpy()
    return table


def gather(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One table of all the parts, in an order that the input's row order cannot change."""
    found = [part for part in parts if len(part)] or [dropped_rows([], "")]
    table = pd.concat(found, ignore_index=True)
    if pd.api.types.infer_dtype(table["city"]).startswith("mixed"):
        table["city"] = table["city"].map(id_text, na_action="ignore")
    table["city"] = table["city"].convert_dtypes()
    return table.sort_values(["city", "year", "reason"], na_position="first", ignore_index=True)


def warn_dropped(dropped: pd.DataFrame, what: str) -> None:
    """Count the entries of `dropped` by reason, in one warning."""
    if dropped.empty:
        return
    kinds = dropped["reason"].str.replace(r"^joined to .*", "joined to a successor", regex=True)
    reasons = [
        f"{reason}: {len(rows):,} ({listing(rows['city'].dropna().unique(), most=3) or 'no id'})"
        for reason, rows in dropped.groupby(kinds)
    ]
    warn(
        f"Left out of {what}: {'; '.join(reasons)}. The table of dropped rows lists them all.",
        DroppedWarning,
    )
