import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import geo
import landuse
from geo.core.archive import load_archive, save_archive
from tests.landuse.logits.simulated import simulate


@pytest.fixture(scope="module")
def table():
    """400 cells at three dates, where the road's effect changes sign from west to east."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.random((400, 2)) * 1e4, columns=["x", "y"])
    rows = cells.assign(built=rng.integers(0, 2, 400)).merge(
        pd.Series([2000, 2005, 2010], name="year"), how="cross"
    )
    rows["road"] = rng.normal(size=len(rows))
    utility = rows["road"] * (rows["x"] / 1500 - 3) + rows["built"] + rng.logistic(size=len(rows))
    return rows.assign(use=np.where(utility > 0, "town", "farm")).set_axis(rows.index * 7)


def test_held_out_scores_equal_scikit_learn(table):
    found = landuse.compare("use ~ road", table, models=["MNLM"], initial="built")
    terms, plain = table[["road", "built"]], LogisticRegression(C=1e12, tol=1e-10)
    split = PredefinedSplit(found.folds[table.index])
    blocks = cross_val_predict(plain, terms, table["use"], cv=split, method="predict_proba")
    assert found.accuracy("MNLM").log_loss == pytest.approx(log_loss(table["use"], blocks))
    last = table["year"] == 2010
    later = plain.fit(terms[~last], table["use"][~last]).predict_proba(terms[last])
    expected = log_loss(table["use"][last], later)
    assert found.accuracy("MNLM", "later date").log_loss == pytest.approx(expected)
    kept = table["use"][last].to_numpy() == table["use"][table["year"] == 2005].to_numpy()
    assert found.accuracy("no change", "later date").pcp == pytest.approx(kept.mean())


def test_blocks_are_held_out_whole_whatever_the_order_of_the_rows(table):
    one, two = (
        landuse.compare("use ~ road", rows, models=["mnlm"], block_size=2000)
        for rows in (table, table.sample(frac=1, random_state=0))
    )
    block = [(table[axis] - table[axis].min()) // 2000 for axis in "xy"]
    assert (one.folds.groupby(block).nunique() == 1).all()
    assert one.folds.value_counts().min() > 180
    pd.testing.assert_frame_equal(one.table, two.table)


def test_the_local_model_wins_where_effects_vary(table):
    options = {"bandwidth": 0.6, "neighbours": 400}
    found = landuse.compare("use ~ road", table, models=["mnlm", "gwlm"], folds=3, options=options)
    assert found.ranking == ["GWLM", "MNLM"]
    assert (found.mcnemar["first"] == "GWLM").all()
    assert (found.mcnemar["z"] > 3).all()


def test_a_class_that_is_new_at_the_last_date_and_a_gap_end_nothing(table):
    rows = table.copy()
    rows.loc[(rows["year"] == 2010) & (rows["road"] > 1.5), "use"] = "port"
    rows.loc[0, "x"] = np.nan
    with pytest.warns(geo.EcumeneWarning) as caught:
        found = landuse.compare("use ~ road", rows, models=["mnlm"])
    assert any("1 samples lack" in str(warning.message) for warning in caught)
    assert found.accuracy("MNLM", "later date").by_class.loc["port", "pcp"] == 0
    assert found.table["samples"].max() == len(table) - 1


def test_blocks_too_large_for_the_folds_are_refused(table):
    with pytest.raises(geo.InputError, match="smaller blocks"):
        landuse.compare("use ~ road", table, block_size=1e5)


def test_a_comparison_comes_back_whole_from_an_archive(tmp_path):
    found = landuse.compare("use ~ d1", simulate(200).table, models=["mnlm"], folds=2)
    save_archive(tmp_path / "scores.zip", "scores", found.to_parts())
    again = type(found).from_parts(load_archive(tmp_path / "scores.zip", ["scores"])[1], found.fits)
    assert again.to_text() == found.to_text()
    assert again.accuracy("MNLM").to_text() == found.accuracy("MNLM").to_text()


@pytest.mark.parametrize("response", ["urban", "use"])
def test_no_change_ignores_a_previous_class_that_is_not_in_the_response_s_terms(table, response):
    coded = table.assign(use=np.where(table["use"] == "town", 2, 1))
    coded["previous"] = coded.groupby(["x", "y"])["use"].shift()
    coded[response] = coded["use"] - 1 if response == "urban" else table["use"]
    found = landuse.compare(f"{response} ~ road", coded, models=["mnlm"], folds=0)
    before, after = (table["use"][table["year"] == year].to_numpy() for year in (2005, 2010))
    assert found.accuracy("no change", "later date").pcp == pytest.approx((before == after).mean())


def test_a_column_among_the_options_is_not_overridden_in_silence(table):
    with pytest.warns(geo.DataWarning, match="time=None in options was not used"):
        landuse.compare("use ~ road", table, models=["mnlm"], folds=0, options={"time": None})
