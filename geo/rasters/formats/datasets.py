"""Find the raster in a file or a rasterio dataset, and describe its bands."""

from __future__ import annotations

import os
import re
import secrets
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from geo.core.atomic import scratch_folder
from geo.core.errors import InputError, listing, suggestion
from geo.core.fetching import ask_once, members, settled
from geo.core.memory import require_memory
from geo.core.overwriting import note_untraceable
from geo.core.source import Source
from geo.rasters import remote
from geo.rasters.bands import Band, Bands
from geo.rasters.formats import cf, integrity
from geo.rasters.formats.copies import Copy, is_vrt
from geo.rasters.sources import in_archive, is_archive
from geo.rasters.stores import ArrayStore, BandReader, DatasetStore, FileStore, Handles, Store

#: GDAL describes these inside an archive without unpacking them.
_READ_IN_PLACE = (".tif", ".tiff", ".hgt", ".vrt")
#: These drivers take their cells from other files or from servers, which may do so in turn.
_VIRTUAL = ("VRT", "GTI", "WMS", "WMTS", "WCS", "STACIT")


def bands_at(source: Source, variable: str | None) -> list[Bands]:
    """The bands of one file. An archive at an address gives those of each raster in it."""
    if source.address:
        return _bands_at_address(settled(source), variable)
    path, member = source.path, source.options.get("member")
    whole = Path(os.path.abspath(path))
    if member is None and path.suffix.lower() != ".gz":
        return [_bands_of_file(whole, str(path), variable)]
    copy = Copy(whole, member, (whole.stat().st_mtime_ns, whole.stat().st_size))
    if packed := _address_in_place(whole, member):
        address, compressed = packed
        found = _described(Handles(address, copy=copy if compressed else None), source.label)
    else:
        found = _bands_of_copy(copy, source.label, variable)
    return [replace(found, files=(whole,))]


def bands_of_dataset(dataset: DatasetReader) -> Bands:
    """The bands of the caller's open dataset."""
    name = str(dataset.name)
    if dataset.closed:
        raise InputError(f"The dataset {name} is closed. Give its path, or keep it open.")
    if type(dataset) is DatasetReader and os.path.isfile(name):
        integrity.check_complete(dataset, Path(name), name)
        handles = Handles(os.path.abspath(name), dict(dataset.options))
        with _opened(handles, name) as again:
            if again.shape == dataset.shape:  # it would not be, for an overview
                found = _describe(dataset, name, partial(FileStore, handles))
                return replace(found, files=_files_of(dataset, Path(handles.address)))
    return _describe(dataset, name, partial(DatasetStore, dataset))


def _bands_at_address(source: Source, variable: str | None) -> list[Bands]:
    address = str(source.address)
    note_untraceable()
    if not is_archive(source.path) and (settings := ask_once(remote.range_settings, address)):
        with suppress(InputError):  # a server that GDAL cannot read from may allow a download
            return [_described(Handles(remote.by_window(address), settings=settings), source.label)]
    copy = Copy(address, version=secrets.token_hex(8))
    path = Path(copy())
    if not is_archive(path) and not zipfile.is_zipfile(path):
        return [_bands_of_copy(copy, source.label, variable)]
    inside = in_archive(source, members(path))
    if not inside:
        raise InputError(f"{source.label} holds no raster. Check the address.")
    return [
        _bands_of_copy(copy.inner(one.options["member"]), one.label, one.options.get("variable"))
        for one in inside
    ]


def _address_in_place(path: Path, member: str | None) -> tuple[str, bool] | None:
    """GDAL's address of a packed raster, and whether a plain copy would be quicker to read."""
    if not (member or path.stem).lower().endswith(_READ_IN_PLACE):
        return None
    if member is None:
        return f"/vsigzip/{path}", True
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as archive:
        method = archive.getinfo(member).compress_type
        if method not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            plain = method == zipfile.ZIP_STORED or member.lower().endswith(".vrt")
            return f"/vsizip/{path}/{member}", not plain
    return None


def _bands_of_copy(copy: Copy, name: str, variable: str | None) -> Bands:
    if copy().lower().endswith(".gz"):
        copy = copy.inner()
    return replace(_bands_of_file(Path(copy()), name, variable, copy), files=())


def _bands_of_file(path: Path, name: str, variable: str | None, copy: Copy | None = None) -> Bands:
    text = _scanned(path, name)
    if text is not None and text.fault is not None:
        return replace(_bands_of_untidy_text(path, name), files=(path,))
    # GDAL would round an ASCII grid's decimals, and its large integers, to 32 bits.
    options = {"DATATYPE": "Float64"} if text is not None and not text.whole else {}
    downloaded_vrt = copy is not None and isinstance(copy.origin, str) and is_vrt(path)
    handles = Handles(str(path), options, remote.gdal_settings() if downloaded_vrt else {}, copy)
    with _opened(handles, name) as outer:
        integrity.check_complete(outer, path, name)
        files, inner = _files_of(outer, path), _subdataset(outer, variable, name)
        if outer.driver == "netCDF":  # it takes a range in unpacked units for packed ones
            handles.options["HONOUR_VALID_RANGE"] = "NO"
        if inner is None:
            return replace(_describe(outer, name, partial(FileStore, handles)), files=files)
    handles.subdataset = inner.replace(str(path), "{path}")
    return replace(_described(handles, name), files=files)


def _described(handles: Handles, name: str) -> Bands:
    with _opened(handles, name) as dataset:
        return _describe(dataset, name, partial(FileStore, handles))


def _files_of(dataset: DatasetReader, path: Path) -> tuple[Path, ...]:
    """The file, and those that a virtual raster or a header refers to."""
    others = [] if dataset.driver == "GTiff" else filter(os.path.exists, dataset.files)
    return tuple(dict.fromkeys([path, *(Path(os.path.abspath(file)) for file in others)]))


def _scanned(path: Path, name: str) -> integrity.Scan | None:
    if path.suffix.lower() in _READ_IN_PLACE or path.is_dir():
        return None
    try:
        with open(path, "rb") as stream:
            return integrity.scan(stream)
    except OSError as error:
        raise InputError(
            f"{name} cannot be read: it is truncated, damaged or locked ({error}). Copy or "
            "download it again."
        ) from None


def _bands_of_untidy_text(path: Path, name: str) -> Bands:
    """An ASCII grid that GDAL can read only from a corrected copy, which is then held in memory."""
    with scratch_folder() as folder:
        copy = integrity.tidied_copy(path, folder)
        if (text := _scanned(copy, name)) is not None and text.fault is not None:
            raise integrity.refusal(name, text.fault)
        with _opened(Handles(str(copy), {"DATATYPE": "Float64"}), name) as dataset:
            require_memory(
                8.0 * dataset.width * dataset.height,
                job=f"Correcting the text of {name}",
                instead="Export it again as a GeoTIFF.",
            )
            return _describe(dataset, name, lambda _: ArrayStore(dataset.read(1)))


@contextmanager
def _opened(handles: Handles, name: str) -> Iterator[DatasetReader]:
    with handles.configured():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = handles.open(handles.address)
        except (RasterioError, UnicodeDecodeError) as error:
            raise handles.unreachable(name) or InputError(
                f"{name} cannot be opened as a raster: it is truncated, damaged or another kind "
                f"of file ({error}). Give a GeoTIFF, an ASCII grid, a NetCDF file or a VRT."
            ) from None
        with dataset:
            yield dataset


def _subdataset(dataset: DatasetReader, variable: str | None, name: str) -> str | None:
    """The address of the chosen variable, or None if the dataset is that variable."""
    if dataset.count:
        if variable is not None:
            own = dataset.tags(1).get("NETCDF_VARNAME") or dataset.tags().get("IDENTIFIER")
            if own is None:
                raise InputError(
                    f"{name} has bands, not variables. Choose one with |band= instead."
                )
            _choose({own: ""}, variable, name)
        return None
    tags = dataset.tags(ns="SUBDATASETS")
    found = {v.rsplit(":", 1)[-1].strip("/"): v for k, v in tags.items() if k.endswith("_NAME")}
    grids = {k: v for k, v in found.items() if not k.endswith(("_bnds", "_bounds"))}
    if not grids:
        raise InputError(f"{name} holds no grid of cells. Give a raster file.")
    return _choose(grids, variable, name)


def _choose(addresses: dict[str, str], variable: str | None, name: str) -> str:
    if variable is None:
        if len(addresses) > 1:
            raise InputError(
                f"{name} holds several rasters: {listing(addresses, most=12)}. Choose one after "
                f"the path, as in |variable={next(iter(addresses))}."
            )
        return next(iter(addresses.values()))
    close = [key for key in addresses if key.casefold() == variable.strip().casefold()]
    if variable not in addresses and len(close) != 1:
        raise InputError(f"{name} has no variable {variable!r}. {suggestion(variable, addresses)}")
    return addresses[variable if variable in addresses else close[0]]


def _describe(dataset: DatasetReader, name: str, store_for: Callable[[BandReader], Store]) -> Bands:
    declared = None
    if dataset.driver in _VIRTUAL:
        note_untraceable()
    if dataset.driver == "netCDF":
        misplaced, declared = cf.netcdf_variable(dataset, name)
        if misplaced:
            return misplaced
    if dataset.transform.is_identity and (dataset.crs is None or dataset.driver == "netCDF"):
        raise InputError(
            f"{name} does not say where its cells lie, or they are unevenly spaced. Restore its "
            "world file, or georeference or warp it to a regular grid first."
        )
    roles = dataset.colorinterp if dataset.count > 1 else ()
    alpha = next((n for n, role in enumerate(roles[1:], 2) if role == ColorInterp.alpha), None)
    described = zip(
        dataset.indexes,
        dataset.dtypes,
        cf.time_steps(dataset) or dataset.descriptions,
        dataset.mask_flag_enums,
        dataset.block_shapes,
        dataset.units,
        zip(dataset.nodatavals, dataset.scales, dataset.offsets, strict=True),
        strict=True,
    )
    bands = []
    for number, dtype, label, flags, blocks, unit, (nodata, scale, offset) in described:
        if number != alpha:
            plain = {MaskFlags.all_valid, MaskFlags.alpha} & set(flags)
            masked = not plain and flags != [MaskFlags.nodata]
            store = store_for(BandReader(name, number, masked, alpha, blocks))
            stored = np.dtype("complex64" if dtype == "complex_int16" else dtype)
            tags = cf.attributes_in_tags(dataset, number) if declared is None else declared
            encoding = cf.encoding_of(tags, stored, scale, offset, nodata)
            unit = unit or cf.unit_of(tags)
            bands.append(Band(number, label, stored, store, encoding, blocks, unit))
    crs = dataset.crs or _implied_crs(dataset)
    return Bands(name, crs, dataset.transform, dataset.shape, bands, tags=dataset.tags())


def _implied_crs(dataset: DatasetReader) -> str | None:
    """NetCDF files seldom name a CRS, but their axes say that they are longitude and latitude."""
    if dataset.driver != "netCDF":
        return None
    tags = {key.lower(): value.lower() for key, value in dataset.tags().items()}
    in_degrees = any(
        key.startswith(("lon#", "longitude#"))
        or (key.endswith("#units") and re.fullmatch(r"degrees?_?e(ast)?", value))
        for key, value in tags.items()
    )
    return "EPSG:4326" if in_degrees else None
