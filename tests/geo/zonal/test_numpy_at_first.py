"""A small job's NumPy gives what a large job's kernels do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from geo.core import compiled
from geo.zonal.engine import coverage, sums

rng = np.random.default_rng(0)
PLACES, CODES = rng.integers(0, 50, 300), rng.integers(0, 99, 300).astype(np.uint8)
ROWS = PLACES.astype(np.int32)
CASES = [
    (coverage, "add_lookups", (np.arange(50) * 7, ROWS, np.arange(50), ROWS[::-1].copy())),
    (sums, "picked_bytes", (CODES, PLACES)),
    (sums, "look_up", (CODES, rng.integers(-1, 2, 256).astype(np.int8))),
]


@pytest.mark.parametrize(("module", "name", "arguments"), CASES)
def test_both_ways_agree(module, name, arguments):
    chosen = getattr(module, name)
    results = chosen.plain(*arguments), chosen.__wrapped__(*arguments)
    for one, other in zip(*(r if isinstance(r, tuple) else [r] for r in results), strict=True):
        assert_array_equal(one, other, strict=True)


def test_the_kernel_takes_over(monkeypatch):
    monkeypatch.setattr(compiled, "_ITEMS_BEFORE_COMPILING", 8)
    chosen = compiled.numpy_at_first(lambda: "plain")(lambda: "kernel")
    assert [chosen() for _ in range(3)] == ["plain", "plain", "kernel"]
