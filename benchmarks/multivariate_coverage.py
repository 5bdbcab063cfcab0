"""Do the multivariate panel's 90% intervals cover simulated truth 90% of the time?

python -m benchmarks.multivariate_coverage [REPLICATIONS]
"""

from __future__ import annotations

import sys
import warnings

import numpy as np

import econ
import geo
from benchmarks.harness import verdict
from econ import MultivariatePriors
from econ.estimators.mcmc.diagnostics import hpd_interval
from econ.estimators.multivariate.bias import corrected
from econ.estimators.multivariate.priors import prior_arrays
from econ.estimators.multivariate.sampler import sample_system
from econ.estimators.options import ChainRun
from tests.econ.multivariate.simulated import (
    PAPER,
    TRENDS,
    VAR,
    grid_weights,
    panel,
    trend_panel,
    var_panel,
)

FIRST_SEED = 1000  # the default priors were chosen on lower seeds
IDS = {"unit": "unit", "time": "time"}
SHORT = {"draws": 500, "chains": 2, "workers": 1, "progress": False}


def covered(fit, symbol: str, rows: list[str], truth: np.ndarray) -> list[bool]:
    """For each estimated cell of a matrix, whether its interval holds the true value."""
    table = fit.summary(level=0.9)
    cells = {f"{symbol}[{rows[i]}, y{j + 1}]": value for (i, j), value in np.ndenumerate(truth)}
    return [
        table.at[label, "lower"] <= value <= table.at[label, "upper"]
        for label, value in cells.items()
        if label in table.index
    ]


def paper(name: str, truth: dict, replications: int, *, jacobian: bool = True) -> None:
    """Coverage from 1,000 draws a replication. Every tenth also gets a default, diagnosed run."""
    b, phi, r_hat, weights = [], [], [], grid_weights(7)
    for seed in range(FIRST_SEED, FIRST_SEED + replications):
        data = panel(seed, **truth)
        model = econ.MultivariatePanel("y1 + y2 + y3 + y4 ~ x1 + x2", data, **IDS, weights=weights)
        if not jacobian:
            model.data.system.jacobian[:] = 0
        priors = prior_arrays(MultivariatePriors(), model.data)
        draws = sample_system(model.data.system, priors, ChainRun(seed=seed, warmup=100, **SHORT))
        for hits, values, true in (
            (b, draws.b[:, 1:], truth["b"]),
            (phi, draws.phi.diagonal(axis1=1, axis2=2), truth["phi"].diagonal()),
        ):
            lower, upper = hpd_interval(values, 0.9)
            hits.append((lower <= true) & (true <= upper))
        if jacobian and seed % 10 == 0:
            fit = model.sample(seed=seed, workers=1, progress=False)
            r_hat.append(fit.diagnostics["r_hat"].max())
    band = {"at_least": 0.85, "at_most": 0.95} if jacobian else {}
    verdict(f"{name}: coverage of B", np.mean(b), **band)
    verdict(f"{name}: coverage of Phi", np.mean(phi), **band)
    if jacobian:
        verdict(f"{name}: largest R-hat in {len(r_hat)} default runs", max(r_hat), at_most=1.01)


def five_periods(
    name: str, replications: int, *, target: bool = False, truth: dict = VAR, **options
) -> None:
    hits, converged = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + replications):
        data = var_panel(seed, **truth, side=10, periods=5)
        model = econ.PanelVAR(["y1", "y2"], data, **IDS, weights=grid_weights(10), **options)
        fit = model.sample(seed=seed, **{**SHORT, "draws": 1000, "chains": 4} if target else SHORT)
        hits += covered(fit, "B", ["L1.y1", "L1.y2"], VAR["lags"][0])
        converged.append(fit.converged)
    band = {"at_least": 0.85, "at_most": 0.95} if target else {}
    verdict(f"VAR, five periods, {name}: coverage of the lags", np.mean(hits), **band)
    if target:
        verdict(f"VAR, five periods, {name}: share of runs converged", np.mean(converged))


def fixed_effects(name: str, truth: dict, periods: int, replications: int, correction) -> None:
    """The mean error and the coverage of the first response's own lag, on 49 units."""
    errors, hits, weights = [], [], grid_weights(7)
    for seed in range(FIRST_SEED, FIRST_SEED + replications):
        data = var_panel(seed, **truth, side=7, periods=periods)
        options = {"weights": weights, "effects": "fixed", "bias_correction": correction}
        data = econ.PanelVAR(["y1", "y2"][: len(truth["phi"])], data, **IDS, **options).data
        priors = prior_arrays(MultivariatePriors(), data)
        run = ChainRun(seed=seed, warmup=25, **SHORT | {"chains": 1})
        draws = sample_system(data.system, priors, run)
        draws = corrected(data, draws, priors)[0] if correction else draws
        misses = draws.b[:, 0, 0] - truth["lags"][0, 0, 0]
        lower, upper = hpd_interval(misses, 0.9)
        errors.append(misses.mean())
        hits.append(lower <= 0 <= upper)
    print(f"{name}, bias_correction={correction}: bias {np.mean(errors):.3f}, {np.mean(hits):.0%}")


def student(replications: int) -> None:
    """Trends with Student-t errors, on 64 units: fit 14 dates and forecast 3."""
    options = {"trends": [1, 4], "errors": "student", "effects": "pooled", "phi": "none"}
    options |= {"lag_matrices": "scalar", "weights": grid_weights(8), "neighbour_lags": True}
    run = {"draws": 200, "warmup": 100, "chains": 1, "paths": 400, "level": 0.9}
    run["calibrate"] = False  # this tests the model, whose own paths should cover
    slopes, units, totals = [], [], []
    for seed in range(FIRST_SEED, FIRST_SEED + replications):
        model = econ.PanelVAR(["y1", "y2"], trend_panel(seed, side=8, periods=17), **IDS, **options)
        test = model.backtest(2013, seed=seed, **run)
        slopes += covered(test.fit, "B", ["trend1.y1", "trend4.y1"], np.c_[list(TRENDS["slopes"])])
        units.append(test.final["coverage"].mean())
        totals.append(test.totals.query("step == 3").eval("lower <= observed <= upper").mean())
    for name, hits in {"the trends": slopes, "units": units, "totals": totals}.items():
        verdict(f"Student-t errors: coverage of {name}", np.mean(hits))


def corrections(replications: int) -> None:
    one = {"lags": np.full((1, 1, 1), 0.9), "phi": np.full((1, 1), 0.02)}
    one |= {"sigma_u": np.eye(1), "sigma_alpha": np.eye(1)}
    for correction in (False, True):
        fixed_effects("own lag 0.5, 10 dates", VAR, 10, replications, correction)
    for correction in (False, True, "fixed_t"):
        fixed_effects("own lag 0.9, 30 dates", one, 30, replications, correction)


def main(replications: int = 100) -> None:
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    five_periods("default", replications, target=True)
    five_periods("not conditioned on the start", replications, condition_on_start=False)
    corrections(replications)
    student(replications // 2)
    no_effects = {**VAR, "sigma_alpha": np.zeros((2, 2))}
    five_periods("random effects where there are none", replications, truth=no_effects)
    unit_variance = {**PAPER, "sigma_u": np.eye(4)}
    paper("table 1", PAPER, replications)
    paper("unit error variance", unit_variance, replications)
    paper("unit error variance, no Jacobian", unit_variance, replications, jacobian=False)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
