import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from statsmodels.stats.contingency_tables import mcnemar as their_mcnemar

import geo
import landuse


# Liu (2010), tables 4.4 and 6.1: MNLM, GTWLM and GSTLM.
@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        (
            [[1726, 36, 9, 206], [33, 352, 8, 153], [27, 24, 152, 97], [178, 274, 42, 883]],
            [0.7412, 0.6022, 0.6549, 0.6347, 0.9040],
        ),
        (
            [[1798, 13, 5, 161], [25, 370, 7, 144], [2, 3, 248, 47], [136, 178, 28, 1035]],
            [0.8217, 0.7255, 0.7622, 0.7330, 0.9794],
        ),
        (
            [[1844, 19, 7, 107], [31, 354, 14, 147], [4, 6, 255, 35], [124, 77, 21, 1155]],
            [0.8590, 0.7810, 0.8121, 0.8088, 0.9352],
        ),
    ],
)
def test_the_kappas_of_the_published_tables(counts, expected):
    found = landuse.accuracy(*np.divmod(np.repeat(np.arange(16), np.ravel(counts)), 4))
    measures = [found.pcp, found.kappa, found.k_no, found.k_location, found.k_quantity]
    assert measures == pytest.approx(expected, abs=5e-5)


@given(st.integers(0, 999), st.integers(2, 6))
def test_measures_equal_scikit_learn(seed, classes):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.ones(classes), 300)
    observed, weights = (chances * rng.random(chances.shape)).argmax(axis=1), rng.random(300)
    found = landuse.accuracy(observed, pd.DataFrame(chances), weights=weights)
    pair, options = (observed, chances.argmax(axis=1)), {"sample_weight": weights}
    assert found.table.to_numpy() == pytest.approx(metrics.confusion_matrix(*pair, **options))
    assert found.kappa == pytest.approx(metrics.cohen_kappa_score(*pair, **options))
    assert found.log_loss == pytest.approx(metrics.log_loss(observed, chances, **options))
    recall = metrics.recall_score(*pair, average=None, **options)
    assert found.by_class["pcp"].to_numpy() == pytest.approx(recall)
    errors = found.quantity_disagreement + found.allocation_disagreement
    assert errors == pytest.approx(1 - metrics.accuracy_score(*pair, **options))


def test_rows_are_paired_by_index_and_classes_by_value():
    observed = pd.Series([1, 2, 2, 3], index=list("abcd"))
    predicted = pd.Series(["4", "2", "2", "1"], index=list("dcba"))
    found = landuse.accuracy(observed, predicted)
    assert (found.pcp, found.table.shape) == (0.75, (4, 4))
    with pytest.raises(geo.InputError, match="indexes"):
        landuse.accuracy(observed, predicted.reset_index(drop=True))


def test_missing_and_masked_rows_are_counted():
    observed = np.ma.masked_equal([[1, 0], [2, 2]], 0)
    with pytest.warns(geo.DroppedWarning, match="2 rows"):
        found = landuse.accuracy(observed, np.array([[1, 1], [np.nan, 2]]))
    assert (found.pcp, found.dropped) == (1, 2)


@pytest.mark.parametrize(
    ("predicted", "message"),
    [
        (np.linspace(0, 1, 200), "too many"),
        (["a", "b"] * 100, "nothing in common"),
        ([1, 2], "length"),
        (pd.DataFrame({1: [3.0] * 200, 2: 1.0}), "not probabilities"),
    ],
)
def test_what_cannot_be_classes_is_refused(predicted, message):
    with pytest.raises(geo.InputError, match=message):
        landuse.accuracy([1, 2] * 100, predicted)


def test_mcnemar_equals_statsmodels():
    observed, first, second = np.random.default_rng(3).integers(0, 2, (3, 400))
    first[:60] = observed[:60]
    table = pd.crosstab(first == observed, second == observed).to_numpy()
    found = landuse.mcnemar(observed, first, second)
    assert found.z == pytest.approx(their_mcnemar(table, False, False).statistic ** 0.5)
    assert found.p_value == pytest.approx(their_mcnemar(table).pvalue)
    assert landuse.mcnemar(observed, first, first).p_value == 1


def test_k_quantity_is_missing_when_placement_is_worse_than_chance():
    scores = landuse.accuracy(list("aaabbb"), list("abbaab"))
    assert scores.k_location < 0
    assert np.isnan(scores.k_quantity)
