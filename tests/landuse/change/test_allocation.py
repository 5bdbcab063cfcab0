"""What must hold of any allocation, on random maps, scores and demands."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from landuse.change.allocation import drawing
from landuse.change.allocation.drawing import NO_PATCHES, Member, Patches, Sampler
from landuse.change.allocation.ranking import Groups, likeliest
from landuse.change.allocation.rules import IMPOSSIBLE, Scores
from landuse.change.demand.flows import off_diagonal

SHAPE, REGIONS, CLASSES = (17, 23), 2, 3
NONE = np.empty(0, np.int32)
PATCHES = Patches(np.array([9, 4, 1]), np.array([1, 5, 6]), 10.0)
seeded = settings(max_examples=40, deadline=None, derandomize=True)


class Land:
    """A map with gaps and masked cells, its scores with many ties, and flows that fit on it."""

    def __init__(self, seed, banned=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.places = rng.integers(-1, CLASSES, SHAPE).astype(np.int8)
        self.zones = rng.integers(-1, REGIONS, SHAPE).astype(np.int16)
        self.logits = (500 * rng.integers(-8, 3, (CLASSES, *SHAPE))).astype(np.int16)
        self.logits[rng.random(self.logits.shape) < banned] = IMPOSSIBLE
        free = (self.places >= 0) & (self.zones >= 0)
        held = np.zeros((REGIONS, CLASSES), np.int64)
        np.add.at(held, (self.zones[free], self.places[free]), 1)
        self.flows = rng.multinomial(held, rng.dirichlet(np.ones(CLASSES), held.shape))
        self.groups = Groups.of(self.places, self.zones, held)

    def allocate(self, how):
        if how == "likeliest":
            room = self.groups.room(self.logits)
            return likeliest(self.groups, self.places, self.logits, self.flows, room, 7)
        scores = Scores(self.logits, np.zeros((0, *self.logits.shape), np.int8))
        member = Member(self.places, NONE, NONE, np.zeros((CLASSES, CLASSES, 4)), self.rng)
        patches = PATCHES if how == "patches" else NO_PATCHES
        return Sampler.of(self.groups, scores, self.zones).draw(self.flows, member, patches)


@pytest.mark.parametrize("how", ["likeliest", "singly", "patches"])
@seeded
@given(seed=st.integers(0, 10**6), banned=st.sampled_from([0, 0.3, 0.9]))
def test_each_free_cell_changes_once_as_the_rules_and_the_flows_allow(how, seed, banned):
    land = Land(seed, banned)
    start = land.places.copy()
    changes = land.allocate(how)
    cells, logits = changes.cells, land.logits.reshape(CLASSES, -1)
    np.testing.assert_array_equal(land.places, start)
    np.testing.assert_array_equal(changes.before, start.ravel()[cells])
    assert (np.diff(cells) > 0).all()
    assert (changes.before >= 0).all()
    assert (land.zones.ravel()[cells] >= 0).all()
    assert (logits[changes.after, cells] != IMPOSSIBLE).all()
    short = off_diagonal(land.flows)
    np.subtract.at(short, (land.zones.ravel()[cells], changes.before, changes.after), 1)
    assert (short >= 0).all()
    for region, origin, gained in np.argwhere(short):  # only for want of a cell
        left = np.setdiff1d(land.groups.members(region, origin), cells)
        assert (logits[gained, left] == IMPOSSIBLE).all()


@seeded
@given(seed=st.integers(0, 10**6))
def test_no_cell_that_stays_is_likelier_than_one_that_changes(seed):
    land = Land(seed)
    changes, logits = land.allocate("likeliest"), land.logits.reshape(CLASSES, -1)
    for cell, origin, gained in zip(changes.cells, changes.before, changes.after, strict=True):
        left = np.setdiff1d(land.groups.members(land.zones.flat[cell], origin), changes.cells)
        assert logits[gained, cell] >= logits[gained, left].max(initial=IMPOSSIBLE)


@seeded
@given(values=st.lists(st.sampled_from([0.0, 1.0, np.inf]) | st.floats(0, 9), min_size=1))
def test_quickselect_agrees_with_sorting(values):
    found = [drawing._nth_smallest(np.array(values), n) for n in range(len(values))]
    assert found == sorted(values)
