"""Rows that lack a term, and terms that are made from endogenous ones."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS

import econ
import geo
from tests.econ.panel.general import general
from tests.econ.panel.persistent import persistent
from tests.econ.panel.simulated import dense_matrices

pytestmark = pytest.mark.filterwarnings("ignore::geo.DroppedWarning")


def with_gaps(panel, column="x1"):
    rows = panel.data.copy()
    rows[column] = rows[column].mask(np.random.default_rng(0).random(len(rows)) < 0.2)
    return rows


def test_the_lags_hold_every_known_value(tmp_path):
    panel = general(1, lag=0.4, theta=0.5)
    rows = with_gaps(panel, "x2")
    with pytest.warns(geo.DroppedWarning, match="W y includes the responses"):
        model = panel.model(data=rows)
    lags = dense_matrices(rows, model.weights)[0] @ rows[["x1", "y"]].to_numpy()
    assert model.arrays.columns[:, [3, 5]] == pytest.approx(lags[model.rows.table.index])
    (fit := model.fit()).save(tmp_path / "a.fit")
    opened = econ.load(tmp_path / "a.fit")
    assert opened.model.fit().rho == pytest.approx(fit.rho) and opened.impacts().equals(
        fit.impacts()
    )
    w, fitted = dense_matrices(rows, model.weights)[0], model.rows.table.index
    table = fit.residuals().loc[pd.MultiIndex.from_frame(rows.loc[fitted, ["unit", "period"]])]
    b = np.eye(len(fitted)) - fit.rho * w[np.ix_(fitted, fitted)]
    assert table["residual"].to_numpy() == pytest.approx(np.linalg.solve(b, table["error"]))
    assert fit.predict(rows.loc[fitted]).to_numpy() == pytest.approx(table["fitted"].to_numpy())
    raised = panel.model(data=rows.assign(y=rows["y"] + 100)).fit()
    assert raised.r_squared().tolist() == pytest.approx(fit.r_squared().tolist(), rel=1e-4)
    early = model.on_rows(model.layout.period < 3)
    assert early.fit().rho == pytest.approx(panel.model(data=rows.query("period < 2003")).fit().rho)


@pytest.mark.parametrize(
    ("making", "method"),
    [({}, "ml"), ({}, "gmm"), ({"theta": 0.5}, "gmm"), ({"tau": 0.4, "effects": "fixed"}, "ml")],
    ids=str,
)
def test_rho_is_not_shrunk(making, method):
    panel = general(2, units=300, periods=10, keep=1.0, lag=0.4, **making)
    whole, gapped = (panel.model(data=x).fit(method).rho for x in (panel.data, with_gaps(panel)))
    assert gapped == pytest.approx(whole, abs=0.04 if "theta" in making else 0.02)


def test_an_error_model_warns_and_an_old_fit_keeps_its_rows():
    with pytest.warns(geo.DroppedWarning, match="biases the spatial error's rho.*spatial='lag'"):
        persistent(0, error=0.4, missing=0.2)
    model = persistent(0, lag=0.4, missing=0.2)[0]
    complete = model.with_options(data=model.source.dropna()).fit()
    parts = complete.to_parts()
    del parts["model"]["all_responses"]
    parts["model"]["data"] = model.source
    opened = econ.PanelFit.from_parts(parts)
    assert opened.impacts().equals(complete.impacts()) and "rho towards zero" in opened.to_text()


def test_dropped_rows_that_cannot_be_neighbours_are_passed_over():
    panel = general(3, lag=0.4)
    rows = panel.data.assign(
        y=np.exp(panel.data["y"]),
        kind=["a", "b"] * (len(panel.data) // 2) + ["a"] * (len(panel.data) % 2),
    )
    odd = rows[:4].assign(x1=np.nan, kind="c", unit=[*rows["unit"][:3], 999])
    odd = odd.assign(period=[odd["period"][0], 1900, np.nan, 2000])
    fits = [
        panel.model(formula="log(y) ~ x1 + kind", data=x, spatial="durbin").fit()
        for x in (rows, pd.concat([rows, odd]))
    ]
    assert fits[0].rho == fits[1].rho


def test_the_choice_of_a_model_treats_all_alike_and_then_uses_every_response():
    panel = general(2, units=100, lag=0.5, effects="fixed")
    model = panel.model(data=with_gaps(panel))
    selection = econ.select_model(model)
    assert (selection.table["loglik"] <= selection.table["loglik"]["GNS"] + 1e-6).all()
    assert selection.chosen == "SAR" and selection.fit.rho == pytest.approx(model.fit().rho)


def test_a_product_with_an_endogenous_term_is_instrumented():
    panel = general(4, endogenous=True, effects="pooled")
    fit = panel.model(formula="y ~ x1 + x2:x1 + [x2 ~ z1 + z2]").fit("gmm")
    theirs = IV2SLS.from_formula("y ~ 1 + x1 + [x2 + x2:x1 ~ z1 + z2 + z1:x1 + z2:x1]", panel.data)
    assert fit.params.to_dict() == pytest.approx(theirs.fit().params.to_dict())
    assert "x2:x1 is endogenous" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x2**2) + [x2 ~ z1 + z2]", "needs instruments too"),
        ("W(exp(x2)) + [x2 ~ z1 + z2]", "needs instruments too"),
        ("[x2 ~ exp(y)]", "made from the response"),
        ("[x2 ~ z1 + z1:x2]", "made from an endogenous term"),
        ("[x2 ~ twin]", "fit y exactly"),
    ],
)
def test_what_is_made_from_an_endogenous_variable_is_not_taken_as_exogenous(terms, message):
    panel = general(4, endogenous=True)
    model = panel.model(formula=f"y ~ x1 + {terms}", data=panel.data.eval("twin = 2 * y"))
    with pytest.raises(geo.InputError, match=message):
        model.fit("gmm")


def test_the_remedy_for_a_square_works():
    panel = general(4, units=300, endogenous=True, effects="pooled")
    fit = panel.model(formula="y ~ x1 + [x2 + I(x2**2) ~ z1 + I(z1**2)]").fit("gmm")
    assert fit.params[["x2", "I(x2 ** 2)"]].tolist() == pytest.approx([-0.5, 0], abs=0.15)


def test_a_unit_without_a_group_keeps_its_past_in_its_neighbours_lags():
    panel = general(1, lag=0.4, tau=0.4, effects="fixed")
    rows = panel.data.assign(state=panel.data["unit"] % 3.0)
    lost = rows["unit"] < 5
    no_group = panel.model(data=rows.assign(state=rows["state"].mask(lost)), group="state")
    no_term = panel.model(data=rows.assign(x1=rows["x1"].mask(lost)), group="state")
    assert "W(y[t-1])" in no_group.names
    assert no_group.arrays.columns == pytest.approx(no_term.arrays.columns)


def test_specifications_are_equal_whatever_the_rows():
    panel = general(1, lag=0.4)
    assert panel.model().spec == panel.model(data=with_gaps(panel)).spec
    assert panel.model().spec != panel.model(effects="pooled").spec


def test_the_lag_of_a_column_that_varies_by_path_is_asked_for_in_any_letter_case():
    panel = general(1, lag=0.4)
    paths = panel.model(formula="y ~ X1 + L(X1)").fit().predictive(paths=3)
    rows = panel.data.drop_duplicates("unit")
    with pytest.raises(geo.InputError, match="X1 varies by path"):
        paths.draw(rows, {"x1": np.zeros((3, len(rows)))})


def test_a_cross_sections_ids_may_be_its_index():
    rows = general(1).data.drop_duplicates("unit")
    plain, indexed = (
        econ.CrossSection("y ~ x1", each, id="unit").fit()
        for each in (rows, rows.set_index("unit"))
    )
    assert indexed.params.equals(plain.params)
