import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import geo
from geo.drivers import alignment
from tests.geo.drivers.grids import NORTH, WEST, degrees, raster, utm

COUNTS = np.random.default_rng(0).poisson(20, (60, 60)).astype(float)
COUNTS[10:21, 30:40] = np.nan


def test_whole_blocks_equal_reshaping(monkeypatch):
    monkeypatch.setattr(alignment, "_CELLS_AT_ONCE", 500)
    blocks = np.ma.masked_invalid(COUNTS).reshape(20, 3, 20, 3)
    for method, expected in [("sum", blocks.sum((1, 3))), ("mean", blocks.mean((1, 3)))]:
        found = geo.align(raster(COUNTS), like=utm(20, 20, 90, 90), method=method).read()
        assert found == pytest.approx(expected.filled(np.nan), nan_ok=True)


@given(st.floats(15, 400), st.floats(0, 200))
def test_counts_keep_their_total_on_any_grid(size, shift):
    side = int((1800 + shift) / size) + 1
    grid = utm(side, side, size, size, west=WEST - shift, north=NORTH + shift)
    found = geo.align(raster(COUNTS), like=grid, method="sum").read()
    assert np.nansum(found) == pytest.approx(np.nansum(COUNTS), rel=1e-6)


@pytest.mark.parametrize("size", [0.0002, 0.001])
def test_counts_keep_their_total_in_another_crs(size):
    grid = degrees(int(0.04 / size), int(0.04 / size), size, west=116.99, north=22.63)
    found = geo.align(raster(COUNTS), like=grid, method="sum").read()
    assert np.nansum(found) == pytest.approx(np.nansum(COUNTS), rel=1e-6)


def test_the_mode_is_the_majority_and_stays_a_class(tmp_path):
    classes = np.kron(np.random.default_rng(0).choice([10, 20, 40], (20, 20)), np.ones((3, 3)))
    noisy = classes.astype("uint8")
    noisy[1::3, 1::3] = 99
    found = geo.align(
        raster(noisy), like=utm(20, 20, 90, 90), method="mode", out=tmp_path / "a.tif"
    )
    assert found.dtype == "uint8"
    assert (found.read() == classes[::3, ::3]).all()


@pytest.mark.parametrize("method", ["mean", "nearest"])
def test_longitudes_from_0_to_360(method):
    world = raster(np.tile(np.arange(36.0), (2, 1)), degrees(2, 36, 10, west=0))
    found = geo.align(world, like=degrees(2, 36, 10, west=-180), method=method).read()
    assert found[0] == pytest.approx(np.roll(np.arange(36), 18))


def test_grids_that_do_not_meet_are_refused():
    with pytest.raises(geo.InputError, match="no overlap"):
        geo.align(raster(COUNTS), like=degrees(5, 5, 1), method="mean")


def test_a_world_map_is_filled_to_its_rim():
    world = raster(np.ones((180, 360)), degrees(180, 360, 1, west=-180, north=90))
    mollweide = geo.Grid("ESRI:54009", Affine(1e6, 0, -18e6, 0, -1e6, 9e6), 36, 18)
    x, y = np.meshgrid(*mollweide.centres())
    found = geo.align(world, like=mollweide, method="nearest").read()
    assert (found[np.hypot(x / 18.04e6, y / 9.02e6) < 0.99] == 1).all()


WORLD = degrees(45, 90, 4, west=-180, north=90)
FIJI = geo.Grid("EPSG:32760", Affine(1e4, 0, 6e5, 0, -1e4, 83e5), 50, 30)
PAST_180 = degrees(10, 20, 1, west=170, north=-10)
MOLLWEIDE = geo.Grid("ESRI:54009", Affine(1e6, 0, -19e6, 0, -1e6, 1e7), 38, 20)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (PAST_180, WORLD),
        (PAST_180, MOLLWEIDE),
        (FIJI, WORLD),
        (FIJI, PAST_180),
        (degrees(2, 720, 0.5, west=0, north=60), MOLLWEIDE),
        (utm(20, 20, 1e4, 1e4), degrees(300, 300, 0.01, west=116.5, north=23)),
    ],
)
def test_counts_keep_their_total_across_the_date_line_and_in_another_crs(old, new):
    counts = np.random.default_rng(1).poisson(20, old.shape).astype(float)
    found = geo.align(raster(counts, old), like=new, method="sum").read()
    assert np.nansum(found) == pytest.approx(counts.sum(), rel=1e-9)


def test_counts_in_another_crs_are_shared_as_polygons_overlap():
    old, new = utm(4, 4, 1000, 1000), degrees(7, 7, 0.007, west=116.999, north=22.62)

    def cells(grid):
        x, y = np.meshgrid(*grid.centres())
        half = grid.cell_size[0] / 2
        return shapely.box(x - half, y - half, x + half, y + half).ravel()

    to_degrees = pyproj.Transformer.from_crs(old.crs, new.crs, always_xy=True)
    images = shapely.transform(cells(old), to_degrees.transform, interleaved=False)
    shares = shapely.area(shapely.intersection(cells(new)[:, None], images)) / shapely.area(images)
    found = geo.align(raster(COUNTS[:4, :4], old), like=new, method="sum").read()
    assert np.nan_to_num(found).ravel() == pytest.approx(shares @ COUNTS[:4, :4].ravel(), abs=1e-6)


@pytest.mark.parametrize("method", ["mode", "mean", "nearest", "bilinear"])
def test_a_grid_across_the_date_line_reaches_both_ends_of_a_world_map(method):
    world = degrees(90, 180, 2, west=-180, north=90)
    found = geo.align(raster(np.ones(PAST_180.shape), PAST_180), like=world, method=method).read()
    assert (found[50:55, :5] == 1).all()
    assert (found[50:55, -5:] == 1).all()
    assert np.isnan(found[:, 6:-6]).all()


def test_the_mode_keeps_long_codes():
    codes = np.repeat([[2**25 + 1, 2**25 + 3]], 2, axis=1).repeat(2, axis=0)
    found = geo.align(raster(codes), like=utm(1, 2, 60, 60), method="mode").read()
    assert found.tolist() == [[2**25 + 1, 2**25 + 3]]
