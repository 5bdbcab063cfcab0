import numpy as np
import pyproj
import pytest
from affine import Affine
from scipy import ndimage

import geo
from tests.geo.drivers.grids import degrees, raster, utm


def test_the_interior_equals_a_sobel_filter(tmp_path):
    heights = np.random.default_rng(0).normal(100, 9, (40, 50))
    found = geo.slope(raster(heights, utm(40, 50, 30, 20)), out=tmp_path / "slope.tif").read()
    rise = np.hypot(ndimage.sobel(heights, 1) / 240, ndimage.sobel(heights, 0) / 160)
    assert found[1:-1, 1:-1] == pytest.approx(np.degrees(np.arctan(rise))[1:-1, 1:-1], rel=1e-6)


def test_a_plane_is_exact_at_edges_and_coasts():
    rows, columns = np.indices((30, 30))
    heights = 0.9 * rows + 1.2 * columns
    heights[8:15, 10:22] = np.nan
    found = geo.slope(raster(heights), unit="percent").read()
    assert (np.isnan(found) == np.isnan(heights)).all()
    assert found[~np.isnan(found)] == pytest.approx(5)


@pytest.mark.parametrize(
    "grid",
    [
        degrees(20, 20, 0.001),
        geo.Grid("EPSG:3857", Affine(90, 0, 1.1e6, 0, -90, 8.6e6), 20, 20),
        geo.Grid("ESRI:54008", Affine(90, 0, 5e6, 0, -90, 6e6), 20, 20),
        geo.Grid("EPSG:2249", Affine(90, 0, 7e5, 0, -90, 3e6), 20, 20),
    ],
    ids=["degrees", "mercator", "sinusoidal", "feet"],
)
def test_a_cone_has_its_true_slope_in_any_crs(grid):
    to_degrees = pyproj.Transformer.from_crs(grid.crs, grid.crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(*grid.centres()))
    summit = np.full_like(lon, lon.mean() + 0.5), np.full_like(lon, lat.mean() + 0.3)
    heights = 0.1 * pyproj.Geod(ellps="WGS84").inv(lon, lat, *summit)[2]
    assert geo.slope(raster(heights, grid), unit="percent").read() == pytest.approx(10, rel=5e-3)


def test_heights_in_feet():
    heights = np.indices((5, 5))[0] * 30 / 0.3048
    assert geo.slope(raster(heights), z_factor=0.3048).read() == pytest.approx(45)


def test_a_result_too_large_for_memory_is_refused_but_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "1e-6")
    flat = raster(np.zeros((40, 40)))
    with pytest.raises(geo.InputError, match="out="):
        geo.slope(flat)
    assert not geo.slope(flat, out=tmp_path / "slope.tif").read().any()
