"""Effective draws a second at the size of Kim's thesis: ours, the papers' sampler and NUTS.

    python -m benchmarks.panel_samplers [--no-nuts]

The synthetic panel has 2,408 cities, about 10,800 rows, 25 terms and dense weights. Half of the
terms are fixed for each city, as ecozones are, and the others change from period to period.
Every sampler runs on one thread, with its warm-up counted, and is judged by its worst parameter.
The seconds are processor time, which other work on the machine disturbs less than wall time.
"""

from __future__ import annotations

import os
import sys
import time
import warnings

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, solve_triangular
from threadpoolctl import threadpool_limits

from benchmarks.harness import verdict
from econ import PanelModel
from econ.estimators.mcmc.diagnostics import diagnose
from tests.econ.panel.simulated import simulate

CITY_TERMS = 12


def thesis_panel(df=None):
    sizes = {"units": 2408, "periods": 9, "keep": 0.5, "terms": 24 - CITY_TERMS}
    panel = simulate(0, **sizes, sigma_e=1.7, degrees_of_freedom=df)
    rng = np.random.default_rng(1)
    names = [f"zone{j + 1}" for j in range(CITY_TERMS)]
    zones = pd.DataFrame(1.0 * (rng.random((2408, CITY_TERMS)) < 0.25), panel.points["unit"], names)
    data = panel.data.join(zones, on="unit")
    data["y"] += data[names] @ rng.normal(0, 0.3, CITY_TERMS)
    return " + ".join([panel.formula, *names]), data, panel.options


def set_up(formula, data, options):
    """What every sampler needs: the design, its spatial lags and the eigenvalues of W."""
    model = PanelModel(formula, data, **options, logdet="exact")
    assert model.spectrum.is_exact
    return model


def plain_arrays(model):
    k, columns = len(model.names), model.arrays.columns
    parts = columns[:, :k], columns[:, k], columns[:, k + 1 : -1], columns[:, -1]
    return *map(np.ascontiguousarray, parts), model.layout.unit, model.spectrum.nodes


def papers_sampler(model, *, draws=5000, warmup=500):
    """Kim's sampler in plain NumPy, with precomputed lags and a tuned step for rho."""
    x, y, wx, wy, unit, roots = plain_arrays(model)
    rng, counts, (n, k) = np.random.default_rng(0), np.bincount(unit), x.shape
    rho, var_e, var_u, mu, step, kept = 0.0, 1.0, 1.0, np.zeros(len(counts)), 0.05, []
    for draw in range(warmup + draws):
        bx, by = x - rho * wx, y - rho * wy
        factor = np.linalg.cholesky(bx.T @ bx / var_e + 1e-5 * np.eye(k))
        beta = cho_solve((factor, True), bx.T @ (by - mu[unit]) / var_e)
        beta += solve_triangular(factor, rng.standard_normal(k), lower=True, trans=1)
        u, wu = y - x @ beta, wy - wx @ beta
        precision = counts / var_e + 1 / var_u
        mu = np.bincount(unit, u - rho * wu) / var_e / precision
        mu += rng.standard_normal(len(mu)) / np.sqrt(precision)
        u -= mu[unit]
        errors = u - rho * wu
        var_e = (0.001 + errors @ errors / 2) / rng.gamma(0.001 + n / 2)
        var_u = (0.001 + mu @ mu / 2) / rng.gamma(0.001 + len(mu) / 2)
        new, accepted = rho + step * rng.standard_normal(), False
        if abs(new) < 1:
            moved = u - new * wu
            gain = np.log((1 - new * roots) / (1 - rho * roots)).sum()
            gain += (errors @ errors - moved @ moved) / (2 * var_e)
            accepted = np.log(rng.random()) < gain
        rho = new if accepted else rho
        if draw < warmup:
            step *= np.exp(0.1 * (accepted - 0.44))
        else:
            kept.append([*beta, rho, np.sqrt(var_e), np.sqrt(var_u)])
    names = [*model.names, "rho", "sigma_e", "sigma_unit"]
    return dict(zip(names, np.array(kept).T[:, None], strict=True))


def nuts(model, *, draws=1000, warmup=300):
    """NumPyro's NUTS on the same lags and eigenvalues. The seconds include its compilation."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()
    x, y, wx, wy, unit, roots = map(jnp.asarray, plain_arrays(model))

    def density():
        beta = numpyro.sample("beta", dist.Normal(0, 100).expand([x.shape[1]]))
        rho = numpyro.sample("rho", dist.Uniform(-1, 1))
        sigma_e, sigma_unit = (
            numpyro.sample(name, dist.HalfCauchy(y.std())) for name in ("sigma_e", "sigma_unit")
        )
        z = numpyro.sample("z", dist.Normal().expand([model.layout.n_units]))
        errors = y - x @ beta - rho * (wy - wx @ beta) - sigma_unit * z[unit]
        fit = dist.Normal(0, sigma_e).log_prob(errors).sum()
        numpyro.factor("likelihood", fit + jnp.log1p(-rho * roots).sum())

    chain = MCMC(NUTS(density), num_warmup=warmup, num_samples=draws, progress_bar=False)
    chain.run(jax.random.key(0))
    found = {name: np.asarray(values) for name, values in chain.get_samples().items()}
    scalars = {name: found[name][None] for name in ("rho", "sigma_e", "sigma_unit")}
    return dict(zip(model.names, found["beta"].T[:, None], strict=True)) | scalars


def cpu_timed(job):
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def report(name, job, reference=None):
    seconds, draws = cpu_timed(job)
    table = diagnose(draws)
    worst, count = table["ess_bulk"].idxmin(), next(iter(draws.values())).size
    rate = table["ess_bulk"].min() / seconds
    line = f"{name}: {count:,} draws in {seconds:.2f} s; {rate:,.1f} effective a second ({worst})"
    if reference is not None:
        z = (table["mean"] - reference["mean"]) / np.hypot(table["mcse"], reference["mcse"])
        line += f"; means differ by at most {z.abs().max():.1f} errors ({z.abs().idxmax()})"
    print(line, flush=True)
    return rate, table


def student_rate(df, chains):
    """Effective draws a second with Student-t errors, on a panel with `df` degrees of freedom."""
    warnings.simplefilter("ignore")
    simulate().model().sample(draws=20, errors="student")
    model = set_up(*thesis_panel(df))
    name = f"Student-t sampler on {f't({df})' if df else 'normal'} errors"
    with threadpool_limits(1):
        return report(name, lambda: model.sample(errors="student", chains=chains, workers=1).draws)[
            0
        ]


def main():
    warnings.simplefilter("ignore")
    simulate().model().sample(draws=20, errors="student")  # load ArviZ and the compiled code
    panel = thesis_panel()
    seconds, model = cpu_timed(lambda: set_up(*panel))
    print(f"{model.layout.n_rows:,} rows, {len(model.names)} terms; shared set-up {seconds:.1f} s")

    def ours(**options):
        return lambda: model.sample(workers=1, **options).draws

    rate, table = report("sample(), with its diagnostics", ours())
    plain, _ = report("the papers' sampler in plain NumPy", lambda: papers_sampler(model), table)
    report("sample(sampler='gibbs')", ours(sampler="gibbs"), table)
    for df, chains in ((None, 4), (3, 2)):
        student = student_rate(df, chains)
        verdict("over the papers' sampler", student / plain)
    if "--no-nuts" not in sys.argv:
        report("NumPyro's NUTS", lambda: nuts(model), table)
    return verdict("sample() over the papers' sampler", rate / plain, at_least=50)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(not main())
