"""The streaming pass: plan the tiles that hold a zone, measure each, and merge the results."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from rasterio.windows import Window

from geo.core.errors import warn
from geo.core.memory import require_memory
from geo.core.options import Parallel
from geo.core.parallel import checkpoint, run_tasks
from geo.rasters.encoding import Oddities
from geo.rasters.grid import Grid
from geo.rasters.raster import Raster, layout_of, tile_edges, tile_shape
from geo.zonal.engine.layers import Layer, ParallelLayer
from geo.zonal.engine.overlay import Overlay, Tile
from geo.zonal.engine.rings import Rings, cells_round
from geo.zonal.engine.tallies import Sums, Tally
from geo.zonal.engine.zones import Placed
from geo.zonal.options import CellRule
from geo.zones.runs import ranges, run_starts

#: The total of each tally, whose class depends on its key.
Totals = dict[Hashable, Any]
K = TypeVar("K")
_TILE_CELLS = 1 << 20
_PIECES_A_TASK = 1 << 20
_HELD_IN_FULL = 8  # rasters; with more at once, tiles are smaller in proportion
_BYTES_A_PIECE = 120


class Measure(Protocol):
    """What to find in each tile. It must be picklable, to run on a cluster."""

    @property
    def layers(self) -> list[Layer]: ...
    def __call__(self, overlay: Overlay) -> dict[Hashable, Tally]: ...


@dataclass(frozen=True)
class _Job:
    frame: Grid
    rings: Rings
    rule: str
    measure: Measure


def by_grid(rasters: dict[K, Raster]) -> list[dict[K, Raster]]:
    """The rasters in groups that share a grid, and so can share a pass."""
    groups: dict[Grid, dict[K, Raster]] = {}
    for key, raster in rasters.items():
        groups.setdefault(raster.grid, {})[key] = raster
    return list(groups.values())


def run_pass(
    placed: Placed,
    measure: Measure,
    rule: CellRule,
    label: str,
    *,
    amounts: Collection[str] = (),
    held: int = 1,
) -> Totals:
    """The total of each tally for all zones. The first of the measure's layers is the frame.

    `amounts` names the rasters whose negative values the caller leaves out and reports. `held` is
    the number of rasters whose tiles the measure holds at once: for many, tiles are smaller.
    """
    frame = measure.layers[0].raster.grid
    tiles = plan_tiles(placed.rings, frame, measure.layers, rule.tile_size, held)
    job = _Job(frame, placed.rings, rule.coverage, measure)
    totals: Totals = {}
    oddities: dict[str, Oddities] = defaultdict(Oddities)
    try:
        results = run_tasks(_measure_tile, job, tiles, **Parallel.of(rule).keywords(), label=label)
        for zones, tallies, found in results:
            for key, tally in tallies.items():
                if key not in totals:
                    totals[key] = tally.start(len(placed.zones))
                totals[key].add(zones, tally)
            for name, values in found.items():
                oddities[name].add(values)
    finally:
        results.close()  # type: ignore[attr-defined]
        for layer in measure.layers:
            layer.raster.close()
    for name, met in oddities.items():
        for fill in [fill for fill in met.fills if fill < 0 and name in amounts]:
            del met.fills[fill]
        for message in met.messages(name, complete=True):
            warn(message)
        if ("holes", name) in totals:
            _warn_of_holes(placed, totals["holes", name].table, name)
    return totals


def covered_share(placed: Placed, known: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The share of each zone that has data, given the weight of its cells with data and in all."""
    return placed.on_grid * ratio(known, weight, otherwise=0.0)


def warn_of_gaps(placed: Placed, known: np.ndarray, name: str, rule: str) -> None:
    """Say which zones have no data, and which reach beyond the raster."""
    zones = placed.zones
    if (known == 0).any():
        small = ", or hold no cell's centre" if rule == "centre" else ""
        warn(
            f"{zones.listed(known == 0)} have no data in {name}: they lie beyond it or on its "
            f"missing cells{small}. Their rows are kept, with missing values."
        )
    if (cut := (known > 0) & (placed.on_grid < 0.9999)).any():
        warn(
            f"{zones.listed(cut)} reach beyond the edge of {name}, and only the part on it was "
            "counted. The share of each zone with data is called covered."
        )


def ratio(top: np.ndarray, bottom: np.ndarray, *, otherwise: float = np.nan) -> np.ndarray:
    """`top / bottom`, and `otherwise` where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.full(np.shape(top), otherwise), where=bottom != 0)


def _warn_of_holes(placed: Placed, cells: np.ndarray, name: str) -> None:
    if (lacking := cells > 1e-6).any():
        warn(
            f"{name} has a hole under {placed.zones.listed(lacking)}: no tile covers part of them, "
            "and that part has no data. Add the missing tiles, unless they are open sea."
        )


def _measure_tile(job: _Job, tile: Tile) -> tuple[np.ndarray, dict, dict[str, Oddities]]:
    checkpoint()
    overlay = Overlay(job.frame, job.rings, job.rule, tile)
    tallies = job.measure(overlay)
    for layer in job.measure.layers:
        if layout := layout_of(layer.raster):
            name, pieces = layer.raster.name, overlay.pieces(layer)
            overlay.oddities[name].conflicts |= layout.conflicts
            if (holes := pieces.holes(layer)) is not None:
                tallies["holes", name] = Sums(pieces.sums(holes * pieces.weights))
    zones = job.rings.zones[tile.rings]
    return zones[run_starts(zones)], tallies, overlay.oddities


def plan_tiles(
    rings: Rings, frame: Grid, layers: list[Layer], size: int | None, held: int
) -> list[Tile]:
    """Tiles of `size` cells a side, or else of a shape that suits the files and the memory."""
    finest = max(layers, key=lambda layer: layer.fineness)
    require_memory(
        finest.fineness * _BYTES_A_PIECE,
        job=f"Cutting one cell along the far finer cells of {finest.raster.name}",
        instead="Aggregate that raster to a coarser grid first, with `ecumene align`.",
    )
    if size is None:
        height, width = _shape(frame, layers, max(finest.fineness, held / _HELD_IN_FULL))
    else:
        height = width = size
    low, high = cells_round(rings.boxes, frame)
    ys, xs = map(np.array, tile_edges(layers[0].raster, (height, width)))
    ring, across, down = _rings_by_tile(low, high, xs, ys)
    corner = np.column_stack([xs[across], ys[down]])
    end = np.column_stack([xs[across + 1], ys[down + 1]])
    low, high = np.maximum(low[ring], corner), np.minimum(high[ring], end)
    tiles = []
    firsts = run_starts(down * len(xs) + across)
    for first, stop in zip(firsts, [*firsts[1:], len(ring)], strict=True):
        part = slice(first, stop)
        tiles += _tasks(ring[part], rings.zones, low[part], high[part], finest.fineness)
    return tiles


def _shape(frame: Grid, layers: list[Layer], fineness: float) -> tuple[int, int]:
    cells = max(int(_TILE_CELLS / fineness), 1)
    alike = [
        layer.raster
        for layer in layers
        if isinstance(layer, ParallelLayer) and layer.across.size == layer.down.size == 1
    ]
    height, width = tile_shape(frame, alike, cells)
    # Whole blocks may be too much: a block that is read in parts is still cached between them.
    while height * width > 4 * cells:
        height, width = ((height + 1) // 2, width) if height > 8 else (height, (width + 1) // 2)
        if width == 1:
            return min(height, cells), 1
    return height, width


def _rings_by_tile(
    low: np.ndarray, high: np.ndarray, xs: np.ndarray, ys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ring once for every tile that its box reaches, with that tile's column and row.

    `xs` and `ys` are the edges of the tiles. The result is in their order, row by row.
    """
    left, right = np.searchsorted(xs, [low[:, 0], high[:, 0] - 1], "right") - 1
    top, bottom = np.searchsorted(ys, [low[:, 1], high[:, 1] - 1], "right") - 1
    widths = right - left + 1
    counts = widths * (bottom - top + 1)
    ring = np.repeat(np.arange(len(low)), counts)
    down, across = np.divmod(ranges(np.zeros_like(counts), counts), widths[ring])
    down, across = down + top[ring], across + left[ring]
    order = np.lexsort((across, down))
    return ring[order], across[order], down[order]


def _tasks(
    chosen: np.ndarray, zones: np.ndarray, low: np.ndarray, high: np.ndarray, fineness: float
) -> list[Tile]:
    """One task for a tile, or several if its zones overlap so much that one would be too large."""
    firsts = run_starts(zones[chosen])
    sizes = (np.maximum.reduceat(high, firsts) - np.minimum.reduceat(low, firsts)).prod(axis=1)
    budget = max(2 * _PIECES_A_TASK / fineness, 2 * sizes.max())
    cuts = firsts[run_starts((np.cumsum(sizes) - sizes) // budget)]
    whole = _window_round(low, high) if len(cuts) > 1 else None
    parts = map(slice, cuts, [*cuts[1:], len(chosen)])
    return [Tile(_window_round(low[part], high[part]), chosen[part], whole) for part in parts]


def _window_round(low: np.ndarray, high: np.ndarray) -> Window:
    (left, top), (right, bottom) = low.min(axis=0).tolist(), high.max(axis=0).tolist()
    return Window(left, top, right - left, bottom - top)
