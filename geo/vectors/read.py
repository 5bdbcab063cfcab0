"""Read a vector layer into a frame whose CRS is known and whose shapes are flat and valid."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely import GeometryType

from geo.core.errors import (
    DroppedWarning,
    InputError,
    listing,
    parse_bool,
    plural,
    strict_bools,
    warn,
)
from geo.core.fetching import local, read_once
from geo.core.ids import find_column
from geo.core.source import Source
from geo.rasters.grid import CrsLike
from geo.rasters.sources import is_raster
from geo.tables.read import stacked
from geo.tables.selection import Where, selected
from geo.tables.stored import with_key
from geo.vectors.checks import check_coordinates, polygon_parts, repaired, with_crs
from geo.vectors.layers import SUFFIXES_IN_DOUBT, VECTOR_SUFFIXES, is_layer_file, load_layer
from geo.vectors.reproject import reproject

VectorLike: TypeAlias = str | os.PathLike[str] | gpd.GeoDataFrame | gpd.GeoSeries

_POLYGONS_OR_NONE = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON, GeometryType.MISSING)
_OPTIONS = ("layer", "crs", "encoding", "swap_xy", "id", "where", "dissolve", "member")
_DISSOLVED_BY = "dissolved_by"


@strict_bools
def read_vector(
    source: VectorLike,
    *,
    layer: str | int | None = None,
    crs: CrsLike | None = None,
    encoding: str | None = None,
    swap_xy: bool = False,
    id: str | None = None,
    where: Where | None = None,
    dissolve: str | Sequence[str] | None = None,
) -> gpd.GeoDataFrame:
    """Read and check a layer from a file, or check a copy of one in memory.

    Heights are dropped, and invalid polygons are repaired with a warning. A row without a shape
    stays, with None as its geometry. Each option can also follow the path, as in
    ``"districts.shp|where=country=India|dissolve=state"``.

    Parameters
    ----------
    source : str, path, GeoDataFrame or GeoSeries
        A path, a file inside an archive (``maps.zip/wards.shp``), an http(s) address, or a pattern
        of files that have the same columns.
    layer : str or int, optional
        The layer of a file that has several, or the shapefile of an archive.
    crs : str, int or CRS, optional
        What the coordinates are. Nothing is converted.
    encoding : str, optional
        The encoding of the text in a shapefile or GeoJSON file.
    swap_xy : bool, default False
        Whether the layer has latitude first.
    id : str, optional
        If this is the name of the layer's own key, such as fid or OBJECTID, the key becomes the
        first column.
    where : str or dict, optional
        The rows to keep: ``"state=Goa,Kerala"``, ``{"state": "Goa"}`` or a condition in SQL.
    dissolve : str or list of str, optional
        Merge the rows that agree in these columns. Any other column stays only if it has one
        value in every group: nothing is summed.

    Returns
    -------
    GeoDataFrame
        A new frame with a known CRS and flat, valid shapes.

    Examples
    --------
    >>> import geo
    >>> import geopandas as gpd
    >>> from shapely import box
    >>> squares = [box(x, 0, x + 1, 1) for x in range(3)]
    >>> wards = gpd.GeoDataFrame({"town": ["a", "a", "b"]}, geometry=squares, crs=32643)
    >>> geo.write_vector(wards, "wards.gpkg")
    >>> geo.read_vector("wards.gpkg|dissolve=town").area.tolist()
    [2.0, 1.0]
    """
    name = source_name(source)
    options: dict[str, str] = {}
    if isinstance(source, str | os.PathLike):
        parsed = Source.parse(source).checked(_OPTIONS)
        options = parsed.options
        layer = options.get("layer") if layer is None else layer
        crs = options.get("crs") if crs is None else crs
        swap_xy = swap_xy or parse_bool("swap_xy", options.get("swap_xy", "no"))
        frame = _loaded(parsed, layer, crs, encoding or options.get("encoding"))
    elif layer is not None or encoding is not None:
        raise InputError("A GeoDataFrame is already read, so leave out layer and encoding.")
    else:
        frame = with_crs(_as_frame(source), crs, name)
    keyed = frame.index.name is not None and frame.index.name not in frame.columns
    for condition in (options.get("where"), where):
        if condition is not None:
            frame = frame[selected(frame.reset_index(drop=not keyed), condition, name)].copy()
    # The index of a GeoParquet file is one that pandas stored, and stays.
    if isinstance(source, str | os.PathLike) and not name.lower().endswith("parquet"):
        frame = with_key(frame, [id, options.get("id")])
    if "id" in options and options["id"] != frame.index.name:
        find_column(frame, options["id"], where=name)
    frame = _with_sound_shapes(frame, swap_xy, name)
    dissolve = options.get("dissolve") if dissolve is None else dissolve
    return frame if dissolve is None else _dissolved(frame, dissolve, name)


def read_polygons(source: VectorLike, *, id: str | None = None) -> gpd.GeoDataFrame:
    """`read_vector` for a layer that must hold polygons. Points that place labels are dropped."""
    frame, name = read_vector(source, id=id), source_name(source)
    shapes = frame.geometry.to_numpy()
    if len(mixed := np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION)):
        shapes = polygon_parts(shapes)
        shapes[mixed] = [shapely.union_all(shapely.get_parts(shape)) for shape in shapes[mixed]]
        frame[frame.active_geometry_name] = gpd.array.from_shapely(shapes, frame.crs)
    others = ~np.isin(shapely.get_type_id(shapes), _POLYGONS_OR_NONE)
    labels = others & (shapely.get_dimensions(shapes) == 0)
    if name.lower().endswith((".kml", ".kmz")) and labels.any() and not labels.all():
        warn(
            f"{name} has {plural(labels.sum(), 'point')} among its polygons. Points place labels "
            "in KML, so they were left out.",
            DroppedWarning,
        )
        frame, others = frame[~labels].reset_index(drop=True), others[~labels]
    if others.any():
        raise InputError(
            f"There are {listing(sorted(set(frame.geom_type[others])))} shapes in {name}, and this "
            "needs polygons. Choose another layer, or buffer them first."
        )
    return frame


def default_id(frame: gpd.GeoDataFrame) -> str | None:
    """The column that names the rows of a layer that was dissolved by one column, or else None."""
    columns = frame.attrs.get(_DISSOLVED_BY, [])
    return columns[0] if len(columns) == 1 and columns[0] in frame.columns else None


def source_name(source: object, otherwise: str = "the layer") -> str:
    """What to call an input in a message: its path, or `otherwise` if it is in memory."""
    return Source.parse(source).label if isinstance(source, str | os.PathLike) else otherwise


def is_vector(source: object) -> bool:
    """Whether an input that could be a raster or a table is a vector layer."""
    if not isinstance(source, str | os.PathLike):
        return holds_shapes(source)
    if is_raster(source):
        return False
    first = Source.parse(source).checked().expanded()[0]
    suffix = first.name.suffix.lower()
    if (first.address or "member" in first.options) and suffix not in SUFFIXES_IN_DOUBT:
        return suffix in (*VECTOR_SUFFIXES, ".gdb")
    with local(first) as file:
        return is_layer_file(file.path)


def _loaded(
    source: Source, layer: str | int | None, crs: CrsLike | None, encoding: str | None
) -> gpd.GeoDataFrame:
    """The layer, or the layers of a pattern in the CRS of the first."""
    parts: dict[str, gpd.GeoDataFrame] = {}
    for one in source.expanded():
        with local(one) as file:
            load = partial(load_layer, file.path, layer, encoding, one.label)
            frame = with_crs(read_once(file.path, ("layer", layer, encoding), load), crs, one.label)
        if parts and frame.crs != (first := next(iter(parts.values()))).crs:
            frame = frame.set_geometry(reproject(frame.geometry, first.crs, name=one.label))
        parts[one.label] = frame
    return _composed(stacked(parts))


def _with_sound_shapes(frame: gpd.GeoDataFrame, swap_xy: bool, name: str) -> gpd.GeoDataFrame:
    shapes = frame.geometry.to_numpy().copy()
    shapes[shapely.is_empty(shapes)] = None
    raised = shapely.has_z(shapes) | shapely.has_m(shapes)
    shapes[raised] = shapely.force_2d(shapes[raised])
    if swap_xy:
        shapes = shapely.transform(shapes, lambda xy: xy[:, ::-1])
    check_coordinates(shapes, frame.crs, name, swap_remedy="Read it with the option swap_xy=true.")
    shapes = repaired(shapes, frame.crs, name)
    frame[frame.active_geometry_name] = gpd.array.from_shapely(shapes, frame.crs)
    return frame


def _dissolved(frame: gpd.GeoDataFrame, by: str | Sequence[str], name: str) -> gpd.GeoDataFrame:
    """A row for each value of the columns `by`, in the order of those values."""
    names = by
    if isinstance(by, str):
        names = [by] if by in frame.columns else by.split(",")
    keys = list(dict.fromkeys(find_column(frame, label, where=name) for label in names))
    if not keys or frame.active_geometry_name in keys:
        raise InputError(f"dissolve={by!r} is not valid. Name a column of attributes of {name}.")
    blank = (frame[keys].isna() | frame[keys].isin([""])).any(axis=1).to_numpy()
    if blank.all():
        raise InputError(f"{listing(keys)} is empty in {name}. Dissolve by another column.")
    if blank.any():
        warn(
            f"Dissolving {name} left out {plural(blank.sum(), 'row')} with no {listing(keys)}.",
            DroppedWarning,
        )
    frame = frame[~blank].reset_index(drop=True)
    groups = [frame[key] for key in keys]
    others = pd.DataFrame(frame).select_dtypes(exclude="geometry").drop(columns=keys).astype(str)
    alike = (others.groupby(groups, observed=True).nunique(dropna=False) <= 1).all()
    kept = [*keys, *alike.index[alike], frame.active_geometry_name]
    merged = frame[kept].dissolve(keys, as_index=False, observed=True)[kept]
    merged.loc[merged.geometry.is_empty, merged.active_geometry_name] = None
    merged.attrs[_DISSOLVED_BY] = keys
    return merged


def holds_shapes(table: object) -> bool:
    """Whether an object in memory has geometry."""
    if isinstance(table, pd.DataFrame):
        return _geometry_column(table) is not None
    return isinstance(table, gpd.GeoSeries)


def _geometry_column(table: pd.DataFrame) -> str | None:
    typed = [label for label, dtype in table.dtypes.items() if dtype.name == "geometry"]
    active = table.active_geometry_name if isinstance(table, gpd.GeoDataFrame) else None
    return active if active in typed else next(iter(typed), None)


def _as_frame(source: pd.DataFrame | gpd.GeoSeries) -> gpd.GeoDataFrame:
    if not holds_shapes(source):
        raise InputError(
            f"Expected a vector file or a GeoDataFrame, not a {type(source).__name__} without "
            "geometry. For a table with coordinates, use geo.read_points."
        )
    if isinstance(source, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=source.rename("geometry").copy())
    return gpd.GeoDataFrame(source.copy()).set_geometry(_geometry_column(source))


def _composed(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Write accents and no-break spaces as the table reader does, so that names match as ids."""
    for label in frame.columns:
        if pd.api.types.infer_dtype(frame[label]) == "string":
            frame[label] = frame[label].str.normalize("NFC").str.replace("\u00a0", " ")
    return frame
