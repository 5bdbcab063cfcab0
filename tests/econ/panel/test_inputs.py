"""Ids, dropped rows and terms, saved fits, and input that must be refused."""

import numpy as np
import pandas as pd
import pytest

import geo
from econ import PanelFit, PanelModel
from geo.core.archive import load_archive
from tests.econ.panel.simulated import simulate


@pytest.fixture(scope="module")
def panel():
    return simulate(0, groups=5)


BAD = {
    "stands twice in one period: u0": lambda d: {"data": pd.concat([d, d[:1]])},
    "weights lack 1 of the 60 units: elsewhere": lambda d: {
        "data": d.replace({"u000003": "elsewhere"})
    },
    "x3 is a linear combination of x1, x2": lambda d: {
        "data": d.assign(x3=d["x1"] - d["x2"]),
        "formula": "y ~ x1 + x2 + x3",
    },
    r"period\[T.1990\] is a linear combination": lambda d: {
        "formula": "y ~ period",
        "period_effects": True,
    },
    r"log\(count\) is not finite": lambda d: {
        "data": d.assign(count=d.index),
        "formula": "y ~ log(count)",
    },
    "Random effects need units that are seen in at least two": lambda d: {
        "data": d[d["period"] == 1950]
    },
    "Fixed effects need units": lambda d: {"data": d[d["period"] == 1950], "effects": "fixed"},
    "Period effects need at least two": lambda d: {
        "data": d[d["period"] == 1950],
        "effects": "pooled",
        "period_effects": True,
    },
    "in more than one group": lambda d: {"data": d.assign(group=d["period"])},
    "at least two groups": lambda d: {"data": d.assign(group="all")},
    "holds a single unit": lambda d: {"data": d.assign(group=d["unit"])},
    "fit y exactly": lambda d: {"data": d.assign(y=2 * d["x1"])},
    "No term of": lambda d: {"formula": "y ~ 1", "effects": "fixed"},
    "one column of numbers": lambda d: {"formula": "y + x2 ~ x1"},
    "None of the .* is complete.*x1": lambda d: {"data": d.assign(x1=np.nan)},
    "None of the 0 rows": lambda d: {"data": d[:0]},
    "Did you mean 'period'": lambda d: {"time": "periods"},
    "different columns": lambda d: {"time": "unit"},
    "effects='mixed' is not valid": lambda d: {"effects": "mixed"},
    "needs weights": lambda d: {"weights": None, "spatial": "lag"},
    "not allowed": lambda d: {"formula": "y ~ print(x1)"},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_models_are_refused_with_the_cause(panel, message):
    with pytest.raises(geo.InputError, match=message):
        panel.model(**BAD[message](panel.data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ols"}, "Choose from: ml, reml, gmm"),
        ({"moments": "full"}, "gmm' only"),
        ({"given_rho": True}, "only lag and Durbin"),
        ({"method": "gmm"}, "without random groups"),
        ({"cluster": "nation"}, "no column 'nation'"),
    ],
)
def test_options_that_do_not_apply_are_refused(panel, options, message):
    with pytest.raises(geo.InputError, match=message):
        panel.model().fit(**options)


def test_weights_without_links_are_refused(panel):
    ids = panel.points["unit"].tolist()
    links = np.zeros((62, 62))
    links[:60, 60] = links[60, :60] = links[60, 61] = links[61, 60] = 1
    with pytest.raises(geo.InputError, match="No unit has a neighbour"):
        panel.model(weights=geo.Weights.from_matrix(links, [*ids, "hub", "spoke"]))


def test_missing_values_are_dropped_counted_and_listed(panel):
    data = panel.data.copy()
    data.loc[[0, 1], "x1"], data.loc[2, "unit"] = np.nan, None
    with pytest.warns(geo.DroppedWarning, match=r"3 of \d+ rows.*no x1 \(2\), no unit \(1\)"):
        fit = panel.model(data=data).fit()
    assert fit.dropped_rows["reason"].to_dict() == {0: "no x1", 1: "no x1", 2: "no unit"}
    pd.testing.assert_frame_equal(fit.summary(), panel.model(data=data[3:]).fit().summary())


def test_fixed_effects_drop_and_name_constant_terms_though_w_changes(panel):
    data = panel.data.assign(height=panel.data["unit"].str[-2:].astype(float) / 7)
    with pytest.warns(geo.DroppedWarning, match="height"):
        fit = panel.model(data=data, formula="y ~ x1 + height + x2", effects="fixed").fit()
    assert fit.dropped_terms == {"height": "constant within every unit"}
    pd.testing.assert_series_equal(fit.params, panel.model(effects="fixed").fit().params)


def test_durbin_takes_no_lag_of_a_term_that_all_units_share(panel):
    with pytest.warns(geo.DroppedWarning, match=r"W\(period\)"):
        model = panel.model(formula="y ~ x1 + period", spatial="durbin")
    assert model.names == ["Intercept", "x1", "period", "W(x1)"]


def test_ids_match_as_text_or_numbers_and_periods_sort_as_numbers(panel):
    numbered = panel.points.assign(unit=panel.points["unit"].str[1:].astype(int))[::-1]
    data = panel.data.assign(
        unit=panel.data["unit"].str[1:], period=(panel.data["period"] // 10 - 187).astype(str)
    )
    weights = geo.Weights.inverse_distance(numbered, id="unit", alpha=2)
    fit = panel.model(
        data=data.rename(columns=str.upper), weights=weights, period_effects=True
    ).fit()
    assert fit.period_effects.index.tolist() == ["8", "9", "10", "11", "12"]
    expected = panel.model(period_effects=True).fit().params.to_numpy()
    assert fit.params.to_numpy() == pytest.approx(expected, abs=1e-6)


def test_inputs_and_results_stay_as_they_are(panel):
    data = panel.data.set_axis([0] * len(panel.data))
    before = data.copy()
    model = panel.model(data=data)
    fit = model.fit()
    fit.moran(), fit.predict(data), model.specification_tests()
    pd.testing.assert_frame_equal(data, before)
    data["y"] = 0.0
    assert model.with_options(effects="random").fit().rho == fit.rho
    with pytest.raises(ValueError, match="read-only"):
        fit.params.iloc[0] = 0
    with pytest.raises(AttributeError):
        fit.rho = 0


def test_a_fit_states_its_weights_scaling_and_escapes_names(panel):
    data = panel.data.rename(columns={"x1": "<b>x</b>"})
    fit = panel.model(data=data, formula="y ~ `<b>x</b>`").fit()
    assert "row-standardised" in str(fit)
    assert "<b>" not in fit._repr_html_()


def test_without_weights_there_is_no_spatial_term(panel):
    fit = PanelModel(panel.formula, panel.data, unit="unit", time="period").fit()
    assert (fit.rho, fit.sigma_group) == (None, None)
    assert fit.summary().index.tolist() == ["Intercept", "x1", "x2", "sigma_e", "sigma_unit"]


def test_many_sparse_units_with_isolates_need_no_dense_matrix(monkeypatch):
    monkeypatch.setenv("ECUMENE_MEMORY_GB", "0.1")
    panel = simulate(1, units=4000, periods=2, neighbours=3, keep=0.7)
    model = panel.model()
    assert (model.lag.apply(np.ones(model.layout.n_rows)) == 0).any()
    assert [model.fit(how).rho for how in ("ml", "gmm")] == pytest.approx([0.5, 0.5], abs=0.04)
    with pytest.raises(geo.InputError, match="logdet='auto'"):
        panel.model(logdet="exact").fit()


@pytest.mark.parametrize(
    "options",
    [
        {"spatial": "durbin", "period_effects": True},
        {"effects": "fixed"},
        {"weights": None, "effects": "pooled", "group": None},
    ],
)
def test_a_saved_fit_gives_the_same_numbers(panel, options, tmp_path):
    kinds = pd.Categorical(np.where(panel.data["x2"] > 0, "big", "small"), ["small", "big"])
    data, future = panel.data.assign(kind=kinds, private=object()), panel.future.assign(kind="big")
    fit = panel.model(data=data, formula="y ~ scale(x1) + kind", **options).fit(cluster="unit")
    fit.save(tmp_path / "a.fit")
    loaded = PanelFit.from_parts(load_archive(tmp_path / "a.fit", ["panel fit"])[1])
    assert str(loaded) == str(fit)
    pd.testing.assert_series_equal(loaded.predict(future), fit.predict(future))
    assert np.array_equal(*(x.predictive(paths=3).draw(future) for x in (fit, loaded)))


def test_a_changed_model_checks_its_options_as_a_new_one_does():
    model = simulate(0).model()
    with pytest.raises(geo.InputError, match="period_effects='never' is not valid"):
        model.with_options(period_effects="never")
    assert model.with_options(spatial="none").spatial is None
