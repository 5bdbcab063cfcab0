"""Coverage of 90% intervals, and the size of 5% tests, over synthetic panels of 150 units."""

import sys

import pandas as pd

from tests.econ.panel.simulated import simulate

# How the panels are made, what changes in the model, and how it is fitted.
CASES = {
    "REML, groups, period effects": ({"groups": 30, "sigma_period": 0.5}, {}, {"method": "reml"}),
    "GMM, full": ({}, {}, {"method": "gmm"}),
    "GMM, initial": ({}, {}, {"method": "gmm", "moments": "initial"}),
    "GMM, fixed effects": ({}, {"effects": "fixed"}, {"method": "gmm"}),
    "ML, fixed effects": ({}, {"effects": "fixed"}, {}),
    "ML, Durbin": ({"spatial": "durbin"}, {}, {}),
    "ML, lag": ({"spatial": "lag"}, {}, {}),
    "ML, lag, given rho": ({"spatial": "lag"}, {}, {"given_rho": True}),
}


def covered(seed: int, making: dict, changes: dict, fitting: dict) -> pd.Series:
    panel = simulate(seed, units=150, **making)
    summary = panel.model(**changes).fit(**fitting).summary(level=0.9)
    summary = summary[summary.index.isin(list(panel.truth))]
    return pd.Series(panel.truth)[summary.index].between(summary["lower"], summary["upper"])


def rejected(seed: int, keep: float) -> pd.Series:
    panel = simulate(seed, units=150, keep=keep, rho=0.0, groups=30, sigma_group=0.0)
    p_values = panel.model().specification_tests()["p_value"].drop("LR unit effects")
    moran = (panel.model(spatial=None).fit().moran()["p_value"] < 0.05).mean()
    return pd.Series({**(p_values < 0.05), "Moran's I": moran}, dtype=float)


def main(replications: str = "200") -> None:
    seeds = range(int(replications))
    for name, case in CASES.items():
        shares = pd.DataFrame([covered(seed, *case) for seed in seeds]).mean()
        print(f"{name}:", ", ".join(f"{k} {v:.0%}" for k, v in shares.items()), flush=True)
    for name, keep in (("unbalanced", 0.75), ("balanced", 1.0)):
        shares = pd.DataFrame([rejected(seed, keep) for seed in seeds]).mean()
        print(f"Rejections, {name}:", ", ".join(f"{k} {v:.1%}" for k, v in shares.items()))


if __name__ == "__main__":
    main(*sys.argv[1:])
