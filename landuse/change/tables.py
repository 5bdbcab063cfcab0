"""Count the cells that go from each class to each other, and lay the counts out as rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geo.core.errors import InputError
from landuse.inputs.legend import Legend


def transition_rows(legend: Legend, start: float, end: float) -> pd.DataFrame:
    """A row for each pair of classes, in the order of a flattened matrix."""
    pairs = pd.MultiIndex.from_product([[start], [end], legend.labels, legend.labels])
    return pairs.to_frame(index=False, name=["start", "end", "from", "to"])


def off_diagonal(matrices: np.ndarray) -> np.ndarray:
    """Matrices of (..., from, to) with 0 for the cells that stay."""
    return matrices * ~np.eye(matrices.shape[-1], dtype=bool)


def net_gains(flows: np.ndarray) -> np.ndarray:
    """What each class gains, less what it loses, by flows of (..., from, to)."""
    return flows.sum(axis=-2) - flows.sum(axis=-1)


def cross_counts(
    *places: np.ndarray, classes: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """The cells in each combination of classes. Position 0 of each axis counts missing cells."""
    shape = (classes + 1,) * len(places)
    combined = np.ravel_multi_index([layer.ravel() + 1 for layer in places], shape)
    flat = None if weights is None else weights.ravel()
    return np.bincount(combined, flat, int(np.prod(shape))).reshape(shape)


def check_overlap(counts: np.ndarray, start: float, end: float) -> None:
    if not counts.any():
        raise InputError(
            f"No cell has a class in both {start:g} and {end:g}. Check the maps' nodata, that the "
            "study area and the changeable land leave some cells."
        )
