"""Write vector layers, in the format that the file's suffix names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geo.core.atomic import check_suffix, staged_file
from geo.core.errors import InputError, listing, warn
from geo.core.overwriting import check_contents_kept
from geo.tables.write import write_layer
from geo.vectors.layers import SHAPES
from geo.vectors.reproject import reproject

_DRIVERS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
    ".fgb": "FlatGeobuf",
    ".parquet": "Parquet",
}


def write_vector(
    layers: gpd.GeoDataFrame | Mapping[str, pd.DataFrame], path: str | os.PathLike[str]
) -> None:
    """Write a layer as .gpkg, .geojson, .shp, .fgb or .parquet, replacing the file.

    A GeoPackage also takes a dict of named layers, among which may be plain tables. A named index
    is written as a column. GeoJSON is converted to WGS 84, as its standard demands. The earlier
    file is replaced only once the new one is whole.

    Parameters
    ----------
    layers : GeoDataFrame or dict
        One layer, or for a GeoPackage a dict of layers and tables by name.
    path : str or path
        The file, whose suffix gives the format.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> towns = geo.read_points(pd.DataFrame({"lon": [77.2], "lat": [28.6]}))
    >>> geo.write_vector({"towns": towns, "notes": pd.DataFrame({"year": [2011]})}, "region.gpkg")
    >>> len(geo.read_vector("region.gpkg|layer=towns"))
    1
    """
    path = Path(path).expanduser()
    named = dict(layers) if isinstance(layers, Mapping) else {path.stem: layers}
    driver = _driver(path, named)
    shaped = any(isinstance(frame, gpd.GeoDataFrame) for frame in named.values())
    check_contents_kept(path, [*named, SHAPES] if shaped else named)
    with staged_file(path) as staged:
        for name, frame in named.items():
            _write_layer(_flat(frame), staged, str(name), driver)


def check_vector_path(path: Path) -> str:
    """The driver for `path`, if a layer can be written there. Call it before long work."""
    return _DRIVERS[check_suffix(path, _DRIVERS, "a layer")]


def _driver(path: Path, layers: dict[str, pd.DataFrame]) -> str:
    driver = check_vector_path(path)
    if not layers:
        raise InputError(f"There are no layers to write to {path}. Give at least one.")
    shaped = all(isinstance(frame, gpd.GeoDataFrame) for frame in layers.values())
    if driver != "GPKG" and (len(layers) > 1 or not shaped):
        raise InputError(f"{path} can hold only one layer, with shapes. Write a .gpkg file.")
    if len({str(name).casefold() for name in layers}) < len(layers):
        raise InputError(f"The layers {listing(layers)} of {path} differ only in case. Rename one.")
    return driver


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with a named index as columns, and with text for labels."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return frame.reset_index(drop=True).rename(columns=str)


def _write_layer(frame: pd.DataFrame, path: Path, name: str, driver: str) -> None:
    if driver == "Parquet":
        frame.to_parquet(path)
        return
    if driver == "GeoJSON" and frame.crs is not None:
        frame = frame.set_geometry(reproject(frame.geometry, 4326, name=path.name))
    write_layer(frame, path, name, driver)
    long = [label for label in frame.columns if len(label.encode()) > 10]
    if driver == "ESRI Shapefile" and long:
        warn(
            f"A shapefile's column names have at most 10 letters, so {path.name} shortens "
            f"{listing(long)}. A .gpkg file keeps them."
        )
