import numpy as np
import pandas as pd
import pytest
from scipy import stats

import econ
from geo import InputError
from geo.core.errors import ConvergenceWarning, DataWarning
from tests.econ.panel.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.ConvergenceWarning")

WAYS = [{}, {"errors": "student"}, {"sampler": "gibbs", "errors": "student"}]
SHORT = {"draws": 40, "warmup": 10, "chains": 2}


@pytest.fixture(scope="module")
def panel():
    return simulate(0, groups=6, spatial="lag", degrees_of_freedom=3)


@pytest.fixture(scope="module", params=["normal", "student"])
def fit(request, panel):
    return panel.model().sample(errors=request.param, priors=econ.Priors(rho="uniform(0, 1)"))


@pytest.mark.parametrize("how", WAYS)
def test_a_seed_fixes_the_draws_whatever_the_workers_and_the_order_of_rows(panel, how):
    first = panel.model().sample(seed=7, workers=1, **SHORT, **how)
    second = panel.model(data=panel.data[::-1]).sample(seed=7, workers=2, **SHORT, **how)
    pd.testing.assert_frame_equal(first.diagnostics, second.diagnostics, check_exact=True)
    assert first.rho != panel.model().sample(seed=8, **SHORT, **how).rho


def test_dask_gives_the_same_draws_as_threads(panel):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    options |= {"host": "127.0.0.1", "protocol": "tcp"}
    with distributed.Client(**options, set_as_default=False) as client:
        for how in WAYS:
            here, there = (panel.model().sample(client=c, **SHORT, **how) for c in (None, client))
            np.testing.assert_array_equal(here.draws["rho"], there.draws["rho"])


def test_a_saved_fit_gives_the_same_results(fit, panel, tmp_path):
    fit.save(tmp_path / "saved.fit")
    opened = econ.load(tmp_path / "saved.fit")
    assert repr(opened) == repr(fit)
    assert "Priors: rho = uniform(0, 1)." in repr(opened)
    assert opened.loo().elpd == pytest.approx(fit.loo().elpd)
    pd.testing.assert_series_equal(opened.predict(panel.future), fit.predict(panel.future))
    paths = [each.predictive(paths=20).draw(panel.future) for each in (fit, opened)]
    np.testing.assert_allclose(*paths)


def test_paths_centre_on_the_prediction_and_keep_the_errors_tails(fit, panel):
    paths = fit.predictive(paths=5000).draw(panel.future)
    np.testing.assert_allclose(np.median(paths, axis=0), fit.predict(panel.future), atol=0.2)
    assert (np.median(stats.kurtosis(paths)) > 1) == (fit.errors == "student")


def test_impacts_come_from_the_joint_draws(fit):
    total = fit.draws["x1"] / (1 - fit.draws["rho"])
    found = fit.impacts().loc[("x1", "total")]
    assert found["estimate"] == pytest.approx(total.mean(), rel=0.03)
    assert found["std_error"] == pytest.approx(total.std(), rel=0.1)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_reads_the_draws_and_finds_the_same_loo(fit):
    import arviz

    beta = fit.to_arviz().posterior["beta"]
    assert beta.sel(term="x2").mean().item() == pytest.approx(fit.params["x2"])
    loo = arviz.loo(fit.to_arviz(log_likelihood=True))
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        fit.loo().elpd, abs=0.5
    )


def test_each_kind_of_plot_has_its_panels(fit):
    assert len(fit.plot("trace").axes) == len(fit.summary())
    assert len(fit.plot("posterior", parameters=["rho", "x1"]).axes) == 2
    assert "x1" in [label.get_text() for label in fit.plot().axes[0].get_yticklabels()]


def test_a_fit_cannot_be_changed(fit):
    with pytest.raises(ValueError, match="read-only"):
        fit.draws["rho"][0, 0] = 9
    table = fit.diagnostics
    table["r_hat"] = 2.0
    assert fit.converged


def test_short_chains_warn_and_say_so_when_printed(panel):
    with pytest.warns(ConvergenceWarning, match="sampler='collapsed'") as caught:
        fit = panel.model().sample(sampler="gibbs", **SHORT)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert "have not converged" in repr(fit)


def test_student_errors_that_collapse_on_ties_are_reported(panel):
    tied = panel.data.assign(y=panel.data["y"].where(panel.data.index % 4 == 0, 0.0))
    with pytest.warns(DataWarning, match="tied"):
        panel.model(data=tied).sample(errors="student", chains=1)


def test_a_posterior_that_reaches_a_unit_root_is_noted():
    fit = simulate(0, units=30, alpha=0.5, rho=0.995).model().sample()
    assert any("rho" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "collapsed, gibbs"),
        ({"errors": "t"}, "normal, student"),
        ({"priors": {"rho": "uniform(0, 1)"}}, "econ.Priors"),
        ({"draws": 10**11}, "GB of memory"),
        ({"workers": 0}, "workers=0"),
    ],
)
def test_bad_options_are_refused(panel, options, message):
    with pytest.raises(InputError, match=message):
        panel.model().sample(**options)


def test_a_term_cannot_share_a_parameters_name(panel):
    data = panel.data.rename(columns={"x1": "degrees_of_freedom"})
    with pytest.raises(InputError, match="Rename"):
        panel.model(formula="y ~ degrees_of_freedom", data=data).sample()
