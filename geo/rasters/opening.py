"""Open whatever a caller has as a raster: a path, tiles, a dataset, a DataArray or a Raster."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

import numpy as np
from pyproj import CRS
from rasterio.io import DatasetReaderBase

from geo.core.errors import InputError, listing, plural, warn
from geo.core.overwriting import note_inputs
from geo.core.source import Source
from geo.rasters import sources
from geo.rasters.bands import Band, Bands, band_names, pick_bands
from geo.rasters.dates import Date, dates_of, decimal_year
from geo.rasters.encoding import Encoding
from geo.rasters.formats.cf import bands_of_xarray
from geo.rasters.formats.datasets import bands_at, bands_of_dataset
from geo.rasters.grid import CrsLike, Grid, crs_name, parse_crs, same_crs, vertical_unit
from geo.rasters.joining import file_name, joined_bands
from geo.rasters.raster import Raster, check_numeric
from geo.rasters.stores import among_many_files, north_up

if TYPE_CHECKING:
    import xarray

#: A path with options, a rasterio dataset, an xarray object, a Raster, or a list of them as tiles.
RasterLike: TypeAlias = Union[
    str,
    os.PathLike[str],
    Raster,
    DatasetReaderBase,
    "xarray.DataArray",
    "xarray.Dataset",
    Sequence["RasterLike"],
]
#: One raster, which may have dated bands, or a raster for each date.
DatedRasters: TypeAlias = RasterLike | Mapping[Any, RasterLike]
Nodata: TypeAlias = float | str | Sequence[float] | None
Chosen: TypeAlias = Sequence[int | str] | None


def open_raster(
    source: RasterLike,
    *,
    band: int | str | None = None,
    nodata: Nodata = None,
    crs: CrsLike | None = None,
    variable: str | None = None,
    unit: str | None = None,
    overlap: str | None = None,
    resample: str | None = None,
) -> Raster:
    """Open one band of a raster, or of many tiles as one raster.

    Each option may also follow the path, as in ``rain.nc|band=2``. No cell is read yet.

    Parameters
    ----------
    source : path, list, rasterio dataset, xarray object or Raster
        Any raster that GDAL reads, zipped or not, on disk or at an http(s) address. A folder, a
        pattern or a list is a set of tiles.
    band : int or str, optional
        A number from 1, a band's name or its date. The default is the first band, with a warning
        if there are others.
    nodata : float, list of float or "tagged", optional
        Stored values that are missing, besides those that the file tags. Usual markers such as
        -9999 are missing too, with a warning, unless this is ``"tagged"``.
    crs : str, int or pyproj.CRS, optional
        The coordinate reference system, if the file has none or a wrong one.
    variable : str, optional
        The variable of a NetCDF file or a Dataset, or the raster in a GeoPackage.
    unit : str, optional
        The unit of the values, such as ``"ft"``, if the file has none or a wrong one.
    overlap : {"first", "sum"}, optional
        What a cell holds where several tiles have data. The default is the first tile's value,
        with a warning if the others differ.
    resample : {"nearest"}, optional
        Read tiles whose cells do not line up on the grid of the finest.

    Returns
    -------
    Raster
        The band, north-up.

    Examples
    --------
    >>> import geo
    >>> with geo.open_raster("sample_rasters/cities/elevation.tif") as heights:
    ...     heights.read().shape == heights.grid.shape
    True
    """
    stated = {"crs": crs, "variable": variable, "unit": unit}
    stated |= {"overlap": overlap, "resample": resample}
    request = _Request(None if band is None else [band], (nodata,), stated)
    return _first_of(_open(source, request))


def open_bands(source: DatedRasters, bands: Chosen = None) -> dict[str, Raster]:
    """Some bands of a raster, or all but its alpha band, by their names (b1, b2... if unnamed).

    The dates of a mapping, or of a path with ``{year}`` in it, are bands too.
    """
    return _open(source, _Request(bands))


def open_dates(source: DatedRasters) -> dict[Date | None, Raster]:
    """A raster for each date, earliest first. A raster without dates has the one key None."""
    bands = open_bands(source)
    dates = band_dates(source, bands) if len(bands) > 1 or names_dates(source) else None
    if dates is None:
        return {None: _first_of(bands)}
    dated = sorted(zip(dates, bands.values(), strict=True), key=lambda pair: decimal_year(pair[0]))
    return dict(dated)


def band_dates(source: DatedRasters, bands: Mapping[str, Raster]) -> list[Date] | None:
    """The date of each of the `bands` of `source`, or None if they have none."""
    if not names_dates(source):
        return dates_of(list(bands))
    keys: Iterable[Any] = source if isinstance(source, Mapping) else ()
    stated = {str(date): date for date in keys}
    return [int(band) if band.isdecimal() else stated.get(band, band) for band in bands]


def names_dates(source: DatedRasters) -> bool:
    """Whether the caller has said that the raster is dated, even if it has only one date."""
    if isinstance(source, str | os.PathLike):
        return sources.YEAR in os.fspath(source) or "dates" in sources.split_options(source)[1]
    return isinstance(source, Mapping) and not hasattr(source, "dims")


def first_band(source: DatedRasters) -> Raster:
    """A raster's first band, for when only its grid or its outline matters."""
    return next(iter(open_bands(source).values()))


def grid_of(like: RasterLike | Grid) -> Grid:
    """`like` if it is a grid, and otherwise the grid of that raster."""
    if isinstance(like, Grid):
        return like
    with first_band(like) as raster:
        return raster.grid


@dataclass(frozen=True)
class _Request:
    """What the caller has said of a raster. The options after a path win over keywords."""

    bands: Chosen = None
    nodata: tuple[Nodata, ...] = ()
    stated: Mapping[str, object] = field(default_factory=dict)

    def after(self, options: Mapping[str, str]) -> _Request:
        bands = [options["band"]] if "band" in options else self.bands
        return _Request(bands, (*self.nodata, options.get("nodata")), {**self.stated, **options})

    def text(self, option: str) -> str | None:
        value = self.stated.get(option)
        return None if value is None else str(value).strip()


def _first_of(bands: dict[str, Raster]) -> Raster:
    first = next(iter(bands.values()))
    if len(bands) > 1:
        one_file = len({file_name(raster) for raster in bands.values()}) == 1
        name = file_name(first) if one_file else f"The series that starts with {first.name}"
        warn(
            f"{name} has {len(bands):,} bands ({listing(bands)}), and the first was read. Choose "
            "one with |band= after the path."
        )
    return first


def _open(source: DatedRasters, request: _Request) -> dict[str, Raster]:
    if isinstance(source, Raster):
        note_inputs(source.source_files)
        return {"b1": _reopened(source, request)}
    if isinstance(source, str | os.PathLike):
        return _open_text(os.fspath(source), request)
    if hasattr(source, "read_masks"):
        found = bands_of_dataset(source)
    elif hasattr(source, "dims") and hasattr(source, "coords"):
        found = bands_of_xarray(cast("xarray.DataArray", source), request.text("variable"))
    elif isinstance(source, Mapping):
        return _open_dated(source, request)
    elif isinstance(source, Iterator | set):  # such as Path.glob gives, in no set order
        return _open(sorted(source, key=str), request)
    elif isinstance(source, list | tuple) and source:
        every = replace(request, bands=None)
        tiles = [_open(tile, every) for tile in source]
        names = [next(iter(bands.values())).name for bands in tiles]
        name = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"
        return pick_bands(_joined(tiles, name, request), request.bands, name)
    else:
        raise InputError(
            f"This {type(source).__name__} is not a raster. Give a path, a list of tiles, a "
            "rasterio dataset or an xarray DataArray, or place an array on a grid with "
            "geo.Raster.from_array(values, grid)."
        )
    return pick_bands(_rasters(found, request), request.bands, found.name)


def _open_dated(dated: Mapping[Any, Any], request: _Request) -> dict[str, Raster]:
    if not dated or len({decimal_year(date) for date in dated}) < len(dated):
        raise InputError("Give one raster for each date, as in {2000: 'a.tif', 2020: 'b.tif'}.")
    named = {str(date): source for date, source in dated.items()}
    one = replace(request, bands=None)
    chosen = pick_bands(named, request.bands, "The set of dates")
    return {date: _first_of(_open(source, one)) for date, source in chosen.items()}


def _open_text(text: str, request: _Request) -> dict[str, Raster]:
    if sources.YEAR in text:
        return _open_dated(sources.by_year(text), request)
    places, options = sources.split_options(text)
    files, request = sources.tiles_named(text), request.after(options)
    with among_many_files() if len(files) > 1 else nullcontext():
        found = [bands for file in files for bands in bands_at(file, _variable(file, request))]
    tiles = [_rasters(bands, request) for bands in found]
    if listed := sources.is_list(text):
        name = f"{found[0].name} and {len(found) - 1:,} more"
    else:
        name = found[0].name if len(found) == 1 else Source.parse(places).label
    bands = _joined(tiles, name, request, searched=not listed and not request.text("overlap"))
    if stated := request.text("dates"):
        dates = stated.replace(",", " ").split()
        if len({decimal_year(date) for date in dates}) != len(bands) or len(dates) != len(bands):
            raise InputError(
                f"{name} has {plural(len(bands), 'band')}, so dates={stated} does not fit. Give "
                "each band one date of its own."
            )
        bands = dict(zip(dates, bands.values(), strict=True))
    kept = {key: str(value) for key, value in request.stated.items() if value is not None}
    if nodata := [str(word) for one in request.nodata if one is not None for word in np.ravel(one)]:
        kept["nodata"] = ",".join(nodata)
    for number, (label, raster) in enumerate(bands.items(), start=1):
        spelt = kept | {"band": str(number)} if len(bands) > 1 else kept
        bands[label] = replace(raster, source=sources.with_options(places, spelt))
    return pick_bands(bands, request.bands, name)


def _variable(file: Source, request: _Request) -> str | None:
    """In an archive that holds no NetCDF file, `variable` has chosen the member."""
    packed = "member" in file.options and not file.name.name.lower().endswith(sources.NETCDF)
    return file.options.get("variable") if packed else request.text("variable")


def _joined(
    tiles: list[dict[str, Raster]], name: str, request: _Request, *, searched: bool = False
) -> dict[str, Raster]:
    overlap, resample = request.text("overlap"), request.text("resample")
    return joined_bands(tiles, name, overlap=overlap, resample=resample, searched=searched)


def _rasters(found: Bands, request: _Request) -> dict[str, Raster]:
    note_inputs(found.files)
    crs = _settle_crs(found, request.stated.get("crs"))
    rasters = [_raster(found, band, crs, request) for band in found.bands]
    return dict(zip(band_names(found.bands), rasters, strict=True))


def _raster(found: Bands, band: Band, crs: CRS, request: _Request) -> Raster:
    name = found.name if len(found.bands) == 1 else f"{found.name} (band {band.number})"
    check_numeric(band.dtype, name)
    store, grid = north_up(band.store, crs, found.transform, found.shape, name)
    stated_crs = request.stated.get("crs") or found.crs
    return Raster(
        name,
        grid,
        band.dtype,
        store,
        _with_nodata(band.encoding, request.nodata, name),
        band.block_shape,
        unit=request.text("unit") or band.unit or vertical_unit(stated_crs),
        source_files=found.files,
        _tags=found.tags,
    )


def _reopened(raster: Raster, request: _Request) -> Raster:
    if request.bands is not None and list(request.bands) != [1]:
        raise InputError(f"{raster.name} is one band already. Choose the band when you open it.")
    if (crs := request.stated.get("crs")) is not None:
        grid = raster.grid
        store, grid = north_up(raster._store, crs, grid.transform, grid.shape, raster.name)
        raster = replace(raster, grid=grid, _store=store, source=None)
    if any(nodata is not None for nodata in request.nodata):
        encoding = _with_nodata(raster._encoding, request.nodata, raster.name)
        raster = replace(raster, _encoding=encoding, source=None)
    return replace(raster, unit=unit) if (unit := request.text("unit")) else raster


def _with_nodata(encoding: Encoding, stated: tuple[Nodata, ...], name: str) -> Encoding:
    for nodata in stated:
        if nodata is None:
            continue
        words = nodata.lower().split(",") if isinstance(nodata, str) else np.ravel(nodata).tolist()
        try:
            values = [float(word) for word in words if str(word).strip() != "tagged"]
        except ValueError:
            raise InputError(
                f"{name}: nodata={nodata!r} is not valid. Give numbers with commas between them, "
                "or the word tagged."
            ) from None
        encoding = replace(encoding, nodata=(*encoding.nodata, *values))
        if len(values) < len(words):
            encoding = replace(encoding, guess=False, confirmed=True)
    return encoding


def _settle_crs(found: Bands, stated: CrsLike | None) -> CRS:
    if stated is None:
        if found.crs is None:
            t, (height, width) = found.transform, found.shape
            furthest_x = max(abs(t.c), abs(t.c + t.a * width))
            furthest_y = max(abs(t.f), abs(t.f + t.e * height))
            in_degrees = furthest_x <= 361 and furthest_y <= 91
            example = "EPSG:4326 for longitude and latitude" if in_degrees else "EPSG:<its code>"
            raise InputError(
                f"{found.name} has no coordinate reference system (CRS). State it after the "
                f"path, or as crs= in geo.open_raster: |crs={example}."
            )
        return parse_crs(found.crs)
    crs = parse_crs(stated)
    if found.crs is not None and not same_crs(crs, own := parse_crs(found.crs)):
        warn(
            f"{found.name} says that it is in {crs_name(own)}, and was read as {crs_name(crs)} as "
            "you stated. Its coordinates were not converted."
        )
    return crs
