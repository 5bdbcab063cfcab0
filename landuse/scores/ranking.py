"""How well a map of probability or potential ranks the cells that changed: TOC and ROC."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.rasters import Raster, RasterLike, open_bands, open_raster
from landuse.inputs.legend import Legend
from landuse.scores.stack import OBSERVED, SIMULATED, START, MapStack

ANY_CHANGE = "change"
MOST_THRESHOLDS = 1 << 20
_MOST_POINTS = 1000
_SIGN = np.uint64(1 << 63)
_CURVE = ["event", "threshold", "cells", "hits", "true_positive_rate", "false_positive_rate"]
_SCORES = [
    *("event", "cells", "changed", "simulated", "simulated_hits", "dropped"),
    *("auc", "brier", "no_change_brier", "simulated_brier"),
]
#: The places of the class that is left and of the class that is gained. None is any class.
Event = tuple[int | None, int | None]


def score_rankings(
    stack: MapStack, probability: RasterLike | Mapping[object, RasterLike] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores and the curves of each probability map, against a stack's observed change.

    The stack holds the start, observed and simulated maps. An event is scored only in the cells
    where it could happen, since the others would be ranked last for free.
    """
    rows, curves = [], []
    for event, raster in _opened(probability, stack.legend).items():
        if differences := stack.grid.differences(raster.grid):
            raise InputError(
                f"{raster.name} is not on the grid of the maps: {'; '.join(differences)}. "
                "Align it with geo.align, or with the command align."
            )
        with raster:
            found, simulated, hits, dropped = _score(stack, event, raster)
        name = _name(event, stack.legend)
        if dropped and not found.cells:
            raise InputError(f"{raster.name} has no value in any scored cell. Check its nodata.")
        if dropped:
            message = f"{dropped:,} cells lack a value in {raster.name}, and were not ranked."
            warn(message, DroppedWarning)
        # A map of certainties has a Brier score too: its share of wrong cells.
        cells = found.cells or np.nan
        baselines = found.changed / cells, (found.changed + simulated - 2 * hits) / cells
        counts = found.cells, found.changed, simulated, hits, dropped
        rows.append((name, *counts, found.auc, found.brier, *baselines))
        curves.append(found.curve.assign(event=name)[_CURVE])
    toc = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(columns=_CURVE)
    return pd.DataFrame(rows, columns=_SCORES), toc


def _score(stack: MapStack, event: Event, raster: Raster) -> tuple[Ranking, int, int, int]:
    """The ranking; the simulated map's cells of this event, and its hits; the cells left out."""
    origin, destination = event
    tally, simulated, hits, dropped = Tally(), 0, 0, 0
    for window in stack.windows:
        start, values = stack.tile(START, window), raster.read(window)
        possible = start >= 0 if origin is None else start == origin
        if destination is not None:
            possible &= start != destination
        ranked = possible & ~np.isnan(values)
        real, made = (
            later[ranked] != start[ranked] if destination is None else later[ranked] == destination
            for later in (stack.tile(OBSERVED, window), stack.tile(SIMULATED, window))
        )
        tally.add(values[ranked], real)
        simulated += int(made.sum())
        hits += int((made & real).sum())
        dropped += int(possible.sum() - ranked.sum())
    return tally.result(), simulated, hits, dropped


def _opened(
    probability: RasterLike | Mapping[object, RasterLike], legend: Legend
) -> dict[Event, Raster]:
    """The map of each event. A file of several bands names the events by its bands."""
    if probability is None:
        return {}
    if not isinstance(probability, Mapping):
        bands = open_bands(probability)
        probability = {ANY_CHANGE: bands.popitem()[1]} if len(bands) == 1 else bands
    opened = {_event(key, legend): open_raster(given) for key, given in probability.items()}
    if len(opened) < len(probability):
        raise InputError(f"Two of the probability maps are of one event: {listing(probability)}.")
    return opened


def _event(key: object, legend: Legend) -> Event:
    """Read "change", a class, "to b", a pair of classes, or "a to b"."""
    if key in (ANY_CHANGE, "any change"):
        return None, None
    pairs = [key] if isinstance(key, tuple) and len(key) == 2 else []
    for gained in (key, re.sub("^(to|gain of) ", "", str(key))):
        with suppress(InputError):
            return None, legend.place(gained)
    for arrow in re.finditer(r" to |\s*-?>\s*", text := str(key)):
        pairs.append((text[: arrow.start()], text[arrow.end() :]))
    for pair in pairs:
        with suppress(InputError):
            origin, destination = map(legend.place, pair)
            if origin != destination:
                return origin, destination
    raise InputError(
        f"A probability map is named {key!r}, which is no change of these maps. Name it 'change', "
        f"a class, or 'one class to another'. The classes are {listing(legend.labels, most=20)}."
    )


def _name(event: Event, legend: Legend) -> str:
    origin, destination = event
    if destination is None:
        return ANY_CHANGE
    gained = legend.labels[destination]
    return f"gain of {gained}" if origin is None else f"{legend.labels[origin]} to {gained}"


@dataclass(frozen=True, eq=False)
class Ranking:
    """The operating characteristic of one event among the `cells` where it could happen.

    `curve` has up to 1,000 of the thresholds, and `auc` uses them all. `brier` is NaN unless
    every value lies from 0 to 1.
    """

    curve: pd.DataFrame
    cells: int
    changed: int
    auc: float
    brier: float


class Tally:
    """Counts the changed and unchanged cells at each distinct value, a tile at a time.

    Beyond `MOST_THRESHOLDS` distinct values, the last bits of all of them are dropped until
    they fit. The result does not depend on the order of the tiles.
    """

    def __init__(self) -> None:
        # Each part has keys, a row of their changed cells and a row of their unchanged cells.
        self._parts = [(np.empty(0, np.uint64), np.empty((2, 0)))]
        self._dropped_bits = np.uint64(0)
        self._waiting = 0  # the keys that were added since the last merge
        self._squares = 0.0  # the squared errors, for the Brier score

    def add(self, values: np.ndarray, changed: np.ndarray) -> None:
        are_chances = not len(values) or 0 <= values.min() <= values.max() <= 1
        self._squares += float(((values - changed) ** 2).sum()) if are_chances else np.nan
        keys = _keys_of(values) >> self._dropped_bits
        for row, chosen in enumerate((changed, ~changed)):
            distinct, count = np.unique(keys[chosen], return_counts=True)
            counts = np.zeros((2, len(distinct)))
            counts[row] = count
            self._parts.append((distinct, counts))
            self._waiting += len(distinct)
        if self._waiting > 2 * MOST_THRESHOLDS:
            self._merge()

    def result(self) -> Ranking:
        self._merge()
        keys, counts = self._parts[0]
        thresholds = np.append(np.inf, _values_of(keys[::-1] << self._dropped_bits))
        hits, false_alarms = np.pad(counts[:, ::-1].cumsum(axis=1), [(0, 0), (1, 0)])
        cells = int(hits[-1] + false_alarms[-1])
        with np.errstate(invalid="ignore"):
            found, mistaken = hits / hits[-1], false_alarms / false_alarms[-1]
        shown = np.arange(len(hits))
        if len(hits) > _MOST_POINTS:  # evenly spaced along the curve
            length = np.nan_to_num(found) + np.nan_to_num(mistaken)
            shown = np.unique(np.searchsorted(length, np.linspace(0, length[-1], _MOST_POINTS)))
        curve = {
            "threshold": thresholds,
            "cells": (hits + false_alarms).astype(np.int64),
            "hits": hits.astype(np.int64),
            "true_positive_rate": found,
            "false_positive_rate": mistaken,
        }
        return Ranking(
            pd.DataFrame({name: column[shown] for name, column in curve.items()}),
            cells,
            int(hits[-1]),
            auc=float(np.trapezoid(found, mistaken)) if cells else np.nan,
            brier=self._squares / cells if cells else np.nan,
        )

    def _merge(self) -> None:
        keys, counts = (np.hstack(column) for column in zip(*self._parts, strict=True))
        if not len(keys):
            return
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        while np.count_nonzero(steps := keys[1:] != keys[:-1]) >= MOST_THRESHOLDS:
            keys >>= np.uint64(1)
            self._dropped_bits += np.uint64(1)
        first = np.flatnonzero(np.append(True, steps))
        self._parts = [(keys[first], np.add.reduceat(counts[:, order], first, axis=1))]
        self._waiting = 0


def _keys_of(values: np.ndarray) -> np.ndarray:
    """The bits of floats, rearranged so that they sort as the values do."""
    bits = (values + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    return np.where(values < 0, ~bits, bits | _SIGN)


def _values_of(keys: np.ndarray) -> np.ndarray:
    return np.where(keys < _SIGN, ~keys, keys ^ _SIGN).view(float)
