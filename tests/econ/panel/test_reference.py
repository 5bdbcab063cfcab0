"""Agreement with splm, plm, lme4, dense algebra and published estimates on real panels."""

import json

import numpy as np
import pandas as pd
import pytest
import spreg

import econ
import geo
from econ import PanelModel

FORMULA = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
PLAIN = {"spatial": None}
ENTRIES = {
    "splm_spgm_kkp_initial": ({}, {"method": "gmm", "moments": "initial"}),
    "splm_spgm_kkp_fullweights": ({}, {"method": "gmm", "moments": "full"}),
    "splm_spml_kkp": ({}, {}),
    "splm_spml_lag_re": ({"spatial": "lag"}, {"given_rho": True}),
    "splm_spml_error_fe": ({"effects": "fixed"}, {}),
    "splm_spml_lag_fe": ({"effects": "fixed", "spatial": "lag"}, {}),
    "unbalanced_plm_pooling": ({**PLAIN, "effects": "pooled"}, {}),
    "unbalanced_plm_within": ({**PLAIN, "effects": "fixed"}, {}),
    "unbalanced_lme4_ml": (PLAIN, {}),
    "unbalanced_lme4_two_level_ml": ({**PLAIN, "group": "region"}, {}),
    "unbalanced_lme4_two_level_reml": ({**PLAIN, "group": "region"}, {"method": "reml"}),
    "unbalanced_dense_spatial_error_ml": ({}, {}),
    "unbalanced_dense_spatial_error_ml_two_level": ({"group": "region"}, {}),
    "unbalanced_dense_spatial_error_gmm_initial": ({}, {"method": "gmm", "moments": "initial"}),
    "unbalanced_dense_spatial_error_gmm_full": ({}, {"method": "gmm", "moments": "full"}),
}


def flattened(entry):
    values = {}
    for key, value in entry.items():
        inner = value if isinstance(value, dict) else {key: value}
        values |= {f"se {name}" if key == "se" else name: x for name, x in inner.items()}
    return values


def under_their_names(fit):
    values = {**fit.params, **fit.std_errors.add_prefix("se ")}
    values = {name.replace("Intercept", "(Intercept)"): x for name, x in values.items()}
    values |= dict.fromkeys(["rho", "lag", "lambda"], fit.rho)
    values |= dict.fromkeys(["sigma_e", "Residual"], fit.sigma_e)
    values |= {"loglik": fit.loglik, "state": fit.sigma_unit, "region": fit.sigma_group}
    if fit.sigma_unit:
        between = fit.sigma_e**2 + fit.n_periods * fit.sigma_unit**2
        values |= {"phi": (fit.sigma_unit / fit.sigma_e) ** 2, "sigma^2_v": fit.sigma_e**2}
        values |= {"sigma^2_1": between, "theta": 1 - fit.sigma_e / between**0.5}
    return values


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "panels"


@pytest.fixture(scope="module")
def reference(folder):
    return json.loads((folder / "reference.json").read_text())


def test_every_reference_entry_is_checked(reference):
    assert set(reference) == set(ENTRIES)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("key", ENTRIES)
def test_reference_entry(folder, reference, key, shuffled):
    data = pd.read_csv(folder / ("produc_unbalanced.csv" if "unbalanced" in key else "produc.csv"))
    data = data.sample(frac=1, random_state=1) if shuffled else data
    options, fitting = ENTRIES[key]
    weights = geo.Weights.read(folder / "usaww.csv")
    model = PanelModel(FORMULA, data, unit="state", time="year", weights=weights, **options)
    ours, theirs = under_their_names(model.fit(**fitting)), flattened(reference[key])
    ours = {name: ours[name] for name in theirs}
    assert ours == pytest.approx(theirs, rel=1e-4, abs=0)
    assert ours == pytest.approx(theirs, rel=0, abs=1e-4)


def test_published_cigarette_demand(folder):
    fit = PanelModel(
        "log(sales) ~ log(price / cpi) + log(ndi / cpi)",
        folder / "cigar.csv",
        unit="state",
        time="year",
        effects="fixed",
        weights=folder / "usa46.csv",
        spatial="lag",
    ).fit()
    assert [fit.rho, *fit.params] == pytest.approx([0.297576, -0.5320053, -0.0007088], abs=1e-3)
    assert [fit.rho, *fit.params] == pytest.approx([0.29816, -0.53167, -0.00069], abs=1e-5)


def test_dynamic_cigarette_demand_is_exact_where_the_published_rho_stops_short(folder):
    weights = geo.Weights.read(folder / "usa46.csv")
    data = pd.read_csv(folder / "cigar.csv")
    before = np.log(data.pivot(index="state", columns="year", values="sales")).shift(axis=1)
    around = pd.DataFrame(weights.block(before.index).matrix @ before.to_numpy(), *before.axes)
    lags = pd.DataFrame({"before": before.stack(), "around": around.stack()}).dropna()
    model = PanelModel(
        "log(sales) ~ before + around + log(price / cpi) + log(ndi / cpi)",
        data.merge(lags.reset_index()),
        unit="state",
        time="year",
        effects="fixed",
        weights=weights,
        spatial="lag",
    )
    fit, arrays = model.fit(), model.arrays
    exact = spreg.ML_LagFE(arrays.y[:, None].copy(), arrays.x.copy(), weights.to_libpysal())
    assert [*fit.params, fit.rho] == pytest.approx(exact.betas.ravel(), abs=1e-5)
    published = [0.8697327, -0.2796636, -0.1147081, -0.0206479]
    assert arrays.gls(0.305592).beta == pytest.approx(published, abs=1e-6)
    assert fit.rho == pytest.approx(0.305592, abs=0.004)


@pytest.mark.filterwarnings("ignore::geo.DroppedWarning")
def test_indian_cities(shared_data):
    census = shared_data / "cities/india/india_class1_cities_1901_2011.csv"
    names = {"tfr": "gapminder_tfr.csv", "q5": "gapminder_under5_mortality.csv"}
    files = {rate: shared_data / "cities/rates" / name for rate, name in names.items()}
    counts, rates = econ.read_counts(census, unit="city_id"), econ.read_rates(files, only="ind")
    table = econ.growth_panel(counts, first=1951, last=2001, rates=rates, require="lat").table
    expected = {
        1: [0.885, 0.31, 0.929, 1.707, -5553.25],
        2: [0.386, 0.94, 0.914, 1.701, -5548.85],
    }
    for alpha, figures in expected.items():
        weights = geo.Weights.inverse_distance(table, id="city_id", alpha=alpha)
        formula = "growth ~ tfr + q5 + size_class"
        fit = PanelModel(formula, table, unit="city_id", time="period", weights=weights).fit()
        found = [fit.rho, fit.params["tfr"], fit.sigma_unit, fit.sigma_e, fit.loglik]
        assert (fit.n_rows, fit.n_units) == (2716, 461)
        assert list(map(round, found, [3, 2, 3, 3, 2])) == figures
