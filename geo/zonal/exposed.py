"""Who and what lies in each ecozone, zone by zone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.core.options import takes
from geo.rasters import Raster, open_raster
from geo.rasters.opening import DatedRasters, open_dates
from geo.rasters.raster import tags_of
from geo.zonal.counting import Count, Dated, Grids, Heights, count
from geo.zonal.ecozone import check_dry_sea, opened
from geo.zonal.engine.zones import Zones, read_zones
from geo.zonal.ladder import up_to
from geo.zonal.options import Counting, ExposureOptions, HeightOptions

T = TypeVar("T")


@takes(ExposureOptions)
def exposure(given: ExposureOptions) -> pd.DataFrame:
    """Count the people and land of each zone, in all and inside each ecozone.

    The rasters need not line up. Each cell's people are spread evenly over its land, so that for
    zone i and ecozone z::

        population_z[i] = sum over cells c of  population(c) * area(c & i & z) / area(c & land)

    Returns
    -------
    pandas.DataFrame
        One row a zone, in their order, or one for each zone and ``date``. The columns are the id,
        ``population``, ``area_km2`` and ``covered`` (the share of the zone with population data).
        For each ecozone come ``population_<name>``, ``area_km2_<name>`` and ``in_<name>``, and for
        where it has no data, ``unknown_population_<name>`` and ``unknown_area_km2_<name>``. Then
        come ``<name>`` for each of `class_grids`, and ``mean_<name>`` for each of `means`.
        ``attrs["books"]`` lists, for each date, the people ``in_zones``, those of them
        ``moved_from_sea``, and those whom the zones' edges ``cut_off``.

    Notes
    -----
    For several dates give ``{2000: a, 2020: b}``, a path with ``{year}`` in it, or one raster whose
    bands are dated. A `density` is per km2 of land. Without `land_area`, all of a cell is land, and
    its area is that on the ellipsoid.

    `coastline` and `land` apply under the exact rule. "auto" finds the sea in a mask from
    `coastal_zone`, in `land_area` and in the population's missing cells. "zones" says that the
    zones cover all the land. "none" spreads each cell's people over the whole of it.

    People whom the grid puts at sea, or just beyond the zones' coast, go to the nearest zone within
    `shore_km`. That is rounded to whole cells, from 1 to 32, unless it is 0.

    Examples
    --------
    >>> import geo
    >>> folder = "sample_rasters/cities"
    >>> table = geo.exposure(
    ...     f"{folder}/states.gpkg",
    ...     f"{folder}/population.tif",
    ...     id="state",
    ...     ecozones={"dry": geo.Ecozone(f"{folder}/aridity.tif", at_most=0.65)},
    ... )
    >>> list(table)[:5]
    ['state', 'population', 'area_km2', 'covered', 'population_dry']
    """
    dated = open_dates(given.population)
    grids = Grids(
        ecozones=_by_name("ecozones", given.ecozones, opened),
        classes=_by_name("class_grids", given.class_grids, open_raster),
        means=_by_name("means", given.means, open_raster),
    )
    for ecozone in grids.ecozones.values():
        check_dry_sea(ecozone)
    found = count(read_zones(given.zones, given.id, given.keep), dated, grids, given)
    found.table.attrs["books"] = found.books.to_dict("records")
    return found.table


@takes(HeightOptions)
def exposure_by_height(given: HeightOptions) -> pd.DataFrame:
    """Count the people and land of each zone up to several heights, by class of settlement.

    One pass serves any number of heights. Shores are treated as in `exposure`, so each height
    gives the figures of `exposure` with the `coastal_zone` of that height.

    Returns
    -------
    pandas.DataFrame
        A row for each zone, ``date`` if there are several, ``settlement`` ("all", and with
        `settlements` "city", "town" and "rural") and ``height_m``. ``population`` and ``area_km2``
        are at or under that height. ``total_population`` is at any height, ``unknown_population``
        at none that is known, and ``share`` is of those whose height is known.

    Notes
    -----
    The `settlements` may be of either level. Give one grid for all dates, or one for each date of
    `population`.

    Examples
    --------
    >>> import geo
    >>> folder = "sample_rasters/cities"
    >>> coast = geo.coastal_heights(f"{folder}/elevation.tif")
    >>> table = geo.exposure_by_height(
    ...     f"{folder}/states.gpkg", f"{folder}/population.tif", coast, id="state"
    ... )
    >>> table.groupby("height_m")["population"].sum().is_monotonic_increasing
    True
    """
    options = Counting(density=given.density, workers=given.workers, client=given.client)
    dated, zones = open_dates(given.population), read_zones(given.zones, given.id)
    levels, heights = _rising(given.heights_m), open_raster(given.coast)
    _check_coast(heights, levels[-1])
    classes = {} if given.settlements is None else settlements_by_date(given.settlements, dated)
    found = count(zones, dated, Grids(heights=Heights(levels, heights, classes)), options)
    table = zones_by_height(found, zones, levels, classed=bool(classes))
    table.attrs["books"] = found.books.to_dict("records")
    return table


def _rising(heights_m: Sequence[float] | float) -> list[float]:
    """The heights in rising order, once each."""
    try:
        levels = np.unique(np.asarray(heights_m, float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if not len(levels) or not np.isfinite(levels).all():
        raise InputError(f"heights_m={heights_m!r} is not valid. Give metres, as in [2, 5, 10].")
    return levels.tolist()


def settlements_by_date(settlements: DatedRasters, dated: Dated) -> dict:
    """A grid of classes for each date of the population."""
    classes = open_dates(settlements)
    if len(classes) == 1:
        return dict.fromkeys(dated, *classes.values())
    if lacking := [date or "its one date" for date in dated if date not in classes]:
        raise InputError(
            f"The settlement classes are for {listing(classes)}, and the population needs them "
            f"for {listing(lacking)}. Give one grid of classes, or one for each of its dates."
        )
    return classes


def zones_by_height(
    found: Count, zones: Zones, heights_m: Sequence[float], *, classed: bool
) -> pd.DataFrame:
    """The table of `exposure_by_height`."""
    dates = list(found.books["date"]) if "date" in found.books else [None]
    names = ["all", "city", "town", "rural"] if classed else ["all"]
    parts = [found.rungs[date].assign(date=number) for number, date in enumerate(dates)]
    rungs = pd.concat(parts, ignore_index=True)
    if classed and (rungs.loc[rungs["settlement"] == "unknown", "population"] > 0).any():
        names.append("unknown")
    rungs = pd.concat([rungs.assign(settlement="all"), rungs], ignore_index=True)
    keys = {"zone": range(len(zones)), "date": range(len(dates)), "settlement": names}
    rows = pd.MultiIndex.from_product([*keys.values(), heights_m], names=[*keys, "height_m"])
    table = up_to(rungs, heights_m, list(keys)).set_index(rows.names).reindex(rows).reset_index()
    amounts = ["population", "area_km2", "total_population", "unknown_population"]
    # A class that a zone lacks has nobody. A zone that the grid lacks stays missing.
    in_count = table["zone"] * len(dates) + table["date"]  # it has a row for each zone and date
    has_data = found.table["population"].notna().to_numpy()[in_count]
    table[amounts] = table[amounts].fillna(0).where(pd.Series(has_data), axis=0)
    table["date"] = np.array(dates, object)[table["date"]]
    table = table.infer_objects().drop(columns=[] if dates[0] is not None else "date")
    repeated = replace(zones, labels=zones.labels.iloc[table.pop("zone")].reset_index(drop=True))
    return repeated.table(list(table.items()))


def _check_coast(coast: Raster, highest: float) -> None:
    tags = tags_of(coast)
    if "highest_m" not in tags:
        raise InputError(
            f"{coast.name} is not the result of coastal_heights, which knows the low land that is "
            "cut off from the sea. Give coastal_heights(elevation)."
        )
    if highest > (traced := float(tags["highest_m"])):
        raise InputError(
            f"{coast.name} stops at {traced:g} m, so it cannot tell who lives up to "
            f"{highest:g} m. Make it with max_elevation_m={highest:g}."
        )


def _by_name(
    option: str, sources: Mapping[str, Any] | None, opener: Callable[[Any], T]
) -> dict[str, T]:
    """Open the rasters of an option that names each one."""
    if sources is not None and not isinstance(sources, Mapping):
        raise InputError(f"{option} must name its rasters, as in {option}={{'name': raster}}.")
    return {str(name): opener(source) for name, source in (sources or {}).items()}
