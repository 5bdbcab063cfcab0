"""From census counts and vital rates to a panel of city growth."""

from econ.cities.build import growth_panel
from econ.cities.counts import Counts, read_counts
from econ.cities.growth import GrowthPanel
from econ.cities.rate_files import read_rates
from econ.cities.rates import Rates
from econ.cities.urban import urban_rates, urban_regressions

__all__ = [
    "Counts",
    "GrowthPanel",
    "Rates",
    "growth_panel",
    "read_counts",
    "read_rates",
    "urban_rates",
    "urban_regressions",
]
