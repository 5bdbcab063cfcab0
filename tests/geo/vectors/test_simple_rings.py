import geopandas as gpd
import numpy as np
import pytest
import shapely

import geo
from geo.vectors.simple_rings import plainly_valid


@pytest.mark.parametrize("vertices", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("step", [1, 0.1, 1e-7])
def test_nothing_that_geos_rejects_is_passed(vertices, step):
    """On a coarse lattice, rings are full of spikes, touches and repeated points."""
    corners = np.random.default_rng(vertices).integers(0, 5, (20_000, vertices, 2))
    shapes = shapely.polygons(77.3 + step * corners)
    passed, valid = plainly_valid(shapes), shapely.is_valid(shapes)
    assert not (passed & ~valid).any()
    assert vertices == 3 or passed.sum() > 0.3 * valid.sum()


def test_a_crossed_ring_among_many_is_still_repaired():
    shapes = [shapely.box(x, 0, x + 1, 1) for x in range(6000)]
    shapes[7] = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    shapes[8] = None
    with pytest.warns(geo.DataWarning, match="row 8 has an invalid outline"):
        read = geo.read_vector(gpd.GeoDataFrame(geometry=shapes, crs=32643))
    assert read.area[7] == 2
