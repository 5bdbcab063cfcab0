"""Formats whose columns already have types: Parquet, Stata, DBF and GeoPackage."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from geo.core.errors import InputError, listing, suggestion
from geo.core.overwriting import note_contents
from geo.tables import shapefiles
from geo.tables.cells import from_texts
from geo.tables.columns import as_dates, is_date_name
from geo.tables.header import distinct_names
from geo.tables.reading import Reading


def read_stored(kind: str, reading: Reading) -> pd.DataFrame:
    """A "parquet", "stata" or "layer" file, with tidy names and 64-bit numbers."""
    read = {"parquet": _parquet, "stata": _stata, "layer": _layer}[kind]
    try:
        table = read(reading)
    except InputError:
        raise
    except (ValueError, OSError, RuntimeError, LookupError, struct.error, StopIteration) as error:
        raise reading.error(
            f"cannot read this file ({str(error).partition(chr(10))[0]}). It may be damaged or cut "
            "short; export it again."
        ) from None
    table.columns = distinct_names([str(label) for label in table.columns], reading)
    columns = {name: _column(table[name], reading, tidy=kind != "parquet") for name in table}
    return pd.DataFrame(columns)


def _parquet(reading: Reading) -> pd.DataFrame:
    table = pd.read_parquet(reading.path)
    return table.reset_index(drop=all(name is None for name in table.index.names))


def _stata(reading: Reading) -> pd.DataFrame:
    """Value labels replace the codes only in a column where every code has its own."""
    table = pd.read_stata(reading.path, convert_categoricals=False)
    for name in table.select_dtypes("number") if _has_labels(reading) else ():
        try:
            labelled = pd.read_stata(reading.path, columns=[name])[name]
        except ValueError:  # two codes share a label
            continue
        if pd.api.types.infer_dtype(labelled.astype(object), skipna=True) == "string":
            table[name] = labelled.cat.as_unordered()
    return table


def _has_labels(reading: Reading) -> bool:
    with pd.read_stata(reading.path, iterator=True) as reader:
        return bool(reader.value_labels())


def _layer(reading: Reading) -> pd.DataFrame:
    import pyogrio

    layers = [str(name) for name, _ in pyogrio.list_layers(reading.path) if name != "layer_styles"]
    note_contents(reading.path, layers if layers[1:] else [])
    if reading.sheet is not None:
        named = [name for name in layers if name.casefold() == reading.sheet.casefold()]
        if not named:
            hint = suggestion(reading.sheet, layers)
            raise reading.error(f"there is no layer {reading.sheet!r}. {hint}")
        layers = named[:1]
    if len(layers) != 1:
        raise reading.error(
            f"the file has {len(layers)} layers: {listing(layers, most=10)}. Choose one by adding "
            "'|layer=NAME' to the path."
        )
    reading.notes.append(f"layer {layers[0]!r}")
    options = {"layer": layers[0], "read_geometry": False, "fid_as_index": True}
    if reading.path.suffix.lower() == ".geojson":
        options["DATE_AS_STRING"] = "YES"
    key = pyogrio.read_info(reading.path, layer=layers[0])["fid_column"] or "fid"
    table = pyogrio.read_dataframe(reading.path, encoding=_encoding(reading), **options)
    table = table.rename_axis(key)
    return with_key(dates_by_name(table) if "DATE_AS_STRING" in options else table, [reading.id])


def with_key(table: pd.DataFrame, wanted: Iterable[object]) -> pd.DataFrame:
    """A layer whose index is its own key, with that as first column if it is among the `wanted`."""
    key = str(table.index.name).casefold()
    asked = key in (str(name).strip().casefold() for name in wanted if name is not None)
    return table.reset_index(drop=not asked or key in (str(c).casefold() for c in table.columns))


def dates_by_name(table: pd.DataFrame) -> pd.DataFrame:
    """JSON has no dates, so its text becomes dates only in columns that are named for them."""
    for name in filter(is_date_name, table.columns):
        if pd.api.types.infer_dtype(table[name]) == "string":
            with suppress(ValueError):
                if table[name].dropna().str.match(r"\d{4}-\d\d-\d\d").all():
                    table[name] = pd.to_datetime(table[name], format="ISO8601")
    return table


def _encoding(reading: Reading) -> str | None:
    path = reading.path
    if path.suffix.lower() in (".dbf", ".shp") and ".dbf" in (parts := shapefiles.parts_of(path)):
        return shapefiles.encoding_of(parts, reading.encoding, str(path))
    return reading.encoding


def _column(column: pd.Series, reading: Reading, *, tidy: bool) -> pd.Series:
    plain_integers = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    if plain_integers and column.dtype.itemsize < 8:
        column = column.astype(np.int64)
    elif column.dtype == np.float32:  # by its digits, so that 5.9 does not become 5.900000095
        digits = pa.array(column).cast(pa.string())
        column = digits.cast(pa.float64()).to_pandas().rename(column.name)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "decimal":
        column = column.astype(float)
    elif kind == "string" and (tidy or reading.dates):
        cells = from_texts(column.astype(object).where(column.notna(), None).tolist())
        dates = as_dates(str(column.name), cells, reading) if reading.dates else None
        column = cells.to_pandas() if dates is None else dates
    if reading.missing:
        numbers = pd.to_numeric(pd.Series(reading.missing), errors="coerce").dropna()
        column = column.mask(column.isin([*reading.missing, *numbers]))
    return column
