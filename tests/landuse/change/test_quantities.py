from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import landuse
from landuse.change.allocation.rules import conversion_costs
from landuse.change.demand.errors import drawn_cells
from landuse.change.demand.flows import demanded_flows, markov_flows, markov_matrix
from landuse.change.demand.pace import Pace, Past
from landuse.inputs.legend import Legend

RATES = np.array([[-0.3, 0.2, 0.1], [0, -0.05, 0.05], [0.1, 0.3, -0.4]])


@given(st.floats(0.1, 4))
def test_another_horizon_equals_the_continuous_chain(intervals):
    found = markov_matrix(1e4 * expm(RATES), intervals)
    assert found == pytest.approx(expm(RATES * intervals), abs=1e-8)


@pytest.mark.parametrize("counts", [[[1, 9], [9, 1]], [[0, 5], [0, 5]], [[8, 2], [0, 0]]])
def test_a_matrix_without_a_root_still_gives_chances(counts):
    found = markov_matrix(np.array(counts), 0.5)
    assert (found >= 0).all()
    assert found.sum(axis=1) == pytest.approx(1)
    assert 0 < found[0, 1] < counts[0][1] / sum(counts[0])


@given(st.integers(0, 999))
def test_flows_are_whole_permitted_and_meet_any_feasible_demand(seed):
    rng = np.random.default_rng(seed)
    permitted = (rng.random((4, 4)) < 0.6) | np.eye(4, dtype=bool)
    possible = rng.integers(1, 9999, (4, 4)) * permitted
    held, chances = possible.sum(axis=1), rng.dirichlet(np.ones(4), 4)
    wanted = np.where(rng.random(4) < 0.7, possible.sum(axis=0), np.nan)
    demanded = demanded_flows(held, chances, permitted, wanted)
    assert (demanded.sum(axis=0) == wanted)[~np.isnan(wanted)].all()
    for flows in (demanded, markov_flows(held, chances, permitted)):
        assert (flows.sum(axis=1) == held).all()
        assert (flows >= 0).all()
        assert not flows[~permitted].any()


def test_costs_go_by_how_many_classes_they_name_and_not_by_their_order():
    costs = {("*", "*"): 0.9, ("*", 3): 0.2, (2, "*"): 0.4, (1, 3): 0.1, (3, 1): 0.3}
    for order in permutations(costs.items()):
        found = conversion_costs(Legend.of({1, 2, 3}, None), [("*", 1)], dict(order))
        assert found.tolist() == [[0, 0.9, 0.1], [1, 0, 0.4], [1, 0.9, 0]]


@pytest.mark.parametrize("intervals", [1, 3, 12])
def test_intervals_hold_a_pace_that_wanders(intervals):
    rng, inside = np.random.default_rng(0), []
    for _ in range(80):
        logs = np.cumsum(rng.normal(0, 0.25, intervals + 2)) + rng.normal(0, 0.4, intervals + 2)
        gains = np.round(500 * np.exp(logs - logs[intervals - 1] / 2)).astype(int)
        built = np.cumsum([10_000, *gains])
        counts = [[[[10**6 - b - g, g], [0, b]]] for b, g in zip(built, gains, strict=False)]
        past = Past(5.0 * np.arange(intervals + 1), np.array(counts[:intervals]))
        cells = drawn_cells(past, Pace("trend", 10), past.counts[-1].sum(axis=1), rng)
        lower, upper = np.quantile(cells[:, 0, 1], [0.05, 0.95])
        inside.append(lower <= built[-1] <= upper)
    assert 0.8 <= np.mean(inside) < 1


def test_plum_island_has_the_published_transitions(shared_data):
    folder = shared_data / "landuse" / "plum_island"
    found = landuse.transitions({y: folder / f"landuse_{y}.tif" for y in (1999, 1985, 1991)})
    published = [[46672, 1926, 415], [0, 37085, 37], [359, 1339, 25730]]
    assert found.matrix(1985).to_numpy().tolist() == published
    assert found.areas_km2.loc[1999].tolist() == pytest.approx([453.2, 434.0, 247.0], abs=0.1)
    assert found.markov(8).to_numpy() == pytest.approx(found.matrix(of="probability").to_numpy())
