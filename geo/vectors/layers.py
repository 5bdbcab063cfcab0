"""Find the layer that is meant in a file, a folder or a zip, and load it as it is stored."""

from __future__ import annotations

import io
import json
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from geo.core.errors import InputError, listing, suggestion
from geo.core.fetching import LITTER, local, members
from geo.core.ids import id_text
from geo.core.overwriting import note_contents, note_inputs
from geo.core.source import Source
from geo.rasters.grid import parse_crs
from geo.tables import shapefiles
from geo.tables.columns import is_date_name
from geo.tables.reading import Reading, decode
from geo.tables.stored import dates_by_name
from geo.vectors.checks import polygon_parts

SHAPES = "its shapes"  # what a table would lose if it replaced a file of one layer
_JSON = (".geojson", ".json", ".topojson", ".geojsonl")
VECTOR_SUFFIXES = (*_JSON, ".kml", ".kmz", ".shp", ".gpkg", ".fgb", ".gml", ".tab", ".mif")
_ARCHIVES = (".zip", ".kmz", ".shz", ".tar", ".tgz", ".tar.gz")
_PARQUET = (".parquet", ".geoparquet")
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NO_SUFFIX = ("", ".php", ".aspx", ".ashx")
SUFFIXES_IN_DOUBT = (*_ARCHIVES, *_PARQUET, *_NO_SUFFIX, ".gpkg")  # only the content can tell
# The checks that follow loading report these, with a remedy.
_EXPECTED_WARNINGS = "Measured|Non closed ring|.*invalid winding order|Several features with id"

Layer = str | int | None


def is_layer_file(path: Path) -> bool:
    """Whether a file holds shapes, as opposed to a plain table."""
    suffix = _suffix(path)
    if suffix in _PARQUET:
        return _is_geoparquet(path)
    if suffix in _ARCHIVES:
        with suppress(InputError):
            return bool(_layer_files(members(path)))
    if path.is_dir():
        return suffix == ".gdb" or bool(_layer_files([part.name for part in path.iterdir()]))
    if suffix == ".gpkg":  # which may hold only tables or rasters
        with suppress(DataSourceError):
            return any(kind is not None for _, kind in pyogrio.list_layers(path))
    return suffix in (*VECTOR_SUFFIXES, *_ARCHIVES, ".sqlite")


def load_layer(path: Path, layer: Layer, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    """One layer, with its own key as index. `layer` is needed only where there are several."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _EXPECTED_WARNINGS)
            if _suffix(path) in _ARCHIVES:
                return _from_archive(path, layer, encoding, name)
            if path.is_dir() and (found := _layer_files([p.name for p in path.iterdir()])):
                member, layer = _choose_file(found, layer, name)
                note_inputs([path / member])
                return load_layer(path / member, layer, encoding, str(path / member))
            return _from_file(path, layer, encoding, name)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(
            f"The text of {path} is not valid {error.encoding}. State its encoding, as in "
            "'|encoding=cp1252'."
        ) from None
    except (
        *(DataSourceError, DataLayerError, ShapelyError),
        *(OSError, RuntimeError, ValueError, EOFError),
    ) as error:
        cause = re.sub(r"; It might help.*|'?/vsimem/\S+ ?", "", str(error)).rstrip(".")
        raise InputError(
            f"{path} cannot be read as a vector layer ({cause}). It may be damaged or of another "
            "kind; export it again as a GeoPackage."
        ) from None


def _suffix(path: Path) -> str:
    """The suffix, or for a download that lacks one, the suffix that its first bytes suggest."""
    if path.name.lower().endswith(".tar.gz"):
        return ".tar.gz"
    if path.suffix.lower() in _NO_SUFFIX and path.is_file():
        with open(path, "rb") as file:
            start = file.read(400).lstrip(b"\xef\xbb\xbf \r\n\t")
        signs = {rb"\{": ".json", rb"PK\x03": ".zip", rb"SQLite": ".gpkg", rb"(?s).*<kml": ".kml"}
        return next((suffix for sign, suffix in signs.items() if re.match(sign, start)), "")
    return path.suffix.lower()


def _from_file(path: Path, layer: Layer, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    suffix = _suffix(path)
    if suffix in _PARQUET and _is_geoparquet(path):
        _choose([path.stem], layer, name)
        return gpd.read_parquet(path)
    if suffix in (".shp", ".shx", ".dbf", ".prj"):
        _choose([path.stem], layer, name)
        return _from_shapefile(path, encoding, name)
    if suffix in _JSON:
        return _from_json(path, layer, encoding, name)
    layers = [] if suffix in _PARQUET else pyogrio.list_layers(path)
    spatial = [title for title, kind in layers if kind is not None]
    if not spatial:
        raise InputError(
            f"{name} holds no shapes. Give a layer such as a GeoPackage or a shapefile; only "
            "points can come from a table with coordinates."
        )
    titles = [title for title, _ in layers if title != "layer_styles"]
    note_contents(path, titles if titles[1:] else [SHAPES])
    if suffix == ".kml":
        return _from_kml(path, spatial, layer, name)
    layer = _choose(spatial, layer, name)
    key = pyogrio.read_info(path, layer=layer)["fid_column"] or "fid"
    frame = _read(path, layer=layer, encoding=encoding).rename_axis(key)
    for label in frame.select_dtypes("datetime") if suffix == ".gml" else ():
        if not is_date_name(label):  # GDAL guesses the types of a file that has no schema
            frame[label] = frame[label].map(id_text, na_action="ignore")
    return frame


def _from_shapefile(path: Path, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    """The layer that `path`, which may be any part of a shapefile, belongs to."""
    parts = shapefiles.parts_of(path)
    if absent := [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]:
        raise InputError(
            f"{name} lacks its {' and '.join(absent)} file. A shapefile is several files with "
            "one name; copy or zip them together."
        )
    note_inputs(parts[suffix] for suffix in _SHAPEFILE if suffix in parts)
    _check_whole(parts, name)
    frame = _read(parts[".shp"], encoding=shapefiles.encoding_of(parts, encoding, name))
    if frame.crs is None and ".prj" in parts:  # GDAL reads neither UTF-16 nor a bare code
        with suppress(InputError):
            frame = frame.set_crs(parse_crs(shapefiles.text_of(parts[".prj"])))
    return frame


def _check_whole(parts: shapefiles.Parts, name: str) -> None:
    """GDAL reads on past a part that is cut short, and returns rows with nothing in them."""
    sizes, shapes, rows = shapefiles.stated_in(parts)
    for suffix, size in sizes.items():
        if parts[suffix].stat().st_size < size:
            raise InputError(
                f"The {suffix} file of {name} is cut short or damaged. Copy or download it again."
            )
    if shapes != rows:
        raise InputError(
            f"{name} has {shapes:,} shapes but {rows:,} rows in its .dbf file, so they cannot be "
            "paired. This follows from editing the .dbf in a spreadsheet; use the original."
        )


def _from_kml(path: Path, folders: list[str], layer: Layer, name: str) -> gpd.GeoDataFrame:
    """A KML file places a polygon's label with a point: in its shape, or in a folder of labels."""
    if layer is None and len(folders) > 1:
        labels = [title for title in folders if re.search(r"(?i)\blabels?\b", title)]
        sizes = {t: pyogrio.read_info(path, t, force_feature_count=True) for t in folders}
        filled = [title for title in folders if sizes[title]["features"]]
        folders = [title for title in filled if title not in labels] or filled or folders
    frame = _read(path, layer=_choose(folders, layer, name))
    frame.geometry = gpd.array.from_shapely(polygon_parts(frame.geometry.to_numpy()), frame.crs)
    return frame


def _from_json(path: Path, layer: Layer, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    """GDAL reads only UTF-8, passes over a malformed feature, and takes some codes for dates."""
    text = decode(path.read_bytes(), Reading(path, encoding=encoding))
    if path.suffix.lower() == ".geojsonl":  # a feature on each line
        lines = filter(None, (line.strip("\x1e ") for line in text.split("\n")))
        text = f'{{"type": "FeatureCollection", "features": [{",".join(lines)}]}}'
    document = json.loads(text, strict=False, parse_float=bool)  # the numbers are not needed
    document = document if isinstance(document, dict) else {}
    if document.get("type") == "Topology":
        return _from_topology(json.loads(text, strict=False), layer, name)
    titles = [str(document.get("name", path.stem)), path.stem, "OGRGeoJSON"]
    if str(layer) not in titles:
        _choose(titles[:1], layer, name)
    options = {} if "geometryType" in document else {"DATE_AS_STRING": "YES"}  # Esri's has types
    frame = _read(io.BytesIO(text.encode()), **options)
    features = document.get("features", [])
    drawn = [isinstance(feature, dict) and _has_shape(feature) for feature in features]
    read = int(frame.geometry.notna().sum())
    if features and (len(frame) < len(features) or read < sum(drawn)):
        raise InputError(
            f"{path} lists {len(features):,} features, but only {read:,} are well formed. Check "
            'that each has the type "Feature", a geometry type such as "Point", and numbers '
            "without quotes as its coordinates."
        )
    ids = [feature.get("id") for feature in features]
    if len(ids) == len(frame) and any(value is not None for value in ids):
        frame.index = pd.Index(ids, name="id")
    return dates_by_name(frame)


def _from_topology(document: dict, layer: Layer, name: str) -> gpd.GeoDataFrame:
    """One of a TopoJSON file's objects. Its text is taken from the file, and not from GDAL."""
    objects = document.get("objects") or {}
    if not isinstance(objects, dict) or not objects:
        raise ValueError("it has no objects")
    title = _choose(list(objects), layer, name)
    shapes = objects[title].get("geometries", [objects[title]])
    chosen = {title: {"type": "GeometryCollection", "geometries": shapes}}
    frame = _read(io.BytesIO(json.dumps({"type": "", **document, "objects": chosen}).encode()))
    if len(frame) != len(shapes):
        raise ValueError(f"only {len(frame):,} of its {len(shapes):,} shapes are well formed")
    rows = [{"id": shape.get("id"), **(shape.get("properties") or {})} for shape in shapes]
    for label, column in pd.DataFrame(rows, index=frame.index).items():
        if column.notna().any() and pd.api.types.infer_dtype(column) == "string":
            frame[label] = column
    return dates_by_name(frame)


def _has_shape(feature: dict) -> bool:
    geometry = feature.get("geometry")
    return isinstance(geometry, dict) and bool(geometry.get("coordinates"))


def _read(source: Path | io.BytesIO, **options: str | None) -> gpd.GeoDataFrame:
    return pyogrio.read_dataframe(source, on_invalid="fix", fid_as_index=True, **options)


def _from_archive(path: Path, layer: Layer, encoding: str | None, name: str) -> gpd.GeoDataFrame:
    names = members(path)
    if not (found := _layer_files(names)):
        raise InputError(
            f"{name} holds no vector layer, only {listing(names) or 'nothing'}. "
            "Zip the .shp file together with its .shx, .dbf and .prj."
        )
    member, layer = _choose_file(found, layer, name)
    with local(Source(path, {"member": member})) as unpacked:
        return load_layer(unpacked.path, layer, encoding, f"{name} ({member})")


def _layer_files(names: Sequence[str]) -> list[str]:
    """The members of a folder or zip that are layers, without the litter that macOS adds."""
    visible = [PurePosixPath(name) for name in names if not LITTER.search(name)]
    found = {str(p) for p in visible if p.suffix.lower() in VECTOR_SUFFIXES}
    found |= {str(p.parent) for p in visible if p.parent.suffix.lower() == ".gdb"}
    return sorted({name for name in found if not name.lower().endswith(".json")} or found)


def _choose_file(files: list[str], layer: Layer, name: str) -> tuple[str, Layer]:
    """The file that `layer` names, and what is left to choose inside it."""
    if len(files) == 1 and not files[0].lower().endswith(".shp"):
        return files[0], layer
    stems = [PurePosixPath(file).stem for file in files]
    titles = stems if len(set(stems)) == len(stems) and layer not in files else files
    return files[titles.index(_choose(titles, layer, name))], None


def _choose(titles: list[str], layer: Layer, name: str) -> str:
    if layer is None:
        if len(titles) > 1:
            raise InputError(
                f"{name} has {len(titles)} layers: {listing(titles, most=20)}. "
                f"Choose one by adding '|layer={titles[0]}' to the path."
            )
        return titles[0]
    if str(layer) in titles:
        return str(layer)
    if isinstance(layer, int) and 0 <= layer < len(titles):
        return titles[layer]
    close = [title for title in titles if title.casefold() == str(layer).strip().casefold()]
    if len(close) != 1:
        raise InputError(f"{name} has no layer {layer!r} with shapes. {suggestion(layer, titles)}")
    return close[0]


def _is_geoparquet(path: Path) -> bool:
    import pyarrow.parquet

    try:
        return b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
    except (OSError, ValueError):
        return False
