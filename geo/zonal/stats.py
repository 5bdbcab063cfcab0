"""Statistics of a raster's cells, zone by zone."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from geo.core.errors import InputError, listing, suggestion, warn
from geo.core.memory import require_memory
from geo.core.options import Parallel, takes
from geo.core.parallel import checkpoint, run_tasks
from geo.rasters import Raster, open_bands, open_raster
from geo.rasters.opening import band_dates, file_name, names_dates
from geo.rasters.raster import stored_block
from geo.zonal.engine.layers import Layer, layer_on
from geo.zonal.engine.overlay import Overlay
from geo.zonal.engine.passes import (
    Totals,
    by_grid,
    covered_share,
    ratio,
    run_pass,
    warn_of_gaps,
)
from geo.zonal.engine.rings import Rings, cells_round
from geo.zonal.engine.sums import weighted_sums
from geo.zonal.engine.tallies import Classes, Seen, Spread, Sums, Tally
from geo.zonal.engine.zones import Columns, Placed, place, read_zones, stacked
from geo.zonal.options import CellRule, StatisticOptions
from geo.zones.runs import run_starts

#: Each statistic of the streaming pass, and the tally that it is worked out from.
_TALLY_OF = {
    "count": "cells",
    "covered": "cells",
    "sum": "cells",
    "mean": "cells",
    "min": "spread",
    "max": "spread",
    "std": "spread",
    "area_km2": "area",
    "area_weighted_mean": "area",
    "majority": "class cells",
    "area_weighted_majority": "class area",
    "class_areas": "class area",
    "weighted_sum": "weighted",
    "weighted_mean": "weighted",
}
_ZONES_A_TASK = 64
_BYTES_A_CELL = 48


@takes(StatisticOptions)
def zonal_stats(given: StatisticOptions) -> pd.DataFrame:
    """Summarise a raster in each zone.

    Each cell counts by the share of it that the zone covers, and missing cells never count::

        sum = sum over cells of cover * value,    mean = sum / sum over cells of cover

    Returns
    -------
    pandas.DataFrame
        One row a zone, in their order, with the id first. A zone without data has a count of 0.

    Notes
    -----
    The `stats` are any of ``count``, ``covered``, ``sum``, ``mean``, ``min``, ``max``, ``std``,
    ``area_km2``, ``area_weighted_mean``, ``majority``, ``area_weighted_majority``, ``class_areas``,
    ``weighted_sum``, ``weighted_mean``, ``median`` and ``percentile_<q>``. The default is count,
    sum and mean, and the weighted mean if there is a `weight`. Medians, percentiles and `functions`
    need whole cells, and so the `coverage` "centre" or "touched".

    For several dates give ``{2000: a, 2020: b}``, a path with ``{year}`` in it, or one raster with
    many bands. The "wide" `layout` then ends each column in the band's name or date. "long" gives a
    row for each zone and ``date``, and needs bands that are dated.

    Examples
    --------
    >>> import geo
    >>> folder = "sample_rasters/cities"
    >>> relief = geo.zonal_stats(
    ...     f"{folder}/states.gpkg", f"{folder}/elevation.tif", id="state", stats=["mean", "max"]
    ... )
    >>> list(relief)
    ['state', 'mean', 'max']
    """
    raster, bands, functions = given.raster, given.bands, dict(given.functions or {})
    wanted = _checked_stats(given)
    rasters = open_bands(raster, [bands] if isinstance(bands, int | np.integer | str) else bands)
    dates = band_dates(raster, rasters) if given.layout == "long" else None
    if given.layout == "long" and dates is None:
        raise InputError(
            f"The long layout needs dates, and the bands are called {listing(rasters)}. Date them "
            "after the path, as in |dates=2000,2010."
        )
    amounts = None if given.weight is None else open_raster(given.weight)
    needs = frozenset(_TALLY_OF[name] for name in wanted if name in _TALLY_OF)
    ordered = [name for name in wanted if name not in _TALLY_OF]
    units = read_zones(given.zones, given.id, given.keep)
    made: dict[str, Columns] = {band: [] for band in rasters}
    for group in by_grid(rasters):
        first = next(iter(group.values()))
        layers = {band: layer_on(first.grid, one) for band, one in group.items()}
        measure = _Statistics(layers, layer_on(first.grid, amounts) if amounts else None, needs)
        placed = place(units, first)
        totals = run_pass(placed, measure, given, "Zonal statistics")
        known = np.sum([_sums(totals, "cells", band).known for band in group], axis=0)
        source = first.name if len(group) == 1 else file_name(first)
        warn_of_gaps(placed, known, source, given.coverage)
        if amounts is not None:
            _check_weights(totals, placed, amounts.name, list(group))
        for band, one in group.items():
            found = _order_statistics(placed, one, ordered, functions, given)
            for name in [*wanted, *functions]:
                new = {name: found[name]} if name in found else _columns(name, totals, band, placed)
                made[band] += new.items()
    if dates is not None:
        table = stacked(dict(zip(dates, made.values(), strict=True)), units)
        return _with_every_class(table) if "class_areas" in wanted else table
    if len(made) == 1 and not names_dates(raster):
        return units.table(*made.values())
    return units.table([(f"{name}_{band}", cells) for band in made for name, cells in made[band]])


class _Sums(NamedTuple):
    """For each zone: the weight of the cells that have a value, and their weighted sum.

    `cover` is that of all its cells or, in the "weighted" tally, of those that count in it.
    """

    known: np.ndarray
    total: np.ndarray
    cover: np.ndarray


def _sums(totals: Totals, tally: str, band: str) -> _Sums:
    return _Sums(*totals[tally, band].table.T)


def _with_every_class(table: pd.DataFrame) -> pd.DataFrame:
    """A class that one date lacks has no area then, in the zones that have data."""
    areas = table.filter(regex=r"^area_km2_-?[\d.e+-]+$")
    table[areas.columns] = areas.fillna(0).where(areas.notna().any(axis=1), axis=0)
    return table


@dataclass(frozen=True)
class _Statistics:
    bands: dict[str, Layer]
    weights: Layer | None
    needs: frozenset[str]

    @property
    def layers(self) -> list[Layer]:
        return [*self.bands.values(), *([] if self.weights is None else [self.weights])]

    def __call__(self, overlay: Overlay) -> dict[Hashable, Tally]:
        pieces = overlay.pieces()
        tallies: dict[Hashable, Tally] = {}
        if self.weights is not None:
            finer = overlay.pieces(self.weights)
            amounts = finer.values(self.weights)
            tallies["weights"] = Seen.ends_of(amounts)
            amounts *= finer.shares(self.weights)
        for band, layer in self.bands.items():
            values, name = pieces.values(layer), layer.raster.name
            tallies["cells", band] = Sums(weighted_sums(pieces.offsets, values, pieces.weights))
            if "spread" in self.needs:
                tallies["spread", band] = Spread.of(pieces, values)
            if "area" in self.needs:
                tallies["area", band] = Sums(weighted_sums(pieces.offsets, values, pieces.area_km2))
            if "class cells" in self.needs:
                tallies["class cells", band] = Classes.of(name, pieces, values, pieces.weights)
            if "class area" in self.needs:
                tallies["class area", band] = Classes.of(name, pieces, values, pieces.area_km2)
            if self.weights is not None:
                values = values if finer is pieces else finer.values(layer)
                # A sum is missing where either part is, so this is the cover of cells with both.
                paired, _, _ = weighted_sums(finer.offsets, values + amounts, finer.weights).T
                known, total, _ = weighted_sums(finer.offsets, values, amounts).T
                tallies["weighted", band] = Sums(np.column_stack([known, total, paired]))
        return tallies


def _checked_stats(given: StatisticOptions) -> list[str]:
    """The names of the statistics, once each."""
    stats, functions, weighted = given.stats, list(given.functions or {}), given.weight is not None
    if stats is None:
        stats = ["count", "sum", "mean", *(["weighted_mean"] if weighted else [])]
    words = stats.replace(",", " ").split() if isinstance(stats, str) else stats
    wanted = list(dict.fromkeys(str(word).strip().lower() for word in words))
    for name in wanted:
        if name not in _TALLY_OF and not _is_order_statistic(name):
            valid = [*_TALLY_OF, "median", "percentile_90"]
            raise InputError(f"{name!r} is not a statistic. {suggestion(name, valid)}")
    if not wanted and not functions:
        raise InputError("No statistic was asked for. Name at least one, such as sum.")
    whole = [name for name in wanted if name not in _TALLY_OF] + functions
    if whole and given.coverage == "exact":
        raise InputError(
            f"Only whole cells can be used for {listing(whole)}, and the exact rule cuts cells. "
            "Set coverage to centre or touched."
        )
    if weighted != any(_TALLY_OF.get(name) == "weighted" for name in wanted):
        raise InputError(
            "A raster of weights is used by weighted_sum and weighted_mean, and by nothing else. "
            "Give both the weights and one of those statistics, or neither."
        )
    return wanted


def _check_weights(totals: Totals, placed: Placed, name: str, bands: list[str]) -> None:
    seen = totals["weights"]
    if seen.low > seen.high:
        raise InputError(
            f"There is no overlap between {placed.zones.name} and the data of {name}. Check that "
            "it covers the same place and has its true CRS."
        )
    if seen.low < 0:
        raise InputError(
            f"{name} holds the negative weight {seen.low:.10g}. If that marks missing data, add "
            f"|nodata={seen.low:.10g} after the path."
        )
    lacking = [
        _sums(totals, "weighted", band).cover < _sums(totals, "cells", band).known * (1 - 1e-6)
        for band in bands
    ]
    if np.any(lacking):
        warn(
            f"{name} has no weight for some cells of {placed.zones.listed(np.any(lacking, axis=0))}"
            ". The weighted statistics leave those cells out."
        )


def _columns(name: str, totals: Totals, band: str, placed: Placed) -> dict[str, Any]:
    tally, zones = totals[_TALLY_OF[name], band], len(placed.zones)
    # Multiplying by this makes a figure missing in the zones that have no data.
    blank = np.where(_sums(totals, "cells", band).known > 0, 1.0, np.nan)
    if name == "class_areas":
        areas = tally.totals().unstack(fill_value=0.0).reindex(range(zones)).sort_index(axis=1)
        return {f"area_km2_{code:.12g}": areas[code].to_numpy() for code in areas.columns}
    if isinstance(tally, Classes):
        return {name: tally.largest(zones)}
    if isinstance(tally, Spread):
        weight, _, squares, low, high = tally.table.T
        return {name: blank * {"min": low, "max": high, "std": ratio(squares, weight) ** 0.5}[name]}
    known, total, cover = _Sums(*tally.table.T)
    if name.endswith("mean"):
        return {name: ratio(total, known)}
    if name == "covered":
        return {name: covered_share(placed, known, cover)}
    if name == "weighted_sum":
        return {name: np.where(cover > 0, total, np.nan)}
    return {name: {"count": known, "sum": blank * total, "area_km2": blank * known}[name]}


@dataclass(frozen=True)
class _WholeZones:
    """Statistics that need all of a zone's cells at once, which rasterstats computes."""

    rings: Rings
    raster: Raster
    stats: list[str]
    functions: dict[str, Callable]
    rule: str


def _is_order_statistic(name: str) -> bool:
    """Whether this is the median, or a percentile from 0 to 100."""
    found = re.fullmatch(r"percentile_(\d+(?:\.\d+)?)", name)
    return name == "median" or (found is not None and float(found[1]) <= 100)


def _order_statistics(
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
    job = _WholeZones(rings, raster, list(stats), dict(functions), rule.coverage)
    rows: dict[int, dict[str, Any]] = {}
    with raster, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=PendingDeprecationWarning)
        # rasterio hides this itself, in a way that fails when threads overlap.
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
        running = Parallel.of(rule).keywords()
        for found in run_tasks(_measure_zones, job, batches, **running, label="Order statistics"):
            rows |= found
    everyone = range(len(placed.zones))
    return {
        name: pd.Series([rows[zone][name] if zone in rows else np.nan for zone in everyone])
        for name in [*stats, *functions]
    }


def _measure_zones(
    job: _WholeZones, zones: list[tuple[range, Window]]
) -> dict[int, dict[str, Any]]:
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


def _zone_cells(job: _WholeZones, chosen: np.ndarray, window: Window) -> np.ndarray:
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
