"""The block-diagonal W of a panel, with one block for each distinct set of units."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

import geo
from econ.data.block import Block
from econ.data.layout import Layout
from econ.data.spectrum import Spectrum, estimated_spectrum, exact_spectrum
from geo.core import progress
from geo.core.errors import InputError, listing
from geo.core.ids import match_ids

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W

WeightsLike: TypeAlias = "geo.Weights | str | os.PathLike[str] | W | Graph"
_KEPT_BYTES = 1e9
_ALWAYS_EXACT = 300  # units
_TOO_SMALL_TO_ESTIMATE = 60  # units
_MOST_POWERS = 500
_LARGEST_SPARSE_EXACT = 800  # beyond it, an estimate tied to sparse factors is as good and quicker
_EXACT_WORK = 2500.0**3  # in cubed units of symmetric blocks: about a second in all
_UNSYMMETRIC_COST = 25  # how many times longer those eigenvalues take

# Weights never change, so a backtest's refits and a test's smaller models share their spectra.
_SPECTRA: WeakKeyDictionary[geo.Weights, dict[tuple, Spectrum]] = WeakKeyDictionary()


def as_weights(weights: WeightsLike | None) -> geo.Weights | None:
    """`weights` as a `geo.Weights`, which may be given as a file or as libpysal's."""
    if weights is None or isinstance(weights, geo.Weights):
        return weights
    if isinstance(weights, str | os.PathLike):
        return geo.Weights.read(weights)
    return geo.Weights.from_libpysal(weights)


def check_covered(weights: geo.Weights, units: pd.Index) -> None:
    """Raise if the weights lack some of the units."""
    absent = weights.ids.get_indexer(units) < 0
    if absent.any() and (absent := match_ids(units, weights.ids) < 0).any():
        raise InputError(
            f"The weights lack {absent.sum():,} of the {len(units):,} units: "
            f"{listing(units[absent])}. Their own ids are {listing(weights.ids, most=3)}"
            ". Build the weights on the same id column, or drop those units."
        )


class SpatialLag:
    """Applies each period's W to rows in the order of a `Layout`.

    Periods with the same units share one block and all the work done on it. Blocks are cut from
    the weights when first needed, and those beyond a gigabyte are cut again and not kept.
    `logdet` is None if the spectrum will not be needed.
    """

    def __init__(
        self, weights: geo.Weights, layout: Layout, *, logdet: str | None = "auto"
    ) -> None:
        self.weights, self.layout, self.logdet = weights, layout, logdet
        check_covered(weights, layout.units)
        shared: dict[bytes, list[slice]] = {}
        for rows in layout.slices:
            shared.setdefault(layout.unit[rows].tobytes(), []).append(rows)
        self._rows = list(shared.values())
        self._kept: dict[int, Block] = {}

    def blocks(self) -> Iterator[tuple[Block, list[slice]]]:
        """Each distinct block, with the rows of the periods that share it."""
        for number, rows in enumerate(self._rows):
            yield self._block(number), rows

    def apply(self, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """``W values``, for a vector or a matrix with a row for each row of the panel."""
        lagged = np.empty(values.shape)
        for block, periods in self.blocks():
            matrix = block.matrix.T if transposed else block.matrix
            for rows in periods:
                lagged[rows] = matrix @ values[rows]
        return lagged

    def squared_links(self, values: np.ndarray) -> np.ndarray:
        """For each row i, the sum over rows j of ``W[j, i] ** 2 * values[j]``."""
        sums = np.empty(values.shape)
        for block, periods in self.blocks():
            squared = (block.matrix * block.matrix).T
            for rows in periods:
                sums[rows] = squared @ values[rows]
        return sums

    def solve(self, rho: float | np.ndarray, values: np.ndarray) -> np.ndarray:
        """``(I - rho W)^-1 values``. `rho` is a number, or has one value for each column."""
        solved = np.empty(values.shape)
        for block, periods in self.blocks():
            for rows in periods:
                solved[rows] = block.solve(rho, values[rows])
        return solved

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues of all the blocks, or a quadrature for those too large."""
        return self.weighted_spectrum(np.ones(len(self.layout.periods)))

    def weighted_spectrum(self, shares: np.ndarray) -> Spectrum:
        """The same, counting each period by its share."""
        period = self.layout.period
        counts = [sum(shares[period[rows.start]] for rows in periods) for periods in self._rows]
        return Spectrum.joined(self.spectra, counts)

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """The spectrum of each of the `blocks`."""
        parts, slow = [], self.layout.n_units > 3000
        with progress.task("Log-determinant", len(self._rows), show=slow) as advance:
            for number in range(len(self._rows)):
                parts.append(self._spectrum_of(number))
                advance()
        return parts

    @cached_property
    def reach(self) -> np.ndarray:
        """The mean row sum of W to the power 1, 2, ..., until it stops changing.

        It is below one where units have no neighbours, or only neighbours that have none.
        """
        totals = np.zeros(_MOST_POWERS)
        for block, periods in self.blocks():
            sums = np.ones(block.size)
            totals += len(periods) * block.size
            for power in range(len(totals)):
                change = block.matrix @ sums - sums
                if np.abs(change).max() < 1e-12:
                    break
                totals[power:] += len(periods) * change.sum()
                sums += change
        last_change = 1 + np.flatnonzero(np.diff(totals)).max(initial=-1)
        return totals[: last_change + 1] / self.layout.n_rows

    def _ids(self, number: int) -> pd.Index:
        return self.layout.units[self.layout.unit[self._rows[number][0]]]

    def _block(self, number: int) -> Block:
        if number in self._kept:
            return self._kept[number]
        block = Block.cut(self.weights, self._ids(number))
        if block.nbytes + sum(kept.nbytes for kept in list(self._kept.values())) <= _KEPT_BYTES:
            self._kept[number] = block
        elif self.logdet:
            self._spectrum_of(number, block)  # now, to save cutting it once more
        return block

    def _spectrum_of(self, number: int, block: Block | None = None) -> Spectrum:
        ids = self._ids(number)
        exact = len(ids) <= self._largest_exact
        digest = hashlib.sha256(repr(ids.tolist()).encode()).digest()
        key, known = (digest, self.logdet, exact), _SPECTRA.setdefault(self.weights, {})
        if key not in known:
            block = block or self._kept.get(number) or Block.cut(self.weights, ids)
            if self.logdet == "auto" and block.size > _LARGEST_SPARSE_EXACT:
                exact = exact and not block.is_quick_to_factor
            seed = int.from_bytes(digest[:8])
            known[key] = exact_spectrum(block) if exact else estimated_spectrum(block, seed=seed)
        return known[key]

    @cached_property
    def _largest_exact(self) -> float:
        if self.logdet in ("exact", "estimate"):
            return np.inf if self.logdet == "exact" else _TOO_SMALL_TO_ESTIMATE
        sizes = np.sort([rows[0].stop - rows[0].start for rows in self._rows]).astype(float)
        work = np.cumsum(sizes**3) * (1 if self.weights.symmetric else _UNSYMMETRIC_COST)
        return sizes[work <= _EXACT_WORK].max(initial=_ALWAYS_EXACT)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}
