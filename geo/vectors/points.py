"""Read points from a layer, or from a table with columns of coordinates."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geo.core.errors import InputError, listing, warn
from geo.core.fetching import reusing_downloads
from geo.core.ids import check_unique_ids, find_column, id_text
from geo.core.source import Source
from geo.rasters.grid import CrsLike, parse_crs
from geo.tables.read import read_with_notes
from geo.tables.reading import as_item
from geo.vectors.checks import check_coordinates, in_degrees
from geo.vectors.read import VectorLike, default_id, is_vector, read_vector, source_name

_NAMES = {
    "lon": ("lon", "long", "lng", "longitude", "longitud", "longitudine"),
    "lat": ("lat", "latitude", "latitud", "latitudine"),
}
_PLANAR_NAMES = {"lon": ("x", "easting", "point_x"), "lat": ("y", "northing", "point_y")}
_HEMISPHERES = {"lon": "EW", "lat": "NS"}
_WORDS = {"lon": "longitude", "lat": "latitude"}
_ANGLE = re.compile(
    r"([A-Z]?)\s*(-?)(\d+(?:\.\d+)?)\s*[°º]?\s*"
    r"(?:([0-5]?\d(?:\.\d+)?)\s*['\u2032\u2019]\s*)?"
    r"(?:([0-5]?\d(?:\.\d+)?)\s*(?:[\"\u2033\u201d]|'')\s*)?([A-Z]?)"
)


def read_points(
    source: VectorLike | pd.DataFrame,
    *,
    lon: str | None = None,
    lat: str | None = None,
    crs: CrsLike | None = None,
    id: str | None = None,
) -> gpd.GeoDataFrame:
    """Read one point for each row of a layer, or of a table with coordinates.

    In a layer, other shapes stand for their centroids. The options can follow the path, beside
    those of the table or the layer.

    Parameters
    ----------
    source : str, path, DataFrame, GeoDataFrame or GeoSeries
        Whatever `read_vector` or `read_table` reads.
    lon, lat : str, optional
        The columns of a table's coordinates. By default they are found under their usual names.
    crs : str, int or CRS, optional
        What the coordinates are: WGS 84 degrees by default. Columns called x and y need it.
    id : str, optional
        If this is the name of a layer's own key, such as fid, the key becomes the first column.

    Returns
    -------
    GeoDataFrame
        The rows with their points. A row without coordinates has None as its geometry.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> towns = pd.DataFrame({"Longitude": ["77.2 E"], "Latitude": [28.6]})
    >>> geo.read_points(towns).geometry[0].wkt
    'POINT (77.2 28.6)'
    """
    name = source_name(source, "the points")
    if isinstance(source, str | os.PathLike):
        parsed = Source.parse(source).checked()
        options = dict(parsed.options)
        stated = {key: options.pop(key, None) for key in ("lon", "lat", "crs")}
        lon, lat = lon or stated["lon"], lat or stated["lat"]
        crs = stated["crs"] if crs is None else crs
        source = str(parsed.with_options(options))
    with reusing_downloads():
        if not is_vector(source):
            if not isinstance(source, pd.DataFrame):
                source, _ = read_with_notes(source, id=id)
            return _from_table(source.copy(), lon, lat, crs, name)
        if lon is None and lat is None:
            return _centroids(read_vector(source, crs=crs, id=id))
        frame = source if isinstance(source, pd.DataFrame) else read_vector(source, id=id)
    return _from_table(frame.select_dtypes(exclude="geometry"), lon, lat, crs, name)


def one_row_each(
    frame: gpd.GeoDataFrame, id: str | None, *, where: str
) -> tuple[gpd.GeoDataFrame, pd.Index]:
    """The frame with one row for each unit, and the ids: its column `id`, or else its index.

    A long table, which repeats a unit at one place for each date, gives one row with the columns
    that do not vary. Any other repeated id is an error.
    """
    id = default_id(frame) if id is None else id
    if id is None or (id not in frame.columns and id == frame.index.name):
        ids = frame.index
    else:
        ids = pd.Index(frame[find_column(frame, id, where=where)])
    if isinstance(ids, pd.CategoricalIndex) and not ids.hasnans:
        ids = ids.astype(ids.categories.dtype)
    if ids.has_duplicates and not ids.hasnans:
        spots = pd.DataFrame({"id": ids, "spot": frame.geometry.to_wkb().to_numpy()})
        moved = (spots.groupby("id")["spot"].nunique() > 1).any()
        rows = frame.select_dtypes(exclude="geometry").astype(str).set_index(ids)
        if not moved and not rows.reset_index(allow_duplicates=True).duplicated().any():
            keep = spots["spot"].notna().groupby(spots["id"], sort=False).idxmax().to_numpy()
            varying = (rows.groupby(level=0).nunique(dropna=False) > 1).any()
            frame, ids = frame.drop(columns=varying.index[varying]).iloc[keep], ids[keep]
            frame = frame if ids.name == frame.index.name else frame.reset_index(drop=True)
    check_unique_ids(ids, where=where)
    return frame, ids


def _from_table(
    table: pd.DataFrame, lon: str | None, lat: str | None, crs: CrsLike | None, name: str
) -> gpd.GeoDataFrame:
    projected = crs is not None and not parse_crs(crs).is_geographic
    across = _coordinate_column(table, "lon", lon, projected, crs is not None, name)
    up = _coordinate_column(table, "lat", lat, projected, crs is not None, name)
    if across == up:
        raise InputError(f"Column {up!r} of {name} is given as both lon and lat. Name two columns.")
    x, y = _numbers(table[across], "lon", name), _numbers(table[up], "lat", name)
    points = shapely.points(x, y)
    points[np.isnan(x) | np.isnan(y)] = None
    crs = parse_crs(4326 if crs is None else crs)
    remedy = f"Give lon={up} and lat={across}."
    check_coordinates(points, crs, name, swap_remedy=remedy)
    zero = (x == 0) & (y == 0)
    if zero.any() and len(x) > 10 and not (np.hypot(x, y)[~zero] < 5).any() and in_degrees(crs):
        warn(
            f"{zero.sum():,} rows of {name} lie at longitude 0, latitude 0, in the open sea. "
            "If that stands for unknown, leave their coordinates empty."
        )
    table = pd.DataFrame(table).drop(columns="geometry", errors="ignore")
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(points, crs))


def _coordinate_column(
    table: pd.DataFrame, axis: str, given: str | None, projected: bool, has_crs: bool, name: str
) -> Hashable:
    if given is not None:
        return find_column(table, given, where=name)
    bare = {label: re.sub(r"\s*[(\[].*|\.$", "", id_text(label)).casefold() for label in table}
    angular, planar = (
        [label for label in table if bare[label] in names[axis]]
        for names in (_NAMES, _PLANAR_NAMES)
    )
    found = (planar or angular) if projected else (angular or planar)
    if len(found) != 1:
        problem = f"could be {listing(found)}" if found else "was not found"
        raise InputError(
            f"The {_WORDS[axis]} column of {name} {problem}. Name the coordinates with the "
            f"options lon= and lat=. Its columns are {listing(table.columns, most=12)}."
        )
    if not angular and not has_crs:
        raise InputError(
            f"Column {found[0]!r} of {name} could be in any CRS. State it with the option crs=, "
            "which is EPSG:4326 for longitude and latitude."
        )
    return found[0]


def _numbers(column: pd.Series, axis: str, name: str) -> np.ndarray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    for row in np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy()):
        text = str(column.iloc[row]).strip()
        if text and (angle := _angle(text, _HEMISPHERES[axis])) is None:
            raise InputError(
                f"In {name}, data row {row + 1} of column {column.name!r} is {text!r}, which is "
                f"not a {_WORDS[axis]}. Write a decimal number, or add '|missing={as_item(text)}' "
                "to the path."
            )
        numbers[row] = angle if text else np.nan
    return numbers


def _angle(text: str, hemispheres: str) -> float | None:
    """Degrees from text such as 77.2 E or 28°36'50"N."""
    match = _ANGLE.fullmatch(text.upper().replace("\u2212", "-"))
    if match is None:
        return None
    before, minus, degrees, minutes, seconds, after = match.groups()
    side = before + after
    if side not in ("", *hemispheres) or (side and minus):
        return None
    size = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -size if minus or side == hemispheres[1] else size


def _centroids(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    shapes = frame.geometry.to_numpy().copy()
    others = np.flatnonzero(shapely.get_type_id(shapes) > shapely.GeometryType.POINT)
    if frame.crs.is_geographic:
        west, _, east, _ = shapely.bounds(shapes[others]).T
        for row in others[east - west > 180]:  # perhaps in two parts, either side of the date line
            turned = shapely.transform(shapes[row], lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
            if turned.bounds[2] - turned.bounds[0] < 180:
                centre = turned.centroid
                shapes[row] = shapely.Point((centre.x + 180) % 360 - 180, centre.y)
    shapes[others] = shapely.centroid(shapes[others])
    frame[frame.active_geometry_name] = gpd.array.from_shapely(shapes, frame.crs)
    return frame
