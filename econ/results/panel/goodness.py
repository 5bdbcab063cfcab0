"""How well a fit follows its rows: R-squared, fitted values and residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from econ.data.missing import WiderLag
from econ.data.panel import PanelData
from econ.estimators.classical.estimates import ParameterDraws
from econ.results.panel.carried import fitted_errors
from econ.results.panel.prediction import predict

_ROUNDING = 1e-24  # a smaller share of a sum of squares is taken as zero


def r_squared(data: PanelData, point: ParameterDraws, *, correlation: bool) -> pd.Series:
    """Of deviations from unit means, of those means, and of the rows."""
    arrays, layout, beta = data.arrays, data.layout, point.beta[0].copy()
    beta[data.terms.period_part] = 0
    y, fitted = arrays.y, arrays.x @ beta
    rho = float(point.rho[0]) if data.has_lag else 0.0
    lagged = arrays.lagged_y if data.has_lag else 0.0
    has_effects = data.effects == "fixed" or data.period_effects
    if has_effects:  # their mean stands for the intercept
        fitted = fitted + np.mean(y - rho * lagged - fitted)
    if isinstance(data.lag, WiderLag):
        fitted = data.lag.whole.solve(rho, data.lag.widened(fitted[:, None]))[data.lag.fitted, 0]
    elif data.has_lag and data.lag:
        fitted = data.lag.solve(rho, fitted)
    centred = has_effects or data.has_constant
    found = {}
    pairs = {
        "within": (layout.within(y), layout.within(fitted)),
        "between": (layout.unit_means(y), layout.unit_means(fitted)),
        "overall": (y, fitted),
    }
    for name, (observed, explained) in pairs.items():
        deviations = observed - observed.mean() if centred or correlation else observed
        total = np.square(deviations).sum()
        if total <= _ROUNDING * (y @ y):
            found[name] = np.nan
        elif not correlation:
            found[name] = 1 - np.square(observed - explained).sum() / total
        else:
            explained = explained - explained.mean()
            spread = np.square(explained).sum()
            varies = spread > _ROUNDING * (fitted @ fitted)
            found[name] = (deviations @ explained) ** 2 / total / spread if varies else 0.0
    return pd.Series(found, name="r_squared")


def residual_table(data: PanelData, point: ParameterDraws) -> pd.DataFrame:
    """A row for each fitted row, by unit and then by period."""
    layout, rows = data.layout, data.rows
    fitted = predict(data, point, None, effects=True, weights=None).to_numpy()[layout.order]
    effects = point.total_effects(layout, fixed=data.effects == "fixed")
    errors = fitted_errors(data, point, effects, np.arange(layout.n_rows))[0]
    columns = {"observed": data.y, "fitted": fitted, "residual": data.y - fitted, "error": errors}
    index = layout.units[layout.unit].rename(rows.unit)
    if rows.time is not None:
        index = pd.MultiIndex.from_arrays([index, layout.periods[layout.period].rename(rows.time)])
    return pd.DataFrame(columns, index).iloc[np.argsort(layout.unit, kind="stable")]
