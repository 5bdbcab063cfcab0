"""Work with counts of the cells that go from each class to each other."""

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


def check_overlap(counts: np.ndarray, start: float, end: float) -> None:
    if not counts.any():
        raise InputError(
            f"No cell has a class in both {start:g} and {end:g}. Check the maps' nodata, that the "
            "study area and the changeable land leave some cells."
        )
