"""The dates of a raster's bands: from a CF time axis, or from the bands' names."""

from __future__ import annotations

import datetime
import re
from calendar import isleap
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from geo.core.errors import InputError

#: A year such as 2000 or 2000.5, or a day such as "2000-07-01".
Date = int | float | str | datetime.date

_SINCE = re.compile(r"\s*(\w+?)s? +since +(\d+)(?:-(\d+))?(?:-(\d+))?(?:[ T]+(\d+):?(\d*))?", re.I)
_DAYS_IN = {"day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_COMMON_YEAR = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP_YEAR = (31, 29, *_COMMON_YEAR[2:])
_MONTHS_OF = {
    "noleap": _COMMON_YEAR,
    "365_day": _COMMON_YEAR,
    "all_leap": _LEAP_YEAR,
    "366_day": _LEAP_YEAR,
    "360_day": (30,) * 12,
}
_DAY = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d)(?::(\d\d))?[\d:.]*)?")
_YEAR = re.compile(r"(?<![\d.])(1[5-9]\d\d|2[0-4]\d\d)(?:\.0)?(?![\d.])")


def time_labels(steps: Iterable[float], units: str, calendar: str = "standard") -> list[str] | None:
    """The steps of a CF time axis as ISO dates, or None if `units` are not those of one.

    >>> from geo.rasters.dates import time_labels
    >>> time_labels([0, 365], "days since 1992-01-01", "noleap")
    ['1992-01-01', '1993-01-01']
    """
    found = _SINCE.match(units)
    if found is None or (unit := found[1].lower()) not in (*_DAYS_IN, "month", "year"):
        return None
    year, month, day = (int(part or 1) for part in found.group(2, 3, 4))
    hours, minutes = (int(part or 0) for part in found.group(5, 6))
    start = hours / 24 + minutes / 1440
    labels = []
    for step in map(float, steps):
        if not np.isfinite(step):
            return None
        if unit in ("month", "year"):
            months = 12 * year + month - 1 + int(step * (12 if unit == "year" else 1) // 1)
            labels.append(f"{months // 12:04}-{months % 12 + 1:02}-{day:02}")
            continue
        days, minutes = divmod(round((start + step * _DAYS_IN[unit]) * 1440), 1440)
        hour = f"T{minutes // 60:02}:{minutes % 60:02}" if minutes else ""
        labels.append(_days_after(year, month, day, days, calendar.lower()) + hour)
    days_alone = [label.partition("T")[0] for label in labels]
    return days_alone if len(set(days_alone)) == len(labels) else labels


def _days_after(year: int, month: int, day: int, days: int, calendar: str) -> str:
    if lengths := _MONTHS_OF.get(calendar):
        starts = np.cumsum([0, *lengths])
        years, within = divmod(int(starts[month - 1]) + day - 1 + days, int(starts[-1]))
        month = int(np.searchsorted(starts, within, "right"))
        return f"{year + years:04}-{month:02}-{within - starts[month - 1] + 1:02}"
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):
        early = year - (month < 3)
        days += early // 100 - early // 400 - 2  # the origin is a date of the Julian calendar
    return str(np.datetime64(f"{year:04}-{month:02}") + np.timedelta64(day - 1 + days, "D"))


def dates_of(labels: Sequence[str]) -> list[Date] | None:
    """The dates that these bands are named for, or None if they are not all dates.

    Dates on one day of different years are given as years.

    >>> from geo.rasters.dates import dates_of
    >>> dates_of(["pop_2000", "pop_2020"]), dates_of(["1990-07-01", "1995-07-01"])
    ([2000, 2020], [1990, 1995])
    >>> dates_of(["men_2000", "women_2020"])
    """
    if all(_DAY.fullmatch(label) for label in labels):
        yearly = len({label[4:] for label in labels}) == 1
        return [int(label[:4]) if yearly else label for label in labels]
    years = [_YEAR.findall(label) for label in labels]
    if all(len(found) == 1 for found in years) and len({_YEAR.sub("", x) for x in labels}) == 1:
        return [int(found[0]) for found in years]
    return None


def decimal_year(date: object) -> float:
    """A date as a number of years.

    >>> from geo.rasters.dates import decimal_year
    >>> decimal_year(2000), decimal_year("2000-07-02")
    (2000.0, 2000.5)
    """
    text = str(date).strip()
    if found := _DAY.fullmatch(text):
        year, month, day = (int(part or 1) for part in found.group(1, 2, 3))
        hours, minutes = (int(part or 0) for part in found.group(4, 5))
        if 1 <= month <= 12 and 1 <= day <= 31:  # a model's calendar may have 30 February
            lengths = _LEAP_YEAR if isleap(year) else _COMMON_YEAR
            days = sum(lengths[: month - 1]) + day - 1
            return year + (days + hours / 24 + minutes / 1440) / sum(lengths)
    elif re.fullmatch(r"-?\d+(\.\d+)?", text) and isinstance(date, Real | str):
        return float(text)
    raise InputError(f"{date!r} is not a date. Give a year such as 2000, or a day: 2000-07-01.")
