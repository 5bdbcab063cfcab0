import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import geo
from tests.geo.drivers.grids import degrees, raster


@given(st.sampled_from([3, 5, 9, 41]), st.sampled_from(["square", "circle"]), st.booleans())
def test_shares_equal_a_convolution(size, shape, centre):
    classes = np.random.default_rng(size).choice(
        [1, 2, 3, np.nan], (25, 36), p=[0.3, 0.3, 0.3, 0.1]
    )
    offsets = np.indices((size, size)) - size // 2
    kernel = (np.hypot(*offsets) <= size // 2 if shape == "circle" else offsets[0] < size) * 1.0
    kernel[size // 2, size // 2] = centre
    part, total = (
        ndimage.convolve(flags * 1.0, kernel, mode="constant")
        for flags in (classes >= 2, classes >= 1)
    )
    expected = np.where(np.isnan(classes), np.nan, part / np.maximum(total, 1))
    found = geo.window_share(raster(classes), [2, 3], size=size, shape=shape, centre=centre)
    assert found.read() == pytest.approx(expected, nan_ok=True, abs=1e-6)


def test_a_global_grid_wraps():
    classes = np.zeros((3, 36))
    classes[:, 0] = 1
    world = raster(classes, degrees(3, 36, 10, west=-180, north=15))
    assert geo.window_share(world, 1, size=3).read()[1, -1] == 3 / 8


def test_an_even_window_is_refused_and_an_absent_class_is_reported():
    with pytest.raises(geo.InputError, match="odd"):
        geo.window_share(raster(np.ones((4, 4))), 1, size=4)
    with pytest.warns(geo.DataWarning, match="holds 9") as warned:
        geo.window_share(raster(np.ones((4, 4))), 9)
    assert warned[0].filename == __file__
