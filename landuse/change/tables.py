"""Lay arrays out as tables: by transition, or by region and date with totals and intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from landuse.change.stack import Stack
from landuse.inputs.legend import Legend
from landuse.inputs.regions import ALL, OUTSIDE

TOTAL = -1  # the place among the regions that `with_total` gives their sum


def transition_rows(legend: Legend, start: float, end: float) -> pd.DataFrame:
    """A row for each pair of classes, in the order of a flattened matrix."""
    pairs = pd.MultiIndex.from_product([[start], [end], legend.labels, legend.labels])
    return pairs.to_frame(index=False, name=["start", "end", "from", "to"])


def with_total(values: np.ndarray) -> np.ndarray:
    """An array of (..., region, column) with the sum over the regions as one more."""
    return np.concatenate([values, values.sum(axis=-2, keepdims=True)], axis=-2)


def interval_columns(name: str, members: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The lower end, the median and the upper end over the first axis."""
    ends = np.quantile(members, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    return dict(zip((f"{name}_{side}" for side in ("lower", "median", "upper")), ends, strict=True))


def regional_table(
    stack: Stack,
    dates: list[float],
    what: str,
    labels: list[object],
    columns: dict[str, np.ndarray],
) -> pd.DataFrame:
    """Columns of (date, region and then their total, label) as a table, the total first."""
    names = [*stack.regions.ids, OUTSIDE][: stack.region_count] if stack.regions.raster else []
    order = [TOTAL, *range(len(names))]
    keys = pd.MultiIndex.from_product(
        [range(len(order)), dates, labels], names=["region", "year", what]
    )
    table = keys.to_frame(index=False)
    table["region"] = np.array([ALL, *names], object)[table["region"]]
    return table.assign(**{name: v[:, order].swapaxes(0, 1).ravel() for name, v in columns.items()})
