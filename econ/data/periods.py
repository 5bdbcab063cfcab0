"""Read period labels as times, put them in order, and find each row's predecessor."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from econ.data.layout import Layout
from econ.data.rows import PanelRows
from geo.core.errors import InputError, listing
from geo.core.ids import id_text, match_ids

_DATE = "#-#-#"
_SLACK = 0.15  # the share by which steps may differ, as months do in length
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


def timeline(rows: PanelRows) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the layout's periods from first to last, and the time between them."""
    times = _times(rows, [])
    order = np.argsort(times)
    return order, np.diff(times[order])


def period_steps(rows: PanelRows, others: Iterable[Any] = (), *, even: bool = True) -> np.ndarray:
    """How many steps each fitted period, and then each of the `others`, lies after the first.

    A step is the shortest time between fitted periods. Periods that are not whole steps apart are
    refused if they must be `even`, and otherwise count as one step each.
    """
    labels, fitted = list(others), len(rows.layout.periods)
    times = _times(rows, labels)
    gaps = np.diff(np.sort(times[:fitted]))
    step = gaps[gaps < (1 + _SLACK) * gaps.min()].mean() if len(gaps) else 1.0
    distinct, places = np.unique(times, return_inverse=True)
    lengths = np.diff(distinct) / step
    if (np.abs(lengths - lengths.round().clip(1)) > _SLACK).any():
        if even:
            shown = listing(map(_text, [*rows.layout.periods, *labels]), most=12)
            raise InputError(
                f"The periods {shown} are not whole steps apart, so a lag in time has no one "
                f"length. Number them 1, 2, 3 in {rows.time!r} to treat them as evenly spaced."
            )
        lengths = np.ones(len(lengths))
    steps = np.append(0, np.cumsum(lengths.round())).astype(int)[places]
    return steps - steps[:fitted].min()


def previous_rows(layout: Layout, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's predecessor in its unit, and the steps between them. A first row has -1 and 0."""
    when = steps[layout.period]
    order = np.lexsort((when, layout.unit))
    follows = np.diff(layout.unit[order]) == 0
    before = np.full(layout.n_rows, -1)
    before[order[1:][follows]] = order[:-1][follows]
    return before, np.where(before < 0, 0, when - when[before])


def fitted_positions(rows: PanelRows, periods: Any) -> np.ndarray:
    """Each period's position among the fitted ones, or -1. A date matches in any spelling."""
    codes, distinct = pd.factorize(pd.Index(list(map(_text, periods))))
    fitted = list(map(_text, rows.layout.periods))
    positions = match_ids(distinct, fitted)
    if (positions < 0).any() and (times := _calendar(rows, [*fitted, *distinct])) is not None:
        positions = pd.Index(times[: len(fitted)]).get_indexer(times[len(fitted) :])
    return positions[codes]


def effect_positions(rows: PanelRows, periods: pd.Index) -> np.ndarray:
    """The fitted period whose effect each period takes: itself, or the last if it comes later."""
    fitted, positions = rows.layout.periods, fitted_positions(rows, periods)
    if (unseen := periods[positions < 0]).size:
        order = timeline(rows)[0]
        times = _times(rows, list(unseen))
        if len(early := unseen[times[len(fitted) :] <= times[order[-1]]]):
            raise InputError(
                f"The fit has no effect for the period {listing(early)}, which does not follow "
                f"its last. Predict one of {listing(fitted[order], most=10)}, or a later period."
            )
        positions[positions < 0] = order[-1]
    return positions


def _times(rows: PanelRows, others: list[Any]) -> np.ndarray:
    """The time of each fitted period and then of the `others`, or else their ranks."""
    labels = [*rows.layout.periods, *others]
    times = _calendar(rows, labels)
    return _counted(rows, labels) if times is None else times


def _calendar(rows: PanelRows, labels: list[Any]) -> np.ndarray | None:
    """The labels in years, if they are dates or parts of a year. The fitted periods come first."""
    times, fitted = in_years(labels), len(rows.layout.periods)
    if times is None or len(set(times[:fitted])) < fitted:
        return None
    dtype, gaps = rows.table[rows.time].dtype, np.diff(times[:fitted])
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and (gaps < 0).any():
        return None
    if not rows.calendar and _parsed(labels[0])[0] != _DATE and fitted > 1:
        # The fit counted its periods, and the calendar may only carry on where the two agree.
        ratios = gaps / np.diff(_counted(rows, labels[:fitted]))
        return times if np.allclose(ratios, ratios[0]) else None
    return times


def _counted(rows: PanelRows, labels: list[Any]) -> np.ndarray:
    """The first number of each label, if that tells the fitted periods apart, or else its rank."""
    keys, fitted = _keys(rows, labels), len(rows.layout.periods)
    times = np.array([key[0] for key in keys], dtype=float)
    if np.isfinite(times).all() and len(set(times[:fitted])) == fitted:
        return times
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([ranks[key] for key in keys], dtype=float)


def _keys(rows: PanelRows, labels: list[Any]) -> list[tuple[float, ...]]:
    """Keys that sort as time runs. The fitted periods come first among the `labels`."""
    dtype, fitted = rows.table[rows.time].dtype, rows.layout.periods
    forms, numbers = zip(*map(_parsed, labels), strict=True)
    known = numbers[: len(fitted)]
    dated = all(len(found) == 1 or (found and found[0] >= 1000) for found in known)
    dated = dated and len(set(forms[: len(fitted)])) == 1
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        dated = dated and list(known) == sorted(known)
        if not dated:
            places = match_ids(labels, dtype.categories)
            return [(place,) for place in np.where(places < 0, len(dtype.categories), places)]
    if not dated:
        raise InputError(
            f"The order in time of the periods {listing(fitted)} is not clear. Fit with "
            f"{rows.time!r} as numbers, as labels like 2001Q3, 2001-03 or 2001-03-31, or as an "
            "ordered categorical."
        )
    if unlike := [label for label, form in zip(labels, forms, strict=True) if form != forms[0]]:
        raise InputError(
            f"The fit has no effect for the period {listing(map(_text, unlike))}, which is not "
            f"written as its own are: {listing(map(_text, fitted))}. Write them alike."
        )
    return list(numbers)


def _parsed(label: Any) -> tuple[str, tuple[float, ...]]:
    """A label with # in place of each number, and those numbers.

    >>> import pandas as pd
    >>> from econ.data.periods import _parsed
    >>> _parsed("wave 10"), _parsed(pd.Timestamp("2001-03-31"))
    (('wave #', (10.0,)), ('#-#-#', (2001.0, 3.0, 31.0)))
    """
    text = _text(label)
    if isinstance(label, Real) or re.fullmatch(r"-?\d+(\.\d+)?", text):
        return "#", (float(label if isinstance(label, Real) else text),)
    return re.sub(r"\d+", "#", text), tuple(map(float, re.findall(r"\d+", text)))


def _text(label: Any) -> str:
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        label = label.date()
    return id_text(label)


class _Part(NamedTuple):
    """The `number` of a part of a `year` that has `per_year` of them, if the label says so."""

    year: str
    number: str
    per_year: int | None


def in_years(labels: Iterable[Any]) -> np.ndarray | None:
    """When each period starts, or None unless all are dates or parts of a year.

    >>> from econ.data.periods import in_years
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
    elapsed = (days - pd.to_datetime(days.year.astype(str), format="%Y")) / pd.Timedelta(days=1)
    return (days.year + elapsed / (365 + days.is_leap_year)).to_numpy(float)
