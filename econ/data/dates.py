"""Read labels of quarters, months, weeks and days as years with a fraction."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geo.core.ids import id_text

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKS = 53
#: The words that name a part of a year, and how many such parts a year has.
_PARTS = {
    **dict.fromkeys(("h", "half", "s", "sem", "semester"), 2),
    **dict.fromkeys(("q", "qtr", "quarter", "t", "trim", "trimestre", "k", "quartal"), 4),
    **dict.fromkeys(("m", "month"), 12),
    **dict.fromkeys(("w", "wk", "week"), _WEEKS),
}
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_DAY_FORMATS = ("%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_LAST_YEAR_OF_TWO_DIGITS = 2045


class _Part(NamedTuple):
    """The `number` of a part of a `year` that has `per_year` of them, if the label says so."""

    year: str
    number: str
    per_year: int | None


def in_years(labels: Iterable[Any]) -> np.ndarray | None:
    """When each period starts, or None unless all are dates or parts of a year.

    >>> from econ.data.dates import in_years
    >>> in_years(["2001Q3", "Q1 2002"]).tolist(), in_years(["2001-07", "Oct 2001"]).tolist()
    ([2001.5, 2002.0], [2001.5, 2001.75])
    >>> in_years([1991, 2001]) is None
    True
    """
    texts = [id_text(label).casefold() for label in labels]
    if (days := _days(texts)) is not None:
        return _of_days(days)
    if any(re.fullmatch(r"\d{4}\.0\d", text) for text in texts):  # 2001.10 is read as 2001.1
        texts = [text.ljust(7, "0") if "." in text else text for text in texts]
    parts = [part for text in texts if (part := _part(text))]
    if not parts or len(parts) < len(texts):
        return None
    years = np.array([_whole_year(part.year) for part in parts])
    numbers = np.array([int(part.number) for part in parts])
    stated = {part.per_year for part in parts} - {None}
    unstated = stated.pop() if len(stated) == 1 else _parts_in_year(texts, parts, years, numbers)
    per_year = np.array([part.per_year or unstated or 0 for part in parts])
    if ((numbers < 1) | (numbers > per_year)).any():
        return None
    if (per_year == _WEEKS).all():
        first = pd.to_datetime([datetime.date.fromisocalendar(year, 1, 1) for year in years])
        return _of_days(first + pd.to_timedelta(7 * (numbers - 1), unit="D"))
    times = years + (numbers - 1) / per_year
    gaps = np.diff(np.unique(times))
    if any(len(part.year) == 2 for part in parts) and len(gaps) and gaps.mean() > 2 * gaps.min():
        return None  # Mar-01 may as well be the first of March
    return times


def _part(text: str) -> _Part | None:
    if packed := re.fullmatch(rf"({_YEAR})(\d\d?)", text):
        return _Part(packed[1], packed[2], None)
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if len(numbers) == len(words) == 1 and words[0][:3] in _MONTHS:
        month = str(1 + _MONTHS.index(words[0][:3]))
        return _Part(numbers[0], month, 12) if len(numbers[0]) in (2, 4) else None
    if len(numbers) != 2:
        return None
    per_year = next((_PARTS[word] for word in words if word in _PARTS), None)
    number, year = sorted(numbers, key=len)
    if re.fullmatch(_YEAR, year) and len(number) <= 2:
        return _Part(year, number, per_year)
    return _Part(year, number, 4) if per_year == 4 and (len(year), len(number)) == (2, 1) else None


def _parts_in_year(
    texts: list[str], parts: list[_Part], years: np.ndarray, numbers: np.ndarray
) -> int | None:
    """How many parts a year has, where labels such as 2001-3 do not say."""
    most, padded = int(numbers.max()), all(len(part.number) == 2 for part in parts)
    if padded and (numbers == (years + 1) % 100).all() and len(set(years)) > 1:
        return None  # 2001-02 and 2002-03 are fiscal years
    if all(re.fullmatch(r"\d+\.\d+|\d{5}", text) for text in texts):
        # These are plain numbers, unless they count quarters, or months as in 2001.01.
        months = most <= 12 and {"01", "12"} <= {part.number for part in parts}
        return 4 if set(numbers) == {1, 2, 3, 4} else 12 if months else None
    if any(re.search("[a-z]", text) for text in texts):
        return most  # such as the waves of a survey
    return 12 if padded or most > 4 else 4 if most > 2 else 2


def _whole_year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return _LAST_YEAR_OF_TWO_DIGITS - (_LAST_YEAR_OF_TWO_DIGITS - int(digits)) % 100


def _days(texts: list[str]) -> pd.DatetimeIndex | None:
    """The labels as dates, if they can be read in one way only."""
    if all(re.match(rf"{_YEAR}([-/.]\d\d?[-/.]\d|\d{{4}}$)", text) for text in texts):
        starts = [re.sub(r"(?<=-\d\d)/\d{4}-.*", "", text).upper() for text in texts]  # of weeks
        days = pd.to_datetime(starts, format="ISO8601", errors="coerce", utc=True)
        return None if days.hasnans else days.tz_localize(None)
    pieces = [re.findall(r"\d+|[a-z]+", text) for text in texts]
    if any(len(each) != 3 for each in pieces):
        return None
    spaced = list(map(" ".join, pieces))
    readings = [pd.to_datetime(spaced, format=form, errors="coerce") for form in _DAY_FORMATS]
    valid = list({tuple(days): days for days in readings if not days.hasnans}.values())
    valid = [days for days in valid if _is_monthly(days)] or valid
    return valid[0] if len(valid) == 1 else None


def _is_monthly(days: pd.DatetimeIndex) -> bool:
    alike = days.day.nunique() == 1 or days.is_month_end.all()
    return bool(alike and len(set(days.time)) == 1)


def _of_days(days: pd.DatetimeIndex) -> np.ndarray:
    if _is_monthly(days):  # months differ in length
        return (days.year + (days.month - 1) / 12).to_numpy(float)
    elapsed = (days - pd.to_datetime(days.year, format="%Y")) / pd.Timedelta(days=1)
    return (days.year + elapsed / (365 + days.is_leap_year)).to_numpy(float)
