"""Maps of classes that are read once and kept as compressed tiles, to be scored in many passes."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, warn
from geo.core.parallel import run_tasks
from geo.rasters import Grid, RasterLike, gathering
from landuse.inputs.cells import widened
from landuse.inputs.landscape import Landscape
from landuse.inputs.legend import Classes, Legend

#: The layers of the stack by which a simulation is scored.
START, OBSERVED, SIMULATED = range(3)


@dataclass(frozen=True, eq=False)
class MapStack:
    """Each cell's class in several maps, as its place in the legend.

    A cell that is masked, or that any of the maps lacks, is -1 in all of them. `dropped` counts
    the cells that only some maps have, and `cells` those that all have.
    """

    grid: Grid
    legend: Legend
    dropped: int
    cells: int
    workers: int | None
    _tiles: dict[Window, list[bytes]]

    @classmethod
    def read(
        cls,
        maps: Sequence[RasterLike],
        classes: Classes,
        mask: RasterLike | None,
        workers: int | None,
    ) -> MapStack:
        with Landscape.numbered(maps, classes, mask) as landscape:
            windows = landscape.grid.tiles(gathering.TILE_SIDE)
            label = "Reading the maps" if len(windows) > 1 else None
            found = run_tasks(_read_tile, landscape, windows, workers=workers, label=label)
            packed, complete, partial = zip(*found, strict=True)
        if not sum(complete):
            names = ", ".join(raster.name for raster in landscape.maps.values())
            raise InputError(
                f"No cell has a class in all of {names}. Check their nodata and the study area."
            )
        if dropped := sum(partial):
            message = f"{dropped:,} cells lack a class in one of the maps, and were not scored."
            warn(message, DroppedWarning)
        tiles = dict(zip(windows, packed, strict=True))
        return cls(landscape.grid, landscape.legend, dropped, sum(complete), workers, tiles)

    @cached_property
    def windows(self) -> list[Window]:
        return list(self._tiles)

    def with_margin(self, layer: int, window: Window) -> np.ndarray:
        """One map in one of the `windows`, with a margin of one cell."""
        cells = np.frombuffer(zlib.decompress(self._tiles[window][layer]), np.int8)
        return cells.reshape(window.height + 2, window.width + 2)

    def tile(self, layer: int, window: Window) -> np.ndarray:
        return self.with_margin(layer, window)[1:-1, 1:-1]

    def cross_table(self, *layers: int) -> np.ndarray:
        """The cells in each combination of classes, with an axis for each of these maps."""
        size = len(self.legend)
        total = np.zeros(size ** len(layers), np.int64)
        for window in self.windows:
            combined = np.zeros((window.height, window.width), np.int32)
            for layer in layers:
                combined = combined * size + self.tile(layer, window)
            # A cell is -1 in all the maps or in none, so its combination is negative too.
            total += np.bincount(combined[combined >= 0], minlength=len(total))
        return total.reshape((size,) * len(layers))


def _read_tile(landscape: Landscape, window: Window) -> tuple[list[bytes], int, int]:
    """Each map compressed, the number of cells that all of them have, and that only some have."""
    around = widened(window, 1)
    layers = np.array([landscape.places(date, around) for date in landscape.dates])
    mapped = (layers >= 0) & landscape.unmasked(around)
    complete = mapped.all(axis=0)
    partial = mapped.any(axis=0) & ~complete
    packed = [zlib.compress(np.where(complete, layer, np.int8(-1)).data, 1) for layer in layers]
    return packed, int(complete[1:-1, 1:-1].sum()), int(partial[1:-1, 1:-1].sum())
