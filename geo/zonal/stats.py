"""Statistics of a raster's cells, zone by zone."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from geo.core.errors import InputError, check_choice, listing, suggestion, warn
from geo.core.vocabulary import old_spellings
from geo.rasters import RasterLike, open_bands, open_raster
from geo.rasters.opening import DatedRasters, band_dates, file_name, names_dates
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
from geo.zonal.engine.sums import weighted_sums
from geo.zonal.engine.tallies import Classes, Seen, Spread, Sums, Tally
from geo.zonal.engine.zones import Columns, Placed, ZonesLike, place, read_zones, stacked
from geo.zonal.options import CellRule, Coverage
from geo.zonal.order import is_order_statistic, order_statistics

if TYPE_CHECKING:
    from distributed import Client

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


@old_spellings
def zonal_stats(
    zones: ZonesLike,
    raster: DatedRasters,
    *,
    stats: Sequence[str] | str | None = None,
    id: str | None = None,
    coverage: Coverage = "exact",
    weight: RasterLike | None = None,
    bands: Sequence[int | str] | None = None,
    layout: Literal["wide", "long"] = "wide",
    functions: Mapping[str, Callable[[np.ma.MaskedArray], object]] | None = None,
    keep: Sequence[str] = (),
    tile_size: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> pd.DataFrame:
    """Summarise a raster in each zone.

    Each cell counts by the share of it that the zone covers, and missing cells never count::

        sum = sum over cells of cover * value,    mean = sum / sum over cells of cover

    Parameters
    ----------
    zones : path, GeoDataFrame or raster
        Polygons, or a grid of ids.
    raster : raster or dict of rasters
        The values. For several dates give ``{2000: a, 2020: b}``, a path with ``{year}`` in it, or
        one raster with many bands.
    stats : list of str, optional
        Any of ``count``, ``covered``, ``sum``, ``mean``, ``min``, ``max``, ``std``, ``area_km2``,
        ``area_weighted_mean``, ``majority``, ``area_weighted_majority``, ``class_areas``,
        ``weighted_sum``, ``weighted_mean``, ``median`` and ``percentile_<q>``. The default is
        count, sum and mean, and the weighted mean if there is a `weight`.
    id : str, optional
        The column that names the zones. The default is the index.
    coverage : {"exact", "centre", "touched"}, default "exact"
        How much of a cell belongs to a zone: the part inside it, or all of it if the zone holds
        its centre or touches it. Medians, percentiles and `functions` need one of the last two.
    weight : raster, optional
        Amounts, such as people, on any grid.
    bands : list of int or str, optional
        The numbers, names or dates of the bands; all by default.
    layout : {"wide", "long"}, default "wide"
        With several bands, "wide" ends each column in the band's name or date. "long" gives a row
        for each zone and ``date``, and needs bands that are dated.
    functions : dict, optional
        By column name, functions of a zone's cells as a masked array.
    keep : list of str, optional
        Columns of `zones` to carry over.
    tile_size : int, optional
        Cells along a tile's side. It changes no result.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    pandas.DataFrame
        One row a zone, in their order, with the id first. A zone without data has a count of 0.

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
    options = CellRule(coverage=coverage, tile_size=tile_size, workers=workers, client=client)
    rule = options.coverage
    check_choice("layout", layout, ("wide", "long"))
    functions = dict(functions or {})
    wanted = _checked_stats(stats, rule, weight is not None, functions)
    rasters = open_bands(raster, [bands] if isinstance(bands, int | str) else bands)
    dates = band_dates(raster, rasters) if layout == "long" else None
    if layout == "long" and dates is None:
        raise InputError(
            f"The long layout needs dates, and the bands are called {listing(rasters)}. Date them "
            "after the path, as in |dates=2000,2010."
        )
    amounts = None if weight is None else open_raster(weight)
    needs = frozenset(_TALLY_OF[name] for name in wanted if name in _TALLY_OF)
    ordered = [name for name in wanted if name not in _TALLY_OF]
    running: dict[str, Any] = {"rule": rule, "workers": workers, "client": client}
    units = read_zones(zones, id, keep)
    made: dict[str, Columns] = {band: [] for band in rasters}
    for group in by_grid(rasters):
        first = next(iter(group.values()))
        layers = {band: layer_on(first.grid, one) for band, one in group.items()}
        measure = _Statistics(layers, layer_on(first.grid, amounts) if amounts else None, needs)
        placed = place(units, first)
        totals = run_pass(placed, measure, options, "Zonal statistics")
        known = np.sum([totals["cells", band].table[:, 0] for band in group], axis=0)
        warn_of_gaps(placed, known, first.name if len(group) == 1 else file_name(first), rule)
        if amounts is not None:
            _check_weights(totals, placed, amounts.name, list(group))
        for band, one in group.items():
            found = order_statistics(placed, one, ordered, functions, **running)
            for name in [*wanted, *functions]:
                new = {name: found[name]} if name in found else _columns(name, totals, band, placed)
                made[band] += new.items()
    if dates is not None:
        return _long(stacked(dict(zip(dates, made.values(), strict=True)), units), wanted)
    if len(made) == 1 and not names_dates(raster):
        return units.table(*made.values())
    return units.table([(f"{name}_{band}", cells) for band in made for name, cells in made[band]])


def _long(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """A class that one date lacks has no area then, in the zones that have data."""
    areas = table.filter(regex=r"^area_km2_-?[\d.e+-]+$" if "class_areas" in wanted else "^$")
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
                paired = weighted_sums(finer.offsets, values + amounts, finer.weights)[:, 0]
                sums = weighted_sums(finer.offsets, values, amounts)[:, :2]
                tallies["weighted", band] = Sums(np.column_stack([sums, paired]))
        return tallies


def _checked_stats(
    stats: Sequence[str] | str | None, rule: str, weighted: bool, functions: dict[str, Any]
) -> list[str]:
    if stats is None:
        stats = ["count", "sum", "mean", *(["weighted_mean"] if weighted else [])]
    words = stats.replace(",", " ").split() if isinstance(stats, str) else stats
    wanted = list(dict.fromkeys(str(word).strip().lower() for word in words))
    for name in wanted:
        if name not in _TALLY_OF and not is_order_statistic(name):
            valid = [*_TALLY_OF, "median", "percentile_90"]
            raise InputError(f"{name!r} is not a statistic. {suggestion(name, valid)}")
    if not wanted and not functions:
        raise InputError("No statistic was asked for. Name at least one, such as sum.")
    if rule == "exact" and (whole := [n for n in wanted if n not in _TALLY_OF] + list(functions)):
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
        totals["weighted", band].table[:, 2] < totals["cells", band].table[:, 0] * (1 - 1e-6)
        for band in bands
    ]
    if np.any(lacking):
        warn(
            f"{name} has no weight for some cells of {placed.zones.listed(np.any(lacking, axis=0))}"
            ". The weighted statistics leave those cells out."
        )


def _columns(name: str, totals: Totals, band: str, placed: Placed) -> dict[str, Any]:
    tally, zones = totals[_TALLY_OF[name], band], len(placed.zones)
    blank = np.where(totals["cells", band].table[:, 0] > 0, 1.0, np.nan)
    if name == "class_areas":
        areas = tally.totals().unstack(fill_value=0.0).reindex(range(zones)).sort_index(axis=1)
        return {f"area_km2_{code:.12g}": areas[code].to_numpy() for code in areas.columns}
    if isinstance(tally, Classes):
        return {name: tally.largest(zones)}
    if isinstance(tally, Spread):
        weight, _, squares, low, high = tally.table.T
        return {name: blank * {"min": low, "max": high, "std": ratio(squares, weight) ** 0.5}[name]}
    weight, total, third = tally.table.T
    if name.endswith("mean"):
        return {name: ratio(total, weight)}
    if name == "covered":
        return {name: covered_share(placed, weight, third)}
    if name == "weighted_sum":
        return {name: np.where(third > 0, total, np.nan)}
    return {name: {"count": weight, "sum": blank * total, "area_km2": blank * weight}[name]}
