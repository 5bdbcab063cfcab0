"""Robust intervals of rho and the total impact, and rho when a regressor has gaps.

python -m benchmarks.panel_robust [coverage | missing | residuals | speed] [count] [first seed]

The reported figures are those of the seeds 0 to 199. Develop on seeds from 1,000.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import geo
from benchmarks.harness import verdict
from tests.econ.panel.general import general
from tests.econ.panel.persistent import persistent
from tests.econ.panel.simulated import simulate

UNIT, GMM = {"cluster": "unit"}, {"method": "gmm", "cluster": "unit"}
LAG, ERROR, BOTH = {"lag": 0.4}, {"error": 0.4}, {"lag": 0.4, "error": 0.3}
LONG = {"units": 40, "periods": 40, "psi": 0.0}
# How the panels are made, and how they are fitted.
COVERAGE = {
    "lag, fixed": (LAG, UNIT),
    "lag, random": (LAG | {"effects": "random"}, UNIT),
    "lag, two-way": (LAG | {"period_effects": True}, UNIT),
    "lag of 0.7, weak term": ({"lag": 0.7, "beta": 0.3}, UNIT),
    "Durbin, fixed": (LAG | {"theta": 0.5}, UNIT),
    "error, fixed": (ERROR, UNIT),
    "error, random": (ERROR | {"effects": "random"}, UNIT),
    "error, effects outside": (ERROR | {"filter_effects": False}, UNIT),
    "SARAR, fixed": (BOTH, UNIT),
    "GMM error, fixed": (ERROR, GMM),
    "GMM error, random": (ERROR | {"effects": "random"}, GMM),
    "GMM SARAR, fixed": (BOTH, GMM),
    "Durbin, 25 regions": (LAG | {"theta": 0.5, "units": 200}, {"cluster": "region"}),
    "Durbin, Conley": (LAG | {"theta": 0.5}, {"cov": "conley", "cutoff_km": 150, "lags": 7}),
    "Durbin, Driscoll-Kraay": (LAG | LONG | {"theta": 0.5}, {"cov": "driscoll_kraay"}),
}
MISSING = {
    "lag, fixed, ML": (LAG, "ml"),
    "lag, random, ML": (LAG | {"effects": "random"}, "ml"),
    "lag, fixed, GMM": (LAG, "gmm"),
    "Durbin, ML": (LAG | {"theta": 0.5}, "ml"),
    "Durbin, GMM": (LAG | {"theta": 0.5}, "gmm"),
    "error, ML": (ERROR, "ml"),
}


def covered(fit, truth: dict[str, float]) -> pd.Series:
    table = fit.conf_int().filter(like="rho", axis=0)
    if fit.data.has_spillovers:
        table.loc["total"] = fit.impacts().loc[("x", "total"), ["lower", "upper"]]
    return pd.Series(truth)[table.index].between(table["lower"], table["upper"])


def coverage(seeds: range) -> None:
    for name, (making, fitting) in COVERAGE.items():
        rows = []
        for seed in seeds:
            model, truth = persistent(seed, **making)
            rows.append(covered(model.fit(**fitting), truth))
        shares = pd.DataFrame(rows).mean().items()
        print(f"{name}:", ", ".join(f"{key} {share:.1%}" for key, share in shares), flush=True)


def missing(seeds: range) -> None:
    """A fifth of x is missing at random, and rho is 0.4."""
    for name, (making, method) in MISSING.items():
        models = (persistent(seed, missing=0.2, **making)[0] for seed in seeds)
        found = [model.fit(method).rho for model in models]
        error = np.std(found) / len(found) ** 0.5
        print(f"{name}: mean rho {np.mean(found):.3f} ({error:.3f})", flush=True)


def residuals(seeds: range) -> None:
    """How often 5% tests reject a true model after 2SLS, on 48 units in 17 periods."""
    rejected = []
    for seed in seeds:
        fit = general(seed, units=48, periods=17, lag=0.4, effects="fixed").model().fit("gmm")
        moran = (fit.moran()["p_value"] < 0.05).mean()
        rejected.append({**(fit.residual_tests()["p_value"] < 0.05), "Moran's I": moran})
    print(", ".join(f"{key} {share:.1%}" for key, share in pd.DataFrame(rejected).mean().items()))


def speed(_: range) -> None:
    """What clusters add to a first fit, and to a refit that finds the log-determinant known."""
    for units, spatial in [(1000, "lag"), (1000, "error"), (100_000, "lag"), (100_000, "error")]:
        panel = simulate(units=units, periods=10, terms=5, keep=1.0, neighbours=8, spatial=spatial)
        seconds = []
        for options in ({}, {}, UNIT):
            start = time.process_time()
            panel.model(effects="fixed").fit(**options)
            seconds.append(time.process_time() - start)
        first, again, clustered = seconds
        name = f"{units:,} units, {spatial} ({first:.2f} s, {again:.2f} s, {clustered:.2f} s)"
        verdict(f"{name}: added, over a first fit", (clustered - again) / first, at_most=1)
        verdict("  over a refit", (clustered - again) / again, at_most=1)


def main(part: str | None = None, replications: str = "200", first: str = "0") -> None:
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    for job in (coverage, missing, residuals, speed):
        if part in (None, job.__name__):
            job(range(int(first), int(first) + int(replications)))


if __name__ == "__main__":
    main(*sys.argv[1:])
