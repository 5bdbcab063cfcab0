"""Heights above the sea, against connected components at each level."""

import numpy as np
import pytest
from scipy import ndimage

import geo
from tests.geo.zonal.scenes import grid_of, raster


def relief(seed, shape=(40, 60)):
    rng = np.random.default_rng(seed)
    heights = (6 + 25 * ndimage.gaussian_filter(rng.standard_normal(shape), 1)).round(1)
    heights[:, :2] = np.nan
    return heights.astype("float32")


def lowest_level(heights, top):
    """The first level at which a cell is in one component with the sea."""
    sea, found = np.isnan(heights), np.full(heights.shape, top + 1, "float32")
    for level in np.unique(heights[heights <= top])[::-1]:
        parts = ndimage.label(sea | (heights <= level), np.ones((3, 3)))[0]
        found[np.isin(parts, parts[sea])] = level
    return np.where(sea, np.nan, found)


@pytest.mark.parametrize(("seed", "side"), [(0, 100), (1, 7), (2, 13), (3, (3, 60))])
def test_each_cell_has_the_height_of_its_lowest_sill_whatever_the_tiles(seed, side, monkeypatch):
    monkeypatch.setattr(geo.Raster, "tiles", lambda self, cells=0: self.grid.tiles(side))
    heights = relief(seed)
    found = geo.coastal_heights(
        raster(heights, grid_of(width=60, height=40)), max_elevation_m=9, sea="nodata"
    )
    expected = lowest_level(heights, 9)
    assert (expected > heights + 1)[expected <= 9].any()  # there are hollows behind sills
    np.testing.assert_array_equal(found.read(), expected)


def test_the_sea_crosses_the_date_line_and_feet_become_metres(tmp_path):
    heights = np.full((9, 36), 900.0)
    heights[3:6, 33:35], heights[4, 35], heights[4, :3] = np.nan, 10, [20, 5, 30]
    geo.write_raster(tmp_path / "feet.tif", heights, grid_of(-180, 45, 10, 36, 9))
    found = geo.coastal_heights(
        f"{tmp_path}/feet.tif|unit=ft", sea="nodata", out=tmp_path / "m.tif"
    )
    np.testing.assert_allclose(found.read()[4, :4], [6.096, 6.096, 9.144, 21], rtol=1e-6)
