"""Count how often the 90% intervals of Bayesian and classical fits cover simulated truth."""

import numpy as np
import pandas as pd

from tests.econ.panel.simulated import simulate

DESIGNS = {
    "error": ({}, {}),
    "lag": ({"spatial": "lag", "neighbours": 5}, {}),
    "durbin": ({"spatial": "durbin"}, {}),
    "fixed": ({}, {"effects": "fixed"}),
    "student": ({"degrees_of_freedom": 4}, {}),
}


def coverage(design, panels, *, units, periods, **sampling):
    """Percentages by parameter and forecast, with a column for each way of fitting."""
    truth, changes = DESIGNS[design]
    rows = {"bayes": [], "ml": []}
    for seed in range(panels):
        panel = simulate(seed, units=units, periods=periods, groups=units // 10, **truth)
        model = panel.model(**changes)
        errors = "student" if design == "student" else "normal"
        fit = model.sample(seed=seed, errors=errors, workers=1, **sampling)
        rows["bayes"].append(
            _covered(fit, panel, panel.truth | truth) | {"converged": fit.converged}
        )
        if errors == "normal":
            rows["ml"].append(_covered(model.fit("ml"), panel, panel.truth))
    return 100 * pd.DataFrame(
        {way: pd.DataFrame(hits).mean() for way, hits in rows.items() if hits}
    )


def _covered(fit, panel, truth):
    intervals = fit.summary(level=0.9)
    hits = {name: row.lower <= truth[name] <= row.upper for name, row in intervals.iterrows()}
    paths, actual = fit.predictive(paths=1000).draw(panel.future), panel.future["y"].to_numpy()
    for name, drawn, seen in [("units", paths, actual), ("mean", paths.mean(1), actual.mean())]:
        low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
        hits[f"forecast of {name}"] = np.mean((low <= seen) & (seen <= high))
    return hits
