"""Put period labels in the order of time, and find each row's predecessor."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from econ.data.dates import in_years
from econ.data.layout import Layout
from econ.data.rows import PanelRows
from geo.core.errors import InputError, listing
from geo.core.ids import id_text, match_ids

_DATE = "#-#-#"
_SLACK = 0.15  # the share by which steps may differ, as months do in length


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
