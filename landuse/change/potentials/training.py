"""Sample the cells of past intervals, to learn their transitions from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geo.core.compiled import kernel
from geo.core.errors import InputError
from geo.core.options import Compute
from landuse.change.potentials.features import Cells, Features, Tile, on_tiles
from landuse.change.stack import Stack
from landuse.inputs.landscape import Driver
from landuse.inputs.layers import release
from landuse.sampling.draw import warn_of_leakage

_CHANGED_CELLS, _UNCHANGED_CELLS = 5000, 20_000  # of each transition, and of each class
_MOST_CELLS = 300_000  # of the changed, and of the unchanged, however many classes there are


@dataclass(frozen=True, eq=False)
class Sample:
    """Cells in a random order, their classes before and after, and each transition's full count."""

    features: Features
    cells: Cells
    origins: np.ndarray
    outcomes: np.ndarray
    counts: np.ndarray

    def of(self, origin: int, outcome: int) -> np.ndarray:
        """The positions of the cells that went from one class to another, or stayed."""
        return np.flatnonzero((self.origins == origin) & (self.outcomes == outcome))


def training_sample(stack: Stack, features: Features, compute: Compute) -> Sample:
    """Sample each transition at its own rate, and fill the gaps in the drivers with medians."""
    landscape, counts = stack.landscape, stack.transitions
    most = np.full(counts.shape, min(_CHANGED_CELLS, _MOST_CELLS / np.count_nonzero(counts)))
    np.fill_diagonal(most, min(_UNCHANGED_CELLS, _MOST_CELLS / len(counts)))
    rates, parts = most / np.maximum(counts, 1), []
    salts = np.random.default_rng(compute.seed).integers(2**62, size=len(stack.intervals))
    for (start, end), salt in zip(stack.intervals, salts, strict=True):
        before, layers = stack.layers[start], (stack.layers[end], stack.zones)
        items = [(tile, *tile.cut(layers)) for tile in features.tiles(stack.grid, before, end)]
        work = partial(_sample_tile, features, landscape.drivers, rates, salt, stack.grid.width)
        for part in on_tiles(work, items, compute, "Sampling transitions"):
            parts.append(part)
            release(before, *layers)
    keys, origins, outcomes, *described = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    del parts
    order = np.argsort(keys, kind="stable")
    cells, origins, outcomes = Cells(*described)[order], origins[order], outcomes[order]
    fills = {}
    for name, rows in features.driver_rows.items():
        if name in features.levels:
            continue
        values = cells.features[rows.start]
        known = ~np.isnan(values)
        if not known.any():
            raise InputError(
                f"The driver {name!r} has no values on the mapped cells. Check its nodata, or "
                "leave it out."
            )
        for _, end in stack.intervals:
            now = known & (cells.ends == end)
            warn_of_leakage({name: values[now]}, outcomes[now], origins[now], landscape.legend, end)
        values[~known] = fills[name] = float(np.median(values[known]))
    return Sample(replace(features, fills=fills), cells, origins, outcomes, counts)


def _sample_tile(
    features: Features,
    drivers: dict[str, Driver],
    rates: np.ndarray,
    salt: int,
    width: int,
    tile: Tile,
    after: np.ndarray,
    zones: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The chosen cells' random keys, their two classes, and the fields of their `Cells`."""
    window, before = tile.window, tile.places
    numbers = np.add.outer(
        (np.arange(window.height) + window.row_off) * width,
        np.arange(window.width) + window.col_off,
    )
    keys = uniforms(numbers.ravel(), salt).reshape(before.shape) / rates[before, after]
    chosen = (keys < 1) & (before >= 0) & (after >= 0) & (zones >= 0)
    rows, columns = np.divmod(np.flatnonzero(chosen), window.width)
    cells, _ = features.read(drivers, tile, rows, columns)
    described = (cells.features, cells.rows, cells.columns, cells.ends)
    return keys[rows, columns], before[rows, columns], after[rows, columns], *described


@kernel
def uniforms(numbers: np.ndarray, salt: int) -> np.ndarray:
    """A uniform draw for each number, which is the same however the grid is tiled (SplitMix64)."""
    draws = np.empty(len(numbers))
    for i in range(len(numbers)):
        x = (np.uint64(numbers[i]) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        draws[i] = ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
    return draws
