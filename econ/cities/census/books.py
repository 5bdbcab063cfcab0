"""Balance the books: weigh the counts that were not read, and that nothing explains.

A row that a sum or its name shows to be a total is explained, and so is another series at a date
that is read. Each step of the reading enters whatever else it passes over in `Findings.unread`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from econ.cities.census.choices import Findings
from econ.cities.census.sums import CLOSE
from geo.core.errors import listing


def balance(counts: pd.DataFrame, scale: float, found: Findings) -> list[str]:
    """A doubt for each entry that holds many people, beside the `counts` that were read."""
    doubts, people = [], _by_year(counts)
    for entry in found.unread:
        lost = _by_year(entry.counts) * scale
        lost = lost[~(lost.index > (found.keys.get("until") or np.inf))]
        read = people.reindex(lost.index, fill_value=0)
        is_their_total = np.allclose(lost, read, rtol=CLOSE)
        if is_their_total or not (lost > entry.allowed * read).any():
            continue
        if lost.index.isna().all():
            loss = "with no date that is understood"
        elif len(years := lost.index[(lost > 0) & (read == 0)].dropna()):
            loss = f"with all the counts of {listing(years.astype(int))}"
        else:
            year = (lost / read).idxmax()
            loss = f"with {lost[year]:,.0f} people in {year:.0f} beside the {read[year]:,.0f} read"
        doubts.append(f"Not read from {found.where}: {entry.what}, {loss}. {entry.remedy}")
        found.keys.pop(entry.key, None)  # so that a study makes the choice again, and warns again
    return doubts


def _by_year(counts: pd.DataFrame) -> pd.Series:
    """The people at the fullest date of each year."""
    people = counts.groupby("year", dropna=False)["population"].sum()
    return people.groupby(np.floor(people.index), dropna=False).max()
