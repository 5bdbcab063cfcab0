"""What the titles over a table of national figures say of its unit and its people."""

import re
from collections.abc import Sequence

import pandas as pd

from econ.cities.national_series import words
from geo.core.errors import warn

_TITLE_UNITS = {
    r"(\(|\bin )(thousands?|'?000'?s?|1[ ,.]?000)(\)| persons| people|\.?$)": 1e3,
    r"(\(|\bin )millions?(\)| persons| people|\.?$)": 1e6,
}
_TITLE_OF_A_PART = re.compile(r"(annual )?((urban|rural|(fe)?male) population|percentage)\b")
_MOST_PEOPLE = 3e9  # in any country, under any scenario


def unit_in_titles(titles: str, table: pd.DataFrame) -> float | None:
    """The persons in one unit, if a title states it and the table's numbers can be in that unit."""
    for pattern, scale in _TITLE_UNITS.items():
        if re.search(pattern, titles, re.I | re.M):
            return (
                scale if table.select_dtypes("number").max().max() * scale < _MOST_PEOPLE else None
            )
    return None


def warn_of_a_part(titles: Sequence[str], where: str) -> None:
    """Warn if the last title speaks of some of the people. The UN lays all its files out alike."""
    if titles and _TITLE_OF_A_PART.match(words(titles[-1])):
        warn(
            f"{where} is headed {titles[-1]!r}, but its figures are taken for the whole nation's "
            "people. Give the table of total population instead."
        )
