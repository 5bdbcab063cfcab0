import numpy as np
import pytest
from scipy import signal, stats

from econ.estimators.mcmc.diagnostics import (
    diagnose,
    dic,
    geweke_z,
    hpd_interval,
    psis_loo,
    warn_unless_converged,
)
from econ.results.sampled.plots import posterior_plot, trace_plot
from geo.core.errors import ConvergenceWarning, InputError


def autoregressive(shape, memory, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape) * np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=1)


def test_effective_sizes_match_theory_in_any_units():
    x = autoregressive((4, 5000), 0.6)
    table = diagnose({"x": x, "tiny": 1e-20 * x, "fixed": np.ones_like(x)})
    size = 20_000 * (1 - 0.6) / (1 + 0.6)
    assert table["ess_bulk"][["x", "tiny"]].tolist() == pytest.approx([size, size], rel=0.12)
    assert table.loc["tiny", "mcse"] == pytest.approx(1e-20 * size**-0.5, rel=0.1, abs=0)
    assert table.loc["x", ["hpd_low", "hpd_high"]].tolist() == pytest.approx([-2, 2], abs=0.12)
    assert np.isnan(table.loc["fixed", "r_hat"])
    assert warn_unless_converged(table)


def test_hpd_of_an_exponential_starts_at_zero():
    low, high = hpd_interval(np.random.default_rng(0).exponential(size=50_000), 0.9)
    assert (low, high) == pytest.approx((0, np.log(10)), abs=0.03)


def test_geweke_z_is_standard_normal_until_a_chain_drifts():
    x = autoregressive((300, 2000, 1), 0.7)
    assert geweke_z(x).std() == pytest.approx(1, abs=0.12)
    x[:, :200] += 2
    assert geweke_z(x).min() > 4


@pytest.mark.parametrize("chains", [1, 4])
def test_chains_that_disagree_are_named_in_a_warning(chains):
    good = autoregressive((chains, 2000), 0)
    bad = good + np.linspace(0, 2, good.size).reshape(good.shape)
    with pytest.warns(ConvergenceWarning, match=r"R-hat is 1.01 or more for bad \(") as caught:
        assert not warn_unless_converged(diagnose({"good": good, "bad": bad}))
    assert "good" not in str(caught[0].message)


def test_loo_and_dic_match_the_exact_values_for_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.standard_normal(30)
    mean = rng.normal(y.mean(), 30**-0.5, (4, 1000, 1))
    log_density = stats.norm.logpdf(y, mean)
    loo = psis_loo(log_density)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(30 / 29))
    np.testing.assert_allclose(loo.pointwise["elpd"], exact, atol=0.02)
    assert loo.unreliable == 0
    assert loo.p_loo == pytest.approx(y.var(), abs=0.1)
    assert loo.difference(psis_loo(log_density - 1)) == pytest.approx((30, 0), abs=1e-6)
    at_mean = stats.norm.logpdf(y, mean.mean()).sum()
    assert dic(log_density.sum(axis=2), at_mean).p_d == pytest.approx(1, abs=0.1)


def test_loo_warns_of_rows_that_it_cannot_score():
    log_density = -np.random.default_rng(0).exponential([0.1, 0.1, 2], (2, 1000, 3))
    with pytest.warns(ConvergenceWarning, match="1 of 3 rows"):
        assert psis_loo(log_density).unreliable == 1


@pytest.mark.parametrize("plot", [trace_plot, posterior_plot])
def test_plots_keep_labels_as_text(plot, tmp_path):
    draws = {r"cost $\oops$": autoregressive((2, 100), 0), "rho": autoregressive((2, 100), 0.5)}
    figure = plot(draws)
    figure.savefig(tmp_path / "plot.png")
    assert [axes.get_title() for axes in figure.axes] == list(draws)
    with pytest.raises(InputError, match="Did you mean 'rho'"):
        plot(draws, parameters=["rhoo"])
