"""Statistics that need all of a zone's cells at once, which rasterstats computes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from geo.core.memory import require_memory
from geo.core.options import Parallel
from geo.core.parallel import checkpoint, run_tasks
from geo.rasters import Raster
from geo.rasters.raster import stored_block
from geo.zonal.engine.rings import Rings, cells_round
from geo.zonal.engine.zones import Placed
from geo.zonal.options import CellRule
from geo.zones.runs import run_starts

_ZONES_A_TASK = 64
_BYTES_A_CELL = 48


@dataclass(frozen=True)
class _Job:
    rings: Rings
    raster: Raster
    stats: list[str]
    functions: dict[str, Callable]
    rule: str


def is_order_statistic(name: str) -> bool:
    """Whether this is the median, or a percentile from 0 to 100."""
    found = re.fullmatch(r"percentile_(\d+(?:\.\d+)?)", name)
    return name == "median" or (found is not None and float(found[1]) <= 100)


def order_statistics(
    placed: Placed,
    raster: Raster,
    stats: Sequence[str],
    functions: Mapping[str, Callable],
    rule: CellRule,
) -> dict[str, Any]:
    """A column for each statistic and function. Zones without data are missing, and not passed."""
    if not stats and not functions:
        return {}
    rings = placed.rings
    firsts = run_starts(rings.zones)
    low, high = cells_round(rings.zone_boxes(np.arange(len(rings.zones)), firsts), raster.grid)
    sizes = high - low
    require_memory(
        float(sizes.prod(axis=1).max()) * _BYTES_A_CELL,
        job=f"Holding all the cells of the largest zone in {raster.name}",
        instead="Ask for statistics that stream, such as mean and std, or use a coarser raster.",
    )
    stops = [*firsts[1:], len(rings.zones)]
    zones = [
        (range(firsts[k], stops[k]), Window(*low[k].tolist(), *sizes[k].tolist()))
        for k in np.lexsort((low[:, 0], low[:, 1] // 256))  # neighbours share decoded blocks
    ]
    batches = [zones[at : at + _ZONES_A_TASK] for at in range(0, len(zones), _ZONES_A_TASK)]
    job = _Job(rings, raster, list(stats), dict(functions), rule.coverage)
    rows: dict[int, dict[str, Any]] = {}
    with raster, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=PendingDeprecationWarning)
        # rasterio hides this itself, in a way that fails when threads overlap.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
        running = Parallel.of(rule).keywords()
        for found in run_tasks(_measure, job, batches, **running, label="Order statistics"):
            rows |= found
    everyone = range(len(placed.zones))
    return {
        name: pd.Series([rows[zone][name] if zone in rows else np.nan for zone in everyone])
        for name in [*stats, *functions]
    }


def _measure(job: _Job, zones: list[tuple[range, Window]]) -> dict[int, dict[str, Any]]:
    import rasterstats

    found = {}
    for chosen, window in zones:
        checkpoint()
        values = _zone_cells(job, np.asarray(chosen), window)
        if np.isnan(values).all():
            continue
        # The cells are already chosen, by the rule that every other statistic uses.
        height, width = values.shape
        (found[int(job.rings.zones[chosen[0]])],) = rasterstats.zonal_stats(
            shapely.box(0, 0, width, height),
            values,
            affine=Affine(1, 0, 0, 0, -1, height),
            nodata=np.nan,
            stats=job.stats or ["count"],
            add_stats={name: _of_cells(function) for name, function in job.functions.items()},
        )
    return found


def _zone_cells(job: _Job, chosen: np.ndarray, window: Window) -> np.ndarray:
    """The window's values, with NaN outside the zone."""
    down, across = window.toslices()
    xs, ys = (np.arange(span.start, span.stop + 1.0) for span in (across, down))
    cells = job.rings.cells(chosen, xs, ys, by_centre=job.rule == "centre")
    (stored, hidden), encoding = stored_block(job.raster, down, across)
    outside = np.ones(stored.shape, bool)
    outside[cells.rows, cells.columns] = False
    values = np.empty(stored.shape)
    encoding.decode(stored, outside if hidden is None else outside | hidden, values)
    return values


def _of_cells(function: Callable) -> Callable:
    """Pass the cells alone: rasterstats would try extra arguments, such as np.std's axis."""
    return lambda cells, *_: function(cells)
