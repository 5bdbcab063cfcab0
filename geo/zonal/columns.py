"""Turn the totals of a headcount into the columns of `exposure`, and warn of what they lack."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from geo.core.errors import InputError, warn
from geo.rasters import Raster
from geo.rasters.dates import Date
from geo.rasters.windows import cell_km2
from geo.zonal.engine.passes import Totals, covered_share, ratio, warn_of_gaps
from geo.zonal.engine.zones import Columns, Placed, Zones
from geo.zonal.headcount import Headcount, Split, Whole
from geo.zonal.options import Counting

_SLIVER = 1e-9  # a share of a zone's land this small is rounding, not land
_MOST_LAND = 10  # times a cell's area; more cannot be km2, even on a grid that spans the globe


def columns_by_date(
    measure: Headcount, totals: Totals, placed: Placed, options: Counting
) -> dict[Date | None, Columns]:
    """The columns for each date. What all dates have in common is reported once."""
    zones = placed.zones
    wholes = {date: Whole(*totals["people", date].table.T) for date in measure.populations}
    has_cells = next(iter(wholes.values())).weight > 0
    land = np.where(has_cells, Whole(*totals["land"].table.T).amount, np.nan)
    _warn_of_populations(measure, totals, wholes, placed, options.coverage)
    if measure.land is not None:
        land = _checked_land(land, totals, measure, zones)
    if measure.ladder is not None:
        _check_reach(totals, "heights", measure.ladder.heights.raster, zones)
    for name, (layer, _) in measure.ecozones.items():
        _check_reach(totals, ("ecozone", name), layer.raster, zones)
        _warn_of_marks(name, totals, layer.raster)
    found, last = {}, list(wholes)[-1]
    for date, whole in wholes.items():
        counted = (whole.known > 0) & ~(measure.density & np.isnan(land))
        people = np.where(counted, whole.amount, np.nan)
        columns: Columns = [("population", people), ("area_km2", land)]
        columns.append(("covered", covered_share(placed, whole.known, whole.weight)))
        for name, (layer, _) in measure.ecozones.items():
            of_people = Split(*totals[("people", date), name].table.T)
            of_land = Split(*totals["land", name].table.T)
            inside, unknown = _parts(of_people, people)
            area_inside, area_unknown = _parts(of_land, land)
            member = _membership(of_land, land, options.threshold)
            columns += [
                (f"population_{name}", inside),
                (f"area_km2_{name}", area_inside),
                (f"in_{name}", member),
                (f"unknown_population_{name}", unknown),
                (f"unknown_area_km2_{name}", area_unknown),
            ]
            if date == last:
                undecided = member.isna() & (land > 0)
                _warn_of_unknown(name, of_people, of_land, layer.raster, zones, undecided)
        found[date] = columns
    described = _described(measure, totals, zones, land)
    return {date: columns + described for date, columns in found.items()}


def _shares(split: Split) -> np.ndarray:
    """The shares inside, outside and unknown."""
    parts = np.array([split.inside, split.outside, split.unknown])
    return ratio(parts, parts.sum(axis=0), otherwise=0.0)


def _parts(split: Split, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is inside and unknown: shares times the whole, so that they never exceed it."""
    inside, _, unknown = _shares(split) * whole
    return np.where(split.pieces > 0, inside, np.nan), unknown


def _membership(split: Split, land: np.ndarray, threshold: float) -> pd.arrays.BooleanArray:
    """A zone is judged on the land that has data, if that is most of it or settles the matter."""
    inside, outside, unknown = _shares(split)
    known = inside + outside
    settled = (inside > threshold + _SLIVER) | (inside + unknown <= threshold) | (known >= 0.5)
    missing = ~settled | (split.pieces == 0) | np.isnan(land)
    return pd.arrays.BooleanArray(inside > threshold * known + _SLIVER, missing)


def _warn_of_populations(
    measure: Headcount, totals: Totals, wholes: dict[Date | None, Whole], placed: Placed, rule: str
) -> None:
    reported = set()
    for date, layer in measure.populations.items():
        known = wholes[date].known
        if (lacking := (known == 0).tobytes()) not in reported:
            reported.add(lacking)
            warn_of_gaps(placed, known, layer.raster.name, rule)
        _warn_of_negatives(totals["negative", ("people", date)].low, "population", layer.raster)


def _described(measure: Headcount, totals: Totals, zones: Zones, land: np.ndarray) -> Columns:
    columns: Columns = []
    for kind, layers in (("class", measure.classes), ("mean", measure.means)):
        for name, layer in layers.items():
            _check_reach(totals, (kind, name), layer.raster, zones)
            if kind == "class":
                column, values = name, totals[kind, name].largest(len(zones))
                known = totals[kind, name].known(len(zones))
            else:
                known, total, _ = totals[kind, name].table.T
                column, values = f"mean_{name}", ratio(total, known)
            columns.append((column, values))
            if (thin := known < land / 2).any():
                warn(
                    f"{layer.raster.name} has no data for most of the land of "
                    f"{zones.listed(thin)}. Their {column} describes the rest, and is "
                    f"missing for the {(thin & (known == 0)).sum():,} that have none."
                )
    return columns


def _check_reach(totals: Totals, key: Hashable, raster: Raster, zones: Zones) -> None:
    on, off = totals["reach", key].table.sum(axis=0)
    if off and not on:
        left, bottom, right, top = raster.grid.bounds
        raise InputError(
            f"There is no overlap between {zones.name} and {raster.name} (x {left:.6g} to "
            f"{right:.6g}, y {bottom:.6g} to {top:.6g}). Check that it covers the same place and "
            "has its true CRS, or leave it out."
        )


def _checked_land(land: np.ndarray, totals: Totals, measure: Headcount, zones: Zones) -> np.ndarray:
    assert measure.land is not None
    raster, frame = measure.land.raster, measure.layers[0].raster.grid
    _check_reach(totals, "land", raster, zones)
    _warn_of_negatives(totals["negative", "land"].low, "land", raster)
    total, known, _ = Whole(*totals["land"].table.T)
    peopled = sum(totals["peopled gaps", date].table for date in measure.populations)
    _, beyond = totals["reach", "land"].table.T
    if (lacking := (peopled > 0) | (beyond > 0)).any():
        lost = "area_km2 or population" if measure.density else "area_km2"
        warn(
            f"{raster.name} has no data for part of {zones.listed(lacking)}, where people live or "
            f"beyond its edge. That part adds nothing to {lost}."
        )
    cell = cell_km2(frame)
    if total.sum() > _MOST_LAND * cell * known.sum():
        warn(
            f"{raster.name} gives its cells about {total.sum() / known.sum() / cell:,.0f} times "
            "their own area, and was read as km2. If it is in m2 or hectares, convert it."
        )
    return np.where(known > 0, land, np.nan)


def _warn_of_negatives(low: float, what: str, raster: Raster) -> None:
    if low < 0:
        warn(
            f"{raster.name} holds negative values, down to {low:.10g}. As {what} cannot be "
            f"negative, those cells were read as missing. Add |nodata={low:.10g} after the path "
            "if that is its marker."
        )


def _warn_of_marks(name: str, totals: Totals, raster: Raster) -> None:
    marks = totals.get(("marks", name))
    if marks is not None and marks.low < marks.high:
        warn(
            f"The ecozone {name!r} is taken as a mask, with every cell but 0 inside, yet "
            f"{raster.name} holds {marks.low:g} to {marks.high:g}. If only some of those are "
            "meant, say which with values=, at_least=, at_most= or fraction= in geo.Ecozone, or "
            "after the path."
        )


def _warn_of_unknown(
    name: str, of_people: Split, of_land: Split, raster: Raster, zones: Zones, undecided: np.ndarray
) -> None:
    """Empty ground without data, such as the sea, matters only if it leaves a zone undecided."""
    people = of_people.unknown
    # Under one person is a rounding error, unless the grid counts in thousands or millions.
    peopled = people > np.minimum(0.5, 1e-3 * (of_people.inside + of_people.outside + people))
    if not (matters := peopled | undecided).any():
        return
    message = f"{raster.name} has no data for some or all of {zones.listed(matters)}"
    if peopled.any():
        total = f"{people.sum():,.0f}" if people.sum() >= 1 else f"{people.sum():.2g}"
        message += (
            f", where {total} people live. They count as unknown_population_{name}, neither "
            "inside nor outside"
        )
    if undecided.any():
        message += f". That leaves in_{name} missing for {zones.listed(undecided)}"
    if not of_land.outside.any():
        message += ". If its missing cells mean outside, set missing=outside"
    warn(f"{message}.")
