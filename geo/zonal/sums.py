"""Add up the pieces of each zone. The pieces of zone k are ``offsets[k]:offsets[k + 1]``."""

from __future__ import annotations

import numpy as np
from numba import njit

_kernel = njit(cache=True, nogil=True, error_model="numpy")


@_kernel
def weighted_sums(offsets: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each zone: the weight of the pieces with a value, their weighted sum, and all weight."""
    out = np.empty((len(offsets) - 1, 3))
    for zone in range(len(out)):
        part = slice(offsets[zone], offsets[zone + 1])
        known = total = unknown = 0.0
        for value, weight in zip(values[part], weights[part]):  # noqa: B905
            if not np.isnan(value * weight):
                known += weight
                total += value * weight
            elif not np.isnan(weight):
                unknown += weight
        out[zone, 0], out[zone, 1], out[zone, 2] = known, total, known + unknown
    return out


@_kernel
def spreads(offsets: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each zone: weight, mean, squared deviations from that mean, minimum and maximum."""
    out = np.empty((len(offsets) - 1, 5))
    for zone in range(len(out)):
        known = total = squares = 0.0
        low, high = np.inf, -np.inf
        for at in range(offsets[zone], offsets[zone + 1]):
            if not np.isnan(values[at]):
                known += weights[at]
                total += weights[at] * values[at]
                low, high = min(low, values[at]), max(high, values[at])
        mean = min(max(total / known, low), high) if known else 0.0
        for at in range(offsets[zone], offsets[zone + 1]):
            if not np.isnan(values[at]):
                squares += weights[at] * (values[at] - mean) ** 2
        out[zone, 0], out[zone, 1], out[zone, 2] = known, mean, squares
        out[zone, 3], out[zone, 4] = low, high
    return out


@_kernel
def exposed_sums(
    offsets: np.ndarray, shares: np.ndarray, people: np.ndarray, land: np.ndarray
) -> np.ndarray:
    """For each zone: people inside, outside and unknown, land likewise, and the pieces known."""
    out = np.empty((len(offsets) - 1, 7))
    for zone in range(len(out)):
        part = slice(offsets[zone], offsets[zone + 1])
        people_in = people_out = people_unknown = land_in = land_out = land_unknown = 0.0
        known = 0
        for share, count, area in zip(shares[part], people[part], land[part]):  # noqa: B905
            if np.isnan(share):
                people_unknown += count
                land_unknown += area
            else:
                people_in += share * count
                people_out += (1 - share) * count
                land_in += share * area
                land_out += (1 - share) * area
                known += 1
        out[zone, 0], out[zone, 1], out[zone, 2] = people_in, people_out, people_unknown
        out[zone, 3], out[zone, 4], out[zone, 5] = land_in, land_out, land_unknown
        out[zone, 6] = known
    return out


@_kernel
def class_sums(
    offsets: np.ndarray, codes: np.ndarray, classes: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The zone, class and weight of each pair that occurs. A negative code is missing."""
    room = min(len(codes), classes * (len(offsets) - 1))
    zones, found, totals = np.empty(room, np.int64), np.empty(room, np.int64), np.zeros(room)
    slot = np.full(classes, -1)
    count = 0
    for zone in range(len(offsets) - 1):
        first = count
        for at in range(offsets[zone], offsets[zone + 1]):
            code = codes[at]
            if code >= 0:
                if slot[code] < first:
                    slot[code], zones[count], found[count] = count, zone, code
                    count += 1
                totals[slot[code]] += weights[at]
    return zones[:count], found[:count], totals[:count]
