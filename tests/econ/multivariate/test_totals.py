"""The intervals of a panel VAR's totals, against errors that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from econ import PanelVAR

QUICK = {"draws": 60, "warmup": 40, "chains": 1}
pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")


def booming(periods=14, units=30):
    """Random walks with a shared drift that wanders, which the model knows nothing of."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, periods, units))
    y = (rng.normal(size=(periods, 1)).cumsum(axis=0) / 2 + x + noise).cumsum(axis=0)
    time, unit = np.indices(y.shape)
    return pd.DataFrame(
        {"unit": unit.ravel(), "time": time.ravel(), "x": x.ravel(), "y": y.ravel()}
    )


def model(table):
    options = {"differences": True, "effects": "pooled", "regressors": "x"}
    return PanelVAR(["y"], table, id="unit", time="time", **options)


def test_the_interval_is_the_t_of_the_earlier_errors_and_the_prior():
    table = booming().drop(index=[95, 200])
    fit = model(table).sample(**QUICK)
    y, x = (table.pivot(index="time", columns="unit", values=name).to_numpy() for name in "yx")
    constant, slope, lag = fit.params["y"][["Intercept", "x", "L1.y"]]
    errors = [[], []]
    for origin in range(1, 13):
        level, change = y[origin], y[origin] - y[origin - 1]
        for step, date in enumerate(range(origin + 1, min(origin + 3, 14))):
            change = constant + slope * x[date] + lag * change
            level = level + change
            errors[step].append(np.nanmean(y[date] - level))
    last = fit.forecast_totals(2, hold=True, level=0.9).iloc[-1]
    squares, weight = [np.mean(np.square(each)) for each in errors], (len(errors[1]) + 1) / 2
    moves = np.mean(np.nanmean(np.diff(y, axis=0), axis=1) ** 2)
    prior = 0.36 * (last["change"] ** 2 + 4 * (squares[0] + moves / 12**2))
    scale = np.sqrt((4 * prior + weight * squares[1]) / (4 + weight))
    expected = stats.t.interval(0.9, 4 + weight, last["forecast"], scale)
    assert (last["lower"], last["upper"]) == pytest.approx(expected)


def test_a_backtest_holds_more_totals_and_uses_no_later_date():
    table = booming()
    wide, plain = (
        model(table).backtest([8, 10], calibrate=x, paths=100, **QUICK) for x in (True, False)
    )
    held = [
        x.totals["observed"].between(x.totals["lower"], x.totals["upper"]) for x in (wide, plain)
    ]
    assert held[0].sum() >= held[1].sum() + 3 and f"held {held[0].sum()} of 6" in repr(wide)
    assert wide.rows.equals(plain.rows) and wide.totals["forecast"].equals(plain.totals["forecast"])
    shocked = table.assign(y=table["y"] + 50 * (table["time"] > 10))
    other = model(shocked).backtest(10, paths=100, **QUICK)
    assert other.totals["upper"].tolist() == wide.totals["upper"].tolist()[3:]
