"""Give each city a zone: the urban extent that holds it, or else a circle around it."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Geod

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import check_unique_ids, find_column, id_text
from geo.core.options import takes
from geo.vectors import (
    VectorLike,
    default_id,
    one_row_each,
    read_points,
    read_polygons,
    reproject,
    source_name,
)
from geo.vectors.dateline import folded, like, split_at_seam
from geo.zones.options import ExtentOptions
from geo.zones.runs import connected_groups

_ADDED = ("extent_id", "cities_in_extent", "buffered", "share")
_CIRCLE_VERTICES = 180  # which leaves the area short by 0.02%


@takes(ExtentOptions)
def join_extents(given: ExtentOptions) -> gpd.GeoDataFrame:
    """Give each city a zone: the urban extent that holds it, or else a circle.

    Returns
    -------
    geopandas.GeoDataFrame
        One zone a city, in the CRS of the extents, with the city's own columns and four more.
        ``extent_id`` is the extent that holds the city (the smallest, if several do), and
        ``cities_in_extent`` counts its cities. ``buffered`` is true for a circle. ``share`` is the
        city's part of its zone: multiply counts by it before adding cities up.

    Notes
    -----
    A city without coordinates keeps its row, with no zone. Without `id` or `extent_id`, the index
    names the rows. `lon` and `lat` are needed only if those columns have unusual names.

    With `split`, no zones overlap. Each city gets the part of its extent that is nearest to it, and
    circles yield to extents and to nearer cities.

    Examples
    --------
    >>> import geo
    >>> folder = "sample_rasters/cities"
    >>> zones = geo.join_extents(f"{folder}/towns.csv", f"{folder}/extents.gpkg", id="city_id")
    >>> list(zones)[-5:]
    ['extent_id', 'cities_in_extent', 'buffered', 'share', 'geometry']
    """
    of_cities = source_name(given.cities, "the cities")
    of_extents = source_name(given.extents, "the extents")
    cities = read_points(given.cities, lon=given.lon, lat=given.lat, crs=given.crs, id=given.id)
    table, ids = one_row_each(cities, given.id, where=of_cities)
    if ids.name in _ADDED:
        raise InputError(f"The result has its own column {ids.name!r}. Rename that of {of_cities}.")
    if replaced := [name for name in _ADDED if name in table]:
        warn(
            f"The result has its own {listing(replaced)}, in place of those of {of_cities}. "
            "Rename them to keep them.",
            DroppedWarning,
        )
    outlines = _outlines(given.extents, given.extent_id, of_extents)
    points = folded(reproject(table.geometry, 4326, name=of_cities).to_numpy())
    areas = folded(reproject(outlines, 4326, name=of_extents).to_numpy())
    holder = _holders(points, areas)
    located, held = ~shapely.is_missing(points), holder >= 0
    _report(points, areas, held, ids, of_cities, of_extents)

    whole = np.full(len(points), None)
    whole[held] = areas[holder[held]]
    zones = whole.copy()
    zones[located & ~held] = _circles(points[located & ~held], given.buffer_km)
    # Cities with one number share a zone. Each circle has a negative number of its own.
    sharing = np.where(held, holder, -1 - np.arange(len(holder)))
    if given.split:
        zones = _divided(zones, points, holder, areas)
        sharing = shapely.to_wkb(points)  # only cities at one spot still have a zone in common
    # An extent that was not divided is given as it was read, and not projected there and back.
    intact = held & (zones == whole)
    zones[~intact] = reproject(gpd.GeoSeries(zones[~intact], crs=4326), outlines.crs).to_numpy()
    zones[intact] = outlines.to_numpy()[holder[intact]]

    result = pd.DataFrame(table.select_dtypes(exclude="geometry")).assign(
        extent_id=outlines.index.to_series().convert_dtypes().array.take(holder, allow_fill=True),
        cities_in_extent=np.where(held, np.bincount(holder + 1)[holder + 1], 0),
        buffered=located & ~held,
        share=np.where(located, _shares(table, given.weight, sharing, of_cities), np.nan),
    )
    return gpd.GeoDataFrame(result, geometry=gpd.array.from_shapely(zones, outlines.crs))


def _outlines(extents: VectorLike, extent_id: str | None, name: str) -> gpd.GeoSeries:
    """The extents by id, in the order of their ids so that the order of rows settles no tie."""
    frame = read_polygons(extents, id=extent_id)
    extent_id = default_id(frame) if extent_id is None else extent_id
    if extent_id is not None and extent_id != frame.index.name:
        frame = frame.set_index(find_column(frame, extent_id, where=name))
    check_unique_ids(frame.index, where=name)
    return frame.geometry.iloc[np.argsort([id_text(value) for value in frame.index])]


def _holders(points: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The position of the smallest area that holds each point, or -1."""
    area, point = shapely.STRtree(points).query(areas, predicate="intersects")
    order = np.lexsort((area, shapely.area(areas)[area]))
    holder = np.full(len(points), -1)
    found, first = np.unique(point[order], return_index=True)
    holder[found] = area[order][first]
    return holder


def _report(
    points: np.ndarray,
    areas: np.ndarray,
    held: np.ndarray,
    ids: pd.Index,
    cities: str,
    extents: str,
) -> None:
    """Refuse or report the cities that lie in no extent. `cities` and `extents` name the files."""
    absent = shapely.is_missing(points)
    if absent.all():
        raise InputError(f"No city in {cities} has coordinates. Check their columns.")
    swapped = (_holders(shapely.transform(points, lambda xy: xy[:, ::-1]), areas) >= 0).sum()
    if swapped > 10 * held.sum():  # a few may land in an extent by chance
        raise InputError(
            f"{held.sum():,} cities of {cities} lie in {extents}, but {swapped:,} would with "
            "longitude and latitude swapped. Exchange the two columns, or read a layer with "
            "the option swap_xy=true."
        )
    if not held.any():
        warn(
            f"No city of {cities} lies in {extents}, so all are buffered. Check that both "
            "cover the same place."
        )
    if absent.any():
        warn(
            f"{absent.sum():,} cities of {cities} have no coordinates, and so no zone: "
            f"{listing(ids[absent])}."
        )


def _circles(points: np.ndarray, radius_km: float) -> np.ndarray:
    """All that lies within a distance of each point, measured on the ellipsoid."""
    lon, lat = shapely.get_coordinates(points).T[:, :, None]
    bearings = np.linspace(360, 0, _CIRCLE_VERTICES, endpoint=False)
    lon, lat, bearings, metres = np.broadcast_arrays(lon, lat, bearings, 1000.0 * radius_km)
    x, y, _ = Geod(ellps="WGS84").fwd(lon, lat, bearings, metres)
    circles = shapely.polygons(np.stack([x, y], axis=-1))
    for row in np.flatnonzero(np.ptp(x, axis=1) > 180):
        circles[row] = split_at_seam(circles[row])
    return circles


def _shares(table: pd.DataFrame, weight: str | None, zone: np.ndarray, name: str) -> np.ndarray:
    sizes = pd.Series(np.ones(len(table)))
    if weight is not None:
        column = table[find_column(table, weight, where=name)]
        sizes = pd.Series(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))
    groups = sizes.groupby(zone, dropna=False)
    alone = (groups.transform("size") == 1) | pd.isna(zone)
    if (bad := ~(sizes > 0) & ~alone).any():
        raise InputError(
            f"Column {weight!r} of {name} is {column[bad.to_numpy()].iloc[0]} for {bad.sum():,} "
            "cities that share an extent. Give each a positive weight, or leave weight out."
        )
    return np.where(alone, 1, sizes / groups.transform("sum"))


def _divided(
    zones: np.ndarray, points: np.ndarray, holder: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """The zones without their overlaps."""
    zones, size = zones.copy(), shapely.area(areas)
    circles = np.flatnonzero((holder < 0) & ~shapely.is_missing(zones))
    meeting = shapely.STRtree(zones[circles]).query(zones[circles], predicate="intersects")
    # The cities of one extent divide it among them, and so do those of circles that meet.
    _, cluster = connected_groups(len(circles), meeting)
    group = holder.copy()
    group[circles] = len(areas) + cluster

    tree, inhabited = shapely.STRtree(areas), np.isin(np.arange(len(areas)), holder)
    for key, rows in pd.Series(group).groupby(group).indices.items():
        if key < 0:
            continue
        rivals = tree.query(shapely.union_all(zones[rows]), predicate="intersects")
        if key < len(areas):  # an extent yields to those that would win a city from it
            wins = (size[rivals] < size[key]) | ((size[rivals] == size[key]) & (rivals < key))
            rivals = rivals[wins & inhabited[rivals]]
        if len(rivals):
            zones[rows] = shapely.difference(zones[rows], shapely.union_all(areas[np.sort(rivals)]))
        if len(rows) > 1:
            cells = _nearest_cells(points[rows])
            zones[rows] = [like(z, [z & cell]) for z, cell in zip(zones[rows], cells, strict=True)]
    return zones


def _nearest_cells(points: np.ndarray) -> np.ndarray:
    """The Voronoi cell of each point, drawn in a frame that is true to scale among them."""
    spots, spot = np.unique(shapely.get_coordinates(points), axis=0, return_inverse=True)
    centre = np.array([spots[0, 0], spots[:, 1].mean()])
    scale = np.array([np.cos(np.radians(centre[1])), 1])
    local = ((spots - centre + 180) % 360 - 180) * scale
    frame = shapely.box(-179 * scale[0], -90 - centre[1], 179 * scale[0], 90 - centre[1])
    cells = np.array([frame])
    if len(spots) > 1:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(local), extend_to=frame, ordered=True
        )
        cells = shapely.intersection(shapely.get_parts(diagram), frame)
    return folded(shapely.transform(cells, lambda xy: xy / scale + centre))[spot]
