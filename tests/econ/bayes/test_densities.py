import numpy as np
import pytest
from scipy import integrate, stats

from econ import Priors
from econ.estimators.bayes.record import _given_others
from tests.econ.panel.simulated import dense_matrices, simulate

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")
SIGMAS = {"sigma_e": 1.0, "sigma_unit": 0.8, "sigma_group": 0.5}


@pytest.mark.parametrize("df", [1.0, 2.5, 30.0])
@pytest.mark.parametrize(
    ("gap", "spread", "slope", "curvature"), [(0.3, 0, 0, 0), (-25, 0.4, 0, 0), (3, 0.4, -0.5, 0.2)]
)
def test_the_mixture_matches_numerical_integration(df, gap, spread, slope, curvature):
    nodes, shares = np.polynomial.hermite_e.hermegauss(120)

    def density(change):
        own = shares @ stats.t.pdf(gap + change - spread**0.5 * nodes, df) / shares.sum()
        return own * np.exp(slope * change - curvature * change**2 / 2)

    grid = np.linspace(-25, 25, 401)
    total = integrate.trapezoid([density(change) for change in grid], grid) if curvature else 1
    found = _given_others(*np.array([[gap], [spread], [slope], [curvature]], dtype=float), df)
    assert found[0] == pytest.approx(np.log(density(0) / total), abs=5e-4)


@pytest.mark.parametrize("neighbours", [None, 3])
def test_loo_matches_leaving_rows_out_of_a_dense_normal(neighbours):
    panel = simulate(1, units=80, groups=8, rho=0.7, neighbours=neighbours)
    # Tight priors pin the four scalars, which the dense algebra takes as known.
    known = {name: f"inverse_gamma(1e6, {1e6 * sd**2})" for name, sd in SIGMAS.items()}
    priors = Priors(rho="normal(0.7, 0.0005)", coefficients="normal(0, 100)", **known)
    fit, data = panel.model().sample(priors=priors), panel.data
    w, d, g = dense_matrices(data, panel.weights)
    b = np.eye(len(w)) - fit.rho * w
    inner = fit.sigma_e**2 * np.eye(len(w)) + fit.sigma_unit**2 * d @ d.T
    inverse = np.linalg.inv(b)
    x = data.assign(one=1.0)[["one", "x1", "x2"]].to_numpy()
    cov = inverse @ (inner + fit.sigma_group**2 * g @ g.T) @ inverse.T + 1e4 * x @ x.T
    precision = np.linalg.inv(cov)
    exact = stats.norm.logpdf(
        precision @ data["y"] / precision.diagonal(), 0, precision.diagonal() ** -0.5
    )
    found = fit.loo().pointwise["elpd"].loc[list(zip(data["unit"], data["period"], strict=True))]
    assert np.abs(found - exact).mean() < 0.008
    assert np.abs(found - exact).max() < 0.05
    assert found.sum() == pytest.approx(exact.sum(), abs=0.6)


def test_dic_counts_the_parameters_and_matches_the_likelihood():
    model = simulate(2, units=80).model(effects="pooled")
    found, ml = model.sample().dic(), model.fit("ml")
    assert found.p_d == pytest.approx(5, abs=0.2)
    assert found.dic == pytest.approx(ml.statistics()["AIC"], abs=0.35)


def test_dic_counts_fixed_effects_and_loo_skips_their_only_rows():
    panel = simulate(2, units=80, keep=0.5)
    fit = panel.model(effects="fixed").sample()
    assert fit.dic().p_d == pytest.approx(80 + 4, abs=2)
    assert len(fit.loo().pointwise) == panel.data["unit"].duplicated(keep=False).sum()
    assert np.isfinite(fit.loo().elpd)


def test_both_criteria_prefer_the_model_that_made_the_data():
    panel = simulate(3, units=100, degrees_of_freedom=2, rho=0.6)
    right = panel.model().sample(errors="student", chains=1)
    for wrong in (panel.model().sample(), panel.model(spatial=None).sample(errors="student")):
        gap, error = right.loo().difference(wrong.loo())
        assert gap > 2 * error
        assert right.dic().dic < wrong.dic().dic - 20
