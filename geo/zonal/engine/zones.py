"""Read and check the zones of a pass, and place them on its grid."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geo.core.errors import DataWarning, InputError, listing
from geo.core.ids import check_unique_ids, find_column
from geo.rasters import Raster, RasterLike
from geo.rasters.dates import Date
from geo.rasters.sources import is_raster
from geo.vectors import (
    VectorLike,
    default_id,
    no_overlap_error,
    read_polygons,
    reproject,
    source_name,
)
from geo.zonal.engine.rings import Rings, rings_on

#: Polygons, or a grid of ids.
ZonesLike: TypeAlias = VectorLike | RasterLike
Columns: TypeAlias = list[tuple[str, Any]]


@dataclass(frozen=True)
class Zones:
    """`labels` is the id column, and after it the columns to carry into the result.

    Messages call the zones by their `names`, or else by their ids.
    """

    name: str
    labels: pd.DataFrame
    shapes: gpd.GeoSeries
    names: pd.Series | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def listed(self, which: np.ndarray) -> str:
        """Such as "2 of 30 zones (Agra, Pune)"."""
        ids = (self.labels.iloc[:, 0] if self.names is None else self.names).iloc[which]
        return f"{len(ids):,} of {len(self):,} zones ({listing(ids)})"

    def table(self, columns: Columns) -> pd.DataFrame:
        """The labels followed by these columns."""
        names = Counter([*self.labels.columns, *(name for name, _ in columns)])
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(
                f"The result would have two columns called {listing(twice)}. Rename that column "
                f"of {self.name}, or the layer that gives the other its name."
            )
        return pd.concat([self.labels, pd.DataFrame(dict(columns))], axis=1)


@dataclass(frozen=True)
class Placed:
    """Zones on a grid. `on_grid` is the share of each that the grid reaches."""

    zones: Zones
    rings: Rings
    on_grid: np.ndarray


def read_zones(source: ZonesLike, id: str | None, keep: Sequence[str] | str = ()) -> Zones:
    """Polygons, or a grid of ids. Without `id`, the dissolved column or the index names them."""
    name = source_name(source, "the zones")
    if is_raster(source):
        from geo.zones import grid_to_zones

        frame = grid_to_zones(source)
        key = frame.columns.drop(frame.geometry.name)[0]
        id = key if id is None else id
        frame = frame.rename(columns={key: id})
    else:
        frame = read_polygons(source, id=id)
        id = default_id(frame) if id is None else id
    if frame.geometry.isna().all():
        raise InputError(f"There are no polygons in {name}. Check the file and its layer.")
    if id is None or (id == frame.index.name and id not in frame.columns):
        ids = pd.Series(frame.index.to_flat_index(), name=frame.index.name or "zone")
    else:
        ids = frame[find_column(frame, id, where=name)]
    check_unique_ids(ids, where=f"column {ids.name!r} of {name}")
    wanted = [keep] if isinstance(keep, str) else keep
    carried = dict.fromkeys(find_column(frame, column, where=name) for column in wanted)
    columns = [ids, *(frame[column] for column in carried if column != ids.name)]
    labels = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    return Zones(name, labels, frame.geometry)


def stacked(dated: dict[Date | None, Columns], zones: Zones) -> pd.DataFrame:
    """One table: a row for each zone and date, or for each zone if the only date is None."""
    if None in dated:
        return zones.table(dated[None])
    tables = [zones.table([("date", [date] * len(zones)), *made]) for date, made in dated.items()]
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    table.insert(1, "date", table.pop("date"))
    return table


def with_shapes(table: pd.DataFrame, source: ZonesLike) -> gpd.GeoDataFrame:
    """A result that has a row for each zone of `source`, or for each zone and date, as a layer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the pass has given them already
        shapes = read_zones(source, None).shapes
    return gpd.GeoDataFrame(table, geometry=shapes.repeat(len(table) // len(shapes)).array)


def place(zones: Zones, raster: Raster) -> Placed:
    """Bring the zones to the raster's grid, which at least one must reach."""
    grid = raster.grid
    shapes = reproject(zones.shapes, grid.crs, near=grid.bounds, name=zones.name)
    rings, on_grid = rings_on(shapes.to_numpy(), grid)
    if not on_grid.any():
        bounds = zones.shapes.total_bounds if shapes.is_empty.all() else shapes.total_bounds
        raise no_overlap_error(zones.name, bounds, raster.name, grid.bounds)
    return Placed(zones, rings, on_grid)
