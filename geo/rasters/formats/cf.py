"""The CF conventions of NetCDF files and xarray objects: axes, dates and invalid cells.

Axes are found by name, never by position.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from rasterio.io import DatasetReader

from geo.core.errors import InputError, listing, suggestion
from geo.rasters.bands import Band, Bands
from geo.rasters.dates import dates_of, time_labels
from geo.rasters.encoding import Encoding
from geo.rasters.stores import ArrayStore

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Attributes = Mapping[str, Any]

_LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north"}
_X = _LONGITUDE | {"x", "easting", "projection_x_coordinate"}
_Y = _LATITUDE | {"y", "northing", "projection_y_coordinate"}
_FILLS = ("_FillValue", "missing_value", "nodata", "nodatavals")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def bands_of_xarray(
    source: DataArray | Dataset, variable: str | None, name: str | None = None
) -> Bands:
    """The bands of a DataArray, or of one variable of a Dataset. A third axis makes the bands."""
    from xarray import Dataset

    array = _variable(source, variable) if isinstance(source, Dataset) else source
    name = name or ("the DataArray" if array.name is None else f"the DataArray {array.name!r}")
    x, y = _axis(array, _X, "x", name), _axis(array, _Y, "y", name)
    extra = [dim for dim in array.dims if dim not in (x, y)]
    steps = [dim for dim in extra if array.sizes[dim] > 1] or [d for d in extra if d == "time"]
    array = array.squeeze([dim for dim in extra if dim not in steps])
    if str(array.attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i":
        array = array.astype(f"u{array.dtype.itemsize}")
    others = [dim for dim in array.dims if dim not in (x, y)]
    if len(others) > 1:
        raise InputError(
            f"{name} has the axes {listing(others)} besides {x} and {y}. Select along all but "
            "one of them first."
        )
    array = array.transpose(*others, y, x)
    layers = list(array) if others else [array]
    labels = _labels(array, others[0]) if others else [None]
    unit, opened = unit_of(array.attrs), array.encoding.get("source")
    files = (Path(opened),) if isinstance(opened, str) else ()
    bands = [
        Band(n, label, array.dtype, ArrayStore(layer.variable), _encoding(array, n - 1), unit=unit)
        for n, (layer, label) in enumerate(zip(layers, labels, strict=True), start=1)
    ]
    shape = array.sizes[y], array.sizes[x]
    mapping = _grid_mapping(array, source)
    crs = mapping.get("crs_wkt") or mapping.get("spatial_ref") or array.attrs.get("crs")
    if crs is None and _words(array, x) & _LONGITUDE and _words(array, y) & _LATITUDE:
        crs = "EPSG:4326"
    transform = Affine.from_gdal(*map(float, str(mapping.get("GeoTransform", "0 " * 6)).split()))
    if not (transform.b or transform.d):  # coordinates can place a grid that is not rotated
        west, across = _spacing(array, x, transform.a, name)
        north, down = _spacing(array, y, transform.e, name)
        transform = Affine(across, 0, west, 0, down, north)
    return Bands(name, crs, transform, shape, bands, files)


def netcdf_variable(dataset: DatasetReader, name: str) -> tuple[Bands | None, Attributes | None]:
    """The bands of a NetCDF variable if GDAL cannot place it, and the variable's attributes.

    GDAL takes the last two axes for y and x whatever they are called, and so would transpose a
    variable that is stored longitude first. It also reports attributes without their types.
    """
    import xarray

    variable = dataset.tags(1).get("NETCDF_VARNAME")
    try:
        source = xarray.open_dataset(dataset.files[0], decode_cf=False, cache=False)
    except (OSError, ValueError, TypeError, ImportError, IndexError):
        return None, None  # a dialect that only GDAL reads
    with source:  # xarray opens the file again when a window is read
        if variable not in source or source[variable].ndim < 2:
            return None, None
        array = source[variable]
        words = [_words(array, dim) for dim in array.dims]
        named = any(said & _X for said in words) and any(said & _Y for said in words)
        usual = words[-1] & _X and words[-2] & _Y and not dataset.transform.is_identity
        return bands_of_xarray(source, variable, name) if named and not usual else None, array.attrs


def attributes_in_tags(dataset: DatasetReader, band: int) -> Attributes:
    """The CF attributes among a band's tags.

    A GeoTIFF made from a NetCDF file keeps its valid range even after rescaling, so only its fill
    values are believed.
    """
    tags = dataset.tags(band)
    found: dict[str, Any] = {key: tags[key] for key in tags if key.lower() in ("unit", "units")}
    own = dataset.driver.startswith(("netCDF", "HDF", "Zarr"))
    for key in tags.keys() & {*_FILLS, *(_LIMITS if own else ())}:
        with suppress(ValueError):
            numbers = np.array(re.findall(r"[^\s{},]+", tags[key]), float)
            whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
            found[key] = numbers.astype(int) if whole else numbers
    return found


def time_steps(dataset: DatasetReader) -> list[str] | None:
    """The date of each band of a NetCDF variable that GDAL has opened, if it has a time axis."""
    if dataset.driver != "netCDF":
        return None
    tags, bands = dataset.tags(), [dataset.tags(band) for band in dataset.indexes]
    for key in bands[0]:
        if (axis := key.removeprefix("NETCDF_DIM_")) != key:
            with suppress(ValueError, KeyError):
                steps = [float(band[key]) for band in bands]
                units, calendar = (tags.get(f"{axis}#{n}", "") for n in ("units", "calendar"))
                labels = time_labels(steps, units, calendar) or [f"{step:g}" for step in steps]
                if dates_of(labels) and ("since" in units or axis.lower() in ("time", "year")):
                    return labels
    return None


def unit_of(attrs: Attributes) -> str | None:
    stated = (value for key, value in attrs.items() if str(key).lower() in ("unit", "units"))
    return next((value for value in stated if isinstance(value, str) and value), None)


def encoding_of(
    attrs: Attributes, dtype: np.dtype, scale: float, offset: float, nodata: float | None = None
) -> Encoding:
    """Every CF mark of invalid cells, for numbers of this `dtype`, `scale` and `offset`."""
    fills = [nodata, *(value for key in _FILLS for value in _numbers(attrs.get(key), dtype))]
    low, high, fractional = _valid_range(attrs, dtype)
    if fractional and dtype.kind != "f" and (scale, offset) != (1, 0):  # in unpacked units
        low, high = sorted(np.rint((np.array([low, high]) - offset) / scale).tolist())
    known = tuple(value for value in fills if value is not None)
    return Encoding(known, scale, offset, valid=(low, high))


def _numbers(value: object, dtype: np.dtype) -> list[float]:
    """An attribute as numbers. Unsigned cells have signed attributes in a classic file."""
    if value is None:
        return []
    given = np.ravel(np.asarray(value))
    if given.dtype.kind == "i" and dtype.kind == "u" and given.itemsize == dtype.itemsize:
        given = given.astype(dtype)
    try:
        return given.astype(float).tolist()
    except (TypeError, ValueError):
        return []


def _valid_range(attrs: Attributes, dtype: np.dtype) -> tuple[float, float, bool]:
    """The lowest and highest valid number, and whether the attributes are floating-point."""
    both, least, most = (_numbers(attrs.get(key), dtype) for key in _LIMITS)
    fractional = any(np.asarray(attrs[key]).dtype.kind == "f" for key in _LIMITS if key in attrs)
    if len(both) == 2:
        return min(both), max(both), fractional
    return max(least, default=-np.inf), min(most, default=np.inf), fractional


def _variable(dataset: Dataset, variable: str | None) -> DataArray:
    grids = [
        key
        for key, array in dataset.data_vars.items()
        if array.ndim >= 2 and not str(key).endswith(("_bnds", "_bounds"))
    ]
    if variable is None and len(grids) != 1:
        raise InputError(f"The Dataset holds the grids [{listing(grids)}]. Pass one of them.")
    if variable is not None and variable not in grids:
        raise InputError(f"The Dataset has no grid {variable!r}. {suggestion(variable, grids)}")
    return dataset[grids[0] if variable is None else variable]


def _words(array: DataArray, dim: Hashable) -> set[str]:
    attrs = array[dim].attrs
    said = [dim, *(attrs.get(key) for key in ("axis", "standard_name", "units"))]
    return {str(word).lower() for word in said}


def _axis(array: DataArray, words: set[str], which: str, name: str) -> Hashable:
    found = [dim for dim in array.dims if _words(array, dim) & words]
    if len(found) != 1 or found[0] not in array.coords:
        raise InputError(
            f"{name} has the axes {listing(array.dims)}, and none is clearly {which} with "
            "coordinates. Name them x and y, or lon and lat, and give each its cell centres."
        )
    return found[0]


def _spacing(array: DataArray, dim: Hashable, stated: float, name: str) -> tuple[float, float]:
    """The first edge and the step of an axis of cell centres."""
    stored = np.asarray(array[dim].values)
    centres = stored.astype(float)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else stated
    rounding = 2 * float(np.spacing(np.abs(stored).max())) if stored.dtype.kind == "f" else 0
    astray = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
    if not step or not astray <= max(abs(step) / 100, rounding):
        raise InputError(
            f"The {dim} coordinates of {name} are not two or more evenly spaced values. Sort "
            "them, or interpolate it to a regular grid first."
        )
    return centres[0] - step / 2, step


def _grid_mapping(array: DataArray, source: DataArray | Dataset) -> Attributes:
    stated = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    holder = getattr(source, "variables", array.coords)
    return next((holder[k].attrs for k in (stated, "spatial_ref", "crs") if k in holder), {})


def _labels(array: DataArray, dim: Hashable) -> list[str | None]:
    if dim == "band" or dim not in array.coords:
        return [None] * array.sizes[dim]
    axis = array[dim]
    if axis.dtype.kind == "M":
        return [str(np.datetime_as_string(value, unit="auto")) for value in axis.values]
    units, calendar = (str(axis.attrs.get(key, "")) for key in ("units", "calendar"))
    dates = time_labels(axis.values, units, calendar) if axis.dtype.kind in "iuf" else None
    return [*(dates or map(str, axis.values))]


def _encoding(array: DataArray, band: int) -> Encoding:
    """What is still to be applied. When xarray decodes, it leaves the valid range as it was."""
    attrs, done = dict(array.attrs), array.encoding

    def factor(each: str, every: str, default: float) -> float:
        return float(attrs[each][band] if each in attrs else attrs.get(every, default))

    if "scale_factor" in done or "add_offset" in done:
        packed = np.dtype(done.get("dtype", array.dtype))
        step, start = float(done.get("scale_factor", 1)), float(done.get("add_offset", 0))
        low, high = encoding_of(attrs, packed, step, start).valid
        slack = 0.5 if packed.kind != "f" else 0
        attrs["valid_range"] = np.array([low - slack, high + slack]) * step + start
    scale, offset = factor("scales", "scale_factor", 1), factor("offsets", "add_offset", 0)
    return encoding_of(attrs, array.dtype, scale, offset)
