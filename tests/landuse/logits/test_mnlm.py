import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geo
from geo.core.errors import ConvergenceWarning, DroppedWarning
from landuse import MNLM, load
from landuse.logits import offset_column
from tests.landuse.logits.simulated import simulate


def test_equals_statsmodels():
    table = simulate(1500, classes=4, drivers=3).table
    table["d2"] = 5e4 + 3e3 * table["d2"]
    fit = MNLM("use ~ d1 + d2 + d3 + built", table).fit()
    terms = sm.add_constant(table[["d1", "d2", "d3", "built"]])
    peer = sm.MNLogit(table["use"], terms).fit(disp=0, tol=1e-12)
    assert_allclose(fit.params, peer.params, rtol=1e-8)
    assert_allclose(fit.std_errors, peer.bse, rtol=1e-8)
    assert_allclose(fit.predict_proba(table), peer.predict(terms), atol=1e-10)
    assert_allclose([fit.loglik, fit.aic], [peer.llf, peer.aic])
    assert_allclose(fit.coefficient_table()["p_value"], peer.pvalues.unstack(), atol=1e-9)


@given(st.floats(1e-4, 1e5), st.floats(-100, 100))
def test_the_units_of_a_term_change_no_penalised_prediction(scale, shift):
    table = simulate(120).table
    moved = table.assign(d1=(table["d1"] + shift) * scale)
    one, two = (MNLM("use ~ d1", t, penalty=2).fit().predict_proba(t) for t in (table, moved))
    assert_allclose(one, two, atol=1e-8)


def test_separation_is_named_and_kept_finite():
    table = simulate().table
    table.loc[(table["built"] == 1) & (table["use"] == 1), "use"] = 2
    with pytest.warns(ConvergenceWarning, match="Separation on built:.*ridge"):
        fit = MNLM("use ~ d1 + built", table).fit()
    assert fit.separated == ("built",)
    assert fit.coefficient_table().query("term == 'built'")["z"].between(2, 10).all()
    with pytest.warns(ConvergenceWarning, match="mean nothing"):
        assert MNLM("use ~ d1 + built", table, penalty=0).fit().params.loc["built"].min() > 15


def test_another_base_gives_contrasts_with_it(stratified, tmp_path):
    first = MNLM("use ~ d1", stratified).fit()
    MNLM("use ~ d1", stratified, base="3").fit().save(tmp_path / "use.fit")
    last = load(tmp_path / "use.fit")
    assert last.classes == (3, 1, 2)
    assert_allclose(last.params[2], first.params[2] - first.params[3])
    assert_allclose(*(fit.predict_proba(stratified, sampled=True) for fit in (first, last)))
    with pytest.raises(geo.InputError, match="not a class"):
        MNLM("use ~ d1", stratified, base=7)


def test_complete_separation():
    table = pd.DataFrame({"d": np.arange(40.0), "use": np.repeat(["open", "town"], 20)})
    with pytest.warns(ConvergenceWarning, match="Separation on d"):
        assert MNLM("use ~ d", table).fit().predict(table).tolist() == table["use"].tolist()


@pytest.fixture(scope="module")
def stratified():
    table = simulate(40_000, dates=2).table
    rates = pd.DataFrame([[0.03, 0.5, 0.15], [0.2, 0.05, 0.6]], [2000, 2005], [1, 2, 3])
    rows = rates.loc[table["year"]].to_numpy()
    table[[offset_column(label) for label in rates]] = np.log(rows)
    return table[np.random.default_rng(1).random(len(table)) < rows[table.index, table["use"] - 1]]


def test_offsets_correct_the_intercepts_through_a_csv(stratified, tmp_path):
    geo.write_table(stratified, tmp_path / "samples.csv")
    fit = MNLM("use ~ d1 + d2", tmp_path / "samples.csv").fit()
    assert_allclose(fit.params.loc["Intercept"], -0.2, atol=0.1)
    ignored = MNLM("use ~ d1 + d2", stratified, offsets=False).fit()
    assert ignored.params.loc["Intercept"].min() > 0.3
    shares = stratified["use"].value_counts(normalize=True).sort_index()
    assert_allclose(fit.predict_proba(stratified, sampled=True).mean(), shares, atol=1e-8)


def test_offsets_cannot_be_lost_silently(stratified):
    with pytest.raises(geo.InputError, match="no column sampling_offset_9"):
        MNLM("use ~ d1", stratified.replace({"use": {3: 9}}))
    with pytest.raises(geo.InputError, match="stratified"):
        MNLM("use ~ d1", stratified).fit().refit(stratified[["use", "d1"]])


def test_incomplete_rows_are_counted():
    table = simulate(100).table
    table.loc[[3, 7], "d1"] = np.nan
    with pytest.warns(DroppedWarning, match="2 of 100 samples with no value for d1"):
        fit = MNLM("use ~ d1", table).fit()
    assert (fit.nobs, fit.dropped.tolist()) == (98, [3, 7])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("d1 ~ d2", "looks continuous"),
        ("one ~ d2", "two classes or more"),
        ("use ~ d1 + I(2 * d1)", "Collinear"),
        ("use ~ d1 + one", "Collinear"),
        ("use ~ d1 + use", "is the response"),
        ("log(use) ~ d1", "one column of classes"),
        ("use ~ slpe", "no column 'slpe'"),
        ("use ~ gone", "no samples to fit"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(geo.InputError, match=message):
        MNLM(formula, simulate(100).table.assign(one=1, gone=np.nan))


def test_a_refit_says_when_it_adds_a_ridge():
    table = simulate().table
    fit = MNLM("use ~ d1 + built", table, penalty=0).fit()
    with pytest.warns(ConvergenceWarning, match="Separation on built:.*ridge penalty of 0.1"):
        fit.refit(table[(table["built"] == 0) | (table["use"] != 1)])
