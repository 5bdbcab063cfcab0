import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Proj
from scipy.special import expit, softmax

import geo
from geo.core.errors import ConvergenceWarning, DataWarning
from geo.core.options import Parallel
from landuse import GTWLM, GWLM, MNLM, TWLM
from tests.landuse.logits.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore:Near ", "ignore:The search ended")
FIXED = {"bandwidth": 0.9, "tau": 0.3, "neighbours": 200}
SHAPES = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "bisquare": lambda r: np.clip(1 - r**2, 0, None) ** 2,
    "tricube": lambda r: np.clip(1 - r**3, 0, None) ** 3,
}


def textbook(terms, use, weights):
    """A weighted logit and its sandwich errors, by dense Newton steps."""
    outcomes = pd.get_dummies(use).to_numpy(dtype=float)[:, 1:]
    beta = np.zeros((outcomes.shape[1], terms.shape[1]))
    for _ in range(12):
        p = softmax(np.column_stack([np.zeros(len(use)), terms @ beta.T]), axis=1)[:, 1:]
        v = p[:, :, None] * np.eye(len(beta)) - p[:, :, None] * p[:, None]
        each = np.einsum("njk,na,nb->njakb", v, terms, terms).reshape(len(use), beta.size, -1)
        bread = np.linalg.inv(np.tensordot(weights, each, 1))
        beta += (bread @ (((outcomes - p).T * weights) @ terms).ravel()).reshape(beta.shape)
    return beta.ravel(), np.sqrt(np.diag(bread @ np.tensordot(weights**2, each, 1) @ bread))


def distances(table, row, tau):
    gaps = table[["x", "y", "year"]] - table.loc[row, ["x", "y", "year"]]
    space = (gaps["x"] ** 2 + gaps["y"] ** 2) / table[["x", "y"]].var(ddof=0).mean()
    return np.sqrt(space + tau * gaps["year"] ** 2 / table["year"].var(ddof=0)).to_numpy(float)


def terms_of(table):
    return np.column_stack([np.ones(len(table)), table[["d1", "d2"]]])


@pytest.mark.parametrize("kernel", SHAPES)
def test_each_kernel_equals_the_textbook_fit(kernel):
    truth = simulate(500, varying=1.0)
    table = truth.table.assign(d2=100 + 30 * truth.table["d2"])
    options = {"bandwidth": 1.7, "tau": 0.3, "neighbours": 250, "penalty": 0}
    fit = GTWLM(truth.formula, table, kernel=kernel, **options).fit()
    for row in (0, 17, 400):
        d = distances(table, row, 0.3)
        weights = SHAPES[kernel](d / 1.7) * (d <= np.sort(d)[249])
        params, errors = textbook(terms_of(table), table["use"], weights)
        assert_allclose(fit.params.loc[row], params, atol=1e-6)
        assert_allclose(fit.std_errors.loc[row], errors, rtol=1e-5)


def test_two_classes_equal_mgwr():
    from mgwr.gwr import GWR
    from spglm.family import Binomial

    table = simulate(250, classes=2, varying=1.0).table
    arrays = (table[["x", "y"]], table[["use"]] - 1.0, table[["d1", "d2"]])
    peer = GWR(*(part.to_numpy() for part in arrays), 150, family=Binomial(), n_jobs=1)
    peer = peer.fit(tol=1e-13)
    fit = GWLM("use ~ d1 + d2", table, kernel="bisquare", neighbours=150, penalty=0).fit()
    assert_allclose(fit.params, peer.params, atol=1e-6)
    assert_allclose(fit.std_errors, peer.bse, atol=1e-5)
    assert_allclose(fit.effective_params, peer.tr_S, rtol=1e-5)


@pytest.mark.parametrize("penalty", [0, None, 3.0])
def test_a_flat_kernel_equals_mnlm(truth, penalty):
    flat = {"bandwidth": np.inf, "tau": 1, "neighbours": 10**6, "penalty": penalty}
    fit = GTWLM(truth.formula, truth.table, **flat).fit()
    plain = MNLM(truth.formula, truth.table, penalty=penalty).fit()
    assert np.abs(fit.params - plain.params.unstack()).max().max() < 1e-9
    assert_allclose(fit.loglik, plain.loglik)
    if penalty == 0:
        assert np.abs(fit.std_errors - plain.std_errors.unstack()).max().max() < 1e-9
        assert_allclose(fit.aic, plain.aic)


def test_a_narrow_twlm_fits_each_date_apart(truth):
    fit = TWLM(truth.formula, truth.table, bandwidth=0.1, penalty=0).fit()
    rows = truth.table.query("year == 2005")
    alone = MNLM(truth.formula, rows).fit().params.unstack()
    assert_allclose(fit.params.loc[rows.index[3]], alone, atol=1e-7)
    later, last = (fit.coefficients_at(pd.DataFrame({"year": [year]})) for year in (2050, 2010))
    assert_array_equal(later.params, last.params)


def test_the_search_leaves_a_cell_out_at_all_its_dates():
    table = simulate(450, same_cells=True).table
    fit = GTWLM("use ~ d1 + d2", table, bandwidth=1, tau=0.3, neighbours=450, penalty=0).fit()
    found = fit._problem().left_out(np.array([10]), Parallel())[0]
    weights = np.exp(-(distances(table, 10, 0.3) ** 2)) * (table["x"] != table["x"][10])
    expected = textbook(terms_of(table), table["use"], weights.to_numpy())[0]
    assert_allclose((found @ fit._data.encoding.standardiser.T).ravel(), expected, atol=3e-3)


@pytest.fixture(scope="module")
def searched():
    truth = simulate(1500, classes=2, varying=1.5, trend=0.7)
    return truth, GTWLM(truth.formula, truth.table).fit()


def test_varying_slopes_are_recovered_and_constant_ones_not_inflated(searched):
    truth, fit = searched
    assert np.corrcoef(fit.params[2, "d1"], truth.slopes[:, 0, 0])[0, 1] > 0.8
    assert fit.params[2, "d2"].median() == pytest.approx(0.5, abs=0.1)
    assert (np.abs(fit.params[2, "d2"] - 0.5) < 1.96 * fit.std_errors[2, "d2"]).mean() > 0.9
    best = fit.search.loc[fit.search["log_loss"].idxmin()]
    assert (best["tau"], best["neighbours"]) == (fit.tau, fit.neighbours)
    assert fit.tau > 0


def test_intervals_cover_a_varying_slope_only_with_the_correction():
    covered, errors = np.zeros((2, 2)), np.zeros(2)
    for seed in range(4):
        truth = simulate(1500, classes=2, varying=2.0, trend=0.7, seed=seed)
        for corrected in (False, True):
            options = {"bandwidth": 0.7, "tau": 0.2, "neighbours": 250}
            fit = GTWLM(truth.formula, truth.table, bias_correction=corrected, **options).fit()
            low, high = fit.conf_int().to_numpy().T.reshape(2, -1, 3)[:, :, 1:]
            true = truth.slopes[:, 0]
            covered[int(corrected)] += ((low < true) & (true < high)).mean(axis=0) / 4
            errors[int(corrected)] += ((fit.params[2, "d1"] - true[:, 0]) ** 2).mean()
    assert covered[0, 0] < 0.6 < 0.88 < covered[1, 0]
    assert 0.92 < covered[1, 1] < 0.98
    assert errors[1] < 0.75 * errors[0]


def test_the_correction_is_the_smoothed_residual_times_its_gain():
    table = simulate(350, classes=2, varying=3.0).table
    options = {"bandwidth": 1.0, "tau": 0.0, "neighbours": 350, "penalty": 0}
    plain, fit = (
        GTWLM("use ~ d1 + d2", table, bias_correction=on, **options).fit() for on in (False, True)
    )
    terms, scaling = terms_of(table), fit._data.encoding.standardiser
    residuals = table["use"] - 1 - expit((terms * plain.params).sum(axis=1))
    gain = fit._local.corrected_by.gain[0]
    assert gain[1] > 0.5
    for row in (0, 100):
        weights = np.exp(-(distances(table, row, 0) ** 2))
        shares = expit(terms @ plain.params.loc[row].to_numpy())
        hessian = (terms.T * weights * shares * (1 - shares)) @ terms
        bias = np.linalg.solve(hessian @ scaling, terms.T @ (weights * residuals))
        assert_allclose(
            fit.params.loc[row] - plain.params.loc[row], scaling @ (gain * bias), atol=1e-5
        )
    assert_allclose(fit.predict_proba(table)[2], expit((terms * fit.params).sum(axis=1)))
    assert fit.effective_params > plain.effective_params


def test_a_term_that_leans_everywhere_is_named_and_flags_no_sample():
    table = simulate(900, classes=2).table.assign(rare=np.arange(900) < 3)
    table.loc[:2, "use"] = [1, 2, 1]
    table.loc[:2, ["x", "y"]] = [[0, 0], [9, 0], [0, 9]]
    with pytest.warns(DataWarning, match=r"1 of 3 coefficients.*rare\S* for class 2 \(9\d%\)"):
        fit = GWLM("use ~ d1 + rare", table, kernel="bisquare", neighbours=120).fit()
    assert fit.coefficient_table()["share_flagged"].round().tolist() == [0, 0, 1]
    assert not fit.flagged.any()


def test_only_the_varying_term_is_found_to_vary(searched):
    p_values = searched[1].tests().set_index("term")["p_value"]
    assert p_values[["all terms", "d1"]].max() < 0.01
    assert p_values["d2"] > 0.05


def test_the_test_of_variation_keeps_its_size_with_persistent_cells():
    p_values = []
    for seed in range(20):
        truth = simulate(300, classes=2, same_cells=True, cell_sd=3.0, seed=seed)
        fit = GTWLM(truth.formula, truth.table, **FIXED, bias_correction=False).fit()
        p_values += fit.tests()["p_value"][1:].tolist()
    assert np.mean(np.array(p_values) <= 0.05) <= 0.12
    assert 0.35 < np.mean(p_values) < 0.7


def test_interpolation_errs_by_a_small_part_of_a_standard_error(searched):
    fit, places = searched[1], simulate(200, seed=3).table[["x", "y", "year"]]
    quick, exact = fit.coefficients_at(places), fit.coefficients_at(places, exact=True)
    assert np.abs((quick.params - exact.params) / exact.std_errors).mean().max() < 0.15
    assert_allclose(quick.std_errors, exact.std_errors, rtol=0.15)
    assert_array_equal(fit.coefficients_at(searched[0].table).params, fit.params)


@pytest.mark.parametrize("criterion", ["log_loss", "pcp", "aicc"])
@pytest.mark.parametrize("kernel", ["gaussian", "bisquare"])
def test_each_criterion_finds_strong_variation(criterion, kernel):
    truth = simulate(500, classes=2, varying=3.0)
    fit = GWLM(truth.formula, truth.table, criterion=criterion, kernel=kernel).fit()
    assert np.corrcoef(fit.params[2, "d1"], truth.slopes[:, 0, 0])[0, 1] > 0.7
    assert (fit.bandwidth is None) == (kernel == "bisquare")


@pytest.mark.filterwarnings("error::geo.core.errors.ConvergenceWarning")
def test_a_search_that_ends_at_a_natural_limit_is_a_finding():
    truth = simulate(300, classes=2, seed=1)
    with pytest.warns(DataWarning, match="ended at the widest kernel.*hardly vary"):
        GWLM(truth.formula, truth.table, kernel="bisquare").fit()


def test_a_search_that_is_cut_short_says_so():
    table = simulate(300, classes=2).table
    table["use"] = (table["x"] // 2500 + table["y"] // 2500) % 2
    with pytest.warns(ConvergenceWarning, match="ended on a bound, at the fewest neighbours"):
        GWLM("use ~ d1", table, kernel="bisquare").fit()


@pytest.mark.parametrize("shrinkage", [None, 0])
def test_singular_neighbourhoods_are_flagged_and_stay_uncertain(shrinkage):
    table = simulate(600).table
    table["zone"] = (table["x"] > 7000) * table["built"]
    table.loc[(table["y"] < 4000) & (table["use"] == 3), "use"] = 1
    model = GWLM("use ~ d1 + zone", table, kernel="bisquare", neighbours=100, shrinkage=shrinkage)
    with pytest.warns(DataWarning, match="leans on the global"):
        fit = model.fit()
    assert fit.flagged[(table["x"] < 2000) | (table["y"] < 300)].all()
    assert not fit.flagged.all()
    west, south = (table["x"] < 2000) & (table["y"] > 6000), table["y"] < 300
    south &= table["x"].between(3000, 7000)
    assert fit.flagged_terms.loc[west, (2, "zone")].all()
    assert fit.flagged_terms.loc[south, 3].all(axis=None)
    assert shrinkage == 0 or fit.flagged_terms[2, "d1"].mean() < 0.1
    assert np.isfinite(fit.params).all().all()
    assert (fit.std_errors[2, "zone"][table["x"] < 2000] > 2).all()


def test_a_place_out_of_reach_gets_the_global_fit(truth):
    fit = GWLM(truth.formula, truth.table, kernel="tricube", bandwidth=1.5, penalty=0).fit()
    far = fit.coefficients_at(pd.DataFrame({"x": [1e6], "y": [0.0]}))
    assert far.flagged.all()
    assert_allclose(far.params.iloc[0], MNLM(truth.formula, truth.table).fit().params.unstack())


def test_threads_and_a_cluster_change_nothing(truth):
    distributed = pytest.importorskip("distributed")
    model = GTWLM(truth.formula, truth.table, tau=0.1, neighbours=200)
    alone = model.fit(workers=1)
    assert_array_equal(model.fit(workers=3).params, alone.params)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.Client(processes=False, n_workers=1, **local) as client:
        assert_array_equal(model.fit(client=client).params, alone.params)


@pytest.mark.parametrize("longitude", [25, 180])
def test_degrees_give_the_fit_of_projected_coordinates(truth, longitude):
    table = truth.table
    projection = Proj(proj="tmerc", lon_0=longitude, lat_0=60)
    lon, lat = projection(table["x"] - 5000, table["y"], inverse=True)
    degrees = table.drop(columns=["x", "y"]).assign(Lon=lon, Lat=lat)
    options = FIXED | {"neighbours": 300}
    one, two = (GTWLM(truth.formula, t, **options).fit() for t in (table, degrees))
    assert_allclose(one.params, two.params, atol=1e-4)
    with pytest.warns(DataWarning, match="look like degrees"):
        GTWLM(truth.formula, table.assign(x=lon, y=lat), **FIXED)


def test_calendar_dates_are_years(truth):
    dated = truth.table.assign(year=truth.table["year"].astype(str) + "-01-01")
    one, two = (GTWLM(truth.formula, t, **FIXED).fit() for t in (truth.table, dated))
    assert_allclose(one.params, two.params)


def test_a_single_date(truth):
    rows = truth.table.query("year == 2000")
    with pytest.warns(DataWarning, match="one date"):
        fit = GTWLM(truth.formula, rows, bandwidth=2, neighbours=90).fit()
    assert_allclose(fit.params, GWLM(truth.formula, rows, bandwidth=2, neighbours=90).fit().params)
    with pytest.raises(geo.InputError, match="one date"):
        TWLM(truth.formula, rows)


def test_a_class_at_one_date_only(truth):
    table = truth.table.query("use != 3 or year == 2010")
    with pytest.warns(DataWarning, match=r"Class 3 was sampled at one date only \(2010\)"):
        fit = TWLM(truth.formula, table).fit()
    shares = fit.predict_proba(table)[3].groupby(table["year"]).mean()
    assert shares[2000] < 0.02
    assert shares[2010] == pytest.approx(table.query("year == 2010")["use"].eq(3).mean(), abs=0.03)


def test_a_bandwidth_in_metres_is_noticed(truth):
    with pytest.warns(DataWarning, match="standardised units"):
        GTWLM(truth.formula, truth.table, bandwidth=2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "above 0"),
        ({"tau": np.nan}, "0 or more"),
        ({"neighbours": 2}, "4 or more"),
        ({"kernel": "box"}, "Choose from: gaussian"),
        ({"time": "date"}, "no column 'date'.*time=None"),
        ({"y": "x"}, "two different columns"),
        ({"degrees": True}, "not a longitude and latitude"),
    ],
)
def test_bad_options(truth, options, message):
    with pytest.raises(geo.InputError, match=message):
        GTWLM(truth.formula, truth.table, **options)


def test_a_site_that_leans_on_the_global_fit_is_no_surer_than_it(truth):
    fit = GTWLM(truth.formula, truth.table, **FIXED, shrinkage=1e4).fit()
    plain = MNLM(truth.formula, truth.table).fit()
    assert_allclose(fit.std_errors.iloc[0], plain.std_errors.unstack(), rtol=0.02)


def test_the_special_cases_are_gtwlms_and_models_take_attributes(truth):
    for model in (GWLM(truth.formula, truth.table), TWLM(truth.formula, truth.table)):
        model.label, model.bandwidth = "mine", 2
        assert isinstance(model, GTWLM) and model.label == "mine"
