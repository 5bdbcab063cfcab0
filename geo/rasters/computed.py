"""Rasters whose cells are computed when they are read, so that none is held or written whole."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from rasterio.windows import Window

from geo.rasters.encoding import Encoding
from geo.rasters.grid import Grid
from geo.rasters.raster import Raster
from geo.rasters.stores import Block


@dataclass(frozen=True)
class _Computed:
    compute: Callable[[Window], np.ndarray]
    sources: tuple[Raster, ...]

    def read(self, rows: slice, columns: slice) -> Block:
        return self.compute(Window.from_slices(rows, columns)), None

    def close(self) -> None:
        for source in self.sources:
            source.close()


def computed(
    compute: Callable[[Window], np.ndarray],
    grid: Grid,
    *sources: Raster,
    name: str,
    dtype: DTypeLike = float,
    block: int = 1,
) -> Raster:
    """The raster whose cells `compute` gives, from `sources`, for any window of `grid`.

    Passes over it take whole squares of `block` cells a side.
    """
    return Raster(
        name,
        grid,
        np.dtype(dtype),
        _Computed(compute, sources),
        Encoding(guess=False),
        (block, block),
        source_files=tuple(path for source in sources for path in source.source_files),
    )
