"""Shares of land use by zone, from dated maps: the input of a panel VAR."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import geo
from geo.core.errors import InputError, listing, warn

if TYPE_CHECKING:
    from distributed import Client

    from geo.rasters import RasterLike
    from geo.vectors import VectorLike

_AREA = "area_km2"
_STEADY_COVER = 0.95


def shares_by_zone(
    zones: VectorLike,
    maps: Mapping[int, RasterLike],
    *,
    id: str,
    classes: Mapping[str, int | Iterable[int]] | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> pd.DataFrame:
    """Measure the share of each zone's mapped area that each class covers, year by year.

    Cells count by their true area inside the zone, and missing cells do not count.

    Parameters
    ----------
    zones : GeoDataFrame or path
        The zones' outlines.
    maps : dict
        A raster of class codes for each year. The maps may be on different grids.
    id : str
        The column that names the zones.
    classes : dict, optional
        The codes of each named class. Other codes make up the remainder. By default every code is
        a class of its own, called ``class_<code>``.
    workers : int, optional
        The number of threads; by default one for each core.
    client : dask.distributed.Client or str, optional
        A cluster to work on, or its scheduler's address.

    Returns
    -------
    pandas.DataFrame
        A row for each zone and year, with `id`, ``year``, ``area_km2`` and the classes.

    Examples
    --------
    >>> import econ, geo
    >>> zones = geo.read_vector("sample_rasters/land_use/plan.gpkg").reset_index(names="part")
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2000, 2010)}
    >>> econ.shares_by_zone(zones, maps, id="part", classes={"built": [2, 3, 4]}).columns.tolist()
    ['part', 'year', 'area_km2', 'built']
    """
    if not maps:
        raise InputError("No land-use map was given. Give one for each year.")
    named = None if classes is None else checked_classes(classes, id)
    tables = {
        year: geo.zonal_stats(
            zones, maps[year], stats=[_AREA, "class_areas"], id=id, workers=workers, client=client
        )
        for year in sorted(maps)
    }
    for year, table in tables.items():
        if _AREA not in table:
            raise InputError(f"The map of {year} has several bands. Add |band=1 after its path.")
    table = pd.concat(tables, names=["year", None]).reset_index("year").reset_index(drop=True)
    zone = table.columns[1]  # the id, as the zones spell it
    areas = table.drop(columns=["year", zone, _AREA]).fillna(0.0)
    areas.columns = [float(label.removeprefix(f"{_AREA}_")) for label in areas.columns]
    if named is None:
        named = {f"class_{code:.12g}": [code] for code in sorted(areas.columns)}
    _check_codes(named, sorted(areas.columns))
    shares = {
        name: (areas.reindex(columns=codes).sum(axis=1) / table[_AREA]).clip(upper=1)
        for name, codes in named.items()
    }
    result = table[[zone, "year", _AREA]].assign(**shares)
    _warn_of_changing_cover(result, zone)
    return result


def checked_classes(classes: Mapping[str, Any], id: str) -> dict[str, list[float]]:
    """Each class with its codes as a list. A code belongs to one class at most."""
    named = {name: _distinct_codes(codes) for name, codes in classes.items()}
    if taken := [name for name in named if name in (id, "year", _AREA)]:
        raise InputError(f"The table has its own column {listing(taken)}. Rename that class.")
    codes = pd.Index([code for group in named.values() for code in group])
    if codes.has_duplicates:
        twice = listing(f"{code:g}" for code in codes[codes.duplicated()].unique())
        raise InputError(f"The code {twice} is in more than one class. Give each code one class.")
    return named


def _distinct_codes(codes: Any) -> list[float]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    return pd.unique(np.ravel(listed).astype(float)).tolist()


def _check_codes(named: Mapping[str, list[float]], found: list[float]) -> None:
    if absent := [name for name, codes in named.items() if not set(codes) & set(found)]:
        raise InputError(
            f"No map has the codes of {listing(absent)} inside the zones. The maps hold "
            f"{listing((f'{code:g}' for code in found), most=20)}. Correct the codes."
        )


def _warn_of_changing_cover(table: pd.DataFrame, zone: str) -> None:
    areas = table.groupby(zone, sort=False)[_AREA]
    changing = areas.min() < _STEADY_COVER * areas.max()
    if changing.any():
        warn(
            f"The mapped area changes by over {1 - _STEADY_COVER:.0%} between dates in "
            f"{listing(changing.index[changing])}. Their shares may change for that reason."
        )
