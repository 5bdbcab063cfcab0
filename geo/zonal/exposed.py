"""Who and what lies in each ecozone, zone by zone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, strict_bools
from geo.core.vocabulary import old_spellings
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.opening import DatedRasters, open_dates
from geo.rasters.raster import tags_of
from geo.vectors import VectorLike
from geo.zonal.counting import Count, Dated, Grids, Heights, count
from geo.zonal.ecozone import Ecozone, check_dry_sea, opened
from geo.zonal.engine.zones import Zones, ZonesLike, read_zones
from geo.zonal.ladder import SETTLEMENTS, up_to
from geo.zonal.options import Coastline, Counting, Coverage

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")


@old_spellings
@strict_bools
def exposure(
    zones: ZonesLike,
    population: DatedRasters,
    *,
    id: str | None = None,
    ecozones: Mapping[str, Ecozone | RasterLike] | None = None,
    land_area: RasterLike | None = None,
    density: bool = False,
    coverage: Coverage = "exact",
    coastline: Coastline = "auto",
    land: RasterLike | VectorLike | None = None,
    shore_km: float = 2,
    threshold: float = 0.0,
    class_grids: Mapping[str, RasterLike] | None = None,
    means: Mapping[str, RasterLike] | None = None,
    keep: Sequence[str] = (),
    tile_size: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> pd.DataFrame:
    """Count the people and land of each zone, in all and inside each ecozone.

    The rasters need not line up. Each cell's people are spread evenly over its land, so that for
    zone i and ecozone z::

        population_z[i] = sum over cells c of  population(c) * area(c & i & z) / area(c & land)

    Parameters
    ----------
    zones : path, GeoDataFrame or raster
        Polygons, or a grid of ids.
    population : raster or dict of rasters
        People in each cell. For several dates give ``{2000: a, 2020: b}``, a path with ``{year}``
        in it, or one raster whose bands are dated.
    id : str, optional
        The column that names the zones. The default is the index.
    ecozones : dict, optional
        By name, a mask whose cells are 0 outside, or an `Ecozone`.
    land_area : raster, optional
        The km2 of land in each cell. The default is the whole cell, on the ellipsoid.
    density : bool, default False
        Whether `population` holds people per km2 of land.
    coverage : {"exact", "centre", "touched"}, default "exact"
        How much of a population cell belongs to a zone: the part inside it, or all of it if the
        zone holds its centre or touches it.
    coastline : {"auto", "zones", "none"}, default "auto"
        Where the land ends, under the exact rule. "auto" finds the sea in a mask from
        `coastal_zone`, in `land_area` and in the population's missing cells. "zones" says that the
        zones cover all the land. "none" spreads each cell's people over the whole of it.
    land : raster or layer, optional
        Instead of `coastline`: a raster that is positive on land, or land polygons.
    shore_km : float, default 2
        People whom the grid puts at sea, or just beyond the zones' coast, go to the nearest zone
        within this distance. It is rounded to whole cells, from 1 to 32, unless it is 0.
    threshold : float, default 0
        A zone is in an ecozone if more than this share of its land is. By default, any land.
    class_grids, means : dict, optional
        By name, rasters whose commonest class, or whose mean, over each zone's land is wanted.
    keep : list of str, optional
        Columns of `zones` to carry over, such as a region.
    tile_size : int, optional
        Cells along a tile's side. It changes no result.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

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
    options = Counting(
        density=density,
        land_area=land_area,
        coverage=coverage,
        coastline=coastline,
        land=land,
        shore_km=shore_km,
        threshold=threshold,
        tile_size=tile_size,
        workers=workers,
        client=client,
    )
    dated = open_dates(population)
    grids = Grids(
        ecozones={name: opened(each) for name, each in _named("ecozones", ecozones).items()},
        classes={n: open_raster(each) for n, each in _named("class_grids", class_grids).items()},
        means={name: open_raster(each) for name, each in _named("means", means).items()},
    )
    for ecozone in grids.ecozones.values():
        check_dry_sea(ecozone)
    found = count(read_zones(zones, id, keep), dated, grids, options)
    found.table.attrs["books"] = found.books.to_dict("records")
    return found.table


@strict_bools
def exposure_by_height(
    zones: ZonesLike,
    population: DatedRasters,
    coast: RasterLike,
    *,
    id: str | None = None,
    heights_m: Sequence[float] = (2, 5, 10),
    settlements: DatedRasters | None = None,
    density: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
) -> pd.DataFrame:
    """Count the people and land of each zone up to several heights, by class of settlement.

    One pass serves any number of heights. Shores are treated as in `exposure`, so each height
    gives the figures of `exposure` with the `coastal_zone` of that height.

    Parameters
    ----------
    zones : path, GeoDataFrame or raster
        Polygons, or a grid of ids.
    population : raster or dict of rasters
        People in each cell, at one date or several.
    coast : raster
        The result of `coastal_heights`.
    id : str, optional
        The column that names the zones. The default is the index.
    heights_m : list of float, default (2, 5, 10)
        The heights to count up to. Each includes the lower ones.
    settlements : raster or dict of rasters, optional
        The classes of `degree_of_urbanisation` or GHS-SMOD, at either level: one grid for all
        dates, or one for each date of `population`.
    density : bool, default False
        Whether `population` holds people per km2 of land.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    pandas.DataFrame
        A row for each zone, ``date`` if there are several, ``settlement`` ("all", and with
        `settlements` "city", "town" and "rural") and ``height_m``. ``population`` and ``area_km2``
        are at or under that height. ``total_population`` is at any height, ``unknown_population``
        at none that is known, and ``share`` is of those whose height is known.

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
    options = Counting(density=density, workers=workers, client=client)
    dated, units, levels = open_dates(population), read_zones(zones, id), check_heights(heights_m)
    heights = open_raster(coast)
    _check_coast(heights, levels[-1])
    classes = {} if settlements is None else settlements_by_date(settlements, dated)
    found = count(units, dated, Grids(heights=Heights(levels, heights, classes)), options)
    table = zones_by_height(found, units, levels, classed=bool(classes))
    table.attrs["books"] = found.books.to_dict("records")
    return table


def check_heights(heights_m: Sequence[float] | float) -> list[float]:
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
    names = ["all", *(SETTLEMENTS[:0:-1] if classed else ())]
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
    has_data = (
        found.table["population"].notna().to_numpy()[table["zone"] * len(dates) + table["date"]]
    )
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
    if highest > float(tags["highest_m"]):
        raise InputError(
            f"{coast.name} stops at {tags['highest_m']} m, so it cannot tell who lives up to "
            f"{highest:g} m. Make it with max_elevation_m={highest:g}."
        )


def _named(option: str, layers: Mapping[str, T] | None) -> dict[str, T]:
    if layers is not None and not isinstance(layers, Mapping):
        raise InputError(f"{option} must name its rasters, as in {option}={{'name': raster}}.")
    return {str(name): layer for name, layer in (layers or {}).items()}
