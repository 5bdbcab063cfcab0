"""Forecasts of city size from a panel fit, and tests of them against what happened."""

from econ.forecasts.backtests import Backtest, backtest
from econ.forecasts.recursion import forecast
from econ.forecasts.result import Forecast

__all__ = ["Backtest", "Forecast", "backtest", "forecast"]
