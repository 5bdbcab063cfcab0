"""The labels of connected cells, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from geo.zones.components import label


@pytest.mark.parametrize("connectivity", [4, 8])
def test_labels_are_those_of_scipy(connectivity):
    rng, structure = (
        np.random.default_rng(0),
        ndimage.generate_binary_structure(2, connectivity // 4),
    )
    for _ in range(200):
        mask = rng.random(rng.integers(1, 60, 2)) < rng.random()
        mask = mask.T if rng.random() < 0.5 else mask
        (ours, count), (theirs, same) = label(mask, connectivity), ndimage.label(mask, structure)
        assert count == same
        assert_array_equal(ours, theirs)
