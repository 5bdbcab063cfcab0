"""Write a table in the format that its file name asks for, with text that stays text."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from geo.core.atomic import check_suffix, staged_file
from geo.core.errors import InputError, listing
from geo.core.overwriting import check_contents_kept
from geo.tables import shapefiles
from geo.tables.read import read_plain_table

# A signed number is no formula. An apostrophe before a formula gains another, to be read back.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?$)\s*'*[-=+@]")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_575, 16_384, 32_767


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as .csv, .tsv, .xlsx, .parquet or .gpkg, whole or not at all.

    A named index becomes the first columns, and geometry is left out. In CSV and TSV, text that a
    spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.

    Parameters
    ----------
    table : DataFrame
        The table.
    path : str or path
        The file, whose suffix gives the format.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> geo.write_table(pd.DataFrame({"code": ["007"], "people": [950]}), "towns.xlsx")
    >>> geo.read_table("towns.xlsx").to_dict("list")
    {'code': ['007'], 'people': [950]}
    """
    writer = _WRITERS[check_table_path(path)]
    flat = _flat(table)
    check_contents_kept(Path(path).expanduser(), [])
    with staged_file(path) as staged:
        writer(flat, staged)


def check_table_path(path: str | os.PathLike[str], *, also: Iterable[str] = ()) -> str:
    """The suffix of `path`, if a table can be written there. Call it before long work.

    `also` are further suffixes that the caller writes itself.
    """
    return check_suffix(path, dict.fromkeys([*also, *_WRITERS]), "a table")


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(table)
    names = [
        " ".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)
        for label in table.columns
    ]
    if len(set(names)) < len(names):
        twice = {name for name in names if names.count(name) > 1}
        raise InputError(f"The table has several columns called {listing(twice)}. Rename them.")
    table = table.set_axis(names, axis=1)
    if not any(table.index.names) and pd.api.types.infer_dtype(table.index) == "string":
        table = table.rename_axis("name")  # row labels, such as a model's terms, are content
    table = read_plain_table(table).infer_objects()
    for name in table:
        column = table[name]
        values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind in ("mixed", "mixed-integer", "interval", "period", "unknown-array"):
            table[name] = column.astype(object).map(str, na_action="ignore")
    return table


def _delimited(table: pd.DataFrame, path: Path, *, separator: str) -> None:
    table = table.rename(columns=_guarded)
    plain = all(name.isascii() for name in table) and not "".join(table).startswith("ID")
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        texts = [value for value in table[name].dropna().unique() if isinstance(value, str)]
        plain = plain and all(text.isascii() for text in texts)
        if guards := {text: _guarded(text) for text in texts if _FORMULA.match(text)}:
            column = table[name].astype(object)
            table[name] = column.mask(column.isin(guards), column.map(guards))
    # Excel needs the byte-order mark to see UTF-8, and to not take a file that starts "ID" for
    # another format. Other programs do better without it. With CR LF ending the lines, a value
    # that holds either is quoted.
    encoding = "utf-8" if plain else "utf-8-sig"
    table.to_csv(path, sep=separator, index=False, encoding=encoding, lineterminator="\r\n")


def _guarded(text: str) -> str:
    return f"'{text.lstrip()}" if _FORMULA.match(text) else text


def _workbook(table: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(table) > _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"{path.name}: a worksheet cannot hold {len(table):,} rows of {table.shape[1]:,} "
            "columns. Write .csv or .parquet."
        )
    options = {"constant_memory": True, "remove_timezone": True, "tmpdir": str(path.parent)}
    options |= {"strings_to_formulas": False, "default_date_format": "yyyy-mm-dd"}
    columns = [_cell_values(table[name], path) for name in table]
    try:
        with xlsxwriter.Workbook(path, options) as book:
            sheet, bold = book.add_worksheet("Table"), book.add_format({"bold": True})
            sheet.freeze_panes(1, 0)
            for place, (name, values) in enumerate(zip(table, columns, strict=True)):
                longest = max(len(str(value)) for value in [name, *values[:200]])
                sheet.set_column(place, place, min(max(longest + 2, 11), 40))
                sheet.write_string(0, place, name, bold)
            for row, cells in enumerate(zip(*columns, strict=True), start=1):
                for place, value in enumerate(cells):
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    write(row, place, value)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from None


def _cell_values(column: pd.Series, path: Path) -> list[object]:
    """Python values, as text where a cell could not hold them exactly."""

    def cell(value: object) -> object:
        if isinstance(value, str) and len(value) > _CELL_LENGTH:
            raise InputError(
                f"{path.name}: column {column.name!r} has text longer than a cell can hold. "
                "Write .csv or .parquet."
            )
        inexact = (  # a spreadsheet has no infinity, keeps 15 digits, and counts days from 1900
            (isinstance(value, float) and np.isinf(value))
            or (isinstance(value, int) and abs(value) >= 10**15)
            or getattr(value, "year", 1901) <= 1900
        )
        return str(value) if inexact else value

    return [cell(value) for value in column.astype(object).where(column.notna(), None).tolist()]


def _parquet(table: pd.DataFrame, path: Path) -> None:
    table.to_parquet(path, index=False)


def _geopackage(table: pd.DataFrame, path: Path) -> None:
    for name in table.select_dtypes("category"):
        table[name] = table[name].astype(object).infer_objects()
    write_layer(table, path, re.sub(r"^gpkg|\W", "_", path.stem), "GPKG")


def write_layer(frame: pd.DataFrame, path: Path, name: str, driver: str) -> None:
    """Write a table, with or without shapes, through one of GDAL's drivers.

    GDAL passes over some failed writes. So GeoJSON and FlatGeobuf are made in memory and saved by
    Python, which does not, and the other formats are checked once they are written.
    """
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if len(clashing := frame.columns[frame.columns.str.casefold().duplicated(keep=False)]):
        raise InputError(
            f"Cannot write {path.name}: the columns {listing(clashing)} have one name in a layer, "
            "where letter case does not count. Rename one."
        )
    options: dict[str, object] = {"layer": name, "driver": driver}
    if driver == "GPKG":
        # GDAL takes a column called fid for its own row number, and reorders or refuses the rows.
        taken = {label.casefold() for label in frame.columns}
        options |= {"FID": _unused("fid", taken), "GEOMETRY_NAME": _unused("geom", taken)}
        options["VERSION"] = "1.2"  # older QGIS warns of anything later
    elif driver == "FlatGeobuf":
        options["SPATIAL_INDEX"] = "NO"  # the index would reorder the rows
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Normalized/laundered")
            if driver in ("GeoJSON", "FlatGeobuf"):
                pyogrio.write_dataframe(frame, memory := io.BytesIO(), **options)
                path.write_bytes(memory.getbuffer())
                return
            pyogrio.write_dataframe(frame, path, **options)
    except (DataSourceError, DataLayerError) as error:
        raise InputError(
            f"Cannot write {path.name}: {str(error).rstrip('.')}. Check the free space on the "
            "disk, or write a GeoPackage, which holds any mix of shapes and columns."
        ) from None
    is_whole = _is_whole_geopackage if driver == "GPKG" else _is_whole_shapefile
    if not is_whole(frame, path, name):
        raise OSError(f"{path.name} was not written whole. Check the free space on the disk")


def _is_whole_geopackage(frame: pd.DataFrame, path: Path, name: str) -> bool:
    """Whether the database is sound, and holds every row, its description and its spatial index."""
    import sqlite3

    def first(query: str, *values: str) -> object:
        return (database.execute(query, values).fetchone() or [None])[0]

    def rows(table: str) -> object:
        return first('SELECT count(*) FROM "{}"'.format(table.replace('"', '""')))

    try:
        with closing(sqlite3.connect(path)) as database:
            whole = first("PRAGMA quick_check") == "ok" and rows(name) == len(frame)
            whole = whole and bool(first("SELECT 1 FROM gpkg_contents WHERE table_name = ?", name))
            if whole and getattr(frame, "active_geometry_name", None):
                query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
                drawn = (~frame.geometry.isna() & ~frame.geometry.is_empty).sum()
                whole = rows(f"rtree_{name}_{first(query, name)}_rowid") == drawn
            return whole
    except sqlite3.Error:
        return False


def _is_whole_shapefile(frame: pd.DataFrame, path: Path, name: str) -> bool:
    """Whether each part has the length that its header gives, and the text parts their ends."""
    parts = shapefiles.parts_of(path)
    if {".shp", ".shx", ".dbf", ".cpg", *([".prj"] if frame.crs else [])} - {*parts}:
        return False
    sizes, shapes, rows = shapefiles.stated_in(parts)
    sizes[".dbf"] += 1  # GDAL's end-of-file mark
    prj = parts[".prj"].read_bytes() if ".prj" in parts else b"[]"
    return (
        rows == len(frame) == shapes
        and all(parts[suffix].stat().st_size == size for suffix, size in sizes.items())
        and parts[".cpg"].read_bytes() == b"UTF-8"
        and prj.count(b"[") == prj.count(b"]") > 0
    )


def _unused(label: str, taken: set[str]) -> str:
    while label in taken:
        label += "_"
    return label


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": partial(_delimited, separator=","),
    ".tsv": partial(_delimited, separator="\t"),
    ".txt": partial(_delimited, separator="\t"),
    ".xlsx": _workbook,
    ".parquet": _parquet,
    ".gpkg": _geopackage,
}
