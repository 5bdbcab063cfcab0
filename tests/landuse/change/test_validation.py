import numpy as np
import pytest

import geo
import landuse
from tests.geo.drivers.grids import raster


def validate(start, observed, simulated, **options):
    first, real, made = (
        raster(np.atleast_2d(cells) * 1.0) for cells in (start, observed, simulated)
    )
    return landuse.validate(made, start=first, observed=real, **options)


def test_each_outcome_is_counted_and_mapped(tmp_path):
    with pytest.warns(geo.DroppedWarning, match="1 cells"):
        found = validate(
            [1, 1, 1, 1, 1, 2, 2, 1],
            [1, 2, 2, 2, 1, 2, 3, np.nan],
            [1, 2, 1, 3, 2, 2, 2, 1],
            out=tmp_path / "outcomes.tif",
        )
    np.testing.assert_array_equal(found.map.read(), [[1, 2, 3, 4, 5, 1, 3, np.nan]])
    assert (found.hits, found.misses, found.wrong_hits, found.false_alarms) == (1, 2, 1, 1)
    assert (found.figure_of_merit, found.no_change_pcp) == (1 / 5, 3 / 7)
    assert found.accuracy.pcp == pytest.approx(3 / 7)


def test_chance_equals_shuffling_the_simulated_change():
    rng = np.random.default_rng(0)
    start, other = rng.integers(1, 4, (2, 300, 300))
    observed = np.where(rng.random(start.shape) < 0.1 * start, other, start)
    shuffled = observed.copy()
    for code in (1, 2, 3):
        shuffled[start == code] = rng.permutation(observed[start == code])
    perfect = validate(start, observed, observed)
    assert perfect.figure_of_merit == 1
    by_chance = validate(start, observed, shuffled).figure_of_merit
    assert perfect.chance_figure_of_merit == pytest.approx(by_chance, rel=0.08)


def test_change_within_a_merged_class_is_no_change():
    with pytest.warns(geo.DataWarning, match="no change at all"):
        found = validate([1, 2, 3], [2, 3, 3], [2, 1, 3], classes={1: "a", 2: "a", 3: "b"})
    assert (found.correct_persistence, found.misses) == (2, 1)
