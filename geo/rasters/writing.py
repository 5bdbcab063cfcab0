"""Write rasters. A file gets its name only after it has been read back whole."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import ArrayLike, DTypeLike
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window

from geo.core.atomic import check_suffix, staged_file
from geo.core.errors import InputError
from geo.rasters.formats.integrity import block_ends, scan
from geo.rasters.grid import Grid

_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid"}
_CACHE_BYTES = 256 << 20  # or GDAL holds unwritten blocks in up to 5% of the machine's memory


class RasterWriter:
    """Takes the values of a raster a window at a time, from any thread."""

    def __init__(self, dataset: DatasetWriter, grid: Grid, path: Path) -> None:
        self._dataset, self._grid, self._path = dataset, grid, path
        self._lock = threading.Lock()

    def write(
        self, values: ArrayLike, window: Window | None = None, *, band: int | None = None
    ) -> None:
        """Write (rows, columns) to one band, or (bands, rows, columns) to all of them.

        NaN and masked cells become nodata. An integer raster takes the nearest whole numbers.
        """
        dataset = self._dataset
        array = np.asanyarray(values)
        array = array[None] if array.ndim == 2 else array
        bands = list(dataset.indexes) if band is None else [band]
        expected = (len(bands), *self._grid.extent(window)[2:])
        if array.shape != expected:
            raise InputError(
                f"{self._path}: the values have the shape {array.shape}, but the bands, rows and "
                f"columns to write are {expected}. Give one value a cell."
            )
        stored = _encoded(array, np.dtype(dataset.dtypes[0]), dataset.nodata, self._path)
        with self._lock, _writing(self._path):
            dataset.write(stored, bands, window=window)


@contextmanager
def raster_writer(
    path: str | os.PathLike[str],
    grid: Grid,
    *,
    dtype: DTypeLike = "float32",
    nodata: float | None = None,
    bands: int | Sequence[str] = 1,
    tags: Mapping[str, object] | None = None,
    colours: Mapping[int, tuple[int, ...]] | None = None,
    unit: str | None = None,
) -> Iterator[RasterWriter]:
    """Yield a writer for a compressed GeoTIFF or an ASCII grid, published if the block succeeds.

    `bands` is their number or their names, and `colours` maps classes to (red, green, blue).
    The nodata of a floating-point raster is NaN unless it is given.
    """
    target = Path(path)
    driver = check_raster_path(target)
    profile = _profile(grid, np.dtype(dtype), nodata, bands, driver, target)
    with staged_file(target) as staged, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        tiff = staged if driver == "GTiff" else staged.with_name(f"{staged.name}.tif")
        with _writing(target):
            dataset = rasterio.open(tiff, "w", **profile)
        try:
            if not isinstance(bands, int):
                dataset.descriptions = tuple(map(str, bands))
            dataset.update_tags(**(tags or {}))
            if unit:
                dataset.units = (unit,) * dataset.count
            if colours:
                dataset.write_colormap(1, dict(colours))
            header = _header(dataset)
            yield RasterWriter(dataset, grid, target)
        finally:
            with _writing(target):
                dataset.close()
        with _writing(target):
            _read_back(tiff, grid, header)
            if tiff != staged:
                rasterio.shutil.copy(tiff, staged, driver=driver)
                tiff.unlink()
                _read_back_text(staged, grid)


def write_raster(
    path: str | os.PathLike[str],
    values: ArrayLike,
    grid: Grid,
    *,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    bands: Sequence[str] | None = None,
    tags: Mapping[str, object] | None = None,
    colours: Mapping[int, tuple[int, ...]] | None = None,
) -> None:
    """Write an array as a compressed GeoTIFF, or as an ASCII grid.

    The file is read back before it takes its name, so a failure leaves any earlier file whole.

    Parameters
    ----------
    path : path
        The file, ending in .tif, .tiff or .asc.
    values : array_like
        A north-up array of (rows, columns) or (bands, rows, columns). NaN and masked cells become
        nodata.
    grid : Grid
        Where the cells lie.
    nodata : float, optional
        What missing cells hold. The default is NaN, or for integers the far end of their range.
    dtype : dtype, optional
        The type to store; the array's own by default.
    bands : list of str, optional
        The names of the bands.
    tags : dict, optional
        Metadata for the file.
    colours : dict, optional
        The (red, green, blue) of each class.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.write_raster("ramp.tif", [[1.5, 2, np.nan, 4]], grid)
    >>> geo.open_raster("ramp.tif").read()
    array([[1.5, 2. , nan, 4. ]])
    """
    array = np.asanyarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{path}: the values must be an array of numbers. For a Raster, give its read()."
        )
    stored = _stored_type(array.dtype if dtype is None else np.dtype(dtype))
    by_default_64 = dtype is None and stored == np.int64
    if by_default_64 and np.abs(np.asarray(array)).max(initial=0) < 2**31 - 1:
        stored = np.dtype("int32")  # which older GIS software can open
    if nodata is None and stored.kind != "f" and _missing(array).any():
        nodata = np.iinfo(stored).max if stored.kind == "u" else np.iinfo(stored).min
        if np.ma.filled(array == nodata, False).any():
            raise InputError(f"{path}: {nodata} is a value, so give another as nodata=.")
    count = bands or (len(array) if array.ndim == 3 else 1)
    with raster_writer(
        path, grid, dtype=stored, nodata=nodata, bands=count, tags=tags, colours=colours
    ) as writer:
        writer.write(array)


def check_raster_path(path: str | os.PathLike[str]) -> str:
    """The GDAL driver for `path`, if a raster can be written there. Call it before long work."""
    return _DRIVERS[check_suffix(path, _DRIVERS, "a raster")]


def _stored_type(dtype: np.dtype) -> np.dtype:
    return np.dtype({"bool": "uint8", "float16": "float32"}.get(dtype.name, dtype.name))


def _profile(
    grid: Grid,
    dtype: np.dtype,
    nodata: float | None,
    bands: int | Sequence[str],
    driver: str,
    path: Path,
) -> dict[str, Any]:
    dtype = _stored_type(dtype)
    if dtype.kind == "f" and nodata is None:
        nodata = -9999 if driver == "AAIGrid" else np.nan
    if dtype.kind != "f" and nodata is not None:
        limits = np.iinfo(dtype)
        if not limits.min <= nodata <= limits.max or nodata != int(nodata):
            raise InputError(f"{path}: {dtype} cannot hold nodata={nodata}. Choose another.")
    count = bands if isinstance(bands, int) else len(bands)
    if driver == "AAIGrid" and count > 1:
        raise InputError(f"{path}: an ASCII grid holds one band, not {count}. Write a .tif.")
    return {
        "driver": "GTiff",
        "width": grid.width,
        "height": grid.height,
        "count": count,
        "dtype": dtype.name,
        "nodata": nodata,
        "crs": grid.crs.to_wkt(),
        "transform": grid.transform,
        "tiled": True,
        "compress": "deflate",
        "interleave": "band",
        "photometric": "minisblack",
        "bigtiff": "if_safer",
    }


def _missing(array: np.ndarray) -> np.ndarray:
    hidden = np.ma.getmask(array)
    return hidden | np.isnan(np.asarray(array)) if array.dtype.kind == "f" else np.asarray(hidden)


def _encoded(array: np.ndarray, dtype: np.dtype, nodata: float | None, path: Path) -> np.ndarray:
    missing, values = _missing(array), np.asarray(array)
    gaps = bool(missing.any())
    if gaps and nodata is None:
        raise InputError(f"{path}: some cells are missing, so a {dtype} raster needs nodata=.")
    if dtype.kind != "f" and not np.can_cast(values.dtype, dtype):
        values = np.where(missing, 0, values) if gaps else values
        values = np.rint(values) if values.dtype.kind == "f" else values
        low, high, limits = values.min(), values.max(), np.iinfo(dtype)
        if low < limits.min or high > limits.max:
            raise InputError(
                f"{path}: values from {low:g} to {high:g} do not fit in {dtype}. Use a wider type."
            )
    stored = values.astype(dtype, copy=gaps)
    if gaps:
        stored[missing] = nodata
    return stored


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (RasterioError, CPLE_BaseError, SystemError, EOFError, ElementTree.ParseError) as error:
        raise InputError(
            f"{path} could not be written ({error.__cause__ or error}). The disk may be full: "
            "free some space, or write elsewhere. Any earlier file of that name is unchanged."
        ) from None


def _header(dataset: DatasetReader | DatasetWriter) -> tuple[object, ...]:
    return dataset.nodata is None, *map(bool, (*dataset.descriptions, *dataset.units))


def _read_back(path: Path, grid: Grid, header: tuple[object, ...]) -> None:
    """GDAL only logs a failure to flush its last blocks, so look at what reached the disk."""
    with rasterio.open(path) as dataset:
        if dataset.crs is None or _header(dataset) != header:
            raise EOFError("part of its header is missing")
        size = path.stat().st_size
        for band in dataset.indexes:
            blocks = [place for place, _ in dataset.block_windows(band)]
            if not all(0 < end <= size for end in block_ends(dataset, band, blocks)):
                raise EOFError("some of its blocks are missing")
            for window in grid.tiles((256, grid.width)):
                dataset.read(band, window=window)


def _read_back_text(path: Path, grid: Grid) -> None:
    """An ASCII grid that is cut within its last number still has all its cells."""
    with open(path, "rb") as stream:
        found = scan(stream)
        stream.seek(max(stream.tell() - 1, 0))
        if found is None or found.fault or stream.read() != b"\n":
            raise EOFError("it is cut short")
    if (notes := Path(f"{path}.aux.xml")).exists():
        ElementTree.parse(notes)
    with rasterio.open(path) as dataset:
        if dataset.crs is None or dataset.shape != grid.shape:
            raise EOFError("its .prj file is cut short")
