"""Five-year forecasts of land-use shares in the Legal Amazon, beside no change.

    python -m benchmarks.land_shares [--design]

`--design` scores variants of the model on the earlier origins, on which its form was chosen.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import econ
import geo
from benchmarks.harness import real_data

CLASSES = ["forest", "pasture", "crop"]
REPORTED, EARLIER, HORIZON = [2010, 2013, 2016], [2006, 2007, 2008, 2009], 5
RUN = {"draws": 200, "warmup": 100, "chains": 1, "level": 0.9, "progress": False}
LOG_RATIOS = {
    "shares": econ.Shares(total="area_ha", zeros="add", rescale=True),
    "trends": None,
    "differences": True,
    "errors": "normal",
    "lag_matrices": "full",
    "effects": "random",
    "phi": "diagonal",
}


def example_model() -> econ.PanelVAR:
    """The model of examples/amazon.toml."""
    folder = real_data() / "amazon"
    table = geo.read_table(folder / "panel.csv").rename(columns={f"{x}_ha": x for x in CLASSES})
    return econ.PanelVAR(
        CLASSES,
        table,
        unit="muni_id",
        time="year",
        weights=geo.Weights.contiguity(folder / "municipalities.gpkg", id="muni_id"),
        shares=econ.Shares(total="area_ha", transform="levels", rescale=True),
        trends=[1, 3, 8],
        neighbour_lags=True,
        lag_matrices="scalar",
        errors="student",
        effects="pooled",
        phi="none",
    )


def show(name: str, scores: pd.DataFrame, more: str = "") -> None:
    """Each class's error over that of no change, and two averages over the three modelled ones."""
    means = scores.groupby("response", sort=False)[["mae", "no_change_mae"]].mean()
    ratios = means["mae"] / means["no_change_mae"]
    pooled = means.loc[CLASSES, "mae"].sum() / means.loc[CLASSES, "no_change_mae"].sum()
    each = ", ".join(f"{label} {ratio:.3f}" for label, ratio in ratios.items())
    print(
        f"{name}: {each}; mean {ratios[CLASSES].mean():.3f}, pooled {pooled:.3f}{more}", flush=True
    )


def score(name: str, model: econ.PanelVAR, origins: list[int], **options) -> None:
    test = model.backtest(origins, horizon=HORIZON, **RUN, **options)
    more = f"; coverage {test.final['coverage'].mean():.1%}"
    show(name, test.scores[test.scores["step"] == HORIZON].reset_index(), more)


def median_regressions(model: econ.PanelVAR) -> None:
    """Each share's change on its own and its neighbours' trends over 1, 3 and 8 years, iterated."""
    observed = model.observed()
    years, units = observed.index.levels[1], observed.index.levels[0]
    shares = observed.to_numpy().reshape(len(years), len(units), -1)
    w, rows = model.weights.block(units).matrix, []

    def terms(past: list[np.ndarray]) -> np.ndarray:
        trends = np.column_stack([(past[-1] - past[-1 - k]) / k for k in (1, 3, 8)])
        return np.column_stack([np.ones(len(trends)), trends, w @ trends])

    for origin in map(years.get_loc, REPORTED):
        ends = []
        for series in shares[: origin + 1, :, :3].transpose(2, 0, 1):
            x = np.vstack([terms(list(series[:t])) for t in range(9, len(series))])
            slopes = sm.QuantReg(np.diff(series[8:], axis=0).ravel(), x).fit().params
            path = list(series)
            for _ in range(HORIZON):
                path.append(path[-1] + terms(path) @ slopes)
            ends.append(path[-1])
        forecast, truth = model.shares.backward(np.column_stack(ends)), shares[origin + HORIZON]
        errors = (np.abs(each - truth).mean(axis=0) for each in (forecast, shares[origin]))
        rows += zip(model.classes, *errors, strict=True)
    show("median regressions", pd.DataFrame(rows, columns=["response", "mae", "no_change_mae"]))


def main() -> None:
    warnings.simplefilter("ignore")
    model, four = example_model(), econ.MultivariatePriors(degrees_of_freedom=4)
    origins = EARLIER if "--design" in sys.argv else REPORTED
    score("the example", model, origins)
    score("4 degrees of freedom", model, origins, priors=four)
    if "--design" not in sys.argv:
        score("log-ratios", model.with_options(**LOG_RATIOS), origins)
        return median_regressions(model)
    variants = {"lag_matrices": ["diagonal", "full"], "phi": ["diagonal"], "trends": [[1]]}
    for option, values in variants.items():
        for value in values:
            score(f"{option} = {value}", model.with_options(**{option: value}), origins)
    return None


if __name__ == "__main__":
    main()
