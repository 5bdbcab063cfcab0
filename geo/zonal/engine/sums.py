"""Add up the pieces of each zone. The pieces of zone k are ``offsets[k]:offsets[k + 1]``.

The kernels hold only loops over numbers: each of NumPy's array functions adds seconds of compiling.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from geo.core.compiled import IN_PLACE, kernel, numpy_at_first

_kernel = kernel(error_model="numpy")
# Sums may be taken in any order, so that they vectorise. NaN keeps its meaning.
_summing = partial(kernel, error_model="numpy", fastmath={"reassoc", "nsz"})


@_summing
def weighted_sums(offsets: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each zone: the weight of the pieces with a value, their weighted sum, and all weight."""
    out = np.empty((len(offsets) - 1, 3))
    for zone in range(len(out)):
        part = slice(offsets[zone], offsets[zone + 1])
        value, weight = values[part], weights[part]
        known = total = unknown = 0.0
        for at in range(len(value)):
            product = value[at] * weight[at]
            missing = np.isnan(product)
            known += 0.0 if missing else weight[at]
            total += 0.0 if missing else product
            unknown += weight[at] if missing and not np.isnan(weight[at]) else 0.0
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


def split_sums(
    offsets: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Add up ``values * factors`` where the value is neither missing nor negative.

    For each zone, the first array has that sum, the weight of those pieces, and all weight. For
    each row of `shares` and each zone, the second has the amount inside, outside and unknown, and
    the number of pieces that are known. A share of -1 is unknown. Last is whether any value is
    negative.
    """
    zones = len(offsets) - 1
    whole, split = np.empty((zones, 4)), np.empty((len(shares), zones, 4))
    amount = np.empty(np.diff(offsets).max(initial=0))  # one zone's, which stays in the cache
    _split_sums(offsets, values, factors, weights, shares, amount, whole, split)
    sums, negatives = whole[:, :-1], whole[:, -1]
    return sums, split, bool(negatives.any())


@_summing(**IN_PLACE)
def _split_sums(
    offsets: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    amount: np.ndarray,
    whole: np.ndarray,
    split: np.ndarray,
) -> None:
    for zone in range(len(whole)):
        part = slice(offsets[zone], offsets[zone + 1])
        value, factor, weight = values[part], factors[part], weights[part]
        total = known = unknown = negative = 0.0
        for at in range(len(value)):
            usable, product = value[at] >= 0, value[at] * factor[at]
            amount[at] = product if usable else 0.0
            total += amount[at]
            known += weight[at] * usable
            unknown += weight[at] * (not usable)
            negative += value[at] < 0
        whole[zone, 0], whole[zone, 1] = total, known
        whole[zone, 2], whole[zone, 3] = known + unknown, negative
        for layer in range(len(shares)):
            share = shares[layer][part]
            inside = outside = unknown = known = 0.0
            for at in range(len(share)):
                told = share[at] >= 0
                within = np.float64(share[at]) if told else 0.0
                inside += within * amount[at]
                outside += (told - within) * amount[at]
                unknown += (not told) * amount[at]
                known += told
            split[layer, zone, 0], split[layer, zone, 1] = inside, outside
            split[layer, zone, 2], split[layer, zone, 3] = unknown, known


@_kernel
def peopled_gaps(offsets: np.ndarray, land: np.ndarray, people: np.ndarray) -> np.ndarray:
    """For each zone: the pieces in which people live but whose land is missing or negative."""
    out = np.empty(len(offsets) - 1)
    for zone in range(len(out)):
        part = slice(offsets[zone], offsets[zone + 1])
        area, count = land[part], people[part]
        peopled = 0
        for at in range(len(area)):
            peopled += (not area[at] >= 0) & (count[at] > 0)
        out[zone] = peopled
    return out


@_kernel
def add_cover(cells: np.ndarray, weights: np.ndarray, cover: np.ndarray) -> None:
    """Add the weight of each piece to the `cover` of its cell."""
    for at in range(len(cells)):
        cover[np.uint64(cells[at])] += weights[at]


@_kernel
def gathered(stored: np.ndarray, places: np.ndarray, nodata: float) -> np.ndarray:
    """``stored[places]`` as float64, with NaN for `nodata`."""
    out = np.empty(len(places))
    for at in range(len(places)):
        value = np.float64(stored[np.uint64(places[at])])
        out[at] = np.nan if value == nodata else value
    return out


@numpy_at_first(lambda stored, places: stored.take(places).astype(np.uint8, copy=False))
@_kernel
def picked_bytes(stored: np.ndarray, places: np.ndarray) -> np.ndarray:
    """``stored[places]``, without NumPy's check of each place."""
    out = np.empty(len(places), np.uint8)
    for at in range(len(places)):
        out[at] = stored[np.uint64(places[at])]
    return out


@numpy_at_first(lambda codes, table: (table.take(codes), np.bincount(codes, minlength=256) > 0))
@_kernel
def look_up(codes: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``table[codes]`` for bytes, and whether each code occurs."""
    out, met = np.empty(len(codes), table.dtype), np.zeros(256, np.bool_)
    for at in range(len(codes)):
        out[at], met[codes[at]] = table[codes[at]], True
    return out, met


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
