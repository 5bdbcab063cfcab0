"""Three parts of `geo`, each beside the library that could replace it, on synthetic data.

    python -m benchmarks.own_code

The mosaic of tiles against a GDAL virtual raster, the reader of CF conventions against rioxarray,
and the test of small polygons against shapely. Times are processor seconds.
"""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rioxarray
import shapely
import xarray
from affine import Affine
from rasterio.dtypes import dtype_rev, typename_fwd

import geo
from benchmarks.zonal_speed import GRID, spent
from benchmarks.zonal_world import irregular_zones
from geo.vectors.simple_rings import plainly_valid

SIZE = 0.01
VALUES = np.arange(1.0, 13).reshape(3, 4)
LON, LAT = [10.5, 11.5, 12.5, 13.5], [42.5, 41.5, 40.5]


def write_tile(path: Path, values: np.ndarray, row: int, column: int, **profile: object) -> Path:
    corner = Affine(SIZE, 0, column * SIZE, 0, -SIZE, 50 - row * SIZE)
    height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, "EPSG:4326", corner, values.dtype, **profile
    ) as tile:
        tile.write(values, 1)
    return path


def virtual_raster(tiles: list[Path]) -> Path:
    """A VRT as gdalbuildvrt writes one, with the first tile on top. rasterio cannot build them."""
    sources, rows, columns = [], 0, 0
    for path in reversed(tiles):
        with rasterio.open(path) as tile:
            top, left = round((50 - tile.transform.f) / SIZE), round(tile.transform.c / SIZE)
            size = f'xSize="{tile.width}" ySize="{tile.height}"'
            nodata = "" if tile.nodata is None else f"<NODATA>{tile.nodata}</NODATA>"
            sources.append(
                f"<ComplexSource><SourceFilename>{path}</SourceFilename><SourceProperties "
                f'RasterXSize="{tile.width}" RasterYSize="{tile.height}" '
                f'DataType="{typename_fwd[dtype_rev[tile.dtypes[0]]]}"/>'
                f'<SrcRect xOff="0" yOff="0" {size}/><DstRect xOff="{left}" yOff="{top}" {size}/>'
                f"{nodata}</ComplexSource>"
            )
            rows, columns = max(rows, top + tile.height), max(columns, left + tile.width)
    path = tiles[0].parent.with_suffix(".vrt")
    path.write_text(
        f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>0,{SIZE},0,50,0,{-SIZE}</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"><NoDataValue>nan</NoDataValue>'
        f"{''.join(sources)}</VRTRasterBand></VRTDataset>"
    )
    return path


def total(source: Path | list[Path]) -> float:
    with geo.open_raster(source) as raster:
        return sum(np.nansum(raster.read(window)) for window in raster.tiles())


def mosaics(folder: Path) -> None:
    (folder / "tiles").mkdir()
    values = np.random.default_rng(0).integers(0, 99, (360, 480)).astype("float32")
    options = {"compress": "deflate", "tiled": True, "nodata": -1}
    tiles = [
        write_tile(folder / "tiles" / f"{i}_{j}.tif", values, 360 * i, 480 * j, **options)
        for i, j in np.ndindex(20, 20)
    ]
    ours, found = spent(partial(total, folder / "tiles"), repeats=3)
    theirs, same = spent(lambda: total(virtual_raster(tiles)), repeats=3)
    assert found == same
    print(f"400 tiles: ours {ours:.2f} s, a VRT {theirs:.2f} s, ratio {ours / theirs:.2f}")

    ones = np.ones((10, 10), "float32")
    untagged = np.where(np.arange(10) < 5, ones, -9999)
    for case, first in {
        "an untagged -9999 over a neighbour": untagged,
        "a conflict": 2 * ones,
    }.items():
        (inner := folder / case).mkdir()
        pair = [write_tile(inner / "a.tif", first, 0, 0), write_tile(inner / "b.tif", ones, 0, 5)]
        for name, source in (("ours", pair), ("a VRT", virtual_raster(pair))):
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always", geo.DataWarning)
                people = total(source)
            print(f"  {case}, {name}: {people:g} people, {len(warned)} warnings")


def netcdf_cases() -> Iterator[tuple[str, xarray.DataArray, np.ndarray]]:
    """Variables that follow the CF conventions, each with the cells that it means."""
    axes = {
        "lat": ("lat", LAT, {"units": "degrees_north"}),
        "lon": ("lon", LON, {"units": "degrees_east"}),
    }
    plain = xarray.DataArray(VALUES, axes, ("lat", "lon"), name="rain")

    def without(*missing: float) -> np.ndarray:
        return np.where(np.isin(VALUES, missing), np.nan, VALUES)

    yield "plain", plain, VALUES
    yield "south first", plain[::-1], VALUES
    yield "longitude first", plain.T, VALUES
    yield "_FillValue", plain.assign_attrs(_FillValue=3.0), without(3)
    yield "two missing_value", plain.assign_attrs(missing_value=[3.0, 4.0]), without(3, 4)
    yield "valid_range", plain.assign_attrs(valid_range=[2.0, 11.0]), without(1, 12)
    yield "valid_max", plain.assign_attrs(valid_max=11.0), without(12)
    yield "packed", (2 * plain).astype("int16").assign_attrs(scale_factor=0.5), VALUES


def by_rioxarray(array: xarray.DataArray) -> np.ndarray:
    array = array.squeeze(drop=True).rio.set_spatial_dims(array.rio.x_dim, array.rio.y_dim)
    array = array.transpose(array.rio.y_dim, array.rio.x_dim)
    return array.sortby(array.rio.y_dim, ascending=False).to_numpy()


def conventions(folder: Path) -> None:
    readers: dict[str, Callable[[Path], np.ndarray]] = {
        "ours": lambda path: geo.open_raster(path).read(),
        "rioxarray.open_rasterio": lambda path: by_rioxarray(
            rioxarray.open_rasterio(path, mask_and_scale=True)  # type: ignore[arg-type]
        ),
        "xarray with rioxarray's accessor": lambda path: by_rioxarray(
            xarray.load_dataarray(path).rename(lon="x", lat="y")
        ),
    }
    cases = {}
    for name, array, meant in netcdf_cases():
        array.encoding = {} if "_FillValue" in array.attrs else {"_FillValue": None}
        array.to_netcdf(folder / f"{name}.nc", engine="scipy")
        cases[name] = meant
    for reader, read in readers.items():
        wrong = []
        for name, meant in cases.items():
            try:
                if not np.array_equal(read(folder / f"{name}.nc"), meant, equal_nan=True):
                    wrong.append(name)
            except (ValueError, RuntimeError) as error:
                wrong.append(f"{name} ({type(error).__name__})")
        print(f"{reader}: {len(cases) - len(wrong)} of {len(cases)} right; wrong: {wrong}")


def polygons() -> None:
    centres = shapely.points(np.random.default_rng(0).random((75_000, 2)) * 1e5)
    scenes = {
        "20,000 ragged zones": irregular_zones(GRID, 20_000).geometry.to_numpy(),
        "75,000 round zones": shapely.buffer(centres, 500, quad_segs=6),
    }
    for name, shapes in scenes.items():
        ours, theirs = (
            spent(partial(test, shapes), repeats=7)[0] for test in (plainly_valid, shapely.is_valid)
        )
        print(f"validity of {name}: ours {ours:.3f} s, shapely {theirs:.3f} s")


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        mosaics(Path(folder))
        conventions(Path(folder))
    polygons()


if __name__ == "__main__":
    main()
