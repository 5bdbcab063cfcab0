"""Projections and forecasts of city size, and tests of them against what happened."""
