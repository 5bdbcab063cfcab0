"""The speed of the land-use logits against mgwr, and how it grows with the samples.

python -m benchmarks.logits_speed [thesis] [msl] [grid] [scale]

Everything runs on one thread, mgwr included, and the figures are processor seconds. numba's
compilation, which is paid once an installation, is left out.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import landuse
from benchmarks.harness import in_fresh_process, verdict
from tests.landuse.logits.simulated import SIDE, simulate

THESIS = {"drivers": 13, "dates": 6, "varying": 1.0, "trend": 0.5, "delta": 1.0}


def seconds(job):
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        result = job()
        return time.process_time() - start, result


def fitting(model, truth, **options):
    return seconds(lambda: model(truth.formula, truth.table, **options).fit(workers=1))


def compile_kernels():
    for method in ("laplace", "msl"):
        fitting(landuse.GSTLM, simulate(150), method=method, neighbours=100, bandwidth=1, tau=0)


def thesis():
    from mgwr.gwr import GWR
    from spglm.family import Binomial

    truth = simulate(4200, classes=2, **THESIS)
    table = truth.table
    arrays = (table[["x", "y"]], table[["use"]] - 1.0, table.filter(regex=r"^d\d"))
    peer = GWR(*(part.to_numpy() for part in arrays), 920, family=Binomial(), n_jobs=1)
    unit, _ = seconds(peer.fit)
    ours, _ = fitting(landuse.GWLM, truth, kernel="bisquare", neighbours=920, penalty=0)
    verdict(f"Two classes: mgwr {unit:.1f} s / ours {ours:.2f} s", unit / ours, at_least=20)
    truth = simulate(4200, classes=4, **THESIS)
    for model, most in ((landuse.GTWLM, 3), (landuse.STPLM, 3), (landuse.GSTLM, 10)):
        taken, fit = fitting(model, truth)
        verdict(
            f"Four classes, {fit.model}: {taken:.1f} s, in mgwr fits", taken / unit, at_most=most
        )


def msl():
    truth = simulate(4200, classes=4, **THESIS)
    verdict("ST-PLM by simulated likelihood, s", fitting(landuse.STPLM, truth, method="msl")[0])
    taken, fit = fitting(landuse.GSTLM, truth, method="msl")
    verdict(f"GSTLM by simulated likelihood, {fit.neighbours} neighbours, s", taken)


def grid():
    truth = simulate(4200, classes=4, **THESIS)
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.normal(size=(500**2, 13)), columns=truth.table.columns[:13])
    cells["y"], cells["x"] = np.indices((500, 500)).reshape(2, -1) * SIDE / 500
    cells["year"] = 2025
    kernel = {"bandwidth": 0.8, "tau": 0.1, "neighbours": 920}
    for model, options in ((landuse.GTWLM, kernel), (landuse.STPLM, {})):
        fit = fitting(model, truth, **options)[1]
        taken, _ = seconds(lambda fit=fit: fit.predict_proba(cells))
        verdict(f"{fit.model} predicts 250,000 cells, s", taken)


def fit_many(name, count):
    compile_kernels()
    taken, fit = fitting(getattr(landuse, name), simulate(count, classes=4, **THESIS))
    return taken, getattr(fit, "neighbours", None)


def scale(names=("GTWLM", "STPLM")):
    for name in names:
        (_, _, small), (_, peak, large) = (
            in_fresh_process(fit_many, name, n) for n in (10**4, 10**5)
        )
        print(f"{name} (seconds, neighbours): {small} at 10,000 samples, {large} at 100,000")
        verdict("  time for ten times the samples", large[0] / small[0], at_most=15)
        verdict("  peak GB", peak, at_most=4)


if __name__ == "__main__":
    compile_kernels()
    parts = {part.__name__: part for part in (thesis, msl, grid, scale)}
    for part in sys.argv[1:] or parts:
        parts[part]()
