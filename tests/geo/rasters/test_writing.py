import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import geo
from geo.rasters import open_bands, raster_writer
from tests.geo.rasters.files import CORNER

GRID = geo.Grid(4326, CORNER, 3, 2)
VALUES = np.array([[1, np.nan, 3], [4, 5, 6]])


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
@pytest.mark.parametrize("dtype", [None, "float32", "uint8", "int16"])
def test_values_and_gaps_come_back(tmp_path, suffix, dtype):
    geo.write_raster(tmp_path / f"a{suffix}", VALUES, GRID, dtype=dtype)
    with geo.open_raster(tmp_path / f"a{suffix}") as raster:
        assert raster.grid == GRID
        assert_array_equal(raster.read(), VALUES)


def test_tiles_and_named_bands(tmp_path):
    with raster_writer(tmp_path / "a.tif", GRID, bands=["low", "high"]) as writer:
        for window in GRID.tiles(2):
            writer.write(np.stack([VALUES, VALUES * 2])[:, *window.toslices()], window)
    assert_array_equal(open_bands(tmp_path / "a.tif")["high"].read(), VALUES * 2)


def test_masked_integers_and_colours(tmp_path):
    classes = np.ma.masked_equal(np.array([[1, 2, 3]] * 2, "uint8"), 2)
    geo.write_raster(tmp_path / "a.tif", classes, GRID, colours={1: (10, 20, 30)})
    with rasterio.open(tmp_path / "a.tif") as dataset:
        assert dataset.read(1, masked=True).tolist() == [[1, None, 3]] * 2
        assert dataset.colormap(1)[1][:3] == (10, 20, 30)
    assert classes.data[0, 1] == 2


@pytest.mark.parametrize(
    ("name", "values", "options", "message"),
    [
        ("a.png", VALUES, {}, "End its name"),
        ("a.tif", VALUES.T, {}, "shape"),
        ("a.tif", VALUES * 100, {"dtype": "uint8"}, "do not fit"),
        ("a.tif", VALUES * 255 / 6, {"dtype": "uint8"}, "255 is a value"),
        ("a.tif", VALUES, {"dtype": "uint8", "nodata": -1}, "cannot hold"),
    ],
)
def test_a_refused_write_leaves_nothing(tmp_path, name, values, options, message):
    with pytest.raises(geo.InputError, match=message):
        geo.write_raster(tmp_path / name, values, GRID, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
@pytest.mark.parametrize("room", [0.0001, 0.5, 0.999])
def test_a_full_disk_raises_and_keeps_the_earlier_file(tmp_path, suffix, room):
    resource = pytest.importorskip("resource")
    grid, path = geo.Grid(4326, CORNER, 300, 100), tmp_path / f"a{suffix}"
    values = np.random.default_rng(0).random(grid.shape)
    geo.write_raster(path, values, grid)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(len(before[path]) * room), limits[1]))
    try:
        with pytest.raises(geo.InputError, match="disk may be full"):
            geo.write_raster(path, values[::-1], grid)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
